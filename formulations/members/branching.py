"""Closing a duality gap: where a member jumps past what the limits leave, its part of a sum is cut in two."""

import math
from typing import NamedTuple

import numpy as np

from formulations.members.multipliers import Dual, Plan, Prices, Ranges
from formulations.members.pricing import Asking, together
from formulations.tolerances import ASTRAY, CLOSED_GAP, OPEN_MARGIN

# A cut leaves at least this share of a jump on either side, so that both sides shrink.
_LEAST_HALF = 0.05


class Leaf(NamedTuple):
    ranges: Ranges
    dual: Dual

    @property
    def bound(self) -> float:
        return self.dual.bounding.bound if self.dual.bounding else -math.inf


class Branched(NamedTuple):
    best: Plan
    # Together they hold every plan.
    leaves: list[Leaf]

    @property
    def bound(self) -> float:
        return max(leaf.bound for leaf in self.leaves)

    @property
    def gap(self) -> float:
        if not self.best.is_feasible:
            return math.inf if any(leaf.dual.bounding for leaf in self.leaves) else 0.0
        return max(self.bound - self.best.merit, 0) / (abs(self.best.merit) or 1)


def _jumps(prices: Prices, dual: Dual) -> list[tuple[int, int, float, float]]:
    """Each member that jumps, the total in which it jumps most, and its part on either side, largest jump first."""
    parts = np.array([plan.parts for plan, _ in dual.sides])
    if len(parts) < 2:
        return []
    low, high = parts.min(axis=0), parts.max(axis=0)
    is_priced = [total_name in prices.pricer.priced for total_name in prices.pricer.coupling.totals]
    jumps = (high - low) / (np.abs(parts).sum(axis=1).max(axis=0) + 1e-300) * is_priced
    places = [
        place for place in np.argsort(-jumps.max(axis=1)) if jumps[place].max() > max(ASTRAY**1.3, 1e-3 * jumps.max())
    ]
    return [(int(at), total := int(jumps[at].argmax()), low[at, total], high[at, total]) for at in places]


def _mixed(dual: Dual, place: int, total: int) -> float:
    """A member's part in the mixture of plans that would meet the limits."""
    return float(sum(plan.parts[place, total] * weight for plan, weight in dual.sides))


def _cut(leaf: Leaf, place: int, total: int, low: float, high: float) -> float:
    """A part that sits on a threshold is cut just there, and any other where it would use up the limits."""
    ends = leaf.ranges.get((place, total), (-math.inf, math.inf))
    for part, is_upper in ((high, True), (low, False)):
        prices = {
            plan.multipliers.tobytes()
            for plan in leaf.dual.seen
            if math.isclose(plan.parts[place, total], part, rel_tol=1e-13)
        }
        if len(prices) > 1 and not any(math.isclose(part, end, rel_tol=ASTRAY) for end in ends):
            return part + (-1 if is_upper else 1) * 10 * OPEN_MARGIN * abs(part)
    margin = _LEAST_HALF * (high - low)
    return min(max(_mixed(leaf.dual, place, total), low + margin), high - margin)


def _limited(ranges: Ranges, key: tuple[int, int], low: float = -math.inf, high: float = math.inf) -> Ranges:
    ends = ranges.get(key, (-math.inf, math.inf))
    return {**ranges, key: (max(ends[0], low), min(ends[1], high))}


def _rounded(prices: Prices, root: Leaf) -> list[Ranges]:
    """Where many alike members jump at once, about the share of them that the mixture says take each side."""
    jumps = _jumps(prices, root.dual)
    if len(jumps) < 3:
        return []
    place, total, low, high = jumps[0]
    share = (_mixed(root.dual, place, total) - low) / (high - low)
    found = []
    for count in {math.floor(share * len(jumps)), math.ceil(share * len(jumps))}:
        ranges: Ranges = {}
        for rank, (place, total, low, high) in enumerate(jumps):
            ranges = _limited(ranges, (place, total), **{"low" if rank < count else "high": (low + high) / 2})
        found.append(ranges)
    return found


def solve(prices: Prices, common: dict[str, float], most_cuts: int, near: Plan | None = None) -> Asking[Branched]:
    leaves = [Leaf({}, (yield from prices.solve(common, {}, near)))]
    best, start = leaves[0].dual.best, leaves[0].dual.bounding
    tries = yield from together(
        [prices.solve(common, ranges, start) for ranges in _rounded(prices, leaves[0]) if most_cuts]
    )
    best = max([best, *(dual.best for dual in tries)], key=lambda plan: plan.rank)
    for _ in range(most_cuts):
        place = max(range(len(leaves)), key=lambda at: leaves[at].bound)
        leaf = leaves[place]
        if Branched(best, leaves).gap <= CLOSED_GAP or not (jumps := _jumps(prices, leaf.dual)):
            break
        cut = _cut(leaf, *jumps[0])
        halves = [_limited(leaf.ranges, jumps[0][:2], high=cut), _limited(leaf.ranges, jumps[0][:2], low=cut)]
        duals = yield from together([prices.solve(common, ranges, leaf.dual.bounding) for ranges in halves])
        # Where a member's solve broke down, the half keeps the bound that the whole had.
        duals = [
            dual._replace(bounding=leaf.dual.bounding) if dual.best.status in ("failed", "unbounded") else dual
            for dual in duals
        ]
        leaves[place : place + 1] = map(Leaf, halves, duals)
        best = max([best, *(dual.best for dual in duals)], key=lambda plan: plan.rank)
    return Branched(best, leaves)
