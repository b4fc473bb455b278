"""The Taylor approximation that most papers make, and the policy that it leads to."""

import functools
import math
from collections.abc import Iterable

import numpy as np
import sympy as sp

from formulations.symbolic import calculus
from formulations.symbolic.calculus import Expr
from formulations.symbolic.cases import ShortForms
from formulations.symbolic.compact import compact, flat
from formulations.symbolic.numeric import Values
from formulations.tolerances import CHECKED_VIOLATION, SETTLED_GAIN

# A polynomial holds only near its centre, and may grow without limit further out. Its peak must lie within this factor.
_REACH = 5


def approximated(expr: Expr, decisions: Iterable[Expr], degree: int) -> Expr:
    """With each exp and log of a decision, or of a time that is integrated over, as a polynomial."""
    moving = frozenset({*decisions, *calculus.BOUND})
    found = _polynomial(flat(expr), moving, degree)
    return expr if found == flat(expr) else compact(found)


@functools.lru_cache(4096)
def _polynomial(expr: Expr, moving: frozenset[Expr], degree: int) -> Expr:
    if not expr.args or not expr.has(sp.exp, sp.log) or moving.isdisjoint(expr.free_symbols):
        return expr
    if isinstance(expr, sp.Integral):
        found = _polynomial(flat(expr.function), moving, degree)
        for bound, start, end in expr.limits:
            found = calculus.integral(found, bound, start, end, lambda one: bool(one == 0))
        return found
    parts = [_polynomial(arg, moving, degree) for arg in expr.args]
    if isinstance(expr, sp.exp):
        return sp.Add(*(parts[0] ** power / math.factorial(power) for power in range(degree + 1)))
    if isinstance(expr, sp.log):
        centre = parts[0].xreplace(dict.fromkeys(moving, sp.S.Zero))
        if centre != 0 and not centre.has(sp.zoo, sp.nan):
            rise = (parts[0] - centre) / centre
            return sp.log(centre) - sp.Add(*((-rise) ** power / power for power in range(1, degree + 1)))
    return expr.func(*parts)


def best_in(case: ShortForms, goal: str, sign: float, moving: list[Expr]) -> tuple[float, dict[Expr, float]] | None:
    """The approximate objective's best value in the case, from the case's own policy. Whole numbers stay."""
    from scipy import optimize

    leads = [one.gts - one.lts for one in case.conditions if one.rel_op != "=="] + case.limits
    formulas = [case.in_full(one) for one in (case.objective(goal), *case.equations, *leads)]
    given = {one: case.value(one) for formula in formulas for one in formula.free_symbols}
    units = np.array([abs(given[one]) or 1.0 for one in moving])
    sizes = [sum(abs(case.value(part)) for part in sp.Add.make_args(one)) or 1.0 for one in formulas]
    # A limit that the case meets identically would make the constraints dependent.
    kept = [at for at, one in enumerate(formulas) if at <= len(case.equations) or one.free_symbols.intersection(moving)]
    formulas, sizes = [formulas[at] for at in kept], [sizes[at] for at in kept]
    ties = slice(1, 1 + len(case.equations))

    @functools.lru_cache(64)
    def scaled(*x: float) -> np.ndarray:
        values = Values(given | dict(zip(moving, units * x, strict=True)), {})
        return np.array([float(values(one)) for one in formulas]) / sizes

    constraints = [{"type": "ineq", "fun": lambda x: np.append(scaled(*x)[ties.stop :], 1)}]
    constraints += [{"type": "eq", "fun": lambda x: scaled(*x)[ties]}] * bool(case.equations)
    x = np.array([given[one] for one in moving]) / units
    if moving:
        bounds = [(1 / _REACH, _REACH) if one.is_positive else (None, None) for one in moving]
        options = {"ftol": SETTLED_GAIN / 10, "maxiter": 200}
        x = optimize.minimize(
            lambda x: -sign * scaled(*x)[0],
            x,
            jac="3-point",
            method="SLSQP",
            bounds=bounds,
            constraints=constraints,
            options=options,
        ).x
    found = scaled(*x)
    if any(one.is_positive and not 1.01 / _REACH < place < _REACH / 1.01 for one, place in zip(moving, x, strict=True)):
        return None
    if not np.isfinite(found[0]) or min([0, *found[ties.stop :], *-np.abs(found[ties])]) < -CHECKED_VIOLATION:
        return None
    return found[0] * sizes[0], dict(zip(moving, (units * x).tolist(), strict=True))
