"""A stage with the numbers of one instance or many, and an honest verdict on each."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyomo.core as pyo

from formulations.compiler import edits
from formulations.compiler.enumeration import CaseTree
from formulations.compiler.problem import Columns, Problem
from formulations.compiler.relations import RowValues
from formulations.functions import PHI
from formulations.model.metadata import Component
from formulations.search import diagnostics, feasibility, unboundedness
from formulations.search.batch import Batch, Limits, batches
from formulations.search.branching import Search
from formulations.search.local import Strategy
from formulations.search.peaks import Point
from formulations.search.remoteness import EXPLODED
from formulations.search.solutions import CaseSolution, Outcome, Stage, solutions_from
from formulations.special import LARGEST_EXPONENT
from formulations.statement import ranges
from formulations.tolerances import ASTRAY, SAME_OPTIMUM


def read_stage(stage: Stage, watch: Iterable[Component], zeros: frozenset[int], keep: frozenset[int]) -> CaseTree:
    """Parameters in `zeros` are compiled away, and equalities in `keep` stay constraints."""
    model, metadata = stage.model, stage.model.metadata
    watch = [*(own_variable.variable for own_variable in metadata.own), *watch, *stage.held]
    watch += [*(argument for _, _, argument in metadata.special), *metadata.exponents]
    watch += [
        end for stretch in metadata.turning for end in (stretch.start, stretch.end) if type(end) not in (int, float)
    ]
    problem = Problem(model, stage.goal, watch, set(map(id, stage.held)), set(map(id, stage.skip)), zeros)
    return CaseTree(problem, metadata.order if edits.keeps_its_equations(model) else [], keep)


@dataclass(frozen=True)
class ParametrisedProblem:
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
        metadata = self.stage.model.metadata
        given = {
            metadata.key_of(variable): self.columns[id(variable)]
            for variable in metadata.declared.values()
            if id(variable) in self.columns
        }
        return ranges.estimate(metadata.statement, edits.numbers_of(self.stage.model, self.columns) | given, self.rows)

    def reader(self, row: int) -> diagnostics.Reader:
        return lambda parameter: (
            float(self.columns[id(parameter)][row]) if id(parameter) in self.columns else pyo.value(parameter)
        )

    @property
    def trusted_exponent(self) -> float:
        return self.stage.model.metadata.refinement.trusted_exponent

    def only(self, *rows: int) -> "ParametrisedProblem":
        if self.rows == len(rows):
            return self
        return replace(self, columns={key: column[list(rows)] for key, column in self.columns.items()}, rows=len(rows))

    def is_trusted(self, solution: CaseSolution) -> bool:
        """Whether the policy lies inside the range in which the quadrature means something."""
        return all(
            abs(solution[exponent]) < self.trusted_exponent * (1 - ASTRAY)
            for exponent in self.stage.model.metadata.exponents
        )

    def trusted(self) -> "ParametrisedProblem":
        """The same problem, confined to that range."""
        tree = self.tree
        if self.trusted_exponent not in tree.cache:
            problem = tree.problem.limited(self.stage.model.metadata.exponents, self.trusted_exponent)
            tree.cache[self.trusted_exponent] = CaseTree(problem, tree.order, tree.keep)
        return replace(self, tree=tree.cache[self.trusted_exponent])

    def batches(self, limits: Limits | None = None) -> list[Batch]:
        return batches(self.tree, RowValues(self.problem.graph, self.parameters, self.rows), self.ranges, limits)

    def run(self, limits: Limits | None = None) -> list[Outcome]:
        with np.errstate(all="ignore"):
            found = self.batches(limits)
            labels = {case: diagnostics.label(case) for batch in found for case in set(batch.numbers.case)}
            search = Search(found, self.rows, self.strategy, self.problem, labels)
            search.run()
            ranked = [search.ranked(row)[: None if self.strategy.every_case else 1] for row in range(self.rows)]
            solutions = iter(
                solutions_from(self.parameters, [point for points in ranked for point in points], self.stage)
            )
            outcomes = [
                self._outcome(search, row, [next(solutions) for _ in points]) for row, points in enumerate(ranked)
            ]
            return outcomes if limits else [self._within_horizon(row, outcome) for row, outcome in enumerate(outcomes)]

    def _outcome(self, search: Search, row: int, solutions: list[CaseSolution]) -> Outcome:
        if stopped := search.stopped.get(row):
            return Outcome("failed", f"The search was cut short by {stopped}.", stopped_by=stopped)
        if not solutions and (undefined := search.undefined(row)):
            place = diagnostics.policy_in_words(self.solution_at(undefined))
            return Outcome("failed", f"The objective overflows, or is not defined, at {place}.")
        best, outcome = solutions[0].value if solutions else -math.inf, self.judge(row, solutions)
        failures = [
            failure for failure in search.failures[row] if failure.point.value >= best - SAME_OPTIMUM * abs(best)
        ]
        failures = [failure for failure in failures if not _has_no_policy_near(failure.point)]
        highest = max(failures, key=lambda failure: failure.point.value, default=None)
        if (
            highest
            and not (outcome.status == "unbounded" and best > 0)
            and not (outcome.status == "unprofitable" and highest.point.value <= 0)
        ):
            outcome = self._broke_down(row, self.solution_at(highest.point), highest.hit_limit)
        outcome.relaxed, outcome.parameters = search.relaxed[row], self.parameters
        return outcome

    def _broke_down(self, row: int, solution: CaseSolution, hit_limit: bool) -> Outcome:
        model, message = self.stage.model, solution.point.unsolved
        case = diagnostics.case_words(model, solution.disjuncts)(self.reader(row))
        place = diagnostics.policy_in_words(solution)
        advice = model.metadata.statement.how_to_narrow()
        return Outcome(
            "failed",
            f"The solver broke down in a case that could hold the optimum ({case}), near {place}. {advice} {message}",
            [solution],
            stopped_by=f"a solver limit ({message})" if hit_limit else None,
        )

    def judge(self, row: int, solutions: list[CaseSolution]) -> Outcome:
        """The verdict on each case's best policy, the best of them first."""
        model, read = self.stage.model, self.reader(row)
        if not solutions:
            return Outcome("infeasible", diagnostics.no_policy(model, read))
        if (point := solutions[0].point).beyond is not None:
            solutions = [replace(solutions[0], point=replace(point, value=point.beyond, beyond=None)), *solutions[1:]]
        best, finding = solutions[0], unboundedness.Finding(solutions[0].point, [])
        if best.point.is_far or best.point.is_remote:
            finding = unboundedness.examine(self.strategy, best.point)
            best = self.solution_at(finding.point)
        free = [self.problem.variables[index].component for index in best.case.reduced.free]
        rising = [(free[place], way) for place, way in finding.rising]
        by_key = {model.metadata.key_of(variable): way for variable, way in rising}
        rules = model.metadata.statement.rules
        if self.stage.is_profit and (message := rules.no_trade(diagnostics.SolutionFacts(best, read), by_key)):
            return Outcome("unprofitable", message, [best])
        if rising:
            return Outcome("unbounded", diagnostics.unboundedness(best, rising, read), [best])
        if finding.cut_off is not None:
            name = free[finding.cut_off].name
            return Outcome(
                "failed", f"The best {name} lies beyond the range that is searched. Give {name} bounds.", [best]
            )
        if best.point.unsolved:
            return self._broke_down(row, best, False)
        if not self._is_in_range(best):
            return Outcome(
                "failed",
                f"At the best policy, stock varies more than exp({LARGEST_EXPONENT:g})-fold within one cycle, which is "
                f"beyond the range that the model computes accurately. {model.metadata.statement.how_to_narrow()}",
                [best],
            )
        others = (
            solution
            for solution in solutions[1:]
            if not solution.point.is_far and self._is_in_range(solution) and self.is_trusted(solution)
        )
        return Outcome("optimal", solutions=[best, *others])

    def _is_in_range(self, solution: CaseSolution) -> bool:
        """Whether the Pyomo model's own sums stand for their functions there."""
        special = self.stage.model.metadata.special
        return not any(
            abs(solution[argument]) > LARGEST_EXPONENT for _, function, argument in special if function in PHI
        )

    def _within_horizon(self, row: int, outcome: Outcome) -> Outcome:
        """Where the statement's rules say that nobody means the policy, the best one within their horizon."""
        if not outcome.solutions or not self.stage.is_profit:
            return outcome
        metadata, facts = self.stage.model.metadata, diagnostics.SolutionFacts(outcome.solutions[0], self.reader(row))

        def guess(decision: str) -> float:
            return float(self.ranges[metadata.statement.decisions[decision].scale.estimate].guess[row])

        horizon = metadata.statement.rules.horizon(facts, outcome.status, guess)
        if horizon is None or (index := self.problem.index_of(limited := metadata.variables[horizon.decision])) is None:
            return outcome
        near, edge = self.only(row).run({index: (-math.inf, horizon.longest)})[0], horizon.longest * (1 - ASTRAY)
        if near.status != "optimal" or near.solutions[0][limited] >= edge:
            return outcome
        near.solutions = [solution for solution in near.solutions if solution[limited] < edge]
        near.horizon = horizon.longest
        near.warnings.append(horizon.warning)
        return near

    def solution_at(self, point: Point) -> CaseSolution:
        return solutions_from(self.parameters, [point], self.stage)[0]


def _has_no_policy_near(point: Point) -> bool:
    """Whether a remote start is still infeasible at its own scale. As all amounts shrink, so does a violation."""
    if point.value > -EXPLODED:
        return False
    return bool(feasibility.restore(*point.batch.around(point.alone())).value[0] == -np.inf)


# Takes a problem of one row and its outcome, and returns a checked or improved outcome.
Review = Callable[[ParametrisedProblem, Outcome], Outcome]
