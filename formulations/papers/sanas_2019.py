"""Sanas, Kawale and Aziz (2019), World Scientific News 136, 226-240.

Quadratic demand, deterioration and two-part credit. Table 1 comes from Eq. 3 and Eqs. 17 to 19 as
printed. They do not solve the paper's Eq. 1, so every term that involves stock is replaced.
"""

from formulations.instance.formula import exp, name
from formulations.instance.glossary import Entry
from formulations.papers.registry import Definition
from formulations.statement.core import DUE, PAID, PRICE, Statement, T
from formulations.statement.parts.credit import AFTER, EARNING, FINANCED
from formulations.statement.parts.payment_options import LATEST

PARTS = {
    "demand.trend",
    "demand.curvature",
    "item.deterioration",
    "buyer.holding_rate",
    "discounts",
    "vendor",
    "vendor.cash_flexibility_rate",
}


def differences(statement: Statement) -> None:
    key, t, p, w = statement.key, T, PRICE, PAID
    a, b, c, theta = map(key, ("demand.base", "demand.trend", "demand.curvature", "item.deterioration"))
    # With the earning period for M, Eq. 18 covers Eq. 19 too.
    m, rest = EARNING, FINANCED

    # Eq. 3. The profit does not use it, but the series below in its place.
    growth = exp(theta * t)
    statement.formulas["stock.initial"] = (a / theta - b / theta**2 + 2 * c / theta**2) * (growth - 1) + (
        b * t / theta + c * t**2 / theta**2 - 2 * c * t / theta
    ) * growth

    shared = a * theta * t / 2 - c * t + b * theta * t**2 / 2 + c * t / theta**2 + c * t**2 / theta
    shared += c * t**3 / 2 - c * theta * t**2
    about = Entry("Items bought per year, by the paper's series", "Y", "items/year")
    bought = statement.define("stock.bought", about, a + b * t / 2 + shared)
    spoiled = shared - c * t**2 / 3
    held = a * t / 2 + b * t**2 / 2 - c * t**2
    financed = (
        rest**2 * (a / 2 - b / (2 * theta) + c / theta + b * t / 2 - c * t + c * t**2 / 2)
        + rest * (b * t - 2 * c * t + c * t**2) / theta
        + (c - b / 2) * (t**2 - m**2) / theta
        - c * (t**3 - m**3) / (3 * theta)
    )
    weighted_sales = a * m**2 / 2 + b * m**3 / 3 + c * m**4 / 4
    buyers_stock = held + c * t**2 / theta + c * t**3 / 2 - c * t**3 / (3 * theta)
    vendors_stock = held + 2 * c * t**2 / (3 * theta) + c * t**3

    # Revenue counts spoiled units, which are then charged for a second time.
    terms = {
        "buyer.income.sales": p * bought,
        "buyer.income.interest": p * key("buyer.interest_earned") * (weighted_sales / t + AFTER * bought),
        "buyer.costs.purchases": w * (bought + spoiled),
        "buyer.costs.holding": w * key("buyer.holding_rate") * buyers_stock,
        "buyer.costs.interest": w * key("buyer.interest_charged") * financed / t,
        "vendor.income.sales": w * bought,
        "vendor.income.early_payment": w * key("vendor.cash_flexibility_rate") * (LATEST - DUE) * bought,
        "vendor.costs.production": key("vendor.unit_cost") * bought,
        "vendor.costs.credit": w * key("vendor.capital_rate") * DUE * bought,
        "vendor.costs.holding": name("vendor.carrying_cost") * name("vendor.stock_factor") * vendors_stock,
    }
    for term in terms.keys() & statement.formulas.keys():
        statement.set_term(term, terms[term])


MODELS = [Definition("sanas_2019", frozenset(PARTS), differences, needs=("item.deterioration",))]
