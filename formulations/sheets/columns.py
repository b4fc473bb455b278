"""Which column is which key, and which is only carried along."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from formulations.errors import InputError
from formulations.instance import glossary, keys, units
from formulations.instance.parser import plain_letters
from formulations.instance.schema import plain_name

# What analysts call the keys. These only suggest: a column is used if it is named by its key, or mapped to it.
_CALLED = {
    "demand.base": "demand, annual demand, yearly demand, demand per year, annual volume, annual usage, "
    "volume, forecast",
    "buyer.order_cost": "order cost, ordering cost, cost per order, reorder cost",
    "terms.unit_price": "unit price, purchase price, list price, wholesale price, unit cost, cost price",
    "buyer.price": "price, retail price, selling price, sale price, sales price",
    "buyer.holding_rate": "holding rate, carrying cost, carrying rate, carrying charge",
    "buyer.holding_cost": "holding cost, storage cost",
    "terms.options": "terms, payment terms, credit terms",
    "terms.options.0.pay_within": "credit period, credit days, payment days, days to pay",
    "terms.options.0.min_order": "moq, minimum order, minimum order quantity, min order",
    "buyer.warehouse.capacity": "capacity, warehouse capacity",
    "item.deterioration": "deterioration, spoilage, decay, shrinkage",
}
_CARRY = ("", "none", "carry", "ignore")
_OUR_RESULTS = {"status", "cycle_time", "order_quantity", "case", "message"}
# It marks the key of a column of claimed results.
CLAIM = "claimed "
_WITH_UNIT = re.compile(
    r"(.+?)\s*(?:\([^()]*\)|\[[^\[\]]*\]|%|,? (?:in )?(?:days|weeks|months|years|percent))", re.DOTALL
)


@dataclass
class Column:
    place: int
    # In the output: its key if it has one and is not mapped, and otherwise its own name.
    name: str
    key: str | None = None
    likely: str | None = None


def _plain(heading: str) -> str:
    return units.tidy(heading)


class Headings:
    """`own` holds the keys of the instance's parameters and of those that an extension adds, by their names.

    In a table that is checked, it also holds those of the claims, and the symbols of keys.
    """

    def __init__(self, mapping: Mapping[str, str], own: Mapping[str, str], models: Sequence[str]) -> None:
        self._own, self._problems = own, list[str]()
        self.has_claims = any(key.startswith(CLAIM) for key in own.values())
        self._values = {
            "model": models,
            "decision": ("joint", "independent", "negotiated", "stackelberg", "nash"),
            "format": ("1", "1.0"),
        }
        self._given = {_plain(str(heading)): str(heading) for heading in mapping}
        self._mapping: dict[str, str | None] = {}
        for heading, key in mapping.items():
            is_carried = key is None or _plain(str(key)) in _CARRY
            self._mapping[_plain(str(heading))] = found = None if is_carried else own.get(key) or self._named_key(key)
            if not is_carried and found is None:
                self._problems.append(
                    f'--map "{heading}={key}": there is no such key; the nearest is {self._nearest(key)}'
                )

    def _named_key(self, cell: Any) -> str | None:
        if not isinstance(cell, str) or len(cell) > 200 or not keys.is_key(cell) or keys.is_table(cell):
            return None
        key = keys.dotted(keys.split(cell))
        if key.startswith("parameters."):
            return key if key in self._own.values() else self._own.get(key.removeprefix("parameters."))
        # In a sheet, "Discount rate" is more often a trade discount.
        return None if key == "discount_rate" and "_" not in cell else key

    def _nearest(self, heading: str, cutoff: float = 0.0) -> str | None:
        if heading.strip().lower().startswith("parameters.") and self._own:
            return "parameters." + difflib.get_close_matches(heading.partition(".")[2], self._own, 1, 0)[0]
        close = keys.nearest(heading, cutoff)
        return close and next(
            (one for one in (close, *keys.all_keys()) if one.startswith(close) and not keys.is_table(one)), None
        )

    def _key(self, cell: Any) -> str | None:
        if isinstance(cell, str) and len(cell) <= 200 and _plain(cell) in self._mapping:
            return self._mapping[_plain(cell)]
        if not isinstance(cell, str) or len(cell) > 200:
            return None
        if found := self._own.get(cell) or self._named_key(cell):
            return found
        # In print, a symbol has a star for its optimum, and may be typeset.
        plain = re.sub(r"\^?[*∗†‡]|[$\\{}]", "", cell).strip() if self.has_claims else cell
        if found := self._own.get(plain_letters(plain)):
            return found
        with_unit = _WITH_UNIT.fullmatch(plain)
        return self._key(with_unit[1]) if with_unit and not plain.endswith("(given)") else None

    def likely(self, heading: str) -> str | None:
        words = " ".join(re.sub(r"\(.*?\)|\[.*?\]|[\W_]", " ", _plain(heading[:80])).split())
        called = {name: key for key, names in _CALLED.items() for name in names.split(", ")}
        for key, entry in glossary.KEYS.items():
            if keys.quantity_of(key) and "NAME" not in key:
                for name in (
                    key.rpartition(".")[2].replace("_", " "),
                    key.replace("_", " ").replace(".", " "),
                    entry.meaning.lower(),
                ):
                    called.setdefault(name, key)
        close = difflib.get_close_matches(words, called, 1, 0.85)
        return called[close[0]] if close else None

    def score(self, line: Sequence[Any]) -> tuple[int, ...]:
        """How much the line looks like the header: by its keys, its near-keys, and its number of texts."""
        texts = [cell.strip() for cell in line[:1000] if isinstance(cell, str) and 0 < len(cell) <= 200]
        found = [key for cell in texts if (key := self._key(cell))]
        dotted = sum("." in cell and keys.split(cell)[0] in keys.all_keys() for cell in texts)
        return (
            sum(1 + (key not in self._values) for key in found),
            dotted,
            sum(not re.search(r"\d", cell) for cell in texts),
        )

    def _is_mistyped(self, heading: str) -> bool:
        path = keys.split(heading[:200])
        is_dotted = len(path) > 1 and all(part != "" for part in path)
        return is_dotted and (path[0] in keys.all_keys() or self._nearest(heading, 0.84) is not None)

    def columns(self, header: Sequence[Any], body: Sequence[Sequence[Any]]) -> tuple[list[Column], list[str]]:
        """The columns, and those of an earlier run's results, which are dropped. Every problem comes in one error."""
        problems, found, earlier = list(self._problems), list[Column](), list[str]()
        headings = [str(cell) for cell in header]
        is_our_output = set(headings) >= _OUR_RESULTS and not self.has_claims
        results = (
            range(len(headings) - 1 - headings[::-1].index("status"), len(headings) - headings[::-1].index("message"))
            if is_our_output
            else ()
        )
        for place, cell in enumerate(header):
            cells = [line[place] for line in body if place < len(line) and line[place] is not None]
            heading, key = f"column {place + 1}" if cell is None else str(cell), self._key(cell)
            is_mapped = _plain(heading) in self._mapping
            if place in results and not is_mapped:
                earlier.append(heading)
                continue
            if cell is None and not cells:
                continue
            # A product's model or format is no key of ours, and its cells show that.
            if (
                key in self._values
                and not is_mapped
                and cells
                and not (all if key == "format" else any)(plain_name(str(one)) in self._values[key] for one in cells)
            ):
                key = None
            if key is None and not is_mapped and self._is_mistyped(heading):
                problems.append(
                    f'the column "{heading[:80]}" looks like a mistyped key; name it {self._nearest(heading)}, '
                    f'or carry it with --map "{heading[:80]}=none"'
                )
            if key and (twin := next((one for one in found if one.key == key), None)):
                problems.append(
                    f"columns {twin.place + 1} and {place + 1} both give {key.removeprefix(CLAIM)}; remove one"
                )
            found.append(
                Column(
                    place,
                    heading if not key or key.startswith(CLAIM) else key,
                    key,
                    None if key or is_mapped else self.likely(heading),
                )
            )
        present = {_plain(heading) for heading in headings}
        problems += [
            f'--map names the column "{given}", which is not among {", ".join(headings)[:300]}'
            for plain, given in self._given.items()
            if plain not in present
        ]
        if not problems and not any(column.key for column in found):
            problems.append(
                "no column is named by a key, such as demand.base; rename them, or say which is which with --map"
            )
            problems += [
                f'"{one.name[:80]}": '
                + (
                    f'probably --map "{one.name[:80]}={one.likely}"'
                    if one.likely
                    else "no likely key, so it would be carried along"
                )
                for one in found[:60]
            ]
        if problems:
            raise InputError(
                "\n  ".join(problems if len(problems) == 1 else ["its columns cannot be used as they are:", *problems])
            )
        return found, earlier
