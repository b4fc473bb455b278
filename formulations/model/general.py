"""From a statement to a Pyomo GDP.

The disjuncts are linear. They only set prices and periods, which the nonlinear terms outside them use, so big-M and
hull both apply as they are.
"""

import itertools

import pyomo.core as pyo
from pyomo.core.expr.numvalue import as_numeric
from pyomo.gdp import Disjunct, Disjunction

from formulations.errors import InputError
from formulations.functions import PHI
from formulations.instance.formula import KINKS, Node, name
from formulations.instance.schema import Instance
from formulations.model import builders
from formulations.model.limits import Limits, as_written
from formulations.model.metadata import BuiltInVariable, Component, Estimate, Expr, Model
from formulations.model.namespace import Namespace
from formulations.model.refinement import FIRST, Refinement
from formulations.model.stocks import Stocks
from formulations.model.watching import WatchedVariable
from formulations.statement.core import Alternative, Choice
from formulations.tolerances import TIE_BREAK


def build_model(instance: Instance, lean: bool = True, refinement: Refinement = FIRST, watched: bool = False) -> Model:
    """With `lean`, a trend, a stock effect or a decay that is 0 gets no terms. For `watched`, see model/watching."""
    model, numbers = builders.new_model(instance, lean, refinement, watched)
    space, statement = Namespace(model), model.metadata.statement
    space.stocks, space.limits = Stocks(space), Limits(space)
    # The statement's choices are enumerated, and reported, before those that formulas add.
    for path in (*(choice.path for choice in statement.choices), "stock.steps"):
        builders.block_at(model, path.split(".")[:-1])
    for party, side in itertools.product(statement.parties, ("income", "costs")):
        builders.block_at(model, (party, side))
    _declare(space, WatchedVariable if watched else pyo.Var, numbers)
    for formula, sign, refusal in statement.requirements:
        if not model.metadata.assume(space(formula), (0, sign), f"the sign of {formula}"):
            raise InputError(refusal)
    _note_times(space)
    for choice in statement.choices:
        _add_choice(space, choice)
    for path, pair in statement.exclusions.items():
        first, second = (model.find_component(side).binary_indicator_var for side in pair)
        builders.place(model, path, pyo.Constraint(expr=first + second <= 1))
    for constraint in statement.constraints:
        space.limits.require(constraint)
    for key in (*statement.notation, *statement.all_terms()):
        if key in statement.formulas:
            space(name(key))
    for formula, signs, about in statement.assumptions:
        model.metadata.assume(space(formula), signs, about)
    model.metadata.exponents += [space.named(space(exponent)) for exponent in statement.exponents]
    if refinement.is_confined:
        model.metadata.exponents += [argument for _, function, argument in model.metadata.special if function in PHI]
        space.limits.confine(refinement.trusted_exponent)
    if model.metadata.has_quadrature:
        users = statement.amounts_in_conditions()
        model.metadata.estimates = [
            Estimate(amount, as_numeric(value), as_numeric(guard), users[amount])
            for amount, value, guard in space.amounts
            if amount in users
        ]

    # Every formula is a component, whether or not a term uses it.
    space.is_only_reported = True
    for key in (key for key in statement.formulas if statement.paths.get(key, key)):
        component = space.component(key)
        if key in space.limits.written_out:
            model.metadata.reported_only.append(component)
    space.limits.place()
    sense = pyo.maximize if statement.structure.objective == "profit" else pyo.minimize
    model.objective = pyo.Objective(expr=model.component(statement.goal(statement.served_by())), sense=sense)
    return model


def _declare(space: Namespace, kind: type, numbers: dict[str, float]) -> None:
    """Whatever a formula may refer to: constants, variables, and the terms in their order."""
    model, metadata, statement = space.model, space.metadata, space.statement
    for key, value in statement.constants.items():
        space.bind(name(key), builders.place(model, key, pyo.Param(initialize=value, mutable=True, within=pyo.Reals)))
    for key, decision in statement.decisions.items():
        about = statement.notation.get(key)
        variable = metadata.variables[key] = kind(
            domain=pyo.Integers if decision.integer else pyo.Reals,
            bounds=tuple(end and space.unnamed(space(end)) for end in (decision.low, decision.high)),
            doc=f"{about.meaning} [{about.unit or 'no unit'}]" if about else f"A decision of the {decision.owner}",
        )
        space.bind(name(key), builders.place(model, statement.paths.get(key) or key, variable))
        if decision.role is None:
            metadata.declared[decision.column or key] = variable
        else:
            span = key if decision.guess else decision.scale.estimate
            metadata.own.append(BuiltInVariable(variable, decision.role, decision.scale, span=span))
        if decision.fixed_by:
            variable.fix(numbers[decision.fixed_by], skip_validation=True)
            metadata.parameters[decision.fixed_by] = variable
    for key in statement.all_terms():
        metadata.formulas[key] = builders.place(model, key, pyo.Expression(doc="A term [money/year]"))
    set_to = {
        value
        for choice in statement.choices
        for alternative in choice.alternatives
        for _, value in alternative.sets.values()
    }
    for key, decision in statement.decisions.items():
        if decision.formula and decision.formula.kind in KINKS and decision.formula not in set_to:
            space.bind(decision.formula, metadata.variables[key])
        if decision.between:
            _set_values(space, metadata.variables[key], [space(end) for end in decision.between])


