"""Formulas are data: what they mean, and what a mistake in one is told."""

import math
import random

import pytest
from helpers import run

import formulations
from formulations.instance import parser


def load(changes):
    return formulations.load("formulas/preservation", changes)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 + 3*4^2/8", 8), ("2^3^2", 512), ("10 - -2**2", 14), ("2^-1*8/2/2", 1),
        ("max(1, 7, 3) - min(4, 2) + abs(-1)", 6),
        ("5 if 1 < 2 < 3 else 9", 5), ("5 if 1 > 2 or (2 > 1 and 0 > 1) else 9", 9),
        ("exp(log(3))*cos(0) + sqrt(16)", 7),
        ("200*50%", 100), ("365*73 days", 73), ("2 × 3 − 1", 5), ("2*pi", 2 * math.pi),
    ],
)  # fmt: skip
def test_arithmetic(text, value):
    assert load({"buyer.order_cost": text}).buyer.order_cost == pytest.approx(value)


def test_names_keep_their_case_and_may_be_greek():
    instance = load({"parameters.a": 1, "parameters.A": 10, "parameters.θ": 100, "buyer.costs.rent": "a + 2*A + 3*θ"})
    assert formulations.solve(instance).terms["buyer"]["costs"]["rent"] == 321


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"buyer.costs.x": "2*spnd"}, ["buyer.costs.x", "character 3", "did you mean spend"]),
        ({"buyer.costs.x": "2 spend + 1"}, ["buyer.costs.x", "character 3", "put * before spend"]),
        ({"buyer.costs.x": "kT"}, ["buyer.costs.x", "k*T"]),
        ({"buyer.costs.x": "k(1 + T)"}, ["buyer.costs.x", "put * before the bracket"]),
        ({"buyer.costs.x": "logg(T)"}, ["did you mean log"]),
        ({"buyer.costs.x": "(1 + T"}, ["at its end", "closing bracket"]),
        ({"buyer.costs.x": "t*k"}, ["t can be used only in"]),
        ({"buyer.costs.x": "n*k"}, ["[vendor]"]),
        ({"buyer.costs.x": "0.1*buyer_profit"}, ["circular"]),
        ({"definitions.a": "b + 1", "definitions.b": "a"}, ["circular", "a → b → a"]),
        ({"parameters.T": 1}, ["parameters.T", "reserved"]),
        ({"constraints.c": "Q = 5"}, ["constraints.c", "=="]),
        ({"variables.spend.high": "Q"}, ["variables.spend.high", "parameters only"]),
        ({"buyer.costs.x": "T^1000"}, ["limit of 100"]),
        ({"buyer.costs.x": "(" * 40 + "T" + ")" * 40}, ["limit of 30"]),
        ({"buyer.costs.x": "T+" * 1500 + "T"}, ["limit of 2,000"]),
        (
            {f"definitions.d{i}": f"d{i + 1}*d{i + 1}*t" for i in range(30)} | {"definitions.d30": "t"},
            ["limit of 3,000"],
        ),
        ({"demand": {"rate": "100 + I^2"}}, ["demand.rate", "linear in I"]),
        ({"demand": {"rate": "100*I^1.5"}}, ["demand.rate", "below 1"]),
        ({"model": "ho_2008"}, ["general"]),
    ],
)
def test_a_mistake_is_named_with_its_key_and_place(changes, words):
    with pytest.raises(formulations.InputError) as caught:
        formulations.build(load(changes))
    assert [word for word in words if word not in str(caught.value)] == []


def test_a_formula_is_never_executed(tmp_path):
    done = run("formulas/preservation", "--set", "buyer.costs.x=__import__('os').mkdir('made')", cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines()), list(tmp_path.iterdir())) == (2, 1, [])


def test_an_unused_parameter_and_a_nearly_built_in_term_are_warned_of():
    warnings = " ".join(formulations.solve(load({"parameters.idle": 1, "buyer.costs.holdng": "Q/100"})).warnings)
    assert ("parameters.idle" in warnings, "name it holding" in warnings) == (True, True)


WORDS = [
    *"+-*/^(),<>=.%[]'\"\\\0 \n", "**", "<=", "==", " if ", " else ", " and ", " or ",
    "1", "0", "2.5", "1e308", "9" * 40, "30 days", "²", "θ", "钢",
    "T", "p", "Q", "t", "I", "R", "k", "spend", "wait", "held", "pi",
    "demand.base", "terms.options[0].discount", "buyer_profit",
    *(f"{function}(" for function in parser.FUNCTIONS),
]  # fmt: skip
KEYS = [
    "buyer.costs.x",
    "item.deterioration",
    "demand.base",
    "buyer.holding_cost",
    "constraints.c",
    "parameters.z",
    "terms.options.0.pay_within",
]


def grammatical(rng, depth):
    if depth == 0:
        return rng.choice(["T", "p", "Q", "t", "t", "I", "k", "spend", "0", "1", "2", "0.5", "1e30", "held"])
    form = rng.choice(
        [
            "({}+{})",
            "({}-{})",
            "{}*{}",
            "{}/{}",
            "({})^({})",
            "exp({})",
            "log({})",
            "sqrt({})",
            "abs({})",
            "min({},{})",
            "max({},{})",
            "({} if {} < {} else {})",
            "integral({},{},{})",
        ]
    )
    return form.format(*(grammatical(rng, rng.randrange(depth)) for _ in range(4)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_text_builds_a_model_or_raises_an_input_error(seed):
    rng, built = random.Random(seed), 0
    base = load({})
    for _ in range(500):
        text = "".join(rng.choices(WORDS, k=rng.randint(1, 12))) if rng.random() < 0.6 else grammatical(rng, 3)
        try:
            formulations.build(formulations.load(base, {rng.choice(KEYS): text}))
            built += 1
        except formulations.InputError:
            continue
    assert built > 10
