"""From a plan to a local optimum of the whole model, with every whole number held."""

import pyomo.core as pyo
from pyomo.gdp import Disjunct, Disjunction

from formulations.members.multipliers import Plan, Prices, value_of
from formulations.members.whole_model import START, NoStart, whole_model
from formulations.members.whole_nlp import in_force, solve_case
from formulations.model.metadata import Component, Model
from formulations.tolerances import ASTRAY

_MOST_BORDERS = 8


def _holds(disjunct: Component) -> bool:
    """At the model's present values, as the cases on both sides of a border do."""
    try:
        bodies = [(constraint, float(constraint.body(exception=False))) for constraint in in_force(disjunct)]
    except (ArithmeticError, ValueError, TypeError):
        return False
    return all(constraint.slack() >= -ASTRAY * max(abs(body), 1) for constraint, body in bodies)


def _borders(model: Model) -> dict[int, tuple[Component, Component]]:
    """By the id() of a disjunction: the disjunct that is chosen, and another one that holds as well."""
    found = {}
    for disjunction in model.component_data_objects(Disjunction, active=True, descend_into=(pyo.Block, Disjunct)):
        chosen = next((disjunct for disjunct in disjunction.disjuncts if disjunct.indicator_var.value), None)
        others = (disjunct for disjunct in disjunction.disjuncts if disjunct.active and disjunct is not chosen)
        if chosen is not None and (other := next(filter(_holds, others), None)) is not None:
            found[id(disjunction)] = chosen, other
    return found


def polish(model: Model) -> bool:
    """Whether Ipopt found an optimum, which the model then holds. It goes on across the borders that it reaches."""
    before = _borders(model)
    if not solve_case(model):
        return False
    for _ in range(_MOST_BORDERS):
        now = _borders(model)
        if not (reached := [pair for key, pair in now.items() if key not in before]):
            break
        before, level = now, pyo.value(model.objective)
        variables = model.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct))
        values = [(variable, variable.value) for variable in variables]
        for chosen, other in reached:
            chosen.indicator_var.value, other.indicator_var.value = False, True
        if not solve_case(model) or (pyo.value(model.objective) - level) * model.objective.sense >= 0:
            for variable, value in values:
                variable.set_value(value, skip_validation=True)
            break
    return True


def decisions_of(plan: Plan, place: int, columns: list[str]) -> dict[str, float]:
    """The values of these columns in a member's row."""
    return {column: plan.replies[place].value(column) for column in columns}


def shared_values(prices: Prices, model: Model) -> dict[str, float]:
    """Those of the shared decisions in the model, with those that stand for totals."""
    values = {variable_name: variable.value for variable_name, variable in model.shared.metadata.declared.items()}
    return {
        shared.name: values[shared.name] if shared.stands_for is None else value_of(shared.stands_for, values)
        for shared in prices.case.common
    }


def common_decisions(prices: Prices, plan: Plan) -> tuple[dict[str, float], bool] | None:
    """Where Ipopt ends from this plan, and whether that is an optimum."""
    coupling = prices.pricer.coupling
    stated = {
        *(f"shared.constraints.{label}" for label in coupling.constraints),
        *(limit.name for limit in coupling.further),
    }
    if not prices.room.keys() <= stated:
        # The border of a shared case cannot be moved in the whole model.
        return None
    plan = prices.plan_from(plan.common, plan.multipliers, plan.tasks, prices.pricer.rows(plan.tasks))
    if plan.troubled is not None or not all(reply.row for reply in plan.replies):
        return None
    dates = [
        {START: member.changes[f"parameters.{START}"]} if coupling.group.horizon else {}
        for member in coupling.group.members
    ]
    policies = [decisions_of(plan, place, coupling.own_columns) | start for place, start in enumerate(dates)]
    try:
        model = whole_model(coupling, plan.common | plan.totals, policies, prices.case.options, prices.room)
    except NoStart:
        return None
    is_optimum = polish(model)
    return shared_values(prices, model), is_optimum
