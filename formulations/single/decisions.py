"""Each decision as a sequence of stages."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.compiler.problem import Columns
from formulations.errors import UnsupportedError
from formulations.model.metadata import Model
from formulations.search.diagnostics import value_of
from formulations.search.local import Strategy
from formulations.search.parametrised import Review
from formulations.search.solutions import Outcome, Stage
from formulations.single.games import Game
from formulations.single.stages import Stages, take_rows


def baseline_profits(model: Model, baselines: Sequence[Outcome]) -> dict[int, np.ndarray]:
    """The columns of the parameters over which a negotiation shares its gains. There are none without one."""
    return {
        id(model.negotiation.component(f"{party}_baseline")): np.array(
            [baseline.solutions[0][model.component(f"{party}_profit")] for baseline in baselines]
        )
        for party in (("buyer", "vendor") if baselines else ())
    }


class Decider(Stages):
    """Solves one model for any values of its parameters."""

    def decide(self, columns: Columns, rows: int, strategy: Strategy, review: Review | None = None) -> list[Outcome]:
        if self.structure.is_game:
            return [Game(self, take_rows(columns, [row]), strategy).play(review) for row in range(rows)]
        if self.structure.decision == "negotiated":
            return self._negotiate(columns, rows, strategy, review)
        if self.structure.decision == "independent":
            return self._in_turn(self.main, columns, rows, strategy, review)
        return self.run(self.main, columns, rows, strategy, review)

    def baseline(self, columns: Columns, rows: int, strategy: Strategy, review: Review | None = None) -> list[Outcome]:
        """The independent decision of a negotiated model, at list price."""
        model, deal = self.model, self.model.negotiation
        buyer = Stage.of(model, "buyer", held=(deal.offered_price,), skip=(deal.sharing,))
        readers: list[Callable[..., Any]] = [
            lambda parameter, row=row: columns[id(parameter)][row] if id(parameter) in columns else parameter.value
            for row in range(rows)
        ]
        at_list_price = {
            **columns,
            id(deal.offered_price): np.array([value_of(model.terms.unit_price, read) for read in readers]),
        }
        return self._in_turn(buyer, at_list_price, rows, replace(strategy, every_case=False), review)

    def _in_turn(
        self, first: Stage, columns: Columns, rows: int, strategy: Strategy, review: Review | None
    ) -> list[Outcome]:
        """The buyer decides for itself; then the vendor picks n and its own variables."""
        if not self.structure.has_vendor:
            return self.run(first, columns, rows, strategy, review)
        free = [variable for variable in self.vendors_variables if not variable.fixed]
        outcomes: list[Outcome] = []
        for _ in range(2):
            # Once before the work, and once with the cases that it found.
            linked = next(
                (variable for variable in free if self.buyer_depends_on(first, variable, columns, outcomes)), None
            )
            if linked is not None and first.is_profit:
                raise UnsupportedError(
                    f"{first.objective} depends on {linked.name}, which the vendor picks only afterwards; "
                    "the independent "
                    'decision is not defined for that, so use decision = "stackelberg", "nash" or "joint"'
                )
            outcomes = outcomes or self.run(first, columns, rows, strategy, review)
        if linked is None:
            return self.vendor_replies(first, outcomes, free, columns, strategy, review)
        for outcome in outcomes:
            outcome.warnings.append(
                f"The objective {first.name} depends on {linked.name}, so it sets the vendor's decisions too."
            )
        return outcomes

    def _negotiate(self, columns: Columns, rows: int, strategy: Strategy, review: Review | None) -> list[Outcome]:
        baselines = self.baseline(columns, rows, strategy, review)
        outcomes = [
            replace(baseline, message=f"There is no independent result to negotiate from. {baseline.message}")
            for baseline in baselines
        ]
        ready = [row for row, baseline in enumerate(baselines) if baseline.status == "optimal"]
        if ready:
            given = take_rows(columns, ready) | baseline_profits(self.model, [baselines[row] for row in ready])
            for row, outcome in zip(ready, self.run(self.main, given, len(ready), strategy, review), strict=True):
                outcomes[row], outcome.baseline = outcome, baselines[row]
                outcome.warnings += [
                    f"About the independent baseline: {warning}" for warning in baselines[row].warnings
                ]
                outcome.stopped_by = outcome.stopped_by or baselines[row].stopped_by
                outcome.proofs = baselines[row].proofs + outcome.proofs
        return outcomes
