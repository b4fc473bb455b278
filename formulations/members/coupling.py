"""What [shared] means: the decisions that members have in common, and the sums through which they meet.

A condition on a sum splits the problem into shared cases. Within one, each sum either enters linearly, and so gets a
price, or becomes one more shared decision, which an equation ties to it.
"""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from formulations.errors import InputError, UnsupportedError
from formulations.instance import keys, parser, reading, structure
from formulations.instance.formula import (
    KINKS,
    ONE,
    STEPS,
    ZERO,
    Node,
    as_condition,
    as_typed,
    combine,
    in_words,
    name,
    number,
    opposite,
    short_name,
)
from formulations.instance.names import BUILT_IN, POLICY_NAMES, PROFITS
from formulations.instance.schema import Instance, VariableTable
from formulations.members.reading import Group, MemberData
from formulations.papers import registry
from formulations.single import loading
from formulations.tolerances import OPEN_MARGIN

MOST_COMMON, _MOST_CASES = 4, 32
_OVER_MEMBERS = {kind: word for word, kind in parser.OVER_MEMBERS.items()}
# Names that we add to a member begin so.
OURS = "shared_"
PRICES = f"buyer.costs.{OURS}prices"


class SharedDecision(NamedTuple):
    """A shared decision."""

    # Its name in formulas, and in results. One that stands for a sum has none there.
    name: str
    column: str | None
    low: float = -math.inf
    high: float = math.inf
    integer: bool = False
    # The member's decision that equals it.
    ties: str | None = None
    # What it stands for, in terms of the sums.
    stands_for: Node | None = None

    def within(self, low: float, high: float) -> "SharedDecision":
        if low > self.high or high < self.low:
            raise InputError(f"{self.column} = {low:g} is not within its bounds of {self.low:g} and {self.high:g}")
        return self._replace(low=max(low, self.low), high=min(high, self.high))


class Total(NamedTuple):
    """A sum, a largest or a least value over the members."""

    kind: str
    formula: Node
    # Where members have formulas of their own: the changes that give each its formula, by its place.
    by_member: Mapping[int, Mapping[str, Any]] | None = None


class SharedLimit(NamedTuple):
    name: str
    kind: str
    left: Node
    right: Node

    @property
    def slack(self) -> Node:
        return self.left - self.right if ">" in self.kind else self.right - self.left


@dataclass
class SharedCase:
    """Its formulas are in the shared decisions and the names of the totals."""

    words: list[str]
    terms: dict[str, Node]
    limits: list[SharedLimit]
    # The shared definitions, as members see them.
    definitions: dict[str, Node]
    common: list[SharedDecision]
    # Limits that each member keeps, such as those that make a decision the largest of a quantity.
    for_each_member: list[Node] = field(default_factory=list)
    # Totals that members use and cannot influence. They are worked out first, and then given to the members.
    following: list[str] = field(default_factory=list)

    def changed(self, changes: Mapping[Node, Node]) -> "SharedCase":
        return SharedCase(
            list(self.words),
            {key: with_changes(term, changes) for key, term in self.terms.items()},
            [
                limit._replace(left=with_changes(limit.left, changes), right=with_changes(limit.right, changes))
                for limit in self.limits
            ],
            {key: with_changes(formula, changes) for key, formula in self.definitions.items()},
            list(self.common),
            list(self.for_each_member),
        )

    @property
    def gain(self) -> Node:
        """The shared income less the shared costs."""
        return sum((term if ".income." in key else -term for key, term in self.terms.items()), ZERO)


def with_changes(node: Node, changes: Mapping[Node, Node]) -> Node:
    if node in changes:
        return changes[node]
    return node.rebuilt([with_changes(arg, changes) for arg in node.args])


def typed(node: Node) -> str:
    return as_typed(node, str)


