"""Every printed equation holds: its symbols take the model's values, and its functions of time the simulation's."""

import math
import operator
import random

import numpy as np
import pyomo.environ as pyo
import pytest
import simulate
from helpers import PLAIN_EXAMPLES, shop, slow_after
from mixes import own_model
from pyomo.gdp import Disjunction

import formulations
from formulations.instance import parser
from formulations.instance.formula import compute, in_words
from formulations.report.paper.model_sections import ModelSections
from formulations.typesetting.blocks import Either, Equation
from formulations.typesetting.mathematics import Dialect, Typesetter

OPERATIONS = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow,
    "neg": operator.neg, "min": min, "max": max, "abs": abs, "<": operator.lt, "<=": operator.le, ">": operator.gt,
    ">=": operator.ge, **simulate.FUNCTIONS,
}  # fmt: skip


class Reader:
    def __init__(self, statement, cycle):
        self.components, self.cycle = statement.reader.components, cycle

        def during(stock, start, end):
            return lambda t: stock(t) if start <= t <= end else 0

        def inside(t):
            return min(max(t, 1e-15), cycle.t1 * (1 - 1e-13))

        own, early = (lambda t: cycle.own(inside(t))), max(cycle.switch, cycle.delivered)
        self.functions = {
            "I": lambda t: cycle.I(inside(t)) * (t <= cycle.t1),
            "R": cycle.R,
            "stocks.shelf": during(own, early * (1 - 1e-9), cycle.t1),
            "stocks.reserve": during(own, 0, cycle.switch * (1 + 1e-9)),
            "stocks.building": during(own, 0, cycle.delivered * (1 + 1e-9)),
            "stocks.rented": cycle.rented,
            "stocks.queue": lambda t: cycle.integral(cycle.waiting, cycle.t1, t),
            "stocks.clearing": lambda t: cycle.backlog(t) if t <= cycle.cleared else 0,
        }
        self.laws = {key for key in statement.notation.entries if statement.notation.varies(key)}
        self.defined = {
            one.relation.args[0].value: one.relation.args[1] for one in statement.blocks if isinstance(one, Equation)
        }

    def __call__(self, node, t=None):
        kind, args = node.kind, node.args
        if kind == "number" or node.value == "t":
            return node.value if kind == "number" else t
        if kind == "name":
            if node.value in self.functions:
                return self.functions[node.value](t or 0)
            known = self.components.get(node.value)
            return self(self.defined[node.value], t) if known is None or node.value in self.laws else pyo.value(known)
        if kind == "at":
            return self.functions[node.value](self(args[0], t))
        if kind == "slope":
            step, stock = 1e-6 * self.cycle.T, self.functions[node.value]
            return (stock(t + step) - stock(t - step)) / (2 * step)
        if kind == "integral":
            start, end = self(args[1], t), self(args[2], t)
            return self.cycle.integral(lambda time: self(args[0], time), start, end)
        if kind == "if":
            return self(args[1] if self(args[0], t) else args[2], t)
        return OPERATIONS[kind](*(self(arg, t) for arg in args))

    def holds(self, relation, t=None, size=0):
        left, right = relation.args
        if left.kind == "<=":
            return self.holds(left) and self.holds(type(relation)(relation.kind, left.args[1], right))
        left, right = self(left, t), self(right, t)
        return math.isclose(left, right, rel_tol=1e-7, abs_tol=1e-9 + size) or (
            relation.kind != "==" and OPERATIONS[relation.kind](left, right)
        )


def assert_statement_holds(instance, extend=None, changes=None):
    model = formulations.build(formulations.load(instance, changes), extend=extend)
    result, statement = formulations.solve(model), ModelSections(model)
    data = model.metadata.instance.to_dict()
    data["parameters"] = data.get("parameters", {}) | {"due": result.policy.pay_within}
    cycle = simulate.at(data, result)
    read, checked = Reader(statement, cycle), set()
    for block in statement.blocks:
        if isinstance(block, Equation):
            start, end = map(read, block.during) if block.during else (0, cycle.T)
            is_of_stock = any(part.value in read.functions for part in block.relation.args[0].walk())
            for t in np.linspace(start, end, 5)[1:-1] if end > start + 1e-6 else ():
                assert read.holds(block.relation, t, 1e-7 * cycle.Q / cycle.T * is_of_stock), block.label or block
                if not block.during and not is_of_stock:
                    break
            checked.add(block.relation.args[0].value)
        elif isinstance(block, Either):
            (chosen,) = (one for one in block.alternatives if one.disjunct.indicator_var.value)
            assert all(read.holds(line) for line in chosen.lines if not isinstance(line, str))
    terms = {
        f"{party}.{side}.{name}"
        for party, sides in result.terms.items()
        for side, amounts in sides.items()
        for name, amount in amounts.items()
        if amount
    }
    assert terms <= checked


