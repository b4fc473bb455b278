"""The enumeration: every case, every peak in it, and a branch and bound over the integer variables.

An NLP with n relaxed bounds all of its whole values, so few of them are ever tried.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from formulations.compiler.case import Case
from formulations.compiler.problem import Problem
from formulations.search.batch import Batch
from formulations.search.local import Strategy
from formulations.search.peaks import Failure, Peaks, Point
from formulations.search.remoteness import EXPLODED
from formulations.tolerances import SAME_OPTIMUM, TIE

MOST_ROUNDS = 2000
# A case that cannot win is given up after so many branchings, and is then not listed among the others.
_MOST_ROUNDS_OF_A_LOSER = 12


class Search:
    """Cases with the same `label` are reported as one, so only the best among them is kept."""

    def __init__(
        self, batches: Sequence[Batch], rows: int, strategy: Strategy, problem: Problem, labels: Mapping[Case, object]
    ) -> None:
        self._batches, self._strategy, self._labels = batches, strategy, labels
        self._has_users_variables = any(variable.axis.role is None for variable in problem.free())
        self._is_multimodal = problem.translate.is_multimodal or self._has_users_variables
        self._is_irregular, self._variable_count = problem.translate.has_irregular_law, len(problem.variables)
        # Each case's best point before any branching.
        self.relaxed: list[list[Point]] = [[] for _ in range(rows)]
        self.best: list[dict[object, Point]] = [{} for _ in range(rows)]
        self.failures: list[list[Failure]] = [[] for _ in range(rows)]
        self.stopped: dict[int, str] = {}
        self._incumbent = [-math.inf] * rows
        self._losing_rounds: Counter[tuple[int, object]] = Counter()

    def run(self) -> None:
        boxes = [
            Point(batch, unit, row, case, batch.low[unit], batch.high[unit], batch.guess[unit])
            for batch in self._batches
            for unit, (row, case) in enumerate(zip(batch.numbers.row.tolist(), batch.numbers.case, strict=True))
        ]
        waiting: list[Point] = []
        for _ in range(MOST_ROUNDS):
            by_batch: dict[Batch, list[Point]] = {}
            for box in boxes:
                by_batch.setdefault(box.batch, []).append(box)
            works = [Peaks(self._strategy, batch, group) for batch, group in by_batch.items()]
            if boxes and boxes[0].depth:
                for work in works:
                    self._climb_in_branches(work)
            else:
                self._climb_in_cases(works)
            for work in works:
                waiting += self._finish(work)
            chosen, waiting = self._most_promising(waiting)
            if not (boxes := [child for parent in chosen for child in _branches(parent)]):
                return
        self.stopped = {box.row: f"its limit of {MOST_ROUNDS} rounds of branching" for box in boxes}

    def undefined(self, row: int) -> Point | None:
        """A case's guess at which the objective cannot be computed, though no constraint is seen to rule it out."""
        for batch in self._batches:
            for unit in np.flatnonzero(batch.numbers.row == row).tolist():
                numbers, guess = batch.numbers, batch.guess[unit]
                goal, *constraints = batch.compiled_nlp.graph.evaluate(
                    batch.compiled_nlp.outputs, numbers.coefficients[unit], batch.to_x(guess, unit)
                )
                is_broken = (constraints < numbers.row_low[unit]) | (constraints > numbers.row_high[unit])
                if not np.isfinite(goal) and not is_broken.any():
                    return Point(batch, unit, row, numbers.case[unit], batch.low[unit], batch.high[unit], guess)
        return None

    def ranked(self, row: int) -> list[Point]:
        """Each case's best point, best first. Of equal ones the first case wins."""
        points = sorted(self.best[row].values(), key=lambda point: -point.value)
        if len(points) > 1:
            level = points[0].value - TIE * abs(points[0].value)
            points.sort(key=lambda point: point.case.path if point.value >= level else (math.inf,))
        return [
            point
            for point in points
            if self._losing_rounds.get((row, self._labels[point.case]), 0) <= _MOST_ROUNDS_OF_A_LOSER
        ]

    def _most_promising(self, waiting: list[Point]) -> tuple[list[Point], list[Point]]:
        """Split off each row's best open point, and drop those that cannot win."""
        chosen: dict[tuple[int, object], Point] = {}
        rest, every_case = [], self._strategy.every_case
        for point in sorted(waiting, key=lambda point: -point.value):
            margin, label = TIE * abs(point.value), self._labels[point.case]
            best_of_case, is_losing = self.best[point.row].get(label), point.value < self._incumbent[point.row] - margin
            if (best_of_case is not None and point.value <= best_of_case.value + margin) or (
                is_losing and not every_case
            ):
                continue
            key = (point.row, label if every_case else None)
            if key in chosen:
                rest.append(point)
                continue
            if is_losing:
                self._losing_rounds[key] += 1
            if not is_losing or self._losing_rounds[key] <= _MOST_ROUNDS_OF_A_LOSER:
                chosen[key] = point
        return list(chosen.values()), rest

    def _climb_in_cases(self, works: list[Peaks]) -> None:
        """Before any branching, each box is a whole case."""
        starts = [work.grid_starts(np.arange(len(work.boxes)), self._is_multimodal) for work in works]
        has_profit = np.zeros(len(self.best), dtype=bool)
        for work, its_starts in zip(works, starts, strict=True):
            has_profit[work.rows_with_profit(its_starts)] = True
        for work, its_starts in zip(works, starts, strict=True):
            work.row_has_profit = has_profit[work.batch.numbers.row[work.nlps.unit]]
            work.from_starts(its_starts)
            # Where the grid shows no feasible point or no profit, a narrow peak may hide near the guess.
            can_fade = any(axis.scale.fades_trade for axis in work.batch.compiled_nlp.axes)
            has_a_peak = [any(point.value > 0 or not can_fade for point in points) for points in work.found]
            work.from_own_points(np.flatnonzero(np.logical_not(has_a_peak)))
            if self._is_multimodal:
                work.from_lines(self._is_irregular)
        if self._has_users_variables:
            highest = np.full(len(self.best), -np.inf)
            for row, point in _best_points(works).items():
                highest[row] = point.value
            for work in works:
                work.from_bounds(highest)
        if self._is_multimodal:
            best = _best_policies(works, len(self.best), self._variable_count)
            for work in works:
                work.from_policies(best)
        for point in (point for work in works for point in work.best_points() if point):
            self.relaxed[point.row].append(point)

    def _climb_in_branches(self, work: Peaks) -> None:
        every = np.arange(len(work.boxes))
        work.from_own_points(every)
        # The parent's solution is no guide if it leads nowhere.
        has_choice = (work.nlps.low < work.nlps.high)[:, work.batch.compiled_nlp.is_integer].any(axis=1)
        if len(lost := every[np.array([not points for points in work.found]) & has_choice]):
            work.from_starts(work.grid_starts(lost, self._is_multimodal))

    def _finish(self, work: Peaks) -> list[Point]:
        """Record each box's whole solutions, and return the fractional ones."""
        work.from_edges_of_rounding()
        work.beyond_holes()
        return [
            point
            for box, points, failures in zip(work.boxes, work.found, work.failed, strict=True)
            for point in self._settle(box, points, failures)
        ]

    def _settle(self, box: Point, points: list[Point], failures: list[Failure]) -> list[Point]:
        """Record the box's whole solutions and its failures. Returns the solution to branch on, if there is one."""
        undecided = _two_valued(box) if failures else []
        for failure in failures:
            if undecided and -math.inf < failure.point.value < EXPLODED:
                # Near z = 0, a limit such as u <= 5000·z leaves a sliver on which solvers stall. Each branch is easier.
                place = failure.point.fractional if failure.point.fractional in undecided else undecided[0]
                points = [*points, replace(failure.point, fractional=place)]
            elif failure.point.value > -math.inf or not points:
                value = failure.point.value if failure.point.value > -math.inf else box.ceiling
                # What a relaxation holds bounds its branches. Another start may have solved it, though.
                if not any(point.value >= value - SAME_OPTIMUM * abs(value) for point in points):
                    self.failures[box.row].append(replace(failure, point=replace(failure.point, value=value)))
        open_points: list[Point] = []
        for point in points if len(points) < 2 else sorted(points, key=lambda point: -point.value):
            if point.fractional < 0 or point.value >= EXPLODED:
                self._record(point)
            elif all(abs(point.value - other.value) > SAME_OPTIMUM * abs(point.value) for other in open_points):
                open_points.append(point)
        return open_points

    def _record(self, point: Point) -> None:
        label = self._labels[point.case]
        best_of_case = self.best[point.row].get(label)
        if best_of_case is None or point.value > best_of_case.value + TIE * abs(best_of_case.value):
            self.best[point.row][label] = point
            self._incumbent[point.row] = max(self._incumbent[point.row], point.value)


