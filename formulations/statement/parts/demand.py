"""Demand follows a law in the price, the time and the stock on display. It is never negative."""

import functools

from formulations.errors import InputError
from formulations.instance.formula import TIME, ZERO, Node, in_words
from formulations.statement.algebra import flow_of
from formulations.statement.core import DEMAND, PRICE, STOCK, Statement, T
from formulations.statement.levels import is_on_a_level
from formulations.statement.rules import KeyValue


def _as_a_limit(has_law: bool, value: KeyValue) -> str:
    """How a message of infeasibility lists this limit. It is left out where demand cannot fall."""
    falls = any((value(f"demand.{key}") or 0) < 0 for key in ("trend", "curvature"))
    return "demand that is never negative" if has_law or falls else ""


def add(statement: Statement) -> None:
    if statement.structure.has("cycle.stock"):
        return
    law = statement.key("demand.rate")
    if law == ZERO:
        base, trend, curvature, effect, elasticity = (
            statement.key(f"demand.{key}") for key in ("base", "trend", "curvature", "stock_effect", "elasticity")
        )
        law = PRICE**-elasticity * (base + trend * TIME + curvature * TIME**2 + effect * STOCK)
    statement.cycle.demand = law
    details = {"known_as": "demand_lasts", "during": (ZERO, T), "in_words": ""}
    statement.needs.append(functools.partial(_as_a_limit, statement.structure.has("demand.rate")))
    if any(is_on_a_level(part) and part.moving != {"t"} for part in law.walk()):
        # Its form on each side of the level is checked once the time of crossing has taken the level's place.
        statement.require("stock.demand_lasts", Node(">=", DEMAND, ZERO), **details)
        return
    flow = flow_of(-law.mapped(lambda part: part.args[0] if part.kind == "named" else part), "I")
    if flow is None:
        raise InputError(
            "demand.rate must be linear in I, or a factor times a fixed power of I below 1, "
            f"and {in_words(law)[:80]} is neither"
        )
    # Demand is drain + rate·I, and stock is never negative. So the whole needs watching only if the rate can be.
    statement.require("stock.demand_lasts", Node(">=", flow.drain, ZERO), **details)
    if flow.rate != ZERO:
        statement.require("stock.demand_lasts", Node(">=", DEMAND, ZERO), unless=flow.rate, **details)
