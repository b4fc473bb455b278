"""The order of times. The statement, the model, the cases and the closed forms all work it out here.

`Order` knows which of two times comes first. `Gaps` also knows by how much, for many instances at once.
"""

from collections.abc import Hashable, Set

import numpy as np


class Order:
    """Of times that go by any keys, among them numbers and the earlier or the later of two others."""

    def __init__(self) -> None:
        # Each time with all that are at least as late, itself included.
        self._later: dict[Hashable, set[Hashable]] = {}
        self._extremes: list[tuple[Hashable, Hashable, Hashable, bool]] = []
        self._numbers: dict[Hashable, float] = {}

    def holds(self, earlier: Hashable, later: Hashable) -> bool:
        return earlier == later or later in self._later.get(earlier, ())

    def from_then_on(self, time: Hashable) -> Set[Hashable]:
        return self._later.get(time, {time})

    def _link(self, earlier: Hashable, later: Hashable) -> None:
        self._later.setdefault(earlier, {earlier})
        beyond = set(self._later.setdefault(later, {later}))
        for known in self._later.values():
            if earlier in known:
                known |= beyond

    def add(self, earlier: Hashable, later: Hashable) -> None:
        pending = [(earlier, later)]
        while pending:
            for pair in pending:
                self._link(*pair)
            # What comes after both of two times comes after the later one, and likewise before the earlier one.
            pending = []
            for extreme, first, second, is_later in self._extremes:
                if is_later:
                    after_both = self._later[first] & self._later[second]
                    pending += [(extreme, time) for time in after_both - self._later[extreme]]
                else:
                    before_both = (time for time, known in self._later.items() if first in known and second in known)
                    pending += [(time, extreme) for time in before_both if extreme not in self._later[time]]

    def add_extreme(self, extreme: Hashable, first: Hashable, second: Hashable, is_later: bool) -> None:
        """State that `extreme` is the later, or else the earlier, of two times."""
        self._link(*((first, extreme) if is_later else (extreme, first)))
        self._extremes.append((extreme, first, second, is_later))
        self.add(*((second, extreme) if is_later else (extreme, second)))

    def add_number(self, time: Hashable, value: float) -> None:
        if time not in self._numbers:
            for other, other_value in self._numbers.items():
                self.add(*((time, other) if value <= other_value else (other, time)))
            self._numbers[time] = value


class Gaps:
    """The most by which each time can follow each other one, as shortest paths. Times are numbered from 0.

    Each entry has one value for each of several instances. Adding a limit gives a new object.
    """

    def __init__(self, most: np.ndarray) -> None:
        self._most = most

    @classmethod
    def unknown(cls, instances: int) -> "Gaps":
        return cls(np.zeros((1, 1, instances)))

    def most(self, earlier: int, later: int) -> np.ndarray:
        """Of later - earlier."""
        if max(earlier, later) >= len(self._most):
            return np.full(self._most.shape[2], np.inf)
        return np.asarray(self._most[earlier, later])

    def with_limit(self, earlier: int, later: int, most: np.ndarray) -> "Gaps":
        paths = self._most
        if (more := max(earlier, later) + 1 - len(paths)) > 0:
            paths = np.pad(paths, ((0, more), (0, more), (0, 0)), constant_values=np.inf)
            paths[np.arange(len(paths)), np.arange(len(paths))] = 0
        return Gaps(np.fmin(paths, paths[:, None, earlier] + most + paths[None, later, :]))
