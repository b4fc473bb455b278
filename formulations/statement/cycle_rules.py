"""The rules of a model with a cycle: when not to trade, the ten-year horizon, and why profit may have no limit.

A cause is named only once it has been checked.
"""

import math
from collections.abc import Callable, Mapping

from formulations.instance.formula import Node
from formulations.statement.basic_model import has_basic_terms, is_basic
from formulations.statement.core import Statement
from formulations.statement.decisions import Role
from formulations.statement.envelope import edges_of_profit
from formulations.statement.ranges import HORIZON_YEARS
from formulations.statement.rules import Facts, KeyValue, RangeLimit, Rules, Span

_CHOOSE_THE_RANGE = "Set bounds.cycle_time to choose the range yourself."


class CycleRules(Rules):
    def __init__(self, statement: Statement) -> None:
        self._statement, self._structure = statement, statement.structure
        self.may_peak_far_out = "t" in statement.cycle.demand.moving
        self.demand_depends_on_stock = bool(statement.cycle.demand.moving - {"t"})

    def _price_is_free(self, facts: Facts) -> bool:
        low, high = facts.limits("p")
        is_decided = self._statement.decisions["p"].role is Role.DECISION and facts.party != "vendor"
        return is_decided and max(low, 0) < high and not facts.is_pinned("p")

    def _with_vendor(self, facts: Facts) -> bool:
        return self._structure.has_vendor and facts.party != "buyer"

    def _is_endless(self, facts: Facts) -> bool:
        """Whether a trend earns without limit, since no bound stops the price and the cycle from growing together."""
        return (
            is_basic(self._structure)
            and _trend_outgrows_price(facts.key)
            and has_basic_terms(self._statement)
            and all(facts.limits(decision)[1] == math.inf for decision in ("p", "T", "Q"))
            and (self._structure.model == "general" or facts.keeps_terms)
        )

    def no_trade(self, facts: Facts, rising: Mapping[str, int]) -> str | None:
        if facts.gain > 0 or not self._price_is_free(facts):
            return None
        elasticity = facts.key("demand.elasticity")
        revenue_grows_with_price = self._structure.has("demand.base") and elasticity is not None and elasticity < 1
        if rising.get("p") == 1 and revenue_grows_with_price:
            return None
        whose = "the buyer's" if facts.party == "buyer" else "the"
        return f"Every policy loses money: no price covers {whose} costs, so the best is not to trade."

    def horizon(self, facts: Facts, status: str, guess: Callable[[str], float]) -> RangeLimit | None:
        """Growing demand can earn most over cycles of centuries, which no one means."""
        years = facts.value("T") / self._structure.per_year
        if facts.gain <= 0 or years <= HORIZON_YEARS:
            return None
        is_dear = (
            (status != "optimal" or years > 10 * HORIZON_YEARS)
            and facts.value("p") > 10 * guess("p")
            and self._price_is_free(facts)
            and _demand_grows(self._statement, facts.key)
        )
        # Where profit has no limit, a peak beyond the horizon is only a stop on the way there.
        if not is_dear and not self._is_endless(facts):
            return None
        price = " at a far higher price" if is_dear else ""
        limit = ", without limit" if status == "unbounded" else ""
        warning = (
            f"This is the optimum among cycles of up to {HORIZON_YEARS:g} years. The demand trend, carried on for "
            f"{years:.3g} years{price}, would earn more{limit}. {_CHOOSE_THE_RANGE}"
        )
        return RangeLimit("T", HORIZON_YEARS * self._structure.per_year, warning)

    def beyond_the_optimum(self, facts: Facts) -> list[str]:
        if not self._is_endless(facts):
            return []
        is_near = facts.value("T") <= HORIZON_YEARS * self._structure.per_year
        found = f"the optimum among cycles of up to {HORIZON_YEARS:g} years" if is_near else "a local optimum"
        unless = ", unless your edits prevent that" if facts.is_edited else ""
        return [
            f"This is {found}. The demand trend, carried on for ever at an ever higher price, would earn more, "
            f"without limit{unless}. {_CHOOSE_THE_RANGE}"
        ]

    def why_unbounded(self, facts: Facts, rising: Mapping[str, int]) -> str:
        causes: dict[str, str | None] = dict.fromkeys(rising)
        if is_basic(self._structure) and facts.keeps_terms:
            with_vendor = self._with_vendor(facts)
            causes = {key: _cause(self._statement, facts, with_vendor, key, way) for key, way in rising.items()}
        key = min(causes, key=lambda key: (causes[key] is None, key != "p"))
        column, direction = self._statement.decisions[key].column, "grows" if rising[key] > 0 else "falls"
        seen = f"it is better at {column} = {facts.value(key):.3g} than at any nearer value found, and no worse beyond"
        remedy = "Fix buyer.price or set bounds.price" if key == "p" else f"Set bounds.{column}"
        trend = "Profit keeps rising" if self._structure.objective == "profit" else "Cost keeps falling"
        return f"{trend} as {column} {direction}, without limit: {causes[key] or seen}. {remedy}."

    def edges(self, facts: Facts, box: Mapping[str, Span]) -> dict[tuple[str, int], float]:
        if facts.party == "vendor" or not has_basic_terms(self._statement) or not facts.keeps_terms:
            return {}
        if not all(self._is_as_stated(facts, key) for key in self._statement.decisions):
            return {}
        price, at = None if "p" in box else facts.value("p"), {key: facts.value(key) for key in box}
        return edges_of_profit(
            self._structure, lambda key: facts.key(key) or 0, price, self._with_vendor(facts), facts.gain, box, at
        )

    def _is_as_stated(self, facts: Facts, key: str) -> bool:
        """The envelope needs n >= 1, and our own bounds on a share or on a negotiated price."""
        decision = self._statement.decisions[key]
        if key == "n":
            return facts.limits(key)[0] >= 1
        if decision.role is not Role.IMPLICIT:
            return True
        low, high = (
            None if end is None else end.value if end.kind == "number" else facts.key(end.value)
            for end in (decision.low, decision.high)
        )
        now_low, now_high = facts.limits(key)
        return (low is None or low <= now_low) and (high is None or now_high <= high)


