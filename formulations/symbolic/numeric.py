"""A closed form's value at many points."""

import functools
import importlib
import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp

from formulations import special
from formulations.symbolic.calculus import ELEMENTARY, Expr

_FUNCTIONS: dict[Any, Any] = {
    **ELEMENTARY,
    sp.erfinv: lambda x: importlib.import_module("scipy.special").erfinv(np.float64(x)),
    sp.Abs: np.abs, sp.sign: np.sign, sp.ceiling: special.ceil, sp.floor: special.floor, sp.Pow: np.power,
    sp.Le: np.less_equal, sp.Lt: np.less, sp.Ge: np.greater_equal, sp.Gt: np.greater,
}  # fmt: skip
_OF_MANY: dict[Any, Any] = {sp.Add: operator.add, sp.Mul: operator.mul, sp.Max: np.maximum}
# The double exponential rule, which also takes a singular end. Nested integrals have fewer nodes.
_REACH, _NODES = 3.3, {1: 1500, 2: 300}
_FEWEST_NODES = 60
DIGITS = 40


def _depth(expr: Expr) -> int:
    levels = len(expr.limits) if isinstance(expr, sp.Integral) else 0
    return levels + max(map(_depth, expr.args), default=0) if expr.has(sp.Integral) else 0


@functools.cache
def _places_and_weights(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    u = np.linspace(-_REACH, _REACH, nodes, dtype=np.longdouble)
    places = 1 / (1 + np.exp(-np.pi * np.sinh(u)))
    return places, np.pi * np.cosh(u) * places / (1 + np.exp(np.pi * np.sinh(u))) * 2 * _REACH / (nodes - 1)


class IntegrationRule(NamedTuple):
    """For integrals. With 0 nodes, each has as many as its depth allows."""

    nodes: int = 0
    precision: type = np.longdouble


FINEST = IntegrationRule()


class Values:
    """In extended precision. `meanings` gives the formulas of symbols that have no values."""

    def __init__(
        self,
        values: Mapping[Expr, Any],
        meanings: Mapping[Expr, Expr],
        rule: IntegrationRule = FINEST,
        precision: type = np.longdouble,
    ) -> None:
        self._given, self._meanings, self._rule, self._precision = values, meanings, rule, precision
        self._known: dict[Expr, Any] = {}

    def __call__(self, expr: Expr) -> Any:
        with np.errstate(all="ignore"):
            return self._value(expr)

    def _value(self, expr: Expr) -> Any:
        value = self._known.get(expr)
        if value is None:
            value = self._known[expr] = self._computed(expr)
        return value

    def _computed(self, expr: Expr) -> Any:
        if expr.is_Symbol:
            return (
                self(self._meanings[expr])
                if expr in self._meanings
                else np.asarray(self._given[expr], self._precision)[()]
            )
        if not expr.args:
            return self._precision(expr.p) / expr.q if expr.is_Rational else self._precision(complex(expr).real)
        if isinstance(expr, sp.Integral):
            return self._integral(expr)
        if isinstance(expr, sp.Piecewise):
            return np.where(self(expr.args[0][1]), self(expr.args[0][0]), self(sp.Piecewise(*expr.args[1:])))
        parts = [self._value(arg) for arg in expr.args]
        if expr.func in _OF_MANY:
            return functools.reduce(_OF_MANY[expr.func], parts)
        return _FUNCTIONS[expr.func](*parts)

    def size(self, expr: Expr) -> Any:
        """The sum of its summands' sizes, against which a value that is nearly 0 is judged."""
        return sum(abs(self(part)) for part in sp.Add.make_args(expr))

    def _integral(self, expr: Expr) -> Any:
        bound, start, end = expr.limits[-1]
        precision, nodes = self._rule.precision, self._rule.nodes or _NODES.get(_depth(expr), _FEWEST_NODES)
        low, high = np.broadcast_arrays(self(start), self(end), *(self(symbol) for symbol in expr.free_symbols))[:2]
        place, weights = (line.reshape(-1, *[1] * low.ndim) for line in _places_and_weights(nodes))
        times = low.astype(precision) + (high - low).astype(precision) * place.astype(precision)
        inner = Values(
            {**{symbol: self(symbol) for symbol in expr.free_symbols}, bound: times},
            {},
            IntegrationRule(nodes, precision),
            precision,
        )
        values = inner(expr.function if len(expr.limits) == 1 else sp.Integral(expr.function, *expr.limits[:-1]))
        # A node may round onto a singular end.
        values = np.where(~np.isfinite(values) & ((weights < 1e-10) | (high == low)), 0, values)
        return (weights.astype(precision) * values).sum(axis=0) * (high - low)


class PreciseValues(Values):
    """At one point, with far more digits. Closed forms lose many where a rate is small."""

    def _computed(self, expr: Expr) -> Any:
        if expr.is_Symbol and expr not in self._meanings:
            return super()._computed(expr)
        exact = self._exact(expr)
        return np.longdouble(str(exact)) if exact.is_Float or exact.is_Integer else np.longdouble("nan")

    def _exact(self, expr: Expr) -> Expr:
        while used := expr.free_symbols & self._meanings.keys():
            expr = expr.xreplace({symbol: self._meanings[symbol] for symbol in used})
        numbers = {symbol: sp.Float(repr(float(self._given[symbol])), DIGITS) for symbol in expr.free_symbols}
        rough = Values(self._given, {})
        # SymPy would take minutes over a nested integral.
        nested = {
            integral: sp.Float(str(rough(integral)), DIGITS)
            for integral in expr.atoms(sp.Integral)
            if _depth(integral) > 1 and integral.free_symbols <= numbers.keys()
        }
        expr = expr.xreplace(nested).xreplace(numbers)
        with mpmath.workdps(DIGITS):
            for integral in expr.atoms(sp.Integral):
                (bound, *ends), *_ = integral.limits
                integrand, ends = sp.lambdify(bound, integral.function, "mpmath"), [end.evalf(DIGITS) for end in ends]
                expr = expr.xreplace({integral: sp.Float(mpmath.quad(integrand, ends, maxdegree=4).real, DIGITS)})
        return expr.evalf(DIGITS)