# The simulation knows no stocks of a user's own, and only the first conventions.
@pytest.mark.parametrize(
    "name", [one for one in PLAIN_EXAMPLES if not one.startswith(("stocks/", "conventions/", "financing/"))]
)
def test_the_equations_of_each_example(name):
    assert_statement_holds(name)


@pytest.mark.parametrize("seed", slow_after(2, [1, 2, 3, 5, 6, 8, 9, 11, 12]))
def test_the_equations_of_random_mixes_of_parts(seed):
    assert_statement_holds(own_model(random.Random(seed), laws=False, parts=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cycle", "delay", "capacity"),
    [(0.01, 0.01, 20), (0.1, 0.01, 300), (0.3, 0.01, 100), (0.1, 0.5, 1e5), (0.1, 0, 300)],
)
def test_the_equations_in_each_case(cycle, delay, capacity):
    changes = {
        "bounds.cycle_time": [cycle, cycle],
        "buyer.customer_credit": delay,
        "buyer.warehouse.capacity": capacity,
    }
    parts = {
        "discount_rate": 0.1 if capacity == 100 else None,
        "buyer.customer_cash_share": 0.3,
        "terms.advance_share": 0.2,
        "terms.advance_period": 0.1,
    }
    assert_statement_holds("general", changes=changes | parts | {"buyer.price": 19, "bounds.shipments": [3, 3]})


def test_the_equations_of_a_users_code():
    def extend(m):
        m.tax = pyo.Param(initialize=80, mutable=True)
        m.emissions = pyo.Expression(expr=(2 + 15 / m.shipments + 0.004 * m.stock.held) / m.cycle_time)
        formulations.add_cost(m, "buyer", "carbon", m.tax * m.emissions - 2 * pyo.sqrt(m.order_quantity))
        m.vendor.costs.setup = 2 * m.vendor.setup_cost / m.shipments / m.cycle_time
        m.size = Disjunction(expr=[[m.order_quantity <= 1500], [m.order_quantity >= 3000, m.price >= 11]])
        m.run = pyo.Constraint(expr=pyo.inequality(100, m.shipments * m.order_quantity, 20_000))

    assert_statement_holds("ho_2008", extend)


class Letters:
    def symbol(self, name):
        return name

    def varies(self, _):
        return False


SIGNS = {"+": "+", "-": "-", "neg": "-", "*": "*", "·": "*", "/": "/", "^": "**", ",": ",", "'": "", " ": " ", "<": "<"}
PYTHON = Dialect(str, str, SIGNS, "({})", "({})", "(({})/({}))", "{}**({})", "sqrt({})", "", "", "")


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(["a", "b", "c", "2", "(-1.5)", "0.00001"])
    left, right = (
        random_formula(rng, rng.randrange(depth)) if side else random_formula(rng, depth - 1)
        for side in rng.sample([0, 1], 2)
    )
    return rng.choice(
        ["({}+{})", "({}-{})", "({}*{})", "({}/{})", "(-{}*{})", "(abs({})^tanh({}))", "(exp(tanh({}))*sqrt(abs({})))"]
    ).format(left, right)


def test_typeset_brackets_keep_the_meaning():
    """The same rules, with Python's signs, must give a formula of the same value."""
    rng, values = random.Random(0), {"a": 1.3, "b": -0.7, "c": 2.9}
    for _ in range(400):
        tree = parser.parse(random_formula(rng, rng.randint(1, 7))).tree
        with np.errstate(all="ignore"):
            expected = compute(tree, lambda leaf: values[leaf.value])
        if np.isfinite(expected):
            try:
                found = eval(Typesetter(PYTHON, Letters())(tree), {**simulate.FUNCTIONS, "e": math.e, **values})
            except ZeroDivisionError:
                continue
            assert found == pytest.approx(expected, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("rate", [2000, "2000"])
def test_a_demand_rate_that_is_a_number_is_stated(rate):
    sections = ModelSections(formulations.build(shop(demand={"rate": rate})))
    equations = [block for block in sections.blocks if type(block) is Equation]
    assert "R = 2000" in [in_words(equation.relation, sections.notation.symbol) for equation in equations]
