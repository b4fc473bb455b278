"""Minima, maxima and conditions, as disjunctions.

The disjuncts are linear. They only set helper variables, which the nonlinear terms outside them use, so
big-M and hull both apply as they are.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct, Disjunction

from formulations.model.builders import add_equation, add_variable, degree, equals, is_zero
from formulations.model.metadata import Component, Expr, VariableMetadata
from formulations.order import Order
from formulations.tolerances import OPEN_MARGIN, TIE_BREAK

# What each side is called in reports. Without words, it is not reported.
Words = tuple[str, str] | None
# OPEN_MARGIN is relative to the threshold, or to this where the threshold is near 0.
_SMALLEST_THRESHOLD = 0.01


@dataclass
class _Comparison:
    """x <= y in `block.first`, and x > y in `block.second`."""

    block: Component
    x: Expr
    y: Expr
    # Whether x exceeds y, once that has been asked for.
    exceeds: Component = None


class Choices:
    """Adds its disjunctions to the block `name` of `parent`, which exists only once there is one."""

    def __init__(self, parent: Component, name: str, metadata: VariableMetadata) -> None:
        self._parent, self._name, self._ledger = parent, name, metadata
        # 1 where the formula at hand is in force, and 0 elsewhere. Its helpers are 0 there, and need not be defined.
        self.guard: Expr = 1
        # By a helper's id(): the guards under which it has its true value.
        self._guards_of: dict[int, list[Expr]] = {}
        self._order = Order()
        self._dates: list[Expr] = []
        self._made: dict[Any, tuple[str, Expr, Expr]] = {}
        self._comparisons: dict[tuple[Any, Any], _Comparison] = {}
        self._known: dict[tuple[Any, ...], Expr] = {}
        # Keeps alive whatever is known by its id().
        self._kept: list[Expr] = []

    def _key(self, expr: Expr) -> Any:
        if type(expr) in (int, float):
            return "number", expr
        return id(expr) if type(self.guard) is int or degree(expr) < 2 else (id(expr), id(self.guard))

    def new_block(self, name: str) -> Component:
        if self._parent.component(self._name) is None:
            self._parent.add_component(self._name, pyo.Block())
        home, block = self._parent.component(self._name), pyo.Block()
        home.add_component(f"{name}_{len(home.component_map()) + 1}", block)
        return block

    def linear(self, expr: Expr, name: str) -> Expr:
        """The expression if it is linear, and otherwise a variable that equals it."""
        if degree(expr) < 2:
            return expr
        if (key := ("linear", self._key(expr))) not in self._known:
            block = self.new_block(name)
            variable = self._known[key] = add_variable(self._ledger, block, "level", name, values=[expr])
            add_equation(self._ledger, block, "definition", variable, self.guard * expr)
            self._kept += [expr, self.guard]
            if type(self.guard) is not int:
                self._guards_of[id(variable)] = [self.guard]
                self._ledger.guarded_equations.append(block.definition)
        return self._known[key]

    def _guards_in(self, *amounts: Expr) -> list[Expr]:
        variables = (variable for amount in amounts if self._guards_of for variable in identify_variables(amount))
        guards = (guard for variable in variables for guard in self._guards_of.get(id(variable), ()))
        return list({id(guard): guard for guard in guards}.values())

    def either(self, name: str, conditions: tuple[Expr, Expr], inputs: list[Expr], words: Words) -> Component:
        block = self.new_block(name)
        for side, condition, doc in zip(("first", "second"), conditions, words or (None, None), strict=True):
            block.add_component(side, Disjunct(doc=doc))
            block.component(side).holds = pyo.Constraint(expr=condition)
        block.either = Disjunction(expr=[block.first, block.second])
        self._ledger.dependencies.append(
            ([block.first.binary_indicator_var, block.second.binary_indicator_var], inputs)
        )
        self._ledger.guards += [(block, guard) for guard in self._guards_in(*inputs)]
        return block

    def _set_by(self, block: Component, name: str, values: tuple[Expr, Expr]) -> Component:
        name = unique_component_name(block, name)
        variable = add_variable(self._ledger, block, name, "Set by the disjuncts beside it", values=values)
        for side, value in zip((block.first, block.second), values, strict=True):
            side.add_component(
                unique_component_name(side, f"sets_{name}"), pyo.Constraint(expr=equals(variable, value))
            )
        self._ledger.dependencies.append(([variable], [block.first.binary_indicator_var, *values]))
        if guards := self._guards_in(block.first.holds.body, *values):
            self._guards_of[id(variable)] = guards
        return variable

    def _switch(self, block: Component, name: str, is_on_in_first: bool) -> Component:
        variable = self._set_by(block, name, (int(is_on_in_first), int(not is_on_in_first)))
        self._ledger.switches.append((variable, block.first if is_on_in_first else block.second))
        return variable

    def at_least(self, big: Expr, small: Expr, name: str, words: Words) -> Component:
        """A variable that is 1 if big >= small, and otherwise 0. What it switches may jump."""
        threshold = min((small, big), key=degree)
        is_ours = any(
            threshold is own_variable.variable and own_variable.scale.estimate for own_variable in self._ledger.own
        )
        size = threshold + _SMALLEST_THRESHOLD if is_ours else pyo.sqrt(threshold**2 + _SMALLEST_THRESHOLD**2)
        lead, room = self.linear(big - small, name), self.linear(OPEN_MARGIN * size, name)
        return self._switch(self.either(name, (lead >= 0, lead + room <= 0), [lead], words), "holds", True)

    def ordered(self, *times: Expr) -> None:
        """State that the model's equations put these in rising order."""
        for earlier, later in itertools.pairwise(times):
            self._order.add(self._key(earlier), self._key(later))
            self._ledger.order.append((earlier, later))

    def _is_at_most(self, x: Expr, y: Expr) -> bool:
        return self._order.holds(self._key(x), self._key(y))

    def note_date(self, date: Expr) -> None:
        """Put a time that parameters alone set in order with all the others of that kind."""
        if not degree(date) and not any(self._key(date) == self._key(candidate) for candidate in self._dates):
            for other in self._dates:
                self.known_order(other, date)
            self._dates.append(date)

    def _numbers_in(self, time: Expr) -> list[Expr]:
        """The parts of a min or a max that parameters alone set, or the time itself if they set that."""
        if self._key(time) not in self._made:
            return [] if degree(time) else [time]
        return [number for part in self._made[self._key(time)][1:] for number in self._numbers_in(part)]

    def known_order(self, x: Expr, y: Expr) -> tuple[Expr, Expr] | None:
        """The two in rising order, if no decision can change that."""
        if self._key(x) in self._made or self._key(y) in self._made:
            # How min(T, 0.3) compares with 0 turns on how 0.3 does, so that is settled first.
            for numbers in itertools.product(self._numbers_in(x), self._numbers_in(y)):
                self.known_order(*numbers)
        if self._is_at_most(x, y):
            return x, y
        if self._is_at_most(y, x):
            return y, x
        if degree(x) or degree(y):
            return None
        pair = (x, y) if self._ledger.assume(x - y, (-1, 0), f"which of {x} and {y} is earlier") else (y, x)
        self.ordered(*pair)
        return pair

    def _deciding(self, x: Expr, y: Expr) -> Expr:
        """What in x decides how it compares with y. With a <= y, max(a, b) exceeds y just if b does."""
        which, *pair = self._made.get(self._key(x), ("", x, x))
        for known, other in (pair, pair[::-1]) if which else ():
            if self._is_at_most(*((known, y) if which == "larger" else (y, known))):
                return self._deciding(other, y)
        return x

    def compare(self, x: Expr, y: Expr, name: str = "times", words: Words = None) -> tuple[_Comparison, bool]:
        """And whether it has the two the other way round."""
        x = self._deciding(x, y)
        y = self._deciding(y, x)
        is_swapped = (self._key(y), self._key(x)) in self._comparisons
        key = (self._key(y), self._key(x)) if is_swapped else (self._key(x), self._key(y))
        if key not in self._comparisons:
            left, right = self.linear(x, name), self.linear(y, name)
            lead = left - right
            block = self.either(name, (lead <= 0, lead >= TIE_BREAK), [lead], words)
            self._comparisons[key] = _Comparison(block, x, y)
            self._ledger.kinks.append((block.either, left, right))
        return self._comparisons[key], is_swapped

    def _result(self, x: Expr, y: Expr, which: str) -> Expr:
        if (which, self._key(x), self._key(y)) in self._known:
            return self._known[which, self._key(x), self._key(y)]
        if pair := self.known_order(x, y):
            return pair[which == "larger"]
        both, is_swapped = self.compare(x, y)
        values = (self.linear(x, which), self.linear(y, which))
        result = self._set_by(both.block, which, values[::-1] if is_swapped == (which == "smaller") else values)
        self.note(which, x, y, result)
        return result

    def note(self, which: str, x: Expr, y: Expr, result: Expr) -> None:
        """State that `result` is the "smaller" or the "larger" of x and y."""
        first, second, extreme = map(self._key, (x, y, result))
        self._known[which, first, second] = self._known[which, second, first] = result
        self._made[extreme] = (which, x, y)
        self._kept.append(result)
        self._order.add_extreme(extreme, first, second, which == "larger")

    def smaller(self, x: Expr, y: Expr) -> Expr:
        return self._result(x, y, "smaller")

    def larger(self, x: Expr, y: Expr) -> Expr:
        return self._result(x, y, "larger")

    def clip(self, x: Expr, low: Expr, high: Expr) -> Expr:
        """Either end may be None."""
        if low is not None and self._is_at_most(x, low):
            return low
        below = x if high is None else self.smaller(x, high)
        return below if low is None else self.larger(below, low)

    def exceeds(self, x: Expr, y: Expr) -> Expr:
        """1 if x > y and 0 if x < y. A tie may count as either."""
        if pair := self.known_order(x, y):
            return int(pair[0] is not x)
        both, is_swapped = self.compare(x, y)
        if both.exceeds is None:
            both.exceeds = self._switch(both.block, "exceeds", False)
        return 1 - both.exceeds if is_swapped else both.exceeds

    def stops_short(self, clipped: Expr, end: Expr) -> Expr:
        """Of an amount that a minimum keeps from passing `end`: 1 while it is below that, and otherwise 0."""
        return self.exceeds(end, self._deciding(clipped, end))

    def note_length(self, start: Expr, end: Expr, length: Expr) -> None:
        self._known["length", self._key(start), self._key(end)] = length
        self._kept += [start, end]

    def length(self, start: Expr, end: Expr) -> Expr:
        if self._key(start) == self._key(end):
            return 0
        if ("length", self._key(start), self._key(end)) not in self._known:
            self.note_length(start, end, end if is_zero(start) else end - start)
        return self._known["length", self._key(start), self._key(end)]
