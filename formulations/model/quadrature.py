"""Gauss rules on [0, 1], with the matrices that give running integrals at their nodes."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

# By refinement: the panels, and the nodes in each of a plain rule and of a graded one.
_LEVELS = ((1, 9, 14), (1, 14, 20), (1, 22, 30), (4, 16, 20), (12, 16, 16), (40, 16, 16))
FINEST = len(_LEVELS) - 1
# Even the coarsest rule is roughly right for exp(k·t) while k times a panel's length is at most this.
_TRUSTED_EXPONENT = 10.0


class Panel(NamedTuple):
    # Its nodes' places in the rule.
    places: slice
    # A line for each of its nodes: the weights of the integral from there to its end, and from its start to there.
    to_end: list[list[float]]
    from_start: list[list[float]]


class Rule(NamedTuple):
    nodes: list[float]
    weights: list[float]
    panels: list[Panel]


class Needs(NamedTuple):
    """What is known of an integral beforehand."""

    least_level: int = 0
    # Whether no narrow peak can lie between the nodes, whatever its integrand looks like.
    is_regular: bool = False
    # "start" or "end", where the integrand's slope may be infinite.
    steep_ends: tuple[str, ...] = ()


OVER_TIME = Needs()


def of_outcomes(values: np.ndarray, chances: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights that have the first moments of these outcomes, by the method of Golub and Welsch (1969,
    Mathematics of Computation).
    """
    mean = chances @ values / chances.sum()
    spread = np.sqrt(chances @ (values - mean) ** 2 / chances.sum())
    basis = np.linalg.qr(np.sqrt(chances)[:, None] * np.vander((values - mean) / spread, count, increasing=True))[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (values[:, None] * basis))
    return nodes, chances.sum() * vectors[0] ** 2


def trusted_exponent(refinement: int) -> float:
    return _TRUSTED_EXPONENT * _LEVELS[refinement][0]


@functools.cache
def rule(refinement: int, rough_start: bool, rough_end: bool) -> Rule:
    """A graded rule integrates in s, with t' ∝ s³ at a rough start and (1 - s)³ at a rough end.

    In s, a power of the distance from that end is smooth enough.
    """
    panels, count = _LEVELS[refinement][0], _LEVELS[refinement][1 + (rough_start or rough_end)]
    count += count // 2 * (rough_start and rough_end)
    unit, weights = (legendre.leggauss(count)[0] + 1) / 2, legendre.leggauss(count)[1] / 2
    to_series = np.linalg.inv(legendre.legvander(2 * unit - 1, count - 1))
    rising, falling = 3 * rough_start, 3 * rough_end
    time = polynomial.Polynomial([0, 1]) ** rising * polynomial.Polynomial([1, -1]) ** falling
    time, scale = time.integ(), 1 / time.integ()(1)
    fine, fine_weights = (legendre.leggauss(count + 2)[0] + 1) / 2, legendre.leggauss(count + 2)[1] / 2
    nodes, all_weights, found = [], [], []
    for panel in range(panels):
        s = (panel + unit) / panels

        def between(low: np.ndarray, high: np.ndarray, panel: int = panel, s: np.ndarray = s) -> list[list[float]]:
            # A rule of its own on each part stays relatively exact where little is left. The start's grading
            # is interpolated with the integrand, which may be singular there.
            inside = low[:, None] + (high - low)[:, None] * fine
            basis = legendre.legvander(2 * inside - 1, count - 1) @ to_series
            slowed = fine_weights * (1 - (panel + inside) / panels) ** falling * (high - low)[:, None]
            return list((np.einsum("pi,pik->pk", slowed, basis) * s**rising * scale / panels).tolist())

        nodes += (scale * time(s)).tolist()
        all_weights += (weights * scale * s**rising * (1 - s) ** falling / panels).tolist()
        places = slice(panel * count, (panel + 1) * count)
        found.append(Panel(places, between(unit, 0 * unit + 1), between(0 * unit, unit)))
    return Rule(nodes, all_weights, found)
