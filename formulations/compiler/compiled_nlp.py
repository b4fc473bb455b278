"""A case's NLP, compiled once and shared by every case and instance that differs only in numbers.

Local solvers see it scaled: a variable is x = exp(z) or x = unit·sinh(z), and a row is asinh(row/unit).
Both are logarithmic for large values, so that cents and millions are solved alike.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import casadi
import numpy as np

from formulations import deadline
from formulations.compiler.case import Case
from formulations.compiler.graph import CONSTANT, PRODUCT, SUM, VARIABLE, Functions, Graph, Node
from formulations.compiler.symbolic import OF_EXPRESSIONS, as_casadi
from formulations.compiler.variables import Axis

MOST_NLPS = 512
# With its derivatives, an operation takes about 2 kB in CasADi. The oldest NLPs give theirs up beyond so many in all.
_MOST_OPERATIONS_IN_CASADI = 100_000


class Derivatives(NamedTuple):
    """Of the loss, which is minus the objective. The Hessian is that of the Lagrangian."""

    loss: np.ndarray
    rows: np.ndarray
    gradient: np.ndarray
    jacobian: np.ndarray
    hessian: np.ndarray


class Mapped:
    """A CasADi function of one vector, applied to each row of a matrix without conversions."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        self.function = casadi.Function("f", [casadi.vcat(inputs)], [casadi.densify(casadi.vvcat(outputs))])
        self._width = self.function.nnz_out(0)
        self._mapped: dict[int, tuple[Any, Any]] = {}

    def __call__(self, *columns: np.ndarray) -> np.ndarray:
        given = np.ascontiguousarray(np.concatenate(columns, axis=1))
        result = np.empty((len(given), self._width))
        start = 0
        while start < len(given):
            deadline.check()
            size = min(1 << (len(given) - start).bit_length() - 1, 1024)
            if size not in self._mapped:
                self._mapped[size] = self.function.map(size).buffer()
            buffer, run = self._mapped[size]
            buffer.set_arg(0, given[start : start + size].reshape(-1).data)
            buffer.set_res(0, result[start : start + size].reshape(-1).data)
            run()
            start += size
        return result


