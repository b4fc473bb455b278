"""The lemmas that the objective has one peak: in the cycle time within a case, and in a whole number."""

import math

import numpy as np
import sympy as sp

from formulations.symbolic import calculus, slopes
from formulations.symbolic.calculus import ExponentialTerm, Expr
from formulations.symbolic.cases import ShortForms
from formulations.symbolic.compact import compact, size
from formulations.symbolic.regions import with_sides
from formulations.theory import intervals
from formulations.theory.samples import Profile
from formulations.theory.signs import Domain, Sign
from formulations.theory.theorems import (
    AT_THESE_NUMBERS,
    ON_A_BOX,
    PROVED,
    Display,
    Passage,
    Theorem,
    goal_symbol,
    listed,
    ranges_of,
    relation,
    rounded,
    words_for,
)

# In nodes. No proof is tried for a longer objective.
_LONGEST, _MOST_CONDITIONS = 900, 3
# A box spans this factor either way in the decision, and the first of these shares in each other symbol that works.
_BOX_REACH, _BOX_SHARES = 3, (0.1, 0.01)


def per_cycle(case: ShortForms, decision: Expr) -> Expr:
    """The objective, which is times T where the decision is the cycle time T. Its definitions in T are written out."""
    goal = case.goal_of(decision)
    factor = decision if case.variables[decision].scale.spans_laws else 1
    terms = {key: calculus.merged(factor * case.opened(term, decision)) for key, term in case.terms.items()}
    return case.objective(goal, terms)


def conditions_on(case: ShortForms, decision: Expr) -> list[Expr]:
    return [with_sides(condition, lambda side: case.opened(side, decision)) for condition in case.own_conditions]


def has_plain_forms(case: ShortForms, decision: Expr) -> bool:
    """Whether the objective is a smooth formula in the decision alone, and short enough to reason about."""
    whole = per_cycle(case, decision)
    is_smooth = not any(
        decision in step_function.free_symbols
        for step_function in whole.atoms(sp.ceiling, sp.floor, sp.Piecewise, sp.Abs)
    )
    return is_smooth and not case.implicit and size(whole) <= _LONGEST


def _claim(case: ShortForms, decision: Expr, where: str, within: Passage = ()) -> Passage:
    goal, words = goal_symbol(case, case.goal_of(decision)), words_for(case)
    held = " With the other decisions held, " if len(case.statement.free) > 1 else " "
    is_cycle = case.variables[decision].scale.spans_laws
    return [
        f"{where}, ", decision * goal if is_cycle else goal, f" is strictly {words.concave} in ", decision, *within,
        ". So, on any interval of ", decision, " there,", held.lower(), goal, f" has at most one {words.peak}.",
    ]  # fmt: skip


def _consequence(case: ShortForms, decision: Expr) -> Passage:
    goal, words = goal_symbol(case, case.goal_of(decision)), words_for(case)
    if not case.variables[decision].scale.spans_laws:
        return []
    return [
        " The slope of ", goal, " times ", decision**2, " has the derivative ", decision, " times this one, so it ",
        "changes sign at most once: ", goal, f" first {words.rises}, and then {words.falls}.",
    ]  # fmt: skip


def in_one_decision(case: ShortForms, decision: Expr, where: str) -> Theorem | None:
    """Proved for all parameters, under further conditions if need be."""
    if not has_plain_forms(case, decision):
        return None
    curvature = _curvature(case, decision)
    conditions = [condition for condition in conditions_on(case, decision) if condition.rel_op != "=="]
    kind, words = sp.Lt if case.sense > 0 else sp.Gt, words_for(case)
    claim = relation(kind, curvature)
    reason: Passage = [f"Under the assumptions it is {words.negative}."]
    assumed = ranges_of(case, [curvature, decision])
    if not Domain(assumed).shows(claim):
        assumed = ranges_of(case, [curvature, decision, *conditions]) + conditions
    if not (domain := Domain(assumed)).shows(claim):
        if (further := _further_conditions(case, domain, -case.sense * curvature, decision)) is None:
            return None
        assumed += further
        reason = [f"Under the assumptions each of its terms is {words.negative} or 0, and one is not 0."]
    goal = goal_symbol(case, case.goal_of(decision))
    whole = decision * goal if case.variables[decision].scale.spans_laws else goal
    proof = ["The second derivative of ", whole, " in ", decision, " is ", Display(curvature), ". ", *reason]
    return Theorem(
        "Lemma", PROVED, case, _claim(case, decision, where), [*proof, *_consequence(case, decision)], assumed, [claim]
    )


def _curvature(case: ShortForms, decision: Expr) -> Expr:
    found = slopes.slope(slopes.slope(per_cycle(case, decision), decision), decision)
    found = slopes.collected(found, decision)
    return compact(found) if size(found) < _LONGEST / 4 else found


def _is_positive(expr: Expr, domain: Domain) -> Expr:
    """That condition, without the factors that are positive anyway."""
    factors = sp.Mul.make_args(sp.factor_terms(compact(expr)))
    return relation(sp.Gt, sp.Mul(*(factor for factor in factors if domain.sign(factor) != Sign(1, True))))


def _further_conditions(case: ShortForms, domain: Domain, expr: Expr, decision: Expr) -> list[Expr] | None:
    """Conditions that are free of the decision, hold in the example, and make each term of the expression positive."""
    found, is_strict = [], False
    for term, weight in calculus.terms_of(expr, decision).items():
        sign, value = domain.sign(term.at(decision)), case.value(weight)
        if sign is None or not sign.way:
            return None
        known = domain.sign(sign.way * weight)
        if known is None or known.way < 0:
            if not sign.way * value > 0 or weight.has(sp.Integral):
                return None
            found.append(_is_positive(sign.way * weight, domain))
        is_strict |= sign.is_strict and (known is None or known.is_strict)
    return list(dict.fromkeys(found)) if is_strict and len(found) <= _MOST_CONDITIONS else None


