"""The numbers behind the figures: profit around an optimum, and stock over its cycle."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from formulations.api.evaluating import evaluate
from formulations.api.loading import load
from formulations.errors import InputError, NoOptimumError
from formulations.instance.formula import ZERO, Node, total
from formulations.instance.schema import GAMES, Instance
from formulations.model.metadata import Model
from formulations.result import Result
from formulations.search.solutions import CaseSolution
from formulations.single import integration
from formulations.single.building import Extend
from formulations.single.finishing import Solved
from formulations.statement.core import Statement, T
from formulations.statement.decisions import Decision
from formulations.studies.grids import OPTION
from formulations.studies.holding import HeldDecisions, solve_held
from formulations.studies.running import Run, results_frame
from formulations.verify.components import PyomoValues
from formulations.verify.random_cycle import at_the_mean_outcome
from formulations.verify.simulation import Simulation


@dataclass(frozen=True)
class Subject:
    """A model with its solution loaded."""

    model: Model
    solution: CaseSolution
    result: Result
    extend: Extend | None
    workers: int | None = None
    # A report has its own symbols for those in a case's text.
    case_in_words: Callable[[str], str] = str

    @classmethod
    def solved(cls, solved: Solved, extend: Extend | None, purpose: str, workers: int | None = None) -> "Subject":
        model, outcome, result = solved
        if result.best is None:
            raise NoOptimumError(f"There is no optimum to {purpose}. {result.message}")
        return cls(model, outcome.solutions[0], result, extend, workers)

    @property
    def instance(self) -> Instance:
        return self.model.metadata.instance

    @property
    def decisions(self) -> dict[str, float]:
        """The value of each decision, by its column in a study. The instance's own variables are among them."""
        values, decisions = {**self.result.policy, **self.result.variables}, self.statement.decisions.values()
        chosen = [decision for decision in decisions if decision.column and (decision.is_chosen or decision.stands_for)]
        # A figure takes the first two. Whole numbers of ours make a poor axis, and a stand-in repeats another.
        chosen.sort(key=lambda decision: (decision.stands_for is not None, decision.scale.has_one_peak))
        return {decision.column: values[decision.column] for decision in chosen if decision.column in values}

    @property
    def statement(self) -> Statement:
        return self.model.metadata.statement

    def about(self, column: str) -> Decision:
        return self.statement.decisions[self.statement.columns[column]]

    def is_vendors(self, decision: str) -> bool:
        """Whether the vendor makes the decision for its own profit."""
        return self.statement.served_by(self.about(decision).owner) == "vendor"

    def goal(self, *decisions: str) -> str:
        """The profit or the cost that these decisions serve."""
        party = self.statement.served_by("vendor" if any(map(self.is_vendors, decisions)) else "buyer")
        return self.statement.goal(party if self.instance.vendor else "buyer")

    def best(self, goal: str) -> float:
        party, objective = goal.split("_")
        return float(getattr(getattr(self.result, objective), party))

    @property
    def determined(self) -> list[str]:
        """The user's variables that follow from equations."""
        statement = self.model.metadata.statement
        return [key.partition(".")[2] for key in statement.determined if key.startswith("variables.")]

    def simulation(self, panels: int = 4) -> Simulation:
        """Of the cycle at the optimum, with each random quantity at its mean."""
        return at_the_mean_outcome(integration.Integration(self.model).simulation([self.solution], {}, panels))

    def value(self, key: str) -> float:
        """Of a key at the optimum, or 0 if it is absent."""
        metadata = self.model.metadata
        return PyomoValues()(metadata.parameters.get(key, metadata.formulas.get(key, 0)))

    def around(self, held: Mapping[str, float], varied: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """The best policy with some decisions held and others set in turn.

        A negotiated price stays as agreed. In a game, the vendor's variables are given, and the buyer replies.
        """
        changes, instance = dict[str, Any](), self.instance
        if instance.decision == "negotiated":
            changes |= {"decision": "joint", "terms.unit_price": self.solution[self.model.negotiation.offered_price]}
        moves = [name for name in instance.variables or () if self.is_vendors(name) and instance.decision in GAMES]
        for name in moves:
            changes |= {f"variables.{name}": None, f"parameters.{name}": self.decisions[name]}
        changes |= {"decision": "independent"} if instance.decision in GAMES else {}

        rows = []
        for values in itertools.product(*(values.tolist() for values in varied.values())):
            policy = {**held, **dict(zip(varied, values, strict=True))}
            given = {f"parameters.{name}": policy.pop(name) for name in moves if name in policy}
            rows.append(HeldDecisions(given, {name: (value, value) for name, value in policy.items()}))
        changed = load(instance, changes)
        found = solve_held(changed, rows, Run(self.extend, workers=self.workers), {})
        frame = results_frame(found, changed).assign(**{OPTION: [row.get("option") for row in found]})
        if "optimal" not in set(frame["status"]):
            raise InputError(f"the policies around the optimum cannot be drawn: {frame['message'][0]}")
        return frame


@np.errstate(all="ignore")
def stock_path(subject: Subject, amount: Node, start: Node = ZERO, end: Node = T) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the amount at each, by integration of the differential equations. Equal spans get equal times."""
    statement = subject.statement.of_one_cycle
    every = total(Node("name", value=key) for key in statement.stocks)
    grid = subject.simulation().grid(Node("integral", every, start, end))
    is_inside = grid.between(start, end)[0, :, 0, 0] > 0
    times, levels = (
        times[0, is_inside].reshape(int(is_inside.sum()), grid.times[0, 0].size)
        for times in (grid.times, grid.values(statement.in_stocks(amount, start, end)) + 0 * grid.times)
    )
    # The nodes stop just short of each interval's ends, where the peaks are.
    ends = grid.cuts[0, :-1][is_inside], grid.cuts[0, 1:][is_inside]
    first, last = (
        levels[:, near]
        + np.nan_to_num((levels[:, far] - levels[:, near]) / (times[:, far] - times[:, near]), posinf=0, neginf=0)
        * (time - times[:, near])
        for time, near, far in zip(ends, (0, -1), (1, -2), strict=True)
    )
    return np.column_stack([ends[0], times, ends[1]]).ravel(), np.column_stack([first, levels, last]).ravel()


def gains_by_price(subject: Subject) -> pd.DataFrame:
    """Each party's gain over the independent result at the negotiated policy, if only the price paid differed."""
    result = subject.result
    assert result.baseline is not None and result.baseline.vendor is not None
    agreed, highest = result.policy.unit_price, subject.value("terms.unit_price")
    prices = np.linspace(max(0, agreed - max(highest - agreed, 0.02 * highest)), highest, 5)
    profits = [
        evaluate(
            subject.instance, result.policy, unit_price=price, extend=subject.extend, variables=result.variables
        ).profit
        for price in prices
    ]
    return pd.DataFrame({
        "price": prices,
        "buyer": [profit.buyer - result.baseline.buyer for profit in profits],
        "vendor": [(profit.vendor or 0) - result.baseline.vendor for profit in profits],
    })  # fmt: skip
