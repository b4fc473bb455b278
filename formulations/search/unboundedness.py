"""Whether a point near one of our own limits shows that the objective has no maximum."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formulations.search.local import Strategy, directions, solve_locally
from formulations.search.peaks import Point
from formulations.search.scan import EXPLODED
from formulations.tolerances import ASTRAY, SAME_OPTIMUM, TIE

_BEYOND = math.log(10)
# The other variables get this much more room, so that they can follow a ridge.
_FOLLOWING = math.log(1e6)


class Finding(NamedTuple):
    point: Point
    # Each variable, by its place, along which the objective was seen to rise beyond our limit, with its direction.
    rising: list[tuple[int, int]]
    # One that stops at our limit without such evidence.
    cut_off: int | None = None


def _best_with(strategy: Strategy, point: Point, place: int, z: float) -> tuple[float, np.ndarray]:
    """The best value with one variable held at z."""
    batch, nlps = point.batch, point.alone()
    nlps.low[0] -= _FOLLOWING * (batch.low_is_ours[point.unit] & (point.low == batch.low[point.unit]))
    nlps.high[0] += _FOLLOWING * (batch.high_is_ours[point.unit] & (point.high == batch.high[point.unit]))
    if batch.compiled_nlp.is_integer[place]:
        z = batch.to_z(np.round(batch.to_x(np.full_like(point.z, z), point.unit)), point.unit)[place]
    nlps.z[0, place] = nlps.low[0, place] = nlps.high[0, place] = z
    ends = solve_locally(replace(strategy, in_batches=True), batch, nlps)
    return float(ends.value[0]), ends.z[0]


def examine(strategy: Strategy, point: Point) -> Finding:
    batch, unit, rising, cut_off = point.batch, point.unit, [], None
    ways = directions(batch, unit, point.z, point.value)
    if point.value >= EXPLODED:
        return Finding(point, [(place, 1) for place in np.flatnonzero(ways > 0).tolist()])
    for place in np.flatnonzero(ways).tolist():
        limit = (batch.high if ways[place] > 0 else batch.low)[unit, place]
        size = abs(point.value)
        value, z = _best_with(strategy, point, place, batch.guess[unit, place])
        others_stay = np.abs(np.delete(z - point.z, place)).max(initial=0) < ASTRAY
        if abs(value - point.value) <= TIE * size and others_stay:
            # Nothing depends on it, and the solver merely left it there.
            point = replace(point, z=z)
        elif _best_with(strategy, point, place, limit + ways[place] * _BEYOND)[0] >= point.value - SAME_OPTIMUM * size:
            rising.append((place, int(ways[place])))
        elif abs(point.z[place] - limit) < ASTRAY:
            cut_off = place
    return Finding(point, rising, cut_off)
