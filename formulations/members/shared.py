"""The parts of [shared] as data: decisions that members have in common, totals over the members, and limits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from formulations.errors import InputError
from formulations.instance import parser
from formulations.instance.formula import (
    ONE,
    ZERO,
    Node,
    as_typed,
    combine,
    in_words,
)
from formulations.instance.polynomials import polynomial

OVER_MEMBERS = {kind: word for word, kind in parser.OVER_MEMBERS.items()}
# Names that we add to a member begin so.
OURS = "shared_"
PRICES = f"buyer.costs.{OURS}prices"


class SharedDecision(NamedTuple):
    """A decision that all members have in common, or that belongs to none of them."""

    # Its name in formulas, and in results. One that stands for a sum has none there.
    name: str
    column: str | None
    low: float = -math.inf
    high: float = math.inf
    integer: bool = False
    # The member's decision that equals it.
    ties: str | None = None
    # What it stands for, in terms of the sums.
    stands_for: Node | None = None

    def within(self, low: float, high: float) -> "SharedDecision":
        if low > self.high or high < self.low:
            raise InputError(f"{self.column} = {low:g} is not within its bounds of {self.low:g} and {self.high:g}")
        return self._replace(low=max(low, self.low), high=min(high, self.high))


class Total(NamedTuple):
    """A sum, a largest or a least value over the members."""

    kind: str
    formula: Node
    # Where members have formulas of their own: the changes that give each its formula, by its place.
    by_member: Mapping[int, Mapping[str, Any]] | None = None


class SharedLimit(NamedTuple):
    name: str
    kind: str
    left: Node
    right: Node

    @property
    def slack(self) -> Node:
        return self.left - self.right if ">" in self.kind else self.right - self.left

    @property
    def way(self) -> int:
        """1 if it gets more room as its right-hand side rises, and otherwise -1. An equation counts as 1."""
        return -1 if ">" in self.kind else 1

    def with_room(self, room: float) -> "SharedLimit":
        return self._replace(right=self.right + self.way * room)


@dataclass
class SharedCase:
    """Its formulas are in the shared decisions and the names of the totals."""

    words: list[str]
    terms: dict[str, Node]
    limits: list[SharedLimit]
    # The shared definitions, as members see them.
    definitions: dict[str, Node]
    common: list[SharedDecision]
    # Limits that each member keeps, such as those that make a decision the largest of a quantity.
    for_each_member: list[Node] = field(default_factory=list)
    # Totals that members use and cannot influence. They are worked out first, and then given to the members.
    following: list[str] = field(default_factory=list)
    # The payment options that are open to the members, one in each tier. If none is named, all are.
    options: tuple[int, ...] = ()

    def with_options(self, words: Mapping[int, str]) -> "SharedCase":
        """`words` names each of them."""
        return replace(self, words=[*self.words, *words.values()], options=tuple(words))

    def changed(self, changes: Mapping[Node, Node]) -> "SharedCase":
        return SharedCase(
            list(self.words),
            {key: term.substituted(changes) for key, term in self.terms.items()},
            [
                limit._replace(left=limit.left.substituted(changes), right=limit.right.substituted(changes))
                for limit in self.limits
            ],
            {key: formula.substituted(changes) for key, formula in self.definitions.items()},
            list(self.common),
            list(self.for_each_member),
        )

    @property
    def gain(self) -> Node:
        """The shared income less the shared costs."""
        return sum((term if ".income." in key else -term for key, term in self.terms.items()), ZERO)


def narrowed(
    shared: SharedDecision, case: SharedCase, limits: Sequence[SharedLimit], totals: Mapping[str, Total]
) -> SharedDecision:
    """A decision that stands for a total has no bounds of its own. Limits on that total alone give it some."""
    if shared.stands_for is None or shared.integer:
        return shared
    low, high, others = shared.low, shared.high, [case.gain, *case.definitions.values()]
    for limit in limits:
        # The slack as a + b·x, where the limit has this decision alone and is linear in it.
        line = polynomial(limit.slack, shared.name, [ZERO, ONE]) if limit.slack.names == {shared.name} else None
        if line is None or [part.kind for part in line] != ["number"] * 2 or line[1] == ZERO:
            others.append(limit.slack)
            continue
        edge, rises = -line[0].value / line[1].value, line[1].value > 0
        low = max(low, edge) if rises or limit.kind == "==" else low
        high = min(high, edge) if not rises or limit.kind == "==" else high
    if low > high:
        return shared
    others += [total.formula for total in totals.values()]
    if not any(formula.names & {shared.name, shared.stands_for.value} for formula in others):
        # A ceiling on the members that costs nothing had best be as high as it may, and a floor as low.
        loosest = high if totals[shared.stands_for.value].kind == "largest" else low
        low, high = (loosest, loosest) if math.isfinite(loosest) else (low, high)
    return shared._replace(low=low, high=high)


def typed(node: Node) -> str:
    return as_typed(node, str)


def linear_parts(node: Node, totals: Mapping[str, Total]) -> dict[str | None, Node] | None:
    """The weight of each total, and under None the rest. None if the formula is not linear in them."""
    if node.names.isdisjoint(totals):
        return {None: node}
    if node.kind == "name":
        return {node.value: ONE}
    parts = [linear_parts(arg, totals) for arg in node.args]
    if None in parts or node.kind not in ("+", "-", "neg", "*", "/"):
        return None
    left, right = parts[0] or {}, parts[-1] or {}
    if node.kind == "neg":
        return {key: -weight for key, weight in left.items()}
    if node.kind in "+-":
        return {key: combine(node.kind, left.get(key, ZERO), right.get(key, ZERO)) for key in {**left, **right}}
    if right.keys() == {None}:
        return {key: weight * right[None] if node.kind == "*" else weight / right[None] for key, weight in left.items()}
    if node.kind == "*" and left.keys() == {None}:
        return {key: left[None] * weight for key, weight in right.items()}
    return None


def with_totals_in_words(node: Node, totals: Mapping[str, Total]) -> str:
    """As the user wrote it, with sum(), max() and min()."""

    def spelling(key: str) -> str:
        if key in totals:
            return f"{OVER_MEMBERS[totals[key].kind]}({with_totals_in_words(totals[key].formula, totals)})"
        return key.removeprefix(OURS)

    return in_words(node, spelling)
