"""One run of `check` on rows: what is held, what is claimed by formula, and which model is the measure."""

import copy
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from formulations.checking.claims import RELATIVE, Claimed, base_row
from formulations.checking.closed_forms import ClosedForms, Formula
from formulations.checking.figures import Figure
from formulations.checking.member_claims import MembersPolicy
from formulations.checking.results import claimable, one_member
from formulations.checking.verdicts import BEATEN, INCOMPLETE, MATCHES, Base, Judge, Judgement, Solve
from formulations.errors import InputError
from formulations.instance import structure
from formulations.instance.schema import Composite, Instance
from formulations.papers.registry import statement_of
from formulations.rows.shared_models import python_parameters
from formulations.studies.holding import solve_held
from formulations.studies.running import Run

# Other readings of a table are tried on so many of its rows.
_TRIED_ROWS = 4


class Referee:
    def __init__(
        self, instance: Instance, claims: Mapping[str, Formula], hold: Sequence[str], series: int | None, run: Run
    ) -> None:
        self.instance, self.added, self.notes = instance, python_parameters(instance, run.extend), list[str]()
        statement, known = statement_of(structure.split(one_member(instance))[0]), claimable(instance)
        self._decisions = [key if key.startswith("variables.") else column for column, key in statement.columns.items()]
        if isinstance(instance, Composite):
            self._decisions = MembersPolicy(instance, dict.fromkeys(known.values(), Figure(1)), {}).decisions
        for key in (key for key in hold if known.get(key) not in self._decisions):
            listed = ", ".join(column.removeprefix("variables.") for column in self._decisions)
            raise InputError(f"--hold {key[:60]}: there is no such decision; there are {listed[:300]}")
        self._held, self._formulas = [known[key] for key in hold], ClosedForms(claims, instance, self.added)
        self._exact: Solve = functools.partial(
            solve_held, instance, run=replace(run, with_amounts=True), added=self.added
        )
        self._solve: Solve = self._exact
        if series is not None:
            from formulations.checking.approximate_rows import ApproximateRows
            from formulations.theory.deriving import degree_of

            if run.extend:
                raise InputError("--series needs closed forms, which a model with Python code does not have")
            self._solve = ApproximateRows(instance, degree_of(series) or 0)
            self.notes.append(
                f"The model has Taylor polynomials of degree {series}. Losses are those in the exact one."
            )

    def refuse_idle(self, rows: Sequence[Claimed], unused: Sequence[str]) -> None:
        printed, by_formula = {column for row in rows for column in row.figures}, list(self._formulas.columns.values())
        for column in (column for column in by_formula if column in printed or by_formula.count(column) > 1):
            raise InputError(f"{column} is claimed twice")
        if not by_formula and not any(row.figures or row.problem or row.says_infeasible for row in rows):
            where = f" in {', '.join(unused)[:200]}" if unused else ""
            advice = (
                "name a column after a result or its symbol, such as T or joint_profit, or give a formula (--claim)"
            )
            raise InputError(f"nothing is claimed{where}; {advice}")
        for column in (column for column in self._held if column not in {*printed, *by_formula}):
            raise InputError(f"--hold {column}: no column or claim gives its values")

    def judge(self, rows: Sequence[Claimed]) -> list[Judgement]:
        judged = self._judged(rows, self._held)
        if (place := base_row(list(rows))) is not None:
            self.notes.append(f"Changes in results are counted from row {place + 1}, which has none.")
        elif any(column.startswith(RELATIVE) for row in rows for column in row.figures):
            self.notes.append("Changes in results are counted from the instance's optimum.")
        if self._solve is not self._exact:
            exact = Judge(self.instance, self._exact, self.added, self._held)
            for judgement, other in zip(judged, exact.verdicts(rows, exact.optima(rows), judged[0].base), strict=True):
                judgement.loss, judgement.optimum = other.loss, other.optimum
        return judged

    def _judged(
        self, rows: Sequence[Claimed], held: Sequence[str], places: Sequence[int] | None = None
    ) -> list[Judgement]:
        judge, base = Judge(self.instance, self._solve, self.added, held), None
        if any(column.startswith(RELATIVE) for row in rows for column in row.figures):
            origin = Claimed() if (place := base_row(list(rows))) is None else rows[place]
            base = Base(judge.optima([origin])[0], origin.figures)
        rows = rows if places is None else [rows[place] for place in places]
        for row in rows:
            self._formulas.add(row, {}, held)
        optima = judge.optima(rows)
        for row, best in zip(rows, optima, strict=True):
            self._formulas.add(row, best, set(self._formulas.columns.values()) - set(held))
        return judge.verdicts(rows, optima, base)

    def advice(
        self,
        judged: Sequence[Judgement],
        readings: Mapping[str, Callable[[], list[Claimed]]],
    ) -> list[str]:
        """Where most rows fail: the options with which they would not. `readings` are other ways to read them."""
        wrong = [place for place, judgement in enumerate(judged) if judgement.verdict not in (MATCHES, INCOMPLETE)]
        if 2 * len(wrong) < len(judged):
            return []
        tried, found = wrong[:_TRIED_ROWS], []

        def mends(rows: list[Claimed], held: Sequence[str]) -> bool:
            verdicts = (
                [judgement.verdict for judgement in self._judged(rows, held, tried)] if len(rows) == len(judged) else []
            )
            return 2 * sum(verdict in (MATCHES, INCOMPLETE) for verdict in verdicts) > len(tried)

        rows = [judgement.claimed for judgement in judged]
        if any(judged[place].verdict == BEATEN for place in wrong):
            varied = [
                column for column in self._decisions if column not in self._held and _differ_only_in(rows, column)
            ]
            mending = (column for column in varied if mends(copy.deepcopy(rows), [*self._held, column]))
            if column := max(
                mending, key=lambda column: all(row.figures[column].value % 1 == 0 for row in rows), default=None
            ):
                heading = column.removeprefix("variables.")
                advice = f"If each is the best policy for its value, use --hold {heading}."
                found.append(f"The rows differ only in {heading}. {advice}")
        for words, reread in readings.items():
            try:
                with warnings.catch_warnings(action="ignore"):
                    if mends(reread(), self._held):
                        found.append(f"Rows that fail would match if {words}.")
            except InputError:
                continue
        return found


def _differ_only_in(rows: Sequence[Claimed], column: str) -> bool:
    """Whether rows with the same inputs claim different values of it."""
    if not all(column in row.figures for row in rows):
        return False
    inputs = [repr(row.changes) for row in rows]
    return len({(given, row.figures[column].value) for given, row in zip(inputs, rows, strict=True)}) > len(set(inputs))
