"""A model that is written another way has the same optimum."""

import json

import pytest
import rewrites
from helpers import ROOT, slow_after

import formulations

LISTED = json.loads((ROOT / "benchmarks" / "models.json").read_text(encoding="utf-8"))
NAMED = {model["name"]: model["instance"] for model in LISTED}
MODELS = list(NAMED.values())


@pytest.mark.parametrize("seed", slow_after(1, range(len(MODELS))))
def test_a_rewritten_model_has_the_same_optimum(seed):
    assert rewrites.verdict(MODELS[seed], seed) == "right"


def test_a_share_of_defects_needs_no_high():
    data = NAMED["imperfect_screen"]
    without = formulations.solve(formulations.load(data, {"variables.y.high": None}))
    assert without.objective == pytest.approx(formulations.solve(data).objective)


def test_a_small_variable_that_leaves_no_demand_at_1():
    data = NAMED["neg_var"]
    small = formulations.load(data, {"variables": {"hundreds": {}}, "definitions.d": "100*hundreds"})
    assert formulations.solve(small).objective == pytest.approx(formulations.solve(data).objective)


def test_a_variable_in_small_units_does_not_stop_on_the_border_of_a_case():
    """The scan sees no demand in the case with the longer cycles, which holds the optimum."""
    data = NAMED["neg_var"]
    small = formulations.load(data, {"variables": {"lots": {}}, "definitions.d": "lots/0.003"})
    swept = formulations.sweep(small, {"buyer.order_cost": [100, small.buyer.order_cost]}, workers=1)
    found = [formulations.solve(small).objective, swept["joint_profit"][1]]
    assert found == pytest.approx([formulations.solve(data).objective] * 2)
