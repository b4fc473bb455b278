"""Cycles that vary with the outcome: closed forms against hand formulas, and against a model for each outcome."""

import numpy as np
import pandas as pd
import pytest
import random_models
from helpers import VENDOR, shop, slow, slow_after
from scipy import optimize

import formulations
from formulations.instance import keys, reading
from formulations.instance.formula import in_words
from formulations.instance.schema import Composite
from formulations.members import solving
from formulations.report.paper.model_sections import ModelSections
from formulations.typesetting.blocks import Equation

DEMAND = "uniform(1500, 2500)"
WAITING = {"backlogged": "1/(1 + 2*wait)", "backorder_cost": 10, "lost_sale_cost": 3}
# Of the share 1 - x of good items in random/defect_share.
GOOD, GOOD_SQUARED = 0.89, 0.89**2 + 0.18**2 / 12


def changed(data, changes):
    return keys.changed(data, {key.replace("__", "."): value for key, value in changes.items()})


def defects(**changes):
    return changed(reading.read_data("random/defect_share"), changes)


def retailer(law, **changes):
    return changed(formulations.load(shop()).to_dict(), {"random__x": law, **changes})


def with_yield(law="uniform(0.6, 0.98)", good="x*y", **changes):
    return retailer(law, recourse=["T"], variables__y={"low": 0}, constraints__lot=f"Q == {good}", **changes)


def without_credit(**changes):
    return defects(buyer__interest_earned=0, buyer__interest_charged=0, **changes)


def best_lot(demand=2000, holding=3, order=200):
    """Maddah and Jaber (2008, International Journal of Production Economics)."""
    return (2 * order * demand / holding / (GOOD_SQUARED + 2 * (1 - GOOD) * demand / 9000)) ** 0.5


def test_the_lot_is_that_of_maddah_and_jaber():
    result = formulations.solve(without_credit(), prove=True)
    assert (result.variables["y"], result.proven) == (pytest.approx(best_lot()), True)
    assert result.policy.cycle_time == pytest.approx(best_lot() * GOOD / 2000)
    assert result.proof["integration"] == "exact"


@pytest.mark.parametrize(
    "data",
    slow_after(
        2,
        [
            retailer("uniform(0, 0.3)", item__deterioration="x", demand__trend=500),
            retailer("uniform(1500, 2500)", demand__base="x", buyer__replenishment_rate=6000),
            retailer("uniform(0.1, 0.9)", item__deterioration="x if t > 0.05 else 0"),
            retailer("lognormal(7.5, 0.2)", demand__base="x", demand__stock_effect=0.1, vendor=VENDOR),
            retailer("poisson(50)", demand__base="40*x", shortages={"backlogged": 0.9, "backorder_cost": 10}),
            retailer("uniform(25, 35)", buyer__price="x", demand__elasticity=1.1, demand__base=80000),
            retailer("uniform(15, 25)", terms__unit_price="x"),
            retailer("uniform(0.05, 0.3)", terms__options=[{"pay_within": "x"}]),
            retailer("uniform(0.05, 0.3)", random__z="normal(2000, 200)", item__deterioration="x", demand__base="z"),
            with_yield(item__deterioration=0.2),
            with_yield(shortages={"backlogged": 1, "backorder_cost": 10}),
            with_yield("normal(-30, 20)", "y + x"),
            defects(vendor=VENDOR, constraints__room="I <= 350"),
            defects(terms__options=[{"pay_within": 0.05}, {"pay_within": 0.25, "min_order": 520}]),
            defects(terms__cash_share=0.3, buyer__customer_credit=0.03, buyer__customer_cash_share=0.4),
            defects(buyer__price=None, parameters__D=None, definitions__D="5000 - 100*p"),
            retailer(DEMAND, demand__base="x", discount_rate=0.08, vendor=VENDOR),
            retailer(DEMAND, demand={"rate": "x + 0.2*I"}, item__deterioration="0.5*t^0.5"),
            retailer(DEMAND, demand__base="x", item__deterioration="0.6*t", constraints__room="I <= 200"),
            retailer(DEMAND, demand={"rate": "x + 800*sin(20*t)"}, shortages=WAITING, bounds__cycle_time=[0.01, 1]),
            retailer("uniform(2, 4)", buyer__holding_cost="x*(1 + t)", item__deterioration="0.6*t"),
            retailer("uniform(1.5, 2.2)", demand={"rate": "1e6*p^(-x)"}, buyer__price=None, discount_rate=0.1),
            retailer("lognormal(7.5, 0.3)", demand={"rate": "x if t < 0.05 else x*exp(0.05 - t)"}, discount_rate=0.1),
            retailer("uniform(0.1, 0.3)", item__deterioration="x", demand__stock_effect=0.1, discount_rate=0.08),
            retailer("uniform(0.1, 0.3)", item__deterioration="x", shortages=WAITING, discount_rate=0.08),
            retailer(DEMAND, demand__base="x", buyer__replenishment_rate=6000, discount_rate=0.08),
            with_yield(item__deterioration=0.2, discount_rate=0.08),
            retailer("uniform(0.02, 0.2)", item__deterioration="x", discount_rate="x"),
            # The holding cost grows at the median rate of decay, and then at the only one.
            retailer("uniform(0.1, 0.3)", item__deterioration="x", buyer__holding_cost="3*exp(0.2*t)"),
            retailer(DEMAND, demand__base="x", item__deterioration=0.2, buyer__holding_cost="3*exp(0.2*t)"),
        ],
    ),
)
def test_closed_forms_agree_with_a_model_for_each_outcome(data):
    instance = formulations.load(data)
    assert not isinstance(instance, Composite)
    found, by_outcome = formulations.solve(instance), formulations.solve(solving.checked(data, {}))
    assert (found.objective, found.warnings) == (pytest.approx(by_outcome.objective, rel=2e-7), [])
    assert formulations.solve(formulations.expand(instance)).objective == pytest.approx(found.objective, rel=1e-7)


