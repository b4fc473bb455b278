"""The objective and the constraints at many points of many boxes at once, with the equalities solved at each point.

Each variable that moves is its own array dimension, so an expression in one variable costs one line of the grid,
not all of it.
"""

import functools
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from formulations import special
from formulations.compiler.compiled_nlp import CompiledNlp
from formulations.compiler.graph import NUMPY, bits
from formulations.functions import PHI
from formulations.search.batch import Batch, Nlps
from formulations.statement.decisions import Role
from formulations.tolerances import ASTRAY, GRID_ROOT, GRID_VIOLATION, TIE

_SECANT_STEPS = 9
_JUST_BELOW_ONE = 0.999
# A point that misses a row a billion-fold stands for no feasible one. Negative demand can show huge profit there.
_HOPELESS = 25
# From 0.1 on, the closed form of φ keeps ten digits. Below, six terms of its series give more.
_ON_A_GRID: dict[str, Any] = {
    **NUMPY,
    **{
        function_name: functools.partial(special.phi, order, reach=0.1, terms=6) for function_name, order in PHI.items()
    },
}


def dependents_of(compiled_nlp: CompiledNlp) -> dict[int, int]:
    """For each equality that has one, a variable to solve it for in place of giving it an axis."""
    if not any(compiled_nlp.equalities):
        return {}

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
            bit for bit in bits(uses[row]) if bit not in solved.values() and not (rank(bit)[0] and earlier >> bit & 1)
        ]
        if free:
            solved[row] = min(free, key=rank)
    return solved


def rounded_of(compiled_nlp: CompiledNlp) -> list[int]:
    """The rounded variables that follow their amounts, since no equality is solved for them."""
    return [place for place in compiled_nlp.rounded if place not in dependents_of(compiled_nlp).values()]


class HeldConstraints(NamedTuple):
    """The rows that hold with equality at each point of a grid."""

    # For each of them, the variable that it is solved for.
    dependents: Mapping[int, int]
    # For each box, the value of each row.
    targets: np.ndarray


def _axis(low: np.ndarray, high: np.ndarray, guess: np.ndarray, size: int, focus: float) -> np.ndarray:
    """Points from low to high through the guess, spaced more widely the further they are from it."""
    guess = np.clip(guess, low, high)[:, None]
    below, above = np.arcsinh((guess - low[:, None]) / focus), np.arcsinh((high[:, None] - guess) / focus)
    middle = np.round((size - 1) * below / np.maximum(below + above, 1e-300))
    middle = np.clip(middle, below > 0, size - 1 - (above > 0))
    steps = np.arange(size) - middle
    offsets = steps * np.where(steps < 0, below / np.maximum(middle, 1), above / np.maximum(size - 1 - middle, 1))
    return np.clip(guess + focus * np.sinh(offsets), low[:, None], high[:, None])


def spread(values: np.ndarray, combine: Any) -> np.ndarray:
    """Each point combined with its neighbours, diagonal ones too."""
    for axis in range(1, values.ndim):
        if values.shape[axis] > 1:
            first, rest = (slice(None),) * axis + (slice(None, -1),), (slice(None),) * axis + (slice(1, None),)
            combined = values.copy("K")
            combine(combined[first], values[rest], out=combined[first])
            combine(combined[rest], values[first], out=combined[rest])
            values = combined
    return values


