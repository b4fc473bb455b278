"""The cases that can occur: a tree of the choices, grown only where the parameters' values let it.

Most choices compare two times. The gaps between them are tracked, so that a
combination such as T <= a, a <= b and b < T is dropped before anything is compiled for it.
"""

from collections.abc import Container, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from formulations import deadline
from formulations.compiler.case import Case, eliminate
from formulations.compiler.graph import Node, Substitution, bits
from formulations.compiler.problem import MOST_CASES, Problem
from formulations.compiler.relations import CompiledAlternative, CompiledChoice, Relation, RowValues
from formulations.compiler.translate import USE_ANOTHER_SOLVER
from formulations.errors import TooManyCasesError
from formulations.model.metadata import Component, Expr
from formulations.order import Gaps
from formulations.tolerances import TIE_BREAK

_MOST_BRANCHES = 30 * MOST_CASES
_MOST_TIMES = 128


class _Edge(NamedTuple):
    """later - earlier <= most, for two times by their numbers. Time 0 is the number 0."""

    later: int
    earlier: int
    most: Node


class _Branch:
    def __init__(
        self,
        tree: "CaseTree",
        parent: "_Branch | None",
        number: int,
        taken: CompiledAlternative,
        choice: CompiledChoice,
    ) -> None:
        problem, graph = tree.problem, tree.problem.graph
        self._tree, flags = tree, choice.flags
        # The strict side of a kink may as well hold its tie, where the other side is not needed.
        self._tie = 1.5 * TIE_BREAK * (choice.is_kink and number == 1)
        self.path: tuple[int, ...] = (*parent.path, number) if parent else ()
        self.disjuncts: tuple[Component, ...] = (parent.disjuncts if parent else ()) + taken.disjuncts
        self.pending: tuple[CompiledChoice, ...] = taken.nested + (parent.pending[1:] if parent else ())
        self.substitute: Substitution = Substitution(graph, parent.substitute if parent else None)
        before = self.substitute.defined
        for inner in taken.nested:
            flags &= ~inner.flags
        for index, value in (dict.fromkeys(bits(flags), 0.0) | dict(taken.values)).items():
            self.substitute.define(index, problem.value_node(index, value))
        remaining = eliminate(problem, self.substitute, taken.relations, tree.keep) if parent else list(taken.relations)
        fresh = self.substitute.defined & ~before
        settled = [relation for relation in tree.on_choices if graph.uses[relation.body] & fresh]
        self.checks: list[Relation] = []
        # Each relation with its readings as a limit on the gap between two times. A reading has an edge for each end.
        self._readings: list[tuple[Relation, list[list[_Edge]]]] = []
        for relation in (*remaining, *settled):
            times = relation.times and (self.substitute(relation.times[0]), self.substitute(relation.times[1]))
            applied = relation._replace(body=self.substitute(relation.body), times=times)
            # Where a kink is not in force, its sides are 0, and only one of its alternatives is left.
            if not graph.uses[in_full := self.substitute(tree.with_guards(relation.body))]:
                self.checks.append(applied._replace(body=in_full))
            if graph.uses[applied.body] and not any(relation is known for known in settled):
                self._readings.append((relation, tree.readings(applied)))
        self._inherited: tuple[Relation, ...] = parent.relations if parent else ()
        self.relations: tuple[Relation, ...] = ()

    def is_implied(self, gaps: Gaps, values: RowValues) -> np.ndarray:
        """The rows in which the choices so far already put its two sides in order."""
        found = np.zeros(values.rows, dtype=bool)
        for edges in self._readings[0][1] if len(self._readings) == 1 else ():
            if len(edges) == 1:
                later, earlier, most = edges[0]
                found |= gaps.most(earlier, later)[1:] <= values(most) + self._tie
        return found

    def _always_holds(self, edge: _Edge, gaps: Gaps) -> bool:
        most = self._tree.problem.graph.constant_value(edge.most)
        return most is not None and gaps.most(edge.earlier, edge.later)[0] <= most + self._tie < np.inf

    def tighten(self, gaps: Gaps, alive: np.ndarray, values: RowValues) -> Gaps:
        """Add the edges, and clear `alive` where they close a negative cycle.

        The first instance in `gaps` holds what is true for any parameters. A relation that follows from it is dropped.
        """
        graph, kept = self._tree.problem.graph, []
        for relation, readings in self._readings:
            # Judged before any edge is added, or one reading could seem to follow from the other.
            is_implied = any(all(self._always_holds(edge, gaps) for edge in edges) for edges in readings if edges)
            for later, earlier, most in (edge for edges in readings for edge in edges):
                if not self._always_holds(_Edge(later, earlier, most), gaps):
                    steady = graph.constant_value(most)
                    length = np.concatenate([[np.inf if steady is None else steady], values(most)])
                    alive &= gaps.most(later, earlier)[1:] + length[1:] >= -values.room(most)
                    gaps = gaps.with_limit(earlier, later, length)
            kept += [] if is_implied or not self.path else [relation]
        self.relations = (*self._inherited, *kept)
        return gaps

    @cached_property
    def children(self) -> list["_Branch"]:
        choice = self.pending[0]
        return [
            _Branch(self._tree, self, number, alternative, choice)
            for number, alternative in enumerate(choice.alternatives)
        ]

    @cached_property
    def case(self) -> Case:
        return Case(self._tree.problem, self.path, self.disjuncts, self.relations, self.substitute, self._tree.keep)


