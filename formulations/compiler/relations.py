"""What a model says, in the graph's terms: relations, and choices between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from formulations.compiler.graph import Graph, Node
from formulations.model.metadata import Component
from formulations.tolerances import AS_GOOD_AS_INFINITE, CANCELLED, HELD_ROOM, PARAMETER_ROUNDING


class Relation(NamedTuple):
    """lower <= body <= upper, from the constraint or the variable `source`. The ends hold no variables."""

    source: Component
    body: Node
    lower: Node | None
    upper: Node | None
    # The two times of which the body is the difference, where it compares times.
    times: tuple[Node, Node] | None = None

    @property
    def is_equality(self) -> bool:
        return self.lower is not None and self.lower == self.upper

    def isolated(self, graph: Graph) -> "Relation":
        """The same with only variable terms in its body, so that like bodies are one node."""
        offset, terms = graph.terms(self.body)
        varying = [(weight, term) for weight, term in terms if graph.uses[term]]
        shift = graph.sum([(weight, term) for weight, term in terms if not graph.uses[term]], offset)
        lead = varying[0][0]
        lower, upper = (
            None if end is None else graph.sum([(1 / lead, end), (-1 / lead, shift)])
            for end in (self.lower, self.upper)
        )
        body = graph.sum([(weight / lead, term) for weight, term in varying])
        return Relation(self.source, body, *((lower, upper) if lead > 0 else (upper, lower)))


class CompiledAlternative(NamedTuple):
    disjuncts: tuple[Component, ...] = ()
    relations: tuple[Relation, ...] = ()
    # Variables that it sets, by index.
    values: tuple[tuple[int, float], ...] = ()
    nested: tuple["CompiledChoice", ...] = ()

    @staticmethod
    def joined(parts: Sequence["CompiledAlternative"]) -> "CompiledAlternative":
        return CompiledAlternative(*(sum(fields, ()) for fields in zip(CompiledAlternative(), *parts, strict=True)))


class CompiledChoice(NamedTuple):
    alternatives: tuple[CompiledAlternative, ...]
    # The indicators that are 0, unless the alternative or a choice nested in it sets them.
    flags: int = 0
    # Whether its two alternatives agree at a tie, so that one is enough where the other adds only that.
    is_kink: bool = False


def slack(value: np.ndarray | float) -> np.ndarray:
    return PARAMETER_ROUNDING * np.clip(np.abs(value), 1, AS_GOOD_AS_INFINITE)


class RowValues:
    """Nodes without variables, evaluated for every row."""

    def __init__(self, graph: Graph, parameters: Sequence[np.ndarray], rows: int) -> None:
        self._graph, self._parameters, self.rows = graph, parameters, rows
        self._known: dict[Node, np.ndarray] = {}

    def __call__(self, node: Node) -> np.ndarray:
        if node not in self._known:
            self.matrix([node])
        return self._known[node]

    def matrix(self, nodes: Sequence[Node]) -> np.ndarray:
        """A column for each node."""
        if fresh := [node for node in nodes if node not in self._known]:
            found = self._graph.evaluate(fresh, self._parameters, ())
            self._known.update((node, value + np.zeros(self.rows)) for node, value in zip(fresh, found, strict=True))
        return np.array([self._known[node] for node in nodes]).reshape(len(nodes), self.rows).T

    def with_parameter(self, node: Node, value: float) -> "RowValues":
        parameters = list(self._parameters)
        parameters[self._graph.nodes[node][1]] = np.full(self.rows, value)
        return RowValues(self._graph, parameters, self.rows)

    def room(self, node: Node) -> np.ndarray:
        """How far rounding may have moved the node's value."""
        offset, terms = self._graph.terms(node)
        gross = abs(offset) + sum(np.abs(weight * self(term)) for weight, term in terms)
        share = HELD_ROOM if node in self._graph.held else CANCELLED
        return slack(self(node)) + share * np.minimum(gross, AS_GOOD_AS_INFINITE)

    def ends(self, groups: Sequence[Sequence[Relation]]) -> tuple[np.ndarray, np.ndarray]:
        """The tightest ends of each group, a column each."""
        low, high = np.full((self.rows, len(groups)), -np.inf), np.full((self.rows, len(groups)), np.inf)
        for place, group in enumerate(groups):
            for relation in group:
                if relation.lower is not None:
                    low[:, place] = np.maximum(low[:, place], self(relation.lower))
                if relation.upper is not None:
                    high[:, place] = np.minimum(high[:, place], self(relation.upper))
        return np.where(low < -AS_GOOD_AS_INFINITE, -np.inf, low), np.where(high > AS_GOOD_AS_INFINITE, np.inf, high)

    def hold(self, checks: Sequence[Relation]) -> np.ndarray:
        holds = np.ones(self.rows, dtype=bool)
        for check in checks:
            body, room = self(check.body), self.room(check.body)
            if check.lower is not None:
                holds &= body >= self(check.lower) - room
            if check.upper is not None:
                holds &= body <= self(check.upper) + room
        return holds
