"""The worst time of a limit that must hold throughout a span of time."""

from typing import NamedTuple

import numpy as np

from formulations.instance.formula import Node
from formulations.tolerances import BROKEN_AT_AN_END, BROKEN_INSIDE, INTEGRATOR
from formulations.verify.simulation import Simulation, interpolated


class Breach(NamedTuple):
    relation: Node
    known_as: str
    time: float
    # How far around that time the limit stays broken, or nearly so.
    width: float


def breaches(
    simulation: Simulation, relation: Node, known_as: str, during: tuple[Node, Node], may_turn: bool
) -> dict[int, Breach]:
    """By the row. Where the limit may turn, its least value is also looked for between the nodes."""
    grid = simulation.grid(Node("integral", relation, *during))
    left, right = (
        grid.values(simulation.statement.in_stocks(side, *during)) + 0 * grid.times for side in relation.args
    )
    lead, times = left - right if relation.kind == ">=" else right - left, grid.times
    has_length = (np.diff(grid.cuts) > INTEGRATOR * grid.cuts[:, -1:])[:, :, None, None]
    is_inside = (grid.between(*during) > 0) & has_length
    counts = is_inside & np.isfinite(lead)
    # Near a pole the values are huge, and say nothing of the formula's usual size.
    size = np.where(counts, np.abs(left) + np.abs(right), 0)[:, :, lead.shape[2] // 2].max(axis=(1, 2))
    lead, tolerance = np.where(counts, lead, np.inf), BROKEN_AT_AN_END
    if may_turn:
        # This asks for more panels while the nodes are too few to follow it.
        grid.weighted(np.where(counts, lead + size[:, None, None, None], 0), is_inside)
        lead, times = _with_least_points(lead, times, counts)
        tolerance = BROKEN_INSIDE
    lead, times = lead.reshape(len(lead), -1), times.reshape(len(lead), -1)
    found = {}
    for row in np.flatnonzero(lead.min(axis=1) < -tolerance * size).tolist():
        least = lead[row].argmin()
        distances = np.abs(times[row] - times[row, least])
        is_clear = lead[row] > lead[row, least] + 0.05 * size[row]
        width = distances[is_clear].min(initial=distances.max())
        found[row] = Breach(relation, known_as, float(times[row, least]), float(width))
    return found


def _with_least_points(lead: np.ndarray, times: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With one more node in each panel, where its polynomial is least."""
    values, is_right = interpolated(np.where(counts, lead, 0))
    steps = interpolated(times)[0]
    middle = values.argmin(axis=-1, keepdims=True).clip(1, values.shape[-1] - 2)
    before, at, after = (np.take_along_axis(values, middle + way, -1) for way in (-1, 0, 1))
    earlier, time, later = (np.take_along_axis(steps, middle + way, -1) for way in (-1, 0, 1))
    slope, bend = (after - before) / 2, after - 2 * at + before
    shift = np.where(bend > 0, np.clip(-slope / bend, -1, 1), 0)
    least = np.where((is_right & counts.all(axis=-1))[..., None], at + shift * (slope + shift * bend / 2), np.inf)
    return np.concatenate([lead, least], axis=-1), np.concatenate(
        [times, time + shift * (later - earlier) / 2], axis=-1
    )
