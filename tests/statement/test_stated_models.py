"""Users' stocks and the field's conventions, against a separate program's answers, and `expand`."""

import json
import re

import pytest
from helpers import PLAIN_EXAMPLES, ROOT, STATED, run, shop, slow_after

import formulations

EXPECTED = json.loads((STATED / "expected.json").read_text())
MODELS = {one["name"]: one for one in json.loads((ROOT / "benchmarks" / "models.json").read_text())}
LINE = {"from": 0, "to": "T", "change": -2000, "end": 0}


@pytest.mark.parametrize("name", EXPECTED)
def test_the_reference_answer(name):
    found, expected = formulations.solve(STATED / f"{name}.toml").to_dict(), EXPECTED[name]
    for table, tolerance in (("policy", 2e-3), ("variables", 5e-3), ("profit", 1e-6), ("cost", 1e-6)):
        for key, value in expected.get(table, {}).items():
            assert (found[table][key] or 0) == pytest.approx(value or 0, rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("stocks/")])
def test_own_stocks_are_proven(name):
    result = formulations.solve(STATED / f"{name}.toml", prove=True)
    assert (result.proven, result.profit.joint) == (True, pytest.approx(EXPECTED[name]["profit"]["joint"], rel=1e-6))


@pytest.mark.parametrize("name", slow_after(0, MODELS))
def test_a_model_in_the_style_of_the_literature_before_and_after_expand(name):
    instance = formulations.load(MODELS[name]["instance"])
    right = pytest.approx(MODELS[name]["joint_profit"], rel=1e-4 if instance.decision != "joint" else 1e-6)
    assert [formulations.solve(one).profit.joint for one in (instance, formulations.expand(instance))] == [right] * 2


@pytest.mark.parametrize("name", slow_after(8, PLAIN_EXAMPLES))
def test_an_expanded_file_has_the_same_optimum_and_an_edit_counts(name, tmp_path):
    expanded = formulations.expand(name, tmp_path / "full.toml")
    assert (formulations.load(tmp_path / "full.toml"), expanded.demand) == (expanded, None)
    edited = formulations.load(expanded, {"buyer.costs.ordering": f"{expanded.buyer.costs['ordering']} + 7"})
    before, after, dearer = (formulations.solve(one).profit.joint for one in (name, expanded, edited))
    assert after == pytest.approx(before, rel=1e-4 if name.startswith("games/") else 1e-6)
    assert after - dearer == pytest.approx(7, abs=0.02 if name.startswith("games/") else 1e-4)


def test_a_key_that_an_expanded_file_no_longer_reads_is_warned_of():
    full = formulations.expand("laws/weibull")
    assert formulations.solve(full).warnings == []
    assert formulations.solve(formulations.load(full, {"discount_rate": 0.1})).warnings == [
        "discount_rate has no effect: no term uses it."
    ]


def test_expand_does_not_replace_its_source(tmp_path):
    assert run("expand", "ho_2008", "-o", "full.toml", cwd=tmp_path).returncode == 0
    assert run("expand", "full.toml", "-o", "full.toml", cwd=tmp_path).returncode == 2


@pytest.mark.parametrize(
    "changes",
    [
        {
            "discount_rate": 0.1,
            "terms__advance_share": 0.3,
            "terms__advance_period": 0.05,
            "buyer__customer_credit": 0.03,
        },
        {"terms__options": [{"pay_within": 0.05}, {"pay_within": 0.2, "min_order": 500, "discount": 0.01}]},
        {
            "decision": "negotiated",
            "vendor": {"unit_cost": 12, "setup_cost": 900, "utilisation": 0.5, "holding_cost": 1},
        },
    ],
)
def test_a_cycle_of_ones_own_mixes_with_the_parts_as_the_built_in_one_does(changes):
    stocks, cycle = {"a": LINE | {"change": "-2000 - 0.2*a"}}, {"stock": "a", "sales": 2000, "received": "a(0)"}
    own = formulations.solve(shop(demand=None, stocks=stocks, cycle=cycle, **changes))
    assert own.profit.joint == pytest.approx(formulations.solve(shop(item__deterioration=0.2, **changes)).profit.joint)


@pytest.mark.parametrize(
    ("stocks", "words"),
    [
        ({"a": LINE | {"to": "T/2"}}, "gap.*stocks.a ends at"),
        ({"a": LINE | {"to": "T/2", "start": 9}, "b": LINE | {"from": "T/3", "start": "a(T/2)"}}, "stocks.b.*overlap"),
        ({"a": LINE | {"change": "-b"}, "b": LINE | {"change": "-a"}}, "stocks.a.*circular"),
        ({"a": {"from": 0, "to": "T", "change": -1}}, "stocks.a needs `start` or `end`"),
        ({"a": LINE | {"change": "-exp(a)"}}, "stocks.a.change cannot be integrated"),
    ],
)
def test_a_mistake_names_the_stock_and_the_cause(stocks, words):
    with pytest.raises(formulations.InputError, match=words):
        shop(demand=None, stocks=stocks, cycle={"stock": " + ".join(stocks), "sales": 2000, "received": "a(0)"})


def test_a_cycle_is_refused_beside_what_it_replaces():
    with pytest.raises(formulations.InputError, match=r"\[cycle\] takes the place of demand"):
        shop(stocks={"a": LINE}, cycle={"stock": "a", "sales": 2000, "received": "a(0)"})


def test_what_reads_the_statement_names_no_part():
    parts = re.compile(
        "replenishment|gradual|warehouse|shortage|backlog|discount_rate|advance_share|financing|time_unit"
    )
    folders = ("compiler", "search", "proof", "backends", "symbolic", "verify")
    files = [file for folder in folders for file in (ROOT / "formulations" / folder).glob("*.py")]
    assert [file.name for file in files if parts.search(file.read_text(encoding="utf-8"))] == []
