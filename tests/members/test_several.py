"""Several items or buyers, against brute force and closed forms."""

import itertools
import json
import random

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers import run, slow_after
from scipy import optimize

import formulations
from formulations.members import pricing

BUDGET = "several/budget"


def catalogue(seed):
    """Three items, each with a tier and a whole number of docks that make orders cheaper, under two limits."""
    rng = random.Random(seed)
    items = []
    for _ in range(3):
        demand, order, price = rng.randint(500, 4000), rng.randint(80, 400), rng.randint(6, 30)
        lot = (2 * order * demand / 0.2 / price) ** 0.5
        tier, discount = round(lot * rng.uniform(0.5, 1.3)), rng.randint(3, 20) / 1000
        items.append((demand, order, price, rng.uniform(0.5, 2), tier, discount, lot))
    budget, space = (round(rng.uniform(0.4, 0.9) * sum(one[at] * one[6] for one in items)) for at in (2, 3))
    rows = [
        {
            "demand.base": demand, "A": order, "terms.unit_price": price, "volume": volume,
            "terms.options": [{"pay_within": 0}, {"pay_within": 0, "min_order": tier, "discount": discount}],
        }
        for demand, order, price, volume, tier, discount, _ in items
    ]  # fmt: skip
    data = {
        "parameters": {"A": 1, "volume": 1},
        "variables": {"k": {"low": 0, "high": 1, "integer": True}},
        "buyer": {"price": 40, "order_cost": "A/(1 + k)", "holding_rate": 0.2, "costs": {"docks": "450*k"}},
        "for_each": rows,
        "shared": {"constraints": {"money": f"sum(w*Q) <= {budget}", "space": f"sum(volume*Q + 60*k) <= {space}"}},
    }
    return data, np.array(items).T, budget, space


def brute_force(items, budget, space):
    """Each choice of tiers and docks leaves a convex problem."""
    (demand, order, listed, volume, tier, discount, lot), best = items, -np.inf
    for choice in itertools.product((0, 1), repeat=6):
        tiers, docks = np.array(choice[:3]), np.array(choice[3:])
        paid, low, high = listed * (1 - tiers * discount), np.where(tiers, tier, 1), np.where(tiers, np.inf, tier)
        uses, most = np.array([paid / budget, volume / space]), np.array([1, 1 - 60 * docks.sum() / space])
        if (uses @ low > most).any():
            continue

        def cost(x, paid=paid, docks=docks):
            return (order / (1 + docks) * demand / (x * lot) + 0.1 * paid * x * lot).sum() / 1000

        limits, bounds = optimize.LinearConstraint(uses * lot, ub=most), optimize.Bounds(low / lot, high / lot)
        start = np.clip(0.3, bounds.lb, bounds.ub)
        found = optimize.minimize(cost, start, method="SLSQP", bounds=bounds, constraints=limits, tol=1e-12)
        if (uses @ (found.x * lot) <= most + 1e-9).all():
            best = max(best, ((40 - paid) * demand - 450 * docks).sum() - 1000 * found.fun)
    return best


@pytest.mark.parametrize("seed", slow_after(1, range(8)))
def test_tiers_whole_numbers_and_two_limits_against_brute_force(seed):
    data, *numbers = catalogue(seed)
    result, best = formulations.solve(data, prove=True), brute_force(*numbers)
    assert result.objective == pytest.approx(best, rel=1e-7)
    assert result.proof["upper_bound"] >= best * (1 - 1e-9)
    assert result.proven


def test_a_gap_that_is_not_closed_is_reported_and_not_proven(monkeypatch):
    monkeypatch.setattr("formulations.members.planning._most_cuts", lambda _: 0)
    result = formulations.solve("several/tiers_budget", prove=True)
    assert (result.proven, any("a gap stays" in one for one in result.warnings)) == (False, True)
    assert result.proof["upper_bound"] >= 34416.88


@pytest.mark.parametrize(
    ("limit", "cost"), [("max(Q) <= 400", 1900 + (2 * 50 * 6000 * 4) ** 0.5), ("sum(value*Q) == 30000", 3800)]
)
def test_other_shared_limits(limit, cost):
    assert formulations.solve(formulations.load(BUDGET, {"shared.constraints.budget": limit})).objective == (
        pytest.approx(cost)
    )


