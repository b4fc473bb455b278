"""Each rule of a model with a cycle, on both sides of the condition that it checks."""

import math
from dataclasses import dataclass, field

import pytest
from helpers import shop

from formulations.instance import structure
from formulations.papers.registry import statement_of

POLICY = {"T": 0.5, "p": 30, "n": 3, "w": 20, "pay_within": 0.1, "credit.latest_payment": 0.6}
VENDOR = {"unit_cost": 6, "setup_cost": 900, "utilisation": 0.6, "holding_rate": 0.1}
PRICED = {"buyer__price": None, "demand__elasticity": 1.5}
GROWING = {**PRICED, "demand__trend": 50}
FREE_STOCK = {"buyer__holding_cost": 0, "buyer__interest_charged": 0}
NO_CAUSE = "it is better at"


@dataclass
class Facts:
    """A policy that a search might have ended on."""

    changes: dict
    policy: dict = field(default_factory=dict)
    bounds: dict = field(default_factory=dict)
    party: str = "joint"
    gain: float = 1000.0
    keeps_terms: bool = True
    is_edited: bool = False

    def __post_init__(self):
        form, self._numbers = structure.split(shop(**self.changes))
        self.rules = statement_of(form).rules

    def key(self, key):
        return self._numbers.get(key, 0.0)

    def value(self, decision):
        return (POLICY | self.policy)[decision]

    def limits(self, decision):
        return self.bounds.get(decision, (1 if decision == "n" else 0, math.inf))

    def is_pinned(self, decision):
        return False


def display(effect, **changes):
    """An item on display earns 10·effect a year. On average it is held for half of that time, at 3 + 20·0.15."""
    return {"demand__stock_effect": effect, **changes}


def early_payment(rate, **changes):
    """Being paid half a year early is worth 10·rate, less 2·capital_rate. The item costs 6."""
    return {"vendor": VENDOR | {"cash_flexibility_rate": rate, "capital_rate": 0.5}, **PRICED, **changes}


CAUSES = [
    ({"buyer__order_cost": 0}, {"T": -1}, "no fixed cost"),
    ({"buyer__order_cost": 0, "buyer__shipment_cost": 1}, {"T": -1}, NO_CAUSE),
    ({"buyer__order_cost": 0, "vendor": VENDOR | {"order_cost": 1}}, {"T": -1}, NO_CAUSE),
    (display(0.31), {"T": 1}, "stock on display"),
    (display(0.29), {"T": 1}, NO_CAUSE),
    (display(0.31, buyer__unit_freight=1), {"T": 1}, NO_CAUSE),
    (display(0.59, item__deterioration=0.1), {"T": 1}, NO_CAUSE),
    (display(0.61, item__deterioration=0.1), {"T": 1}, "stock on display"),
    ({"item__deterioration": 30}, {"T": 1}, NO_CAUSE),
    (display(0.1, item__deterioration=19.95), {"T": 1}, "stock on display"),
    ({"demand__trend": 50}, {"T": 1}, "demand that grows"),
    ({"demand__trend": -50}, {"T": 1}, NO_CAUSE),
    (FREE_STOCK, {"T": 1}, "holding stock costs nothing"),
    (FREE_STOCK | {"vendor": VENDOR}, {"T": 1}, NO_CAUSE),
    ({"buyer__holding_cost": 0}, {"T": 1}, NO_CAUSE),
    ({"vendor": VENDOR | {"utilisation": 1}}, {"n": 1}, "longer production run"),
    ({"vendor": VENDOR | {"holding_rate": 0}}, {"n": 1}, "longer production run"),
    ({"vendor": VENDOR | {"holding_rate": 0.5, "holding_cost": 3}}, {"n": 1}, NO_CAUSE),
    (PRICED | {"demand__elasticity": 1}, {"p": 1}, "loses too little demand"),
    (PRICED, {"p": 1}, NO_CAUSE),
    (early_payment(0.71), {"p": -1}, "being paid 0.5 years early"),
    (early_payment(0.69), {"p": -1}, NO_CAUSE),
    (early_payment(0.71, buyer__unit_freight=1), {"p": -1}, NO_CAUSE),
    (PRICED | {"terms__unit_price": 0, "vendor": VENDOR | {"unit_cost": 0}}, {"p": -1}, "the goods cost nothing"),
]


@pytest.mark.parametrize(("changes", "rising", "cause"), CAUSES)
def test_a_cause_is_named_only_where_it_holds(changes, rising, cause):
    facts = Facts(changes)
    assert cause in facts.rules.why_unbounded(facts, rising)


def test_the_vendors_costs_are_no_cause_for_a_buyer_that_decides_alone():
    facts = Facts(FREE_STOCK | {"vendor": VENDOR}, party="buyer")
    assert "holding stock costs nothing" in facts.rules.why_unbounded(facts, {"T": 1})


