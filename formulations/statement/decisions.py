"""A variable of a statement, with all that its readers need to know of it. None of them goes by its name."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from formulations.instance.formula import Node


class Role(Enum):
    # Chosen by a party.
    DECISION = 0
    # Set by an equation that cannot be solved for it in closed form.
    IMPLICIT = 1
    # Set outright by an equation or by a choice.
    DERIVED = 2


@dataclass(frozen=True)
class Scale:
    """How a variable is searched. With the defaults nothing is known of it, and all of its range is scanned."""

    # The name of its estimated range in statement/ranges.py.
    estimate: str | None = None
    is_logarithmic: bool = False
    is_never_negative: bool = False
    # A length of time that is above 0.
    is_period: bool = False
    # Cases compare it with thresholds, so its bounds can rule some of them out.
    has_thresholds: bool = False
    # The main decisions come first, in this order. A proof covers a factor around each of them.
    main_rank: int | None = None
    # The objective has one peak in it when the others are held. A coarse scan then suffices.
    has_one_peak: bool = False
    # How far from the guess the scan's points stay close together, on the search's own scale.
    focus: float = 1.5
    # The laws of time run from 0 to its value, so any feature of theirs shows along it.
    spans_laws: bool = False
    # As it grows, trade fades away, and the objective creeps towards 0.
    fades_trade: bool = False
    # A number from 0 to 1 that stands in for another variable. Readers are never shown it.
    is_share: bool = False
    # An equation sets it, and its upper bound then cuts holes into the set of policies.
    is_capped: bool = False

    @property
    def is_main(self) -> bool:
        return self.main_rank is not None

    @property
    def is_scanned_finely(self) -> bool:
        return self.is_main and not self.has_one_peak


UNKNOWN = Scale()
AMOUNT = Scale("stock", is_logarithmic=True, is_never_negative=True, has_thresholds=True)
DATE = Scale("time", is_never_negative=True)
PERIOD = Scale("time", is_never_negative=True, is_period=True, has_thresholds=True)
SHARE = Scale("share", is_share=True)
TINY_SHARE = Scale("tiny_share", is_logarithmic=True, is_share=True)
CAPPED = Scale("capped", is_capped=True)


class Coordinate(NamedTuple):
    """The variable through which a decision is searched, and its value in terms of the decisions."""

    key: str
    formula: Node


class Decision(NamedTuple):
    """A variable. One without a role is a decision of which only the bounds are known, as a user's are."""

    role: Role | None = None
    scale: Scale = UNKNOWN
    low: Node | None = None
    high: Node | None = None
    integer: bool = False
    owner: str = "buyer"
    # Its name in results. A helper has none.
    column: str | None = None
    # The key whose number fixes it in this instance.
    fixed_by: str | None = None
    searched_as: Coordinate | None = None
    # The free decision that it can be given in place of.
    stands_for: str | None = None
    # Without an estimated range, it lies between the least and the largest of these.
    between: tuple[Node, ...] = ()
    # What it always equals, where a choice sets it.
    formula: Node | None = None
    guess: Node | None = None
    # The limits that its low and its high stand for, as results name them when they bind.
    limits: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())

    @property
    def is_chosen(self) -> bool:
        """Whether a party picks its value, unless an equation determines it."""
        is_picked = self.role in (None, Role.DECISION) or self.searched_as is not None
        return is_picked and self.column is not None and self.fixed_by is None
