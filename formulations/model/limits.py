"""Constraints from the statement's relations. Each holds exactly where its formula is in force."""

import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import NPV_MaxExpression

from formulations.errors import InputError
from formulations.functions import CONCAVE, WITH_A_DOMAIN
from formulations.instance.formula import ONE, ZERO, Node, in_words, name
from formulations.instance.keys import range_of
from formulations.model import builders, quadrature
from formulations.model.builders import degree, is_zero, product
from formulations.model.metadata import Expr, Stretch
from formulations.model.namespace import OPERATIONS, Namespace
from formulations.model.pieces import SWITCH, Piece, smooth_pieces, whole
from formulations.model.refinement import WorstTime
from formulations.model.signs import deciding_factor, is_never_negative, shows
from formulations.statement.algebra import factor_out, polynomial
from formulations.statement.core import Constraint
from formulations.statement.parts.user_formulas import range_names
from formulations.statement.signs import is_monotone
from formulations.tolerances import NEARLY_ZERO

# The slope of a limit in t is taken over this part of the room around its worst time.
_SLOPE_STEP = 0.02


def _lead(relation: Node) -> Node:
    """What an inequality keeps from being negative."""
    return relation.args[0] - relation.args[1] if relation.kind == ">=" else relation.args[1] - relation.args[0]


def as_written(sign: str, left: Expr, right: Expr) -> Expr:
    """Pyomo would turn a >= b into b - a <= 0, and the sign of its shadow price with it."""
    return left - right >= 0 if sign == ">=" and degree(left) and degree(right) else OPERATIONS[sign](left, right)


def _switches_in(weight: Node) -> Node:
    """The factors of a product that switch it off."""
    if weight.kind in ("*", "/", "neg"):
        return _switches_in(weight.args[0]) * (_switches_in(weight.args[1]) if weight.kind == "*" else ONE)
    return weight if weight.kind == "name" and weight.value.startswith(SWITCH) else ONE


