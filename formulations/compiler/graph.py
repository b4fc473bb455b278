"""A graph of expressions in which equal expressions are one node.

Sums and products are kept in a normal form, so that x - x, 0·x and x/x vanish when a case fixes a
variable. One graph evaluates on NumPy arrays, CasADi symbols, Pyomo variables and Taylor models.
"""

import functools
import heapq
import operator
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from formulations import deadline, special
from formulations.functions import FUNCTIONS
from formulations.tolerances import BINDS, CANCELLED, PARAMETER_ROUNDING

CONSTANT, PARAMETER, VARIABLE, SUM, PRODUCT, CALL = range(6)

Node = int
Functions = Mapping[str, Callable[..., Any]]


# From this many terms on, a sum goes to the arithmetic's own "sum", if it has one.
_LONG_SUM = 5
_NODES_BETWEEN_CHECKS = 64
NUMPY: Functions = {
    **{name: function.numpy for name, function in FUNCTIONS.items()},
    "pow": np.power,
    # domain(x, least) is x, where a root or a logarithm needs x >= least. Each case gets that as a constraint.
    "domain": lambda x, least: np.where(x >= least - PARAMETER_ROUNDING, np.maximum(x, least), np.nan),
    # These serve parameters and logic only: they have no derivative.
    "abs": np.abs,
    "floor": special.floor,
    "ceil": special.ceil,
    "max": lambda *values: functools.reduce(np.maximum, values),
    "min": lambda *values: functools.reduce(np.minimum, values),
    "at_least": lambda left, right: np.greater_equal(left, right - BINDS * np.abs(right)) * 1.0,
    "if": lambda condition, then, otherwise: np.where(condition, then, otherwise),
}


@np.errstate(all="ignore")
def _power(base: float, exponent: int) -> float:
    return float(np.float64(base) ** exponent)


def _added(first: float, second: float) -> float:
    """What is left by rounding alone is 0, so that an interval from 1 to 190/150 - 40/150 has no length."""
    return 0.0 if abs(first + second) < CANCELLED * abs(first) else first + second


