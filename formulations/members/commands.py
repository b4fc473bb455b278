"""`solve` and `build` for an instance with members."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import pyomo.core as pyo
from pyomo.gdp import Disjunct

from formulations import deadline
from formulations.errors import NoOptimumError, UnsupportedError
from formulations.instance.schema import Composite
from formulations.members import planning, solving, summary
from formulations.members.edits import Edits
from formulations.members.groups import group_of
from formulations.members.horizons import HorizonSearch
from formulations.members.planning import PlanOfCase
from formulations.members.pricing import Effort
from formulations.members.whole_model import START, NoStart, whole_model
from formulations.model.metadata import Model
from formulations.progress import progress_bar
from formulations.result import Result
from formulations.rows import workers as places
from formulations.single.building import Extend, check_extend
from formulations.single.solving import search_limit

# Progress is shown from so many members on.
_MANY = 200


def build(instance: Composite, extend: Extend | None) -> Model:
    """It is solved first. That gives the number of a horizon's cycles, and bounds for what has none."""
    check_extend(extend)
    if instance.decision != "joint" and instance.vendor:
        raise UnsupportedError(f'there is no one model of {instance.kind} under decision = "{instance.decision}"')
    group, found = group_of(instance.to_dict()), solving.best_plan(instance, Effort())
    if group.horizon and (isinstance(found, Result) or not found[0].plan.is_feasible):
        raise NoOptimumError(f"The number of cycles is not known. {solving.result_of(found, Effort()).message}")
    assert not isinstance(found, Result)
    plan, coupling = found[0].plan, found[0].prices.pricer.coupling
    if group.horizon:
        coupling = HorizonSearch(group, Effort()).free_cycles(len(plan.tasks))
    model = whole_model(coupling, dict.fromkeys(coupling.totals, 1e6) | plan.common | plan.totals)
    model.metadata.given = instance
    if extend:
        extend(model)
    return model


def model_of(source: Composite | Model, extend: Extend | None, is_copy: bool = False) -> Model:
    if isinstance(source, Composite):
        return build(source, extend)
    check_extend(extend)
    model = source.clone() if is_copy else source
    if extend:
        extend(model)
    return model


def solve(
    source: Composite | Model,
    extend: Extend | None,
    prove: bool,
    gap: float,
    time_limit: float | None,
    how: Mapping[str, Any],
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> Result:
    """`how` holds the arguments that concern another solver."""
    instance = source if isinstance(source, Composite) else source.metadata.given
    if how["solver"] not in (None, "cyipopt", "casadi") or how["options"] or how["reformulation"] or how["log"]:
        raise UnsupportedError(
            f"a model with {instance.kind} is solved by decomposition, which takes no other solver, options or log; "
            "give that solver the model from `build`, or the file from `export`"
        )
    model = None if isinstance(source, Composite) and not extend else model_of(source, extend)
    count, limit = len(instance.to_dict().get("for_each", ())), search_limit(time_limit, prove)
    with progress_bar("Solving members", None, progress and count >= _MANY) as advance:
        effort = Effort(places.checked_count(workers), scheduler, advance)
        try:
            with deadline.within(limit):
                found = solving.best_plan(instance, effort) if model is None else _of_model(model, effort)
                result = solving.result_of(found, effort, (gap, time_limit) if prove else None)
        except deadline.OutOfTime:
            words = f"the time limit of {limit:g} s"
            result = Result(
                "failed",
                f"The search was cut short by {words}.",
                instance.model,
                instance.decision,
                summary.SOLVER,
                stopped_by=words,
            )
    if model is source and result.best and not isinstance(found, Result):
        _load(source, found[0], result)
    return dataclasses.replace(result, warnings=[*instance.notes, *result.warnings])


def _of_model(model: Model, effort: Effort) -> tuple[PlanOfCase, list[PlanOfCase]] | Result:
    edited, group = Edits(model), model.metadata.coupling.group
    if not group.horizon:
        return planning.best_plan(edited.coupling(), effort)
    if edited.is_edited:
        raise UnsupportedError(
            "the edits of a horizon's model cannot be followed; write them in [shared], or give the model to another "
            "solver"
        )
    return solving.best_plan(model.metadata.given, effort)


def _load(model: Model, found: PlanOfCase, result: Result) -> None:
    """Give the model the values of a solved copy."""
    coupling = model.metadata.coupling
    policies = [
        {column: {**member.policy, **member.variables}[column] for column in coupling.own_columns}
        | ({} if member.start is None else {START: member.start})
        for member in result.members
    ]
    try:
        solved = whole_model(
            coupling if coupling.group.horizon else found.prices.pricer.coupling,
            found.plan.common | found.plan.totals,
            policies,
            found.prices.case.options,
        )
    except NoStart:
        return
    for kind in (pyo.Var, pyo.BooleanVar):
        for variable in solved.component_data_objects(kind, descend_into=(pyo.Block, Disjunct)):
            if (
                (original := model.find_component(variable.name)) is not None
                and not original.fixed
                and variable.value is not None
            ):
                original.set_value(variable.value, skip_validation=True)
