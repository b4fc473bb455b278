"""Each member's best policy for given shared decisions and a price on each sum. Members are the rows of a study."""

import dataclasses
import functools
import math
import uuid
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from formulations import deadline
from formulations.errors import InputError
from formulations.instance import keys, reading, structure
from formulations.instance.schema import Instance
from formulations.instance.structure import Structure
from formulations.members import shared_options
from formulations.members.coupling import Coupling
from formulations.members.shared import OURS, PRICES, SharedCase
from formulations.model.metadata import Model
from formulations.model.refinement import FIRST
from formulations.papers import registry
from formulations.rows import workers as places
from formulations.rows.shared_models import SharedModel, SharedModels
from formulations.rows.solving import Row, Study, solve_chunk
from formulations.search.ipopt import one_at_a_time
from formulations.search.local import Strategy
from formulations.single import summary
from formulations.single.building import Extend
from formulations.single.stages import take_rows

# A parameter of 0 would be compiled away, and its next value would need a compile of its own.
IN_PLACE_OF_0 = 1e-200
# Rows for each worker, below which starting one costs more than it saves.
_LEAST_FOR_A_WORKER, _LARGEST_CHUNK = 400, 1000
# Of `_per_cycle`: the long-run mean, 1 if the gain over it is sought, and that mean's amount in a usual cycle.
PER_CYCLE = tuple(f"parameters.{OURS}{ending}" for ending in ("mean", "per_cycle", "usual"))
_shared = SharedModels()
_read: dict[str, dict[object, "_LoadedMember"]] = {}
Found = TypeVar("Found")


class MemberTask(NamedTuple):
    """One member, with further changes that give it another structure, and the numbers of some of its parameters."""

    place: int
    variant: tuple[tuple[str, Any], ...]
    numbers: Mapping[str, float]


class Reply(NamedTuple):
    status: str
    # Its objective with the prices, with the sign that makes more of it better. If it is unbounded, that far out.
    merit: float = math.nan
    # Its part of each total, and its cycle time.
    parts: tuple[float, ...] = ()
    cycle: float = math.nan
    message: str = ""
    # Its whole row of results, where that was asked for.
    row: Row | None = None

    def value(self, column: str) -> Any:
        """Of a column of that row, or of one of the user's variables."""
        row = self.row or {}
        return {**row, **row.get("variables", {})}[column]


# A search that asks for some tasks, and is sent their replies. Many searches can so share one pass over the members.
Asking = Generator[list[MemberTask], list[Reply], Found]


def together(searches: Sequence[Asking[Found]]) -> Asking[list[Found]]:
    results: dict[int, Found] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while replies:
        asked = {}
        for place, given in replies.items():
            try:
                asked[place] = searches[place].send(given)
            except StopIteration as stop:
                results[place] = stop.value
        answers = iter((yield [task for tasks in asked.values() for task in tasks]) if asked else ())
        replies = {place: [next(answers) for _ in tasks] for place, tasks in asked.items()}
    return [results[place] for place in range(len(searches))]


@dataclass(frozen=True)
class Effort:
    workers: int = 1
    scheduler: str | None = None
    advance: Callable[[int], None] = field(default=lambda _: None)


class _LoadedMember(NamedTuple):
    instance: Instance
    form: Structure
    numbers: dict[str, float]


def _never_free(key: str, value: float) -> float:
    return IN_PLACE_OF_0 if key.endswith("_price") and not value else value


def _per_cycle(model: Model) -> None:
    """Where the cycle's length depends on the outcome, a scenario seeks its gain over a whole cycle.

    That gain is about 0 at the optimum. A usual cycle's amount is added to it, since the solvers' tolerances are
    relative.
    """
    mean, is_on, usual = (model.parameters.component(key.partition(".")[2]) for key in PER_CYCLE)
    model.objective.set_value((is_on * model.cycle_time + 1 - is_on) * (model.objective.expr - mean) + usual)


