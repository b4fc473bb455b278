"""The boundaries in T between cases, the discriminant at each, and the theorem that their signs find the best case."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp

from formulations.instance.glossary import Entry
from formulations.symbolic import calculus, slopes
from formulations.symbolic.calculus import Expr
from formulations.symbolic.compact import compact, size
from formulations.symbolic.numeric import Values
from formulations.symbolic.regions import Policies, lead_of, with_sides
from formulations.theory import one_peak
from formulations.theory.cases import Case
from formulations.theory.signs import Domain
from formulations.theory.theorems import (
    AT_THESE_NUMBERS,
    PROVED,
    Display,
    Passage,
    Theorem,
    goal_symbol,
    listed,
    ranges_of,
    relation,
    words_for,
)
from formulations.tolerances import CLOSED_FORM, ON_A_LIMIT

_LONGEST_TIDIED, _MOST_CHAINS = 400, 4


class End(NamedTuple):
    """Where one of a case's conditions stops holding, as T moves."""

    case: Case
    condition: Expr
    time: Expr
    # Whether the case lies above it.
    is_lower: bool
    # The value there of the variable that an equation determines, if there is one.
    implicit: dict[Expr, Expr]

    def there(self, expr: Expr, decision: Expr) -> Expr:
        short = self.case.short
        found = short.opened(expr, decision, *self.implicit).xreplace(self.implicit).xreplace({decision: self.time})
        return slopes.without_empty_integrals(found)


def _tidied(expr: Expr) -> Expr:
    return compact(expr) if size(expr) <= _LONGEST_TIDIED else expr


def _without_fractions(expr: Expr) -> Expr:
    """The same times a positive number, as papers print it."""
    halves = {part.as_coeff_Mul()[0].q for part in sp.Add.make_args(expr) if part.as_coeff_Mul()[0].is_Rational}
    factor = int(np.lcm.reduce([1, *halves]))
    return sp.Add(*(factor * part for part in sp.Add.make_args(expr))) if factor <= 12 else expr


