"""Named models: which parts each has, and which terms it replaces."""

import difflib
import importlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from formulations.errors import InputError
from formulations.instance.schema import GAMES, Instance, Table, has_free_price, plain_name
from formulations.instance.structure import Structure
from formulations.statement.assembly import assemble
from formulations.statement.core import Statement

PAPERS = ("ho_2008", "shah_patel_2011", "shah_2014", "mishra_shaikh_2017", "sanas_2019")
_MODULES = {**{name: name for name in PAPERS}, "shah_patel_2011_printed": "shah_patel_2011"}

# What a model may lack, by the key that switches it on.
_OPTIONAL_NUMBERS = {
    "demand": ("trend", "curvature", "stock_effect", "elasticity"),
    "item": ("deterioration",),
    "buyer": ("shipment_cost", "unit_freight", "holding_rate", "holding_cost", "customer_credit"),
    "vendor": ("order_cost", "cash_flexibility_rate"),
}
# Keys and tables that switch a part on by being there.
_OPTIONAL_KEYS = (
    "demand.rate", "shortages", "discount_rate", "buyer.replenishment_rate", "buyer.customer_cash_share",
    "buyer.warehouse", "terms.advance_share", "terms.cash_share", "terms.incremental", "vendor.holding_cost",
    "vendor.unit_cost_curve", "buyer.warehouse.rented_holding_cost", "buyer.warehouse.rented_deterioration",
)  # fmt: skip
# And those that do so by one of their values.
_CONVENTIONS = {"buyer.customer_credit_from": "delivery", "buyer.financing": "loan"}
_NO_FORMULAS = (
    "model", "decision", "parameters", "objective", "time_unit", "title", "notation", "customer_credit_from",
    "financing",
)  # fmt: skip
PARTS = frozenset(
    {f"{table}.{name}" for table, names in _OPTIONAL_NUMBERS.items() for name in names}
    | {*_OPTIONAL_KEYS, *_CONVENTIONS, "free_price", "vendor", "discounts", "tiers", "formulas", "games"}
)


@dataclass(frozen=True)
class Definition:
    name: str
    parts: frozenset[str] = PARTS
    # A paper changes the statement. A user's model edits the Pyomo model, in `replace_terms`.
    differences: Callable[[Statement], None] | None = None
    # Keys that the model's formulas divide by.
    needs: tuple[str, ...] = ()
    replace_terms: Callable[[Any], None] | None = None


_registered: dict[str, Definition] = {"general": Definition("general")}


def register_model(name: str, replace_terms: Callable[[Any], None], *, parts: Iterable[str] | None = None) -> None:
    """Make `model = name` build the general model and pass it to `replace_terms`.

    Instances of this model may use only `parts`; by default, all of them.

    >>> def free_orders(model):
    ...     model.buyer.costs.ordering = 0
    >>> register_model("free_orders", free_orders)
    """
    name = plain_name(name)
    if name == "general" or name in _MODULES:
        raise InputError(f"register_model: {name} is a built-in model; choose another name")
    if not callable(replace_terms):
        raise InputError("register_model: replace_terms must be a function of the model")
    allowed = PARTS if parts is None else frozenset(parts)
    if unknown := allowed - PARTS:
        raise InputError(f"register_model: unknown part {min(unknown)}; the parts are {', '.join(sorted(PARTS))}")
    adopt(Definition(name, allowed, replace_terms=replace_terms))


def adopt(definition: Definition) -> None:
    _registered[definition.name] = definition


def users_models() -> list[Definition]:
    return [known for name, known in _registered.items() if name != "general" and name not in _MODULES]


def model_names() -> list[str]:
    return list(dict.fromkeys(["general", *_MODULES, *_registered]))


def definition_of(name: str) -> Definition:
    if name in _MODULES and name not in _registered:
        for definition in importlib.import_module(f"formulations.papers.{_MODULES[name]}").MODELS:
            adopt(definition)
    if name not in _registered:
        known = model_names()
        close = difflib.get_close_matches(name, known, n=1)
        hint = f"; did you mean {close[0]}?" if close else ""
        raise InputError(f'model = "{name[:60]}" must be one of {", ".join(known)}{hint}')
    return _registered[name]


def _at(instance: Instance, key: str) -> Any:
    found: Any = instance
    for name in key.split("."):
        found = getattr(found, name, None)
    return found


def statement_of(structure: Structure) -> Statement:
    return assemble(structure, definition_of(structure.model).differences)


def _formulas_in(table: Any, prefix: str = "") -> Iterator[str]:
    for name, value in enumerate(table) if isinstance(table, tuple) else vars(table).items():
        if value is None or type(value) is float:
            continue
        if isinstance(value, tuple | Table):
            yield from _formulas_in(value, f"{prefix}{name}.")
        elif isinstance(value, str | dict) and value and name not in _NO_FORMULAS:
            yield f"{prefix}{name}"


def parts_in(instance: Instance) -> Iterator[tuple[str, str]]:
    """Each optional part that the instance uses, and where it shows."""
    for key in _formulas_in(instance):
        yield "formulas", f"formulas ({key})"
    for table, names in _OPTIONAL_NUMBERS.items():
        for name in names:
            if value := getattr(getattr(instance, table), name, 0):
                yield f"{table}.{name}", f"{table}.{name} = {_shown(value)}"
    if has_free_price(instance):
        yield "free_price", "a free price (buyer.price is left out)"
    if instance.vendor:
        yield "vendor", "a vendor"
    if instance.decision in GAMES:
        yield "games", f'decision = "{instance.decision}"'
    yield from ((key, key) for key in _OPTIONAL_KEYS if _at(instance, key))
    yield from ((key, f'{key} = "{value}"') for key, value in _CONVENTIONS.items() if _at(instance, key) == value)
    for position, option in enumerate(instance.terms.options):
        if option.discount:
            yield "discounts", f"a discount (terms.options.{position}.discount = {_shown(option.discount)})"
        if option.min_order:
            yield "tiers", f"order-size tiers (terms.options.{position}.min_order = {_shown(option.min_order)})"


def _shown(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def check(instance: Instance) -> Instance:
    """Refuse an instance that uses a part which its model lacks."""
    definition = definition_of(instance.model)
    advice = 'use model = "general" (--model general)'
    if not instance.has_cycle and instance.model in _MODULES:
        raise InputError(f"the model {instance.model} needs [demand]; or {advice}")
    for part, shown in parts_in(instance) if definition.parts != PARTS else ():
        if part not in definition.parts:
            raise InputError(f"the model {instance.model} does not cover {shown}; {advice}")
    for key in definition.needs:
        if not _at(instance, key):
            raise InputError(f"the formulas of {instance.model} divide by {key}, which must be above 0; or {advice}")
    return instance
