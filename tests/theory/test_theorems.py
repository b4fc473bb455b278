"""Lemmas, thresholds and theorems, against papers' formulas and against the solver."""

import math
import random

import numpy as np
import pytest
import sympy as sp
from helpers import FAULTS, VENDOR, shop, slow_after
from hypothesis import given, settings
from hypothesis import strategies as st

import formulations
from formulations.symbolic.numeric import PreciseValues, Values
from formulations.theory import intervals
from formulations.theory.signs import Domain

DERIVE = FAULTS / "derive"
GOYAL = formulations.load(DERIVE / "room.toml", {"constraints": None})
TWO_PEAKS = shop(terms__options="cod", buyer__costs={"bump": "900*exp(-((T - 0.2)/0.03)^2)"})


def numbers(found, factors=None):
    rng = random.Random(factors)
    return {
        one: float(at) * (1 if factors is None else math.exp(rng.uniform(-1.5, 1.5))) for one, at in found.point.items()
    }


def test_the_classical_threshold_is_proved_for_all_parameters():
    found = formulations.derive(GOYAL)
    A, D, M, h, p, earned = (found.symbols[own] for own in ("A", "D", "M", "h", "p", "buyer.interest_earned"))
    assert {one: sp.expand(delta) for one, delta in found.thresholds.items()} == {
        M: sp.expand(2 * A - D * M**2 * (h + p * earned))
    }
    (theorem,) = (one for one in found.theorems if "Delta" in one.statement)
    assert (theorem.status, all(one.lhs.is_Symbol and one.rhs == 0 for one in theorem.assumptions)) == ("proved", True)


def test_the_discriminants_of_ho_are_the_papers():
    """Eq. 15 of Ho, Ouyang and Su (2008), which their Theorem 1 compares with the fixed costs of an order."""
    found = formulations.derive("ho_2008")
    point = numbers(found, 1) | {found.symbols[own]: 0.3 for own in ("vendor.utilisation", "terms.options.0.discount")}
    x = {own: point[one] for own, one in found.symbols.items() if one in point}
    rho, rates = x["vendor.utilisation"], x["vendor.holding_rate"] + x["vendor.capital_rate"]
    for option, discount in ((0, x["terms.options.0.discount"]), (1, 0)):
        due = f"terms.options.{option}.pay_within"
        carried = (1 - discount) * x["terms.unit_price"] * x["buyer.holding_rate"] + x["p"] * x["buyer.interest_earned"]
        carried += x["vendor.unit_cost"] * rates * ((x["n"] - 1) * (1 - rho) + rho)
        delta = x["demand.base"] * x["p"] ** -x["demand.elasticity"] * x[due] ** 2 / 2 * carried
        fixed = x["vendor.setup_cost"] / x["n"] + x["buyer.order_cost"]
        assert float(found.thresholds[found.symbols[due]].subs(point)) == pytest.approx(2 * (fixed - delta))
    assert [one.status for one in found.theorems] == ["proved"] * 5 + ["at these numbers"]


# The last has a date that only an equation gives.
WITH_THRESHOLDS = ["m_and_n", "two_stores", "tier", "loan", "conventions/stores_differ"]


@pytest.mark.parametrize("name", slow_after(1, WITH_THRESHOLDS))
def test_a_threshold_is_positive_exactly_where_the_objective_improves(name):
    source = name if "/" in name else DERIVE / f"{name}.toml"
    found, rng, count = formulations.derive(source), random.Random(0), 0
    keys = [
        own
        for own in found.symbols
        if own.startswith(("parameters.", "buyer.", "terms.options")) and own != "buyer.price"
    ]
    for _ in range(8):
        changes = {key: float(found.point[found.symbols[key]]) * math.exp(rng.uniform(-1, 1)) for key in keys}
        point = {one: float(at) for one, at in found.point.items()} | {
            found.symbols[key]: at for key, at in changes.items()
        }
        for boundary, delta in found.thresholds.items():
            time, sign = float(boundary.subs(point)), delta.subs(point)
            if time > 0 and sign is not sp.nan and (name != "tier" or boundary.is_Mul):
                instance = formulations.load(source, changes)
                before, after = (formulations.evaluate(instance, T=time * factor) for factor in (1 - 1e-5, 1 + 1e-5))
                if before.case != after.case:
                    count += 1
                    assert (after.profit.joint > before.profit.joint) == (sign > 0)
    assert count >= 2


