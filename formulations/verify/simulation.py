"""The statement's value at given policies, by adaptive integration of its differential equations.

It shares no numerics with the model. Time is cut wherever a formula may bend, each interval into panels with
Chebyshev nodes, and the panels are doubled until the series of every integrand has died away.
"""

import functools
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from formulations import deadline
from formulations.functions import WITH_A_DOMAIN
from formulations.instance.formula import KINKS, OPERATIONS, TIME, ZERO, Node, as_condition, in_words
from formulations.instance.parser import EXPECTED
from formulations.statement.algebra import feature_lines, flow_of
from formulations.statement.core import Statement
from formulations.tolerances import INTEGRATOR, NEARLY_ZERO

_NODES, _CELLS, _BISECTIONS = 16, 16, 60
MOST_PANELS, _MOST_EVEN_PANELS = 256, 16
# Beyond this exponent, an integrating factor magnifies the errors too much.
_STEEP = 30
# In u, the double exponential map reaches to within 1e-60 of an interval's start and 1e-16 of its end.
_REACH = (-4.5, 3.15)
# A node this close to an end, relatively, may lie beyond it in a formula's own rounding.
_ROUNDED = 1e-13
_UNIT = -np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_UNIT, _NODES - 1))
_INTEGRALS = chebyshev.chebint(_TO_SERIES, lbnd=-1)
# From values at the nodes: the integral over the panel, and from its start to each node.
_WHOLE, _SO_FAR = chebyshev.chebval(1.0, _INTEGRALS), chebyshev.chebval(_UNIT, _INTEGRALS)
_TO_STEPS = (chebyshev.chebvander(np.linspace(-1, 1, 129), _NODES - 1) @ _TO_SERIES).T


def row_count(values: Mapping[str, Any]) -> int:
    return len(next(iter(values.values())))


