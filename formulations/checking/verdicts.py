"""The verdict on each row: is the claimed policy feasible, priced right, and the best?"""

import math
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace

from formulations.api.loading import load
from formulations.checking.claims import RELATIVE, Claimed
from formulations.checking.figures import Figure
from formulations.checking.holding import ClaimedPolicy
from formulations.checking.member_claims import MembersPolicy
from formulations.checking.results import value_in
from formulations.errors import InputError
from formulations.instance.schema import GAMES, Composite, Instance, decides_for
from formulations.result import OPTION_COLUMNS
from formulations.rows.solving import Row
from formulations.studies.holding import HeldDecisions
from formulations.studies.running import objective_column
from formulations.tolerances import DISTINCT_POLICY, SAME_OPTIMUM

INFEASIBLE, DIFFERS, BEATEN, UNSOLVED = "infeasible", "differs", "beaten", "unsolved"
INCOMPLETE, MATCHES = "incomplete", "matches"
# Gives a result for each row. One that is text is the reason why it could not be read.
Solve = Callable[[Sequence[HeldDecisions | str]], list[Row]]


@dataclass
class Base:
    """What a table's changes are counted from: its optimum, and its figures if the table prints them."""

    best: Row
    figures: Mapping[str, Figure] = field(default_factory=dict)


@dataclass
class Judgement:
    claimed: Claimed
    best: Row
    base: Base | None = None
    policy: ClaimedPolicy | None = None
    # The model at the claimed policy, and the best policy that rounds to it.
    priced: Row | None = None
    nearby: Row | None = None
    # For each decision, the model a unit of its last digit below and above.
    beside: list[list[Row]] = field(default_factory=list)
    verdict: str = ""
    message: str = ""
    loss: float = math.nan
    # The value of the objective in which the loss is counted.
    optimum: float = math.nan

    def value(self, row: Row, column: str) -> float | None:
        if not column.startswith(RELATIVE) or self.base is None:
            return value_in(row, column)
        return _change(*(value_in(results, column.removeprefix(RELATIVE)) for results in (row, self.base.best)))

    def disagreeing(self, row: Row, columns: Sequence[str]) -> list[str]:
        assert self.policy is not None
        figures, is_whole = self.claimed.figures, self.policy.is_whole
        wrong = (column for column in columns if not figures[column].agrees(self.value(row, column), is_whole(column)))
        return [column for column in wrong if not self._follows_from_print(column)]

    def _follows_from_print(self, column: str) -> bool:
        """Authors also work out a change from the figures as they print them. Those are checked themselves."""
        if not column.startswith(RELATIVE) or self.base is None:
            return False
        here, there = (
            figures.get(column.removeprefix(RELATIVE)) for figures in (self.claimed.figures, self.base.figures)
        )
        return bool(here and there and self.claimed.figures[column].agrees(_change(here.value, there.value)))

    def unchecked(self) -> list[str]:
        """In words. A change that is counted from a wrong figure is neither right, nor a fault of its own row."""
        base, figures, found = self.base, self.claimed.figures, list(self.claimed.unchecked)
        for column in (column for column in figures if column.startswith(RELATIVE)):
            result = column.removeprefix(RELATIVE)
            is_misled = base and result in base.figures and not base.figures[result].agrees(value_in(base.best, result))
            if is_misled and not figures[column].agrees(self.value(self.best, column)):
                found.append(f"the {column}, which is counted from a figure that is not the model's")
        return found

    @property
    def amounts(self) -> list[str]:
        assert self.policy is not None
        return [figure for figure in self.claimed.figures if figure not in self.policy.decisions]

    @property
    def is_at_optimum(self) -> bool:
        assert self.policy is not None
        takes_option = self.policy.options is None or self.best.get("option") in self.policy.options
        return (
            self.best["status"] == "optimal" and takes_option and not self.disagreeing(self.best, self.policy.decisions)
        )


def _change(value: float | None, base: float | None) -> float | None:
    return None if value is None or not base else (value - base) / abs(base)


