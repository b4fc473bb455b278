"""Integer variables from 0 to 1 that switch a spend on, as in u <= 5000·z, against closed forms."""

import dataclasses
import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import VENDOR, as_a_row, shop, slow_after

import formulations
from formulations.search import branching

# Each campaign earns k·sqrt(u) for a spend of u, and has a fixed fee. It pays if k²/4 exceeds the fee.
CAMPAIGNS = [(33, 1000), (80, 900), (20, 300), (61, 400), (47, 600), (90, 2500), (72, 1200)]


def with_campaigns(count):
    changes = {}
    for at, (effect, fee) in enumerate(CAMPAIGNS[:count]):
        changes |= {
            f"variables.u{at}": {"low": 0},
            f"variables.z{at}": {"low": 0, "high": 1, "integer": True},
            f"constraints.open{at}": f"u{at} <= 5000*z{at}",
            f"buyer.income.sales{at}": f"{effect}*sqrt(u{at})",
            f"buyer.costs.spend{at}": f"u{at} + {fee}*z{at}",
        }
    return formulations.load(shop(), changes)


@pytest.mark.parametrize("count", [1, 2, 5, pytest.param(7, marks=pytest.mark.slow)])
def test_only_the_campaigns_that_pay_are_run(count):
    """Seven are too many to enumerate, so they are branched on."""
    instance, gains = with_campaigns(count), [effect**2 / 4 - fee for effect, fee in CAMPAIGNS[:count]]
    best = formulations.solve(shop()).objective + sum(max(gain, 0) for gain in gains)
    result = formulations.solve(instance)
    assert [result.variables[f"z{at}"] for at in range(count)] == [gain > 0 for gain in gains]
    swept = as_a_row(instance)
    assert [result.objective, *swept["joint_profit"]] == pytest.approx([best] * 2, rel=1e-8)


def test_a_study_may_widen_the_bounds_of_a_switch():
    variables = {"z": {"low": 0, "high": 1, "integer": True}}
    data = {"parameters": {"aim": 0}, "variables": variables, "buyer": {"costs": {"miss": "1 + (z - aim)^2"}}}
    grid = {"variables.z.low": [0, -4], "variables.z.high": [1, 4], "aim": [-2.8, 0.7, 2.8]}
    table = formulations.sweep(data, grid, workers=1)
    assert table["z"].tolist() == [0, 1, 1, 0, 1, 3, -3, 1, 1, -3, 1, 3]


def test_a_limit_that_a_switch_has_closed_keeps_its_shadow_price():
    variables = {"u": {"low": 0}, "z": {"low": 0, "high": 1, "integer": True}}
    buyer = {"income": {"sales": "100 + 7*log(1 + u)"}, "costs": {"spend": "u + 50*z"}}
    data = {"variables": variables, "buyer": buyer, "constraints": {"open": "u <= 5000*z"}}
    result = formulations.solve(data, marginals=True)
    assert (result.variables, result.objective) == ({"u": 0, "z": 0}, 100)
    assert result.marginals["shadow_prices"] == pytest.approx({"constraints.open": 7 - 1})
    assert result.binding == ["constraints.open"]


def test_a_root_that_is_held_at_zero_does_not_hide_the_other_decisions():
    """With a share of 0, the slope in u is all but infinite, and beside it that in v looked like none."""
    changes = {
        "parameters.share": 0,
        "variables.u": {"low": 0},
        "variables.v": {"low": 0},
        "constraints.mix": "u <= share*v",
        "buyer.income.promotion": "40*sqrt(u) + 30*sqrt(v)",
        "buyer.costs.spend": "u + v",
    }
    swept = formulations.sweep(formulations.load(shop(buyer__order_cost=333), changes), {"share": [0, 10]}, workers=1)
    assert swept["v"].tolist() == pytest.approx([15**2] * 2, rel=1e-6)


@pytest.mark.parametrize("power", [0.2, 0.3, 0.5])
@pytest.mark.parametrize("fee", [1500, 2400])
def test_a_spend_that_is_switched_off_is_exactly_zero(power, fee):
    changes = {"buyer.income.sales0": f"30*u0^{power}", "buyer.costs.spend0": f"u0 + {fee}*z0"}
    instance = formulations.load(with_campaigns(1), changes)
    swept = as_a_row(instance)
    assert [formulations.solve(instance).variables["u0"], *swept["u0"]] == [0, 0]


def test_no_spend_needs_no_whole_batch():
    changes = {"variables.u": {"low": 0}, "buyer.income.ads": "20*sqrt(u)", "buyer.costs.ads": "u + 269*ceil(u/490)"}
    result = formulations.solve(formulations.load(shop(item__deterioration=0.1), changes))
    assert (result.status, result.variables) == ("optimal", {"u": 0})


@pytest.mark.slow
def test_a_proof_that_narrows_a_range_to_next_to_nothing_does_not_crash():
    buyer = {"order_cost": 330, "holding_cost": 3.88, "interest_earned": 0.0712, "interest_charged": 0.115}
    plain = {
        "demand": {"base": 1060000, "elasticity": 2},
        "terms": {"unit_price": 14.3, "options": "net 30"},
        "buyer": buyer,
        "vendor": {"setup_cost": 366, "holding_cost": 1.41, "unit_cost": 8.58, "utilisation": 0.529},
        "bounds": {"cycle_time": [0.005, 2.23]},
    }
    changes = {
        "variables": {"u": {"low": 0}, "z": {"low": 0, "high": 1, "integer": True}}
        | {name: {"low": 0, "high": 2000} for name in "vy"},
        "constraints": {"open": "u <= 5000*z", "either": "v*y == 0"},
        "buyer.costs": {"first": "u + 2380*z", "second": "v + y"},
        "buyer.income": {"first": "1926*u^2/(u^2 + 600^2)", "second": "58.2*sqrt(v) + 163*log(1 + y)"},
    }
    result = formulations.solve(formulations.load(plain, changes), prove=True, time_limit=20)
    assert result.objective == pytest.approx(formulations.solve(plain).objective + 58.2**2 / 4, rel=1e-8)


