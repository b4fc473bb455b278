"""The scripts of `derive --python`, against the solver."""

import random
import subprocess
import sys

import pytest
from helpers import FAULTS, run, shop, slow_after

import formulations

SOURCES = [
    "formulas/goyal_terms", "ho_2008", "shah_2014", "shah_patel_2011/model1", "shah_patel_2011/model2",
    "shah_patel_2011/model3", "mishra_shaikh_2017", "sanas_2019/general", "conventions/stores_differ",
    "conventions/loan", "parts/partial_backlog", "laws/weibull", str(FAULTS / "derive" / "tier.toml"),
]  # fmt: skip


def solver_of(source):
    space = {"__name__": "script"}
    exec(formulations.derive(source).python(), space)
    return space


@pytest.mark.parametrize("source", slow_after(1, SOURCES), ids=lambda source: source[-24:])
def test_the_script_finds_the_optimum_far_from_the_example(source):
    script, rng, count = solver_of(source), random.Random(1), 0
    shares = ("elasticity", "utilisation", "discount", "backlogged", "min_order", "price")
    for _ in range(6):
        changes = {
            key: value * (1.05 if key.endswith(shares) else 3) ** rng.uniform(-1, 1)
            for key, (_, value, _, _) in script["MODEL"].parameters.items()
        }
        result = formulations.solve(formulations.load(source, changes))
        if (
            result.status == "optimal"
            and result.policy.cycle_time < 10
            and not any("cycles of up" in one for one in result.warnings)
        ):
            found, count = script["solve"](changes), count + 1
            assert found["objective"] == pytest.approx(result.objective, rel=1e-6)
            assert found["cycle_time"] == pytest.approx(result.policy.cycle_time, rel=1e-4)
    assert count >= 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"item.deterioration": 0}, "not defined"), ({"item.deterioration": 1e-12}, "digits"), ({"discount_rate": 0.1},
    "no parameter"), ({"buyer.order_cost": -1}, "from 0")],
)  # fmt: skip
def test_the_script_refuses_what_its_formulas_do_not_cover(changes, words):
    with pytest.raises(ValueError, match=words):
        solver_of(shop(item__deterioration=0.2, terms__options="cod"))["solve"](changes)


@pytest.mark.slow
def test_the_command_writes_a_script_that_runs_without_the_package(tmp_path):
    assert run("derive", "formulas/goyal_terms", "--python", "goyal.py", cwd=tmp_path).returncode == 0
    program = "import sys, goyal; print(goyal.solve({})['objective'], {'formulations', 'sympy'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True)
    objective, imported = done.stdout.split()
    assert (float(objective), imported) == (
        pytest.approx(formulations.solve("formulas/goyal_terms").objective),
        "set()",
    )


@pytest.mark.slow
def test_where_no_script_can_be_trusted_none_is_written(tmp_path):
    done = run("derive", "games/nash_credit", "--python", "game.py", cwd=tmp_path)
    assert (done.returncode, "trusted" in done.stderr, list(tmp_path.iterdir())) == (2, True, [])


def test_a_users_names_stay_names_in_the_script():
    source = shop(parameters={"lambda": 2, "np": 1, "цена": 1}, buyer__holding_cost="lambda + np*цена")
    assert solver_of(source)["solve"]({"lambda": 5})["objective"] == pytest.approx(
        formulations.solve(shop(buyer__holding_cost=6)).objective
    )


@pytest.mark.slow
def test_the_script_lets_stock_run_out_no_earlier_than_it_arrives():
    """Where lost sales cost nothing and purchases do, it is best to hold no stock at all."""
    source = shop(objective="cost", item__deterioration=0.1, shortages={"backlogged": 1, "backorder_cost": 4})
    changes = {"shortages.backlogged": 0.5}
    found = solver_of(source)["solve"](changes)
    assert found["stock_out_time"] == pytest.approx(0, abs=1e-6)
    assert found["objective"] == pytest.approx(formulations.solve(formulations.load(source, changes)).objective)
