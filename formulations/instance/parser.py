"""From a formula's text to its tree, against a list of allowed forms."""

import difflib
import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from formulations.functions import IN_FORMULAS
from formulations.instance import units
from formulations.instance.formula import RELATIONS, STEPS, Node, at, name, number

MOST_CHARACTERS = 2000
MOST_NESTING = 30
MOST_DEPTH = 100
# With its definitions written out.
MOST_NODES = 3000
LARGEST_EXPONENT = 100
MOST_SIDES = 64

FUNCTIONS = {
    **dict.fromkeys((*IN_FORMULAS, *STEPS, "abs"), (1, 1)),
    "min": (2, 20),
    "max": (2, 20),
    "integral": (3, 3),
}
# In a shared formula, these run over the members. Each has a kind of node of its own.
OVER_MEMBERS = {"sum": "sum", "max": "largest", "min": "least"}
SYNONYMS = {"ln": "log", "ceiling": "ceil"}
EXPECTED, PROBABILITY = "expected", "probability"
KEYWORDS = ("if", "else", "and", "or", "pi")
NAME = r"[^\W\d]\w*"
_LETTER, _DIGITS = r"[^\W⁰¹²³⁴-⁹]", r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_UNIT = r"(?: ?%| (?:day|week|month|year)s?\b)"
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>{_DIGITS}{_UNIT}?)|(?P<raised>{units.SUPERSCRIPT})"
    rf"|(?P<name>(?!\d){_LETTER}+(?:\.{_LETTER}+(?:\[[0-9]+\])?)*)"
    r"|(?P<sign>\*\*|<=|>=|==|[-+*/^(),<>√])|(?P<other>\S))"
)
# One character for another, so that places in the text stay the same.
_TYPESET = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/"})
_LONG_SIGNS = {"≤": "<=", "≥": ">=", "**": "^", "[": "(", "]": ")", "{": "(", "}": ")"}
_INSTEAD = {
    "=": "write == for an equation",
    "%": "a percentage follows a number, as in 2%",
    "!": "use <, <=, > or >=",
    "|": "write abs(...), or `or` between conditions",
    "&": "write `and`",
    "\\": "write the formula as plain text, such as a/b for a fraction",
    ";": "part the arguments with commas",
    "∫": "write integral(f, from, to)",
}
_OTHER_NAMES = {"int": "integral", "integrate": "integral", "pow": "^", "power": "^", "lg": "log10", "e": "exp"}


class FormulaError(ValueError):
    def __init__(self, problem: str, text: str, at: int) -> None:
        near = " ".join(text[at : at + 20].split())
        place = f'at character {at + 1} ("{near}")' if near else "at its end"
        super().__init__(f"has a mistake {place}: {problem}")


class Mention(NamedTuple):
    name: str
    at: int
    in_integrand: bool
    # Whether a time follows in brackets, as in shelf(0).
    is_called: bool = False


class Parsed(NamedTuple):
    tree: Node
    mentions: tuple[Mention, ...]


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


def plain_letters(text: str) -> str:
    """One spelling for letters that Unicode has twice, such as the micro sign and mu."""
    return unicodedata.normalize("NFKC", text)


_Inner = TypeVar("_Inner")
# Comparisons joined by "and" and "or": a comparison, or (joiner, left, right).
_Condition = Node | tuple[str, "_Condition", "_Condition"]


