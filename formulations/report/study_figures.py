"""Figures of many solves."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from formulations.errors import InputError, NoOptimumError
from formulations.instance.schema import Instance
from formulations.report import style
from formulations.rows.solving import COSTS, PROFITS
from formulations.single.building import Extend
from formulations.studies.comparing import compare
from formulations.studies.grids import BASE_ROW, OPTION, swept
from formulations.studies.running import Run
from formulations.tables import writing

_SPIDER_LINES = 7
_TORNADO_BARS = 14
# A bar shorter than this part of the longest could not be read.
_SHORTEST_BAR = 0.02
_MOST_PANELS = 12

Grid = Mapping[str, Iterable[Any]]


def _changes(frame: pd.DataFrame) -> pd.DataFrame:
    """From a sensitivity table, the change in profit by parameter and step, with the most influential first."""
    if frame["status"][0] != "optimal":
        raise NoOptimumError(f"There is no optimum to draw. {frame['message'][0]}")
    rows = frame[frame["parameter"] != BASE_ROW].drop_duplicates(["parameter", "change"])
    table = rows.pivot(index="parameter", columns="change", values=f"{_objective(frame)}_change")
    return table.loc[table.abs().max(axis=1).sort_values(ascending=False).index]


def _objective(frame: pd.DataFrame) -> str:
    return "profit" if "joint_profit" in frame else "cost"


def _goal_name(frame: pd.DataFrame) -> str:
    return ("joint " if frame[f"vendor_{_objective(frame)}"].notna().any() else "") + _objective(frame)


def _footnote(figure: Figure, table: pd.DataFrame, *notes: str) -> None:
    gaps = ["Changes that are invalid or have no optimum are left out."] if table.isna().any(axis=None) else []
    if notes or gaps:
        figure.supxlabel("\n".join([*notes, *gaps]), fontsize=7, color="0.3")


def spider(figure: Figure, frame: pd.DataFrame, is_chosen: bool) -> None:
    table = _changes(frame)
    table[0.0] = 0.0
    table, axes = table.sort_index(axis=1), figure.subplots()
    for number, (marker, (name, line)) in enumerate(zip(itertools.cycle(style.MARKERS), table.iterrows())):
        if number < _SPIDER_LINES or is_chosen:
            axes.plot(line.index, line, marker=marker, markersize=4, linewidth=1.1, label=style.named(name))
        else:
            axes.plot(
                line.index,
                line,
                color="0.75",
                linewidth=0.6,
                zorder=0,
                label="Others" if number == _SPIDER_LINES else "",
            )
    axes.set(xlabel="Change in the parameter", ylabel=f"Change in {_goal_name(frame)}", xticks=table.columns)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside right upper", fontsize=8)
    _footnote(figure, table)


def tornado(figure: Figure, frame: pd.DataFrame, is_chosen: bool) -> None:
    """Unless the parameters were chosen, those whose bars would be too short to read are only counted."""
    every = _changes(frame)
    sizes = every.abs().max(axis=1)
    table = every if is_chosen else every[sizes >= _SHORTEST_BAR * sizes.max()][:_TORNADO_BARS]
    figure.set_size_inches(6.4, 1.5 + 0.25 * max(len(table), 3))
    axes, places, longest = figure.subplots(), -np.arange(len(table)), max(map(abs, table.columns))
    for step in sorted(table.columns, key=abs, reverse=True):
        colour = 1 - (1 - np.array(to_rgb("C0" if step < 0 else "C1"))) * (0.45 if abs(step) == longest else 1)
        axes.barh(places, table[step], color=colour, height=0.7, label=f"{step:+.0%}".replace("-", "−"))
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set_yticks(places, map(style.named, table.index))
    axes.set_xlabel(f"Change in {_goal_name(frame)}")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(title="Parameter", loc="outside right upper", fontsize=8)
    rest = sizes.drop(table.index).dropna()
    _footnote(
        figure,
        table,
        *([f"None of the other {len(rest)} changes it by more than {100 * rest.max():.2g}%."] if len(rest) else []),
    )


def scenarios(figure: Figure, instance: Instance, extend: Extend | None) -> None:
    frame = compare(instance, extend=extend)
    if (drawn := frame.dropna(subset=[f"buyer_{_objective(frame)}", "joint_gain"])).empty:
        raise NoOptimumError(f"There is no optimum to draw. {frame['message'][0]}")
    axes, places = figure.subplots(), np.arange(len(drawn))
    for offset, party in enumerate(("buyer", "vendor", "joint"), -1):
        bars = axes.bar(places + 0.3 * offset, drawn[f"{party}_{_objective(frame)}"], 0.29, label=party.capitalize())
        axes.bar_label(
            bars, fmt=lambda value: f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}", fontsize=6, padding=2
        )
    axes.set_xticks(places, drawn["scenario"].replace("stackelberg", "vendor leads").str.capitalize())
    axes.set_ylabel(f"{_objective(frame).capitalize()} (per {style.time_unit()})")
    axes.yaxis.set_major_formatter(style.amounts())
    figure.legend(loc="outside lower center", ncols=3)


def _solved(instance: Instance, grid: Grid, run: Run) -> tuple[pd.DataFrame, dict[str, list[Any]]]:
    """The sweep, and each key's values."""
    frame = swept(instance, grid, run, for_figure=True)
    if set(frame["status"]) == {"invalid"}:
        raise InputError(frame["message"][0])
    keys = frame.columns[: len(grid)]
    frame = frame[~frame[keys].astype(str).duplicated()].reset_index(drop=True)
    return frame, {key: frame[key][~frame[key].astype(str).duplicated()].tolist() for key in keys}


