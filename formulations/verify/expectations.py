"""Means that the model takes by quadrature, against SciPy's laws over their whole range."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from formulations.instance.expectations import Quadrature
from formulations.instance.formula import Node, compute, name
from formulations.instance.laws import LAWS
from formulations.tolerances import QUADRATURE_PROFIT
from formulations.verify.simulation import Simulation

# The double exponential rule over probabilities, which reaches to within 1e-100 of either end.
_STEPS = np.linspace(-5, 5, 801)[:, None]
_FROM_BELOW, _FROM_ABOVE = (1 / (1 + np.exp(side * np.pi * np.sinh(_STEPS))) for side in (-1, 1))
_WEIGHTS = np.pi * np.cosh(_STEPS) * _FROM_BELOW * _FROM_ABOVE * (_STEPS[1] - _STEPS[0])


def law_of(law: str, *arguments: Any) -> Any:
    from scipy import stats

    shapes, location, scale = LAWS[law].for_scipy(*arguments)
    family = getattr(stats, LAWS[law].in_scipy)
    return family(*shapes) if isinstance(family, stats.rv_discrete) else family(*shapes, loc=location, scale=scale)


def _mean(simulation: Simulation, quadrature: Quadrature) -> tuple[np.ndarray, np.ndarray]:
    """With the mean of its size."""
    formulas, quantity = simulation.statement.structure.formulas, quadrature.quantity
    own = formulas.laws[quantity]
    law = law_of(own, *(simulation(name(f"{quantity}.{argument}")) for argument in LAWS[own].arguments))
    low, high = (
        side * np.inf if end is None else simulation(end) for end, side in zip(quadrature.span, (-1, 1), strict=True)
    )
    mass = law.cdf(high) - law.cdf(low)
    below, above = law.cdf(low) + mass * _FROM_BELOW, law.sf(high) + mass * _FROM_ABOVE
    outcomes = np.where(below < above, law.ppf(below), law.isf(above))

    def value_of(leaf: Node) -> Any:
        return outcomes if leaf.value == quantity else simulation(leaf)

    values = compute(quadrature.formula, value_of) * _WEIGHTS * mass
    # An outcome may round onto an end of its range, where the formula need not be defined.
    values = np.where(np.isin(outcomes, np.ravel(law.support())) & ~np.isfinite(values), 0, values)
    return values.sum(axis=0), np.abs(values).sum(axis=0)


@np.errstate(all="ignore")
def complaints(simulation: Simulation) -> Iterator[tuple[int, str]]:
    """For each row in which a mean is wrong."""
    for quadrature in simulation.statement.structure.formulas.expectations.quadratures:
        if any(own in simulation.statement.structure.formulas.laws for own in quadrature.integral.names):
            continue
        true, size = _mean(simulation, quadrature)
        is_right = (
            np.abs(simulation(quadrature.integral) - true) <= 10 * QUADRATURE_PROFIT * size + QUADRATURE_PROFIT**2
        )
        words = (
            f"{quadrature.key}: its mean over {quadrature.quantity} does not exist, or lies too far out in the law's "
            f"tail. "
            "Look for a pole or a root within the law's range, or for a formula that outgrows it."
        )
        yield from ((int(row), words) for row in np.flatnonzero(~(is_right & np.isfinite(size))))
