"""From a table as it is laid out in print to a plain one: a header of one line, and one row for each set of inputs."""

import itertools
import re
from dataclasses import dataclass, field
from typing import Any

from formulations.errors import InputError
from formulations.sheets import items, typeset
from formulations.sheets.columns import PARAMETER, Headings, SheetColumn
from formulations.sheets.grid import HEADER_WITHIN, Cells, Line
from formulations.sheets.pasted import Unclear

# Over a heading, these words change what it means.
_QUALIFIES = re.compile(
    r"%|[Δ∆=]|\b(?:percent|change|gain|loss|error|ratio|saving|improve|differ|gap|increase|decrease)", re.I
)
_SETTING = re.compile(r"(?<![^\s,;(])([^\s=,;()]+) ?= ?([^\s=;()]*[^\s=,;()](?: (?:day|week|month|year)s?\b)?)")
_MOST_HEADER_LINES = 3


@dataclass
class PlainTable:
    header: Line
    body: list[Line]
    # The lines that are no items, each with the reason.
    skipped: list[tuple[Line, str]]
    # A workbook's number formats, by the line's number and the column's place in this table.
    formats: dict[tuple[int, int], str]
    notes: list[str] = field(default_factory=list)

    def rearranged(self, headings: list[Any], rows: list[tuple[Line, list[int | None], dict[int, Any]]]) -> None:
        """Each new row comes from a line: the place in it of each new cell, and cells that take their place."""
        self.header = self.header._replace(cells=headings)
        body, formats = [], dict[tuple[int, int], str]()
        for count, (line, places, given) in enumerate(rows):
            # Several rows may come from one line, and each needs a number of its own.
            number = line.number if len(rows) == len(self.body) else self.header.number + 1 + count
            cells = [given.get(at, None if place is None else _at(line, place)) for at, place in enumerate(places)]
            body.append(line._replace(number=number) if isinstance(line.cells[0], Unclear) else Line(number, cells))
            formats |= {
                (number, at): number_format
                for at, place in enumerate(places)
                if (number_format := self.formats.get((line.number, place or 0))) and place is not None
            }
        self.body, self.formats = body, formats


def _at(line: Line, place: int) -> Any:
    return line.cells[place] if place < len(line.cells) else None


def plain_table(cells: Cells, headings: Headings) -> PlainTable:
    lines, formats, notes = cells.lines, cells.formats, list[str]()
    top, captions = _header_among(lines, headings), list[tuple[Line, str]]()
    if _lies_on_its_side(lines, top, headings):
        captions = [(line, "a caption or a note") for line in lines if len(line.cells) < 2]
        lines, formats = _turned([line for line in lines if len(line.cells) > 1], formats)
        top, notes = 0, ["The table lies on its side, so each of its columns is a row here."]
    first, last, header = _with_neighbours(lines, top, headings)
    repeats = [line.cells for line in lines[first : last + 1]]
    skipped = captions + [(line, "above the header") for line in lines[:first]]
    skipped += [(line, "the header again") for line in lines[last + 1 :] if line.cells in repeats]
    body = [line for line in lines[last + 1 :] if line.cells not in repeats]
    table = PlainTable(Line(lines[top].number, header), body, skipped, formats, notes)
    if first != last:
        table.notes.append(f"The headings run over rows {lines[first].number} to {lines[last].number}.")
    _split_tuples(table, headings)
    _unfold_settings(table, headings)
    return table


def _header_among(lines: list[Line], headings: Headings) -> int:
    return max(range(min(len(lines), HEADER_WITHIN)), key=lambda at: headings.score(lines[at].cells))


def _placed(cells: list[Any], headings: Headings) -> int:
    return sum(
        headings.key(_without_settings(cell, headings)[0]) is not None or bool(headings.members(cell)) for cell in cells
    )


def _lies_on_its_side(lines: list[Line], top: int, headings: Headings) -> bool:
    side = [line.cells[0] for line in lines[:HEADER_WITHIN] if any(map(typeset.is_figure, line.cells[1:3]))]
    first, *others = lines[top].cells
    if headings.block_key(first) == PARAMETER:
        # Beside "Parameter" stand the names of its blocks, if the table lies on its side.
        others = [cell for cell in others if headings.kind_of(str(cell)) == "result"]
        side = [cell for cell in side if headings.kind_of(str(cell)) == "result"]
    return not _placed(others, headings) and _placed(side, headings) > _placed([first], headings)


