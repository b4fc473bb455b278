"""An expression in the shortest of a few forms, as an author would print it."""

import functools
from collections import Counter

import sympy as sp

from formulations.symbolic.calculus import Expr, merged
from formulations.symbolic.effort import within

_CALLS_TO_FACTOR = 30_000
# With more summands than these, multiplying out or gathering finds nothing shorter.
_MOST_FLAT_TERMS, _MOST_MULTIPLIED_TERMS, _MOST_GATHERED_TERMS = 1500, 120, 30
# The numbers of summands that a square or a cube of a short sum has. Only those are worth factoring.
_SQUARES = (3, 4, 6)


@functools.lru_cache(65536)
def size(expr: Expr) -> int:
    return 1 + sum(map(size, expr.args)) if expr.args else int(expr != -1)


def _is_opaque(expr: Expr) -> bool:
    is_polynomial = (
        expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and (expr.exp > 0 or not expr.base.is_Add))
    )
    return bool(expr.args) and not is_polynomial


def _mask_of(part: Expr, masks: dict[Expr, Expr]) -> Expr:
    """The same symbols serve again, so that SymPy's cache knows their products."""
    return masks.setdefault(part, sp.Symbol(f"#{len(masks)}"))


def _masked(expr: Expr, masks: dict[Expr, Expr]) -> Expr:
    """As a polynomial, with a symbol for each function, root and divisor."""
    if not _is_opaque(expr):
        return expr.func(*(_masked(arg, masks) for arg in expr.args)) if expr.args else expr
    if expr.is_Pow and expr.exp.is_Integer:
        return _mask_of(expr.base, masks) ** expr.exp
    return _mask_of(expr, masks)


def _unmasked(expr: Expr, masks: dict[Expr, Expr]) -> Expr:
    return expr.xreplace({mask: part for part, mask in masks.items()})


def flat(expr: Expr) -> Expr:
    """Multiplied out, with one exponential in each summand. What is too long for that stays as it is."""
    found = _flat(expr, _MOST_FLAT_TERMS)
    return expr if found is None else found


def _summands(expr: Expr, most: int) -> dict[Expr, Expr] | None:
    """Of a polynomial, each product with its weight. sympy.expand cannot be stopped at a size."""
    base, power = expr.as_base_exp()
    if expr.is_Add or expr.is_Mul:
        parts = [_summands(arg, most) for arg in expr.args]
    elif base.is_Add and power.is_Integer and power > 1:
        parts = [_summands(base, most)] * int(power)
    else:
        weight, product = expr.as_coeff_Mul()
        return {product: weight}
    found = {} if expr.is_Add else {sp.S.One: sp.S.One}
    for part in parts:
        if part is None or (not expr.is_Add and len(found) * len(part) > 4 * most):
            return None
        products = (
            (term * other, weight * other_weight)
            for term, weight in found.items()
            for other, other_weight in part.items()
        )
        pairs, found = [*found.items(), *part.items()] if expr.is_Add else list(products), {}
        for product, weight in pairs:
            found[product] = found.get(product, 0) + weight
    found = {product: weight for product, weight in found.items() if weight != 0}
    return found if len(found) <= most else None


def _flat(expr: Expr, most: int) -> Expr | None:
    masks: dict[Expr, Expr] = {}
    if (summands := _summands(_masked(expr, masks), most)) is None:
        return None
    meanings = {mask: part for part, mask in masks.items()}
    products = (merged(weight * product.xreplace(meanings)) for product, weight in summands.items())
    return sp.Add(
        *(
            product.xreplace({exponential: _tidy_exp(exponential.args[0]) for exponential in product.atoms(sp.exp)})
            for product in products
        )
    )


@functools.lru_cache(4096)
def _tidy_exp(exponent: Expr) -> Expr:
    return sp.exp(sp.factor_terms(sp.expand_mul(exponent)) if exponent.is_Add else exponent)


def _with_common_factor(summands: list[Expr]) -> Expr:
    """What all of them share is taken out of the sum."""
    powers = [summand.as_coeff_Mul()[1].as_powers_dict() for summand in summands]
    shared = {base: [powers_of.get(base, 0) for powers_of in powers] for base in powers[0] if base != 1}
    common = sp.Mul(
        *(
            base ** min(exponents, key=abs)
            for base, exponents in shared.items()
            if min(exponents) > 0 or max(exponents) < 0
        )
    )
    weight, rest = sp.Add(*(summand / common for summand in summands)).primitive()
    if all(summand.as_coeff_Mul()[0] < 0 for summand in sp.Add.make_args(rest)):
        weight, rest = -weight, -rest
    return sp.Mul(weight * common, rest) if common != 1 else weight * rest


def _nested(summands: list[Expr]) -> Expr:
    """With the factor that most summands share taken out of those, and so on: a·b + a·c + d becomes a·(b + c) + d."""
    if len(summands) < 2:
        return sp.Add(*summands)
    whole = _with_common_factor(summands)
    factor = sp.Mul(*(factor for factor in sp.Mul.make_args(whole) if not factor.is_Add))
    rest = next((factor for factor in sp.Mul.make_args(whole) if factor.is_Add), sp.S.One)
    parts = list(sp.Add.make_args(rest))
    counts = Counter(base for part in parts for base in part.as_coeff_Mul()[1].as_powers_dict() if base != 1)
    shared = max(sorted(counts, key=str), key=counts.__getitem__, default=None)
    if shared is None or not 1 < counts[shared] < len(parts):
        return whole
    having, lacking = sp.sift(parts, lambda summand: shared in summand.as_coeff_Mul()[1].as_powers_dict(), binary=True)
    return sp.Mul(factor, _nested(having) + _nested(lacking))


@functools.lru_cache(4096)
def compact(expr: Expr) -> Expr:
    if size(expr) < 6 or (summands := _flat(expr, _MOST_MULTIPLIED_TERMS)) is None:
        return expr
    if not 1 < len(sp.Add.make_args(summands)) <= _MOST_GATHERED_TERMS:
        return min(summands, expr, key=size)
    masks: dict[Expr, Expr] = {}
    parts = list(sp.Add.make_args(plain := _masked(summands, masks)))
    forms = [_with_common_factor(parts), _nested(parts)]
    if len(parts) in _SQUARES and (factored := within(_CALLS_TO_FACTOR, lambda: sp.factor(plain))) is not None:
        forms.append(factored)
    return min((*(_unmasked(form, masks) for form in forms), summands, expr), key=size)