def _demand_grows(statement: Statement, value: KeyValue) -> bool:
    """Whether demand, at one price and without stock, is higher after a century than at first."""
    structure = statement.structure

    def demand(years: float) -> float:
        def leaf(node: Node) -> float:
            key = node.value
            return years * structure.per_year if key == "t" else (value(key) or 0.0) if key in structure.keys else 1.0

        return float(structure.formulas.compute(statement.cycle.demand, leaf))

    return "t" in statement.cycle.demand.moving and demand(100.0) > demand(1.0)


def _trend_outgrows_price(value: KeyValue) -> bool:
    """In the basic model, profit then grows like price^(degree + 1 - elasticity), if perhaps too slowly to see."""
    base, trend, curvature, elasticity = (
        value(f"demand.{key}") or 0 for key in ("base", "trend", "curvature", "elasticity")
    )
    degree = 2 if curvature > 0 else 1 if trend > 0 and curvature == 0 else -math.inf
    runs_out = trend < 0 and trend**2 >= 4 * base * curvature
    return elasticity < degree + 1 and not runs_out and not value("item.deterioration")


def _cause(statement: Statement, facts: Facts, with_vendor: bool, variable: str, way: int) -> str | None:
    """In the basic model, why profit has no limit as `variable` grows (1) or falls (-1)."""
    key, policy = facts.key, facts.value

    def value(*keys: str) -> float:
        return sum(key(cost) or 0 for cost in keys if with_vendor or not cost.startswith("vendor."))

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
        ("T", -1): {
            "with no fixed cost per order, ever smaller orders are ever cheaper":
                not value("buyer.order_cost", "buyer.shipment_cost", "vendor.order_cost"),
        },
        ("T", 1): {
            "stock on display (demand.stock_effect) earns more than it costs to hold":
                display_pays or (on_display > 0 and (on_display + value("item.deterioration")) * policy("T") > 10),
            "demand that grows within the cycle (demand.trend, demand.curvature) outruns the cost of holding stock":
                _demand_grows(statement, key),
            "a longer cycle saves ordering costs, and holding stock costs nothing": not holding,
        },
        ("n", 1): {
            "a longer production run saves setups and adds no holding cost (see vendor.utilisation and its rates)":
                not carrying * (1 - value("vendor.utilisation")),
        },
        ("p", 1): {
            f"with demand.elasticity = {elasticity:g}, a higher price loses too little demand": elasticity <= 1,
        },
        ("p", -1): {
            f"being paid {latest - due:.4g} {statement.structure.time_unit}s early "
            "(vendor.cash_flexibility_rate) is worth "
            "more than an item costs, so every sale pays at any price": worth >= bought_for and worth > 0,
            "the goods cost nothing, and a lower price raises revenue": not bought_for,
        },
    }  # fmt: skip
    return next((words for words, holds in checks.get((variable, way), {}).items() if holds), None)
