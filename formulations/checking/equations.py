"""A paper's equations, held against the model over many policies and several values of their parameters."""

import random
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from formulations.api.loading import load
from formulations.checking.equation_sides import Sides
from formulations.checking.spread import Spread
from formulations.checking.verdicts import DIFFERS, INCOMPLETE, MATCHES
from formulations.errors import InputError, NoOptimumError, UnsupportedError
from formulations.instance import structure
from formulations.instance.schema import Instance
from formulations.single.building import Extend
from formulations.single.loading import refuse_python_model
from formulations.tolerances import CLOSED_FORM

_DRAWS, _TRIES = 4, 4
# Each parameter moves by a factor in this range. One that is 0 takes this part of the factor.
_FACTORS, _IN_PLACE_OF_ZERO = (0.6, 1.5), 0.05
_FEWEST_POINTS = 5


@dataclass
class _BothSides:
    """The two sides of one equation at every point so far, and each term of a total there, with its sign."""

    claimed: list[float] = field(default_factory=list)
    true: list[float] = field(default_factory=list)
    room: list[float] = field(default_factory=list)
    points: list[str] = field(default_factory=list)
    terms: dict[str, list[float]] = field(default_factory=dict)


def check_equations(
    instance: Instance, equations: Mapping[str, str], when: str | None, series: int | None, extend: Extend | None
) -> pd.DataFrame:
    refuse_python_model(instance, "held against equations")
    if extend:
        raise InputError(
            "equations are held against the file's own formulas, which Python code may change; leave it out"
        )
    # The first reading finds any mistake before anything is solved.
    sides = {key: Sides(instance, str(key), str(formula), when) for key, formula in equations.items()}
    spreads: dict[str, Spread] = {}
    lines = []
    for key, formula in equations.items():
        found = _BothSides()
        for changes in _parameter_values(instance, sides[key].parameters):
            try:
                changed = load(instance, changes)
                spread = spreads[repr(changes)] = spreads.get(repr(changes)) or Spread(changed, series)
            except (InputError, NoOptimumError, UnsupportedError):
                if not changes:
                    raise
                continue
            _compare(found, Sides(changed, str(key), str(formula), when, instance), spread)
        lines.append({"equation": key, "formula": formula, "when": when or ""} | _verdict(found, when))
    frame = pd.DataFrame(lines)
    counts = Counter(frame["verdict"])
    model = "the model" + (f" with Taylor polynomials of degree {series}" if series else "")
    summary = [f"{counts[MATCHES]} of {len(frame)} equations match {model}" + (f" where {when}." if when else ".")]
    summary += [
        f"{line['equation']}, {line['verdict']}: {line['message']}" for line in lines if line["verdict"] != MATCHES
    ]
    frame.attrs |= {"read": {}, "unused": [], "verdicts": dict(counts), "summary": summary}
    return frame


def _parameter_values(instance: Instance, named: list[str]) -> Iterator[dict[str, float]]:
    """The instance's own, and then others. A parameter that cannot take a value keeps its own."""
    yield {}
    numbers, generator = structure.split(instance)[1], random.Random(0)
    for _ in range(_DRAWS if named else 0):
        changes: dict[str, float] = {}
        for key in named:
            for _ in range(_TRIES):
                value = float(f"{generator.uniform(*_FACTORS) * (numbers[key] or _IN_PLACE_OF_ZERO):.3g}")
                try:
                    load(instance, changes | {key: value})
                except InputError:
                    continue
                changes[key] = value
                break
        yield changes


def _compare(found: _BothSides, sides: Sides, spread: Spread) -> None:
    values = sides.over(spread)
    if 0 < values.is_inside.sum() < _FEWEST_POINTS:
        spread.add_policies_around(int(np.argmax(values.is_inside)))
        values = sides.over(spread)
    room = CLOSED_FORM * np.fmax(np.abs(values.true), CLOSED_FORM**0.5 * values.size)
    with np.errstate(invalid="ignore"):
        gap = np.where(np.isfinite(values.claimed), np.abs(values.claimed - values.true), np.inf)
    # A gap that the formula's own rounding explains speaks neither for it nor against it.
    is_kept = values.is_inside & ((gap <= room) | (gap > values.rounding))
    for place in np.flatnonzero(is_kept):
        found.claimed.append(values.claimed[place])
        found.true.append(values.true[place])
        found.room.append(room[place])
        found.points.append(", ".join(f"{key} = {column[place]:.6g}" for key, column in values.shown.items()))
    for key in values.terms.keys() | found.terms.keys():
        known = found.terms.setdefault(key, [0.0] * (len(found.true) - int(is_kept.sum())))
        known += values.terms.get(key, np.zeros(len(is_kept)))[is_kept].tolist()


def _verdict(found: _BothSides, when: str | None) -> dict[str, Any]:
    claimed, true, room = np.array(found.claimed), np.array(found.true), np.array(found.room)
    gap = claimed - true
    is_off = ~(np.abs(gap) <= room)
    line = {"verdict": DIFFERS if is_off.any() else MATCHES, "points": len(gap)}
    if len(gap) < _FEWEST_POINTS and not is_off.any():
        where = f"where {when}" if when else "at which both sides are defined"
        few = f"Only {len(gap)} policies were found {where}. Choose parameters with which that case can arise."
        return (
            line
            | dict.fromkeys(("gap", "claimed", "model"), np.nan)
            | {"verdict": INCOMPLETE, "point": "", "message": few}
        )
    worst = int(np.argmax(np.where(is_off | ~is_off.any(), np.abs(np.nan_to_num(gap, nan=np.inf)), -1)))
    line |= {"gap": abs(gap[worst]), "claimed": claimed[worst], "model": true[worst], "point": found.points[worst]}
    if not is_off.any():
        return line | {"message": ""}
    gives = f"gives {claimed[worst]:,.8g}" if np.isfinite(claimed[worst]) else "is not defined"
    words = [f"At {found.points[worst]}, the formula {gives}, and the model gives {true[worst]:,.8g}."]
    if not is_off.all():
        words.append(f"They agree at {(~is_off).sum()} of {len(gap)} points, so it may hold in one case; see --when.")
    for key, term in found.terms.items():
        for times, explanation in ((-1, "were missing"), (-2, "had the wrong sign"), (1, "were counted twice")):
            if (np.abs(gap - times * np.array(term)) <= room).all():
                words.append(f"The gap is just as if {key} {explanation}.")
    return line | {"message": " ".join(words)}
