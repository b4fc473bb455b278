"""Inputs that once got a false status or a failure, with their right results, and others of each kind."""

import json
import math

import grammar
import numpy as np
import pytest
from helpers import FAULTS, NO_INTEREST, shop, slow, slow_after
from scipy.optimize import brentq, minimize_scalar

import formulations
from formulations import deadline
from formulations.search.local import Strategy
from formulations.single.stages import Stages

SOLVE = FAULTS / "solve"
EXPECTED = json.loads((SOLVE / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize("prove", [False, slow(True)])
def test_the_right_result(name, prove):
    result, right = formulations.solve(SOLVE / name, prove=prove, time_limit=10 if prove else None), EXPECTED[name]
    assert result.status == right.get("status", "optimal")
    for goal in right.keys() & {"profit", "cost"}:
        assert getattr(result, goal).joint == pytest.approx(right[goal], rel=1e-6)
    for variable, value in right.get("variables", {}).items():
        assert result.variables[variable] == pytest.approx(value, rel=1e-5)
    assert bool(result.binding) == right.get("binds", bool(result.binding))


@pytest.mark.parametrize("width", [0.002, 1e-5])
@pytest.mark.parametrize("dip", ["exp(-x^2)", "1/(1 + x^2)"])
def test_a_limit_holds_in_a_narrow_dip(dip, width):
    room = f"I <= 560 - 400*{dip.replace('x^', f'((t - 0.06)/{width})^')}"
    shape = (lambda x: np.exp(-(x**2))) if "exp" in dip else (lambda x: 1 / (1 + x**2))
    x = np.linspace(-1, 1, 200_001)
    longest = ((560 - 400 * shape(x)) / 2000 + 0.06 + width * x).min()
    instance = shop(constraints__room=room, **NO_INTEREST)
    assert formulations.solve(instance).policy.cycle_time == pytest.approx(longest, rel=1e-7)
    swept = formulations.sweep(instance, {"buyer.order_cost": [200, 300]}, workers=1)
    assert swept["cycle_time"].tolist() == pytest.approx([longest] * 2, rel=1e-7)
    assert formulations.evaluate(instance, T=longest * 1.001).status == "infeasible"


def test_a_worst_time_that_moves_with_the_cycle():
    result = formulations.solve(shop(constraints__room="I <= 900 - 750*exp(-((t - T/2)/0.001)^2)", **NO_INTEREST))
    t = np.linspace(-0.001, 0.001, 200_001)
    assert result.policy.cycle_time == pytest.approx(((900 - 750 * np.exp(-((t / 0.001) ** 2))) / 1000 + 2 * t).min())
    assert all(other.policy.cycle_time <= result.policy.cycle_time for other in result.other_cases)


@pytest.mark.parametrize("rate", [300, 1e5])
@pytest.mark.parametrize("source", ["I", "2000*(T - t)"])
def test_a_stock_that_drains_fast(rate, source):
    waste = {"from": 0, "to": "T", "change": f"{source} - {rate}*waste", "start": 0}
    instance = shop(stocks__waste=waste, buyer__costs__waste=f"{5 * rate}*integral(waste, 0, T)/T", **NO_INTEREST)

    def cost(T):
        left = 2000 * (1 - (1 + rate * T) * math.exp(-rate * T)) / rate**2
        return 200 / T + 3000 * T + 5 * (1000 * T**2 - left) / T

    best = minimize_scalar(cost, bounds=(0.05, 1), options={"xatol": 1e-10})
    assert formulations.solve(instance).profit.joint == pytest.approx(20_000 - best.fun, rel=1e-8)
    assert formulations.evaluate(instance, T=3).profit.joint == pytest.approx(20_000 - cost(3), rel=1e-7)


def test_a_policy_that_overflows_is_not_called_infeasible():
    result = formulations.evaluate(shop(item__deterioration=2000), T=0.7)
    assert result.status == "failed" and "overflows" in result.message


@pytest.mark.parametrize("order_cost", [0.5, 2e4])
def test_a_profit_that_creeps_towards_a_level_is_unbounded(order_cost):
    instance = formulations.load(SOLVE / "no_holding_cost.toml", {"buyer.order_cost": order_cost + 50})
    assert formulations.solve(instance).status == "unbounded"


@pytest.mark.parametrize(
    ("changes", "cycle"),
    [
        ({"buyer__holding_cost": 0, "bounds__cycle_time": [0.1, 5000]}, 5000),
        ({"buyer__order_cost": 0, "bounds__cycle_time": [1e-6, 1]}, 1e-6),
    ],
)
def test_an_optimum_on_a_users_bound_far_from_the_guess_is_not_unbounded(changes, cycle):
    result = formulations.solve(shop(**NO_INTEREST, **changes))
    assert (result.status, result.policy.cycle_time) == ("optimal", pytest.approx(cycle))


@pytest.mark.slow
def test_a_cycle_too_long_to_integrate_is_named_as_that():
    result = formulations.solve(SOLVE / "no_pole.toml")
    assert result.status == "failed" and "still improving" in result.message and "pole" not in result.message


@pytest.mark.slow
def test_chained_spans_make_one_case_for_each_order():
    model = formulations.build(SOLVE / "twenty_stocks.toml")
    stages = Stages(model)
    with np.errstate(all="ignore"):
        batches = stages.parametrised(stages.main, {}, 1, Strategy()).batches()
    assert sum(len(batch.low) for batch in batches) == 21


@pytest.mark.slow
def test_a_count_of_trucks_leaves_the_solver_no_empty_corner():
    result = formulations.solve(SOLVE / "nash_with_ceil.toml")
    assert result.status == "no_equilibrium" and result.methods.get("cyipopt", 0) < 20


@pytest.mark.parametrize(
    ("changes", "binding"),
    [
        # The classical lot is exactly 400 here.
        ({"buyer__order_cost": 120, "constraints__room": "Q <= 400"}, []),
        ({"constraints__room": "Q <= 400"}, ["constraints.room"]),
        ({"constraints__a": "Q <= 400", "constraints__b": "Q^2 <= 160000"}, ["constraints.a", "constraints.b"]),
        ({"bounds__cycle_time": [0.1, 0.1]}, ["bounds.cycle_time.high"]),
        ({"variables__k": {"low": 1, "high": 3, "integer": True}, "buyer__costs__k": "(k - 3.2)^2"}, []),
        (
            {"variables__k": {"low": 1, "high": 3, "integer": True}, "buyer__costs__k": "(k - 4)^2"},
            ["variables.k.high"],
        ),
        (
            {"variables__k": {"integer": True}, "buyer__costs__k": "(k - 9)^2", "constraints__few": "2*k <= 7"},
            ["constraints.few"],
        ),
        ({"variables__k": {"low": 1, "high": 30, "integer": True}, "buyer__costs__k": "(k - 30.5)^2"}, []),
        ({"buyer__costs__rent": "30*sqrt(Q - 600)"}, ["the domain of buyer.costs.rent"]),
        ({"shortages": {"backlogged": 0, "lost_sale_cost": 9}}, ["stock_out_time <= cycle_time"]),
    ],
)
def test_binding_lists_the_limits_that_decide(changes, binding):
    assert formulations.solve(shop(**NO_INTEREST, **changes)).binding == binding


def test_the_side_of_a_fixed_cycle_that_binds_allows_for_the_other_limits():
    """A longer cycle would earn 100 a year more. But u·T <= 1 would then lower u, which costs 200."""
    limits = {"cap": "u*T <= 1", "floor": "u + T >= 5.2"}
    terms = {"buyer__order_cost": 120, "buyer__costs__u": "(u - 9)^2 - 100*T", **NO_INTEREST}
    instance = shop(variables__u={"low": 0}, constraints=limits, bounds__cycle_time=[0.2, 0.2], **terms)
    assert formulations.solve(instance).binding == ["constraints.cap", "bounds.cycle_time.low"]


def test_a_loan_limits_the_cycle_to_what_the_takings_repay():
    result = formulations.solve(SOLVE / "loan_binds.toml")
    assert result.binding == ["takings that repay the loan"]
    # The interest on the takings must pay for what decays.
    longest = brentq(lambda T: math.expm1(0.05 * T) / 0.05 - T - 0.09 * (30 / 365) ** 2 / 2, 0.09, 1)
    assert result.policy.cycle_time == pytest.approx(longest)


@pytest.mark.parametrize("name", ["machines", "twenty_stocks", "nash_with_ceil", "narrow_bump"])
def test_the_time_limit_is_watched_from_building_to_checking(name, monkeypatch):
    """The clock moves on with each look at it, so no real time counts."""
    looks = iter(range(10**9))
    monkeypatch.setattr(deadline.time, "monotonic", lambda: next(looks))
    for limit in (3, 40, 300):
        before, result = next(looks), formulations.solve(SOLVE / f"{name}.toml", time_limit=limit)
        assert (result.status, result.stopped_by) == ("failed", f"the time limit of {limit} s")
        assert next(looks) - before < limit + 20


def test_nested_brackets_around_a_number_name_the_limit():
    with pytest.raises(formulations.InputError, match="limit of 30"):
        shop(buyer__order_cost="(" * 31 + "200" + ")" * 31)


@pytest.mark.parametrize("seed", slow_after(6, range(36)))
def test_a_generated_model_of_each_family(seed):
    assert grammar.verdict_in_a_family(seed) == "right"


def test_a_delivery_that_demand_outruns_at_first_leaves_no_negative_stock():
    instance = shop(demand={"rate": "2000*exp(-3*t) + 500"}, buyer__replenishment_rate=1800)
    result = formulations.solve(instance)
    assert result.status == "infeasible"
    assert "replenishment_rate" in result.message


@pytest.mark.slow
def test_a_backlog_is_cleared_when_it_first_reaches_0():
    """Demand overtakes the delivery at t = 2, so a backlog of 0 would be 0 again at t = 4, and negative in between."""
    growing = {"demand": {"rate": "2000*(1 + 0.3*t)"}, "buyer__replenishment_rate": 3200}
    instance = shop(
        **growing, shortages={"backorder_cost": 8}, bounds__cycle_time=[3.9, 4], item__deterioration="0.2*t"
    )
    assert formulations.evaluate(instance, T=4, stock_out_time=4).status == "infeasible"
    assert formulations.solve(instance).status == "infeasible"


@pytest.mark.slow
def test_a_sweep_needs_no_solver_where_a_decision_has_no_effect():
    """A markdown that begins when the cycle ends leaves its depth without any effect."""
    markdown = shop(
        demand={"rate": "4e6*(p if t < tm else p*(1 - d))^(-2.1)*exp(-1.5*t)"},
        variables={"tm": {"low": 0, "high": 1}, "d": {"low": 0, "high": 0.6}},
        buyer__price=None,
        buyer__costs__markdown="p*d*integral(R, min(tm, T), T)/T",
        item__deterioration=0.2,
    )
    model, strategy = formulations.build(markdown), Strategy(in_batches=True)
    stages = Stages(model)
    outcome = stages.run(stages.main, {id(model.buyer.order_cost): np.linspace(200, 280, 24)}, 24, strategy)[0]
    assert outcome.solutions[0].value == pytest.approx(formulations.solve(markdown).profit.joint, rel=1e-9)
    assert set(strategy.tally) == {"newton"}


@pytest.mark.parametrize("name", ["laws/linear_price", "formulas/credit_as_decision", "parts/partial_backlog"])
def test_space_that_costs_nothing_is_not_unbounded(name):
    changes = {"variables.space": {"low": 0}, "buyer.costs.store": "max(Q - space, 0)", "parameters.row": 0}
    instance, plain = formulations.load(name, changes), formulations.solve(name).objective
    row = formulations.sweep(instance, {"row": [1]}, workers=1).iloc[0]
    assert (row["status"], row["joint_profit"]) == ("optimal", pytest.approx(plain))
    assert formulations.solve(instance).objective == pytest.approx(plain)


def test_a_limit_that_creeps_towards_a_level_is_still_unbounded():
    data = shop(variables__u={"low": 0}, constraints__room="Q <= 200*u/(50 + u)")
    assert formulations.solve(data).status == "unbounded"


def test_a_cycle_without_any_stock_is_refused_with_its_cause():
    result = formulations.solve(shop(shortages__backorder_cost=8, constraints__none="stock_out_time == 0"))
    assert result.status == "infeasible"
    assert "at least 1e-09 of the cycle" in result.message
