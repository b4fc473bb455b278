"""Our Ipopt bridge as a Pyomo solver: SolverFactory("tradecredit.ipopt").

Pyomo's own Ipopt interfaces need a compiled program or library that pip does not install.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.gdp import Disjunct
from pyomo.opt import Solution, SolutionStatus, SolverFactory, SolverResults, SolverStatus, TerminationCondition

from formulations import __version__
from formulations.compiler.components import active_objective
from formulations.compiler.enumeration import CaseTree
from formulations.compiler.problem import Problem
from formulations.compiler.relations import RowValues
from formulations.model.metadata import Component, Model
from formulations.search import unboundedness
from formulations.search.batch import batches
from formulations.search.branching import Search
from formulations.search.ipopt import Settings, one_at_a_time
from formulations.search.local import Strategy
from formulations.search.optimality import evidence_for
from formulations.search.solutions import CaseSolution, load_values, solutions_from
from formulations.tolerances import SAME_OPTIMUM

NAME = "tradecredit.ipopt"


@SolverFactory.register(NAME, doc="Ipopt with CasADi derivatives; branches on integer variables")
class Bridge:
    name = NAME

    def __init__(self, options: Mapping[str, Any] | None = None, **_: Any) -> None:
        self.options: dict[str, Any] = dict(options or {})

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def __enter__(self) -> "Bridge":
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def solve(
        self,
        model: Model,
        tee: bool = False,
        options: dict[str, Any] | None = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        **_: Any,
    ) -> SolverResults:
        """A solution is a local one, so no bound is reported."""
        with one_at_a_time(), np.errstate(all="ignore"):
            condition, solution = _solve(model, Strategy(Settings(self.options | (options or {}), timelimit, tee)))
        results = SolverResults()
        results.solver.name, results.solver.termination_condition = NAME, condition
        results.solver.status = SolverStatus.ok if solution else SolverStatus.warning
        if solution and load_solutions:
            load_values(model, solution.values)
            if _wants_duals(model):
                model.dual.clear()
                model.dual.update(_duals(model, solution))
        elif solution:
            stored = Solution()
            # Pyomo's loader asks every solution whether its variables go by unique ids or by names.
            stored.status, stored._cuid = SolutionStatus.optimal, False
            for variable in model.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct)):
                if id(variable) in solution.values:
                    stored.variable[variable.name] = {"Value": solution[variable]}
            for constraint, price in _duals(model, solution).items() if _wants_duals(model) else ():
                stored.constraint[constraint.name] = {"Dual": price}
            results.solution.insert(stored)
        return results


def _wants_duals(model: Model) -> bool:
    dual = model.component("dual")
    return dual is not None and dual.ctype is pyo.Suffix and dual.import_enabled()


def _constraints(model: Model) -> list[Component]:
    return list(model.component_data_objects(pyo.Constraint, active=True, descend_into=(pyo.Block, Disjunct)))


def _duals(model: Model, solution: CaseSolution) -> ComponentMap:
    """As in Pyomo, the change in the objective per unit rise of each constraint's right-hand side."""
    prices, found = ComponentMap((constraint, 0.0) for constraint in _constraints(model)), evidence_for(solution)
    for (source, _), multiplier in zip(found.limits, found.multipliers, strict=True):
        if source in prices:
            prices[source] += multiplier if active_objective(model).sense == pyo.maximize else -multiplier
    return prices


def _solve(model: Model, strategy: Strategy) -> tuple[TerminationCondition, CaseSolution | None]:
    objective = active_objective(model)
    problem = Problem(model, (1 if objective.sense == pyo.maximize else -1) * objective.expr, as_given=True)
    parameters = problem.parameter_values({}, 1)
    keep = set(map(id, _constraints(model))) if _wants_duals(model) else ()
    found = batches(CaseTree(problem, [], keep), RowValues(problem.graph, parameters, 1), {})
    search = Search(found, 1, strategy, problem, {case: None for batch in found for case in batch.numbers.case})
    search.run()
    best = next(iter(search.ranked(0)), None)
    if search.stopped:
        return TerminationCondition.maxTimeLimit, None
    if any(
        best is None or failure.point.value >= best.value - SAME_OPTIMUM * abs(best.value)
        for failure in search.failures[0]
    ):
        return TerminationCondition.error, None
    if best is None:
        return TerminationCondition.infeasible, None
    finding = unboundedness.examine(strategy, best)
    if finding.rising:
        return TerminationCondition.unbounded, None
    if finding.cut_off is not None or best.unsolved:
        return TerminationCondition.error, None
    return TerminationCondition.optimal, solutions_from(parameters, [finding.point])[0]
