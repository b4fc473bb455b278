"""The general model against numerical integration, on seeded random mixes of its parts."""

import random

import oracle
import pytest
from helpers import slow_after
from hypothesis import given, settings
from hypothesis import strategies as st
from mixes import random_instance, spread

import formulations

seeds = given(st.integers(0, 10**6))


def quick(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def joint_instance(rng):
    return formulations.load(random_instance(rng, "joint"))


def some_price(rng, instance):
    return instance.buyer.price or instance.terms.unit_price * rng.uniform(1.2, 3)


def priced(instance, cycle, price, **option):
    shipments = 3 if instance.vendor else None
    return formulations.evaluate(instance, cycle_time=cycle, price=price, shipments=shipments, **option)


def assert_no_jump(before, after):
    """Between cycles that are 2e-8 apart, each term may move by about as much."""
    for party, sides in before.terms.items():
        for side, amounts in sides.items():
            assert after.terms[party][side] == pytest.approx(amounts, rel=1e-7, abs=1e-12 * sum(amounts.values()))


def assert_terms_match(instance, cycle, price):
    result, flow = priced(instance, cycle, price), oracle.flow(instance, cycle, price)
    assert result.policy.order_quantity == pytest.approx(flow.quantity, rel=1e-9)
    option = max(
        oracle.tier_of(instance, flow.quantity), key=lambda o: sum(oracle.profits(instance, flow, cycle, price, 3, o))
    )
    for party, sides in oracle.terms(instance, flow, cycle, price, 3, option).items():
        for side, amounts in sides.items():
            assert result.terms[party][side] == pytest.approx(amounts, rel=1e-8, abs=1e-11 * price * flow.quantity)


@pytest.mark.slow
@quick(40)
@seeds
def test_terms_equal_the_integrated_differential_equation(seed):
    rng = random.Random(seed)
    instance = joint_instance(rng)
    assert_terms_match(instance, spread(rng, 0.02, 2), some_price(rng, instance))


@pytest.mark.parametrize("decay", [0, 1e-12, 1e-9, 1e-6, 1e-3, 1, 20])
@pytest.mark.parametrize("cycle", [0.03, 0.15, 0.9])
def test_terms_stay_exact_at_any_decay(decay, cycle):
    changes = {"item.deterioration": decay, "demand.stock_effect": 0}
    assert_terms_match(formulations.load("general/every_part", changes), cycle, 20)


@pytest.mark.slow
@quick(15)
@seeds
def test_profit_is_continuous_where_the_cycle_passes_the_payment_date(seed):
    rng = random.Random(seed)
    gap, later = rng.uniform(0.05, 0.4), rng.uniform(0, 0.1)
    changes = {"terms.options": [{"pay_within": gap + later}], "buyer.customer_credit": later}
    instance = formulations.load(joint_instance(rng), changes)
    price = some_price(rng, instance)
    before, after = (priced(instance, gap * side, price) for side in (1 - 1e-8, 1 + 1e-8))
    assert ("T ≤ M − N" in before.case, "T ≥ M − N" in after.case) == (True, True)
    assert_no_jump(before, after)


@pytest.mark.slow
@quick(15)
@seeds
def test_profit_is_continuous_where_the_own_store_fills(seed):
    rng = random.Random(seed)
    instance = formulations.load(joint_instance(rng), {"terms.options": "net 40", "buyer.warehouse": None})
    cycle, price = spread(rng, 0.05, 0.5), some_price(rng, instance)
    store = {"capacity": oracle.flow(instance, cycle, price).quantity, "rented_holding_rate": 0.6}
    instance = formulations.load(instance, {"buyer.warehouse": store})
    before, after = (priced(instance, cycle * side, price) for side in (1 - 1e-8, 1 + 1e-8))
    assert ("own store only" in before.case, "rented store" in after.case) == (True, True)
    assert_no_jump(before, after)


@pytest.mark.parametrize("seed", slow_after(4, range(24)))
def test_no_sampled_policy_beats_the_optimum(seed):
    rng = random.Random(seed)
    instance = joint_instance(rng)
    result = formulations.solve(instance)
    best, level = result.policy, result.profit.joint
    flow = oracle.flow(instance, best.cycle_time, best.price)
    own = max(
        sum(oracle.profits(instance, flow, best.cycle_time, best.price, best.shipments, option))
        for option in oracle.tier_of(instance, best.order_quantity)
    )
    assert own == pytest.approx(level, rel=1e-8)
    for reach in (1.01, 1.1, 1.5, 5) * 8:
        cycle = best.cycle_time * spread(rng, 1 / reach, reach)
        price = instance.buyer.price or best.price * spread(rng, reach**-0.5, reach**0.5)
        flow, count = oracle.flow(instance, cycle, price), (best.shipments or 1) * best.cycle_time / cycle
        for option in oracle.tier_of(instance, flow.quantity):
            for n in {max(1, round(count * factor)) for factor in (0.5, 0.9, 1, 1.1, 2)}:
                assert sum(oracle.profits(instance, flow, cycle, price, n, option)) <= level + 1e-8 * abs(level)


@pytest.mark.parametrize("seed", slow_after(4, range(12)))
def test_joint_profit_is_at_least_the_independent_one(seed):
    instance = formulations.load(random_instance(random.Random(seed), "independent"))
    alone, joint = (
        formulations.solve(formulations.load(instance, {"decision": how})) for how in ("independent", "joint")
    )
    assert joint.profit.joint >= alone.profit.joint - 1e-9 * abs(alone.profit.joint)
    assert alone.profit.buyer >= joint.profit.buyer - 1e-9 * abs(joint.profit.buyer)


@pytest.mark.parametrize("seed", slow_after(2, range(6)))
def test_negotiation_shares_the_gain_by_its_factor(seed):
    instance = formulations.load(random_instance(random.Random(seed), "negotiated"))
    deal, alone = (
        formulations.solve(instance),
        formulations.solve(formulations.load(instance, {"decision": "independent"})),
    )
    gains = deal.profit.vendor - alone.profit.vendor, deal.profit.buyer - alone.profit.buyer
    assert gains[0] == pytest.approx(instance.negotiation.factor * gains[1], abs=1e-7 * abs(alone.profit.buyer))
    assert deal.policy.unit_price <= instance.terms.unit_price


@pytest.mark.slow
def test_negotiation_looks_on_both_sides_of_the_buyers_own_optimum():
    data = random_instance(random.Random(172))
    assert formulations.solve(data).profit.joint == pytest.approx(formulations.solve(data, prove=True).profit.joint)


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0, 1e-9, -1e-9, 1e-7, -1e-7, 1e-5, -1e-5])
def test_a_policy_next_to_a_case_boundary_can_be_priced(offset):
    instance = formulations.load("general/every_part")
    for other in formulations.solve(instance).other_cases[:5]:
        cycle, price = other.policy.cycle_time * (1 + offset), other.policy.price
        quantity = oracle.flow(instance, cycle, price).quantity
        assert priced(instance, cycle, price).policy.order_quantity == pytest.approx(quantity, rel=1e-9)
