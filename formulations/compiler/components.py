"""The kinds of component that we know. Any other that is active is refused by name, whichever the solver."""

from collections import defaultdict

import pyomo.core as pyo
from pyomo.gdp import Disjunct, Disjunction

from formulations.errors import InputError, UnsupportedError
from formulations.model.metadata import Component, Model

# These constrain nothing by being there.
_PASSIVE = {pyo.Param, pyo.Var, pyo.BooleanVar, pyo.Expression, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck,
            pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.ExternalFunction}  # fmt: skip
_READ = {pyo.Constraint, pyo.LogicalConstraint, pyo.SOSConstraint, pyo.Objective, Disjunct, Disjunction}


def active_parts(block: Component) -> dict[type, list[Component]]:
    """By kind, what is active in the block and in its active sub-blocks. Disjuncts are listed, not entered."""
    found: dict[type, list[Component]] = defaultdict(list)
    for component in block.component_objects(descend_into=False):
        kind = component.ctype
        if kind in _PASSIVE:
            continue
        entries = list(component.values()) if hasattr(component, "values") else [component]
        for entry in filter(lambda part: part.active and component.active, entries):
            if kind in _READ:
                found[kind].append(entry)
            elif kind is pyo.Block:
                for inner_kind, inner in active_parts(entry).items():
                    found[inner_kind] += inner
            else:
                raise UnsupportedError(
                    f"{entry.name}: a {kind.__name__} is not supported; write it as a Disjunction or a Constraint"
                )
    return found


def refuse_unknown(block: Component) -> None:
    for disjunct in active_parts(block)[Disjunct]:
        refuse_unknown(disjunct)


def active_objective(model: Model) -> Component:
    objectives = list(model.component_data_objects(pyo.Objective, active=True, descend_into=pyo.Block))
    if len(objectives) != 1:
        names = ", ".join(objective.name for objective in objectives) or "none"
        raise InputError(f"the model needs exactly one active objective, and has: {names}; use deactivate()")
    return objectives[0]
