"""`solve`, `build` and `evaluate` for an instance with members."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import Any

import pyomo.core as pyo
from pyomo.gdp import Disjunct

from formulations import deadline
from formulations.errors import InputError, NoOptimumError, UnsupportedError
from formulations.instance import units
from formulations.instance.names import POLICY_NAMES
from formulations.instance.schema import Composite
from formulations.members import planning, solving, summary
from formulations.members.coupling import Coupling
from formulations.members.edits import Edits
from formulations.members.groups import group_of
from formulations.members.holding import holding
from formulations.members.horizons import HorizonSearch
from formulations.members.planning import PlanOfCase
from formulations.members.pricing import Effort
from formulations.members.whole_model import START, NoStart, whole_model
from formulations.model.metadata import Model
from formulations.progress import progress_bar
from formulations.result import Member, Result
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


def _decisions(given: Mapping[str, Any] | Member, time_unit: str) -> dict[str, float]:
    """By their columns."""
    raw = (
        {**given.policy, **given.variables}
        if isinstance(given, Member)
        else {**given.get("policy", {}), **given.get("variables", {}), **given}
    )
    found = {}
    for key, value in raw.items():
        if value is not None and key not in (
            "name",
            "policy",
            "variables",
            "profit",
            "cost",
            "case",
            "start",
            "weight",
            "region",
        ):
            try:
                with units.counted_in(time_unit):
                    found[{**POLICY_NAMES, "t1": "stock_out_time", "M": "pay_within"}.get(key, key)] = units.any_unit(
                        value
                    )
            except ValueError as error:
                raise InputError(f"{key} = {value!r} {error}") from None
    return found


def evaluate(instance: Composite, given: dict[str, Any], extend: Extend | None) -> Result:
    """Decisions that are not given are optimised, and the message names them."""
    if extend:
        raise UnsupportedError(f"evaluate takes no extension for a model with {instance.kind}")
    group, listed = group_of(instance.to_dict()), given.pop("members", None) or []
    shared, each = (
        _decisions(given, group.time_unit),
        [_decisions(members_policy, group.time_unit) for members_policy in listed],
    )
    horizon = HorizonSearch(group, Effort()) if group.horizon else None
    template = horizon.template if horizon else Coupling(group)
    common = {shared.column: shared for shared in template.common}
    follows = {"order_quantity", "pay_within", "unit_price", "price", "shipments"} - {*template.own_columns, *common}
    if "order_quantity" in {*shared, *(key for members_policy in each for key in members_policy)} and not any(
        "cycle_time" in members_policy for members_policy in (shared, *each)
    ):
        follows.discard("order_quantity")
    for unknown in {*shared, *(key for members_policy in each for key in members_policy)} - {
        *common,
        *template.own_columns,
        *template.determined,
        *POLICY_NAMES.values(),
    }:
        raise InputError(
            f"{unknown[:60]} is no decision; they are {', '.join([*map(str, common), *template.own_columns])}"
        )
    # A result's policy has the mean of what varies with the outcome, which is no decision to hold.
    for_all = {} if group.kind == "scenarios" else {key: value for key, value in shared.items() if key not in common}
    if horizon:
        lengths = [members_policy.get("cycle_time", 0.0) for members_policy in each]
        lengths = lengths or [shared.get("cycle_time", 0.0)] * round(
            horizon.length / (shared.get("cycle_time") or math.inf)
        )
        if not lengths or min(lengths) <= 0 or not math.isclose(sum(lengths), horizon.length, rel_tol=1e-6):
            raise InputError(
                f"give a cycle_time, or one for each of `members`, with which the cycles fill the horizon of "
                f"{horizon.length:g}"
            )
        group = horizon.coupling([0.0, *itertools.accumulate(lengths[:-1]), horizon.length]).group
    if each and len(each) != len(group.members):
        raise InputError(f"members lists {len(each)} policies, and there are {len(group.members)} members")
    skipped = {*follows, *common, *template.determined, *(["cycle_time"] if horizon else [])}
    members, left = [], dict.fromkeys(key for key in common if key not in shared)
    for member, policy in zip(group.members, each or [{}] * len(group.members), strict=True):
        held = {column: value for column, value in (for_all | policy).items() if column not in skipped}
        left |= dict.fromkeys(
            column
            for column in template.own_columns
            if column not in {*held, *skipped} and not (column == "cycle_time" and "order_quantity" in held)
        )
        changes = {key: change for pair in held.items() for key, change in holding(*pair).items()}
        members.append(dataclasses.replace(member, changes={**member.changes, **changes}))
    spans = {column: (value, value) for column, value in shared.items() if column in common}
    coupling = Coupling(dataclasses.replace(group, members=members, held=spans))
    result = solving.result_of(planning.best_plan(coupling, Effort()), Effort(), with_prices=False)
    priced = (
        f"The given policy, priced with the best {', '.join(map(str, left))}."
        if left
        else "The given policy, priced; nothing was optimised."
    )
    return dataclasses.replace(
        result, solver="evaluate", message=priced if result.best else result.message, marginals=None
    )