@pytest.mark.parametrize("seed", slow_after(1, range(8)))
def test_a_defective_lot_earns_what_its_cycles_do(seed):
    generated = random_models.defective_lot(random_models.random.Random(seed))
    for lot in np.geomspace(*generated.ranges["y"], 5)[1:-1]:
        assert formulations.evaluate(generated.data, y=lot).objective == pytest.approx(generated.profit(lot), rel=1e-7)


@pytest.mark.parametrize("seed", slow_after(1, range(8)))
def test_a_scaled_demand_earns_what_its_cycles_do(seed):
    generated = random_models.scaled_demand(random_models.random.Random(seed))
    assert not isinstance(formulations.load(generated.data), Composite)
    for cycle in (0.05, 0.2, 0.7):
        found = formulations.evaluate(generated.data, cycle_time=cycle)
        assert found.objective == pytest.approx(generated.profit(cycle), rel=1e-7)


@pytest.mark.parametrize("seed", slow_after(1, range(8)))
def test_a_random_decay_with_discounting_earns_what_its_cycles_do(seed):
    generated = random_models.discounted_decay(random_models.random.Random(seed))
    assert not isinstance(formulations.load(generated.data), Composite)
    for cycle in (0.05, 0.7):
        found = formulations.evaluate(generated.data, cycle_time=cycle)
        assert found.objective == pytest.approx(generated.profit(cycle), rel=1e-7)


@pytest.mark.slow
def test_a_sweep_may_set_both_decay_and_discounting_to_0():
    lot, rates = with_yield(), {"item.deterioration": [0, 0.2], "discount_rate": [0, 1e-12]}
    table = formulations.sweep(lot, rates, workers=1)
    plain = [formulations.solve(changed(lot, {"item.deterioration": decay})).objective for decay in (0, 0, 0.2, 0.2)]
    assert table["joint_profit"].tolist() == pytest.approx(plain, rel=1e-7)


def test_a_random_discount_rate_gives_no_present_value_of_all_cycles():
    result = formulations.solve(retailer("uniform(0.099, 0.101)", discount_rate="x"))
    steady = formulations.solve(shop(discount_rate=0.1))
    assert (result.objective, result.present_value) == (pytest.approx(steady.objective), None)


def test_a_scaled_demand_with_weibull_decay_is_that_of_its_mean_in_a_game():
    game = {"item__deterioration": "0.6*t", "vendor": VENDOR, "decision": "nash"}
    found = formulations.solve(retailer(DEMAND, demand__base="x", **game))
    steady = formulations.solve(retailer(None, demand__base=2000, random=None, **game))
    assert dict(found.policy) == pytest.approx(dict(steady.policy), rel=1e-6)


