"""The best plan for given members: over the shared cases, the shared decisions and the multipliers."""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from formulations.errors import UnsupportedError
from formulations.instance.formula import ZERO
from formulations.members import branching, polishing
from formulations.members.branching import Branched
from formulations.members.common_decisions import CommonSearch
from formulations.members.coupling import Coupling
from formulations.members.multipliers import Plan, Prices, value_of
from formulations.members.pricing import Effort, MemberTask, Pricer
from formulations.members.shared import SharedCase
from formulations.tolerances import ASTRAY, QUADRATURE_PROFIT

# About so many members' solves may go into closing a gap, in at most so many cuts.
_ROWS_FOR_CUTS, _MOST_CUTS = 200_000, 80
_MOST_POLISHED, _SHIFT = 60, 1e-4


class PlanOfCase(NamedTuple):
    prices: Prices
    branched: Branched
    # A shared decision that ran to the end of the range in which it is looked for.
    runaway: str | None = None
    # A plan in which a member's objective has no limit.
    endless: Plan | None = None
    # Where the members are a law's outcomes, how much a finer rule changes the objective, relatively.
    error: float | None = None

    @property
    def plan(self) -> Plan:
        return self.branched.best


def _guesses(prices: Prices) -> dict[str, float]:
    """From what some of the members would do on their own."""
    coupling, common = prices.pricer.coupling, prices.case.common
    guesses = {
        decision.name: 1.0 if math.inf in (-decision.low, decision.high) else (decision.low + decision.high) / 2
        for decision in common
    }
    guesses = {decision.name: min(max(guesses[decision.name], decision.low), decision.high) for decision in common}
    if all(decision.column and not decision.ties for decision in common):
        return guesses
    untied = dataclasses.replace(
        prices.case, common=[decision._replace(ties=None) for decision in common], for_each_member=[]
    )
    pricer, count = Pricer(coupling, untied), len(coupling.group.members)
    places = np.unique(np.linspace(0, count - 1, 9).astype(int)).tolist()
    replies = pricer.rows(
        [
            MemberTask(place, (), {f"parameters.{variable_name}": value for variable_name, value in guesses.items()})
            for place in places
        ]
    )
    if not (replies := [reply for reply in replies if reply.row]):
        return guesses
    parts, totals = np.array([reply.parts for reply in replies]).reshape(len(replies), -1), {}
    for column, (total_name, total) in zip(parts.T, coupling.totals.items(), strict=True):
        totals[total_name] = {
            "sum": column.mean() * prices.shares.sum(),
            "largest": column.max(),
            "least": column.min(),
        }[total.kind]
    for shared in common:
        if shared.ties:
            rows = ({**reply.row, **reply.row.get("variables", {})} for reply in replies if reply.row)
            guesses[shared.name] = float(np.median([row[str(shared.column)] for row in rows]))
        elif shared.stands_for is not None:
            guesses[shared.name] = float(np.nan_to_num(value_of(shared.stands_for, guesses | totals), nan=1.0))
    return guesses


def _most_cuts(prices: Prices) -> int:
    return int(np.clip(_ROWS_FOR_CUTS / 25 / len(prices.shares), 3, _MOST_CUTS))


def _of_case(pricer: Pricer, effort: Effort) -> PlanOfCase:
    prices = Prices(pricer)
    if not pricer.case.common:
        return PlanOfCase(prices, pricer.run(branching.solve(prices, {}, _most_cuts(prices)), effort))
    search = CommonSearch(prices, _guesses(prices))
    plan = pricer.run(search.run(), effort)
    is_smooth_in_one = sum(not shared.integer and shared.low < shared.high for shared in pricer.case.common) < 2
    can_polish = plan.troubled is None and len(prices.shares) <= _MOST_POLISHED and not pricer.is_ratio
    # With several decisions, a grid stalls on a ridge, such as a limit makes.
    if not is_smooth_in_one and can_polish and (common := polishing.common_decisions(prices, plan)):
        polished = pricer.run(branching.solve(prices, common, _most_cuts(prices), plan), effort).best
        plan = max(plan, polished, key=lambda plan: plan.rank)
    branched = pricer.run(
        branching.solve(prices, plan.common, _most_cuts(prices), plan if plan.is_feasible else None), effort
    )
    branched = branched._replace(best=max(branched.best, plan, key=lambda plan: plan.rank))
    far = [
        axis
        for axis in search.axes
        if axis.is_at_its_reach(plan.common[axis.common.name]) and _matters(search, axis.common.name, plan)
    ]
    unbounded = (plan for plan in search.plans.values() if plan.status == "unbounded" and not prices.limits)
    names = (axis.common.column or pricer.coupling.in_words(axis.common.stands_for or ZERO) for axis in far)
    runaway = next(names, None)
    return PlanOfCase(prices, branched, runaway, next(unbounded, None))


