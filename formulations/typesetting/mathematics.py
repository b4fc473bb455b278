"""A formula's tree as mathematics. Whatever is long is set in a form that can be broken across lines."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from formulations.instance.formula import BINDING, ONE, RELATIONS, TIME, Node, name, number
from formulations.typesetting.notation import ReportNotation

# In characters: the longest part that may stand in an exponent or a limit, in a fraction, and in one line of a brace.
_SHORT, _FRACTION, _LINE = 24, 36, 64
# In characters: a part such as K/n.
_TINY = 6
_ATOM = 6


class Dialect(NamedTuple):
    """The forms of one output format. Each is a template for str.format."""

    symbol: Callable[[str], str]
    word: Callable[[str], str]
    signs: Mapping[str, str]
    brackets: str
    tall_brackets: str
    fraction: str
    power: str
    root: str
    integral: str
    # A brace with lines in it, and one of those lines.
    brace: str
    line: str


def _is_tall(node: Node) -> bool:
    if node.kind in ("/", "integral", "if", "partial"):
        return True
    # An exponent is set small, whatever it holds.
    on_the_line = {"^": node.args[:1], "exp": ()}.get(node.kind, node.args)
    return any(map(_is_tall, on_the_line))


class Typesetter:
    def __init__(self, dialect: Dialect, notation: ReportNotation) -> None:
        self._dialect, self._notation = dialect, notation

    def length(self, node: Node) -> int:
        """Roughly, in characters."""
        if node.kind in ("name", "at", "slope"):
            letters = len(self._notation.symbol(node.value).replace("_", ""))
            return letters + 2 * self._notation.varies(node.value) + sum(map(self.length, node.args))
        if node.kind == "number":
            return len(f"{node.value:.7g}")
        operator_length = {"*": 0, "/": 1, "^": 0, "neg": 1}.get(node.kind, 2 if node.kind in BINDING else 4)
        return operator_length + sum(map(self.length, node.args))

    def _is_short(self, *nodes: Node) -> bool:
        return all(self.length(node) <= _SHORT for node in nodes)

    def __call__(self, node: Node, binding: int = -2) -> str:
        text, tightness = self._set(node)
        return self._bracketed(text, node) if tightness < binding else text

    def _bracketed(self, text: str, *inside: Node) -> str:
        return (self._dialect.tall_brackets if any(map(_is_tall, inside)) else self._dialect.brackets).format(text)

    def _call(self, function: str, *args: Node) -> str:
        return function + self._bracketed(self._dialect.signs[","].join(map(self, args)), *args)

    def _set(self, node: Node) -> tuple[str, int]:
        """The text, and how tightly it binds."""
        forms, kind, args = self._dialect, node.kind, node.args
        if kind == "number":
            return self._number(node.value)
        if kind in ("name", "at", "slope"):
            letter = forms.symbol(self._notation.symbol(node.value))
            if kind == "slope":
                letter += forms.signs["'"]
            return self._call(letter, *args or [TIME]) if self._notation.varies(node.value) else letter, _ATOM
        if kind == "partial":
            return forms.fraction.format(*(forms.signs["∂"] + self(arg) for arg in args)), _ATOM
        if kind in ("all", "any"):
            joint = forms.signs[" "] + forms.word("and" if kind == "all" else "or") + forms.signs[" "]
            return joint.join(self(arg, BINDING[kind]) for arg in args), BINDING[kind]
        if kind == "neg":
            return forms.signs["neg"] + self(args[0], BINDING["*"]), BINDING["+"]
        if kind in ("+", "-", *RELATIONS):
            is_signed = kind == "+" and self(args[1]).startswith(forms.signs["neg"])
            right = self(args[1], BINDING[kind] + (kind == "-" or is_signed))
            return self(args[0], BINDING[kind]) + forms.signs[kind] + right, BINDING[kind]
        if kind == "*":
            return self._product(*args)
        if kind == "/":
            return self._quotient(*args)
        if kind == "^":
            if self._is_short(args[1]):
                return forms.power.format(self(args[0], _ATOM), self(args[1])), BINDING[kind]
            return self(args[0], _ATOM) + forms.signs["^"] + self(args[1], _ATOM), BINDING["+"]
        if kind == "integral" and self._is_short(*args[1:]):
            return self._integral(node), BINDING["*"]
        if kind == "if":
            return self._branches(node)
        if kind == "exp" and self._is_short(*args):
            return forms.power.format(forms.word("e"), self(args[0])), BINDING["^"]
        if kind == "sqrt":
            is_small = self.length(args[0]) <= _LINE and "integral" not in args[0].kinds
            as_power = Node("^", args[0], Node("/", ONE, number(2)))
            return forms.root.format(self(args[0])) if is_small else self(as_power), BINDING["^"]
        return self._call(forms.word({"log": "ln", "atan": "arctan", "expected": "E"}.get(kind, kind)), *args), _ATOM

    def _number(self, value: float) -> tuple[str, int]:
        forms = self._dialect
        if value < 0:
            return forms.signs["neg"] + self._number(-value)[0], BINDING["+"]
        if value == math.pi:
            return forms.symbol("π"), _ATOM
        if value == math.tau:
            return "2" + forms.signs["*"] + forms.symbol("π"), BINDING["*"]
        digits, _, exponent = f"{abs(value):.7g}".partition("e")
        if not exponent or not math.isfinite(value):
            return digits, _ATOM
        return digits + forms.signs["·"] + forms.power.format("10", self(number(int(exponent)))), BINDING["*"]

    def _product(self, left: Node, right: Node) -> tuple[str, int]:
        def edge(node: Node, side: int) -> Node:
            return edge(node.args[side if node.kind == "*" else 0], side) if node.kind in ("*", "^") else node

        def is_word(node: Node) -> bool:
            return node.kind == "name" and len(self._notation.symbol(node.value).partition("_")[0]) > 1

        if left.kind == "integral" and right.kind != "integral":
            return self._product(right, left)
        if left.kind == "neg":
            return self._set(Node("neg", Node("*", left.args[0], right)))
        first, last = edge(right, 0), edge(left, 1)
        needs_dot = (
            (first.kind == "number" and first.value != math.pi) or first.kind == "/" or is_word(first) or is_word(last)
        )
        between = self._dialect.signs["·" if needs_dot else "*"]
        return self(left, BINDING["*"]) + between + self(right, BINDING["*"]), BINDING["*"]

    def _quotient(self, top: Node, bottom: Node) -> tuple[str, int]:
        if top.kind == "/":
            return self._quotient(top.args[0], top.args[1] * bottom)
        if self._fits_a_fraction(top, bottom):
            return self._dialect.fraction.format(self(top), self(bottom)), BINDING["^"]
        if self._is_short(bottom):
            return self._product(Node("/", ONE, bottom), top)
        return self(top, BINDING["*"]) + self._dialect.signs["/"] + self(bottom, _ATOM), BINDING["+"]

    def _fits_a_fraction(self, top: Node, bottom: Node) -> bool:
        """Fractions within it are set small. So they must be tiny, and a tiny divisor is better taken out in front."""
        if max(self.length(top), self.length(bottom)) > _FRACTION or top.kinds & {"integral", "if", "partial"}:
            return False
        # Taken out in front, the divisor becomes such a fraction, which must not be taken apart again.
        if top == ONE:
            return True
        inner = [part for side in (top, bottom) if _is_tall(side) for part in side.parts("/")]
        return not inner or (self.length(bottom) > _TINY and all(self.length(part) <= _TINY for part in inner))

    def _integral(self, node: Node) -> str:
        variable = name(node.value or TIME.value)
        return self._dialect.integral.format(
            *map(self, node.args[1:]), self(node.args[0], BINDING["*"]), self(variable)
        )

    def _branches(self, node: Node) -> tuple[str, int]:
        forms, lines, rest = self._dialect, [], node
        while rest.kind == "if":
            lines.append(rest.args[:2])
            rest = rest.args[2]
        if len(lines) <= 8 and all(sum(map(self.length, line)) <= _LINE for line in (*lines, (rest,))):
            rows = [
                forms.line.format(self(then), forms.word("if") + forms.signs[" "] + self(holds))
                for holds, then in lines
            ]
            return forms.brace.format(
                "".join([*rows, forms.line.format(self(rest), forms.word("otherwise"))])
            ), BINDING["if"] + 1
        holds, then, otherwise = (self(arg, 1) for arg in node.args)
        return forms.signs[" "].join([then, forms.word("if"), holds, forms.word("else"), otherwise]), BINDING["if"]
