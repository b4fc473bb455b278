"""The sign of a formula for all values that meet some assumptions.

The formula becomes a polynomial in quantities that are never negative. An assumption such as T ≥ M says that one of
them is a sum of others, T = M + z, and so does exp(x) = 1 + x + z for x ≥ 0. Such sums are put in one at a time. If all
coefficients then have one sign, so has the formula. Nothing else counts as a proof, and the arithmetic is exact.
"""

import functools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import sympy as sp

from formulations.symbolic.calculus import Expr
from formulations.symbolic.compact import size
from formulations.symbolic.regions import lead_of

# Pairs of a quantity's number and its power, which may be negative.
Monomial = tuple[tuple[int, int], ...]
Polynomial = dict[Monomial, Fraction]
_ONE: Polynomial = {(): Fraction(1)}
_MOST_TERMS, _MOST_PRODUCTS, _HIGHEST_POWER = 1500, 20_000, 12


class Sign(NamedTuple):
    # 1 if it is never negative, -1 if it is never positive, and 0 if it is always 0.
    way: int
    is_strict: bool


@dataclass
class _Quantity:
    # None if it may have either sign.
    is_positive: bool | None
    # What it equals. Those of a lower rank are put in first.
    equals: Polynomial | None = None
    rank: int = 0
    is_symbol: bool = False


class _TooLong(Exception):
    pass


def _sum(parts: Iterable[Polynomial]) -> Polynomial:
    found: Polynomial = {}
    for part in parts:
        for monomial, weight in part.items():
            found[monomial] = found.get(monomial, 0) + weight
    if len(found) > _MOST_TERMS:
        raise _TooLong
    return {monomial: weight for monomial, weight in found.items() if weight}


def _joined(one: Monomial, other: Monomial) -> Monomial:
    powers = Counter(dict(one))
    powers.update(dict(other))
    return tuple(sorted(pair for pair in powers.items() if pair[1]))


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > _MOST_PRODUCTS:
        raise _TooLong
    return _sum(
        {_joined(term, other): weight * other_weight for other, other_weight in right.items()}
        for term, weight in left.items()
    )


def _scaled(polynomial: Polynomial, factor: Fraction | int) -> Polynomial:
    return _sum([{monomial: weight * factor for monomial, weight in polynomial.items()}])


def _alone(quantity: int, power: int = 1) -> Polynomial:
    return {((quantity, power),) if power else (): Fraction(1)}


