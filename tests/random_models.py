"""Generated models with random quantities, and a verdict from SciPy's laws, which shares no code with the package."""

import random
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

import formulations

# Each law with about this mean and this relative spread, as we write it and as SciPy does. `m` may be a formula.
LAWS = {
    "normal": lambda s: (f"normal(m, {s / 2}*m)", lambda m: stats.norm(m, s / 2 * m)),
    "uniform": lambda s: (f"uniform({1 - s}*m, {1 + s}*m)", lambda m: stats.uniform((1 - s) * m, 2 * s * m)),
    "triangular": lambda s: (
        f"triangular({1 - s}*m, m, {1 + 2 * s}*m)", lambda m: stats.triang(1 / 3, (1 - s) * m, 3 * s * m),
    ),
    "exponential": lambda s: ("exponential(m)", lambda m: stats.expon(0, m)),
    "gamma": lambda s: (f"gamma({0.3 / s**2}, m*{s**2 / 0.3})", lambda m: stats.gamma(0.3 / s**2, 0, m * s**2 / 0.3)),
    "weibull": lambda s: (f"weibull({0.6 / s}, m)", lambda m: stats.weibull_min(0.6 / s, 0, m)),
    "lognormal": lambda s: (f"lognormal(log(m), {s})", lambda m: stats.lognorm(s, 0, m)),
    "poisson": lambda s: ("poisson(m)", lambda m: stats.poisson(m)),
}  # fmt: skip
_STEPS = np.linspace(-3.5, 3.5, 121)
_BELOW, _ABOVE = (1 / (1 + np.exp(side * np.pi * np.sinh(_STEPS))) for side in (-1, 1))
_WEIGHTS = np.pi * np.cosh(_STEPS) * _BELOW * _ABOVE * (_STEPS[1] - _STEPS[0])


@np.errstate(all="ignore")
def mean(function, law, kinks=()):
    """By a sum, or by a rule over the probabilities between the kinks."""
    if hasattr(law.dist, "pmf"):
        outcomes = np.arange(law.isf(1e-15) + 2)
        return law.pmf(outcomes) @ function(outcomes)
    mode = [law.args[1] + law.args[0] * law.args[2]] if law.dist.name == "triang" else []
    cuts = np.array([-np.inf, *sorted([*kinks, *mode]), np.inf])
    low, high = law.cdf(cuts)[:-1, None], law.sf(cuts)[1:, None]
    mass = np.fmax(1 - low - high, 0)
    below, above = low + mass * _BELOW, high + mass * _ABOVE
    outcomes = np.where(below < above, law.ppf(below), law.isf(above))
    return np.where((mass > 0) & np.isfinite(outcomes), function(outcomes) * _WEIGHTS * mass, 0).sum()


class Generated(NamedTuple):
    data: dict
    # The range of each decision, and the profit of a policy. That is -inf where it breaks a limit by over `room`.
    ranges: dict
    profit: Callable


def _number(rng, low, high):
    return float(f"{low * (high / low) ** rng.random():.3g}")


def _law(rng, size):
    """Its text, with the definition m, and the law for a value of m. A beta law is a share of twice that."""
    own, spread = rng.choice([*LAWS, "beta"]), rng.choice([0.125, 0.25, 0.5, 0.75])
    if own == "beta":
        a, b = _number(rng, 0.7, 6), _number(rng, 0.7, 6)
        return {"share": f"beta({a}, {b})"}, {"x": "2*m*share"}, lambda m: stats.beta(a, b, 0, 2 * m), size
    text, law = LAWS[own](spread)
    return {"x": text}, {}, law, size / 10 if own == "poisson" else size


