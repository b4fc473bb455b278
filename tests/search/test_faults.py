"""Edits that were once misread, and statuses or causes that were once false. Each value is known independently."""

import pickle
import threading

import brute
import numpy as np
import oracle
import pyomo.environ as pyo
import pytest
from mixes import CASES
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.opt import SolverResults

import formulations
from formulations.rows import workers
from formulations.search import ipopt

HO = 109_062.7775
# Its profit is -(1000 + 50000/Q + 0.05·Q).
EOQ = {
    "demand": {"base": 1000},
    "buyer": {"price": 0, "order_cost": 50, "holding_cost": 0.1},
    "terms": {"unit_price": 1},
}
QUANTITIES = np.arange(1, 400_001) / 100


def eoq(quantity):
    return -(1000 + 50_000 / quantity + 0.05 * quantity)


def needs(solver):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    return solver


def two_bins(m):
    m.bins = pyo.Var([0, 1], bounds=(0, 500))
    m.room = pyo.Constraint(expr=m.order_quantity <= m.bins[0] + m.bins[1])


@pytest.mark.parametrize("solver", [None, "bonmin", "scip", "gdpopt"])
def test_an_sos1_is_honoured(solver):
    m = formulations.build(EOQ, extend=two_bins)
    m.one = pyo.SOSConstraint(var=m.bins, sos=1)
    assert formulations.solve(m, solver=needs(solver)).profit.joint == pytest.approx(-1125)


@pytest.mark.parametrize("solver", [None, "bonmin", "scip"])
def test_a_complementarity_is_refused_by_name(solver):
    m = formulations.build(EOQ, extend=two_bins)
    m.either = Complementarity(expr=complements(m.bins[0] >= 0, m.bins[1] >= 0))
    with pytest.raises(formulations.UnsupportedError, match="either"):
        formulations.solve(m, solver=needs(solver))


def test_a_bound_made_from_our_search_box_is_a_real_one():
    m = formulations.build("ho_2008")
    m.run = pyo.Var(bounds=(0, 0.9 * m.cycle_time.upper))
    m.is_run = pyo.Constraint(expr=m.run == m.shipments * m.cycle_time)
    assert formulations.solve(m, prove=True).profit.joint == pytest.approx(HO)
    m.run.setub(0.3 * m.cycle_time.upper)
    result = formulations.solve(m)
    assert result.variables["run"] == pytest.approx(m.run.ub)


def test_a_deactivated_block_says_nothing():
    m = formulations.build("ho_2008")
    m.old = pyo.Block()
    m.old.size = Disjunction(expr=[[m.order_quantity <= 500], [m.order_quantity >= 5000]])
    m.old.size.disjuncts[0].indicator_var.fix(True)
    assert formulations.solve(m).policy.order_quantity == 500
    m.old.deactivate()
    assert formulations.solve(m, prove=True).profit.joint == pytest.approx(HO)


def replace_credit(m):
    m.buyer.del_component("customer_credit")
    m.buyer.customer_credit = pyo.Var(bounds=(0, 1))


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda m: setattr(m.terms.options[1], "min_order", 2000), "min_order"),
        (lambda m: setattr(m.terms.options[0], "min_order", 2000), "min_order"),
        (lambda m: setattr(m.buyer, "price", 20), r"buyer\.price"),
        (lambda m: setattr(m.buyer, "order_cots", 20), "order_cost"),
        (lambda m: setattr(m.buyer.costs, "rent", 20), "add_cost"),
        (lambda m: setattr(m.stock, "sold", 0.5 * m.order_quantity), r"stock\.sold"),
        (lambda m: setattr(m.stock, "held", 0), r"stock\.held"),
        (lambda m: setattr(m, "discount_rate", 0.1), "discount_rate"),
        (lambda m: setattr(m.vendor, "utilisation", 1.5), "at most 1"),
        (replace_credit, r"buyer\.customer_credit"),
        (lambda m: m.credit.option[0].add_component("goal", pyo.Objective(expr=m.price)), "goal"),
        (lambda m: setattr(m.price, "domain", pyo.RangeSet(1, 2, 0) | pyo.RangeSet(5, 9, 0)), "price"),
    ],
)
def test_an_edit_that_cannot_be_honoured_is_refused_by_name(edit, words):
    m = formulations.build(formulations.load("ho_2008", {"buyer.price": 15}))
    m.price.unfix()
    edit(m)
    with pytest.raises(formulations.InputError, match=words):
        formulations.solve(m)


