"""A model's stages, compiled once, and what each party holds when the other moves."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.visitor import identify_variables

from formulations.compiler import edits
from formulations.compiler.components import active_objective
from formulations.compiler.enumeration import CaseTree
from formulations.compiler.graph import bits
from formulations.compiler.problem import Columns
from formulations.model.metadata import Component, Expr, Model, metadata_of
from formulations.search.local import Strategy
from formulations.search.parametrised import ParametrisedProblem, Review, read_stage
from formulations.search.solutions import CaseSolution, Outcome, Stage


def take_rows(columns: Columns, rows: Sequence[int]) -> dict[int, np.ndarray]:
    return {key: column[rows] for key, column in columns.items()}


class Stages:
    """The model must not be edited in between. `for_slopes` keeps every parameter and limit in what is compiled."""

    def __init__(self, model: Model, for_slopes: bool = False) -> None:
        self.model, self.structure, self._for_slopes = model, metadata_of(model).structure, for_slopes
        edits.check_edits(model)
        objective = active_objective(model)
        as_stated = Stage.of(model, model.metadata.statement.served_by())
        if objective.expr is model.component(as_stated.objective) and (objective.sense == pyo.maximize) == (
            as_stated.sign > 0
        ):
            self.main = as_stated
        else:
            sign = 1.0 if objective.sense == pyo.maximize else -1.0
            self.main = Stage(model, objective.name, sign * objective.expr, sign, is_profit=False)
        self.vendors_variables = model.metadata.owned_by("vendor")
        self._trees: dict[tuple[object, ...], CaseTree] = {}
        self._settled: dict[tuple[object, ...], tuple[Component, ...]] = {}

    def parametrised(self, stage: Stage, columns: Columns, rows: int, strategy: Strategy) -> ParametrisedProblem:
        model = self.model
        zeros = frozenset() if self._for_slopes else self._zeros(columns) - set(map(id, stage.held))
        if (key := (stage.name, *map(id, stage.held), zeros)) not in self._trees:
            limits = (
                [*edits.additions(model), *(component for component, _ in model.metadata.limit_names)]
                if self._for_slopes
                else ()
            )
            keep = frozenset(id(limit) for limit in limits if limit.ctype is pyo.Constraint)
            watch = [quantity for quantity in model.metadata.compared().values() if not quantity.is_parameter_type()]
            self._trees[key] = read_stage(stage, watch, zeros, keep)
        return ParametrisedProblem(stage, self._trees[key], columns, rows, strategy)

    def _zeros(self, columns: Columns) -> frozenset[int]:
        """The data that are 0 in every row. Compiling them as constants drops whole terms."""
        # An option's own zeros would only give its cases compiled NLPs of their own.
        data = [
            parameter
            for key, parameter in self.model.metadata.parameters.items()
            if not key.endswith((".discount", ".pay_within"))
        ]
        data = [parameter for parameter in data if parameter.is_parameter_type() or parameter.fixed]
        return frozenset(
            id(parameter)
            for parameter in data
            if (not columns[id(parameter)].any() if id(parameter) in columns else parameter.value == 0)
        )

    def run(
        self, stage: Stage, columns: Columns, rows: int, strategy: Strategy, review: Review | None = None
    ) -> list[Outcome]:
        parametrised = self.parametrised(stage, columns, rows, strategy)
        outcomes = parametrised.run()
        # Any further rows are the other cases of the same instance.
        return [review(parametrised.only(0), outcomes[0]), *outcomes[1:]] if review else outcomes

    @cached_property
    def _links(self) -> list[tuple[set[int], set[int]]]:
        known: dict[int, set[int]] = {}

        def variables_in(expr: Expr) -> set[int]:
            if not getattr(expr, "is_potentially_variable", bool)():
                return set()
            if id(expr) not in known:
                known[id(expr)] = (
                    set().union(*map(variables_in, expr.args)) if expr.is_expression_type() else {id(expr)}
                )
            return known[id(expr)]

        links = self.model.metadata.dependencies
        return [(set(map(id, outputs)), set().union(*map(variables_in, inputs))) for outputs, inputs in links]

    def moved_by(self, decisions: Iterable[Component]) -> set[int]:
        """The id() of these variables, and of those of ours that follow from them."""
        moved = set(map(id, decisions))
        while more := [outputs for outputs, inputs in self._links if inputs & moved and not outputs <= moved]:
            moved = moved.union(*more)
        return moved

    def _held_after(self, first: Stage, free: Sequence[Component]) -> tuple[Component, ...]:
        if (key := (first.name, *map(id, first.held), None, *map(id, free))) not in self._settled:
            metadata, moved = self.model.metadata, self.moved_by(free)
            flags = [flag for outputs, _ in metadata.dependencies for flag in outputs]
            variables = [
                *(own_variable.variable for own_variable in metadata.own),
                *metadata.declared.values(),
                *flags,
                *identify_variables(first.goal),
            ]
            # A switch follows from its disjuncts, and so drops what it switches off from each case.
            moved |= {id(switch) for switch, _ in metadata.switches}
            kept = {
                id(variable): variable
                for variable in (
                    *(candidate for candidate in variables if not candidate.fixed),
                    *first.held,
                )
                if id(variable) not in moved
            }
            self._settled[key] = tuple(kept.values())
        return self._settled[key]

    def vendor_replies(
        self,
        first: Stage,
        outcomes: list[Outcome],
        free: Sequence[Component],
        columns: Columns,
        strategy: Strategy,
        review: Review | None = None,
    ) -> list[Outcome]:
        """Complete each of the buyer's solutions with the vendor's best values of `free`."""
        taken = [
            (row, solution)
            for row, outcome in enumerate(outcomes)
            if outcome.status == "optimal"
            for solution in outcome.solutions
        ]
        if not taken:
            return outcomes
        second, moved = (
            Stage.of(self.model, "vendor", held=self._held_after(first, free), skip=first.skip),
            self.moved_by(free),
        )
        # If the vendor can move the order into another tier, the buyer still picks among that tier's options.
        peers = [group for group in self.model.metadata.peers if id(group[0].binary_indicator_var) in moved]
        given = {
            key: column
            for key, column in take_rows(columns, [row for row, _ in taken]).items()
            if key not in set(map(id, free))
        }
        given |= {
            id(held): np.array([solution.values.get(id(held), 0.0) for _, solution in taken]) for held in second.held
        }
        parametrised = self.parametrised(second, given, len(taken), replace(strategy, every_case=bool(peers)))
        replies = parametrised.run()
        for (_, solution), reply in zip(taken, replies, strict=True) if peers else ():
            reply.solutions = _left_to_the_buyer(solution, reply.solutions, peers) or reply.solutions
        # Any further rows are the other cases of the same instance.
        replies[0] = review(parametrised.only(0), replies[0]) if review else replies[0]
        completed: dict[int, Outcome] = {}
        for (row, solution), reply in zip(taken, replies, strict=True):
            outcome = outcomes[row]
            if row not in completed:
                completed[row] = (
                    replace(
                        outcome,
                        solutions=[],
                        warnings=outcome.warnings + reply.warnings,
                        proofs=outcome.proofs + reply.proofs,
                        stopped_by=outcome.stopped_by or reply.stopped_by,
                    )
                    if reply.status == "optimal"
                    else replace(reply, message=f"When the vendor decides: {reply.message}")
                )
            if reply.status == completed[row].status == "optimal":
                completed[row].solutions.append(
                    replace(reply.solutions[0], values=solution.values | reply.solutions[0].values, earlier=solution)
                )
        return [completed.get(row, outcome) for row, outcome in enumerate(outcomes)]

    def buyer_depends_on(
        self, first: Stage, variable: Component, columns: Columns, outcomes: Iterable[Outcome] = ()
    ) -> bool:
        """Through our own equations or, in the cases of the outcomes, through a user's."""
        problem = self.parametrised(first, columns, 1, Strategy()).problem
        moved, uses = self.moved_by([variable]), problem.graph.uses
        mask = sum(1 << index for index, variable in enumerate(problem.translate.variables) if id(variable) in moved)
        # A helper of the user's own abs() or max() is not linked in the metadata, but its case shows the link.
        cases = {solution.case for outcome in outcomes for solution in outcome.solutions}
        return bool(uses[problem.goal] & mask) or any(uses[case.reduced.goal] & mask for case in cases)

    def limits_the_buyer(self, variable: Component, columns: Columns) -> bool:
        """Whether a constraint ties this decision of the vendor to those of the buyer."""
        moved, buyers = self.moved_by([variable]), self._buyers_side(columns)
        return any(used & moved and used & buyers for used, _ in self._limits(columns))

    def ties_among(self, decisions: Sequence[Component], columns: Columns) -> list[list[Component]]:
        """For each equation in the vendor's decisions alone, those that it holds."""
        others = self._buyers_side(columns) | set(map(id, self.vendors_variables)) - set(map(id, decisions))
        ties = (used for used, is_equality in self._limits(columns) if is_equality and not used & others)
        return [[decision for decision in decisions if id(decision) in used] for used in ties]

    def _buyers_side(self, columns: Columns) -> set[int]:
        vendors = self.moved_by(self.vendors_variables)
        variables = self.parametrised(self.main, columns, 1, Strategy()).problem.translate.variables
        return self.moved_by(variable for variable in variables if id(variable) not in vendors)

    def _limits(self, columns: Columns) -> list[tuple[set[int], bool]]:
        """The variables of each constraint that is not the model's own bookkeeping, and whether it is an equation."""
        problem, metadata = self.parametrised(self.main, columns, 1, Strategy()).problem, self.model.metadata
        ours = {id(component) for component, _, _ in metadata.as_shipped} - {
            id(component) for component, _ in metadata.limit_names
        }
        return [
            (
                {id(problem.translate.variables[index]) for index in bits(problem.graph.uses[relation.body])},
                relation.is_equality,
            )
            for relation in problem.every_relation()
            if id(relation.source) not in ours
        ]


def _left_to_the_buyer(
    before: CaseSolution, solutions: list[CaseSolution], peers: list[list[Component]]
) -> list[CaseSolution]:
    """Of the vendor's best replies in each case, those with the option that the buyer has taken, or would take."""

    def chosen(solution: CaseSolution, group: list[Component]) -> int | None:
        return next(
            (id(variable) for variable in group if any(variable is taken for taken in solution.disjuncts)), None
        )

    assert before.stage is not None
    stage = before.stage
    for group in peers:
        within = [solution for solution in solutions if chosen(solution, group)]
        if within:
            best = max(within, key=lambda solution: stage.sign * solution[stage.model.component(stage.objective)])
            kept = chosen(before, group) or chosen(best, group)
            solutions = [solution for solution in solutions if chosen(solution, group) in (None, kept)]
    return solutions
