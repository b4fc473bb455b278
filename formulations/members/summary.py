"""From a plan to the result that users see."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.instance import parser
from formulations.instance.cautions import Unused
from formulations.instance.formula import short_name
from formulations.members.coupling import Coupling
from formulations.members.multipliers import Plan, Prices, value_of
from formulations.members.planning import PlanOfCase
from formulations.members.shared import OURS, PRICES
from formulations.result import POLICY_COLUMNS, Candidate, Member, Profit, Result, policy_of
from formulations.rows.solving import Row
from formulations.single.summary import NOT_PROVEN, Loss, losses
from formulations.tolerances import REPORTED_GAP

SOLVER = "decomposition"
_MOST_WARNINGS = 6


def without_optimum(coupling: Coupling, status: Any, message: str) -> Result:
    first = coupling.first
    return Result(status, message, first.model, first.decision, SOLVER, time_unit=first.time_unit or "year")


def refusal(found: PlanOfCase, every: Sequence[PlanOfCase]) -> Result | None:
    """The result if there is no optimum."""
    coupling = found.prices.pricer.coupling
    endless = (
        case_plan.endless or (case_plan.plan if case_plan.plan.status == "unbounded" else None) for case_plan in every
    )
    broken = (case_plan.plan for case_plan in every if case_plan.plan.status in ("failed", "invalid"))
    plan = next(filter(None, endless), None) or next(broken, found.plan)
    idle = (place for place, reply in enumerate(plan.replies) if reply.status == "unprofitable" and plan.is_feasible)
    if (place := plan.troubled if plan.troubled is not None else next(idle, None)) is not None:
        reply, at_prices = plan.replies[place], " At the prices of the shared limits:" if plan.multipliers.any() else ""
        words = re.sub(rf"constraints\.{OURS}(\w+)", r"the shared \1", f"{at_prices} {reply.message}".strip())
        status = "failed" if reply.status == "invalid" else reply.status
        return without_optimum(coupling, status, coupling.about(coupling.group.members[place], words))
    if not plan.is_feasible:
        if any(case_plan.branched.gap or case_plan.may_stop_short for case_plan in every) or any(
            shared.stands_for for shared in found.prices.case.common
        ):
            return without_optimum(
                coupling, "failed", "No plan was found that keeps the shared limits, though there may be one."
            )
        misses = np.where(found.prices.is_equation, np.abs(plan.slack), -plan.slack) / plan.size
        names = [
            limit.name
            for limit, miss, price in zip(found.prices.limits, misses, plan.multipliers, strict=True)
            if miss > 0 or price
        ]
        return without_optimum(
            coupling,
            "infeasible",
            f"No plan keeps {' together with '.join(dict.fromkeys(names)) or 'the shared formulas defined'}.",
        )
    if found.runaway:
        words = (
            f"The objective keeps improving as {found.runaway} runs to the end of the range that is "
            f"searched. Give it bounds."
        )
        return without_optimum(coupling, "unbounded", words)
    return None


def _member(coupling: Coupling, place: int, row: Row) -> Member:
    charged, data = row["amounts"].get(PRICES, 0.0), coupling.group.members[place]

    def by_party(side: str, change: float) -> Profit:
        return Profit(row[f"buyer_{side}"] + change, row[f"vendor_{side}"], row[f"joint_{side}"] + change)

    policy = policy_of({column: row[column] for column in (*POLICY_COLUMNS, *row["further_decisions"])})
    variables = {
        variable_name: value
        for variable_name, value in row.get("variables", {}).items()
        if not variable_name.startswith(OURS)
    }
    cost = by_party("cost", -charged) if "joint_cost" in row else None
    weight = data.weight if coupling.group.kind == "scenarios" else None
    case = row["case"].replace(OURS, "")
    return Member(data.name, policy, variables, by_party("profit", charged), case, cost, weight=weight)


def _warnings(coupling: Coupling, rows: Sequence[Row], members: Sequence[Member]) -> list[str]:
    """Each once, with the members that it concerns. Those that differ only in their figures count as one."""
    alike: dict[str, list[tuple[str, str]]] = {}
    in_shared = {"date", *re.findall(parser.NAME, coupling.group.shared.model_dump_json())}

    def is_users(key: str) -> bool:
        given = short_name(key)
        return not (given.startswith(OURS) or given in in_shared or key in coupling.group.ours)

    def holds(warning: str) -> bool:
        # A row's profit is net of the prices of the shared limits, which nobody pays.
        return is_users(warning.key) if isinstance(warning, Unused) else not isinstance(warning, Loss)

    time_unit = (coupling.first.time_unit or "year") if coupling.first.has_cycle else None
    for member, row in zip(members, rows, strict=True):
        for warning in (*filter(holds, row["warnings"]), *losses(member, time_unit)):
            alike.setdefault(re.sub(r"-?\d[\d,.]*\d|\d", "", warning), []).append((member.name, warning))
    found = []
    for (first, warning), *others in alike.values():
        whom = f'Member "{first[:60]}"' + (f" and {len(others):,} more" if others else "")
        if len(others) + 1 == len(rows) and {warning for _, warning in others} <= {warning}:
            found.append(warning)
        elif not coupling.group.outcomes:
            found.append(f"{whom}: {warning}")
    return found[:_MOST_WARNINGS]


def definitions_by_member(plan: Plan) -> dict[str, np.ndarray]:
    """The values of each of the user's definitions. The plan's replies have their rows."""
    amounts: list[dict[str, float]] = [reply.row["amounts"] if reply.row else {} for reply in plan.replies]
    defined = (key for key in amounts[0] if key.startswith("definitions.") and OURS not in key)
    return {key: np.array([found.get(key) for found in amounts], dtype=float) for key in defined}


def result_of(prices: Prices, plan: Plan, slopes: Mapping[int, float], gap: float = 0.0) -> Result:
    """The plan's replies have their rows. `slopes` are the shadow prices, as gains."""
    coupling, case, first = prices.pricer.coupling, prices.case, prices.pricer.coupling.first
    rows = [reply.row for reply in plan.replies if reply.row]
    members, weights = (
        [_member(coupling, place, row) for place, row in enumerate(rows)],
        prices.weights_of(plan.replies),
    )
    values = plan.common | plan.totals
    amounts = Counter[str]()
    for row, weight in zip(rows, weights.tolist(), strict=True):
        amounts.update(
            {
                key: weight * amount
                for key, amount in row["amounts"].items()
                if key.startswith(("buyer.", "vendor.")) and key != PRICES
            }
        )  # type: ignore[misc]
    shared = {key: value_of(term, values) for key, term in case.terms.items()}
    amounts.update(shared)  # type: ignore[arg-type]
    parties = ("buyer", "vendor") if first.vendor else ("buyer",)
    terms = {
        party: {
            side: {
                key.split(".", 2)[2]: float(amount)
                for key, amount in amounts.items()
                if key.startswith(f"{party}.{side}.")
            }
            for side in ("income", "costs")
        }
        for party in parties
    }

    def total(side: str, sign: int) -> Profit:
        own = {
            party: float(weights @ [getattr(getattr(member, side), party) for member in members])
            + sign
            * sum(
                amount if ".income." in key else -amount
                for key, amount in shared.items()
                if party in ("joint", key.partition(".")[0])
            )
            for party in (*parties, "joint")
        }
        return Profit(own["buyer"], own.get("vendor"), own["joint"])

    is_cost = first.objective == "cost"
    profit, cost = total("profit", 1), total("cost", -1) if is_cost else None
    decided: dict[str, Any] = {
        shared.column: int(plan.common[shared.name]) if shared.integer else plan.common[shared.name]
        for shared in case.common
        if shared.column
    }
    defined = {definition_name: value_of(formula, values) for definition_name, formula in coupling.definitions.items()}
    if coupling.group.kind == "scenarios":
        for key, each_value in definitions_by_member(plan).items():
            defined.setdefault(short_name(key), float(prices.shares @ each_value))
        # Whatever varies with the outcome has its mean.
        each = [{**member.policy, **member.variables} for member in members]
        decided = {
            column: float(prices.shares @ [row[column] for row in each])
            for column, value in each[0].items()
            if value is not None
        } | decided
    ours = {*members[0].policy}
    policy = policy_of({column: value for column, value in decided.items() if column in ours})
    warnings = _warnings(coupling, rows, members)
    if gap > REPORTED_GAP:
        warnings.append(
            f"Members jump between cases, and a gap stays: a plan up to {gap:.1e} better, relatively, is not ruled out."
        )
    prices_by_name = {
        prices.limits[place].name: None if math.isnan(slope) else float(-slope if is_cost else slope)
        for place, slope in slopes.items()
    }
    of = f"joint_{first.objective or 'profit'}"
    party = (
        "joint"
        if first.decision in ("joint", "negotiated")
        else "vendor"
        if first.decision == "stackelberg"
        else "buyer"
    )
    result = replace(
        without_optimum(coupling, "optimal", NOT_PROVEN), best=Candidate("; ".join(case.words), policy, profit, cost)
    )
    return replace(
        result,
        objective=getattr(cost or profit, party),
        binding=list(prices_by_name),
        warnings=warnings,
        terms=terms,
        variables={column: value for column, value in decided.items() if column not in ours},
        definitions={
            definition_name: value
            for definition_name, value in defined.items()
            if f"definitions.{definition_name}" not in coupling.group.ours
        },
        marginals={"of": of, "shadow_prices": prices_by_name, "derivatives": {}} if prices.limits else None,
        members=members,
    )
