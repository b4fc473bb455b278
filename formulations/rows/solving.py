"""Solving a chunk of instances, each of which is the base instance with some changes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations.errors import ExtensionError, InputError
from formulations.instance import cautions, keys, reading, structure, units
from formulations.instance.expectations import NeedsOutcomes
from formulations.instance.schema import Instance
from formulations.instance.structure import Structure
from formulations.model.refinement import FIRST, Refinement
from formulations.papers import registry
from formulations.result import CYCLES, POLICY_COLUMNS, Candidate, Member, Result
from formulations.rows import doubts
from formulations.rows.shared_models import SharedModel, SharedModels, with_values
from formulations.search.ipopt import one_at_a_time
from formulations.search.local import Strategy
from formulations.single import summary
from formulations.single.building import Extend
from formulations.single.solving import solve
from formulations.single.stages import take_rows
from formulations.statement.basic_model import is_basic

POLICY = POLICY_COLUMNS
PROFITS = ("buyer_profit", "vendor_profit", "joint_profit")
COSTS = ("buyer_cost", "vendor_cost", "joint_cost")
COLUMNS = ("status", *POLICY, *PROFITS, "case", "message")

Changes = Mapping[str, Any]
Row = dict[str, Any]


@dataclass(frozen=True)
class Study:
    """All that a worker needs."""

    base: dict[str, Any]
    extend: Extend | None = None
    solver: Any = None
    models: tuple[registry.Definition, ...] = ()
    # Whether each row also reports its changed keys as they were read.
    echo: bool = False
    # The parameters that the user's Python code adds, with their values.
    added: tuple[tuple[str, float], ...] = ()
    # Tells one run's models from another's, since the data that a user's code reads may have changed in between.
    token: str = ""
    # Whether each row also reports its terms and definitions.
    with_amounts: bool = False
    has_members: bool = False


@dataclass
class _Entry:
    position: int
    instance: Instance
    numbers: dict[str, float]
    # The values of the parameters that the user's code adds.
    added: dict[str, float]


def candidate_row(found: Candidate) -> Row:
    profits = dict(zip(PROFITS, vars(found.profit).values(), strict=True))
    profits |= dict(zip(COSTS, vars(found.cost).values(), strict=True)) if found.cost else {}
    row = dict.fromkeys(COLUMNS) | {"status": "optimal"} | vars(found.policy) | profits | {"case": found.case}
    return row | {"further_decisions": list(found.policy)[len(POLICY) :]}


def member_row(member: Member) -> Row:
    found = candidate_row(Candidate(member.case, member.policy, member.profit, member.cost))
    return found | {"variables": member.variables, "start": member.start}


def row_of(result: Result) -> Row:
    if result.best is None:
        row = invalid(" ".join([result.message, *result.warnings])) | {"status": result.status}
    else:
        row = candidate_row(result.best) | {"message": " ".join(result.warnings)}
        row |= {"variables": result.variables} if result.variables else {}
        if result.members and result.members[0].start is not None:
            row |= {CYCLES: len(result.members), "further_decisions": [*row["further_decisions"], CYCLES]}
        terms = {
            f"{party}.{side}.{term}": amount
            for party, sides in result.terms.items()
            for side in sides
            for term, amount in sides[side].items()
        }
        row |= (
            {"amounts": amounts}
            if (amounts := terms | {f"definitions.{key}": value for key, value in result.definitions.items()})
            else {}
        )
    return row | {"method": result.solver, "warnings": result.warnings}


def invalid(cause: object) -> Row:
    return dict.fromkeys(COLUMNS) | {
        "status": "invalid",
        "message": str(cause),
        "needs_outcomes": isinstance(cause, NeedsOutcomes),
    }


_shared = SharedModels()


def solve_chunk(study: Study, chunk: Sequence[Changes | str]) -> list[Row]:
    """One row for each entry. An entry that is text is the reason why its row could not be read."""
    with one_at_a_time():
        for definition in study.models:
            registry.adopt(definition)
        rows: dict[int, Row] = {}
        echoes: dict[int, Row] = {}
        by_structure: dict[Structure, list[_Entry]] = {}
        base, covered = _checked_tables(study.base), set[object]()
        for position, changes in enumerate(chunk):
            try:
                form, entry = _read(study, base, covered, position, changes)
            except InputError as error:
                rows[position] = invalid(error)
                continue
            echoes[position] = {"wrong_units": cautions.wrong_units(form, entry.numbers)}
            if study.echo:
                data = entry.instance.to_dict()
                echoes[position]["read"] = {
                    key: entry.added[key] if key in entry.added else keys.read(data, key) for key in changes
                }
            by_structure.setdefault(form, []).append(entry)
        for form, entries in by_structure.items():
            rows.update(
                _solve_apart(study, entries) if study.solver is not None else _solve_alike(study, form, entries)
            )
        return [rows[position] | echoes.get(position, {}) for position in range(len(chunk))]


def _checked_tables(base: dict[str, Any]) -> dict[str, Any]:
    """There are none where the rows supply required keys, or the model has no cycle."""
    try:
        instance = reading.validate(base)
    except InputError:
        return {}
    return dict(instance) if instance.has_cycle else {}


def _read(
    study: Study, base: dict[str, Any], covered: set[object], position: int, changes: Changes | str
) -> tuple[Structure, _Entry]:
    if isinstance(changes, str):
        raise InputError(changes)
    added = dict(study.added)
    for key in added.keys() & changes.keys():
        try:
            with units.counted_in(study.base.get("time_unit", "year")):
                added[key] = units.any_unit(changes[key])
        except ValueError as error:
            raise InputError(f"{key} = {changes[key]!r} {error}") from None
    changes = {key: value for key, value in changes.items() if key not in added}
    data = keys.changed(study.base, changes)
    # The tables that the row leaves alone have been checked already.
    touched = {keys.path_of(key)[0] for key in changes}
    is_checked = base.keys() - touched
    instance = reading.validate({table: base[table] if table in is_checked else inner for table, inner in data.items()})
    form, numbers = structure.split(instance)
    # Which parts an instance uses follows from its structure and from the numbers that are not 0.
    if (parts := (form, *map(bool, numbers.values()))) not in covered:
        registry.check(instance)
        covered.add(parts)
    structure.check_values(form, numbers)
    return form, _Entry(position, instance, numbers, added)


def _solve_apart(study: Study, entries: list[_Entry]) -> Iterator[tuple[int, Row]]:
    for entry in entries:
        try:
            yield (
                entry.position,
                row_of(solve(entry.instance, solver=study.solver, extend=with_values(study.extend, entry.added))),
            )
        except ExtensionError:
            raise
        except InputError as error:
            yield entry.position, invalid(error)


def _solve_alike(
    study: Study, form: Structure, entries: list[_Entry], refinement: Refinement = FIRST
) -> Iterator[tuple[int, Row]]:
    """Instances of one structure share a Pyomo model, as far as it fits them, and are solved together."""
    while entries:
        first = entries[0]
        table = np.array([[*entry.numbers.values(), *entry.added.values()] for entry in entries]).T
        values = dict(zip([*form.keys, *first.added], table, strict=True))
        fits, again = np.arange(len(entries)) == 0, dict[Refinement, list[_Entry]]()
        try:
            shared, fits = _shared.model_for(study.token, form, refinement, first.instance, study.extend, values)
            members = [entry for entry, fit in zip(entries, fits, strict=True) if fit]
            found = _solve_together(
                shared, members, take_rows(shared.columns(values), np.flatnonzero(fits).tolist()), study.with_amounts
            )
            for entry, row in zip(members, found, strict=True):
                if isinstance(row, Refinement):
                    # Rows break a limit at much the same time, so the first one's time serves for all of them.
                    again.setdefault(next(filter(row.is_like, again), row), []).append(entry)
                elif row.get("is_in_doubt"):
                    yield from _solve_apart(study, [entry])
                else:
                    yield entry.position, row
        except ExtensionError:
            raise
        except InputError as error:
            yield from ((entry.position, invalid(error)) for entry, fit in zip(entries, fits, strict=True) if fit)
        for following, unsettled in again.items():
            yield from _solve_alike(study, form, unsettled, following)
        entries = [entry for entry, fit in zip(entries, fits, strict=True) if not fit]


def _solve_together(
    shared: SharedModel, entries: list[_Entry], columns: dict[int, np.ndarray], with_amounts: bool
) -> list[Row | Refinement]:
    """In place of a row that must be solved again stands how to build the model for that.

    A row that needs a single solve has the mark "is_in_doubt".
    """
    model, strategy = shared.model, Strategy(in_batches=True)
    outcomes = shared.decider.decide(columns, len(entries), strategy)
    listed, options = {key: column.tolist() for key, column in columns.items()}, model.find_component("credit.option")
    rows: list[Row] = []
    for row, (entry, outcome) in enumerate(zip(entries, outcomes, strict=True)):

        def read(parameter: Any, row: int = row) -> float:
            return listed[id(parameter)][row] if id(parameter) in listed else parameter.value

        method = outcome.solutions[0].first.point.method if outcome.solutions else ""
        chosen = outcome.solutions[0].first.disjuncts if outcome.status == "optimal" else ()
        option = next((disjunct.index() for disjunct in chosen if disjunct.parent_component() is options), None)
        rows.append(row_of(shared.summarise(outcome, method, entry.numbers, read)) | {"option": option})
    solved = [row for row, outcome in enumerate(outcomes) if outcome.status == "optimal"]
    for row in doubts.in_doubt({row: outcomes[row].solutions[0].point for row in solved}):
        rows[row]["is_in_doubt"] = True
    if solved and with_amounts:
        solutions = [outcomes[row].solutions[0] for row in solved]
        terms = [*model.metadata.statement.all_terms(), *{"sold"} & model.metadata.formulas.keys()]
        for row, solution, defined in zip(
            solved, solutions, summary.definitions(model, solutions, take_rows(columns, solved)), strict=True
        ):
            amounts = {key: solution[model.metadata.formulas[key]] for key in terms}
            rows[row]["amounts"] = amounts | {f"definitions.{key}": value for key, value in defined.items()}
    thorough = model.metadata.before_giving_up()
    results = [thorough if thorough and row["status"] == "infeasible" else row for row in rows]
    is_checked = shared.integration.applies and not is_basic(model.metadata.structure)
    others = ([row] for row, outcome in enumerate(outcomes) if outcome.solutions and outcome.status != "optimal")
    for group in filter(None, (solved, *others)) if is_checked else ():
        verdicts = shared.integration.verdicts([outcomes[row] for row in group], take_rows(columns, group))
        for row, verdict in zip(group, verdicts, strict=True):
            if following := verdict.next_refinement(model.metadata):
                results[row] = following
            elif verdict.complaint or (verdict.doubt and outcomes[row].status != "optimal"):
                results[row] = invalid(verdict.complaint or verdict.doubt) | {"status": "failed"}
            elif verdict.doubt:
                rows[row]["warnings"] = [*rows[row]["warnings"], verdict.doubt]
                rows[row]["message"] = " ".join(rows[row]["warnings"])
    return results
