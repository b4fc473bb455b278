"""Integrals over one time interval on which every formula is smooth."""

import math
from collections.abc import Callable, Iterable

import pyomo.core as pyo

from formulations.instance.formula import ONE, ZERO, Node
from formulations.model import quadrature
from formulations.model.builders import is_zero, product, total, weighted_total
from formulations.model.metadata import Expr
from formulations.model.namespace import Namespace
from formulations.model.quadrature import OVER_TIME, Needs, Rule
from formulations.model.regularity import is_regular
from formulations.model.signs import is_never_negative
from formulations.special import TOP_ORDER, power_integral
from formulations.statement.algebra import (
    PowerTerm,
    antiderivative,
    collected,
    expand,
    factor_out,
    feature_lines,
    linear_in,
)


class Interval:
    def __init__(self, space: Namespace, start: Expr, end: Expr) -> None:
        self.space, self.start, self.end = space, start, end
        self.length = space.choices.length(start, end)
        self._times: dict[float, Expr] = {}
        self._values: dict[tuple[Node, int], list[Expr]] = {}
        self._growth: dict[tuple[Node, int], Expr] = {}

    def rule(self, *formulas: Node, graded_at: str | None = None, needs: Needs = OVER_TIME) -> Rule:
        """One that suits the formulas, and the stocks in them. `graded_at` may be "start" or "end"."""
        metadata, every = self.space.metadata, self.space.stocks.with_flows(formulas)
        metadata.levels.add(level := max(metadata.refinement.level, needs.least_level))
        irregular = [formula for formula in every if not (needs.is_regular or is_regular(self.space, formula))]
        has_features = any(map(feature_lines, irregular))
        metadata.has_irregular_law |= bool(irregular)
        metadata.has_features |= has_features
        sides = {part.value for formula in every for part in formula.parts("root") if part.moving}
        sides |= {graded_at, *needs.steep_ends, *self.space.stocks.steep_ends(formulas)}
        if has_features and metadata.refinement.cuts_at_features:
            sides |= {"start", "end"}
        return quadrature.rule(level, "start" in sides, "end" in sides)

    def time(self, fraction: float) -> Expr:
        if fraction not in self._times:
            self._times[fraction] = self.space.named(total([self.start, fraction * self.length]))
        return self._times[fraction]

    def values(self, formula: Node, rule: Rule) -> list[Expr]:
        if (key := (formula, id(rule))) not in self._values:
            now = {
                key: list(map(self.time, rule.nodes))
                if key == "t"
                else self.space.stocks.path(key, self).under(rule).at_nodes
                for key in sorted(formula.moving)
            }
            moments = ({key: values[place] for key, values in now.items()} for place in range(len(rule.nodes)))
            self._values[key] = [self.space(formula, moment) for moment in moments]
        return self._values[key]

    def summed(self, weights: Iterable[float], values: list[Expr]) -> Expr:
        return product(self.length, weighted_total(weights, values))

    def running(self, rule: Rule, values: list[Expr], forwards: bool) -> tuple[list[Expr], Expr]:
        """The integral from the start to each node, or from each node to the end; and the whole one."""
        found, passed = list[Expr](), 0
        for panel in rule.panels if forwards else rule.panels[::-1]:
            in_panel = values[panel.places]
            here = [
                total([passed, self.summed(line, in_panel)])
                for line in (panel.from_start if forwards else panel.to_end)
            ]
            found = found + here if forwards else here + found
            passed = self.space.named(total([passed, self.summed(rule.weights[panel.places], in_panel)]))
        return found, passed

    def _with_power(self, power: int, mean: Callable[[int], Expr]) -> Expr:
        """The integral of t^power·f, given the mean of s^order·f for s from 0 to 1 along the interval.

        Unlike the difference of an antiderivative's ends, it keeps its digits where the interval is short.
        """
        return total(
            product(math.comb(power, order), *[self.start] * (power - order), self.length ** (order + 1), mean(order))
            for order in range(power if is_zero(self.start) else 0, power + 1)
        )

    def moment(self, power: int, rule: Rule, values: list[Expr]) -> Expr:
        """The integral of t^power·f, from the values of f."""

        def mean(order: int) -> Expr:
            scaled = (weight * node**order for weight, node in zip(rule.weights, rule.nodes, strict=True))
            return weighted_total(scaled, values)

        return self._with_power(power, mean)

    def rise(self, formula: Node, since: Expr, until: Expr) -> Expr:
        return total([self.space(formula, {"t": until}), product(-1, self.space(formula, {"t": since}))])

    def integral(self, formula: Node, needs: Needs = OVER_TIME) -> Expr:
        return total(self._of_term(term, weight, needs) for term, weight in expand(formula).items())

    def _of_term(self, term: PowerTerm, weight: Node, needs: Needs) -> Expr:
        space, states = self.space, sorted(term.rest.moving - {"t"})
        if term.rest == ONE:
            return product(space(weight), self._with_power(term.power, lambda order: 1 / (order + 1)))
        exact, rest = antiderivative(collected({term: ONE}))
        if rest == ZERO:
            return product(space(weight), self.rise(exact, self.start, self.end))
        path = space.stocks.path(states[0], self) if len(states) == 1 else None
        if path and term.rest.kind == "name" and path.has_moment(term.power):
            return product(space(weight), path.moment(term.power))
        (factor, rest), rule = factor_out(weight * term.rest), self.rule(term.rest, needs=needs)
        line = linear_in(rest, states[0]) if path else None
        if not (path and line and line[0] == ZERO):
            return product(space(factor), self.moment(term.power, rule, self.values(rest, rule)))
        slopes = self.values(line[1], rule)
        return total(
            product(space(factor), scale, self.moment(term.power, rule, list(map(product, slopes, values))))
            for scale, values in path.under(rule).parts
        )

    def growth(self, rate: Node, order: int) -> Expr:
        """E_order for exp(rate·t) over this length."""
        if rate == ZERO:
            return power_integral(self.length, order)
        if (rate, order) not in self._growth:
            space, exponent = self.space, self.space(rate) * self.length
            if order and space.dies_fast(-rate):
                # Far below 0 this recurrence loses no digits, while the sum that stands for φ would.
                found = (self.growth(rate, order - 1) - power_integral(self.length, order - 1)) / space(rate)
            elif order < TOP_ORDER and is_never_negative(space, rate):
                # With positive terms only, one function serves every order.
                found = power_integral(self.length, order) + space(rate) * self.growth(rate, order + 1)
            else:
                found = self.length**order * space.special(f"phi{order}", exponent) if order else pyo.exp(exponent)
            self._growth[rate, order] = space.named(found)
        return self._growth[rate, order]
