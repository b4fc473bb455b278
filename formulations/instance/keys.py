"""Dotted keys such as `terms.options.0.discount`: finding, reading and changing them."""

import difflib
import re
import typing
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any

from formulations.errors import InputError
from formulations.instance import units
from formulations.instance.schema import MOST_OPTIONS, Instance, Table, plain_name

KeyPath = tuple[str | int, ...]

_SPELLINGS = {"utilization": "utilisation"}
_UNSET = ("", "none", "null", "free")


def _table_in(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)


def _walk(table: type[Table], prefix: str) -> Iterator[str]:
    for name, field in table.model_fields.items():
        yield prefix + name
        if inner := _table_in(field.annotation):
            yield from _walk(inner, f"{prefix}{name}.0." if name == "options" else f"{prefix}{name}.")


@cache
def all_keys() -> tuple[str, ...]:
    """Every table and key, with option 0 standing for any option."""
    return tuple(_walk(Instance, ""))


def key_name(text: str) -> str:
    name = plain_name(text)
    return _SPELLINGS.get(name, name)


def dotted(path: Iterable[str | int]) -> str:
    return ".".join(map(str, path))


def split(key: str) -> KeyPath:
    parts = re.sub(r"\[\s*(\d+)\s*\]", r".\1", key).split(".")
    return tuple(int(part) if re.fullmatch(r"\s*\d{1,9}\s*", part) else key_name(part) for part in parts)


def nearest(key: str, cutoff: float = 0.0) -> str | None:
    """The valid key most like this one, which may also be a right name in the wrong table."""
    path = split(key[:200])
    position = next((part for part in path if isinstance(part, int)), 0)

    def likeness(valid: str) -> tuple[float, float]:
        whole = difflib.SequenceMatcher(None, dotted(path), valid).ratio()
        last = difflib.SequenceMatcher(None, str(path[-1]), valid.rpartition(".")[2]).ratio()
        return whole + last, max(whole, last)

    best = max(all_keys(), key=likeness)
    return best.replace(".0.", f".{position}.") if likeness(best)[1] >= cutoff else None


def is_key(key: str) -> bool:
    path = split(key)
    if path[0] == "bounds" and len(path) == 3 and path[2] in (0, 1):
        path = path[:2]
    return dotted(0 if isinstance(part, int) else part for part in path) in all_keys()


@cache
def path_of(key: str) -> KeyPath:
    if not is_key(key):
        raise InputError(f"unknown key {key[:80]}; the nearest valid key is {nearest(key)}")
    return split(key)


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
        path = path_of(key)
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
        if inner is None or inner == {}:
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
