"""Bounding, shrinking and splitting boxes of one compiled NLP. Arrays have a line for each variable."""

from typing import NamedTuple

import numpy as np

from formulations.compiler.compiled_nlp import CompiledNlp
from formulations.proof.taylor import TAYLOR, Array, Taylor, pairs
from formulations.search.batch import Batch
from formulations.tolerances import DOMAIN_MARGIN, EDGE_ROUNDING, ROUNDING


class Boxes(NamedTuple):
    unit: Array
    low: Array
    high: Array
    # No feasible point in a box has a higher objective.
    bound: Array

    def take(self, which: Array | slice) -> "Boxes":
        return Boxes(*(part[..., which] for part in self))

    @staticmethod
    def joined(first: "Boxes", second: "Boxes") -> "Boxes":
        return Boxes(*(np.concatenate(parts, axis=-1) for parts in zip(first, second, strict=True)))


class Assessment(NamedTuple):
    boxes: Boxes
    # The objective near each box's centre, corrected for the constraints.
    estimate: Array
    # How much of the bound's looseness is due to each variable.
    split_score: Array


def up_to_the_edge(compiled_nlp: CompiledNlp, low: Array, high: Array) -> tuple[Array, Array]:
    """The search stops just short of where a root's argument is 0. A root is steep there, so a bound must not."""
    if "domain" not in compiled_nlp.graph.functions:
        return low, high
    room = np.where(low < high, 2 * DOMAIN_MARGIN, 0)
    return low * (1 - room * np.sign(low)), high * (1 + room * np.sign(high))


def _looseness(model: Taylor, with_slope: float) -> Array:
    size, (first, second) = model.size, pairs(model.size)
    split_score = (
        model.errors[:-1] + with_slope * np.abs(model.linear) + 0.1 * np.abs(model.terms[1 + size : 1 + 2 * size])
    )
    for a, b, cross in zip(first, second, np.abs(model.terms[1 + 2 * size :]), strict=True):
        split_score[a] += cross / 2
        split_score[b] += cross / 2
    return split_score / (split_score.sum(axis=0) + 1e-300)


def _cancelling(model: Taylor, row: Taylor, place: int) -> Array:
    """The multiple of the row that removes a variable from the model's linear part."""
    return np.nan_to_num(model.linear[place] / row.linear[place], posinf=0, neginf=0)


