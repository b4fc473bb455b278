"""The adaptive check, given values that are right and values that are not."""

import numpy as np
import pytest
from helpers import shop

import formulations
from formulations.single.integration import quantities_of
from formulations.verify import comparison
from formulations.verify.components import PyomoValues

VENDOR = {"unit_cost": 12, "setup_cost": 900, "utilisation": 0.6, "holding_rate": 0.1}


def compared(instance, goal="joint_profit", **errors):
    """With the optimum's values, and those of its check after adding the errors to them."""
    model = formulations.build(instance)
    formulations.solve(model)
    value_of = PyomoValues()
    right = {key: np.array([float(value_of(quantity))]) for key, quantity in quantities_of(model).items()}
    wrong = {key: value + errors.get(key.replace(".", "__"), 0) for key, value in right.items()}
    turning = {stretch.relation for stretch in model.metadata.turning}
    return right, comparison.compare(model.metadata.statement, wrong, (), goal, turning, 1)


def test_right_values_pass():
    right, found = compared(shop(item__deterioration="0.4*t"))
    assert (found.error[0] < 1e-9, found.is_exact[0], found.broken[0]) == (True, True, None)
    assert found.goal == pytest.approx(right["joint_profit"], rel=1e-9)


@pytest.mark.parametrize(
    ("objective", "goal", "term", "effect"),
    [
        ("profit", "joint_profit", "buyer.costs.holding", -1),
        ("profit", "buyer_profit", "buyer.income.interest", 1),
        ("profit", "buyer_profit", "vendor.costs.setup", 0),
        ("profit", "vendor_profit", "vendor.income.sales", 1),
        ("cost", "joint_cost", "buyer.costs.holding", 1),
        ("cost", "buyer_cost", "buyer.income.interest", -1),
        ("cost", "joint_cost", "buyer.income.sales", 0),
    ],
)
def test_a_wrong_term_is_named_and_taken_out_of_the_goal(objective, goal, term, effect):
    errors = {term.replace(".", "__"): 50, goal: 50 * effect}
    right, found = compared(shop(objective=objective, vendor=VENDOR), goal, **errors)
    assert (found.worst[0], found.is_exact[0], found.error[0] > 1e-4) == (term, False, True)
    assert found.goal == pytest.approx(right[goal], rel=1e-9)


def test_an_order_that_the_stock_does_not_need_is_named():
    _, found = compared(shop(item__deterioration=0.2), Q=3)
    assert (found.worst[0], found.error[0] > 1e-4) == ("stock.balance", True)


@pytest.mark.parametrize("limit", ["integral(I, 0, T) <= most", "most >= integral(I, 0, T)"])
@pytest.mark.parametrize(("change", "is_broken"), [(-1, True), (1, False)])
def test_a_limit_on_an_integral_is_broken_on_one_side_only(limit, change, is_broken):
    _, found = compared(shop(parameters__most=20, constraints__room=limit), parameters__most=change)
    assert (found.error[0] > 1e-4, found.worst[0] == "constraints.room") == (is_broken, is_broken)


def test_an_error_counts_against_the_goal():
    right, found = compared(shop(), buyer__costs__holding=50)
    assert found.error[0] == pytest.approx(50 / right["joint_profit"][0])


def test_a_limit_is_broken_only_within_its_own_span():
    """The share that waits would exceed 1 before the stock-out, where it does not apply."""
    instance = shop(shortages={"backlogged": "0.9 + wait", "backorder_cost": 40})
    right, found = compared(instance)
    assert (right["T"][0] > 0.1, found.broken[0]) == (True, None)
    _, found = compared(instance, stock_out_time=0.01 - right["stock_out_time"][0])
    assert found.broken[0].known_as == "the range of shortages.backlogged"
    assert found.broken[0].time == pytest.approx(0.01, abs=1e-3)


@pytest.mark.parametrize("limit", ["I <= {room}", "{room} >= I"])
@pytest.mark.parametrize("excess", [-0.01, 0.01])
def test_a_limit_that_is_broken_only_between_the_nodes_is_seen(limit, excess):
    """At T = 0.2 the stock is 400 - 2000·t, and it comes nearest to its room at t = 0.0731."""
    room = "400 - 2000*t + 90000*(t - 0.0731)^2 + spare"
    instance = shop(parameters__spare=50, constraints__room=limit.format(room=room), bounds__cycle_time=[0.2, 0.2])
    breach = compared(instance, parameters__spare=-50 - excess)[1].broken[0]
    assert (breach and breach.time) == (pytest.approx(0.0731, abs=1e-6) if excess > 0 else None)


# The model's first rule gives this integral as 2.57, so a limit on it would seem to bind too early.
BELL, AREA = "integral(exp(-(t - 4)^2), 0, 20)", np.sqrt(np.pi)


@pytest.mark.parametrize(
    "changes",
    [
        {"constraints.room": f"{BELL}*q <= 100"},
        {"definitions.used": f"{BELL}*q", "constraints.room": "used <= 100"},
        {"buyer.costs.fine": f"1000 if {BELL}*q > 100 else 0"},
        {"constraints.room": f"{BELL}*q <= 100 or q <= 5"},
        {"constraints.room": f"{BELL}*q <= 100", "variables.q.low": 45},
    ],
    ids=["limit", "through a definition", "condition", "either or", "seemingly infeasible"],
)
def test_an_integral_that_no_term_has_is_checked_too(changes):
    data = {"variables": {"q": {"low": 0, "high": 90}}, "buyer": {"income": {"sales": "4*q"}}}
    instance = formulations.load(data, changes)
    assert formulations.solve(instance).variables["q"] == pytest.approx(100 / AREA, rel=1e-7)
    assert formulations.sweep(instance, {"variables.q.high": [80, 90]})["q"].tolist() == pytest.approx([100 / AREA] * 2)


def test_a_limit_binds_where_an_integrands_two_signs_cancel():
    data = {"variables": {"q": {"low": 1, "high": 90}}, "buyer": {"income": {"sales": "4*q"}}}
    q = formulations.solve({**data, "constraints": {"even": "integral(exp(-t/50) - 0.5, 0, q) >= 0"}}).variables["q"]
    assert 50 * (1 - np.exp(-q / 50)) == pytest.approx(q / 2, rel=1e-9)


def test_an_integral_in_a_payment_option_is_checked():
    found = formulations.solve(formulations.load(shop(), {"terms.options.0.pay_within": f"{BELL}/10"}))
    assert found.policy.pay_within == pytest.approx(AREA / 10, rel=1e-7)
