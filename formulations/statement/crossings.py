"""The time at which a quantity that moves one way passes a level, as a variable that an equation determines.

A loan ends at such a time, and a condition on the level of a stock changes at one.
"""

from collections.abc import Callable
from typing import NamedTuple

from formulations.instance.formula import ONE, ZERO, Node, at_most, equal, number
from formulations.instance.glossary import Entry
from formulations.statement.core import Alternative, Choice, Statement
from formulations.statement.decisions import DATE, SHARE, Decision, Role


class Side(NamedTuple):
    """The place of one alternative, and its words in a result's case."""

    path: str
    words: str


class Crossing(NamedTuple):
    """Where its parts stand in the model, and what they are called."""

    time: str
    about: Entry
    share: str
    tie: str
    choice: str
    lead_in: str
    # The level is reached by the start, in between, or not by the end.
    at_once: Side
    within: Side
    never: Side | None
    # Without `never`, the level must be reached by the end. This is the name of that limit.
    limit: str = ""


def add(
    statement: Statement, crossing: Crossing, level: Node, amount_at: Callable[[Node], Node], start: Node, end: Node
) -> Node:
    """Returns the time, from `start` to `end`, at which the rising amount reaches the level."""
    limits = (), (crossing.limit,) if crossing.limit else ()
    decision = Decision(Role.IMPLICIT, SHARE, ZERO, ONE, guess=number(0.5), limits=limits)
    share = statement.decide(crossing.share, Entry(f"{crossing.about.meaning}, as a share of its span", "s"), decision)
    time = statement.decide(crossing.time, crossing.about, Decision(Role.DERIVED, DATE))
    tie = equal(time, start + share * (end - start))
    statement.require(crossing.tie, tie, determines=time.value, is_coordinate=True)
    statement.times.add(start, time, end)

    def at_an_end(side: Side, holds: Node, part: Node, date: Node) -> Alternative:
        known_as = {"holds": crossing.limit} if crossing.limit else {}
        return Alternative(*side, {"holds": holds}, {"sets_share": (share, part), "sets_time": (time, date)}, known_as)

    sides = [
        at_an_end(crossing.at_once, at_most(level, amount_at(start)), ZERO, start),
        Alternative(*crossing.within, {"reaches": equal(level, amount_at(time))}),
    ]
    if crossing.never:
        sides.append(at_an_end(crossing.never, at_most(amount_at(end), level), ONE, end))
    statement.choices.append(Choice(crossing.choice, tuple(sides), crossing.lead_in, share.value))
    return time
