"""The limits that decide an optimum, as their user knows them."""

from collections.abc import Sequence

import numpy as np

from formulations.compiler.relations import RowValues
from formulations.compiler.variables import RealBounds
from formulations.model.metadata import Component, Model
from formulations.search import deciding
from formulations.search.solutions import CaseSolution
from formulations.tolerances import ASTRAY
from formulations.verify import components


def names_of(model: Model, source: Component, is_upper: bool) -> list[str]:
    """There are none for the model's own bookkeeping. A share's bound may stand for several limits."""
    metadata, end = model.metadata, "high" if is_upper else "low"
    if source is model or source.model() is not model:
        return []
    if not source.is_variable_type():
        known = [known for constraint, known in metadata.limit_names if constraint is source]
        return known[:1] or (
            [] if any(source is component for component, _, _ in metadata.as_shipped) else [source.name]
        )
    decision = metadata.statement.decisions.get(metadata.key_of(source))
    if decision and decision.scale.is_share:
        return list(decision.limits[is_upper])
    if metadata.structure.has(f"bounds.{source.name}.{int(is_upper)}"):
        return [f"bounds.{source.name}.{end}"]
    is_ours = any(own_variable.variable is source for own_variable in metadata.own)
    is_helper = is_ours and not (decision and (decision.column or decision.scale.is_capped))
    is_first_count = is_ours and source.is_integer() and source.value == 1
    if source.is_binary() or source.fixed or is_helper or is_first_count or not RealBounds(model)(source)[is_upper]:
        return []
    return [f"{source.name}.{end}"]


def limit_name(model: Model, source: Component, is_upper: bool) -> str | None:
    """For a limit that has a right-hand side of the user's, and so a shadow price. A share's bounds have none."""
    is_share = any(
        own_variable.variable is source and own_variable.scale.is_share for own_variable in model.metadata.own
    )
    return None if is_share else next(iter(names_of(model, source, is_upper)), None)


def binding_limits(
    model: Model,
    met: Sequence[tuple[Component, bool]],
    solutions: Sequence[CaseSolution],
    value_of: components.PyomoValues,
) -> list[str]:
    """`met` are the limits without slack in the loaded model, and `solutions` those of the stages that led there."""
    named = [(source, is_upper, names) for source, is_upper in met if (names := names_of(model, source, is_upper))]
    edges = [
        key for argument, key in model.metadata.domains if abs(value_of(argument)) <= ASTRAY * value_of.size(argument)
    ]
    has_counts = any(solution.point.batch.compiled_nlp.is_integer.any() for solution in solutions)
    if not (named or edges or (has_counts and model.metadata.structure.texts)):
        return []
    findings = [deciding.limits_of(solution, _parameters(solution, solutions[-1])) for solution in solutions]
    judged, decide = (
        set().union(*(finding.judged for finding in findings)),
        [limit for finding in findings for limit in finding.deciding],
    )
    found = []
    for source, is_upper, names in named:
        decides = any(limit.source is source and limit.is_upper in (None, is_upper) for limit in decide)
        # A leader's limits were never part of an NLP, and count wherever they are met.
        found += names if decides or id(source) not in judged else []
    # A count may stop short of its limit.
    found += [
        name for limit in decide if not limit.source.is_variable_type() for name in names_of(model, limit.source, True)
    ]
    if not found and any(limit.source is model for limit in decide):
        found += [f"the domain of {key}" for key in edges]
    return list(dict.fromkeys(found))


def _parameters(solution: CaseSolution, last: CaseSolution) -> RowValues:
    problem = solution.case.problem
    held = {key: np.array([value]) for key, value in (last.values | solution.values).items()}
    return RowValues(problem.graph, problem.parameter_values(held, 1), 1)
