"""Ipopt on the whole model, from a plan, with every case and whole number held."""

import operator
from collections.abc import Iterator
from typing import Any

import casadi
import numpy as np
import pyomo.core as pyo
from pyomo.gdp import Disjunct

from formulations import special
from formulations.functions import FUNCTIONS, built
from formulations.members.multipliers import Plan, Prices, value_of
from formulations.members.whole_model import START, NoStart, whole_model
from formulations.model.metadata import Component, Model
from formulations.tolerances import OPEN_MARGIN

_OPERATIONS: dict[str, Any] = {
    **{function_name: built(function.casadi, casadi) for function_name, function in FUNCTIONS.items()},
    "sum": lambda *parts: sum(parts), "prod": operator.mul, "mon": operator.mul, "div": operator.truediv,
    "pow": operator.pow, "neg": operator.neg,
}  # fmt: skip
_OPTIONS = {
    "print_level": 0, "sb": "yes", "tol": 1e-10, "constr_viol_tol": 1e-10, "max_iter": 200, "mu_init": 1e-6,
    "bound_relax_factor": 1e-11, "bound_push": 1e-8, "bound_frac": 1e-8, "slack_bound_push": 1e-8,
    "slack_bound_frac": 1e-8,
}  # fmt: skip


class _Reader:
    """Each continuous variable is scaled by its present value."""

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
            self.variables.append((expr, symbol := casadi.SX.sym("x"), unit := abs(expr.value or 0) or 1.0))
            return unit * symbol
        if expr.getname() in ("ceil", "floor"):
            whole = float(getattr(special, expr.getname())(pyo.value(expr.args[0])))
            low = whole - 1 if expr.getname() == "ceil" else whole
            self.steps.append(
                (self(expr.args[0]), low + OPEN_MARGIN * (low < whole), low + 1 - OPEN_MARGIN * (low == whole))
            )
            return whole
        return _OPERATIONS[expr.getname()](*map(self, expr.args))


def _in_force(block: Component) -> Iterator[Component]:
    yield from block.component_data_objects(pyo.Constraint, active=True)
    for disjunct in block.component_data_objects(Disjunct, active=True):
        if disjunct.indicator_var.value:
            yield from _in_force(disjunct)


def _independent(rows: list[tuple[Any, float, float]], slopes: Any) -> list[int]:
    """Without the equations that the cases make redundant, which are those left over when each has its own variable."""
    from scipy.sparse import csgraph

    equations = [at for at, (_, low, high) in enumerate(rows) if low == high]
    slopes = slopes.tocsr()[equations]
    slopes.eliminate_zeros()
    matched = csgraph.maximum_bipartite_matching(slopes, perm_type="column")
    left_over = {at for at, variable in zip(equations, matched, strict=True) if variable < 0}
    return [at for at in range(len(rows)) if at not in left_over]


def polish(model: Model) -> bool:
    """Whether Ipopt found an optimum, which the model then holds."""
    read, rows = _Reader(model), []
    goal = read(model.objective.expr) * int(model.objective.sense)
    for constraint in _in_force(model):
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
    slopes = casadi.Function("slopes", [x], [casadi.jacobian(bodies, x)])(start).sparse()
    sizes = np.nan_to_num(abs(slopes).max(axis=1).toarray().ravel())
    sizes[sizes == 0] = 1
    keep = _independent(rows, slopes)
    rows, bodies, sizes = [rows[at] for at in keep], bodies[keep], sizes[keep]
    ends = (
        np.array(
            [
                [-np.inf if variable.lb is None else variable.lb, np.inf if variable.ub is None else variable.ub]
                for variable in variables
            ]
        ).T
        / units
    )
    options = {"ipopt": _OPTIONS, "print_time": False, "show_eval_warnings": False, "error_on_fail": False}
    solver = casadi.nlpsol("polish", "ipopt", {"x": x, "f": goal, "g": bodies / casadi.DM(sizes)}, options)
    found = solver(
        x0=start, lbx=ends[0], ubx=ends[1], lbg=[row[1] for row in rows] / sizes, ubg=[row[2] for row in rows] / sizes
    )
    # Ipopt may end a hair beyond a bound, where a member would find no policy.
    for variable, unit, value in zip(variables, units, np.clip(found["x"].full().ravel(), *ends).tolist(), strict=True):
        variable.set_value(unit * value, skip_validation=True)
    return bool(solver.stats()["success"])


def policy_of(plan: Plan, place: int, columns: list[str]) -> dict[str, float]:
    """The values of these columns in a member's row."""
    return {column: plan.replies[place].value(column) for column in columns}


def shared_values(prices: Prices, model: Model) -> dict[str, float]:
    """Those of the shared decisions in the model, with those that stand for totals."""
    values = {variable_name: variable.value for variable_name, variable in model.shared.metadata.declared.items()}
    return {
        shared.name: values[shared.name] if shared.stands_for is None else value_of(shared.stands_for, values)
        for shared in prices.case.common
    }


def common_decisions(prices: Prices, plan: Plan) -> dict[str, float] | None:
    coupling = prices.pricer.coupling
    plan = prices.plan_from(plan.common, plan.multipliers, plan.tasks, prices.pricer.rows(plan.tasks))
    if plan.troubled is not None or not all(reply.row for reply in plan.replies):
        return None
    dates = [
        {START: member.changes[f"parameters.{START}"]} if coupling.group.horizon else {}
        for member in coupling.group.members
    ]
    policies = [policy_of(plan, place, coupling.own_columns) | start for place, start in enumerate(dates)]
    try:
        model = whole_model(coupling, plan.common | plan.totals, policies, prices.case.options)
    except NoStart:
        return None
    return shared_values(prices, model) if polish(model) else None