def assess(batch: Batch, boxes: Boxes, pivots: dict[int, int]) -> Assessment:
    """`pivots` names, for an equality row, the variable that it determines."""
    compiled_nlp, numbers, unit = batch.compiled_nlp, batch.numbers, boxes.unit
    x = Taylor.variables(boxes.low, boxes.high)
    goal, *rows = compiled_nlp.graph.evaluate(compiled_nlp.outputs, numbers.coefficients[unit].T, x, TAYLOR)
    goal = goal if isinstance(goal, Taylor) else x[0] * 0.0 + goal
    row_low, row_high = (end.T for end in up_to_the_edge(compiled_nlp, numbers.row_low[unit], numbers.row_high[unit]))
    bound = np.minimum(boxes.bound, goal.highest())
    least, most = np.full_like(boxes.low, -1.0), np.ones_like(boxes.low)
    loosenesses = []

    def confine(row: Taylor, low: Array, high: Array) -> None:
        """Drop the boxes in which the row cannot hold, and narrow the others to where it can."""
        bound[(row.range[0] > high) | (row.range[1] < low)] = -np.inf
        rest = sum(row.spreads) * (1 + ROUNDING) - np.abs(row.linear) + ROUNDING * row.gross
        ends = (low - row.terms[0] - rest) / row.linear, (high - row.terms[0] + rest) / row.linear
        is_known = np.isfinite(rest) & (row.linear != 0)
        np.fmax(least, np.where(is_known, np.minimum(*ends), -1) - EDGE_ROUNDING, out=least)
        np.fmin(most, np.where(is_known, np.maximum(*ends), 1) + EDGE_ROUNDING, out=most)

    # An equality's residual is 0 wherever it holds, so any multiple of it may be added to anything.
    for number, place in pivots.items():
        confine(rows[number], row_low[number], row_high[number])
        residual = rows[number] - row_low[number]
        loosenesses.append(_looseness(residual, 0.02))
        goal = goal - residual * _cancelling(goal, residual, place)
        for other in range(len(rows)):
            if other != number:
                confine(rows[other], row_low[other], row_high[other])
                rows[other] = rows[other] - residual * _cancelling(rows[other], residual, place)

    # Where an inequality holds, adding a multiple of its slack, of the right sign, cannot lower the objective.
    for number, row in enumerate(rows):
        low, high = row_low[number], row_high[number]
        is_open = ~((row.range[0] >= low) & (row.range[1] <= high))
        if number in pivots or not is_open.any():
            continue
        confine(row, low, high)
        loosenesses.append(0.3 * is_open * _looseness(row, 0.05))
        best, best_bound = np.zeros(len(unit)), goal.highest()
        for place in range(len(x)):
            weight = _cancelling(goal, row, place)
            weight = np.where(is_open & np.isfinite(np.where(weight > 0, high, low)), weight, 0)
            if weight.any():
                tried = _with_slack(goal, row, weight, low, high).highest()
                best, best_bound = np.where(tried < best_bound, weight, best), np.minimum(tried, best_bound)
        if best.any():
            goal = _with_slack(goal, row, best, low, high)
        np.minimum(bound, best_bound, out=bound)
    np.minimum(bound, goal.highest(), out=bound)

    centre, half = (boxes.low + boxes.high) / 2, (boxes.high - boxes.low) / 2
    slack = ROUNDING * (np.abs(centre) + half)
    low, high = (
        np.maximum(boxes.low, centre + half * least - slack),
        np.minimum(boxes.high, centre + half * most + slack),
    )
    whole = compiled_nlp.is_integer[:, None]
    low, high = np.where(whole, np.ceil(low), low), np.where(whole, np.floor(high), high)
    bound[(low > high).any(axis=0)] = -np.inf
    split_score = sum(loosenesses, 2 * _looseness(goal, 0.01)) * ((high - low) / np.maximum(2 * half, 1e-300)) ** 2
    return Assessment(Boxes(unit, low, high, bound), goal.terms[0], split_score)


def _with_slack(goal: Taylor, row: Taylor, weight: Array, low: Array, high: Array) -> Taylor:
    return goal - (row - np.where(weight > 0, high, np.where(weight < 0, low, 0))) * weight


def split(
    compiled_nlp: CompiledNlp, boxes: Boxes, split_score: Array, times: int, whole_range: tuple[Array, Array]
) -> Boxes:
    """Halve each box, `times` times over, across its variable of the highest score. A mere point stays as it is.

    A side that touches 0 is as wide for its size however often it is halved. Against `whole_range` it is not.
    """
    least, most = (ends[:, None] for ends in whole_range)
    in_logs, whole = compiled_nlp.is_logarithmic[:, None], compiled_nlp.is_integer[:, None]
    for _ in range(times):
        low, high = boxes.low, boxes.high
        floor = np.maximum(low, high / 256)
        size = np.abs(high) + np.abs(low) + (most - least) / 16 + 1e-300
        depth = np.where(least > 0, 0, np.log(most / high))
        width = np.where(in_logs, np.log(high / floor) / (1 + depth / 2), (high - low) / size)
        width *= (high > low) * compiled_nlp.is_used[:, None]
        # In a wide box the Taylor model says little, so width decides.
        is_wide = ~np.isfinite(split_score).all(axis=0) | (((width > 2) & ~whole).any(axis=0))
        priority = np.where(is_wide, width * np.where(whole, 0.3, 1), split_score + 1e-4 * width) * (width > 0)
        place, column = priority.argmax(axis=0), np.arange(len(boxes.unit))
        middle = np.where(in_logs, np.sqrt(floor * high), (low + high) / 2)
        below = np.where(whole, np.minimum(np.floor(middle), high - 1), middle)[place, column]
        divides = priority[place, column] > 0
        place, column, below = place[divides], column[divides], below[divides]

        first, second = boxes._replace(high=high.copy()), boxes._replace(low=low.copy())
        first.high[place, column] = below
        second.low[place, column] = below + compiled_nlp.is_integer[place]
        split_score = split_score.copy()
        split_score[place, column] /= 6
        boxes, split_score = (
            Boxes.joined(first, second.take(divides)),
            np.hstack([split_score, split_score[:, divides]]),
        )
    return boxes
