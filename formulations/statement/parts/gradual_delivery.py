"""Goods arrive at the rate P. They first clear any backlog, then build stock. After the last, stock runs down."""

from formulations.errors import InputError
from formulations.instance.formula import ONE, TIME, ZERO, Node, at, equal, name
from formulations.instance.glossary import Entry
from formulations.statement.algebra import flow_of
from formulations.statement.core import DEMAND, Statement, Stock
from formulations.statement.decisions import DATE, SHARE, Decision, Role
from formulations.statement.levels import has_level
from formulations.statement.parts.one_store import holding_cost, initial_stock

_KEEPS_UP = "a buyer.replenishment_rate above demand"


def _time_after(statement: Statement, earlier: Node, key: str, share_key: str, about: Entry) -> Node:
    """A time from `earlier` to the stock-out. It is searched as a share of that span."""
    stock_out, guess = statement.cycle.stock_out, name("typical.demand") / statement.key("buyer.replenishment_rate")
    decision = Decision(Role.IMPLICIT, SHARE, ZERO, ONE, guess=guess, limits=((), (_KEEPS_UP,)))
    share = statement.decide(share_key, Entry("Share of the stocked time that is left", "s"), decision)
    time = statement.decide(key, about, Decision(Role.DERIVED, DATE))
    tie = equal(time, earlier + share * (stock_out - earlier))
    statement.require(f"{key}_tie", tie, determines=key, is_coordinate=True)
    statement.times.add(earlier, time, stock_out)
    return time


def _keep_from_turning_negative(statement: Statement, stock: Node) -> None:
    """A demand that changes with time can outrun the delivery for a while, and both ends of the span still fit."""
    if TIME.value in statement.cycle.demand.moving:
        span = statement.stocks[stock.value][:2]
        statement.require("stock.delivery_keeps_up", Node(">=", stock, ZERO), known_as=_KEEPS_UP, during=span)


def add(statement: Statement) -> None:
    cycle, rate, decay = statement.cycle, statement.key("buyer.replenishment_rate"), statement.key("item.deterioration")
    cleared = ZERO
    if cycle.sold_at_delivery != ZERO:
        about = Entry("Time at which the backlog is cleared", "t_c", "years")
        cleared = _time_after(statement, ZERO, "stock.backlog_cleared", "stock.clearing_share", about)
        queue = statement.new_stock("clearing", Entry("Backlog while it is cleared", "B_c", "items"))
        served = Stock(ZERO, cleared, DEMAND - rate, cycle.sold_at_delivery, ZERO)
        statement.add_stock(queue, served, "stock.clearing_share")
        _keep_from_turning_negative(statement, queue)
        cycle.waiting.append(queue.value)
        cycle.sales, cycle.sold_at_delivery = Node("if", Node("<", TIME, cleared), rate, DEMAND), ZERO
    about = Entry("Time at which the delivery ends", "t_p", "years")
    delivered = _time_after(statement, cleared, "stock.delivery_end", "stock.building_share", about)
    rising = statement.new_stock("building", Entry("Stock while goods arrive", "I_1", "items"))
    falling = statement.new_stock("shelf", Entry("Stock after the delivery has ended", "I_2", "items"))
    statement.add_stock(rising, Stock(cleared, delivered, rate - DEMAND - decay * rising, start=ZERO))
    _keep_from_turning_negative(statement, rising)
    running_down = Stock(delivered, cycle.stock_out, -DEMAND - decay * falling, at(rising.value, delivered), ZERO)
    statement.add_stock(falling, running_down, "stock.building_share")
    cycle.stock, cycle.received = rising + falling, rate * delivered
    cycle.stores = {"own": (cycle.stock, holding_cost(statement))}
    cycle.dates["the delivery ends"] = delivered
    initial_stock(statement, ZERO)
    statement.prose += ["The order arrives at the rate ", rate, ", until ", delivered, ". "]
    statement.needs.append(_KEEPS_UP)
    if not has_level(cycle.demand) and flow_of(statement.change(rising.value), rising.value) is None:
        raise InputError("buyer.replenishment_rate is not defined together with a power of I in demand.rate")
