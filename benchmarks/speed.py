"""The figures in docs/performance.md, as ratios within one run. Needs the extra [scip], and Linux.

python benchmarks/speed.py
"""

import itertools
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import peers

import formulations

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "data" / "ho_2008" / "example1.toml"
ALL_CORES = os.sched_getaffinity(0)


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def show(what: str, measured: str, ratio: str = "") -> None:
    print(f"| {what} | {measured} | {ratio} |", flush=True)


def python(*arguments: object) -> str:
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, check=True).stdout


def sweep(points: int, workers: int = 1) -> np.ndarray:
    grid = {"buyer.order_cost": np.linspace(50, 600, points).tolist()}
    return formulations.sweep(EXAMPLE, grid, workers=workers)["joint_profit"].to_numpy()


def against_peers() -> None:
    optimum = formulations.solve(EXAMPLE).profit.joint
    scip = seconds(lambda: np.testing.assert_allclose(peers.plain_gdp(), optimum, rtol=1e-4), 3)
    show("Peer (a): big-M and SCIP", f"{scip:.2f} s")
    for what, prove in (("One solve, from file to result", False), ("One solve with a proof", True)):
        ours = seconds(lambda prove=prove: formulations.solve(EXAMPLE, prove=prove), 21)
        show(what, f"{1e3 * ours:.0f} ms", f"{scip / ours:.0f} times faster than (a)")

    def by_the_paper() -> list[float]:
        return [peers.papers_algorithm(cost) for cost in np.linspace(50, 600, 500).tolist()]

    # The paper's rule for stopping can miss the best n, so it may fall short, but never lead.
    lead = sweep(500) / by_the_paper() - 1
    assert lead.min() > -1e-9
    show("Points at which peer (b) stops short of the optimum", f"{(lead > 1e-9).sum()} of 500")
    theirs, ours = seconds(by_the_paper, 5), seconds(lambda: sweep(500), 5)
    show("Peer (b): the paper's algorithm, 500 points", f"{theirs:.2f} s")
    show("Sweep, 500 points", f"{ours:.2f} s", f"{ours / theirs:.2f} of the time of (b)")


def long_sweeps() -> None:
    per_point = []
    for points in (1000, 10_000):
        elapsed, peak = map(float, python(__file__, points).split())
        per_point.append(elapsed / points)
        ratio = f"{per_point[-1] / per_point[0]:.2f} of the time per point at 1,000" if points > 1000 else ""
        show(f"Sweep, {points:,} points", f"{1e3 * per_point[-1]:.2f} ms a point, peak {peak:.0f} MB", ratio)
    one = seconds(lambda: sweep(10_000), 3)
    os.sched_setaffinity(0, ALL_CORES)
    two = seconds(lambda: sweep(10_000, workers=2), 3)
    os.sched_setaffinity(0, {min(ALL_CORES)})
    show("Sweep, 10,000 points, two cores", f"{two:.2f} s", f"{one / two:.2f} times the throughput of one")


def one_long_sweep(points: int) -> None:
    """In a process of its own, for the sake of its peak memory."""
    sweep(10)
    elapsed = seconds(lambda: sweep(points), 3)
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    print(elapsed, int(peak.split()[1]) / 1024)


def tiers() -> None:
    times = {}
    for count in (3, 10, 30):
        options = [{"min_order": 6000 * i / count, "pay_within": (15 + 60 * i / count) / 365} for i in range(count)]
        instance = formulations.load(EXAMPLE, {"model": "general", "terms.options": options})
        times[count] = seconds(lambda instance=instance: formulations.solve(instance), 7)
        ratio = f"{times[count] / times[3]:.1f} times that of 3 tiers" if count > 3 else ""
        show(f"One solve, {count} tiers", f"{1e3 * times[count]:.0f} ms", ratio)


def start_up() -> None:
    pyomo = seconds(lambda: python("-c", "import pyomo.environ"), 7)
    show('`python -c "import pyomo.environ"`', f"{pyomo:.2f} s")
    for what, argument in (("`solve.py --help`", "--help"), ("The example, from the shell", EXAMPLE)):
        ours = seconds(lambda argument=argument: python(ROOT / "solve.py", argument), 7)
        show(what, f"{ours:.2f} s", f"{ours / pyomo:.2f} times the import")


def every_instance() -> None:
    paths = itertools.chain((ROOT / "data").glob("*/*.toml"), (ROOT / "tests" / "cases").glob("*.toml"))
    solvable = [path for path in paths if formulations.solve(path).status == "optimal"]

    def proven(path: Path) -> None:
        assert formulations.solve(path, prove=True).proven, path

    for what, work in (("Solving", formulations.solve), ("Proving", proven)):
        times = [seconds(lambda work=work, path=path: work(path)) for path in solvable]
        measured = f"median {statistics.median(times):.2f} s, longest {max(times):.2f} s"
        show(f"{what} each of {len(times)} examples and test cases", measured)
    show("`reproduce`, from the shell", f"{seconds(lambda: python(ROOT / 'solve.py', 'reproduce')):.0f} s")


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(ALL_CORES)})
    if len(sys.argv) > 1:
        one_long_sweep(int(sys.argv[1]))
    else:
        print("| What | Measured | Ratio |\n| --- | --- | --- |")
        for part in (against_peers, long_sweeps, tiers, start_up, every_instance):
            part()
