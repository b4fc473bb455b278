"""Which formulas can never be negative, so that they need no constraint."""

from formulations.instance.formula import ONE, TIME, ZERO, Node, in_words, name
from formulations.instance.names import PER_CYCLE, POLICY_NAMES
from formulations.model.metadata import sign_of
from formulations.model.namespace import Namespace
from formulations.statement.algebra import flow_of

_NEVER_NEGATIVE = {*map(name, (*POLICY_NAMES, *PER_CYCLE, "I"))}
_WITHIN_THE_CYCLE = (TIME, name("T") - TIME)


def is_never_negative(space: Namespace, node: Node, in_cycle: bool = True) -> bool:
    """If that rests on the signs of parameters, the model assumes them. `in_cycle` says that 0 <= t <= T."""
    signs = _Signs(space, in_cycle)
    return signs.has(node, 1) and all(
        space.metadata.assume(
            space(part), (0, sign), f"that {in_words(part)} is not {'negative' if sign > 0 else 'positive'}"
        )
        for part, sign in signs.relied_on
    )


def deciding_factor(space: Namespace, node: Node, in_cycle: bool = True) -> Node:
    """The least part of the formula that has its sign. It is 1 if the formula is never negative."""
    if is_never_negative(space, node, in_cycle):
        return ONE
    if node.kind in ("*", "/"):
        return deciding_factor(space, node.args[0], in_cycle) * deciding_factor(space, node.args[1], in_cycle)
    return node


def is_monotone(node: Node) -> bool:
    """Whether it only rises or only falls with t, wherever it is defined."""
    moving = [arg for arg in node.args if arg.moving]
    if not moving:
        return not node.moving or node == TIME
    exponent = node.args[-1]
    turns = node.kind in ("sin", "cos") or (node.kind == "^" and not exponent.moving and node.args[0] != TIME)
    return len(moving) == 1 and not turns and is_monotone(moving[0])


class _Signs:
    def __init__(self, space: Namespace, in_cycle: bool) -> None:
        self._space, self._in_cycle = space, in_cycle
        self.relied_on: list[tuple[Node, int]] = []

    def has(self, node: Node, sign: int) -> bool:
        """Whether sign·node is never negative."""
        count = len(self.relied_on)
        if not (holds := self._has(node, sign)):
            del self.relied_on[count:]
        return holds

    def _has(self, node: Node, sign: int) -> bool:
        space, has, kind, args = self._space, self.has, node.kind, node.args
        if kind == "number":
            return bool(sign * node.value >= 0)
        if (
            node in _NEVER_NEGATIVE
            or kind in ("exp", "sqrt", "abs", "root")
            or (self._in_cycle and node in _WITHIN_THE_CYCLE)
        ):
            return sign > 0
        if not node.moving and space.structure.formulas.is_constant(node):
            self.relied_on.append((node, sign))
            return sign * sign_of(space(node), in_words(node)) >= 0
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
            if not node.moving and space.statement.times.at_most(*args[::-sign]):
                return True
            return has(args[0], sign) and has(args[1], -sign)
        if kind == "integral":
            return space.statement.times.at_most(*args[1:]) and self._inside(node, sign)
        parts = {"+": args, "tanh": args, "erf": args, "named": args, "if": args[1:]}.get(kind)
        return parts is not None and all(has(part, sign) for part in parts)

    def _inside(self, node: Node, sign: int) -> bool:
        """Of an integral, or of a stock's drain as the integrand over its span."""
        outer, times = self._in_cycle, self._space.statement.times
        self._in_cycle = times.at_most(ZERO, node.args[1]) and times.at_most(node.args[2], name("T"))
        holds, self._in_cycle = self.has(node.args[0], sign), outer
        return holds

    def _named(self, key: str, sign: int) -> bool:
        statement = self._space.statement
        if key in statement.stocks:
            stock, flow = statement.stocks[key], flow_of(statement.change(key), key)
            assert flow is not None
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
