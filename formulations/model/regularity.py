"""Whether a Gauss rule that is right at one policy cannot overlook a feature of its integrand at another."""

from formulations.functions import PHI
from formulations.instance.formula import Node
from formulations.model.namespace import Namespace
from formulations.model.signs import is_never_negative
from formulations.statement.algebra import linear_in

_MOST_REGULAR_POWER = 6


def is_regular(space: Namespace, node: Node, is_an_outcome: bool = False) -> bool:
    """With `is_an_outcome`, t is no time. Its range then does not grow with the cycle, so growth in t does no harm."""
    if not node.moving or node.kind in ("name", "root"):
        return True
    if node.kind in ("+", "-", "*", "neg", *PHI) or (node.kind == "/" and not node.args[1].moving):
        return all(is_regular(space, arg, is_an_outcome) for arg in node.args)
    is_power = node.kind == "^" and node.args[1].kind == "number" and abs(node.args[1].value) <= _MOST_REGULAR_POWER
    if is_an_outcome and is_power and node.args[1].value in range(_MOST_REGULAR_POWER + 1):
        return is_regular(space, node.args[0], is_an_outcome)
    argument = node.args[1] if node.kind in ("/", "annuity") else node.args[0]
    line = linear_in(argument, "t")
    if line is None or line[0].moving or line[1].moving:
        return False
    if node.kind == "exp":
        return is_an_outcome or is_never_negative(space, -line[1]) or is_never_negative(space, -node.args[0])
    if node.kind == "/":
        return is_regular(space, node.args[0], is_an_outcome)
    return is_power or node.kind in ("log", "sqrt", "annuity")
