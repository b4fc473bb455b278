"""Cases, and the reasons why a problem has no optimum, in words. A cause is named only once it has been checked."""

import functools
import math
from collections.abc import Callable, Sequence

import pyomo.core as pyo

from formulations.compiler import edits
from formulations.compiler.case import Case
from formulations.compiler.variables import RealBounds
from formulations.instance.formula import name
from formulations.model.metadata import Component, Expr, Model
from formulations.search.solutions import CaseSolution
from formulations.statement.rules import KeyValue

# Gives a parameter's value for the instance at hand.
Reader = Callable[[Component], float]


def value_of(expr: Expr, read: Reader) -> float:
    """Of an expression in parameters."""
    if not getattr(expr, "is_expression_type", bool)():
        return expr if isinstance(expr, int | float) else read(expr)
    parts = [value_of(part, read) for part in expr.args]
    return parts[0] if expr.is_named_expression_type() else pyo.value(expr.create_node_with_local_data(tuple(parts)))


def key_value(model: Model, key: str, read: Reader) -> float | None:
    """None if decisions or time set it, and 0 if it is absent."""
    metadata, formulas = model.metadata, model.metadata.structure.formulas
    if key not in formulas.trees:
        return read(metadata.parameters[key]) if key in metadata.parameters else 0.0
    return (
        float(formulas.compute(name(key), lambda leaf: read(metadata.parameters[leaf.value])))
        if formulas.is_constant(name(key))
        else None
    )


def key_reader(model: Model, read: Reader) -> KeyValue:
    return functools.partial(key_value, model, read=read)


def _out_of_force(disjuncts: Sequence[Component], model: Model) -> set[int]:
    """By id(), the blocks of disjunctions within a formula that these disjuncts switch off."""
    metadata, taken = model.metadata, set(map(id, disjuncts))
    on = {id(disjunct.binary_indicator_var) for disjunct in disjuncts if metadata.guards}
    on |= {id(switch) for switch, disjunct in metadata.switches if id(disjunct) in taken}
    return {
        id(block) for block, guard in metadata.guards if not value_of(guard, lambda switch: float(id(switch) in on))
    }


def reported(disjuncts: Sequence[Component], model: Model) -> list[Component]:
    """Those that tell a reader something. The others only put our helpers in order."""
    cases, idle = model.component("cases"), _out_of_force(disjuncts, model)
    return [
        disjunct
        for disjunct in disjuncts
        if disjunct.model() is model
        and id(disjunct.parent_block()) not in idle
        and (getattr(disjunct, "doc", None) or cases is None or disjunct.parent_block().parent_block() is not cases)
    ]


def label(case: Case) -> tuple[int, ...]:
    """The same for cases that a reader cannot tell apart."""
    return tuple(map(id, reported(case.disjuncts, case.problem.model)))


def case_words(model: Model, disjuncts: Sequence[Component]) -> Callable[[Reader], str]:
    """The description of a case, for any values of the parameters."""
    stated = {id(disjunct): words for disjunct, words in model.metadata.words}
    parts = [
        stated.get(id(disjunct)) or getattr(disjunct, "doc", None) or disjunct.name
        for disjunct in reported(disjuncts, model)
    ]
    return lambda read: "; ".join(
        dict.fromkeys([part if isinstance(part, str) else part(key_reader(model, read)) for part in parts])
    )


def policy_in_words(solution: CaseSolution) -> str:
    assert solution.stage is not None
    metadata = solution.stage.model.metadata
    free = {decision.column: metadata.variables[key] for key, decision in metadata.statement.free.items()}
    return ", ".join(
        f"{name} = {solution[variable]:.6g}" for name, variable in free.items() if id(variable) in solution.values
    )


class SolutionFacts:
    """What the statement's rules may ask about a solution."""

    def __init__(self, solution: CaseSolution, read: Reader) -> None:
        assert solution.stage is not None
        self._solution, self._read, self._model = solution, read, solution.stage.model
        self.party, self.gain = solution.stage.name, solution.value

    @property
    def keeps_terms(self) -> bool:
        return edits.keeps_its_terms(self._model)

    @property
    def is_edited(self) -> bool:
        return edits.is_edited(self._model)

    def key(self, key: str) -> float | None:
        return key_value(self._model, key, self._read)

    def value(self, decision: str) -> float:
        return self._solution[self._model.metadata.variables[decision]]

    def limits(self, decision: str) -> tuple[float, float]:
        variable = self._model.metadata.variables[decision]
        if variable.fixed:
            return self.value(decision), self.value(decision)
        lower, upper = ([value_of(end, self._read) for end in ends] for ends in RealBounds(self._model)(variable))
        return max(lower, default=-math.inf), min(upper, default=math.inf)

    def is_pinned(self, decision: str) -> bool:
        case = self._solution.case
        index = case.problem.index_of(self._model.metadata.variables[decision])
        return index is not None and any(relation.is_equality for relation in case.reduced.bounds.get(index, ()))


def unboundedness(solution: CaseSolution, rising: Sequence[tuple[Component, int]], read: Reader) -> str:
    """`rising` has each variable that runs off, with its direction."""
    assert solution.stage is not None
    metadata = solution.stage.model.metadata
    ours = {id(own_variable.variable) for own_variable in metadata.own if own_variable.scale.is_main}
    others = [(variable, way) for variable, way in rising if id(variable) not in ours]
    if solution.stage.is_profit and not others:
        by_key = {metadata.key_of(variable): way for variable, way in rising}
        if cause := metadata.statement.rules.why_unbounded(SolutionFacts(solution, read), by_key):
            return cause
    variable, way = (others or rising)[0]
    runaway, direction = variable.name, "grows" if way > 0 else "falls"
    return f"The objective keeps improving as {runaway} {direction}, and nothing limits it. Give {runaway} a bound."


def no_policy(model: Model, read: Reader) -> str:
    metadata = model.metadata
    limits = metadata.statement.limits_in_words(key_reader(model, read))
    kinds = (pyo.Constraint, pyo.LogicalConstraint, pyo.SOSConstraint)
    limits += [
        addition.parent_component().name
        for addition in edits.additions(model)
        if addition.ctype in kinds and addition.active
    ]
    bounds = RealBounds(model)
    for variable in metadata.reported().values():
        if f"bounds.{variable.name}" not in limits and (variable.fixed or bounds(variable)[1]):
            limits.append(f"the {'value' if variable.fixed else 'bounds'} of {variable.name}")
    block = model.component("domains")
    domains = [words for limit, words in metadata.limit_names if block is not None and limit.parent_block() is block]
    limits += [*domains, "formulas that are defined"] if metadata.structure.texts else []
    listed = ", ".join(filter(None, dict.fromkeys(limits))) or "the constraints of the model"
    message = f"No policy meets all of these at once: {listed}."
    if domains and (laws := metadata.structure.formulas.laws):
        message += (
            f" A root, a power or a logarithm has a mean only if it is defined for every outcome of {', '.join(laws)}."
            " To cut off the others, write max(..., 0) inside it."
        )
    return message
