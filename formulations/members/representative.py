"""One member as an instance of its own, at the shared decisions and the prices of the best plan."""

import dataclasses
from typing import Any, NamedTuple

from formulations.errors import NoOptimumError
from formulations.instance import keys, reading
from formulations.instance.schema import Composite, Instance
from formulations.members import polishing, shared_options, solving
from formulations.members.holding import holding
from formulations.members.planning import PlanOfCase
from formulations.members.pricing import PER_CYCLE, Effort
from formulations.members.shared import OURS, PRICES
from formulations.members.whole_model import START
from formulations.result import Result
from formulations.single import loading


class Planned(NamedTuple):
    found: PlanOfCase
    result: Result

    @classmethod
    def of(cls, instance: Composite, purpose: str, proof: tuple[float, float | None] | None = None) -> "Planned":
        found = solving.best_plan(instance, Effort())
        result = solving.result_of(found, Effort(), proof)
        if result.best is None or isinstance(found, Result):
            raise NoOptimumError(f"There is no optimum to {purpose}. {result.message}")
        return cls(found[0], dataclasses.replace(result, warnings=[*instance.notes, *result.warnings]))

    def member(self, place: int) -> Instance:
        pricer = self.found.prices.pricer
        coupling, task = pricer.coupling, self.found.plan.tasks[place]
        changes = {**coupling.group.members[place].changes, **pricer.changes(task)}
        if pricer.seeks_gain_per_cycle:
            # Its own best rate is not what is best in the long run, so it keeps the plan's decisions.
            changes = {key: value for key, value in changes.items() if key not in PER_CYCLE}
            for column, value in polishing.decisions_of(self.found.plan, place, coupling.own_columns).items():
                changes |= holding(column, value)
        if pricer.case.options and (row := self.found.plan.replies[place].row):
            changes |= shared_options.only_this(row["option"])
        notes: dict[str, Any] = {}
        for count, quantity in enumerate(pricer.priced, 1):
            words = coupling.in_words(coupling.totals[quantity].formula)[:200]
            notes[f"{quantity}_price"] = {
                "symbol": f"lambda_{count}",
                "meaning": f"Price of a unit of the sum of {words}",
            }
        for count, quantity in enumerate(coupling.totals, 1):
            notes[f"{quantity}_part"] = {
                "symbol": f"Z_{count}",
                "meaning": f"The member's part of shared total {count}",
            }
        for shared in (decision for decision in pricer.case.common if decision.ties):
            notes[shared.name] = {"symbol": f"{shared.ties[0]}_s", "meaning": f"The shared value of {shared.ties}"}  # type: ignore[index]
        for quantity in coupling.group.outcomes:
            notes[f"{quantity}_"] = {"symbol": quantity, "meaning": f"The outcome of {quantity}"}
            notes[f"outcome_{quantity}_"] = {
                "symbol": f"u_{quantity}",
                "meaning": f"The outcome of {quantity}, in standard units",
            }
        notes |= {PRICES: {"symbol": "SC", "meaning": "Charge for the shared totals"}} if pricer.priced else {}
        if coupling.group.horizon:
            # The dates fix the cycle's length.
            changes = {key: value for key, value in changes.items() if f"{OURS}cycle_time" not in key}
            member = self.result.members[place]
            changes |= {"bounds.cycle_time": [member.policy.cycle_time] * 2, f"parameters.{START}": member.start}
            notes[START] = {"symbol": "s", "meaning": "Date on which the cycle begins"}
        data = keys.changed(coupling.group.base, changes)
        return loading.checked(reading.validate({**data, "notation": {**notes, **data.get("notation", {})}}))

    def in_words(self, place: int) -> str:
        """What that instance is."""
        group = self.found.prices.pricer.coupling.group
        kind = {"for_each": "member", "horizon": "cycle", "scenarios": "scenario"}[group.kind]
        if group.outcomes:
            name = group.members[place].name
            return f"This is the problem for one outcome, with {name}. Earlier decisions are held at their best values."
        return (
            f'This is the problem of one {kind}, with the numbers of "{group.members[place].name[:60]}". What all '
            f"share is held at its best "
            "value, and each shared sum has the price that its limits and terms put on it."
        )

    @property
    def typical(self) -> int:
        """The place of a member to show. The first cycle begins at 0, so its date would drop out of the formulas."""
        group = self.found.prices.pricer.coupling.group
        if group.kind == "scenarios":
            return max(range(len(group.members)), key=lambda place: group.members[place].weight)
        return min(len(group.members) - 1, 1) if group.horizon else 0
