"""The vendor makes n orders in one run, holds them until they are shipped, and gives credit."""

from formulations.instance.formula import name, total
from formulations.instance.glossary import Entry
from formulations.statement.core import DUE, PAID, SHIPMENTS, Statement, T
from formulations.statement.parts import buyer, part_payments
from formulations.statement.parts.discounting import per_year
from formulations.statement.parts.payment_options import LATEST


def add(statement: Statement) -> None:
    if not statement.structure.has_vendor:
        return
    cycle, key, payments = statement.cycle, statement.key, part_payments.payments(statement)
    quantity, utilisation = cycle.received, key("vendor.utilisation")
    factor = statement.define(
        "vendor.stock_factor",
        Entry("Vendor's stock over the buyer's", "φ"),
        (SHIPMENTS - 1) * (1 - utilisation) + utilisation,
    )
    rates = key("vendor.holding_rate") + key("vendor.capital_rate_on_stock")
    carrying = statement.define(
        "vendor.carrying_cost",
        Entry("Vendor's cost of holding an item", "g_v", "money/item/year"),
        key("vendor.holding_cost") + key("vendor.unit_cost") * rates,
    )
    statement.abbreviations |= {factor.value, carrying.value}
    held = name("held")
    if cycle.stock_out != T:
        # The vendor also holds the goods that the buyer's customers wait for.
        held += (quantity * T - name("stock.initial") * cycle.stock_out) / 2
    mean_date = total(share * date for share, date in payments)
    amounts = {
        "income.sales": buyer.invoice(statement),
        "income.early_payment": PAID
        * key("vendor.cash_flexibility_rate")
        * payments[-1][0]
        * (LATEST - DUE)
        * quantity,
        "costs.production": key("vendor.unit_cost") * quantity,
        "costs.setup": key("vendor.setup_cost") / SHIPMENTS,
        "costs.ordering": key("vendor.order_cost"),
        "costs.holding": carrying * factor * held,
        "costs.credit": PAID * key("vendor.capital_rate") * mean_date * quantity,
    }
    for term, amount in amounts.items():
        statement.set_term(f"vendor.{term}", per_year(statement, amount))
