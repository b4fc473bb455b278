"""Solvers that take the whole model: SCIP, Bonmin, GDPopt and other MINLP solvers."""

import contextlib
import io
import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.gdp import Disjunct, Disjunction

from formulations.backends import bridge, pyomo_solvers
from formulations.backends.pyomo_solvers import Report
from formulations.compiler.components import active_objective, active_parts
from formulations.compiler.kinks import Kinks
from formulations.compiler.problem import sides_of
from formulations.compiler.symbolic import as_casadi
from formulations.compiler.translate import Translator
from formulations.compiler.variables import describe
from formulations.errors import InputError, UnsupportedError
from formulations.model.metadata import Component, Model
from formulations.search import box
from formulations.search.ipopt import Settings
from formulations.tolerances import AS_GOOD_AS_INFINITE, CHECKED_VIOLATION, DOMAIN_MARGIN

REFORMULATIONS = ("bigm", "hull")

# Solves a GDP in place.
WholeSolver = Callable[[Model, Settings], Report]


def reformulate(model: Model, method: str) -> None:
    if method not in REFORMULATIONS:
        raise InputError(f"reformulation = {method!r} must be bigm or hull")
    try:
        with pyomo_solvers.quiet_pyomo():
            _list_domains(model)
            pyo.TransformationFactory("core.logical_to_linear").apply_to(model)
            pyo.TransformationFactory(f"gdp.{method}").apply_to(model)
    except Exception as error:  # Pyomo's transformations raise many kinds.
        raise InputError(f"gdp.{method} cannot reformulate the model: {' '.join(str(error).split())}") from None


def _list_domains(model: Model) -> None:
    """MINLP solvers know only intervals, so a variable with a listed domain gets a binary for each value."""
    for variable in list(model.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct))):
        if not variable.fixed and (values := describe(variable, None).listed):
            model.add_component(unique_component_name(model, "listed"), block := pyo.Block())
            block.takes = pyo.Var(range(len(values)), domain=pyo.Binary)
            block.one = pyo.Constraint(expr=sum(block.takes.values()) == 1)
            block.sets = pyo.Constraint(
                expr=variable == sum(value * block.takes[at] for at, value in enumerate(values))
            )
            variable.bounds, variable.domain = variable.bounds, pyo.Reals


def _drop_settled_disjuncts(block: Component) -> None:
    """Take out the disjuncts that are ruled out, and make the constraints of those that are certain ordinary ones."""
    for disjunction in active_parts(block)[Disjunction]:
        flags = [disjunct.binary_indicator_var for disjunct in disjunction.disjuncts]
        left = [
            disjunct
            for disjunct, flag in zip(disjunction.disjuncts, flags, strict=True)
            if not flag.fixed or flag.value > 0.5
        ]
        for disjunct in disjunction.disjuncts:
            if not any(disjunct is component for component in left):
                disjunct.deactivate()
        if len(left) == 1 and left[0].active and (left[0].binary_indicator_var.fixed or block.model() is block):
            disjunction.deactivate()
            certain = pyo.Block()
            block.add_component(unique_component_name(block, "certain"), certain)
            for component in list(left[0].component_map(active=True).values()):
                if component.ctype not in (pyo.Var, pyo.BooleanVar, pyo.Param, pyo.Expression):
                    local_name = component.local_name
                    left[0].del_component(component)
                    certain.add_component(local_name, component)
            left[0].deactivate()
            left[0].indicator_var.fix(True)
            return _drop_settled_disjuncts(block)
        if left and len(left) < len(flags):
            disjunction.disjuncts[:] = left
    return None


class _Simplifier:
    def __init__(self, model: Model) -> None:
        self.kinks = Kinks(model)
        self._translate = Translator(model, frozen=True, kinks=self.kinks)

    def __call__(self, expr: Any, domains: list[Any]) -> Any:
        """Adds the arguments that must not be negative to `domains`."""
        translate = self._translate

        def domain(argument: Any, _: float) -> Any:
            domains.append(argument)
            return argument

        with np.errstate(all="ignore"):
            return translate.graph.evaluate(
                [translate(expr)], (), translate.variables, {**pyomo_solvers.PYOMO, "domain": domain}
            )[0]

    def block(self, block: Component) -> None:
        parts, domains, relations = active_parts(block), list[Any](), []
        for objective in parts[pyo.Objective]:
            with contextlib.suppress(UnsupportedError):
                objective.set_value(self(objective.expr, domains))
        for constraint in parts[pyo.Constraint]:
            # What we cannot read stays as it is, for a solver that can.
            with contextlib.suppress(UnsupportedError):
                lower, body, upper = sides_of(constraint)
                sides = [(lower, body)] if constraint.equality else [(lower, body), (body, upper)]
                leads = [self(big - small, domains) for small, big in sides if small is not None and big is not None]
                found = [_relation(lead, constraint.equality) for lead in leads]
                found = [component for component in found if component is not True]
                if any(component is False for component in found) and block.ctype is Disjunct:
                    block.deactivate()
                    return
                if found and found[0] is not False:
                    constraint.set_value(found[0])
                    relations += found[1:]
                elif not found:
                    constraint.deactivate()
        for constraint in parts[pyo.SOSConstraint]:
            block.add_component(unique_component_name(block, "ordered_set"), home := pyo.Block())
            self.kinks.special_ordered(constraint, home)
            constraint.deactivate()
        if relations := relations + [argument >= DOMAIN_MARGIN for argument in domains]:
            block.add_component(
                unique_component_name(block, "further"),
                pyo.Constraint(range(len(relations)), rule=dict(enumerate(relations))),
            )
        for disjunct in parts[Disjunct]:
            self.block(disjunct)


