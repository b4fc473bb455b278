"""One Pyomo model of all members, with an indexed block `members` and a block `shared`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo
from pyomo.gdp import Disjunction

from formulations.compiler import edits
from formulations.instance import reading
from formulations.instance.formula import Node, name
from formulations.instance.schema import Composite
from formulations.members import shared_options
from formulations.members.coupling import Coupling
from formulations.members.shared import OURS, SharedCase, SharedDecision, SharedLimit, typed
from formulations.model.metadata import Component, Model
from formulations.single import loading
from formulations.single.building import assemble
from formulations.single.solving import solve_fully

START = f"{OURS}start"
# A decision without bounds lies within this factor of its value in the best plan, since big-M needs finite ones.
_BOX = 10


@dataclass
class WholeMetadata:
    """It is `model.metadata`."""

    coupling: Coupling
    given: Composite | None = None
    # Every component with its content, and each variable's bounds and each parameter's value, as they were built.
    as_shipped: list[Any] = field(default_factory=list)
    numbers: dict[int, Any] = field(default_factory=dict)
    # For the readers of one member's model, which look for these.
    box: list[Any] = field(default_factory=list)
    special: list[Any] = field(default_factory=list)
    declared: dict[str, Any] = field(default_factory=dict)
    own: list[Any] = field(default_factory=list)
    domains: list[Any] = field(default_factory=list)


def numbers_of(component: Component) -> Any:
    if component.ctype is pyo.Var:
        return component.bounds, component.fixed and (component.value,), component.domain
    return pyo.value(component) if component.ctype is pyo.Param else None


def _as_declared(shared: SharedDecision) -> dict[str, Any]:
    ends = {side: end for side, end in (("low", shared.low), ("high", shared.high)) if math.isfinite(end)}
    return {**ends, "integer": shared.integer}


def _boxed(shared: SharedDecision, value: float) -> dict[str, Any]:
    low, high = shared.low, shared.high
    least, most = (
        sorted((value / _BOX, value * _BOX))
        if value and low >= 0
        else (-_BOX * (abs(value) or 1), _BOX * (abs(value) or 1))
    )
    return {
        "low": low if low > 0 or (low > -math.inf and high < math.inf) else max(low, least),
        "high": high if high < math.inf else most,
        "integer": shared.integer,
    }


def whole_model(
    coupling: Coupling,
    values: Mapping[str, float],
    policies: Sequence[Mapping[str, float]] | None = None,
    options: Sequence[int] = (),
    room: Mapping[str, float] | None = None,
) -> Model:
    """`values` are those of the shared decisions and the totals in a plan.

    With `policies`, each member is solved with those decisions held, and so holds a solution. That takes one
    of the payment `options`, if any are named. Such a model is for a local solver, so it has no box. `room` loosens
    shared limits, by their names.
    """
    members, horizon = coupling.group.members, coupling.group.horizon
    used = {definition_name: coupling.definitions[definition_name] for definition_name in coupling.used_by_members()}
    inside = [*used.values(), *(total.formula for total in coupling.totals.values())]
    seen = {f"{sum_name}_held": sum_name for formula in inside for sum_name in formula.names & coupling.totals.keys()}
    held = {name(sum_name): name(copy) for copy, sum_name in seen.items()}
    case = SharedCase(
        [],
        {},
        [],
        {definition_name: formula.substituted(held) for definition_name, formula in used.items()},
        coupling.common,
    )
    variables = {
        shared.name: _as_declared(shared) if policies else _boxed(shared, values[shared.name])
        for shared in (*coupling.common, *(SharedDecision(total_name, None) for total_name in coupling.totals))
    }
    copies = {shared.name: shared.name for shared in coupling.common} | seen
    model = pyo.ConcreteModel(name=coupling.first.model)
    model.metadata, model.members = WholeMetadata(coupling), pyo.Block(range(len(members)))
    model.shared, model.links = pyo.Block(), pyo.ConstraintList()
    for place, member in enumerate(members):
        changes = coupling.changes_for(case, place, as_variables=True)
        changes |= {f"variables.{copy}": variables[sum_name] for copy, sum_name in copies.items()}
        for total_name in coupling.totals:
            changes |= {
                f"variables.{total_name}_share": {},
                f"constraints.{total_name}": f"{total_name}_share == {total_name}_part",
            }
        if horizon:
            changes |= {f"parameters.{START}": None, f"variables.{START}": {"low": 0.0, "high": horizon.length}}
        fixed = (
            {**{copy: values[sum_name] for copy, sum_name in copies.items()}, **policies[place]} if policies else None
        )
        _attach(model, model.members[place], _built(coupling.instance_of(member, changes), fixed, options))
    _attach(
        model,
        model.shared,
        _built(
            _shared_instance(coupling, variables, room or {}),
            {variable_name: values[variable_name] for variable_name in variables} if policies else None,
            may_break_limits=True,
        ),
    )
    _link(model, coupling, copies)
    _add_objective(model, coupling)
    model.metadata.as_shipped = edits.snapshot(model)
    model.metadata.numbers = {id(entry): numbers_of(entry) for entry, _, _ in model.metadata.as_shipped}
    return model


def _shared_instance(coupling: Coupling, variables: Mapping[str, Any], room: Mapping[str, float]) -> Any:
    """The shared terms and limits, as a model without a cycle, in the shared decisions and the totals."""
    data: dict[str, Any] = {"variables": dict(variables), "buyer": {"income": {f"{OURS}none": 0.0}}}

    def loosened(relation: Node, limit_name: str) -> Node:
        if relation.kind in ("any", "all"):
            return Node(relation.kind, *(loosened(part, limit_name) for part in relation.args))
        limit = SharedLimit(limit_name, relation.kind, *relation.args).with_room(room.get(limit_name, 0.0))
        return Node(limit.kind, limit.left, limit.right)

    data["constraints"] = {
        label: typed(loosened(tree, f"shared.constraints.{label}")) for label, tree in coupling.constraints.items()
    }
    data["constraints"] |= {
        f"{OURS}{at}": typed(loosened(Node(limit.kind, limit.left, limit.right), limit.name))
        for at, limit in enumerate(coupling.further)
    }
    for key, term in coupling.terms.items():
        party, side, term_name = key.split(".", 2)
        data.setdefault(party, {}).setdefault(side, {})[term_name] = typed(term)
    return loading.checked(reading.validate(data))


class NoStart(Exception):
    """A member has no policy with the decisions that it was to hold."""


def _built(
    instance: Any, fixed: Mapping[str, float] | None, options: Sequence[int] = (), may_break_limits: bool = False
) -> Model:
    if fixed is None:
        return assemble(instance)

    def holding(model: Model) -> None:
        for option in shared_options.others(model, options):
            option.deactivate()
        for column, value in fixed.items():
            model.metadata.reported()[column].fix(value, skip_validation=True)
        if may_break_limits:
            for constraint, _ in model.metadata.limit_names:
                if constraint.parent_block().ctype is pyo.Block:
                    constraint.deactivate()

    model, _, result = solve_fully(instance, extend=holding)
    if result.status != "optimal":
        raise NoStart
    for column in fixed:
        model.metadata.reported()[column].unfix()
    for option in shared_options.others(model, options):
        option.activate()
    for constraint, _ in model.metadata.limit_names if may_break_limits else ():
        constraint.activate()
    return model


def _attach(whole: Model, block: Component, model: Model) -> None:
    model.del_component(model.objective)
    whole.metadata.box += model.metadata.box
    whole.metadata.special += model.metadata.special
    block.transfer_attributes_from(model)


def _link(model: Model, coupling: Coupling, copies: Mapping[str, str]) -> None:
    blocks, shared, group = list(model.members.values()), model.shared.metadata.declared, coupling.group
    for copy, total_name in copies.items():
        for block in blocks:
            model.links.add(block.metadata.declared[copy] == shared[total_name])
    for total_name, total in coupling.totals.items():
        parts = [block.metadata.declared[f"{total_name}_share"] for block in blocks]
        if None not in (box := shared[total_name].bounds):
            least_share = min(member.weight for member in group.members) if group.kind == "scenarios" else 1
            reach = max(map(abs, box)) / least_share
            for part in parts:
                part.bounds = -reach, reach
        if total.kind == "sum":
            shares = [member.weight if group.kind == "scenarios" else 1 for member in group.members]
            model.links.add(shared[total_name] == sum(share * part for share, part in zip(shares, parts, strict=True)))
            continue
        leads = [(shared[total_name] - part) * (1 if total.kind == "largest" else -1) for part in parts]
        for lead in leads:
            model.links.add(lead >= 0)
        if len(leads) == 1:
            model.links.add(leads[0] <= 0)
            continue
        model.add_component(f"{total_name}_is_met", either := Disjunction(expr=[[lead <= 0] for lead in leads]))
        if all(part.value is not None for part in parts):
            met = min(range(len(leads)), key=lambda at: pyo.value(leads[at]))
            for at, disjunct in enumerate(either.disjuncts):
                disjunct.indicator_var.value = at == met
    if any(case.options for case in coupling.cases):
        _link_options(model)
    if group.horizon:
        starts = [block.metadata.declared[START] for block in blocks]
        model.links.add(starts[0] == 0)
        for block, start, end in zip(blocks, starts, [*starts[1:], group.horizon.length], strict=True):
            model.links.add(start + block.cycle_time == end)
            if group.horizon.equal and block is not blocks[0]:
                model.links.add(block.cycle_time == blocks[0].cycle_time)


def _link_options(model: Model) -> None:
    """No two scenarios take different payment options of one tier."""
    blocks = list(model.members.values())
    tiers = blocks[0].metadata.structure.tiers
    model.is_picked = pyo.Var([at for tier in tiers for at in tier], within=pyo.Binary)
    for at, is_picked in model.is_picked.items():
        takers = [block.credit.option[at].binary_indicator_var for block in blocks]
        is_picked.value = int(any(taker.value for taker in takers))
        for taker in takers:
            model.links.add(taker <= is_picked)
    for tier in tiers:
        model.links.add(sum(model.is_picked[at] for at in tier) <= 1)


def _add_objective(model: Model, coupling: Coupling) -> None:
    blocks, group, side = list(model.members.values()), coupling.group, coupling.first.objective or "profit"
    weights: list[Any] = [member.weight for member in group.members]
    if group.horizon:
        weights = [block.cycle_time for block in blocks]
        if (rate := blocks[0].component("discount_rate")) is not None and pyo.value(rate):
            starts = (block.metadata.declared[START] for block in blocks)
            weights = [
                pyo.exp(-rate * start) * (1 - pyo.exp(-rate * length)) / rate
                for start, length in zip(starts, weights, strict=True)
            ]
    elif (
        group.kind == "scenarios"
        and coupling.first.has_cycle
        and not any(shared.ties == "T" for shared in coupling.common)
    ):
        lasting = [weight * block.cycle_time for weight, block in zip(weights, blocks, strict=True)]
        weights = [cycle / sum(lasting) for cycle in lasting]
    for party in ("buyer", "vendor", "joint"):
        of_members = sum(
            weight * block.component(f"{party}_{side}") for weight, block in zip(weights, blocks, strict=True)
        )
        shared = model.shared.component(f"{party}_profit")
        model.add_component(
            f"{party}_{side}", pyo.Expression(expr=of_members - shared if side == "cost" else of_members + shared)
        )
    model.objective = pyo.Objective(
        expr=model.component(f"joint_{side}"), sense=pyo.minimize if side == "cost" else pyo.maximize
    )
