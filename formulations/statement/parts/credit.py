"""Payment falls due at M. With m = M - N, that is before the first receipt, while there is stock, or after it."""

from formulations.instance.formula import ZERO, Node, at_most, equal, name
from formulations.instance.glossary import Entry
from formulations.statement.core import DUE, Alternative, Choice, Statement, T
from formulations.statement.decisions import DATE, Decision, Role

EARNING, FINANCED, AFTER, BEFORE = (
    name(f"credit.{ending}")
    for ending in ("earning_period", "financed_period", "period_after_cycle", "period_before_sales")
)


def lag(statement: Statement, delay: Node) -> Node:
    """How long after its sale an item is paid for. Credit that is counted from the delivery shifts nothing."""
    return ZERO if statement.structure.follows("buyer.customer_credit_from", "delivery") else delay


def end_symbol(statement: Statement) -> str:
    return "T" if statement.cycle.stock_out == T else "t1"


def add(statement: Statement) -> None:
    end, delay = statement.cycle.stock_out, lag(statement, statement.key("buyer.customer_credit"))
    gap = statement.cycle.last_paid_sale = DUE - delay
    periods = {
        EARNING: ("Time with stock before payment is due", "m_1", DUE, Node("min", Node("max", gap, ZERO), end)),
        AFTER: ("Credit left when stock runs out", "m_2", DUE, Node("max", gap - end, ZERO)),
        BEFORE: ("Time from payment to the first receipt", "m_3", delay, Node("max", delay - DUE, ZERO)),
    }
    for period, (meaning, symbol, most, formula) in periods.items():
        decision = Decision(Role.DERIVED, between=(ZERO, most), formula=formula)
        statement.decide(period.value, Entry(meaning, symbol, "years"), decision)
    about = Entry("Time with stock after payment is due", "m_4", "years")
    statement.decide(FINANCED.value, about, Decision(Role.DERIVED, DATE, formula=end - EARNING))
    statement.require("credit.split", equal(FINANCED, end - EARNING), determines=FINANCED.value, is_coordinate=True)
    statement.lengths[EARNING, end] = FINANCED
    statement.times.add(ZERO, EARNING, end)

    def case(disjunct: str, words: str, values: tuple[Node, Node, Node], **holds: Node) -> Alternative:
        sets = {
            f"sets_{period.value.partition('.')[2]}": (period, value)
            for period, value in zip(periods, values, strict=True)
        }
        return Alternative(f"credit.{disjunct}", words, holds, sets)

    symbol, (date, first) = end_symbol(statement), ("M", "M = 0") if delay == ZERO else ("M − N", "M ≤ N")
    has_credit = Node(">", gap, ZERO)
    cases = (
        case("due_before_sales", first, (ZERO, ZERO, delay - DUE), holds=at_most(gap, ZERO)),
        case("due_within_cycle", f"{symbol} ≥ {date}", (gap, ZERO, ZERO), due=has_credit, holds=Node(">", end, gap)),
        case("due_after_cycle", f"{symbol} ≤ {date}", (end, gap - end, ZERO), due=has_credit, holds=at_most(end, gap)),
    )
    lead_in = "Payment falls due before the first receipt, while there is stock, or after it has run out:"
    statement.choices.append(Choice("credit.timing", cases, lead_in))
