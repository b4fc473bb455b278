"""`sweep` and `sensitivity`."""

import difflib
import itertools
import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from formulations.api.loading import load
from formulations.errors import InputError
from formulations.instance import keys, structure, units
from formulations.instance.reading import Source
from formulations.instance.schema import Composite, Instance
from formulations.instance.values import Quantity
from formulations.members.coupling import Coupling
from formulations.members.groups import group_of
from formulations.rows.shared_models import python_parameters
from formulations.rows.solving import Changes, Row
from formulations.sheets.reading import MOST_ROWS
from formulations.single.building import Extend
from formulations.studies.running import Run, objective_column, run_study

STEPS = (-0.4, -0.2, 0.2, 0.4)
BASE_ROW = "base"
OPTION = "chosen option"


def checked_key(key: str, base: Mapping[str, Any], added: Mapping[str, float]) -> str:
    """The key as rows name it. A user's own parameter may be given by its name alone."""
    parameters = [f"parameters.{name}" for name in base.get("parameters", ())]
    if (bare := key.strip().removeprefix("parameters.")) in added and f"parameters.{bare}" not in parameters:
        return bare
    dotted = f"parameters.{bare}" if f"parameters.{bare}" in parameters else keys.dotted(keys.split(key))
    if not keys.is_key(dotted) or (dotted.startswith("parameters.") and dotted not in parameters):
        known = [*parameters, *added]
        any_parameter = known if dotted.startswith("parameters.") else []
        if close := difflib.get_close_matches(key, known, 1, 0.5) or any_parameter:
            raise InputError(f"unknown key {key[:80]}; the nearest valid key is {close[0]}")
        if dotted.startswith("parameters."):
            raise InputError(f"unknown key {key[:80]}; the instance has no [parameters]")
    return keys.dotted(keys.path_of(dotted if keys.is_key(dotted) else key))


def sweep(
    source: Source,
    grid: Mapping[str, Iterable[Any]],
    *,
    extend: Extend | None = None,
    solver: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = False,
    resume: bool = True,
    columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Solve every combination of the values. The last key varies fastest.

    extend, solver: as for `solve`. A mutable Param that `extend` adds can be varied by its name.
    workers: processes to use. By default every core on Linux, and 1 elsewhere, where a script needs a `__main__` guard.
    scheduler: the address of a Dask scheduler to use in their place.
    output: a file for the table. Finished rows are kept beside it until then, and reused unless `resume` is false.
    progress: show a progress bar.
    columns: keep only these columns. Any term or definition may be one.

    >>> sweep("ho_2008", {"vendor.utilisation": [0.1, 0.5, 0.9]})["shipments"].tolist()
    [3, 5, 12]
    """
    return swept(load(source), grid, Run(extend, solver, workers, scheduler, output, progress, resume, columns))


def swept(instance: Instance, grid: Mapping[str, Iterable[Any]], run: Run, for_figure: bool = False) -> pd.DataFrame:
    """For a figure, the keys are spelled in full, and a further column holds the position of the chosen option."""
    added = python_parameters(instance, run.extend)
    names, points = grid_points(instance, grid, added)

    def arrange(rows: list[Row], results: pd.DataFrame) -> pd.DataFrame:
        frame = pd.concat([pd.DataFrame(points, columns=names if for_figure else list(grid)), results], axis=1)
        return frame.assign(**{OPTION: [row.get("option") for row in rows]}) if for_figure else frame

    return run_study(instance, [dict(zip(names, point, strict=True)) for point in points], run, arrange, added)


def grid_points(
    instance: Instance, grid: Mapping[str, Iterable[Any]], added: Mapping[str, float]
) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The keys in full, and every combination of their values."""
    base = instance.to_dict()
    if not isinstance(grid, Mapping) or not grid:
        raise InputError('a sweep needs at least one key with its values, as in {"demand.base": [900, 1000]}')
    axes, names = {}, [checked_key(str(key), base, added) for key in grid]
    for key, values in grid.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"{key} = {values!r} must be a list of values")
        axes[key] = list(itertools.islice(values, MOST_ROWS + 1))
        if not axes[key]:
            raise InputError(f"{key} has no values to sweep")
    if len(set(names)) < len(axes):
        raise InputError("the sweep names one key twice")
    if math.prod(map(len, axes.values())) > MOST_ROWS:
        raise InputError(f"the sweep has more than the limit of {MOST_ROWS:,} points")
    return names, list(itertools.product(*axes.values()))


