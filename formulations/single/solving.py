"""Solving an instance without members, or its Pyomo model."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyomo.core as pyo
from pyomo.gdp import Disjunct

from formulations import deadline
from formulations.backends import catalog
from formulations.errors import InputError, UnsupportedError
from formulations.instance.reading import Source
from formulations.model.metadata import Model, metadata_of
from formulations.model.refinement import Refinement
from formulations.result import Result
from formulations.search import diagnostics
from formulations.search.ipopt import Settings
from formulations.search.local import Strategy
from formulations.search.parametrised import ParametrisedProblem, Review
from formulations.search.solutions import Outcome, load_values
from formulations.single import summary
from formulations.single.building import Extend, assemble, check_extend
from formulations.single.decisions import Decider
from formulations.single.evaluating import solve_in_closed_form
from formulations.single.finishing import Solved, finish, once_refined, refined
from formulations.single.loading import load
from formulations.tolerances import DEFAULT_GAP, OPEN_MARGIN, OUTSIDE_VIOLATION

# In seconds.
_LEAST_SEARCH_FOR_A_PROOF = 10.0


def solve(
    source: Source | Model,
    *,
    solver: Any = None,
    extend: Extend | None = None,
    prove: bool = False,
    gap: float = DEFAULT_GAP,
    marginals: bool = False,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    log: bool = False,
    reformulation: str | None = None,
) -> Result:
    gap, time_limit = checked_limits(gap, time_limit)
    if catalog.is_closed_form(solver):
        if isinstance(source, pyo.Block) or extend or prove or marginals or options or reformulation:
            raise InputError(
                "closed forms take an instance alone, with no model, extension, proof, marginals or options"
            )
        return solve_in_closed_form(load(source))
    choice = catalog.choose(solver, reformulation, Settings(dict(options or {}), search_limit(time_limit, prove), log))
    instance = metadata_of(source).given if isinstance(source, pyo.Block) else (source := load(source))
    try:
        return solve_fully(source, choice, extend, (gap, time_limit) if prove else None, marginals)[2]
    except deadline.OutOfTime:
        limit = f"the time limit of {choice.local_settings.time_limit:g} s"
        return Result(
            "failed",
            f"The search was cut short by {limit}.",
            instance.model,
            instance.decision,
            choice.name,
            stopped_by=limit,
            time_unit=instance.time_unit or "year",
        )


def search_limit(time_limit: float | None, prove: bool) -> float | None:
    """A proof has the limit to itself. A policy without a proof is still an answer, so the search gets some time."""
    return max(time_limit, _LEAST_SEARCH_FOR_A_PROOF) if prove and time_limit else time_limit


def checked_limits(gap: Any, time_limit: Any) -> tuple[float, float | None]:
    for name, value in (("time_limit", 1 if time_limit is None else time_limit), ("gap", gap)):
        if not isinstance(value, numbers.Real) or isinstance(value, bool) or not 0 < float(value) < math.inf:
            raise InputError(f"{name} = {value!r} must be a number above 0")
    return float(gap), None if time_limit is None else float(time_limit)


def solve_fully(
    source: Source | Model,
    choice: catalog.SolverChoice | None = None,
    extend: Extend | None = None,
    proof: tuple[float, float | None] | None = None,
    marginals: bool = False,
) -> Solved:
    """`solve`, with the model that holds the solution and the outcome behind the result. It may raise OutOfTime."""
    chosen = choice or catalog.choose(None, None, Settings())
    prover: Review | None = None
    if proof:
        from formulations.proof.prover import Prover

        prover = Prover(*proof)
    instance = None if isinstance(source, pyo.Block) else load(source)
    if instance is None:
        metadata_of(source)
        check_extend(extend)
        if extend:
            extend(source)
    else:
        prover = prover and once_refined(prover)

    def attempt(refinement: Refinement) -> Solved:
        model = source if instance is None else assemble(instance, extend, not marginals, refinement)
        return _solve(model, chosen, prover, marginals)

    with deadline.within(chosen.local_settings.time_limit):
        return refined(attempt, can_refine=instance is not None, for_a_proof=bool(proof))


def _solve(model: Model, choice: catalog.SolverChoice, prover: Review | None, marginals: bool) -> Solved:
    review = _one_after_another(choice.review, prover) if prover else choice.review
    dual = model.component("dual")
    wants_duals = (
        dual is not None and dual.ctype is pyo.Suffix and dual.import_enabled() and not model.metadata.structure.is_game
    )
    if marginals and model.metadata.structure.is_game:
        raise UnsupportedError("marginals are not defined for a game, whose replies jump; use `sensitivity`")
    strategy, decider = (
        Strategy(choice.local_settings, choice.local, every_case=True),
        Decider(model, marginals or wants_duals),
    )
    try:
        outcome = decider.decide({}, 1, strategy, review)[0]
    except UnsupportedError as error:
        alone = getattr(choice.review, "alone", None)
        if alone is None or model.metadata.structure.decision != "joint" or prover or marginals:
            raise
        outcome, values = alone(model, error)
        return model, outcome, _unassisted(model, outcome, values, choice.name, str(error))
    outcome.warnings += choice.notes
    # Where the data leave nothing to optimise, no NLP reaches the solver.
    is_idle = outcome.status == "optimal" and choice.review is None and not strategy.tally[choice.local.name]
    result = finish(model, outcome, "enumeration" if is_idle else choice.name)
    result = replace(result, methods=dict(+strategy.tally))
    if result.status == "optimal" and (marginals or wants_duals):
        from formulations.single.marginals import Marginals

        slopes = Marginals(model, outcome)
        if wants_duals:
            slopes.fill(dual)
        result = replace(result, marginals=slopes.summary() if marginals else None)
    return model, outcome, result


def _one_after_another(first: Review | None, second: Review) -> Review:
    def review(parametrised: ParametrisedProblem, outcome: Outcome) -> Outcome:
        return second(parametrised, first(parametrised, outcome) if first else outcome)

    return review


def _unassisted(model: Model, outcome: Outcome, values: dict[int, float], solver: str, why: str) -> Result:
    """The result of a MINLP solver on a model that our enumeration cannot read."""
    structure = model.metadata.structure
    result = Result(
        outcome.status,
        outcome.message,
        structure.model,
        "joint",
        solver,
        stopped_by=outcome.stopped_by,
        solver_report=outcome.solver_report,
        time_unit=structure.time_unit,
    )
    if outcome.status != "optimal":
        return result
    load_values(model, values)
    disjuncts = [
        disjunct for disjunct in model.component_data_objects(Disjunct, active=True) if disjunct.indicator_var.value
    ]
    best = summary.candidate(model, pyo.value, diagnostics.case_words(model, disjuncts)(pyo.value))
    note = (
        f"This is {solver}'s answer within the search box, to its own tolerances. "
        f"The enumeration could not confirm it: {why}."
    )
    added = {
        key: values[id(variable)]
        for key, variable in summary.Summariser(model).variables.items()
        if id(variable) in values
    }
    result = replace(
        result,
        message=summary.NOT_PROVEN,
        best=best,
        variables=added,
        warnings=[note, *summary.cautions(best, structure)],
    )
    result = summary.load_and_check(model, values, result, outcome, OUTSIDE_VIOLATION)
    tier = next((end for disjunct in disjuncts if (end := disjunct.component("below_next_tier")) is not None), None)
    if tier is not None and result.best and best.policy.order_quantity * (1 - OPEN_MARGIN) >= pyo.value(tier.upper):
        return summary.rejected(result, f"The answer of {solver} does not hold up in the model: it breaks {tier.name}.")
    return result