class _Parser:
    def __init__(self, text: str, has_members: bool) -> None:
        self._has_members = has_members
        self._text, self._position, self._nesting, self._integrands = text, 0, 0, 0
        self._tokens = []
        for match in _TOKEN.finditer(text.translate(_TYPESET).rstrip()):
            kind = str(match.lastgroup)
            word = _LONG_SIGNS.get(match[kind], match[kind])
            self._tokens.append(_Token("sign" if match[kind] in _LONG_SIGNS else kind, word, match.start(kind)))
        self._tokens.append(_Token("end", "", len(text)))
        self.mentions: list[Mention] = []

    @property
    def _next(self) -> _Token:
        return self._tokens[self._position]

    def _mistake(self, problem: str, token: _Token | None = None) -> FormulaError:
        return FormulaError(problem, self._text, (token or self._next).at)

    def _take(self, *words: str) -> str | None:
        if self._next.text not in words:
            return None
        self._position += 1
        return self._tokens[self._position - 1].text

    def expect(self, word: str, problem: str) -> None:
        token = self._next
        if self._take(word) is not None:
            return
        if token.kind == "other":
            raise self._mistake(f"{token.text!r} is not allowed; {_INSTEAD.get(token.text, 'remove it')}")
        if token.text not in KEYWORDS[:4] and (token.kind in ("number", "name") or token.text in ("(", "√")):
            raise self._mistake(f"an operator is missing; for a product, put * before {token.text[:20]}")
        if token.text in RELATIONS:
            raise self._mistake("a comparison belongs in a constraint, or in `x if condition else y`")
        raise self._mistake(problem)

    def _node(self, kind: str, *args: Node) -> Node:
        node = Node(kind, *args)
        if node.depth > MOST_DEPTH or node.size > MOST_NODES:
            raise self._mistake(f"it exceeds the limit of {MOST_DEPTH} levels or {MOST_NODES:,} operations")
        return node

    def _deeper(self, by: int) -> None:
        self._nesting += by
        if self._nesting > MOST_NESTING:
            raise self._mistake(f"it is nested deeper than the limit of {MOST_NESTING}")

    def value(self) -> Node:
        self._deeper(1)
        node = self._sum()
        if self._take("if"):
            condition = self._condition()
            self.expect("else", "`else` is missing; write `x if condition else y`")
            node = self._branch(condition, node, self.value())
        self._deeper(-1)
        return node

    def constraint(self) -> Node:
        """any(all(relation, ...), ...), or the one all(...) if there is no `or`."""
        sides = self._alternatives()
        return Node("any", *(Node("all", *side) for side in sides)) if len(sides) > 1 else Node("all", *sides[0])

    def _alternatives(self) -> list[list[Node]]:
        found: list[list[Node]] = []
        while not found or self._take("or"):
            sides = self._bracketed_relations()
            while self._take("and"):
                sides = [first + second for first, second in itertools.product(sides, self._bracketed_relations())]
                if len(sides) > MOST_SIDES:
                    break
            if len(found := found + sides) > MOST_SIDES:
                raise self._mistake(f"it has more than the limit of {MOST_SIDES} alternatives")
        return found

    def _bracketed_relations(self) -> list[list[Node]]:
        return self._bracketed(self._alternatives) if self._opens_a_condition() else [self._chain()]

    def _bracketed(self, read: Callable[[], _Inner]) -> _Inner:
        self._take("(")
        self._deeper(1)
        inner = read()
        self.expect(")", "a closing bracket is missing")
        self._deeper(-1)
        return inner

    def _chain(self) -> list[Node]:
        """Such as a <= x <= b."""
        sides, signs = [self.value()], []
        while self._next.text in RELATIONS:
            if self._next.text in "<>":
                raise self._mistake(f"a constraint takes {self._next.text}=, since a strict one has no best point")
            signs.append(str(self._take(*RELATIONS)))
            sides.append(self.value())
        if not signs:
            self.expect("<=", "a constraint needs <=, >= or ==")
        return [Node(sign, *pair) for sign, pair in zip(signs, itertools.pairwise(sides), strict=True)]

    def _branch(self, condition: _Condition, then: Node, otherwise: Node) -> Node:
        if isinstance(condition, Node):
            return self._node("if", condition, then, otherwise)
        joiner, left, right = condition
        inner = self._branch(right, then, otherwise)
        return self._branch(left, inner, otherwise) if joiner == "and" else self._branch(left, then, inner)

    def _condition(self, joiners: tuple[str, ...] = ("or", "and")) -> _Condition:
        if not joiners:
            return self._comparison()
        left = self._condition(joiners[1:])
        if not self._take(joiners[0]):
            return left
        self._deeper(1)
        right = self._condition(joiners)
        self._deeper(-1)
        return joiners[0], left, right

    def _opens_a_condition(self) -> bool:
        """Whether the next bracket holds a comparison of its own, and not just a value."""
        depth, first_by_depth = 0, dict[int, str]()
        for token in self._tokens[self._position :]:
            depth += (token.text == "(") - (token.text == ")")
            if depth <= 0 or 1 in first_by_depth:
                break
            if token.text in ("if", *RELATIONS):
                first_by_depth.setdefault(depth, token.text)
        if not first_by_depth or first_by_depth[outermost := min(first_by_depth)] == "if":
            return False
        return outermost == 1 or self._tokens[self._position + 1].text == "("

    def _comparison(self) -> _Condition:
        if self._opens_a_condition():
            return self._bracketed(self._condition)
        left, links = self._sum(), list[_Condition]()
        while len(links) < 2 and (sign := self._take(*RELATIONS)):
            right = self._sum()
            links += [Node("<=", left, right), Node(">=", left, right)] if sign == "==" else [Node(sign, left, right)]
            left = right
        if not links:
            self.expect("<", "a condition needs a comparison, such as t > 0.1")
        return functools.reduce(lambda first, second: ("and", first, second), links)

    def _sum(self) -> Node:
        node = self._product()
        while sign := self._take("+", "-"):
            node = self._node(sign, node, self._product())
        return node

    def _product(self) -> Node:
        node = self._power()
        while sign := self._take("*", "/"):
            fraction = self._fraction_of_a_unit(node) if sign == "/" else None
            node = fraction or self._node(sign, node, self._power())
        return node

    def _fraction_of_a_unit(self, top: Node) -> Node | None:
        """1/2 month is half a month. 1/30 days could as well be a rate."""
        before, token = self._tokens[self._position - 2], self._next
        if before.kind != "number" or re.search(_UNIT, before.text) or not (unit := re.search(_UNIT, token.text)):
            return None
        bottom = token.text[: unit.start()]
        if unit[0].endswith(("s", "%")) or not float(bottom):
            one = unit[0].removesuffix("s")
            advice = f"write {before.text}/({token.text}), or ({before.text}/{bottom})*1{one}"
            raise self._mistake(f"{before.text}/{token.text} has two meanings; {advice}", before)
        self._position += 1
        return self._node("*", top, number(units.duration(f"1{unit[0]}") / float(bottom)))

    def _power(self) -> Node:
        sign = self._take("-", "+")
        node = None if sign else self._atom()
        if node is not None and (raised := self._next).kind == "raised":
            self._position += 1
            exponent = float(units.tidy(raised.text[:9]))
            if abs(exponent) > LARGEST_EXPONENT:
                raise self._mistake(f"the exponent is beyond the limit of {LARGEST_EXPONENT}", raised)
            node = self._node("^", node, number(exponent))
        if node is not None and not self._take("^"):
            return node
        start = self._next
        self._deeper(1)
        rest = self._power()
        self._deeper(-1)
        if node is None:
            return -rest if sign == "-" else rest
        if rest.kind == "number" and abs(rest.value) > LARGEST_EXPONENT:
            raise self._mistake(f"the exponent is beyond the limit of {LARGEST_EXPONENT}", start)
        return self._node("^", node, rest)

    def _atom(self) -> Node:
        token = self._next
        if self._take("√"):
            self._deeper(1)
            node = self._node("sqrt", self._atom())
            self._deeper(-1)
            return node
        if self._take("("):
            node = self.value()
            self.expect(")", "a closing bracket is missing")
            return node
        if token.kind not in ("number", "name") or token.text in KEYWORDS[:4]:
            if token.kind == "other":
                self.expect("", "")
            raise self._mistake("a number, a name or a bracket should stand here")
        self._position += 1
        if token.kind == "number":
            try:
                return number((units.rate if "%" in token.text else units.duration)(token.text))
            except ValueError as error:
                raise self._mistake(f"this {error}", token) from None
        function = SYNONYMS.get(token.text.lower(), token.text.lower())
        if (function in FUNCTIONS or (self._has_members and function in OVER_MEMBERS)) and self._take("("):
            return self._call(function, token)
        if token.text in ("pi", "π"):
            return number(math.pi)
        if token.text == PROBABILITY and self._next.text == "(" and self._opens_a_condition():
            self.mentions.append(Mention(PROBABILITY, token.at, self._integrands > 0, True))
            return at(PROBABILITY, self._branch(self._bracketed(self._condition), number(1), number(0)))
        given, is_called = plain_letters(token.text), self._take("(") is not None
        self.mentions.append(Mention(given, token.at, self._integrands > 0, is_called))
        if not is_called:
            return name(given)
        time = self.value()
        if self._next.text == ",":
            raise self._mistake(not_a_function(given), token)
        self.expect(")", "a closing bracket is missing")
        return at(given, time)

    def _call(self, function: str, token: _Token) -> Node:
        self._integrands += function == "integral"
        args, commas = [self.value()], []
        self._integrands -= function == "integral"
        while self._take(","):
            commas.append(self._position - 1)
            args.append(self.value())
        self.expect(")", "a closing bracket is missing")
        if self._has_members and function in OVER_MEMBERS and len(args) == 1:
            return self._node(OVER_MEMBERS[function], *args)
        if function not in FUNCTIONS:
            raise self._mistake(f"{function} takes one argument", token)
        if len(args) > FUNCTIONS[function][0]:
            self._refuse_comma_in_a_number(commas)
        fewest, most = FUNCTIONS[function]
        if not fewest <= len(args) <= most:
            count = {1: "one argument", 3: "three arguments: integral(f, from, to)"}.get(most, f"2 to {most} arguments")
            raise self._mistake(f"{function} takes {count}", token)
        if function in ("min", "max"):
            return functools.reduce(lambda left, right: self._node(function, left, right), args)
        return self._node(function, *args)

    def _refuse_comma_in_a_number(self, commas: list[int]) -> None:
        is_spaced = any(self._text[self._tokens[place].at + 1].isspace() for place in commas)
        for place in commas:
            lead, left, comma, right = self._tokens[place - 2 : place + 2]
            is_tight = left.at + len(left.text) == comma.at == right.at - 1 and left.kind == right.kind == "number"
            if is_tight and left.text.isdigit() and (is_spaced or lead.text in "(,"):
                meant = f"{left.text}{right.text} or {left.text}.{right.text}, or put a space after the comma"
                raise self._mistake(f"{left.text},{right.text} could be one number or two; write {meant}", left)


def not_a_function(given: str) -> str:
    close = difflib.get_close_matches(given[:40].lower(), FUNCTIONS, 1, 0.7)
    meant = _OTHER_NAMES.get(given.lower()) or next(iter(close), None)
    advice = f"did you mean {meant}?" if meant else "for a product, put * before the bracket"
    return f"{given[:40]} is not a stock or one of the functions {', '.join(FUNCTIONS)}; {advice}"


@functools.lru_cache(1024)
def parse(text: str, is_relation: bool = False, time_unit: str = "year", has_members: bool = False) -> Parsed:
    """Raises FormulaError, whose message continues a sentence that starts with the formula."""
    if len(text) > MOST_CHARACTERS:
        raise FormulaError(f"it is longer than the limit of {MOST_CHARACTERS:,} characters", text, MOST_CHARACTERS)
    parser = _Parser(text, has_members)
    with units.counted_in(time_unit):
        tree = parser.constraint() if is_relation else parser.value()
    parser.expect("", "this has nothing to belong to; check the brackets and commas")
    return Parsed(tree, tuple(parser.mentions))
