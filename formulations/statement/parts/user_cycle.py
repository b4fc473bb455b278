"""The user's [cycle] says what is in stock, what is sold and what is bought. Neither stock nor sales is negative."""

from formulations.instance.formula import ZERO, Node
from formulations.statement.core import DEMAND, STOCK, Statement, T
from formulations.statement.parts.one_store import holding_cost, initial_stock


def add(statement: Statement) -> None:
    cycle, given = statement.cycle, statement.structure.formulas.trees
    cycle.stock, cycle.demand = given["cycle.stock"], given["cycle.sales"]
    cycle.received, cycle.sold_at_delivery = given["cycle.received"], given.get("cycle.sold_at_delivery", ZERO)
    cycle.stores = {"own": (STOCK, holding_cost(statement))}
    initial_stock(statement, cycle.received - cycle.sold_at_delivery)
    statement.reported_only.add("stock.initial")
    for key, amount in (("stock", STOCK), ("sales", DEMAND)):
        limit = Node(">=", amount, ZERO)
        statement.require(f"stock.{key}_lasts", limit, known_as=f"the range of cycle.{key}", during=(ZERO, T))
    for key, amount in (("received", cycle.received), ("sold_at_delivery", cycle.sold_at_delivery)):
        if amount != ZERO:
            statement.require(f"ranges.{key}", Node(">=", amount, ZERO), known_as=f"the range of cycle.{key}")
