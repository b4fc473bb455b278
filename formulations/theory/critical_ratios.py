"""A first-order condition that fixes the probability of an event, as the newsvendor's critical ratio does."""

import math
from collections.abc import Iterator

import sympy as sp

from formulations.instance.formula import short_name
from formulations.symbolic import slopes
from formulations.symbolic.calculus import Expr
from formulations.symbolic.compact import size
from formulations.theory.cases import DerivedCase
from formulations.theory.theorems import PROVED, Display, Passage, Theorem, goal_symbol, ranges_of, relation
from formulations.tolerances import ON_A_LIMIT

_LARGEST_SLOPE = 600


def theorems(best: DerivedCase, where: str) -> Iterator[Theorem]:
    case = best.short
    thresholds = case.statement.expectations.thresholds
    for (quantity, threshold), chance in thresholds.items():
        level, probability = case.form(threshold), case.form(chance)
        for decision in (
            decision for decision in case.first_order if decision in level.free_symbols and decision not in case.moves
        ):
            line = _as_a_line(case.in_full(case.first_order[decision]), probability, decision)
            if line is None:
                continue
            sign = 1 if case.value(line[1]) > 0 else -1
            ratio, symbol = sp.expand(-sign * line[0]) / sp.expand(sign * line[1]), sp.Function("F")(level)
            ratio = min(ratio, sp.expand(ratio), key=size)
            if not math.isclose(case.value(ratio), case.value(probability), rel_tol=ON_A_LIMIT):
                continue
            goal = goal_symbol(case, case.goal_of(decision))
            said: Passage = [
                f"Let F be the distribution function of {short_name(quantity)}. {where}, where no limit binds, ",
                *("the best ", decision, " meets the critical ratio ", Display(sp.Eq(symbol, ratio)), "."),
            ]
            argued: Passage = [
                *("The slope of ", goal, " in ", decision, " is ", Display(line[0] + line[1] * symbol)),
                *(", and it is 0 at the best ", decision, "."),
            ]
            assumed = [*ranges_of(case, [ratio, probability]), relation(sp.Gt, sp.expand(sign * line[1]))]
            yield Theorem("Theorem", PROVED, case, said, argued, assumed)


def _as_a_line(slope: Expr, probability: Expr, decision: Expr) -> tuple[Expr, Expr] | None:
    """The a and b, free of the decision, with which the slope is a + b·probability."""
    rise = slopes.slope(probability, decision)
    if rise == 0 or size(slope) > _LARGEST_SLOPE or probability.has(sp.Integral):
        return None
    weight = sp.simplify(sp.expand(slopes.slope(slope, decision) / rise))
    if weight == 0 or weight.has(decision):
        return None
    rest = sp.simplify(sp.expand(slope - weight * probability))
    return None if rest.has(decision) else (rest, weight)
