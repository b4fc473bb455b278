"""`derive`."""

import functools
import numbers
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from formulations.api.evaluating import evaluate
from formulations.api.loading import load
from formulations.errors import InputError, NoOptimumError
from formulations.instance import structure
from formulations.instance.formula import name, short_name
from formulations.instance.reading import Source
from formulations.instance.schema import Composite
from formulations.members.representative import Planned
from formulations.progress import progress_bar
from formulations.single.finishing import Solved
from formulations.single.integration import Integration
from formulations.single.loading import refuse_python_model
from formulations.single.solving import solve_fully
from formulations.symbolic import peaks
from formulations.symbolic.approximate_model import ApproximateModel
from formulations.symbolic.cases import ShortForms
from formulations.symbolic.symbols import Symbols
from formulations.theory import labels
from formulations.theory.cases import DerivedCase
from formulations.theory.derivation import Approximation, Derivation
from formulations.theory.finding_cases import MOST_CASES, CaseFinder, exact_point, row_of
from formulations.theory.results import Results
from formulations.tolerances import BINDS
from formulations.typesetting.notation import ReportNotation

_HIGHEST_DEGREE = 6


def derive(source: Source, series: int | None = None, *, progress: bool = False) -> Derivation:
    """Each case's closed forms and solutions, and the model's theorems, in SymPy with the parameters as symbols.

    series: replace each exp and log of a rate times a time by its Taylor polynomial of this degree.

    >>> found = derive("ho_2008")
    >>> round(float(found.best.solutions[found.symbols["T"]].subs(found.point)), 5)
    0.18797
    """
    degree = degree_of(series)
    instance = load(source)
    refuse_python_model(instance, "derived")
    if isinstance(instance, Composite):
        planned = Planned.of(instance, "derive")
        found = derive(planned.member(planned.typical), series, progress=progress)
        found.warnings.insert(0, planned.in_words(planned.typical))
        found._deriver.is_a_member = True
        return found
    solved = solve_fully(instance)
    if solved[2].best is None:
        raise NoOptimumError(f"There is no optimum to derive. {solved[2].message}")
    return Deriver(solved, None, progress).derivation(degree)


def degree_of(series: object) -> int | None:
    if series is None:
        return None
    if isinstance(series, bool) or not isinstance(series, numbers.Integral) or not 1 <= int(series) <= _HIGHEST_DEGREE:
        raise InputError(f"series = {series!r} must be a whole number from 1 to {_HIGHEST_DEGREE}")
    return int(series)


