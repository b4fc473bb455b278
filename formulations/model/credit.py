"""The payment option and the timing of payment, as disjunctions.

The disjuncts are linear. They only set prices and periods, which the nonlinear terms outside them use,
so big-M and hull both apply as they are.
"""

import pyomo.core as pyo
from pyomo.gdp import Disjunct, Disjunction

from formulations.model.frame import Expr, Model, add_defined_variable, add_variable, equals

# A tier is open at its upper end; the largest order in it is this much below the next threshold.
TIER_MARGIN = 5e-8
# Gives M = N to one case alone.
SHORTEST_CREDIT = 1e-12


def _largest(values: list[Expr]) -> Expr:
    """max() of parameters, in operations that every Pyomo solver interface can read."""
    if len(values) == 1:
        return values[0]
    left, right = _largest(values[::2]), _largest(values[1::2])
    return (left + right + pyo.sqrt((left - right) ** 2)) / 2


def add_payment_options(model: Model, list_price: Expr) -> None:
    options, tiers = model.terms.options, model.record.shape.tiers
    credit = model.credit = pyo.Block()
    # The bounds leave room for rounding in _largest.
    longest = _largest([option.pay_within for option in options.values()])
    is_negotiated = list_price is not model.terms.unit_price
    cheapest = 0 if is_negotiated else list_price * (1 - _largest([option.discount for option in options.values()]))
    add_defined_variable(
        model, "unit_price", 0.999 * cheapest, model.terms.unit_price, "w, after any discount [money/item]"
    )
    add_defined_variable(model, "pay_within", 0, 1.001 * longest, "M [years]")
    add_defined_variable(credit, "latest_payment", 0, 1.001 * longest, "The longest M in the tier [years]")
    credit.slack_below = pyo.Param(initialize=0.0, mutable=True, within=pyo.Reals)
    credit.margin_above = pyo.Param(initialize=TIER_MARGIN, mutable=True, within=pyo.Reals)
    credit.option = Disjunct(range(len(options)))
    for tier, next_tier in zip(tiers, [*tiers[1:], None], strict=True):
        latest = _largest([options[position].pay_within for position in tier])
        for position in tier:
            option, chosen = options[position], credit.option[position]
            chosen.price = pyo.Constraint(expr=equals(model.unit_price, (1 - option.discount) * list_price))
            chosen.period = pyo.Constraint(expr=equals(model.pay_within, option.pay_within))
            chosen.latest = pyo.Constraint(expr=equals(credit.latest_payment, latest))
            threshold = options[tier[0]].min_order * (1 - credit.slack_below)
            chosen.min_order = pyo.Constraint(expr=model.order_quantity >= threshold)
            if next_tier:
                ceiling = options[next_tier[0]].min_order * (1 - credit.margin_above)
                chosen.below_next_tier = pyo.Constraint(expr=model.order_quantity <= ceiling)
    credit.payment = Disjunction(expr=list(credit.option.values()))


def add_timing(model: Model) -> None:
    """Split m = M - N into the part within the cycle, the part after it, and the part before it."""
    credit, cycle = model.credit, model.cycle_time
    gap = model.pay_within - model.buyer.customer_credit
    earning = add_defined_variable(
        credit, "earning_period", 0, model.pay_within.upper, "m, clipped to the cycle [years]"
    )
    after = add_defined_variable(credit, "period_after_cycle", 0, model.pay_within.upper, "max(m - T, 0) [years]")
    before = add_defined_variable(credit, "period_before_sales", 0, model.buyer.customer_credit, "max(-m, 0) [years]")
    financed = add_variable(credit, "financed_period", "time", "The rest of the cycle [years]")
    credit.split = pyo.Constraint(expr=financed == cycle - earning)

    def add_case(name: str, doc: str, periods: tuple[Expr, Expr, Expr], conditions: list[Expr]) -> Disjunct:
        case = Disjunct(doc=doc)
        credit.add_component(name, case)
        case.periods = pyo.ConstraintList()
        for period, value in zip((earning, after, before), periods, strict=True):
            case.periods.add(period == value)
        case.holds = pyo.ConstraintList()
        for condition in conditions:
            case.holds.add(condition)
        return case

    has_credit = gap >= SHORTEST_CREDIT
    credit.timing = Disjunction(
        expr=[
            add_case("due_before_sales", "M ≤ N", (0, 0, -gap), [gap <= 0]),
            add_case("due_within_cycle", "T ≥ M − N", (gap, 0, 0), [has_credit, cycle >= gap]),
            add_case("due_after_cycle", "T ≤ M − N", (cycle, gap - cycle, 0), [has_credit, cycle <= gap]),
        ]
    )
