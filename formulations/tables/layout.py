"""A DataFrame laid out as a paper's table: symbols and units on top, even digits, and cases by letter."""

import itertools
import string
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from formulations.instance.glossary import Glossary, own_symbol
from formulations.tables.cells import decimals_for, lines_of, shown

_PERCENTAGES = ("change", "profit_change", "cost_change")
_OBJECTIVES = ("_profit", "buyer_cost", "vendor_cost", "joint_cost")


@dataclass(frozen=True)
class Cell:
    """A symbol stands in place of the text, where there is one."""

    text: str = ""
    symbol: str = ""


@dataclass
class Column:
    head: Cell
    unit: str
    cells: list[Cell]
    is_number: bool


@dataclass
class Layout:
    columns: list[Column]
    # What each symbol, letter and mark stands for.
    legend: list[tuple[Cell, str]] = field(default_factory=list)


def number(value: float, decimals: int | None = None) -> str:
    if decimals is None:
        written = f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:,.4g}"
    else:
        written = f"{value:,.{decimals}f}"
    return "−" + written[1:] if written.startswith("-") and written.strip("-0.") else written.lstrip("-")


def short_unit(unit: str) -> str:
    return unit.removeprefix("money").replace("per ", "/", unit.startswith("per "))


def _letters() -> Iterator[str]:
    return (
        "".join(letters)
        for size in itertools.count(1)
        for letters in itertools.product(string.ascii_uppercase, repeat=size)
    )


def _head(name: str, legend: dict[Cell, str], symbols: Mapping[str, str], glossary: Glossary) -> Cell:
    if symbols.get(name):
        return Cell(symbol=symbols[name])
    entry = glossary.entry(name)
    if entry is None or not entry.symbol or legend.get(Cell(symbol=entry.symbol), entry.meaning) != entry.meaning:
        return Cell(entry.meaning if entry else name)
    if own_symbol(entry.meaning) != entry.symbol:
        legend[Cell(symbol=entry.symbol)] = entry.meaning
    return Cell(entry.meaning, entry.symbol)


def lay_out(frame: pd.DataFrame, symbols: Mapping[str, str] | None = None) -> Layout:
    """Unless the columns were chosen, those that say nothing are left out. `symbols` are known and need no legend."""
    columns, legend, notes, keep_all = list[Column](), dict[Cell, str](), dict[Cell, str](), frame.attrs.get("selected")
    glossary = Glossary.of_table(frame)
    for name, *values in zip(*lines_of(frame), strict=True):
        present = [value for value in values if value not in (None, "")]
        joint = {"buyer_profit": "joint_profit", "buyer_cost": "joint_cost"}.get(name)
        is_copy = joint in frame and frame[name].dtype.kind == "f" and frame[name].equals(frame[joint])
        if not keep_all and (not present or is_copy or (name == "status" and set(values) == {"optimal"})):
            continue
        unit, is_number = (
            getattr(glossary.entry(name), "unit", ""),
            bool(present) and all(type(value) in (int, float) for value in present),
        )
        if name in ("case", "message", "reason"):
            marks = dict(
                zip(
                    dict.fromkeys(present), _letters() if name == "case" else map(str, itertools.count(1)), strict=False
                )
            )
            notes |= {
                Cell(f"{'Case' if name == 'case' else 'Note'} {mark}"): str(meaning) for meaning, mark in marks.items()
            }
            columns.append(
                Column(
                    Cell("Case" if name == "case" else "Note"),
                    "",
                    [Cell(marks.get(value, "")) for value in values],
                    False,
                )
            )
            continue
        head = _head(name, legend, symbols or {}, glossary)
        if name == "parameter":
            cells = [
                _head(str(value), legend, symbols or {}, glossary) if at == 0 or value != values[at - 1] else Cell()
                for at, value in enumerate(values)
            ]
        else:
            cells = _formatted(name, values, is_number, glossary)
        columns.append(Column(head, "%" if name in _PERCENTAGES else short_unit(unit), cells, is_number))
    return Layout(columns, [*legend.items(), *notes.items()])


def _formatted(name: str, values: list[Any], is_number: bool, glossary: Glossary) -> list[Cell]:
    if not is_number or (glossary.entry(name) is None and all(type(value) is not float for value in values)):
        return [Cell(shown(value)) for value in values]
    if name in _PERCENTAGES:
        values = [value and 100 * value for value in values]
    decimals = (
        None
        if name == "value"
        else 2
        if name.endswith("_change")
        else decimals_for(values, 5 if name.endswith(_OBJECTIVES) else 4)
    )
    return [Cell("" if value is None else number(value, decimals)) for value in values]
