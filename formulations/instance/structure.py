"""An instance split in two: the structure that decides the model's components, and the numbers in them."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from formulations.errors import InputError, UnsupportedError
from formulations.instance import keys, laws, names, parser, units
from formulations.instance.formula import ZERO, Node, name
from formulations.instance.schema import GAMES, Composite, Instance, Table, check_range

MOST_FORMULAS = 300
_COSTLY = ("demand.trend", "demand.curvature", "demand.stock_effect", "item.deterioration")
_OPTIONAL_PARTS = ("discount_rate", "terms.advance_share", "terms.cash_share", "buyer.customer_cash_share")
_OF_ANY_NAME = ("random.", "bounds.", "parameters.", "definitions.", "constraints.", "stocks.", *keys.TERM_TABLES)


class OwnVariable(NamedTuple):
    name: str
    integer: bool
    owner: str


@dataclass(frozen=True)
class Structure:
    """Instances of one structure build the same model, up to its parameters' values and what it assumes of them."""

    model: str
    decision: str
    tiers: tuple[tuple[int, ...], ...]
    # The conventions that differ from the defaults, such as ("buyer.financing", "loan").
    conventions: tuple[tuple[str, object], ...]
    time_unit: str
    # Keys that are 0 and whose terms are not built. Global solvers are far faster without them.
    left_out: frozenset[str]
    # The keys that hold numbers, and those that hold formulas, with their text.
    keys: tuple[str, ...]
    texts: tuple[tuple[str, str], ...]
    variables: tuple[OwnVariable, ...]
    has_vendor: bool
    # Without one, the model has only the user's variables and terms, as amounts for one period.
    has_cycle: bool
    # The decisions that are taken after the outcome of the random quantities.
    recourse: tuple[str, ...] = ()

    @functools.cached_property
    def formulas(self) -> names.Formulas:
        return self.formulas_with((), self.keys)

    def formulas_with(self, further: tuple[tuple[str, str], ...], numbers: tuple[str, ...]) -> names.Formulas:
        """The instance's formulas and some further ones, where these keys hold numbers."""
        variables = tuple(variable.name for variable in self.variables)
        has = self.has_vendor, self.has_cycle, self.follows("buyer.financing", "loan"), bool(self.recourse)
        return names.resolve(self.texts + further, numbers, variables, self.time_unit, *has)

    @functools.cached_property
    def _present(self) -> frozenset[str]:
        return frozenset((*self.keys, *self.formulas.trees)) - self.left_out

    def has(self, key: str) -> bool:
        return key in self._present

    def node(self, key: str) -> Node:
        """The key in a formula. One that is absent or left out is a plain 0, which drops the terms it multiplies."""
        return self.formulas.node(key) if self.has(key) else ZERO

    def follows(self, key: str, convention: object = True) -> bool:
        return (key, convention) in self.conventions

    @property
    def objective(self) -> str:
        return "cost" if self.follows("objective", "cost") else "profit"

    @property
    def per_year(self) -> float:
        """Units of time in a year."""
        return units.PER_YEAR[self.time_unit]

    @functools.cached_property
    def has_shortages(self) -> bool:
        return self.has("shortages.backlogged")

    @property
    def is_game(self) -> bool:
        return self.decision in GAMES

    def constant(self, key: str, numbers: Mapping[str, Any]) -> Any:
        """The value of a key that parameters alone determine. None if it is absent, or depends on decisions."""
        if key in numbers or key not in self.formulas.trees or not self.formulas.is_constant(name(key)):
            return numbers.get(key)
        return self.formulas.compute(name(key), lambda leaf: numbers[leaf.value])


def _collect(table: Table | dict[str, Any], prefix: str, numbers: dict[str, float], texts: dict[str, str]) -> None:
    # Spans that meet, and stocks that run out, are part of the model's structure.
    is_structure = prefix.startswith(("stocks.", "cycle."))
    for key, value in (table if type(table) is dict else vars(table)).items():
        if value is None:
            continue
        if (kind := type(value)) is float and not is_structure:
            numbers[prefix + key] = value
            continue
        key = "from" if key == "from_" and is_structure else key
        if kind is float:
            texts[prefix + key] = repr(value)
        elif kind is str:
            if prefix.startswith(_OF_ANY_NAME) or keys.quantity_of(prefix + key):
                texts[prefix + key] = value
        elif kind is tuple:
            # An end of 0 bounds nothing.
            _collect({str(at): inner for at, inner in enumerate(value) if inner}, f"{prefix}{key}.", numbers, texts)
        elif kind not in (bool, int) and (prefix or key != "notation"):
            _collect(value, f"{prefix}{key}.", numbers, texts)


_shared = functools.lru_cache(256)(Structure)


