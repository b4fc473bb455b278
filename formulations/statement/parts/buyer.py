"""The buyer's amounts per cycle, and its terms other than interest."""

from formulations.instance.formula import ONE, TIME, ZERO, Node, equal, integral, name, total
from formulations.instance.glossary import Entry
from formulations.statement.core import ORDER, PAID, PRICE, Statement
from formulations.statement.parts import credit, part_payments
from formulations.statement.parts.discounting import per_year, worth_at, worth_of


def _add_amounts(statement: Statement) -> None:
    cycle, stores = statement.cycle, []
    statement.require("stock.balance", equal(ORDER, cycle.received), determines="Q")
    for store in ("own", "rented"):
        stock, cost = cycle.stores.get(store, (ZERO, ZERO))
        about, held = (
            Entry(f"Stock held in the {store} store", "", "item-years"),
            integral(stock, ZERO, cycle.stock_out),
        )
        is_used = not (cost * worth_at(statement, TIME)).moving
        stores.append(statement.define(f"stock.held_{store}", about, held, is_used=is_used))
    amounts = {
        "sold": (Entry("Items sold per cycle", "S_T", "items"), cycle.weighted_sales(ONE)),
        "held": (Entry("Stock held per cycle", "H", "item-years"), total(stores)),
        "backlog": (Entry("Items that wait for a delivery", "B_T", "items"), statement.formulas.get("backlog", ZERO)),
        "lost": (Entry("Sales lost per cycle", "L_T", "items"), statement.formulas.get("lost", ZERO)),
    }
    for term_name, (about, amount) in amounts.items():
        statement.define(term_name, about, amount, f"stock.{term_name}", is_used=False)
    statement.define(
        "stock.takings", Entry("Takings per cycle", "", "money"), cycle.weighted_sales(PRICE), is_used=False
    )


def _takings(statement: Statement) -> Node:
    if worth_at(statement, TIME) == ONE:
        return name("stock.takings")
    cycle, found = statement.cycle, ZERO
    for share, delay in part_payments.receipts(statement):
        lag = credit.lag(statement, delay)
        date = TIME if lag == delay else Node("max", TIME, delay)
        found += share * worth_at(statement, lag) * cycle.weighted_sales(PRICE * worth_at(statement, date))
    return found


def invoice(statement: Statement) -> Node:
    """Terms use what is received in place of the variable Q. T then cancels where it can."""
    return PAID * statement.cycle.received * worth_of(statement, part_payments.payments(statement))


def add(statement: Statement) -> None:
    _add_amounts(statement)
    cycle, key, now, holding = statement.cycle, statement.key, worth_at(statement, TIME), []
    for store, (stock, cost) in cycle.stores.items():
        in_time = integral(cost * now * stock, ZERO, cycle.stock_out)
        holding.append(in_time if (cost * now).moving else cost * name(f"stock.held_{store}"))
    amounts = {
        "income.sales": [_takings(statement)],
        "costs.purchases": [invoice(statement)],
        "costs.freight": [key("buyer.unit_freight") * cycle.received, key("buyer.shipment_cost")],
        "costs.ordering": [key("buyer.order_cost")],
        "costs.holding": holding,
    }
    for term, per_cycle in amounts.items():
        statement.set_term(f"buyer.{term}", per_year(statement, *per_cycle))
