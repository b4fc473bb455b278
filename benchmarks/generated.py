"""Our verdicts on generated models, against references that share no numerics with the package. Needs Linux.

python benchmarks/generated.py FIRST_SEED [COUNT] [SECONDS FOR EACH PROOF] [random]

With "random", the models have random quantities.
"""

import multiprocessing
import os
import resource
import signal
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import grammar
import random_models

from formulations.rows.workers import cores

# In seconds: a model is listed if it takes longer than the first, and counts as failed after the second.
_SLOW, _TOO_SLOW = 30, 300
_MODELS_FOR_A_PROCESS = 10


class _OutOfTime(BaseException):
    """No handler in the package may take this for a solver's error."""


def _give_up(*_: object) -> None:
    raise _OutOfTime


def judged(proof_seconds: float, seed: int) -> tuple[int, str, float, float]:
    """With the seconds that it took, and the peak memory of its process so far, in MB."""
    started = time.perf_counter()
    signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(_TOO_SLOW)
    try:
        verdict = (random_models if "random" in sys.argv else grammar).verdict(seed, proof_seconds or None)
    except (Exception, _OutOfTime) as error:  # A crash is one more fault to count.
        verdict = f"failed: {error!r}"
    signal.alarm(0)
    return seed, verdict, time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    given = [int(argument) for argument in sys.argv[1:] if argument != "random"]
    first, count, seconds = [*given, *(0, 500, 1)[len(given) :]]
    counts, most = Counter[str](), 0.0
    # A process keeps what it has compiled, so each is replaced before that could pass for one model's need.
    with multiprocessing.Pool(cores(), maxtasksperchild=_MODELS_FOR_A_PROCESS) as pool:
        for seed, verdict, taken, peak in pool.imap_unordered(partial(judged, seconds), range(first, first + count)):
            if ":" in verdict or taken > _SLOW or peak > max(most, 500):
                print(f"seed {seed}, {taken:.0f} s, {peak:.0f} MB: {verdict}", flush=True)
            most = max(most, peak)
            counts[verdict.partition(":")[0]] += 1
            print(f"{counts.total()} done: {dict(counts)}", end="\r", file=sys.stderr)
    print(f"Seeds {first} to {first + count - 1}: {dict(counts)}")
    print(f"Peak memory of a process: {most:.0f} MB")
    sys.exit(bool(counts["wrong"]))
