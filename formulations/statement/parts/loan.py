"""The buyer pays from its takings and their interest, and borrows the rest. Further takings repay the loan.

Before M it owes what it has paid early, and from M on the whole invoice less the interest earned. In each of those
periods the debt lasts until the takings reach that level. docs/model.md has the formulas.
"""

import itertools
from typing import NamedTuple

from formulations.instance.formula import ONE, TIME, ZERO, Node, at, integral, total
from formulations.instance.glossary import Entry
from formulations.statement import crossings
from formulations.statement.core import DUE, ORDER, PAID, PRICE, Statement, Stock
from formulations.statement.crossings import Crossing, Side
from formulations.statement.parts import interest, part_payments
from formulations.statement.parts.discounting import per_year, undiscounted, worth_at, worth_over

_REPAYS = "takings that repay the loan"
_LOAN = Crossing(
    "credit.repaid", Entry("Time at which the loan is repaid", "t_l", "years"), "credit.repaying_share",
    "credit.repaying", "credit.financing",
    "The takings cover the invoice when it is due, or a loan runs until they do:",
    Side("credit.no_loan", "no loan"), Side("credit.loan", "a loan"), None, _REPAYS,
)  # fmt: skip


def _crossing(prefix: str, symbol: str, debt: str, takings: str, limit: str) -> Crossing:
    block = f"loan.{prefix}"
    return Crossing(
        f"{block}.time", Entry(f"Time at which {takings} cover {debt}", symbol, "years"), f"{block}.share",
        f"{block}.tie", f"{block}.either", f"The {takings} cover {debt} at once, later, or not {limit}:",
        Side(f"{block}.at_once", f"{takings} cover {debt} at once"),
        Side(f"{block}.within", f"{takings} cover {debt} {limit}"),
        Side(f"{block}.never", f"{takings} do not cover {debt} {limit}"),
    )  # fmt: skip


_EARLY_BY_CASH = _crossing("early_by_cash", "t_a", "the early payments", "cash sales", "before credit sales are paid")
_EARLY = _crossing("early", "t_b", "the early payments", "takings", "by M")
_LOAN_BY_CASH = _crossing("loan_by_cash", "t_k", "the invoice", "cash sales", "before credit sales are paid")


class _Stretch(NamedTuple):
    """A time in debt. It is counted in the cycle's own time, and the calendar is `lag` ahead of that."""

    level: Node
    start: Node
    end: Node
    lag: Node
    # The takings so far, at the time t.
    takings: Node


class _Takings:
    """Customers pay a share at once, and the rest after their credit."""

    def __init__(self, statement: Statement) -> None:
        cycle, self.gap = statement.cycle, [*interest.gaps(statement)][-1]
        self._statement, self._end = statement, cycle.stock_out
        self.cash = statement.key("buyer.customer_cash_share")
        self._sales = statement.new_stock("sales", Entry("Items sold so far", "S", "items"))
        statement.add_stock(self._sales, Stock(ZERO, self._end, cycle.sales, start=cycle.sold_at_delivery))

    def _sold_by(self, time: Node) -> Node:
        return at(
            self._sales.value, time if self._statement.times.at_most(time, self._end) else Node("min", time, self._end)
        )

    def _so_far(self) -> Node:
        """The items sold, also after the stock has run out."""
        return self._sales + Node("if", Node(">", TIME, self._end), at(self._sales.value, self._end), ZERO)

    def before_credit_sales(self, crossing: Crossing, level: Node, start: Node, end: Node) -> list[_Stretch]:
        """The debt between two dates at which only cash sales have been paid."""
        if self.cash == ZERO:
            return [_Stretch(level, start, end, ZERO, ZERO)]
        self._statement.times.add(ZERO, start, end)
        if start != end:
            end = crossings.add(
                self._statement, crossing, level, lambda time: self.cash * PRICE * self._sold_by(time), start, end
            )
        return [_Stretch(level, start, end, ZERO, self.cash * PRICE * self._so_far())]

    def with_credit_sales(self, crossing: Crossing, level: Node, start: Node, end: Node) -> list[_Stretch]:
        """The debt while the credit sales that were made between two times are paid."""
        lag, times = self.gap.lag, self._statement.times
        ahead = ZERO if lag == ZERO else self.cash

        def taken(time: Node) -> Node:
            return PRICE * ((1 - ahead) * at(self._sales.value, time) + ahead * self._sold_by(time + lag))

        times.add(ZERO, start, end)
        end = crossings.add(self._statement, crossing, level, taken, start, end)
        found = [_Stretch(level, start, end, lag, (1 - ahead) * PRICE * self._sales)]
        if ahead != ZERO:
            times.add(ZERO, start + lag, end + lag)
            found.append(_Stretch(ZERO, start + lag, end + lag, ZERO, ahead * PRICE * self._so_far()))
        return found


