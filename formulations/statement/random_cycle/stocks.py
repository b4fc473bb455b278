"""Stocks and their integrals as plain formulas, where drains are polynomials in t and rates do not change with t."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from formulations.instance.formula import KINKS, ONE, TIME, ZERO, Node, as_condition, at_most, total
from formulations.statement import algebra
from formulations.statement.core import Statement
from formulations.statement.random_cycle.growths import IsConstant, NoClosedForm, antiderivative, growth, value_at
from formulations.statement.times import TimeOrder

Pairs = tuple[tuple[Node, Node], ...]


class OpenOrder(Exception):
    """The formula depends on whether `earlier` is at most `later`, and that is not known."""

    def __init__(self, earlier: Node, later: Node) -> None:
        self.earlier, self.later = earlier, later


class Piece(NamedTuple):
    start: Node
    end: Node
    # A polynomial in t, plus polynomials times growths.
    formula: Node


def is_least_at_an_end(formula: Node) -> bool:
    """Whether a piece's formula only rises or only falls: it is a line in t, or in one exponential."""
    terms = [term for term in algebra.expand(formula) if term != (0, ONE)]
    if all(term.power == 0 and term.rest.kind == "growth" and term.rest.value <= 1 for term in terms):
        return len({term.rest.args for term in terms}) <= 1
    return terms == [(1, ONE)]


class ClosedStocks:
    """While the `assumed` pairs of times are in order. `steady` gives the closed form of a formula without t."""

    def __init__(
        self, statement: Statement, written_out: Mapping[str, Node], assumed: Pairs, steady: Callable[[Node], Node]
    ) -> None:
        self._written_out, self._is_constant = written_out, statement.structure.formulas.is_constant
        self._statement, self._steady, self._order = statement, steady, TimeOrder(statement.formulas)
        self._stocks: dict[str, Node] = {}
        for pair in (*statement.times.facts, *assumed):
            self._order.add(*pair)
        for earlier, later in assumed:
            self._order.add(earlier - later, ZERO, later - earlier)

    def is_at_most(self, earlier: Node, later: Node) -> bool:
        """At a tie, either answer may be given."""
        if self._order.at_most(earlier, later):
            return True
        if self._order.at_most(later, earlier):
            return False
        raise OpenOrder(self._order.same(earlier), self._order.same(later))

    def time(self, node: Node) -> Node:
        """With each min and max decided, also one that is written out for a name."""
        if node.kind == "name" and self._written_out.get(node.value, node).kind in ("min", "max"):
            node = self._written_out[node.value]
        if node.kind not in ("min", "max"):
            return self._order.same(node)
        first, second = map(self.time, node.args)
        # max(a - b, 0) turns on the order of a and b.
        pair = first.args if first.kind == "-" and second == ZERO else (first, second)
        return first if self.is_at_most(*map(self.time, pair)) == (node.kind == "min") else second

    def pieces(self, formula: Node, start: Node, end: Node) -> Iterator[Piece]:
        """`start` is at most `end`."""
        return self._pieces(self._statement.in_stocks(formula, start, end), self.time(start), self.time(end))

    def _pieces(self, formula: Node, start: Node, end: Node) -> Iterator[Piece]:
        if start == end:
            return
        part = _first_turn(formula)
        if part is None:
            yield Piece(start, end, self._with_steady_parts(formula))
            return
        if part.kind == "name":
            yield from self._pieces(formula.replaced({part: self._stock(part.value)}), start, end)
            return
        cut, before, after = self._turn(part)
        is_after = not self._order.at_most(end, cut) and self.is_at_most(cut, start)
        is_before = not is_after and self.is_at_most(end, cut)
        if not is_after:
            yield from self._pieces(formula.replaced({part: before}), start, end if is_before else cut)
        if not is_before:
            yield from self._pieces(formula.replaced({part: after}), start if is_after else cut, end)

    def _turn(self, kink: Node) -> tuple[Node, Node, Node]:
        """The time at which a kink turns, and what it is before and after."""
        condition, then, otherwise = as_condition(kink)
        line = algebra.linear_in(condition.args[0] - condition.args[1], "t")
        if line is None or line[0].moving or line[1].kind != "number" or line[1] == ZERO:
            raise NoClosedForm
        cut = line[0] if line[1] == -ONE else -line[0] / line[1]
        holds_before = ("<" in condition.kind) == (line[1].value > 0)
        return self.time(cut), *((then, otherwise) if holds_before else (otherwise, then))

    def _with_steady_parts(self, formula: Node) -> Node:
        if not formula.moving:
            return self._steady(formula)
        return formula.rebuilt([self._with_steady_parts(arg) for arg in formula.args])

    def value(self, piece: Piece, time: Node) -> Node:
        return value_at(piece.formula, self._steady(time))

    def _stock(self, key: str) -> Node:
        """At any time, as conditions on t."""
        if key not in self._stocks:
            pieces, found = self._solved(key), ZERO
            for piece in reversed(pieces):
                found = Node("if", at_most(TIME, piece.end), piece.formula, found)
            self._stocks[key] = Node("if", at_most(TIME, pieces[0].start), ZERO, found) if pieces else ZERO
        return self._stocks[key]

    def _solved(self, key: str) -> list[Piece]:
        stock, flow = self._statement.stocks[key], algebra.flow_of(self._statement.change(key), key)
        if flow is None or flow.exponent != ZERO:
            raise NoClosedForm
        way, level, found = 1 if stock.runs_forwards else -1, self._steady(stock.known_value), []
        both = Node("flow", flow.drain, flow.rate)
        for piece in list(self.pieces(both, stock.begins, stock.ends))[::way]:
            known, other = (piece.start, piece.end)[::way]
            drain, rate = piece.formula.args
            solution = _solution(drain, rate, self._steady(known), level, way, self._is_constant)
            found.append(piece._replace(formula=solution))
            level = self.value(found[-1], other)
        return found[::way]

    def stock_at(self, key: str, time: Node) -> Node:
        time, stock = self.time(time), self._statement.stocks[key]
        if not (self.is_at_most(self.time(stock.begins), time) and self.is_at_most(time, self.time(stock.ends))):
            return ZERO
        piece = next((piece for piece in self._solved(key) if self.is_at_most(time, piece.end)), None)
        return self._steady(stock.known_value) if piece is None else self.value(piece, time)

    def integral(self, integrand: Node, start: Node, end: Node) -> Node:
        if not self.is_at_most(self.time(start), self.time(end)):
            return -self.integral(integrand, end, start)
        pieces = (
            piece._replace(formula=antiderivative(piece.formula, self._is_constant))
            for piece in self.pieces(integrand, start, end)
        )
        return total(self.value(piece, piece.end) - self.value(piece, piece.start) for piece in pieces)


