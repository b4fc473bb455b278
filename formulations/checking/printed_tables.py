"""How each row of the papers' tables is recomputed.

A recipe sees only the row's labels, which say what was varied. The printed results never reach it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo

from formulations.api.loading import load
from formulations.instance import keys, units
from formulations.model.metadata import Model
from formulations.result import Result
from formulations.single.building import Extend

Figures = dict[str, Any]
# Solves a shipped example with some keys changed.
Solve = Callable[[str, Mapping[str, Any]], Result]


@dataclass(frozen=True)
class Setting:
    """The problem whose optimum a row claims to be."""

    example: str
    changes: dict[str, Any] = field(default_factory=dict)
    extend: Extend | None = None


@dataclass(frozen=True)
class PrintedTable:
    name: str
    file: str
    # How many of the leading columns are labels.
    labels: int
    setting: Callable[..., Setting | None]
    # Figures beyond the policy and the profits, from (solve, the row's result, its labels).
    extras: Callable[..., Figures] = lambda *_: {}
    # Set where trailing zeros are only padding.
    significant_digits: int | None = None


def figures_of(result: Result) -> Figures:
    if result.best is None:
        return {"feasible": "no"}
    policy, profit = result.policy, result.profit
    return vars(policy) | {
        "feasible": "yes",
        "cycle_days": policy.cycle_time * units.DAYS_PER_YEAR,
        "pay_within_days": policy.pay_within * units.DAYS_PER_YEAR,
        "demand": policy.order_quantity / policy.cycle_time,
        "run_quantity": policy.order_quantity * (policy.shipments or 1),
        "gross_margin": 100 * (1 - policy.unit_price / policy.price),
        "buyer_profit": profit.buyer,
        "vendor_profit": profit.vendor,
        "joint_profit": profit.joint,
    }


def _percent(new: Any, old: Any) -> float:
    return 100 * (new / old - 1)


def _ho_terms(early: str, net: str) -> Setting:
    terms = f"2/{early} net {net}" if int(early) else f"net {net}"
    return Setting("ho_2008", {"terms.options": terms})


def _ho_gains(solve: Solve, result: Result, *_: str) -> Figures:
    cash = vars(solve("ho_2008", {"terms.options": "cod"}).profit)
    return {f"{party}_gain": _percent(profit, cash[party]) for party, profit in vars(result.profit).items()}


def _ho_decisions(decision: str, terms: str) -> Setting | None:
    return None if decision == "allocated" else Setting("ho_2008", {"decision": decision, "terms.options": terms})


def _ho_allocation(solve: Solve, _: Result | None, decision: str, terms: str) -> Figures:
    if decision != "allocated":
        return {}
    alone, joint = (
        solve("ho_2008", {"decision": how, "terms.options": terms}).profit for how in ("independent", "joint")
    )
    return {f"{party}_profit": joint.joint * profit / alone.joint for party, profit in vars(alone).items()}


def _ho_summary(solve: Solve, _: None, terms: str) -> Figures:
    def pair(terms: str) -> list[float]:
        return [
            solve("ho_2008", {"decision": how, "terms.options": terms}).profit.joint for how in ("independent", "joint")
        ]

    if terms != "improvement":
        alone, joint = pair(terms)
        return {
            "independent": alone,
            "coordinated": joint,
            "improvement": joint - alone,
            "improvement_percent": _percent(joint, alone),
        }
    cash, credit = pair("cod"), pair("2/10 net 30")
    spans = {
        "independent": (credit[0], cash[0]),
        "coordinated": (credit[1], cash[1]),
        "improvement": (credit[1], cash[0]),
    }
    differences = {name: new - old for name, (new, old) in spans.items()}
    return differences | {f"{name}_percent": _percent(*span) for name, span in spans.items()}


def _ho_ratios(order_ratio: str, holding_ratio: str, utilisation: str) -> Setting:
    vendor = load("ho_2008").to_dict()["vendor"]
    changes = {
        "buyer.order_cost": float(order_ratio) * vendor["setup_cost"],
        "buyer.holding_rate": float(holding_ratio) * vendor["holding_rate"],
        "vendor.utilisation": utilisation,
    }
    return Setting("ho_2008", changes)


_SHAH_PATEL_KEYS = {
    "alpha": "demand.base", "beta": "demand.stock_effect", "eta": "demand.elasticity", "delta": "vendor.utilisation",
    "A_b": "buyer.order_cost", "A_v": "vendor.setup_cost", "I_b": "buyer.holding_rate", "I_v": "vendor.holding_rate",
    "I_c": "buyer.interest_charged", "I_e": "buyer.interest_earned",
}  # fmt: skip


def _shah_patel_change(symbol: str, change: str) -> Setting:
    key, example = _SHAH_PATEL_KEYS[symbol], "shah_patel_2011/model3"
    return Setting(example, {key: keys.read(load(example).to_dict(), key) * (1 + units.rate(change))})


def _shah_patel_gain(solve: Solve, result: Result | None, credit: str = "", *_: str) -> Figures:
    if result is None or result.best is None:
        return {}
    alone = result.baseline or solve("shah_patel_2011/model1", {"buyer.customer_credit": credit}).profit
    return {"gain_percent": _percent(result.profit.joint, alone.joint)}


def _mishra_periods(periods: str, capacity: str) -> Setting:
    changes = {f"terms.options.{tier}.pay_within": f"{days} days" for tier, days in enumerate(periods.split("/"))}
    return Setting("mishra_shaikh_2017", changes | {"buyer.warehouse.capacity": capacity})


def _mishra_stores(_: Solve, result: Result, periods: str, capacity: str) -> Figures:
    days = str(round(result.policy.pay_within * units.DAYS_PER_YEAR))
    return {
        "rents": "yes" if result.policy.order_quantity > float(capacity) else "no",
        "tier": periods.split("/").index(days) + 1,
    }


def _mishra_own_store(solve: Solve, *_: object) -> Figures:
    capacity = load("mishra_shaikh_2017").to_dict()["buyer"]["warehouse"]["capacity"]
    return {
        "own_store_lasts": solve(
            "mishra_shaikh_2017", {"bounds.order_quantity": (capacity, capacity)}
        ).policy.cycle_time
    }


def _whole_years(model: Model) -> None:
    model.years = pyo.Var(domain=pyo.PositiveIntegers)
    model.whole_years = pyo.Constraint(expr=model.cycle_time == model.years)


def _sanas_change(symbol: str, value: str) -> Setting:
    key = {
        "a": "demand.base",
        "b": "demand.trend",
        "c": "demand.curvature",
        "theta": "item.deterioration",
        "rho": "vendor.utilisation",
    }
    return Setting("sanas_2019/as_tabulated", {key[symbol]: value}, _whole_years)


def _shah_2014(example: str, function: str) -> Setting:
    name = f"shah_2014/example{example}"
    instance = load(name)
    gap = instance.terms.options[0].pay_within - instance.buyer.customer_credit
    cycles = {"pi1": (0, gap), "pi2": (gap, None)}
    return Setting(name, {"bounds.cycle_time": cycles.get(function)})


TABLES = {
    "ho_2008": [
        PrintedTable("Example 1", "example1.csv", 1, lambda _: Setting("ho_2008")),
        PrintedTable("Table 1", "table1.csv", 2, _ho_terms, _ho_gains),
        PrintedTable("Table 2", "table2.csv", 2, _ho_decisions, _ho_allocation),
        PrintedTable("Table 3", "table3.csv", 1, lambda _: None, _ho_summary),
        PrintedTable("Table 4", "table4.csv", 3, _ho_ratios),
    ],
    "shah_patel_2011": [
        PrintedTable(
            "Table 1",
            "table1.csv",
            2,
            lambda credit, model: Setting(f"shah_patel_2011/model{model}", {"buyer.customer_credit": credit}),
            _shah_patel_gain,
        ),
        PrintedTable(
            "Table 2",
            "table2.csv",
            1,
            lambda factor: Setting("shah_patel_2011/model3", {"negotiation.factor": factor}),
            _shah_patel_gain,
        ),
        PrintedTable("Table 3", "table3.csv", 2, _shah_patel_change, _shah_patel_gain),
    ],
    "shah_2014": [PrintedTable("Examples", "examples.csv", 2, _shah_2014)],
    "mishra_shaikh_2017": [
        PrintedTable("Example 1", "example1.csv", 1, lambda _: Setting("mishra_shaikh_2017"), _mishra_own_store),
        PrintedTable("Table 2", "table2.csv", 1, lambda m: Setting("mishra_shaikh_2017", {"bounds.shipments": (m, m)})),
        PrintedTable("Table 3", "table3.csv", 2, _mishra_periods, _mishra_stores),
    ],
    "sanas_2019": [
        PrintedTable(
            "Example 1",
            "example1.csv",
            1,
            lambda _: Setting("sanas_2019/as_tabulated", {}, _whole_years),
            significant_digits=5,
        ),
        PrintedTable("Table 1", "table1.csv", 2, _sanas_change, significant_digits=5),
    ],
}
