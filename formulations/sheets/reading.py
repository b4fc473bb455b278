"""From a grid of cells to the changes that each item makes, with an account of how it was read."""

import itertools
import os
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from formulations.errors import InputError
from formulations.instance.reading import naming
from formulations.sheets import cells, items, numbers
from formulations.sheets.cells import HEADER_WITHIN, Grid
from formulations.sheets.columns import CLAIM, Column, Headings

MOST_ROWS = 1_000_000
_LISTED = 8
_FOOTNOTE_MARK = re.compile(r"(?<=[\d%a-z])\s*(?:[*∗†‡§¶#ᵃᵇᶜᵈᵉ]+|\^\{?[a-z*]\}?)$")


@dataclass
class Sheet:
    columns: list[tuple[Column, list[Any]]]
    # For each row, its changes to the base instance, or why it cannot be read.
    changes: list[dict[str, Any] | str]
    # What was read, as data.
    facts: dict[str, Any]
    # For each row, the number formats of its cells in a workbook, by key.
    formats: list[dict[str, str]]


def read_sheet(
    sheet: Any,
    headings: Headings,
    time_unit: str,
    worksheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
) -> Sheet:
    """From a path or a DataFrame."""
    with naming(sheet):
        if isinstance(sheet, pd.DataFrame):
            grid = cells.of_frame(sheet, MOST_ROWS)
        elif isinstance(sheet, str | os.PathLike):
            page = None if worksheet is None else str(worksheet)
            grid = cells.read(Path(sheet), page, encoding, headings.score, MOST_ROWS)
        else:
            raise InputError(f"the sheet must be a path or a DataFrame, not {type(sheet).__name__}")
        table = _interpret(grid, headings, decimal, time_unit)
    if grid.is_legacy_encoding:
        warnings.warn(
            "The sheet is not Unicode, so its text was read as Windows-1252. If names look wrong, give its encoding.",
            stacklevel=3,
        )
    return table


def _interpret(grid: Grid, headings: Headings, decimal: str | None, time_unit: str) -> Sheet:
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal = {decimal!r} must be "." or ","')
    if not grid.lines:
        raise InputError("is empty")
    top = max(range(min(len(grid.lines), HEADER_WITHIN)), key=lambda at: headings.score(grid.lines[at].cells))
    header = grid.lines[top]
    skipped = [(line, "above the header") for line in grid.lines[:top]]
    skipped += [(line, "the header again") for line in grid.lines[top + 1 :] if line.cells == header.cells]
    body = [line for line in grid.lines[top + 1 :] if line.cells != header.cells]
    width = len(header.cells) if grid.separator else max(len(line.cells) for line in (header, *body))
    columns, earlier = headings.columns(
        [*header.cells, *[None] * (width - len(header.cells))], [line.cells for line in body]
    )
    used = [column for column in columns if column.key]
    labels = [header]
    if body and items.is_units_row(body[0], header, used):
        labels.append(body.pop(0))
        skipped.append((labels[-1], "units"))
    skipped += items.left_out(body, columns)
    gone = {line.number for line, _ in skipped}
    if not (body := [line for line in body if line.number not in gone]):
        raise InputError("has no rows of items below its header")
    if len(body) > MOST_ROWS:
        raise InputError(f"has more than the limit of {MOST_ROWS:,} rows")

    if headings.has_claims:
        for line, column in itertools.product(body, used):
            if type(cell := items.cell_of(line, column)) is str and cell[:1] in "0123456789+-−.$€£":
                line.cells[column.place] = _FOOTNOTE_MARK.sub("", cell)
    mark = numbers.DecimalMark.of(decimal, body, used, grid.separator)
    table = [(column, [items.cell_of(line, column) for line in body]) for column in columns]
    stated = {
        column.key: unit
        for column, found in table
        if column.key
        and any(numbers.bare_number(cell) is not None for cell in found)
        and (unit := numbers.stated_unit(column.key, (items.cell_of(line, column) for line in labels), time_unit))
    }
    formats = [
        {str(one.key): own for one in used if (own := grid.formats.get((line.number, one.place)))} for line in body
    ]
    changes: list[dict[str, Any] | str] = []
    for line, shown in zip(body, formats, strict=True):
        try:
            if len(line.cells) > width:
                raise InputError("the row has more cells than the header; quote any cell that holds the separator")
            given = {
                str(one.key): mark.settle(str(one.key), cell)
                for one in used
                if (cell := items.cell_of(line, one)) is not None
            }
            for key in stated.keys() & given.keys():
                if numbers.bare_number(given[key]) is not None and not numbers.shows_percent(shown.get(key, "")):
                    given[key] = f"{given[key]}{stated[key]}"
            changes.append(given)
        except InputError as error:
            changes.append(str(error))
    notes = [
        *grid.notes,
        *(
            f"Bare numbers under {key.removeprefix(CLAIM)} are read as {unit.strip()}, as the sheet labels them."
            for key, unit in stated.items()
        ),
    ]
    notes += [f"The results of an earlier run, from {earlier[0]} to {earlier[-1]}, are replaced."] if earlier else []
    facts = {
        "worksheet": grid.worksheet,
        "header_row": header.number,
        "items": len(body),
        "decimal": mark.mark,
        "decimal_reason": mark.reason,
        "used": {str(header.cells[column.place]): column.key for column in used},
        "carried": [column.name for column in columns if not column.key],
        "likely_keys": {
            column.name: column.likely
            for column in columns
            if column.likely and column.likely not in {one.key for one in used}
        },
        "left_out": [
            {"row": line.number, "reason": why, "text": str(next(cell for cell in line.cells if cell is not None))}
            for line, why in sorted(skipped, key=lambda pair: pair[0].number)
        ],
        "notes": notes,
    }
    return Sheet(table, changes, facts, formats)


def _some(parts: Iterable[str], most: int = _LISTED) -> str:
    listed = [" ".join("".join(mark if mark.isprintable() else " " for mark in part[:120]).split()) for part in parts]
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def in_words(facts: dict[str, Any]) -> list[str]:
    """The facts, in a few lines."""
    where = f'worksheet "{facts["worksheet"]}", ' if facts["worksheet"] else ""
    lines = [
        f"Read {facts['items']:,} item{'s' * (facts['items'] != 1)}: "
        f"{where}header in row {facts['header_row']}. Decimal mark: {facts['decimal_reason']}."
    ]
    lines.append(
        "Used: "
        + _some((key if heading == key else f"{heading} as {key}" for heading, key in facts["used"].items()), 40)
    )
    if facts["carried"]:
        lines.append("Only carried along, with no effect: " + _some(facts["carried"], 40))
    if facts["likely_keys"]:
        lines.append(
            "To use one of those: " + _some(f'--map "{heading}={key}"' for heading, key in facts["likely_keys"].items())
        )
    if facts["left_out"]:
        lines.append(
            "Left out: "
            + _some(f'row {one["row"]} ({one["reason"]}: "{one["text"][:40]}")' for one in facts["left_out"])
        )
    return lines + facts["notes"]
