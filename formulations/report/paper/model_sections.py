"""The sections that state the model: its stocks, definitions, cases, terms and the problem."""

import math

import pyomo.core as pyo
from pyomo.gdp import Disjunct, Disjunction

from formulations.compiler import edits
from formulations.compiler.components import active_objective
from formulations.compiler.variables import RealBounds
from formulations.instance.expectations import RANDOM
from formulations.instance.formula import ZERO, Node, at, equal, integral, name, number, total, without_annuity
from formulations.instance.parser import EXPECTED
from formulations.model.metadata import Component, Model
from formulations.report.paper.from_pyomo import Reader
from formulations.result.screen import term_in_words
from formulations.statement.core import DEMAND, DUE, ORDER, STOCK, Choice, T
from formulations.typesetting.blocks import Block, DisjunctLines, Either, Equation, Heading, Paragraph, names_in
from formulations.typesetting.notation import ReportNotation

_MOST_CONSTRAINTS = 40


class ModelSections:
    """`blocks` holds the sections. A parameter that is 0 is left out of them, with whatever it multiplies."""

    def __init__(self, model: Model) -> None:
        self._model, self._metadata, self._structure = model, model.metadata, model.metadata.structure
        self._statement, self.reader = model.metadata.statement.of_one_cycle, Reader(model)
        self.notation = ReportNotation(self._metadata.given, self._metadata.statement, self.reader.added)
        self._replaced, self._added = set(map(id, edits.changed(self._metadata.as_shipped))), edits.additions(model)
        self.is_edited = bool(self._replaced or self._added)
        # Definitions and cases come last, since the other sections show which are needed.
        stocks = self._stocks() if self._structure.has_cycle else []
        terms, problem = self._terms(), self._problem()
        definitions = self._definitions([*stocks, *terms, *problem, *self._cases(set())])
        cases = self._cases(names_in([*stocks, *terms, *problem, *definitions]))
        self.blocks = [*stocks, *definitions, *cases, *terms, *problem]

    @property
    def stated(self) -> set[str]:
        """The keys of its equations."""
        return {block.key for block in self.blocks if isinstance(block, Equation)}

    def _formula(self, key: str) -> Node:
        """From the statement, unless a user's code has replaced it."""
        component = self.reader.components.get(key)
        is_users = component is not None and (id(component) in self._replaced or key not in self._statement.formulas)
        if component is not None and is_users:
            return self.reader(component.expr)
        formula, for_one_outcome = self._statement.formulas[key], self._structure.formulas.by_outcome.get(key)
        # A mean that branches on the sign of a slope or a divisor fills a page. The closed forms give it case by case.
        return Node(EXPECTED, for_one_outcome) if for_one_outcome and "if" in formula.kinds else formula

    def shown(self, node: Node) -> Node:
        """The formula as the report prints it. Amounts that have no symbol are written out."""
        statement, key = self._statement, node.value
        if node.kind == "named":
            return name(self.notation.same(key))
        if node.kind != "name":
            parts = [self.shown(arg) for arg in node.args]
            if node.kind == "integral":
                return (
                    ZERO
                    if ZERO in parts[:1] or parts[1] == parts[2]
                    else Node("integral", *parts)
                    if node.args[0].moving
                    else integral(*parts)
                )
            found = self._without_idle_kink(node.rebuilt(parts))
            return without_annuity(found) if found.kind != "exp" or found.args[0] != ZERO else number(1)
        component = self.reader.components.get(key)
        if key in statement.tolerances:
            return ZERO
        if (written_out := self._helper(key)) is not None:
            return self.shown(written_out)
        if component is not None and component.is_parameter_type() and key not in self.reader.added:
            is_plain = key.startswith("amounts.") or (component.value == 0 and not key.startswith("parameters."))
            return number(component.value) if is_plain else name(self.notation.same(key))
        if key in statement.formulas and self.notation.same(key) != "R":
            formula, entry = self.shown(self._formula(key)), statement.notation.get(key)
            is_unnamed = (entry is not None and not entry.symbol) or statement.paths.get(key, key) is None
            is_synonym = (
                formula.kind == "name"
                and key not in statement.all_terms()
                and not key.endswith(("_profit", "_cost", "price"))
            )
            return (
                formula
                if is_unnamed or formula == ZERO or is_synonym or key == "stock.initial"
                else name(self.notation.same(key))
            )
        return name(self.notation.same(key))

    def _helper(self, key: str) -> Node | None:
        """The formula of a variable that only serves the solver, or of the price that a single option sets."""
        statement = self._statement
        if key not in statement.offers:
            return statement.decisions[key].formula if key in statement.decisions else None
        sides = (alternative for choice in statement.choices for alternative in choice.alternatives)
        values = {
            self.shown(value)
            for side in sides
            for variable, value in side.sets.values()
            if variable.value == key != value.value
        }
        value = values.pop() if len(values) == 1 else None
        return value if value and not value.args and value.value != key else None

    def _without_idle_kink(self, node: Node) -> Node:
        """max(M, 0) is M, since no period is negative."""
        if node.kind not in ("min", "max") or ZERO not in node.args:
            return node
        other = node.args[node.args[0] == ZERO]
        inner = other.args[0] if other.kind == "neg" else other
        periods = (DUE, T, self._statement.cycle.stock_out, self._statement.key("buyer.customer_credit"))
        if inner != ZERO and inner not in map(self.shown, periods):
            return node
        return other if (node.kind == "max") != (other.kind == "neg") else ZERO

    def _equation(
        self, left: Node, right: Node, during: tuple[Node, Node] | None = None, label: str = ""
    ) -> list[Block]:
        left, right = left if left.kind == "name" else self.shown(left), self.shown(right)
        span = during and (self.shown(during[0]), self.shown(during[1]))
        return (
            [Equation(equal(left, right), span, label, left.value if left.kind == "name" else "")]
            if left != right
            else []
        )

    def _demand(self) -> Node:
        """`demand.rate` has the symbol R itself, so its formula or its number is given."""
        demand = self._statement.cycle.demand
        if (key := demand.value) != "demand.rate":
            return demand
        return self._structure.formulas.trees.get(key) or number(self.reader.components[key].value)

    def _stocks(self) -> list[Block]:
        statement, cycle = self._statement, self._statement.cycle
        words: list[str | Node] = [
            "Every ",
            T,
            f" {self._structure.time_unit}s the buyer receives ",
            ORDER,
            " items. ",
            *statement.prose,
        ]
        blocks: list[Block] = [
            Heading("Demand and stock", 2),
            Paragraph(*(self.shown(word) if isinstance(word, Node) else word for word in words), "Over one cycle,"),
            *self._equation(DEMAND, self._demand()),
        ]
        for key, stock in statement.stocks.items():
            blocks += self._equation(Node("slope", value=key), stock.change, stock[:2])
            for time, level in ((stock.begins, stock.start), (stock.ends, stock.end)):
                blocks += self._equation(at(key, time), level) if level is not None else []
        return blocks + self._equation(STOCK, cycle.stock) + self._equation(ORDER, cycle.received)

    def _definitions(self, others: list[Block]) -> list[Block]:
        statement, found, trees = self._statement, list[Block](), self._structure.formulas.trees
        ties = {
            constraint.determines: constraint.relations[0]
            for constraint in statement.constraints
            if constraint.determines in ("p", "w")
        }
        of_laws = (key for key in trees if key.startswith(RANDOM) and self.notation.same(key) == key)
        pending = [*names_in(others), *(key for key in trees if key.startswith("definitions.")), *ties, *of_laws]
        stated = {
            other.relation.args[0].value
            for other in others
            if isinstance(other, Equation) and other.relation.kind == "=="
        }
        for key in pending:
            component, formula = self.reader.components.get(key), None
            if key in stated or key in statement.stocks:
                continue
            if key in ties:
                formula = self._formula("buyer.price") if key == "p" else ties[key].args[1]
            elif key in statement.formulas or (component is not None and component.ctype is pyo.Expression):
                formula = self._formula(key)
            elif key in trees or key in statement.decisions:
                is_set = any(
                    variable.value == key
                    for choice in statement.choices
                    for alternative in choice.alternatives
                    for variable, _ in alternative.sets.values()
                )
                formula = trees.get(key) or (None if is_set else statement.decisions[key].formula)
            stated.add(key)
            found += (new := self._equation(name(key), formula) if formula is not None else [])
            pending += names_in(new)
        return [Heading("Definitions", 2), *found] if found else []

    def _choice(self, choice: Choice, used: list[str] | set[str]) -> list[Block]:
        sides, decisions = [], self._statement.decisions
        variables = [variable.value for option in choice.alternatives for variable, _ in option.sets.values()]
        if variables and all(decisions[key].formula for key in variables):
            # The minima and maxima in the terms say the same.
            return []
        for alternative in choice.alternatives:
            disjunct = next(found for found, words in self._metadata.words if words is alternative.words)
            sets = [equal(variable, value) for variable, value in alternative.sets.values() if variable.value in used]
            lines = [self.shown(relation) for relation in (*alternative.holds.values(), *sets)]
            lines = [line for line in lines if line.args[0] != line.args[1] and line != Node(">=", ORDER, ZERO)]
            if disjunct.active:
                sides.append(DisjunctLines(disjunct, list(lines) or ["always"]))
        if len(sides) == 1:
            return [Equation(line) for line in sides[0].lines if isinstance(line, Node)]
        return [Paragraph(choice.lead_in), Either(sides)]

    def _cases(self, used: list[str] | set[str]) -> list[Block]:
        """Of the variables that the alternatives set, only those in `used` are shown. Without any, all are."""
        statement = self._statement
        plain = [
            key
            for key, decision in statement.decisions.items()
            if not decision.scale.is_share and self._helper(key) is None
        ]
        used = {*used, "pay_within", "w"}.intersection(plain) if used else plain
        blocks = [block for choice in statement.choices for block in self._choice(choice, used)]
        added = (
            component
            for component in self._added
            if component.ctype is Disjunction and component.active and not _is_in_disjunct(component)
        )
        split = [
            Either([DisjunctLines(side, self._lines(side)) for side in component.disjuncts]) for component in added
        ]
        blocks += [Paragraph("The model is also split as follows."), *split] if split else []
        return [Heading("Alternatives", 2), *blocks] if blocks else []

    def _lines(self, disjunct: Component) -> list[Node | str]:
        kinds = (pyo.Constraint, pyo.LogicalConstraint)
        lines: list[Node | str] = [
            self.shown(self.reader(component.expr)) for component in disjunct.component_data_objects(kinds, active=True)
        ]
        for inner in disjunct.component_data_objects(Disjunction, active=True):
            sides = (
                Node("all", *(line for line in self._lines(side) if isinstance(line, Node))) for side in inner.disjuncts
            )
            lines.append(Node("either", *sides))
        return lines or [disjunct.local_name]

    def _terms(self) -> list[Block]:
        model, objective, blocks = self._model, self._structure.objective, list[Block]()
        worth = ", of equal present value" if self._structure.has("discount_rate") else ""
        per = f"per {self._structure.time_unit}" if self._structure.has_cycle else "for the period"
        for party in self._statement.parties:
            blocks += [
                Heading(f"The {party}'s {objective}", 2),
                Paragraph(f"Each term is an amount {per}{worth}."),
            ]
            for side in ("income", "costs"):
                for term in model.component(party).component(side).component_data_objects(pyo.Expression):
                    key = self.reader(term).value
                    if self.shown(name(key)) != ZERO and key in self.goal_formula(party).names:
                        blocks += self._equation(
                            name(key),
                            self._with_order(key),
                            label=term_in_words(side, key.rpartition(".")[2]),
                        )
            blocks += self._equation(name(self._statement.goal(party)), self.goal_formula(party), label=objective)
        return blocks

    def goal_formula(self, party: str) -> Node:
        """In the terms. A cost has the costs first, and no sales."""
        if self._structure.objective == "profit" or party == "joint":
            return self._formula(f"{party}_profit") if self._structure.objective == "profit" else self._joint_cost()
        sides = (
            self._model.component(party).component(side).component_data_objects(pyo.Expression)
            for side in ("costs", "income")
        )
        costs, income = (
            [relation for relation in map(self.reader, side) if relation.value != f"{party}.income.sales"]
            for side in sides
        )
        return total(costs) - total(income)

    def _joint_cost(self) -> Node:
        """The vendor's sales are the buyer's purchases, and cost the two nothing."""
        sales = self._with_order("vendor.income.sales") if "vendor.income.sales" in self._statement.formulas else ZERO
        return name("buyer_cost") + name("vendor_cost") - sales

    def _with_order(self, key: str) -> Node:
        """A term, with Q for what is received."""
        formula = self._formula(key)
        return formula.replaced({self._statement.cycle.received: ORDER}) if self._structure.has_cycle else formula

    def decisions(self) -> list[Component]:
        statement = self._statement
        keys = [key for key in statement.columns.values() if key not in statement.offers]
        # Times first, and the user's own variables last.
        keys.sort(key=lambda key: (key not in statement.notation, not statement.decisions[key].scale.is_period))
        added = [
            component
            for component in self._added
            if component.ctype is pyo.Var and component.local_name != "binary_indicator_var"
        ]
        return [*(self._metadata.variables[key] for key in keys), *added]

    def _who_decides(self) -> list[str | Node]:
        structure, statement, objective = self._structure, self._statement, active_objective(self._model)
        verb = "maximise" if objective.sense == pyo.maximize else "minimise"
        goal = self.shown(self.reader(objective.expr))
        goal = (
            name(statement.goal("buyer"))
            if goal == name(statement.goal("joint")) and not structure.has_vendor
            else goal
        )
        moves: dict[str, list[str | Node]] = {"buyer": [], "vendor": []}
        for key, decision in self._metadata.statement.free.items():
            moves[decision.owner] += [", ", name(key)] if moves[decision.owner] else [name(key)]
        buyers, vendors, vendors_goal = moves["buyer"], moves["vendor"], name(statement.goal("vendor"))
        together = [*buyers, *([", "] if buyers and vendors else []), *vendors, f" so as to {verb} ", goal]
        return {
            "joint": ["The parties choose " if structure.has_vendor else "The buyer chooses ", *together],
            "negotiated": [
                "The parties agree on a price up to the list price, which shares their gains over "
                "deciding apart, and choose ",
                *together,
            ],
            "independent": [
                "The buyer decides first: it chooses ",
                *buyers,
                f" so as to {verb} ",
                goal,
                ". The vendor then chooses ",
                *vendors,
                f" so as to {verb} ",
                vendors_goal,
                ". Both do so",
            ],
            "stackelberg": [
                "This is a Stackelberg game. The vendor leads: it chooses ",
                *vendors,
                " so as to maximise ",
                vendors_goal,
                ", and foresees the buyer's reply. In that reply the buyer chooses ",
                *buyers,
                f" so as to {verb} ",
                goal,
                ". Both do so",
            ],
            "nash": [
                "This is a Nash game. The vendor chooses ",
                *vendors,
                " so as to maximise ",
                vendors_goal,
                ", and the buyer chooses ",
                *buyers,
                f" so as to {verb} ",
                goal,
                ". In an equilibrium each is the best reply to the other",
            ],
        }[structure.decision if structure.has_vendor else "joint"]  # type: ignore[return-value]

    def _problem(self) -> list[Block]:
        structure, blocks = (
            self._structure,
            list[Block]([Heading("The game" if self._structure.is_game else "The problem", 2)]),
        )
        if structure.has_vendor:
            blocks += self._equation(
                name(self._statement.goal("joint")), self.goal_formula("joint"), label=f"joint {structure.objective}"
            )
        blocks += self._long_run_mean()
        limits = [*self._bounds(), *self._constraints()]
        blocks.append(
            Paragraph(*self._who_decides(), ", subject to the equations above" + (" and to" if limits else "."))
        )
        blocks += limits[:_MOST_CONSTRAINTS]
        if hidden := len(limits[_MOST_CONSTRAINTS:]):
            blocks.append(Paragraph(f"and {hidden:,} more constraints, which are not shown."))
        if any(constraint.during and constraint.relations[0].moving for constraint in self._statement.constraints):
            blocks.append(Paragraph("No rate and no stock on hand may be negative at any time in the cycle."))
        dropped = [
            component.name
            for component in edits.changed(self._metadata.as_shipped)
            if component.ctype is pyo.Constraint and not component.active and not _is_in_disjunct(component)
        ]
        if dropped:
            blocks.append(Paragraph(f"These constraints of the model are switched off: {', '.join(dropped)}."))
        return blocks

    def _long_run_mean(self) -> list[Block]:
        cycle = self._metadata.statement.by_outcome
        if cycle is None:
            return []
        goal = name(self._statement.goal("joint" if self._structure.has_vendor else "buyer"))
        mean = Node(EXPECTED, goal * T) / Node(EXPECTED, T) if "T" in cycle.varying else Node(EXPECTED, goal)
        sums = [block for key, stock in cycle.superposed.items() for block in self._equation(name(key), stock)]
        of_stocks = Paragraph("The outcome only scales the stock, which is made up of parts that do not vary:")
        return [
            *([of_stocks, *sums] if sums else []),
            Paragraph(
                "The equations above are those of one outcome. From here on, ",
                goal,
                " stands for its long-run mean, ",
                mean,
                ", and so does each term. Anything else that varies with the outcome stands for its mean.",
            ),
        ]

    def _bounds(self) -> list[Block]:
        found, bounds = list[Block](), RealBounds(self._model)
        for variable in self.decisions():
            (low, high), symbol = bounds.values(variable), self.reader(variable)
            decision = self._statement.decisions.get(symbol.value)
            is_added = decision is None or decision.role is None
            label = "a whole number" if variable.is_integer() else ""
            relation = Node("<=", number(low), symbol) if math.isfinite(low) and (low or is_added) else symbol
            if low == high:
                found += [] if decision and decision.fixed_by else [Equation(equal(symbol, number(low)))]
            elif math.isfinite(high):
                found.append(Equation(Node("<=", relation, number(high)), label=label))
            elif relation is not symbol:
                found.append(Equation(Node(">=", symbol, number(low)), label=label))
        return found

    def _constraints(self) -> list[Block]:
        found = list[Block]()
        named = self._metadata.limit_names
        dropped = {known for _, known in named} - {known for component, known in named if component.active}
        for constraint in self._statement.constraints:
            if constraint.path.startswith("constraints.") and constraint.known_as not in dropped:
                label = self.notation.limit_in_words(constraint.path)
                found += [
                    Equation(self.shown(relation), constraint.during if relation.moving else None, label)
                    for relation in constraint.relations
                ]
        if self._structure.decision == "negotiated":
            found.append(Equation(self.shown(self.reader(self._model.negotiation.sharing.expr)), label="sharing"))
        for constraint in self._added:
            if constraint.ctype in (pyo.Constraint, pyo.LogicalConstraint) and _counts(constraint):
                found.append(Equation(self.shown(self.reader(constraint.expr)), label=constraint.name))
            elif constraint.ctype is pyo.SOSConstraint and _counts(constraint):
                members = Node(f"SOS{constraint.level}", *map(self.reader, constraint.get_variables()))
                found.append(Paragraph(members, f" ({constraint.name})"))
        return found


def _blocks_around(component: Component) -> list[Component]:
    block = component.parent_block()
    return [] if block is None else [block, *_blocks_around(block)]


def _is_in_disjunct(component: Component) -> bool:
    return any(block.ctype is Disjunct for block in _blocks_around(component))


def _counts(constraint: Component) -> bool:
    return not _is_in_disjunct(constraint) and all(
        component.active for component in (constraint, *_blocks_around(constraint))
    )
