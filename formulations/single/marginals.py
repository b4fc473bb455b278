"""Shadow prices, and the derivative of the optimum in each parameter.

Both are the change in the reported joint profit (or in a user's objective) per unit rise of a number:
a parameter, or the right-hand side of a binding limit. They come from differentiating the optimality
conditions of the winning case, with its whole numbers and its set of binding limits kept.
"""

from collections.abc import Mapping
from typing import Any

import casadi
import numpy as np
import pyomo.core as pyo
from pyomo.gdp import Disjunct

from formulations.compiler import edits
from formulations.compiler.graph import Node
from formulations.compiler.translate import Translator
from formulations.model.metadata import Component, Model
from formulations.search.optimality import FUNCTIONS, Conditions
from formulations.search.solutions import CaseSolution, Outcome
from formulations.single.binding import limit_name
from formulations.tolerances import TIE

# A derivative with respect to each input: a component by its id(), or a limit by (its source's id(), is upper).
Slopes = dict[Any, float]


def _chain(slopes: Slopes, inner: Mapping[int, Slopes]) -> Slopes:
    """Replace the inputs that an earlier stage computed by the inputs of that stage."""
    total: Slopes = {}
    for key, slope in slopes.items():
        for source, inner_slope in inner.get(key, {key: 1.0}).items():
            total[source] = total.get(source, 0.0) + (slope * inner_slope if slope else 0.0)
    return total


def _stage_slopes(
    solution: CaseSolution, given: Mapping[int, float], sources: dict[int, Component]
) -> dict[Any, Slopes]:
    """The slopes of the goal, each variable and each watched expression, for one stage."""
    case, problem = solution.case, solution.case.problem
    outputs: dict[Any, Node] = dict(problem.watched)
    outputs |= {
        id(v.component): problem.graph.variable(i) for i, v in enumerate(problem.variables) if case.mentioned >> i & 1
    }
    found = Conditions(solution, given, outputs)
    size, rows, second = len(found.moving), found.rows, found.curvature
    conditions = np.block([[second[:, :size], rows[:, :size].T], [rows[:, :size], np.zeros((len(rows), len(rows)))]])
    pushes = np.block([[second[:, size:], np.zeros((size, len(rows)))], [rows[:, size:], -np.diag(1 / found.sizes)]])
    moves = -(np.linalg.pinv(conditions, rcond=TIE) @ pushes)[:size]
    total = found.slopes[:, :size] @ moves + np.hstack(
        [found.slopes[:, size:], np.zeros((1 + len(outputs), len(rows)))]
    )
    keys = [*map(id, found.inputs), *((id(source), is_upper) for source, is_upper in found.limits)]
    sources |= {id(component): component for component in (*found.inputs, *(source for source, _ in found.limits))}
    return {
        name: dict(zip(keys, line.tolist(), strict=True)) for name, line in zip(("goal", *outputs), total, strict=True)
    }


def _slopes(
    solution: CaseSolution, given: dict[int, float], inner: dict[int, Slopes], sources: dict[int, Component]
) -> dict[Any, Slopes]:
    assert solution.stage is not None
    if solution.earlier:
        earlier = _slopes(solution.earlier, given, inner, sources)
        inner = inner | {id(held): earlier.get(id(held), {}) for held in solution.stage.held}
        given = given | {id(held): solution.values.get(id(held), 0.0) for held in solution.stage.held}
    of_stage = _stage_slopes(solution, given, sources)
    chained = {name: _chain(slopes, inner) for name, slopes in of_stage.items()}
    return chained | ({"goal": earlier["goal"]} if solution.earlier else {})


class Marginals:
    """The outcome must come from stages that were compiled `for_slopes`."""

    def __init__(self, model: Model, outcome: Outcome) -> None:
        self._model, self._sources, solution, inner = model, dict[int, Component](), outcome.solutions[0], {}
        assert solution.first.stage is not None
        stage = solution.first.stage
        with np.errstate(all="ignore"):
            if outcome.baseline:
                deal, list_price = model.negotiation, model.terms.unit_price
                at_list = (
                    {id(deal.offered_price): pyo.value(list_price)},
                    {id(deal.offered_price): _slopes_of(model, list_price)},
                )
                base = _slopes(outcome.baseline.solutions[0], *at_list, self._sources)
                inner = {
                    id(deal.buyer_baseline): base[id(model.buyer_profit)],
                    id(deal.vendor_baseline): base[id(model.vendor_profit)],
                }
            found = _slopes(solution, {}, inner, self._sources)
        self._of = model.metadata.statement.goal("joint") if stage.is_profit else stage.name
        self._of_objective = {key: stage.sign * slope for key, slope in found["goal"].items()}
        self._slopes = found[id(model.component(self._of))] if stage.is_profit else self._of_objective

    def _limits(self, slopes: Slopes) -> list[tuple[Component, bool, float]]:
        return [(self._sources[key[0]], key[1], slope) for key, slope in slopes.items() if isinstance(key, tuple)]

    def fill(self, dual: Component) -> None:
        """Give a Suffix the slope of the objective solved for every active constraint, as Pyomo's solvers do."""
        dual.clear()
        dual.update(
            (constraint, 0.0)
            for constraint in self._model.component_data_objects(
                pyo.Constraint, active=True, descend_into=(pyo.Block, Disjunct)
            )
        )
        for source, _, slope in self._limits(self._of_objective):
            if source.ctype is pyo.Constraint and source in dual:
                dual[source] += slope

    def summary(self) -> dict[str, Any]:
        model, metadata = self._model, self._model.metadata
        # A tier has one threshold, which its first option carries.
        twins = {f"terms.options.{at}.min_order" for tier in metadata.structure.tiers for at in tier[1:]}
        names = {id(parameter): key for key, parameter in metadata.parameters.items() if key not in twins}
        names |= {
            id(addition): addition.name
            for addition in edits.additions(model)
            if addition.ctype is pyo.Param and id(addition) in self._sources
        }
        shadow_prices: dict[str, float] = {}
        for source, is_upper, slope in self._limits(self._slopes):
            if name := limit_name(model, source, is_upper):
                shadow_prices[name] = shadow_prices.get(name, 0.0) + slope
        slopes = {
            name: np.nan if name in metadata.structure.left_out else self._slopes.get(key, 0.0)
            for key, name in names.items()
        }
        return {
            "of": self._of,
            "shadow_prices": shadow_prices,
            "derivatives": {name: slope if np.isfinite(slope) else None for name, slope in slopes.items()},
        }


def _slopes_of(model: Model, expr: Component) -> Slopes:
    """Of an expression in parameters."""
    translate = Translator(model)
    node, inputs = translate(expr), translate.parameters
    theta = casadi.SX.sym("theta", len(inputs))
    value = translate.graph.evaluate([node], theta.elements(), (), FUNCTIONS)[0]
    slopes = casadi.Function("f", [theta], [casadi.gradient(value, theta)])([variable.value for variable in inputs])
    return dict(zip(map(id, inputs), slopes.full().ravel().tolist(), strict=True))
