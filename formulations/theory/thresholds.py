"""The boundaries in T between cases, and the discriminant at each."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp

from formulations.symbolic import calculus, slopes
from formulations.symbolic.calculus import Expr
from formulations.symbolic.compact import compact, size
from formulations.symbolic.numeric import Values
from formulations.symbolic.regions import Policies, lead_of, with_sides
from formulations.theory import one_peak
from formulations.theory.cases import DerivedCase
from formulations.tolerances import CLOSED_FORM, ON_A_LIMIT

_LONGEST_TIDIED = 400


class End(NamedTuple):
    """Where one of a case's conditions stops holding, as T moves."""

    case: DerivedCase
    condition: Expr
    time: Expr
    # Whether the case lies above it.
    is_lower: bool
    # The value there of the variable that an equation determines, if there is one.
    implicit: dict[Expr, Expr]

    def there(self, expr: Expr, decision: Expr) -> Expr:
        short = self.case.short
        found = short.opened(expr, decision, *self.implicit).xreplace(self.implicit).xreplace({decision: self.time})
        return slopes.without_empty_integrals(found)


def _tidied(expr: Expr) -> Expr:
    return compact(expr) if size(expr) <= _LONGEST_TIDIED else expr


def without_fractions(expr: Expr) -> Expr:
    """The same times a positive number, as papers print it."""
    halves = {part.as_coeff_Mul()[0].q for part in sp.Add.make_args(expr) if part.as_coeff_Mul()[0].is_Rational}
    factor = int(np.lcm.reduce([1, *halves]))
    return sp.Add(*(factor * part for part in sp.Add.make_args(expr))) if factor <= 12 else expr


