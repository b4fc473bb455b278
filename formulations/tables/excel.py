"""A DataFrame as a workbook, with widths, number formats and a frozen header."""

import datetime
import gc
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from formulations import files
from formulations.errors import InputError
from formulations.tables.cells import UNPRINTABLE, decimals_for, lines_of, shown

_ROWS_MEASURED = 1000
_WIDEST = 70


def _number_format(name: str, column: list[Any]) -> str:
    if name in ("change", "profit_change", "cost_change"):
        return "0.00%"
    # Whole numbers of the user's, such as an item's code or a year, stay as they are.
    if all(type(cell) is not float for cell in column) or (decimals := decimals_for(column, 5)) is None:
        return "General"
    if name.endswith(("_profit", "_gain", "buyer_cost", "vendor_cost", "joint_cost")):
        decimals = max(decimals, 2)
    return "#,##0." + "0" * decimals if decimals else "#,##0"


def write(frame: pd.DataFrame, path: Path) -> None:
    hook = sys.unraisablehook
    # After a failed write, openpyxl's open streams fail again as they are collected.
    sys.unraisablehook = lambda _: None
    try:
        try:
            with files.atomic(path) as scratch:
                return _save(lines_of(frame), scratch)
        except InputError as error:
            message = str(error)
        gc.collect()
        raise InputError(message)
    finally:
        sys.unraisablehook = hook


def _save(lines: list[list[Any]], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    page = book.create_sheet("results")
    page.freeze_panes, formats = "A2", []
    for place, (name, *column) in enumerate(zip(*lines[:_ROWS_MEASURED], strict=True), 1):
        page.column_dimensions[get_column_letter(place)].width = min(
            max(len(shown(cell)) for cell in (name, *column)) + 3, _WIDEST
        )
        formats.append(_number_format(name, column))

    def as_cell(value: Any, number_format: str, font: Any = None) -> Any:
        cell = WriteOnlyCell(page, UNPRINTABLE.sub("\ufffd", value) if isinstance(value, str) else value)
        if isinstance(value, str):
            cell.data_type = "s"
        elif not isinstance(value, datetime.date | datetime.time):
            cell.number_format = number_format
        if font:
            cell.font = font
        return cell

    page.append([as_cell(name, "General", Font(bold=True)) for name in lines[0]])
    for line in lines[1:]:
        page.append(
            [None if value is None else as_cell(value, form) for value, form in zip(line, formats, strict=True)]
        )
    book.save(path)
