"""The field's conventions, against closed forms derived by hand."""

import math

import pytest
from helpers import FAULTS, shop
from scipy.integrate import quad

import formulations

D, A, H, P, W, EARNED, CHARGED, M = 2000, 200, 3, 30, 20, 0.09, 0.15, 0.125
VENDOR = {"unit_cost": 12, "setup_cost": 900, "utilisation": 0.5, "holding_cost": 1}


def test_the_least_cost_of_the_eoq_through_every_output():
    eoq = shop(objective="cost", buyer={"order_cost": A, "holding_cost": H}, terms={"unit_price": 0})
    result, least = formulations.solve(eoq, prove=True, marginals=True), math.sqrt(2 * A * D * H)
    assert (result.cost.joint, result.objective, result.to_dict()["cost"]["buyer"]) == pytest.approx((least,) * 3)
    assert (result.proven, result.warnings, "profit" in str(result)) == (True, [], False)
    assert least * 0.9999 <= result.proof["lower_bound"] <= least
    assert result.marginals["derivatives"]["buyer.order_cost"] == pytest.approx(least / (2 * A))
    table = formulations.sensitivity(eoq, ["buyer.order_cost"], ["21%"])
    assert (table["joint_cost"][0], table["cost_change"][1]) == pytest.approx((least, 0.1))
    assert "joint_profit" not in table
    assert "ost" in formulations.plot(eoq).axes[0].get_ylabel()


def test_a_cost_model_shows_no_loss():
    result = formulations.solve(formulations.load(FAULTS / "retail.toml", {"objective": "cost"}))
    assert (round(result.cost.joint), result.warnings) == (14_745, [])


def test_deciding_jointly_saves_cost():
    table = formulations.compare(shop(objective="cost", vendor=VENDOR)).set_index("scenario")
    assert table["joint_gain"]["joint"] == pytest.approx(
        table["joint_cost"]["independent"] - table["joint_cost"]["joint"]
    )
    assert table["joint_gain"]["joint"] > 0


def terms_at(instance, cycle):
    terms = formulations.evaluate(instance, T=cycle).terms["buyer"]
    return terms["income"]["interest"] * cycle, terms["costs"]["interest"] * cycle


@pytest.mark.parametrize(
    ("T", "N", "banked", "financed"),
    [
        (0.2, 0.05, (M**2 - 0.05**2) / 2, (0.2 - M) ** 2 / 2),
        (0.1, 0.05, (2 * M * 0.1 - 0.05**2 - 0.1**2) / 2, 0),
        (0.03, 0.05, 0.03 * (M - 0.05), 0),
        (0.2, 0.15, 0, (0.2 - M) ** 2 / 2),
    ],
)
def test_each_case_of_credit_from_delivery(T, N, banked, financed):
    """Huang (2003, Journal of the Operational Research Society), and N > M."""
    instance = shop(buyer__customer_credit=N, buyer__customer_credit_from="delivery")
    assert terms_at(instance, T) == pytest.approx((P * EARNED * D * banked, W * CHARGED * D * financed), abs=1e-9)


def test_without_customer_credit_both_rules_agree():
    profits = [formulations.solve(shop(buyer__customer_credit_from=one)).profit.joint for one in ("sale", "delivery")]
    assert profits[0] == pytest.approx(profits[1], rel=1e-12)


@pytest.mark.parametrize("N", [0, 0.05, 0.2])
def test_a_loan_at_a_rising_rate(N):
    instance = shop(buyer__financing="loan", buyer__customer_credit=N, buyer__interest_charged="0.1 + 0.4*t")
    owed = W * D * 0.4 - P * EARNED * D * max(M - N, 0) ** 2 / 2
    dates = [N, N + owed / (P * D)]
    charged = quad(lambda t: (0.1 + 0.4 * t) * max(owed - P * D * max(t - N, 0), 0), M, 1, points=dates)[0]
    assert terms_at(instance, 0.4)[1] == pytest.approx(charged)


@pytest.mark.parametrize("financing", ["stock", "loan"])
def test_a_constant_rate_written_in_t_changes_nothing(financing):
    rates = (0.15, "0.15 if t < 0.2 else 0.15", "0.15 + 0*t")
    instances = (shop(buyer__financing=financing, buyer__interest_charged=one, buyer__order_cost=900) for one in rates)
    first, *others = (formulations.solve(one).profit.joint for one in instances)
    assert others == pytest.approx([first] * 2, rel=1e-9)


def test_one_model_in_years_months_and_days_gives_one_policy():
    found = []
    for unit, per_year in (("year", 1), ("month", 12), ("day", 365)):
        result = formulations.solve({
            "time_unit": unit, "demand": {"base": 4e6 / per_year, "elasticity": 2.1},
            "item": {"deterioration": 0.2 / per_year},
            "buyer": {"order_cost": A, "holding_cost": H / per_year, "interest_charged": CHARGED / per_year},
            "vendor": VENDOR | {"holding_cost": 1 / per_year}, "terms": {"unit_price": W, "options": "net 45"},
        })  # fmt: skip
        policy = result.policy
        found.append((policy.cycle_time / per_year, policy.price, policy.shipments, result.profit.joint * per_year))
    assert found[1:] == [pytest.approx(found[0], rel=1e-6)] * 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"objective": "cost", "decision": "nash", "vendor": VENDOR}, "cost.*nash"),
        ({"objective": "cost", "buyer__price": None}, "buyer.interest_earned needs it"),
        ({"notation": {"thetta": {"symbol": "x"}}}, "notation.thetta"),
    ],
)
def test_a_mix_without_meaning_is_refused_by_name(changes, words):
    with pytest.raises(formulations.InputError, match=words):
        shop(**changes)


def test_definitions_and_terms_are_results_and_columns():
    instance = shop(parameters={"A": A}, buyer__order_cost="A", definitions={"orders": "1/T"})
    result = formulations.solve(formulations.load(instance, {"A": 300}))
    assert result.definitions == {"orders": pytest.approx(1 / result.policy.cycle_time)}
    row = formulations.sweep(instance, {"A": [300]}, columns=["T", "orders", "buyer.costs.ordering"]).iloc[0]
    assert row.tolist() == pytest.approx([result.policy.cycle_time, 1 / row.iloc[0], 300 / row.iloc[0]])


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("e^T", math.exp(0.25)), ("ln(Q)", math.log(500)), ("log10(Q)", math.log10(500)), ("T²", 0.0625),
        ("√(Q)", 500**0.5), ("2*[1 + T]", 2.5), ("Exp[T]", math.exp(0.25)), ("ceil(Q/300)", 2), ("floor(Q/300)", 1),
        ("erf(T)", math.erf(0.25)),
    ],
)  # fmt: skip
def test_a_formula_as_people_type_it(typed, value):
    assert formulations.evaluate(shop(buyer__costs={"x": typed}), T=0.25).terms["buyer"]["costs"]["x"] == pytest.approx(
        value
    )
