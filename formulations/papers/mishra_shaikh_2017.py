"""Mishra and Shaikh (2017), Uncertain Supply Chain Management.

Stock-dependent demand, two stores and order-size tiers. One term differs from the general model's.
"""

from formulations.model.frame import Model
from formulations.papers.registry import Definition

PARTS = {
    "demand.stock_effect",
    "buyer.holding_rate",
    "buyer.shipment_cost",
    "buyer.unit_freight",
    "buyer.warehouse",
    "tiers",
    "vendor",
    "vendor.unit_cost_curve",
}


def replace_terms(model: Model) -> None:
    stock, credit = model.stock, model.credit
    # Eqs. 6, 8, 23, 25 and 27 weight a sale at time t by t, not by the time its money is held.
    weighted_sales = credit.earning_period * stock.sold_by_payment - stock.sales_banked
    if model.record.shape.has_warehouse:
        # There, demand also responds to the own store while the rented one is on display.
        weighted_sales += stock.display_rate * stock.own_stock * stock.rented_earning_period**2 / 2
    banked = weighted_sales + credit.period_after_cycle * model.order_quantity
    model.buyer.income.interest = model.price * model.buyer.interest_earned * banked / model.cycle_time


MODELS = [Definition("mishra_shaikh_2017", frozenset(PARTS), replace_terms)]
