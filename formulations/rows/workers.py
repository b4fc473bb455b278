"""Where chunks are solved: in this process, on this machine's cores, or on a Dask cluster."""

import functools
import itertools
import multiprocessing
import numbers
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import cloudpickle

from formulations.errors import InputError

# Gives a result for each entry of a chunk.
Job = Callable[[Sequence[Any]], list[Any]]
# Each with the number of its first row.
Chunks = Iterable[tuple[int, Sequence[Any]]]
Finished = Iterator[tuple[int, list[Any]]]

CAN_FORK = sys.platform == "linux"
_job: Job | None = None


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checked_count(workers: object) -> int:
    """By default, every core where processes can be forked."""
    if workers is not None and (not isinstance(workers, numbers.Integral) or int(workers) < 1):
        raise InputError(f"workers = {workers!r} must be a whole number, at least 1")
    if multiprocessing.current_process().daemon:
        # It is a worker of the user's own pool, and may not start processes.
        return 1
    return int(workers) if isinstance(workers, numbers.Integral) else cores() if CAN_FORK else 1


def place_for(job: Job, chunks: Chunks, workers: int, scheduler: str | None) -> AbstractContextManager[Finished]:
    if scheduler:
        return on_cluster(job, chunks, scheduler)
    return on_cores(job, chunks, workers) if workers > 1 else in_this_process(job, chunks)


@contextmanager
def in_this_process(job: Job, chunks: Chunks) -> Iterator[Finished]:
    yield ((first, job(chunk)) for first, chunk in chunks)


def _start_worker(job: Job | bytes, parent: int) -> None:
    global _job
    _job = cloudpickle.loads(job) if isinstance(job, bytes) else job
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if CAN_FORK:
        threading.Thread(target=leave_with_parent, daemon=True).start()


def _solve_in_worker(chunk: Sequence[Any]) -> list[Any]:
    assert _job is not None
    return _job(chunk)


def _in_turns(
    chunks: Chunks,
    submit: Callable[[Sequence[Any]], Any],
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
def on_cores(job: Job, chunks: Chunks, workers: int) -> Iterator[Finished]:
    # A forked worker starts with everything imported. A spawned one needs a copy of the user's functions.
    context = multiprocessing.get_context("fork" if CAN_FORK else "spawn")
    try:
        travelling = job if CAN_FORK else cloudpickle.dumps(job)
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
def on_cluster(job: Job, chunks: Chunks, scheduler: str) -> Iterator[Finished]:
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
                functools.partial(client.submit, job, pure=False),
                lambda futures: [next(distributed.as_completed(futures, loop=client.loop))],
                max(len(client.nthreads()), 1) + 1,
            )
        except (distributed.KilledWorker, CancelledError):
            raise InputError(
                "the Dask cluster lost a worker; run the study again, or with workers=1 to see why"
            ) from None
