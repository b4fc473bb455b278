"""The local methods, where they are easily led astray."""

import casadi
import grammar
import mpmath
import numpy as np
import pytest
import simulate
from helpers import as_a_row, shop
from scipy.integrate import cumulative_simpson

import formulations
from formulations.compiler import compiled_nlp
from formulations.compiler.symbolic import CASADI


def rented(term):
    changes = {"buyer__price": None, "buyer__interest_earned": 0, "buyer__interest_charged": 0}
    return shop(demand={"rate": "5000 - 100*p"}, buyer__costs={"rent": term}, **changes)


@pytest.mark.parametrize("term", ["40*sqrt(Q - 900)/T", "25*(Q - 900)^0.6/T"])
def test_an_optimum_at_the_edge_of_a_root_is_solved_along_that_edge(term):
    # With Q = 900 and no rent, this is a monopolist whose unit cost includes the order cost's share.
    def price(order_cost):
        return pytest.approx((50 + 20 + order_cost / 900) / 2, rel=1e-6)

    result = formulations.solve(rented(term))
    policy, profit = result.policy, 100 * ((50 - 20 - 200 / 900) / 2) ** 2 - 3 * 900 / 2
    assert result.profit.joint == pytest.approx(profit, rel=1e-9)
    assert (policy.price, policy.order_quantity) == (price(200), pytest.approx(900, rel=1e-9))
    table = formulations.sweep(rented(term), {"buyer.order_cost": [100, 200, 300]}, workers=1)
    assert table["price"].tolist() == [price(100), price(200), price(300)]
    assert table.attrs["methods"] == {"newton": 3}


@pytest.mark.parametrize("term", ["2000*(Q - 900)^0.25/T", "4000*(T - 0.45)^0.1"])
def test_a_bound_covers_the_very_edge_of_a_steep_root(term):
    instance = shop(buyer__costs={"rent": term}, buyer__interest_earned=0, buyer__interest_charged=0)
    result, profit = formulations.solve(instance, prove=True, gap=1e-6), 10 * 2000 - 200 / 0.45 - 3 * 900 / 2
    assert (result.proven, result.profit.joint) == (True, pytest.approx(profit, rel=1e-9))
    assert result.proof["upper_bound"] >= profit


@pytest.mark.parametrize("half", [300, 500, 800])
def test_a_second_peak_is_found_along_a_limit_that_binds(half):
    # Advertising pays only in earnest, and only with a shorter cycle, since the order must fit one truck.
    instance = shop(
        demand={"rate": f"1750*(1 + 0.46*A^3/(A^3 + {half}^3))"},
        variables={"A": {"low": 0, "high": 30_000}, "u": {"low": 0, "high": 3e7}},
        constraints={"truck": "Q <= 104"}, item__deterioration="0.5*exp(-0.001*u)",
        buyer__costs={"spent": "A + u"}, buyer__interest_earned=0, buyer__interest_charged=0,
    )  # fmt: skip
    spent = np.linspace(0, 4000, 40_001)
    demand = 1750 * (1 + 0.46 * spent**3 / (spent**3 + half**3))
    cycle = np.log1p(0.5 * 104 / demand) / 0.5
    profit = (30 * demand - spent - (200 + 20 * 104 + 3 * (104 - demand * cycle) / 0.5) / cycle).max()
    assert formulations.solve(instance).profit.joint == pytest.approx(profit, rel=1e-8)
    row = formulations.sweep(instance, {"buyer.order_cost": [200]}, workers=1).iloc[0]
    assert row["joint_profit"] == pytest.approx(profit, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("shelf_life", [0.125, 0.25])
def test_a_rush_in_demand_is_backlogged_where_stock_cannot_last_until_then(shelf_life):
    # At the peak before the rush, the shorter shelf life binds, and the longer one does not.
    instance = shop(
        demand={"rate": "1900*(1 + 1.5*exp(-((t - 0.36)/0.01)^2))"},
        constraints={"fresh": f"stock_out_time <= {shelf_life}"},
        shortages={"backlogged": 1, "backorder_cost": 12}, buyer__interest_earned=0, buyer__interest_charged=0,
    )  # fmt: skip
    time, step = np.linspace(0, 0.6, 60_001, retstep=True)
    demand = 1900 * (1 + 1.5 * np.exp(-(((time - 0.36) / 0.01) ** 2)))
    sold = cumulative_simpson(demand, dx=step, initial=0)
    waited = cumulative_simpson(np.maximum(sold - 1900 * shelf_life, 0), dx=step, initial=0)
    profit = ((10 * sold - 200 - 3 * 1900 * shelf_life**2 / 2 - 12 * waited)[30_000:] / time[30_000:]).max()
    assert formulations.solve(instance).profit.joint == pytest.approx(profit, rel=1e-6)
    row = formulations.sweep(instance, {"buyer.order_cost": [200]}, workers=1).iloc[0]
    assert row["joint_profit"] == pytest.approx(profit, rel=1e-6)


@pytest.mark.slow
def test_a_peak_on_a_limit_is_not_taken_for_an_inner_peak_close_to_it():
    # The inner peak lies at Q = 433.7, and the better one at the tier's minimum.
    instance = grammar.model(1804)
    result = formulations.solve(instance)
    assert result.policy.order_quantity == pytest.approx(426)
    assert result.profit.joint == pytest.approx(grammar.earned(simulate.at(instance, result)), rel=1e-6)
    instance["terms"]["options"][1]["min_order"] = 433
    assert formulations.solve(instance).profit.joint < result.profit.joint - 4


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1081, 1212])
def test_cases_with_two_curved_balances_are_found_empty_or_feasible(seed):
    assert grammar.verdict(seed) == "right"


