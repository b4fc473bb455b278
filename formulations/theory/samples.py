"""A case's objective at many policies, and the counterexamples among them."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from formulations.instance.formula import name
from formulations.statement.ranges import HORIZON_YEARS
from formulations.symbolic.calculus import Expr
from formulations.symbolic.cases import ShortForms
from formulations.symbolic.numeric import Values
from formulations.theory.theorems import Counterexample, Passage, goal_symbol, listed, rounded, words_for
from formulations.tolerances import BINDS, CLOSED_FORM
from formulations.verify.simulation import Simulation

POINTS, _PAIRS, _PANELS = 300, 150, 16
# The factor either way over which a decision is sampled.
_REACH = 100


class Profile(NamedTuple):
    """The objective along one decision, times the sign that makes more of it better. It is nan outside the cases."""

    places: np.ndarray
    merits: np.ndarray
    # The case that holds at each place, by its position.
    owners: np.ndarray


def _values(case: ShortForms, policy: Mapping[str, float], changes: Mapping[Expr, np.ndarray]) -> Values:
    """At the parameters and decisions of `policy`. Variables that equations determine start in proportion to T."""
    statement = case.statement
    given = {**case.policy, **{key: policy[key] for key in (*case.symbols.numbers, *statement.free) if key in policy}}
    span = case.symbols(statement.span) if statement.span else None
    ratio = changes.get(span, given[statement.span]) / case.policy[statement.span] if statement.span else 1
    return case.at(
        given,
        {
            **{variable: (case.value(variable) or case.value(span or 1) / 2) * ratio for variable in case.implicit},
            **changes,
        },
    )


def _merits(case: ShortForms, policy: Mapping[str, float], changes: Mapping[Expr, np.ndarray]) -> np.ndarray:
    if case.loses_digits:
        return np.full(len(next(iter(changes.values()))), np.nan)
    values = _values(case, policy, changes)
    merits = case.sense * values(case.objective(case.goal_of(next(iter(changes)))))
    return np.where(case.admits(values, -BINDS), merits, np.nan) + np.zeros(len(next(iter(changes.values()))))


def profile(cases: Sequence[ShortForms], decision: Expr) -> Profile:
    """With the other decisions and the parameters as at the first case's policy."""
    first = cases[0]
    centre, about = first.value(decision), first.variables[decision]

    def at(places: np.ndarray) -> Profile:
        merits = np.array([_merits(case, first.policy, {decision: places}) for case in cases])
        owners = np.argmax(np.nan_to_num(merits, nan=-np.inf), axis=0)
        return Profile(places, merits[owners, np.arange(len(places))], owners)

    space: Callable[..., np.ndarray]
    if about.scale.is_logarithmic:
        longest = max(HORIZON_YEARS * first.statement.structure.per_year, _REACH**0.5 * centre)
        space, ends = np.geomspace, (centre / _REACH, min(centre * _REACH, longest))
    else:
        reach = _REACH * (abs(centre) or 1)
        low, high = (first.value(first.forms(end)) if end else None for end in (about.low, about.high))
        space, ends = np.linspace, (centre - reach if low is None else low, centre + reach if high is None else high)
    wide = at(np.sort([*space(*ends, POINTS // 3), centre]))
    inside = np.flatnonzero(np.isfinite(wide.merits))
    if not len(inside):
        return wide
    return at(space(wide.places[max(inside[0] - 1, 0)], wide.places[min(inside[-1] + 1, len(wide.places) - 1)], POINTS))


def dip_in(found: Profile) -> list[int] | None:
    """Three places of one unbroken stretch, of which the middle one is the worst."""
    deepest, places = 0.0, None
    for run in np.split(np.arange(len(found.merits)), np.flatnonzero(~np.isfinite(found.merits))):
        run = run[np.isfinite(found.merits[run])]
        if len(run) > 2:
            merits = found.merits[run]
            depth = np.minimum(np.maximum.accumulate(merits), np.maximum.accumulate(merits[::-1])[::-1]) - merits
            middle = int(np.argmax(depth))
            if depth[middle] > max(deepest, CLOSED_FORM / 10 * abs(merits[middle])):
                deepest = depth[middle]
                places = [run[np.argmax(merits[:middle])], run[middle], run[middle + np.argmax(merits[middle:])]]
    return places


def _integrated(case: ShortForms, policy: Mapping[str, float], changes: Mapping[Expr, float]) -> float:
    """The objective by the adaptive integration, so that no counterexample rests on a closed form's rounding."""
    moved = {variable: np.array([value]) for variable, value in changes.items()}
    values = _values(case, policy, moved)
    whole = case.completed(
        {**case.policy, **{key: policy[key] for key in case.symbols.numbers if key in policy}}, values, 1
    )
    with np.errstate(all="ignore"):
        found = Simulation(case.statement, whole, (), _PANELS)(name(case.goal_of(next(iter(changes)))))
    return float(found[0]) if case.admits(values, -BINDS).all() else np.nan


def _counterexample(
    refutes: str, case: ShortForms, lead: Passage, policies: list[dict[Expr, float]], objectives: list[float]
) -> Counterexample:
    goal = goal_symbol(case, case.goal_of(next(iter(policies[0]))))
    places = (
        [f"{value:,.7g} at ", *listed((sp.Eq(variable, sp.Float(at)) for variable, at in policy.items()), ", ")]
        for policy, value in zip(policies, objectives, strict=True)
    )
    parts = [part for place in places for part in (*place, "; ")][:-1]
    held = [
        variable
        for variable in case.variables
        if variable not in policies[0] and case.symbols.names[variable] in case.statement.free
    ]
    kept = (
        [
            " With ",
            *listed(sp.Eq(variable, sp.Float(rounded(case.value(variable), 7))) for variable in held),
            ", ",
            goal,
        ]
        if held
        else [" ", goal]
    )
    columns = {variable: str(case.variables[variable].column) for variable in (*policies[0], *held)}
    whole = [
        {column: policy.get(variable, case.value(variable)) for variable, column in columns.items()}
        for policy in policies
    ]
    return Counterexample(refutes, whole, objectives, case, [*lead, *kept, " is ", *parts, "."])


def two_peaks(cases: Sequence[ShortForms], decision: Expr, found: Profile, where: str) -> Counterexample | None:
    if (places := dip_in(found)) is None:
        return None
    first, policies = cases[0], [{decision: rounded(found.places[place], 5)} for place in places]
    objectives = [
        _integrated(cases[found.owners[at]], first.policy, policy) for at, policy in zip(places, policies, strict=True)
    ]
    before, middle, after = (first.sense * value for value in objectives)
    if not middle < before or not middle < after:
        return None
    goal, words = goal_symbol(first, first.goal_of(decision)), words_for(first)
    lead = [f"{where}, ", goal, f" has more than one {words.peak} in ", decision, "."]
    return _counterexample(f"one {words.peak}", first, lead, policies, objectives)


def not_concave(case: ShortForms, decisions: list[Expr], where: str) -> Counterexample | None:
    """Two policies of the case, and the one half-way between them, which is worse than their mean."""
    generator, reach = np.random.default_rng(0), np.linspace(0.1, 2, _PAIRS)

    def drawn(one: Expr) -> np.ndarray:
        return np.array(
            [rounded(value, 3) for value in case.value(one) * np.exp(reach * generator.uniform(-1, 1, _PAIRS))]
        )

    first, last = ({decision: drawn(decision) for decision in decisions} for _ in range(2))
    middle = {decision: (first[decision] + last[decision]) / 2 for decision in decisions}
    merits = [_merits(case, case.policy, points) for points in (first, middle, last)]
    with np.errstate(invalid="ignore"):
        rows = np.flatnonzero((merits[0] + merits[2]) / 2 - merits[1] > 10 * CLOSED_FORM * np.abs(merits[1]))
    if not len(rows):
        return None
    policies = [
        {decision: rounded(points[decision][rows[0]], 6) for decision in decisions} for points in (first, middle, last)
    ]
    objectives = [_integrated(case, case.policy, policy) for policy in policies]
    if not case.sense * (objectives[0] + objectives[2]) / 2 > case.sense * objectives[1]:
        return None
    goal, words = goal_symbol(case, case.goal_of(decisions[0])), words_for(case)
    lead = [
        f"{where}, ",
        goal,
        f" is not {words.concave} in ",
        *listed(decisions),
        " together" if len(decisions) > 1 else "",
    ]
    lead.append(". Of these three policies the second lies half-way, and is worse than the mean of the other two.")
    return _counterexample(words.concave, case, lead, policies, objectives)
