"""`reproduce`: every printed figure beside the computed one, with a verdict."""

import csv
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from formulations.api.loading import load
from formulations.api.solving import solve
from formulations.checking import figures, holding
from formulations.checking.claims import Claimed
from formulations.checking.figures import Figure
from formulations.checking.printed_tables import TABLES, Figures, PrintedTable, Setting, figures_of
from formulations.checking.verdicts import BEATEN, INFEASIBLE, MATCHES, Judge
from formulations.errors import InputError
from formulations.instance import examples
from formulations.instance.schema import Instance, plain_name
from formulations.progress import progress_bar
from formulations.result import OPTION_COLUMNS, Result
from formulations.rows.solving import POLICY, Row
from formulations.single.building import Extend
from formulations.studies.holding import solve_held
from formulations.studies.running import Run
from formulations.tolerances import DEFAULT_GAP, RECORDED_FIGURE

EXPLAINED, UNEXPLAINED = "explained", "unexplained"
_IN_DAYS = {"cycle_days": "cycle_time", "pay_within_days": "pay_within"}
_COUNTS = ("shipments", "tier", "pay_within_days")


def read_csv(paper: str, file: str) -> list[dict[str, str]]:
    path = examples.DATA / paper / file
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def _agrees(column: str, text: str, computed: Any, significant_digits: int | None) -> bool:
    if computed is None or isinstance(computed, str):
        return text == computed
    figure = figures.printed(text, significant_digits=significant_digits)
    return figure is not None and figure.agrees(computed, column in _COUNTS)


class _Solves:
    """Each distinct problem is solved once in a run."""

    def __init__(self) -> None:
        self._known: dict[Any, Result] = {}

    def __call__(
        self, example: str, changes: Mapping[str, Any], extend: Extend | None = None, prove: bool = False
    ) -> Result:
        instance = load(example, changes)
        key = (instance.model_dump_json(), extend, prove)
        if key not in self._known:
            self._known[key] = solve(instance, extend=extend, prove=prove, gap=DEFAULT_GAP)
        return self._known[key]


def reproduce(paper: str | None = None, *, prove: bool = False, progress: bool = False) -> pd.DataFrame:
    """One line for each printed figure of one paper, or of all five.

    >>> reproduce("shah_2014")["verdict"].value_counts().to_dict()
    {'matches': 6, 'explained': 4}
    """
    papers = list(TABLES) if paper is None else [name for name in TABLES if name == plain_name(paper)]
    if not papers:
        raise InputError(f"{paper}: no such paper; they are {', '.join(TABLES)}")
    work = [(name, table, row) for name in papers for table in TABLES[name] for row in read_csv(name, table.file)]
    reasons = {(name, line["reason"]): line["text"] for name in papers for line in read_csv(name, "reasons.csv")}
    pins = {
        (name, pin["table"], pin["row"], pin["figure"]): (pin["computed"], reasons[name, pin["reason"]])
        for name in papers
        for pin in read_csv(name, "differences.csv")
    }
    solves, lines = _Solves(), list[dict[str, Any]]()
    with progress_bar("Reproducing", len(work), progress) as advance:
        for name, table, row in work:
            lines += _check_row(name, table, row, solves, pins, prove)
            advance(1)
    return pd.DataFrame(lines)


