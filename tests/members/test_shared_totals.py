"""Limits and terms in the members' totals, against SLSQP on the formulas of Goyal (1985, Journal of the Operational
Research Society).
"""

import numpy as np
import pytest
from helpers import slow_after
from scipy import optimize

import formulations

DEMAND, ORDER_COST, COST, CREDIT = np.array([[3000, 1200, 700], [180, 90, 260], [12, 25, 7], [0.2, 0.05, 0.1]])
# Each formula of [shared], in the cycles T, the orders Q and the investment G.
FORMULAS = {
    "0": lambda T, Q, G: 0,
    "sum(Q)": lambda T, Q, G: Q.sum(),
    # As a limit on each order, since SLSQP needs smooth ones.
    "max(Q)": lambda T, Q, G: Q,
    "sum(1/T)": lambda T, Q, G: (1 / T).sum(),
    "sum(w*Q)": lambda T, Q, G: COST @ Q,
    "sum(w*Q) + 20*G": lambda T, Q, G: COST @ Q + 20 * G,
    "30*sqrt(sum(Q))": lambda T, Q, G: 30 * Q.sum() ** 0.5,
    "0.0005*sum(Q)^2": lambda T, Q, G: 0.0005 * Q.sum() ** 2,
}


def items(term, amount, sign, size, decisions):
    rows = [
        {"demand.base": demand, "A": order_cost, "terms.unit_price": cost, "terms.options": [{"pay_within": credit}]}
        for demand, order_cost, cost, credit in np.array([DEMAND, ORDER_COST, COST, CREDIT]).T.tolist()
    ]
    shared = {"constraints": {"limit": f"{amount} {sign} {size}"}, "buyer": {"costs": {"term": term}}}
    buyer = {"price": 40, "order_cost": "A", "holding_cost": 3, "interest_earned": 0.09, "interest_charged": 0.15}
    if "T" in decisions:
        shared["decisions"] = ["T"]
    if "G" in decisions:
        shared["variables"], shared["buyer"]["costs"]["G"], buyer["order_cost"] = (
            {"G": {"low": 0}},
            "G",
            "A/(1 + G/100)",
        )
    return {"parameters": {"A": 1}, "buyer": buyer, "for_each": rows, "shared": shared}


def best_profit(term, amount, sign, size, decisions):
    def policy(x):
        cycles = np.full(3, x[0]) if "T" in decisions else x[:3]
        return cycles, DEMAND * cycles, 1000 * x[3] * ("G" in decisions)

    def loss(x):
        T, Q, G = policy(x)
        paid = np.minimum(T, CREDIT)
        interest = (3.6 * paid * (CREDIT - paid / 2) - 0.15 * COST * (T - paid) ** 2 / 2) * DEMAND
        each = (40 - COST) * DEMAND - 1.5 * Q + (interest - ORDER_COST / (1 + G / 100)) / T
        return (G + FORMULAS[term](T, Q, G) - each.sum()) / 1e4

    limit = {"type": "eq" if sign == "==" else "ineq", "fun": lambda x: 1 - FORMULAS[amount](*policy(x)) / size}
    options = {"bounds": [(1e-3, 5)] * 4, "constraints": limit, "method": "SLSQP", "tol": 1e-13}
    ends = [optimize.minimize(loss, [start] * 4, **options) for start in (0.03, 0.07, 0.1, 0.2)]
    return -1e4 * min(end.fun for end in ends if end.success)


@pytest.mark.parametrize(
    ("term", "amount", "sign", "size", "decisions"),
    slow_after(
        1,
        [
            ("0.0005*sum(Q)^2", "sum(Q)", "==", 730.1, ""),
            ("30*sqrt(sum(Q))", "sum(w*Q)", "<=", 7000, ""),
            ("0.0005*sum(Q)^2", "max(Q)", "<=", 250, ""),
            ("30*sqrt(sum(Q))", "sum(Q)", "==", 381.7, "G"),
            ("0.0005*sum(Q)^2", "sum(1/T)", "<=", 12, "T"),
            ("0", "max(Q)", "<=", 100, "TG"),
            ("0", "sum(w*Q)", "==", 3000, "TG"),
            ("0", "sum(w*Q) + 20*G", "<=", 12000, "TG"),
        ],
    ),
)
def test_the_plan_and_the_price_of_its_limit(term, amount, sign, size, decisions):
    model = term, amount, sign, size, decisions
    found = formulations.solve(items(*model), workers=1)
    assert (found.objective, found.warnings) == (pytest.approx(best_profit(*model), rel=1e-7), [])
    less, more = (best_profit(term, amount, sign, size * factor, decisions) for factor in (0.999, 1.001))
    price = found.marginals["shadow_prices"]["shared.constraints.limit"]
    assert price == pytest.approx((more - less) / (0.002 * size), rel=2e-3)


def with_limits(*limits):
    data = items("0", "sum(Q)", "<=", 1, "TG")
    data["shared"]["constraints"] = {f"limit_{at}": limit for at, limit in enumerate(limits)}
    return data


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "cycle", "investment"),
    [
        (("max(Q) == 75", "G + 900*T == 2422.5"), 0.025, 2400),
        (("sum(1/T) == 250", "sum(w*Q) + 20*G == 24850.8"), 0.012, 1200),
        (("sum(Q) == 147", "min(Q) + G == 1021"), 0.03, 1000),
        (("G*T == 600", "sum(Q) == 2450"), 0.5, 1200),
        # Here more of both would pay, and T does so more.
        (("G + 900*T <= 18", "sum(Q) >= 80"), 0.02, 0),
    ],
)
def test_two_limits_that_hold_only_far_from_the_members_own_choice(limits, cycle, investment):
    found = formulations.solve(with_limits(*limits), workers=1)
    assert found.status == "optimal"
    assert (found.policy["cycle_time"], found.variables["G"]) == pytest.approx((cycle, investment), rel=1e-6, abs=1e-5)


@pytest.mark.slow
def test_limits_are_called_infeasible_only_where_they_could_be_followed():
    assert formulations.solve(with_limits("G + 900*T <= 18", "sum(Q) >= 400"), workers=1).status == "infeasible"
    many = with_limits("max(Q) == 75", "G + 900*T == 2422.5")
    many["for_each"] *= 21
    assert formulations.solve(many, workers=1).status == "failed"


@pytest.mark.slow
def test_a_largest_order_with_a_shared_cycle_has_no_proof():
    found = formulations.solve(items("0", "max(Q)", "<=", 100, "T"), prove=True, workers=1)
    assert (found.status, found.proven) == ("optimal", False)
    assert found.warnings == ["There is no proof: it does not cover max() or min() over the members."]
