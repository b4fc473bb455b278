"""From starts to local optima: the feasibility phase, then the solver, then active-set polishing."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from formulations.search import cusps, feasibility, newton
from formulations.search.batch import Batch, Nlps
from formulations.search.ipopt import Answer, LocalSolver, Settings, Task, default_solver
from formulations.search.scan import EXPLODED
from formulations.statement.decisions import SHARE, Role
from formulations.tolerances import ASTRAY, GROSS_VIOLATION, IPOPT_VIOLATION, NEAR_MISS, POLISHING_GAIN

NEWTON = "newton"
SOLVED, EMPTY, UNSOLVED = range(3)
_NEAR_LIMIT = math.log(100)
_FAR = math.log(300)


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


def directions(batch: Batch, unit: np.ndarray | int, z: np.ndarray, value: np.ndarray | float) -> np.ndarray:
    """For each variable, 1 or -1 if it has run up or down towards a limit of our own choosing, and otherwise 0."""
    is_huge = (np.asarray(value) >= EXPLODED)[..., None] & (z > batch.guess[unit])
    up = batch.high_is_ours[unit] & ((z > batch.high[unit] - _NEAR_LIMIT) | is_huge)
    down = batch.low_is_ours[unit] & (z < batch.low[unit] + _NEAR_LIMIT)
    return up * 1 - (down & ~up)


def is_remote(batch: Batch, unit: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Whether a point is hundreds of times above or below the guess."""
    return np.asarray(((np.abs(z - batch.guess[unit]) > _FAR) & batch.compiled_nlp.is_logarithmic).any(axis=1))


