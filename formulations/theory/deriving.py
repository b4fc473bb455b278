"""`derive`."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.core as pyo
import sympy as sp

from formulations.api.evaluating import evaluate
from formulations.api.finishing import Solved
from formulations.api.integration import Integration
from formulations.api.loading import load, refuse_python_model
from formulations.api.solving import solve_fully
from formulations.errors import InputError, NoOptimumError, UnsupportedError
from formulations.instance import structure
from formulations.instance.formula import name, short_name
from formulations.instance.reading import Source
from formulations.progress import progress_bar
from formulations.search import diagnostics
from formulations.statement.notation import Notation
from formulations.symbolic.approximate_model import ApproximateModel
from formulations.symbolic.cases import Case, ShortForms
from formulations.symbolic.symbols import Symbols
from formulations.theory.derivation import Approximation, Derivation
from formulations.tolerances import BINDS, CLOSED_FORM
from formulations.verify.simulation import Simulation, row_count

# Closed forms lose digits where a rate is small, so their numbers carry more than a float has.
_DIGITS = 40
_CHECKED_POLICIES, _MOST_CASES, _PANELS = 3, 80, 16
_HIGHEST_DEGREE = 6
_WELL_INSIDE = 1e-6


def derive(source: Source, series: int | None = None, *, progress: bool = False) -> Derivation:
    """Each case's closed form and first-order conditions, as SymPy expressions with the parameters as symbols.

    series: replace each exp and log of a rate times a time by its Taylor polynomial of this degree.

    >>> found = derive("ho_2008")
    >>> round(float(found.best.solutions[found.symbols["T"]].subs(found.point)), 5)
    0.18797
    """
    degree = degree_of(series)
    instance = load(source)
    refuse_python_model(instance, "derived")
    solved = solve_fully(instance)
    if solved[2].best is None:
        raise NoOptimumError(f"There is no optimum to derive. {solved[2].message}")
    return Deriver(solved, Notation(instance, solved[0].metadata.statement), progress).derivation(degree)


def degree_of(series: object) -> int | None:
    if series is None:
        return None
    if isinstance(series, bool) or not isinstance(series, numbers.Integral) or not 1 <= int(series) <= _HIGHEST_DEGREE:
        raise InputError(f"series = {series!r} must be a whole number from 1 to {_HIGHEST_DEGREE}")
    return int(series)


class Deriver:
    """`cases` are those in which the search found a policy. The optimum's comes first."""

    def __init__(self, solved: Solved, notation: Notation, progress: bool = False) -> None:
        self._model, self._outcome, self._result = solved
        self._statement, self._instance = self._model.metadata.statement, self._model.metadata.given
        self._notation, self.warnings = notation, list[str]()
        self.symbols = Symbols(self._statement, notation, structure.split(self._instance)[1])
        first_mover = "vendor" if self._instance.decision == "stackelberg" else "buyer"
        self.goal = self._statement.goal(self._statement.served_by(first_mover))
        self.policies = Integration(self._model).policies(self._outcome)
        self.cases = self._find_cases(progress)

    def _policy(self, row: int) -> dict[str, float]:
        return {key: float(column[row]) for key, column in self.policies.items()}

    def _find_cases(self, progress: bool) -> list[ShortForms]:
        """Policies on the edge of a condition come last, since most lie in a case that has been found by then."""
        count, found = row_count(self.policies), list[tuple[ShortForms, np.ndarray]]()
        is_open, ties, failed = np.ones(count, dtype=bool), dict[int, ShortForms](), 0
        with progress_bar("Deriving", count, progress) as advance:
            for row in (*range(count), *range(count)):
                if not is_open[row] or (row and len(found) + failed >= _MOST_CASES):
                    continue
                case = ties.get(row) or ShortForms(self._statement, self.symbols, self._policy(row))
                if case.has_a_tie and row not in ties:
                    ties[row] = case
                    continue
                inside = case.holds_at(self.policies, -BINDS) | (np.arange(count) == row)
                is_right = self._agrees(
                    case, np.flatnonzero(case.holds_at(self.policies, _WELL_INSIDE) | (np.arange(count) == row))
                )
                advance(int((inside & is_open).sum()))
                is_open, failed = is_open & ~inside, failed + (not is_right)
                found += [(case, inside)] * is_right
        self.warnings += [f"{failed} cases are left out, since their closed forms could not be confirmed."] * bool(
            failed
        )
        self.warnings += [f"Only the first {_MOST_CASES} cases are derived."] * bool(is_open.any())
        best = next((case for case, inside in found if inside[0] and self._agrees(case, np.array([0]))), None)
        # At a jump, the optimum may be all that there is of its case.
        best = best or ShortForms(self._statement, self.symbols, self._policy(0))
        if not self._agrees(best, np.array([0])):
            raise UnsupportedError(
                "the closed form of the optimum's case does not agree with the model, so none is shown"
            )
        best.policy = self._policy(0)
        return [best, *(case for case, _ in found if case is not best)]

    def _agrees(self, case: ShortForms, rows: np.ndarray) -> bool:
        """Whether each term is that of the adaptive integration, at a few policies of ordinary length."""
        if span := self._statement.span:
            rows = rows[np.argsort(np.abs(np.log(self.policies[span][rows] / self.policies[span][0])), kind="stable")]
        rows = rows[: 2 * _CHECKED_POLICIES : 2]
        policies = {key: column[rows] for key, column in self.policies.items()}
        with np.errstate(all="ignore"):
            simulation = Simulation(self._statement, policies, (), _PANELS)
            true = {key: simulation(name(key)) for key in case.terms}
        room, values = CLOSED_FORM * np.abs(list(true.values())).sum(axis=0), case.values(policies)
        for key, term in case.terms.items():
            for place in np.flatnonzero(~(np.abs(values(term) - true[key]) <= room) & np.isfinite(room)):
                exact = (
                    None
                    if term.has(sp.Integral)
                    else case.in_full(term).xreplace(self._point(self._policy(rows[place])))
                )
                if exact is None or not abs(complex(exact) - true[key][place]) <= room[place]:
                    return False
        return True

    def _point(self, policy: Mapping[str, float]) -> dict[Any, Any]:
        numbers = {one: policy[own] for own, one in self.symbols.by_name.items() if own in policy}
        return {one: sp.Float(repr(value), _DIGITS) for one, value in numbers.items()}

    def label(self, case: ShortForms) -> str:
        read = diagnostics.key_reader(self._model, pyo.value)
        return "; ".join(one.words if isinstance(one.words, str) else one.words(read) for one in case.chosen)

    def derivation(self, degree: int | None) -> Derivation:
        statement, symbols = self._statement, self.symbols
        helpers = [key for key, one in statement.decisions.items() if one.column is None]
        for own in (*symbols.numbers, *statement.decisions):
            if (
                own not in helpers
                and not own.startswith(("bounds.", "amounts."))
                and not own.endswith((".low", ".high"))
            ):
                symbols(own)
        approximation = self._approximate(degree) if degree else None
        cases = [Case(one, self.label(one), self.goal, symbols.time) for one in self.cases]
        point = self._point({**self._policy(0), **symbols.numbers})
        named = {one.name: one for one in (*point, symbols.time)}
        for own, one in symbols.by_name.items():
            named |= {own: one} if one in point else {}
        for column, key in statement.columns.items():
            named |= {column: symbols(key)} if symbols(key) in point else {}
        named |= {
            short_name(own): one for own, one in symbols.by_name.items() if short_name(own) != own and one in point
        }
        used = set().union(*(one.free_symbols for case in cases for one in (*case.terms.values(), *case.conditions)))
        meanings = {one: self._notation.entry(symbols.names[one]).meaning for one in point if one in used}
        goal = (
            self._notation.entry(self.goal).meaning
            if statement.structure.has_vendor
            else statement.structure.objective.capitalize()
        )
        return Derivation(named, point, cases, cases[0], approximation, self.warnings, meanings, goal)

    def _approximate(self, degree: int) -> Approximation | None:
        statement, party = self._statement, self._statement.served_by()
        if best := ApproximateModel(statement, self.cases, degree).best():
            values = {key: best.value(name(key)) for key in statement.free}
            policy = {
                str(decision.column): round(values[key]) if decision.integer else values[key]
                for key, decision in statement.free.items()
            }
            deal = {"unit_price": self._result.policy.unit_price} if self._instance.decision == "negotiated" else {}
            priced = evaluate(self._instance, policy | deal)
            if priced.best:
                objective = statement.structure.objective
                exact, optimum = (getattr(getattr(one, objective), party) for one in (priced, self._result))
                loss = exact - optimum if objective == "cost" else optimum - exact
                return Approximation(degree, policy, best.value(name(statement.goal(party))), exact, loss)
        self.warnings.append("The approximation has no best policy that is feasible in the exact model.")
        return None
