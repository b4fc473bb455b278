"""Another method's answer, checked against the model and against our enumeration."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.gdp import Disjunct

from formulations.backends import minlp
from formulations.backends.pyomo_solvers import Report
from formulations.compiler.components import active_objective
from formulations.compiler.variables import RealBounds
from formulations.errors import InputError, TooManyCasesError, UnsupportedError
from formulations.model.metadata import Model
from formulations.search import box, diagnostics, newton
from formulations.search.ipopt import Settings
from formulations.search.parametrised import ParametrisedProblem
from formulations.search.solutions import CaseSolution, Outcome
from formulations.statement import ranges
from formulations.tolerances import ASTRAY, DEFAULT_GAP, OUTSIDE_NEIGHBOURHOOD, SAME_OPTIMUM

# A MINLP solver searches this factor either way from the enumeration's T, p and n.
_BOX = 4
_MOST_SHIPMENTS_TRIED = 5000


def _twin(copy: Model, component: Any) -> Any:
    """None for a helper that belongs to no model."""
    return (
        copy.find_component(component) if isinstance(component, str) or hasattr(component.model(), "metadata") else None
    )


def _stage_model(parametrised: ParametrisedProblem, start: CaseSolution) -> Model:
    """A copy of the model that states this stage alone, to be maximised."""
    stage, metadata = parametrised.stage, parametrised.stage.model.metadata
    copy = stage.model.clone()
    for component in (*parametrised.problem.translate.parameters, *stage.held):
        if id(component) in parametrised.columns:
            twin, value = _twin(copy, component), parametrised.reader(0)(component)
            twin.fix(value, skip_validation=True) if twin.is_variable_type() else twin.set_value(value)
    for constraint in stage.skip:
        _twin(copy, constraint).deactivate()

    # General solvers make little headway in a wide box. The user's own bounds stay as they are.
    spans = ranges.around(box.estimated(copy), metadata.statement, lambda key: start[metadata.variables[key]], _BOX)
    if metadata.statement.span:
        longest = [pyo.value(end) for end in RealBounds(copy)(copy.metadata.variables[metadata.statement.span])[1]]
        spans["time"] = spans["time"]._replace(high=max([spans["time"].high, *longest]))
    for own_variable in copy.metadata.own:
        if not own_variable.variable.fixed:
            own_variable.variable.set_value(None)
    box.set_box(
        copy, {kind: span._replace(guess=min(max(span.guess, span.low), span.high)) for kind, span in spans.items()}
    )
    for component, axis, *_ in parametrised.problem.variables:
        twin = _twin(copy, component)
        if axis.role is None and twin is not None and not twin.is_logical_type():
            reach = _BOX * max(abs(start.values.get(id(component), 0)), 1)
            twin.bounds = (-reach if twin.lb is None else twin.lb, reach if twin.ub is None else twin.ub)
    goal = active_objective(copy)
    goal.set_value(stage.sign * (_twin(copy, stage.objective) if stage.is_profit else goal.expr))
    goal.set_sense(pyo.maximize)
    return copy


def _made_exact(parametrised: ParametrisedProblem, copy: Model) -> CaseSolution | None:
    """The best policy next to the copy's solution, with its whole numbers kept. None if there is none."""
    limits = {}
    for index, (component, axis, *_) in enumerate(parametrised.problem.variables):
        value = getattr(_twin(copy, component), "value", None)
        if value is not None and (axis.is_integer or axis.is_decision or axis.role is None):
            room = 0 if axis.is_integer else OUTSIDE_NEIGHBOURHOOD * (abs(value) + OUTSIDE_NEIGHBOURHOOD)
            limits[index] = (round(value), round(value)) if axis.is_integer else (value - room, value + room)
    near = replace(parametrised, strategy=replace(parametrised.strategy, in_batches=True)).run(limits)[0]

    def agrees(solution: CaseSolution) -> bool:
        """In the first choice. Where the cases of later ones meet, either may stand for the other."""
        model = parametrised.stage.model
        first = [model.find_component(choice.path) for choice in model.metadata.statement.choices[:1]]
        flags = [disjunct.binary_indicator_var for choice in first for disjunct in choice.disjuncts]
        return all(
            abs(solution.values.get(id(flag), flag.value or 0) - (_twin(copy, flag).value or 0)) < 0.5 for flag in flags
        )

    solution = next(filter(agrees, near.solutions), None) if near.status == "optimal" else None
    if solution is None:
        return None
    wholes = {
        index: (solution[variable.component],) * 2
        for index, variable in enumerate(parametrised.problem.variables)
        if variable.axis.is_integer and id(variable.component) in solution.values
    }
    with np.errstate(all="ignore"):
        x = solution.point.batch.to_x(solution.point.z, solution.point.unit)
        batch, unit = next(
            (batch, unit)
            for batch in parametrised.batches(wholes)
            for unit, case in enumerate(batch.numbers.case)
            if case is solution.case
        )
        point = replace(
            solution.point,
            batch=batch,
            unit=unit,
            low=batch.low[unit],
            high=batch.high[unit],
            z=np.clip(batch.to_z(x, unit), batch.low[unit], batch.high[unit]),
        )
        landed = newton.refine(batch, point.alone()) if batch.compiled_nlp.axes else None
        # A larger gain would be our own work, and no longer the solver's answer.
        if landed and 0 <= landed.value[0] - solution.value <= 10 * DEFAULT_GAP * abs(solution.value):
            return parametrised.solution_at(replace(point, z=landed.z[0], value=float(landed.value[0])))
    return solution


