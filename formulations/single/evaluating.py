"""What a given policy earns, in an instance without members."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import pyomo.core as pyo

from formulations.errors import InputError, UnsupportedError
from formulations.instance import structure, units
from formulations.instance.formula import compute
from formulations.instance.names import POLICY_NAMES
from formulations.instance.reading import Source
from formulations.instance.schema import Bounds, Instance
from formulations.model.metadata import Model
from formulations.model.refinement import Refinement
from formulations.papers.registry import statement_of
from formulations.result import OPTION_COLUMNS, Candidate, Policy, Profit, Result, policy_of
from formulations.search import diagnostics
from formulations.search.local import Strategy
from formulations.single import summary
from formulations.single.building import Extend, assemble
from formulations.single.finishing import Solved, finish, refined
from formulations.single.loading import load
from formulations.single.stages import Stages
from formulations.statement.core import Statement
from formulations.tolerances import (
    CHECKED_PROFIT,
    CHECKED_VIOLATION,
    OPEN_MARGIN,
    SAME_OPTION,
    TIE,
)

_FURTHER_SYMBOLS = {"M": "pay_within", "t1": "stock_out_time"}
# The keys that give a model each of the decisions that not all have.
_NEEDS = {"shipments": "a [vendor] table", "stock_out_time": "a [shortages] table"}


def evaluate(
    source: Source,
    policy: Policy | Mapping[str, Any] | None = None,
    *,
    extend: Extend | None = None,
    variables: Mapping[str, Any] | None = None,
    **decisions: Any,
) -> Result:
    instance = load(source)
    statement = statement_of(structure.split(instance)[0])
    raw = _by_column(statement, {**(policy or {}), **decisions})
    ours = {*statement.policy_columns, *POLICY_NAMES.values()}
    users_values = {**raw.pop("variables", {}), **(variables or {})}
    users_values |= {key: raw.pop(key) for key in list(raw) if key not in ours}
    raw |= {key: users_values.pop(key) for key in list(users_values) if key in statement.policy_columns}
    with units.counted_in(instance.time_unit or "year"):
        given = _read(raw, instance, statement)
    plain = instance.model_copy(
        update={
            "bounds": Bounds(),
            "decision": "joint" if statement.served_by() == "joint" else "independent",
        }
    )

    def attempt(refinement: Refinement) -> Solved:
        model = assemble(plain, extend, refinement=refinement)
        with units.counted_in(model.metadata.structure.time_unit):
            _fix(model, instance, dict(given), users_values)
        stages = Stages(model)
        outcome = stages.run(stages.main, {}, 1, Strategy(in_batches=True))[0]
        # A given policy is no optimum within any horizon.
        outcome.horizon, outcome.relaxed = math.inf, []
        return model, outcome, replace(finish(model, outcome, "evaluate"), decision=instance.decision)

    model, _, result = refined(attempt)
    determined = [key.partition(".")[2] for key in model.metadata.statement.determined if key.startswith("variables.")]
    if result.status == "infeasible":
        cause = "The order size is not in a tier that offers this payment option, or the policy breaks a constraint."
        cause = cause if len(model.metadata.structure.tiers) > 1 else "The policy breaks a constraint."
        return replace(result, message=cause)
    if result.best is None:
        return result
    left = [own_name for own_name in result.variables if own_name not in (*users_values, *determined)]
    warnings = [*result.warnings, *_notes(instance, given, result.policy)]
    warnings += [
        not_used(name, result.variables[name])
        for name in determined
        if name in users_values
        and not math.isclose(units.any_unit(users_values[name]), result.variables[name], rel_tol=SAME_OPTION)
    ]
    return replace(result, message=what_was_optimised(left), warnings=warnings, binding=[])


def what_was_optimised(left: Collection[str]) -> str:
    """The message of a priced policy. `left` are the decisions that were not given."""
    if left:
        return f"The given policy, priced with the best {', '.join(left)}."
    return "The given policy, priced; nothing was optimised."


def not_used(name: str, found: float) -> str:
    """The warning for a given figure that the other decisions contradict."""
    return f"The other decisions give {name} = {found:,.6g}; the given {name} was not used."


def _fix(model: Model, instance: Instance, given: dict[str, float], users_values: Mapping[str, Any]) -> None:
    statement = model.metadata.statement
    _fix_policy(model, {statement.columns[column]: value for column, value in given.items()})
    known = summary.Summariser(model).variables
    determined = {id(model.metadata.variables[key]) for key in model.metadata.statement.determined}
    for name, value in users_values.items():
        variable = known.get(name.removeprefix("variables."))
        if variable is None:
            raise InputError(f"a policy has no {name}; its keys are {', '.join([*statement.policy_columns, *known])}")
        try:
            number = units.any_unit(value)
        except ValueError as error:
            raise InputError(f"{name} = {value!r} {error}") from None
        low, high = (
            (-math.inf if variable.lb is None else variable.lb),
            (math.inf if variable.ub is None else variable.ub),
        )
        if not low <= number <= high or (variable.is_integer() and number % 1):
            kind = "a whole number" if variable.is_integer() else "a number"
            raise InputError(f"{name} = {value!r} must be {kind} from {low:g} to {high:g}")
        if id(variable) not in determined:
            variable.fix(number, skip_validation=True)
    if missing := [
        name
        for name, variable in model.metadata.declared.items()
        if not variable.fixed and id(variable) not in determined
    ]:
        raise InputError(f"the policy needs a value for {', '.join(missing)} (--variable {missing[0]}=VALUE)")
    if not instance.has_cycle:
        return
    # The tiers then meet, and an order that rounding left just below a threshold is in the upper one.
    model.credit.slack_below = model.credit.margin_above = OPEN_MARGIN / 2
    if instance.decision == "negotiated" and "unit_price" in given:
        _reprice(model, instance, given.pop("unit_price"))
    _keep_matching_options(model, instance, given)


def _fix_policy(model: Model, given: Mapping[str, float]) -> None:
    """The statement's own decisions, by their keys. What follows from the others stays free."""
    statement, variables = model.metadata.statement, model.metadata.variables
    for key, value in given.items():
        decision, variable = statement.decisions[key], variables[key]
        stands_in = decision.stands_for is not None and decision.stands_for not in given
        if not (decision.is_chosen or decision.fixed_by or stands_in):
            continue
        if value % 1 and variable.is_integer():
            raise InputError(f"{decision.column} = {value:g} must be a whole number")
        if decision.searched_as and decision.searched_as.formula.names <= given.keys():
            variable = variables[decision.searched_as.key]
            value = float(compute(decision.searched_as.formula, lambda leaf: given[leaf.value]))
            value = min(max(value, variable.lb), variable.ub)
        variable.fix(value, skip_validation=True)


