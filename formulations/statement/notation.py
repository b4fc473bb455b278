"""The symbol, meaning and unit of each name in a statement. Where two would share a symbol, the user's keeps it."""

from formulations.instance import glossary
from formulations.instance.formula import short_name
from formulations.instance.glossary import Entry, Glossary, notation_key, own_symbol
from formulations.instance.keys import OWN_TABLES
from formulations.instance.laws import LAWS
from formulations.instance.names import BUILT_IN_TERMS, POLICY_NAMES
from formulations.instance.schema import Instance
from formulations.result.screen import term_in_words
from formulations.statement.core import Statement

_PERIOD = "terms.options.0.pay_within"
PRIME = "′"
_IN_TIME = {
    "t": Entry("Time since the cycle began", "t", "years"),
    "I": Entry("Stock on hand", "I", "items"),
    "R": Entry("Demand rate", "R", "items/year"),
}
_TERM_SYMBOLS = {
    "buyer.income": "SR IE",
    "buyer.costs": "PC FC OC HC IC BC LC",
    "vendor.income": "SR EP",
    "vendor.costs": "PC SC OC HC CC",
}
_USERS_TABLES = {
    "parameters": "Constant",
    "variables": "Decision",
    "definitions": "Quantity",
    "stocks": "A stock",
    "random": "Random quantity",
}
# A symbol cannot be broken across lines, so a longer name is cut. Its meaning gives it in full.
_LONGEST_SYMBOL = 18


