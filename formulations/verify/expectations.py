"""Means that the model takes by quadrature, against SciPy's laws over their whole range."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from formulations.instance.expectations import Quadrature, Span
from formulations.instance.formula import Node, compute, name
from formulations.instance.laws import LAWS
from formulations.statement.core import Statement
from formulations.tolerances import INTEGRATOR, QUADRATURE_PROFIT
from formulations.verify.simulation import Simulation

# The nodes of the rule that is tried first, and of the one that has the last word. With an even number, none lies on
# the median. That is often a round figure, at which a formula such as (exp(x) - 1)/x is 0/0.
_COARSE, _FINE = 102, 802
# The panels of the simulation that is held against that one, and the rows that it takes at once.
_FINE_PANELS, _ROWS_AT_ONCE = 64, 16
# A formula need not be defined at outcomes that are less likely than this.
_NO_CHANCE = 1e-20


class _Outcomes(NamedTuple):
    """A line for each node, and a column for each row of the simulation, or one for all of them."""

    values: np.ndarray
    chances: np.ndarray
    # An outcome may round onto an end of its range, where a formula need not be defined.
    is_an_end: np.ndarray


def law_of(law: str, *arguments: Any) -> Any:
    from scipy import stats

    shapes, location, scale = LAWS[law].for_scipy(*arguments)
    family = getattr(stats, LAWS[law].in_scipy)
    return family(*shapes) if isinstance(family, stats.rv_discrete) else family(*shapes, loc=location, scale=scale)


def _outcomes(simulation: Simulation, quantity: str, span: Span, nodes: int) -> _Outcomes:
    """The rule converges slowly across a kink of the density. Only the whole range can still hold one."""
    law = simulation.statement.structure.formulas.standards[quantity]
    if law.kink is None or span != (None, None):
        return _smooth_outcomes(simulation, quantity, span, nodes)
    mode = law.location + law.scale * law.kink[0]
    sides = [_smooth_outcomes(simulation, quantity, side, nodes) for side in ((None, mode), (mode, None))]
    return _Outcomes(*(np.concatenate(parts) for parts in zip(*sides, strict=True)))


def _smooth_outcomes(simulation: Simulation, quantity: str, span: Span, nodes: int) -> _Outcomes:
    """By the double exponential rule over probabilities, which reaches to within 1e-100 of either end."""
    law_name = simulation.statement.structure.formulas.laws[quantity]
    ends = (
        simulation.zeros + side * np.inf if end is None else simulation(end)
        for end, side in zip(span, (-1, 1), strict=True)
    )
    given = np.array([*ends, *(simulation(name(f"{quantity}.{argument}")) for argument in LAWS[law_name].arguments)])
    low, high, *arguments = given[:, :1] if (given == given[:, :1]).all() else given
    law, steps = law_of(law_name, *arguments), np.linspace(-5, 5, nodes)[:, None]
    from_below, from_above = (1 / (1 + np.exp(side * np.pi * np.sinh(steps))) for side in (-1, 1))
    before, after = law.cdf(low), law.sf(high)
    # Far out in a tail, only one of the two keeps its digits.
    mass = np.where(before < after, law.cdf(high) - before, law.sf(low) - after)
    below, above = before + mass * from_below, after + mass * from_above
    is_low = below < above
    # SciPy warns where it finds no outcome for a chance of 1e-100, which has no weight anyway.
    with warnings.catch_warnings(action="ignore"):
        # It skips what is not a number.
        values = np.where(is_low, law.ppf(np.where(is_low, below, np.nan)), law.isf(np.where(is_low, np.nan, above)))
    values = np.clip(values, low, high)
    chances = np.pi * np.cosh(steps) * from_below * from_above * (steps[1] - steps[0]) * mass
    is_an_end = np.isin(values, np.ravel(law.support())) | (chances == 0)
    for cut in (low, high):
        is_an_end |= np.isclose(values, cut, rtol=INTEGRATOR, atol=0)
    return _Outcomes(values, chances, is_an_end)


def _agrees(simulation: Simulation, quadrature: Quadrature, outcomes: _Outcomes) -> np.ndarray:
    """For each row, whether the mean exists and the integral gives it."""

    def value_at(formula: Node, outcome: np.ndarray) -> Any:
        return compute(formula, lambda leaf: outcome if leaf.value == quadrature.quantity else simulation(leaf))

    parts = value_at(quadrature.formula, outcomes.values) * outcomes.chances
    is_idle = (outcomes.is_an_end & ~np.isfinite(parts)) | (np.isnan(parts) & (outcomes.chances < _NO_CHANCE))
    parts = np.where(is_idle, 0, parts)
    size, missed = np.abs(parts).sum(axis=0), np.abs(simulation(quadrature.integral) - parts.sum(axis=0))
    agrees = np.isfinite(size) & (missed <= 10 * QUADRATURE_PROFIT * size + QUADRATURE_PROFIT**2)
    for divisor in {divisor for divisor in _divisors(quadrature.formula) if quadrature.quantity in divisor.names}:
        agrees &= ~_has_a_pole(quadrature.formula, divisor, outcomes.values, value_at)
    return np.asarray(agrees)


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
    if not changes.any():
        return np.zeros(1, dtype=bool)
    first, rows = changes.argmax(axis=0), np.arange(signs.shape[1])
    low, high, low_sign = outcomes[first, rows], outcomes[first + 1, rows], signs[first, rows]
    width = high - low
    for _ in range(50):
        middle = (low + high) / 2
        is_below = np.sign(value_at(divisor, middle)) == low_sign
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    near, nearer = (np.abs(value_at(formula, high + share * width)) for share in (1e-5, 1e-7))
    return np.asarray(changes.any(axis=0) & (nearer > 90 * near))


def _is_a_definition(key: str) -> bool:
    return key.startswith("definitions.")


def without_definitions(statement: Statement) -> list[Node]:
    """The other formulas. A definition counts only where one of them uses it."""
    return [
        *(formula for key, formula in statement.formulas.items() if not _is_a_definition(key)),
        *statement.relations(),
    ]


def _note_where_in_force(simulation: Simulation, node: Node, rows: np.ndarray, found: dict[Node, np.ndarray]) -> None:
    """For each integral in a formula that is in force in these rows, the rows whose conditions lead to it."""
    formulas = simulation.statement.formulas
    if not rows.any() or ("integral" not in node.kinds and not any(map(_is_a_definition, node.names))):
        return
    if node.kind == "name" and node.value in formulas:
        _note_where_in_force(simulation, formulas[node.value], rows, found)
    if node.kind == "integral":
        found[node] = found.get(node, False) | rows
    holds = simulation(node.args[0]) > 0 if node.kind == "if" and not node.args[0].moving else None
    for place, arg in enumerate(node.args):
        _note_where_in_force(
            simulation, arg, rows if holds is None or not place else rows & (holds == (place == 1)), found
        )


def _wrong_means(simulation: Simulation, formulas: list[Node], nodes: int) -> dict[int, Quadrature]:
    """By the row."""
    outcomes, statement = functools.cache(_outcomes), simulation.statement
    found: dict[int, Quadrature] = {}
    in_force: dict[Node, np.ndarray] = {}
    for formula in formulas:
        _note_where_in_force(simulation, formula, simulation.zeros == 0, in_force)
    for integral, mean in statement.expectations.quadratures.items():
        if integral in in_force:
            agrees = _agrees(simulation, mean, outcomes(simulation, mean.quantity, mean.span, nodes))
            found |= dict.fromkeys(np.flatnonzero(in_force[integral] & ~agrees).tolist(), mean)
    return found


@np.errstate(all="ignore")
def complaints(simulation: Simulation, formulas: list[Node]) -> dict[int, str]:
    """For each row in which a mean in the formulas is wrong.

    Where two quick rules disagree, two fine ones have the last word.
    """
    doubtful, found = list(_wrong_means(simulation, formulas, _COARSE)), {}
    for first in range(0, len(doubtful), _ROWS_AT_ONCE):
        rows = doubtful[first : first + _ROWS_AT_ONCE]
        for place, mean in _wrong_means(simulation.of_rows(rows, _FINE_PANELS), formulas, _FINE).items():
            found[rows[place]] = (
                f"{mean.key}: its mean over {mean.quantity} does not exist, or lies too far out in the law's tail. "
                "Look for a pole or a root within the law's range, or for a formula that outgrows it."
            )
    return found
