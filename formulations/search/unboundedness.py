"""Whether a point near one of our own limits shows that the objective has no maximum."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formulations.compiler.graph import bits
from formulations.search.local import Strategy, solve_locally
from formulations.search.peaks import Point
from formulations.search.remoteness import EXPLODED, REMOTE, directions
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
    ends = solve_locally(replace(strategy, in_batches=True), *batch.around(nlps))
    return float(ends.value[0]), ends.z[0]


def _ways_out(point: Point) -> np.ndarray:
    """For each variable, 1 or -1 if it has run far up or down where only a limit of ours would stop it.

    Where the objective only creeps towards a level, a solver stops long before that limit.
    """
    batch, unit = point.batch, point.unit
    shift = (point.z - batch.guess[unit]) * batch.compiled_nlp.is_logarithmic
    creeping = np.where(batch.high_is_ours[unit] & (shift > REMOTE), 1, 0)
    creeping -= batch.low_is_ours[unit] & (shift < -REMOTE)
    near_limits = directions(batch, unit, point.z, point.value)
    return np.where(near_limits != 0, near_limits, creeping)


def examine(strategy: Strategy, point: Point) -> Finding:
    batch, unit, rising, cut_off = point.batch, point.unit, [], None
    if point.value >= EXPLODED:
        ways = directions(batch, unit, point.z, point.value)
        return Finding(point, [(place, 1) for place in np.flatnonzero(ways > 0).tolist()])
    ways = _ways_out(point)
    for place in np.flatnonzero(ways).tolist():
        limit = (batch.high if ways[place] > 0 else batch.low)[unit, place]
        size = abs(point.value)
        if (level := _as_good_nearby(strategy, point, place, ways[place])) is not None:
            # Nothing depends on it out there, and the solver merely left it where it was.
            point = replace(point, z=level)
        elif _best_with(strategy, point, place, limit + ways[place] * _BEYOND)[0] >= point.value - SAME_OPTIMUM * size:
            rising.append((place, int(ways[place])))
        elif abs(point.z[place] - limit) < ASTRAY or _is_still_rising(strategy, point, place, ways[place]):
            cut_off = place
    return Finding(point, rising, cut_off)


def _as_good_nearby(strategy: Strategy, point: Point, place: int, way: int) -> np.ndarray | None:
    """The same policy with this variable near the guess, if that is as good. A limit may bind at the guess itself."""
    compiled_nlp, guess = point.batch.compiled_nlp, point.batch.guess[point.unit, place]
    on_the_way = np.arange(guess, point.z[place], way * _BEYOND)
    if not _is_idle(point, place, on_the_way):
        # Further out, an objective that creeps towards a level would pass for one that has reached it.
        shifts = np.arange(0, REMOTE, _BEYOND) if compiled_nlp.is_logarithmic[place] else np.zeros(1)
        on_the_way = guess + way * shifts
    # Those that the objective does not depend on may follow it, as the vendor's do while the buyer decides.
    others = [other for other in bits(compiled_nlp.graph.uses[compiled_nlp.goal]) if other != place]
    for nearer in on_the_way.tolist():
        value, z = _best_with(strategy, point, place, nearer)
        others_stay = np.abs(z - point.z)[others].max(initial=0) < ASTRAY
        if abs(value - point.value) <= TIE * abs(point.value) and others_stay:
            return z
    return None


def _is_idle(point: Point, place: int, elsewhere: np.ndarray) -> bool:
    """Whether the variable enters no limit that binds, and leaves the objective the same at these other values."""
    batch, moved = point.batch, point.alone().take(np.zeros(len(elsewhere), dtype=int))
    moved.z[:, place] = elsewhere
    is_level = np.abs(batch.measure(moved.unit, moved.z)[0] - point.value) <= TIE * abs(point.value)
    return bool(is_level.all() and not batch.sides(point.alone())[0, batch.compiled_nlp.enters[:, place]].any())


def _is_still_rising(strategy: Strategy, point: Point, place: int, way: int) -> bool:
    """Whether a step further out is better, so that the point is no peak."""
    if point.batch.compiled_nlp.is_integer[place]:
        return False
    further = _best_with(strategy, point, place, point.z[place] + way * _BEYOND)[0]
    return further > point.value + TIE * abs(point.value)
