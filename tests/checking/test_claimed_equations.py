"""A paper's algebra, against the model. The formulas are the textbook's."""

import re

import pytest
from helpers import FAULTS, run, shop, slow_after

import formulations

SHOP = FAULTS / "check" / "shop.toml"
DECAYING = formulations.load(SHOP, {"item.deterioration": 0.3})
CHARGED, EARNED = "w*I_c*D*(T - M)^2/(2*T)", "p*I_e*D*M^2/(2*T)"


def judged(left, right, source=SHOP, **how):
    return formulations.check(source, equations={left: right}, **how).iloc[0]


@pytest.mark.parametrize(
    ("left", "right", "when", "verdict"),
    [
        ("buyer.costs.holding", "h*D*T/2", None, "matches"),
        ("buyer.costs.interest", CHARGED, "T > M", "matches"),
        ("buyer.costs.interest", CHARGED, None, "differs"),
        ("buyer.income.interest", "p*I_e*D*(M - T/2)", "T <= M", "matches"),
        ("buyer.income.interest", "p*I_e*D*(M - T/2)", "T >= M", "differs"),
        ("I(t)", "D*(T - t)", None, "matches"),
        ("Q", "D*T", "T < 0", "incomplete"),
        # These two are right at the instance's numbers alone.
        ("buyer.costs.holding", "(2*h - 3)*D*T/2", None, "differs"),
        ("Q", "D*T*(1 + 7*N)", None, "differs"),
    ],
)
def test_term_by_term_and_case_by_case(left, right, when, verdict):
    assert judged(left, right, when=when)["verdict"] == verdict


@pytest.mark.parametrize(
    ("total", "words"),
    [
        (f"A/T + h*D*T/2 + {CHARGED} + {EARNED}", "buyer.income.interest had the wrong sign"),
        (f"A/T + {CHARGED} - {EARNED}", "buyer.costs.holding were missing"),
    ],
)
def test_the_term_that_explains_a_totals_gap_is_named(total, words):
    assert words in judged("cost", total, when="T >= M")["message"]


CHEAP_SETUPS = {"unit_cost": 12, "setup_cost": 10, "holding_rate": 0.1, "capital_rate": 0.06, "utilisation": 0.6}
OWNED = {"low": 0, "high": 2, "owner": "vendor"}
CREDIT = {"variables__M": OWNED, "terms__options": [{"pay_within": "M"}]}
TRANSFER = {"variables__g": OWNED, "vendor__income__fee": "80*g", "buyer__costs__fee": "80*g"}
TIED = {
    "variables__g": OWNED, "variables__k": OWNED, "vendor__costs__aid": "80*g", "buyer__income__aid": "g + k",
    "constraints__budget": "g + k == 1",
}  # fmt: skip


@pytest.mark.parametrize(
    ("decision", "changes", "left", "right", "right_at_the_optimum"),
    slow_after(
        2,
        [
            ("independent", {}, "vendor.costs.setup", "10/(n*T)", "10/T"),
            ("joint", TRANSFER, "vendor.income.fee", "80*g", "80*g^2"),
            ("stackelberg", {}, "vendor.costs.setup", "10/(n*T)", "10/T"),
            ("stackelberg", CREDIT, "buyer.income.interest", "5400*(M^2/(2*T) if T >= M else M - T/2)", "0"),
            ("nash", CREDIT, "buyer.costs.interest", "6000*max(T - M, 0)^2/(2*T)", "3000*T"),
            ("stackelberg", TIED, "vendor.costs.aid", "80*g", "0"),
        ],
    ),
)
def test_a_decision_that_the_search_holds_is_moved_too(decision, changes, left, right, right_at_the_optimum):
    instance = shop(vendor=CHEAP_SETUPS, decision=decision, **changes)
    verdicts = [judged(left, formula, instance)["verdict"] for formula in (right, right_at_the_optimum)]
    assert verdicts == ["matches", "differs"]


@pytest.mark.parametrize(
    ("left", "right", "verdict"),
    [
        ("Q", "2000*(exp(decay*T) - 1)/decay", "matches"),
        ("Q", "2000*(exp(decay*T) - 1)*exp(0.01*u)/0.3", "matches"),
        ("buyer.costs.holding", "6000*(exp(decay*T) - decay*T - 1)/(decay^2*T)", "matches"),
        ("buyer.costs.holding", "6000.01*(exp(decay*T) - decay*T - 1)/(decay^2*T)", "differs"),
        ("Q", "2000*(exp(decay*T) - 1)/decay*(1 + 0.001*sqrt(max(u - 500, 0)/u))", "differs"),
        ("buyer.costs.ordering", "200/T*sqrt(1 - T)^2/(1 - T)", "differs"),
        ("Q", "T/(u - u)", "incomplete"),
    ],
)
def test_a_formula_is_not_judged_where_rounding_takes_its_digits(left, right, verdict):
    """A large investment u leaves next to no decay."""
    decay = {"definitions__decay": "0.3*exp(-0.01*u)", "item__deterioration": "decay"}
    assert judged(left, right, shop(variables__u={"low": 0}, buyer__costs__u="u", **decay))["verdict"] == verdict


