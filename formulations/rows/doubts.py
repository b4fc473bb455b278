"""Signs that a row's optimum needs a single solve, which uses Ipopt and checks its answer in the Pyomo model."""

import itertools
from collections.abc import Mapping

import numpy as np

from formulations.search.batch import Batch
from formulations.search.peaks import Point, nlps_at
from formulations.statement.decisions import Role
from formulations.tolerances import ASTRAY, CHECKED_VIOLATION


@np.errstate(all="ignore")
def in_doubt(optima: Mapping[int, Point]) -> list[int]:
    """Of the rows that have these optima."""
    by_batch: dict[Batch, list[int]] = {}
    for row, point in optima.items():
        by_batch.setdefault(point.batch, []).append(row)
    found: list[int] = []
    for batch, rows in by_batch.items():
        unit, z, _, _ = nlps_at([optima[row] for row in rows])
        found += itertools.compress(rows, _may_break_a_limit(batch, unit, z) | _is_in_a_corner(batch, unit, z))
    return found


def _may_break_a_limit(batch: Batch, unit: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Whether a limit with whole numbers in it is missed by more than rounding in its other terms.

    A huge factor, as in T <= 0.1 + 1e9·k, makes that too small to see in the solver's scale.
    """
    nlp, numbers, found = batch.compiled_nlp, batch.numbers, np.zeros(len(unit), dtype=bool)
    x, continuous = batch.to_x(z, unit), sum(1 << place for place in np.flatnonzero(~nlp.is_integer).tolist())
    x = np.where(nlp.is_integer, np.round(x), x)
    for place in np.flatnonzero(nlp.enters[:, nlp.is_integer].any(axis=1)).tolist():
        terms = [
            (weight, term) for weight, term in nlp.graph.terms(nlp.rows[place])[1] if nlp.graph.uses[term] & continuous
        ]
        body, *values = nlp.graph.evaluate(
            [nlp.rows[place], *(term for _, term in terms)], numbers.coefficients[unit].T, x.T
        )
        size = sum(np.abs(weight * value) for (weight, _), value in zip(terms, values, strict=True))
        missed = np.maximum(numbers.row_low[unit, place] - body, body - numbers.row_high[unit, place])
        found |= missed > CHECKED_VIOLATION * size
    return found


def _is_in_a_corner(batch: Batch, unit: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Whether one equation's variable takes its whole range, so that another's has no effect.

    That happens where a delivery only just clears the backlog, and builds no stock. The idle variable may then stand
    where no step leads out of the corner, and Newton's method takes that for a peak.
    """
    is_implicit = np.array([axis.role is Role.IMPLICIT for axis in batch.compiled_nlp.axes], dtype=bool)
    is_at_its_end = (is_implicit & (z >= batch.high[unit] - ASTRAY)).any(axis=1)
    if not is_at_its_end.any() or not batch.compiled_nlp.rows:
        return np.zeros(len(unit), dtype=bool)
    slopes = np.abs(batch.compiled_nlp.slopes(z, batch.data[unit]).jacobian).max(axis=1)
    return np.asarray(is_at_its_end & (is_implicit & batch.compiled_nlp.is_used & (slopes < ASTRAY)).any(axis=1))
