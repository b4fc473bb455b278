"""A claimed number, and how much its digits claim."""

import math
import numbers
import re
from typing import Any, NamedTuple

from formulations.instance import units
from formulations.sheets.numbers import shows_percent
from formulations.tolerances import CLAIMED_BY_FORMULA, UNROUNDED

_NUMBER = re.compile(r"([+-]?[\d.,][\d.,'’_ ]*?)(?:e([+-]?\d+))? ?((?:%|percent|[a-df-z]).*)?")
_NOTHING = re.compile(r"[-–—.…_/ ]*|n/?a|n\.a\.|nan|none")


class Figure(NamedTuple):
    value: float
    # One unit of its last printed digit. A formula has none.
    unit: float = 0.0

    @property
    def room(self) -> float:
        """How far the true value may lie from it."""
        return self.unit or CLAIMED_BY_FORMULA * abs(self.value)

    def agrees(self, true: float | None, is_count: bool = False) -> bool:
        """To the last digit, give or take one, since papers round some figures and cut others."""
        if true is None or not math.isfinite(true):
            return False
        if not self.unit:
            return abs(true - self.value) <= max(self.room, UNROUNDED**2)
        return abs(round(true / self.unit) - round(self.value / self.unit)) <= (not is_count)


def printed(cell: Any, number_format: str = "", significant_digits: int | None = None) -> Figure | None:
    """None if the cell claims nothing. Beyond `significant_digits`, a whole number's zeros are only padding."""
    is_number = isinstance(cell, numbers.Real) and not isinstance(cell, bool)
    text = repr(float(cell)).removesuffix(".0") if is_number else units.without_currency(units.tidy(str(cell)))
    if _NOTHING.fullmatch(text):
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


def _last_place(number_format: str, value: float) -> int | None:
    """The power of ten of the last digit that a workbook shows."""
    plain = re.sub(r'"[^"]*"|\\.|\[.*?\]|[_*].', "", number_format).partition(";")[0]
    if not (match := re.search(r"[#0?][#0?,]*(?:\.([#0?]*))?(E[+-])?", plain, re.IGNORECASE)):
        return None
    exponent = math.floor(math.log10(abs(value))) if match[2] and value else 0
    return exponent - len(match[1] or "") - 2 * shows_percent(number_format)
