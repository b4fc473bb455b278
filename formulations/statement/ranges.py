"""Where to look for the optimum, estimated from the data, for many rows at once.

Each scale, and each variable with a guess of its own, gets a `guess`, a finite box from `low` to `high`
for reformulations and outside solvers, and a far wider span from `floor` to `ceiling` for our own search.
None of them is a constraint.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from formulations.instance.formula import Node, name
from formulations.statement.core import Statement

TINY, HUGE = 1e-100, 1e100
# Where a formula needs a decision before there is a guess for it.
_TYPICAL_YEARS = {"T": 0.2, "t": 0.1, "stock_out_time": 0.1, "pay_within": 0.1, "held": 10.0}
_TYPICAL = {"Q": 100.0, "I": 100.0, "sold": 100.0}
# An optimum that beats every cycle up to so many years is reported even if an endless trend earns more beyond.
HORIZON_YEARS = 10.0
_SHRINKS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6)
_MARKUPS = 1 + np.geomspace(1e-3, 1e5, 97)[:, None]


class Ranges(NamedTuple):
    low: Any
    high: Any
    guess: Any
    floor: Any
    ceiling: Any


class _Data:
    """Each key's value, with the decisions in its formula at typical values. `shrink` moves the user's towards 0."""

    def __init__(self, statement: Statement, numbers: Mapping[str, Any], rows: int, shrink: float) -> None:
        structure, self._stocks = statement.structure, list(statement.of_one_cycle.stocks)
        self._structure, self._numbers, self._zeros = structure, numbers, np.zeros(rows)
        self.typical: dict[str, Any] = _TYPICAL | {
            estimate: years * structure.per_year for estimate, years in _TYPICAL_YEARS.items()
        }
        self.typical |= {key: self.of(law.mean) for key, law in structure.formulas.standards.items()}
        for key, decision in statement.decisions.items():
            if decision.role is not None:
                continue
            low, high = (None if end is None else self.of(end) for end in (decision.low, decision.high))
            ends = -np.inf if low is None else low, np.inf if high is None else high
            middle = np.clip(1.0, *ends) if low is None or high is None else (low + high) / 2
            self.typical[key] = numbers.get(key, shrink * middle + (1 - shrink) * np.clip(0.0, *ends))

    def of(self, node: Node, **at: Any) -> np.ndarray:
        known = {**self.typical, **at}
        known |= dict.fromkeys(self._stocks, known["I"])
        value = self._structure.formulas.compute(
            node, lambda leaf: known.get(leaf.value, self._numbers.get(leaf.value, 1.0))
        )
        return np.nan_to_num(value, posinf=HUGE, neginf=0) + self._zeros

    def __call__(self, key: str) -> np.ndarray:
        if key in self._numbers:
            return self._numbers[key] + self._zeros
        return np.maximum(self.of(name(key)), 0) if key in self._structure.formulas.trees else self._zeros

    def ends(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        low, high = (self(f"bounds.{column}.{end}") for end in (0, 1))
        return low, np.where(high > 0, high, np.inf)


def _first(*values: Any) -> np.ndarray:
    """In each row, the first that is above 0."""
    return values[0] if len(values) == 1 else np.where(values[0] > 0, values[0], _first(*values[1:]))


def _around(guess: Any, low: Any, high: Any, given: tuple[np.ndarray, np.ndarray]) -> tuple[Any, Any, Any]:
    """The box and the guess, moved so that they agree with the user's bounds."""
    inside = np.clip(guess, *given)
    low, high = _first(given[0], np.minimum(low, low * inside / guess)), np.maximum(high, high * inside / guess)
    return low, np.where(given[1] < np.inf, given[1], high), inside


def _price(law: Node | None, data: _Data, landed: np.ndarray) -> np.ndarray:
    """The fixed price, or else the monopolist's. Without a law, the elasticity gives it."""
    if law:
        earned = (_MARKUPS - 1) * np.maximum(data.of(law, p=_MARKUPS * landed), 0)
        best = earned.argmax(axis=0)
        markup = np.where(best < len(_MARKUPS) - 1, _MARKUPS[best, 0], 2.0)
    else:
        elasticity = data("demand.elasticity")
        markup = np.where(elasticity > 1, np.minimum(elasticity / (elasticity - 1), 1e3), 2.0)
    return _first(data("buyer.price"), landed * markup)


@np.errstate(all="ignore")
def estimate(statement: Statement, numbers: Mapping[str, Any], rows: int) -> dict[str, Ranges]:
    if not statement.structure.has_cycle:
        return {}
    found = _estimated(statement, _Data(statement, numbers, rows, 1.0), rows)
    longest = HORIZON_YEARS * statement.structure.per_year
    # Nothing tells the size of a user's variable. Too large a one can leave no demand, and so an absurd cycle.
    for shrink in _SHRINKS if statement.structure.variables else ():
        if not (is_absurd := found["cycle_time"].guess > longest).any():
            break
        other = _estimated(statement, _Data(statement, numbers, rows, shrink), rows)
        is_mended = is_absurd & (other["cycle_time"].guess <= longest)
        found = {kind: Ranges(*np.where(is_mended, other[kind], span)) for kind, span in found.items()}
    return found


