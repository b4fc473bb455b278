"""One case's closed forms, its first-order conditions and their solutions."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from formulations.instance.formula import Node, name, short_name
from formulations.statement.core import Statement
from formulations.symbolic import calculus
from formulations.symbolic.calculus import Expr
from formulations.symbolic.compact import compact, size
from formulations.symbolic.forms import Forms, Piece
from formulations.symbolic.numeric import Values
from formulations.symbolic.series import Series
from formulations.symbolic.symbols import Symbols
from formulations.tolerances import GROSS_VIOLATION
from formulations.verify.simulation import row_count

# In nodes. A longer derivative is not searched for a solution, and no longer matrix is inverted in symbols.
_LONGEST_SOLVED, _LARGEST_SYSTEM = 1500, 3
# A longer one gains little from being factored, and that takes seconds.
_LONGEST_TIDIED = 200
_GOALS = {f"{party}_{side}" for party in ("buyer", "vendor", "joint") for side in ("profit", "cost")}


class ShortForms:
    """A case in the symbols of the definitions, as a report prints it. `Case` has it in full."""

    def __init__(self, statement: Statement, symbols: Symbols, policy: Mapping[str, float]) -> None:
        self._statement, self._symbols, self.policy = statement, symbols, policy
        self._series: Series | None = None
        self._in_full: dict[Node, Expr] = {}
        forms = self._forms = Forms(statement, symbols, policy)
        self.terms = {key: forms(name(key)) for key in statement.all_terms()}
        self.terms = {key: _gathered(term) for key, term in self.terms.items()}
        self.stocks, self.equations = forms.stocks(), forms.equations()
        self.limits = self._limits()
        for key in statement.columns.values():
            forms(name(key))
        self.definitions, self.conditions, self.chosen = forms.definitions, forms.conditions, forms.chosen
        self.has_a_tie, self.in_full = forms.has_a_tie, forms.in_full
        used = set().union(*(self.in_full(one).free_symbols for one in (*self.terms.values(), *self.equations)))
        variables = {
            key: one
            for key, one in statement.decisions.items()
            if key not in symbols.numbers and key in symbols.by_name
        }
        self.variables = {symbols(key): one for key, one in variables.items() if symbols(key) in used}
        free = [symbols(key) for key in variables if key in statement.free]
        self.implicit = [one for one in self.variables if one not in free and not self.variables[one].integer]
        self.decisions = [one for one in free if one in self.variables and not self.variables[one].integer]
        self._solve_linear_equations()

    def _limits(self) -> list[Expr]:
        """Expressions that the constraints and the bounds keep from being negative."""
        forms, statement, found = self._forms, self._statement, []
        for relation in (r for one in statement.constraints if one.known_as and not one.during for r in one.relations):
            lead = forms(relation.args[0]) - forms(relation.args[1])
            found += [] if relation.kind == "==" else [lead if ">" in relation.kind else -lead]
        for key, decision in statement.decisions.items():
            if not decision.scale.is_share:
                found += [
                    sign * (forms(name(key)) - forms(end))
                    for sign, end in ((1, decision.low), (-1, decision.high))
                    if end
                ]
        spans = [(piece.start, piece.end) for pieces in self.stocks.values() for piece in pieces]
        return found + [end - start for start, end in spans]

    def _solve_linear_equations(self) -> None:
        """A variable that an equation gives outright becomes a definition."""
        for equation in list(self.equations):
            whole = self.in_full(equation)
            for variable in (one for one in self.implicit if one in whole.free_symbols):
                line = calculus.line_of(whole, variable)
                if line and line[1] != 0 and not (line[0] + line[1]).has(sp.Integral):
                    self.definitions[variable] = compact(-line[0] / line[1])
                    self.implicit.remove(variable)
                    self.equations.remove(equation)
                    break

    def approximate(self, degree: int) -> None:
        """Put Taylor polynomials in place of the exponentials and logarithms of a rate times a time."""
        ends = {
            part
            for pieces in self.stocks.values()
            for one in pieces
            for end in one[:2]
            for part in sp.Add.make_args(end)
        }
        times = [
            one
            for one, about in self.variables.items()
            if about.scale.spans_laws or (about.scale.estimate == "time" and about.role) or one in ends
        ]
        terms = {key: self.in_full(term) for key, term in self.terms.items()}
        series = self._series = Series(degree, [*times, self._symbols.time], terms.values(), self.value)
        self.terms = {key: series(term) for key, term in terms.items()}
        self.equations, self.limits = (
            [series(self.in_full(one)) for one in some] for some in (self.equations, self.limits)
        )
        self.definitions.update({one: series(self.in_full(one)) for one in self.definitions})
        self.stocks = {
            key: [one._replace(formula=series(self.in_full(one.formula))) for one in pieces]
            for key, pieces in self.stocks.items()
        }

    def form(self, node: Node) -> Expr:
        """Of a formula that stays the same over the cycle, in full, and with any Taylor polynomials."""
        if node not in self._in_full:
            is_goal = node.kind == "name" and node.value in _GOALS
            found = self.in_full(
                self.objective(node.value) if is_goal else self.terms.get(node.value) or self._forms(node)
            )
            self._in_full[node] = self._series(found) if self._series and not is_goal else found
        return self._in_full[node]

    def pieces(self, node: Node, start: Node, end: Node) -> list[Piece]:
        """The same for a formula that changes with time."""
        formula, change = self._statement.in_stocks(node, start, end), self._series or (lambda expr: expr)
        found = self._forms.pieces(formula, self._forms(start), self._forms(end))
        return [Piece(*(change(self.in_full(self._forms.restored(part))) for part in one)) for one in found]

    def point(self) -> dict[Expr, float]:
        """The value of each symbol at the case's policy."""
        return {one: self.policy[own] for own, one in self._symbols.by_name.items() if own in self.policy}

    def objective(self, goal: str, terms: Mapping[str, Expr] | None = None) -> Expr:
        """`goal` names a profit or a cost."""

        def summed(node: Any) -> Expr:
            if node.kind == "name":
                return (
                    (terms or self.terms)[node.value]
                    if node.value in self.terms
                    else summed(self._statement.formulas[node.value])
                )
            parts = [summed(arg) for arg in node.args]
            return parts[0] - parts[1] if node.kind == "-" else -parts[0] if node.kind == "neg" else sp.Add(*parts)

        return summed(name(goal))

    def goal_of(self, decision: Expr) -> str:
        return self._statement.goal(self._statement.served_by(self.variables[decision].owner))

    def partial(self, expr: Expr, variable: Expr) -> Expr:
        """Through the definitions, with the other variables held."""
        through = (
            one for one in self.definitions if one in expr.free_symbols and variable in self.in_full(one).free_symbols
        )
        chained = (_slope(expr, one) * self.partial(self.definitions[one], variable) for one in through)
        return sp.Add(_slope(expr, variable), *chained)

    def _following(
        self, expr: Expr, variable: Expr, others: list[Expr], ties: list[Expr], slope: Callable[[Expr, Expr], Expr]
    ) -> Expr:
        """The derivative as `others` move so that `ties` stay 0, by the implicit function theorem."""
        found = slope(expr, variable)
        if not others or len(others) != len(ties) or len(ties) > _LARGEST_SYSTEM:
            return found
        # Cramer's rule on symbols, since SymPy would multiply the entries out.
        names = sp.Matrix(len(ties), len(ties), lambda *_: sp.Dummy())
        entries = {names[i, j]: slope(tie, other) for i, tie in enumerate(ties) for j, other in enumerate(others)}
        inverse, whole = names.adjugate().xreplace(entries), names.det().xreplace(entries)
        moves = [
            sp.Add(*(inverse[j, i] * slope(tie, variable) for i, tie in enumerate(ties))) for j in range(len(others))
        ]
        return found - sp.Add(*(slope(expr, other) * move for other, move in zip(others, moves, strict=True))) / whole

    def derivative(self, expr: Expr, variable: Expr) -> Expr:
        """With the variables that the equations determine following."""
        ties = [one for one in self.equations if self.in_full(one).free_symbols.intersection(self.implicit)]
        return self._following(expr, variable, self.implicit, ties, self.partial)

    @functools.cached_property
    def first_order(self) -> dict[Expr, Expr]:
        found = {one: self.derivative(self.objective(self.goal_of(one)), one) for one in self.decisions}
        if self._statement.structure.decision == "stackelberg":
            # The leader foresees the reply.
            replies = [one for one in self.decisions if self.variables[one].owner == "buyer"]
            for move in set(self.decisions) - set(replies):
                objective, ties = self.objective(self.goal_of(move)), [found[one] for one in replies]
                found[move] = self._following(objective, move, replies, ties, self.derivative)
        return {one: _collected(slope, one) for one, slope in found.items()}

    @functools.cached_property
    def solutions(self) -> dict[Expr, Expr]:
        found = {}
        equations = [] if self.implicit else list(self.first_order.items())
        equations += [
            (one, self.equations[0]) for one in self.implicit if len(self.equations) == len(self.implicit) == 1
        ]
        for variable, equation in equations:
            hidden = {one: self.in_full(one) for one in self.definitions if variable in self.in_full(one).free_symbols}
            equation = equation.xreplace(hidden)
            roots = (
                calculus.roots(equation, variable)
                if size(equation) < _LONGEST_SOLVED and not equation.has(sp.Integral)
                else []
            )
            values = [abs(self.value(root) - self.value(variable)) for root in roots]
            if roots:
                root = roots[int(np.argmin(np.nan_to_num(values, nan=math.inf)))]
                is_root = root.is_Pow and not root.exp.is_Integer
                found[variable] = sp.Pow(_ratio(root.base), root.exp, evaluate=False) if is_root else _ratio(root)
        return found

    def value(self, expr: Expr) -> float:
        return float(self.values(self.policy)(expr))

    def values(self, policies: Mapping[str, Any]) -> Values:
        """A variable has the policy's value, even where an equation gives it."""
        meanings = {one: formula for one, formula in self.definitions.items() if one not in self.variables}
        return Values(self._symbols.values(policies), meanings)

    def holds_at(self, policies: Mapping[str, np.ndarray], margin: float) -> np.ndarray:
        """Whether each policy lies this far inside the case, relatively. A negative margin takes in its edge."""
        values, found = self.values(policies), np.ones(row_count(policies), dtype=bool)
        for alternative in self.chosen:
            found &= policies[alternative.path] > 0.5
        for condition in self.conditions:
            left, right = map(values, condition.args)
            lead = right - left if condition.rel_op in ("<", "<=") else left - right
            room = (GROSS_VIOLATION if condition.rel_op == "==" else -margin) * np.maximum(np.abs(left), np.abs(right))
            found = found & ((-np.abs(lead) if condition.rel_op == "==" else lead) >= -room)
        return np.asarray(found)


