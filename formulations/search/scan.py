"""Starting points for the local solvers: the peaks of the objective on a grid, and along lines.

The grid spans the model's own decisions. It is fine near each one's guess and coarse far from it. Each axis is its
own array dimension, so an expression in one variable costs one line of the grid, not all of it. Users' variables
are scanned along lines, so that the work grows only in proportion to their number.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from formulations import special
from formulations.compiler.compiled_nlp import CompiledNlp
from formulations.compiler.graph import NUMPY, PHI, bits
from formulations.search.batch import Batch, Nlps
from formulations.statement.core import Role
from formulations.tolerances import ASTRAY, GRID_ROOT, GRID_VIOLATION, TIE

# A feasible objective above this has left every economic scale behind.
EXPLODED = 1e40
_POINTS_AT_ONCE = 40_000
_SECANT_STEPS = 9
# A point that misses a row a billion-fold stands for no feasible one. Negative demand can show huge profit there.
_HOPELESS = 25
# NumPy limits the dimensions of an array.
_MOST_AXES = 30
# From 0.1 on, the closed form of φ keeps ten digits. Below, six terms of its series give more.
_ON_A_GRID: dict[str, Any] = {
    **NUMPY,
    **{own: functools.partial(special.phi, order, reach=0.1, terms=6) for own, order in PHI.items()},
}
# Points on an axis of the grid: T or p alone, each of the two together, the same among narrow peaks, and any other.
_ALONE, _TOGETHER, _FINE, _OTHER = 25, 15, 31, 5
_MOST_PEAKS, _MOST_POINTS = 3, 5000
# Points on a line: along T or p, along T under an irregular law, and along any other axis.
_ON_A_LINE, _ON_AN_IRREGULAR_LINE, _ON_OTHER_LINES = 101, 321, 81
_CLOUD, _MANY_BOXES = 96, 12


class Starts(NamedTuple):
    box: np.ndarray
    z: np.ndarray
    # The objective there, or minus infinity if the point is not feasible.
    value: np.ndarray


def dependents_of(compiled_nlp: CompiledNlp) -> dict[int, int]:
    """For each equality that has one, a variable to solve it for in place of giving it an axis."""

    def rank(place: int) -> tuple[bool, ...]:
        axis = compiled_nlp.axes[place]
        return axis.role is not Role.IMPLICIT and not axis.is_determined, axis.role is None

    spare = sum(1 << place for place, axis in enumerate(compiled_nlp.axes) if axis.role is not Role.DECISION)
    uses = {
        row: compiled_nlp.graph.uses[node] & spare
        for row, node in enumerate(compiled_nlp.rows)
        if compiled_nlp.equalities[row]
    }
    solved: dict[int, int] = {}
    for row in sorted(uses, key=lambda row: (all(rank(place)[0] for place in bits(uses[row])), uses[row].bit_count())):
        # Only a variable that is meant for an equation may be one that an earlier equality relies on.
        earlier = functools.reduce(int.__or__, map(uses.__getitem__, solved), 0)
        free = [
            one for one in bits(uses[row]) if one not in solved.values() and not (rank(one)[0] and earlier >> one & 1)
        ]
        if free:
            solved[row] = min(free, key=rank)
    return solved


def _sizes(batch: Batch, moving: list[int]) -> list[int]:
    axes, sizes = batch.compiled_nlp.axes, [1] * len(batch.compiled_nlp.axes)
    smooth = [place for place in moving if axes[place].kind in ("cycle_time", "price")]
    along_smooth = _FINE if batch.has_narrow_peaks else _TOGETHER if len(smooth) > 1 else _ALONE
    for place in moving:
        sizes[place] = along_smooth if place in smooth else _OTHER
        if axes[place].role is None:
            sizes[place] = _TOGETHER if len(moving) <= 2 else 1
    while math.prod(sizes) > _MOST_POINTS:
        place = max((one for one in moving if one not in smooth), key=lambda one: (sizes[one], one))
        sizes[place] = 3 if sizes[place] > 3 else 1
    return sizes


def _axis(low: np.ndarray, high: np.ndarray, guess: np.ndarray, size: int, focus: float) -> np.ndarray:
    """Points from low to high through the guess, spaced more widely the further they are from it."""
    guess = np.clip(guess, low, high)[:, None]
    if size < 3:
        return guess if size == 1 else np.stack([low, high], axis=1)
    below, above = np.arcsinh((guess - low[:, None]) / focus), np.arcsinh((high[:, None] - guess) / focus)
    middle = np.round((size - 1) * below / np.maximum(below + above, 1e-300))
    middle = np.clip(middle, below > 0, size - 1 - (above > 0))
    steps = np.arange(size) - middle
    offsets = steps * np.where(steps < 0, below / np.maximum(middle, 1), above / np.maximum(size - 1 - middle, 1))
    return np.clip(guess + focus * np.sinh(offsets), low[:, None], high[:, None])


def _spread(values: np.ndarray, combine: Any) -> np.ndarray:
    """Each point combined with its neighbours, diagonal ones too."""
    for axis in range(1, values.ndim):
        if values.shape[axis] > 1:
            first, rest = (slice(None),) * axis + (slice(None, -1),), (slice(None),) * axis + (slice(1, None),)
            spread = values.copy("K")
            combine(spread[first], values[rest], out=spread[first])
            combine(spread[rest], values[first], out=spread[rest])
            values = spread
    return values


class _Grid:
    def __init__(
        self, batch: Batch, boxes: Nlps, sizes: list[int], given: Mapping[int, np.ndarray] | None = None
    ) -> None:
        """`given` has the points of some variables, which then all run along the one axis that has a size."""
        unit, centre, low, high = boxes
        self.batch, self.unit, self.compiled_nlp, self.sizes = batch, unit, batch.compiled_nlp, sizes
        self.coefficients = self.lines(batch.numbers.coefficients[unit])
        self.low, self.high = self.lines(batch.to_x(low, unit)), self.lines(batch.to_x(high, unit))
        self.x = []
        is_shared = np.all([(one == one[:1]).all(axis=0) for one in (centre, low, high, batch.units[unit])], axis=0)
        # For each equality that was solved for a variable, where that worked.
        self.met: dict[int, np.ndarray] = {}
        for place, axis in enumerate(self.compiled_nlp.axes):
            # Profit is most sensitive to the price.
            focus = 0.5 if axis.kind == "price" else 1.5
            is_given = given is not None and place in given
            own = slice(1 if is_shared[place] and not is_given else None)
            ends = low[own, place], high[own, place]
            z = given[place] if given and is_given else _axis(*ends, centre[own, place], sizes[place], focus)
            x = np.exp(z) if axis.is_logarithmic else batch.units[unit[own], place, None] * np.sinh(z)
            x = x[:1] if is_given and (x == x[:1]).all() else x
            shape = [len(x)] + [1] * len(sizes)
            shape[1 + (int(np.argmax(sizes)) if is_given else place)] = z.shape[1]
            x = (np.round(x) if axis.is_integer and z.shape[1] > 1 else x).reshape(shape)
            # NumPy is quickest with the longest axis innermost.
            self.x.append(
                np.asfortranarray(x)
                if len(unit) > max(sizes) or (sum(size > 1 for size in sizes) > 1 and len(unit) > sizes[-1])
                else x
            )
        dependents, uses = dependents_of(self.compiled_nlp), self.compiled_nlp.graph.uses
        rows = list(dependents)
        if any(
            uses[self.compiled_nlp.rows[row]] >> dependents[later] & 1 for row, later in itertools.combinations(rows, 2)
        ):
            self._solve_together(dependents)
        else:
            for row, place in dependents.items():
                self._solve_for(row, place)

    def lines(self, table: np.ndarray) -> list[np.ndarray]:
        """A number that all boxes share stands once, so that what follows from it is worked out once."""
        shape, is_shared = (-1,) + (1,) * len(self.sizes), (table == table[:1]).all(axis=0).tolist()
        return [column[: 1 if once else None].reshape(shape) for column, once in zip(table.T, is_shared, strict=True)]

    def _solve_for(self, row: int, place: int) -> None:
        """Secant steps towards an equality, at every point at once."""
        target = self.lines(self.batch.numbers.row_low[self.unit])[row]
        # What a share on a logarithmic scale yields grows about as a power of it.
        is_share = self.compiled_nlp.axes[place].kind == "log_share"
        inward, outward = (np.log, np.exp) if is_share else (np.asarray, np.asarray)
        low, high = inward(self.low[place]), inward(self.high[place])

        def residual(at: np.ndarray) -> np.ndarray:
            self.x[place] = outward(at)
            value = self.compiled_nlp.graph.evaluate(
                [self.compiled_nlp.rows[row]], self.coefficients, self.x, _ON_A_GRID
            )[0]
            return np.log(np.abs(value / target)) if is_share else value - target

        before = np.maximum(low, high - 25) if is_share else inward(self.x[place])
        at = np.where(before < high, before + (high - before).clip(max=1), before - (before - low).clip(max=1))
        first_missed = missed_before = residual(before)
        for _ in range(_SECANT_STEPS):
            missed = residual(at)
            step = missed * (at - before) / (missed - missed_before)
            step = np.where(np.isfinite(step), step, 0)
            before, missed_before, at = at, missed, np.clip(at - step, low, high)
            if (np.abs(at - before) <= GRID_ROOT * np.abs(at)).all():
                break
        self.x[place] = outward(at)
        # Where profits are huge, rounding alone would make the equality look unmet.
        self.met[row] = (low < at) & (at < high) & np.isfinite(missed) & (np.abs(step) <= GRID_ROOT * np.abs(at))
        self.met[row] &= np.abs(missed) <= 100 * GRID_ROOT * np.abs(first_missed)

    def _solve_together(self, dependents: Mapping[int, int]) -> None:
        """Newton's steps towards equalities that share their variables, with slopes from differences."""
        shape, places = (len(self.unit), *self.sizes), list(dependents.values())
        targets, nodes = (
            self.lines(self.batch.numbers.row_low[self.unit]),
            [self.compiled_nlp.rows[row] for row in dependents],
        )

        def stacked(parts: Any) -> np.ndarray:
            return np.stack([np.broadcast_to(part, shape) for part in parts], axis=-1)

        def residuals(at: np.ndarray) -> np.ndarray:
            for column, place in enumerate(places):
                self.x[place] = at[..., column]
            values = self.compiled_nlp.graph.evaluate(nodes, self.coefficients, self.x, _ON_A_GRID)
            return stacked(value - targets[row] for value, row in zip(values, dependents, strict=True))

        at, low, high = (stacked(table[place] for place in places) for table in (self.x, self.low, self.high))
        for _ in range(_SECANT_STEPS + 3):
            missed, nudges = residuals(at), ASTRAY * (np.abs(at) + GRID_ROOT)
            slopes = np.stack([residuals(at + nudges * one) - missed for one in np.eye(len(places))], axis=-1)
            is_regular = np.abs(np.linalg.slogdet(np.nan_to_num(slopes / np.isfinite(slopes)))[1]) < 600
            slopes = np.where(is_regular[..., None, None], slopes, np.eye(len(places)))
            step = np.nan_to_num(
                np.linalg.solve(slopes, missed[..., None])[..., 0] * nudges * is_regular[..., None], posinf=0, neginf=0
            )
            is_met = is_regular & (np.abs(step) <= 100 * GRID_ROOT * np.abs(at)).all(axis=-1)
            # A step that would leave the box goes most of the way to its edge, where the slopes may vanish.
            before, at = at, np.clip(at - step, at + 0.9 * (low - at), at + 0.9 * (high - at))
            if (np.abs(at - before) <= 100 * GRID_ROOT * np.abs(at)).all():
                break
        residuals(at)
        self.met = dict.fromkeys(dependents, is_met)

    def scores(self, everywhere: bool = False) -> tuple[np.ndarray, ...]:
        """The objective, the same at feasible points only and at points next to those, and the violation.

        Far outside its range, a quadrature shows profit that is not there. Such points count only `everywhere`.
        """
        batch, unit = self.batch, self.unit
        compiled_nlp = self.compiled_nlp
        goal, *rows = compiled_nlp.graph.evaluate(
            (*compiled_nlp.outputs, *compiled_nlp.exponents), self.coefficients, self.x, _ON_A_GRID
        )
        rows, exponents = rows[: len(compiled_nlp.rows)], rows[len(compiled_nlp.rows) :]
        for exponent in () if everywhere else exponents:
            goal = np.where(np.abs(exponent) <= batch.trusted_exponent, goal, -np.inf)
        goal = np.broadcast_to(np.where(np.isfinite(goal), goal, -np.inf), (len(unit), *self.sizes))
        violation, near = np.zeros([1] * goal.ndim), np.ones([1] * goal.ndim, dtype=bool)
        tables = (self.lines(table[unit]) for table in (batch.row_units, batch.row_low, batch.row_high))
        for number, (row, row_unit, low, high) in enumerate(zip(rows, *tables, strict=True)):
            scaled = np.arcsinh(row / row_unit)
            if number in self.met:
                scaled = np.where(self.met[number], low, scaled)
            # A thin tier or an equality may pass between the points of the grid.
            near = (
                near
                & _spread(scaled >= low - GRID_VIOLATION, np.logical_or)
                & _spread(scaled <= high + GRID_VIOLATION, np.logical_or)
            )
            # A row that is not defined counts as missed by a little. The row of its domain says by how much.
            missed = np.maximum(np.maximum(low - scaled, scaled - high), 0)
            violation = violation + np.where(np.isnan(missed), 1, missed)
        if not rows:
            return goal, goal, goal, violation
        near = near & (violation < _HOPELESS)
        hoped = goal
        if self.met and not (met := functools.reduce(np.logical_and, self.met.values())).all():
            # Where a balance fails, goods come from nowhere. Such a point ranks below a neighbour at which it holds.
            beside = _spread(np.where(met, goal, -np.inf), np.maximum)
            hoped = np.where(met | (beside == -np.inf), goal, np.minimum(goal, beside - ASTRAY * np.abs(beside)))
        return (
            goal,
            goal + np.where(violation <= GRID_VIOLATION, 0, -np.inf),
            hoped + np.where(near, 0, -np.inf),
            violation,
        )

    def points(self, line: np.ndarray, where: tuple[np.ndarray, ...]) -> np.ndarray:
        shape = (len(self.unit), *self.sizes)
        x = np.stack([np.broadcast_to(x, shape)[(line, *where)] for x in self.x], axis=1)
        return self.batch.to_z(x, self.unit[line])