class CompiledNlp:
    """Its `data` vector holds the coefficients, the variables' units and the rows' units."""

    def __init__(
        self,
        graph: Graph,
        outputs: tuple[Node, ...],
        axes: tuple[Axis, ...],
        equalities: tuple[bool, ...],
        exponents: tuple[Node, ...],
        count: int,
        domains: tuple[tuple[Node, ...], ...],
        rounded: dict[int, Node],
    ) -> None:
        """`domains` has, for each row, the arguments of roots and logarithms that depend on that row alone.

        `rounded` has the place of each variable that is an amount rounded up, with that amount.
        """
        self.exponents, self.domains, self.rounded = exponents, domains, rounded
        self.graph, self.outputs, self.axes, self.equalities, self.coefficient_count = (
            graph,
            outputs,
            axes,
            equalities,
            count,
        )
        self.goal, self.rows = outputs[0], outputs[1:]
        self.is_logarithmic = np.array([axis.is_logarithmic for axis in axes], dtype=bool)
        self.is_integer = np.array([axis.is_integer for axis in axes], dtype=bool)
        self.is_used = np.array(
            [any(graph.uses[node] >> i & 1 for node in outputs) for i in range(len(axes))], dtype=bool
        )
        self.operations = sum(len(graph.nodes[node][2]) for node, _ in graph.schedule(outputs))
        # Solver objects that are costly to make, kept by whoever makes them.
        self.cache: dict[Any, Any] = {}

    @cached_property
    def enters(self) -> np.ndarray:
        """A line for each row: whether each variable enters it."""
        found = [self.graph.uses[node] >> place & 1 for node in self.rows for place in range(len(self.axes))]
        return np.array(found, dtype=bool).reshape(len(self.rows), len(self.axes))

    @cached_property
    def rows_with_rounding(self) -> list[int]:
        """The inequalities that a rounded variable enters. They include the two that tie it to its amount."""
        rows = np.flatnonzero(self.enters[:, list(self.rounded)].any(axis=1)).tolist()
        return [row for row in rows if not self.equalities[row]]

    def on_row(self, row: int) -> "CompiledNlp":
        """With the row as an equality. The arguments that depend on it are then further coefficients."""
        if (key := ("on_row", row)) not in self.cache:
            graph, count = self.graph, self.coefficient_count
            copies = {node: graph.parameter(place) for place, node in enumerate(self.domains[row], count)}
            for node, _ in graph.schedule((*self.outputs, *self.exponents, *self.rounded.values())):
                kind, value, operands = graph.nodes[node]
                if node not in copies:
                    inner = [(weight, copies[operand]) for weight, operand in operands]
                    copies[node] = graph.rebuild(kind, value, inner) if operands else node
            outputs, exponents, *domains = (
                tuple(map(copies.__getitem__, nodes)) for nodes in (self.outputs, self.exponents, *self.domains)
            )
            equalities = tuple(is_equality or place == row for place, is_equality in enumerate(self.equalities))
            domains[row], count = (), count + len(domains[row])
            rounded = {place: copies[amount] for place, amount in self.rounded.items()}
            self.cache[key] = CompiledNlp(
                graph, outputs, self.axes, equalities, exponents, count, tuple(domains), rounded
            )
        return self.cache[key]

    def variables(self, z: Sequence[Any], data: Sequence[Any], functions: Functions) -> list[Any]:
        """x, in the arithmetic of `z`."""
        return [
            functions["exp"](value) if axis.is_logarithmic else data[at] * functions["sinh"](value)
            for at, (value, axis) in enumerate(zip(z, self.axes, strict=True), self.coefficient_count)
        ]

    @cached_property
    def symbols(self) -> tuple[Any, Any, Any, Any]:
        """z, data, the loss and the scaled rows, in CasADi."""
        _make_room_in_casadi(self)
        z, first_row = casadi.SX.sym("z", len(self.axes)), self.coefficient_count + len(self.axes)
        data = casadi.SX.sym("data", first_row + len(self.rows))
        numbers = data.elements()
        x = self.variables(z.elements(), numbers, OF_EXPRESSIONS)
        goal, *rows = as_casadi(self.graph, self.outputs, numbers, x)
        return z, data, -goal, casadi.asinh(casadi.vertcat(casadi.SX(0, 1), *rows) / data[first_row:, 0])

    @cached_property
    def values(self) -> Mapped:
        """(z, data) to the loss and the scaled rows."""
        z, data, loss, rows = self.symbols
        return Mapped([z, data], [loss, rows])

    @cached_property
    def second_order(self) -> Mapped:
        """(z, data, the loss's weight, multipliers) to the parts of `Derivatives`, in one vector."""
        z, data, loss, rows = self.symbols
        weights = casadi.SX.sym("weights", 1 + len(self.rows))
        both = casadi.vertcat(loss, rows)
        # One forward sweep for each variable gives the Jacobian and the Hessian together.
        lagrangian_slopes = casadi.gradient(casadi.dot(weights, both), z)
        slopes = casadi.jacobian(casadi.vertcat(both, lagrangian_slopes), z, {"allow_reverse": False})
        return Mapped([z, data, weights], [both, slopes.T])

    @cached_property
    def _first_order(self) -> Mapped:
        z, data, _, rows = self.symbols
        return Mapped([z, data], [rows, casadi.jacobian(rows, z).T])

    def leave_casadi(self) -> None:
        """Free its memory there. What is needed again is made again."""
        self.cache.clear()
        for made in ("symbols", "values", "second_order", "_first_order"):
            vars(self).pop(made, None)

    def slopes(self, z: np.ndarray, data: np.ndarray) -> Derivatives:
        """Only the rows and their Jacobian."""
        flat, count, none = self._first_order(z, data), len(self.rows), np.zeros(len(z))
        return Derivatives(none, flat[:, :count], none, flat[:, count:].reshape(len(z), count, len(self.axes)), none)

    def unpack(self, flat: np.ndarray) -> Derivatives:
        size, count, outputs = len(self.axes), len(flat), len(self.outputs)
        slopes = flat[:, outputs : outputs * (1 + size)].reshape(count, outputs, size)
        hessian = flat[:, outputs * (1 + size) :].reshape(count, size, size)
        return Derivatives(flat[:, 0], flat[:, 1:outputs], slopes[:, 0], slopes[:, 1:], hessian)

    def derivatives(self, z: np.ndarray, data: np.ndarray, multipliers: np.ndarray) -> Derivatives:
        return self.unpack(self.second_order(z, data, np.ones((len(z), 1)), multipliers))