@pytest.mark.parametrize(
    ("changes", "start", "end"),
    [
        ({"demand__elasticity": 0.9}, "Profit keeps rising as price grows", "Fix buyer.price or set bounds.price."),
        ({"demand__trend": 50}, "Profit keeps rising as cycle_time grows", "Set bounds.cycle_time."),
        (GROWING | {"demand__elasticity": 0.9}, "Profit keeps rising as price grows", "bounds.price."),
    ],
)
def test_of_two_decisions_that_run_off_one_with_a_cause_is_named_and_first_the_price(changes, start, end):
    facts = Facts(PRICED | changes)
    message = facts.rules.why_unbounded(facts, {"T": 1, "p": 1})
    assert (message.startswith(start), message.endswith(end)) == (True, True)


def test_a_cost_is_said_to_fall():
    facts = Facts({"objective": "cost", "buyer__order_cost": 0})
    assert facts.rules.why_unbounded(facts, {"T": -1}).startswith("Cost keeps falling as cycle_time falls")


@pytest.mark.parametrize(
    ("facts", "rising", "whose"),
    [
        (Facts(PRICED, gain=-1), {"p": 1}, "the costs"),
        (Facts(PRICED, gain=-1, party="buyer"), {}, "the buyer's costs"),
        (Facts(PRICED | {"demand__elasticity": 0.9}, gain=-1), {"T": 1}, "the costs"),
        (Facts(PRICED | {"demand__elasticity": 0.9}, gain=-1), {"p": 1}, None),
        (Facts(PRICED), {"p": 1}, None),
        (Facts(PRICED, gain=-1, party="vendor"), {}, None),
        (Facts(PRICED, gain=-1, bounds={"p": (15, 15)}), {}, None),
    ],
)
def test_not_to_trade_needs_a_loss_and_a_price_that_is_free(facts, rising, whose):
    message = facts.rules.no_trade(facts, rising)
    assert f"covers {whose}" in message if whose else message is None


DECAYING = GROWING | {"item__deterioration": 0.1}


@pytest.mark.parametrize(
    ("facts", "status", "words"),
    [
        (Facts(GROWING, {"T": 11}), "optimal", "for 11 years, would earn more."),
        (Facts(GROWING, {"T": 11, "p": 400}), "unbounded", "at a far higher price, would earn more, without limit."),
        (Facts(GROWING, {"T": 9}), "optimal", None),
        (Facts(GROWING, {"T": 11}, gain=-1), "optimal", None),
        (Facts(DECAYING, {"T": 101, "p": 400}), "optimal", "at a far higher price, would earn more."),
        (Facts(DECAYING, {"T": 11, "p": 400}), "failed", "at a far higher price"),
        (Facts(DECAYING, {"T": 99, "p": 400}), "optimal", None),
        (Facts(DECAYING, {"T": 101, "p": 200}), "optimal", None),
        (Facts(DECAYING, {"T": 101, "p": 400}, bounds={"p": (400, 400)}), "optimal", None),
        (Facts(PRICED, {"T": 101, "p": 400}), "optimal", None),
    ],
)
def test_only_a_growing_demand_is_cut_off_at_ten_years(facts, status, words):
    horizon = facts.rules.horizon(facts, status, POLICY.get)
    assert (horizon.longest == 10 and words in horizon.warning) if words else horizon is None


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        (Facts(GROWING), "This is the optimum among cycles of up to 10 years."),
        (Facts(GROWING, {"T": 11}), "This is a local optimum."),
        (Facts(GROWING, is_edited=True, keeps_terms=False), "unless your edits prevent that"),
        (Facts(GROWING | {"demand__elasticity": 2.01}), None),
        (Facts(PRICED | {"demand__elasticity": 2.99, "demand__curvature": 5}), "without limit."),
        (Facts(PRICED | {"demand__elasticity": 3.01, "demand__curvature": 5}), None),
        (Facts(GROWING | {"demand__curvature": -5}), None),
        (Facts(GROWING, bounds={"Q": (0, 500)}), None),
        (Facts(DECAYING), None),
    ],
)
def test_a_trend_is_said_to_earn_without_limit_only_where_it_outgrows_the_price(facts, words):
    warnings = facts.rules.beyond_the_optimum(facts)
    assert words in warnings[0] if words else not warnings


STORES = {"buyer__warehouse": {"capacity": 300, "rented_holding_rate": 0.1}}


@pytest.mark.parametrize(
    ("facts", "has_edges"),
    [
        (Facts({"vendor": VENDOR}), True),
        (Facts({"vendor": VENDOR}, party="vendor"), False),
        (Facts({"vendor": VENDOR}, keeps_terms=False), False),
        (Facts({"vendor": VENDOR}, bounds={"n": (0.5, 9)}), False),
        (Facts({"buyer__income": {"bonus": "5*T"}}), False),
        (Facts(STORES, bounds={"stock.own_share": (0, 1)}), True),
        (Facts(STORES, bounds={"stock.own_share": (0, 2)}), False),
    ],
)
def test_a_proof_reaches_without_limit_only_for_the_model_as_it_is_stated(facts, has_edges):
    assert bool(facts.rules.edges(facts, {"T": (0.05, 5)})) == has_edges
