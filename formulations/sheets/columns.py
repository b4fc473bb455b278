"""Which column is which key, and which is only carried along."""

import difflib
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from formulations.errors import InputError
from formulations.instance import glossary, keys, units
from formulations.instance.parser import plain_letters
from formulations.instance.schema import plain_name
from formulations.sheets import typeset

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
# That of a column of claimed changes in a result, from its value in the base.
CHANGE_IN = CLAIM + "change in "
# The keys of the columns of a table in which each row names the parameter that it changes.
PARAMETER, VALUE, CHANGE = BLOCK_KEYS = ("the row's parameter", "the parameter's value", "the parameter's change")
_BLOCK_WORDS = {
    PARAMETER: re.compile(
        r"(?:(?:chang\w+|vary\w+|varied|model|input|system|inventory|key|cost) )*(?:param\w*|factors?)(?: \w+)?"
    ),
    VALUE: re.compile(
        r"(?:(?:param\w*|new|changed|changing|its) )?(?:values?|levels?|settings?)(?: of(?: the)? param\w*)?"
    ),
    CHANGE: re.compile(
        r"(?:(?:percent\w*|relative|param\w*|of) )*(?:changes?|variations?|deviations?)"
        r"(?: (?:in|of)(?: the)? (?:param\w*|values?)(?: values?)?)?"
    ),
}
_WITH_UNIT = re.compile(
    r"(.+?)\s*(?:\([^()]*\)|\[[^\[\]]*\]|%|,? (?:in )?(?i:days|weeks|months|years|percent))", re.DOTALL
)
_IDENTIFIER = re.compile(
    r"(?:(?:s|sl|sr|serial|row|item|product|case|example|problem|test|part|article) ?)?"
    r"(?:no|nr|num|number|id|code|name)"
    r"|row|items?|products?|sku|index|cases?|examples?|ex|scenarios?|models?|problems?|instances?|sets?|runs?|tests?|"
    r"experiments?|trials?|labels?|date|unnamed 0|"
)


@dataclass
class SheetColumn:
    place: int
    # In the output: its key if it has one and is not mapped, and otherwise its own name.
    name: str
    key: str | None = None
    likely: str | None = None
    # Whether its cells, though it has no key, are known to be no figures to check.
    is_label: bool = False


def _plain(heading: str) -> str:
    return units.tidy(typeset.plain(heading))


def words_of(heading: str) -> str:
    """In lower case, without signs."""
    return " ".join(re.sub(r"[\W_]", " ", _plain(heading)).split())


def forms_of(heading: str) -> Iterator[str]:
    """As it stands, and then with ever less: without markup, stars and footnote marks, and without each unit."""
    yield heading
    text = re.sub(r"\^?[*∗⋆†‡]|(?<![^\s)])\^[a-z]$|[ᵃᵇᶜᵈᵉ]$|[{}]", "", typeset.plain(heading)).strip()
    text = plain_letters(re.sub("(?<![₀-₉_])(?=[₀-₉])", "_", text)).replace("'", "′").replace("ϑ", "θ")
    yield text
    while (with_unit := _WITH_UNIT.fullmatch(text)) and not text.endswith("(given)"):
        yield (text := with_unit[1])


