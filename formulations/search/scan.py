"""Starting points for the local solvers: the peaks of the objective on a grid, and along lines.

The grid spans the model's own decisions. It is fine near each one's guess and coarse far from it. Users' variables
are scanned along lines, so that the work grows only in proportion to their number.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from formulations.search import highest_price
from formulations.search.batch import Batch, Nlps
from formulations.search.grid import Grid, HeldConstraints, dependents_of, distinct, is_a_peak, rounded_of, spread
from formulations.search.limit_lines import LimitLines
from formulations.search.remoteness import EXPLODED
from formulations.tolerances import ASTRAY, GRID_ROOT

_POINTS_AT_ONCE = 40_000
# Points on an axis of the grid: a main decision alone, each of several, the same among narrow peaks, and any other.
_ALONE, _TOGETHER, _FINE, _OTHER = 25, 15, 31, 5
# A rounded variable is at its amount, half a step above it, and almost a whole step above it.
_ACROSS_ROUNDING = 3
_MOST_PEAKS, _MOST_POINTS = 3, 5000
# Points on a line: along a main decision, along the span of an irregular law, and along any other axis.
_ON_A_LINE, _ON_AN_IRREGULAR_LINE, _ON_OTHER_LINES = 101, 321, 81
_CLOUD, _MANY_BOXES = 96, 12
# How far below the highest price its own grid lies, on the logarithmic scale.
_BELOW_THE_HIGHEST_PRICE = np.array([0.2, 0.1, 0.03, 0.01, 0.003])
_FAR_LONGER = math.log(5)


class Starts(NamedTuple):
    box: np.ndarray
    z: np.ndarray
    # The objective there, or minus infinity if the point is not feasible.
    value: np.ndarray


def _sizes(batch: Batch, moving: list[int], rounded: list[int]) -> list[int]:
    axes = batch.compiled_nlp.axes
    sizes = [_ACROSS_ROUNDING if place in rounded else 1 for place in range(len(axes))]
    smooth = [place for place in moving if axes[place].scale.is_scanned_finely]
    along_smooth = _FINE if batch.has_narrow_peaks else _TOGETHER if len(smooth) > 1 else _ALONE
    for place in moving:
        sizes[place] = along_smooth if place in smooth else _OTHER
        if axes[place].role is None:
            sizes[place] = _TOGETHER if len(moving) <= 2 else 1
    while math.prod(sizes) > _MOST_POINTS:
        place = max(
            (place for place in (*moving, *rounded) if place not in smooth), key=lambda place: (sizes[place], place)
        )
        sizes[place] = 3 if sizes[place] > 3 else 1
    return sizes


def _peaks(grid: Grid, is_multimodal: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    _, strict, near, _ = grid.scores
    count, sizes = len(grid.unit), grid.shape
    lines = np.arange(count)
    # A user's additions may give the last variable more peaks than its scale says.
    merge_last = not is_multimodal and len(sizes) > 1 and grid.compiled_nlp.axes[grid.moving[-1]].scale.has_one_peak
    surface = functools.reduce(np.maximum, np.moveaxis(near, -1, 0)) if merge_last else near
    is_peak = (surface >= spread(surface, np.maximum)) & (surface > -np.inf)
    height = np.where(is_peak, surface, -np.inf).reshape(count, -1)
    cells = np.indices(surface.shape[1:]).reshape(surface.ndim - 1, -1)
    chosen: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(_MOST_PEAKS):
        best = height.argmax(axis=1)
        found = lines[height[lines, best] > -np.inf]
        if not len(found):
            break
        where = cells[:, best[found]]
        # A flat ridge counts once.
        height[found] = np.where(height[found] == height[found, best[found], None], -np.inf, height[found])
        if merge_last:
            where = np.vstack([where, near[(found, *where)].argmax(axis=-1)])
        chosen.append((found, where))

    # Also the best feasible point, unless a peak is next to it; without one, the least infeasible point.
    where = np.array(grid.best_cells())
    needed = strict[(lines, *where)] > -np.inf
    covered = np.zeros(count, dtype=bool)
    for found, peak in chosen:
        apart = np.abs(peak - where[:, found])[: len(sizes) - merge_last].max(axis=0)
        covered[found] |= (apart <= 1) | ~needed[found]
    covered &= strict[(lines, *where)] < EXPLODED
    chosen.append((lines[~covered], where[:, ~covered]))

    line, cell = np.concatenate([found for found, _ in chosen]), tuple(np.hstack([where for _, where in chosen]))
    return line, grid.points(line, cell), strict[(line, *cell)]


def _groups(batch: Batch, boxes: Nlps) -> Iterator[tuple[np.ndarray, list[int]]]:
    """Boxes that move alike, with the axes along which they do. A box's points must not depend on its neighbours."""
    patterns, pattern_of = distinct(boxes.low < boxes.high)
    dependents = {*dependents_of(batch.compiled_nlp).values(), *batch.compiled_nlp.rounded}
    for number, pattern in enumerate(patterns if batch.compiled_nlp.axes else ()):
        yield (
            np.flatnonzero(pattern_of == number),
            [place for place in np.flatnonzero(pattern).tolist() if place not in dependents],
        )