def newsvendor(rng):
    laws, definitions, law_at, size = _law(rng, _number(rng, 60, 400))
    price, cost, salvage, cash = (_number(rng, *ends) for ends in ((9, 14), (4, 7), (0.5, 3), (size, 5 * size)))
    is_priced, extra = rng.random() < 0.4, rng.choice(["none", "square", "root", "fine", "loan", "tier", "service"])
    rate, level = _number(rng, 0.5, 3), _number(rng, 0.6, 0.97)
    costs = {
        "square": f"{rate / size}*max(x - q, 0)^2",
        "root": f"{rate}*sqrt({size} + 9*max(q - x, 0))",
        "fine": f"{rate * size / 3} if x > q else 0",
        "loan": f"0.2*max({cost}*q - {cash}, 0)",
        "tier": f"-{rate / 4}*q if q >= {1.3 * size} else 0",
    }
    ranges = {"q": (0, 8 * size)} | ({"v": (7, 22)} if is_priced else {})
    data = {
        "random": laws,
        "parameters": {"c": cost} | ({} if is_priced else {"v": price}),
        "definitions": definitions | {"m": f"{size}*exp(-0.15*(v - 10))"},
        "variables": {own: {"low": low, "high": high} for own, (low, high) in ranges.items()},
        "constraints": {"service": f"probability(x <= q) >= {level}"} if extra == "service" else {},
        "buyer": {
            "income": {"sales": "v*min(x, q)", "salvage": f"{salvage}*max(q - x, 0)"},
            "costs": {"purchases": "c*q"} | ({extra: costs[extra]} if extra in costs else {}),
        },
    }

    def profit(q, v=price, room=0.0):
        law, near = law_at(size * np.exp(-0.15 * (v - 10))), q * (1 + room)
        if extra == "service" and law.cdf(near) < level - room:
            return -np.inf
        further = {
            "square": lambda x: rate / size * np.fmax(x - q, 0) ** 2,
            "root": lambda x: rate * np.sqrt(size + 9 * np.fmax(q - x, 0)),
            "fine": lambda x: rate * size / 3 * (x > near),
            "loan": lambda x: 0.2 * max(cost * q - cash, 0),
            "tier": lambda x: -rate / 4 * q * (near >= 1.3 * size),
        }.get(extra, lambda x: 0)
        return mean(lambda x: v * np.fmin(x, q) + salvage * np.fmax(q - x, 0) - further(x), law, [near]) - cost * q

    return Generated(data, ranges, profit)


def _shop(rng):
    """A retailer with credit, and its profit for a cycle, as in Goyal (1985) with interest on the takings."""
    demand, order, holding, period = (_number(rng, *ends) for ends in ((800, 5000), (60, 500), (1, 6), (0.03, 0.3)))
    buyer = {"price": 30, "order_cost": order, "holding_cost": holding, "interest_earned": 0.09}
    terms = {"unit_price": 20, "options": [{"pay_within": period}]}
    data = {"demand": {"base": demand}, "buyer": buyer | {"interest_charged": 0.15}, "terms": terms}

    def profit(cycle):
        earned = 2.7 * demand * (period - cycle / 2 if cycle <= period else period**2 / 2 / cycle)
        charged = 3 * demand * max(cycle - period, 0) ** 2 / 2 / cycle
        return 10 * demand - order / cycle - holding * demand * cycle / 2 + earned - charged

    return data, profit


def reorder_point(rng):
    data, steady = _shop(rng)
    laws, definitions, law_at, size = _law(rng, _number(rng, 60, 300))
    fine, is_shortened = _number(rng, 4, 30), rng.random() < 0.4
    ranges = {"cycle_time": (0.02, 2), "s": (0, 12 * size)} | ({"L": (0.2, 1)} if is_shortened else {})
    data |= {"random": laws, "definitions": definitions | {"m": f"{size}*L"}, "bounds": {"cycle_time": [0.02, 2]}}
    data |= {"parameters": {"c": 1} | ({} if is_shortened else {"L": 1})}
    data["variables"] = {own: {"low": low, "high": high} for own, (low, high) in list(ranges.items())[1:]}
    data["buyer"]["costs"] = {"safety": "4*max(s - x, 0)", "stockouts": f"{fine}*max(x - s, 0)/T", "haste": "40*c/L/T"}

    def profit(cycle_time, s, L=1.0, room=0.0):
        risk = mean(lambda x: 4 * np.fmax(s - x, 0) + fine * np.fmax(x - s, 0) / cycle_time, law_at(size * L), [s])
        return steady(cycle_time) - risk - 40 / L / cycle_time

    return Generated(data, ranges, profit)