def test_a_further_payment_option_leaves_the_region_finite():
    m = formulations.build("ho_2008")
    assert formulations.solve(m, prove=True).proof["region"]["price"][1] is None
    m.cheap = Disjunct()
    m.cheap.terms = pyo.ConstraintList()
    for relation in (m.unit_price == 4, m.pay_within == 0, m.credit.latest_payment == 0, m.order_quantity >= 9000):
        m.cheap.terms.add(relation)
    m.credit.payment.disjuncts.append(m.cheap)
    region = formulations.solve(m, prove=True).proof["region"]
    assert all(low > 0 and high is not None for low, high in region.values())


@pytest.mark.parametrize("silent_stage", [0, 1])
def test_a_stage_without_a_bound_leaves_the_whole_unproven(silent_stage):
    class Silent:
        name, calls = "baron", 0

        def solve(self, model, **_):
            pyo.SolverFactory("tradecredit.ipopt").solve(model)
            results = SolverResults()
            results.solver.termination_condition = pyo.TerminationCondition.optimal
            results.problem.upper_bound = float("inf") if self.calls == silent_stage else pyo.value(model.objective)
            self.calls += 1
            return results

    result = formulations.solve(formulations.load("ho_2008", {"decision": "independent"}), solver=Silent())
    assert (result.status, result.proven, result.proof["proven"], len(result.proof["stages"])) == (
        "optimal",
        False,
        False,
        1,
    )


def test_relaxed_integers_are_reported_as_they_are():
    m = formulations.build("ho_2008")
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    result = formulations.solve(m)
    policy = result.policy
    assert policy.shipments == pytest.approx(12.48, abs=0.005)
    assert brute.accounts(policy.cycle_time, policy.price, policy.shipments, brute.OPTIONS[0]).joint == pytest.approx(
        result.profit.joint
    )


@pytest.mark.parametrize("solver", [None, "bonmin"])
@pytest.mark.parametrize(
    ("domain", "profit"), [("Integers", 109_029.95), ("PositiveIntegers", 109_029.95), ("prices", 109_017.97)]
)
def test_a_price_from_a_domain(domain, profit, solver):
    m = formulations.build("ho_2008")
    m.prices = pyo.Set(initialize=[8.99, 9.99, 11.99])
    m.price.domain = getattr(pyo, domain, m.prices)
    assert formulations.solve(m, solver=solver, prove=solver is None).profit.joint == pytest.approx(profit, abs=0.005)


@pytest.mark.parametrize("infinity", [float("inf"), np.inf, None])
def test_an_infinite_bound_is_no_bound(infinity):
    m = formulations.build(EOQ)
    m.order_quantity.setub(infinity)
    m.cycle_time.setub(infinity)
    result = formulations.solve(m, prove=True)
    assert (result.profit.joint, result.proven) == (pytest.approx(-1100), True)


@pytest.mark.parametrize("solver", [None, "casadi", "bonmin"])
def test_a_logarithm_with_a_restricted_domain(solver):
    m = formulations.build("ho_2008")
    m.order_quantity.setlb(1001)
    m.enough = pyo.Constraint(expr=pyo.log(m.order_quantity - 1000) >= 1)
    assert formulations.solve(m, solver=solver).profit.joint == pytest.approx(HO)


