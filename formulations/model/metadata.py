"""What a built model says about itself, so that nobody has to infer it from an expression's shape."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

import pyomo.core as pyo

from formulations.errors import InputError
from formulations.instance.schema import Instance
from formulations.instance.shape import Shape

# Pyomo builds its classes at run time, so a type checker cannot see their components.
Model = Any
Component = Any
Expr = Any

DECISIONS = ("cycle_time", "price", "shipments")


class Role(Enum):
    # Chosen by a party.
    DECISION = 0
    # Set by an equation that cannot be solved for it in closed form.
    IMPLICIT = 1
    # Set outright by an equation or by the disjuncts.
    DERIVED = 2


class Own(NamedTuple):
    """One of our variables. `kind` names its range, or else it equals one of `values`."""

    variable: Component
    role: Role
    kind: str | None = None
    values: tuple[Expr, ...] = ()


def sign_of(expr: Expr, about: str) -> int:
    try:
        value = float(pyo.value(expr, exception=False))
    except (ArithmeticError, ValueError, TypeError):
        raise InputError(f"these parameters leave undefined {about}") from None
    return (value > 0) - (value < 0)


class Assumption(NamedTuple):
    """The model's components are right only while this expression in its parameters has one of these signs."""

    expr: Expr
    signs: tuple[int, ...]
    about: str


@dataclass
class Ledger:
    own: list[Own] = field(default_factory=list)
    # Variables and indicators, with the expressions that determine them.
    dependencies: list[tuple[list[Component], list[Expr]]] = field(default_factory=list)
    # Pairs of times x <= y that the model's equations imply.
    order: list[tuple[Expr, Expr]] = field(default_factory=list)
    assumptions: list[Assumption] = field(default_factory=list)
    # Disjunctions of x <= y and x > y whose two sides agree at a tie.
    kinks: list[Component] = field(default_factory=list)

    def assume(self, expr: Expr, signs: tuple[int, ...], about: str) -> bool:
        """Whether the expression has one of the signs. The model then relies on that answer."""
        holds = sign_of(expr, about) in signs
        if type(expr) not in (int, float):
            self.assumptions.append(Assumption(expr, tuple(s for s in (-1, 0, 1) if (s in signs) == holds), about))
        return holds


@dataclass(kw_only=True)
class Record(Ledger):
    """It is `model.record`."""

    instance: Instance
    shape: Shape
    # How many times the quadrature has been refined, and whether any term uses it.
    refinement: int = 0
    has_quadrature: bool = False
    # By key: the numbers, the formulas and terms, and the user's variables and constraints.
    parameters: dict[str, Component] = field(default_factory=dict)
    formulas: dict[str, Component] = field(default_factory=dict)
    declared: dict[str, Component] = field(default_factory=dict)
    # The constraints and bounds that users know by a name, should they bind.
    limit_names: list[tuple[Component, str]] = field(default_factory=list)
    # Each named sum that equals φ_5(x), with x. A solver can treat the sum as one function.
    growth_sums: list[tuple[Component, Component]] = field(default_factory=list)
    # The exponents of the growth and the discounting that Gauss rules integrate. Where one is huge, they are wrong.
    exponents: list[Expr] = field(default_factory=list)
    # Expressions that report a quantity. The terms are not built from them alone, so they cannot be replaced.
    reported_only: list[Component] = field(default_factory=list)
    # Each variable with the lower and the upper bound that are only our search box, or None.
    box: list[tuple[Component, Expr, Expr]] = field(default_factory=list)
    # Every component with its block and its content: as the general model has it, and before any user's code ran.
    as_general: list[tuple[Component, Component, Any]] = field(default_factory=list)
    as_shipped: list[tuple[Component, Component, Any]] = field(default_factory=list)


def record_of(model: Model) -> Record:
    record = getattr(model, "record", None)
    if not isinstance(record, Record):
        raise InputError("this Pyomo model was not made by formulations.build")
    return record
