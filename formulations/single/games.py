"""The vendor as leader, and the Nash game.

A move is a value for each of the vendor's decisions that the buyer's problem depends on. The buyer's reply
jumps between cases, so it is solved globally for every move, and the moves are searched without derivatives.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from formulations.compiler.problem import Columns
from formulations.compiler.variables import RealBounds
from formulations.errors import UnsupportedError
from formulations.model.metadata import Component
from formulations.search.diagnostics import value_of
from formulations.search.local import Strategy
from formulations.search.parametrised import Review
from formulations.search.remoteness import EXPLODED
from formulations.search.solutions import Outcome
from formulations.single.stages import Stages, take_rows
from formulations.tolerances import DEVIATION_GAIN, MOVE_ACCURACY, SAME_OPTIMUM, TIE

# Points on each axis, by the number of axes: of the first grid, and of each closer look.
_FIRST_GRID = {1: 49, 2: 15, 3: 7, 4: 5}
_WINDOW = {1: 17, 2: 7, 3: 5, 4: 5}
_PEAKS_FOLLOWED = 3
_MOST_ROUNDS = 60
# Moves in a generation, for each axis.
_POPULATION = 20
# A step of a grid that spans more than the first factor is cut into steps of about the second.
_WIDEST_FACTOR, _FINER_FACTOR = 10, 3


def _line(low: float, high: float, size: int) -> np.ndarray:
    """Even steps. From 0 to a million, their first alone would pass over every sensible price."""
    even = np.linspace(low, high, size)
    between = [
        np.sinh(np.linspace(start, end, math.ceil((end - start) / math.log(_FINER_FACTOR)) + 1)[1:-1])
        for start, end in itertools.pairwise(np.arcsinh(even))
        if end - start > math.log(_WIDEST_FACTOR)
    ]
    return np.sort(np.concatenate([even, *between]))


class Game:
    def __init__(self, stages: Stages, columns: Columns, strategy: Strategy) -> None:
        self._stages, self._columns, self._strategy, model = stages, columns, strategy, stages.model
        if not stages.main.is_profit:
            raise UnsupportedError(
                f"{stages.main.name}: in a game each party maximises its own profit, "
                "so there is no place for another objective"
            )
        self._decisions = [variable for variable in stages.vendors_variables if not variable.fixed]
        # The vendor makes its other decisions afterwards. An equation leaves no choice in one of its variables.
        determined = {id(model.metadata.variables[key]) for key in model.metadata.statement.determined}
        self._moves = [
            decision
            for decision in self._decisions
            if id(decision) not in determined
            and (stages.buyer_depends_on(stages.main, decision, columns) or stages.limits_the_buyer(decision, columns))
        ]
        for tied in stages.ties_among(self._moves, columns):
            last = [
                variable
                for variable in tied
                if variable.is_continuous() and any(variable is move for move in self._moves)
            ][-1:]
            self._moves = [move for move in self._moves if not any(move is other for other in last)]
        self._buyer = replace(stages.main, held=tuple(self._moves))
        self._is_whole = np.array([move.is_integer() for move in self._moves], dtype=bool)
        if len(self._moves) > max(_FIRST_GRID):
            raise UnsupportedError(
                f"a game may have at most {max(_FIRST_GRID)} decisions of the vendor that the buyer replies to"
            )
        parametrised = stages.parametrised(stages.main, columns, 1, strategy)
        ends, estimates = [], {id(own_variable.variable): own_variable.span for own_variable in model.metadata.own}
        # The moves that have no upper bound, each with the most that is searched.
        self._open_ended: list[tuple[Component, float]] = []
        for move in self._moves:
            lower, upper = ([value_of(end, parametrised.reader(0)) for end in side] for side in RealBounds(model)(move))
            if not upper and (estimate := estimates.get(id(move))):
                upper = [parametrised.ranges[estimate].high[0]]
                self._open_ended.append((move, upper[0]))
            if (
                not lower
                or not upper
                or not np.isfinite([max(lower), min(upper)]).all()
                or not (move.is_continuous() or move.is_integer())
            ):
                raise UnsupportedError(
                    f"{move.name} needs a low and a high in a game, since the vendor's moves are searched between them"
                )
            ends.append((max(lower), min(upper)))
        low, high = (
            np.array([value for value, _ in ends], dtype=float),
            np.array([value for _, value in ends], dtype=float),
        )
        self._low: np.ndarray = np.where(self._is_whole, np.ceil(low), low)
        self._high: np.ndarray = np.where(self._is_whole, np.floor(high), high)
        self._span = np.where(self._high > self._low, self._high - self._low, 1)
        self._trouble: list[Outcome] = []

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
            id(move): moves[:, at] for at, move in enumerate(self._moves)
        }
        outcomes = stages.run(self._buyer, columns, len(moves), strategy, review)
        # The last look is a little more generous, so that rounding cannot undo a tie that the search relied on.
        tie = SAME_OPTIMUM if is_final else TIE

        def is_tied(outcome: Outcome) -> list[bool]:
            best = outcome.solutions[0].first.value
            return [solution.first.value >= best - tie * abs(best) for solution in outcome.solutions]

        for outcome in outcomes if not is_final else ():
            outcome.solutions = (
                list(itertools.compress(outcome.solutions, is_tied(outcome))) if outcome.solutions else []
            )
        free = [
            decision for decision in self._decisions if not leads or not any(decision is move for move in self._moves)
        ]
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

    def _grid(self, low: np.ndarray, high: np.ndarray, size: int) -> np.ndarray:
        """With an axis for each move, and a last one for the move's values."""
        lines = [_line(start, end, size) for start, end in zip(low, high, strict=True)]
        lines = [
            np.unique(np.round(line) if is_whole else line)
            for line, is_whole in zip(lines, self._is_whole, strict=True)
        ]
        return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)

    def _best_move(self, score: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, float]:
        """Look ever closer at the grid's highest peaks. This also finds the edge of a jump."""
        count = len(self._moves)
        grids, best = [self._grid(self._low, self._high, _FIRST_GRID[count])], (self._low, -np.inf)
        is_sharp = False
        for _ in range(_MOST_ROUNDS):
            moves = np.concatenate([grid.reshape(-1, count) for grid in grids])
            scores = np.split(score(moves), np.cumsum([grid.size // count for grid in grids])[:-1])
            peaks = [
                peak
                for grid, values in zip(grids, scores, strict=True)
                for peak in self._peaks(grid, values.reshape(grid.shape[:-1]))
            ]
            peaks.sort(key=lambda peak: -peak[0])
            before = best
            if peaks and peaks[0][0] > best[1]:
                best = (peaks[0][2], peaks[0][0])
            is_sharp = peaks[0][1] > TIE * abs(peaks[0][0]) if peaks else is_sharp
            grids, followed = [], list[np.ndarray]()
            for value, drop, move, reach in peaks:
                is_open = (
                    (reach > MOVE_ACCURACY * self._span) & ~(self._is_whole & (reach <= 1))
                ).any() and drop > TIE * abs(value)
                is_new = not any(
                    (np.abs(move - other) < reach / 2 + MOVE_ACCURACY * self._span).all() for other in followed
                )
                if is_open and is_new and value + drop >= best[1] and len(grids) < _PEAKS_FOLLOWED:
                    # While the best point is on a window's rim and still improves, the window moves on at its size.
                    reach = np.where(np.isinf(drop) or value > before[1], reach, np.minimum(reach, self._span))
                    grids.append(
                        self._grid(
                            np.maximum(move - reach, self._low), np.minimum(move + reach, self._high), _WINDOW[count]
                        )
                    )
                    followed.append(move)
            if not grids:
                break
        is_inside = (best[0] > self._low) & (best[0] < self._high) & ~self._is_whole
        return self._along_a_ridge(score, best) if is_sharp and is_inside.sum() > 1 else best

    def _along_a_ridge(
        self, score: Callable[[np.ndarray], np.ndarray], best: tuple[np.ndarray, float]
    ) -> tuple[np.ndarray, float]:
        """A grid stalls on an edge that runs aslant. The steps of differential evolution line up with it."""
        from scipy.optimize import differential_evolution

        reach = 2 * self._span / (_FIRST_GRID[len(self._moves)] - 1)
        population = best[0] + reach * np.random.default_rng(0).uniform(-1, 1, (_POPULATION * len(reach), len(reach)))
        population[0] = best[0]
        found = differential_evolution(
            lambda moves: -score(moves.T).clip(-EXPLODED), list(zip(self._low, self._high, strict=True)),
            init=population.clip(self._low, self._high), integrality=self._is_whole, maxiter=3 * _MOST_ROUNDS,
            tol=DEVIATION_GAIN, recombination=1, seed=0, polish=False, vectorized=True, updating="deferred",
        )  # fmt: skip
        return (found.x, -found.fun) if -found.fun > best[1] else best

    def _peaks(self, grid: np.ndarray, values: np.ndarray) -> list[tuple[float, float, np.ndarray, np.ndarray]]:
        """Each point above its neighbours: its value, the fall to the lowest, its move, and how far to look next."""
        found, highest = [], values.max()
        for cell in zip(*np.nonzero(values > -np.inf), strict=True):
            around = tuple(slice(max(at - 1, 0), at + 2) for at in cell)
            if values[cell] < values[around].max():
                continue
            move, near = grid[cell], grid[around].reshape(-1, len(cell))
            on_rim = (
                np.array([at in (0, size - 1) for at, size in zip(cell, values.shape, strict=True)])
                & (move > self._low)
                & (move < self._high)
            )
            reach = np.abs(near - move).max(axis=0)
            if on_rim.any():
                # The slope leads out of the window. Only its best point is followed, with a window nearly as wide.
                reach = reach * (np.array(values.shape) // 2).clip(1) * 0.8 * (
                    values[cell] == highest and len(cell) > 1
                ) + reach * (len(cell) == 1)
            found.append((float(values[cell]), float(values[cell] - values[around].min()), move, reach))
        return found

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

        move, expected = self._best_move(score) if self._moves else (np.zeros(0), None)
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
        wanted = [*self._moves, self._stages.model.joint_profit]
        lines = [
            [outcome.solutions[0][x] for x in wanted] if outcome.status == "optimal" else [np.nan] * len(wanted)
            for outcome in self._replies(moves)
        ]
        return np.array(lines)[:, :-1], np.array(lines)[:, -1]

    def _fixed_points(self, moves: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """Iterate the replies from each move, with Wegstein's secant step, which also reaches unstable points."""
        found, last = list[tuple[float, np.ndarray]](), None
        for _ in range(_MOST_ROUNDS // 2):
            answers, joint = self._answers(moves)
            is_fixed = (np.abs(answers - moves) <= MOVE_ACCURACY * self._span).all(axis=1)
            found += zip(joint[is_fixed].tolist(), answers[is_fixed], strict=True)
            slope = (
                np.zeros_like(moves)
                if last is None
                else np.nan_to_num((answers - last[1]) / (moves - last[0]), posinf=0, neginf=0)
            )
            following = np.where(
                self._is_whole | (np.abs(1 - slope) < 0.05), answers, moves + (answers - moves) / (1 - slope)
            )
            following = np.clip(following, self._low, self._high)
            going = np.flatnonzero(~is_fixed & np.isfinite(joint))
            going = going[
                np.unique(np.round(following[going] / self._span / MOVE_ACCURACY), axis=0, return_index=True)[1]
            ]
            if not len(going):
                break
            last, moves = (moves[going], answers[going]), following[going]
        return found

    def _settle(self, review: Review | None) -> Outcome:
        if not self._moves:
            return self._replies(np.zeros((1, 0)), True, review)[0]
        count = len(self._moves)
        starts = self._grid(self._low, self._high, _WINDOW[count] if count < 3 else 3).reshape(-1, count)
        with np.errstate(all="ignore"):
            found = self._fixed_points(starts)
            if not found:
                move, distance = self._best_move(
                    lambda moves: np.nan_to_num(
                        -(np.abs(self._answers(moves)[0] - moves) / self._span).max(axis=1), nan=-np.inf, neginf=-np.inf
                    )
                )
                if distance == -np.inf:
                    return self._no_move("No move of the vendor leads to a policy.")
                found = self._fixed_points(move[None])
        found.sort(key=lambda pair: -pair[0])
        for _, move in found[:_PEAKS_FOLLOWED]:
            # Both replies afresh: the buyer's to this move, and the vendor's to that.
            outcome = self._replies(move[None], True, review)[0]
            if outcome.status != "optimal":
                return outcome
            if (
                np.abs([outcome.solutions[0][move] for move in self._moves] - move) <= 100 * MOVE_ACCURACY * self._span
            ).all():
                if any((np.abs(other - move) > 1e3 * MOVE_ACCURACY * self._span).any() for _, other in found):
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
