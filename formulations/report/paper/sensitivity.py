"""The section on sensitivity: one table of changes, and one of their directions."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from formulations.studies.grids import BASE_ROW
from formulations.tables import latex
from formulations.tables.layout import Cell, Layout
from formulations.tolerances import ASTRAY
from formulations.typesetting.as_latex import TEXT_WIDTH
from formulations.typesetting.blocks import Block, Heading, Paragraph, Reference, Table, Words

_MARKS = {"↑": "up", "↓": "down", "–": "no change", "↕": "both up and down"}


def _without_repeats(messages: pd.Series, said: list[str]) -> pd.Series:
    """Sentences that differ only in their numbers say the same. What the optimum's warnings say is not said again."""

    def sentences(text: str) -> dict[str, str]:
        return {re.sub(r"-?[\d.,]*\d(e[+-]?\d+)?", "", one): one for one in re.split(r"(?<=\.) (?=[A-Z])", text) if one}

    known, first = sentences(" ".join(said)), dict[str, str]()
    return messages.fillna("").map(
        lambda text: " ".join(first.setdefault(key, one) for key, one in sentences(text).items() if key not in known)
    )


def _direction(changes: pd.Series, values: pd.Series, base: float) -> str:
    """Of the values as the parameter rises."""
    line = pd.Series([base, *values], [0.0, *changes]).dropna().sort_index().to_numpy(dtype=float)
    steps = np.diff(line)[np.abs(np.diff(line)) > ASTRAY * np.abs(line).max()]
    return (
        "" if len(line) < 2 else "–" if not len(steps) else "↑" if steps.min() > 0 else "↓" if steps.max() < 0 else "↕"
    )


def section(
    frame: pd.DataFrame, results: list[str], said: list[str], laid_out: Callable[[pd.DataFrame], Layout]
) -> list[Block]:
    """`results` are the columns to show, with the one that can best be spared first."""
    frame = frame.assign(message=_without_repeats(frame["message"], said))
    results = [one for one in results if frame[one].nunique() > 1]
    spared = ["case", "value", *results[:-2]]
    wanted = {"parameter", "change", "value", *results, "profit_change", "cost_change", "case", "Case", "message"}
    tables = (
        laid_out(frame[[one for one in frame if one in wanted - set(spared[:count])]])
        for count in range(len(spared) + 1)
    )
    table = next(one for one in tables if latex.fits(one, TEXT_WIDTH))
    shown = [one for one in frame if one in results]
    lines = []
    for own, rows in frame[frame["parameter"] != BASE_ROW].groupby("parameter", sort=False):
        rises = rows["change"] * np.sign(rows["value"] / (1 + rows["change"])).fillna(1)
        lines.append({"parameter": own} | {one: _direction(rises, rows[one], frame[one][0]) for one in shown})
    summed_up: Words = [", and ", Reference("directions"), " their directions"] if lines else []
    words: Words = [
        "Each parameter is changed on its own, and the problem is solved again. ",
        Reference("changes"),
        " has the results",
    ]
    blocks: list[Block] = [
        Heading("Sensitivity"),
        Paragraph(*words, *summed_up, "."),
        Table("The results as each parameter changes.", table, "changes"),
    ]
    if lines:
        summary = laid_out(pd.DataFrame(lines))
        summary.legend += [(Cell(mark), words) for mark, words in _MARKS.items()]
        for column in summary.columns:
            column.unit = ""
        blocks.append(Table("The direction in which each result moves as a parameter rises.", summary, "directions"))
    return blocks
