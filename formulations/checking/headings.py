"""What a printed table's headings stand for: by the instance's notation first, and then by the field's habits."""

import functools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping

from formulations.checking.results import DEMAND, RUN_QUANTITY, claimable, noted_symbols, one_member, spellings
from formulations.errors import InputError
from formulations.instance import glossary, keys, structure
from formulations.instance.schema import Instance
from formulations.papers import registry
from formulations.result import CYCLES
from formulations.sheets import typeset
from formulations.sheets.columns import CHANGE_IN, CLAIM, Headings, forms_of, words_of
from formulations.studies.batches import number_reader, parameter_names

_OPTIMAL = re.compile(
    r"^(?:the )?(?:optimal|optimum|opt\.?|best|economic|max(?:imum|\.)?|min(?:imum|\.)?)(?: values?(?: of)?)? +(?=\S)"
    r"|(?<=\S)(?:[ _^]opt|\^o)$|,? (?:per (?:year|annum|unit time))$",
    re.IGNORECASE,
)
_PARTIES = {
    "buyer": "buyer|retailer|purchaser",
    "vendor": "vendor|supplier|manufacturer|seller|producer|wholesaler",
    "joint": "joint|channel|integrated|system|supply chain|chain|combined",
}
_FILLING = re.compile(r"\b(?:s|of|the|for|total|annual|average|yearly|net|relevant|variable|expected|inventory)\b")
_SIDES = {"profit": r"profits?", "cost": r"costs?"}
# A party's letter before, within or after a total: TBP, TPB, JTP, TC_v, Π_r.
_TOTAL = re.compile(
    r"(?P<before>[jbrvsm]?)(?:e?a?t(?P<within>[jbrvs]?)a?(?P<side>[pc])u?t?|(?P<pi>π|pi))_?(?P<after>sc|[jbrvsm]?)"
)
_LETTERS = {"b": "buyer", "r": "buyer", "v": "vendor", "s": "vendor", "m": "vendor"}
_RESULTS = {
    "cycle_time": r"(?:replenishment |order(?:ing)? |inventory )?cycle(?: time| length)?"
    r"|replenishment (?:time|interval|period)",
    "order_quantity": r"(?:order(?:ing)?|purchase|replenishment) (?:quantity|qty|size)|lot size|quantity|eoq",
    "price": r"(?:unit )?(?:selling |sales? |retail )?price",
    "shipments": r"(?:(?:number|no) of )?(?:shipments|deliveries)",
    "pay_within": r"(?:time (?:for|of) payment|payment (?:time|date)|(?:trade )?credit (?:period|time))",
}
_CHANGE = r"(?:(?:percent(?:age)?|relative) |% ?)*(?:changes?|variation|gain|increase|improvement)"
_CHANGES = (
    re.compile(rf"(?P<what>profit|cost) {_CHANGE} ?(?:\(.{{1,9}}\)|%)? ?(?:\^[a-z] )?(?P<of>.*)", re.IGNORECASE),
    re.compile(
        rf"(?P<what>)(?:{_CHANGE} ?(?:\(.{{1,9}}\)|%)?(?: ?\b(?:in|of)\b)?|%? ?[Δ∆]) ?(?P<of>.+)", re.IGNORECASE
    ),
    re.compile(rf"(?P<what>)(?P<of>.+?)[ _,(]+{_CHANGE}\)?", re.IGNORECASE),
)
_OPTION = re.compile(r"\b([Mdq])_?(\d{1,2})\b")
_CREDIT = "terms.options.0.pay_within"


