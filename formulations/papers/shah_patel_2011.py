"""Shah and Patel (2011), "Integrated inventory models with two-level credit policy and a price
negotiation scenario for price-sensitive stock-dependent demand".

Three terms differ from the general model's. `shah_patel_2011` has the vendor's stock factor that gives
Table 1; `shah_patel_2011_printed` keeps the factor that the paper prints.
"""

from formulations.instance.formula import ZERO, integral, name
from formulations.papers.registry import Definition
from formulations.statement.core import PAID, SHIPMENTS, STOCK, Statement, T
from formulations.statement.parts.credit import AFTER, BEFORE, EARNING, FINANCED

PARTS = {
    "demand.elasticity",
    "demand.stock_effect",
    "free_price",
    "buyer.holding_rate",
    "buyer.customer_credit",
    "vendor",
    "vendor.order_cost",
}


def interest(statement: Statement) -> None:
    key = statement.key
    # Item 8 and Eq. 2: β times the t-weighted sales, and a factor T on the time after the cycle.
    weighted = EARNING * name("stock.takings_by_payment") - name("stock.takings_banked")
    banked = key("demand.stock_effect") * weighted + T * AFTER * name("stock.takings")
    statement.set_term("buyer.income.interest", key("buyer.interest_earned") * banked / T)

    # Item 9 and Eq. 3: the stock of the first T - m of the cycle, and a factor T on the time N - M.
    statement.times.add(ZERO, FINANCED, T)
    statement.lengths[FINANCED, T] = EARNING
    financed = name("held") - integral(STOCK, FINANCED, T) + T * BEFORE * name("stock.initial")
    statement.set_term("buyer.costs.interest", PAID * key("buyer.interest_charged") * financed / T)


def differences(statement: Statement) -> None:
    interest(statement)
    if statement.structure.has_vendor:
        statement.formulas["vendor.stock_factor"] = SHIPMENTS - 1 + statement.key("vendor.utilisation")


MODELS = [
    Definition("shah_patel_2011", frozenset(PARTS), differences),
    Definition("shah_patel_2011_printed", frozenset(PARTS), interest),
]
