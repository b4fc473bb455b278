"""A user's program, written against release 0.2. It must run unchanged in every later release: do not edit it."""

import math

import pandas as pd
import pyomo.environ as pyo

import formulations
from formulations.papers.closed_forms import textbook

ROW = ["status", "cycle_time", "price", "shipments", "order_quantity", "pay_within", "unit_price"]
PROFITS = ["buyer_profit", "vendor_profit", "joint_profit"]
# Its own names include some that later releases could want.
OWN = {
    "parameters": {"e": 0.8, "erf": 2, "ln": 1, "M": 3, "stocks": 1},
    "variables": {"t1": {"low": 0, "high": 900}},
    "definitions": {"shelf": "e*exp(-0.004*t1)*erf*ln*stocks/M"},
    "demand": {"rate": "2000 + 500*min(t, 0.1)"},
    "item": {"deterioration": "shelf"},
    "shortages": {"backlogged": "1/(1 + wait)", "backorder_cost": 8},
    "buyer": {"price": 30, "order_cost": 200, "holding_cost": 3, "costs": {"cooling": "t1"}},
    "terms": {"unit_price": 20, "options": "net 45"},
    "constraints": {"room": "Q - backlog <= 250"},
}

result = formulations.solve(OWN, marginals=True)
assert math.isclose(result.profit.joint, 18092.670745, rel_tol=1e-7), result.profit.joint
assert (result.case, result.binding, result.present_value) == (
    "pay in 45 days; t1 ≤ M − N; T > 0.1",
    ["constraints.room"],
    None,
), (result.case, result.binding)
assert list(result.terms["buyer"]["costs"])[-3:] == ["backorders", "lost_sales", "cooling"]
assert result.integration_error < 1e-7
priced = formulations.evaluate(OWN, result.policy, t1=result.variables["t1"])
assert math.isclose(priced.profit.joint, result.profit.joint)

table = formulations.sweep(OWN, {"parameters.e": [0.8]})
assert list(table) == ["parameters.e", *ROW, "stock_out_time", "t1", *PROFITS, "case", "message"]
assert list(formulations.batch(OWN, pd.DataFrame({"parameters.M": [3]}), columns=["T", "t1"])) == ["cycle_time", "t1"]
assert formulations.template(OWN)["parameters.e"][0] == 0.8

model = formulations.build(OWN)
model.parameters.e = 0.4
model.service = pyo.Constraint(expr=model.stock.short_share <= 0.1)
formulations.add_cost(model, "buyer", "goodwill", model.stock.lost / model.cycle_time + model.definitions.shelf)
assert formulations.solve(model).policy.stock_out_time == pyo.value(model.stock_out_time)
assert model.constraints.room.active and model.variables.t1.value > 0

for name in ("games/nash_credit", "parts/discounted", "parts/gradual_delivery", "parts/incremental"):
    assert formulations.solve(name).status == "optimal"
assert callable(textbook.planned_backorders)
