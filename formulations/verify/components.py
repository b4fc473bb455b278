"""The last check of an answer: every active component of the Pyomo model, in plain arithmetic.

It shares no code with the compiler, so that a misreading there cannot pass here too.
"""

import math
import numbers
from collections.abc import Container
from dataclasses import dataclass, field

import pyomo.core as pyo
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational
from pyomo.gdp import Disjunct, Disjunction

from formulations.model.metadata import Component, Expr, Model
from formulations.tolerances import BINDS, CANCELLED

_SAY_NOTHING = (pyo.Param, pyo.Var, pyo.BooleanVar, pyo.Expression, pyo.Objective, pyo.Suffix, pyo.BuildAction,
                pyo.BuildCheck, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.ExternalFunction)  # fmt: skip


@dataclass
class Violations:
    violated: list[str] = field(default_factory=list)
    # Inequalities and bounds that hold with equality, each with whether it is an upper limit.
    binding: list[tuple[Component, bool]] = field(default_factory=list)


def _is_whole(expr: Expr) -> bool:
    """Whole numbers add up without rounding, so a huge factor on k - 4 excuses nothing where k is 4."""
    if isinstance(expr, numeric.SumExpression | numeric.NegationExpression | numeric.ProductExpression):
        return all(map(_is_whole, expr.args))
    return expr % 1 == 0 if type(expr) in (int, float) else getattr(expr, "is_integer", bool)()


