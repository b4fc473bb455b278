"""Instances to test on: the reference cases, and random mixes from a `random.Random`."""

import json
import math
from pathlib import Path

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())


def spread(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_instance(rng, decision=None, plain=False):
    """Any mix of the parts, at prices from cents to 100,000s. A plain one has constant demand and one store."""

    def often(chance):
        return not plain and rng.random() < chance

    paid, rate, cycle = spread(rng, 0.02, 3e5), spread(rng, 50, 2e5), spread(rng, 0.04, 0.6)
    has_vendor = decision in ("independent", "negotiated") or rng.random() < 0.75
    is_free = rng.random() < 0.6
    cost = paid * rng.uniform(0.45, 0.85) if has_vendor else paid
    elasticity = rng.uniform(1.25, 2.6) if is_free else 0
    price = cost * elasticity / (elasticity - 1) if is_free else paid * rng.uniform(1.2, 2)
    factor, quantity = price**elasticity, rate * cycle
    order_cost = min(0.12 * paid * quantity * cycle, 0.03 * price * quantity)
    demand = {"base": rate * factor, "elasticity": elasticity}
    buyer = {
        "order_cost": order_cost,
        "holding_rate": rng.uniform(0.05, 0.25),
        "interest_earned": rng.uniform(0.02, 0.15),
        "interest_charged": rng.uniform(0.08, 0.2),
    }
    data = {"demand": demand, "buyer": buyer, "terms": {"unit_price": paid}}
    if not is_free:
        buyer["price"] = price
    if often(0.3):
        demand["trend"] = demand["base"] * rng.uniform(0.01, 0.1)
    if often(0.25):
        demand["curvature"] = demand["base"] * rng.uniform(0.002, 0.02)
    if often(0.4):
        demand["stock_effect"] = factor * rng.uniform(0.01, 0.1)
    if often(0.45):
        data["item"] = {"deterioration": rng.uniform(0.02, 0.3)}
    if often(0.5):
        buyer["customer_credit"] = rng.choice([10, 20, 45, 75]) / 365
    if often(0.3):
        buyer |= {"shipment_cost": 0.3 * order_cost, "unit_freight": 0.02 * paid, "holding_cost": 0.05 * paid}
    if often(0.35):
        buyer["warehouse"] = {
            "capacity": quantity * spread(rng, 0.2, 1.5),
            "rented_holding_rate": buyer["holding_rate"] * 1.5,
        }

    options, threshold, days = [], 0, 0
    for tier in range(1 if plain else rng.choice([1, 1, 2, 3, 4])):
        # A later tier may also be worse, which puts the optimum at a tier's upper end.
        days = max(0, days + rng.choice([0, 15, 30, 45] if tier == 0 or rng.random() < 0.8 else [-30]))
        options.append({"pay_within": days / 365, "min_order": threshold, "discount": rng.choice([0, 0, 0.005, 0.015])})
        if days > 10 and rng.random() < 0.4:
            options.append({"pay_within": 10 / 365, "min_order": threshold, "discount": rng.uniform(0.004, 0.03)})
        threshold = (threshold or quantity * rng.uniform(0.3, 1)) * rng.uniform(1.2, 1.8)
    data["terms"]["options"] = options
    if has_vendor:
        data["vendor"] = {
            "unit_cost": cost,
            "setup_cost": order_cost * spread(rng, 1, 30) * rng.choice([1, 1, 1, 1 if plain else 300]),
            "holding_rate": rng.uniform(0.02, 0.12),
            "capital_rate": rng.uniform(0.03, 0.1),
            "utilisation": rng.uniform(0.1, 0.95),
            "cash_flexibility_rate": rng.uniform(0, 0.18),
        }
        data["decision"] = decision or rng.choice(["joint", "joint", "independent"] + ([] if plain else ["negotiated"]))
        data["negotiation"] = {"factor": rng.choice([0.5, 1, 2])}
    return data
