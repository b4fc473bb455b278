"""The region that a proof covers."""

import math
from typing import NamedTuple

from formulations.compiler.variables import RealBounds
from formulations.search import diagnostics
from formulations.search.batch import Batch
from formulations.search.parametrised import ParametrisedProblem
from formulations.search.solutions import CaseSolution
from formulations.statement.decisions import Role
from formulations.statement.rules import Span
from formulations.tolerances import EDGE_ROUNDING

FACTOR = 10


class ProofRegion(NamedTuple):
    # What is searched, by each variable's index.
    box: dict[int, Span]
    # What the bound then holds for, by name. None stands for no limit.
    claimed: dict[str, list[float | None]]


def region_around(parametrised: ParametrisedProblem, batches: list[Batch], best: CaseSolution) -> ProofRegion:
    problem, model = parametrised.problem, parametrised.stage.model
    # An integer with few values is free in no case, but the cases together cover its range.
    reachable = {*problem.offsets} | {index for batch in batches for index in batch.numbers.free.ravel().tolist()}
    in_use = {*problem.offsets} | {
        index for batch in batches for index in batch.numbers.free[:, batch.compiled_nlp.is_used].ravel().tolist()
    }
    box, given, indices, bounds = {}, {}, {}, RealBounds(model)
    lots = cycle.lots if (cycle := model.metadata.statement.by_outcome) else ()
    for index in sorted(reachable):
        component, axis, *_ = problem.variables[index]
        name = component.name if component.model() is model else f"helper {index}"
        low, high = bounds.values(component) if not component.is_logical_type() else (0, 1)
        value = best.values.get(id(component), 0.0)
        # A lot without a limit stands in for the cycle time, and a lot of 0 has no cycle.
        is_main = axis.scale.is_main or (model.metadata.key_of(component) in lots and high == math.inf and value > 0)
        ends = [low if low > -math.inf and (low > 0 or not is_main) else None, high if high < math.inf else None]
        if is_main:
            default = (value / FACTOR, value * FACTOR)
        else:
            reach = FACTOR * max(abs(value), *(abs(end or 0) for end in ends), 1)
            default = (0.0 if axis.is_logarithmic else -reach, reach)
        low, high = (fallback if end is None else end for end, fallback in zip(ends, default, strict=True))
        box[name], given[name], indices[name] = (low, high), ends, index

    claimed: dict[str, list[float | None]] = {name: list(span) for name, span in box.items()}
    if parametrised.stage.is_profit:
        names = {key: variable.name for key, variable in model.metadata.variables.items() if variable.name in box}
        facts = diagnostics.SolutionFacts(best, parametrised.reader(0))
        edges = model.metadata.statement.rules.edges(facts, {key: box[name] for key, name in names.items()})
        for (key, end), edge in edges.items():
            name = names[key]
            limit = given[name][end]
            claimed[name][end] = limit if limit is not None else (0.0, None)[end]
            edge = edge if limit is None else (max, min)[end](edge, limit)
            box[name] = (edge, box[name][1]) if end == 0 else (box[name][0], edge)
    # A share that an equation sets is searched over all of its range, and follows from the decisions anyway.
    hidden = {
        name
        for name, index in indices.items()
        if index not in in_use
        or ((axis := problem.variables[index].axis).role is Role.IMPLICIT and not axis.scale.is_capped)
    }
    whole = {name for name in box if problem.variables[indices[name]].axis.is_integer}
    box |= {name: (math.ceil(box[name][0] - EDGE_ROUNDING), math.floor(box[name][1] + EDGE_ROUNDING)) for name in whole}
    ranks = {name: problem.variables[index].axis.scale.main_rank for name, index in indices.items()}
    ordered = sorted(claimed.keys() - hidden, key=lambda name: (math.inf if ranks[name] is None else ranks[name], name))
    return ProofRegion({indices[name]: span for name, span in box.items()}, {name: claimed[name] for name in ordered})
