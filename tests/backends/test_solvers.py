"""Other solvers, reformulations and exported files."""

import pyomo.environ as pyo
import pytest
from helpers import PLAIN_EXAMPLES, run, slow_after
from pyomo.gdp import Disjunct
from pyomo.opt import SolverResults

import formulations
from formulations.backends import catalog
from formulations.search import ipopt as nlp

HO = 109_062.777
# Narrow bounds keep the general solvers quick.
NEAR = {"bounds.cycle_time": [0.1, 0.4], "bounds.price": [9, 25], "bounds.shipments": [9, 14]}


@pytest.fixture
def scip():
    return pytest.importorskip("pyscipopt")


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["cyipopt", "casadi", "scip", "bonmin", "gdpopt", "closed-form", "paper"])
def test_each_solver_agrees_on_ho_example_1(solver):
    if solver in ("cyipopt", "scip"):
        pytest.importorskip(solver.replace("scip", "pyscipopt"))
    result = formulations.solve("ho_2008", solver=solver)
    assert (result.solver, result.profit.joint) == (solver, pytest.approx(HO, rel=1e-7))
    if result.solver_report:
        assert result.solver_report["objective"] == pytest.approx(HO, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["casadi", "scip", "bonmin", "gdpopt"])
@pytest.mark.parametrize("decision", ["independent", "negotiated"])
def test_other_solvers_take_each_stage(solver, decision):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    instance = formulations.load("ho_2008", NEAR | {"decision": decision})
    result = formulations.solve(instance, solver=solver)
    assert result.profit.joint == pytest.approx(formulations.solve(instance).profit.joint, rel=1e-6)


def test_a_solver_object_inside_the_enumeration():
    formulations.build("ho_2008")
    assert formulations.solve("ho_2008", solver=pyo.SolverFactory("tradecredit.ipopt")).profit.joint == pytest.approx(
        HO
    )


def test_without_cyipopt_the_result_says_so(monkeypatch):
    for module in (nlp, catalog):
        monkeypatch.setattr(module, "cyipopt_module", lambda: None)
    result = formulations.solve("ho_2008")
    assert (result.solver, result.profit.joint) == ("casadi", pytest.approx(HO))
    assert "cyipopt is not installed" in result.warnings[0]
    with pytest.raises(formulations.InputError, match="pip install"):
        formulations.solve("ho_2008", solver="cyipopt")


def test_a_solver_that_lies_is_caught():
    class Liar:
        name = "baron"

        def solve(self, model, **_):
            for variable in model.component_data_objects(pyo.Var):
                variable.set_value(1, skip_validation=True)
            results = SolverResults()
            results.solver.termination_condition = pyo.TerminationCondition.optimal
            return results

    result = formulations.solve("ho_2008", solver=Liar())
    assert (result.status, "does not hold up" in result.message) == ("failed", True)


@pytest.mark.slow
@pytest.mark.parametrize("how", [{"time_limit": 1e-9}, {"solver": "scip", "options": {"limits/nodes": 2}}])
def test_a_limit_that_cuts_the_solver_short_is_reported(scip, how):
    result = formulations.solve("ho_2008", **how)
    assert (result.proven, "cut short" in result.message, result.stopped_by is not None) == (False, True, True)


@pytest.mark.parametrize("method", ["bigm", "hull"])
@pytest.mark.parametrize("name", slow_after(3, [name for name in PLAIN_EXAMPLES if not name.startswith("games/")]))
def test_each_reformulation_has_our_optimum(name, method):
    # With shortages too, gradual delivery has binaries enough for half a minute.
    instance = formulations.load(name, {"shortages": None} if name == "parts/gradual_delivery" else {})
    model = formulations.build(instance)
    pyo.TransformationFactory(f"gdp.{method}").apply_to(model)
    assert not list(model.component_data_objects(Disjunct, active=True))
    assert pyo.check_optimal_termination(pyo.SolverFactory("tradecredit.ipopt").solve(model))
    assert pyo.value(model.objective) == pytest.approx(formulations.solve(instance).objective, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bigm", "hull"])
def test_plain_pyomo_calls_give_our_optimum(scip, method):
    model = formulations.build(formulations.load("ho_2008", NEAR))
    pyo.TransformationFactory(f"gdp.{method}").apply_to(model)
    pyo.SolverFactory("scip_direct").solve(model, options={"limits/gap": 1e-4})
    assert pyo.value(model.joint_profit) == pytest.approx(HO, rel=1e-4)


@pytest.mark.slow
def test_scip_reads_the_exported_nl_file(scip, tmp_path):
    formulations.export(formulations.load("ho_2008", NEAR), tmp_path / "ho.nl")
    reader = scip.Model()
    reader.hideOutput()
    reader.readProblem(str(tmp_path / "ho.nl"))
    reader.setParams({"limits/gap": 1e-4, "limits/time": 60})
    reader.optimize()
    assert reader.getStatus() in ("optimal", "gaplimit")
    assert reader.getObjVal() == pytest.approx(HO, rel=1e-4)


@pytest.mark.parametrize("name", ["ho_2008", "general", "shah_patel_2011/model3"])
@pytest.mark.parametrize(("ending", "words"), [("gms", "USING minlp maximizing"), ("bar", "OBJ: maximize")])
def test_export_for_gams_and_baron(tmp_path, name, ending, words):
    formulations.export(name, path := tmp_path / f"model.{ending}", reformulation="hull")
    assert words in path.read_text()


@pytest.mark.slow
def test_scip_takes_an_absolute_value(scip):
    def away_from_11(model):
        model.away = pyo.Constraint(expr=abs(model.price - 11) >= 1)

    result = formulations.solve(formulations.load("ho_2008", NEAR), solver="scip", extend=away_from_11)
    at_10 = formulations.solve(formulations.load("ho_2008", {"buyer.price": 10}))
    assert result.profit.joint == pytest.approx(at_10.profit.joint, rel=1e-4)


@pytest.mark.slow
def test_solvers_are_listed_with_advice():
    lines = {line.split()[0]: line for line in run("solvers").stdout.splitlines()}
    assert "works" in lines["casadi"]
    assert "broken" not in "".join(lines.values())
    assert "works" in lines["baron"] or "licence" in lines["baron"]


def test_compare_solvers():
    table = formulations.compare("ho_2008", solvers="casadi,closed-form,nonsense")
    assert list(table["status"]) == ["optimal", "optimal", "unavailable"]
    assert list(table["joint_profit"][:2]) == pytest.approx([HO, HO])


def test_the_bridge_takes_options_and_gives_duals():
    formulations.build("ho_2008")
    model = pyo.ConcreteModel()
    model.x, model.dual = pyo.Var(bounds=(0, 9)), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.cost, model.floor = pyo.Objective(expr=(model.x - 1) ** 2), pyo.Constraint(expr=model.x**2 >= 9)
    solver = pyo.SolverFactory("tradecredit.ipopt", options={"tol": 1e-9})
    solver.solve(model)
    assert (dict(solver.options), len(solver.version())) == ({"tol": 1e-9}, 3)
    assert model.dual[model.floor] == pytest.approx(2 / 3)


def test_an_interrupt_that_a_solver_catches_is_raised_again():
    class Interrupted:
        name = "scip"

        def solve(self, *_, **__):
            results = SolverResults()
            results.solver.termination_condition = pyo.TerminationCondition.resourceInterrupt
            return results

    with pytest.raises(KeyboardInterrupt):
        formulations.solve("ho_2008", solver=Interrupted())
