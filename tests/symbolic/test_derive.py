"""Closed forms, against the solver, printed formulas and the independent simulation."""

import math
import random
import subprocess
import sys

import numpy as np
import pytest
import simulate
import sympy as sp
from helpers import PLAIN_EXAMPLES, ROOT, STATED, run, shop, slow_after
from mixes import own_model

import formulations
from formulations.symbolic import effort, slopes
from formulations.symbolic.numeric import PreciseValues, Values

SOURCES = ["ho_2008", "stocks/rework", "laws/weibull", *PLAIN_EXAMPLES, *map(str, sorted(STATED.glob("*/*.toml")))]


def value(expr, point):
    """SymPy itself takes minutes for a nested integral."""
    return float(
        Values({one: float(at) for one, at in point.items()}, {})(expr)
        if expr.has(sp.Integral)
        else expr.xreplace(point)
    )


@pytest.mark.parametrize("source", slow_after(3, dict.fromkeys(SOURCES)), ids=lambda source: source[-28:])
def test_the_winning_case_gives_the_objective_and_is_level_at_an_inner_optimum(source):
    found, result = formulations.derive(source), formulations.solve(source)
    best, point = found.best, found.point
    assert (value(best.objective, point), found.warnings) == (pytest.approx(result.objective, rel=1e-6), [])
    edges = [abs(value(one.lhs, point) - value(one.rhs, point)) for one in best.conditions if one.rel_op != "=="]
    if set(result.binding) <= {"buyer.warehouse.capacity"} and min(edges, default=1) > 1e-7:
        for decision, slope in best.first_order.items():
            assert abs(value(slope * decision, point)) <= 1e-5 * abs(result.objective)
        for variable, root in best.solutions.items():
            assert value(root, point) == pytest.approx(float(point[variable]), rel=1e-6, abs=1e-12)


def test_the_cycle_time_of_ho_is_the_papers_formula():
    found = formulations.derive("ho_2008")
    rng, s = random.Random(0), found.symbols
    assert value(found.best.solutions[s["T"]], found.point) == pytest.approx(0.18797, abs=5e-6)
    point = {one: at * rng.uniform(0.9, 1.1) for one, at in found.point.items()}
    x = {name: float(point[one]) for name, one in s.items() if one in point}
    demand, due = x["demand.base"] * x["p"] ** -x["demand.elasticity"], x["terms.options.0.pay_within"]
    paid, rho = x["terms.unit_price"] * (1 - x["terms.options.0.discount"]), x["vendor.utilisation"]
    interest = paid * x["buyer.interest_charged"] - x["p"] * x["buyer.interest_earned"]
    top = 2 * (x["buyer.order_cost"] + x["vendor.setup_cost"] / x["n"]) + demand * due**2 * interest
    vendors = (
        x["vendor.unit_cost"] * (x["vendor.holding_rate"] + x["vendor.capital_rate"]) * ((x["n"] - 1) * (1 - rho) + rho)
    )
    bottom = demand * (paid * (x["buyer.holding_rate"] + x["buyer.interest_charged"]) + vendors)
    assert value(found.best.solutions[s["T"]], point) == pytest.approx(math.sqrt(top / bottom))
    assert len(found.cases) == 4


def test_the_series_gives_the_textbook_cycle_and_what_it_loses():
    instance = shop(item__deterioration=0.2, terms__options="cod", buyer__interest_charged=0)
    found, textbook = formulations.derive(instance, series=2), math.sqrt(2 * 200 / (2000 * (3 + 20 * 0.2)))
    assert value(found.best.solutions[found.symbols["T"]], found.point) == pytest.approx(textbook)
    loss = formulations.solve(instance).profit.joint - formulations.evaluate(instance, T=textbook).profit.joint
    assert found.loss == pytest.approx(loss, rel=1e-3)


@pytest.mark.parametrize("law", ["2000*exp(-t)", "2000 + 900*min(t, 0.1)", "2000*(1 + sin(9*t)/2)", "900*I^0.15"])
def test_an_elementary_integral_is_worked_out(law):
    decay = 0 if "I" in law else 0.2
    cases = formulations.derive(shop(demand={"rate": law}, item__deterioration=decay)).cases
    assert not any(case.objective.has(sp.Integral, sp.Piecewise) for case in cases)