def _places(axis: Any, key: str, values: list[Any]) -> np.ndarray:
    if all(isinstance(value, int | float) for value in values) and len(set(np.sign(np.diff(values)))) < 2:
        axis.set_label_text(style.axis_label(key))
        axis.set_major_formatter(style.amounts())
        return np.array(values, dtype=float)
    ticks = MaxNLocator(6, integer=True).tick_values(0, len(values) - 1)
    shown = [int(tick) for tick in ticks if 0 <= tick < len(values)]
    axis.set_ticks(shown, [style.plain(values[place]) for place in shown])
    axis.set_label_text(style.named(key))
    return np.arange(len(values))


def cases(figure: Figure, instance: Instance, grid: Grid, extend: Extend | None) -> None:
    frame, values = _solved(instance, grid, Run(extend))
    names = frame["case"]
    if (names.str.partition("; ")[0].groupby(frame[OPTION]).nunique() > 1).any():
        # The options' own numbers vary over the map, so each option is named by its position.
        names = "option " + frame[OPTION].astype("Int64").astype(str) + "; " + names.str.partition("; ")[2]
    codes, labels = pd.factorize(names.fillna(frame["status"]))
    solid = np.array([to_rgb(colour) for colour in style.COLOURS[:-1]])
    colours, greys = itertools.cycle([*solid, *(1 - 0.4 * (1 - solid))]), itertools.cycle(("0.85", "0.6", "0.4"))
    palette: list[Any] = [next(greys if label in set(frame["status"]) else colours) for label in labels]

    figure.set_size_inches(6.4, 4 + 0.17 * len(labels))
    axes = figure.subplots()
    places = [_places(axis, *pair) for axis, pair in zip((axes.xaxis, axes.yaxis), values.items(), strict=True)]
    image = codes.reshape([*map(len, places)]).T
    axes.pcolormesh(*places, image, cmap=ListedColormap(palette), vmin=-0.5, vmax=len(labels) - 0.5, shading="nearest")
    style.legend_below(
        figure, [Patch(color=colour, label=style.plain(label)) for colour, label in zip(palette, labels, strict=True)]
    )


def _panels(frame: pd.DataFrame, keys: int, columns: Sequence[str] | None) -> list[str]:
    results = frame.iloc[:, keys:].drop(columns=["status", "case", "message", OPTION]).dropna(axis=1, how="all")
    if results.empty:
        raise NoOptimumError(f"There is no optimum to draw. {frame['message'][0]}")
    if columns is not None:
        return [column if column in results else f"definitions.{column}" for column in writing.select(results, columns)]
    decisions = [
        name
        for name in results
        if name not in (*PROFITS, *COSTS, "pay_within", "unit_price") and results[name].nunique() > 1
    ]
    party = "joint" if f"vendor_{_objective(frame)}" in results else "buyer"
    return [f"{party}_{_objective(frame)}", *decisions][:_MOST_PANELS]


def sweep(figure: Figure, instance: Instance, grid: Grid, extend: Extend | None, columns: Sequence[str] | None) -> None:
    """A panel for each column, against the first key, with a line for each value of a second key."""
    frame, values = _solved(instance, grid, Run(extend, with_amounts=columns is not None))
    (key, steps), panels = next(iter(values.items())), _panels(frame, len(values), columns)
    across, second = min(len(panels), 2), list(values)[-1]
    down, lines = -(-len(panels) // across), len(frame) // len(steps)
    figure.set_size_inches(6.4, max(2.1 * down, 3) + 0.4 * (len(values) > 1))
    for place, column in enumerate(panels, 1):
        axes = figure.add_subplot(down, across, place)
        x = _places(axes.xaxis, key, steps)
        for number in range(lines):
            part = frame[number::lines]
            y, is_whole = (
                part[column].to_numpy(dtype=float, na_value=np.nan) * style.scale_of(column),
                column == "shipments",
            )
            # The policy jumps where n or the option changes, so no line is drawn across.
            regimes = (
                part[[OPTION] if column in (*PROFITS, *COSTS) else [OPTION, "shipments"]]
                .astype(float)
                .fillna(0)
                .to_numpy()
            )
            jumps = 1 + np.flatnonzero((regimes[1:] != regimes[:-1]).any(axis=1))
            label = f"{style.named(second)} = {style.plain(values[second][number])}" if len(values) > 1 else ""
            look: dict[str, Any] = {
                "marker": style.MARKERS[number % 8],
                "markersize": 3 if len(x) < 60 else 1,
                "linewidth": 1.1 * (not is_whole),
            }
            axes.plot(np.insert(x * 1.0, jumps, np.nan), np.insert(y, jumps, np.nan), label=label, **look)
        axes.set_ylabel(style.axis_label(column), fontsize=8)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=is_whole, steps=[1, 2, 5, 10], min_n_ticks=1))
        axes.yaxis.set_major_formatter(style.amounts())
    if len(values) > 1:
        style.legend_below(figure)


def loss(figure: Figure, checked: pd.DataFrame, keys: Sequence[str]) -> None:
    """What a claimed policy gives up, against the first key, with a line for each value of a second."""
    axes = figure.subplots()
    for number, (value, part) in enumerate(checked.groupby(keys[1], sort=False) if keys[1:] else [("", checked)]):
        label = f"{style.named(keys[1])} = {style.plain(value)}" if keys[1:] else ""
        x = _places(axes.xaxis, keys[0], part[keys[0]].tolist())
        axes.plot(x, part["loss_percent"], marker=style.MARKERS[number % 8], markersize=3, linewidth=1.1, label=label)
    axes.set_ylabel(f"Loss of the claimed policy (% of the best {_objective(checked)})")
    axes.yaxis.set_major_formatter(style.amounts())
    if keys[1:]:
        style.legend_below(figure)
