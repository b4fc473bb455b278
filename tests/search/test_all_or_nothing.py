"""Investments whose profit peaks at both ends of their range. The textbook's formulas give each peak."""

import math

import pytest
from helpers import NO_INTEREST, as_a_row, shop

import formulations

A_SHARE = {"low": 0, "high": 1}


def assert_earns(profit, **changes):
    instance = shop(**NO_INTEREST, terms__options="net 0", **changes)
    assert formulations.solve(instance).objective == pytest.approx(profit, rel=1e-9)
    assert as_a_row(instance)["joint_profit"].item() == pytest.approx(profit, rel=1e-9)


def with_backorders(holding_cost):
    return 20_000 - math.sqrt(2 * 200 * 2000 * holding_cost * 8 / (holding_cost + 8))


@pytest.mark.parametrize("cost", [1000, 1166, 1167])
@pytest.mark.parametrize("invested", ["x", "(1 - x)"])
def test_cheap_storage_pays_only_with_a_far_longer_cycle(cost, invested):
    assert_earns(
        max(with_backorders(3), with_backorders(0.03) - cost),
        shortages__backorder_cost=8,
        variables__x=A_SHARE,
        buyer__holding_cost=f"3*(1 - 0.99*{invested}^2)",
        buyer__costs__x=f"{cost}*{invested}",
    )


@pytest.mark.parametrize("count", [2, 6])
def test_investments_pay_only_together(count):
    names = [f"x{place}" for place in range(count)]
    assert_earns(
        with_backorders(0.03) - 1100,
        shortages__backorder_cost=8,
        variables=dict.fromkeys(names, A_SHARE),
        buyer__holding_cost=f"3*(1 - 0.99*{'*'.join(names)})",
        buyer__costs__x=f"1100*({' + '.join(names)})/{count}",
    )


def test_two_choices_pay_only_if_both_are_reversed():
    assert_earns(
        with_backorders(0.03) - 1100,
        shortages__backorder_cost=8,
        variables={"x": A_SHARE, "y": A_SHARE},
        buyer__holding_cost="3*(1 - 0.99*x^4*(1 - y)^4)",
        buyer__costs__x="550*((x - 0.1)^2 + (y - 0.9)^2)/0.81",
    )


def test_one_investment_pays_where_all_together_would_not():
    assert_earns(
        with_backorders(0.03) - 1100,
        shortages__backorder_cost=8,
        variables={"x": A_SHARE, "y": A_SHARE},
        buyer__holding_cost="3*(1 - 0.99*x^2)",
        buyer__costs__x="1100*x + 500*(y - 0.4)^2 + 1e-3*(y - 0.4)^4/T",
    )


@pytest.mark.parametrize("cost", [3300, 3600, 3900])
def test_slow_production_pays_only_with_many_more_shipments(cost):
    def profit(n, utilisation):
        holding_cost = 3 + 1.5 * ((n - 1) * (1 - utilisation) + utilisation)
        return 2000 * (30 - 12) - math.sqrt(2 * 2000 * (200 + 7000 / n) * holding_cost)

    vendor = {"unit_cost": 12, "setup_cost": 7000, "holding_cost": 1.5, "utilisation": "0.3 + 0.65*x"}
    assert_earns(
        max(max(profit(n, 0.3), profit(n, 0.95) - cost) for n in range(1, 200)),
        variables__x=A_SHARE,
        vendor=vendor | {"costs": {"x": f"{cost}*x"}},
    )
