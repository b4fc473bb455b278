"""Thousands of policies at once, by the midpoint rule on the differential equation. It only proposes candidates.

It shares no code with the package. `simulate` then prices each candidate accurately.
"""

import ast
import functools
import itertools

import numpy as np

STEPS, LONGEST = 160, 20.0
NAMES = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "where")}
NAMES |= {"min": np.minimum, "max": np.maximum}


class _Where(ast.NodeTransformer):
    def visit_IfExp(self, node):
        self.generic_visit(node)
        return ast.Call(ast.Name("where", ast.Load()), [node.test, node.body, node.orelse], [])


@functools.cache
def compiled(text):
    tree = _Where().visit(ast.parse(text.replace("^", "**"), mode="eval"))
    return compile(ast.fix_missing_locations(tree), "formula", "eval")


def so_far(amounts):
    """Up to the middle of each step."""
    return np.cumsum(amounts, axis=0) - amounts / 2


def profits(data, T, p, n, t1, variables):
    """Each argument has an entry for each policy. One that breaks a limit, or nearly does, gets minus infinity."""
    names = {**NAMES, **data["parameters"], **variables, "T": T, "p": p, "n": n}
    buyer, terms, short = data["buyer"], data["terms"], data.get("shortages", {})

    def value(given, **now):
        return eval(compiled(given), names, now) if isinstance(given, str) else given

    def demand(time, shown=0.0):
        return value(data["demand"]["rate"], t=time, I=shown) + 0 * time

    def worth(time):
        return np.exp(-rate * time)

    def span(start, end):
        return (worth(start) - worth(end)) / rate if rate else end - start

    rate, shares = data.get("discount_rate", 0), (np.arange(STEPS)[:, None] + 0.5) / STEPS
    t, dt, late, dl = (
        shares * t1,
        t1 / STEPS,
        t1 + shares[::4] * (T - t1) + 1.5 * (T - t1) / STEPS,
        4 * (T - t1) / STEPS,
    )
    base, decay, holding = (
        demand(t),
        value(data["item"]["deterioration"], t=t) + 0 * t,
        value(buyer["holding_cost"], t=t),
    )
    effect, waiting = demand(t, 1.0) - base, value(short.get("backlogged", 1), wait=T - late) * demand(late)
    ends = [
        demand(T * 1.001),
        *(value(law, t=t1 * 1.001) + 0 * T for law in (data["item"]["deterioration"], buyer["holding_cost"])),
    ]
    is_valid = (np.min(ends, axis=0) >= 0) & (base.min(axis=0) >= 0)
    backlog, grown = (waiting * dl).sum(axis=0), np.exp(so_far((decay + effect) * dt))
    stock = so_far((base * grown * dt)[::-1])[::-1] / grown
    first, own, rented, lump, cleared = (base * grown * dt).sum(axis=0), stock, 0 * stock, backlog, 0 * stock
    if "warehouse" in buyer:
        idle = buyer["warehouse"]["capacity"] * np.exp(-so_far(decay * dt))
        is_renting = np.logical_and.accumulate(stock > idle, axis=0)
        rented = so_far((base * grown * dt * is_renting)[::-1])[::-1] / grown
        own = np.where(is_renting, idle, stock)
        stock, first = np.where(is_renting, rented, stock), np.where(is_renting[0], idle[0] + rented[0], first)
    sales = base + effect * stock
    if arriving := buyer.get("replenishment_rate"):
        cleared = np.maximum(backlog - so_far((arriving - base) * dt), 0)
        rising = so_far((arriving - base) * grown * dt * (cleared == 0)) / grown
        is_valid &= (rising[-1] > stock[-1]) & (base.max(axis=0) < arriving)
        own, lump, first = np.minimum(rising, stock), 0, 0
        sales = np.where(cleared > 0, arriving, base + effect * own)
    on_hand = own + rented
    Q = names["Q"] = lump + ((sales + decay * on_hand) * dt).sum(axis=0)

    def present(flow):
        return (worth(t) * flow * dt).sum(axis=0)

    best, options = -np.inf, terms["options"]
    for place, option in enumerate(options):
        in_tier = option.get("min_order", 0) * 1.002 <= Q
        in_tier &= options[place + 1]["min_order"] * 0.998 > Q if options[place + 1 :] else True
        w, due = terms["unit_price"] * (1 - value(option.get("discount", 0))), option["pay_within"]
        payments = [(terms.get("advance_share", 0), -terms.get("advance_period", 0))]
        receipts = [(buyer.get("customer_cash_share", 0), 0)]
        payments, receipts = (
            [*payments, (1 - payments[0][0], due)],
            [*receipts, (1 - receipts[0][0], buyer.get("customer_credit", 0))],
        )
        invoice = w * Q * sum(share * worth(date) for share, date in payments)
        gain = p * (lump + present(sales)) * sum(share * worth(delay) for share, delay in receipts)
        gain -= invoice + buyer["order_cost"] + present(holding * on_hand)
        gain -= w * buyer.get("warehouse", {}).get("rented_holding_rate", 0) * present(rented)
        for (paid, date), (received, delay) in itertools.product(payments, receipts):
            if weight := paid * received * worth(delay):
                m = date - delay
                banked = lump * span(0, max(m, 0)) + (sales * np.maximum(span(t, m), 0) * dt).sum(axis=0)
                financed = present(on_hand * (t > m)) + Q * span(min(m, 0), 0)
                gain += weight * (p * buyer["interest_earned"] * banked - w * buyer["interest_charged"] * financed)
        if short:
            gain -= short["backorder_cost"] * ((waiting * span(late - T, 0) * dl).sum(axis=0) + present(cleared))
            gain -= short["lost_sale_cost"] * ((demand(late) - waiting) * worth(late - T) * dl).sum(axis=0)
        if vendor := data.get("vendor"):
            held, rho = (on_hand * dt).sum(axis=0) + (Q * T - first * t1) / 2, vendor["utilisation"]
            gain += invoice - vendor["unit_cost"] * Q - vendor["setup_cost"] / n
            gain -= (
                vendor["unit_cost"]
                * (vendor["holding_rate"] + vendor["capital_rate"])
                * ((n - 1) * (1 - rho) + rho)
                * held
            )
            gain -= w * vendor["capital_rate"] * sum(share * date for share, date in payments) * Q
        profit = worth(T - t1) * gain / span(0, T) - sum(map(value, buyer["costs"].values()))
        best = np.where(in_tier & is_valid & np.isfinite(profit), np.maximum(best, profit), best)
    return best


