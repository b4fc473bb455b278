"""The group of members that an instance's data stand for."""

import dataclasses
from typing import Any

from formulations.instance import keys
from formulations.members import outcomes, reading
from formulations.members.reading import Group


def has_outcomes(data: dict[str, Any]) -> bool:
    """Whether its members are the outcomes of its laws."""
    return bool(data.get("random")) and not any(key in data for key in (*keys.ROW_TABLES, "horizon"))


def group_of(data: dict[str, Any], parts: int = outcomes.FIRST_PARTS) -> Group:
    """Its rows have been written out. `parts` says how finely the range of a law is cut."""
    stated, quantities = data, list[str]()
    if has_outcomes(data) and "shared" not in data:
        laws = outcomes.Outcomes(data)
        stated, quantities = laws.as_scenarios(parts), laws.quantities
    elif "scenarios" in data:
        stated = outcomes.with_means_as_sums(data, {})
    ours = _own_keys(stated) - _own_keys(data) | {f"random.{quantity}" for quantity in quantities}
    return dataclasses.replace(reading.group_from(stated), outcomes=tuple(quantities), ours=frozenset(ours))


def _own_keys(data: dict[str, Any]) -> set[str]:
    shared = data["shared"] if isinstance(data.get("shared"), dict) else {}
    tables = ((table, part.get(table)) for part in (data, shared) for table in ("parameters", "definitions"))
    return {f"{table}.{quantity}" for table, names in tables if isinstance(names, dict) for quantity in names}
