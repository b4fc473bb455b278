"""Each bound behind an unlimited region, as an inequality at random policies."""

import itertools
import random

import oracle
import pytest
from helpers import VENDOR, shop
from mixes import spread

import formulations
from formulations.instance import structure
from formulations.statement import envelope


def lean_instance(rng):
    """Most rates are 0 and the rest are large, so that no slack in one bound hides a fault in another."""

    def rare(low, high):
        return spread(rng, low, high) * (rng.random() < 0.3)

    options = [
        {"pay_within": spread(rng, 0.01, 0.6), "discount": rare(0.05, 0.3)} for _ in range(rng.choice([1, 1, 2]))
    ]
    buyer = {
        "order_cost": spread(rng, 50, 500), "shipment_cost": rare(50, 500), "unit_freight": rare(0.5, 3),
        "holding_cost": spread(rng, 0.5, 5), "holding_rate": rare(0.1, 0.5), "interest_earned": rare(0.1, 0.5),
        "interest_charged": rare(0.1, 0.5), "customer_credit": rare(0.02, 0.3),
    }  # fmt: skip
    demand = {"base": 1000, "trend": rare(200, 3000), "curvature": rare(200, 3000), "stock_effect": rare(0.01, 0.1)}
    if rng.random() < 0.5:
        buyer["price"] = 25
    else:
        demand = {**{key: 1000 * value for key, value in demand.items()}, "elasticity": spread(rng, 1.5, 3)}
    data = {"demand": demand, "buyer": buyer, "item": {"deterioration": rare(0.1, 1)}}
    data["terms"] = {"unit_price": 10, "options": options}
    if rng.random() < 0.5:
        buyer["holding_cost"] = 0
        data["vendor"] = {
            "unit_cost": 6, "setup_cost": spread(rng, 1, 50), "utilisation": rng.uniform(0.1, 0.9),
            "order_cost": rare(50, 500), "holding_rate": spread(rng, 0.1, 0.5), "capital_rate": 0,
            "capital_rate_on_stock": rare(0.1, 0.5), "cash_flexibility_rate": rare(0.1, 0.5),
        }  # fmt: skip
    return formulations.load(data)


def arguments(instance):
    form, numbers = structure.split(instance)
    return form, lambda key: numbers.get(key, 0), instance.buyer.price, bool(instance.vendor)


def profit(instance, cycle, price, n):
    flow = oracle.flow(instance, cycle, price)
    return max(sum(oracle.profits(instance, flow, cycle, price, n, option)) for option in instance.terms.options)


def best_price(instance, bound, cycle, holding):
    cost, elasticity = bound.cost + holding * sum(bound.storage(cycle)), instance.demand.elasticity
    return instance.buyer.price or cost / bound.takings * elasticity / (elasticity - 1)


@pytest.mark.slow
def test_no_policy_earns_more_than_the_envelope_and_some_come_close():
    leads = []
    for seed in range(150):
        rng = random.Random(seed)
        instance = lean_instance(rng)
        if (bound := envelope._envelope(*arguments(instance))) is None or bound.holding < 0:
            continue
        for cycle in (spread(rng, 0.01, 0.1), spread(rng, 0.3, 2)):
            n = rng.randint(1, 6)
            holding = bound.holding + (n - 1) * bound.holding_per_shipment
            price = best_price(instance, bound, cycle, holding)
            earned, size = profit(instance, cycle, price, n), price * bound.mean_demand(cycle) / price**bound.elasticity
            for shortest, longest in ((cycle / 2, cycle), (cycle, 2 * cycle), (cycle, cycle)):
                lead = (bound.most(shortest, longest, holding) - bound.order_cost / cycle - earned) / size
                assert lead >= -1e-8, seed
            leads.append(lead)
    assert len(leads) > 200
    assert sum(lead < 1e-3 for lead in leads) > 20


def test_the_envelope_does_not_rise_again_beyond_a_cycle_from_which_it_is_said_to_fall():
    verdicts = set()
    for seed in range(150):
        bound = envelope._envelope(*arguments(lean_instance(random.Random(seed))))
        for cycle in (0.1, 0.5, 2, 8) if bound and bound.holding > 0 else ():
            verdicts.add(falls := bound.falls_beyond(cycle))
            here, *beyond = (bound.most(at * cycle, at * cycle, bound.holding) for at in (1, 1.01, 1.5, 4, 30))
            assert not falls or max(beyond) <= max(here, 0), seed
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    "changes",
    [{"demand.trend": -50}, {"demand.curvature": -50}, {"buyer.price": None, "demand.elasticity": 0.9}],
    ids=["falling trend", "falling curvature", "inelastic"],
)
def test_there_is_no_envelope_where_its_argument_does_not_hold(changes):
    rising = formulations.load(shop(), {"demand.trend": 50, "demand.curvature": 50})
    assert envelope._envelope(*arguments(rising)) is not None
    assert envelope._envelope(*arguments(formulations.load(rising, changes))) is None


