"""Claims about a model with members: totals, shared decisions, the number of cycles, and members' own results."""

import math
import re
from collections.abc import Mapping, Sequence

from formulations.checking.claims import Claimed
from formulations.checking.figures import Figure
from formulations.checking.holding import ClaimedPolicy
from formulations.instance.schema import Composite, Instance
from formulations.members.solving import one_of_each
from formulations.result import CYCLES, member_column, split_member_column
from formulations.rows.solving import Row
from formulations.sheets import typeset
from formulations.sheets.reading import Sheet
from formulations.studies.holding import HeldDecisions, Spans

_COUNTS_MEMBERS = re.compile(r"[ijk]|(?:name|item|product|buyer|retailer|member|cycle|scenario)s?\b.*", re.IGNORECASE)


class MembersPolicy(ClaimedPolicy):
    """The cycles of a horizon must fill it, so their decisions are not held. They are compared as amounts are."""

    def __init__(self, instance: Composite, figures: Mapping[str, Figure], best: Row) -> None:
        super().__init__(instance.first, {}, best)
        self.instance, self._figures, self.options = instance, figures, None
        coupling = one_of_each(instance)
        self._common = {str(shared.column): shared for shared in coupling.common}
        self.decisions = [figure for figure in figures if figure.removeprefix("variables.") in self._common]
        if coupling.group.horizon:
            if CYCLES in figures:
                self.decisions.append(CYCLES)
            low, high = coupling.group.cycles
            self._cycles = coupling.number("bounds.cycles", low or 1), coupling.number("bounds.cycles", high or 1e30)
            return
        self.decisions += _members_decisions(instance.first, figures, coupling.own_columns)

    def is_whole(self, column: str) -> bool:
        _, result = split_member_column(column)
        if shared := self._common.get(result.removeprefix("variables.")):
            return shared.integer
        return result == CYCLES or super().is_whole(result)

    def limits_of(self, column: str) -> tuple[float, float]:
        """A member's own bounds may differ from the first one's, so the solve keeps them."""
        if common := self._common.get(column.removeprefix("variables.")):
            return common.low, common.high
        if column == CYCLES:
            return self._cycles
        return 0.0 if self._about[split_member_column(column)[1]].scale.is_never_negative else -math.inf, math.inf

    def key_of_bounds(self, column: str) -> str:
        return column if "." in column else f"bounds.{column}"

    def is_vendors(self, column: str) -> bool:
        return column != CYCLES and super().is_vendors(split_member_column(column)[1])

    def limit_keys(self) -> list[str]:
        shared = self.instance.to_dict().get("shared", {}).get("constraints", ())
        return [*(f"shared.constraints.{label}" for label in shared), *super().limit_keys()]

    def held(self, spans: Spans) -> HeldDecisions:
        return HeldDecisions({}, self._exactly(spans))


def _members_decisions(member: Instance, figures: Mapping[str, Figure], own_columns: Sequence[str]) -> list[str]:
    """The claimed columns that a member decides for itself. Its order quantity may stand for its cycle time."""
    by_member: dict[int, dict[str, Figure]] = {}
    for key, figure in figures.items():
        place, column = split_member_column(key)
        if place is not None:
            by_member.setdefault(place, {})[column] = figure
    decided = {*own_columns, "order_quantity"} if "cycle_time" in own_columns else set(own_columns)
    return [
        member_column(place, column)
        for place, claimed in by_member.items()
        for column in ClaimedPolicy(member, claimed, {}).decisions
        if column.removeprefix("variables.") in decided
    ]


def with_a_row_for_each_member(instance: Composite, table: Sheet, rows: Sequence[Claimed]) -> str | None:
    """If a column names a member in each row, the figures become that member's. Returns that column's heading."""
    coupling = one_of_each(instance)
    count = len(rows) if coupling.group.horizon else len(coupling.group.members)
    by_name = {} if coupling.group.horizon else {member.name: at for at, member in enumerate(coupling.group.members)}
    shared = {CYCLES}
    for decision in coupling.common:
        shared |= {str(decision.column), f"variables.{decision.column}"}
    for column, cells in table.columns:
        if column.key:
            continue
        by_number = {str(at + 1): at for at in range(count)} if _COUNTS_MEMBERS.fullmatch(column.name.strip()) else {}
        labels = [str(typeset.as_typed(cell)).strip().removesuffix(".0") for cell in cells]
        places = [(by_number | by_name).get(label) for label in labels]
        if None in places:
            continue
        for row, place in zip(rows, places, strict=True):
            row.figures = {
                key if key in shared or key.startswith("members.") else member_column(place or 0, key): figure
                for key, figure in row.figures.items()
            }
            row.unchecked = [words for words in row.unchecked if not words.endswith(f'under "{column.name[:60]}"')]
        return column.name
    return None
