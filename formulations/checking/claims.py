"""What each row of a printed table changes, and what it claims."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from formulations.checking.figures import Figure, printed
from formulations.checking.headings import PrintedHeadings
from formulations.instance import units
from formulations.sheets import numbers, typeset
from formulations.sheets.columns import CHANGE_IN, CLAIM
from formulations.sheets.reading import Sheet

# It begins the column of a claimed change in a result, as a fraction of its value in the base.
RELATIVE = CHANGE_IN.removeprefix(CLAIM)
_NO_POLICY = re.compile(r"(?:not |non-?|in|un)feasible(?: solution)?|no (?:feasible )?solution", re.IGNORECASE)


@dataclass
class Claimed:
    """One row. Its figures are by their columns in a study."""

    changes: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)
    # Why it cannot be read.
    problem: str = ""
    # Its figures that cannot be checked, each in words.
    unchecked: list[str] = field(default_factory=list)
    says_infeasible: bool = False


def from_sheet(table: Sheet, headings: PrintedHeadings, time_unit: str, digits: int | None) -> list[Claimed]:
    names = {column.key: column.name for column, _ in table.columns}
    with units.counted_in(time_unit):
        rows = [
            Claimed(problem=cells)
            if isinstance(cells, str)
            else _row(cells, formats, headings, names.__getitem__, digits)
            for cells, formats in zip(table.changes, table.formats, strict=True)
        ]
    for column, cells in (pair for pair in table.columns if not pair[0].key and not pair[0].is_label):
        for row, cell in zip(rows, cells, strict=True):
            if typeset.is_figure(cell):
                row.unchecked.append(f'{_shown(cell)} under "{column.name[:60]}"')
    return rows


def _shown(cell: Any) -> str:
    return " ".join(str(cell)[:60].split())


def _row(
    cells: dict[str, Any],
    formats: dict[str, str],
    headings: PrintedHeadings,
    heading_of: Callable[[str], str],
    digits: int | None,
) -> Claimed:
    row = Claimed({key: cell for key, cell in cells.items() if not key.startswith(CLAIM)})
    for key, cell in ((key, cell) for key, cell in cells.items() if key.startswith(CLAIM)):
        column, shown = key.removeprefix(CLAIM), formats.get(key, "")
        try:
            if column == "pay_within" and (offer := headings.period_named(cell)):
                period = units.any_unit(row.changes[offer]) if offer in row.changes else headings.value_of(offer)
                figure = None if period is None else Figure(period)
                if period is None:
                    row.unchecked.append(f"{_shown(cell)}, which depends on decisions")
            elif isinstance(cell, str) and _NO_POLICY.fullmatch(cell):
                row.says_infeasible, figure = True, None
            else:
                figure = printed(cell, shown, digits)
        except ValueError as error:
            row.problem, figure = f'{column} = "{_shown(cell)}" {error}', None
        if figure and column.startswith(RELATIVE) and "%" not in str(cell) and not numbers.shows_percent(shown):
            heading = heading_of(key)
            if not re.search(r"fraction|^(?:profit|cost)_change$", heading + headings.target_of(heading)):
                words = f'{_shown(cell)} under "{heading[:60]}", which could be a percentage or a difference'
                row.unchecked.append(f"{words}; put % in the heading if it is the first")
                continue
        row.figures |= {column: figure} if figure else {}
    return row


def base_row(rows: list[Claimed]) -> int | None:
    """The row from which the changes are counted: the only one with figures and no change. Else it is the instance."""
    has_changes = [any(column.startswith(RELATIVE) for column in row.figures) for row in rows]
    without = [place for place, row in enumerate(rows) if row.figures and not has_changes[place]]
    return without[0] if len(without) == 1 and any(has_changes) else None
