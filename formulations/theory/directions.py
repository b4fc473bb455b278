"""Which way the best policy and its objective move with each parameter."""

import numpy as np
import sympy as sp

from formulations.symbolic import slopes
from formulations.symbolic.calculus import Expr
from formulations.symbolic.cases import ShortForms
from formulations.theory import one_peak
from formulations.theory.cases import DerivedCase
from formulations.theory.signs import Domain
from formulations.theory.theorems import (
    AT_THESE_NUMBERS,
    PROVED,
    Passage,
    Theorem,
    goal_symbol,
    listed,
    ranges_of,
    relation,
)
from formulations.tolerances import LEVEL_SLOPE

# Two steps for differences, which must agree.
_STEPS = (1e-4, 2e-5)
_VERBS = {1: "rises", -1: "falls", 0: "does not change"}


def _parameters(case: ShortForms, formulas: list[Expr]) -> list[Expr]:
    symbols, used = case.symbols, set().union(*(case.in_full(formula).free_symbols for formula in formulas))
    present = (symbols.by_name.get(key) for key, value in symbols.numbers.items() if value)
    return [symbol for symbol in dict.fromkeys(present) if symbol in used]


def _sentence(subject: Expr, ways: dict[Expr, int]) -> Passage:
    groups = {way: [parameter for parameter, way_found in ways.items() if way_found == way] for way in _VERBS}
    parts = [[f"{_VERBS[way]} with ", *listed(group)] for way, group in groups.items() if group]
    clauses = [part for inner_part in parts for part in ("; it ", *inner_part)][1:]
    return [" ", subject, " ", *clauses, "."] if parts else []


def proved(best: DerivedCase, decision: Expr, lemma: Theorem | None) -> Theorem | None:
    """By the envelope theorem, and by the implicit function theorem where the lemma gives one peak."""
    case = best.short
    if not one_peak.has_plain_forms(case, decision) or best.on_limits.binding or not best.on_limits.is_explained:
        return None
    goal = case.goal_of(decision)
    if any(case.goal_of(decision) != goal for decision in case.decisions):
        return None
    objective, whole = case.opened(case.objective(goal), decision), one_peak.per_cycle(case, decision)
    level = slopes.slope(whole, decision)
    level = case.sense * (decision * level - whole if case.variables[decision].scale.spans_laws else level)
    parameters = _parameters(case, [objective])
    pulls = {parameter: case.partial(objective, parameter) for parameter in parameters}
    pushes = {parameter: case.partial(level, parameter) for parameter in parameters} if lemma else {}
    conditions = [
        other_relation for other_relation in one_peak.conditions_on(case, decision) if other_relation.rel_op != "=="
    ]
    assumed = ranges_of(case, [objective, *pulls.values(), *conditions, *parameters]) + conditions
    assumed = list(dict.fromkeys([*assumed, *(lemma.assumed if lemma else ())]))
    domain, claims = Domain(assumed), []

    def way_of(*forms: Expr) -> int | None:
        for form in forms:
            if (sign := domain.sign(form)) is not None and (sign.is_strict or not sign.way):
                claims.append(relation({1: sp.Gt, -1: sp.Lt, 0: sp.Eq}[sign.way], form))
                return sign.way
        return None

    of_goal = {parameter: way for parameter, pull in pulls.items() if (way := way_of(pull)) is not None}
    # The slope is 0 at the best policy, so any multiple of it may be taken off.
    moves = {parameter: way_of(push, push - level / parameter) for parameter, push in pushes.items()}
    of_decision = {parameter: way for parameter, way in moves.items() if way is not None}
    if not of_goal and not of_decision:
        return None
    symbol = goal_symbol(case, goal)
    said: list[str | Expr] = [
        f"Let the optimum lie inside case {best.number}, with no limit binding, and let one parameter rise a little."
    ]
    said += _sentence(symbol, of_goal)
    if of_decision:
        said += [
            " With the other decisions held," if len(case.statement.free) > 1 else "",
            *_sentence(decision, of_decision),
        ]
    argued = [
        "By the envelope theorem, the best ", symbol,
        " moves as its partial derivative in the parameter does. Each of ",
        "those named has one sign under the assumptions.",
    ]  # fmt: skip
    if of_decision and lemma:
        argued += [
            f" By {lemma.title}, the best ", decision,
            " is the one root of the slope. It rises if the parameter makes a rise in ",
            decision, " more rewarding there, and that cross derivative has one sign too.",
        ]  # fmt: skip
    return Theorem("Theorem", PROVED, case, said, argued, assumed, claims)


def at_these_numbers(best: DerivedCase) -> Theorem | None:
    """From the conditions that hold at the optimum, limits included, by the implicit function theorem."""
    case, system = best.short, best.on_limits.equations
    if case.loses_digits or not best.on_limits.is_explained or not system or system.keys() != set(case.decisions):
        return None
    goal = case.goal_of(case.decisions[0])
    formulas = [case.objective(goal), *system.values()]
    parameters = _parameters(case, formulas)
    coarse, fine = (_elasticities(case, formulas, [*system], parameters, step) for step in _STEPS)
    is_level = np.fmax(np.abs(coarse), np.abs(fine)) <= LEVEL_SLOPE**1.5
    is_sure = is_level | (np.abs(coarse - fine) <= 0.01 * np.abs(fine))
    said: list[str | Expr] = [
        "Let one parameter rise a little, so that the case, the whole numbers and the limits that bind stay."
    ]
    for row, subject in enumerate([goal_symbol(case, goal), *system]):
        ways = np.where(is_level[row], 0, np.sign(np.nan_to_num(fine[row]))).astype(int)
        said += _sentence(
            subject,
            {
                parameter: int(way)
                for parameter, way, sure in zip(parameters, ways, is_sure[row], strict=True)
                if sure and way
            },
        )
    argued = [
        "The conditions of optimality were differentiated numerically at the optimum. Parameters that are not named "
        "have too small an effect to tell."
    ]
    return Theorem("Theorem", AT_THESE_NUMBERS, case, said, argued) if len(said) > 1 else None


def _elasticities(
    case: ShortForms, formulas: list[Expr], decisions: list[Expr], parameters: list[Expr], step: float
) -> np.ndarray:
    """A row for the objective and one for each decision, as shares of their sizes. A column for each parameter."""
    symbols, count = [*decisions, *parameters], len(decisions)
    moves = np.concatenate([np.eye(len(symbols)), -np.eye(len(symbols))], axis=1) * np.longdouble(step)
    centres = [case.value(symbol) for symbol in symbols]
    changes = {
        parameter: centre + (abs(centre) or 1) * move
        for parameter, centre, move in zip(symbols, centres, moves, strict=True)
    }
    values = case.at(case.policy, changes)
    table = np.array([values(formula) + 0 * moves[0] for formula in formulas])
    rates = ((table[:, : len(symbols)] - table[:, len(symbols) :]) / (2 * step)).astype(float)
    try:
        shifts = -np.linalg.solve(rates[1:, :count], rates[1:, count:])
    except np.linalg.LinAlgError:
        shifts = np.full((count, len(parameters)), np.nan)
    return np.vstack([(rates[0, count:] + rates[0, :count] @ shifts) / float(abs(table[0, 0]) or 1), shifts])
