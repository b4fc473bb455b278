"""What exceeds the own store's capacity goes to a rented store, which sells first. Only the seller is on display."""

from formulations.instance.formula import ONE, ZERO, Node, at, at_most, equal, name
from formulations.instance.glossary import Entry
from formulations.statement.core import DEMAND, PAID, STOCK, Alternative, Choice, Statement, Stock
from formulations.statement.decisions import AMOUNT, DATE, TINY_SHARE, Decision, Role
from formulations.statement.parts.credit import EARNING
from formulations.statement.parts.one_store import holding_cost, initial_stock


def _of_rented(statement: Statement, law: str, default: str) -> Node:
    key = f"buyer.warehouse.rented_{law}"
    return statement.key(key if statement.structure.has(key) else default)


def add(statement: Statement) -> None:
    cycle, stock_out, decay = statement.cycle, statement.cycle.stock_out, statement.key("item.deterioration")
    switch = _add_switch(statement)
    kept = statement.decide(
        "stock.own_stock", Entry("Stock put in the own store", "Q_o", "items"), Decision(Role.DERIVED, AMOUNT)
    )
    rented = statement.new_stock("rented", Entry("Stock in the rented store", "I_r", "items"))
    idle = statement.new_stock("reserve", Entry("Stock in the own store while it waits", "I_w", "items"))
    own_store = statement.new_stock("shelf", Entry("Stock in the own store while it sells", "I_o", "items"))
    rented_decay = _of_rented(statement, "deterioration", "item.deterioration")
    statement.add_stock(rented, Stock(ZERO, switch, -DEMAND - rented_decay * rented, end=ZERO))
    statement.add_stock(
        idle, Stock(ZERO, switch, -(decay * idle), kept, at(own_store.value, switch)), "stock.own_share"
    )
    statement.add_stock(own_store, Stock(switch, stock_out, -DEMAND - decay * own_store, end=ZERO))

    rent = _of_rented(statement, "holding_cost", "buyer.holding_cost")
    rent += PAID * _of_rented(statement, "holding_rate", "buyer.holding_rate")
    cycle.stores = {"own": (idle + own_store, holding_cost(statement)), "rented": (rented, rent)}
    cycle.stock, cycle.demand = rented + idle + own_store, cycle.demand.replaced({STOCK: rented + own_store})
    cycle.received = initial_stock(statement, kept + at(rented.value, ZERO)) + cycle.sold_at_delivery
    statement.prose += ["The rented store sells first, until ", switch, ". "]
    _add_cases(statement, switch, kept)


def _add_switch(statement: Statement) -> Node:
    stock_out = statement.cycle.stock_out
    about = Entry("Share of the stocked time in which the own store sells", "s_o")
    share = statement.decide("stock.own_share", about, Decision(Role.IMPLICIT, TINY_SHARE, None, ONE))
    about = Entry("Time at which the rented store is empty", "t_r", "years")
    switch = statement.decide("stock.rented_period", about, Decision(Role.DERIVED, DATE))
    tie = equal(switch, stock_out - share * stock_out)
    statement.require("stock.rented_part", tie, determines=switch.value, is_coordinate=True)
    statement.times.add(ZERO, switch, stock_out)
    statement.lengths[switch, stock_out] = share * stock_out
    return switch


def _add_cases(statement: Statement, switch: Node, kept: Node) -> None:
    capacity, share = statement.key("buyer.warehouse.capacity"), name("stock.own_share")
    early = statement.decide(
        "stock.rented_earning_period",
        Entry("Time of renting before payment is due", "t_e", "years"),
        Decision(Role.DERIVED, between=(ZERO, EARNING), formula=Node("min", switch, EARNING)),
    )
    own_only = Alternative(
        "stock.own_only",
        "own store only",
        {"fits": at_most(kept, capacity)},
        {"all_cycle": (share, ONE), "never_rented": (switch, ZERO), "earning": (early, ZERO)},
        {"fits": "buyer.warehouse.capacity"},
    )
    briefly, longer = (
        Alternative(path, words, {"holds": holds}, {"own_is_full": (kept, capacity), "earning": (early, time)})
        for path, words, holds, time in (
            ("stock.rented_briefly", "rented store, empty by M − N", at_most(switch, EARNING), switch),
            ("stock.rented_longer", "rented store, in use after M − N", Node(">=", switch, EARNING), EARNING),
        )
    )
    lead_in = "The own store is enough, or the rented one empties before or after payment is due:"
    statement.choices.append(Choice("stock.stores", (own_only, briefly, longer), lead_in, kept.value))
    statement.exclusions |= {
        "stock.needs_credit": (briefly.path, "credit.due_before_sales"),
        "stock.needs_stock_after_payment": (longer.path, "credit.due_after_cycle"),
    }
