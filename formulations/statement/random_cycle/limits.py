"""The limits that vary with the outcome, as limits on what is decided before it."""

import functools
from collections.abc import Iterator

from formulations.functions import FUNCTIONS
from formulations.instance import keys
from formulations.instance.expectations import random_in
from formulations.instance.formula import ONE, ZERO, Node, at_most, in_words, name
from formulations.instance.laws import Standard
from formulations.instance.polynomials import polynomial
from formulations.statement.core import Constraint, Statement
from formulations.statement.parts.user_formulas import range_names
from formulations.statement.random_cycle.closed_forms import ClosedForms, InOneOrder
from formulations.statement.random_cycle.equations import DURATION, substituted
from formulations.statement.random_cycle.growths import NoClosedForm
from formulations.statement.random_cycle.stocks import ClosedStocks, is_least_at_an_end
from formulations.statement.signs import Signs


def add(forms: ClosedForms, mean: Statement) -> list[Constraint]:
    """Returns the limits as they are for one outcome."""
    by_outcome, held, formulas = [], set[Node](), mean.structure.formulas
    for constraint in _stated(forms):
        forms.key, relations = constraint.known_as or constraint.path, list[Node]()
        is_users = constraint.known_as.startswith(("constraints.", "bounds."))
        for relation in _closed(forms, constraint):
            by_outcome.append(constraint._replace(relations=(forms.finished(relation),), known_as=forms.key))
            for corner in map(forms.finished, _at_the_corners(forms, relation, is_users)):
                if formulas.is_constant(corner) and not is_users:
                    refusal = f"{forms.key} does not hold for some outcomes of {', '.join(random_in(relation))}"
                    mean.requirements.append(
                        (corner.args[0] - corner.args[1], 1 if ">" in corner.kind else -1, refusal)
                    )
                elif corner not in (relations if is_users else held):
                    relations.append(corner)
                    held.add(corner)
        if relations:
            during = constraint.during if any(relation.moving for relation in relations) else None
            mean.constraints.append(constraint._replace(relations=tuple(relations), during=during, determines=None))
    return by_outcome


def _stated(forms: ClosedForms) -> Iterator[Constraint]:
    """The keys' ranges, the constraints, a smallest order, the bounds, and the order of the times."""
    cycle, varies = forms.cycle, forms.varies

    def limit(path: str, known_as: str, *relations: Node | None) -> Constraint:
        return Constraint(path, tuple(filter(None, relations)), known_as, in_words="")

    for key in sorted(forms.cycle.structure.formulas.trees.keys() & varies.written_out.keys()):
        yield limit(range_names(key)[0], f"the range of {key}", *keys.range_of(key, name(key)))
    for constraint in varies.constraints:
        if constraint.unless is None or not _is_never_negative(cycle, constraint.unless):
            yield constraint._replace(unless=None)
    for first in (choice.alternatives[0] for choice in cycle.choices if choice.has_one_condition):
        yield from (limit(f"ranges.{label}", first.known_as[label], holds) for label, holds in first.holds.items())
    for key in sorted(varies.names & cycle.decisions.keys() - varies.shares):
        decision, known_as = cycle.decisions[key], f"bounds.{cycle.decisions[key].column}"
        if decision.integer:
            raise NoClosedForm
        ends = decision.low and at_most(decision.low, name(key)), decision.high and at_most(name(key), decision.high)
        yield limit(
            f"ranges.{key.replace('.', '_')}", known_as if key in cycle.notation else f"the range of {key}", *ends
        )
    stated = {relation for constraint in cycle.constraints for relation in constraint.relations}
    for place, pair in enumerate(cycle.times.facts):
        # A time that is a minimum or a maximum keeps its place by itself.
        has_a_formula = any(time.value in cycle.decisions and cycle.decisions[time.value].formula for time in pair)
        if not has_a_formula and at_most(*pair) not in stated:
            yield limit(f"ranges.times_{place}", in_words(at_most(*pair)), at_most(*pair))


