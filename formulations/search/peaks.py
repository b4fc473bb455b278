"""The local optima within boxes of one compiled NLP, from every start that is worth trying."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from formulations.compiler.case import Case
from formulations.search import at_bounds, feasibility, rounding, scan
from formulations.search.batch import Batch, Nlps
from formulations.search.local import (
    EMPTY,
    SOLVED,
    UNSOLVED,
    Ends,
    Strategy,
    solve_locally,
)
from formulations.search.remoteness import EXPLODED, directions, is_infeasible_start, is_remote, without_feigned_profit
from formulations.tolerances import ASTRAY, GRID_VIOLATION, NEAR_MISS, SAME_OPTIMUM, WHOLE

# A start this close to a known peak, in the solver's scale, leads to it again.
_SAME_PEAK = 0.3
# How far a capped variable is let go, in the solver's scale, to see what lies beyond a hole.
_LIFT = 5
_MOST_LOOKS = 4
# A start that loses this many times what another one earns is no peak, but a wrinkle of the grid.
_RUINOUS = 1e3
# Rows that are this many times their size at the guess get a scale of their own.
_FAR_LARGER = 100


@dataclass(slots=True)
class Point:
    batch: Batch
    unit: int
    row: int
    case: Case
    low: np.ndarray
    high: np.ndarray
    z: np.ndarray
    multipliers: np.ndarray | None = None
    value: float = -math.inf
    # An integer variable whose value is not whole, or -1.
    fractional: int = -1
    # The value of the relaxation that this is a branch of, and the number of branchings that led here.
    ceiling: float = math.inf
    depth: int = 0
    # Whether a variable is near one of our limits. If the solver gave up on the way there, this says why.
    is_far: bool = False
    unsolved: str = ""
    method: str = ""
    # If it lies where the quadrature is not trusted, its own value. It then ranks by the value of its start.
    beyond: float | None = None

    @property
    def is_remote(self) -> bool:
        return bool(is_remote(self.batch, np.array([self.unit]), self.z[None])[0])

    def alone(self) -> Nlps:
        return Nlps(np.array([self.unit]), self.z[None].copy(), self.low[None].copy(), self.high[None].copy())


def nlps_at(points: Sequence[Point]) -> Nlps:
    """The points belong to one batch."""
    return Nlps(*(np.array([getattr(point, part) for point in points]) for part in Nlps._fields))


@dataclass
class Failure:
    # Where the solver was left. Its value is the most that the unsolved NLP is thought to hold.
    point: Point
    hit_limit: bool


class Peaks:
    """`found` and `failed` have a list for each box."""

    def __init__(self, strategy: Strategy, batch: Batch, boxes: list[Point]) -> None:
        self._strategy, self.batch, self.boxes = strategy, batch, boxes
        self.nlps = nlps_at(boxes)
        self.found: list[list[Point]] = [[] for _ in boxes]
        self.failed: list[list[Failure]] = [[] for _ in boxes]
        # For each box, the highest value among those found.
        self._highest = np.full(len(boxes), -np.inf)
        # For each box, whether some case of its row is known to hold a profit.
        self.row_has_profit = np.zeros(len(boxes), dtype=bool)

    def best_points(self) -> list[Point | None]:
        """One for each box."""
        return [max(points, key=lambda point: point.value, default=None) for points in self.found]

    def from_own_points(self, owner: np.ndarray) -> None:
        """From the guess or, in a branch, from the parent's solution."""
        multipliers = np.array([self.boxes[i].multipliers for i in owner]) if self.boxes[0].depth else None
        self._solve_locally(owner, self.nlps.z[owner], multipliers)

    def grid_starts(self, owner: np.ndarray, is_multimodal: bool) -> scan.Starts:
        starts = scan.scan(self.batch, self.nlps.take(owner), is_multimodal)
        return starts._replace(box=owner[starts.box])

    def rows_with_profit(self, starts: scan.Starts) -> np.ndarray:
        """A remote start does not count, since its profit may not be real."""
        unit = self.nlps.unit[starts.box]
        return self.batch.numbers.row[unit[(starts.value > 0) & ~is_remote(self.batch, unit, starts.z)]]

    def from_lines(self, is_irregular: bool) -> None:
        """Look along each axis through each box's best point, and again from any better one."""
        looked = np.full(len(self.found), -np.inf)
        for _ in range(_MOST_LOOKS):
            best = self.best_points()
            owner = [i for i, point in enumerate(best) if point and point.value - ASTRAY * abs(point.value) > looked[i]]
            if not owner:
                return
            points = [point for i in owner if (point := best[i])]
            looked[owner] = [point.value for point in points]
            around = self.nlps.take(np.array(owner))._replace(z=np.array([point.z for point in points]))
            starts = scan.other_peaks(self.batch, around, is_irregular)
            self.from_starts(starts._replace(box=np.array(owner)[starts.box]), _SAME_PEAK / 10)

    def from_bounds(self, highest_of_row: np.ndarray) -> None:
        """From each bound of a user's variable at which a box's best point turns into the best of any case."""
        best = {i: point for i, point in enumerate(self.best_points()) if point and not point.is_far}
        if best:
            to_beat = highest_of_row[[point.row for point in best.values()]]
            origin, z = at_bounds.higher_points(self.batch, nlps_at(list(best.values())), to_beat)
            self._solve_locally(np.array(list(best))[origin], z)

    def from_policies(self, policies: np.ndarray) -> None:
        """From each row's best policy in any case, where that is better here than all that was found.

        A case that has missed its peak would otherwise leave the search on its border, in the neighbouring case.
        """
        batch, (unit, guess, low, high) = self.batch, self.nlps
        z = batch.to_z(policies[batch.numbers.row[unit, None], batch.numbers.free[unit]], unit)
        z = np.clip(np.where(np.isnan(z), guess, z), low, high)
        value, violation = batch.measure(unit, z)
        is_better = (violation <= GRID_VIOLATION) & (value - ASTRAY * np.abs(value) > self._highest)
        self._solve_locally(np.flatnonzero(is_better), z[is_better])

    def from_edges_of_rounding(self) -> None:
        """Look beside each peak for a higher one on another edge, and again beside each new one."""
        batch, looked = self.batch, [0] * len(self.found)
        for _ in range(_MOST_LOOKS if batch.compiled_nlp.rows_with_rounding else 0):
            fresh = [(i, point) for i, points in enumerate(self.found) for point in points[looked[i] :]]
            if not fresh:
                return
            looked, owner = list(map(len, self.found)), np.array([i for i, _ in fresh])
            z, before = np.array([point.z for _, point in fresh]), np.array([point.value for _, point in fresh])
            origin, best = rounding.best_on_edges(batch, self.nlps.take(owner)._replace(z=z))
            owner, is_higher = owner[origin], best.value > (before + SAME_OPTIMUM * np.abs(before))[origin]
            higher = self._new_ones(np.flatnonzero(is_higher), owner, best.value)
            self._solve_locally(owner[higher], best.z[higher])
            # Across a strip the objective can be too flat for the solvers. The edge's peak still serves to branch on.
            is_open = best.solved & (_fractional(batch, self.nlps.unit[owner], best.z) >= 0)
            if len(left := self._new_ones(higher[is_open[higher]], owner, best.value)):
                self._note(owner[left], Ends.solved_at(batch, best.z[left], best.value[left]))

    def _new_ones(self, places: np.ndarray, owner: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The places whose value differs from those found in its box, and from those of the earlier places."""
        known, new = [[point.value for point in points] for points in self.found], []
        for place in places.tolist():
            if not any(math.isclose(values[place], other, rel_tol=SAME_OPTIMUM) for other in known[owner[place]]):
                known[owner[place]].append(values[place])
                new.append(place)
        return np.array(new, dtype=int)

    def from_starts(self, starts: scan.Starts, same_peak: float = _SAME_PEAK) -> None:
        """Climb from those starts that can lead to a new peak: first from the near ones, then from the remote ones."""
        batch, (owner, z, value) = self.batch, starts
        if not len(owner):
            return
        unit = self.nlps.unit[owner]
        is_far = np.asarray(directions(batch, unit, z, value).any(axis=1))
        # No solver could hold the constraints at such sizes, and the grid has already shown the point to be feasible.
        if (is_huge := is_far & (value >= EXPLODED)).any():
            self._note(owner[is_huge], Ends.solved_at(batch, z[is_huge], value[is_huge]))

        best = self._highest.copy()
        np.maximum.at(best, owner, value)
        best = best[owner]
        # The objective at each start, even at one that is not feasible.
        hoped = value.copy()
        if (is_outside := value == -np.inf).any():
            hoped[is_outside] = batch.measure(unit[is_outside], z[is_outside])[0]
        is_ruin = (best > 0) & (hoped < -_RUINOUS * best)
        # Far out, a lesser peak is a ridge that creeps towards no trade at all.
        keep = ~is_huge & ~is_ruin & ~(is_far & (value < best))
        for i, box in enumerate(owner.tolist()) if any(self.found) else ():
            keep[i] &= not any(
                point.value >= hoped[i] and np.abs(point.z - z[i]).max(initial=0) < same_peak
                for point in self.found[box]
            )
        is_later = is_far | is_remote(batch, unit, z)
        self._solve_locally(owner[keep & ~is_later], z[keep & ~is_later])

        # The greater peak may have lain between the grid's points. A remote loss beside a profit is a ridge too.
        if (keep := keep & is_later).any():
            peak, z = self._highest[owner], z.copy()
            is_beside_profit = (peak > 0) | (self.row_has_profit[owner] & (peak > -np.inf))
            # Outside the constraints, negative demand or goods from nowhere can show a profit that is not there.
            if len(outside := np.flatnonzero(keep & is_outside & is_beside_profit & (hoped >= 0))):
                inside = feasibility.restore(batch, self.nlps.take(owner[outside])._replace(z=z[outside]))
                outside = outside[is_inside := inside.value > -np.inf]
                z[outside], hoped[outside] = inside.z[is_inside], inside.value[is_inside]
            keep &= ~(is_beside_profit & (hoped < np.minimum(peak, 0))) & ~(is_far & (peak > value) & ~is_outside)
            self._solve_locally(owner[keep], z[keep])
        self._at_their_own_scale(starts)

    def _at_their_own_scale(self, starts: scan.Starts) -> None:
        """Climb again from a feasible start that beats all that was found, if its rows are far larger than the guess's.

        Their rounding alone has then made it pass for infeasible.
        """
        is_lost = starts.value - ASTRAY * np.abs(starts.value) > self._highest[starts.box]
        if not len(owner := starts.box[is_lost]):
            return
        lost = self.nlps.take(owner)._replace(z=starts.z[is_lost])
        rescaled, nlps = self.batch.around(lost)
        if (is_larger := (rescaled.row_units > _FAR_LARGER * self.batch.row_units[lost.unit]).any(axis=1)).any():
            ends = solve_locally(self._strategy, rescaled, nlps.take(is_larger))
            self._note(owner[is_larger], ends, lost.z[is_larger])

    def beyond_holes(self) -> None:
        """A cap on a variable that an equation sets cuts a hole into the set of policies, and a local method can stop
        on the wrong side of it."""
        is_capped = np.array([axis.scale.is_capped for axis in self.batch.compiled_nlp.axes], dtype=bool)
        held = [
            (i, point.z)
            for i, points in enumerate(self.found if is_capped.any() else ())
            for point in points
            if (point.z >= point.high)[is_capped].any()
        ]
        if held:
            owner = np.array([i for i, _ in held])
            starts = self.nlps.take(owner)._replace(z=np.array([z for _, z in held]))
            beyond = solve_locally(self._strategy, self.batch, starts._replace(high=starts.high + _LIFT * is_capped))
            self._solve_locally(owner, np.minimum(beyond.z, starts.high))

    def _solve_locally(self, owner: np.ndarray, z: np.ndarray, multipliers: np.ndarray | None = None) -> None:
        if len(owner):
            starts, peaks = self.nlps.take(owner)._replace(z=z), self._highest[owner]
            self._note(owner, solve_locally(self._strategy, self.batch, starts, multipliers, peaks), z)

    def _note(self, owner: np.ndarray, ends: Ends, starts: np.ndarray | None = None) -> None:
        batch, unit = self.batch, self.nlps.unit[owner]
        ends = ends._replace(value=without_feigned_profit(batch, unit, ends.z, ends.value))
        ranks = ends.value
        if starts is not None and batch.compiled_nlp.exponents and (has_left := ~batch.is_trusted(unit, ends.z)).any():
            ranks = np.where(
                has_left & batch.is_trusted(unit, starts), np.fmin(batch.measure(unit, starts)[0], ranks), ranks
            )
        is_far = directions(batch, unit, ends.z, ends.value).any(axis=1) & (ends.value > -np.inf)
        if (is_lost := (ends.state == UNSOLVED) & (ends.value == -np.inf)).any():
            # A point that is all but feasible still shows what its NLP may hold. A remote one shows nothing.
            hoped, violation = batch.measure(unit, ends.z)
            hoped = without_feigned_profit(batch, unit, ends.z, hoped, violation)
            ranks = np.where(is_lost & (violation <= NEAR_MISS), hoped, ranks)
            ranks = np.where(is_lost & is_infeasible_start(batch, unit, ends.z, ends.value), -EXPLODED, ranks)
        is_found = (ends.state == SOLVED) | is_far
        np.maximum.at(self._highest, owner[is_found], ranks[is_found])
        columns = (owner, ends.state, ranks, _fractional(batch, unit, ends.z), is_far)
        for i, (place, state, value, fractional, far) in enumerate(
            zip(*(column.tolist() for column in columns), strict=True)
        ):
            box, word = self.boxes[place], ends.message[i]
            if state == EMPTY and not far:
                continue
            point = Point(
                batch, box.unit, box.row, box.case, box.low, box.high, ends.z[i], ends.multipliers[i], value,
                fractional,
                box.ceiling, box.depth, far, "" if state == SOLVED else word, word,
                None if ends.value[i] in (value, -math.inf) else float(ends.value[i]),
            )  # fmt: skip
            if state == SOLVED or far:
                self.found[place].append(point)
            else:
                self.failed[place].append(Failure(point, bool(ends.hit_limit[i])))


def _fractional(batch: Batch, unit: np.ndarray, z: np.ndarray) -> np.ndarray:
    if not batch.compiled_nlp.is_integer.any():
        return np.full(len(z), -1)
    x = batch.to_x(z, unit)
    off = batch.compiled_nlp.is_integer * (np.abs(x - np.round(x)) / np.maximum(1, np.abs(x)))
    return np.where(off.max(axis=1) > WHOLE, off.argmax(axis=1), -1)