@pytest.mark.slow
def test_a_member_cannot_escape_a_loss_at_a_shared_price():
    """The second buyer loses money at any price that suits the first, and must still trade."""
    rows = [{"demand.base": 9e6, "terms.unit_price": 10}, {"demand.base": 2e5, "terms.unit_price": 40}]
    buyer = {"order_cost": 100, "holding_cost": 2}
    result = formulations.solve(
        {"for_each": rows, "demand": {"elasticity": 2}, "buyer": buyer, "shared": {"decisions": ["p"]}}
    )

    def profit(price):
        demands = [(row["demand.base"] / price**2, row["terms.unit_price"]) for row in rows]
        return sum((price - paid) * demand - (2 * 100 * 2 * demand) ** 0.5 for demand, paid in demands)

    best = optimize.minimize_scalar(lambda price: -profit(price), bounds=(10, 100))
    assert (result.status, result.members[1].profit.joint < 0) == ("optimal", True)
    assert result.profit.joint == pytest.approx(-best.fun, rel=1e-9)


def test_a_limit_that_cannot_hold_is_named():
    result = formulations.solve(formulations.load(BUDGET, {"shared.constraints.orders": "sum(1/T) <= 46"}))
    assert (result.status, "shared.constraints.orders" in result.message) == ("infeasible", True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"for_each": [{"name": "nuts", "demand.base": -4}]}, 'member "nuts".*demand.base'),
        ({"for_each": [{"demand.base": 4, "colour": 2}]}, 'member "1".*colour'),
        ({"for_each": [{"demand.base": 4}] * 20_001}, "limit is 20,000"),
        ({"for_each": []}, "at least one member"),
        ({"shared.constraints.budget": "Q <= 3"}, "only inside sum"),
        ({"shared.decisions": ["z"]}, "no decision of a member"),
        ({"demand.base": 5}, "has no effect"),
        ({"horizon.length": 1}, "not defined together with horizon"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(formulations.InputError, match=words):
        formulations.load(BUDGET, changes)


def test_a_bad_row_of_a_sheet_stops_everything(tmp_path):
    (tmp_path / "items.csv").write_text("name,demand.base\nbolts,100\nnuts,many many\n", encoding="utf-8")
    text = 'for_each = "items.csv"\nterms.unit_price = 2\nbuyer = { price = 9, order_cost = 5, holding_cost = 1 }'
    (tmp_path / "shop.toml").write_text(text, encoding="utf-8")
    with pytest.raises(formulations.InputError, match='member "nuts"'):
        formulations.solve(tmp_path / "shop.toml")


def test_a_constraint_added_to_the_whole_model_counts():
    model = formulations.build(BUDGET)
    model.cap = pyo.Constraint(expr=model.members[0].order_quantity <= 400)
    # The hinges get what the budget leaves, which is 300.
    assert (formulations.solve(model).objective, pyo.value(model.objective)) == pytest.approx((3500, 3500))


def test_another_solver_takes_the_whole_model(tmp_path):
    pyscipopt = pytest.importorskip("pyscipopt")
    formulations.export(BUDGET, tmp_path / "budget.nl")
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "budget.nl"))
    # The costs a/T + b·T are convex. Unless it is told so, SCIP 10.1 takes minutes to close its bound.
    scip.setParams({"limits/gap": 1e-6, "limits/time": 60, "constraints/nonlinear/assumeconvex": True})
    scip.optimize()
    assert scip.getStatus() in ("optimal", "gaplimit")
    assert scip.getObjVal() == pytest.approx(3400, rel=1e-5)


def test_a_plan_is_priced():
    members = [{"order_quantity": 400}, {"order_quantity": 300}]
    assert formulations.evaluate(BUDGET, members=members).objective == pytest.approx(3500)
    assert formulations.evaluate(BUDGET, T=0.05).status == "infeasible"


def test_a_sweep_gives_the_closed_form():
    costs = formulations.sweep(BUDGET, {"buyer.order_cost": [50, 60]}, workers=1)["joint_cost"]
    assert costs.tolist() == pytest.approx([1000 + 48 * order for order in (50, 60)])


@pytest.mark.slow
def test_tables_are_checked_with_a_column_or_a_row_for_each_member():
    wide = [[500, 250, 3400], [500, 250, 3410], [400, 300, 3500], [600, 300, 3400]]
    verdicts = formulations.check(BUDGET, pd.DataFrame(wide, columns=["Q_1", "Q_2", "TC"]))["verdict"]
    assert verdicts.tolist() == ["matches", "differs", "beaten", "infeasible"]
    long = pd.DataFrame({"Item": ["hinges", "bolts"], "Q": [250, 450]})
    assert formulations.check(BUDGET, long)["verdict"].tolist() == ["matches", "beaten"]


