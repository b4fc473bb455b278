"""Claims about a model, each with its assumptions, its proof and how far it has been shown."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp

from formulations.instance import keys
from formulations.symbolic.calculus import Expr
from formulations.symbolic.cases import ShortForms
from formulations.symbolic.regions import with_sides
from formulations.theory.cases import as_text

PROVED, ON_A_BOX, AT_THESE_NUMBERS = "proved", "on a box", "at these numbers"


class Display(NamedTuple):
    """A formula on a line of its own."""

    formula: Expr


# Words, with formulas among them.
Passage = Sequence[str | Display | Expr]


def listed(items: Iterable[str | Expr | Passage], last: str = " and ") -> list[str | Display | Expr]:
    found: list[str | Display | Expr] = []
    members = list(items)
    for place, item in enumerate(members):
        if place:
            found.append(last if place == len(members) - 1 else ", ")
        found += item if isinstance(item, list) else [item]
    return found


def in_full(formula: Expr, case: ShortForms) -> Expr:
    change: Callable[[Expr], Expr] = case.keeping_the_offer
    if isinstance(formula, sp.Eq) and formula.lhs in case.definitions:
        return sp.Eq(formula.lhs, change(formula.rhs), evaluate=False)
    if isinstance(formula, sp.And):
        return sp.And(*(in_full(arg, case) for arg in formula.args))
    return with_sides(formula, change) if formula.is_Relational else change(formula)


def in_text(passage: Passage, case: ShortForms) -> str:
    formulas = (part.formula if isinstance(part, Display) else part for part in passage)
    return "".join(part if isinstance(part, str) else as_text(in_full(part, case)) for part in formulas)


@dataclass
class Theorem:
    """`status` is "proved" for all values that meet the `assumptions`, "on a box" if those are ranges of numbers,
    or "at these numbers". `claims` are the relations that were shown to follow from the assumptions.
    """

    kind: str
    status: str
    # The case in whose symbols it is stated.
    case: ShortForms = field(repr=False)
    said: Passage = field(repr=False)
    argued: Passage = field(repr=False)
    assumed: Sequence[Expr] = field(default=(), repr=False)
    claimed: Sequence[Expr] = field(default=(), repr=False)
    title: str = ""

    @property
    def statement(self) -> str:
        return in_text(self.said, self.case)

    @property
    def proof(self) -> str:
        return in_text(self.argued, self.case)

    @property
    def argument_is(self) -> str:
        return "Evidence" if self.status == AT_THESE_NUMBERS else "Proof"

    @property
    def assumptions(self) -> list[Expr]:
        return [with_sides(relation, self.case.keeping_the_offer) for relation in self.assumed]

    @property
    def claims(self) -> list[Expr]:
        return [with_sides(relation, self.case.keeping_the_offer) for relation in self.claimed]

    def assumptions_in_words(self) -> Passage:
        positive = dict.fromkeys(
            relation.lhs
            for relation in self.assumed
            if relation.rel_op == ">" and relation.rhs == 0 and relation.lhs.is_Symbol
        )
        others = [
            relation
            for relation in self.assumed
            if not (relation.rel_op == ">" and relation.rhs == 0 and relation.lhs in positive)
        ]
        if self.status == ON_A_BOX:
            pairs = zip(others[::2], others[1::2], strict=True)
            return listed([low.lhs, " from ", low.rhs, " to ", high.rhs] for low, high in pairs)
        signs = [[*listed(positive), " are positive" if len(positive) > 1 else " is positive"]] if positive else []
        return listed([*signs, *others], ", and ")


@dataclass(frozen=True)
class Counterexample:
    """Policies of one model, with the objective at each, that refute what papers often claim."""

    refutes: str
    policies: list[dict[str, float]]
    objectives: list[float]
    case: ShortForms = field(repr=False)
    said: Passage = field(repr=False)

    @property
    def statement(self) -> str:
        return in_text(self.said, self.case)


class Words(NamedTuple):
    """A profit has a peak, and a cost a minimum."""

    peak: str
    concave: str
    rises: str
    falls: str
    negative: str


def words_for(case: ShortForms) -> Words:
    if case.sense > 0:
        return Words("peak", "concave", "rises", "falls", "negative")
    return Words("minimum", "convex", "falls", "rises", "positive")


def goal_symbol(case: ShortForms, goal: str) -> Expr:
    statement = case.statement
    return case.symbols(goal if statement.structure.has_vendor else statement.goal("buyer"))


def relation(kind: type, left: Expr, right: Expr | float = 0) -> Expr:
    return kind(left, sp.sympify(right), evaluate=False)


def ranges_of(case: ShortForms, formulas: Iterable[Expr]) -> list[Expr]:
    """What is assumed of each symbol: the sign that it has in the example, and the range of its key."""
    trees, found = case.statement.structure.formulas.trees, []
    for symbol in sorted(set().union(*(formula.free_symbols for formula in formulas)), key=str):
        value, key = case.value(symbol), case.symbols.names[symbol]
        if symbol in case.variables and case.variables[symbol].integer and value >= 1:
            found.append(relation(sp.Ge, symbol, 1))
        else:
            found.append(relation(sp.Gt if value > 0 else sp.Ge if value == 0 else sp.Lt, symbol))
        aliases = [alias for alias, tree in trees.items() if tree.kind == "name" and tree.value == key]
        quantities = (keys.quantity_of(spelling) for spelling in (key, *aliases) if keys.is_key(spelling))
        if any(quantity and quantity.high == 1 for quantity in quantities):
            found.append(relation(sp.Le, symbol, 1))
    return found


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
