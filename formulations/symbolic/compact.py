"""An expression in the shortest of a few forms, as an author would print it."""

import functools

import sympy as sp

from formulations.symbolic.calculus import Expr, merged
from formulations.symbolic.effort import within

_CALLS_TO_EXPAND, _CALLS_TO_FACTOR = 150_000, 60_000
# With more summands than these, factoring runs out of calls, and gathering finds nothing shorter.
_MOST_FACTORED_TERMS, _MOST_GATHERED_TERMS = 12, 24


@functools.lru_cache(65536)
def size(expr: Expr) -> int:
    return 1 + sum(map(size, expr.args)) if expr.args else int(expr != -1)


def _is_opaque(expr: Expr) -> bool:
    is_polynomial = (
        expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and (expr.exp > 0 or not expr.base.is_Add))
    )
    return bool(expr.args) and not is_polynomial


def _masked(expr: Expr, masks: dict[Expr, Expr]) -> Expr:
    """As a polynomial, with a symbol for each function, root and divisor."""
    if not _is_opaque(expr):
        return expr.func(*(_masked(arg, masks) for arg in expr.args)) if expr.args else expr
    if expr.is_Pow and expr.exp.is_Integer:
        return masks.setdefault(expr.base, sp.Dummy()) ** expr.exp
    return masks.setdefault(expr, sp.Dummy())


def _unmasked(expr: Expr, masks: dict[Expr, Expr]) -> Expr:
    return expr.xreplace({mask: part for part, mask in masks.items()})


def flat(expr: Expr) -> Expr:
    """Multiplied out, with one exponential in each summand. What is too long for that stays as it is."""
    found = within(_CALLS_TO_EXPAND, lambda: _flat(expr))
    return expr if found is None else found


def _flat(expr: Expr) -> Expr:
    masks: dict[Expr, Expr] = {}
    summands = sp.Add.make_args(_unmasked(sp.expand(_masked(expr, masks)), masks))
    return sp.Add(*(merged(one).replace(sp.exp, _tidy_exp) for one in summands))


@functools.lru_cache(4096)
def _tidy_exp(exponent: Expr) -> Expr:
    return sp.exp(sp.factor_terms(sp.expand_mul(exponent)) if exponent.is_Add else exponent)


@functools.lru_cache(4096)
def compact(expr: Expr) -> Expr:
    if size(expr) < 6 or (summands := within(_CALLS_TO_EXPAND, lambda: _flat(expr))) is None:
        return expr
    if len(sp.Add.make_args(summands)) > _MOST_GATHERED_TERMS:
        return min(summands, expr, key=size)
    masks: dict[Expr, Expr] = {}
    plain = _masked(summands, masks)
    functions = [mask for part, mask in masks.items() if not part.is_Add]
    steps = [lambda: sp.factor_terms(plain), lambda: sp.factor_terms(sp.collect(plain, functions, sp.factor_terms))]
    steps += [lambda: sp.factor(plain)] * (len(sp.Add.make_args(plain)) <= _MOST_FACTORED_TERMS)
    forms = (_unmasked(found, masks) for step in steps if (found := within(_CALLS_TO_FACTOR, step)) is not None)
    return min((*forms, summands, expr), key=size)