class Boundaries:
    """`trials` are random decisions and parameters, at which it is seen which cases are neighbours."""

    def __init__(self, cases: list[Case], decision: Expr, trials: Policies, optimum: Mapping[str, float]) -> None:
        self._cases, self._decision = [case for case in cases if decision in case.short.first_order], decision
        offers = cases[0].short.statement.offers
        # The optimum comes first, and then the policy from which each case was derived.
        policies = [optimum, *(case.short.policy for case in self._cases)]
        self._trials = {
            key: np.array([*(policy.get(key, np.nan) for policy in policies), *column[::8]])
            for key, column in trials.items()
            if key not in offers
        }
        self._values = {
            case: Values(case.short.symbols.values(self._trials), case.short.definitions, case.short.rule)
            for case in cases
        }
        self.ends = {case: dict(self._ends_of(case)) for case in self._cases}
        self._symbols: dict[Expr, Expr] = {}

    def _ends_of(self, case: Case) -> Iterator[tuple[Expr, End | None]]:
        """None for a condition that cannot be solved for T."""
        short, decision = case.short, self._decision
        for condition in (
            one
            for one in short.conditions
            if one.rel_op != "==" and (one in short.borders or one not in short.own_conditions)
        ):
            lead = short.opened(lead_of(condition), decision, *short.implicit)
            if lead.free_symbols.isdisjoint((decision, *short.implicit)):
                continue
            equation, implicit = lead, {}
            if short.implicit and not lead.free_symbols.isdisjoint(short.implicit):
                line = calculus.line_of(lead, short.implicit[0]) if len(short.implicit) == 1 else None
                if line is None:
                    yield condition, None
                    continue
                implicit = {short.implicit[0]: -line[0] / line[1]}
                equation = short.opened(short.equations[0], decision, *implicit).xreplace(implicit)
            roots = slopes.roots_of(slopes.without_empty_integrals(equation), decision)
            real = [root for root in roots if np.any(self._numbers(case, root) > 0)]
            if roots and not real:
                continue
            if len(real) != 1 or (short.implicit and not implicit):
                yield condition, None
                continue
            is_lower = short.value(short.derivative(lead, decision)) > 0
            yield condition, End(case, condition, _tidied(slopes.tidied(real[0])), is_lower, implicit)

    def _numbers(self, case: Case, expr: Expr) -> np.ndarray:
        return np.asarray(self._values[case](expr) + np.zeros(len(self._trials[next(iter(self._trials))])))

    def _is_same(self, one: np.ndarray, other: np.ndarray) -> bool:
        is_known = np.isfinite(one) & np.isfinite(other)
        one, other = one[is_known], other[is_known]
        is_close = np.abs(one - other) <= CLOSED_FORM * (np.abs(one) + np.abs(other))
        # Far out, closed forms lose their digits.
        return bool(is_known.any() and is_close.mean() > 0.9)

    def _others(self, end: End) -> list[Expr] | None:
        """The case's other conditions at this end, or None if they cannot be written down."""
        found = [
            with_sides(one, lambda side: end.there(side, self._decision))
            for one in end.case.short.conditions
            if one != end.condition
        ]
        return None if any(one.free_symbols & {*end.case.short.implicit} for one in found) else found

    def _occurs(self, end: End) -> np.ndarray:
        """At which trials the case reaches up to this end."""
        short, time = end.case.short, self._numbers(end.case, end.time)
        inside = time * (1 + ON_A_LIMIT**0.5 / 10 * (1 if end.is_lower else -1))
        starts = {
            one: self._numbers(end.case, value.xreplace({self._decision: end.time}))
            for one, value in end.implicit.items()
        }
        values = short.at(self._trials, {self._decision: inside, **starts})
        return np.asarray((time > 0) & short.admits(values, 0.0, short.conditions))

    def slope(self, end: End) -> Expr:
        """T² times the slope of the objective, with the sign that makes a gain positive."""
        short, decision = end.case.short, self._decision
        if short.implicit:
            return _tidied(short.sense * end.there(decision**2 * short.first_order[decision], decision))
        whole = one_peak.per_cycle(short, decision)
        return _tidied(short.sense * end.there(decision * slopes.slope(whole, decision) - whole, decision))

    def _merit(self, end: End) -> Expr:
        short = end.case.short
        return short.sense * end.there(short.objective(short.goal_of(self._decision)), self._decision)

    @functools.cached_property
    def thresholds(self) -> dict[Expr, Expr]:
        """In full. A boundary that is a cycle time in the example, but parts no cases there, is left out."""
        groups: list[tuple[np.ndarray, list[End]]] = []
        for end in (end for ends in self.ends.values() for end in ends.values() if end):
            time = self._numbers(end.case, end.time)
            group = next((ends for known, ends in groups if self._is_same(known, time)), None)
            if group is None:
                groups.append((time, group := []))
            group.append(end)
        found = {}
        for time, ends in groups:
            occurs = {end.case: self._occurs(end) for end in ends}
            after, before = (
                [end for end in ends if end.is_lower == side and occurs[end.case].any()] for side in (True, False)
            )
            is_here = all(any(occurs[end.case][0] for end in side) for side in (after, before))
            if not after or not before or (time[0] > 0 and not is_here):
                continue
            if (delta := self._discriminant(before, after, occurs)) is not None:
                found[min((end.case.short.in_full(end.time) for end in ends), key=size)] = delta
        return found

    def _discriminant(self, before: list[End], after: list[End], occurs: dict[Case, np.ndarray]) -> Expr | None:
        """Where the objective jumps, it is the jump. Elsewhere it has the sign of the slope just after the boundary."""

        def merits(side: list[End]) -> np.ndarray:
            own = [np.where(occurs[end.case], self._numbers(end.case, self._merit(end)), np.nan) for end in side]
            return np.asarray(np.fmax.reduce(own))

        if self._is_same(merits(before), merits(after)):
            is_one_offer = len({id(end.case.short.offer) for end in after}) == 1
            return self._of_side(after, lambda end: _without_fractions(self.slope(end))) if is_one_offer else None
        sides = [self._of_side(side, self._merit) for side in (after, before)]
        return None if None in sides else _tidied(sides[0] - sides[1])

    def _of_side(self, ends: list[End], formula_at: Callable[[End], Expr]) -> Expr | None:
        """That of whichever case lies there, and of the best payment option."""
        best = []
        for offer in dict.fromkeys(id(end.case.short.offer) for end in ends):
            own = [end for end in ends if id(end.case.short.offer) == offer]
            formulas = [formula_at(end) for end in own]
            numbers = [self._numbers(end.case, formula) for end, formula in zip(own, formulas, strict=True)]
            formulas = [end.case.short.in_full(formula) for end, formula in zip(own, formulas, strict=True)]
            if all(self._is_same(numbers[0], other) for other in numbers[1:]):
                best.append(min(formulas, key=size))
                continue
            pieces = []
            for end, formula in zip(own, formulas, strict=True):
                if (others := self._others(end)) is None:
                    return None
                pieces.append((formula, sp.And(*(one.func(*map(end.case.short.in_full, one.args)) for one in others))))
            best.append(sp.Piecewise(*pieces))
        return sp.Max(*best, evaluate=False) if len(best) > 1 else best[0]

    def chains(self) -> list[list[tuple[Case, End | None, End | None]]]:
        """Cases of one payment option in the order of T, each with its ends. Other parameters give other orders."""
        found = {}
        for row, owner in enumerate([self._cases[0], *self._cases]):
            links = [self._link(case, row) for case in self._cases if case.short.offer is owner.short.offer]
            if None in links:
                continue
            chain = sorted(
                filter(None, links), key=lambda link: self._numbers(link[0], link[1].time)[row] if link[1] else 0
            )
            meet = (
                below[2]
                and above[1]
                and self._is_same(self._numbers(below[0], below[2].time), self._numbers(above[0], above[1].time))
                for below, above in itertools.pairwise(chain)
            )
            if len(chain) > 1 and all(meet):
                found.setdefault(tuple(link[0].family for link in chain), chain)
        return list(found.values())[:_MOST_CHAINS]

    def _link(self, case: Case, row: int) -> tuple[Case, End | None, End | None] | tuple[()] | None:
        """Its ends at one trial. It is empty if no T lies in the case there, and None if that cannot be told."""
        short, own = (
            case.short,
            {one: self.ends[case][one] for one in case.short.borders if one in self.ends[case]},
        )
        if None in own.values():
            return None
        moving = (self._decision, *short.implicit)
        fixed = [one for one in short.borders if not any(short.depends_on(one, variable) for variable in moving)]
        times = {id(end): self._numbers(case, end.time)[row] for end in own.values() if end}
        lower = max((end for end in own.values() if end and end.is_lower), key=lambda end: times[id(end)], default=None)
        upper = min(
            (end for end in own.values() if end and not end.is_lower), key=lambda end: times[id(end)], default=None
        )
        low, high = max(times[id(lower)], 0) if lower else 0, times[id(upper)] if upper else np.inf
        if not low < high or (
            fixed and not (short.admits(self._values[case], 0.0, fixed) & (self._numbers(case, sp.S.One) > 0))[row]
        ):
            return ()
        return case, lower if low else None, upper

    def _symbol(self, end: End, delta: Expr) -> Expr:
        if delta not in self._symbols:
            count = len(self._symbols) + 1
            about = Entry(f"Discriminant {count}", f"Δ_{count}")
            self._symbols[delta] = end.case.short.symbols.new(f"theory.discriminant_{count}", about)
        return self._symbols[delta]

    def theorem(
        self, chain: list[tuple[Case, End | None, End | None]], lemmas: Mapping[int, Theorem], has_one_peak: bool
    ) -> Theorem | None:
        """`lemmas` are the proved ones, by the case's number. `has_one_peak` tells what sampling showed of this chain."""
        short, decision = chain[0][0].short, self._decision
        pairs = [(below[2], above[1]) for below, above in itertools.pairwise(chain) if below[2] and above[1]]
        assumed = self._order_of(chain)
        is_proved = all(case.family in lemmas for case, _, _ in chain) and self._ends_are_sure(chain)
        if is_proved:
            for lemma in (lemmas[case.family] for case, _, _ in chain):
                assumed += [one for one in lemma.assumed if decision not in one.free_symbols]
            formulas = [formula for pair in pairs for end in pair for formula in (self._merit(end), end.time)]
            assumed = list(dict.fromkeys([*ranges_of(chain[-1][0].short, [*formulas, *assumed]), *assumed]))
            domain = Domain(assumed)
            is_proved = all(
                domain.shows(relation(sp.Eq, below.time, above.time))
                and domain.shows(relation(sp.Eq, self._merit(below), self._merit(above)))
                and domain.shows(relation(sp.Ge, self.slope(below), self.slope(above)))
                for below, above in pairs
            )
        if not is_proved and not has_one_peak:
            return None
        goal, words = goal_symbol(short, short.goal_of(decision)), words_for(short)
        deltas = [_without_fractions(self.slope(above)) for _, above in pairs]
        symbols = [self._symbol(above, delta) for (_, above), delta in zip(pairs, deltas, strict=True)]
        held = " and the other decisions" if len(short.statement.free) > 1 else ""
        has_options = len({id(case.short.offer) for case in self._cases}) > 1
        said: list[str | Display | Expr] = [
            f"For any payment option{held}, let "
            if has_options
            else "Given the other decisions, let "
            if held
            else "Let "
        ]
        for symbol, delta in zip(symbols, deltas, strict=True):
            said += [Display(relation(sp.Eq, symbol, delta)), ", "]
        said[-1:] = [". Unless a limit binds, the best ", decision, " lies "]
        said += [*listed(self._outcomes(chain, symbols), ", and "), "."]
        if has_options:
            said.append(" The optimum is the best of these over the payment options, within each one's limits.")
        meaning = [
            "Each discriminant is a positive multiple of the slope of ", goal if short.sense > 0 else -goal, " in ", decision,
            " just above its boundary, which is ", *listed(above.time for _, above in pairs), ". ",
        ]  # fmt: skip
        if not is_proved:
            argued = [
                *meaning,
                "That ",
                goal,
                f" has one {words.peak} over all these cases was seen by sampling ",
                decision,
                ", and is not proved.",
            ]
            return Theorem("Theorem", AT_THESE_NUMBERS, short, said, argued)
        used = listed(dict.fromkeys(lemmas[case.family].title for case, _, _ in chain))
        argued = [
            *meaning, "By ", *used, ", ", decision * goal, f" is strictly {words.concave} in each case. At each boundary its two forms ",
            "are equal, and its slope does not jump in the direction of a gain. So it is ", f"{words.concave} over all these cases, and ",
            goal, f" has one {words.peak}. That lies above a boundary exactly if the discriminant there is positive.",
        ]  # fmt: skip
        claims = [relation(sp.Ge, self.slope(below), self.slope(above)) for below, above in pairs]
        return Theorem("Theorem", PROVED, short, said, argued, assumed, claims)

    def _outcomes(self, chain: list[tuple[Case, End | None, End | None]], symbols: list[Expr]) -> Iterator[Passage]:
        for place, (case, _, _) in enumerate(chain):
            signs = [relation(sp.Gt, one) for one in symbols[max(place - 1, 0) : place]]
            signs += [relation(sp.Le, one) for one in symbols[place : place + 1]]
            yield [f"in case {case.family} if ", *listed(signs)]

    def _order_of(self, chain: list[tuple[Case, End | None, End | None]]) -> list[Expr]:
        """What makes these the cases, in this order."""
        found = []
        for case, lower, upper in chain:
            short, ends = case.short, self.ends[case]
            found += [
                one
                for one in short.borders
                if not any(short.depends_on(one, own) for own in (self._decision, *short.implicit))
            ]
            if lower and upper:
                found.append(relation(sp.Lt, lower.time, upper.time))
            elif upper:
                found.append(relation(sp.Gt, upper.time))
            for end in (end for one, end in ends.items() if end and one in short.borders and end not in (lower, upper)):
                nearest = lower if end.is_lower else upper
                found.append(relation(sp.Le if end.is_lower else sp.Ge, end.time, nearest.time if nearest else 0))
        short, kept = chain[-1][0].short, list(dict.fromkeys(found))
        for one in kept[::-1]:
            rest = [other for other in kept if other != one]
            if Domain([*ranges_of(short, kept), *rest]).shows(one):
                kept = rest
        return [*ranges_of(short, found), *kept]

    def _ends_are_sure(self, chain: list[tuple[Case, End | None, End | None]]) -> bool:
        """Whether each condition is shown to hold on just one side of its end, or for every T."""
        for case, _, _ in chain:
            short = case.short
            for condition in (one for one in short.borders if short.depends_on(one, self._decision)):
                lead = short.opened(lead_of(condition), self._decision)
                end, domain = self.ends[case].get(condition), Domain(ranges_of(short, [lead]))
                rise = relation(sp.Gt if end and end.is_lower else sp.Lt, slopes.slope(lead, self._decision))
                if not domain.shows(rise if end else relation(sp.Ge, lead)):
                    return False
        return True
