"""`evaluate`: what a given policy earns."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any

import pyomo.core as pyo

from formulations.api import summary
from formulations.api.building import Extend, assemble
from formulations.api.finishing import Solved, finish, refined
from formulations.api.loading import load
from formulations.api.stages import Stages
from formulations.errors import InputError
from formulations.instance import structure, units
from formulations.instance.names import POLICY_NAMES
from formulations.instance.reading import Source
from formulations.instance.schema import Bounds, Instance, has_free_price
from formulations.model.metadata import Model
from formulations.result import Candidate, Policy, Profit, Result, ShortagePolicy
from formulations.search import diagnostics
from formulations.search.local import Strategy
from formulations.tolerances import (
    CHECKED_PROFIT,
    CHECKED_VIOLATION,
    LEAST_STOCKED_SHARE,
    OPEN_MARGIN,
    SAME_OPTION,
    TIE,
)

_READERS: dict[str, Callable[[Any], float]] = {
    "cycle_time": units.duration,
    "price": units.number,
    "shipments": units.number,
    "order_quantity": units.number,
    "pay_within": units.duration,
    "unit_price": units.number,
    "stock_out_time": units.duration,
}
_SYMBOLS = {short: key for short, key in POLICY_NAMES.items() if short != key} | {
    "M": "pay_within",
    "t1": "stock_out_time",
}


def evaluate(
    source: Source,
    policy: Policy | Mapping[str, Any] | None = None,
    *,
    extend: Extend | None = None,
    variables: Mapping[str, Any] | None = None,
    **decisions: Any,
) -> Result:
    """Price a policy, given as a Policy, a dict or keywords.

    It needs `cycle_time` or `order_quantity`, `price` unless the instance sets it, `shipments` if there is a
    vendor, `stock_out_time` if there are shortages, and each of the instance's own variables, by name or in
    `variables`, unless an equation among the stocks determines it. Symbols such as T, p and n serve too.
    `pay_within` and `unit_price` pick the option; by default, the best in the order's tier.
    The status "optimal" then means that the policy is feasible.

    >>> round(evaluate("ho_2008", cycle_time="60 days", price=12, shipments=10).profit.joint)
    108665
    """
    instance = load(source)
    raw = {**(asdict(policy) if isinstance(policy, Policy) else policy or {}), **decisions}
    # A user's own name hides a symbol.
    symbols = {symbol: key for symbol, key in _SYMBOLS.items() if symbol not in (instance.variables or ())}
    if twice := [symbol for symbol in raw if raw.get(symbols.get(symbol, "")) is not None]:
        raise InputError(f"the policy gives both {twice[0]} and {symbols[twice[0]]}")
    raw = {key: value for key, value in raw.items() if key not in symbols} | {
        symbols[key]: raw[key] for key in raw if key in symbols
    }
    own = {
        **raw.pop("variables", {}),
        **(variables or {}),
        **{key: raw.pop(key) for key in list(raw) if key not in _READERS},
    }
    with units.counted_in(instance.time_unit or "year"):
        given = _read(raw, instance)
    plain = instance.model_copy(
        update={
            "bounds": Bounds(),
            "decision": "joint" if instance.decision in ("joint", "negotiated") else "independent",
        }
    )

    def attempt(level: int) -> Solved:
        model = assemble(plain, extend, refinement=level)
        with units.counted_in(model.metadata.structure.time_unit):
            _fix(model, instance, dict(given), own)
        stages = Stages(model)
        outcome = stages.run(stages.main, {}, 1, Strategy(in_batches=True))[0]
        # A given policy is no optimum within any horizon.
        outcome.horizon, outcome.relaxed = math.inf, []
        return model, outcome, replace(finish(model, outcome, "evaluate"), decision=instance.decision)

    model, _, result = refined(attempt)
    determined = [key.partition(".")[2] for key in model.metadata.statement.determined if key.startswith("variables.")]
    if result.status == "infeasible":
        cause = "The order size is not in a tier that offers this payment option, or the policy breaks a constraint."
        return replace(result, message=cause)
    if result.best is None:
        return result
    left = [own_name for own_name in result.variables if own_name not in (*own, *determined)]
    message = (
        f"The given policy, priced with the best {', '.join(left)}."
        if left
        else "The given policy, priced; nothing was optimised."
    )
    warnings = [*result.warnings, *_notes(instance, given, result.policy)]
    warnings += [
        f"The other decisions give {name} = {result.variables[name]:,.6g}; the given {name} was not used."
        for name in determined
        if name in own and not math.isclose(units.any_unit(own[name]), result.variables[name], rel_tol=SAME_OPTION)
    ]
    return replace(result, message=message, warnings=warnings, binding=[])


def _fix(model: Model, instance: Instance, given: dict[str, float], own: Mapping[str, Any]) -> None:
    # The tiers then meet, and an order that rounding left just below a threshold is in the upper one.
    model.credit.slack_below = model.credit.margin_above = OPEN_MARGIN / 2
    if "stock_out_time" in given and "cycle_time" in given:
        share = given.pop("stock_out_time") / given["cycle_time"]
        model.stock.short_share.fix(1 - min(max(share, LEAST_STOCKED_SHARE), 1))
    if isinstance(instance.buyer.price, str):
        given.pop("price", None)
    for name in ("cycle_time" if "cycle_time" in given else "order_quantity", "price", "shipments", "stock_out_time"):
        if name in given:
            model.component(name).fix(given[name], skip_validation=True)
    if given.get("shipments", 1) % 1 and model.shipments.is_integer():
        raise InputError(f"shipments = {given['shipments']:g} must be a whole number")
    known = summary.Summariser(model).variables
    determined = {id(model.metadata.variables[key]) for key in model.metadata.statement.determined}
    for name, value in own.items():
        variable = known.get(name.removeprefix("variables."))
        if variable is None:
            raise InputError(f"a policy has no {name}; its keys are {', '.join([*_READERS, *known])}")
        try:
            number = units.any_unit(value)
        except ValueError as error:
            raise InputError(f"{name} = {value!r} {error}") from None
        low, high = (
            (-math.inf if variable.lb is None else variable.lb),
            (math.inf if variable.ub is None else variable.ub),
        )
        if not low <= number <= high or (variable.is_integer() and number % 1):
            raise InputError(
                f"{name} = {value!r} must be a {'whole ' * variable.is_integer()}number from {low:g} to {high:g}"
            )
        if id(variable) not in determined:
            variable.fix(number, skip_validation=True)
    if missing := [
        name for name, one in model.metadata.declared.items() if not one.fixed and id(one) not in determined
    ]:
        raise InputError(f"the policy needs a value for {', '.join(missing)} (--variable {missing[0]}=VALUE)")
    if instance.decision == "negotiated" and "unit_price" in given:
        _reprice(model, instance, given.pop("unit_price"))
    _keep_matching_options(model, instance, given)


def _read(raw: Mapping[str, Any], instance: Instance) -> dict[str, float]:
    given = {}
    for name, value in raw.items():
        if value is None:
            continue
        try:
            given[name] = _READERS[name](value)
        except ValueError as error:
            raise InputError(f"{name} = {value!r} {error}") from None
        may_be_zero = name in ("pay_within", "unit_price", "stock_out_time") or (
            name == "price" and not (instance.demand and instance.demand.elasticity)
        )
        if given[name] < 0 or (given[name] == 0 and not may_be_zero):
            raise InputError(f"{name} = {value!r} must be {'at least' if may_be_zero else 'above'} 0")
    if "cycle_time" not in given and "order_quantity" not in given:
        raise InputError("the policy needs cycle_time or order_quantity")
    if has_free_price(instance) and "price" not in given:
        raise InputError("the policy needs price, because the instance leaves buyer.price free")
    if ("shipments" in given) != (instance.vendor is not None):
        raise InputError("the policy needs shipments" if instance.vendor else "shipments needs a [vendor] table")
    if ("stock_out_time" in given) != (instance.shortages is not None):
        raise InputError(
            "the policy needs stock_out_time" if instance.shortages else "stock_out_time needs a [shortages] table"
        )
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
    asked = [
        name
        for name in ("pay_within", "unit_price")
        if name in given and all(offer[name] is not None for offer in offers)
    ]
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
    for name in ("order_quantity", "price", "unit_price", "pay_within"):
        if not math.isclose(given.get(name, found := getattr(policy, name)), found, rel_tol=SAME_OPTION):
            notes.append(f"The other decisions give {name} = {found:,.6g}; the given {name} was not used.")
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

    name, found, stock_out_time = solve_closed_form(instance)
    decided = (found.cycle_time, found.price, found.shipments, found.order_quantity, found.pay_within, found.unit_price)
    policy = Policy(*decided) if stock_out_time is None else ShortagePolicy(*decided, stock_out_time)
    profit = Profit(found.buyer_profit, found.vendor_profit, found.buyer_profit + (found.vendor_profit or 0))
    priced = evaluate(instance, policy)
    turnover = sum(sum(party["costs"].values()) for party in priced.terms.values())
    if priced.best is None or abs(priced.profit.joint - profit.joint) > CHECKED_PROFIT * turnover:
        message = f"The answer of {name} does not hold up in the model."
        return Result("failed", message, instance.model, instance.decision, "closed-form")
    best = Candidate(priced.case, policy, profit, priced.cost)
    objective = getattr(priced.cost or profit, "buyer" if instance.decision == "independent" else "joint")
    return replace(priced, solver="closed-form", message=f"From {name}.", best=best, objective=objective)
