"""What has been done to a model since it was built, and the edits that it could not honour."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numvalue import NumericConstant
from pyomo.gdp import Disjunct, Disjunction

from formulations.compiler.components import refuse_unknown
from formulations.compiler.problem import Columns
from formulations.compiler.translate import Translator
from formulations.errors import InputError, UnsupportedError
from formulations.instance import keys, names, structure
from formulations.model.builders import free_name
from formulations.model.metadata import Component, Model
from formulations.statement.decisions import Role

Snapshot = list[tuple[Component, Component, Any]]
_WITH_CONTENT = (pyo.Constraint, pyo.LogicalConstraint, pyo.Objective, pyo.Expression)
_REBUILD = "change the instance and build the model again"


def _content(entry: Component) -> Any:
    if (kind := entry.ctype) is Disjunction:
        return (entry.xor, *entry.disjuncts)
    return entry.expr if kind in _WITH_CONTENT else None


def snapshot(block: Component) -> Snapshot:
    found: Snapshot = []
    for component in block.component_objects(descend_into=False):
        for entry in (
            component.values()
            if component.ctype not in (pyo.Set, pyo.RangeSet, pyo.Suffix) and component.is_indexed()
            else [component]
        ):
            found.append((entry, block, _content(entry)))
            found += snapshot(entry) if component.ctype in (pyo.Block, Disjunct) else []
    return found


def _is_same(entry: Component, block: Component, content: Any) -> bool:
    if entry.parent_component() is None or entry.parent_block() is not block or not entry.active:
        return False
    if (now := _content(entry)) is content:
        return True
    if isinstance(content, tuple):
        return len(now) == len(content) and all(part is other for part, other in zip(now, content, strict=True))
    # A copy of a model has numbers of its own.
    return _number(now) is not None and _number(now) == _number(content)


def _number(expr: Any) -> float | None:
    return expr if type(expr) in (int, float) else expr.value if isinstance(expr, NumericConstant) else None


def changed(before: Snapshot) -> list[Component]:
    """Those that have been removed, deactivated or given another content."""
    return [entry for entry, block, content in before if not _is_same(entry, block, content)]


def additions(model: Model) -> list[Component]:
    known = {id(entry) for entry, _, _ in model.metadata.as_shipped}
    return [entry for entry, _, _ in snapshot(model) if id(entry) not in known]


def is_edited(model: Model) -> bool:
    """Whether a user has added, removed or replaced anything but values and bounds."""
    return bool(changed(model.metadata.as_shipped) or additions(model))


def keeps_its_terms(model: Model) -> bool:
    """Whether the statement is all there with its own terms, whatever has been added beside it."""
    # To rule a disjunct out only removes policies.
    return all(
        entry.ctype is Disjunct or _inside_inactive_disjunct(entry) for entry in changed(model.metadata.as_shipped)
    )


def keeps_its_equations(model: Model) -> bool:
    return not any(
        entry.ctype in (pyo.Constraint, pyo.Block, Disjunction) for entry in changed(model.metadata.as_shipped)
    )


def _inside_inactive_disjunct(entry: Component) -> bool:
    block = entry.parent_block()
    return block is not None and block.ctype is Disjunct and not block.active


def numbers_of(model: Model, columns: Columns) -> dict[str, Any]:
    """The instance's numbers as they are now."""
    return {
        key: columns[id(parameter)] if id(parameter) in columns else float(parameter.value)
        for key, parameter in model.metadata.parameters.items()
    }


