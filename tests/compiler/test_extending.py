"""Extended models against brute force: the guide's examples, and others."""

import brute
import pyomo.environ as pyo
import pytest
from helpers import code_blocks
from pyomo.gdp import Disjunction
from scipy.optimize import minimize_scalar

import formulations


@pytest.fixture(scope="module")
def guide():
    names = {}
    for block in code_blocks("docs/extending.md", "python"):
        exec(block, names)
    return names


GUIDE = {
    "truck": {"at_least_0": lambda a: [1 - a.Q / 2000]},
    "buyer_floor": {"at_least_0": lambda a: [a.buyer / 85_000 - 1]},
    "run_cap": {"at_least_0": lambda a: [1 - a.n * a.Q / 20_000]},
    "pallets": {"equal_0": lambda a: [a.Q / (144 * a.k) - 1], "extras": range(10, 25), "counts": range(6, 19)},
    "carbon_cap": {"at_least_0": lambda a: [1 - a.emissions / 19]},
    "carbon_tax": {"goal": lambda a: a.joint - 80 * a.emissions},
    "least_emissions": {"goal": lambda a: -a.emissions, "at_least_0": lambda a: [10 * (a.joint / 105_000 - 1)]},
}


def assert_matches_brute_force(extend, search):
    result, (value, winner) = formulations.solve("ho_2008", extend=extend), brute.best(**search)
    assert abs(result.objective) == pytest.approx(abs(value), rel=1e-6)
    assert result.policy.shipments == winner.n
    assert abs(value) != pytest.approx(109_062.777, rel=1e-7), "the addition has no effect"


@pytest.mark.parametrize("name", GUIDE)
def test_guide_example(guide, name):
    assert_matches_brute_force(guide[name], GUIDE[name])


def test_guide_model_is_edited_and_solved_again(guide):
    fresh = formulations.solve(formulations.load("ho_2008", {"demand.base": 300_000}))
    assert guide["result"].policy.order_quantity == 2000
    assert guide["again"].profit.joint == pytest.approx(fresh.profit.joint, rel=1e-12)
    assert guide["model"].cycle_time.value == guide["again"].policy.cycle_time


def test_guide_new_paper(guide):
    def cost(cycle, due=45 / 365):
        early = min(cycle, due)
        interest = 20 * 2000 * (0.15 * (cycle - early) ** 2 / 2 - 0.09 * early * (due - early / 2))
        return (200 + interest) / cycle + 3 * 2000 * cycle / 2

    least = minimize_scalar(cost, bounds=(0.01, 2), options={"xatol": 1e-10}).fun
    assert formulations.solve(guide["goyal"]).profit.joint == pytest.approx(10 * 2000 - least, rel=1e-9)
    with pytest.raises(formulations.InputError, match="does not cover"):
        formulations.load(guide["goyal"], {"item.deterioration": 0.1})


def small_or_large(m):
    m.size = Disjunction(expr=[[m.order_quantity <= 1500], [m.order_quantity >= 3600, m.shipments <= 6]])


def optional_big_truck(m):
    m.big = pyo.Var(domain=pyo.Binary)
    m.load_limit = pyo.Constraint(expr=m.order_quantity <= 1000 + 1200 * m.big)
    formulations.add_cost(m, "buyer", "truck", 40 * m.big / m.cycle_time)


def trucks_paid_by_the_piece(m):
    m.trucks = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.load_limit = pyo.Constraint(expr=m.order_quantity <= 700 * m.trucks)
    formulations.add_cost(m, "vendor", "trucks", 90 * m.trucks / m.cycle_time)


def overflow(m):
    m.overflow = pyo.Var(domain=pyo.NonNegativeReals)
    m.room = pyo.Constraint(expr=m.order_quantity - m.overflow <= 1800)
    formulations.add_cost(m, "buyer", "overflow", 1e-4 * m.overflow**2)


def odd_shipments(m):
    m.half = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.odd = pyo.Constraint(expr=m.shipments == 2 * m.half + 1)


def whole_weeks(m):
    m.weeks = pyo.Var(domain=pyo.Integers)
    m.weekly = pyo.Constraint(expr=m.cycle_time == m.weeks * 7 / 365)


def containers_or_nothing(m):
    m.containers = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.full = pyo.Constraint(expr=m.order_quantity == 4200 * m.containers)


def ring(m):
    m.ring = pyo.Constraint(expr=(m.price - 10.6) ** 2 / 4 + (m.cycle_time - 0.19) ** 2 / 0.01 >= 1)


def ripples(m):
    formulations.add_cost(m, "buyer", "ripples", 400 * (1 + pyo.sin(3 * m.price)))


def early_payment_needs_few_shipments(m):
    m.count = Disjunction(expr=[[m.shipments <= 4], [m.shipments >= 5]])
    m.rule = pyo.LogicalConstraint(expr=m.credit.option[0].indicator_var.implies(m.count.disjuncts[0].indicator_var))


def vendor_first(m):
    m.objective.deactivate()
    m.vendor_first = pyo.Objective(expr=m.vendor_profit, sense=pyo.maximize)
    m.buyer_stays = pyo.Constraint(expr=m.buyer_profit >= 60_000)


