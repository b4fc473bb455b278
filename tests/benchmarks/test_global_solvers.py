"""The comparison with other global solvers gives them our problem, and reads their answer rightly."""

import runpy

import pytest
from helpers import ROOT

import formulations


@pytest.mark.slow
def test_scip_proves_a_bound_above_the_optimum_and_none_below_it():
    pytest.importorskip("pyscipopt")
    script = runpy.run_path(str(ROOT / "benchmarks" / "global_solvers.py"))
    optimum, cases = script["reduced_cases"]("formulas/goyal_terms")
    assert optimum == pytest.approx(formulations.solve("formulas/goyal_terms").profit.joint)
    above, below = (
        script["timed"](script["with_scip"], optimum + shift * abs(optimum), cases, 20) for shift in (0, -1e-3)
    )
    assert (above.startswith("no proof"), below.startswith("no proof")) == (False, True)
