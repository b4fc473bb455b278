"""Pricing a given plan of an instance with members."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from formulations.errors import InputError, UnsupportedError
from formulations.instance import units
from formulations.instance.names import POLICY_NAMES
from formulations.instance.schema import Composite
from formulations.members import planning, solving
from formulations.members.coupling import Coupling
from formulations.members.groups import group_of
from formulations.members.holding import holding
from formulations.members.horizons import HorizonSearch
from formulations.members.pricing import Effort
from formulations.members.reading import Group, MemberData
from formulations.result import OPTION_COLUMNS, Member, Result
from formulations.single.building import Extend
from formulations.single.evaluating import not_used, what_was_optimised
from formulations.tolerances import CHECKED_VIOLATION, SAME_OPTION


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
    group = dataclasses.replace(group, members=members, held=spans)
    result = _best_with(group)
    if len(template.first.terms.options) > 1 and not _unmet(result, shared, each).keys().isdisjoint(OPTION_COLUMNS):
        asked = [shared | policy for policy in each or [{}] * len(members)]
        result = _best_with(dataclasses.replace(group, members=list(map(_with_option, members, asked))))
    notes = [not_used(column, found) for column, found in _unmet(result, shared, each).items()]
    message = what_was_optimised([*map(str, left)]) if result.best else result.message
    return dataclasses.replace(
        result, solver="evaluate", message=message, marginals=None, warnings=[*result.warnings, *notes]
    )


def _best_with(group: Group) -> Result:
    return solving.result_of(planning.best_plan(Coupling(group), Effort()), Effort(), with_prices=False)


def _with_option(member: MemberData, policy: Mapping[str, float]) -> MemberData:
    """The member, left with the payment options that have the policy's period and price, as far as it is rounded."""
    changes = dict(member.changes)
    for column in policy.keys() & OPTION_COLUMNS:
        changes |= holding(column, policy[column] * (1 - SAME_OPTION), policy[column] * (1 + SAME_OPTION))
    return dataclasses.replace(member, changes=changes)


def _unmet(result: Result, shared: Mapping[str, float], each: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """What the result has in place of each given figure that it does not meet."""
    if result.best is None:
        return {}
    whole = {**result.policy, **result.variables}
    for_all = {column: value for column, value in shared.items() if whole.get(column) is None}
    pairs = [(shared, whole)] + [
        (for_all | dict(policy), {**member.policy, **member.variables})
        for policy, member in zip(each or itertools.repeat({}), result.members, strict=False)
    ]
    return {
        column: found[column]
        for given, found in pairs
        for column, value in given.items()
        if found.get(column) is not None
        and not math.isclose(value, found[column], rel_tol=SAME_OPTION, abs_tol=CHECKED_VIOLATION)
    }
