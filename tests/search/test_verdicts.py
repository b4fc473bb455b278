"""No false verdict: on inputs that once got one, and on generated models."""

import grammar
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import FAULTS, shop, slow_after

import formulations
from formulations.search import newton
from formulations.search.batch import Nlps
from formulations.search.local import Strategy
from formulations.single.stages import Stages

JOINT_PROFITS = {
    "tier_formula_range": 17_809.11, "nested_kink_domain": 17_809.11, "decay_sign_in_shortage": 18_741.07,
    "negative_holding_cost": 17_600, "year_end_peak": 18_580.27, "logistic_demand_failed": 20_507.39,
    "s_curve_no_high": 22_598.89, "gradual_backlog_unbounded": 19_320.53, "gradual_fast_failed": 18_961.09,
    "root_at_zero": -1300, "half_month": 17_088.09, "superscript": -1095.45, "either_or": -1230,
}  # fmt: skip
VENDOR_PROFITS = {
    "leader_n_in_constraint": 12_580, "two_part_tariff": 31_786.75, "leader_budget_equality": 15_532.01,
    "vendor_only_variable": 14_138.49,
}  # fmt: skip


def swept(name):
    instance = formulations.load(FAULTS / f"{name}.toml")
    return formulations.sweep(instance, {"buyer.order_cost": [instance.buyer.order_cost]}).iloc[0]


@pytest.mark.parametrize("name", JOINT_PROFITS)
def test_the_optimum_alone_and_in_a_sweep(name):
    right = pytest.approx(JOINT_PROFITS[name], abs=0.006)
    assert (formulations.solve(FAULTS / f"{name}.toml").profit.joint, swept(name)["joint_profit"]) == (right, right)


@pytest.mark.slow
@pytest.mark.parametrize("name", JOINT_PROFITS)
def test_the_optimum_with_a_proof(name):
    result = formulations.solve(FAULTS / f"{name}.toml", prove=True, time_limit=10)
    assert result.profit.joint == pytest.approx(JOINT_PROFITS[name], abs=0.006)
    assert (result.proof["upper_bound"] or np.inf) >= JOINT_PROFITS[name] - 0.006


@pytest.mark.parametrize("name", slow_after(1, VENDOR_PROFITS))
def test_the_leader_sees_every_way_in_which_it_reaches_the_buyer(name):
    results = [
        formulations.solve(FAULTS / f"{name}.toml", prove=prove, time_limit=10 if prove else None)
        for prove in (False, True)
    ]
    found = [*(one.profit.vendor for one in results), swept(name)["vendor_profit"]]
    assert found == pytest.approx([VENDOR_PROFITS[name]] * 3, abs=0.006)
    assert not results[1].proven


@pytest.mark.slow
def test_a_move_that_changes_the_tier_breaks_an_equilibrium():
    statuses = [formulations.solve(FAULTS / "nash_tier.toml", prove=prove).status for prove in (False, True)]
    assert [*statuses, swept("nash_tier")["status"]] == ["no_equilibrium"] * 3


def test_an_indifferent_buyer_does_what_the_vendor_prefers():
    """The buyer's two options cost it the same, and the vendor pays for the longer one."""
    vendor = {"unit_cost": 12, "setup_cost": 900, "utilisation": 0.5, "holding_cost": 1, "capital_rate": 0.1}
    for periods in ([0.1, 0.3], [0.3, 0.1]):
        game = shop(
            decision="stackelberg", vendor=vendor, buyer__interest_earned=0, buyer__interest_charged=0,
            terms__options=[{"pay_within": one} for one in periods], terms__unit_price="v",
            variables={"v": {"low": 15, "high": 20, "owner": "vendor"}},
        )  # fmt: skip
        assert formulations.solve(game).policy.pay_within == pytest.approx(0.1)


def test_a_term_that_loses_its_digits_or_divides_by_zero_is_named():
    for message in (formulations.solve(FAULTS / "small_decay.toml").message, swept("small_decay")["message"]):
        assert "buyer.costs.holding loses its digits" in message
    with pytest.raises(formulations.InputError, match=r"buyer\.costs\.holding: it divides by"):
        formulations.solve(FAULTS / "zero_over_zero.toml")
    assert "buyer.costs.holding" in swept("zero_over_zero")["message"]


def test_a_comma_in_a_number_is_not_read_as_two_arguments():
    with pytest.raises(formulations.InputError, match="1,500 could be one number or two"):
        formulations.load(FAULTS / "thousands_in_min.toml")


@pytest.mark.parametrize("name", ["proof_from_zero", "weibull_shape_4"])
def test_a_pole_at_the_edge_does_not_keep_a_proof_open(name):
    assert formulations.solve(FAULTS / f"{name}.toml", prove=True, time_limit=15).proven


def test_the_shadow_price_of_a_floor_is_negative():
    prices = formulations.solve(FAULTS / "shadow_price_sign.toml", marginals=True).marginals["shadow_prices"]
    assert prices["constraints.fill"] == pytest.approx(-443.56, abs=0.02)


def test_float32_values_act_as_floats():
    def solved(kind):
        model = formulations.build("laws/weibull")
        model.buyer.order_cost = kind(np.float32(250.1))
        model.price.fix(kind(np.float32(31.3)))
        return formulations.solve(model).profit.joint

    assert solved(np.float32) == pytest.approx(solved(float), rel=1e-9)


def test_a_dual_is_the_slope_of_the_objective_that_is_solved():
    model = formulations.build(formulations.load("ho_2008", {"decision": "independent"}))
    model.cap, model.dual = pyo.Constraint(expr=model.order_quantity <= 300), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    formulations.solve(model)
    assert model.dual[model.cap] == pytest.approx(11.35, abs=0.01)


def test_newtons_method_does_not_take_a_trough_for_a_peak():
    instance = shop(variables={"x": {"low": -1, "high": 1}}, buyer__income={"bowl": "100*x^2"}, terms__options="cod")
    stages = Stages(formulations.build(instance))
    with np.errstate(all="ignore"):
        (batch,) = stages.parametrised(stages.main, {}, 1, Strategy()).batches()
        start = np.where([axis.role is None for axis in batch.compiled_nlp.axes], 0, batch.guess)
        found = newton.refine(batch, Nlps(np.array([0]), start, batch.low, batch.high))
    assert (found.z[0, -1], found.solved[0]) == (0, False)


@pytest.mark.parametrize("seed", slow_after(1, [420049, *range(24), 2527, 2567]))
def test_a_generated_model(seed):
    assert grammar.verdict(seed, proof_seconds=0.5) in ("right", "proven")
