"""Ipopt on the whole model, from its present values, with every case and whole number held."""

import operator
from collections.abc import Iterator
from typing import Any

import casadi
import numpy as np
import pyomo.core as pyo
from pyomo.gdp import Disjunct

from formulations import special
from formulations.compiler.variables import RealBounds
from formulations.functions import FUNCTIONS, built
from formulations.model.metadata import Component, Model
from formulations.tolerances import OPEN_MARGIN

_OPERATIONS: dict[str, Any] = {
    **{function_name: built(function.casadi, casadi) for function_name, function in FUNCTIONS.items()},
    "sum": lambda *parts: sum(parts), "prod": operator.mul, "mon": operator.mul, "div": operator.truediv,
    "pow": operator.pow, "neg": operator.neg,
}  # fmt: skip
_OPTIONS = {
    "print_level": 0, "sb": "yes", "tol": 1e-10, "constr_viol_tol": 1e-10, "max_iter": 200, "mu_init": 1e-6,
    "bound_relax_factor": 1e-9, "bound_push": 1e-8, "bound_frac": 1e-8, "slack_bound_push": 1e-8,
    "slack_bound_frac": 1e-8,
}  # fmt: skip
# The first keeps dependent rows from making a matrix singular. Their pivots then stay below the second.
_RIDGE, _DEPENDENT = 1e-14, 1e-11
_CORRECTIONS = 3


class _Reader:
    """Each continuous variable is scaled by its present value. One near 0 says nothing of its size."""

    def __init__(self, model: Model) -> None:
        self._known: dict[int, Any] = {}
        self._special = {id(total): (function, argument) for total, function, argument in model.metadata.special}
        self.variables: list[tuple[Component, Any, float]] = []
        self.steps: list[tuple[Any, float, float]] = []

    def __call__(self, expr: Any) -> Any:
        if not getattr(expr, "is_potentially_variable", bool)():
            return pyo.value(expr)
        if id(expr) not in self._known:
            self._known[id(expr)] = expr, self._read(expr)
        return self._known[id(expr)][1]

    def _read(self, expr: Any) -> Any:
        if id(expr) in self._special:
            function, argument = self._special[id(expr)]
            return _OPERATIONS[function](casadi.SX(self(argument)))
        if expr.is_named_expression_type():
            return self(expr.expr)
        if not expr.is_expression_type():
            if expr.fixed or not expr.is_continuous():
                return float(expr.value or 0)
            if expr.lb is not None and expr.lb == expr.ub:
                return float(expr.lb)
            self.variables.append((expr, symbol := casadi.SX.sym("x"), unit := max(abs(expr.value or 0), 1.0)))
            return unit * symbol
        if expr.getname() in ("ceil", "floor"):
            whole = float(getattr(special, expr.getname())(pyo.value(expr.args[0])))
            low = whole - 1 if expr.getname() == "ceil" else whole
            self.steps.append(
                (self(expr.args[0]), low + OPEN_MARGIN * (low < whole), low + 1 - OPEN_MARGIN * (low == whole))
            )
            return whole
        return _OPERATIONS[expr.getname()](*map(self, expr.args))


def in_force(block: Component) -> Iterator[Component]:
    yield from block.component_data_objects(pyo.Constraint, active=True)
    for disjunct in block.component_data_objects(Disjunct, active=True):
        if disjunct.indicator_var.value:
            yield from in_force(disjunct)


def _factorised(slopes: Any) -> Any:
    """Of the rows' products with each other. A row's pivot is the square of what those before it do not give of it."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    products = slopes @ slopes.T + _RIDGE * sparse.identity(slopes.shape[0])
    return splu(products.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def _independent(slopes: Any, is_equation: np.ndarray) -> list[int]:
    """The rows without the equations that follow from others, as where each member has the same one.

    With as many equations as variables, Ipopt would ignore the objective.
    """
    factors, is_kept = _factorised(slopes[is_equation]), ~is_equation
    is_kept[is_equation] = np.abs(factors.U.diagonal()[factors.perm_c]) > _DEPENDENT
    return list(np.flatnonzero(is_kept).tolist())


def _within_limits(rows_and_slopes: Any, x: np.ndarray, ends: np.ndarray, row_ends: np.ndarray) -> np.ndarray:
    """Ipopt needs room where a case pins a variable, so it ends a hair beyond a limit. There a member has no policy."""
    is_free, is_held = np.ones(len(x), dtype=bool), row_ends[0] == row_ends[1]
    for _ in range(_CORRECTIONS):
        is_free &= (ends[0] < x) & (x < ends[1])
        x = np.clip(x, *ends)
        rows, slopes = rows_and_slopes(x, [])
        missed = np.clip(rows.full().ravel(), *row_ends) - rows.full().ravel()
        is_held |= missed != 0
        slopes = _finite(slopes)[is_held][:, is_free]
        x[is_free] += slopes.T @ _factorised(slopes).solve(missed[is_held])
    return x


def _finite(slopes: Any) -> Any:
    """A CasADi matrix as a sparse one of SciPy. A root's slope at 0 counts as none."""
    found = slopes.sparse().tocsr()
    found.data[~np.isfinite(found.data)] = 0
    return found


def solve_case(model: Model) -> bool:
    """Whether Ipopt found an optimum. The model then holds its last point, which may only be the least infeasible."""
    read, rows = _Reader(model), []
    goal = read(model.objective.expr) * int(model.objective.sense)
    for constraint in in_force(model):
        low, high = (
            default if end is None else end for end, default in ((constraint.lb, -np.inf), (constraint.ub, np.inf))
        )
        rows.append((read(constraint.body), low, high))
    rows = [row for row in (*rows, *read.steps) if isinstance(row[0], casadi.SX) and not row[0].is_constant()]
    variables, symbols, units = zip(*read.variables, strict=True)
    x, start = (
        casadi.vertcat(*symbols),
        [(variable.value or 0) / unit for variable, unit in zip(variables, units, strict=True)],
    )
    level = float(casadi.Function("goal", [x], [goal])(start))
    if not np.isfinite(level):
        return False
    goal, bodies = 100 * goal / (abs(level) or 1), casadi.vertcat(*(row[0] for row in rows))
    slopes = _finite(casadi.Function("slopes", [x], [casadi.jacobian(bodies, x)])(start))
    sizes, row_ends = abs(slopes).max(axis=1).toarray().ravel(), np.array([row[1:] for row in rows]).T
    sizes[sizes == 0] = 1
    keep = _independent(slopes.multiply(1 / sizes[:, None]).tocsr(), row_ends[0] == row_ends[1])
    bodies, row_ends = bodies[keep] / casadi.DM(sizes[keep]), (row_ends / sizes)[:, keep]
    ends = np.array(list(map(RealBounds(model).values, variables))).T / units
    options = {"ipopt": _OPTIONS, "print_time": False, "show_eval_warnings": False, "error_on_fail": False}
    solver = casadi.nlpsol("polish", "ipopt", {"x": x, "f": goal, "g": bodies}, options)
    found = solver(x0=start, lbx=ends[0], ubx=ends[1], lbg=row_ends[0], ubg=row_ends[1])["x"].full().ravel()
    if is_solved := bool(solver.stats()["success"]):
        found = _within_limits(solver.get_function("nlp_jac_g"), found, ends, row_ends)
    for variable, unit, value in zip(variables, units, np.clip(found, *ends).tolist(), strict=True):
        variable.set_value(unit * value, skip_validation=True)
    return is_solved
