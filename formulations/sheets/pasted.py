"""Text in which only spaces part the cells, as when a table is pasted from a PDF."""

import functools
import itertools
import math
import re
import statistics
from collections.abc import Callable, Sequence
from typing import Any

from formulations.errors import InputError
from formulations.sheets import typeset
from formulations.sheets.documents import Table

# What a heading is: "result", "input", or None if it cannot be placed.
KindOf = Callable[[str], str | None]
MOST_LINES, _MOST_WORDS, _LONGEST_HEADING = 5000, 60, 6
_WIDE_CELL = re.compile(r"\S+(?:[ \u2009\u202f]\S+)*")
# In powers of ten. A figure this far from its column's usual size may have slipped into the wrong column.
_OUT_OF_SCALE = 1
# A word keeps what stands in brackets or between dollar signs, and both sides of an = or a × belong together.
_ATOM = r"(?:\$[^$]+\$|\([^()]*\)|\[[^\[\]]*\]|(?<=\d)[\u2009\u202f](?=\d)|\S)+"
_WORD = re.compile(rf"(?:[−–] (?=\d))?{_ATOM}(?: [=×←] {_ATOM})*(?:(?<=\d) (?:%|(?:day|week|month|year)s?\b))?")


class Unclear(str):
    """In place of a line's cells: why they cannot be told apart."""


def table_in(content: str, kind_of: KindOf) -> Table:
    lines = [(number, line) for number, line in enumerate(content.replace("\xa0", " ").split("\n"), 1) if line.strip()]
    body = [(number, line) for number, line in lines if _is_data(line)]
    above = [
        (number, line) for number, line in lines if body and number < body[0][0] and not typeset.CAPTION.match(line)
    ]
    if not above or len(lines) > MOST_LINES:
        return []
    header = max(above[::-1], key=lambda line: sum(map(bool, map(kind_of, _WORD.findall(line[1])[:_MOST_WORDS]))))
    if all("  " in line.strip() for _, line in body) and "  " in header[1].strip():
        return _by_position(lines, [line for _, line in body], header)
    return _by_count(lines, body, header, kind_of)


def _is_data(line: str) -> bool:
    words = _WORD.findall(line)
    figures = sum(typeset.is_figure(word) and "=" not in word for word in words)
    return not typeset.CAPTION.match(line) and figures > 0 and 2 * figures >= len(words)


def _by_position(lines: list[tuple[int, str]], body: list[str], header: tuple[int, str]) -> Table:
    """Wide gaps part the cells, and a short line's cells go to the columns that they stand under."""
    rows = [[cell.span() for cell in _WIDE_CELL.finditer(line)] for line in body]
    full = [row for row in rows if len(row) == max(map(len, rows))]
    columns = [(min(start for start, _ in spans), max(end for _, end in spans)) for spans in zip(*full, strict=True)]
    table: Table = []
    for number, line in lines:
        found = list(_WIDE_CELL.finditer(line))
        cells: list[Any] = [cell[0] for cell in found]
        is_part_of_table = len(found) > 1 or abs(number - header[0]) == 1 or _is_data(line)
        if len(found) < len(columns) and is_part_of_table and not typeset.CAPTION.match(line):
            places = [_column_under(cell.span(), columns) for cell in found]
            cells = [dict(zip(places, cells, strict=True)).get(place) for place in range(len(columns))]
            if len(set(places)) < len(places):
                cells = [Unclear(f'line {number} has two cells under one column: "{" ".join(line.split())[:80]}"')]
        table.append((number, cells))
    return table


def _column_under(cell: tuple[int, int], columns: list[tuple[int, int]]) -> int:
    """The first that it overlaps, or else the nearest."""
    gaps = [max(start - cell[1] + 1, cell[0] - end + 1, 0) for start, end in columns]
    return gaps.index(min(gaps))


def _by_count(
    lines: list[tuple[int, str]], body: list[tuple[int, str]], header: tuple[int, str], kind_of: KindOf
) -> Table:
    """Single spaces part words too. The header is cut into as many headings as the fullest rows have cells."""
    words, rows = _WORD.findall(header[1])[:_MOST_WORDS], {number: _WORD.findall(line) for number, line in body}
    least = max(len(row) - len(_joints(row)) for row in rows.values())
    widths = [width for width in range(least, max(map(len, rows.values())) + 1) if width <= len(words)]
    cuts = [cut for width in widths if (cut := _headings(tuple(words), width, kind_of))]
    if not cuts:
        return []
    headings = list(max(cuts, key=lambda cut: (cut[0], len(cut[1])))[1])
    inputs = list(itertools.takewhile(lambda place: kind_of(headings[place]) != "result", range(len(headings))))
    full = [row for row in rows.values() if len(row) == len(headings)]
    # A row leaves out the inputs that head a block. Each block has a new value of those, and repeats the others'.
    inputs.sort(key=lambda place: -len({row[place] for row in full}) if place else -len({row[0] for row in full}) - 0.5)
    table: Table = []
    for number, line in lines:
        cells: list[Any] = headings if number == header[0] else [line.strip()]
        if number in rows:
            cells = _fitted(rows[number], len(headings), inputs, full, number)
        elif header[0] < number < body[0][0]:
            cells = _WORD.findall(line)
            if len(cells) != len(headings):
                raise InputError(
                    f'has a second line of headings, "{line.strip()[:60]}", and spaces do not show which columns they '
                    "belong to; put each heading on one line, or part the cells by tabs"
                )
        table.append((number, cells))
    return _with_doubts(table, rows, len(headings), inputs, full)


