"""Which of the limits that a solution meets exactly decide it, and which are idle."""

from typing import NamedTuple

import numpy as np

from formulations.compiler.relations import Relation, RowValues
from formulations.model.metadata import Component
from formulations.search.batch import Batch, Nlps, with_values
from formulations.search.local import Strategy, solve_locally
from formulations.search.solutions import CaseSolution
from formulations.tolerances import ASTRAY, DECIDING, SAME_OPTIMUM


class LimitSide(NamedTuple):
    """A constraint or a variable's bound."""

    source: Component
    # For a bound on a free variable, whether it is the upper one. Otherwise None.
    is_upper: bool | None = None


class DecidingLimits(NamedTuple):
    deciding: list[LimitSide]
    # The id() of each source of which the solution's NLP can tell whether it decides.
    judged: set[int]


@np.errstate(all="ignore")
def limits_of(solution: CaseSolution, values: RowValues) -> DecidingLimits:
    """A limit decides if it has a multiplier or, where it is on a count, if the next count is better."""
    point, reduced, graph = solution.point, solution.case.reduced, solution.case.problem.graph
    batch, unit, nlp = point.batch, point.unit, point.batch.compiled_nlp
    # What holds whatever the numbers are restricts nothing.
    judged = {id(check.source) for check in reduced.checks if check.body in (check.lower, check.upper)}
    deciding = list[LimitSide]()
    for index in (index for index in solution.case.problem.offsets if index not in reduced.free):
        of_integer = _limits_of_enumerated(solution, values, index)
        deciding, judged = deciding + of_integer.deciding, judged | of_integer.judged
    if not nlp.axes:
        return DecidingLimits(deciding, judged)
    at = nlp.derivatives(point.z[None], batch.data[[unit]], np.zeros((1, len(nlp.rows))))
    is_continuous = ~nlp.is_integer
    moves = is_continuous & (batch.low[unit] < batch.high[unit])
    # For each limit that is met: its relations, its side, its outward normal, and its variable if it is a bound.
    met: list[tuple[list[Relation], int, np.ndarray, Component]] = []
    equations, pinned = [], []
    for place, (body, relations) in enumerate(reduced.rows.items()):
        if any(graph.uses[body] >> index & 1 for index in np.compress(is_continuous, reduced.free).tolist()):
            judged |= {id(relation.source) for relation in relations}
            normal = at.jacobian[0, place]
            ends = {-1: batch.row_low[unit, place], 1: batch.row_high[unit, place]}
            equations += [normal] if nlp.equalities[place] else []
            sides = [side for side, end in ends.items() if abs(at.rows[0, place] - end) <= ASTRAY]
            met += [] if nlp.equalities[place] else [(relations, side, side * normal, None) for side in sides]
    for place, index in enumerate(reduced.free):
        relations, variable = reduced.bounds.get(index, []), solution.case.problem.variables[index].component
        judged |= {id(relation.source) for relation in relations}
        ends = {-1: batch.low[unit, place], 1: batch.high[unit, place]}
        for side in (side for side, end in ends.items() if relations and abs(point.z[place] - end) <= ASTRAY):
            if moves[place]:
                met.append((relations, side, side * np.eye(len(point.z))[place], variable))
            elif is_continuous[place]:
                pinned.append((relations, side, place, variable))
            elif _next_count_is_better(solution, place, side):
                deciding += _tightest(relations, side, values, variable)
    slope = np.nan_to_num(-at.gradient[0] / (abs(solution.value) or 1.0), posinf=1, neginf=-1)
    normals = np.array([normal for _, _, normal, _ in met] + equations).reshape(-1, len(slope))
    normals = np.nan_to_num(normals, posinf=1e100, neginf=-1e100)
    normals = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), DECIDING)
    pushes = _multipliers(normals[:, moves], slope[moves], len(met))
    for (relations, side, _, variable), push in zip(met, pushes, strict=False):
        deciding += _tightest(relations, side, values, variable) if push > DECIDING else []
    # Of two bounds that meet, the one decides towards which the rest of the slope points.
    for relations, side, place, variable in pinned:
        if side * (slope - pushes @ normals)[place] > DECIDING:
            deciding += _tightest(relations, side, values, variable)
    return DecidingLimits(deciding, judged)


def _multipliers(normals: np.ndarray, slope: np.ndarray, inequalities: int) -> np.ndarray:
    """The least that balance the slope, so that limits which say the same share it. Inequalities come first."""
    normals = np.where(np.abs(normals) > DECIDING, normals, 0)
    is_used, found = np.ones(len(normals), dtype=bool), np.zeros(len(normals))
    while is_used.any() and slope.size:
        found = np.linalg.lstsq(normals.T * is_used, slope, rcond=ASTRAY)[0] * is_used
        if found[:inequalities].min(initial=0) >= 0:
            break
        is_used[found[:inequalities].argmin()] = False
    return found


def _is_better(solution: CaseSolution, batch: Batch, unit: int, x: np.ndarray) -> bool:
    """With the whole numbers of x, and the best other decisions near it."""
    whole = batch.compiled_nlp.is_integer
    z = batch.to_z(np.where(whole, np.round(x), x), unit)
    if not np.isfinite(z).all():
        return False
    low, high = (np.where(whole, z, end[unit])[None] for end in (batch.low, batch.high))
    nlp = Nlps(np.array([unit]), z.clip(low, high), low, high)
    value = solve_locally(Strategy(in_batches=True), batch, nlp).value[0]
    return bool(value > solution.value + SAME_OPTIMUM * abs(solution.value))


def _next_count_is_better(solution: CaseSolution, place: int, side: int) -> bool:
    point = solution.point
    x = point.batch.to_x(point.z, point.unit)
    x[place] += side
    return _is_better(solution, point.batch, point.unit, x)


def _limits_of_enumerated(solution: CaseSolution, values: RowValues, index: int) -> DecidingLimits:
    """The bounds of an integer with few values. It is a number in its case, so the next is tried by its offset."""
    point, case, graph = solution.point, solution.case, solution.case.problem.graph
    own = (relation.isolated(graph) for relation in case.relations if graph.uses[relation.body] == 1 << index)
    bounds = [relation for relation in own if relation.body == graph.variable(index)]
    found = DecidingLimits([], {id(bound.source) for bound in bounds})
    checks = [check for check in case.reduced.checks if id(check.source) not in found.judged]
    for side in (-1, 1):
        moved = values.with_parameter(case.problem.value_node(index, 0.0), side)
        is_barred = not moved.hold([bound._replace(body=case.substitute(bound.body)) for bound in bounds])[0]
        beyond = with_values(point.batch, point.unit, moved) if is_barred and moved.hold(checks)[0] else None
        if beyond and _is_better(solution, beyond, 0, point.batch.to_x(point.z, point.unit)):
            found.deciding.extend(_tightest(bounds, side, values, case.problem.variables[index].component))
    return found


def _tightest(relations: list[Relation], side: int, values: RowValues, variable: Component) -> list[LimitSide]:
    ends = [(relation, relation.upper if side > 0 else relation.lower) for relation in relations]
    levels = [(relation.source, side * float(values(end)[0])) for relation, end in ends if end is not None]
    if any(relation.is_equality for relation in relations):
        return []
    tightest = min((level for _, level in levels), default=0.0)
    return [
        LimitSide(source, side > 0 if source is variable else None)
        for source, level in levels
        if level <= tightest + DECIDING * abs(tightest)
    ]
