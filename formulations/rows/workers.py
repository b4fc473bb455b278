"""Where chunks are solved: in this process, on this machine's cores, or on a Dask cluster."""

import functools
import itertools
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

import cloudpickle

from formulations.errors import InputError
from formulations.rows.solving import Changes, Row, Study, solve_chunk

# Each with the number of its first row.
Chunks = Iterable[tuple[int, Sequence[Changes | str]]]
Finished = Iterator[tuple[int, list[Row]]]

CAN_FORK = sys.platform == "linux"
_study: Study | None = None


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def in_this_process(study: Study, chunks: Chunks) -> Iterator[Finished]:
    yield ((first, solve_chunk(study, chunk)) for first, chunk in chunks)


def _start_worker(study: Study | bytes, parent: int) -> None:
    global _study
    _study = cloudpickle.loads(study) if isinstance(study, bytes) else study
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if CAN_FORK:
        threading.Thread(target=leave_with_parent, daemon=True).start()


def _solve_in_worker(chunk: Sequence[Changes | str]) -> list[Row]:
    assert _study is not None
    return solve_chunk(_study, chunk)


def _in_turns(
    chunks: Chunks,
    submit: Callable[[Sequence[Changes | str]], Any],
    first_done: Callable[[list[Any]], Any],
    at_once: int,
) -> Finished:
    """A chunk is cut only when a worker is free for it, so that its size follows the pace of the work."""
    pending, running = iter(chunks), dict[Any, int]()
    while True:
        running |= {submit(chunk): first for first, chunk in itertools.islice(pending, at_once - len(running))}
        if not running:
            return
        for future in first_done(list(running)):
            yield running.pop(future), future.result()


@contextmanager
def on_cores(study: Study, chunks: Chunks, workers: int) -> Iterator[Finished]:
    # A forked worker starts with everything imported. A spawned one needs a copy of the user's functions.
    context = multiprocessing.get_context("fork" if CAN_FORK else "spawn")
    try:
        travelling = study if CAN_FORK else cloudpickle.dumps(study)
    except Exception as error:  # Pickling fails in many ways.
        raise InputError(f"extend or the solver cannot be sent to workers ({error}); use workers=1") from None
    pool = ProcessPoolExecutor(workers, context, _start_worker, (travelling, os.getpid()))
    try:
        yield _in_turns(
            chunks,
            lambda *task: pool.submit(_solve_in_worker, *task),
            lambda futures: wait(futures, return_when=FIRST_COMPLETED).done,
            workers,
        )
    except BrokenProcessPool:
        raise InputError("a worker process died; run the study again, or with workers=1 to see why") from None
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def on_cluster(study: Study, chunks: Chunks, scheduler: str) -> Iterator[Finished]:
    try:
        import distributed
    except ImportError:
        raise InputError('a scheduler needs Dask; run `pip install ".[dask]"` in the tradecredit checkout') from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None
    with client:
        try:
            yield _in_turns(
                chunks,
                functools.partial(client.submit, solve_chunk, study, pure=False),
                lambda futures: [next(distributed.as_completed(futures, loop=client.loop))],
                max(len(client.nthreads()), 1) + 1,
            )
        except (distributed.KilledWorker, CancelledError):
            raise InputError(
                "the Dask cluster lost a worker; run the study again, or with workers=1 to see why"
            ) from None
