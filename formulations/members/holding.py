"""Holding some of a group's decisions, to price a policy or to check a claimed one."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from formulations.instance.names import POLICY_NAMES
from formulations.members.reading import Group
from formulations.members.shared import OURS
from formulations.result import CYCLES, split_member_column
from formulations.tolerances import HELD_ROOM


def holding(column: str, low: float, high: float | None = None) -> dict[str, Any]:
    """The changes that hold a member's decision at a value or in a span, with room for the rounding of a solve."""
    symbol = {long: short for short, long in POLICY_NAMES.items()}.get(column, column)
    lowest, highest, high = f"{OURS}{column}_low", f"{OURS}{column}_high", low if high is None else high
    return {
        f"parameters.{lowest}": low - HELD_ROOM * abs(low),
        f"parameters.{highest}": high + HELD_ROOM * abs(high),
        f"constraints.{OURS}{column}_held": f"{lowest} <= {symbol} <= {highest}",
    }


def with_spans(group: Group, spans: Mapping[str, tuple[float, float]]) -> Group:
    """`spans` are by the columns of shared decisions, of members' own, and of a horizon's number of cycles."""
    members, shared = list(group.members), {}
    for column, span in spans.items():
        place, decision = split_member_column(column)
        if place is None:
            shared[decision] = span
        else:
            changes = {**members[place].changes, **holding(decision.removeprefix("variables."), *span)}
            members[place] = dataclasses.replace(members[place], changes=changes)
    cycles = shared.pop(CYCLES, group.cycles) if group.horizon else group.cycles
    return dataclasses.replace(group, members=members, cycles=cycles, held=shared)
