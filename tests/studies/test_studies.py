"""Sweeps, sensitivity and long runs."""

import json
import multiprocessing
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers import PROGRAM, run

import formulations
from formulations.studies import running

GRID = {
    "buyer.order_cost": np.geomspace(3, 3000, 30).tolist(),
    "buyer.interest_earned": np.linspace(0, 0.4, 10).tolist(),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "changes", "grid"),
    [
        ("ho_2008", {}, {"buyer.order_cost": [5, 30, 300, 3000], "terms.options.0.discount": [0, "1%", 0.02, 0.05]}),
        ("ho_2008", {"decision": "independent"}, {"buyer.order_cost": [2, 300], "terms.options.0.discount": [0, 0.02]}),
        ("ho_2008", {"decision": "negotiated"}, {"buyer.order_cost": [2, 300], "negotiation.factor": [0.2, 5]}),
        ("mishra_shaikh_2017", {}, {"terms.options.1.min_order": [1000, 2500, 3900], "vendor.setup_cost": [300, 5000]}),
        ("general", {}, {"buyer.warehouse.capacity": [200, 900, 5000], "item.deterioration": [0, 0.1, 0.6]}),
    ],
)
def test_a_sweep_equals_cold_solves_where_the_case_and_n_change(example, changes, grid):
    instance = formulations.load(example, changes)
    table = formulations.sweep(instance, grid, workers=1)
    assert min(table["case"].nunique(), table["shipments"].nunique()) > 1
    for row in table.to_dict("records"):
        cold = formulations.solve(formulations.load(instance, {key: row[key] for key in grid}))
        assert (row["case"], row["shipments"]) == (cold.case, cold.policy.shipments)
        assert row["joint_profit"] == pytest.approx(cold.profit.joint, rel=1e-9)


def test_a_bad_row_gets_its_cause_and_the_others_go_on():
    table = formulations.sweep("ho_2008", {"vendor.utilisation": [0.9, 1, 1.1]})
    assert list(table["status"]) == ["optimal", "unbounded", "invalid"]
    assert "must be at most 1" in table["message"][2]


def test_sensitivity_moves_each_parameter_alone():
    table = formulations.sensitivity("ho_2008").set_index(["parameter", "change"])
    cold = formulations.solve(formulations.load("ho_2008", {"buyer.order_cost": 420})).profit.joint
    assert table.loc[("buyer.order_cost", 0.4), "profit_change"] == pytest.approx(cold / 109_062.77729 - 1, rel=1e-5)
    assert len(table) == 1 + 4 * 16


def shipments_by_utilisation(values):
    return formulations.sweep("ho_2008", {"vendor.utilisation": values})["shipments"].tolist()


@pytest.mark.slow
def test_a_study_runs_within_a_worker_of_the_users_own_pool():
    with multiprocessing.Pool(1) as pool:
        assert pool.apply(shipments_by_utilisation, ([0.1, 0.9],)) == [3, 12]


