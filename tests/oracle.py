"""The general model by numerical integration of its differential equation. It shares no code with the package."""

import math
from dataclasses import dataclass

from scipy.integrate import solve_ivp
from scipy.optimize import brentq

ACCURACY = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14}


@dataclass
class Flow:
    quantity: float
    sold: float
    held_own: float
    held_rented: float
    rented_until: float
    # Functions of m.
    banked: object
    financed: object


def flow(instance, cycle, price):
    demand, decay = instance.demand, instance.item.deterioration
    factor = price**-demand.elasticity if demand.elasticity else 1.0
    unit = demand.base * factor * cycle

    def rate(t, shown):
        return factor * (demand.base + demand.trend * t + demand.curvature * t**2 + demand.stock_effect * shown)

    # State, in units of a cycle's base demand: own, rented, their integrals, sales and their integral.
    def slopes(t, y, from_rented):
        selling = rate(t, unit * y[from_rented]) / unit
        own, rented = -decay * y[0] - selling * (not from_rented), -decay * y[1] - selling * from_rented
        return [own, rented, y[0], y[1], selling, y[4]]

    def backwards(switch):
        late = solve_ivp(slopes, (cycle, switch), [0.0] * 6, args=(0,), dense_output=True, **ACCURACY)
        if switch == 0:
            return late.sol
        early = solve_ivp(slopes, (switch, 0), late.y[:, -1], args=(1,), dense_output=True, **ACCURACY)
        return lambda t: early.sol(t) if t < switch else late.sol(t)

    path, store, switch = backwards(0), instance.buyer.warehouse, 0
    if store and unit * path(0)[0] > store.capacity:
        switch = brentq(lambda s: unit * backwards(s)(0)[0] - store.capacity, 0, cycle * (1 - 1e-12), xtol=1e-15)
        path = backwards(switch)
    start = unit * path(0)
    sold = -start[4]

    def banked(m):
        until = min(m, cycle)
        return unit * path(until)[5] - start[5] + sold * until + (m - until) * sold

    def financed(m):
        return -unit * sum(path(min(max(m, 0), cycle))[2:4])

    return Flow(start[0] + start[1], sold, -start[2], -start[3], switch, banked, financed)


def tier_of(instance, quantity):
    options = instance.terms.options
    threshold = max((o.min_order for o in options if o.min_order <= quantity), default=math.inf)
    return [option for option in options if option.min_order == threshold]


def terms(instance, f, cycle, price, n, option, paid=None):
    """Each party's income and costs per year, under the package's names."""
    b, v = instance.buyer, instance.vendor
    w = instance.terms.unit_price * (1 - option.discount) if paid is None else paid
    m, held = option.pay_within - b.customer_credit, f.held_own + f.held_rented
    rented_rate = b.warehouse.rented_holding_rate if b.warehouse else 0
    parties = {
        "buyer": {
            "income": {"sales": price * f.sold, "interest": price * b.interest_earned * f.banked(m) if m > 0 else 0},
            "costs": {
                "purchases": w * f.quantity,
                "freight": b.unit_freight * f.quantity + b.shipment_cost,
                "ordering": b.order_cost,
                "holding": b.holding_cost * held + w * (b.holding_rate * f.held_own + rented_rate * f.held_rented),
                "interest": w * b.interest_charged * (f.financed(m) + f.quantity * max(-m, 0)),
            },
        }
    }
    if v:
        curve = v.unit_cost_curve
        c = curve.c0 + 1 / (curve.rate * curve.c1) + curve.rate**curve.c2 if curve else v.unit_cost
        on_stock = v.capital_rate if v.capital_rate_on_stock is None else v.capital_rate_on_stock
        latest = max(o.pay_within for o in instance.terms.options if o.min_order == option.min_order)
        parties["vendor"] = {
            "income": {
                "sales": w * f.quantity,
                "early_payment": w * v.cash_flexibility_rate * (latest - option.pay_within) * f.quantity,
            },
            "costs": {
                "production": c * f.quantity,
                "setup": v.setup_cost / n,
                "ordering": v.order_cost,
                "holding": c * (v.holding_rate + on_stock) * ((n - 1) * (1 - v.utilisation) + v.utilisation) * held,
                "credit": w * v.capital_rate * option.pay_within * f.quantity,
            },
        }
    return {
        party: {side: {name: amount / cycle for name, amount in amounts.items()} for side, amounts in sides.items()}
        for party, sides in parties.items()
    }


def profits(*args, **kwargs):
    """The buyer's and the vendor's."""
    found = [sum(s["income"].values()) - sum(s["costs"].values()) for s in terms(*args, **kwargs).values()]
    return (*found, 0.0)[:2]