def sensitivity(
    source: Source,
    parameters: Iterable[str] | None = None,
    steps: Iterable[float | str] = STEPS,
    *,
    extend: Extend | None = None,
    solver: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = False,
    resume: bool = True,
    columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Change each parameter on its own, by each relative step (0.2 or "20%"). The first row is the base.

    By default, the parameters are all those that are not 0. A tier's `min_order` moves for all of its options.
    The other arguments are those of `sweep`.

    >>> sensitivity("ho_2008", ["buyer.order_cost"], ["-20%", "20%"])["joint_profit"].round().tolist()
    [109063.0, 109404.0, 108757.0]
    """
    run = Run(extend, solver, workers, scheduler, output, progress, resume, columns)
    instance = load(source)
    base, added = instance.to_dict(), python_parameters(instance, extend)
    given = _numbers_of_members(instance) if isinstance(instance, Composite) else dict(keys.numbers_in(base))
    numbers = {key: value for key, value in (given | added).items() if value and not key.startswith("bounds.")}
    together = {
        f"terms.options.{position}.min_order": [f"terms.options.{member}.min_order" for member in tier]
        for tier in (() if isinstance(instance, Composite) else structure.split(instance)[0].tiers)
        for position in tier
    }
    if parameters is None:
        unused = () if instance.decision == "negotiated" else ("negotiation.factor",)
        chosen = [
            key
            for key in numbers
            if key not in unused
            and not key.startswith(("variables.", "stocks.", "cycle."))
            and together.get(key, [key])[0] == key
        ]
    else:
        chosen = [
            checked_key(key, base, added) for key in ([parameters] if isinstance(parameters, str) else parameters)
        ]
    for key in chosen:
        if key not in numbers:
            raise InputError(
                f"{key} is 0 or not a number in this instance, so it has no relative change; sweep it instead"
            )
    relative = relative_steps(steps)

    labels = [
        (BASE_ROW, 0.0, math.nan),
        *((key, step, numbers[key] * (1 + step)) for key in chosen for step in relative),
    ]
    changes: list[Changes] = [{}, *(dict.fromkeys(together.get(key, [key]), value) for key, _, value in labels[1:])]
    if isinstance(instance, Composite):
        changes[1:] = (_scaled(instance, key, 1 + step, value) for key, step, value in labels[1:])

    def arrange(_: list[Row], results: pd.DataFrame) -> pd.DataFrame:
        frame = pd.concat([pd.DataFrame(labels, columns=["parameter", "change", "value"]), results], axis=1)
        goal = frame[objective_column(instance)]
        change = (goal - goal[0]) / abs(goal[0])
        frame.insert(frame.columns.get_loc("case"), f"{instance.objective or 'profit'}_change", change)
        return frame

    return run_study(instance, changes, run, arrange, added)


def _numbers_of_members(instance: Composite) -> dict[str, float]:
    """The first member's, and the horizon's length."""
    first = dict(keys.numbers_in(Instance.to_dict(instance)))
    length = keys.read(instance.to_dict(), "horizon.length")
    of_the_first = {
        key: value for key, value in first.items() if ".shared_" not in key and not key.startswith("variables.")
    }
    with units.counted_in(instance.time_unit or "year"):
        length = length and Quantity(units.duration)(length)
    return of_the_first | ({"horizon.length": length} if isinstance(length, float) else {})


def _scaled(instance: Composite, key: str, factor: float, value: float) -> Changes:
    """Where members have their own values of the key, each one's is scaled."""
    data = instance.to_dict()
    group = group_of(data)
    if not group.sets(key):
        return {key: value}
    coupling, rows = Coupling(group), []
    for member in group.members:
        members_value = keys.read(coupling.instance_of(member, coupling.stand_ins).to_dict(), key)
        weight = {"weight": member.weight} if group.kind == "scenarios" else {}
        rows.append(
            {
                "name": member.name,
                **weight,
                **member.changes,
                **({key: members_value * factor} if isinstance(members_value, float) else {}),
            }
        )
    return {group.kind: rows}


def relative_steps(steps: Iterable[float | str]) -> list[float]:
    given = [steps] if isinstance(steps, str) else list(steps)
    try:
        relative = [units.rate(step) for step in given]
    except ValueError as error:
        raise InputError(f"each step {error}") from None
    if large := [step for step, text in zip(relative, given, strict=True) if abs(step) > 1 and "%" not in str(text)]:
        meant = ",".join(
            str(text).strip() if "%" in str(text) else f"{step:g}%" for step, text in zip(relative, given, strict=True)
        )
        warnings.warn(f"A step of {large[0]:g} means {large[0]:+.0%}. For percentages, write {meant}.", stacklevel=3)
    return relative
