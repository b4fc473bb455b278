"""From an instance's keys to its statement."""

import dataclasses
import functools
from collections.abc import Callable

from formulations.instance.structure import Structure
from formulations.statement import checks
from formulations.statement.core import Statement
from formulations.statement.parts import (
    buyer,
    credit,
    demand,
    discounting,
    gradual_delivery,
    interest,
    loan,
    negotiation,
    objective,
    one_store,
    payment_options,
    policy,
    shortages,
    two_stores,
    user_cycle,
    user_formulas,
    user_stocks,
    vendor,
)

# The key that selects each way of keeping stock.
_STORES = {
    "cycle.stock": user_cycle,
    "buyer.warehouse.capacity": two_stores,
    "buyer.replenishment_rate": gradual_delivery,
}
# The keys of the basic model: the first four sections of docs/model.md, and the numbers that formulas may use.
_BASIC = (
    "demand.base", "demand.trend", "demand.curvature", "demand.stock_effect", "demand.elasticity", "item.",
    "buyer.price", "buyer.order_cost", "buyer.shipment_cost", "buyer.unit_freight", "buyer.holding_", "buyer.interest_",
    "buyer.customer_credit", "buyer.warehouse.capacity", "buyer.warehouse.rented_holding_rate", "vendor.unit_cost",
    "vendor.setup_cost", "vendor.utilisation", "vendor.order_cost", "vendor.holding_", "vendor.capital_rate",
    "vendor.cash_flexibility_rate", "terms.unit_price", "terms.options.", "negotiation.", "bounds.", "parameters.",
)  # fmt: skip


@functools.lru_cache(256)
def assemble(structure: Structure, differences: Callable[[Statement], None] | None = None) -> Statement:
    """`differences` are a paper's."""
    statement = Statement(structure)
    user_formulas.add_formulas(statement)
    policy.add(statement)
    if structure.has_shortages:
        shortages.add_stock_out(statement)
    is_negotiated = structure.decision == "negotiated"
    payment_options.add(statement, negotiation.add(statement) if is_negotiated else statement.key("terms.unit_price"))
    credit.add(statement)
    if not structure.has("cycle.stock"):
        demand.add(statement)
    next((part for key, part in _STORES.items() if structure.has(key)), one_store).add(statement)
    if structure.has_shortages:
        shortages.add(statement)
    buyer.add_amounts(statement)
    buyer.add(statement)
    interest.add_amounts(statement)
    has_loan = structure.follows("buyer.financing", "loan")
    interest.add(statement, loan.charged(statement) if has_loan else interest.charged_on_stock(statement))
    if structure.has_vendor:
        vendor.add(statement)
    discounting.add(statement)
    if differences:
        differences(statement)
    objective.add(statement)
    user_formulas.add_constraints(statement)
    user_stocks.add(statement)
    checks.check(statement)
    user_formulas.limit_laws(statement)
    return statement


@functools.lru_cache(256)
def basic_part(structure: Structure) -> Structure:
    """The same instance with only the basic model's keys, and no formulas."""
    keys = tuple(key for key in structure.keys if key.startswith(_BASIC) or key in structure.left_out)
    return dataclasses.replace(structure, keys=keys, texts=(), variables=(), conventions=())


def is_basic(structure: Structure) -> bool:
    return basic_part(structure) == structure


@functools.lru_cache(256)
def has_basic_terms(statement: Statement) -> bool:
    """Whether its stocks, its choices and all that its objective is made of are those of the basic model."""
    structure = statement.structure
    if structure.objective != "profit" or any(key.startswith(_BASIC[:-2]) for key, _ in structure.texts):
        return False
    if not structure.has("demand.base"):
        return False
    basic = assemble(basic_part(structure))
    reached = basic.reached(basic.in_force())
    return (
        all(statement.inputs(key) == basic.inputs(key) for key in reached)
        and all(statement.decisions.get(key, one)[:2] == one[:2] for key, one in basic.decisions.items())
        and set(basic.relations()) <= set(statement.relations())
    )