def _peaks(grid: _Grid, is_multimodal: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    goal, strict, near, violation = grid.scores()
    count, sizes = len(grid.unit), grid.sizes
    lines = np.arange(count)
    # Profit has one peak in n for a given T and p, unless a user's additions say otherwise.
    merge_last = not is_multimodal and grid.compiled_nlp.axes[-1].kind == "shipments" and len(sizes) > 1
    surface = functools.reduce(np.maximum, np.moveaxis(near, -1, 0)) if merge_last else near
    is_peak = (surface >= _spread(surface, np.maximum)) & (surface > -np.inf)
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
    where = np.array(np.unravel_index(strict.reshape(count, -1).argmax(axis=1), sizes))
    needed = strict[(lines, *where)] > -np.inf
    if not needed.all():
        # Of points that miss equally, as all do along an axis that the rows ignore, the best one.
        missed = np.where(goal > -np.inf, violation - GRID_VIOLATION * np.arcsinh(goal), violation + 1e3).reshape(
            count, -1
        )
        where = np.where(needed, where, np.unravel_index(missed.argmin(axis=1), sizes))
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
    patterns, pattern_of = np.unique(boxes.low < boxes.high, axis=0, return_inverse=True)
    dependents = dependents_of(batch.compiled_nlp).values()
    for number, pattern in enumerate(patterns if 0 < len(batch.compiled_nlp.axes) <= _MOST_AXES else ()):
        yield (
            np.flatnonzero(pattern_of.ravel() == number),
            [one for one in np.flatnonzero(pattern).tolist() if one not in dependents],
        )


def _with_one_centre(boxes: Nlps, members: np.ndarray) -> list[np.ndarray]:
    """Where many boxes have the same grid, they go together. That saves work, and changes no point."""
    _, centre, counts = np.unique(boxes.z[members], axis=0, return_inverse=True, return_counts=True)
    centre = np.where(counts[centre.ravel()] >= _MANY_BOXES, centre.ravel(), -1)
    return [members[centre == one] for one in np.unique(centre)]


def _in_parts(members: np.ndarray, points: int) -> list[np.ndarray]:
    return np.array_split(members, -(-len(members) // max(1, _POINTS_AT_ONCE // points)))


def _joined(boxes: Nlps, found: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Starts:
    nothing = np.zeros(0, dtype=int), boxes.z[:0], np.zeros(0)
    box, z, value = (np.concatenate(parts) for parts in zip(nothing, *found, strict=True))
    return Starts(box, np.clip(np.where(np.isnan(z), boxes.z[box], z), boxes.low[box], boxes.high[box]), value)


def _spanning(batch: Batch, boxes: Nlps, place: int, shares: np.ndarray, is_even: np.ndarray) -> np.ndarray:
    """Points at these shares of a variable's range: on its own scale, or, if it has both limits, some evenly."""
    low, high, unit = boxes.low[:, place, None], boxes.high[:, place, None], boxes.unit
    is_closed = ~(batch.low_is_ours | batch.high_is_ours)[unit, place, None] & ~batch.compiled_nlp.is_logarithmic[place]
    even = np.arcsinh(np.sinh(low) + shares * (np.sinh(high) - np.sinh(low)))
    return np.where(is_closed & is_even, even, low + shares * (high - low))


def _line(batch: Batch, boxes: Nlps, place: int, size: int) -> _Grid:
    """Through each box's own point."""
    sizes = [size if one == place else 1 for one in range(len(batch.compiled_nlp.axes))]
    if batch.compiled_nlp.axes[place].role is not None:
        return _Grid(batch, boxes, sizes)
    steps = np.arange(size - 1)
    z = np.hstack([_spanning(batch, boxes, place, steps / steps[-1], steps % 3 == 1), boxes.z[:, place, None]])
    return _Grid(batch, boxes, sizes, {place: np.sort(z, axis=1)})


def _best(grid: _Grid) -> np.ndarray:
    """Each box's best feasible point or, without one, its least infeasible one."""
    goal, strict, _, violation = (
        np.broadcast_to(one, (len(grid.unit), *grid.sizes)).reshape(len(grid.unit), -1) for one in grid.scores()
    )
    missed = np.where(goal > -np.inf, violation - GRID_VIOLATION * np.arcsinh(goal), violation + 1e3)
    best = np.where(strict.max(axis=1) > -np.inf, strict.argmax(axis=1), missed.argmin(axis=1))
    return grid.points(np.arange(len(best)), np.unravel_index(best, grid.sizes))


def _centred(batch: Batch, boxes: Nlps, users: list[int]) -> Nlps:
    """With the users' variables at good values: the best of a cloud of points, and then the best along each."""
    z = boxes.z.copy()
    if len(users) > 1:
        sizes, shares = [1] * len(batch.compiled_nlp.axes), np.random.default_rng(0).random((len(users), _CLOUD))
        sizes[users[0]], shares[:, 1], shares[:, 2] = _CLOUD, 0, 1
        cloud = {
            one: _spanning(batch, boxes, one, line, np.arange(_CLOUD) % 2 == 0)
            for one, line in zip(users, shares, strict=True)
        }
        for place, points in cloud.items():
            points[:, 0] = z[:, place]
        z[:, users] = _best(_Grid(batch, boxes, sizes, cloud))[:, users]
    for place in users:
        z[:, place] = _best(_line(batch, boxes._replace(z=z), place, _ON_OTHER_LINES // 2))[:, place]
    return boxes._replace(z=np.clip(z, boxes.low, boxes.high))


def scan(batch: Batch, boxes: Nlps, is_multimodal: bool) -> Starts:
    """Starting points in each box, from a grid that is finest around the box's own point."""
    if not 0 < len(batch.compiled_nlp.axes) <= _MOST_AXES:
        return Starts(np.arange(len(boxes.unit)), boxes.z, np.full(len(boxes.unit), -np.inf))
    found = []
    for members, moving in _groups(batch, boxes):
        sizes, users = _sizes(batch, moving), [one for one in moving if batch.compiled_nlp.axes[one].role is None]
        for some in (part for alike in _with_one_centre(boxes, members) for part in _in_parts(alike, _CLOUD)):
            centred = _centred(batch, boxes.take(some), users)
            for part in _in_parts(np.arange(len(some)), math.prod(sizes)):
                line, z, value = _peaks(_Grid(batch, centred.take(part), sizes), is_multimodal)
                found.append((some[part[line]], z, value))
    return _joined(boxes, found)


def other_peaks(batch: Batch, points: Nlps, is_irregular: bool) -> Starts:
    """Along each axis through each point, the peaks other than the point's own."""
    found = []
    for members, moving in _groups(batch, points):
        for place in moving:
            axis = batch.compiled_nlp.axes[place]
            size = _ON_A_LINE if axis.kind in ("cycle_time", "price") else _ON_OTHER_LINES // (3 if axis.role else 1)
            size = _ON_AN_IRREGULAR_LINE if is_irregular and axis.kind == "cycle_time" else size
            for part in _in_parts(members, size):
                grid = _line(batch, points.take(part), place, size)
                strict, near = (one.reshape(len(part), -1) for one in grid.scores()[1:3])
                x, own = (
                    grid.x[place].reshape(-1, size),
                    batch.to_x(points.z[part], points.unit[part])[:, place, None],
                )
                gaps = np.abs(x - own)
                # The point's own peak may lie on its neighbour, which a limit keeps it from reaching.
                is_own = _spread(
                    gaps <= (0.999 if axis.is_integer else gaps.min(axis=1, keepdims=True) + GRID_ROOT * np.abs(own)),
                    np.logical_or,
                )
                height = np.where(_is_a_peak(near) & ~is_own, near, -np.inf)
                best = np.argsort(-height, axis=1, kind="stable")[:, :_MOST_PEAKS]
                line, rank = np.nonzero(np.take_along_axis(height, best, axis=1) > -np.inf)
                cell = best[line, rank]
                found.append((part[line], grid.points(line, np.unravel_index(cell, grid.sizes)), strict[line, cell]))
    return _joined(points, found)


def _is_a_peak(lines: np.ndarray) -> np.ndarray:
    """A level part counts once, and only if the line falls after it. Rounding alone makes no peak."""
    before, after = np.full((2, len(lines), lines.shape[1] + 1), -np.inf)
    before[:, 1:] = after[:, :-1] = lines
    steps = (after > before + TIE * np.abs(np.fmax(after, -1e300))) * 1
    steps -= before > after + TIE * np.abs(np.fmax(before, -1e300))
    last_step = np.maximum.accumulate(np.where(steps != 0, np.arange(steps.shape[1]), 0), axis=1)
    return (np.take_along_axis(steps, last_step, axis=1)[:, :-1] > 0) & (steps[:, 1:] < 0)


def samples(batch: Batch, points: Nlps, along_every_axis: bool) -> Starts:
    """Feasible policies along T through each point, also where the quadrature is not trusted."""
    found = []
    for members, moving in _groups(batch, points):
        for place in (one for one in moving if along_every_axis or batch.compiled_nlp.axes[one].kind == "cycle_time"):
            grid = _line(batch, points.take(members), place, _ALONE)
            goal, strict, _, _ = (
                np.broadcast_to(one, (len(members), *grid.sizes)) for one in grid.scores(everywhere=True)
            )
            line, *cell = np.nonzero(strict > -np.inf)
            found.append((members[line], grid.points(line, tuple(cell)), goal[(line, *cell)]))
    return _joined(points, found)
