"""Stock runs out at t1. After that, a share of demand waits for the next delivery, and the rest is lost."""

from formulations.instance import glossary
from formulations.instance.formula import ONE, TIME, ZERO, Node, at, equal, integral, name, number
from formulations.instance.glossary import Entry
from formulations.statement.core import DEMAND, Statement, Stock, T
from formulations.statement.decisions import PERIOD, SHARE, Coordinate, Decision, Role
from formulations.statement.parts.discounting import per_year, worth_at
from formulations.tolerances import LEAST_STOCKED_SHARE


def add_stock_out(statement: Statement) -> None:
    """It is searched as the share of the cycle without stock, which keeps its digits where that is tiny."""
    if not statement.structure.has_shortages:
        return
    holding, rate = name("typical.holding"), statement.key("buyer.replenishment_rate")
    guess = holding / (holding + statement.key("shortages.backorder_cost"))
    guess *= 1 - name("typical.demand") / rate if rate != ZERO else ONE
    limits = ("stock_out_time <= cycle_time",), ("stock_out_time >= 0",)
    decision = Decision(Role.DECISION, SHARE, ZERO, number(1 - LEAST_STOCKED_SHARE), guess=guess, limits=limits)
    share = statement.decide("stock.short_share", Entry("Share of the cycle without stock", "s"), decision)
    del statement.formulas["stock_out_time"]
    low, high = statement.bounds("bounds.stock_out_time")
    coordinate = Coordinate(share.value, 1 - name("stock_out_time") / T)
    decision = Decision(Role.DERIVED, PERIOD, low, high, column="stock_out_time", searched_as=coordinate)
    time = statement.cycle.stock_out = statement.decide("stock_out_time", glossary.RESULTS["stock_out_time"], decision)
    statement.require("stock.stocked_part", equal(time, (1 - share) * T), determines=time.value, is_coordinate=True)
    statement.needs.append(f"stock that lasts at least {LEAST_STOCKED_SHARE:g} of the cycle")
    statement.times.add(ZERO, time, T)
    statement.lengths[time, T] = share * T
    statement.cycle.sold_at_delivery = name("backlog")


def add(statement: Statement) -> None:
    if not statement.structure.has_shortages:
        return
    cycle, waits, stock_out = statement.cycle, statement.key("shortages.backlogged"), statement.cycle.stock_out
    queue = statement.new_stock("queue", Entry("Backlog", "B", "items"))
    statement.add_stock(queue, Stock(stock_out, T, waits * DEMAND, start=ZERO))
    statement.formulas |= {"backlog": at(queue.value, T), "lost": integral((1 - waits) * DEMAND, stock_out, T)}
    statement.prose += ["Stock runs out at ", stock_out, ", and the next order serves those who wait. "]

    def since_stock_out(flow: Node, cost: str) -> Node:
        amount = integral(worth_at(statement, TIME - stock_out) * flow, stock_out, T)
        return per_year(statement, statement.key(cost) * amount, since_stock_out=True)

    # Those who still wait after the delivery has begun.
    cleared = [(name(key), statement.stocks[key].ends) for key in cycle.waiting]
    later = (integral(worth_at(statement, TIME) * stock, ZERO, end) for stock, end in cleared)
    still = per_year(statement, *(statement.key("shortages.backorder_cost") * amount for amount in later))
    statement.set_term("buyer.costs.backorders", since_stock_out(queue, "shortages.backorder_cost") + still)
    statement.set_term("buyer.costs.lost_sales", since_stock_out((1 - waits) * DEMAND, "shortages.lost_sale_cost"))
    cycle.waiting.append(queue.value)
