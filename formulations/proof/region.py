"""The region that a proof covers."""

import math
from typing import NamedTuple

import pyomo.core as pyo

from formulations.compiler import edits
from formulations.compiler.variables import RealBounds
from formulations.model.metadata import DECISIONS, Component
from formulations.search import diagnostics
from formulations.search.batch import Batch
from formulations.search.parametrised import ParametrisedProblem
from formulations.search.solutions import CaseSolution
from formulations.statement.assembly import has_basic_terms
from formulations.statement.core import Role
from formulations.statement.envelope import Span, edges_of_profit
from formulations.tolerances import EDGE_ROUNDING

FACTOR = 10


class Region(NamedTuple):
    # What is searched, by each variable's index.
    box: dict[int, Span]
    # What the bound then holds for, by name. None stands for no limit.
    claimed: dict[str, list[float | None]]


def _has_envelope(parametrised: ParametrisedProblem) -> bool:
    """Whether every policy of the model is one of the basic model, with the same profit."""
    model, stage = parametrised.stage.model, parametrised.stage
    is_basic = has_basic_terms(model.metadata.statement) and edits.keeps_its_terms(model)
    if not stage.is_profit or stage.name == "vendor" or not is_basic:
        return False
    if model.metadata.structure.has_vendor and RealBounds(model).values(model.shipments)[0] < 1:
        return False
    # The argument needs our own bounds on a share or a price as they were built.
    bounds = RealBounds(model)
    implicit = [own for own in model.metadata.own if own.role is Role.IMPLICIT]
    read, decisions = diagnostics.key_reader(model, pyo.value), model.metadata.statement.decisions
    built = {id(model.metadata.variables[key]): decision for key, decision in decisions.items()}

    def is_as_built(variable: Component) -> bool:
        low, high = (
            end and (end.value if end.kind == "number" else read(end.value)) for end in built[id(variable)][2:4]
        )
        now = bounds.values(variable)
        return (low is None or low <= now[0]) and (high is None or now[1] <= high)

    return all(is_as_built(own.variable) for own in implicit)


def region_around(parametrised: ParametrisedProblem, batches: list[Batch], best: CaseSolution) -> Region:
    problem, model = parametrised.problem, parametrised.stage.model
    reachable = {index for batch in batches for index in batch.numbers.free.ravel().tolist()}
    in_use = {
        index for batch in batches for index in batch.numbers.free[:, batch.compiled_nlp.is_used].ravel().tolist()
    }
    box, given, at, indices, bounds = {}, {}, {}, {}, RealBounds(model)
    for index in sorted(reachable):
        component, axis, *_ = problem.variables[index]
        name = component.name if component.model() is model else f"helper {index}"
        low, high = bounds.values(component) if not component.is_logical_type() else (0, 1)
        ends = [
            low if low > -math.inf and (low > 0 or axis.kind not in DECISIONS) else None,
            high if high < math.inf else None,
        ]
        value = best.values.get(id(component), 0.0)
        if axis.kind in DECISIONS:
            default = (value / FACTOR, value * FACTOR)
        else:
            reach = FACTOR * max(abs(value), *(abs(end or 0) for end in ends), 1)
            default = (0.0 if axis.is_logarithmic else -reach, reach)
        low, high = (fallback if end is None else end for end, fallback in zip(ends, default, strict=True))
        box[name], given[name], at[name], indices[name] = (low, high), ends, value, index

    claimed: dict[str, list[float | None]] = {name: list(span) for name, span in box.items()}
    if _has_envelope(parametrised):
        with_vendor = parametrised.stage.name == "joint" and model.metadata.structure.has_vendor
        read, price = (
            diagnostics.key_reader(model, parametrised.reader(0)),
            best[model.price] if model.price.fixed else None,
        )
        edges = edges_of_profit(
            model.metadata.structure, lambda key: read(key) or 0, price, with_vendor, best.value, box, at
        )
        for (name, end), edge in edges.items():
            limit = given[name][end]
            claimed[name][end] = limit if limit is not None else (0.0, None)[end]
            edge = edge if limit is None else (max, min)[end](edge, limit)
            box[name] = (edge, box[name][1]) if end == 0 else (box[name][0], edge)
    # A share that an equation sets is searched over all of its range, and follows from the decisions anyway.
    hidden = {
        name
        for name, index in indices.items()
        if index not in in_use
        or ((axis := problem.variables[index].axis).role is Role.IMPLICIT and axis.kind != "capped")
    }
    whole = {name for name in box if problem.variables[indices[name]].axis.is_integer}
    box |= {name: (math.ceil(box[name][0] - EDGE_ROUNDING), math.floor(box[name][1] + EDGE_ROUNDING)) for name in whole}
    ordered = sorted(
        claimed.keys() - hidden, key=lambda name: (DECISIONS.index(name) if name in DECISIONS else len(DECISIONS), name)
    )
    return Region({indices[name]: span for name, span in box.items()}, {name: claimed[name] for name in ordered})
