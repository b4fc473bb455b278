"""The verdict on each row: is the claimed policy feasible, priced right, and the best?"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from formulations.api.loading import load
from formulations.checking.claims import Claimed
from formulations.checking.holding import Policy, value_in
from formulations.errors import InputError
from formulations.instance.schema import GAMES, Instance, decides_for
from formulations.studies.holding import Held, solve_held
from formulations.studies.rows import Row
from formulations.studies.running import Run, objective_column
from formulations.tolerances import DISTINCT_POLICY, SAME_OPTIMUM

INFEASIBLE, DIFFERS, BEATEN, MATCHES, UNSOLVED = "infeasible", "differs", "beaten", "matches", "unsolved"


@dataclass
class Judgement:
    claimed: Claimed
    best: Row
    policy: Policy | None = None
    # The model at the claimed policy: exactly there, and a unit of the last digit beside it.
    priced: Row | None = None
    beside: list[list[Row]] = field(default_factory=list)
    verdict: str = ""
    message: str = ""
    loss: float = math.nan
    # The value of the objective in which the loss is counted.
    optimum: float = math.nan

    def disagreeing(self, row: Row, columns: Sequence[str]) -> list[str]:
        assert self.policy is not None
        figures = self.claimed.figures
        return [one for one in columns if not figures[one].agrees(value_in(row, one), self.policy.is_whole(one))]

    @property
    def amounts(self) -> list[str]:
        assert self.policy is not None
        return [one for one in self.claimed.figures if one not in self.policy.decisions]

    @property
    def is_at_optimum(self) -> bool:
        assert self.policy is not None
        takes_option = self.policy.options is None or self.best.get("option") in self.policy.options
        return (
            self.best["status"] == "optimal" and takes_option and not self.disagreeing(self.best, self.policy.decisions)
        )


def judge(instance: Instance, rows: list[Claimed], run: Run, added: Mapping[str, float]) -> list[Judgement]:
    run = replace(run, with_amounts=True)

    def solve_each(some: list[Judgement], variants: Callable[[Policy], list[Held]]) -> list[list[Row]]:
        asked = [
            [replace(own, changes={**one.claimed.changes, **own.changes}) for own in variants(one.policy)]
            if one.policy
            else []
            for one in some
        ]
        found = iter(solve_held(instance, [own for each in asked for own in each], run, added))
        return [[next(found) for _ in each] for each in asked]

    optima = solve_held(instance, [row.problem or Held(row.changes) for row in rows], run, added)
    every = [_begun(instance, row, best, added) for row, best in zip(rows, optima, strict=True)]
    pending = [one for one in every if not one.verdict]
    for one, found in zip(pending, solve_each(pending, _exactly), strict=True):
        one.priced = found[0] if found else one.best
    # Rounding may have carried a policy across a limit or into another tier.
    doubtful = [one for one in pending if not one.is_at_optimum or one.disagreeing(one.best, one.amounts)]
    for one, found in zip(doubtful, solve_each(doubtful, _within_rounding), strict=True):
        one.beside = [found[:1], *(found[at : at + 2] for at in range(1, len(found), 2))] if found else []
        one.priced = found[0] if found and one.priced and one.priced["status"] != "optimal" else one.priced
    broken = [one for one in doubtful if one.priced and one.priced["status"] == "infeasible"]
    for one, found in zip(broken, solve_each(broken, _without_each_constraint), strict=True):
        one.verdict, one.message = INFEASIBLE, _broken_limit(one, found)
    for one in (one for one in pending if not one.verdict):
        _conclude(one)
    return every


def _begun(instance: Instance, row: Claimed, best: Row, added: Mapping[str, float]) -> Judgement:
    """With its verdict, if that needs no further solve."""
    found = Judgement(row, best)
    if best["status"] not in ("optimal", "infeasible", "unbounded") or not row.figures:
        is_idle = best["status"] == "optimal"
        return replace(found, verdict=MATCHES if is_idle else UNSOLVED, message=best["message"] or "It claims nothing.")
    try:
        found.policy = Policy(
            load(instance, {key: one for key, one in row.changes.items() if key not in added}), row.figures, best
        )
    except InputError as error:
        return replace(found, verdict=UNSOLVED, message=str(error))
    if limit := found.policy.outside_limits():
        return replace(found, verdict=INFEASIBLE, message=f"The policy breaks a limit: {limit}.")
    return found


def _exactly(policy: Policy) -> list[Held]:
    return [policy.held(policy.spans())] if policy.decisions or policy.options else []


def _within_rounding(policy: Policy) -> list[Held]:
    moved = [policy.spans(0, one, side) for one in policy.decisions if not policy.is_whole(one) for side in (-1, 1)]
    return [policy.held(spans) for spans in (policy.spans(1), *moved)] if moved else []


def _without_each_constraint(policy: Policy) -> list[Held]:
    limits = _limits(policy)
    groups = [*([one] for one in limits), limits] if limits else []
    held = policy.held(policy.spans(1))
    return [replace(held, changes={**held.changes, **dict.fromkeys(group)}) for group in groups]


def _limits(policy: Policy) -> list[str]:
    bounds = [one for one, ends in vars(policy.instance.bounds).items() if ends and one not in policy.decisions]
    return [*(f"constraints.{one}" for one in policy.instance.constraints or ()), *(f"bounds.{one}" for one in bounds)]


def _broken_limit(one: Judgement, relaxed: list[Row]) -> str:
    assert one.policy is not None and one.priced is not None
    limits = _limits(one.policy)
    for named, row in zip([*limits, " and ".join(limits)], relaxed, strict=False):
        if row["status"] == "optimal":
            return f"The policy breaks {named}."
    if one.policy.options and len(one.policy.instance.terms.tiers()) > 1:
        return "The order is not in the tier of the claimed payment option: see its min_order."
    return f"The policy breaks a limit. {one.priced['message']}"


def _is_within_rounding(one: Judgement, column: str) -> bool:
    """Whether some policy that rounds to the claimed one has the claimed amount."""
    assert one.priced is not None
    figure, centre = one.claimed.figures[column], value_in(one.priced, column)
    if centre is None:
        return False
    shifts = [[value - centre for row in rows if (value := value_in(row, column)) is not None] for rows in one.beside]
    low, high = (
        extreme(sum(extreme([0, *own]) for own in group) for group in (shifts[:1], shifts[1:]))
        for extreme in (min, max)
    )
    return figure.agrees(min(max(figure.value, centre + low), centre + high))


def _conclude(one: Judgement) -> None:
    assert one.policy is not None and one.priced is not None
    policy, figures, best = one.policy, one.claimed.figures, one.best
    is_optimum = one.is_at_optimum
    # An optimum on a limit or at the edge of a tier may be rounded across it.
    is_across = is_optimum and (one.priced["status"], one.priced.get("option")) != ("optimal", best.get("option"))
    if one.priced["status"] != "optimal" and not is_optimum:
        one.verdict, one.message = UNSOLVED, one.priced["message"]
        return
    priced = best if is_across else one.priced
    off = one.disagreeing(best, policy.decisions)
    _count_loss(one, priced, off)
    if is_optimum:
        # Authors work out their amounts from the optimum, or from the policy as they print it.
        wrong = one.disagreeing(priced, one.amounts) and one.disagreeing(best, one.amounts)
    else:
        wrong = [column for column in one.amounts if not _is_within_rounding(one, column)]
    is_tie = abs(one.loss) <= SAME_OPTIMUM * abs(one.optimum) and all(
        abs(figures[column].value - (value_in(best, column) or 0)) > DISTINCT_POLICY * abs(figures[column].value)
        for column in off
    )
    if wrong:
        one.verdict, one.message = DIFFERS, _against(one, wrong, best if is_optimum else priced, "the model gives")
    elif is_optimum or is_tie:
        one.verdict, one.message = MATCHES, "" if is_optimum else "It ties with the optimum that is shown."
    elif best["status"] != "optimal":
        one.verdict, one.message = BEATEN if best["status"] == "unbounded" else UNSOLVED, best["message"]
    elif one.loss < 0 and policy.instance.decision == "negotiated":
        one.verdict, one.message = INFEASIBLE, "The policy breaks the rule by which the gains are shared."
    else:
        option: list[str] = [column for column in ("pay_within", "unit_price") if column in figures and not off]
        one.verdict, one.message = BEATEN, _against(one, off or option, best, "the optimum has")


def _count_loss(one: Judgement, priced: Row, off: list[str]) -> None:
    """Where the parties decide apart, it is the loss of the first to move whose decisions are not its best."""
    assert one.policy is not None
    instance, vendors = one.policy.instance, [one.policy.is_vendors(column) for column in off]
    party = "joint"
    if decides_for(instance.decision) != "joint":
        party = "vendor" if vendors and (any if instance.decision in GAMES else all)(vendors) else "buyer"
    goal, sign = objective_column(instance, party), -1 if instance.objective == "cost" else 1
    if one.best["status"] == "optimal":
        one.optimum, one.loss = one.best[goal], sign * (one.best[goal] - priced[goal]) + 0.0
    elif one.best["status"] == "unbounded":
        one.loss = math.inf


def _against(one: Judgement, columns: list[str], row: Row, whose: str) -> str:
    def line(column: str) -> str:
        figure, true = one.claimed.figures[column], value_in(row, column)
        digits = max(6, 2 + math.ceil(math.log10(abs(figure.value) / figure.room))) if figure.value else 6
        shown = "none" if true is None else f"{true:,.{min(digits, 14)}g}"
        return (
            f"{column.removeprefix('variables.')} is claimed as {figure.value:,.{min(digits, 14)}g}, and "
            f"{whose} {shown}"
        )

    return "; ".join(map(line, columns)) + "."