def test_results_do_not_depend_on_the_number_of_workers():
    one, two = (formulations.sweep("ho_2008", GRID, workers=count) for count in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table():
    distributed = pytest.importorskip("distributed")
    local = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**local) as cluster:
        remote = formulations.sweep("ho_2008", GRID, scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(remote, formulations.sweep("ho_2008", GRID, workers=1), check_exact=True)


def test_finished_rows_are_not_solved_again(tmp_path, monkeypatch):
    solve_chunk, sizes = running.solve_chunk, []

    def interrupted_once(study, chunk):
        sizes.append(len(chunk))
        if len(sizes) == 2:
            raise KeyboardInterrupt
        return solve_chunk(study, chunk)

    monkeypatch.setattr(running, "solve_chunk", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        formulations.sweep("ho_2008", GRID, workers=1, output=tmp_path / "out.csv")
    resumed = formulations.sweep("ho_2008", GRID, workers=1, output=tmp_path / "out.csv")
    assert sum(sizes) == 300 + sizes[1]
    assert [path.name for path in tmp_path.iterdir()] == ["out.csv"]
    pd.testing.assert_frame_equal(resumed, formulations.sweep("ho_2008", GRID, workers=1), check_exact=True)


def test_a_run_can_start_afresh(tmp_path, monkeypatch):
    monkeypatch.setattr(running.Journal, "remove", lambda _: None)
    how = {"grid": {"demand.base": [1e5, 2e5]}, "output": tmp_path / "out.csv", "workers": 1}
    assert [formulations.sweep("ho_2008", **how).attrs["reused"] for _ in range(2)] == [0, 2]
    monkeypatch.undo()
    assert formulations.sweep("ho_2008", resume=False, **how).attrs["reused"] == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.slow
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_resumes(tmp_path, how):
    arguments = ["sweep", "ho_2008", "--vary", "buyer.order_cost=5:900:6000", "-o", str(tmp_path / "out.json")]

    def hear_interrupts():
        # A shell that runs the tests in the background has them ignored.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen([*PROGRAM, *arguments], stderr=subprocess.DEVNULL, preexec_fn=hear_interrupts) as process:
        while not any(path.stat().st_size for path in tmp_path.iterdir()) and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(getattr(signal, how))
    assert [path.suffix for path in tmp_path.iterdir()] == [".partial"]
    assert "Reusing" in run(*arguments).stderr
    rows = json.loads((tmp_path / "out.json").read_text())
    assert [row["status"] for row in rows] == ["optimal"] * 6000
    assert np.all(np.diff([row["joint_profit"] for row in rows]) < 0)


def truck(model):
    model.truck = pyo.Constraint(expr=model.order_quantity <= 2000)


def reads_the_data(model):
    model.truck = pyo.Constraint(expr=model.order_quantity <= 5 * pyo.value(model.buyer.order_cost))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "extend", "grid"),
    [
        ("ho_2008", truck, {"buyer.order_cost": [2, 30, 300, 3000]}),
        ("ho_2008", reads_the_data, {"buyer.order_cost": [30, 100, 300, 3000]}),
        ("shah_patel_2011/model3", None, {"buyer.order_cost": [0.5, 10, 100], "buyer.customer_credit": [0.02, 0.2]}),
        ("formulas/carbon_cap", None, {"parameters.cap": [15, 24, 60], "buyer.order_cost": [10, 250]}),
        ("formulas/credit_as_decision", None, {"parameters.b": [0.2, 0.45, 0.75], "buyer.order_cost": [10, 200]}),
        ("laws/fresh_then_decays", None, {"parameters.fresh": [0, 0.05, 0.5], "buyer.order_cost": [10, 250]}),
        ("laws/weibull", None, {"parameters.beta": [0.4, 1, 3], "buyer.order_cost": [10, 2000]}),
        ("parts/backorders_with_vendor", None, {"buyer.order_cost": [10, 250, 2000]}),
        ("parts/gradual_delivery", None, {"buyer.order_cost": [5, 200, 2000]}),
        ("games/nash_credit", None, {"buyer.order_cost": [10, 2000]}),
    ],
)
def test_a_sweep_of_a_users_model_equals_cold_solves_in_any_order(example, extend, grid):
    table = formulations.sweep(example, grid, extend=extend, workers=1)
    assert table["case"].nunique() > 1 or table["shipments"].nunique() > 1
    for row in table.to_dict("records"):
        cold = formulations.solve(formulations.load(example, {key: row[key] for key in grid}), extend=extend)
        assert (row["case"], row["shipments"]) == (cold.case, cold.policy.shipments)
        assert row["joint_profit"] == pytest.approx(cold.profit.joint, rel=1e-9)
    backwards = formulations.sweep(
        example, {key: values[::-1] for key, values in grid.items()}, extend=extend, workers=1
    )
    assert list(backwards["joint_profit"][::-1]) == pytest.approx(list(table["joint_profit"]), rel=1e-12)


def test_slow_rows_are_saved_a_few_at_a_time(monkeypatch, tmp_path):
    clock, sizes, solve_chunk = [0.0], [], running.solve_chunk

    def slowly(study, chunk):
        sizes.append(len(chunk))
        clock[0] += 3 * len(chunk)
        return solve_chunk(study, chunk)

    monkeypatch.setattr(running, "solve_chunk", slowly)
    monkeypatch.setattr(running, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    formulations.sweep("ho_2008", {"buyer.order_cost": range(100, 108)}, workers=1, output=tmp_path / "out.csv")
    assert sizes == [2, *[1] * 6]