def joined_rows(parts: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The rows of all parts, with the names of the first."""
    return {key: np.concatenate([part[key] for part in parts]) for key in (parts[0] if parts else ())}


class Simulation:
    """`values` holds the parameters and the variables, with one entry for each row. It may hold formulas too,
    and has each expected() under its text.

    Only those among `given` are taken from there. The others are worked out anew, in extended precision.
    """

    def __init__(
        self, statement: Statement, values: Mapping[str, Any], given: Container[str] = (), panels: int = 1
    ) -> None:
        self.statement, self.values, self.panels, self._given = statement, values, panels, given
        self.zeros = np.zeros(row_count(values))
        # The rows in which every integral has converged.
        self.is_resolved = np.ones(len(self.zeros), dtype=bool)
        self._known: dict[Node, Any] = {}
        self._grids: dict[frozenset[Node], TimeGrid] = {}

    def of_rows(self, rows: list[int], panels: int) -> "Simulation":
        return Simulation(
            self.statement, {key: column[rows] for key, column in self.values.items()}, self._given, panels
        )

    def __call__(self, node: Node) -> np.ndarray:
        return np.asarray(self._value(node), dtype=float) + self.zeros

    def _value(self, node: Node) -> Any:
        if node not in self._known:
            self._known[node] = self._computed(node)
        return self._known[node]

    def _computed(self, node: Node) -> Any:
        kind, statement = node.kind, self.statement
        if kind == "number":
            return np.longdouble(node.value)
        if kind == "name":
            is_formula = node.value in statement.formulas and node.value not in self._given
            return (
                self._value(statement.formulas[node.value])
                if is_formula
                else np.longdouble(1) * self.values[node.value]
            )
        if kind == "integral":
            return self.grid(node).integral(*node.args)
        if kind == EXPECTED:
            return self.values[in_words(node)]
        if kind == "at":
            return self.grid(node).stock_at(node.value, node.args[0])
        if kind == "if" and ((holds := self._value(node.args[0])).all() or not holds.any()):
            return self._value(node.args[1 if holds.all() else 2])
        parts = [self._value(arg) for arg in node.args]
        if kind in ("<", "<=", ">", ">="):
            # A policy within rounding of a threshold is on it.
            parts[0] = np.where(np.abs(parts[0] - parts[1]) <= 100 * INTEGRATOR * np.abs(parts[1]), parts[1], parts[0])
        return OPERATIONS[kind](*parts)

    def grid(self, node: Node) -> "TimeGrid":
        """One that is cut wherever this integral or value needs it. Most of those over time share one."""
        shared, needed = _shared_marks(self.statement), _marks(self.statement, node)
        marks = shared if needed <= shared and not self.statement.expectations.quantity_of(node) else needed
        if marks not in self._grids:
            self._grids[marks] = TimeGrid(self, marks)
        return self._grids[marks]

    def at_times(self, node: Node, times: np.ndarray) -> np.ndarray:
        """Of a formula in t alone."""
        if not node.moving or node == TIME:
            return times if node.moving else self(node)
        return OPERATIONS[node.kind](*(self.at_times(arg, times) for arg in node.args))


@functools.lru_cache(4096)
def _marks(statement: Statement, node: Node) -> frozenset[Node]:
    """Where an integral or a stock's value must be cut: times, conditions on t, features and singular powers."""
    if node.kind == "integral":
        formula, found = statement.in_stocks(*node.args), set(node.args[1:])
    else:
        stock = statement.stocks[node.value]
        formula, found = statement.change(node.value), {*node.args, stock.begins, stock.ends}
    for part in _moving_parts(formula):
        if part.kind in KINKS and as_condition(part)[0].moving == {"t"}:
            found.add(as_condition(part)[0])
        exponent = part.args[-1] if part.args else ZERO
        if part.kind in WITH_A_DOMAIN or (part.kind == "^" and (exponent.kind != "number" or exponent.value % 1)):
            found |= {_SINGULAR} if part.args[0].moving else set()
    found |= {Node("feature", line) for line in feature_lines(formula)}
    for key in formula.moving - {"t", node.value}:
        found |= _marks(statement, Node("at", statement.stocks[key].begins, value=key))
    return frozenset(found)


_SINGULAR = Node("singular")


def _moving_parts(node: Node) -> list[Node]:
    return [*(part for arg in node.args for part in _moving_parts(arg)), node] if node.moving else []


@functools.lru_cache(256)
def _shared_marks(statement: Statement) -> frozenset[Node]:
    """Those of all integrals and values that are known before any stock is."""
    formulas = [
        *statement.in_force(),
        *(
            Node("integral", r, *constraint.during)
            for constraint in statement.constraints
            if constraint.during
            for r in constraint.relations
        ),
    ]
    needs = {part for formula in formulas for part in formula.parts("integral", "at")}
    needs = {part for part in needs if not statement.expectations.quantity_of(part)}

    def is_early(mark: Node) -> bool:
        parts = [mark, *(formula for key in statement.reached([mark]) for formula in statement.inputs(key))]
        return all(part.kinds.isdisjoint(("integral", "at")) for part in parts)

    return frozenset(filter(is_early, frozenset().union(*(_marks(statement, node) for node in needs))))


class TimeGrid:
    """Arrays have an axis each for the rows, the intervals, the panels and the nodes."""

    def __init__(self, simulation: Simulation, marks: frozenset[Node]) -> None:
        self._simulation, self._statement = simulation, simulation.statement
        marked = [simulation(mark) for mark in marks if not mark.moving and mark != _SINGULAR]
        marked = list(np.nan_to_num(np.sort(marked, axis=0)))
        conditions = (mark for mark in marks if mark.moving and mark.kind != "feature")
        for condition in sorted(conditions, key=lambda mark: mark.size):
            marked += self._crossings(condition.args[0] - condition.args[1], np.sort(marked, axis=0))
        features = self._features([mark.args[0] for mark in marks if mark.kind == "feature"], np.sort(marked, axis=0))
        marked += features
        # Nodes that crowd towards the cuts see a feature of any width there, and a singular power.
        is_crowded = _SINGULAR in marks or bool(features) or simulation.panels > _MOST_EVEN_PANELS
        cuts = np.sort(marked, axis=0)
        cuts = cuts[np.append(True, (cuts[1:] > cuts[:-1]).any(axis=1))].T
        self.cuts = cuts = np.hstack([cuts, cuts]) if cuts.shape[1] == 1 else cuts
        self.middle = (cuts[:, :-1] + np.diff(cuts) / 2)[:, :, None, None]
        cuts = _once_if_shared(cuts)
        start, length = cuts[:, :-1, None, None], np.diff(cuts)[:, :, None, None]
        panels = simulation.panels * (12 if _SINGULAR in marks else 3 if is_crowded else 1)
        place = (np.arange(panels)[:, None] + (_UNIT + 1) / 2) / panels
        speed = np.ones_like(place)
        if is_crowded:
            u = _REACH[0] + (_REACH[1] - _REACH[0]) * place
            place = 1 / (1 + np.exp(-np.pi * np.sinh(u)))
            speed = (_REACH[1] - _REACH[0]) * np.pi * np.cosh(u) * place / (1 + np.exp(np.pi * np.sinh(u)))
        times, self._speed = start + length * place, length * speed / (2 * panels)
        self.times = np.broadcast_to(times, (len(self.cuts), *times.shape[1:]))
        # Where a node rounds onto an end, a singular power is not defined, nor is t/log(1 + t). It has no weight to
        # speak of there.
        end = start + length
        rounding = _ROUNDED * np.maximum(np.abs(start), np.abs(end))
        self._is_edge = (times <= start + rounding) | (times >= end - rounding)
        self._values: dict[Node, np.ndarray] = {TIME: times}
        self._stocks: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def _crossings(self, lead: Node, known: np.ndarray) -> list[np.ndarray]:
        """Where the lead changes its sign, by bisection. A row with fewer such times repeats the first."""
        at_times, rows, found = self._simulation.at_times, np.arange(known.shape[1]), []
        times = np.sort([*np.linspace(known[0], known[-1], _CELLS + 1), *known], axis=0)
        is_above = at_times(lead, times) + 0 * times > 0
        changes = is_above[1:] != is_above[:-1]
        while (has_one := changes.any(axis=0)).any():
            cell = changes.argmax(axis=0)
            low, high, changes[cell, rows] = times[cell, rows], times[cell + 1, rows], False
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                is_before = (at_times(lead, middle) > 0) == is_above[cell, rows]
                low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
            # At a tie, the lead is not above 0. That end of the last step is the date itself.
            found.append(np.where(has_one, np.where(is_above[cell, rows], high, low), known[0]))
        return found

    def _features(self, lines: list[Node], known: np.ndarray) -> list[np.ndarray]:
        """Where each line is 0, if that is between the known times in any row."""
        found = []
        for line in lines:
            first, last = (self._simulation.at_times(line, known[end]) for end in (0, -1))
            if (is_inside := first * last < 0).any():
                found.append(np.where(is_inside, known[0] + (known[-1] - known[0]) * first / (first - last), known[0]))
        return found

    def steady(self, node: Node) -> np.ndarray:
        return _once_if_shared(self._simulation(node))[:, None, None, None]

    def between(self, start: Node, end: Node) -> np.ndarray:
        """1 in the intervals from `start` to `end`, and -1 if those are the other way round."""
        first, last = self.steady(start), self.steady(end)
        return ((first < self.middle) & (self.middle < last)) * 1 - ((last < self.middle) & (self.middle < first))

    def values(self, node: Node) -> np.ndarray:
        """Of a formula in t and stocks."""
        if node not in self._values:
            deadline.check()
            if not node.moving:
                found = self.steady(node)
            elif node.kind == "name":
                found = self._stock(node.value)[0]
            elif node.kind == "if" and node.args[0].moving == {"t"}:
                holds = self._simulation.at_times(node.args[0], self.middle[:, :, 0, 0].T).T[:, :, None, None]
                found = np.where(holds, *map(self.values, node.args[1:]))
            else:
                found = OPERATIONS[node.kind](*map(self.values, node.args))
            self._values[node] = found
        return self._values[node]

    def weighted(self, values: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """Ready to be summed. It also notes the rows in which the nodes are too few."""
        found = np.where(inside, values * self._speed, 0)
        if not np.isfinite(found).all():
            found[self._is_edge & ~np.isfinite(found)] = 0
        tails = np.abs(_applied(found, _TO_SERIES[-2:].T)).sum(axis=(1, 2, 3))
        size = _applied(np.abs(found), _WHOLE).sum(axis=(1, 2))
        self._simulation.is_resolved &= ~(tails > 100 * INTEGRATOR * size)
        return found

    def integral(self, integrand: Node, start: Node, end: Node) -> np.ndarray:
        signs, values = self.between(start, end), self.values(self._statement.in_stocks(integrand, start, end))
        return np.asarray((_applied(self.weighted(values, signs != 0), _WHOLE) * signs[..., 0]).sum(axis=(1, 2)))

    def gross_integral(self, integrand: Node, start: Node, end: Node) -> np.ndarray:
        """Roughly that of the integrand's size."""
        values = self.values(self._statement.in_stocks(integrand, start, end))
        sizes = np.abs(np.where(self.between(start, end) != 0, values * self._speed, 0))
        return np.asarray(_applied(np.nan_to_num(sizes, posinf=0), _WHOLE).sum(axis=(1, 2)))

    def _stock(self, key: str) -> tuple[np.ndarray, np.ndarray]:
        """At the nodes, and at the cuts."""
        if key not in self._stocks:
            stock, flow = self._statement.stocks[key], flow_of(self._statement.change(key), key)
            assert flow is not None
            inside, way = self.between(stock.begins, stock.ends) > 0, 1 if stock.runs_forwards else -1
            # From the end at which the stock is given, a stock that runs backwards is one that runs forwards.
            turn = (slice(None), *[slice(None, None, way)] * 3)
            power = 1 - np.where(inside, self.values(flow.exponent)[:, :, :1, :1], 0)
            rates = self.weighted(power * self.values(flow.rate), inside)[turn] * way
            exponent, at_ends = _running(rates)
            if at_ends.max(initial=0) > _STEEP:
                drains = self.weighted(power * self.values(flow.drain), inside)[turn] * way
                kept, gained, kept_at_ends, in_all = _collocated(rates, drains)
                self.weighted(gained[turn], inside)
            else:
                kept, kept_at_ends = np.exp(-exponent), np.exp(-at_ends)
                gained, in_all = _running(
                    self.weighted(power * self.values(flow.drain) / kept[turn], inside)[turn] * -way
                )
                gained, in_all = gained * kept, in_all * kept_at_ends
            level, nodes, cuts = self._simulation(stock.known_value)[:, None, None], [], []
            for place, stretch in enumerate(np.moveaxis(power[turn], 1, 0)):
                cuts.append(level[:, 0, 0])
                state = _raised(level, stretch)
                nodes.append(_raised(state * kept[:, place] + gained[:, place], 1 / stretch))
                level = _raised(state * kept_at_ends[:, place] + in_all[:, place], 1 / stretch)
            at_cuts = np.stack([*cuts, level[:, 0, 0]], axis=1)[:, ::way]
            self._stocks[key] = np.where(inside, np.stack(nodes, axis=1)[turn], 0), at_cuts
        return self._stocks[key]

    def stock_at(self, key: str, time: Node) -> np.ndarray:
        stock, when = self._statement.stocks[key], self._simulation(time)
        levels = self._stock(key)[1][np.arange(len(when)), np.abs(self.cuts - when[:, None]).argmin(axis=1)]
        room = 100 * INTEGRATOR * np.abs(when)
        is_inside = (self._simulation(stock.begins) - room <= when) & (when <= self._simulation(stock.ends) + room)
        return np.where(is_inside, levels, 0)


def _once_if_shared(rows: np.ndarray) -> np.ndarray:
    """What follows from numbers that all rows share is then worked out once."""
    return rows[:1] if (rows == rows[:1]).all() else rows


def interpolated(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each panel's polynomial at many even steps, and its error, as the last terms of its series tell that."""
    return _applied(values, _TO_STEPS), np.abs(_applied(values, _TO_SERIES[-2:].T)).sum(axis=-1)


def _applied(values: np.ndarray, matrix: Any) -> np.ndarray:
    """To each panel's nodes. One large product is much quicker than many small ones."""
    return np.asarray(values.reshape(-1, _NODES) @ matrix).reshape(values.shape[:-1] + matrix.shape[1:])


def _raised(level: np.ndarray, power: np.ndarray) -> np.ndarray:
    return level if (power == 1).all() else np.where(power == 1, level, np.maximum(level, NEARLY_ZERO) ** power)


def _running(weighted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In each interval, the integral from its start to each node, and to its end."""
    sums = np.cumsum(_applied(weighted, _WHOLE), axis=2)
    before = np.concatenate([np.zeros_like(sums[:, :, :1]), sums[:, :, :-1]], axis=2)
    return before[..., None] + _applied(weighted, _SO_FAR), sums[:, :, -1:, None]


def _collocated(rates: np.ndarray, drains: np.ndarray) -> tuple[np.ndarray, ...]:
    """y' = -drain - rate·y in each interval, by collocation, which stays accurate however fast y dies away.

    Returns y at the nodes as a·y(start) + b, as a and b, and then the same at the interval's end.
    """
    rates, drains = (np.nan_to_num(np.asarray(array, dtype=float)) for array in np.broadcast_arrays(rates, drains))
    system = np.eye(_NODES) + _SO_FAR.T * rates[..., None, :]
    sources = np.stack([np.ones_like(drains), -_applied(drains, _SO_FAR)], axis=-1)
    kept, gained = np.moveaxis(np.linalg.solve(system, sources), -1, 0)
    kept_by_panel = 1 - _applied(rates * kept, _WHOLE)
    gained_by_panel = -_applied(drains + rates * gained, _WHOLE)
    factor, offset = np.ones(rates.shape[:2]), np.zeros(rates.shape[:2])
    for panel in range(rates.shape[2]):
        gained[:, :, panel] += kept[:, :, panel] * offset[..., None]
        kept[:, :, panel] *= factor[..., None]
        factor, offset = (
            factor * kept_by_panel[..., panel],
            offset * kept_by_panel[..., panel] + gained_by_panel[..., panel],
        )
    return kept, gained, factor[..., None, None], offset[..., None, None]
