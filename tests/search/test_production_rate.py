"""A production rate that is a decision. At the demand rate no stock builds up, and the profit follows by hand."""

import pytest
from helpers import as_a_row, shop

import formulations

BUILT_IN = {"buyer__replenishment_rate": "P"}
OWN_STOCKS = {
    "demand": None,
    "variables__t1": {"low": 0},
    # With a second decision, the rate has no axis on the first grid.
    "variables__u": {"low": 0},
    "buyer__costs__u": "(u - 3)^2/T",
    "stocks__up": {"from": 0, "to": "t1", "change": "P - 2000", "start": 0},
    "stocks__down": {"from": "t1", "to": "T", "change": "-2000", "start": "up(t1)", "end": 0},
    "cycle": {"stock": "up + down", "sales": "2000", "received": "P*t1"},
}


def with_a_rate_to_choose(cost, rate="y", **changes):
    """A rate of 5,000 is the cheapest, and demand is 2,000."""
    return shop(
        parameters__c=cost,
        variables__y={"low": 1000, "high": 10_000} if rate == "y" else {"low": -10_000, "high": -1},
        definitions__P=rate,
        buyer__costs__rate="c*(5000/P + P/5000 - 2)*Q/T",
        **changes,
    )


def without_stock(cost, cycle):
    return 2000 * (30 - 20 - cost * 0.9) + (30 * 0.09 * 2000 * 0.125**2 / 2 - 200) / cycle


@pytest.mark.parametrize("rate", ["y", "-y"])
@pytest.mark.parametrize(
    "changes", [BUILT_IN, BUILT_IN | {"item__deterioration": 0.3, "shortages__backorder_cost": 8}, OWN_STOCKS]
)
def test_it_can_be_best_at_the_demand_rate(rate, changes):
    """A lesser peak lies near the cheapest rate. It wins where other rates are dear."""
    instance = with_a_rate_to_choose(0.55, rate, bounds__cycle_time=[0, 5], **changes)
    assert formulations.solve(instance).objective == pytest.approx(without_stock(0.55, 5), rel=1e-9)
    cheap, dear = formulations.sweep(instance, {"c": [0.55, 3]}, workers=1).to_dict("records")
    assert cheap["joint_profit"] == pytest.approx(without_stock(0.55, 5), rel=1e-9)
    assert dear["joint_profit"] > without_stock(3, 5)
    assert abs(dear["y"]) > 4000


@pytest.mark.parametrize(
    "instance", [shop(buyer__replenishment_rate=2000), with_a_rate_to_choose(0.7, item__deterioration=0.3, **BUILT_IN)]
)
def test_production_at_the_demand_rate_has_no_best_cycle(instance):
    assert formulations.solve(instance).status == as_a_row(instance)["status"].item() == "unbounded"