class CaseTree:
    """`order` holds pairs x <= y that the model's equations imply. Equalities in `keep` define no variable."""

    def __init__(self, problem: Problem, order: list[tuple[Expr, Expr]], keep: Container[int] = ()) -> None:
        self.problem, self.order, self.keep, graph = problem, order, keep, problem.graph
        # Trees that are derived from this one, kept by whoever derives them.
        self.cache: dict[object, CaseTree] = {}
        self._places = {graph.constant(0): 0}
        self.with_guards = Substitution(graph)
        eliminate(problem, self.with_guards, problem.guarded_equations(), keep)
        discrete = problem.indicators | sum(
            1 << i for i, variable in enumerate(problem.variables) if variable.axis.is_integer
        )
        self.on_choices = [relation for relation in problem.relations if not graph.uses[relation.body] & ~discrete]
        self.on_choices += [relation for index in bits(discrete) for relation in problem.bounds[index]]
        facts = [relation for relation in problem.relations if not graph.uses[relation.body]]
        for index, (component, axis, *_) in enumerate(problem.variables):
            if axis.scale.has_thresholds:
                facts += problem.bounds[index]
            if axis.scale.is_period:
                facts.append(Relation(component, graph.variable(index), graph.constant(2 * TIE_BREAK), None))
        for earlier, later in order:
            times = problem.translate(later), problem.translate(earlier)
            lead = graph.sum([(1.0, times[0]), (-1.0, times[1])])
            facts += [Relation(None, lead, graph.constant(0), None, times)] if graph.uses[lead] else []
        self._root = _Branch(
            self,
            None,
            0,
            CompiledAlternative(relations=tuple(facts), nested=tuple(problem.choices)),
            CompiledChoice(()),
        )

    def readings(self, relation: Relation) -> list[list[_Edge]]:
        """One from its body alone and, where that differs, one from the two times that it compares.

        The body of t1/3 <= 2·t1/3 says only that t1 is not negative, and nothing of the order of those two times.
        """
        graph = self.problem.graph
        _, body, lower, upper, _ = relation.isolated(graph)
        terms = graph.terms(body)[1]
        pair = (terms[0][1], terms[1][1]) if len(terms) == 2 and terms[1][0] == -1 else (body, graph.constant(0))
        found = [self._edges(pair, lower, upper)]
        if relation.times:
            (first, ahead), (second, behind) = map(graph.varying_and_steady, relation.times)
            lower, upper = (
                None if end is None else graph.sum([(1.0, end), (-1.0, ahead), (1.0, behind)])
                for end in (relation.lower, relation.upper)
            )
            found += [] if {first, second} == set(pair) else [self._edges((first, second), lower, upper)]
        return found

    def _edges(self, pair: tuple[Node, Node], lower: Node | None, upper: Node | None) -> list[_Edge]:
        graph = self.problem.graph
        if len(self._places) >= _MOST_TIMES and not all(node in self._places for node in pair):
            return []
        first, second = (self._places.setdefault(node, len(self._places)) for node in pair)
        from_below = [] if lower is None else [_Edge(second, first, graph.sum([(-1.0, lower)]))]
        return from_below + ([] if upper is None else [_Edge(first, second, upper)])

    def cases(self, values: RowValues) -> Iterator[tuple[Case, np.ndarray]]:
        """Each case in order, with the rows in which it is not plainly empty."""
        pending = [(self._root, Gaps.unknown(values.rows + 1), np.ones(values.rows, dtype=bool))]
        found = visited = 0
        while pending:
            deadline.check()
            branch, gaps, alive = pending.pop()
            alive = alive & values.hold(branch.checks)
            if alive.any():
                gaps = branch.tighten(gaps, alive, values)
            if not alive.any():
                continue
            found, visited = found + (not branch.pending), visited + 1
            if found > MOST_CASES or visited > _MOST_BRANCHES:
                raise TooManyCasesError(
                    f"the model has more than the limit of {MOST_CASES:,} cases; {USE_ANOTHER_SOLVER}"
                )
            if branch.pending and branch.pending[0].is_kink:
                first, second = branch.children
                needs_second = ~first.is_implied(gaps, values)
                pending += [
                    (second, gaps, alive & needs_second),
                    (first, gaps, alive & ~(needs_second & second.is_implied(gaps, values))),
                ]
            elif branch.pending:
                pending += [(child, gaps, alive) for child in branch.children[::-1]]
            else:
                yield branch.case, alive