def test_two_peaks_get_a_counterexample_and_no_lemma():
    found = formulations.derive(TWO_PEAKS)
    assert not [one for one in found.theorems if one.title.startswith("Lemma")]
    (example,) = found.counterexamples
    first, middle, last = (formulations.evaluate(TWO_PEAKS, policy).objective for policy in example.policies)
    assert (middle < min(first, last), [first, middle, last]) == (True, pytest.approx(example.objectives))
    assert "Counterexample" in str(found)


def test_a_profit_that_is_not_concave_gets_a_counterexample():
    (example,) = formulations.derive("parts/partial_backlog").counterexamples
    first, middle, last = (
        formulations.evaluate("parts/partial_backlog", policy).objective for policy in example.policies
    )
    assert (example.refutes, middle < (first + last) / 2) == ("concave", True)


SOURCES = [
    "ho_2008", "formulas/preservation", "conventions/loan", "parts/partial_backlog", "shah_2014", "laws/expiry_date",
    "laws/weibull", "shah_patel_2011/model2", "parts/incremental", "laws/fresh_then_decays", "mishra_shaikh_2017",
    "conventions/credit_from_delivery", "parts/advance_cash_credit", "formulas/credit_as_decision",
]  # fmt: skip


@pytest.mark.parametrize("source", slow_after(2, SOURCES))
def test_each_claim_holds_at_random_values_that_meet_its_assumptions(source):
    found, rng = formulations.derive(source), np.random.default_rng(0)
    for theorem in (one for one in found.theorems if one.status != "at these numbers"):
        symbols = sorted(set().union(*(one.free_symbols for one in (*theorem.assumptions, *theorem.claims))), key=str)
        reach = np.linspace(0, 0.02 if theorem.status == "on a box" else 2.5, 3000)
        centre = {one: theorem.case.value(one) for one in symbols}
        values = Values(
            {one: at * np.exp(reach * rng.uniform(-1, 1, len(reach))) for one, at in centre.items()},
            {},
            theorem.case.rule,
        )
        is_met = np.all([values(one) | np.zeros(len(reach), dtype=bool) for one in theorem.assumptions], axis=0)
        assert is_met.sum() > 20, theorem.statement
        for claim in theorem.claims:
            lead, room = values(claim.lhs - claim.rhs), 1e-6 * (values.size(claim.lhs) + values.size(claim.rhs))
            is_false = {"==": abs(lead) > room, "<": lead > room, "<=": lead > room}.get(claim.rel_op, lead < -room)
            # Where a rate is tiny, the closed form needs more digits.
            for row in np.flatnonzero(is_false & is_met)[:3]:
                lead = PreciseValues({one: values(one)[row] for one in symbols}, {})(claim.lhs - claim.rhs)
                assert claim.func(float(lead), 0), (theorem.statement, claim)


@pytest.mark.parametrize("seed", slow_after(2, range(12)))
def test_the_theorem_names_the_solvers_case_and_the_lemma_its_shipments(seed):
    rng = random.Random(seed)
    changes = {"terms.options": "net 30", "buyer.price": 11, "buyer.order_cost": 300 * math.exp(rng.uniform(-4, 1))}
    found = formulations.derive(formulations.load("ho_2008", changes))
    ((boundary, delta),) = found.thresholds.items()
    assert (delta.subs(found.point) > 0) == (found.point[found.symbols["T"]] > boundary.subs(found.point))
    (lemma,) = (one for one in found.theorems if "whole value" in one.statement)
    (pair,) = (part.formula for part in lemma.said if hasattr(part, "formula"))
    n = found.symbols["n"]
    assert [
        all(
            lemma.case.in_full(one.rhs - one.lhs).subs(found.point | {n: found.point[n] + step}) >= 0
            for one in pair.args
        )
        for step in (-1, 0, 1)
    ] == [False, True, False]