def test_the_point_shows_the_gap():
    found = judged("buyer.costs.holding", "h*D*T")
    point = {name: float(value) for name, value in re.findall(r"(\w+) = ([^,]+)", found["point"])}
    assert found["gap"] == pytest.approx(point["h"] * point["D"] * point["T"] / 2, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("series", "expected"), [(None, ["matches", "differs"]), (2, ["differs", "matches"])])
def test_the_exact_form_and_its_series(series, expected):
    forms = ["D*(exp(theta*(T - t)) - 1)/θ", "D*(T - t + theta*(T - t)^2/2)"]
    assert [judged("I", form, DECAYING, series=series)["verdict"] for form in forms] == expected


@pytest.mark.parametrize(
    "example",
    slow_after(
        1,
        [
            "formulas/goyal_terms",
            "ho_2008",
            "shah_2014",
            "parts/partial_backlog",
            "conventions/loan",
            "mishra_shaikh_2017",
            "parts/discounted",
        ],
    ),
)
def test_what_derive_prints_is_understood_and_matches(example):
    best = formulations.derive(example).best
    when = " and ".join(f"{one.lhs} {one.rel_op} {one.rhs}" for one in best.conditions if one.rel_op != "==")
    when += "".join(
        f" and pay_within == {offer}" for offer in set(re.findall(r"M_\d", str(best.terms["buyer.income.interest"])))
    )
    equations = {key: str(term) for key, term in best.terms.items() if "Integral" not in str(term)}
    found = formulations.check(example, equations=equations, when=when or None)
    assert set(found["verdict"]) == {"matches"}, found["message"].tolist()


@pytest.mark.parametrize(
    ("left", "right", "words"),
    [("T", "1", "--claim"), ("foo", "1", "no term"), ("Q", "zz", "zz is not defined"), ("Q", "2*/", "mistake"),
     ("interest", "0", "could be"), ("Q", "D*t", "change with time")],
)  # fmt: skip
def test_a_bad_equation_is_one_error(left, right, words):
    with pytest.raises(formulations.InputError, match=words):
        judged(left, right)


@pytest.mark.slow
def test_the_command_exits_with_1_unless_every_equation_matches():
    assert run("check", SHOP, "--equation", "Q = D*T").returncode == 0
    done = run("check", SHOP, "--equation", "Q = D*T", "--equation", f"IC = {CHARGED}", "--when", "T < M")
    assert done.returncode == 1 and "1 of 2 equations" in done.stdout


@pytest.mark.slow
def test_only_a_formula_that_holds_in_one_case_is_said_to():
    equations = {"buyer.costs.interest": CHARGED, "buyer.costs.holding": "h*D*T", "Q": "D*T"}
    table = formulations.check(SHOP, equations=equations)
    assert ["may hold in one case" in message for message in table["message"]] == [True, False, False]
    assert [line.partition(",")[0] for line in table.attrs["summary"][1:]] == list(equations)[:2]


def test_a_narrow_case_gets_policies_of_its_own():
    best = formulations.solve(SHOP).policy.cycle_time
    found = judged("Q", "2000*T", when=f"abs(T - {best}) <= 0.003")
    assert (found["verdict"], found["points"] >= 5) == ("matches", True)


def test_a_stock_in_pieces_is_compared_with_the_series_of_each():
    falling = shop(demand={"rate": "2000 if t < 0.1 else 1000"}, bounds__cycle_time=[0.15, 1])
    form = "2000*(0.1 - t) + 1000*(T - 0.1) if t < 0.1 else 1000*(T - t)"
    assert judged("I", form, falling, series=2)["verdict"] == "matches"


@pytest.mark.parametrize(("third", "verdict"), [("0.333333333", "matches"), ("0.33333", "differs")])
def test_a_constant_may_be_cut_only_after_many_digits(third, verdict):
    assert judged("buyer.costs.holding", f"1.5*{third}*h*D*T")["verdict"] == verdict


def test_a_formula_must_follow_the_key_behind_a_name():
    """M stands for the option's period, which is 0.125 here."""
    for period, verdict in (("M", "matches"), ("2*M - 0.125", "differs")):
        earned = f"30*0.09*2000*({period} - T/2)"
        assert judged("buyer.income.interest", earned, shop(), when="T <= M")["verdict"] == verdict
