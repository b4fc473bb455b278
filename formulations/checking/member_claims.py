"""Claims about a model with members: totals, shared decisions, the number of cycles, and members' own results."""

import math
import re
from collections.abc import Mapping, Sequence

from formulations.checking.claims import Claimed
from formulations.checking.figures import Figure
from formulations.checking.holding import ClaimedPolicy
from formulations.instance.schema import Composite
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
        by_member: dict[int, dict[str, Figure]] = {}
        for (place, column), figure in zip(map(split_member_column, figures), figures.values(), strict=True):
            if place is not None:
                by_member.setdefault(place, {})[column] = figure
        own = {*coupling.own_columns, *(["order_quantity"] if "cycle_time" in coupling.own_columns else [])}
        for place, claimed in by_member.items():
            columns = ClaimedPolicy(instance.first, claimed, {}).decisions
            self.decisions += [
                member_column(place, column) for column in columns if column.removeprefix("variables.") in own
            ]

    def is_whole(self, column: str) -> bool:
        own = split_member_column(column)[1]
        common = self._common.get(own.removeprefix("variables."))
        return common.integer if common else own == CYCLES or super().is_whole(own)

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
        return [*(f"shared.constraints.{shared_decision}" for shared_decision in shared), *super().limit_keys()]

    def held(self, spans: Spans) -> HeldDecisions:
        return HeldDecisions({}, self._exactly(spans))


def with_a_row_for_each_member(instance: Composite, table: Sheet, rows: Sequence[Claimed]) -> str | None:
    """If a column names a member in each row, the figures become that member's. Returns that column's heading."""
    coupling = one_of_each(instance)
    count = len(rows) if coupling.group.horizon else len(coupling.group.members)
    by_name = {} if coupling.group.horizon else {member.name: at for at, member in enumerate(coupling.group.members)}
    for column, cells in (pair for pair in table.columns if not pair[0].key):
        by_number = {str(at + 1): at for at in range(count)} if _COUNTS_MEMBERS.fullmatch(column.name.strip()) else {}
        labels = [str(typeset.as_typed(cell)).strip().removesuffix(".0") for cell in cells]
        places = [(by_number | by_name).get(label) for label in labels]
        if None in places:
            continue
        shared = {column for shared in coupling.common for column in (shared.column, f"variables.{shared.column}")} | {
            CYCLES
        }
        for row, place in zip(rows, places, strict=True):
            row.figures = {
                key if key in shared or key.startswith("members.") else member_column(place or 0, key): figure
                for key, figure in row.figures.items()
            }
            row.unchecked = [words for words in row.unchecked if not words.endswith(f'under "{column.name[:60]}"')]
        return column.name
    return None
