"""The theorem that the signs of the discriminants say which case holds the optimum."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp

from formulations.instance.glossary import Entry
from formulations.symbolic import slopes
from formulations.symbolic.calculus import Expr
from formulations.symbolic.regions import lead_of
from formulations.theory.cases import DerivedCase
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
from formulations.theory.thresholds import Boundaries, End, without_fractions

_MOST_CHAINS = 4


class Link(NamedTuple):
    """A case, with the ends of its range in T."""

    case: DerivedCase
    lower: End | None
    upper: End | None


class Chains:
    def __init__(self, boundaries: Boundaries) -> None:
        self._boundaries, self._decision, self._symbols = boundaries, boundaries.decision, dict[Expr, Expr]()

    def every(self) -> list[list[Link]]:
        """Cases of one payment option in the order of T, each with its ends. Other parameters give other orders."""
        found: dict[tuple[int, ...], list[Link]] = {}
        for row, owner in enumerate([self._boundaries.cases[0], *self._boundaries.cases]):
            links = [self._link(case, row) for case in self._boundaries.cases if case.short.offer is owner.short.offer]
            if None in links:
                continue
            chain = sorted(
                [link for link in links if link],
                key=lambda link: self._boundaries.numbers(link.case, link.lower.time)[row] if link.lower else 0,
            )
            meet = (
                below.upper
                and above.lower
                and self._boundaries.is_same(
                    self._boundaries.numbers(below.case, below.upper.time),
                    self._boundaries.numbers(above.case, above.lower.time),
                )
                for below, above in itertools.pairwise(chain)
            )
            if len(chain) > 1 and all(meet):
                found.setdefault(tuple(link.case.family for link in chain), chain)
        return list(found.values())[:_MOST_CHAINS]

    def _link(self, case: DerivedCase, row: int) -> Link | tuple[()] | None:
        """Its ends at one trial. It is empty if no T lies in the case there, and None if that cannot be told."""
        short, own = (
            case.short,
            {
                border: self._boundaries.ends[case][border]
                for border in case.short.borders
                if border in self._boundaries.ends[case]
            },
        )
        if None in own.values():
            return None
        moving = (self._decision, *short.implicit)
        fixed = [
            border for border in short.borders if not any(short.depends_on(border, variable) for variable in moving)
        ]
        times = {id(end): self._boundaries.numbers(case, end.time)[row] for end in own.values() if end}
        lower = max((end for end in own.values() if end and end.is_lower), key=lambda end: times[id(end)], default=None)
        upper = min(
            (end for end in own.values() if end and not end.is_lower), key=lambda end: times[id(end)], default=None
        )
        low, high = max(times[id(lower)], 0) if lower else 0, times[id(upper)] if upper else np.inf
        if not low < high or (
            fixed
            and not (
                short.admits(self._boundaries.values[case], 0.0, fixed) & (self._boundaries.numbers(case, sp.S.One) > 0)
            )[row]
        ):
            return ()
        return Link(case, lower if low else None, upper)

    def _symbol(self, end: End, delta: Expr) -> Expr:
        if delta not in self._symbols:
            count = len(self._symbols) + 1
            about = Entry(f"Discriminant {count}", f"Δ_{count}")
            self._symbols[delta] = end.case.short.symbols.new(f"theory.discriminant_{count}", about)
        return self._symbols[delta]

    def theorem(self, chain: list[Link], lemmas: Mapping[int, Theorem], has_one_peak: bool) -> Theorem | None:
        """`lemmas` are the proved ones, by the case's number. `has_one_peak` is what samples of this chain show."""
        short, decision = chain[0].case.short, self._decision
        pairs = [
            (below.upper, above.lower) for below, above in itertools.pairwise(chain) if below.upper and above.lower
        ]
        assumed = self._order_of(chain)
        is_proved = all(case.family in lemmas for case, _, _ in chain) and self._ends_are_sure(chain)
        if is_proved:
            for lemma in (lemmas[case.family] for case, _, _ in chain):
                assumed += [assumed for assumed in lemma.assumed if decision not in assumed.free_symbols]
            formulas = [
                formula for pair in pairs for end in pair for formula in (self._boundaries.merit(end), end.time)
            ]
            assumed = list(dict.fromkeys([*ranges_of(chain[-1].case.short, [*formulas, *assumed]), *assumed]))
            domain = Domain(assumed)
            is_proved = all(
                domain.shows(relation(sp.Eq, below.time, above.time))
                and domain.shows(relation(sp.Eq, self._boundaries.merit(below), self._boundaries.merit(above)))
                and domain.shows(relation(sp.Ge, self._boundaries.slope(below), self._boundaries.slope(above)))
                for below, above in pairs
            )
        if not is_proved and not has_one_peak:
            return None
        goal, words = goal_symbol(short, short.goal_of(decision)), words_for(short)
        deltas = [without_fractions(self._boundaries.slope(above)) for _, above in pairs]
        symbols = [self._symbol(above, delta) for (_, above), delta in zip(pairs, deltas, strict=True)]
        held = " and the other decisions" if len(short.statement.free) > 1 else ""
        has_options = len({id(case.short.offer) for case in self._boundaries.cases}) > 1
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
            "Each discriminant is a positive multiple of the slope of ", goal if short.sense > 0 else -goal, " in ",
            decision,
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
            *meaning, "By ", *used, ", ", decision * goal,
            f" is strictly {words.concave} in each case. At each boundary its two forms ",
            "are equal, and its slope does not jump in the direction of a gain. So it is ",
            f"{words.concave} over all these cases, and ",
            goal, f" has one {words.peak}. That lies above a boundary exactly if the discriminant there is positive.",
        ]  # fmt: skip
        claims = [
            relation(sp.Ge, self._boundaries.slope(below), self._boundaries.slope(above)) for below, above in pairs
        ]
        return Theorem("Theorem", PROVED, short, said, argued, assumed, claims)

    def _outcomes(self, chain: list[Link], symbols: list[Expr]) -> Iterator[Passage]:
        for place, (case, _, _) in enumerate(chain):
            signs = [relation(sp.Gt, symbol) for symbol in symbols[max(place - 1, 0) : place]]
            signs += [relation(sp.Le, symbol) for symbol in symbols[place : place + 1]]
            yield [f"in case {case.family} if ", *listed(signs)]

    def _order_of(self, chain: list[Link]) -> list[Expr]:
        """What makes these the cases, in this order."""
        found = []
        for case, lower, upper in chain:
            short, ends = case.short, self._boundaries.ends[case]
            found += [
                border
                for border in short.borders
                if not any(short.depends_on(border, decision) for decision in (self._decision, *short.implicit))
            ]
            if lower and upper:
                found.append(relation(sp.Lt, lower.time, upper.time))
            elif upper:
                found.append(relation(sp.Gt, upper.time))
            for end in (
                end
                for candidate, end in ends.items()
                if end and candidate in short.borders and end not in (lower, upper)
            ):
                nearest = lower if end.is_lower else upper
                found.append(relation(sp.Le if end.is_lower else sp.Ge, end.time, nearest.time if nearest else 0))
        short, kept = chain[-1].case.short, list(dict.fromkeys(found))
        for assumed in kept[::-1]:
            rest = [other for other in kept if other != assumed]
            if Domain([*ranges_of(short, kept), *rest]).shows(assumed):
                kept = rest
        return [*ranges_of(short, found), *kept]

    def _ends_are_sure(self, chain: list[Link]) -> bool:
        """Whether each condition is shown to hold on just one side of its end, or for every T."""
        for case, _, _ in chain:
            short = case.short
            for condition in (border for border in short.borders if short.depends_on(border, self._decision)):
                lead = short.opened(lead_of(condition), self._decision)
                end, domain = self._boundaries.ends[case].get(condition), Domain(ranges_of(short, [lead]))
                rise = relation(sp.Gt if end and end.is_lower else sp.Lt, slopes.slope(lead, self._decision))
                if not domain.shows(rise if end else relation(sp.Ge, lead)):
                    return False
        return True
