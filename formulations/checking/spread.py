"""The policies at which a claimed equation is compared with the model."""

import functools

import numpy as np

from formulations.compiler.variables import RealBounds
from formulations.errors import NoOptimumError
from formulations.instance import structure
from formulations.instance.formula import Node
from formulations.instance.schema import Instance
from formulations.model.metadata import Model
from formulations.single.integration import Integration
from formulations.single.solving import solve_fully
from formulations.statement.core import Statement
from formulations.statement.notation import Notation
from formulations.symbolic.approximate_model import ApproximateModel
from formulations.symbolic.cases import ShortForms
from formulations.symbolic.regions import Region
from formulations.symbolic.symbols import Symbols
from formulations.theory.deriving import Deriver, degree_of
from formulations.tolerances import BINDS, CLOSED_FORM
from formulations.verify.simulation import Simulation, joined_rows, row_count

_MOST_POLICIES, _NEARBY_POLICIES, PANELS = 400, 40, 8
# A decision with fewer values is tried at these parts of the way from its best one to each bound.
_FEWEST_VALUES, _WAYS_TO_A_BOUND = 5, np.array([0.09, 0.73])
# In place of a bound, so many times its size.
_REACH = 10


class Spread:
    """Policies in every case of an instance. With a series, `cases` holds its forms."""

    def __init__(self, instance: Instance, series: int | None) -> None:
        degree, solved = degree_of(series), solve_fully(instance)
        if not solved[1].solutions or solved[2].status == "infeasible":
            raise NoOptimumError(f"There is no policy at which to compare the equations. {solved[2].message}")
        self.statement: Statement = solved[0].metadata.statement
        self._symbols = Symbols(self.statement, Notation(instance, self.statement), structure.split(instance)[1])
        self.cases: list[ShortForms] = []
        if degree:
            self.cases = Deriver(solved).short_forms
            ApproximateModel(self.statement, self.cases, degree)
        searched = Integration(solved[0]).policies(solved[1])
        policies = joined_rows([searched, *_at_other_values(solved[0], searched)])
        rows = np.sort(np.random.default_rng(0).permutation(row_count(policies))[:_MOST_POLICIES])
        self.policies = {key: column[rows] for key, column in policies.items()}
        for key in (key for key, decision in self.statement.decisions.items() if decision.integer):
            self.policies[key] = np.round(self.policies[key])

    def add_policies_around(self, row: int) -> None:
        """For a narrow case, such as a tier, in which the search left few."""
        policy = {key: float(column[row]) for key, column in self.policies.items()}
        region = Region(self.statement, self._symbols, policy)
        generator, reach = np.random.default_rng(0), np.geomspace(1e-3, 0.3, _NEARBY_POLICIES)
        moved = {
            decision: region.value(decision) * np.exp(reach * generator.uniform(-1, 1, len(reach)))
            for decision in region.decisions
        }
        values = region.at(policy, moved)
        found = region.completed(policy, values, len(reach))
        is_kept = region.admits(values) & (reach > 0)
        self.policies = joined_rows([self.policies, {key: column[is_kept] for key, column in found.items()}])
        vars(self).pop("is_a_policy", None)

    @functools.cached_property
    def is_a_policy(self) -> np.ndarray:
        """Whether each one meets the equations and lies inside its case, and not on a tie."""
        statement, simulation = self.statement, Simulation(self.statement, self.policies, (), PANELS)
        found = np.ones(row_count(self.policies), dtype=bool)
        for constraint in (
            constraint for constraint in statement.constraints if constraint.determines and not constraint.is_coordinate
        ):
            found &= holds(simulation, constraint.relations[0], BINDS)
        for alternative in (alternative for choice in statement.choices for alternative in choice.alternatives):
            relations = [*alternative.holds.values(), *(Node("==", *pair) for pair in alternative.sets.values())]
            for relation in relations:
                found &= (self.policies[alternative.path] < 0.5) | holds(simulation, relation, 0.0)
        return found


def _at_other_values(model: Model, searched: dict[str, np.ndarray]) -> list[dict[str, np.ndarray]]:
    """The search does not move every decision: not a leader's, say, nor one that leaves the objective as it is.

    The model is solved again with those fixed elsewhere. Else a formula that is right only at n = 1 would match.
    """
    generator, choices = np.random.default_rng(0), {}
    for key, decision in model.metadata.statement.free.items():
        seen = {float(f"{value:.4g}") for value in searched[key]}
        if len(seen) < _FEWEST_VALUES and not model.metadata.variables[key].fixed:
            low, high = RealBounds(model).values(model.metadata.variables[key])
            values = _other_values(float(searched[key][0]), low, high, decision.integer)
            if not seen.issuperset(values):
                choices[key] = generator.permutation(values).tolist()
    found: list[dict[str, np.ndarray]] = []
    for draw in zip(*choices.values(), strict=True):
        fixed = dict(zip(choices, draw, strict=True))
        together = _with_fixed(model, fixed)
        # A limit may tie them to each other.
        apart = (part for key in fixed if len(fixed) > 1 for part in _with_fixed(model, {key: fixed[key]}))
        found += together or apart
    return found


def _other_values(best: float, low: float, high: float, is_integer: bool) -> list[float]:
    """Some lie near the best one, since the model may have no policy far from it."""
    reach = _REACH * max(abs(best), 1)
    low, high = low if low > -np.inf else best - reach, high if high < np.inf else best + reach
    values = best + (np.array([low, high])[:, None] - best) * _WAYS_TO_A_BOUND
    if is_integer:
        values = np.array([np.floor(values[0]).clip(np.ceil(low)), np.ceil(values[1]).clip(None, np.floor(high))])
    return list(values.ravel().tolist())


def _with_fixed(model: Model, values: dict[str, float]) -> list[dict[str, np.ndarray]]:
    """The policies around the optimum, if there is any policy with these values."""
    for key, value in values.items():
        # It may lie beyond the range that is searched, of which Pyomo would warn.
        model.metadata.variables[key].fix(value, skip_validation=True)
    try:
        _, outcome, result = solve_fully(model)
        return [Integration(model).policies(outcome)] if outcome.solutions and result.status != "infeasible" else []
    finally:
        for key in values:
            model.metadata.variables[key].unfix()


def holds(simulation: Simulation, relation: Node, margin: float) -> np.ndarray:
    """An inequality by this margin. An equation holds to rounding."""
    if relation.kind in ("any", "all"):
        parts = [holds(simulation, part, margin) for part in relation.args]
        return np.asarray((np.any if relation.kind == "any" else np.all)(parts, axis=0))
    left, right = map(simulation, relation.args)
    size = np.fmax(np.abs(left), np.abs(right))
    if relation.kind == "==":
        return np.asarray(np.abs(left - right) <= CLOSED_FORM / 100 * size + CLOSED_FORM**2)
    return np.asarray((right - left if "<" in relation.kind else left - right) >= margin * size)
