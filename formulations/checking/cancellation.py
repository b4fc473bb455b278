"""How far rounding may move the value of a paper's formula."""

import numpy as np

from formulations.instance.formula import RELATIONS, STEPS, Node
from formulations.tolerances import ROUNDING
from formulations.verify.simulation import Simulation

_DRAWS = 3


@np.errstate(all="ignore")
def rounding_error(formula: Node, simulation: Simulation) -> np.ndarray:
    """An estimate for each policy. A form such as (exp(θ·T) - 1)/θ loses all its digits as θ goes to 0.

    The error is infinite where the formula divides by 0 or overflows. It is 0 where it has no value for another reason.
    """
    value, generator = simulation(formula), np.random.default_rng(0)
    moved = np.array([simulation(_with_noise(formula, generator)) for _ in range(_DRAWS)])
    error = np.where(np.isfinite(moved), np.abs(moved - value), np.inf).max(axis=0)
    is_out_of_range = np.zeros(len(value), dtype=bool)
    for part in formula.parts("/", "^", "exp"):
        if part.kind == "/" and not part.args[1].moving:
            is_out_of_range |= simulation(part.args[1]) == 0
        elif not part.moving:
            is_out_of_range |= np.isinf(simulation(part))
    return np.where(np.isfinite(value), error, np.where(is_out_of_range, np.inf, 0.0))


def _with_noise(node: Node, generator: np.random.Generator) -> Node:
    """Digits are lost in sums, so each term is moved slightly. What could jump, or leave its domain, stays."""
    if node.kind in (*RELATIONS, *STEPS):
        return node
    if node.kind == "^":
        return node.rebuilt([_with_noise(node.args[0], generator), node.args[1]])
    args = [_with_noise(arg, generator) for arg in node.args]
    if node.kind in ("+", "-"):
        args = [arg * (1 + ROUNDING * generator.uniform(-1, 1)) for arg in args]
    return node.rebuilt(args)
