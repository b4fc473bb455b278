"""A user's program, written against release 0.3. It must run unchanged in every later release: do not edit it."""

import math

import pandas as pd

import formulations

# Its own names include some that later releases could want.
NAMES = [
    "date", "expected", "probability", "random", "normal", "sum", "members", "shared", "horizon", "recourse",
    "scenarios", "for_each", "weight", "yearly", "shared_total_1",
]  # fmt: skip
RUN = {
    "objective": "cost",
    "time_unit": "month",
    "title": "A production run",
    "parameters": {"D": 160, "P": 400, "theta": 0.01, **dict.fromkeys(NAMES, 1)},
    "variables": {"t1": {"low": 0}, "cycles": {"low": 1, "high": 3}},
    "definitions": {"start": f"({' + '.join(NAMES)})*cycles"},
    "notation": {"buyer.order_cost": {"symbol": "K", "meaning": "Cost of a run"}},
    "stocks": {
        "up": {"from": 0, "to": "t1", "change": "P - D - theta*up", "start": 0},
        "down": {"from": "t1", "to": "T", "change": "-D - theta*down", "start": "up(t1)", "end": 0},
    },
    "cycle": {"stock": "up + down", "sales": "D", "received": "P*t1"},
    "buyer": {"order_cost": 200, "holding_cost": 0.25, "interest_charged": 0.012, "costs": {"rent": "start/T"}},
    "terms": {"unit_price": 20, "options": "net 45"},
}

result = formulations.solve(RUN)
assert math.isclose(result.cost.joint, 3348.11438256, rel_tol=1e-7), result.cost.joint
assert (result.case, result.time_unit, result.definitions) == ("pay in 45 days; T ≥ M − N", "month", {"start": 15}), (
    result.case
)
assert math.isclose(formulations.solve(formulations.expand(RUN)).objective, result.objective, rel_tol=1e-7)

for name in NAMES:
    assert formulations.load(RUN, {name: 2}).parameters[name] == 2, name
    table = formulations.sweep(RUN, {name: [2]}, columns=["joint_cost", "cycles", "buyer.costs.rent"])
    assert (table["joint_cost"][0] > result.objective, table["cycles"][0]) == (True, 1), name
table = formulations.batch(RUN, pd.DataFrame({name: [2] for name in NAMES}), columns=["start"])
assert table.iloc[0].tolist() == [30]

claimed = pd.DataFrame({"K": [200, 200], "cycles": [1, 1], "T": [round(result.policy.cycle_time, 3), 9.5]})
verdicts = formulations.check(RUN, claimed)
assert (verdicts["verdict"].tolist(), verdicts["loss"][1] > 0) == (["matches", "beaten"], True)
assert formulations.check("ho_2008", claims={"n": lambda given: 12})["verdict"].tolist() == ["matches"]

found = formulations.derive("conventions/least_cost", series=2)
assert found.best in found.cases and found.loss >= 0 and found.warnings == []
assert found.approximation.exact >= formulations.solve("conventions/least_cost").objective
best, point, T = (found := formulations.derive("ho_2008")).best, found.point, found.symbols["T"]
assert round(float(best.solutions[T].subs(point)), 5) == 0.18797
assert round(float(best.objective.subs(point))) == 109063 and abs(float(best.first_order[T].subs(point))) < 1e-3
assert all(bool(one.subs(point)) for one in best.conditions) and "buyer.costs.holding" in best.terms and best.stocks