def _best_points(works: list[Peaks]) -> dict[int, Point]:
    """By the row. Far ones do not count."""
    best: dict[int, Point] = {}
    for point in (point for work in works for points in work.found for point in points if not point.is_far):
        if point.row not in best or point.value > best[point.row].value:
            best[point.row] = point
    return best


def _best_policies(works: list[Peaks], rows: int, variable_count: int) -> np.ndarray:
    """A line for each row, with the variables that are free at its best point. The others are NaN."""
    best, policies = _best_points(works), np.full((rows, variable_count), np.nan)
    for work in works:
        if points := [point for point in best.values() if point.batch is work.batch]:
            numbers, unit = work.batch.numbers, np.array([point.unit for point in points])
            x = work.batch.to_x(np.array([point.z for point in points]), unit)
            policies[numbers.row[unit, None], numbers.free[unit]] = x
    return policies


def _two_valued(box: Point) -> list[int]:
    """The places of the integer variables that have just two values left."""
    low, high = (box.batch.to_x(end, box.unit) for end in (box.low, box.high))
    return list(np.flatnonzero(box.batch.compiled_nlp.is_integer & (np.round(high - low) == 1)).tolist())


def _branches(parent: Point) -> Iterator[Point]:
    batch, place = parent.batch, parent.fractional
    scale, in_logs = batch.units[parent.unit, place], batch.compiled_nlp.axes[place].is_logarithmic
    least, value, most = (batch.to_x(z, parent.unit)[place] for z in (parent.low, parent.z, parent.high))
    # A stalled point may lie on an end of its range, where rounding could leave one branch as wide as its parent.
    below = min(max(math.floor(value), round(least)), round(most) - 1)

    def child(low: np.ndarray, high: np.ndarray) -> Point:
        start = np.minimum(np.maximum(parent.z, low), high)
        return Point(
            batch,
            parent.unit,
            parent.row,
            parent.case,
            low,
            high,
            start,
            parent.multipliers,
            ceiling=parent.value,
            depth=parent.depth + 1,
        )

    for whole, is_upper_bound in ((below, True), (below + 1, False)):
        low, high = parent.low.copy(), parent.high.copy()
        edge = math.log(whole) if in_logs else math.asinh(whole / scale)
        (high if is_upper_bound else low)[place] = min(max(edge, low[place]), high[place])
        yield child(low, high)
    # Where the objective is flat in an integer, no branch ends at a whole number. A rounded point then ends the search.
    if parent.depth % 4 == 2:
        whole = batch.compiled_nlp.is_integer
        rounded = np.clip(batch.to_z(np.round(batch.to_x(parent.z, parent.unit)), parent.unit), parent.low, parent.high)
        yield child(np.where(whole, rounded, parent.low), np.where(whole, rounded, parent.high))
