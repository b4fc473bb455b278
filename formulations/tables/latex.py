"""A DataFrame as LaTeX that fits the page of a plain article. It needs no package."""

from typing import NamedTuple

import pandas as pd

from formulations.tables import markup
from formulations.tables.layout import Cell, Column, Layout, lay_out

# The text width of the article class at 10 pt.
PAGE_WIDTH = 345.0
_LINES_ON_A_PAGE = 40


class _Size(NamedTuple):
    command: str
    # The width of its letters, relative to the normal size, and the width beyond which text is wrapped.
    scale: float
    widest: float
    padding: float = 2.5


_SIZES = (
    _Size(r"\small", 0.93, 260, 5),
    _Size(r"\small", 0.93, 85),
    _Size(r"\footnotesize", 0.86, 85),
    _Size(r"\scriptsize", 0.8, 85),
)


def cell(content: Cell, is_number: bool = False) -> str:
    if content.symbol:
        return f"${markup.symbol(content.symbol)}$"
    return content.text.replace("−", "$-$") if is_number else markup.text(content.text)


def _width(column: Column, size: _Size) -> tuple[float, bool]:
    """And whether its text has to be wrapped."""
    body = max(
        markup.width(cell.symbol or cell.text)
        for cell in (*column.cells, Cell(f"({column.unit})" if column.unit else ""))
    )
    head = markup.width(column.head.symbol or column.head.text)
    widest = max(body, head)
    if widest <= size.widest and (head <= 1.5 * body or " " not in column.head.text or column.head.symbol):
        return size.scale * widest, False
    words = (word[:14] for cell in (column.head, *column.cells) for word in (cell.symbol or cell.text).split())
    return size.scale * max(min(body, size.widest), min(max(map(markup.width, words)), 1.6 * size.widest)), True


def _side_by_side(columns: list[Column], size: _Size, room: float) -> list[list[Column]]:
    """Groups of columns that fit. Each repeats the first column, which names the row."""
    groups: list[list[Column]] = [[]]
    for column in columns:
        if (
            len(groups[-1]) > 1
            and sum(_width(other_column, size)[0] + 2 * size.padding for other_column in (*groups[-1], column)) > room
        ):
            groups.append([columns[0]])
        groups[-1].append(column)
    return groups


def _tabular(columns: list[Column], rows: range, size: _Size) -> list[str]:
    widths = [_width(column, size) for column in columns]
    kinds = [
        f"p{{{width:.0f}pt}}" if wraps else "r" if column.is_number else "l"
        for column, (width, wraps) in zip(columns, widths, strict=True)
    ]
    aligned = [
        "" if not wraps else r"\raggedleft " if column.is_number else r"\raggedright "
        for column, (_, wraps) in zip(columns, widths, strict=True)
    ]

    def line(cells: list[str]) -> str:
        return " & ".join(start + cell for start, cell in zip(aligned, cells, strict=True)) + r" \tabularnewline"

    head = [line([cell(column.head) for column in columns])]
    if any(column.unit for column in columns):
        head.append(line([markup.text(f"({column.unit})") if column.unit else "" for column in columns]))
    body = [line([cell(column.cells[row], column.is_number) for column in columns]) for row in rows]
    return [
        rf"\noindent\begin{{tabular}}{{{''.join(kinds)}}}",
        r"\hline",
        *head,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}\par\medskip",
    ]


def _pages(columns: list[Column], size: _Size) -> list[range]:
    pages, first, used, count = [], 0, 0.0, len(columns[0].cells)
    widths = [_width(column, size) for column in columns]
    for row in range(count):
        used += max(
            1.3 * size.scale * markup.width(column.cells[row].text) // width + 1 if wraps else 1
            for column, (width, wraps) in zip(columns, widths, strict=True)
        )
        # A parameter's rows stay together.
        if (
            used > _LINES_ON_A_PAGE
            and (columns[0].cells[row] != Cell() or used > 1.2 * _LINES_ON_A_PAGE)
            and row > first
        ):
            pages.append(range(first, row))
            first, used = row, 1
    return [*pages, range(first, count)]


def fits(layout: Layout, room: float) -> bool:
    """Whether the columns can stand side by side."""
    return len(_side_by_side(layout.columns, _SIZES[-1], room)) == 1


def typeset(layout: Layout, room: float = PAGE_WIDTH) -> str:
    """In the largest size that fits. What is still too wide or too long is cut into several tables."""
    size = next((size for size in _SIZES if len(_side_by_side(layout.columns, size, room)) == 1), _SIZES[-1])
    lines = [rf"\begingroup{size.command}\setlength{{\tabcolsep}}{{{size.padding}pt}}"]
    for columns in filter(None, _side_by_side(layout.columns, size, room)):
        lines += [line for rows in _pages(columns, size) for line in _tabular(columns, rows, size)]
    if layout.legend:
        lines.append(
            r"\noindent\raggedright "
            + "\n".join(f"{cell(mark)}: {markup.text(meaning).rstrip('.')}." for mark, meaning in layout.legend)
            + r"\par"
        )
    return "\n".join([*lines, r"\endgroup", ""])


def table(frame: pd.DataFrame) -> str:
    return typeset(lay_out(frame))
