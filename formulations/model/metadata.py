"""What a built model says about itself, so that nobody has to infer it from an expression's shape."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyomo.core as pyo

from formulations.errors import InputError
from formulations.instance.formula import Node
from formulations.instance.schema import Instance
from formulations.instance.structure import Structure
from formulations.model import watching
from formulations.model.refinement import FIRST, Refinement
from formulations.statement.core import Statement
from formulations.statement.decisions import UNKNOWN, Role, Scale
from formulations.statement.parts.user_formulas import amount_of
from formulations.statement.rules import KeyValue

# Pyomo builds its classes at run time, so a type checker cannot see their components.
Model = Any
Component = Any
Expr = Any


class BuiltInVariable(NamedTuple):
    """One of our variables. `span` names its range, or else it lies among the `values`."""

    variable: Component
    role: Role
    scale: Scale = UNKNOWN
    values: tuple[Expr, ...] = ()
    span: str | None = None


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


class Stretch(NamedTuple):
    relation: Node
    start: Expr
    end: Expr


class Estimate(NamedTuple):
    """The model's value of an integral, or of a stock at a time. It is in force where the guard is 1."""

    amount: Node
    value: Expr
    guard: Expr
    # The limit, or the formula with a condition, that turns on it.
    used_by: str


@dataclass
class VariableMetadata:
    own: list[BuiltInVariable] = field(default_factory=list)
    # Variables and indicators, with the expressions that determine them.
    dependencies: list[tuple[list[Component], list[Expr]]] = field(default_factory=list)
    # Pairs of times x <= y that the model's equations imply.
    order: list[tuple[Expr, Expr]] = field(default_factory=list)
    assumptions: list[Assumption] = field(default_factory=list)
    # Disjunctions of x <= y and x > y whose two sides agree at a tie, each with its x and y.
    kinks: list[tuple[Component, Expr, Expr]] = field(default_factory=list)
    # Each variable that a disjunction sets to 0 or 1, with the disjunct in which it is 1.
    switches: list[tuple[Component, Component]] = field(default_factory=list)
    # The blocks of disjunctions that compare helpers, each with their guard. Where that is 0, so are the helpers.
    guards: list[tuple[Component, Expr]] = field(default_factory=list)
    # The equations that define those helpers.
    guarded_equations: list[Component] = field(default_factory=list)

    def assume(self, expr: Expr, signs: tuple[int, ...], about: str) -> bool:
        """Whether the expression has one of the signs. The model then relies on that answer."""
        holds = sign_of(expr, about) in signs
        if type(expr) not in (int, float):
            self.assumptions.append(Assumption(expr, tuple(s for s in (-1, 0, 1) if (s in signs) == holds), about))
        return holds


@dataclass(kw_only=True)
class Metadata(VariableMetadata):
    """It is `model.metadata`."""

    given: Instance
    statement: Statement
    refinement: Refinement = FIRST
    # The levels of the Gauss rules in use, and whether one is for a law with a feature that it could be cut at.
    levels: set[int] = field(default_factory=set)
    has_features: bool = False
    # What limits and conditions turn on, if a Gauss rule may have given it. An error there does not show in the terms.
    estimates: list[Estimate] = field(default_factory=list)
    # The stretches of time in which a limit may be least anywhere, and not only at an end.
    turning: list[Stretch] = field(default_factory=list)
    # The argument of each root and logarithm that does not change with time, with the key in which it stands.
    domains: list[tuple[Expr, str]] = field(default_factory=list)
    # Whether a law is such that a narrow peak could lie between the nodes of a rule.
    has_irregular_law: bool = False
    # By the statement's names: the numbers, the named formulas and the variables. Those without a role are also
    # `declared`, by their columns.
    parameters: dict[str, Component] = field(default_factory=dict)
    formulas: dict[str, Component] = field(default_factory=dict)
    variables: dict[str, Component] = field(default_factory=dict)
    declared: dict[str, Component] = field(default_factory=dict)
    # The formulas that nothing in the model uses as components.
    unused: set[str] = field(default_factory=set)
    # The words for the statement's disjuncts, and the groups of disjuncts among which the buyer is free.
    words: list[tuple[Component, str | Callable[[KeyValue], str]]] = field(default_factory=list)
    peers: list[list[Component]] = field(default_factory=list)
    # The constraints and bounds that users know by a name, should they bind.
    limit_names: list[tuple[Component, str]] = field(default_factory=list)
    # Each named sum that stands for a function which Pyomo lacks, with that function's name and its argument.
    special: list[tuple[Component, str, Component]] = field(default_factory=list)
    # The exponents of the growth and the discounting that Gauss rules integrate. Where one is huge, they are wrong.
    exponents: list[Expr] = field(default_factory=list)
    # Expressions that report a quantity. The terms are not built from them alone, so they cannot be replaced.
    reported_only: list[Component] = field(default_factory=list)
    # Each variable with the lower and the upper bound that are only our search box, or None.
    box: list[tuple[Component, Expr, Expr]] = field(default_factory=list)
    # Every component with its block and its content, before any user's code ran.
    as_shipped: list[tuple[Component, Component, Any]] = field(default_factory=list)

    @property
    def instance(self) -> Instance:
        watching.touched.add(id(Metadata))
        return self.given

    @property
    def structure(self) -> Structure:
        return self.statement.structure

    @functools.cached_property
    def policy(self) -> list[tuple[str, Component, bool]]:
        """The column and the variable of each part of a result's policy, and whether it is stated as an integer."""
        decisions, columns = self.statement.decisions, self.statement.policy_columns
        return [(column, self.variables[key], decisions[key].integer) for column, key in columns.items()]

    @property
    def has_quadrature(self) -> bool:
        return bool(self.levels)

    def finer(self) -> Refinement | None:
        return self.refinement._replace(level=min(self.levels)).finer(self.has_features) if self.levels else None

    def before_giving_up(self) -> Refinement | None:
        """How to try again if no policy is feasible, since a coarse rule in a user's limit may be the cause."""
        is_in_doubt = any(estimate.used_by.startswith("constraints.") for estimate in self.estimates)
        return self.refinement.thorough() if is_in_doubt else None

    def reported(self) -> dict[str, Component]:
        """The variables that results report, by their columns."""
        return {column: self.variables[key] for column, key in self.statement.columns.items()}

    def owned_by(self, party: str) -> list[Component]:
        """The variables that the party decides on, or that follow for it from an equation."""
        decisions = self.statement.decisions.items()
        return [self.variables[key] for key, decision in decisions if decision.column and decision.owner == party]

    def key_of(self, variable: Component) -> str | None:
        return next((key for key, known in self.variables.items() if known is variable), None)

    def quantities(self) -> dict[str, Component]:
        """Every parameter, variable and formula in use, by the statement's name for it."""
        parameters = {amount_of(key): parameter for key, parameter in self.parameters.items()}
        return (
            parameters
            | self.variables
            | {key: formula for key, formula in self.formulas.items() if key not in self.unused}
        )

    def compared(self) -> dict[str, Expr]:
        """What the adaptive check reads or is compared with: the quantities, and each estimate with its guard."""
        found = self.quantities()
        for place, estimate in enumerate(self.estimates):
            found |= {f"estimates.{place}": estimate.value, f"estimates.{place}.guard": estimate.guard}
        return found


def metadata_of(model: Model) -> Metadata:
    metadata = getattr(model, "metadata", None)
    if not isinstance(metadata, Metadata):
        raise InputError("this Pyomo model was not made by formulations.build")
    return metadata
