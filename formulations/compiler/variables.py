"""A variable as the search sees it: its role, its domain and its real bounds."""

import math
from typing import NamedTuple

import pyomo.core as pyo

from formulations.errors import UnsupportedError
from formulations.model.metadata import BuiltInVariable, Component, Expr, Model
from formulations.statement.decisions import UNKNOWN, Role, Scale

MOST_LISTED = 1000


class Axis(NamedTuple):
    is_integer: bool
    # A user's variable has no role, and nothing is known of its scale.
    role: Role | None = None
    scale: Scale = UNKNOWN
    # Whether it is a user's variable that the statement leaves to an equation.
    is_determined: bool = False

    @property
    def is_logarithmic(self) -> bool:
        return self.scale.is_logarithmic

    @property
    def is_decision(self) -> bool:
        return self.role is Role.DECISION


class Variable(NamedTuple):
    component: Component
    axis: Axis
    # The values of a domain that is a list.
    listed: tuple[float, ...] = ()
    # The name of the range in which we search one of ours.
    span: str | None = None


def describe(component: Component, built_in: BuiltInVariable | None, is_determined: bool = False) -> Variable:
    role, scale, span = (built_in.role, built_in.scale, built_in.span) if built_in else (None, UNKNOWN, None)
    if component.is_logical_type():
        return Variable(component, Axis(True))
    domain = component.domain
    low, _, step = domain.get_interval()
    if step == 0 or (step == 1 and not (low or 0) % 1):
        return Variable(component, Axis(step == 1, role, scale, is_determined), span=span)
    try:
        if domain.isfinite() and len(domain) <= MOST_LISTED:
            return Variable(component, Axis(False, role, scale), tuple(sorted(map(float, domain))), span)
    except (TypeError, ValueError):
        pass
    raise UnsupportedError(
        f"{component.name}: its domain is neither an interval nor a list of up to {MOST_LISTED:,} numbers; "
        "write it as a Disjunction, or as a multiple of an integer variable"
    )


def few_values(integer: Component, most: int) -> range | None:
    """Those that its bounds now allow, if they leave a choice among at most so many."""
    low, high = (pyo.value(end, exception=False) for end in (integer.lower, integer.upper))
    if low is None or high is None or not 1 <= high - low < most:
        return None
    return range(math.ceil(low), math.floor(high) + 1)


def declared_bounds(variable: Component) -> tuple[Expr, Expr]:
    """The bounds as they were set, which Pyomo otherwise merges with those of the domain."""
    domain = variable.domain
    if domain is pyo.Reals or domain is pyo.Integers:
        return variable.lower, variable.upper
    variable.domain = pyo.Reals
    try:
        return variable.lower, variable.upper
    finally:
        variable.domain = domain


class RealBounds:
    """Tells a variable's bounds from the edges of our search box, which the model's metadata list."""

    def __init__(self, model: Model | None) -> None:
        box = getattr(getattr(model, "metadata", None), "box", ())
        self._box = {id(variable): edges for variable, *edges in box}

    def declared(self, variable: Component) -> list[Expr]:
        edges = self._box.get(id(variable), (None, None))
        return [None if end is edge else end for end, edge in zip(declared_bounds(variable), edges, strict=True)]

    def __call__(self, variable: Component) -> list[list[Expr]]:
        """The lower and the upper bounds, with those of the domain."""
        if variable.is_logical_type():
            return [[], []]
        pairs = zip(self.declared(variable), variable.domain.bounds(), strict=True)
        return [[end for end in pair if end is not None] for pair in pairs]

    def values(self, variable: Component) -> tuple[float, float]:
        lower, upper = ([pyo.value(end) for end in ends] for ends in self(variable))
        return max(lower, default=-float("inf")), min(upper, default=float("inf"))
