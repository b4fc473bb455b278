"""The best policy among those in which some decisions are held."""

import math
from collections.abc import Mapping
from typing import Any

from formulations.checking.figures import Figure
from formulations.instance import structure
from formulations.instance.schema import Instance
from formulations.papers.registry import statement_of
from formulations.result import OPTION_COLUMNS
from formulations.rows.solving import Row
from formulations.statement.core import Statement
from formulations.studies.holding import HeldDecisions, Spans


def study_column(statement: Statement, key: str) -> str:
    """Of a decision. A user's variable keeps its table, which tells it from any of ours."""
    return key if key.startswith("variables.") else str(statement.decisions[key].column)


class ClaimedPolicy:
    """The decisions among a row's figures. `instance` has the row's changes, and `best` is its optimum."""

    def __init__(self, instance: Instance, figures: Mapping[str, Figure], best: Row) -> None:
        self.instance, self._figures, self._best = instance, figures, best
        self._structure, self._numbers = structure.split(instance)
        statement = self._statement = statement_of(self._structure)
        self._about = {study_column(statement, key): statement.decisions[key] for key in statement.columns.values()}
        free = [study_column(statement, key) for key in statement.free]
        # A free decision that is not claimed may follow from another figure, as T does from Q.
        stand_ins = [column for column, decision in self._about.items() if decision.stands_for]
        stand_ins += [study_column(statement, key) for key in statement.determined if key.startswith("variables.")]
        needs_one = statement.span is not None and study_column(statement, statement.span) not in figures
        claimed = [column for column in stand_ins if column in figures][: int(needs_one)]
        self.decisions = claimed + [column for column in free if column in figures]
        self.options = self._matching_options()
        # Held as claimed, although the rule for sharing the gains sets it.
        self.negotiated = ["unit_price"] if instance.decision == "negotiated" and "unit_price" in figures else []

    def is_whole(self, column: str) -> bool:
        return column in self._about and self._about[column].integer

    def is_vendors(self, column: str) -> bool:
        return self._about[column].owner == "vendor"

    def _key(self, key: str) -> float | None:
        value = self._structure.constant(key, self._numbers)
        return None if value is None else float(value)

    def _matching_options(self) -> list[int] | None:
        """The payment options that the figures leave, if they rule out some and not all."""
        options, listed, found = range(len(self.instance.terms.options)), self._key("terms.unit_price"), []
        is_listed = (
            listed is not None and self.instance.decision != "negotiated" and not self.instance.terms.incremental
        )
        for at in options:
            period, discount = (self._key(f"terms.options.{at}.{key}") for key in ("pay_within", "discount"))
            offer = period, (listed or 0) * (1 - discount) if is_listed and discount is not None else None
            misses = [
                0
                if key not in self._figures or value is None
                else abs(value - self._figures[key].value) / (self._figures[key].room or 1e-300)
                for key, value in zip(OPTION_COLUMNS, offer, strict=True)
            ]
            found.append(max(misses))
        # A figure that is exactly one option's does not stand for its neighbour.
        limit = next((limit for limit in (0.5, 1.5) if min(found) <= limit), -1)
        left = [at for at in options if found[at] <= limit]
        return left if 0 < len(left) < len(found) else None

    def limits_of(self, column: str) -> tuple[float, float]:
        decision = self._about[column]
        low, high = (
            None
            if end is None
            else float(self._structure.formulas.compute(end, lambda leaf: self._numbers[leaf.value]))
            for end in (decision.low, decision.high)
        )
        floor = 0.0 if decision.scale.is_never_negative else -math.inf
        return floor if low is None else low, math.inf if high is None else high

    def spans(self, reach: float = 0.0, moved: str | None = None, shift: float = 0.0) -> Spans:
        """Each decision within `reach` units of its last digit, and within its limits. One may be shifted."""
        found = {}
        for column in self.decisions:
            figure, (low, high) = self._figures[column], self.limits_of(column)
            room = 0.0 if self.is_whole(column) else figure.room
            middle = figure.value + shift * room if column == moved else figure.value
            lowest, highest = (min(max(middle + side * reach * room, low), high) for side in (-1, 1))
            found[column] = lowest, highest
        return found

    def key_of_bounds(self, column: str) -> str:
        return column if self._about[column].role is None else f"bounds.{column}"

    def limit_keys(self) -> list[str]:
        """Of the limits that the policy could break, apart from its decisions' own bounds."""
        bounds = [key for key, ends in vars(self.instance.bounds).items() if ends and key not in self.decisions]
        return [
            *(f"constraints.{key}" for key in self.instance.constraints or ()),
            *(f"bounds.{key}" for key in bounds),
        ]

    def outside_limits(self) -> str:
        """The decision that breaks its own range by more than its rounding, in words."""
        for column in self.decisions:
            figure, (low, high) = self._figures[column], self.limits_of(column)
            room = 0.0 if self.is_whole(column) else figure.room
            key = self.key_of_bounds(column)
            if self.is_whole(column) and abs(figure.value - round(figure.value)) > 1e-9:
                return f"{column} must be a whole number"
            nearest = min(max(figure.value, low), high)
            if not figure.agrees(nearest, self.is_whole(column)) or (key != column and figure.value + room <= 0):
                return f"{key}, which runs from {low:g} to {high:g}"
        return ""

    def held(self, spans: Spans) -> HeldDecisions:
        """A negotiated price stays as claimed, or else as agreed."""
        changes: dict[str, Any] = {}
        paid = self._figures["unit_price"].value if self.negotiated else self._best.get("unit_price")
        if self.instance.decision == "negotiated" and paid is not None:
            discount = self._key(f"terms.options.{(self.options or [self._best.get('option') or 0])[0]}.discount")
            changes |= {"decision": "joint", "terms.unit_price": paid / (1 - (discount or 0))}
        closed = set(range(len(self.instance.terms.options))) - set(self.options) if self.options else ()
        return HeldDecisions(changes, self._exactly(spans), frozenset(closed))

    def _exactly(self, spans: Spans) -> Spans:
        return {
            column.removeprefix("variables."): (round(low), round(high)) if self.is_whole(column) else (low, high)
            for column, (low, high) in spans.items()
        }
