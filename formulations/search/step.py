"""One step of sequential quadratic programming, for many small NLPs at once."""

from typing import NamedTuple

import numpy as np

from formulations.compiler.compiled_nlp import Derivatives
from formulations.search.batch import Batch, Nlps
from formulations.tolerances import NEAR_MISS, SETTLED_GAIN, SETTLED_STEP

_LONGEST_STEP, _CORRECTIONS = 1.5, 2
# The weight on active rows. It keeps the step defined when they are dependent or contradict each other.
_STIFFNESS = 1e6
# A slope that is less than this part of its row's steepest is lost in rounding.
_FAINTEST = 1e-13


class Step(NamedTuple):
    move: np.ndarray
    multipliers: np.ndarray
    at_bound: np.ndarray
    at_row: np.ndarray
    settled: np.ndarray
    # Whether the linearised constraints can all be met.
    consistent: np.ndarray
    least_curvature: np.ndarray


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("bij,bj->bi", matrices, vectors)


def _stiffness(jacobian: np.ndarray, is_fixed: np.ndarray) -> np.ndarray:
    """For each row. Beside the 1000·k of a branch that fixes k, what is left of T >= 1000·k - 8999.8 is faint."""
    stiffness = np.full(jacobian.shape[:2], _STIFFNESS)
    if not is_fixed.any():
        return stiffness
    slopes = np.abs(jacobian)
    whole, left = np.minimum(slopes.max(axis=2), 1), (slopes * ~is_fixed[:, None, :]).max(axis=2)
    return np.where((left < whole) & (left > _FAINTEST * whole), stiffness * (whole / left) ** 2, stiffness)


def quadratic_step(
    at: Derivatives,
    multipliers: np.ndarray,
    room: tuple[np.ndarray, np.ndarray],
    row_room: tuple[np.ndarray, np.ndarray],
    at_bound: np.ndarray,
    at_row: np.ndarray,
    damping: np.ndarray | float = 0.0,
) -> Step:
    """Solve the quadratic model by guessing its active set (-1 low, +1 high) and correcting the guess.

    `damping` is added to the model's curvature in every direction.
    """
    (down, up), (row_down, row_up) = room, row_room
    is_fixed, is_equality = down == up, row_down == row_up
    transposed, identity = at.jacobian.transpose(0, 2, 1), np.eye(down.shape[1])
    added = np.reshape(damping, (-1, 1, 1)) * identity
    hessian, unmoved, stiffness = at.hessian + added, identity + added, _stiffness(at.jacobian, is_fixed)
    for attempt in range(8):
        active, pinned = at_row != 0, at_bound != 0
        target = np.where(at_row > 0, row_up, np.where(active, row_down, 0))
        matrix = hessian + (transposed * (stiffness * active)[:, None, :]) @ at.jacobian
        slope = at.gradient + times(transposed, active * (multipliers - stiffness * target))
        move = np.where(at_bound > 0, up, np.where(pinned, down, 0))
        free_part = np.where(pinned[:, None, :] | pinned[:, :, None] | ~(np.abs(matrix) < 1e100), unmoved, matrix)
        curvatures, directions = np.linalg.eigh(free_part)
        pull = times(directions.transpose(0, 2, 1), ~pinned * (slope + times(matrix, move)))
        # Without enough curvature, go downhill by the longest step. A pull at rounding level moves nothing.
        safe = np.maximum(np.maximum(curvatures, np.abs(pull) / _LONGEST_STEP), 1e-14)
        move = move - ~pinned * times(directions, pull / safe)

        reached = times(at.jacobian, move)
        shifted = reached + active * multipliers / stiffness
        new_row = np.where(is_equality, 1, (shifted > row_up) * 1 - (shifted < row_down))
        new_row = np.where(~is_equality & (new_row * at_row < 0), 0, new_row)
        stays = is_fixed | (at_bound * (slope + times(matrix, move)) <= SETTLED_GAIN)
        new_bound = np.where(pinned, at_bound * stays, (move > up) * 1 - (move < down))
        settled = (new_row == at_row).all(axis=1) & (new_bound == at_bound).all(axis=1)
        if settled.all() or attempt == 7:
            break
        if attempt >= 2:
            # Changing everything at once can cycle; from here on, release only when nothing is added.
            adds = ((new_row != 0) & ~active).any(axis=1) | ((new_bound != 0) & ~pinned).any(axis=1)
            new_row = np.where(adds[:, None] & active, at_row, new_row)
            new_bound = np.where(adds[:, None] & pinned, at_bound, new_bound)
        at_row, at_bound = new_row, new_bound
    missed = active * (reached - target)
    consistent = (np.abs(missed) < NEAR_MISS).all(axis=1)
    estimate = consistent[:, None] * active * (multipliers + stiffness * missed)
    return Step(
        np.clip(np.where(np.isfinite(move), move, 0), down, up),
        estimate,
        at_bound,
        at_row,
        settled,
        consistent,
        curvatures[:, 0] - damping,
    )


def curvature_along_limits(at: Derivatives, step: Step, which: np.ndarray) -> np.ndarray:
    """The least curvature among the directions that keep each active limit.

    A step's own is a little lower, since it holds the rows by a finite stiffness.
    """
    identity, is_pinned = np.eye(at.hessian.shape[1]), step.at_bound[which] != 0
    normals = np.concatenate(
        [at.jacobian[which] * (step.at_row[which] != 0)[:, :, None], identity * is_pinned[:, :, None]], axis=1
    )
    across = np.linalg.pinv(normals) @ normals
    along = identity - across
    return np.linalg.eigvalsh(along @ at.hessian[which] @ along + across)[:, 0]


def corrected(batch: Batch, nlps: Nlps, row_low: np.ndarray, row_high: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """The points, moved back between these ends of the rows. Along a curved row, a straight step has to be tiny."""
    unit, z, low, high = nlps
    for _ in range(_CORRECTIONS):
        at = batch.compiled_nlp.slopes(z, batch.data[unit])
        ends = np.clip(at.rows, row_low, row_high)
        is_held = (row_low == row_high) | (ends != at.rows)
        slopes = at.jacobian * is_held[:, :, None] * is_free[:, None, :]
        slopes = np.where(np.abs(slopes) < 1e100, slopes, 0)
        squares = slopes @ slopes.transpose(0, 2, 1)
        squares += np.eye(squares.shape[1]) * (SETTLED_STEP * squares.max(axis=(1, 2), keepdims=True) + 1e-300)
        # A row whose large terms cancel is straighter in the model's own scale than in the solver's.
        missed = np.nan_to_num((np.sinh(ends) - np.sinh(at.rows)) / np.cosh(at.rows))
        pulls = np.linalg.solve(squares, missed[..., None])[..., 0]
        z = np.clip(z + np.nan_to_num(times(slopes.transpose(0, 2, 1), pulls)), low, high)
    return z
