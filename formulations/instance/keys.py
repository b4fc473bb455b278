"""Dotted keys such as `terms.options.0.discount`: finding, reading and changing them."""

import difflib
import math
import re
import typing
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, lru_cache
from typing import Any

from formulations.errors import InputError
from formulations.instance import units
from formulations.instance.formula import ZERO, Node, at_most, number
from formulations.instance.parser import plain_letters
from formulations.instance.schema import MOST_OPTIONS, Instance, Table, plain_name
from formulations.instance.values import Quantity

KeyPath = tuple[str | int, ...]

_SPELLINGS = {"utilization": "utilisation"}
_UNSET = ("", "none", "null", "free")
# In these tables the names are the user's own, and keep their letter case.
TERM_TABLES = ("buyer.income", "buyer.costs", "vendor.income", "vendor.costs")
OWN_TABLES: tuple[str, ...] = (
    "parameters",
    "variables",
    "definitions",
    "constraints",
    "stocks",
    "notation",
    "random",
    *TERM_TABLES,
)
OWN_TABLES += tuple(f"shared.{table}" for table in ("variables", "definitions", "constraints", *TERM_TABLES))
# Each holds rows, or the name of a sheet with them.
ROW_TABLES = ("for_each", "scenarios")
MEMBER_KEYS = (*ROW_TABLES, "horizon", "shared", "recourse")
_NOTATION = re.compile(r"\s*notation\.(.+?)(?:\.(symbol|meaning|unit))?\s*", re.IGNORECASE | re.DOTALL)


def _table_in(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)


def _quantity_in(*annotations: Any) -> Quantity | None:
    for annotation in annotations:
        reader = getattr(annotation, "func", None)
        if found := reader if isinstance(reader, Quantity) else _quantity_in(*typing.get_args(annotation)):
            return found
    return None


def _walk(table: type[Table], prefix: str) -> Iterator[tuple[str, Quantity | None]]:
    for name, field in table.model_fields.items():
        key, quantity = prefix + (field.alias or name), _quantity_in(field.annotation, *field.metadata)
        yield key, None if key in OWN_TABLES else quantity
        if key in OWN_TABLES:
            key += ".NAME"
            yield key, quantity
        if inner := _table_in(field.annotation):
            yield from _walk(inner, f"{key}.0." if name == "options" else f"{key}.")


@cache
def all_keys() -> dict[str, Quantity | None]:
    """Every table and key with what it may hold. 0 stands for any option, and NAME for a user's own name."""
    return dict(_walk(Instance, ""))


def pattern_of(key: str) -> str:
    """The key as `all_keys` lists it."""
    path = split(key)
    if path[0] == "bounds" and len(path) == 3 and path[2] in (0, 1):
        path = path[:2]
    parts = (
        "NAME" if dotted(path[:at]) in OWN_TABLES else 0 if isinstance(part, int) else part
        for at, part in enumerate(path)
    )
    return dotted(parts)


@lru_cache(4096)
def quantity_of(key: str) -> Quantity | None:
    return all_keys().get(pattern_of(key))


def range_of(key: str, value: Node) -> list[Node]:
    """A key's own limits also hold for its formula."""
    quantity = quantity_of(key) if is_key(key) and key != "demand.rate" else None
    if quantity is None:
        return []
    low = [Node(">=", value, ZERO)] if quantity.low == 0 else []
    return low + ([at_most(value, number(quantity.high))] if quantity.high < math.inf else [])


def is_table(key: str) -> bool:
    pattern = pattern_of(key)
    return pattern != "terms.options" and any(known.startswith(pattern + ".") for known in all_keys())


def part_name(table: KeyPath, text: str) -> str:
    return plain_letters(text.strip()) if dotted(table) in OWN_TABLES else key_name(text)


def key_name(text: str) -> str:
    name = plain_name(text)
    return _SPELLINGS.get(name, name)


def dotted(path: Iterable[str | int]) -> str:
    return ".".join(map(str, path))


def split(key: str) -> KeyPath:
    path: KeyPath = ()
    if noted := _NOTATION.fullmatch(key):
        # What it is about may be a dotted key itself.
        return ("notation", plain_letters(noted[1]), *([noted[2].lower()] if noted[2] else []))
    for part in re.sub(r"\[\s*(\d+)\s*\]", r".\1", key).split("."):
        is_position = re.fullmatch(r"\s*\d{1,9}\s*", part) and dotted(path) not in OWN_TABLES
        path += (int(part) if is_position else part_name(path, part),)
    return path


