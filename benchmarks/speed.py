"""The figures in docs/performance.md, as ratios within one run. Needs the extra [scip], and Linux.

python benchmarks/speed.py
"""

import gc
import itertools
import os
import statistics
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np
import peers

import formulations

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "data" / "ho_2008" / "example1.toml"
CORES = sorted(os.sched_getaffinity(0))


def seconds(*works: Callable[[], object], rounds: int = 1) -> list[float]:
    """The best time of each. They take turns, so that a busy spell of the machine slows them alike."""
    return [
        min(times)
        for times in zip(
            *([timeit(work, "gc.enable()", number=1, globals={"gc": gc}) for work in works] for _ in range(rounds)),
            strict=True,
        )
    ]


def show(what: str, measured: str, ratio: str = "") -> None:
    print(f"| {what} | {measured} | {ratio} |", flush=True)


def python(*arguments: object) -> str:
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, check=True).stdout


def sweep(points: int, workers: int = 1) -> np.ndarray:
    grid = {"buyer.order_cost": np.linspace(50, 600, points).tolist()}
    os.sched_setaffinity(0, CORES[:workers])
    profits = formulations.sweep(EXAMPLE, grid, workers=workers)["joint_profit"].to_numpy()
    os.sched_setaffinity(0, CORES[:1])
    return profits


def against_scip() -> None:
    np.testing.assert_allclose(peers.plain_gdp(), formulations.solve(EXAMPLE).profit.joint, rtol=1e-4)
    solves = (partial(formulations.solve, EXAMPLE, prove=prove) for prove in (False, True))
    scip, *ours = seconds(peers.plain_gdp, *solves, rounds=5)
    show("Peer (a): big-M and SCIP", f"{scip:.2f} s")
    for what, time in zip(("One solve, from file to result", "One solve with a proof"), ours, strict=True):
        show(what, f"{1e3 * time:.0f} ms", f"{scip / time:.0f} times faster than (a)")


def against_the_paper() -> None:
    def by_the_paper() -> list[float]:
        return [peers.papers_algorithm(cost) for cost in np.linspace(50, 600, 500).tolist()]

    # The paper's rule for stopping can miss the best n, so it may fall short, but never lead.
    lead = sweep(500) / by_the_paper() - 1
    assert lead.min() > -1e-9
    theirs, ours = seconds(by_the_paper, partial(sweep, 500), rounds=5)
    show("Peer (b): the paper's algorithm, 500 points", f"{theirs:.2f} s; misses {(lead > 1e-9).sum()} of the optima")
    show("Sweep, 500 points", f"{ours:.2f} s", f"{ours / theirs:.2f} of the time of (b)")


def long_sweeps() -> None:
    def ten_short_ones() -> list[np.ndarray]:
        return [sweep(1000) for _ in range(10)]

    short, long, two = seconds(ten_short_ones, partial(sweep, 10_000), partial(sweep, 10_000, 2), rounds=5)
    peaks = [python(__file__, points).strip() for points in (1000, 10_000)]
    show("Sweep, 1,000 points", f"{short / 10:.2f} ms a point, peak {peaks[0]} MB")
    show(
        "Sweep, 10,000 points",
        f"{long / 10:.2f} ms a point, peak {peaks[1]} MB",
        f"{long / short:.2f} times as long a point",
    )
    show("Sweep, 10,000 points, two cores", f"{two / 10:.2f} ms a point", f"{long / two:.2f} times the throughput")


def peak_megabytes(points: int) -> int:
    sweep(points)
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(peak.split()[1]) // 1024


def tiers() -> None:
    def solver_for(count: int) -> Callable[[], object]:
        options = [{"min_order": 6000 * i / count, "pay_within": (15 + 60 * i / count) / 365} for i in range(count)]
        return partial(formulations.solve, formulations.load(EXAMPLE, {"model": "general", "terms.options": options}))

    counts = (3, 10, 30)
    times = seconds(*map(solver_for, counts), rounds=7)
    for count, time in zip(counts, times, strict=True):
        show(f"One solve, {count} tiers", f"{1e3 * time:.0f} ms", f"{time / times[0]:.1f} times that of 3 tiers")


def start_up() -> None:
    commands = (("-c", "import pyomo.environ"), (ROOT / "solve.py", "--help"), (ROOT / "solve.py", EXAMPLE))
    pyomo, *ours = seconds(*(partial(python, *command) for command in commands), rounds=7)
    show('`python -c "import pyomo.environ"`', f"{pyomo:.2f} s")
    for what, time in zip(("`solve.py --help`", "The example, from the shell"), ours, strict=True):
        show(what, f"{time:.2f} s", f"{time / pyomo:.2f} times the import")


def every_instance() -> None:
    paths = itertools.chain((ROOT / "data").glob("*/*.toml"), (ROOT / "tests" / "cases").glob("*.toml"))
    solvable = [path for path in paths if formulations.solve(path).status == "optimal"]

    def proven(path: Path) -> None:
        assert formulations.solve(path, prove=True).proven, path

    for what, work in (("Solving", formulations.solve), ("Proving", proven)):
        times = seconds(*(partial(work, path) for path in solvable))
        measured = f"median {statistics.median(times):.2f} s, longest {max(times):.2f} s"
        show(f"{what} each of {len(times)} examples and test cases, once", measured)
    show("`reproduce`, from the shell, once", f"{seconds(partial(python, ROOT / 'solve.py', 'reproduce'))[0]:.0f} s")


if __name__ == "__main__":
    os.sched_setaffinity(0, CORES[:1])
    if len(sys.argv) > 1:
        print(peak_megabytes(int(sys.argv[1])))
    else:
        print("| What | Measured | Ratio |\n| --- | --- | --- |")
        for part in (against_scip, against_the_paper, long_sweeps, tiers, start_up, every_instance):
            part()
