"""From starts to local optima: the feasibility phase, and then a short list of attempts."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from formulations import deadline
from formulations.search import cusps, feasibility, newton
from formulations.search.batch import Batch, Nlps
from formulations.search.ipopt import LocalSolver, Settings, Task, default_solver, is_too_thin
from formulations.search.remoteness import EXPLODED, directions, is_infeasible_start
from formulations.statement.decisions import SHARE, Role
from formulations.tolerances import ASTRAY, GROSS_VIOLATION, IPOPT_VIOLATION, NEAR_MISS, POLISHING_GAIN

NEWTON = "newton"
SOLVED, EMPTY, UNSOLVED = range(3)


@dataclass(frozen=True)
class Strategy:
    settings: Settings = field(default_factory=Settings)
    given_solver: LocalSolver | None = None
    # Find the best point of every case, also of those that cannot win.
    every_case: bool = False
    # Newton's method takes all NLPs at once, and the solver only those that it leaves unsolved.
    in_batches: bool = False
    # How many NLPs each method has solved.
    tally: Counter[str] = field(default_factory=Counter)

    @property
    def solver(self) -> LocalSolver:
        return self.given_solver or default_solver(self.settings)


class Ends(NamedTuple):
    z: np.ndarray
    state: np.ndarray
    # Of an unsolved NLP, the best feasible value that was seen.
    value: np.ndarray
    multipliers: np.ndarray
    # The method that solved it or, if none did, the solver's last word.
    message: list[str]
    hit_limit: np.ndarray

    @staticmethod
    def solved_at(batch: Batch, z: np.ndarray, value: np.ndarray) -> "Ends":
        count = len(z)
        multipliers = np.zeros((count, len(batch.compiled_nlp.rows)))
        return Ends(z, np.full(count, SOLVED), value, multipliers, [NEWTON] * count, np.zeros(count, dtype=bool))


@dataclass
class _Work:
    """Some NLPs of a batch with their feasible starts, and the best end that each has reached so far."""

    strategy: Strategy
    batch: Batch
    nlps: Nlps
    ends: Ends
    is_warm: bool
    known_peaks: np.ndarray

    def unsolved(self) -> np.ndarray:
        return np.flatnonzero(self.ends.state == UNSOLVED)

    def reached(self, places: np.ndarray) -> Nlps:
        """These NLPs, starting where they have got to."""
        return self.nlps.take(places)._replace(z=self.ends.z[places])

    def record(self, places: np.ndarray, found: newton.Local, is_solved: np.ndarray) -> None:
        ends = self.ends
        kept = is_solved | (found.value > ends.value[places])
        for old, new in ((ends.z, found.z), (ends.value, found.value), (ends.multipliers, found.multipliers)):
            old[places[kept]] = new[kept]
        ends.state[places[is_solved]] = SOLVED


def solve_locally(
    strategy: Strategy,
    batch: Batch,
    nlps: Nlps,
    multipliers: np.ndarray | None = None,
    known_peaks: np.ndarray | float = -np.inf,
) -> Ends:
    """`multipliers` come with starts that solve a neighbouring NLP. `known_peaks` were reached from earlier starts."""
    start = feasibility.restore(batch, nlps)
    pinned = cusps.pinned_by_rows(batch, nlps._replace(z=start.z))
    if (pinned.low != nlps.low).any() or (pinned.high != nlps.high).any():
        start = feasibility.restore(batch, pinned)
    nlps, count = pinned._replace(z=start.z), len(nlps.unit)
    has_run_away = (start.value >= EXPLODED) & directions(batch, nlps.unit, start.z, start.value).any(axis=1)
    state = np.where(start.is_empty, EMPTY, np.where(start.is_determined | has_run_away, SOLVED, UNSOLVED))
    known = np.zeros((count, len(batch.compiled_nlp.rows))) if multipliers is None else multipliers.copy()
    ends = Ends(start.z.copy(), state, start.value.copy(), known, [NEWTON] * count, np.zeros(count, dtype=bool))
    is_skipped = (state == UNSOLVED) & is_infeasible_start(batch, nlps.unit, start.z, start.value)
    state[is_skipped] = EMPTY
    work = _Work(strategy, batch, nlps, ends, multipliers is not None, np.broadcast_to(known_peaks, count))
    for attempt in (*NEWTON_ATTEMPTS, *SOLVER_ATTEMPTS) if strategy.in_batches else SOLVER_ATTEMPTS:
        if len(places := work.unsolved()):
            attempt(work, places)
    for place in np.flatnonzero(is_skipped):
        state[place], ends.message[place] = UNSOLVED, "No feasible point was found near it."
    return ends


def newton_from_the_start(work: _Work, places: np.ndarray) -> None:
    found = newton.refine(work.batch, work.nlps.take(places), work.ends.multipliers[places], leave_ridges=True)
    _record_newton(work, places, found)


def drop_lesser_stalls(work: _Work, places: np.ndarray) -> None:
    """Give up where Newton's method stalled below a peak of the same NLP, at a place where no peak is to be expected.

    Those places are the ridge towards no trade, and a corner in which an equation's variable takes its whole range.
    """
    ends, nlps, axes = work.ends, work.nlps, work.batch.compiled_nlp.axes
    peaks = np.full(len(work.batch.low), -np.inf)
    np.maximum.at(peaks, nlps.unit, np.where(ends.state == SOLVED, ends.value, -np.inf))
    peak, value = np.maximum(peaks[nlps.unit], work.known_peaks)[places], ends.value[places]
    is_share = np.array([axis.role is Role.IMPLICIT and axis.scale == SHARE for axis in axes], dtype=bool)
    in_corner = (is_share & (ends.z >= nlps.high - NEAR_MISS)[places]).any(axis=1)
    on_ridge = (value <= 0) & (peak > 0)
    ends.state[places[(value > -np.inf) & (value < peak) & (in_corner | on_ridge)]] = EMPTY


def newton_from_the_guess(work: _Work, places: np.ndarray) -> None:
    """It can stall in a corner where a variable has no effect. The guess is usually off the bounds."""
    nlps = work.nlps.take(places)
    found = newton.refine(work.batch, nlps._replace(z=np.clip(work.batch.guess[nlps.unit], nlps.low, nlps.high)))
    _record_newton(work, places, found)


def solver_from_the_start(work: _Work, places: np.ndarray) -> None:
    _give_to_solver(work, work.nlps.take(places), places, work.is_warm)


def along_a_roots_edge(work: _Work, places: np.ndarray) -> None:
    """Where an NLP has stalled at the edge of a root's domain, solve it along that edge."""
    batch, ends = work.batch, work.ends
    for row in (row for row, arguments in enumerate(batch.compiled_nlp.domains) if arguments):
        stalled = places[(ends.state[places] == UNSOLVED) & (ends.value[places] > -np.inf)]
        side = batch.sides(work.reached(stalled))[:, row] if len(stalled) else stalled
        stalled, side = stalled[side != 0], side[side != 0]
        if not len(stalled):
            continue
        held, starts = cusps.along_row(batch, work.reached(stalled), row, side)
        found = solve_locally(work.strategy, held, starts)
        nlps = work.nlps.take(stalled)._replace(z=found.z)
        pull = cusps.pull_on_row(batch, nlps, held, row, found.multipliers)
        value = np.where(found.value > -np.inf, batch.measure(nlps.unit, found.z)[0], -np.inf)
        is_solved = (found.state == SOLVED) & (pull * side >= 0) & _is_no_worse(value, ends.value[stalled])
        work.record(stalled, newton.Local(found.z, is_solved, found.multipliers, value), is_solved)
        for place in np.flatnonzero(is_solved):
            ends.message[stalled[place]] = found.message[place]


