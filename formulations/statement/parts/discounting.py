"""Present values at the continuous rate r. Without a rate, each of these is what it is for r = 0.

A cycle is counted from the stock-out, so that customers wait before the delivery that serves them.
"""

from formulations.instance.formula import ONE, ZERO, Node, exp, integral, name, total
from formulations.instance.glossary import Entry
from formulations.instance.names import YEARLY
from formulations.statement.core import Statement, T
from formulations.statement.parts.part_payments import Shares


def add(statement: Statement) -> None:
    if YEARLY in statement.structure.formulas.used:
        about = Entry("Yearly amount of 1 in each cycle", "", "per year")
        statement.define(YEARLY, about, per_year(statement, ONE))
    if statement.structure.has("discount_rate"):
        statement.exponents.append(statement.key("discount_rate") * T)


def worth_at(statement: Statement, date: Node) -> Node:
    rate = statement.key("discount_rate")
    return exp(rate * -date) if date.kind == "neg" else exp(-(rate * date))


def worth_over(statement: Statement, length: Node) -> Node:
    """Of 1 per unit of time, from 0 to `length`."""
    rate = statement.key("discount_rate")
    return length if ZERO in (rate, length) else Node("annuity", rate, length)


def worth_of(statement: Statement, shares: Shares) -> Node:
    """Of 1 that is paid in these shares."""
    is_discounted = statement.structure.has("discount_rate")
    return total(share * worth_at(statement, date) for share, date in shares) if is_discounted else ONE


def per_year(statement: Statement, *amounts: Node, since_stock_out: bool = False) -> Node:
    """The equal yearly amount of one cycle's amounts, which are dated from the delivery unless said otherwise.

    Each is divided on its own, so that T cancels wherever it can. Global solvers depend on that.
    """
    delay = ONE if since_stock_out else worth_at(statement, T - statement.cycle.stock_out)
    return delay * total(amount / worth_over(statement, T) for amount in amounts)


def undiscounted(amount: Node) -> Node:
    """The same amount for r = 0."""

    def at_zero(node: Node) -> Node:
        if node.kind == "annuity" and node.args[0] == ZERO:
            return node.args[1]
        if node.kind == "integral":
            return integral(*node.args)
        return ZERO if node == name("discount_rate") else exp(node.args[0]) if node.kind == "exp" else node

    return amount.mapped(at_zero)
