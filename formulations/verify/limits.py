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
        tolerance = BROKEN_INSIDE
        least, when, error = _least_in_each_panel(np.where(counts, lead, 0), times)
        is_whole, usual = counts.all(axis=-1), size[:, None, None]
        is_right = error <= tolerance / 10 * usual
        # A panel whose polynomial is too rough to clear it needs more nodes. None would help beside a pole.
        is_doubtful = is_whole & ~is_right & (least < 10 * error) & (error < usual)
        simulation.is_resolved &= ~is_doubtful.any(axis=(1, 2))
        lead = np.concatenate([lead, np.where(is_whole & is_right, least, np.inf)[..., None]], axis=-1)
        times = np.concatenate([times, when[..., None]], axis=-1)
    lead, times = lead.reshape(len(lead), -1), times.reshape(len(lead), -1)
    found = {}
    for row in np.flatnonzero(lead.min(axis=1) < -tolerance * size).tolist():
        worst = lead[row].argmin()
        distances = np.abs(times[row] - times[row, worst])
        is_clear = lead[row] > lead[row, worst] + 0.05 * size[row]
        width = distances[is_clear].min(initial=distances.max())
        found[row] = Breach(relation, known_as, float(times[row, worst]), float(width))
    return found


def _least_in_each_panel(lead: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The least value of the polynomial through its nodes, the time of that value, and the polynomial's error."""
    values, error = interpolated(lead)
    steps = interpolated(times)[0]
    middle = values.argmin(axis=-1, keepdims=True).clip(1, values.shape[-1] - 2)
    before, at, after = (np.take_along_axis(values, middle + way, -1) for way in (-1, 0, 1))
    earlier, time, later = (np.take_along_axis(steps, middle + way, -1) for way in (-1, 0, 1))
    slope, bend = (after - before) / 2, after - 2 * at + before
    shift = np.where(bend > 0, np.clip(-slope / bend, -1, 1), 0)
    least, when = at + shift * (slope + shift * bend / 2), time + shift * (later - earlier) / 2
    return least[..., 0], when[..., 0], error
