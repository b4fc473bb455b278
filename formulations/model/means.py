"""The rules for integrals over the outcomes of a random quantity."""

import numpy as np
import pyomo.core as pyo
from numpy.polynomial import polynomial

from formulations.instance.expectations import Quadrature
from formulations.instance.formula import TIME, Node, compute, name
from formulations.instance.laws import Standard
from formulations.model import quadrature
from formulations.model.builders import degree, product, total, weighted_total
from formulations.model.metadata import Expr
from formulations.model.namespace import Namespace
from formulations.model.pieces import Piece, whole
from formulations.model.quadrature import OVER_TIME, Needs
from formulations.model.regularity import is_regular

# The nodes of a law's own Gauss rule, and the steps on which its density is taken to find them.
_NODES, _STEPS = 6, 2000
# A law so narrow that few steps have more than this chance is not resolved by them.
_NO_CHANCE = 1e-9
# The nodes of a narrow law lie close together. Beyond this, the terms of a weight cancel until its sign is in doubt.
_MOST_CANCELLING = 1e12
# A law without an end is integrated far into its tail, where a coarser rule would be wrong.
_LEVEL_FOR_A_TAIL = 2


def _in_t(mean: Quadrature, law: Standard) -> Node:
    """The formula without the density. In it, t is the law's standard u."""
    return mean.formula.replaced({name(mean.quantity): law.location + law.scale * TIME})


def needs_of(space: Namespace, integral: Node) -> Needs:
    """A density has no feature that moves with the policy, so it does not make an integral irregular."""
    expectations = space.statement.expectations
    if (quantity := expectations.quantity_of(integral)) is None:
        return OVER_TIME
    law, mean = space.structure.formulas.standards[quantity], expectations.quadratures.get(integral)
    level = _LEVEL_FOR_A_TAIL if law.high is None else 0
    if mean is None:
        return Needs(level, is_regular=True)
    formula, cuts = _in_t(mean, law), zip(("start", "end"), mean.span, strict=True)
    # A formula bends most at the kink that cuts the range. Beside a long tail, even log(1 + x - q) is steep there.
    has_a_long_tail = law.high is None and law.low is not None
    steep_ends = tuple(end for end, cut in cuts if cut and (has_a_long_tail or _has_a_root(formula)))
    return Needs(level, law.high is not None and is_regular(space, formula, is_an_outcome=True), steep_ends)


def as_a_piece(space: Namespace, integral: Node) -> Piece:
    """A kink beyond a law's range leaves a part with no outcomes, where the formula need not be defined."""
    mean = space.statement.expectations.quadratures.get(integral)
    return whole(space, *integral.args)._replace(may_be_empty=mean is not None and mean.span != (None, None))


def over_all_outcomes(space: Namespace, integral: Node) -> Expr | None:
    """The mean of a smooth formula by the law's own Gauss rule, which needs few nodes. None if that does not serve."""
    mean = space.statement.expectations.quadratures.get(integral)
    if mean is None or mean.span != (None, None) or space.metadata.refinement.level:
        return None
    law = space.structure.formulas.standards[mean.quantity]
    formula = _in_t(mean, law)
    if _has_a_root(formula) or not is_regular(space, formula, is_an_outcome=True):
        return None
    if mean.quantity not in space.rules_of_laws:
        space.rules_of_laws[mean.quantity] = _gauss_rule(space, mean.quantity, law)
    if not (rule := space.rules_of_laws[mean.quantity]):
        return None
    space.metadata.levels.add(0)
    space.limits.keep_defined(whole(space, formula.replaced({TIME: law.at_t}), *integral.args[1:]))
    return total(product(weight, space(formula, {"t": node})) for node, weight in rule)


def _has_a_root(formula: Node) -> bool:
    """Its slope may be infinite at an end of the law's range, and it then needs a graded rule."""
    return any(
        part.moving and (part.kind == "sqrt" or part.args[1].kind != "number" or part.args[1].value % 1)
        for part in formula.parts("sqrt", "^")
    )


def _gauss_rule(space: Namespace, quantity: str, law: Standard) -> list[tuple[float, Expr]]:
    """Each node with its weight. It is empty if the law's shape depends on decisions, or is too extreme.

    The nodes are those of the shape that the law has now. The weights are formulas that match its first moments at
    any shape, so that the model follows a change in that parameter.
    """
    if any(degree(space(name(key))) for key in (law.density.names | law.at_t.names | law.whole(2).names) - {"t"}):
        return []
    outcomes, chances = _discretised(space, law)
    if np.count_nonzero(chances > _NO_CHANCE) < 5 * _NODES:
        return []
    nodes = quadrature.of_outcomes(outcomes, chances, _NODES)[0]
    moments = [space.named(space(law.whole(power))) for power in range(_NODES)]
    # Each weight is the mean of the polynomial that is 1 at its node and 0 at the others.
    weights = []
    for place, node in enumerate(nodes):
        others = np.delete(nodes, place)
        coefficients = polynomial.polyfromroots(others) / np.prod(node - others)
        if np.abs(coefficients * nodes.max() ** np.arange(_NODES)).sum() > _MOST_CANCELLING:
            return []
        weights.append(space.named(weighted_total(coefficients.tolist(), moments)))
    if not all(space.metadata.assume(weight, (1,), f"the shape of {quantity}") for weight in weights):
        return []
    # Rounding leaves their sum a little off 1.
    all_weights = space.named(total(weights))
    return [(node, space.named(weight / all_weights)) for node, weight in zip(nodes.tolist(), weights, strict=True)]


@np.errstate(all="ignore")
def _discretised(space: Namespace, law: Standard) -> tuple[np.ndarray, np.ndarray]:
    """Many outcomes with their chances. They crowd towards the ends, where a density may be infinite."""
    first, last = (pyo.value(space(end)) for end in law.reach)
    steps = np.linspace(-3.5, 3.5, _STEPS)
    shares = 1 / (1 + np.exp(-np.pi * np.sinh(steps)))
    times = first + (last - first) * shares
    outcomes, density = (
        compute(formula, lambda leaf: times if leaf == TIME else np.float64(pyo.value(space(leaf))))
        for formula in (law.at_t, law.density)
    )
    chances = density * np.cosh(steps) * shares * (1 - shares)
    is_defined = np.isfinite(outcomes * chances)
    return outcomes[is_defined], chances[is_defined] / chances[is_defined].sum()
