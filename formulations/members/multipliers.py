"""The prices at which the shared limits hold, for given shared decisions.

For any multipliers, the members' best priced objectives add up to a bound on the total. That bound is convex in the
multipliers, and its slope is the slack of the limits. Newton's method finds where the slack is 0. Where a member jumps
from one tier to another there is no such place, and cutting planes find the least bound instead.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from formulations.errors import UnsupportedError
from formulations.instance.formula import ZERO, Node, compute
from formulations.members.pricing import PER_CYCLE, Asking, MemberTask, Pricer, Reply, together
from formulations.members.shared import linear_parts, narrowed
from formulations.tolerances import SHARED_LIMIT

_MOST_STEPS, _NUDGE, _GROWTH = 60, 1e-5, 8.0
_MOST_HALVINGS = 20
# In units in which 1 makes a limit cost about a twentieth of the objective. No limit that can hold has a price beyond
# this.
_HIGHEST_PRICE = 1e7
# For each member and total, the least and the most that its part may be.
Ranges = Mapping[tuple[int, int], tuple[float, float]]


@dataclass
class Plan:
    """The members' policies at some multipliers."""

    common: dict[str, float]
    multipliers: np.ndarray
    tasks: list[MemberTask]
    replies: list[Reply]
    # Of the first member that has no best policy, its place. The fields below then mean nothing.
    troubled: int | None = None
    parts: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    totals: dict[str, float] = field(default_factory=dict)
    # The objective, with the sign that makes more of it better.
    merit: float = -math.inf
    # For each limit: its slack, and the size against which that is judged.
    slack: np.ndarray = field(default_factory=lambda: np.zeros(0))
    size: np.ndarray = field(default_factory=lambda: np.zeros(0))
    # By how much the worst limit is missed, relatively.
    miss: float = math.inf
    # Whether Ipopt, on the whole model, found no better shared decisions nearby.
    is_polished: bool = False

    @property
    def bound(self) -> float:
        return self.merit + float(self.multipliers @ self.slack)

    @property
    def is_feasible(self) -> bool:
        return self.miss <= SHARED_LIMIT

    @property
    def rank(self) -> tuple[float, float]:
        """More is better. Of plans that break a limit, the one that misses it by least."""
        return (0.0, self.merit) if self.is_feasible else (-self.miss, 0.0)

    @property
    def status(self) -> str:
        return self.replies[self.troubled].status if self.troubled is not None else "optimal"


class Dual(NamedTuple):
    best: Plan
    # The plan with the least bound. Where the limits cannot hold, there is none.
    bounding: Plan | None
    # With a gap, the plans on the sides of the jump, and the share of each in the mixture that would meet the limits.
    sides: Sequence[tuple[Plan, float]] = ()
    seen: Sequence[Plan] = ()


def value_of(formula: Node, values: Mapping[str, float]) -> float:
    with np.errstate(all="ignore"):
        return float(compute(formula, lambda leaf: np.float64(values[leaf.value])))


