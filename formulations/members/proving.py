"""A proof by decomposition. Each subproblem's bound is the sum of its members' proven bounds."""

import dataclasses
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from formulations.members.planning import PlanOfCase
from formulations.members.pricing import Effort, MemberTask, Pricer
from formulations.members.shared import SharedDecision
from formulations.members.subproblems import Goal, NoProof, Subproblem, subproblems
from formulations.proof.prover import DEFAULT_TIME_LIMIT, Prover
from formulations.proof.region import FACTOR
from formulations.result import Member, Result
from formulations.search.ipopt import one_at_a_time
from formulations.search.local import Strategy
from formulations.single import solving

_MAIN = ("cycle_time", "price", "shipments")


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
        has_given_price = "buyer.price" in instance.numbers | instance.form.formulas.trees
        for column in _MAIN:
            if not member.policy[column] or (column == "price" and has_given_price):
                continue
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

    def _span(self, common: SharedDecision) -> tuple[float, float]:
        """The region of a shared decision: its own bounds, or else a factor either way."""
        value = self._best.plan.common[common.name]
        reach = FACTOR * max(abs(value), 1)
        low, high = (value / FACTOR, value * FACTOR) if common.low >= 0 and value > 0 else (-reach, reach)
        is_given = common.low > 0 or (common.low > -math.inf and common.high < math.inf and not common.ties)
        low, high = common.low if is_given else max(low, common.low), common.high if common.high < math.inf else high
        return (math.ceil(low), math.floor(high)) if common.integer else (low, high)

    def _seconds_left(self) -> float:
        if (left := self._end - time.monotonic()) <= 0:
            raise NoProof(f"it reached its time limit of {self._seconds:g} s")
        return left

    def _of_member(self, pricer: Pricer, task: MemberTask, gap: float) -> float:
        if (key := repr((pricer.case.words, task))) not in self._known:
            prover = Prover(gap, self._seconds_left())
            with one_at_a_time():
                shared, columns, _ = pricer.model_for([task])
                with shared.set_to(columns):
                    (outcome,) = shared.decider.decide(columns, 1, Strategy(in_batches=True), prover)
                if outcome.status == "optimal" and shared.model.metadata.has_quadrature:
                    self._is_estimated = True
                    (verdict,) = shared.integration.verdicts([outcome], columns, for_a_proof=True)
                    if verdict.complaint or verdict.doubt or verdict.is_coarse:
                        return self._of_a_refined_member(pricer, task, gap)
            self._known[key] = self._bound(outcome.status, outcome.proofs[-1], task)
        return self._known[key]

    def _of_a_refined_member(self, pricer: Pricer, task: MemberTask, gap: float) -> float:
        instance = self._coupling.instance_of(self._coupling.group.members[task.place], pricer.changes(task))
        result = solving.solve(instance, prove=True, gap=gap, time_limit=self._seconds_left())
        return self._bound(result.status, result.proof if result.proven else None, task)

    def _bound(self, status: str, proof: Mapping[str, Any] | None, task: MemberTask | None = None) -> float:
        if status == "infeasible":
            return -math.inf
        bound = proof.get("upper_bound", proof.get("lower_bound")) if proof else None
        if status != "optimal" or proof is None or bound is None or "growth_exponent" in proof["region"]:
            whose = f'member "{self._coupling.group.members[task.place].name[:60]}"' if task else "the shared terms"
            raise NoProof(f"no bound was reached for {whose}")
        return float(bound if "upper_bound" in proof else -bound)

    def _of_subproblem(self, subproblem: Subproblem, effort: Effort) -> float:
        replies = subproblem.pricer.answer(subproblem.tasks, effort)
        if any(reply.status == "infeasible" for reply in replies):
            return -math.inf
        merits, rest = np.nan_to_num([reply.merit for reply in replies]), subproblem.rest
        if isinstance(rest, Mapping):
            result = solving.solve(rest, prove=True, gap=self._gap / 20, time_limit=self._seconds_left())
            rest = self._bound(result.status, result.proof) - abs(self._merit)
        # What the search leaves of the room is shared among the members.
        left = max(self._merit + self._room - rest - self._weights @ merits, self._room / 10)
        gap = min(0.9 * left / (self._weights @ np.abs(merits) or 1), 0.1)
        bounds = []
        for task in subproblem.tasks if rest > -math.inf else ():
            bounds.append(self._of_member(subproblem.pricer, task, gap))
            effort.advance(1)
        return float(rest + self._weights @ bounds) if bounds else -math.inf

    def result(self, effort: Effort) -> Result:
        result, first = self._result, self._coupling.first
        try:
            if first.decision != "joint" and first.vendor:
                raise NoProof(f'it is not defined for members under decision = "{first.decision}"')
            goal = Goal(self._merit, self._room, self._within_regions, self._span, self._seconds_left)
            every = (subproblem for case in self._every for subproblem in subproblems(case, goal, effort))
            bound = max(self._of_subproblem(subproblem, effort) for subproblem in every)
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