class PrintedHeadings(Headings):
    has_claims = True

    def __init__(self, instance: Instance, added: Mapping[str, float], mapping: Mapping[str, str]) -> None:
        self._instance, self._results = instance, claimable(instance)
        self._parameters, self._words = parameter_names(instance, added), glossary.Glossary.of(instance)
        self._form = structure.split(one_member(instance), lean=False)[0]
        self._first_option = 0
        super().__init__(mapping, self._names(), registry.model_names(), number_reader(instance, added))
        self._placed = functools.cache(self._placed)  # type: ignore[method-assign]

    def _names(self) -> dict[str, str]:
        """The key of each name and symbol. Later ones hide earlier ones."""
        words, given = self._words, [*self._form.keys, *self._form.formulas.trees]
        given = [key for key in given if keys.is_key(key) and not key.startswith(("definitions.", *keys.TERM_TABLES))]
        symbols = {
            key: self._symbol(key, entry.symbol) for key in given if (entry := words.entry(key)) and entry.symbol
        }
        self._inputs = {spelling: key for key, symbol in symbols.items() for spelling in spellings(symbol)}
        found = self._inputs | {spelling: CLAIM + column for spelling, column in self._results.items()}
        if len(self._instance.terms.options) == 1 and self._form.formulas.is_constant(self._form.node(_CREDIT)):
            # The offer leaves nothing to choose.
            found |= {
                spelling: _CREDIT for spelling, column in self._results.items() if column == "pay_within" != spelling
            }
        found |= {symbol: key for key in given if key != "buyer.price" for symbol in noted_symbols(words, key)}
        found |= {
            spelling: key
            for key, symbol in symbols.items()
            if key.startswith("parameters.")
            for spelling in spellings(symbol)
        }
        return found | self._parameters

    def _symbol(self, key: str, symbol: str) -> str:
        option = (
            _OPTION.fullmatch(symbol)
            if key.startswith("terms.options.") and not noted_symbols(self._words, key)
            else None
        )
        return f"{option[1]}_{int(option[2]) + self._first_option}" if option else symbol

    def adapt_to(self, texts: Iterable[str]) -> list[str]:
        count = len(self._instance.terms.options)
        found = [match for text in texts for match in _OPTION.finditer(_bare(text)) if not self._is_users(match[0])]
        numbers = {int(match[2]) for match in found if match[1] == "M"}
        if count < 2 or count not in numbers or 0 in numbers:
            return []
        self._first_option = 1
        self._own = self._names()
        self._placed.cache_clear()  # type: ignore[attr-defined]
        return [f"M_1 to M_{count} count the payment options from 1."]

    def _is_users(self, symbol: str) -> bool:
        return not self._own.get(symbol, "terms.options.").startswith("terms.options.")

    def implied_units(self, stated: Mapping[str, str], names: Mapping[str, str]) -> dict[str, str]:
        """The period that is chosen is in the unit of those that are offered."""
        offered = {unit for key, unit in stated.items() if key.endswith(".pay_within")}
        chosen = CLAIM + "pay_within"
        is_open = chosen in names and chosen not in stated and not re.search(r"year|pay_within", names[chosen], re.I)
        return {chosen: offered.pop()} if is_open and len(offered) == 1 else {}

    def _spelling(self, heading: str) -> str:
        """A paper's m is not its M."""
        text = " ".join(typeset.plain(heading).split())
        return (
            glossary.in_ascii(text).replace("_", "")
            if len(text) <= 3
            else glossary.in_ascii(text).replace("_", "").casefold()
        )

    def _placed(self, heading: str, as_input: bool) -> str | None:
        if not as_input and heading not in self._own and (changed := self._change_in(heading)):
            return CHANGE_IN + changed
        forms = list(dict.fromkeys(spelling for form in forms_of(heading) for spelling in _without_optimal(form)))
        readers: tuple[Callable[[str], str | None], ...] = (self._exactly, self._by_habit, self._in_any_case)
        key = next((key for read in readers for form in forms if (key := read(form))), None)
        if as_input and key and key.startswith(CLAIM):
            given = {"price": "buyer.price", "unit_price": "terms.unit_price", "pay_within": _CREDIT}
            is_plain = key != CLAIM + "pay_within" or len(self._instance.terms.options) == 1
            return given.get(key.removeprefix(CLAIM)) if is_plain else None
        return key

    def _exactly(self, form: str) -> str | None:
        if re.fullmatch(r"[DR] ?\(p\)", form) and DEMAND in self._results:
            return CLAIM + DEMAND
        return self._own.get(form) or self._named_key(form)

    def _in_any_case(self, form: str) -> str | None:
        """Of our own symbols for inputs, such as a and A_b, the case is all that tells them from a paper's."""
        folded = form.casefold()
        names = (
            key for key in self._own if key not in self._inputs or self._own[key].startswith((CLAIM, "parameters."))
        )
        readings = {self._own[name]: name for name in names if name.casefold() == folded}
        if len(form) == 1 and any(key in (CLAIM + "pay_within", _CREDIT, CLAIM + "unit_price") for key in readings):
            # m counts shipments in many papers, and W is a store's capacity.
            return None
        if len(readings) > 1:
            first, second = list(readings.values())[:2]
            raise InputError(
                f'the heading "{form}" could be {first} or {second}; say which with --map "{form}={first}"'
            )
        return next(iter(readings), None) or self._named_key(folded)

    def _by_habit(self, form: str) -> str | None:
        words = words_of(form)
        if words == "cycle" and CYCLES in self._results:
            # Over a horizon, it numbers the cycles.
            return None
        column = next((column for column, pattern in _RESULTS.items() if re.fullmatch(pattern, words)), None)
        if column == "pay_within" or form in ("M_i", "M_j"):
            return self._own.get("credit period")
        column = column or (RUN_QUANTITY if form.replace(" ", "") == "nQ" else None) or self._total(form, words)
        if column not in self._results.values():
            return self._with_its_meaning(form)
        return CLAIM + str(column)

    def _with_its_meaning(self, form: str) -> str | None:
        """As in "Cycle time T" or "Q Quantity". The words and the symbol must say the same."""
        for words, _, symbol in (form.rpartition(" "), form.partition(" ")[::-1]):
            if words and (key := self._own.get(symbol.rstrip(",:"))) and key == self._placed(words.rstrip(",:"), False):
                return key
        return None

    def _total(self, form: str, words: str) -> str | None:
        """A profit or a cost, and whose it is."""
        goal = self._instance.objective or "profit"
        if total := _TOTAL.fullmatch(form.casefold()):
            side = "cost" if total["side"] == "c" else "profit"
            # The R and the V of TRC and TVC stand for relevant and variable.
            letters = (
                total["before"]
                + total["after"]
                + ((total["within"] or "") if side == "profit" or total["within"] not in "rv" else "")
            )
            parties = [_LETTERS.get(letters, "joint")] if len(letters) <= 1 or letters == "sc" else []
        else:
            parties = [party for party, names in _PARTIES.items() if re.search(rf"\b(?:{names})\b", words)]
            sides = [side for side, names in _SIDES.items() if re.search(rf"\b(?:{names})\b", words)]
            rest = re.sub(rf"\b(?:{'|'.join([*_PARTIES.values(), *_SIDES.values()])})\b", "", _FILLING.sub("", words))
            if rest.strip() or len(sides) > 1 or not (parties or sides):
                return None
            side, parties = (sides or [goal])[0], parties or ["joint"]
        return f"{parties[0]}_{side}" if len(parties) == 1 else None

    def _change_in(self, heading: str) -> str | None:
        text = re.sub(r"\^?[*∗]|[{}]", "", typeset.plain(heading)).strip()
        for found in (
            found for form in (text, *forms_of(text)) for pattern in _CHANGES if (found := pattern.fullmatch(form))
        ):
            key = self._placed(f"{found['of']} {found['what']}".strip(), False) if found["of"] != text else None
            if key and key.startswith(CLAIM) and not key.startswith(CHANGE_IN):
                return key.removeprefix(CLAIM)
        return None

    def likely(self, heading: str) -> str | None:
        """A result with a case's number, as T_2, need not be the optimum, so it is only suggested."""
        stem = re.sub(r"_?\d+$", "", list(forms_of(heading))[-1])
        key = self._own.get(stem, "")
        return key.removeprefix(CLAIM) if key.startswith(CLAIM) else super().likely(heading)

    def period_named(self, cell: object) -> str | None:
        """The key of the credit period that a cell such as M_2 names."""
        key = self._own.get(_bare(cell)) if isinstance(cell, str) else None
        return key if key and not key.startswith(CLAIM) else None

    def other_readings(self, heading: str) -> list[str]:
        """What else the heading could mean, as targets for a mapping."""
        key = self.key(heading) or ""
        column, others = key.removeprefix(CLAIM), list[str]()
        party, _, side = column.partition("_")
        if side in _SIDES and self._instance.vendor and heading != column:
            others += [f"{other}_{side}" for other in _PARTIES if other != party]
        if column == "price" and self._instance.buyer.price is not None:
            others.append("buyer.price")
        if column == "unit_price":
            others.append("terms.unit_price")
        if (option := re.fullmatch(r"terms\.options\.([1-9]\d*)\.(\w+)", key)) and heading != key:
            others.append(f"terms.options.{int(option[1]) - 1}.{option[2]}")
        is_time = column.endswith(("_time", "pay_within", "customer_credit"))
        if is_time and not re.search(r"day|week|month|year", heading + self.target_of(heading), re.I):
            others += [f"{column} ({unit}s)" for unit in ("day", "week", "month") if unit != self._instance.time_unit]
        return others


def _bare(text: str) -> str:
    return re.sub(r"[{}]", "", typeset.plain(text))


def _without_optimal(form: str) -> Iterator[str]:
    yield form
    yield _OPTIMAL.sub("", form)
