"""One NLP, and the local solvers that can take it: Ipopt through cyipopt, or Ipopt inside CasADi."""

import functools
import gc
import importlib
import math
import os
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import casadi
import numpy as np

from formulations import deadline
from formulations.errors import InputError
from formulations.garbage import collect_rarely
from formulations.search.batch import Batch
from formulations.tolerances import GROSS_VIOLATION, IPOPT_TOLERANCE

_QUIET = {"print_level": 0, "sb": "yes"}
# Without relaxed bounds, Ipopt never evaluates a power at a negative base or ends outside a bound.
# The NLP is scaled already, and its linear systems are tiny.
_IPOPT = {"tol": IPOPT_TOLERANCE, "max_iter": 300, "bound_relax_factor": 0.0, "option_file_name": "",
          "nlp_scaling_method": "none", "min_refinement_steps": 0}  # fmt: skip
# The scan's starts are close to a peak, which a large barrier would push them away from.
_COLD = {"mu_init": 1e-5, "bound_push": 1e-4, "bound_frac": 1e-4, "bound_mult_init_method": "mu-based"}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-10, **{f"warm_start_{name}": 1e-8 for name in _PUSHES}}

# Ipopt's ApplicationReturnStatus, by number for cyipopt and by name for CasADi.
_LIMITS = {-1: "Maximum_Iterations_Exceeded", -4: "Maximum_CpuTime_Exceeded", -5: "Maximum_WallTime_Exceeded"}

_lock = threading.RLock()


@contextmanager
def one_at_a_time() -> Iterator[None]:
    """Neither Ipopt's linear solver nor CasADi's expressions are safe in threads."""
    with _lock:
        usual = collect_rarely()
        try:
            yield
        finally:
            gc.set_threshold(*usual)


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@dataclass(frozen=True)
class Settings:
    options: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float | None = None
    log: bool = False
    started: float = field(default_factory=time.monotonic)

    def seconds_left(self) -> float:
        return math.inf if self.time_limit is None else self.started + self.time_limit - time.monotonic()


class Task(NamedTuple):
    batch: Batch
    unit: int
    start: np.ndarray
    low: np.ndarray
    high: np.ndarray
    # The rows' multipliers, if `start` is the solution of a neighbouring NLP.
    multipliers: np.ndarray | None = None


class Answer(NamedTuple):
    z: np.ndarray
    solved: bool
    infeasible: bool
    message: str
    hit_limit: bool = False


class LocalSolver(Protocol):
    name: str

    def __call__(self, task: Task) -> Answer: ...


def loss_scale(task: Task) -> float:
    loss = task.batch.compiled_nlp.values(task.start[None], task.batch.data[task.unit][None])[0, 0]
    return 1 / abs(loss) if 1e-30 < abs(loss) < math.inf else 1.0


