"""Integrals of exp(k·t) that stay exact as k goes to 0.

E_j(L) = L^j·φ_j(k·L) is the j-th repeated integral of exp(k·t) from 0 to L. Its closed form divides by
k^j and loses every digit for small k. Instead, E_j = L^j/j! + k·E_(j+1) reduces each one to E_5, with
positive terms only, and φ_5 is a Gauss-Jacobi sum of exponentials, which every solver can read.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.core as pyo

from formulations.model.frame import Component, Expr

TOP_ORDER = 5
NODES = 14
# Up to here the sum is within 1e-9 of φ_5. Stock then varies 7e10-fold within one cycle.
LARGEST_EXPONENT = 25.0
_PHI = "φ_5 of the exponent of the same name"


def _gauss_jacobi() -> list[tuple[float, float]]:
    """Nodes and weights on [0, 1] for the weight (1 - s)^4/4!, by Golub and Welsch's method.

    SciPy has this too, but takes longer to import than a solve takes to run.
    """
    a = TOP_ORDER - 1
    i = np.arange(NODES)
    diagonal = -(a**2) / ((2 * i + a) * (2 * i + a + 2))
    i = i[1:]
    beside = 2 * i * (i + a) / ((2 * i + a) * np.sqrt((2 * i + a) ** 2 - 1))
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    weights = vectors[0] ** 2 / math.factorial(TOP_ORDER)
    return [(float(node + 1) / 2, float(weight)) for node, weight in zip(nodes, weights, strict=True)]


QUADRATURE = _gauss_jacobi()


def phi(x: Any, exp: Callable[[Any], Any]) -> Any:
    """φ_5(x), in whichever arithmetic `exp` has."""
    return sum(weight * exp(node * x) for node, weight in QUADRATURE)


def argument_of_phi(named: Component) -> Expr:
    """x, if this named expression is φ_5(x). A solver can then treat the sum as one function."""
    component = named.parent_component() if hasattr(named, "parent_component") else None
    if component is None or component.doc != _PHI:
        return None
    return component.parent_block().component(component.local_name.removesuffix("_phi") + "_exponent")


def repeated_integrals(block: Component, name: str, rate: Expr, length: Expr) -> Component:
    """Add E_1 to E_5 to the block, as an indexed expression. For a rate that is a plain 0, they are powers."""
    if isinstance(rate, int):
        return {order: length**order / math.factorial(order) for order in range(1, TOP_ORDER + 1)}
    exponent = pyo.Expression(expr=rate * length)
    block.add_component(f"{name}_exponent", exponent)
    block.model().record.exponents.append(exponent)
    top = pyo.Expression(expr=phi(exponent, pyo.exp), doc=_PHI)
    block.add_component(f"{name}_phi", top)
    integrals = pyo.Expression(range(1, TOP_ORDER + 1), doc="Repeated integrals of exp(k·t) [years^j]")
    block.add_component(name, integrals)
    integrals[TOP_ORDER] = length**TOP_ORDER * top
    for order in range(TOP_ORDER - 1, 0, -1):
        integrals[order] = length**order / math.factorial(order) + rate * integrals[order + 1]
    return integrals
