"""Why profit may have no limit, in the field's words. A cause is named only once it has been checked."""

import math
from collections.abc import Callable

from formulations.statement.core import KeyValue, Statement


def demand_grows(statement: Statement, value: KeyValue) -> bool:
    """Whether demand, at one price and without stock, is higher after a century than at first."""
    structure = statement.structure

    def demand(years: float) -> float:
        def leaf(one: object) -> float:
            key = getattr(one, "value", None)
            return years * structure.per_year if key == "t" else (value(key) or 0.0) if key in structure.keys else 1.0

        return float(structure.formulas.compute(statement.cycle.demand, leaf))

    return "t" in statement.cycle.demand.moving and demand(100.0) > demand(1.0)


def trend_outgrows_price(value: KeyValue) -> bool:
    """In the basic model, profit then grows like price^(degree + 1 - elasticity), if perhaps too slowly to see."""
    base, trend, curvature, elasticity = (
        value(f"demand.{key}") or 0 for key in ("base", "trend", "curvature", "elasticity")
    )
    degree = 2 if curvature > 0 else 1 if trend > 0 and curvature == 0 else -math.inf
    runs_out = trend < 0 and trend**2 >= 4 * base * curvature
    return elasticity < degree + 1 and not runs_out and not value("item.deterioration")


def revenue_grows_with_price(statement: Statement, value: KeyValue) -> bool:
    elasticity = value("demand.elasticity")
    return statement.structure.has("demand.base") and elasticity is not None and elasticity < 1


def why_unbounded(
    statement: Statement, key: KeyValue, policy: Callable[[str], float], with_vendor: bool, variable: str, way: int
) -> str | None:
    """For the basic model, as `variable` grows (1) or falls (-1). `policy` gives the decisions far out."""

    def value(*keys: str) -> float:
        return sum(key(one) or 0 for one in keys if with_vendor or not one.startswith("vendor."))

    paid, elasticity = policy("w"), value("demand.elasticity")
    rates = value("vendor.holding_rate", "vendor.capital_rate_on_stock")
    carrying = value("vendor.holding_cost") + value("vendor.unit_cost") * rates
    holding = value("buyer.holding_cost") + carrying
    holding += paid * value("buyer.holding_rate", "buyer.interest_charged", "item.deterioration")
    bought_for = value("buyer.unit_freight") + (value("vendor.unit_cost") if with_vendor else paid)
    due, latest = policy("pay_within"), policy("credit.latest_payment")
    worth = paid * (value("vendor.cash_flexibility_rate") * (latest - due) - value("vendor.capital_rate") * due)
    price = policy("p")
    on_display = value("demand.stock_effect") * price**-elasticity
    display_pays = on_display * (price - bought_for) > value("item.deterioration") * bought_for + holding / 2 > 0
    checks = {
        ("cycle_time", -1): {
            "with no fixed cost per order, ever smaller orders are ever cheaper":
                not value("buyer.order_cost", "buyer.shipment_cost", "vendor.order_cost"),
        },
        ("cycle_time", 1): {
            "stock on display (demand.stock_effect) earns more than it costs to hold":
                display_pays or (on_display > 0 and (on_display + value("item.deterioration")) * policy("T") > 10),
            "demand that grows within the cycle (demand.trend, demand.curvature) outruns the cost of holding stock":
                demand_grows(statement, key),
            "a longer cycle saves ordering costs, and holding stock costs nothing": not holding,
        },
        ("shipments", 1): {
            "a longer production run saves setups and adds no holding cost (see vendor.utilisation and its rates)":
                not carrying * (1 - value("vendor.utilisation")),
        },
        ("price", 1): {
            f"with demand.elasticity = {elasticity:g}, a higher price loses too little demand": elasticity <= 1,
        },
        ("price", -1): {
            f"being paid {latest - due:.4g} {statement.structure.time_unit}s early "
            "(vendor.cash_flexibility_rate) is worth "
            "more than an item costs, so every sale pays at any price": worth >= bought_for and worth > 0,
            "the goods cost nothing, and a lower price raises revenue": not bought_for,
        },
    }  # fmt: skip
    return next((words for words, holds in checks.get((variable, way), {}).items() if holds), None)


def limits_in_words(statement: Statement, value: KeyValue) -> list[str]:
    """What the instance asks of every policy."""
    structure = statement.structure
    limits = [key[:-2] for key in (*structure.keys, *structure.formulas.texts) if key.startswith("bounds.")]
    smallest = value(f"terms.options.{structure.tiers[0][0]}.min_order")
    limits += [f"the smallest min_order ({smallest:g})"] if smallest else []
    falls = structure.has("demand.rate") or any((value(f"demand.{key}") or 0) < 0 for key in ("trend", "curvature"))
    words = {"demand_lasts": "demand that is never negative" * falls, "decay_lasts": "decay that is never negative"}
    limits += [words.get(one.known_as, one.known_as) for one in statement.constraints]
    limits += [choice.path for choice in statement.choices if choice.path.startswith("constraints.")]
    tied = [key for key, stock in statement.stocks.items() if stock.start and stock.end and structure.has(f"{key}.to")]
    return [*limits, *(f"the start and end of {key}" for key in tied), *statement.needs]
