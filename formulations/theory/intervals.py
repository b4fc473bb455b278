"""The sign of a formula over a box, by interval arithmetic with outward rounding."""

import functools
import operator
from collections.abc import Mapping
from typing import Any

import sympy as sp
from mpmath import iv

from formulations.symbolic.calculus import Expr
from formulations.symbolic.compact import size

_FUNCTIONS = {sp.exp: iv.exp, sp.log: iv.log, sp.sin: iv.sin, sp.cos: iv.cos}
# Of nodes evaluated, over all parts of one box.
_MOST_WORK = 12_000
Box = Mapping[Expr, tuple[float, float]]


def _enclosure(expr: Expr, known: dict[Expr, Any]) -> Any:
    if expr not in known:
        parts = [_enclosure(arg, known) for arg in expr.args]
        if expr.is_Rational:
            known[expr] = iv.mpf(expr.p) / expr.q
        elif not parts:
            known[expr] = {sp.pi: iv.pi, sp.E: iv.e}[expr] + 0 if not expr.is_Float else iv.mpf(float(expr))
        elif expr.is_Add or expr.is_Mul:
            known[expr] = functools.reduce(operator.add if expr.is_Add else operator.mul, parts)
        elif expr.is_Pow:
            known[expr] = parts[0] ** int(expr.exp) if expr.exp.is_Integer else iv.exp(parts[1] * iv.log(parts[0]))
        else:
            known[expr] = _FUNCTIONS[expr.func](*parts)
    return known[expr]


def is_negative_on(expr: Expr, box: Box, split: Expr) -> bool:
    """The range of `split` is halved wherever the enclosure is too wide."""
    if expr.has(sp.Integral, sp.Piecewise) or any(call.func not in _FUNCTIONS for call in expr.atoms(sp.Function)):
        return False
    pending, work = [box[split]], 0
    while pending and (work := work + size(expr)) <= _MOST_WORK:
        low, high = pending.pop()
        try:
            highest = _enclosure(expr, {symbol: iv.mpf(ends) for symbol, ends in {**box, split: (low, high)}.items()}).b
        except (ValueError, ZeroDivisionError):  # A logarithm's argument reaches 0.
            return False
        if not highest < 0:
            pending += [(low, (low + high) / 2), ((low + high) / 2, high)]
    return not pending
