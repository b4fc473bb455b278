"""Models with whole numbers of trucks or of customers, against a fine grid that includes both sides of every step."""

import numpy as np
import pytest
from scipy import stats

import formulations


def solved_and_swept(data):
    swept = formulations.sweep(data, {"c": [data["parameters"]["c"]]}, workers=1)
    return [formulations.solve(data).objective, *swept["joint_profit"]]


def test_a_fine_for_any_shortage_under_a_poisson_demand():
    """Just below q = 5, the relaxation has a lesser peak, from which branching never reaches q = 5."""
    mean, demands = 4.35, np.arange(60)
    buyer = {
        "income": {"sales": "12.2*min(x, q)", "salvage": "0.831*max(q - x, 0)"},
        "costs": {"purchases": "c*q", "fine": "1.1979 if x > q else 0"},
    }
    variables = {"q": {"low": 0, "high": 48.4}}
    data = {"parameters": {"c": 5.34}, "random": {"x": f"poisson({mean})"}, "variables": variables, "buyer": buyer}
    best = max(
        stats.poisson(mean).pmf(demands)
        @ (12.2 * np.minimum(demands, q) + 0.831 * np.maximum(q - demands, 0) - 5.34 * q - 1.1979 * (demands > q))
        for q in range(20)
    )
    assert solved_and_swept(data) == pytest.approx([best] * 2, rel=1e-8)
    proven = formulations.solve(data, prove=True)
    assert (proven.proven, proven.warnings) == (True, [])


def with_freight(freight, **tables):
    """A yearly demand of 2,400, whose best order is about 750 unless the freight says otherwise."""
    buyer = {"price": 2, "order_cost": 240, "holding_cost": 2, "costs": {"freight": f"({freight})/T"}}
    return {"parameters": {"c": 150}, "demand": {"base": 2400}, "terms": {"unit_price": 2}, "buyer": buyer, **tables}


def least_cost(freight, *loads):
    steps = np.concatenate([np.arange(load, 8000, load) for load in loads])
    orders = np.concatenate([np.linspace(1, 8000, 400_000), steps, steps * (1 - 1e-7), steps * (1 + 1e-7)])
    functions = {"ceil": np.ceil, "floor": np.floor, "exp": np.exp, "min": np.minimum}
    per_order = eval(freight.replace("^", "**"), {"Q": orders, "c": 150, **functions})
    return np.min((240 + per_order) * 2400 / orders + orders)


# Each gives a second and higher peak at about three times the usual order.
REBATES = ("2200*exp(-((Q - 2450)/300)^2)", "1900/(1 + exp(-(Q - 2000)/80))")


@pytest.mark.parametrize("rebate", REBATES)
@pytest.mark.parametrize(
    ("freight", "loads"),
    [
        ("c*ceil(Q/240)", [240]),
        ("c*ceil(Q/520) + 20*ceil(Q/190)", [520, 190]),
        ("c*floor(Q/930) + min(c, 0.37*(Q - 930*floor(Q/930)))", [930]),
        ("4*c*(Q/520 - floor(Q/520))*(1.17 - Q/520 + floor(Q/520))", [520]),
    ],
)
def test_a_second_peak_is_found_beside_ceil_and_floor(freight, loads, rebate):
    freight = f"{freight} - {rebate}"
    assert solved_and_swept(with_freight(freight)) == pytest.approx([-least_cost(freight, *loads)] * 2, rel=1e-6)


@pytest.mark.parametrize("rebate", REBATES)
@pytest.mark.parametrize("high", [None, 60])
def test_a_second_peak_is_found_where_two_whole_numbers_must_follow_the_order(rebate, high):
    counts = {name: {"low": 1, "high": high, "integer": True} for name in ("trucks", "pallets")}
    limits = {"load": "Q <= 520*trucks", "stack": "Q <= 190*pallets"}
    data = with_freight(f"c*trucks + 20*pallets - {rebate}", variables=counts, constraints=limits)
    least = least_cost(f"c*ceil(Q/520) + 20*ceil(Q/190) - {rebate}", 520, 190)
    assert solved_and_swept(data) == pytest.approx([-least] * 2, rel=1e-6)


def test_the_remainder_of_a_full_load_passes_the_last_check():
    """At Q = 9·124 the remainder is 0, and the helper that holds it is 0 but for rounding."""
    freight = "c*floor(Q/124) + min(c, 0.317*(Q - 124*floor(Q/124))) - 1510*exp(-((Q - 1150)/213)^2)"
    buyer = {"price": 0, "order_cost": 83.9, "holding_cost": 5.4, "costs": {"freight": f"({freight})/T"}}
    data = {"parameters": {"c": 20.8911}, "demand": {"base": 2770}, "terms": {"unit_price": 0.001}, "buyer": buyer}
    result = formulations.solve(data | {"constraints": {"room": "Q <= 1760"}})
    assert (result.status, result.policy.order_quantity) == ("optimal", pytest.approx(9 * 124))
