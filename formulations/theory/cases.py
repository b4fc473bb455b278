"""A case as users get it, with every definition written out."""

import functools
import itertools
import math

import sympy as sp

from formulations.instance.formula import short_name
from formulations.symbolic.calculus import Expr
from formulations.symbolic.cases import ShortForms
from formulations.symbolic.compact import size
from formulations.symbolic.forms import StockPhase
from formulations.symbolic.regions import Limit, with_sides
from formulations.theory import solutions
from formulations.theory.solutions import OnLimits

# In nodes. Sorting the terms of a long formula takes SymPy seconds, and so does an integral of numbers alone.
_LONGEST_SORTED, _LONGEST_PRINTED = 250, 6000


def as_text(formula: Expr) -> str:
    """As a formula is typed in an instance file."""
    if isinstance(formula, sp.And):
        return " and ".join(map(as_text, formula.args))
    if isinstance(formula, sp.Eq):
        return f"{as_text(formula.lhs)} = {as_text(formula.rhs)}"
    if size(formula) > _LONGEST_PRINTED:
        return "(too long to print; the result in Python has it)"
    # A rate of 4.5% is not 9/200.
    decimals = (
        fraction
        for fraction in formula.atoms(sp.Rational)
        if 10**6 % fraction.q == 0 and (fraction.q % 5 == 0 or fraction.q > 8)
    )
    formula = formula.xreplace({decimal: sp.Float(decimal) for decimal in decimals})
    is_slow = size(formula) > _LONGEST_SORTED or any(integral.is_number for integral in formula.atoms(sp.Integral))
    text = sp.sstr(formula, order="none" if is_slow else None, full_prec=False)
    return text.replace("**", "^")


def name_of(limit: Limit) -> str:
    relation = limit.relation
    return limit.name or as_text(relation if limit.is_equation else relation.weak)


class DerivedCase:
    """One case of a model, as SymPy expressions in the parameters and the decisions.

    number, label: how it is referred to, and when it holds. Cases that differ only in the payment option share
        a number, and a letter tells them apart.
    conditions: the relations that hold in it, with the equations that determine variables. Wherever they hold, the
        forms below are the model's.
    stocks: each stock as a function of t, over its span. terms: each term per unit of time, by its key.
    objective: the sum of the terms that the result's `objective` reports.
    first_order: for each continuous decision, the derivative of its owner's objective.
    second_order: the second derivatives, by the pair of decisions. A single decision stands for itself twice.
    stationary: where a decision's derivative is 0, given the other decisions and with no limit.
    binding: the names of the limits that bind at the case's best policy.
    multipliers: for each of those, the change in the objective per unit rise of its right-hand side.
    solutions: the variables that can be solved for on those limits, given the other decisions.
    """

    def __init__(self, short: ShortForms, goal: str, owners: tuple[str, ...]) -> None:
        """`owners` are the parties for whom the short forms' policy is the best of the case."""
        self.short, self._goal, self._owners = short, goal, owners
        self.family, self.number, self.label = 0, "", ""
        # Limits that bind and have no closed form.
        self.further_binding: list[str] = []

    @property
    def has_a_best_policy(self) -> bool:
        return bool(self._owners)

    @functools.cached_property
    def on_limits(self) -> OnLimits:
        return solutions.on_limits(self.short, self._owners) if self._owners else OnLimits()

    @functools.cached_property
    def short_stationary(self) -> dict[Expr, Expr]:
        return solutions.stationary(self.short)

    @functools.cached_property
    def conditions(self) -> list[Expr]:
        short = self.short
        found = [with_sides(condition, short.in_full) for condition in short.conditions]
        return found + [sp.Eq(short.in_full(equation), 0, evaluate=False) for equation in short.equations]

    @functools.cached_property
    def stocks(self) -> dict[str, Expr]:
        def joined(pieces: list[StockPhase]) -> Expr:
            sides = [(piece.formula, self.short.symbols.time <= piece.end) for piece in pieces[:-1]]
            return sp.Piecewise(*sides, (pieces[-1].formula, True), evaluate=False) if sides else pieces[0].formula

        return {
            short_name(key): joined([StockPhase(*map(self.short.in_full, piece)) for piece in pieces])
            for key, pieces in self.short.stocks.items()
        }

    @functools.cached_property
    def terms(self) -> dict[str, Expr]:
        return {key: self.short.in_full(term) for key, term in self.short.terms.items()}

    @functools.cached_property
    def objective(self) -> Expr:
        return self.short.objective(self._goal, self.terms)

    @functools.cached_property
    def first_order(self) -> dict[Expr, Expr]:
        return {decision: self.short.in_full(slope) for decision, slope in self.short.first_order.items()}

    @functools.cached_property
    def second_order(self) -> dict[Expr | tuple[Expr, Expr], Expr]:
        short, found = self.short, {}
        replies = [decision for decision in short.first_order if decision not in short.moves]
        for decision, other in itertools.combinations_with_replacement(replies, 2):
            if short.goal_of(decision) == short.goal_of(other):
                found[decision, other] = found[other, decision] = short.in_full(short.second_order(decision, other))
        return found | {first: formula for (first, second), formula in found.items() if first == second}

    def _in_full(self, roots: dict[Expr, Expr]) -> dict[Expr, Expr]:
        """SymPy would split a root into one for each factor."""
        in_full = self.short.in_full
        return {
            decision: sp.Pow(*map(in_full, root.args), evaluate=False) if root.is_Pow else in_full(root)
            for decision, root in roots.items()
        }

    @functools.cached_property
    def stationary(self) -> dict[Expr, Expr]:
        return self._in_full(self.short_stationary)

    @property
    def binding(self) -> list[str]:
        further = [] if self.on_limits.is_explained else self.further_binding
        return list(dict.fromkeys([*map(name_of, self.on_limits.binding), *further]))

    @functools.cached_property
    def multipliers(self) -> dict[str, Expr]:
        found: dict[str, Expr] = {}
        for limit, price in self.on_limits.multipliers.items():
            # Two relations of one constraint may both bind.
            label = name_of(limit) if name_of(limit) not in found else as_text(limit.relation)
            found[label] = self.short.in_full(price)
        return found

    @functools.cached_property
    def solutions(self) -> dict[Expr, Expr]:
        short = self.short
        given = {variable: short.definitions[variable] for variable in short.variables if variable in short.definitions}
        real = {decision: root for decision, root in self.short_stationary.items() if math.isfinite(short.value(root))}
        decided = self.on_limits.solutions if self._owners else real
        return self._in_full(decided | solutions.determined(short) | given)

    def __repr__(self) -> str:
        return f"<Case: {self.label}>"

    def _repr_latex_(self) -> str:
        return f"${sp.latex(self.objective)}$"
