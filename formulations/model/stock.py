"""Stock and sales over one cycle: the solution of dI/dt = -R - deterioration·I with I(T) = 0."""

import pyomo.core as pyo
from pyomo.gdp import Disjunct, Disjunction

from formulations.model.frame import Component, Expr, Model, add_defined_variable, add_variable, coefficient, equals
from formulations.model.growth import repeated_integrals


def _polynomial(model: Model) -> tuple[Expr, Expr, Expr]:
    return model.demand.base, coefficient(model, "demand.trend"), coefficient(model, "demand.curvature")


def display_rate(model: Model) -> Expr:
    """Extra sales a year for each item on display."""
    return coefficient(model, "demand.stock_effect") * model.stock.price_factor


def _depletion_rate(model: Model) -> Expr:
    """k."""
    return coefficient(model, "item.deterioration") + display_rate(model)


def stock_left(model: Model, name: str, end: Expr, length: Expr) -> Component:
    """A store that sells out at `end`, seen from `length` earlier. Adds an indexed expression.

    Index 0 is its stock then, 1 the integral of its stock until `end`, and 2 the integral of that.
    """
    stock, (base, trend, curvature) = model.stock, _polynomial(model)
    growth = repeated_integrals(stock, f"{name}_growth", _depletion_rate(model), length)
    # The demand polynomial, expanded around `end`.
    level = base + trend * end + curvature * end**2
    slope = trend + 2 * curvature * end

    def integral(_: Component, times: int) -> Expr:
        return stock.price_factor * (
            level * growth[1 + times] - slope * growth[2 + times] + 2 * curvature * growth[3 + times]
        )

    stock.add_component(name, pyo.Expression(range(3), rule=integral))
    return stock.component(name)


def add_stock(model: Model) -> None:
    demand, cycle, until = model.demand, model.cycle_time, model.credit.earning_period
    stock = model.stock = pyo.Block()
    base, trend, curvature = _polynomial(model)
    stock.price_factor = pyo.Expression(
        expr=model.price ** -coefficient(model, "demand.elasticity"), doc="p^-elasticity"
    )

    if model.record.shape.has_warehouse:
        parts = _two_stores(model)
    else:
        whole = stock_left(model, "own", cycle, cycle)
        late = stock_left(model, "own_after_payment", cycle, model.credit.financed_period)
        parts = {
            "initial": whole[0],
            "held_own": whole[1],
            "held_rented": 0,
            "held_after_payment": late[1],
            "displayed": whole[1],
            "displayed_by_payment": whole[1] - late[1],
            "displayed_twice": until * whole[1] - (whole[2] - late[2]),
        }

    def base_sales(time: Expr) -> Expr:
        return base * time + trend * time**2 / 2 + curvature * time**3 / 3

    def sales(factor: Expr, undisplayed: Expr, displayed: Expr) -> Expr:
        return factor * (undisplayed + coefficient(model, "demand.stock_effect") * displayed)

    stock.initial = pyo.Expression(expr=parts["initial"], doc="I(0) [items]")
    stock.held_own = pyo.Expression(expr=parts["held_own"], doc="H_own [item-years]")
    stock.held_rented = pyo.Expression(expr=parts["held_rented"], doc="H_rented [item-years]")
    stock.held = pyo.Expression(expr=stock.held_own + stock.held_rented, doc="H [item-years]")
    stock.held_after_payment = pyo.Expression(
        expr=parts["held_after_payment"], doc="Integral of I from the earning period's end to T [item-years]"
    )
    # One power of p, not p times another: global solvers do not merge them.
    revenue_factor = model.price ** (1 - coefficient(model, "demand.elasticity"))
    banked = base * until**2 / 2 + trend * until**3 / 6 + curvature * until**4 / 12
    stock.sold = pyo.Expression(
        expr=sales(stock.price_factor, base_sales(cycle), parts["displayed"]), doc="S(T) [items]"
    )
    stock.takings = pyo.Expression(
        expr=sales(revenue_factor, base_sales(cycle), parts["displayed"]), doc="p·S(T) [money]"
    )
    stock.takings_by_payment = pyo.Expression(
        expr=sales(revenue_factor, base_sales(until), parts["displayed_by_payment"]),
        doc="p·S at the earning period's end [money]",
    )
    stock.takings_banked = pyo.Expression(
        expr=sales(revenue_factor, banked, parts["displayed_twice"]),
        doc="Integral of p·S over the earning period [money-years]",
    )
    stock.balance = pyo.Constraint(expr=model.order_quantity == stock.initial, doc="Q = I(0)")

    if model.record.shape.demand_runs_out:
        root = pyo.sqrt(demand.trend**2 - 4 * demand.base * demand.curvature)
        stock.demand_lasts = pyo.Constraint(
            expr=cycle <= 2 * demand.base / (root - demand.trend), doc="The cycle ends before demand falls to 0"
        )


