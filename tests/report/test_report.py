"""The written report."""

import html.parser
import re
import shutil
import zipfile

import brute
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import FAULTS, PLAIN_EXAMPLES, overflow, run, season, shop, slow_after

import formulations
from formulations.instance.glossary import Glossary
from formulations.report import landscapes, style
from formulations.search.optimality import evidence_for
from formulations.single.solving import solve_fully

MARKUP = r"</p><script>\end{document}$&%#_{~^"
AWKWARD = {
    "parameters": {"цена": 3, "α": 0.3, "a": 1, "N": 0.01, "x" * 60: 0.01},
    "demand": {"base": 2000},
    "item": {"deterioration": "α*t if t < 0.1 else α*0.1"},
    "buyer": {
        "price": 30, "order_cost": 200, "holding_cost": "цена", "customer_credit": 0.02,
        "costs": {"my long-term cost": "+".join(f"a*N*exp(-T*{k})/({k} + Q*{'x' * 60})" for k in range(1, 18))},
    },
    "terms": {"unit_price": 20, "options": "net 45"},
}  # fmt: skip


def with_markup(model):
    model.fee = pyo.Param(initialize=1, mutable=True, doc=MARKUP)
    formulations.add_cost(model, "buyer", MARKUP, model.fee)


@pytest.fixture(scope="module")
def blank_figure():
    with style.new_figure(Glossary()) as figure:
        return figure.as_bytes("pdf")


@pytest.mark.parametrize("name", slow_after(1, PLAIN_EXAMPLES))
def test_each_examples_report_compiles_and_fits(tmp_path, name, monkeypatch, blank_figure):
    # Only a figure's size matters to the page, and drawing is most of the work.
    for count in ("_POINTS", "_POINTS_BESIDE_WHOLE", "_MOST_WHOLE"):
        monkeypatch.setattr(landscapes, count, 4)
    monkeypatch.setattr(style.ShownFigure, "as_bytes", lambda *_: blank_figure)
    formulations.write_report(
        formulations.load(name, {"title": "R&D at 5% off"}),
        tmp_path / "paper.tex",
        parameters=["buyer.order_cost"],
        steps=[0.2],
    )
    assert overflow(tmp_path / "paper.tex") <= 10


@pytest.mark.slow
def test_long_formulas_fit_and_a_users_text_stays_text_in_latex(tmp_path):
    written = formulations.write_report(AWKWARD, tmp_path / "paper.tex", extend=with_markup)
    assert sorted(written) == sorted(tmp_path.iterdir())
    assert written[0].read_text(encoding="utf-8").count(r"\end{document}") == 1
    assert overflow(written[0]) <= 10


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_the_html_is_one_file_in_which_a_users_text_stays_text(tmp_path):
    formulations.write_report(AWKWARD, tmp_path / "paper.html", extend=with_markup, parameters=["a", "fee"])
    page = Page(tmp_path / "paper.html")
    assert ("script" in page.tags, MARKUP in page.text, len(list(tmp_path.iterdir()))) == (False, True, 1)
    assert [link.partition(":")[0] for link in page.links] == ["data"] * 3
    symbols = re.findall(
        r"<tr><td>(.*?)</td><td>", (tmp_path / "paper.html").read_text(encoding="utf-8").partition("<h2>The model")[0]
    )
    assert len(set(symbols)) == len(symbols) > 15


@pytest.mark.slow
def test_the_command_writes_every_section(tmp_path):
    assert run("report", "ho_2008", "--prove", "-o", "paper.html", cwd=tmp_path).returncode == 0
    text = Page(tmp_path / "paper.html").text
    for words in (
        "250,000",
        "109,062.78",
        "pay in 30 days",
        "strict local maximum",
        "So the optimum is proven",
        "Sensitivity",
        "Theorem 1",
        "Step 1",
    ):
        assert words in text


def written(tmp_path, source, changes=None):
    instance = formulations.load(source, changes)
    formulations.write_report(instance, tmp_path / "paper.html", parameters=["buyer.order_cost"], steps=[-0.2, 0.2])
    return Page(tmp_path / "paper.html").text.partition("figcaption::before")[2]


@pytest.mark.slow
def test_a_variable_that_runs_over_outcomes_is_called_no_time(tmp_path):
    instance = season("weibull(3, 100)", "10*min(x, q) - c*q", parameters={"c": 6})
    formulations.write_report(instance, tmp_path / "paper.html")
    text = Page(tmp_path / "paper.html").text
    assert ("A variable of integration" in text, "the cycle" in text) == (True, False)


@pytest.mark.slow
def test_a_users_symbols_keep_their_meaning_and_ours_give_way(tmp_path):
    text = written(
        tmp_path, FAULTS / "report_symbols.toml", {"notation.buyer.order_cost": {"symbol": "K", "meaning": "Fee"}}
    )
    symbols = re.findall(
        r"<tr><td>(.*?)</td><td>", (tmp_path / "paper.html").read_text(encoding="utf-8").partition("<h2>The model")[0]
    )
    assert len(set(symbols)) == len(symbols)
    assert {"<i>M</i>", "<i>M′</i>", "<i>c</i><sub>1</sub>", "<i>c′</i><sub>1</sub>", "<i>K</i>"} <= set(symbols)
    assert ("T ≥ M′" in text, "M − N" in text, "Fee" in text) == (True, False, True)
    assert re.findall(r"\b(?:buyer|terms|bounds)\.\w+|_profit", text) == []