class Judge:
    """`held` are the columns of the decisions that are inputs, and `added` the parameters of a user's code."""

    def __init__(
        self, instance: Instance, solve: Solve, added: Container[str] = (), held: Collection[str] = ()
    ) -> None:
        self._instance, self._solve, self._added, self._held = instance, solve, added, held

    def _policy(self, row: Claimed, figures: Mapping[str, Figure], best: Row) -> ClaimedPolicy:
        changes = {key: value for key, value in row.changes.items() if key not in self._added}
        changed = load(self._instance, changes)
        return (
            MembersPolicy(changed, figures, best)
            if isinstance(changed, Composite)
            else ClaimedPolicy(changed, figures, best)
        )

    def _problem(self, row: Claimed) -> HeldDecisions | str:
        given = {column: row.figures[column] for column in self._held if column in row.figures}
        if row.problem or not given:
            return row.problem or HeldDecisions(row.changes)
        try:
            policy = self._policy(row, given, {})
        except InputError as error:
            return str(error)
        return replace(policy.held(policy.spans()), changes=row.changes)

    def optima(self, rows: Sequence[Claimed]) -> list[Row]:
        return self._solve([self._problem(row) for row in rows])

    def verdicts(self, rows: Sequence[Claimed], optima: Sequence[Row], base: Base | None = None) -> list[Judgement]:
        every = [self._begun(Judgement(row, best, base)) for row, best in zip(rows, optima, strict=True)]
        pending = [judgement for judgement in every if not judgement.verdict]
        for judged, found in self._solve_each(pending, _exactly):
            judged.priced = found[0] if found else judged.best
        # Rounding may have carried a policy across a limit or into another tier.
        doubtful = [
            judgement
            for judgement in pending
            if not judgement.is_at_optimum or judgement.disagreeing(judgement.best, judgement.amounts)
        ]
        for judged, found in self._solve_each(doubtful, _within_rounding):
            if found and judged.priced:
                judged.nearby, judged.beside = found[0], [found[at : at + 2] for at in range(1, len(found), 2)]
                judged.priced = judged.priced if judged.priced["status"] == "optimal" else judged.nearby
        broken = [
            judgement
            for judgement in doubtful
            if judgement.priced and judgement.priced["status"] == "infeasible" and not judgement.is_at_optimum
        ]
        for judged, found in self._solve_each(broken, _without_each_constraint):
            judged.verdict, judged.message = INFEASIBLE, _broken_limit(judged, found)
        for judged in (judgement for judgement in pending if not judgement.verdict):
            _conclude(judged)
        for judged in (judgement for judgement in every if judgement.verdict in (MATCHES, INCOMPLETE)):
            if unchecked := judged.unchecked():
                judged.verdict, judged.message = INCOMPLETE, f"Not checked: {'; '.join(unchecked)}."
        return every

    def _solve_each(
        self, some: list[Judgement], variants: Callable[[ClaimedPolicy], list[HeldDecisions]]
    ) -> list[tuple[Judgement, list[Row]]]:
        asked = [
            [
                replace(held, changes={**judgement.claimed.changes, **held.changes})
                for held in variants(judgement.policy)
            ]
            if judgement.policy
            else []
            for judgement in some
        ]
        found = iter(self._solve([held for each in asked for held in each]))
        return [(judgement, [next(found) for _ in each]) for judgement, each in zip(some, asked, strict=True)]

    def _begun(self, judged: Judgement) -> Judgement:
        """With its verdict, if that needs no further solve."""
        row, status = judged.claimed, judged.best["status"]
        claims = [column for column in row.figures if column not in self._held]
        if row.problem or status not in ("optimal", "infeasible", "unbounded"):
            return replace(judged, verdict=UNSOLVED, message=row.problem or judged.best["message"])
        if row.says_infeasible and (status != "infeasible" or not claims):
            words = "It is claimed to have no feasible policy, and the model has one."
            return (
                replace(judged, verdict=MATCHES)
                if status == "infeasible"
                else replace(judged, verdict=DIFFERS, message=words)
            )
        if not claims:
            return replace(judged, verdict=INCOMPLETE, message="It claims nothing.")
        if (
            judged.base
            and judged.base.best["status"] != "optimal"
            and any(column.startswith(RELATIVE) for column in claims)
        ):
            return replace(
                judged,
                verdict=UNSOLVED,
                message=f"The base of its changes has no optimum. {judged.base.best['message']}",
            )
        try:
            judged.policy = self._policy(row, row.figures, judged.best)
        except InputError as error:
            return replace(judged, verdict=UNSOLVED, message=str(error))
        if limit := judged.policy.outside_limits():
            return replace(judged, verdict=INFEASIBLE, message=f"The policy breaks a limit: {limit}.")
        return judged


def _exactly(policy: ClaimedPolicy) -> list[HeldDecisions]:
    return [policy.held(policy.spans())] if policy.decisions or policy.options else []


def _within_rounding(policy: ClaimedPolicy) -> list[HeldDecisions]:
    moved = [
        policy.spans(0, decision, side)
        for decision in policy.decisions
        if not policy.is_whole(decision)
        for side in (-1, 1)
    ]
    return [policy.held(spans) for spans in (policy.spans(1), *moved)] if moved else []


def _without_each_constraint(policy: ClaimedPolicy) -> list[HeldDecisions]:
    limits = policy.limit_keys()
    groups = [*([limit] for limit in limits), limits] if limits else []
    held = policy.held(policy.spans(1))
    return [replace(held, changes={**held.changes, **dict.fromkeys(group)}) for group in groups]


def _broken_limit(judged: Judgement, relaxed: list[Row]) -> str:
    assert judged.policy is not None and judged.priced is not None
    limits = judged.policy.limit_keys()
    for named, row in zip([*limits, " and ".join(limits)], relaxed, strict=False):
        if row["status"] == "optimal":
            return f"The policy breaks {named}."
    if judged.policy.options and len(judged.policy.instance.terms.tiers()) > 1:
        return "The order is not in the tier of the claimed payment option: see its min_order."
    return f"The policy breaks a limit. {judged.priced['message']}"


