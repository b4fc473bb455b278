"""Takings earn interest until payment is due. After that, interest is charged on what customers have not paid for."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from formulations.instance.formula import ONE, TIME, ZERO, Node, integral, name
from formulations.instance.glossary import Entry
from formulations.statement.core import DUE, PAID, PRICE, STOCK, Statement
from formulations.statement.parts import credit, part_payments
from formulations.statement.parts.credit import AFTER, BEFORE, EARNING
from formulations.statement.parts.discounting import per_year, worth_at, worth_over
from formulations.statement.parts.user_formulas import limit_law


class Gap(NamedTuple):
    """From a receipt to a payment. The time between them is split at 0 and where stock runs out."""

    weight: Node
    # The customers' credit, and the part of it by which each sale is paid late.
    delay: Node
    lag: Node
    within: Node
    after: Node
    before: Node


def _until(statement: Statement, date: Node, symbol: str) -> tuple[Node, Node]:
    within, end = Node("min", statement.cycle.stock_out, date), credit.end_symbol(statement)
    statement.sides[within] = (f"{end} ≤ {symbol}", f"{end} > {symbol}")
    return within, date - within


def gaps(statement: Statement, payments: part_payments.Shares | None = None) -> Iterator[Gap]:
    """One for each pair of a payment, by default the instance's, and a receipt. That of M and N comes last."""
    usual = credit.lag(statement, statement.key("buyer.customer_credit"))
    pairs = itertools.product(payments or part_payments.payments(statement), part_payments.receipts(statement))
    for (paid, date), (received, delay) in pairs:
        lag = credit.lag(statement, delay)
        if date != DUE:
            split = ZERO, ZERO, lag + -date
        elif lag != usual:
            split = *_until(statement, DUE, "M"), ZERO
        else:
            split = EARNING, AFTER, BEFORE if lag != ZERO else ZERO
        yield Gap(paid * received * worth_at(statement, lag), delay, lag, *split)


def _add_amounts(statement: Statement) -> None:
    """The parts of the interest for M and N, from which papers and users build their own."""
    cycle = statement.cycle
    amounts = {
        "takings_by_payment": ("Takings until payment is due", "money", cycle.weighted_sales(PRICE, EARNING)),
        "takings_banked": (
            "Takings times their time in the bank, while there is stock",
            "money-years",
            cycle.weighted_sales(PRICE * (EARNING - TIME), EARNING),
        ),
        "held_after_payment": ("Stock after payment is due", "item-years", integral(STOCK, EARNING, cycle.stock_out)),
    }
    for term_name, (meaning, unit, amount) in amounts.items():
        statement.define(f"stock.{term_name}", Entry(meaning, "", unit), amount, is_used=False)


def _banked(statement: Statement, within: Node, after: Node) -> list[Node]:
    """The integral of the takings so far, from 0 to within + after."""
    cycle, now = statement.cycle, worth_at(statement, TIME)
    early = cycle.weighted_sales(PRICE * now * worth_over(statement, within - TIME), within)
    late = worth_at(statement, cycle.stock_out) * worth_over(statement, after) * name("stock.takings")
    return [name("stock.takings_banked") if (within, now) == (EARNING, ONE) else early, late]


def earned(statement: Statement, payments: part_payments.Shares | None = None) -> list[Node]:
    """Per cycle."""
    amounts = []
    for gap in (gap for gap in gaps(statement, payments) if gap.within != ZERO):
        banked = _banked(statement, gap.within, gap.after)
        if gap.delay != gap.lag:
            # Nothing is paid before N.
            first = Node("min", gap.delay, DUE)
            statement.sides[first] = ("N ≤ M", "N > M")
            banked += [-amount for amount in _banked(statement, *_until(statement, first, "min(N, M)"))]
        amounts += [statement.key("buyer.interest_earned") * (gap.weight * amount) for amount in banked]
    return amounts


def rate_charged(statement: Statement, lag: Node, start: Node, end: Node) -> Node:
    """For use between the two times of the stock's cycle. The interest accrues `lag` later."""
    law = statement.key("buyer.interest_charged")
    if law.moving and lag != ZERO:
        law = law.replaced({TIME: TIME + lag})
        limit_law(statement, "buyer.interest_charged", law, start, end)
    return law


def _charged_on_stock(statement: Statement) -> list[Node]:
    cycle, now, amounts = statement.cycle, worth_at(statement, TIME), []
    for gap in gaps(statement):
        rate = rate_charged(statement, gap.lag, gap.within - gap.before, cycle.stock_out)
        if rate.moving:
            unsold, early = integral(rate * now * STOCK, gap.within, cycle.stock_out), -gap.before
            parts = [unsold, cycle.received * integral(rate * now, early, ZERO)]
        else:
            is_plain = (gap.within, now) == (EARNING, ONE)
            unsold = (
                name("stock.held_after_payment") if is_plain else integral(now * STOCK, gap.within, cycle.stock_out)
            )
            early = worth_at(statement, -gap.before) * worth_over(statement, gap.before)
            parts = [rate * unsold, rate * (early * cycle.received)]
        amounts += [gap.weight * PAID * part for part in parts]
    return amounts


def add(statement: Statement) -> None:
    _add_amounts(statement)
    if not statement.structure.follows("buyer.financing", "loan"):
        statement.set_term("buyer.income.interest", per_year(statement, *earned(statement)))
        statement.set_term("buyer.costs.interest", per_year(statement, *_charged_on_stock(statement)))
