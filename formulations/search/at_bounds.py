"""Better policies with a user's variable at one of its bounds.

An investment of all or nothing may pay only if the other decisions change with it. A line along the investment holds
those, and so shows no peak there.
"""

import numpy as np

from formulations.search import newton
from formulations.search.batch import Batch, Nlps
from formulations.tolerances import ASTRAY

# More variables go to their bounds only together. One by one, the work would grow with the cube of their number.
_MOST_ONE_BY_ONE = 4


def _moves(batch: Batch, points: Nlps) -> tuple[np.ndarray, np.ndarray]:
    """The place of a point for each move, and a line with the values that it holds. The others are NaN.

    Each variable goes to each of its bounds. Then all of them go to their further bounds at once.
    """
    unit, z, low, high = points
    is_users = np.array([axis.role is None for axis in batch.compiled_nlp.axes], dtype=bool)
    lows = np.where(is_users & ~batch.low_is_ours[unit] & (low < z), low, np.nan)
    highs = np.where(is_users & ~batch.high_is_ours[unit] & (z < high), high, np.nan)
    further = np.where(np.isnan(lows) | (highs - z > z - lows), highs, lows)
    further[(~np.isnan(further)).sum(axis=1) < 2] = np.nan
    groups = np.diag(is_users)[is_users] if is_users.sum() <= _MOST_ONE_BY_ONE else [is_users]
    moves = np.array([further, *(np.where(group, bounds, np.nan) for group in groups for bounds in (lows, highs))])
    move, origin = np.nonzero(~np.isnan(moves).all(axis=2))
    return origin, moves[move, origin]


def higher_points(batch: Batch, points: Nlps, to_beat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those that beat these values once the other variables have followed, each with the place of its origin."""
    origin, moves = _moves(batch, points)
    if not len(origin):
        return origin, moves
    unit, *ranges = points.take(origin)
    held = Nlps(unit, *(np.where(np.isnan(moves), part, moves) for part in ranges))
    clearly_more = (to_beat + ASTRAY * np.abs(to_beat))[origin]
    found = newton.refine(batch, held, to_beat=clearly_more)
    is_higher = (found.value > clearly_more) & batch.is_trusted(unit, found.z)
    return origin[is_higher], found.z[is_higher]
