"""A sheet of items, one to a row, from CSV or Excel as people save them."""

import csv
import io
import itertools
import math
import os
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from formulations.errors import InputError
from formulations.instance import keys, text, units

MOST_BYTES = 64 * 1024 * 1024
MOST_COLUMNS = 1000
_HEADER_WITHIN = 100
_DIGITS = re.compile(r"[+-]?[\d.,]*\d")
# Tables that are also natural names for a column of labels.
_LABELS = ("item", "buyer", "vendor")

Cells = Sequence[Sequence[Any]]


@dataclass
class Sheet:
    # Every column's cells as given, and the names of those columns that are keys.
    columns: dict[str, list[Any]]
    keys: set[str]
    # For each row, its changes to the base instance, or why it cannot be read.
    changes: list[dict[str, Any] | str]
    notes: list[str] = field(default_factory=list)


def read(path: str | os.PathLike[str], encoding: str | None, decimal: str | None, most_rows: int) -> Sheet:
    raw = text.read_bytes(Path(path), MOST_BYTES)
    if raw.startswith(b"PK\x03\x04"):
        return interpret(_excel_cells(raw, most_rows), decimal, most_rows)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or a password-protected Excel file; save it as .xlsx or .csv")
    found = encoding or text.detect_encoding(raw)
    content = text.decode(raw, found or ("cp1252" if not set(raw) & {0x81, 0x8D, 0x8F, 0x90, 0x9D} else "latin-1"))
    try:
        heads = {mark: list(itertools.islice(_split(content, mark), _HEADER_WITHIN)) for mark in ",;\t|"}
        delimiter = max(heads, key=lambda mark: max(map(_header_score, heads[mark]), default=(0, 0)))
        cells = list(_split(content, delimiter, strict=True))
    except csv.Error as error:
        raise InputError(f"is not valid CSV ({error}); check its quotation marks") from None
    sheet = interpret(cells, decimal, most_rows, point_is_usual=delimiter != ";")
    if found is None:
        sheet.notes.append(
            "The sheet is not Unicode, so its text was read as Windows-1252. If names look wrong, give its encoding."
        )
    return sheet


def _split(content: str, delimiter: str, strict: bool = False) -> Any:
    # Strict reading catches an unclosed quotation mark, but would also refuse a space after a closed one.
    if strict and content.count('"') % 2 == 0:
        strict = False
    return csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _excel_cells(raw: bytes, most_rows: int) -> Cells:
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > 8 * MOST_BYTES:
            raise InputError(f"unpacks to more than the limit of {8 * MOST_BYTES >> 20} MiB")
        books = [openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=only) for only in (True, False)]
        cells: Cells = []
        for pages in zip(*(book.worksheets for book in books), strict=True):
            for page in pages:
                page.reset_dimensions()
            values, formulas = (itertools.islice(page.values, most_rows + _HEADER_WITHIN + 1) for page in pages)
            # A formula that was never calculated has no value. Its text then makes the row invalid.
            cells = [
                [formula if value is None else value for value, formula in zip(*lines, strict=False)]
                for lines in zip(values, formulas, strict=False)
            ]
            if any(_header_score(line)[0] for line in cells[:_HEADER_WITHIN]):
                break
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in the zip, the XML or the schema.
        raise InputError(f"is not a readable Excel workbook ({type(error).__name__})") from None
    return cells


def _key_of(cell: Any) -> str | None:
    if not isinstance(cell, str) or len(cell) > 200 or not keys.is_key(cell):
        return None
    key = keys.dotted(keys.split(cell))
    is_table = key != "terms.options" and any(known.startswith(key + ".") for known in keys.all_keys())
    return None if is_table else key


def _header_score(line: Sequence[Any]) -> tuple[int, int]:
    names = [keys.split(cell) for cell in line[:MOST_COLUMNS] if isinstance(cell, str) and len(cell) <= 200]
    key_like = sum(len(name) > 1 and name[0] in keys.all_keys() for name in names)
    return sum(_key_of(cell) is not None for cell in line[:MOST_COLUMNS]), key_like


def _refuse_mistyped(name: str) -> None:
    path = keys.split(name)
    if keys.dotted(path) in _LABELS:
        return
    close = keys.nearest(name, cutoff=0.0 if path[0] in keys.all_keys() else 0.84)
    if close and close not in _LABELS:
        close = next((known for known in keys.all_keys() if known.startswith(close + ".") and _key_of(known)), close)
        raise InputError(
            f"the column {name[:80]!r} looks like a mistyped key; name it {close}, or rename it if it is your own"
        )


def _clean(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip(" \t\n\xa0\ufeff\u200b") or None
    return None if isinstance(cell, float) and math.isnan(cell) else cell


def interpret(cells: Cells, decimal: str | None, most_rows: int, point_is_usual: bool = True) -> Sheet:
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal = {decimal!r} must be "." or ","')
    lines = [
        line for line in ([_clean(cell) for cell in line] for line in cells) if any(cell is not None for cell in line)
    ]
    if not lines:
        raise InputError("is empty")
    top = max(range(min(len(lines), _HEADER_WITHIN)), key=lambda number: _header_score(lines[number]))
    header, body = lines[top], [line for line in lines[top + 1 :] if line != lines[top]]
    if len(header) > MOST_COLUMNS or len(body) > most_rows:
        raise InputError(f"has more than the limit of {MOST_COLUMNS:,} columns or {most_rows:,} rows")

    places: dict[str, int] = {}
    key_names = set()
    for place, cell in enumerate(header):
        if cell is None and all(line[place] is None for line in body if place < len(line)):
            continue
        name = _key_of(cell) or (f"column {place + 1}" if cell is None else str(cell))
        if name in places:
            raise InputError(f"has two columns named {name[:80]}")
        places[name] = place
        if _key_of(cell):
            key_names.add(name)
        else:
            _refuse_mistyped(name)
    if not key_names:
        raise InputError("has no column named by a key, such as demand.base")
    if not body:
        raise InputError("has no rows below its header")

    columns = {name: [line[place] if place < len(line) else None for line in body] for name, place in places.items()}
    texts = (cell for name in key_names - {"terms.options"} for cell in columns[name] if isinstance(cell, str))
    marks = {units.decimal_mark(digits) for cell in texts for digits in _DIGITS.findall(cell)} - {None}
    mark = decimal or (next(iter(marks)) if len(marks) == 1 else None)
    changes: list[dict[str, Any] | str] = []
    for number, line in enumerate(body):
        try:
            if any(cell is not None for cell in line[len(header) :]):
                raise InputError("the row has more cells than the header; quote any cell that holds the separator")
            given = {
                name: cells[number]
                for name, cells in columns.items()
                if name in key_names and cells[number] is not None
            }
            changes.append({key: _settle(key, cell, mark, point_is_usual and not marks) for key, cell in given.items()})
        except InputError as error:
            changes.append(str(error))
    return Sheet(columns, key_names, changes)


def _settle(key: str, cell: Any, mark: str | None, point_is_decimal: bool) -> Any:
    """Decide what 1,234 or 1.234 means from the sheet's other numbers."""
    if not isinstance(cell, str):
        return cell

    def settled(match: re.Match[str]) -> str:
        digits = match[0]
        if not units.is_ambiguous(digits) or (mark is None and point_is_decimal and "." in digits):
            return digits
        whole, fraction = re.sub("[.,]", "", digits), digits.replace(",", ".")
        if mark is None:
            raise InputError(f'{key} = "{cell}" is ambiguous: it could be {whole} or {fraction}; give the decimal mark')
        return fraction if mark in digits else whole

    return _DIGITS.sub(settled, cell)
