"""The search over shared decisions. Scenarios that differ only in costs have the optimum of their mean costs."""

import pytest
from helpers import ROOT, VENDOR, shop, slow_after

import formulations


def waiting(share, lost_sale_cost):
    return {"backlogged": share, "backorder_cost": 10, "lost_sale_cost": lost_sale_cost}


MODELS = {
    "n moves with T": {"vendor": VENDOR, "objective": "cost", "buyer__holding_cost": "3*t^0.5"},
    "no shortage pays": {
        "item__deterioration": "0.1 + 0.2*t", "terms__cash_share": 0.3, "shortages": waiting(0.7, 15),
        "buyer__warehouse": {"capacity": 150, "rented_holding_cost": 5},
    },
    "no stock pays": {"objective": "cost", "item__deterioration": 0.2, "shortages": waiting("1/(1 + 2*wait)", 3)},
    "an equation ties T to n": {"vendor": VENDOR, "constraints__year": "n*T == 1"},
    "a switch moves an investment": {
        "variables": {"u": {"low": 0, "high": 5000}, "y": {"low": 0, "high": 1, "integer": True}},
        "item__deterioration": "0.9*exp(-0.003*u)", "buyer__costs": {"upkeep": "u + 900*y", "rebate": "-120*y/T"},
    },
}  # fmt: skip


@pytest.mark.parametrize("name", slow_after(1, MODELS))
@pytest.mark.parametrize("spread", [60, pytest.param(180, marks=pytest.mark.slow)])
def test_scenarios_of_the_order_cost_have_the_optimum_of_its_mean(name, spread):
    mean = shop(bounds__cycle_time=[0.01, 1], **MODELS[name])
    rows = [{"weight": 1, "buyer.order_cost": 200 + side * spread} for side in (-1, 1)]
    found, best = formulations.solve(formulations.load(mean, {"scenarios": rows})), formulations.solve(mean, prove=True)
    assert (found.status, best.proven) == ("optimal", True)
    # Without stock, the stock-out is a little later than in a single solve.
    assert found.objective == pytest.approx(best.objective, rel=1e-5 if name == "no stock pays" else 1e-8)


def test_an_investment_that_pays_in_one_scenario_but_not_on_average_is_0():
    data = shop(parameters__saved=0, variables__u={"low": 0}, buyer__costs__net="u - saved*log(1 + u/100)")
    rows = [{"weight": 1, "saved": 0}, {"weight": 1, "saved": 150}]
    found = formulations.solve(formulations.load(data, {"scenarios": rows}))
    assert (found.status, found.variables) == ("optimal", {"u": pytest.approx(0, abs=1e-6)})
    assert found.objective == pytest.approx(formulations.solve(shop()).objective)


@pytest.mark.slow
def test_a_peak_that_only_one_scenario_prefers_is_climbed():
    data = shop(
        objective="cost", demand={"rate": "2000*sqrt(2 - t)"}, item__deterioration=0.2, shortages=waiting(0.7, 25),
        discount_rate=0.08, bounds__cycle_time=[0.01, 1], variables__u={"low": 0, "high": 5000}, buyer__costs__u="u",
        parameters__A=200, buyer__order_cost="A/(1 + u/300)",
    )  # fmt: skip
    costs = ("A", "buyer.holding_cost", "shortages.backorder_cost", "shortages.lost_sale_cost")
    rows = [dict(zip(costs, row, strict=True), weight=1) for row in ((20, 0.3, 1, 20), (380, 5.7, 19, 30))]
    found = formulations.solve(formulations.load(data, {"scenarios": rows}))
    assert found.objective == pytest.approx(formulations.solve(data).objective)


@pytest.mark.slow
def test_items_that_would_stop_trading_at_a_poor_shared_decision_are_not_unbounded():
    data = shop(buyer__price=0, item__deterioration=0.2, shortages=waiting("exp(-0.5*wait)", 25))
    found = formulations.solve(formulations.load(data, {"for_each": [{}, {}], "shared.decisions": ["stock_out_time"]}))
    assert (found.status, found.objective) == ("optimal", pytest.approx(2 * formulations.solve(data).objective))


