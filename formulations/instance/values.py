"""What one key may hold: a number within limits, or a formula."""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations.instance import parser, units
from formulations.instance.formula import compute

# Such text is a number with a slip in it, not a formula.
_NUMBER_LIKE = re.compile(
    r"[\W\d]*|[+-]?[\d.,]+(?:e[+-]?\d+)?(?: +[^\W\d]+\.?)+|[+-]?(?:nan|inf|infinity)", re.IGNORECASE
)
# A date, or a range such as 10-20, is not meant as arithmetic.
_ARITHMETIC = re.compile(
    r"^(?!\s*\d+(?:-\d+|[-/.]\d+[-/.]\d{2,4})\s*$).*?[\d)\]%]\s*[-+*/^−×·÷]+\s*[\d(\[.]|.*√|\s*\(\s*\("
)
_RANGE = re.compile(r"\s*([\d.]+)[-–]([\d.]+) ?(?:%|(?:day|week|month|year)s?)\s*")
_MOST_WORDS = 300


@dataclass(frozen=True)
class Quantity:
    read: Callable[[Any], float] = units.number
    low: float = 0.0
    high: float = math.inf
    open_low: bool = False
    open_high: bool = False

    def complaint(self, value: float) -> str | None:
        if not math.isfinite(value):
            return "must be a finite number"
        if value < self.low or (self.open_low and value == self.low):
            return f"must be {'above' if self.open_low else 'at least'} {self.low:g}"
        if value > self.high or (self.open_high and value == self.high):
            return f"must be {'below' if self.open_high else 'at most'} {self.high:g}"
        return None

    def __call__(self, given: Any) -> float | str:
        """The number, or the text of a formula that has names in it."""
        return _from_text(self, given, units.time_unit()) if type(given) is str else self.checked(given)

    def checked(self, given: Any) -> float | str:
        try:
            value = self.read(given)
        except ValueError:
            if isinstance(given, str) and _RANGE.fullmatch(given):
                raise ValueError("is a range; give one number, or sweep the key") from None
            is_number_like = isinstance(given, str) and _NUMBER_LIKE.fullmatch(given.strip()[:200])
            if not isinstance(given, str) or (is_number_like and not _ARITHMETIC.search(given)):
                raise
            tree = parser.parse(given.strip(), time_unit=units.time_unit()).tree
            if tree.names or "integral" in tree.kinds:
                return given.strip()
            with np.errstate(all="ignore"):
                value = units.number(float(compute(tree, lambda _: math.nan)))
        if complaint := self.complaint(value):
            raise ValueError(complaint)
        return value


@functools.lru_cache(1024)
def _from_text(quantity: Quantity, text: str, _time_unit: str) -> float | str:
    """Each row of a study reads the same formulas again."""
    return quantity.checked(text)


def relation(given: Any) -> str:
    if not isinstance(given, str):
        raise ValueError('must be text such as "Q <= 500"')
    parser.parse(given.strip(), is_relation=True)
    return given.strip()


def yes_or_no(given: Any) -> bool:
    word = units.tidy(given) if isinstance(given, str) else given
    if word in (True, "true", "yes", "1"):
        return True
    if word in (False, "false", "no", "0"):
        return False
    raise ValueError("must be true or false")


def words(given: Any) -> str:
    if not isinstance(given, str) or len(given) > _MOST_WORDS:
        raise ValueError(f"must be text of up to {_MOST_WORDS} characters")
    return given.strip()


def symbol(given: Any) -> str:
    """A letter or a word, and any subscript after an underscore. LaTeX's \\theta_{0} is read as theta_0."""
    plain = re.sub(r"[\\{}$]", "", words(given))
    if not re.fullmatch(r"[^\W\d_][^\W_]{0,15}['*]?(_[^\W_][\w,]{0,15})?", plain):
        raise ValueError('must be a letter or a short word, with any subscript after _, as in "theta_0"')
    return plain


def formula_text(given: Any) -> str:
    """It is parsed where its names are known."""
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise ValueError("must be a formula or a number")
    return given.strip() if isinstance(given, str) else repr(units.number(given))


def names(given: Any) -> tuple[str, ...]:
    listed = given.split(",") if isinstance(given, str) else given
    if not isinstance(listed, list | tuple) or not all(isinstance(text, str) for text in listed):
        raise ValueError('must be a list of names, such as ["T"]')
    return tuple(dict.fromkeys(parser.plain_letters(text.strip()) for text in listed))
