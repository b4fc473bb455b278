"""Profit over two decisions, as a contour or a surface. Nothing is interpolated from one case into another."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from contourpy import contour_generator
from matplotlib.colors import BoundaryNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import distance_transform_edt, gaussian_filter

from formulations.compiler.variables import RealBounds
from formulations.errors import InputError
from formulations.report import style
from formulations.report.policy_figures import mark_optimum, over_one_decision
from formulations.studies.grids import OPTION
from formulations.studies.profiles import Subject

_POINTS, _POINTS_BESIDE_WHOLE, _MOST_WHOLE = 31, 120, 25
# Where an equation ties two decisions together, next to no point of their plane is a policy.
_LEAST_FILLED = 0.05
_SYMBOLS = {"T": "cycle_time", "p": "price", "n": "shipments", "Q": "order_quantity", "t1": "stock_out_time"}
_COLOURS = "YlGnBu"
_BOUNDARY: dict[str, Any] = {"color": "#E69F00", "linewidth": 1.3, "zorder": 5}


class _Axis(NamedTuple):
    name: str
    is_whole: bool
    # As they are drawn.
    places: np.ndarray
    best: float


class _Landscape(NamedTuple):
    x: _Axis
    y: _Axis
    goal: str
    # Each has a line for each y. A point without a policy has the case -1.
    profit: np.ndarray
    case: np.ndarray
    note: str


def _variable(subject: Subject, name: str) -> Any:
    return subject.model.metadata.reported()[name]


def _span(subject: Subject, name: str) -> tuple[float, float]:
    """The ends of a decision's axis: around its best value, and within its bounds."""
    best, variable = subject.decisions[name], _variable(subject, name)
    low, high = RealBounds(subject.model).values(variable)
    if subject.about(name).role is None:
        reach = 1.5 * abs(best) if best else min(high - low, 1)
        # A good part of a user's range is shown, unless that range is only meant as "no limit".
        if high - low < 1e3 * reach:
            reach = max(reach, (high - low) / 5)
        if variable.is_integer():
            reach = max(reach, 5)
        wanted = best - reach, best + reach
    else:
        wanted = {"price": (0.7 * best, 1.5 * best), "shipments": (1, max(2 * best, 6))}.get(
            name, (best / 4, 2.2 * best)
        )
    return wanted if low == high else (max(low, wanted[0]), min(high, wanted[1]))


def _chosen(subject: Subject, wanted: Sequence[str] | None) -> list[str]:
    decisions = subject.decisions
    if not decisions:
        raise InputError("the model has no decision to draw its objective over")
    if wanted is None:
        bounds = RealBounds(subject.model)
        free = [name for name in decisions if len(set(bounds.values(_variable(subject, name)))) > 1]
        return [
            name
            for name in free
            if subject.statement.columns[name] in subject.statement.free and not subject.is_vendors(name)
        ][:2] or list(decisions)[:1]
    names = [
        column if column in decisions else _SYMBOLS.get(column, column.removeprefix("variables."))
        for column in map(str.strip, wanted)
    ]
    if len(set(names)) != 2 or len(names) != 2 or not set(names) <= set(decisions):
        raise InputError(f"axes = {','.join(wanted)} must be two of this instance's decisions: {', '.join(decisions)}")
    return names


def _values(subject: Subject, name: str, count: int) -> np.ndarray:
    """The optimum is one of them, since it may sit at the very edge of a tier."""
    best, is_whole = subject.decisions[name], _variable(subject, name).is_integer()
    values = np.linspace(*_span(subject, name), _MOST_WHOLE if is_whole else count)
    values = np.unique(values.round()) if is_whole else values
    values[np.abs(values - best).argmin()] = best
    return values


