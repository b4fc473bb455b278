"""A formula as a tree. It is data: nothing here or elsewhere executes it."""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from formulations import special
from formulations.functions import FUNCTIONS, IN_FORMULAS, PHI
from formulations.tolerances import NEARLY_ZERO

KINKS = ("min", "max", "abs", "if")
STEPS = ("ceil", "floor")
RELATIONS = ("<", "<=", ">", ">=", "==")
# These names change with time, and so do those of stocks.
IN_TIME = frozenset({"t", "I", "R"})
STOCKS = "stocks."
_NO_NAMES = frozenset[str]()


class Node:
    """`kind` is "number", "name", "neg", an operator, a relation, a function or one of these:

    if(condition, then, else); integral(f, from, to); at(time), of the stock `value`; all(...) and any(...), of
    relations; named(formula), a formula of time that has the name `value`; annuity(r, L) = (1 - exp(-r·L))/r;
    expected(formula), where the statement is to take that mean.

    Arithmetic on nodes drops the zeros and ones, which is how parts that are absent leave no terms.
    """

    __slots__ = ("_hash", "args", "depth", "kind", "kinds", "moving", "names", "size", "value")

    def __init__(self, kind: str, *args: "Node", value: Any = None) -> None:
        self.kind, self.args, self.value = kind, args, value
        self._hash: int = hash((kind, value, args))
        size, depth, kinds, names, moving = 1, 0, frozenset([kind]), _NO_NAMES, _NO_NAMES
        if kind in ("name", "at"):
            names = frozenset([value])
            if kind == "name" and (value in IN_TIME or (value.startswith(STOCKS) and value.count(".") == 1)):
                moving = names
        for arg in args:
            size, depth, kinds = size + arg.size, max(depth, arg.depth), kinds | arg.kinds
            names, moving = names | arg.names if names else arg.names, moving | arg.moving if moving else arg.moving
        self.size: int = size
        self.depth: int = depth + 1
        self.kinds: frozenset[str] = kinds
        self.names: frozenset[str] = names
        # The names through which its value changes with time. An integrand has its own time.
        self.moving: frozenset[str] = args[1].moving | args[2].moving if kind == "integral" else moving

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Node) or self._hash != other._hash:
            return False
        return self is other or (self.kind, self.value, self.args) == (other.kind, other.value, other.args)

    def __reduce__(self) -> tuple[Any, ...]:
        # Hashes of text differ from one process to the next.
        return functools.partial(Node, value=self.value), (self.kind, *self.args)

    def __neg__(self) -> "Node":
        if self.kind == "number":
            return number(0 - self.value)
        return self.args[0] if self.kind == "neg" else Node("neg", self)

    def __add__(self, other: "Node | float") -> "Node":
        return combine("+", self, other)

    def __sub__(self, other: "Node | float") -> "Node":
        return combine("-", self, other)

    def __mul__(self, other: "Node | float") -> "Node":
        return combine("*", self, other)

    def __truediv__(self, other: "Node | float") -> "Node":
        return combine("/", self, other)

    def __pow__(self, other: "Node | float") -> "Node":
        return combine("^", self, other)

    def __rsub__(self, other: float) -> "Node":
        return number(other) - self

    def __rmul__(self, other: float) -> "Node":
        return number(other) * self

    def __rtruediv__(self, other: float) -> "Node":
        return number(other) / self

    def __repr__(self) -> str:
        return in_words(self)

    def walk(self) -> Iterator["Node"]:
        """Every node, innermost first."""
        for arg in self.args:
            yield from arg.walk()
        yield self

    def parts(self, *kinds: str) -> Iterator["Node"]:
        """Every node of these kinds, innermost first."""
        for arg in self.args:
            if not arg.kinds.isdisjoint(kinds):
                yield from arg.parts(*kinds)
        if self.kind in kinds:
            yield self

    def rebuilt(self, args: list["Node"]) -> "Node":
        if all(map(operator.is_, args, self.args)):
            return self
        if self.kind in _OPERATORS:
            return combine(self.kind, *args)
        if self.kind == "named":
            # It is no longer the formula of that name.
            return args[0]
        return -args[0] if self.kind == "neg" else Node(self.kind, *args, value=self.value)

    def replaced(self, changes: Mapping["Node", "Node"]) -> "Node":
        """With some subtrees changed. An integrand has its own time, so it stays as it is."""
        if self in changes or self.kind == "integral":
            return changes.get(self, self)
        return self.rebuilt([arg.replaced(changes) for arg in self.args])

    def substituted(self, changes: Mapping["Node", "Node"]) -> "Node":
        """With some subtrees changed, also within integrands."""
        return changes[self] if self in changes else self.rebuilt([arg.substituted(changes) for arg in self.args])

    def mapped(self, change: Callable[["Node"], "Node"]) -> "Node":
        """With every node changed, innermost first."""
        return change(self.rebuilt([arg.mapped(change) for arg in self.args]))


def number(value: float) -> Node:
    return Node("number", value=float(value))


@functools.lru_cache(4096)
def name(text: str) -> Node:
    return Node("name", value=text)


ZERO, ONE, TIME = number(0), number(1), name("t")
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **_OPERATORS,
    **{name: FUNCTIONS[name].numpy for name in (*IN_FORMULAS, *PHI)},
    "abs": np.abs,
    **dict(zip(RELATIONS, (np.less, np.less_equal, np.greater, np.greater_equal, np.equal), strict=True)),
    "neg": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "if": np.where,
    "ceil": special.ceil,
    "floor": special.floor,
    "named": lambda value: value,
    # Of one typical outcome. Only a guess is worked out in this way.
    "expected": lambda value: value,
    "annuity": lambda rate, length: -np.expm1(-(rate + NEARLY_ZERO) * length) / (rate + NEARLY_ZERO),
}


