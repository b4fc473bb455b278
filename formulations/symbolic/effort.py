"""A limit on SymPy's work, since some of its steps never end."""

import inspect
import sys
from collections.abc import Callable
from typing import Any, TypeVar

Found = TypeVar("Found")


class _Spent(BaseException):
    """SymPy catches many exceptions, but not this kind."""


def within(calls: int, step: Callable[[], Found]) -> Found | None:
    """None if the step fails or takes more function calls. A busy machine does not change that count."""

    def count(frame: Any, *_: Any) -> None:
        nonlocal calls
        # Python would swallow the exception in a generator that is being closed.
        if (calls := calls - 1) < 0 and not frame.f_code.co_flags & inspect.CO_GENERATOR:
            raise _Spent

    before = sys.gettrace()
    sys.settrace(count)
    try:
        return step()
    except (_Spent, Exception):  # SymPy gives up in many ways.
        return None
    finally:
        sys.settrace(before)