def piecewise(m):
    m.fee = pyo.Var()
    m.curve = pyo.Piecewise(
        m.fee,
        m.order_quantity,
        pw_pts=[0, 400, 900, 4000],
        f_rule=[0, 5, 60, 70],
        pw_constr_type="EQ",
        warn_domain_coverage=False,
        unbounded_domain_var=True,
    )
    return m.fee


def with_parameter(m):
    m.power = pyo.Param(initialize=np.float64(2), mutable=True)
    return pyo.Expr_if(m.power >= 1, 1e-4 * (m.order_quantity - 1500) ** m.power, m.order_quantity)


COSTS = {
    "ceil": (lambda m: 30 * pyo.ceil(m.order_quantity / 700), lambda q: 30 * np.ceil(q / 700)),
    "floor": (lambda m: -9 * pyo.floor(m.order_quantity / 600), lambda q: -9 * np.floor(q / 600)),
    "abs": (lambda m: 0.2 * abs(m.order_quantity - 640), lambda q: 0.2 * abs(q - 640)),
    "max": (lambda m: MaxExpression((m.order_quantity / 20, 41, 3)), lambda q: np.maximum(q / 20, 41)),
    "min": (lambda m: MinExpression((m.order_quantity / 20, 9e4 / m.order_quantity)),
            lambda q: np.minimum(q / 20, 9e4 / q)),
    "if": (lambda m: pyo.Expr_if(m.order_quantity >= 1500, 0, 20), lambda q: np.where(q >= 1500, 0, 20)),
    "if, strict": (lambda m: pyo.Expr_if(m.order_quantity > 800, 20, 0), lambda q: np.where(q > 800, 20, 0)),
    "if of parameters": (with_parameter, lambda q: 1e-4 * (q - 1500) ** 2),
    "sqrt at its edge": (lambda m: 2 * pyo.sqrt(m.order_quantity - 1300), lambda q: 2 * np.sqrt(q - 1300)),
    "narrow domain": (lambda m: -pyo.log((m.order_quantity - 2000) * (2003 - m.order_quantity)),
                      lambda q: -np.log((q - 2000) * (2003 - q))),
    "piecewise": (piecewise, lambda q: np.interp(q, [0, 400, 900, 4000], [0, 5, 60, 70])),
    "numpy": (lambda m: np.float32(0.25) * m.order_quantity + np.int64(3), lambda q: 0.25 * q + 3),
}  # fmt: skip


@pytest.mark.parametrize(
    ("name", "solver"),
    [
        *((name, None) for name in COSTS),
        *(("ceil", one) for one in ("bonmin", "scip", "gdpopt")),
        ("abs", "scip"),
        ("piecewise", "bonmin"),
        ("if", "bonmin"),
    ],
)
def test_what_pyomo_users_write(name, solver):
    in_pyomo, in_numpy = COSTS[name]
    m = formulations.build(EOQ)
    formulations.add_cost(m, "buyer", "added", in_pyomo(m))
    with np.errstate(all="ignore"):
        best = np.nanmax(eoq(QUANTITIES) - in_numpy(QUANTITIES))
    result = formulations.solve(m, solver=needs(solver), prove=solver is None)
    assert (result.profit.joint, result.proven or solver is not None) == (pytest.approx(best, rel=1e-6), True)


def test_a_ranged_inequality_with_variable_ends():
    m = formulations.build(EOQ)
    m.room = pyo.Var(bounds=(0, 300))
    m.between = pyo.Constraint(expr=pyo.inequality(m.room, m.order_quantity, 2 * m.room))
    assert formulations.solve(m).profit.joint == pytest.approx(eoq(600))


@pytest.mark.parametrize("trend", [-5000, -40, 0.5])
def test_a_trend_that_is_changed_on_a_built_model(trend):
    data = {**EOQ, "demand": {"base": 1000, "trend": -1, "curvature": 1}}
    m = formulations.build(data)
    m.demand.trend = trend
    assert formulations.solve(m).profit.joint == pytest.approx(
        formulations.solve(formulations.load(data, {"demand.trend": trend})).profit.joint
    )