def _boxed_decisions(model: Model) -> list[Any]:
    """Those to which we give a search box."""
    return [
        own_variable.variable
        for own_variable in model.metadata.own
        if own_variable.scale.is_logarithmic and own_variable.variable.parent_block() is model
    ]


def _policy(model: Model, value_of: Any) -> dict[str, Any]:
    policy = {column: (variable, value_of(variable)) for column, variable, _ in model.metadata.policy}
    return {
        column: round(value) if value and variable.is_integer() else value
        for column, (variable, value) in policy.items()
    }


def _weigh(
    parametrised: ParametrisedProblem,
    ours: Outcome,
    theirs: CaseSolution,
    name: str,
    report: dict[str, Any],
    accepted: float,
) -> Outcome:
    best, sign = ours.solutions[0], parametrised.stage.sign
    shortfall = (best.value - theirs.value) / max(abs(best.value), 1e-300)
    shipments = parametrised.stage.model.component("shipments")
    where = "" if shipments is None else f" at n = {theirs[shipments]:g}"
    comparison = f"{name} stopped at {sign * theirs.value:,.4f}{where}"
    comparison += f", but the enumeration finds {sign * best.value:,.4f}"
    if shortfall > accepted:
        return Outcome("failed", f"{comparison}, so that is not the optimum.", solver_report=report)
    if shortfall > SAME_OPTIMUM:
        return replace(
            ours, warnings=[*ours.warnings, f"{comparison}; the better policy is reported."], solver_report=report
        )
    others = [
        solution for solution in ours.solutions if diagnostics.label(solution.case) != diagnostics.label(theirs.case)
    ]
    return replace(ours, solutions=[theirs, *others], solver_report=report, verdict=None)


