"""The search over the few decisions that members share. It is a scan that closes in on each of its best peaks."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from formulations.members import branching
from formulations.members.multipliers import Plan, Prices
from formulations.members.pricing import Asking, together
from formulations.members.shared import SharedDecision
from formulations.tolerances import CLOSED_GAP, LOCATED, TIE

# A decision without bounds is looked for within this factor of its guess.
REACH = 1e4
_SIZES = [10 ** (thirds / 3) for thirds in range(-21, 37)]
_COARSE, _PEAKS = 25, 3
# Cuts that narrow a duality gap: at each point near a peak, and at a point whose bound beats the best plan.
_CUTS, _CUTS_OF_A_RIVAL = 4, 16
# About so many members' solves go into a fine scan.
_ROWS_OF_A_SCAN = 900
# From a start that no scan has improved, in the coordinate of each decision.
_FIRST_STEP = 0.05
_MOVES_BEFORE_GROWING = 4
# An objective that falls by this part within this distance has a jump.
_DROP, _NEAR = 1e-5, 1e-7
# A member has its stock-out as 1 minus a share, so rounding keeps it from meeting one that is earlier in the cycle.
_LEAST_SHARE = 2e-6
# A value for each axis.
Point = tuple[float, ...]


class SharedAxis:
    """A decision's values are searched by a coordinate, which is nearly their logarithm far from the guess."""

    def __init__(self, common: SharedDecision, guess: float) -> None:
        self.common, guess = common, min(max(guess, common.low), common.high)
        self._may_be_0 = common.low <= 0 and common.ties not in ("T", "p", "Q")
        is_positive = common.low >= 0 and guess > 0 and (common.high == math.inf or not self._may_be_0)
        self._unit = abs(guess) or min(common.high - common.low, 1) or 1.0
        self._is_logarithmic = is_positive and (common.high == math.inf or common.high > 20 * common.low)
        self.is_open = [common.low <= 0 if self._is_logarithmic else common.low == -math.inf, common.high == math.inf]
        far = (
            (guess / REACH, guess * REACH)
            if self._is_logarithmic
            else (guess - REACH * self._unit, guess + REACH * self._unit)
        )
        ends = [
            end if is_open else bound
            for end, bound, is_open in zip(far, (common.low, common.high), self.is_open, strict=True)
        ]
        self.low, self.high = map(self.coordinate, ends)

    def coordinate(self, value: float) -> float:
        if not self._is_logarithmic:
            return math.asinh(value / self._unit)
        return math.log(value) if value > 0 else self.low

    def value(self, coordinate: float) -> float:
        coordinate = min(max(coordinate, self.low), self.high)
        if self._is_logarithmic and self._may_be_0 and coordinate == self.low:
            return 0.0
        value = math.exp(coordinate) if self._is_logarithmic else self._unit * math.sinh(coordinate)
        low, high = (
            math.ceil(end) if math.isfinite(end) and self.common.integer and side < 0 else end
            for end, side in ((self.common.low, -1), (self.common.high, 1))
        )
        if coordinate in (self.low, self.high) and not self.is_open[bool(coordinate == self.high)]:
            value = high if coordinate == self.high else low
        value = min(max(value, low), high)
        return float(min(round(value), high) // 1) if self.common.integer else value

    def around(self, value: float, step: float, count: int) -> list[float]:
        """`count` values on either side. A whole number has its neighbours among them."""
        centre = self.coordinate(value)
        found = [self.value(centre + step * at) for at in range(-count, count + 1) if at]
        found += [
            neighbour
            for neighbour in (value - 1, value + 1)
            if self.common.integer and max(self.common.low, self._is_logarithmic) <= neighbour <= self.common.high
        ]
        return sorted({value, *found})

    def other_sizes(self) -> list[float]:
        """Nothing tells the size of a shared variable. These values are too large or too small for the scan to see."""
        shared = self.common
        if shared.ties or shared.integer or not shared.column:
            return []
        least = self._unit / (REACH if self._is_logarithmic else _COARSE)
        most = self._unit * REACH if any(self.is_open) else math.inf
        sizes = [size for size in _SIZES if not least <= size <= most]
        return [value for size in sizes for value in (size, -size) if shared.low < value < shared.high]

    def within_reach(self, value: float) -> float:
        """The value itself, unless it is near an open end of the range or beyond. Then it is one well inside."""
        if value and self.is_open[0] and self.coordinate(value) < self.low + 0.5:
            return self.value(self.low + 1)
        if value and self.is_open[1] and self.coordinate(value) > self.high - 0.5:
            return self.value(self.high - 1)
        return value


def _peaks(line: Sequence[Point], height: Callable[[Point], Any]) -> list[Point]:
    """The highest ones, highest first. A level stretch counts once."""
    heights = list(map(height, line))
    peaks = [
        point
        for at, point in enumerate(line)
        if (at == 0 or heights[at - 1] < heights[at]) and heights[at] >= max(heights[at : at + 2])
    ]
    return sorted(peaks, key=height, reverse=True)[:_PEAKS]


class CommonSearch:
    def __init__(self, prices: Prices, guesses: Mapping[str, float]) -> None:
        self._prices, self.plans = prices, dict[Point, Plan]()
        # No plan at a point is better than this. Where members jump, the plan that was found falls short of it.
        self._bounds: dict[Point, float] = {}
        self._cuts: dict[Point, int] = {}
        tied = {shared.ties: shared for shared in prices.decisions}
        cycle, stock_out = tied.get("T"), tied.get("stock_out_time")
        # The time of the stock-out is searched as a share of the cycle, so that it moves with T.
        self._share_of: dict[str, str] = {}
        if cycle and stock_out and (stock_out.low, stock_out.high) == (0, math.inf):
            self._share_of[stock_out.name] = cycle.name
        self.axes = [
            SharedAxis(shared._replace(high=1.0), 1.0)
            if shared.name in self._share_of
            else SharedAxis(shared, guesses[shared.name])
            for shared in prices.decisions
        ]
        self._fine = int(np.clip(_ROWS_OF_A_SCAN / len(prices.shares) / len(self.axes) / 2, 5, 70))

    def point_of(self, decisions: Mapping[str, float]) -> Point:
        """The nearest one within the ranges."""
        shares = {part: decisions[part] / decisions[whole] for part, whole in self._share_of.items()}
        return tuple(axis.value(axis.coordinate({**decisions, **shares}[axis.common.name])) for axis in self.axes)

    def _decisions_at(self, point: Point) -> dict[str, float]:
        found = {axis.common.name: value for axis, value in zip(self.axes, point, strict=True)}
        return found | {part: max(found[part], _LEAST_SHARE) * found[whole] for part, whole in self._share_of.items()}

    def _at(self, points: Sequence[Point], near: Plan | None = None, cuts: int = 0) -> Asking[None]:
        to_beat = self._merit_to_beat() if cuts else math.inf
        fresh = [
            point
            for point in dict.fromkeys(points)
            if point not in self.plans or (self._cuts[point] < cuts and self._bounds[point] > to_beat)
        ]
        near = near if near and near.is_feasible else None
        found = yield from together(
            [branching.solve(self._prices, self._decisions_at(point), cuts, near) for point in fresh]
        )
        for point, branched in zip(fresh, found, strict=True):
            self.plans[point] = max(branched.best, self.plans.get(point, branched.best), key=lambda plan: plan.rank)
            self._bounds[point], self._cuts[point] = branched.bound, cuts

    def _merit_to_beat(self) -> float:
        """A point with a higher bound may hide the best plan."""
        best = self.plans[self._best(list(self.plans))]
        return best.merit + CLOSED_GAP * abs(best.merit) if best.is_feasible else -math.inf

    def _rank(self, point: Point) -> tuple[float, float]:
        return self.plans[point].rank

    def _best(self, points: Sequence[Point]) -> Point:
        return max(points, key=self._rank)

    def _are_apart(self, one: Point, other: Point) -> bool:
        """Whether a decision that is no whole number differs by a factor of about e or more."""
        pairs = zip(self.axes, one, other, strict=True)
        return any(abs(axis.coordinate(a) - axis.coordinate(b)) > 1 for axis, a, b in pairs if not axis.common.integer)

    def plans_beside(self, plan: Plan) -> list[Plan]:
        """Those at the points that were tried very near it."""
        centre = self.point_of(plan.common)

        def is_near(point: Point) -> bool:
            pairs = zip(self.axes, point, centre, strict=True)
            return all(abs(axis.coordinate(a) - axis.coordinate(b)) < _NEAR for axis, a, b in pairs)

        return [other for point, other in self.plans.items() if is_near(point)]

    def is_beside_a_drop(self, plan: Plan) -> bool:
        """Whether a point that was tried very near it has no plan, or a much worse one."""
        return any(other.rank < (0.0, plan.merit - _DROP * abs(plan.merit)) for other in self.plans_beside(plan))

    def _may_beat(self, point: Point, known: list[Point]) -> bool:
        """By the bounds that their plans give. It spares the slow search for the price of an absurd total."""
        best, decisions = self.plans[self._best(known)], self._decisions_at(point)
        plans = (self.plans[other] for other in known if math.isfinite(self.plans[other].merit))
        return not best.is_feasible or all(self._prices.bound_from(plan, decisions) >= best.merit for plan in plans)

    def _line(self, through: Point, place: int) -> Asking[list[Point]]:
        """The points that were tried along one decision, in rising order."""
        axis = self.axes[place]

        def points(values: Iterable[float], known: list[Point]) -> list[Point]:
            every = ((*through[:place], value, *through[place + 1 :]) for value in sorted(set(values)))
            return [point for point in every if point in self.plans or self._may_beat(point, known)]

        coarse = map(axis.value, np.linspace(axis.low, axis.high, _COARSE).tolist())
        line = points([through[place], *coarse], [through])
        yield from self._at(line)
        best, step = self._best([through, *line]), (axis.high - axis.low) / (_COARSE - 1)
        fine = axis.around(best[place], 1.8 * step / self._fine, self._fine)
        line = points([*(point[place] for point in line), *fine], line)
        yield from self._at(line, self.plans[best])
        return line

    def close_in(self, point: Point, steps: np.ndarray) -> Asking[Point]:
        """A grid around the best point so far, which shrinks unless a point on its edge is better.

        On a long way it grows. A decision with a step of 0 is held.
        """
        count, moves = 3 if len(point) == 1 else 1, 0
        yield from self._at([point])
        for _ in range(80):
            values = [
                axis.around(value, step / count, count) if step else [value]
                for axis, value, step in zip(self.axes, point, steps, strict=True)
            ]
            grid = list(itertools.product(*values))
            yield from self._at(grid, self.plans[point], _CUTS)
            best, plans = self._best([point, *grid]), [self.plans[neighbour] for neighbour in grid]
            merits = [plan.merit for plan in plans]
            is_level = all(plan.is_feasible for plan in plans) and max(merits) - min(merits) <= 10 * TIE * abs(
                max(merits)
            )
            is_on_edge = any(
                new != old and new in (axis_values[0], axis_values[-1])
                for new, old, axis_values in zip(best, point, values, strict=True)
            )
            moves = moves + 1 if is_on_edge else 0
            point, steps = best, steps * (1 / 3 if not moves else 1 if moves < _MOVES_BEFORE_GROWING else 2)
            if is_level or steps.max() < LOCATED / 10 or self.plans[point].troubled is not None:
                break
        return point

    def _best_start(self, starts: Sequence[Mapping[str, float]]) -> Asking[Point]:
        yield from self._at(points := list(map(self.point_of, starts)))
        return self._best(points)

    def _from_afar(self, start: Point) -> Asking[Point]:
        """`close_in` from a start that no scan has improved. Its whole numbers are held."""
        return self.close_in(start, np.array([0.0 if axis.common.integer else _FIRST_STEP for axis in self.axes]))

    def with_whole_numbers_held(self, starts: Sequence[Mapping[str, float]]) -> Asking[Plan]:
        """The peak beside the best of these starts."""
        start = yield from self._best_start(starts)
        return self.plans[(yield from self._from_afar(start))]

    def run(self, starts: Sequence[Mapping[str, float]]) -> Asking[Plan]:
        point = yield from self._best_start(starts)
        for place in [*range(len(self.axes))] * min(len(self.axes), 2):
            line = yield from self._line(point, place)
            point = self._best([point, *line])
        peaks = _peaks(line, self._rank)
        steps = np.array([1.8 * (axis.high - axis.low) / (_COARSE - 1) / self._fine for axis in self.axes])
        best = self.plans[peaks[0]]
        # A peak that is far below the best one cannot win.
        peaks = [
            peak
            for peak in peaks
            if peak == peaks[0]
            or (self.plans[peak].is_feasible and self.plans[peak].merit >= best.merit - 0.02 * abs(best.merit))
        ]
        climbs = [self.close_in(peak, steps) for peak in peaks]
        # A scan along one decision cannot reach a peak that differs in several, but a member may have found it.
        for start in sorted(map(self.point_of, starts), key=self._rank, reverse=True) if len(self.axes) > 1 else ():
            is_new = self.plans[start].is_feasible and all(self._are_apart(start, peak) for peak in peaks)
            if is_new and len(peaks) < _PEAKS:
                peaks.append(start)
                climbs.append(self._from_afar(start))
        ends = yield from together(climbs)
        # The scan leaves duality gaps open, so a point with a poor plan and a high bound may hold the best one.
        for point in _peaks(line, self._bounds.__getitem__):
            yield from self._at([point], cuts=_CUTS_OF_A_RIVAL)
            if self._best([*ends, point]) == point and point not in ends:
                ends.append((yield from self.close_in(point, steps)))
        return self.plans[self._best(ends)]
