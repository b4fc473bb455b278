"""Where the search over the shared decisions starts."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from formulations.members.multipliers import Prices, value_of
from formulations.members.pricing import Effort, MemberTask, Pricer


def own_choices(prices: Prices, held: Mapping[str, float]) -> list[dict[str, float]]:
    """What some of the members would do on their own, with the `held` decisions. The first start is a typical one."""
    coupling, common = prices.pricer.coupling, prices.decisions
    held = {**{decision.name: decision.low for decision in common if decision.low == decision.high}, **held}
    guesses = {
        decision.name: 1.0 if math.inf in (-decision.low, decision.high) else (decision.low + decision.high) / 2
        for decision in common
    }
    guesses = {decision.name: min(max(guesses[decision.name], decision.low), decision.high) for decision in common}
    guesses |= held
    free = [decision for decision in common if decision.name not in held]
    if all(decision.column and not decision.ties for decision in free):
        return [guesses]
    untied = [decision._replace(ties=None) if decision in free else decision for decision in common]
    pricer = Pricer(coupling, dataclasses.replace(prices.case, common=untied, for_each_member=[]))
    places = np.unique(np.linspace(0, len(coupling.group.members) - 1, 9).astype(int)).tolist()
    numbers = {f"parameters.{variable_name}": value for variable_name, value in guesses.items()}
    replies = [reply for reply in pricer.rows([MemberTask(place, (), numbers) for place in places]) if reply.row]
    if not replies:
        return [guesses]
    parts, totals = np.array([reply.parts for reply in replies]).reshape(len(replies), -1), {}
    for column, (total_name, total) in zip(parts.T, coupling.totals.items(), strict=True):
        totals[total_name] = {
            "sum": column.mean() * prices.shares.sum(),
            "largest": column.max(),
            "least": column.min(),
        }[total.kind]
    own = [{shared.name: float(reply.value(str(shared.column))) for shared in free if shared.ties} for reply in replies]
    for shared in free:
        if shared.ties:
            # A guess of 0 would say nothing of the decision's size.
            guesses[shared.name] = float(np.median([*filter(None, (choice[shared.name] for choice in own))] or 0))
        elif shared.stands_for is not None:
            guesses[shared.name] = float(np.nan_to_num(value_of(shared.stands_for, guesses | totals), nan=1.0))
    return [guesses, *(guesses | choice for choice in own)]


def with_reached_totals(prices: Prices, start: Mapping[str, float], effort: Effort) -> list[dict[str, float]]:
    """The start with each sum at what the members reach under the other limits. At its guess, those may not hold."""
    ties = [limit for limit in prices.case.limits if not limit.name]
    if not ties or not any(limit.name and is_on for limit, is_on in zip(prices.limits, prices.is_priced, strict=True)):
        return []
    untied = dataclasses.replace(prices.case, limits=[limit for limit in prices.case.limits if limit.name])
    pricer = Pricer(prices.pricer.coupling, untied)
    plan = pricer.run(Prices(pricer).solve(start, {}), effort).best
    return [{**start, **{tie.right.value: plan.totals[tie.left.value] for tie in ties}}] if plan.is_feasible else []
