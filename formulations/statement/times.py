"""Which times are the same, and which are known to be in order."""

import itertools
from collections import defaultdict
from collections.abc import Mapping

from formulations.instance.formula import ZERO, Node
from formulations.order import Order

# A sum of products, each a sorted tuple of factors with its weight.
_Polynomial = dict[tuple[str, ...], float]
_MOST_TERMS = 50


class TimeOrder:
    """T*n and n*T are one time, and so are a definition and its formula."""

    def __init__(self, formulas: Mapping[str, Node]) -> None:
        self._formulas = formulas
        self._first_spelling: dict[object, Node] = {}
        self._known: dict[Node, Node] = {}
        self._order = Order()
        self._placed: set[Node] = set()
        # Pairs x <= y that the statement implies.
        self.facts: list[tuple[Node, Node]] = []
        self.same(ZERO)

    def _polynomial(self, node: Node) -> _Polynomial:
        kind, args = node.kind, node.args
        if kind == "number":
            return {(): node.value}
        if kind == "name" and node.value.startswith(("definitions.", "stock_out")) and node.value in self._formulas:
            return self._polynomial(self._formulas[node.value])
        if kind == "neg" or (kind == "/" and args[1].kind == "number" and args[1].value):
            factor = -1 if kind == "neg" else 1 / args[1].value
            return {term: factor * weight for term, weight in self._polynomial(args[0]).items()}
        if kind not in ("+", "-", "*"):
            return {(f"{node!r} {hash(node)}",): 1.0}
        (left, right), found = map(self._polynomial, args), defaultdict[tuple[str, ...], float](float)
        if kind == "*" and len(left) * len(right) > _MOST_TERMS:
            return {(f"{node!r} {hash(node)}",): 1.0}
        for (left_term, weight), (other, other_weight) in (
            itertools.product(left.items(), right.items()) if kind == "*" else ()
        ):
            found[tuple(sorted(left_term + other))] += weight * other_weight
        for side, sign in ((left, 1), (right, 1 if kind == "+" else -1)) if kind != "*" else ():
            for term, weight in side.items():
                found[term] += sign * weight
        return found

    def same(self, time: Node) -> Node:
        """The one spelling of this time."""
        if time not in self._known:
            terms = frozenset((term, f"{weight:.14g}") for term, weight in self._polynomial(time).items() if weight)
            self._known[time] = self._first_spelling.setdefault(terms, time)
        return self._known[time]

    def _place(self, time: Node) -> Node:
        """Its one spelling, after telling the order what its form shows."""
        if (time := self.same(time)) not in self._placed:
            self._placed.add(time)
            formula = self._formulas.get(time.value, time) if time.kind == "name" else time
            if formula.kind == "number":
                self._order.add_number(time, formula.value)
            elif formula.kind in ("min", "max"):
                first, second = map(self._place, formula.args)
                self._order.add_extreme(time, first, second, formula.kind == "max")
        return time

    def add(self, *times: Node) -> None:
        """State that these are in rising order."""
        for pair in itertools.pairwise(map(self._place, times)):
            if pair[0] != pair[1] and pair not in self.facts:
                self._order.add(*pair)
                self.facts.append(pair)

    def at_most(self, earlier: Node, later: Node) -> bool:
        return self._order.holds(self._place(earlier), self._place(later))
