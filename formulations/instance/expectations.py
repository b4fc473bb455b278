"""The mean of a formula over its random quantities, as a formula without them.

A kink splits the range of a quantity. Where what is left is a polynomial, partial moments give its mean exactly.
Anything else becomes an integral.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from formulations.errors import UnsupportedError
from formulations.instance import curved_kinks
from formulations.instance.formula import KINKS, ONE, STEPS, ZERO, Node, as_condition, compute, integral, name, total
from formulations.instance.laws import Standard
from formulations.instance.polynomials import polynomial, root_of

RANDOM = "random."
_MOST_NODES = 20_000
# The ends of a part of a quantity's range. None stands for the law's own end.
Span = tuple[Node | None, Node | None]


class NeedsOutcomes(UnsupportedError):
    """The model must be solved for each outcome of this quantity."""

    def __init__(self, message: str, quantity: str = "") -> None:
        super().__init__(message)
        self.quantity = quantity


class Quadrature(NamedTuple):
    """An integral that stands for the mean of `formula` over a part of a quantity's range."""

    key: str
    quantity: str
    formula: Node
    span: Span
    integral: Node


class MomentEnd(NamedTuple):
    """A partial moment is integrated up to `cut`. Once that has reached the law's `end`, it is the `whole` moment."""

    cut: Node
    end: Node
    whole: Node


def random_in(formula: Node) -> list[str]:
    return sorted(key for key in formula.names if key.startswith(RANDOM) and key.count(".") == 1)


def _decided(formula: Node, condition: Node, holds: bool) -> Node:
    """With one side in place of every kink that turns on the condition."""
    if formula.kinds.isdisjoint(KINKS):
        return formula
    if formula.kind in KINKS and (kink := as_condition(formula))[0] == condition:
        return _decided(kink[1 if holds else 2], condition, holds)
    return formula.rebuilt([_decided(arg, condition, holds) for arg in formula.args])


def _with_leads(formula: Node, leads: Mapping[Node, Node]) -> Node:
    """Each kink that turns on one of these conditions compares the given formula with 0 instead."""
    if formula.kinds.isdisjoint(KINKS):
        return formula
    if formula.kind in KINKS and (kink := as_condition(formula))[0] in leads:
        condition, sides = Node(kink[0].kind, leads[kink[0]], ZERO), [_with_leads(side, leads) for side in kink[1:]]
        if condition.args[0].kind == "number":
            return sides[not compute(condition, name)]
        return Node("if", condition, *sides)
    return formula.rebuilt([_with_leads(arg, leads) for arg in formula.args])


def _lead(condition: Node) -> Node:
    return condition.args[0] - condition.args[1]


def _smooth_stretches(law: Standard, span: Span) -> list[tuple[Span, Node, Node, Node]]:
    """The parts of the span that each get an integral, with the density and the two ends in t."""
    low, high = (end and law.as_u(end) for end in span)
    first, last = law.reach
    if law.high is None:
        low, high = (u and Node("min", Node("max", law.t_of(u), first), last) for u in (low, high))
    if law.kink is None or span == (None, None):
        return [(span, law.density, low or first, high or last)]
    peak, rising, falling = law.kink
    # The partial moments have this maximum and minimum too, so they add no cases.
    middle = Node("max", low, peak) if low else peak
    middle = Node("min", high, middle) if high else middle
    return [
        ((law.location + law.scale * start, law.location + law.scale * end), density, start, end)
        for density, start, end in ((rising, low or first, middle), (falling, middle, high or last))
    ]


def _kinks_in(*formulas: Node | None) -> set[Node]:
    """Each minimum and maximum, and each condition."""
    kinks = (part for formula in formulas if formula for part in formula.parts(*KINKS))
    return {kink.args[0] if kink.kind == "if" else kink for kink in kinks}