def distinct(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct lines of a table, and the place of each line among them. Mostly they are all alike."""
    if (lines == lines[:1]).all():
        return lines[:1], np.zeros(len(lines), dtype=int)
    found, places = np.unique(lines, axis=0, return_inverse=True)
    return found, places.ravel()


def is_a_peak(lines: np.ndarray) -> np.ndarray:
    """A level part counts once, and only if the line falls after it. Rounding alone makes no peak."""
    padded = np.full((len(lines), lines.shape[1] + 2), -np.inf)
    padded[:, 1:-1] = lines
    lowered = padded - TIE * np.abs(padded)
    rises, falls = lowered[:, 1:] > padded[:, :-1], lowered[:, :-1] > padded[:, 1:]
    # Each line begins with a rise and ends with a fall, so all of them can be read as one.
    steps = np.flatnonzero(rises | falls)
    is_a_rise, found = rises.ravel()[steps], np.zeros(rises.size, dtype=bool)
    found[steps[1:][is_a_rise[:-1] & ~is_a_rise[1:]]] = True
    return found.reshape(rises.shape)[:, 1:]


def _solved(columns: list[list[np.ndarray]], right: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """The solution of a small linear system at each point, and where there is one. Elsewhere it is 0."""
    size = len(right)
    if size == 2:
        # Cramer's rule is many times quicker than a library call for each point.
        (a, c), (b, d) = columns
        determinant = a * d - b * c
        found = [(d * right[0] - b * right[1]) / determinant, (a * right[1] - c * right[0]) / determinant]
        is_regular = np.isfinite(determinant)
    else:
        entries = np.stack(np.broadcast_arrays(*itertools.chain(*columns, right)), axis=-1)
        matrix = entries[..., :-size].reshape(*entries.shape[:-1], size, size).swapaxes(-1, -2)
        is_regular = np.isfinite(entries).all(axis=-1) & (np.abs(np.linalg.slogdet(matrix)[1]) < 600)
        matrix = np.where(is_regular[..., None, None], matrix, np.eye(size))
        found = list(np.moveaxis(np.linalg.solve(matrix, entries[..., -size:, None])[..., 0], -1, 0))
    is_regular = functools.reduce(np.logical_and, map(np.isfinite, found), is_regular)
    return [np.where(is_regular, step, 0) for step in found], is_regular


class Grid:
    def __init__(
        self,
        batch: Batch,
        boxes: Nlps,
        sizes: list[int],
        given: Mapping[int, np.ndarray] | None = None,
        held: HeldConstraints | None = None,
        is_whole: bool = False,
    ) -> None:
        """`given` has the points of some variables, which then all run along the one axis that has a size.

        By default, only the equalities are `held`. A rounded variable follows its amount at a distance, and its axis
        has the distances from 0 to 1. It is whole only if the grid `is_whole`, since its steps would pass for peaks.
        """
        unit, centre, low, high = boxes
        self.batch, self.unit, self.compiled_nlp, self.sizes = batch, unit, batch.compiled_nlp, sizes
        # The variables that move, and the grid's shape for one box.
        self.moving = [place for place, size in enumerate(sizes) if size > 1]
        self.shape = tuple(sizes[place] for place in self.moving) or (1,)
        self.coefficients = self.lines(batch.numbers.coefficients[unit])
        self.x = self.lines(batch.to_x(np.clip(centre, low, high), unit))
        # For each equality that was solved for a variable, where that worked.
        self.met: dict[int, np.ndarray] = {}
        dependents, targets = held or HeldConstraints(dependents_of(self.compiled_nlp), batch.numbers.row_low[unit])
        rows, uses, self._is_whole = list(dependents), self.compiled_nlp.graph.uses, is_whole
        if dependents or self.compiled_nlp.rounded:
            self._low, self._high = self.lines(batch.to_x(low, unit)), self.lines(batch.to_x(high, unit))
            self._targets = self.lines(targets)
        self._distances = {place: self._distance_from_amount(place) for place in rounded_of(self.compiled_nlp)}
        for place in {*self.moving, *(given or ())} - self._distances.keys():
            self.x[place] = self._along(place, boxes, given[place] if given and place in given else None)
        if any(
            uses[self.compiled_nlp.rows[row]] >> dependents[later] & 1 for row, later in itertools.combinations(rows, 2)
        ):
            self._solve_together(dependents)
        else:
            for row, place in dependents.items():
                self._solve_for(row, place)
        self._follow_amounts()

    def _amount(self, place: int) -> np.ndarray:
        nodes = [self.compiled_nlp.rounded[place]]
        return np.asarray(self.compiled_nlp.graph.evaluate(nodes, self.coefficients, self.x, _ON_A_GRID)[0])

    def _distance_from_amount(self, place: int) -> np.ndarray:
        """Along the variable's own axis, or else that of each box's point."""
        if place not in self.moving:
            return np.fmin(np.fmax(self.x[place] - self._amount(place), 0), _JUST_BELOW_ONE)
        shape = [1, *(size if other == place else 1 for other, size in zip(self.moving, self.shape, strict=True))]
        return np.linspace(0, _JUST_BELOW_ONE, self.sizes[place]).reshape(shape)

    def _follow_amounts(self) -> None:
        for place, distance in self._distances.items():
            rounded = np.ceil(self._amount(place)) if self._is_whole else self._amount(place) + distance
            self.x[place] = np.fmin(np.fmax(rounded, self._low[place]), self._high[place])

    def lines(self, table: np.ndarray) -> list[np.ndarray]:
        """A number that all boxes share stands once, so that what follows from it is worked out once."""
        found, shape = list(table[0]), (-1,) + (1,) * len(self.shape)
        for place in (table != table[0]).any(axis=0).nonzero()[0].tolist():
            found[place] = table[:, place].reshape(shape)
        return found

    def _along(self, place: int, boxes: Nlps, z: np.ndarray | None) -> np.ndarray:
        """A variable's values, on its own axis of the array. By default they are finest around each box's point."""
        axis, units = self.compiled_nlp.axes[place], self.batch.units[self.unit, place]
        if z is None:
            ends = np.array([boxes.low[:, place], boxes.high[:, place], boxes.z[:, place], units])
            low, high, centre, units = ends[:, :1] if (ends == ends[:, :1]).all() else ends
            z = _axis(low, high, centre, self.sizes[place], axis.scale.focus)
        elif (z == z[:1]).all() and (units == units[0]).all():
            z, units = z[:1], units[:1]
        x = np.exp(z) if axis.is_logarithmic else units[:, None] * np.sinh(z)
        shape = [len(x)] + [1] * len(self.shape)
        shape[1 + (self.moving.index(place) if place in self.moving else 0)] = z.shape[1]
        x = (np.round(x) if axis.is_integer else x).reshape(shape)
        # NumPy is quickest with the longest axis innermost.
        count = len(self.unit)
        return (
            np.asfortranarray(x) if count > max(self.sizes) or (len(self.shape) > 1 and count > self.shape[-1]) else x
        )

    def _solve_for(self, row: int, place: int) -> None:
        """Secant steps towards an equality, at every point at once."""
        target = self._targets[row]
        # What a share on a logarithmic scale yields grows about as a power of it.
        scale = self.compiled_nlp.axes[place].scale
        is_share = scale.is_share and scale.is_logarithmic
        inward, outward = (np.log, np.exp) if is_share else (np.asarray, np.asarray)
        low, high = inward(self._low[place]), inward(self._high[place])

        def residual(at: np.ndarray) -> np.ndarray:
            self.x[place] = outward(at)
            self._follow_amounts()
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
        row_unit = 1 if is_share else self.lines(self.batch.row_units[self.unit])[row]
        is_close = np.abs(missed) <= np.maximum(100 * GRID_ROOT * np.abs(first_missed), GRID_VIOLATION * row_unit)
        has_settled = np.isfinite(missed) & (np.abs(step) <= GRID_ROOT * np.abs(at))
        self.met[row] = (low < at) & (at < high) & has_settled & is_close

    def _solve_together(self, dependents: Mapping[int, int]) -> None:
        """Newton's steps towards equalities that share their variables, with slopes from differences."""
        places, nodes = list(dependents.values()), [self.compiled_nlp.rows[row] for row in dependents]

        def residuals(at: list[np.ndarray]) -> list[np.ndarray]:
            for place, values in zip(places, at, strict=True):
                self.x[place] = values
            self._follow_amounts()
            found = self.compiled_nlp.graph.evaluate(nodes, self.coefficients, self.x, _ON_A_GRID)
            return [value - self._targets[row] for value, row in zip(found, dependents, strict=True)]

        def is_small(changes: list[np.ndarray], at: list[np.ndarray]) -> np.ndarray:
            each = (np.abs(change) <= 100 * GRID_ROOT * np.abs(x) for change, x in zip(changes, at, strict=True))
            return functools.reduce(np.logical_and, each)

        at = [self.x[place] for place in places]
        for _ in range(_SECANT_STEPS + 3):
            missed, nudges, slopes = residuals(at), [ASTRAY * (np.abs(x) + GRID_ROOT) for x in at], []
            for column, nudge in enumerate(nudges):
                nudged = residuals([*at[:column], at[column] + nudge, *at[column + 1 :]])
                slopes.append([(after - before) / nudge for after, before in zip(nudged, missed, strict=True)])
            steps, is_regular = _solved(slopes, missed)
            is_met, before = is_regular & is_small(steps, at), at
            # A step that would leave the box goes most of the way to its edge, where the slopes may vanish.
            at = [
                np.clip(x - step, x + 0.9 * (self._low[place] - x), x + 0.9 * (self._high[place] - x))
                for x, step, place in zip(at, steps, places, strict=True)
            ]
            if is_small([new - old for new, old in zip(at, before, strict=True)], at).all():
                break
        for place, values in zip(places, at, strict=True):
            self.x[place] = values
        self.met = dict.fromkeys(dependents, is_met)

    @functools.cached_property
    def scores(self) -> tuple[np.ndarray, ...]:
        return self.scored(everywhere=False)

    def scored(self, everywhere: bool) -> tuple[np.ndarray, ...]:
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
        goal = np.broadcast_to(np.where(np.isfinite(goal), goal, -np.inf), (len(unit), *self.shape))
        violation, near = np.zeros([1] * goal.ndim), np.ones([1] * goal.ndim, dtype=bool)
        tables = (self.lines(table[unit]) for table in (batch.row_units, batch.row_low, batch.row_high))
        for number, (row, row_unit, low, high) in enumerate(zip(rows, *tables, strict=True)):
            scaled = np.arcsinh(row / row_unit)
            if number in self.met:
                scaled = np.where(self.met[number], np.where(low > -np.inf, low, high), scaled)
            missed = np.maximum(np.maximum(low - scaled, scaled - high), 0)
            if not missed.any():
                continue
            # A thin tier or an equality may pass between the points of the grid.
            near = (
                near
                & spread(scaled >= low - GRID_VIOLATION, np.logical_or)
                & spread(scaled <= high + GRID_VIOLATION, np.logical_or)
            )
            # A row that is not defined counts as missed by a little. The row of its domain says by how much.
            violation = violation + np.where(np.isnan(missed), 1, missed)
        if not rows:
            return goal, goal, goal, violation
        near = near & (violation < _HOPELESS)
        hoped = goal
        if self.met and not (met := functools.reduce(np.logical_and, self.met.values())).all():
            # Where a balance fails, goods come from nowhere. Such a point ranks below a neighbour at which it holds.
            beside = spread(np.where(met, goal, -np.inf), np.maximum)
            hoped = np.where(met | (beside == -np.inf), goal, np.minimum(goal, beside - ASTRAY * np.abs(beside)))
        return (
            goal,
            goal + np.where(violation <= GRID_VIOLATION, 0, -np.inf),
            hoped + np.where(near, 0, -np.inf),
            violation,
        )

    def best_cells(self) -> tuple[np.ndarray, ...]:
        """Each box's best feasible point or, without one, its least infeasible one."""
        goal, strict, _, violation = self.scores
        count = len(self.unit)
        feasible = strict.reshape(count, -1)
        best = feasible.argmax(axis=1)
        if (has_none := feasible[np.arange(count), best] == -np.inf).any():
            # Of points that miss equally, as all do along an axis that the rows ignore, the best one.
            missed = np.where(goal > -np.inf, violation - GRID_VIOLATION * np.arcsinh(goal), violation + 1e3)
            best = np.where(has_none, missed.reshape(count, -1).argmin(axis=1), best)
        return np.unravel_index(best, self.shape)

    def points(self, line: np.ndarray, where: tuple[np.ndarray, ...]) -> np.ndarray:
        points = np.empty((len(line), len(self.x)))
        for place, x in enumerate(self.x):
            # It has one entry along each axis on which it stays the same.
            points[:, place] = x[
                tuple(at if size > 1 else 0 for at, size in zip((line, *where), x.shape, strict=False))
            ]
        return self.batch.to_z(points, self.unit[line])