def _two_stores(model: Model) -> dict[str, Expr]:
    """The rented store sells until `switch`, while the own store only decays; then the own store sells."""
    stock, cycle, until = model.stock, model.cycle_time, model.credit.earning_period
    share = add_variable(stock, "own_share", "own_share", "Part of the cycle in which the own store sells")
    share.setub(1)
    switch = add_variable(stock, "rented_period", "time", "When the rented store is empty [years]")
    own_stock = add_variable(stock, "own_stock", "stock", "Stock put in the own store [items]")
    early = add_defined_variable(
        stock, "rented_earning_period", 0, until.upper, "min(rented_period, earning period) [years]"
    )
    own_period = add_variable(stock, "own_period", "time", "How long the own store sells [years]")
    rented_rest = add_variable(stock, "rented_financed_period", "time", "rented_period after payment [years]")
    own_rest = add_variable(stock, "own_financed_period", "time", "own_period after payment [years]")
    stock.periods = pyo.ConstraintList()
    stock.periods.add(own_period == share * cycle)
    stock.periods.add(switch == cycle - own_period)
    stock.periods.add(rented_rest == switch - early)
    stock.periods.add(own_rest == model.credit.financed_period - rented_rest)

    rented = stock_left(model, "rented", switch, switch)
    rented_late = stock_left(model, "rented_after_payment", switch, rented_rest)
    own = stock_left(model, "own", cycle, own_period)
    own_late = stock_left(model, "own_after_payment", cycle, own_rest)
    decay = coefficient(model, "item.deterioration")
    idle = repeated_integrals(stock, "idle_growth", decay, switch)
    idle_late = repeated_integrals(stock, "idle_after_payment_growth", decay, rented_rest)
    stock.own_balance = pyo.Constraint(expr=own_stock == own[0] * pyo.exp(decay * switch))

    capacity = model.buyer.warehouse.capacity
    stock.own_only = Disjunct(doc="own store only")
    stock.own_only.all_cycle = pyo.Constraint(expr=share == 1)
    stock.own_only.nothing_rented = pyo.Constraint(expr=early == 0)
    stock.own_only.fits = pyo.Constraint(expr=own_stock <= capacity)
    stock.rented_briefly = Disjunct(doc="rented store, empty by M − N")
    stock.rented_briefly.own_is_full = pyo.Constraint(expr=equals(own_stock, capacity))
    stock.rented_briefly.earning = pyo.Constraint(expr=early == switch)
    stock.rented_briefly.holds = pyo.Constraint(expr=switch <= until)
    stock.rented_longer = Disjunct(doc="rented store, in use after M − N")
    stock.rented_longer.own_is_full = pyo.Constraint(expr=equals(own_stock, capacity))
    stock.rented_longer.earning = pyo.Constraint(expr=early == until)
    stock.rented_longer.holds = pyo.Constraint(expr=switch >= until)
    stock.stores = Disjunction(expr=[stock.own_only, stock.rented_briefly, stock.rented_longer])
    # These pairs hold no policy that another case does not.
    for name, store, timing in (
        ("needs_credit", stock.rented_briefly, model.credit.due_before_sales),
        ("needs_stock_after_payment", stock.rented_longer, model.credit.due_after_cycle),
    ):
        stock.add_component(name, pyo.Constraint(expr=store.binary_indicator_var + timing.binary_indicator_var <= 1))

    return {
        "initial": own_stock + rented[0],
        "held_own": own[0] * idle[1] + own[1],
        "held_rented": rented[1],
        "held_after_payment": rented_late[1] + own[0] * idle_late[1] + own_late[1],
        "displayed": rented[1] + own[1],
        "displayed_by_payment": rented[1] - rented_late[1] + own[1] - own_late[1],
        "displayed_twice": until * rented[1]
        - (rented[2] - rented_late[2])
        + (until - early) * own[1]
        - (own[2] - own_late[2]),
    }
