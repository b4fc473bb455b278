"""What `derive` returns, and how it is printed."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import sympy as sp

from formulations.symbolic.calculus import Expr
from formulations.symbolic.cases import Case
from formulations.tables import markup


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
    cases: list[Case]
    best: Case
    approximation: Approximation | None = None
    warnings: list[str] = field(default_factory=list)
    _meanings: dict[Expr, str] = field(default_factory=dict)
    _goal: str = ""

    @property
    def loss(self) -> float | None:
        """What the approximation's policy gives up in the exact model."""
        return self.approximation.loss if self.approximation else None

    def _lines(self) -> Iterator[tuple[str, Expr | None]]:
        """Words, each with its formula. A heading has none."""
        for number, case in enumerate(self.cases, 1):
            yield f"Case {number}: {case.label}" + " (holds the optimum)" * (case is self.best), None
            yield from (("Condition", one) for one in case.conditions)
            yield from ((f"Stock {own}(t)", one) for own, one in case.stocks.items())
            yield from ((key.replace(".", " "), term) for key, term in case.terms.items() if term != 0)
            yield self._goal, case.objective
            yield from ((f"Derivative in {one}", found) for one, found in case.first_order.items())
            yield from (("Solution", sp.Eq(one, root, evaluate=False)) for one, root in case.solutions.items())

    def _notes(self) -> list[str]:
        notes = [f"Warning: {one}" for one in self.warnings]
        if found := self.approximation:
            policy = ", ".join(f"{own} = {value:.6g}" for own, value in found.policy.items())
            notes.append(
                f"With Taylor polynomials of degree {found.degree}, the best policy is {policy}. Its objective is "
                f"{found.objective:,.8g} by them and {found.exact:,.8g} in the exact model: a loss of "
                f"{found.loss:,.4g}."
            )
        return notes

    def __str__(self) -> str:
        lines = ["Symbols, with their values at the optimum"]
        lines += [f"  {one} = {float(self.point[one]):.8g}: {meaning}" for one, meaning in self._meanings.items()]
        for words, formula in self._lines():
            is_equation = isinstance(formula, sp.Eq)
            text = f"{formula.lhs} = {formula.rhs}" if formula is not None and is_equation else str(formula)
            lines.append(f"\n{words}" if formula is None else f"  {words}: {text.replace('**', '^')}")
        return "\n".join([*lines, *(f"\n{note}" for note in self._notes())])

    def latex(self) -> str:
        """For the body of a document that uses amsmath."""
        lines = []
        for words, formula in self._lines():
            words = markup.text(words)
            lines.append(f"\\subsection*{{{words}}}" if formula is None else f"{words}:\n\\[ {sp.latex(formula)} \\]")
        return "\n".join([*lines, *(f"\n{markup.text(note)}" for note in self._notes())])

    def _repr_latex_(self) -> str:
        case = self.best
        rows = [rf"\text{{{self._goal}}} &= {sp.latex(case.objective)}"]
        rows += [
            rf"\frac{{\partial}}{{\partial {sp.latex(one)}}} &= {sp.latex(slope)}"
            for one, slope in case.first_order.items()
        ]
        rows += [f"{sp.latex(one)} &= {sp.latex(root)}" for one, root in case.solutions.items()]
        rows += [rf"\text{{where}} &\quad {sp.latex(one)}" for one in case.conditions]
        return "$$\\begin{aligned}" + r" \\ ".join(rows) + "\\end{aligned}$$"