@pytest.mark.parametrize(("amount", "floor"), slow_after(1, [("Q", 900), ("1/T", 12)]))
def test_a_shared_floor_is_met_although_too_high_a_price_on_it_is_unbounded(amount, floor):
    shared = {"for_each": [{}, {}], "shared.constraints.floor": f"sum({amount}) >= {2 * floor}"}
    found = formulations.solve(formulations.load(shop(), shared))
    alone = formulations.solve(shop(constraints__floor=f"{amount} >= {floor}"))
    assert (found.status, found.objective) == ("optimal", pytest.approx(2 * alone.objective))


@pytest.mark.slow
def test_shared_decisions_that_an_equation_ties_are_polished_onto_a_bound():
    data = formulations.load(ROOT / "benchmarks" / "own_stocks" / "rate_as_decision.toml")
    items = [{"buyer.order_cost": data.buyer.order_cost * factor} for factor in (0.7, 1.3)]
    found = formulations.solve(formulations.load(data, {"for_each": items, "shared.decisions": ["T", "t1", "P"]}))
    assert found.objective == pytest.approx(2 * formulations.solve(data).objective)


@pytest.mark.slow
def test_an_equation_that_every_member_has_in_the_shared_decisions_counts_once():
    data = formulations.load(ROOT / "benchmarks" / "own_stocks" / "follows_exponential.toml")
    items = [{"buyer.order_cost": data.buyer.order_cost * factor} for factor in (0.7, 1.3)]
    found = formulations.solve(formulations.load(data, {"for_each": items, "shared.decisions": ["T", "t1"]}))
    assert found.objective == pytest.approx(2 * formulations.solve(data).objective)


def investing(limit, decay="1.5*exp(-0.004*u)"):
    return shop(
        variables={"u": {"low": 0}, "v": {"low": 0}}, parameters={"A": 400, "h": 3}, buyer__costs__investments="u + v",
        item__deterioration=decay, buyer__order_cost="A/(1 + v/100)", buyer__holding_cost="h", constraints__own=limit,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("limit", "decay"),
    slow_after(
        1, [("u + 2*v <= 300", 1.5), ("u + 2*v == 2850", 1.5), ("u + 3000*T == 1570", 3), ("Q + v == 922", 0.5)]
    ),
)
def test_shared_decisions_follow_a_limit_that_each_member_has(limit, decay):
    """On the third limit, the optimum lies in another case than the plan from which it is approached."""
    data, rows = investing(limit, f"{decay}*exp(-0.004*u)"), [{"A": 700, "h": 1}, {"A": 100, "h": 5}]
    found = formulations.solve(formulations.load(data, {"for_each": rows, "shared.decisions": ["T", "u", "v"]}))
    assert found.objective == pytest.approx(2 * formulations.solve(data).objective, rel=1e-8)
    assert found.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "decay"), [("Q + v <= 591", "1.5*exp(-0.01*u)"), ("Q <= 80.5", "0.5*exp(-0.004*u)")])
def test_scenarios_with_their_own_cycles_follow_a_limit(limit, decay):
    data = investing(limit, decay)
    found = formulations.solve(formulations.load(data, {"scenarios": [{"weight": 1}] * 2, "recourse": ["T"]}))
    assert found.objective == pytest.approx(formulations.solve(data).objective, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "is_tied"), [("u + 2*v <= 300", True), ("u + 2*v <= 9000", False)])
def test_a_limit_that_too_many_members_keep_from_being_followed_gets_a_warning(limit, is_tied):
    rows = [{"A": 100 + 10 * place} for place in range(61)]
    data = formulations.load(investing(limit), {"for_each": rows, "shared.decisions": ["u", "v"]})
    found = formulations.solve(data, workers=1)
    assert ["better plan may lie along it" in words for words in found.warnings] == [True] * is_tied


