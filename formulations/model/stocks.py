"""The statement's stocks, solved piece by piece, and the integral of any formula in them."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from formulations.errors import InputError
from formulations.instance.formula import ONE, ZERO, Node, at_most, in_words, name, number
from formulations.model import means
from formulations.model.builders import degree, is_zero, product, total
from formulations.model.intervals import Interval
from formulations.model.metadata import Expr
from formulations.model.namespace import Namespace
from formulations.model.paths import Path
from formulations.model.pieces import Piece, smooth_pieces, whole
from formulations.model.signs import is_never_negative
from formulations.statement.algebra import PowerTerm, collected, expand, flow_of, root


@dataclass
class _Segment:
    """A stock where its change is smooth. Its state y = stock^(1 - exponent) has y' = -drain - rate·y."""

    piece: Piece
    state: Node
    drain: Node
    rate: Node
    exponent: Node
    forwards: bool
    # y at the end from which it is solved.
    given: Expr = None

    def stock(self, state: Node) -> Node:
        return root(state, ONE / (1 - self.exponent), "start" if self.forwards else "end")


class Stocks:
    def __init__(self, space: Namespace) -> None:
        self._space, self._statement = space, space.statement
        self._segments: dict[str, list[_Segment]] = {}
        self._by_state: dict[str, _Segment] = {}
        self._intervals: dict[tuple[int, float], Interval] = {}
        self._paths: dict[tuple[Any, ...], Path] = {}

    def interval(self, start: Expr, end: Expr) -> Interval:
        found = Interval(self._space, start, end)
        key = (id(found.length), start if type(start) in (int, float) else id(start))
        return found if is_zero(found.length) else self._intervals.setdefault(key, found)

    def _path_from(self, segment: _Segment, interval: Interval, given: Expr) -> Path:
        if (key := (segment.state, interval, id(given))) not in self._paths:
            self._paths[key] = Path(interval, segment.drain, segment.rate, given, segment.forwards)
        return self._paths[key]

    def _state_at(self, segment: _Segment, time: Expr, given: Expr) -> Expr:
        ends = (segment.piece.start, time) if segment.forwards else (time, segment.piece.end)
        with self._space.guarded(None):
            return self._path_from(segment, self.interval(*ends), given).last

    def path(self, state: str, interval: Interval) -> Path:
        segment = self._by_state[state]
        given = self._state_at(segment, interval.start if segment.forwards else interval.end, segment.given)
        return self._path_from(segment, interval, given)

    def state_at(self, state: str, time: Expr) -> Expr:
        """The time lies within the state's segment."""
        return self._state_at(self._by_state[state], time, self._by_state[state].given)

    def with_flows(self, formulas: Iterable[Node]) -> list[Node]:
        """The formulas, and those that drive the states in them."""
        every = list(formulas)
        for formula in every:
            segments = [self._by_state[state] for state in sorted(formula.moving - {"t"})]
            every += [part for segment in segments for part in (segment.drain, segment.rate) if part not in every]
        return every

    def steep_ends(self, formulas: Iterable[Node]) -> set[str]:
        """The ends of an interval at which a stock in the formulas may fall fast from its given value."""
        segments = [self._by_state[state] for formula in formulas for state in formula.moving - {"t"}]
        fast = [
            segment
            for segment in segments
            if self._space.dies_fast(segment.rate if segment.forwards else -segment.rate)
        ]
        return {"start" if segment.forwards else "end" for segment in fast}

    def _segments_of(self, key: str) -> list[_Segment]:
        """In the order of time."""
        if key not in self._segments:
            space, stock = self._space, self._statement.stocks[key]
            with space.guarded(None), space.about(f"{key}.change"):
                smooth = smooth_pieces(space, whole(space, stock.change, stock.begins, stock.ends))
                pieces = [part for piece in smooth for part in self.in_states(piece, key)]
                self._segments[key] = [self._segment(key, piece, place) for place, piece in enumerate(pieces)]
                self._solve(key, None)
                self._keep_from_running_out(key)
        return self._segments[key]

    def _keep_from_running_out(self, key: str) -> None:
        """A power of the stock is defined only while there is some. Beyond that, its state would turn negative."""
        powers = [segment for segment in self._segments[key] if segment.exponent != ZERO]
        if powers and self._space.structure.has(f"{key}.to") and not is_never_negative(self._space, name(key)):
            for segment in powers:
                self._space.limits.keep_in_domain(segment.piece._replace(formula=segment.state), f"{key}.change")

    def _segment(self, key: str, piece: Piece, place: int) -> _Segment:
        space, flow = self._space, flow_of(piece.formula, key)
        assert flow is not None
        law, exponent = ("demand.rate", "I") if not space.structure.has(f"{key}.to") else (f"{key}.change", "the stock")
        if degree(power := space(flow.exponent)):
            raise InputError(f"{law} must be linear in {exponent}, or a factor times a fixed power of it below 1")
        if not space.metadata.assume(power - 1, (-1,), f"that the power of {exponent} in {law} is below 1"):
            raise InputError(f"{law}: the power of {exponent}, {in_words(flow.exponent)}, must be below 1")
        space.limits.keep_defined(piece._replace(formula=Node("pair", flow.drain, flow.rate)))
        scale, forwards = 1 - flow.exponent, self._statement.stocks[key].runs_forwards
        segment = _Segment(
            piece, name(f"{key}#{place}"), scale * flow.drain, scale * flow.rate, flow.exponent, forwards
        )
        return self._by_state.setdefault(segment.state.value, segment)

    def _solve(self, key: str, until: Expr) -> Expr:
        """The stock at a time within its span. With None, at its far end, and each segment learns its given state."""
        space, stock = self._space, self._statement.stocks[key]
        state, before = space(stock.known_value), None
        for segment in self._segments[key][:: 1 if stock.runs_forwards else -1]:
            if (before.exponent if before else ZERO) != segment.exponent:
                level = before.stock(space.leaf(state)) if before else space.leaf(state)
                state = space(root(level, 1 - segment.exponent))
            time = segment.piece.end if stock.runs_forwards else segment.piece.start
            if until is None:
                segment.given = state if segment.given is None else segment.given
            else:
                time = until
                for low, high, _, _ in segment.piece.windows:
                    time = space.choices.clip(time, low, high)
            state, before = self._state_at(segment, time, state), segment
        return space(before.stock(space.leaf(state))) if before else state

    def at(self, key: str, time: Node) -> Expr:
        space, stock, times = self._space, self._statement.stocks[key], self._statement.times
        first, last = (stock.begins, stock.ends)[:: 1 if stock.runs_forwards else -1]
        self._segments_of(key)
        if times.same(time) in (times.same(first), times.same(last)):
            with space.guarded(None):
                return space(stock.known_value) if times.same(time) == times.same(first) else self._solve(key, None)
        sides = [pair for pair in ((stock.begins, time), (time, stock.ends)) if not times.at_most(*pair)]
        inside = space.choices.clip(*map(space.time, (time, stock.begins, stock.ends)))
        return product(*(space.switches(at_most(*pair))[0] for pair in sides), self._solve(key, inside))

    def in_states(self, piece: Piece, but: str = "") -> Iterator[Piece]:
        """The piece cut wherever a stock in it begins, ends or changes its law, with states in place of stocks."""
        space = self._space
        key = next((key for key in self._statement.stocks if key in piece.formula.moving and key != but), None)
        if key is None:
            yield piece._replace(formula=piece.formula.mapped(self._power_of_state))
            return
        begins, ends = map(space.time, self._statement.stocks[key][:2])
        without = piece._replace(formula=piece.formula.replaced({name(key): ZERO}))
        is_needed = without.formula != ZERO or bool(but)
        parts = [without.within(space, None, begins) if is_needed else None]
        for segment in self._segments_of(key):
            part: Piece | None = piece._replace(
                formula=piece.formula.replaced({name(key): segment.stock(segment.state)})
            )
            for low, high, *_ in ((begins, ends), *segment.piece.windows):
                part = part and part.within(space, low, high)
            parts.append(part)
        parts.append(without.within(space, ends, None) if is_needed else None)
        yield from itertools.chain.from_iterable(self.in_states(part, but) for part in parts if part)

    def _power_of_state(self, node: Node) -> Node:
        """A power of a stock is singular where the stock runs out."""
        if node.kind not in ("^", "sqrt") or not node.args[0].moving:
            return node
        base, exponent = node.args[0], number(0.5) if node.kind == "sqrt" else node.args[1]
        if base.kind == "root" and "t" not in base.moving and not exponent.moving:
            return root(base.args[0], base.args[1] * exponent, base.value)
        if (
            base.kind != "name"
            or base.value not in self._by_state
            or (exponent.kind == "number" and not exponent.value % 1)
        ):
            return node
        return root(base, exponent, "start" if self._by_state[base.value].forwards else "end")

    def integral(self, integral: Node) -> Expr:
        space, amounts = self._space, []
        if (mean := means.over_all_outcomes(space, integral)) is not None:
            return mean
        needs = means.needs_of(space, integral)
        for piece in smooth_pieces(space, means.as_a_piece(space, integral)):
            # Terms in different stocks are cut apart, so that those stocks' spans need not be put in order.
            groups: dict[frozenset[str], dict[PowerTerm, Node]] = {}
            for term, weight in expand(piece.formula).items():
                groups.setdefault(term.rest.moving - {"t"}, {})[term] = weight
            for part in (
                inner_piece
                for terms in groups.values()
                for inner_piece in self.in_states(piece._replace(formula=collected(terms)))
            ):
                space.limits.keep_defined(part)
                interval = self.interval(part.start, part.end)
                amounts.append(0 if is_zero(interval.length) else interval.integral(part.formula, needs))
        return total(amounts)
