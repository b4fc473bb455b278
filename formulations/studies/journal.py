"""Finished rows, written as a study goes, so that it can resume."""

import hashlib
import inspect
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from formulations import __version__
from formulations.errors import InputError
from formulations.rows.solving import Changes, Row, Study


def _describe(thing: Any, depth: int = 0) -> Any:
    """Enough of a user's function or object to tell when it has changed."""
    if inspect.isfunction(thing) and depth < 4:
        code = thing.__code__
        used = [thing.__globals__[name] for name in code.co_names if name in thing.__globals__]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [_describe(part, depth + 1) for part in (code, thing.__defaults__, *cells, *used)]
    if inspect.iscode(thing):
        return [thing.co_code.hex(), thing.co_names, [_describe(constant, depth) for constant in thing.co_consts]]
    return thing.__name__ if inspect.ismodule(thing) else repr(thing)


class Journal:
    """One JSON line for each finished chunk. Its name depends on the study, so no other study reads it."""

    def __init__(self, output: Path, study: Study, changes: Sequence[Changes | str]) -> None:
        code = [_describe(study.extend), _describe(study.solver), [_describe(m.replace_terms) for m in study.models]]
        digest = hashlib.sha256(
            json.dumps(
                [__version__, study.base, study.added, study.with_amounts, code, list(changes)], default=repr
            ).encode()
        )
        self.path = output.with_name(f"{output.name}.{digest.hexdigest()[:10]}.partial")

    def read(self) -> dict[int, Row]:
        """By position."""
        finished: dict[int, Row] = {}
        for line in self.path.read_bytes().splitlines() if self.path.is_file() else ():
            try:
                entry = json.loads(line)
                finished.update(enumerate(entry["rows"], entry["first_row"]))
            except (ValueError, KeyError, TypeError):
                # A kill can cut a line short. Its chunk is solved again.
                continue
        return finished

    def add(self, first_row: int, rows: list[Row]) -> None:
        try:
            with self.path.open("a", encoding="utf-8") as file:
                # The line end comes first, to part this line from one that was cut short.
                file.write("\n" + json.dumps({"first_row": first_row, "rows": rows}))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"{self.path}: cannot write: {error.strerror or error}") from None

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)
