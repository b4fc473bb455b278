"""The statement's formulas in closed form, in the case that holds a given policy.

Wherever the form depends on a condition, the policy decides it, and the condition becomes one of the case's.
"""

import itertools
import math
import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy as sp

from formulations.functions import FUNCTIONS, built
from formulations.instance.formula import KINKS, ONE, TIME, Node, as_condition, opposite, without_annuity
from formulations.order import Order
from formulations.statement.algebra import flow_of
from formulations.statement.core import Alternative, Statement
from formulations.symbolic import calculus
from formulations.symbolic.calculus import Expr
from formulations.symbolic.compact import compact
from formulations.symbolic.numeric import Values
from formulations.symbolic.symbols import Symbols
from formulations.tolerances import BINDS, SAME_NUMBER

_OPERATIONS: dict[str, Any] = {
    **{function_name: built(function.sympy, sp) for function_name, function in FUNCTIONS.items() if function.sympy},
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": calculus.raised,
    "neg": operator.neg, "sqrt": lambda x: calculus.raised(x, sp.S.Half), "ceil": sp.ceiling, "floor": sp.floor,
}  # fmt: skip
RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq}


class StockPhase(NamedTuple):
    start: Expr
    end: Expr
    formula: Expr


class _Cut(Exception):
    """A formula bends at this time, within the interval that was asked for."""


