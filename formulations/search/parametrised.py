"""A stage with the numbers of one instance or many, and an honest verdict on each."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pyomo.core as pyo

from formulations.compiler import edits
from formulations.compiler.enumeration import CaseTree
from formulations.compiler.problem import Columns, Problem
from formulations.compiler.relations import Values
from formulations.compiler.variables import RealBounds
from formulations.model.growth import LARGEST_EXPONENT
from formulations.model.quadrature import TRUSTED_EXPONENT
from formulations.model.record import Component, Role
from formulations.search import causes, ranges, runaway
from formulations.search.batch import Batch, Limits, batches
from formulations.search.branching import Search
from formulations.search.local import Strategy
from formulations.search.peaks import Point
from formulations.search.picks import Outcome, Pick, Stage, picks_from
from formulations.tolerances import ASTRAY, SAME_OPTIMUM

# Some models earn most over cycles of centuries, for a reason that no one means: see `Job._remote_gain`.
# An optimum that beats every cycle up to HORIZON years is reported all the same, with a warning.
HORIZON = 10.0
# A discounted backlog can pay within a few years, so a peak is sought below each of these in turn.
_BACKLOG_HORIZONS = (HORIZON, 3.0, 1.0)


def read_stage(stage: Stage, watch: Iterable[Component], zeros: frozenset[int], keep: frozenset[int]) -> CaseTree:
    """Parameters in `zeros` are compiled away, and equalities in `keep` stay constraints."""
    model, record = stage.model, stage.model.record
    watch = [*(own.variable for own in record.own), *watch, *stage.held]
    watch += [model.buyer_profit, model.vendor_profit, model.joint_profit, *(one for _, one in record.growth_sums)]
    watch += record.exponents
    problem = Problem(model, stage.goal, watch, set(map(id, stage.held)), set(map(id, stage.skip)), zeros)
    return CaseTree(problem, record.order if edits.keeps_its_equations(model) else [], keep)


@dataclass(frozen=True)
class Job:
    stage: Stage
    tree: CaseTree
    columns: Columns
    rows: int
    strategy: Strategy

    @property
    def problem(self) -> Problem:
        return self.tree.problem

    @cached_property
    def parameters(self) -> list[np.ndarray]:
        return self.problem.parameter_values(self.columns, self.rows)

    @cached_property
    def ranges(self) -> dict[str, ranges.Ranges]:
        record = self.stage.model.record
        given = {
            f"variables.{own}": self.columns[id(one)] for own, one in record.declared.items() if id(one) in self.columns
        }
        return ranges.estimate(record.shape, edits.numbers_of(self.stage.model, self.columns) | given, self.rows)

    def reader(self, row: int) -> causes.Reader:
        return lambda one: float(self.columns[id(one)][row]) if id(one) in self.columns else pyo.value(one)

    def only(self, *rows: int) -> "Job":
        if self.rows == len(rows):
            return self
        return replace(self, columns={key: column[list(rows)] for key, column in self.columns.items()}, rows=len(rows))

    def is_trusted(self, pick: Pick) -> bool:
        """Whether the policy lies inside the range in which the quadrature means something."""
        return all(abs(pick[one]) < TRUSTED_EXPONENT * (1 - ASTRAY) for one in self.stage.model.record.exponents)

    def trusted(self) -> "Job":
        """The same job, confined to that range."""
        tree = self.tree
        if TRUSTED_EXPONENT not in tree.cache:
            problem = tree.problem.limited(self.stage.model.record.exponents, TRUSTED_EXPONENT)
            tree.cache[TRUSTED_EXPONENT] = CaseTree(problem, tree.order, tree.keep)
        return replace(self, tree=tree.cache[TRUSTED_EXPONENT])

    def batches(self, limits: Limits | None = None) -> list[Batch]:
        return batches(self.tree, Values(self.problem.graph, self.parameters, self.rows), self.ranges, limits)

    def run(self, limits: Limits | None = None) -> list[Outcome]:
        with np.errstate(all="ignore"):
            outcomes = self._search(limits)
            if limits:
                return outcomes
            self._look_further(outcomes)
            self._set_artefacts_aside(outcomes)
            return [self._set_remote_aside(row, one) for row, one in enumerate(outcomes)]

    def _look_further(self, outcomes: list[Outcome]) -> None:
        """Where a negotiation leaves the vendor a loss, growing demand can make a second peak at a cycle of decades.

        The sharing rule makes that peak too narrow for the plain grid.
        """
        model = self.stage.model
        deal = model.component("negotiation")
        if deal is None or self.problem.index_of(deal.offered_price) is None or self.problem.translate.is_intricate:
            return
        rows = [
            row
            for row, one in enumerate(outcomes)
            if one.status == "optimal"
            and one.picks[0][model.vendor_profit] < 0
            and causes.demand_grows(model, self.reader(row))
        ]
        for row, found in zip(rows, self.only(*rows)._search(None, finely=True), strict=True) if rows else ():
            best = outcomes[row].picks[0].value
            if found.picks and found.picks[0].value > best + SAME_OPTIMUM * abs(best):
                outcomes[row] = found

    def _set_artefacts_aside(self, outcomes: list[Outcome]) -> None:
        """Far outside its range, a quadrature shows profit that is not there.

        So a winner from there counts only if profit is still rising at the edge of that range.
        """
        if not self.stage.model.record.exponents:
            return
        rows = [
            row
            for row, one in enumerate(outcomes)
            if (not self.is_trusted(one.picks[0]) if one.picks else one.status == "failed" and not one.stopped_by)
        ]
        for row, inside in zip(rows, self.only(*rows).trusted()._search(None), strict=True) if rows else ():
            if inside.picks and self.is_trusted(inside.picks[0]):
                outcomes[row] = inside
        for outcome in outcomes:
            outcome.picks[1:] = filter(self.is_trusted, outcome.picks[1:])

    def _search(self, limits: Limits | None, finely: bool = False) -> list[Outcome]:
        found = self.batches(limits)
        labels = {case: causes.label(case) for batch in found for case in set(batch.numbers.case)}
        search = Search(found, self.rows, self.strategy, finely or self.problem.translate.is_intricate, labels)
        search.run()
        ranked = [search.ranked(row)[: None if self.strategy.every_case else 1] for row in range(self.rows)]
        picks = iter(picks_from(self.parameters, [point for points in ranked for point in points], self.stage))
        outcomes = []
        for row, points in enumerate(ranked):
            outcome = self.judge(row, [next(picks) for _ in points])
            best = points[0].value if points else -math.inf
            failures = [failure for failure in search.failures[row] if failure.value >= best - SAME_OPTIMUM * abs(best)]
            if stopped := search.stopped.get(row):
                outcome = Outcome("failed", f"The search was cut short by {stopped}.", stopped_by=stopped)
            elif (
                failures
                and not (outcome.status == "unbounded" and best > 0)
                and not (outcome.status == "unprofitable" and max(one.value for one in failures) <= 0)
            ):
                outcome = self._broke_down(row, failures[0].case.disjuncts, failures[0].message)
            outcomes.append(outcome)
        return outcomes

    def _broke_down(self, row: int, disjuncts: tuple[Component, ...], message: str) -> Outcome:
        case = causes.describe_case(self.stage.model, disjuncts, self.reader(row))
        limit = f"a solver limit ({message})" if "maximum" in message.lower() else None
        return Outcome(
            "failed",
            f"The solver broke down in a case that could hold the optimum ({case}). {message}",
            stopped_by=limit,
        )

    def _price_is_free(self, row: int) -> bool:
        model, index = self.stage.model, self.problem.index_of(self.stage.model.price)
        if index is None or self.problem.variables[index].axis.role is not Role.DECISION:
            return False
        lower, upper = (
            [causes.value_of(end, self.reader(row)) for end in ends] for ends in RealBounds(model)(model.price)
        )
        return max(lower, default=0) < min(upper, default=math.inf)

    def judge(self, row: int, picks: list[Pick]) -> Outcome:
        """The verdict on each case's best policy, the best of them first."""
        model, read = self.stage.model, self.reader(row)
        if not picks:
            return Outcome("infeasible", causes.no_policy(model, read))
        best, finding = picks[0], runaway.Finding(picks[0].point, [])
        if best.point.is_far:
            finding = runaway.examine(self.strategy, best.point)
            best = self.pick_at(finding.point)
        names = (
            [self.problem.variables[index].component.name for index in best.case.reduced.free]
            if best.point.is_far
            else []
        )
        rising = {names[place]: way for place, way in finding.rising}
        if (
            self.stage.is_profit
            and best.value <= 0
            and self._price_is_free(row)
            and not causes.revenue_grows(model, rising, read)
        ):
            whose = "the buyer's" if self.stage.name == "buyer" else "the"
            return Outcome(
                "unprofitable",
                f"Every policy loses money: no price covers {whose} costs, so the best is not to trade.",
                [best],
            )
        if rising:
            return Outcome("unbounded", causes.runaway(best, rising, read), [best])
        if finding.cut_off is not None:
            name = names[finding.cut_off]
            return Outcome(
                "failed", f"The best {name} lies beyond the range that is searched. Give {name} bounds.", [best]
            )
        if best.point.unsolved:
            return self._broke_down(row, best.disjuncts, best.point.unsolved)
        if not self._is_in_range(best):
            return Outcome(
                "failed",
                f"At the best policy, stock varies more than exp({LARGEST_EXPONENT:g})-fold within one cycle, "
                "which is beyond the range that the model computes accurately. Set bounds.cycle_time.",
                [best],
            )
        return Outcome(
            "optimal", picks=[best, *(pick for pick in picks[1:] if not pick.point.is_far and self._is_in_range(pick))]
        )

    def _is_in_range(self, pick: Pick) -> bool:
        return all(abs(pick[exponent]) <= LARGEST_EXPONENT for _, exponent in self.stage.model.record.growth_sums)

    def _remote_gain(self, row: int, outcome: Outcome) -> tuple[str, tuple[float, ...]] | None:
        """Why a very long cycle wins, if for a known artefact, and the horizons below which to look instead."""
        model, read, far = self.stage.model, self.reader(row), outcome.picks[0]
        years = far[model.cycle_time]
        if causes.sells_old_backlog(far, read) and not RealBounds(model)(model.cycle_time)[1]:
            return f"A cycle of {years:.3g} years, in which {causes.OLD_BACKLOG},", _BACKLOG_HORIZONS
        if (
            (outcome.status != "optimal" or years > 10 * HORIZON)
            and far[model.price] > 10 * self.ranges["price"].guess[row]
            and self._price_is_free(row)
            and causes.demand_grows(model, read)
        ):
            return f"The demand trend, carried on for {years:.3g} years at a far higher price,", (HORIZON,)
        # Where profit has no limit, a peak beyond the horizon is only a stop on the way there.
        if causes.trend_is_unchecked(model) and causes.trend_outgrows_price(
            partial(causes.key_value, model, read=read)
        ):
            return f"The demand trend, carried on for {years:.3g} years,", (HORIZON,)
        return None

    def _set_remote_aside(self, row: int, outcome: Outcome) -> Outcome:
        model = self.stage.model
        far = outcome.picks[0] if outcome.picks and self.stage.is_profit else None
        if far is None or far[model.cycle_time] <= HORIZON or far.value <= 0:
            return outcome
        cycle = self.problem.index_of(model.cycle_time)
        if cycle is None or (gain := self._remote_gain(row, outcome)) is None:
            return outcome
        for horizon in gain[1]:
            near, edge = self.only(row)._search({cycle: (-math.inf, horizon)})[0], horizon * (1 - ASTRAY)
            if near.status == "optimal" and near.picks[0][model.cycle_time] < edge:
                near.picks = [pick for pick in near.picks if pick[model.cycle_time] < edge]
                near.warnings.append(
                    f"This is the optimum among cycles of up to {horizon:g} year{'s' * (horizon != 1)}. {gain[0]} "
                    f"would earn more{', without limit' if outcome.status == 'unbounded' else ''}. "
                    "Set bounds.cycle_time to choose the range yourself."
                )
                return near
        return outcome

    def pick_at(self, point: Point) -> Pick:
        return picks_from(self.parameters, [point], self.stage)[0]


# Takes a job of one row and its outcome, and returns a checked or improved outcome.
Review = Callable[[Job, Outcome], Outcome]
