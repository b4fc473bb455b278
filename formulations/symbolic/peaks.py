"""The best policy of one case's closed form, found numerically from a policy nearby."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from formulations.symbolic.calculus import Expr
from formulations.symbolic.cases import ShortForms
from formulations.symbolic.numeric import Values
from formulations.tolerances import CHECKED_VIOLATION, SETTLED_GAIN

# A polynomial holds only near its centre, and may grow without limit further out. Its peak must lie within this factor.
_REACH = 10
_MOST_STEPS = 200

# The lowest and the highest value of each held variable or amount.
Spans = Mapping[Expr, tuple[float, float]]


class Peak(NamedTuple):
    # The objective, times the sign that makes more of it better.
    merit: float
    point: dict[Expr, float]


def best_in(
    case: ShortForms, merit: Expr, moving: Sequence[Expr], start: Mapping[Expr, float], spans: Spans
) -> Peak | None:
    """Over the variables in `moving`. Whole numbers step to their neighbours as long as that gains."""
    counts = [variable for variable in moving if case.variables[variable].integer]
    point = {**start, **{count: float(round(start[count])) for count in counts}}
    point |= {
        variable: min(max(point[variable], low), high) for variable, (low, high) in spans.items() if variable in moving
    }
    free = [variable for variable in moving if variable not in spans or spans[variable][0] < spans[variable][1]]
    problem = _Problem(case, merit, [variable for variable in free if variable not in counts], point, spans)
    best = problem.peak(point)
    for _ in range(_MOST_STEPS):
        here = best.point if best else point
        steps = (
            problem.peak({**here, count: here[count] + step}) for count in counts if count in free for step in (-1, 1)
        )
        better = max(filter(None, steps), key=lambda peak: peak.merit, default=None)
        if better is None or (best and better.merit <= best.merit):
            return best
        best = better
    return None


class _Problem:
    def __init__(
        self, case: ShortForms, merit: Expr, moving: list[Expr], point: Mapping[Expr, float], spans: Spans
    ) -> None:
        self._moving, self._spans, self._rule = moving, spans, case.rule
        limits = [*case.edges(), *case.limits]
        ties = [*case.equations, *(limit.lead for limit in limits if limit.is_equation)]
        leads = [limit.lead for limit in limits if not limit.is_equation]
        for amount, (low, high) in ((amount, span) for amount, span in spans.items() if amount not in moving):
            if low == high:
                ties.append(amount - low)
            if low < high:
                leads += [amount - low, high - amount]
        self._merit = case.in_full(merit)
        self._ties, self._leads = ([case.in_full(variable) for variable in some] for some in (ties, leads))
        values = Values(point, {}, case.rule)
        self._sizes = {
            formula: float(values.size(formula)) or 1.0 for formula in (self._merit, *self._ties, *self._leads)
        }

    def peak(self, start: Mapping[Expr, float]) -> Peak | None:
        from scipy import optimize

        moving, units = self._moving, np.array([abs(start[variable]) or 1.0 for variable in self._moving])

        @functools.lru_cache(64)
        def values(*x: float) -> Values:
            return Values({**start, **dict(zip(moving, units * x, strict=True))}, {}, self._rule)

        def scaled(formulas: Sequence[Expr], x: np.ndarray) -> np.ndarray:
            return np.array([values(*x)(formula) / self._sizes[formula] for formula in formulas], dtype=float)

        x = np.array([start[variable] for variable in moving]) / units
        reaches = [variable.is_positive and variable not in self._spans for variable in moving]
        if moving:
            # What does not move would make the constraints dependent.
            kinds = {"eq": self._ties, "ineq": self._leads}
            kinds = {
                kind: [variable for variable in some if variable.free_symbols.intersection(moving)]
                for kind, some in kinds.items()
            }
            bounds = [
                np.divide(self._spans[variable], unit)
                if variable in self._spans
                else (1 / _REACH, _REACH)
                if reach
                else (None, None)
                for variable, unit, reach in zip(moving, units, reaches, strict=True)
            ]
            constraints = [
                {"type": kind, "fun": functools.partial(scaled, some)} for kind, some in kinds.items() if some
            ]
            # Counted from its first value, the objective keeps the digits of extended precision.
            first = values(*x)(self._merit)
            x = np.errstate(all="ignore")(optimize.minimize)(
                lambda x: float((first - values(*x)(self._merit)) / self._sizes[self._merit]), x, jac="3-point",
                method="SLSQP", bounds=bounds, options={"ftol": SETTLED_GAIN**1.5, "maxiter": _MOST_STEPS},
                constraints=constraints,
            ).x  # fmt: skip
        ran_away = any(
            reach and not 1.01 / _REACH < place < _REACH / 1.01 for reach, place in zip(reaches, x, strict=True)
        )
        margins = np.array([*scaled(self._leads, x), *-np.abs(scaled(self._ties, x))])
        merit = float(values(*x)(self._merit))
        if ran_away or not np.isfinite(merit) or not (margins >= -CHECKED_VIOLATION).all():
            return None
        return Peak(merit, {**start, **dict(zip(moving, (units * x).tolist(), strict=True))})
