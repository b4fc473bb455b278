"""A proof by decomposition. For any multipliers, the members' proven bounds on their priced objectives add up to one.

A shared decision is cut into intervals. Within one, each member may take any value of it, at a price that makes all
of them indifferent at its middle. The prices add up to 0, so the sum is still a bound.
"""

import copy
import dataclasses
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from formulations.instance.formula import ZERO, Node, name
from formulations.members import branching
from formulations.members.multipliers import Prices, value_of
from formulations.members.planning import PlanOfCase
from formulations.members.pricing import Effort, MemberTask, Pricer, together
from formulations.members.shared import OURS, SharedDecision, SharedLimit, linear_parts, typed
from formulations.proof.prover import DEFAULT_TIME_LIMIT, Prover
from formulations.proof.region import FACTOR
from formulations.result import Member, Result
from formulations.search.ipopt import one_at_a_time
from formulations.search.local import Strategy
from formulations.single import solving

_MOST_INTERVALS, _NUDGE = 300, 1e-5
_MAIN = ("cycle_time", "price", "shipments")


class NoProof(Exception):
    """With the reason."""


class Subproblem(NamedTuple):
    """A part of the whole problem. Its bound is the rest plus the members' weighted bounds."""

    pricer: Pricer
    tasks: list[MemberTask]
    rest: float | Mapping[str, Any]


class _InAnInterval(Pricer):
    """The shared decision is each member's own variable, within bounds and at a price."""

    def changes(self, task: MemberTask, as_variables: bool = False) -> dict[str, Any]:
        (common,), found = self.case.common, super().changes(task, as_variables=True)
        found[f"variables.{common.name}"] = {"integer": common.integer, "low": f"{OURS}low", "high": f"{OURS}high"}
        return found | {f"buyer.costs.{OURS}slope": f"{OURS}slope*({common.name} - {OURS}middle)"}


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