class Headings:
    """`users_names` has the keys of the instance's parameters, and of those that an extension adds, by name.

    `value_of` gives a key's number in the instance.
    """

    # Whether the table holds claims, and so is read by the habits of print.
    has_claims = False

    def __init__(
        self,
        mapping: Mapping[str, str],
        users_names: Mapping[str, str],
        models: Sequence[str],
        value_of: Callable[[str], float | None],
    ) -> None:
        self._own, self._mapped, self.value_of = users_names, mapping, value_of
        self._values = {
            "model": models,
            "decision": ("joint", "independent", "negotiated", "stackelberg", "nash"),
            "format": ("1", "1.0"),
        }
        self._targets = {self._spelling(str(heading)): target for heading, target in mapping.items()}
        # The spellings among those that the table has been seen to use.
        self._met: set[str] = set()

    def _spelling(self, heading: str) -> str:
        """The same for headings that a mapping does not tell apart."""
        return _plain(heading)

    def adapt_to(self, texts: Iterable[str]) -> list[str]:
        """Settle what depends on the table as a whole, and return notes on that."""
        return []

    def implied_units(self, stated: Mapping[str, str], names: Mapping[str, str]) -> dict[str, str]:
        """The units of columns that state none, from those of the others. Both go by the columns' keys."""
        return {}

    def _mapped_as(self, heading: str) -> str | None:
        """The spelling under which the mapping has it."""
        return next(
            (spelling for form in forms_of(heading) if (spelling := self._spelling(form)) in self._targets), None
        )

    def target_of(self, heading: Any) -> str:
        """What the mapping says of it, which may include a unit."""
        spelling = self._mapped_as(heading) if isinstance(heading, str) and len(heading) <= 200 else None
        return "" if spelling is None else str(self._targets[spelling])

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
            (key for key in (close, *keys.all_keys()) if key.startswith(close) and not keys.is_table(key)), None
        )

    def _is_carried(self, target: Any) -> bool:
        return target is None or _plain(str(target)) in _CARRY

    def _placed(self, heading: str, as_input: bool) -> str | None:
        """Without the mapping."""
        return next((key for form in forms_of(heading) if (key := self._own.get(form) or self._named_key(form))), None)

    def key(self, cell: Any, as_input: bool = False) -> str | None:
        """With `as_input`, the cell is known to name something that is given, and no result."""
        if not isinstance(cell, str) or len(cell) > 200:
            return None
        if (spelling := self._mapped_as(cell)) is None:
            return self._placed(cell, as_input)
        self._met.add(spelling)
        target = self._targets[spelling]
        return None if self._is_carried(target) else self._placed(target, as_input)

    def block_key(self, cell: Any) -> str | None:
        if not isinstance(cell, str) or len(cell) > 200 or self._mapped_as(cell) is not None:
            return None
        words = words_of(re.sub(r"\((?:in )?(?:%|percent\w*|fraction)\)", "", typeset.plain(cell)))
        words = words or ("change" if "%" in cell else "")
        return next((key for key, pattern in _BLOCK_WORDS.items() if pattern.fullmatch(words)), None)

    def kind_of(self, heading: str) -> str | None:
        key = self.key(heading) or self.block_key(heading)
        if key is None and (members := self.members(heading)):
            key = self.key(members[0])
        return key and ("result" if key.startswith(CLAIM) else "input")

    def members(self, heading: Any) -> list[str]:
        """The headings in a tuple such as "(M_1, M_2) days", if any of them can be placed."""
        found = isinstance(heading, str) and re.fullmatch(r"\(([^()]+[,;][^()]+)\)(.{0,30})", typeset.plain(heading))
        members = [member.strip() + found[2] for member in re.split("[,;]", found[1])] if found else []
        return members if any(map(self.key, members)) and self._mapped_as(heading) is None else []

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
        if texts and typeset.CAPTION.match(texts[0]):
            return 0, 0, 0
        found = [key for cell in texts for text in self.members(cell) or [cell] if (key := self.key(text))]
        found += [] if found and not self.has_claims else [key for cell in texts if (key := self.block_key(cell))]
        dotted = sum("." in cell and keys.split(cell)[0] in keys.all_keys() for cell in texts)
        return (
            sum(1 if key in self._values or key in BLOCK_KEYS else 2 for key in found),
            dotted,
            sum(not re.search(r"\d", cell) for cell in texts),
        )

    def _is_mistyped(self, heading: str) -> bool:
        path = keys.split(heading[:200])
        is_dotted = len(path) > 1 and all(part != "" for part in path)
        return is_dotted and (path[0] in keys.all_keys() or self._nearest(heading, 0.84) is not None)

    def columns(self, header: Sequence[Any], body: Sequence[Sequence[Any]]) -> tuple[list[SheetColumn], list[str]]:
        """The columns, and those of an earlier run's results, which are dropped. Every problem comes in one error."""
        found, earlier = list[SheetColumn](), list[str]()
        problems = [
            f'--map "{heading}={target}": there is no such key; the nearest is {self._nearest(target)}'
            for heading, target in self._mapped.items()
            if not self._is_carried(target) and self._placed(target, False) is None
        ]
        headings = [str(cell) for cell in header]
        is_our_output = set(headings) >= _OUR_RESULTS and not self.has_claims
        results = (
            range(len(headings) - 1 - headings[::-1].index("status"), len(headings) - headings[::-1].index("message"))
            if is_our_output
            else ()
        )
        for place, cell in enumerate(header):
            cells = [line[place] for line in body if place < len(line) and line[place] is not None]
            heading, key = f"column {place + 1}" if cell is None else str(cell), self.key(cell)
            is_mapped = self._mapped_as(heading) is not None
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
                and not (all if key == "format" else any)(plain_name(str(cell)) in self._values[key] for cell in cells)
            ):
                key = None
            if key is None and not is_mapped and self._is_mistyped(heading):
                problems.append(
                    f'the column "{heading[:80]}" looks like a mistyped key; name it {self._nearest(heading)}, '
                    f'or carry it with --map "{heading[:80]}=none"'
                )
            if key and (twin := next((column for column in found if column.key == key), None)):
                problems.append(
                    f"columns {twin.place + 1} and {place + 1} both give {key.removeprefix(CLAIM)}; remove one"
                    + (", or set it aside with --ignore" if self.has_claims else "")
                )
            found.append(
                SheetColumn(
                    place,
                    heading if not key or key.startswith(CLAIM) else key,
                    key,
                    None if key or is_mapped else self.likely(heading),
                    is_mapped or _is_identifier(cell, cells),
                )
            )
        if self.has_claims or not any(column.key for column in found):
            self._place_blocks(found, body)
        problems += [
            f'{"--ignore or " if self.has_claims else ""}--map names the column "{given}", '
            f"which is not among {', '.join(headings)[:300]}"
            for given in self._mapped
            if self._spelling(str(given)) not in self._met
        ]
        if not problems and not any(column.key for column in found):
            problems.append(
                "no column is named by a key, such as demand.base; rename them, or say which is which with --map"
            )
            problems += [
                f'"{column.name[:80]}": '
                + (
                    f'probably --map "{column.name[:80]}={column.likely}"'
                    if column.likely
                    else "no likely key, so it would be carried along"
                )
                for column in found[:60]
            ]
        if problems:
            raise InputError(
                "\n  ".join(problems if len(problems) == 1 else ["its columns cannot be used as they are:", *problems])
            )
        return found, earlier

    def _place_blocks(self, columns: list[SheetColumn], body: Sequence[Sequence[Any]]) -> None:
        """Find the columns of a table in which each row names the parameter that it changes."""
        placed: dict[str, SheetColumn] = {}
        for column in (column for column in columns if not column.key and self._mapped_as(column.name) is None):
            names = [line[column.place] for line in body if column.place < len(line) and line[column.place] is not None]
            known = [
                self.key(name, as_input=True) for name in names if isinstance(name, str) and not typeset.is_figure(name)
            ]
            names_inputs = bool(names) and 2 * sum(map(bool, known)) > len(names)
            if key := self.block_key(column.name) or (PARAMETER if names_inputs else None):
                placed.setdefault(key, column)
        for key, column in placed.items() if PARAMETER in placed and len(placed) > 1 else ():
            column.key, column.likely = key, None


def _is_identifier(heading: Any, cells: Sequence[Any]) -> bool:
    """Whether the column only names or numbers its rows. A figure with decimals does neither."""
    if any(typeset.is_figure(cell) and re.search(r"\d[.,]\d*[1-9]\d*$", str(cell)) for cell in cells):
        return False
    if heading is None:
        return [str(cell).removesuffix(".0").rstrip(".") for cell in cells] == [str(at + 1) for at in range(len(cells))]
    words = words_of(str(heading))
    return _IDENTIFIER.fullmatch(words) is not None and (bool(words) or "#" in str(heading))
