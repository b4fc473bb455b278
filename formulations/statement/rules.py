"""What theory says of a model's optimum. The search and the proof ask, and know no theory themselves."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

# Gives a key's value for the instance at hand, or None if decisions set it.
KeyValue = Callable[[str], float | None]
Span = tuple[float, float]


class Facts(Protocol):
    """What is known of one instance, and of the best policy that was found for it. Decisions go by their keys."""

    @property
    def party(self) -> str:
        """Whose objective was optimised: "joint", "buyer" or "vendor"."""

    @property
    def gain(self) -> float:
        """The objective, with the sign that makes more of it better."""

    @property
    def keeps_terms(self) -> bool:
        """Whether no Python code has replaced or removed anything."""

    @property
    def is_edited(self) -> bool:
        """Whether Python code has changed or added any component."""

    def key(self, key: str) -> float | None: ...

    def value(self, decision: str) -> float: ...

    def limits(self, decision: str) -> Span:
        """Both ends are its value if it is fixed."""

    def is_pinned(self, decision: str) -> bool:
        """Whether an equation in it alone gives its value, as p == 15 does."""


class RangeLimit(NamedTuple):
    """A limit on a decision beyond which nobody means the model to hold, and the warning that goes with it."""

    decision: str
    longest: float
    warning: str


class Rules:
    """Those of a model of which nothing is known."""

    # Whether the best policy may lie far from the guess.
    may_peak_far_out = False
    demand_depends_on_stock = False

    def no_trade(self, facts: Facts, rising: Mapping[str, int]) -> str | None:
        """A message if the best is not to trade. `rising` has the way in which each decision runs off."""
        return None

    def horizon(self, facts: Facts, status: str, guess: Callable[[str], float]) -> RangeLimit | None:
        """Within which to look again, if the policy lies beyond any that is meant."""
        return None

    def why_unbounded(self, facts: Facts, rising: Mapping[str, int]) -> str | None:
        return None

    def beyond_the_optimum(self, facts: Facts) -> list[str]:
        """Warnings that more can be earned, but only too far out for a search to see."""
        return []

    def edges(self, facts: Facts, box: Mapping[str, Span]) -> dict[tuple[str, int], float]:
        """Edges beyond which every policy is worse, by the decision, with 0 for its low side and 1 for its high one."""
        return {}
