"""Tables in which each row names the parameter that it changes, and gives its value or its change."""

import math
import re
from typing import Any

from formulations.errors import InputError
from formulations.instance import units
from formulations.sheets import numbers, typeset
from formulations.sheets.columns import CHANGE, PARAMETER, VALUE, Headings, words_of

_BASE = re.compile(r"(?:base|basic|baseline|original|initial|default|reference|nominal|benchmark|none)\b.*|")
# A printed value may be rounded, and must be this close to what the change beside it gives.
_SAME_VALUE = 0.006


class Blocks:
    """`changes` are the bare numbers under "Change". Papers name a parameter only in the first row of its block."""

    def __init__(self, headings: Headings, changes: list[float], time_unit: str) -> None:
        self._headings, self._time_unit, self._named = headings, time_unit, ""
        self._in_percent = any(abs(change) > 1 for change in changes)
        self.notes = ["Bare changes are read as percentages, since some exceed 1."] if self._in_percent else []
        self.notes += ["Bare changes are read as fractions: 0.2 is 20%."] if changes and not self._in_percent else []
        # How each name was read.
        self.used: dict[str, str] = {}

    def begin(self, name: Any) -> None:
        self._named = self._named if name is None or typeset.is_ditto(name) else str(name)

    def resolve(self, given: dict[str, Any], is_fraction: bool) -> dict[str, Any]:
        """The row's cells, with the change of its parameter's key in place of the block's own cells."""
        value, change = given.get(VALUE), given.get(CHANGE)
        rest = {key: cell for key, cell in given.items() if key not in (PARAMETER, VALUE, CHANGE)}
        try:
            step = None if change is None else self._step(change, is_fraction)
        except ValueError as error:
            raise InputError(f'the change "{str(change)[:60]}" {error}') from None
        key = self._key()
        if value is None and not step:
            return rest
        if key is None:
            name = typeset.plain(self._named)[:60]
            if _BASE.fullmatch(words_of(name)):
                raise InputError("the row has a value or a change, but names no parameter")
            raise InputError(f'{name} is no parameter or key; say which it is with --map "{name}=KEY"')
        if value is not None and numbers.bare_number(value) is not None:
            unit = numbers.stated_unit(key, [self._named, self._headings.target_of(self._named)], self._time_unit)
            value = f"{value}{unit}" if unit else value
        return rest | {key: value if step is None else self._changed(key, step, value)}

    def _key(self) -> str | None:
        """A name may come with its meaning or its base value, as in "Ordering cost (A)" or "A = 100"."""
        text = typeset.plain(self._named)
        names = [self._named, text.partition("=")[0].strip(), *re.findall(r"\((.+?)\)", text), *text.split()[-1:]]
        key = next((key for name in names if name and (key := self._headings.key(name, as_input=True))), None)
        self.used |= {text: key} if key else {}
        return key

    def _step(self, change: Any, is_fraction: bool) -> float:
        is_bare = numbers.bare_number(change) is not None and not is_fraction
        return units.rate(change) / (100 if is_bare and self._in_percent else 1)

    def _changed(self, key: str, step: float, value: Any) -> float:
        if (base := self._headings.value_of(key)) is None:
            raise InputError(f"{key} has no number in the instance, so it has no relative change")
        changed = base * (1 + step)
        if value is not None:
            with units.counted_in(self._time_unit):
                try:
                    is_same = math.isclose(units.any_unit(value), changed, rel_tol=_SAME_VALUE)
                except ValueError as error:
                    raise InputError(f'the value "{str(value)[:60]}" {error}') from None
            if not is_same:
                raise InputError(f"{key} is ambiguous: its value is given as {value}, but its change gives {changed:g}")
        return changed