def _with_doubts(
    table: Table, rows: dict[int, list[str]], width: int, inputs: list[int], full: list[list[str]]
) -> Table:
    """A blank input and a number with a space in it, as in 1 114, make up for each other, so the count misses both."""
    read = {number: cells for number, cells in table if number in rows and len(cells) == width}
    results = [place for place in range(width) if place not in inputs]
    sizes = {place: [size for cells in read.values() if (size := _size(cells[place])) is not None] for place in results}
    usual = {place: statistics.median(column_size) for place, column_size in sizes.items() if column_size}

    def is_in_scale(cells: list[Any]) -> bool:
        found = ((_size(cells[place]), size) for place, size in usual.items())
        return all(style_name is None or abs(style_name - size) < _OUT_OF_SCALE for style_name, size in found)

    doubts = {}
    for number, cells in read.items():
        for joint in () if is_in_scale(cells) else _joints(words := [cell for cell in cells if cell is not None]):
            other = _fitted(_joined(words, [joint]), width, inputs, full, number)
            if len(other) == width and is_in_scale(other):
                doubts[number] = _ambiguous(number, cells, other)
    return [(number, doubts.get(number, cells)) for number, cells in table]


def _size(cell: str | None) -> float | None:
    """The power of ten of its first figure."""
    found = re.search(r"\d+(?:\.\d+)?", re.sub(r"[\s,]", "", (cell or "").replace("·", ".")))
    return math.log10(float(found[0])) if found and 0 < float(found[0]) < math.inf else None


def _joined(words: Sequence[str], joints: Sequence[int]) -> list[str]:
    return "".join((" " if place in joints else "\t") + word for place, word in enumerate(words))[1:].split("\t")


def _ambiguous(number: int, *readings: list[Any]) -> list[Any]:
    first, second = (" | ".join(cell or "" for cell in reading) for reading in readings)
    return [Unclear(f'line {number} is ambiguous: it could be "{first}" or "{second}"; part its cells by tabs')]


def _joints(words: Sequence[str]) -> list[int]:
    """The places of the words that may continue a number, as 361 does in 108 361."""
    return [
        place
        for place in range(1, len(words))
        if re.fullmatch(r"[-+−–$]?\d{1,3}", words[place - 1]) and re.fullmatch(r"\d{3}(?:[.,]\d+)?\W*", words[place])
    ]


def _spread(words: list[str], missing: Sequence[int]) -> list[Any]:
    given = iter(words)
    return [None if place in missing else next(given) for place in range(len(words) + len(missing))]


def _misfits(cell: str | None, column: list[str]) -> bool:
    """Whether it is a figure among names, a name among figures, or ten times too large or too small."""
    if cell is None or not column:
        return False
    if typeset.is_figure(cell) not in map(typeset.is_figure, column):
        return True
    cell_size, sizes = _size(cell), [size for size in map(_size, column) if size is not None]
    return cell_size is not None and bool(sizes) and min(abs(cell_size - size) for size in sizes) > 1


def _fitted(words: list[str], width: int, inputs: list[int], full: list[list[str]], number: int) -> list[Any]:
    if len(words) <= width:
        if len(inputs) < width - len(words):
            return [
                Unclear(f"line {number} has {len(words)} cells under {width} headings; put a dash in each empty one")
            ]
        spread = (_spread(words, missing) for missing in itertools.combinations(inputs, width - len(words)))
        return min(spread, key=lambda cells: sum(_misfits(cells[at], [row[at] for row in full]) for at in inputs))
    ways = itertools.combinations(_joints(words), len(words) - width)
    readings = [_joined(words, joints) for joints in itertools.islice(ways, 2)]
    if len(readings) == 2:
        return _ambiguous(number, *readings)
    return list(readings[0] if readings else words)


def _headings(words: tuple[str, ...], count: int, kind_of: KindOf) -> tuple[float, tuple[str, ...]] | None:
    """The cut of the words into so many headings that places the most, with its score."""

    @functools.cache
    def best(start: int, left: int) -> tuple[float, tuple[str, ...]] | None:
        if not left or start == len(words):
            return (0, ()) if not left and start == len(words) else None
        found = []
        for end in range(start + 1, min(start + _LONGEST_HEADING, len(words)) + 1):
            if rest := best(end, left - 1):
                heading = " ".join(words[start:end])
                # A unit in brackets belongs to the heading before it.
                score = 1 if kind_of(heading) else -2 if heading[0] in "([" else -0.5
                # In "% change T", the sign and the word make one heading.
                score -= 2 * (heading == "%")
                found.append((score + rest[0], (heading, *rest[1])))
        return max(found, key=lambda cut: cut[0], default=None)

    return best(0, count)
