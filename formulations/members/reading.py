"""From an instance's data to its members, each as its changes to the instance."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from formulations.errors import InputError
from formulations.instance import keys, reading, units, values
from formulations.instance.schema import Bounds, HorizonTable, Shared, plain_name
from formulations.papers import registry
from formulations.sheets.columns import Headings
from formulations.sheets.reading import read_sheet
from formulations.single import loading

MOST_MEMBERS = 20_000
# The lines of a sheet that may be no members.
_ROOM_FOR_NOTES = 100
# What is the same for all members.
_FOR_ALL = ("format", "decision", "objective", "time_unit", "title", "notation", *keys.MEMBER_KEYS)


@dataclass(frozen=True)
class MemberData:
    name: str
    changes: Mapping[str, Any]
    # How much its objective counts in the total.
    weight: float = 1.0


@dataclass(frozen=True)
class Group:
    """`base` is the instance's data without the keys that concern the members together."""

    kind: str
    base: dict[str, Any]
    members: list[MemberData]
    shared: Shared
    horizon: HorizonTable | None = None
    cycles: tuple[Any, Any] = (1, None)
    recourse: tuple[str, ...] = ()
    # Where the members are outcomes of laws, the names of those random quantities.
    outcomes: tuple[str, ...] = ()
    # Keys that we have added to state them, and means over scenarios.
    ours: frozenset[str] = frozenset()
    # The spans within which shared decisions are held, by their columns.
    held: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def time_unit(self) -> str:
        return time_unit_of(self.base)

    def sets(self, key: str) -> list[MemberData]:
        """The members that have their own value of the key."""
        return [
            member
            for member in self.members
            if any(key == heading or key.startswith(heading + ".") for heading in member.changes)
        ]


def time_unit_of(data: Mapping[str, Any]) -> str:
    unit = str(plain_name(data.get("time_unit", "year"))).removesuffix("s")
    return unit if unit in units.PER_YEAR else "year"


