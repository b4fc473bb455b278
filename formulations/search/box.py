"""The search box: finite bounds on our variables, which big-M, hull and outside solvers need.

They are not constraints. `metadata.box` lists each of them, and only that marks them as ours.
"""

import math
from collections.abc import Iterator, Mapping

import pyomo.core as pyo
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr.visitor import identify_variables

from formulations.compiler.edits import numbers_of
from formulations.compiler.variables import RealBounds, declared_bounds
from formulations.model.builders import degree
from formulations.model.metadata import Component, Expr, Model, VariableMetadata
from formulations.statement import ranges
from formulations.statement.decisions import AMOUNT
from formulations.statement.ranges import Ranges

# A nonlinear helper gets this many times its size at the guess.
_REACH = 1e3
_WITHOUT_VARIABLES = {
    "prod": numeric.NPV_ProductExpression,
    "mon": numeric.NPV_ProductExpression,
    "div": numeric.NPV_DivisionExpression,
    "neg": numeric.NPV_NegationExpression,
    "pow": numeric.NPV_PowExpression,
}


def estimated(model: Model) -> dict[str, Ranges]:
    spans = ranges.estimate(model.metadata.statement, numbers_of(model, {}), 1)
    return {kind: Ranges(*(float(end[0]) for end in span)) for kind, span in spans.items()}


def _set_edges(model: Model, variable: Component, low: Expr, high: Expr) -> None:
    """Move the ends that are open or ours. Each edge is a new object, so a bound made from the old one stays put."""
    real = RealBounds(model).declared(variable)
    edges = [
        None if end is not None else numeric.NPV_ProductExpression((1, edge))
        for end, edge in zip(real, (low, high), strict=True)
    ]
    variable.bounds = tuple(edge if end is None else end for end, edge in zip(real, edges, strict=True))
    model.metadata.box[:] = [*(entry for entry in model.metadata.box if entry[0] is not variable), (variable, *edges)]


class _Spans:
    def __init__(self, model: Model, variables: VariableMetadata, spans: Mapping[str, Ranges]) -> None:
        self._model, self._spans = model, spans
        self._pending = {id(own_variable.variable): own_variable for own_variable in variables.own}

    def settle(self, variable: Component) -> None:
        if (built_in := self._pending.pop(id(variable), None)) is None:
            return
        if built_in.span:
            low, high, start = self._spans[built_in.span][:3]
        else:
            lows, highs = zip(*map(self._of, built_in.values), strict=True)
            low, high = numeric.NPV_MinExpression(lows), numeric.NPV_MaxExpression(highs)
            start = self._start(built_in.values[-1])
        if variable.value is None:
            variable.set_value(start, skip_validation=True)
        _set_edges(self._model, variable, low, high)

    def _start(self, expr: Expr) -> float:
        for variable in identify_variables(expr) if degree(expr) else ():
            self.settle(variable)
        try:
            return float(pyo.value(expr, exception=False))
        except (ArithmeticError, ValueError, TypeError):
            return 0.0

    def _of(self, expr: Expr) -> tuple[Expr, Expr]:
        """The ends of a linear expression follow its parameters. Those of any other are a guess."""
        if not getattr(expr, "is_potentially_variable", bool)():
            return expr, expr
        if not expr.is_expression_type():
            self.settle(expr)
            if None not in expr.bounds:
                return expr.lower, expr.upper
        elif expr.is_named_expression_type() and degree(expr) < 2:
            return self._of(expr.expr)
        elif degree(expr) < 2:
            ends = [self._of(part) for part in expr.args]
            if expr.getname() == "sum":
                return sum(low for low, _ in ends), sum(high for _, high in ends)
            rebuilt = tuple(_applied(expr, [pair[side] for pair in ends]) for side in (0, 1))
            return numeric.NPV_MinExpression(rebuilt), numeric.NPV_MaxExpression(rebuilt)
        reach = _REACH * (1 + abs(self._start(expr)))
        return -reach, reach


def _applied(expr: Expr, parts: list[Expr]) -> Expr:
    """The expression's operation on parts that hold no variables."""
    rebuild = _WITHOUT_VARIABLES.get(expr.getname())
    return rebuild(tuple(parts)) if rebuild else pyo.value(expr.create_node_with_local_data(tuple(parts)))


def _users_reaches(model: Model, spans: Mapping[str, Ranges]) -> Iterator[tuple[Component, float]]:
    """The user's variables that shape a stock are dates or amounts of goods, so their size is known."""
    statement = model.metadata.statement.of_one_cycle
    stocks = [stock for key, stock in statement.stocks.items() if key not in statement.notation]
    dates = {time.value for stock in stocks for time in stock[:2]}
    longest = ranges.latest_date(statement, spans)
    for key in statement.reached(part for stock in stocks for part in (*stock[:2], *stock[3:]) if part):
        if key.startswith("variables.") and (variable := model.metadata.variables[key]).is_continuous():
            yield variable, longest if key in dates else max(longest, spans[str(AMOUNT.estimate)].high)


def set_box(model: Model, spans: Mapping[str, Ranges], variables: VariableMetadata | None = None) -> None:
    """Give each variable of the metadata, by default the model's own, its edges and a starting value."""
    variables = variables or model.metadata
    for variable in model.metadata.declared.values():
        if variable.value is None:
            low, high = variable.bounds
            variable.set_value(1.0 if None in (low, high) else (low + high) / 2, skip_validation=True)
    for variable, reach in _users_reaches(model, spans) if spans else ():
        _set_edges(model, variable, -reach, reach)
    finder = _Spans(model, variables, spans)
    for own_variable in sorted(variables.own, key=lambda built_in: built_in.span is None):
        finder.settle(own_variable.variable)


def widen_box(model: Model) -> None:
    """Keep the box around the variables' values, for whoever reformulates the model next."""
    for variable, *edges in list(model.metadata.box):
        value = variable.value
        ends = [
            pyo.value(end) if end is edge and end is not None else math.nan
            for end, edge in zip(declared_bounds(variable), edges, strict=True)
        ]
        if value is not None and (value < ends[0] or value > ends[1]):
            low = value - abs(value) / 2 if value < ends[0] else edges[0]
            _set_edges(model, variable, low, value + abs(value) if value > ends[1] else edges[1])


def is_at_edge(model: Model, variable: Component, within: float) -> bool:
    edges = [
        pyo.value(edge)
        for component, *both in model.metadata.box
        if component is variable
        for edge in both
        if edge is not None
    ]
    return not variable.fixed and any(abs(variable.value - edge) <= within * edge for edge in edges)
