"""The worst time of a limit in t, on formulas whose least value and its time are known."""

import numpy as np
import pytest

import formulations
from formulations.instance import parser, structure
from formulations.instance.formula import ONE, ZERO
from formulations.papers import registry
from formulations.verify.limits import breaches
from formulations.verify.simulation import Simulation

STATEMENT = registry.statement_of(
    structure.split(formulations.load({"variables": {"q": {"low": 0}}, "buyer": {"costs": {"all": "q"}}}))[0]
)
TIMES = np.random.default_rng(7).uniform(0.05, 0.95, 20)


@np.errstate(all="ignore")
def checked(limit, depth, panels=1):
    """From t = 0 to 1. Each row has its own time c."""
    (relation,) = parser.parse(limit, True, "year").tree.args
    simulation = Simulation(STATEMENT, {"c": TIMES, "depth": depth + 0 * TIMES}, panels=panels)
    return breaches(simulation, relation, "the limit", (ZERO, ONE), True), simulation.is_resolved


@pytest.mark.parametrize("limit", ["1 + (t - c)*(t - c) >= 1 + depth", "1 + depth <= 1 + (t - c)*(t - c)"])
def test_a_breach_between_the_nodes_is_found_at_its_time(limit):
    found, is_resolved = checked(limit, 1e-5)
    assert [breach.time for breach in found.values()] == pytest.approx(TIMES.tolist(), abs=1e-9)
    assert is_resolved.all()


def test_a_limit_that_just_holds_has_no_breach():
    found, is_resolved = checked("1 + (t - c)*(t - c) >= 1 + depth", -1e-9)
    assert (found, is_resolved.all()) == ({}, True)


def test_the_width_of_a_breach_grows_with_that_of_its_dip():
    narrow, wide = (checked(f"1 + tanh({bend}*(t - c)*(t - c)) >= 1 + depth", 1e-3, 128)[0] for bend in (400, 25))
    for row in range(len(TIMES)):
        # The limit is clear again a twentieth of its size above its worst value.
        assert narrow[row].width == pytest.approx((0.1 / 400) ** 0.5, rel=0.25)
        assert wide[row].width == pytest.approx((0.1 / 25) ** 0.5, rel=0.25)


def test_a_dip_that_the_nodes_are_too_few_for_is_found_or_asks_for_more():
    found, is_resolved = checked("2 - 1/(1 + 900*(t - c)*(t - c)) >= 1 + depth", 1e-4)
    assert all(row in found or not is_resolved[row] for row in range(len(TIMES)))
    assert len(checked("2 - 1/(1 + 900*(t - c)*(t - c)) >= 1 + depth", 1e-4, 64)[0]) == len(TIMES)


def test_a_polynomial_that_overshoots_between_too_few_nodes_is_no_breach():
    assert checked("2 + tanh(200*(t - c)) >= 1 + depth", -1e-4)[0] == {}
