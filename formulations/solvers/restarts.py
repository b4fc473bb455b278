"""Further starting points for NLPs whose feasible set may be in two pieces.

A negotiated price may not exceed the list price. That cuts a hole into the set of policies, around the
buyer's own optimum, and a local method can stop on the wrong side of it.
"""

import numpy as np

from formulations.solvers import newton
from formulations.solvers.batch import Batch
from formulations.solvers.scan import dependents_of


def across_holes(
    batch: Batch, unit: np.ndarray, z: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which points such a ceiling holds back, and where each of them gets to without it."""
    axes = batch.kernel.axes
    places = [p for p in dependents_of(batch.kernel).values() if axes[p].has_range and not axes[p].is_logarithmic]
    held = np.flatnonzero((z[:, places] >= high[:, places]).any(axis=1))
    lifted = high[held]
    lifted[:, places] += 5
    return held, np.minimum(newton.refine(batch, unit[held], z[held], low[held], lifted).z, high[held])
