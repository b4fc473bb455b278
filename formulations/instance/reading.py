"""From a file, an example's name or a dict to a checked instance."""

import difflib
import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from formulations.errors import InputError
from formulations.instance import examples, keys, text
from formulations.instance.schema import FORMAT, Instance, Table, is_for_one_period

MOST_BYTES = 256 * 1024
DEEPEST = 16
_Table = TypeVar("_Table", bound=Table)

Source = str | os.PathLike[str] | Mapping[str, Any] | Instance

_STRINGS_AND_COMMENTS = re.compile(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+""")
_OTHER_FORMATS = {
    **dict.fromkeys(
        (".xlsx", ".xlsm", ".xls", ".ods", ".csv", ".tsv"),
        "is a sheet, not an instance; to solve an instance for each of its rows, "
        "run `tradecredit batch INSTANCE SHEET`",
    ),
    **dict.fromkeys(
        (".yaml", ".yml"), "is YAML; write the instance in TOML or JSON, as `tradecredit examples general` does"
    ),
}
_ALLOWED = {
    "dict_type": "must be a table of names",
    "literal_error": "must be {expected}",
    "model_type": "must be a table of keys",
    "tuple_type": "must be a list",
    "string_type": "must be text",
    "value_error": "{error}",
}


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name in front of any complaint about it."""
    try:
        yield
    except InputError as error:
        if isinstance(source, str | os.PathLike):
            raise type(error)(f"{os.fspath(source)}: {error}") from None
        raise


def read_data(source: Source) -> dict[str, Any]:
    """The source's content with its keys in plain spelling, not yet checked."""
    if isinstance(source, Instance):
        return source.to_dict()
    if isinstance(source, str | os.PathLike):
        content = _parse(_locate(os.fspath(source)))
    elif isinstance(source, Mapping):
        content = source
    else:
        raise InputError(f"expected a path, an example's name or a dict, not {type(source).__name__}")
    if not isinstance(content, Mapping):
        raise InputError("must hold a table of keys, such as [demand], [buyer] and [terms]")
    apart = ("notation", *keys.ROW_TABLES)
    data = _plain_keys({key: inner for key, inner in content.items() if keys.key_name(str(key)) not in apart}, ())
    for key, rows in content.items():
        if keys.key_name(str(key)) in keys.ROW_TABLES and rows is not None:
            is_a_path = isinstance(rows, str) and isinstance(source, str | os.PathLike)
            data[keys.key_name(str(key))] = _locate(os.fspath(source)).parent / rows if is_a_path else rows  # type: ignore[arg-type]
    noted = [inner for key, inner in content.items() if keys.key_name(str(key)) == "notation" and inner is not None]
    return data | {"notation": dict(_notation(noted[0], ()))} if noted else data


def _notation(content: Any, path: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    """TOML nests a dotted key, such as notation.buyer.order_cost. Text alone is the symbol."""
    if len(path) > DEEPEST or not (path or isinstance(content, Mapping)):
        raise InputError("notation must be a table of names, each with its symbol, meaning or unit")
    if not isinstance(content, Mapping):
        yield ".".join(path), {"symbol": content}
    elif path and any(keys.key_name(str(key)) in ("symbol", "meaning", "unit") for key in content):
        yield ".".join(path), _plain_keys(content, ("notation", "NAME"))
    else:
        for key, inner in content.items():
            yield from _notation(inner, (*path, keys.part_name(("notation",), str(key))))


def member_keys(data: Mapping[str, Any]) -> list[str]:
    """Those that it has. Recourse is a member's own affair where its laws and its own cycle go with it."""
    has_cycle = not is_for_one_period(data)
    is_in_the_cycle = has_cycle and data.get("random") and data.get("scenarios") is data.get("horizon") is None
    return [
        key for key in keys.MEMBER_KEYS if data.get(key) is not None and not (key == "recourse" and is_in_the_cycle)
    ]


def validate(data: Mapping[str, Any]) -> Instance:
    """Of a model without members."""
    for key in member_keys(data):
        raise InputError(f"{key} cannot be set here: it belongs in an instance file that has members")
    return validated(Instance, data)


def validated(table: type[_Table], data: Any, path: tuple[str, ...] = ()) -> _Table:
    """`path` is where the table stands."""
    try:
        return table.model_validate(data)
    except ValidationError as error:
        # A mistyped key also shows as a missing one; the typing slip is the cause.
        first = min(error.errors(), key=lambda e: (e["loc"] != ("format",), e["type"] != "extra_forbidden"))
        raise InputError(_explain({**first, "loc": (*path, *first["loc"])})) from None


def _explain(error: Any) -> str:
    key = keys.dotted(error["loc"])
    if key == "format":
        return f"format = {_shown(error['input'])}: this release reads format {FORMAT}; a later one needs an upgrade"
    if error["type"] == "extra_forbidden":
        return f"unknown key {key[:80]}; the nearest valid key is {keys.nearest(key)}"
    if error["type"] == "missing":
        return f"{key} is required but missing"
    template = _ALLOWED.get(error["type"])
    allowed = template.format(**error.get("ctx", {})) if template else error["msg"]
    if not key:
        return allowed
    return f"{key} {allowed}" if isinstance(error["input"], dict) else f"{key} = {_shown(error['input'])} {allowed}"


def _shown(value: Any) -> str:
    if isinstance(value, int) and abs(value) > 10**60:
        return "a number of over 60 digits"
    shown = json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool | None) else str(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."


def _locate(name: str) -> Path:
    path = Path(name)
    if os.path.exists(path) and not path.is_dir():
        return path
    if example := examples.find(name):
        return example
    if os.path.isdir(path):
        raise InputError("is a folder, not an instance file")
    close = difflib.get_close_matches(name.lower(), examples.shipped(), n=1)
    hint = f"did you mean {close[0]}?" if close else "`tradecredit examples` lists the examples"
    raise InputError(f"no such file or example; {hint}")


def _parse(path: Path) -> Any:
    advice = _OTHER_FORMATS.get(path.suffix.lower())
    try:
        return _parse_text(path)
    except InputError:
        if advice is None:
            raise
        raise InputError(advice) from None


def _parse_text(path: Path) -> Any:
    content = text.read_source(path, MOST_BYTES).replace("\xa0", " ")
    if not content.strip():
        raise InputError("is empty")
    _refuse_deep_nesting(content)
    is_json = content.lstrip().startswith("{") or path.suffix.lower() == ".json"
    try:
        return json.loads(content, object_pairs_hook=_unique) if is_json else tomllib.loads(content)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        line = re.search(r"line (\d+)", str(error))
        lines = content.split("\n")
        quoted = f": {lines[int(line[1]) - 1].strip()[:80]}" if line and int(line[1]) <= len(lines) else ""
        hint = "" if is_json else _missing_quotes(quoted[2:])
        raise InputError(f"is not valid {'JSON' if is_json else 'TOML'}: {error}{quoted}{hint}") from None


def _missing_quotes(line: str) -> str:
    if greek := re.search(r"(?:^|[{,.\[])\s*(\w*[^\x00-\x7f\W]\w*)\s*[=.\]]", _STRINGS_AND_COMMENTS.sub("", line)):
        return f'; a name with such letters needs quotes, as in "{greek[1]}"'
    if re.search("[“”‘’]", line):
        return '; use straight quotes, as in "text"'
    for bare in re.findall(r"=\s*([^\s\"'\[{=][^,}#]*)", _STRINGS_AND_COMMENTS.sub('""', line)):
        if not re.fullmatch(r"[+-]?[\d._]+(e[+-]?\d+)?|true|false|inf", bare := bare.strip().rstrip("] ")):
            return f'; a formula, or text such as "2%" or "30 days", needs quotes: write "{bare}"'
    return ""


def _refuse_deep_nesting(content: str) -> None:
    """Checked on the text, because parsing deep nesting is itself slow."""
    depth = dots = 0
    for mark in re.findall(r"[\[\]{}.,=\n]", _STRINGS_AND_COMMENTS.sub("", content)):
        depth += (mark in "[{") - (mark in "]}")
        dots = dots + 1 if mark == "." else 0
        if max(depth, dots) > DEEPEST:
            raise InputError(f"is nested deeper than the limit of {DEEPEST} levels")


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {key[:80]} is given twice")
        table[key] = value
    return table


def _plain_keys(content: Any, path: keys.KeyPath) -> Any:
    if len(path) > DEEPEST:
        raise InputError(f"is nested deeper than the limit of {DEEPEST} levels")
    if isinstance(content, Mapping):
        table = _unique((keys.part_name(path, str(key)), inner) for key, inner in content.items())
        return {key: _plain_keys(inner, (*path, key)) for key, inner in table.items() if inner is not None}
    if isinstance(content, list | tuple):
        return [_plain_keys(inner, (*path, 0)) for inner in content]
    return content
