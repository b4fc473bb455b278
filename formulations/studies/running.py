"""Running a study: chunks, workers, the journal, the progress bar and the table."""

import functools
import os
import sys
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from formulations import files
from formulations.api.loading import load
from formulations.api.solving import solve
from formulations.backends import catalog
from formulations.errors import ExtensionError, InputError
from formulations.instance.glossary import Glossary
from formulations.instance.schema import Composite, Instance
from formulations.papers import registry
from formulations.progress import progress_bar
from formulations.result import CYCLES
from formulations.rows import workers as places
from formulations.rows.solving import COSTS, POLICY, PROFITS, Changes, Row, Study, invalid, row_of, solve_chunk
from formulations.search.ipopt import Settings
from formulations.single.building import Extend, check_extend
from formulations.studies.journal import Journal
from formulations.tables import writing

# A chunk is sized to take about this long, which is what a kill can lose of each worker's work.
_CHUNK_SECONDS = 1.0
# The first is small where rows are saved or solved one by one, since their pace is not known yet.
_FIRST_CHUNK, _FIRST_SAVED_CHUNK, _LARGEST_CHUNK = 128, 2, 500


@dataclass(frozen=True)
class Run:
    """The keyword arguments that `sweep`, `sensitivity` and `batch` share."""

    extend: Extend | None = None
    solver: Any = None
    workers: int | None = None
    scheduler: str | None = None
    output: str | os.PathLike[str] | None = None
    progress: bool = False
    resume: bool = True
    columns: Sequence[str] | None = None
    # Whether the terms and definitions are columns, as they are wherever columns are chosen.
    with_amounts: bool = False


def results_frame(rows: Sequence[Row], instance: Instance, with_amounts: bool = False) -> pd.DataFrame:
    """A part's decisions and users' variables get columns only where there are some. Amounts come last."""
    is_cost = instance.objective == "cost"
    has_costs = is_cost or any(COSTS[0] in row for row in rows)
    has_profits = not is_cost or any(row["status"] == "optimal" and COSTS[0] not in row for row in rows)
    further = dict.fromkeys(name for row in rows for name in row.get("further_decisions", ()))
    decided = [*(POLICY if instance.has_cycle else ()), *further]
    goals = [*(PROFITS if has_profits else ()), *(COSTS if has_costs else ())]

    def column(name: str, kind: type) -> Any:
        values: np.ndarray = np.array([row.get(name) for row in rows], dtype=kind)
        is_a_count = name in ("shipments", CYCLES) and not (values % 1 > 0).any()
        return pd.array(values, dtype="Int64") if is_a_count else values

    first = {"status": column("status", object)} | {name: column(name, float) for name in decided}
    last = {name: column(name, float) for name in goals} | {name: column(name, object) for name in ("case", "message")}
    for name in dict.fromkeys(name for row in rows for name in row.get("variables", ())):
        heading = f"variables.{name}" if name in first or name in last else name
        first[heading] = np.array([row.get("variables", {}).get(name) for row in rows], dtype=float)
    frame = pd.DataFrame(first | last)
    if with_amounts:
        amounts = pd.DataFrame([row.get("amounts", {}) for row in rows], index=frame.index, dtype="float64")
        others = pd.DataFrame(rows, columns=[profit for profit in PROFITS if profit not in frame], dtype="float64")
        frame = pd.concat([frame, others, amounts], axis=1)
    frame.attrs["glossary"] = Glossary.of(instance)._asdict()
    return frame


def objective_column(instance: Instance, party: str = "joint") -> str:
    return f"{party}_{instance.objective or 'profit'}"


