"""Under scenarios, the buyer picks a payment option before the outcome, like any other decision.

The order decides the tier, and may vary with the outcome. So what all scenarios share is one option in each tier.
"""

import itertools
import math
from collections.abc import Iterable

from formulations.errors import UnsupportedError
from formulations.members.shared import OURS

# The name by which `recourse` leaves the option until after the outcome.
OPTION = "pay_within"

OFFER = f"{OURS}offer"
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


def _period_and_price(at: int) -> tuple[str, str]:
    return f"terms.options.{at}.pay_within", f"(1 - terms.options.{at}.discount)*terms.unit_price"


def _is_taken(period: str, price: str) -> str:
    # An equation would be understood to set one of the decisions.
    return f"{period} <= pay_within <= {period} and {price} <= w <= {price}"


def only_this(option: int) -> dict[str, str]:
    """The change that leaves a member this option alone."""
    return {f"constraints.{OURS}option": _is_taken(*_period_and_price(option))}


def only_these(options: Iterable[int]) -> dict[str, str]:
    """The changes that leave a member these options alone. `OFFER` marks the words that they add to its case."""
    changes, sides = dict[str, str](), []
    for at in options:
        names = f"{OFFER}_period_{at}", f"{OFFER}_price_{at}"
        changes |= {f"definitions.{name}": text for name, text in zip(names, _period_and_price(at), strict=True)}
        sides.append(_is_taken(*names))
    return changes | {f"constraints.{OFFER}": " or ".join(sides)}
