"""Verdicts on printed tables and on closed forms."""

import math

import openpyxl
import pandas as pd
import pytest
from helpers import VENDOR, run, shop

import formulations

# T = 0.258199, Q = 516.398, and the cost is 1,549.193.
EOQ = shop(
    objective="cost", parameters={"A": 200}, buyer={"order_cost": "A", "holding_cost": 3}, terms={"unit_price": 0}
)
FORMULA = "sqrt(2*A/(demand.base*buyer.holding_cost))"


def checked(tmp_path, text, source=EOQ, **how):
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    return formulations.check(source, tmp_path / "table.csv", **how)


@pytest.mark.parametrize(
    ("header", "row", "verdict"),
    [
        ("T", "0.25", "matches"), ("T", "0.250", "beaten"), ("T", "0.27", "beaten"), ("T", "0.28", "beaten"),
        ("T (days)", "94.2*", "matches"), ("T* (days)", "93.9", "beaten"), ("Q", "516", "matches"),
        ("Q", "519", "beaten"),
        ("T,TC", '0.2582,"1,549.19"', "matches"), ("T,TC", '0.2582,"1,549.22"', "differs"), ("TC", "1500", "differs"),
        ("T,Q", "0.26,520.0", "matches"), ("T,Q", "0.30,590", "beaten"), ("T,Q", "0.30,630", "differs"),
        ("T,Q", "0.30,615", "beaten"), ("T,Q", "0.20,385", "beaten"), ("T,Q", "0.20,375", "differs"),
        ("A,T", "25,0.1", "matches"), ("A,T", "0.5,0.0", "matches"), ("T", "-0.1", "infeasible"),
        ("A,T,joint_cost", "50,0.1291,774.6", "matches"), ("A,T", "50,", "incomplete"), ("T", "-1", "infeasible"),
        ("Parameter,Change,T", "A,-75%,0.1291", "matches"),
    ],
)  # fmt: skip
def test_printed_digits_count(tmp_path, header, row, verdict):
    table = checked(tmp_path, f"{header}\n{row}\n" + "200,0.26\n" * row.endswith(","))
    assert table["verdict"][0] == verdict


@pytest.mark.parametrize(
    ("bounds", "claims"), [([0.304, 1], ["0.30", "0.29"]), ([0.1, 0.196], ["0.20", "0.21"])], ids=["low", "high"]
)
def test_a_decision_on_its_bound_may_be_rounded_across_it(tmp_path, bounds, claims):
    table = checked(tmp_path, "\n".join(["T", *claims]), formulations.load(EOQ, {"bounds.cycle_time": bounds}))
    assert table["verdict"].tolist() == ["matches", "infeasible"]


@pytest.mark.parametrize(
    ("limit", "claim", "words"),
    [
        ({"bounds.cycle_time": [0.1, 0.2]}, "0.3", "bounds.cycle_time"),
        ({"constraints.floor": "Q >= 608"}, "0.29", "constraints.floor"),
        ({"bounds.cycle_time": [0.1, 0.24]}, "0.25", "bounds.cycle_time"),
        ({"constraints.room": "Q <= 405"}, "0.21", "the optimum has 0.2025"),
    ],
)
def test_a_figure_one_digit_beyond_a_limit_does_not_tie_with_the_optimum_on_it(tmp_path, limit, claim, words):
    (row,) = checked(tmp_path, f"T\n{claim}\n", formulations.load(EOQ, limit)).itertuples()
    assert (row.verdict, words in row.message) == ("infeasible", True)


def test_another_policy_that_earns_as_much_is_a_tie():
    twins = shop(variables__u={"low": -3, "high": 3}, buyer__costs__u="(u^2 - 1)^2")
    assert formulations.check(twins, pd.DataFrame({"u": ["1.00", "-1.00", "1.20"]}))["verdict"].tolist() == [
        "matches",
        "matches",
        "beaten",
    ]


def test_a_message_shows_the_models_figure_to_more_digits_than_the_claim(tmp_path):
    table = checked(tmp_path, "TC\n1549.2233\n1500\n")
    assert [message.split()[-1] for message in table["message"]] == ["1,549.193338.", "1,549.19."]


