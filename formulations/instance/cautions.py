"""Warnings about an instance itself, which hold whatever the status of its result."""

import difflib
import functools
from collections.abc import Mapping

from formulations.instance import keys, names, units
from formulations.instance.structure import Structure

# No trade gives credit for this many years.
_LONGEST_CREDIT = 2
_PERIODS = ("pay_within", "customer_credit", "advance_period")
_RATES = ("holding_rate", "interest_earned", "interest_charged", "capital_rate", "capital_rate_on_stock",
          "cash_flexibility_rate", "discount_rate")  # fmt: skip


@functools.lru_cache(256)
def _watched(structure: Structure) -> dict[str, bool]:
    """The rates and the periods, each with whether it is a period."""
    return {
        key: key.endswith(_PERIODS)
        for key in (*structure.keys, *dict(structure.texts))
        if key.endswith(_RATES + _PERIODS) and not key.startswith(keys.OWN_TABLES)
    }


def wrong_units(structure: Structure, numbers: Mapping[str, float]) -> list[str]:
    found, unit, per_year = [], structure.time_unit, structure.per_year
    for key, is_period in _watched(structure).items():
        value = numbers[key] if key in numbers else structure.constant(key, numbers) or 0
        if is_period:
            if value >= _LONGEST_CREDIT * per_year:
                advice = f' For days, write "{value:g} days".' if unit != "day" else ""
                found.append(f"{key} = {value:g} means {value:g} {unit}s, or {units.in_days(value, unit)}.{advice}")
        elif value * per_year > 1:
            advice = f'For a percentage, write "{value:g}%".' if unit == "year" else f"Rates are per {unit} here."
            found.append(f"{key} = {value:g} means {100 * value * per_year:,.10g}% a year. {advice}")
    if numbers.get("buyer.price") == 0 and numbers.get("buyer.interest_earned"):
        found.append(
            "buyer.interest_earned has no effect, since the price is 0. To minimise a cost, "
            'give the price and set objective = "cost".'
        )
    return found


class Unused(str):
    """The warning that no formula uses `key`."""

    key: str

    @classmethod
    def of(cls, key: str) -> "Unused":
        warning = cls(f"No formula uses {key}.")
        warning.key = key
        return warning


@functools.lru_cache(256)
def slips(structure: Structure, is_extended: bool) -> tuple[str, ...]:
    """Names that nothing uses, and terms that nearly name a built-in one. An extension may use any name."""
    found: list[str] = []
    given = [
        *structure.keys,
        *dict(structure.texts),
        *(f"variables.{variable.name}" for variable in structure.variables),
    ]
    for key in given:
        table, _, word = key.rpartition(".")
        if (
            table in ("parameters", "definitions", "variables", "random")
            and key not in structure.formulas.used
            and not is_extended
        ):
            found.append(Unused.of(key))
        built_in = names.BUILT_IN_TERMS.get(table, ()) if structure.has_cycle else ()
        if built_in and word not in built_in:
            close = difflib.get_close_matches(word.lower(), built_in, 1, 0.75)
            close += [
                term for term in built_in if word.lower() in (f"{term}_cost", f"{term}_earned", f"{term}_charged")
            ]
            if close:
                found.append(
                    f"{key} is added beside the built-in term {close[0]}. To replace that, name it {close[0]}."
                )
    return tuple(found)
