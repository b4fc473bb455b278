"""A closed form's value at many points."""

import functools
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from formulations import special
from formulations.symbolic.calculus import ELEMENTARY, Expr

_FUNCTIONS: dict[Any, Any] = {
    **ELEMENTARY,
    sp.Abs: np.abs, sp.sign: np.sign, sp.ceiling: special.ceil, sp.floor: special.floor, sp.Pow: np.power,
    sp.Le: np.less_equal, sp.Lt: np.less, sp.Ge: np.greater_equal, sp.Gt: np.greater,
    sp.Max: np.maximum,
}  # fmt: skip
# The double exponential rule, which also takes a singular end. Nested integrals have fewer nodes.
_REACH, _NODES = 3.3, {1: 1500, 2: 300}
_FEWEST_NODES = 60


def _depth(expr: Expr) -> int:
    return isinstance(expr, sp.Integral) + max(map(_depth, expr.args), default=0) if expr.has(sp.Integral) else 0


class Values:
    """In extended precision. `meanings` gives the formulas of symbols that have no values."""

    def __init__(self, values: Mapping[Expr, Any], meanings: Mapping[Expr, Expr], nodes: int = 0) -> None:
        self._given, self._meanings, self._nodes = values, meanings, nodes
        self._known: dict[Expr, Any] = {}

    def __call__(self, expr: Expr) -> Any:
        if expr not in self._known:
            with np.errstate(all="ignore"):
                self._known[expr] = self._computed(expr)
        return self._known[expr]

    def _computed(self, expr: Expr) -> Any:
        if expr.is_Symbol:
            return self(self._meanings[expr]) if expr in self._meanings else np.longdouble(1) * self._given[expr]
        if not expr.args:
            return np.longdouble(expr.p) / expr.q if expr.is_Rational else np.longdouble(complex(expr).real)
        if isinstance(expr, sp.Integral):
            return self._integral(expr)
        if isinstance(expr, sp.Piecewise):
            return np.where(self(expr.args[0][1]), self(expr.args[0][0]), self(sp.Piecewise(*expr.args[1:])))
        parts = [self(arg) for arg in expr.args]
        if expr.is_Add or expr.is_Mul:
            return functools.reduce(operator.add if expr.is_Add else operator.mul, parts)
        return _FUNCTIONS[expr.func](*parts)

    def size(self, expr: Expr) -> Any:
        """The sum of its summands' sizes, against which a value that is nearly 0 is judged."""
        return sum(abs(self(part)) for part in sp.Add.make_args(expr))

    def _integral(self, expr: Expr) -> Any:
        bound, start, end = expr.limits[-1]
        nodes = self._nodes or _NODES.get(_depth(expr) + (len(expr.limits) - 1), _FEWEST_NODES)
        low, high = np.broadcast_arrays(self(start), self(end), *(self(one) for one in expr.free_symbols))[:2]
        u = np.linspace(-_REACH, _REACH, nodes, dtype=np.longdouble).reshape(-1, *[1] * low.ndim)
        place = 1 / (1 + np.exp(-np.pi * np.sinh(u)))
        weights = np.pi * np.cosh(u) * place / (1 + np.exp(np.pi * np.sinh(u))) * 2 * _REACH / (nodes - 1)
        inner = Values({**{one: self(one) for one in expr.free_symbols}, bound: low + (high - low) * place}, {}, nodes)
        values = inner(expr.function if len(expr.limits) == 1 else sp.Integral(expr.function, *expr.limits[:-1]))
        # A node may round onto a singular end.
        values = np.where(~np.isfinite(values) & ((weights < 1e-10) | (high == low)), 0, values)
        return (weights * values).sum(axis=0) * (high - low)