def test_a_demand_that_turns_negative_in_time_for_some_outcomes_is_a_warning():
    usual, wide = (
        formulations.solve(retailer(f"normal(1000, {sd})", demand={"rate": "x - 700*sin(30*t)"}, discount_rate=0.1))
        for sd in (100, 200)
    )
    assert usual.warnings == []
    assert any("demand_lasts does not hold for some outcomes" in words for words in wide.warnings)


@pytest.mark.parametrize(
    ("limit", "lot"),
    [
        ("T <= 0.17", 0.17 * 2000 / 0.98),
        ("expected(T) <= 0.17", 0.17 * 2000 / GOOD),
        ("probability(T <= 0.17) >= 0.8", 0.17 * 2000 / (1 - 0.056)),
        ("T >= 0.2", 0.2 * 2000 / 0.8),
        ("good(y/rate) <= 250", 250 / (0.98 - 2 / 9)),
    ],
)
def test_a_limit_holds_for_the_outcomes_that_it_speaks_of(limit, lot):
    result = formulations.solve(defects(constraints__own=limit))
    assert (result.variables["y"], result.binding) == (pytest.approx(lot), ["constraints.own"])


def test_a_definition_is_a_plain_mean_and_a_term_a_long_run_one():
    result = formulations.evaluate(defects(definitions__share="1 - x", buyer__costs__fee="share"), y=400)
    assert result.definitions["share"] == pytest.approx(GOOD)
    assert result.terms["buyer"]["costs"]["fee"] == pytest.approx(GOOD_SQUARED / GOOD)


def test_members_with_random_cycles_share_a_store():
    data = without_credit(for_each=[{"D": 2000}, {"D": 1000}], shared__constraints__room="sum(y) <= 500")
    result = formulations.solve(data)
    rent = result.marginals["shadow_prices"]["shared.constraints.room"]
    spreads = [GOOD_SQUARED + 2 * (1 - GOOD) * demand / 9000 for demand in (2000, 1000)]
    lots = [
        (200 * demand / (1.5 * spread + rent * GOOD)) ** 0.5
        for demand, spread in zip((2000, 1000), spreads, strict=True)
    ]
    assert [*(one.variables["y"] for one in result.members), sum(lots)] == pytest.approx([*lots, 500])


@pytest.mark.parametrize("decision", ["nash", slow("stackelberg")])
def test_a_vendor_sets_the_worst_share_of_defects_in_a_game(decision):
    vendor = {"unit_cost": 20, "setup_cost": 0, "utilisation": 0.5, "holding_rate": 0}
    vendor["costs"] = {"care": "3e5*(0.2 - u)^2", "returns": "30*x*y/T"}
    data = without_credit(
        decision=decision, vendor=vendor, random__x="uniform(0, u)", bounds__shipments=[1, 1],
        variables__u={"low": 0.05, "high": 0.2, "owner": "vendor"},
    )  # fmt: skip
    worst = optimize.minimize_scalar(lambda u: 3e5 * (0.2 - u) ** 2 + 6e4 * u / (2 - u), bounds=(0.05, 0.2)).x
    lot = (2 * 200 * 2000 / 3 / (1 - worst + worst**2 / 3 + worst * 2 / 9)) ** 0.5
    assert formulations.solve(data).variables == pytest.approx({"y": lot, "u": worst}, rel=1e-4)


@pytest.mark.parametrize("changes", [{}, {"random": None, "recourse": None, "parameters__x": 0.11}])
def test_a_price_is_negotiated_where_an_equation_gives_the_lot(changes):
    result = formulations.solve(defects(decision="negotiated", vendor=VENDOR, **changes))
    gains = result.profit.buyer - result.baseline.buyer, result.profit.vendor - result.baseline.vendor
    assert gains[0] > 0.1 and gains[0] == pytest.approx(gains[1], rel=1e-5)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (retailer("uniform(-0.1, 0.3)", item__deterioration="x"), "range of item.deterioration does not hold for some"),
        (retailer("normal(2000, 200)", demand__base="x", constraints__room="Q <= 400"), "every outcome"),
        (retailer("normal(2000, 200)", demand__base="x", bounds__order_quantity=[0, 400]), "every outcome"),
        (defects(horizon={"length": 1}), "not defined with horizon"),
        (defects(for_each=[{"D": 2000}, {"D": 1000}], shared__buyer__costs__fee="sum(x*y)"), "varies with the outcome"),
        (
            retailer(
                "uniform(0, 0.3)", item__deterioration="x", for_each=[{}, {}], shared__constraints__a="sum(Q) <= 9"
            ),
            "varies with the outcome",
        ),
        (retailer("uniform(0, 1)", item__deterioration="x*t", for_each=[{}, {}]), "no closed form"),
    ],
)
def test_what_is_not_defined_is_named(data, words):
    with pytest.raises(formulations.InputError, match=words):
        formulations.solve(data)