@dataclass(frozen=True)
class Pricer:
    """It travels to workers, which keep the members that they have read."""

    coupling: Coupling
    case: SharedCase
    # Whether every pass has the adaptive check, which may refine a member's model.
    is_careful: bool = False
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    models: tuple[registry.Definition, ...] = field(default_factory=lambda: tuple(registry.users_models()))

    @functools.cached_property
    def priced(self) -> list[str]:
        """The totals that get a price."""
        used = self.case.gain.names.union(*(limit.slack.names for limit in self.case.limits))
        totals = self.coupling.totals.items()
        return [
            total_name
            for total_name, total in totals
            if total_name in used and total.kind == "sum" and self.coupling.has_own_decisions
        ]

    @functools.cached_property
    def is_ratio(self) -> bool:
        """Whether the objective is a mean over cycles whose length depends on the outcome."""
        coupling = self.coupling
        return (
            coupling.group.kind == "scenarios"
            and coupling.first.has_cycle
            and not any(shared.ties == "T" for shared in self.case.common)
        )

    @functools.cached_property
    def seeks_gain_per_cycle(self) -> bool:
        return self.is_ratio and self.coupling.has_own_decisions

    @functools.cached_property
    def _tries_values(self) -> bool:
        """Whether members' keys may depend on values that the search only tries, and that may break their limits."""
        return any(not shared.ties and (shared.column or self.case.definitions) for shared in self.case.common)

    @property
    def _extension(self) -> Extend | None:
        return self._edit if self.seeks_gain_per_cycle or self.case.options else None

    def _edit(self, model: Model) -> None:
        if self.seeks_gain_per_cycle:
            _per_cycle(model)
        for option in shared_options.others(model, self.case.options):
            option.deactivate()

    def changes(self, task: MemberTask, as_variables: bool = False) -> dict[str, Any]:
        found = {**self.coupling.changes_for(self.case, task.place, as_variables)}
        if self.priced:
            found |= {f"parameters.{total_name}_price": IN_PLACE_OF_0 for total_name in self.priced}
            found[PRICES] = " + ".join(f"{total_name}_price*{total_name}_part" for total_name in self.priced)
        found |= dict.fromkeys(PER_CYCLE if self.seeks_gain_per_cycle else (), 0.0)
        return found | dict(task.variant) | {key: _never_free(key, value) for key, value in task.numbers.items()}

    def entry(self, task: MemberTask) -> _LoadedMember:
        if self.token not in _read and len(_read) >= 8:
            del _read[next(iter(_read))]
        known, key = _read.setdefault(self.token, {}), (task.place, repr(task.variant))
        if key not in known:
            coupling, member = self.coupling, self.coupling.group.members[task.place]
            if self._tries_values:
                # What is wrong at any value is the user's to mend.
                coupling.instance_of(member, coupling.changes_for(self.case, task.place, as_variables=True))
                instance = reading.validate(keys.changed(coupling.group.base, {**member.changes, **self.changes(task)}))
            else:
                instance = coupling.instance_of(member, self.changes(task))
            known[key] = _LoadedMember(instance, *structure.split(instance))
        return known[key]

    def _refusal(self, task: MemberTask) -> Reply | None:
        """At shared decisions that take a key beyond its limits, such as a share above 1, a member has no policy."""
        entry = self.entry(task)
        try:
            structure.check_values(entry.form, {**entry.numbers, **task.numbers})
        except InputError as error:
            return Reply("infeasible", message=str(error))
        return None

    def rows(self, tasks: Sequence[MemberTask]) -> list[Reply]:
        """With all the checks of a study."""
        members = self.coupling.group.members
        study = Study(
            self.coupling.group.base, self._extension, models=self.models, token=self.token, with_amounts=True
        )
        rows = solve_chunk(study, [{**members[task.place].changes, **self.changes(task)} for task in tasks])
        goal, sign = ("joint_cost", -1) if self.coupling.first.objective == "cost" else ("joint_profit", 1)
        replies = []
        for row in rows:
            if row["status"] != "optimal":
                replies.append(Reply(row["status"], message=row["message"]))
                continue
            parts = [row["amounts"][f"definitions.{total_name}_part"] for total_name in self.coupling.totals]
            cycle = row["cycle_time"] or math.nan
            replies.append(Reply("optimal", sign * row[goal], tuple(np.array(parts, dtype=float)), cycle, row=row))
        return replies

    def __call__(self, tasks: Sequence[MemberTask]) -> list[Reply]:
        for definition in self.models:
            registry.adopt(definition)
        refusals = [self._refusal(task) if self._tries_values else None for task in tasks]
        allowed = [task for task, refusal in zip(tasks, refusals, strict=True) if refusal is None]
        replies = iter(self.rows(allowed) if self.is_careful else self._without_checks(allowed))
        return [refusal or next(replies) for refusal in refusals]

    def _without_checks(self, tasks: Sequence[MemberTask]) -> list[Reply]:
        alike: dict[Structure, list[int]] = {}
        entries, replies = [self.entry(task) for task in tasks], dict[int, Reply]()
        for position, entry in enumerate(entries):
            alike.setdefault(entry.form, []).append(position)
        with one_at_a_time():
            for positions in alike.values():
                while positions:
                    try:
                        shared, columns, fits = self.model_for([tasks[at] for at in positions])
                    except InputError as error:
                        if not self._tries_values:
                            member = self.coupling.group.members[tasks[positions[0]].place]
                            raise type(error)(self.coupling.about(member, str(error))) from None
                        # A formula is not defined at these values, as where it divides by 0.
                        replies[positions.pop(0)] = Reply("invalid", message=str(error))
                        continue
                    solved = [at for at, fit in zip(positions, fits, strict=True) if fit]
                    replies.update(zip(solved, self._replies(shared, columns, len(solved)), strict=True))
                    positions = [at for at, fit in zip(positions, fits, strict=True) if not fit]
        return [replies[position] for position in range(len(tasks))]

    def model_for(self, tasks: Sequence[MemberTask]) -> tuple[SharedModel, dict[int, np.ndarray], np.ndarray]:
        """A model that fits the first task, the numbers of the tasks that it fits, and which those are."""
        entries = [self.entry(task) for task in tasks]
        form, first = entries[0].form, entries[0].instance
        values = dict(zip(form.keys, np.array([[*entry.numbers.values()] for entry in entries]).T, strict=True))
        for key in tasks[0].numbers:
            values[key] = np.array([_never_free(key, task.numbers[key]) for task in tasks])
        token = f"members with the options {self.case.options}"
        if any(entries[0].numbers[key] != value for key, value in tasks[0].numbers.items()):
            # A model is built from an instance, whose numbers must be the first task's.
            given = {key.partition(".")[2]: float(values[key][0]) for key in tasks[0].numbers}
            first = first.model_copy(update={"parameters": {**(first.parameters or {}), **given}})
        shared, fits = _shared.model_for(token, form, FIRST, first, self._extension, values)
        return shared, take_rows(shared.columns(values), np.flatnonzero(fits).tolist()), fits

    def _replies(self, shared: SharedModel, columns: dict[int, np.ndarray], count: int) -> list[Reply]:
        model, metadata = shared.model, shared.model.metadata
        outcomes = shared.decider.decide(columns, count, Strategy(in_batches=True))
        solved = [row for row, outcome in enumerate(outcomes) if outcome.status == "optimal"]
        solutions = [outcomes[row].solutions[0] for row in solved]
        needs_parts = solved and self.coupling.totals
        defined = (
            summary.definitions(model, solutions, take_rows(columns, solved)) if needs_parts else [{}] * len(solved)
        )
        goal, cycle = model.component(metadata.statement.goal("joint")), metadata.variables.get("T")
        sign = -1 if metadata.structure.objective == "cost" else 1
        replies = [Reply(outcome.status, message=outcome.message) for outcome in outcomes]
        for row, outcome in enumerate(outcomes):
            if outcome.status == "unbounded" and outcome.solutions:
                replies[row] = replies[row]._replace(merit=sign * outcome.solutions[0][goal])
        for row, solution, amounts in zip(solved, solutions, defined, strict=True):
            parts = tuple(
                math.nan if (part := amounts[f"{total}_part"]) is None else part for total in self.coupling.totals
            )
            replies[row] = Reply(
                "optimal", sign * solution[goal], parts, math.nan if cycle is None else solution[cycle]
            )
        return replies

    def answer(self, tasks: Sequence[MemberTask], effort: Effort, in_full: bool = False) -> list[Reply]:
        pricer = dataclasses.replace(self, is_careful=True) if in_full else self
        workers = min(effort.workers, len(tasks) // _LEAST_FOR_A_WORKER) or 1
        scheduler = effort.scheduler if len(tasks) >= _LEAST_FOR_A_WORKER else None
        size = min(-(-len(tasks) // workers), _LARGEST_CHUNK) or 1
        if workers > 1 and not scheduler and not pricer.is_careful:
            # Workers are forked, and so start with what has been read and compiled.
            for task in tasks:
                self.entry(task)
            self(tasks[:1])
        chunks = [(first, tasks[first : first + size]) for first in range(0, len(tasks), size)]
        replies: dict[int, Reply] = {}
        with places.place_for(pricer, chunks, workers, scheduler) as results:
            for first, found in results:
                replies.update(enumerate(found, first))
                effort.advance(len(found))
                deadline.check()
        return [replies[position] for position in range(len(tasks))]

    def run(self, search: Asking[Found], effort: Effort) -> Found:
        replies: Any = None
        while True:
            try:
                tasks = search.send(replies)
            except StopIteration as stop:
                return stop.value  # type: ignore[no-any-return]
            replies = self.answer(tasks, effort)