def with_rows_written_out(data: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Each row as a flat table of full keys, and notes on how a sheet was read."""
    notes: list[str] = []
    for kind in (kind for kind in keys.ROW_TABLES if kind in data):
        rows = data[kind]
        if isinstance(rows, str | os.PathLike | pd.DataFrame):
            rows = _rows_of_sheet(kind, rows, data, notes)
        if not isinstance(rows, list | tuple) or not rows or not all(isinstance(row, Mapping) for row in rows):
            raise InputError(f"{kind} must name a sheet, or be a list of tables with at least one member")
        if len(rows) > MOST_MEMBERS:
            raise InputError(f"{kind} has {len(rows):,} members, and the limit is {MOST_MEMBERS:,}")
        data = {**data, kind: [_flat_row(kind, place, row, data) for place, row in enumerate(rows, 1)]}
    return data, notes


def _rows_of_sheet(kind: str, sheet: Any, data: Mapping[str, Any], notes: list[str]) -> list[dict[str, Any]]:
    parameters = {name: f"parameters.{name}" for name in data.get("parameters", ())}
    headings = Headings({}, parameters, registry.model_names(), lambda _: None)
    try:
        table = read_sheet(sheet, headings, time_unit_of(data), None, None, None, MOST_MEMBERS + _ROOM_FOR_NOTES)
    except InputError as error:
        raise InputError(f"{kind}: {error}") from None
    carried = {plain_name(column.name): cells for column, cells in table.columns if not column.key}
    weights = carried.pop("weight", None) if kind == "scenarios" else None
    texts = (heading for heading, cells in carried.items() if not all(map(_is_a_number, cells)))
    names = carried.pop("name" if "name" in carried else next(texts, ""), None)
    for column in (column for column, _ in table.columns if not column.key and plain_name(column.name) in carried):
        hint = f" Did you mean {column.likely}?" if column.likely else ""
        notes.append(f'{kind}: the column "{column.name[:60]}" is no key or parameter, and has no effect.{hint}')
    notes += [
        f"{kind}: row {entry['row']} is left out ({entry['reason']})."
        for entry in table.facts["left_out"]
        if entry["row"] > table.facts["header_row"]
    ]
    rows = []
    for place, changes in enumerate(table.changes):
        name = str(place + 1 if names is None or names[place] is None else names[place])
        if isinstance(changes, str):
            raise InputError(f'{kind}, member "{name[:60]}": {changes}')
        rows.append({"name": name, **changes, **({"weight": weights[place]} if weights else {})})
    return rows


def _is_a_number(cell: Any) -> bool:
    try:
        units.any_unit(cell)
    except ValueError:
        return cell is None
    return True


def dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if (
            isinstance(value, Mapping)
            and keys.pattern_of(f"{prefix}{key}") != "terms.options"
            and prefix.count(".") < 4
        ):
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _flat_row(kind: str, place: int, row: Mapping[str, Any], data: Mapping[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {"name": str(row.get("name", place))}
    for key, value in dotted({key: value for key, value in row.items() if key != "name"}):
        try:
            full = (
                "weight"
                if (kind, key) == ("scenarios", "weight")
                else keys.dotted(keys.path_of(keys.full_key(key, data)))
            )
            if full in found or full.partition(".")[0] in _FOR_ALL or full == "bounds.cycles":
                raise InputError(
                    f"{key} is given twice"
                    if full in found
                    else f"{key} is the same for all members, so it cannot stand in a row"
                )
        except InputError as error:
            hint = "" if "." in key or key in _FOR_ALL else "; a parameter must first stand in [parameters]"
            raise InputError(f'{kind}, member "{found["name"][:60]}": {error}{hint}') from None
        found[full] = value
    return found


def group_from(data: Mapping[str, Any]) -> Group:
    """Its rows have been written out."""
    kinds = [key for key in (*keys.ROW_TABLES, "horizon") if key in data]
    if len(kinds) > 1:
        raise InputError(f"{kinds[0]} is not defined together with {kinds[1]}")
    stated = reading.member_keys(data)
    if "recourse" in stated and kinds != ["scenarios"]:
        raise InputError(
            "recourse needs scenarios or [random]" + (f", and is not defined with {kinds[0]}" if kinds else "")
        )
    if not kinds:
        raise InputError("[shared] needs members: give for_each or a [horizon]")
    base = {key: value for key, value in data.items() if key not in stated}
    with units.counted_in(time_unit_of(data)):
        group = Group(kinds[0], base, [], reading.validated(Shared, data.get("shared", {}), ("shared",)))
        if kinds == ["horizon"]:
            cycles = reading.validated(Bounds, {"cycles": keys.read(base, "bounds.cycles")}, ("bounds",)).cycles
            horizon = reading.validated(HorizonTable, data["horizon"], ("horizon",))
            return replace(
                group, base=keys.changed(base, {"bounds.cycles": None}), horizon=horizon, cycles=cycles or (1, None)
            )
    rows = data[group.kind]
    members = [MemberData(row["name"], {key: row[key] for key in row if key not in ("name", "weight")}) for row in rows]
    if group.kind == "for_each":
        return replace(group, members=members)
    weights = [_weight(row) for row in rows]
    if not sum(weights):
        raise InputError("scenarios: the weights are all 0")
    members = [
        replace(member, weight=weight / sum(weights)) for member, weight in zip(members, weights, strict=True) if weight
    ]
    try:
        recourse = values.names(data.get("recourse", ()))
    except ValueError as error:
        raise InputError(f"recourse {error}") from None
    if own := [decision for decision in recourse if _follows_from_laws(base, members[0], decision)]:
        group = replace(group, base=base | {"recourse": own})
    return replace(group, members=members, recourse=tuple(decision for decision in recourse if decision not in own))


def _follows_from_laws(base: dict[str, Any], scenario: MemberData, decision: str) -> bool:
    """Whether an equation gives the decision from a scenario's random quantities, as `Q == x*y` gives T."""
    data = keys.changed(base, scenario.changes)
    if not data.get("random"):
        return False
    try:
        loading.checked(reading.validate(data | {"recourse": [decision]}))
    except InputError:
        return False
    return True


def _weight(row: Mapping[str, Any]) -> float:
    try:
        weight = values.Quantity(units.rate).checked(row["weight"]) if "weight" in row else "none"
    except ValueError as error:
        raise InputError(f'scenarios, member "{row["name"][:60]}": weight {error}') from None
    if isinstance(weight, str):
        raise InputError(f'scenarios, member "{row["name"][:60]}": it needs a weight, which is a number')
    return weight
