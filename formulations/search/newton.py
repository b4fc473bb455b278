"""Newton's method on many small NLPs at once: sequential quadratic programming with exact Hessians.

It lands Ipopt's answers exactly on their active constraints, where an interior-point method stays beside
them, and it solves the batches of a study. A point counts as solved only if it meets the first- and
second-order conditions.
"""

from typing import NamedTuple

import numpy as np

from formulations.search.batch import Batch, Nlps
from formulations.search.step import corrected, quadratic_step, times
from formulations.tolerances import (
    ACCEPTED_VIOLATION,
    ASTRAY,
    FEASIBLE,
    GROSS_VIOLATION,
    SADDLE_CURVATURE,
    SETTLED_GAIN,
    SETTLED_STEP,
)

_USUAL_ITERATIONS, _MOST_ITERATIONS = 8, 70
# So many iterations without a better feasible point show that it goes round in circles.
_MOST_IDLE = 16
# Within this length, Newton's full step is right even when the merit function rises a little.
_TRUSTED_STEP = 0.02
# A longer step that gains nothing runs along a flat direction, and is not taken.
_SHORT_STEP = 1e-6
# On the ridge towards no trade, the loss stays below this part of a peak's profit.
_FADING_LOSS = 0.05


class Local(NamedTuple):
    z: np.ndarray
    solved: np.ndarray
    multipliers: np.ndarray
    # The objective, or minus infinity where the point is not feasible.
    value: np.ndarray


def _first_multipliers(batch: Batch, nlps: Nlps, multipliers: np.ndarray) -> None:
    """Estimate those of the equalities where none are known. Without them, the first Hessian misleads."""
    is_equality = batch.row_low[nlps.unit] == batch.row_high[nlps.unit]
    if not len(some := np.flatnonzero(is_equality.any(axis=1) & ~multipliers.any(axis=1))):
        return
    at = batch.compiled_nlp.derivatives(nlps.z[some], batch.data[nlps.unit[some]], multipliers[some])
    is_inside = ((nlps.low < nlps.z) & (nlps.z < nlps.high))[some]
    slopes = at.jacobian * is_equality[some, :, None] * is_inside[:, None, :]
    slopes = np.where(np.abs(slopes) < 1e100, slopes, 0)
    found = -times(np.linalg.pinv(slopes.transpose(0, 2, 1), GROSS_VIOLATION), at.gradient * is_inside)
    multipliers[some] = np.where(np.isfinite(found), found, 0) * is_equality[some]


def _back_on_rows(batch: Batch, nlps: Nlps, at_row: np.ndarray, at_bound: np.ndarray) -> np.ndarray:
    low, high = batch.row_low[nlps.unit], batch.row_high[nlps.unit]
    return corrected(batch, nlps, np.where(at_row > 0, high, low), np.where(at_row < 0, low, high), at_bound == 0)


