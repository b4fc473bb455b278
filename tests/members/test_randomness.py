"""Random quantities, against published answers, SciPy's laws and simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
import random_models
from helpers import shop, slow, slow_after
from scipy import stats

import formulations


def newsvendor(law="normal(mu, 20)", **changes):
    data = {
        "parameters": {"P": 10, "c": 6, "mu": 100},
        "random": {"x": law},
        "variables": {"q": {"low": 0}},
        "buyer": {"income": {"sales": "P*min(x, q)"}, "costs": {"purchases": "c*q"}},
    }
    return formulations.load(data, {key.replace("__", "."): value for key, value in changes.items()})


def over_and_under(law, over, under, supply="q", demand="x"):
    costs = {"over": f"{over}*max({supply} - {demand}, 0)", "under": f"{under}*max({demand} - ({supply}), 0)"}
    return {"objective": "cost", "random": {"x": law}, "variables": {"q": {"low": 0}}, "buyer": {"costs": costs}}


def lots_with_yield(law, good):
    return {
        "objective": "cost", "random": {"x": law}, "recourse": ["T"], "variables": {"q": {"low": 1e5, "high": 1e6}},
        "constraints": {"lot": f"Q == {good}"}, "demand": {"base": 75000}, "terms": {"unit_price": 0},
        "buyer": {"order_cost": 18500, "holding_cost": 0.06},
    }  # fmt: skip


# The examples in stockpyl 1.0.2, which are from Snyder and Shen (2019, Fundamentals of Supply Chain Theory).
# Only the mean and the variance of a yield count there, so these laws have the published ones.
STOCKPYL = [
    (over_and_under("normal(50, 8)", 0.18, 0.7), 56.60395592743389, 1.9976051931766445),
    (over_and_under("poisson(50)", 0.18, 0.7), 56, 1.797235211809178),
    (over_and_under("poisson(6)", 1, 4), 8, 3.5701069457709416),
    (over_and_under("lognormal(6, 0.3)", 1, 0.1765), 295.6266448071368, 29.44254351324322),
    (over_and_under("uniform(-5e5, 5e5)", 15, 75, "q + x", "1.5e6"), 1833333.3333333335, 6250000),
    slow(lots_with_yield("normal(-15000, 9000)", "q + x"), 230246.37046881882, 12914.78222812913),
    slow(
        lots_with_yield("uniform(0.8333 - sqrt(3*0.0198), 0.8333 + sqrt(3*0.0198))", "x*q"),
        254477.46130342316,
        13086.16169098594,
    ),
]


@pytest.mark.parametrize(("data", "order", "cost"), STOCKPYL)
def test_stockpyls_examples(data, order, cost):
    result = formulations.solve(data)
    assert (result.variables["q"], result.objective) == (pytest.approx(order, rel=1e-5), pytest.approx(cost, rel=1e-6))


@pytest.mark.parametrize(
    ("changes", "answer"),
    [
        ({}, (213.97044213580244, 318.5901810768729)),
        (
            {"buyer.costs.stockouts": "(7.5 + h)*max(x - s, 0)^2/2/Q"},
            (126.8670634479628, 328.4491421980451),
        ),
    ],
    ids=["expected stock", "loss function"],
)
def test_stockpyls_reorder_points(changes, answer):
    result = formulations.solve(formulations.load("random/reorder_point", changes))
    assert (result.variables["s"], result.policy.order_quantity) == pytest.approx(answer, rel=1e-6)


@pytest.mark.parametrize("law", [*random_models.LAWS, "beta"])
def test_each_law_with_an_argument_that_is_a_decision(law):
    text, law_at = ("beta(m/10, 3)", lambda m: stats.beta(m / 10, 3)) if law == "beta" else random_models.LAWS[law](0.5)
    kink = 0.4 if law == "beta" else 23.5
    costs = {"exact": f"max(x - {kink}, 0)^2", "numerical": "log(1 + x^2)", "chance": f"probability(x < {kink})"}
    data = {"random": {"x": text}, "variables": {"m": {"low": 10, "high": 30}}, "buyer": {"costs": costs}}
    true = [
        random_models.mean(function, law_at(20), [kink])
        for function in (lambda x: np.fmax(x - kink, 0) ** 2, lambda x: np.log1p(x**2), lambda x: x < kink)
    ]
    if law == "poisson":
        del costs["numerical"], true[1]
    found = formulations.evaluate(data, variables={"m": 20}).terms["buyer"]["costs"]
    assert list(found.values()) == pytest.approx(true, rel=1e-6)


@pytest.mark.slow
def test_the_long_run_mean_agrees_with_a_simulation_of_many_cycles():
    result = formulations.solve("random/defect_share")
    lot, share, period = result.variables["y"], np.random.default_rng(0).uniform(0.02, 0.2, 4_000_000), 60 / 365
    cycle, screening = lot * (1 - share) / 2000, lot / 9000
    held = 2000 * cycle**2 / 2 + share * lot * screening
    earned = 0.09 * 30 * 2000 * (period**2 - np.fmax(period - cycle, 0) ** 2) / 2
    charged = 0.15 * 20 * 2000 * np.fmax(cycle - period, 0) ** 2 / 2
    gains = lot * (30 * (1 - share) + 12 * share - 20.25) - 200 - 3 * held + earned - charged
    error = (gains - result.objective * cycle).std() / cycle.mean() / len(cycle) ** 0.5
    assert gains.sum() / cycle.sum() == pytest.approx(result.objective, abs=4 * error)
    # The mean of each cycle's own rate is another number.
    assert abs((gains / cycle).mean() - result.objective) > 40 * error


def test_a_random_cost_rate_counts_with_its_mean_unless_a_formula_bends_it():
    changes = {"random": {"x": "uniform(100, 300)"}, "buyer__order_cost": "x", "bounds": {"cycle_time": [0.25, 0.25]}}
    steady = formulations.solve(shop(bounds=changes["bounds"])).objective
    assert formulations.solve(shop(**changes)).objective == pytest.approx(steady)
    bent = shop(**changes, buyer__costs={"fine": "(buyer.costs.ordering/100)^2"})
    assert formulations.solve(bent).objective == pytest.approx(steady - 16 * (4 + 1 / 3))


def test_newsvendors_share_a_budget():
    both = newsvendor(for_each=[{"mu": 100}, {"mu": 200, "P": 12}], shared__constraints__money="sum(c*q) <= 1500")
    result = formulations.solve(both)
    cost = 6 * (1 + result.marginals["shadow_prices"]["shared.constraints.money"])
    orders = [one.variables["q"] for one in result.members]
    assert [*orders, sum(orders)] == pytest.approx([*stats.norm([100, 200], 20).isf([cost / 10, cost / 12]), 250])


def test_scenarios_are_a_discrete_law():
    rows = [{"weight": weight, "x": x} for weight, x in ((1, 80), (2, 100), (1, 130))]
    data = {**newsvendor().to_dict(), "random": {}, "parameters": {"P": 10, "c": 6, "x": 1}, "scenarios": rows}
    assert formulations.solve(data).objective == pytest.approx(10 * (20 + 75) - 600)
    assert formulations.solve({**data, "recourse": ["q"]}).objective == pytest.approx(4 * 102.5)


OPTIONS = [{"pay_within": 0.02, "discount": 0.01}, {"pay_within": 0.125}]
LARGER = [{"min_order": 300, "pay_within": 0.03, "discount": 0.012}, {"min_order": 300, "pay_within": 0.15}]


def cheap_or_dear_money(options, **more):
    rates = ((0.01, 0.02), (0.3, 0.4))
    return {
        "demand": {"base": 2000},
        "terms": {"unit_price": 20, "options": options},
        "buyer": {"price": 30, "order_cost": 200, "holding_cost": 3},
        "scenarios": [{"weight": 1, "buyer.interest_earned": e, "buyer.interest_charged": c} for e, c in rates],
        **more,
    }


@pytest.mark.parametrize("more", [{}, {"recourse": ["T"]}])
@pytest.mark.parametrize("tiers", slow_after(1, [[OPTIONS], [OPTIONS, LARGER]]))
def test_scenarios_take_one_payment_option(tiers, more):
    result = formulations.solve(cheap_or_dear_money([*itertools.chain(*tiers)], **more))
    each = [formulations.solve(cheap_or_dear_money([*picked], **more)) for picked in itertools.product(*tiers)]
    best = max(each, key=lambda found: found.objective)
    assert result.objective == pytest.approx(best.objective, rel=1e-9)
    assert [member.case for member in result.members] == [member.case for member in best.members]


@pytest.mark.slow
def test_the_shared_option_is_named_and_hides_no_warning():
    result = formulations.solve(cheap_or_dear_money(OPTIONS, parameters={"spare": 1}), prove=True)
    assert (result.best.case, result.proven) == ("pay in 45.62 days", True)
    assert any("parameters.spare" in warning for warning in result.warnings)


@pytest.mark.slow
def test_an_offer_that_two_tiers_have_is_still_picked_for_all():
    larger = [{**option, "min_order": 100} for option in OPTIONS]
    result = formulations.solve(cheap_or_dear_money([OPTIONS[0], *larger]))
    assert result.objective == pytest.approx(formulations.solve(cheap_or_dear_money(OPTIONS)).objective, rel=1e-9)


def test_with_recourse_each_scenario_picks_its_option():
    result = formulations.solve(cheap_or_dear_money(OPTIONS, recourse=["pay_within"]))
    assert [member.policy.pay_within for member in result.members] == [0.02, 0.125]
    assert result.objective > formulations.solve(cheap_or_dear_money(OPTIONS)).objective + 100


@slow
def test_the_built_model_and_the_derivation_keep_the_shared_option():
    model = formulations.build(cheap_or_dear_money(OPTIONS))
    formulations.solve(model)
    taken = [
        [option.indicator_var.value for option in block.credit.option.values()] for block in model.members.values()
    ]
    assert taken == [[False, True]] * 2

    def broken():
        return [link for link in model.links.values() if min(link.lslack(), link.uslack()) < -1e-6]

    assert not broken()
    model.members[0].credit.option[0].indicator_var.value = True
    assert broken()
    # Left to itself, the scenario with cheap money, which is the one shown, would take the discount.
    derived = str(formulations.derive(cheap_or_dear_money(OPTIONS + LARGER)))
    assert "pay in 54.75 days, Q ≥ 300; T ≥ M (holds the optimum)" in derived


@pytest.mark.parametrize("kind", ["scenarios", "for_each"])
def test_evaluate_takes_the_given_option_and_names_a_figure_that_it_does_not_use(kind):
    def data(options):
        found = cheap_or_dear_money(options)
        rows = found.pop("scenarios")
        return found | {kind: rows if kind == "scenarios" else [{"buyer.interest_charged": 0.4}] * 2}

    for option in OPTIONS:
        priced = formulations.evaluate(data(OPTIONS), T=0.16, pay_within=option["pay_within"])
        assert priced.objective == pytest.approx(formulations.evaluate(data([option]), T=0.16).objective, rel=1e-9)
        assert not priced.warnings
    assert formulations.evaluate(data(OPTIONS), T=0.16, pay_within=0.5).status == "infeasible"
    (warning,) = formulations.evaluate(data(OPTIONS), T=0.16, p=25).warnings
    assert "price = 30; the given price was not used" in warning


def test_scenarios_with_different_tiers_cannot_share_an_option():
    scenarios = [{"weight": 1}, {"weight": 1, "terms.options.1.min_order": 300}]
    with pytest.raises(formulations.UnsupportedError, match="all scenarios need the same tiers"):
        formulations.solve(cheap_or_dear_money(OPTIONS + LARGER, scenarios=scenarios))


def test_a_limit_holds_for_every_outcome_of_a_bounded_law():
    assert formulations.solve(newsvendor("uniform(50, 150)", constraints__all="q >= x")).variables["q"] == (
        pytest.approx(150)
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"random__x": "normal(5, -1)"}, "sd is -1"),
        ({"random__x": "triangular(1, 9, 5)"}, "rising order"),
        ({"random__x": "cauchy(1, 2)"}, "must be one of the laws"),
        ({"random__x": "normal(1)"}, r"normal\(mean, sd\)"),
        ({"random__y": "normal(x, 2)"}, "independent"),
        ({"variables__q__high": "x"}, "parameters only"),
        ({"constraints__all": "q >= x"}, "every outcome"),
        ({"buyer__costs__odd": "probability(x)"}, "takes a condition"),
        ({"recourse": ["z"]}, "z is no decision"),
        ({"for_each": [{"c": 5}, {"c": 6}], "shared__buyer__costs__peak": "max(sum(x) - 300, 0)"}, "varies with the"),
        ({"for_each": [{"c": 5}, {"c": 6}], "shared__constraints__few": "sum(x - q) <= 5"}, "varies with the"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(formulations.InputError, match=words):
        formulations.solve(newsvendor(**changes))


@pytest.mark.parametrize(
    ("law", "cost"),
    [
        ("uniform(-10, 200)", "1/x"),
        ("exponential(100)", "1/x"),
        ("exponential(100)", "exp(x/90)"),
        ("normal(100, 12)", "1/x"),
        ("normal(100, 12)", "q*(x - 10)^-2"),
    ],
)
def test_a_mean_that_does_not_exist_is_named(law, cost):
    result = formulations.solve(newsvendor(law, buyer__costs__odd=cost))
    assert (result.status, "buyer.costs.odd: its mean over random.x does not exist" in result.message) == (
        "failed",
        True,
    )


@pytest.mark.parametrize("cost", ["sqrt(x)", "q*log(x)", "x^0.7"])
def test_a_term_that_some_outcomes_leave_undefined_is_named(cost):
    result = formulations.solve(newsvendor("normal(100, 20)", buyer__costs__odd=cost))
    assert result.status == "infeasible"
    assert "the domain of buyer.costs.odd" in result.message and "every outcome of random.x" in result.message


@pytest.mark.parametrize("rush", ["3*sqrt(x - q)", "30/x"])
def test_a_definition_need_have_no_mean_beyond_the_outcomes_for_which_it_is_used(rush):
    law, fine = "uniform(0, 200)", "{} if x > q else 0"
    named = formulations.solve(newsvendor(law, definitions__rush=rush, buyer__costs__fine=fine.format("rush")))
    written_out = formulations.solve(newsvendor(law, buyer__costs__fine=fine.format(rush)))
    assert (named.objective, named.definitions) == (pytest.approx(written_out.objective), {"rush": None})


def test_a_mean_that_does_not_exist_is_named_in_a_definition_that_a_term_uses():
    result = formulations.solve(newsvendor(definitions__odd="expected(1/x)", buyer__costs__odd="q*odd"))
    assert (result.status, "does not exist" in result.message) == ("failed", True)


def test_a_fraction_whose_pole_cancels_has_a_mean():
    assert formulations.solve(newsvendor("normal(100, 12)", buyer__costs__odd="(1 - exp(-x/50))/x")).status == "optimal"


def test_warnings():
    assert formulations.solve(newsvendor()).warnings == []
    assert "probability of 4.8%" in formulations.solve(newsvendor("normal(mu, 60)")).warnings[0]
    assert formulations.solve(newsvendor(random__y="poisson(2)")).warnings == ["No formula uses random.y."]


@pytest.mark.parametrize("law", slow_after(1, ["normal(mu, 20)", "exponential(mu)", "uniform(20, 2*mu)"]))
def test_derive_gives_the_critical_ratio(law):
    statements = [one.statement for one in formulations.derive(newsvendor(law)).theorems]
    assert any(one.endswith(("F(q) = (P - c)/P.", "F(q) = 1 - c/P.")) for one in statements), statements


@pytest.mark.slow
def test_derive_gives_both_conditions_of_a_reorder_point():
    found = formulations.derive("random/reorder_point")
    cycle, point = (found.symbols[own] for own in ("T", "s"))
    law, elsewhere = stats.norm(1300 / 12, 150 / 12**0.5), {**found.point, cycle: 0.3, point: 180}
    short = law.expect(lambda x: x - 180, lb=180)
    assert [float(found.best.solutions[one].subs(elsewhere)) for one in (cycle, point)] == pytest.approx(
        [(2 * (8 + 7.5 * short) / 1300 / 0.225) ** 0.5, law.isf(0.225 * 0.3 / 7.5)]
    )


def test_a_table_is_checked():
    table = pd.DataFrame({"c": [6, 5, 4], "q": [94.93, 100.0, 100.0]})
    assert formulations.check(newsvendor(), table)["verdict"].tolist() == ["matches", "matches", "beaten"]


@pytest.mark.parametrize("seed", slow_after(1, [0, 1, 2, 3, 4, 5, 7, 8, 9, 10, 450102, 450171]))
def test_a_generated_model(seed):
    assert random_models.verdict(seed, proof_seconds=3) in ("right", "proven")
