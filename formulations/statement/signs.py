"""The sign of a formula, and the way in which it moves with t, as far as its form shows them."""

from collections.abc import Callable

from formulations.functions import FUNCTIONS, ITS_ARGUMENTS, NEVER_NEGATIVE, POSITIVE
from formulations.instance.formula import ONE, TIME, ZERO, Node, name
from formulations.instance.names import PER_CYCLE, POLICY_NAMES
from formulations.statement.algebra import flow_of, linear_in
from formulations.statement.core import Statement

_NEVER_NEGATIVE = frozenset(map(name, (*POLICY_NAMES, *PER_CYCLE, "I")))
_WITHIN_THE_CYCLE = (TIME, name("T") - TIME)


def is_monotone(node: Node) -> bool:
    """Whether it only rises or only falls with t, wherever it is defined."""
    moving = [arg for arg in node.args if arg.moving]
    if not moving:
        return not node.moving or node == TIME
    is_power = node.kind == "^" and not node.args[1].moving and node.args[0] != TIME
    turns = is_power or (node.kind in FUNCTIONS and not FUNCTIONS[node.kind].trend)
    return len(moving) == 1 and not turns and is_monotone(moving[0])


class Signs:
    """`has_sign` says whether a formula in the parameters alone has a sign, or None to go by its parts.
    `in_cycle` says that 0 <= t <= T.

    Afterwards, `relied_on` lists the formulas in parameters, each with its sign, on which the answers rest.
    """

    def __init__(
        self, statement: Statement, has_sign: Callable[[Node, int], bool | None], in_cycle: bool = True
    ) -> None:
        self._statement, self._has_sign, self._in_cycle = statement, has_sign, in_cycle
        self.relied_on: list[tuple[Node, int]] = []
        # Formulas that the model's constraints keep from being negative.
        self.never_negative = set(_NEVER_NEGATIVE)

    def curvature(self, node: Node) -> int | None:
        """In t: 1 if it is convex, -1 if it is concave and 0 if it is straight."""
        if node.moving - {"t"}:
            return None
        if (line := linear_in(node, "t")) and not line[1].moving:
            return 0
        if node.kind in FUNCTIONS:
            return FUNCTIONS[node.kind].curvature or None if self.curvature(node.args[0]) == 0 else None
        return self._combined(node, self.curvature)

    def trend(self, node: Node) -> int | None:
        """1 if it never falls as t grows, -1 if it never rises, and 0 if it stays. A stock is within its span."""
        if not node.moving or node == TIME:
            return int(node == TIME)
        if node.kind == "name":
            change = self._statement.stocks[node.value].change
            return next((way for way in (1, -1) if self.has(change, way)), None)
        if node.kind in FUNCTIONS:
            inner, outer = self.trend(node.args[0]), FUNCTIONS[node.kind].trend
            return None if inner is None or not outer else outer * inner
        if node.kind == "^" and not node.args[1].moving and self.has(node.args[0], 1):
            inner = self.trend(node.args[0])
            return inner and next((sign * inner for sign in (1, -1) if self.has(node.args[1], sign)), None)
        if node.kind == "/" and node.args[1].moving and self.has(node.args[1], 1):
            return self.trend(Node("*", node.args[0], Node("^", node.args[1], -ONE)))
        is_product = node.kind == "*" and all(arg.moving and self.has(arg, 1) for arg in node.args)
        if is_product or node.kind in ("min", "max"):
            return self._combined(Node("+", *node.args), self.trend)
        return self._combined(node, self.trend)

    def _combined(self, node: Node, of_part: Callable[[Node], int | None]) -> int | None:
        """A trend or a curvature, through sums and through factors that do not change with t."""
        if node.kind in ("+", "-", "neg", "named"):
            weights = {"+": (1, 1), "-": (1, -1), "neg": (-1,), "named": (1,)}[node.kind]
            parts = [of_part(arg) for arg in node.args]
            ways = {weight * part for weight, part in zip(weights, parts, strict=True) if part}
            return None if None in parts or len(ways) > 1 else sum(ways)
        if node.kind in ("*", "/") and not all(arg.moving for arg in node.args):
            moving, steady = node.args if node.args[0].moving else node.args[::-1]
            if (node.kind == "*" or moving is node.args[0]) and (way := of_part(moving)) is not None:
                return next((sign * way for sign in (1, -1) if self.has(steady, sign)), None)
        return None

    def has(self, node: Node, sign: int) -> bool:
        """Whether sign·node is never negative."""
        count = len(self.relied_on)
        if not (holds := self._has(node, sign)):
            del self.relied_on[count:]
        return holds

    def _has(self, node: Node, sign: int) -> bool:
        statement, has, kind, args = self._statement, self.has, node.kind, node.args
        if kind == "number":
            return bool(sign * node.value >= 0)
        own_sign = FUNCTIONS[kind].sign if kind in FUNCTIONS else None
        if own_sign in (POSITIVE, NEVER_NEGATIVE) or kind in ("abs", "root") or node in self.never_negative:
            return sign > 0
        if self._in_cycle and node in _WITHIN_THE_CYCLE:
            return sign > 0
        is_constant = not node.moving and statement.structure.formulas.is_constant(node)
        if is_constant and (known := self._has_sign(node, sign)) is not None:
            self.relied_on.append((node, sign))
            return known
        if kind in ("name", "at"):
            return self._named(node.value, sign)
        if kind == "neg":
            return has(args[0], -sign)
        if kind == "^":
            return sign > 0 and ((args[1].kind == "number" and args[1].value % 2 == 0) or has(args[0], 1))
        if kind in ("min", "max"):
            return (any if (kind == "max") == (sign > 0) else all)(has(arg, sign) for arg in args)
        if kind in ("*", "/"):
            return any(has(args[0], first) and has(args[1], first * sign) for first in (1, -1))
        if kind in ("+", "-") and (swing := _amplitude(args[1])) and not swing.moving and not args[0].moving:
            return has(args[0] - swing, sign) and has(args[0] + swing, sign)
        if kind == "-":
            if sign > 0 and args[0] == ONE and self._is_at_most_one(args[1]):
                return True
            if not node.moving and statement.times.at_most(*args[::-sign]):
                return True
            return has(args[0], sign) and has(args[1], -sign)
        if kind == "integral":
            return statement.times.at_most(*args[1:]) and self._inside(node, sign)
        if kind in ("+", "named", "if") or own_sign == ITS_ARGUMENTS:
            return all(has(part, sign) for part in (args[1:] if kind == "if" else args))
        return False

    def _inside(self, node: Node, sign: int) -> bool:
        """Of an integral, or of a stock's drain as the integrand over its span."""
        outer, times = self._in_cycle, self._statement.times
        self._in_cycle = times.at_most(ZERO, node.args[1]) and times.at_most(node.args[2], name("T"))
        holds, self._in_cycle = self.has(node.args[0], sign), outer
        return holds

    def _named(self, key: str, sign: int) -> bool:
        statement = self._statement
        if key in statement.stocks:
            stock, flow = statement.stocks[key], flow_of(statement.change(key), key)
            if flow is None:
                return False
            gain = Node("integral", flow.drain, stock.begins, stock.ends)
            return self.has(stock.known_value, sign) and self._inside(gain, -sign if stock.runs_forwards else sign)
        if key in statement.formulas:
            return self.has(statement.formulas[key], sign)
        decision = statement.decisions.get(key)
        limit = decision and (decision.low if sign > 0 else decision.high)
        return bool(limit and self.has(limit, sign)) or (
            sign > 0 and bool(decision) and statement.times.at_most(ZERO, name(key))
        )

    def _is_at_most_one(self, node: Node) -> bool:
        if node.kind == "exp":
            return self.has(node.args[0], -1)
        if node.kind == "/" and node.args[0] == ONE and node.args[1].kind == "+":
            first, second = node.args[1].args
            return ONE in (first, second) and self.has(second if first == ONE else first, 1)
        return False


def _amplitude(node: Node) -> Node | None:
    if node.kind in ("sin", "cos"):
        return ONE
    if node.kind == "*":
        for wave, factor in (node.args, node.args[::-1]):
            if inner := _amplitude(wave):
                return inner * factor
    return None