def on_a_box(case: ShortForms, decision: Expr, where: str, sampled: Profile) -> Theorem | None:
    inside, centre = sampled.places[np.isfinite(sampled.merits)], case.value(decision)
    if not has_plain_forms(case, decision) or len(inside) < 2:
        return None
    low, high = inside[0], inside[-1]
    if decision.is_positive:
        low, high = max(low, centre / _BOX_REACH), min(high, centre * _BOX_REACH)
    curvature = _curvature(case, decision)
    others = sorted(curvature.free_symbols - {decision}, key=str)
    for share in _BOX_SHARES:
        box = {decision: (rounded(min(low, centre) * (1 - 1e-3)), rounded(max(high, centre) * (1 + 1e-3)))}
        for variable in others:
            first, last = sorted(rounded(case.value(variable) * (1 + side * share)) for side in (-1, 1))
            box[variable] = first, last
        if intervals.is_negative_on(case.sense * curvature, box, decision):
            assumed = [
                relation(kind, symbol, sp.Float(end, 15))
                for symbol, ends in box.items()
                for kind, end in zip((sp.Ge, sp.Le), ends, strict=True)
            ]
            words = words_for(case)
            proof = [
                "Its second derivative in ", decision, " is ", Display(curvature),
                f". Interval arithmetic shows that this is {words.negative} all over the box.", *_consequence(case,
                decision),
            ]  # fmt: skip
            claim = relation(sp.Lt if case.sense > 0 else sp.Gt, curvature)
            return Theorem(
                "Lemma",
                ON_A_BOX,
                case,
                _claim(case, decision, where, [" within the box below"]),
                proof,
                assumed,
                [claim],
            )
    return None


def by_sampling(sampled: dict[str, tuple[ShortForms, Profile]], decision: Expr) -> Theorem | None:
    """`sampled` has each case by its number."""
    spans = {number: found.places[np.isfinite(found.merits)] for number, (_, found) in sampled.items()}
    if not (spans := {number: places for number, places in spans.items() if len(places) > 2}):
        return None
    case = next(iter(sampled.values()))[0]
    goal, words = goal_symbol(case, case.goal_of(decision)), words_for(case)
    held = ", with the other decisions at that case's best policy," if len(case.statement.free) > 1 else ""
    ranges = (
        f"{len(places)} values from {places[0]:.3g} to {places[-1]:.3g} in case {number}"
        for number, places in spans.items()
    )
    said = [
        f"In case{'s' if len(spans) > 1 else ''} ",
        *listed(spans),
        f"{held or ','} ",
        goal,
        f" shows at most one {words.peak} in ",
        decision,
        ".",
    ]
    argued = [
        "This is no proof. ",
        goal,
        " was worked out for ",
        *listed(ranges),
        f", and it never {words.rises} once it has begun to worsen.",
    ]
    return Theorem("Lemma", AT_THESE_NUMBERS, case, said, argued)


def _weights(case: ShortForms, count: Expr) -> tuple[Expr, Expr] | None:
    if count not in case.variables or any(
        case.depends_on(condition, count) for condition in (*case.conditions, *case.equations)
    ):
        return None
    terms = calculus.terms_of(case.opened(case.objective(case.goal_of(count)), count), count)
    if terms.keys() - {ExponentialTerm()} != {ExponentialTerm(sp.S.One), ExponentialTerm(-sp.S.One)}:
        return None
    return compact(-case.sense * terms[ExponentialTerm(-sp.S.One)]), compact(
        -case.sense * terms[ExponentialTerm(sp.S.One)]
    )


def in_a_whole_number(cases: list[ShortForms], count: Expr) -> Theorem | None:
    """For an objective of the form a - b/n - c·n. The optimum's case comes first."""
    case, weights = cases[0], [_weights(case, count) for case in cases]
    if weights[0] is None:
        return None
    over, times = weights[0]
    if not (case.value(over) > 0 and case.value(times) > 0 and math.isfinite(case.value(times))):
        return None
    assumed = [*ranges_of(case, [over, times, count])]
    domain = Domain(assumed)
    assumed += [_is_positive(side, domain) for side in (over, times) if not domain.shows(relation(sp.Gt, side))]
    goal, words, ratio = goal_symbol(case, case.goal_of(count)), words_for(case), compact(over / times)
    where = "In every case" if len(set(weights)) == 1 else "In the optimum's case"
    said = [
        f"{where}, with the other decisions held, ", goal, f" is strictly {words.concave} in ", count,
        ". Unless a limit binds on ", count, ", its best whole value is the one with ",
        Display(sp.And(relation(sp.Le, count * (count - 1), ratio), relation(sp.Le, ratio, count * (count + 1)))), ".",
    ]  # fmt: skip
    argued = [
        "The only part of ", goal, " that depends on ", count, " is ",
        Display(-case.sense * (over / count + times * count)),
        ". Both weights are positive. Comparing it at ", count, " with its values at ", count - 1, " and ", count + 1,
        " gives the two inequalities.",
    ]  # fmt: skip
    return Theorem("Lemma", PROVED, case, said, argued, assumed, [relation(sp.Gt, over), relation(sp.Gt, times)])