class Prices:
    """For one shared case. `room` loosens limits, by their names."""

    def __init__(self, pricer: Pricer, room: Mapping[str, float] | None = None) -> None:
        self.pricer, self.case, self._totals = pricer, pricer.case, pricer.coupling.totals
        self.room = room or {}
        self.limits = [limit.with_room(self.room.get(limit.name, 0.0)) for limit in self.case.limits]
        self.decisions = [narrowed(shared, self.case, self.limits, self._totals) for shared in self.case.common]
        self.is_equation = np.array([limit.kind == "==" for limit in self.limits], dtype=bool)
        self._weights = np.array([member.weight for member in pricer.coupling.group.members])
        # Only a scenario's part counts in a sum with its weight.
        self.shares = self._weights if pricer.coupling.group.kind == "scenarios" else np.ones(len(self._weights))
        formulas = [self.case.gain, *(limit.slack for limit in self.limits)]
        self.linear = [linear_parts(formula, self._totals) or {} for formula in formulas] if pricer.priced else []
        self.is_priced = np.array(
            [bool(pricer.priced) and not limit.slack.names.isdisjoint(pricer.priced) for limit in self.limits],
            dtype=bool,
        )

    def prices(self, common: Mapping[str, float], multipliers: np.ndarray) -> dict[str, float]:
        """What a unit of each sum costs."""
        factors = [1.0, *multipliers]
        return {
            total_name: -sum(
                factor * value_of(parts.get(total_name, ZERO), common)
                for factor, parts in zip(factors, self.linear, strict=True)
            )
            for total_name in self.pricer.priced
        }

    def tasks(
        self,
        common: Mapping[str, float],
        multipliers: np.ndarray,
        ranges: Ranges,
        mean: float = 0.0,
        cycle: float = 0.0,
    ) -> list[MemberTask]:
        """With the long-run `mean` and a usual `cycle`, scenarios seek their gain over that mean."""
        given = {f"parameters.{variable_name}": value for variable_name, value in common.items()}
        if self.pricer.seeks_gain_per_cycle:
            given |= dict(zip(PER_CYCLE, (mean, float(cycle > 0), mean * cycle), strict=True))
        prices, tasks = self.prices(common, multipliers), []
        for place, factor in enumerate((self.shares / self._weights).tolist()):
            tasks.append(
                MemberTask(
                    place,
                    (),
                    given | {f"parameters.{total_name}_price": price * factor for total_name, price in prices.items()},
                )
            )
        for (place, total), ends in sorted(ranges.items()):
            limited, task = list(self._totals)[total], tasks[place]
            for end, side, sign in zip(ends, ("low", "high"), (">=", "<="), strict=True):
                if math.isfinite(end):
                    variant = (
                        *task.variant,
                        (f"constraints.{limited}_{side}", f"{limited}_part {sign} {limited}_{side}"),
                    )
                    task = MemberTask(place, variant, {**task.numbers, f"parameters.{limited}_{side}": end})
            tasks[place] = task
        return tasks

    def plan_from(
        self, common: Mapping[str, float], multipliers: np.ndarray, tasks: list[MemberTask], replies: list[Reply]
    ) -> Plan:
        plan = Plan(dict(common), multipliers, tasks, replies)
        # A member that had best not trade earns nothing and uses nothing.
        statuses = [reply.status for reply in replies]
        troubled = (
            statuses.index(status) for status in ("infeasible", "invalid", "failed", "unbounded") if status in statuses
        )
        plan.troubled = next(troubled, None)
        if plan.troubled is not None:
            return plan
        plan.parts = np.array([reply.parts or np.zeros(len(self._totals)) for reply in replies]).reshape(
            len(replies), -1
        )
        merits = np.nan_to_num([reply.merit for reply in replies])
        for column, (total_name, total) in zip(plan.parts.T, self._totals.items(), strict=True):
            plan.totals[total_name] = float(
                {"sum": self.shares @ column, "largest": column.max(), "least": column.min()}[total.kind]
            )
            if total_name in self.pricer.priced:
                merits += column * [task.numbers[f"parameters.{total_name}_price"] for task in tasks]
        values = {**common, **plan.totals}
        plan.merit = float(self.weights_of(replies) @ merits) + value_of(self.case.gain, values)
        plan.slack = np.array([value_of(limit.slack, values) for limit in self.limits])
        sizes = {**common, **dict(zip(self._totals, self.shares @ np.abs(plan.parts), strict=True))}
        plan.size = (
            np.array(
                [
                    max(
                        abs(value_of(side, amounts))
                        for side in (limit.left, limit.right)
                        for amounts in (values, sizes)
                    )
                    for limit in self.limits
                ]
            )
            + 1e-300
        )
        misses = np.where(self.is_equation, np.abs(plan.slack), -plan.slack) / plan.size
        plan.miss = float(np.nan_to_num(np.max([*misses, 0 * plan.merit]), nan=math.inf))
        return plan

    def bound_from(self, plan: Plan, common: Mapping[str, float]) -> float:
        """On every plan at other shared decisions, if the members' replies there would be those of `plan`."""
        seen = (
            *self.case.definitions.values(),
            *self.case.for_each_member,
            *(total.formula for total in self._totals.values()),
        )
        moved = [shared for shared in self.case.common if common[shared.name] != plan.common[shared.name]]
        is_unseen = all(
            shared.stands_for and not any(formula.names & {shared.name, shared.stands_for.value} for formula in seen)
            for shared in moved
        )
        is_whole = not self.pricer.is_ratio and not any(task.variant for task in plan.tasks)
        if (
            is_unseen
            and is_whole
            and self.prices(common, plan.multipliers) == self.prices(plan.common, plan.multipliers)
        ):
            return self.plan_from({**plan.common, **common}, plan.multipliers, plan.tasks, plan.replies).bound
        return math.inf

    def weights_of(self, replies: list[Reply]) -> np.ndarray:
        """In the long run, a scenario counts as long as its cycle lasts."""
        if not self.pricer.is_ratio:
            return self._weights
        lasting = self._weights * [reply.cycle for reply in replies]
        return np.asarray(lasting / lasting.sum())

    def plan(self, common: Mapping[str, float], multipliers: np.ndarray, ranges: Ranges) -> Asking[Plan]:
        held = {f"{total_name}_held": 1.0 for total_name in self.case.following}
        for _ in range(len(held) + 1):
            plan = yield from self._at_the_best_mean({**common, **held}, multipliers, ranges)
            held = {f"{total_name}_held": plan.totals.get(total_name, 1.0) for total_name in self.case.following}
        if any(
            not math.isclose(plan.common[total_name], value, rel_tol=SHARED_LIMIT)
            for total_name, value in held.items()
            if plan.troubled is None
        ):
            raise UnsupportedError("a formula uses a mean over the scenarios that itself depends on that formula")
        return plan

    def _at_the_best_mean(self, common: Mapping[str, float], multipliers: np.ndarray, ranges: Ranges) -> Asking[Plan]:
        mean, cycle, sign = 0.0, 0.0, -1 if self.pricer.coupling.first.objective == "cost" else 1
        for step in range(_MOST_STEPS):
            # The first pass takes each scenario's own best rate. Then come the steps of Dinkelbach (1967,
            # Management Science).
            tasks = self.tasks(common, multipliers, ranges, sign * mean, cycle)
            plan = self.plan_from(common, multipliers, tasks, (yield tasks))
            if not self.pricer.seeks_gain_per_cycle or plan.troubled is not None:
                break
            before, mean = mean, plan.merit - value_of(self.case.gain, {**common, **plan.totals})
            cycle = float(self.shares @ [reply.cycle for reply in plan.replies])
            if step and abs(mean - before) <= SHARED_LIMIT**1.5 * abs(mean):
                break
        return plan

    def solve(self, common: Mapping[str, float], ranges: Ranges, near: Plan | None = None) -> Asking[Dual]:
        """`near` is a plan of a similar problem, from whose multipliers to start."""
        start = np.zeros(len(self.limits)) if near is None else near.multipliers
        plan = yield from self.plan(common, start, ranges)
        for power in range(-6, 7, 2) if plan.status in ("unbounded", "failed") and self.is_priced.any() else ():
            # Only a limit may keep the member's policy finite.
            other = yield from self.plan(common, 10.0**power * (self.is_priced & ~self.is_equation), ranges)
            if other.troubled is None:
                plan = other
                break
        if not math.isfinite(plan.merit) or not self.is_priced.any() or self._breaks_a_limit_without_price(plan):
            return Dual(plan, plan if plan.is_feasible else None)
        return (yield from _Search(self, ranges, plan).run())

    def _breaks_a_limit_without_price(self, plan: Plan) -> bool:
        misses = np.where(self.is_equation, np.abs(plan.slack), -plan.slack) / plan.size
        return not (misses[~self.is_priced] <= SHARED_LIMIT).all()


