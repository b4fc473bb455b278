"""The order's size picks a tier, and the buyer picks one of its options: a credit period M and a price w."""

import functools
import itertools
from dataclasses import dataclass

from formulations.instance import glossary
from formulations.instance.formula import ZERO, Node, equal, name, total
from formulations.instance.glossary import Entry
from formulations.instance.units import in_days
from formulations.statement.core import DUE, ORDER, PAID, Alternative, Choice, Statement
from formulations.statement.decisions import Decision, Role
from formulations.statement.parts import negotiation
from formulations.statement.rules import KeyValue
from formulations.tolerances import OPEN_MARGIN

LATEST = name("credit.latest_payment")


@dataclass(frozen=True)
class _Words:
    option: str
    texts: dict[str, str]
    time_unit: str

    def __call__(self, value: KeyValue) -> str:
        period, discount, threshold = (value(f"{self.option}.{key}") for key in ("pay_within", "discount", "min_order"))
        if period is None:
            words = f"pay within {self.texts[f'{self.option}.pay_within']}"
        else:
            words = f"pay in {in_days(period, self.time_unit)}" if period else "pay on delivery"
        if discount != 0:
            words += (
                f" at {self.texts[f'{self.option}.discount'] if discount is None else f'{100 * discount:.4g}%'} off"
            )
        return words + (f", Q ≥ {threshold:,.10g}" if threshold else "")


def _smallest_order(key: str, value: KeyValue) -> str:
    return f"the smallest min_order ({smallest:g})" if (smallest := value(key)) else ""


def _longest(periods: list[Node]) -> Node:
    return periods[0] if len(periods) == 1 else Node("max", _longest(periods[::2]), _longest(periods[1::2]))


def add(statement: Statement) -> None:
    structure, tiers = statement.structure, statement.structure.tiers
    list_price = negotiation.add(statement) if structure.decision == "negotiated" else statement.key("terms.unit_price")
    periods, discounts, thresholds = (
        [statement.key(f"terms.options.{at}.{key}") for at in range(sum(map(len, tiers)))]
        for key in ("pay_within", "discount", "min_order")
    )
    prices = [(1 - discount) * list_price for discount in discounts]
    latest = {tier: _longest([periods[at] for at in tier]) for tier in tiers}
    by_order = latest[tiers[0]]
    for tier in tiers[1:]:
        by_order = Node("if", Node(">=", ORDER, thresholds[tier[0]]), latest[tier], by_order)
    statement.decide("w", glossary.RESULTS["unit_price"], Decision(Role.DERIVED, column="unit_price"))
    statement.decide("pay_within", glossary.RESULTS["pay_within"], Decision(Role.DERIVED, column="pay_within"))
    about = Entry("Longest credit period in the tier", "M_max", "years")
    statement.decide(LATEST.value, about, Decision(Role.DERIVED, formula=by_order))
    statement.offers |= {"w", "pay_within", LATEST.value}
    statement.abbreviations |= statement.offers
    statement.needs.append(functools.partial(_smallest_order, thresholds[tiers[0][0]].value))
    statement.times.add(ZERO, DUE)
    offers = {"price": (PAID, prices), "period": (DUE, periods)}
    if structure.follows("terms.incremental"):
        offers |= _incremental(statement, list_price, discounts, thresholds)

    statement.constants |= {"credit.slack_below": 0.0, "credit.margin_above": OPEN_MARGIN}
    statement.tolerances |= {"credit.slack_below", "credit.margin_above"}
    options = {}
    for tier, following in zip(tiers, [*tiers[1:], None], strict=True):
        holds = {"min_order": Node(">=", ORDER, thresholds[tier[0]] * (1 - name("credit.slack_below")))}
        if following:
            holds["below_next_tier"] = Node("<", ORDER, thresholds[following[0]] * (1 - name("credit.margin_above")))
        for at in tier:
            sets = {place_name: (variable, values[at]) for place_name, (variable, values) in offers.items()}
            options[at] = Alternative(
                f"credit.option.{at}",
                _Words(f"terms.options.{at}", dict(structure.texts), structure.time_unit),
                holds,
                sets | {"latest": (LATEST, latest[tier])},
                {label: f"terms.options.{at}.{label}" for label in holds},
            )
    lead_in = "The buyer takes one payment option, which sets the credit period and the price:"
    alternatives = tuple(options[at] for at in sorted(options))
    statement.choices.append(Choice("credit.payment", alternatives, lead_in, has_one_condition=len(tiers) == 1))
    for earlier, later in itertools.pairwise(at for tier in tiers for at in tier):
        why = f"how the min_order of terms.options.{earlier} and terms.options.{later} compare"
        signs = (0,) if any(earlier in tier and later in tier for tier in tiers) else (1,)
        statement.assumptions.append((thresholds[later] - thresholds[earlier], signs, why))


def _incremental(
    statement: Statement, list_price: Node, discounts: list[Node], thresholds: list[Node]
) -> dict[str, tuple[Node, list[Node]]]:
    """A discount applies only above its tier's smallest order, so the items below cost a surcharge."""
    surcharges, steps, before = {}, [], ZERO
    for (at,) in statement.structure.tiers:
        steps.append((discounts[at] - before) * thresholds[at])
        surcharges[at], before = list_price * total(steps), discounts[at]
    last = statement.decide(
        "credit.marginal_price", Entry("Price of the last item", "w_m", "money/item"), Decision(Role.DERIVED)
    )
    surcharge = statement.decide(
        "credit.surcharge", Entry("Surcharge on the items below the tier", "U", "money"), Decision(Role.DERIVED)
    )
    statement.decisions["w"] = statement.decisions["w"]._replace(between=(last, list_price))
    statement.require("credit.mean_price", equal(PAID, last + surcharge / ORDER), determines="w")
    return {
        "price": (last, [(1 - discount) * list_price for discount in discounts]),
        "surcharge": (surcharge, [surcharges[at] for at in sorted(surcharges)]),
    }