@pytest.mark.parametrize("source", slow_after(1, [GOYAL, "formulas/carbon_cap", "ho_2008"]), ids=["goyal", "cap", "ho"])
def test_the_directions_are_those_of_solving_again(source):
    found, base = formulations.derive(source), formulations.solve(source)
    said = iter(found.theorems[-1].said)
    keys = {one: own for own, one in found.symbols.items() if "." in own}
    subject, way, count = None, 0, 0
    for part in said:
        if part == " ":
            subject = next(said)
            next(said)
        elif isinstance(part, str):
            way = {"rises with ": 1, "falls with ": -1}.get(part, way)
        else:
            moved = formulations.solve(formulations.load(source, {keys[part]: float(found.point[part]) * 1.0001}))
            column = {"T": "cycle_time", "p": "price"}.get(subject.name)
            before, after = (
                one.policy[column] if column else one.variables.get(subject.name, one.objective)
                for one in (base, moved)
            )
            count += 1
            assert np.sign(after - before) == way, (subject, part)
    assert count > 10


x, y, z = sp.symbols("x y z", real=True)
POSITIVE = [x > 0, y > 0, z > 0]


@pytest.mark.parametrize(
    ("assumptions", "claim", "is_shown"),
    [
        (POSITIVE, sp.exp(x) - 1 - x > 0, True),
        (POSITIVE, sp.exp(x) - 1 - 2 * x > 0, False),
        ([*POSITIVE, x >= y], sp.exp(z * x) - sp.exp(z * y) >= 0, True),
        ([*POSITIVE, x >= y], sp.exp(z * x) - sp.exp(z * y) > 0, False),
        ([x > 0, x <= 1, y >= 1], (y - 1) * (1 - x) + x > 0, True),
        ([x > 0, x <= 1], 1 - x > 0, False),
        ([x >= -1, x <= 2], 2 - x >= 0, True),
        ([x >= -1, x <= 2], 1 - x >= 0, False),
        ([x >= 1, x <= 2], 2 - x >= 0, True),
        (POSITIVE, 1 / x - 1 / (x + y) > 0, True),
        ([x > 0], x * y**2 >= 0, True),
        ([x > 0], x * y >= 0, False),
        ([x > 0], x + y >= 0, False),
        ([*POSITIVE, x >= y], sp.Integral(sp.exp(z**2), (z, y, x)) >= 0, True),
        (POSITIVE, sp.Integral(sp.exp(z**2), (z, y, x)) >= 0, False),
        ([x > 0], sp.Integral(z, (z, 0, x)) > 0, True),
        ([x > 0], sp.Integral(z, (z, 0, x)) < 0, False),
        ([x > 0], sp.sqrt(x) - 1 >= 0, False),
    ],
)
def test_signs(assumptions, claim, is_shown):
    assert Domain(assumptions).shows(claim) == is_shown


@pytest.mark.parametrize(
    ("formula", "is_shown"),
    [
        (x * (1 - x) - sp.Rational(3, 10), True),
        (x * (1 - x) - sp.Rational(1, 5), False),
        (1 + x, False),
        (sp.Float(0.5) * x - sp.pi + sp.E, False),
        (sp.Float(0.4) * x - sp.pi + sp.E, True),
        (sp.exp(-x) * sp.erf(x) - 2, False),
    ],
    ids=[
        "negative once halved",
        "positive in the middle",
        "positive",
        "numbers, positive",
        "numbers, negative",
        "no enclosure",
    ],
)
def test_signs_on_a_box(formula, is_shown):
    assert intervals.is_negative_on(formula, {x: (0, 1)}, x) == is_shown