class Assumptions:
    """What the model's components assume of its parameters, for many rows at once."""

    def __init__(self, model: Model) -> None:
        self._all, self._translate = list(model.metadata.assumptions), Translator(model)
        self._nodes = [self._translate(component.expr) for component in self._all]

    def broken(self, columns: Mapping[int, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
        """Each assumption, with the rows that break it."""
        graph = self._translate.graph
        values = [columns.get(id(parameter), np.float64(parameter.value)) for parameter in self._translate.parameters]
        with np.errstate(all="ignore"):
            for assumption, node in zip(self._all, self._nodes, strict=True):
                sign = np.nan if graph.uses[node] else np.sign(graph.evaluate([node], values, ())[0])
                yield assumption.about, ~np.equal.outer(sign, assumption.signs).any(axis=-1)


def check_edits(model: Model) -> None:
    """Refuse edits that would otherwise be misread or have no effect."""
    metadata = model.metadata
    cannot_change = set(map(id, metadata.reported_only)) | {id(total) for total, *_ in metadata.special}
    blocks = {id(entry): block for entry, block, _ in metadata.as_shipped}
    for entry in changed(metadata.as_shipped):
        home = blocks[id(entry)]
        if entry.parent_block() is not home and entry.ctype not in (pyo.Constraint, pyo.Objective, Disjunction):
            name = f"{home.name}.{entry.local_name}" if home is not model else entry.local_name
            raise UnsupportedError(
                f"{name} was replaced or removed, but the model's terms still use the old component; "
                "assign a value to it or, to make a key a decision, give it a formula in the instance"
            )
        if id(entry) in cannot_change:
            raise UnsupportedError(
                f"{entry.name} was assigned to, but the terms are not built from it alone; "
                f"assign to the terms in buyer.income and buyer.costs, or {_REBUILD}"
            )
    disjunctions = [model.find_component(choice.path) for choice in metadata.statement.choices[:1]]
    is_reformulated = any(disjunction.algebraic_constraint is not None for disjunction in disjunctions)
    if is_reformulated or any(disjunct.ctype is not Disjunct for disjunct, _ in metadata.words[:1]):
        raise UnsupportedError(
            "the model has already been reformulated; solve it with a Pyomo solver, or pass it as it was built"
        )
    refuse_unknown(model)
    _refuse_strays(model)
    numbers = numbers_of(model, {})
    for key, value in numbers.items():
        quantity = keys.quantity_of(key)
        if quantity and metadata.parameters[key].is_parameter_type() and (complaint := quantity.complaint(value)):
            raise InputError(f"{key} = {value:g} {complaint}")
    structure.check_values(metadata.structure, numbers)
    for about, is_broken in Assumptions(model).broken({}):
        if is_broken:
            raise UnsupportedError(f"the model was built for other values, and relies on {about}; {_REBUILD}")


def _refuse_strays(model: Model) -> None:
    """Assigning to a key that has no component, or to a mistyped one, only leaves an attribute that nothing reads."""
    shipped = {id(entry) for entry, _, _ in model.metadata.as_shipped}
    plain = {*vars(pyo.ConcreteModel()), "metadata"}
    for block in [model, *(entry for entry, _, _ in model.metadata.as_shipped if entry.ctype is pyo.Block)]:
        strays = {
            attribute_name: value
            for attribute_name, value in getattr(block, "__dict__", {}).items()
            if id(value) not in shipped and attribute_name not in plain
        }
        for attribute, value in strays.items():
            if attribute.startswith("_") or (hasattr(value, "ctype") and value.is_indexed()):
                continue
            table = "" if block is model else keys.dotted(keys.split(block.name))
            key = f"{table}.{attribute}".lstrip(".")
            if table in names.BUILT_IN_TERMS:
                profit = model.component(f"{table.partition('.')[0]}_profit")
                if not hasattr(value, "ctype") or (value.ctype is pyo.Expression and not _mentions(profit.expr, value)):
                    raise InputError(f"{key} is not part of {profit.name}; add it with formulations.add_cost")
                continue
            is_key = keys.is_key(key) and not key.startswith(keys.OWN_TABLES) and key == keys.dotted(keys.split(key))
            if is_key and (
                not hasattr(value, "ctype") or (table and value.ctype in (pyo.Param, pyo.Var, pyo.Expression))
            ):
                is_decision = any(
                    decision.column == attribute
                    for decision in model.metadata.statement.decisions.values()
                    if decision.role is Role.DECISION
                )
                advice = f"use model.{attribute}.fix(...)" if is_decision else _REBUILD
                raise UnsupportedError(
                    f"{key} was assigned to, but the model has no such component to use it; {advice}"
                )
            close = difflib.get_close_matches(
                free_name(attribute), block.component_map(), 1, 0.85 if block is model else 0.6
            )
            if not hasattr(value, "ctype") and (close or table):
                advice = (
                    f"did you mean {key.removesuffix(attribute)}{close[0]}?"
                    if close
                    else "keep your own data on the model itself"
                )
                raise UnsupportedError(f"{key} was assigned to, but the model has no such component; {advice}")


def _mentions(expr: Component, term: Component) -> bool:
    is_branch = getattr(expr, "is_expression_type", bool)()
    is_sum = is_branch and (not expr.is_named_expression_type() or expr.parent_block() is not expr.model().stock)
    return expr is term or (is_sum and any(_mentions(argument, term) for argument in expr.args))
