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

# A step past a limit, in the solver's scale.
_WELL_BEYOND = 1.5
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

    def _is_ruled_out(self, cell: int) -> np.ndarray:
        """For each line: whether this point of it misses a balance, or a limit that is more than a case's border."""
        batch, unit, straight = self._batch, self._points.unit, self._straight
        is_met = functools.reduce(np.logical_and, straight.met.values(), np.ones((len(unit), 1), dtype=bool))[:, cell]
        if (straight.scores[1][:, cell] > -np.inf).all():
            return np.asarray(~is_met)
        z = straight.points(np.arange(len(unit)), (np.full(len(unit), cell),))
        is_missed = batch.missed(batch.compiled_nlp.values(z, batch.data[unit])[:, 1:], unit) > NEAR_MISS
        is_border = np.array([case.is_border for case in batch.numbers.case[unit]])
        return np.asarray(~is_met | (is_missed & ~is_border).any(axis=1))

    def beside_the_ends(self) -> Iterator[tuple[np.ndarray, Nlps]]:
        """Where the variable enters a balance and cannot reach an end of its range: points just short of its limit.

        A production rate cannot fall below demand. Close to demand no stock builds up, and far longer cycles pay.
        """
        batch, place = self._batch, self._place
        if not batch.compiled_nlp.enters[list(self._dependents), place].any() or self._axes[place].is_integer:
            return
        is_held = np.array([axis.scale.is_main or axis.role is None for axis in self._axes], dtype=bool)
        is_held[[place, *self._dependents.values()]] = False
        is_feasible = self._straight.scores[1] > -np.inf
        last = is_feasible.shape[1] - 1
        first_feasible, last_feasible = is_feasible.argmax(axis=1), last - is_feasible[:, ::-1].argmax(axis=1)
        for end, way, outermost in ((0, -1, first_feasible), (last, 1, last_feasible)):
            if not len(some := np.flatnonzero(self._is_ruled_out(end))):
                continue
            unit, z, low, high = points = self._points.take(some)
            # From well beyond its limit, the way back also takes the others to where that limit is furthest out.
            beyond = self._straight.points(some, (outermost[some],))
            beyond[:, place] = np.clip(beyond[:, place] + way * _WELL_BEYOND, low[:, place], high[:, place])
            limit = restore(batch, Nlps(unit, beyond, np.where(is_held, beyond, low), np.where(is_held, beyond, high)))
            if (is_found := limit.value > -np.inf).any():
                yield some[is_found], points._replace(z=limit.z + NEAR_MISS * (z - limit.z)).take(is_found)
