"""Verdicts that turn on the payment option, the party, or a model without an optimum."""

import math

import pandas as pd
import pytest
from helpers import NO_INTEREST, VENDOR, shop

import formulations
from formulations.checking.figures import Figure, printed

TIERS = [{"pay_within": 0.1}, {"pay_within": 0.2, "discount": 0.01, "min_order": 900}]


def judged(source, **figures):
    return formulations.check(source, pd.DataFrame([figures])).iloc[0]


@pytest.mark.slow
def test_any_policy_is_beaten_where_profit_has_no_limit():
    row = judged(shop(buyer__holding_cost=0, **NO_INTEREST), T="0.25")
    assert (row["verdict"], row["loss"], "without limit" in row["message"]) == ("beaten", math.inf, True)


def test_a_row_is_unsolved_where_the_best_is_not_to_trade():
    row = judged(shop(buyer__price=None, demand={"base": 0.01, "elasticity": 3}), T="0.25", p="30.0")
    assert (row["verdict"], "not to trade" in row["message"], math.isnan(row["loss"])) == ("unsolved", True, True)


@pytest.mark.slow
def test_an_order_below_the_claimed_tier_is_named():
    row = judged(shop(terms__options=TIERS), Q="400.0", pay_within="0.20")
    assert (row["verdict"], "min_order" in row["message"]) == ("infeasible", True)


def test_a_worse_option_is_named_where_no_decision_is_off():
    row = judged(shop(terms__options=TIERS), pay_within="0.10")
    assert (row["verdict"], row["message"]) == ("beaten", "pay_within is claimed as 0.1, and the optimum has 0.2.")


@pytest.mark.parametrize(("paid", "verdict"), [("19.80", "matches"), ("20.00", "beaten"), ("19.50", "differs")])
def test_the_price_paid_tells_the_option(paid, verdict):
    assert judged(shop(terms__options=TIERS), unit_price=paid)["verdict"] == verdict


def test_the_mean_price_of_an_incremental_discount_tells_no_option():
    tiers = [{"pay_within": 0.1}, {"pay_within": 0.1, "discount": 0.05, "min_order": 300}]
    instance = shop(terms__options=tiers, terms__incremental=True, bounds__order_quantity=[305, 310])
    # Only 10 of the 310 items get the discount, so the mean price rounds to the list price.
    assert judged(instance, Q="310.0", unit_price="20.0")["verdict"] == "matches"


@pytest.mark.slow
def test_a_negotiated_price_is_held_after_the_discount_of_the_best_option():
    options = [{"pay_within": 0.0}, {"pay_within": 0.3, "discount": 0.1}]
    deal = shop(decision="negotiated", vendor=VENDOR, terms__options=options)
    best = formulations.solve(deal).policy
    assert best.pay_within == 0.3
    longer = formulations.evaluate(deal, best, cycle_time=0.45, order_quantity=None)
    row = judged(deal, T="0.450000", n=best.shipments, buyer_profit=f"{longer.profit.buyer:.2f}")
    assert row["verdict"] == "beaten"


@pytest.mark.slow
@pytest.mark.parametrize("party", ["buyer", "vendor"])
def test_the_loss_is_that_of_the_party_whose_decision_is_off(party):
    apart = shop(decision="independent", vendor=VENDOR)
    best = formulations.solve(apart)
    policy = {"cycle_time": best.policy.cycle_time, "shipments": best.policy.shipments}
    policy |= {"cycle_time": 0.3} if party == "buyer" else {"shipments": 2}
    lost = getattr(best.profit, party) - getattr(formulations.evaluate(apart, **policy).profit, party)
    row = judged(apart, T=f"{policy['cycle_time']:.7f}", n=policy["shipments"])
    assert (row["verdict"], row["loss"]) == ("beaten", pytest.approx(lost, rel=1e-5))


