"""Formulas, laws and parts against reference answers and a step-by-step simulation."""

import json
import math
import random

import pyomo.environ as pyo
import pytest
import simulate
from helpers import PLAIN_EXAMPLES, numbers, run, shop, slow_after
from mixes import CASES, own_model, random_instance, spread
from scipy.optimize import minimize_scalar

import formulations

ANSWERS = json.loads((CASES / "examples.json").read_text())
MIXES = [(True, False, seed) for seed in range(14)]
MIXES += [(False, True, seed) for seed in (*range(12), 21, 27)]
MIXES += [(True, True, seed) for seed in range(3)]


@pytest.mark.parametrize("name", ANSWERS)
def test_reference_answer(name):
    result, expected = formulations.solve(name), ANSWERS[name]
    assert result.policy.shipments == expected["policy"]["shipments"]
    assert numbers(result.policy) == pytest.approx(
        {key: value for key, value in expected["policy"].items() if value is not None}, rel=2e-3
    )
    assert result.variables == pytest.approx(expected["variables"], rel=5e-3)
    assert result.profit.joint == pytest.approx(expected["profit"]["joint"], rel=1e-4 if "games" in name else 1e-6)


@pytest.mark.parametrize(
    "name",
    [name for name in PLAIN_EXAMPLES if name not in ANSWERS and not name.startswith(("stocks/", "conventions/"))],
)
def test_demand_as_a_formula_gives_the_answer_of_its_keys(name):
    instance = formulations.load(name, {"model": "general"})
    law = {"demand": {"rate": "p^-e*(a + b*t + c*t^2 + beta*I)"}}
    keys = {"a": "base", "b": "trend", "c": "curvature", "beta": "stock_effect", "e": "elasticity"}
    law |= {f"parameters.{own}": getattr(instance.demand, key) for own, key in keys.items()}
    by_keys, by_law = formulations.solve(instance), formulations.solve(formulations.load(instance, law))
    assert (by_law.case, by_law.policy.shipments) == (by_keys.case, by_keys.policy.shipments)
    assert numbers(by_law.profit) == pytest.approx(numbers(by_keys.profit), rel=1e-8)
    assert numbers(by_law.policy) == pytest.approx(numbers(by_keys.policy), rel=1e-8)


@pytest.mark.parametrize(("laws", "parts", "seed"), slow_after(3, MIXES))
def test_terms_equal_the_simulation_and_no_sampled_policy_beats_the_optimum(laws, parts, seed):
    rng = random.Random(seed)
    data = own_model(rng, laws, parts)
    result = formulations.solve(data)
    if result.status == "unbounded":
        # Then ever longer cycles must pay.
        capped = (formulations.solve(data | {"bounds": {"cycle_time": [years, years]}}) for years in (0.5, 5))
        assert next(capped).profit.joint < next(capped).profit.joint
        return
    best, level, cycle = result.policy, result.profit.joint, simulate.at(data, result)
    assert best.order_quantity == pytest.approx(cycle.Q, rel=1e-8)
    assert best.order_quantity == pytest.approx(cycle.sold + cycle.decayed(), rel=1e-8)
    cycle.Q = best.order_quantity
    (option,) = (one for one in cycle.options() if one[:2] == pytest.approx((best.pay_within, best.unit_price)))
    for party, sides in cycle.terms(*option).items():
        for side, amounts in sides.items():
            assert result.terms[party][side] == pytest.approx(amounts, rel=1e-8, abs=1e-12 * sum(amounts.values()))
    for reach in (1.01, 1.1, 1.5, 3) * 2:
        time = best.cycle_time * spread(rng, 1 / reach, reach)
        share = min(1, (best.stock_out_time or 0) / best.cycle_time * spread(rng, reach**-0.5, reach**0.5))
        other = {
            "T": time,
            "t1": share * time or None,
            "n": max(1, round((best.shipments or 1) * best.cycle_time / time)),
        }
        other["p"] = data["buyer"].get("price") or best.price * spread(rng, reach**-0.2, reach**0.2)
        if time < 2:
            assert all(sum(one) <= level + 1e-8 * abs(level) for one in simulate.at(data, result, **other).profits())


BUYER = {"vendor": None, "buyer.warehouse": None, "buyer.price": 19, "demand.trend": 0, "demand.curvature": 0}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 6, 10])
def test_shortages_vanish_from_a_random_mix_at_a_huge_cost(seed):
    data = random_instance(random.Random(seed), "joint")
    costly = data | {"shortages": {"backorder_cost": 1e12 * data["terms"]["unit_price"]}}
    assert formulations.solve(costly).profit.joint == pytest.approx(formulations.solve(data).profit.joint, rel=1e-9)


@pytest.mark.parametrize(
    "limit",
    [
        {"shortages.backorder_cost": 1e10},
        {"buyer.replenishment_rate": 1e13},
        {"discount_rate": 1e-10},
        {"terms.advance_share": 0, "terms.advance_period": 0.1, "terms.cash_share": 0, "buyer.customer_cash_share": 0},
        {"terms.advance_share": 1e-10, "terms.cash_share": 1e-10, "buyer.customer_cash_share": 1e-10},
    ],
    ids=str,
)
def test_a_part_vanishes_in_its_limit(limit):
    instance = formulations.load("general", BUYER)
    without, within = formulations.solve(instance), formulations.solve(formulations.load(instance, limit))
    assert within.profit.joint == pytest.approx(without.profit.joint, rel=1e-8)
    assert within.policy.order_quantity == pytest.approx(without.policy.order_quantity, rel=1e-6)


