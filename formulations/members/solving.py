"""Checking and solving an instance with members."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from formulations import deadline
from formulations.errors import InputError
from formulations.instance import keys
from formulations.instance.schema import Composite
from formulations.members import outcomes, planning, summary
from formulations.members.branching import Branched
from formulations.members.coupling import Coupling
from formulations.members.groups import group_of, has_outcomes
from formulations.members.holding import with_spans
from formulations.members.horizons import HorizonSearch
from formulations.members.multipliers import Plan, Prices
from formulations.members.planning import PlanOfCase
from formulations.members.pricing import Effort, MemberTask, Pricer
from formulations.members.reading import Group, with_rows_written_out
from formulations.members.whole_model import START
from formulations.result import Profit, Result
from formulations.single.summary import NOT_PROVEN
from formulations.tolerances import MEAN_OVER_OUTCOMES, NEARLY_ZERO

_FINER = 3
_STOPPED_SHORT = (
    "The shared decisions lie on a limit or a jump that ties them to each other, and the search could not follow it. "
    "A better plan may lie along it."
)


def checked(data: dict[str, Any], changes: Mapping[str, Any]) -> Composite:
    """`changes` have been made to the data. Every member is read, so that a bad row is named at once."""
    sheet = next((data[key] for key in keys.ROW_TABLES if isinstance(data.get(key), str | os.PathLike)), None)
    data, notes = with_rows_written_out(data)
    group = group_of(data)
    for key in (keys.dotted(keys.path_of(keys.full_key(key, data))) for key in changes):
        if group.members and len(group.sets(key)) == len(group.members):
            raise InputError(f"{key} has no effect, since every member of {group.kind} sets it")
    coupling = HorizonSearch(group, Effort()).template if group.horizon else Coupling(group)
    pricer = Pricer(coupling, coupling.cases[0])
    for place in range(len(coupling.group.members)):
        pricer.entry(MemberTask(place, (), {}))
    return Composite.of(coupling.first, "random" if has_outcomes(data) else group.kind, data, notes, sheet)


def one_of_each(instance: Composite) -> Coupling:
    """What shows the decisions that are shared, and those that each member has. A horizon has one cycle in it."""
    group = group_of(instance.to_dict())
    return HorizonSearch(group, Effort()).template if group.horizon else Coupling(group)


def best_plan(
    instance: Composite, effort: Effort, spans: Mapping[str, tuple[float, float]] | None = None
) -> tuple[PlanOfCase, list[PlanOfCase]] | Result:
    """`spans` hold some decisions, by their columns."""

    def with_rule(parts: int) -> Group:
        return with_spans(group_of(instance.to_dict(), parts), spans or {})

    if instance.kind == "random":
        return _over_outcomes(with_rule, effort)
    group = with_rule(outcomes.FIRST_PARTS)
    return HorizonSearch(group, effort).best() if group.horizon else planning.best_plan(Coupling(group), effort)


def _over_outcomes(with_rule: Callable[[int], Group], effort: Effort) -> tuple[PlanOfCase, list[PlanOfCase]] | Result:
    """The rule is made finer until a still finer one gives the plan the same objective, and the same other means.

    A probability in a limit moves in steps with the rule, and the objective of a given plan does not show that.
    """
    parts = outcomes.FIRST_PARTS
    coupling, earlier_error = Coupling(with_rule(parts)), 0.0
    while True:
        best, every = planning.best_plan(coupling, effort)
        if not best.plan.is_feasible:
            return best, every
        try:
            finer = Coupling(with_rule(parts := _FINER * parts + 1))
        except outcomes.TooManyOutcomes:
            finer = Coupling(with_rule(max(parts // _FINER**2, 1)))
        prices = Prices(Pricer(finer, finer.cases[coupling.cases.index(best.prices.case)], is_careful=True))
        again = prices.pricer.run(prices.plan(best.plan.common, best.plan.multipliers, {}), effort)
        if again.troubled is not None:
            return PlanOfCase(prices, Branched(again, [])), []
        error = abs(again.merit - best.plan.merit) / (abs(best.plan.merit) or 1) + again.miss
        before, after = _means(best.prices, best.plan), _means(prices, again)
        changes = np.abs(after.value - before.value) / np.maximum(before.size, after.size)
        error = float(np.max(changes, initial=error, where=np.isfinite(changes)))
        if len(finer.group.members) <= len(coupling.group.members):
            # There is no finer rule, and at a jump a coarser one can agree by chance.
            return best._replace(error=max(error, earlier_error)), every
        if error <= MEAN_OVER_OUTCOMES:
            return best._replace(error=error), every
        coupling, earlier_error = finer, error


class _Means(NamedTuple):
    value: np.ndarray
    # The mean without its signs, against which an error is judged.
    size: np.ndarray


def _means(prices: Prices, plan: Plan) -> _Means:
    """Those of each expected() and probability(), and of each definition."""
    defined = np.array([*summary.definitions_by_member(plan).values()]).reshape(-1, len(plan.replies))
    by_outcome = np.vstack([plan.parts.T, defined])
    return _Means(by_outcome @ prices.shares, np.abs(by_outcome) @ prices.shares + NEARLY_ZERO)


def result_of(
    found: tuple[PlanOfCase, list[PlanOfCase]] | Result,
    effort: Effort,
    proof: tuple[float, float | None] | None = None,
    with_prices: bool = True,
) -> Result:
    if isinstance(found, Result):
        return found
    best, every = found
    if refusal := summary.refusal(best, every):
        return refusal
    group = best.prices.pricer.coupling.group
    bounds = [leaf.bound for case_plan in every for leaf in case_plan.branched.leaves]
    gap = (max(bounds, default=best.plan.merit) - best.plan.merit) / (abs(best.plan.merit) or 1)
    # A chain's limits are met by moving its dates, which these prices know nothing of.
    is_chain = bool(group.horizon and not best.branched.leaves)
    slopes = {} if not with_prices else planning.limits_met(best) if is_chain else planning.shadow_prices(best, effort)
    result = summary.result_of(best.prices, best.plan, slopes, gap)
    if best.may_stop_short:
        result = dataclasses.replace(result, warnings=[*result.warnings, _STOPPED_SHORT])
    if group.horizon:
        starts = (round(member.changes[f"parameters.{START}"], 100) for member in group.members)
        members = [
            dataclasses.replace(
                member,
                start=start,
                profit=_times(member.profit, cycle.weight),
                cost=member.cost and _times(member.cost, cycle.weight),
            )
            for member, start, cycle in zip(result.members, starts, group.members, strict=True)
        ]
        unproven = ["There is no proof for a horizon."] if proof else []
        return dataclasses.replace(result, members=members, warnings=[*result.warnings, *unproven])
    if proof:
        from formulations.members.proving import Proof

        with deadline.within(None):
            result = Proof(best, every, result, *proof).result(effort)
    return result if best.error is None else _of_outcomes(result, best.error)


def _times(amounts: Profit, weight: float) -> Profit:
    return Profit(weight * amounts.buyer, amounts.vendor and weight * amounts.vendor, weight * amounts.joint)


def _of_outcomes(result: Result, error: float) -> Result:
    """The outcomes of a Gauss rule mean nothing to a user. Its error does."""
    doubt = (
        [f"The means over the outcomes are known only to a relative {error:.0e}."]
        if error > 10 * MEAN_OVER_OUTCOMES
        else []
    )
    estimated = {"integration": "estimated", "integration_error": error, **({"proven": False} if doubt else {})}
    proof = result.proof and result.proof | estimated | {
        "stages": [stage | estimated for stage in result.proof["stages"]]
    }
    proven = result.proven and not doubt
    return dataclasses.replace(
        result,
        members=[],
        integration_error=error,
        warnings=[*result.warnings, *doubt],
        proof=proof,
        proven=proven,
        message="Proven optimal within the stated region." if proven else NOT_PROVEN,
    )
