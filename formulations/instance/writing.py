"""An instance as commented TOML."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from formulations.instance import keys
from formulations.instance.glossary import KEYS
from formulations.instance.schema import Instance

_ORDER = ("parameters", "variables", "stocks", "cycle", "definitions", "constraints", "terms", "buyer", "vendor")
_ABOUT_TABLES = {
    "stocks": "Each stock runs over its span at the rate `change`. With both `start` and `end`, it is an equation.",
    "cycle": "In formulas, the stock is I, the rate of sales is R, and what is received is Q.",
    "terms": "In formulas, the chosen option's period is pay_within, and the price paid is w.",
    **dict.fromkeys(
        keys.TERM_TABLES[:1],
        "Amounts per unit of time. Change, add or delete any line; a deleted one is built in again.",
    ),
}


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(inner)}" for key, inner in value.items()) + " }"
    if isinstance(value, list) and any(isinstance(item, dict) and "name" in item for item in value):
        return "[\n" + "".join(f"  {_value(row)},\n" for row in value) + "]"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "inf" if value is None else json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _table(path: str, table: Mapping[str, Any], meanings: Mapping[str, str]) -> Iterator[str]:
    inner = {key: entry for key, entry in table.items() if isinstance(entry, dict) and path not in keys.OWN_TABLES}
    if path and len(inner) < len(table):
        yield from ("", *([f"# {_ABOUT_TABLES.get(path)}"] if path in _ABOUT_TABLES else []), f"[{path}]")
    for key, value in table.items():
        if key not in inner:
            dotted = f"{path}.{key}".lstrip(".")
            meaning = meanings.get(dotted) or (KEYS[dotted].meaning if dotted in KEYS else "")
            line, comment = f"{_key(key)} = {_value(value)}", "# " + " ".join(meaning.split())
            yield from [line] if not meaning else [f"{line:40}  {comment}"] if len(line) < 70 else [comment, line]
    for key in sorted(inner, key=lambda key: _ORDER.index(key) if not path and key in _ORDER else len(_ORDER)):
        yield from _table(f"{path}.{key}".lstrip("."), inner[key], meanings)


def as_toml(instance: Instance, heading: str, meanings: Mapping[str, str]) -> str:
    data = instance.to_dict()
    if instance.decision != "negotiated":
        data.pop("negotiation", None)
    for variable in data.get("variables", {}).values():
        for key in (key for key, usual in (("integer", False), ("owner", "buyer")) if variable.get(key) == usual):
            del variable[key]
    comment = textwrap.wrap(heading, 118, initial_indent="# ", subsequent_indent="# ")
    return "\n".join([*comment, *_table("", data, meanings), ""])
