"""What an instance holds, and which values are allowed."""

import copy
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PrivateAttr, field_validator, model_validator

from formulations.instance import units, values
from formulations.instance.values import Quantity
from formulations.notebook import html_table

FORMAT = 1
MOST_OPTIONS = 200
_MOST_SHOWN = 200
GAMES = ("stackelberg", "nash")
# All that a model without a cycle may hold, beside the parties' income and costs.
_WITHOUT_A_CYCLE = ("format", "model", "decision", "objective", "time_unit", "title", "parameters", "variables",
                    "definitions", "constraints", "notation", "random")  # fmt: skip
_TERM_SIDES = ("income", "costs")
# The required keys, which such a model does not have. Nothing reads or writes these values.
_UNREAD: dict[str, dict[str, int]] = {
    "buyer": {"order_cost": 0},
    "vendor": {"unit_cost": 0, "setup_cost": 0, "utilisation": 0},
}
REPLACED_BY_A_CYCLE = ("demand", "item", "shortages", "buyer.warehouse", "buyer.replenishment_rate")

# Each holds a float, or the text of a formula.
Number = Annotated[Any, BeforeValidator(Quantity(low=-math.inf))]
Amount = Annotated[Any, BeforeValidator(Quantity())]
Positive = Annotated[Any, BeforeValidator(Quantity(open_low=True))]
Rate = Annotated[Any, BeforeValidator(Quantity(units.rate))]
Share = Annotated[Any, BeforeValidator(Quantity(units.rate, high=1))]
Duration = Annotated[Any, BeforeValidator(Quantity(units.duration))]
OwnNumber = Annotated[Any, BeforeValidator(Quantity(units.any_unit, low=-math.inf))]
Relation = Annotated[str, BeforeValidator(values.relation)]
Flag = Annotated[bool, BeforeValidator(values.yes_or_no)]
Words = Annotated[str, BeforeValidator(values.words)]
SharedFormula = Annotated[str, BeforeValidator(values.formula_text)]
Names = Annotated[tuple[str, ...], BeforeValidator(values.names)]
Range = tuple[Any, Any]


def plain_name(text: Any) -> Any:
    """A key or a name without the letter case, spaces and hyphens that people vary."""
    return units.tidy(text).replace(" ", "_").replace("-", "_") if isinstance(text, str) else text


def _singular(text: Any) -> Any:
    return plain_name(text).removesuffix("s") if isinstance(text, str) else text


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Demand(Table):
    base: Positive | None = None
    rate: Positive | None = None
    trend: Number = 0.0
    curvature: Number = 0.0
    stock_effect: Rate = 0.0
    elasticity: Annotated[Any, BeforeValidator(Quantity(high=20))] = 0.0

    @model_validator(mode="after")
    def _keys_or_law(self) -> Self:
        if self.rate is None and self.base is None:
            raise ValueError("needs demand.base, or a formula in demand.rate")
        if self.rate is not None and (
            others := [name for name, value in vars(self).items() if value and name != "rate"]
        ):
            raise ValueError(f"has both rate and {others[0]}; demand.rate stands in place of the other demand keys")
        return self


class Item(Table):
    deterioration: Rate = 0.0


class Warehouse(Table):
    capacity: Positive
    rented_holding_rate: Rate | None = None
    rented_holding_cost: Amount | None = None
    rented_deterioration: Rate | None = None


class Buyer(Table):
    order_cost: Amount
    price: Amount | None = None
    shipment_cost: Amount = 0.0
    unit_freight: Amount = 0.0
    holding_rate: Rate = 0.0
    holding_cost: Amount = 0.0
    interest_earned: Rate = 0.0
    interest_charged: Rate = 0.0
    customer_credit: Duration = 0.0
    customer_cash_share: Share | None = None
    customer_credit_from: Annotated[Literal["sale", "delivery"], BeforeValidator(plain_name)] | None = None
    financing: Annotated[Literal["stock", "loan"], BeforeValidator(plain_name)] | None = None
    replenishment_rate: Positive | None = None
    warehouse: Warehouse | None = None
    income: dict[str, OwnNumber] | None = None
    costs: dict[str, OwnNumber] | None = None


class CostCurve(Table):
    rate: Positive
    c0: Amount
    c1: Positive
    c2: Annotated[Any, BeforeValidator(Quantity(high=10))]


