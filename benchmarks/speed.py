"""The figures in docs/performance.md, as ratios within one run. Needs the extra [scip], and Linux.

python benchmarks/speed.py [PART ...]
"""

import gc
import os
import statistics
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from timeit import timeit
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import peers
import pyomo.environ as pyo

import formulations
from formulations.compiler import compiled_nlp
from formulations.instance import examples

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "data" / "ho_2008" / "example1.toml"
CORES = sorted(os.sched_getaffinity(0))
POINTS = 500
LONG_SWEEP = "formulas/preservation"
OWN_MODELS = [name for name in examples.shipped() if name.startswith(("formulas/", "laws/", "parts/"))]


def seconds(*works: Callable[[], object], rounds: int = 1) -> list[float]:
    """The best time of each. They take turns, so that a busy spell of the machine slows them alike."""
    times = [[timeit(work, "gc.enable()", number=1, globals={"gc": gc}) for work in works] for _ in range(rounds)]
    return np.min(times, axis=0).tolist()


def show(what: str, measured: str, ratio: str = "") -> None:
    print(f"| {what} | {measured} | {ratio} |", flush=True)


def python(*arguments: object) -> str:
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, check=True).stdout


def order_costs(source: Any, points: int) -> list[float]:
    return (formulations.load(source).buyer.order_cost * np.linspace(1 / 6, 2, points)).tolist()


def sweep(source: Any, points: int = POINTS, workers: int = 1, extend: Any = None) -> np.ndarray:
    os.sched_setaffinity(0, CORES[:workers])
    table = formulations.sweep(
        source, {"buyer.order_cost": order_costs(source, points)}, workers=workers, extend=extend
    )
    os.sched_setaffinity(0, CORES[:1])
    assert set(table["status"]) == {"optimal"}, source
    return table["joint_profit"].to_numpy()


def compiled_afresh(work: Callable[[], object]) -> Callable[[], object]:
    return lambda: (compiled_nlp._compiled_nlps.clear(), work())


def truck(model: Any) -> None:
    model.truck = pyo.Constraint(expr=model.order_quantity <= 2000)


def against_scip() -> None:
    np.testing.assert_allclose(peers.plain_gdp(), formulations.solve(EXAMPLE).profit.joint, rtol=1e-4)
    solves = (partial(formulations.solve, EXAMPLE, prove=prove) for prove in (False, True))
    scip, *ours = seconds(peers.plain_gdp, *solves, rounds=5)
    show("Peer (a): big-M and SCIP", f"{scip:.2f} s")
    for what, time in zip(("One solve, from file to result", "One solve with a proof"), ours, strict=True):
        show(what, f"{1e3 * time:.0f} ms", f"{scip / time:.0f} times faster than (a)")


def sweeps() -> None:
    def by_the_paper() -> list[float]:
        return [peers.papers_algorithm(cost) for cost in order_costs(EXAMPLE, POINTS)]

    # The paper's rule for stopping can miss the best n, so it may fall short, but never lead.
    assert (sweep(EXAMPLE) / by_the_paper()).min() > 1 - 1e-9
    works = {name: partial(sweep, name) for name in ("ho_2008", "shah_patel_2011/model3", "general", *OWN_MODELS)}
    works = {"ho_2008": works["ho_2008"], "ho_2008 with a constraint": partial(sweep, EXAMPLE, extend=truck)} | works
    unit, *ours = (time / POINTS for time in seconds(by_the_paper, *works.values(), rounds=3))
    times = dict(zip(works, ours, strict=True))
    own = sorted(OWN_MODELS, key=times.__getitem__)
    rows = {name: time for name, time in times.items() if name not in own} | {
        f"the quickest formula, law or part example, {own[0]}": times[own[0]],
        f"the median of those {len(own)}": statistics.median(map(times.__getitem__, own)),
        f"the slowest of them, {own[-1]}": times[own[-1]],
    }
    show("Peer (b): the paper's algorithm", f"{1e3 * unit:.2f} ms a point", "1 unit")
    for name, time in rows.items():
        show(f"Sweep of {name}", f"{1e3 * time:.2f} ms a point", f"{time / unit:.2f} units")


