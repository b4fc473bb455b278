"""What is known of the order of some quantities, among them the minima and maxima of others."""

from collections.abc import Hashable


class Order:
    def __init__(self) -> None:
        # Each with everything that is at least as large, itself included.
        self._above: dict[Hashable, set[Hashable]] = {}
        self._extremes: list[tuple[Hashable, Hashable, Hashable, bool]] = []

    def holds(self, small: Hashable, large: Hashable) -> bool:
        return small == large or large in self._above.get(small, ())

    def _link(self, small: Hashable, large: Hashable) -> None:
        self._above.setdefault(small, {small})
        beyond = set(self._above.setdefault(large, {large}))
        for above in self._above.values():
            if small in above:
                above |= beyond

    def add(self, small: Hashable, large: Hashable) -> None:
        pending = [(small, large)]
        while pending:
            for pair in pending:
                self._link(*pair)
            # What is above both is above the larger, and what is below both is below the smaller.
            pending = []
            for own, first, second, is_larger in self._extremes:
                if is_larger:
                    pending += [(own, one) for one in self._above[first] & self._above[second] - self._above[own]]
                else:
                    lower = (one for one, above in self._above.items() if first in above and second in above)
                    pending += [(one, own) for one in lower if own not in self._above[one]]

    def add_extreme(self, own: Hashable, first: Hashable, second: Hashable, is_larger: bool) -> None:
        self._link(*((first, own) if is_larger else (own, first)))
        self._extremes.append((own, first, second, is_larger))
        self.add(*((second, own) if is_larger else (own, second)))
