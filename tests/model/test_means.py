"""The rules for integrals over a law, against SciPy's means and closed forms."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import slow_after
from scipy import stats
from scipy.integrate import quad
from scipy.special import exp1

import formulations

LAWS = {
    "normal(2, 0.4)": stats.norm(2, 0.4),
    "uniform(1, 3)": stats.uniform(1, 2),
    "triangular(1, 1.5, 3)": stats.triang(0.25, 1, 2),
    "exponential(0.5)": stats.expon(scale=0.5),
    "gamma(4, 0.5)": stats.gamma(4, scale=0.5),
    "weibull(2.5, 2)": stats.weibull_min(2.5, scale=2),
    "lognormal(0.5, 0.2)": stats.lognorm(0.2, scale=np.exp(0.5)),
    "beta(2, 5)": stats.beta(2, 5),
}


def waiting(law, **changes):
    """What is kept for the time q has decayed at the rate x/10."""
    data = {
        "parameters": {"k": 4},
        "random": {"x": law},
        "variables": {"q": {"low": 0, "high": 1}},
        "buyer": {"income": {"sales": "100*q*exp(-x*q/10)"}},
    }
    return formulations.load(data, {key.replace("__", "."): value for key, value in changes.items()})


def with_gamma(shape):
    return 100 * (1 + 0.5 / 10) ** -shape


@pytest.mark.parametrize("law", LAWS)
def test_a_model_is_right_as_it_is_built(law):
    """Another solver gets this model, and nothing refines it."""
    model = formulations.build(waiting(law))
    model.variables.q.set_value(1)
    assert pyo.value(model.buyer_profit) == pytest.approx(LAWS[law].expect(lambda x: 100 * np.exp(-x / 10)), rel=1e-8)


@pytest.mark.parametrize("shape", [4, 30])
def test_a_partial_moment_is_right_as_it_is_built(shape):
    instance = waiting(
        f"gamma({shape}, 1)", buyer__income__sales="x", constraints__sure="probability(x <= 60*q) >= 0.95"
    )
    result = formulations.solve(formulations.build(formulations.load(instance, {"buyer.costs.room": "q"})))
    assert 60 * result.variables["q"] == pytest.approx(stats.gamma(shape).ppf(0.95), rel=1e-7)


def test_the_rule_follows_the_shape():
    instance, shapes = waiting("gamma(k, 0.5)"), [0.3, 3.9, 4, 4.1, 9]
    swept = formulations.sweep(instance, {"parameters.k": shapes})
    assert swept["joint_profit"].tolist() == pytest.approx(list(map(with_gamma, shapes)), rel=1e-8)
    slope = formulations.solve(instance, marginals=True).marginals["derivatives"]["parameters.k"]
    assert slope == pytest.approx(-np.log(1.05) * with_gamma(4), rel=1e-6)


def test_a_built_model_refuses_a_shape_that_its_rule_does_not_suit():
    model = formulations.build(waiting("gamma(k, 0.5)"))
    model.parameters.k.set_value(4.01)
    assert formulations.solve(model).objective == pytest.approx(with_gamma(4.01), rel=1e-8)
    model.parameters.k.set_value(15)
    with pytest.raises(formulations.InputError, match=r"the shape of random\.x"):
        formulations.solve(model)


@pytest.mark.parametrize(
    ("law", "sales", "best"),
    [
        ("gamma(4 + q, 0.5)", "100*exp(-x/10)", with_gamma(4)),
        ("gamma(4, 0.5)", "100*q*exp(-3*x)", 100 / 2.5**4),
        ("gamma(4, 0.5)", "q*sqrt(x)", stats.gamma(4, scale=0.5).expect(np.sqrt)),
        ("normal(2, 1e-9)", "100*q*exp(-x/10)", 100 * np.exp(-0.2)),
        ("gamma(400, 0.005)", "100*q*exp(-x/10)", 100 * 1.0005**-400),
    ],
    ids=["a shape that is decided", "too steep for few nodes", "a root", "hardly random", "a narrow law"],
)
def test_hard_laws_and_formulas(law, sales, best):
    assert formulations.solve(waiting(law, buyer__income__sales=sales)).objective == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("aim", [0.5, 2.2, 6])
@pytest.mark.parametrize(
    ("term", "amount"),
    [
        ("sqrt(max(x - q, 0))", lambda x, q: np.sqrt(max(x - q, 0))),
        ("log(0.1 + max(q - x, 0))", lambda x, q: np.log(0.1 + max(q - x, 0))),
    ],
    ids=["root", "logarithm"],
)
@pytest.mark.parametrize(
    "law", slow_after(2, ["uniform(1, 3)", "normal(2, 0.4)", "triangular(1, 1.5, 3)", "exponential(0.5)"])
)
def test_a_kink_may_lie_beyond_the_laws_range(law, term, amount, aim):
    """No outcome is then on one of its sides, so that side's formula need not be defined."""
    costs = {"pull": f"10 + 1000*(q - {aim})^2", "term": term}
    result = formulations.solve({"random": {"x": law}, "variables": {"q": {"low": 0}}, "buyer": {"costs": costs}})
    q, (low, high) = result.variables["q"], LAWS[law].interval(1 - 1e-14)
    mean = quad(lambda x: amount(x, q) * LAWS[law].pdf(x), low, high, points=[q, 1.5], epsabs=1e-10)[0]
    assert (q, -result.objective) == (pytest.approx(aim, abs=0.01), pytest.approx(10 + 1000 * (q - aim) ** 2 + mean))


