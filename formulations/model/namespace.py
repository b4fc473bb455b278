"""From formulas to Pyomo expressions. Each named formula becomes an Expression at its place."""

import operator
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression, NPV_MaxExpression, NPV_MinExpression

from formulations import deadline
from formulations.errors import InputError
from formulations.functions import FUNCTIONS, WITH_A_DOMAIN, built
from formulations.instance.formula import (
    KINKS,
    STEPS,
    Node,
    as_condition,
    in_words,
    name,
    number,
    opposite,
)
from formulations.instance.keys import range_of
from formulations.model import builders
from formulations.model.builders import degree, product, total
from formulations.model.choices import Choices
from formulations.model.metadata import Component, Expr, Model
from formulations.statement import ranges
from formulations.statement.parts.user_formulas import amount_of
from formulations.tolerances import NEARLY_ZERO


def _annuity(rate: Expr, length: Expr) -> Expr:
    """Written with tanh, it loses no digits as the rate goes to 0."""
    half = pyo.tanh((rate + NEARLY_ZERO) * length / 2)
    return half / (half + 1) * 2 / (rate + NEARLY_ZERO)


OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: built(function.pyomo, pyo) for name, function in FUNCTIONS.items()},
    **{step: getattr(pyo, step) for step in STEPS},
    "+": lambda *terms: total(terms),
    "-": operator.sub,
    "*": product,
    "/": lambda top, bottom: 0 if builders.is_zero(top) else top / bottom,
    "^": operator.pow,
    "neg": operator.neg,
    # Rounding can leave the base just below 0.
    "root": lambda base, exponent: 0 if builders.is_zero(base) else (base**2 + NEARLY_ZERO) ** (exponent / 2),
    "annuity": _annuity,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq,
}  # fmt: skip
_SIGNS = {"<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1)}
# A rate is fast if its products with a year and with a cycle are above these.
_FAST_IN_A_YEAR, _FAST_IN_A_CYCLE = 10, 2
_SPLITS = frozenset({*KINKS, *STEPS, "integral", "at"})


class Namespace:
    def __init__(self, model: Model) -> None:
        self.model, self.metadata, self.statement = model, model.metadata, model.metadata.statement
        self.structure, self.choices = self.statement.structure, Choices(model, "cases", model.metadata)
        # The stocks, which give integrals and values at a time, and the limits. Both need this object first.
        self.stocks: Any = None
        self.limits: Any = None
        # Whether the formulas at hand serve no term or limit. They then add no limits, and their kinks stay Pyomo's own
        # functions, which become disjunctions only if a user's code uses them.
        self.is_only_reported = False
        # Each integral and each stock at a time that was built, with its value and its guard.
        self.amounts: list[tuple[Node, Expr, Expr]] = []
        # By random quantity: the nodes and weights of its law's own Gauss rule.
        self.rules_of_laws: dict[str, list[tuple[float, Expr]]] = {}
        self._known: dict[Node, Expr] = {
            name(amount_of(key)): parameter for key, parameter in self.metadata.parameters.items()
        }
        self._guarded: dict[tuple[Node, int], Expr] = {}
        self._guards: dict[tuple[int, int], tuple[Expr, Expr]] = {}
        self._filled: set[str] = set()
        self._needs_guard: dict[str, bool] = {}
        self._open = ["formula"]

    def bind(self, node: Node, expr: Expr) -> None:
        self._known[node] = expr

    def leaf(self, expr: Expr, label: str = "#") -> Node:
        """A Pyomo expression for use within a formula."""
        if type(expr) in (int, float):
            return number(expr)
        self._known[name(f"{label}{id(expr)}")] = expr
        return name(f"{label}{id(expr)}")

    def time(self, node: Node) -> Expr:
        value = self(self.statement.times.same(node))
        self.choices.note_date(value)
        return value

    def named(self, expr: Expr, group: str = "steps") -> Expr:
        """Give a part that is used many times a name, so that writers and solvers share it."""
        if not getattr(expr, "is_expression_type", bool)() or expr.is_named_expression_type():
            return expr
        deadline.check()
        stock = self.model.stock
        if stock.component(group) is None:
            stock.add_component(group, pyo.Expression(pyo.Any, doc="Shared parts of the stock and its integrals"))
        entries = stock.component(group)
        entries[len(entries)] = expr
        return entries[len(entries) - 1]

    def dies_fast(self, rate: Node) -> bool:
        """Whether exp(-rate·t) has all but died away within a cycle of the usual length."""
        if rate.moving or not self.structure.has_cycle or not self.structure.formulas.is_constant(rate):
            return False
        value, about = self(rate), f"whether {in_words(rate)} is a fast rate"
        if not self.metadata.assume(value * self.structure.per_year - _FAST_IN_A_YEAR, (1,), about):
            return False
        numbers = {key: pyo.value(parameter) for key, parameter in self.metadata.parameters.items()}
        cycle = float(ranges.estimate(self.statement, numbers, 1)["cycle_time"].guess[0])
        return self.metadata.assume(value * cycle - _FAST_IN_A_CYCLE, (1,), about)

    def special(self, function: str, argument: Expr) -> Expr:
        """A function that Pyomo lacks, as a sum that every solver can read. Ours reads it as what it is."""
        argument = self.named(argument)
        if type(result := self.named(OPERATIONS[function](argument))) is not float:
            self.metadata.special.append((result, function, argument))
        return result

    @contextmanager
    def guarded(self, switch: Expr | None) -> Iterator[None]:
        """Meanwhile, formulas are in force only where the switch is 1 too. With None, they are so everywhere."""
        outer = self.choices.guard
        if switch is None:
            self.choices.guard = 1
        elif type(switch) is not int:
            self.choices.guard = self._guards.setdefault((id(outer), id(switch)), (outer * switch, switch))[0]
        yield
        self.choices.guard = outer

    @contextmanager
    def about(self, key: str) -> Iterator[None]:
        """Name errors and new disjunctions after the key."""
        self._open.append(key)
        yield
        self._open.pop()

    def key_of(self, part: Node) -> str:
        """The user's formula in which the part stands."""
        trees = self.structure.formulas.trees
        keys = ([self._open[-1]] if self._open[-1] in trees else []) + list(trees)
        plain = (key for key in keys if any(repr(part) == repr(node) for node in trees[key].parts(part.kind)))
        return next(plain, self._open[-1])

    def refusal(self, part: Node, problem: str) -> InputError:
        return InputError(f"{self.key_of(part)}: {problem}")

    def __call__(self, node: Node, now: Mapping[str, Expr] | None = None) -> Expr:
        """`now` gives the names that change with time."""
        if node.moving:
            assert now is not None
            return (
                now[node.value] if node.kind == "name" else self._operation(node, [self(arg, now) for arg in node.args])
            )
        if node in self._known:
            return self._known[node]
        if type(self.choices.guard) is int or not self.splits(node):
            with self.guarded(None):
                return self._known.setdefault(node, self._steady(node))
        if (key := (node, id(self.choices.guard))) not in self._guarded:
            self._guarded[key] = self._steady(node)
        return self._guarded[key]

    def splits(self, node: Node) -> bool:
        """Whether building it adds helpers or limits, which must hold only where it is in force."""
        for key in node.names - self._needs_guard.keys():
            tree = self.structure.formulas.trees.get(key) if self.statement.paths.get(key) else None
            is_users = (
                tree is not None and key not in self.metadata.formulas and not self.structure.formulas.is_constant(tree)
            )
            self._needs_guard[key] = tree is not None and is_users and (bool(range_of(key, tree)) or self.splits(tree))
        return not node.kinds.isdisjoint(_SPLITS) or any(map(self._needs_guard.get, node.names))

    def unnamed(self, expr: Expr) -> Expr:
        """An expression in parameters with no named Expression in it, as Pyomo wants a bound."""
        if not getattr(expr, "is_expression_type", bool)():
            return expr
        if expr.is_named_expression_type():
            self.metadata.reported_only.append(expr)
            return self.unnamed(expr.expr)
        parts = tuple(map(self.unnamed, expr.args))
        if isinstance(expr, NPV_MinExpression | NPV_MaxExpression):
            return type(expr)(parts)
        by_name = {"sum": "+", "prod": "*", "mon": "*", "div": "/", "pow": "^"}
        return OPERATIONS[by_name.get(expr.getname(), expr.getname())](*parts)

    def _operation(self, node: Node, values: list[Expr]) -> Expr:
        if node.kind in FUNCTIONS and not isinstance(FUNCTIONS[node.kind].pyomo, str):
            return self.special(node.kind, *values)
        try:
            result = OPERATIONS[node.kind](*values)
        except (ArithmeticError, ValueError):
            result = 1j
        if isinstance(result, complex):
            raise self.refusal(node, f"{in_words(node)} is not defined")
        return result

    def component(self, key: str) -> Component:
        """The named formula, without its key's limits."""
        statement, formulas = self.statement, self.metadata.formulas
        if key not in self._filled:
            self._filled.add(key)
            with self.guarded(None), self.about(key):
                content = self(statement.formulas[key])
            if key not in formulas:
                about = statement.notation.get(key)
                component = pyo.Expression(doc=about and f"{about.meaning} [{about.unit or 'no unit'}]")
                formulas[key] = builders.place(self.model, statement.paths[key], component)
            formulas[key].set_value(content)
            if key in statement.reported_only:
                self.metadata.reported_only.append(formulas[key])
            self.metadata.unused |= {key} if self.is_only_reported else set()
        return formulas[key]

    def _named_formula(self, key: str) -> Expr:
        tree = self.statement.formulas[key]
        if self.statement.paths.get(key, key) is None:
            return self(tree)
        if type(self.choices.guard) is int or not self.splits(tree):
            value = self.component(key)
        else:
            with self.about(key):
                value = self(tree)
            self.limits.written_out.add(key)
        if key in self.structure.formulas.trees and not self.is_only_reported:
            self.limits.keep_in_range(key, value)
        return value

    def _steady(self, node: Node) -> Expr:
        value, moment = self._by_its_kind(node), self.statement.expectations.moment_ends.get(node)
        if moment is None or not degree(self(moment.cut)):
            return value
        # A quadrature would leave its error as the chance beyond the law's end, and a huge factor makes that a profit.
        with self.guarded(1 if self.splits(moment.cut) else None):
            is_partial = self.choices.stops_short(self(moment.cut), self(moment.end))
        return total([product(is_partial, value), product(1 - is_partial, self(moment.whole))])

    def _by_its_kind(self, node: Node) -> Expr:
        if node.kind == "number":
            return int(node.value) if node.value in (0, 1, 2, 3, 4) else node.value
        if node.kind == "name":
            return self._named_formula(node.value)
        if node.kind in ("integral", "at"):
            return self._amount(node)
        if node.kind in KINKS:
            return self._native(node) if self.is_only_reported else self._kink(node)
        values = [self(arg) for arg in node.args]
        if node.kind == "/" or (node.kind == "^" and node.args[1].kind == "number" and node.args[1].value < 0):
            self._refuse_zero(node, node.kind == "/", values)
        if node.kind in STEPS:
            return self._operation(node, [self.choices.guard * values[0]])
        value = self._operation(node, values)
        # A name keeps such a part apart from the steps, whose domains need no watching.
        is_partial = node.kind in (*WITH_A_DOMAIN, "^") and node.args[0] != name("p") and degree(value)
        if is_partial and self._open[-1] in self.structure.formulas.trees:
            self.metadata.domains.append((values[0], self._open[-1]))
        return self.named(value, "factors") if is_partial and self.structure.texts else value

    def _amount(self, node: Node) -> Expr:
        if node.kind == "integral":
            value = self.named(self.stocks.integral(node), "integrals")
        else:
            value = self.stocks.at(node.value, node.args[0])
        self.amounts.append((node, value, self.choices.guard))
        return value

    def _refuse_zero(self, node: Node, place: int, values: list[Expr]) -> None:
        """0/0 would otherwise pass for 0."""
        divisor = in_words(node.args[place])
        if not degree(values[place]) and not self.metadata.assume(values[place], (-1, 1), f"that {divisor} is not 0"):
            advice = "write the formula's limit for that case, as in `x if theta > 0 else y`"
            raise self.refusal(node, f"it divides by {divisor}, which is 0 here; {advice}")

    def _native(self, kink: Node) -> Expr:
        condition, then, otherwise = as_condition(kink)
        sides = [self(side) for side in condition.args]
        if not any(map(degree, sides)):
            return self._kink(kink)
        if kink.kind == "if":
            return pyo.Expr_if(OPERATIONS[condition.kind](*sides), self(then), self(otherwise))
        return (MinExpression if kink.kind == "min" else MaxExpression)((self(then), self(otherwise)))

    def _kink(self, node: Node) -> Expr:
        condition, then, otherwise = as_condition(node)
        left, right = map(self, condition.args)
        is_users = self._open[-1] in self.structure.formulas.texts
        if node.kind != "if" and not degree(left) and not degree(right):
            if node.kind == "max" and not is_users and node not in self.statement.expectations.unreported:
                # In operations that every Pyomo solver interface can read. They round, which a law's end must not.
                return (left + right + pyo.sqrt((left - right) ** 2)) / 2
            extreme = NPV_MinExpression if node.kind == "min" else NPV_MaxExpression
            return extreme((self(then), self(otherwise)))
        if node.kind in ("min", "max"):
            words = self.statement.sides.get(node, _both_sides(condition) if is_users else None)
            if not self.choices.known_order(left, right):
                self.choices.compare(left, right, self._block_name(), words)
            return (self.choices.smaller if node.kind == "min" else self.choices.larger)(left, right)
        amounts = []
        for switch, branch in zip(self.switches(condition), (then, otherwise), strict=True):
            with self.guarded(switch):
                amounts.append(0 if builders.is_zero(switch) else product(switch, self(branch)))
        return total(amounts)

    def _block_name(self) -> str:
        return re.sub(r"\W", "_", self._open[-1].rpartition(".")[2])

    def switches(self, condition: Node) -> tuple[Expr, Expr]:
        """1 and 0 where a condition that stays the same over the cycle holds, and 0 and 1 elsewhere."""
        left, right = map(self, condition.args)
        if not degree(left) and not degree(right):
            holds = self.metadata.assume(left - right, _SIGNS[condition.kind], f"whether {in_words(condition)}")
            return int(holds), int(not holds)
        is_shared = degree(left) < 2 and degree(right) < 2 and not self.splits(condition)
        with self.guarded(None if is_shared else 1):
            if (key := (condition, id(self.choices.guard))) not in self._guarded:
                words = self.statement.sides.get(condition, _both_sides(condition))
                is_strict = condition.kind in ("<", ">")
                big, small = (left, right) if condition.kind in ("<", ">=") else (right, left)
                closed = self.choices.at_least(
                    big, small, self._block_name(), words and words[:: -1 if is_strict else 1]
                )
                self._guarded[key] = (1 - closed, closed) if is_strict else (closed, 1 - closed)
        return self._guarded[key]


def _both_sides(condition: Node) -> tuple[str, str]:
    return in_words(condition), in_words(opposite(condition))
