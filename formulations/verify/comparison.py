"""The model's values at policies, held against those of the adaptive integration."""

from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from formulations.instance.formula import Node, name
from formulations.model.metadata import Estimate
from formulations.statement.core import Statement
from formulations.tolerances import CHECKED_VIOLATION, INTEGRATOR, NEARLY_ZERO, QUADRATURE_TERM
from formulations.verify.limits import breaches
from formulations.verify.simulation import MOST_PANELS, Simulation, row_count

# Rows times panels. Larger arrays do not fit the processor's cache.
_AT_ONCE = 2 * MOST_PANELS


class Comparison(NamedTuple):
    """Each has one entry for each row."""

    # The difference in profit, relative to it.
    error: np.ndarray
    # Whether every single term agrees.
    is_exact: np.ndarray
    # The term or the equation that differs most, and the `Breach` of a limit in t, or None.
    worst: np.ndarray
    broken: np.ndarray
    # The simulated value of the goal, and the sum of all terms' sizes.
    goal: np.ndarray
    turnover: np.ndarray
    # The panels that the integration took.
    panels: np.ndarray


@np.errstate(all="ignore")
def compare(
    statement: Statement,
    values: Mapping[str, Any],
    given: Container[str],
    goal: str,
    turning: Container[Node],
    panels: int,
    most: int = MOST_PANELS,
    estimates: Sequence[Estimate] = (),
) -> Comparison:
    """`values` are the model's. Formulas and constraints in `given` have been replaced or switched off.

    The relations in `turning` may be least at any time.
    """
    rows, found = np.arange(row_count(values)), None
    while len(rows):
        unresolved = []
        for some in np.array_split(rows, -(-len(rows) * panels // _AT_ONCE)):
            simulation = Simulation(statement, {key: column[some] for key, column in values.items()}, given, panels)
            part = _compared(simulation, given, goal, turning, estimates)
            part.error[~simulation.is_resolved & (part.error > CHECKED_VIOLATION)] = np.inf
            found = found or Comparison(*(np.empty(len(rows), field.dtype) for field in part))
            for whole, piece in zip(found, part, strict=True):
                whole[some] = piece
            unresolved.append(some[~simulation.is_resolved])
        rows, panels = np.concatenate(unresolved)[: None if panels < most else 0], 4 * panels
    assert found is not None
    return found


def _size(simulation: Simulation, node: Node) -> np.ndarray:
    """What errors scale with: the terms of a sum before they cancel."""
    if node.kind in ("+", "-"):
        return _size(simulation, node.args[0]) + _size(simulation, node.args[1])
    if node.kind == "integral":
        return simulation.grid(node).gross_integral(*node.args)
    return np.abs(simulation(node))


def _least_size(simulation: Simulation, node: Node) -> np.ndarray | float:
    """A stock that has run out is still measured against the order."""
    return 1e-2 * np.abs(simulation.values["Q"]) if "at" in node.kinds else NEARLY_ZERO


def _estimates_missed(
    simulation: Simulation, estimates: Sequence[Estimate], given: Container[str]
) -> Iterator[tuple[str, np.ndarray]]:
    """A limit that the model makes too tight is never broken, so what it turns on is compared as well."""
    values = simulation.values
    for place, estimate in enumerate(estimates):
        if (key := f"estimates.{place}") in values and estimate.used_by not in given:
            size = np.maximum(_size(simulation, estimate.amount), _least_size(simulation, estimate.amount))
            counts = (values[f"{key}.guard"] > 0.5) & ~(size <= NEARLY_ZERO)
            yield estimate.used_by, np.where(counts, np.abs(values[key] - simulation(estimate.amount)) / size, 0)


def _compared(
    simulation: Simulation, given: Container[str], goal: str, turning: Container[Node], estimates: Sequence[Estimate]
) -> Comparison:
    statement, values, zeros = simulation.statement, simulation.values, simulation.zeros
    terms = {key: simulation(name(key)) for key in statement.all_terms()}
    turnover = sum(map(np.abs, terms.values()), zeros)
    scale = np.maximum(np.abs(values[goal]), 1e-3 * turnover) + NEARLY_ZERO
    errors, is_exact = {}, zeros == 0
    for key, amount in terms.items():
        missed = np.abs(amount - values[key])
        errors[key] = missed / scale
        is_exact &= missed <= QUADRATURE_TERM * np.abs(amount) + INTEGRATOR * turnover
    error, broken = sum(errors.values(), zeros), np.full(len(zeros), None, dtype=object)
    limits = [
        (constraint.known_as or constraint.path, relation, constraint.during, zeros == 0)
        for constraint in statement.constraints
        if constraint.path not in given
        for relation in constraint.relations
    ]
    limits += [
        (choice.path, relation, None, values[alternative.path] > 0.5)
        for choice in statement.choices
        for alternative in choice.alternatives
        if alternative.path in values
        for relation in alternative.holds.values()
    ]
    misses = list(_estimates_missed(simulation, estimates, given))
    for known_as, relation, during, is_chosen in limits:
        if during and relation.moving:
            for row, breach in breaches(simulation, relation, known_as, during, relation in turning).items():
                broken[row] = broken[row] or breach
        elif not statement.stocks.keys().isdisjoint(statement.reached([relation])) or "integral" in relation.kinds:
            lead = simulation(relation.args[0]) - simulation(relation.args[1])
            lead = np.abs(lead) if relation.kind == "==" else np.maximum(lead if "<" in relation.kind else -lead, 0)
            size = np.maximum(sum(_size(simulation, side) for side in relation.args), _least_size(simulation, relation))
            misses.append((known_as, np.where(is_chosen, lead / size, 0)))
    for known_as, missed in misses:
        errors[known_as] = np.maximum(errors.get(known_as, zeros), missed / 10)
        error, is_exact = np.maximum(error, missed / 10), is_exact & (missed <= QUADRATURE_TERM)
    errors = errors or {goal: zeros}
    worst = np.array(list(errors), dtype=object)[np.nan_to_num(list(errors.values()), nan=np.inf).argmax(axis=0)]
    simulated = values[goal] + sum(
        (terms[key] - values[key]) * weight for key in terms if (weight := _weight_in(goal, key))
    )
    error, panels = np.where(np.isfinite(error), error, np.inf), np.full(len(zeros), simulation.panels)
    return Comparison(error, is_exact, worst, broken, simulated + zeros, turnover, panels)


def _weight_in(goal: str, term: str) -> int:
    (party, objective), (owner, side, _) = goal.split("_"), term.split(".", 2)
    sign = (party in ("joint", owner)) * (1 if side == "income" else -1)
    return sign if objective == "profit" else (term == f"{party.replace('joint', 'buyer')}.income.sales") - sign
