"""The feasibility phase: move each start to the nearest feasible point, or find that its NLP is empty.

Most cases hold no policy, or only a sliver. Local solvers are slow on those and tend to break down, so
they get only what passes here. The method is Gauss-Newton on the rows' violation.
"""

from typing import NamedTuple

import numpy as np

from formulations.compiler.compiled_nlp import Derivatives
from formulations.search.batch import Batch, Nlps
from formulations.search.step import corrected, quadratic_step, times
from formulations.tolerances import ACCEPTED_VIOLATION, FEASIBLE, GROSS_VIOLATION

_MOST_ITERATIONS = 60
# A step that would remove less than this part of the violation shows a minimum of it.
_LEAST_PROGRESS = 1e-3
# A row's end that is so small, as the least outcome of a lognormal law is, cannot be told from 0.
_AS_GOOD_AS_ZERO = 1e-20


class Restored(NamedTuple):
    z: np.ndarray
    # The objective, or minus infinity if the point is not feasible.
    value: np.ndarray
    # Also where the objective is not defined.
    is_empty: np.ndarray
    # The equalities leave no freedom, so there is nothing to optimise.
    is_determined: np.ndarray


def _holds_only_in_the_limit(batch: Batch, unit: np.ndarray, at: Derivatives, is_free: np.ndarray) -> np.ndarray:
    """Whether a violation and its slope fade away together, as that of Q ≤ 0 does while the price grows."""
    low_is_0, high_is_0 = (np.abs(end[unit]) < _AS_GOOD_AS_ZERO for end in (batch.row_low, batch.row_high))
    missed = np.maximum(-at.rows * low_is_0, at.rows * high_is_0)
    slope = np.abs(at.jacobian * is_free[:, None, :]).max(axis=2, initial=0)
    is_faint = (missed < GROSS_VIOLATION) & (slope < GROSS_VIOLATION)
    return (is_faint & (missed > _LEAST_PROGRESS * slope) & (missed * _LEAST_PROGRESS < slope)).any(axis=1)


def _misses(batch: Batch, nlps: Nlps) -> np.ndarray:
    rows = batch.compiled_nlp.values(nlps.z, batch.data[nlps.unit])[:, 1:]
    return np.asarray(np.linalg.norm(batch.missed(rows, nlps.unit), axis=1))


def restore(batch: Batch, nlps: Nlps) -> Restored:
    """A large factor, as in u <= 1e7·z with z = 0, makes a miss too faint to follow. Then u is tried at 0."""
    compiled_nlp, found = batch.compiled_nlp, _nearest_feasible(batch, nlps)
    is_users = np.array([axis.role is None for axis in compiled_nlp.axes], dtype=bool)
    may_be_0 = is_users & (nlps.low == 0) & (found.z > 0)
    if not len(lost := np.flatnonzero((found.value == -np.inf) & may_be_0.any(axis=1))):
        return found
    missed = batch.missed(compiled_nlp.values(found.z[lost], batch.data[nlps.unit[lost]])[:, 1:], nlps.unit[lost])
    is_faint = (missed > 0) & (missed < GROSS_VIOLATION)
    is_set = may_be_0[lost] & (is_faint[:, :, None] & compiled_nlp.enters).any(axis=1)
    if (is_moved := is_set.any(axis=1)).any():
        lost, z = lost[is_moved], np.where(is_set, 0, found.z[lost])[is_moved]
        again = _nearest_feasible(batch, nlps.take(lost)._replace(z=z))
        for old, new in zip(found, again, strict=True):
            old[lost[again.value > -np.inf]] = new[again.value > -np.inf]
    return found