class _Search:
    """In its own units, each limit's size is 1, and so is the part of the objective that a price of 1 takes."""

    def __init__(self, prices: Prices, ranges: Ranges, first: Plan) -> None:
        self._prices, self._ranges, self._plans, self._on = prices, ranges, [first], prices.is_priced
        self._scale = 0.05 * (
            sum(
                abs(np.nan_to_num(reply.merit)) * member.weight
                for reply, member in zip(first.replies, prices.pricer.coupling.group.members, strict=True)
            )
            or 1.0
        )
        self._size, self._is_free = first.size[self._on], prices.is_equation[self._on]

    def _place(self, plan: Plan) -> np.ndarray:
        return np.asarray(plan.multipliers[self._on] * self._size / self._scale)

    def _slack(self, plan: Plan) -> np.ndarray:
        return np.asarray(plan.slack[self._on] / self._size)

    def _residual(self, plan: Plan) -> np.ndarray:
        """0 with the slack. A lot size falls as the root of its price, so this is nearly linear in that price."""
        values, found = {**plan.common, **plan.totals}, self._slack(plan)
        for place, limit in enumerate(
            limit for limit, is_on in zip(self._prices.limits, self._on, strict=True) if is_on
        ):
            used, most = (
                value_of(side, values) for side in (limit.left, limit.right)[:: -1 if ">" in limit.kind else 1]
            )
            found[place] = ((most / used) ** 2 - 1) / 2 if used > 0 and most > 0 else found[place]
        return found

    def _error(self, plan: Plan) -> float:
        slack = plan.slack[self._on] / plan.size[self._on]
        return float(np.max(np.where(self._is_free | (self._place(plan) > 0), np.abs(slack), -slack)))

    def _at(self, place: np.ndarray) -> Asking[Plan]:
        multipliers = np.zeros(len(self._on))
        multipliers[self._on] = place * self._scale / self._size
        return self._prices.plan(self._plans[0].common, multipliers, self._ranges)

    def _planes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each plan gives a plane below the bound. Heights count from the least bound so far."""
        least = min(plan.bound for plan in self._plans)
        return np.array([(plan.merit - least) / self._scale for plan in self._plans]), np.array(
            [self._slack(plan) for plan in self._plans]
        )

    def _lowest_of_planes(self, reach: float) -> tuple[np.ndarray, float, np.ndarray]:
        """Its place, its depth below the least bound, and the share of each plan in it."""
        from scipy import optimize

        heights, slopes = self._planes()
        centre = self._place(min(self._plans, key=lambda plan: plan.bound))
        heights = heights + slopes @ centre
        # The solver's tolerances are absolute, so the last steps are magnified.
        zoom = 1 / max(
            np.sort(np.abs(np.array([self._place(plan) for plan in self._plans]) - centre).max(axis=1))[
                : len(centre) + 1
            ].max(),
            1e-9,
        )
        box = [((-reach if is_free else 0) - at, reach - at) for at, is_free in zip(centre, self._is_free, strict=True)]
        costs, rows = [*np.zeros(len(centre)), 1], np.column_stack([slopes, -np.ones(len(heights))])
        found = optimize.linprog(costs, rows, -heights * zoom, bounds=[*(np.array(box) * zoom), (None, None)])
        if not found.success:
            return centre, 0.0, np.zeros(len(heights))
        return centre + found.x[:-1] / zoom, -found.x[-1] / zoom, -found.ineqlin.marginals

    def _newton(self, plan: Plan) -> Asking[np.ndarray | None]:
        place, residual = self._place(plan), self._residual(plan)
        others = sorted((plan for plan in self._plans if (self._place(plan) != place).any()), key=self._error)
        if len(place) == 1:
            if not others:
                return place + (abs(place) * 0.1 if place.any() else 1) * -np.sign(residual)
            slopes = ((self._residual(others[0]) - residual) / (self._place(others[0]) - place))[:, None]
        else:
            steps = np.diag(_NUDGE * np.fmax(np.abs(place), 0.01))
            nudged = yield from together([self._at(place + step) for step in steps])
            if any(plan.troubled is not None for plan in nudged):
                return None
            slopes = np.array([self._residual(plan) - residual for plan in nudged]).T / np.diagonal(steps)
        is_active = self._is_free | (place > 0) | (residual < 0)
        for _ in place:
            found = np.zeros(len(place))
            wanted = slopes @ place - residual
            found[is_active] = np.linalg.lstsq(slopes[np.ix_(is_active, is_active)], wanted[is_active], rcond=1e-7)[0]
            if (self._is_free | (found >= 0)).all():
                break
            is_active[np.argmin(np.where(self._is_free, 0, found))] = False
        return np.where(self._is_free, found, np.fmax(found, 0)) if np.isfinite(found).all() and slopes.any() else None

    def _without_a_plan(self) -> Dual:
        """However high the prices, the limits do not hold."""
        best = max(self._plans, key=lambda plan: plan.rank)
        return Dual(best, min(self._plans, key=lambda plan: plan.bound) if best.is_feasible else None, (), self._plans)

    def _turns_before(self, runaway: np.ndarray) -> Asking[bool]:
        """A floor's price is a reward, and one that is too high leaves a member without a best policy.

        Bisects towards that price, and says whether the bound turns upwards on the way.
        """
        low, high = self._place(min(self._plans, key=lambda plan: plan.bound)), runaway
        for _ in range(_MOST_HALVINGS):
            plan = yield from self._at(middle := (low + high) / 2)
            if plan.troubled is not None:
                high = middle
                continue
            self._plans.append(plan)
            if self._slack(plan) @ (high - low) >= 0:
                return True
            low = middle
        return False

    def run(self) -> Asking[Dual]:
        is_newton_welcome, sides, floor = True, list[tuple[Plan, float]](), 0.0
        for _ in range(_MOST_STEPS):
            nearest = min(self._plans, key=self._error)
            if self._error(nearest) <= SHARED_LIMIT:
                return Dual(nearest, nearest)
            farthest = max(np.abs(self._place(plan)).max() for plan in self._plans)
            reach, place = _GROWTH * max(farthest, 1), None
            if is_newton_welcome and (place := (yield from self._newton(nearest))) is not None:
                heights, slopes = self._planes()
                place = np.clip(place, -(reach**2), reach**2)
                is_new = all((place != self._place(plan)).any() for plan in self._plans)
                place = place if is_new and (heights + slopes @ place).max() <= SHARED_LIMIT else None
            if (is_newtons := place is not None) is False:
                place, depth, shares = self._lowest_of_planes(reach)
                if np.abs(place).max() < 0.99 * reach and depth <= SHARED_LIMIT**1.25:
                    sides = [(plan, share) for plan, share in zip(self._plans, shares, strict=True) if share > 0]
                    break
            assert place is not None
            if farthest > _HIGHEST_PRICE:
                return self._without_a_plan()
            plan = yield from self._at(place if place.any() or not floor else place + floor)
            if plan.troubled is not None and np.abs(place).max() > farthest:
                if (yield from self._turns_before(place)):
                    continue
                # No price meets the limits, but a plan still may.
                break
            if plan.troubled is not None:
                # Without a price, a member has no best policy.
                floor = (floor or min(np.abs(self._place(plan)).max() for plan in self._plans)) / (
                    _GROWTH if not floor else 0.5
                )
                is_newton_welcome = False
                continue
            is_newton_welcome = (
                not is_newtons or len(self._plans) == 1 or self._error(plan) < 0.7 * self._error(nearest)
            )
            self._plans.append(plan)
        return Dual(
            max(self._plans, key=lambda plan: plan.rank),
            min(self._plans, key=lambda plan: plan.bound),
            sides,
            self._plans,
        )
