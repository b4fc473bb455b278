"""Lines that run along limits: one variable moves, and others follow it so that the limits stay met.

A limit *cuts off* a straight line if it binds at the line's point, or hides one of its peaks. A better peak may then
lie along that limit.
"""

import functools
from collections.abc import Iterator

import numpy as np

from formulations.compiler.compiled_nlp import CompiledNlp
from formulations.search.batch import Batch, Nlps
from formulations.search.feasibility import restore
from formulations.search.grid import Grid, HeldConstraints, dependents_of, distinct, is_a_peak
from formulations.tolerances import NEAR_MISS

# A limit is looked for this far beyond a line's last point, in the solver's scale, in so many rounds of so many steps.
_FURTHEST, _ROUNDS, _STEPS = 1.5, 3, 8
# Each has the places of the points through which it runs.
Lines = Iterator[tuple[np.ndarray, HeldConstraints]]


def _possible_followers(
    compiled_nlp: CompiledNlp, dependents: dict[int, int], moving: list[int], place: int
) -> dict[int, list[int]]:
    """For each limit that the variable moves, the other variables that do."""
    uses = [compiled_nlp.graph.uses[node] for node in compiled_nlp.rows]
    through_equalities, found = functools.reduce(int.__or__, (uses[row] for row in dependents), 0), {}
    for row, used in enumerate(uses):
        used |= through_equalities * any(used >> dependent & 1 for dependent in dependents.values())
        is_a_limit = row in dependents or not (compiled_nlp.equalities[row] or row in compiled_nlp.rows_with_rounding)
        if is_a_limit and used >> place & 1:
            found[row] = [other for other in moving if other != place and used >> other & 1]
    return found


class LimitLines:
    """Beside the `straight` line through each point, along which the variable at `place` moves."""

    def __init__(self, batch: Batch, points: Nlps, moving: list[int], place: int, straight: Grid) -> None:
        self._batch, self._points, self._place, self._straight = batch, points, place, straight
        self._axes, self._dependents = batch.compiled_nlp.axes, dependents_of(batch.compiled_nlp)
        self._followers = _possible_followers(batch.compiled_nlp, self._dependents, moving, place)
        # The followers of the lines that have been given, by their rows.
        self._given: list[dict[int, int]] = []

    @functools.cached_property
    def _cuts(self) -> dict[int, np.ndarray]:
        """For the low ends, -1, and the high ones, 1: whether each row cuts off each point's line."""
        points, straight = self._points, self._straight
        goal, _, near, _ = (score.reshape(len(score), -1) for score in straight.scores)
        hidden, cell = np.nonzero(is_a_peak(goal) & (near == -np.inf))
        line = np.concatenate([hidden, np.arange(len(points.unit))])
        z = np.vstack([straight.points(hidden, np.unravel_index(cell, straight.shape)), points.z])
        sides = self._batch.sides(points.take(line)._replace(z=z))
        cuts = {side: np.zeros((len(points.unit), sides.shape[1]), dtype=bool) for side in (-1, 1)}
        for side, is_cut_off in cuts.items():
            np.logical_or.at(is_cut_off, line, sides == side)
        return cuts

    def _held(self, some: np.ndarray, followers: dict[int, int], sides: dict[int, int]) -> HeldConstraints:
        numbers, unit = self._batch.numbers, self._points.unit[some]
        targets = numbers.row_low[unit]
        for row in (row for row, side in sides.items() if side > 0):
            targets[:, row] = numbers.row_high[unit, row]
        self._given.append(followers)
        return HeldConstraints(self._dependents | followers, targets)

    def along_each(self) -> Lines:
        """One limit at a time. The span of the cycle follows it where it can."""
        points, axes = self._points, self._axes
        for row, others in self._followers.items():
            if not (others := [other for other in others if not axes[other].is_integer]):
                continue
            follower = min(others, key=lambda other: not axes[other].scale.spans_laws)
            if row in self._dependents:
                # The limit is then a bound of the variable that the row was solved for, and the point must lie on it.
                room = np.minimum(points.z - points.low, points.high - points.z)[:, self._dependents[row]]
                cuts = {-1: room <= NEAR_MISS}
            else:
                cuts = {side: is_cut_off[:, row] for side, is_cut_off in self._cuts.items()}
            for side, is_cut_off in cuts.items():
                if len(some := np.flatnonzero(is_cut_off)):
                    yield some, self._held(some, {row: follower}, {row: side})

    def along_all(self) -> Lines:
        """All limits at once, each followed by a variable of the user's, as trucks and rented space follow an order."""
        users = {
            row: own
            for row, others in self._followers.items()
            if row not in self._dependents and (own := [other for other in others if self._axes[other].role is None])
        }
        if not users:
            return
        rows, given = sorted(users, key=lambda row: len(users[row])), list(self._given)
        patterns, pattern_of = distinct(np.where(self._cuts[1], 1, -1 * self._cuts[-1])[:, rows])
        for number, pattern in enumerate(patterns.tolist()):
            sides, followers = dict(zip(rows, pattern, strict=True)), dict[int, int]()
            for row in filter(sides.__getitem__, rows):
                if free := [other for other in users[row] if other not in followers.values()]:
                    followers[row] = free[0]
            if followers and followers not in given:
                some = np.flatnonzero(pattern_of == number)
                yield some, self._held(some, followers, {row: sides[row] for row in followers})

    def beside_the_ends(self) -> Iterator[tuple[np.ndarray, Nlps]]:
        """Where a balance has no solution at an end of the variable's range: the policies nearest to that end.

        A production rate cannot fall below demand. Close to demand no stock builds up, and far longer cycles pay.
        """
        points, place, met = self._points, self._place, self._straight.met
        rows = [row for row in met if self._batch.compiled_nlp.enters[row, place]]
        if not rows or self._axes[place].is_integer:
            return
        is_met = functools.reduce(np.logical_and, (met[row] for row in rows), np.ones((len(points.z), 1), dtype=bool))
        last = is_met.shape[1] - 1
        for end, way, outermost in ((0, -1, is_met.argmax(axis=1)), (last, 1, last - is_met[:, ::-1].argmax(axis=1))):
            if not len(some := np.flatnonzero(~is_met[:, end])):
                continue
            near = points.take(some)._replace(z=self._straight.points(some, (outermost[some],)))
            # In most cases such a policy lies beyond a border of the case.
            if (is_inside := self._straight.scores[1][some, outermost[some]] > -np.inf).any():
                yield some[is_inside], self._furthest(near.take(is_inside), way)

    def _furthest(self, points: Nlps, way: int) -> Nlps:
        """The variable goes on in ever finer steps, as far as the shares of the cycle can make room for it."""
        place, is_held = self._place, np.array([axis.scale.is_main or axis.role is None for axis in self._axes])
        is_held[list(self._dependents.values())] = False
        lines, step = np.arange(len(points.z)), way * _FURTHEST
        for _ in range(_ROUNDS):
            step /= _STEPS
            unit, z, low, high = points.take(np.repeat(lines, _STEPS))
            z[:, place] += step * np.tile(np.arange(_STEPS), len(lines))
            z = np.clip(z, low, high)
            found = restore(self._batch, Nlps(unit, z, np.where(is_held, z, low), np.where(is_held, z, high)))
            is_feasible = (found.value > -np.inf).reshape(-1, _STEPS)
            last_feasible = (is_feasible * np.arange(_STEPS)).argmax(axis=1)
            points = points._replace(z=found.z.reshape(len(lines), _STEPS, -1)[lines, last_feasible])
        return points