FORMULAS = st.recursive(
    st.sampled_from([x, y, z, sp.S.One, sp.S.Half, sp.Integer(2)]),
    lambda inner: st.builds(
        lambda build, a, b: build(a, b),
        st.sampled_from([sp.Add, sp.Add, sp.Mul, lambda a, b: a - b, lambda a, b: a / (x + b**2), lambda a,
        b: sp.exp(a) - b, lambda a, b: a * sp.log(x + b**2), lambda a, b: a * x**b]),
        inner, inner,
    ),
    max_leaves=6,
)  # fmt: skip


@pytest.mark.slow
@settings(derandomize=True, max_examples=150, deadline=None)
@given(FORMULAS, st.sampled_from([x >= y, x * z > y, z <= 1, sp.exp(x) - 1 <= y, y >= 1]))
def test_no_sign_that_is_shown_is_false(formula, further):
    assumptions, rng = [*POSITIVE, further], np.random.default_rng(0)
    values = Values({one: np.exp(rng.uniform(-2, 1.2, 400)) for one in (x, y, z)}, {})
    found = (values(formula) + np.zeros(400))[values(further)]
    if sign := Domain(assumptions).sign(formula):
        assert not (sign.way * found < -1e-9).any() and (sign.way or not (abs(found) > 1e-9).any())
    if formula.free_symbols and intervals.is_negative_on(formula, dict.fromkeys((x, y, z), (0.9, 1.1)), x):
        assert formula.subs({x: 1.1, y: 0.9, z: 1}) < 0


def lemmas_of(source):
    return [one for one in formulations.derive(source).theorems if one.title.startswith("Lemma")]


def test_a_lemma_is_proved_under_a_condition_that_the_example_meets():
    """T times the profit has the second derivative 2·a - (h + p·Ie)·D within the credit period."""
    (first, *_) = lemmas = lemmas_of(shop(parameters__a=100, buyer__income={"rebate": "a*T"}))
    assert {one.status for one in lemmas} == {"proved"}
    assert any(one.lhs.is_Add and "a" in map(str, one.free_symbols) for one in first.assumptions)


def test_a_lemma_holds_the_other_decisions_only_if_there_are_some():
    assert "other decisions held" not in lemmas_of(GOYAL)[0].statement
    assert "other decisions held" in lemmas_of("formulas/preservation")[0].statement


def test_the_theorem_on_the_best_case_joins_only_cases_that_meet():
    """No cycle from 0.02 to 0.05 is allowed, so no discriminant can say on which side of that the best one is."""
    found = formulations.derive(shop(terms__options="cod", constraints__gap="T <= 0.02 or T >= 0.05"))
    assert not [one for one in found.theorems if "Delta" in one.statement]


def test_the_theorem_joins_cases_that_need_an_order_of_two_parameters():
    theorems = formulations.derive(shop(buyer__customer_credit=0.05)).theorems
    assert [one.status for one in theorems if "Delta" in one.statement] == ["proved"]


def with_rebate_on_shipments(per_shipment=0, per_run=0):
    income = {"rebate": "a*n + b/n"}
    return shop(
        vendor=VENDOR | {"income": income}, parameters={"a": per_shipment, "b": per_run}, bounds__shipments=[1, 9]
    )


def test_the_lemma_on_shipments_assumes_the_signs_that_do_not_follow():
    (lemma,) = (one for one in lemmas_of(with_rebate_on_shipments(10, 10)) if "whole value" in one.statement)
    sums = [lemma.case.in_full(one.lhs - one.rhs) for one in lemma.assumptions]
    assert {"a", "b"} <= {symbol.name for one in sums if not one.is_Symbol for symbol in one.free_symbols}


@pytest.mark.parametrize("rebate", [{"per_shipment": 5000}, {"per_run": 50_000}], ids=["rising", "falling"])
def test_there_is_no_lemma_on_shipments_whose_conditions_the_example_breaks(rebate):
    assert not [one for one in lemmas_of(with_rebate_on_shipments(**rebate)) if "whole value" in one.statement]


