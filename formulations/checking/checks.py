"""`check`."""

import functools
import os
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from formulations import files
from formulations.api.loading import load
from formulations.checking import findings
from formulations.checking.claims import Claimed, from_sheet
from formulations.checking.closed_forms import Formula
from formulations.checking.figures import digits_before_padding
from formulations.checking.headings import PrintedHeadings
from formulations.checking.member_claims import with_a_row_for_each_member
from formulations.checking.referee import Referee
from formulations.checking.verdicts import INCOMPLETE, MATCHES
from formulations.errors import InputError, UnsupportedError
from formulations.instance.glossary import Glossary
from formulations.instance.reading import Source
from formulations.instance.schema import Composite
from formulations.sheets import typeset
from formulations.sheets.columns import CLAIM
from formulations.sheets.reading import Sheet, in_words, read_sheet
from formulations.single.building import Extend
from formulations.studies.grids import grid_points
from formulations.studies.running import Run
from formulations.tables import writing


def check(
    source: Source,
    sheet: str | os.PathLike[str] | pd.DataFrame | None = None,
    claims: Mapping[str, Formula] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    equations: Mapping[str, str] | None = None,
    when: str | None = None,
    hold: str | Iterable[str] | None = None,
    ignore: str | Iterable[str] | None = None,
    series: int | None = None,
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
    claims: from a result's name or symbol to a formula in the parameters and the other decisions, or to a function.
        A function takes the parameters that it names, or else one mapping of all keys and parameters.
    vary: a grid, as for `sweep`.
    equations: from a term, a stock, a definition or a total to the formula that it is claimed to equal at every policy.
        The frame then has a row for each. when: the case to which they are limited, such as "T >= M".
    hold: decisions that are inputs. Each row is then the best policy for their values.
    ignore: the headings of columns to set aside.
    series: judge against the model with Taylor polynomials of this degree. The loss is that in the exact model.
    digits: the significant digits of whole numbers whose further zeros are only padding.
    The other arguments are those of `batch`. The frame's `attrs["unused"]` lists the columns that were not checked.

    >>> eoq = {"T": "sqrt(2*buyer.order_cost/(demand.base*buyer.holding_cost))"}
    >>> shop = {"demand": {"base": 1200}, "terms": {"unit_price": 8},
    ...         "buyer": {"price": 12, "order_cost": 50, "holding_cost": 3}}
    >>> check(shop, claims=eoq, vary={"item.deterioration": [0, 0.2]})["verdict"].tolist()
    ['matches', 'beaten']
    >>> check(shop, equations={"buyer.costs.holding": "h_b*a*T/2", "Q": "a/T"})["verdict"].tolist()
    ['matches', 'differs']
    """
    instance, target = load(source), None if output is None else Path(output)
    if target:
        writing.format_of(target)
        files.check_writable(target)
    for given, what in ((claims, "claims"), (equations, "equations")):
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f'{what} must map a result to its formula, as in {{"Q": "sqrt(2*A*D/h)"}}')
    of_a_sheet = {
        "ignore": ignore,
        "map": mapping,
        "worksheet": worksheet,
        "encoding": encoding,
        "decimal": decimal,
        "digits": digits,
    }
    _refuse_idle_options(sheet is not None, bool(claims), bool(vary), bool(equations), when, hold, of_a_sheet)
    if isinstance(instance, Composite) and (equations or series is not None):
        raise UnsupportedError(
            f"--equation and --series concern one member's formulas, and are not defined with {instance.kind}"
        )
    if equations:
        from formulations.checking.equations import check_equations

        frame = check_equations(instance, equations, when, series, extend)
    else:
        referee = Referee(
            instance, claims or {}, _listed(hold), series, Run(extend, workers=workers, progress=progress)
        )
        if sheet is None:
            frame = _check_grid(referee, vary)
        else:
            read = functools.partial(
                read_sheet,
                sheet,
                time_unit=instance.time_unit or "year",
                worksheet=worksheet,
                encoding=encoding,
                decimal=decimal,
            )
            frame = _check_sheet(
                referee, read, {**(mapping or {}), **dict.fromkeys(_listed(ignore), "none")}, digits, verbose
            )
    frame.attrs["glossary"] = Glossary.of(instance)._asdict()
    frame = writing.select(frame, columns)
    if target:
        writing.write(frame, target)
    return frame


def _listed(given: str | Iterable[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else [str(text) for text in given or ()]


def _refuse_idle_options(
    has_sheet: bool,
    has_claims: bool,
    has_grid: bool,
    has_equations: bool,
    when: object,
    hold: object,
    of_a_sheet: Mapping[str, object],
) -> None:
    if has_sheet and has_grid:
        raise InputError("give a sheet or a grid to vary, and not both; a sheet's columns say what varies")
    if has_equations and (has_sheet or has_claims or has_grid or hold):
        raise InputError(
            "equations are checked at every policy, so check them apart from a sheet, --claim, --vary and --hold"
        )
    if when is not None and not has_equations:
        raise InputError("--when limits equations to a case, and there is no --equation")
    for option in (option for option, value in of_a_sheet.items() if value and not has_sheet):
        raise InputError(f"--{option} says how to read a sheet, and there is none")


def _check_grid(referee: Referee, vary: Mapping[str, Iterable[Any]] | None) -> pd.DataFrame:
    names, points = grid_points(referee.instance, vary, referee.added) if vary else ([], [()])
    rows = [Claimed(dict(zip(names, point, strict=True))) for point in points]
    referee.refuse_idle(rows, [])
    inputs = pd.DataFrame(points, columns=list(vary or ()))
    return findings.table(referee.instance, inputs, referee.judge(rows), {}, [], referee.notes)


def _check_sheet(
    referee: Referee, read: "functools.partial[Sheet]", mapping: Mapping[str, str], digits: int | None, verbose: bool
) -> pd.DataFrame:
    instance, labels = referee.instance, set[str]()

    def rows_with(further: Mapping[str, str], digits: int | None) -> tuple[list[Claimed], Sheet, PrintedHeadings]:
        headings = PrintedHeadings(instance, referee.added, {**mapping, **further})
        table = read(headings)
        rows = from_sheet(table, headings, instance.time_unit or "year", digits)
        if isinstance(instance, Composite) and (label := with_a_row_for_each_member(instance, table, rows)):
            table.facts["carried"] = [heading for heading in table.facts["carried"] if heading != label]
            labels.add(label)
        return rows, table, headings

    rows, table, headings = rows_with({}, digits)
    if verbose:
        print(*in_words(table.facts), sep="\n", file=sys.stderr)
    unused = table.facts["carried"]
    referee.refuse_idle(rows, unused)
    judged = referee.judge(rows)

    def reread(further: Mapping[str, str], digits: int | None) -> list[Claimed]:
        return rows_with(further, digits)[0]

    readings = {
        f'"{heading}" were {other}: --map "{heading}={other}"': functools.partial(reread, {heading: other}, digits)
        for heading in table.facts["used"]
        for other in headings.other_readings(heading)
    }
    if digits is None and (shown := digits_before_padding(figure for row in rows for figure in row.figures.values())):
        readings[f"zeros after {shown} digits were padding: --digits {shown}"] = functools.partial(reread, {}, shown)
    advice = referee.notes + referee.advice(judged, readings)
    advice += [f'Each row is about the member that "{label[:60]}" names.' for label in labels]
    unread = [(column, cells) for column, cells in table.columns if not column.key and column.name not in labels]
    first_claim = min((column.place for column, _ in table.columns if str(column.key).startswith(CLAIM)), default=0)
    for column, cells in unread if any(judgement.verdict not in (MATCHES, INCOMPLETE) for judgement in judged) else ():
        if not column.is_label and column.place < first_claim and any(map(typeset.is_figure, cells)):
            advice.append(f'"{column.name[:60]}" stands among the inputs. If it is one, these verdicts do not hold.')
    if any(row.unchecked for row in rows):
        advice.append('Say what a column holds with --map "HEADING=NAME", or set it aside with --ignore HEADING.')
    warned = [column.name for column, _ in unread if not headings.target_of(column.name)]
    if warned and not verbose:
        warnings.warn(
            f"These columns are neither inputs nor claims, and were not checked: {', '.join(warned)}.", stacklevel=3
        )
    return findings.table(
        instance, findings.inputs_of(table), judged + findings.unread(table), table.facts, unused, advice
    )