def _turned(lines: list[Line], formats: dict[tuple[int, int], str]) -> tuple[list[Line], dict[tuple[int, int], str]]:
    columns = itertools.zip_longest(*(line.cells for line in lines))
    places = {line.number: place for place, line in enumerate(lines)}
    turned = {
        (column + 1, places[number]): number_format
        for (number, column), number_format in formats.items()
        if number in places
    }
    return [
        Line(number, list(cells)) for number, cells in enumerate(columns, 1) if any(cell is not None for cell in cells)
    ], turned


def _could_be_headings(line: Line) -> bool:
    filled = [cell for cell in line.cells if cell is not None]
    has_figure = any(typeset.is_figure(cell) and "=" not in str(cell) for cell in filled)
    return not has_figure and len(line.cells) > 1 and not typeset.CAPTION.match(str(filled[0]))


def _is_number_of_a_table(line: Line) -> bool:
    """Such as "Table 4", which leaves the caption's words to the next line."""
    filled = [str(cell) for cell in line.cells if cell is not None]
    return len(filled) == 1 and typeset.CAPTION.fullmatch(filled[0].rstrip(".: ")) is not None


def _with_neighbours(lines: list[Line], top: int, headings: Headings) -> tuple[int, int, list[Any]]:
    """The first and the last line of the header, and the headings that they make together."""
    first, last, header = top, top, lines[top].cells
    while last + 1 < min(len(lines), first + _MOST_HEADER_LINES) and _could_be_headings(lines[last + 1]):
        joined = _joined(header, lines[last + 1].cells, headings)
        if _placed(joined, headings) <= _placed(header, headings):
            break
        last, header = last + 1, joined
    while first > max(last + 1 - _MOST_HEADER_LINES, 0) and _could_be_headings(lines[first - 1]):
        if first > 1 and _is_number_of_a_table(lines[first - 2]) and lines[first - 1].number + 1 < lines[first].number:
            break
        joined = _joined(lines[first - 1].cells, header, headings)
        # Over a claim, the line above may change the meaning, so it always counts.
        if not headings.has_claims and _placed(joined, headings) <= _placed(header, headings):
            break
        first, header = first - 1, joined
    return first, last, header


