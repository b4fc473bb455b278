"""`reproduce` and `compare` against the printed tables."""

import shutil

import pyomo.environ as pyo
import pytest
from helpers import ROOT, run

import formulations
from formulations.checking.reproducing import summarise
from formulations.instance import examples


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["shah_patel_2011", "ho_2008", "shah_2014", "mishra_shaikh_2017", "sanas_2019"])
def test_what_should_reproduce_does_and_the_readme_counts_it(paper):
    detail = formulations.reproduce(paper)
    differing = detail[detail["verdict"] != "matches"]
    assert set(differing["verdict"]) <= {"explained"}
    may_differ = {
        "ho_2008": "table == 'Table 2' and figure == 'run_quantity'",
        "shah_patel_2011": "table != 'Table 1' or row.str.endswith('3') or printed in ('11.03', '19513')",
        "shah_2014": "row.str.endswith('pi2')",
    }.get(paper, "figure == ''")
    assert len(differing.query(may_differ)) == len(differing)
    assert differing["profit_at_printed_policy"].notna().all()
    counts = summarise(detail).iloc[0]
    line = f"/{paper}.md) | {counts.figures} | {counts.matches} | {counts.explained} |"
    assert line in (ROOT / "README.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("file", "old", "new"), [("examples.csv", "4073.49", "4073.59"), ("differences.csv", "4069.6", "4069.7")]
)
def test_a_changed_figure_is_unexplained(tmp_path, monkeypatch, file, old, new):
    shutil.copytree(examples.DATA, tmp_path / "data")
    monkeypatch.setattr(examples, "DATA", tmp_path / "data")
    path = tmp_path / "data" / "shah_2014" / file
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    assert list(formulations.reproduce("shah_2014")["verdict"]).count("unexplained") == 1


def test_reproduce_prove_marks_each_printed_optimum():
    rows = formulations.reproduce("shah_2014", prove=True).drop_duplicates("row")
    assert list(rows["proof"]) == ["proven optimal", "beaten", "proven optimal"]
    assert rows["beaten_by"].max() == pytest.approx(4069.647 - 4064.32, abs=0.01)


@pytest.mark.slow
def test_reproduce_prints_latex():
    done = run("reproduce", "shah_2014", "--format", "latex")
    assert (done.returncode, done.stdout.count("explained")) == (0, 4)


def test_compare_gives_ho_table_2():
    table = formulations.compare("ho_2008").set_index("scenario")
    assert list(table.loc["joint, shared", ["buyer_profit", "vendor_profit"]]) == pytest.approx([96_774, 12_289], abs=1)
    assert table.loc["joint", "gain_percent"] == pytest.approx(100 * (109_063 / 102_116 - 1), abs=0.01)


def test_compare_prices_a_papers_policy_under_the_general_model():
    table = formulations.compare("shah_patel_2011/model2").set_index("scenario")
    general = formulations.load("shah_patel_2011/model2", {"model": "general"})
    followed = formulations.evaluate(general, formulations.solve("shah_patel_2011/model2").policy)
    cost = formulations.solve(general).profit.joint - followed.profit.joint
    assert table["cost_of_paper_policy"].iloc[-1] == pytest.approx(cost)
    assert cost > 100


def test_shah_and_patels_model_3_at_the_printed_n():
    def two_shipments_once_negotiating(model):
        model.two = pyo.Constraint(expr=(model.shipments - 2) * (5 - model.negotiation.offered_price) == 0)

    result = formulations.solve("shah_patel_2011/model3", extend=two_shipments_once_negotiating)
    assert (round(result.profit.joint), round(result.policy.unit_price, 2)) == (21_889, 3.84)


def test_shah_and_patels_printed_stock_factor():
    changes = {"model": "shah_patel_2011_printed", "bounds.shipments": [6, 6]}
    assert round(formulations.solve(formulations.load("shah_patel_2011/model2", changes)).profit.joint) == 22_281
