"""Points far from the guess, or near a limit that only the search has set."""

import math

import numpy as np

from formulations.search.batch import Batch
from formulations.tolerances import ACCEPTED_VIOLATION

# A feasible objective above this has left every economic scale behind.
EXPLODED = 1e40
# On the logarithmic scale: within a factor of 100 of one of our limits, and a factor of 300 from the guess.
_NEAR_LIMIT, REMOTE = math.log(100), math.log(300)


def directions(batch: Batch, unit: np.ndarray | int, z: np.ndarray, value: np.ndarray | float) -> np.ndarray:
    """For each variable, 1 or -1 if it has run up or down towards a limit of our own choosing, and otherwise 0."""
    is_huge = (np.asarray(value) >= EXPLODED)[..., None] & (z > batch.guess[unit])
    up = batch.high_is_ours[unit] & ((z > batch.high[unit] - _NEAR_LIMIT) | is_huge)
    down = batch.low_is_ours[unit] & (z < batch.low[unit] + _NEAR_LIMIT)
    return up * 1 - (down & ~up)


def is_remote(batch: Batch, unit: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Whether a point is hundreds of times above or below the guess."""
    return np.asarray(((np.abs(z - batch.guess[unit]) > REMOTE) & batch.compiled_nlp.is_logarithmic).any(axis=1))


def is_infeasible_start(batch: Batch, unit: np.ndarray, z: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Whether a point is remote, and not feasible. Solvers take long over such a start, and fail."""
    return np.asarray((value == -np.inf) & is_remote(batch, unit, z))


def without_feigned_profit(
    batch: Batch, unit: np.ndarray, z: np.ndarray, value: np.ndarray, violation: np.ndarray | float = 0.0
) -> np.ndarray:
    """The values, with a loss in place of each profit that only a demand just below 0 brings.

    At the price that leaves no demand, rounding can make it negative, and decay over a long cycle magnifies that into a
    profit. A price that is lower by a little more than the rounding then shows a still larger loss.
    """
    is_price = np.array([axis.scale.fades_trade for axis in batch.compiled_nlp.axes], dtype=bool)
    if not is_price.any() or not (value > 0).any():
        return value
    step = 10 * ACCEPTED_VIOLATION + np.reshape(violation, (-1, 1))
    cheaper = batch.measure(unit, z - step * is_price)[0]
    return np.where((value > 0) & (cheaper < -value), cheaper, value)
