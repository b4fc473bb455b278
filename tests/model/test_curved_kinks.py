"""Kinks that are not linear in a random quantity, or whose slope may be 0, against SciPy's laws."""

import numpy as np
import pytest
from helpers import as_a_row, season, shop, slow_after
from scipy import integrate, optimize, stats

import formulations
from formulations.instance.formula import in_words
from formulations.report.paper.model_sections import ModelSections
from formulations.typesetting.blocks import Equation

LAWS = {
    "uniform(1, 3)": stats.uniform(1, 2),
    "gamma(9, 0.2)": stats.gamma(9, scale=0.2),
    "triangular(1, 1.5, 3)": stats.triang(0.25, 1, 2),
    "weibull(4, 2)": stats.weibull_min(4, scale=2),
    "lognormal(0.5, 0.2)": stats.lognorm(0.2, scale=np.exp(0.5)),
    "beta(6, 3)": stats.beta(6, 3),
}
# Demand as a formula in the outcome, and the same in Python.
DEMANDS = {
    "100/x": lambda x: 100 / x,
    "100*exp(-x/2)": lambda x: 100 * np.exp(-x / 2),
    "20*x^2": lambda x: 20 * x**2,
    "100*x/(4 + 2*x)": lambda x: 100 * x / (4 + 2 * x),
    "200*x/(1 + x)": lambda x: 200 * x / (1 + x),
    "100*0.6^x": lambda x: 100 * 0.6**x,
    "100/(1 + exp(1 - x))": lambda x: 100 / (1 + np.exp(1 - x)),
    "60 - 30/(-1 - x)": lambda x: 60 + 30 / (1 + x),
    "30*x^-1 + 10/(2*x)": lambda x: 35 / x,
}


@pytest.mark.parametrize("law", slow_after(1, LAWS))
@pytest.mark.parametrize("formula", DEMANDS)
def test_a_newsvendor_meets_the_critical_ratio_of_a_demand_that_bends_with_the_outcome(law, formula):
    demand, quantile = DEMANDS[formula], LAWS[law].ppf
    share = 0.4 if demand(2) > demand(1) else 0.6
    order = demand(quantile(share))
    sold = integrate.quad(lambda chance: min(demand(quantile(chance)), order), 0, 1, points=[share])[0]
    result = formulations.solve(season(law, f"10*min({formula}, q) - 6*q"))
    assert (result.variables["q"], result.objective) == pytest.approx((order, 10 * sold - 6 * order), rel=1e-6)
    assert result.solver != "decomposition"


NORMAL = stats.norm(1, 0.5)


@pytest.mark.parametrize(
    ("law", "condition", "chance"),
    [
        ("normal(1, 0.5)", "exp(x) <= q", NORMAL.cdf(np.log(2))),
        ("normal(1, 0.5)", "exp(x) <= q - 3", 0),
        ("normal(1, 0.5)", "(1 - q)*exp(x) >= -3", NORMAL.cdf(np.log(3))),
        ("normal(1, 0.5)", "(1 - q)*exp(x) < 3", 1),
        ("normal(1, 0.5)", "(2 - q)*exp(x) < 3", 1),
        ("normal(1, 0.5)", "(x - 1.2)^2 <= q/8", NORMAL.cdf(1.7) - NORMAL.cdf(0.7)),
        ("normal(1, 0.5)", "(x - 1.2)^2 > -q", 1),
        ("normal(1, 0.5)", "(x if q > 1 else exp(x)) <= q", NORMAL.cdf(2)),
        ("normal(1, 0.5)", "2*(x if q < 1 else exp(x)) <= 2*q", NORMAL.cdf(np.log(2))),
        ("uniform(-1, 3)", "1/x >= q", 0.5 / 4),
        ("uniform(-1, 3)", "1/x <= -q", 0.5 / 4),
        ("uniform(-1, 3)", "1/(x - 2) < 2*q", 1 - 0.25 / 4),
        ("uniform(-1, 3)", "1/(4 - x) < 1/q", 3 / 4),
        ("exponential(1)", "1/(2 - x) > q - 1", np.exp(-1) - np.exp(-2)),
        ("lognormal(0, 1)", "q/(2 + x) > 0.5", stats.lognorm(1).cdf(2)),
    ],
)
def test_the_probability_of_a_condition_at_a_given_order(law, condition, chance):
    instance = season(law, f"1 + probability({condition})", constraints__given="q == 2")
    result = formulations.solve(instance)
    assert (result.objective, result.solver == "decomposition") == (pytest.approx(1 + chance, rel=1e-9), False)


