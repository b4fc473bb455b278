"""The best policy of one case's closed form, found numerically from a policy nearby."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from formulations.symbolic.calculus import Expr
from formulations.symbolic.cases import ShortForms
from formulations.symbolic.numeric import Values
from formulations.tolerances import CHECKED_VIOLATION, SETTLED_GAIN

# A polynomial holds only near its centre, and may grow without limit further out. Its peak must lie within this factor.
_REACH = 10
_MOST_STEPS = 200
# Of a central difference, relatively. It is about the cube root of a float's precision.
_STEP = 6e-6

# The lowest and the highest value of each held variable or amount.
Spans = Mapping[Expr, tuple[float, float]]


class BestPoint(NamedTuple):
    # The objective, times the sign that makes more of it better.
    merit: float
    point: dict[Expr, float]


def best_in(
    case: ShortForms, merit: Expr, moving: Sequence[Expr], start: Mapping[Expr, float], spans: Spans
) -> BestPoint | None:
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
        self._ties, self._leads = ([case.in_full(formula) for formula in some] for some in (ties, leads))
        values = Values(point, {}, case.rule)
        self._sizes = {
            formula: float(values.size(formula)) or 1.0 for formula in (self._merit, *self._ties, *self._leads)
        }

    def peak(self, start: Mapping[Expr, float]) -> BestPoint | None:
        """Each variable is searched in units of its start."""
        units = np.array([abs(start[variable]) or 1.0 for variable in self._moving])
        is_near_start = np.array(
            [variable.is_positive and variable not in self._spans for variable in self._moving], bool
        )

        def values_at(x: np.ndarray) -> Values:
            """`x` has a line for each variable, and may have a column for each of several points."""
            moved = {variable: unit * line for variable, unit, line in zip(self._moving, units, x, strict=True)}
            return Values({**start, **moved}, {}, self._rule)

        x = np.array([start[variable] for variable in self._moving]) / units
        if self._moving:
            spans = np.array([self._spans.get(variable, (-np.inf, np.inf)) for variable in self._moving])
            x = self._climb(
                values_at, x, np.where(is_near_start[:, None], (1 / _REACH, _REACH), spans / units[:, None])
            )
        ran_away = (is_near_start & ~((x > 1.01 / _REACH) & (x < _REACH / 1.01))).any()
        values = values_at(x)
        margins = np.array([*self._scaled(self._leads, values), *-np.abs(self._scaled(self._ties, values))])
        merit = float(values(self._merit))
        if ran_away or not np.isfinite(merit) or not (margins >= -CHECKED_VIOLATION).all():
            return None
        return BestPoint(merit, {**start, **dict(zip(self._moving, (units * x).tolist(), strict=True))})

    @np.errstate(all="ignore")
    def _scaled(self, formulas: Sequence[Expr], values: Values) -> np.ndarray:
        return np.array([values(formula) / self._sizes[formula] for formula in formulas], dtype=float)

    @np.errstate(all="ignore")
    def _climb(self, values_at: Callable[[np.ndarray], Values], x: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        from scipy import optimize

        count = len(x)

        @functools.lru_cache(4)
        def here(*x: float) -> Values:
            return values_at(np.array(x))

        @functools.lru_cache(1)
        def around(*x: float) -> tuple[Values, np.ndarray]:
            """The points on both sides of every variable at once, and the distance between the two sides."""
            centre, steps = np.array(x)[:, None], _STEP * np.diag(np.fmax(np.abs(x), 1))
            above, below = (np.clip(centre + side * steps, bounds[:, :1], bounds[:, 1:]) for side in (1, -1))
            return values_at(np.hstack([above, below])), np.diagonal(above - below)

        def slopes(formulas: Sequence[Expr], x: np.ndarray) -> np.ndarray:
            values, distances = around(*x)
            table = np.array([values(formula) / self._sizes[formula] + np.zeros(2 * count) for formula in formulas])
            return np.asarray((table[:, :count] - table[:, count:]) / distances, dtype=float)

        constraints = []
        for kind, formulas in (("eq", self._ties), ("ineq", self._leads)):
            # What does not move would make the constraints dependent.
            if moved := [formula for formula in formulas if formula.free_symbols.intersection(self._moving)]:
                constraints.append({
                    "type": kind,
                    "fun": lambda x, moved=moved: self._scaled(moved, here(*x)),
                    "jac": functools.partial(slopes, moved),
                })  # fmt: skip
        # Counted from its first value, the objective keeps the digits of extended precision.
        first = here(*x)(self._merit)
        found = optimize.minimize(
            lambda x: float((first - here(*x)(self._merit)) / self._sizes[self._merit]),
            x,
            jac=lambda x: -slopes([self._merit], x)[0],
            method="SLSQP",
            bounds=bounds,
            constraints=constraints,
            options={"ftol": SETTLED_GAIN**1.5, "maxiter": _MOST_STEPS},
        )
        return np.asarray(found.x)
