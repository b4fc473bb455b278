"""A claimed number, and how much its digits claim."""

import math
import numbers
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from formulations.instance import units
from formulations.sheets import typeset
from formulations.sheets.numbers import shows_percent, thousands_hidden
from formulations.tolerances import CLAIMED_BY_FORMULA, FINE_FIGURE, UNROUNDED

_NUMBER = re.compile(r"([+-]?[\d.,][\d.,'’_ ]*?)(?:e([+-]?\d+))? ?((?:%|percent|[a-df-z]).*)?")


class Figure(NamedTuple):
    value: float
    # One unit of its last printed digit. A formula has none.
    unit: float = 0.0

    @property
    def room(self) -> float:
        """How far the true value may lie from it."""
        return self.unit or CLAIMED_BY_FORMULA * abs(self.value)

    def agrees(self, true: float | None, is_count: bool = False) -> bool:
        """Whether the true value, rounded or cut, gives this figure. A fine one may be off by 1 in its last digit."""
        if true is None or not math.isfinite(true):
            return False
        if not self.unit:
            return abs(true - self.value) <= max(self.room, UNROUNDED**2)
        steps, claimed = true / self.unit, round(self.value / self.unit)
        if is_count and self.unit <= 1:
            return round(steps) == claimed
        if abs(claimed) * FINE_FIGURE >= 1:
            return abs(round(steps) - claimed) <= 1
        # The solver's own error must not decide which way a value is rounded.
        nearby = (steps * (1 + side * CLAIMED_BY_FORMULA) for side in (-1, 1))
        return any(claimed in (round(value), math.trunc(value)) for value in nearby)


def printed(cell: Any, number_format: str = "", significant_digits: int | None = None) -> Figure | None:
    """None if the cell claims nothing. Beyond `significant_digits`, a whole number's zeros are only padding."""
    is_number = isinstance(cell, numbers.Real) and not isinstance(cell, bool)
    text = repr(float(cell)).removesuffix(".0") if is_number else units.without_currency(units.tidy(str(cell)))
    if text in ("", "none") or typeset.is_nothing(text):
        return None
    if not (match := _NUMBER.fullmatch(text)):
        raise ValueError("must be a number")
    digits, exponent = match[1], int(match[2] or 0)
    mark = units.decimal_mark(digits) or "."
    whole, _, decimals = digits.lstrip("+-").partition(mark)
    place = exponent - sum(map(str.isdigit, decimals))
    if significant_digits and not decimals and len(whole := re.sub(r"\D", "", whole)) > significant_digits:
        place += len(whole) - max(significant_digits, len(whole.rstrip("0")))
    value, scale = units.any_unit(text), units.any_unit(f"1 {match[3] or ''}")
    if (shown := _last_place(number_format, value / scale)) is not None:
        place, value = shown, round(value / scale, -shown) * scale
    unit = scale * 10.0**place
    # A number that was never rounded claims no more than a solver can tell.
    return Figure(value, unit if unit > UNROUNDED * abs(value) else 0.0)


def digits_before_padding(figures: Iterable[Figure]) -> int:
    """The most digits before the final zeros of a large whole figure, or 0 if none has such zeros."""
    wholes = [f"{abs(figure.value):.0f}" for figure in figures if figure.unit == 1]
    return max((len(whole.rstrip("0")) for whole in wholes if len(whole) > 3 and whole.endswith("0")), default=0)


def _last_place(number_format: str, value: float) -> int | None:
    """The power of ten of the last digit that a workbook shows."""
    plain = re.sub(r'"[^"]*"|\\.|\[.*?\]|[_*].', "", number_format).partition(";")[0]
    if not (match := re.search(r"[#0?][#0?,]*(?:\.([#0?]*))?(E[+-])?", plain, re.IGNORECASE)):
        return None
    exponent = math.floor(math.log10(abs(value))) if match[2] and value else 0
    exponent += 3 * thousands_hidden(number_format) - 2 * shows_percent(number_format)
    decimals = match[1] or ""
    # A # shows no zero at the end.
    shown = f"{value / 10.0**exponent:.{len(decimals)}f}".partition(".")[2].rstrip("0")
    return exponent - max(len(shown), len(decimals.rstrip("#?")))
