"""The Taylor approximation that most papers make: in what is small within a cycle, a rate times a time."""

import functools
import math
from collections.abc import Callable, Iterable

import sympy as sp

from formulations.symbolic import calculus
from formulations.symbolic.calculus import Expr
from formulations.symbolic.compact import compact, flat


class Series:
    """`times` are those that move with the cycle, and `forms` the closed forms in which to look for rates."""

    def __init__(
        self, degree: int, times: Iterable[Expr], forms: Iterable[Expr], value: Callable[[Expr], float]
    ) -> None:
        self._degree, self._times, self._value = degree, frozenset({*times, *calculus.BOUND}), value
        exponents = [exponential.args[0] for form in forms for exponential in form.atoms(sp.exp)]
        moving = [part for exponent in exponents for part in _summands(exponent) if self._moves(part)]
        rates = (part.as_independent(*self._times, as_Add=False)[0].as_coeff_Mul()[1] for part in moving)
        self._rates = {rate for rate in rates if rate.free_symbols}
        self._polynomial = functools.cache(self._expanded)

    def __call__(self, expr: Expr) -> Expr:
        if not expr.has(sp.exp, sp.log):
            return expr
        found = self._polynomial(flat(expr))
        return expr if found == flat(expr) else compact(found)

    def _moves(self, expr: Expr) -> bool:
        return not self._times.isdisjoint(expr.free_symbols)

    def _at_time_0(self, expr: Expr) -> Expr:
        return expr.xreplace(dict.fromkeys(self._times, sp.S.Zero))

    def _is_negative(self, expr: Expr) -> bool:
        return not (centre := self._at_time_0(expr)).has(sp.zoo, sp.nan) and self._value(centre) < 0

    def _is_small(self, part: Expr) -> bool:
        """A rate also meets times that are given, as θ does M in exp(θ·T − θ·M)."""
        rests = ((part / rate, rate) for rate in self._rates)
        return self._moves(part) or any(
            rest.free_symbols and rest.free_symbols.isdisjoint(rate.free_symbols) for rest, rate in rests
        )

    def _expanded(self, expr: Expr) -> Expr:
        if not expr.args or not expr.has(sp.exp, sp.log):
            return expr
        if isinstance(expr, sp.Integral):
            found = self._polynomial(flat(expr.function))
            for bound, start, end in expr.limits:
                found = calculus.integral(found, bound, start, self(end), lambda one: bool(one == 0), self._is_negative)
            return found
        parts, powers = [self._polynomial(arg) for arg in expr.args], range(1, self._degree + 1)
        if isinstance(expr, sp.exp):
            small, rest = (sp.Add(*some) for some in sp.sift(_summands(parts[0]), self._is_small, binary=True))
            small = sp.factor_terms(small)
            return sp.exp(rest) * sp.Add(1, *(small**power / math.factorial(power) for power in powers))
        if isinstance(expr, sp.log) and self._moves(parts[0]):
            centre = self._at_time_0(parts[0])
            # The logarithm of a time itself has no series.
            if not centre.has(sp.zoo, sp.nan, sp.I) and 0 < self._value(centre) < math.inf:
                rise = (parts[0] - centre) / centre
                return sp.log(centre) - sp.Add(*((-rise) ** power / power for power in powers))
        return expr.func(*parts)


def _summands(exponent: Expr) -> tuple[Expr, ...]:
    return tuple(sp.Add.make_args(sp.expand_mul(exponent)))