def _is_within_rounding(judged: Judgement, column: str) -> bool:
    """Whether some policy that rounds to the claimed one has the claimed amount."""
    assert judged.priced is not None
    if (centre := judged.value(judged.priced, column)) is None:
        return False

    def values(rows: Sequence[Row | None]) -> list[float]:
        return [centre, *(value for row in rows if row and (value := judged.value(row, column)) is not None)]

    # The rounding of each decision adds its own share. The best policy in between may lie further out still.
    low = min(*values([judged.nearby]), centre + sum(min(values(rows)) - centre for rows in judged.beside))
    high = max(*values([judged.nearby]), centre + sum(max(values(rows)) - centre for rows in judged.beside))
    figure = judged.claimed.figures[column]
    return figure.agrees(min(max(figure.value, low), high)) or not judged.disagreeing(judged.priced, [column])


def _conclude(judged: Judgement) -> None:
    assert judged.policy is not None and judged.priced is not None
    policy, figures, best = judged.policy, judged.claimed.figures, judged.best
    is_optimum = judged.is_at_optimum
    # An optimum on a limit or at the edge of a tier may be rounded across it.
    is_across = is_optimum and (judged.priced["status"], judged.priced.get("option")) != ("optimal", best.get("option"))
    if judged.priced["status"] != "optimal" and not is_optimum:
        judged.verdict, judged.message = UNSOLVED, judged.priced["message"]
        return
    priced = best if is_across else judged.priced
    off = judged.disagreeing(best, policy.decisions)
    _count_loss(judged, priced, off)
    if is_optimum:
        # Authors work out their amounts from the optimum, or from the policy as they print it.
        wrong = judged.disagreeing(priced, judged.amounts) and judged.disagreeing(best, judged.amounts)
        wrong = wrong or judged.disagreeing(best, policy.negotiated)
    else:
        wrong = [column for column in judged.amounts if not _is_within_rounding(judged, column)]
    is_tie = abs(judged.loss) <= SAME_OPTIMUM * abs(judged.optimum) and all(
        abs(figures[column].value - (value_in(best, column) or 0)) > DISTINCT_POLICY * abs(figures[column].value)
        for column in off
    )
    if wrong:
        judged.verdict, judged.message = (
            DIFFERS,
            _against(judged, wrong, best if is_optimum else priced, "the model gives"),
        )
    elif is_tie and not is_optimum and judged.disagreeing(priced, off):
        # What was priced is the optimum itself, since the policy as printed is not feasible.
        words = _against(judged, off, best, "the optimum has")
        judged.verdict, judged.message = INFEASIBLE, f"The policy breaks a limit by more than its rounding: {words}"
    elif is_optimum or is_tie:
        judged.verdict, judged.message = MATCHES, "" if is_optimum else "It ties with the optimum that is shown."
    elif best["status"] != "optimal":
        judged.verdict, judged.message = BEATEN if best["status"] == "unbounded" else UNSOLVED, best["message"]
    elif judged.loss < 0 and policy.instance.decision == "negotiated":
        judged.verdict, judged.message = INFEASIBLE, "The policy breaks the rule by which the gains are shared."
    else:
        option: list[str] = [column for column in OPTION_COLUMNS if column in figures and not off]
        judged.verdict, judged.message = BEATEN, _against(judged, off or option, best, "the optimum has")


def _count_loss(judged: Judgement, priced: Row, off: list[str]) -> None:
    """Where the parties decide apart, it is the loss of the first to move whose decisions are not its best."""
    assert judged.policy is not None
    instance, vendors = judged.policy.instance, [judged.policy.is_vendors(column) for column in off]
    party = "joint"
    if decides_for(instance.decision) != "joint":
        party = "vendor" if vendors and (any if instance.decision in GAMES else all)(vendors) else "buyer"
    goal, sign = objective_column(instance, party), -1 if instance.objective == "cost" else 1
    if judged.best["status"] == "optimal":
        judged.optimum, judged.loss = judged.best[goal], sign * (judged.best[goal] - priced[goal]) + 0.0
    elif judged.best["status"] == "unbounded":
        judged.loss = math.inf


def _against(judged: Judgement, columns: list[str], row: Row, whose: str) -> str:
    def line(column: str) -> str:
        figure, true = judged.claimed.figures[column], judged.value(row, column)
        if column.startswith(RELATIVE):
            shown = "none" if true is None else f"{100 * true:+.4g}%"
            return (
                f"the {column.replace('variables.', '')} is claimed as {100 * figure.value:+.6g}%, and {whose} {shown}"
            )
        digits = max(6, 2 + math.ceil(math.log10(abs(figure.value) / figure.room))) if figure.value else 6
        shown = "none" if true is None else f"{true:,.{min(digits, 14)}g}"
        return (
            f"{column.removeprefix('variables.')} is claimed as {figure.value:,.{min(digits, 14)}g}, and "
            f"{whose} {shown}"
        )

    return "; ".join(map(line, columns)) + "."
