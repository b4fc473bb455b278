"""From an outcome to the result that users see."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from formulations.compiler import edits
from formulations.compiler.case import Case
from formulations.compiler.components import active_objective
from formulations.compiler.problem import Columns
from formulations.instance import cautions as instance_cautions
from formulations.instance.formula import name
from formulations.instance.structure import Structure
from formulations.model.metadata import Model
from formulations.result import Candidate, Member, Profit, Result, policy_of
from formulations.search import box, diagnostics
from formulations.search.solutions import CaseSolution, Outcome, load_values
from formulations.single.binding import binding_limits
from formulations.single.integration import Integration
from formulations.statement import checks
from formulations.statement.ranges import HORIZON_YEARS
from formulations.tolerances import CHECKED_PROFIT, CHECKED_VIOLATION, LEAST_STOCKED_SHARE
from formulations.verify import components as last_check
from formulations.verify import expectations

NOT_PROVEN = "Best policy found; not proven globally optimal."
SLIGHT_CHANCE = 0.01


def _by_party(model: Model, value: diagnostics.Reader, objective: str = "profit") -> Profit:
    buyer, vendor, joint = [value(getattr(model, f"{party}_{objective}")) for party in ("buyer", "vendor", "joint")]
    return Profit(buyer, vendor if model.metadata.structure.has_vendor else None, joint)


def definitions(model: Model, solutions: Sequence[CaseSolution], columns: Columns) -> list[dict[str, float | None]]:
    """For each solution, the definitions that do not change with time. One that is not defined there is None."""
    metadata = model.metadata
    keys = [key for key in metadata.statement.formulas | metadata.parameters if key.startswith("definitions.")]
    found, simulation = {}, None
    for key in keys:
        if id(component := metadata.formulas.get(key)) in solutions[0].values:
            found[key] = [solution[component] for solution in solutions]
            continue
        simulation = simulation or Integration(model).simulation(solutions, columns, 16)
        with np.errstate(all="ignore"):
            found[key] = simulation(name(key)).tolist()
        for row in expectations.complaints(simulation, [name(key)]):
            found[key][row] = math.nan
    return [
        {key.partition(".")[2]: values[row] if np.isfinite(values[row]) else None for key, values in found.items()}
        for row in range(len(solutions))
    ]


def candidate(model: Model, value: diagnostics.Reader, case: str) -> Candidate:
    structure, decided = model.metadata.structure, dict[str, float]()
    for column, variable, is_integer in model.metadata.policy:
        # A count is whole unless the user has relaxed it.
        decided[column] = int(count) if (count := value(variable)) % 1 == 0 and is_integer else count
    policy = policy_of(decided)
    return Candidate(
        case,
        policy,
        _by_party(model, value),
        _by_party(model, value, "cost") if structure.objective == "cost" else None,
    )


class Loss(str):
    """The warning that a party makes a loss."""


def losses(best: Candidate | Member, time_unit: str | None) -> list[str]:
    """A model without a cycle has no unit of time."""
    per = f" a {time_unit}" if time_unit else ""
    return [
        Loss(f"The {party} makes a loss of {-profit:,.2f}{per} under this policy.")
        for party, profit in (("buyer", best.profit.buyer), ("vendor", best.profit.vendor))
        if best.policy.price != 0 and profit is not None and profit < 0 and best.cost is None
    ]


def cautions(best: Candidate, structure: Structure) -> list[str]:
    """What a reader should know about a policy, however it was found."""
    policy, warnings = best.policy, losses(best, structure.time_unit if structure.has_cycle else None)
    if not structure.has_cycle:
        return warnings
    if 0 < policy.price < policy.unit_price and best.cost is None:
        warnings.append("The retail price is below the price that the buyer pays.")
    if (years := policy.cycle_time / structure.per_year) > HORIZON_YEARS:
        warnings.append(f"One cycle lasts {years:,.4g} years. Set bounds.cycle_time to limit it.")
    if policy.stock_out_time is not None and policy.stock_out_time <= 2 * LEAST_STOCKED_SHARE * policy.cycle_time:
        warnings.append("It is best never to hold stock: every delivery goes straight to the customers who waited.")
    return warnings


class Summariser:
    """Looks at the model once, for any number of rows."""

    def __init__(self, model: Model) -> None:
        self._model, self._structure = model, model.metadata.structure
        added = edits.additions(model)
        # To rule out a disjunct uses no key, and leaves an idle one idle.
        self._is_edited = bool(added) or not edits.keeps_its_terms(model)
        statement = model.metadata.statement
        users = {
            key: variable for key, variable in model.metadata.declared.items() if key not in statement.policy_columns
        }
        self.variables = users | {
            component.name: component
            for component in added
            if component.ctype is pyo.Var and component.local_name != "binary_indicator_var"
        }
        self._words: dict[Case, Callable[[diagnostics.Reader], str]] = {}

    def about_instance(self, numbers: Mapping[str, float]) -> list[str]:
        return [
            *instance_cautions.wrong_units(self._structure, numbers),
            *instance_cautions.slips(self._structure, self._is_edited),
            *(() if self._is_edited else checks.idle_keys(self._model.metadata.statement, numbers)),
        ]

    def _candidate(self, solution: CaseSolution, read: diagnostics.Reader) -> Candidate:
        if solution.case not in self._words:
            self._words[solution.case] = diagnostics.case_words(self._model, solution.disjuncts)
        return candidate(self._model, solution.__getitem__, self._words[solution.case](read))

    def __call__(
        self, outcome: Outcome, solver: str, numbers: Mapping[str, float], read: diagnostics.Reader = pyo.value
    ) -> Result:
        """The result without what needs the solution to be loaded into the model."""
        structure, warnings = self._structure, outcome.warnings + self.about_instance(numbers)
        common: dict[str, Any] = {
            "stopped_by": outcome.stopped_by,
            "solver_report": outcome.solver_report,
            "time_unit": structure.time_unit,
        }
        if outcome.status != "optimal":
            return Result(
                outcome.status,
                outcome.message,
                structure.model,
                structure.decision,
                solver,
                warnings=warnings,
                **common,
            )
        solution, (best, *others) = (
            outcome.solutions[0],
            (self._candidate(solution, read) for solution in outcome.solutions),
        )
        proof = _proof(structure.decision, outcome.proofs)
        proven = bool(proof and proof["proven"])
        message = "Proven optimal within the stated region." if proven else NOT_PROVEN
        if structure.is_game:
            message = _game_message(structure.decision, proof)
        message += f" The solver was cut short by {outcome.stopped_by}." if outcome.stopped_by else ""
        return Result(
            "optimal", message, structure.model, structure.decision, solver, best,
            proven=proven, proof=proof, other_cases=others,
            warnings=warnings + self._beyond(outcome, read) + self._negative(solution) + cautions(best, structure),
            variables={
                key: solution[variable] for key, variable in self.variables.items() if id(variable) in solution.values
            },
            baseline=_by_party(self._model, outcome.baseline.solutions[0].__getitem__) if outcome.baseline else None,
            present_value=self._present_value(solution, read),
            **common,
        )  # fmt: skip

    def _present_value(self, solution: CaseSolution, read: diagnostics.Reader) -> Profit | None:
        """That of all cycles. It is the yearly amount over the rate only if every cycle has the same rate."""
        model, by_outcome = self._model, self._model.metadata.statement.by_outcome
        if not self._structure.has("discount_rate") or (by_outcome and "discount_rate" in by_outcome.varying):
            return None
        rate = diagnostics.key_value(model, "discount_rate", read)
        rate = solution[model.discount_rate] if rate is None else rate
        return _by_party(model, lambda variable: solution[variable] / rate, self._structure.objective) if rate else None

    def _negative(self, solution: CaseSolution) -> list[str]:
        """A normal law stands for a demand only while it is seldom negative."""
        formulas, found = self._model.metadata.formulas, []
        for key in (key for key, law in self._structure.formulas.laws.items() if law == "normal"):
            mean, sd = (solution.values.get(id(formulas.get(f"{key}.{ending}")), 0.0) for ending in ("mean", "sd"))
            if mean > 0 and sd > 0 and (chance := math.erfc(mean / sd / math.sqrt(2)) / 2) > SLIGHT_CHANCE:
                found.append(
                    f"{key} is negative with a probability of {chance:.1%}. If it cannot be, use gamma or lognormal."
                )
        return found

    def _beyond(self, outcome: Outcome, read: diagnostics.Reader) -> list[str]:
        if outcome.horizon or (outcome.baseline and outcome.baseline.horizon):
            return []
        facts = diagnostics.SolutionFacts(outcome.solutions[0].first, read)
        return list(self._model.metadata.statement.rules.beyond_the_optimum(facts))


def _proof(decision: str, proofs: list[dict[str, Any] | None]) -> dict[str, Any] | None:
    stages = [stage for stage in proofs if stage]
    if not stages:
        return None
    main = proofs[-1 if decision == "negotiated" else 0] or stages[0]
    return {**main, "proven": all(stage and stage["proven"] for stage in proofs), "stages": stages}


def _game_message(decision: str, proof: dict[str, Any] | None) -> str:
    if proof and proof["proven"]:
        return "Each party's reply is proven best within the stated region."
    if decision == "nash":
        return "Each party's decisions are the best reply found to the other's; not proven."
    replies = (
        "The buyer's reply to it is proven best"
        if proof and proof["stages"][0]["proven"]
        else "A fresh solve confirms the buyer's reply"
    )
    return f"The leader's best move found; not proven globally optimal. {replies}."


def rejected(result: Result, message: str) -> Result:
    kept: dict[str, Any] = {
        "solver_report": result.solver_report,
        "time_unit": result.time_unit,
        "stopped_by": result.stopped_by,
    }
    return Result("failed", message, result.model, result.decision, result.solver, **kept)


def load_and_check(
    model: Model, values: Mapping[int, float], result: Result, outcome: Outcome, tolerance: float = CHECKED_VIOLATION
) -> Result:
    """Load the solution into the model, check it there, and add what the model then shows."""
    if result.baseline:
        model.negotiation.buyer_baseline.set_value(result.baseline.buyer)
        model.negotiation.vendor_baseline.set_value(result.baseline.vendor)
    load_values(model, values)
    box.widen_box(model)
    value_of = last_check.PyomoValues()
    findings = last_check.check(model, values, value_of, tolerance)
    profits = {"buyer": result.profit.buyer, "vendor": result.profit.vendor}
    terms = {party: _terms(model, party, profit, value_of) for party, profit in profits.items() if profit is not None}
    turnover = sum(abs(amount) for party in terms.values() for side in party.values() for amount in side.values())
    if not abs(value_of(model.joint_profit) - result.profit.joint) <= CHECKED_PROFIT * turnover:
        findings.violated.append("joint_profit")
    if findings.violated:
        return rejected(
            result, f"The answer of {result.solver} does not hold up in the model: it breaks {findings.violated[0]}."
        )
    stages = [stage for solution in outcome.solutions[:1] for stage in (solution.earlier, solution) if stage]
    binding = binding_limits(model, findings.binding, stages, value_of)
    named = {id(model.joint_profit): result.profit.joint, id(model.buyer_profit): result.profit.buyer}
    if cost := result.cost:
        named |= {id(model.joint_cost): cost.joint, id(model.buyer_cost): cost.buyer}
    objective = named.get(id(active_objective(model).expr)) or value_of(active_objective(model))
    reported = result.profit.vendor if result.decision == "stackelberg" else objective
    return replace(result, terms=terms, binding=binding, objective=float(reported or 0))


def _terms(model: Model, party: str, profit: float, value_of: last_check.PyomoValues) -> dict[str, dict[str, float]]:
    names = {id(term): key.rpartition(".")[2] for key, term in model.metadata.formulas.items()}
    sides = {
        side: {
            names.get(id(term), term.local_name): float(value_of(term))
            for term in model.component(party).component(side).component_data_objects(pyo.Expression)
        }
        for side in ("income", "costs")
    }
    # Whatever a user put straight into the profit.
    rest = sum(sides["income"].values()) - sum(sides["costs"].values()) - profit
    if abs(rest) > CHECKED_PROFIT * sum(abs(amount) for side in sides.values() for amount in side.values()):
        sides["costs"]["other"] = sides["costs"].get("other", 0.0) + rest
    return sides
