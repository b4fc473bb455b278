"""From a grid of cells to the changes that each item makes, with an account of how it was read."""

import itertools
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from formulations.errors import InputError
from formulations.instance import units
from formulations.instance.reading import naming
from formulations.sheets import cells, items, layouts, numbers, typeset
from formulations.sheets.blocks import Blocks
from formulations.sheets.columns import BLOCK_KEYS, CHANGE, CLAIM, PARAMETER, VALUE, Headings, SheetColumn
from formulations.sheets.grid import HEADER_WITHIN, Cells, Line
from formulations.sheets.pasted import Unclear

MOST_ROWS = 1_000_000
_LISTED = 8


@dataclass
class Sheet:
    columns: list[tuple[SheetColumn, list[Any]]]
    # For each row, its changes to the base instance, or why it cannot be read.
    changes: list[dict[str, Any] | str]
    # What was read, as data.
    facts: dict[str, Any]
    # For each row, the number formats of its cells in a workbook, by key.
    formats: list[dict[str, str]]
    # The lines below the header that hold figures, but are no rows.
    unread: list[Line]


def read_sheet(
    sheet: Any,
    headings: Headings,
    time_unit: str,
    worksheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
    most_rows: int = MOST_ROWS,
) -> Sheet:
    """From a path or a DataFrame."""
    with naming(sheet):
        if isinstance(sheet, pd.DataFrame):
            grid = cells.of_frame(sheet, most_rows)
        elif isinstance(sheet, str | os.PathLike):
            page = None if worksheet is None else str(worksheet)
            grid = cells.read(Path(sheet), page, encoding, headings, most_rows)
        else:
            raise InputError(f"the sheet must be a path or a DataFrame, not {type(sheet).__name__}")
        table = _interpret(grid, headings, decimal, time_unit)
    if grid.is_legacy_encoding:
        warnings.warn(
            "The sheet is not Unicode, so its text was read as Windows-1252. If names look wrong, give its encoding.",
            stacklevel=3,
        )
    return table


def _interpret(grid: Cells, headings: Headings, decimal: str | None, time_unit: str) -> Sheet:
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal = {decimal!r} must be "." or ","')
    if not grid.lines:
        raise InputError("is empty")
    texts = (cell for line in grid.lines[: 2 * HEADER_WITHIN] for cell in line.cells if isinstance(cell, str))
    notes = [*grid.notes, *headings.adapt_to(texts)]
    table = layouts.plain_table(grid, headings)
    header = table.header
    width = len(header.cells) if grid.separator else max(len(line.cells) for line in (header, *table.body))
    columns, earlier = headings.columns(
        [*header.cells, *[None] * (width - len(header.cells))], [line.cells for line in table.body]
    )
    used = [column for column in columns if column.key]
    labels = _keep_items(table, columns, headings)
    if headings.has_claims or grid.is_printed:
        inputs = [column for column in used if not str(column.key).startswith(CLAIM) and column.key not in BLOCK_KEYS]
        notes += layouts.repeat_blank_inputs(table.body, inputs, table.formats, grid.is_printed)
    as_printed = [(column, [items.cell_of(line, column) for line in table.body]) for column in columns]
    for column in (column for column in used if numbers.holds_numbers(str(column.key))):
        for line in (line for line in table.body if column.place < len(line.cells)):
            line.cells[column.place] = typeset.as_typed(line.cells[column.place])

    rows = _Rows(
        table, used, headings, labels, numbers.DecimalMark.of(decimal, table.body, used, grid.separator), time_unit
    )
    changes = [rows.changes_of(line, width, headings.has_claims or grid.is_printed) for line in table.body]
    notes += [*table.notes, *rows.notes]
    notes += [f"The results of an earlier run, from {earlier[0]} to {earlier[-1]}, are replaced."] if earlier else []
    taken = {column.key for column in used}
    facts = {
        "worksheet": grid.worksheet,
        "header_row": header.number,
        "items": len(table.body),
        "decimal": rows.mark.mark,
        "decimal_reason": rows.mark.reason,
        "used": {str(header.cells[column.place] or column.name): column.key for column in used} | rows.blocks.used,
        "carried": [column.name for column in columns if not column.key],
        "likely_keys": {
            column.name: column.likely for column in columns if column.likely and column.likely not in taken
        },
        "left_out": [
            {"row": line.number, "reason": why, "text": str(next(cell for cell in line.cells if cell is not None))}
            for line, why in sorted(table.skipped, key=lambda pair: pair[0].number)
        ],
        "notes": notes,
    }
    unread = [line for line, _ in table.skipped if line.number > header.number and _holds_figures(line)]
    return Sheet(as_printed, changes, facts, list(map(rows.formats_of, table.body)), unread)


def _holds_figures(line: Line) -> bool:
    filled = [cell for cell in line.cells if cell is not None]
    has_figure = any(numbers.bare_number(typeset.as_typed(cell)) is not None or _is_ambiguous(cell) for cell in filled)
    return len(filled) > 1 and has_figure and not typeset.CAPTION.match(str(filled[0]))


def _is_ambiguous(cell: Any) -> bool:
    return isinstance(cell, str) and units.is_ambiguous(cell)