def add(statement: Statement) -> None:
    if not statement.structure.follows("buyer.financing", "loan"):
        return
    takings, end = _Takings(statement), statement.cycle.stock_out
    gap = takings.gap
    # Credit sales are first paid on the date N. These are the times of the first sales that count before and from M.
    opening, first = ZERO, gap.within
    before_due, after_due = (ZERO, gap.delay - gap.before), (DUE, DUE + gap.before)
    if gap.delay != gap.lag:
        before_due, after_due = (ZERO, Node("min", gap.delay, DUE)), (DUE, Node("max", DUE, gap.delay))
        opening, first = Node("min", before_due[1], end), Node("min", after_due[1], end)

    *early_payments, _ = part_payments.payments(statement)
    advances = [_Stretch(PAID * ORDER * share, date, ZERO, ZERO, ZERO) for share, date in early_payments]
    paid_early, until_covered = PAID * ORDER * total(share for share, _ in early_payments), []
    earned = interest.earned(statement, [(ONE, DUE)])
    if early_payments:
        until_covered += takings.before_credit_sales(_EARLY_BY_CASH, paid_early, *before_due)
        until_covered += takings.with_credit_sales(_EARLY, paid_early, opening, gap.within)
        # The surplus over the early payments is the takings less those payments, plus the debt while there is one.
        debt = total(_owed(statement, stretch, ONE) for stretch in until_covered)
        earned.append(statement.key("buyer.interest_earned") * (debt - paid_early * worth_over(statement, DUE)))
    statement.set_term("buyer.income.interest", per_year(statement, *earned))

    banked = total(map(undiscounted, earned))
    if statement.structure.has("buyer.income.interest"):
        banked = statement.formulas["buyer.income.interest"] / per_year(statement, ONE)
    about = Entry("Invoice less the interest earned", "V", "money")
    owed = statement.define("credit.owed", about, PAID * ORDER - banked, is_used=False)
    until_repaid = takings.before_credit_sales(_LOAN_BY_CASH, owed, *after_due)
    until_repaid += takings.with_credit_sales(_LOAN, owed, first, end)
    statement.needs.append(_REPAYS)
    _exclude_covering_twice(statement)
    charged = [
        _owed(statement, stretch, interest.rate_charged(statement, stretch.lag, stretch.start, stretch.end))
        for stretch in (*advances, *until_covered, *until_repaid)
    ]
    statement.set_term("buyer.costs.interest", per_year(statement, *charged))


def _exclude_covering_twice(statement: Statement) -> None:
    """What cash sales alone have covered is covered when the credit sales begin to be paid."""
    stated = {choice.path for choice in statement.choices}
    for by_cash, by_all in ((_EARLY_BY_CASH, _EARLY), (_LOAN_BY_CASH, _LOAN)):
        pairs = itertools.product((by_cash.at_once, by_cash.within), filter(None, (by_all.within, by_all.never)))
        for covered, still_owed in pairs if by_cash.choice in stated else ():
            statement.exclusions[f"loan.covered_{len(statement.exclusions)}"] = covered.path, still_owed.path


def _owed(statement: Statement, stretch: _Stretch, rate: Node) -> Node:
    """The integral of the rate times the debt, at its present value."""
    weight = rate * worth_at(statement, TIME)
    return worth_at(statement, stretch.lag) * integral(
        weight * (stretch.level - stretch.takings), stretch.start, stretch.end
    )