def _nearest_feasible(batch: Batch, nlps: Nlps) -> Restored:
    compiled_nlp, (unit, z, low, high) = batch.compiled_nlp, nlps._replace(z=nlps.z.copy())
    is_equality, is_empty = batch.row_low[unit] == batch.row_high[unit], np.zeros(len(z), dtype=bool)
    value, violation = batch.measure(unit, z)
    live = moved = np.flatnonzero((violation > 0) & bool(compiled_nlp.rows))
    for _ in range(_MOST_ITERATIONS):
        if not len(live):
            break
        at = compiled_nlp.slopes(z[live], batch.data[unit[live]])
        is_empty[live] = _holds_only_in_the_limit(batch, unit[live], at, low[live] < high[live])
        going = (
            (batch.violation(at.rows, unit[live]) > FEASIBLE)
            & np.isfinite(at.jacobian).all(axis=(1, 2))
            & ~is_empty[live]
        )
        live, at = live[going], Derivatives(*(part[going] for part in at))
        if not len(live):
            break
        units, here = unit[live], z[live]
        # Weighed against the rows that are missed. A steep row that holds would keep every step short.
        slopes = np.abs(at.jacobian) * (batch.missed(at.rows, units) > 0)[:, :, None]
        nearness = np.eye(z.shape[1]) * slopes.max(axis=(1, 2)).clip(1e-9, 1)[:, None, None] ** 2
        room, row_room = (
            (low[live] - here, high[live] - here),
            (batch.row_low[units] - at.rows, batch.row_high[units] - at.rows),
        )
        at = at._replace(gradient=np.zeros_like(here), hessian=nearness)
        missed_rows = (row_room[1] < 0) * 1 - (row_room[0] > 0)
        step = quadratic_step(
            at,
            np.zeros_like(at.rows),
            room,
            row_room,
            (room[0] == room[1]) * 1,
            np.where(is_equality[live], 1, missed_rows),
        )
        missed = np.linalg.norm(batch.missed(at.rows, units), axis=1)
        change = times(at.jacobian, step.move)
        hoped = np.linalg.norm(batch.missed(at.rows + change, units), axis=1)
        trying = np.flatnonzero(~step.settled | (hoped < (1 - _LEAST_PROGRESS) * missed))
        is_least = np.ones(len(live), dtype=bool)
        for size in 3.0 ** -np.arange(8):
            if not len(trying):
                break
            tried = nlps.take(live[trying])._replace(z=here[trying] + size * step.move[trying])
            is_better = _misses(batch, tried) < missed[trying] * (1 - _LEAST_PROGRESS)
            if len(bent := np.flatnonzero(~is_better & is_equality[live[trying]].any(axis=1))):
                curved = trying[bent]
                aim, room_of_row = (
                    at.rows[curved] + size * change[curved],
                    np.where(is_equality[live[curved]], 0, np.inf),
                )
                tried.z[bent] = corrected(
                    batch, tried.take(bent), aim - room_of_row, aim + room_of_row, step.at_bound[curved] == 0
                )
                is_better[bent] = _misses(batch, tried.take(bent)) < missed[curved] * (1 - _LEAST_PROGRESS)
            is_least[trying[is_better]], z[live[trying[is_better]]] = False, tried.z[is_better]
            trying = trying[~is_better]
        is_empty[live] = is_least & (batch.violation(at.rows, units) > ACCEPTED_VIOLATION)
        live = live[~is_least]
    if len(moved):
        value[moved], violation[moved] = batch.measure(unit[moved], z[moved])
    is_feasible = (violation <= ACCEPTED_VIOLATION) & ~is_empty
    return Restored(
        z,
        np.where(is_feasible, value, -np.inf),
        is_empty | ~np.isfinite(violation),
        is_feasible & _is_determined(batch, nlps._replace(z=z)),
    )


def _is_determined(batch: Batch, nlps: Nlps) -> np.ndarray:
    is_free, is_equality = nlps.low < nlps.high, batch.row_low[nlps.unit] == batch.row_high[nlps.unit]
    freedom = is_free.sum(axis=1)
    if len(some := np.flatnonzero((freedom > 0) & (freedom <= is_equality.sum(axis=1)))):
        slopes = batch.compiled_nlp.slopes(nlps.z[some], batch.data[nlps.unit[some]]).jacobian
        freedom[some] -= np.linalg.matrix_rank(
            np.nan_to_num(slopes, posinf=0, neginf=0) * is_equality[some, :, None] * is_free[some, None, :],
            GROSS_VIOLATION,
        )
    return freedom == 0