@pytest.mark.slow
def test_a_warning_stands_once_and_a_cost_is_no_loss(tmp_path):
    small = {"item.deterioration": 0.1, "shortages": None}
    text = written(tmp_path, FAULTS / "retail.toml", small)
    assert (text.count("makes a loss"), text.count("No formula uses"), text.count("Warning:")) == (1, 4, 5)
    assert "Note" not in text
    text = written(tmp_path, FAULTS / "retail.toml", small | {"objective": "cost"})
    assert ("a loss" in text, "profit" in text.lower(), "strict local minimum" in text) == (False, False, True)


@pytest.mark.slow
def test_a_game_is_written_up_as_a_game(tmp_path):
    text = written(tmp_path, "games/nash_credit")
    assert [words in text for words in ("Nash game", "The equilibrium", "∂Πv", "∂Πb", "no change")] == [True] * 5


@pytest.mark.slow
def test_a_leaders_long_derivative_is_printed_by_the_chain_rule(tmp_path):
    text = written(tmp_path, "games/vendor_sets_price")
    assert [words in text for words in ("∂Πv", "∂T∂v", "∂p∂v", "too long")] == [True, True, True, False]


@pytest.mark.slow
def test_a_proofs_region_is_stated_in_the_papers_decisions(tmp_path):
    formulations.write_report("parts/partial_backlog", tmp_path / "paper.html", prove=True, steps=[0.2])
    text = re.sub("<.*?>", "", (tmp_path / "paper.html").read_text())
    assert [words in text for words in ("optimum is proven", "Share of the cycle", "no limit,")] == [True, False, False]
    assert not re.search(r"\de-\d", text)


@pytest.mark.slow
def test_the_word_file_has_native_equations(tmp_path):
    if not shutil.which("pandoc"):
        pytest.skip("needs pandoc")
    instance = formulations.load("laws/weibull", {"title": "R&D *at* $5$ <b>"})
    formulations.write_report(instance, tmp_path / "paper.docx", parameters=["alpha"])
    xml = zipfile.ZipFile(tmp_path / "paper.docx").read("word/document.xml").decode()
    text = re.sub("<.*?>", "", xml)
    assert (xml.count("<m:oMath>") > 50, "\\" in text, "R&amp;D *at* $5$ &lt;b&gt;" in text) == (True, False, True)


def test_without_pandoc_a_word_file_is_refused_at_once(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(formulations.InputError, match="pandoc"):
        formulations.write_report("ho_2008", tmp_path / "paper.docx")


@pytest.mark.slow
def test_without_an_optimum_nothing_is_written(tmp_path):
    done = run("report", "ho_2008", "--set", "vendor.utilisation=1", "-o", "paper.tex", cwd=tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (3, [])


@pytest.mark.parametrize("cap", [None, 2000])
def test_the_evidence_equals_finite_differences(cap):
    _, outcome, result = solve_fully(formulations.load("ho_2008", {"bounds.order_quantity": [0, cap]}))
    found, policy = evidence_for(outcome.solutions[0]), result.policy
    at, steps = np.array([policy.cycle_time, policy.price]), np.diag([policy.cycle_time, policy.price]) * 1e-4

    def slopes(f, x):
        return np.array([(f(x + step) - f(x - step)) / (2 * step.sum()) for step in steps])

    def of(name):
        return lambda x: getattr(brute.accounts(*x, policy.shipments, brute.OPTIONS[0]), name)

    gradient, normal = slopes(of("joint"), at), slopes(of("Q"), at)
    multiplier = gradient[0] / normal[0] if cap else 0
    hessian = slopes(lambda x: slopes(of("joint"), x) - multiplier * slopes(of("Q"), x), at)
    free = np.array([[normal[1]], [-normal[0]]]) / np.hypot(*normal) if cap else np.eye(2)
    assert ([one.name for one in found.variables], found.is_strict) == (["cycle_time", "price"], True)
    assert found.gradient == pytest.approx(gradient, rel=1e-5, abs=1e-3)
    assert found.multipliers == pytest.approx([multiplier] * bool(cap), rel=1e-5)
    assert found.eigenvalues == pytest.approx(np.linalg.eigvalsh(free.T @ hessian @ free), rel=1e-4)


def test_a_flat_direction_is_not_called_a_strict_maximum():
    flat = formulations.load(
        "formulas/preservation", {"item.deterioration": 0.1, "buyer.costs.preservation": "(spend - 1000)^4/1e12"}
    )
    assert not evidence_for(solve_fully(flat)[1].solutions[0]).is_strict


@pytest.mark.slow
@pytest.mark.parametrize(("rent", "when"), [("sqrt(Q - 5000)", "Q > 5000"), ("integral(sqrt(t - 50), 0, T)", "k > 1")])
def test_a_root_that_is_not_in_force_does_not_stop_the_report(rent, when, tmp_path):
    data = shop(parameters__k=0.5, definitions__rent=rent, buyer__costs__fee=f"rent if {when} else 0")
    formulations.write_report(data, tmp_path / "paper.html")
    page = (tmp_path / "paper.html").read_text(encoding="utf-8")
    assert f"{formulations.solve(shop()).objective:,.2f}" in page
    assert not re.search(r">\s*nan\s*<", page)