class Vendor(Table):
    unit_cost: Amount | None = None
    unit_cost_curve: CostCurve | None = None
    setup_cost: Amount
    utilisation: Share
    order_cost: Amount = 0.0
    holding_rate: Rate = 0.0
    capital_rate: Rate = 0.0
    capital_rate_on_stock: Rate | None = None
    cash_flexibility_rate: Rate = 0.0
    holding_cost: Amount | None = None
    income: dict[str, OwnNumber] | None = None
    costs: dict[str, OwnNumber] | None = None

    @model_validator(mode="after")
    def _one_unit_cost(self) -> Self:
        if (self.unit_cost is None) == (self.unit_cost_curve is None):
            raise ValueError("needs exactly one of unit_cost and unit_cost_curve")
        return self


class Option(Table):
    pay_within: Duration
    discount: Annotated[Any, BeforeValidator(Quantity(units.rate, high=1, open_high=True))] = 0.0
    min_order: Amount = 0.0


class TermsTable(Table):
    unit_price: Amount
    options: tuple[Option, ...] = Field(default_factory=lambda: (Option(pay_within=0),))
    incremental: Flag | None = None
    advance_share: Share | None = None
    advance_period: Duration | None = None
    cash_share: Share | None = None

    @field_validator("options", mode="before")
    @classmethod
    def _shorthand(cls, options: Any) -> Any:
        if isinstance(options, str):
            options = units.payment_terms(options)
        if isinstance(options, dict):
            options = [options]
        if isinstance(options, list | tuple) and not 1 <= len(options) <= MOST_OPTIONS:
            raise ValueError(f"must hold 1 to {MOST_OPTIONS} options, not {len(options)}")
        return options

    def tiers(self, thresholds: Sequence[float] | None = None) -> tuple[tuple[int, ...], ...]:
        """The options' positions, grouped by `min_order`, smallest first. Where formulas give it, pass its values."""
        by_threshold: dict[float, list[int]] = {}
        for position, threshold in enumerate(thresholds or [option.min_order for option in self.options]):
            by_threshold.setdefault(threshold, []).append(position)
        return tuple(tuple(by_threshold[threshold]) for threshold in sorted(by_threshold))


class Shortages(Table):
    backlogged: Share = 1.0
    backorder_cost: Amount = 0.0
    lost_sale_cost: Amount = 0.0


class VariableTable(Table):
    low: OwnNumber | None = None
    high: OwnNumber | None = None
    integer: Flag = False
    owner: Annotated[Literal["buyer", "vendor"], BeforeValidator(plain_name)] = "buyer"

    @field_validator("low", "high", mode="wrap")
    @classmethod
    def _infinite_is_open(cls, end: Any, read: Any, info: Any) -> Any:
        return None if str(end) == ("inf" if info.field_name == "high" else "-inf") else read(end)


class StockTable(Table):
    model_config = ConfigDict(serialize_by_alias=True)

    from_: OwnNumber = Field(alias="from")
    to: OwnNumber
    change: OwnNumber
    start: OwnNumber | None = None
    end: OwnNumber | None = None

    @model_validator(mode="after")
    def _has_a_known_value(self) -> Self:
        if self.start is None and self.end is None:
            raise ValueError("needs `start` or `end`, its value at one end of its span, or both")
        return self


class CycleTable(Table):
    stock: OwnNumber
    sales: OwnNumber
    received: OwnNumber
    sold_at_delivery: OwnNumber | None = None


class NotationTable(Table):
    symbol: Annotated[str, BeforeValidator(values.symbol)] | None = None
    meaning: Words | None = None
    unit: Words | None = None


class SharedTerms(Table):
    income: dict[str, SharedFormula] | None = None
    costs: dict[str, SharedFormula] | None = None


class Shared(Table):
    decisions: Names = ()
    variables: dict[str, VariableTable] | None = None
    definitions: dict[str, SharedFormula] | None = None
    constraints: dict[str, SharedFormula] | None = None
    buyer: SharedTerms | None = None
    vendor: SharedTerms | None = None


class HorizonTable(Table):
    length: Annotated[Any, BeforeValidator(Quantity(units.duration, open_low=True))]
    equal: Flag = False


class Negotiation(Table):
    factor: Amount = 1.0


def check_range(name: str, low: float, high: float | None) -> None:
    if not low >= 0 or (high is not None and not (high >= low and high > 0)):
        raise ValueError("must be [low, high] with 0 <= low <= high and high above 0")
    if name in ("shipments", "cycles") and (low % 1 or (high or 0) % 1):
        raise ValueError("must be whole numbers")