def nearest(key: str, cutoff: float = 0.0) -> str | None:
    """The valid key most like this one, which may also be a right name in the wrong table."""
    path = split(key[:200])
    position = next((part for part in path if isinstance(part, int)), 0)
    table = pattern_of(dotted(path)).rpartition(".")[0]

    def likeness(valid: str) -> tuple[bool, float, float]:
        its_table, _, its_name = valid.rpartition(".")
        whole = difflib.SequenceMatcher(None, dotted(path), valid).ratio()
        last = difflib.SequenceMatcher(None, str(path[-1]), its_name).ratio()
        # Only a close likeness of the names is a reason to leave the table.
        return not table or its_table == table or last > 0.8, whole + last, max(whole, last)

    chosen_name = str(path[1]) if path[0] in ("variables", "stocks", "notation") and len(path) > 1 else str(path[-1])
    best = max(all_keys(), key=likeness)
    return best.replace(".0.", f".{position}.").replace("NAME", chosen_name) if likeness(best)[-1] >= cutoff else None


def is_key(key: str) -> bool:
    return pattern_of(key) in all_keys()


@cache
def path_of(key: str) -> KeyPath:
    if not is_key(key):
        raise InputError(f"unknown key {key[:80]}; the nearest valid key is {nearest(key)}")
    return split(key)


def full_key(key: str, data: Mapping[str, Any]) -> str:
    """A parameter's bare name stands for its key."""
    parameters, bare = data.get("parameters"), plain_letters(key.strip())
    # Parameters had these names before they were keys.
    is_free = bare not in all_keys() or bare in (*MEMBER_KEYS, "random")
    is_bare = isinstance(parameters, Mapping) and bare in parameters and is_free
    if not is_bare and isinstance(parameters, Mapping) and not is_key(key):
        for close in difflib.get_close_matches(bare, parameters, 1, 0.7):
            raise InputError(f"unknown key {key[:80]}; the nearest valid key is parameters.{close}")
    return f"parameters.{bare}" if is_bare else key


def read(data: Any, key: str) -> Any:
    """The value at a key in `Instance.to_dict()`, or None."""
    for part in path_of(key):
        try:
            data = data[part]
        except (KeyError, IndexError, TypeError):
            return None
    return data


def numbers_in(data: Any, prefix: str = "") -> Iterator[tuple[str, float]]:
    """Each number in `Instance.to_dict()` with its key."""
    if isinstance(data, float):
        yield prefix[:-1], data
    elif isinstance(data, dict | list):
        for name, inner in data.items() if isinstance(data, dict) else enumerate(data):
            yield from numbers_in(inner, f"{prefix}{name}.")


def changed(data: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of an instance's data with the changes made. None, "none" or "free" removes a key."""
    for key, value in changes.items():
        path = path_of(full_key(key, data))
        if isinstance(value, str) and units.tidy(value) in _UNSET:
            value = None
        data = _with(data, path, value, key)
        if path == ("vendor", "unit_cost") and value is not None:
            data["vendor"].pop("unit_cost_curve", None)
    return data


def _with(container: Any, path: KeyPath, value: Any, key: str) -> Any:
    part, rest = path[0], path[1:]
    if isinstance(part, str):
        table = dict(container) if isinstance(container, dict) else {}
        inner = _with(table.get(part), rest, value, key) if rest else value
        if inner is None or (inner == {} and rest):
            table.pop(part, None)
        else:
            table[part] = inner
        return table
    if not rest:
        ends = list(container) if isinstance(container, list | tuple) and len(container) == 2 else [0, None]
        ends[part] = value
        return ends
    try:
        options = units.payment_terms(container) if isinstance(container, str) else container
    except ValueError as error:
        raise InputError(f"terms.options = {container!r} {error}") from None
    options = list(options) if isinstance(options, list | tuple) else [options or {"pay_within": 0.0}]
    if part > len(options) or part >= MOST_OPTIONS:
        raise InputError(f"{key}: there are {len(options)} options, numbered from 0")
    options[part : part + 1] = [_with(options[part] if part < len(options) else {}, rest, value, key)]
    return options
