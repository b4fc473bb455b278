"""What a statement is made of: decisions, stocks, the cycle, named formulas, constraints and choices.

Its parameters are the instance's numbers, by key. Every formula is a `Node`.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from formulations.instance.formula import STEPS, STOCKS, TIME, ZERO, Node, at_most, integral, name
from formulations.instance.glossary import Entry
from formulations.instance.names import BUILT_IN_TERMS
from formulations.instance.schema import decides_for
from formulations.instance.structure import Structure
from formulations.statement.decisions import Decision
from formulations.statement.rules import KeyValue, Rules
from formulations.statement.times import TimeOrder

T, PRICE, ORDER, SHIPMENTS, PAID, DUE = map(name, ("T", "p", "Q", "n", "w", "pay_within"))
STOCK, DEMAND = name("I"), name("R")


class Stock(NamedTuple):
    """From `begins` to `ends`, its derivative is `change`. At least one of `start` and `end` is given."""

    begins: Node
    ends: Node
    change: Node
    start: Node | None = None
    end: Node | None = None

    @property
    def runs_forwards(self) -> bool:
        """Whether it is solved from its start. With both values given, the other one makes an equation."""
        return self.end is None or (self.start == ZERO and self.end != ZERO)

    @property
    def known_value(self) -> Node:
        return (self.start if self.runs_forwards else self.end) or ZERO


class Constraint(NamedTuple):
    path: str
    relations: tuple[Node, ...]
    # What results call it when it binds. The model's own bookkeeping has no name.
    known_as: str = ""
    # Relations that change with time hold over this span.
    during: tuple[Node, Node] | None = None
    # The variable that an equation determines.
    determines: str | None = None
    # It goes without saying if this formula is never negative.
    unless: Node | None = None
    # Whether it only ties a variable to the coordinate in which it is searched.
    is_coordinate: bool = False
    # Whether it is about long-run means. Any other holds for every outcome of the random quantities.
    is_about_means: bool = False
    # How a message lists it among the limits, if not by `known_as`. With "", it is not listed.
    in_words: str | None = None


class Alternative(NamedTuple):
    """One disjunct. A path that ends in a number is a member of an indexed one."""

    path: str
    words: str | Callable[[KeyValue], str]
    holds: dict[str, Node]
    # By the name of the constraint: a variable and its value.
    sets: dict[str, tuple[Node, Node]] = {}  # noqa: RUF012
    # What results call the relations in `holds`.
    known_as: dict[str, str] = {}  # noqa: RUF012


class Choice(NamedTuple):
    """A disjunction. `lead_in` introduces it in a report."""

    path: str
    alternatives: tuple[Alternative, ...]
    lead_in: str
    determines: str | None = None
    # Whether the alternatives all hold under the same conditions, so that a party is free to pick any of them.
    has_one_condition: bool = False


class ByOutcome(NamedTuple):
    """The cycle behind a statement of long-run means. Its formulas are in the random quantities."""

    statement: "Statement"
    # The names that vary with the outcome, and the closed forms of the variables and the terms among them.
    varying: frozenset[str]
    closed_forms: dict[str, Node]
    # The limits that vary, each with one relation.
    limits: list[Constraint]
    # What each expected() comes to.
    means: dict[Node, Node]
    # The user's variables from which the cycle's length follows, such as the size of a lot.
    lots: frozenset[str]
    # The stocks that are a weighted sum of others, which do not vary.
    superposed: dict[str, Node]


@dataclass
class Cycle:
    """The buyer's flow of goods. Its stock and its sales end at `stock_out`."""

    stock: Node = ZERO
    demand: Node = ZERO
    sales: Node = DEMAND
    received: Node = ZERO
    sold_at_delivery: Node = ZERO
    stock_out: Node = T
    # The last sale that is paid for before the vendor is.
    last_paid_sale: Node = DUE
    # Each store's stock, and what it costs to hold an item there.
    stores: dict[str, tuple[Node, Node]] = field(default_factory=dict)
    # The stocks of customers who wait, and the dates that a figure should mark.
    waiting: list[str] = field(default_factory=list)
    dates: dict[str, Node] = field(default_factory=dict)

    def weighted_sales(self, weight: Node, until: Node | None = None) -> Node:
        """The items handed over from 0 on, each with the weight at its time."""
        at_delivery = weight.replaced({TIME: ZERO}) * self.sold_at_delivery
        return integral(weight * self.sales, ZERO, until or self.stock_out) + at_delivery