class Expectations:
    def __init__(self, laws: Mapping[str, Standard], is_constant: Callable[[Node], bool]) -> None:
        """`is_constant` says whether parameters alone give a formula's value."""
        self._laws, self._is_constant, self._key = laws, is_constant, ""
        # Each side of a kink is met again for every sign of its slope.
        self._polynomials: dict[tuple[Node, str], list[Node] | None] = {}
        # By their integrals.
        self.quadratures: dict[Node, Quadrature] = {}
        # The integrals within partial moments, each with its quantity.
        self.partial_moments: dict[Node, str] = {}
        # By the partial moments that have such an integral.
        self.moment_ends: dict[Node, MomentEnd] = {}
        # By a quantity and the place of a kink in it: the probability that it is at most that.
        self.thresholds: dict[tuple[str, Node], Node] = {}
        # A result's case does not list these kinks. They serve a law's own formulas, or tell the sides of a cut apart.
        self.unreported: set[Node] = set()

    def __call__(self, formula: Node, key: str) -> Node:
        """`key` is where the formula stands."""
        self._key = key
        # Those with a bounded range come last, since a quadrature over one needs no tails.
        for quantity in sorted(random_in(formula), key=lambda random: self._laws[random].high is not None):
            formula = self._mean(formula, quantity)
            if formula.size > _MOST_NODES:
                raise self._needs_outcomes(quantity)
        return formula

    def quantity_of(self, integral: Node) -> str | None:
        """That over whose outcomes the integral runs. None for an integral over time."""
        mean = self.quadratures.get(integral)
        return mean.quantity if mean else self.partial_moments.get(integral)

    def _of_the_same_sign(self, slope: Node) -> Node:
        """A subclass that knows the decisions may give a simpler formula."""
        return slope

    def _may_divide_by(self, law: Standard) -> bool:
        """A subclass may leave some laws to a model for each outcome, where a kink has them in a divisor."""
        return True

    def _named(self, cut: Node, sign: Node | None) -> Node:
        """A subclass may give a name to the place at which a range is cut. It is defined only where `sign` holds."""
        return cut

    def _needs_outcomes(self, quantity: str) -> NeedsOutcomes:
        return NeedsOutcomes(
            f"{self._key}: its mean over {quantity} needs a model for each outcome, which is not defined here", quantity
        )

    def _mean(self, formula: Node, quantity: str) -> Node:
        if quantity not in formula.names:
            return formula
        kind, args = formula.kind, formula.args
        is_steady = [quantity not in arg.names for arg in args]
        if (
            kind in ("+", "-", "neg")
            or (kind == "*" and any(is_steady))
            or (kind == "/" and is_steady[1])
            or (kind == "if" and is_steady[0])
        ):
            return formula.rebuilt([self._mean(arg, quantity) for arg in args])
        if any(quantity in part.names for part in formula.parts("integral", "at", *STEPS)):
            raise self._needs_outcomes(quantity)
        return self._over(formula, quantity, (None, None))

    def _in_powers_of_u(self, formula: Node, quantity: str) -> list[Node] | None:
        if (formula, quantity) not in self._polynomials:
            law = self._laws[quantity]
            self._polynomials[formula, quantity] = polynomial(formula, quantity, [law.location, law.scale])
        return self._polynomials[formula, quantity]

    def _first_kink(self, formula: Node, quantity: str) -> tuple[Node, list[Node] | None] | None:
        """The innermost, with the polynomial in the quantity itself whose sign it turns on."""
        for part in formula.parts(*KINKS):
            if quantity in (condition := as_condition(part)[0]).names:
                return part, polynomial(_lead(condition), quantity, [ZERO, ONE])
        return None

    def _sides(
        self, formula: Node, quantity: str, span: Span
    ) -> list[tuple[Node | None, list[tuple[Node, Span]]]] | None:
        """For each sign that the first kink's slope may have: its condition, and the sides with their spans.

        The last sign needs no condition.
        """
        kink, line = self._first_kink(formula, quantity) or (None, None)
        if kink is None or line is None or len(line) != 2:
            return None
        law, condition, (level, slope) = self._laws[quantity], as_condition(kink)[0], line
        root = root_of(level, slope)
        slope = self._of_the_same_sign(slope)

        def sides(rises: bool, sign: Node | None = None) -> list[tuple[Node, Span]]:
            holds_below = ("<" in condition.kind) == rises
            cut = root
            if law.is_discrete:
                is_in_lower = kink.kind != "if" or holds_below == ("=" in condition.kind)
                cut = Node("floor", cut) if is_in_lower else Node("ceil", cut) - 1
            low, high = (
                given_end if given_end is not None else end for given_end, end in zip(span, law.ends, strict=True)
            )
            cut = cut if cut in (low, high) or low is None else Node("max", cut, low)
            self.unreported |= {cut} - _kinks_in(root) if law.high is None else set()
            cut = cut if cut in (low, high) or high is None else Node("min", cut, high)
            if span == (None, None) and not law.is_discrete:
                self.thresholds[quantity, root] = law.below(0, law.as_u(cut))
            cut = self._named(cut, sign)
            lower, upper = (_decided(formula, condition, holds) for holds in (holds_below, not holds_below))
            return [(lower, (span[0], cut)), (upper, (cut, span[1]))]

        level_sides = [(_with_leads(formula, {condition: level}), span)]
        if slope.kind == "number":
            return [(None, sides(slope.value > 0) if slope.value else level_sides)]
        rising, falling = curved_kinks.above_zero(slope), curved_kinks.above_zero(-slope)
        self.unreported |= {rising, falling}
        return [(rising, sides(True, rising)), (falling, sides(False, falling)), (None, level_sides)]

    def _over(self, formula: Node, quantity: str, span: Span) -> Node:
        if formula == ZERO or (span[0] is not None and span[0] == span[1]):
            return ZERO
        if (ways := self._sides(formula, quantity, span)) is not None:
            signs, found = [sign for sign, _ in ways if sign], ZERO
            for sign, parts in reversed(ways):
                mean = total(self._over(side, quantity, side_span) for side, side_span in parts)
                # Further kinks often have the same slope, and asking for its sign again would multiply the cases.
                for other in signs:
                    mean = _decided(mean, other, other == sign)
                found = Node("if", sign, mean, found) if sign else mean
            return found
        choices = [part for part in formula.parts("if") if quantity in part.names - part.args[0].names]
        if choices:
            # The outermost, since a condition within it need not be defined on its other side.
            condition = choices[-1].args[0]
            then, otherwise = (self._over(_decided(formula, condition, side), quantity, span) for side in (True, False))
            return Node("if", condition, then, otherwise)
        if kink := self._first_kink(formula, quantity):
            return self._over_a_curved_kink(formula, as_condition(kink[0])[0], quantity, span)
        if (weights := self._in_powers_of_u(formula, quantity)) is None:
            found = self._by_quadrature(formula, quantity, span)
        else:
            found = self._by_moments(weights, quantity, span)
        self.unreported |= _kinks_in(found) - _kinks_in(formula, *span)
        return found

    def _over_a_curved_kink(self, formula: Node, condition: Node, quantity: str, span: Span) -> Node:
        """By way of conditions that are one step nearer to being linear in the quantity."""
        law, divisor = self._laws[quantity], curved_kinks.as_a_fraction(_lead(condition), quantity)[1]
        if law.is_discrete:
            raise self._needs_outcomes(quantity)
        if divisor == ONE and (lead := curved_kinks.straightened(_lead(condition), quantity)):
            self.unreported |= _kinks_in(lead)
            return self._over(_with_leads(formula, {condition: lead}), quantity, span)
        least = curved_kinks.least_over_the_law(divisor, quantity, law)
        # Where decisions move a divisor's zero, the cases on its two sides would be too many.
        if least is None or not self._is_constant(least) or not self._may_divide_by(law):
            raise self._needs_outcomes(quantity)
        conditions = {as_condition(kink)[0] for kink in formula.parts(*KINKS)}
        fractions = {other: curved_kinks.as_a_fraction(_lead(other), quantity) for other in conditions}
        tops = {other: top for other, (top, bottom) in fractions.items() if bottom == divisor}
        usual = self._over(_with_leads(formula, tops), quantity, span)
        if least.kind == "number" and least.value >= 0:
            return usual
        signed = {other: curved_kinks.if_positive(divisor, top, -top) for other, top in tops.items()}
        is_never_negative = Node(">=", least, ZERO)
        self.unreported |= {is_never_negative, *_kinks_in(least)}
        return Node("if", is_never_negative, usual, self._over(_with_leads(formula, signed), quantity, span))

    def _by_moments(self, weights: list[Node], quantity: str, span: Span) -> Node:
        law = self._laws[quantity]

        def below(power: int, end: Node) -> Node:
            found = law.below(power, law.as_u(end))
            for part in found.parts("integral"):
                self.partial_moments[part] = quantity
                if not law.is_discrete:
                    self.moment_ends[found] = MomentEnd(part.args[2], law.reach[1], law.whole(power))
            return found

        def moment(power: int) -> Node:
            upper = law.whole(power) if span[1] is None else below(power, span[1])
            return upper if span[0] is None else upper - below(power, span[0])

        return total(weight * moment(power) for power, weight in enumerate(weights) if weight != ZERO)

    def _by_quadrature(self, formula: Node, quantity: str, span: Span) -> Node:
        law = self._laws[quantity]
        if law.is_discrete or formula.moving or "integral" in formula.kinds:
            raise self._needs_outcomes(quantity)
        in_t, parts = formula.substituted({name(quantity): law.location + law.scale * law.at_t}), []
        for part_of_span, density, start, end in _smooth_stretches(law, span):
            parts.append(found := integral(in_t * density, start, end))
            self.quadratures[found] = Quadrature(self._key, quantity, formula, part_of_span, found)
        return total(parts)

    def for_every_outcome(self, relation: Node, key: str) -> list[Node]:
        """Relations without random quantities that say the same. A line is worst at one of its ends."""
        self._key, found = key, [relation]
        for quantity in random_in(relation):
            law = self._laws[quantity]
            if law.high is None:
                advice = "put it inside expected() or probability()"
                raise UnsupportedError(
                    f"{key} would have to hold for every outcome of {quantity}, whose law has no bound; {advice}"
                )
            found = [
                relation.substituted({name(quantity): end})
                for relation in found
                for end in self._corners(relation, quantity)
            ]
        return list(dict.fromkeys(found))

    def _corners(self, relation: Node, quantity: str) -> list[Node]:
        """The ends of the range, and the place of its one kink."""
        lead = _lead(relation)
        ways = self._sides(lead, quantity, (None, None)) or []
        sides = ways[0][1] if len(ways) == 1 and "if" not in lead.kinds else [(lead, (None, None))]
        lines = [polynomial(side, quantity, [ZERO, ONE]) for side, _ in sides]
        if any(line is None or len(line) > 2 for line in lines):
            raise self._needs_outcomes(quantity)
        return [end for end in (*self._laws[quantity].ends, sides[0][1][1]) if end is not None]