def _landscape(subject: Subject, names: list[str]) -> _Landscape:
    whole, decisions = {name: _variable(subject, name).is_integer() for name in names}, subject.decisions
    values = {name: _values(subject, name, _POINTS_BESIDE_WHOLE if any(whole.values()) else _POINTS) for name in names}
    others = [name for name in decisions if name not in names and subject.about(name).stands_for is None]
    follows = [name for name in others if subject.about(name).role and not subject.about(name).integer]
    follows += subject.determined
    held = {
        name: decisions[name]
        for name in others
        if name not in follows and not (subject.about(name).role and subject.is_vendors(name))
    }
    frame, goal = subject.around(held, dict(reversed(values.items()))), subject.goal(*names)
    x, y = (
        _Axis(name, whole[name], values[name] * style.scale_of(name), decisions[name] * style.scale_of(name))
        for name in names
    )
    # A case's words change with a variable that they name, so its option's position stands in for them.
    cases = frame["case"]
    if subject.instance.has_cycle:
        cases = cases.str.partition("; ")[2] + frame[OPTION].astype(str)
    notes = [f"{style.named(name)} = {value:,.4g}" for name, value in held.items()]
    notes += [f"{style.named(name)} at its best" for name in others if name in follows]
    if subject.instance.decision == "negotiated":
        notes.append("unit price as agreed")
    size = (len(y.places), len(x.places))
    return _Landscape(
        x, y, goal, frame[goal].to_numpy().reshape(size), pd.factorize(cases)[0].reshape(size), "; ".join(notes)
    )


def _edges(axis: _Axis) -> np.ndarray:
    places = axis.places
    ends = (places[0] - axis.is_whole / 2, places[-1] + axis.is_whole / 2)
    return np.concatenate([ends[:1], (places[1:] + places[:-1]) / 2, ends[1:]])


def _along_cells(land: _Landscape) -> Iterator[np.ndarray]:
    """The edge between each two cells that lie in different cases."""
    case, x, y = land.case, _edges(land.x), _edges(land.y)

    def differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.argwhere((first != second) & (first >= 0) & (second >= 0))

    for row, column in differ(case[:, 1:], case[:, :-1]):
        yield np.array([[x[column + 1], y[row]], [x[column + 1], y[row + 1]]])
    for row, column in differ(case[1:], case[:-1]):
        yield np.array([[x[column], y[row + 1]], [x[column + 1], y[row + 1]]])


def _smooth_borders(land: _Landscape) -> Iterator[np.ndarray]:
    """Each case's area is blurred, and its border runs where another case's blur becomes the stronger."""
    case, count = land.case, land.case.max() + 1
    if count < 2:
        return
    # A point without a policy takes the nearest case, so that no border runs around it.
    filled = case[tuple(distance_transform_edt(case < 0, return_distances=False, return_indices=True))]
    blurs = np.array([gaussian_filter((filled == number) * 1.0, 1.2, mode="nearest") for number in range(count)])
    for place in range(count):
        lead = np.ma.masked_where(case < 0, blurs[place] - np.delete(blurs, place, axis=0).max(axis=0))
        yield from map(np.asarray, contour_generator(land.x.places, land.y.places, lead).lines(0.0))


def _boundaries(land: _Landscape) -> Iterator[np.ndarray]:
    """Lines between the cases."""
    return _along_cells(land) if land.x.is_whole or land.y.is_whole else _smooth_borders(land)


def _label_axes(axes: Any, land: _Landscape) -> None:
    for drawn, axis in ((axes.xaxis, land.x), (axes.yaxis, land.y)):
        drawn.set_label_text(style.axis_label(axis.name))
        drawn.set_major_locator(MaxNLocator(7, integer=axis.is_whole, steps=[1, 2, 5, 10], min_n_ticks=1))
        drawn.set_major_formatter(style.amounts())
    axes.set_title(land.note, loc="right", fontsize=8, wrap=True)


