"""A sheet as lines of cells. Limits are enforced while reading, before memory is spent."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from formulations.errors import InputError

MOST_BYTES = 64 * 1024 * 1024
MOST_COLUMNS = 1000
MOST_CELLS = 20_000_000
HEADER_WITHIN = 100

# How much a line looks like the header.
Score = Callable[[Sequence[Any]], tuple[int, ...]]


class Line(NamedTuple):
    # As the spreadsheet numbers it.
    number: int
    cells: list[Any]


class Uncalculated(str):
    """The text of a formula that has no saved value."""


@dataclass
class Cells:
    """Without its empty lines."""

    lines: list[Line]
    worksheet: str | None = None
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    is_legacy_encoding: bool = False
    # A workbook's number formats other than General, by the row's number and the column's place.
    formats: dict[tuple[int, int], str] = field(default_factory=dict)
    # Whether it is a table from a document, in which a blank input always repeats the one above.
    is_printed: bool = False


def too_many_rows(most_rows: int) -> InputError:
    return InputError(f"has more than the limit of {most_rows:,} rows")


def _clean(cell: Any) -> Any:
    if type(cell) is str:
        return cell.strip(" \t\n\xa0\ufeff\u200b") or None
    return None if isinstance(cell, float) and math.isnan(cell) else cell


def collect(numbered: Iterable[tuple[int, Sequence[Any]]], most_rows: int) -> list[Line]:
    lines, count = list[Line](), 0
    for number, raw in numbered:
        cells = list(map(_clean, raw))
        while cells and cells[-1] is None:
            cells.pop()
        lines += [Line(number, cells)] if cells else []
        if len(lines) > most_rows + HEADER_WITHIN:
            raise too_many_rows(most_rows)
        if len(cells) > MOST_COLUMNS or (count := count + len(cells)) > MOST_CELLS:
            raise InputError(
                f"has more than the limit of {MOST_COLUMNS:,} columns or {MOST_CELLS:,} cells (row {number})"
            )
    return lines
