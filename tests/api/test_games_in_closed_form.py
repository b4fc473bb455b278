"""Games of one period whose replies are straight lines, so that the answers follow by hand."""

import numpy as np
import pytest
from helpers import shop, slow

import formulations


def game(decision, moves, buyers_loss, vendors_loss, **ends):
    """The buyer picks x. Each of the vendor's decisions lies between -10 and 10, unless its ends are given."""
    variables = {name: {"low": -10, "high": 10, "owner": "vendor"} | ends.get(name, {}) for name in moves}
    return formulations.solve(
        {
            "decision": decision,
            "variables": variables | {"x": {"low": -1000, "high": 1000}},
            "buyer": {"income": {"all": f"1000 - ({buyers_loss})"}},
            "vendor": {"income": {"all": f"1000 - ({vendors_loss})"}},
        }
    )


@pytest.mark.parametrize("slope", [0.5, -0.97, -3, 4])
def test_an_equilibrium_is_found_even_if_replies_lead_away_from_it(slope):
    """The replies are x = u and u = slope·(x - 1.234) + 1.234. For a slope of 4, each end is an equilibrium too."""
    result = game("nash", "u", "(x - u)^2", f"(u - {slope}*(x - 1.234) - 1.234)^2")
    assert (result.variables["u"], result.variables["x"]) == pytest.approx((1.234, 1.234), abs=1e-6)
    assert any("more than one equilibrium" in warning for warning in result.warnings) == (slope > 1)


def test_an_equilibrium_in_two_decisions_of_the_vendor():
    result = game("nash", "uv", "(x - u - v)^2", "(u - 0.3*x - 1)^2 + (v + 0.5*x - 2)^2")
    assert result.variables == pytest.approx({"u": 1.75, "v": 0.75, "x": 2.5}, abs=1e-6)


def test_a_leader_finds_the_higher_of_two_peaks_that_the_first_grid_ranks_the_other_way():
    result = game("stackelberg", "u", "(x - u)^2", "min(0.2 + (x + 5)^2, 20*(x - 3.1)^2)")
    assert result.variables["u"] == pytest.approx(3.1, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 1e-3])
def test_a_leader_follows_a_long_narrow_valley(width):
    ends = {name: {"low": -10 * width, "high": 10 * width} for name in "uv"}
    loss = f"100*((u - 0.37*v)/{width} - 0.2)^2 + 0.1*(x - 9)^2"
    result = game("stackelberg", "uv", f"(x - (u + v)/{width})^2", loss, **ends)
    assert result.profit.vendor == pytest.approx(1000, abs=1e-6)
    assert result.variables["v"] / width == pytest.approx(8.8 / 1.37, abs=1e-2)


@pytest.mark.slow
def test_a_leader_follows_a_sharp_edge_that_runs_aslant():
    result = game("stackelberg", "uv", "(x - u - v)^2", "30*abs(u - 0.37*v - 0.2) + 0.5*(x - 4)^2")
    assert result.profit.vendor == pytest.approx(1000, abs=1e-3)


@pytest.mark.parametrize("moves", ["uvy", slow("uvyz")])
def test_a_leader_with_three_or_four_decisions(moves):
    """Each costs its square, and their sum should be 6. So each is 6/(1 + their number)."""
    loss = " + ".join(["(x - 6)^2", *(f"{name}^2" for name in moves)])
    result = game("stackelberg", moves, f"(x - {' - '.join(moves)})^2", loss)
    assert [result.variables[name] for name in moves] == pytest.approx(np.full(len(moves), 6 / (1 + len(moves))), 1e-3)


@pytest.mark.parametrize(("most", "best"), [(60, 40), (35, 35)])
def test_a_leader_ships_as_often_as_its_bounds_allow_and_gets_no_warning(most, best):
    """The buyer depends on n, and only the vendor's own term decides it."""
    vendor = {"unit_cost": 12, "setup_cost": 0.001, "utilisation": 0.5, "holding_cost": 0.001}
    vendor["costs"] = {"plan": "(n - 40)^2"}
    instance = shop(decision="stackelberg", vendor=vendor, buyer__costs__calls="0.01*n", bounds__shipments=[1, most])
    result = formulations.solve(instance)
    assert (result.policy.shipments, result.warnings) == (best, [])