def test_a_case_leaves_out_the_kinks_of_a_laws_own_formulas():
    instance = waiting("poisson(0.5)", buyer__income__sales="9*min(x, q)", buyer__costs__loan="max(q - 0.2, 0)")
    assert formulations.solve(instance).best.case == "q − 0.2 > 0"


@pytest.mark.parametrize(
    ("law", "term", "aim", "mean"),
    [
        # 190/150 - 40/150 is not quite 1.
        ("triangular(40, 100, 190)", "sqrt(x - q) if x > q else 0", 300, 0),
        ("triangular(0, 2*q, 2*q)", "probability(x <= q)", 5, 1 / 4),
        ("exponential(100)", "sqrt(max(x - q, 0))", 3000, 0),
        ("exponential(100)", "1/(1 + max(x - 120, 0))", 1, 1 - np.exp(-1.2) + np.exp(-1.19) * exp1(0.01) / 100),
    ],
    ids=["rounding at an end", "a mode at an end", "far in the tail", "steep beside its kink"],
)
def test_means_at_the_edges_of_a_law(law, term, aim, mean):
    costs = {"pull": f"10 + (q - {aim})^2", "term": term}
    result = formulations.solve({"random": {"x": law}, "variables": {"q": {"low": 0}}, "buyer": {"costs": costs}})
    assert (result.variables["q"], result.objective) == pytest.approx((aim, -10 - mean), rel=1e-7)


def test_a_uniform_yield_meets_a_uniform_demand():
    data = {
        "random": {"x": "uniform(60, 140)", "y": "uniform(0.6, 1)"},
        "variables": {"q": {"low": 0}},
        "buyer": {"income": {"sales": "10*min(x, y*q)"}, "costs": {"purchases": "4*q"}},
    }
    result = formulations.solve(data)
    # While 60 < y·q < 140, the slope of the profit is 10·E[y·(140 - y·q)]/80 - 4.
    best = (140 * 0.8 - 32) / (0.8**2 + 0.4**2 / 12)
    assert result.variables["q"] == pytest.approx(best, rel=1e-7)
    sales = quad(lambda y: y * best - (y * best - 60) ** 2 / 160, 0.6, 1)[0] / 0.4
    assert result.objective == pytest.approx(10 * sales - 4 * best, rel=1e-9)


@pytest.mark.parametrize("sigma", [5e-4, 1e-3, 2e-3, 5e-3])
def test_a_narrow_law_has_its_mean(sigma):
    instance = waiting(f"lognormal(0, {sigma})")
    true = stats.norm.expect(lambda z: 100 * np.exp(-np.exp(sigma * z) / 10), lb=-10, ub=10)
    assert formulations.solve(instance).objective == pytest.approx(true, rel=1e-8)
