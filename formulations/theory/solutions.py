"""A case's best policy in closed form: the limits that bind there, their multipliers, and the solution on them."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from formulations.symbolic import slopes
from formulations.symbolic.calculus import Expr
from formulations.symbolic.cases import ShortForms
from formulations.symbolic.compact import size
from formulations.symbolic.regions import Limit
from formulations.tolerances import LEVEL_SLOPE, ON_A_LIMIT

_MOST_CANDIDATES = 8


@dataclass
class OnLimits:
    binding: list[Limit] = field(default_factory=list)
    # For each of those: the change in the objective per unit rise of its right-hand side.
    multipliers: dict[Limit, Expr] = field(default_factory=dict)
    # For each decision, what is 0 at the best policy: a limit's excess, or the slope along the limits.
    equations: dict[Expr, Expr] = field(default_factory=dict)
    # The decisions that a limit determines.
    held_by: dict[Expr, Limit] = field(default_factory=dict)
    solutions: dict[Expr, Expr] = field(default_factory=dict)
    # Whether the limits account for all of the objective's slope. If not, one binds that has no closed form.
    is_explained: bool = True


def stationary(case: ShortForms) -> dict[Expr, Expr]:
    """Where each slope is 0, given the other decisions and with no limit.

    Of several roots it is the nearest that is a peak. The only root is given even if it is not real at these numbers.
    """
    found = {}
    for decision, slope in case.first_order.items():
        if any(case.depends_on(slope, variable) for variable in case.implicit):
            continue
        opened = case.opened(slope, decision)
        roots = slopes.roots_of(opened, decision)
        if peaks := [root for root in roots if _is_a_peak(case, opened, decision, root)]:
            found[decision] = slopes.tidied(_nearest(case, peaks, decision))
        elif len(roots) == 1 and math.isnan(case.value(roots[0])):
            found[decision] = slopes.tidied(roots[0])
    return found


def _is_a_peak(case: ShortForms, slope: Expr, decision: Expr, root: Expr) -> bool:
    place = case.value(root)
    if not math.isfinite(place) or (decision.is_positive and place <= 0):
        return False
    return case.sense * case.value(slopes.slope(slope, decision).xreplace({decision: root})) < 0


def _nearest(case: ShortForms, roots: list[Expr], variable: Expr) -> Expr:
    """The first, of forms that give the same number."""
    gaps = np.nan_to_num([abs(case.value(root) - case.value(variable)) for root in roots], nan=math.inf)
    return roots[int(np.argmax(gaps <= gaps.min() + ON_A_LIMIT**1.5 * abs(case.value(variable))))]


def _solution(case: ShortForms, equation: Expr, variable: Expr) -> Expr | None:
    """The root that gives the case's policy, if one does."""
    if any(case.depends_on(equation, other_variable) for other_variable in case.implicit if other_variable != variable):
        return None
    roots = slopes.roots_of(case.opened(equation, variable), variable)
    root = _nearest(case, roots, variable) if roots else sp.nan
    value = case.value(variable)
    is_right = roots and abs(case.value(root) - value) <= ON_A_LIMIT * max(abs(value), ON_A_LIMIT)
    return slopes.tidied(root) if is_right else None


def determined(case: ShortForms) -> dict[Expr, Expr]:
    """The variable that the case's one equation gives."""
    if not len(case.implicit) == len(case.equations) == 1:
        return {}
    root = _solution(case, case.equations[0], case.implicit[0])
    return {} if root is None else {case.implicit[0]: root}


def on_limits(case: ShortForms, owners: tuple[str, ...]) -> OnLimits:
    """For the decisions of these parties, at the case's policy, which is taken to be their best."""
    found, met = OnLimits(), _limits_met(case)
    decisions = [decision for decision in case.first_order if case.variables[decision].owner in owners]
    replies = [decision for decision in decisions if decision not in case.moves]
    for goal in dict.fromkeys(map(case.goal_of, replies)):
        of_one_party = [reply for reply in replies if case.goal_of(reply) == goal]
        _solve(case, found, {decision: case.first_order[decision] for decision in of_one_party}, met, case.derivative)
    if moves := [decision for decision in decisions if decision in case.moves]:
        _solve_for_the_leader(case, found, moves, replies, met)
    found.is_explained &= case.can_follow
    return found


def _solve_for_the_leader(
    case: ShortForms, found: OnLimits, moves: list[Expr], replies: list[Expr], met: list[Limit]
) -> None:
    if not found.is_explained:
        return
    ties = [found.equations[reply] for reply in replies]

    def foreseen(expr: Expr, move: Expr) -> Expr:
        return slopes.following(expr, move, replies, ties, case.derivative)

    objective = case.objective(case.goal_of(moves[0]))
    gradient = {move: foreseen(objective, move) if found.binding else case.first_order[move] for move in moves}
    _solve(case, found, gradient, [limit for limit in met if limit not in found.binding], foreseen)


