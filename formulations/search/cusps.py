"""Optima at the edge of a root's domain, such as that of sqrt(Q - 500).

The slope is all but infinite there, so no solver converges. Along the edge, the root is constant and the NLP smooth.
"""

import numpy as np

from formulations.compiler.graph import NUMPY
from formulations.search.batch import Batch, Nlps
from formulations.search.step import corrected, times
from formulations.tolerances import FEASIBLE, GROSS_VIOLATION, NEARLY_ZERO

_STEEP = 100
_UP_TO_THE_EDGE = {**NUMPY, "domain": lambda x, least: np.maximum(x, least) + NEARLY_ZERO}


def pinned_at_bounds(batch: Batch, nlps: Nlps) -> Nlps:
    """Where the edge is a variable's bound."""
    at = batch.compiled_nlp.derivatives(nlps.z, batch.data[nlps.unit], np.zeros_like(batch.row_low[nlps.unit]))
    is_steep = np.abs(at.gradient) > _STEEP * np.abs(at.loss)[:, None]
    is_pinned = is_steep & np.where(at.gradient > 0, nlps.z <= nlps.low, nlps.z >= nlps.high)
    return nlps._replace(low=np.where(is_pinned, nlps.z, nlps.low), high=np.where(is_pinned, nlps.z, nlps.high))


def pinned_by_rows(batch: Batch, nlps: Nlps) -> Nlps:
    """Where a row presses all of its variables against their bounds, as u <= 5000·z does in the branch z <= 0."""
    compiled_nlp, (unit, z, low, high) = batch.compiled_nlp, nlps
    inwards = (z - low <= GROSS_VIOLATION) * 1 - (high - z <= GROSS_VIOLATION)
    moves = compiled_nlp.enters & (low < high)[:, None, :]
    is_in_a_corner = moves.any(axis=2) & ~(moves & (inwards == 0)[:, None, :]).any(axis=2)
    if not is_in_a_corner.any():
        return nlps
    corner = np.where(inwards > 0, low, np.where(inwards < 0, high, z))
    at = compiled_nlp.slopes(corner, batch.data[unit])
    outwards = (at.rows >= batch.row_high[unit] - FEASIBLE) * 1 - (at.rows <= batch.row_low[unit] + FEASIBLE)
    is_pressed = moves & (at.jacobian * inwards[:, None, :] * outwards[:, :, None] > 0)
    is_pinned = (is_pressed & (is_pressed == moves).all(axis=2, keepdims=True)).any(axis=1)
    return Nlps(unit, *(np.where(is_pinned, corner, part) for part in (z, low, high)))


def along_row(batch: Batch, nlps: Nlps, row: int, side: np.ndarray) -> tuple[Batch, Nlps]:
    """The same NLPs with the row held at that side."""
    compiled_nlp, unit = batch.compiled_nlp, nlps.unit
    numbers = batch.numbers.take(unit)
    scaled = batch.row_low[unit], batch.row_high[unit]
    for low, high in (scaled, (numbers.row_low, numbers.row_high)):
        low[:, row] = high[:, row] = np.where(side < 0, low[:, row], high[:, row])
    z = corrected(batch, nlps, *scaled, nlps.low < nlps.high)
    arguments = compiled_nlp.graph.evaluate(
        compiled_nlp.domains[row], numbers.coefficients.T, batch.to_x(z, unit).T, _UP_TO_THE_EDGE
    )
    numbers.coefficients = np.column_stack([numbers.coefficients, *arguments])
    held = Batch(compiled_nlp.on_row(row), [numbers], batch.row_units[unit])
    return held, nlps._replace(unit=np.arange(len(unit)), z=z)


def pull_on_row(batch: Batch, nlps: Nlps, held: Batch, row: int, multipliers: np.ndarray) -> np.ndarray:
    """The row's multiplier with the root's own slope put back, at solutions of the NLPs in `held`."""
    true = batch.compiled_nlp.derivatives(nlps.z, batch.data[nlps.unit], multipliers)
    smooth = held.compiled_nlp.derivatives(nlps.z, held.data, multipliers)
    normal, slopes = smooth.jacobian[:, row], (true.jacobian - smooth.jacobian).transpose(0, 2, 1)
    added = true.gradient - smooth.gradient + times(slopes, multipliers)
    return np.asarray(multipliers[:, row] - (added * normal).sum(axis=1) / (normal**2).sum(axis=1))