OTHERS = {
    small_or_large: {
        "at_least_0": lambda a: [1 - a.Q / 1500] if a.k else [a.Q / 3600 - 1, 6 - a.n + 0 * a.Q],
        "extras": (0, 1),
    },
    optional_big_truck: {
        "goal": lambda a: a.joint - 40 * a.k / a.T,
        "at_least_0": lambda a: [1 - a.Q / (1000 + 1200 * a.k)],
        "extras": (0, 1),
    },
    trucks_paid_by_the_piece: {
        "goal": lambda a: a.joint - 90 * a.k / a.T,
        "at_least_0": lambda a: [1 - a.Q / (700 * a.k)],
        "extras": range(1, 8),
    },
    overflow: {"goal": lambda a: a.joint - 1e-4 * brute.np.maximum(a.Q - 1800, 0) ** 2},
    odd_shipments: {"counts": range(1, 41, 2)},
    whole_weeks: {"equal_0": lambda a: [(a.T * 365 / 7 / a.k - 1) / 2], "extras": range(6, 15), "counts": range(6, 19)},
    containers_or_nothing: {"equal_0": lambda a: [a.Q / (4200 * a.k) - 1], "extras": (1, 2)},
    ring: {"at_least_0": lambda a: [(a.p - 10.6) ** 2 / 4 + (a.T - 0.19) ** 2 / 0.01 - 1]},
    ripples: {"goal": lambda a: a.joint - 400 * (1 + brute.np.sin(3 * a.p))},
    early_payment_needs_few_shipments: {"at_least_0": lambda a: [0 * a.Q + (1 if a.M > 0.05 else 4.5 - a.n)]},
    vendor_first: {"goal": lambda a: a.vendor, "at_least_0": lambda a: [a.buyer / 60_000 - 1]},
}


@pytest.mark.parametrize("extend", OTHERS, ids=lambda function: function.__name__)
def test_other_extension(extend):
    assert_matches_brute_force(extend, OTHERS[extend])


def truck(m):
    m.truck = pyo.Constraint(expr=m.order_quantity <= 1200)


def test_an_extension_holds_in_both_independent_stages():
    def limits(m):
        truck(m)
        m.run = pyo.Constraint(expr=m.shipments * m.order_quantity <= 9000)

    result = formulations.solve(formulations.load("ho_2008", {"decision": "independent"}), extend=limits)
    value, _ = brute.best(lambda a: a.buyer, lambda a: [1 - a.Q / 1200], counts=[1])
    assert result.profit.buyer == pytest.approx(value, rel=1e-6)
    assert result.policy.shipments == 7


def test_the_vendor_cannot_switch_to_a_disjunct_that_the_buyers_order_breaks():
    def sizes(m):
        m.size = Disjunction(expr=[[m.order_quantity <= 900], [m.order_quantity >= 2000, m.shipments <= 3]])

    policy = formulations.solve(formulations.load("ho_2008", {"decision": "independent"}), extend=sizes).policy
    assert (policy.order_quantity, policy.shipments) == (2000, 3)


def test_an_extension_holds_in_a_negotiation_and_its_baseline():
    deal, alone = (
        formulations.solve(formulations.load("ho_2008", {"decision": how}), extend=truck)
        for how in ("negotiated", "independent")
    )
    assert deal.policy.order_quantity == alone.policy.order_quantity == 1200
    assert vars(deal.baseline) == pytest.approx(vars(alone.profit))


def test_an_added_cost_is_in_the_accounts():
    result = formulations.solve("ho_2008", extend=lambda m: formulations.add_cost(m, "vendor", "rent", 500))
    assert result.terms["vendor"]["costs"]["rent"] == 500
    assert (result.profit.vendor, result.profit.joint) == pytest.approx((30_576.055, 108_562.777))


@pytest.mark.parametrize(
    "make",
    [
        lambda m: pyo.Constraint(expr=pyo.Expr_if(m.price, m.cycle_time, 0) <= 0.1),
        lambda m: pyo.Constraint(expr=pyo.ExternalFunction(lambda x: x)(m.price) <= 11),
    ],
)
def test_what_cannot_be_treated_is_refused_by_name(make):
    with pytest.raises(formulations.UnsupportedError, match="awkward"):
        formulations.solve("ho_2008", extend=lambda m: m.add_component("awkward", make(m)))


def test_an_impossible_constraint_is_named():
    def greedy(m):
        m.greedy = pyo.Constraint(expr=m.buyer_profit >= 95_000)

    result = formulations.solve("ho_2008", extend=greedy)
    assert (result.status, "greedy" in result.message) == ("infeasible", True)


def test_a_part_that_was_left_out_cannot_be_switched_on_silently():
    with pytest.raises(formulations.InputError, match="was 0 when this model was built"):
        formulations.build("ho_2008").item.deterioration = 0.1


def test_large_values_that_equations_give_meet_a_limit_but_for_rounding():
    held = {"first": "u + 2*v == 2850", "second": "u == a", "third": "v == b"}
    data = {"parameters": {"a": 572.0707842098211, "b": 1138.9646078950889}, "constraints": held}
    data |= {"variables": {"u": {}, "v": {}}, "buyer": {"income": {"sales": "u"}}}
    assert formulations.solve(data).objective == pytest.approx(572.0707842098211)
    assert formulations.solve(formulations.load(data, {"parameters.a": 572.07078})).status == "infeasible"
