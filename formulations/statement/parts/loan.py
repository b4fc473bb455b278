"""The buyer pays from its takings and their interest, and borrows the rest. Further takings repay the loan."""

from formulations.errors import InputError
from formulations.instance.formula import ONE, ZERO, Node, at, at_most, equal, integral, number, total
from formulations.instance.glossary import Entry
from formulations.statement.core import (
    DUE,
    ORDER,
    PAID,
    PRICE,
    Alternative,
    Choice,
    Statement,
    Stock,
    T,
)
from formulations.statement.decisions import DATE, SHARE, Decision, Role
from formulations.statement.parts import interest
from formulations.statement.parts.discounting import per_year

_UNDEFINED = ("discount_rate", "terms.advance_share", "terms.cash_share", "buyer.customer_cash_share")


def add(statement: Statement) -> None:
    if statement.structure.follows("buyer.financing", "loan"):
        statement.set_term("buyer.income.interest", per_year(statement, *interest.earned(statement)))
        statement.set_term("buyer.costs.interest", per_year(statement, *charged(statement)))


def charged(statement: Statement) -> list[Node]:
    """Per cycle."""
    for key in filter(statement.structure.has, _UNDEFINED):
        raise InputError(f'buyer.financing = "loan" is not defined together with {key}; remove one of them')
    cycle, (gap,), end = statement.cycle, interest.gaps(statement), statement.cycle.stock_out
    due = gap.within - gap.before
    earned = total(interest.earned(statement))
    if statement.structure.has("buyer.income.interest"):
        earned = statement.formulas["buyer.income.interest"] * T
    about = Entry("Invoice less the interest earned", "V", "money")
    owed = statement.define("credit.owed", about, PAID * ORDER - earned, is_used=False)
    sales = statement.new_stock("sales", Entry("Items sold so far", "S", "items"))
    statement.add_stock(sales, Stock(ZERO, end, cycle.sales, start=cycle.sold_at_delivery))

    # From the due date, the whole amount is owed until takings begin to count against it.
    first, wait = gap.within, (-gap.before, ZERO)
    if gap.delay != gap.lag:
        paying = Node("max", DUE, gap.delay)
        first, wait = Node("min", paying, end), (DUE, paying)
        statement.times.add(ZERO, first, end)
    repaid = _add_repayment(statement, first, owed, sales)
    rate = interest.rate_charged(statement, gap.lag, due, repaid)
    return [owed * integral(rate, *wait), integral(rate * (owed - PRICE * sales), first, repaid)]


def _add_repayment(statement: Statement, first: Node, owed: Node, sales: Node) -> Node:
    end, decision = statement.cycle.stock_out, Decision(Role.IMPLICIT, SHARE, ZERO, ONE, guess=number(0.5))
    share = statement.decide(
        "credit.repaying_share", Entry("Share of the time left that repaying takes", "s"), decision
    )
    about = Entry("Time at which the loan is repaid", "t_l", "years")
    repaid = statement.decide("credit.repaid", about, Decision(Role.DERIVED, DATE))
    tie = equal(repaid, first + share * (end - first))
    statement.require("credit.repaying", tie, determines=repaid.value, is_coordinate=True)
    statement.times.add(first, repaid, end)
    enough = {"enough": at_most(owed, PRICE * at(sales.value, first))}
    cases = (
        Alternative("credit.no_loan", "no loan", enough, {"at_once": (share, ZERO), "repaid": (repaid, first)}),
        Alternative("credit.loan", "a loan", {"repays": equal(owed, PRICE * at(sales.value, repaid))}),
    )
    lead_in = "The takings cover the invoice when it is due, or a loan runs until they do:"
    statement.choices.append(Choice("credit.financing", cases, lead_in, share.value))
    statement.needs.append("takings that repay the loan")
    return repaid
