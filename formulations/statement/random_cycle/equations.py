"""Solving the equations that vary for their unknowns, such as the time at which a lot's good items run out."""

from collections.abc import Callable, Mapping

from formulations.instance.expectations import random_in
from formulations.instance.formula import ONE, ZERO, Node, exp, name
from formulations.instance.polynomials import polynomial
from formulations.statement.random_cycle.growths import NoClosedForm
from formulations.statement.times import TimeOrder

# duration(r, v) is the length L at which annuity(r, L) = v. It rises with v.
DURATION = "duration"


def solved(equations: list[Node], unknowns: set[str]) -> dict[Node, Node]:
    """Each equation is a formula that is 0. They are solved in turn, each for the one unknown that is left in it."""
    found: dict[Node, Node] = {}
    while equations:
        equations = [substituted(equation, found) for equation in equations]
        equation = next((equation for equation in equations if len(equation.names & unknowns) == 1), None)
        if equation is None:
            raise NoClosedForm
        (unknown,) = equation.names & unknowns
        found[name(unknown)] = _isolated(equation, ZERO, unknown)
        equations.remove(equation)
    if len(found) < len(unknowns):
        raise NoClosedForm
    return found


def substituted(formula: Node, values: Mapping[Node, Node]) -> Node:
    def changed(part: Node) -> Node:
        is_undone = part.kind == "annuity" and part.args[1].kind == DURATION and part.args[1].args[0] == part.args[0]
        return part.args[1].args[1] if is_undone else values.get(part, part)

    return formula.mapped(changed)


def _without_what_cancels(divisor: Node) -> Node:
    """(P - x) + x is P. A random quantity in a divisor would leave no polynomial."""
    for quantity in random_in(divisor):
        weights = polynomial(divisor, quantity, [ZERO, ONE])
        if weights and all(TimeOrder({}).same(weight) == ZERO for weight in weights[1:]):
            divisor = weights[0]
    return divisor


def _isolated(side: Node, other: Node, unknown: str) -> Node:
    """The unknown, from side = other."""
    if (line := polynomial(side, unknown, [ZERO, ONE])) and len(line) == 2:
        return (other - line[0]) / _without_what_cancels(line[1])
    places = [place for place, arg in enumerate(side.args) if unknown in arg.names]
    if len(places) != 1:
        raise NoClosedForm
    inner, rest = side.args[places[0]], side.args[places[0] - 1]
    undone = {
        ("+", 0): lambda: other - rest,
        ("+", 1): lambda: other - rest,
        ("-", 0): lambda: other + rest,
        ("-", 1): lambda: rest - other,
        ("*", 0): lambda: other / rest,
        ("*", 1): lambda: other / rest,
        ("/", 0): lambda: other * rest,
        ("/", 1): lambda: rest / other,
        ("neg", 0): lambda: -other,
        ("exp", 0): lambda: Node("log", other),
        ("log", 0): lambda: exp(other),
        ("annuity", 1): lambda: Node(DURATION, rest, other),
    }
    if (side.kind, places[0]) not in undone:
        raise NoClosedForm
    return _isolated(inner, undone[side.kind, places[0]](), unknown)


def on_the_amount(condition: Node) -> Node:
    """Of a + duration(r, v) <= b, the same condition on v. That may be linear in a random quantity."""
    duration = next(condition.parts(DURATION), None)
    if duration is None:
        return condition
    lead = substituted(condition.args[0] - condition.args[1], {duration: name(DURATION)})
    line, (rate, amount) = polynomial(lead, DURATION, [ZERO, ONE]), duration.args
    if line is None or line[1:] not in ([ONE], [-ONE]):
        return condition
    if line[1] == ONE:
        return Node(condition.kind, amount, Node("annuity", rate, -line[0]))
    return Node(condition.kind, Node("annuity", rate, line[0]), amount)


def with_logarithms(formula: Node, is_constant: Callable[[Node], bool]) -> Node:
    """In place of its durations. A rate that parameters set may be exactly 0."""

    def changed(part: Node) -> Node:
        if part.kind != DURATION:
            return part
        rate, amount = part.args
        length = -Node("log", 1 - rate * amount) / rate
        return Node("if", Node(">", rate**2, ZERO), length, amount) if is_constant(rate) else length

    return formula.mapped(changed)
