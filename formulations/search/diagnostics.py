"""Cases, and the reasons why a problem has no optimum, in words. A cause is named only once it has been checked."""

import functools
from collections.abc import Callable, Iterable, Mapping

import pyomo.core as pyo

from formulations.compiler import edits
from formulations.compiler.case import Case
from formulations.compiler.variables import RealBounds
from formulations.instance.formula import name
from formulations.model.metadata import DECISIONS, Component, Expr, Model
from formulations.search.solutions import CaseSolution
from formulations.statement import causes
from formulations.statement.assembly import has_basic_terms, is_basic
from formulations.statement.core import KeyValue

# Gives a parameter's value for the instance at hand.
Reader = Callable[[Component], float]


def value_of(expr: Expr, read: Reader) -> float:
    """Of an expression in parameters."""
    if not getattr(expr, "is_expression_type", bool)():
        return expr if isinstance(expr, int | float) else read(expr)
    parts = [value_of(part, read) for part in expr.args]
    return parts[0] if expr.is_named_expression_type() else pyo.value(expr.create_node_with_local_data(tuple(parts)))


def key_value(model: Model, key: str, read: Reader) -> float | None:
    """None if decisions or time set it, and 0 if it is absent."""
    metadata, formulas = model.metadata, model.metadata.structure.formulas
    if key not in formulas.trees:
        return read(metadata.parameters[key]) if key in metadata.parameters else 0.0
    return (
        float(formulas.compute(name(key), lambda leaf: read(metadata.parameters[leaf.value])))
        if formulas.is_constant(name(key))
        else None
    )


def key_reader(model: Model, read: Reader) -> KeyValue:
    return functools.partial(key_value, model, read=read)


def reported(disjuncts: Iterable[Component], model: Model) -> list[Component]:
    """Those that tell a reader something. The others only put our helpers in order."""
    cases = model.component("cases")
    return [
        one
        for one in disjuncts
        if one.model() is model
        and (getattr(one, "doc", None) or cases is None or one.parent_block().parent_block() is not cases)
    ]


def label(case: Case) -> tuple[int, ...]:
    """The same for cases that a reader cannot tell apart."""
    return tuple(map(id, reported(case.disjuncts, case.problem.model)))


def case_words(model: Model, disjuncts: Iterable[Component]) -> Callable[[Reader], str]:
    """The description of a case, for any values of the parameters."""
    stated = {id(disjunct): words for disjunct, words in model.metadata.words}
    parts = [stated.get(id(one)) or getattr(one, "doc", None) or one.name for one in reported(disjuncts, model)]
    return lambda read: "; ".join(
        dict.fromkeys([part if isinstance(part, str) else part(key_reader(model, read)) for part in parts])
    )


def trend_is_unchecked(model: Model) -> bool:
    """Whether the model has the basic terms, and no bound stops the price and the cycle from growing together."""
    structure, bounds = model.metadata.structure, RealBounds(model)
    return (
        is_basic(structure)
        and has_basic_terms(model.metadata.statement)
        and (structure.model == "general" or edits.keeps_its_terms(model))
        and not model.price.fixed
        and not any(bounds(one)[1] for one in (model.price, model.cycle_time, model.order_quantity))
    )


def _checked_cause(solution: CaseSolution, variable: str, way: int, read: Reader) -> str | None:
    assert solution.stage is not None
    model, metadata = solution.stage.model, solution.stage.model.metadata
    if not is_basic(metadata.structure) or any(
        one.ctype is pyo.Expression for one in edits.changed(metadata.as_shipped)
    ):
        return None
    with_vendor = metadata.structure.has_vendor and solution.stage.name != "buyer"
    return causes.why_unbounded(
        metadata.statement,
        key_reader(model, read),
        lambda key: solution[metadata.variables[key]],
        with_vendor,
        variable,
        way,
    )


def unboundedness(solution: CaseSolution, rising: Mapping[str, int], read: Reader) -> str:
    assert solution.stage is not None
    # A user's own variable comes first, and then one with a cause.
    found = {
        one: _checked_cause(solution, one, way, read) if solution.stage.is_profit else None
        for one, way in rising.items()
    }
    variable = min(found, key=lambda one: (one in DECISIONS, found[one] is None, one != "price"))
    direction = "grows" if rising[variable] > 0 else "falls"
    if not solution.stage.is_profit or variable not in DECISIONS:
        return (
            f"The objective keeps improving as {variable} {direction}, and nothing limits it. Give {variable} a bound."
        )
    far = solution[solution.stage.model.component(variable)]
    cause = found[variable] or (
        f"it is better at {variable} = {far:.3g} than at any nearer value found, and no worse beyond"
    )
    remedy = "Fix buyer.price or set bounds.price" if variable == "price" else f"Set bounds.{variable}"
    trend = "Profit keeps rising" if solution.stage.sign > 0 else "Cost keeps falling"
    return f"{trend} as {variable} {direction}, without limit: {cause}. {remedy}."


def no_policy(model: Model, read: Reader) -> str:
    metadata = model.metadata
    limits = causes.limits_in_words(metadata.statement, key_reader(model, read))
    kinds = (pyo.Constraint, pyo.LogicalConstraint, pyo.SOSConstraint)
    limits += [one.parent_component().name for one in edits.additions(model) if one.ctype in kinds and one.active]
    bounds = RealBounds(model)
    for variable in (*map(model.component, (*DECISIONS, "order_quantity")), *metadata.declared.values()):
        if variable is not None and f"bounds.{variable.name}" not in limits and (variable.fixed or bounds(variable)[1]):
            limits.append(f"the {'value' if variable.fixed else 'bounds'} of {variable.name}")
    limits += ["formulas that are defined"] if metadata.structure.texts else []
    listed = ", ".join(filter(None, dict.fromkeys(limits))) or "the constraints of the model"
    return f"No policy meets all of these at once: {listed}."