class Statement:
    def __init__(self, structure: Structure) -> None:
        self.structure, self.key = structure, structure.node
        self.decisions: dict[str, Decision] = {}
        self.stocks: dict[str, Stock] = {}
        self.cycle = Cycle()
        # The keys that hold formulas, the definitions, the amounts per cycle, the terms and the profits.
        self.formulas: dict[str, Node] = {}
        self.constraints: list[Constraint] = []
        self.choices: list[Choice] = []
        self.times = TimeOrder(self.formulas)
        # Of everything that is not the user's: its meaning, symbol and unit, and its place where that is not its name.
        self.notation: dict[str, Entry] = {}
        self.paths: dict[str, str | None] = {}
        # Numbers that are set from outside. Those that are tolerances count as 0 in print.
        self.constants: dict[str, float] = {}
        self.tolerances: set[str] = set()
        # Amounts that the terms are not built from alone, so that replacing one would have no effect.
        self.reported_only: set[str] = set()
        # Pairs of alternatives that together hold no policy of their own.
        self.exclusions: dict[str, tuple[str, str]] = {}
        # Formulas in the parameters that must keep one of the signs, and why.
        self.assumptions: list[tuple[Node, tuple[int, ...], str]] = []
        # Those that must have the sign or be 0, and the refusal if one does not.
        self.requirements: list[tuple[Node, int, str]] = []
        # For each condition on a level that was turned into one on a time, what the user wrote.
        self.as_written: dict[Node, Node] = {}
        # Lengths between two times, in a form that keeps its digits, and the words for the sides of a min, a max or
        # a condition. One with None is not reported.
        self.lengths: dict[tuple[Node, Node], Node] = {}
        self.sides: dict[Node, tuple[str, str] | None] = dict.fromkeys(structure.formulas.expectations.unreported)
        # Exponents of weights in the integrals. Where one is huge, a quadrature is wrong.
        self.exponents: list[Node] = []
        # Sentences for a report, as text and formulas, and what an instance must allow to have any policy.
        self.prose: list[str | Node] = []
        self.needs: list[str | Callable[[KeyValue], str]] = []
        self.rules = Rules()
        # Names that keep their symbols in closed forms, and those of them that a payment option sets.
        self.abbreviations: set[str] = set()
        self.offers: set[str] = set()
        # What has taken the means over random quantities, and the cycle of one outcome if that varies with them.
        self.expectations = structure.formulas.expectations
        self.by_outcome: ByOutcome | None = None

    @property
    def of_one_cycle(self) -> "Statement":
        """The statement with all of the stocks, as a reader is shown it."""
        return self.by_outcome.statement if self.by_outcome else self

    def __deepcopy__(self, _: object) -> "Statement":
        return self

    def decide(self, key: str, about: Entry, decision: Decision) -> Node:
        self.decisions[key], self.notation[key] = decision, about
        self.paths[key] = decision.column or key
        return name(key)

    def bounds(self, key: str, ends: tuple[object, object] = (0, 1)) -> tuple[Node | None, Node | None]:
        """The low and the high that the instance gives under this key."""
        low, high = (name(f"{key}.{end}") if self.structure.has(f"{key}.{end}") else None for end in ends)
        return low, high

    def define(self, key: str, about: Entry, formula: Node, path: str | None = None, is_used: bool = True) -> Node:
        self.formulas[key], self.notation[key], self.paths[key] = formula, about, path or key
        self.reported_only |= set() if is_used else {key}
        return name(key)

    def require(self, path: str, *relations: Node, **details: object) -> None:
        self.constraints.append(Constraint(path, relations, **details))  # type: ignore[arg-type]

    def new_stock(self, wanted: str, about: Entry) -> Node:
        """A name for a built-in stock, which gives way to the user's names."""
        while wanted in self.structure.formulas.own_names:
            wanted += "_"
        self.notation[STOCKS + wanted] = about
        return name(STOCKS + wanted)

    def add_stock(self, named: Node, stock: Stock, determines: str | None = None) -> None:
        self.stocks[named.value] = stock
        self.times.add(stock.begins, stock.ends)
        if stock.start is not None and stock.end is not None:
            time, given = (stock.ends, stock.end) if stock.runs_forwards else (stock.begins, stock.start)
            equation = Node("==", given, Node("at", time, value=named.value))
            self.require(f"stock.balances.{named.value.removeprefix(STOCKS)}", equation, determines=determines)

    def set_term(self, key: str, formula: Node) -> None:
        """A built-in term per year, unless the instance has its own of that name."""
        if not self.structure.has(key):
            self.formulas[key] = formula

    def terms(self, table: str) -> list[str]:
        """The built-in ones first."""
        found = [key for key in self.formulas if key.startswith(table + ".")]
        places = {f"{table}.{term}": place for place, term in enumerate(BUILT_IN_TERMS[table])}
        return sorted(found, key=lambda key: places.get(key, len(places)))

    def all_terms(self) -> list[str]:
        return [key for table in BUILT_IN_TERMS for key in self.terms(table)]

    def in_stocks(self, formula: Node, start: Node, end: Node) -> Node:
        """A formula of time in t and stocks alone, for use between the two times."""
        if not formula.moving:
            return formula
        if formula.kind == "named":
            return self.in_stocks(formula.args[0], start, end)
        if formula in (STOCK, DEMAND):
            inner = self.in_stocks(self.cycle.stock if formula == STOCK else self.cycle.demand, start, end)
            for condition, times in ((at_most(TIME, T), (start, end)), (at_most(ZERO, TIME), (start, end))):
                if not all(self.times.at_most(*condition.replaced({TIME: time}).args) for time in times):
                    inner = Node("if", condition, inner, ZERO)
            return inner
        if formula.kind == "name" and formula != TIME:
            stock, at_most_ = self.stocks[formula.value], self.times.at_most
            is_after = at_most_(stock.ends, start) and at_most_(stock.ends, end)
            is_before = at_most_(start, stock.begins) and at_most_(end, stock.begins)
            is_own_span = (stock.begins, stock.ends) == (start, end)
            return ZERO if (is_after or is_before) and not is_own_span else formula
        return formula.rebuilt([self.in_stocks(arg, start, end) for arg in formula.args])

    def change(self, key: str) -> Node:
        stock = self.stocks[key]
        return self.in_stocks(stock.change, stock.begins, stock.ends)

    def inputs(self, key: str) -> list[Node]:
        """The formulas from which a named formula or a stock follows."""
        if key in self.stocks:
            stock = self.stocks[key]
            return [stock.begins, stock.ends, stock.known_value, stock.change]
        if key in ("I", "R"):
            return [self.cycle.stock if key == "I" else self.cycle.demand]
        return [self.formulas[key]] if key in self.formulas else []

    def reached(self, nodes: Iterable[Node]) -> dict[str, None]:
        """Every name on which the formulas depend, nearest first."""
        found, pending = dict[str, None](), list(nodes)
        for node in pending:
            for key in sorted(node.names - found.keys()):
                found[key] = None
                pending += self.inputs(key)
        return found

    def relations(self) -> Iterator[Node]:
        for constraint in self.constraints:
            yield from (*constraint.relations, *(constraint.during or ()))
        for alternative in (alternative for choice in self.choices for alternative in choice.alternatives):
            yield from alternative.holds.values()
            yield from (Node("==", *pair) for pair in alternative.sets.values())

    def in_force(self) -> list[Node]:
        """Every formula on which the profits or the constraints depend."""
        roots = [name("joint_profit"), *self.relations()]
        return [*roots, *(node for key in self.reached(roots) for node in self.inputs(key))]

    def amounts_in_conditions(self) -> dict[Node, str]:
        """The integrals and the stocks at a time on which a limit, a choice, a condition or a step turns, with its key.

        Those that it reaches only through a term are left out.
        """
        pending = [
            (constraint.known_as or constraint.path, relation)
            for constraint in self.constraints
            for relation in constraint.relations
        ]
        pending += [
            (choice.path, relation)
            for choice in self.choices
            for alternative in choice.alternatives
            for relation in (*alternative.holds.values(), *(value for _, value in alternative.sets.values()))
        ]
        pending += [
            (key, part.args[0]) for key, formula in self.formulas.items() for part in formula.parts("if", *STEPS)
        ]
        found, seen = dict[Node, str](), set(self.all_terms())
        for user, formula in pending:
            found = dict.fromkeys(formula.parts("integral", "at"), user) | found
            pending += [(user, self.formulas[key]) for key in sorted(formula.names - seen) if key in self.formulas]
            seen |= formula.names
        return found

    @property
    def determined(self) -> list[str]:
        """The variables that follow from equations."""
        ties: list[Constraint | Choice] = [
            *(constraint for constraint in self.constraints if not constraint.is_coordinate),
            *self.choices,
        ]
        return [tie.determines for tie in ties if tie.determines]

    def goal(self, party: str) -> str:
        """What "joint", "buyer" or "vendor" optimises."""
        return f"{party}_{self.structure.objective}"

    @property
    def parties(self) -> tuple[str, ...]:
        return ("buyer", "vendor") if self.structure.has_vendor else ("buyer",)

    def served_by(self, owner: str = "buyer") -> str:
        """The party whose goal the owner's decisions serve. The buyer's are those of the model's own objective."""
        return decides_for(self.structure.decision, owner)

    @property
    def free(self) -> dict[str, Decision]:
        """The decisions that the parties choose. All other variables follow from these and from the case."""
        determined = self.determined
        return {
            key: decision for key, decision in self.decisions.items() if decision.is_chosen and key not in determined
        }

    @property
    def columns(self) -> dict[str, str]:
        """The key of each variable that results report, by its name there."""
        return {decision.column: key for key, decision in self.decisions.items() if decision.column}

    @property
    def policy_columns(self) -> dict[str, str]:
        """Those that are not the user's."""
        return {column: key for column, key in self.columns.items() if key in self.notation}

    @property
    def span(self) -> str | None:
        """The decision up to which the laws of time run."""
        return next((key for key, decision in self.decisions.items() if decision.scale.spans_laws), None)

    def how_to_narrow(self) -> str:
        """Advice for where policies far out cause trouble."""
        if self.span is None:
            return "Give the variables a closer low and high."
        return f"Set bounds.{self.decisions[self.span].column}, or a variable's low and high."

    def limits_in_words(self, value: KeyValue) -> list[str]:
        """What the instance asks of every policy."""
        structure = self.structure
        limits = [key[:-2] for key in (*structure.keys, *structure.formulas.texts) if key.startswith("bounds.")]
        limits += [need if isinstance(need, str) else need(value) for need in self.needs]
        limits += [
            constraint.in_words or constraint.known_as for constraint in self.constraints if constraint.in_words != ""
        ]
        limits += [choice.path for choice in self.choices if choice.path.startswith("constraints.")]
        tied = [key for key, stock in self.stocks.items() if stock.start and stock.end and key not in self.notation]
        return [*limits, *(f"the start and end of {key}" for key in tied)]
