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
    counts = [one for one in moving if case.variables[one].integer]
    point = {**start, **{one: float(round(start[one])) for one in counts}}
    point |= {one: min(max(point[one], low), high) for one, (low, high) in spans.items() if one in moving}
    free = [one for one in moving if one not in spans or spans[one][0] < spans[one][1]]
    problem = _Problem(case, merit, [one for one in free if one not in counts], point, spans)
    best = problem.peak(point)
    for _ in range(_MOST_STEPS):
        here = best.point if best else point
        steps = (problem.peak({**here, one: here[one] + step}) for one in counts if one in free for step in (-1, 1))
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
        ties = [*case.equations, *(one.lead for one in limits if one.is_equation)]
        leads = [one.lead for one in limits if not one.is_equation]
        for amount, (low, high) in ((amount, span) for amount, span in spans.items() if amount not in moving):
            ties += [amount - low] * (low == high)
            leads += [amount - low, high - amount] * (low < high)
        self._merit = case.in_full(merit)
        self._ties, self._leads = ([case.in_full(one) for one in some] for some in (ties, leads))
        values = Values(point, {}, case.rule)
        self._sizes = {one: float(values.size(one)) or 1.0 for one in (self._merit, *self._ties, *self._leads)}

    def peak(self, start: Mapping[Expr, float]) -> Peak | None:
        from scipy import optimize

        moving, units = self._moving, np.array([abs(start[one]) or 1.0 for one in self._moving])

        @functools.lru_cache(64)
        def values(*x: float) -> Values:
            return Values({**start, **dict(zip(moving, units * x, strict=True))}, {}, self._rule)

        def scaled(formulas: Sequence[Expr], x: np.ndarray) -> np.ndarray:
            return np.array([values(*x)(one) / self._sizes[one] for one in formulas], dtype=float)

        x = np.array([start[one] for one in moving]) / units
        reaches = [one.is_positive and one not in self._spans for one in moving]
        if moving:
            # What does not move would make the constraints dependent.
            kinds = {"eq": self._ties, "ineq": self._leads}
            kinds = {
                kind: [one for one in some if one.free_symbols.intersection(moving)] for kind, some in kinds.items()
            }
            bounds = [
                np.divide(self._spans[one], unit)
                if one in self._spans
                else (1 / _REACH, _REACH)
                if reach
                else (None, None)
                for one, unit, reach in zip(moving, units, reaches, strict=True)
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
