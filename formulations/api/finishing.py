"""The checks that an outcome passes before it is a result, for `solve` and `evaluate` alike."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.api import integration, summary
from formulations.compiler import edits
from formulations.model import quadrature
from formulations.model.metadata import Model
from formulations.result import Result
from formulations.search.ipopt import one_at_a_time
from formulations.search.parametrised import ParametrisedProblem, Review
from formulations.search.solutions import Outcome
from formulations.statement.basic_model import is_basic

Solved = tuple[Model, Outcome, Result]


def finish(model: Model, outcome: Outcome, solver: str) -> Result:
    result = summary.Summariser(model)(outcome, solver, edits.numbers_of(model, {}))
    if result.status != "optimal":
        return result
    solution = outcome.solutions[0]
    fixed = [one for stage in (solution.first, solution) for one in stage.case.problem.translate.fixed_variables]
    result = replace(result, definitions=summary.definitions(model, [solution], {})[0])
    return summary.load_and_check(model, {id(one): one.value for one in fixed} | solution.values, result)


def _verdict(model: Model, outcome: Outcome, for_a_proof: bool) -> integration.Verdict | None:
    if outcome.verdict is None and outcome.solutions and (checker := integration.Integration(model)).applies:
        columns = {}
        if outcome.baseline:
            baseline, deal = outcome.baseline.solutions[0], model.negotiation
            columns = {
                id(deal.buyer_baseline): baseline[model.buyer_profit],
                id(deal.vendor_baseline): baseline[model.vendor_profit],
            }
        outcome.verdict = checker.verdicts(
            [outcome], {key: np.array([one]) for key, one in columns.items()}, for_a_proof
        )[0]
    return outcome.verdict


def once_refined(review: Review) -> Review:
    """Spare a costly review the joint optimum that `refined` will solve again anyway."""

    def when_it_counts(parametrised: ParametrisedProblem, outcome: Outcome) -> Outcome:
        model = parametrised.stage.model
        is_final = model.metadata.structure.decision == "joint" and integration.has_finer_rule(model)
        verdict = _verdict(model, outcome, True) if is_final else None
        return outcome if verdict and verdict.is_coarse else review(parametrised, outcome)

    return when_it_counts


def refined(attempt: Callable[[int], Solved], can_refine: bool = True, for_a_proof: bool = False) -> Solved:
    """Solve with ever finer quadrature, until the adaptive integrator agrees with the model."""
    for level in range(quadrature.FINEST + 1):
        with one_at_a_time():
            model, outcome, result = attempt(level)
        verdict = _verdict(model, outcome, for_a_proof)
        if verdict is None:
            return model, outcome, result
        if not (can_refine and verdict.is_coarse and integration.has_finer_rule(model)):
            break
    assert verdict is not None
    advice = " Solve the instance itself, with `extend` for your edits, so that the rule can be refined."
    advice *= verdict.is_coarse and integration.has_finer_rule(model)
    if verdict.complaint:
        return model, outcome, summary.rejected(result, verdict.complaint + advice)
    if result.status != "optimal":
        return model, outcome, summary.rejected(result, verdict.doubt + advice) if verdict.doubt else result
    if not is_basic(model.metadata.structure):
        result = replace(
            result,
            integration_error=verdict.error,
            proof=result.proof and _with_integration(model, result.proof, verdict),
        )
    if verdict.doubt:
        message = summary.NOT_PROVEN if result.proven else result.message
        result = replace(result, proven=False, message=message, warnings=[*result.warnings, verdict.doubt + advice])
    return model, outcome, result


def _with_integration(model: Model, proof: dict[str, Any], verdict: integration.Verdict) -> dict[str, Any]:
    """A proof that rests on a quadrature says that its error is estimated."""
    facts = {
        "integration": "estimated" if model.metadata.has_quadrature else "exact",
        "integration_samples": verdict.samples,
    }
    facts |= {"proven": False} if verdict.doubt else {}
    return proof | facts | {"integration_error": verdict.error, "stages": [stage | facts for stage in proof["stages"]]}