def random_decay(rng):
    """The outcome changes the stock's equation."""
    data, _ = _shop(rng)
    own, size = rng.choice(["uniform", "triangular", "gamma", "weibull", "exponential"]), _number(rng, 0.05, 0.5)
    text, law_at = LAWS[own](rng.choice([0.125, 0.25, 0.5]))
    data |= {"random": {"x": text}, "parameters": {"m": size, "c": 1}, "item": {"deterioration": "x"}}
    data |= {"bounds": {"cycle_time": [0.02, 0.8]}}
    data["buyer"] |= {"interest_earned": 0, "interest_charged": 0, "costs": {"rent": "c"}}
    demand, buyer = data["demand"]["base"], data["buyer"]

    def profit(cycle_time, room=0.0):
        def held(x):
            z = x * cycle_time
            return demand * cycle_time**2 * np.where(z < 1e-4, 1 / 2 + z / 6, (np.expm1(z) - z) / z**2)

        spent = mean(lambda x: (buyer["holding_cost"] + 20 * x) * held(x), law_at(size))
        return 10 * demand - (buyer["order_cost"] + spent) / cycle_time - 1

    return Generated(data, {"cycle_time": (0.02, 0.8)}, profit)


def random_yield(rng):
    """The cycle lasts as long as the lot's good items do, so the long-run mean is a ratio of means."""
    demand, order, a, b = (_number(rng, *ends) for ends in ((800, 5000), (60, 500), (2, 9), (1, 4)))
    text, law = rng.choice([
        ("uniform(0.6, 0.98)", stats.uniform(0.6, 0.38)), ("triangular(0.5, 0.9, 1)", stats.triang(0.8, 0.5, 0.5)),
        (f"beta({a + 3}, {b})", stats.beta(a + 3, b)),
    ])  # fmt: skip
    data = {
        "random": {"x": text}, "recourse": ["T"], "parameters": {"c": 1}, "variables": {"y": {"low": 20, "high": 5000}},
        "constraints": {"lot": "Q == x*y"}, "demand": {"base": demand}, "terms": {"unit_price": 0},
        "buyer": {"price": 30, "order_cost": order, "holding_cost": 3, "costs": {"lot": "15*c*y/T"}},
    }  # fmt: skip

    def profit(y, room=0.0):
        good = y * law.mean()
        return (30 * good - order - 15 * y - 3 * y**2 * law.moment(2) / 2 / demand) / (good / demand)

    return Generated(data, {"y": (20, 5000)}, profit)


_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(12)


def _integral(function, start, end):
    """For arrays of ends."""
    start, end = (np.asarray(one)[..., None] for one in np.broadcast_arrays(start, end))
    return ((end - start) / 2 * _NODE_WEIGHTS * function((start + end) / 2 + (end - start) / 2 * _NODES)).sum(axis=-1)


def defective_lot(rng):
    """A share of each lot is taken out once it has been screened. Stock may decay, and both parties have credit."""
    data, _ = _shop(rng)
    demand, buyer, period = data.pop("demand")["base"], data["buyer"], data["terms"]["options"][0]["pay_within"]
    text, law = rng.choice([
        ("uniform(0.02, 0.3)", stats.uniform(0.02, 0.28)), ("triangular(0, 0.06, 0.4)", stats.triang(0.15, 0, 0.4)),
        ("normal(0.15, 0.02)", stats.norm(0.15, 0.02)), ("exponential(0.02)", stats.expon(0, 0.02)),
        ("lognormal(-2.5, 0.25)", stats.lognorm(0.25, 0, np.exp(-2.5))), ("gamma(4, 0.015)", stats.gamma(4, 0, 0.015)),
        ("weibull(2, 0.1)", stats.weibull_min(2, 0, 0.1)),
    ])  # fmt: skip
    decay, delay = rng.choice([0, 0, _number(rng, 0.05, 0.5)]), rng.choice([0, round(period * rng.random(), 3)])
    rate, salvage, change = demand * _number(rng, 4, 20), _number(rng, 2, 15), f"-D - {decay}*{{}}"
    data |= {
        "random": {"x": text}, "recourse": ["T"], "parameters": {"D": demand, "c": 0.25},
        "variables": {"y": {"low": demand / 50, "high": demand}},
        "stocks": {
            "lot": {"from": 0, "to": f"y/{rate}", "change": change.format("lot"), "start": "y"},
            "good": {"from": f"y/{rate}", "to": "T", "change": change.format("good"), "start": f"lot(y/{rate}) - x*y",
                     "end": 0},
        },
        "cycle": {"stock": "lot + good", "sales": "D", "received": "y"},
    }  # fmt: skip
    buyer |= {"customer_credit": delay, "income": {"salvage": f"{salvage}*x*y/T"}, "costs": {"screening": "c*y/T"}}

    def needed(length):
        """The stock that lasts so long."""
        return demand * (np.expm1(decay * length) / decay if decay else length)

    def profit(y, room=0.0):
        screened, due = y / rate, period - delay

        def lot(t):
            return (y - needed(t)) * np.exp(-decay * t)

        def cycle(x):
            left = np.fmax(lot(screened) - x * y, 0) / demand
            return screened + (np.log1p(decay * left) / decay if decay else left)

        def gain(x):
            end = cycle(x)
            paid = np.fmin(due, end)

            def held(since):
                early = _integral(lot, np.fmin(since, screened), screened)
                return early + _integral(lambda t: needed(end[..., None] - t), np.fmax(since, screened), end)

            interest = 2.7 * demand * (due * paid - paid**2 / 2) - 3 * held(paid)
            sold = 30 * demand * end + (salvage * x - 20.25) * y
            return sold - buyer["order_cost"] - buyer["holding_cost"] * held(0 * end) + interest

        kinks = [(lot(screened) - needed(due - screened)) / y]
        return mean(gain, law, kinks) / mean(cycle, law, kinks)

    return Generated(data, {"y": (demand / 50, demand)}, profit)