def _with_one_centre(boxes: Nlps, members: np.ndarray) -> list[np.ndarray]:
    """Where many boxes have the same grid, they go together. That saves work, and changes no point."""
    centre = distinct(boxes.z[members])[1]
    centre = np.where(np.bincount(centre)[centre] >= _MANY_BOXES, centre, -1)
    return [members[centre == value] for value in np.unique(centre)]


def _in_parts(members: np.ndarray, points: int) -> list[np.ndarray]:
    count = -(-len(members) // max(1, _POINTS_AT_ONCE // points))
    return np.array_split(members, count) if count > 1 else [members]


def _joined(boxes: Nlps, found: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Starts:
    nothing = np.zeros(0, dtype=int), boxes.z[:0], np.zeros(0)
    box, z, value = (np.concatenate(parts) for parts in zip(nothing, *found, strict=True))
    return Starts(box, np.clip(np.where(np.isnan(z), boxes.z[box], z), boxes.low[box], boxes.high[box]), value)


def _spanning(batch: Batch, boxes: Nlps, place: int, shares: np.ndarray, is_even: np.ndarray) -> np.ndarray:
    """Points at these shares of a variable's range: on its own scale, or, if it has both limits, some evenly."""
    low, high, unit = boxes.low[:, place, None], boxes.high[:, place, None], boxes.unit
    is_closed = ~(batch.low_is_ours | batch.high_is_ours)[unit, place, None] & ~batch.compiled_nlp.is_logarithmic[place]
    (low, high, is_closed), line_of = (part.T for part in distinct(np.hstack([low, high, is_closed])))
    low, high = low[:, None], high[:, None]
    even = np.arcsinh(np.sinh(low) + shares * (np.sinh(high) - np.sinh(low)))
    return np.where((is_closed[:, None] > 0) & is_even, even, low + shares * (high - low))[line_of]


def _line(
    batch: Batch, boxes: Nlps, place: int, size: int, held: HeldConstraints | None = None, is_whole: bool = False
) -> Grid:
    """Through each box's own point."""
    sizes = [size if axis == place else 1 for axis in range(len(batch.compiled_nlp.axes))]
    if batch.compiled_nlp.axes[place].role is not None:
        return Grid(batch, boxes, sizes, None, held, is_whole)
    steps = np.arange(size - 1)
    z = np.hstack([_spanning(batch, boxes, place, steps / steps[-1], steps % 3 == 1), boxes.z[:, place, None]])
    return Grid(batch, boxes, sizes, {place: np.sort(z, axis=1)}, held, is_whole)


def _best(grid: Grid) -> np.ndarray:
    return grid.points(np.arange(len(grid.unit)), grid.best_cells())


def _centred(batch: Batch, boxes: Nlps, users: list[int]) -> Nlps:
    """With the users' variables at good values: the best of a cloud of points, and then the best along each."""
    z = boxes.z.copy()
    if len(users) > 1:
        sizes, shares = [1] * len(batch.compiled_nlp.axes), np.random.default_rng(0).random((len(users), _CLOUD))
        sizes[users[0]], shares[:, 1], shares[:, 2] = _CLOUD, 0, 1
        cloud = {
            place: _spanning(batch, boxes, place, line, np.arange(_CLOUD) % 2 == 0)
            for place, line in zip(users, shares, strict=True)
        }
        for place, points in cloud.items():
            points[:, 0] = z[:, place]
        z[:, users] = _best(Grid(batch, boxes, sizes, cloud))[:, users]
    for place in users:
        z[:, place] = _best(_line(batch, boxes._replace(z=z), place, _ON_OTHER_LINES // 2))[:, place]
    return boxes._replace(z=np.clip(z, boxes.low, boxes.high))


def _below_the_highest_price(
    batch: Batch, boxes: Nlps, sizes: list[int]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The peaks there, where stock on display earns most. If it then pays for its keep, long cycles earn far more.

    The prices of the whole grid lie too far apart to show that, and at the highest price itself nothing may be sold.
    """
    axes = batch.compiled_nlp.axes
    price = next((place for place, axis in enumerate(axes) if axis.scale.fades_trade and sizes[place] > 1), None)
    if price is None or (highest := highest_price.moved_to_it(batch, boxes, price)) is None:
        return
    prices = np.maximum(highest.z[:, [price]] - _BELOW_THE_HIGHEST_PRICE, boxes.low[:, [price]])
    sizes = [1 if axis.role is None else size for axis, size in zip(axes, sizes, strict=True)]
    sizes[price] = len(_BELOW_THE_HIGHEST_PRICE)
    for part in _in_parts(np.arange(len(prices)), math.prod(sizes)):
        line, z, value = _peaks(Grid(batch, highest.take(part), sizes, {price: prices[part]}), is_multimodal=True)
        # With a usual cycle, a peak at the lowest of these prices is the slope of one that the whole grid shows.
        is_long = (z - boxes.z[part[line]])[:, [axis.scale.spans_laws for axis in axes]] > _FAR_LONGER
        is_new = (value > 0) & (is_long.any(axis=1) | (z[:, price] > prices[part[line], 0] + ASTRAY))
        yield part[line[is_new]], z[is_new], value[is_new]


def scan(batch: Batch, boxes: Nlps, is_multimodal: bool) -> Starts:
    """Starting points in each box, from a grid that is finest around the box's own point."""
    if not batch.compiled_nlp.axes:
        return Starts(np.arange(len(boxes.unit)), boxes.z, np.full(len(boxes.unit), -np.inf))
    found = []
    for members, moving in _groups(batch, boxes):
        is_free = boxes.low[members[0]] < boxes.high[members[0]]
        sizes = _sizes(batch, moving, [place for place in rounded_of(batch.compiled_nlp) if is_free[place]])
        users = [place for place in moving if batch.compiled_nlp.axes[place].role is None]
        for some in (part for alike in _with_one_centre(boxes, members) for part in _in_parts(alike, _CLOUD)):
            centred = _centred(batch, boxes.take(some), users)
            for part in _in_parts(np.arange(len(some)), math.prod(sizes)):
                line, z, value = _peaks(Grid(batch, centred.take(part), sizes), is_multimodal)
                found.append((some[part[line]], z, value))
            if batch.demand_depends_on_stock:
                found += [(some[line], z, value) for line, z, value in _below_the_highest_price(batch, centred, sizes)]
    return _joined(boxes, found)


def _higher_lines_at_the_ends(
    batch: Batch, points: Nlps, limits: LimitLines, cycle: int
) -> Iterator[tuple[np.ndarray, Grid]]:
    """Along the cycle, beside the ends of a variable's line. Climbing is slow there, so only where it surely gains."""
    for some, ends in limits.beside_the_ends():
        highest = _line(batch, ends, cycle, _ON_A_LINE).scores[1].max(axis=1)
        own = batch.measure(points.unit[some], points.z[some])[0]
        if (is_higher := highest > own + ASTRAY * np.abs(own)).any():
            yield some[is_higher], _line(batch, ends.take(is_higher), cycle, _ON_A_LINE)


def _lines(batch: Batch, points: Nlps, is_irregular: bool) -> Iterator[tuple[np.ndarray, int, Grid]]:
    """Each with the points that it passes through, and the variable along which it runs."""
    axes = batch.compiled_nlp.axes
    for members, moving in _groups(batch, points):
        for place in moving:
            axis = axes[place]
            size = _ON_A_LINE if axis.scale.is_scanned_finely else _ON_OTHER_LINES // (3 if axis.role else 1)
            is_rugged = is_irregular and axis.scale.spans_laws
            size = _ON_AN_IRREGULAR_LINE if is_rugged else size
            for part in _in_parts(members, size):
                through = points.take(part)
                yield part, place, (straight := _line(batch, through, place, size))
                limits = LimitLines(batch, through, moving, place, straight)
                each = limits.along_each() if axis.role is None or axis.scale.fades_trade or is_rugged else ()
                for some, held in (*each, *limits.along_all()):
                    yield part[some], place, _line(batch, through.take(some), place, size, held)
                for cycle in (other for other in moving if axis.role is None and axes[other].scale.spans_laws):
                    for some, line in _higher_lines_at_the_ends(batch, through, limits, cycle):
                        yield part[some], cycle, line


def other_peaks(batch: Batch, points: Nlps, is_irregular: bool) -> Starts:
    """Along each axis through each point, and along each limit that cuts one off, the peaks other than its own."""
    found = []
    for part, place, grid in _lines(batch, points, is_irregular):
        strict, near = (score.reshape(len(part), -1) for score in grid.scores[1:3])
        through = batch.to_x(points.z[part], points.unit[part])[:, place, None]
        gaps = np.abs(grid.x[place].reshape(-1, grid.sizes[place]) - through)
        nearest = gaps.min(axis=1, keepdims=True) + GRID_ROOT * np.abs(through)
        is_integer = batch.compiled_nlp.axes[place].is_integer
        is_own = gaps <= (0.999 if is_integer else nearest)
        if not (is_peak := is_a_peak(near) & ~is_own).any():
            continue
        # The point's own peak lies on its neighbour only if a limit, or a whole number, keeps it from getting there.
        if (is_beside := is_peak & spread(is_own, np.logical_or)).any():
            is_held = (batch.sides(points.take(part)) != 0) & ~np.array(batch.compiled_nlp.equalities, dtype=bool)
            is_peak &= ~(is_beside & (is_integer | is_held.any(axis=1, keepdims=True)))
        height = np.where(is_peak, near, -np.inf)
        best = np.argsort(-height, axis=1, kind="stable")[:, :_MOST_PEAKS]
        line, rank = np.nonzero(np.take_along_axis(height, best, axis=1) > -np.inf)
        cell = best[line, rank]
        found.append((part[line], grid.points(line, np.unravel_index(cell, grid.shape)), strict[line, cell]))
    return _joined(points, found)


def samples(batch: Batch, points: Nlps, along_every_axis: bool) -> Starts:
    """Feasible policies along the span of the laws through each point, also where the quadrature is not trusted."""
    found = []
    for members, moving in _groups(batch, points):
        for place in (place for place in moving if along_every_axis or batch.compiled_nlp.axes[place].scale.spans_laws):
            grid = _line(batch, points.take(members), place, _ALONE, is_whole=True)
            goal, strict, _, _ = (
                np.broadcast_to(score, (len(members), *grid.shape)) for score in grid.scored(everywhere=True)
            )
            line, *cell = np.nonzero(strict > -np.inf)
            found.append((members[line], grid.points(line, tuple(cell)), goal[(line, *cell)]))
    return _joined(points, found)