def test_one_of_two_spends_is_zero_if_their_product_must_be():
    """The last check allows a product of 1e-9, which is 1e-14 in the solver's scale."""
    income = {"first": "51.9*sqrt(u)", "second": "101*log(1 + v)", "range": "2060/(1 + exp(-3*(Q - 831)/259))"}
    income["premium"] = "1900/(1 + exp(-3*(p - 19)/5.19))"
    costs = {"spend": "u + v", "overflow": "4.51*sqrt(max(Q - 449, 0))*10.1"}
    data = {
        "demand": {"rate": "4080 - 124*p"},
        "item": {"deterioration": 0.12},
        "terms": {"unit_price": 13},
        "shortages": {"backorder_cost": 7.6},
        "buyer": {"order_cost": 142, "holding_cost": 3.09, "income": income, "costs": costs},
        "bounds": {"cycle_time": [0.005, 2.08]},
        "variables": {name: {"low": 0, "high": 2000} for name in "uv"},
        "constraints": {"either": "u*v == 0"},
    }
    assert formulations.solve(data).variables == pytest.approx({"u": 51.9**2 / 4, "v": 0}, rel=1e-6, abs=1e-12)


def test_a_bound_without_a_value_is_named():
    def extend(model):
        model.most = pyo.Param(mutable=True)
        model.trucks = pyo.Var(domain=pyo.Integers, bounds=(0, model.most))
        model.room = pyo.Constraint(expr=model.order_quantity <= 500 * model.trucks)

    with pytest.raises(formulations.InputError, match="most needs a number"):
        formulations.solve(shop(), extend=extend)


def test_a_point_on_an_end_of_two_whole_numbers_is_split_into_those_two(monkeypatch):
    """On the solver's scale, a 5 can come back as 4.999999999999999."""
    boxes, settle = [], branching.Search._settle
    monkeypatch.setattr(branching.Search, "_settle", lambda *given: boxes.append(given[1]) or settle(*given))
    formulations.solve("ho_2008")
    root = boxes[0]
    place = int(root.batch.compiled_nlp.is_integer.argmax())

    def with_shipments(z, count):
        return np.where(root.batch.compiled_nlp.is_integer, math.log(count), z)

    for least, at in itertools.product(range(1, 30), (0, 1)):
        ends = {"low": with_shipments(root.low, least), "high": with_shipments(root.high, least + 1)}
        parent = dataclasses.replace(root, z=with_shipments(root.z, least + at), fractional=place, **ends)
        ranges = [[child.low[place], child.high[place]] for child in branching._branches(parent)]
        assert np.exp(ranges).round().tolist() == [[least, least], [least + 1, least + 1]]


@pytest.mark.parametrize(("factor", "most"), slow_after(1, [(1e7, 1), (1e5, 5), (1e9, 1), (1e9, 5)]))
def test_a_campaign_that_does_not_pay_stays_off_under_a_large_factor(factor, most):
    large = {"constraints.open0": f"u0 <= {factor}*z0", "variables.u0.high": factor, "variables.z0.high": most}
    instance = formulations.load(with_campaigns(1), large)
    assert formulations.solve(instance).variables == {"u0": 0, "z0": 0}
    swept = as_a_row(instance)
    assert swept["joint_profit"][0] == pytest.approx(formulations.solve(shop()).objective)


@pytest.mark.parametrize(
    ("factor", "changes"),
    slow_after(1, [(1e4, {"item__deterioration": 0.2}), (1e7, {}), (1e5, {"vendor": VENDOR})]),
)
def test_either_or_by_a_large_factor_has_the_optimum_of_its_better_side(factor, changes):
    limits = {"short": f"T <= 0.1 + {factor}*z", "long": f"T >= 0.2 - {factor}*(1 - z)"}
    found = formulations.solve(shop(variables__z={"low": 0, "high": 1, "integer": True}, constraints=limits, **changes))
    sides = (formulations.solve(shop(bounds__cycle_time=ends, **changes)) for ends in ([0.01, 0.1], [0.2, 5]))
    assert found.objective == pytest.approx(max(side.objective for side in sides), rel=1e-9)


@pytest.mark.parametrize(
    ("cost", "limit", "binding"),
    [
        ("50*z", "z <= 9", ["variables.z.low"]),
        ("-50*z", "z <= 9", ["variables.z.high"]),
        ("50*(z - 0.8)^2", "z <= 9", []),
        ("-50*z", "z <= 0.5", ["constraints.z"]),
        ("50*(z - 0.2)^2", "z <= 0", []),
        ("-50*z", "T <= 1.5 - z", []),
        ("-50*z", "T <= 2.5 - z", ["variables.z.high"]),
    ],
)
def test_the_bound_of_a_switch_binds_only_if_the_next_value_is_better(cost, limit, binding):
    switch = {"low": 0, "high": 1, "integer": True}
    assert formulations.solve(shop(variables__z=switch, buyer__costs__z=cost, constraints__z=limit)).binding == binding


@pytest.mark.slow
def test_the_region_of_a_proof_names_a_switch():
    result = formulations.solve(with_campaigns(1), prove=True)
    assert (result.proven, result.proof["region"]["variables.z0"]) == (True, [0, 1])