class Limits:
    def __init__(self, space: Namespace) -> None:
        self._space = space
        # By path: the relations, and what results call them.
        self._built: dict[str, tuple[list[Expr], str]] = {}
        self._seen: set[object] = set()
        # The formulas that were written out where they are in force, in place of their components.
        self.written_out: set[str] = set()

    def _add(self, path: str, known_as: str, holds: Expr, shown: Node) -> None:
        if holds is False:
            raise InputError(f"{known_as or path}: {in_words(shown)} can never hold")
        if holds is not True:
            self._built.setdefault(path, ([], known_as))[0].append(holds)

    def place(self) -> None:
        for path, (built, known_as) in self._built.items():
            many = pyo.Constraint(range(len(built)), rule=dict(enumerate(built))) if len(built) > 1 else None
            component = builders.place(self._space.model, path, pyo.Constraint(expr=built[0]) if many is None else many)
            self._space.metadata.limit_names += [(limit, known_as) for limit in component.values() if known_as]

    def require(self, constraint: Constraint) -> None:
        space, (path, relations, known_as, during, determines, unless, *_) = self._space, constraint
        if unless is not None and is_never_negative(space, space.statement.in_stocks(unless, ZERO, name("T"))):
            return
        is_users = path in space.structure.formulas.trees
        for relation in relations:
            with space.about(path):
                if during and (relation.moving or not is_users):
                    self._over_time(constraint, relation, *during)
                elif is_users or relation.kind == "==":
                    sides = [space(side) if is_users else space.named(space(side)) for side in relation.args]
                    self._add(path, known_as, as_written(relation.kind, *sides), relation)
                    space.metadata.dependencies += (
                        [([space.metadata.variables[determines]], sides)] if determines else []
                    )
                elif (factor := deciding_factor(space, _lead(relation))) != ONE:
                    self._add(path, known_as, space.named(space(factor)) >= 0, relation)

    def keep_in_range(self, key: str, value: Expr) -> None:
        space, guard = self._space, self._space.choices.guard
        for relation in () if space.structure.formulas.is_constant(name(key)) else range_of(key, name(key)):
            lead = _lead(relation.replaced({name(key): space.statement.formulas[key]}))
            if (factor := deciding_factor(space, lead)) != ONE:
                amount = (
                    space(factor)
                    if factor != lead
                    else value
                    if relation.kind == ">="
                    else space(relation.args[1]) - value
                )
                self._add(*range_names(key), guard * amount >= 0, relation)

    def _over_time(self, constraint: Constraint, relation: Node, start: Node, end: Node) -> None:
        space = self._space
        if relation.kind == "==":
            raise InputError(
                f"{constraint.path}: an equation cannot change with t; state it at one time, as in shelf(0)"
            )
        all_of_it = whole(space, _lead(relation), start, end)
        if start == ZERO and (longest := self._first_root(all_of_it.formula)) is not None:
            return self._add(constraint.path, constraint.known_as, all_of_it.end <= longest, relation)
        if is_never_negative(space, all_of_it.formula, all_of_it.in_cycle):
            return None
        for piece in smooth_pieces(space, all_of_it):
            factor = deciding_factor(space, piece.formula, piece.in_cycle)
            for part in space.stocks.in_states(piece._replace(formula=factor)):
                for value in self._samples(part, relation):
                    self._add(constraint.path, constraint.known_as, value >= 0, relation)
        return None

    def _at(self, piece: Piece, time: Expr) -> Expr:
        states = {state: self._space.stocks.state_at(state, time) for state in sorted(piece.formula.moving - {"t"})}
        return self._space(piece.formula, {"t": time, **states})

    def _samples(self, piece: Piece, relation: Node | None = None) -> list[Expr]:
        """Where the piece is reached, these are its formula's values at times that stand for all.

        Where the formula may turn, the adaptive check looks for a worse time of the relation, which is then added.
        """
        space, formula = self._space, piece.formula
        if formula.kind == "number" and formula.value >= 0:
            return []
        times = [piece.start, piece.end] if formula.moving else [piece.end]
        is_least_at_an_end = is_monotone(formula) or shows(
            space, lambda signs: signs.curvature(formula) in (0, CONCAVE), piece.in_cycle
        )
        if not is_least_at_an_end and formula.moving == {"t"}:
            times += map(space.stocks.interval(piece.start, piece.end).time, quadrature.rule(0, False, False).nodes)
        if not is_least_at_an_end and relation is not None:
            turning = space.metadata.turning
            known = [worst for worst in space.metadata.refinement.worst_times if worst.stretch == len(turning)]
            times += [self._near(piece, worst) for worst in known]
            turning.append(Stretch(relation, piece.start, piece.end))
        values = [self._at(piece, time) for time in times]
        is_reached = space.choices.guard * piece.is_reached(space)
        return [space.named(product(is_reached, value)) for value in values if not is_zero(value)]

    def _near(self, piece: Piece, worst: WorstTime) -> Expr:
        """A time in the piece that follows the formula's least value as decisions move it, by one Newton step.

        A fixed time would have to be added again and again. Any time in the piece gives a true limit.
        """
        space, length = self._space, self._space.choices.length(piece.start, piece.end)
        if worst.share is None:
            space.choices.note_date(worst.time)
            time = space.choices.clip(worst.time, piece.start, piece.end)
        else:
            time = space.named(piece.start + worst.share * length)
        # This is less than the width, and than the distance to either end.
        between = (time - piece.start) * (piece.end - time)
        room = space.named(between * worst.width / (between + worst.width * length + NEARLY_ZERO))
        before, middle, after = (self._at(piece, space.named(time + way * _SLOPE_STEP * room)) for way in (-1, 0, 1))
        slope, bend = space.named((after - before) / 2), space.named(after - 2 * middle + before)
        # It is -slope/bend, in parts of the room, but stays finite where the formula is straight.
        step = -_SLOPE_STEP * slope * bend / (bend**2 + (_SLOPE_STEP * slope) ** 2 + NEARLY_ZERO)
        return space.named(time + room * step)

    def confine(self, largest: float) -> None:
        """To the range in which the Gauss rules can be trusted."""
        for exponent in filter(degree, self._space.metadata.exponents):
            self._add("stock.trusted_range", "", pyo.inequality(-largest, exponent, largest), ZERO)

    def keep_in_domain(self, piece: Piece, key: str) -> None:
        for value in self._samples(piece):
            self._add(f"domains.{key.replace('.', '_')}", f"the domain of {key}", value >= 0, piece.formula)

    def _first_root(self, level: Node) -> Expr:
        """When factor·(a + b·t + c·t²) first falls to 0. It is huge if that never happens."""
        space, (factor, rest) = self._space, factor_out(level)
        coefficients = polynomial(rest)
        is_constant = space.structure.formulas.is_constant
        if not coefficients or len(coefficients) not in (2, 3) or not all(map(is_constant, coefficients)):
            return None
        a, b, c = (space.unnamed(space(coefficient)) for coefficient in (*coefficients, ZERO)[:3])
        if not is_never_negative(space, factor) or not space.metadata.assume(
            a, (1,), f"that {in_words(level)} starts above 0"
        ):
            return None
        spread = b * b - product(4, a, c)
        falls = -b if len(coefficients) == 2 else pyo.Expr_if(spread >= 0, (pyo.sqrt(abs(spread)) - b) / 2, 0)
        return a / NPV_MaxExpression((falls, a * NEARLY_ZERO))

    def keep_defined(self, piece: Piece, formula: Node | None = None) -> None:
        """Keep the arguments of roots and logarithms in the piece's formula from being negative.

        A formula that is only reported limits nothing.
        """
        space, node = self._space, piece.formula if formula is None else formula
        if space.is_only_reported or not node.moving or node.kinds.isdisjoint((*WITH_A_DOMAIN, "^")):
            return
        weight = factor_out(node)[0] if node.kind == "*" else ONE
        with space.guarded(space(_switches_in(weight))):
            for arg in node.args:
                self.keep_defined(piece, arg)
        if node.kind not in (*WITH_A_DOMAIN, "^") or not node.args[0].moving or self._is_whole_power(node):
            return
        factor = deciding_factor(space, node.args[0], piece.in_cycle)
        seen = (factor, id(space.stocks.interval(piece.start, piece.end)), id(space.choices.guard))
        if seen not in self._seen:
            self._seen.add(seen)
            self.keep_in_domain(piece._replace(formula=factor), space.key_of(node))

    def _is_whole_power(self, node: Node) -> bool:
        if node.kind != "^" or node.args[1].moving or degree(exponent := self._space(node.args[1])):
            return False
        return self._space.metadata.assume(
            exponent - pyo.floor(exponent), (0,), f"whether {in_words(node.args[1])} is whole"
        )
