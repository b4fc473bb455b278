"""Means that have no formula, and are sums over the outcomes of a rule. Their error must be stated truly."""

import math

import pytest
from helpers import season, shop
from scipy import stats

import formulations


def assert_states_its_error(result, found, true):
    assert (result.status, result.solver) == ("optimal", "decomposition")
    # The stated error is an estimate, so it is right in its order of magnitude only.
    assert abs(found / true - 1) / 3 <= result.integration_error < 0.01
    assert any("known only to a relative" in warning for warning in result.warnings)


def test_a_probability_under_a_poisson_law_is_exact():
    instance = season("poisson(9)", "500 - q", constraints__sure="probability(50*sqrt(x) <= q) >= 0.95")
    result = formulations.solve(instance)
    assert (result.variables["q"], result.warnings) == (pytest.approx(50 * stats.poisson(9).ppf(0.95) ** 0.5), [])


@pytest.mark.slow
def test_a_limit_on_a_probability_is_not_left_at_a_step_of_a_coarse_rule():
    lot = {"recourse": ["T"], "variables__y": {"low": 0}, "constraints__lot": "Q == y"}
    limit = {"constraints__fresh": "probability(sqrt(T) <= sqrt(0.1)) >= 0.8"}
    result = formulations.solve(shop(random__x="uniform(1500, 2500)", demand__base="x", **lot, **limit))
    assert_states_its_error(result, result.variables["y"], 0.1 * 1700)


@pytest.mark.slow
def test_a_definition_that_jumps_with_the_outcome_has_its_own_error():
    weibull = {"random__x": "uniform(0.4, 2)", "item__deterioration": "x*t"}
    result = formulations.solve(shop(**weibull, definitions__is_bad="1 if x > 1.5 else 0"))
    assert_states_its_error(result, result.definitions["is_bad"], 0.5 / 1.6)


@pytest.mark.slow
def test_an_optimum_that_the_finest_rules_agree_on_by_chance_is_still_in_doubt():
    result = formulations.solve(season("uniform(1, 3)", "500 - q + 150*probability(100*log(x) <= q)"))
    assert_states_its_error(result, result.objective, 650 - 100 * math.log(3))
