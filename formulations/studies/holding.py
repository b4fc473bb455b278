"""Studies in which decisions are held within given spans, and payment options are ruled out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyomo.core as pyo

from formulations.api.loading import load
from formulations.errors import InputError, UnsupportedError
from formulations.instance.schema import Composite, Instance
from formulations.members import solving
from formulations.members.pricing import Effort
from formulations.model.metadata import Model
from formulations.rows.solving import Row, invalid, member_row, row_of
from formulations.single.building import Extend
from formulations.studies.running import Run, solved_rows

# The lowest and the highest value of each held decision, by its column.
Spans = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class HeldDecisions:
    """One row of such a study. The spans take the place of the decisions' own bounds."""

    changes: Mapping[str, Any]
    spans: Spans = field(default_factory=dict)
    closed_options: frozenset[int] = frozenset()


@dataclass(frozen=True)
class _Holding:
    """The user's extension, and then mutable parameters for the spans and the options, which each row sets."""

    extend: Extend | None
    columns: tuple[str, ...]
    closes_options: bool

    def __call__(self, model: Model) -> None:
        if self.extend:
            self.extend(model)
        places = range(len(self.columns))
        model.held_low = pyo.Param(places, initialize=1.0, mutable=True, within=pyo.Reals)
        model.held_high = pyo.Param(places, initialize=1.0, mutable=True, within=pyo.Reals)
        for place, column in enumerate(self.columns):
            model.metadata.reported()[column].bounds = model.held_low[place], model.held_high[place]
        if self.closes_options:
            options = model.credit.option
            model.option_is_open = pyo.Param(options.index_set(), initialize=1.0, mutable=True, within=pyo.Reals)
            model.claimed_option = pyo.Constraint(
                options.index_set(), rule=lambda _, at: options[at].binary_indicator_var <= model.option_is_open[at]
            )


def _parameters(row: HeldDecisions) -> dict[str, float]:
    values = {f"option_is_open[{option}]": 0.0 for option in row.closed_options}
    for place, (low, high) in enumerate(row.spans.values()):
        values |= {f"held_low[{place}]": low, f"held_high[{place}]": high}
    return values


def _with_members(instance: Composite, row: HeldDecisions | str, extend: Extend | None) -> Row:
    """The row also lists its members' rows."""
    if extend:
        raise UnsupportedError(f"decisions of a model with {instance.kind} cannot be held under Python code")
    try:
        if isinstance(row, str):
            raise InputError(row)
        changed = load(instance, row.changes)
        assert isinstance(changed, Composite)
        result = solving.result_of(solving.best_plan(changed, Effort(), row.spans), Effort(), with_prices=False)
    except InputError as error:
        return invalid(error)
    return row_of(result) | {"members": [member_row(member) for member in result.members]}


def solve_held(
    instance: Instance, rows: Sequence[HeldDecisions | str], run: Run, added: Mapping[str, float]
) -> list[Row]:
    """A result for each row. One that is text is the reason why it could not be read."""
    if isinstance(instance, Composite):
        return [_with_members(instance, row, run.extend) for row in rows]
    groups: dict[tuple[tuple[str, ...], bool], list[int]] = {}
    for position, row in enumerate(rows):
        kind = ((), False) if isinstance(row, str) else (tuple(row.spans), bool(row.closed_options))
        groups.setdefault(kind, []).append(position)
    found: dict[int, Row] = {}
    for (columns, closes_options), positions in groups.items():
        members = [rows[position] for position in positions]
        changes = [row if isinstance(row, str) else {**row.changes, **_parameters(row)} for row in members]
        ours = {name: 1.0 for row in members if not isinstance(row, str) for name in _parameters(row)}
        holding = replace(run, extend=_Holding(run.extend, columns, closes_options)) if ours else run
        found.update(zip(positions, solved_rows(instance, changes, holding, {**added, **ours}), strict=True))
    return [found[position] for position in range(len(rows))]
