"""An instance split in two: the shape that decides the model's components, and the numbers in them."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from formulations.errors import InputError
from formulations.instance import keys, names
from formulations.instance.formula import ZERO, Node, name
from formulations.instance.schema import GAMES, Instance, Table, check_range

MOST_FORMULAS = 300
_COSTLY = ("demand.trend", "demand.curvature", "demand.stock_effect", "item.deterioration")
_OPTIONAL_PARTS = ("discount_rate", "terms.advance_share", "terms.cash_share", "buyer.customer_cash_share")


class OwnVariable(NamedTuple):
    name: str
    integer: bool
    owner: str


@dataclass(frozen=True)
class Shape:
    """Instances of one shape build the same model, up to its parameters' values and what it assumes of them."""

    model: str
    decision: str
    tiers: tuple[tuple[int, ...], ...]
    incremental: bool
    # Keys that are 0 and whose terms are not built. Global solvers are far faster without them.
    left_out: frozenset[str]
    # The keys that hold numbers, and those that hold formulas, with their text.
    keys: tuple[str, ...]
    texts: tuple[tuple[str, str], ...]
    variables: tuple[OwnVariable, ...]

    @functools.cached_property
    def formulas(self) -> names.Formulas:
        return names.resolve(self.texts, self.keys, tuple(variable.name for variable in self.variables))

    def has(self, key: str) -> bool:
        return key not in self.left_out and (key in self.keys or key in self.formulas.trees)

    def node(self, key: str) -> Node:
        """The key in a formula. One that is absent or left out is a plain 0, which drops the terms it multiplies."""
        return self.formulas.node(key) if self.has(key) else ZERO

    @functools.cached_property
    def has_vendor(self) -> bool:
        return self.has("vendor.utilisation")

    @property
    def has_warehouse(self) -> bool:
        return self.has("buyer.warehouse.capacity")

    @functools.cached_property
    def has_shortages(self) -> bool:
        return self.has("shortages.backlogged")

    @property
    def is_gradual(self) -> bool:
        return self.has("buyer.replenishment_rate")

    @property
    def is_game(self) -> bool:
        return self.decision in GAMES

    @functools.cached_property
    def is_classic(self) -> bool:
        """Whether it has no formula and none of the parts that the five papers lack."""
        own = any(key.startswith(keys.OWN_TABLES[1:]) for key in self.keys)
        parts = (*_OPTIONAL_PARTS, "demand.rate", "shortages.backlogged", "buyer.replenishment_rate")
        return not (self.texts or self.variables or own or self.incremental or any(map(self.has, parts)))

    @functools.cached_property
    def demand(self) -> Node:
        """R, in t and I. The demand keys are shorthand for one such law."""
        if self.has("demand.rate"):
            return self.node("demand.rate")
        base, trend, curvature, effect, elasticity = (
            self.node(f"demand.{key}") for key in ("base", "trend", "curvature", "stock_effect", "elasticity")
        )
        return name("p") ** -elasticity * (base + trend * name("t") + curvature * name("t") ** 2 + effect * name("I"))

    def constant(self, key: str, numbers: Mapping[str, Any]) -> Any:
        """The value of a key that parameters alone determine. None if it is absent, or depends on decisions."""
        if key in numbers or key not in self.formulas.trees or not self.formulas.is_constant(name(key)):
            return numbers.get(key)
        return self.formulas.compute(name(key), lambda leaf: numbers[leaf.value])


def _collect(table: Table | dict[str, Any], prefix: str, numbers: dict[str, float], texts: dict[str, str]) -> None:
    for key, value in (table if isinstance(table, dict) else vars(table)).items():
        if value is None:
            continue
        kind = type(value)
        if kind is float:
            numbers[prefix + key] = value
        elif kind is str:
            if keys.quantity_of(prefix + key) or prefix.startswith(
                ("bounds.", *keys.OWN_TABLES[:1], *keys.OWN_TABLES[2:])
            ):
                texts[prefix + key] = value
        elif kind is tuple:
            # An end of 0 bounds nothing.
            _collect({str(at): inner for at, inner in enumerate(value) if inner}, f"{prefix}{key}.", numbers, texts)
        elif kind not in (bool, int):
            _collect(value, f"{prefix}{key}.", numbers, texts)


