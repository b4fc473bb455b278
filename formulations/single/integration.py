"""Holding the model against the adaptive integration: at an optimum, and over the range that was searched."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from formulations.compiler import edits
from formulations.compiler.problem import Columns
from formulations.functions import WITH_A_DOMAIN
from formulations.instance.formula import ONE
from formulations.model.metadata import Component, Metadata, Model
from formulations.model.refinement import MOST_WORST_TIMES, Refinement, WorstTime
from formulations.search import diagnostics, scan
from formulations.search.batch import Batch
from formulations.search.peaks import Point, nlps_at
from formulations.search.solutions import CaseSolution, Outcome, values_at
from formulations.single.decisions import baseline_profits
from formulations.statement.ranges import HORIZON_YEARS
from formulations.tolerances import ASTRAY, QUADRATURE_PROFIT
from formulations.verify import comparison, expectations, random_cycle
from formulations.verify.limits import Breach
from formulations.verify.simulation import MOST_PANELS, Simulation, joined_rows, row_count

# Panels with which the integrator starts on an irregular law, and the most that it spends on a quick look.
_IRREGULAR_PANELS, _MOST_QUICK_PANELS = 4, 16
# Sampled cycles lie within this factor of the optimum's, or else within the horizon.
_SAMPLED_REACH = 30
# An error of integration is taken to hide at most twice its size, and at most this part of the turnover.
_MOST_HIDDEN = 0.05


class Verdict(NamedTuple):
    # The difference in profit at the optimum, relative to it.
    error: float
    # Whether a finer rule is called for.
    is_coarse: bool
    # Why the answer must be withheld, and why it cannot be proven, if no finer rule is to be had.
    complaint: str = ""
    doubt: str = ""
    # How many other policies were checked.
    samples: int = 0
    # Where a limit in t is broken, if holding it there too would mend that.
    worst_time: WorstTime | None = None
    # Whether the rules misled the search at a policy beyond the range in which they are trusted.
    is_misled: bool = False

    def next_refinement(self, metadata: Metadata) -> Refinement | None:
        """How to build the model for another try, if one is called for and can help."""
        now, finer = metadata.refinement, metadata.finer() if self.is_coarse else None
        if self.worst_time and len(now.worst_times) < MOST_WORST_TIMES:
            return (finer or now)._replace(worst_times=(*now.worst_times, self.worst_time))
        if self.is_misled and not now.is_confined:
            return (finer or now)._replace(is_confined=True)
        return finer


class Integration:
    """Looks at the model once, for any number of rows."""

    def __init__(self, model: Model) -> None:
        self._model, self._metadata = model, model.metadata
        changed = edits.changed(model.metadata.as_shipped)
        self._quantities, self._span = quantities_of(model), model.metadata.statement.span
        self._how_to_narrow = model.metadata.statement.how_to_narrow()
        # The stock itself may have been redefined, so that the differential equation no longer describes it.
        self.applies = not any(
            component.ctype in (pyo.Expression, pyo.Constraint) and _is_within(component, model.stock)
            for component in changed
        )
        self._given = {key for key, quantity in self._quantities.items() if any(quantity is other for other in changed)}
        self._given |= {
            constraint.path
            for constraint in model.metadata.statement.constraints
            if (built := model.find_component(constraint.path)) is not None
            and any(
                other.parent_component() is built or other is built or _is_within(built, other) for other in changed
            )
        }

    def values(self, found: dict[int, Any], columns: Columns, count: int) -> dict[str, np.ndarray]:
        """By the statement's names. `found` has the variables and formulas, and `columns` the parameters."""
        values = {}
        for key, quantity in self._quantities.items():
            if id(quantity) in found or id(quantity) in columns:
                values[key] = np.zeros(count) + (
                    found[id(quantity)] if id(quantity) in found else columns[id(quantity)]
                )
            elif not quantity.is_expression_type() and quantity.value is not None:
                values[key] = np.full(count, float(quantity.value))
        return values

    def _at(self, solutions: Sequence[CaseSolution], columns: Columns) -> dict[str, np.ndarray]:
        wanted = {id(quantity) for quantity in self._quantities.values()} & solutions[0].values.keys()
        return self.values(
            {key: [solution.values.get(key, 0.0) for solution in solutions] for key in wanted}, columns, len(solutions)
        )

    def simulation(
        self, solutions: Sequence[CaseSolution], columns: Columns, panels: int = _IRREGULAR_PANELS
    ) -> Simulation:
        """`columns` has a row for each solution."""
        return Simulation(self._metadata.statement, self._at(solutions, columns), self._given, panels)

    def policies(self, outcome: Outcome) -> dict[str, np.ndarray]:
        """The optimum, each other case's best policy, and samples around those. The model holds the optimum."""
        parts = [self._at([solution], {}) for solution in outcome.solutions]
        with np.errstate(all="ignore"):
            owners, samples = self._samples([outcome], [0], {}, True)
        if len(owners):
            parts.append(samples)
        return {
            key: np.concatenate([part.get(key, np.full(row_count(part), parts[0][key][0])) for part in parts])
            for key in parts[0]
        }

    def _compare(self, values: dict[str, np.ndarray], goal: str, most: int = MOST_PANELS) -> comparison.Comparison:
        panels = _IRREGULAR_PANELS if self._metadata.has_irregular_law else 1
        turning = {stretch.relation for stretch in self._metadata.turning}
        statement, estimates = self._metadata.statement, self._metadata.estimates
        return comparison.compare(statement, values, self._given, goal, turning, panels, most, estimates)

    def keeping_limits(self, solutions: Sequence[CaseSolution]) -> list[CaseSolution]:
        """Those that keep every limit in t. The model holds the parameters."""
        if not solutions or not self._metadata.turning:
            return list(solutions)
        broken = self._compare(self._at(solutions, {}), "joint_profit").broken
        return [solution for solution, breach in zip(solutions, broken, strict=True) if breach is None]

    def _worst_time(self, solution: CaseSolution, breach: Breach) -> WorstTime | None:
        for place, stretch in enumerate(self._metadata.turning):
            start, end = (solution.values.get(id(time), time) for time in (stretch.start, stretch.end))
            if stretch.relation == breach.relation and start < breach.time < end:
                # The time may belong to the calendar or move with the cycle, so the two are tried in turn.
                count = sum(known.stretch == place for known in self._metadata.refinement.worst_times)
                share = (breach.time - start) / (end - start) if count % 2 else None
                return WorstTime(place, breach.time, share, breach.width)
        return None

    def _largest_exponent(self, solution: CaseSolution) -> float:
        return max((abs(solution[exponent]) for exponent in self._metadata.exponents), default=0.0)

    @np.errstate(all="ignore")
    def verdicts(self, outcomes: Sequence[Outcome], columns: Columns, for_a_proof: bool = False) -> list[Verdict]:
        """Each outcome has a solution, and `columns` a row for each."""
        metadata, stage = self._metadata, outcomes[0].solutions[0].first.stage
        assert stage is not None
        goal = stage.objective if stage.is_profit else "joint_profit"
        baselines = [outcome.baseline for outcome in outcomes if outcome.baseline]
        columns = {**columns, **baseline_profits(self._model, baselines)}
        values = self._at([outcome.solutions[0] for outcome in outcomes], columns)
        found = self._compare(values, goal)
        verdicts = [self._at_the_solution(outcome, found, row) for row, outcome in enumerate(outcomes)]
        if metadata.statement.expectations.quadratures or metadata.statement.by_outcome:
            self._check_means(outcomes, values, verdicts, int(np.median(found.panels)))
        if metadata.turning and baselines:
            # A negotiation rests on the independent policy, which must keep the limits too.
            before = self._compare(self._at([baseline.solutions[0] for baseline in baselines], columns), goal)
            for row in (row for row, breach in enumerate(before.broken) if breach):
                verdicts[row] = self._at_the_solution(baselines[row], before, row)
        # Only an optimum is proven. Asking for a proof must not change any other status.
        is_optimal = outcomes[0].status == "optimal"
        is_surveyed = metadata.has_quadrature and (metadata.has_irregular_law or for_a_proof or not is_optimal)
        if rows := [
            row for row, verdict in enumerate(verdicts) if is_surveyed and stage.is_profit and not verdict.complaint
        ]:
            with np.errstate(all="ignore"):
                self._survey(outcomes, rows, verdicts, columns, found, for_a_proof and is_optimal)
        return verdicts

    def _check_means(
        self, outcomes: Sequence[Outcome], values: dict[str, np.ndarray], verdicts: list[Verdict], panels: int
    ) -> None:
        """So many `panels` have resolved most rows. A row that calls for a finer rule may yet pass with that."""
        at_panels = functools.partial(Simulation, self._metadata.statement, values, self._given)
        if self._metadata.statement.by_outcome and outcomes[0].status == "optimal":
            for row, words, is_an_error in random_cycle.findings(at_panels(1), self._given):
                warned = verdicts[row]._replace(doubt=verdicts[row].doubt or words)
                verdicts[row] = Verdict(np.inf, warned.is_coarse, words) if is_an_error else warned
        formulas = expectations.without_definitions(self._metadata.statement)
        if edits.is_edited(self._model):
            # The user's code may use any definition.
            formulas += self._metadata.statement.formulas.values()
        for row, complaint in expectations.complaints(at_panels(min(panels, _MOST_QUICK_PANELS)), formulas).items():
            verdicts[row] = Verdict(np.inf, False, complaint)

    def _at_the_solution(self, outcome: Outcome, found: comparison.Comparison, row: int) -> Verdict:
        error, worst, has_rule = float(found.error[row]), found.worst[row], self._metadata.has_quadrature
        solution, refinement = outcome.solutions[0], self._metadata.refinement
        exponent = self._largest_exponent(solution)
        is_beyond = exponent >= refinement.trusted_exponent * (1 - ASTRAY)
        no_complaint = Verdict(error, outcome.status == "optimal" and not found.is_exact[row])
        if error <= QUADRATURE_PROFIT and not is_beyond and not found.broken[row]:
            return no_complaint
        policy = diagnostics.policy_in_words(solution)
        if is_beyond and (refinement.is_confined or (outcome.status != "unbounded" and error > QUADRATURE_PROFIT)):
            complaint = (
                f"The objective was still improving at {policy}. Decay or discounting spans a factor of "
                f"exp({exponent:.3g}) within such a cycle, and no longer one can be integrated. {self._how_to_narrow}"
            )
            return Verdict(error, True, complaint, is_misled=True)
        if (breach := found.broken[row]) and (outcome.status == "optimal" or error <= QUADRATURE_PROFIT):
            limit = {"demand_lasts": "demand is negative", "decay_lasts": "decay is negative"}.get(breach.known_as)
            complaint = (
                f"At the best policy that was found, with {policy}, {limit or f'{breach.known_as} does not hold'} "
                f"at t = {breach.time:.6g}. Rule that out with a constraint or bounds."
            )
            worst_time = self._worst_time(solution, breach)
            return Verdict(error, worst_time is None or not found.is_exact[row], complaint, worst_time=worst_time)
        is_users = worst in self._metadata.structure.formulas.trees and not self._integrates(worst)
        # Where the solver stopped outside its case, the terms of that case need not hold.
        is_a_policy = np.isfinite(found.turnover[row]) and np.isfinite(outcome.solutions[0].first.value)
        if error <= QUADRATURE_PROFIT or (outcome.status != "optimal" and not (is_users and is_a_policy)):
            return no_complaint
        if is_users or (not has_rule and np.isfinite(error)):
            return Verdict(
                error,
                False,
                f"{worst} loses its digits, or is not defined, near {policy}. Its parts cancel, as those of "
                "exp(x) - 1 - x do for a tiny x. Write it as a series or with integral(), or use the built-in term.",
            )
        if np.isinf(error) or (error > 1 and self._may_have_a_pole()):
            cause = "Look for a pole in its law, as 1/t has at 0." if self._may_have_a_pole() else self._how_to_narrow
            words = f"{worst} cannot be integrated over the best cycle that was found, with {policy}."
            return Verdict(error, True, f"{words} {cause}")
        words = (
            f"The model's quadrature of {worst} and an adaptive integration differ by {error:.1e} of the "
            f"profit, at {policy}."
        )
        return Verdict(error, True, f"{words} Check its law near the ends of the cycle. {self._how_to_narrow}")

    def _may_have_a_pole(self) -> bool:
        """Whether a formula in t has a divisor, a power or a logarithm that is not plainly safe."""
        trees = self._metadata.structure.formulas.trees.values()
        parts = [part for tree in trees for part in tree.walk() if part.moving and part.args]
        divisors = [part.args[1] for part in parts if part.kind == "/" and part.args[1].moving]
        is_safe = all(divisor.kind == "+" and ONE in divisor.args for divisor in divisors)
        return not is_safe or any(part.kind in ("^", *WITH_A_DOMAIN) for part in parts)

    def _integrates(self, key: str) -> bool:
        statement = self._metadata.statement
        formulas = [
            *statement.inputs(key),
            *(node for reached in statement.reached(statement.inputs(key)) for node in statement.inputs(reached)),
        ]
        return not formulas or any(not formula.kinds.isdisjoint(("integral", "at")) for formula in formulas)

    def _survey(
        self,
        outcomes: Sequence[Outcome],
        rows: list[int],
        verdicts: list[Verdict],
        columns: Columns,
        at_solutions: comparison.Comparison,
        along_every_axis: bool,
    ) -> None:
        """Doubt a row in which the error of integration could hide a better policy, or feign one."""
        stage = outcomes[0].solutions[0].first.stage
        assert stage is not None
        row, values = self._samples(outcomes, rows, columns, along_every_axis)
        if not len(row):
            return
        found = self._compare(values, stage.objective, most=_MOST_QUICK_PANELS)
        true, modelled = stage.sign * found.goal, stage.sign * values[stage.objective]
        best = np.array([outcome.solutions[0].first.value for outcome in outcomes])[row]
        scale = np.maximum(np.abs(modelled), 1e-3 * found.turnover)
        missed = np.fmax(np.abs(true - modelled), np.where(np.isfinite(found.error), found.error * scale, 0))
        hidden = np.minimum(2 * missed, _MOST_HIDDEN * at_solutions.turnover[row])
        is_doubt = (missed > QUADRATURE_PROFIT * scale) & (true + hidden > best) & ~found.broken.astype(bool)
        for position in rows:
            verdicts[position], of_row = (
                verdicts[position]._replace(samples=int((row == position).sum())),
                (row == position) & np.isfinite(true),
            )
            if outcomes[position].status == "unbounded" and of_row.any() and self._span:
                verdicts[position] = self._as_unbounded(
                    verdicts[position],
                    outcomes[position],
                    values[self._span][of_row],
                    true[of_row],
                    stage.sign * at_solutions.goal[position],
                )
            elif outcomes[position].status != "failed" and (of_row := of_row & is_doubt).any():
                place = np.flatnonzero(of_row)[true[of_row].argmax()]
                free = self._metadata.statement.free.items()
                policy = ", ".join(f"{decision.column} = {values[key][place]:.4g}" for key, decision in free)
                words = f"{found.worst[place]} is not integrated accurately at {policy}"
                doubt = f"{words}, where a better policy could lie. {self._how_to_narrow} Or smooth its law."
                verdicts[position] = verdicts[position]._replace(is_coarse=True, doubt=doubt)

    def _as_unbounded(
        self, verdict: Verdict, outcome: Outcome, cycles: np.ndarray, true: np.ndarray, true_far_out: float
    ) -> Verdict:
        """Where the quadrature is wrong, only the adaptive integration can show that the objective keeps improving."""
        solution = outcome.solutions[0]
        is_long = solution[self._metadata.variables[self._span]] > cycles.max()
        is_beyond = self._largest_exponent(solution) > self._metadata.refinement.trusted_exponent
        rises_to_the_longest = true[cycles == cycles.max()].max() >= true.max()
        is_shown = rises_to_the_longest if is_long else not is_beyond or true_far_out >= true.max()
        # Rounding times a huge growth can feign a profit, as where the price leaves no demand.
        is_feigned = any(true_far_out < point.value for point in outcome.relaxed if not point.is_far)
        if verdict.error <= QUADRATURE_PROFIT or (is_shown and not is_feigned):
            return verdict
        words = f"The objective seems to improve up to {diagnostics.policy_in_words(solution)}, but the laws cannot"
        complaint = f"{words} be integrated there. {self._how_to_narrow}"
        return verdict._replace(is_coarse=True, complaint=complaint, is_misled=is_beyond or is_feigned)

    def _samples(
        self, outcomes: Sequence[Outcome], rows: list[int], columns: Columns, along_every_axis: bool
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Policies around each case's best one, with the row of each."""
        groups: dict[tuple[Batch, object, int], list[tuple[int, Point]]] = {}
        for row in rows:
            for point in outcomes[row].relaxed:
                groups.setdefault((point.batch, point.case, id(outcomes[row].parameters)), []).append((row, point))
        owners, parts = [], []
        for (batch, _, _), members in groups.items():
            points = [point for _, point in members]
            nlps = nlps_at(points)
            box, z, _ = scan.samples(batch, nlps, along_every_axis)
            owner, place = np.array([row for row, _ in members])[box], np.array([point.row for point in points])[box]
            parameters = [column[place] for column in outcomes[members[0][0]].parameters]
            found = values_at(points[0].case, parameters, batch.to_x(z, nlps.unit[box]))
            values = self.values(found, {key: column[owner] for key, column in columns.items()}, len(box))
            is_kept = self._is_within_reach([outcomes[row] for row in owner], values, along_every_axis)
            owners.append(owner[is_kept])
            parts.append({key: column[is_kept] for key, column in values.items()})
        if not parts:
            return np.zeros(0, dtype=int), {}
        return np.concatenate(owners), joined_rows(parts)

    def _is_within_reach(self, owners: list[Outcome], values: dict[str, np.ndarray], is_wide: bool) -> np.ndarray:
        """Whether each sample's cycle is of a length that matters for the outcome that it belongs to."""
        if self._span is None:
            return np.ones(len(owners), dtype=bool)
        cycle, year = self._metadata.variables[self._span], self._metadata.structure.per_year
        best = np.array([owner.solutions[0][cycle] if owner.status == "optimal" else year for owner in owners])
        horizon = np.array([owner.horizon or np.inf for owner in owners])
        longest = np.minimum(np.maximum(_SAMPLED_REACH * best, HORIZON_YEARS * year), horizon)
        shortest = best / (_SAMPLED_REACH if is_wide else 2)
        return np.asarray((shortest <= values[self._span]) & (values[self._span] <= longest))


def _is_within(component: Component, block: Component) -> bool:
    parent = component.parent_block()
    return parent is not None and (parent is block or _is_within(parent, block))


def quantities_of(model: Model) -> dict[str, Component]:
    """What the integrator reads or is compared with. A disjunct's indicator goes by the disjunct's path."""
    statement = model.metadata.statement
    paths = [alternative.path for choice in statement.choices for alternative in choice.alternatives]
    flags = {
        path: disjunct.binary_indicator_var for path, (disjunct, _) in zip(paths, model.metadata.words, strict=True)
    }
    constants = {key: model.find_component(key) for key in statement.constants}
    return model.metadata.compared() | flags | constants
