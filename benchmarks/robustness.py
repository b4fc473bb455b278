"""Wrong answers, failures and proofs on random instances, against the tests' independent references.

python benchmarks/robustness.py edits [COUNT]    a random edit of each wide instance
python benchmarks/robustness.py laws [COUNT]     prove random laws; `parts` and `both` likewise
"""

import multiprocessing
import os
import random
import statistics
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import edits
import mixes
import simulate

import formulations
from formulations.rows.workers import cores

QUICK = 15


def edited(seed: int) -> tuple[str, float]:
    started = time.perf_counter()
    try:
        verdict = edits.trial(random.Random(seed))
    except Exception as error:  # A crash is one more fault to count.
        verdict = f"failed: {error!r}"
    return verdict, time.perf_counter() - started


def proved(kind: str, seed: int) -> tuple[str, float]:
    data, started = mixes.own_model(random.Random(seed), kind != "parts", kind != "laws"), time.perf_counter()
    result = formulations.solve(data, prove=True, time_limit=QUICK)
    seconds = time.perf_counter() - started
    if result.best is None:
        return f"failed: {result.message}" if result.status == "failed" else "no optimum", seconds
    cycle = simulate.at(data, result)
    if abs(max(map(sum, cycle.profits())) - result.profit.joint) > 1e-7 * abs(result.profit.joint):
        return "wrong: the simulation differs", seconds
    if any("found a better policy" in warning for warning in result.warnings):
        return "wrong: the search missed the optimum that the proof found", seconds
    return f"proven within {QUICK} s" if result.proven else "not proven", seconds


if __name__ == "__main__":
    kind = sys.argv[1] if len(sys.argv) > 1 else "edits"
    count = int(sys.argv[2]) if len(sys.argv) > 2 else 2000 if kind == "edits" else 100
    verdicts, times = Counter[str](), []
    with multiprocessing.Pool(cores()) as pool:
        for seed, (verdict, seconds) in enumerate(
            pool.imap(edited if kind == "edits" else partial(proved, kind), range(count))
        ):
            if is_fault := "wrong" in verdict or ":" in verdict:
                print(f"seed {seed}: {verdict}", flush=True)
            verdicts["wrong or failed" if is_fault else verdict] += 1
            times += [seconds] * (verdict != "no optimum")
    print(f"{kind}: {dict(verdicts)}; median {statistics.median(times):.2f} s, longest {max(times):.1f} s")
    sys.exit(bool(verdicts["wrong or failed"]))
