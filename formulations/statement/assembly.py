"""From an instance's keys to its statement."""

import functools
from collections.abc import Callable

from formulations.instance.structure import Structure
from formulations.statement import checks, levels
from formulations.statement.core import Statement
from formulations.statement.cycle_rules import CycleRules
from formulations.statement.parts import (
    buyer,
    credit,
    demand,
    discounting,
    gradual_delivery,
    interest,
    loan,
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
from formulations.statement.random_cycle import long_run

# The key that selects each way of keeping stock.
_STORES = {
    "cycle.stock": user_cycle,
    "buyer.warehouse.capacity": two_stores,
    "buyer.replenishment_rate": gradual_delivery,
}


def _add_stores(statement: Statement) -> None:
    next((part for key, part in _STORES.items() if statement.structure.has(key)), one_store).add(statement)


# Each adds nothing unless the instance's keys ask for it, and may use what those before it have added.
CYCLE_PARTS: list[Callable[[Statement], None]] = [
    policy.add,
    user_formulas.add_variables,
    shortages.add_stock_out,
    payment_options.add,
    credit.add,
    demand.add,
    _add_stores,
    shortages.add,
    buyer.add,
    interest.add,
    loan.add,
    vendor.add,
    discounting.add,
]


@functools.lru_cache(256)
def assemble(structure: Structure, differences: Callable[[Statement], None] | None = None) -> Statement:
    """`differences` are a paper's."""
    statement = Statement(structure)
    user_formulas.add_formulas(statement)
    for add in CYCLE_PARTS if structure.has_cycle else [user_formulas.add_variables]:
        add(statement)
    if structure.has_cycle:
        statement.rules = CycleRules(statement)
    if differences:
        differences(statement)
    objective.add(statement)
    user_formulas.add_constraints(statement)
    user_stocks.add(statement)
    levels.add(statement)
    checks.check(statement)
    user_formulas.limit_laws(statement)
    return long_run.of_the_mean(statement) if structure.formulas.cycle_varies_with else statement