def _keep_items(table: layouts.PlainTable, columns: list[SheetColumn], headings: Headings) -> list[Line]:
    """Take all else out of the table's body. Returns the lines that may say a column's unit."""
    used, labels = [column for column in columns if column.key], [table.header]
    if table.body and items.is_units_row(table.body[0], table.header, used):
        labels.append(table.body.pop(0))
        table.skipped.append((labels[-1], "units"))
    named = next((column for column in used if column.key == PARAMETER), None)
    titles = []
    for line, following in itertools.pairwise(table.body) if named else ():
        # A parameter's name may have a line to itself, above its block.
        filled = [cell for cell in line.cells if cell is not None]
        if named and len(filled) == 1 and headings.key(filled[0], as_input=True) and named.place < len(following.cells):
            following.cells[named.place] = following.cells[named.place] or filled[0]
            titles.append((line, "the title of a block"))
    clear = [line for line in table.body if not isinstance(line.cells[0], Unclear)]
    clear = [line for line in clear if all(line is not title for title, _ in titles)]
    left_out = [*titles, *items.left_out(clear, columns)]
    gone = {id(line) for line, _ in left_out}
    table.skipped += left_out
    table.body = [line for line in table.body if id(line) not in gone]
    if not table.body:
        raise InputError("has no rows of items below its header")
    if len(table.body) > MOST_ROWS:
        raise InputError(f"has more than the limit of {MOST_ROWS:,} rows")
    return labels


class _Rows:
    """Reads each row's cells as an instance would hold them."""

    def __init__(
        self,
        table: layouts.PlainTable,
        used: list[SheetColumn],
        headings: Headings,
        labels: list[Line],
        mark: numbers.DecimalMark,
        time_unit: str,
    ) -> None:
        self._table, self._used, self.mark = table, used, mark
        self._units: dict[str, str] = {}
        bare_changes = []
        for column in used:
            key, words = str(column.key), [items.cell_of(line, column) for line in labels]
            words.append(headings.target_of(words[0]))
            cells = (items.cell_of(line, column) for line in table.body)
            has_bare = any(numbers.bare_number(cell) is not None or _is_ambiguous(cell) for cell in cells)
            if has_bare and key != PARAMETER and (unit := numbers.stated_unit(key, words, time_unit)):
                self._units[key] = unit
            elif key == CHANGE and not any("fraction" in str(word) for word in words):
                lines = [line for line in table.body if not numbers.shows_percent(self.formats_of(line).get(key, ""))]
                bare_changes = [bare for line in lines if (bare := numbers.bare_number(items.cell_of(line, column)))]
        self._units |= headings.implied_units(self._units, {str(column.key): column.name for column in used})
        self.blocks = Blocks(headings, bare_changes, time_unit)
        self.notes = list(self.blocks.notes)
        for unit in dict.fromkeys(self._units.values()):
            columns = ", ".join(key.removeprefix(CLAIM) for key in self._units if self._units[key] == unit)
            self.notes.append(f"Bare numbers under {columns} are read as {numbers.unit_in_words(unit)}, as labelled.")

    def formats_of(self, line: Line) -> dict[str, str]:
        formats = self._table.formats
        return {
            str(column.key): number_format
            for column in self._used
            if (number_format := formats.get((line.number, column.place)))
        }

    def changes_of(self, line: Line, width: int, dash_is_nothing: bool) -> dict[str, Any] | str:
        if isinstance(line.cells[0], Unclear):
            return str(line.cells[0])
        cells = {str(column.key): items.cell_of(line, column) for column in self._used}
        self.blocks.begin(cells.pop(PARAMETER, None))
        if len(line.cells) > width:
            return "the row has more cells than the header; quote any cell that holds the separator"
        shown = self.formats_of(line)
        try:
            given = {
                key: self.mark.settle(key, cell)
                for key, cell in cells.items()
                if cell is not None and not (dash_is_nothing and typeset.is_nothing(cell))
            }
            for key in self._units.keys() & given.keys():
                if numbers.bare_number(given[key]) is not None and not numbers.is_scaled(shown.get(key, "")):
                    given[key] = f"{given[key]}{self._units[key]}"
            has_blocks = VALUE in cells or CHANGE in cells
            return self.blocks.resolve(given, numbers.shows_percent(shown.get(CHANGE, ""))) if has_blocks else given
        except InputError as error:
            return str(error)


def _some(parts: Iterable[str], most: int = _LISTED) -> str:
    listed = [" ".join("".join(mark if mark.isprintable() else " " for mark in part[:120]).split()) for part in parts]
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def in_words(facts: dict[str, Any]) -> list[str]:
    """The facts, in a few lines."""
    where = f'worksheet "{facts["worksheet"]}", ' if facts["worksheet"] else ""
    lines = [
        f"Read {facts['items']:,} item{'s' if facts['items'] != 1 else ''}: "
        f"{where}header in row {facts['header_row']}. Decimal mark: {facts['decimal_reason']}."
    ]
    lines.append(
        "Used: "
        + _some(
            (key if heading == key else f"{typeset.plain(heading)} as {key}" for heading, key in facts["used"].items()),
            40,
        )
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
            + _some(f'row {entry["row"]} ({entry["reason"]}: "{entry["text"][:40]}")' for entry in facts["left_out"])
        )
    return lines + facts["notes"]
