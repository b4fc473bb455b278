"""From the search's points back to values of the model's own variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.gdp import Disjunct

from formulations.compiler.case import Case
from formulations.compiler.graph import CALL, VARIABLE, Node, bits
from formulations.model.metadata import Component, Expr, Model
from formulations.result import Status
from formulations.search.peaks import Point
from formulations.tolerances import SNAP


@dataclass(frozen=True)
class Stage:
    """One optimisation of one objective."""

    model: Model
    # Whose profit or cost the goal is: "joint", "buyer" or "vendor". A user's objective has its own name.
    name: str
    goal: Expr
    # -1 if the goal is minus the objective.
    sign: float = 1.0
    is_profit: bool = True
    held: tuple[Component, ...] = ()
    skip: tuple[Component, ...] = ()

    @classmethod
    def of(cls, model: Model, party: str, **rest: Any) -> "Stage":
        """The party seeks its own objective."""
        objective = model.component(model.metadata.statement.goal(party))
        is_cost = model.metadata.structure.objective == "cost"
        return cls(model, party, -objective if is_cost else objective, -1.0 if is_cost else 1.0, **rest)

    @property
    def objective(self) -> str:
        return self.model.metadata.statement.goal(self.name) if self.is_profit else self.name

    def proof(self, bound: float, gap: float, **details: Any) -> dict[str, Any]:
        """An entry of a result's `proof`, from a bound on this stage's goal."""
        is_finite = bool(np.isfinite(gap))
        return {
            "objective": self.objective,
            "upper_bound" if self.sign > 0 else "lower_bound": self.sign * bound if is_finite else None,
            "gap": gap if is_finite else None,
            **details,
        }


@dataclass
class CaseSolution:
    """One case's best policy."""

    point: Point
    # By the id() of each variable and each watched expression.
    values: dict[int, float]
    stage: Stage | None = None
    # The solution of the stage that this one completes.
    earlier: "CaseSolution | None" = None

    def __getitem__(self, component: Component) -> float:
        return self.values[id(component)]

    @property
    def case(self) -> Case:
        return self.point.case

    @property
    def value(self) -> float:
        """Of the goal that was maximised."""
        return self.point.value

    @property
    def first(self) -> "CaseSolution":
        return self.earlier or self

    @property
    def disjuncts(self) -> tuple[Component, ...]:
        return self.case.disjuncts


@dataclass
class Outcome:
    status: Status
    message: str = ""
    # Best first.
    solutions: list[CaseSolution] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    stopped_by: str | None = None
    # The independent outcome that a negotiation starts from.
    baseline: "Outcome | None" = None
    # What was proven of each stage so far. A stage without a bound has None.
    proofs: list[dict[str, Any] | None] = field(default_factory=lambda: [None])
    solver_report: dict[str, Any] | None = None
    # The longest cycle that was allowed, if we had to set one.
    horizon: float | None = None
    # Each case's best point before branching, from which the range that was searched can be sampled.
    relaxed: list[Point] = field(default_factory=list)
    parameters: Sequence[np.ndarray] = ()
    # What the adaptive integration found, once it has been asked.
    verdict: Any = None


def solutions_from(
    parameters: Sequence[np.ndarray], points: Sequence[Point], stage: Stage | None = None
) -> list[CaseSolution]:
    by_case: dict[Case, list[int]] = {}
    for position, point in enumerate(points):
        by_case.setdefault(point.case, []).append(position)
    solutions = {}
    for case, positions in by_case.items():
        group = [points[position] for position in positions]
        rows, units = np.array([point.row for point in group]), np.array([point.unit for point in group])
        x = group[0].batch.to_x(np.array([point.z for point in group]), units)
        columns = values_at(case, [column[rows] for column in parameters], x)
        table = np.array([column + np.zeros(len(group)) for column in columns.values()]).T.tolist()
        for position, point, line in zip(positions, group, table, strict=True):
            solutions[position] = CaseSolution(point, dict(zip(columns, line, strict=True)), stage)
    return [solutions[position] for position in range(len(points))]


def load_values(model: Model, values: Mapping[int, float]) -> None:
    for kind in (pyo.Var, pyo.BooleanVar):
        for variable in model.component_data_objects(kind, descend_into=(pyo.Block, Disjunct)):
            if not variable.fixed and id(variable) in values:
                variable.set_value(
                    values[id(variable)] > 0.5 if kind is pyo.BooleanVar else values[id(variable)], skip_validation=True
                )
    for variable in model.component_data_objects(pyo.BooleanVar, descend_into=(pyo.Block, Disjunct)):
        if id(binary := variable.get_associated_binary()) in values and not variable.fixed:
            variable.set_value(values[id(binary)] > 0.5, skip_validation=True)


def _short(value: np.ndarray) -> np.ndarray:
    """The nearest number of six digits."""
    unit = 10.0 ** (5 - np.floor(np.log10(np.abs(value) + 1e-300)).clip(-15, 5))
    return np.round(value * unit) / unit


def values_at(case: Case, parameters: Sequence[np.ndarray], x: np.ndarray) -> dict[int, np.ndarray]:
    """Every variable and watched expression, given the free variables as the columns of `x`."""
    problem, graph = case.problem, case.problem.graph
    limits: dict[int, list[Node]] = {}
    for relation in case.relations:
        kind, index, _ = graph.nodes[relation.body]
        if kind == VARIABLE:
            limits.setdefault(index, []).extend(end for end in (relation.lower, relation.upper) if end is not None)

    def snap(index: int, value: np.ndarray) -> np.ndarray:
        if problem.variables[index].axis.is_integer:
            return np.round(value)
        is_steady = graph.uses[case.substitute(graph.variable(index))] == 0
        for edge in () if is_steady else (_short(value), *graph.evaluate(limits.get(index, ()), parameters, ())):
            value = np.where(np.abs(value - edge) <= SNAP * np.minimum(np.abs(edge), np.abs(value)), edge, value)
        return value

    free = {index: snap(index, column) for index, column in zip(case.reduced.free, x.T, strict=True)}
    indices = bits(case.mentioned | problem.indicators)
    variables = [case.substitute(graph.variable(index)) for index in indices]
    watched = list(map(case.substitute, problem.watched.values()))
    values = graph.evaluate([*variables, *watched], parameters, free)
    snapped = {
        place: free[place] if place in free else snap(place, value)
        for place, value in zip(indices, values, strict=False)
    }
    values = values[len(indices) :]
    if arguments := _arguments_of_roots(case, parameters, snapped):
        values = graph.evaluate(watched, parameters, free, calls=arguments)
    columns = dict(zip(problem.watched, values, strict=True))
    return columns | {id(problem.variables[index].component): value for index, value in snapped.items()}


def _arguments_of_roots(
    case: Case, parameters: Sequence[np.ndarray], snapped: Mapping[int, np.ndarray]
) -> dict[Node, np.ndarray]:
    """From the variables as they are reported. At the edge of its domain, a root magnifies their rounding."""
    graph, found = case.problem.graph, {}
    for node, _ in graph.schedule(tuple(case.problem.watched.values())) if "domain" in graph.functions else ():
        if graph.nodes[node][:2] == (CALL, "domain") and graph.uses[reduced := case.substitute(node)]:
            rounded = graph.evaluate([node], parameters, snapped)[0]
            found[reduced] = np.where(np.isfinite(rounded), rounded, graph.evaluate([reduced], parameters, snapped)[0])
    return found