def split(instance: Instance, lean: bool = True) -> tuple[Structure, dict[str, float]]:
    """The instance's structure, and its numbers by key. A formula that cannot be used raises InputError."""
    if isinstance(instance, Composite):
        raise UnsupportedError(f"this is not defined for a model with {instance.kind}")
    numbers: dict[str, float] = {}
    texts: dict[str, str] = {}
    _collect(instance, "", numbers, texts)
    if len(texts) > MOST_FORMULAS:
        raise InputError(f"holds {len(texts):,} formulas, and the limit is {MOST_FORMULAS}")
    if instance.decision != "negotiated":
        numbers.pop("negotiation.factor", None)
    if not instance.has_cycle:
        numbers = {key: value for key, value in numbers.items() if key.startswith(keys.OWN_TABLES)}
    if instance.cycle:
        del numbers["item.deterioration"]
    if instance.demand and instance.demand.rate is not None:
        numbers = {
            key: value for key, value in numbers.items() if key == "demand.rate" or not key.startswith("demand.")
        }
    if instance.objective == "cost" and instance.has_cycle and instance.buyer.price is None:
        _refuse_missing_price(instance, texts)
        numbers["buyer.price"] = 0.0
    left_out = [key for key in (*(_COSTLY if lean else ()), *_OPTIONAL_PARTS) if numbers.get(key) == 0]
    # Solvers disagree on 0 to the power 0.
    left_out += ["demand.elasticity"] if numbers.get("buyer.price") == 0 and "demand.elasticity" in numbers else []
    variables = tuple(
        OwnVariable(key, variable.integer, variable.owner) for key, variable in (instance.variables or {}).items()
    )
    given = {
        "objective": instance.objective,
        "buyer.customer_credit_from": instance.buyer.customer_credit_from,
        "buyer.financing": instance.buyer.financing,
        "terms.incremental": instance.terms.incremental,
    }
    conventions = tuple(pair for pair in given.items() if pair[1] in ("cost", "delivery", "loan", True))
    rest = (
        conventions, instance.time_unit or "year", frozenset(left_out), tuple(numbers), tuple(texts.items()), variables,
        instance.vendor is not None, instance.has_cycle, tuple(instance.recourse or ()),
    )  # fmt: skip
    thresholds = None
    if any(key.endswith(".min_order") for key in texts):
        untiered = _shared(instance.model, instance.decision, (), *rest)
        options = range(len(instance.terms.options))
        thresholds = [float(untiered.constant(f"terms.options.{at}.min_order", numbers)) for at in options]
    tiers = instance.terms.tiers(thresholds) if instance.has_cycle else ()
    form = _shared(instance.model, instance.decision, tiers, *rest)
    # Terms for a trend or a decay of 0 could cost a random cycle its closed form.
    return split(instance) if not lean and form.formulas.cycle_varies_with else (form, numbers)


def _refuse_missing_price(instance: Instance, texts: Mapping[str, str]) -> None:
    needs = {
        "buyer.interest_earned": instance.buyer.interest_earned,
        "demand.elasticity": instance.demand and instance.demand.elasticity,
        'buyer.financing = "loan"': instance.buyer.financing == "loan",
    }
    for key, text in ((key, text) for key, text in texts.items() if not key.startswith("random.")):
        needs[key] = (
            needs.get(key) or {"p", "buyer.price"} & parser.parse(text, key.startswith("constraints.")).tree.names
        )
    for key in (key for key, does in needs.items() if does):
        raise InputError(f'objective = "cost" takes the price as given, and {key} needs it; set buyer.price')


def check_values(structure: Structure, numbers: Mapping[str, float]) -> None:
    """Refuse values that break a key's limits or contradict each other, whether given or computed by a formula."""
    trees = structure.formulas.trees
    for key, text in structure.texts:
        quantity = keys.quantity_of(key)
        if (
            quantity
            and (value := structure.constant(key, numbers)) is not None
            and (complaint := quantity.complaint(value))
        ):
            raise InputError(f'{key} = "{text[:60]}" is {value:g} here, and {complaint}')
    for key, law in structure.formulas.laws.items():
        arguments = {
            argument: structure.constant(f"{key}.{argument}", numbers) for argument in laws.LAWS[law].arguments
        }
        if complaint := laws.complaint(law, arguments):
            raise InputError(f'{key} = "{dict(structure.texts)[key][:60]}": {complaint}')
    for bounded in {key[:-2] for key in trees if key.startswith("bounds.")}:
        try:
            low, high = (structure.constant(f"{bounded}.{end}", numbers) for end in (0, 1))
            check_range(bounded.removeprefix("bounds."), low or 0, high)
        except ValueError as error:
            raise InputError(f"{bounded} {error}") from None
    for variable in structure.variables:
        low, high = (structure.constant(f"variables.{variable.name}.{end}", numbers) for end in ("low", "high"))
        if low is not None and high is not None and low > high:
            raise InputError(f"variables.{variable.name}: low = {low:g} is above high = {high:g}")
    if sum(structure.constant(f"terms.{share}_share", numbers) or 0 for share in ("advance", "cash")) > 1:
        raise InputError("terms.advance_share and terms.cash_share add up to more than 1")
    if structure.follows("terms.incremental") and (crowded := [tier for tier in structure.tiers if len(tier) > 1]):
        first, second = crowded[0][:2]
        raise InputError(
            f"terms.incremental needs one option in each tier, but {first} and {second} have the same min_order"
        )
    if structure.objective == "cost" and structure.has_cycle and structure.constant("buyer.price", numbers) is None:
        raise InputError('objective = "cost" needs a fixed price, and buyer.price depends on decisions')
    if structure.decision == "negotiated":
        for key in ("terms.unit_price", "negotiation.factor"):
            if structure.constant(key, numbers) is None:
                raise InputError(f'decision = "negotiated" is not defined where {key} depends on decisions')