def test_there_is_no_lemma_on_shipments_that_a_case_depends_on():
    instance = shop(vendor=VENDOR, vendor__costs={"store": "500 if n*Q > 1500 else 0"})
    assert not [one for one in lemmas_of(instance) if "whole value" in one.statement]


def test_a_lemma_assumes_the_conditions_of_its_case_only_where_it_needs_them():
    """Within the credit period, T times the profit bends down at every T."""
    assert all(one.rhs == 0 and one.lhs.is_Symbol for lemma in lemmas_of(GOYAL) for one in lemma.assumptions)


def test_the_proved_directions_of_the_classical_lot():
    """A dearer order lengthens the cycle. More demand shortens it, which shows only once the slope is taken off."""
    found = formulations.derive(shop(objective="cost", terms__options="cod", buyer__interest_charged=0))
    (theorem,) = (one for one in found.theorems if one.status == "proved" and "rise a little" in one.statement)
    assert "T rises with A_b; it falls with a and h_b" in theorem.statement
    assert "other decisions held" not in theorem.statement


def holds_at_the_optimum(theorem):
    values = {one: theorem.case.value(one) for assumed in theorem.assumptions for one in assumed.free_symbols}
    return all(assumed.subs(values) for assumed in theorem.assumptions)


@pytest.mark.parametrize("source", slow_after(1, ["laws/expiry_date", "shah_2014/example1"]))
def test_the_box_of_a_lemma_holds_its_policy_and_reaches_well_beyond_it(source):
    found = formulations.derive(source)
    lemmas, cycle = [one for one in found.theorems if one.status == "on a box"], found.symbols["T"]
    ends = [
        float(one.rhs) / lemma.case.value(cycle) for lemma in lemmas for one in lemma.assumptions if one.lhs == cycle
    ]
    assert all(map(holds_at_the_optimum, lemmas))
    assert min(ends) < 0.9 and max(ends) > 1.1


@pytest.mark.slow
def test_a_lemma_assumes_its_case_where_the_sign_needs_that():
    """Interest is charged on what decays after M, which is an amount only if the cycle lasts that long."""
    found = formulations.derive("laws/weibull")
    cycle = found.symbols["T"]
    on_the_cycle = [
        one for lemma in lemmas_of("laws/weibull") for one in lemma.assumptions if one.has(cycle) and one.rhs != 0
    ]
    assert on_the_cycle and all(one.has(found.symbols["M"]) for one in on_the_cycle)


@pytest.mark.slow
def test_the_theorem_on_the_best_case_keeps_each_order_that_its_chain_of_cases_needs():
    """The cases lie in a row only while N < M, and while the fees begin in this order after M − N."""
    instance = shop(
        buyer__customer_credit=0.02, parameters={"a": 0.2, "b": 0.4},
        buyer__costs={"late": "300*max(T - a, 0)/T", "later": "500*max(T - b, 0)/T"},
    )  # fmt: skip
    found = formulations.derive(instance)
    N, a, b = (found.symbols[own] for own in ("N", "a", "b"))
    theorem = next(one for one in found.theorems if "Delta" in one.statement and holds_at_the_optimum(one))
    for broken in ({N: 0.2}, {a: 0.05}, {b: 0.15}):
        assert not all(one.subs(found.point | broken) for one in theorem.assumptions), broken


def test_no_direction_is_proved_by_the_envelope_theorem_where_the_parties_decide_apart():
    effort = {"variables__e": {"low": 0, "high": 5, "owner": "vendor"}, "vendor__costs": {"effort": "90*(e - 2)^2"}}
    found = formulations.derive(shop(vendor=VENDOR, decision="independent", bounds__shipments=[1, 9], **effort))
    assert not [one for one in found.theorems if one.status == "proved" and "rise a little" in one.statement]
