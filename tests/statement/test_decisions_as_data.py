"""Readers know decisions only from the statement, and a model needs no cycle."""

import json
import pickle
import re
from dataclasses import asdict

import pandas as pd
import pytest
import toy_part
from helpers import ROOT, run, shop
from scipy.optimize import minimize_scalar

import formulations
from formulations.instance import structure
from formulations.papers.registry import statement_of
from formulations.rows import solving as rows
from formulations.statement import assembly, basic_model

SEASON = {
    "parameters": {"a": 100, "b": 2, "c": 10},
    "variables": {"p": {"low": 0, "high": 50}},
    "definitions": {"Q": "a - b*p"},
    "buyer": {"income": {"sales": "p*Q"}, "costs": {"purchases": "c*Q"}},
}
GAME = {
    **SEASON,
    "decision": "stackelberg",
    "variables": {"p": {"low": 0, "high": 50}, "w": {"low": 10, "high": 49, "owner": "vendor"}},
    "buyer": {"income": {"sales": "p*Q"}, "costs": {"purchases": "w*Q"}},
    "vendor": {"income": {"sales": "w*Q"}, "costs": {"production": "c*Q"}},
}


@pytest.fixture
def with_part(monkeypatch):
    def add(part):
        monkeypatch.setattr(assembly, "CYCLE_PARTS", [*assembly.CYCLE_PARTS, part])
        monkeypatch.setattr(rows, "_shared", rows.SharedModels())
        assembly.assemble.cache_clear()

    yield add
    assembly.assemble.cache_clear()


@pytest.mark.slow
def test_a_part_with_a_decision_reaches_every_command(with_part, tmp_path):
    with_part(toy_part.add)
    instance = shop(buyer__interest_earned=0, buyer__interest_charged=0)
    # For a given T, the best packing is sqrt(90/(40·T)), and it costs 120/sqrt(T).
    best = minimize_scalar(lambda T: 200 / T + 3000 * T + 120 / T**0.5, bounds=(0.1, 1), options={"xatol": 1e-10})
    packing = (90 / (40 * best.x)) ** 0.5

    result = formulations.solve(instance, prove=True)
    assert (result.policy["packing"], result.profit.joint) == pytest.approx((packing, 20_000 - best.fun))
    assert result.to_dict()["policy"]["packing"] == result.policy.packing
    assert re.search(r"packing +2\.\d+", str(result))
    assert result.proven and result.proof["region"]["cycle_time"][1] is not None

    assert formulations.evaluate(instance, T=0.25, packing=2).profit.joint == pytest.approx(20_000 - 1550 - 260)
    with pytest.raises(formulations.InputError, match="needs packing"):
        formulations.evaluate(instance, T=0.25)
    assert formulations.sweep(instance, {"buyer.order_cost": [200]}, workers=1)["packing"][0] == pytest.approx(packing)

    table = pd.DataFrame({"T": [f"{best.x:.4f}"] * 2, "κ": [f"{packing:.3f}", "5.000"]})
    assert formulations.check(instance, table, workers=1)["verdict"].tolist() == ["matches", "beaten"]

    derived = formulations.derive(instance)
    assert float(derived.best.solutions[derived.symbols["packing"]].subs(derived.point)) == pytest.approx(packing)

    formulations.write_report(instance, tmp_path / "paper.tex", parameters=["buyer.order_cost"], workers=1)
    text = (tmp_path / "paper.tex").read_text()
    assert "Layers of packing" in text and f"{packing:.6g}" in text and re.search(r"chooses .*\\kappa", text)


def test_a_part_that_changes_a_term_is_not_taken_for_the_basic_model(with_part):
    def subsidy(statement):
        statement.set_term("buyer.income.subsidy", statement.key("item.deterioration") * statement.cycle.stock_out)

    instance = shop(item__deterioration=0.1)
    assert basic_model.has_basic_terms(statement_of(structure.split(instance)[0]))
    with_part(subsidy)
    assert formulations.solve(instance, prove=True).proof["region"]["cycle_time"][1] is not None


@pytest.mark.parametrize("folder", ["compiler", "search", "proof", "symbolic"])
def test_no_reader_names_a_decision_or_a_part(folder):
    names = (
        r"cycle_time|shipments|order_quantity|stock_out|pay_within|unit_price|\.price\b|shortage|warehouse|\"[TnQ]\""
    )
    found = [path.name for path in (ROOT / "formulations" / folder).glob("*.py") if re.search(names, path.read_text())]
    assert found == []


def test_a_policy_is_a_mapping_and_still_a_dataclass():
    policy = formulations.solve(shop(shortages__backorder_cost=8)).policy
    assert dict(policy) == asdict(policy) == vars(policy)
    assert policy["stock_out_time"] == policy.stock_out_time < policy.cycle_time
    assert pickle.loads(pickle.dumps(policy)) == policy and hash(policy) == hash(policy)


@pytest.mark.slow
def test_a_model_without_a_cycle_in_every_command(tmp_path):
    result = formulations.solve(SEASON, prove=True, marginals=True)
    assert (result.variables["p"], result.profit.joint, result.proven) == (pytest.approx(30), pytest.approx(800), True)
    assert result.marginals["derivatives"]["parameters.c"] == pytest.approx(-40)
    assert formulations.load(formulations.load(SEASON).to_dict()) == formulations.expand(SEASON)
    assert formulations.evaluate(SEASON, p=20).profit.joint == pytest.approx(600)
    swept = formulations.sweep(SEASON, {"c": [10, 20]}, workers=1)
    assert swept["p"].tolist() == pytest.approx([30, 35]) and "cycle_time" not in swept
    table = pd.DataFrame({"c": [10, 20], "p": ["30.0", "30.0"], "profit": ["800", "400"]})
    assert formulations.check(SEASON, table, workers=1)["verdict"].tolist() == ["matches", "beaten"]
    derived = formulations.derive(SEASON)
    p, a, b, c = (derived.symbols[name] for name in "pabc")
    assert (derived.best.solutions[p] - (a + b * c) / (2 * b)).simplify() == 0
    (tmp_path / "season.json").write_text(json.dumps(SEASON))
    assert "year" not in run("season.json", cwd=tmp_path).stdout
    assert run("report", "season.json", "-o", "season.html", cwd=tmp_path).returncode == 0
    assert "year" not in re.sub(r"<(svg|img).*?(</svg>|>)", "", (tmp_path / "season.html").read_text(), flags=re.S)


@pytest.mark.parametrize(("decision", "price", "joint"), [("stackelberg", 40, 600), ("joint", 30, 800)])
def test_two_parties_without_a_cycle(decision, price, joint):
    result = formulations.solve({**GAME, "decision": decision})
    assert (result.variables["p"], result.profit.joint) == pytest.approx((price, joint), rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"buyer.holding_cost": 3}, "buyer.holding_cost belongs to a model with a cycle"),
        ({"terms.unit_price": 3}, "terms belongs to a model with a cycle"),
        ({"buyer.costs.more": "3/T"}, "T is not defined"),
        ({"constraints.room": "p*t <= 3"}, "t is the time within a cycle"),
        ({"buyer.costs.more": "yearly(3)"}, "needs a cycle"),
    ],
)
def test_what_belongs_to_a_cycle_is_refused_without_one(changes, words):
    with pytest.raises(formulations.InputError, match=words):
        formulations.load(SEASON, changes)