class Graph:
    def __init__(self) -> None:
        # (kind, value, operands). An operand is (coefficient or exponent, node).
        self.nodes: list[tuple[int, Any, tuple[tuple[Any, Node], ...]]] = []
        # One bit for each variable that a node depends on.
        self.uses: list[int] = []
        # The nodes that depend on a value held from an earlier stage.
        self.held: set[Node] = set()
        # Operands are ordered by content, not by age, so rounding does not depend on earlier work.
        self._order: list[tuple[int, int, int]] = []
        self._known: dict[Any, Node] = {}
        # The functions that are applied to variables anywhere.
        self.functions: set[str] = set()
        self._schedules: dict[tuple[Node, ...], list[tuple[Node, list[Node]]]] = {}

    def _node(self, kind: int, value: Any, operands: tuple[tuple[Any, Node], ...] = ()) -> Node:
        key = (kind, value, operands)
        node = self._known.get(key)
        if node is None:
            if len(self.nodes) % _NODES_BETWEEN_CHECKS == 0:
                deadline.check()
            node = self._known[key] = len(self.nodes)
            uses, order = 1 << value if kind == VARIABLE else 0, self._order
            form = exact = hash((kind, zlib.crc32(value.encode()) if kind == CALL else value))
            for weight, operand in operands:
                operand_uses, operand_form, operand_exact = order[operand]
                uses |= operand_uses
                form, exact = hash((form, weight, operand_form)), hash((exact, weight, operand_exact))
            if self.held and not self.held.isdisjoint(operand for _, operand in operands):
                self.held.add(node)
            self.nodes.append(key)
            self.uses.append(uses)
            self._order.append((uses, form if uses else 0, exact))
        return node

    def in_order(self, weights: Mapping[Node, Any]) -> tuple[tuple[Any, Node], ...]:
        nodes = sorted(weights, key=self._order.__getitem__)
        return tuple([(weight, node) for node in nodes if (weight := weights[node])])

    def constant(self, value: float) -> Node:
        return self._node(CONSTANT, float(value))

    def parameter(self, index: int) -> Node:
        return self._node(PARAMETER, index)

    def variable(self, index: int) -> Node:
        return self._node(VARIABLE, index)

    def constant_value(self, node: Node) -> float | None:
        kind, value, _ = self.nodes[node]
        return value if kind == CONSTANT else None

    def sum(self, terms: Iterable[tuple[float, Node]], offset: float = 0.0) -> Node:
        weights: dict[Node, float] = {}
        for weight, node in terms:
            kind, value, operands = self.nodes[node]
            if kind in (CONSTANT, SUM):
                offset = _added(offset, weight * value)
                for inner_weight, inner in operands:
                    share = weight * inner_weight
                    weights[inner] = _added(weights[inner], share) if inner in weights else share
            else:
                weights[node] = _added(weights[node], weight) if node in weights else weight
        operands = self.in_order(weights)
        if not operands:
            return self.constant(offset)
        if len(operands) == 1 and operands[0][0] == 1 and not offset:
            return operands[0][1]
        return self._node(SUM, offset, operands)

    def product(self, factors: Iterable[tuple[int, Node]]) -> Node:
        scale, exponents = 1.0, dict[Node, int]()
        for exponent, node in factors:
            kind, value, operands = self.nodes[node]
            if kind == CONSTANT:
                # An interval of no length contributes nothing, even where its integrand is not defined.
                if not value and exponent > 0:
                    return self.constant(0)
                scale *= value if exponent == 1 else _power(value, exponent)
                continue
            if kind == SUM and len(operands) == 1 and not value:
                scale *= operands[0][0] ** exponent
                node = operands[0][1]
                kind, _, operands = self.nodes[node]
            for inner_exponent, inner in operands if kind == PRODUCT else ((1, node),):
                exponents[inner] = exponents.get(inner, 0) + exponent * inner_exponent
        operands = self.in_order(exponents)
        if not operands or not scale:
            return self.constant(scale)
        node = operands[0][1] if len(operands) == 1 and operands[0][0] == 1 else self._node(PRODUCT, 0, operands)
        return node if scale == 1 else self.sum([(scale, node)])

    def call(self, name: str, *arguments: Node) -> Node:
        values = [self.constant_value(argument) for argument in arguments]
        if None not in values:
            with np.errstate(all="ignore"):
                return self.constant(NUMPY[name](*values))
        if name == "pow" and values[1] is not None and values[1].is_integer() and abs(values[1]) <= 16:
            return self.product([(int(values[1]), arguments[0])])
        if self.uses[node := self._node(CALL, name, tuple((1, argument) for argument in arguments))]:
            self.functions.add(name)
        return node

    def terms(self, node: Node) -> tuple[float, tuple[tuple[float, Node], ...]]:
        """Any node as an offset and weighted terms."""
        kind, value, operands = self.nodes[node]
        return (value, operands) if kind in (CONSTANT, SUM) else (0.0, ((1.0, node),))

    def varying_and_steady(self, node: Node) -> tuple[Node, Node]:
        """The node as the sum of its terms with variables, and of those without."""
        offset, terms = self.terms(node)
        varying = self.sum([(weight, term) for weight, term in terms if self.uses[term]])
        return varying, self.sum([(weight, term) for weight, term in terms if not self.uses[term]], offset)

    def rebuild(self, kind: int, value: Any, operands: Sequence[tuple[Any, Node]]) -> Node:
        if kind == SUM:
            return self.sum(operands, value)
        return self.product(operands) if kind == PRODUCT else self.call(value, *(node for _, node in operands))

    def schedule(self, outputs: tuple[Node, ...]) -> list[tuple[Node, list[Node]]]:
        """The nodes to compute, in order, each with the nodes that are not needed after it."""
        if outputs not in self._schedules:
            # An operand is older than its readers, so going back in time meets its last reader first.
            needed, steps = set(outputs), list[tuple[Node, list[Node]]]()
            waiting = [-node for node in needed]
            heapq.heapify(waiting)
            while waiting:
                steps.append((node := -heapq.heappop(waiting), released := []))
                for _, operand in self.nodes[node][2]:
                    if operand not in needed:
                        needed.add(operand)
                        released.append(operand)
                        heapq.heappush(waiting, -operand)
            self._schedules[outputs] = steps[::-1]
        return self._schedules[outputs]

    def evaluate(
        self,
        outputs: Iterable[Node],
        parameters: Any,
        variables: Any,
        functions: Functions = NUMPY,
        calls: Mapping[Node, Any] | None = None,
    ) -> list[Any]:
        """The outputs' values, in whatever arithmetic the inputs have. `calls` has those of some calls."""
        outputs, fused_sum = tuple(outputs), functions.get("sum")
        values: dict[Node, Any] = {}
        for node, released in self.schedule(outputs):
            kind, value, operands = self.nodes[node]
            if node % _NODES_BETWEEN_CHECKS == 0:
                deadline.check()
            if kind == SUM and fused_sum and len(operands) >= _LONG_SUM:
                result = fused_sum(
                    value, [weight for weight, _ in operands], [values[operand] for _, operand in operands]
                )
            elif kind == SUM:
                result = value or None
                for weight, operand in operands:
                    term = values[operand]
                    if result is None:
                        result = term if weight == 1 else weight * term
                    else:
                        result = result - term if weight == -1 else result + (term if weight == 1 else weight * term)
            elif kind == PRODUCT:
                result = None
                for exponent, operand in operands:
                    factor = values[operand] if abs(exponent) == 1 else values[operand] ** abs(exponent)
                    if exponent < 0:
                        result = (1.0 if result is None else result) / factor
                    else:
                        result = factor if result is None else result * factor
            elif calls and node in calls:
                result = calls[node]
            elif kind == CALL:
                result = functions[value](*(values[operand] for _, operand in operands))
            else:
                result = value if kind == CONSTANT else (parameters if kind == PARAMETER else variables)[value]
            values[node] = result
            for operand in released:
                del values[operand]
        return [values[node] for node in outputs]