def _set_values(space: Namespace, variable: Component, values: list[Expr]) -> None:
    built_in = space.metadata.own
    place = next(place for place, own_variable in enumerate(built_in) if own_variable.variable is variable)
    built_in[place] = built_in[place]._replace(values=built_in[place].values or tuple(values))


def _note_times(space: Namespace) -> None:
    statement, choices = space.statement, space.choices

    def needs_stocks(pair: tuple[Node, Node]) -> bool:
        return not statement.stocks.keys().isdisjoint(statement.reached(pair)) or any(map(space.splits, pair))

    for pair in sorted(statement.times.facts, key=needs_stocks):
        choices.ordered(*map(space.time, pair))
    for (start, end), length in statement.lengths.items():
        choices.note_length(space.time(start), space.time(end), space(length))
    for key, decision in statement.decisions.items():
        if decision.formula and decision.formula.kind == "min" and decision.formula.depth == 2:
            (first, second), least = map(space.time, decision.formula.args), space.metadata.variables[key]
            choices.note("smaller", first, second, least)
            choices.note("larger", first, second, first + second - least)


def _disjuncts(space: Namespace, alternatives: tuple[Alternative, ...]) -> list[Component]:
    paths = [alternative.path.rpartition(".") for alternative in alternatives]
    if paths[0][2].isdigit():
        return list(builders.place(space.model, paths[0][0], Disjunct(range(len(paths)))).values())
    return [builders.place(space.model, alternative.path, Disjunct()) for alternative in alternatives]


def _add_choice(space: Namespace, choice: Choice) -> None:
    metadata, linear, alternatives = space.metadata, space.choices.linear, choice.alternatives
    disjuncts, values, conditions = _disjuncts(space, alternatives), dict[Node, list[Expr]](), list[Expr]()
    mentioned = [
        {
            key
            for node in (*alternative.holds.values(), *(v for _, v in alternative.sets.values()))
            for key in node.names
        }
        for alternative in alternatives
    ]
    # What every alternative uses is always in force.
    for key in sorted(set.intersection(*mentioned)):
        if not name(key).moving:
            space(name(key))
    for alternative, disjunct in zip(alternatives, disjuncts, strict=True):
        with space.guarded(disjunct.binary_indicator_var if len(disjuncts) > 1 else 1), space.about(choice.path):
            for label, (variable, value) in alternative.sets.items():
                values.setdefault(variable, []).append(level := linear(space(value), label))
                disjunct.add_component(label, pyo.Constraint(expr=builders.equals(space(variable), level)))
            for label, relation in alternative.holds.items():
                disjunct.add_component(label, constraint := pyo.Constraint(expr=_linear(space, relation, conditions)))
                metadata.limit_names += (
                    [(constraint, alternative.known_as[label])] if label in alternative.known_as else []
                )
        metadata.words.append((disjunct, alternative.words))
    builders.place(space.model, choice.path, Disjunction(expr=disjuncts))

    flags, peers = [disjunct.binary_indicator_var for disjunct in disjuncts], dict[tuple[Node, ...], list[Component]]()
    for alternative, disjunct in zip(alternatives, disjuncts, strict=True):
        peers.setdefault(tuple(alternative.holds.values()), []).append(disjunct)
    metadata.peers += [group for group in peers.values() if len(group) > 1]
    metadata.dependencies.append((flags, conditions if len(peers) > 1 else []))
    metadata.dependencies += [([metadata.variables[choice.determines]], conditions)] if choice.determines else []
    for variable, offers in values.items():
        metadata.dependencies.append(([space(variable)], [*flags, *offers]))
        _set_values(space, space(variable), offers)


def _linear(space: Namespace, relation: Node, sides: list[Expr]) -> Expr:
    left, right = map(space, relation.args)
    if 2 in (builders.degree(left), builders.degree(right)):
        left, right = space.choices.linear(space.named(left - right), "side"), 0
    sides += [left, right]
    if relation.kind == "==":
        holds = builders.equals(left, right)
    elif relation.kind in ("<", ">"):
        holds = left <= right - TIE_BREAK if relation.kind == "<" else left >= right + TIE_BREAK
    else:
        holds = as_written(relation.kind, left, right)
    return {True: pyo.Constraint.Feasible, False: pyo.Constraint.Infeasible}[holds] if type(holds) is bool else holds