def _relation(lead: Any, is_equality: bool) -> Any:
    """lead >= 0 or lead == 0, or whether that holds if no variable is left in it."""
    if isinstance(lead, float):
        return bool((-abs(lead) if is_equality else lead) >= -CHECKED_VIOLATION)
    if (
        lead.is_expression_type()
        and lead.getname() == "sum"
        and any(isinstance(part, float) and part > AS_GOOD_AS_INFINITE for part in lead.args)
    ):
        return True
    return lead == 0 if is_equality else lead >= 0


def simplify(model: Model) -> None:
    """Put in the parameters' values, drop what vanishes, and write each kink as a disjunction or an integer."""
    simplifier, done = _Simplifier(model), 0
    _drop_settled_disjuncts(model)
    simplifier.block(model)
    while fresh := simplifier.kinks.blocks[done:]:
        done += len(fresh)
        for block in fresh:
            simplifier.block(block)
    box.set_box(model, {}, simplifier.kinks.metadata)
    _drop_settled_disjuncts(model)


def through_pyomo(name: str, solver: Any, method: str, defaults: dict[str, Any]) -> WholeSolver:
    def solve(model: Model, settings: Settings) -> Report:
        simplify(model)
        reformulate(model, method)
        return pyomo_solvers.run(name, solver, model, replace(settings, options=defaults | dict(settings.options)))

    return solve


def gdpopt(model: Model, settings: Settings) -> Report:
    """GDPopt's enumeration. Its outer approximations assume convexity and cut off optima here."""
    simplify(model)
    if not active_parts(model)[Disjunction]:
        return pyomo_solvers.run("bridge", bridge.Bridge(), model, replace(settings, options={}))
    logger = logging.getLogger("formulations.gdpopt")
    logger.propagate = False
    solvers = dict.fromkeys(("nlp_solver", "minlp_solver", "local_minlp_solver", "mip_solver"), bridge.NAME)
    options = {**solvers, "subproblem_presolve": False, "time_limit": max(1, round(settings.seconds_left()))}
    try:
        with pyomo_solvers.quiet_pyomo():
            solver = pyo.SolverFactory("gdpopt.enumerate")
            results = solver.solve(model, tee=settings.log, logger=logger, **(options | dict(settings.options)))
    except Exception as error:  # GDPopt raises many kinds.
        return pyomo_solvers.broke_down(error)
    return Report(str(results.solver.termination_condition), bool(np.isfinite(results.problem.lower_bound)))


def bonmin(method: str) -> WholeSolver:
    def solve(model: Model, settings: Settings) -> Report:
        simplify(model)
        reformulate(model, method)
        translate = Translator(model)
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        nodes = [translate(active_objective(model).expr), *(translate(constraint.body) for constraint in constraints)]
        variables, x = translate.variables, casadi.SX.sym("x", len(translate.variables))
        parameters = [casadi.SX(pyo.value(parameter)) for parameter in translate.parameters]
        goal, *rows = as_casadi(translate.graph, nodes, parameters, x.elements())
        levels = {"bb_log_level": 0, "nlp_log_level": 0, "print_level": 0, "sb": "yes"} if not settings.log else {}
        # The model is not convex, so a node is not given up on one local solve.
        options = {
            "algorithm": "B-BB",
            "num_resolve_at_root": 3,
            "num_resolve_at_node": 1,
            "num_resolve_at_infeasibles": 1,
            "time_limit": max(settings.seconds_left(), 1e-3),
            **levels,
            **settings.options,
        }
        config = {"discrete": [not v.is_continuous() for v in variables], "bonmin": options, "print_time": False,
                  "show_eval_warnings": False, "calc_lam_p": False, "calc_multipliers": False}  # fmt: skip

        def ends(components: list[Any]) -> tuple[list[float], list[float]]:
            lower = [-np.inf if component.lb is None else component.lb for component in components]
            return lower, [np.inf if component.ub is None else component.ub for component in components]

        (lbx, ubx), (lbg, ubg) = ends(variables), ends(constraints)
        try:
            with contextlib.nullcontext() if settings.log else contextlib.redirect_stdout(io.StringIO()):
                solver = casadi.nlpsol("minlp", "bonmin", {"x": x, "f": -goal, "g": casadi.vertcat(*rows)}, config)
                found = solver(x0=[v.value or 0 for v in variables], lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
        except RuntimeError as error:
            return Report(f"RuntimeError: {str(error).splitlines()[-1][:300]}", False, is_error=True)
        for variable, value in zip(variables, found["x"].full().ravel().tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        status = solver.stats()["return_status"]
        return Report(
            "optimal" if status == "SUCCESS" else status, status != "INFEASIBLE" and abs(float(found["f"])) < 1e40
        )

    return solve