@pytest.mark.slow
def test_a_limit_that_a_law_without_an_end_breaks_is_a_warning_and_no_proof():
    usual, wide = (formulations.solve(defects(random__x=f"normal(0.3, {sd})"), prove=True) for sd in (0.05, 0.25))
    assert (usual.proven, usual.warnings, wide.status, wide.proven) == (True, [], "optimal", False)
    assert any("does not hold for some outcomes of random.x that are not rare" in words for words in wide.warnings)


def test_a_limit_that_is_broken_between_the_ends_of_a_law_is_never_called_optimal():
    result = formulations.solve(retailer("uniform(0, 1)", item__deterioration="0.4*(x - 0.5)^2 - 0.02"))
    assert (result.status, "does not hold for some outcomes" in result.message) == ("failed", True)


def test_a_row_without_a_closed_form_gets_a_model_for_each_outcome():
    data = retailer("uniform(0.199, 0.201)", item__deterioration="x")
    table = formulations.sweep(data, {"item.deterioration": ["x", "x*t"]}, workers=1)
    steady = formulations.sweep(shop(), {"item.deterioration": [0.2, "0.2*t"]}, workers=1)
    assert isinstance(formulations.load(data, {"item.deterioration": "x*t"}), Composite)
    assert table["joint_profit"].tolist() == pytest.approx(steady["joint_profit"].tolist())


@pytest.mark.slow
def test_a_table_of_lots_is_checked():
    table = pd.DataFrame({"D": [2000, 1000], "y": [round(best_lot(), 2), 400.0]})
    assert formulations.check(without_credit(), table)["verdict"].tolist() == ["matches", "beaten"]


def test_derive_gives_the_lot_in_closed_form():
    found = formulations.derive(without_credit())
    elsewhere = {**found.point, found.symbols["D"]: 700, found.symbols["h_b"]: 5}
    assert float(found.best.solutions[found.symbols["y"]].subs(elsewhere)) == pytest.approx(best_lot(700, 5))


@pytest.mark.slow
def test_derive_has_the_case_in_which_a_stock_with_random_decay_is_sold_within_the_credit():
    data = retailer("uniform(0.1, 0.3)", item__deterioration="x", terms__options=[{"pay_within": 0.4}])
    found = formulations.derive(data)
    assert float(found.point[found.symbols["T"]]) < 0.4
    assert float(found.best.objective.xreplace(found.point)) == pytest.approx(formulations.solve(data).objective)


@pytest.mark.slow
def test_derive_takes_a_random_decay_whose_range_starts_at_0():
    data = retailer("uniform(0, 0.3)", item__deterioration="x")
    found = formulations.derive(data)
    assert float(found.best.objective.xreplace(found.point)) == pytest.approx(formulations.solve(data).objective)


@pytest.mark.slow
def test_derive_has_the_threshold_of_a_random_decay_with_discounting():
    data = retailer("uniform(0.1, 0.3)", item__deterioration="x", discount_rate=0.08)
    found = formulations.derive(data)
    ((boundary, delta),) = found.thresholds.items()
    due, step = float(boundary.subs(found.point)), 1e-6
    before, after = (formulations.evaluate(data, cycle_time=due + way * step).objective for way in (-1, 1))
    assert float(delta.subs(found.point)) == pytest.approx(due**2 * (after - before) / (2 * step), rel=1e-4)


def test_a_report_has_one_symbol_for_the_stock_and_states_the_law():
    sections = ModelSections(formulations.build(retailer(DEMAND, demand__base="x", discount_rate=0.1)))
    stated = [
        in_words(block.relation, sections.notation.symbol) for block in sections.blocks if type(block) is Equation
    ]
    assert {"a_x = 1500", "b_x = 2500", "I = x·J_1"} <= set(stated)
    assert sections.notation.symbol("stocks.shelf") == "I"


def test_a_limit_in_time_is_held_on_a_stock_that_decays():
    data = retailer("uniform(0.1, 0.5)", item__deterioration="x", constraints__room="I <= 200")
    assert not isinstance(formulations.load(data), Composite)
    assert formulations.solve(data).policy.cycle_time == pytest.approx(np.log1p(0.5 * 200 / 2000) / 0.5)