@pytest.mark.parametrize("order", range(1, 6))
def test_the_derivatives_of_phi_on_both_sides_of_its_series(order):
    x = casadi.SX.sym("x")
    value = CASADI[f"phi{order}"](x)
    ours = casadi.Function("f", [x], [value, casadi.gradient(value, x), casadi.hessian(value, x)[0]])
    for point in (-300, -3, -0.501, -0.499, -1e-9, 0, 1e-200, 0.2, 0.499, 0.501, 20):
        # The k-th derivative of 1F1(1; j + 1; x)/j!.
        true = [mpmath.hyp1f1(1 + k, order + 1 + k, point) * mpmath.fac(k) / mpmath.fac(order + k) for k in range(3)]
        for found, wanted, tolerance in zip(ours(point), true, (1e-12, 1e-10, 1e-8), strict=True):
            assert float(found) == pytest.approx(float(wanted), rel=tolerance, abs=0)


def test_two_limits_that_all_but_meet_do_not_crash_ipopt():
    limits = {"least": "u*T >= 0.3", "most": "u*T <= 0.30000000000001"}
    changes = {"variables.u": {"low": 0}, "buyer.costs.x": "(u - T)^2", "constraints": limits}
    result = formulations.solve(formulations.load(shop(), changes))
    assert result.variables["u"] * result.policy.cycle_time == pytest.approx(0.3, rel=1e-9)


def test_an_nlp_that_gave_up_its_memory_in_casadi_is_compiled_again(monkeypatch):
    monkeypatch.setattr(compiled_nlp, "_compiled_nlps", {})
    monkeypatch.setattr(compiled_nlp, "_MOST_OPERATIONS_IN_CASADI", 0)
    assert formulations.solve("ho_2008").objective == pytest.approx(109_062.7775)
    holding = ["symbols" in vars(one) for one in compiled_nlp._compiled_nlps.values()]
    assert len(holding) > sum(holding) == 1


@pytest.mark.slow
def test_a_row_does_not_stop_where_the_delivery_only_clears_the_backlog():
    """No stock is built there, so the share of the time in which it would be has no effect."""
    buyer = {
        "price": 97.8,
        "order_cost": 27.7,
        "holding_cost": 3.33,
        "interest_earned": 0.864,
        "interest_charged": 0.15,
    }
    instance = shop(
        demand__base=423,
        buyer=buyer | {"replenishment_rate": 439},
        terms__options=[{"pay_within": 0.119}],
        item__deterioration="0 if t < 0.05 else 0.3",
        shortages={"backorder_cost": 8, "lost_sale_cost": 2, "backlogged": "1/(1 + 0.8*wait)"},
    )
    best = formulations.solve(instance)
    assert best.terms["buyer"]["costs"]["holding"] > 0.01
    assert as_a_row(instance)["joint_profit"][0] == pytest.approx(best.objective, rel=1e-9)
