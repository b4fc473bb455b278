"""Stocks in which the outcome changes how much flows, but not when it flows, nor the rate of decay.

The differential equation is linear. So with the demand x·f(t), the stock is x times that of the demand f(t), whatever
f and the law of decay are. In general, a stock is a weighted sum of stocks, its *parts*, and only the weights vary.
"""

from collections.abc import Callable, Iterable

from formulations.instance.formula import ONE, ZERO, Node, at, integral, name, short_name, total
from formulations.instance.glossary import Entry
from formulations.statement import algebra
from formulations.statement.core import Statement, Stock, T
from formulations.statement.random_cycle.growths import NoClosedForm
from formulations.statement.random_cycle.varying import Varying

# Each key is a weight that does not change with t. Its value is a formula in t that does not vary with the outcome.
WeightedSum = dict[Node, Node]


def _collected(pairs: Iterable[tuple[Node, Node]]) -> WeightedSum:
    found: WeightedSum = {}
    for weight, formula in pairs:
        found[weight] = found.get(weight, ZERO) + formula
    return {weight: formula for weight, formula in found.items() if formula != ZERO}


def _added_up(parts: WeightedSum) -> Node:
    return total(weight * formula for weight, formula in parts.items())


class SuperposedStocks:
    """`steady` gives the closed form of a formula without t."""

    def __init__(self, cycle: Statement, varies: Varying, steady: Callable[[Node], Node]) -> None:
        self._cycle, self._varies, self._steady = cycle, varies, steady
        self._sums: dict[str, WeightedSum] = {}
        # The parts of all stocks, and what a reader is told of each.
        self.parts: dict[str, Stock] = {}
        self.notation: dict[str, Entry] = {}
        if varies(T):
            raise NoClosedForm

    @property
    def sums(self) -> dict[str, Node]:
        """Each stock that varies, as a formula in its parts."""
        return {key: _added_up(parts) for key, parts in self._sums.items()}

    def time(self, node: Node) -> Node:
        if self._varies(node):
            raise NoClosedForm
        return self._steady(node)

    def integral(self, integrand: Node, start: Node, end: Node) -> Node:
        span, parts = (self.time(start), self.time(end)), self._split(self._cycle.in_stocks(integrand, start, end))
        return total(weight * integral(formula, *span) for weight, formula in parts.items())

    def stock_at(self, key: str, time: Node) -> Node:
        return total(weight * at(part.value, self.time(time)) for weight, part in self._stock(key).items())

    def over_time(self, formula: Node, start: Node, end: Node) -> Node:
        """A formula in t, for use between the two times."""
        return _added_up(self._split(self._cycle.in_stocks(formula, start, end)))

    def _split(self, node: Node) -> WeightedSum:
        kind, args = node.kind, node.args
        if not self._varies(node):
            return _collected([(ONE, self._steady(node))])
        if not node.moving:
            return {self._steady(node): ONE}
        if kind == "name":
            return self._stock(node.value)
        if kind == "neg":
            return {weight: -formula for weight, formula in self._split(args[0]).items()}
        if kind in ("+", "-"):
            second = args[1] if kind == "+" else -args[1]
            return _collected([*self._split(args[0]).items(), *self._split(second).items()])
        if kind == "if" and not self._varies(args[0]):
            condition, sides = self._steady(args[0]), [self._split(side) for side in args[1:]]
            return {
                weight: Node("if", condition, *(side.get(weight, ZERO) for side in sides))
                for weight in sides[0] | sides[1]
            }
        if kind not in ("*", "/"):
            raise NoClosedForm
        left, right = map(self._split, args)
        if kind == "/" and len(right) != 1:
            raise NoClosedForm
        return _collected(
            (node.rebuilt([weight, other_weight]), node.rebuilt([formula, other_formula]))
            for weight, formula in left.items()
            for other_weight, other_formula in right.items()
        )

    def _stock(self, key: str) -> WeightedSum:
        if key not in self._sums:
            stock, flow = self._cycle.stocks[key], algebra.flow_of(self._cycle.change(key), key)
            if flow is None or flow.exponent != ZERO or self._varies(flow.rate):
                raise NoClosedForm
            drains, levels = self._split(flow.drain), self._split(stock.known_value)
            self._sums[key] = {weight: self._new_name(key) for weight in drains | levels}
            for weight, part in self._sums[key].items():
                change = -drains.get(weight, ZERO) - self._steady(flow.rate) * part
                level = levels.get(weight, ZERO)
                ends = (level, None) if stock.runs_forwards else (None, level)
                self.parts[part.value] = Stock(self.time(stock.begins), self.time(stock.ends), change, *ends)
        return self._sums[key]

    def _new_name(self, key: str) -> Node:
        count = len(self.notation) + 1
        wanted = f"{key}_part_{count}"
        while short_name(wanted) in self._cycle.structure.formulas.own_names:
            wanted += "_"
        self.notation[wanted] = Entry("A part of the stock, without its random factor", f"J_{count}")
        return name(wanted)
