"""Demand follows a law in the price, the time and the stock on display. It is never negative."""

from formulations.errors import InputError
from formulations.instance.formula import TIME, ZERO, Node, in_words
from formulations.statement.algebra import flow_of
from formulations.statement.core import DEMAND, PRICE, STOCK, Statement, T


def add(statement: Statement) -> None:
    law = statement.key("demand.rate")
    if law == ZERO:
        base, trend, curvature, effect, elasticity = (
            statement.key(f"demand.{key}") for key in ("base", "trend", "curvature", "stock_effect", "elasticity")
        )
        law = PRICE**-elasticity * (base + trend * TIME + curvature * TIME**2 + effect * STOCK)
    statement.cycle.demand = law
    flow = flow_of(-law.mapped(lambda part: part.args[0] if part.kind == "named" else part), "I")
    if flow is None:
        raise InputError(
            "demand.rate must be linear in I, or a factor times a fixed power of I below 1, "
            f"and {in_words(law)[:80]} is neither"
        )
    details = {"known_as": "demand_lasts", "during": (ZERO, T)}
    statement.require("stock.demand_lasts", Node(">=", flow.drain, ZERO), **details)
    if flow.rate != ZERO:
        statement.require("stock.demand_lasts", Node(">=", DEMAND, ZERO), unless=flow.rate, **details)