class Domain:
    """All values that meet the assumptions. Those that it cannot use are left aside, which only proves less."""

    def __init__(self, assumptions: Iterable[Expr]) -> None:
        self._quantities: list[_Quantity] = []
        self._known: dict[object, Polynomial] = {}
        ordered = sorted(assumptions, key=lambda assumption: size(lead_of(assumption)))
        bounds = [
            relation
            for relation in ordered
            if relation.lhs.is_Symbol and relation.rhs.is_number and relation.rel_op != "=="
        ]
        for symbol in dict.fromkeys(bound.lhs for bound in bounds):
            self._known[symbol] = self._between([bound for bound in bounds if bound.lhs == symbol])
        for relation in (relation for relation in ordered if relation not in bounds and relation.rel_op != "=="):
            try:
                self._assume(self._polynomial(lead_of(relation)), "=" not in relation.rel_op)
            except _TooLong:
                continue

    def sign(self, expr: Expr) -> Sign | None:
        try:
            return self._sign(self._polynomial(expr))
        except _TooLong:
            return None

    def shows(self, relation: Expr) -> bool:
        sign = self.sign(lead_of(relation))
        if sign is None or relation.rel_op == "==":
            return sign is not None and sign.way == 0
        return sign.way >= 0 and (sign.is_strict or "=" in relation.rel_op)

    def _new(self, is_positive: bool | None, equals: Polynomial | None = None, rank: int = 0) -> int:
        self._quantities.append(_Quantity(is_positive, equals, rank))
        return len(self._quantities) - 1

    def _between(self, bounds: list[Expr]) -> Polynomial:
        low = max((bound for bound in bounds if ">" in bound.rel_op), key=lambda bound: bound.rhs, default=None)
        high = min((bound for bound in bounds if "<" in bound.rel_op), key=lambda bound: bound.rhs, default=None)
        end = low if low is not None else high
        assert end is not None
        distance = self._new("=" not in end.rel_op)
        if low is not None and high is not None and low.rhs < high.rhs:
            # A share of the span is a/(a + b).
            near, far = self._new("=" not in low.rel_op), self._new("=" not in high.rel_op)
            whole = self._new(True, _sum([_alone(near), _alone(far)]), 1)
            share = _product(_alone(near), _alone(whole, -1))
            self._quantities[distance].equals = _product(self._polynomial(high.rhs - low.rhs), share)
        else:
            self._quantities[distance].is_symbol = True
        return _sum([self._polynomial(end.rhs), _scaled(_alone(distance), 1 if end is low else -1)])

    def _assume(self, lead: Polynomial, is_strict: bool) -> None:
        """Where the lead is x·c less a sum that is never negative, x is that sum plus a rest, over c."""
        while True:
            lead = self._with_sums(lead)
            above = [monomial for monomial, weight in lead.items() if weight > 0]
            if len(above) == 1 and len(lead) > 1 and all(map(self._has_a_sign, lead)):
                rest = _scaled({term: weight for term, weight in lead.items() if weight < 0}, -1)
                used = self._behind(quantity for monomial in rest for quantity, _ in monomial)
                for quantity, power in above[0]:
                    own, others = self._quantities[quantity], tuple(pair for pair in above[0] if pair[0] != quantity)
                    is_free = quantity not in used | self._behind(other for other, _ in others)
                    if power == 1 and own.is_symbol and not own.equals and is_free and self._is_positive(others):
                        divisor = {tuple((other, -count) for other, count in others): 1 / lead[above[0]]}
                        own.equals = _product(_sum([rest, _alone(self._new(is_strict))]), divisor)
                        self._quantities[-1].is_symbol = True
                        return
            if (opened := self._opened(lead)) is None:
                return
            lead = opened

    def _behind(self, quantities: Iterable[int]) -> set[int]:
        """These, and all that they are sums of."""
        found = set(quantities)
        inner = {symbol for sign in found for monomial in self._quantities[sign].equals or () for symbol, _ in monomial}
        return found | self._behind(inner) if inner else found

    def _has_a_sign(self, monomial: Monomial) -> bool:
        return all(self._quantities[quantity].is_positive is not None or power % 2 == 0 for quantity, power in monomial)

    def _is_positive(self, monomial: Monomial) -> bool:
        return all(self._quantities[quantity].is_positive for quantity, _ in monomial)

    def _put_in(self, polynomial: Polynomial, quantity: int) -> Polynomial:
        """With its sum in the quantity's place, after multiplying by the power that it is divided by."""
        by_power: dict[int, Polynomial] = {}
        for monomial, weight in polynomial.items():
            rest = tuple(pair for pair in monomial if pair[0] != quantity)
            by_power.setdefault(dict(monomial).get(quantity, 0), {})[rest] = weight
        found: Polynomial = {}
        for power in range(max(by_power), min(0, *by_power) - 1, -1):
            found = _sum([_product(found, self._quantities[quantity].equals or {}), by_power.get(power, {})])
        return found

    def _opened(self, polynomial: Polynomial) -> Polynomial | None:
        """A positive multiple of it with one more sum put in, if there is one."""
        sums = {quantity for monomial in polynomial for quantity, _ in monomial if self._quantities[quantity].equals}
        first = min(sums, key=lambda quantity: (self._quantities[quantity].rank, -quantity), default=None)
        return None if first is None else self._put_in(polynomial, first)

    def _with_sums(self, polynomial: Polynomial) -> Polynomial:
        """The same value, with what the assumptions say of each symbol that is no divisor."""
        while True:
            pairs = {pair for monomial in polynomial for pair in monomial}
            sums = {
                symbol for symbol, _ in pairs if self._quantities[symbol].is_symbol and self._quantities[symbol].equals
            }
            if not (sums := sums - {symbol for symbol, power in pairs if power < 0}):
                return polynomial
            polynomial = self._put_in(polynomial, min(sums))

    def _sign(self, polynomial: Polynomial | None) -> Sign | None:
        while polynomial is not None:
            ways = {1 if weight > 0 else -1 for weight in polynomial.values()}
            if not ways:
                return Sign(0, False)
            if len(ways) == 1 and all(map(self._has_a_sign, polynomial)):
                return Sign(ways.pop(), any(map(self._is_positive, polynomial)))
            polynomial = self._opened(polynomial)
        return None

    def _with_sign(self, sign: Sign | None) -> Polynomial:
        """A new quantity, of which only this is known."""
        return _alone(self._new(None)) if sign is None else _scaled(_alone(self._new(sign.is_strict)), sign.way)

    def _polynomial(self, expr: Expr) -> Polynomial:
        if expr not in self._known:
            self._known[expr] = self._converted(expr)
        return self._known[expr]

    def _converted(self, expr: Expr) -> Polynomial:
        if expr.is_Rational or expr.is_Float:
            exact = sp.Rational(expr)
            return _scaled(_ONE, Fraction(exact.p, exact.q))
        if expr.is_Add:
            return _sum(map(self._polynomial, expr.args))
        if expr.is_Mul:
            return functools.reduce(_product, map(self._polynomial, expr.args))
        if expr.is_Pow:
            return self._power(*expr.args)
        if isinstance(expr, sp.exp):
            exponent = self._with_sums(self._polynomial(expr.args[0]))
            return functools.reduce(_product, (self._exponential(*pair) for pair in exponent.items()), _ONE)
        if isinstance(expr, sp.log):
            return self._with_sign(self._sign(self._polynomial(expr.args[0] - 1)))
        if isinstance(expr, sp.tanh | sp.erf):
            return self._with_sign(self._sign(self._polynomial(expr.args[0])))
        if isinstance(expr, sp.Integral):
            return self._integral(expr)
        return self._with_sign(
            Sign(1, True) if expr in (sp.pi, sp.E) else Sign(1, False) if isinstance(expr, sp.Abs) else None
        )

    def _power(self, base: Expr, exponent: Expr) -> Polynomial:
        whole, rest = exponent.as_coeff_Add()
        whole, rest = (int(whole), rest) if whole.is_Integer and abs(whole) <= _HIGHEST_POWER else (0, exponent)
        inner = self._polynomial(base)
        found = functools.reduce(
            _product, [inner if whole > 0 else self._inverse(base)] * abs(whole) if whole else [], _ONE
        )
        if rest == 0:
            return found
        key = base, -rest if rest.could_extract_minus_sign() else rest
        if key not in self._known:
            sign = self._sign(inner)
            self._known[key] = _alone(self._new(sign.is_strict if sign and sign.way > 0 else None))
        ((quantity, _),) = next(iter(self._known[key]))
        return _product(found, _alone(quantity, 1 if key[1] == rest else -1))

    def _inverse(self, base: Expr) -> Polynomial:
        inner, key = self._polynomial(base), (base, None)
        if len(inner) == 1:
            ((monomial, weight),) = inner.items()
            return {tuple((quantity, -power) for quantity, power in monomial): 1 / weight}
        if key not in self._known:
            sign = self._sign(inner)
            way = sign.way if sign and sign.way else 0
            divisor = self._new(True, _scaled(inner, way), -1) if way else self._new(None)
            self._known[key] = _scaled(_alone(divisor, -1), way or 1)
        return self._known[key]

    def _exponential(self, monomial: Monomial, weight: Fraction) -> Polynomial:
        """For x ≥ 0, exp(x) exceeds each of its Taylor polynomials."""
        whole = weight.denominator == 1 and abs(weight) <= _HIGHEST_POWER
        x = {monomial: Fraction(1) if whole else abs(weight)}
        if (key := ("exp", *x.items())) not in self._known:
            rest = self._new(self._is_positive(monomial))
            terms = (_scaled(_product(x, x), Fraction(1, 2)), x, _ONE) if self._has_a_sign(monomial) else ()
            for rank, term in zip((4, 3, 2), terms, strict=False):
                rest = self._new(self._is_positive(monomial), _sum([term, _alone(rest)]), rank)
            self._quantities[rest].is_positive = True
            self._known[key] = _alone(rest)
        ((quantity, _),) = next(iter(self._known[key]))
        return _alone(quantity, int(weight) if whole else 1 if weight > 0 else -1)

    def _integral(self, integral: Expr) -> Polynomial:
        """Its sign is that of its integrand, at any share of the way from its start to its end."""
        (bound, start, end), share = integral.limits[-1], sp.Dummy()
        inner = (
            integral.function if len(integral.limits) == 1 else sp.Integral(integral.function, *integral.limits[:-1])
        )
        self._known[share] = self._between([sp.Gt(share, 0), sp.Lt(share, 1)])
        mean = (end - start) * inner.xreplace({bound: start + share * (end - start)})
        return self._with_sign(self._sign(self._polynomial(mean)))
