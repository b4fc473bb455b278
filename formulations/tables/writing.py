"""A DataFrame as CSV, Excel, JSON, Markdown or LaTeX. Text stays text in each of them."""

import csv
import io
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from formulations import files
from formulations.errors import InputError
from formulations.instance.glossary import Glossary, in_ascii
from formulations.tables import excel, latex
from formulations.tables.cells import as_text, lines_of, shown

FORMATS = {".csv": "csv", ".xlsx": "excel", ".json": "json", ".md": "markdown", ".tex": "latex"}


def format_of(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: the ending must be one of {', '.join(FORMATS)}")
    return FORMATS[path.suffix.lower()]


def select(frame: pd.DataFrame, columns: Sequence[str] | str | None) -> pd.DataFrame:
    """Only these columns, by name or by symbol, in this order."""
    if columns is None:
        return frame
    symbols = {name.removeprefix("definitions."): name for name in frame.columns}
    for glossary in (Glossary(), Glossary.of_table(frame)):
        symbols |= {entry.symbol: name for name in frame.columns if (entry := glossary.entry(name)) and entry.symbol}
    symbols |= {in_ascii(symbol): name for symbol, name in symbols.items()}
    wanted = [text.strip() for text in (columns.split(",") if isinstance(columns, str) else columns)]
    if unknown := [column for column in wanted if column not in frame and column not in symbols] or (
        [] if wanted else ["at all"]
    ):
        raise InputError(f"the table has no column {', '.join(unknown)}; it has {', '.join(frame.columns)}")
    chosen = frame[list(dict.fromkeys(column if column in frame else symbols[column] for column in wanted))]
    bare = {f"definitions.{column}": column for column in wanted if column not in frame}
    chosen = chosen.rename(columns=bare)
    chosen.attrs["selected"] = True
    return chosen


def _not_a_formula(cell: Any) -> Any:
    is_formula = (
        isinstance(cell, str) and re.match(r"[\t\r]|\s*[=+\-@]", cell) and not re.fullmatch(r"[+-]\d+(\.\d+)?%?", cell)
    )
    return "'" + cell if is_formula else cell


def render(frame: pd.DataFrame, kind: str) -> str:
    if kind == "latex":
        return latex.table(frame)
    header, *rows = lines = [list(map(as_text, line)) for line in lines_of(frame)]
    if kind == "json":
        return json.dumps([dict(zip(header, row, strict=True)) for row in rows], indent=1, ensure_ascii=False) + "\n"
    if kind == "csv":
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(map(_not_a_formula, line) for line in lines)
        return buffer.getvalue()
    is_number = [pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes]
    special = r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])"
    text = [" | ".join(re.sub(special, r"\\\g<0>", shown(cell)) for cell in line) for line in lines]
    text.insert(1, " | ".join("---:" if right else "---" for right in is_number))
    return "".join(f"| {line} |\n" for line in text)


def write(frame: pd.DataFrame, path: Path) -> None:
    kind = format_of(path)
    if kind == "excel":
        excel.write(frame, path)
    else:
        files.write_text(path, render(frame, kind))
