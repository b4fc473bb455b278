"""Closed forms against textbook values, and the Pyomo model against closed forms."""

import math
import random
from dataclasses import replace

import brute
import pytest
from helpers import slow_after
from mixes import random_instance, spread

import formulations
from formulations.papers.closed_forms import ho_2008, textbook

EOQ = {
    "demand": {"base": 1300},
    "buyer": {"price": 0, "order_cost": 8, "holding_cost": 0.225},
    "terms": {"unit_price": 0},
}
HO = ho_2008.Data(
    250_000, 1.25, 4.5, (ho_2008.Terms(10 / 365, 0.02), ho_2008.Terms(30 / 365, 0)),
    300, 0.08, 0.18, 0.16, 2, 1000, 0.05, 0.09, 0.17, 0.9,
)  # fmt: skip


def tiered(options):
    buyer = {"price": 0, "order_cost": 50, "holding_rate": 0.2}
    return {"demand": {"base": 5000}, "buyer": buyer, "terms": {"unit_price": 10, "options": options}}


def test_algorithm_1_gives_example_1():
    found = ho_2008.algorithm_1(HO)
    assert (found.shipments, round(found.price, 2), round(365 * found.cycle_time, 2)) == (12, 10.52, 68.61)
    assert round(found.buyer_profit + found.vendor_profit) == 109_063


def test_closed_form_goes_past_the_peak_at_which_algorithm_1_stops():
    instance = formulations.load("ho_2008", {"buyer.order_cost": 194.39})
    assert ho_2008.algorithm_1(replace(HO, order_cost=194.39)).shipments == 16
    assert formulations.solve(instance, solver="closed-form").policy.shipments == 18
    assert brute.best(lambda a: a.joint + (300 - 194.39) / a.T)[1].n == 18


def test_the_appendix_gives_table_2():
    found = ho_2008.buyer_problem(HO)
    assert (found.shipments, round(found.price, 2), round(found.buyer_profit)) == (11, 22.83, 90_610)


def test_economic_order_quantity():
    result = formulations.solve(EOQ)
    assert result.policy.order_quantity == pytest.approx(math.sqrt(2 * 8 * 1300 / 0.225), rel=1e-9)
    assert -result.profit.joint == pytest.approx(textbook.economic_order_quantity(1300, 8, 0.225).cost, rel=1e-12)


@pytest.mark.slow
def test_an_optimum_at_a_tiers_lower_end_is_inside_the_tier():
    result = formulations.solve(tiered([{"pay_within": 0}, {"pay_within": 0, "min_order": 1000, "discount": 0.02}]))
    assert (result.policy.order_quantity, result.policy.unit_price) == (1000, 9.8)
    assert -result.profit.joint == pytest.approx(49_000 + 250 + 980, rel=1e-12)


def test_an_optimum_at_a_tiers_open_upper_end_is_inside_the_tier():
    result = formulations.solve(tiered([{"pay_within": 0, "discount": 0.05}, {"pay_within": 0, "min_order": 300}]))
    assert 300 * (1 - 1e-7) < result.policy.order_quantity < 300
    assert -result.profit.joint == pytest.approx(47_500 + 2500 / 3 + 285, rel=1e-8)


@pytest.mark.parametrize("setup_cost", [4e6, 4e9])
def test_hundreds_and_thousands_of_shipments(setup_cost):
    vendor = {"unit_cost": 1, "setup_cost": setup_cost, "holding_rate": 0.2, "utilisation": 0.3}
    lot = textbook.joint_lot_size(1300, 8, setup_cost, 0.225, 0.2, 0.3)
    assert formulations.solve({**EOQ, "vendor": vendor}).policy.shipments == lot.shipments > 200


def closed_form_instance(seed):
    rng = random.Random(seed)
    data = random_instance(rng, plain=True)
    kind, buyer = seed % 5, data["buyer"]
    if kind < 2:
        return data
    data["demand"] = {"base": spread(rng, 100, 1e5)}
    paid = data["terms"]["unit_price"]
    buyer |= {
        "price": rng.choice([0, 1.5 * paid]),
        "holding_cost": 0.05 * paid,
        "order_cost": paid * spread(rng, 1, 50),
    }
    vendor = data.pop("vendor", None)
    data["decision"] = "joint"
    if kind == 2:
        step = spread(rng, 50, 3000)
        data["terms"]["options"] = [{"pay_within": 0, "min_order": i * step, "discount": 0.01 * i} for i in range(4)]
    elif kind == 3 or not vendor:
        data["terms"]["options"] = f"net {rng.randint(5, 120)}"
    else:
        data["terms"]["options"] = "cod"
        data["vendor"] = vendor | {"setup_cost": buyer["order_cost"] * spread(rng, 1, 100)}
    return data


@pytest.mark.parametrize("seed", slow_after(30, range(200)))
def test_closed_forms_agree_with_the_model(seed):
    instance = formulations.load(closed_form_instance(seed))
    formula, model = formulations.solve(instance, solver="closed-form"), formulations.solve(instance)
    assert model.profit.joint == pytest.approx(formula.profit.joint, rel=1e-8)
    assert model.policy.shipments == formula.policy.shipments


def test_closed_form_says_why_it_does_not_fit():
    with pytest.raises(formulations.InputError, match=r"no closed form fits.*demand\.stock_effect"):
        formulations.solve("mishra_shaikh_2017", solver="closed-form")


def test_the_papers_procedure_finds_example_1():
    assert formulations.solve("ho_2008", solver="paper").policy.shipments == 12


def test_the_papers_procedure_is_shown_to_stop_at_a_lesser_peak():
    instance = tiered([{"pay_within": 0}, {"pay_within": 0, "min_order": 8000, "discount": 0.8}])
    instance["vendor"] = {"unit_cost": 5, "setup_cost": 2000, "holding_rate": 0.1, "utilisation": 0.5}
    instance["buyer"]["order_cost"] = 5
    best, procedure = formulations.solve(instance), formulations.solve(instance, solver="paper")
    assert procedure.status == "failed"
    assert procedure.solver_report["policy"]["shipments"] < best.policy.shipments
    assert procedure.solver_report["objective"] < best.profit.joint
