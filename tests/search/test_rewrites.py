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
