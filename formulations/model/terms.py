"""`add_cost`."""

from formulations.errors import InputError
from formulations.model.builders import add_expression
from formulations.model.metadata import Expr, Model, metadata_of


def add_cost(model: Model, party: str, name: str, per_year: Expr) -> None:
    """Charge "buyer" or "vendor" a cost per year. It lowers that party's profit and the joint profit.

    >>> model = build("ho_2008")
    >>> add_cost(model, "buyer", "handling", 0.05 * model.order_quantity / model.cycle_time)
    >>> round(solve(model).profit.joint)
    108413
    """
    present = metadata_of(model).statement.parties
    if party not in present:
        raise InputError(f"add_cost: the party must be {' or '.join(present)}, not {party!r}")
    costs = model.component(party).costs
    if hasattr(costs, name):
        raise InputError(f"add_cost: the name {name!r} is taken in {party}.costs; choose another")
    profit = model.component(f"{party}_profit")
    profit.set_value(profit.expr - add_expression(costs, name, "[money/year]", per_year))
