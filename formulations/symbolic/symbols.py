"""A SymPy symbol for each name in a statement."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from formulations.instance import glossary
from formulations.instance.formula import short_name
from formulations.statement.core import Statement
from formulations.statement.notation import Notation
from formulations.statement.parts.user_formulas import amount_of
from formulations.symbolic.calculus import Expr


class Symbols:
    """A user's name stays as it was typed. Greek letters go by their names, which SymPy prints as letters."""

    def __init__(self, statement: Statement, notation: Notation, numbers: Mapping[str, float]) -> None:
        self._notation, self.numbers = notation, {amount_of(key): value for key, value in numbers.items()}
        decisions = statement.decisions
        self.numbers |= {key: numbers[decision.fixed_by] for key, decision in decisions.items() if decision.fixed_by}
        self._keys = {amount_of(key): key for key in numbers}
        self._positive = {key for key, value in self.numbers.items() if value > 0}
        self._positive |= {key for key in statement.columns.values() if decisions[key].scale.is_never_negative}
        self._typed = set(statement.structure.formulas.own_names)
        self.by_name: dict[str, Expr] = {}
        self.names: dict[Expr, str] = {}
        self.time = self("t")

    def __call__(self, quantity: str) -> Expr:
        if quantity not in self.by_name:
            key = self._notation.same(self._keys.get(quantity, quantity))
            if key != quantity and key in self.by_name and quantity not in self._keys:
                return self.by_name[key]
            symbol, typed = self._notation.symbol(key), short_name(key)
            is_typed = (
                typed in self._typed
                and typed != key
                and symbol.replace("′", "") == glossary.own_symbol(typed)[: len(symbol.replace("′", ""))]
            )
            text = typed if is_typed else glossary.in_ascii(symbol)
            while any(symbol.name == text and other != key for symbol, other in self.names.items()) or (
                text in self._typed and not is_typed
            ):
                text += "_"
            found = next((symbol for symbol, other in self.names.items() if other == key), None)
            self.by_name[quantity] = found or sp.Symbol(
                text, **{"positive" if quantity in self._positive else "real": True}
            )
            self.names[self.by_name[quantity]] = key
        return self.by_name[quantity]

    def new(self, key: str, about: glossary.Entry) -> Expr:
        """For a quantity that the statement does not have, such as a multiplier."""
        self._notation.entry(key, about)
        return self(key)

    def given(self) -> set[Expr]:
        """The symbols of the parameters."""
        return {self.by_name[key] for key in self.numbers if key in self.by_name}

    def values(self, by_name: Mapping[str, Any], changes: Mapping[Expr, Any] | None = None) -> dict[Expr, Any]:
        """The same values by symbol, also for symbols that are made later."""
        found = _BySymbol(self.by_name, by_name)
        found.update(changes or {})
        return found


class _BySymbol(dict[Expr, Any]):
    def __init__(self, symbols: Mapping[str, Expr], values: Mapping[str, Any]) -> None:
        self._symbols, self._values = symbols, values

    def __missing__(self, symbol: Expr) -> Any:
        return next(
            self._values[key] for key, known in self._symbols.items() if known == symbol and key in self._values
        )
