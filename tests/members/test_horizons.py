"""Finite horizons, against a direct search over the dates."""

import numpy as np
import pandas as pd
import pytest
from helpers import slow
from scipy import optimize

import formulations

RISING = "horizon/rising_demand"


def least_cost(count, order_cost=9, fewest=0, most=np.inf):
    """Demand is 900·date, and holding costs 2. In the squares of the dates, the limits on an order are linear."""

    def cost(squares):
        start, end = np.sqrt(np.r_[0, squares]), np.sqrt(np.r_[squares, 1])
        return (order_cost * count + (600 * end**3 - 900 * start * end**2 + 300 * start**3).sum()) / 1000

    def room(squares):
        orders = 450 * np.diff(np.r_[0, squares, 1])
        return np.r_[orders - fewest, min(most, 450) - orders] / 450

    limits, bounds = {"type": "ineq", "fun": room}, [(1e-9, 1)] * (count - 1)
    found = optimize.minimize(cost, np.arange(1, count) / count, constraints=limits, bounds=bounds, tol=1e-14)
    return 1000 * found.fun if room(found.x).min() > -1e-7 else np.inf


@pytest.mark.parametrize(
    ("changes", "limits", "counts"),
    [
        slow({"buyer.order_cost": 0.7}, {"order_cost": 0.7}, range(22, 29)),
        slow({"constraints.cap": "Q <= 53"}, {"most": 53}, range(9, 12)),
        slow({"constraints.least": "Q >= 89.5"}, {"fewest": 89.5}, range(2, 6)),
    ],
)
def test_unequal_cycles(changes, limits, counts):
    result, costs = formulations.solve(formulations.load(RISING, changes)), [least_cost(n, **limits) for n in counts]
    assert (len(result.members), result.objective) == (counts[np.argmin(costs)], pytest.approx(min(costs), rel=1e-7))
    assert sum(one.cost.joint for one in result.members) == pytest.approx(result.objective)
    lengths = [one.policy.cycle_time for one in result.members]
    assert [*(one.start for one in result.members), 1] == pytest.approx(np.r_[0, np.cumsum(lengths)], abs=1e-7)


def test_a_horizon_is_not_called_proven():
    result = formulations.solve(RISING, prove=True)
    assert (result.proven, result.warnings) == (False, ["There is no proof for a horizon."])


def test_a_game_over_a_horizon_is_refused():
    with pytest.raises(formulations.InputError, match=r"nash.* is not defined together with horizon"):
        formulations.load("games/nash_credit", {"horizon.length": 1})


@pytest.mark.slow
def test_a_table_over_the_number_of_cycles():
    table = pd.DataFrame({"n": [6, 7, 8], "TC": [round(least_cost(count), 3) for count in (6, 7, 8)]})
    assert formulations.check(RISING, table)["verdict"].tolist() == ["beaten", "matches", "beaten"]
    table.loc[2, "TC"] += 0.01
    assert formulations.check(RISING, table, hold="n")["verdict"].tolist() == ["matches", "matches", "differs"]


@pytest.mark.slow
def test_equal_cycles_have_one_length_to_claim():
    equal = formulations.load(RISING, {"horizon.equal": True, "bounds.cycles": [8, 8]})
    assert formulations.check(equal, pd.DataFrame({"T": [0.125, 0.135]}))["verdict"].tolist() == ["matches", "differs"]


@pytest.mark.slow
def test_the_figure_shows_every_cycle():
    (axes,) = formulations.plot(RISING, "stock").axes
    dates = np.concatenate([path.vertices[:, 0] for area in axes.collections for path in area.get_paths()])
    assert dates.max() == pytest.approx(365, rel=1e-6)