def linear_parts(node: Node, totals: Mapping[str, Total]) -> dict[str | None, Node] | None:
    """The weight of each total, and under None the rest. None if the formula is not linear in them."""
    if node.names.isdisjoint(totals):
        return {None: node}
    if node.kind == "name":
        return {node.value: ONE}
    parts = [linear_parts(arg, totals) for arg in node.args]
    if None in parts or node.kind not in ("+", "-", "neg", "*", "/"):
        return None
    left, right = parts[0] or {}, parts[-1] or {}
    if node.kind == "neg":
        return {key: -weight for key, weight in left.items()}
    if node.kind in "+-":
        return {key: combine(node.kind, left.get(key, ZERO), right.get(key, ZERO)) for key in {**left, **right}}
    if right.keys() == {None}:
        return {key: weight * right[None] if node.kind == "*" else weight / right[None] for key, weight in left.items()}
    return (
        {key: left[None] * weight for key, weight in right.items()}
        if node.kind == "*" and left.keys() == {None}
        else None
    )


class Coupling:
    """`further` are limits that Python code has added, over the totals in `totals`."""

    def __init__(self, group: Group, further: tuple[list[SharedLimit], dict[str, Total]] = ([], {})) -> None:
        self.group, self.totals = group, dict(further[1])
        shared = group.shared
        self._variables, self._texts = shared.variables or {}, shared.definitions or {}
        self._refuse_taken_names()
        # At first, shared names are stand-ins. That shows what decisions a member has.
        self.stand_ins = {
            f"variables.{variable_name}": {"low": 1.0} for variable_name in (*self._variables, *self._texts)
        }
        self.first = self.instance_of(group.members[0], self.stand_ins)
        self._form, self._numbers = structure.split(self.first)
        self._decisions = self._shared_decisions()
        common = [
            *self._decisions.values(),
            *(self._variable(variable_name, variable) for variable_name, variable in self._variables.items()),
        ]
        self.common = [
            shared.within(*group.held[str(shared.column)]) if shared.column in group.held else shared
            for shared in common
        ]
        self.definitions = {
            definition_name: self._formula(f"shared.definitions.{definition_name}", text, (definition_name,))
            for definition_name, text in self._texts.items()
        }
        self.terms = {
            f"{party}.{side}.{term_name}": self._formula(f"shared.{party}.{side}.{term_name}", text)
            for party in ("buyer", "vendor")
            for side in ("income", "costs")
            for term_name, text in (getattr(getattr(shared, party), side, None) or {}).items()
        }
        self.constraints = {
            constraint_name: self._formula(f"shared.constraints.{constraint_name}", text)
            for constraint_name, text in (shared.constraints or {}).items()
        }
        self.further = further[0]
        self._refuse_what_is_not_defined()
        self._refuse_random_totals()
        self.has_own_decisions = self._has_own_decisions()
        self.cases = list(self._cases())

    def instance_of(self, member: MemberData, changes: Mapping[str, Any]) -> Instance:
        try:
            return loading.checked(reading.validate(keys.changed(self.group.base, {**member.changes, **changes})))
        except InputError as error:
            raise type(error)(self.about(member, str(error))) from None

    def about(self, member: MemberData, words: str) -> str:
        """A message, with the member that it concerns, and without our names."""
        for total_name, total in self.totals.items():
            words = words.replace(f"definitions.{total_name}_part", f"{_OVER_MEMBERS[total.kind]}() in [shared]")
        if self.group.outcomes:
            return f"with {member.name}: {words}"
        return words if self.group.horizon else f'{self.group.kind}, member "{member.name[:60]}": {words}'

    def _refuse_taken_names(self) -> None:
        base = self.group.base
        taken = {
            used_name: f"{table}.{used_name}"
            for table in ("parameters", "variables", "definitions", "stocks")
            for used_name in base.get(table, ())
        }
        for taken_name in (used_name for used_name in taken if used_name.startswith(OURS) and not self.group.horizon):
            raise InputError(f"{taken[taken_name]}: with {self.group.kind}, names that begin with {OURS} are reserved")
        for table, names in (("variables", self._variables), ("definitions", self._texts)):
            for taken_name in names:
                if taken_name in taken or taken_name.startswith(OURS):
                    raise InputError(
                        f"shared.{table}.{taken_name}: the name {taken_name} is taken by "
                        f"{taken.get(taken_name, 'us')}; choose another"
                    )
                taken[taken_name] = f"shared.{table}.{taken_name}"

    def _shared_decisions(self) -> dict[str, SharedDecision]:
        """By their names in formulas."""
        statement, group = registry.statement_of(self._form), self.group
        stand_ins = (*self._variables, *self._texts)
        known = {
            key.removeprefix("variables."): about
            for key, about in statement.decisions.items()
            if about.is_chosen or about.stands_for
        }
        known = {other_decision: about for other_decision, about in known.items() if other_decision not in stand_ins}
        spellings = {**{column: spelling for spelling, column in POLICY_NAMES.items()}, "t1": "stock_out_time"}
        chosen = {}
        for key, listed in (("shared.decisions", group.shared.decisions), ("recourse", group.recourse)):
            chosen[key] = [
                other_decision if other_decision in known else spellings.get(other_decision, other_decision)
                for other_decision in listed
            ]
            for decision in (other_decision for other_decision in chosen[key] if other_decision not in known):
                raise InputError(f"{key}: {decision[:60]} is no decision of a member; they are {', '.join(known)}")
        wanted = chosen["shared.decisions"]
        free = [key.removeprefix("variables.") for key in statement.free if key.removeprefix("variables.") in known]
        if group.kind == "scenarios":
            later = {known[other_decision].stands_for or other_decision for other_decision in chosen["recourse"]} | {
                known[other_decision].stands_for for other_decision in wanted
            }
            # With recourse, an equation may determine one of the later decisions in place of an earlier one.
            earlier = (
                [other_decision for other_decision, about in known.items() if about.is_chosen]
                if chosen["recourse"]
                else free
            )
            wanted += [other_decision for other_decision in earlier if other_decision not in later]
        if group.horizon:
            wanted += free if group.horizon.equal else []
            wanted = [other_decision for other_decision in wanted if other_decision != "T"]
        self.own_decisions = [
            other_decision
            for other_decision in free
            if other_decision not in wanted
            and other_decision not in {known[candidate].stands_for for candidate in wanted}
        ]
        if len({*wanted}) >= len(free):
            self.own_decisions = []
        self.determined = [
            str(about.column)
            for key, about in statement.decisions.items()
            if key in statement.determined and about.is_chosen
        ]
        self.own_columns = [str(known[other_decision].column) for other_decision in self.own_decisions]
        found = {}
        for decision in dict.fromkeys(wanted):
            about = known[decision]
            low, high = self._bound_for_all(about.low), self._bound_for_all(about.high)
            low = (0.0 if about.scale.is_never_negative else -math.inf) if low is None else low
            found[decision] = SharedDecision(
                OURS + decision, about.column, low, math.inf if high is None else high, about.integer, decision
            )
        return found

    def _bound_for_all(self, end: Node | None) -> float | None:
        """None where a member has a bound of its own."""
        if end is None or (end.kind == "name" and self.group.sets(end.value)):
            return None
        found: float | None = end.value if end.kind == "number" else self._form.constant(end.value, self._numbers)
        return found

    def _variable(self, own: str, variable: VariableTable) -> SharedDecision:
        low, high = (
            default if end is None else self.number(f"shared.variables.{own}.{side}", end)
            for side, end, default in (("low", variable.low, -math.inf), ("high", variable.high, math.inf))
        )
        if low > high:
            raise InputError(f"shared.variables.{own}: low = {low:g} is above high = {high:g}")
        return SharedDecision(own, own, low, high, variable.integer)

    def number(self, key: str, given: float | str) -> float:
        """Of a key that may use the parameters that all members share."""
        tree = self._formula(key, given) if isinstance(given, str) else number(given)
        if tree.names:
            raise InputError(f"{key} may use parameters only")
        return float(self._form.formulas.compute(tree, lambda _: math.nan))

    def _formula(self, key: str, text: str, open_: tuple[str, ...] = ()) -> Node:
        """With shared definitions written out, parameters as their numbers, and a name for each total."""
        try:
            tree = parser.parse(text, key.startswith("shared.constraints."), self.group.time_unit, True).tree
        except parser.FormulaError as error:
            raise InputError(f'{key} = "{text[:60]}" {error}') from None

        def resolved(node: Node, is_inside: bool) -> Node:
            if node.kind in _OVER_MEMBERS:
                return self._total(Total(node.kind, resolved(node.args[0], True)))
            if node.kind == "name" and node.value in self._texts:
                if node.value in open_:
                    raise InputError(f"{key}: the definition is circular: {' → '.join((*open_, node.value))}")
                return self._formula(f"shared.definitions.{node.value}", self._texts[node.value], (*open_, node.value))
            if node.kind in ("name", "at", "integral") and not is_inside:
                return self._outside(key, node)
            found = Node(node.kind, *(resolved(arg, is_inside) for arg in node.args), value=node.value)
            if found.size > parser.MOST_NODES:
                raise InputError(
                    f"{key}: with its definitions written out, it exceeds {parser.MOST_NODES:,} operations"
                )
            return found

        return resolved(tree, False)

    def _total(self, total: Total) -> Node:
        own = next(
            (total_name for total_name, known in self.totals.items() if known == total),
            f"{OURS}total_{len(self.totals) + 1}",
        )
        self.totals[own] = total
        return name(own)

    def _outside(self, key: str, node: Node) -> Node:
        """A name that stands outside sum(), max() and min()."""
        own, formulas = str(node.value), self._form.formulas
        if node.kind == "name" and own in (*self._variables, *self._decisions):
            return name(self._decisions[own].name) if own in self._decisions else node
        full = formulas.own_names.get(own, keys.dotted(keys.split(own)))
        value = self._form.constant(full, self._numbers) if node.kind == "name" else None
        if value is not None and not any(map(self.group.sets, formulas.reaches(name(full)))):
            return number(value)
        if own == "e" and own not in formulas.own_names:
            return number(math.e)
        if (
            value is None
            and node.kind == "name"
            and own not in (*formulas.own_names, *BUILT_IN)
            and not keys.is_key(own)
        ):
            raise InputError(f"{key}: {own[:60]} is not defined; add it to [parameters] or [shared.variables]")
        shown = own if node.kind == "name" else in_words(node)[:60]
        raise InputError(f"{key}: {shown} belongs to each member, so it can stand only inside sum(), max() or min()")

    def _refuse_what_is_not_defined(self) -> None:
        is_coupled = self.common or self.terms or self.constraints or self.group.kind != "for_each"
        if (
            self.first.decision != "joint"
            and is_coupled
            and (self.first.vendor or self.first.decision != "independent")
        ):
            what = "[shared]" if self.group.kind == "for_each" else self.group.kind
            what = f"random.{self.group.outcomes[0]}, which changes the cycle" if self.group.outcomes else what
            raise UnsupportedError(f'decision = "{self.first.decision}" is not defined together with {what}')
        if not self.first.vendor and (
            self.group.shared.vendor or any(variable.owner == "vendor" for variable in self._variables.values())
        ):
            raise InputError("[shared] has something of the vendor's, which needs a [vendor] table")

    def _refuse_random_totals(self) -> None:
        """A member gives the mean of its part. That is right only for a sum that enters a term linearly."""
        if self.group.kind == "scenarios":
            return
        texts = [*self._form.texts, *(pair for member in self.group.members for pair in member.changes.items())]
        texts = [(key, text) for key, text in dict.fromkeys(pair for pair in texts if isinstance(pair[1], str))]
        varying = {short_name(key) for key, _ in texts if key.startswith("random.")}
        if not varying:
            return

        def varies(node: Node) -> bool:
            is_a_mean = node.kind == "at" and node.value in (parser.EXPECTED, parser.PROBABILITY)
            return not is_a_mean and ((node.kind == "name" and node.value in varying) or any(map(varies, node.args)))

        trees = []
        for key, text in texts:
            with contextlib.suppress(parser.FormulaError):
                trees.append((key, parser.parse(text, False, self.group.time_unit).tree))
        while (
            more := {spelling for key, tree in trees if varies(tree) for spelling in (key, short_name(key))} - varying
        ):
            varying |= more | set(PROFITS if any(spelling.startswith(keys.TERM_TABLES) for spelling in more) else ())
        random = {sum_name: total for sum_name, total in self.totals.items() if varies(total.formula)}
        elsewhere = [
            *self.constraints.values(),
            *(self.definitions[definition_name] for definition_name in self.used_by_members()),
        ]
        elsewhere += [total.formula for total in self.totals.values()]
        for total_name, total in random.items():
            is_linear = all(
                linear_parts(term, random) is not None for term in self.terms.values() if total_name in term.names
            )
            if total.kind != "sum" or not is_linear or any(total_name in formula.names for formula in elsewhere):
                raise UnsupportedError(
                    f"{self.in_words(name(total_name))} in [shared] varies with the outcome. "
                    "Only a term that is linear in it "
                    "is defined; elsewhere, put each member's part inside expected() or probability()"
                )

    def _has_own_decisions(self) -> bool:
        has_options = any(len(tier) > 1 for tier in self._form.tiers) or bool(self.group.sets("terms.options.0"))
        return has_options or bool(set(self.own_decisions) - ({"T"} if self.group.horizon else set()))

    def used_by_members(self) -> set[str]:
        """The shared definitions that stand in a member's formulas."""
        rows = (
            value for member in self.group.members for value in member.changes.values() if not isinstance(value, float)
        )
        words = set(re.findall(parser.NAME, " ".join(map(str, {*map(str, rows), *dict(self._form.texts).values()}))))
        return words & self._texts.keys()

    def _cases(self) -> Iterator[SharedCase]:
        used = {
            definition_name: self.definitions[definition_name] for definition_name in sorted(self.used_by_members())
        }
        pending = [SharedCase([], dict(self.terms), list(self.further), used, list(self.common))]
        for constraint_name, tree in self.constraints.items():
            sides = tree.args if tree.kind == "any" else (tree,)
            pending = [
                self._with_side(case, constraint_name, side, len(sides) > 1) for case in pending for side in sides
            ]
        for count, case in enumerate(pending):
            if count >= 2 * _MOST_CASES:
                raise UnsupportedError(f"the conditions in [shared] make more than the limit of {_MOST_CASES} cases")
            formulas = [*case.terms.values(), *case.definitions.values(), *(limit.slack for limit in case.limits)]
            parts = (part for formula in formulas for part in formula.walk() if part.kind in (*KINKS, *STEPS))
            kink = next(
                (
                    part
                    for part in parts
                    if not (as_condition(part)[0] if part.kind in KINKS else part).names.isdisjoint(self.totals)
                ),
                None,
            )
            if kink is None:
                yield self._with_linear_totals(case)
            else:
                pending += self._sides(case, kink) if kink.kind in KINKS else [self._with_whole_number(case, kink)]

    def _with_side(self, case: SharedCase, own: str, side: Node, is_one_of_several: bool) -> SharedCase:
        found = case.changed({})
        found.limits += [
            SharedLimit(f"shared.constraints.{own}", relation.kind, *relation.args) for relation in side.args
        ]
        found.words += [self.in_words(side)] if is_one_of_several else []
        return found

    def in_words(self, node: Node) -> str:
        def spelling(own: str) -> str:
            if own in self.totals:
                return f"{_OVER_MEMBERS[self.totals[own].kind]}({self.in_words(self.totals[own].formula)})"
            return own.removeprefix(OURS)

        return in_words(node, spelling)

    def _sides(self, case: SharedCase, kink: Node) -> Iterator[SharedCase]:
        condition, then, otherwise = as_condition(kink)
        for holds, value in ((condition, then), (opposite(condition), otherwise)):
            found, (left, right) = case.changed({kink: value}), holds.args
            # The open side of a jump stops just short of it.
            if kink.kind == "if" and "=" not in holds.kind:
                size = (
                    right if right.names & self.totals.keys() else Node("max", Node("abs", right), number(OPEN_MARGIN))
                )
                right = right + (OPEN_MARGIN if ">" in holds.kind else -OPEN_MARGIN) * size
            found.limits.append(SharedLimit(self.in_words(holds), holds.kind[0] + "=", left, right))
            found.words.append(self.in_words(holds))
            yield found

    def _with_whole_number(self, case: SharedCase, step: Node) -> SharedCase:
        whole, (inner,) = name(f"{OURS}whole_{len(case.common)}"), step.args
        found, words = case.changed({step: whole}), self.in_words(step)
        low, high = (whole - (1 - OPEN_MARGIN), whole) if step.kind == "ceil" else (whole, whole + (1 - OPEN_MARGIN))
        found.common.append(SharedDecision(whole.value, None, integer=True, stands_for=step))
        found.limits += [SharedLimit(words, ">=", inner, low), SharedLimit(words, "<=", inner, high)]
        return found

    def _with_linear_totals(self, case: SharedCase) -> SharedCase:
        """Any total that cannot be priced becomes a shared decision."""
        inside = [*case.definitions.values(), *(total.formula for total in self.totals.values())]
        promoted = {sum_name for formula in inside for sum_name in formula.names & self.totals.keys()}
        for formula in (
            (*case.terms.values(), *(limit.slack for limit in case.limits)) if self.has_own_decisions else ()
        ):
            bent = (
                part
                for part in formula.walk()
                if linear_parts(part, self.totals) is None
                and None not in [linear_parts(arg, self.totals) for arg in part.args]
            )
            promoted |= {sum_name for part in bent for sum_name in part.names & self.totals.keys()}
            promoted |= {
                sum_name for sum_name in formula.names & self.totals.keys() if self.totals[sum_name].kind != "sum"
            }
        found = case.changed({name(sum_name): name(f"{sum_name}_held") for sum_name in promoted})
        if (
            not self.has_own_decisions
            and all(self.totals[sum_name].kind == "sum" for sum_name in promoted)
            and self.group.kind == "scenarios"
        ):
            found.following = sorted(promoted)
            return found
        for total_name in sorted(promoted):
            total, held = self.totals[total_name], name(f"{total_name}_held")
            found.common.append(SharedDecision(held.value, None, stands_for=name(total_name)))
            if total.kind == "sum":
                found.limits.append(SharedLimit("", "==", name(total_name), held))
            else:
                found.for_each_member.append(
                    Node("<=" if total.kind == "largest" else ">=", name(f"{total_name}_part"), held)
                )
        if len(found.common) > MOST_COMMON:
            names = ", ".join(shared.column or self.in_words(shared.stands_for or ZERO) for shared in found.common)
            raise UnsupportedError(
                f"the members would share {len(found.common)} decisions ({names}), and the limit is {MOST_COMMON}"
            )
        return found

    def changes_for(self, case: SharedCase, place: int, as_variables: bool = False) -> dict[str, Any]:
        """What turns a member into an instance of its own. Shared decisions are parameters, unless asked otherwise."""
        changes: dict[str, Any] = {}
        for shared in case.common:
            changes |= (
                {f"variables.{shared.name}": {"integer": shared.integer}}
                if as_variables
                else {f"parameters.{shared.name}": 1.0}
            )
            changes |= {f"constraints.{shared.name}": f"{shared.ties} == {shared.name}"} if shared.ties else {}
        changes |= {f"parameters.{sum_name}_held": 1.0 for sum_name in case.following}
        held = {name(sum_name): name(f"{sum_name}_held") for sum_name in self.totals}
        changes |= {
            f"definitions.{definition_name}": typed(formula) for definition_name, formula in case.definitions.items()
        }
        for total_name, total in self.totals.items():
            changes[f"definitions.{total_name}_part"] = typed(with_changes(total.formula, held))
            changes |= (total.by_member or {}).get(place, {})
        changes |= {
            f"constraints.{OURS}extreme_{count}": typed(relation) for count, relation in enumerate(case.for_each_member)
        }
        return changes