def test_a_members_closed_form_has_the_price_of_the_limit():
    found = formulations.derive(BUDGET)
    assert float(found.best.solutions[found.symbols["T"]].subs(found.point)) == pytest.approx(1 / 24)


@pytest.mark.slow
def test_the_command_shows_and_writes_the_members(tmp_path):
    done = run(BUDGET, "-o", "plan.csv", cwd=tmp_path)
    assert "hinges" in done.stdout
    assert pd.read_csv(tmp_path / "plan.csv")["order_quantity"].tolist() == pytest.approx([500, 250])
    assert [one["name"] for one in json.loads(run(BUDGET, "--json").stdout)["members"]] == ["bolts", "hinges"]


@pytest.mark.slow
def test_cores_and_a_cluster_give_the_same_plan(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(pricing, "_LEAST_FOR_A_WORKER", 50)
    local = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**local) as cluster:
        remote = formulations.solve("several/catalogue", scheduler=cluster.scheduler_address).objective
    assert [remote, formulations.solve("several/catalogue", workers=2).objective] == pytest.approx([5120504.601] * 2)


def newsvendors(limit):
    """Up to 60 units are sure to be sold, so below that a member's profit is a straight line."""
    return {
        "parameters": {"P": 10},
        "random": {"x": "uniform(60, 140)"},
        "variables": {"q": {"low": 0, "high": 1000}},
        "buyer": {"income": {"sales": "P*min(x, q)"}, "costs": {"purchases": "4*q"}},
        "for_each": [{"P": 10}, {"P": 7}, {"P": 15}],
        "shared": {"constraints": {"room": limit}},
    }


@pytest.mark.slow
def test_a_member_that_is_indifferent_at_the_shadow_price_takes_what_is_left():
    result = formulations.solve(newsvendors("sum(q) <= 220"))
    # The second member's margin is 3, so the others meet the critical ratio (P - 4 - 3)/P.
    first, last = (60 + 80 * (price - 7) / price for price in (10, 15))
    orders = [member.variables["q"] for member in result.members]
    assert orders == pytest.approx([first, 220 - first - last, last], rel=1e-6)
    assert result.marginals["shadow_prices"] == pytest.approx({"shared.constraints.room": 3}, rel=1e-6)


def test_a_members_loss_is_judged_without_the_price_of_the_shared_limits():
    data = {
        "parameters": {"margin": 1, "rent": 0},
        "variables": {"q": {"low": 0, "high": 100}},
        "buyer": {"income": {"sales": "margin*q"}, "costs": {"crowding": "q^2", "rent": "rent"}},
        "for_each": [{"margin": 20, "rent": 30}, {"margin": 20, "rent": 0}],
    }
    # With q = 2 each, the profits are 6 and 36, and the limit's price would take 32 from each.
    capped = formulations.solve(data | {"shared": {"constraints": {"room": "sum(q) <= 4"}}})
    assert capped.warnings == []
    # With q = 19 each, they are -11 and 19, and its price would add 342.
    forced = formulations.solve(data | {"shared": {"constraints": {"contract": "sum(q) >= 38"}}})
    assert forced.warnings == ['Member "1": The buyer makes a loss of 11.00 under this policy.']


@pytest.mark.slow
def test_a_duality_gap_does_not_hide_the_best_number_of_rooms():
    """With four rooms no price fills them, and the first plan that fits is worse than the one with five."""
    items = [(2490, 259, 4.45), (3680, 360, 2.78)]
    freight = "(75.1*ceil(Q/100) - 305/(1 + exp(-(Q - 900)/80)))/T"
    data = {
        "terms": {"unit_price": 2},
        "buyer": {"price": 2, "costs": {"freight": freight}},
        "constraints": {"least": "Q >= 20", "most": "Q <= 3000"},
        "for_each": [{"demand.base": d, "buyer.order_cost": a, "buyer.holding_cost": h} for d, a, h in items],
        "shared": {"buyer": {"costs": {"rooms": "758*ceil(sum(Q)/300)"}}},
    }
    orders = np.arange(20, 3001)
    per_order = 75.1 * np.ceil(orders / 100) - 305 / (1 + np.exp(-(orders - 900) / 80))
    first, second = ((a + per_order) * d / orders + h * orders / 2 for d, a, h in items)
    least = np.min(first[:, None] + second + 758 * np.ceil((orders[:, None] + orders) / 300))
    assert formulations.solve(data, workers=1).objective == pytest.approx(-least, rel=1e-7)
