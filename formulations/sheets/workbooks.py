"""The cells of an Excel workbook, with their number formats and merged ranges."""

import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from formulations.errors import InputError
from formulations.sheets.grid import (
    HEADER_WITHIN,
    MOST_BYTES,
    MOST_CELLS,
    MOST_COLUMNS,
    Cells,
    Line,
    Score,
    Uncalculated,
    collect,
    too_many_rows,
)


def _values(page: Any, formulas: Any, formats: dict[tuple[int, int], str]) -> Iterator[tuple[int, list[Any]]]:
    """A formula whose saved value is empty text has the type "str". One that was never calculated has none."""
    for page_kind in (page, formulas):
        page_kind.reset_dimensions()
    for number, (cells, texts) in enumerate(zip(page.iter_rows(), formulas.values, strict=False), 1):
        for place, cell in enumerate(cells[:MOST_COLUMNS]):
            if type(cell.value) in (int, float) and cell.number_format != "General":
                formats[number, place] = cell.number_format
        yield (
            number,
            [
                Uncalculated(getattr(formula, "text", formula))
                if cell.value is None and formula and cell.data_type != "str"
                else cell.value
                for cell, formula in zip(cells, texts, strict=False)
            ],
        )


def archive_of(raw: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
    if sum(sizes.values()) > 8 * MOST_BYTES or any(
        size > MOST_BYTES for range_name, size in sizes.items() if "worksheets/" not in range_name
    ):
        raise InputError(
            f"unpacks to more than the limit of {8 * MOST_BYTES >> 20} MiB, or {MOST_BYTES >> 20} MiB of text"
        )
    return archive


def read(raw: bytes, archive: zipfile.ZipFile, wanted: str | None, score: Score, most_rows: int) -> Cells:
    import openpyxl

    book, formulas = (openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=only) for only in (True, False))
    pages = {page.title: page for page in book.worksheets}
    listed = ", ".join(
        f'"{title}"' + (" (hidden)" if page.sheet_state != "visible" else "") for title, page in pages.items()
    )

    def best_score(title: str) -> tuple[int, ...]:
        head = itertools.islice(_values(pages[title], formulas[title], {}), 10 * HEADER_WITHIN)
        return max((score(cells[:MOST_COLUMNS]) for _, cells in head), default=(0,))

    if wanted is None:
        scores = {title: best_score(title) for title, page in pages.items() if page.sheet_state == "visible"}
        title = max(scores, key=lambda title: (scores[title][0] > 0, scores[title][0] == 0 and scores[title]))
        if not scores[title][0] and any(best_score(other)[0] for other in pages if other not in scores):
            raise InputError(
                f"has columns named by keys only in a hidden worksheet; choose one of {listed} with --sheet"
            )
    else:
        named = [title for title in pages if title == wanted] or [
            title for title in pages if title.strip().casefold() == wanted.strip().casefold()
        ]
        named = named or (list(pages)[int(wanted) - 1 : int(wanted)] if wanted.isdecimal() else [])
        if not named:
            raise InputError(f'has no worksheet "{wanted[:80]}"; it has {listed}')
        title = named[0]
    merged, hidden = _layout(archive, title, most_rows)
    formats: dict[tuple[int, int], str] = {}
    lines = _unmerged(collect(_values(pages[title], formulas[title], formats), most_rows), merged, formats)
    notes = [f"The workbook has {listed}; --sheet picks another."] if len(pages) > 1 else []
    if hidden:
        notes.append(f"Hidden or filtered rows are read like the others ({hidden:,}).")
    if merged:
        notes.append(f"Each cell of a merged range takes its value ({len(merged):,} ranges).")
    return Cells(lines, worksheet=title, notes=notes, formats=formats)


def _layout(archive: zipfile.ZipFile, title: str, most_rows: int) -> tuple[list[str], int]:
    """The merged ranges and the number of hidden rows, which openpyxl does not give for a streamed worksheet."""
    sheets = (
        element
        for element in ElementTree.fromstring(archive.read("xl/workbook.xml")).iter()
        if element.tag.endswith("}sheet")
    )
    link = next(
        value for sheet in sheets if sheet.get("name") == title for key, value in sheet.items() if key.endswith("}id")
    )
    target = next(
        str(element.get("Target"))
        for element in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        if element.get("Id") == link
    )
    merged, hidden, rows, rest = list[str](), 0, 0, b""
    with archive.open(target.lstrip("/") if target.startswith("/") else f"xl/{target}") as stream:
        while block := stream.read(1 << 22):
            whole, _, rest = (rest + block).rpartition(b"<")
            rest = b"<" + rest
            merged += map(bytes.decode, re.findall(rb'<(?:\w+:)?mergeCell [^>]*?ref="([A-Z0-9:]+)"', whole))
            hidden += len(re.findall(rb'<(?:\w+:)?row [^>]*?hidden="(?:1|true)"', whole))
            # An empty row that is only formatted does not count.
            if (
                rows := rows + whole.count(b"</v></c></row>") + whole.count(b"</is></c></row>")
            ) > most_rows + HEADER_WITHIN:
                raise too_many_rows(most_rows)
    return merged, hidden


def _unmerged(lines: list[Line], merged: list[str], formats: dict[tuple[int, int], str]) -> list[Line]:
    """A value goes down its range, and a number also across. Text that is merged across is a title or a note."""
    from openpyxl.utils.cell import range_boundaries

    places, filled = {line.number: place for place, line in enumerate(lines)}, 0
    for left, top, right, bottom in map(range_boundaries, merged):
        first = lines[places[top]].cells[left - 1 : left] if top in places else []
        if not first or first[0] is None or (isinstance(first[0], str) and right > left + 1):
            continue
        right = left if isinstance(first[0], str) else min(right, MOST_COLUMNS)
        for line in map(lines.__getitem__, range(places[top], len(lines))):
            if line.number > bottom:
                break
            line.cells.extend([None] * (right - len(line.cells)))
            line.cells[left - 1 : right] = first * (right - left + 1)
            if shared := formats.get((top, left - 1)):
                formats |= {(line.number, place): shared for place in range(left - 1, right)}
            if (filled := filled + right) > MOST_CELLS:
                raise InputError(f"has more than the limit of {MOST_CELLS:,} cells")
    return lines
