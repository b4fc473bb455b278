"""Where to look for the optimum, estimated from the data, for many rows at once.

Each kind of variable gets a `guess`, a finite box from `low` to `high` for reformulations and outside solvers,
and a far wider span from `floor` to `ceiling` for our own search. None of them is a constraint.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from formulations.instance.formula import Node, name
from formulations.instance.shape import Shape

TINY, HUGE = 1e-100, 1e100
# Where a formula needs a decision before there is a guess for it.
_TYPICAL = {
    "T": 0.2,
    "t": 0.1,
    "stock_out_time": 0.1,
    "pay_within": 0.1,
    "Q": 100.0,
    "I": 100.0,
    "sold": 100.0,
    "held": 10.0,
}
_MARKUPS = 1 + np.geomspace(1e-3, 1e5, 97)[:, None]


class Ranges(NamedTuple):
    low: Any
    high: Any
    guess: Any
    floor: Any
    ceiling: Any


class _Data:
    """Each key's value, with the decisions in its formula at typical values."""

    def __init__(self, shape: Shape, numbers: Mapping[str, Any], rows: int) -> None:
        self._shape, self._numbers, self._zeros = shape, numbers, np.zeros(rows)
        self.typical: dict[str, Any] = dict(_TYPICAL)
        for variable in shape.variables:
            key = f"variables.{variable.name}"
            low, high = (shape.constant(f"{key}.{end}", numbers) for end in ("low", "high"))
            middle = (
                np.clip(1.0, low, high) if (low is None) != (high is None) else 1.0 if low is None else (low + high) / 2
            )
            self.typical[key] = numbers.get(key, middle)

    def of(self, node: Node, **at: Any) -> np.ndarray:
        known = {**self.typical, **at}
        value = self._shape.formulas.compute(
            node, lambda leaf: known.get(leaf.value, self._numbers.get(leaf.value, 1.0))
        )
        return np.nan_to_num(value, posinf=HUGE, neginf=0) + self._zeros

    def __call__(self, key: str) -> np.ndarray:
        if key in self._numbers:
            return self._numbers[key] + self._zeros
        return np.maximum(self.of(name(key)), 0) if key in self._shape.formulas.trees else self._zeros

    def ends(self, own: str) -> tuple[np.ndarray, np.ndarray]:
        low, high = (self(f"bounds.{own}.{end}") for end in (0, 1))
        return low, np.where(high > 0, high, np.inf)


def _first(*values: Any) -> np.ndarray:
    """In each row, the first that is above 0."""
    return values[0] if len(values) == 1 else np.where(values[0] > 0, values[0], _first(*values[1:]))


def _around(guess: Any, low: Any, high: Any, given: tuple[np.ndarray, np.ndarray]) -> tuple[Any, Any, Any]:
    """The box and the guess, moved so that they agree with the user's bounds."""
    inside = np.clip(guess, *given)
    low, high = _first(given[0], np.minimum(low, low * inside / guess)), np.maximum(high, high * inside / guess)
    return low, np.where(given[1] < np.inf, given[1], high), inside


def _price(shape: Shape, data: _Data, landed: np.ndarray) -> np.ndarray:
    """The fixed price, or else the monopolist's."""
    if shape.has("demand.rate"):
        earned = (_MARKUPS - 1) * np.maximum(data.of(shape.demand, p=_MARKUPS * landed), 0)
        best = earned.argmax(axis=0)
        markup = np.where(best < len(_MARKUPS) - 1, _MARKUPS[best, 0], 2.0)
    else:
        elasticity = data("demand.elasticity")
        markup = np.where(elasticity > 1, np.minimum(elasticity / (elasticity - 1), 1e3), 2.0)
    return _first(data("buyer.price"), landed * markup)


