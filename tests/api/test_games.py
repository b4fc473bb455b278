"""In a game, no deviation pays. Profits come from the simulation."""

import random

import numpy as np
import pytest
import simulate
from helpers import shop
from mixes import spread

import formulations


def game(name, seed):
    rng, data = random.Random(seed), formulations.load(name).to_dict()
    for table, key in (
        ("buyer", "order_cost"),
        ("buyer", "holding_cost"),
        ("vendor", "setup_cost"),
        ("vendor", "capital_rate"),
    ):
        data[table][key] *= spread(rng, 0.5, 2)
    return rng, data


@pytest.mark.parametrize("seed", range(3))
def test_neither_party_gains_by_leaving_a_nash_equilibrium(seed):
    rng, data = game("games/nash_credit", seed)
    result = formulations.solve(data)
    (buyer, vendor), policy = simulate.at(data, result).profits()[0], result.policy
    assert (result.profit.buyer, result.profit.vendor) == pytest.approx((buyer, vendor), rel=1e-8)
    for reach in (1.003, 1.05, 1.5, 4) * 4:
        cycle = policy.cycle_time * spread(rng, 1 / reach, reach)
        assert simulate.at(data, result, T=cycle).profits()[0][0] <= buyer * (1 + 1e-9)
        move = {
            "n": max(1, policy.shipments + rng.randint(-2, 2)),
            "variables": {"M": min(1, result.variables["M"] * spread(rng, 1 / reach, reach))},
        }
        assert simulate.at(data, result, **move).profits()[0][1] <= vendor * (1 + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "move"), [("games/vendor_sets_price", "v"), ("games/nash_credit", "M")])
def test_the_leader_gains_by_no_other_move_given_fresh_replies(name, move):
    _, data = game(name, 1)
    result, ends = formulations.solve(data | {"decision": "stackelberg"}), data["variables"][move]
    assert simulate.at(data, result).profits()[0][1] == pytest.approx(result.profit.vendor, rel=1e-8)
    moves = [
        *np.linspace(ends["low"], ends["high"], 12),
        *(result.variables[move] * np.array([0.99, 0.999, 1.001, 1.01])),
    ]
    for value in moves:
        reply = formulations.solve(
            formulations.load(data, {"decision": "independent", "variables": None, f"parameters.{move}": value})
        )
        assert reply.profit.vendor <= result.profit.vendor * (1 + 1e-8)


@pytest.mark.parametrize("elasticity", [1.6, 2.1, 3])
def test_the_leaders_price_is_the_monopolists(elasticity):
    data = {
        "decision": "stackelberg",
        "variables": {"v": {"low": 12, "high": 60, "owner": "vendor"}},
        "demand": {"base": 1e9, "elasticity": elasticity},
        "buyer": {"order_cost": 1e-6, "holding_cost": 1e-5},
        "vendor": {"unit_cost": 12, "setup_cost": 1e-6, "holding_rate": 1e-6, "utilisation": 0.5},
        "terms": {"unit_price": "v"},
    }
    assert formulations.solve(data).variables["v"] == pytest.approx(12 * elasticity / (elasticity - 1), rel=1e-5)


@pytest.mark.slow
def test_replies_that_chase_each_other_have_no_equilibrium():
    pennies = {
        "variables.x": {"low": 0, "high": 1, "integer": True},
        "variables.y": {"low": 0, "high": 1, "integer": True, "owner": "vendor"},
        "buyer.costs.miss": "1000*(x - y)^2",
        "vendor.income.miss": "1000*(x - y)^2",
    }
    result = formulations.solve(formulations.load("ho_2008", {"model": "general", "decision": "nash", **pennies}))
    assert result.status == "no_equilibrium"


def test_compare_includes_the_games():
    table = formulations.compare("games/nash_credit").set_index("scenario")
    assert table["joint_profit"].idxmax() in ("joint", "joint, shared", "negotiated")
    assert table["vendor_profit"]["stackelberg"] >= table["vendor_profit"]["nash"]


MAKER = {"unit_cost": 12, "setup_cost": 900, "utilisation": 0.6, "holding_rate": 0.1, "capital_rate": 0.05}
LARGE_TIER = [{"pay_within": 0.125}, {"pay_within": 0.125, "min_order": 5000, "discount": "1e-5*sqrt(Q - 5000)"}]


@pytest.mark.parametrize("decision", ["independent", "negotiated", "nash", "stackelberg"])
@pytest.mark.parametrize(
    "out_of_reach",
    [
        {"buyer__costs__fee": "sqrt(Q - 5000) if Q > 5000 else 0"},
        {"vendor__costs__fee": "sqrt(n*Q - 5000) if Q > 5000 else 0"},
        {"terms__options": LARGE_TIER},
    ],
)
def test_a_root_that_the_buyer_leaves_out_of_force_does_not_limit_the_vendor(decision, out_of_reach):
    plain, found = (formulations.solve(shop(vendor=MAKER, decision=decision, **more)) for more in ({}, out_of_reach))
    assert dict(found.policy) == pytest.approx(dict(plain.policy))


def test_a_root_in_a_tier_that_is_ruled_out_limits_nothing():
    model = formulations.build(shop(terms__options=LARGE_TIER))
    model.credit.option[1].deactivate()
    assert formulations.solve(model).objective == pytest.approx(formulations.solve(shop()).objective)


def test_the_rows_of_a_negotiation_over_a_formula_model_are_its_single_solves():
    instance = shop(vendor=MAKER, decision="negotiated", item__deterioration="0.4*t")
    table = formulations.sweep(instance, {"buyer.order_cost": [150, 250]}, workers=1)
    singles = [formulations.solve(formulations.load(instance, {"buyer.order_cost": cost})) for cost in (150, 250)]
    assert table["unit_price"].tolist() == pytest.approx([one.policy.unit_price for one in singles])


def test_the_vendors_idle_decisions_do_not_spoil_the_buyers_row():
    refunded = {"buyer.costs.paid": "max(Q, 321) + min(Q, 321)", "buyer.income.refunded": "Q + 321"}
    plain, instance = (
        formulations.load("stocks/vendor_decay", {"decision": "independent", **more}) for more in ({}, refunded)
    )
    row = formulations.sweep(instance, {"buyer.order_cost": [200]}, workers=1).iloc[0]
    assert row["joint_profit"] == pytest.approx(formulations.solve(plain).profit.joint)


@pytest.mark.slow
@pytest.mark.parametrize("low", [0, 1])
def test_a_leaders_price_is_found_in_a_range_that_is_far_too_wide(low):
    wide = formulations.load("games/vendor_sets_price", {"variables.v": {"low": low, "high": 1e6, "owner": "vendor"}})
    assert formulations.solve(wide).profit.vendor == pytest.approx(
        formulations.solve("games/vendor_sets_price").profit.vendor, rel=1e-8
    )
