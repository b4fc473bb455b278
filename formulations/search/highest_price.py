"""The highest price that is allowed, such as that at which a linear demand reaches 0."""

import numpy as np

from formulations.search.batch import Batch, Nlps

# So many halvings find it to 0.01%, even in the widest range of prices.
_HALVINGS = 19


def _highest(batch: Batch, boxes: Nlps, price: int, rows: np.ndarray) -> np.ndarray:
    """From each box's point upwards, as far as these rows hold."""
    nlp, numbers, unit = batch.compiled_nlp, batch.numbers, boxes.unit
    allowed, beyond = boxes.z[:, price], boxes.high[:, price]
    if not len(rows):
        return beyond
    nodes, coefficients, z = [nlp.rows[row] for row in rows], numbers.coefficients[unit].T, boxes.z.copy()
    low, high = (ends[unit][:, rows].T for ends in (numbers.row_low, numbers.row_high))
    for _ in range(_HALVINGS):
        z[:, price] = (allowed + beyond) / 2
        values = np.array(nlp.graph.evaluate(nodes, coefficients, batch.to_x(z, unit).T))
        holds = ((low <= values) & (values <= high)).all(axis=0)
        allowed, beyond = np.where(holds, z[:, price], allowed), np.where(holds, beyond, z[:, price])
    return allowed


def moved_to_it(batch: Batch, boxes: Nlps, price: int) -> Nlps | None:
    """The boxes with their points there, or None if no limit on the price is the same for every cycle.

    A user's variable goes to one of its bounds if that allows a higher price.
    """
    nlp, unit = batch.compiled_nlp, boxes.unit
    others = [place for place, axis in enumerate(nlp.axes) if axis.role is not None and place != price]
    rows = np.flatnonzero(nlp.enters[:, price] & ~nlp.enters[:, others].any(axis=1))
    if not len(rows) and batch.high_is_ours[unit, price].all():
        return None
    z, highest = boxes.z.copy(), _highest(batch, boxes, price, rows)
    for place in (place for place in np.flatnonzero(nlp.enters[rows].any(axis=0)) if place != price):
        for bound, is_ours in ((boxes.low, batch.low_is_ours), (boxes.high, batch.high_is_ours)):
            moved = z.copy()
            moved[:, place] = bound[:, place]
            reached = _highest(batch, boxes._replace(z=moved), price, rows)
            is_higher = (reached > highest) & ~is_ours[unit, place]
            z[is_higher], highest = moved[is_higher], np.where(is_higher, reached, highest)
    z[:, price] = highest
    return boxes._replace(z=z)