def _first_turn(formula: Node) -> Node | None:
    """The outermost kink in t, or else a stock."""
    if not formula.moving or formula == TIME:
        return None
    if formula.kind == "name":
        return formula
    if formula.kind in KINKS:
        condition = as_condition(formula)[0]
        if condition.moving != {"t"}:
            raise NoClosedForm
        return _first_turn(condition) or formula
    return next(filter(None, map(_first_turn, formula.args)), None)


def _solution(drain: Node, rate: Node, known: Node, level: Node, way: int, is_constant: IsConstant) -> Node:
    """Of y' = -drain - rate·y, with y = `level` at the time `known`. `way` is 1 after that time, and -1 before it."""
    length = TIME - known if way > 0 else Node("-", known, TIME)
    if rate == ZERO:
        drained = antiderivative(drain, is_constant)
        return level - (drained - value_at(drained, known))
    weights = algebra.polynomial(drain)
    if rate.moving or weights is None:
        raise NoClosedForm
    rate = -rate if way > 0 else rate
    found = level * growth(0, rate, length)
    for order in range(len(weights)):
        derivative = total(
            math.perm(power, order) * weight * known ** (power - order)
            for power, weight in enumerate(weights[order:], order)
        )
        amount = derivative * growth(order + 1, rate, length)
        found += -amount if way ** (order + 1) > 0 else amount
    return found
