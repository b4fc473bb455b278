"""Ho et al.'s Example 1 with additions, by brute force: every n and option, a grid, then SLSQP."""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy.optimize import minimize

OPTIONS = ((10 / 365, 4.41), (30 / 365, 4.5))


def accounts(cycle, price, n, option, extra=None):
    (due, w), demand = option, 250_000 * price**-1.25
    quantity, early = demand * cycle, np.minimum(cycle, due)
    interest = demand * (0.18 * price * early * (due - early / 2) - 0.16 * w * (cycle - early) ** 2 / 2) / cycle
    buyer = (price - w) * demand - 300 / cycle - 0.08 * w * quantity / 2 + interest
    vendor = (w - 2) * demand - 1000 / (n * cycle) - 0.28 * (0.1 * n + 0.8) * quantity / 2
    vendor += w * demand * (0.17 * (30 / 365 - due) - 0.09 * due)
    return SimpleNamespace(
        T=cycle, p=price, n=n, Q=quantity, M=due, buyer=buyer, vendor=vendor, joint=buyer + vendor, k=extra,
        emissions=(2 + 15 / n) / cycle + 0.004 * quantity / 2,
    )  # fmt: skip


def best(goal=lambda a: a.joint, at_least_0=lambda a: [], equal_0=lambda a: [], extras=(None,), counts=range(1, 61)):
    """The highest goal and its accounts. Constraints are scaled to about 1. `extras` are a discrete choice."""
    grid = np.meshgrid(np.geomspace(0.02, 2, 150), np.geomspace(5, 120, 150))
    starts = []
    for choice in itertools.product(counts, OPTIONS, extras):
        a = accounts(*grid, *choice)
        is_near = np.all(
            [grid[0] > 0, *(g > -0.01 for g in at_least_0(a)), *(abs(h) < 0.01 for h in equal_0(a))], axis=0
        )
        scores = np.where(is_near, goal(a), -np.inf)
        if scores.max() > -np.inf:
            starts.append((scores.max(), np.log([axis.flat[scores.argmax()] for axis in grid]), choice))
    found = [_polished(goal, at_least_0, equal_0, *start) for start in sorted(starts, key=lambda s: -s[0])[:100]]
    winner = max(filter(None, found), key=goal)
    return goal(winner), winner


def _polished(goal, at_least_0, equal_0, score, start, choice):
    def at(z):
        return accounts(*np.exp(z), *choice)

    limits = [
        {"type": kind, "fun": lambda z, limit=limit: limit(at(z))}
        for kind, limit in (("ineq", at_least_0), ("eq", equal_0))
        if limit(at(start))
    ]
    options = {"method": "SLSQP", "jac": "3-point", "bounds": [(-8, 8)] * 2, "tol": 1e-14}
    for _ in range(4):
        start = minimize(lambda z: -goal(at(z)) / abs(score), start, constraints=limits, **options).x
        a = at(start)
        if all(g > -1e-8 for g in at_least_0(a)) and all(abs(h) < 1e-8 for h in equal_0(a)):
            return a
    return None
