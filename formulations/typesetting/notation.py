"""The symbols of a report: the statement's, and those of what a user's code has added."""

import re
import string
from collections.abc import Mapping

from formulations.instance import keys
from formulations.instance.formula import short_name
from formulations.instance.glossary import Entry, Glossary
from formulations.instance.names import POLICY_NAMES
from formulations.instance.schema import Instance
from formulations.statement import notation
from formulations.statement.core import Statement
from formulations.tables.markup import SUBSCRIPTS

_OF_INTEGRATION = {"u": "uτxξ", "v": "vyζ", "s": "szω"}
_LIMITS = {"demand_lasts": "demand that is not negative", "decay_lasts": "decay that is not negative"}


class ReportNotation(notation.Notation):
    """`added` describes the components that a user's code has added, by the names that formulas give them."""

    def __init__(self, instance: Instance, statement: Statement, added: Mapping[str, Entry]) -> None:
        self._added, self._has_customer_credit = added, bool(instance.buyer.customer_credit)
        super().__init__(instance, statement)

    def entry(self, quantity: str, usual: Entry | None = None) -> Entry:
        if quantity in _OF_INTEGRATION and quantity not in self.entries:
            letter = self.free_letter(_OF_INTEGRATION[quantity])
            usual = Entry("A time in the cycle, as a variable of integration", letter, "years")
            if self._structure.formulas.laws:
                # It may run over the outcomes of a random quantity.
                usual = Entry("A variable of integration", letter, "")
        return super().entry(quantity, usual or self._added.get(quantity))

    def free_letter(self, letters: str) -> str:
        """The first that no symbol begins with."""
        for key in (*self._structure.keys, *self._statement.all_terms()):
            self.entry(key)
        taken = {entry.symbol.partition("_")[0] for entry in self.entries.values()}
        return next((letter for letter in letters if letter not in taken), letters[-1])

    def varies(self, quantity: str) -> bool:
        statement = self._statement
        tree = statement.cycle.demand if self.same(quantity) == "R" else self._structure.formulas.trees.get(quantity)
        is_a_stock = quantity == "I" or quantity in statement.stocks or quantity in statement.of_one_cycle.stocks
        return is_a_stock or (tree is not None and bool(tree.moving))

    def case_in_words(self, case: str) -> str:
        """A result's `case`, with these symbols in place of its fixed ones."""
        statement, own_names = self._statement, self._structure.formulas.own_names
        ours = {
            alternative.words
            for choice in statement.choices
            if "constraints." not in choice.path
            for alternative in choice.alternatives
            if isinstance(alternative.words, str)
        }
        ours |= {words for pair in statement.sides.values() for words in pair or ()}
        letters = {"M": "pay_within", "N": "buyer.customer_credit", "t1": "stock_out_time", "T": "T", "Q": "Q"}
        known = {**{key: key for key in (*POLICY_NAMES, *self._structure.keys)}, **own_names}

        def rewritten(part: str) -> str:
            names = letters if part in ours else known
            if part in ours and not self._has_customer_credit:
                part = part.replace(" − N", "").replace("M ≤ N", "M = 0")
            return re.sub(
                r"[^\W\d][\w.]*",
                lambda word: _in_running_text(self.symbol(names[word[0]])) if word[0] in names else word[0],
                part,
            )

        return "; ".join(map(rewritten, case.split("; ")))

    def without_keys(self, text: str) -> str:
        """A message with each dotted key in words."""

        def meaning(match: re.Match[str]) -> str:
            key, end = match[0], ""
            if key.startswith(("bounds.", "terms.options.")) and key.count(".") > 1 and not keys.is_key(key):
                key, _, end = key.rpartition(".")
            if key.startswith(keys.OWN_TABLES) and not key.startswith(keys.TERM_TABLES):
                return key.split(".")[1]
            if key.startswith(keys.TERM_TABLES):
                return "the " + _lowered(self.entry(key).meaning)
            entry = Glossary().entry(
                {"min_order": f"{key}.min_order", "below_next_tier": f"{key}.min_order"}.get(end, key)
            )
            if end == "below_next_tier":
                return "the upper end of the tier"
            return match[0] if entry is None else "the " + _lowered(entry.meaning)

        tables = "|".join(key for key in keys.all_keys() if "." not in key)
        text = re.sub(
            rf"\b(?:{tables})(?:\.\w+)+|\b(?:cycle_time|order_quantity|stock_out_time|discount_rate)\b", meaning, text
        )
        return re.sub(r"(^|\. )the ", r"\1The ", re.sub("|".join(_LIMITS), lambda match: _LIMITS[match[0]], text))

    def limit_in_words(self, limit: str) -> str:
        limited, _, end = limit.rpartition(".")
        if end in ("low", "high") and not limit.startswith("constraints."):
            limited = limited.removeprefix("bounds.")
            limited = next((short for short, column in POLICY_NAMES.items() if column == limited), limited)
            what = (
                _lowered(self.entry(limited).meaning) if limited in self._statement.decisions else short_name(limited)
            )
            article = "the " if limited in self._statement.notation else ""
            return f"the {'lower' if end == 'low' else 'upper'} bound of {article}{what}"
        return (
            limit.removeprefix("constraints.").replace("_", " ")
            if limit.startswith("constraints.")
            else _lowered(self.without_keys(limit))
        )


def _in_running_text(symbol: str) -> str:
    letter, _, subscript = symbol.partition("_")
    return letter + subscript.translate(str.maketrans(string.digits, SUBSCRIPTS))


def _lowered(words: str) -> str:
    return words[:1].lower() + words[1:]
