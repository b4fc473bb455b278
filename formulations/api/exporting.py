"""`export`."""

import os
from pathlib import Path

import pyomo.core as pyo

from formulations.api.loading import load
from formulations.api.solving import has_members
from formulations.instance.reading import Source
from formulations.model.metadata import Model
from formulations.single import exporting
from formulations.single.building import Extend


def export(
    source: Source | Model, path: str | os.PathLike[str], *, reformulation: str = "bigm", extend: Extend | None = None
) -> None:
    """Write the model in the format that the ending names: .nl (with .row and .col), .gms or .bar.

    A model from `build` is left as it is. Where the parties decide apart, the file holds the buyer's problem.

    >>> export("ho_2008", "ho.nl", reformulation="hull")
    """
    export_to(source, [Path(path)], reformulation, extend)


def export_to(source: Source | Model, paths: list[Path], reformulation: str, extend: Extend | None) -> None:
    exporting.check_targets(paths)
    source = source if isinstance(source, pyo.Block) else load(source)
    if has_members(source):
        from formulations.members import commands

        model = commands.model_of(source, extend, is_copy=True)
    else:
        model = exporting.model_to_export(source, extend)
    exporting.write(model, paths, reformulation)