@pytest.mark.parametrize("base", [1e20, 1e30])
def test_huge_demand_is_not_called_unbounded(base):
    result = formulations.solve(formulations.load("ho_2008", {"demand.base": base}))
    assert result.status == "optimal"
    assert result.policy.cycle_time * base**0.5 == pytest.approx(0.188 * 250_000**0.5, rel=0.5)


def test_a_period_in_the_wrong_unit_is_the_named_cause():
    result = formulations.solve(formulations.load("ho_2008", {"terms.options.1.pay_within": 45}))
    assert (result.status, "cost nothing" in result.message) == ("unbounded", False)
    assert "cash_flexibility_rate" in result.message
    assert '"45 days"' in result.warnings[0]


@pytest.mark.slow
def test_a_flat_objective_does_not_stall_the_branching():
    instance = formulations.load(CASES.parent / "hard" / "stalls.toml")
    result = formulations.solve(instance)
    assert sum(result.methods.values()) < 200
    flow = oracle.flow(instance, result.policy.cycle_time, result.policy.price)
    option = oracle.tier_of(instance, flow.quantity)[0]
    assert oracle.profits(instance, flow, result.policy.cycle_time, result.policy.price, 1, option)[0] == pytest.approx(
        result.profit.buyer
    )


@pytest.mark.slow
def test_eight_binaries_take_few_nlps():
    sizes, fees = np.array([310, 420, 550, 260, 700, 380, 640, 470]), np.array([95, 120, 170, 60, 260, 105, 180, 150])

    def bays(m):
        m.rented = pyo.Var(range(8), domain=pyo.Binary)
        m.room = pyo.Constraint(expr=m.order_quantity <= sum(sizes[i] * m.rented[i] for i in range(8)))
        formulations.add_cost(m, "buyer", "bays", sum(fees[i] * m.rented[i] for i in range(8)))

    result = formulations.solve("ho_2008", extend=bays)
    subsets = (np.arange(1, 256)[:, None] >> np.arange(8)) & 1
    caps = formulations.sweep(
        "ho_2008", {"bounds.order_quantity": [[0, size] for size in (subsets @ sizes).tolist()]}, workers=1
    )
    assert result.profit.joint == pytest.approx((caps["joint_profit"] - subsets @ fees).max(), rel=1e-9)
    assert result.methods[result.solver] < 250


def test_the_shadow_price_of_an_equality():
    m = formulations.build(EOQ)
    m.lot = pyo.Constraint(expr=m.order_quantity == 500)
    m.slack = pyo.Constraint(expr=m.order_quantity <= 900)
    assert formulations.solve(m, marginals=True).marginals["shadow_prices"] == {"lot": pytest.approx(0.15)}
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    formulations.solve(m)
    assert (m.dual[m.lot], m.dual[m.slack]) == (pytest.approx(0.15), 0)


@pytest.mark.parametrize("name", ["ho_2008", "general", "laws/weibull", "random/defect_share"])
def test_a_model_can_be_pickled_and_cloned(name):
    m = formulations.build(name)
    m.order_quantity.setub(200)
    expected = formulations.solve(m).profit.joint
    for copy in (pickle.loads(pickle.dumps(m)), m.clone()):
        assert formulations.solve(copy).profit.joint == pytest.approx(expected)


def test_a_built_model_can_be_exported_and_is_left_as_it_is(tmp_path):
    m = formulations.build("ho_2008")
    m.truck = pyo.Constraint(expr=m.order_quantity <= 2000)
    formulations.export(m, tmp_path / "m.gms")
    assert "truck" in (tmp_path / "m.gms").read_text()
    assert formulations.solve(m, time_limit=np.int64(10)).policy.order_quantity == 2000


@pytest.mark.slow
def test_a_lambda_reaches_spawned_workers(monkeypatch):
    monkeypatch.setattr(workers, "CAN_FORK", False)
    table = formulations.sweep(
        "ho_2008", {"demand.base": [3e5, 4e5]}, extend=lambda m: m.order_quantity.setub(2000), workers=2
    )
    assert list(table["order_quantity"]) == [2000, 2000]