@pytest.mark.slow
def test_a_broken_limit_is_named_unless_rounding_explains_it(tmp_path):
    capped = formulations.load(EOQ, {"constraints": {"floor": "Q >= 10", "room": "Q <= 333"}})
    table = checked(tmp_path, "T\n0.17\n0.170\n", capped)
    assert (table["verdict"].tolist(), table["message"][1]) == (
        ["matches", "infeasible"],
        "The policy breaks constraints.room.",
    )


@pytest.mark.slow
def test_claims_on_shipments_options_and_own_variables(tmp_path):
    rows = "n,T,M (days)\n12,0.188,10\n11,,\n12.5,,\n,,30\n"
    assert checked(tmp_path, rows, "ho_2008")["verdict"].tolist() == ["matches", "beaten", "infeasible", "beaten"]
    spend = formulations.solve("formulas/preservation").variables["spend"]
    table = checked(tmp_path, f"spend\n{spend:.1f}\n{spend + 0.3:.1f}\n-5\n", "formulas/preservation")
    assert table["verdict"].tolist() == ["matches", "beaten", "infeasible"]


@pytest.mark.slow
def test_a_workbooks_number_format_gives_the_digits(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["T"])
    for row, number_format in enumerate(("0.00", "0.000"), 2):
        book.active.cell(row, 1, 0.25).number_format = number_format
    book.save(tmp_path / "table.xlsx")
    assert formulations.check(EOQ, tmp_path / "table.xlsx")["verdict"].tolist() == ["matches", "beaten"]


@pytest.mark.parametrize("claim", [FORMULA, lambda A: math.sqrt(A / 3000), lambda given: math.sqrt(given["A"] / 3000)])
def test_the_eoq_formula_is_beaten_with_decay(claim):
    table = formulations.check(EOQ, claims={"T": claim}, vary={"item.deterioration": [0, 0.5]})
    decaying = formulations.load(EOQ, {"item.deterioration": 0.5})
    loss = formulations.evaluate(decaying, T=math.sqrt(1 / 15)).cost.joint - formulations.solve(decaying).cost.joint
    assert (table["verdict"].tolist(), table["loss"][1]) == (["matches", "beaten"], pytest.approx(loss, rel=1e-8))


@pytest.mark.parametrize("digits", [2, 4, 6])
@pytest.mark.parametrize(
    "source",
    [
        "ho_2008",
        pytest.param("stocks/rework", marks=pytest.mark.slow),
        pytest.param("mishra_shaikh_2017", marks=pytest.mark.slow),
    ],
)
def test_a_rounded_sweep_matches_and_one_changed_figure_does_not(tmp_path, source, digits):
    swept = formulations.sweep(source, {"buyer.order_cost": [100, 300, 900]}).drop(
        columns=["status", "case", "message"]
    )
    assert set(checked(tmp_path, swept.to_csv(index=False, float_format=f"%.{digits}f"), source)["verdict"]) == {
        "matches"
    }
    for column in ("cycle_time", "order_quantity", "joint_profit"):
        changed = swept.copy()
        changed.loc[1, column] -= 3 * 10.0**-digits
        table = checked(tmp_path, changed.to_csv(index=False, float_format=f"%.{digits}f"), source)
        assert (table["verdict"] == "matches").tolist() == [True, False, True], column


def test_a_row_that_cannot_be_solved_says_so_and_an_unknown_column_is_named():
    rows = pd.DataFrame({"A": [-1, 200, 200], "T": [0.1, 0.258, "soon"], "Remark": "x"})
    with pytest.warns(UserWarning, match="Remark"):
        table = formulations.check(EOQ, rows)
    assert (table["verdict"].tolist(), "order_cost" in table["message"][0]) == (
        ["unsolved", "matches", "unsolved"],
        True,
    )


@pytest.mark.parametrize(
    ("claims", "words"),
    [({"X": "1"}, "no result X"), ({"T": "T/2"}, "other decisions only"), ({"T": "2*/"}, "mistake"), ({}, "nothing")],
)
def test_a_bad_claim_is_one_error(claims, words):
    with pytest.raises(formulations.InputError, match=words):
        formulations.check(EOQ, claims=claims)


@pytest.mark.slow
def test_the_command_sums_up_plots_and_exits_with_1(tmp_path):
    arguments = ["--claim", "T=sqrt(buyer.order_cost/3000)", "--vary", "buyer.order_cost=100:300:3"]
    done = run("check", "formulas/goyal_terms", *arguments, "--plot", "loss.svg", "-o", "out.tex", cwd=tmp_path)
    assert (done.returncode, "0 of 3 rows match" in done.stdout) == (1, True)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["loss.svg", "out.tex"]


