"""What a solve has learnt about how its model must be built again, because the adaptive check disagreed with it."""

from typing import NamedTuple

from formulations.model import quadrature

# After this level, a law with a narrow feature is cut there, and the rule starts again from the second of these.
_LAST_WITHOUT_CUTS, _FIRST_WITH_CUTS = 3, 2
_THOROUGH = 3
MOST_WORST_TIMES = 24


class WorstTime(NamedTuple):
    """A time at which a limit in t was broken most. The limit then holds there too."""

    # The place of the smooth stretch in which it lies, among the metadata's `turning`.
    stretch: int
    time: float
    # The same time as a share of that stretch, if it is to move with the stretch's ends.
    share: float | None
    # How far around it the limit is roughly a parabola in t.
    width: float


class Refinement(NamedTuple):
    # Of the Gauss rules.
    level: int = 0
    cuts_at_features: bool = False
    # Whether policies are kept to the range in which those rules can be trusted.
    is_confined: bool = False
    worst_times: tuple[WorstTime, ...] = ()

    @property
    def trusted_exponent(self) -> float:
        return quadrature.trusted_exponent(self.level)

    def is_like(self, other: "Refinement") -> bool:
        """Whether the two differ at most in where their worst times lie."""
        same_count = len(self.worst_times) == len(other.worst_times)
        return same_count and self._replace(worst_times=()) == other._replace(worst_times=())

    def thorough(self) -> "Refinement | None":
        """With a rule that is right for nearly any integrand. None if this one already has such a rule."""
        return self._replace(level=_THOROUGH) if self.level < _THOROUGH else None

    def finer(self, has_features: bool) -> "Refinement | None":
        if has_features and not self.cuts_at_features and self.level >= _LAST_WITHOUT_CUTS:
            return self._replace(level=_FIRST_WITH_CUTS, cuts_at_features=True)
        return self._replace(level=self.level + 1) if self.level < quadrature.FINEST else None


FIRST = Refinement()
