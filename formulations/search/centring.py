"""Good values for the users' own variables, at which the grid over the model's decisions then holds them."""

import itertools
import math

import numpy as np

from formulations.search.batch import Batch, Nlps
from formulations.search.grid import Grid, distinct, in_parts, is_a_peak

# Points: in a cloud over all of these variables, along one of them, along the cycle, and along a share of the cycle.
_CLOUD, _ON_A_LINE, _CYCLES, _ENDS_AND_GUESS = 96, 40, 15, 3
# For each start: its box, its point, and the objective there.
_Starts = tuple[np.ndarray, np.ndarray, np.ndarray]


def _spanning(batch: Batch, boxes: Nlps, place: int, shares: np.ndarray, is_even: np.ndarray) -> np.ndarray:
    """Points at these shares of a variable's range: on its own scale, or, if it has both limits, some evenly."""
    low, high, unit = boxes.low[:, place, None], boxes.high[:, place, None], boxes.unit
    is_closed = ~(batch.low_is_ours | batch.high_is_ours)[unit, place, None] & ~batch.compiled_nlp.is_logarithmic[place]
    (low, high, is_closed), line_of = (part.T for part in distinct(np.hstack([low, high, is_closed])))
    low, high = low[:, None], high[:, None]
    even = np.arcsinh(np.sinh(low) + shares * (np.sinh(high) - np.sinh(low)))
    return np.where((is_closed[:, None] > 0) & is_even, even, low + shares * (high - low))[line_of]


def points_along(batch: Batch, boxes: Nlps, place: int, size: int) -> np.ndarray:
    """Over the whole range of a user's variable, with each box's own value among them."""
    steps = np.arange(size - 1)
    z = np.hstack([_spanning(batch, boxes, place, steps / steps[-1], steps % 3 == 1), boxes.z[:, place, None]])
    return np.sort(z, axis=1)


def _sizes(batch: Batch, moving: list[int], along_shares: int) -> list[int]:
    """For a grid over the cycle's length, and over the share of it that is without stock."""
    sizes = [1] * len(batch.compiled_nlp.axes)
    for place in moving:
        scale = batch.compiled_nlp.axes[place].scale
        sizes[place] = _CYCLES if scale.spans_laws else along_shares if scale.is_share else 1
    return sizes


def _grid_with(batch: Batch, boxes: Nlps, sizes: list[int], points: dict[int, np.ndarray]) -> Grid:
    """With one more axis, along which the given points of some variables run."""
    first = min(points)
    return Grid(batch, boxes, [*sizes[:first], points[first].shape[1], *sizes[first + 1 :]], points)


def _best(grid: Grid) -> np.ndarray:
    return grid.points(np.arange(len(grid.unit)), grid.best_cells())


def _hidden_peaks_at_ends(grid: Grid, place: int, points: np.ndarray) -> _Starts:
    """The ends of a variable's range that are peaks only with a cycle of their own. A straight line misses them."""
    count, along = len(grid.unit), grid.moving.index(place)
    # An axis each for the boxes, the cycles and the variable.
    strict = np.moveaxis(grid.scores[1], 1 + along, -1).reshape(count, -1, points.shape[1])
    heights, with_cycle_held = strict.max(axis=1), strict[np.arange(count), strict.max(axis=2).argmax(axis=1)]
    is_an_end = (points == points[:, :1]) | (points == points[:, -1:])
    box, end = np.nonzero(is_an_end & is_a_peak(heights) & ~is_a_peak(with_cycle_held))
    cycle = np.unravel_index(strict[box, :, end].argmax(axis=1), np.delete(grid.shape, along))
    return box, grid.points(box, (*cycle[:along], end, *cycle[along:])), heights[box, end]


def _best_of_a_cloud(batch: Batch, boxes: Nlps, users: list[int], sizes: list[int]) -> np.ndarray:
    """It holds each box's own point, the corner of all low ends, and that of all high ends."""
    shares = np.random.default_rng(0).random((len(users), _CLOUD))
    shares[:, 1], shares[:, 2] = 0, 1
    cloud = {
        place: _spanning(batch, boxes, place, line, np.arange(_CLOUD) % 2 == 0)
        for place, line in zip(users, shares, strict=True)
    }
    for place, points in cloud.items():
        points[:, 0] = boxes.z[:, place]
    return _best(_grid_with(batch, boxes, sizes, cloud))[:, users]


def centred(batch: Batch, boxes: Nlps, users: list[int], moving: list[int]) -> tuple[Nlps, list[_Starts]]:
    """With the users' variables at the best of a cloud of points, and then at the best along each.

    If the cycle is among the `moving` ones, it is scanned with them, since an investment may pay only with a far
    longer one. To invest nothing, or all, may then be a peak that is nearly as high. Those are further starts.
    """
    boxes, every, further = boxes._replace(z=boxes.z.copy()), np.arange(len(boxes.unit)), []
    sizes = _sizes(batch, moving, 1)
    for part in in_parts(every, _CLOUD * math.prod(sizes)) if len(users) > 1 else ():
        boxes.z[part[:, None], users] = _best_of_a_cloud(batch, boxes.take(part), users, sizes)
    sizes = _sizes(batch, moving, _ENDS_AND_GUESS)
    for place, part in itertools.product(users, in_parts(every, _ON_A_LINE * math.prod(sizes))):
        some = boxes.take(part)
        points = points_along(batch, some, place, _ON_A_LINE)
        grid = _grid_with(batch, some, sizes, {place: points})
        if max(sizes) > 1:
            box, z, value = _hidden_peaks_at_ends(grid, place, points)
            further.append((part[box], z, value))
        boxes.z[part, place] = _best(grid)[:, place]
    return boxes._replace(z=np.clip(boxes.z, boxes.low, boxes.high)), further