def refine(batch: Batch, nlps: Nlps, multipliers: np.ndarray | None = None, leave_ridges: bool = False) -> Local:
    """With `leave_ridges`, a start that creeps towards no trade is given up once another has reached a profit."""
    compiled_nlp, (unit, z, low, high) = batch.compiled_nlp, nlps._replace(z=nlps.z.copy())
    solved = np.zeros(len(z), dtype=bool)
    multipliers = np.zeros((len(z), len(compiled_nlp.rows))) if multipliers is None else multipliers.copy()
    _first_multipliers(batch, nlps, multipliers)
    at_bound = (z >= high) * 1 - ((z <= low) & (low < high))
    at_row = np.where(batch.row_low[unit] == batch.row_high[unit], 1, np.sign(multipliers).astype(int))
    least_scale, live = np.zeros(len(z)), np.arange(len(z))
    best, idle = np.full(len(z), np.inf), np.zeros(len(z), dtype=int)
    profit = np.zeros(len(batch.low))
    for iteration in range(_MOST_ITERATIONS):
        if not len(live):
            break
        flat = compiled_nlp.second_order(z[live], batch.data[unit[live]], np.ones((len(live), 1)), multipliers[live])
        finite = np.isfinite(flat).all(axis=1)
        live, at = live[finite], compiled_nlp.unpack(flat[finite])
        here, units = z[live], unit[live]
        # The floor serves an objective whose optimum is 0.
        pull = np.abs(at.gradient * (at_bound[live] == 0)).max(axis=1)
        scale = np.maximum(np.abs(at.loss) + pull, least_scale[live]) + 1e-300
        least_scale[live] = scale / 10
        per = scale[:, None]
        at = at._replace(gradient=at.gradient / per, hessian=at.hessian / per[:, :, None])
        room, row_room = (
            (low[live] - here, high[live] - here),
            (batch.row_low[units] - at.rows, batch.row_high[units] - at.rows),
        )
        step = quadratic_step(at, multipliers[live] / per, room, row_room, at_bound[live], at_row[live])
        violation, length = batch.violation(at.rows, units), np.abs(step.move).max(axis=1)
        gain = np.abs((at.gradient * step.move).sum(axis=1))
        stationary = step.settled & (violation <= FEASIBLE) & ((length < SETTLED_STEP) | (gain < SETTLED_GAIN))
        # Where the active limits leave no freedom, they alone give the point, however steep the objective is there.
        is_active = step.at_row != 0
        is_vertex = step.settled & step.consistent & (is_active.sum(axis=1) == (step.at_bound == 0).sum(axis=1))
        is_vertex &= is_active.any(axis=1) & (length < _TRUSTED_STEP) & (iteration >= _USUAL_ITERATIONS)
        apart = np.abs(np.where(step.at_row > 0, row_room[1], np.where(is_active, row_room[0], 0))).sum(axis=1)
        is_there = is_vertex & (apart + violation <= FEASIBLE)
        stationary |= is_there
        solved[live[is_there | (stationary & (step.least_curvature > -SADDLE_CURVATURE))]] = True

        trusted = step.settled & step.consistent & (step.least_curvature > 0) & (length < _TRUSTED_STEP)
        weight = np.where(step.consistent, 2 * np.abs(step.multipliers).max(axis=1, initial=0) + 0.01, 1e3)
        merit = at.loss / scale + weight * violation
        size = np.where(is_there | (stationary & (length > _SHORT_STEP)), 0.0, 1.0)
        reached = here + size[:, None] * step.move
        if len(own := np.flatnonzero(is_vertex & ~stationary)):
            some = Nlps(units[own], reached[own], low[live[own]], high[live[own]])
            reached[own] = _back_on_rows(batch, some, step.at_row[own], step.at_bound[own])
        trying = np.flatnonzero(~trusted & ~stationary & ~is_vertex)
        for _ in range(10):
            if not len(trying):
                break
            some = Nlps(
                units[trying],
                here[trying] + size[trying, None] * step.move[trying],
                low[live[trying]],
                high[live[trying]],
            )
            value, missed = batch.measure(some.unit, some.z)
            is_better = weight[trying] * missed - value / scale[trying] <= merit[trying] + SETTLED_GAIN
            if len(bent := np.flatnonzero(~is_better & (missed > violation[trying]) & bool(compiled_nlp.rows))):
                own = trying[bent]
                some.z[bent] = _back_on_rows(batch, some.take(bent), step.at_row[own], step.at_bound[own])
                value, missed = batch.measure(some.unit[bent], some.z[bent])
                is_better[bent] = weight[own] * missed - value / scale[own] <= merit[own] + SETTLED_GAIN
            reached[trying], trying = some.z, trying[~is_better]
            size[trying] /= 4
        size[trying], reached[trying] = 0, here[trying]

        gains = (violation <= GROSS_VIOLATION) & (at.loss < best[live] - ASTRAY * scale)
        best[live], idle[live] = (
            np.where(gains, at.loss, best[live]),
            np.where(gains, 0, idle[live] + np.isfinite(best[live])),
        )
        stuck = (idle[live] > _MOST_IDLE) | (size == 0) | (~step.consistent & (size * length < _SHORT_STEP))
        np.maximum.at(profit, units, -at.loss * solved[live])
        if leave_ridges and iteration + 1 >= _USUAL_ITERATIONS:
            stuck |= (best[live] >= 0) & (best[live] < _FADING_LOSS * profit[units])
        z[live] = np.clip(reached, low[live], high[live])
        multipliers[live], at_bound[live], at_row[live] = step.multipliers * per, step.at_bound, step.at_row
        live = live[~stationary & ~stuck]
    value, violation = batch.measure(unit, z)
    is_feasible = violation <= ACCEPTED_VIOLATION
    return Local(z, solved & is_feasible, multipliers, np.where(is_feasible, value, -np.inf))
