"""The group of members that an instance's data stand for."""

from typing import Any

from formulations.instance import keys
from formulations.members import outcomes, reading
from formulations.members.reading import Group


def has_outcomes(data: dict[str, Any]) -> bool:
    """Whether its members are the outcomes of its laws."""
    return bool(data.get("random")) and not any(key in data for key in (*keys.ROW_TABLES, "horizon"))


def group_of(data: dict[str, Any], parts: int = outcomes.FIRST_PARTS) -> Group:
    """Its rows have been written out. `parts` says how finely the range of a law is cut."""
    if has_outcomes(data) and "shared" not in data:
        return reading.group_from(outcomes.Outcomes(data).as_scenarios(parts))
    return reading.group_from(outcomes.with_means_as_sums(data, {}) if "scenarios" in data else data)
