"""Seeing the structure of a formula in t: what is linear, what is a power, and what has an antiderivative."""

import functools
import operator
from typing import NamedTuple

from formulations.functions import FUNCTIONS
from formulations.instance.formula import ONE, TIME, ZERO, Node, name, number, total

_MOST_TERMS = 24
_MOST_EXPANDED_POWER = 4


def varies(node: Node) -> bool:
    return bool(node.moving)


def root(base: Node, exponent: Node, side: str = "") -> Node:
    """A power whose base reaches 0 at the "start" or the "end" of the range. It has no Taylor series there."""
    return base if exponent == ONE else ZERO if base == ZERO else Node("root", base, exponent, value=side)


def linear_in(node: Node, unknown: str) -> tuple[Node, Node] | None:
    """(a, b) such that the node is a + b*unknown."""
    if unknown not in node.moving:
        return node, ZERO
    if node.kind == "name":
        return ZERO, ONE
    if node.kind not in ("+", "-", "neg", "*", "/"):
        return None
    parts = [part for arg in node.args if (part := linear_in(arg, unknown))]
    if len(parts) < len(node.args):
        return None
    if node.kind in ("+", "-", "neg"):
        level, slope = (node.rebuilt([part[place] for part in parts]) for place in (0, 1))
        return level, slope
    (level, slope), (other_level, other_slope) = parts
    if other_slope == ZERO:
        return node.rebuilt([level, other_level]), node.rebuilt([slope, other_level])
    return (level * other_level, level * other_slope) if node.kind == "*" and slope == ZERO else None


def power_of(node: Node, unknown: str) -> tuple[Node, Node] | None:
    """(a, b) such that the node is a*unknown^b."""
    if unknown not in node.moving:
        return node, ZERO
    if node.kind == "name":
        return ONE, ONE
    if node.kind == "sqrt":
        return power_of(node.args[0] ** 0.5, unknown)
    if node.kind == "neg":
        return power_of(Node("*", -ONE, node.args[0]), unknown)
    if node.kind not in ("*", "/", "^", "+") or not (left := power_of(node.args[0], unknown)):
        return None
    right = power_of(node.args[1], unknown)
    if right is None or (node.kind == "^" and right[1] != ZERO) or (node.kind == "+" and left[1] != right[1]):
        return None
    exponent = {"*": left[1] + right[1], "/": left[1] - right[1], "^": left[1] * right[0], "+": left[1]}[node.kind]
    return ONE if node.kind == "^" and left[0] == ONE else node.rebuilt([left[0], right[0]]), exponent


class Flow(NamedTuple):
    """y' = -drain·y^exponent - rate·y. It is linear in y^(1 - exponent)."""

    drain: Node
    rate: Node
    exponent: Node


def _summands(node: Node) -> list[Node]:
    if node.kind == "neg":
        return [Node("*", -ONE, part) for part in _summands(node.args[0])]
    if node.kind in ("+", "-"):
        return _summands(node.args[0]) + _summands(node.args[1] if node.kind == "+" else Node("neg", node.args[1]))
    return [node]


def flow_of(change: Node, stock: str) -> Flow | None:
    """None if the change has no such form. Conditions on t stay in the three parts."""
    if line := linear_in(change, stock):
        return Flow(-line[0], -line[1], ZERO)
    for part in change.walk():
        if part.kind == "if" and stock in part.moving and stock not in part.args[0].moving:
            first, second = (flow_of(change.replaced({part: side}), stock) for side in part.args[1:])
            if first is None or second is None:
                return None
            return Flow(*(a if a == b else Node("if", part.args[0], a, b) for a, b in zip(first, second, strict=True)))
    powers: dict[Node, list[Node]] = {ONE: []}
    for summand in _summands(change):
        if (power := power_of(summand, stock)) is None or varies(power[1]):
            return None
        powers.setdefault(power[1], []).append(power[0])
    rate = -total(powers.pop(ONE))
    return next((Flow(-total(drains), rate, power) for power, drains in powers.items() if len(powers) == 1), None)


def feature_lines(node: Node, is_inside: bool = False) -> list[Node]:
    """The sums a + b·t inside its functions, powers and divisors. A narrow peak or step lies where one of them is 0."""
    if is_inside and node.moving == {"t"} and node.kind in ("+", "-") and (coefficients := polynomial(node)):
        if len(coefficients) == 2:
            return [node]
        if len(coefficients) == 3:
            # A parabola turns where its slope is 0.
            return [coefficients[1] + 2 * coefficients[2] * TIME]
    is_bent = node.kind == "^" or (node.kind in FUNCTIONS and not FUNCTIONS[node.kind].is_wave)
    return [
        line
        for place, arg in enumerate(node.args)
        if varies(arg)
        for line in feature_lines(arg, is_inside or is_bent or (node.kind == "/" and place == 1))
    ]


