"""The general model, put together."""

import pyomo.core as pyo
from pyomo.gdp import Disjunct, Disjunction

from formulations.instance.schema import Instance
from formulations.model import credit, parties, stock
from formulations.model.frame import Model, add_variable, new_model


def build_general(instance: Instance, lean: bool = True) -> Model:
    model = new_model(instance, lean)
    record = model.record
    add_variable(model, "cycle_time", "cycle_time", "T [years]")
    add_variable(model, "price", "price", "p [money/item]")
    add_variable(model, "order_quantity", "stock", "Q [items]")
    if instance.buyer.price is not None:
        model.price.fix(instance.buyer.price, skip_validation=True)
        record.parameters["buyer.price"] = model.price

    list_price = model.terms.unit_price
    if instance.decision == "negotiated":
        list_price = add_variable(model.negotiation, "offered_price", "offered_price", "Before discounts [money/item]")
        list_price.bounds = (0, model.terms.unit_price)
    credit.add_payment_options(model, list_price)
    credit.add_timing(model)
    stock.add_stock(model)
    parties.add_buyer(model)
    if instance.vendor:
        parties.add_vendor(model)
    else:
        model.vendor_profit = pyo.Expression(expr=0.0, doc="There is no vendor")
    model.joint_profit = pyo.Expression(expr=model.buyer_profit + model.vendor_profit, doc="[money/year]")
    _add_decision(model, instance.decision)

    inside = (pyo.Block, Disjunct)
    record.own_constraints = list(model.component_data_objects(pyo.Constraint, descend_into=inside))
    record.general_terms = [(term, term.expr) for term in model.component_data_objects(pyo.Expression)]
    return model


def _add_decision(model: Model, decision: str) -> None:
    """For the independent decision, the objective is that of its first stage."""
    goal = model.buyer_profit if decision == "independent" else model.joint_profit
    model.objective = pyo.Objective(expr=goal, sense=pyo.maximize)
    if decision == "negotiated":
        deal = model.negotiation
        deal.buyer_baseline = pyo.Param(initialize=0.0, mutable=True, within=pyo.Reals, doc="Independent profit")
        deal.vendor_baseline = pyo.Param(initialize=0.0, mutable=True, within=pyo.Reals, doc="Independent profit")
        deal.sharing = pyo.Constraint(
            expr=model.vendor_profit - deal.vendor_baseline == deal.factor * (model.buyer_profit - deal.buyer_baseline)
        )


def has_own_objective(model: Model) -> bool:
    """Whether the model still maximises the profit that its decision names."""
    active = list(model.component_data_objects(pyo.Objective, active=True))
    goal = model.buyer_profit if model.record.shape.decision == "independent" else model.joint_profit
    return len(active) == 1 and active[0].expr is goal and active[0].sense == pyo.maximize


def has_general_terms(model: Model) -> bool:
    """Whether every term is still the general model's, with nothing added to a profit."""
    return all(term.expr is content for term, content in model.record.general_terms)


def contents(model: Model) -> list[object]:
    kinds = (pyo.Constraint, pyo.LogicalConstraint, pyo.Objective, pyo.Expression, Disjunction)
    found: list[object] = []
    for component in model.component_data_objects(kinds, active=True, descend_into=(pyo.Block, Disjunct)):
        found += [component, getattr(component, "expr", None)]
    return found


def is_edited(model: Model) -> bool:
    """Whether a user has added, removed or replaced anything but values and bounds."""
    now, before = contents(model), model.record.as_shipped
    return len(now) != len(before) or any(one is not other for one, other in zip(now, before, strict=True))


def has_only_additions(model: Model) -> bool:
    """Whether the general model is all there, unchanged, whatever else has been added."""
    return has_general_terms(model) and set(map(id, model.record.as_shipped)) <= set(map(id, contents(model)))
