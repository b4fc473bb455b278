"""Instances whose answers came from a separate quadrature-and-grid program."""

import oracle
import pytest
from helpers import PLAIN_EXAMPLES
from mixes import CASES, EXPECTED

import formulations


def numbers(table):
    return {name: value for name, value in table.items() if value is not None}


def test_every_case_has_an_answer():
    assert {path.stem for path in CASES.glob("*.toml")} == set(EXPECTED)


@pytest.mark.parametrize("name", EXPECTED)
def test_reference_answer(name):
    expected, result = EXPECTED[name], formulations.solve(CASES / f"{name}.toml")
    assert result.status == expected.get("status", "optimal")
    if "policy" not in expected:
        with pytest.raises(formulations.NoOptimumError):
            _ = result.policy
        return
    assert result.policy.shipments == expected["policy"]["shipments"]
    for key, value in numbers(expected["policy"]).items():
        assert getattr(result.policy, key) == pytest.approx(value, rel=1e-3), key
    assert result.profit.joint == pytest.approx(expected["profit"]["joint"], rel=1e-6)


@pytest.mark.parametrize("name", [name for name in EXPECTED if "policy" in EXPECTED[name]])
def test_evaluate_prices_the_reference_policy(name):
    priced = formulations.evaluate(CASES / f"{name}.toml", EXPECTED[name]["policy"])
    assert numbers(vars(priced.profit)) == pytest.approx(numbers(EXPECTED[name]["profit"]), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", PLAIN_EXAMPLES)
def test_general_model_solves_every_papers_data(name):
    result = formulations.solve(formulations.load(name, {"model": "general"}))
    assert result.status == "optimal"


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"demand.elasticity": 0.9}, "unbounded", "price grows"),
        ({"vendor.utilisation": 1}, "unbounded", "shipments grows"),
        ({"buyer.order_cost": 0}, "unbounded", "cycle_time falls"),
        ({"demand.stock_effect": 300}, "unbounded", "stock_effect"),
        ({"demand.elasticity": 3, "demand.base": 500}, "unprofitable", "not to trade"),
        ({"buyer.price": 10, "bounds.cycle_time": [1, 2], "bounds.order_quantity": [1, 10]}, "infeasible", "bounds."),
    ],
)
def test_no_optimum_names_its_cause(changes, status, words):
    result = formulations.solve(formulations.load("ho_2008", {"model": "general", **changes}))
    assert (result.status, result.to_dict()["policy"]) == (status, None)
    assert words in result.message


def test_a_solver_that_gives_up_is_a_failure():
    result = formulations.solve("ho_2008", options={"max_iter": 1})
    assert result.status == "failed"
    assert "Maximum" in result.message


def test_a_bound_that_binds_is_reported():
    result = formulations.solve(formulations.load("ho_2008", {"bounds.shipments": [1, 5]}))
    assert (result.policy.shipments, result.binding) == (5, ["bounds.shipments.high"])


@pytest.mark.parametrize("quantity", [0.01, 15_000, 1e6])
def test_an_order_size_far_from_the_best_can_be_fixed(quantity):
    instance = formulations.load("sanas_2019/general", {"bounds.order_quantity": [quantity, quantity]})
    policy = formulations.solve(instance).policy
    assert oracle.flow(instance, policy.cycle_time, policy.price).quantity == pytest.approx(quantity, rel=1e-8)


def test_a_loss_is_warned_of():
    result = formulations.solve(formulations.load("ho_2008", {"terms.unit_price": 15}))
    assert result.profit.buyer < 0
    assert "buyer makes a loss" in result.warnings[0]


@pytest.mark.parametrize("fee", [0, 600])
def test_a_negotiation_stays_within_the_horizon_that_its_warning_names(fee):
    """A cycle of 30 years, at a wholesale price of 0, is a higher peak on the way to unlimited profit."""
    data = {
        "decision": "negotiated",
        "demand": {"base": 6.144e6, "trend": 80_420, "stock_effect": 17.7, "elasticity": 1.9216},
        "buyer": {"order_cost": 1400 - fee, "holding_rate": 0.232, "interest_earned": 0.11, "interest_charged": 0.128},
        "vendor": {"unit_cost": 10.33, "setup_cost": 462_700, "utilisation": 0.463, "holding_rate": 0.157},
        "terms": {"unit_price": 12.92, "options": "net 15"},
    }
    model = formulations.build(data)
    if fee:
        formulations.add_cost(model, "buyer", "fee", fee / model.cycle_time)
    result = formulations.solve(model)
    within = formulations.load(data, {"bounds.cycle_time": [0, 10], "buyer.order_cost": 1400})
    assert result.profit.joint == pytest.approx(formulations.solve(within).profit.joint)
    assert any("cycles of up to 10 years" in warning for warning in result.warnings)


@pytest.mark.slow
def test_a_negotiation_finds_a_narrow_peak_at_a_cycle_of_decades():
    data = {
        "decision": "negotiated",
        "demand": {"base": 606, "curvature": 11.85, "elasticity": 1.408},
        "item": {"deterioration": 0.128},
        "buyer": {"order_cost": 0.1667, "holding_rate": 0.1554, "holding_cost": 0.0528, "unit_freight": 0.0211,
                  "interest_earned": 0.0936, "interest_charged": 0.1219, "customer_credit": "10 days"},
        "vendor": {"unit_cost": 0.6475, "setup_cost": 13.91, "holding_rate": 0.0312, "capital_rate": 0.0933,
                   "utilisation": 0.629, "cash_flexibility_rate": 0.0039},
        "terms": {"unit_price": 1.0569, "options": [{"pay_within": "15 days", "discount": 0.015}]},
        "negotiation": {"factor": 0.5},
    }  # fmt: skip
    near, far = (formulations.solve(data | {"bounds": {"cycle_time": ends}}) for ends in ([0, 10], [20, 60]))
    assert near.profit.joint < 0.95 * far.profit.joint
    assert formulations.solve(data).policy.cycle_time == pytest.approx(far.policy.cycle_time, rel=0.2)


def test_a_trend_that_would_pay_for_ever_is_warned_of():
    assert "without limit" in formulations.solve(CASES / "mixed_1.toml").warnings[0]
