"""`check`."""

import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from formulations import files
from formulations.api.building import Extend
from formulations.api.loading import load
from formulations.checking import claims as reading
from formulations.checking.claims import Claimed, Formula
from formulations.checking.holding import value_in
from formulations.checking.verdicts import MATCHES, Judgement, judge
from formulations.errors import InputError
from formulations.instance.glossary import Glossary
from formulations.instance.reading import Source
from formulations.instance.schema import Instance
from formulations.papers import registry
from formulations.sheets.columns import CLAIM, Headings
from formulations.sheets.reading import in_words, read_sheet
from formulations.studies.batches import parameter_names
from formulations.studies.grids import grid_points
from formulations.studies.running import Run, objective_column
from formulations.studies.shared_models import python_parameters
from formulations.tables import writing
from formulations.tables.cells import shown

_WORST_ROWS = 5


def check(
    source: Source,
    sheet: str | os.PathLike[str] | pd.DataFrame | None = None,
    claims: Mapping[str, Formula] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    worksheet: str | int | None = None,
    mapping: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    digits: int | None = None,
    verbose: bool = False,
    extend: Extend | None = None,
    workers: int | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = False,
    columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Judge claimed answers. Each row gets the true values, its `loss`, a `verdict` and a `message`.

    sheet: a printed table. Columns named after keys or parameters are inputs, and those named after results are claims.
    claims: from a result's name or symbol to a formula in the parameters, or to a function. A function takes the
        parameters that it names, or else one mapping of all keys and parameters.
    vary: a grid, as for `sweep`.
    digits: the significant digits of whole numbers whose further zeros are only padding.
    The other arguments are those of `batch`. The frame's `attrs["unused"]` lists the columns that were neither.

    >>> eoq = {"T": "sqrt(2*buyer.order_cost/(demand.base*buyer.holding_cost))"}
    >>> shop = {"demand": {"base": 1200}, "terms": {"unit_price": 8},
    ...         "buyer": {"price": 12, "order_cost": 50, "holding_cost": 3}}
    >>> check(shop, claims=eoq, vary={"item.deterioration": [0, 0.2]})["verdict"].tolist()
    ['matches', 'beaten']
    """
    instance = load(source)
    added, target = python_parameters(instance, extend), None if output is None else Path(output)
    if target:
        writing.format_of(target)
        files.check_writable(target)
    if sheet is not None and vary:
        raise InputError("give a sheet or a grid to vary, and not both; a sheet's columns say what varies")
    if claims is not None and not isinstance(claims, Mapping):
        raise InputError('claims must map a result to its formula, as in {"T": "sqrt(2*A/(D*h))"}')
    facts: dict[str, Any] = {}
    if sheet is None:
        names, points = grid_points(instance, vary, added) if vary else ([], [()])
        rows = [Claimed(dict(zip(names, point, strict=True))) for point in points]
        inputs, unused = pd.DataFrame(points, columns=list(vary or ())), []
    else:
        known = reading.headings_of(instance, parameter_names(instance, added))
        headings = Headings(mapping or {}, known, registry.model_names())
        table = read_sheet(sheet, headings, instance.time_unit or "year", worksheet, encoding, decimal)
        rows, facts = reading.from_sheet(table, instance, known, digits), table.facts
        given = [(one.name, cells) for one, cells in table.columns if not (one.key or "").startswith(CLAIM)]
        inputs = pd.DataFrame(dict(enumerate(cells for _, cells in given)), index=range(len(rows)))
        inputs.columns = [own for own, _ in given]
        used = [heading for heading, _ in reading.sensitivity_columns(table).values()]
        unused = facts["carried"] = [own for own in facts["carried"] if own not in used]
        if verbose:
            print(*in_words(facts), sep="\n", file=sys.stderr)
    reading.add_formulas(rows, claims or {}, instance, added)
    if not any(row.figures or row.problem for row in rows):
        where = f" in {', '.join(unused)[:200]}" * bool(unused)
        advice = "name a column after a result or its symbol, such as T or joint_profit, or give a formula (--claim)"
        raise InputError(f"nothing is claimed{where}; {advice}")

    frame = _table(instance, inputs, judge(instance, rows, Run(extend, workers=workers, progress=progress), added))
    frame.attrs |= {"read": facts, "unused": unused, "glossary": Glossary.of(instance)._asdict()}
    frame.attrs |= {"verdicts": dict(Counter(frame["verdict"])), "summary": _summary(frame, inputs)}
    if unused and not verbose:
        warnings.warn(
            f"These columns are neither inputs nor claims, and were not checked: {', '.join(unused)}.", stacklevel=2
        )
    frame = writing.select(frame, columns)
    if target:
        writing.write(frame, target)
    return frame


def _table(instance: Instance, inputs: pd.DataFrame, judged: list[Judgement]) -> pd.DataFrame:
    """Each claim stands beside the optimum's value."""
    found: dict[str, Any] = {}
    claimed = dict.fromkeys(column for one in judged for column in one.claimed.figures)
    for column in claimed | {objective_column(instance): None}:
        own = column.removeprefix("variables.")
        if column in claimed:
            figures = [one.claimed.figures.get(column) for one in judged]
            found[f"claimed_{own}"] = pd.Series([figure and figure.value for figure in figures], dtype="float64")
        found[own] = pd.Series([value_in(one.best, column) for one in judged], dtype="float64")
    found["loss"] = [one.loss for one in judged]
    found["loss_percent"] = [100 * one.loss / abs(one.optimum or float("nan")) for one in judged]
    found |= {"verdict": [one.verdict for one in judged], "status": [one.best["status"] for one in judged]}
    found["message"] = [one.message for one in judged]
    names: list[str] = []
    for own in inputs.columns:
        while own in found or own in names:
            own += " (given)"
        names.append(own)
    inputs.columns = names
    return pd.concat([inputs, pd.DataFrame(found)], axis=1)


def _summary(frame: pd.DataFrame, inputs: pd.DataFrame) -> list[str]:
    """A few lines that a referee can paste."""
    counts, wrong = Counter(frame["verdict"]), frame[frame["verdict"] != MATCHES]
    others = ", ".join(f"{verdict}: {count:,}" for verdict, count in counts.most_common() if verdict != MATCHES)
    lines = [
        f"{counts[MATCHES]:,} of {len(frame):,} rows match the model's optimum" + (f"; {others}." if others else ".")
    ]
    lines += [f"Not checked: {', '.join(frame.attrs['unused'])}."] * bool(frame.attrs["unused"])
    for place, row in wrong.sort_values("loss", ascending=False, na_position="first", kind="stable")[
        :_WORST_ROWS
    ].iterrows():
        given = ", ".join(f"{own} = {shown(row[own])}" for own in inputs.columns[:4] if not pd.isna(row[own]))
        loss = (
            f" The policy gives up {shown(row['loss'])} ({row['loss_percent']:.2g}%)."
            if 0 < row["loss"] < float("inf")
            else ""
        )
        lines.append(f"Row {place + 1}{f' ({given})' * bool(given)}, {row['verdict']}: {row['message']}{loss}")
    return lines + [f"{len(wrong) - _WORST_ROWS:,} more rows do not match."] * (len(wrong) > _WORST_ROWS)