def is_too_thin(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Ipopt starts 1e-4 of a range inside it. If that distance rounds to nothing, Ipopt 3.14 crashes the process."""
    return np.asarray(high - low < 1e-11 * np.minimum(np.abs(low), np.abs(high)) + 1e-15)


def row_ends(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """The rows' bounds, without those of equalities that only repeat others where they would leave no freedom.

    Ipopt counts equalities. With as many as there are variables it ignores the objective, and with more it can crash.
    """
    batch, is_free = task.batch, task.low < task.high
    low, high = batch.row_low[task.unit].copy(), batch.row_high[task.unit].copy()
    high = np.where(is_too_thin(low, high), low, high)
    if len(equalities := np.flatnonzero(low == high).tolist()) >= max(is_free.sum(), 1):
        slopes = batch.compiled_nlp.slopes(task.start[None], batch.data[task.unit][None]).jacobian[0][:, is_free]
        slopes, kept = np.nan_to_num(slopes, posinf=0, neginf=0), list[int]()
        for row in equalities:
            if is_free.any() and np.linalg.matrix_rank(slopes[[*kept, row]], GROSS_VIOLATION) > len(kept):
                kept.append(row)
            else:
                low[row], high[row] = -np.inf, np.inf
    return low, high


def _ipopt_inputs(task: Task, settings: Settings) -> tuple[dict[str, Any], float, np.ndarray, np.ndarray]:
    """Ipopt's options, the factor on the loss, and starting multipliers for the rows and the bounds.

    The clock is watched from outside, since Ipopt's own max_wall_time would need version 3.14.
    """
    options = {
        **_IPOPT,
        **({"print_level": 5} if settings.log else _QUIET),
        **(_COLD if task.multipliers is None else _WARM),
        **settings.options,
    }
    scale, compiled_nlp = loss_scale(task), task.batch.compiled_nlp
    if task.multipliers is None:
        return options, scale, np.zeros(len(compiled_nlp.rows)), np.zeros(len(task.start))
    at = compiled_nlp.derivatives(task.start[None], task.batch.data[task.unit][None], task.multipliers[None])
    return options, scale, scale * task.multipliers, -scale * (at.gradient[0] + task.multipliers @ at.jacobian[0])


@functools.cache
def cyipopt_module() -> Any:
    try:
        return importlib.import_module("cyipopt")
    except (ImportError, OSError):
        return None


class _Callbacks:
    """cyipopt's callbacks. One buffered CasADi call serves all of those at the same point."""

    def __init__(self, task: Task, scale: float) -> None:
        compiled_nlp, data = task.batch.compiled_nlp, task.batch.data[task.unit]
        self._size, self._scale = len(task.start), scale
        self._input = np.concatenate([np.full(self._size, np.nan), data, np.zeros(len(compiled_nlp.outputs))])
        self._weights = self._input[self._size + len(data) :]
        output = np.empty((1, compiled_nlp.second_order.function.nnz_out(0)))
        self._at = compiled_nlp.unpack(output)
        self._buffer, self._run = compiled_nlp.second_order.function.buffer()
        self._buffer.set_arg(0, self._input.data)
        self._buffer.set_res(0, output[0].data)
        self._lower_triangle = np.tril_indices(self._size)
        self._point = b""

    def _move(self, z: np.ndarray) -> Any:
        if z.tobytes() != self._point:
            self._point, self._input[: self._size] = z.tobytes(), z
            self._run()
        return self._at

    def intermediate(self, *_: Any) -> bool:
        return not deadline.is_over()

    def objective(self, z: np.ndarray) -> float:
        return float(self._scale * self._move(z).loss[0])

    def gradient(self, z: np.ndarray) -> np.ndarray:
        return _usable(self._scale * self._move(z).gradient[0])

    def constraints(self, z: np.ndarray) -> np.ndarray:
        return self._move(z).rows[0].copy()

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        return _usable(self._move(z).jacobian[0].flatten())

    def hessian(self, z: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        self._weights[0], self._weights[1:], self._point = weight * self._scale, multipliers, b""
        return _usable(self._move(z).hessian[0][self._lower_triangle])


def _usable(derivatives: np.ndarray) -> np.ndarray:
    """Ipopt does not check derivatives, and its linear solver can crash on an infinite one."""
    if not np.isfinite(derivatives).all():
        raise cyipopt_module().CyIpoptEvaluationError
    return derivatives


class Cyipopt:
    name = "cyipopt"

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def __call__(self, task: Task) -> Answer:
        options, scale, row_multipliers, bound_multipliers = _ipopt_inputs(task, self._settings)
        problem = cyipopt_module().Problem(
            len(task.start), len(row_multipliers), _Callbacks(task, scale), task.low, task.high, *row_ends(task)
        )
        for name, value in options.items():
            _add_option(problem, name, value)
        lower, upper = np.maximum(-bound_multipliers, 0), np.maximum(bound_multipliers, 0)
        z, info = problem.solve(task.start, lagrange=list(row_multipliers), zl=list(lower), zu=list(upper))
        problem.close()
        return Answer(
            z, info["status"] in (0, 1, 6), info["status"] == 2, info["status_msg"].decode(), info["status"] in _LIMITS
        )


def _add_option(problem: Any, name: str, value: Any) -> None:
    # A whole number may stand for a real one, which cyipopt does not convert.
    value = value.item() if isinstance(value, np.generic) else value
    for typed in (value, float(value)) if type(value) is int else (value,):
        try:
            problem.add_option(name, typed)
        except TypeError:
            continue
        return
    raise InputError(f"Ipopt does not accept the option {name} = {value!r}")


class CasadiIpopt:
    name = "casadi"

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def __call__(self, task: Task) -> Answer:
        options, scale, row_multipliers, bound_multipliers = _ipopt_inputs(task, self._settings)
        batch, unit, compiled_nlp = task.batch, task.unit, task.batch.compiled_nlp
        key = repr(sorted(options.items()))
        if key not in compiled_nlp.cache:
            z, data, loss, rows = compiled_nlp.symbols
            factor = casadi.SX.sym("factor")
            nlp = {"x": z, "p": casadi.vertcat(data, factor), "f": factor * loss, "g": rows}
            quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
            try:
                compiled_nlp.cache[key] = casadi.nlpsol("nlp", "ipopt", nlp, {"ipopt": options, **quiet})
            except RuntimeError:
                raise InputError(f"Ipopt does not accept the options {dict(self._settings.options)}") from None
        solver, (row_low, row_high) = compiled_nlp.cache[key], row_ends(task)
        found = solver(
            x0=task.start, p=np.append(batch.data[unit], scale), lbx=task.low, ubx=task.high,
            lbg=row_low, ubg=row_high, lam_g0=row_multipliers, lam_x0=bound_multipliers,
        )  # fmt: skip
        status = solver.stats()["return_status"]
        solved = status in ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")
        return Answer(
            found["x"].full().ravel(),
            solved,
            status == "Infeasible_Problem_Detected",
            status.replace("_", " "),
            status in _LIMITS.values(),
        )


def default_solver(settings: Settings) -> LocalSolver:
    return Cyipopt(settings) if cyipopt_module() else CasadiIpopt(settings)
