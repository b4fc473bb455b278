"""The basic model: the first four sections of docs/model.md. Some theory holds for it alone."""

import dataclasses
import functools
import re

from formulations.instance.structure import Structure
from formulations.statement.core import Statement
from formulations.statement.parts import (
    buyer,
    credit,
    demand,
    interest,
    objective,
    one_store,
    payment_options,
    policy,
    two_stores,
    user_formulas,
    vendor,
)

# Each is named in full, so that no new key can pass for one of them.
_KEYS = re.compile(
    r"demand\.(base|trend|curvature|stock_effect|elasticity)|item\.deterioration"
    r"|buyer\.(price|order_cost|shipment_cost|unit_freight|holding_rate|holding_cost|interest_earned|interest_charged)"
    r"|buyer\.(customer_credit|warehouse\.capacity|warehouse\.rented_holding_rate)"
    r"|vendor\.(unit_cost|unit_cost_curve\.(rate|c0|c1|c2)|setup_cost|utilisation|order_cost|holding_rate|holding_cost)"
    r"|vendor\.(capital_rate|capital_rate_on_stock|cash_flexibility_rate)"
    r"|terms\.(unit_price|options\.\d+\.(pay_within|discount|min_order))|negotiation\.factor|bounds\..*|parameters\..*"
)


@functools.lru_cache(256)
def _basic_keys_only(structure: Structure) -> Structure:
    keys = tuple(key for key in structure.keys if _KEYS.fullmatch(key) or key in structure.left_out)
    return dataclasses.replace(structure, keys=keys, texts=(), variables=(), conventions=())


def is_basic(structure: Structure) -> bool:
    """Whether the instance has the basic model's keys alone, and no formulas."""
    return structure.has_cycle and _basic_keys_only(structure) == structure


def _basic_statement(structure: Structure) -> Statement:
    """It has its own list of parts, so that a new part is never in it."""
    statement = Statement(_basic_keys_only(structure))
    store = two_stores if statement.structure.has("buyer.warehouse.capacity") else one_store
    user_formulas.add_formulas(statement)
    for part in (policy, payment_options, credit, demand, store, buyer, interest, vendor, objective):
        part.add(statement)
    return statement


@functools.lru_cache(256)
def has_basic_terms(statement: Statement) -> bool:
    """Whether its stocks, its choices and all that its objective is made of are those of the basic model."""
    if statement.structure.objective != "profit" or "demand.base" not in statement.structure.keys:
        return False
    basic = _basic_statement(statement.structure)
    has_same_formulas = all(statement.inputs(key) == basic.inputs(key) for key in basic.reached(basic.in_force()))
    has_same_roles = all(statement.decisions.get(key, ours).role is ours.role for key, ours in basic.decisions.items())
    return has_same_formulas and has_same_roles and set(basic.relations()) <= set(statement.relations())
