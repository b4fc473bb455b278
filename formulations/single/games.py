"""The vendor as leader, and the Nash game.

A move is a value for each of the vendor's decisions that the buyer's problem depends on. The buyer's reply
jumps between cases, so it is solved globally for every move, and moves.py searches the moves.
"""

import itertools
from dataclasses import replace

import numpy as np

from formulations.compiler.problem import Columns
from formulations.compiler.variables import RealBounds
from formulations.errors import UnsupportedError
from formulations.model.metadata import Component
from formulations.search.diagnostics import value_of
from formulations.search.local import Strategy
from formulations.search.parametrised import Review
from formulations.search.solutions import Outcome
from formulations.single.moves import MOST_AXES, Moves
from formulations.single.stages import Stages, take_rows
from formulations.tolerances import DEVIATION_GAIN, SAME_OPTIMUM, TIE

# Rounds of replies towards an equilibrium, and how many of those that are found are checked afresh.
_MOST_ROUNDS, _MOST_CHECKED = 30, 3


def _without(variables: list[Component], others: list[Component]) -> list[Component]:
    """Pyomo's variables cannot be compared with ==."""
    return [variable for variable in variables if not any(variable is other for other in others)]


def _replied_to(stages: Stages, decisions: list[Component], columns: Columns) -> list[Component]:
    """The vendor's decisions that make up a move. It takes the others after the buyer's reply."""
    metadata = stages.model.metadata
    found = [
        decision
        for decision in _without(decisions, [metadata.variables[key] for key in metadata.statement.determined])
        if stages.buyer_depends_on(stages.main, decision, columns) or stages.limits_the_buyer(decision, columns)
    ]
    # An equation among them leaves no choice in one of its variables.
    for tied in stages.ties_among(found, columns):
        still_free = [variable for variable in tied if any(variable is other for other in found)]
        found = _without(found, [variable for variable in still_free if variable.is_continuous()][-1:])
    return found