def best_policies(data, rng):
    """The best that sampling finds, in each of three ranges of T, as (T, p, n, t1, variables)."""

    def policies(u, shortest, longest):
        T = shortest * (longest / shortest) ** u[0]
        p = 20 * 5 ** u[1] if "price" not in data["buyer"] else data["buyer"]["price"] + 0 * T
        n = np.round(40 ** u[2]) if "vendor" in data else 1 + 0 * T
        t1 = T * np.clip(1.05 * u[3], 1e-3, 1) if "shortages" in data else T
        ends = [min(one.get("high", 1e6), 1e6) for one in data["variables"].values()]
        return (
            T,
            p,
            n,
            t1,
            {
                name: np.minimum((1 + end) ** line - 1, end)
                for name, end, line in zip(data["variables"], ends, u[4:], strict=True)
            },
        )

    found = []
    for cycles in ((0.005, 0.2), (0.2, 1), (1, LONGEST)):
        points = rng.random((4 + len(data["variables"]), 700))
        for spread in (0.2, 0.1, 0.05, 0.02, 0.008, 0.003, 0.001):
            values = profits(data, *policies(points, *cycles))
            top = points[:, np.argsort(-values)[:8]]
            points = np.clip(
                np.hstack([top, np.repeat(top, 20, axis=1) + spread * rng.normal(size=(len(top), 160))]), 0, 1
            )
        if values.max() > -np.inf:
            *decided, variables = policies(top[:, :1], *cycles)
            found.append(
                (
                    values.max(),
                    (*(float(one[0]) for one in decided), {name: float(one[0]) for name, one in variables.items()}),
                )
            )
    best = max((value for value, _ in found), default=0)
    return [policy for value, policy in found if value >= best - 0.02 * abs(best)]


def is_far(policy):
    """Whether it lies at the edge of what is sampled."""
    return policy[0] > 0.8 * LONGEST or policy[1] > 90 or max(policy[4].values(), default=0) > 5e5
