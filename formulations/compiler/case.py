"""One case of a GDP, reduced to its few free variables.

An equality that defines a variable is used to eliminate it. What remains is a small NLP.
"""

import math
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from functools import cached_property

from formulations.compiler.graph import CALL, PRODUCT, VARIABLE, Node, Substitution, bits
from formulations.compiler.problem import Problem
from formulations.compiler.relations import Relation
from formulations.errors import UnsupportedError
from formulations.functions import FUNCTIONS
from formulations.model.metadata import Component
from formulations.statement.decisions import Role
from formulations.tolerances import DOMAIN_MARGIN

# These add no constraint. Where one has a limited domain, a "domain" call around its argument does.
_PLAIN_CALLS = {"pow", *FUNCTIONS}


@dataclass
class Reduced:
    goal: Node
    # Decisions first and integers last.
    free: list[int]
    # Relations between parameters alone.
    checks: list[Relation] = field(default_factory=list)
    # The other relations, grouped by body. A body that is one variable makes them its bounds.
    rows: dict[Node, list[Relation]] = field(default_factory=dict)
    bounds: dict[int, list[Relation]] = field(default_factory=dict)
    # For a row's body, the arguments of roots and logarithms that depend on it alone.
    domains: dict[Node, list[Node]] = field(default_factory=dict)


def eliminate(
    problem: Problem, substitute: Substitution, relations: Iterable[Relation], keep: Container[int]
) -> list[Relation]:
    """Use each equality that can define a variable, unless its source is in `keep`. Returns the other relations."""
    graph, left = problem.graph, []
    for relation in relations:
        candidates = []
        if relation.lower is not None and relation.is_equality and id(relation.source) not in keep:
            residual = graph.sum([(1.0, substitute(relation.body)), (-1.0, relation.lower)])
            for weight, term in graph.terms(residual)[1]:
                kind, index, _ = graph.nodes[term]
                if kind != VARIABLE or (axis := problem.variables[index].axis).is_integer or axis.is_decision:
                    continue
                definition = graph.sum([(-1 / weight, residual), (1.0, term)])
                # An implicit variable is a better coordinate than whatever would define it.
                if not graph.uses[definition] & (-1 if axis.role is Role.IMPLICIT else 1 << index):
                    age = problem.age.get(id(problem.variables[index].component), 0)
                    candidates.append((axis.role is None, age, index, definition))
        if candidates:
            substitute.define(*min(candidates)[2:])
        else:
            left.append(relation)
    return left


class Case:
    def __init__(
        self,
        problem: Problem,
        path: tuple[int, ...],
        disjuncts: tuple[Component, ...],
        relations: tuple[Relation, ...],
        substitute: Substitution,
        keep: Container[int],
    ) -> None:
        """`path` numbers the alternatives taken, and `relations` are those of theirs that `substitute` leaves."""
        self.problem, self.path, self.disjuncts = problem, path, disjuncts
        self._relations, self._keep = relations, keep
        self.substitute = Substitution(problem.graph, substitute)
        uses = problem.graph.uses
        self.mentioned = uses[problem.goal] | substitute.defined
        for node in (*problem.watched.values(), *(relation.body for relation in (*relations, *problem.relations))):
            self.mentioned |= uses[node]
        for index in bits(substitute.defined & ~problem.indicators):
            self.mentioned |= uses[substitute(problem.graph.variable(index))]

    @cached_property
    def relations(self) -> list[Relation]:
        """All that remain after the elimination, before it is applied to them."""
        problem = self.problem
        # A disjunct's equality may have to wait for a variable that another choice sets.
        left = eliminate(problem, self.substitute, [*problem.relations, *self._relations], self._keep)
        return left + [bound for index in bits(self.mentioned) for bound in problem.bounds[index]]

    @cached_property
    def reduced(self) -> Reduced:
        problem, graph = self.problem, self.problem.graph
        relations = [relation._replace(body=self.substitute(relation.body)) for relation in self.relations]

        def place(index: int) -> tuple[object, ...]:
            axis = problem.variables[index].axis
            return (
                axis.scale.has_one_peak,
                axis.scale.main_rank if axis.scale.is_main else math.inf,
                (axis.role or Role.DERIVED).value,
                axis.is_integer,
                problem.age.get(id(problem.variables[index].component), 0) * -1,
                index,
            )

        reduced = Reduced(
            self.substitute(problem.goal), sorted(bits(self.mentioned & ~self.substitute.defined), key=place)
        )
        domains = self._domains([Relation(None, reduced.goal, None, None), *relations])
        for argument, inside in domains.items():
            if graph.uses[argument]:
                reduced.domains.setdefault(inside.isolated(graph).body, []).append(argument)
        for relation in (*relations, *domains.values()):
            if not graph.uses[relation.body]:
                reduced.checks.append(relation)
                continue
            relation = self._without_positive_factors(relation.isolated(graph))
            kind, index, _ = graph.nodes[relation.body]
            group = (
                reduced.bounds.setdefault(index, []) if kind == VARIABLE else reduced.rows.setdefault(relation.body, [])
            )
            group.append(relation)
        return reduced

    def _without_positive_factors(self, relation: Relation) -> Relation:
        """s·T >= 0 is a bound on s. As a row beside that bound, it would make the NLP degenerate."""
        graph, variables = self.problem.graph, self.problem.variables
        kind, _, factors = graph.nodes[relation.body]
        if kind != PRODUCT or {relation.lower, relation.upper} - {None, graph.constant(0)}:
            return relation
        others = [
            (power, node)
            for power, node in factors
            if graph.nodes[node][0] != VARIABLE or not variables[graph.nodes[node][1]].axis.is_logarithmic
        ]
        body = graph.product(others)
        return relation._replace(body=body).isolated(graph) if graph.uses[body] else relation

    def _domains(self, relations: list[Relation]) -> dict[Node, Relation]:
        """Keeps the arguments of roots and logarithms where those are defined."""
        graph, variables, found = self.problem.graph, self.problem.variables, {}
        for relation in () if graph.functions <= _PLAIN_CALLS else relations:
            for node, _ in graph.schedule((relation.body,)) if graph.uses[relation.body] else ():
                kind, name, operands = graph.nodes[node]
                if (kind, name) == (CALL, "domain"):
                    (_, inner), (_, least) = operands
                    if not all(variables[index].axis.is_integer for index in bits(graph.uses[inner])):
                        shift = graph.varying_and_steady(inner)[1]
                        least = graph.sum([(1.0, least), (DOMAIN_MARGIN, graph.call("abs", shift))])
                    found[node] = Relation(self.problem.model, inner, least, None)
                elif kind == CALL and graph.uses[node] and name not in _PLAIN_CALLS:
                    raise UnsupportedError(
                        f"{relation.source.name}: logic can count only Boolean variables and numbers"
                    )
        return found