def _closed(forms: ClosedForms, constraint: Constraint) -> Iterator[Node]:
    """Its inequalities that vary, in the random quantities."""
    for relation in constraint.relations:
        if relation.kind == "==" or not forms.varies(relation, *(constraint.during or ())):
            continue
        if constraint.during and relation.moving and (superposed := forms.superposed):
            if forms.varies(*constraint.during):
                raise NoClosedForm
            yield Node(relation.kind, *(superposed.over_time(side, *constraint.during) for side in relation.args))
        elif constraint.during and relation.moving:
            leads = _at_the_ends_of_pieces(forms, relation.args[0] - relation.args[1], *constraint.during)
            yield from (Node(relation.kind, lead, ZERO) for lead in leads if lead != ZERO)
        else:
            sides = (functools.partial(InOneOrder.__call__, node=side) for side in relation.args)
            yield Node(relation.kind, *map(forms.in_every_order, sides))


def _at_the_ends_of_pieces(forms: ClosedForms, formula: Node, start: Node, end: Node) -> list[Node]:
    """How many pieces there are depends on the order of the times. An order with fewer has 0 for the rest."""
    found, most = list[Node](), 1

    def at_the_next_end(order: InOneOrder) -> Node:
        nonlocal most
        assert isinstance(order.stocks, ClosedStocks)
        pieces = list(order.stocks.pieces(formula, start, end))
        if not all(is_least_at_an_end(piece.formula) for piece in pieces):
            raise NoClosedForm
        ends = [(piece, time) for piece in pieces for time in (piece.start, piece.end)]
        most = max(most, len(ends))
        return order.stocks.value(*ends[len(found)]) if len(found) < len(ends) else ZERO

    while len(found) < most:
        found.append(forms.in_every_order(at_the_next_end))
    return found


def _at_the_corners(forms: ClosedForms, relation: Node, is_users: bool) -> list[Node]:
    """A user's limit is held for every outcome. One of ours is held at the law's ends or, unless it has two, a
    standard deviation from its mean. The check of an answer then tries the other outcomes.
    """
    found, lead = [relation], relation.args[0] - relation.args[1]
    for quantity in random_in(relation):
        law = forms.cycle.structure.formulas.standards[quantity]
        if is_users and (law.high is None or not _is_monotone(lead, quantity)):
            found = [corner for so_far in found for corner in forms.expectations.for_every_outcome(so_far, forms.key)]
        else:
            found = [substituted(so_far, {name(quantity): end}) for so_far in found for end in _held_range(law)]
    return found


def _held_range(law: Standard) -> tuple[Node, Node]:
    low, high = law.ends
    if low is not None and high is not None:
        return low, high
    below = law.mean - law.sd
    return below if low is None else Node("max", below, ZERO), law.mean + law.sd


def _is_never_negative(statement: Statement, formula: Node) -> bool:
    """For any numbers that the keys allow."""

    def has_sign(node: Node, sign: int) -> bool | None:
        return sign > 0 and Node(">=", node, ZERO) in keys.range_of(node.value, node) if node.kind == "name" else None

    return Signs(statement, has_sign).has(formula, 1)


def _is_monotone(node: Node, quantity: str) -> bool:
    """Whether it only rises or only falls with the quantity, as far as its form shows."""
    if (weights := polynomial(node, quantity, [ZERO, ONE])) and len(weights) <= 2:
        return True
    if node.kind == "if":
        return quantity not in node.args[0].names and all(_is_monotone(side, quantity) for side in node.args[1:])
    places = [place for place, arg in enumerate(node.args) if quantity in arg.names]
    keeps_the_way = (
        node.kind in ("+", "-", "neg", "*", "min", "max", "annuity", DURATION)
        or (node.kind == "/" and places == [0])
        or (node.kind in FUNCTIONS and bool(FUNCTIONS[node.kind].trend))
    )
    return len(places) == 1 and keeps_the_way and _is_monotone(node.args[places[0]], quantity)