def _by_column(statement: Statement, raw: Mapping[str, Any]) -> dict[str, Any]:
    """With each symbol replaced by its decision's name in results. A user's own name hides a symbol."""
    symbols = {**POLICY_NAMES, **_FURTHER_SYMBOLS} if statement.structure.has_cycle else {}
    symbols |= {statement.notation[key].symbol: column for column, key in statement.policy_columns.items()}
    symbols = {symbol: column for symbol, column in symbols.items() if symbol not in statement.columns}
    found = {key: value for key, value in raw.items() if key not in symbols or symbols[key] == key}
    for symbol in raw.keys() - found.keys():
        if found.get(symbols[symbol]) is not None:
            raise InputError(f"the policy gives both {symbol} and {symbols[symbol]}")
        found[symbols[symbol]] = raw[symbol]
    return found


def _read(raw: Mapping[str, Any], instance: Instance, statement: Statement) -> dict[str, float]:
    given, columns = {}, statement.policy_columns
    for name, value in raw.items():
        if value is None:
            continue
        if name not in columns:
            raise InputError(f"{name} needs {_NEEDS.get(name, '[demand] or [cycle]')}")
        is_time = statement.notation[columns[name]].unit == "years"
        try:
            given[name] = units.duration(value) if is_time else units.number(value)
        except ValueError as error:
            raise InputError(f"{name} = {value!r} {error}") from None
        decision = statement.decisions[columns[name]]
        is_idle_price = name == "price" and not (instance.demand and instance.demand.elasticity)
        may_be_zero = not decision.scale.is_logarithmic or is_idle_price
        if decision.role is not None and (given[name] < 0 or (given[name] == 0 and not may_be_zero)):
            raise InputError(f"{name} = {value!r} must be {'at least' if may_be_zero else 'above'} 0")
    for key, decision in statement.free.items():
        ways = [decision.column, *(other.column for other in statement.decisions.values() if other.stands_for == key)]
        if decision.column in columns and given.keys().isdisjoint(ways):
            reason = ", because the instance leaves buyer.price free" if key == "p" else ""
            raise InputError(f"the policy needs {' or '.join(map(str, ways))}{reason}")
    if given.get("stock_out_time", 0) > given.get("cycle_time", math.inf) * (1 + CHECKED_VIOLATION):
        raise InputError("stock_out_time must be at most cycle_time")
    return given