def test_the_envelope_is_exact_for_the_classical_lot_size():
    instance = shop(buyer__shipment_cost=70, buyer__interest_earned=0, buyer__interest_charged=0)
    bound = envelope._envelope(*arguments(instance))
    assert bound.most(0.3, 0.3, bound.holding) - bound.order_cost / 0.3 == pytest.approx(profit(instance, 0.3, 30, 1))


def test_the_envelope_is_exact_where_customers_take_all_of_the_credit():
    instance = shop(buyer__customer_credit=0.125)
    bound = envelope._envelope(*arguments(instance))
    assert bound.most(0.3, 0.3, bound.holding) - 200 / 0.3 == pytest.approx(profit(instance, 0.3, 30, 1))


@pytest.mark.parametrize(("reached", "edge"), [(3, 4), (4, 8), (7, 8), (8, 16)])
def test_the_edge_of_the_shipments_lies_just_beyond_those_that_earn_enough(reached, edge):
    """Without fixed costs, and at one cycle time, the envelope is exact."""
    vendor = {"unit_cost": 12, "setup_cost": 0, "utilisation": 0.6, "holding_rate": 0.1}
    instance = shop(vendor=vendor, buyer__order_cost=0, terms__options="cod")
    level, box = profit(instance, 0.3, 30, reached) - 1, {"T": (0.3, 0.3), "n": (1, 20)}
    assert envelope.edges_of_profit(*arguments(instance), level, box, {"T": 0.3, "n": 2})["n", 1] == edge


def test_a_buyer_that_decides_alone_has_no_edge_in_the_vendors_shipments():
    form, read, price, _ = arguments(shop(vendor=VENDOR))
    edges = envelope.edges_of_profit(form, read, price, False, 1e6, {"T": (0.1, 1), "n": (1, 9)}, {"T": 0.3, "n": 2})
    assert {key for key, _ in edges} == {"T"}


@pytest.mark.parametrize(("own_rate", "rented_rate"), [(0.1, 0.6), (0.6, 0.1)])
def test_the_envelope_counts_the_cheaper_of_two_stores(own_rate, rented_rate):
    warehouse = {"capacity": 300, "rented_holding_rate": rented_rate}
    instance = shop(buyer__holding_rate=own_rate, buyer__warehouse=warehouse, terms__options="cod")
    bound = envelope._envelope(*arguments(instance))
    for cycle in (0.1, 0.3, 2):
        assert bound.most(cycle, cycle, bound.holding) - 200 / cycle >= profit(instance, cycle, 30, 1) - 1e-6


@pytest.mark.parametrize("elasticity", [1.2, 2, 4])
def test_the_edge_of_the_price_lies_where_takings_alone_fall_short(elasticity):
    instance = shop(buyer__price=None, demand={"base": 2000 * 30**elasticity, "elasticity": elasticity})
    level = profit(instance, 0.3, 30, 1)
    edges = envelope.edges_of_profit(*arguments(instance), level, {"T": (0.03, 3), "p": (3, 300)}, {"T": 0.3, "p": 30})
    assert instance.demand.base * edges["p", 1] ** (1 - elasticity) < level


@pytest.mark.parametrize("seed", range(12))
def test_no_policy_beyond_an_edge_earns_as_much_as_one_that_exists(seed):
    instance = lean_instance(random.Random(seed))
    at = {"T": 0.3} | ({} if instance.buyer.price else {"p": 25}) | ({"n": 2} if instance.vendor else {})
    level, box = profit(instance, 0.3, 25, 2), {name: (value / 10, value * 10) for name, value in at.items()}
    edges = envelope.edges_of_profit(*arguments(instance), level, box, at)
    tried = {"T": (0.1, 0.3, 0.9), "p": (15, 25, 40) if "p" in at else (25,), "n": (1, 2) if "n" in at else (1,)}
    for (name, end), edge in edges.items():
        for policy in itertools.product(*(tried | {name: [edge * 1.0001 ** (2 * end - 1)]}).values()):
            assert policy[0] * instance.item.deterioration > 20 or profit(instance, *policy) < level, (name, end)
