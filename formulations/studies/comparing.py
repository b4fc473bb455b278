"""`compare`: the three decisions side by side, or several solvers."""

import time
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from formulations.api.evaluating import evaluate
from formulations.api.loading import load
from formulations.api.solving import solve
from formulations.errors import ExtensionError, InputError
from formulations.instance.reading import Source
from formulations.instance.schema import GAMES, Instance
from formulations.rows.solving import COSTS, POLICY, PROFITS, Row, invalid, row_of
from formulations.single.building import Extend
from formulations.studies.running import objective_column, results_frame
from formulations.tables import writing
from formulations.tolerances import TIE


def compare(
    source: Source,
    *,
    solvers: Iterable[Any] | None = None,
    extend: Extend | None = None,
    time_limit: float | None = None,
    columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """One row for each decision, with its gains over the independent one; or, with `solvers`, one for each solver.

    The games are included if the vendor owns a variable. `columns` is as for `sweep`.

    >>> compare("formulas/carbon_cap")["scenario"].tolist()
    ['independent', 'joint', 'joint, shared', 'negotiated']
    """
    instance = load(source)
    if solvers is None:
        return writing.select(_decisions(instance, extend, time_limit, columns is not None), columns)
    names = solvers.split(",") if isinstance(solvers, str) else list(solvers)
    return writing.select(_solvers(instance, names, extend, time_limit, columns is not None), columns)


def _decisions(instance: Instance, extend: Extend | None, time_limit: float | None, with_amounts: bool) -> pd.DataFrame:
    goals, sign = (COSTS, -1) if instance.objective == "cost" else (PROFITS, 1)
    owns_a_variable = any(variable.owner == "vendor" for variable in (instance.variables or {}).values())
    decisions: list[str] = ["independent", "joint", "negotiated"] if instance.vendor else [instance.decision]
    decisions.extend(GAMES if owns_a_variable or instance.decision in GAMES else ())
    decisions = decisions[:2] if instance.objective == "cost" else decisions
    results, rows = {}, {}
    for name in decisions:
        try:
            results[name] = solve(load(instance, {"decision": name}), extend=extend, time_limit=time_limit)
            rows[name] = row_of(results[name])
        except InputError as error:
            if name == instance.decision or isinstance(error, ExtensionError):
                raise
            rows[name] = invalid(error) | {"status": "undefined"}
    # Where the independent decision is not defined, deciding apart means the vendor's lead.
    apart = next((name for name in ("independent", *GAMES) if name in results), instance.decision)
    if instance.vendor:
        rows = {
            "independent": rows["independent"],
            "joint": rows["joint"],
            **_shared(rows[apart], rows["joint"], goals),
            **rows,
        }
    scenarios = len(rows)

    as_decided = results[instance.decision]
    if instance.model != "general":
        general = load(instance, {"model": "general"})
        rows["general model"] = row_of(solve(general, extend=extend, time_limit=time_limit))
        if as_decided.best:
            rows["paper's policy, general model"] = row_of(
                evaluate(
                    general,
                    as_decided.policy,
                    extend=extend,
                    variables=as_decided.variables if instance.variables else None,
                )
            )

    frame = results_frame(list(rows.values()), instance, with_amounts)
    frame.insert(0, "scenario", list(rows))
    added = {"gross_margin_percent": 100 * (1 - frame["unit_price"] / frame["price"].where(frame["price"] > 0))}
    if instance.vendor:
        first = list(rows).index(apart)
        gains = {
            f"{name.partition('_')[0]}_gain": 0.0 + sign * (frame[name] - frame[name][first])[:scenarios]
            for name in goals
        }
        added = gains | {"gain_percent": 100 * gains["joint_gain"] / abs(frame[goals[2]][first])} | added
    if len(rows) == scenarios + 2:
        cost = -sign * frame[goals[2]].diff()[-1:]
        added["cost_of_paper_policy"] = cost.mask(cost.abs() < TIE * abs(frame[goals[2]].iloc[-1]), 0.0)
    for name, column in added.items():
        frame.insert(frame.columns.get_loc("case"), name, column)
    return frame


def _shared(alone: Row, joint: Row, goals: Sequence[str]) -> dict[str, Row]:
    """The joint profit or cost, shared in proportion to the independent ones (Goyal's 1976 rule)."""
    if alone["status"] != "optimal" or joint["status"] != "optimal":
        return {}
    if min(alone[name] for name in goals[:2]) <= 0:
        unshared = {
            **dict.fromkeys(goals[:2]),
            "message": "A party earns nothing on its own, so there is no proportion.",
        }
        return {"joint, shared": joint | unshared}
    gain = joint[goals[2]] - alone[goals[2]]
    shares = {name: alone[name] * (1 + gain / (alone[goals[0]] + alone[goals[1]])) for name in goals[:2]}
    return {"joint, shared": joint | shares | {"message": ""}}


def _solvers(
    instance: Instance, solvers: list[Any], extend: Extend | None, time_limit: float | None, with_amounts: bool
) -> pd.DataFrame:
    if not solvers:
        raise InputError("solvers must name at least one solver")
    # Untimed, so that the first solver does not pay for imports and compilation.
    solve(instance, extend=extend)
    rows, gaps, seconds = [], [], []
    for solver in solvers:
        started, report = time.perf_counter(), dict[str, Any]()
        try:
            result = solve(instance, solver=solver, extend=extend, time_limit=time_limit)
            row, report = row_of(result), result.solver_report or {}
            if result.best and result.stopped_by:
                row["message"] = f"Cut short by {result.stopped_by}. {row['message']}".strip()
            if not result.best and report and instance.decision == "joint":
                # Show what the solver did find, beside the reason why it is not the optimum.
                row |= {name: report["policy"].get(name) for name in POLICY}
                row[objective_column(instance)] = report["objective"] if extend is None else None
        except InputError as error:
            row = invalid(error) | {"status": "unavailable"}
        rows.append(row)
        gaps.append(report.get("gap"))
        seconds.append(time.perf_counter() - started)
    frame = results_frame(rows, instance, with_amounts)
    frame.insert(0, "solver", [name.strip() if isinstance(name, str) else type(name).__name__ for name in solvers])
    for name, column in (("gap", gaps), ("seconds", seconds)):
        frame.insert(frame.columns.get_loc("case"), name, pd.Series(column, dtype="float64"))
    return frame


def try_solvers(names: Iterable[str]) -> pd.DataFrame:
    """Each solver on a small joint lot size problem, with advice for those that are missing."""
    tiny = {
        "demand": {"base": 1000},
        "buyer": {"price": 0, "order_cost": 25, "holding_cost": 5},
        "vendor": {"unit_cost": 20, "setup_cost": 400, "holding_rate": 0.2, "utilisation": 0.3},
        "terms": {"unit_price": 25},
    }
    return compare(tiny, solvers=names, time_limit=10)
