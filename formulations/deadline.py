"""The time limit of the solve at hand. Every long step calls `check`, so the limit holds in all of them."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_end: ContextVar[float] = ContextVar("end", default=math.inf)


class OutOfTime(BaseException):
    """Whoever set the limit catches it. No handler of solvers' errors on the way may."""


def is_over() -> bool:
    return time.monotonic() > _end.get()


def check() -> None:
    if is_over():
        raise OutOfTime


@contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """A step with a limit of its own, or with none. Its time does not count against any limit around it."""
    outer, started = _end.get(), time.monotonic()
    _end.set(math.inf if seconds is None else started + seconds)
    try:
        yield
    finally:
        _end.set(outer + time.monotonic() - started)