class PyomoValues:
    """pyo.value with a memory, because the model's terms share most of their parts. What is not defined is NaN."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Expr, float]] = {}

    def __call__(self, expr: Expr) -> float:
        if type(expr) is float:
            return expr
        if id(expr) not in self._known:
            if not hasattr(expr, "is_expression_type") and isinstance(expr, numbers.Real):
                return float(expr)
            try:
                value = self._operation(expr) if expr.is_expression_type() else float(pyo.value(expr, exception=False))
            except (ArithmeticError, ValueError, TypeError):
                value = None
            self._known[id(expr)] = (expr, math.nan if value is None or isinstance(value, complex) else value)
        return self._known[id(expr)][1]

    def _operation(self, expr: Expr) -> float:
        parts = [self(part) for part in expr.args]
        if expr.is_named_expression_type():
            return parts[0]
        if isinstance(expr, numeric.SumExpression):
            # Two ends of a stretch of no length may differ by rounding.
            return 0.0 if abs(sum(parts)) < CANCELLED * max(map(abs, parts), default=0) else sum(parts)
        # A part that is switched off, or a stretch of no length, counts 0 even where the rest is not defined.
        if isinstance(expr, numeric.ProductExpression):
            return 0.0 if 0 in parts else parts[0] * parts[1]
        if isinstance(expr, numeric.DivisionExpression):
            return parts[0] and parts[0] / parts[1]
        if isinstance(expr, numeric.NegationExpression):
            return -parts[0]
        if isinstance(expr, numeric.PowExpression):
            return parts[0] ** parts[1]
        if isinstance(expr, numeric.Expr_ifExpression):
            return parts[1] if parts[0] else parts[2]
        # A value within rounding of a step is on it.
        if isinstance(expr, relational.RelationalExpression):
            parts = [parts[1] if math.isclose(part, parts[1], rel_tol=BINDS) else part for part in parts]
        elif expr.getname() in ("ceil", "floor") and math.isclose(parts[0], round(parts[0]), rel_tol=BINDS):
            return round(parts[0])
        elif expr.getname() == "exp":
            return math.exp(parts[0])
        return pyo.value(expr.create_node_with_local_data(tuple(parts)), exception=False)

    def size(self, expr: Expr) -> float:
        """What rounding errors scale with: the terms of a sum before they cancel."""
        while getattr(expr, "is_named_expression_type", bool)():
            expr = expr.expr
        if _is_whole(expr):
            return abs(self(expr))
        if isinstance(expr, numeric.SumExpression | numeric.NegationExpression):
            return sum(map(self.size, expr.args))
        if isinstance(expr, numeric.ProductExpression):
            size = abs(self(expr.args[0])) * self.size(expr.args[1])
            return size if math.isfinite(size) else abs(self(expr))
        return abs(self(expr))


class _Check:
    def __init__(self, value_of: PyomoValues, tolerance: float) -> None:
        self.findings, self._value_of, self._tolerance = Violations(), value_of, tolerance

    def compare(self, source: Component, small: Expr, big: Expr, is_upper: bool | None) -> None:
        """`is_upper` is None for an equality."""
        value_of = self._value_of
        slack = value_of(big) - value_of(small)
        scale = 0.0 if math.isinf(slack) else max(value_of.size(small), value_of.size(big))
        if not (slack if is_upper is not None else -abs(slack)) >= -self._tolerance * (scale + 0.01):
            self.findings.violated.append(source.name)
        elif is_upper is not None and slack <= BINDS * scale:
            self.findings.binding.append((source, is_upper))

    def constraint(self, constraint: Component) -> None:
        relation = constraint.expr
        if isinstance(relation, relational.EqualityExpression) or (
            len(relation.args) == 3 and relation.args[0] is relation.args[2]
        ):
            return self.compare(constraint, relation.args[0], relation.args[1], None)
        lower, body, upper = relation.args if len(relation.args) == 3 else constraint.to_bounded_expression()
        for small, big, is_upper in ((lower, body, False), (body, upper, True)):
            if small is not None and big is not None:
                self.compare(constraint, small, big, is_upper)
        return None

    def variable(self, variable: Component) -> None:
        value, (low, high), domain = variable.value, variable.bounds, variable.domain
        for small, big, is_upper in ((low, value, False), (value, high, True)):
            if small is not None and big is not None:
                self.compare(variable, small, big, is_upper)
        if not variable.is_continuous():
            allowed = [round(value)] if variable.is_integer() or not domain.isfinite() else domain
            if not any(
                math.isclose(value, entry, rel_tol=BINDS, abs_tol=self._tolerance) and entry in domain
                for entry in allowed
            ):
                self.findings.violated.append(f"the domain of {variable.name}")

    def holds(self, entry: Component) -> bool:
        if entry.ctype is pyo.LogicalConstraint:
            return pyo.value(entry.expr, exception=False) in (True, 1)
        if entry.ctype is Disjunction:
            chosen = [disjunct for disjunct in entry.disjuncts if (disjunct.binary_indicator_var.value or 0) > 0.5]
            return all(disjunct.active for disjunct in chosen) and (len(chosen) == 1 if entry.xor else len(chosen) > 0)
        if entry.ctype is pyo.SOSConstraint:
            values = [abs(candidate.value or 0) for candidate, _ in sorted(entry.get_items(), key=lambda pair: pair[1])]
            used = [place for place, value in enumerate(values) if value > self._tolerance * max(1, *values)]
            return not used or used[-1] - used[0] < entry.level
        return False

    def block(self, block: Component) -> None:
        for component in block.component_objects(active=True, descend_into=False):
            for entry in () if component.ctype in _SAY_NOTHING else component.values():
                if not entry.active:
                    continue
                if entry.ctype is pyo.Constraint:
                    self.constraint(entry)
                elif entry.ctype in (pyo.Block, Disjunct):
                    if entry.ctype is pyo.Block or (entry.binary_indicator_var.value or 0) > 0.5:
                        self.block(entry)
                elif not self.holds(entry):
                    self.findings.violated.append(entry.name)


def check(model: Model, solved: Container[int], value_of: PyomoValues, tolerance: float) -> Violations:
    """`solved` holds the id() of the variables in use. The search box must already hold their values."""
    checker = _Check(value_of, tolerance)
    checker.block(model)
    for variable in model.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct)):
        if variable.value is not None and id(variable) in solved:
            checker.variable(variable)
    return checker.findings
