"""The proof closes its gap, and is sound."""

import random

import brute
import numpy as np
import oracle
import pyomo.environ as pyo
import pytest
import simulate
from helpers import PLAIN_EXAMPLES, shop, slow_after
from mixes import CASES, EXPECTED, own_model, random_instance, spread

import formulations
from formulations.proof.boxes import Boxes, assess
from formulations.proof.prover import Prover
from formulations.search import diagnostics
from formulations.search.grid import dependents_of
from formulations.search.local import Strategy
from formulations.single.stages import Stages
from formulations.statement.envelope import edges_of_profit

PROVABLE = [name for name in PLAIN_EXAMPLES if name != "games/vendor_sets_price"]
SOLVABLE = [f"{CASES / name}.toml" for name in EXPECTED if "policy" in EXPECTED[name]]


@pytest.mark.parametrize("source", slow_after(5, [*PROVABLE, *SOLVABLE]), ids=lambda source: source[-28:])
def test_the_gap_closes_over_a_wide_region(source):
    result, instance = formulations.solve(source, prove=True), formulations.load(source)
    assert result.proven
    assert all(0 <= stage["gap"] <= 1e-4 for stage in result.proof["stages"])
    for name, (low, high) in result.proof["region"].items():
        if name in ("cycle_time", "price", "shipments") and not getattr(instance.bounds, name):
            value = getattr(result.policy, name)
            assert low <= max(value / 9.999, name == "shipments")
            assert high is None or high >= 9.999 * value


def parametrised_problem_of(source):
    stages = Stages(formulations.build(source))
    return stages.parametrised(stages.main, {}, 1, Strategy())


@pytest.mark.parametrize("seed", slow_after(1, range(16)))
def test_no_policy_exceeds_the_bound_of_a_box_that_holds_it(seed):
    rng = random.Random(seed)
    instance = formulations.load(random_instance(rng, "joint"))
    best, parametrised = formulations.solve(instance).policy, parametrised_problem_of(instance)
    with np.errstate(all="ignore"):
        found = parametrised.batches()
        for _ in range(10):
            cycle, price = (
                best.cycle_time * spread(rng, 0.2, 5),
                instance.buyer.price or best.price * spread(rng, 0.5, 2),
            )
            n, flow = rng.randint(1, 2 * (best.shipments or 1)), oracle.flow(instance, cycle, price)
            earned = max(
                sum(oracle.profits(instance, flow, cycle, price, n, o)) for o in oracle.tier_of(instance, flow.quantity)
            )
            at = {"cycle_time": cycle, "price": price, "shipments": n, "own_share": 1 - flow.rented_until / cycle}
            widths = np.repeat([1e-5, 1e-3, 0.03, 0.3, 2], 4)
            bounds = [
                bound_around(parametrised, batch, unit, at, widths, rng)
                for batch in found
                for unit in range(len(batch.low))
            ]
            highest = np.max(bounds, axis=0)
            assert (highest >= earned - 1e-9 * abs(earned)).all()
            assert highest[0] <= earned + 1e-3 * price * flow.quantity / cycle, (
                "the bound is too loose to test anything"
            )


def test_a_constant_objective_is_bounded_by_itself():
    fee = {"variables": {"x": {"low": 1, "high": 2}}, "buyer": {"income": {"fee": 7}}, "constraints": {"c": "x^2 <= 3"}}
    assert formulations.solve(fee, prove=True).proof["upper_bound"] == pytest.approx(7)


@pytest.mark.parametrize("argument", ["x - 4", "4 - x"])
def test_the_bound_reaches_the_very_edge_of_a_roots_domain(argument):
    """The search stops just short of x = 4, where the profit is 1 and falls all but vertically."""
    steep = {"variables": {"x": {"low": 0, "high": 9}}, "buyer": {"income": {"gain": f"1 - 1000*sqrt({argument})"}}}
    assert formulations.solve(steep, prove=True, time_limit=5).proof["upper_bound"] >= 1


