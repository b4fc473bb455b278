"""Which rows are items, and which are totals, footnotes or a row of units."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from formulations.instance import units
from formulations.sheets import typeset
from formulations.sheets.columns import SheetColumn
from formulations.sheets.grid import Line

_TOTAL = (r"(?:grand |sub-? ?|overall )?totals?|sum|average|avg|mean|median|summe|gesamt(?:summe)?|zwischensumme|"
          r"total général|sous-total|totale|totaal|suma|razem|итого|всего|合计|总计|合計|σ")  # fmt: skip
_IS_TOTAL = re.compile(rf"\W*(?:{_TOTAL})(?: (?:of |for )?(?:all|items|all items)| ?\(.*\))?\W*")
_HAS_TOTAL = re.compile(rf"^\W*(?:{_TOTAL})\b|\b(?:{_TOTAL})\W*$")
_RULE = re.compile(r"[-–—=_*~`+.:|\s]+")
_SECTION_HEADING = re.compile(r"\d+\.(?:\d+\.?)* [^\W\d]")
_NOTE = re.compile(
    r"(?:(?:data )?sources?|notes?|n\.?b\.?|remarks?|comments?|legend|quelle|hinweis|"
    r"fuente|nota|as of|confidential)(?: ?\d)? ?[:.–-]|[*†‡#©ᵃᵇᶜᵈᵉ]|\^\w |\(\w\) |"
    r"(?:generated|exported|printed|prepared|created|updated|last updated|extracted|report run) ?(?:on|by|at|from|:|"
    r"\d)|"
    r"page \d+|(?:all )?(?:prices|amounts|figures|values|costs) (?:are |in |ex|"
    r"in)|end of (?:report|file|data)|\d+ (?:rows|records|items)\W*$"
)
_UNIT = re.compile(
    r"(?:[\W_]|\b(?:in|per|a|of|units?|items?|pcs|pieces?|each|ea|qty|orders?|runs?|setups?|shipments?|money|currency|kg|t|tonnes?|l|cases?|boxes|"
    r"days?|d|weeks?|months?|years?|yrs?|y|annum|annual|p\.?a|percent|pct|fraction|rate|share|ratio|number|text|none|dollars?|euros?|stk|stück|jahr|tage)\b)*"
)


def cell_of(line: Line, column: SheetColumn) -> Any:
    return line.cells[column.place] if column.place < len(line.cells) else None


def _number(cell: Any) -> float | None:
    try:
        return units.any_unit(
            cell.replace(",", "")
            if isinstance(cell, str) and units.is_ambiguous(units.without_currency(cell))
            else cell
        )
    except ValueError:
        return None


def is_units_row(line: Line, header: Line, used: Sequence[SheetColumn]) -> bool:
    cells = [cell for column in used if (cell := cell_of(line, column)) not in (None, cell_of(header, column))]
    words = [
        re.sub(rf"\b(?:{units.CURRENCIES})(?!\w)", " ", units.tidy(cell)) for cell in cells if isinstance(cell, str)
    ]
    # Dashes alone stand for missing values.
    says_something = any(re.search(r"[^\s\-–—?.]", cell) for cell in cells if isinstance(cell, str))
    return (
        says_something and len(words) == len(cells) and all(len(word) < 60 and _UNIT.fullmatch(word) for word in words)
    )


def _is_prose(cells: Sequence[Any]) -> bool:
    """Whether it is a formula or a marked note, which the separator may have cut up."""
    return re.match(r"\$\$|\^\w |\$?\^\{", cells[0]) is not None and not any(map(_number, cells))


def _is_footnote(line: Line, is_set_apart: bool, is_at_end: bool) -> bool:
    filled = [cell for cell in line.cells if cell is not None]
    if isinstance(filled[0], str) and is_at_end and (typeset.CAPTION.match(filled[0]) or _is_prose(filled)):
        return True
    if len(filled) > 2 or not all(isinstance(cell, str) and _number(cell) is None for cell in filled[:1]):
        return False
    words = units.tidy(filled[0][:500])
    if len(filled) == 2:
        return is_at_end and words.endswith(":") and _NOTE.match(words) is not None
    count = len(words.split())
    # A product's name may be long, or start with # or *, so the row's place counts too.
    if _NOTE.match(words):
        return words[0].isalpha() or (count > 2 and is_at_end) or count > 5
    return is_at_end and (
        (is_set_apart and count > 2 and (":" in words or words.endswith(".") or count > 5))
        or (count > 5 and words.endswith("."))
        or (is_set_apart and _SECTION_HEADING.match(words) is not None)
    )


def left_out(body: Sequence[Line], columns: Sequence[SheetColumn]) -> Iterator[tuple[Line, str]]:
    """Each row that is no item, with what it is."""
    used, labels = [column for column in columns if column.key], [column for column in columns if not column.key]
    last_item = max(
        (
            at
            for at, line in enumerate(body)
            if sum(cell is not None for cell in line.cells) > 2
            or any(_number(cell_of(line, column)) is not None for column in used)
        ),
        default=-1,
    )
    # The items since the top, and since the last total.
    items, section, is_set_apart = list[Line](), 0, False
    for at, line in enumerate(body):
        is_set_apart = at > last_item and (is_set_apart or (at > 0 and line.number > body[at - 1].number + 1))
        texts = [
            units.tidy(cell[:200])
            for column in columns
            if isinstance(cell := cell_of(line, column), str) and not cell[0].isdigit()
        ]
        has_values = any(cell_of(line, column) is not None for column in used)
        is_unnamed = (
            at == last_item
            and bool(labels)
            and all(cell_of(line, column) is None for column in labels)
            and any(cell_of(body[0], column) is not None for column in labels)
        )
        if all(cell is None or (isinstance(cell, str) and _RULE.fullmatch(cell)) for cell in line.cells):
            yield line, "a dividing line"
        elif _is_footnote(line, is_set_apart, at > last_item):
            yield line, "a footnote"
        elif (
            texts
            and _IS_TOTAL.fullmatch(texts[0])
            and len(texts) <= 1 + len(used)
            and (len(texts) == 1 or at >= last_item or _adds_up(line, items[section:], used))
        ) or (
            has_values
            and (is_unnamed or any(map(_HAS_TOTAL.search, texts)))
            and any(_adds_up(line, part, used) for part in (items[section:], items) if len(part) > is_unnamed)
        ):
            section = len(items)
            yield line, "a total"
        else:
            items.append(line)


def _adds_up(line: Line, above: Sequence[Line], used: Sequence[SheetColumn]) -> bool:
    """Whether a key's cell is the sum of those above it."""
    for column in used:
        total, parts = _number(cell_of(line, column)), [_number(cell_of(line, column)) for line in above]
        if total and math.isclose(total, sum(part or 0 for part in parts), rel_tol=1e-6):
            return True
    return False
