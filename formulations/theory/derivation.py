"""What `derive` returns, and how it is printed."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import sympy as sp

from formulations.symbolic.calculus import Expr
from formulations.theory import algorithm
from formulations.theory.cases import DerivedCase, as_text, name_of
from formulations.theory.theorems import Counterexample, Theorem, in_text

if TYPE_CHECKING:
    from formulations.theory.deriving import Deriver


@dataclass(frozen=True)
class Approximation:
    """The best policy under the Taylor approximation."""

    degree: int
    # By the names that `evaluate` takes.
    policy: dict[str, float]
    # Its objective by the approximation and in the exact model, and what it gives up there.
    objective: float
    exact: float
    loss: float


@dataclass(frozen=True)
class Derivation:
    """A model's closed forms. `point` holds each symbol's value at the optimum, which lies in the case `best`."""

    symbols: dict[str, Expr]
    point: dict[Expr, Expr]
    cases: list[DerivedCase]
    best: DerivedCase
    approximation: Approximation | None = None
    warnings: list[str] = field(default_factory=list)
    _deriver: "Deriver" = field(default=None, repr=False, compare=False)  # type: ignore[assignment]

    @property
    def loss(self) -> float | None:
        """What the approximation's policy gives up in the exact model."""
        return self.approximation.loss if self.approximation else None

    @property
    def ruled_out(self) -> list[DerivedCase]:
        """The cases that hold no policy at these numbers, but do at others."""
        return self._deriver.ruled_out

    @property
    def theorems(self) -> list[Theorem]:
        return results.theorems if (results := self._deriver.results) else []

    @property
    def counterexamples(self) -> list[Counterexample]:
        return results.counterexamples if (results := self._deriver.results) else []

    @property
    def thresholds(self) -> dict[Expr, Expr]:
        """For each boundary in T between two cases, what is positive exactly where the objective improves as T passes
        it.
        """
        return results.thresholds if (results := self._deriver.results) else {}

    def python(self) -> str:
        """The algorithm as a script that needs only NumPy and SciPy. Raises UnsupportedError if none can be trusted."""
        from formulations.theory import scripts

        return scripts.script(self._deriver)

    def _lines_of(self, case: DerivedCase) -> Iterator[str]:
        deriver = self._deriver
        objective = deriver.statement.structure.objective.capitalize()
        goal = deriver.notation.entry(deriver.goal).meaning if deriver.statement.structure.has_vendor else objective
        formulas = [("Condition", condition) for condition in case.conditions]
        formulas += [(f"Stock {key}(t)", stock) for key, stock in case.stocks.items()]
        formulas += [(key.replace(".", " "), term) for key, term in case.terms.items() if term != 0]
        formulas += [
            (goal, case.objective),
            *((f"Derivative in {decision}", formula) for decision, formula in case.first_order.items()),
        ]
        if case.binding or not case.has_a_best_policy:
            formulas += [("Without limits", sp.Eq(*pair, evaluate=False)) for pair in case.stationary.items()]
        yield from (f"{words}: {as_text(formula)}" for words, formula in formulas)
        for limit_name in case.binding:
            yield f"Binds at this case's best policy: {limit_name}"
            if limit_name in case.multipliers:
                yield f"Its multiplier: {as_text(case.multipliers[limit_name])}"
        if not case.on_limits.is_explained:
            yield "At this case's best policy a derivative is not 0, because of a limit that has no closed form."
        for decision, limit in case.on_limits.held_by.items():
            if decision not in case.solutions:
                equation = sp.Eq(*map(case.short.in_full, limit.relation.args), evaluate=False)
                yield f"{decision} follows from {name_of(limit)}: {as_text(equation)}"
        for variable, root in case.solutions.items():
            if case.has_a_best_policy or variable not in case.stationary:
                yield f"Solution: {as_text(sp.Eq(variable, root, evaluate=False))}"

    def notes(self) -> list[str]:
        notes = [f"Warning: {warning}" for warning in dict.fromkeys([*self.warnings, *self._deriver.omissions()])]
        if found := self.approximation:
            policy = ", ".join(f"{key} = {value:.6g}" for key, value in found.policy.items())
            notes.append(
                f"With Taylor polynomials of degree {found.degree}, the best policy is {policy}. Its objective is "
                f"{found.objective:,.8g} by them and {found.exact:,.8g} in the exact model: a loss of "
                f"{found.loss:,.4g}. Theorems are derived only for the exact model."
            )
        return notes

    def __str__(self) -> str:
        deriver, lines = self._deriver, []
        for case in (*self.cases, *self.ruled_out):
            mark = (
                " (holds the optimum)"
                if case is self.best
                else ""
                if case in self.cases
                else " (ruled out by these numbers)"
            )
            lines += [f"\nCase {case.number}: {case.label}{mark}", *(f"  {line}" for line in self._lines_of(case))]
        if self.thresholds:
            lines.append("\nThresholds, each positive exactly where the objective improves as its boundary is passed")
            lines += [f"  At {as_text(boundary)}: {as_text(delta)}" for boundary, delta in self.thresholds.items()]
        for theorem in self.theorems:
            lines += [f"\n{theorem.title} ({theorem.status})", f"  {theorem.statement}"]
            if theorem.assumed:
                lines.append(f"  Assumptions: {in_text(theorem.assumptions_in_words(), theorem.case)}.")
            lines.append(f"  {theorem.argument_is}: {theorem.proof}")
        lines += [f"\nCounterexample\n  {counterexample.statement}" for counterexample in self.counterexamples]
        steps = algorithm.steps(deriver)
        lines += [
            "\nAlgorithm",
            *(f"  Step {count}. {in_text(step, self.best.short)}" for count, step in enumerate(steps, 1)),
        ]
        formulas = [
            formula
            for case in self.cases
            for formula in (*case.terms.values(), *case.conditions, *case.solutions.values())
        ]
        formulas += [assumption for theorem in self.theorems for assumption in theorem.assumptions]
        used = set().union(*(formula.free_symbols for formula in formulas))
        entries = {
            symbol: deriver.notation.entry(deriver.symbols.names[symbol]) for symbol in self.point if symbol in used
        }
        symbols = [
            f"  {symbol} = {float(self.point[symbol]):.8g}: {entry.meaning}" for symbol, entry in entries.items()
        ]
        return "\n".join(
            ["Symbols, with their values at the optimum", *symbols, *lines, *(f"\n{note}" for note in self.notes())]
        )

    def latex(self) -> str:
        """For the body of a document that uses amsmath."""
        from formulations.theory import pages

        return pages.as_latex_body(self._deriver, self.notes())

    def _repr_latex_(self) -> str:
        from formulations.theory import pages

        return pages.for_a_notebook(self._deriver)
