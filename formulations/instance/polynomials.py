"""A formula as a polynomial in one name."""

import itertools

from formulations.instance.formula import ONE, ZERO, Node, total

_HIGHEST_POWER = 8


def _product(left: list[Node], right: list[Node]) -> list[Node]:
    powers = range(len(left) + len(right) - 1)
    return [
        total(left[at] * right[power - at] for at in range(len(left)) if 0 <= power - at < len(right))
        for power in powers
    ]


def polynomial(formula: Node, quantity: str, as_u: list[Node]) -> list[Node] | None:
    """Its weights, lowest power first, if the quantity is the polynomial `as_u`."""
    if quantity not in formula.names:
        return [formula]
    if formula.kind == "name":
        return as_u
    parts = [polynomial(arg, quantity, as_u) for arg in formula.args]
    if None in parts:
        return None
    left, right = parts[0] or [], parts[-1] or []
    if formula.kind in ("+", "-"):
        return [a + b if formula.kind == "+" else a - b for a, b in itertools.zip_longest(left, right, fillvalue=ZERO)]
    if formula.kind == "neg" or (formula.kind == "/" and len(right) == 1):
        return [-weight if formula.kind == "neg" else weight / right[0] for weight in left]
    power = formula.args[-1].value if formula.kind == "^" and formula.args[-1].kind == "number" else None
    factors = [left, right] if formula.kind == "*" else None
    if power is not None and power in range(_HIGHEST_POWER + 1):
        factors = [left] * int(power)
    if factors is None or sum(len(factor) - 1 for factor in factors) > _HIGHEST_POWER:
        return None
    found = [ONE]
    for factor in factors:
        found = _product(found, factor)
    return found


def root_of(level: Node, slope: Node) -> Node:
    """Where the line level + slope·x is 0."""
    return level / -slope if slope.kind == "neg" or slope == -ONE else -level / slope