def contour(figure: Figure, subject: Subject, axes: Sequence[str] | None = None) -> None:
    if len(names := _chosen(subject, axes)) < 2:
        return over_one_decision(figure, subject, names[0], _values(subject, names[0], 300))
    land = _landscape(subject, names)
    if axes is None and (land.case >= 0).mean() < _LEAST_FILLED:
        return over_one_decision(figure, subject, names[0], _values(subject, names[0], 300))
    chart = figure.subplots()
    # Levels cover the upper part of the range, where the decision is made, and end at the best profit.
    sign = -1 if land.goal.endswith("_cost") else 1
    top, low = np.nanmax(sign * land.profit), np.nanpercentile(sign * land.profit, 15)
    levels = top - max(top - low, 1e-9 * abs(top), 1e-300) * np.linspace(1, 0, 15) ** 2
    digits = max(0, int(np.ceil(-np.log10(levels[-1] - levels[-3]))) + 1)
    beyond: Any = "min" if sign > 0 else "max"
    levels = np.sort(sign * levels)
    colours: dict[str, Any] = {
        "cmap": _COLOURS + ("_r" if sign < 0 else ""),
        "norm": BoundaryNorm(levels, 256, extend=beyond),
    }
    mesh = chart.pcolormesh(_edges(land.x), _edges(land.y), land.profit, rasterized=True, **colours)
    for case in range(0 if land.x.is_whole or land.y.is_whole else land.case.max() + 1):
        within = np.ma.masked_where(land.case != case, land.profit)
        chart.contourf(land.x.places, land.y.places, within, levels=levels, extend=beyond, **colours).set_rasterized(
            True
        )
    figure.colorbar(mesh, label=style.axis_label(land.goal), ticks=levels[::2], format=f"{{x:,.{digits}f}}")
    for number, line in enumerate(_boundaries(land)):
        chart.plot(*line.T, label="" if number else "Case boundary", **_BOUNDARY)
    mark_optimum(chart, subject, land.x.best, land.y.best)
    _label_axes(chart, land)
    return style.legend_below(figure)


def surface(figure: Figure, subject: Subject, axes: Sequence[str] | None = None) -> None:
    if len(names := _chosen(subject, axes)) < 2:
        return contour(figure, subject)
    land = _landscape(subject, names)
    chart: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    x, y = np.meshgrid(land.x.places, land.y.places)
    norm = Normalize(np.nanmin(land.profit), np.nanmax(land.profit))
    for case in range(land.case.max() + 1):
        within = np.where(land.case == case, land.profit, np.nan)
        if not land.x.is_whole and not land.y.is_whole:
            chart.plot_surface(x, y, within, cmap=_COLOURS, norm=norm, rcount=_POINTS, ccount=_POINTS, linewidth=0)
            continue
        # Nothing lies between two whole values, so each has a curve of its own.
        dots = "." if land.x.is_whole and land.y.is_whole else "-"
        for curve in zip(*((x, y, within) if land.y.is_whole else (x.T, y.T, within.T)), strict=True):
            chart.plot(*curve, dots, color=style.COLOURS[0], linewidth=0.9)
    if not land.x.is_whole and not land.y.is_whole:
        # Slow to import, and a report draws no surface.
        from scipy.interpolate import RegularGridInterpolator

        height = RegularGridInterpolator((land.y.places, land.x.places), land.profit, bounds_error=False)
        for number, line in enumerate(_boundaries(land)):
            chart.plot(*line.T, height(line[:, ::-1]), label="" if number else "Case boundary", **_BOUNDARY)
    mark_optimum(chart, subject, land.x.best, land.y.best, subject.best(land.goal))
    _label_axes(chart, land)
    chart.zaxis.set_rotate_label(False)
    chart.set_zlabel(style.axis_label(land.goal), labelpad=14, rotation=90)
    chart.zaxis.set_major_formatter(style.amounts())
    chart.tick_params(axis="z", pad=7)
    chart.view_init(elev=32, azim=-125)
    chart.set_box_aspect(None, zoom=0.92)
    return style.legend_below(figure)
