"""What a report is made of, in whichever format it is written."""

from typing import NamedTuple, Protocol

from formulations.instance.formula import Node
from formulations.model.metadata import Component
from formulations.tables.layout import Layout


class Heading(NamedTuple):
    text: str
    level: int = 1


class Paragraph:
    """Text with formulas in it."""

    def __init__(self, *parts: str | Node) -> None:
        self.parts = parts


class Equation(NamedTuple):
    """Any relation. `during` is the time interval in which it holds."""

    relation: Node
    during: tuple[Node, Node] | None = None
    label: str = ""


class Alternative(NamedTuple):
    disjunct: Component
    lines: list[Node | str]


class Either(NamedTuple):
    alternatives: list[Alternative]


class Table(NamedTuple):
    caption: str
    layout: Layout


class Drawing(Protocol):
    def as_bytes(self, kind: str) -> bytes: ...


class Picture(NamedTuple):
    name: str
    caption: str
    figure: Drawing


Block = Heading | Paragraph | Equation | Either | Table | Picture


def _formulas_in(block: Block) -> list[Node]:
    if isinstance(block, Equation):
        return [block.relation, *(block.during or ())]
    parts = [line for one in block.alternatives for line in one.lines] if isinstance(block, Either) else []
    return [part for part in getattr(block, "parts", parts) if isinstance(part, Node)]


def names_in(blocks: list[Block]) -> list[str]:
    """Those that have a symbol, in the order of mention."""
    parts = (part for block in blocks for formula in _formulas_in(block) for part in formula.walk())
    return list(dict.fromkeys(part.value for part in parts if isinstance(part.value, str)))
