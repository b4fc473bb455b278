"""One stock over one smooth interval: the solution of y' = -drain(t) - rate(t)·y, given y at one end.

With a polynomial drain and a steady rate it is exact. Otherwise, with G the integral of the rate from the start,

    y(t) = exp(-G(t))·(y(end)·exp(G(end)) + ∫ from t to end of drain·exp(G)),

or likewise from the start, and a Gauss rule gives the integral at all of its nodes at once.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import pyomo.core as pyo

from formulations.instance.formula import ZERO, Node
from formulations.model.builders import degree, is_zero, product, total, weighted_total
from formulations.model.intervals import Interval
from formulations.model.metadata import Expr
from formulations.model.quadrature import Rule
from formulations.special import TOP_ORDER, power_integral
from formulations.statement.algebra import antiderivative, factor_out, polynomial


@dataclass
class PathFormula:
    """The formula for y under one rule. Each form of it is built once, and only if it is asked for."""

    interval: Interval
    rule: Rule
    forwards: bool
    # The part of the drain that stays the same over the cycle, with the sign of the direction.
    factor: Expr
    # y·exp(G) at the end at which y is given, and exp(-G) at the other.
    kept: Expr
    left_at_last: Expr
    # The other part of the drain, times exp(G), is the derivative of `exact` plus a rest with the values `grown`.
    exact: Node
    grown: list[Expr]
    # exp(-G) at the nodes.
    left: list[Expr]

    def _rise(self, time: Expr) -> Expr:
        return self.interval.rise(
            self.exact, *((self.interval.start, time) if self.forwards else (time, self.interval.end))
        )

    @cached_property
    def last(self) -> Expr:
        interval = self.interval
        drained = [
            self._rise(interval.end if self.forwards else interval.start),
            interval.summed(self.rule.weights, self.grown),
        ]
        return interval.space.named(total([self.kept, product(self.factor, total(drained))]) * self.left_at_last)

    @cached_property
    def _drained(self) -> list[Expr]:
        sums = self.interval.running(self.rule, self.grown, self.forwards)[0]
        rises = (self._rise(self.interval.time(node)) for node in self.rule.nodes)
        return [self.interval.space.named(total(pair)) for pair in zip(rises, sums, strict=True)]

    @cached_property
    def at_nodes(self) -> list[Expr]:
        return [
            self.interval.space.named(product(total([self.kept, product(self.factor, drained)]), left))
            for drained, left in zip(self._drained, self.left, strict=True)
        ]

    @cached_property
    def parts(self) -> list[tuple[Expr, list[Expr]]]:
        """y as a sum of factors times values. An integral that is linear in y then needs each factor only once."""
        parts = (self.kept, self.left), (self.factor, list(map(product, self._drained, self.left)))
        return [(scale, values) for scale, values in parts if not is_zero(scale)]


class Path:
    """`given` is y at the start if the path runs forwards, and otherwise at the end."""

    def __init__(self, interval: Interval, drain: Node, rate: Node, given: Expr, forwards: bool) -> None:
        self.interval, self._rate, self.given, self.forwards = interval, rate, given, forwards
        self._space, self._sign = interval.space, -1 if forwards else 1
        self._factor, self._drain = factor_out(drain)
        self._polynomial = None if rate.moving else polynomial(self._drain)
        self._repeated: dict[int, Expr] = {}
        self._solutions: dict[int, PathFormula] = {}

    def _is_exact(self, times: int) -> bool:
        """Whether the stock, integrated so many times, has a closed form."""
        return self._polynomial is not None and (self._rate == ZERO or len(self._polynomial) + times <= TOP_ORDER)

    def has_moment(self, power: int) -> bool:
        is_rough = "root" in self._drain.kinds
        return self._is_exact(power + 1) or ((self._rate == ZERO or self._is_fast) and not is_rough)

    @cached_property
    def _is_fast(self) -> bool:
        """Whether the stock soon forgets its given value. An integrating factor would then overflow."""
        return self._space.dies_fast(self._rate if self.forwards else -self._rate)

    def _integrated(self, times: int) -> Expr:
        """The integral of d^(times - 1)/(times - 1)!·y, with d the distance from the last end; or y there for 0."""
        if times not in self._repeated:
            space, interval, rate = self._space, self.interval, -self._rate if self.forwards else self._rate
            drained = 0 if self._factor == ZERO else self._drained(times, rate)
            kept = 0 if is_zero(self.given) else self.given * interval.growth(rate, times)
            self._repeated[times] = space.named(total([kept, product(self._sign * space(self._factor), drained)]))
        return self._repeated[times]

    def _drained(self, times: int, rate: Node) -> Expr:
        space, interval, terms = self._space, self.interval, []
        if self._polynomial is None or not self._is_exact(times):
            return self._drained_by_rule(times, rate)
        first = interval.start if self.forwards else interval.end
        for order in range(len(self._polynomial)):
            # The drain's derivative of this order, where y is given.
            derivative = total(
                product(math.factorial(power), space(weight), power_integral(first, power - order))
                for power, weight in enumerate(self._polynomial)
                if power >= order
            )
            terms.append(product((-self._sign) ** order, derivative, interval.growth(rate, order + 1 + times)))
        return total(terms)

    def _drained_by_rule(self, times: int, rate: Node) -> Expr:
        """Without a rate, Cauchy's formula makes the repeated integral a single one. With one, go by parts."""
        interval = self.interval
        rule = interval.rule(self._drain, graded_at=None if rate == ZERO else "end" if self.forwards else "start")
        distances = [1 - node if self.forwards else node for node in rule.nodes]
        drains = interval.values(self._drain, rule)
        if rate == ZERO:
            weights = (weight * power_integral(far, times) for weight, far in zip(rule.weights, distances, strict=True))
            return product(interval.length ** (times + 1), weighted_total(weights, drains))
        if times:
            undamped = self._drained_by_rule(times - 1, ZERO)
            return (self._drained_by_rule(times - 1, rate) - undamped) / self._space(rate)
        exponent = self._space.named(self._space(rate) * interval.length)
        damped = [product(drain, pyo.exp(far * exponent)) for drain, far in zip(drains, distances, strict=True)]
        return interval.summed(rule.weights, damped)

    def moment(self, power: int) -> Expr:
        """The integral of t^power·y."""
        last = self.interval.end if self.forwards else self.interval.start
        return total(
            product(math.perm(power, order) * self._sign**order, *[last] * (power - order), self._integrated(order + 1))
            for order in range(power + 1)
        )

    @cached_property
    def last(self) -> Expr:
        """y at the other end."""
        if is_zero(self.interval.length):
            return self.given
        if self._is_exact(0) or self.has_moment(0):
            return self._integrated(0)
        return self.under(self.interval.rule(self._drain, self._rate)).last

    def _exponents(self, rule: Rule) -> tuple[list[Expr], Expr]:
        """G at the nodes and at the end."""
        space, interval = self._space, self.interval
        exact, rest = antiderivative(self._rate)
        sums, whole = interval.running(rule, [space.named(value) for value in interval.values(rest, rule)], True)
        at_start = space.named(product(-1, space(exact, {"t": interval.start})))
        at_end = space.named(total([interval.rise(exact, interval.start, interval.end), whole]))
        space.metadata.exponents += [at_end] if degree(at_end) else []
        return [total([*pair, at_start]) for pair in zip(interval.values(exact, rule), sums, strict=True)], at_end

    def under(self, rule: Rule) -> PathFormula:
        if id(rule) in self._solutions:
            return self._solutions[id(rule)]
        space, interval = self._space, self.interval
        at_nodes, at_end = self._exponents(rule)
        growths = [space.named(pyo.exp(exponent)) for exponent in at_nodes]
        # The rule is spared the part of the drain that is singular, or all of it if nothing decays.
        exact, rest = antiderivative(self._drain)
        if self._rate != ZERO and "root" not in self._drain.kinds:
            exact, rest = ZERO, self._drain
        grown = interval.values(rest, rule)
        if self._rate != ZERO:
            grown = [
                drain * growth if exact == ZERO else total([drain * (growth - 1), other])
                for drain, growth, other in zip(interval.values(self._drain, rule), growths, grown, strict=True)
            ]
        kept, left = (self.given, pyo.exp(-at_end)) if self.forwards else (product(self.given, pyo.exp(at_end)), 1)
        solution = PathFormula(
            interval, rule, self.forwards, self._sign * space(self._factor), space.named(kept), left,
            exact, list(map(space.named, grown)), [1 / growth for growth in growths],
        )  # fmt: skip
        return self._solutions.setdefault(id(rule), solution)
