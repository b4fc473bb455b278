"""Cutting a formula in t into the stretches of time on which it is smooth."""

from typing import NamedTuple

from formulations.instance.formula import KINKS, ONE, TIME, ZERO, Node, as_condition, in_words, name, number
from formulations.model.builders import degree, is_zero, product
from formulations.model.metadata import Expr
from formulations.model.namespace import Namespace
from formulations.model.signs import is_never_negative
from formulations.statement.algebra import feature_lines, linear_in, root, varies
from formulations.statement.core import T
from formulations.tolerances import NEARLY_ZERO

MOST_PIECES = 12
# The name of a leaf that is 1 or 0, as the decisions have it.
SWITCH = "#switch"


class Piece(NamedTuple):
    """A formula between two times. In the cases in which the piece is not reached, the two are equal."""

    formula: Node
    start: Expr
    end: Expr
    # The dates at which it may begin and end, and whether it lies between 0 and T.
    begins: tuple[Node, ...]
    ends: tuple[Node, ...]
    in_cycle: bool
    # Each window into which its ends have been moved, with the ends before that. None leaves a side open.
    windows: tuple[tuple[Expr, Expr, Expr, Expr], ...] = ()
    # Whether its own two ends are the same in some cases.
    may_be_empty: bool = False

    def within(self, space: Namespace, low: Expr, high: Expr) -> "Piece | None":
        start, end = (space.choices.clip(time, low, high) for time in (self.start, self.end))
        if is_zero(space.choices.length(start, end)):
            return None
        return self._replace(start=start, end=end, windows=(*self.windows, (low, high, self.start, self.end)))

    def is_reached(self, space: Namespace) -> Expr:
        """Above 0 where it is, and otherwise 0."""
        length = space.choices.length(self.start, self.end) if self.may_be_empty else 1
        pairs = [pair for low, high, start, end in self.windows for pair in ((end, low), (high, start))]
        return product(length, *(space.choices.exceeds(x, y) for x, y in pairs if x is not None and y is not None))


def whole(space: Namespace, formula: Node, start: Node, end: Node) -> Piece:
    times = space.statement.times
    in_cycle = all(times.at_most(ZERO, time) and times.at_most(time, T) for time in (start, end))
    return Piece(
        space.statement.in_stocks(formula, start, end), space.time(start), space.time(end), (start,), (end,), in_cycle
    )


def smooth_pieces(space: Namespace, piece: Piece) -> list[Piece]:
    """In the order of time."""
    done, pending = [], [piece]
    while pending:
        piece = pending.pop()
        kink = next((part for part in _varying_parts(piece.formula) if part.kind in KINKS), None)
        if kink is None:
            done += _cut_at_features(space, piece._replace(formula=_with_roots(space, piece.formula, piece)))
            continue
        pending += _split(space, piece, kink)[::-1]
        if len(done) + len(pending) > MOST_PIECES:
            raise space.refusal(kink, f"its conditions in t make more than the limit of {MOST_PIECES} pieces")
    return done


def _cut_at_features(space: Namespace, piece: Piece) -> list[Piece]:
    """A rule that is graded towards a narrow peak resolves it, however long the rest of the piece is."""
    parts = [piece]
    for line in dict.fromkeys(feature_lines(piece.formula)) if space.metadata.refinement.cuts_at_features else ():
        level, slope = linear_in(line, "t") or (ZERO, ZERO)
        if (
            level != ZERO
            and not degree(space(slope))
            and space.metadata.assume(space(slope), (-1, 1), f"that {line} moves")
        ):
            time = space.time(-level / slope)
            halves = (part.within(space, *window) for part in parts for window in ((None, time), (time, None)))
            parts = [half for half in halves if half]
    return parts


def _varying_parts(node: Node) -> list[Node]:
    """Outermost first, but a condition's own kinks before the kink that it decides."""
    if not varies(node):
        return []
    deciding = node.args[:1] if node.kind == "if" else node.args
    return [*(part for arg in deciding for part in _varying_parts(arg)), node]


def _settled(space: Namespace, kink: Node) -> Node:
    """A kink whose condition stays the same over the cycle, as a smooth formula."""

    def built(node: Node) -> Node:
        if not node.moving:
            return space.leaf(space(node)) if space.splits(node) else node
        return node.rebuilt([built(arg) for arg in node.args])

    switches, found = space.switches(kink.args[0]), ZERO
    if type(switches[0]) is int:
        return kink.args[2 - switches[0]]
    for switch, branch in zip(switches, kink.args[1:], strict=True):
        with space.guarded(switch):
            found += space.leaf(switch, SWITCH) * built(branch)
    return found