class Bounds(Table):
    cycle_time: Range | None = None
    price: Range | None = None
    order_quantity: Range | None = None
    shipments: Range | None = None
    stock_out_time: Range | None = None
    cycles: Range | None = None

    @field_validator("*", mode="before")
    @classmethod
    def _low_and_high(cls, ends: Any, info: Any) -> Range | None:
        if ends is None:
            return None
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise ValueError("must be [low, high]")
        read = Quantity(units.duration if info.field_name.endswith("_time") else units.number, low=-math.inf)
        low, high = read(ends[0]), None if ends[1] in (None, math.inf, "inf") else read(ends[1])
        if not isinstance(low, str) and not isinstance(high, str):
            check_range(info.field_name, low, high)
        return low, high


class Instance(Table):
    """A checked problem. Durations are in its `time_unit`, by default years, and rates are fractions."""

    format: Annotated[Literal[1], BeforeValidator(lambda given: 1 if given == "1" else given)] = 1
    model: Annotated[str, BeforeValidator(plain_name)] = "general"
    decision: Annotated[
        Literal["joint", "independent", "negotiated", "stackelberg", "nash"], BeforeValidator(plain_name)
    ] = "joint"
    objective: Annotated[Literal["profit", "cost"], BeforeValidator(_singular)] | None = None
    time_unit: Annotated[Literal["year", "month", "week", "day"], BeforeValidator(_singular)] | None = None
    title: Words | None = None
    discount_rate: Rate | None = None
    demand: Demand | None = None
    item: Item = Field(default_factory=Item)
    buyer: Buyer
    vendor: Vendor | None = None
    terms: TermsTable
    negotiation: Negotiation = Field(default_factory=Negotiation)
    bounds: Bounds = Field(default_factory=Bounds)
    shortages: Shortages | None = None
    parameters: dict[str, OwnNumber] | None = None
    variables: dict[str, VariableTable] | None = None
    definitions: dict[str, OwnNumber] | None = None
    constraints: dict[str, Relation] | None = None
    stocks: dict[str, StockTable] | None = None
    cycle: CycleTable | None = None
    notation: dict[str, NotationTable] | None = None
    random: dict[str, SharedFormula] | None = None
    recourse: Names | None = None
    # Only a `Composite` has these.
    for_each: Any = None
    scenarios: Any = None
    shared: Shared | None = None
    horizon: HorizonTable | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _in_its_time_unit(cls, data: Any, read: Any) -> Any:
        unit = _singular(data.get("time_unit")) if isinstance(data, dict) else None
        with units.counted_in(unit if isinstance(unit, str) and unit in units.PER_YEAR else "year"):
            return read(_completed(data) if isinstance(data, dict) and is_for_one_period(data) else data)

    @model_validator(mode="after")
    def _has_one_cycle(self) -> Self:
        given = (
            self.demand,
            self.item.deterioration,
            self.shortages,
            self.buyer.warehouse,
            self.buyer.replenishment_rate,
        )
        if self.cycle and (key := next(itertools.compress(REPLACED_BY_A_CYCLE, given), None)):
            raise ValueError(f"[cycle] takes the place of {key}; remove one of them")
        return self

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        buyer, terms = self.buyer, self.terms
        if buyer.price == 0 and self.demand and self.demand.elasticity:
            raise ValueError("buyer.price = 0 needs demand.elasticity = 0, or demand would be infinite")
        if self.vendor is None:
            if self.decision in ("negotiated", *GAMES):
                raise ValueError(f'decision = "{self.decision}" needs a [vendor] table')
            if self.bounds.shipments is not None:
                raise ValueError("bounds.shipments needs a [vendor] table")
            for name, variable in (self.variables or {}).items():
                if variable.owner == "vendor":
                    raise ValueError(f'variables.{name}.owner = "vendor" needs a [vendor] table')
        if self.bounds.cycles is not None:
            raise ValueError("bounds.cycles needs a [horizon] table")
        if self.shortages is None and self.bounds.stock_out_time is not None:
            raise ValueError("bounds.stock_out_time needs a [shortages] table")
        if buyer.replenishment_rate is not None and (self.vendor or buyer.warehouse):
            other = "a [vendor] table" if self.vendor else "buyer.warehouse"
            raise ValueError(f"buyer.replenishment_rate is not defined together with {other}; remove one of them")
        if terms.advance_period and terms.advance_share is None:
            raise ValueError("terms.advance_period needs terms.advance_share, the part that is paid that early")
        if self.objective == "cost" and self.decision not in ("joint", "independent"):
            raise ValueError(
                f'objective = "cost" goes with the joint and the independent decision, not {self.decision}'
            )
        return self

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `load` reads back to an equal instance."""
        return self._dumped(exclude_none=True, exclude={"item"} if self.cycle else None)

    @property
    def has_cycle(self) -> bool:
        return self.demand is not None or self.cycle is not None

    def _dumped(self, **how: Any) -> dict[str, Any]:
        kept = {**dict.fromkeys(_WITHOUT_A_CYCLE, True), **{party: set(_TERM_SIDES) for party in _UNREAD}}
        return self.model_dump(mode="json", include=None if self.has_cycle else kept, **how)  # type: ignore[arg-type]

    def _repr_html_(self) -> str:
        given = self._dumped(exclude_defaults=True)
        unit = self.time_unit or "year"
        title = f"Model {self.model}, {self.decision} decision. Times are in {unit}s, and rates are fractions."
        return html_table(title, list(_by_key(given)), (False, False))


class Composite(Instance):
    """An instance with members: items, buyers, the cycles of a horizon, or scenarios.

    Its attributes are those of its first member. `to_dict` gives it whole, with any sheet's rows written out.
    """

    _data: dict[str, Any] = PrivateAttr()
    # What the user should know of how its sheet was read.
    _notes: list[str] = PrivateAttr()
    # The key that gives it members.
    _kind: str = PrivateAttr()
    _sheet: Any = PrivateAttr()
    _first: Instance = PrivateAttr()

    @classmethod
    def of(cls, first: Instance, kind: str, data: dict[str, Any], notes: list[str], sheet: Any) -> "Composite":
        found = cls.model_construct(**dict(first))
        found._kind, found._data, found._notes, found._sheet = kind, data, notes, sheet
        found._first = first
        return found

    @property
    def first(self) -> Instance:
        """The first member as an instance of its own, in which shared names are variables."""
        return self._first

    @property
    def kind(self) -> str:
        return self._kind

    @property
    def sheet(self) -> Any:
        """The path of the file from which its members were read, if there is one."""
        return self._sheet

    @property
    def notes(self) -> list[str]:
        return self._notes

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._data)

    def _repr_html_(self) -> str:
        rows = list(itertools.islice(_by_key(self._data), _MOST_SHOWN))
        return html_table(f"Model {self.model}, with {self.kind}.", rows, (False, False))


def is_for_one_period(data: Mapping[str, Any]) -> bool:
    return data.get("demand") is None and data.get("cycle") is None


def _completed(data: dict[str, Any]) -> dict[str, Any]:
    """The data of a model without a cycle, with stand-ins for the required keys."""
    parties = {party: data[party] for party in _UNREAD if isinstance(data.get(party), dict)}
    given = [key for key in data if key in Instance.model_fields and key not in (*_WITHOUT_A_CYCLE, *_UNREAD)]
    for party, table in parties.items():
        known = (Buyer if party == "buyer" else Vendor).model_fields
        given += [f"{party}.{key}" for key in table if key in known and key not in _TERM_SIDES]
    has_terms = any(table.get(side) for table in parties.values() for side in _TERM_SIDES)
    if given or not (has_terms or data.keys() - Instance.model_fields.keys()):
        reason = f"{given[0]} belongs to a model with a cycle" if given else "a model without a cycle needs a term"
        raise ValueError(f"demand is required but missing, or a [cycle] in its place: {reason}")
    if plain_name(data.get("decision")) == "negotiated":
        raise ValueError('decision = "negotiated" is about terms.unit_price, and needs [demand] or [cycle]')
    completed = {party: _UNREAD[party] | table for party, table in parties.items()}
    return {"buyer": _UNREAD["buyer"], **data, **completed, "terms": {"unit_price": 0}}


def _by_key(data: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if not isinstance(data, dict | list):
        yield key, f"{data:,.10g}" if isinstance(data, float) else str(data)
        return
    for name, inner in data.items() if isinstance(data, dict) else enumerate(data):
        yield from _by_key(inner, f"{key}.{name}".lstrip("."))


def has_free_price(instance: Instance) -> bool:
    return instance.has_cycle and instance.buyer.price is None and instance.objective != "cost"


def decides_for(decision: str, owner: str = "buyer") -> str:
    """Whose goal the owner's decisions serve: "joint" where the parties cooperate, and otherwise its own."""
    return "joint" if decision in ("joint", "negotiated") else owner
