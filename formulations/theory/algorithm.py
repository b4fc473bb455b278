"""The algorithm in words. `derive --python` writes the same steps as a script."""

from typing import TYPE_CHECKING

from formulations.symbolic import slopes
from formulations.symbolic.calculus import Expr
from formulations.symbolic.cases import ShortForms
from formulations.theory.theorems import Passage, goal_symbol, listed

if TYPE_CHECKING:
    from formulations.theory.deriving import Deriver


def cycle_candidates(case: ShortForms) -> list[Expr] | None:
    """Every T at which the slope is 0 or a limit is met, given the other decisions. None without closed forms."""
    span = case.statement.span
    decision = case.symbols(span) if span else None
    if decision not in case.first_order or case.implicit:
        return None
    limits = [limit.lead for limit in (*case.edges(), *case.limits) if case.depends_on(limit.lead, decision)]
    roots = [
        slopes.roots_of(case.opened(formula, decision), decision) for formula in (case.first_order[decision], *limits)
    ]
    return (
        list(dict.fromkeys(root for function_roots in roots for root in function_roots if root != 0))
        if all(roots)
        else None
    )


def steps(deriver: "Deriver") -> list[Passage]:
    statement, symbols, best = deriver.statement, deriver.symbols, deriver.cases[0].short
    structure, party = statement.structure, statement.served_by()
    own = {
        symbols(key): decision
        for key, decision in statement.free.items()
        if statement.served_by(decision.owner) == party
    }
    later = [symbols(key) for key, decision in statement.free.items() if symbols(key) not in own]
    goal, vendors = goal_symbol(best, statement.goal(party)), goal_symbol(best, statement.goal("vendor"))
    found: list[Passage] = []
    if structure.decision == "negotiated":
        found.append(
            [
                "Solve the model with the parties deciding apart, at the list price. Their gains count from those "
                "profits."
            ]
        )
    if structure.is_game:
        found.append(["Take a move of the vendor, which is a value for ", *listed(later), "."])
    if len(deriver.cases) > 1:
        has_options = len({id(case.short.offer) for case in deriver.cases}) > 1
        found.append([f"Take each case in turn{', with each payment option' if has_options else ''}."])
    closed = [case for case in deriver.cases if cycle_candidates(case.short) is not None]
    if closed and statement.span:
        cycle = symbols(statement.span)
        given = "Given the other decisions, find " if len(own) > 1 else "Find "
        where = (
            ""
            if len(closed) == len(deriver.cases)
            else " Where these have no closed form, search for it as in the next step."
        )
        found.append([
            given, cycle, " at which the slope of ", goal, " is 0, and each ", cycle,
            " at which a condition of the case or a limit ",
            f"is just met. Of those that keep all conditions and limits, take the best.{where}",
        ])  # fmt: skip
        own = {variable: about for variable, about in own.items() if variable != cycle or where}
    if own:
        found.append([
            "Sample ", *listed(own), " over a wide range. From the best samples, solve the first-order conditions ",
            "subject to the case's conditions and limits, by sequential quadratic programming.",
        ])  # fmt: skip
    if counts := [variable for variable, about in own.items() if about.integer]:
        found.append(
            [
                "If ",
                *listed(counts, " or "),
                " is not whole, hold it at the whole number below and at that above, and solve again.",
            ]
        )
    found.append(
        ["Of the policies found, take the one with the ", "highest " if best.sense > 0 else "least ", goal, "."]
    )
    if structure.decision == "stackelberg":
        found.append(
            [
                "That is the buyer's reply. Repeat these steps over the vendor's moves, and take the move with the "
                "highest ",
                vendors,
                ".",
            ]
        )
    elif structure.decision == "nash":
        found.append(
            [
                "Find the vendor's best move against that policy. Repeat these steps until neither party changes its "
                "decisions."
            ]
        )
    elif later:
        found.append(["Hold that policy, and choose ", *listed(later), " for the best ", vendors, " in the same way."])
    return found
