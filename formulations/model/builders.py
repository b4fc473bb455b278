"""The model's parameters and variables, each at the dotted name of its key."""

from collections.abc import Iterable
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import SumExpression

from formulations.errors import InputError
from formulations.instance import keys, structure
from formulations.instance.schema import Instance
from formulations.model.metadata import BuiltInVariable, Component, Expr, Metadata, Model, VariableMetadata
from formulations.model.refinement import Refinement
from formulations.model.watching import WatchedParameter
from formulations.papers import registry
from formulations.statement.decisions import UNKNOWN, Role
from formulations.statement.parts.user_formulas import amount_of, parameter_path


def new_model(instance: Instance, lean: bool, refinement: Refinement, watched: bool) -> tuple[Model, dict[str, float]]:
    """A model with a mutable parameter for each of the instance's numbers, unless that number fixes a variable."""
    form, numbers = structure.split(instance, lean)
    model = pyo.ConcreteModel(name=instance.model)
    model.metadata = Metadata(given=instance, statement=registry.statement_of(form), refinement=refinement)
    fixing = {decision.fixed_by for decision in model.metadata.statement.decisions.values()}
    for key, value in numbers.items():
        if key not in fixing:
            quantity = keys.quantity_of(key)
            parameter = (WatchedParameter if watched else pyo.Param)(
                initialize=value,
                mutable=True,
                within=pyo.Reals if quantity and quantity.low < 0 else pyo.NonNegativeReals,
                validate=_StaysZero(key) if key in form.left_out else None,
            )
            model.metadata.parameters[key] = place(model, parameter_path(amount_of(key)), parameter)
    return model, numbers


class _StaysZero:
    def __init__(self, key: str) -> None:
        self.key = key

    def __call__(self, _: Component, value: float) -> bool:
        if value:
            raise InputError(
                f"{self.key} was 0 when this model was built, so its terms were left out; "
                "build the model from an instance in which it is not 0"
            )
        return True


def free_name(wanted: str) -> str:
    """Pyomo's blocks keep some names, such as `index`, for themselves."""
    return wanted + "_" if hasattr(pyo.ConcreteModel, wanted) or wanted == "doc" or wanted[0] == "_" else wanted


def block_at(model: Model, path: Iterable[str]) -> Component:
    block = model
    for table in path:
        if block.is_indexed():
            block = block[int(table)]
            continue
        if block.component(table := free_name(table)) is None:
            is_options = table == "options" and block.local_name == "terms"
            block.add_component(
                table, pyo.Block(range(len(model.metadata.instance.terms.options))) if is_options else pyo.Block()
            )
        block = block.component(table)
    return block


def place(model: Model, key: str, component: Component) -> Component:
    *tables, local_name = key.split(".")
    is_end = tables[:1] == ["bounds"] and local_name.isdigit()
    block_at(model, tables).add_component(
        ("low", "high")[int(local_name)] if is_end else free_name(local_name), component
    )
    return component


def add_variable(
    metadata: VariableMetadata,
    block: Component,
    name: str,
    doc: str,
    *,
    values: Iterable[Expr] = (),
    **options: Any,
) -> Component:
    variable = pyo.Var(doc=doc, **options)
    block.add_component(name, variable)
    metadata.own.append(BuiltInVariable(variable, Role.DERIVED, UNKNOWN, tuple(values)))
    return variable


def add_expression(block: Component, local_name: str, doc: str, expr: Expr = None) -> Component:
    block.add_component(local_name, pyo.Expression(expr=expr, doc=doc))
    return block.component(local_name)


def add_equation(metadata: VariableMetadata, block: Component, name: str, variable: Component, value: Expr) -> None:
    """Define a variable."""
    block.add_component(name, pyo.Constraint(expr=variable == value))
    metadata.dependencies.append(([variable], [value]))


def equals(variable: Component, value: Expr) -> Expr:
    """For use in a disjunct: gdp.hull in Pyomo 6.11 fails on `variable == mutable parameter`."""
    return variable - value == 0


def is_zero(value: Expr) -> bool:
    return type(value) in (int, float) and value == 0


def product(*factors: Expr) -> Expr:
    """Pyomo keeps 0*x, which solvers would then have to read."""
    if any(map(is_zero, factors)):
        return 0
    result = factors[0]
    for factor in factors[1:]:
        result = result * factor
    return result


def total(terms: Iterable[Expr]) -> Expr:
    kept = [term for term in terms if not is_zero(term)]
    # The built-in sum keeps an expression in parameters alone recognisable as such, but is slow on long ones.
    return SumExpression(kept) if len(kept) > 4 and all(degree(term) for term in kept[:2]) else sum(kept)


def weighted_total(weights: Iterable[float], values: Iterable[Expr]) -> Expr:
    return total([weight * value for weight, value in zip(weights, values, strict=True) if not is_zero(value)])


def degree(expr: Expr) -> int:
    """0 without variables, 1 if linear in them, and 2 otherwise. Unlike Pyomo's, it counts fixed variables."""
    if expr is None:
        # A named expression that is still to be filled.
        return 2
    if not getattr(expr, "is_potentially_variable", bool)():
        return 0
    if not expr.is_expression_type():
        return 1
    operation = "sum" if expr.is_named_expression_type() else expr.getname()
    found: list[int] = []
    for part in expr.args:
        found.append(degree(part))
        if found[-1] == 2:
            return 2
    if operation in ("sum", "neg") or not any(found):
        return max(found, default=0)
    return min(sum(found), 2) if operation in ("prod", "mon") or (operation == "div" and not found[1]) else 2