def scaled_demand(rng):
    """The outcome scales a demand that changes with time. Decay changes too, and money may be discounted."""
    data, _ = _shop(rng)
    size, buyer, period = data["demand"]["base"], data["buyer"], data["terms"]["options"][0]["pay_within"]
    text, law_at = LAWS[rng.choice([own for own in LAWS if own != "poisson"])](rng.choice([0.125, 0.25, 0.5]))
    growth, decay, rent, room_for = (_number(rng, *ends) for ends in ((0.2, 2), (0.1, 1), (0.5, 4), (0.05, 0.3)))
    shape_text, shape = rng.choice([
        (f"exp({growth}*t)", lambda t: np.exp(growth * t)), (f"1/(1 + {growth}*t)", lambda t: 1 / (1 + growth * t)),
        ("(1 + 0.5*sin(9*t))", lambda t: 1 + 0.5 * np.sin(9 * t)),
    ])  # fmt: skip
    decay_text, decayed = rng.choice([
        (f"{decay}", lambda t: decay * t), (f"{2 * decay}*t", lambda t: decay * t**2),
        ("1/(3 - t)", lambda t: -np.log(1 - t / 3)),
    ])  # fmt: skip
    regulars, rate, space = rng.choice([0, size]), rng.choice([0, _number(rng, 0.03, 0.2)]), round(room_for * size)
    data |= {"random": {"x": text}, "parameters": {"m": size, "c": rent}, "bounds": {"cycle_time": [0.02, 0.8]}}
    data |= {"demand": {"rate": f"x*{shape_text} + {regulars}*t"}, "item": {"deterioration": decay_text}}
    data |= {"discount_rate": rate} if rate else {}
    buyer |= {"interest_earned": 0, "costs": {"rent": f"c*max(Q - {space}, 0)"}}

    def profit(cycle_time, room=0.0):
        def gain_and_order(demand):
            def stock(t):
                return np.exp(-decayed(t)) * _integral(lambda s: demand(s) * np.exp(decayed(s)), t, cycle_time)

            def worth(flow, since=0.0):
                return _integral(lambda t: np.exp(-rate * t) * flow(t), since, cycle_time)

            held = buyer["holding_cost"] * worth(stock) + 3 * worth(stock, min(period, cycle_time))
            return 30 * worth(demand) - held - 20 * np.exp(-rate * period) * stock(0.0), stock(0.0)

        (gain, order), (sure_gain, sure_order) = gain_and_order(shape), gain_and_order(lambda t: regulars * t)
        years, law = _integral(lambda t: np.exp(-rate * t), 0.0, cycle_time), law_at(size)
        rented = mean(lambda x: np.fmax(x * order + sure_order - space, 0), law, [(space - sure_order) / order])
        return float((law.mean() * gain + sure_gain - buyer["order_cost"]) / years - rent * rented)

    return Generated(data, {"cycle_time": (0.02, 0.8)}, profit)