def _estimated(statement: Statement, data: _Data, rows: int) -> dict[str, Ranges]:
    structure, year = statement.structure, statement.structure.per_year
    law = None if structure.has("demand.base") else statement.cycle.demand
    list_price = data.typical["w"] = data("terms.unit_price")
    made_for = data("vendor.unit_cost") if structure.has_vendor else list_price
    carrying = made_for * (data("vendor.holding_rate") + data("vendor.capital_rate_on_stock")) + data(
        "vendor.holding_cost"
    )
    vendor_holding = carrying * (1 - data("vendor.utilisation"))
    per_order = data("buyer.order_cost") + data("buyer.shipment_cost") + data("vendor.order_cost")
    bought_for = made_for if statement.served_by() == "joint" else list_price
    landed = np.maximum(
        _first(bought_for + data("buyer.unit_freight"), list_price, data("buyer.holding_cost"), 1.0), TINY
    )

    price = _price(law, data, landed)
    p_low, p_high, price = _around(price, price / 3, price * 3 * np.maximum(1, list_price / landed), data.ends("price"))
    is_fixed = "buyer.price" in structure.keys
    data.typical["p"] = data("buyer.price") if is_fixed and law else price

    def demand(**at: Any) -> np.ndarray:
        return np.clip(data.of(statement.cycle.demand, **at), TINY, HUGE)

    # The economic order quantity at that price.
    rate = demand() if law else demand(t=0.0, I=0.0)
    rate = np.where(rate > TINY, rate, demand(t=0.0))
    holding = data("buyer.holding_cost") + list_price * (data("buyer.holding_rate") + data("buyer.interest_charged"))
    holding = holding + data("item.deterioration") * landed + vendor_holding
    cycle = np.where(
        (holding > 0) & (per_order > 0),
        np.sqrt(2 * per_order / (holding * rate)),
        np.where(per_order > 0, 1, 0.01) * year,
    )
    # Rounded, so that similar instances have the same grid, and share the work on it.
    cycle = year * 2.0 ** np.round(np.log2(np.clip(cycle / year, 1e-30, 100)))
    run = np.where(vendor_holding > 0, np.sqrt(2 * data("vendor.setup_cost") / (vendor_holding * rate)), cycle)
    least_order, most_order = data.ends("order_quantity")
    top_tier = np.maximum(data(f"terms.options.{structure.tiers[-1][0]}.min_order"), least_order)
    cycle = np.clip(np.clip(cycle, least_order / rate, most_order / rate), 1e-30, 1e4 * year)
    longest = np.minimum(np.maximum(np.maximum(15 * cycle, 1.5 * run), 3 * top_tier / rate), 1e6 * year)
    t_low, t_high, cycle = _around(cycle, cycle / 15, longest, data.ends("cycle_time"))
    count = np.clip(np.round(run / cycle), 1, 1e8)
    _, n_high, count = _around(count, 1, 8 * count + 10, data.ends("shipments"))

    cheapest = data.typical["p"] if is_fixed else p_low
    peak = np.max([demand(p=cheapest, t=part * t_high, I=0.0) for part in (0.0, 0.25, 1.0)] + [rate], axis=0)
    growth = data("item.deterioration") + (demand(p=cheapest, I=rate * cycle) - demand(p=cheapest, I=0.0)) / (
        rate * cycle
    )
    most_stock = np.clip(peak * t_high * np.exp(np.clip(growth * t_high, 0, 4)), 2 * top_tier, HUGE)
    spans = {
        "cycle_time": (t_low, t_high, cycle, np.minimum(1e-9 * year, 1e-6 * cycle), 1e6 * year),
        "price": (p_low * (not is_fixed or data("buyer.price") > 0), p_high, price, price * 1e-4, price * 1e12),
        "shipments": (1, np.ceil(n_high), count, 1, 1e9),
        "tiny_share": (0, 1, 1, 1e-300, 1),
        "stock": (0, most_stock, rate * cycle, rate * cycle * 1e-30, rate * cycle * 1e30),
        "time": (0, t_high, cycle / 2, -1e6 * year, 1e6 * year),
    }
    data.typical |= {"typical.holding": holding, "typical.demand": rate}
    for key, decision in statement.decisions.items():
        if decision.guess is not None:
            guess, most = data.of(decision.guess), data.of(decision.high) if decision.high else 1
            guess = np.clip(_first(guess, 0.1), TINY, 0.7) if decision.scale.is_share else guess
            spans[key] = (0, most, guess, 0, most)
    return {kind: Ranges(*(end + np.zeros(rows) for end in span)) for kind, span in spans.items()}


def latest_date(statement: Statement, spans: Mapping[str, Ranges]) -> Any:
    """Within the box. A stock may last for a whole production run."""
    return spans["cycle_time"].high * (spans["shipments"].high if statement.structure.has_vendor else 1)


def around(
    spans: Mapping[str, Ranges], statement: Statement, best: Callable[[str], float], factor: float
) -> dict[str, Ranges]:
    """The spans of one instance, with each box holding a known policy and reaching at most the factor beyond it."""
    if not statement.structure.has_cycle:
        return {}
    found = dict(spans)
    centres = {"cycle_time": "T", "price": "p", "shipments": "n", "time": "T", "stock": "Q"}
    for span, value in ((span, best(key)) for span, key in centres.items() if key in statement.decisions):
        low, high = min(spans[span].low, value / 2), max(spans[span].high, 2 * value)
        if span != "stock" and value > 0:
            low, high = max(low, value / factor) if span in ("cycle_time", "price") else low, min(high, value * factor)
        found[span] = spans[span]._replace(low=low, high=high)
    return found