class Notation:
    def __init__(self, instance: Instance, statement: Statement) -> None:
        self._statement, self._structure, self._glossary = statement, statement.structure, Glossary.of(instance)
        self.entries: dict[str, Entry] = {}
        self._has_one_option = len(instance.terms.options) == 1
        structure = statement.structure
        names = [
            *structure.formulas.own_names.values(),
            *statement.decisions.keys() & POLICY_NAMES.keys(),
            "t",
            "I",
            "R",
        ]
        names += [
            *structure.keys,
            *structure.formulas.trees,
            *statement.of_one_cycle.stocks,
            *statement.stocks,
            *statement.formulas,
            *statement.decisions,
        ]
        noted = [
            named for named in names if "symbol" in self._glossary.notation.get(notation_key(self.same(named)), {})
        ]
        users = sorted(
            structure.formulas.own_names.values(),
            key=lambda quantity: own_symbol(short_name(quantity)) != short_name(quantity),
        )
        for key in (*noted, *users, "T", "p", "Q", "n", "w", "pay_within", "t"):
            self.entry(key)

    def same(self, quantity: str) -> str:
        """The name that stands for this one too."""
        if quantity == "buyer.price":
            return "p"
        statement, trees = self._statement, self._structure.formulas.trees
        if self._has_one_option and quantity == _PERIOD and quantity not in trees:
            return "pay_within"
        if self._has_one_option and quantity == "pay_within" and _PERIOD in trees and trees[_PERIOD].kind == "name":
            return self.same(_PERIOD)
        is_key = quantity in trees and not quantity.startswith((*OWN_TABLES, "cycle.", "bounds."))
        if is_key and trees[quantity].kind == "name" and not trees[quantity].moving and quantity != "demand.rate":
            return self.same(trees[quantity].value)
        is_built_in_stock = quantity in statement.notation and quantity in statement.of_one_cycle.stocks
        if is_built_in_stock and statement.cycle.stock.value == quantity:
            return "I"
        return "R" if quantity == "demand.rate" and statement.cycle.demand.value == quantity else quantity

    def _usual(self, named: str) -> Entry:
        statement, (table, _, last) = self._statement, named.rpartition(".")
        if named == "R" and self._structure.has("cycle.sales"):
            return glossary.KEYS["cycle.sales"]
        if named == "t" and not self._structure.has_cycle:
            return Entry("A variable of integration", "t")
        if named in _IN_TIME or named in statement.notation:
            return _IN_TIME.get(named) or statement.notation[named]
        if table in self._structure.formulas.laws:
            law, quantity = LAWS[self._structure.formulas.laws[table]], short_name(table)
            return Entry(
                f"The {'standard deviation' if last == 'sd' else last} of {quantity}",
                f"{law.symbols[law.arguments.index(last)]}_{own_symbol(quantity).replace('_', '')}",
            )
        if table in _USERS_TABLES:
            return self._of_the_users(named)
        if table in BUILT_IN_TERMS:
            party, side = table.split(".")
            letters = dict(zip(BUILT_IN_TERMS[table], _TERM_SYMBOLS[table].split(), strict=True))
            symbol = (
                letters[last] + (f"_{party[0]}" if self._structure.has_vendor else "")
                if last in letters
                else own_symbol(last)
            )
            return Entry(f"{party.capitalize()}'s {term_in_words(side, last)}", symbol, "money/year")
        if named.startswith("terms.options.0.") and self._has_one_option:
            return glossary.KEYS[named]
        return Glossary().entry(POLICY_NAMES.get(named, named)) or Entry(named)

    def _of_the_users(self, quantity: str) -> Entry:
        """It means what the key means that it is the value of, or else is described by where it is used."""
        (table, _, last), trees = quantity.partition("."), self._structure.formulas.trees
        symbol, is_word = own_symbol(last), len(own_symbol(last).partition("_")[0]) > 1
        users = [key for key, tree in trees.items() if quantity in tree.names]
        for key in (
            key for key in users if trees[key].kind == "name" and not key.startswith((*OWN_TABLES, "bounds.", "cycle."))
        ):
            if about := Glossary().entry(key):
                return about._replace(symbol=symbol)
        places = list(dict.fromkeys(words for key in users if (words := self._in_words(key))))
        where = f" in {' and '.join(places[:2])}" if places and table != "stocks" else ""
        spelt = f" ({last.replace('_', ' ')})" if is_word and len(symbol) > _LONGEST_SYMBOL else ""
        return Entry(f"{_USERS_TABLES[table]}{where}{spelt}", symbol, "items" if table == "stocks" else "")

    def _in_words(self, key: str) -> str:
        table, _, last = key.rpartition(".")
        if table in BUILT_IN_TERMS:
            return f"the {last.replace('_', ' ')} {'income' if table.endswith('income') else 'cost'}"
        if key.startswith(("definitions.", "constraints.", "stocks.", "variables.")):
            kind = {"constraints": "the limit", "stocks": "the stock", "variables": "the bounds of"}.get(
                key.split(".")[0], "the formula for"
            )
            return f"{kind} {key.split('.')[1].replace('_', ' ')}"
        if key.startswith("random."):
            return f"the law of {key.split('.')[1]}"
        about = Glossary().entry(key)
        return f"the {about.meaning[0].lower()}{about.meaning[1:]}" if about else ""

    def entry(self, quantity: str, usual: Entry | None = None) -> Entry:
        """`usual` describes a name that the statement does not know."""
        if (quantity := self.same(spelt := quantity)) not in self.entries:
            entry = usual or self._usual(quantity)
            for key in (
                quantity,
                *(key for key in self._glossary.notation if self.same(key) == quantity and key != spelt),
                spelt,
            ):
                entry = self._glossary.noted(key, entry)
            symbol = (entry.symbol or own_symbol(quantity.rpartition(".")[2]))[:_LONGEST_SYMBOL].rstrip(" _")
            while any(symbol == entry.symbol for entry in self.entries.values()):
                head, mark, below = symbol.partition("_")
                symbol = head + PRIME + mark + below
            self.entries[quantity] = entry._replace(symbol=symbol)
        return self.entries[quantity]

    def symbol(self, quantity: str) -> str:
        return self.entry(quantity).symbol

    def glossary(self) -> Glossary:
        """For tables and figures that go with these symbols."""
        names = [*self.entries, *(key for key in self._structure.keys if self.same(key) in self.entries)]
        notes = {notation_key(key): {"symbol": self.symbol(key)} for key in names}
        given = self._glossary.notation
        return self._glossary._replace(
            notation={**given, **{key: {**given.get(key, {}), **note} for key, note in notes.items()}}
        )
