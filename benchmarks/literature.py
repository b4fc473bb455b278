"""Models in the style of the literature: sweeps, proofs, derivations and a report. Needs Linux.

python benchmarks/literature.py [PART ...]

models.json holds 48 instances that a language model wrote, each with an optimum that a separate program confirmed.
"""

import json
import math
import os
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import speed  # isort: skip (it must set the threads before NumPy loads)

import numpy as np
import peers

import formulations
from formulations.compiler import compiled_nlp
from formulations.instance import examples
from formulations.rows import solving as rows
from formulations.statement import assembly

MODELS = {one["name"]: one for one in json.loads(Path(__file__).with_name("models.json").read_text())}
POINTS, STRIDE = 48, 16
GREEN = speed.ROOT / "tests" / "faults" / "green.toml"


def forget_models() -> None:
    """So that a sweep finds nothing built or compiled beforehand."""
    compiled_nlp._compiled_nlps.clear()
    assembly.assemble.cache_clear()
    rows._shared = rows.SharedModels()


def short_sweep(instance: Any, points: int = POINTS) -> Any:
    forget_models()
    costs = formulations.load(instance).buyer.order_cost * np.linspace(0.6, 1.4, points)
    table = formulations.sweep(instance, {"buyer.order_cost": costs.tolist()}, workers=1)
    assert set(table["status"]) == {"optimal"}
    return table


def in_units(instances: dict[str, Any]) -> dict[str, float]:
    """Peer (b) is timed beside each sweep."""
    found, costs = {}, np.linspace(180, 420, POINTS)
    short_sweep("ho_2008")
    for name, instance in instances.items():
        works = (lambda: list(map(peers.papers_algorithm, costs)), partial(short_sweep, instance))
        unit, ours = speed.seconds(*works, rounds=2)
        found[name] = ours / unit
        print(f"{name}: {found[name]:.2f} units", file=sys.stderr)
    return found


def swept_models() -> dict[str, Any]:
    """Not the games, nor a model whose order cost is a formula."""
    loaded = {name: formulations.load(one["instance"]) for name, one in MODELS.items()}
    return {
        name: one
        for name, one in loaded.items()
        if one.decision not in ("stackelberg", "nash") and not isinstance(one.buyer.order_cost, str)
    }


def sweeps() -> None:
    units = in_units(swept_models())
    worst = max(units, key=units.__getitem__)
    speed.show(f"Short sweeps of {len(units)} models: the median", "", f"{statistics.median(units.values()):.2f} units")
    speed.show("Nine in ten", "", f"at most {np.quantile(list(units.values()), 0.9, method='higher'):.2f} units")
    speed.show(f"The slowest, {worst}", "", f"{units[worst]:.2f} units")


def fixed_costs() -> None:
    shares = []
    for instance in swept_models().values():
        whole, two = speed.seconds(partial(short_sweep, instance), partial(short_sweep, instance, 2), rounds=2)
        shares.append(two / whole)
    speed.show("A sweep of only two points, at the median", "", f"{statistics.median(shares):.0%} of a short sweep")


def rows_equal_single_solves() -> None:
    worst = 0.0
    for instance in swept_models().values():
        for cost, profit in short_sweep(instance)[["buyer.order_cost", "joint_profit"]].to_numpy()[::STRIDE]:
            alone = formulations.solve(formulations.load(instance, {"buyer.order_cost": cost})).profit.joint
            worst = max(worst, abs(profit / alone - 1))
    speed.show(f"Every {STRIDE}th of their rows against a single solve", f"differs by at most {worst:.0e}")


def with_investments(count: int) -> dict[str, Any]:
    """Each investment lowers the decay or the holding cost, or raises demand."""
    names = [f"x{place}" for place in range(count)]
    effects = ["*".join(f"(1 - 0.4*(1 - exp(-0.01*{one})))" for one in names[at::3]) or "1" for at in range(3)]
    return {
        "variables": {one: {"low": 0, "high": 2000} for one in names},
        "demand": {"rate": f"2000*(1.1 - 0.1*{effects[2]})"},
        "item": {"deterioration": f"0.4*{effects[0]}"},
        "buyer": {
            "price": 30, "order_cost": 200, "holding_cost": f"6*{effects[1]}", "interest_earned": 0.09,
            "interest_charged": 0.15, "costs": {"investment": " + ".join(names)},
        },
        "terms": {"unit_price": 20, "options": "net 45"},
    }  # fmt: skip


def own_decisions_and_stocks() -> None:
    counts = {f"{count} decisions of the user's own": with_investments(count) for count in (1, 2, 4, 8)}
    stocks = {name: name for name in examples.shipped() if name.startswith("stocks/")}
    stocks |= {
        f"own_stocks/{path.stem}": path for path in sorted(Path(__file__).with_name("own_stocks").glob("*.toml"))
    }
    for name, units in in_units(counts | stocks).items():
        speed.show(f"Short sweep, {name}", "", f"{units:.2f} units")


def proofs() -> None:
    unproven = [
        name
        for name, one in MODELS.items()
        if not formulations.solve(one["instance"], prove=True, time_limit=15).proven
    ]
    speed.show(f"Proven within 15 s, of {len(MODELS)}", str(len(MODELS) - len(unproven)), f"not {', '.join(unproven)}")


def derivations() -> None:
    """With the cases that other numbers allow, the theorems and the algorithm."""
    times = {}
    str(formulations.derive("formulas/goyal_terms"))
    for model in MODELS.values():
        started = time.perf_counter()
        str(formulations.derive(model["instance"]))
        times[model["name"]] = time.perf_counter() - started
    worst, ranked = max(times, key=times.__getitem__), sorted(times.values())
    measured = (
        f"median {statistics.median(ranked):.1f} s, nine in ten at most "
        f"{ranked[math.ceil(0.9 * len(ranked)) - 1]:.1f} s"
    )
    speed.show(
        f"Deriving and printing all of {len(times)} models", f"{measured}, longest {times[worst]:.1f} s ({worst})"
    )


def report() -> None:
    with tempfile.TemporaryDirectory() as folder:
        commands = (("solve", GREEN), ("report", GREEN, "-o", Path(folder) / "paper.tex"))
        one, whole = speed.seconds(
            *(partial(speed.python, speed.ROOT / "solve.py", *own) for own in commands), rounds=3
        )
    speed.show("The report of green.toml, from the shell", f"{whole:.1f} s", f"{whole / one:.1f} times one solve")


PARTS = (sweeps, fixed_costs, rows_equal_single_solves, own_decisions_and_stocks, proofs, derivations, report)

if __name__ == "__main__":
    os.sched_setaffinity(0, speed.CORES[-1:])
    print("| What | Measured | Ratio |\n| --- | --- | --- |")
    for part in PARTS:
        if part.__name__ in sys.argv or not sys.argv[1:]:
            part()
