"""A graph as CasADi expressions.

CasADi's operators spend ten times as long on working out the types of their operands as on the operation. So the
operations are made by their codes.
"""

import functools
from collections.abc import Sequence
from typing import Any

import casadi

from formulations import deadline
from formulations.compiler.graph import CALL, CONSTANT, PARAMETER, PRODUCT, SUM, Functions, Graph, Node
from formulations.functions import FUNCTIONS, built
from formulations.tolerances import NEARLY_ZERO

CASADI: Functions = {
    **{name: built(function.casadi, casadi) for name, function in FUNCTIONS.items()},
    "pow": casadi.power,
    # Outside the domain it stays defined, and the case's constraint leads back inside.
    "domain": lambda x, least: casadi.fmax(x, least) + NEARLY_ZERO,
}
_plus, _times, _raised = (
    functools.partial(casadi.SX.binary, code) for code in (casadi.OP_ADD, casadi.OP_MUL, casadi.OP_POW)
)
_CODES = {name: getattr(casadi, f"OP_{name.upper()}", None) for name in FUNCTIONS}
# The same functions, for arguments that are all expressions.
OF_EXPRESSIONS: Functions = {
    **CASADI,
    **{name: functools.partial(casadi.SX.unary, code) for name, code in _CODES.items() if code is not None},
    "pow": _raised,
}


def as_casadi(graph: Graph, outputs: Sequence[Node], parameters: Sequence[Any], variables: Sequence[Any]) -> list[Any]:
    """Each parameter, variable and output is one expression."""
    made, number = dict[Node, Any](), functools.cache(casadi.SX)
    for node, _ in graph.schedule(tuple(outputs)):
        deadline.check()
        kind, value, operands = graph.nodes[node]
        if kind == SUM:
            terms = [made[term] if weight == 1 else _times(number(weight), made[term]) for weight, term in operands]
            made[node] = functools.reduce(_plus, [number(value), *terms] if value else terms)
        elif kind == PRODUCT:
            factors = [made[base] if power == 1 else _raised(made[base], number(power)) for power, base in operands]
            made[node] = functools.reduce(_times, factors)
        elif kind == CALL:
            made[node] = OF_EXPRESSIONS[value](*(made[argument] for _, argument in operands))
        elif kind == CONSTANT:
            made[node] = number(value)
        else:
            made[node] = (parameters if kind == PARAMETER else variables)[value]
    return [made[node] for node in outputs]
