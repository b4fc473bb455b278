"""Derivatives of closed forms, and the roots of their equations."""

from collections.abc import Callable

import sympy as sp

from formulations.symbolic import calculus
from formulations.symbolic.calculus import Expr
from formulations.symbolic.compact import compact, size

# In nodes. A longer equation is not searched for a solution, and no larger matrix is inverted in symbols.
_LONGEST_SOLVED, LARGEST_SYSTEM = 1500, 3
# A longer formula gains little from being factored, and that takes seconds.
_LONGEST_TIDIED, _MOST_COLLECTED = 320, 6
Slope = Callable[[Expr, Expr], Expr]


def slope(expr: Expr, variable: Expr) -> Expr:
    """ceil() and floor() are level wherever they have a slope."""
    if variable not in expr.free_symbols or isinstance(expr, sp.ceiling | sp.floor):
        return calculus.ZERO
    if expr.is_Add:
        return sp.Add(*(slope(arg, variable) for arg in expr.args))
    if expr.is_Mul:
        args = expr.args
        moving = (at for at, arg in enumerate(args) if variable in arg.free_symbols)
        return sp.Add(*(slope(args[at], variable) * sp.Mul(*args[:at], *args[at + 1 :]) for at in moving))
    if isinstance(expr, sp.Integral):
        return _by_leibniz(expr, variable)
    if expr.is_Pow and variable not in expr.exp.free_symbols:
        return expr.exp * expr.base ** (expr.exp - 1) * slope(expr.base, variable)
    if expr.is_Pow and expr.has(sp.ceiling, sp.floor):
        through_base = expr.exp * expr.base ** (expr.exp - 1) * slope(expr.base, variable)
        return through_base + expr * sp.log(expr.base) * slope(expr.exp, variable)
    if isinstance(expr, sp.sign):
        return calculus.ZERO
    if isinstance(expr, sp.Function) and len(expr.args) == 1:
        return expr.fdiff() * slope(expr.args[0], variable)
    return sp.diff(expr, variable)


def _by_leibniz(integral: Expr, variable: Expr) -> Expr:
    """SymPy's own rule would try to work out the integrals."""
    bound, start, end = integral.limits[-1]
    inner = integral.function if len(integral.limits) == 1 else sp.Integral(integral.function, *integral.limits[:-1])
    roots = [
        power.base for power in inner.atoms(sp.Pow) if not power.exp.is_Integer and bound in power.base.free_symbols
    ]
    singular = [
        side
        for side in (start, end)
        if any(sp.expand(without_empty_integrals(base.xreplace({bound: side}))) == 0 for base in roots)
    ]
    # A root's slope is infinite where the root is 0. A substitution keeps each such end from moving.
    if any(variable in side.free_symbols for side in singular):
        length = end - start
        if len(singular) == 2:
            inner, start, end = length * inner.xreplace({bound: start + length * bound}), calculus.ZERO, calculus.ONE
        else:
            place = end - bound if singular == [end] else start + bound
            inner, start, end = inner.xreplace({bound: place}), calculus.ZERO, length
    ends = (
        sign * slope(side, variable) * without_empty_integrals(calculus.value_at(inner, bound, side))
        for sign, side in ((1, end), (-1, start))
        if variable in side.free_symbols
    )
    factor, rest = sp.factor_terms(slope(inner, variable)).as_independent(bound, as_Add=False)
    return sp.Add(*ends, factor * sp.Integral(rest, (bound, start, end)))


def without_empty_integrals(expr: Expr) -> Expr:
    empty = (
        integral
        for integral in expr.atoms(sp.Integral)
        if integral.function == 0 or any(start == end for _, start, end in integral.limits)
    )
    return expr.xreplace(dict.fromkeys(empty, calculus.ZERO))


def solve_linear(matrix: list[list[Expr]], sides: list[Expr]) -> list[Expr]:
    """By Cramer's rule on symbols, since SymPy would multiply the entries out."""
    if len(sides) == 1:
        return [sides[0] / matrix[0][0]]
    entries = {sp.Dummy(): entry for row in matrix for entry in row}
    names = sp.Matrix(len(sides), len(sides), [name if entry != 0 else 0 for name, entry in entries.items()])
    inverse, whole = names.adjugate().xreplace(entries), names.det().xreplace(entries)
    return [sp.Add(*(inverse[row, at] * side for at, side in enumerate(sides))) / whole for row in range(len(sides))]


def following(expr: Expr, variable: Expr, others: list[Expr], ties: list[Expr], partial: Slope) -> Expr:
    """The derivative as `others` move so that `ties` stay 0, by the implicit function theorem."""
    found, pushes = partial(expr, variable), [partial(tie, variable) for tie in ties]
    if all(push == 0 for push in pushes):
        return found
    moves = solve_linear([[partial(tie, other) for other in others] for tie in ties], pushes)
    return found - sp.Add(*(partial(expr, other) * move for other, move in zip(others, moves, strict=True)))


def collected(expr: Expr, variable: Expr) -> Expr:
    """By powers of the variable, if that is shorter."""
    if size(expr) > _LONGEST_TIDIED or expr.has(sp.Integral):
        return expr
    terms = calculus.terms_of(expr, variable)
    if len(terms) > _MOST_COLLECTED:
        return expr
    return min(sp.Add(*(compact(weight) * term.at(variable) for term, weight in terms.items())), expr, key=size)


def roots_of(equation: Expr, variable: Expr) -> list[Expr]:
    """Every real root that has a closed form, with some that may be no real number at the values in hand."""
    if size(equation) > _LONGEST_SOLVED or equation.has(sp.Integral):
        return []
    return calculus.roots(collected(equation, variable), variable)


def tidied(root: Expr) -> Expr:
    is_root = root.is_Pow and not root.exp.is_Integer
    return sp.Pow(_ratio(root.base), root.exp, evaluate=False) if is_root else _ratio(root)


def _ratio(expr: Expr) -> Expr:
    """With any minus sign moved into a sum that it tidies."""
    top, bottom = (compact(part) if size(part) <= _LONGEST_TIDIED else part for part in sp.fraction(expr))
    sign, factors = min(calculus.merged(top / bottom), expr, key=size).as_coeff_mul()
    for place in sorted(
        range(len(factors)), key=lambda place: not factors[place].as_base_exp()[0].could_extract_minus_sign()
    ):
        base, power = factors[place].as_base_exp()
        if sign < 0 and base.is_Add and abs(power) == 1:
            return sp.Mul(-sign, (-base) ** power, *factors[:place], *factors[place + 1 :])
    return sp.Mul(sign, *factors)
