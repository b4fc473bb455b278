"""Newton's method on many small NLPs at once: sequential quadratic programming with exact Hessians.

It lands Ipopt's answers exactly on their active constraints, where an interior-point method stays beside
them, and it solves the batches of a study. A point counts as solved only if it meets the first- and
second-order conditions.
"""

from typing import NamedTuple

import numpy as np

from formulations.compiler.compiled_nlp import Derivatives
from formulations.search.batch import Batch, Nlps
from formulations.search.step import Step, corrected, curvature_along_limits, quadratic_step, times
from formulations.tolerances import (
    ACCEPTED_VIOLATION,
    ASTRAY,
    FEASIBLE,
    GROSS_VIOLATION,
    NEAR_MISS,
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
# A step that is shorter may be the last one, if it meets the rows but for rounding. Otherwise one more would.
_LAST_STEP, _LAST_VIOLATION = 2e-5, 1e-15
_MOST_SHORTENINGS = 10
# No step may break the constraints by more than this, whatever profit it seems to gain there.
_MOST_VIOLATION = 1.0
# The least curvature that a damped step adds.
_LEAST_DAMPING = 1e-2
# Beside a slope that is so many times the loss, as a root's is near 0, what the other variables could gain is lost.
_SWAMPING_SLOPE = 1e6
# On the ridge towards no trade, the loss stays below this part of a peak's profit.
_FADING_LOSS = 0.05
# What is left to gain is taken to be less than this many times what the slope promises for the next step.
_HOPED_STEPS = 2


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


def _back_on_rows(batch: Batch, nlps: Nlps, step: Step, which: np.ndarray) -> np.ndarray:
    """The points, moved onto the rows that their steps hold active. `which` has their places in `step`."""
    low, high, at_row = batch.row_low[nlps.unit], batch.row_high[nlps.unit], step.at_row[which]
    is_free = step.at_bound[which] == 0
    return corrected(batch, nlps, np.where(at_row > 0, high, low), np.where(at_row < 0, low, high), is_free)


def _damping(at: Derivatives, is_damped: np.ndarray) -> np.ndarray:
    """The curvature to add so that the quadratic model is convex, and its step surely leads downhill."""
    damping = np.zeros(len(is_damped))
    if is_damped.any():
        least = np.linalg.eigvalsh(np.clip(at.hessian[is_damped], -1e100, 1e100))[:, 0]
        damping[is_damped] = _LEAST_DAMPING - 2 * np.minimum(least, 0)
    return damping


def _line_search(
    batch: Batch, here: Nlps, step: Step, trying: np.ndarray, loss: np.ndarray, scale: np.ndarray, violation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the NLPs in `trying`: the part of the step that is taken, and the point that it reaches.

    A step is shortened until it lowers the merit function, which is the loss plus a weight times the violation.
    """
    weight = np.where(step.consistent, 2 * np.abs(step.multipliers).max(axis=1, initial=0) + 0.01, 1e3)
    merit = loss / scale + weight * violation

    def judged(points: Nlps, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, missed = batch.measure(points.unit, points.z)
        is_better = weight[which] * missed - value / scale[which] <= merit[which] + SETTLED_GAIN
        return is_better & (missed <= np.maximum(violation[which], _MOST_VIOLATION)), missed

    size, reached, left = np.zeros(len(loss)), here.z.copy(), trying
    for part in 4.0 ** -np.arange(_MOST_SHORTENINGS):
        if not len(left):
            break
        points = here.take(left)._replace(z=here.z[left] + part * step.move[left])
        is_better, missed = judged(points, left)
        # A straight step leaves a curved constraint, so it gets a second chance from back on it.
        if batch.compiled_nlp.rows and len(bent := np.flatnonzero(~is_better & (missed > violation[left]))):
            points.z[bent] = _back_on_rows(batch, points.take(bent), step, left[bent])
            is_better[bent] = judged(points.take(bent), left[bent])[0]
        size[left[is_better]], reached[left[is_better]] = part, points.z[is_better]
        left = left[~is_better]
    return size[trying], reached[trying]


def _is_the_last(step: Step, length: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Near a peak, each step is the square of the one before, times a constant. So the next one is known to be nil."""
    is_nil = length**3 <= SETTLED_STEP * before**2
    return np.asarray(is_nil & (length < _LAST_STEP) & (step.least_curvature > NEAR_MISS))


def refine(
    batch: Batch,
    nlps: Nlps,
    multipliers: np.ndarray | None = None,
    leave_ridges: bool = False,
    to_beat: np.ndarray | None = None,
) -> Local:
    """With `leave_ridges`, a start that creeps towards no trade is given up once another has reached a profit.

    With `to_beat`, it only looks for higher values: briefly, and while its steps promise enough.
    """
    compiled_nlp, nlps, count = batch.compiled_nlp, nlps._replace(z=nlps.z.copy()), len(nlps.unit)
    unit, z, low, high = nlps
    multipliers = np.zeros((count, len(compiled_nlp.rows))) if multipliers is None else multipliers.copy()
    _first_multipliers(batch, nlps, multipliers)
    # The active set: -1 or 1 for a variable or a row that is held at its low or its high end.
    at_bound = (z >= high) * 1 - ((z <= low) & (low < high))
    at_row = np.where(batch.row_low[unit] == batch.row_high[unit], 1, np.sign(multipliers).astype(int))
    solved, is_damped = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
    least_scale, least_loss, idle = np.zeros(count), np.full(count, np.inf), np.zeros(count, dtype=int)
    # The length of the step before, if that was taken in full.
    full_step, best_profit, live = np.zeros(count), np.zeros(len(batch.low)), np.arange(count)
    largest_loss = np.zeros(count)
    for iteration in range(_MOST_ITERATIONS if to_beat is None else _USUAL_ITERATIONS):
        if not len(live):
            break
        flat = compiled_nlp.second_order(z[live], batch.data[unit[live]], np.ones((len(live), 1)), multipliers[live])
        finite = np.isfinite(flat).all(axis=1)
        live, at = live[finite], compiled_nlp.unpack(flat[finite])
        here = nlps.take(live)

        # The step of the quadratic model, with the loss scaled to about 1. The floor serves an optimum of 0.
        pull = np.abs(at.gradient * (at_bound[live] == 0)).max(axis=1)
        scale = np.maximum(np.abs(at.loss) + pull, least_scale[live]) + 1e-300
        largest_loss[live] = np.maximum(largest_loss[live], np.abs(at.loss))
        is_swamped = pull > _SWAMPING_SLOPE * largest_loss[live]
        least_scale[live], per = scale / 10, scale[:, None]
        at = at._replace(gradient=at.gradient / per, hessian=at.hessian / per[:, :, None])
        room = here.low - here.z, here.high - here.z
        row_room = batch.row_low[here.unit] - at.rows, batch.row_high[here.unit] - at.rows
        damping = _damping(at, is_damped[live])
        step = quadratic_step(at, multipliers[live] / per, room, row_room, at_bound[live], at_row[live], damping)

        # Which points have arrived.
        violation = np.maximum(np.maximum(row_room[0], -row_room[1]), 0).sum(axis=1)
        length, gain = np.abs(step.move).max(axis=1), np.abs((at.gradient * step.move).sum(axis=1))
        stationary = step.settled & (violation <= FEASIBLE) & ((length < SETTLED_STEP) | (gain < SETTLED_GAIN))
        is_short = step.settled & step.consistent & (length < _TRUSTED_STEP)
        is_vertex = is_at_vertex = np.zeros(len(live), dtype=bool)
        if iteration >= _USUAL_ITERATIONS:
            # Where the active limits leave no freedom, they alone give the point, however steep the objective is.
            is_active = step.at_row != 0
            is_vertex = is_short & is_active.any(axis=1) & (is_active.sum(axis=1) == (step.at_bound == 0).sum(axis=1))
            apart = np.abs(np.where(step.at_row > 0, row_room[1], np.where(is_active, row_room[0], 0))).sum(axis=1)
            is_at_vertex = is_vertex & (apart + violation <= FEASIBLE)
        stationary |= is_at_vertex
        is_peak = is_at_vertex | (stationary & (step.least_curvature > -SADDLE_CURVATURE))
        if len(doubtful := np.flatnonzero(stationary & ~is_peak & (step.least_curvature > -NEAR_MISS))):
            is_peak[doubtful] = curvature_along_limits(at, step, doubtful) > -SADDLE_CURVATURE
        solved[live[is_peak & (is_at_vertex | ~is_swamped)]] = True
        if to_beat is not None:
            stationary |= step.settled & (_HOPED_STEPS * gain * scale - at.loss < to_beat[live])

        # Take the steps.
        size = np.where(is_at_vertex | (stationary & (length > _SHORT_STEP)), 0.0, 1.0)
        reached = here.z + size[:, None] * step.move
        if len(near := np.flatnonzero(is_vertex & ~stationary)):
            reached[near] = _back_on_rows(batch, here.take(near)._replace(z=reached[near]), step, near)
        if len(trying := np.flatnonzero(~(is_short & (step.least_curvature > -damping)) & ~stationary & ~is_vertex)):
            size[trying], reached[trying] = _line_search(batch, here, step, trying, at.loss, scale, violation)
        z[live] = np.clip(reached, here.low, here.high)
        is_last = is_short & ~(stationary | is_vertex | is_swamped) & (damping == 0)
        is_last &= _is_the_last(step, length, full_step[live])
        if len(last := live[is_last]):
            is_last[is_last] = solved[last] = batch.measure(unit[last], z[last])[1] <= _LAST_VIOLATION
        full_step[live] = length * (size == 1)
        # A step that led nowhere is tried once more, damped, and leaves the active set as it was.
        is_retried = (size == 0) & ~stationary & (damping == 0)
        is_damped[live] = is_retried | ((damping > 0) & (length < _SHORT_STEP))
        moved = live[~is_retried]
        multipliers[moved] = (step.multipliers * per)[~is_retried]
        at_bound[moved], at_row[moved] = step.at_bound[~is_retried], step.at_row[~is_retried]

        # Which ones to give up.
        has_gained = (violation <= GROSS_VIOLATION) & (at.loss < least_loss[live] - ASTRAY * scale)
        idle[live] = np.where(has_gained, 0, idle[live] + np.isfinite(least_loss[live]))
        least_loss[live[has_gained]] = at.loss[has_gained]
        has_stalled = (size == 0) | (~step.consistent & (size * length < _SHORT_STEP))
        is_stuck = (idle[live] > _MOST_IDLE) | (has_stalled & ~is_retried)
        np.maximum.at(best_profit, here.unit, -at.loss * solved[live])
        if leave_ridges and iteration + 1 >= _USUAL_ITERATIONS:
            is_stuck |= (least_loss[live] >= 0) & (least_loss[live] < _FADING_LOSS * best_profit[here.unit])
        live = live[~stationary & ~is_last & ~is_stuck]
    value, violation = batch.measure(unit, z)
    is_feasible = violation <= ACCEPTED_VIOLATION
    return Local(z, solved & is_feasible, multipliers, np.where(is_feasible, value, -np.inf))