class _Chunks:
    """Hands out the unsolved rows in runs, which grow or shrink with the time that the last ones took."""

    def __init__(self, changes: Sequence[Changes | str], finished: Mapping[int, Row], workers: int, first: int) -> None:
        self._changes, self._finished = changes, finished
        self._largest = min(_LARGEST_CHUNK, max(-(-len(changes) // workers), 1))
        self._size = min(first, self._largest)
        self._started: dict[int, float] = {}

    def __iter__(self) -> Iterator[tuple[int, Sequence[Changes | str]]]:
        first = 0
        while first < len(self._changes):
            end = first
            while end < min(first + self._size, len(self._changes)) and end not in self._finished:
                end += 1
            if end > first:
                self._started[first] = time.monotonic()
                yield first, self._changes[first:end]
            first = max(end, first + 1)

    def note_finished(self, first: int, count: int) -> None:
        seconds = time.monotonic() - self._started.pop(first)
        self._size = int(max(1, min(count * _CHUNK_SECONDS / max(seconds, 1e-3), self._largest)))


def run_study(
    instance: Instance,
    changes: Sequence[Changes | str],
    run: Run,
    arrange: Callable[[list[Row], pd.DataFrame], pd.DataFrame],
    added: Mapping[str, float],
    echo: bool = False,
) -> pd.DataFrame:
    """`added` holds the parameters that the user's code adds. The frame's `attrs` say how the rows were solved."""
    study, output = _study(instance, run, added, echo), None if run.output is None else Path(run.output)
    if output:
        writing.format_of(output)
        files.check_writable(output)
    journal = Journal(output, study, changes) if output else None
    if journal and not run.resume:
        journal.remove()
    finished = journal.read() if journal else {}
    if reused := len(finished):
        assert journal is not None
        print(
            f"Reusing {reused:,} of {len(changes):,} rows from an earlier run, kept in {journal.path.name}. "
            "If data that your own code reads have changed since, start afresh with --fresh (resume=False).",
            file=sys.stderr,
        )
    rows = _solve_all(study, changes, run, finished, journal)
    results = results_frame(rows, instance, study.with_amounts)
    frame = arrange(rows, results)
    frame.attrs |= results.attrs | {
        "statuses": dict(Counter(row["status"] for row in rows)),
        "methods": dict(Counter(row["method"] for row in rows if row["status"] == "optimal")),
        "warnings": dict(Counter(warning for row in rows for warning in row.get("wrong_units", ())).most_common(100)),
        "reused": reused,
    }
    frame = writing.select(frame, run.columns)
    if output and journal:
        writing.write(frame, output)
        journal.remove()
    return frame


def solved_rows(
    instance: Instance, changes: Sequence[Changes | str], run: Run, added: Mapping[str, float]
) -> list[Row]:
    return _solve_all(_study(instance, run, added, False), changes, run, {}, None)


def _study(instance: Instance, run: Run, added: Mapping[str, float], echo: bool) -> Study:
    places.checked_count(run.workers)
    check_extend(run.extend)
    # A missing solver is one error, not one for each row.
    if not catalog.is_closed_form(run.solver):
        catalog.choose(run.solver, None, Settings())
    with_amounts, models = run.with_amounts or run.columns is not None, tuple(registry.users_models())
    return Study(
        instance.to_dict(),
        run.extend,
        run.solver,
        models,
        echo,
        tuple(added.items()),
        uuid.uuid4().hex,
        with_amounts,
        isinstance(instance, Composite),
    )


def _solve_with_members(study: Study, chunk: Sequence[Changes | str]) -> list[Row]:
    rows = []
    for changes in chunk:
        try:
            if isinstance(changes, str):
                raise InputError(changes)
            rows.append(row_of(solve(load(study.base, changes), solver=study.solver, extend=study.extend, workers=1)))
        except ExtensionError:
            raise
        except InputError as error:
            rows.append(invalid(error))
    return rows


def _solve_without_members(study: Study, chunk: Sequence[Changes | str]) -> list[Row]:
    """A row's own changes may call for a model for each outcome of a random quantity."""
    rows = zip(chunk, solve_chunk(study, chunk), strict=True)
    return [_solve_with_members(study, [changes])[0] if row.get("needs_outcomes") else row for changes, row in rows]


def _solve_all(
    study: Study, changes: Sequence[Changes | str], run: Run, finished: dict[int, Row], journal: Journal | None
) -> list[Row]:
    reused = len(finished)
    workers, has_members = places.checked_count(run.workers), study.has_members
    is_slow = journal or study.solver or has_members
    chunks = _Chunks(changes, finished, workers, _FIRST_SAVED_CHUNK if is_slow else _FIRST_CHUNK)
    job = functools.partial(_solve_with_members if has_members else _solve_without_members, study)
    place = places.place_for(job, chunks, workers if len(changes) - reused > 1 else 1, run.scheduler)
    with place as results, progress_bar("Solving", len(changes), run.progress, reused) as advance:
        for first, rows in results:
            chunks.note_finished(first, len(rows))
            finished.update(enumerate(rows, first))
            if journal:
                journal.add(first, rows)
            advance(len(rows))
    return [finished[position] for position in range(len(changes))]
