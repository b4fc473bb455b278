"""Integrals and roots, term by term. SymPy's general methods are far slower, and get only what is left."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import sympy as sp

from formulations.functions import FUNCTIONS
from formulations.symbolic.effort import within

Expr = Any
# Whether an expression is 0 for the instance at hand. The form then takes its limit.
Vanishes = Callable[[Expr], bool]
ZERO, ONE = sp.S.Zero, sp.S.One
_MOST_EXPANDED_POWER, _MOST_TERMS = 6, 400
_CALLS_TO_INTEGRATE = 250_000
# The functions that a closed form may hold, each with its NumPy form. To SymPy, a root is a power.
ELEMENTARY = {
    getattr(sp, function.sympy): function.numpy
    for function in FUNCTIONS.values()
    if isinstance(function.sympy, str) and isinstance(getattr(sp, function.sympy), type)
}
_INVERSES = {sp.exp: sp.log, sp.log: sp.exp, sp.erf: sp.erfinv}


class ExponentialTerm(NamedTuple):
    """x^power·exp(rate·x)·rest."""

    power: Expr = ZERO
    rate: Expr = ZERO
    rest: Expr = ONE

    def at(self, x: Expr) -> Expr:
        return x**self.power * sp.exp(self.rate * x) * self.rest


def exp(exponent: Expr) -> Expr:
    """With each multiple of a logarithm as a power."""
    if not exponent.has(sp.log):
        return sp.exp(exponent)
    powers, others = dict[Expr, Expr](), []
    for part in sp.Add.make_args(sp.expand_mul(exponent, deep=False)):
        logs = [factor for factor in sp.Mul.make_args(part) if isinstance(factor, sp.log)]
        if len(logs) == 1:
            powers[logs[0].args[0]] = powers.get(logs[0].args[0], ZERO) + part / logs[0]
        else:
            others.append(part)
    return sp.Mul(sp.exp(sp.Add(*others)), *(base**power for base, power in powers.items()))


def raised(base: Expr, exponent: Expr) -> Expr:
    """A root is never negative, so a power of it is a power of what it is the root of."""
    factors = sp.Mul.make_args(base)
    roots = [factor for factor in factors if factor.is_Pow and not factor.exp.is_Integer and not exponent.is_Integer]
    rest = sp.Mul(*(factor for factor in factors if factor not in roots))
    return sp.Mul(rest**exponent, *(root.base ** (root.exp * exponent) for root in roots))


def merged(product: Expr) -> Expr:
    """With one power for each base. sympy.powsimp does so too, but slowly."""
    if not product.is_Mul:
        return product
    powers: dict[Expr, Expr] = {}
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(product)):
        powers[base] = powers.get(base, ZERO) + power
    return sp.Mul(*(base**power for base, power in powers.items()))


@functools.lru_cache(8192)
def terms_of(expr: Expr, x: Expr) -> dict[ExponentialTerm, Expr]:
    """The expression as a sum of terms, with coefficients that are free of x."""
    if x not in expr.free_symbols:
        return {ExponentialTerm(): expr} if expr != 0 else {}
    pairs = [(ExponentialTerm(ONE) if expr == x else ExponentialTerm(rest=expr), ONE)]
    if expr.is_Add:
        pairs = [pair for part in expr.args for pair in terms_of(part, x).items()]
    elif expr.is_Mul:
        pairs = _product([terms_of(factor, x) for factor in expr.args]) or pairs
    elif isinstance(expr, sp.exp):
        inner = dict(terms_of(expr.args[0], x))
        level, slope = inner.pop(ExponentialTerm(), ZERO), inner.pop(ExponentialTerm(ONE), ZERO)
        rest = sp.Add(*(weight * term.at(x) for term, weight in inner.items()))
        # A bell stays whole. Multiplied out, a narrow one is a huge number times a tiny one.
        if not any(atom.exp == 2 and atom.base.is_Add and x in atom.free_symbols for atom in expr.atoms(sp.Pow)):
            pairs = [(ExponentialTerm(rate=slope, rest=sp.exp(rest)), sp.exp(level))]
    elif expr.is_Pow and x not in expr.exp.free_symbols:
        inner = terms_of(expr.base, x)
        if expr.exp.is_Integer and 0 < expr.exp <= _MOST_EXPANDED_POWER:
            pairs = _product([inner] * int(expr.exp)) or pairs
        elif len(inner) == 1 and (term := next(iter(inner))).rest == 1:
            pairs = [(ExponentialTerm(term.power * expr.exp, term.rate * expr.exp), inner[term] ** expr.exp)]
    elif expr.is_Pow and x not in expr.base.free_symbols:
        return terms_of(sp.exp(expr.exp * sp.log(expr.base), evaluate=False), x)
    found: dict[ExponentialTerm, list[Expr]] = {}
    for term, weight in pairs:
        found.setdefault(term, []).append(weight)
    return {term: weight for term, weights in found.items() if (weight := sp.Add(*weights)) != 0}


def _product(factors: list[dict[ExponentialTerm, Expr]]) -> list[tuple[ExponentialTerm, Expr]]:
    pairs = [(ExponentialTerm(), ONE)]
    for factor in factors if math.prod(map(len, factors)) <= _MOST_TERMS else ():
        pairs = [
            (
                ExponentialTerm(term.power + other.power, term.rate + other.rate, merged(term.rest * other.rest)),
                weight * other_weight,
            )
            for term, weight in pairs
            for other, other_weight in factor.items()
        ]
    return pairs if math.prod(map(len, factors)) <= _MOST_TERMS else []


def line_of(expr: Expr, x: Expr) -> tuple[Expr, Expr] | None:
    """(a, b) such that the expression is a + b·x."""
    terms = terms_of(expr, x)
    return (
        (terms.get(ExponentialTerm(), ZERO), terms.get(ExponentialTerm(ONE), ZERO))
        if terms.keys() <= {ExponentialTerm(), ExponentialTerm(ONE)}
        else None
    )


def integral(
    integrand: Expr, x: Expr, start: Expr, end: Expr, vanishes: Vanishes, is_negative: Callable[[Expr], bool]
) -> Expr:
    """What has no closed form stays an integral."""
    closed, left, terms = [], [], []
    for term, weight in terms_of(integrand, x).items():
        term = term._replace(rate=ZERO) if term.rate != 0 and vanishes(term.rate) else term
        terms.append((term, weight, _antiderivative(term, x, vanishes)))
    # The terms of (exp(x) - 1)/x stay together, since each alone has a pole.
    open_divisors = {divisor for term, _, found in terms if found is None for divisor in _divisors(term, x)}
    for term, weight, found in terms:
        if found is None or not open_divisors.isdisjoint(_divisors(term, x)):
            left.append(weight * term.at(x))
        else:
            # SymPy integrates 1/(x - 3) to log(x - 3). Below 3, the real antiderivative is log(3 - x).
            moving = (logarithm.args[0] for logarithm in found.atoms(sp.log) if x in logarithm.free_symbols)
            negative = (one for one in moving if any(is_negative(one.xreplace({x: at})) for at in (start, end)))
            found = found.xreplace({sp.log(one): sp.log(-one) for one in negative})
            closed.append(weight * (value_at(found, x, end) - value_at(found, x, start)))
    if not left:
        return sp.Add(*closed)
    factor, rest = sp.factor_terms(sp.Add(*left) if closed else integrand).as_independent(x, as_Add=False)
    # A name of its own at each depth keeps nested integrals apart.
    inner = {bound_variable for integral in rest.atoms(sp.Integral) for bound_variable in integral.variables}
    bound = next((letter for letter in BOUND if letter not in inner), sp.Dummy("u", positive=True))
    return sp.Add(*closed) + factor * sp.Integral(rest.xreplace({x: bound}), (bound, start, end))


def _divisors(term: ExponentialTerm, x: Expr) -> set[Expr]:
    powers = (factor.as_base_exp() for factor in (x**term.power, *sp.Mul.make_args(term.rest)))
    return {base for base, power in powers if power.is_Integer and power < 0}


BOUND = tuple(sp.Dummy(letter, positive=True) for letter in "uvs")


def value_at(expr: Expr, x: Expr, place: Expr) -> Expr:
    """Where an integral converges, a power of 0 at its end is 0, and so is its product with a logarithm."""
    if not expr.has(sp.log) and all(power.exp.is_number for power in expr.atoms(sp.Pow)):
        return expr.xreplace({x: place})
    powers = (power for power in expr.atoms(sp.Pow) if x in power.base.free_symbols)
    zeros = {power: ZERO for power in powers if sp.expand(power.base.xreplace({x: place})) == 0}
    logs = {
        logarithm: ZERO for logarithm in expr.atoms(sp.log) if sp.expand(logarithm.args[0].xreplace({x: place})) == 0
    }
    return expr.xreplace(zeros | logs).xreplace({x: place})


def _antiderivative(term: ExponentialTerm, x: Expr, vanishes: Vanishes) -> Expr | None:
    power, rate, rest = term
    is_whole = bool(power.is_Integer and power >= 0)
    if rest == 1 and rate == 0:
        return _of_power(x, power, 0, vanishes)
    if rest == 1:
        steps = range(power + 1) if is_whole else ()
        series = sp.Add(*((-1) ** k * math.perm(power, k) * x ** (power - k) / rate ** (k + 1) for k in steps))
        return sp.exp(rate * x) * series if is_whole else None
    if is_whole and isinstance(rest, sp.sin | sp.cos) and (line := line_of(rest.args[0], x)):
        return _of_wave(term, x, line[1], vanishes)
    if is_whole and rate == 0 and (found := _by_substitution(term, x, vanishes)) is not None:
        return found
    is_hopeless = rest.has(sp.Integral, sp.Piecewise) or any(not power.exp.is_number for power in rest.atoms(sp.Pow))
    return None if is_hopeless or not is_whole else _by_sympy(term.at(x), x)


def _of_power(x: Expr, power: Expr, logs: int, vanishes: Vanishes) -> Expr:
    """The antiderivative of x^power·log(x)^logs."""
    if vanishes(power + 1):
        return sp.log(x) ** (logs + 1) / (logs + 1)
    order = sp.cancel(power + 1) if power.has(sp.Pow) and sp.count_ops(power) < 12 else power + 1
    return x ** (power + 1) * sp.log(x) ** logs / order - (
        logs and logs / order * _of_power(x, power, logs - 1, vanishes)
    )


def _of_wave(term: ExponentialTerm, x: Expr, speed: Expr, vanishes: Vanishes) -> Expr | None:
    power, rate, wave = term
    if vanishes(speed):
        return None
    first = sp.exp(rate * x) * (rate * wave - sp.diff(wave, x)) / (rate**2 + speed**2)
    by_parts = terms_of(power * x ** (power - 1) * first, x).items()
    return x**power * first - sp.Add(*(weight * _antiderivative(term, x, vanishes) for term, weight in by_parts))


def _by_substitution(term: ExponentialTerm, x: Expr, vanishes: Vanishes) -> Expr | None:
    """For powers and logarithms of one linear function."""
    inside, power, logs = set[Expr](), ZERO, 0
    for base, exponent in (factor.as_base_exp() for factor in sp.Mul.make_args(term.rest)):
        if isinstance(base, sp.log) and exponent.is_Integer and exponent > 0:
            inside, logs = inside | {base.args[0]}, logs + int(exponent)
        else:
            inside, power = inside | {base}, power + exponent
    if len(inside) > 1 or x in power.free_symbols or not (line := line_of(base := inside.pop(), x)):
        return None
    (level, slope), degree = line, int(term.power)
    if vanishes(slope):
        return term.rest.xreplace({x: ZERO}) * x ** (degree + 1) / (degree + 1)
    u = sp.Dummy(positive=True)
    parts = (
        math.comb(degree, k) * (-level) ** (degree - k) * _of_power(u, power + k, logs, vanishes)
        for k in range(degree + 1)
    )
    return sp.Add(*parts).xreplace({u: base}) / slope ** (degree + 1)


@functools.lru_cache(1024)
def _by_sympy(integrand: Expr, x: Expr) -> Expr | None:
    found = within(_CALLS_TO_INTEGRATE, lambda: sp.integrate(integrand, x, conds="none", meijerg=False))
    if found is None or found.has(sp.Integral, sp.I, sp.RootSum, sp.Piecewise):
        return None
    return found if all(isinstance(call, tuple(ELEMENTARY)) for call in found.atoms(sp.Function)) else None


def roots(expr: Expr, x: Expr) -> list[Expr]:
    """Where the expression is 0, if it has two terms, or is a quadratic in a power or an exponential of x."""
    terms = terms_of(expr, x)
    if terms.keys() == {ExponentialTerm(ONE)}:
        return [ZERO]
    if (
        len(terms) == 2
        and len(rests := {term.rest for term in terms} - {ONE}) == 1
        and len({term[:2] for term in terms}) == 1
    ):
        (rest,) = rests
        plain, weighted = sorted(terms, key=lambda term: term.rest != 1)
        value = -terms[plain] / terms[weighted]
        if rest.func in _INVERSES:
            return roots(rest.args[0] - _INVERSES[rest.func](value), x)
        if not rest.is_Pow or x in rest.exp.free_symbols:
            return []
        return [root for base in _real_roots(value, rest.exp, rest.base) for root in roots(rest.base - base, x)]
    is_power = len({term.rate for term in terms}) == 1
    if (
        len(terms) not in (2, 3)
        or len({term.rest for term in terms}) > 1
        or not (is_power or len({term.power for term in terms}) == 1)
    ):
        return []
    by_order = {term.power if is_power else term.rate: weight for term, weight in terms.items()}
    first = next(iter(by_order))
    orders = sorted(by_order, key=lambda order: sp.expand(order - first).as_coeff_Add()[0])
    step, weights = sp.expand(orders[1] - orders[0]), [by_order[order] for order in orders]
    if len(orders) == 2:
        values = [-weights[0] / weights[1]]
    elif sp.expand(orders[2] - orders[1] - step) == 0:
        low, middle, high = weights
        radicals = [sign * sp.sqrt(middle**2 - 4 * low * high) for sign in (1, -1)]
        # The second form of the same two roots also holds where the square's weight is 0.
        values = [(radical - middle) / (2 * high) for radical in radicals] + [
            -2 * low / (middle + radical) for radical in radicals
        ]
    else:
        return []
    if not is_power:
        return [sp.log(value) / step for value in values]
    return [root for value in values for root in _real_roots(value, step, x)]


def _real_roots(value: Expr, power: Expr, base: Expr) -> list[Expr]:
    """The candidates for the base, if base^power = value."""
    if abs(power) == 1:
        return [value**power]
    # SymPy would split the root into one for each factor.
    found = [sp.Pow(value, 1 / power, evaluate=False)]
    if power.is_Integer and not base.is_positive:
        found.append(-sp.Pow(value if power.is_even else -value, 1 / power, evaluate=False))
    return found
