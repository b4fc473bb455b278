"""Sweeps in which a start or a check can run long without changing the answer. Steps are counted, not timed."""

import numpy as np
import pytest
from helpers import shop

import formulations
from formulations.search import grid, newton
from formulations.verify.simulation import Simulation

ORDER_COSTS = {"buyer.order_cost": [120, 200, 280]}


def calls_of(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(arguments) or function(*arguments))
    return calls


def with_yield(law, **changes):
    return shop(random__x=law, recourse=["T"], variables__y={"low": 0}, constraints__lot="Q == x*y", **changes)


def test_a_remote_loss_is_not_climbed_beside_a_profit_in_another_case(monkeypatch):
    """Production lasts until the payment date only in cycles of many years, so those cases hold only losses."""
    steps = calls_of(monkeypatch, newton, "quadratic_step")
    instance = shop(buyer__replenishment_rate=1e5, item__deterioration=0.1, shortages={"backorder_cost": 10})
    assert set(formulations.sweep(instance, ORDER_COSTS, workers=1)["status"]) == {"optimal"}
    assert len(steps) < 40


def test_a_case_below_the_least_outcome_of_a_lognormal_law_is_empty(monkeypatch):
    steps = calls_of(monkeypatch, newton, "quadratic_step")
    instance = with_yield("lognormal(-0.23, 0.1)", buyer__interest_earned=0.15, buyer__price=20)
    lots = formulations.sweep(instance, ORDER_COSTS, workers=1)["y"]
    # With the same interest before and after the payment date, it only adds to the holding cost.
    mean_square = np.exp(2 * -0.23 + 2 * 0.1**2)
    assert lots.tolist() == pytest.approx(np.sqrt(2 * np.array([120, 200, 280]) * 2000 / (3 + 0.15 * 20) / mean_square))
    assert len(steps) < 20


def test_the_quick_check_of_a_mean_follows_the_kink_of_a_triangular_law(monkeypatch):
    fine_checks = calls_of(monkeypatch, Simulation, "of_rows")
    table = formulations.sweep(with_yield("triangular(0.6, 0.9, 1)", item__deterioration=0.2), ORDER_COSTS, workers=1)
    assert (set(table["status"]), fine_checks) == ({"optimal"}, [])


def test_the_peaks_of_lines():
    none = -np.inf
    lines = [[1, 3, 2, 2, 5], [4, 4, 4, 1, 1], [none] * 5, [none, -2, none, -7, -7 + 1e-15], [1, 2, 2, 3, 0]]
    peaks = [np.flatnonzero(line).tolist() for line in grid.is_a_peak(np.array(lines))]
    assert peaks == [[1, 4], [2], [], [1, 4], [3]]
