"""Loans with part payments and discounting, and conditions on the level of a stock."""

import math
import random

import pytest
import simulate
from helpers import shop, slow_after
from scipy.integrate import quad, solve_ivp
from scipy.optimize import minimize_scalar

import formulations

OVERFLOW = "9*integral(max(I - 150, 0), 0, T)/T"


@pytest.mark.parametrize(
    ("name", "profit", "cycle"),
    [
        ("loan_part_payment", 2988.781952, 0.2311673708),
        ("loan_discounted", 2799.314614, 0.2046649848),
        ("above_a_level", 17442.02593, 0.1089123183),
    ],
)
def test_the_answer_of_a_separate_program(name, profit, cycle):
    result = formulations.solve(f"financing/{name}", prove=True)
    assert (result.profit.joint, result.policy.cycle_time) == pytest.approx((profit, cycle), rel=1e-6)
    assert result.proven


@pytest.mark.parametrize("seed", slow_after(4, range(40)))
def test_a_loan_costs_what_the_balance_on_each_date_gives(seed):
    rng = random.Random(seed)
    options = [
        {"terms__cash_share": rng.uniform(0.05, 0.5)},
        {"terms__advance_share": rng.uniform(0.05, 0.4), "terms__advance_period": 0.04},
        {"buyer__customer_credit": rng.choice([0.03, 0.08, 0.2])},
        {"buyer__customer_cash_share": rng.uniform(0.1, 0.9)},
        {"discount_rate": 0.2} if seed % 3 else {"buyer__customer_credit_from": "delivery"},
        {"shortages__backorder_cost": 9},
    ]
    changes = {key: value for option in options if rng.random() < 0.65 for key, value in option.items()}
    instance = shop(buyer__financing="loan", buyer__price=rng.uniform(22, 40), item__deterioration=0.1, **changes)
    data, cycle = instance.to_dict(), rng.choice([0.05, 0.11, 0.3])
    del data["demand"]["elasticity"]
    stock_out = 0.7 * cycle if instance.shortages else None
    found = formulations.evaluate(instance, cycle_time=cycle, stock_out_time=stock_out).terms["buyer"]
    simulation = simulate.Simulation(data, cycle, instance.buyer.price, t1=stock_out)
    true = simulation.terms(*simulation.options()[0])["buyer"]
    for side in ("income", "costs"):
        assert found[side]["interest"] == pytest.approx(true[side]["interest"], rel=1e-6, abs=1e-6)


def best_by_integration(outflow, extra, decay=0.0):
    """The shop without interest, from its differential equation. `extra` is a cost per year at each level."""

    def loss(cycle):
        def slopes(_, y):
            return [-outflow(y[0]) - decay * y[0], -30 * outflow(y[0]) + 3 * y[0] + extra(y[0])]

        order, gain = solve_ivp(slopes, (cycle, 0), [0, 0], rtol=1e-11, atol=1e-9, method="DOP853").y[:, -1]
        return (200 + 20 * order - gain) / cycle

    return -minimize_scalar(loss, bounds=(0.02, 3), options={"xatol": 1e-8}).fun


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "outflow", "extra"),
    [
        ({"buyer__costs__more": OVERFLOW}, lambda _: 2000, lambda level: 9 * max(level - 150, 0)),
        (
            {"buyer__costs__more": OVERFLOW, "buyer__warehouse__capacity": 100},
            lambda _: 2000,
            lambda level: 9 * max(level - 150, 0),
        ),
        (
            {"buyer__costs__more": "integral(5*min(max(I - 100, 0), 80) + (200 if 20 < I < 50 else 0), 0, T)/T"},
            lambda _: 2000,
            lambda level: 5 * min(max(level - 100, 0), 80) + 200 * (20 < level < 50),
        ),
        ({"demand": {"rate": "1500 + 2*min(I, 150)"}}, lambda level: 1500 + 2 * min(level, 150), lambda _: 0),
    ],
)
def test_a_condition_on_the_level_agrees_with_the_differential_equation(changes, outflow, extra):
    instance = shop(buyer__interest_earned=0, buyer__interest_charged=0, item__deterioration=0.3, **changes)
    right = pytest.approx(best_by_integration(outflow, extra, 0.3), rel=1e-7)
    assert [formulations.solve(one).profit.joint for one in (instance, formulations.expand(instance))] == [right] * 2


def test_a_level_is_passed_on_the_way_up_and_on_the_way_down():
    instance = shop(buyer__costs__more=OVERFLOW, buyer__replenishment_rate=5000)
    # The stock peaks at 0.6·Q = 360, and its part above 150 is a similar triangle.
    above = (360 - 150) ** 2 / 360 * 0.3 / 2
    assert formulations.evaluate(instance, T=0.3).terms["buyer"]["costs"]["more"] == pytest.approx(9 * above / 0.3)


def test_a_time_that_cannot_be_solved_for_is_a_crossing_too():
    instance = shop(buyer__costs__more="integral(900 if t*exp(t) > 0.1 else 0, 0, T)/T")
    true = quad(lambda t: 900 * (t * math.exp(t) > 0.1), 0, 0.3, limit=500)[0] / 0.3
    assert formulations.evaluate(instance, T=0.3).terms["buyer"]["costs"]["more"] == pytest.approx(true, rel=1e-6)


@pytest.mark.parametrize("change", ["100*sin(40*t)", "10 + b*t"])
def test_a_stock_that_may_turn_is_refused(change):
    stock = {"from": 0, "to": "T", "change": change, "start": 0}
    with pytest.raises(formulations.InputError, match=r"buyer\.costs\.more: x ≤ 1 may change more often"):
        formulations.solve(shop(parameters__b=-90, stocks__x=stock, buyer__costs__more="integral(max(x - 1, 0), 0, T)"))


def test_yearly_follows_the_models_own_rule():
    changes = {"discount_rate": 0.2, "shortages__backorder_cost": 8}
    terms = formulations.solve(shop(buyer__costs__again="yearly(200)", **changes)).terms["buyer"]["costs"]
    assert terms["again"] == pytest.approx(terms["ordering"], rel=1e-12)


def test_a_users_own_yearly_hides_ours():
    instance = shop(definitions__yearly="2*t", buyer__costs__more="yearly(3)")
    assert formulations.solve(instance).terms["buyer"]["costs"]["more"] == 6
