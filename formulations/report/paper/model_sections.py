"""The sections that state the model: stock, definitions, cases, terms and the problem."""

import math

import pyomo.core as pyo
from pyomo.gdp import Disjunct, Disjunction

from formulations.compiler import edits
from formulations.compiler.components import active_objective
from formulations.compiler.variables import RealBounds
from formulations.instance.formula import ZERO, Node, name, number
from formulations.instance.names import BUILT_IN_TERMS, PER_CYCLE
from formulations.model.record import Component, Model
from formulations.report.paper.blocks import Alternative, Block, Either, Equation, Heading, Paragraph
from formulations.report.paper.equations import SWITCH, WITHIN, General, M, Q, T, W, equal
from formulations.report.paper.from_pyomo import Reader
from formulations.result.screen import term_in_words

_MOST_CONSTRAINTS = 40
_WHO_DECIDES = {
    "joint": "The decisions maximise",
    "negotiated": (
        "The parties also agree on a price up to the list price, "
        "and share their gains over deciding apart. Together they maximise"
    ),
    "independent": (
        "The buyer decides first, and the vendor then makes its own decisions for its own profit. The buyer maximises"
    ),
    "stackelberg": (
        "The vendor decides first, for its own profit, and foresees the reply. In that reply the buyer maximises"
    ),
    "nash": (
        "Each party's decisions are its best reply to the other's. The vendor maximises its own profit, and the buyer"
    ),
}  # fmt: skip