@pytest.mark.parametrize(
    ("laws", "seed"), slow_after(1, [(laws, seed) for seed in range(1, 7) for laws in (False, True)])
)
def test_every_case_equals_the_simulation_at_policies_inside_it(laws, seed):
    data, rng = own_model(random.Random(seed), laws, not laws), np.random.default_rng(seed)
    data["buyer"].pop("warehouse", None)
    found, result, met = formulations.derive(data), formulations.solve(data), set()
    s = found.symbols
    for best in (one.policy for one in (result.best, *result.other_cases) for _ in range(5)):
        T, p = (
            best.cycle_time * rng.uniform(0.8, 1.25),
            data["buyer"].get("price") or best.price * rng.uniform(0.97, 1.03),
        )
        t1 = best.stock_out_time and min(best.stock_out_time * rng.uniform(0.8, 1.25), T)
        cycle = simulate.Simulation(data, T, p, best.shipments or 1, t1, result.variables)
        moved = {"T": T, "p": p, "n": best.shipments, "stock_out_time": t1}
        moved |= {"stock.delivery_end": cycle.delivered, "stock.backlog_cleared": cycle.cleared}
        point = found.point | {s[name]: sp.Float(at, 40) for name, at in moved.items() if name in s}
        for case in found.cases:
            sides = [(one, value(one.lhs, point), value(one.rhs, point)) for one in case.conditions]
            if all(abs(a - b) < 1e-6 if one.rel_op == "==" else one.func(a, b) for one, a, b in sides):
                met.add(case)
                earned = value(case.objective, point)
                assert any(sum(one) == pytest.approx(earned, rel=1e-7) for one in cycle.profits()), case
    assert len(met) >= min(len(found.cases), len(result.other_cases) + 1) * 0.6


@pytest.mark.parametrize(
    ("demand", "decay"), slow_after(2, [("2000/(4 - t)", "1/(3 - t)"), ("2000", "t/(9 - t^2)"), ("2000", "-1/(t - 3)")])
)
def test_no_form_has_the_logarithm_of_a_negative_number(demand, decay):
    data = shop(demand={"rate": demand}, item__deterioration=decay, bounds__cycle_time=[0.01, 1])
    found = formulations.derive(data)
    # This evaluation knows only real numbers.
    in_real_numbers = Values({one: float(at) for one, at in found.point.items()}, {})(found.best.objective)
    assert float(in_real_numbers) == pytest.approx(formulations.solve(data).objective, rel=1e-6)
    assert not any(case.objective.has(sp.I) for case in found.cases)


def test_an_integral_with_a_root_at_its_end_has_a_precise_value():
    u, a = sp.symbols("u a", positive=True)
    assert PreciseValues({a: 2.0}, {})(sp.Integral(a * u, (u, 0, 1 + sp.sqrt(3)))) == pytest.approx((1 + 3**0.5) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("demand", "decay"),
    [
        ("500*I^0.3", "0.3*t"),
        ("300*sqrt(I)", 0),
        ("300*sqrt(I)*(1 + t)", 0.2),
        ("3000*(I/100)^0.5", "0.3*t"),
        ("50*I^0.75", 0),
        ("500*I^0.3", "0.2*t^(-0.5)"),
    ],
)
def test_the_second_derivative_under_a_power_of_the_stock_is_that_of_the_profit(demand, decay):
    data = shop(demand={"rate": demand}, item__deterioration=decay, bounds__cycle_time=[0.01, 1])
    found, unbounded = formulations.derive(data), formulations.load(data, {"bounds": None})
    cycle, step = float(found.point[found.symbols["T"]]), 2e-3
    profits = [formulations.evaluate(unbounded, T=cycle + side * step).objective for side in (-1, 0, 1)]
    curvature = value(found.best.second_order[found.symbols["T"]], found.point)
    assert curvature == pytest.approx(np.diff(profits, 2)[0] / step**2, rel=1e-3)
    assert "zoo" not in str(found)


@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_root_that_is_0_at_a_moving_end_of_an_integral_has_finite_slopes(from_the_start):
    u, v, x = sp.symbols("u v x", positive=True)
    within, ends = ((x, v), (x, 2)) if from_the_start else ((v, x), (0, x))
    found = slopes.slope(slopes.slope(sp.Integral(sp.sqrt(sp.Integral(1, (u, *within))), (v, *ends)), x), x)
    # The integral is 2/3 of its length to the power 3/2.
    assert value(found, {x: 0.5}) == pytest.approx(0.5 / (1.5 if from_the_start else 0.5) ** 0.5)


def test_a_step_that_would_not_end_is_given_up():
    def endless():
        while True:
            sp.expand((sp.Symbol("x") + random.random()) ** 3)

    assert effort.within(10_000, endless) is None


@pytest.mark.slow
def test_the_command_prints_text_and_latex():
    assert "Solution: T = " in run("derive", "formulas/goyal_terms").stdout
    assert r"\sqrt" in run("derive", "formulas/goyal_terms", "--latex").stdout


@pytest.mark.parametrize("argument", ["ho_2008", "--help"])
def test_solve_and_help_do_not_import_sympy(argument):
    command = [sys.executable, "-X", "importtime", ROOT / "solve.py", argument]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert ("click" in imported, "| sympy" in imported or " sympy.core" in imported) == (True, False)