def _split(space: Namespace, piece: Piece, kink: Node) -> list[Piece]:
    def with_side(side: Node) -> Node:
        return piece.formula.replaced({kink: side})

    condition, then, otherwise = as_condition(kink)
    if not varies(condition):
        with space.about(space.key_of(condition)):
            return [piece._replace(formula=with_side(_settled(space, kink)))]
    lead = condition.args[0] - condition.args[1]
    crossing = _crossing(space, lead, ZERO, kink)
    if crossing is None:
        return [piece._replace(formula=with_side(Node("if", condition.replaced({TIME: ZERO}), then, otherwise)))]
    date, rises = crossing
    before, after = (then, otherwise) if rises == (condition.kind in ("<", "<=")) else (otherwise, then)
    time = space.time(date)
    cycle = space(T) if space.structure.has_cycle else time
    if not space.choices.known_order(cycle, time) and not (degree(time) and _shapes_the_stock(space, kink)):
        words = in_words(date)
        space.choices.compare(cycle, time, "laws", (f"T ≤ {words}", f"T > {words}"))
    halves = (
        piece._replace(formula=with_side(before), ends=(*piece.ends, date)).within(space, None, time),
        piece._replace(formula=with_side(after), begins=(*piece.begins, date)).within(space, time, None),
    )
    return [half for half in halves if half]


def _shapes_the_stock(space: Namespace, kink: Node) -> bool:
    statement = space.statement
    changes = (part for key in statement.stocks for part in statement.change(key).parts(*KINKS))
    return any(as_condition(part)[0] == as_condition(kink)[0] for part in changes)


def _sign(space: Namespace, node: Node, kink: Node) -> int:
    about = f"how {in_words(as_condition(kink)[0])} changes with t"
    if not degree(value := space(node)):
        return 1 if space.metadata.assume(value, (1,), about) else -space.metadata.assume(value, (-1,), about)
    if is_never_negative(space, node) or is_never_negative(space, -node):
        return 1 if is_never_negative(space, node) else -1
    raise space.refusal(kink, f"decisions may change {about}; state it as a time, as in t < 0.1")


def _crossing(space: Namespace, node: Node, level: Node, kink: Node) -> tuple[Node, bool] | None:
    """When the node passes the level, and whether it rises through it. None if it does not change with t."""
    if not varies(node):
        return None
    condition = as_condition(kink)[0]
    inner = [part for part in _varying_parts(node) if part.kind in ("exp", "log", "sqrt", "^") or part == TIME][-1]
    # R is only a stand-in for the unknown here.
    line = linear_in(node.replaced({inner: name("R")}), "R")
    if line is None or any(map(varies, line)) or (inner.kind == "^" and varies(inner.args[1])):
        raise space.refusal(
            kink, f"the time at which {in_words(condition)} cannot be solved for; state it, as in t < 0.1"
        )
    sign = _sign(space, line[1], kink)
    if not sign:
        return None
    # Signs are moved so that t > a and a < t give the very formula a.
    target = (level - line[0]) / line[1] if sign > 0 else (line[0] - level) / -line[1]
    if inner == TIME:
        return target, sign > 0
    positive = Node("max", target, number(NEARLY_ZERO))
    if inner.kind in ("exp", "log"):
        target = Node("log", positive) if inner.kind == "exp" else Node("exp", target)
    else:
        exponent = number(0.5) if inner.kind == "sqrt" else inner.args[1]
        if not is_never_negative(space, inner.args[0]):
            raise space.refusal(kink, f"{in_words(condition)} may change twice; state its times, as in 0.1 < t < 0.2")
        if not (sign := sign * _sign(space, exponent, kink)):
            return None
        target = positive ** (ONE / exponent)
    found = _crossing(space, inner.args[0], target, kink)
    return found and (found[0], found[1] == (sign > 0))


def _with_roots(space: Namespace, node: Node, piece: Piece) -> Node:
    """Mark the powers whose base is 0 where the piece may begin or end."""
    if not varies(node):
        return node
    node = node.rebuilt([_with_roots(space, arg, piece) for arg in node.args])
    if node.kind not in ("sqrt", "^"):
        return node
    base, exponent = node.args[0], number(0.5) if node.kind == "sqrt" else node.args[1]
    line = linear_in(base, "t")
    if not line or any(map(varies, (*line, exponent))) or (exponent.kind == "number" and exponent.value % 1 == 0):
        return node
    begins = (*piece.begins, *([ZERO] if piece.in_cycle or ZERO in piece.begins else []))
    for side, dates, slope in (
        ("start", begins, line[1]),
        ("end", (*piece.ends, *([T] if piece.in_cycle else [])), -line[1]),
    ):
        is_zero_there = any(space.statement.times.same(base.replaced({TIME: date})) == ZERO for date in dates)
        if is_zero_there and is_never_negative(space, slope):
            return root(base, exponent, side)
    return node