def _matters(search: CommonSearch, decision: str, best: Plan) -> bool:
    """Whether the plan is better than all that have the decision well within its range."""
    axis = next(axis for axis in search.axes if axis.common.name == decision)
    inner = (
        plan for plan in search.plans.values() if plan.is_feasible and not axis.is_at_its_reach(plan.common[decision])
    )
    return all(plan.merit < best.merit for plan in inner)


def best_plan(coupling: Coupling, effort: Effort) -> tuple[PlanOfCase, list[PlanOfCase]]:
    """The best shared case, whose plan has had all the checks of a study, and then every case."""
    for is_careful in (False, True):
        every = [_of_case(Pricer(coupling, case, is_careful), effort) for case in coupling.cases]
        best = max(every, key=lambda case_plan: case_plan.plan.rank)
        plan, prices = best.plan, best.prices
        if not plan.is_feasible:
            return best, every
        checked = prices.plan_from(
            plan.common, plan.multipliers, plan.tasks, prices.pricer.answer(plan.tasks, effort, in_full=True)
        )
        # Otherwise the adaptive check has refined a member's model, and the prices must be found again.
        if is_careful or (
            checked.is_feasible and abs(checked.merit - plan.merit) <= QUADRATURE_PROFIT * abs(plan.merit)
        ):
            break
    _refuse_loose_extremes(coupling, prices.case, checked)
    return best._replace(branched=best.branched._replace(best=checked)), every


def _refuse_loose_extremes(coupling: Coupling, case: SharedCase, plan: Plan) -> None:
    """A largest value is held as a ceiling on every member. That is the same only if no one gains from a higher
    ceiling.
    """
    loose = {
        shared.name: extreme
        for shared in case.common
        if shared.stands_for is not None and (extreme := shared.stands_for.value) in plan.totals
        and not math.isclose(plan.totals[extreme], plan.common[shared.name], rel_tol=ASTRAY)
    }  # fmt: skip
    values = plan.common | plan.totals
    true = values | {held: plan.totals[total_name] for held, total_name in loose.items()}
    formulas = [case.gain, *case.definitions.values()]
    is_same = all(
        math.isclose(value_of(formula, values), value_of(formula, true), rel_tol=ASTRAY) for formula in formulas
    )
    keeps_limits = all(
        value_of(limit.slack, true) >= -ASTRAY * size for limit, size in zip(case.limits, plan.size, strict=True)
    )
    inner = (total.formula for total in coupling.totals.values())
    if loose and (not is_same or not keeps_limits or any(formula.names & {*loose.values()} for formula in inner)):
        words = coupling.in_words(
            next(shared.stands_for for shared in case.common if shared.name in loose and shared.stands_for)
        )
        raise UnsupportedError(
            f"{words} is supported where it limits the members or costs more as they spread, and here the plan gains "
            f"from it"
        )


def shadow_prices(found: PlanOfCase, effort: Effort) -> Mapping[int, float]:
    """For each limit that binds, by its place: the gain per unit rise of its right-hand side."""
    prices, plan, slopes = found.prices, found.plan, {}
    for place, limit in enumerate(prices.limits):
        if not limit.name or (abs(plan.slack[place]) > ASTRAY * plan.size[place] and not plan.multipliers[place]):
            continue
        way = -1 if ">" in limit.kind else 1
        if not prices.case.common:
            slopes[place] = way * plan.multipliers[place]
            continue
        # The limit may act through the shared decisions, so the plan is found again with more room.
        shift = way * _SHIFT * plan.size[place]
        search = CommonSearch(Prices(prices.pricer, {place: shift}), plan.common)
        point = prices.pricer.run(
            search.close_in(
                tuple(plan.common[shared.name] for shared in prices.case.common),
                np.full(len(prices.case.common), 30 * _SHIFT),
            ),
            effort,
        )
        slopes[place] = (
            (search.plans[point].merit - plan.merit) / shift if search.plans[point].is_feasible else math.nan
        )
    return {
        place: slope
        for place, slope in slopes.items()
        if not abs(slope) * plan.size[place] <= ASTRAY * abs(plan.merit) / 10
    }


def limits_met(found: PlanOfCase) -> Mapping[int, float]:
    """The places of the limits that hold exactly, each with an unknown price."""
    is_met = np.abs(found.plan.slack) <= ASTRAY * found.plan.size
    return {place: math.nan for place, limit in enumerate(found.prices.limits) if limit.name and is_met[place]}
