"""The optimality conditions of one case's best policy, with its whole numbers and its binding limits kept."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi
import numpy as np
import pyomo.core as pyo

from formulations.compiler.graph import Node
from formulations.compiler.symbolic import CASADI
from formulations.model.metadata import Component
from formulations.search.solutions import CaseSolution
from formulations.tolerances import BINDS, SADDLE_CURVATURE, STATIONARY, TIE

FUNCTIONS = {
    **CASADI,
    "abs": casadi.fabs,
    "floor": casadi.floor,
    "ceil": casadi.ceil,
    "max": lambda *values: casadi.mmax(casadi.vertcat(*values)),
    "min": lambda *values: casadi.mmin(casadi.vertcat(*values)),
    "at_least": lambda left, right: casadi.SX(left) >= right,
    "if": lambda *parts: casadi.if_else(*map(casadi.SX, parts)),
}


class _Binding(NamedTuple):
    source: Component
    residual: Node
    size: float
    # Of its multiplier: 1 for a floor, -1 for a cap, and 0 for an equality, which may have either.
    sign: int


def _multipliers(rows: np.ndarray, pushed: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With the limits that are kept. Where a cap meets a floor, the one that is pressed against has the whole price."""
    is_kept = np.ones(len(rows), dtype=bool)
    while True:
        found = np.zeros(len(rows))
        found[is_kept] = np.linalg.lstsq(rows[is_kept].T, pushed, rcond=None)[0]
        if (found * signs >= -STATIONARY).all() or np.linalg.matrix_rank(rows[is_kept]) == is_kept.sum():
            return found, is_kept
        is_kept[(found * signs).argmin()] = False


class Conditions:
    """Derivatives in the continuous variables, each relative to its own size, and then in the inputs.

    `slopes` has a line for each output, and `rows` one for each binding limit, relative to its size.
    `curvature` is the derivative of the Lagrangian's gradient, relative to the goal.
    """

    def __init__(self, solution: CaseSolution, given: Mapping[int, float], outputs: Mapping[Any, Node]) -> None:
        case, problem, graph, point = solution.case, solution.case.problem, solution.case.problem.graph, solution.point
        found = point.batch.to_x(point.z, point.unit).tolist()
        self._free = free = {
            index: round(x) if problem.variables[index].axis.is_integer else x
            for index, x in zip(case.reduced.free, found, strict=True)
        }
        self.moving = moving = [index for index in free if not problem.variables[index].axis.is_integer]
        self.values = np.array([free[index] for index in moving])
        self.units = np.where(self.values, np.abs(self.values), 1.0)
        self.inputs = problem.translate.parameters
        numbers = [
            np.float64(given[id(variable)] if id(variable) in given else pyo.value(variable))
            for variable in self.inputs
        ]
        binding = self._binding(solution, numbers)

        z, theta = casadi.SX.sym("z", len(moving)), casadi.SX.sym("theta", len(self.inputs))
        x = free | {
            index: free[index] + unit * step
            for index, unit, step in zip(moving, self.units.tolist(), z.elements(), strict=True)
        }
        nodes = [*map(case.substitute, (problem.goal, *outputs.values())), *(limit.residual for limit in binding)]
        values = casadi.vertcat(casadi.SX(0, 1), *graph.evaluate(nodes, theta.elements(), x, FUNCTIONS))
        weights, both = casadi.SX.sym("weights", values.numel()), casadi.vertcat(z, theta)
        slopes = casadi.jacobian(values, both)
        stationarity = casadi.mtimes(slopes[:, : len(moving)].T, weights)
        derivatives = casadi.Function("f", [both, weights], [slopes, casadi.jacobian(stationarity, both)])

        at, count, size = np.concatenate([np.zeros(len(moving)), numbers]), 1 + len(outputs), len(moving)
        first = derivatives(at, 0)[0].full()
        self.scale, self.slopes = abs(solution.value) or 1.0, first[:count]
        sizes, signs = (np.array([getattr(limit, part) for limit in binding]) for part in ("size", "sign"))
        rows = first[count:] / sizes[:, None]
        multipliers, is_kept = _multipliers(rows[:, :size], -first[0, :size] / self.scale, signs)
        lagrangian = np.concatenate([[1 / self.scale], np.zeros(count - 1), multipliers / sizes])
        self.curvature = derivatives(at, lagrangian)[1].full()
        self.rows, self.sizes, self.multipliers = rows[is_kept], sizes[is_kept], multipliers[is_kept]
        self.limits = [(limit.source, limit.sign < 0) for limit in itertools.compress(binding, is_kept)]

    def _binding(self, solution: CaseSolution, numbers: list[np.float64]) -> list[_Binding]:
        case, graph, found = solution.case, solution.case.problem.graph, []
        for relation in case.relations:
            body = case.substitute(relation.body)
            if not any(graph.uses[body] >> index & 1 for index in self.moving):
                continue
            for is_upper, end in enumerate((relation.lower, None if relation.is_equality else relation.upper)):
                if end is not None:
                    terms = graph.terms(body)[1]
                    value, edge, *parts = graph.evaluate([body, end, *(term for _, term in terms)], numbers, self._free)
                    size = max(
                        abs(edge), sum(abs(weight * part) for (weight, _), part in zip(terms, parts, strict=True))
                    )
                    residual = graph.sum([(1.0, body), (-1.0, end)])
                    if (relation.is_equality or abs(value - edge) <= BINDS * size < np.inf) and graph.uses[residual]:
                        sign = 0 if relation.is_equality else -1 if is_upper else 1
                        found.append(_Binding(relation.source, residual, size or 1.0, sign))
        return found


class Evidence(NamedTuple):
    """In the model's own units, for the goal as a maximum."""

    variables: list[Component]
    values: list[float]
    gradient: list[float]
    # The gradient of the Lagrangian.
    residual: list[float]
    limits: list[tuple[Component, bool]]
    multipliers: list[float]
    # Of the Lagrangian's Hessian, on an orthonormal basis of the directions that the limits leave free.
    eigenvalues: list[float]
    is_strict: bool


def _null_space(matrix: np.ndarray) -> np.ndarray:
    _, sizes, directions = np.linalg.svd(matrix)
    return directions[int((sizes > np.sqrt(TIE) * sizes.max(initial=0)).sum()) :].T


@np.errstate(all="ignore")
def evidence_for(solution: CaseSolution) -> Evidence:
    """The solution's solution must be loaded into its model."""
    found = Conditions(solution, {}, {})
    size, units = len(found.moving), found.units
    rows, gradient, hessian = found.rows[:, :size], found.slopes[0, :size], found.curvature[:, :size]
    residual = gradient / found.scale + found.multipliers @ rows
    free = _null_space(rows) if len(rows) else np.eye(size)
    # Signs are judged in relative units, where rounding is of one size. They are the same in any units.
    is_peak = bool((np.linalg.eigvalsh(free.T @ hessian @ free) < -SADDLE_CURVATURE).all())
    basis = np.linalg.qr(units[:, None] * free)[0] / units[:, None]
    return Evidence(
        [solution.case.problem.variables[index].component for index in found.moving],
        found.values.tolist(),
        (gradient / units).tolist(),
        (found.scale * residual / units).tolist(),
        found.limits,
        (-found.scale * found.multipliers / found.sizes).tolist(),
        np.linalg.eigvalsh(found.scale * basis.T @ hessian @ basis).tolist(),
        is_peak and bool((np.abs(residual) <= STATIONARY).all()),
    )
