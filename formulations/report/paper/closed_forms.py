"""The section with each case's closed form and first-order conditions."""

import functools
import operator
from collections.abc import Mapping

import sympy as sp

from formulations.instance.formula import KINKS, ONE, ZERO, Node, equal, name, number
from formulations.statement.core import Statement
from formulations.symbolic.calculus import Expr
from formulations.symbolic.cases import ShortForms
from formulations.symbolic.compact import size
from formulations.theory.deriving import Deriver
from formulations.typesetting.blocks import Block, Equation, Heading, Paragraph
from formulations.typesetting.notation import Notation

# In nodes, of which a line holds about 40.
_LONGEST_FORMULA = 1200
_MOST_CASES = 24


def as_node(expr: Expr, names: Mapping[Expr, str]) -> Node:
    def inner(part: Expr) -> Node:
        return as_node(part, names)

    if expr.is_Symbol:
        return name(names.get(expr, expr.name))
    if not expr.args:
        is_fraction = expr.is_Rational and 1 < expr.q <= 12 and expr.q not in (5, 10)
        found = Node("/", number(abs(expr.p)), number(expr.q)) if is_fraction else number(abs(float(expr)))
        return -found if expr < 0 else found
    if expr.is_Add:
        first, *rest = sorted(expr.as_ordered_terms(), key=lambda one: bool(one.as_coeff_Mul()[0] < 0))
        found = inner(first)
        for one in rest:
            found = Node("-", found, inner(-one)) if one.as_coeff_Mul()[0] < 0 else Node("+", found, inner(one))
        return found
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_number and expr.exp < 0):
        weight, factors = expr.as_coeff_mul()
        below = [one for one in factors if one.is_Pow and one.exp.is_number and one.exp < 0]
        above = sorted((one for one in factors if one not in below), key=lambda one: (one.has(sp.Integral), size(one)))
        ends = (abs(weight.p), weight.q) if weight.q <= 12 else (abs(float(weight)), 1)
        top = functools.reduce(operator.mul, map(inner, above), number(ends[0]))
        bottom = functools.reduce(operator.mul, (inner(one.base**-one.exp) for one in below), number(ends[1]))
        found = top if bottom == ONE else Node("/", top, bottom)
        return Node("neg", found) if weight < 0 else found
    if isinstance(expr, sp.Integral):
        found = inner(expr.function)
        for bound, start, end in expr.limits:
            found = Node("integral", found, inner(start), inner(end), value=bound.name)
        return found
    if isinstance(expr, sp.Piecewise):
        return Node("if", inner(expr.args[0][1]), inner(expr.args[0][0]), inner(sp.Piecewise(*expr.args[1:])))
    if expr.is_Pow:
        return Node("sqrt", inner(expr.base)) if expr.exp == sp.S.Half else Node("^", *map(inner, expr.args))
    return Node(getattr(expr, "rel_op", None) or expr.func.__name__, *map(inner, expr.args))


