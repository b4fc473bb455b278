"""The smooth functions, each with all that any reader needs of it. To add a function, add a line to the table.

CasADi, Pyomo and SymPy are slow to import, so a form is the function's name in that library, or is built from the
library when that is passed in.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from formulations import special

Form = str | Callable[[Any, Any], Any]
RISES, FALLS, CONVEX, CONCAVE, NEITHER = 1, -1, 1, -1, 0
# erf is 1 to rounding from 6 on, and its argument is bent to stay below this.
_ERF_REACH = 7.0


class TaylorForm(NamedTuple):
    # The function and its first two derivatives at a point.
    derivatives: Callable[[np.ndarray], tuple[Any, Any, Any]]
    # Between two points: its least value, its largest, and the largest size of its third derivative.
    bounds: Callable[[np.ndarray, np.ndarray], tuple[Any, Any, Any]]


class Function(NamedTuple):
    numpy: Callable[[Any], Any]
    casadi: Form
    pyomo: Form
    # Without one of these, closed forms or proofs refuse the function.
    sympy: Form | None = None
    taylor: TaylorForm | None = None
    # Its sign: "positive", "never negative", "its argument's", or None if it has either.
    sign: str | None = None
    trend: int = NEITHER
    curvature: int = NEITHER
    # Whether it is defined only from 0 up.
    has_domain: bool = False
    # Whether it swings between its ends for ever, and so has many peaks.
    is_wave: bool = False
    # Whether formulas may use it. The others come only from Python code, or from the model itself.
    in_formulas: bool = False


def built(form: Form, library: Any) -> Callable[[Any], Any]:
    return getattr(library, form) if isinstance(form, str) else functools.partial(form, library)


def _erf_as_a_sum(pyomo: Any, x: Any) -> Any:
    """Pyomo has no erf. Every solver can read this Gauss sum."""
    bent = x / (1 + (x / _ERF_REACH) ** 32) ** (1 / 32)
    nodes, weights = (half[24:].tolist() for half in legendre.leggauss(48))
    mean = sum(weight * pyomo.exp(-(node**2) * bent**2) for node, weight in zip(nodes, weights, strict=True))
    return 2 / math.sqrt(math.pi) * bent * mean


def _erf_derivatives(x: np.ndarray) -> tuple[Any, Any, Any]:
    slope = 2 / np.sqrt(np.pi) * np.exp(-(x**2))
    return special.erf(x), slope, -2 * x * slope


def _logarithm(scale: float) -> TaylorForm:
    def bounds(low: np.ndarray, high: np.ndarray) -> tuple[Any, Any, Any]:
        return scale * np.log(np.maximum(low, 0)), scale * np.log(high), np.where(low > 0, 2 * scale / low**3, np.nan)

    return TaylorForm(lambda x: (scale * np.log(x), scale / x, -scale / x**2), bounds)


def _wave(value: Any, slope: Any) -> TaylorForm:
    return TaylorForm(lambda x: (value(x), slope(x), -value(x)), lambda low, _: (0 * low - 1, 0 * low + 1, 1.0))


def _farthest(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(low), np.abs(high))


def _phi(order: int) -> Function:
    """φ and all of its derivatives rise."""
    derivatives = functools.partial(special.phi_derivatives, order)

    def in_sympy(sympy: Any, x: Any) -> Any:
        if x == 0:
            return 1 / sympy.factorial(order)
        return (sympy.exp(x) - sum(x**power / math.factorial(power) for power in range(order))) / x**order

    return Function(
        functools.partial(special.phi, order),
        lambda casadi, x: special.phi_in_casadi(casadi, order)(casadi.SX(x)),
        lambda pyomo, x: special.phi_sum(order, x, pyomo.exp),
        in_sympy,
        taylor=TaylorForm(
            lambda x: tuple(derivatives(x)[:3]), lambda low, high: (derivatives(low)[0], *derivatives(high)[::3])
        ),
        sign=POSITIVE,
        trend=RISES,
        curvature=CONVEX,
    )


_EXP = TaylorForm(lambda x: (np.exp(x),) * 3, lambda low, high: (np.exp(low), np.exp(high), np.exp(high)))
_SQRT = TaylorForm(
    lambda x: (x**0.5, 0.5 * x**-0.5, -0.25 * x**-1.5),
    lambda low, high: (np.sqrt(np.maximum(low, 0)), np.sqrt(high), np.where(low > 0, 0.375 * low**-2.5, np.nan)),
)
_TANH = TaylorForm(
    lambda x: (np.tanh(x), np.cosh(x) ** -2.0, -2 * np.tanh(x) * np.cosh(x) ** -2.0),
    lambda low, high: (np.tanh(low), np.tanh(high), 2.0),
)
_ERF = TaylorForm(_erf_derivatives, lambda low, high: (special.erf(low), special.erf(high), 2.26))
_SINH = TaylorForm(
    lambda x: (np.sinh(x), np.cosh(x), np.sinh(x)),
    lambda low, high: (np.sinh(low), np.sinh(high), np.cosh(_farthest(low, high))),
)
_COSH = TaylorForm(
    lambda x: (np.cosh(x), np.sinh(x), np.cosh(x)),
    lambda low, high: (np.cosh(np.clip(0, low, high)), np.cosh(_farthest(low, high)), np.sinh(_farthest(low, high))),
)
# The functions φ_j of special.py, by name.
PHI = {f"phi{order}": order for order in range(1, special.TOP_ORDER + 1)}
POSITIVE, NEVER_NEGATIVE, ITS_ARGUMENTS = "positive", "never negative", "its argument's"

FUNCTIONS = {
    "exp": Function(np.exp, "exp", "exp", "exp", _EXP, POSITIVE, RISES, CONVEX, in_formulas=True),
    "log": Function(np.log, "log", "log", "log", _logarithm(1), None, RISES, CONCAVE, True, in_formulas=True),
    "log10": Function(
        np.log10, "log10", "log10", lambda sympy, x: sympy.log(x) / sympy.log(10), _logarithm(1 / math.log(10)),
        None, RISES, CONCAVE, True, in_formulas=True,
    ),
    "sqrt": Function(np.sqrt, "sqrt", "sqrt", "sqrt", _SQRT, NEVER_NEGATIVE, RISES, CONCAVE, True, in_formulas=True),
    "sin": Function(np.sin, "sin", "sin", "sin", _wave(np.sin, np.cos), is_wave=True, in_formulas=True),
    "cos": Function(np.cos, "cos", "cos", "cos", _wave(np.cos, lambda x: -np.sin(x)), is_wave=True, in_formulas=True),
    "tanh": Function(np.tanh, "tanh", "tanh", "tanh", _TANH, ITS_ARGUMENTS, RISES, in_formulas=True),
    "erf": Function(special.erf, "erf", _erf_as_a_sum, "erf", _ERF, ITS_ARGUMENTS, RISES, in_formulas=True),
    "tan": Function(np.tan, "tan", "tan", "tan", is_wave=True),
    "sinh": Function(np.sinh, "sinh", "sinh", "sinh", _SINH, ITS_ARGUMENTS, RISES),
    "cosh": Function(np.cosh, "cosh", "cosh", "cosh", _COSH, POSITIVE, curvature=CONVEX),
    "asin": Function(np.arcsin, "asin", "asin", "asin", sign=ITS_ARGUMENTS, trend=RISES),
    "acos": Function(np.arccos, "acos", "acos", "acos", sign=NEVER_NEGATIVE, trend=FALLS),
    "atan": Function(np.arctan, "atan", "atan", "atan", sign=ITS_ARGUMENTS, trend=RISES),
    "asinh": Function(np.arcsinh, "asinh", "asinh", "asinh", sign=ITS_ARGUMENTS, trend=RISES),
    "acosh": Function(np.arccosh, "acosh", "acosh", "acosh", sign=NEVER_NEGATIVE, trend=RISES, curvature=CONCAVE),
    "atanh": Function(np.arctanh, "atanh", "atanh", "atanh", sign=ITS_ARGUMENTS, trend=RISES),
    **{name: _phi(order) for name, order in PHI.items()},
}  # fmt: skip
IN_FORMULAS = tuple(name for name, function in FUNCTIONS.items() if function.in_formulas)
# These, and a power, limit their first argument.
WITH_A_DOMAIN = tuple(name for name, function in FUNCTIONS.items() if function.has_domain)
