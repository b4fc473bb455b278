"""A statement as an instance that a user could have written: stocks, a cycle and a formula for every term."""

import re
from typing import Any

from formulations.instance import keys, names, parser
from formulations.instance.formula import (
    STOCKS,
    TIME,
    ZERO,
    Node,
    as_typed,
    at_most,
    equal,
    name,
    short_name,
    without_annuity,
)  # fmt: skip
from formulations.instance.glossary import Glossary, notation_key
from formulations.instance.keys import range_of
from formulations.instance.schema import REPLACED_BY_A_CYCLE, Instance
from formulations.statement import levels
from formulations.statement.core import DEMAND, ORDER, STOCK, Choice, Statement, T
from formulations.statement.parts.user_formulas import amount_of


class Expansion:
    """`data` is the instance, and `meanings` has a comment for each key that is new in it."""

    def __init__(self, instance: Instance, statement: Statement, numbers: dict[str, float]) -> None:
        self._statement, self._numbers, self._trees = statement, numbers, statement.structure.formulas.trees
        self._glossary, self._cycle = Glossary.of(instance), statement.cycle
        self._taken, self._names = {*statement.structure.formulas.own_names, "demand"}, dict[str, str]()
        self._before_the_order = statement.reached([self._cycle.received, self._cycle.stock, self._cycle.demand])
        self.meanings: dict[str, str] = {}
        dropped = dict.fromkeys((*REPLACED_BY_A_CYCLE, "buyer.financing", "bounds.stock_out_time", "notation"))
        self.data = keys.changed(instance.to_dict(), {**dropped, "model": "general"})
        self.data["buyer"] = {"price": numbers.get("buyer.price"), **self.data["buyer"]}
        # With a cycle, R is the rate of sales. Where customers wait, that is not the rate of demand.
        self._demand = DEMAND
        if (self._cycle.sales, self._cycle.stock_out) != (DEMAND, T):
            self._demand = Node("named", self._cycle.demand, value=self._free_name("demand_rate"))
            self._names[self._demand.value] = self._demand.value
            law = self._cycle.demand.args[0] if self._cycle.demand.kind == "named" else self._cycle.demand
            self._set(f"definitions.{self._demand.value}", self._text(law), "Demand rate")
            self._names |= {self._cycle.demand.value: self._demand.value} if law != self._cycle.demand else {}
        self._add_stocks()
        if not instance.cycle:
            self._add_cycle()
        self._add_formulas()
        self._add_limits()
        renamed = {notation_key(key): spelling for key, spelling in self._names.items()}
        for given, note in instance.to_dict().get("notation", {}).items():
            if (key := notation_key(given)) in renamed or not key.startswith(REPLACED_BY_A_CYCLE):
                self.data.setdefault("notation", {})[renamed.get(key, given)] = note

    def _set(self, key: str, value: Any, meaning: str = "") -> None:
        self.data = keys.changed(self.data, {key: value})
        self.meanings |= {key: meaning} if meaning else {}

    def _free_name(self, wanted: str) -> str:
        while wanted in self._taken or names.is_reserved("variables", wanted):
            wanted += "_"
        self._taken.add(wanted)
        return wanted

    def _is_kept(self, key: str) -> bool:
        """Whether the name means the same in the expanded instance."""
        if key in ("backlog", "lost", "stock_out_time"):
            return not self._statement.structure.has_shortages
        is_given = (
            key in self._numbers or key in self._trees or key.startswith(("variables.", "random.", *keys.TERM_TABLES))
        )
        is_users_stock = key in self._statement.stocks and key not in self._statement.notation
        return key in names.BUILT_IN or is_users_stock or (is_given and not key.startswith(REPLACED_BY_A_CYCLE))

    def _spelling(self, key: str) -> str:
        if key not in self._names and not self._is_kept(key):
            wanted = {"stock_out_time": "t1", "backlog": "backlog_served", "lost": "sales_lost"}.get(key)
            last_part = re.sub(r"^(demand)\.|^.*\.", lambda match: "demand_" if match[1] else "", key)
            self._names[key] = self._free_name(
                wanted or {"initial": "initial_stock", "sales": "sold_so_far"}.get(last_part, last_part)
            )
            self._declare(key, self._names[key])
        return self._names.get(key, short_name(key))

    def _declare(self, key: str, spelling: str) -> None:
        statement = self._statement
        entry, decision = statement.notation.get(key) or self._glossary.entry(key), statement.decisions.get(key)
        meaning, formula = entry.meaning if entry else "", statement.formulas.get(key, self._trees.get(key))
        if key in self._numbers:
            self._set(f"parameters.{spelling}", self._numbers[key], meaning)
        elif decision and not decision.formula:
            ends = {"low": decision.low or ZERO, "high": decision.high}
            given = {
                end: self._numbers.get(formula.value, self._text(formula)) for end, formula in ends.items() if formula
            }
            self._set(f"variables.{spelling}", given, meaning)
        elif formula := decision.formula if decision else formula:
            self._set(f"definitions.{spelling}", self._text(formula, key not in self._before_the_order), meaning)
            if key in self._trees and not formula.moving and not statement.structure.formulas.is_constant(formula):
                self._require(f"range_of_{spelling}", Node("all", *range_of(key, name(key))))

    def _plain(self, node: Node, in_cycle_names: bool, is_within_cycle: bool = True) -> Node:
        """With `in_cycle_names`, a formula says I and Q, so that an edit to the cycle reaches it."""
        cycle, node = self._cycle, self._statement.as_written.get(node, node)
        if in_cycle_names and node.names and node in (cycle.received, cycle.stock):
            return ORDER if node == cycle.received else STOCK
        if node == DEMAND and not is_within_cycle and self._demand != DEMAND:
            return Node("if", at_most(ZERO, TIME), Node("if", at_most(TIME, T), self._demand, ZERO), ZERO)
        if node.kind == "name" and node.value.startswith("bounds."):
            return self._trees.get(node.value) or Node("number", value=self._numbers[node.value])
        if node.kind in ("name", "named"):
            return self._demand if node == DEMAND else node
        if node.kind == "integral":
            is_within_cycle = self._is_within_cycle(*node.args[1:])
        return without_annuity(node.rebuilt([self._plain(arg, in_cycle_names, is_within_cycle) for arg in node.args]))

    def _is_within_cycle(self, start: Node, end: Node) -> bool:
        at_most_ = self._statement.times.at_most
        return all(at_most_(ZERO, time) and at_most_(time, T) for time in (start, end))

    def _text(self, node: Node, in_cycle_names: bool = False, is_within_cycle: bool = True) -> str:
        return as_typed(self._plain(node, in_cycle_names, is_within_cycle), self._spelling)

    def _add_stocks(self) -> None:
        for key, stock in self._statement.stocks.items():
            if key in self._statement.notation:
                parts = zip(("from", "to", "change", "start", "end"), stock, strict=True)
                given = {part: self._text(formula) for part, formula in parts if formula is not None}
                self._set(STOCKS + self._spelling(key), given, self._statement.notation[key].meaning)

    def _add_cycle(self) -> None:
        cycle = self._cycle
        sales = cycle.demand if self._demand == DEMAND else cycle.sales
        if cycle.stock_out != T:
            sales = Node("if", Node("<", TIME, cycle.stock_out), sales, ZERO)
        given = {"stock": cycle.stock, "sales": sales, "received": cycle.received}
        given |= {"sold_at_delivery": cycle.sold_at_delivery} if cycle.sold_at_delivery != ZERO else {}
        self._set("cycle", {key: self._text(formula) for key, formula in given.items()})

    def _add_formulas(self) -> None:
        statement = self._statement
        for key, text in statement.structure.texts:
            if key.startswith((*REPLACED_BY_A_CYCLE, "bounds.stock_out_time", "random.")):
                continue
            tree, stock = self._trees[key], statement.stocks.get(key.rpartition(".")[0])
            typed = parser.parse(text, key.startswith("constraints."), statement.structure.time_unit).tree.names
            if (
                "wait" in typed
                or not all(map(self._is_kept, tree.names | _named_in(tree)))
                or ("R" in typed and self._demand != DEMAND)
            ):
                self._set(key, self._text(tree, False, not stock or self._is_within_cycle(*stock[:2])))
        for key in statement.all_terms():
            if key not in self._trees and statement.formulas[key] != name(amount_of(key)):
                self._set(key, self._text(statement.formulas[key], True))

    def _require(self, wanted: str, relation: Node, meaning: str = "") -> None:
        while wanted in self.data.get("constraints", ()):
            wanted += "_"
        formulas = self._statement.structure.formulas
        laws = (formulas.standards[key] for key in formulas.reaches(relation) if key in formulas.standards)
        # As a user's limit it would have to hold for every outcome, which it cannot where a law has no end.
        if relation.args and all(law.high is not None for law in laws):
            self._set(f"constraints.{wanted}", self._text(relation), meaning)

    def _add_limits(self) -> None:
        """Those that the keys which are left do not bring back."""
        statement, limits = self._statement, dict[str, dict[Node, None]]()
        for choice in statement.choices:
            if choice.determines and not choice.path.startswith(("constraints.", f"{levels.BLOCK}.")):
                self._require(choice.path.rpartition(".")[2], self._as_relation(choice), choice.lead_in.rstrip(":"))
        for constraint in (constraint for constraint in statement.constraints if constraint.during):
            for relation in constraint.relations:
                law = relation.args[0]
                if law.kind == "named" and not self._is_kept(law.value) and law.value != "demand.rate":
                    start, end = constraint.during or (ZERO, T)
                    law = law if end == T else Node("if", at_most(TIME, end), law, ZERO)
                    law = law if start == ZERO else Node("if", at_most(start, TIME), law, ZERO)
                    limit_name = f"range_of_{self._spelling(relation.args[0].value)}"
                    limits.setdefault(limit_name, {})[relation.rebuilt([law, relation.args[1]])] = None
        if self._demand != DEMAND and (self._cycle.demand.moving or "demand.rate" in self._trees):
            limits["demand_lasts"] = {Node(">=", DEMAND, ZERO): None}
        dates = {
            name(key) for key in self._names if key in statement.decisions and not statement.decisions[key].formula
        }
        spans = {tuple(map(statement.times.same, stock[:2])) for stock in statement.stocks.values()}
        in_spans = {time for span in spans for time in span}
        for pair in statement.times.facts:
            if dates.intersection(pair) - in_spans:
                limits.setdefault("order_of_dates", {})[at_most(*pair)] = None
        for limit_name, relations in limits.items():
            self._require(limit_name, Node("all", *relations))

    def _as_relation(self, choice: Choice) -> Node:
        """Alternatives that set the same values differ only in what a definition now says."""
        decisions, groups = self._statement.decisions, dict[tuple[Node, ...], list[list[Node]]]()
        for alternative in choice.alternatives:
            pairs = [
                (variable, value)
                for variable, value in alternative.sets.values()
                if not decisions[variable.value].formula
            ]
            sets = tuple(equal(*pair) for pair in pairs if not decisions[pair[0].value].scale.is_share)
            groups.setdefault(sets, []).append(list(alternative.holds.values()))
        return Node(
            "any", *(Node("all", *(holds[0] if len(holds) == 1 else ()), *sets) for sets, holds in groups.items())
        )


def _named_in(tree: Node) -> set[str]:
    return {part.value for part in tree.parts("named")}