class Forms:
    """`policy` has a value for each variable, and one for each alternative that is 1 if that is chosen."""

    def __init__(self, statement: Statement, symbols: Symbols, policy: Mapping[str, float]) -> None:
        self._statement, self._symbols, self._policy, self._t = statement, symbols, policy, symbols.time
        # What the symbols of definitions stand for here, each after those that it uses.
        self.definitions: dict[Expr, Expr] = {}
        self.conditions: list[Expr] = []
        # The conditions that an alternative states, each with that alternative and its name there.
        self.stated_by: dict[Expr, tuple[Alternative, str]] = {}
        # Those that the policy decided.
        self.branches: list[Expr] = []
        # Whether the policy lies on the edge of a condition, so that the case may have no inside.
        self.has_a_tie = False
        self._stand_ins: dict[Expr, Expr] = {}
        self._meanings: dict[Expr, Expr] = {}
        self._known: dict[Node, Expr] = {}
        self._stocks: dict[str, list[StockPhase]] = {}
        # A stock that is a power of its state is first written as that power of a positive symbol. Otherwise SymPy
        # would take its root for an absolute value, whose derivatives are wrong where the stock runs out.
        self._as_powers: dict[Expr, Expr] = {}
        self._states: dict[Expr, Expr] = {}
        self._values = Values(symbols.values(policy), self._meanings)
        self.chosen = [
            alternative
            for choice in statement.choices
            for alternative in choice.alternatives
            if policy[alternative.path] > 0.5
        ]
        self._set = {key: decision.formula for key, decision in statement.decisions.items() if decision.formula}
        for constraint in (
            constraint for constraint in statement.constraints if constraint.determines and not constraint.is_coordinate
        ):
            variable, value = constraint.relations[0].args
            self._set |= {variable.value: value} if variable.value in statement.abbreviations else {}
        self._set |= {
            variable.value: value for alternative in self.chosen for variable, value in alternative.sets.values()
        }
        self._order = Order()
        # What needs no stock comes first, so that the stocks are solved with the order of times known.
        holds = [
            (alternative, label, relation)
            for alternative in self.chosen
            for label, relation in alternative.holds.items()
        ]
        with_stocks = [hold for hold in holds if not statement.stocks.keys().isdisjoint(self._reached(hold[2]))]
        self._state_all([hold for hold in holds if hold not in with_stocks])
        for pair in statement.times.facts:
            if statement.stocks.keys().isdisjoint(statement.reached(pair)):
                self._require_order(*map(self, pair))
        self._state_all(with_stocks)

    def _reached(self, formula: Node) -> dict[str, None]:
        names = self._statement.reached([formula])
        return names | self._statement.reached(self._set[key] for key in names if key in self._set)

    def _state_all(self, holds: list[tuple[Alternative, str, Node]]) -> None:
        for alternative, label, relation in holds:
            self.stated_by[self._note(relation.kind, *map(self, relation.args))] = alternative, label

    def __call__(self, node: Node) -> Expr:
        """Of a formula that stays the same over the cycle."""
        if node not in self._known:
            self._known[node] = self._steady(node)
        return self._known[node]

    def value(self, expr: Expr) -> float:
        return float(self._values(expr))

    def in_full(self, expr: Expr) -> Expr:
        """Without the symbols of definitions."""
        while used := expr.free_symbols & self.definitions.keys():
            expr = expr.xreplace({symbol: self.definitions[symbol] for symbol in used})
        return expr

    def _steady(self, node: Node) -> Expr:
        kind, args = node.kind, node.args
        if kind == "number":
            return {math.pi: sp.pi, math.e: sp.E}.get(node.value) or _number(node.value)
        if kind == "name":
            return self._named(node.value)
        if kind in KINKS:
            condition, then, otherwise = as_condition(node)
            return self(then if self._holds(condition) else otherwise)
        if kind == "integral":
            return self._integral(*args)
        if kind == "at":
            return self._stock_at(node.value, self(args[0]))
        if kind == "annuity":
            return self(args[1] if self._vanishes(self(args[0])) else without_annuity(node))
        found = calculus.merged(_OPERATIONS[kind](*map(self, args)))
        # SymPy takes the root of a square for an absolute value.
        sizes = (
            absolute
            for absolute in found.atoms(sp.Abs)
            if not any(isinstance(symbol, sp.Dummy) for symbol in absolute.free_symbols)
        )
        return found.xreplace(
            {size: size.args[0] if self._at_most(calculus.ZERO, size.args[0]) else -size.args[0] for size in sizes}
        )

    def _named(self, quantity: str) -> Expr:
        statement, numbers = self._statement, self._symbols.numbers
        if quantity in statement.tolerances or numbers.get(quantity) == 0:
            return calculus.ZERO
        if (formula := self._set.get(quantity) or statement.formulas.get(quantity)) is None:
            return self._symbols(quantity)
        found = self._longest(formula) if quantity in statement.offers else self(formula)
        is_abbreviated = quantity in statement.abbreviations or quantity in statement.structure.formulas.trees
        is_an_offer = quantity in statement.offers and found != 0 and sum(map(len, statement.structure.tiers)) > 1
        if not is_abbreviated or quantity in statement.all_terms() or (found.is_Atom and not is_an_offer):
            return found
        symbol = self._symbols(quantity)
        self.definitions[symbol] = self._meanings[symbol] = found
        return symbol

    def _longest(self, offer: Node) -> Expr:
        """Which of several offered periods is the longest makes no case of its own."""
        if offer.kind == "max" and self._statement.structure.formulas.is_constant(offer):
            return sp.Max(*map(self._longest, offer.args))
        return self(offer)

    def _vanishes(self, expr: Expr) -> bool:
        """If so, that becomes a condition."""
        if expr.is_number:
            return bool(expr == 0)
        parts = sp.Add.make_args(self.restored(expr))
        if is_zero := abs(self.value(expr)) <= SAME_NUMBER * sum(abs(self.value(part)) for part in parts):
            self._note("==", expr, calculus.ZERO)
        return is_zero

    def _key(self, time: Expr) -> Expr:
        return sp.expand_mul(self.in_full(self.restored(time)))

    def _add_order(self, earlier: Expr, later: Expr) -> None:
        self._order.add(self._key(earlier), self._key(later))

    def _is_known(self, earlier: Expr, later: Expr) -> bool:
        seen, goal = self._order.from_then_on(self._key(earlier)), self._key(later)
        return goal in seen or any((goal - entry).is_nonnegative for entry in seen)

    def _require_order(self, earlier: Expr, later: Expr) -> None:
        """The model keeps these times in order, but its forms would not, so the order is a condition."""
        if self._is_known(earlier, later):
            self._add_order(earlier, later)
        else:
            self._note("<=", earlier, later)

    def _is_given(self, expr: Expr) -> bool:
        return bool(self.in_full(expr).free_symbols <= self._symbols.given())

    def _note(self, kind: str, left: Expr, right: Expr) -> Expr:
        if ">" not in kind:
            self._add_order(left, right)
        if "<" not in kind:
            self._add_order(right, left)
        left, right = self.restored(left), self.restored(right)
        relation = RELATIONS[kind](left, right, evaluate=False)
        if kind != "==" and self._is_given(left) and not self._is_given(right):
            relation = relation.reversed
        if RELATIONS[kind](left, right) != sp.true and relation not in self.conditions:
            self.conditions.append(relation)
        return relation

    def _at_most(self, earlier: Expr, later: Expr) -> bool:
        """If not, it is at least that."""
        if (is_known := self._is_known(earlier, later)) or self._is_known(later, earlier):
            return is_known
        first, last = self.value(earlier), self.value(later)
        self.has_a_tie |= (is_tie := abs(first - last) <= BINDS * max(abs(first), abs(last)))
        self.branches.append(self._note("<=" if first < last or is_tie else ">=", earlier, later))
        return first < last or is_tie

    def _holds(self, condition: Node) -> bool:
        left, right = map(self, condition.args)
        first, last = self.value(left), self.value(right)
        is_tie = abs(first - last) <= BINDS * max(abs(first), abs(last))
        holds = "=" in condition.kind if is_tie else (first < last) == ("<" in condition.kind)
        kind = (condition if holds else opposite(condition)).kind
        if not self._is_known(*((left, right) if "<" in kind else (right, left))):
            self.has_a_tie |= is_tie
            self.branches.append(self._note(kind, left, right))
        return holds

    def _short(self, expr: Expr) -> Expr:
        """A symbol in place of a sum, which keeps it whole while the formulas around it are multiplied out."""
        if expr.is_Pow and expr.exp.is_Integer:
            # With the same symbol, it cancels against the sum itself, and leaves no 0/0 where that is 0.
            return self._short(expr.base) ** expr.exp
        if not expr.is_Add:
            return expr
        if expr not in self._stand_ins:
            self._stand_ins[expr] = sp.Symbol(f"_{len(self._stand_ins)}", real=True)
            self._meanings[self._stand_ins[expr]] = expr
        return self._stand_ins[expr]

    def restored(self, expr: Expr) -> Expr:
        while used := {short: long for long, short in self._stand_ins.items() if short in expr.free_symbols}:
            expr = expr.xreplace(used)
        return expr

    def _integral(self, integrand: Node, start: Node, end: Node) -> Expr:
        low, high = self(start), self(end)
        if not self._at_most(low, high):
            return -self._integral(integrand, end, start)
        pieces = self.pieces(self._statement.in_stocks(integrand, start, end), low, high)
        amounts = (self._over_time(piece.formula, self._short(piece.start), self._short(piece.end)) for piece in pieces)
        return self.restored(sp.Add(*map(compact, amounts)))

    def _over_time(self, integrand: Expr, start: Expr, end: Expr) -> Expr:
        def is_negative(expr: Expr) -> bool:
            return self._t not in expr.free_symbols and self.value(expr) < 0

        return calculus.integral(integrand, self._t, start, end, self._vanishes, is_negative)

    def pieces(self, formula: Node, start: Expr, end: Expr) -> list[StockPhase]:
        """In the order of time."""
        return [StockPhase(low, high, found) for low, high, (found,) in self._pieces([formula], start, end)]

    def _pieces(self, formulas: list[Node], start: Expr, end: Expr) -> list[tuple[Expr, Expr, list[Expr]]]:
        if self._key(start) == self._key(end):
            return []
        try:
            return [(start, end, [self._smooth(formula, start, end).xreplace(self._states) for formula in formulas])]
        except _Cut as cut:
            return self._pieces(formulas, start, cut.args[0]) + self._pieces(formulas, cut.args[0], end)

    def _is_past(self, time: Expr, start: Expr, end: Expr) -> bool:
        """Whether the time comes before the interval. Otherwise it comes after it."""
        if self._is_known(end, time) and not self._is_known(time, start):
            return False
        if self._at_most(time, start):
            return True
        if self._at_most(end, time):
            return False
        raise _Cut(time)

    def _smooth(self, node: Node, start: Expr, end: Expr) -> Expr:
        if not node.moving:
            return self._short(self(node))
        if node == TIME:
            return self._t
        if node.kind == "name":
            for piece in self._stock(node.value):
                if not self._is_past(piece.end, start, end) and self._is_past(piece.start, start, end):
                    return self._as_powers.get(piece.formula, piece.formula)
            return calculus.ZERO
        if node.kind in KINKS:
            return self._side(node, start, end)
        if node.kind == "annuity":
            has_no_rate = not node.args[0].moving and self._vanishes(self(node.args[0]))
            return self._smooth(node.args[1] if has_no_rate else without_annuity(node), start, end)
        parts = [self._smooth(arg, start, end) for arg in node.args]
        return parts[0] if node.kind == "named" else _OPERATIONS[node.kind](*parts)

    def _side(self, kink: Node, start: Expr, end: Expr) -> Expr:
        condition, then, otherwise = as_condition(kink)
        if not condition.moving:
            return self._smooth(then if self._holds(condition) else otherwise, start, end)
        lead = self._smooth(condition.args[0] - condition.args[1], start, end).xreplace(self._states)
        dates = [date.doit(deep=False) for date in calculus.roots(lead, self._t)]
        if self._t not in lead.free_symbols or (dates and not math.isfinite(self.value(dates[0]))):
            level = lead.xreplace({self._t: (start + end) / 2})
            is_below = self._at_most(level, calculus.ZERO)
        elif len(dates) == 1:
            rises = self._at_most(calculus.ZERO, sp.diff(lead, self._t).xreplace({self._t: dates[0]}))
            is_below = self._is_past(self.restored(dates[0]), start, end) != rises
        else:
            sides = (self._smooth(side, start, end) for side in (then, otherwise))
            return sp.Piecewise(*zip(sides, (RELATIONS[condition.kind](lead, 0), True), strict=True))
        return self._smooth(then if is_below == ("<" in condition.kind) else otherwise, start, end)

    def _stock(self, key: str) -> list[StockPhase]:
        """Its state y = stock^(1 - exponent) has y' = -drain - rate·y."""
        if key not in self._stocks:
            stock, flow, t = self._statement.stocks[key], flow_of(self._statement.change(key), key), self._t
            assert flow is not None
            span, way, scale = (
                (self(stock.begins), self(stock.ends)),
                1 if stock.runs_forwards else -1,
                ONE - flow.exponent,
            )
            self._require_order(*span)
            level, found = self(stock.known_value), []
            for start, end, (drain, rate, power) in self._pieces([scale * flow.drain, scale * flow.rate, scale], *span)[
                ::way
            ]:
                first, last = map(self._short, (start, end)[::way])
                rate = calculus.ZERO if t not in rate.free_symbols and self._vanishes(rate) else rate
                state = self._state(self._short(level) ** power if level != 0 else level, drain, rate, first, way)
                found.append(StockPhase(start, end, state ** (1 / power)))
                if power != 1:
                    positive = sp.Dummy(positive=True)
                    self._states[positive], self._as_powers[found[-1].formula] = state, positive ** (1 / power)
                level = self.restored(compact(state.xreplace({t: last})) ** (1 / power))
            self._stocks[key] = found[::way]
        return self._stocks[key]

    def _state(self, given: Expr, drain: Expr, rate: Expr, first: Expr, way: int) -> Expr:
        t = self._t
        low, high = (first, t)[::way]
        exponent = way * self._over_time(rate, low, high)
        # The part that does not change with time cancels.
        moving = sp.Add(
            *(
                weight * term.at(t)
                for term, weight in calculus.terms_of(exponent, t).items()
                if term != calculus.ExponentialTerm()
            )
        )
        drained = way * self._over_time(drain * calculus.exp(moving), low, high)
        return compact(given * calculus.exp(-exponent) - calculus.exp(-moving) * drained)

    def _stock_at(self, key: str, time: Expr) -> Expr:
        stock = self._statement.stocks[key]
        first, last = map(self, (stock.begins, stock.ends)[:: 1 if stock.runs_forwards else -1])
        if self._key(time) == self._key(first):
            return self(stock.known_value)
        pieces = self._stock(key)
        if self._key(time) == self._key(last) and pieces:
            pieces = [pieces[-1 if stock.runs_forwards else 0]]
        elif not pieces or not self._at_most(pieces[0].start, time):
            return calculus.ZERO
        for piece in pieces:
            if self._at_most(time, piece.end) or (len(pieces) == 1 and self._key(time) == self._key(last)):
                return self.restored(compact(piece.formula.xreplace({self._t: self._short(time)})))
        return calculus.ZERO

    def stocks(self) -> dict[str, list[StockPhase]]:
        found = {key: self._stock(key) for key in self._statement.stocks}
        return {
            key: [StockPhase(*map(self.restored, piece)) for piece in pieces] for key, pieces in found.items() if pieces
        }

    def equations(self) -> list[Expr]:
        """The model's own, which tie the variables that are left. Each is an expression that is 0."""
        constraints = (
            constraint
            for constraint in self._statement.constraints
            if not (constraint.is_coordinate or constraint.during or constraint.known_as)
        )
        relations = itertools.chain(
            *(constraint.relations for constraint in constraints),
            *(
                [relation for label, relation in alternative.holds.items() if label not in alternative.known_as]
                for alternative in self.chosen
            ),
        )
        sides = [
            tuple(map(self, relation.args))
            for relation in relations
            if relation.kind == "==" and relation.args[0].value not in self._statement.abbreviations
        ]
        return [left - right for left, right in sides if left != right]


def _number(value: float) -> Expr:
    """Short decimals and simple fractions stay exact, so that terms cancel."""
    if value in (math.pi, math.tau):
        return round(value / math.pi) * sp.pi
    exact, fraction = sp.Rational(repr(value)), sp.Rational(value).limit_denominator(100)
    return exact if exact.q <= 10**6 else fraction if float(fraction) == value else sp.Float(value, 17)
