"""SymPy expressions as formulas to typeset, with a name for whatever is long and repeats."""

import functools
import operator
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import sympy as sp

from formulations.instance.formula import ONE, Node, name, number
from formulations.instance.glossary import Entry
from formulations.symbolic.calculus import Expr
from formulations.symbolic.compact import size
from formulations.symbolic.symbols import Symbols
from formulations.typesetting.notation import ReportNotation

# In nodes: the least that a name must save, and the shortest part that gets one.
_LEAST_SAVED, _SHORTEST_NAMED, _MOST_NAMES = 16, 4, 24
_FUNCTIONS = {sp.Max: "max", sp.Abs: "abs", sp.ceiling: "ceil"}


def _reads_as_a_fraction(denominator: int) -> bool:
    """A rate of 0.15 is not 3/20, and 2/15 is not 0.1333333."""
    return denominator in (2, 4, 8) or (denominator <= 1000 and 10**6 % denominator != 0)


def as_node(expr: Expr, names: Mapping[Expr, str]) -> Node:
    def inner(part: Expr) -> Node:
        return as_node(part, names)

    if expr.is_Symbol:
        return name(names.get(expr, expr.name))
    if not expr.args:
        is_fraction = expr.is_Rational and _reads_as_a_fraction(expr.q)
        found = Node("/", number(abs(expr.p)), number(expr.q)) if is_fraction else number(abs(float(expr)))
        return -found if expr < 0 else found
    if expr.is_Add:
        # To sort them, SymPy would work out an integral of numbers alone.
        terms = (
            expr.args if any(integral.is_number for integral in expr.atoms(sp.Integral)) else expr.as_ordered_terms()
        )
        first, *rest = sorted(terms, key=lambda summand: bool(summand.as_coeff_Mul()[0] < 0))
        found = inner(first)
        for term in rest:
            found = Node("-", found, inner(-term)) if term.as_coeff_Mul()[0] < 0 else Node("+", found, inner(term))
        return found
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_number and expr.exp < 0):
        weight, factors = expr.as_coeff_mul()
        if weight < 0 and (
            sums := [factor for factor in factors if factor.is_Add and factor.could_extract_minus_sign()]
        ):
            weight, factors = -weight, [-factor if factor is sums[0] else factor for factor in factors]
        below = [factor for factor in factors if factor.is_Pow and factor.exp.is_number and factor.exp < 0]
        above = sorted(
            (factor for factor in factors if factor not in below),
            key=lambda factor: (factor.has(sp.Integral, sp.Derivative), size(factor)),
        )
        ends = (abs(weight.p), weight.q) if _reads_as_a_fraction(weight.q) else (abs(float(weight)), 1)
        top = functools.reduce(operator.mul, map(inner, above), number(ends[0]))
        bottom = functools.reduce(operator.mul, (inner(factor.base**-factor.exp) for factor in below), number(ends[1]))
        found = top if bottom == ONE else Node("/", top, bottom)
        return Node("neg", found) if weight < 0 else found
    if isinstance(expr, sp.Integral):
        found = inner(expr.function)
        for bound, start, end in expr.limits:
            found = Node("integral", found, inner(start), inner(end), value=bound.name)
        return found
    if isinstance(expr, sp.Piecewise):
        return Node("if", inner(expr.args[0][1]), inner(expr.args[0][0]), inner(sp.Piecewise(*expr.args[1:])))
    if isinstance(expr, sp.Derivative):
        return Node("partial", inner(expr.expr), inner(expr.variables[0]))
    if isinstance(expr, sp.And):
        return Node("all", *map(inner, expr.args))
    if expr.is_Pow:
        return Node("sqrt", inner(expr.base)) if expr.exp == sp.S.Half else Node("^", *map(inner, expr.args))
    return Node(getattr(expr, "rel_op", None) or _FUNCTIONS.get(expr.func, expr.func.__name__), *map(inner, expr.args))


class Abbreviations:
    def __init__(self, symbols: Symbols, notation: ReportNotation) -> None:
        self._symbols, self._letters = (
            symbols,
            {False: notation.free_letter("KXYZG"), True: notation.free_letter("JYZG")},
        )
        self._notation, self._introduced = notation, dict[Expr, str]()
        # Each name with what it stands for, in terms of the names before it.
        self.meanings: dict[Expr, Expr] = {}

    def __call__(self, expr: Expr) -> Expr:
        for symbol, part in self.meanings.items():
            expr = _with_name(expr, part, symbol)
        return expr

    def choose(self, formulas: Iterable[Expr]) -> None:
        """Give names to parts of these formulas, the innermost first."""
        pending = [self(formula) for formula in dict.fromkeys(formulas)]
        while len(self.meanings) < _MOST_NAMES:
            counts = Counter(part for formula in pending for part in self._parts(formula))
            worthy = [part for part, count in counts.items() if (count - 1) * (size(part) - 1) >= _LEAST_SAVED]
            if not worthy:
                return
            outer = max(worthy, key=lambda part: (counts[part] - 1) * size(part))
            # What also stands outside the part that saves most is named before it.
            part = min(
                (part for part in worthy if part == outer or (outer.has(part) and counts[part] > counts[outer] + 1)),
                key=size,
            )
            count = len(self.meanings)
            symbol = self._symbols.new(f"abbreviations.{count}", Entry("An abbreviation", f"unused_{count}"))
            self.meanings[symbol] = part
            pending = [_with_name(formula, part, symbol) for formula in pending]

    def introduce(self, formula: Expr) -> list[Expr]:
        """The names that the formula is the first to use, with those that they use. Each gets the next number."""
        found = []
        for symbol in (
            meaning for meaning in self.meanings if meaning in formula.free_symbols and meaning not in self._introduced
        ):
            found += [*self.introduce(self.meanings[symbol]), symbol]
            letter, key = self._letters[isinstance(self.meanings[symbol], sp.Integral)], self._symbols.names[symbol]
            self._introduced[symbol] = letter
            count = list(self._introduced.values()).count(letter)
            self._notation.entries[key] = self._notation.entries[key]._replace(symbol=f"{letter}_{count}")
        return found

    def _parts(self, expr: Expr) -> Iterator[Expr]:
        for arg in [expr.function, *expr.limits[0][1:]] if isinstance(expr, sp.Integral) else expr.args:
            yield from self._parts(arg)
        is_moving = any(symbol == self._symbols.time or isinstance(symbol, sp.Dummy) for symbol in expr.free_symbols)
        is_whole = (
            expr.is_Add or isinstance(expr, sp.Function | sp.Integral) or (expr.is_Pow and not expr.exp.is_Integer)
        )
        # exp(θ·T) reads better than a name for it. What a user's own decision does deserves one.
        is_users = any(self._symbols.names.get(symbol, "").startswith("variables.") for symbol in expr.free_symbols)
        if (
            is_whole
            and size(expr) >= _SHORTEST_NAMED * (1 if is_users else 2)
            and not is_moving
            and not isinstance(expr, sp.Piecewise)
        ):
            yield expr


def _with_name(expr: Expr, part: Expr, symbol: Expr) -> Expr:
    found = expr.xreplace({part: symbol})
    if isinstance(part, sp.exp):
        # It may have been merged with another exponential.
        sums = (
            exponential for exponential in found.atoms(sp.exp) if part.args[0] in sp.Add.make_args(exponential.args[0])
        )
        found = found.xreplace(
            {exponential: symbol * sp.exp(exponential.args[0] - part.args[0]) for exponential in sums}
        )
    return found
