"""One case's closed forms and its first-order conditions."""

import functools
from collections.abc import Mapping
from typing import Any

import sympy as sp

from formulations.instance.formula import Node, name
from formulations.symbolic import slopes
from formulations.symbolic.calculus import Expr
from formulations.symbolic.compact import compact, size
from formulations.symbolic.forms import StockPhase
from formulations.symbolic.regions import Region, with_sides
from formulations.symbolic.series import Series

_GOALS = {f"{party}_{side}" for party in ("buyer", "vendor", "joint") for side in ("profit", "cost")}
# In nodes. A longer term is left as it is.
_LONGEST_GATHERED, _LONGEST_COMPACTED = 300, 90


class ShortForms(Region):
    """A case in the symbols of the definitions, as a report prints it."""

    _series: Series | None = None

    def _work_out(self) -> list[Expr]:
        self.terms = {key: _gathered(self.forms(name(key))) for key in self.statement.all_terms()}
        self.stocks = self.forms.stocks()
        self._in_full: dict[Node, Expr] = {}
        return list(self.terms.values())

    def _probes(self) -> list[Expr]:
        return [*super()._probes(), *self.terms.values()]

    def approximate(self, degree: int) -> None:
        """Put Taylor polynomials in place of the exponentials and logarithms of a rate times a time."""
        ends = {
            part
            for pieces in self.stocks.values()
            for piece in pieces
            for end in piece[:2]
            for part in sp.Add.make_args(end)
        }
        times = [
            variable
            for variable, about in self.variables.items()
            if about.scale.spans_laws or (about.scale.estimate == "time" and about.role) or variable in ends
        ]
        terms = {key: self.in_full(term) for key, term in self.terms.items()}
        series = self._series = Series(degree, [*times, self.symbols.time], terms.values(), self.value)

        def approximated(expr: Expr) -> Expr:
            return series(self.in_full(expr))

        self.terms = {key: series(term) for key, term in terms.items()}
        self.equations = list(map(approximated, self.equations))
        self.limits = [limit._replace(relation=with_sides(limit.relation, approximated)) for limit in self.limits]
        self.stocks = {
            key: [piece._replace(formula=approximated(piece.formula)) for piece in pieces]
            for key, pieces in self.stocks.items()
        }
        self.definitions.update({definition: approximated(definition) for definition in self.definitions})
        for stale in ("here", "loses_digits"):
            vars(self).pop(stale, None)

    def form(self, node: Node) -> Expr:
        """Of a formula that stays the same over the cycle, in full, and with any Taylor polynomials."""
        if node not in self._in_full:
            is_goal = node.kind == "name" and node.value in _GOALS
            found = self.in_full(
                self.objective(node.value) if is_goal else self.terms.get(node.value) or self.forms(node)
            )
            self._in_full[node] = self._series(found) if self._series and not is_goal else found
        return self._in_full[node]

    def pieces(self, node: Node, start: Node, end: Node) -> list[StockPhase]:
        """The same for a formula that changes with time."""
        formula, change = self.statement.in_stocks(node, start, end), self._series or (lambda expr: expr)
        found = self.forms.pieces(formula, self.forms(start), self.forms(end))
        return [StockPhase(*(change(self.in_full(self.forms.restored(part))) for part in piece)) for piece in found]

    def point(self) -> dict[Expr, float]:
        """The value of each symbol at the case's policy."""
        return {symbol: self.policy[key] for key, symbol in self.symbols.by_name.items() if key in self.policy}

    def move_to(self, point: Mapping[Expr, float]) -> None:
        """Make these values the case's policy."""
        moved = {key: float(point[symbol]) for key, symbol in self.symbols.by_name.items() if symbol in point}
        values = self.at({**self.policy, **moved})
        follow = (key for key in self.policy if self.symbols.by_name.get(key) in (*self.definitions, *self.implicit))
        self.policy = {**self.policy, **moved, **{key: float(values(self.symbols(key))) for key in follow}}

    def objective(self, goal: str, terms: Mapping[str, Expr] | None = None) -> Expr:
        """`goal` names a profit or a cost."""

        def summed(node: Any) -> Expr:
            if node.kind == "name":
                return (
                    (terms or self.terms)[node.value]
                    if node.value in self.terms
                    else summed(self.statement.formulas[node.value])
                )
            parts = [summed(arg) for arg in node.args]
            return parts[0] - parts[1] if node.kind == "-" else -parts[0] if node.kind == "neg" else sp.Add(*parts)

        return summed(name(goal))

    @property
    def sense(self) -> int:
        """The sign that makes more of the objective better."""
        return -1 if self.statement.structure.objective == "cost" else 1

    def goal_of(self, decision: Expr) -> str:
        return self.statement.goal(self.statement.served_by(self.variables[decision].owner))

    @functools.cached_property
    def moves(self) -> list[Expr]:
        """The continuous decisions of a leader, who foresees the reply."""
        is_led = self.statement.structure.decision == "stackelberg"
        return [decision for decision in self.decisions if is_led and self.variables[decision].owner == "vendor"]

    @functools.cached_property
    def first_order(self) -> dict[Expr, Expr]:
        """A leader's derivative takes it that no limit binds on the reply."""
        if not self.can_follow:
            return {}
        replies = [decision for decision in self.decisions if decision not in self.moves]
        found = {
            reply: self.tidy(self.derivative(self.objective(self.goal_of(reply)), reply), reply) for reply in replies
        }
        for move in self.moves if len(replies) <= slopes.LARGEST_SYSTEM else ():
            objective, ties = self.objective(self.goal_of(move)), [found[reply] for reply in replies]
            found[move] = self.tidy(slopes.following(objective, move, replies, ties, self.derivative), move)
        # Where the follower's objective is a line, its reply has no slope.
        return {
            decision: found[decision]
            for decision in self.decisions
            if decision in found and not found[decision].has(sp.zoo, sp.nan)
        }

    def tidy(self, expr: Expr, variable: Expr) -> Expr:
        return min(slopes.collected(self.opened(expr, variable), variable), expr, key=size)

    def second_order(self, one: Expr, other: Expr) -> Expr:
        return self.tidy(self.derivative(self.first_order[one], other), other)


def _gathered(term: Expr) -> Expr:
    if size(term) > _LONGEST_GATHERED:
        return term
    found = min(term, sp.factor_terms(term), key=size)
    return compact(found) if _LONGEST_COMPACTED / 4 < size(found) < _LONGEST_COMPACTED else found
