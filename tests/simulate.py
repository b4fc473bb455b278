"""Stock and cash over one cycle, step by step, for any laws and parts. It shares no code with the package.

It takes an instance's data with durations and rates as plain numbers, and lets Python evaluate its formulas.
"""

import itertools
import math

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

FUNCTIONS = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "pi")}
ACCURACY = {"method": "DOP853", "rtol": 1e-12, "dense_output": True}


class Simulation:
    def __init__(self, data, T, p, n=1, t1=None, variables=()):
        self.data, self.T, self.p, self.n, self.t1 = data, T, p, n, T if t1 is None else t1
        self.names = {**FUNCTIONS, **data.get("parameters", {}), **dict(variables), "T": T, "p": p, "n": n}
        # Any parameter may be the date of a kink, counted from either end.
        dates = [date for value in data.get("parameters", {}).values() for date in (value, T - value)]
        self.dates = {date for date in dates if 0 < date < T} | {self.t1}
        self._compiled = {}
        self.rate = self.key("discount_rate")
        self.arriving = self.key("buyer.replenishment_rate")
        self.B = self.integral(self.waiting, self.t1, T)
        self.cleared = self.delivered = self.switch = 0
        self._stock()
        self.dates |= {self.cleared, self.delivered, self.switch}
        self.Q = self.arriving * self.delivered if self.arriving else self.I(0) + self.B
        self.sold = self.S(T)

    def value(self, given, **now):
        if not isinstance(given, str):
            return given
        if given not in self._compiled:
            self._compiled[given] = compile(given.replace("^", "**"), "formula", "eval")
        return eval(self._compiled[given], self.names, now)

    def key(self, key, default=0, **now):
        found = self.data
        for part in key.split("."):
            found = found.get(part) if isinstance(found, dict) else None
        return default if found is None else self.value(found, **now)

    def demand(self, t, shown):
        if "rate" in self.data["demand"]:
            return self.key("demand.rate", t=t, I=max(shown, 0.0))
        a, b, c, beta, eta = (
            self.key(f"demand.{key}") for key in ("base", "trend", "curvature", "stock_effect", "elasticity")
        )
        return (self.p**-eta if eta else 1) * (a + b * t + c * t * t + beta * shown)

    def waiting(self, t):
        return self.key("shortages.backlogged", 1, wait=self.T - t) * self.demand(t, 0)

    def cuts(self, start, end):
        return [start, *sorted(date for date in self.dates if start < date < end), end]

    def integral(self, f, start, end):
        # In s, with t - start growing as s⁴, a root of t is smooth.
        pieces = itertools.pairwise(self.cuts(start, end)) if start < end else ()
        return sum(
            quad(
                lambda s, a=a, b=b: f(a + (b - a) * s**4) * 4 * s**3 * (b - a),
                0,
                1,
                epsabs=0,
                epsrel=1e-11,
                limit=200,
                full_output=1,
            )[0]
            for a, b in pieces
        )

    def path(self, start, end, level, sells=True, arriving=0):
        """A store's stock as a function of time, from `level` at `start`. Time may run either way."""
        middle = (start + end) / 2
        power = math.log(self.demand(middle, 4) / self.demand(middle, 1), 4) if self.demand(middle, 0) == 0 else 0
        cuts, solved, state = self.cuts(*sorted((start, end))), [], max(level, 0) ** (1 - power) if power else level
        size = (self.demand(middle, 1) * self.T) + state
        for a, b in list(itertools.pairwise(cuts))[:: 1 if start < end else -1]:

            def slope(s, y, a=a, b=b):
                t = min(max(a + (b - a) * s**4, a * (1 + 1e-14) + 1e-200), b * (1 - 1e-14))
                outflow = (
                    self.demand(t, 1) if power else self.demand(t, 0) + (self.demand(t, 1) - self.demand(t, 0)) * y[0]
                )
                return [
                    (1 - power)
                    * (arriving - sells * outflow - self.key("item.deterioration", t=t) * y[0])
                    * 4
                    * s**3
                    * (b - a)
                ]

            found = solve_ivp(
                slope, (0, 1) if start < end else (1, 0), [state], atol=1e-15 * size, first_step=0.05, **ACCURACY
            )
            solved.append((a, b, found.sol))
            state = found.y[0, -1]

        def stock(t):
            a, b, solution = next(piece for piece in solved if piece[0] <= t <= piece[1])
            y = solution(((t - a) / (b - a)) ** 0.25 if b > a else 0)[0]
            return max(y, 0) ** (1 / (1 - power)) if power else y

        return stock

    def _stock(self):
        t1, capacity = self.t1, self.key("buyer.warehouse.capacity", math.inf)
        last = self.path(t1, 0, 0)
        self.own, self.rented = lambda t: last(t) if t < t1 else 0, lambda t: 0
        if self.arriving:
            if self.B:
                self.cleared = brentq(
                    lambda t: self.arriving * t - self.integral(lambda s: self.demand(s, 0), 0, t) - self.B,
                    0,
                    t1,
                    xtol=1e-15,
                )
            first = self.path(self.cleared, t1, 0, arriving=self.arriving)
            self.delivered = brentq(lambda t: first(t) - last(t), self.cleared, t1, xtol=1e-15)
            self.own = lambda t: 0 if not self.cleared < t < t1 else first(t) if t < self.delivered else last(t)
        elif last(0) > capacity:
            idle = self.path(0, t1, capacity, sells=False)
            self.switch = brentq(lambda t: idle(t) - last(t), 0, t1, xtol=1e-15)
            rented = self.path(self.switch, 0, 0)
            self.own = lambda t: idle(t) if t < self.switch else last(t) if t < t1 else 0
            self.rented = lambda t: rented(t) if t < self.switch else 0

    def I(self, t):  # noqa: E743
        return self.own(t) + self.rented(t)

    def R(self, t):
        return self.demand(t, self.rented(t) if t < self.switch else self.own(t))

    def handed_over(self, t):
        return self.arriving if t < self.cleared else self.R(t) if t < self.t1 else 0

    def S(self, t):
        return (0 if self.arriving else self.B) + self.integral(self.handed_over, 0, min(t, self.t1))

    def backlog(self, t):
        return self.integral(self.waiting, self.t1, t) + self.integral(
            lambda s: self.arriving - self.R(s), t, self.cleared
        )

    def decayed(self):
        return self.integral(lambda t: self.key("item.deterioration", t=t) * self.I(t), 0, self.t1)

    def options(self):
        """Those of the order's tier, as (period, mean price, the tier's latest period)."""
        self.names["Q"] = self.Q
        listed, options = self.key("terms.unit_price"), self.data["terms"].get("options", [{"pay_within": 0}])
        options = [
            [self.value(option.get(key, 0)) for key in ("min_order", "pay_within", "discount")] for option in options
        ]
        reached = sorted(option for option in options if option[0] <= self.Q)
        tier = [option for option in reached if option[0] == reached[-1][0]]
        if tier and self.data["terms"].get("incremental"):
            tops = [*(option[0] for option in reached[1:]), self.Q]
            saved = sum((top - start) * discount for (start, _, discount), top in zip(reached, tops, strict=True))
            return [(tier[0][1], listed * (1 - saved / self.Q), tier[0][1])]
        return [(due, listed * (1 - discount), max(option[1] for option in tier)) for _, due, discount in tier]

    def loan(self, invoice, payments, receipts):
        """The interest earned and charged, from the balance on each date. Never to repay costs without limit."""
        due, delay = payments[-1][1], receipts[-1][1]
        lag = 0 if self.data["buyer"].get("customer_credit_from") == "delivery" else delay

        def balance(t):
            taken = receipts[0][0] * self.S(t) * (t >= 0) + receipts[1][0] * self.S(t - lag) * (t >= delay)
            return self.p * taken - invoice * sum(share for share, date in payments if date <= t)

        def over(f, start, end, rate):
            """Of max(f, 0). Between these dates f is smooth and moves one way."""
            dates = {start, end, *(date for _, date in payments), delay, self.t1, self.t1 + lag}
            found = 0
            for a, b in itertools.pairwise(sorted(date for date in dates if start <= date <= end)):
                a, b = a + 1e-14, b - 1e-14
                cuts = [a, brentq(f, a, b, xtol=1e-15), b] if f(a) * f(b) < 0 else [a, b]
                for part in itertools.pairwise(cuts):
                    found += quad(lambda t: max(f(t), 0) * math.exp(-rate * t), *part, epsabs=0, epsrel=1e-9)[0]
            return found

        banked, worth = (self.key("buyer.interest_earned") * over(balance, 0, due, rate) for rate in (0, self.rate))
        last = max(self.t1 + lag, due, delay) + 1e-9
        if balance(last) + banked < -1e-9 * invoice:
            return worth, math.inf
        debt = over(lambda t: -balance(t) - banked * (t >= due), payments[0][1], last, self.rate)
        return worth, self.key("buyer.interest_charged") * debt

    def terms(self, due, w, latest):
        key, T, p, Q, r = self.key, self.T, self.p, self.Q, self.rate

        def worth(t):
            return math.exp(-r * t)

        def span(start, end):
            return worth(start) * -math.expm1(-r * (end - start)) / r if r else end - start

        def present(f, start=0, end=T):
            return self.integral(lambda t: worth(t) * f(t), start, end)

        advance, cash, at_once = key("terms.advance_share"), key("terms.cash_share"), key("buyer.customer_cash_share")
        payments = [(advance, -key("terms.advance_period")), (cash, 0), (1 - advance - cash, due)]
        receipts = [(at_once, 0), (1 - at_once, key("buyer.customer_credit"))]
        lump, earned, charged = 0 if self.arriving else self.B, 0, 0
        for (paid, date), (received, delay) in itertools.product(payments, receipts):
            if weight := paid * received * worth(delay):
                m = date - delay
                # Each sale's money earns interest from its own time until m.
                banked = lump * span(0, max(m, 0)) + self.integral(
                    lambda t, m=m: self.handed_over(t) * span(t, m), 0, min(m, self.t1)
                )
                earned += weight * banked
                charged += weight * (present(self.I, max(m, 0), self.t1) + Q * span(min(m, 0), 0))
        earned, charged = p * key("buyer.interest_earned") * earned, w * key("buyer.interest_charged") * charged
        if self.data["buyer"].get("financing") == "loan":
            earned, charged = self.loan(w * Q, payments, receipts)
        invoice = w * Q * sum(share * worth(date) for share, date in payments)
        rates = key("buyer.holding_rate"), key("buyer.warehouse.rented_holding_rate")
        buyer = {
            "income": {
                "sales": p
                * (lump + present(self.handed_over))
                * sum(share * worth(delay) for share, delay in receipts),
                "interest": earned,
            },
            "costs": {
                "purchases": invoice,
                "freight": key("buyer.unit_freight") * Q + key("buyer.shipment_cost"),
                "ordering": key("buyer.order_cost"),
                "holding": present(
                    lambda t: (
                        key("buyer.holding_cost", t=t) * self.I(t)
                        + w * (rates[0] * self.own(t) + rates[1] * self.rented(t))
                    )
                ),
                "interest": charged,
            },
        }
        if "shortages" in self.data:
            waits = self.integral(lambda t: self.waiting(t) * span(t, T), self.t1, T)
            # Customers wait before the delivery that serves them.
            waits /= worth(T)
            waits += self.integral(lambda t: (self.arriving - self.R(t)) * span(0, t), 0, self.cleared)
            buyer["costs"]["backorders"] = key("shortages.backorder_cost") * waits
            buyer["costs"]["lost_sales"] = (
                key("shortages.lost_sale_cost") * present(lambda t: self.R(t) - self.waiting(t), self.t1) / worth(T)
            )
        parties = {"buyer": buyer}
        if "vendor" in self.data:
            cost, rho = key("vendor.unit_cost"), key("vendor.utilisation")
            carrying = key("vendor.holding_cost") + cost * (key("vendor.holding_rate") + key("vendor.capital_rate"))
            held = self.integral(self.I, 0, self.t1) + (Q * T - self.I(0) * self.t1) / 2
            parties["vendor"] = {
                "income": {
                    "sales": invoice,
                    "early_payment": w * key("vendor.cash_flexibility_rate") * (latest - due) * payments[-1][0] * Q,
                },
                "costs": {
                    "production": cost * Q,
                    "setup": key("vendor.setup_cost") / self.n,
                    "ordering": key("vendor.order_cost"),
                    "holding": carrying * ((self.n - 1) * (1 - rho) + rho) * held,
                    "credit": w * key("vendor.capital_rate") * sum(share * date for share, date in payments) * Q,
                },
            }
        self.names |= {"w": w, "Q": Q, "sold": self.sold, "pay_within": due}
        return {
            party: {
                side: {name: worth(T - self.t1) * amount / span(0, T) for name, amount in amounts.items()}
                | {name: self.value(own) for name, own in self.data[party].get(side, {}).items()}
                for side, amounts in sides.items()
            }
            for party, sides in parties.items()
        }

    def profits(self):
        """The buyer's and the vendor's, for each option that the order is offered."""
        every = (
            [sum(sides["income"].values()) - sum(sides["costs"].values()) for sides in self.terms(*option).values()]
            for option in self.options()
        )
        return [np.array([*found, 0][:2]) for found in every]


def at(data, result, **changes):
    """The simulation of a result's policy, or of one beside it."""
    policy = result.policy
    given = {
        "T": policy.cycle_time,
        "p": policy.price,
        "n": policy.shipments or 1,
        "t1": policy.stock_out_time,
        "variables": result.variables,
    }
    cycle = Simulation(data, **given | changes)
    # An order at a tier's threshold must not round to below it.
    if abs(cycle.Q / policy.order_quantity - 1) < 1e-10:
        cycle.Q = policy.order_quantity
    return cycle