def _reprice(model: Model, instance: Instance, paid: float) -> None:
    """A negotiated price is the price paid, under whichever option."""
    model.terms.unit_price = paid
    for position in range(len(instance.terms.options)):
        model.terms.options[position].discount = 0


def _keep_matching_options(model: Model, instance: Instance, given: Mapping[str, float]) -> None:
    """What a formula in the decisions sets cannot tell the options apart beforehand. `_notes` reports a mismatch."""
    offers = []
    for position in range(len(instance.terms.options)):
        period, discount, listed = (
            diagnostics.key_value(model, key, pyo.value)
            for key in (
                f"terms.options.{position}.pay_within",
                f"terms.options.{position}.discount",
                "terms.unit_price",
            )
        )
        is_steady = listed is not None and discount is not None and not instance.terms.incremental
        offers.append({"pay_within": period, "unit_price": listed * (1 - discount) if is_steady else None})  # type: ignore[operator]
    asked = [name for name in OPTION_COLUMNS if name in given and all(offer[name] is not None for offer in offers)]
    misses = [
        max((abs((offer[name] or 0) - given[name]) / (given[name] or TIE) for name in asked), default=0)
        for offer in offers
    ]
    if min(misses) > SAME_OPTION:
        wanted = " and ".join(f"{name} = {given[name]:g}" for name in asked)
        listed_offers = "; ".join(" and ".join(f"{name} = {offer[name]:g}" for name in asked) for offer in offers[:10])
        raise InputError(f"no payment option has {wanted}; the options have {listed_offers}")
    for position, miss in enumerate(misses):
        if miss > min(misses) + TIE:
            model.credit.option[position].deactivate()


def _notes(instance: Instance, given: Mapping[str, float], policy: Policy) -> list[str]:
    notes = []
    for name, found in policy.items():
        if name in given and not math.isclose(given[name], found, rel_tol=SAME_OPTION, abs_tol=CHECKED_VIOLATION):
            notes.append(not_used(name, found))
    form, numbers = structure.split(instance)
    for name in (name for name, ends in vars(instance.bounds).items() if ends):
        low, high = (form.constant(f"bounds.{name}.{end}", numbers) for end in (0, 1))
        if (
            not (low or 0) * (1 - CHECKED_VIOLATION)
            <= getattr(policy, name)
            <= (high or math.inf) * (1 + CHECKED_VIOLATION)
        ):
            notes.append(f"The policy lies outside bounds.{name}.")
    return notes


def solve_in_closed_form(instance: Instance) -> Result:
    """The closed form's own policy and profits, checked against the model."""
    from formulations.papers.closed_forms.fitting import solve_closed_form

    if not instance.has_cycle:
        raise UnsupportedError("the closed forms are for models with [demand]; use the default solver")
    name, found, stock_out_time = solve_closed_form(instance)
    decided = (found.cycle_time, found.price, found.shipments, found.order_quantity, found.pay_within, found.unit_price)
    policy = Policy(*decided)
    policy = policy if stock_out_time is None else policy_of({**policy, "stock_out_time": stock_out_time})
    profit = Profit(found.buyer_profit, found.vendor_profit, found.buyer_profit + (found.vendor_profit or 0))
    priced = evaluate(instance, policy)
    turnover = sum(sum(party["costs"].values()) for party in priced.terms.values())
    if priced.best is None or abs(priced.profit.joint - profit.joint) > CHECKED_PROFIT * turnover:
        message = f"The answer of {name} does not hold up in the model."
        return Result("failed", message, instance.model, instance.decision, "closed-form")
    best = Candidate(priced.case, policy, profit, priced.cost)
    objective = getattr(priced.cost or profit, "buyer" if instance.decision == "independent" else "joint")
    return replace(priced, solver="closed-form", message=f"From {name}.", best=best, objective=objective)
