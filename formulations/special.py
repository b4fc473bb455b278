"""Functions that NumPy lacks.

φ_j(x) = (exp(x) - 1 - x - ... - x^(j-1)/(j-1)!)/x^j is what a stock with a constant rate of decay is made of.
That closed form loses every digit near 0, so a series stands in for it there.
"""

import functools
import math
from typing import Any

import numpy as np

from formulations.tolerances import BINDS

TOP_ORDER = 5
# Up to here `phi_sum` is within 1e-9 of φ. Stock then varies 7e10-fold within one cycle.
LARGEST_EXPONENT = 25.0
# Within this reach, so many terms of the series are exact to rounding. Beyond it, the closed form is.
SERIES_REACH, _TERMS = 2.0, 23
# A short series makes a Hessian cheap. Beyond its reach, the closed form keeps 13 digits.
_SHORT_REACH, _SHORT_TERMS = 0.5, 14
_GAUSS_REACH, _GAUSS_NODES = 8.0, 14


def polynomial(x: Any, powers: range) -> Any:
    """The sum of x^(k - the first k)/k! over the powers k, in any arithmetic."""
    total: Any = 1 / math.factorial(powers[-1]) if powers else 0.0
    for power in powers[-2::-1]:
        total = total * x + 1 / math.factorial(power)
    return total


def phi_series(order: int, x: Any, terms: int = _TERMS) -> Any:
    return polynomial(x, range(order, order + terms))


def phi_closed(order: int, x: Any, expm1: Any) -> Any:
    return (expm1(x) - x * polynomial(x, range(1, order))) / math.prod([x] * (order - 1), start=x)


@np.errstate(all="ignore")
def phi(order: int, x: Any, reach: float = SERIES_REACH, terms: int = _TERMS) -> Any:
    x = np.asarray(x)
    if (is_near := np.abs(x) < reach).all():
        return phi_series(order, x, terms)
    found = np.asarray(phi_closed(order, x, np.expm1))
    found[is_near] = phi_series(order, x[is_near], terms)
    return found


@functools.cache
def gauss_jacobi(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes s and weights w with φ_j(x) ≈ Σ w·exp(s·x), by Golub and Welsch's method.

    SciPy has this too, but takes longer to import than a solve takes to run.
    """
    a, i = order - 1, np.arange(_GAUSS_NODES)
    diagonal = -(a**2) / np.maximum((2 * i + a) * (2 * i + a + 2), 1)
    i = i[1:]
    beside = 2 * i * (i + a) / ((2 * i + a) * np.sqrt((2 * i + a) ** 2 - 1))
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return (nodes + 1) / 2, vectors[0] ** 2 / math.factorial(order)


def phi_sum(order: int, x: Any, exp: Any) -> Any:
    """φ_j as a sum of exponentials, which every solver can read."""
    return sum(float(weight) * exp(float(node) * x) for node, weight in zip(*gauss_jacobi(order), strict=True))


def phi_derivatives(order: int, x: np.ndarray) -> np.ndarray:
    """A line each for φ_j and its first three derivatives. Far from 0 they follow from x·φ_j = φ_(j-1) - 1/(j-1)!."""
    nodes, weights = gauss_jacobi(order)
    found = np.einsum("on,nb->ob", weights * nodes ** np.arange(4)[:, None], np.exp(nodes[:, None] * x))
    if (is_far := np.abs(x) > _GAUSS_REACH).any():
        far = np.clip(x[is_far], -1e300, 1e3)
        lines = [np.exp(far)] * 4
        for j in range(order):
            lines[0] = (lines[0] - 1 / math.factorial(j)) / far
            for m in range(1, 4):
                lines[m] = (lines[m] - m * lines[m - 1]) / far
        found[:, is_far] = np.where(far > 700, np.array([[np.inf]] * 4), lines)
    return found


@functools.cache
def phi_in_casadi(casadi: Any, order: int) -> Any:
    """φ as its Taylor polynomial at the point itself, so that its long forms are differentiated only once."""
    x, at = casadi.SX.sym("x"), casadi.SX.sym("at")
    # φ_j = 1/j! + x·φ_(j+1), and its derivative is φ_j - j·φ_(j+1).
    highest = phi_series(order + 2, at, _SHORT_TERMS - 2)
    higher = 1 / math.factorial(order + 1) + at * highest
    value = 1 / math.factorial(order) + at * higher
    slope = value - order * higher
    near = casadi.vertcat(value, slope, slope - order * (higher - (order + 1) * highest))
    # Further out, x times that derivative is φ_(j-1) - j·φ_j.
    slope_before = before = casadi.exp(at)
    value = casadi.expm1(at) / at
    for lower in range(1, order):
        slope_before, before, value = (before - lower * value) / at, value, (value - 1 / math.factorial(lower)) / at
    slope = (before - order * value) / at
    far = casadi.vertcat(value, slope, (slope_before - (order + 1) * slope) / at)
    value, slope, curvature = casadi.if_else(casadi.fabs(at) < _SHORT_REACH, near, far).elements()
    taylor = value + (x - at) * (slope + (x - at) * curvature / 2)
    # The same number as x, with no derivative.
    frozen = casadi.floor(x * 2.0**400) * 2.0**-400
    return casadi.Function("phi", [x], [casadi.substitute(taylor, at, frozen)])


def power_integral(length: Any, order: int) -> Any:
    """L^j·φ_j(k·L) is the j-th repeated integral of exp(k·t) from 0 to L. This is that for k = 0."""
    return length**order / math.factorial(order) if order else 1


def erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(np.asarray(x, dtype=float))


def floor(x: Any) -> Any:
    """A value within rounding of a step is on it."""
    return np.floor(x + BINDS * np.abs(x))


def ceil(x: Any) -> Any:
    return -floor(-x)