class Proof:
    def __init__(
        self, best: PlanOfCase, every: Sequence[PlanOfCase], result: Result, gap: float, seconds: float | None
    ) -> None:
        self._best, self._every, self._result, self._gap = best, every, result, gap
        self._seconds = seconds or DEFAULT_TIME_LIMIT
        self._end, self._merit = time.monotonic() + self._seconds, best.plan.merit
        self._coupling = best.prices.pricer.coupling
        self._weights = np.array([member.weight for member in self._coupling.group.members])
        self._room = gap * abs(self._merit)
        self._regions = [self._region(place, member) for place, member in enumerate(result.members)]
        self._known: dict[str, float] = {}
        self._is_estimated = False

    def _region(self, place: int, member: Member) -> dict[str, list[Any]]:
        """The member's own bounds, or else a factor either way. It is the same in every part of the proof."""
        instance, found = self._best.prices.pricer.entry(self._best.plan.tasks[place]), {}
        for column in (
            column
            for column in _MAIN
            if member.policy[column]
            and not (column == "price" and "buyer.price" in instance.numbers | instance.form.formulas.trees)
        ):
            low, high = (instance.form.constant(f"bounds.{column}.{end}", instance.numbers) for end in (0, 1))
            least = 1 if column == "shipments" else member.policy[column] / FACTOR
            found[column] = [low or least, high or member.policy[column] * FACTOR]
        for variable_name, value in member.variables.items():
            low, high = (
                instance.form.constant(f"variables.{variable_name}.{end}", instance.numbers) for end in ("low", "high")
            )
            reach = FACTOR * max(abs(value), abs(low or 0), abs(high or 0), 1)
            found[variable_name] = [-reach if low is None else low, reach if high is None else high]
        return found

    def _within_regions(self, tasks: list[MemberTask]) -> list[MemberTask]:
        found = []
        for task in tasks:
            region = self._regions[task.place]
            bounds: list[tuple[str, Any]] = [
                (f"bounds.{column}", ends) for column, ends in region.items() if column in _MAIN
            ]
            bounds += [
                (f"variables.{column}.{side}", end)
                for column, ends in region.items()
                if column not in _MAIN
                for side, end in zip(("low", "high"), ends, strict=True)
            ]
            found.append(task._replace(variant=(*task.variant, *bounds)))
        return found

    def _rest(self, prices: Prices, multipliers: np.ndarray) -> Any:
        """The part of the priced objective that no member has, as a formula in the shared decisions."""
        formulas = [prices.case.gain, *(limit.slack for limit in prices.limits)]
        parts = [linear_parts(formula, self._coupling.totals) for formula in formulas]
        if any(weights is None or any(weight.names for key, weight in weights.items() if key) for weights in parts):
            raise NoProof("a sum is not linear in [shared], or has a weight that depends on a shared decision")
        return sum(
            (
                float(factor) * (weights or {}).get(None, ZERO)
                for factor, weights in zip([1, *multipliers], parts, strict=True)
            ),
            ZERO,
        )

    def _pieces(self, found: PlanOfCase, effort: Effort) -> Iterator[Subproblem]:
        pricer = found.prices.pricer
        if (
            pricer.is_ratio
            or pricer.case.following
            or len(pricer.case.common) > 1
            or any(not shared.column for shared in pricer.case.common)
        ):
            raise NoProof(
                "it covers one shared decision, with sums that enter linearly, and no cycle that depends on the outcome"
            )
        # Here sums have a price even where members have no decision of their own.
        coupling = copy.copy(pricer.coupling)
        coupling.has_own_decisions = True
        prices = Prices(Pricer(coupling, pricer.case))
        if pricer.case.common:
            yield from self._intervals(found, prices, effort)
            return
        for leaf in found.branched.leaves:
            plan = leaf.dual.bounding or leaf.dual.best
            multipliers = plan.multipliers
            if not plan.is_feasible and not leaf.dual.bounding and plan.troubled is None:
                # At a high enough price, the limit that cannot hold takes the bound below the optimum.
                multipliers = max(leaf.dual.seen, key=lambda plan: -plan.bound, default=plan).multipliers
            tasks = self._within_regions(prices.tasks({}, multipliers, leaf.ranges))
            yield Subproblem(prices.pricer, tasks, value_of(self._rest(prices, multipliers), {}))

    def _span(self, common: SharedDecision) -> tuple[float, float]:
        value = self._best.plan.common[common.name]
        reach = FACTOR * max(abs(value), 1)
        low, high = (value / FACTOR, value * FACTOR) if common.low >= 0 and value > 0 else (-reach, reach)
        is_given = common.low > 0 or (common.low > -math.inf and common.high < math.inf and not common.ties)
        low, high = common.low if is_given else max(low, common.low), common.high if common.high < math.inf else high
        return (math.ceil(low), math.floor(high)) if common.integer else (low, high)

    def _intervals(self, found: PlanOfCase, prices: Prices, effort: Effort) -> Iterator[Subproblem]:
        """Intervals are cut until the search finds nothing in them that would break the proof."""
        (common,), wide = prices.case.common, _InAnInterval(prices.pricer.coupling, prices.case)
        pending, count = [self._span(common)], 0
        while pending:
            if (count := count + len(pending)) > _MOST_INTERVALS:
                raise NoProof(
                    f"the range of {common.column} would have to be cut into over {_MOST_INTERVALS} intervals"
                )
            self._watch_the_time()
            options = prices.pricer.run(together([self._options(found, prices, *ends) for ends in pending]), effort)
            replies = iter(wide.answer([task for ways in options for tasks, _, _ in ways for task in tasks], effort))
            following = []
            for (low, high), interval_options in zip(pending, options, strict=True):
                merits = [
                    [
                        {"optimal": reply.merit, "infeasible": -math.inf}.get(reply.status, math.inf)
                        for reply in (next(replies) for _ in tasks)
                    ]
                    for tasks, _, _ in interval_options
                ]
                estimates = [
                    -math.inf if -math.inf in row else self._weights @ row + top
                    for row, (_, _, top) in zip(merits, interval_options, strict=True)
                ]
                if min(estimates) <= self._merit + self._room / 2 or low == high:
                    yield Subproblem(wide, *interval_options[int(np.argmin(estimates))][:2])
                    continue
                middle = math.sqrt(low * high) if low > 0 else (low + high) / 2
                following += (
                    [(low, math.floor(middle)), (math.floor(middle) + 1, high)]
                    if common.integer
                    else [(low, middle), (middle, high)]
                )
            pending = following

    def _options(self, found: PlanOfCase, prices: Prices, low: float, high: float) -> Any:
        """For some multipliers: the members' tasks, the rest as an instance, and the most that a sample of it gives."""
        (common,), middle = prices.case.common, (low + high) / 2
        places = [middle + side * _NUDGE * (abs(middle) or 1) for side in (-1, 1)]
        start = (
            (yield from branching.solve(found.prices, {common.name: middle}, 0)).best.multipliers
            if found.prices.is_priced.any()
            else np.zeros(len(prices.limits))
        )
        below, above = yield from together([prices.plan({common.name: place}, start, {}) for place in places])
        candidates = [start]
        for place in (
            np.flatnonzero(prices.is_priced)
            if below.troubled is None and above.troubled is None and not found.prices.is_priced.any()
            else ()
        ):
            # The price at which the limit takes away all gain from moving the decision, and a far higher one.
            level = abs((above.merit - below.merit) / ((above.slack[place] - below.slack[place]) or math.inf))
            high_price = 100 * abs(self._merit) / below.size[place]
            candidates += [np.where(np.arange(len(start)) == place, price, start) for price in (level, high_price)]
        options = []
        for multipliers in candidates:
            sides = yield from together([prices.plan({common.name: place}, multipliers, {}) for place in places])
            merits = np.array([[reply.merit for reply in plan.replies] for plan in sides])
            slopes = np.nan_to_num((merits[1] - merits[0]) / (places[1] - places[0])) * (not common.integer)
            tasks = self._within_regions(prices.tasks({common.name: middle}, multipliers, {}))
            for task, slope in zip(tasks, slopes.tolist(), strict=True):
                given = {key: value for key, value in task.numbers.items() if key != f"parameters.{common.name}"}
                ends = {"low": low, "high": high, "middle": middle, "slope": slope or 1e-200}
                tasks[task.place] = task._replace(
                    numbers=given | {f"parameters.{OURS}{end_name}": value for end_name, value in ends.items()}
                )
            rest = self._rest(prices, multipliers) + float(self._weights @ slopes) * (name(common.name) - middle)
            own_limits = [
                limit for limit, is_priced in zip(prices.limits, prices.is_priced, strict=True) if not is_priced
            ]
            instance = {
                "variables": {common.name: {"low": low, "high": high, "integer": common.integer}},
                "constraints": {
                    f"limit_{at}": f"{typed(limit.left)} {limit.kind} {typed(limit.right)}"
                    for at, limit in enumerate(own_limits)
                },
                "buyer": {"income": {"rest": f"{typed(rest)} + 0*{common.name}", "level": abs(self._merit)}},
            }
            options.append((tasks, instance, _highest(rest, own_limits, common.name, low, high)))
        return options

    def _watch_the_time(self) -> float:
        if (left := self._end - time.monotonic()) <= 0:
            raise NoProof(f"it reached its time limit of {self._seconds:g} s")
        return left

    def _of_member(self, pricer: Pricer, task: MemberTask, gap: float) -> float:
        if (key := repr((pricer.case.words, task))) not in self._known:
            prover = Prover(gap, self._watch_the_time())
            with one_at_a_time():
                shared, columns, _ = pricer.model_for([task])
                with shared.set_to(columns):
                    (outcome,) = shared.decider.decide(columns, 1, Strategy(in_batches=True), prover)
                if outcome.status == "optimal" and shared.model.metadata.has_quadrature:
                    self._is_estimated, (verdict,) = (
                        True,
                        shared.integration.verdicts([outcome], columns, for_a_proof=True),
                    )
                    if verdict.complaint or verdict.doubt or verdict.is_coarse:
                        return self._of_a_refined_member(pricer, task, gap)
            self._known[key] = self._bound(outcome.status, outcome.proofs[-1], task)
        return self._known[key]

    def _of_a_refined_member(self, pricer: Pricer, task: MemberTask, gap: float) -> float:
        instance = self._coupling.instance_of(self._coupling.group.members[task.place], pricer.changes(task))
        result = solving.solve(instance, prove=True, gap=gap, time_limit=self._watch_the_time())
        return self._bound(result.status, result.proof if result.proven else None, task)

    def _bound(self, status: str, proof: Mapping[str, Any] | None, task: MemberTask | None = None) -> float:
        if status == "infeasible":
            return -math.inf
        bound = proof.get("upper_bound", proof.get("lower_bound")) if proof else None
        if status != "optimal" or proof is None or bound is None or "growth_exponent" in proof["region"]:
            whose = f'member "{self._coupling.group.members[task.place].name[:60]}"' if task else "the shared terms"
            raise NoProof(f"no bound was reached for {whose}")
        return float(bound if "upper_bound" in proof else -bound)

    def _of_piece(self, piece: Subproblem, effort: Effort) -> float:
        replies = piece.pricer.answer(piece.tasks, effort)
        if any(reply.status == "infeasible" for reply in replies):
            return -math.inf
        merits, rest = np.nan_to_num([reply.merit for reply in replies]), piece.rest
        if isinstance(rest, Mapping):
            result = solving.solve(rest, prove=True, gap=self._gap / 20, time_limit=self._watch_the_time())
            rest = self._bound(result.status, result.proof) - abs(self._merit)
        # What the search leaves of the room is shared among the members.
        left = max(self._merit + self._room - rest - self._weights @ merits, self._room / 10)
        gap = min(0.9 * left / (self._weights @ np.abs(merits) or 1), 0.1)
        bounds = []
        for task in piece.tasks if rest > -math.inf else ():
            bounds.append(self._of_member(piece.pricer, task, gap))
            effort.advance(1)
        return float(rest + self._weights @ bounds) if bounds else -math.inf

    def result(self, effort: Effort) -> Result:
        result, first = self._result, self._coupling.first
        try:
            if first.decision != "joint" and first.vendor:
                raise NoProof(f'it is not defined for members under decision = "{first.decision}"')
            bound = max(self._of_piece(piece, effort) for found in self._every for piece in self._pieces(found, effort))
            if bound < self._merit - self._room / 100:
                raise NoProof("its bound contradicts the plan found")
        except NoProof as reason:
            return dataclasses.replace(result, warnings=[*result.warnings, f"There is no proof: {reason}."])
        bound = max(bound, self._merit)
        gap, is_cost = (bound - self._merit) / (abs(self._merit) or 1), first.objective == "cost"
        stage = {
            "objective": f"joint_{first.objective or 'profit'}",
            "lower_bound" if is_cost else "upper_bound": -bound if is_cost else bound,
            "gap": gap,
            "proven": bool(gap <= self._gap),
            "region": {shared.column: list(self._span(shared)) for shared in self._best.prices.case.common},
            "method": "the sum of the members' bounds at the shared limits' prices",
            "integration": "estimated" if self._is_estimated else "exact",
            "integration_samples": "some",
        }
        members = [
            dataclasses.replace(member, region=region)
            for member, region in zip(result.members, self._regions, strict=True)
        ]
        message = "Proven optimal within the stated region, and each member's." if stage["proven"] else result.message
        return dataclasses.replace(
            result, proven=bool(stage["proven"]), proof=stage | {"stages": [stage]}, message=message, members=members
        )
