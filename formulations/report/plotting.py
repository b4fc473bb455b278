"""`plot`."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from formulations import files
from formulations.api.loading import load
from formulations.errors import InputError, UnsupportedError
from formulations.instance.glossary import Glossary
from formulations.instance.reading import Source
from formulations.instance.schema import Composite, Instance
from formulations.members.representative import Planned
from formulations.report import landscapes, plans, policy_figures, study_figures, style
from formulations.single.building import Extend
from formulations.single.solving import solve_fully
from formulations.studies.grids import sensitivity
from formulations.studies.profiles import Subject

_LANDSCAPES = {"contour": landscapes.contour, "surface": landscapes.surface}
_AT_THE_OPTIMUM = {
    "shipments": policy_figures.shipments,
    "tiers": policy_figures.tiers,
    "stock": policy_figures.stock,
    "negotiation": policy_figures.negotiation,
}
_OF_SENSITIVITY = {"spider": study_figures.spider, "tornado": study_figures.tornado}
_KINDS = (*_LANDSCAPES, *_AT_THE_OPTIMUM, *_OF_SENSITIVITY, "scenarios", "cases", "sweep")
_NEED_A_VENDOR = ("shipments", "negotiation", "scenarios")
# The kinds that each argument is for, and how many keys each kind varies.
_TAKEN_BY: dict[str, Collection[str]] = {
    "axes": _LANDSCAPES,
    "parameters": _OF_SENSITIVITY,
    "grid": ("cases", "sweep"),
    "columns": ("sweep",),
}
_KEYS_VARIED = {"cases": ((2,), "two keys"), "sweep": ((1, 2), "one or two keys")}


def plot(
    source: Source,
    kind: str = "contour",
    path: str | os.PathLike[str] | None = None,
    *,
    grid: Mapping[str, Iterable[Any]] | None = None,
    extend: Extend | None = None,
    axes: Sequence[str] | None = None,
    parameters: Iterable[str] | None = None,
    columns: Sequence[str] | None = None,
) -> Figure:
    """Draw a figure, and save it if `path` (.png, .svg or .pdf) is given.

    grid: the keys to vary with their values: two for "cases", and one or two for "sweep".
    axes: the two decisions of a "contour" or a "surface".
    parameters: those of a "tornado" or a "spider".
    columns: what a "sweep" shows.

    >>> figure = plot("ho_2008", "sweep", grid={"buyer.order_cost": [100, 200, 300]}, columns=["T", "n"])
    >>> len(figure.axes)
    2
    """
    _check_arguments(kind, {"axes": axes, "parameters": parameters, "grid": grid, "columns": columns})
    target = None if path is None else Path(path)
    if target:
        _check_target(target)
    instance = load(source)
    is_over_a_horizon = isinstance(instance, Composite) and (instance.kind, kind) == ("horizon", "stock") and not extend
    if isinstance(instance, Composite) and kind not in (*_OF_SENSITIVITY, "sweep") and not is_over_a_horizon:
        kinds = "stock, " if instance.kind == "horizon" else ""
        raise UnsupportedError(
            f'the kind "{kind}" shows one member; with {instance.kind}, the kinds are {kinds}sweep, spider and tornado'
        )
    if kind in (*_AT_THE_OPTIMUM, "scenarios") and not instance.has_cycle:
        raise InputError(f'the kind "{kind}" needs a model with [demand] or [cycle]')
    if kind in _NEED_A_VENDOR and not instance.vendor:
        raise InputError(f'the kind "{kind}" needs a [vendor] table')
    if kind == "negotiation":
        instance = load(instance, {"decision": "negotiated"})

    def subject() -> Subject:
        return Subject.solved(solve_fully(instance, extend=extend), extend, "draw")

    with style.new_figure(Glossary.of(instance)) as figure:
        if is_over_a_horizon and isinstance(instance, Composite):
            plans.stock_over_the_horizon(figure, Planned.of(instance, "draw"))
        elif kind in _LANDSCAPES:
            _LANDSCAPES[kind](figure, subject(), axes.split(",") if isinstance(axes, str) else axes)
        elif kind in _AT_THE_OPTIMUM:
            _AT_THE_OPTIMUM[kind](figure, subject())
        elif kind in _OF_SENSITIVITY:
            _OF_SENSITIVITY[kind](figure, sensitivity(instance, parameters or None, extend=extend), bool(parameters))
        elif grid is None:
            study_figures.scenarios(figure, instance, extend)
        elif kind == "cases":
            study_figures.cases(figure, instance, grid, extend)
        else:
            study_figures.sweep(figure, instance, grid, extend, columns)
    if target:
        _save(figure, target)
    return figure


def check_loss_plot(target: Path, grid: Mapping[str, Any]) -> None:
    if len(grid) not in (1, 2):
        raise InputError("a plot of the loss needs one or two keys to vary (--vary KEY=LOW:HIGH:COUNT)")
    _check_target(target)


def plot_loss(instance: Instance, checked: pd.DataFrame, keys: Sequence[str], target: Path) -> None:
    with style.new_figure(Glossary.of(instance)) as figure:
        study_figures.loss(figure, checked, keys)
    _save(figure, target)


def _check_target(target: Path) -> None:
    if target.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{target}: the ending must be .png, .svg or .pdf")
    files.check_writable(target)


def _save(figure: style.ShownFigure, target: Path) -> None:
    with files.atomic(target) as scratch:
        scratch.write_bytes(figure.as_bytes(target.suffix[1:].lower(), 200))


def _check_arguments(kind: str, given: Mapping[str, Any]) -> None:
    if kind not in _KINDS:
        raise InputError(f"kind = {kind!r} must be one of {', '.join(_KINDS)}")
    for name, kinds in _TAKEN_BY.items():
        if given[name] is not None and kind not in kinds:
            flag = {"grid": "vary", "parameters": "parameter"}.get(name, name)
            raise InputError(f'{name} (--{flag}) is for the kind {" or ".join(kinds)}, not for "{kind}"')
    if kind in _KEYS_VARIED and len(given["grid"] or ()) not in _KEYS_VARIED[kind][0]:
        raise InputError(f'the kind "{kind}" needs {_KEYS_VARIED[kind][1]} to vary (--vary KEY=LOW:HIGH:COUNT)')
