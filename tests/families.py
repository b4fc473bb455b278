"""Random models of the kinds that once got a false status, each with its true answer from closed forms.

Nothing here shares code with the package. An answer is a status and, for an optimum, its profit.
"""

import math
import random

import numpy as np
from scipy.integrate import quad
from scipy.optimize import minimize_scalar


class Draw(random.Random):
    def number(self, low, high):
        return float(f"{low * (high / low) ** self.random():.3g}")


def best(f, low, high, points=60):
    """The most of f, from every peak on a grid."""
    grid = np.geomspace(low, high, points) if low > 0 else np.linspace(low, high, points)
    values = np.array([f(x) for x in grid])
    found = values.max()
    for i in range(points):
        around = slice(max(i - 1, 0), i + 2)
        if values[i] == values[around].max() > -math.inf:
            ends = grid[around][[0, -1]]
            found = max(found, -minimize_scalar(lambda x: -f(x), bounds=ends, options={"xatol": 1e-12 * high}).fun)
    return found


def shop(rng):
    buyer = {"price": rng.number(27, 40), "order_cost": rng.number(40, 900), "holding_cost": rng.number(1, 6)}
    buyer |= {"interest_earned": rng.number(0.02, 0.12), "interest_charged": rng.number(0.08, 0.2), "costs": {}}
    return {"buyer": buyer, "terms": {"unit_price": 20, "options": [{"pay_within": rng.number(0.02, 0.3)}]}}


def profit(data, T, price, rate, received, held_from):
    """For sales at a constant rate. `held_from` gives the integral of the stock from a time to T."""
    buyer, due = data["buyer"], data["terms"]["options"][0]["pay_within"]
    banked = rate * (due**2 / 2 if due < T else T * (due - T / 2))
    gain = price * (rate * T + buyer["interest_earned"] * banked) - 20 * received - buyer["order_cost"]
    return (gain - buyer["holding_cost"] * held_from(0) - 20 * buyer["interest_charged"] * held_from(min(due, T))) / T


def decaying(data, T, price, rate):
    decay = data["item"]["deterioration"]

    def held_from(t):
        return rate * (math.expm1(decay * (T - t)) - decay * (T - t)) / decay**2

    return profit(data, T, price, rate, rate * math.expm1(decay * T) / decay, held_from)


def limit_in_t(rng):
    data, size, decay = shop(rng), rng.number(500, 8000), rng.number(0.02, 0.6)
    room, date, width = round(size * rng.number(0.15, 0.5)), rng.number(0.02, 0.12), rng.number(1e-4, 0.03)
    depth, turns, x = rng.number(0.5, 0.95), rng.number(20, 300), f"((t - {date})/{width})"
    text, shape = rng.choice([
        (f"exp(-{x}^2)", lambda t: np.exp(-(((t - date) / width) ** 2))),
        (f"1/(1 + {x}^2)", lambda t: 1 / (1 + ((t - date) / width) ** 2)),
        (f"(1 - tanh{x}^2)", lambda t: 1 - np.tanh((t - date) / width) ** 2),
        (f"sin({turns}*t)^2", lambda t: np.sin(turns * t) ** 2),
    ])  # fmt: skip
    data |= {"item": {"deterioration": decay}, "constraints": {"room": f"I <= {room}*(1 - {depth}*{text})"}}
    times = np.union1d(np.linspace(0, 0.6, 6001), (date + width * np.linspace(-4, 4, 801)).clip(0))

    def at_price(price, rate):
        def reach(t):
            return t + np.log1p(decay * room * (1 - depth * shape(t)) / rate) / decay

        least = reach(times).argmin()
        ends = times[max(least - 1, 0)], times[least + 1]
        longest = min(reach(times[least]), minimize_scalar(reach, bounds=ends, options={"xatol": 1e-13}).fun)
        return best(lambda T: decaying(data, T, price, rate), longest / 50, longest, 12)

    if rng.random() < 0.6:
        return data | {"demand": {"base": size}}, "optimal", at_price(data["buyer"]["price"], size)
    del data["buyer"]["price"]
    answer = best(lambda p: at_price(p, size * (2.5 - p / 20)), 21, 49, 25)
    return data | {"demand": {"rate": f"{size}*(2.5 - p/20)"}}, "optimal" if answer > 0 else "unprofitable", answer


def fast_rate(rng):
    data, size, decay, k = shop(rng), rng.number(500, 8000), rng.number(0.02, 0.6), rng.number(20, 2e5)
    start, fee = rng.choice([0, round(size / 20)]), rng.number(1, 8) * k
    data |= {"demand": {"base": size}, "item": {"deterioration": decay}}
    data["stocks"] = {"waste": {"from": 0, "to": "T", "change": f"I - {k}*waste", "start": start}}
    data["buyer"]["costs"]["waste"] = f"{fee}*integral(waste, 0, T)/T"

    def net(T):
        held, gone = size * (math.expm1(decay * T) - decay * T) / decay**2, math.exp(-k * T)
        left = start * gone + size / decay * ((1 - gone * math.exp(decay * T)) / (k - decay) - (1 - gone) / k)
        return decaying(data, T, data["buyer"]["price"], size) - fee * (start + held - left) / k / T

    return data, "optimal", best(net, 0.005, 20)


