"""Conditions on quantities that move with t, such as max(I - 150, 0), as conditions on the time of crossing.

The cycle is cut where the stocks in the quantity begin and end. In each stretch the quantity must be seen to move one
way, so that it passes the level at most once.
"""

import functools
import itertools

from formulations.errors import InputError
from formulations.instance.formula import (
    KINKS,
    ONE,
    TIME,
    ZERO,
    Node,
    as_condition,
    at,
    at_most,
    in_words,
    name,
    opposite,
    short_name,
)  # fmt: skip
from formulations.instance.glossary import Entry
from formulations.instance.keys import range_of
from formulations.statement import crossings
from formulations.statement.algebra import linear_in
from formulations.statement.core import DEMAND, STOCK, Statement, T
from formulations.statement.crossings import Crossing, Side
from formulations.statement.signs import Signs

BLOCK = "levels"
Span = tuple[Node, Node]


def is_on_a_level(node: Node) -> bool:
    """Whether it is a kink whose time cannot be written down, since it turns on a stock or has t in several places."""
    if node.kind not in KINKS:
        return False
    lead = _lead(as_condition(node)[0])
    if lead.moving != {"t"}:
        return bool(lead.moving)
    return not _has_kinks_in_t(lead) and linear_in(lead, "t") is None and _count_of_t(lead) > 1


def has_level(formula: Node) -> bool:
    return any(map(is_on_a_level, formula.parts(*KINKS)))


def _lead(condition: Node) -> Node:
    return condition.args[0] - condition.args[1]


def _condition_of(kink: Node) -> Node:
    """That of max(I - 150, 0) is I <= 150."""
    condition = as_condition(kink)[0]
    left, right = condition.args
    if right == ZERO and left.kind == "-":
        return Node(condition.kind, *left.args)
    return Node(condition.kind, *right.args[::-1]) if left == ZERO and right.kind == "-" else condition


def _has_kinks_in_t(node: Node) -> bool:
    return any(part.moving for part in node.parts(*KINKS))


def _count_of_t(node: Node) -> int:
    """One function of t that stands twice counts once."""
    bent = {part for part in node.walk() if part.moving and part.kind not in ("+", "-", "*", "neg", "named", "name")}
    for part in bent:
        if (line := linear_in(node.replaced({part: DEMAND}), "R")) and not any(part.moving for part in line):
            node = part
    return sum(part == TIME for part in node.walk())


def add(statement: Statement) -> None:
    if not any(map(has_level, statement.structure.formulas.trees.values())):
        return
    levels, cycle = _Levels(statement), statement.cycle
    # All are worked out from the stocks as they were written, before any of those is replaced.
    stocks = {
        key: stock._replace(change=levels.rewritten(stock.change, (stock.begins, stock.ends)))
        for key, stock in statement.stocks.items()
    }
    of_the_cycle = [levels.rewritten(formula, (ZERO, T)) for formula in (cycle.demand, cycle.stock)]
    formulas = {key: levels.rewritten(formula, None) for key, formula in statement.formulas.items()}
    for place, constraint in enumerate(statement.constraints.copy()):
        relations = tuple(levels.rewritten(relation, constraint.during) for relation in constraint.relations)
        statement.constraints[place] = constraint._replace(relations=relations)
    for place, choice in enumerate(statement.choices.copy()):
        sides = [
            side._replace(holds={label: levels.rewritten(relation, None) for label, relation in side.holds.items()})
            for side in choice.alternatives
        ]
        statement.choices[place] = choice._replace(alternatives=tuple(sides))
    statement.stocks.update(stocks)
    statement.formulas.update(formulas)
    cycle.demand, cycle.stock = of_the_cycle


