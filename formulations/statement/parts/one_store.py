"""The order arrives at once. Demand and decay use it up."""

from formulations.instance.formula import ZERO, Node, at
from formulations.instance.glossary import Entry
from formulations.statement.core import DEMAND, PAID, Statement, Stock


def holding_cost(statement: Statement) -> Node:
    """Of one item in the buyer's own store."""
    return statement.key("buyer.holding_cost") + PAID * statement.key("buyer.holding_rate")


def add(statement: Statement) -> None:
    cycle, shelf = statement.cycle, statement.new_stock("shelf", Entry("Stock on hand", "I", "items"))
    change = -DEMAND - statement.key("item.deterioration") * shelf
    statement.add_stock(shelf, Stock(ZERO, cycle.stock_out, change, end=ZERO))
    cycle.stock, cycle.stores = shelf, {"own": (shelf, holding_cost(statement))}
    cycle.received = initial_stock(statement, at(shelf.value, ZERO)) + cycle.sold_at_delivery


def initial_stock(statement: Statement, amount: Node) -> Node:
    return statement.define("stock.initial", Entry("Stock after the delivery", "I_0", "items"), amount)