@np.errstate(all="ignore")
def estimate(shape: Shape, numbers: Mapping[str, Any], rows: int) -> dict[str, Ranges]:
    data = _Data(shape, numbers, rows)
    list_price = data.typical["w"] = data("terms.unit_price")
    made_for = data("vendor.unit_cost") if shape.has_vendor else list_price
    carrying = made_for * (data("vendor.holding_rate") + data("vendor.capital_rate_on_stock")) + data(
        "vendor.holding_cost"
    )
    vendor_holding = carrying * (1 - data("vendor.utilisation"))
    per_order = data("buyer.order_cost") + data("buyer.shipment_cost") + data("vendor.order_cost")
    bought_for = made_for if shape.decision in ("joint", "negotiated") else list_price
    landed = np.maximum(
        _first(bought_for + data("buyer.unit_freight"), list_price, data("buyer.holding_cost"), 1.0), TINY
    )

    price = _price(shape, data, landed)
    p_low, p_high, price = _around(price, price / 3, price * 3 * np.maximum(1, list_price / landed), data.ends("price"))
    is_fixed = "buyer.price" in shape.keys
    data.typical["p"] = data("buyer.price") if is_fixed and shape.has("demand.rate") else price

    def demand(**at: Any) -> np.ndarray:
        return np.clip(data.of(shape.demand, **at), TINY, HUGE)

    # The economic order quantity at that price.
    rate = demand() if shape.has("demand.rate") else demand(t=0.0, I=0.0)
    rate = np.where(rate > TINY, rate, demand(t=0.0))
    holding = data("buyer.holding_cost") + list_price * (data("buyer.holding_rate") + data("buyer.interest_charged"))
    holding = holding + data("item.deterioration") * landed + vendor_holding
    cycle = np.where(
        (holding > 0) & (per_order > 0), np.sqrt(2 * per_order / (holding * rate)), np.where(per_order > 0, 1, 0.01)
    )
    cycle = np.clip(cycle, 1e-30, 100)
    run = np.where(vendor_holding > 0, np.sqrt(2 * data("vendor.setup_cost") / (vendor_holding * rate)), cycle)
    least_order, most_order = data.ends("order_quantity")
    top_tier = np.maximum(data(f"terms.options.{shape.tiers[-1][0]}.min_order"), least_order)
    cycle = np.clip(np.clip(cycle, least_order / rate, most_order / rate), 1e-30, 1e4)
    longest = np.minimum(np.maximum(np.maximum(15 * cycle, 1.5 * run), 3 * top_tier / rate), 1e6)
    t_low, t_high, cycle = _around(cycle, cycle / 15, longest, data.ends("cycle_time"))
    count = np.clip(np.round(run / cycle), 1, 1e8)
    _, n_high, count = _around(count, 1, 8 * count + 10, data.ends("shipments"))

    cheapest = data.typical["p"] if is_fixed else p_low
    peak = np.max([demand(p=cheapest, t=part * t_high, I=0.0) for part in (0.0, 0.25, 1.0)] + [rate], axis=0)
    growth = data("item.deterioration") + (demand(p=cheapest, I=rate * cycle) - demand(p=cheapest, I=0.0)) / (
        rate * cycle
    )
    most_stock = np.clip(peak * t_high * np.exp(np.clip(growth * t_high, 0, 4)), 2 * top_tier, HUGE)
    # The share of a cycle without stock, as for planned backorders.
    short_share = holding / _first(holding + data("shortages.backorder_cost"), 1.0)
    busy_share = np.clip(rate / _first(data("buyer.replenishment_rate"), np.inf), TINY, 1)
    short_share *= 1 - busy_share
    spans = {
        "cycle_time": (t_low, t_high, cycle, np.minimum(1e-9, 1e-6 * cycle), 1e6),
        "price": (p_low * (not is_fixed or data("buyer.price") > 0), p_high, price, price * 1e-4, price * 1e12),
        "shipments": (1, np.ceil(n_high), count, 1, 1e9),
        "short_share": (0, 1, np.clip(_first(short_share, 0.1), TINY, 0.7), 0, 1),
        "phase_share": (0, 1, np.minimum(busy_share, 0.3), 0, 1),
        "own_share": (0, 1, 1, 1e-300, 1),
        "offered_price": (0, list_price, list_price, 0, list_price),
        "stock": (0, most_stock, rate * cycle, rate * cycle * 1e-30, rate * cycle * 1e30),
        "time": (0, t_high, cycle / 2, -1e6, 1e6),
    }
    return {kind: Ranges(*(np.broadcast_to(np.float64(end), rows) for end in span)) for kind, span in spans.items()}