class _Levels:
    def __init__(self, statement: Statement) -> None:
        self._statement = statement
        self._known: dict[tuple[Node, Span], tuple[Node, Node]] = {}

    def rewritten(self, node: Node, span: Span | None) -> Node:
        """`span` is the time over which a formula in t is used."""
        if not has_level(node):
            return node
        if node.kind == "integral":
            start, end = (self.rewritten(time, None) for time in node.args[1:])
            return Node("integral", self.rewritten(node.args[0], (start, end)), start, end)
        if node.kind == "named":
            return Node("named", self.rewritten(node.args[0], span), value=node.value)
        if span is None or not is_on_a_level(node):
            return node.rebuilt([self.rewritten(arg, span) for arg in node.args])
        stretches = self._stretches(node, span)
        found = self._within(node, stretches[-1])
        for stretch in stretches[-2::-1]:
            found = Node("if", Node("<", TIME, stretch[1]), self._within(node, stretch), found)
        self._statement.as_written[found] = node
        return found

    def _refusal(self, kink: Node, problem: str) -> InputError:
        trees = self._statement.structure.formulas.trees
        key = next(
            (key for key, tree in trees.items() if kink in tree.walk()),
            next(filter(lambda key: has_level(trees[key]), trees)),
        )
        condition = in_words(_condition_of(kink))
        return InputError(f"{key}: {condition} {problem}; state its times as variables, tied by constraints")

    def _stretches(self, kink: Node, span: Span) -> list[Span]:
        """Those that may meet the span, in the order of time. No stock in the condition begins or ends inside one."""
        statement, times = self._statement, self._statement.times
        lead = _lead(as_condition(kink)[0])
        stocks = statement.in_stocks(lead, ZERO, T).moving - {"t"} | lead.moving & statement.stocks.keys()
        dates = [date for key in sorted(stocks) for date in statement.stocks[key][:2]]
        dates += [ZERO, T] if lead.moving & {"I", "R"} else [] if dates else list(span)
        dates = list(dict.fromkeys(map(times.same, dates)))
        if not all(times.at_most(*pair) or times.at_most(*pair[::-1]) for pair in itertools.combinations(dates, 2)):
            raise self._refusal(kink, "is about stocks whose spans may overlap in more than one order")
        dates.sort(key=functools.cmp_to_key(lambda first, second: -1 if times.at_most(first, second) else 1))
        if not all(times.at_most(dates[0], time) for time in span):
            dates.insert(0, Node("min", dates[0], Node("min", *span)))
        if not all(times.at_most(time, dates[-1]) for time in span):
            dates.append(Node("max", dates[-1], Node("max", *span)))
        meeting = [
            (start, end)
            for start, end in itertools.pairwise(dates)
            if not all(times.at_most(end, time) for time in span)
            and not all(times.at_most(time, start) for time in span)
        ]
        return meeting or [(dates[0], dates[-1])]

    def _within(self, kink: Node, stretch: Span) -> Node:
        """The kink within one stretch."""
        condition, then, otherwise = _condition_of(kink), *as_condition(kink)[1:]
        then, otherwise = (self.rewritten(side, stretch) for side in (then, otherwise))
        here = condition.rebuilt([self._in_stocks(side, stretch) for side in condition.args])
        if not is_on_a_level(Node("if", here, then, otherwise)):
            return Node("if", here, then, otherwise)
        if (here, stretch) not in self._known:
            self._known[here, stretch] = self._crossing(kink, here, stretch)
        time, way = self._known[here, stretch]
        below, above = (then, otherwise) if "<" in condition.kind else (otherwise, then)
        rising, falling = (Node("if", Node("<", TIME, time), *sides) for sides in ((below, above), (above, below)))
        return Node("if", way.args[0], rising, falling) if way.kind == "if" else rising if way == ONE else falling

    def _in_stocks(self, formula: Node, stretch: Span) -> Node:
        times = self._statement.times
        is_outside = times.at_most(stretch[1], ZERO) or times.at_most(T, stretch[0])
        return self._statement.in_stocks(
            formula.replaced({STOCK: ZERO, DEMAND: ZERO}) if is_outside else formula, *stretch
        )

    def _crossing(self, kink: Node, here: Node, stretch: Span) -> tuple[Node, Node]:
        """The time at which the condition changes, and 1 if its left side rises past its right, or else -1."""
        statement, condition, way = self._statement, _condition_of(kink), self._way(kink, _lead(here))
        amount, level = (_lead(here), ZERO) if here.args[1].moving else here.args

        def amount_at(time: Node) -> Node:
            return way * amount.replaced({name(key): time if key == "t" else at(key, time) for key in amount.moving})

        count, passing = len(self._known) + 1, "{} passes {}".format(*map(in_words, condition.args))
        start, end = (in_words(time, self._symbol) for time in stretch)
        words = f"{passing} by {start}", passing, f"{passing} at {end} or later"
        if way.kind == "number":
            first = condition if ("<" in condition.kind) == (way == ONE) else opposite(condition)
            words = f"{in_words(opposite(first))} from {start}", passing, f"{in_words(first)} until {end}"
        block = f"{BLOCK}.crossing_{count}"
        at_once, within, never = (
            Side(f"{block}.{place_name}", text)
            for place_name, text in zip(("at_once", "within", "never"), words, strict=True)
        )
        about, lead_in = (
            Entry(f"Time at which {passing}", f"τ_{count}", "years"),
            f"{passing} before, between or after {start} and {end}:",
        )
        crossing = Crossing(
            f"{block}.time", about, f"{block}.share", f"{block}.tie", f"{block}.either", lead_in, at_once, within, never
        )
        return crossings.add(statement, crossing, way * level, amount_at, *stretch), way

    def _symbol(self, key: str) -> str:
        entry = self._statement.notation.get(key)
        return entry.symbol.replace("_", "") if entry and entry.symbol else short_name(key)

    def _way(self, kink: Node, lead: Node) -> Node:
        statement, problem = self._statement, "may change more often in a cycle than can be followed"
        signs, stocks = self._signs(), sorted(lead.moving - {"t"})
        found, way = signs.trend(lead), ONE
        if not found and lead.moving == set(stocks[:1]) and statement.change(stocks[0]).moving <= lead.moving:
            # A stock whose change depends on itself alone never turns, unless that change jumps.
            stock, change = statement.stocks[stocks[0]], statement.change(stocks[0])
            has_jump = any(map(is_on_a_level, change.parts("if")))
            found = None if has_jump else signs.trend(lead.replaced({name(stocks[0]): TIME}))
            rises = at_most(ZERO, change.replaced({name(stocks[0]): stock.known_value}))
            way = Node("if", rises if (found or 0) > 0 else opposite(rises), ONE, -ONE)
        if not found:
            raise self._refusal(kink, problem)
        for part, sign in signs.relied_on:
            statement.requirements.append(
                (part, sign, str(self._refusal(kink, f"{problem}, as {in_words(part)} is negative")))
            )
        return way if way != ONE else found * ONE

    def _signs(self) -> Signs:
        """No numbers are known here. Parameters are taken not to be negative, which the model then checks."""
        statement, cycle = self._statement, self._statement.cycle

        def has_sign(node: Node, sign: int) -> bool | None:
            return sign > 0 if node.kind == "name" and node.value not in statement.formulas else None

        signs, formulas = Signs(statement, has_sign), statement.structure.formulas
        signs.never_negative |= {DEMAND, cycle.demand}
        limited = [key for key in formulas.trees if Node(">=", name(key), ZERO) in range_of(key, name(key))]
        signs.never_negative |= set(map(formulas.node, limited))
        # Stock on hand is never negative, and neither is a stock that is all of it while it lasts.
        for key in cycle.stock.moving - {"t"}:
            if key in statement.notation or statement.in_stocks(STOCK, *statement.stocks[key][:2]) == name(key):
                signs.never_negative.add(name(key))
        return signs