_shared = functools.lru_cache(256)(Shape)


def split(instance: Instance, lean: bool = True) -> tuple[Shape, dict[str, float]]:
    """The instance's shape, and its numbers by key. A formula that cannot be used raises InputError."""
    numbers: dict[str, float] = {}
    texts: dict[str, str] = {}
    _collect(instance, "", numbers, texts)
    if len(texts) > MOST_FORMULAS:
        raise InputError(f"holds {len(texts):,} formulas, and the limit is {MOST_FORMULAS}")
    if instance.decision != "negotiated":
        numbers.pop("negotiation.factor", None)
    if instance.demand.rate is not None:
        numbers = {
            key: value for key, value in numbers.items() if key == "demand.rate" or not key.startswith("demand.")
        }
    left_out = [key for key in (*(_COSTLY if lean else ()), *_OPTIONAL_PARTS) if numbers.get(key) == 0]
    # Solvers disagree on 0 to the power 0.
    left_out += ["demand.elasticity"] if instance.buyer.price == 0 and "demand.elasticity" in numbers else []
    own = tuple(OwnVariable(key, one.integer, one.owner) for key, one in (instance.variables or {}).items())
    rest = bool(instance.terms.incremental), frozenset(left_out), tuple(numbers), tuple(texts.items()), own
    thresholds = None
    if any(key.endswith(".min_order") for key in texts):
        untiered = _shared(instance.model, instance.decision, (), *rest)
        options = range(len(instance.terms.options))
        thresholds = [float(untiered.constant(f"terms.options.{at}.min_order", numbers)) for at in options]
    return _shared(instance.model, instance.decision, instance.terms.tiers(thresholds), *rest), numbers


def check_values(shape: Shape, numbers: Mapping[str, float]) -> None:
    """Refuse values that break a key's limits or contradict each other, whether given or computed by a formula."""
    trees = shape.formulas.trees
    for key, text in shape.texts:
        quantity = keys.quantity_of(key)
        if (
            quantity
            and (value := shape.constant(key, numbers)) is not None
            and (complaint := quantity.complaint(value))
        ):
            raise InputError(f'{key} = "{text[:60]}" is {value:g} here, and {complaint}')
    for bounded in {key[:-2] for key in trees if key.startswith("bounds.")}:
        try:
            low, high = (shape.constant(f"{bounded}.{end}", numbers) for end in (0, 1))
            check_range(bounded.removeprefix("bounds."), low or 0, high)
        except ValueError as error:
            raise InputError(f"{bounded} {error}") from None
    for variable in shape.variables:
        low, high = (shape.constant(f"variables.{variable.name}.{end}", numbers) for end in ("low", "high"))
        if low is not None and high is not None and low > high:
            raise InputError(f"variables.{variable.name}: low = {low:g} is above high = {high:g}")
    if sum(shape.constant(f"terms.{share}_share", numbers) or 0 for share in ("advance", "cash")) > 1:
        raise InputError("terms.advance_share and terms.cash_share add up to more than 1")
    if shape.incremental and (crowded := [tier for tier in shape.tiers if len(tier) > 1]):
        first, second = crowded[0][:2]
        raise InputError(
            f"terms.incremental needs one option in each tier, but {first} and {second} have the same min_order"
        )
    if shape.decision == "negotiated":
        for key in ("terms.unit_price", "negotiation.factor"):
            if shape.constant(key, numbers) is None:
                raise InputError(f'decision = "negotiated" is not defined where {key} depends on decisions')
