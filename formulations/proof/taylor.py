"""Second-order Taylor models, for many boxes at once.

Over a box, scaled to δ in [-1, 1]^d, a quantity lies within a quadratic in δ plus or minus a remainder,
and also within a plain interval. The quadratic lets terms cancel; the interval still holds where the box
is too wide for it. Every operation widens both by more than its own rounding error. A NaN in either
means that it gives no bound.
"""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from formulations.functions import FUNCTIONS
from formulations.tolerances import ROUNDING, UNDERFLOW

Array = np.ndarray


@cache
def pairs(size: int) -> tuple[Array, Array]:
    """The two variables of each cross term."""
    first, second = np.triu_indices(size, 1)
    return first, second


def _outward(low: Array, high: Array) -> tuple[Array, Array]:
    # An overflow on the inner side becomes the largest float, which is still a true bound.
    low, high = np.minimum(low, 1e308), np.maximum(high, -1e308)
    # Rounding never changes a sign, so a quantity that starts at 0 still does. Its reciprocal then has a floor.
    floor = np.where(np.signbit(low), -np.inf, 0)
    return np.maximum(low - (ROUNDING * np.abs(low) + UNDERFLOW), floor), high + (ROUNDING * np.abs(high) + UNDERFLOW)


def _interval_product(a: tuple[Array, Array], b: tuple[Any, Any]) -> tuple[Array, Array]:
    ll, lh, hl, hh = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    return np.minimum(np.minimum(ll, lh), np.minimum(hl, hh)), np.maximum(np.maximum(ll, lh), np.maximum(hl, hh))


