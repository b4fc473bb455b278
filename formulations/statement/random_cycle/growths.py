"""Formulas in t that are made of *growths*, and their antiderivatives.

The growth of order k is exp(rate·length), integrated k times over the length. Its length is t less a time, or a time
less t. A stock with a constant rate of decay is a sum of growths, and discounting multiplies it by another.
"""

import math
from collections.abc import Callable

from formulations.instance.formula import ONE, TIME, ZERO, Node, exp, total
from formulations.special import TOP_ORDER
from formulations.statement import algebra
from formulations.statement.times import TimeOrder

# Two rates that cancel to within this part of their size count as opposite. Either formula keeps eight digits there.
_OPPOSITE = 1e-8
# Whether parameters alone give a formula's value.
IsConstant = Callable[[Node], bool]


class NoClosedForm(Exception):
    """The cycle is beyond what is solved here."""


def growth(order: int, rate: Node, length: Node) -> Node:
    if order > TOP_ORDER:
        raise NoClosedForm
    return Node("growth", rate, length, value=order)


def _without_growth(node: Node) -> Node:
    """For `mapped`, once the length is known. These forms keep their digits as the rate goes to 0."""
    if node.kind != "growth":
        return node
    order, (rate, length) = node.value, node.args
    if order == 0:
        return exp(rate * length)
    if order == 1:
        return ZERO if length == ZERO else Node("annuity", -rate, length)
    return length**order * Node(f"phi{order}", rate * length)


def value_at(formula: Node, time: Node) -> Node:
    return formula.replaced({TIME: time}).mapped(_without_growth)


def _way(factor: Node) -> int:
    """1 if a growth's length rises with t, and -1 if it falls."""
    return 1 if algebra.expand(factor.args[1])[algebra.PowerTerm(1, ONE)] == ONE else -1


def _higher(factor: Node, steps: int = 1) -> Node:
    return growth(factor.value + steps, *factor.args)


def _as_growths(node: Node) -> Node:
    """With each discount factor as a growth. So is the worth at t of 1 a year from then until a later time."""
    if not node.moving:
        return node
    line = algebra.linear_in(node.args[-1], "t") if node.kind in ("exp", "annuity") else None
    if line and node.kind == "exp":
        return exp(line[0]) * growth(0, line[1], TIME)
    if line and line[1] == -ONE:
        rate = node.args[0]
        return (Node("annuity", rate, line[0]) - growth(1, -rate, TIME)) * growth(0, rate, TIME)
    return node.rebuilt([_as_growths(arg) for arg in node.args])


def _merged(factors: list[Node]) -> list[Node]:
    """Lowest order first, and with all discount factors as one."""
    if any(factor.kind != "growth" for factor in factors):
        raise NoClosedForm
    discounts = [factor for factor in factors if factor.value == 0 and factor.args[1] == TIME]
    rate = total(factor.args[0] for factor in discounts)
    others = sorted((factor for factor in factors if factor not in discounts), key=lambda factor: factor.value)
    return others if TimeOrder({}).same(rate) == ZERO else [growth(0, rate, TIME), *others]


def _of_a_product(first: Node, second: Node, is_constant: IsConstant) -> Node:
    """The antiderivative of two growths, of which the first has the lower order."""
    way, order, (rate, length) = _way(second), second.value, second.args
    if first.value:
        by_parts = _of_a_product(_higher(first, -1), _higher(second), is_constant)
        return way * (first * _higher(second) - _way(first) * by_parts)
    # As the second one's length grows, the first one grows at this rate.
    other = first.args[0] if _way(first) == way else -first.args[0]
    if not order:
        return way * first * growth(0, -other, length) * growth(1, rate + other, length)
    # For decay and discounting the two rates have one sign. This is then a weighted mean, in which no digits cancel.
    found = (rate * _higher(second) + other * growth(order + 1, -other, length)) / (rate + other)
    # Parameters may make that divisor 0.
    if is_constant(rate + other):
        are_apart = Node(">", (rate + other) ** 2, (_OPPOSITE * other) ** 2)
        found = Node("if", are_apart, found, length * second - order * _higher(second))
    elif is_constant(other):
        found = Node("if", Node(">", other**2, ZERO), found, _higher(second))
    return way * first * found


def antiderivative(formula: Node, is_constant: IsConstant) -> Node:
    """A power of t times a growth is integrated by parts."""
    found = ZERO
    for (power, rest), weight in algebra.expand(_as_growths(formula)).items():
        factors = [] if rest == ONE else _merged(algebra.factors_of(rest))
        if not factors:
            found += weight * TIME ** (power + 1) / (power + 1)
        elif len(factors) == 1:
            way = _way(factors[0])
            found += weight * total(
                way * (-way) ** step * math.perm(power, step) * TIME ** (power - step) * _higher(factors[0], step + 1)
                for step in range(power + 1)
            )
        elif len(factors) == 2 and not power:
            found += weight * _of_a_product(factors[0], factors[1], is_constant)
        else:
            raise NoClosedForm
    return found
