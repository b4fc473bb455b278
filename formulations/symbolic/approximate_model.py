"""The model as a paper solves it, with Taylor polynomials in each case's closed forms."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from formulations.instance.formula import Node, name
from formulations.statement.core import Statement
from formulations.symbolic import peaks
from formulations.symbolic.calculus import Expr
from formulations.symbolic.cases import ShortForms
from formulations.symbolic.numeric import Values


class ApproximatePolicy(NamedTuple):
    case: ShortForms
    point: dict[Expr, float]

    def value(self, node: Node) -> float:
        form = self.case.form(node)
        given = {
            symbol: self.point[symbol] if symbol in self.point else self.case.value(symbol)
            for symbol in form.free_symbols
        }
        return float(Values(given, {})(form))


class ApproximateModel:
    """It rewrites the cases that it is given."""

    def __init__(self, statement: Statement, cases: Sequence[ShortForms], degree: int) -> None:
        self.statement, self.cases = statement, cases
        self._sign = -1 if statement.structure.objective == "cost" else 1
        for case in cases:
            case.approximate(degree)

    def best(
        self, spans: Mapping[str, tuple[float, float]] | None = None, closed: Collection[str] = ()
    ) -> ApproximatePolicy | None:
        """`spans` hold variables, by their columns, and `closed` names alternatives that are ruled out.

        In a game, the vendor's decisions stay as they are in the exact model.
        """
        spans, statement = spans or {}, self.statement
        cases = [case for case in self.cases if not any(alternative.path in closed for alternative in case.chosen)]
        starts = [ApproximatePolicy(case, case.point()) for case in cases]
        first = self._best_for(statement.served_by("buyer"), starts, spans)
        if (
            first is None
            or statement.structure.is_game
            or statement.served_by("vendor") == statement.served_by("buyer")
        ):
            return first
        return self._best_for(statement.served_by("vendor"), [first], spans)

    def _best_for(
        self, party: str, starts: list[ApproximatePolicy], spans: Mapping[str, tuple[float, float]]
    ) -> ApproximatePolicy | None:
        statement, found = self.statement, []
        for case, start in starts:
            variables = {
                variable: about for variable, about in case.variables.items() if variable not in case.definitions
            }
            moving = [variable for variable, about in variables.items() if statement.served_by(about.owner) == party]
            held = {
                case.form(name(key)): spans[column]
                for column, key in statement.columns.items()
                if column in spans and statement.served_by(statement.decisions[key].owner) == party
            }
            merit = self._sign * case.objective(statement.goal(party))
            if peak := peaks.best_in(case, merit, moving, start, held):
                found.append((peak.merit, ApproximatePolicy(case, peak.point)))
        return max(found, key=lambda pair: pair[0])[1] if found else None