def _slope(expr: Expr, variable: Expr) -> Expr:
    """ceil() and floor() are level wherever they have a slope."""
    if variable not in expr.free_symbols or isinstance(expr, sp.ceiling | sp.floor):
        return calculus.ZERO
    if expr.is_Add or expr.is_Mul:
        others = (sp.Mul(*expr.args[:at], *expr.args[at + 1 :]) if expr.is_Mul else 1 for at in range(len(expr.args)))
        return sp.Add(*(_slope(arg, variable) * rest for arg, rest in zip(expr.args, others, strict=True)))
    if isinstance(expr, sp.Integral):
        # Leibniz's rule. SymPy's own would try to work out the integrals.
        bound, start, end = expr.limits[-1]
        inner = expr.function if len(expr.limits) == 1 else sp.Integral(expr.function, *expr.limits[:-1])
        roots = (one.base for one in inner.atoms(sp.Pow) if not one.exp.is_Integer and bound in one.base.free_symbols)
        if variable in end.free_symbols and any(sp.expand(base.xreplace({bound: end})) == 0 for base in roots):
            # Counted back from that end, the root's slope does not enter, which is infinite there.
            inner, start, end = inner.xreplace({bound: end - bound}), calculus.ZERO, end - start
        ends = (
            sign * _slope(one, variable) * calculus.value_at(inner, bound, one)
            for sign, one in ((1, end), (-1, start))
            if variable in one.free_symbols
        )
        factor, rest = sp.factor_terms(_slope(inner, variable)).as_independent(bound, as_Add=False)
        return sp.Add(*ends, factor * sp.Integral(rest, (bound, start, end)))
    if expr.is_Pow and variable not in expr.exp.free_symbols:
        return expr.exp * expr.base ** (expr.exp - 1) * _slope(expr.base, variable)
    if isinstance(expr, sp.Function) and len(expr.args) == 1:
        return expr.fdiff() * _slope(expr.args[0], variable)
    return sp.diff(expr, variable)