def is_astray(batch: Batch, unit: np.ndarray, z: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Whether a point is remote, and not feasible. Solvers take long over such a start, and fail."""
    return np.asarray((value == -np.inf) & is_remote(batch, unit, z))


def solve_locally(strategy: Strategy, batch: Batch, nlps: Nlps, multipliers: np.ndarray | None = None) -> Ends:
    """`multipliers` come with starts that solve a neighbouring NLP."""
    start = feasibility.restore(batch, nlps)
    nlps, count = nlps._replace(z=start.z), len(nlps.unit)
    has_run_away = (start.value >= EXPLODED) & directions(batch, nlps.unit, start.z, start.value).any(axis=1)
    state = np.where(start.is_empty, EMPTY, np.where(start.is_determined | has_run_away, SOLVED, UNSOLVED))
    known = np.zeros((count, len(batch.compiled_nlp.rows))) if multipliers is None else multipliers.copy()
    ends = Ends(start.z.copy(), state, start.value.copy(), known, [NEWTON] * count, np.zeros(count, dtype=bool))
    is_stranded = (state == UNSOLVED) & is_astray(batch, nlps.unit, start.z, start.value)
    state[is_stranded] = EMPTY
    if strategy.in_batches and len(todo := np.flatnonzero(state == UNSOLVED)):
        found = newton.refine(batch, nlps.take(todo), known[todo], leave_ridges=True)
        _keep(ends, todo, found, found.solved & _is_no_worse(found.value, start.value[todo]))
        strategy.tally[NEWTON] += int((state[todo] == SOLVED).sum())
        _along_cusps(strategy, batch, nlps, ends)
        state[_is_outdone(batch, nlps, ends)] = EMPTY
    if strategy.in_batches and len(todo := np.flatnonzero(state == UNSOLVED)):
        # It can stall in a corner where a variable has no effect. The guess is usually off the bounds.
        again = nlps.take(todo)
        found = newton.refine(batch, again._replace(z=np.clip(batch.guess[again.unit], again.low, again.high)))
        _keep(ends, todo, found, found.solved & _is_no_worse(found.value, ends.value[todo]))
        strategy.tally[NEWTON] += int((state[todo] == SOLVED).sum())
    if len(todo := np.flatnonzero(state == UNSOLVED)):
        _solve(strategy, batch, nlps.take(todo), ends, todo, multipliers is not None)
        _along_cusps(strategy, batch, nlps, ends)
    # A second try, from the best point seen, would hide what the user's own options do.
    if not strategy.settings.options and len(todo := np.flatnonzero((state == UNSOLVED) & (ends.value > -np.inf))):
        todo = todo[~directions(batch, nlps.unit[todo], ends.z[todo], ends.value[todo]).any(axis=1)]
        _solve(
            strategy, batch, cusps.pinned_at_bounds(batch, nlps.take(todo)._replace(z=ends.z[todo])), ends, todo, True
        )
    for place in np.flatnonzero(is_stranded):
        state[place], ends.message[place] = UNSOLVED, "No feasible point was found near it."
    return ends


def _is_outdone(batch: Batch, nlps: Nlps, ends: Ends) -> np.ndarray:
    """Whether Newton's method stalled where no peak is to be expected, below one that it found in the same NLP.

    Those places are the ridge towards no trade, and a corner in which an equation's variable takes its whole range.
    """
    peaks = np.full(len(batch.low), -np.inf)
    np.maximum.at(peaks, nlps.unit, np.where(ends.state == SOLVED, ends.value, -np.inf))
    is_share = np.array([axis.role is Role.IMPLICIT and axis.scale == SHARE for axis in batch.compiled_nlp.axes], bool)
    in_corner = (is_share & (ends.z >= nlps.high - NEAR_MISS)).any(axis=1)
    is_below = (ends.state == UNSOLVED) & (ends.value > -np.inf) & (ends.value < peaks[nlps.unit])
    return np.asarray(is_below & (in_corner | ((ends.value <= 0) & (peaks[nlps.unit] > 0))))


def _along_cusps(strategy: Strategy, batch: Batch, nlps: Nlps, ends: Ends) -> None:
    """Solve those NLPs along a root's edge that have stalled there."""
    for row in (row for row, arguments in enumerate(batch.compiled_nlp.domains) if arguments):
        if not (ends.state == UNSOLVED).any():
            return
        side = batch.sides(stalled := nlps._replace(z=ends.z))[:, row]
        if len(todo := np.flatnonzero((ends.state == UNSOLVED) & (ends.value > -np.inf) & (side != 0))):
            held, starts = cusps.along_row(batch, stalled.take(todo), row, side[todo])
            found = solve_locally(strategy, held, starts)
            pull = cusps.pull_on_row(batch, nlps.take(todo)._replace(z=found.z), held, row, found.multipliers)
            value = np.where(found.value > -np.inf, batch.measure(nlps.unit[todo], found.z)[0], -np.inf)
            is_solved = (found.state == SOLVED) & (pull * side[todo] >= 0) & _is_no_worse(value, ends.value[todo])
            _keep(ends, todo, newton.Local(found.z, is_solved, found.multipliers, value), is_solved)
            for place in np.flatnonzero(is_solved):
                ends.message[todo[place]] = found.message[place]


def _is_no_worse(value: np.ndarray, before: np.ndarray) -> np.ndarray:
    return (value > -np.inf) & (value >= before - ASTRAY * np.abs(before))


def _keep(ends: Ends, places: np.ndarray, found: newton.Local, is_solved: np.ndarray) -> None:
    kept = is_solved | (found.value > ends.value[places])
    for old, new in ((ends.z, found.z), (ends.value, found.value), (ends.multipliers, found.multipliers)):
        old[places[kept]] = new[kept]
    ends.state[places[is_solved]] = SOLVED


def _solve(strategy: Strategy, batch: Batch, nlps: Nlps, ends: Ends, places: np.ndarray, is_warm: bool) -> None:
    """Give each NLP to the solver, and record what holds up of its answer."""
    if not len(places):
        return
    solver, answers = strategy.solver, []
    for place, *nlp in zip(places, *nlps, strict=True):
        task = Task(batch, *nlp, ends.multipliers[place] if is_warm else None)  # type: ignore[call-arg]
        answers.append(
            solver(task)
            if strategy.settings.seconds_left() > 0
            else Answer(task.start, False, False, "out of time", True)
        )
    claimed = np.clip([answer.z for answer in answers], nlps.low, nlps.high)
    value, violation = batch.measure(nlps.unit, claimed)
    is_claimed = np.array([answer.solved for answer in answers]) & (violation <= GROSS_VIOLATION)
    # Where the solver gave up, Newton's method only tells how much the NLP may hold.
    landed = newton.refine(batch, nlps._replace(z=np.where(is_claimed[:, None], claimed, nlps.z)))
    stands = is_claimed & (violation <= IPOPT_VIOLATION) & ~(landed.solved | (landed.value >= value))
    landed.z[stands], landed.value[stands] = claimed[stands], value[stands]
    has_moved = landed.value - value > POLISHING_GAIN * np.maximum(
        np.abs(value), np.abs(batch.measure(nlps.unit, nlps.z)[0])
    )
    is_solved = (
        is_claimed
        & ~has_moved
        & _is_no_worse(landed.value, np.minimum(ends.value[places], batch.measure(nlps.unit, nlps.z)[0]))
    )
    _keep(ends, places, landed, is_solved)
    strategy.tally[solver.name] += int(is_solved.sum())
    for place, answer in zip(places, answers, strict=True):
        cause = "its answer does not hold up in the model" if answer.solved else answer.message
        ends.message[place] = solver.name if ends.state[place] == SOLVED else f"{solver.name}: {cause}"
        ends.hit_limit[place] = answer.hit_limit
        if answer.infeasible and ends.value[place] == -np.inf:
            ends.state[place] = EMPTY