class Taylor:
    """`terms` has a line for the constant, each δ_i, each δ_i² and each cross term; a column for each box.

    The remainder is the sum of the lines of `errors`: one for each variable, to guide splitting, and one
    for the rest. `gross` is at least the sum of the terms' sizes, and scales the allowance for rounding.
    """

    # Makes NumPy hand `array * model` over to us.
    __array_ufunc__ = None

    def __init__(self, terms: Array, errors: Array, gross: Array, low: Array, high: Array) -> None:
        errors *= 1 + ROUNDING
        errors[-1] += ROUNDING * gross + UNDERFLOW
        self.terms, self.errors, self.gross, self.size = terms, errors, gross, len(errors) - 1
        self._low, self._high = _outward(low, high)

    @classmethod
    def variables(cls, low: Array, high: Array) -> list["Taylor"]:
        """One model for each line of the boxes' bounds."""
        size, count = low.shape
        found = []
        for place in range(size):
            terms = np.zeros((1 + 2 * size + len(pairs(size)[0]), count))
            terms[0], terms[1 + place] = (low[place] + high[place]) / 2, (high[place] - low[place]) / 2
            found.append(
                cls(terms, np.zeros((size + 1, count)), np.abs(terms[0]) + terms[1 + place], low[place], high[place])
            )
        return found

    @property
    def linear(self) -> Array:
        return self.terms[1 : 1 + self.size]

    @cached_property
    def spreads(self) -> tuple[Array, Array, Array]:
        """The most that the linear part, the quadratic part and the remainder can add."""
        sizes = np.abs(self.terms[1:])
        return sizes[: self.size].sum(axis=0), sizes[self.size :].sum(axis=0), self.errors.sum(axis=0)

    @cached_property
    def range(self) -> tuple[Array, Array]:
        reach = sum(self.spreads) * (1 + ROUNDING)
        reach = np.where(np.isfinite(self.terms[0] + reach), reach, np.nan)
        low, high = np.fmax(self._low, self.terms[0] - reach), np.fmin(self._high, self.terms[0] + reach)
        return np.fmax(low, -np.inf), np.fmin(high, np.inf)

    def highest(self) -> Array:
        """An upper bound that takes each variable's parabola at its own peak."""
        slope, bend = np.abs(self.linear), self.terms[1 + self.size : 1 + 2 * self.size]
        peaks = np.where(slope < -2 * bend, slope * (slope / (-4 * bend)), slope + bend).sum(axis=0)
        crossing = np.abs(self.terms[1 + 2 * self.size :]).sum(axis=0)
        bound = self.terms[0] + peaks + crossing + self.spreads[2] * (1 + ROUNDING) + ROUNDING * self.gross
        return np.fmin(np.fmin(np.where(np.isfinite(bound), bound, np.nan), self._high), np.inf)

    def __add__(self, other: Any) -> "Taylor":
        if isinstance(other, Taylor):
            ends = self._low + other._low, self._high + other._high
            return Taylor(self.terms + other.terms, self.errors + other.errors, self.gross + other.gross, *ends)
        terms = self.terms.copy()
        terms[0] += other
        return Taylor(terms, self.errors.copy(), self.gross + np.abs(other), self._low + other, self._high + other)

    def __mul__(self, other: Any) -> "Taylor":
        if not isinstance(other, Taylor):
            a, b, size = self._low * other, self._high * other, np.abs(other)
            return Taylor(self.terms * other, self.errors * size, self.gross * size, np.minimum(a, b), np.maximum(a, b))
        size, (first, second), left, right = self.size, pairs(self.size), self.linear, other.linear
        terms = self.terms * other.terms[0]
        terms[1:] += self.terms[0] * other.terms[1:]
        terms[1 + size : 1 + 2 * size] += left * right
        terms[1 + 2 * size :] += left[first] * right[second] + left[second] * right[first]
        (line, square, _), (other_line, other_square, other_error) = self.spreads, other.spreads
        errors = self.errors * (np.abs(other.terms[0]) + other_line + other_square + other_error)
        errors += other.errors * (np.abs(self.terms[0]) + line + square)
        errors[:-1] += np.abs(left) * other_square + np.abs(right) * square
        errors[-1] += square * other_square
        return Taylor(terms, errors, self.gross * other.gross, *_interval_product(self.range, other.range))

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Any) -> "Taylor":
        return self + other * -1.0

    def __rsub__(self, other: Any) -> "Taylor":
        return self * -1.0 + other

    def __truediv__(self, other: Any) -> "Taylor":
        return self * (other.reciprocal if isinstance(other, Taylor) else 1 / other)

    def __rtruediv__(self, other: Any) -> "Taylor":
        return self.reciprocal * other

    def __pow__(self, exponent: int) -> "Taylor":
        if exponent == 1:
            return self
        result = self * self if exponent == 2 else self ** (exponent // 2) * self ** (exponent - exponent // 2)
        if exponent % 2 == 0:
            result._low = np.maximum(result._low, 0)
        return result

    @cached_property
    def reciprocal(self) -> "Taylor":
        def bounds(low: Array, high: Array) -> tuple[Array, Array, Array]:
            has_pole = np.where((low >= 0) | (high < 0), 1.0, np.nan)
            return has_pole / high, has_pole / (low + 0.0), has_pole * 6 / np.minimum(np.abs(low), np.abs(high)) ** 4

        return self.through(lambda x: (1 / x, -1 / x**2, 2 / x**3), bounds)

    def through(
        self,
        expansion: Callable[[Array], tuple[Array, Array, Array]],
        bounds: Callable[[Array, Array], tuple[Any, Any, Any]],
    ) -> "Taylor":
        """f of this model. `expansion` gives f, f' and f'' at a point; `bounds` gives the least and the most of f
        over an interval, and the most of |f'''|."""
        centre, (low, high), (line, square, error) = self.terms[0], self.range, self.spreads
        value, slope, bend = expansion(centre)
        least, most, _ = bounds(low, high)
        third = bounds(np.minimum(low, centre), np.maximum(high, centre))[2]
        size, (first, second), linear = self.size, pairs(self.size), self.linear

        terms = self.terms * slope
        terms[0] = value
        terms[1 + size : 1 + 2 * size] += bend / 2 * linear**2
        terms[1 + 2 * size :] += bend * linear[first] * linear[second]
        reach, half_bend = line + square + error, np.abs(bend) / 2
        cubic = third / 6 * reach**2
        errors = self.errors * (np.abs(slope) + half_bend * (2 * (line + square) + error) + cubic)
        errors[:-1] += np.abs(linear) * (2 * half_bend * square + cubic)
        # A derivative may have underflowed to 0 where the argument is so large that it still matters.
        errors[-1] += square * (half_bend * square + cubic) + UNDERFLOW * reach * (1 + reach * (1 + reach))
        # Rounding in a function's argument grows by its condition number, which is at most |x| for ours.
        condition = 1 + np.minimum(np.maximum(np.abs(low), np.abs(high)), 1e3)
        gross = (np.abs(value) + np.abs(slope) * reach + half_bend * reach**2) * condition
        slack = ROUNDING * condition
        least, most = np.minimum(least, 1e308), np.maximum(most, -1e308)
        least, most = least - slack * np.abs(least), most + slack * np.abs(most)
        # Near a singularity, as of a root at 0, the remainder outgrows the plain interval. That then takes its place,
        # so that a term which is merely small does not spoil the model of a whole sum.
        half = (most - least) / 2
        if (is_plain := np.isfinite(half) & ~(errors.sum(axis=0) <= half)).any():
            shares = np.nan_to_num(np.abs(linear) + self.errors[:-1], nan=1, posinf=1) + UNDERFLOW
            plain = np.vstack([shares / shares.sum(axis=0) * half, ROUNDING * half])
            terms, errors = np.where(is_plain, 0, terms), np.where(is_plain, plain, errors)
            terms[0] = np.where(is_plain, least + half, terms[0])
            gross = np.where(is_plain, np.abs(least) + np.abs(most), gross)
        return Taylor(terms, errors, gross, least, most)


def _function(name: str, x: Taylor) -> Taylor:
    form = FUNCTIONS[name].taylor
    assert form is not None
    return x.through(*form)


def _power(base: Any, exponent: Any) -> Taylor:
    if isinstance(exponent, Taylor):
        return _function("exp", exponent * (_function("log", base) if isinstance(base, Taylor) else np.log(base)))

    def bounds(low: Array, high: Array) -> tuple[Array, Array, Array]:
        # Only a whole power exists below 0. On either side of 0 it is monotone, and so is each derivative.
        low = np.where(exponent % 1 == 0, low, np.maximum(low, 0))
        spans_zero = (low <= 0) & (high >= 0)
        nearest = np.where(spans_zero, 0.0, low)
        values = np.array([end**exponent for end in (low, nearest, high)])
        values = np.where(spans_zero & (exponent < 0) & (low < 0), np.nan, values)
        factor = np.abs(exponent * (exponent - 1) * (exponent - 2))
        third = np.where(
            factor == 0, 0, factor * np.max([np.abs(end) ** (exponent - 3) for end in (low, nearest, high)], axis=0)
        )
        return (
            values.min(axis=0),
            values.max(axis=0),
            np.where(~spans_zero | ((exponent % 1 == 0) & (exponent >= 0)), third, np.nan),
        )

    def expansion(c: Array) -> tuple[Array, Array, Array]:
        return c**exponent, exponent * c ** (exponent - 1), exponent * (exponent - 1) * c ** (exponent - 2)

    return base.through(expansion, bounds)


def _sum(offset: float, weights: list[float], terms: list[Any]) -> Any:
    """A long weighted sum in one go."""
    rest = offset + sum(
        weight * term for weight, term in zip(weights, terms, strict=True) if not isinstance(term, Taylor)
    )
    models = [term for term in terms if isinstance(term, Taylor)]
    if not models:
        return rest
    signed = np.array([weight for weight, term in zip(weights, terms, strict=True) if isinstance(term, Taylor)])
    sizes, up, down = np.abs(signed), np.maximum(signed, 0), np.minimum(signed, 0)
    lows, highs = np.array([model._low for model in models]), np.array([model._high for model in models])
    # Each term that is added rounds once more.
    allowance = 1 + len(models) / 16
    low, high = (
        up[up > 0] @ first[up > 0] + down[down < 0] @ second[down < 0]
        for first, second in ((lows, highs), (highs, lows))
    )
    rounding = ROUNDING * allowance * (sizes @ np.minimum(np.abs(lows), np.abs(highs)))
    gross = allowance * (sizes @ np.array([model.gross for model in models]))
    polynomial, errors = (
        np.tensordot(factors, [getattr(model, part) for model in models], 1)
        for factors, part in ((signed, "terms"), (sizes, "errors"))
    )
    spread = ROUNDING * allowance * (sizes @ (highs - lows))
    return (
        Taylor(
            polynomial,
            errors,
            gross,
            np.where(np.isfinite(spread), low - rounding - spread, low - rounding),
            np.where(np.isfinite(spread), high + rounding + spread, high + rounding),
        )
        + rest
    )


def _domain(x: Any, least: Any) -> Any:
    """The case has x >= least as a constraint, so only those values need to be enclosed."""
    if not isinstance(x, Taylor):
        return x
    return Taylor(x.terms, x.errors.copy(), x.gross, np.maximum(x._low, least), np.maximum(x._high, least))


TAYLOR: dict[str, Callable[..., "Taylor"]] = {
    "sum": _sum,
    "domain": _domain,
    "pow": _power,
    **{name: partial(_function, name) for name, function in FUNCTIONS.items() if function.taylor},
}