def _check_row(
    paper: str,
    table: PrintedTable,
    row: dict[str, str],
    solves: _Solves,
    pins: Mapping[Any, tuple[str, str]],
    prove: bool,
) -> Iterator[dict[str, Any]]:
    cells = list(row.items())
    labels, printed = [value for _, value in cells[: table.labels]], {k: v for k, v in cells[table.labels :] if v}
    label = " ".join(f"{name}={value}" for name, value in cells[: table.labels])
    setting = table.setting(*labels)
    try:
        result = solves(setting.example, setting.changes, setting.extend, prove) if setting else None
        computed = (figures_of(result) if result else {}) | table.extras(solves, result, *labels)
        if result and result.status == "failed":
            computed = {}
    except InputError:
        result, computed = None, {"feasible": "no"}

    agree = {name: _agrees(name, text, computed.get(name), table.significant_digits) for name, text in printed.items()}
    at_printed = _at_printed_policy(setting, printed) if setting and (prove or not all(agree.values())) else None
    about_row: Figures = {"profit_at_printed_policy": at_printed["joint_profit"] if at_printed else math.nan}
    if prove:
        about_row |= _standing(setting, result, printed)
    for name, text in printed.items():
        value, pin = computed.get(name, result and result.status), pins.get((paper, table.name, label, name))
        is_pinned = pin is not None and _is_recorded(value, pin[0])
        # A pin also holds a figure that happens to match, so that it cannot drift onto the printed value unnoticed.
        verdict = EXPLAINED if is_pinned else MATCHES if agree[name] and pin is None else UNEXPLAINED
        yield {"paper": paper, "table": table.name, "row": label, "figure": name, "printed": text, "computed": value,
               "verdict": verdict, **about_row, "reason": pin[1] if pin and is_pinned else ""}  # fmt: skip


def _is_recorded(computed: Any, recorded: str) -> bool:
    try:
        return math.isclose(computed, float(recorded), rel_tol=RECORDED_FIGURE)
    except (TypeError, ValueError):
        return bool(computed == recorded)


def _printed_policy(instance: Instance, printed: Mapping[str, str]) -> dict[str, Figure]:
    cells = {_IN_DAYS.get(name, name): text + (" days" if name in _IN_DAYS else "") for name, text in printed.items()}
    if instance.bounds.shipments:
        cells["shipments"] = str(instance.bounds.shipments[0])
    if len(instance.terms.tiers()) > 1:
        # A rounded T can fall just short of the tier that the printed Q is in.
        del cells["cycle_time"]
    return {name: figure for name in POLICY if name in cells and (figure := figures.printed(cells[name]))}


def _at_printed_policy(setting: Setting, printed: Mapping[str, str]) -> Row | None:
    """Priced by the model, even where it lies outside the row's bounds."""
    if "feasible" in printed:
        return None
    instance = load(setting.example, setting.changes)
    policy = holding.ClaimedPolicy(free := load(instance, {"bounds": None}), _printed_policy(instance, printed), {})
    (priced,) = solve_held(free, [policy.held(policy.spans())], Run(workers=1), {})
    return priced if priced["status"] == "optimal" else None


def _standing(setting: Setting | None, result: Result | None, printed: Mapping[str, str]) -> Figures:
    """How the printed policy stands against the proven optimum, by the rules of `check`."""
    if setting is None or result is None or not result.proof or result.objective is None or "feasible" in printed:
        return {"proof": "", "beaten_by": math.nan, "upper_bound": math.nan}
    instance = load(setting.example, setting.changes)
    policy = holding.ClaimedPolicy(instance, claimed := _printed_policy(instance, printed), {})
    kept = [*policy.decisions, *OPTION_COLUMNS]
    rows = [Claimed(figures={column: figure for column, figure in claimed.items() if column in kept})]
    judge = Judge(instance, functools.partial(solve_held, instance, run=Run(setting.extend, workers=1), added={}))
    (found,) = judge.verdicts(rows, judge.optima(rows))
    standings = {
        MATCHES: "proven optimal" if result.proven else "not proven",
        BEATEN: BEATEN,
        INFEASIBLE: "outside the constraints",
    }
    return {
        "proof": standings.get(found.verdict, ""),
        "beaten_by": found.loss if found.verdict == BEATEN else math.nan,
        "upper_bound": result.proof["upper_bound"],
    }


def summarise(detail: pd.DataFrame) -> pd.DataFrame:
    lines = []
    for paper, rows in detail.groupby("paper", sort=False):
        line = {"paper": paper, "figures": len(rows)}
        line |= {verdict: int((rows["verdict"] == verdict).sum()) for verdict in (MATCHES, EXPLAINED, UNEXPLAINED)}
        if "proof" in detail:
            optima = rows.drop_duplicates(["table", "row"])
            standings = [standing for standing in detail["proof"].unique() if standing]
            line |= {standing: int((optima["proof"] == standing).sum()) for standing in standings}
            line["most beaten by"] = optima["beaten_by"].max()
        lines.append(line)
    return pd.DataFrame(lines)
