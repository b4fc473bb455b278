"""A Pyomo GDP, read as a goal, relations, and choices between further relations."""

import copy
import itertools
import math
from collections.abc import Container, Iterable, Iterator, Mapping

import numpy as np
import pyomo.core as pyo
from pyomo.gdp import Disjunct, Disjunction

from formulations.compiler.components import active_parts
from formulations.compiler.graph import PRODUCT, Node, bits
from formulations.compiler.relations import CompiledAlternative, CompiledChoice, Relation
from formulations.compiler.translate import USE_ANOTHER_SOLVER, Translator
from formulations.compiler.variables import RealBounds, Variable, describe, few_values
from formulations.errors import InputError, TooManyCasesError, UnsupportedError
from formulations.model.metadata import Component, Expr, Model

MOST_CASES = 10_000
# Further binaries, and integers with further combinations of values, are left to the branch and bound.
_MOST_ENUMERATED_BINARIES, _MOST_COMBINATIONS = 3, 64
_MOST_ONE_OF = 300
# An integer with more values usually counts something, and the branch and bound is quicker than trying each.
_FEW_VALUES = 8

# Values by the id() of a component, one for each row. Anything absent has its value in the model.
Columns = Mapping[int, np.ndarray]


class Problem:
    """Maximise `goal`, with the variables in `held` at given values and without the constraints in `skip`.

    With `as_given`, bounds and starting values mean what they mean to any Pyomo solver.
    """

    def __init__(
        self,
        model: Model,
        goal: Expr,
        watch: Iterable[Component] = (),
        held: Container[int] = (),
        skip: Container[int] = (),
        zeros: Container[int] = (),
        as_given: bool = False,
    ) -> None:
        self.model, self.as_given, self._skip = model, as_given, skip
        self.translate = Translator(model, held, zeros, sets_indicators=True)
        self.graph = self.translate.graph
        metadata = None if as_given else getattr(model, "metadata", None)
        self._ledgers = [self.translate.kinks.metadata, *([] if metadata is None else [metadata])]
        # Indicator variables, each of which a choice sets.
        self.indicators = 0
        self.goal = self._node(goal)
        # What we report beside the decisions, by the id() of each component.
        self.watched = {id(component): self._node(component, component) for component in watch}
        # Where one of these is huge, the quadrature is wrong.
        self.exponents = [self._node(exponent) for exponent in metadata.exponents] if metadata else []
        self.relations, self.choices = self._read(model, is_top=True)
        self._read_bounds_and_helpers(RealBounds(None if as_given else model))
        # The variable of each ceil and floor, with the amount that it rounds up.
        self.rounded = {self._node(whole): self._node(amount) for whole, amount in self.translate.kinks.rounded}
        built_in = {
            id(own_variable.variable): own_variable for metadata in self._ledgers for own_variable in metadata.own
        }
        # Of two derived variables, the later one is defined by the earlier.
        self.age = {key: place for place, key in enumerate(reversed(built_in))}
        determined = (
            {id(metadata.variables[key]) for key in metadata.statement.determined} - built_in.keys() if metadata else ()
        )
        self.variables = [
            describe(variable, built_in.get(id(variable)), id(variable) in determined)
            for variable in self.translate.variables
        ]
        # By the index of an integer with few values: a parameter of 0, which cases add to its value.
        self.offsets: dict[int, Component] = {}
        self.choices += self._discrete_choices()
        self.choices += self._choices_among_few_values()
        for fixed in self.translate.fixed_variables:
            if not fixed.is_logical_type() and fixed.value is not None and fixed.is_integer() and fixed.value % 1:
                raise InputError(f"{fixed.name} is fixed at {fixed.value:g}, which is outside its domain")

    def _read_bounds_and_helpers(self, real_bounds: RealBounds) -> None:
        """Either may hold kinks, and so call for more helpers."""
        translate, done = self.translate, 0
        while unread := translate.kinks.blocks[done:]:
            done += len(unread)
            for block in unread:
                relations, choices = self._read(block)
                self.relations, self.choices = self.relations + relations, self.choices + choices
        self.relations += [Relation(self.model, count, least, None) for count, least in translate.least_counts]
        self.bounds = [self._bounds(variable, real_bounds) for variable in translate.variables]
        self.relations += [
            relation for fixed in translate.fixed_variables for relation in self._bounds(fixed, real_bounds)
        ]
        self.relations += [Relation(flag, translate(flag), value, value) for flag, value in translate.given_indicators]

    def parameter_values(self, columns: Columns, rows: int) -> list[np.ndarray]:
        values = []
        for component in self.translate.parameters:
            column = columns.get(id(component))
            if column is None:
                value = pyo.value(component, exception=False)
                if not isinstance(value, int | float | np.number) or math.isnan(value):
                    raise InputError(f"{component.name} needs a number as its value, not {value}")
                column = np.full(rows, float(value))
            values.append(column)
        return values

    def limited(self, watched: Iterable[Component], size: float) -> "Problem":
        """The same, with these watched expressions kept from -size to size."""
        other, ends = copy.copy(self), (self.graph.constant(-size), self.graph.constant(size))
        other.relations = self.relations + [
            Relation(self.model, self.watched[id(variable)], *ends) for variable in watched
        ]
        return other

    def guarded_equations(self) -> list[Relation]:
        """Those of the helpers that are 0 wherever their formula is not in force."""
        sources = {id(equation) for metadata in self._ledgers for equation in metadata.guarded_equations}
        return [relation for relation in self.relations if id(relation.source) in sources]

    def free(self) -> list[Variable]:
        """The variables that no choice sets."""
        return [variable for index, variable in enumerate(self.variables) if not self.indicators >> index & 1]

    def index_of(self, component: Component) -> int | None:
        return next((i for i, known in enumerate(self.translate.variables) if known is component), None)

    def _node(self, expr: Expr, owner: Component = None) -> Node:
        try:
            return self.translate(expr)
        except (UnsupportedError, RecursionError) as error:
            cause = error if isinstance(error, UnsupportedError) else "the expression is nested too deeply"
            raise UnsupportedError(f"{'the objective' if owner is None else owner.name}: {cause}") from None

    def _relations(self, source: Component, lower: Expr, body: Expr, upper: Expr) -> list[Relation]:
        graph, middle = self.graph, self._node(body, source)
        low, high = (None if end is None else self._node(end, source) for end in (lower, upper))
        if not any(end is not None and graph.uses[end] for end in (low, high)):
            return [Relation(source, middle, low, high)]
        zero = graph.constant(0)
        return [
            Relation(source, graph.sum([(1.0, middle), (-1.0, end)]), *ends)
            for end, ends in ((low, (zero, None)), (high, (None, zero)))
            if end is not None
        ]

    def _bounds(self, variable: Component, real_bounds: RealBounds) -> list[Relation]:
        pairs = itertools.zip_longest(*real_bounds(variable))
        return [relation for lower, upper in pairs for relation in self._relations(variable, lower, variable, upper)]

    def _read(self, block: Component, is_top: bool = False) -> tuple[list[Relation], list[CompiledChoice]]:
        parts, relations, choices = active_parts(block), list[Relation](), list[CompiledChoice]()
        if parts[pyo.Objective] and not is_top:
            raise UnsupportedError(f"{parts[pyo.Objective][0].name}: an objective cannot stand in a disjunct")
        for constraint in parts[pyo.Constraint]:
            if id(constraint) not in self._skip:
                relations += self._relations(constraint, *sides_of(constraint))
        for constraint in parts[pyo.LogicalConstraint]:
            relations += self._relations(constraint, 1, constraint.expr, None)
        kinks = [kink for metadata in self._ledgers for kink in metadata.kinks] if parts[Disjunction] else []
        compared = {id(either): (x, y) for either, x, y in kinks}
        reachable, grouped = set(map(id, parts[Disjunct])), set[int]()
        for disjunction in parts[Disjunction]:
            members = list(disjunction.disjuncts)
            for member in members:
                if id(member) in grouped:
                    raise UnsupportedError(f"{member.name} belongs to two disjunctions, which is not supported")
                if member.active and id(member) not in reachable:
                    raise UnsupportedError(
                        f"{member.name} lies in an inactive block or another disjunct than {disjunction.name}; "
                        "move it beside that"
                    )
            grouped.update(map(id, members))
            choice = self._alternatives(members, range(1, 2 if disjunction.xor else len(members) + 1))
            choices.append(self._as_comparison(choice, compared.get(id(disjunction))))
        # One that is in no active disjunction may be chosen or not.
        choices += [
            self._alternatives([disjunct], range(2)) for disjunct in parts[Disjunct] if id(disjunct) not in grouped
        ]
        for constraint in parts[pyo.SOSConstraint]:
            choices += self._read(self.translate.kinks.special_ordered(constraint))[1]
        return relations, choices

    def _as_comparison(self, choice: CompiledChoice, times: tuple[Expr, Expr] | None) -> CompiledChoice:
        """Mark a choice of x <= y or x > y, unless a user's code has edited its sides."""
        sides = choice.alternatives
        if times is None or len(sides) != 2 or len(sides[0].relations) != len(sides[1].relations):
            return choice
        if not all(side.values and side.relations for side in sides):
            return choice
        x, y = map(self._node, times)
        lead = self.graph.sum([(1.0, x), (-1.0, y)])
        marked = [
            side._replace(
                relations=tuple(
                    relation._replace(times=(x, y)) if relation.body == lead else relation
                    for relation in side.relations
                )
            )
            for side in sides
        ]
        return choice._replace(alternatives=tuple(marked), is_kink=True)

    def _alternatives(self, members: list[Component], sizes: range) -> CompiledChoice:
        chosen, flags = [], 0
        for disjunct in members:
            before, flag = self.indicators, self.graph.uses[self.translate(disjunct.binary_indicator_var)]
            relations, nested = self._read(disjunct) if disjunct.active else ([], [])
            self.indicators |= flag
            # Its own indicator and those within it.
            flags |= self.indicators & ~before
            chosen.append(CompiledAlternative((disjunct,), tuple(relations), ((bits(flag)[0], 1.0),), tuple(nested)))
        if sum(math.comb(len(members), size) for size in sizes) > MOST_CASES:
            raise TooManyCasesError(
                f"{members[0].name}: its disjunction has over {MOST_CASES:,} cases; {USE_ANOTHER_SOLVER}"
            )
        alternatives = [
            CompiledAlternative.joined([chosen[i] for i in picked])
            for size in sizes
            for picked in itertools.combinations([i for i, member in enumerate(members) if member.active], size)
        ]
        return CompiledChoice(tuple(alternatives), flags)

    def _discrete_choices(self) -> list[CompiledChoice]:
        """Booleans, a few binaries, and variables with a listed domain are enumerated like disjuncts."""
        graph, choices, switches, binaries = self.graph, list[CompiledChoice](), [], []
        in_logic = 0
        for relation in self.every_relation():
            in_logic |= graph.uses[relation.body] * (relation.source.ctype is pyo.LogicalConstraint)
        for index, (component, _, listed, _) in enumerate(self.variables):
            if self.indicators >> index & 1:
                continue
            if component.is_logical_type() or (component.is_binary() and in_logic >> index & 1):
                switches.append(index)
            elif listed:
                ends = map(graph.constant, listed)
                choices.append(
                    CompiledChoice(
                        tuple(
                            CompiledAlternative(relations=(Relation(component, graph.variable(index), x, x),))
                            for x in ends
                        )
                    )
                )
            elif component.is_binary():
                binaries.append(index)
        count = 1
        for group in self._one_of_groups():
            if all(index in binaries for index in group) and (count := count * len(group)) <= _MOST_ONE_OF:
                choices.append(
                    CompiledChoice(
                        tuple(CompiledAlternative(values=tuple((i, float(i == on)) for i in group)) for on in group)
                    )
                )
                binaries = [index for index in binaries if index not in group]
        switches += binaries if len(binaries) <= _MOST_ENUMERATED_BINARIES else []
        return choices + [
            CompiledChoice(tuple(CompiledAlternative(values=((index, x),)) for x in (0.0, 1.0))) for index in switches
        ]

    def _choices_among_few_values(self) -> list[CompiledChoice]:
        """A user's integer with few values is enumerated too, and so becomes a number in each case.

        It often selects a mode, as in T <= 0.1 + 1e6·(k - 1)², and then what lies between its values misleads.
        """
        values = {
            index: found
            for index, (component, axis, *_) in enumerate(self.variables)
            if axis.is_integer and axis.role is None and not component.is_logical_type()
            if not component.is_binary()
            if (found := few_values(component, _MOST_COMBINATIONS))
            if len(found) <= _FEW_VALUES or self._bends_a_limit(index)
        }
        cases = math.prod(len(choice.alternatives) for choice in self.choices)
        most = min(_MOST_COMBINATIONS, MOST_CASES // max(cases, 1))
        while values and math.prod(map(len, values.values())) > most:
            widest = max(map(len, values.values()))
            values = {index: found for index, found in values.items() if len(found) < widest}
        return list(itertools.starmap(self._choice_among, values.items()))

    def _bends_a_limit(self, index: int) -> bool:
        """Whether an inequality multiplies the variable by itself, as it would not a count."""
        graph = self.graph
        bodies = tuple(relation.body for relation in self.every_relation() if not relation.is_equality)
        products = (graph.nodes[node][2] for node, _ in graph.schedule(bodies) if graph.nodes[node][0] == PRODUCT)
        return any(
            sum(power for power, factor in factors if graph.uses[factor] >> index & 1) > 1 for factors in products
        )

    def _choice_among(self, index: int, values: range) -> CompiledChoice:
        """Its bounds are parameters. Two more alternatives hold the other values, where a study widens them."""
        graph, component = self.graph, self.variables[index].component
        self.offsets[index] = pyo.Param(initialize=0.0, mutable=True)
        self.offsets[index].construct()
        self._node(self.offsets[index])
        alternatives = [CompiledAlternative(values=((index, float(x)),)) for x in values]
        beyond = (None, graph.constant(values[0] - 1)), (graph.constant(values[-1] + 1), None)
        for bound, ends in zip((component.lower, component.upper), beyond, strict=True):
            relations = (Relation(self.model, node, *ends) for node in (self._node(bound), graph.variable(index)))
            alternatives.append(CompiledAlternative(relations=tuple(relations)))
        return CompiledChoice(tuple(alternatives))

    def value_node(self, index: int, value: float) -> Node:
        """With an offset, all values of an integer share a compiled NLP, and the one beyond a bound can be tried."""
        return self.graph.sum([(1.0, self._node(self.offsets[index]))] if index in self.offsets else [], value)

    def every_relation(self) -> Iterator[Relation]:
        yield from self.relations
        pending = list(self.choices)
        while pending:
            for alternative in pending.pop().alternatives:
                yield from alternative.relations
                pending += alternative.nested

    def _one_of_groups(self) -> Iterator[list[int]]:
        """Variables that sum to 1, as a reformulated disjunction's binaries do."""
        graph = self.graph
        for relation in self.relations:
            if relation.is_equality and relation.lower == graph.constant(1):
                group = bits(graph.uses[relation.body])
                if group and relation.body == graph.sum([(1.0, graph.variable(index)) for index in group]):
                    yield group


def sides_of(constraint: Component) -> tuple[Expr, Expr, Expr]:
    """(lower, body, upper). Unlike Pyomo's, the ends of a ranged inequality may hold variables."""
    relation = constraint.expr
    return tuple(relation.args) if len(relation.args) == 3 else constraint.to_bounded_expression()