class Deriver:
    """`cases` are those that hold a policy at the instance's numbers. The optimum's comes first."""

    def __init__(self, solved: Solved, notation: ReportNotation | None = None, progress: bool = False) -> None:
        self._model, self._outcome, self.result = solved
        self.statement, self.instance = self._model.metadata.statement, self._model.metadata.given
        self.notation, self._is_shown = notation or ReportNotation(self.instance, self.statement, {}), progress
        self.symbols = Symbols(self.statement, self.notation, structure.split(self.instance)[1])
        first_mover = "vendor" if self.instance.decision == "stackelberg" else "buyer"
        self.goal = self.statement.goal(self.statement.served_by(first_mover))
        self._policies = Integration(self._model).policies(self._outcome)
        self._degree: int | None = None
        self.is_a_member = False
        with self._progress("Deriving cases") as advance:
            self._finder = CaseFinder(self.statement, self.symbols, self._policies, advance)
        self.short_forms = self._finder.cases
        self.warnings = self.omissions()

    @contextmanager
    def _progress(self, label: str) -> Iterator[Callable[[int], None]]:
        with progress_bar(label, None, self._is_shown) as advance:
            yield advance

    def omissions(self) -> list[str]:
        """Of the cases that have been looked for so far."""
        found = []
        if count := self._finder.unconfirmed:
            found.append(f"{count} cases are left out, since their closed forms could not be confirmed.")
        if self._finder.is_cut_short:
            found.append(f"The model has too many cases, and at most {MOST_CASES} are derived.")
        return found

    @functools.cached_property
    def cases(self) -> list[DerivedCase]:
        found = [DerivedCase(short, self.goal, self._move_to_its_best(short)) for short in self.short_forms]
        found[0].further_binding = list(self.result.binding)
        labels.number_and_label(found, [], self.notation)
        return found

    def _move_to_its_best(self, case: ShortForms) -> tuple[str, ...]:
        """Returns the parties whose best the case's policy then is. In a game, only the optimum is the vendor's."""
        statement = self.statement
        owners = ("buyer", "vendor") if case is self.short_forms[0] or statement.served_by() == "joint" else ("buyer",)
        solved = np.flatnonzero(case.holds_at(self._policies, -BINDS)[: len(self._outcome.solutions)])
        if len(solved) and not self._degree and (case is self.short_forms[0] or not case.forms.branches):
            case.policy = row_of(self._policies, solved[0])
            return owners
        if statement.structure.is_game and case is self.short_forms[0]:
            owners = ("buyer",)
        if len(solved):
            case.policy = row_of(self._policies, solved[0])
        moving = [
            variable
            for variable, about in case.variables.items()
            if variable not in case.definitions and about.owner in owners
        ]
        goal = statement.goal(statement.served_by())
        moving = [variable for variable in moving if case.goal_of(variable) == goal]
        peak = peaks.best_in(case, case.sense * case.objective(goal), moving, case.point(), {})
        if peak is None:
            return ()
        case.move_to(peak.point)
        return owners

    @functools.cached_property
    def ruled_out(self) -> list[DerivedCase]:
        cases = self.cases
        with self._progress("Deriving cases for other parameters") as advance:
            shorts = self._finder.ruled_out(advance)
        for short in shorts:
            if self._degree:
                short.approximate(self._degree)
        found = [DerivedCase(short, self.goal, ()) for short in shorts]
        labels.number_and_label(found, cases, self.notation)
        return found

    @functools.cached_property
    def results(self) -> Results | None:
        """None for a Taylor approximation, since the counterexamples and the proofs concern the model itself."""
        ruled_out = self.ruled_out
        if self._degree:
            return None
        with self._progress("Proving") as advance:
            return Results(self.cases, ruled_out, self._finder.trials(with_parameters=True), advance)

    def derivation(self, degree: int | None) -> Derivation:
        statement, symbols = self.statement, self.symbols
        helpers = [key for key, decision in statement.decisions.items() if decision.column is None]
        for key in (*symbols.numbers, *statement.decisions):
            if (
                key not in helpers
                and not key.startswith(("bounds.", "amounts."))
                and not key.endswith((".low", ".high"))
            ):
                symbols(key)
        self._degree = degree
        approximation = self._approximate(degree) if degree else None
        point = exact_point(symbols, {**row_of(self._policies, 0), **symbols.numbers})
        named = {symbol.name: symbol for symbol in (*point, symbols.time)}
        for key, symbol in symbols.by_name.items():
            named |= {key: symbol} if symbol in point else {}
        for column, key in statement.columns.items():
            named |= {column: symbols(key)} if symbols(key) in point else {}
        named |= {
            short_name(key): symbol
            for key, symbol in symbols.by_name.items()
            if short_name(key) != key and symbol in point
        }
        return Derivation(named, point, self.cases, self.cases[0], approximation, self.warnings, self)

    def _approximate(self, degree: int) -> Approximation | None:
        statement, party = self.statement, self.statement.served_by()
        if best := ApproximateModel(statement, self.short_forms, degree).best():
            values = {key: best.value(name(key)) for key in statement.free}
            policy = {
                str(decision.column): round(values[key]) if decision.integer else values[key]
                for key, decision in statement.free.items()
            }
            deal = {"unit_price": self.result.policy.unit_price} if self.instance.decision == "negotiated" else {}
            priced = evaluate(self.instance, policy | deal)
            if priced.best:
                objective = statement.structure.objective
                exact, optimum = (getattr(getattr(result, objective), party) for result in (priced, self.result))
                loss = exact - optimum if objective == "cost" else optimum - exact
                return Approximation(degree, policy, best.value(name(statement.goal(party))), exact, loss)
        self.warnings.append("The approximation has no best policy that is feasible in the exact model.")
        return None
