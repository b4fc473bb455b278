"""A model that is written another way has the same optimum."""

import json

import pytest
import rewrites
from helpers import ROOT, slow_after

MODELS = [model["instance"] for model in json.loads((ROOT / "benchmarks" / "models.json").read_text(encoding="utf-8"))]


@pytest.mark.parametrize("seed", slow_after(1, range(len(MODELS))))
def test_a_rewritten_model_has_the_same_optimum(seed):
    assert rewrites.verdict(MODELS[seed], seed) == "right"
