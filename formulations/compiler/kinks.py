"""abs, min, max, Expr_if, ceil, floor and SOS constraints, as disjunctions and integer variables.

The helpers go into a block of their own, so the user's model stays as it was written.
"""

import functools

import pyomo.core as pyo
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational
from pyomo.gdp import Disjunct, Disjunction

from formulations.errors import UnsupportedError
from formulations.model.builders import add_variable, degree, equals
from formulations.model.choices import Choices
from formulations.model.metadata import Component, Expr, VariableMetadata
from formulations.tolerances import OPEN_MARGIN

NAME = "tradecredit_kinks"


def comparisons(condition: Expr) -> list[tuple[Expr, Expr, bool]]:
    """The condition as (big, small, is strict) that must all hold."""
    if isinstance(condition, relational.InequalityExpression):
        return [(condition.args[1], condition.args[0], condition.strict)]
    if isinstance(condition, relational.RangedExpression):
        low, middle, high = condition.args
        return [(middle, low, condition.strict[0]), (high, middle, condition.strict[1])]
    if isinstance(condition, relational.EqualityExpression):
        left, right = condition.args
        return [(left, right, False), (right, left, False)]
    if not degree(condition):
        # A number holds unless it is 0.
        return [(condition**2, 0, True)]
    if getattr(condition, "is_binary", bool)():
        return [(condition, 0, True)]
    raise UnsupportedError("the condition of Expr_if must be a comparison or a binary variable")


class Kinks:
    def __init__(self, home: Component | None = None) -> None:
        """Without a `home`, the helpers belong to no model."""
        self.metadata = VariableMetadata()
        # Each integer variable with the amount that it rounds up. One within another's amount comes first.
        self.rounded: list[tuple[Component, Expr]] = []
        # A component holds its block only weakly.
        self._sets: list[Component] = []
        self._home = pyo.ConcreteModel() if home is None else home
        self._choices = Choices(self._home, NAME, self.metadata)

    @property
    def blocks(self) -> list[Component]:
        holder = self._home.component(NAME)
        return [] if holder is None else list(holder.component_map().values())

    def smooth(self, expr: Expr) -> Expr:
        """An expression that equals this one, given the helpers."""
        kind, choices = expr.getname(), self._choices
        if kind in ("ceil", "floor"):
            return self._whole(expr.args[0]) if kind == "ceil" else -self._whole(-expr.args[0])
        if isinstance(expr, numeric.Expr_ifExpression):
            holds = 1
            for big, small, is_strict in comparisons(expr.args[0]):
                closed = choices.at_least(*((small, big) if is_strict else (big, small)), "condition", None)
                holds = holds * (1 - closed if is_strict else closed)
            return holds * expr.args[1] + (1 - holds) * expr.args[2]
        if kind == "abs":
            inner = choices.linear(expr.args[0], kind)
            return choices.larger(inner, -inner)
        extreme = numeric.NPV_MinExpression if kind == "min" else numeric.NPV_MaxExpression
        steady = tuple(part for part in expr.args if not degree(part))
        parts = [part for part in expr.args if degree(part)] + ([extreme(steady)] if len(steady) > 1 else [*steady])
        return functools.reduce(choices.smaller if kind == "min" else choices.larger, parts)

    def _whole(self, value: Expr) -> Component:
        """An integer variable that is the value, rounded up."""
        block = self._choices.new_block("ceil")
        whole = add_variable(
            self.metadata, block, "whole", "Rounded up", values=[value, value + 1], domain=pyo.Integers
        )
        block.reaches = pyo.Constraint(expr=value <= whole)
        block.is_least = pyo.Constraint(expr=value >= whole - 1 + OPEN_MARGIN * pyo.sqrt(whole**2 + 1))
        self.rounded.append((whole, value))
        return whole

    def special_ordered(self, constraint: Component, home: Component | None = None) -> Component:
        """A block in which all but `level` neighbours of the set are 0."""
        members = [variable for variable, _ in sorted(constraint.get_items(), key=lambda pair: pair[1])]
        block = pyo.ConcreteModel() if home is None else home
        self._sets.append(block)
        block.window = Disjunct(range(max(len(members) - constraint.level, 0) + 1))
        for first, window in block.window.items():
            window.others = pyo.ConstraintList()
            for variable in members[:first] + members[first + constraint.level :]:
                window.others.add(equals(variable, 0))
        block.either = Disjunction(expr=list(block.window.values()))
        return block
