"""Kinks that are not linear in a random quantity, as that of min(100/x, q) is not.

A condition compares two sides, and its *lead* is their difference. Only the sign of the lead matters, so any simpler
formula with that sign may take its place.
"""

from formulations.instance.formula import ONE, ZERO, Node, exp, name
from formulations.instance.laws import Standard
from formulations.instance.polynomials import polynomial, root_of

_CURVE = name("the curve")


def as_a_fraction(formula: Node, quantity: str) -> tuple[Node, Node]:
    """The numerator and the divisor. Only a divisor that has the quantity is taken out."""
    kind, args = formula.kind, formula.args
    if quantity not in formula.names or kind not in ("+", "-", "neg", "*", "/", "^"):
        return formula, ONE
    if kind == "/" and args[1].kind == "*" and not all(quantity in factor.names for factor in args[1].args):
        return as_a_fraction(args[0] / args[1].args[0] / args[1].args[1], quantity)
    (top, bottom), (other_top, other_bottom) = as_a_fraction(args[0], quantity), as_a_fraction(args[-1], quantity)
    if kind == "neg":
        return -top, bottom
    if kind == "*":
        return top * other_top, bottom * other_bottom
    if kind == "/":
        return (top * other_bottom, bottom * other_top) if quantity in args[1].names else (top / args[1], bottom)
    if kind == "^":
        return (bottom, top) if args[1] in (-ONE, Node("neg", ONE)) else (formula, ONE)
    if bottom == other_bottom:
        return formula.rebuilt([top, other_top]), bottom
    return formula.rebuilt([top * other_bottom, other_top * bottom]), bottom * other_bottom


def least_over_the_law(formula: Node, quantity: str, law: Standard) -> Node | None:
    """An amount that is negative just if the formula is at some outcome. None if its form does not show that."""
    if straightened(formula, quantity) == ONE:
        return ONE
    line, (low, high) = polynomial(formula, quantity, [ZERO, ONE]), law.ends
    if line is None or len(line) != 2 or low is None:
        return None
    at_the_ends = [line[0] + line[1] * low, line[1] if high is None else line[0] + line[1] * high]
    if line[1].kind == "number":
        return at_the_ends[line[1].value < 0]
    return Node("min", *at_the_ends)


def straightened(lead: Node, quantity: str) -> Node | None:
    """Of level + slope·exp(f) or level + slope·f², a formula in f with the same sign. None for any other lead."""
    for curve in (part for part in reversed([*lead.parts("exp", "^")]) if quantity in part.names):
        rest, inner = lead.replaced({curve: _CURVE}), curve.args[0]
        line = None if quantity in rest.names else polynomial(rest, _CURVE.value, [ZERO, ONE])
        if line is None or len(line) != 2:
            continue
        level, slope = line
        if curve.kind == "^" and quantity not in inner.names:
            return lead.replaced({curve: exp(curve.args[1] * Node("log", inner))})
        if curve.kind == "exp" or curve.args[1] == ONE + ONE:
            height = root_of(level, slope)
            beyond = inner - Node("log", height) if curve.kind == "exp" else Node("abs", inner) - Node("sqrt", height)
            # Both curves are never negative, so the lead can be 0 only if the level and the slope have opposite signs.
            rising, falling = if_positive(-level, beyond, ONE), if_positive(level, -beyond, -ONE)
            return if_positive(slope, rising, if_positive(-slope, falling, level))
    return None


def if_positive(amount: Node, then: Node, otherwise: Node) -> Node:
    if amount.kind == "number":
        return then if amount.value > 0 else otherwise
    return Node("if", above_zero(amount), then, otherwise)


def above_zero(amount: Node) -> Node:
    """As a > b for a - b. The margin of a strict condition then grows with a and b, as their rounding does."""
    if amount.kind == "neg" and amount.args[0].kind in ("+", "-"):
        return Node("<", *above_zero(amount.args[0]).args)
    if amount.kind in ("+", "-"):
        return Node(">", amount.args[0], amount.args[1] if amount.kind == "-" else -amount.args[1])
    return Node("<", amount.args[0], ZERO) if amount.kind == "neg" else Node(">", amount, ZERO)
