"""Formulas from the model's own expressions. This is how a user's Python code reaches a report."""

import functools
import numbers

import pyomo.core as pyo
from pyomo.core.expr import relational_expr as relational
from pyomo.core.expr.numeric_expr import Expr_ifExpression

from formulations.compiler import edits
from formulations.instance import glossary
from formulations.instance.formula import ONE, ZERO, Node, combine, name, number
from formulations.instance.glossary import Entry
from formulations.model.metadata import Component, Expr, Model

_OPERATORS = {"prod": "*", "mon": "*", "div": "/", "pow": "^"}
_KINDS = {pyo.Var: "Decision", pyo.BooleanVar: "Decision", pyo.Param: "Parameter", pyo.Expression: "Definition"}


def _plus(left: Node, right: Node) -> Node:
    """a + (-b) as a - b."""
    first = right
    while first.kind in ("*", "/"):
        first = first.args[0]
    if first.kind != "neg" and not (first.kind == "number" and first.value < 0):
        return left + right

    def negated(node: Node) -> Node:
        return -node if node is first else combine(node.kind, negated(node.args[0]), node.args[1])

    return left - negated(right)


class Reader:
    """`components` holds the component of each name that a formula may have."""

    def __init__(self, model: Model) -> None:
        metadata = model.metadata
        self._shipped = {id(shipped) for shipped, _, _ in metadata.as_shipped}
        self.components: dict[str, Component] = {}
        self._known: dict[int, Node] = {}
        constants = {key: model.find_component(key) for key in metadata.statement.constants}
        # A fixed price is a key too, and goes by the variable's name.
        for formula_name, component in (metadata.formulas | metadata.quantities() | constants).items():
            self._know(formula_name, component)
        self._users = {id(addition) for addition in edits.additions(model)}
        # What a user's code has added and some formula mentions, in the order of mention.
        self.added: dict[str, Entry] = {}

    def _know(self, key: str, component: Component) -> None:
        self._known[id(component)], self.components[key] = name(key), component

    def _leaf(self, component: Component) -> Node:
        key = component.name
        if id(component) in self._users or id(component) not in self._shipped:
            symbol = glossary.own_symbol(component.local_name.replace("[", "_").replace("]", ""))
            doc = getattr(component, "doc", None)
            is_term = key.startswith(("buyer.costs.", "vendor.costs."))
            if not is_term:
                key = f"python.{key}"
                self.added[key] = Entry(doc or f"{_KINDS.get(component.ctype, 'Component')} {component.name}", symbol)
        self._know(key, component)
        return name(key)

    def __call__(self, expr: Expr) -> Node:
        if isinstance(expr, numbers.Real):
            return number(float(expr))
        if id(expr) in self._known:
            return self._known[id(expr)]
        if not expr.is_expression_type():
            return number(pyo.value(expr)) if expr.is_constant() else self._leaf(expr)
        if expr.is_named_expression_type():
            return self(expr.expr) if id(expr) in self._shipped else self._leaf(expr)
        parts = [self(part) for part in expr.args]
        if isinstance(expr, relational.EqualityExpression):
            return Node("==", *parts)
        if isinstance(expr, relational.InequalityExpression):
            is_floor = parts[0].kind == "number"
            if is_floor:
                return Node(">" if expr.strict else ">=", *reversed(parts))
            return Node("<" if expr.strict else "<=", *parts)
        if isinstance(expr, relational.RangedExpression):
            first, second = ("<" if is_strict else "<=" for is_strict in expr.strict)
            return Node(second, Node(first, *parts[:2]), parts[2])
        kind = "if" if isinstance(expr, Expr_ifExpression) else expr.getname()
        if kind == "sum":
            return functools.reduce(_plus, parts, ZERO)
        if kind == "neg" or (_OPERATORS.get(kind) == "*" and parts[0] == -ONE):
            return -parts[-1]
        return combine(_OPERATORS[kind], *parts) if kind in _OPERATORS else Node(kind, *parts)