@dataclass(frozen=True)
class WholeModel:
    """Gives each stage to a MINLP solver."""

    name: str
    solve: minlp.WholeSolver
    settings: Settings
    is_global: bool

    def __call__(self, parametrised: ParametrisedProblem, ours: Outcome) -> Outcome:
        # Inside its box, such a solver would call the box's edge optimal.
        if ours.status != "optimal":
            return ours
        copy = _stage_model(parametrised, ours.solutions[0])
        report = self.solve(copy, replace(self.settings, started=time.monotonic()))
        stopped_by = f"a limit ({report.termination})" if report.hit_limit else None
        if not report.has_solution:
            cause = f"was cut short by {stopped_by}" if stopped_by else f"ended with: {report.termination}"
            return Outcome("failed", f"{self.name} {cause}, and returned no policy.", stopped_by=stopped_by)
        summary, theirs = self._summary(parametrised.stage.sign, copy, report), _made_exact(parametrised, copy)
        if theirs is None:
            message = f"The answer of {self.name} does not hold up in the model."
            return Outcome("failed", message, stopped_by=stopped_by, solver_report=summary)
        outcome = replace(_weigh(parametrised, ours, theirs, self.name, summary, DEFAULT_GAP), stopped_by=stopped_by)
        if outcome.status != "optimal":
            outcome.message += f" It was cut short by {stopped_by}." if stopped_by else ""
        elif self.is_global and summary["bound"] is not None:
            outcome.proofs = [self._proof(parametrised, copy, report, outcome.solutions[0].value)]
        return outcome

    def _summary(self, sign: float, copy: Model, report: Report) -> dict[str, Any]:
        value = pyo.value(active_objective(copy), exception=False)
        bound = report.bound if report.bound is not None and abs(report.bound) < 1e19 else None
        return {
            "termination": report.termination,
            "objective": value and sign * value,
            "bound": bound and sign * bound,
            "gap": abs(bound - value) / abs(value) if value and bound is not None else None,
            "policy": _policy(copy, lambda variable: variable.value),
        }

    def _proof(
        self, parametrised: ParametrisedProblem, copy: Model, report: Report, value: float
    ) -> dict[str, Any] | None:
        assert report.bound is not None
        gap = (report.bound - value) / max(abs(value), 1e-300)
        # A bound below a policy that exists proves nothing.
        if gap < -ASTRAY:
            return None
        variables = _boxed_decisions(copy)
        variables += [
            _twin(copy, variable.component) for variable in parametrised.problem.variables if variable.axis.role is None
        ]
        region = {
            v.name: list(v.bounds)
            for v in variables
            if v is not None and not v.fixed and v.ctype is pyo.Var and not v.is_binary()
        }
        proven = report.converged and gap <= DEFAULT_GAP * (1 + ASTRAY)
        return parametrised.stage.proof(
            max(report.bound, value), max(gap, 0.0), proven=proven, region=region, method=self.name
        )

    def alone(self, model: Model, refusal: UnsupportedError) -> tuple[Outcome, dict[int, float]]:
        """Solve a copy of a model that our enumeration cannot read. Returns the values of its variables too."""
        if self.name in ("bonmin", "gdpopt") and not isinstance(refusal, TooManyCasesError):
            # They get the model through our own reader.
            raise refusal
        copy = model.clone()
        goal = active_objective(copy)
        sign = 1.0 if goal.sense == pyo.maximize else -1.0
        goal.set_value(sign * goal.expr)
        goal.set_sense(pyo.maximize)
        report = self.solve(copy, self.settings)
        stopped_by = f"a limit ({report.termination})" if report.hit_limit else None
        if report.is_error:
            raise UnsupportedError(f"{refusal}. {self.name} cannot take it either: {report.termination}")
        if not report.converged:
            message = f"{self.name} ended with: {report.termination}, and no other solver here can read this model."
            return Outcome("failed", message, stopped_by=stopped_by), {}
        for variable in _boxed_decisions(copy):
            if box.is_at_edge(copy, variable, OUTSIDE_NEIGHBOURHOOD):
                message = f"{self.name} stopped at the edge of the search box in {variable.name}. Give it bounds."
                return Outcome("failed", message), {}
        twins = (
            (variable, _twin(copy, variable))
            for variable in model.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct))
        )
        values = {
            id(variable): round(twin.value) if variable.is_integer() else twin.value
            for variable, twin in twins
            if twin.value is not None
        }
        return Outcome("optimal", solver_report=self._summary(sign, copy, report)), values


def raise_until_profit_falls(parametrised: ParametrisedProblem, ours: Outcome) -> Outcome:
    """The papers' procedure: solve for n = 1, 2, ... and stop at the first n whose successor is worse."""
    model = parametrised.stage.model
    index = parametrised.problem.index_of(model.shipments) if "shipments" in model.metadata.reported() else None
    if ours.status != "optimal" or index is None or parametrised.stage.name == "buyer":
        return ours
    one_case = replace(parametrised, strategy=replace(parametrised.strategy, every_case=False))
    last: CaseSolution | None = None
    for n in range(max(1, math.ceil(model.shipments.lb)), _MOST_SHIPMENTS_TRIED):
        outcome = one_case.run({index: (n, n)})[0]
        if last and (outcome.status != "optimal" or outcome.solutions[0].value < last.value):
            break
        last = outcome.solutions[0] if outcome.status == "optimal" else None
    else:
        raise InputError(f"the papers' procedure has not stopped by n = {_MOST_SHIPMENTS_TRIED}")
    assert last is not None
    report = {
        "termination": "profit fell",
        "objective": parametrised.stage.sign * last.value,
        "bound": None,
        "gap": None,
    }
    return _weigh(
        parametrised,
        ours,
        last,
        "The papers' procedure",
        report | {"policy": _policy(model, last.__getitem__)},
        SAME_OPTIMUM,
    )
