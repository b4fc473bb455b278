"""A random cycle's closed forms at some outcomes, against the adaptive integration of that outcome's stocks."""

import itertools
from collections.abc import Container, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from formulations.instance.expectations import random_in
from formulations.instance.formula import in_words
from formulations.instance.laws import Standard
from formulations.statement.core import ByOutcome, Constraint
from formulations.tolerances import CHECKED_VIOLATION, QUADRATURE_PROFIT
from formulations.verify import comparison
from formulations.verify.limits import breaches
from formulations.verify.simulation import MOST_PANELS, Simulation, row_count

# A normal quantity lies more than so many standard deviations below its mean with a probability of 1%.
_TAIL = 2.326
# An outcome is taken from just inside its range, since a yield of exactly 0 would leave no cycle.
_INSIDE = 1e-3
# About so many outcomes are tried on each limit.
_FOR_LIMITS = 25


class Finding(NamedTuple):
    row: int
    words: str
    # Otherwise the answer stands, with a warning.
    is_an_error: bool


def _usual_range(simulation: Simulation, law: Standard) -> tuple[np.ndarray, np.ndarray]:
    """All of the law's range, or where that has no end, the outcomes that are not rare."""
    mean, spread = simulation(law.mean), _TAIL * simulation(law.sd)
    low, high = (None if end is None else simulation(end) for end in law.ends)
    if low is None or high is None:
        least = -np.inf if low is None else np.maximum(low, 0) + _INSIDE * mean
        return np.maximum(mean - spread, least), mean + spread
    return low + _INSIDE * (mean - low), high + _INSIDE * (mean - high)


def _across(simulation: Simulation, count: int) -> dict[str, np.ndarray]:
    """Every combination of so many outcomes of each quantity, for one row after the other."""
    laws = simulation.statement.structure.formulas.standards
    outcomes = [np.linspace(*_usual_range(simulation, law), count) for law in laws.values()]
    return dict(zip(laws, np.hstack(list(map(np.array, itertools.product(*outcomes)))), strict=True))


def _with(simulation: Simulation, outcomes: Mapping[str, np.ndarray]) -> Simulation:
    """The rows of `outcomes` go through those of the simulation again and again."""
    count = row_count(outcomes) // len(simulation.zeros)
    values = {key: np.tile(column, count) for key, column in simulation.values.items()}
    return Simulation(simulation.statement, values | dict(outcomes), panels=simulation.panels)


def _of_one_cycle(closed: Simulation, cycle: ByOutcome) -> Simulation:
    """`closed` has an outcome in each row. The variables that follow from it come from their closed forms."""
    found = {key: closed(formula) for key, formula in cycle.closed_forms.items()}
    found |= {in_words(mean): closed(formula) for mean, formula in cycle.means.items()}
    if not closed.is_resolved.all() and closed.panels < MOST_PANELS:
        return _of_one_cycle(Simulation(closed.statement, closed.values, panels=4 * closed.panels), cycle)
    return Simulation(cycle.statement, {**closed.values, **found}, panels=closed.panels)


def at_the_mean_outcome(simulation: Simulation) -> Simulation:
    """The simulation of one cycle, with every random quantity at its mean."""
    cycle, laws = simulation.statement.by_outcome, simulation.statement.structure.formulas.standards
    if cycle is None:
        return simulation
    return _of_one_cycle(_with(simulation, {quantity: simulation(law.mean) for quantity, law in laws.items()}), cycle)


def _breaks(closed: Simulation, limit: Constraint) -> np.ndarray:
    (relation,) = limit.relations
    if limit.during and relation.moving:
        return np.isin(range(len(closed.zeros)), [*breaches(closed, relation, limit.known_as, limit.during, False)])
    left, right = map(closed, relation.args)
    lead = left - right if ">" in relation.kind else right - left
    return np.asarray(lead < -CHECKED_VIOLATION * (np.abs(left) + np.abs(right) + 1))


@np.errstate(all="ignore")
def findings(simulation: Simulation, given: Container[str]) -> Iterator[Finding]:
    """The terms in `given` have been replaced by a user's code."""
    statement, cycle, rows = simulation.statement, simulation.statement.by_outcome, len(simulation.zeros)
    assert cycle is not None
    laws = statement.structure.formulas.standards
    many = _with(simulation, _across(simulation, max(round(_FOR_LIMITS ** (1 / len(laws))), 2)))
    few = _with(simulation, _across(simulation, 2))
    keeps_limits = few.zeros == 0
    for limit in cycle.limits:
        keeps_limits &= ~_breaks(few, limit)
        quantities = random_in(limit.relations[0])
        has_ends = all(laws[quantity].high is not None for quantity in quantities)
        words = f"{limit.known_as} does not hold for some outcomes of {', '.join(quantities)}" + (
            ". Rule that out with a constraint or bounds."
            if has_ends
            else " that are not rare. The formulas are carried on as if it did. A law with two ends avoids that."
        )
        yield from (Finding(int(row), words, has_ends) for row in {*np.flatnonzero(_breaks(many, limit)) % rows})
    skipped = [key for key in statement.all_terms() if key in given and key not in cycle.varying]
    skipped += [constraint.path for constraint in statement.constraints if constraint.is_about_means]
    values = _of_one_cycle(few, cycle).values
    found = comparison.compare(cycle.statement, values, skipped, statement.goal("joint"), (), 1)
    for place in np.flatnonzero(keeps_limits & (found.error > QUADRATURE_PROFIT)):
        words = f"{found.worst[place]} loses its digits, or is not defined, for some outcomes of {', '.join(laws)}."
        yield Finding(int(place) % rows, words, True)
