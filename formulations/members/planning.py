"""The best plan for given members: over the shared cases, the shared decisions and the multipliers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formulations.errors import UnsupportedError
from formulations.instance.formula import ZERO
from formulations.members import branching, polishing
from formulations.members.branching import Branched
from formulations.members.common_decisions import CommonSearch
from formulations.members.coupling import Coupling
from formulations.members.multipliers import Plan, Prices, value_of
from formulations.members.pricing import Effort, Pricer, together
from formulations.members.shared import SharedCase, SharedDecision
from formulations.members.starts import own_choices, with_reached_totals
from formulations.tolerances import ASTRAY, QUADRATURE_PROFIT, SAME_OPTIMUM, TIE

# About so many members' solves may go into closing a gap, in at most so many cuts.
_ROWS_FOR_CUTS, _MOST_CUTS = 200_000, 80
_MOST_POLISHED, _MOST_POLISHES, _SHIFT = 60, 4, 1e-4
# From one set of shared whole numbers to a better neighbour.
_MOST_MOVES = 30
# At this factor from a peak, the objective must have fallen.
_BESIDE_A_PEAK = 10


class PlanOfCase(NamedTuple):
    prices: Prices
    branched: Branched
    # A shared decision that ran to the end of the range in which it is looked for.
    runaway: str | None = None
    # A plan in which a member's objective has no limit.
    endless: Plan | None = None
    # Where the members are a law's outcomes, how much a finer rule changes the objective or another mean, relatively.
    error: float | None = None
    # Whether the grid over the shared decisions ended at a limit or a jump, along which nothing has searched on.
    may_stop_short: bool = False

    @property
    def plan(self) -> Plan:
        return self.branched.best


def _most_cuts(prices: Prices) -> int:
    return int(np.clip(_ROWS_FOR_CUTS / 25 / len(prices.shares), 3, _MOST_CUTS))


def _can_have_ridges(prices: Prices) -> bool:
    return sum(not shared.integer and shared.low < shared.high for shared in prices.decisions) > 1


def _polished(prices: Prices, plan: Plan, effort: Effort) -> Plan:
    """With several decisions, a grid stalls on a ridge, such as a limit makes. It can also miss an equation."""
    if len(prices.shares) > _MOST_POLISHED or (plan.is_feasible and not _can_have_ridges(prices)):
        return plan
    polished, was_feasible = plan, plan.is_feasible
    # Members may have to change their cases before the limits can hold. They do so at Ipopt's last point.
    for _ in range(_MOST_POLISHES):
        if polished.troubled is not None or not (ended := polishing.common_decisions(prices, polished)):
            break
        common, is_optimum = ended
        polished = prices.pricer.run(branching.solve(prices, common, _most_cuts(prices), plan), effort).best
        is_as_good = polished.is_feasible and polished.merit >= plan.merit - ASTRAY * abs(plan.merit)
        plan = max(plan, polished, key=lambda plan: plan.rank)
        if was_feasible or (is_optimum and polished.is_feasible):
            return replace(plan, is_polished=is_optimum and is_as_good)
    return plan


def _may_stop_short(prices: Prices, search: CommonSearch, plan: Plan) -> bool:
    if not plan.is_feasible:
        return _can_have_ridges(prices) and len(prices.shares) > _MOST_POLISHED
    return _can_have_ridges(prices) and not plan.is_polished and search.is_beside_a_drop(plan)


def _with_other_whole_numbers(prices: Prices, search: CommonSearch, plan: Plan, effort: Effort) -> Plan:
    """One shipment more may pay only with a shorter cycle, so each neighbour gets its own best other decisions."""
    free = [shared for shared in prices.decisions if shared.low < shared.high]
    whole, tried = [shared for shared in free if shared.integer], list[dict[str, float]]()
    before = plan
    for _ in range(_MOST_MOVES if 0 < len(whole) < len(free) else 0):
        tried.append(here := {shared.name: plan.common[shared.name] for shared in whole})
        searches = []
        for shared in whole:
            # A move that has paid is also tried at twice its length.
            for step in {-1, 1, 2 * (here[shared.name] - before.common[shared.name])}:
                moved = {shared.name: here[shared.name] + step}
                if shared.low <= moved[shared.name] <= shared.high and here | moved not in tried:
                    tried.append(here | moved)
                    starts = [plan.common | moved, *own_choices(prices, here | moved)]
                    searches.append(search.with_whole_numbers_held(starts))
                    if len(whole) > 1:
                        # A limit may tie the other whole numbers to this one.
                        searches.append(search.with_whole_numbers_held(own_choices(prices, moved)))
        rivals = (_polished(prices, rival, effort) for rival in prices.pricer.run(together(searches), effort))
        best = max([plan, *rivals], key=lambda plan: plan.rank)
        if best is plan or math.isclose(best.merit, plan.merit, rel_tol=TIE):
            break
        before, plan = plan, best
    return plan


def _searched(prices: Prices, starts: Sequence[Mapping[str, float]], effort: Effort) -> tuple[CommonSearch, Plan]:
    """Within reach of the first start."""
    search = CommonSearch(prices, starts[0])
    plan = _polished(prices, prices.pricer.run(search.run(starts), effort), effort)
    if _can_have_ridges(prices) and not (start := search.plans[search.point_of(starts[0])]).is_feasible:
        # Limits can split the plans into regions, and the scan takes the first that it meets.
        plan = max(plan, _polished(prices, start, effort), key=lambda plan: plan.rank)
    return search, _with_other_whole_numbers(prices, search, plan, effort)


def _moved(prices: Prices, plan: Plan, shared: SharedDecision, value: float, effort: Effort) -> Plan:
    return prices.pricer.run(branching.solve(prices, {**plan.common, shared.name: value}, 0, plan), effort).best


def _is_worse(other: Plan, plan: Plan, by: float) -> bool:
    """Of a plan with a member that could not be solved, that is not known."""
    return other.status in ("optimal", "infeasible") and other.rank < (0.0, plan.merit - by * abs(plan.merit))


def _runaways(prices: Prices, search: CommonSearch, plan: Plan, effort: Effort) -> list[SharedDecision]:
    """The decisions that gain from being at the end of their reach."""
    found = []
    for axis in search.axes if plan.is_feasible else ():
        shared, value = axis.common, plan.common[axis.common.name]
        if (inner := axis.within_reach(value)) == value:
            continue
        # Ipopt leaves a decision a hair off a bound of 0.
        is_0 = shared.low == 0 < value < inner and math.isclose(
            _moved(prices, plan, shared, 0.0, effort).merit, plan.merit, rel_tol=ASTRAY
        )
        if not is_0 and _is_worse(_moved(prices, plan, shared, inner, effort), plan, TIE):
            found.append(shared)
    return found


def _at_other_sizes(prices: Prices, search: CommonSearch, plan: Plan, effort: Effort) -> Plan:
    """The best plan with one shared variable at a size that the search has not seen, or else this one."""
    moved = ({**plan.common, axis.common.name: value} for axis in search.axes for value in axis.other_sizes())
    found = prices.pricer.run(together([branching.solve(prices, common, 0, plan) for common in moved]), effort)
    best = max((branched.best for branched in found), key=lambda other: other.rank, default=plan)
    return best if best.is_feasible and plan.rank < (0.0, best.merit - SAME_OPTIMUM * abs(best.merit)) else plan


def _further_out(
    prices: Prices, search: CommonSearch, plan: Plan, effort: Effort
) -> tuple[CommonSearch, Plan, list[SharedDecision]]:
    """A guess may be far from a decision's size, and then the search is repeated. Last come those that run away."""
    runaways, start = _runaways(prices, search, plan, effort), _at_other_sizes(prices, search, plan, effort)
    if start is plan and not runaways:
        return search, plan, []
    wider, further = _searched(prices, [start.common], effort)
    # Where the objective only creeps towards a level, rounding ends the climb. That is no peak.
    beside = (
        _moved(prices, further, shared, further.common[shared.name] * factor, effort)
        for shared in runaways
        for factor in (_BESIDE_A_PEAK, 1 / _BESIDE_A_PEAK)
    )
    if all(_is_worse(other, further, SAME_OPTIMUM) for other in beside):
        return wider, further, _runaways(prices, wider, further, effort)
    return search, plan, runaways


