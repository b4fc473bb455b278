"""Why there is no optimum, or none that anybody means."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import NO_INTEREST, ROOT, as_a_row, shop, slow_after

import formulations
from formulations.search import unboundedness
from formulations.search.branching import Search
from formulations.search.local import Strategy
from formulations.search.peaks import Failure
from formulations.single.stages import Stages

FREE_PRICE = {"buyer__price": None, "demand__base": 3e5, "demand__elasticity": 1.5}
VENDOR = {"unit_cost": 12, "setup_cost": 900, "utilisation": 1, "holding_rate": 0.1}


@pytest.mark.parametrize(
    ("changes", "way", "cause"),
    [
        ({"buyer__order_cost": 0}, "cycle_time falls", "no fixed cost per order"),
        ({"buyer__holding_cost": 0, **NO_INTEREST}, "cycle_time grows", "holding stock costs nothing"),
        ({"buyer__holding_cost": 0, "demand__trend": 50, **NO_INTEREST}, "cycle_time grows", "demand that grows"),
        ({"demand__stock_effect": 2}, "cycle_time grows", "stock on display"),
        ({"vendor": VENDOR}, "shipments grows", "longer production run"),
        ({**FREE_PRICE, "demand__elasticity": 0.8}, "price grows", "loses too little demand"),
        # No cause of the basic model is named where a formula may be the real one.
        ({"buyer__order_cost": 0, "buyer__income": {"bonus": "5/T"}}, "cycle_time falls", "it is better at"),
    ],
)
def test_a_profit_without_limit_has_its_way_and_its_cause(changes, way, cause):
    result = formulations.solve(shop(**changes))
    assert (result.status, way in result.message, cause in result.message) == ("unbounded", True, True)


def test_not_to_trade_is_best_only_where_a_higher_price_brings_less():
    hopeless = {"buyer__price": None, "demand__base": 0.01}
    assert formulations.solve(shop(**hopeless, demand__elasticity=3)).status == "unprofitable"
    assert formulations.solve(shop(**hopeless, demand__elasticity=0.9)).status == "unbounded"


@pytest.mark.parametrize("equation", ["p == 15", "2*p == 30", "p - 5 == buyer.holding_cost + 7"])
def test_a_loss_at_a_price_that_an_equation_sets_is_the_optimum(equation):
    result = formulations.solve(shop(**FREE_PRICE, constraints__agreed=equation))
    assert (result.status, result.policy.price, result.objective < 0) == ("optimal", 15, True)


@pytest.mark.parametrize(
    ("trend", "curvature", "is_endless"), [(2e4, 0, True), (-2e4, 0, False), (-2e4, 1e3, True), (-6e4, 1e3, False)]
)
def test_a_trend_earns_without_limit_unless_demand_runs_out(trend, curvature, is_endless):
    result = formulations.solve(shop(**FREE_PRICE, demand__trend=trend, demand__curvature=curvature))
    assert (result.status, any("without limit" in words for words in result.warnings)) == ("optimal", is_endless)


def test_a_trend_that_pays_too_slowly_to_see_is_still_named():
    result = formulations.solve(shop(buyer__price=None, demand={"base": 3e6, "trend": 1e3, "elasticity": 1.999}))
    assert (result.status, "without limit" in result.warnings[0]) == ("optimal", True)


def test_each_row_of_a_sweep_gets_its_own_optimum_within_the_horizon():
    instance, costs = shop(**FREE_PRICE, demand__trend=2e4), [100, 400]
    alone = [formulations.solve(formulations.load(instance, {"buyer.order_cost": cost})).objective for cost in costs]
    assert formulations.sweep(instance, {"buyer.order_cost": costs}, workers=1)["joint_profit"].tolist() == (
        pytest.approx(alone, rel=1e-9)
    )


def test_a_better_peak_a_thousand_times_beyond_the_guess_is_found():
    far = shop(
        terms__options="cod", buyer__order_cost=1e-4, buyer__income={"bonus": "9000*exp(-log(4*T)^2)"}, **NO_INTEREST
    )
    cycles = np.linspace(0.2, 0.3, 100_001)
    best = (20_000 - 1e-4 / cycles - 3000 * cycles + 9000 * np.exp(-(np.log(4 * cycles) ** 2))).max()
    assert formulations.solve(far).objective == pytest.approx(best)


def best_point(instance):
    stages = Stages(formulations.build(instance))
    return stages.run(stages.main, {}, 1, Strategy())[0].solutions[0].point


@np.errstate(all="ignore")
def test_a_variable_that_was_merely_left_far_out_is_not_said_to_rise():
    point = best_point(shop(variables__u={"low": 0}, constraints__enough="u*T >= 0.01"))
    finding = unboundedness.examine(Strategy(), replace(point, z=np.array([point.z[0], point.high[1]])))
    assert (finding.rising, finding.cut_off, finding.point.z[1] < 2) == ([], None, True)


@pytest.mark.parametrize(("income", "status"), [(1e6, "unbounded"), (-1e6, "failed")])
def test_a_breakdown_in_another_case_does_not_hide_a_profit_without_limit(income, status, monkeypatch):
    """A loss that only creeps towards a level proves less, since the other case may hold a profit."""
    run = Search.run

    def with_a_breakdown(search):
        run(search)
        search.failures[0].append(Failure(replace(search.ranked(0)[0], unsolved="It broke down."), False))

    monkeypatch.setattr(Search, "run", with_a_breakdown)
    instance = shop(buyer__holding_cost=0, buyer__income={"other": income}, **NO_INTEREST)
    assert formulations.solve(instance).status == status


@np.errstate(all="ignore")
def examined_far_out(instance):
    """With the last variable moved to the limit of the search."""
    point = best_point(instance)
    z = np.append(point.z[:-1], point.high[-1])
    value = point.batch.measure(np.array([point.unit]), z[None])[0][0]
    return unboundedness.examine(Strategy(), replace(point, z=z, value=value))


def test_a_gain_that_has_died_away_far_out_still_rises_on_the_way_there():
    finding = examined_far_out(shop(variables__u={"low": 0}, buyer__income={"gain": "100*(1 - exp(-u))"}))
    assert finding.rising == [(1, 1)]


@np.errstate(all="ignore")
def test_a_variable_that_another_must_follow_far_out_is_not_idle():
    """The objective is the same along u = v, and only there."""
    variables = {"u": {"low": 0}, "v": {"low": 0}}
    point = best_point(shop(variables=variables, buyer__costs={"miss": "(log((1 + u)/(1 + v)))^2"}))
    far = replace(point, z=np.array([point.z[0], *point.high[1:]]))
    assert unboundedness.examine(Strategy(), far).point.z.tolist() == far.z.tolist()


def test_a_trend_whose_best_cycle_within_the_horizon_is_its_longest_has_no_optimum():
    instance = shop(**FREE_PRICE, **NO_INTEREST, demand__trend=30, buyer__holding_cost=0.01)
    assert formulations.solve(instance).status == "unbounded"


@pytest.mark.parametrize("unit_price", slow_after(2, [70, 95, 130, 170, 210]))
def test_rounding_at_the_price_that_leaves_no_demand_feigns_no_profit(unit_price):
    """Nobody buys above a price of 60, and each item costs the pair more than that."""
    costs = {"terms.unit_price": unit_price, "vendor.unit_cost": 0.95 * unit_price}
    instance = formulations.load("laws/linear_price", costs)
    assert [formulations.solve(instance).status, *as_a_row(instance)["status"]] == ["unprofitable"] * 2


@pytest.mark.slow
def test_a_far_better_policy_is_not_dropped_for_the_rounding_of_its_large_amounts():
    """Production follows a demand that grows for ever, so the peak at T = 1.6 is only a local one."""
    changes = {"terms.unit_price": 17.7, "buyer.holding_cost": 3.63, "buyer.interest_charged": 0.174}
    instance = formulations.load(ROOT / "benchmarks" / "own_stocks" / "follows_exponential.toml", changes)
    near = formulations.solve(formulations.load(instance, {"bounds.cycle_time": [0.01, 2]}))
    assert near.policy.cycle_time < 2 and formulations.evaluate(instance, T=9).objective > near.objective
    result = formulations.solve(instance)
    assert {result.status, *as_a_row(instance)["status"]} <= {"failed", "unbounded"}
    assert "bounds.cycle_time" in result.message
