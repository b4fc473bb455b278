"""Starting points for models with `floor` or `ceil`, which a Poisson quantity also brings.

Relaxed, a rounded number may lie anywhere within 1 of its amount. Each of the two edges of that strip can have a peak.
The lower peak bounds nothing, so branching from it alone could lose the optimum.
"""

import numpy as np

from formulations.search import feasibility, newton
from formulations.search.batch import Batch, Nlps


def best_on_edges(batch: Batch, points: Nlps) -> tuple[np.ndarray, newton.Local]:
    """The best points along the edges, each with the place of the point that it started from."""
    rows = batch.compiled_nlp.rows_with_rounding
    ends = np.stack([batch.numbers.row_low, batch.numbers.row_high], axis=-1)[points.unit][:, rows]
    box, among_rows, side = np.nonzero(np.isfinite(ends))
    starts, edges = points.take(box), (np.arange(len(box)), np.array(rows)[among_rows])
    numbers = batch.numbers.take(starts.unit)
    numbers.row_low[edges] = numbers.row_high[edges] = ends[box, among_rows, side]
    held, starts = Batch(batch.compiled_nlp, [numbers], batch.row_units[starts.unit]), starts._replace(unit=edges[0])
    on_edge = feasibility.restore(held, starts)
    reached = np.flatnonzero(on_edge.value > -np.inf)
    best = newton.refine(held, starts._replace(z=on_edge.z).take(reached))
    return box[reached], best._replace(value=np.where(held.is_trusted(reached, best.z), best.value, -np.inf))