def chain_of_stocks(rng):
    """Production in equal stretches at rates of their own, and then a run-down."""
    data, size, count, decay = shop(rng), rng.number(500, 8000), rng.randint(3, 16), rng.number(0.02, 0.6)
    rates = [round(size * rng.number(0.3, 3)) for _ in range(count)]
    stocks = {
        f"s{i}": {
            "from": f"{i}*t1/{count}", "to": f"{i + 1}*t1/{count}", "change": f"{rate} - {decay}*s{i}",
            "start": f"s{i - 1}({i}*t1/{count})" if i else 0,
        }
        for i, rate in enumerate(rates)
    }  # fmt: skip
    stocks["down"] = {
        "from": "t1",
        "to": "T",
        "change": f"-{size} - {decay}*down",
        "start": f"s{count - 1}(t1)",
        "end": 0,
    }
    made = size + sum(rates) / count
    data |= {"variables": {"t1": {"low": 0}}, "stocks": stocks}
    data["cycle"] = {"stock": " + ".join(stocks), "sales": size, "received": f"{made}*t1"}

    def net(t1):
        pieces, level = [], 0.0
        for i, rate in enumerate(rates):
            pieces.append((i * t1 / count, (i + 1) * t1 / count, rate, level))
            level += (rate / decay - level) * -math.expm1(-decay * t1 / count)
        T = t1 + math.log1p(decay * level / size) / decay
        pieces.append((t1, T, -size, level))

        def held_from(time):
            return sum(
                quad(
                    lambda t, a=a, rate=rate, y=y: y + (rate / decay - y) * -math.expm1(-decay * (t - a)),
                    max(a, time),
                    b,
                )[0]
                for a, b, rate, y in pieces
                if b > time
            )

        return profit(data, T, data["buyer"]["price"], size, made * t1, held_from)

    return data, "optimal", best(net, 0.005, 10, 25)


def many_variables(rng):
    data, size, lost = shop(rng), rng.number(500, 8000), 0.0
    data |= {"demand": {"base": size}, "item": {"deterioration": rng.number(0.02, 0.6)}, "variables": {}}
    for i in range(rng.randint(8, 45)):
        low, weight, depth, far = rng.number(1, 5), rng.number(0.5, 4), rng.number(20, 300), rng.number(7.5, 9.5)
        depth *= rng.random() < 0.12
        data["variables"][f"x{i}"] = {"low": 0, "high": 10}
        dip = f" - {depth}*exp(-2*(x{i} - {far})^2)" if depth else ""
        data["buyer"]["costs"][f"c{i}"] = f"{weight}*(x{i} - {low})^2{dip}"
        lost -= best(
            lambda x, a=(low, weight, depth, far): a[2] * math.exp(-2 * (x - a[3]) ** 2) - a[1] * (x - a[0]) ** 2, 0, 10
        )
    return data, "optimal", best(lambda T: decaying(data, T, data["buyer"]["price"], size), 0.005, 20) - lost


def own_run(rng, data):
    size = round(rng.number(500, 8000))
    made = round(size * rng.number(1.2, 6))
    up = {"from": 0, "to": "t1", "change": made - size, "start": 0}
    down = {"from": "t1", "to": "T", "change": -size, "start": "up(t1)", "end": 0}
    data |= {"variables": {"t1": {"low": 0}}, "stocks": {"up": up, "down": down}}
    data["cycle"] = {"stock": "up + down", "sales": size, "received": f"{made}*t1"}
    return size


def unbounded(rng):
    data = shop(rng)
    if rng.random() < 0.5:
        own_run(rng, data)
    else:
        data["demand"] = {"base": rng.number(500, 8000)}
    rng.choice([
        # Only the cost of ordering is left, and it fades.
        lambda: data["buyer"].update(holding_cost=0, interest_charged=0, interest_earned=0),
        lambda: data["buyer"].update(order_cost=0),
        lambda: data.update(variables=data.get("variables", {}) | {"u": {"low": 0}})
        or data["buyer"]["costs"].update(u=rng.choice(["-log(1 + u)", "-sqrt(u)", "100/(1 + u)", "-0.01*u"])),
    ])()  # fmt: skip
    return data, "unbounded", None


def infeasible(rng):
    data = shop(rng)
    size = (
        own_run(rng, data) if rng.random() < 0.5 else data.setdefault("demand", {"base": rng.number(500, 8000)})["base"]
    )
    cycle = rng.number(0.05, 0.5)
    rng.choice([
        lambda: data["buyer"].update(financing="loan", price=rng.number(12, 19)),
        lambda: data.update(bounds={"cycle_time": [cycle, 9]}, constraints={"room": f"Q <= {0.98 * size * cycle}"}),
        # The dip takes all the room, at a time that every cycle reaches.
        lambda: data.update(
            bounds={"cycle_time": [cycle, 9]},
            constraints={"room": f"I <= {size}*(1 - 1.001*exp(-((t - {cycle / 2})/{rng.number(1e-4, 0.01)})^2))"},
        ),
    ])()  # fmt: skip
    return data, "infeasible", None


FAMILIES = (limit_in_t, fast_rate, chain_of_stocks, many_variables, unbounded, infeasible)


def model(seed):
    """The instance, its true status and its true profit."""
    return FAMILIES[seed % len(FAMILIES)](Draw(seed))
