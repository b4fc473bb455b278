"""The reformulated MINLP as a file for other solvers."""

from pathlib import Path

import pyomo.core as pyo

from formulations import files
from formulations.backends import minlp, pyomo_solvers
from formulations.compiler import edits
from formulations.errors import InputError, NoOptimumError, UnsupportedError
from formulations.instance.reading import Source
from formulations.model.metadata import Model, metadata_of
from formulations.single.building import Extend, assemble, check_extend, with_baseline
from formulations.single.loading import load
from formulations.single.solving import solve_fully

FORMATS = {".nl": "nl", ".gms": "gams", ".bar": "bar"}


def check_targets(paths: list[Path]) -> None:
    for path in paths:
        if path.suffix.lower() not in FORMATS:
            raise InputError(f"{path}: the ending must be .nl, .gms or .bar")
        files.check_writable(path)


def write(model: Model, paths: list[Path], reformulation: str) -> None:
    minlp.simplify(model)
    minlp.reformulate(model, reformulation)
    for path in paths:
        with files.atomic(path) as scratch, pyomo_solvers.quiet_pyomo():
            try:
                model.write(
                    str(scratch), format=FORMATS[path.suffix.lower()], io_options={"symbolic_solver_labels": True}
                )
            except (ValueError, RuntimeError, TypeError) as error:
                raise InputError(f"{path}: this format cannot hold the model: {' '.join(str(error).split())}") from None


def model_to_export(source: Source | Model, extend: Extend | None) -> Model:
    """The file's bounds are the search box. Solving widens it to hold the optimum, if there is one."""
    check_extend(extend)
    if isinstance(source, pyo.Block):
        metadata_of(source)
        source = source.clone()
        if extend:
            extend(source)
    try:
        model, _, result = solve_fully(source, extend=None if isinstance(source, pyo.Block) else extend)
    except UnsupportedError:
        # Another solver may take what ours cannot. An edit that no solver would honour is still refused.
        model = source if isinstance(source, pyo.Block) else assemble(load(source), extend)
        edits.check_edits(model)
        return with_baseline(model)
    if result.status == "unbounded":
        raise NoOptimumError(f"{result.message} An exported file would only show the edge of our search box.")
    for declared in model.metadata.structure.variables if model.metadata.structure.is_game and result.best else ():
        if declared.owner == "vendor":
            model.metadata.declared[declared.name].fix()
    return model if result.best else with_baseline(model)
