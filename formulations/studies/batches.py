"""`batch` and `template`."""

import functools
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from formulations.api.loading import load
from formulations.errors import InputError
from formulations.instance import keys, structure
from formulations.instance.reading import Source
from formulations.instance.schema import Composite, Instance
from formulations.papers import registry
from formulations.rows.shared_models import python_parameters
from formulations.rows.solving import Row
from formulations.sheets.columns import Headings
from formulations.sheets.reading import in_words, read_sheet
from formulations.single.building import Extend
from formulations.studies.running import Run, run_study
from formulations.tables import writing


def batch(
    source: Source,
    sheet: str | os.PathLike[str] | pd.DataFrame,
    *,
    worksheet: str | int | None = None,
    mapping: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    verbose: bool = False,
    extend: Extend | None = None,
    solver: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = False,
    resume: bool = True,
    columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Solve one instance for each row of a sheet: CSV, Excel, a DataFrame, or a table as a paper prints it.

    Columns named by a key change the base instance, and an empty cell leaves it. Other columns are carried along.
    The frame's `attrs["read"]` says what was read and what was left out; `verbose` prints that on standard error.

    worksheet: its name, or its number from 1. By default, the first visible one with a key.
    mapping: from a column's heading to its key.
    encoding, decimal: for a file that does not show them.
    The other arguments are those of `sweep`.

    >>> import pandas as pd
    >>> items = pd.DataFrame({"Item": ["A", "B"], "Annual demand": [250_000, 100_000]})
    >>> batch("ho_2008", items, mapping={"Annual demand": "demand.base"})["joint_profit"].round().tolist()
    [109063.0, 42693.0]
    """
    run = Run(extend, solver, workers, scheduler, output, progress, resume, columns)
    instance = load(source)
    added = python_parameters(instance, extend)
    headings = Headings(
        mapping or {}, parameter_names(instance, added), registry.model_names(), number_reader(instance, added)
    )
    table = read_sheet(sheet, headings, instance.time_unit or "year", worksheet, encoding, decimal)
    if verbose:
        print(*in_words(table.facts), sep="\n", file=sys.stderr)

    def arrange(rows: list[Row], results: pd.DataFrame) -> pd.DataFrame:
        given = dict[str, list[Any]]()
        for column, found in table.columns:
            name = column.name if column.name not in results else f"{column.name} (given)"
            name = next(
                one
                for count in range(1, len(given) + 2)
                if (one := f"{name} ({count})" if count > 1 else name) not in given
            )
            read = [row.get("read", {}).get(column.key, cell) for row, cell in zip(rows, found, strict=True)]
            given[name] = [cell if isinstance(value, list) else value for value, cell in zip(read, found, strict=True)]
        frame = pd.concat([pd.DataFrame(given), results], axis=1)
        frame.attrs["read"] = table.facts
        return frame

    return run_study(instance, table.changes, run, arrange, added, echo=True)


def parameter_names(instance: Instance, added: Iterable[str]) -> dict[str, str]:
    """Each one's key. A parameter that Python adds has no table, so its name is its key."""
    parameters = instance.to_dict().get("parameters", ())
    return {name: name for name in added} | {name: f"parameters.{name}" for name in parameters}


def number_reader(instance: Instance, added: Mapping[str, float]) -> Callable[[str], float | None]:
    """Gives the number of a key that parameters alone determine."""
    if isinstance(instance, Composite):
        return lambda _: None
    form, numbers = structure.split(instance, lean=False)
    return functools.partial(form.constant, numbers={**numbers, **added})


def template(source: Source, path: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """A sheet to fill in for `batch`: a column for each number of the instance that is not 0, and one row with them.

    With `path`, a new .csv or .xlsx file, it is also written there.

    >>> list(template("ho_2008").columns)[:3]
    ['item', 'demand.base', 'demand.elasticity']
    """
    data = load(source).to_dict()
    numbers = keys.numbers_in({key: inner for key, inner in data.items() if key not in keys.ROW_TABLES})
    frame = pd.DataFrame(
        [
            {
                "item": "example",
                **{
                    key: value
                    for key, value in numbers
                    if value and not key.startswith(("variables.", "stocks.", "cycle."))
                },
            }
        ]
    )
    if path is not None:
        if Path(path).suffix.lower() not in (".csv", ".xlsx"):
            raise InputError(f"{path}: the ending must be .csv or .xlsx")
        if Path(path).exists():
            raise InputError(f"{path}: exists already; choose another name, or delete it first")
        writing.write(frame, Path(path))
    return frame
