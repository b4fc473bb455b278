"""The best of the vendor's moves in a game, found without derivatives.

A move is a value for each of the vendor's decisions that the buyer replies to. The search lays a grid over all moves,
and then ever smaller grids, its *windows*, around the highest peaks.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from formulations.search.remoteness import EXPLODED
from formulations.tolerances import DEVIATION_GAIN, MOVE_ACCURACY, TIE

# Points on each axis, by the number of axes: of the first grid, and of each window.
_FIRST_GRID = {1: 49, 2: 15, 3: 7, 4: 5}
_WINDOW = {1: 17, 2: 7, 3: 5, 4: 5}
MOST_AXES = max(_FIRST_GRID)
_MOST_WINDOWS, _MOST_ROUNDS = 3, 60
# A window that moves on keeps this part of its width.
_KEPT_WIDTH = 0.8
# Moves in a generation of differential evolution, for each axis.
_POPULATION = 20
# A step of a grid that spans more than the first factor is cut into steps of about the second.
_WIDEST_FACTOR, _FINER_FACTOR = 10, 3

# Gives a value for each line of a table of moves, and minus infinity where a move leads to no policy.
Score = Callable[[np.ndarray], np.ndarray]


class _Peak(NamedTuple):
    value: float
    # How far it lies above its lowest neighbour.
    drop: float
    move: np.ndarray
    # Half the width of the next window around it.
    reach: np.ndarray


def _line(low: float, high: float, size: int) -> np.ndarray:
    """Even steps. From 0 to a million, their first alone would pass over every sensible price."""
    even = np.linspace(low, high, size)
    between = [
        np.sinh(np.linspace(start, end, math.ceil((end - start) / math.log(_FINER_FACTOR)) + 1)[1:-1])
        for start, end in itertools.pairwise(np.arcsinh(even))
        if end - start > math.log(_WIDEST_FACTOR)
    ]
    return np.sort(np.concatenate([even, *between]))


class Moves:
    """All moves between these ends."""

    def __init__(self, low: np.ndarray, high: np.ndarray, is_whole: np.ndarray) -> None:
        self.low, self.high = np.where(is_whole, np.ceil(low), low), np.where(is_whole, np.floor(high), high)
        self.is_whole, self.width = is_whole, np.where(self.high > self.low, self.high - self.low, 1)
        # Moves that differ by less are the same.
        self.accuracy = MOVE_ACCURACY * self.width

    def spread_out(self) -> np.ndarray:
        """A table of a few moves from all over the range."""
        axes = len(self.low)
        return self._grid(self.low, self.high, _WINDOW[axes] if axes < 3 else 3).reshape(-1, axes)

    def best(self, score: Score) -> tuple[np.ndarray, float]:
        """The move and its score. Closing in on a peak also finds the edge of a jump."""
        axes = len(self.low)
        grids, move, value, is_sharp = [self._grid(self.low, self.high, _FIRST_GRID[axes])], self.low, -np.inf, False
        for _ in range(_MOST_ROUNDS):
            if peaks := self._peaks_of_all(grids, score):
                highest = peaks[0]
                is_sharp = highest.drop > TIE * abs(highest.value)
                if highest.value > value:
                    move, value = highest.move, highest.value
            if not (grids := self._windows(peaks, value)):
                break
        is_inside = (move > self.low) & (move < self.high) & ~self.is_whole
        return self._along_a_ridge(score, move, value) if is_sharp and is_inside.sum() > 1 else (move, value)

    def _grid(self, low: np.ndarray, high: np.ndarray, size: int) -> np.ndarray:
        """With an axis for each decision, and a last one for the values of a move."""
        lines = []
        for start, end, is_whole in zip(low, high, self.is_whole, strict=True):
            line = _line(start, end, size)
            lines.append(np.unique(np.round(line)) if is_whole else line)
        return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)

    def _peaks_of_all(self, grids: list[np.ndarray], score: Score) -> list[_Peak]:
        """The highest first. All grids are scored at once, since the replies are solved in batches."""
        tables = [grid.reshape(-1, len(self.low)) for grid in grids]
        scores = np.split(score(np.concatenate(tables)), np.cumsum([len(table) for table in tables])[:-1])
        peaks: list[_Peak] = []
        for grid, values in zip(grids, scores, strict=True):
            peaks += self._peaks(grid, values.reshape(grid.shape[:-1]))
        return sorted(peaks, key=lambda peak: -peak.value)

    def _peaks(self, grid: np.ndarray, values: np.ndarray) -> list[_Peak]:
        """The points that no neighbour beats."""
        found, highest = [], values.max()
        for cell in zip(*np.nonzero(values > -np.inf), strict=True):
            around = tuple(slice(max(at - 1, 0), at + 2) for at in cell)
            if values[cell] < values[around].max():
                continue
            move, neighbours = grid[cell], grid[around].reshape(-1, len(cell))
            reach = np.abs(neighbours - move).max(axis=0)
            is_on_the_rim = np.array([at in (0, size - 1) for at, size in zip(cell, values.shape, strict=True)])
            if len(cell) > 1 and (is_on_the_rim & (move > self.low) & (move < self.high)).any():
                # The slope leads out of the window. Only its best point is followed, with a window nearly as wide.
                steps = (np.array(values.shape) // 2).clip(1)
                reach = reach * steps * _KEPT_WIDTH if values[cell] == highest else np.zeros_like(reach)
            found.append(_Peak(float(values[cell]), float(values[cell] - values[around].min()), move, reach))
        return found

    def _windows(self, peaks: list[_Peak], to_beat: float) -> list[np.ndarray]:
        """Around the highest peaks that are not yet located, and that a closer look could lift above this value."""
        windows, centres = [], list[np.ndarray]()
        for value, drop, move, reach in peaks:
            is_located = ((reach <= self.accuracy) | (self.is_whole & (reach <= 1))).all() or drop <= TIE * abs(value)
            is_known = any((np.abs(move - centre) < reach / 2 + self.accuracy).all() for centre in centres)
            if not is_located and not is_known and value + drop >= to_beat and len(centres) < _MOST_WINDOWS:
                low, high = np.maximum(move - reach, self.low), np.minimum(move + reach, self.high)
                windows.append(self._grid(low, high, _WINDOW[len(move)]))
                centres.append(move)
        return windows

    def _along_a_ridge(self, score: Score, move: np.ndarray, value: float) -> tuple[np.ndarray, float]:
        """A grid stalls on an edge that runs aslant. The steps of differential evolution line up with it."""
        from scipy.optimize import differential_evolution

        axes = len(move)
        reach = 2 * self.width / (_FIRST_GRID[axes] - 1)
        population = move + reach * np.random.default_rng(0).uniform(-1, 1, (_POPULATION * axes, axes))
        population[0] = move
        found = differential_evolution(
            lambda moves: -score(moves.T).clip(-EXPLODED), list(zip(self.low, self.high, strict=True)),
            init=population.clip(self.low, self.high), integrality=self.is_whole, maxiter=3 * _MOST_ROUNDS,
            tol=DEVIATION_GAIN, recombination=1, seed=0, polish=False, vectorized=True, updating="deferred",
        )  # fmt: skip
        return (found.x, -found.fun) if -found.fun > value else (move, value)