class ClosedForms:
    def __init__(self, deriver: Deriver, statement: Statement, notation: Notation) -> None:
        self._deriver, self._statement, self._notation = deriver, statement, notation
        self._names = deriver.symbols.names

    def _node(self, expr: Expr) -> Node:
        return as_node(expr, self._names)

    def _conditions(self, case: ShortForms) -> tuple[Node, ...]:
        """Without those of the payment options, which the model has stated."""
        offers = {one for one, own in self._names.items() if own.startswith("terms.options.")}
        kept = (
            one for one in case.conditions if not one.free_symbols & offers and one.lhs - one.rhs not in case.equations
        )
        return tuple(map(self._node, kept))

    def _amounts(self, case: ShortForms) -> list[Equation]:
        found = [
            Equation(equal(name(key), self._node(piece.formula)), (self._node(piece.start), self._node(piece.end)))
            for key, pieces in case.stocks.items()
            for piece in pieces
        ]
        for symbol, formula in case.definitions.items():
            stated = self._statement.formulas.get(key := self._names[symbol])
            if key not in self._statement.offers and (
                stated is None
                or not stated.kinds.isdisjoint((*KINKS, "integral", "at"))
                or stated.names & {"sold", "held", "backlog", "lost"}
            ):
                found.append(Equation(equal(name(key), self._node(formula))))
        found += [Equation(equal(self._node(one), ZERO)) for one in case.equations]
        is_cost = self._statement.structure.objective == "cost"
        terms = {
            key: term
            for key, term in case.terms.items()
            if term != 0 and not (is_cost and key.endswith("income.sales"))
        }
        return found + [Equation(equal(name(key), self._node(term))) for key, term in terms.items()]

    def _goal(self, case: ShortForms, variable: Expr) -> Node:
        has_vendor = self._statement.structure.has_vendor
        return name(case.goal_of(variable) if has_vendor else self._statement.goal("buyer"))

    def _optimality(self, case: ShortForms) -> list[Block]:
        blocks: list[Block] = []
        for variable, slope in case.first_order.items():
            partial = Node("partial", self._goal(case, variable), self._node(variable))
            if size(slope) <= _LONGEST_FORMULA:
                blocks.append(Equation(equal(equal(partial, self._node(slope)), ZERO)))
            else:
                blocks += [Equation(equal(partial, ZERO), label="too long to print in full")]
        solved = [
            Equation(equal(self._node(one), self._node(root)))
            for one, root in case.solutions.items()
            if size(root) <= _LONGEST_FORMULA / 4
        ]
        followers = [part for one in case.implicit for part in (", ", self._node(one))][1:]
        lead = [", with ", *followers, " following from the equations"] * bool(followers)
        blocks = [Paragraph("At a peak within this case", *lead, ","), *blocks] * bool(blocks)
        return blocks + [Paragraph("Given the other decisions, this can be solved:"), *solved] * bool(solved)

    def blocks(self) -> list[Block]:
        """Cases that differ only in the payment option are one here."""
        groups: dict[tuple[object, ...], ShortForms] = {}
        for case in self._deriver.cases:
            groups.setdefault((*case.terms.values(), *self._conditions(case)), case)
        cases = list(groups.values())[:_MOST_CASES]
        amounts = [self._amounts(case) for case in cases]
        shared = [one for one in amounts[0] if all(one in other for other in amounts[1:])]
        is_led = self._statement.structure.decision == "stackelberg"
        words = (
            "Each form was checked against a numerical integration. "
            + "The leader's derivatives include the buyer's reply. " * is_led
        )
        blocks: list[Block] = [Heading("Closed forms"), Paragraph(words, "In every case," * bool(shared)), *shared]
        for place, (case, own) in enumerate(zip(cases, amounts, strict=True), 1):
            conditions = [part for one in self._conditions(case) for part in (", ", one)][1:]
            holds = ["This case holds where ", *conditions, ". "] * bool(conditions)
            outcome = "equilibrium" if self._statement.structure.is_game else "optimum"
            blocks += [Heading(f"Case {place}", 2), Paragraph(*holds, f"The {outcome} lies in it." * (place == 1))]
            blocks += [one for one in own if one not in shared]
            blocks += self._objective(case) + self._optimality(case)
        notes = [
            *self._deriver.warnings,
            *[f"{len(groups) - len(cases)} more cases are not shown."] * (len(groups) > len(cases)),
        ]
        return blocks + list(map(Paragraph, notes))

    def _objective(self, case: ShortForms) -> list[Block]:
        goals = {case.goal_of(one): self._goal(case, one) for one in case.decisions}
        wholes = {symbol: case.objective(goal) for goal, symbol in goals.items()}
        return [
            Equation(equal(symbol, self._node(whole)))
            for symbol, whole in wholes.items()
            if size(whole) <= _LONGEST_FORMULA / 3
        ]
