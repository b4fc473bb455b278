"""A finite horizon, as a chain of cycles. Dynamic programming over dates gives a start, and Ipopt finishes."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from formulations.errors import InputError, UnsupportedError
from formulations.instance import keys, structure
from formulations.instance.schema import Shared, is_for_one_period
from formulations.members import planning, polishing, summary
from formulations.members.branching import Branched
from formulations.members.coupling import Coupling
from formulations.members.holding import holding
from formulations.members.multipliers import Prices
from formulations.members.planning import PlanOfCase
from formulations.members.pricing import IN_PLACE_OF_0, Effort, MemberTask, Pricer, Reply
from formulations.members.reading import Group, MemberData
from formulations.members.shared import OURS
from formulations.members.whole_model import START, NoStart, whole_model
from formulations.result import Result
from formulations.tolerances import LOCATED, TIE

MOST_CYCLES = 400
_LENGTH = f"{OURS}length"
# The first grid has so many dates for each cycle, and at least the second number in all.
_DATES_PER_CYCLE, _LEAST_DATES = 5, 40
_POLISHED_STEP = 0.01


def as_cycles(group: Group) -> Group:
    """With `date` defined, and one cycle as its member."""
    base, names = (
        group.base,
        {
            taken_name
            for table in ("parameters", "variables", "definitions", "stocks")
            for taken_name in group.base.get(table, ())
        },
    )
    if is_for_one_period(base):
        raise InputError("a [horizon] needs [demand] or [cycle], since its members are cycles")
    date = f"{START} + t"
    if base.get("shortages") is not None:
        # A cycle begins with its shortage.
        date += " - stock_out_time + (T if t <= stock_out_time else 0)"
    changes = {f"parameters.{START}": IN_PLACE_OF_0} | ({} if "date" in names else {"definitions.date": date})
    return dataclasses.replace(group, base=keys.changed(base, changes), members=[MemberData("1", {})])


class Chain(NamedTuple):
    dates: np.ndarray
    merit: float


class HorizonSearch:
    def __init__(self, group: Group, effort: Effort) -> None:
        self.template, self._effort = Coupling(as_cycles(group)), effort
        group, first = self.template.group, self.template.first
        assert group.horizon is not None
        self.length = self.template.number("horizon.length", group.horizon.length)
        if not self.length > 0:
            raise InputError(f"horizon.length is {self.length:g}, and must be above 0")
        self._group = dataclasses.replace(group, horizon=group.horizon.model_copy(update={"length": self.length}))
        self.is_equal = group.horizon.equal or bool({"T", "cycle_time"} & {*group.shared.decisions})
        form, numbers = structure.split(first)
        self.rate = form.constant("discount_rate", numbers) if form.has("discount_rate") else 0.0
        if self.rate is None:
            raise UnsupportedError("a [horizon] is not defined where discount_rate depends on decisions")
        low, high = (
            default if end is None else self.template.number("bounds.cycles", end)
            for end, default in zip(group.cycles, (1, math.inf), strict=True)
        )
        if low > MOST_CYCLES:
            raise InputError(f"bounds.cycles begins at {low:g}, and the limit is {MOST_CYCLES} cycles")
        self._is_open = high > MOST_CYCLES
        shortest, longest = (form.constant(f"bounds.cycle_time.{end}", numbers) for end in (0, 1))
        self._low = max(math.ceil(low), 1, math.ceil(self.length / longest - TIE) if longest else 1)
        self._high = int(min(high, MOST_CYCLES, self.length / shortest + TIE if shortest else math.inf))

    def weight(self, start: Any, length: Any) -> Any:
        """What turns an amount per unit of time into the cycle's part of the total."""
        return -np.exp(-self.rate * start) * np.expm1(-self.rate * length) / self.rate if self.rate else length

    def coupling(self, dates: Sequence[float], held: Sequence[Mapping[str, float]] = ()) -> Coupling:
        """Of the cycles between these dates, each with any further decisions held."""
        members = []
        for place, (start, end) in enumerate(itertools.pairwise(map(float, dates))):
            changes: dict[str, Any] = {f"parameters.{START}": start or IN_PLACE_OF_0}
            for column, value in {"cycle_time": end - start, **(held[place] if held else {})}.items():
                changes |= holding(column, value)
            members.append(MemberData(str(place + 1), changes, float(self.weight(start, end - start))))
        return Coupling(
            dataclasses.replace(self._group, members=members),
        )

    def _pricer(self, common: Mapping[str, float], case: int) -> Callable[[np.ndarray, np.ndarray], list[Reply]]:
        group = dataclasses.replace(self._group, members=[MemberData("1", holding("cycle_time", 1.0))])
        coupling = Coupling(group)
        pricer = Pricer(coupling, coupling.cases[case])

        def replies(starts: np.ndarray, lengths: np.ndarray, numbers: Mapping[str, float] = common) -> list[Reply]:
            given = (
                {
                    **numbers,
                    f"parameters.{START}": start or IN_PLACE_OF_0,
                    **{
                        key: value
                        for key, value in holding("cycle_time", length).items()
                        if key.startswith("parameters.")
                    },
                }
                for start, length in zip(starts.tolist(), lengths.tolist(), strict=True)
            )
            return pricer.answer([MemberTask(0, (), policy) for policy in given], self._effort)

        return replies

    def _guess(self) -> int:
        """From the cycles that would be best if they repeated for ever, at a few dates."""
        coupling = self.template
        case = dataclasses.replace(
            coupling.cases[0],
            common=[shared._replace(ties=None) for shared in coupling.cases[0].common],
            for_each_member=[],
        )
        numbers = {f"parameters.{shared.name}": min(max(1.0, shared.low), shared.high) for shared in case.common}
        dates = ((np.arange(6) + 0.5) / 6 * self.length).tolist()
        tasks = [
            MemberTask(
                0, (("constraints." + _LENGTH, f"T <= {self.length!r}"),), numbers | {f"parameters.{START}": date}
            )
            for date in dates
        ]
        cycles = [reply.cycle for reply in Pricer(coupling, case)(tasks) if reply.status == "optimal"]
        return int(
            np.clip(
                round(self.length * np.mean(np.reciprocal(cycles))) if cycles else 4,
                self._low,
                max(self._high, self._low),
            )
        )

    def _climb(self, start: int, rank: Callable[[int], Any], patience: int) -> int:
        """The best number of cycles, looked for both ways until so many in a row are no better."""
        best = start
        for way in (1, -1):
            count, misses = start, 0
            while misses < patience and self._low <= (count := count + way) <= self._high:
                misses = 0 if rank(count) > rank(best) else misses + 1
                best = best if misses else count
        return best

    def equal_cycles(self) -> tuple[PlanOfCase, list[PlanOfCase]]:
        @functools.cache
        def solved(count: int) -> tuple[PlanOfCase, list[PlanOfCase]]:
            return planning.best_plan(self.coupling(np.linspace(0, self.length, count + 1).tolist()), self._effort)

        def rank(count: int) -> tuple[float, float]:
            return solved(count)[0].plan.rank

        start, is_quick = self._guess(), not self.template.common
        # Tiers and limits can put the best number far from the guess.
        factors = (0.25, 0.4, 0.55, 0.7, 0.85, 1.2, 1.5, 2, 3, 5) if is_quick else (0.5, 2)
        others = {min(max(round(start * factor), self._low), max(self._high, self._low)) for factor in factors}
        start = max([start, *sorted(others)], key=rank)
        return solved(self._climb(start, rank, 4 if is_quick else 2))

    def _gains(self, replies: Callable[..., list[Reply]], starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        is_cycle, gains = ends - starts > LOCATED * self.length, np.full(starts.shape, -np.inf)
        starts, lengths = starts[is_cycle], (ends - starts)[is_cycle]
        merits = [reply.merit if reply.status == "optimal" else -np.inf for reply in replies(starts, lengths)]
        gains[is_cycle] = self.weight(starts, lengths) * merits
        return gains

    def _on_a_grid(self, replies: Callable[..., list[Reply]], guess: int) -> dict[int, Chain]:
        """The best chain for each number of cycles."""
        count = max(_DATES_PER_CYCLE * guess, _LEAST_DATES)
        dates, longest = np.linspace(0, self.length, count + 1), min(count, math.ceil(4 * count / guess))
        ends, spans = np.meshgrid(np.arange(count + 1), np.arange(1, longest + 1), indexing="ij")
        starts = np.maximum(ends - spans, 0)
        gains = self._gains(replies, np.where(ends >= spans, dates[starts], dates[ends]), dates[ends])
        merits, choices, found = np.where(dates == 0, 0.0, -np.inf), [], {}
        for cycles in range(1, min(count, self._high) + 1):
            totals = merits[starts] + gains
            choices.append(starts[np.arange(count + 1), totals.argmax(axis=1)])
            merits, places = totals.max(axis=1), [count]
            for choice in choices[::-1]:
                places.append(choice[places[-1]])
            if merits[-1] > -np.inf and cycles >= self._low:
                found[cycles] = Chain(dates[places[::-1]], merits[-1])
        return found

    def _packed(self, replies: Callable[..., list[Reply]], is_longest: bool, count: int) -> Chain | None:
        """Every cycle as long, or as short, as its limits allow. None unless that gives about `count` cycles."""
        if not self._low <= count + (-1 if is_longest else 1) <= self._high:
            return None
        dates = [0.0]
        while (rest := self.length - dates[-1]) > LOCATED * self.length and len(dates) <= 2 * count + 1:
            lengths, found = np.geomspace(rest, self.length / count / 20, 40)[:: 1 if is_longest else -1], None
            for _ in range(9):
                is_allowed = np.isfinite(self._gains(replies, np.full(len(lengths), dates[-1]), dates[-1] + lengths))
                if not is_allowed.any() or (found := lengths[edge := is_allowed.argmax()]) == lengths[0]:
                    break
                lengths = np.linspace(lengths[edge - 1], lengths[edge], 13)
            dates.append(self.length if found is None else min(dates[-1] + found, self.length))
        for ends in ([*dates[:-1], self.length], [*dates[:-2], self.length]):
            merit = self._gains(replies, np.array(ends[:-1]), np.array(ends[1:])).sum() if ends[1:] else -math.inf
            if merit > -math.inf and self._low <= len(ends) - 1 <= self._high:
                return Chain(np.array(ends), merit)
        return None

    def _refined(self, replies: Callable[..., list[Reply]], chain: Chain, step: float, finest: float) -> Chain:
        """Each date may move a step either way, and the best chain of those is taken. Steps are shares of a cycle."""
        dates, merit = chain
        for _ in range(200):
            if step < finest or len(dates) == 2:
                break
            moves = np.outer(
                np.minimum(np.diff(dates)[1:], np.diff(dates)[:-1]).mean() * np.ones(len(dates) - 2), [0, -step, step]
            )
            places = dates[:, None] + np.vstack([np.zeros(3), moves, np.zeros(3)])
            gains = self._gains(replies, *np.broadcast_arrays(places[:-1, :, None], places[1:, None, :]))
            merits, choices = np.zeros(3), []
            for cycle_gains in gains:
                choices.append((merits[:, None] + cycle_gains).argmax(axis=0))
                merits = (merits[:, None] + cycle_gains).max(axis=0)
            path = [0]
            for choice in choices[::-1]:
                path.append(choice[path[-1]])
            gain = merits[0] - merit if merits[0] > merit else 0
            dates, merit = places[np.arange(len(dates)), path[::-1]], merits[0]
            step /= 1 if gain > 10 * TIE * abs(merit) else 3
        return Chain(dates, merit)

    def _plan(
        self,
        dates: Sequence[float],
        like: PlanOfCase,
        common: Mapping[str, float],
        held: Sequence[Mapping[str, float]] = (),
    ) -> PlanOfCase:
        """With all the checks of a study."""
        coupling = self.coupling(dates, held)
        place = like.prices.pricer.coupling.cases.index(like.prices.case)
        prices = Prices(Pricer(coupling, coupling.cases[place], is_careful=True))
        multipliers = np.zeros(len(prices.limits)) if held else like.plan.multipliers
        return PlanOfCase(prices, Branched(prices.pricer.run(prices.plan(common, multipliers, {}), self._effort), []))

    def _polished(self, found: PlanOfCase) -> PlanOfCase:
        plan, coupling = found.plan, found.prices.pricer.coupling
        if plan.troubled is not None or not all(reply.row for reply in plan.replies):
            return found
        starts = [member.changes[f"parameters.{START}"] for member in coupling.group.members]
        policies = [
            polishing.decisions_of(plan, at, coupling.own_columns) | {START: start} for at, start in enumerate(starts)
        ]
        try:
            model = whole_model(self.free_cycles(len(starts)), plan.common | plan.totals, policies)
        except NoStart:
            return found
        if not polishing.polish(model):
            return found
        blocks, columns = (
            list(model.members.values()),
            [column for column in coupling.own_columns if column != "cycle_time"],
        )
        dates = [0.0, *(block.metadata.declared[START].value for block in blocks[1:]), self.length]
        held = [{column: block.metadata.reported()[column].value for column in columns} for block in blocks]
        polished = self._plan(dates, found, polishing.shared_values(found.prices, model), held)
        return max(found, polished, key=lambda found_plan: found_plan.plan.rank)

    def free_cycles(self, count: int) -> Coupling:
        """So many cycles, whose lengths are still to be chosen."""
        members = [MemberData(str(place + 1), {}) for place in range(count)]
        return Coupling(dataclasses.replace(self._group, members=members))

    def unequal_cycles(self) -> tuple[PlanOfCase, list[PlanOfCase]]:
        """Shared decisions and limits start from the best equal cycles."""
        is_coupled = self._group.shared != Shared()
        equal = (
            self.equal_cycles()
            if is_coupled
            else planning.best_plan(
                self.coupling(np.linspace(0, self.length, self._guess() + 1).tolist()), self._effort
            )
        )
        like, guess = equal[0], len(equal[0].plan.tasks)
        task, place = like.plan.tasks[0], like.prices.pricer.coupling.cases.index(like.prices.case)
        replies = self._pricer(task.numbers, place)
        chains = self._on_a_grid(replies, guess)
        if not chains:
            return equal

        for is_longest, count in ((True, min(chains)), (False, max(chains))):
            # Limits on a cycle can leave a number of cycles so little room that no chain on the grid fits.
            if chains[count].merit == max(chain.merit for chain in chains.values()):
                packed = self._packed(replies, is_longest, count)
                chains = ({len(packed.dates) - 1: packed} if packed else {}) | chains

        @functools.cache
        def chain(count: int) -> Chain:
            nearest = chains[min(chains, key=lambda known: abs(known - count))].dates
            spread = np.interp(np.linspace(0, 1, count + 1), np.linspace(0, 1, len(nearest)), nearest)
            return self._refined(replies, Chain(spread, -math.inf), 0.15, _POLISHED_STEP)

        @functools.cache
        def finished(count: int) -> PlanOfCase:
            found = self._polished(self._plan(chain(count).dates.tolist(), like, like.plan.common))
            if is_coupled:
                return found
            # Ipopt holds each cycle in its case. Steps can carry one into another.
            dates = np.array(
                [
                    *(member.changes[f"parameters.{START}"] for member in found.prices.pricer.coupling.group.members),
                    self.length,
                ]
            )
            stepped = self._refined(replies, Chain(dates, found.plan.merit), _POLISHED_STEP / 3, _POLISHED_STEP / 30)
            if stepped.merit <= found.plan.merit or math.isclose(stepped.merit, found.plan.merit, rel_tol=100 * TIE):
                return found
            stepped = self._refined(replies, stepped, _POLISHED_STEP / 30, 100 * LOCATED)
            return max(
                found,
                self._polished(self._plan(stepped.dates.tolist(), like, like.plan.common)),
                key=lambda found_plan: found_plan.plan.rank,
            )

        best = (
            guess
            if is_coupled
            else self._climb(max(chains, key=lambda count: chains[count].merit), lambda count: chain(count).merit, 1)
        )

        def rank(count: int) -> tuple[float, float]:
            # A chain that steps have brought this close gains little more from Ipopt.
            is_out = (
                not is_coupled
                and chain(count).merit < chain(best).merit - 2e-5 * abs(chain(best).merit)
                and count != best
            )
            return (-math.inf, 0.0) if is_out else finished(count).plan.rank

        found = max(finished(self._climb(best, rank, 1)), like, key=lambda found_plan: found_plan.plan.rank)
        return found, [found]

    def best(self) -> tuple[PlanOfCase, list[PlanOfCase]] | Result:
        if self._low > self._high:
            words = "No number of cycles fits horizon.length, bounds.cycles and bounds.cycle_time."
            return summary.without_optimum(self.template, "infeasible", words)
        found, every = self.equal_cycles() if self.is_equal else self.unequal_cycles()
        if self._is_open and len(found.plan.tasks) == MOST_CYCLES and found.plan.is_feasible:
            words = f"The objective was still improving at the limit of {MOST_CYCLES} cycles. Set bounds.cycles."
            return summary.without_optimum(self.template, "failed", words)
        return found, every
