"""Integer variables that select one of a few modes, against the best of the modes solved one by one."""

import math
import random

import pandas as pd
import pytest
from helpers import as_a_row, shop, slow_after

import formulations


def integer(low, high):
    return {"low": low, "high": high, "integer": True}


def solved_and_swept(instance):
    swept = as_a_row(instance)
    return [formulations.solve(instance).objective, *swept["joint_profit"]]


WINDOWS = [(0.05, 0.07), (0.42, 0.6), (0.17, 0.2), (0.09, 0.11), (0.3, 0.35)]
AWAY_FROM_MODE = {
    "square": lambda mode: f"(k - {mode})^2",
    "distance": lambda mode: f"abs(k - {mode})",
    "polynomial": lambda mode: f"(1 - {'*'.join(f'(k - {k})/({mode - k})' for k in range(5) if k != mode)})",
}


def with_modes(form, factor, fee, windows=WINDOWS):
    """The instance, and the best profit of any mode."""
    limits = {}
    for mode, (first, last) in enumerate(windows):
        slack = f"{factor}*{AWAY_FROM_MODE[form](mode)}"
        limits |= {f"from{mode}": f"T >= {first} - {slack}", f"to{mode}": f"T <= {last} + {slack}"}
    each = [formulations.solve(shop(bounds__cycle_time=list(ends))).objective for ends in windows]
    instance = shop(variables__k=integer(0, len(windows) - 1), constraints=limits, buyer__costs__fee=f"{fee}*k")
    return instance, max(profit - fee * mode for mode, profit in enumerate(each))


@pytest.mark.parametrize("factor", slow_after(1, [1e4, 100, 1e7]))
@pytest.mark.parametrize("form", AWAY_FROM_MODE)
@pytest.mark.parametrize("fee", [-30, 30])
def test_each_mode_has_its_own_window_for_the_cycle(form, factor, fee):
    instance, best = with_modes(form, factor, fee)
    assert solved_and_swept(instance) == pytest.approx([best] * 2, rel=1e-9)


def test_with_too_many_combinations_only_the_widest_integer_is_branched_on():
    instance, best = with_modes("square", 1e4, 30)
    more = {"variables.z": integer(0, 1), "variables.j": integer(0, 7), "buyer.costs.rest": "z + (j - 5)^2"}
    assert formulations.solve(formulations.load(instance, more)).objective == pytest.approx(best, rel=1e-9)


def test_a_large_factor_lets_no_value_break_its_limit():
    limits = {"short": "T <= 0.05 + 1e9*k", "long": "T >= 0.4 - 1e9*(4 - k)"}
    instance = shop(variables__k=integer(0, 4), constraints=limits, buyer__income__bonus="100*k")
    free, long = (formulations.solve(shop(**bound)).objective for bound in ({}, {"bounds__cycle_time": [0.4, 5]}))
    assert free + 300 > long + 400
    assert solved_and_swept(instance) == pytest.approx([free + 300] * 2, rel=1e-9)


@pytest.mark.parametrize("factor", slow_after(1, [1e3, 1e9]))
def test_a_wide_integer_that_a_limit_squares_selects_a_mode_too(factor):
    draw = random.Random(3)
    windows = [(first := round(draw.uniform(0.03, 0.5), 3), round(1.1 * first, 3)) for _ in range(12)]
    instance, best = with_modes("square", factor, -20, windows)
    assert solved_and_swept(instance) == pytest.approx([best] * 2, rel=1e-9)


def test_a_large_factor_on_a_wide_integer_excuses_no_broken_limit():
    limits = {"short": "T <= 0.05 + 1e9*k", "long": "T >= 0.4 - 1e9*(30 - k)"}
    instance = shop(variables__k=integer(0, 30), constraints=limits, buyer__income__bonus="100*k")
    result, row = formulations.solve(instance), as_a_row(instance).iloc[0]
    assert result.status == "failed" or result.variables["k"] < 30 or result.policy.cycle_time >= 0.4
    assert row["status"] == "failed" or row["k"] < 30 or row["cycle_time"] >= 0.4


@pytest.mark.parametrize("factor", [1e3, 1e6])
def test_the_branch_that_fixes_a_wide_integer_follows_what_is_left_of_its_limit(factor):
    """The last step of k is worth more than the longer cycle that it demands."""
    limits = {"short": f"T <= 0.05 + {factor}*k", "long": f"T >= 0.25 - {factor}*(16 - k)"}
    instance = shop(variables__k=integer(0, 16), constraints=limits, buyer__income__bonus="150*k")
    best = formulations.solve(shop(bounds__cycle_time=[0.25, 5])).objective + 150 * 16
    assert best > formulations.solve(shop()).objective + 150 * 15
    # Beside 16 times the factor, a float holds T only to its last place.
    assert solved_and_swept(instance) == pytest.approx([best] * 2, rel=max(1e-9, 4 * math.ulp(16 * factor)))


def test_values_at_which_a_root_is_not_defined_are_no_policies():
    instance = shop(variables__k=integer(0, 5), buyer__income__bonus="100*sqrt(k - 2) - 30*k")
    result = formulations.solve(instance, prove=True, time_limit=10)
    assert (result.proven, result.variables) == (True, {"k": 5})
    assert result.objective == pytest.approx(formulations.solve(shop()).objective + 100 * math.sqrt(3) - 150)


def test_a_study_may_move_the_bounds_past_all_the_values():
    data = {"variables": {"k": integer(2, 5)}, "buyer": {"costs": {"miss": "1 + (k - 3.8)^2"}}}
    table = formulations.sweep(data, {"variables.k.high": [5, 3, 40]}, workers=1)
    assert table["k"].tolist() == [4, 3, 4]
    rows = [{"variables.k.low": low, "variables.k.high": low + 3} for low in (2, 7, -6)]
    assert formulations.batch(data, pd.DataFrame(rows), workers=1)["k"].tolist() == [4, 7, -3]


@pytest.mark.parametrize(
    ("aim", "binding"), [(0.2, ["variables.k.low"]), (0.8, []), (4.4, []), (5, ["variables.k.high"])]
)
def test_a_bound_binds_only_if_the_value_beyond_it_is_better(aim, binding):
    assert formulations.solve(shop(variables__k=integer(1, 4), buyer__costs__k=f"50*(k - {aim})^2")).binding == binding


def test_a_bound_does_not_bind_where_a_constraint_forbids_the_next_value_too():
    data = {"variables": {"k": integer(0, 3)}, "buyer": {"income": {"all": "1 + k"}}}
    assert formulations.solve(data).binding == ["variables.k.high"]
    assert "variables.k.high" not in formulations.solve(data | {"constraints": {"cap": "k*k <= 10"}}).binding


def test_a_limit_on_a_wide_integer_alone_binds_though_no_slope_shows_it():
    limits = {"cap": "k + j <= 30"}
    data = {"variables": {"k": integer(0, 99), "j": integer(0, 99), "u": {"low": 0, "high": 9}}, "constraints": limits}
    result = formulations.solve(data | {"buyer": {"income": {"all": "sqrt(1 + k) + sqrt(1 + j) - (u - 2)^2"}}})
    assert (result.variables["k"], result.binding) == (15, ["constraints.cap"])
