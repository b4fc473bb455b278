"""What Python code has done to the whole model, as changes to its members and as further shared limits."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import pyomo.core as pyo

from formulations.compiler import edits
from formulations.errors import UnsupportedError
from formulations.functions import IN_FORMULAS
from formulations.instance.formula import ZERO, Node, combine, name, number, short_name, total
from formulations.members.coupling import Coupling
from formulations.members.shared import OURS, SharedLimit, Total, typed
from formulations.members.whole_model import numbers_of
from formulations.model.metadata import Component, Model

_OPERATORS = {"prod": "*", "mon": "*", "div": "/", "pow": "^"}
_ADVICE = "write it in the instance file, or give the model to another solver"


class Edits:
    def __init__(self, model: Model) -> None:
        self._model, self._coupling = model, model.metadata.coupling
        self._totals, self._limits = dict[str, Total](), list[SharedLimit]()
        self._changes: list[dict[str, Any]] = [{} for _ in model.members]
        # Each component's member, or None for the shared block, and its name in formulas.
        self._names: dict[int, tuple[int | None, str]] = {}
        for place, block in (*model.members.items(), (None, model.shared)):
            known = {**block.metadata.parameters, **block.metadata.formulas, **block.metadata.variables}
            self._names |= {id(entry): (place, key) for key, entry in known.items()}
        for entry in edits.changed(model.metadata.as_shipped):
            raise UnsupportedError(
                f"{entry.name} was changed or switched off, which decomposition cannot follow; {_ADVICE}"
            )
        for entry, _, _ in model.metadata.as_shipped:
            if numbers_of(entry) != model.metadata.numbers[id(entry)]:
                self._read_numbers(entry)
        for entry in edits.additions(model):
            if entry.ctype is pyo.Constraint and entry.active:
                self._add(entry.name, entry.body, entry.lb, entry.ub)
            elif entry.ctype not in (pyo.Constraint, pyo.Param, pyo.Set, pyo.RangeSet, pyo.Expression, pyo.Block):
                raise UnsupportedError(f"{entry.name} was added, and with members only constraints can be; {_ADVICE}")

    @property
    def is_edited(self) -> bool:
        return bool(self._limits or any(self._changes))

    def coupling(self) -> Coupling:
        group = self._coupling.group
        members = [
            dataclasses.replace(member, changes={**member.changes, **members_changes})
            for member, members_changes in zip(group.members, self._changes, strict=True)
        ]
        return Coupling(dataclasses.replace(group, members=members), (self._limits, self._totals))

    def _read_numbers(self, entry: Component) -> None:
        place, key = self._names.get(id(entry), (None, ""))
        is_a_key = place is not None and key in self._model.members[place].metadata.parameters
        if is_a_key and (entry.ctype is pyo.Param or entry.fixed) and place is not None:
            self._changes[place][key] = float(pyo.value(entry))
        elif entry.ctype is pyo.Var and key and entry.domain is self._model.metadata.numbers[id(entry)][2]:
            before = self._model.metadata.numbers[id(entry)][0]
            ends = (
                (entry.value,) * 2
                if entry.fixed
                else [None if new == old else new for new, old in zip(entry.bounds, before, strict=True)]
            )
            self._add(entry.name, entry, *ends)
        else:
            raise UnsupportedError(f"{entry.name} was changed, which decomposition cannot follow; {_ADVICE}")

    def _add(self, label: str, body: Any, low: float | None, high: float | None) -> None:
        formula = self._formula(body)
        places = {leaf[0] for leaf in _leaves(formula)}
        ends = (
            [("==", low)]
            if low == high
            else [(kind, end) for kind, end in ((">=", low), ("<=", high)) if end is not None and math.isfinite(end)]
        )
        for kind, end in ends if low is not None or high is not None else ():
            if len(places) == 1 and (place := next(iter(places))) is not None:
                self._changes[place][f"constraints.{OURS}added_{len(self._changes[place])}"] = (
                    f"{typed(_plain(formula))} {kind} {end!r}"
                )
            else:
                self._limits.append(SharedLimit(label, kind, self._over_members(formula), number(end or 0)))

    def _formula(self, expr: Any) -> Node:
        """Each leaf holds its member's place and its name."""
        if id(expr) in self._names and (expr.is_potentially_variable() and not getattr(expr, "fixed", False)):
            place, key = self._names[id(expr)]
            if "." not in key or key.startswith(("variables.", "definitions.", "buyer.", "vendor.")):
                return Node("of", value=(place, short_name(key)))
        if not getattr(expr, "is_potentially_variable", bool)() or getattr(expr, "fixed", False):
            return number(pyo.value(expr))
        if expr.is_named_expression_type():
            return self._formula(expr.expr)
        kind = expr.getname() if expr.is_expression_type() else None
        if kind not in (*_OPERATORS, "sum", "neg", "abs", *IN_FORMULAS):
            raise UnsupportedError(
                f"an added constraint uses {str(expr)[:80]}, which decomposition cannot follow; {_ADVICE}"
            )
        args = [self._formula(arg) for arg in expr.args]
        if kind == "sum":
            return Node("terms", *args)
        return (
            -args[0] if kind == "neg" else combine(_OPERATORS[kind], *args) if kind in _OPERATORS else Node(kind, *args)
        )

    def _over_members(self, formula: Node) -> Node:
        """With a total in place of each sum of parts that belong to one member each."""
        by_member: dict[int, list[Node]] = {}
        rest = []
        for part in formula.args if formula.kind == "terms" else [formula]:
            places = {leaf[0] for leaf in _leaves(part)}
            if len(places) == 1 and (place := next(iter(places))) is not None:
                by_member.setdefault(place, []).append(_plain(part))
            elif places <= {None}:
                rest.append(_plain(part))
            elif part.kind == "terms":
                rest.append(self._over_members(part))
            else:
                rest.append(Node(part.kind, *map(self._over_members, part.args)))
        if by_member:
            total_name = f"{OURS}added_{len(self._totals) + 1}"
            self._totals[total_name] = Total(
                "sum", ZERO, {place: _with_parameters(total_name, total(parts)) for place, parts in by_member.items()}
            )
            rest.append(name(total_name))
        return total(rest)


def _leaves(formula: Node) -> Iterator[tuple[int | None, str]]:
    return (part.value for part in formula.parts("of"))


def _plain(formula: Node) -> Node:
    if formula.kind == "of":
        return name(formula.value[1])
    args = [_plain(arg) for arg in formula.args]
    return total(args) if formula.kind == "terms" else Node(formula.kind, *args, value=formula.value)


def _with_parameters(target: str, formula: Node) -> dict[str, Any]:
    """Its factors are parameters, so that members whose parts differ only in those share a model."""
    changes: dict[str, Any] = {}

    def with_factors(node: Node) -> Node:
        args = [with_factors(arg) for arg in node.args]
        if node.kind == "*" and args[0].kind == "number":
            changes[f"parameters.{target}_{len(changes)}"] = args[0].value
            args[0] = name(f"{target}_{len(changes) - 1}")
        return Node(node.kind, *args, value=node.value)

    text = typed(with_factors(formula))
    return changes | {f"definitions.{target}_part": text}
