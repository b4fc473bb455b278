"""Reading [shared]: the decisions that members have in common, and the totals through which they meet."""

import contextlib
import functools
import math
import re
from collections.abc import Mapping
from typing import Any

from formulations.errors import InputError, UnsupportedError
from formulations.instance import keys, parser, reading, structure
from formulations.instance.formula import (
    Node,
    in_words,
    name,
    number,
    short_name,
)
from formulations.instance.names import BUILT_IN, POLICY_NAMES, PROFITS
from formulations.instance.schema import Instance, VariableTable
from formulations.members import shared_options
from formulations.members.reading import Group, MemberData
from formulations.members.shared import (
    OURS,
    OVER_MEMBERS,
    SharedCase,
    SharedDecision,
    SharedLimit,
    Total,
    linear_parts,
    typed,
    with_totals_in_words,
)
from formulations.members.shared_cases import CaseSplitter
from formulations.papers import registry
from formulations.single import loading


class Coupling:
    """`further` are limits that Python code has added, over the totals in `totals`."""

    def __init__(self, group: Group, further: tuple[list[SharedLimit], dict[str, Total]] = ([], {})) -> None:
        self.group, self.totals = group, dict(further[1])
        shared = group.shared
        self._variables, self._texts = shared.variables or {}, shared.definitions or {}
        self._refuse_taken_names()
        # At first, shared names are stand-ins. That shows what decisions a member has.
        self.stand_ins = {f"variables.{word}": {"low": 1.0} for word in (*self._variables, *self._texts)}
        self.first = self.instance_of(group.members[0], self.stand_ins)
        self._form, self._numbers = structure.split(self.first)
        self._decisions = self._shared_decisions()
        common = [
            *self._decisions.values(),
            *(self._variable(word, variable) for word, variable in self._variables.items()),
        ]
        self.common = [
            shared.within(*group.held[str(shared.column)]) if shared.column in group.held else shared
            for shared in common
        ]
        self.definitions = {
            key: self._formula(f"shared.definitions.{key}", text, (key,)) for key, text in self._texts.items()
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
        used = {key: self.definitions[key] for key in sorted(self.used_by_members())}
        whole = SharedCase([], dict(self.terms), list(self.further), used, list(self.common))
        splitter = CaseSplitter(self.totals, self.has_own_decisions, group.kind == "scenarios")
        self.cases = list(splitter.cases(whole, self.constraints))
        if group.kind == "scenarios" and shared_options.OPTION not in group.recourse:
            self._share_the_payment_option()

    @functools.cached_property
    def _with_options(self) -> list[tuple[structure.Structure, dict[str, float]]]:
        """Every member as it is read. That takes long, so there are none where all have one and the same option."""
        changes_terms = any(key.startswith("terms") for member in self.group.members for key in member.changes)
        members = self.group.members if changes_terms or len(self.first.terms.options) > 1 else []
        return [structure.split(self.instance_of(member, self.stand_ins)) for member in members]

    def _share_the_payment_option(self) -> None:
        if picks := shared_options.picks(form.tiers for form, _ in self._with_options):
            words = {at: shared_options.in_words(self._with_options, at) for at in set().union(*picks)}
            self.cases = [case.with_options({at: words[at] for at in pick}) for case in self.cases for pick in picks]

    def in_words(self, node: Node) -> str:
        return with_totals_in_words(node, self.totals)

    def instance_of(self, member: MemberData, changes: Mapping[str, Any]) -> Instance:
        try:
            return loading.checked(reading.validate(keys.changed(self.group.base, {**member.changes, **changes})))
        except InputError as error:
            raise type(error)(self.about(member, str(error))) from None

    def about(self, member: MemberData, words: str) -> str:
        """A message, with the member that it concerns, and without our names."""
        for total_name, total in self.totals.items():
            words = words.replace(f"definitions.{total_name}_part", f"{OVER_MEMBERS[total.kind]}() in [shared]")
        if self.group.outcomes:
            return f"with {member.name}: {words}"
        return words if self.group.horizon else f'{self.group.kind}, member "{member.name[:60]}": {words}'

    def _refuse_taken_names(self) -> None:
        base = self.group.base
        taken = {
            word: f"{table}.{word}"
            for table in ("parameters", "variables", "definitions", "stocks")
            for word in base.get(table, ())
        }
        for word in (word for word in taken if word.startswith(OURS) and not self.group.horizon):
            raise InputError(f"{taken[word]}: with {self.group.kind}, names that begin with {OURS} are reserved")
        for table, names in (("variables", self._variables), ("definitions", self._texts)):
            for word in names:
                if word in taken or word.startswith(OURS):
                    raise InputError(
                        f"shared.{table}.{word}: the name {word} is taken by {taken.get(word, 'us')}; choose another"
                    )
                taken[word] = f"shared.{table}.{word}"

    def _shared_decisions(self) -> dict[str, SharedDecision]:
        """By their names in formulas."""
        statement, group = registry.statement_of(self._form), self.group
        stand_ins = (*self._variables, *self._texts)
        known = {
            key.removeprefix("variables."): about
            for key, about in statement.decisions.items()
            if about.is_chosen or about.stands_for
        }
        known = {decision: about for decision, about in known.items() if decision not in stand_ins}
        spellings = {**{column: spelling for spelling, column in POLICY_NAMES.items()}, "t1": "stock_out_time"}
        chosen = {}
        recourse = [decision for decision in group.recourse if decision != shared_options.OPTION]
        for key, listed in (("shared.decisions", group.shared.decisions), ("recourse", recourse)):
            chosen[key] = [decision if decision in known else spellings.get(decision, decision) for decision in listed]
            for decision in (decision for decision in chosen[key] if decision not in known):
                raise InputError(f"{key}: {decision[:60]} is no decision of a member; they are {', '.join(known)}")
        wanted = chosen["shared.decisions"]
        free = [key.removeprefix("variables.") for key in statement.free if key.removeprefix("variables.") in known]
        if group.kind == "scenarios":
            later = {known[decision].stands_for or decision for decision in chosen["recourse"]} | {
                known[decision].stands_for for decision in wanted
            }
            # With recourse, an equation may determine one of the later decisions in place of an earlier one.
            earlier = [decision for decision, about in known.items() if about.is_chosen] if chosen["recourse"] else free
            wanted += [decision for decision in earlier if decision not in later]
        if group.horizon:
            wanted += free if group.horizon.equal else []
            wanted = [decision for decision in wanted if decision != "T"]
        self.own_decisions = [
            decision
            for decision in free
            if decision not in wanted and decision not in {known[candidate].stands_for for candidate in wanted}
        ]
        if len({*wanted}) >= len(free):
            self.own_decisions = []
        self.determined = [
            str(about.column)
            for key, about in statement.decisions.items()
            if key in statement.determined and about.is_chosen
        ]
        self.own_columns = [str(known[decision].column) for decision in self.own_decisions]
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

    def _variable(self, word: str, variable: VariableTable) -> SharedDecision:
        low, high = (
            default if end is None else self.number(f"shared.variables.{word}.{side}", end)
            for side, end, default in (("low", variable.low, -math.inf), ("high", variable.high, math.inf))
        )
        if low > high:
            raise InputError(f"shared.variables.{word}: low = {low:g} is above high = {high:g}")
        return SharedDecision(word, word, low, high, variable.integer)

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
            if node.kind in OVER_MEMBERS:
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
        fresh = f"{OURS}total_{len(self.totals) + 1}"
        key = next((key for key, known in self.totals.items() if known == total), fresh)
        self.totals[key] = total
        return name(key)

    def _outside(self, key: str, node: Node) -> Node:
        """A name that stands outside sum(), max() and min()."""
        word, formulas = str(node.value), self._form.formulas
        if node.kind == "name" and word in (*self._variables, *self._decisions):
            return name(self._decisions[word].name) if word in self._decisions else node
        full = formulas.own_names.get(word, keys.dotted(keys.split(word)))
        value = self._form.constant(full, self._numbers) if node.kind == "name" else None
        if value is not None and not any(map(self.group.sets, formulas.reaches(name(full)))):
            return number(value)
        if word == "e" and word not in formulas.own_names:
            return number(math.e)
        if (
            value is None
            and node.kind == "name"
            and word not in (*formulas.own_names, *BUILT_IN)
            and not keys.is_key(word)
        ):
            raise InputError(f"{key}: {word[:60]} is not defined; add it to [parameters] or [shared.variables]")
        shown = word if node.kind == "name" else in_words(node)[:60]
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
        cycle = registry.statement_of(self._form).by_outcome
        varying |= {spelling for key in (cycle.varying if cycle else ()) for spelling in (key, short_name(key))}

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
        random = {key: total for key, total in self.totals.items() if varies(total.formula)}
        elsewhere = [
            *self.constraints.values(),
            *(self.definitions[key] for key in self.used_by_members()),
        ]
        elsewhere += [total.formula for total in self.totals.values()]
        for total_name, total in random.items():
            # Where the cycle's length varies too, the mean of a part is not its long-run mean.
            is_linear = "T" not in varying and all(
                linear_parts(term, random) is not None for term in self.terms.values() if total_name in term.names
            )
            if total.kind != "sum" or not is_linear or any(total_name in formula.names for formula in elsewhere):
                raise UnsupportedError(
                    f"{self.in_words(name(total_name))} in [shared] varies with the outcome. "
                    "Only a term that is linear in it is defined; elsewhere, put each member's part inside "
                    "expected() or probability()"
                )

    def _has_own_decisions(self) -> bool:
        if set(self.own_decisions) - ({"T"} if self.group.horizon else set()):
            return True
        return any(len(tier) > 1 for form, _ in self._with_options for tier in form.tiers)

    def used_by_members(self) -> set[str]:
        """The shared definitions that stand in a member's formulas."""
        rows = (
            value for member in self.group.members for value in member.changes.values() if not isinstance(value, float)
        )
        words = set(re.findall(parser.NAME, " ".join(map(str, {*map(str, rows), *dict(self._form.texts).values()}))))
        return words & self._texts.keys()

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
        changes |= {f"parameters.{key}_held": 1.0 for key in case.following}
        held = {name(key): name(f"{key}_held") for key in self.totals}
        changes |= {f"definitions.{key}": typed(formula) for key, formula in case.definitions.items()}
        for total_name, total in self.totals.items():
            changes[f"definitions.{total_name}_part"] = typed(total.formula.substituted(held))
            changes |= (total.by_member or {}).get(place, {})
        changes |= {
            f"constraints.{OURS}extreme_{count}": typed(relation) for count, relation in enumerate(case.for_each_member)
        }
        return changes
