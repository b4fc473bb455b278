"""Where chunks are solved: in this process, on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from formulations.errors import InputError
from formulations.studies.rows import Changes, Row, Study, solve_chunk

# By the number of their first row.
Chunks = Mapping[int, Sequence[Changes | str]]
Finished = Iterator[tuple[int, list[Row]]]

CAN_FORK = sys.platform == "linux"
_study: Study | None = None


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def in_this_process(study: Study, chunks: Chunks) -> Iterator[Finished]:
    yield ((first, solve_chunk(study, chunk)) for first, chunk in chunks.items())


def _start_worker(study: Study, parent: int) -> None:
    global _study
    _study = study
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


@contextmanager
def on_cores(study: Study, chunks: Chunks, workers: int) -> Iterator[Finished]:
    # A forked worker starts with everything imported, and needs no pickled copy of a user's function.
    context = multiprocessing.get_context("fork" if CAN_FORK else "spawn")
    pool = ProcessPoolExecutor(min(workers, len(chunks)), context, _start_worker, (study, os.getpid()))
    try:
        futures = {pool.submit(_solve_in_worker, chunk): first for first, chunk in chunks.items()}
        yield ((futures.pop(future), future.result()) for future in as_completed(list(futures)))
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
        futures = {client.submit(solve_chunk, study, chunk, pure=False): first for first, chunk in chunks.items()}
        yield (
            (futures.pop(future), future.result())
            for future in distributed.as_completed(list(futures), loop=client.loop)
        )
