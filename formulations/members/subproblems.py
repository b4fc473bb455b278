"""The parts into which a proof divides a model with members. Together they hold every plan.

For any multipliers, the members' best priced objectives add up to a bound. A shared decision is cut into intervals.
Within one, each member may take any value of it, and is charged by its own slope at the interval's middle. The same
amount is credited to what no member has, so the sum is still a bound.
"""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from formulations.instance.formula import ZERO, Node, name
from formulations.members import branching
from formulations.members.multipliers import Prices, value_of
from formulations.members.planning import PlanOfCase
from formulations.members.pricing import IN_PLACE_OF_0, Asking, Effort, MemberTask, Pricer, Reply, together
from formulations.members.shared import OURS, SharedDecision, SharedLimit, linear_parts, typed

_MOST_INTERVALS = 300
# A slope is taken over this part of the shared decision's value, to either side.
_NUDGE = 1e-5
Span = tuple[float, float]


class NoProof(Exception):
    """With the reason."""


class Subproblem(NamedTuple):
    """Its bound is the rest plus the members' weighted bounds."""

    pricer: Pricer
    tasks: list[MemberTask]
    # The part of the priced objective that no member has. With a shared decision it is an instance to be proven.
    rest: float | Mapping[str, Any]


class Goal(NamedTuple):
    """What the proof is to show: that no plan within the region earns more than `merit` + `room`."""

    merit: float
    room: float
    # Adds each member's region to its task, as bounds.
    within_regions: Callable[[list[MemberTask]], list[MemberTask]]
    span_of: Callable[[SharedDecision], Span]
    # Raises NoProof when the time is up.
    seconds_left: Callable[[], float]


class _InAnInterval(Pricer):
    """The shared decision is each member's own variable, within bounds and at a price."""

    def changes(self, task: MemberTask, as_variables: bool = False) -> dict[str, Any]:
        (common,), found = self.case.common, super().changes(task, as_variables=True)
        found[f"variables.{common.name}"] = {"integer": common.integer, "low": f"{OURS}low", "high": f"{OURS}high"}
        return found | {f"buyer.costs.{OURS}slope": f"{OURS}slope*({common.name} - {OURS}middle)"}


def subproblems(found: PlanOfCase, goal: Goal, effort: Effort) -> Iterator[Subproblem]:
    """Those of one shared case."""
    pricer, common = found.prices.pricer, found.prices.case.common
    if pricer.is_ratio or pricer.case.following or len(common) > 1 or any(not shared.column for shared in common):
        raise NoProof(
            "it covers one shared decision, with sums that enter linearly, and no cycle that depends on the outcome"
        )
    used = pricer.case.gain.names.union(*(limit.slack.names for limit in pricer.case.limits))
    if any(total.kind != "sum" and key in used for key, total in pricer.coupling.totals.items()):
        raise NoProof("it does not cover max() or min() over the members")
    # Here sums have a price even where members have no decision of their own.
    coupling = copy.copy(pricer.coupling)
    coupling.has_own_decisions = True
    prices = Prices(Pricer(coupling, pricer.case))
    if common:
        yield from _Intervals(found.prices, prices, goal).subproblems(effort)
        return
    for leaf in found.branched.leaves:
        plan = leaf.dual.bounding or leaf.dual.best
        if not plan.is_feasible and not leaf.dual.bounding and plan.troubled is None:
            # At a high enough price, the limit that cannot hold takes the bound below the optimum.
            plan = min(leaf.dual.seen, key=lambda seen: seen.bound, default=plan)
        tasks = goal.within_regions(prices.tasks({}, plan.multipliers, leaf.ranges))
        yield Subproblem(prices.pricer, tasks, value_of(_rest(prices, plan.multipliers), {}))


def _rest(prices: Prices, multipliers: np.ndarray) -> Node:
    """The part of the priced objective that no member has, as a formula in the shared decisions."""
    formulas, rest = [prices.case.gain, *(limit.slack for limit in prices.limits)], ZERO
    for factor, formula in zip([1, *multipliers], formulas, strict=True):
        weights = linear_parts(formula, prices.pricer.coupling.totals)
        if weights is None or any(weight.names for total, weight in weights.items() if total):
            raise NoProof("a sum is not linear in [shared], or has a weight that depends on a shared decision")
        rest += float(factor) * weights.get(None, ZERO)
    return rest


class _Attempt(NamedTuple):
    """The subproblem of one interval, at some multipliers."""

    subproblem: Subproblem
    # The most that a sample of its rest gives.
    highest_rest: float


