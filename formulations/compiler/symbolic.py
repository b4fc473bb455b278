"""A graph as CasADi expressions.

A call into CasADi costs far more than the operation that it makes. So the nodes of one depth and one kind are
made together, as one operation on vectors.
"""

import functools
import itertools
from collections import defaultdict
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
# These spare CasADi from working out the types of the operands, which takes it longer than the operation.
_TIMES, _RAISED = (functools.partial(casadi.SX.binary, operation) for operation in (casadi.OP_MUL, casadi.OP_POW))


def _layers(graph: Graph, outputs: tuple[Node, ...]) -> list[list[Node]]:
    """Groups of nodes that are made alike, each from those of earlier groups."""
    depths: dict[Node, int] = {}
    groups: dict[tuple[int, int, str], list[Node]] = defaultdict(list)
    for node, _ in graph.schedule(outputs):
        kind, value, operands = graph.nodes[node]
        depths[node] = 1 + max((depths[operand] for _, operand in operands), default=0)
        groups[depths[node], kind, value if kind == CALL else ""].append(node)
    return [groups[key] for key in sorted(groups)]


def as_casadi(graph: Graph, outputs: Sequence[Node], parameters: Any, variables: Any) -> Any:
    """The outputs as one vector. The parameters and the variables are vectors too."""
    layers, places = _layers(graph, tuple(outputs)), dict[Node, int]()
    # One row of every node. Its first entry fills up the shorter products.
    made = casadi.SX.ones(1, 1 + sum(map(len, layers)))
    for layer in layers:
        deadline.check()
        kinds, values, operands = zip(*(graph.nodes[node] for node in layer), strict=True)
        if kinds[0] == SUM:
            terms = [sorted((places[node], weight) for weight, node in line) for line in operands]
            starts = list(itertools.accumulate(map(len, terms), initial=0))
            rows, weights = zip(*itertools.chain(*terms), strict=True)
            matrix = casadi.SX(casadi.Sparsity(made.numel(), len(layer), starts, rows), casadi.SX(weights))
            result = casadi.mac(made, matrix, casadi.SX(values).T)
        elif kinds[0] == PRODUCT:
            # A row of all first factors, then one of all second factors, and so on.
            columns = list(itertools.zip_longest(*operands, fillvalue=(1, None)))
            powers, factors = zip(*itertools.chain(*columns), strict=True)
            bases = made.nz[[places.get(node, 0) for node in factors]]
            raised = bases if set(powers) == {1} else _RAISED(bases, casadi.SX(powers).T)
            result = functools.reduce(_TIMES, casadi.horzsplit_n(raised, len(columns)))
        elif kinds[0] == CALL:
            arguments = ([places[node] for _, node in column] for column in zip(*operands, strict=True))
            result = CASADI[values[0]](*(made.nz[argument] for argument in arguments))
        elif kinds[0] == CONSTANT:
            result = casadi.SX(values)
        else:
            result = (parameters if kinds[0] == PARAMETER else variables).nz[list(values)]
        first = 1 + len(places)
        places.update(zip(layer, itertools.count(first)))
        made.set_nz(result, False, casadi.Slice(first, first + len(layer)))
    return casadi.vec(made.nz[[places[node] for node in outputs]])