class Substitution:
    """Definitions of variables, applied to any node. Later definitions reach into earlier ones."""

    def __init__(self, graph: Graph, earlier: "Substitution | None" = None) -> None:
        self.graph = graph
        self.defined: int = earlier.defined if earlier else 0
        self._replaced: dict[Node, Node] = dict(earlier._replaced) if earlier else {}

    def define(self, index: int, node: Node) -> None:
        self._replaced[self.graph.variable(index)] = node
        self.defined |= 1 << index

    def __call__(self, node: Node) -> Node:
        if not self.graph.uses[node] & self.defined:
            return node
        if node in self._replaced:
            result = self(self._replaced[node])
        else:
            kind, value, operands = self.graph.nodes[node]
            result = self.graph.rebuild(kind, value, self._operands(kind, operands))
        self._replaced[node] = result
        return result

    def _operands(self, kind: int, operands: tuple[tuple[Any, Node], ...]) -> list[tuple[Any, Node]]:
        if kind != PRODUCT:
            return [(weight, self(operand)) for weight, operand in operands]
        # Older nodes are smaller, and a factor that has become 0 spares us the others.
        done = []
        for weight, operand in sorted(operands, key=operator.itemgetter(1)):
            done.append((weight, self(operand)))
            if weight > 0 and self.graph.constant_value(done[-1][1]) == 0:
                return done[-1:]
        return done


def bits(mask: int) -> list[int]:
    return [index for index in range(mask.bit_length()) if mask >> index & 1]
