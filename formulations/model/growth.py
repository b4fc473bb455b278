"""Functions that Pyomo lacks, as sums of exponentials that every solver can read. Ours reads them as what they are.

E_j(L) = L^j·φ_j(k·L) is the j-th repeated integral of exp(k·t) from 0 to L. It stays exact as k goes to 0.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import pyomo.core as pyo
from numpy.polynomial import legendre

from formulations.model.metadata import Expr
from formulations.special import TOP_ORDER, phi_sum

# Up to here the sum is within 1e-9 of φ. Stock then varies 7e10-fold within one cycle.
LARGEST_EXPONENT = 25.0
# erf is 1 to rounding from 6 on, and its argument is bent to stay below this.
_ERF_REACH = 7.0


def _erf(x: Expr) -> Expr:
    bent = x / (1 + (x / _ERF_REACH) ** 32) ** (1 / 32)
    nodes, weights = (half[24:].tolist() for half in legendre.leggauss(48))
    mean = sum(weight * pyo.exp(-(node**2) * bent**2) for node, weight in zip(nodes, weights, strict=True))
    return 2 / math.sqrt(math.pi) * bent * mean


AS_SUMS: dict[str, Callable[[Any], Any]] = {
    "erf": _erf,
    **{f"phi{order}": functools.partial(phi_sum, order, exp=pyo.exp) for order in range(1, TOP_ORDER + 1)},
}


def power_integral(length: Expr, order: int) -> Expr:
    """E_j for k = 0."""
    return length**order / math.factorial(order) if order else 1
