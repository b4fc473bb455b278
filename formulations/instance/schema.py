"""What an instance holds, and which values are allowed."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from formulations.instance import units

FORMAT = 1
MOST_OPTIONS = 200

Number = Annotated[float, BeforeValidator(units.number)]
Amount = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Rate = Annotated[float, BeforeValidator(units.rate), Field(ge=0)]
Duration = Annotated[float, BeforeValidator(units.duration), Field(ge=0)]
Range = tuple[float, float | None]


def plain_name(text: Any) -> Any:
    """A key or a name without the letter case, spaces and hyphens that people vary."""
    return units.tidy(text).replace(" ", "_").replace("-", "_") if isinstance(text, str) else text


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Demand(Table):
    base: Positive
    trend: Number = 0.0
    curvature: Number = 0.0
    stock_effect: Rate = 0.0
    elasticity: Annotated[Amount, Field(le=20)] = 0.0


class Item(Table):
    deterioration: Rate = 0.0


class Warehouse(Table):
    capacity: Positive
    rented_holding_rate: Rate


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
    warehouse: Warehouse | None = None


class CostCurve(Table):
    rate: Positive
    c0: Amount
    c1: Positive
    c2: Annotated[Amount, Field(le=10)]


class Vendor(Table):
    unit_cost: Amount | None = None
    unit_cost_curve: CostCurve | None = None
    setup_cost: Amount
    utilisation: Annotated[Rate, Field(le=1)]
    order_cost: Amount = 0.0
    holding_rate: Rate = 0.0
    capital_rate: Rate = 0.0
    capital_rate_on_stock: Rate | None = None
    cash_flexibility_rate: Rate = 0.0

    @model_validator(mode="after")
    def _one_unit_cost(self) -> Self:
        if (self.unit_cost is None) == (self.unit_cost_curve is None):
            raise ValueError("needs exactly one of unit_cost and unit_cost_curve")
        return self


class Option(Table):
    pay_within: Duration
    discount: Annotated[Rate, Field(lt=1)] = 0.0
    min_order: Amount = 0.0


class Terms(Table):
    unit_price: Amount
    options: tuple[Option, ...] = Field(default_factory=lambda: (Option(pay_within=0),))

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

    def tiers(self) -> tuple[tuple[int, ...], ...]:
        """The options' positions, grouped by `min_order`, smallest orders first."""
        by_threshold: dict[float, list[int]] = {}
        for position, option in enumerate(self.options):
            by_threshold.setdefault(option.min_order, []).append(position)
        return tuple(tuple(by_threshold[threshold]) for threshold in sorted(by_threshold))


class Negotiation(Table):
    factor: Amount = 1.0


class Bounds(Table):
    cycle_time: Range | None = None
    price: Range | None = None
    order_quantity: Range | None = None
    shipments: Range | None = None

    @field_validator("*", mode="before")
    @classmethod
    def _low_and_high(cls, ends: Any, info: Any) -> Range | None:
        if ends is None:
            return None
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise ValueError("must be [low, high]")
        read = units.duration if info.field_name == "cycle_time" else units.number
        low, high = read(ends[0]), None if ends[1] in (None, math.inf, "inf") else read(ends[1])
        if low < 0 or (high is not None and (high < low or high == 0)):
            raise ValueError("must be [low, high] with 0 <= low <= high and high above 0")
        if info.field_name == "shipments" and (low % 1 or (high or 0) % 1):
            raise ValueError("must be whole numbers")
        return low, high


class Instance(Table):
    """A checked problem. Durations are in years and rates are fractions."""

    format: Annotated[Literal[1], BeforeValidator(lambda given: 1 if given == "1" else given)] = 1
    model: Annotated[str, BeforeValidator(plain_name)] = "general"
    decision: Annotated[Literal["joint", "independent", "negotiated"], BeforeValidator(plain_name)] = "joint"
    demand: Demand
    item: Item = Field(default_factory=Item)
    buyer: Buyer
    vendor: Vendor | None = None
    terms: Terms
    negotiation: Negotiation = Field(default_factory=Negotiation)
    bounds: Bounds = Field(default_factory=Bounds)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.buyer.price == 0 and self.demand.elasticity > 0:
            raise ValueError("buyer.price = 0 needs demand.elasticity = 0, or demand would be infinite")
        if self.vendor is None and self.decision == "negotiated":
            raise ValueError('decision = "negotiated" needs a [vendor] table')
        if self.vendor is None and self.bounds.shipments is not None:
            raise ValueError("bounds.shipments needs a [vendor] table")
        return self

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `load` reads back to an equal instance."""
        return self.model_dump(mode="json", exclude_none=True)
