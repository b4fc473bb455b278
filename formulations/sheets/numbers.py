"""Numbers in a sheet's text: which mark is the decimal one, and which unit a column is in."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from formulations.errors import InputError
from formulations.instance import keys, units
from formulations.sheets import typeset
from formulations.sheets.columns import CLAIM, PARAMETER, SheetColumn
from formulations.sheets.grid import Line, Uncalculated
from formulations.sheets.items import cell_of

_DIGITS = re.compile(r"[+-]?[\d.,]*\d")
_SCALE = re.compile(r"[(\[,] ?(?:in |[×x] ?)?\$? ?(?:thousands?|millions?|['’]?000s?|1,?000s?|10\^(-?\d))\b(?! ?[=/])")
_NAMES = {".": "point", ",": "comma"}


def _is_formula(cell: str) -> bool:
    """A formula has its own syntax, in which a comma parts arguments."""
    return re.search(r"[*^(]|[^\W\d]\s*[+/-]|[+/-]\s*[^\W\d]", cell) is not None and "%" not in cell


@dataclass
class DecimalMark:
    mark: str | None
    # Why, for the reader.
    reason: str
    is_given: bool
    # The cells that show each mark, as (key, row, text).
    shown: dict[str, list[tuple[str, int, str]]]
    separator: str | None

    @classmethod
    def of(
        cls, given: str | None, body: Sequence[Line], used: Sequence[SheetColumn], separator: str | None
    ) -> "DecimalMark":
        shown: dict[str, list[tuple[str, int, str]]] = {".": [], ",": []}
        for column in (column for column in used if column.key not in ("terms.options", PARAMETER)):
            for line in body:
                if type(cell := cell_of(line, column)) is str and not _is_formula(cell):
                    for mark in filter(None, map(units.decimal_mark, _DIGITS.findall(cell))):
                        shown[mark].append((str(column.key), line.number, cell))
        seen = {mark: f'"{cells[0][2][:20]}" in row {cells[0][1]}' for mark, cells in shown.items() if cells}
        if given:
            against = [
                f"; but {where} has a {_NAMES[mark]}, and is read with it"
                for mark, where in seen.items()
                if mark != given
            ]
            return cls(given, f"{_NAMES[given]}, as given{''.join(against)}", True, shown, separator)
        if len(seen) == 2:
            return cls(
                None,
                f"both, as in {seen['.']} and {seen[',']}; each cell is read with its own",
                False,
                shown,
                separator,
            )
        if seen:
            ((mark, where),) = seen.items()
            return cls(mark, f"{_NAMES[mark]}, as in {where}", False, shown, separator)
        return cls(
            None,
            "no cell shows one" + ("; a point is taken as decimal" if separator != ";" else ""),
            False,
            shown,
            separator,
        )

    def _settles(self, key: str, digits: str) -> bool:
        """Whether the other cells are enough to say what 1,234 or 1.234 means."""
        if self.mark is None or self.is_given:
            return self.is_given
        usual, cells = "," if self.separator == ";" else ".", self.shown[self.mark]
        is_alike = any(other == key or ("." in text and "," in text) for other, _, text in cells)
        if self.mark in digits and digits.endswith("000") and self.mark + usual != "..":
            # Three zeros after a decimal mark are rare, unless the whole column is written so.
            return any(other == key and re.search(r"[.,]\d{3}(?!\d)", text) for other, _, text in cells)
        return self.mark == usual or is_alike or len(cells) > 1 or self.separator in ("\t", "|")

    def settle(self, key: str, cell: Any) -> Any:
        """The cell as an instance would hold it."""
        if isinstance(cell, Uncalculated):
            raise InputError(
                f"{key} holds the formula {cell[:60]}, which was never calculated; "
                "open the workbook in Excel and save it"
            )
        if (
            not isinstance(cell, str)
            or (keys.is_key(key) and not keys.quantity_of(key) and "." in key)
            or (_is_formula(cell) and re.search(r"[^\W\d]", cell))
        ):
            return cell
        if cell.startswith("#") or re.fullmatch(r"[\d.,\s]*\d\s*[-/:*^+][-/:*^+\d.,\s]+", cell):
            raise InputError(f'{key} = "{cell[:60]}" must be a number')

        def settled(match: re.Match[str]) -> str:
            digits = match[0]
            is_usual = self.mark is None and not any(self.shown.values()) and self.separator != ";" and "." in digits
            if not units.is_ambiguous(digits) or is_usual:
                return digits
            whole, fraction = re.sub("[.,]", "", digits), digits.replace(",", ".")
            if not self._settles(key, digits):
                raise InputError(
                    f'{key} = "{cell}" is ambiguous: it could be {whole} or {fraction}; '
                    "give the decimal mark with --decimal"
                )
            return fraction if str(self.mark) in digits else whole

        return _DIGITS.sub(settled, cell)


def stated_unit(key: str, labels: Iterable[Any], time_unit: str) -> str:
    """The unit that a heading or a row of units gives to a column's bare numbers, where it is not the key's own."""
    quantity = keys.quantity_of(key) if keys.is_key(key) else None
    read = quantity.read if quantity else None if keys.is_key(key) else units.any_unit
    # The key's own words, as in parameters.days, are no unit.
    words = " ".join(units.tidy(typeset.plain(label).replace(key, "")) for label in labels if isinstance(label, str))
    per = re.search(r"(?:\bper |/ ?)(day|week|month|year)\b", words)
    if read and (scale := _SCALE.search(words)):
        return f"e{scale[1] or (6 if 'million' in scale[0] else 3)}"
    if read in (units.rate, units.any_unit) and re.search(r"%|\bpercent", words):
        return "%" + (f" per {per[1]}" if per else "")
    if per and per[1] != time_unit and read:
        raise InputError(
            f"the column for {key.removeprefix(CLAIM)} is per {per[1]}, and the instance counts in {time_unit}s; "
            "convert the column, or set time_unit"
        )
    period = None if per else re.search(r"\b(day|week|month|year)s?\b", words)
    return f" {period[1]}s" if read in (units.duration, units.any_unit) and period and period[1] != time_unit else ""


def shows_percent(number_format: str) -> bool:
    """A workbook then holds the fraction. A % in quotes is only text."""
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)


def thousands_hidden(number_format: str) -> int:
    """Each comma after a format's digits shows the number in thousands."""
    digits = re.search(r"[#0?](,+)(?![#0?,])", re.sub(r'"[^"]*"|\\.|\[.*?\]', "", number_format).partition(";")[0])
    return len(digits[1]) if digits else 0


def is_scaled(number_format: str) -> bool:
    """Whether the cell holds the number itself, and shows it in the unit that its heading names."""
    return shows_percent(number_format) or thousands_hidden(number_format) > 0


def unit_in_words(unit: str) -> str:
    return f"multiples of 1{unit}" if unit.startswith("e") else unit.strip()


def holds_numbers(key: str) -> bool:
    return key != PARAMETER and (not keys.is_key(key) or keys.quantity_of(key) is not None)


def bare_number(cell: Any) -> float | None:
    try:
        return units.number(cell)
    except ValueError:
        return None