def bound_around(parametrised, batch, unit, at, widths, rng):
    x = np.array(
        [[at[parametrised.problem.variables[index].component.local_name]] for index in batch.numbers.free[unit]]
    )
    low, high = (x * np.exp(side * widths * [[rng.uniform(0.01, 1) for _ in widths] for _ in x]) for side in (-1, 1))
    whole = batch.compiled_nlp.is_integer[:, None]
    low = np.maximum(np.where(whole, np.ceil(low), low), batch.numbers.low[unit][:, None])
    high = np.minimum(np.where(whole, np.floor(high), high), batch.numbers.high[unit][:, None])
    boxes = Boxes(np.full(len(widths), unit), low, np.maximum(low, high), np.full(len(widths), np.inf))
    return np.where(
        (low <= high).all(axis=0), assess(batch, boxes, dependents_of(batch.compiled_nlp)).boxes.bound, -np.inf
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ho_2008", "mishra_shaikh_2017", "shah_patel_2011_joint", "shah_2014_example1"])
def test_a_poor_incumbent_is_replaced_by_the_optimum(name):
    parametrised, expected = parametrised_problem_of(CASES / f"{name}.toml"), EXPECTED[name]
    cycle = 3 * expected["policy"]["cycle_time"]
    poor = parametrised.run({parametrised.problem.index_of(parametrised.stage.model.cycle_time): (cycle, cycle)})[0]
    assert poor.solutions[0].value < 0.998 * expected["profit"]["joint"]
    proven = Prover(1e-4, None)(parametrised, poor)
    assert proven.solutions[0].value == pytest.approx(expected["profit"]["joint"], rel=1e-6)
    assert proven.proofs[0]["proven"]
    cases = [diagnostics.label(solution.case) for solution in proven.solutions]
    assert len(cases) == len(set(cases))
    assert {diagnostics.label(solution.case) for solution in poor.solutions} <= set(cases)


def test_a_narrow_second_peak_is_found():
    def peak(model):
        bonus = 9000 * pyo.exp(-(((model.price - 17.3) / 0.004) ** 2) - ((model.cycle_time - 0.61) / 0.0004) ** 2)
        formulations.add_cost(model, "buyer", "peak", -bonus)

    result = formulations.solve("ho_2008", extend=peak, prove=True)
    on_peak = max(brute.accounts(0.61, 17.3, n, option).joint for n in range(1, 30) for option in brute.OPTIONS) + 9000
    assert on_peak > 109_100
    assert (result.proven, result.profit.joint) == (True, pytest.approx(on_peak, rel=1e-6))


def test_a_users_constraint_is_covered():
    def run_cap(model):
        model.run_cap = pyo.Constraint(expr=model.shipments * model.order_quantity <= 20_000)

    value, _ = brute.best(at_least_0=lambda a: [1 - a.n * a.Q / 20_000])
    assert value <= formulations.solve("ho_2008", extend=run_cap, prove=True).proof["upper_bound"] <= value * 1.0001


def test_a_constraint_that_cannot_be_bounded_is_refused_by_name():
    def odd(model):
        model.odd = pyo.Constraint(expr=pyo.tan(model.cycle_time) <= 0.1)

    with pytest.raises(formulations.UnsupportedError, match=r"tan\(\) in odd"):
        formulations.solve("ho_2008", extend=odd, prove=True)


def test_out_of_time_is_not_proven():
    result = formulations.solve("general", prove=True, time_limit=1e-6)
    assert (result.status, result.proven, "time limit" in result.stopped_by) == ("optimal", False, True)


def test_each_stage_names_its_objective():
    proof = formulations.solve(formulations.load("ho_2008", {"decision": "negotiated"}), prove=True).proof
    assert [stage["objective"] for stage in proof["stages"]] == ["buyer_profit", "vendor_profit", "joint_profit"]


@pytest.mark.parametrize("seed", slow_after(4, range(20)))
def test_no_policy_beyond_an_unlimited_edge_reaches_its_level(seed):
    """The level is below the optimum, so that an edge which is too near has better policies beyond it."""
    rng = random.Random(seed)
    instance = formulations.load(random_instance(rng, "joint"))
    model = formulations.build(instance)
    result = formulations.solve(model)
    free = model.metadata.statement.free
    at, level = {key: result.policy[decision.column] for key, decision in free.items()}, 0.9 * result.profit.joint
    box = {name: (value / 10, value * 10) for name, value in at.items()}
    read = diagnostics.key_reader(model, pyo.value)
    edges = edges_of_profit(model.metadata.structure, read, instance.buyer.price, bool(instance.vendor), level, box, at)
    assert edges
    for (name, end), edge in edges.items():
        for factor in (1.001, 1.001, 1.001, 1.3, 3):
            beyond = {own: value * spread(rng, 0.8, 1.25) for own, value in at.items()}
            beyond[name] = edge * factor ** (2 * end - 1)
            cycle, price = beyond["T"], beyond.get("p", instance.buyer.price)
            if cycle * instance.item.deterioration < 20:
                flow = oracle.flow(instance, cycle, price)
                for option in oracle.tier_of(instance, flow.quantity):
                    n = np.ceil(beyond.get("n", 1))
                    assert sum(oracle.profits(instance, flow, cycle, price, n, option)) < level, (name, end)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("laws", "seed"), [(True, 1), (True, 2), (True, 4), (True, 99), (False, 1), (False, 2), (False, 21)]
)
def test_the_bound_of_a_users_model_is_just_above_the_simulated_optimum(laws, seed):
    data = own_model(random.Random(seed), laws, not laws)
    result = formulations.solve(data, prove=True)
    simulated = max(map(sum, simulate.at(data, result).profits()))
    assert result.proven
    assert simulated * (1 - 1e-8) <= result.proof["upper_bound"] <= simulated * 1.0001
    assert result.proof["integration_error"] <= 1e-7