def _of_case(pricer: Pricer, effort: Effort) -> PlanOfCase:
    prices = Prices(pricer)
    if not pricer.case.common:
        return PlanOfCase(prices, pricer.run(branching.solve(prices, {}, _most_cuts(prices)), effort))
    starts = own_choices(prices, {})
    starts = with_reached_totals(prices, starts[0], effort) + starts
    search, plan, far = _further_out(prices, *_searched(prices, starts, effort), effort)
    if unsolved := next((other for other in search.plans_beside(plan) if other.status == "failed"), None):
        # The search has climbed up to a member that cannot be solved, so the peak lies beyond.
        return PlanOfCase(prices, Branched(unsolved, []))
    branched = pricer.run(
        branching.solve(prices, plan.common, _most_cuts(prices), plan if plan.is_feasible else None), effort
    )
    branched = branched._replace(best=max(branched.best, plan, key=lambda plan: plan.rank))
    unbounded = (
        other
        for other in search.plans.values()
        if other.status == "unbounded" and not prices.limits and not _stays_below(prices, other, plan)
    )
    runaway = next((shared.column or pricer.coupling.in_words(shared.stands_for or ZERO) for shared in far), None)
    return PlanOfCase(
        prices, branched, runaway, next(unbounded, None), may_stop_short=_may_stop_short(prices, search, plan)
    )