def test_an_instance_without_parts_has_none_of_their_components():
    names = {one.local_name for one in formulations.build("ho_2008").component_objects(descend_into=True)}
    assert "cycle_time" in names
    assert not names & {"stock_out_time", "short_share", "delivery_end", "surcharge", "discount_rate", "cases"}


def lot(rng):
    demand, price = spread(rng, 50, 1e5), spread(rng, 0.1, 1e3)
    data = {
        "demand": {"base": demand},
        "buyer": {"price": 0, "order_cost": price * demand * spread(rng, 1e-4, 1e-2)},
        "terms": {"unit_price": price},
    }
    kind = rng.choice(["backorders", "gradual", "both", "incremental"])
    if kind == "incremental":
        data["buyer"]["holding_rate"] = 0.2
        steps = [{"pay_within": 0, "min_order": demand * 0.1 * step, "discount": step * 0.01} for step in range(3)]
        return data | {"terms": data["terms"] | {"incremental": True, "options": steps}}
    data["buyer"] |= {"holding_cost": 0.2 * price} | (
        {"replenishment_rate": demand * rng.uniform(1.2, 5)} if kind != "backorders" else {}
    )
    return data | ({"shortages": {"backorder_cost": price * spread(rng, 0.1, 3)}} if kind != "gradual" else {})


@pytest.mark.parametrize("seed", range(12))
def test_closed_forms_agree_with_the_model(seed):
    data = lot(random.Random(seed))
    exact, solved = formulations.solve(data, solver="closed-form"), formulations.solve(data)
    assert (exact.solver, solved.profit.joint) == ("closed-form", pytest.approx(exact.profit.joint, rel=1e-8))
    assert numbers(solved.policy) == pytest.approx(numbers(exact.policy), rel=1e-8)


STEPS = [{"pay_within": 0, "min_order": 300 * step, "discount": step / 10} for step in range(3)]
INCREMENTAL = {"demand.base": 2400, "buyer.order_cost": 150, "buyer.holding_cost": 0, "buyer.holding_rate": 0.25}


@pytest.mark.parametrize(
    ("changes", "quantity", "cost"),
    [
        ({"shortages.backorder_cost": 5}, 310.812555, 66.9213636),
        ({"buyer.replenishment_rate": 1700}, 626.808495, 33.1839791),
        (INCREMENTAL | {"terms": {"unit_price": 100, "incremental": True, "options": STEPS}}, 1481.89068, 222_762.814),
    ],
)
def test_published_examples_by_keys_alone(changes, quantity, cost):
    """From the manual of Snyder's Stockpyl. The first is Example 3.8 of Snyder and Shen's textbook."""
    data = {
        "demand": {"base": 1300},
        "buyer": {"price": 0, "order_cost": 8, "holding_cost": 0.225},
        "terms": {"unit_price": 0},
    }
    result = formulations.solve(formulations.load(data, changes))
    assert (result.policy.order_quantity, -result.profit.joint) == pytest.approx((quantity, cost), rel=1e-8)


def test_the_present_value_is_that_of_all_cycles():
    result, rate = formulations.solve("parts/discounted"), formulations.load("parts/discounted").discount_rate
    assert result.present_value.joint == pytest.approx(result.profit.joint / rate)


def test_never_holding_stock_is_said():
    result = formulations.solve(formulations.load("parts/partial_backlog", {"buyer.holding_cost": 1e13}))
    assert "never to hold stock" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("example", "change", "words"),
    [
        ("ho_2008 --model general", "buyer.replenishment_rate=9000", "[vendor]"),
        ("laws/power_of_stock", "buyer.replenishment_rate=9000", "power of I"),
        ("ho_2008 --model general", "terms.incremental=true", "one option in each tier"),
        ("ho_2008", "discount_rate=0.1", "general"),
        ("parts/advance_cash_credit", "terms.cash_share=0.95", "more than 1"),
        ("games/vendor_sets_price", "decision=independent", "stackelberg"),
        ("laws/weibull", "decision=nash", "[vendor]"),
    ],
)
def test_an_undefined_combination_is_refused_by_name(example, change, words):
    done = run(*example.split(), "--set", change)
    assert (done.returncode, words in done.stderr) == (2, True)


def test_a_kink_is_a_named_disjunction_whose_side_is_reported():
    instance = formulations.load(
        "laws/weibull", {"item": {}, "parameters": None, "buyer.costs.overflow": "4*max(Q - 250, 0)"}
    )
    result = formulations.solve(instance)
    data = formulations.load(instance).to_dict()
    best = minimize_scalar(
        lambda t: -sum(simulate.Simulation(data, t, 30).profits()[0]), bounds=(0.05, 0.5), options={"xatol": 1e-11}
    )
    assert result.profit.joint == pytest.approx(-best.fun, rel=1e-8)
    assert ("Q − 250" in result.case, formulations.build(instance).cases.overflow_1.either.ctype.__name__) == (
        True,
        "Disjunction",
    )