def test_only_the_refined_rule_is_proven(monkeypatch):
    levels, prove = [], Prover.__call__

    def noted(self, parametrised, outcome):
        levels.append(parametrised.stage.model.metadata.refinement)
        return prove(self, parametrised, outcome)

    monkeypatch.setattr(Prover, "__call__", noted)
    data = {
        "demand": {"rate": "2000*(1.5 + sin(90*t))"},
        "item": {"deterioration": 0.2},
        "buyer": {"price": 30, "order_cost": 200, "holding_cost": 3},
        "terms": {"unit_price": 20},
        "bounds": {"cycle_time": [0.15, 0.25]},
    }
    assert formulations.solve(data, prove=True).proven
    assert len(levels) == 1
    assert levels[0].level > 0


def test_the_leaders_move_is_never_called_proven():
    result = formulations.solve("games/vendor_sets_price", prove=True)
    assert (result.proven, result.proof["stages"][0]["proven"], "not proven" in result.message) == (False, True, True)


def test_the_region_is_a_users_bounds_or_else_reaches_ten_times_as_far():
    variables = {"u": {"low": 0, "high": 9}, "v": {}}
    costs = {"u": "(u - 2)^2", "v": "(v - 3)^2"}
    instance = shop(
        variables=variables, buyer__costs=costs, bounds__cycle_time=[0.01, None], buyer__replenishment_rate=9e3
    )
    result = formulations.solve(instance, prove=True)
    assert result.proof["region"] == {
        "cycle_time": [0.01, pytest.approx(10 * result.policy.cycle_time)],
        "variables.u": [0, 9],
        "variables.v": pytest.approx([-30, 30]),
    }


def test_the_region_of_a_random_lot_stays_clear_of_0():
    result = formulations.solve("random/defect_share", prove=True)
    assert result.proof["region"] == {"variables.y": pytest.approx([41.152, 4115.2], rel=1e-4)}


@pytest.mark.parametrize(("longest", "is_confined"), [(1, False), (300, True)])
def test_the_region_is_confined_only_where_it_reaches_beyond_what_can_be_integrated(longest, is_confined):
    instance = shop(item__deterioration="0.4*t", bounds__cycle_time=[0.05, longest])
    assert ("growth_exponent" in formulations.solve(instance, prove=True).proof["region"]) == is_confined


def test_one_exponent_beyond_what_can_be_integrated_confines_the_region():
    """Decay outgrows the rule within the bounds, and discounting does not."""
    instance = shop(item__deterioration="0.4*t", discount_rate=0.001, bounds__cycle_time=[0.05, 300])
    assert "growth_exponent" in formulations.solve(instance, prove=True).proof["region"]