class Game:
    def __init__(self, stages: Stages, columns: Columns, strategy: Strategy) -> None:
        self._stages, self._columns, self._strategy = stages, columns, strategy
        if not stages.main.is_profit:
            raise UnsupportedError(
                f"{stages.main.name}: in a game each party maximises its own profit, "
                "so there is no place for another objective"
            )
        self._decisions = [variable for variable in stages.vendors_variables if not variable.fixed]
        self._in_a_move = _replied_to(stages, self._decisions, columns)
        if len(self._in_a_move) > MOST_AXES:
            raise UnsupportedError(
                f"a game may have at most {MOST_AXES} decisions of the vendor that the buyer replies to"
            )
        self._buyer = replace(stages.main, held=tuple(self._in_a_move))
        # The decisions in a move that have no upper bound, each with the most that is searched.
        self._open_ended: list[tuple[Component, float]] = []
        low, high = np.array([self._ends(decision) for decision in self._in_a_move], dtype=float).reshape(-1, 2).T
        self._moves = Moves(low, high, np.array([decision.is_integer() for decision in self._in_a_move], dtype=bool))
        # The replies that were not optimal.
        self._trouble: list[Outcome] = []

    def _ends(self, decision: Component) -> tuple[float, float]:
        """Its bounds. Of our own decisions, such as n, an estimate stands in for a missing upper one."""
        model = self._stages.model
        parametrised = self._stages.parametrised(self._stages.main, self._columns, 1, self._strategy)
        lower, upper = ([value_of(end, parametrised.reader(0)) for end in side] for side in RealBounds(model)(decision))
        estimate = next((own.span for own in model.metadata.own if own.variable is decision), None)
        if not upper and estimate:
            upper = [parametrised.ranges[estimate].high[0]]
            self._open_ended.append((decision, upper[0]))
        ends = max(lower, default=-np.inf), min(upper, default=np.inf)
        if not np.isfinite(ends).all() or not (decision.is_continuous() or decision.is_integer()):
            raise UnsupportedError(
                f"{decision.name} needs a low and a high in a game, since the vendor's moves are searched between them"
            )
        return ends

    def play(self, review: Review | None) -> Outcome:
        if self._stages.structure.decision == "nash":
            return self._settle(review)
        outcome = self._lead(review)
        # The replies may be proven, but the search over the leader's moves is not.
        outcome.proofs.append(None)
        return outcome

    def _replies(self, moves: np.ndarray, is_final: bool = False, review: Review | None = None) -> list[Outcome]:
        """For each move, the buyer's best reply, and then the vendor's best use of what it may still change."""
        stages, model, leads = self._stages, self._stages.model, self._stages.structure.decision == "stackelberg"
        strategy = replace(
            self._strategy,
            every_case=leads or (is_final and self._strategy.every_case),
            in_batches=self._strategy.in_batches or not is_final,
        )
        columns = take_rows(self._columns, [0] * len(moves)) | {
            id(decision): moves[:, at] for at, decision in enumerate(self._in_a_move)
        }
        outcomes = stages.run(self._buyer, columns, len(moves), strategy, review)
        # The last look is a little more generous, so that rounding cannot undo a tie that the search relied on.
        tie = SAME_OPTIMUM if is_final else TIE

        def is_tied(outcome: Outcome) -> list[bool]:
            best = outcome.solutions[0].first.value
            return [solution.first.value >= best - tie * abs(best) for solution in outcome.solutions]

        for outcome in outcomes:
            if outcome.solutions and not is_final:
                outcome.solutions = list(itertools.compress(outcome.solutions, is_tied(outcome)))
        free = _without(self._decisions, self._in_a_move) if leads else self._decisions
        outcomes = stages.vendor_replies(self._buyer, outcomes, free, columns, strategy, review)
        for outcome in outcomes:
            if outcome.status != "optimal":
                self._trouble.append(outcome)
            elif leads:
                preferred = max(
                    itertools.compress(outcome.solutions, is_tied(outcome)),
                    key=lambda solution: solution[model.vendor_profit],
                )
                outcome.solutions.sort(key=lambda solution, preferred=preferred: solution is not preferred)  # type: ignore[misc]
        return outcomes

    def _no_move(self, message: str) -> Outcome:
        worst = min(self._trouble, key=lambda outcome: outcome.status != "failed")
        return replace(worst, message=f"{message} {worst.message}", solutions=[])

    def _lead(self, review: Review | None) -> Outcome:
        profit = self._stages.model.vendor_profit

        def score(moves: np.ndarray) -> np.ndarray:
            return np.array(
                [
                    outcome.solutions[0][profit] if outcome.status == "optimal" else -np.inf
                    for outcome in self._replies(moves)
                ]
            )

        move, expected = self._moves.best(score) if self._in_a_move else (np.zeros(0), None)
        if expected == -np.inf:
            return self._no_move("No move of the vendor leads to a policy.")
        outcome = self._replies(move[None], True, review)[0]
        if outcome.status != "optimal" or expected is None:
            return outcome
        if outcome.solutions[0][profit] < expected - 100 * DEVIATION_GAIN * abs(expected):
            return Outcome("failed", "A fresh solve of the buyer's reply does not confirm the leader's best move.")
        for status, words in (("failed", "could not be solved"), ("unbounded", "has no optimum")):
            if passed := [outcome for outcome in self._trouble if outcome.status == status]:
                outcome.warnings.append(
                    f"Moves at which a party's problem {words} were passed over. {passed[0].message}"
                )
        for variable, most in self._open_ended:
            if outcome.solutions[0][variable] >= most:
                symbol = self._stages.model.metadata.key_of(variable)
                outcome.warnings.append(
                    f"The leader's {symbol} was searched only up to {most:g}. Set bounds.{variable.name}."
                )
        return outcome

    def _answers(self, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vendor's best reply to the buyer's best reply, and the joint profit there. NaN where there is none."""
        wanted = [*self._in_a_move, self._stages.model.joint_profit]
        lines = [
            [outcome.solutions[0][x] for x in wanted] if outcome.status == "optimal" else [np.nan] * len(wanted)
            for outcome in self._replies(moves)
        ]
        return np.array(lines)[:, :-1], np.array(lines)[:, -1]

    def _fixed_points(self, moves: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """Iterate the replies from each move, with Wegstein's secant step, which also reaches unstable points."""
        found, last = list[tuple[float, np.ndarray]](), None
        for _ in range(_MOST_ROUNDS):
            answers, joint = self._answers(moves)
            is_fixed = (np.abs(answers - moves) <= self._moves.accuracy).all(axis=1)
            found += zip(joint[is_fixed].tolist(), answers[is_fixed], strict=True)
            slope = (
                np.zeros_like(moves)
                if last is None
                else np.nan_to_num((answers - last[1]) / (moves - last[0]), posinf=0, neginf=0)
            )
            following = np.where(
                self._moves.is_whole | (np.abs(1 - slope) < 0.05), answers, moves + (answers - moves) / (1 - slope)
            )
            following = np.clip(following, self._moves.low, self._moves.high)
            going = np.flatnonzero(~is_fixed & np.isfinite(joint))
            # Those that have run together go on as one.
            going = going[np.unique(np.round(following[going] / self._moves.accuracy), axis=0, return_index=True)[1]]
            if not len(going):
                break
            last, moves = (moves[going], answers[going]), following[going]
        return found

    def _nearness_to_a_fixed_point(self, moves: np.ndarray) -> np.ndarray:
        """Minus the distance from each move to the vendor's answer to it."""
        distance = (np.abs(self._answers(moves)[0] - moves) / self._moves.width).max(axis=1)
        return np.where(np.isnan(distance), -np.inf, -distance)

    def _settle(self, review: Review | None) -> Outcome:
        if not self._in_a_move:
            return self._replies(np.zeros((1, 0)), True, review)[0]
        with np.errstate(all="ignore"):
            found = self._fixed_points(self._moves.spread_out())
            if not found:
                move, nearness = self._moves.best(self._nearness_to_a_fixed_point)
                if nearness == -np.inf:
                    return self._no_move("No move of the vendor leads to a policy.")
                found = self._fixed_points(move[None])
        found.sort(key=lambda pair: -pair[0])
        for _, move in found[:_MOST_CHECKED]:
            # Both replies afresh: the buyer's to this move, and the vendor's to that.
            outcome = self._replies(move[None], True, review)[0]
            if outcome.status != "optimal":
                return outcome
            answer = np.array([outcome.solutions[0][decision] for decision in self._in_a_move])
            if (np.abs(answer - move) <= 100 * self._moves.accuracy).all():
                if any((np.abs(other - move) > 1e3 * self._moves.accuracy).any() for _, other in found):
                    outcome.warnings.append(
                        "There is more than one equilibrium. Of those found, this one has the highest joint profit."
                    )
                outcome.solutions = outcome.solutions[:1]
                return outcome
        return Outcome(
            "no_equilibrium",
            "No pair of decisions was found in which each is the best reply to the other. "
            "The replies may jump past each other.",
        )
