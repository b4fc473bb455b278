"""From Pyomo expressions to the graph. A form that is not listed here is refused."""

import functools
import numbers
from collections.abc import Container
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import logical_expr as logic
from pyomo.core.expr import numeric_expr as numeric
from pyomo.gdp.disjunct import AutoLinkedBinaryVar

from formulations.compiler.graph import CALL, CONSTANT, NUMPY, PRODUCT, SUM, VARIABLE, Graph, Node
from formulations.compiler.kinks import Kinks, comparisons
from formulations.errors import UnsupportedError
from formulations.functions import FUNCTIONS, PHI, POSITIVE, WITH_A_DOMAIN
from formulations.model.metadata import Component, Expr, Metadata, Model

USE_ANOTHER_SOLVER = "use a MINLP solver such as scip"


class Translator:
    """Fixed variables and those in `held` become parameters. Parameters in `zeros` become the constant 0.

    With `frozen`, every parameter becomes its current value. With `sets_indicators`, a disjunct's indicator always
    stays a variable. A case then sets it to a constant, and drops what it switches off, which may not be defined there.
    `held` and `zeros` hold the id() of components, because Pyomo's == builds an expression.
    """

    def __init__(
        self,
        model: Model,
        held: Container[int] = (),
        zeros: Container[int] = (),
        frozen: bool = False,
        kinks: Kinks | None = None,
        sets_indicators: bool = False,
    ) -> None:
        self.graph, self.kinks = Graph(), kinks or Kinks()
        self.parameters: list[Component] = []
        self.variables: list[Component] = []
        self.fixed_variables: list[Component] = []
        # The indicators that are fixed or held, each with the parameter that it must equal.
        self.given_indicators: list[tuple[Component, Node]] = []
        # Whether a user wrote something that can have many peaks.
        self.is_multimodal = self.has_irregular_law = False
        self._held, self._zeros, self._frozen, self._sets_indicators = held, zeros, frozen, sets_indicators
        # The expression is kept with its node, so that its id() is not reused.
        self._seen: dict[int, tuple[Expr, Node]] = {}
        # By id(): the sums that stand for a function, the named expressions that are as we built them, and the
        # variables that are never negative.
        self._special, self._ours, self._positive = {}, set[int](), set[int]()
        # Whether the expression at hand lies within one of ours.
        self._is_ours = False
        # Counts, each with a lower bound that its form implies.
        self.least_counts: list[tuple[Node, Node]] = []
        self._above_zero = set[int]()
        if metadata := getattr(model, "metadata", None):
            self._special = {id(total): call for total, *call in metadata.special}
        if isinstance(metadata, Metadata):
            self.is_multimodal = self.has_irregular_law = metadata.has_irregular_law
            self._positive = {
                id(own_variable.variable) for own_variable in metadata.own if own_variable.scale.is_never_negative
            }
            self._above_zero = {
                id(own_variable.variable) for own_variable in metadata.own if own_variable.scale.is_logarithmic
            }
            written = {id(metadata.formulas.get(key)) for key in metadata.structure.formulas.trees}
            written |= set(map(id, getattr(model.stock.component("factors"), "values", tuple)()))
            self._ours = {
                id(component)
                for component, _, content in metadata.as_shipped
                if getattr(component, "expr", None) is content
            } - written

    def __call__(self, expr: Expr) -> Node:
        if seen := self._seen.get(id(expr)):
            return seen[1]
        if hasattr(expr, "is_expression_type"):
            node = self._operation(expr) if expr.is_expression_type() else self._leaf(expr)
            self._seen[id(expr)] = (expr, node)
            return node
        if isinstance(expr, numbers.Real | np.bool_):
            return self.graph.constant(float(expr))
        if type(expr) in native_types:
            raise UnsupportedError(f"{expr!r} is not a number; an Expression may have been left empty")
        raise UnsupportedError(f"a {type(expr).__name__} cannot be part of an expression")

    def _leaf(self, leaf: Component) -> Node:
        if not leaf.is_variable_type():
            return self._parameter(leaf) if leaf.is_parameter_type() else self.graph.constant(leaf())
        if leaf.is_logical_type() and (binary := leaf.get_associated_binary()) is not None and not leaf.fixed:
            return self(binary)
        if leaf.fixed and id(leaf) not in self._held:
            self.fixed_variables.append(leaf)
        if leaf.fixed or id(leaf) in self._held:
            if not (self._sets_indicators and isinstance(leaf, AutoLinkedBinaryVar)):
                return self._parameter(leaf)
            self.given_indicators.append((leaf, self._parameter(leaf)))
        self.variables.append(leaf)
        return self.graph.variable(len(self.variables) - 1)

    def _parameter(self, leaf: Component) -> Node:
        if id(leaf) in self._zeros or self._frozen:
            return self.graph.constant(leaf.value if self._frozen else 0)
        self.parameters.append(leaf)
        node = self.graph.parameter(len(self.parameters) - 1)
        if id(leaf) in self._held:
            self.graph.held.add(node)
        return node

    def _named(self, expr: Expr) -> Node:
        outer, self._is_ours = self._is_ours, id(expr) in self._ours
        try:
            if id(expr) not in self._special:
                return self(expr.expr)
            function, argument = self._special[id(expr)]
            self.is_multimodal |= function not in PHI
            return self.graph.call(function, self(argument))
        finally:
            self._is_ours = outer

    def _weighted(self, term: Expr) -> tuple[float, Node]:
        if isinstance(term, numeric.ProductExpression) and type(term.args[0]) is float and term.args[0]:
            return term.args[0], self(term.args[1])
        return 1.0, self(term)

    def _operation(self, expr: Expr) -> Node:
        graph = self.graph
        if expr.is_named_expression_type():
            return self._named(expr)
        if isinstance(expr, numeric.ProductExpression):
            # A zero factor spares us the other one, which is often large.
            left = self(expr.args[0])
            return left if graph.constant_value(left) == 0 else graph.product([(1, left), (1, self(expr.args[1]))])
        if isinstance(expr, numeric.SumExpression):
            return graph.sum([self._weighted(term) for term in expr.args])
        if isinstance(expr, logic.BooleanExpression):
            return self._logic(expr, [self(argument) for argument in expr.args])
        if isinstance(expr, numeric.DivisionExpression):
            return graph.product([(1, self(expr.args[0])), (-1, self(expr.args[1]))])
        if isinstance(expr, numeric.NegationExpression):
            return graph.sum([(-1.0, self(expr.args[0]))])
        if isinstance(expr, numeric.Expr_ifExpression):
            return self._conditional(expr)
        built_in = numeric.PowExpression, numeric.UnaryFunctionExpression, numeric.MaxExpression, numeric.MinExpression
        if not isinstance(expr, built_in) or expr.getname() not in NUMPY:
            raise UnsupportedError(
                f"{expr.getname()}() is not supported; write it with Pyomo's own functions, or as a Disjunction"
            )
        return self._function(expr, expr.getname(), list(map(self, expr.args)))

    def _function(self, expr: Expr, name: str, arguments: list[Node]) -> Node:
        """A kink becomes a disjunction. A user's root or logarithm keeps its argument inside its domain."""
        graph = self.graph
        if not any(graph.uses[argument] for argument in arguments):
            return graph.call(name, *arguments)
        if name not in ("pow", *FUNCTIONS):
            node = self(self.kinks.smooth(expr))
            if name == "ceil":
                self._note_least_count(node, arguments[0])
            return node
        is_monomial = name in ("pow", "sqrt") and graph.nodes[arguments[0]][0] in (VARIABLE, PRODUCT)
        self.is_multimodal |= (name in FUNCTIONS and FUNCTIONS[name].is_wave) or not (self._is_ours or is_monomial)
        if not self._is_ours and name in ("pow", *WITH_A_DOMAIN) and not self._is_positive(arguments[0]):
            least = graph.constant(0)
            if name == "pow" and not graph.uses[exponent := arguments[1]]:
                # A whole power is defined below 0 too.
                is_whole = graph.call("at_least", graph.call("floor", exponent), exponent)
                least = graph.call("if", is_whole, graph.constant(-np.inf), least)
            if graph.constant_value(least) != -np.inf and graph.uses[arguments[0]]:
                arguments[0] = graph.call("domain", arguments[0], least)
        return graph.call(name, *arguments)

    def _note_least_count(self, count: Node, amount: Node) -> None:
        """An amount above 0 rounds up to at least 1. A count of 0 would leave an NLP with no inside."""
        graph = self.graph
        offset, terms = graph.terms(amount)
        if offset or len(terms) != 1:
            return
        ((weight, term),) = terms
        factors = graph.nodes[term][2] if graph.nodes[term][0] == PRODUCT else ((1, term),)
        varying = [graph.nodes[factor] for _, factor in factors if graph.uses[factor]]
        if all(kind == VARIABLE and id(self.variables[index]) in self._above_zero for kind, index, _ in varying):
            steady = graph.sum([(weight, graph.product([factor for factor in factors if not graph.uses[factor[1]]]))])
            is_idle = graph.call("at_least", graph.constant(0), steady)
            self.least_counts.append((count, graph.call("if", is_idle, graph.constant(-np.inf), graph.constant(1))))

    def _is_positive(self, node: Node) -> bool:
        kind, value, operands = self.graph.nodes[node]
        if kind == VARIABLE:
            return id(self.variables[value]) in self._positive
        if kind == SUM:
            return value >= 0 and all(
                weight > 0 and (self._is_positive(term) or (value > 0 and self._is_square(term)))
                for weight, term in operands
            )
        if kind == PRODUCT:
            return all(self._is_positive(factor) for _, factor in operands)
        if kind == CALL:
            is_positive = value in FUNCTIONS and FUNCTIONS[value].sign == POSITIVE
            return is_positive or (value in ("pow", "sqrt") and self._is_positive(operands[0][1]))
        return kind == CONSTANT and value > 0

    def _is_square(self, node: Node) -> bool:
        kind, _, operands = self.graph.nodes[node]
        return kind == PRODUCT and all(exponent % 2 == 0 for exponent, _ in operands)

    def _conditional(self, expr: Expr) -> Node:
        """Of Expr_if. It becomes a disjunction only if a variable stands in it."""
        graph, truths = self.graph, []
        for big, small, is_strict in comparisons(expr.args[0]):
            closed = graph.call("at_least", *map(self, (small, big) if is_strict else (big, small)))
            truths.append(graph.sum([(-1.0, closed)], 1.0) if is_strict else closed)
        holds = graph.call("min", *truths)
        if (known := graph.constant_value(holds)) is not None:
            return self(expr.args[1 if known else 2])
        node = graph.call("if", holds, self(expr.args[1]), self(expr.args[2]))
        return self(self.kinks.smooth(expr)) if graph.uses[node] else node

    def _logic(self, expr: Expr, truths: list[Node]) -> Node:
        """Logic on nodes that are 0 or 1."""
        graph = self.graph
        at_least = functools.partial(graph.call, "at_least")

        def count(nodes: list[Node]) -> Node:
            return graph.sum([(1.0, node) for node in nodes])

        def negation(node: Node) -> Node:
            return graph.sum([(-1.0, node)], 1.0)

        def equal(left: Node, right: Node) -> Node:
            return graph.call("min", at_least(left, right), at_least(right, left))

        rules: dict[type, Any] = {
            logic.NotExpression: lambda: negation(truths[0]),
            logic.AndExpression: lambda: graph.call("min", *truths),
            logic.OrExpression: lambda: graph.call("max", *truths),
            logic.ImplicationExpression: lambda: at_least(truths[1], truths[0]),
            logic.EquivalenceExpression: lambda: equal(*truths),
            logic.XorExpression: lambda: negation(equal(*truths)),
            logic.ExactlyExpression: lambda: equal(truths[0], count(truths[1:])),
            logic.AtMostExpression: lambda: at_least(truths[0], count(truths[1:])),
            logic.AtLeastExpression: lambda: at_least(count(truths[1:]), truths[0]),
        }
        if type(expr) not in rules:
            raise UnsupportedError(f"{expr.getname()}() is not supported; write it as a Disjunction")
        return rules[type(expr)]()