def with_shared_cost(cost, decisions):
    """Two items, and a shared cost in the investment G."""
    shared = {"decisions": decisions, "variables": {"G": {"low": 0}}, "buyer": {"costs": {"G": cost}}}
    return formulations.load(shop(), {"for_each": [{}, {}], "shared": shared})


@pytest.mark.parametrize(("size", "decisions"), slow_after(1, [(2e4, []), (3e9, []), (2e4, ["T"]), (3e9, ["T"])]))
def test_a_shared_investment_of_any_size_is_found(size, decisions):
    found = formulations.solve(with_shared_cost(f"1000*(G/{size} - log(1e-9 + G/{size}))", decisions))
    assert (found.status, found.variables) == ("optimal", {"G": pytest.approx(size, rel=1e-3)})
    assert found.objective == pytest.approx(2 * formulations.solve(shop()).objective - 1000)


@pytest.mark.slow
@pytest.mark.parametrize("cost", ["-G", "-log(1 + G)", "1000/(1 + G)", "1000*exp(-G/30000)", "log(G)"])
@pytest.mark.parametrize("decisions", [[], ["T"]])
def test_a_shared_investment_that_always_pays_is_unbounded(cost, decisions):
    assert formulations.solve(with_shared_cost(cost, decisions)).status == "unbounded"


@pytest.mark.slow
@pytest.mark.parametrize("decisions", [[], ["T"]])
def test_a_shared_investment_that_stops_paying_is_not_unbounded(decisions):
    found = formulations.solve(with_shared_cost("max(500 - G, 0)", decisions))
    assert (found.status, found.objective) == ("optimal", pytest.approx(2 * formulations.solve(shop()).objective))


def alone_and_shared(bounds, **changes):
    """The results with G as a variable of one item, and with G shared by two such items."""
    data = shop(variables__G=bounds, **changes)
    both = formulations.load(data, {"variables": None, "for_each": [{}, {}], "shared.variables.G": bounds})
    return formulations.solve(data), formulations.solve(both)


WITH_G = {
    "a share without a high": ({"low": 0}, {"terms__advance_share": "G", "buyer__costs__rebate": "-900*sqrt(G)"}),
    "no demand at 1": ({"low": 0, "high": 1}, {"demand__base": "2000*(1 - G)", "buyer__costs__G": "40/(G + 0.01)"}),
    "a division by its low": ({"low": 0, "high": 200}, {"buyer__order_cost": "G", "buyer__costs__G": "300*log(200/G)"}),
    "a second peak far out": ({"low": 0}, {"buyer__costs__G": "G/1e4 + 5000/(1 + (G/1e7)^4)"}),
    "a second peak far in": ({"low": 0, "high": 1e7}, {"buyer__costs__G": "G + 5000/(1 + (G/1000)^4)"}),
    "orders that cost nothing far out": ({"low": 0}, {"buyer__order_cost": "200*exp(-G/5)", "buyer__costs__G": "20*G"}),
}  # fmt: skip


@pytest.mark.parametrize("name", slow_after(1, WITH_G))
def test_a_shared_variable_has_the_optimum_of_a_members_own(name):
    bounds, changes = WITH_G[name]
    alone, shared = alone_and_shared(bounds, **changes)
    assert (shared.status, shared.objective) == ("optimal", pytest.approx(2 * alone.objective, rel=1e-8))


@pytest.mark.slow
def test_a_shared_cost_counts_where_members_would_order_without_pause():
    both = formulations.load(with_shared_cost("40*G", []), {"buyer.order_cost": "200*exp(-G/5)"})
    alone = shop(variables__G={"low": 0}, buyer__order_cost="200*exp(-G/5)", buyer__costs__G="20*G")
    assert formulations.solve(both).objective == pytest.approx(2 * formulations.solve(alone).objective)


def test_a_member_that_is_wrong_at_any_shared_value_is_still_refused():
    rows = [{}, {"terms.advance_share": "2*0.7"}]
    with pytest.raises(formulations.InputError, match=r'member "2".*at most 1'):
        formulations.load(with_shared_cost("G", []), {"for_each": rows})