def _spans(upper: list[Any], lower: list[Any]) -> list[Any]:
    """For each column, the upper heading that stands over it."""
    found = list(upper)
    for place in range(1, len(found)):
        if found[place] is None and None not in lower[place - 1 : place + 1]:
            found[place] = found[place - 1]
    # Where the lower headings come in like groups, each group has one upper heading, however that was aligned.
    for size, start in itertools.product(range(2, len(lower) // 2 + 1), range(len(lower))):
        group = lower[start : start + size]
        count = next(at for at in itertools.count(1) if lower[start + at * size : start + (at + 1) * size] != group)
        titles = [title for title in upper[start : start + count * size] if title is not None]
        if None not in group and len(set(group)) == size and len(titles) == count > 1:
            found[start : start + count * size] = [title for title in titles for _ in group]
            break
    return found


def _joined(upper: list[Any], lower: list[Any], headings: Headings) -> list[Any]:
    upper, lower = map(list, zip(*itertools.zip_longest(upper, lower), strict=True))
    found = []
    for above, below in zip(_spans(upper, lower), lower, strict=True):
        if above is None or below is None or above == below:
            found.append(below if above is None else above)
            continue
        both = f"{above} {below}"
        is_only_a_title = not headings.kind_of(both) and not _QUALIFIES.search(typeset.plain(str(above)))
        found.append(below if is_only_a_title and headings.kind_of(str(below)) and lower.count(below) == 1 else both)
    return found


def _split_tuples(table: PlainTable, headings: Headings) -> None:
    """A column such as (M_1, M_2) becomes one for each member."""
    members = [headings.members(heading) for heading in table.header.cells]
    if not any(members):
        return
    places: list[int | None] = [place for place, some in enumerate(members) for _ in some or [""]]
    rows: list[tuple[Line, list[int | None], dict[int, Any]]] = []
    for line in table.body:
        if len(line.cells) < 2:
            # A note stays in one piece.
            rows.append((line, [0], {}))
            continue
        given: dict[int, Any] = {}
        for place, some in enumerate(members):
            if some and isinstance(cell := _at(line, place), str) and any(map(str.isdigit, cell)):
                inner = typeset.plain(cell).strip("()[] ")
                splits = (re.split(mark, inner) for mark in (" *; *", ", +", ",", " */ *"))
                # With another count, each member gets the whole cell, which is then refused as no number.
                parts = next((parts for parts in splits if len(parts) == len(some)), [cell] * len(some))
                given |= dict(enumerate(parts, places.index(place)))
        rows.append((line, places + list(range(len(members), len(line.cells))), given))
    split = [text for heading, some in zip(table.header.cells, members, strict=True) for text in some or [heading]]
    table.rearranged(split, rows)
    for line in table.body:
        while len(line.cells) > 1 and line.cells[-1] is None:
            line.cells.pop()


def _without_settings(heading: Any, headings: Headings) -> tuple[Any, tuple[tuple[str, str], ...]]:
    """Of "T ρ = 0.5", the heading T and the setting of ρ."""
    if not isinstance(heading, str) or "=" not in heading or headings.target_of(heading):
        return heading, ()
    text = typeset.plain(heading)
    found = [match for match in _SETTING.finditer(text) if typeset.is_figure(match[2])]
    for setting in found:
        text = text.replace(f"({setting[0]})", "").replace(setting[0], "")
    return (
        (" ".join(text.split()).strip(" ,;") or heading, tuple((match[1], match[2]) for match in found))
        if found
        else (heading, ())
    )


def _unfold_settings(table: PlainTable, headings: Headings) -> None:
    """Where headings set inputs, each line holds several rows: one for each setting."""
    parts = [_without_settings(heading, headings) for heading in table.header.cells]
    if not any(settings and headings.key(heading) for heading, settings in parts):
        return
    # Two spellings of one input, such as ρ and rho, are one.
    names = {name: headings.key(name, as_input=True) for _, settings in parts for name, _ in settings}
    for name in (name for name, key in names.items() if key is None):
        raise InputError(
            f'a heading sets {name}, which is no parameter or key; say which it is with --map "{name}=KEY"'
        )
    inputs = {key: name for name, key in names.items()}
    keyed = [(heading, frozenset((names[name], value) for name, value in settings)) for heading, settings in parts]
    shared = [place for place, (_, settings) in enumerate(keyed) if not settings]
    results = list(dict.fromkeys(heading for heading, settings in keyed if settings))
    if len(set(keyed) - {keyed[place] for place in shared}) < len(keyed) - len(shared):
        raise InputError("two columns have the same heading and set the same inputs; remove one")
    rows: list[tuple[Line, list[int | None], dict[int, Any]]] = []
    for line in table.body:
        if len(line.cells) < 2:
            table.skipped.append((line, "a footnote"))
            continue
        for setting in dict.fromkeys(settings for _, settings in keyed if settings):
            sources = [keyed.index((result, setting)) if (result, setting) in keyed else None for result in results]
            given = {len(shared) + at: dict(setting).get(key, "-") for at, key in enumerate(inputs)}
            rows.append((line, [*shared, *[None] * len(inputs), *sources, *range(len(keyed), len(line.cells))], given))
    table.rearranged([*(parts[place][0] for place in shared), *(f"{key}" for key in inputs), *results], rows)
    table.notes.append(
        f"The headings set {', '.join(map(str, inputs))}, so each printed line is a row for each setting."
    )


def repeat_blank_inputs(
    body: list[Line], inputs: list[SheetColumn], formats: dict[tuple[int, int], str], is_printed: bool
) -> list[str]:
    """A blank input repeats the one above. Returns a note, if there are blanks.

    In a sheet in which inputs take turns, so that none is in every row or the first row lacks some, a blank leaves the
    instance's value.
    """
    filled = [[items.cell_of(line, column) is not None for line in body] for column in inputs]
    takes_turns = len(inputs) > 1 and not (any(map(all, filled)) and all(column[0] for column in filled))
    repeated = set()
    for column, (above, line) in itertools.product(inputs, itertools.pairwise(body)):
        cell, is_unclear = items.cell_of(line, column), isinstance(line.cells[0], Unclear)
        is_blank = cell is None and (is_printed or not takes_turns)
        if (is_blank or typeset.is_ditto(cell)) and not is_unclear and items.cell_of(above, column) is not None:
            line.cells.extend([None] * (column.place + 1 - len(line.cells)))
            line.cells[column.place] = above.cells[column.place]
            formats[line.number, column.place] = formats.get((above.number, column.place), "")
            repeated.add(column.name)
    if repeated:
        return [
            f"A blank under {', '.join(sorted(repeated))} repeats the value above it. A dash leaves the instance's."
        ]
    return [] if all(map(all, filled)) else ["A blank input leaves the instance's value."]
