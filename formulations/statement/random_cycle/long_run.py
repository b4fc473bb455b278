"""From the statement of one cycle to that of its long-run mean. Each name that varied now stands for its mean."""

import contextlib
import copy

from formulations.instance import keys
from formulations.instance.expectations import NeedsOutcomes
from formulations.instance.formula import ZERO, Node, equal, name
from formulations.instance.names import PROFITS
from formulations.statement.core import ByOutcome, Choice, Statement, Stock
from formulations.statement.cycle_rules import CycleRules
from formulations.statement.decisions import UNKNOWN, Decision, Role
from formulations.statement.random_cycle import limits
from formulations.statement.random_cycle.closed_forms import ClosedForms
from formulations.statement.random_cycle.growths import NoClosedForm
from formulations.statement.times import TimeOrder


def of_the_mean(cycle: Statement) -> Statement:
    """Raises NeedsOutcomes if something that varies has no closed form."""
    # Where both serve, superposition has the shorter formulas for discounted amounts.
    for by_superposition in (True, False) if cycle.structure.has("discount_rate") else (False, True):
        with contextlib.suppress(NoClosedForm):
            return _stated(ClosedForms(cycle, by_superposition))
    quantity = cycle.structure.formulas.cycle_varies_with[0]
    words = f"{quantity} changes the cycle in a way that has no closed form, so each outcome needs its own model"
    raise NeedsOutcomes(f"{words}; that is not defined together with for_each, a horizon or scenarios", quantity)


def _stated(forms: ClosedForms) -> Statement:
    cycle, varies, mean = forms.cycle, forms.varies, copy.copy(forms.cycle)
    mean.decisions, mean.formulas, mean.constraints = {}, {}, []
    mean.paths, mean.requirements, mean.expectations = dict(cycle.paths), list(cycle.requirements), forms.expectations
    _add_decisions(forms, mean)
    _add_formulas(forms, mean)
    _add_what_does_not_vary(forms, mean)
    by_outcome = limits.add(forms, mean)
    mean.rules = CycleRules(mean)

    varying = (key for key in (*cycle.decisions, *cycle.all_terms()) if key in (*varies.written_out, *varies.unknowns))
    closed_forms = {key: forms.of(varies.written_out.get(key, name(key))) for key in varying}
    sums: dict[str, Node] = {}
    if stocks := forms.superposed:
        mean.stocks, mean.notation, sums = mean.stocks | stocks.parts, mean.notation | stocks.notation, stocks.sums
    means = forms.expectations
    for cut, named in means.cuts.items():
        mean.formulas[named.value], mean.paths[named.value] = cut, None
    # A result's case does not list these. They would tell a reader little.
    mean.sides = cycle.sides | dict.fromkeys([*forms.conditions, *means.unreported])
    lots = frozenset(mean.reached([closed_forms.get("T", ZERO)]).keys() & mean.free.keys() - mean.notation.keys())
    mean.by_outcome = ByOutcome(cycle, frozenset(varies.names), closed_forms, by_outcome, forms.means, lots, sums)
    return mean


def _add_decisions(forms: ClosedForms, mean: Statement) -> None:
    varies = forms.varies
    for key, decision in forms.cycle.decisions.items():
        if key not in (*varies.names, *varies.written_out, *varies.shares):
            if decision.searched_as and decision.searched_as.key in varies.shares:
                decision = decision._replace(role=None, scale=UNKNOWN, low=decision.low or ZERO, searched_as=None)
            mean.decisions[key] = decision
        elif decision.column:
            forms.key = decision.column
            value, role, scale = forms.mean(name(key)), decision.role and Role.DERIVED, decision.scale
            between = (value,) if role and not scale.estimate else ()
            mean.decisions[key] = Decision(role, scale, owner=decision.owner, column=decision.column, between=between)
            mean.require(f"means.{decision.column}", equal(name(key), value), determines=key)


def _add_formulas(forms: ClosedForms, mean: Statement) -> None:
    cycle, varies = forms.cycle, forms.varies
    goals = (*PROFITS, *map(cycle.goal, ("buyer", "vendor", "joint")))
    for key, formula in cycle.formulas.items():
        forms.key = key
        if not varies(formula) or key in goals:
            mean.formulas[key] = forms.with_means(formula)
        elif key.startswith(keys.TERM_TABLES):
            mean.formulas[key] = forms.long_run_mean(formula)
        elif cycle.paths.get(key, key) and not key.startswith("stock."):
            # The others were only steps on the way to the terms.
            mean.formulas[key] = forms.mean(formula)
    for key in varies.written_out.keys() - varies.names:
        mean.formulas[key], mean.paths[key] = forms.with_means(varies.written_out[key]), None


def _add_what_does_not_vary(forms: ClosedForms, mean: Statement) -> None:
    cycle, varies, with_means = forms.cycle, forms.varies, forms.with_means
    mean.stocks = {
        key: Stock(*map(with_means, stock[:3]), *(end and with_means(end) for end in (stock.start, stock.end)))
        for key, stock in cycle.stocks.items()
        if key not in varies.names
    }
    for constraint in varies.constraints:
        steady = [relation for relation in constraint.relations if not varies(relation, *(constraint.during or ()))]
        if relations := constraint.relations if constraint.is_about_means else steady:
            mean.constraints.append(constraint._replace(relations=tuple(map(with_means, relations))))
    mean.choices = [_with_means_in(forms, choice) for choice in varies.choices]

    def are_kept(*times: Node) -> bool:
        return not varies(*times) and all(
            time.names.isdisjoint((*varies.written_out, *varies.shares)) for time in times
        )

    mean.times = TimeOrder(mean.formulas)
    for pair in (pair for pair in cycle.times.facts if are_kept(*pair)):
        mean.times.add(*map(with_means, pair))
    mean.lengths = {pair: length for pair, length in cycle.lengths.items() if are_kept(*pair, length)}
    mean.exponents = list(filter(are_kept, cycle.exponents))


def _with_means_in(forms: ClosedForms, choice: Choice) -> Choice:
    alternatives = (
        alternative._replace(
            holds={label: forms.with_means(relation) for label, relation in alternative.holds.items()},
            sets={label: (variable, forms.with_means(value)) for label, (variable, value) in alternative.sets.items()},
        )
        for alternative in choice.alternatives
    )
    return choice._replace(alternatives=tuple(alternatives))
