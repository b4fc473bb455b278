"""Calling a solver that Pyomo knows, through either of Pyomo's two solver interfaces."""

import contextlib
import logging
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase

from formulations.functions import FUNCTIONS, built
from formulations.model.metadata import Model
from formulations.search.ipopt import Answer, Settings, Task, loss_scale, row_ends

PYOMO: dict[str, Any] = {
    **{name: built(function.pyomo, pyo) for name, function in FUNCTIONS.items()},
    "pow": pow,
    "domain": lambda x, _: x,
    # Fewer solvers know these than know exp.
    "sinh": lambda x: (pyo.exp(x) - pyo.exp(-x)) / 2,
    "tanh": lambda x: 2 / (1 + pyo.exp(-2 * x)) - 1,
}
# Pyomo does not pass its own time limit to these programs. It only kills them, and their best policy is lost.
_TIME_OPTIONS = {
    "baron": "MaxTime",
    "couenne": "bonmin.time_limit",
    "bonmin": "bonmin.time_limit",
    "knitro": "maxtime",
    "ipopt": "max_cpu_time",
}
# The time that such a program gets, beyond its limit, to write its answer.
_GRACE_SECONDS = 30
# The names of the termination conditions in Pyomo's two interfaces, and of Bonmin's statuses.
_LIMITS = ("maxTimeLimit", "maxIterations", "maxEvaluations", "iterationLimit", "objectiveLimit", "minFunctionValue",
           "LIMIT_EXCEEDED")  # fmt: skip
_INFEASIBLE = ("infeasible", "provenInfeasible", "locallyInfeasible", "INFEASIBLE")
# Pyomo's wrapper for the old interface turns the first into the last.
_INTERRUPTED = ("interrupted", "userInterrupt", "resourceInterrupt")


class Report(NamedTuple):
    """The solver's own word. Any solution that it has is in the model."""

    termination: str
    has_solution: bool
    bound: float | None = None
    is_error: bool = False

    @property
    def converged(self) -> bool:
        return self.termination in ("optimal", "locallyOptimal", "globallyOptimal", "convergenceCriteriaSatisfied")

    @property
    def hit_limit(self) -> bool:
        return self.termination in _LIMITS

    @property
    def is_infeasible(self) -> bool:
        return self.termination in _INFEASIBLE


@contextlib.contextmanager
def quiet_pyomo() -> Iterator[None]:
    """Pyomo logs to standard output what we report ourselves."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def broke_down(error: Exception) -> Report:
    return Report(f"{type(error).__name__}: {' '.join(str(error).split())[:300]}", False, is_error=True)


def run(name: str, solver: Any, model: Model, settings: Settings) -> Report:
    seconds = None if settings.time_limit is None else max(settings.seconds_left(), 1e-3)
    try:
        with quiet_pyomo():
            if isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper):
                report = _run_new_interface(solver, model, settings, seconds)
            else:
                report = _run_legacy_interface(name, solver, model, settings, seconds)
    except Exception as error:  # Each solver's interface raises errors of its own.
        return broke_down(error)
    if report.termination in _INTERRUPTED:
        # The solver caught Ctrl-C itself.
        raise KeyboardInterrupt
    return report


def _run_new_interface(solver: Any, model: Model, settings: Settings, seconds: float | None) -> Report:
    results = solver.solve(
        model, tee=settings.log, solver_options=dict(settings.options), time_limit=seconds,
        load_solutions=False, raise_exception_on_nonoptimal_result=False,
    )  # fmt: skip
    has_solution = results.solution_status.name in ("optimal", "feasible")
    if has_solution:
        results.solution_loader.load_vars()
    return Report(results.termination_condition.name, has_solution, results.objective_bound)


def _run_legacy_interface(name: str, solver: Any, model: Model, settings: Settings, seconds: float | None) -> Report:
    extras: dict[str, Any] = {"options": dict(settings.options)} if settings.options else {}
    own_option = next((option for family, option in _TIME_OPTIONS.items() if family in name), None)
    # For knitro_direct, Pyomo sets only maxtime_cpu, which Knitro has replaced by maxtime.
    if seconds is not None and own_option and ("knitro" in name or not isinstance(solver, LegacySolverWrapper)):
        extras = {
            "options": {own_option: seconds, **settings.options},
            "timelimit": math.ceil(seconds) + _GRACE_SECONDS,
        }
    elif seconds is not None:
        extras["timelimit"] = seconds if isinstance(solver, LegacySolverWrapper) else math.ceil(seconds)
    results = solver.solve(model, tee=settings.log, load_solutions=False, **extras)
    report = Report(str(results.solver.termination_condition), len(results.solution) > 0)
    if report.has_solution:
        results.solver.status = pyo.SolverStatus.ok
        model.solutions.load_from(results)
    bound = results.problem.upper_bound if len(results.problem) else None
    return report._replace(has_solution=report.has_solution or report.converged, bound=bound)


class PyomoLocal:
    """Any NLP solver that Pyomo knows, as the local solver of our enumeration."""

    def __init__(self, name: str, solver: Any, settings: Settings) -> None:
        self.name, self._solver, self._settings = name, solver, settings

    def __call__(self, task: Task) -> Answer:
        batch, unit = task.batch, task.unit
        nlp = pyo.ConcreteModel()
        nlp.z = pyo.Var(range(len(task.start)))
        for variable, start, low, high in zip(nlp.z.values(), task.start, task.low, task.high, strict=True):
            variable.bounds = (float(low), float(high))
            variable.set_value(float(start), skip_validation=True)
        compiled_nlp, data = batch.compiled_nlp, batch.data[unit].tolist()
        x = compiled_nlp.variables(list(nlp.z.values()), data, PYOMO)
        goal, *bodies = compiled_nlp.graph.evaluate(compiled_nlp.outputs, data, x, PYOMO)
        rows = [body / size for body, size in zip(bodies, batch.row_units[unit].tolist(), strict=True)]
        nlp.objective = pyo.Objective(expr=-loss_scale(task) * goal)
        nlp.rows = pyo.ConstraintList()
        for row, *ends in zip(rows, *np.sinh(row_ends(task)), strict=True):
            low, high = (float(end) if np.isfinite(end) else None for end in ends)
            nlp.rows.add(row == low if low == high else (low, row, high))
        report = run(self.name, self._solver, nlp, self._settings)
        z = np.array(
            [start if v.value is None else v.value for v, start in zip(nlp.z.values(), task.start, strict=True)]
        )
        return Answer(z, report.converged, report.is_infeasible, report.termination, report.hit_limit)
