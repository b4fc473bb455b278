"""Means that the model takes by quadrature, against SciPy's laws over their whole range."""

from collections.abc import Callable, Iterator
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
    """With the mean of its size, which is infinite if there is no mean."""
    formulas, quantity = simulation.statement.structure.formulas, quadrature.quantity
    own = formulas.laws[quantity]
    law = law_of(own, *(simulation(name(f"{quantity}.{argument}")) for argument in LAWS[own].arguments))
    low, high = (
        side * np.inf if end is None else simulation(end) for end, side in zip(quadrature.span, (-1, 1), strict=True)
    )
    mass = law.cdf(high) - law.cdf(low)
    below, above = law.cdf(low) + mass * _FROM_BELOW, law.sf(high) + mass * _FROM_ABOVE
    outcomes = np.where(below < above, law.ppf(below), law.isf(above))

    def value_at(formula: Node, outcome: np.ndarray) -> Any:
        return compute(formula, lambda leaf: outcome if leaf.value == quantity else simulation(leaf))

    values = value_at(quadrature.formula, outcomes) * _WEIGHTS * mass
    # An outcome may round onto an end of its range, where the formula need not be defined.
    values = np.where(np.isin(outcomes, np.ravel(law.support())) & ~np.isfinite(values), 0, values)
    size = np.abs(values).sum(axis=0)
    for divisor in (divisor for divisor in _divisors(quadrature.formula) if quantity in divisor.names):
        size = np.where(_has_a_pole(quadrature.formula, divisor, outcomes, value_at), np.inf, size)
    return values.sum(axis=0), size


def _divisors(formula: Node) -> Iterator[Node]:
    """The factors below each fraction bar, without their exponents."""

    def factors(part: Node) -> list[Node]:
        if part.kind == "*":
            return [*factors(part.args[0]), *factors(part.args[1])]
        return factors(part.args[0]) if part.kind == "^" else [part]

    for part in formula.walk():
        if part.kind in ("/", "^"):
            # A base divides where its exponent is negative.
            yield from factors(part.args[1] if part.kind == "/" else part.args[0])


def _has_a_pole(formula: Node, divisor: Node, outcomes: np.ndarray, value_at: Callable[..., Any]) -> np.ndarray:
    """Whether the formula grows like 1/distance where the divisor changes its sign. Far out, a rule steps over that."""
    signs = np.sign(value_at(divisor, outcomes))
    outcomes = np.broadcast_to(outcomes, signs.shape)
    changes = signs[:-1] * signs[1:] < 0
    first, rows = changes.argmax(axis=0), np.arange(signs.shape[1])
    low, high, low_sign = outcomes[first, rows], outcomes[first + 1, rows], signs[first, rows]
    width = high - low
    for _ in range(50):
        middle = (low + high) / 2
        is_below = np.sign(value_at(divisor, middle)) == low_sign
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    near, nearer = (np.abs(value_at(formula, high + share * width)) for share in (1e-5, 1e-7))
    return np.asarray(changes.any(axis=0) & (nearer > 90 * near))


@np.errstate(all="ignore")
def complaints(simulation: Simulation) -> Iterator[tuple[int, str]]:
    """For each row in which a mean is wrong."""
    for quadrature in simulation.statement.structure.formulas.expectations.quadratures:
        if any(key in simulation.statement.structure.formulas.laws for key in quadrature.integral.names):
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
