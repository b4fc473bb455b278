"""Mishra and Shaikh (2017), Uncertain Supply Chain Management.

Stock-dependent demand, two stores and order-size tiers. One term differs from the general model's.
"""

from formulations.instance.formula import name
from formulations.papers.registry import Definition
from formulations.statement.core import PRICE, Statement, T
from formulations.statement.parts.credit import AFTER, EARNING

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


def differences(statement: Statement) -> None:
    # Eqs. 6, 8, 23, 25 and 27 weight a sale at time t by t, not by the time its money is held.
    banked = EARNING * name("stock.takings_by_payment") - name("stock.takings_banked")
    if "rented" in statement.cycle.stores:
        # There, demand also responds to the own store while the rented one is on display.
        on_display = statement.key("demand.stock_effect") * name("stock.own_stock")
        banked += PRICE * on_display * name("stock.rented_earning_period") ** 2 / 2
    banked += AFTER * name("stock.takings")
    statement.set_term("buyer.income.interest", statement.key("buyer.interest_earned") * banked / T)


MODELS = [Definition("mishra_shaikh_2017", frozenset(PARTS), differences)]
