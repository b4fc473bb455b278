"""The checks that an outcome passes before it is a result, for `solve` and `evaluate` alike."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from formulations.compiler import edits
from formulations.model.metadata import Model
from formulations.model.refinement import FIRST, Refinement
from formulations.result import Result
from formulations.search.ipopt import one_at_a_time
from formulations.search.parametrised import ParametrisedProblem, Review
from formulations.search.solutions import Outcome
from formulations.single import integration, summary
from formulations.statement.basic_model import is_basic

Solved = tuple[Model, Outcome, Result]


def finish(model: Model, outcome: Outcome, solver: str) -> Result:
    if outcome.status == "optimal" and model.metadata.turning and not outcome.baseline:
        outcome.solutions[1:] = integration.Integration(model).keeping_limits(outcome.solutions[1:])
    result = summary.Summariser(model)(outcome, solver, edits.numbers_of(model, {}))
    if result.status != "optimal":
        return result
    solution = outcome.solutions[0]
    fixed = [
        variable for stage in (solution.first, solution) for variable in stage.case.problem.translate.fixed_variables
    ]
    result = replace(result, definitions=summary.definitions(model, [solution], {})[0])
    return summary.load_and_check(
        model, {id(variable): variable.value for variable in fixed} | solution.values, result, outcome
    )


def _verdict(model: Model, outcome: Outcome, for_a_proof: bool) -> integration.Verdict | None:
    if outcome.verdict is None and outcome.solutions and (checker := integration.Integration(model)).applies:
        outcome.verdict = checker.verdicts([outcome], {}, for_a_proof)[0]
    return outcome.verdict


def once_refined(review: Review) -> Review:
    """Spare a costly review the joint optimum that `refined` will solve again anyway."""

    def when_it_counts(parametrised: ParametrisedProblem, outcome: Outcome) -> Outcome:
        model = parametrised.stage.model
        may_change = model.metadata.finer() is not None or bool(model.metadata.turning)
        verdict = (
            _verdict(model, outcome, True) if model.metadata.structure.decision == "joint" and may_change else None
        )
        return outcome if verdict and verdict.next_refinement(model.metadata) else review(parametrised, outcome)

    return when_it_counts


def refined(attempt: Callable[[Refinement], Solved], can_refine: bool = True, for_a_proof: bool = False) -> Solved:
    """Solve again, with finer rules and with limits held at their worst times, until the adaptive check agrees."""
    refinement = FIRST
    while True:
        with one_at_a_time():
            model, outcome, result = attempt(refinement)
        verdict = _verdict(model, outcome, for_a_proof)
        if can_refine and outcome.status == "infeasible" and (thorough := model.metadata.before_giving_up()):
            refinement = thorough
            continue
        if verdict is None:
            return model, outcome, result
        following = verdict.next_refinement(model.metadata)
        if following is None or not can_refine:
            break
        refinement = following
    advice = " Solve the instance itself, with `extend` for your edits, so that it can be refined." if following else ""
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
