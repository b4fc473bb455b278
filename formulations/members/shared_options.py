"""Under scenarios, the buyer picks a payment option before the outcome, like any other decision.

The order decides the tier, and may vary with the outcome. So what all scenarios share is one option in each tier.
"""

import functools
import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence

from formulations.errors import UnsupportedError
from formulations.instance.structure import Structure
from formulations.members.shared import OURS
from formulations.model.metadata import Component, Model
from formulations.papers.registry import statement_of

# The name by which `recourse` leaves the option until after the outcome.
OPTION = "pay_within"

_MOST_PICKS = 32
Tiers = tuple[tuple[int, ...], ...]


def picks(tiers_of_each_member: Iterable[Tiers]) -> list[tuple[int, ...]]:
    """Each way to take one option from every tier. There are none where no tier offers a choice."""
    different = set(tiers_of_each_member)
    if all(len(tier) == 1 for tiers in different for tier in tiers):
        return []
    advice = f'; with recourse = ["{OPTION}"], each scenario picks its own'
    if len(different) > 1:
        raise UnsupportedError(f"the payment option is picked first, so all scenarios need the same tiers{advice}")
    (tiers,) = different
    if (count := math.prod(map(len, tiers))) > _MOST_PICKS:
        raise UnsupportedError(
            f"there are {count} ways to pick a payment option in each tier, and the limit is {_MOST_PICKS}{advice}"
        )
    return list(itertools.product(*tiers))


def in_words(members: Sequence[tuple[Structure, Mapping[str, float]]], option: int) -> str:
    """As a case names it. If its period or its price differs between the scenarios, only its key says what it is."""
    found = set()
    for form, numbers in members:
        choice = next(choice for choice in statement_of(form).choices if choice.path == "credit.payment")
        words = choice.alternatives[option].words
        found.add(words if isinstance(words, str) else words(functools.partial(form.constant, numbers=numbers)))
    return found.pop() if len(found) == 1 else f"terms.options.{option}"


def others(model: Model, options: Collection[int]) -> list[Component]:
    """The disjuncts of the options that are ruled out. If none is named, all are open."""
    return [disjunct for at, disjunct in model.credit.option.items() if at not in options] if options else []


def only_this(option: int) -> dict[str, str]:
    """A constraint that leaves this option alone, for an instance that is shown to a reader."""
    period, price = f"terms.options.{option}.pay_within", f"(1 - terms.options.{option}.discount)*terms.unit_price"
    # An equation would be understood to set one of the decisions.
    return {f"constraints.{OURS}option": f"{period} <= pay_within <= {period} and {price} <= w <= {price}"}
