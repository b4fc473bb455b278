"""Which closed form fits an instance, or why none does."""

import itertools
import math

from formulations.errors import InputError
from formulations.instance.schema import Instance, has_free_price
from formulations.papers import registry
from formulations.papers.closed_forms import ho_2008, textbook
from formulations.papers.closed_forms.ho_2008 import Solution

_NEVER = ("formulas", "games", "demand.rate", "discount_rate", "terms.advance_share", "terms.cash_share",
          "buyer.customer_cash_share", "demand.trend", "demand.curvature", "demand.stock_effect", "item.deterioration",
          "buyer.customer_credit", "buyer.warehouse", "vendor.unit_cost_curve", "buyer.financing")  # fmt: skip
_NOT_IN_HO = (
    "tiers",
    "buyer.holding_cost",
    "buyer.unit_freight",
    "buyer.shipment_cost",
    "vendor.order_cost",
    "vendor.holding_cost",
)
# Algorithm 1 tries every n in turn.
_MOST_SHIPMENTS = 1e4


def _refuse(reason: str) -> InputError:
    return InputError(f"no closed form fits, because of {reason}; use the default solver")


def solve_closed_form(instance: Instance) -> tuple[str, Solution, float | None]:
    """The closed form's name, its solution, and the time at which stock runs out if there are shortages."""
    used = dict(registry.parts_in(instance))
    _refuse_what_none_has(instance, used)
    parts = [part for part in ("shortages", "buyer.replenishment_rate", "terms.incremental") if part in used]
    if not parts:
        return *_lot_size_or_ho(instance, used), None
    others = [used[part] for part in ("free_price", "vendor") if part in used]
    if any(option.pay_within for option in instance.terms.options):
        others.append("credit")
    if parts != ["terms.incremental"] and ("tiers" in used or len(instance.terms.options) > 1):
        others.append("tiers or several options")
    if others:
        raise _refuse(f"{parts[0]} together with {others[0]}")
    return (*_order_quantity(instance), None) if parts == ["terms.incremental"] else _backorders_or_production(instance)


def _refuse_what_none_has(instance: Instance, used: dict[str, str]) -> None:
    buyer, vendor = instance.buyer, instance.vendor
    for part in _NEVER:
        if part in used:
            raise _refuse(used[part])
    if (definition := registry.definition_of(instance.model)).replace_terms or definition.differences:
        raise _refuse(f"the terms that {instance.model} replaces")
    if instance.decision == "negotiated":
        raise _refuse("the negotiated decision")
    if any(vars(instance.bounds).values()):
        raise _refuse("the bounds")
    if not buyer.order_cost or not (
        buyer.holding_cost + instance.terms.unit_price * (buyer.holding_rate + buyer.interest_charged)
    ):
        raise _refuse("a buyer without an order cost or without a holding cost")
    if (
        vendor
        and not _vendor_holding(instance) * (1 - vendor.utilisation) * _MOST_SHIPMENTS**2
        > vendor.setup_cost / buyer.order_cost
    ):
        raise _refuse("a vendor whose holding cost hardly grows with n")


def _lot_size_or_ho(instance: Instance, used: dict[str, str]) -> tuple[str, Solution]:
    vendor, options = instance.vendor, instance.terms.options
    if not has_free_price(instance):
        pays_at_once = not any(option.pay_within for option in options)
        if vendor is None and pays_at_once:
            return _order_quantity(instance)
        if vendor is None and len(options) == 1 and "tiers" not in used:
            return _permissible_delay(instance)
        if vendor and instance.decision == "joint" and pays_at_once and len(options) == 1 and "tiers" not in used:
            return _joint_lot_size(instance)
    for part in _NOT_IN_HO:
        if part in used:
            raise _refuse(f"{used[part]} together with credit, a vendor or a free price")
    return _ho(instance)


def _demand(instance: Instance) -> float:
    assert instance.demand is not None
    return instance.demand.base * (instance.buyer.price or 1) ** -instance.demand.elasticity


def _vendor_holding(instance: Instance) -> float:
    vendor = instance.vendor
    assert vendor is not None and vendor.unit_cost is not None
    on_stock = vendor.capital_rate if vendor.capital_rate_on_stock is None else vendor.capital_rate_on_stock
    return vendor.unit_cost * (vendor.holding_rate + on_stock) + (vendor.holding_cost or 0)


def _buyer_only(instance: Instance, lot: textbook.Lot, cost: float, pay_within: float) -> Solution:
    demand, price = _demand(instance), instance.buyer.price or 0.0
    profit = (price - instance.buyer.unit_freight) * demand - cost
    return Solution(
        lot.order_quantity / demand, price, None, lot.order_quantity, pay_within, lot.unit_price, profit, None
    )


def _order_quantity(instance: Instance) -> tuple[str, Solution]:
    buyer, terms = instance.buyer, instance.terms
    breaks = [
        (terms.options[tier[0]].min_order, terms.unit_price * (1 - max(terms.options[i].discount for i in tier)))
        for tier in terms.tiers()
    ]
    if any(later[1] > earlier[1] for earlier, later in itertools.pairwise(breaks)):
        raise _refuse("a unit price that rises with the order size")
    rate = buyer.holding_rate + buyer.interest_charged
    if terms.incremental and breaks[0][0]:
        raise _refuse("incremental discounts with a smallest order")
    lot = (textbook.incremental_discount if terms.incremental else textbook.all_units_discount)(
        _demand(instance), buyer.order_cost + buyer.shipment_cost, rate, breaks, buyer.holding_cost
    )
    name = (
        "the economic order quantity"
        if breaks[-1][0] == 0
        else f"the {'incremental' if terms.incremental else 'all-units'} discount model"
    )
    return name, _buyer_only(instance, lot, lot.cost, 0.0)