def factor_out(node: Node) -> tuple[Node, Node]:
    """The node as a factor that stays the same over the cycle, times the rest."""
    if not varies(node):
        return node, ONE
    if node.kind == "neg":
        steady, rest = factor_out(node.args[0])
        return -steady, rest
    if node.kind not in ("*", "/"):
        return ONE, node
    (steady, rest), (other_steady, other_rest) = map(factor_out, node.args)
    return node.rebuilt([steady, other_steady]), node.rebuilt([rest, other_rest])


def factors_of(node: Node) -> list[Node]:
    return [factor for arg in node.args for factor in factors_of(arg)] if node.kind == "*" else [node]


def _one_power_of_price(node: Node) -> Node:
    """Global solvers do not merge p*p^x themselves."""
    if "p" not in node.names:
        return node
    if node.kind in ("neg", "/"):
        return node.rebuilt([_one_power_of_price(node.args[0]), *node.args[1:]])
    factors, price = factors_of(node), name("p")
    power = next((factor for factor in factors if factor.kind == "^" and factor.args[0] == price), None)
    if power is None or price not in factors:
        return node
    factors.remove(price)
    factors[factors.index(power)] = price ** (ONE + power.args[1])
    return functools.reduce(operator.mul, factors)


class PowerTerm(NamedTuple):
    """t^power*rest."""

    power: int
    rest: Node


def expand(node: Node) -> dict[PowerTerm, Node]:
    """The node as a sum of terms, each with a coefficient that stays the same over the cycle."""
    if not varies(node):
        return {} if node == ZERO else {PowerTerm(0, ONE): _one_power_of_price(node)}
    kind, args = node.kind, node.args
    pairs: list[tuple[PowerTerm, Node]] = [(PowerTerm(1, ONE) if node == TIME else PowerTerm(0, node), ONE)]
    if kind == "neg":
        pairs = [(term, -weight) for term, weight in expand(args[0]).items()]
    elif kind in ("+", "-"):
        pairs = [*expand(args[0]).items(), *expand(args[1] if kind == "+" else -args[1]).items()]
    elif kind == "/" and not varies(args[1]):
        pairs = [(term, weight / args[1]) for term, weight in expand(args[0]).items()]
    elif kind == "/" and args[1].kind == "root":
        return expand(args[0] * root(args[1].args[0], -args[1].args[1], args[1].value))
    elif kind == "^" and args[1].kind == "number" and args[1].value in range(2, _MOST_EXPANDED_POWER + 1):
        return expand(Node("*", args[0], args[0] ** (args[1].value - 1)))
    elif kind == "*":
        left, right = map(expand, args)
        if len(left) * len(right) <= _MOST_TERMS:
            pairs = [
                (
                    PowerTerm(term.power + other.power, term.rest * other.rest),
                    _one_power_of_price(weight * other_weight),
                )
                for term, weight in left.items()
                for other, other_weight in right.items()
            ]
    terms: dict[PowerTerm, Node] = {}
    for term, weight in pairs:
        terms[term] = terms.get(term, ZERO) + weight
    return terms


def collected(terms: dict[PowerTerm, Node]) -> Node:
    return sum((weight * TIME**term.power * term.rest for term, weight in terms.items()), ZERO)


def polynomial(node: Node) -> list[Node] | None:
    """The coefficients of 1, t, t², ..."""
    terms = expand(node)
    if any(term.rest != ONE for term in terms):
        return None
    return [
        terms.get(PowerTerm(power, ONE), ZERO) for power in range(1 + max((term.power for term in terms), default=0))
    ]


def antiderivative(node: Node) -> tuple[Node, Node]:
    """(F, g) such that the node is F' + g. F covers polynomials and roots, and loses no digits."""
    exact, others = ZERO, {}
    for term, weight in expand(node).items():
        line = linear_in(term.rest.args[0], "t") if term.rest.kind == "root" else None
        if term.rest == ONE:
            exact += weight * TIME ** (term.power + 1) / (term.power + 1)
        elif (
            line
            and line[1] != ZERO
            and not any(map(varies, (*line, term.rest.args[1])))
            and (not term.power or line[0] == ZERO)
        ):
            base, raised = term.rest.args[0], term.rest.args[1] + number(term.power + 1)
            exact += weight / (raised * line[1] ** (term.power + 1)) * root(base, raised)
        else:
            others[term] = weight
    return exact, collected(others)