def against_an_ode_script() -> None:
    for label, script, source in (
        ("Peer (c): the script with a free price and both cases", peers.ode_script, peers.WEIBULL_BACKLOG_PRICED),
        ("Peer (c), short: a fixed price and one start", peers.short_ode_script, peers.WEIBULL_BACKLOG),
    ):
        costs = order_costs(source, 5)
        np.testing.assert_allclose(sweep(source, 5), list(map(script, costs)), rtol=1e-6)
        ours = map(compiled_afresh, (partial(formulations.solve, source), partial(sweep, source)))
        theirs, each, one, many = seconds(script, partial(np.vectorize(script, otypes=[float]), costs), *ours, rounds=5)
        show(label, f"{1e3 * theirs:.0f} ms")
        show("Its model, one solve with compiling", f"{1e3 * one:.0f} ms", f"{theirs / one:.1f} times as fast")
        ratio = each / len(costs) / (many / POINTS)
        show("Its model, swept", f"{1e3 * many / POINTS:.2f} ms a point", f"{ratio:.0f} times as fast")


def long_sweeps() -> None:
    def ten_short_ones() -> list[np.ndarray]:
        return [sweep(LONG_SWEEP, 1000) for _ in range(10)]

    long_ones = (partial(sweep, LONG_SWEEP, 10_000, workers) for workers in (1, 2))
    short, long, two = (time / 10 for time in seconds(ten_short_ones, *long_ones, rounds=3))
    small, large = (python(__file__, points).strip() for points in (1000, 10_000))
    show(f"Sweep of {LONG_SWEEP}, 1,000 points", f"{short:.2f} ms a point, peak {small} MB")
    show(
        "The same, 10,000 points",
        f"{long:.2f} ms a point, peak {large} MB",
        f"{long / short:.2f} times as long a point",
    )
    show("The same on two cores", f"{two:.2f} ms a point", f"{long / two:.2f} times the throughput")


def peak_megabytes(points: int) -> int:
    sweep(LONG_SWEEP, points)
    return peak_so_far()


def peak_so_far() -> int:
    """In megabytes. The figure of `resource` would count the parent process too."""
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(peak.split()[1]) // 1024


def tiers() -> None:
    def solver_for(count: int) -> Callable[[], object]:
        options = [{"min_order": 6000 * i / count, "pay_within": (15 + 60 * i / count) / 365} for i in range(count)]
        return partial(formulations.solve, formulations.load(EXAMPLE, {"model": "general", "terms.options": options}))

    few, many = seconds(*map(solver_for, (3, 30)), rounds=7)
    show("One solve, 30 tiers", f"{1e3 * many:.0f} ms", f"{many / few:.1f} times that of 3 tiers")


def start_up() -> None:
    commands = (("-c", "import pyomo.environ"), (ROOT / "solve.py", "--help"), (ROOT / "solve.py", EXAMPLE))
    pyomo, *ours = seconds(*(partial(python, *command) for command in commands), rounds=7)
    for what, time in zip(("`solve.py --help`", "Ho's example, from the shell"), ours, strict=True):
        show(what, f"{time:.2f} s", f"{time / pyomo:.2f} times the import of `pyomo.environ`")


def every_example() -> None:
    def proven(name: str) -> None:
        assert formulations.solve(name, prove=True).proven, name

    names = [name for name in examples.shipped() if not name.startswith(("several/", "horizon/", "random/"))]
    times = dict(zip(names, seconds(*(partial(formulations.solve, name) for name in names), rounds=5), strict=True))
    others = [name for name in names if not name.startswith("games/")]
    for kind, group in (("example", others), ("game", set(names) - set(others))):
        slowest = max(group, key=times.__getitem__)
        ratio = times[slowest] / times["ho_2008/example1"]
        show(f"The slowest {kind} to solve, {slowest}", f"{1e3 * times[slowest]:.0f} ms", f"{ratio:.1f} times Ho's")
    proofs = seconds(*(partial(proven, name) for name in others))
    measured = f"median {statistics.median(proofs):.2f} s, longest {max(proofs):.2f} s"
    show(f"Proving each of the {len(others)} examples that are not games", measured)


PARTS = (against_scip, sweeps, against_an_ode_script, long_sweeps, tiers, start_up, every_example)

if __name__ == "__main__":
    os.sched_setaffinity(0, CORES[:1])
    if sys.argv[1:] and sys.argv[1].isdigit():
        print(peak_megabytes(int(sys.argv[1])))
    else:
        print("| What | Measured | Ratio |\n| --- | --- | --- |")
        for part in PARTS:
            if part.__name__ in sys.argv or not sys.argv[1:]:
                part()