def _limits_met(case: ShortForms) -> list[Limit]:
    """Those with names come first, and of them the shortest."""
    values, steps = case.here, []
    formulas = [*case.terms.values(), *case.definitions.values()]
    for step in sorted(
        {step_function for formula in formulas for step_function in formula.atoms(sp.ceiling, sp.floor)}, key=str
    ):
        whole = sp.Integer(round(case.value(step.args[0])))
        steps.append(Limit("", (sp.Le if isinstance(step, sp.ceiling) else sp.Ge)(step.args[0], whole, evaluate=False)))

    def is_met(limit: Limit) -> bool:
        scale = values.size(limit.relation.lhs) + values.size(limit.relation.rhs)
        if 0 in limit.relation.args:
            moving = [decision for decision in case.decisions if case.variables[decision].scale.spans_laws]
            scale = max(scale, *(values(variable) * ON_A_LIMIT**0.5 for variable in moving), ON_A_LIMIT**0.5)
        return bool(abs(values(limit.excess)) <= ON_A_LIMIT * scale)

    met = filter(is_met, (*case.limits, *case.edges(), *steps))
    return sorted(met, key=lambda limit: (not limit.name, size(limit.excess)))[:_MOST_CANDIDATES]


@np.errstate(all="ignore")
def _solve(
    case: ShortForms, found: OnLimits, gradient: dict[Expr, Expr], met: list[Limit], derivative: slopes.Slope
) -> None:
    """One party's conditions of Karush, Kuhn and Tucker."""
    decisions, values = list(gradient), case.here
    normals = {limit: [derivative(limit.excess, decision) for decision in decisions] for limit in met}
    objective = case.objective(case.goal_of(decisions[0]))
    # Each slope is judged beside those of the terms that go into it.
    floors = [ON_A_LIMIT * abs(values(objective)) / (abs(values(decision)) or 1) for decision in decisions]
    scales = (
        np.array([values.size(gradient[decision]) for decision in decisions] + np.array(floors), dtype=float) + 1e-300
    )
    slope = case.sense * np.array([values(gradient[decision]) for decision in decisions], dtype=float) / scales
    numbers = {limit: np.array(list(map(values, normal)), dtype=float) / scales for limit, normal in normals.items()}
    binding = _binding(slope, {limit: normal for limit, normal in numbers.items() if np.isfinite(normal).all()})
    if binding is None:
        found.is_explained = False
        equations = gradient
    else:
        found.binding += binding
        equations = _reduced(case, found, gradient, {limit: normals[limit] for limit in binding}, numbers)
        found.equations |= equations
    for decision, equation in equations.items():
        if (root := _solution(case, equation, decision)) is not None:
            found.solutions[decision] = root


def _binding(slope: np.ndarray, normals: dict[Limit, np.ndarray]) -> list[Limit] | None:
    """The fewest limits that hold the policy where it is."""
    equations = [limit for limit, normal in normals.items() if limit.is_equation and normal.any()]
    others = [limit for limit, normal in normals.items() if not limit.is_equation and normal.any()]
    for count in range(min(len(others), len(slope) - len(equations)) + 1):
        for limits in ([*equations, *some] for some in itertools.combinations(others, count)):
            matrix = np.array([normals[limit] for limit in limits]).reshape(len(limits), len(slope)).T
            matrix = matrix / np.abs(matrix).max(axis=0, initial=0)
            prices, _, rank, _ = np.linalg.lstsq(matrix, np.nan_to_num(slope, nan=1), rcond=None)
            ways = [0 if limit.is_equation else 1 if "<" in limit.relation.rel_op else -1 for limit in limits]
            is_level = (np.abs(slope - matrix @ prices) <= LEVEL_SLOPE).all()
            if is_level and rank == len(limits) and (prices * ways >= 0).all():
                return limits
    return None


def _reduced(
    case: ShortForms,
    found: OnLimits,
    gradient: dict[Expr, Expr],
    normals: dict[Limit, list[Expr]],
    numbers: dict[Limit, np.ndarray],
) -> dict[Expr, Expr]:
    """Each limit determines one decision, whose slope gives the multiplier. The others' slopes run along the limits."""
    decisions, limits = list(gradient), list(normals)
    if not limits:
        return gradient

    def merit(places: tuple[int, ...]) -> tuple[int, int]:
        pairs = [(limit, decisions[place]) for limit, place in zip(limits, places, strict=True)]
        solved = sum(_solution(case, limit.excess, price) is not None for limit, price in pairs)
        return -solved, sum(not case.variables[price].scale.spans_laws for _, price in pairs)

    matrix = np.array([numbers[limit] / np.abs(numbers[limit]).max() for limit in limits])
    choices = itertools.product(*(np.flatnonzero(row).tolist() for row in matrix))
    places = min((chosen for chosen in choices if np.linalg.matrix_rank(matrix[:, chosen]) == len(limits)), key=merit)
    # A bound on one decision needs no system of equations.
    coupled = [at for at, row in enumerate(matrix) if sum(normal != 0 for normal in normals[limits[at]]) > 1]
    system = [[normals[limits[at]][places[row]] for at in coupled] for row in coupled]
    sides = [gradient[decisions[places[row]]] for row in coupled]
    prices = dict(zip(coupled, slopes.solve_linear(system, sides) if coupled else [], strict=True))

    def along(place: int) -> Expr:
        pulls = (price * normals[limits[at]][place] for at, price in prices.items())
        return gradient[decisions[place]] - sp.Add(*pulls)

    equations = {
        decision: case.tidy(along(place), decision) for place, decision in enumerate(decisions) if place not in places
    }
    for at, (limit, place) in enumerate(zip(limits, places, strict=True)):
        price = prices[at] if at in prices else along(place) / normals[limit][place]
        found.multipliers[limit] = case.tidy(price, decisions[place])
        found.held_by[decisions[place]] = limit
        equations[decisions[place]] = limit.excess
    return {decision: equations[decision] for decision in decisions}
