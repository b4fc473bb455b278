"""The buyer pays a share in advance, a share on delivery and the rest on credit. Customers pay a share at once."""

from formulations.instance.formula import ZERO, Node
from formulations.statement.core import DUE, Statement

# Each share with its date. The share on credit comes last.
Shares = list[tuple[Node, Node]]


def payments(statement: Statement) -> Shares:
    advance, cash = statement.key("terms.advance_share"), statement.key("terms.cash_share")
    early = [(advance, -statement.key("terms.advance_period")), (cash, ZERO)]
    return [*(payment for payment in early if payment[0] != ZERO), (1 - advance - cash, DUE)]


def receipts(statement: Statement) -> Shares:
    """With the delay after the sale, or after the delivery."""
    cash = statement.key("buyer.customer_cash_share")
    return [*([(cash, ZERO)] if cash != ZERO else []), (1 - cash, statement.key("buyer.customer_credit"))]
