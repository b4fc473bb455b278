"""The table of verdicts, and the few lines that sum it up."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from formulations.checking.claims import RELATIVE, Claimed
from formulations.checking.verdicts import BEATEN, INCOMPLETE, MATCHES, Judgement
from formulations.instance.schema import Instance
from formulations.rows.solving import invalid
from formulations.sheets import numbers, typeset
from formulations.sheets.columns import BLOCK_KEYS, CLAIM, PARAMETER
from formulations.sheets.reading import Sheet
from formulations.studies.running import objective_column
from formulations.tables.cells import shown

_WORST_ROWS = 5
# In percent. Rounding a policy costs less, and is not worth a sentence.
_SMALLEST_LOSS = 1e-3


def inputs_of(sheet: Sheet) -> pd.DataFrame:
    """The columns that are no claims. Those that hold bare numbers alone come as numbers."""
    given = [(column, cells) for column, cells in sheet.columns if not (column.key or "").startswith(CLAIM)]
    found = {}
    for place, (column, cells) in enumerate(given):
        if column.key == PARAMETER:
            cells = pd.Series(cells, dtype=object).ffill().tolist()
        typed = [typeset.as_typed(cell) for cell in cells]
        if column.key and column.key not in BLOCK_KEYS:
            # Only the reader knows what 1.200 means.
            read = (
                cell if isinstance(row, str) else row.get(column.key)
                for cell, row in zip(typed, sheet.changes, strict=True)
            )
            typed = [
                cell if numbers.bare_number(value) is None else value for cell, value in zip(typed, read, strict=True)
            ]
        values = [numbers.bare_number(cell) for cell in typed]
        is_numeric = column.key and all(
            value is not None or cell is None for value, cell in zip(values, typed, strict=True)
        )
        found[place] = (
            pd.to_numeric(pd.Series([value and _whole(value) for value in values])) if is_numeric else pd.Series(cells)
        )
    inputs = pd.DataFrame(found, index=range(len(sheet.changes)))
    inputs.columns = [column.name for column, _ in given]
    return inputs


def _whole(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def unread(sheet: Sheet) -> list[Judgement]:
    """A line with figures that was left out is not passed in silence."""
    words = "Line {} of the sheet holds figures, and was left out. Delete it if it is no row of the table."
    return [
        Judgement(Claimed(), invalid(""), verdict=INCOMPLETE, message=words.format(line.number))
        for line in sheet.unread
    ]


def table(
    instance: Instance,
    inputs: pd.DataFrame,
    judged: Sequence[Judgement],
    facts: Mapping[str, Any],
    unused: list[str],
    advice: list[str],
) -> pd.DataFrame:
    """Each claim stands beside the optimum's value."""
    found: dict[str, Any] = {}
    claimed = dict.fromkeys(column for judgement in judged for column in judgement.claimed.figures)
    for column in claimed | {objective_column(instance): None}:
        heading = column.removeprefix(RELATIVE).removeprefix("variables.") + (
            "_change" if column.startswith(RELATIVE) else ""
        )
        if column in claimed:
            figures = [judgement.claimed.figures.get(column) for judgement in judged]
            found[f"claimed_{heading}"] = pd.Series([figure and figure.value for figure in figures], dtype="float64")
        found[heading] = pd.Series([judgement.value(judgement.best, column) for judgement in judged], dtype="float64")
    found["loss"] = [judgement.loss for judgement in judged]
    found["loss_percent"] = [100 * judgement.loss / abs(judgement.optimum or float("nan")) for judgement in judged]
    found |= {
        "verdict": [judgement.verdict for judgement in judged],
        "status": [judgement.best["status"] for judgement in judged],
    }
    found["message"] = [judgement.message for judgement in judged]
    names: list[str] = []
    for heading in inputs.columns:
        while heading in found or heading in names:
            heading += " (given)"
        names.append(heading)
    frame = pd.concat([inputs.set_axis(names, axis=1), pd.DataFrame(found)], axis=1)
    frame.attrs |= {"read": facts, "unused": unused, "verdicts": dict(Counter(frame["verdict"]))}
    frame.attrs["summary"] = _summary(frame, names) + advice
    return frame


def _summary(frame: pd.DataFrame, inputs: list[str]) -> list[str]:
    """A few lines that a referee can paste."""
    counts, wrong = Counter(frame["verdict"]), frame[frame["verdict"] != MATCHES]
    others = ", ".join(f"{verdict}: {count:,}" for verdict, count in counts.most_common() if verdict != MATCHES)
    lines = [
        f"{counts[MATCHES]:,} of {len(frame):,} rows match the model's optimum" + (f"; {others}." if others else ".")
    ]
    if frame.attrs["unused"]:
        lines.append(f"Not checked: {', '.join(frame.attrs['unused'])}.")
    worst = wrong.sort_values("loss", ascending=False, na_position="first", kind="stable")
    worst = worst.sort_values("verdict", key=lambda verdicts: verdicts == INCOMPLETE, kind="stable")
    for place, row in worst[:_WORST_ROWS].iterrows():
        given = ", ".join(f"{key} = {shown(row[key])}" for key in inputs[:4] if not pd.isna(row[key]))
        loss = f" The policy gives up {shown(row['loss'])} ({row['loss_percent']:.2g}%)."
        has_loss = 0 < row["loss"] < float("inf") and (row["verdict"] == BEATEN or row["loss_percent"] > _SMALLEST_LOSS)
        which = f"Row {place + 1} ({given})" if given else f"Row {place + 1}"
        lines.append(f"{which}, {row['verdict']}: {row['message']}{loss if has_loss else ''}")
    if len(wrong) > _WORST_ROWS:
        lines.append(f"{len(wrong) - _WORST_ROWS:,} more rows do not match.")
    return lines