def test_own_names_reach_evaluate_marginals_and_export(tmp_path):
    result = formulations.solve("formulas/preservation", marginals=True)
    assert formulations.evaluate(
        "formulas/preservation", result.policy, spend=result.variables["spend"]
    ).profit.joint == pytest.approx(result.profit.joint)
    low, high = formulations.sweep("formulas/preservation", {"parameters.theta0": [0.3999, 0.4001]})["joint_profit"]
    assert result.marginals["derivatives"]["parameters.theta0"] == pytest.approx((high - low) / 2e-4, rel=1e-5)
    formulations.export("formulas/preservation", tmp_path / "model.gms")
    assert "variables_spend" in (tmp_path / "model.gms").read_text()


def test_parameters_and_variables_from_python_reach_studies_and_evaluate():
    def pallets(m):
        m.size = pyo.Param(initialize=144, mutable=True)
        m.pallets = pyo.Var(domain=pyo.PositiveIntegers)
        m.whole = pyo.Constraint(expr=m.order_quantity <= m.size * m.pallets)
        formulations.add_cost(m, "buyer", "pallets", 3 * m.pallets / m.cycle_time)

    table = formulations.sweep("ho_2008", {"size": [100, 500]}, extend=pallets)
    assert list(table["pallets"]) == [
        math.ceil(quantity / size - 1e-9) for quantity, size in zip(table["order_quantity"], table["size"], strict=True)
    ]
    priced = formulations.evaluate("ho_2008", cycle_time=0.2, price=11, shipments=9, pallets=40, extend=pallets)
    assert priced.terms["buyer"]["costs"]["pallets"] == pytest.approx(600)


@pytest.mark.slow
def test_a_law_without_an_integral_fails_its_own_row_only():
    changes = {"item": {}, "parameters": {"k": 0.5}, "buyer.holding_cost": "2/(t + k)"}
    instance = formulations.load("laws/weibull", changes)
    table = formulations.sweep(instance, {"parameters.k": [0.5, 0]})
    assert list(table["status"]) == ["optimal", "failed"]
    assert table["joint_profit"][0] == pytest.approx(formulations.solve(instance).profit.joint)
    assert "cannot be integrated" in table["message"][1]


def test_a_constraint_on_parameters_alone_holds_or_makes_the_row_infeasible():
    instance = formulations.load("laws/weibull", {"parameters.k": 0, "constraints.small": "k <= 1"})
    assert list(formulations.sweep(instance, {"parameters.k": [0.5, 2]})["status"]) == ["optimal", "infeasible"]


def test_a_kink_far_beyond_the_cycle_changes_nothing():
    plain, kinked = (
        formulations.solve(formulations.load("laws/weibull", {"parameters": None, "item.deterioration": law}))
        for law in (0.5, "abs(0.5 if t < 1000 else 3)")
    )
    assert kinked.profit.joint == pytest.approx(plain.profit.joint, rel=1e-8)


@pytest.mark.parametrize("example", ["parts/partial_backlog", "parts/backorders_with_vendor"])
def test_a_discounted_backlog_does_not_earn_from_long_cycles(example):
    changes = {"discount_rate": 0.1, "shortages.backlogged": 1}
    free, short, long = (
        formulations.solve(formulations.load(example, changes | {"bounds.cycle_time": bounds}))
        for bounds in (None, [0, 1], [0, 200])
    )
    assert free.profit.joint == pytest.approx(short.profit.joint, rel=1e-9)
    assert long.profit.joint == pytest.approx(free.profit.joint, rel=1e-9)
    assert "among cycles" not in " ".join(free.warnings)


@pytest.mark.parametrize(
    ("fee", "true_words"),
    [
        ("max(100*T^2, 3)", "100·T^2 > 3"),
        ("(5 if T^2 > 0.001 else 2)", "T^2 > 0.001"),
        ("min(max(100*T^2, 1), 30)", "100·T^2 > 1; max(100·T^2, 1) ≤ 30"),
    ],
)
def test_a_case_names_a_kink_only_where_its_formula_is_in_force(fee, true_words):
    in_force, switched_off = (
        formulations.solve(shop(buyer__costs__fee=f"{fee} if Q > {least} else 1")) for least in (50, 5000)
    )
    assert 0.18 < in_force.policy.cycle_time < 0.5
    assert in_force.case.endswith(f"Q > 50; {true_words}")
    assert switched_off.case.endswith("Q ≤ 5000")


@pytest.mark.parametrize("fee", ["0", "rent if Q > 500 else 0"])
def test_a_definition_that_is_not_in_force_limits_nothing(fee):
    result = formulations.solve(shop(definitions__rent="integral(sqrt(Q - 500 + t), 0, T)", buyer__costs__fee=fee))
    assert result.objective == pytest.approx(formulations.solve(shop()).objective)
    assert (result.binding, result.definitions) == ([], {"rent": None})