@pytest.mark.slow
def test_it_is_proven_and_has_a_critical_ratio():
    instance = season("uniform(0.5, 1)", "1000 - 7*max(100/x - q, 0) - 3*q")
    result = formulations.solve(instance, prove=True)
    assert (result.variables["q"], result.proven) == (pytest.approx(140), True)
    assert "F(100/q) = 3/7" in str(formulations.derive(instance))


def test_a_report_states_a_mean_that_branches_as_it_was_written():
    sections = ModelSections(formulations.build(season("uniform(0.5, 1)", "1000 - 7*max(100/x - q, 0) - 3*q")))
    equations = (block.relation for block in sections.blocks if isinstance(block, Equation))
    assert "expected(1000 − 7·max(100/x − q, 0) − 3·q)" in [in_words(equation.args[1]) for equation in equations]


def test_a_spread_may_be_swept_through_0():
    instance = season("normal(0, 1)", "10*min(100 + sigma*x, q) - 6*q", parameters__sigma=20)
    table = formulations.sweep(instance, {"parameters.sigma": [20, 0, -20]}, workers=1)
    assert table["q"].tolist() == pytest.approx([100 + spread * stats.norm.ppf(0.4) for spread in (20, 0, 20)])


def test_with_a_random_yield_it_may_be_best_to_order_nothing():
    result = formulations.solve(season("uniform(0.6, 1)", "5 + 10*min(x*q, 100) - 9*q"))
    assert (result.variables["q"], result.objective) == (0, 5)


DECAY = {"random__x": "uniform(0.1, 0.3)", "item__deterioration": "x"}
FOR_CASH = {"pay_within": 0, "discount": 0.04}


@pytest.mark.parametrize(
    ("changes", "at_0"),
    [
        ({"variables__z": {"low": 0, "high": 1, "integer": True}, "buyer__costs__fee": "1000*min(z*x, 0.2)"}, {}),
        (
            {"terms__options": [FOR_CASH, {"pay_within": 0.125}], "buyer__costs__fee": "1000*min(pay_within*x, 0.02)"},
            {"terms__options": [FOR_CASH]},
        ),
    ],
)
def test_a_cycle_that_varies_keeps_the_case_in_which_a_kink_has_no_slope(changes, at_0):
    best, instance = formulations.solve(shop(**DECAY, **at_0)).objective, shop(**DECAY, **changes)
    swept = as_a_row(instance)
    assert [formulations.solve(instance).objective, *swept["joint_profit"]] == pytest.approx([best] * 2, rel=1e-9)


def fixed_lot(**changes):
    """Demand runs at a random rate, so the lot y lasts for a random time."""
    lot = {"recourse": ["T"], "variables__y": {"low": 0}, "constraints__lot": "Q == y"}
    return shop(random__x="uniform(1500, 2500)", demand__base="x", **lot, **changes)


def test_a_fixed_lot_earns_what_its_cycles_do():
    def cycle_profit(lot, rate, due=0.18):
        length = lot / rate
        earned = 0.09 * 30 * rate * min(length, due) * (due - min(length, due) / 2)
        return 10 * lot - 200 - 3 * lot * length / 2 + earned - 0.15 * 20 * rate * max(length - due, 0) ** 2 / 2

    def loss(lot):
        profit = integrate.quad(lambda rate: cycle_profit(lot, rate), 1500, 2500, points=[lot / 0.18])[0]
        return -profit / (lot * np.log(2500 / 1500))

    best = optimize.minimize_scalar(loss, bounds=(280, 440))
    result = formulations.solve(fixed_lot(terms__options=[{"pay_within": 0.18}]), prove=True)
    assert (result.objective, result.proven) == (pytest.approx(-best.fun, rel=1e-9), True)


def test_a_fixed_lot_may_be_paid_for_in_cash():
    both, cash = (fixed_lot(terms__options=[FOR_CASH, *other]) for other in ([{"pay_within": 0.125}], []))
    assert formulations.solve(both).objective == pytest.approx(formulations.solve(cash).objective, rel=1e-9)


def test_a_fixed_lot_is_sold_in_time_with_the_chance_that_is_asked_for():
    result = formulations.solve(fixed_lot(constraints__fresh="probability(T <= 0.1) >= 0.8"))
    assert result.variables["y"] == pytest.approx(0.1 * 1700)