def _gathered(term: Expr) -> Expr:
    return min(term, sp.factor_terms(term), key=size) if size(term) < 300 else term


def _collected(expr: Expr, variable: Expr) -> Expr:
    if size(expr) > _LONGEST_TIDIED or expr.has(sp.Integral):
        return expr
    terms = calculus.terms_of(expr, variable)
    found = (
        sp.Add(*(compact(weight) * term.at(variable) for term, weight in terms.items())) if len(terms) <= 6 else expr
    )
    return min(found, expr, key=size)


def _ratio(expr: Expr) -> Expr:
    """With any minus sign moved into a sum that it tidies."""
    top, bottom = (compact(part) if size(part) <= _LONGEST_TIDIED else part for part in sp.fraction(expr))
    sign, factors = min(calculus.merged(top / bottom), expr, key=size).as_coeff_mul()
    for place in sorted(
        range(len(factors)), key=lambda place: not factors[place].as_base_exp()[0].could_extract_minus_sign()
    ):
        base, power = factors[place].as_base_exp()
        if sign < 0 and base.is_Add and abs(power) == 1:
            return sp.Mul(-sign, (-base) ** power, *factors[:place], *factors[place + 1 :])
    return sp.Mul(sign, *factors)


class Case:
    """One case of a model, as SymPy expressions in the parameters and the decisions.

    conditions: the relations that hold in it, with the equations that determine variables.
    stocks: each stock as a function of t, over its span. terms: each term per unit of time, by its key.
    objective: the sum of the terms that the result's `objective` reports.
    first_order: for each continuous decision, the derivative of its owner's objective.
    solutions: the variables that can be solved for, given the other decisions.
    """

    def __init__(self, short: ShortForms, label: str, goal: str, time: Expr) -> None:
        self._short, self.label, self._goal, self._time = short, label, goal, time

    @functools.cached_property
    def conditions(self) -> list[Expr]:
        short = self._short
        found = [
            one.func(*map(short.in_full, one.args), evaluate=False)
            for one in short.conditions
            if one.rel_op != "==" or one.lhs - one.rhs not in short.equations
        ]
        return found + [sp.Eq(short.in_full(one), 0, evaluate=False) for one in short.equations]

    @functools.cached_property
    def stocks(self) -> dict[str, Expr]:
        def joined(pieces: list[Piece]) -> Expr:
            sides = [(one.formula, self._time <= one.end) for one in pieces[:-1]]
            return sp.Piecewise(*sides, (pieces[-1].formula, True), evaluate=False) if sides else pieces[0].formula

        return {
            short_name(key): joined([Piece(*map(self._short.in_full, one)) for one in pieces])
            for key, pieces in self._short.stocks.items()
        }

    @functools.cached_property
    def terms(self) -> dict[str, Expr]:
        return {key: self._short.in_full(term) for key, term in self._short.terms.items()}

    @functools.cached_property
    def objective(self) -> Expr:
        return self._short.objective(self._goal, self.terms)

    @functools.cached_property
    def first_order(self) -> dict[Expr, Expr]:
        return {one: self._short.in_full(slope) for one, slope in self._short.first_order.items()}

    @functools.cached_property
    def solutions(self) -> dict[Expr, Expr]:
        short = self._short
        given = {one: short.definitions[one] for one in short.variables if one in short.definitions}
        return {
            one: sp.Pow(*map(short.in_full, root.args), evaluate=False) if root.is_Pow else short.in_full(root)
            for one, root in (short.solutions | given).items()
        }

    def __repr__(self) -> str:
        return f"<Case: {self.label}>"

    def _repr_latex_(self) -> str:
        return f"${sp.latex(self.objective)}$"
