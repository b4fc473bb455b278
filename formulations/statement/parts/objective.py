"""A party's profit is its income less its costs. Its cost is its sales less its profit."""

from formulations.instance import glossary
from formulations.instance.formula import ZERO, name, total
from formulations.statement.core import Statement


def add(statement: Statement) -> None:
    goals = {}
    for party in ("buyer", "vendor"):
        income, costs = ([*map(name, statement.terms(f"{party}.{side}"))] for side in ("income", "costs"))
        goals[f"{party}_profit"] = total(income) - total(costs)
    goals["joint_profit"] = name("buyer_profit") + name("vendor_profit")
    if statement.structure.objective == "cost":
        sales = name("vendor.income.sales") if statement.structure.has_vendor else ZERO
        goals["buyer_cost"] = name("buyer.income.sales") - name("buyer_profit")
        goals["vendor_cost"] = sales - name("vendor_profit")
        goals["joint_cost"] = name("buyer.income.sales") - name("joint_profit")
    for key, formula in goals.items():
        statement.define(key, glossary.RESULTS[key], formula)