class Boundaries:
    """`trials` are random decisions and parameters, at which it is seen which cases are neighbours."""

    def __init__(
        self, cases: list[DerivedCase], decision: Expr, trials: Policies, optimum: Mapping[str, float]
    ) -> None:
        self.cases, self.decision = [case for case in cases if decision in case.short.first_order], decision
        offers = cases[0].short.statement.offers
        # The optimum comes first, and then the policy from which each case was derived.
        policies = [optimum, *(case.short.policy for case in self.cases)]
        self._trials = {
            key: np.array([*(policy.get(key, np.nan) for policy in policies), *column[::8]])
            for key, column in trials.items()
            if key not in offers
        }
        self.values = {
            case: Values(case.short.symbols.values(self._trials), case.short.definitions, case.short.rule)
            for case in cases
        }
        self.ends = {case: dict(self._ends_of(case)) for case in self.cases}

    def _ends_of(self, case: DerivedCase) -> Iterator[tuple[Expr, End | None]]:
        """None for a condition that cannot be solved for T."""
        short, decision = case.short, self.decision
        for condition in (
            condition
            for condition in short.conditions
            if condition.rel_op != "==" and (condition in short.borders or condition not in short.own_conditions)
        ):
            lead = short.opened(lead_of(condition), decision, *short.implicit)
            if lead.free_symbols.isdisjoint((decision, *short.implicit)):
                continue
            equation, implicit = lead, {}
            if short.implicit and not lead.free_symbols.isdisjoint(short.implicit):
                line = calculus.line_of(lead, short.implicit[0]) if len(short.implicit) == 1 else None
                if line is None:
                    yield condition, None
                    continue
                implicit = {short.implicit[0]: -line[0] / line[1]}
                equation = short.opened(short.equations[0], decision, *implicit).xreplace(implicit)
            roots = slopes.roots_of(slopes.without_empty_integrals(equation), decision)
            real = [root for root in roots if np.any(self.numbers(case, root) > 0)]
            if roots and not real:
                continue
            if len(real) != 1 or (short.implicit and not implicit):
                yield condition, None
                continue
            is_lower = short.value(short.derivative(lead, decision)) > 0
            yield condition, End(case, condition, _tidied(slopes.tidied(real[0])), is_lower, implicit)

    def numbers(self, case: DerivedCase, expr: Expr) -> np.ndarray:
        return np.asarray(self.values[case](expr) + np.zeros(len(self._trials[next(iter(self._trials))])))

    def is_same(self, one: np.ndarray, other: np.ndarray) -> bool:
        is_known = np.isfinite(one) & np.isfinite(other)
        one, other = one[is_known], other[is_known]
        is_close = np.abs(one - other) <= CLOSED_FORM * (np.abs(one) + np.abs(other))
        # Far out, closed forms lose their digits.
        return bool(is_known.any() and is_close.mean() > 0.9)

    def _others(self, end: End) -> list[Expr] | None:
        """The case's other conditions at this end, or None if they cannot be written down."""
        found = [
            with_sides(condition, lambda side: end.there(side, self.decision))
            for condition in end.case.short.conditions
            if condition != end.condition
        ]
        return None if any(candidate.free_symbols & {*end.case.short.implicit} for candidate in found) else found

    def _occurs(self, end: End) -> np.ndarray:
        """At which trials the case reaches up to this end."""
        short, time = end.case.short, self.numbers(end.case, end.time)
        inside = time * (1 + ON_A_LIMIT**0.5 / 10 * (1 if end.is_lower else -1))
        starts = {
            variable: self.numbers(end.case, value.xreplace({self.decision: end.time}))
            for variable, value in end.implicit.items()
        }
        values = short.at(self._trials, {self.decision: inside, **starts})
        return np.asarray((time > 0) & short.admits(values, 0.0, short.conditions))

    def slope(self, end: End) -> Expr:
        """T² times the slope of the objective, with the sign that makes a gain positive."""
        short, decision = end.case.short, self.decision
        if short.implicit:
            return _tidied(short.sense * end.there(decision**2 * short.first_order[decision], decision))
        whole = one_peak.per_cycle(short, decision)
        return _tidied(short.sense * end.there(decision * slopes.slope(whole, decision) - whole, decision))

    def merit(self, end: End) -> Expr:
        short = end.case.short
        return short.sense * end.there(short.objective(short.goal_of(self.decision)), self.decision)

    @functools.cached_property
    def thresholds(self) -> dict[Expr, Expr]:
        """In full. A boundary that is a cycle time in the example, but parts no cases there, is left out."""
        groups: list[tuple[np.ndarray, list[End]]] = []
        for end in (end for ends in self.ends.values() for end in ends.values() if end):
            time = self.numbers(end.case, end.time)
            group = next((ends for known, ends in groups if self.is_same(known, time)), None)
            if group is None:
                groups.append((time, group := []))
            group.append(end)
        found = {}
        for time, ends in groups:
            occurs = {end.case: self._occurs(end) for end in ends}
            after, before = (
                [end for end in ends if end.is_lower == side and occurs[end.case].any()] for side in (True, False)
            )
            is_here = all(any(occurs[end.case][0] for end in side) for side in (after, before))
            if not after or not before or (time[0] > 0 and not is_here):
                continue
            delta = self._discriminant(before, after, occurs)
            # A case's formulas may be 0/0 on its boundary.
            if delta is not None and not delta.has(sp.nan, sp.zoo):
                found[min((end.case.short.in_full(end.time) for end in ends), key=size)] = delta
        return found

    def _discriminant(self, before: list[End], after: list[End], occurs: dict[DerivedCase, np.ndarray]) -> Expr | None:
        """Where the objective jumps, it is the jump. Elsewhere it has the sign of the slope just after the boundary."""

        def merits(side: list[End]) -> np.ndarray:
            at_ends = [np.where(occurs[end.case], self.numbers(end.case, self.merit(end)), np.nan) for end in side]
            return np.asarray(np.fmax.reduce(at_ends))

        if self.is_same(merits(before), merits(after)):
            is_one_offer = len({id(end.case.short.offer) for end in after}) == 1
            return self._of_side(after, lambda end: without_fractions(self.slope(end))) if is_one_offer else None
        above, below = (self._of_side(side, self.merit) for side in (after, before))
        return None if above is None or below is None else _tidied(above - below)

    def _of_side(self, ends: list[End], formula_at: Callable[[End], Expr]) -> Expr | None:
        """That of whichever case lies there, and of the best payment option."""
        best = []
        for offer in dict.fromkeys(id(end.case.short.offer) for end in ends):
            of_offer = [end for end in ends if id(end.case.short.offer) == offer]
            formulas = [formula_at(end) for end in of_offer]
            numbers = [self.numbers(end.case, formula) for end, formula in zip(of_offer, formulas, strict=True)]
            formulas = [end.case.short.in_full(formula) for end, formula in zip(of_offer, formulas, strict=True)]
            if all(self.is_same(numbers[0], other) for other in numbers[1:]):
                best.append(min(formulas, key=size))
                continue
            pieces = []
            for end, formula in zip(of_offer, formulas, strict=True):
                if (others := self._others(end)) is None:
                    return None
                pieces.append(
                    (
                        formula,
                        sp.And(*(variable.func(*map(end.case.short.in_full, variable.args)) for variable in others)),
                    )
                )
            best.append(sp.Piecewise(*pieces))
        return sp.Max(*best, evaluate=False) if len(best) > 1 else best[0]
