"""A result's members as a table."""

from pathlib import Path

import pandas as pd

from formulations import files
from formulations.errors import InputError
from formulations.instance.schema import Composite, Instance
from formulations.result import Result
from formulations.rows.solving import member_row
from formulations.studies.running import results_frame
from formulations.tables import writing


def frame_of(instance: Instance, result: Result) -> pd.DataFrame:
    members = result.members
    rows = [member_row(member) for member in members]
    frame = results_frame(rows, instance).drop(columns=["status", "message"])
    for column in (column for column in ("weight", "start", "name") if getattr(members[0], column) is not None):
        frame.insert(
            0, column if column not in frame else f"member {column}", [getattr(member, column) for member in members]
        )
    return frame


def check_target(instance: Instance, target: Path) -> None:
    if not isinstance(instance, Composite):
        raise InputError(
            "-o writes the members of for_each, a horizon or scenarios, and this model has none; use --json"
        )
    writing.format_of(target)
    files.check_writable(target)
    if instance.sheet and target.exists() and target.samefile(instance.sheet):
        raise InputError(f"{target}: the output would replace the sheet of members; choose another name")


def write(instance: Instance, result: Result, target: Path) -> None:
    writing.write(frame_of(instance, result), target)
