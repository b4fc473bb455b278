"""How far the basic model's profit can reach: the argument that makes a proof's region unlimited.

Let c be the least cost of an item bought, h the least cost of holding it a year, A the fixed cost of an
order, P = p^-elasticity and κ = 1 + interest_earned·(longest credit). From Q = S + θ·H,

    profit ≤ P·d(T)·(κ·p - c - g·τ(T)) - A/T,   g = θ·c + h - max over p of (κ·p - c)·stock_effect·P,

whenever g ≥ 0. Here d(T) is the cycle's mean base demand, and τ(T) ≤ H/(P·d(T)·T) is the least mean time
in stock. docs/proof.md has the steps.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from formulations.instance.structure import Structure
from formulations.statement.rules import Span
from formulations.tolerances import EDGE_ROUNDING

# Edges further than this from the optimum are not worth covering.
_FURTHEST = 1e5


@dataclass(frozen=True)
class _Envelope:
    demand: tuple[float, float, float]
    elasticity: float
    fixed_price: float | None
    decay: float
    takings: float  # κ
    cost: float  # c
    holding: float  # g at n = 1
    holding_per_shipment: float
    order_cost: float  # A

    def margin(self, cost: float) -> float:
        """The most of P·(κ·p - cost)."""
        e = self.elasticity
        if self.fixed_price is not None:
            return (self.fixed_price**-e if e else 1.0) * (self.takings * self.fixed_price - cost)
        return (cost * e / (e - 1) / self.takings) ** -e * cost / (e - 1)

    def mean_demand(self, cycle: float) -> float:
        return sum(coefficient * cycle**power / (power + 1) for power, coefficient in enumerate(self.demand))

    def storage(self, cycle: float) -> list[float]:
        """The first terms of τ(T) = (exp(θT) - 1 - θT)/(θ²T)."""
        return [self.decay**i * cycle ** (i + 1) / math.factorial(i + 2) for i in range(8)]

    def most(self, shortest: float, longest: float, holding: float) -> float:
        """The most profit before fixed costs, for any cycle between the two."""
        margin = self.margin(self.cost + holding * sum(self.storage(shortest)))
        return margin * self.mean_demand(longest if margin > 0 else shortest)

    def falls_beyond(self, cycle: float) -> bool:
        degree = 2 if self.demand[2] else 1 if self.demand[1] else 0
        if self.fixed_price is not None:
            return degree == 0 or self.most(cycle, cycle, self.holding) <= 0
        # Mean demand grows no faster than T^degree; the margin's rate of decline only steepens.
        terms = self.storage(cycle)
        rise = self.holding * sum((i + 1) * term for i, term in enumerate(terms))
        return (self.elasticity - 1) * rise / (self.cost + self.holding * sum(terms)) >= degree


def _envelope(
    structure: Structure, read: Callable[[str], float], price: float | None, with_vendor: bool
) -> _Envelope | None:
    options = [f"terms.options.{at}" for tier in structure.tiers for at in tier]
    polynomial, elasticity = (
        (read("demand.base"), read("demand.trend"), read("demand.curvature")),
        read("demand.elasticity"),
    )
    if min(polynomial) < 0 or (price is None and elasticity <= 1) or (price == 0 and elasticity):
        return None
    latest, list_price = max(read(f"{option}.pay_within") for option in options), read("terms.unit_price")
    credit = max(latest - read("buyer.customer_credit"), 0)
    rate = min(map(read, filter(structure.has, ("buyer.holding_rate", "buyer.warehouse.rented_holding_rate"))))
    is_negotiated = with_vendor and structure.decision == "negotiated"
    least_paid = 0 if is_negotiated else list_price * (1 - max(read(f"{option}.discount") for option in options))
    if least_paid < 0:
        return None

    # Interest charged is at least w·interest_charged·(H - credit·Q).
    cost = read("buyer.unit_freight") - list_price * read("buyer.interest_charged") * credit
    holding = read("buyer.holding_cost") + least_paid * (rate + read("buyer.interest_charged"))
    order_cost, per_shipment = read("buyer.order_cost") + read("buyer.shipment_cost"), 0.0
    if with_vendor:
        if (utilisation := read("vendor.utilisation")) > 1:
            return None
        rates = read("vendor.holding_rate") + read("vendor.capital_rate_on_stock")
        carrying = read("vendor.holding_cost") + read("vendor.unit_cost") * rates
        cost += read("vendor.unit_cost") - list_price * read("vendor.cash_flexibility_rate") * latest
        holding, per_shipment = holding + carrying * utilisation, carrying * (1 - utilisation)
        order_cost += read("vendor.order_cost")
    else:
        cost += least_paid
    if cost <= 0:
        return None
    decay, takings = read("item.deterioration"), 1 + read("buyer.interest_earned") * credit
    parts = (polynomial, elasticity, price, decay, takings, cost)
    display = read("demand.stock_effect") * max(_Envelope(*parts, 0, 0, 0).margin(cost), 0)
    return _Envelope(*parts, decay * cost + holding - display, per_shipment, order_cost)


def _first(holds: Callable[[float], bool], start: float, factor: float, furthest: float = _FURTHEST) -> float | None:
    steps = math.ceil(math.log(furthest) / abs(math.log(factor)))
    return next((edge for edge in (start * factor**step for step in range(1, steps)) if holds(edge)), None)


def edges_of_profit(
    structure: Structure,
    read: Callable[[str], float],
    price: float | None,
    with_vendor: bool,
    profit: float,
    box: Mapping[str, Span],
    at: dict[str, float],
) -> dict[tuple[str, int], float]:
    """Edges beyond which every policy earns less than `profit`, by (variable, 0 for low or 1 for high).

    Those for a high price and a high n hold for cycles between the edges found, or else within `box`.
    `read` gives each key's value, and `price` is None unless it is fixed.
    """
    found = _envelope(structure, read, price, with_vendor)
    if found is None:
        return {}
    e = found
    # Room for the rounding in these few operations.
    profit -= EDGE_ROUNDING * abs(profit)
    edges: dict[tuple[str, int], float | None] = {}
    if "p" in box and profit > 0:
        edges["p", 0] = e.cost / e.takings * (1 - EDGE_ROUNDING)
    if e.holding > 0 and "T" in box:
        cycle = at["T"]
        edges["T", 0] = _first(lambda t: e.most(0, t, 0) - e.order_cost / t < profit, cycle, 0.5)
        edges["T", 1] = _first(lambda t: e.most(t, t, e.holding) < profit and e.falls_beyond(t), cycle, 1.5, 300)
        shortest, longest = (edges["T", end] or box["T"][end] for end in (0, 1))
        if "p" in box:
            edges["p", 1] = _first(
                lambda p: e.mean_demand(longest) * e.takings * p ** (1 - e.elasticity) < profit, at["p"], 2
            )
        if "n" in box and with_vendor:
            edges["n", 1] = _first(
                lambda n: e.most(shortest, longest, e.holding + (n - 1) * e.holding_per_shipment) < profit,
                at["n"],
                2,
            )
    return {key: edge for key, edge in edges.items() if edge is not None}
