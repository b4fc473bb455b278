"""Splitting [shared] into cases in which every total can be given a price.

A condition on a total, such as sum(Q) >= 900, makes two cases. Within one, a total either enters linearly, and so gets
a price, or becomes one more shared decision, which an equation ties to it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from formulations.errors import UnsupportedError
from formulations.instance.formula import (
    KINKS,
    STEPS,
    ZERO,
    Node,
    as_condition,
    name,
    number,
    opposite,
)
from formulations.members.shared import (
    OURS,
    SharedCase,
    SharedDecision,
    SharedLimit,
    Total,
    linear_parts,
    with_totals_in_words,
)
from formulations.tolerances import OPEN_MARGIN

MOST_SHARED_DECISIONS, _MOST_CASES = 4, 32


@dataclass
class CaseSplitter:
    totals: Mapping[str, Total]
    # Whether a member decides anything itself. If not, no price can move it.
    has_own_decisions: bool
    is_over_scenarios: bool

    def cases(self, whole: SharedCase, constraints: Mapping[str, Node]) -> Iterator[SharedCase]:
        pending = [whole]
        for label, tree in constraints.items():
            sides = tree.args if tree.kind == "any" else (tree,)
            pending = [self._with_side(case, label, side, len(sides) > 1) for case in pending for side in sides]
        for count, case in enumerate(pending):
            if count >= 2 * _MOST_CASES:
                raise UnsupportedError(f"the conditions in [shared] make more than the limit of {_MOST_CASES} cases")
            kink = self._first_kink(case)
            if kink is None:
                yield self._with_linear_totals(case)
            elif kink.kind in KINKS:
                pending += self._sides(case, kink)
            else:
                pending.append(self._with_whole_number(case, kink))

    def _in_words(self, node: Node) -> str:
        return with_totals_in_words(node, self.totals)

    def _first_kink(self, case: SharedCase) -> Node | None:
        """A condition, a ceil or a floor that turns on a total."""
        formulas = [*case.terms.values(), *case.definitions.values(), *(limit.slack for limit in case.limits)]
        for part in (part for formula in formulas for part in formula.parts(*KINKS, *STEPS)):
            turns_on = as_condition(part)[0] if part.kind in KINKS else part
            if not turns_on.names.isdisjoint(self.totals):
                return part
        return None

    def _with_side(self, case: SharedCase, label: str, side: Node, is_one_of_several: bool) -> SharedCase:
        found = case.changed({})
        for relation in side.args:
            found.limits.append(SharedLimit(f"shared.constraints.{label}", relation.kind, *relation.args))
        if is_one_of_several:
            found.words.append(self._in_words(side))
        return found

    def _sides(self, case: SharedCase, kink: Node) -> Iterator[SharedCase]:
        condition, then, otherwise = as_condition(kink)
        for holds, value in ((condition, then), (opposite(condition), otherwise)):
            found, (left, right) = case.changed({kink: value}), holds.args
            # The open side of a jump stops just short of it.
            if kink.kind == "if" and "=" not in holds.kind:
                size = (
                    right if right.names & self.totals.keys() else Node("max", Node("abs", right), number(OPEN_MARGIN))
                )
                right = right + (OPEN_MARGIN if ">" in holds.kind else -OPEN_MARGIN) * size
            found.limits.append(SharedLimit(self._in_words(holds), holds.kind[0] + "=", left, right))
            found.words.append(self._in_words(holds))
            yield found

    def _with_whole_number(self, case: SharedCase, step: Node) -> SharedCase:
        whole, (inner,) = name(f"{OURS}whole_{len(case.common)}"), step.args
        found, words = case.changed({step: whole}), self._in_words(step)
        low, high = (whole - (1 - OPEN_MARGIN), whole) if step.kind == "ceil" else (whole, whole + (1 - OPEN_MARGIN))
        found.common.append(SharedDecision(whole.value, None, integer=True, stands_for=step))
        found.limits += [SharedLimit(words, ">=", inner, low), SharedLimit(words, "<=", inner, high)]
        return found

    def _without_a_price(self, case: SharedCase) -> list[str]:
        """The totals that members' formulas use, those that enter other than linearly, and the extremes."""
        inside = [*case.definitions.values(), *(total.formula for total in self.totals.values())]
        found = {key for formula in inside for key in formula.names & self.totals.keys()}
        if not self.has_own_decisions:
            return sorted(found)
        for formula in (*case.terms.values(), *(limit.slack for limit in case.limits)):
            found |= {key for key in formula.names & self.totals.keys() if self.totals[key].kind != "sum"}
            for part in formula.walk():
                has_linear_arguments = all(linear_parts(arg, self.totals) is not None for arg in part.args)
                if has_linear_arguments and linear_parts(part, self.totals) is None:
                    found |= part.names & self.totals.keys()
        return sorted(found)

    def _with_linear_totals(self, case: SharedCase) -> SharedCase:
        """Any total that cannot be priced becomes a shared decision."""
        unpriced = self._without_a_price(case)
        found = case.changed({name(key): name(f"{key}_held") for key in unpriced})
        are_sums = all(self.totals[key].kind == "sum" for key in unpriced)
        if self.is_over_scenarios and are_sums and not self.has_own_decisions:
            found.following = unpriced
            return found
        for key in unpriced:
            kind, held = self.totals[key].kind, name(f"{key}_held")
            found.common.append(SharedDecision(held.value, None, stands_for=name(key)))
            if kind == "sum":
                found.limits.append(SharedLimit("", "==", name(key), held))
            else:
                found.for_each_member.append(Node("<=" if kind == "largest" else ">=", name(f"{key}_part"), held))
        if (count := len(found.common)) > MOST_SHARED_DECISIONS:
            names = ", ".join(shared.column or self._in_words(shared.stands_for or ZERO) for shared in found.common)
            raise UnsupportedError(
                f"the members would share {count} decisions ({names}), and the limit is {MOST_SHARED_DECISIONS}"
            )
        return found
