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
from formulations.typesetting.blocks import Block, CaptionedTable, Heading, Paragraph, Reference, Words

_MARKS = {"↑": "up", "↓": "down", "–": "no change", "↕": "both up and down"}


def _without_repeats(messages: pd.Series, said: list[str]) -> pd.Series:
    """Sentences that differ only in their numbers say the same. What the optimum's warnings say is not said again."""

    def sentences(text: str) -> dict[str, str]:
        return {
            re.sub(r"-?[\d.,]*\d(e[+-]?\d+)?", "", sentence): sentence
            for sentence in re.split(r"(?<=\.) (?=[A-Z])", text)
            if sentence
        }

    known, first = sentences(" ".join(said)), dict[str, str]()
    return messages.fillna("").map(
        lambda text: " ".join(
            first.setdefault(key, sentence) for key, sentence in sentences(text).items() if key not in known
        )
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
    results = [column for column in results if frame[column].nunique() > 1]
    spared = ["case", "value", *results[:-2]]
    wanted = {"parameter", "change", "value", *results, "profit_change", "cost_change", "case", "Case", "message"}
    tables = (
        laid_out(frame[[column for column in frame if column in wanted - set(spared[:count])]])
        for count in range(len(spared) + 1)
    )
    table = next(layout for layout in tables if latex.fits(layout, TEXT_WIDTH))
    shown = [column for column in frame if column in results]
    lines = []
    for parameter, rows in frame[frame["parameter"] != BASE_ROW].groupby("parameter", sort=False):
        rises = rows["change"] * np.sign(rows["value"] / (1 + rows["change"])).fillna(1)
        lines.append(
            {"parameter": parameter} | {column: _direction(rises, rows[column], frame[column][0]) for column in shown}
        )
    summed_up: Words = [", and ", Reference("directions"), " their directions"] if lines else []
    words: Words = [
        "Each parameter is changed on its own, and the problem is solved again. ",
        Reference("changes"),
        " has the results",
    ]
    blocks: list[Block] = [
        Heading("Sensitivity"),
        Paragraph(*words, *summed_up, "."),
        CaptionedTable("The results as each parameter changes.", table, "changes"),
    ]
    if lines:
        summary = laid_out(pd.DataFrame(lines))
        summary.legend += [(Cell(mark), words) for mark, words in _MARKS.items()]
        for column in summary.columns:
            column.unit = ""
        blocks.append(
            CaptionedTable("The direction in which each result moves as a parameter rises.", summary, "directions")
        )
    return blocks