class _Intervals:
    """`searched` are the prices with which the plan was found. In `prices`, every sum has one."""

    def __init__(self, searched: Prices, prices: Prices, goal: Goal) -> None:
        self._searched, self._prices, self._goal = searched, prices, goal
        (self._decision,) = prices.case.common
        self._pricer = _InAnInterval(prices.pricer.coupling, prices.case)
        self._weights = np.array([member.weight for member in prices.pricer.coupling.group.members])

    def subproblems(self, effort: Effort) -> Iterator[Subproblem]:
        """An interval is halved until the search finds nothing in it that would break the proof."""
        goal, pending, count = self._goal, [self._goal.span_of(self._decision)], 0
        while pending:
            if (count := count + len(pending)) > _MOST_INTERVALS:
                column = self._decision.column
                raise NoProof(f"the range of {column} would have to be cut into over {_MOST_INTERVALS} intervals")
            goal.seconds_left()
            by_interval = self._prices.pricer.run(together([self._attempts(*span) for span in pending]), effort)
            tasks = [task for attempts in by_interval for attempt in attempts for task in attempt.subproblem.tasks]
            replies, halves = iter(self._pricer.answer(tasks, effort)), []
            for (low, high), attempts in zip(pending, by_interval, strict=True):
                estimates = [self._estimate(attempt, replies) for attempt in attempts]
                if min(estimates) <= goal.merit + goal.room / 2 or low == high:
                    yield attempts[int(np.argmin(estimates))].subproblem
                else:
                    halves += self._halves(low, high)
            pending = halves

    def _estimate(self, attempt: _Attempt, replies: Iterator[Reply]) -> float:
        """Of its bound. It takes the next reply for each of its tasks."""
        taken = [next(replies) for _ in attempt.subproblem.tasks]
        if any(reply.status == "infeasible" for reply in taken):
            return -math.inf
        merits = [reply.merit if reply.status == "optimal" else math.inf for reply in taken]
        return float(self._weights @ merits) + attempt.highest_rest

    def _halves(self, low: float, high: float) -> list[Span]:
        middle = math.sqrt(low * high) if low > 0 else (low + high) / 2
        if self._decision.integer:
            return [(low, math.floor(middle)), (math.floor(middle) + 1, high)]
        return [(low, middle), (middle, high)]

    def _around(self, value: float) -> list[float]:
        return [value + side * _NUDGE * (abs(value) or 1) for side in (-1, 1)]

    def _attempts(self, low: float, high: float) -> Asking[list[_Attempt]]:
        attempts = []
        for multipliers in (yield from self._likely_multipliers((low + high) / 2)):
            attempts.append((yield from self._attempt(low, high, multipliers)))
        return attempts

    def _likely_multipliers(self, middle: float) -> Asking[list[np.ndarray]]:
        prices, decision = self._prices, self._decision.name
        if self._searched.is_priced.any():
            return [(yield from branching.solve(self._searched, {decision: middle}, 0)).best.multipliers]
        zeros = np.zeros(len(prices.limits))
        below, above = yield from together(
            [prices.plan({decision: value}, zeros, {}) for value in self._around(middle)]
        )
        likely = [zeros]
        for limit in np.flatnonzero(prices.is_priced) if below.troubled is above.troubled is None else ():
            # The price at which the limit takes away all gain from moving the decision, and a far higher one.
            level = abs((above.merit - below.merit) / ((above.slack[limit] - below.slack[limit]) or math.inf))
            far_higher = 100 * abs(self._goal.merit) / below.size[limit]
            likely += [np.where(np.arange(len(zeros)) == limit, price, zeros) for price in (level, far_higher)]
        return likely

    def _slopes(self, middle: float, multipliers: np.ndarray) -> Asking[np.ndarray]:
        """Of each member's priced objective in the shared decision."""
        if self._decision.integer:
            return np.zeros(len(self._weights))
        values = self._around(middle)
        plans = yield from together([self._prices.plan({self._decision.name: at}, multipliers, {}) for at in values])
        below, above = np.array([[reply.merit for reply in plan.replies] for plan in plans])
        return np.asarray(np.nan_to_num((above - below) / (values[1] - values[0])))

    def _attempt(self, low: float, high: float, multipliers: np.ndarray) -> Asking[_Attempt]:
        prices, decision, middle = self._prices, self._decision, (low + high) / 2
        slopes, tasks = (yield from self._slopes(middle, multipliers)), []
        at_the_middle = self._goal.within_regions(prices.tasks({decision.name: middle}, multipliers, {}))
        for task, slope in zip(at_the_middle, slopes.tolist(), strict=True):
            numbers = {key: value for key, value in task.numbers.items() if key != f"parameters.{decision.name}"}
            interval = {"low": low, "high": high, "middle": middle, "slope": slope or IN_PLACE_OF_0}
            tasks.append(
                task._replace(numbers=numbers | {f"parameters.{OURS}{key}": interval[key] for key in interval})
            )
        rest = _rest(prices, multipliers) + float(self._weights @ slopes) * (name(decision.name) - middle)
        limits = [limit for limit, is_priced in zip(prices.limits, prices.is_priced, strict=True) if not is_priced]
        instance = {
            "variables": {decision.name: {"low": low, "high": high, "integer": decision.integer}},
            "constraints": {
                f"limit_{at}": f"{typed(limit.left)} {limit.kind} {typed(limit.right)}"
                for at, limit in enumerate(limits)
            },
            # The level gives its relative gap the scale of the whole problem.
            "buyer": {"income": {"rest": f"{typed(rest)} + 0*{decision.name}", "level": abs(self._goal.merit)}},
        }
        return _Attempt(Subproblem(self._pricer, tasks, instance), _highest(rest, limits, decision.name, low, high))


def _highest(formula: Node, limits: Sequence[SharedLimit], decision: str, low: float, high: float) -> float:
    """By ever finer samples. It only guides the cutting, and the prover gives the bound."""
    best = -math.inf
    for _ in range(5):
        places = np.linspace(low, high, 11).tolist()
        heights = [
            value_of(formula, at) if all(value_of(limit.slack, at) >= 0 for limit in limits) else -math.inf
            for at in ({decision: place} for place in places)
        ]
        top = int(np.argmax(np.nan_to_num(heights, nan=-math.inf)))
        best, low, high = max(best, heights[top]), places[max(top - 1, 0)], places[min(top + 1, 10)]
    return best