def _stays_below(prices: Prices, unbounded: Plan, best: Plan) -> bool:
    """At poor shared decisions, members may creep towards a level, such as no trade, that the best plan beats."""
    gain = prices.case.gain
    if not best.is_feasible or not gain.names <= best.common.keys() or prices.pricer.is_ratio:
        return False
    far_out, at_best = (
        prices.shares @ [reply.merit for reply in plan.replies] + value_of(gain, plan.common)
        for plan in (unbounded, best)
    )
    return bool(far_out < at_best)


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


def _gain_from_room(prices: Prices, plan: Plan, limit: str, room: float, effort: Effort) -> float:
    """Per unit of it. The limit may act through the shared decisions, so the plan is found again."""
    prices = Prices(prices.pricer, {limit: room})
    search = CommonSearch(prices, plan.common)
    climb = search.close_in(search.point_of(plan.common), np.full(len(prices.decisions), 30 * _SHIFT))
    roomier = _polished(prices, search.plans[prices.pricer.run(climb, effort)], effort)
    is_known = roomier.is_feasible and not _may_stop_short(prices, search, roomier)
    return (roomier.merit - plan.merit) / room if is_known else math.nan


def shadow_prices(found: PlanOfCase, effort: Effort) -> Mapping[int, float]:
    """For each limit that binds, by its place: the gain per unit rise of its right-hand side."""
    prices, plan, slopes = found.prices, found.plan, {}
    for place, limit in enumerate(prices.limits):
        if not limit.name or (abs(plan.slack[place]) > ASTRAY * plan.size[place] and not plan.multipliers[place]):
            continue
        if prices.case.common:
            slopes[place] = limit.way * _gain_from_room(prices, plan, limit.name, _SHIFT * plan.size[place], effort)
        else:
            slopes[place] = limit.way * plan.multipliers[place]
    return {
        place: slope
        for place, slope in slopes.items()
        if not abs(slope) * plan.size[place] <= ASTRAY * abs(plan.merit) / 10
    }


def limits_met(found: PlanOfCase) -> Mapping[int, float]:
    """The places of the limits that hold exactly, each with an unknown price."""
    is_met = np.abs(found.plan.slack) <= ASTRAY * found.plan.size
    return {place: math.nan for place, limit in enumerate(found.prices.limits) if limit.name and is_met[place]}