def test_scenarios_that_split_the_law_of_a_yield_give_its_answer():
    halves = [{"weight": 1, "random.x": "uniform(0.6, 0.7)"}, {"weight": 3, "random.x": "uniform(0.7, 1)"}]
    whole, split = (formulations.solve(with_yield("uniform(0.6, 1)", **more)) for more in ({}, {"scenarios": halves}))
    assert (split.objective, split.variables) == (
        pytest.approx(whole.objective),
        pytest.approx(whole.variables, rel=1e-4),
    )


@pytest.mark.parametrize(
    ("law", "more"),
    slow_after(1, [("beta(30, 4)", {}), ("gamma(40, 0.025)", {}), ("beta(3, 1.5)", {"vendor": VENDOR})]),
)
def test_the_error_of_a_partial_moment_is_no_profit_at_tiny_lots_and_prices(law, more):
    demand = {"demand__elasticity": 3, "demand__base": 5.4e7, "buyer__price": None}
    data = with_yield(law, terms__options=[{"pay_within": 0.186}], **demand, **more)
    within_bounds = changed(data, {"bounds__price": [10, 60], "variables__y": {"low": 50}})
    by_outcome = formulations.solve(solving.checked(within_bounds, {}))
    assert formulations.solve(data).objective == pytest.approx(by_outcome.objective, rel=2e-7)


@pytest.mark.parametrize("law", ["lognormal(0, 0.1)", "weibull(12, 1.05)"])
def test_a_yield_that_is_all_but_never_0_does_not_rule_out_stock(law):
    data = with_yield(law, shortages={"backlogged": 1, "backorder_cost": 10})
    found, alike = (formulations.solve(one) for one in (data, changed(data, {"random__x": "normal(1, 0.1)"})))
    assert found.policy.stock_out_time == pytest.approx(alike.policy.stock_out_time, rel=0.01)


@pytest.mark.parametrize("law", ["uniform(0.748, 1.388)", "triangular(0.649, 0.972, 1.267)"])
def test_a_random_credit_period_that_always_outlasts_the_customers(law):
    data = retailer(law, terms__options=[{"pay_within": "0.15*x"}], buyer__customer_credit=0.03)
    by_outcome = formulations.solve(solving.checked(data, {}))
    assert formulations.solve(data).objective == pytest.approx(by_outcome.objective, rel=2e-7)


@pytest.mark.slow
def test_a_yield_near_0_has_a_mean_although_its_cycle_rounds_to_0():
    data = with_yield("beta(30, 4)", item__deterioration=0.2, discount_rate=0.08, vendor=VENDOR)
    by_outcome = formulations.solve(solving.checked(data, {}))
    assert formulations.solve(data).objective == pytest.approx(by_outcome.objective, rel=2e-7)


@pytest.mark.slow
def test_a_search_that_climbs_up_to_an_outcome_that_cannot_be_solved_has_found_no_optimum():
    """Below a lot of 444, the cycle of the least yield rounds to 0. The best lot is 345."""
    fee = {"buyer__costs__fee": "2*max(Q - 300, 0)", "terms__options": [{"pay_within": 0}]}
    data = with_yield("beta(30, 4)", "y*x^2", item__deterioration=0.2, **fee)
    assert formulations.solve(data).variables["y"] == pytest.approx(345, abs=0.5)
    assert formulations.solve(solving.checked(data, {})).status == "failed"


def test_rounding_at_the_price_that_leaves_no_demand_is_no_endless_profit():
    data = changed(reading.read_data("conventions/daily"), {"random__x": "triangular(0.9, 1, 1.1)"})
    data = changed(data, {"terms__options": [{"pay_within": "2*x"}]})
    within_bounds = formulations.solve(changed(data, {"bounds__cycle_time": [0.1, 50]}))
    assert formulations.solve(data).objective == pytest.approx(within_bounds.objective, rel=1e-9)


@pytest.mark.slow
def test_a_random_price_with_a_seasonal_demand_gets_the_finer_rule_that_it_needs():
    seasonal = {"demand": {"rate": "2000*(1 + 0.4*sin(24*pi*t))"}, "item__deterioration": 0.1, "buyer__order_cost": 900}
    found = formulations.solve(retailer("uniform(25, 35)", buyer__price="x", **seasonal))
    assert found.objective == pytest.approx(formulations.solve(shop(**seasonal)).objective, rel=1e-8)
