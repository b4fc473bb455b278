"""Where a case holds: its conditions, its equations and the limits on its policies."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from formulations.instance.formula import ONE, ZERO, Node, name
from formulations.statement.core import Alternative, Statement
from formulations.symbolic import calculus, slopes
from formulations.symbolic.calculus import Expr
from formulations.symbolic.compact import compact
from formulations.symbolic.forms import RELATIONS, Forms
from formulations.symbolic.numeric import FINEST, IntegrationRule, PreciseValues, Values
from formulations.symbolic.symbols import Symbols
from formulations.tolerances import CLOSED_FORM, GROSS_VIOLATION, ON_A_LIMIT
from formulations.verify.simulation import row_count

_NEWTON_STEPS, _NEWTON_NUDGE = 25, 1e-7
# Numbers that move by the first share make forms that keep their digits move by less than the second.
_WOBBLE, _NOISE = 1e-14, 1e-9
_NODE_COUNTS = (32, 64, 160, 500)
# Values by their names in the statement: one number each, or one for each of many policies.
Policies = Mapping[str, Any]


class Limit(NamedTuple):
    # What results call it when it binds. The edge of a case has no name there.
    name: str
    relation: Expr

    @property
    def excess(self) -> Expr:
        return self.relation.lhs - self.relation.rhs

    @property
    def is_equation(self) -> bool:
        return bool(self.relation.rel_op == "==")

    @property
    def lead(self) -> Expr:
        """What the limit keeps from being negative, or at 0."""
        return lead_of(self.relation)


def lead_of(relation: Expr) -> Expr:
    return relation.rhs - relation.lhs if "<" in relation.rel_op else relation.lhs - relation.rhs


def with_sides(relation: Expr, change: Any) -> Expr:
    return relation.func(change(relation.lhs), change(relation.rhs), evaluate=False)


class Region:
    """The case that holds a policy. Its formulas keep the symbols of the definitions, such as Q and w."""

    def __init__(self, statement: Statement, symbols: Symbols, policy: Mapping[str, float]) -> None:
        self.statement, self.symbols, self.policy = statement, symbols, policy
        forms = self.forms = Forms(statement, symbols, policy)
        self.definitions, self.chosen, self.in_full = forms.definitions, forms.chosen, forms.in_full
        formulas = self._work_out()
        self.equations, self.limits = forms.equations(), self._limits()
        for key in statement.columns.values():
            forms(name(key))
        formulas += [
            *self.equations,
            *(lead_of(relation) for relation in (*forms.conditions, *(at.relation for at in self.limits))),
        ]
        used = set().union(*(self.in_full(formula).free_symbols for formula in formulas))
        given = symbols.given()
        known = {
            key: decision for key, decision in statement.decisions.items() if symbols.by_name.get(key) not in given
        }
        self.variables = {symbols(key): value for key, value in known.items() if symbols.by_name.get(key) in used}
        free = [symbols(key) for key in known if key in statement.free]
        self.implicit = [
            variable for variable in self.variables if variable not in free and not self.variables[variable].integer
        ]
        self.decisions = [
            variable for variable in free if variable in self.variables and not self.variables[variable].integer
        ]
        self._solve_linear_equations()
        self.conditions = [condition for condition in forms.conditions if not self._goes_without_saying(condition)]
        self.has_a_tie = forms.has_a_tie

    def _work_out(self) -> list[Expr]:
        """Formulas whose branches count among the conditions."""
        return [
            self.forms(name(key)) for key, decision in self.statement.decisions.items() if not decision.scale.is_share
        ]

    def _limits(self) -> list[Limit]:
        forms, statement, found = self.forms, self.statement, []
        for constraint in (constraint for constraint in statement.constraints if constraint.known_as):
            for relation in constraint.relations:
                sides = self._at_both_ends(relation, *constraint.during) if constraint.during else None
                for left, right in [tuple(map(forms, relation.args))] if sides is None else sides:
                    found.append(Limit(constraint.known_as, RELATIONS[relation.kind](left, right, evaluate=False)))
        for key, decision in statement.decisions.items():
            for kind, end, side in ((">=", decision.low, "low"), ("<=", decision.high, "high")):
                if end and not decision.scale.is_share:
                    table = "bounds." if end.kind == "name" and end.value.startswith("bounds.") else ""
                    relation = RELATIONS[kind](forms(name(key)), forms(end), evaluate=False)
                    found.append(Limit(f"{table}{decision.column or key.rpartition('.')[2]}.{side}", relation))
        return [limit for limit in dict.fromkeys(found) if limit.is_equation or not limit.lead.is_nonnegative]

    def _at_both_ends(self, relation: Node, start: Node, end: Node) -> list[tuple[Expr, Expr]] | None:
        """The sides of a limit in t, wherever one of its smooth pieces begins or ends."""
        if not relation.moving:
            return None
        forms, lead = self.forms, self.statement.in_stocks(relation.args[0] - relation.args[1], start, end)
        found = []
        for piece in forms.pieces(lead, forms(start), forms(end)):
            for time in piece[:2]:
                value = forms.restored(piece.formula).xreplace({self.symbols.time: forms.restored(time)})
                value = slopes.without_empty_integrals(value)
                if not value.has(sp.zoo, sp.nan) and not any(power.base == 0 for power in value.atoms(sp.Pow)):
                    found.append((value, calculus.ZERO))
        return found

    def _solve_linear_equations(self) -> None:
        """A variable that an equation gives outright becomes a definition."""
        for equation in list(self.equations):
            for variable in self.implicit:
                line = calculus.line_of(self.opened(equation, variable), variable)
                if line and line[1] != 0 and not (line[0] + line[1]).has(sp.Integral):
                    self.definitions[variable] = compact(-line[0] / line[1])
                    self.implicit.remove(variable)
                    self.equations.remove(equation)
                    break

    def _goes_without_saying(self, condition: Expr) -> bool:
        lead = lead_of(condition)
        if condition.rel_op == "==":
            # An equation for a variable stands among the equations or the definitions.
            stated = self.forms.stated_by.get(condition)
            return stated is not None and stated[1] not in stated[0].known_as
        lead = sp.expand_mul(self.in_full(lead), deep=False)
        return bool(lead.is_nonnegative if "=" in condition.rel_op else lead.is_positive)

    @functools.cached_property
    def offer(self) -> Alternative | None:
        """The payment option that is taken."""
        offers = self.statement.offers
        return next(
            (
                alternative
                for alternative in self.chosen
                if any(key.value in offers for key, _ in alternative.sets.values())
            ),
            None,
        )

    @functools.cached_property
    def own_conditions(self) -> list[Expr]:
        """Without those of the payment option."""
        stated = self.forms.stated_by
        return [
            condition
            for condition in self.conditions
            if condition not in stated or stated[condition][0] is not self.offer
        ]

    def _spans(self) -> Iterator[tuple[str, Expr, tuple[Expr, Expr]]]:
        """Of each time that is searched as a share of its span: the share, the time, and its values at 0 and at 1."""
        decisions = self.statement.decisions
        for time, value in (
            constraint.relations[0].args for constraint in self.statement.constraints if constraint.is_coordinate
        ):
            for share in (key for key in value.names if key in decisions and any(decisions[key].limits)):
                first, last = (sp.expand_mul(self.forms(value.replaced({name(share): end}))) for end in (ZERO, ONE))
                yield share, self.forms(time), (first, last)

    def name_of(self, condition: Expr) -> str:
        """What results call it when it binds, if they list it."""
        if condition not in self.forms.stated_by:
            for share, time, ends in self._spans():
                for end, names in zip(ends, self.statement.decisions[share].limits, strict=True):
                    if names and {time, end} == {*condition.args}:
                        return names[0]
            return ""
        alternative, label = self.forms.stated_by[condition]
        own_share = next(
            choice.determines
            for choice in self.statement.choices
            if any(side is alternative for side in choice.alternatives)
        )
        # Where its span is not empty, the time can still move, and the condition only parts two cases.
        has_room = any(key == own_share and first != last for key, _, (first, last) in self._spans())
        return "" if has_room else alternative.known_as.get(label, "")

    @functools.cached_property
    def borders(self) -> list[Expr]:
        """Its own conditions, without those beyond which there is no policy at all."""
        return [condition for condition in self.own_conditions if self.name_of(condition) not in self.statement.needs]

    def edges(self) -> list[Limit]:
        """The conditions on the decisions, as limits."""
        moving = (
            condition
            for condition in self.conditions
            if not self.in_full(lead_of(condition)).free_symbols.isdisjoint(self.variables)
        )
        return [Limit(self.name_of(variable), variable) for variable in moving]

    def depends_on(self, expr: Expr, variable: Expr) -> bool:
        """Directly, or through definitions."""
        used = expr.free_symbols
        return variable in used or any(
            self.depends_on(self.definitions[symbol], variable) for symbol in used & self.definitions.keys()
        )

    def opened(self, expr: Expr, *variables: Expr) -> Expr:
        """With the definitions written out that depend on these variables."""
        while hidden := {
            symbol: self.definitions[symbol]
            for symbol in expr.free_symbols & self.definitions.keys()
            if any(self.depends_on(self.definitions[symbol], variable) for variable in variables)
        }:
            expr = expr.xreplace(hidden)
        return expr

    def partial(self, expr: Expr, variable: Expr) -> Expr:
        """Through the definitions, with the other variables held."""
        used = expr.free_symbols
        through = (
            symbol
            for symbol, formula in self.definitions.items()
            if symbol in used and self.depends_on(formula, variable)
        )
        chained = (slopes.slope(expr, symbol) * self.partial(self.definitions[symbol], variable) for symbol in through)
        return sp.Add(slopes.slope(expr, variable), *chained)

    @property
    def can_follow(self) -> bool:
        """Whether derivatives can take in how the variables move that the equations determine."""
        return len(self.implicit) == len(self.equations) <= slopes.LARGEST_SYSTEM

    def derivative(self, expr: Expr, variable: Expr) -> Expr:
        """With the variables that the equations determine following."""
        return slopes.following(expr, variable, self.implicit, self.equations, self.partial)

    @property
    def policy(self) -> Mapping[str, float]:
        return self._policy

    @policy.setter
    def policy(self, policy: Mapping[str, float]) -> None:
        self._policy = policy
        vars(self).pop("here", None)

    @functools.cached_property
    def loses_digits(self) -> bool:
        """Whether rounding shows in its forms, as where they divide by the cube of a small rate."""
        wobble = 1 + np.longdouble(_WOBBLE) * np.arange(3)
        given = self.symbols.given() | {*self.decisions}
        here = Values(self.symbols.values(self.policy), {})
        values = Values(
            self.symbols.values(self.policy, {variable: here(variable) * wobble for variable in given}),
            self.definitions,
            IntegrationRule(_NODE_COUNTS[0]),
        )
        return any(np.ptp(values(probe)) > _NOISE * np.max(values.size(probe)) for probe in self._probes())

    @functools.cached_property
    def here(self) -> Values:
        """At the case's own policy."""
        meanings = {symbol: formula for symbol, formula in self.definitions.items() if symbol not in self.variables}
        given = self.symbols.values(self.policy)
        return PreciseValues(given, meanings) if self.loses_digits else Values(given, meanings, self.rule)

    def value(self, expr: Expr) -> float:
        return float(self.here(expr))

    def values(self, policies: Policies) -> Values:
        """A variable has the policy's value, even where an equation gives it."""
        meanings = {symbol: formula for symbol, formula in self.definitions.items() if symbol not in self.variables}
        return Values(self.symbols.values(policies), meanings, self.rule)

    def _probes(self) -> list[Expr]:
        """The formulas by which a quadrature is judged."""
        return [*self.equations, *self.definitions.values()]

    @functools.cached_property
    def rule(self) -> IntegrationRule:
        """The quickest that gives the integrals at the case's own policy."""
        probes, given = [probe for probe in self._probes() if probe.has(sp.Integral)], self.symbols.values(self.policy)
        exact = Values(given, self.definitions)
        for count in _NODE_COUNTS:
            rough = Values(given, self.definitions, IntegrationRule(count, np.float64))
            if all(abs(rough(probe) - exact(probe)) <= CLOSED_FORM / 1000 * exact.size(probe) for probe in probes):
                return IntegrationRule(count, np.float64)
        return FINEST

    def at(self, policies: Policies, changes: Mapping[Expr, Any] | None = None) -> Values:
        """At other decisions or parameters, with the equations solved again. Where that fails, values are nan."""
        given = self.symbols.values(policies, changes)
        if self.implicit and len(self.implicit) == len(self.equations):
            with np.errstate(all="ignore"):
                self._solve_equations(given)
        return Values(given, self.definitions, self.rule)

    def _solve_equations(self, given: dict[Expr, Any]) -> None:
        """By Newton's method, from the values that are given."""

        def misses(x: np.ndarray) -> tuple[np.ndarray, Values]:
            given.update(zip(self.implicit, x, strict=True))
            values = Values(given, self.definitions, self.rule)
            return np.array(np.broadcast_arrays(*map(values, self.equations), x[0])[:-1]), values

        starts = [np.longdouble(1) * given[variable] for variable in self.implicit]
        shape = misses(np.array(np.broadcast_arrays(*starts)))[0].shape[1:]
        x = np.array([np.broadcast_to(start, shape) for start in starts])
        scale = np.abs(x) + (np.abs(given[self.symbols(self.statement.span)]) if self.statement.span else 1)
        step = np.zeros_like(x)
        for _ in range(_NEWTON_STEPS):
            here = misses(x)[0]
            nudges = (_NEWTON_NUDGE * scale * unit.reshape(-1, *[1] * len(shape)) for unit in np.eye(len(x)))
            matrix = np.array([(misses(x + nudge)[0] - here) / _NEWTON_NUDGE for nudge in nudges], dtype=float).T
            is_regular = np.isfinite(matrix).all(axis=(-2, -1)) & (np.linalg.det(np.nan_to_num(matrix)) != 0)
            matrix = np.where(is_regular[..., None, None], matrix, np.eye(len(x)))
            step = np.linalg.solve(matrix, here.astype(float).T[..., None])[..., 0].T
            step = np.where(is_regular.T, step, np.nan)
            x = x - scale * np.clip(step, -1, 1)
            if not (np.abs(step) > _NEWTON_NUDGE**2).any():
                break
        given.update(
            zip(self.implicit, np.where((np.abs(step) <= ON_A_LIMIT**1.5).all(axis=0), x, np.nan), strict=True)
        )

    def completed(self, policies: Policies, values: Values, count: int) -> dict[str, np.ndarray]:
        """The policies, with every variable as it is in `values`."""
        variables = (key for key, decision in self.statement.decisions.items() if not decision.scale.is_share)
        found = {**policies, **{key: values(self.forms(name(key))) for key in variables}}
        with np.errstate(over="ignore"):
            return {key: (column + np.zeros(count)).astype(float) for key, column in found.items()}

    def keeping_the_offer(self, expr: Expr) -> Expr:
        """In full, but for the price and the credit period of the payment option."""
        offers = {self.symbols.by_name.get(key) for key in self.statement.offers}
        kept = {
            symbol
            for symbol in offers & self.definitions.keys()
            if self.in_full(symbol).free_symbols.isdisjoint(self.variables)
        }
        while used := expr.free_symbols & self.definitions.keys() - kept:
            expr = expr.xreplace({symbol: self.definitions[symbol] for symbol in used})
        return expr

    def admits(self, values: Values, margin: float = 0.0, relations: list[Expr] | None = None) -> np.ndarray:
        """Whether each policy keeps the conditions and the limits, or these relations, by this relative margin."""
        if relations is None:
            relations = [*self.conditions, *(limit.relation for limit in self.limits if not limit.is_equation)]
        found = np.True_
        for relation in relations:
            lead, size = values(lead_of(relation)), values.size(relation.lhs) + values.size(relation.rhs)
            if relation.rel_op in ("<", ">"):
                found = found & (size > 0)
            with np.errstate(all="ignore"):
                found = found & (
                    np.abs(lead) <= GROSS_VIOLATION * size if relation.rel_op == "==" else lead >= margin * size
                )
        return np.asarray(found)

    def holds_at(self, policies: Mapping[str, np.ndarray], margin: float) -> np.ndarray:
        """Whether each policy lies this far inside the case, relatively. A negative margin takes in its edge."""
        found = np.ones(row_count(policies), dtype=bool)
        for alternative in self.chosen:
            found &= policies[alternative.path] > 0.5
        rows = np.flatnonzero(found)
        values = self.values({key: column[rows] for key, column in policies.items()})
        found[rows] = self.admits(values, margin, self.conditions)
        return found
