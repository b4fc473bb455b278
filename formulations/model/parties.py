"""Each party's income and costs, per year.

Each amount per cycle is divided by T on its own, and uses I(0) in place of the variable Q. T then
cancels wherever it can, which global solvers depend on.
"""

import pyomo.core as pyo

from formulations.errors import InputError
from formulations.model.frame import Component, Expr, Model, add_variable, record_of

PARTIES = ("buyer", "vendor")


def _add_terms(model: Model, party: Component, side: str, per_cycle: dict[str, tuple[Expr, ...]]) -> Expr:
    block = pyo.Block()
    party.add_component(side, block)
    for name, (doc, *amounts) in per_cycle.items():
        per_year = sum(amount / model.cycle_time for amount in amounts)
        block.add_component(name, pyo.Expression(expr=per_year, doc=f"{doc} [money/year]"))
    return sum(block.component_data_objects(pyo.Expression))


def add_buyer(model: Model) -> None:
    buyer, stock, credit = model.buyer, model.stock, model.credit
    w, quantity = model.unit_price, stock.initial
    rented_rate = buyer.warehouse.rented_holding_rate if model.record.shape.has_warehouse else 0
    income = {
        "sales": ("Sales to customers", stock.takings),
        "interest": (
            "Interest earned on takings until payment is due",
            buyer.interest_earned * stock.takings_banked,
            buyer.interest_earned * credit.period_after_cycle * stock.takings,
        ),
    }
    costs = {
        "purchases": ("Paid to the vendor", w * quantity),
        "freight": ("Freight per item and per shipment", buyer.unit_freight * quantity, buyer.shipment_cost),
        "ordering": ("Placing orders", buyer.order_cost),
        "holding": (
            "Holding stock, without interest",
            (buyer.holding_cost + w * buyer.holding_rate) * stock.held_own,
            (buyer.holding_cost + w * rented_rate) * stock.held_rented,
        ),
        "interest": (
            "Interest charged on goods that customers have not paid for when payment is due",
            w * buyer.interest_charged * stock.held_after_payment,
            w * buyer.interest_charged * credit.period_before_sales * quantity,
        ),
    }
    profit = _add_terms(model, buyer, "income", income) - _add_terms(model, buyer, "costs", costs)
    model.buyer_profit = pyo.Expression(expr=profit, doc="[money/year]")


def add_vendor(model: Model) -> None:
    vendor, w, quantity = model.vendor, model.unit_price, model.stock.initial
    n = add_variable(model, "shipments", "shipments", "n, per production run", pyo.Integers)
    if "bounds.shipments.0" not in model.record.parameters:
        n.setlb(1)
    if (curve := vendor.component("unit_cost_curve")) is not None:
        vendor.unit_cost = pyo.Expression(expr=curve.c0 + 1 / (curve.rate * curve.c1) + curve.rate**curve.c2)
    if vendor.component("capital_rate_on_stock") is None:
        vendor.capital_rate_on_stock = pyo.Expression(expr=vendor.capital_rate)
    vendor.stock_factor = pyo.Expression(
        expr=(n - 1) * (1 - vendor.utilisation) + vendor.utilisation, doc="The vendor's stock over the buyer's"
    )
    vendor.carrying_cost = pyo.Expression(
        expr=vendor.unit_cost * (vendor.holding_rate + vendor.capital_rate_on_stock), doc="[money/item/year]"
    )
    income = {
        "sales": ("Paid by the buyer", w * quantity),
        "early_payment": (
            "Worth of being paid before the tier's last date",
            w * vendor.cash_flexibility_rate * (model.credit.latest_payment - model.pay_within) * quantity,
        ),
    }
    costs = {
        "production": ("Making the goods", vendor.unit_cost * quantity),
        "setup": ("Setting up production runs", vendor.setup_cost / n),
        "ordering": ("Handling orders", vendor.order_cost),
        "holding": ("Holding stock", vendor.carrying_cost * vendor.stock_factor * model.stock.held),
        "credit": ("Capital tied up until the buyer pays", w * vendor.capital_rate * model.pay_within * quantity),
    }
    profit = _add_terms(model, vendor, "income", income) - _add_terms(model, vendor, "costs", costs)
    model.vendor_profit = pyo.Expression(expr=profit, doc="[money/year]")


def add_cost(model: Model, party: str, name: str, per_year: Expr) -> None:
    """Charge "buyer" or "vendor" a cost per year. It lowers that party's profit and the joint profit."""
    present = PARTIES if record_of(model).shape.has_vendor else PARTIES[:1]
    if party not in present:
        raise InputError(f"add_cost: the party must be {' or '.join(present)}, not {party!r}")
    costs = model.component(party).costs
    if hasattr(costs, name):
        raise InputError(f"add_cost: the name {name!r} is taken in {party}.costs; choose another")
    costs.add_component(name, pyo.Expression(expr=per_year, doc="[money/year]"))
    profit = model.component(f"{party}_profit")
    profit.set_value(profit.expr - costs.component(name))