class Statement:
    """`blocks` holds the sections, and `reader.components` the Pyomo component of each name in them."""

    def __init__(self, model: Model) -> None:
        self._model, self._record, self._shape = model, model.record, model.record.shape
        self._general = general = General(model)
        self._replaced = set(map(id, edits.changed(self._record.as_general)))
        self._added = edits.additions(model)
        amounts = {own: one for own, one in general.amounts().items() if self._is_general(model.find_component(own))}
        self._terms = general.terms()
        absent = {key: ZERO for key in self._record.formulas if self._is_absent(key)}
        self.reader = Reader(model, {**amounts, **absent, "credit.financed_period": general.stock_out - WITHIN})
        self._same_as = self._synonyms() | {own: amounts[f"stock.{own}"] for own in PER_CYCLE}
        # Definitions come last, since the other sections show which are needed.
        stock, cases, profits, problem = self._stock(), self._cases(), self._profits(), self._problem()
        self.blocks = [self._plain(one) for one in (*stock, *self._definitions(), *cases, *profits, *problem)]

    def _is_general(self, component: Component) -> bool:
        return id(component) not in self._replaced

    def _is_absent(self, key: str) -> bool:
        return (
            self._terms.get(key) == ZERO and not self._shape.has(key) and self._is_general(self._record.formulas[key])
        )

    def _synonyms(self) -> dict[str, Node]:
        """A name that only stands for another, such as M where there is one option, needs no symbol of its own."""
        found = {
            key: tree
            for key, tree in self._shape.formulas.trees.items()
            if tree.kind == "name" and tree.value != "t" and not key.startswith(tuple(BUILT_IN_TERMS))
            and key != "buyer.price" and self._is_general(self._record.formulas.get(key))
        }  # fmt: skip
        options = self._general.options().alternatives
        for line in options[0].lines if len(options) == 1 else ():
            if isinstance(line, Node) and line.kind == "==" and line.args[1].kind == "name":
                found[line.args[0].value] = line.args[1]
        return found | ({} if self._shape.has_shortages else {"stock_out_time": T})

    def named(self, node: Node) -> Node:
        """The formula as the report shows it."""
        if node.kind == "name":
            return self.named(self._same_as[node.value]) if node.value in self._same_as else node
        return Node(node.kind, *map(self.named, node.args), value=node.value)

    def _plain(self, block: Block) -> Block:
        def line(one: Node | str) -> Node | str:
            return self.named(one) if isinstance(one, Node) else one

        if isinstance(block, Equation):
            during = block.during and (self.named(block.during[0]), self.named(block.during[1]))
            return Equation(self.named(block.relation), during, block.label)
        if isinstance(block, Either):
            kept = [one for one in block.alternatives if one.disjunct.active]
            return Either([Alternative(one.disjunct, list(map(line, one.lines))) for one in kept])
        return Paragraph(*map(line, block.parts)) if isinstance(block, Paragraph) else block

    def _stock(self) -> list[Block]:
        shape, stock = self._shape, self._model.stock
        arrival = "starts to arrive" if shape.is_gradual else "arrives"
        words: list[str | Node] = ["Every ", T, " years an order of ", Q, f" items {arrival}. "]
        words += ["The rented store sells first, until ", SWITCH, ". "] * shape.has_warehouse
        words += [
            "Stock runs out at ",
            name("stock_out_time"),
            ", and the next order serves those who wait. ",
        ] * shape.has_shortages
        blocks: list[Block] = [
            Heading("Demand and stock", 2),
            Paragraph(*words, "Over one cycle,"),
            *self._general.stock(),
        ]
        if not self._is_general(stock.initial):
            blocks.append(
                Paragraph("This model takes the order from a formula of its own, and not from that solution:")
            )
            return [*blocks, Equation(equal(Q, self.reader(stock.initial.expr) + self.reader(stock.backlog)))]
        return blocks if shape.is_gradual else [*blocks, Equation(self.reader(stock.balance.expr))]

    def _formula(self, key: str, general: Node | None = None) -> Node:
        """Of a key, a term or a factor, from whichever gives it its value in the model."""
        component, trees = self.reader.components.get(key), self._shape.formulas.trees
        is_ours = any(one is component for one, _, _ in self._record.as_general) and self._is_general(component)
        if key in trees and (is_ours or component is None):
            return trees[key]
        if is_ours and key in self._record.parameters:
            return number(self._record.parameters[key].value)
        assert component is not None
        return general if is_ours and general is not None else self.reader(component.expr)

    def _definitions(self) -> list[Block]:
        apart = (*BUILT_IN_TERMS, "constraints.", "bounds.", "variables.", "demand.rate")
        keys = [key for key in self._shape.formulas.trees if not key.startswith(apart) and key not in self._same_as]
        found = [equal(name("p" if key == "buyer.price" else key), self._formula(key)) for key in keys]
        found += [
            equal(name(own), self._formula(own, one))
            for own, one in self._general.factors().items()
            if self._shape.has_vendor
        ]
        done: set[str] = set()
        while pending := [own for own in self.reader.added if own not in done]:
            done.update(pending)
            named = [own for own in pending if self.reader.components[own].ctype is pyo.Expression]
            found += [equal(name(own), self.reader(self.reader.components[own].expr)) for own in named]
        return [Heading("Definitions", 2), *map(Equation, found)] if found else []

    def _cases(self) -> list[Block]:
        general, blocks = self._general, list[Block]([Heading("Cases", 2)])
        options = general.options()
        if len(options.alternatives) > 1:
            blocks += [Paragraph("The buyer takes one payment option, which sets ", M, " and ", W, ":"), options]
        else:
            lines = [line for line in options.alternatives[0].lines if isinstance(line, Node)]
            blocks += [Equation(line) for line in lines if len({*map(self.named, line.args)}) > 1]
        blocks += [
            Paragraph("Payment falls due before the first receipt, while there is stock, or after it has run out:"),
            general.timing(),
        ]
        if self._shape.has_warehouse:
            blocks += [
                Paragraph("The own store is enough, or the rented one empties before or after payment is due:"),
                general.stores(),
            ]
        kinks = [
            one for one, _, _ in self._record.as_shipped if one.ctype is Disjunction and one.name.startswith("cases.")
        ]
        split: list[Block] = [
            Either([Alternative(side, [side.doc]) for side in one.disjuncts]) for one in kinks if one.disjuncts[0].doc
        ]
        for one in self._added:
            if one.ctype is Disjunction and one.active and not _is_in_disjunct(one):
                split.append(Either([Alternative(side, self._lines(side)) for side in one.disjuncts]))
        return blocks + ([Paragraph("The model is also split as follows."), *split] if split else [])

    def _lines(self, disjunct: Component) -> list[Node | str]:
        kinds = (pyo.Constraint, pyo.LogicalConstraint)
        lines: list[Node | str] = [self.reader(one.expr) for one in disjunct.component_data_objects(kinds, active=True)]
        for inner in disjunct.component_data_objects(Disjunction, active=True):
            sides = (
                Node("all", *(one for one in self._lines(side) if isinstance(one, Node))) for side in inner.disjuncts
            )
            lines.append(Node("either", *sides))
        return lines or [disjunct.local_name]

    def _profits(self) -> list[Block]:
        model, blocks = self._model, list[Block]()
        for party in ("buyer", "vendor")[: 1 + self._shape.has_vendor]:
            profit = self.reader(model.component(f"{party}_profit").expr)
            is_discounted = self._general.key("discount_rate") != ZERO
            blocks += [Heading(f"The {party}'s profit", 2)]
            blocks += [
                Paragraph(
                    "Each term is an amount per year"
                    + ", of equal present value." * is_discounted
                    + "." * (not is_discounted)
                )
            ]
            for side in ("income", "costs"):
                for term in model.component(party).component(side).component_data_objects(pyo.Expression):
                    if (own := self.reader(term)) != ZERO:
                        words = term_in_words(side, own.value.rpartition(".")[2])
                        blocks.append(
                            Equation(equal(own, self._formula(own.value, self._terms.get(own.value))), label=words)
                        )
            blocks.append(Equation(equal(name(f"{party}_profit"), profit), label="profit"))
        return blocks

    def decisions(self) -> list[Component]:
        model = self._model
        ours = [
            model.component(own) for own in ("cycle_time", "stock_out_time", "price", "shipments", "order_quantity")
        ]
        added = [one for one in self._added if one.ctype is pyo.Var and one.local_name != "binary_indicator_var"]
        return [one for one in (*ours, *self._record.declared.values(), *added) if one is not None]

    def _problem(self) -> list[Block]:
        model, shape, objective = self._model, self._shape, active_objective(self._model)
        blocks: list[Block] = [Heading("The problem", 2)]
        if shape.has_vendor:
            blocks.append(
                Equation(equal(name("joint_profit"), self.reader(model.joint_profit.expr)), label="joint profit")
            )
        goal = self.reader(objective.expr)
        lead = _WHO_DECIDES[shape.decision if shape.has_vendor else "joint"]
        lead = lead if objective.sense == pyo.maximize else lead.replace("maximise", "minimise")
        goal = name("buyer_profit") if goal == name("joint_profit") and not shape.has_vendor else goal
        limits = [*self._bounds(), *self._constraints()]
        blocks.append(
            Paragraph(f"{lead} ", goal, ", subject to the equations and cases above" + (" and to" if limits else "."))
        )
        blocks += limits[:_MOST_CONSTRAINTS]
        if hidden := len(limits[_MOST_CONSTRAINTS:]):
            blocks.append(Paragraph(f"and {hidden:,} more constraints, which are not shown."))
        if model.stock.component("demand_lasts") is not None or model.stock.component("decay_lasts") is not None:
            blocks.append(Paragraph("Neither demand nor decay may be negative at any time in the cycle."))
        dropped = [
            one.name
            for one in edits.changed(self._record.as_shipped)
            if one.ctype is pyo.Constraint and not one.active and not _is_in_disjunct(one)
        ]
        return blocks + [Paragraph(f"These constraints of the model are switched off: {', '.join(dropped)}.")] * bool(
            dropped
        )

    def _bounds(self) -> list[Block]:
        found, bounds = list[Block](), RealBounds(self._model)
        for variable in self.decisions():
            (low, high), own = bounds.values(variable), self.reader(variable)
            is_added = own.value.startswith(("variables.", "python."))
            label = "a whole number" if variable.is_integer() else ""
            relation = Node("<=", number(low), own) if math.isfinite(low) and (low or is_added) else own
            if low == high:
                found += [Equation(equal(own, number(low)))] * (
                    variable is not self._model.price or "buyer.price" not in self._shape.keys
                )
            elif math.isfinite(high):
                found.append(Equation(Node("<=", relation, number(high)), label=label))
            elif relation is not own:
                found.append(Equation(Node(">=", own, number(low)), label=label))
        return found

    def _constraints(self) -> list[Block]:
        found = list[Block]()
        active = {known for one, known in self._record.limit_names if one.active}
        for key, tree in self._shape.formulas.trees.items():
            if key.startswith("constraints.") and key in active:
                found += [Equation(relation, label=key.partition(".")[2]) for relation in tree.args]
        if self._shape.decision == "negotiated":
            found.append(Equation(self.reader(self._model.negotiation.sharing.expr), label="sharing"))
        for one in self._added:
            if one.ctype in (pyo.Constraint, pyo.LogicalConstraint) and _counts(one):
                found.append(Equation(self.reader(one.expr), label=one.name))
            elif one.ctype is pyo.SOSConstraint and _counts(one):
                members = Node(f"SOS{one.level}", *map(self.reader, one.get_variables()))
                found.append(Paragraph(members, f" ({one.name})"))
        return found


def _blocks_around(component: Component) -> list[Component]:
    block = component.parent_block()
    return [] if block is None else [block, *_blocks_around(block)]


def _is_in_disjunct(component: Component) -> bool:
    return any(block.ctype is Disjunct for block in _blocks_around(component))


def _counts(constraint: Component) -> bool:
    return not _is_in_disjunct(constraint) and all(one.active for one in (constraint, *_blocks_around(constraint)))