def integral(integrand: Node, start: Node, end: Node) -> Node:
    if integrand == ZERO or start == end:
        return ZERO
    return Node("integral", integrand, start, end) if integrand.moving else integrand * (end - start)


def at(stock: str, time: Node) -> Node:
    return Node("at", time, value=stock)


def exp(exponent: Node) -> Node:
    return ONE if exponent == ZERO else Node("exp", exponent)


def total(parts: Iterable[Node]) -> Node:
    return sum(parts, ZERO)


def equal(left: Node, right: Node) -> Node:
    return Node("==", left, right)


def at_most(left: Node, right: Node) -> Node:
    return Node("<=", left, right)


def as_condition(node: Node) -> tuple[Node, Node, Node]:
    """Any kink as (condition, then, else)."""
    if node.kind == "abs":
        return at_most(node.args[0], ZERO), -node.args[0], node.args[0]
    if node.kind == "if":
        return node.args[0], node.args[1], node.args[2]
    left, right = node.args
    return at_most(left, right), *((left, right) if node.kind == "min" else (right, left))


def opposite(condition: Node) -> Node:
    return Node({"<": ">=", "<=": ">", ">": "<=", ">=": "<"}[condition.kind], *condition.args)


def without_annuity(node: Node) -> Node:
    """For `mapped`. The annuity as people write it, which loses its digits as the rate goes to 0."""
    return (1 - exp(-(node.args[0] * node.args[1]))) / node.args[0] if node.kind == "annuity" else node


def combine(sign: str, left: Node, right: Node | float) -> Node:
    right = right if isinstance(right, Node) else number(right)
    if left.kind == right.kind == "number":
        with np.errstate(all="ignore"):
            return number(_OPERATORS[sign](left.value, right.value))
    if right == (ZERO if sign in "+-" else ONE):
        return left
    if sign in "+-" and left == ZERO:
        return right if sign == "+" else -right
    if (sign in "*/" and left == ZERO) or (sign == "*" and right == ZERO) or (sign == "-" and left == right):
        return ZERO
    if sign == "*" and left == ONE:
        return right
    return ONE if sign == "^" and right == ZERO else Node(sign, left, right)


def compute(node: Node, value_of: Callable[[Node], Any]) -> Any:
    """The formula's value in NumPy. `value_of` gives that of each name, each integral and each stock at a time."""
    if node.kind == "number":
        return node.value
    if node.kind in ("name", "integral", "at"):
        return value_of(node)
    return OPERATIONS[node.kind](*[compute(arg, value_of) for arg in node.args])


# How tightly each kind binds. Anything else is a name, a number or a call.
BINDING = {
    "any": -2, "all": -1, "if": 0, **dict.fromkeys(RELATIONS, 1), "+": 2, "-": 2, "*": 3, "/": 3, "neg": 4, "^": 5,
}  # fmt: skip
_TYPED = {"any": " or ", "all": " and ", **{sign: f" {sign} " for sign in (*RELATIONS, "+", "-")}, "neg": "-"}
_PRINTED = _TYPED | {"<=": " ≤ ", ">=": " ≥ ", "==": " = ", "-": " − ", "*": "·", "neg": "−"}


def short_name(key: str) -> str:
    """A user's own name, without its table."""
    table, _, given = key.partition(".")
    return (
        given
        if table in ("parameters", "variables", "definitions", "stocks") or (table == "random" and "." not in given)
        else key
    )


def in_words(node: Node, spell: Callable[[str], str] = short_name) -> str:
    """The formula as a line of text."""
    return _line(node, -2, _PRINTED, spell, "{:.10g}".format)


def as_typed(node: Node, spell: Callable[[str], str]) -> str:
    """The formula as text that the parser reads back to the same tree."""
    return _line(node, -2, _TYPED, spell, lambda value: "pi" if value == math.pi else repr(value).removesuffix(".0"))


def _line(
    node: Node, binding: int, signs: Mapping[str, str], spell: Callable[[str], str], digits: Callable[[float], str]
) -> str:
    def inner(arg: Node, least: int = 0) -> str:
        return _line(arg, least, signs, spell, digits)

    kind, args, tightness = node.kind, node.args, BINDING.get(node.kind, 6)
    if kind == "name" or (kind == "named" and signs is _TYPED):
        return spell(node.value)
    if kind == "named":
        return inner(args[0], binding)
    if kind == "number":
        text, tightness = digits(node.value), 4 if node.value < 0 and signs is _TYPED else 6
    elif kind == "if":
        text = "{1} if {0} else {2}".format(*(inner(arg, 1) for arg in args))
    elif kind == "neg":
        text = signs[kind] + inner(args[0], tightness)
    elif kind in ("any", "all"):
        text = signs[kind].join(inner(arg, tightness) for arg in args)
    elif kind in BINDING:
        is_tight = kind in "-/" or (signs is _TYPED and args[1].kind in ("neg", "/"))
        text = inner(args[0], tightness + (kind == "^")) + signs.get(kind, kind) + inner(args[1], tightness + is_tight)
    else:
        text = f"{spell(node.value) if kind == 'at' else kind}({', '.join(map(inner, args))})"
    return f"({text})" if tightness < binding else text