def _backorders_or_production(instance: Instance) -> tuple[str, Solution, float | None]:
    buyer, shortages, demand = instance.buyer, instance.shortages, _demand(instance)
    paid, rate = (
        instance.terms.unit_price * (1 - instance.terms.options[0].discount),
        buyer.replenishment_rate or math.inf,
    )
    data = (
        demand,
        buyer.order_cost + buyer.shipment_cost,
        buyer.holding_cost + paid * (buyer.holding_rate + buyer.interest_charged),
    )
    if rate <= demand:
        raise _refuse("a buyer.replenishment_rate that does not exceed demand")
    name = "the economic order quantity" if rate == math.inf else "the production lot size"
    if shortages is None:
        lot = textbook.production_lot_size(*data, rate)
        return name, _buyer_only(instance, lot._replace(unit_price=paid), lot.cost + paid * demand, 0.0), None
    if shortages.backlogged != 1 or not shortages.backorder_cost:
        raise _refuse("lost sales, or backorders that cost nothing")
    quantity, cost, backlog = textbook.planned_backorders(*data, shortages.backorder_cost, rate)
    solution = _buyer_only(instance, textbook.Lot(quantity, cost, paid), cost + paid * demand, 0.0)
    return f"{name} with backorders", solution, (quantity - backlog) / demand


def _permissible_delay(instance: Instance) -> tuple[str, Solution]:
    buyer, option, demand = instance.buyer, instance.terms.options[0], _demand(instance)
    paid = instance.terms.unit_price * (1 - option.discount)
    lot = textbook.permissible_delay(
        demand, buyer.order_cost + buyer.shipment_cost, buyer.holding_cost + paid * buyer.holding_rate,
        paid, option.pay_within, buyer.interest_earned, buyer.interest_charged, buyer.price or 0.0,
    )  # fmt: skip
    return "Goyal's (1985) order quantity with permissible delay", _buyer_only(
        instance, lot, lot.cost + paid * demand, option.pay_within
    )


def _joint_lot_size(instance: Instance) -> tuple[str, Solution]:
    buyer, vendor, demand = instance.buyer, instance.vendor, _demand(instance)
    assert vendor is not None and vendor.unit_cost is not None
    paid = instance.terms.unit_price * (1 - instance.terms.options[0].discount)
    holding = buyer.holding_cost + paid * (buyer.holding_rate + buyer.interest_charged)
    per_order = buyer.order_cost + buyer.shipment_cost
    lot = textbook.joint_lot_size(
        demand, per_order + vendor.order_cost, vendor.setup_cost, holding, _vendor_holding(instance), vendor.utilisation
    )
    buyer_cost = per_order * demand / lot.order_quantity + holding * lot.order_quantity / 2
    solution = _buyer_only(instance, lot._replace(unit_price=paid), buyer_cost + paid * demand, 0.0)
    vendor_profit = (paid - vendor.unit_cost) * demand - (lot.cost - buyer_cost)
    return "the equal-shipment joint lot size", solution._replace(shipments=lot.shipments, vendor_profit=vendor_profit)


def _ho(instance: Instance) -> tuple[str, Solution]:
    demand, buyer, vendor = instance.demand, instance.buyer, instance.vendor
    assert demand is not None
    if has_free_price(instance) and demand.elasticity <= 1:
        raise _refuse("a free price with demand.elasticity of 1 or less")
    if vendor and vendor.capital_rate_on_stock not in (None, vendor.capital_rate):
        raise _refuse("a vendor.capital_rate_on_stock that differs from vendor.capital_rate")
    of_vendor = (
        (vendor.unit_cost or 0.0, vendor.setup_cost, vendor.holding_rate, vendor.capital_rate,
         vendor.cash_flexibility_rate, vendor.utilisation) if vendor else ()
    )  # fmt: skip
    assert demand.base is not None
    options = tuple(ho_2008.Terms(option.pay_within, option.discount) for option in instance.terms.options)
    data = ho_2008.Data(
        demand.base, demand.elasticity, instance.terms.unit_price, options,
        buyer.order_cost, buyer.holding_rate, buyer.interest_earned, buyer.interest_charged, *of_vendor,
    )  # fmt: skip
    is_joint = vendor is not None and instance.decision == "joint"
    price = None if has_free_price(instance) else buyer.price or 0.0
    found = ho_2008.joint_optimum(data, price) if is_joint else ho_2008.buyer_problem(data, price)
    if found is None or (price is None and found.buyer_profit + is_joint * (found.vendor_profit or 0) <= 0):
        raise _refuse("a profit that has no positive peak in the price")
    source = "Ho, Ouyang and Su (2008)"
    name = f"Algorithm 1 of {source}, run on each option" if is_joint else f"the appendix of {source}"
    return name, found if vendor else found._replace(shipments=None, vendor_profit=None)
