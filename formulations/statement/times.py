"""Which times are the same, and which are known to be in order."""

import itertools
from collections import defaultdict
from collections.abc import Mapping

from formulations.instance.formula import ZERO, Node

# A sum of products, each a sorted tuple of factors with its weight.
_Polynomial = dict[tuple[str, ...], float]
_MOST_TERMS = 50


class TimeOrder:
    """T*n and n*T are one time, and so are a definition and its formula."""

    def __init__(self, formulas: Mapping[str, Node]) -> None:
        self._formulas = formulas
        self._first_spelling: dict[object, Node] = {}
        self._known: dict[Node, Node] = {}
        self._later: dict[Node, set[Node]] = defaultdict(set)
        self._answers: dict[tuple[Node, Node], bool] = {}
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
        for (one, weight), (other, other_weight) in (
            itertools.product(left.items(), right.items()) if kind == "*" else ()
        ):
            found[tuple(sorted(one + other))] += weight * other_weight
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

    def add(self, *times: Node) -> None:
        """State that these are in rising order."""
        for earlier, later in itertools.pairwise(map(self.same, times)):
            if earlier != later and later not in self._later[earlier]:
                self._later[earlier].add(later)
                self.facts.append((earlier, later))
                self._answers.clear()

    def at_most(self, earlier: Node, later: Node) -> bool:
        if (pair := (earlier, later)) not in self._answers:
            self._answers[pair] = self._follows(earlier, later)
        if self._answers[pair]:
            return True
        first, last = (self._formulas.get(one.value, one) if one.kind == "name" else one for one in (earlier, later))
        if first.kind in ("min", "max") and (any if first.kind == "min" else all)(
            self.at_most(one, later) for one in first.args
        ):
            return True
        return last.kind in ("min", "max") and (any if last.kind == "max" else all)(
            self.at_most(earlier, one) for one in last.args
        )

    def _follows(self, earlier: Node, later: Node) -> bool:
        seen, pending = set[Node](), {self.same(earlier)}
        while pending:
            seen |= pending
            least = min((one.value for one in pending if one.kind == "number"), default=float("inf"))
            numbers = {one for one in (*self._later, later) if one.kind == "number" and one.value >= least}
            pending = numbers.union(*(self._later.get(one, ()) for one in pending)) - seen
        return self.same(later) in seen
