"""Can an existing global solver prove our optima? SCIP and MAiNGO on each case's reduced problem.

Each gets the tightest form we have: one case at a time, defined variables eliminated, like terms merged,
a factor of 10 around the optimum, and the known optimum as a cutoff. Needs `pip install maingopy`.

    python benchmarks/global_solvers.py [SECONDS_PER_INSTANCE]
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyscipopt

import formulations
from formulations.functions import PHI
from formulations.search.local import Strategy
from formulations.single.stages import Stages
from formulations.special import phi_sum

CASES = Path(__file__).parent.parent / "tests" / "cases"
NAMES = ["shah_patel_2011_joint", "shah_2014_example1", "mishra_shaikh_2017", "sanas_2019_general",
         "mixed_1", "mixed_4", "mixed_8", "mixed_11"]  # fmt: skip
GAP = 1e-4


def reduced_cases(path):
    model = formulations.build(path)
    best = formulations.solve(model)
    stages = Stages(model)
    parametrised = stages.parametrised(stages.main, {}, 1, Strategy())
    decisions = [model.component(name) for name in ("cycle_time", "price", "shipments")]
    limits = {
        parametrised.problem.index_of(x): (max(x.value / 10, x.is_integer()), x.value * 10)
        for x in decisions
        if x is not None
    }
    with np.errstate(all="ignore"):
        found = parametrised.batches(limits)
    return best.profit.joint, [(batch, unit) for batch in found for unit in range(len(batch.low))]


def bounds(batch, unit):
    ends = zip(
        batch.numbers.low[unit].tolist(), batch.numbers.high[unit].tolist(), batch.compiled_nlp.axes, strict=True
    )
    return [(max(low, 0.0), high, axis.is_integer) for low, high, axis in ends]


def expressions(batch, unit, x, exp, power):
    """The objective, and the constraints as expressions that are at most 0."""
    functions = {"exp": exp, "pow": power, **{name: partial(phi_sum, order, exp=exp) for name, order in PHI.items()}}
    compiled_nlp, numbers = batch.compiled_nlp, batch.numbers
    goal, *rows = compiled_nlp.graph.evaluate(compiled_nlp.outputs, numbers.coefficients[unit].tolist(), x, functions)
    limits = []
    for row, low, high in zip(rows, numbers.row_low[unit].tolist(), numbers.row_high[unit].tolist(), strict=True):
        limits += [low - row] * (low > -np.inf) + [row - high] * (high < np.inf)
    return goal, limits


def with_scip(batch, unit, target, seconds):
    model = pyscipopt.Model()
    model.hideOutput()
    x = [model.addVar(lb=low, ub=high, vtype="I" if whole else "C") for low, high, whole in bounds(batch, unit)]
    goal, limits = expressions(batch, unit, x, pyscipopt.exp, lambda base, exponent: base**exponent)
    for limit in limits:
        model.addCons(limit <= 0)
    profit = model.addVar(lb=target)
    model.addCons(profit <= goal)
    model.setObjective(profit, "maximize")
    model.setParam("limits/time", seconds)
    model.optimize()
    return model.getStatus() == "infeasible"


def with_maingo(batch, unit, target, seconds):
    import maingopy

    class Case(maingopy.MAiNGOmodel):
        def get_variables(self):
            kinds = (maingopy.VT_CONTINUOUS, maingopy.VT_INTEGER)
            return [
                maingopy.OptimizationVariable(maingopy.Bounds(a, b), kinds[whole])
                for a, b, whole in bounds(batch, unit)
            ]

        def evaluate(self, x):
            goal, limits = expressions(batch, unit, list(x), maingopy.exp, maingopy.pow)
            result = maingopy.EvaluationContainer()
            result.objective, result.ineq = -goal, [*limits, target - goal]
            return result

    case = Case()
    solver = maingopy.MAiNGO(case)
    for name, value in {
        "maxTime": max(seconds, 10),
        "loggingDestination": 0,
        "writeResultFile": 0,
        "epsilonR": GAP,
    }.items():
        solver.set_option(name, value)
    try:
        return solver.solve() == maingopy.INFEASIBLE
    except maingopy.MAiNGOException:
        return False


def timed(prove_case, optimum, cases, seconds):
    started = time.perf_counter()
    for batch, unit in cases:
        left = seconds - (time.perf_counter() - started)
        if left <= 0 or not prove_case(batch, unit, optimum + GAP * abs(optimum), left):
            return f"no proof after {time.perf_counter() - started:.0f} s"
    return f"{time.perf_counter() - started:.2f} s"


if __name__ == "__main__":
    limit = float(sys.argv[1]) if len(sys.argv) > 1 else 20.0
    print("| Instance | SCIP | MAiNGO | `--prove` |\n| --- | --- | --- | --- |")
    for name in NAMES:
        path = CASES / f"{name}.toml"
        others = [timed(solver, *reduced_cases(path), limit) for solver in (with_scip, with_maingo)]
        started = time.perf_counter()
        proven = formulations.solve(path, prove=True, time_limit=limit).proven
        ours = f"{time.perf_counter() - started:.2f} s" if proven else "no proof"
        print(f"| {name} | {others[0]} | {others[1]} | {ours} |", flush=True)