def solver_from_the_best_point(work: _Work, places: np.ndarray) -> None:
    """With each variable held that a root makes steep at its bound."""
    # A second try would hide what the user's own options do.
    if work.strategy.settings.options:
        return
    ends = work.ends
    is_far = directions(work.batch, work.nlps.unit[places], ends.z[places], ends.value[places]).any(axis=1)
    if len(places := places[(ends.value[places] > -np.inf) & ~is_far]):
        _give_to_solver(work, cusps.pinned_at_bounds(work.batch, work.reached(places)), places, True)


# Each gets the NLPs that those before it have left. benchmarks/attempts.py counts how many each one settles.
NEWTON_ATTEMPTS = [newton_from_the_start, along_a_roots_edge, drop_lesser_stalls, newton_from_the_guess]
SOLVER_ATTEMPTS = [solver_from_the_start, along_a_roots_edge, solver_from_the_best_point]


def _is_no_worse(value: np.ndarray, before: np.ndarray) -> np.ndarray:
    return (value > -np.inf) & (value >= before - ASTRAY * np.abs(before))


def _record_newton(work: _Work, places: np.ndarray, found: newton.Local) -> None:
    is_solved = found.solved & _is_no_worse(found.value, work.ends.value[places])
    work.record(places, found, is_solved)
    work.strategy.tally[NEWTON] += int(is_solved.sum())


def _give_to_solver(work: _Work, nlps: Nlps, places: np.ndarray, is_warm: bool) -> None:
    """Give each NLP to the solver, and record what holds up of its answer."""
    batch, ends, solver, answers = work.batch, work.ends, work.strategy.solver, []
    is_thin = is_too_thin(nlps.low, nlps.high)
    nlps = nlps._replace(low=np.where(is_thin, nlps.z, nlps.low), high=np.where(is_thin, nlps.z, nlps.high))
    for place, *nlp in zip(places, *nlps, strict=True):
        answers.append(solver(Task(batch, *nlp, ends.multipliers[place] if is_warm else None)))  # type: ignore[call-arg]
        deadline.check()
    claimed = np.clip([answer.z for answer in answers], nlps.low, nlps.high)
    value, violation = batch.measure(nlps.unit, claimed)
    at_start = batch.measure(nlps.unit, nlps.z)[0]
    is_claimed = np.array([answer.solved for answer in answers]) & (violation <= GROSS_VIOLATION)
    # Where the solver gave up, Newton's method only tells how much the NLP may hold.
    landed = newton.refine(batch, nlps._replace(z=np.where(is_claimed[:, None], claimed, nlps.z)))
    stands = is_claimed & (violation <= IPOPT_VIOLATION) & ~(landed.solved | (landed.value >= value))
    landed.z[stands], landed.value[stands] = claimed[stands], value[stands]
    has_moved = landed.value - value > POLISHING_GAIN * np.maximum(np.abs(value), np.abs(at_start))
    is_solved = is_claimed & ~has_moved & _is_no_worse(landed.value, np.minimum(ends.value[places], at_start))
    work.record(places, landed, is_solved)
    work.strategy.tally[solver.name] += int(is_solved.sum())
    for place, answer in zip(places, answers, strict=True):
        cause = "its answer does not hold up in the model" if answer.solved else answer.message
        ends.message[place] = solver.name if ends.state[place] == SOLVED else f"{solver.name}: {cause}"
        ends.hit_limit[place] = answer.hit_limit
        if answer.infeasible and ends.value[place] == -np.inf:
            ends.state[place] = EMPTY