@pytest.mark.parametrize("blank", ["–", "n/a", "none"])
def test_a_dash_or_a_word_for_nothing_claims_nothing(tmp_path, blank):
    assert checked(tmp_path, f"A,T,Q\n200,0.2582,{blank}\n50,0.1291,258.2\n")["verdict"].tolist() == ["matches"] * 2


def test_a_change_is_a_fraction_only_if_its_heading_says_so(tmp_path):
    rows = "200,1549.19,\n50,774.60,-0.5\n"
    assert checked(tmp_path, f"A,TC,cost_change\n{rows}")["verdict"].tolist() == ["matches", "matches"]
    assert checked(tmp_path, f"A,TC,Change in TC\n{rows}")["verdict"].tolist() == ["matches", "incomplete"]


def test_a_change_in_a_row_without_an_optimum_is_not_worked_out(tmp_path):
    capped = formulations.load(EOQ, {"constraints": {"room": "Q <= 3*A", "floor": "Q >= 200"}})
    table = checked(tmp_path, "A,TC,% change in TC\n200,1549.19,\n50,774.60,-50\n", capped)
    assert (table["verdict"][1] != "matches", math.isnan(table["joint_cost_change"][1])) == (True, True)


@pytest.mark.slow
def test_a_negotiated_price_is_claimed_after_its_discount():
    vendor = {"unit_cost": 12, "setup_cost": 900, "utilisation": 0.6, "holding_rate": 0.1}
    deal = shop(decision="negotiated", vendor=vendor, terms__options=[{"pay_within": 0.1, "discount": 0.1}])
    best = formulations.solve(deal)
    paid, longer = round(best.policy.unit_price, 6), round(1.5 * best.policy.cycle_time, 6)
    priced = formulations.evaluate(deal, best.policy, cycle_time=longer, order_quantity=None, unit_price=paid)
    row = {"cycle_time": longer, "shipments": best.policy.shipments, "unit_price": paid}
    table = formulations.check(deal, pd.DataFrame([row | {"buyer_profit": round(priced.profit.buyer, 2)}]))
    assert table["verdict"].tolist() == ["beaten"]


@pytest.mark.slow
@pytest.mark.parametrize("charged", [0.15, 0])
def test_a_wrong_negotiated_price_differs_even_beside_the_best_policy(charged):
    """Without interest, the price has no effect on the joint profit."""
    deal = shop(decision="negotiated", vendor=VENDOR, terms__options="cod", buyer__interest_charged=charged)
    best = formulations.solve(deal).policy
    row = {"cycle_time": round(best.cycle_time, 6), "shipments": best.shipments}
    rows = [row | {"unit_price": f"{price:.3f}"} for price in (15, best.unit_price, 25)]
    assert formulations.check(deal, pd.DataFrame(rows))["verdict"].tolist() == ["differs", "matches", "differs"]


@pytest.mark.slow
def test_a_policy_that_earns_more_than_the_negotiated_one_breaks_its_rule():
    """At a lower price the buyer pays less interest, which raises the joint profit."""
    deal = shop(decision="negotiated", vendor=VENDOR, terms__options="cod")
    best = formulations.solve(deal).policy
    row = {"cycle_time": round(1.05 * best.cycle_time, 6), "shipments": best.shipments}
    table = formulations.check(deal, pd.DataFrame([row | {"unit_price": price} for price in (15.125, 25.125)]))
    assert (table["verdict"].tolist(), table["loss"][0] < 0) == (["infeasible", "beaten"], True)


def test_a_negotiated_price_does_not_tell_the_payment_option():
    options = [{"pay_within": 0.0, "discount": 0.02}, {"pay_within": 0.3}]
    deal = shop(decision="negotiated", vendor=VENDOR, terms__options=options)
    paid = formulations.solve(deal).policy.unit_price
    # The list price makes the other option's price the one that is agreed.
    for listed in (paid, paid / 0.98):
        changed = formulations.load(deal, {"terms.unit_price": listed})
        claim = pd.DataFrame({"unit_price": [f"{formulations.solve(changed).policy.unit_price:.0f}"]})
        assert formulations.check(changed, claim)["verdict"].tolist() == ["matches"]
