"""The best policy among those in which some decisions are held."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyomo.core as pyo

from formulations.api.building import Extend
from formulations.checking.figures import Figure
from formulations.instance import structure
from formulations.instance.schema import Instance, has_free_price
from formulations.model.metadata import Model
from formulations.papers.registry import statement_of
from formulations.studies.rows import Changes, Row
from formulations.studies.running import Run, solved_rows

_OPTION = ("pay_within", "unit_price")
# The lowest and the highest value of each held decision, by its column.
Spans = Mapping[str, tuple[float, float]]


def value_in(row: Row, column: str) -> float | None:
    if column.startswith("variables."):
        return row.get("variables", {}).get(column.partition(".")[2])
    return row.get(column, row.get("amounts", {}).get(column))


class Policy:
    """The decisions among a row's figures. `instance` has the row's changes, and `best` is its optimum."""

    def __init__(self, instance: Instance, figures: Mapping[str, Figure], best: Row) -> None:
        self.instance, self._figures, self._best = instance, figures, best
        self._structure, self._numbers = structure.split(instance)
        own = [f"variables.{one}" for one in instance.variables or ()]
        determined = [one for one in own if one in statement_of(self._structure).determined]
        # One figure gives the cycle's length. The others then follow from it.
        length = [one for one in ("cycle_time", "order_quantity", *determined) if one in figures][:1]
        free = [*length, *["price"] * has_free_price(instance), "shipments", "stock_out_time"]
        self.decisions = [one for one in (*free, *(one for one in own if one not in determined)) if one in figures]
        self.options = self._matching_options()

    def is_whole(self, column: str) -> bool:
        variable = (self.instance.variables or {}).get(column.removeprefix("variables."))
        return column == "shipments" or bool(variable and variable.integer)

    def is_vendors(self, column: str) -> bool:
        variable = (self.instance.variables or {}).get(column.removeprefix("variables."))
        return column == "shipments" or bool(variable and variable.owner == "vendor")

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
                if one not in self._figures or value is None
                else abs(value - self._figures[one].value) / (self._figures[one].room or 1e-300)
                for one, value in zip(_OPTION, offer, strict=True)
            ]
            found.append(max(misses))
        # A figure that is exactly one option's does not stand for its neighbour.
        limit = next((limit for limit in (0.5, 1.5) if min(found) <= limit), -1)
        left = [at for at in options if found[at] <= limit]
        return left if 0 < len(left) < len(found) else None

    def limits_of(self, column: str) -> tuple[float, float]:
        ends = ("low", "high") if column.startswith("variables.") else (0, 1)
        low, high = (self._key(f"{column if ends[0] else f'bounds.{column}'}.{end}") for end in ends)
        floor = -math.inf if column.startswith("variables.") else float(column == "shipments")
        return floor if low is None else low, math.inf if high is None else high

    def spans(self, reach: float = 0.0, moved: str | None = None, shift: float = 0.0) -> Spans:
        """Each decision within `reach` units of its last digit, and within its limits. One may be shifted."""
        found = {}
        for column in self.decisions:
            figure, (low, high) = self._figures[column], self.limits_of(column)
            room = 0.0 if self.is_whole(column) else figure.room
            middle = figure.value + shift * room * (column == moved)
            lowest, highest = (min(max(middle + side * reach * room, low), high) for side in (-1, 1))
            found[column] = lowest, highest
        return found

    def outside_limits(self) -> str:
        """The decision that breaks its own range by more than its rounding, in words."""
        for column in self.decisions:
            figure, (low, high) = self._figures[column], self.limits_of(column)
            room, key = figure.room * (not self.is_whole(column)), column if "." in column else f"bounds.{column}"
            if self.is_whole(column) and abs(figure.value - round(figure.value)) > 1e-9:
                return f"{column} must be a whole number"
            if figure.value + room < low or figure.value - room > high or (key != column and figure.value + room <= 0):
                return f"{key}, which runs from {low:g} to {high:g}"
        return ""

    def held(self, spans: Spans) -> dict[str, Any]:
        """The changes to the instance. A negotiated price stays as claimed, or else as agreed."""
        changes: dict[str, Any] = {}
        for column, (low, high) in spans.items():
            low, high = (round(end) if self.is_whole(column) else end for end in (low, high))
            changes |= (
                {f"{column}.low": low, f"{column}.high": high} if "." in column else {f"bounds.{column}": (low, high)}
            )
        paid = self._figures["unit_price"].value if "unit_price" in self._figures else self._best.get("unit_price")
        if self.instance.decision == "negotiated" and paid is not None:
            discount = self._key(f"terms.options.{(self.options or [self._best.get('option') or 0])[0]}.discount")
            changes |= {"decision": "joint", "terms.unit_price": paid / (1 - (discount or 0))}
        ruled_out = set(range(len(self.instance.terms.options))) - set(self.options) if self.options else ()
        return changes | {_switch(at): 0.0 for at in ruled_out}


def _switch(option: int) -> str:
    return f"option_is_open[{option}]"


@dataclass(frozen=True)
class _WithSwitches:
    """The user's extension, and a parameter for each payment option that can rule it out."""

    extend: Extend | None

    def __call__(self, model: Model) -> None:
        if self.extend:
            self.extend(model)
        options = model.credit.option
        model.option_is_open = pyo.Param(options.index_set(), initialize=1.0, mutable=True, within=pyo.Reals)
        model.claimed_option = pyo.Constraint(
            options.index_set(), rule=lambda _, at: options[at].binary_indicator_var <= model.option_is_open[at]
        )


def solved(instance: Instance, changes: Sequence[Changes | str], run: Run, added: Mapping[str, float]) -> list[Row]:
    """A row for each set of changes, which may come from `Policy.held`."""
    switches = {key for one in changes if not isinstance(one, str) for key in one if key.startswith(_switch(0)[:-2])}
    if switches:
        run, added = replace(run, extend=_WithSwitches(run.extend)), {**added, **dict.fromkeys(sorted(switches), 1.0)}
    return solved_rows(instance, changes, replace(run, with_amounts=True), added) if changes else []
