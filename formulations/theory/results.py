"""All that can be shown of a model: its lemmas, theorems, thresholds and counterexamples."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from formulations.symbolic.calculus import Expr
from formulations.symbolic.regions import Policies
from formulations.theory import critical_ratios, directions, one_peak, samples
from formulations.theory.best_case import Chains
from formulations.theory.cases import DerivedCase
from formulations.theory.theorems import Counterexample, Theorem
from formulations.theory.thresholds import Boundaries

_MOST_LEMMAS = 12


class Results:
    """They concern the cycle time or, without a cycle, the first decision. The optimum's case comes first."""

    def __init__(
        self, cases: list[DerivedCase], ruled_out: list[DerivedCase], trials: Policies, advance: Callable[[int], None]
    ) -> None:
        self.theorems: list[Theorem] = []
        self.counterexamples: list[Counterexample] = []
        self.thresholds: dict[Expr, Expr] = {}
        self._cases, self._best, self._counts = cases, cases[0], Counter[str]()
        best = self._best.short
        self._families: dict[int, DerivedCase] = {}
        for case in (*cases, *ruled_out):
            self._families.setdefault(case.family, case)
        replies = [decision for decision in best.first_order if decision not in best.moves]
        self.decision = next(
            (reply for reply in replies if best.variables[reply].scale.spans_laws), next(iter(replies), None)
        )
        self._lemmas: dict[int, Theorem] = {}
        if self.decision is not None:
            self._within_cases(self.decision, advance)
        for count in (variable for variable, about in best.variables.items() if about.integer):
            self._add(one_peak.in_a_whole_number([case.short for case in self._families.values()], count))
        if self.decision is None:
            return
        for theorem in critical_ratios.theorems(self._best, self._where(self._best)):
            self._add(theorem)
        self._across_cases(self.decision, [*cases, *ruled_out], trials)
        advance(1)
        if not best.statement.structure.is_game and best.statement.structure.decision != "negotiated":
            self._add(directions.proved(self._best, self.decision, self._lemmas.get(self._best.family)))
            self._add(directions.at_these_numbers(self._best))
        of_one_party = [reply for reply in replies if best.goal_of(reply) == best.goal_of(self.decision)]
        for decisions in ([self.decision], of_one_party)[: len(of_one_party)] if not self.counterexamples else ():
            if found := samples.not_concave(best, decisions, self._where(self._best)):
                self.counterexamples.append(found)
                break

    def _where(self, case: DerivedCase) -> str:
        return f"In case {case.family}" if len(self._families) > 1 else "In this model"

    def _add(self, theorem: Theorem | None) -> None:
        if theorem is not None:
            self._counts[theorem.kind] += 1
            theorem.title = f"{theorem.kind} {self._counts[theorem.kind]}"
            self.theorems.append(theorem)

    def _within_cases(self, decision: Expr, advance: Callable[[int], None]) -> None:
        lemmas, sampled = {}, {}
        for number, case in list(self._families.items())[:_MOST_LEMMAS]:
            short, where = case.short, self._where(case)
            advance(1)
            if decision not in short.first_order:
                continue
            if lemma := one_peak.in_one_decision(short, decision, where):
                lemmas[number] = self._lemmas[number] = lemma
            elif case in self._cases:
                profile = samples.profile([short], decision)
                if found := samples.two_peaks([short], decision, profile, where):
                    self.counterexamples.append(found)
                elif samples.dip_in(profile) is None:
                    sampled[number] = short, profile
        # Next to a counterexample, a claim for a box or for some samples would mislead.
        for number, (short, profile) in list(sampled.items()) if not self.counterexamples else ():
            if lemma := one_peak.on_a_box(short, decision, self._where(self._families[number]), profile):
                lemmas[number] = lemma
                del sampled[number]
        for number in sorted(lemmas):
            self._add(lemmas[number])
        if not self.counterexamples:
            self._add(one_peak.by_sampling({str(number): pair for number, pair in sampled.items()}, decision))

    def _across_cases(self, decision: Expr, every: list[DerivedCase], trials: Policies) -> None:
        best = self._best.short
        alike = [case for case in self._cases if case.short.offer is best.offer and decision in case.short.first_order]
        has_one_peak, seen = False, set[int]()
        if len(alike) > 1 and not self.counterexamples:
            shorts = [case.short for case in alike]
            profile = samples.profile(shorts, decision)
            has_one_peak = samples.dip_in(profile) is None
            seen = {alike[owner].family for owner in profile.owners[np.isfinite(profile.merits)]}
            if found := samples.two_peaks(shorts, decision, profile, "Over all cases of the best payment option"):
                self.counterexamples.append(found)
        if best.variables[decision].scale.spans_laws and len(every) > 1:
            boundaries = Boundaries(every, decision, trials, best.policy)
            self.thresholds = boundaries.thresholds
            chains = Chains(boundaries)
            for chain in chains.every():
                is_sampled = has_one_peak and seen == {case.family for case, _, _ in chain}
                self._add(chains.theorem(chain, self._lemmas, is_sampled))
