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
        for party, seller in (("buyer", "buyer"), ("vendor", "vendor"), ("joint", "buyer")):
            sales = name(f"{seller}.income.sales") if f"{seller}.income.sales" in statement.formulas else ZERO
            goals[f"{party}_cost"] = sales - name(f"{party}_profit")
    for key, formula in goals.items():
        statement.define(key, glossary.RESULTS[key], formula)