def pallets(m):
    m.pallets = pyo.Var(domain=pyo.PositiveIntegers)
    m.whole_pallets = pyo.Constraint(expr=m.order_quantity == 144 * m.pallets)


@pytest.mark.parametrize("extend", [pallets, lambda m: m.credit.option[0].deactivate()])
def test_gdpopt_takes_edited_models(extend):
    assert formulations.solve("ho_2008", solver="gdpopt", extend=extend).profit.joint == pytest.approx(
        formulations.solve("ho_2008", extend=extend).profit.joint
    )


def test_mindtpy_is_refused_by_name():
    with pytest.raises(formulations.InputError, match="mindtpy"):
        formulations.solve("ho_2008", solver="mindtpy")


@pytest.mark.parametrize(("name", "option"), [("baron", "MaxTime"), ("couenne", "bonmin.time_limit")])
def test_the_time_limit_reaches_the_solver_before_pyomo_kills_it(name, option):
    class Recorder:
        def solve(self, _, options, timelimit, **__):
            self.given = options[option], timelimit
            raise RuntimeError("Model too large for size-limited license")

    solver = Recorder()
    solver.name = name
    result = formulations.solve("ho_2008", solver=solver, time_limit=7)
    assert 6 < solver.given[0] <= 7 < solver.given[1] - 5
    assert (result.stopped_by, "size-limited" in result.message, "cut short" in result.message) == (None, True, False)


def test_a_time_limit_needs_no_option_that_an_old_ipopt_lacks(monkeypatch):
    pytest.importorskip("cyipopt")
    names, add = set(), ipopt._add_option
    monkeypatch.setattr(ipopt, "_add_option", lambda problem, name, value: (names.add(name), add(problem, name, value)))
    assert formulations.solve("ho_2008", time_limit=30).status == "optimal"
    assert ("tol" in names, "max_wall_time" in names) == (True, False)


def test_the_bridge_can_leave_the_solution_unloaded():
    formulations.build("ho_2008")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=5)
    m.goal = pyo.Objective(expr=(m.x - 2) ** 2)
    results = pyo.SolverFactory("tradecredit.ipopt").solve(m, load_solutions=False)
    assert m.x.value == 5
    m.solutions.load_from(results)
    assert m.x.value == pytest.approx(2)


def test_solves_in_threads_take_turns(monkeypatch):
    inside, most, kind = [], [], type(ipopt.default_solver(ipopt.Settings()))
    solve = kind.__call__

    def counting(self, task):
        inside.append(task)
        threading.Event().wait(0.001)
        most.append(len(inside))
        inside.pop()
        return solve(self, task)

    monkeypatch.setattr(kind, "__call__", counting)
    threads = [threading.Thread(target=formulations.solve, args=("ho_2008",)) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert set(most) == {1}


@pytest.mark.parametrize("name", ["ho_2008", "shah_patel_2011/model3", "laws/weibull", "games/nash_credit"])
def test_without_a_working_ipopt_there_is_no_optimum(monkeypatch, name):
    kind = type(ipopt.default_solver(ipopt.Settings()))
    monkeypatch.setattr(kind, "__call__", lambda _, task: ipopt.Answer(task.start, False, False, "broken on purpose"))
    result = formulations.solve(name)
    assert (result.status, "broken on purpose" in result.message) == ("failed", True)


def test_results_and_studies_say_which_method_solved_what():
    result = formulations.solve("ho_2008")
    assert list(result.methods) == [result.solver]
    assert formulations.sweep("ho_2008", {"demand.base": [1e5, 2e5]}, workers=1).attrs["methods"] == {"newton": 2}
    fixed = formulations.load(EOQ, {"bounds.cycle_time": [1, 1]})
    assert formulations.solve(fixed).solver == "enumeration"
