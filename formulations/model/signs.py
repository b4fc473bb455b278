"""Which formulas can never be negative with this instance's numbers, so that they need no constraint."""

from collections.abc import Callable

from formulations.instance.formula import ONE, Node, in_words
from formulations.model.metadata import sign_of
from formulations.model.namespace import Namespace
from formulations.statement.signs import Signs


def shows(space: Namespace, question: Callable[[Signs], bool], in_cycle: bool = True) -> bool:
    """Whether the signs show it. If that rests on the signs of parameters, the model assumes them."""
    signs = Signs(space.statement, lambda node, sign: sign * sign_of(space(node), in_words(node)) >= 0, in_cycle)
    return question(signs) and all(
        space.metadata.assume(
            space(part), (0, sign), f"that {in_words(part)} is not {'negative' if sign > 0 else 'positive'}"
        )
        for part, sign in signs.relied_on
    )


def is_never_negative(space: Namespace, node: Node, in_cycle: bool = True) -> bool:
    """`in_cycle` says that 0 <= t <= T."""
    return shows(space, lambda signs: signs.has(node, 1), in_cycle)


def deciding_factor(space: Namespace, node: Node, in_cycle: bool = True) -> Node:
    """The least part of the formula that has its sign. It is 1 if the formula is never negative."""
    if is_never_negative(space, node, in_cycle):
        return ONE
    if node.kind in ("*", "/"):
        return deciding_factor(space, node.args[0], in_cycle) * deciding_factor(space, node.args[1], in_cycle)
    return node
