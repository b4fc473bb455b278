"""Cases, their conditions, and the solutions on their limits."""

import json
import math

import grammar
import numpy as np
import pytest
import sympy as sp
from helpers import FAULTS, ROOT, overflow, shop, slow_after

import formulations
from formulations.symbolic.numeric import Values

DERIVE = FAULTS / "derive"
EXPECTED = json.loads((DERIVE / "expected.json").read_text(encoding="utf-8"))
MODELS = {one["name"]: one["instance"] for one in json.loads((ROOT / "benchmarks/models.json").read_text("utf-8"))}


def value(expr, point):
    if expr.has(sp.Integral):
        return float(Values({one: float(at) for one, at in point.items()}, {})(expr))
    return complex(expr.xreplace(point)).real if complex(expr.xreplace(point)).imag == 0 else math.nan


def holds(case, point):
    sides = [(one, value(one.lhs, point), value(one.rhs, point)) for one in case.conditions]
    return all(one.rel_op != "==" and math.isfinite(a + b) and one.func(a, b) for one, a, b in sides)


def expecting(key):
    return [(name, expected[key]) for name, expected in EXPECTED.items() if key in expected]


@pytest.mark.parametrize(("name", "solution"), expecting("solution"))
def test_the_solution_is_on_the_limit_and_on_the_right_root(name, solution):
    found = formulations.derive(DERIVE / name)
    for decision, expected in solution.items():
        assert value(found.best.solutions[found.symbols[decision]], found.point) == pytest.approx(expected)


@pytest.mark.parametrize(("name", "count"), expecting("cases"))
def test_cases_that_the_numbers_rule_out_are_derived_and_marked(name, count):
    found = formulations.derive(DERIVE / name)
    every = [*found.cases, *found.ruled_out]
    assert len({case.label for case in every}) == len({case.number for case in every}) == count
    assert str(found).count("ruled out") == len(found.ruled_out) > 0


@pytest.mark.parametrize(("name", "at"), expecting("at"))
def test_only_the_right_form_has_its_conditions_met(name, at):
    found = formulations.derive(DERIVE / name)
    point = found.point | {found.symbols["T"]: sp.Float(at, 40)}
    met = [value(case.objective, point) for case in (*found.cases, *found.ruled_out) if holds(case, point)]
    assert met == [pytest.approx(EXPECTED[name]["objective"])]


@pytest.mark.parametrize("source", [DERIVE / "room.toml", "formulas/carbon_cap", DERIVE / "tier.toml"], ids=str)
def test_a_multiplier_is_the_solvers_shadow_price(source):
    found, result = formulations.derive(source), formulations.solve(source, marginals=True)
    assert found.best.binding == list(result.binding)
    prices = {own: value(price, found.point) for own, price in found.best.multipliers.items()}
    assert prices == pytest.approx(result.marginals["shadow_prices"], rel=1e-5)


def test_the_stationary_point_ignores_the_limit():
    found = formulations.derive(DERIVE / "room.toml")
    T = found.symbols["T"]
    assert value(found.best.stationary[T], found.point) == pytest.approx(math.sqrt(2 * 57 / (2000 * (3 + 30 * 0.09))))
    assert value(found.best.second_order[T], found.point) == pytest.approx(2 * 57 / 0.075**3)


def test_a_series_leaves_alone_what_is_not_small_within_a_cycle():
    found = formulations.derive(DERIVE / "preservation.toml", series=2)
    assert value(found.best.terms["buyer.costs.holding"], found.point) == pytest.approx(496, rel=0.02)
    found = formulations.derive(DERIVE / "series_log.toml", series=2)
    assert all(math.isfinite(value(term, found.point)) for term in found.best.terms.values())


@pytest.mark.slow
def test_a_tiny_rate_has_its_closed_form():
    found = formulations.derive(DERIVE / "small_rate.toml")
    assert (found.best.binding, found.warnings, "is not 0" in str(found)) == ([], [], False)


@pytest.mark.parametrize("name", slow_after(1, ["greek", "bound_u", "name_endings", "root_of_square"]))
def test_the_latex_compiles_with_amsmath_alone(tmp_path, name):
    body = formulations.derive(DERIVE / f"{name}.toml").latex()
    (tmp_path / "d.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    assert overflow(tmp_path / "d.tex") <= 40
    assert r"\mathrm{d}u" not in body or name != "bound_u"


def test_nothing_of_the_machinery_shows():
    text = str(formulations.derive(shop(buyer__costs={"tax": "0.045*Q"})))
    assert ("M − N" in text, "9/200" in text, "0.045" in text) == (False, False, True)


def generated():
    for seed in range(40):
        yield pytest.param(grammar.model(seed), id=f"seed {seed}", marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "data",
    [
        *(pytest.param(data, id=name, marks=pytest.mark.slow) for name, data in MODELS.items()),
        *generated(),
        shop(item__deterioration=0.2),
    ],
)
def test_solutions_give_the_optimum_and_forms_are_the_models_wherever_their_conditions_hold(data):
    try:
        found = formulations.derive(data)
    except formulations.NoOptimumError:
        assert formulations.solve(data).status != "optimal"
        return
    # The solver's result, which the derivation has had to find anyway.
    result = found._deriver.result
    assert value(found.best.objective, found.point) == pytest.approx(result.objective, rel=1e-6)
    for variable, root in found.best.solutions.items():
        assert value(root, found.point) == pytest.approx(float(found.point[variable]), rel=1e-5, abs=1e-9)
    instance, symbols, rng = formulations.load(data), found.symbols, np.random.default_rng(0)
    if (instance.decision or "joint") != "joint" or len(instance.terms.options) > 1 or "T" not in symbols:
        return
    statement = formulations.build(data).metadata.statement
    for factor in rng.uniform(0.4, 2.5, 4):
        policy = {one.column: float(found.point[symbols[key]]) for key, one in statement.free.items()}
        policy |= {own: policy[own] * factor for own in ("cycle_time", "stock_out_time") if own in policy}
        point = found.point | {symbols[own]: sp.Float(at, 40) for own, at in policy.items()}
        met = [case for case in (*found.cases, *found.ruled_out) if holds(case, point)]
        if met and (priced := formulations.evaluate(data, policy)).status == "optimal":
            assert [value(case.objective, point) for case in met] == pytest.approx(
                [priced.objective] * len(met), rel=1e-6
            )