_compiled_nlps: dict[Any, CompiledNlp] = {}
_compiled: WeakKeyDictionary[Case, tuple[CompiledNlp, list[Node]]] = WeakKeyDictionary()
# The NLPs that CasADi holds, oldest first, with their operations.
_in_casadi: WeakKeyDictionary[CompiledNlp, int] = WeakKeyDictionary()


def _make_room_in_casadi(newcomer: CompiledNlp) -> None:
    while _in_casadi and sum(_in_casadi.values()) + newcomer.operations > _MOST_OPERATIONS_IN_CASADI:
        del _in_casadi[oldest := next(iter(_in_casadi))]
        oldest.leave_casadi()
    _in_casadi[newcomer] = newcomer.operations


def compile_case(case: Case) -> tuple[CompiledNlp, list[Node]]:
    """The case's compiled NLP, and the expressions in the model's parameters that give its coefficients."""
    if case not in _compiled:
        _compiled[case] = _compile(case)
    return _compiled[case]


def _compile(case: Case) -> tuple[CompiledNlp, list[Node]]:
    source, target, reduced = case.problem.graph, Graph(), case.reduced
    coefficients: list[Node] = []
    copies = {source.variable(index): target.variable(place) for place, index in enumerate(reduced.free)}

    one = source.constant(1)

    @cache
    def split(node: Node) -> tuple[Node, Node]:
        """The node as a factor without variables and a factor with them."""
        kind, _, operands = source.nodes[node]
        if not source.uses[node]:
            return node, one
        if kind != PRODUCT or all(source.uses[factor] for _, factor in operands):
            return one, node
        return (
            source.product([factor for factor in operands if not source.uses[factor[1]]]),
            source.product([factor for factor in operands if source.uses[factor[1]]]),
        )

    def weighted(factors: list[tuple[float, Node]], varying: Node) -> tuple[float, Node]:
        if len(factors) == 1 and factors[0][1] == one:
            return factors[0][0], copy(varying)
        return 1.0, target.product([(1, copy(source.sum(factors))), (1, copy(varying))])

    def copy(node: Node) -> Node:
        if node in copies:
            return copies[node]
        kind, value, operands = source.nodes[node]
        if kind == CONSTANT:
            result = target.constant(value)
        elif not source.uses[node]:
            result = target.parameter(len(coefficients))
            coefficients.append(node)
        elif kind == SUM:
            alike: dict[Node, list[tuple[float, Node]]] = {one: [(value, one)]} if value else {}
            for weight, term in operands:
                steady, varying = split(term)
                alike.setdefault(varying, []).append((weight, steady))
            ordered = [varying for _, varying in source.in_order(dict.fromkeys(alike, 1))]
            result = target.sum([weighted(alike[part], part) for part in ordered])
        elif kind == PRODUCT and (parts := split(node))[1] != node:
            result = target.product([(1, copy(parts[0])), (1, copy(parts[1]))])
        else:
            assert kind != VARIABLE
            result = target.rebuild(kind, value, [(weight, copy(operand)) for weight, operand in operands])
        copies[node] = result
        return result

    outputs = tuple(map(copy, (reduced.goal, *reduced.rows)))
    axes = tuple(case.problem.variables[index].axis for index in reduced.free)
    equalities = tuple(any(relation.is_equality for relation in group) for group in reduced.rows.values())
    exponents = tuple(
        dict.fromkeys(copy(node) for node in map(case.substitute, case.problem.exponents) if source.uses[node])
    )
    domains = tuple(tuple(map(copy, reduced.domains.get(body, ()))) for body in reduced.rows)
    places = {source.variable(index): place for place, index in enumerate(reduced.free)}
    rounded = {places[whole]: copy(case.substitute(amount)) for whole, amount in case.problem.rounded.items()}
    signature = (tuple(target.nodes), outputs, axes, equalities, exponents, domains, tuple(rounded.items()))
    compiled_nlp = _compiled_nlps.get(signature)
    if compiled_nlp is None:
        if len(_compiled_nlps) >= MOST_NLPS:
            _compiled_nlps.clear()
        compiled_nlp = _compiled_nlps[signature] = CompiledNlp(
            target, outputs, axes, equalities, exponents, len(coefficients), domains, rounded
        )
    return compiled_nlp, coefficients