@pytest.mark.parametrize(("total", "verdict"), [("2.85", "beaten"), ("3.15", "beaten"), ("2.75", "differs")])
def test_the_rounding_of_two_decisions_adds_up(total, verdict):
    """Neither u = 1.0 nor v = 2.0 is best, and their sum may be from 2.8 to 3.2."""
    data = {
        "variables": {"u": {"low": 0, "high": 9}, "v": {"low": 0, "high": 9}},
        "definitions": {"both": "u + v"},
        "buyer": {"costs": {"miss": "(u - 5)^2 + v^2"}},
    }
    assert judged(data, u="1.0", v="2.0", both=total)["verdict"] == verdict


@pytest.mark.parametrize(("u", "v", "verdict"), [("-1.0000", "1.0000", "matches"), ("1.0000", "1.0050", "beaten")])
def test_a_tie_needs_another_optimum_and_not_a_flat_one(u, v, verdict):
    data = {
        "variables": {"u": {"low": -3, "high": 3}, "v": {"low": 0, "high": 3}},
        "buyer": {"costs": {"miss": "1e6 + (u^2 - 1)^2 + (v - 1)^2"}},
    }
    for sign in (1, -1):
        assert judged(data, u=f"{sign * float(u):.4f}", v=v)["verdict"] == verdict


def test_a_held_decision_that_a_row_leaves_out_is_optimised():
    rows = pd.DataFrame({"n": ["2", "-"], "joint_profit": ["-", "-"]})
    both = shop(vendor=VENDOR)
    profits = [
        formulations.solve(formulations.load(both, held)).objective for held in ({"bounds.shipments": [2, 2]}, {})
    ]
    rows["joint_profit"] = [f"{profit:.2f}" for profit in profits]
    assert formulations.check(both, rows, hold="n")["verdict"].tolist() == ["matches"] * 2


def test_a_formula_reads_the_price_of_the_option_that_is_best():
    instance = shop(terms__options=TIERS)
    assert formulations.check(instance, claims={"buyer.costs.purchases": "2000*w"})["verdict"][0] == "matches"


def test_a_formula_may_not_hide_an_integral_in_a_definition():
    with pytest.raises(formulations.InputError, match="an integral is not one"):
        formulations.check(shop(definitions__area="integral(2, 0, 1)"), claims={"T": "area/10"})


def test_a_function_that_takes_any_keywords_gets_all_parameters():
    def cycle(A, **others):
        return math.sqrt(2 * A / (others["D"] * 3))

    instance = shop(parameters={"A": 200, "D": 2000}, buyer__order_cost="A", demand__base="D", **NO_INTEREST)
    assert formulations.check(instance, claims={"T": cycle})["verdict"][0] == "matches"


@pytest.mark.parametrize(
    ("cell", "number_format", "figure"),
    [(250.0, "", (250, 1)), (0.12345, "0.0%", (0.123, 0.001)), (1234567, "#,##0,", (1235000, 1000))],
)
def test_the_last_digit_of_a_number_in_a_workbook(cell, number_format, figure):
    assert tuple(printed(cell, number_format)) == pytest.approx(figure)


@pytest.mark.parametrize("true", [None, math.nan, math.inf])
def test_no_figure_agrees_with_a_result_that_has_no_value(true):
    assert not Figure(1.0, 0.1).agrees(true)


@pytest.mark.parametrize(("period", "verdict"), [("0.164", "matches"), ("0.082", "beaten")])
def test_a_rounded_period_tells_the_option(period, verdict):
    options = [{"pay_within": "30 days"}, {"pay_within": "60 days"}]
    assert judged(shop(terms__options=options), pay_within=period)["verdict"] == verdict


def test_a_claim_of_no_feasible_policy_is_not_judged_where_the_best_is_not_to_trade():
    row = judged(shop(buyer__price=None, demand={"base": 0.01, "elasticity": 3}), T="infeasible")
    assert (row["verdict"], "not to trade" in row["message"]) == ("unsolved", True)