def discounted_decay(rng):
    """The rate of decay is random, and money is discounted. Demand may have a trend, and decay may start late."""
    data, _ = _shop(rng)
    demand, buyer, period = data["demand"]["base"], data["buyer"], data["terms"]["options"][0]["pay_within"]
    size, rate = _number(rng, 0.05, 0.5), _number(rng, 0.03, 0.3)
    text, law_at = LAWS[rng.choice([own for own in LAWS if own not in ("poisson", "normal")])](0.25)
    trend, fresh = rng.choice([0, demand]), rng.choice([0, _number(rng, 0.02, 0.2)])
    data |= {"random": {"x": text}, "parameters": {"m": size, "c": 1}, "bounds": {"cycle_time": [0.02, 0.8]}}
    data |= {"item": {"deterioration": f"x if t > {fresh} else 0" if fresh else "x"}, "discount_rate": rate}
    data["demand"]["trend"] = trend
    buyer |= {"interest_earned": 0, "costs": {"fee": "c"}}

    def profit(cycle_time, room=0.0):
        def worth(flow, since=0.0):
            times = np.clip([since, fresh, cycle_time], since, cycle_time)
            return _integral(lambda t: np.exp(-rate * t) * flow(t), times[:-1], times[1:]).sum()

        @np.vectorize
        def spent(x):
            def needed(start, end, now):
                """At the time `now`, for the sales between the two times."""
                aged = np.fmax(now - fresh, 0)[..., None]
                return _integral(
                    lambda s: (demand + trend * s) * np.exp(x * (np.fmax(s - fresh, 0) - aged)), start, end
                )

            def stock(t):
                turn = np.clip(fresh, t, cycle_time)
                return needed(t, turn, t) + needed(turn, cycle_time, t)

            held = buyer["holding_cost"] * worth(stock) + 3 * worth(stock, min(period, cycle_time))
            return held + 20 * np.exp(-rate * period) * stock(np.zeros(()))

        gain = 30 * worth(lambda t: demand + trend * t) - mean(spent, law_at(size)) - buyer["order_cost"]
        return float(gain / worth(np.ones_like) - 1)

    return Generated(data, {"cycle_time": (0.02, 0.8)}, profit)


def model(seed):
    """From seed 600,000 on, every fourth one has a scaled demand. From 800,000 on, every eighth a discounted decay."""
    rng = random.Random(seed)
    if seed >= 800_000 and seed % 8 == 1:
        return discounted_decay(rng)
    if seed >= 600_000 and seed % 4 == 0:
        return scaled_demand(rng)
    return rng.choices([newsvendor, reorder_point, random_decay, random_yield, defective_lot], [5, 3, 1, 1, 3])[0](rng)


def best_profit(generated, seed):
    """Of samples, and of a simplex search from the best of them."""
    (low, high), rng = np.array(list(generated.ranges.values()), dtype=float).T, np.random.default_rng(seed)

    def loss(shares):
        return -generated.profit(*(low + (high - low) * np.clip(shares, 0, 1) ** 2))

    starts = sorted(rng.random((60 * len(low), len(low))), key=loss)[:2]
    options = {"xatol": 1e-6, "fatol": 1e-7, "maxfev": 150 * len(low)}
    return -min(optimize.minimize(loss, start, method="Nelder-Mead", options=options).fun for start in starts)


@np.errstate(all="ignore")
def verdict(seed, proof_seconds=None):
    """One of "right", "proven", "failed: ..." and "wrong: ...", for a solve and for the row of a sweep."""
    generated = model(seed)
    best, data = best_profit(generated, seed), generated.data
    try:
        result = formulations.solve(data, prove=bool(proof_seconds), time_limit=proof_seconds)
    except formulations.InputError as error:
        return f"failed: refused: {error}"
    if result.status == "failed":
        return f"failed: {result.message}"
    if result.status != "optimal":
        return "right" if (result.status, best) == ("infeasible", -np.inf) else f"wrong: {result.status}, not {best}"
    policy, room = {**result.policy, **result.variables}, 1e-6 * max(abs(best), 10)
    true = generated.profit(*(policy[own] for own in generated.ranges), room=1e-8)
    if not abs(true - result.objective) <= room:
        return f"wrong: its policy earns {true}, not {result.objective}"
    if best > result.objective + room:
        return f"wrong: some policy earns {best}, more than {result.objective}"
    swept = formulations.sweep(data, {"c": [data["parameters"]["c"]]}, workers=1).iloc[0]
    if not abs(swept["joint_profit"] - result.objective) <= room:
        return f"{'failed' if swept['status'] == 'failed' else 'wrong'}: a sweep gives {swept['joint_profit']}"
    return "proven" if result.proven else "right"
