"""Cases, and the reasons why a problem has no optimum, in words. A cause is named only once it has been checked."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pyomo.core as pyo

from formulations.compiler import edits
from formulations.compiler.case import Case
from formulations.compiler.variables import RealBounds
from formulations.instance.formula import name
from formulations.instance.units import in_days
from formulations.model.record import DECISIONS, Component, Expr, Model
from formulations.search.picks import Pick

# Gives a parameter's value for the instance at hand.
Reader = Callable[[Component], float]
OLD_BACKLOG = "the backlog is sold at the start while the cost of its waiting is discounted"


def value_of(expr: Expr, read: Reader) -> float:
    """Of an expression in parameters."""
    if not getattr(expr, "is_expression_type", bool)():
        return expr if isinstance(expr, int | float) else read(expr)
    parts = [value_of(part, read) for part in expr.args]
    return parts[0] if expr.is_named_expression_type() else pyo.value(expr.create_node_with_local_data(tuple(parts)))


def key_value(model: Model, key: str, read: Reader) -> float | None:
    """None if decisions or time set it, and 0 if it is absent."""
    record, formulas = model.record, model.record.shape.formulas
    if key not in formulas.trees:
        return read(record.parameters[key]) if key in record.parameters else 0.0
    return (
        float(formulas.compute(name(key), lambda leaf: read(record.parameters[leaf.value])))
        if formulas.is_constant(name(key))
        else None
    )


def reported(disjuncts: Iterable[Component], model: Model) -> list[Component]:
    """Those that tell a reader something. The others only put our helpers in order."""
    cases = model.component("cases")
    return [
        one
        for one in disjuncts
        if one.model() is model
        and (getattr(one, "doc", None) or cases is None or one.parent_block().parent_block() is not cases)
    ]


def label(case: Case) -> tuple[int, ...]:
    """The same for cases that a reader cannot tell apart."""
    return tuple(map(id, reported(case.disjuncts, case.problem.model)))


def describe_case(model: Model, disjuncts: Iterable[Component], read: Reader) -> str:
    parts, texts = [], model.record.shape.formulas.texts
    for disjunct in reported(disjuncts, model):
        if disjunct.parent_component() is not model.credit.option:
            parts.append(getattr(disjunct, "doc", None) or disjunct.name)
            continue
        option = f"terms.options.{disjunct.index()}"
        period, discount, threshold = (
            key_value(model, f"{option}.{key}", read) for key in ("pay_within", "discount", "min_order")
        )
        words = (
            f"pay within {texts[f'{option}.pay_within']}"
            if period is None
            else f"pay in {in_days(period)}"
            if period
            else "pay on delivery"
        )
        words += (
            f" at {texts[f'{option}.discount']} off"
            if discount is None
            else f" at {100 * discount:.4g}% off"
            if discount
            else ""
        )
        parts.append(words + (f", Q ≥ {threshold:,.10g}" if threshold else ""))
    return "; ".join(dict.fromkeys(parts))


def demand_grows(model: Model, read: Reader) -> bool:
    """Whether demand, at one price and without stock, is higher after a century than at first."""
    record, typical = model.record, {"t": 0.0, "I": 1.0}

    def demand(time: float) -> float:
        def value(leaf: Expr) -> float:
            return (
                read(record.parameters[leaf.value])
                if leaf.value in record.parameters
                else (typical | {"t": time}).get(leaf.value, 1.0)
            )

        return float(record.shape.formulas.compute(record.shape.demand, value))

    return demand(100.0) > demand(1.0)


def trend_is_unchecked(model: Model) -> bool:
    """Whether the model has the classic terms, and no bound stops the price and the cycle from growing together."""
    shape, bounds = model.record.shape, RealBounds(model)
    return (
        shape.is_classic
        and (shape.model == "general" or edits.is_general(model))
        and not model.price.fixed
        and not any(bounds(one)[1] for one in (model.price, model.cycle_time, model.order_quantity))
    )


def trend_outgrows_price(number: Callable[[str], Any]) -> bool:
    """Profit then grows like price^(degree + 1 - elasticity), if perhaps too slowly for the search to see."""
    trend, curvature = number("demand.trend"), number("demand.curvature")
    degree = 2 if curvature > 0 else 1 if trend > 0 and curvature == 0 else -math.inf
    runs_out = trend < 0 and trend**2 >= 4 * number("demand.base") * curvature
    return number("demand.elasticity") < degree + 1 and not runs_out and not number("item.deterioration")


def sells_old_backlog(pick: Pick, read: Reader) -> bool:
    """Whether the policy is mostly backlog, over a cycle so long that discounting hides what the waiting costs."""
    assert pick.stage is not None
    model, shape = pick.stage.model, pick.stage.model.record.shape
    if not (shape.has_shortages and shape.has("discount_rate")):
        return False
    rate = key_value(model, "discount_rate", read)
    cycle = pick[model.cycle_time]
    return (pick[model.discount_rate] if rate is None else rate) * cycle > 1 and pick[model.stock_out_time] < cycle / 2


def revenue_grows(model: Model, rising: Mapping[str, int], read: Reader) -> bool:
    elasticity = key_value(model, "demand.elasticity", read)
    return (
        rising.get("price") == 1
        and not model.record.shape.has("demand.rate")
        and elasticity is not None
        and elasticity < 1
    )


def _checked_cause(pick: Pick, variable: str, way: int, read: Reader) -> str | None:
    assert pick.stage is not None
    model, shape = pick.stage.model, pick.stage.model.record.shape
    if (variable, way) == ("cycle_time", 1) and sells_old_backlog(pick, read):
        return OLD_BACKLOG
    if not shape.is_classic or any(one.ctype is pyo.Expression for one in edits.changed(model.record.as_shipped)):
        return None
    with_vendor = shape.has_vendor and pick.stage.name != "buyer"

    def value(*keys: str) -> float:
        return sum(key_value(model, key, read) or 0 for key in keys if with_vendor or not key.startswith("vendor."))

    paid, elasticity = pick[model.unit_price], value("demand.elasticity")
    carrying = value("vendor.holding_cost") + value("vendor.unit_cost") * value(
        "vendor.holding_rate", "vendor.capital_rate_on_stock"
    )
    holding = (
        value("buyer.holding_cost")
        + paid * value("buyer.holding_rate", "buyer.interest_charged", "item.deterioration")
        + carrying
    )
    bought_for = value("buyer.unit_freight") + (value("vendor.unit_cost") if with_vendor else paid)
    due, latest = pick[model.pay_within], pick[model.credit.latest_payment]
    worth = paid * (value("vendor.cash_flexibility_rate") * (latest - due) - value("vendor.capital_rate") * due)
    price, on_display = pick[model.price], value("demand.stock_effect")
    display_earns = on_display * price**-elasticity * (price - bought_for)
    display_pays = display_earns > value("item.deterioration") * bought_for + holding / 2 > 0
    checks = {
        ("cycle_time", -1): {
            "with no fixed cost per order, ever smaller orders are ever cheaper":
                not value("buyer.order_cost", "buyer.shipment_cost", "vendor.order_cost"),
        },
        ("cycle_time", 1): {
            "stock on display (demand.stock_effect) earns more than it costs to hold":
                display_pays or (on_display > 0 and any(pick[x] > 10 for _, x in model.record.growth_sums)),
            "demand that grows within the cycle (demand.trend, demand.curvature) outruns the cost of holding stock":
                demand_grows(model, read),
            "a longer cycle saves ordering costs, and holding stock costs nothing": not holding,
        },
        ("shipments", 1): {
            "a longer production run saves setups and adds no holding cost (see vendor.utilisation and its rates)":
                not carrying * (1 - value("vendor.utilisation")),
        },
        ("price", 1): {
            f"with demand.elasticity = {elasticity:g}, a higher price loses too little demand": elasticity <= 1,
        },
        ("price", -1): {
            f"being paid {latest - due:.4g} years early (vendor.cash_flexibility_rate) is worth more than an item "
            "costs, so every sale pays at any price": worth >= bought_for and worth > 0,
            "the goods cost nothing, and a lower price raises revenue": not bought_for,
        },
    }  # fmt: skip
    return next((words for words, holds in checks.get((variable, way), {}).items() if holds), None)


def runaway(pick: Pick, rising: Mapping[str, int], read: Reader) -> str:
    assert pick.stage is not None
    # A user's own variable comes first, and then one with a cause.
    found = {one: _checked_cause(pick, one, way, read) if pick.stage.is_profit else None for one, way in rising.items()}
    variable = min(found, key=lambda one: (one in DECISIONS, found[one] is None, one != "price"))
    direction = "grows" if rising[variable] > 0 else "falls"
    if not pick.stage.is_profit or variable not in DECISIONS:
        return (
            f"The objective keeps improving as {variable} {direction}, and nothing limits it. Give {variable} a bound."
        )
    far = pick[pick.stage.model.component(variable)]
    cause = found[variable] or (
        f"it is higher at {variable} = {far:.3g} than at any nearer value found, and no lower beyond"
    )
    remedy = "Fix buyer.price or set bounds.price" if variable == "price" else f"Set bounds.{variable}"
    return f"Profit keeps rising as {variable} {direction}, without limit: {cause}. {remedy}."


def no_policy(model: Model, read: Reader) -> str:
    record = model.record
    limits = [key[:-2] for key in (*record.parameters, *record.formulas) if key.startswith("bounds.")]
    smallest = key_value(model, f"terms.options.{record.shape.tiers[0][0]}.min_order", read)
    limits += [f"the smallest min_order ({smallest:g})"] if smallest else []
    falls = record.shape.has("demand.rate") or any(
        (key_value(model, f"demand.{key}", read) or 0) < 0 for key in ("trend", "curvature")
    )
    words = {
        "demand_lasts": "demand that is never negative" if falls else "",
        "decay_lasts": "decay that is never negative",
    }
    limits += [words.get(known, known) for _, known in record.limit_names if not known.startswith(("terms.", "buyer."))]
    limits += ["a buyer.replenishment_rate above demand"] if record.shape.is_gradual else []
    kinds = (pyo.Constraint, pyo.LogicalConstraint, pyo.SOSConstraint)
    limits += [one.parent_component().name for one in edits.additions(model) if one.ctype in kinds and one.active]
    bounds = RealBounds(model)
    for variable in (*map(model.component, (*DECISIONS, "order_quantity")), *record.declared.values()):
        if variable is not None and f"bounds.{variable.name}" not in limits and (variable.fixed or bounds(variable)[1]):
            limits.append(f"the {'value' if variable.fixed else 'bounds'} of {variable.name}")
    limits += ["formulas that are defined"] if record.shape.texts else []
    listed = ", ".join(filter(None, dict.fromkeys(limits))) or "the constraints of the model"
    return f"No policy meets all of these at once: {listed}."
