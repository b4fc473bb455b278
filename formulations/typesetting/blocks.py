"""What a report is made of, in whichever format it is written."""

from typing import NamedTuple, Protocol

from formulations.instance.formula import Node
from formulations.model.metadata import Component
from formulations.tables.layout import Layout


class Heading(NamedTuple):
    text: str
    level: int = 1


class Reference(NamedTuple):
    """The number of the equation, table or figure with this key."""

    key: str


class Paragraph:
    """Text with formulas in it. `lead` is set in bold before it, as "Lemma 1." is."""

    def __init__(self, *parts: str | Node | Reference, lead: str = "") -> None:
        self.parts, self.lead = parts, lead


class Equation(NamedTuple):
    """Any relation. `during` is the time interval in which it holds."""

    relation: Node
    during: tuple[Node, Node] | None = None
    label: str = ""
    key: str = ""


class DisjunctLines(NamedTuple):
    disjunct: Component
    lines: list[Node | str]


class Either(NamedTuple):
    alternatives: list[DisjunctLines]


class CaptionedTable(NamedTuple):
    caption: str
    layout: Layout
    key: str = ""


class Drawing(Protocol):
    def as_bytes(self, kind: str) -> bytes: ...


class Picture(NamedTuple):
    key: str
    caption: str
    figure: Drawing


Words = list[str | Node | Reference]
Block = Heading | Paragraph | Equation | Either | CaptionedTable | Picture


def with_outer_spaces(typeset: str, words: str) -> str:
    """The spaces at the ends of some words part them from the formulas beside them, so they must survive."""
    before = " " if words.startswith(" ") else ""
    after = " " if words.endswith(" ") else ""
    return before + typeset + after


def leads_in(blocks: list[Block], place: int) -> bool:
    """Whether a formula or a figure follows the block at this place. The two belong on one page."""
    return place + 1 < len(blocks) and isinstance(blocks[place + 1], Equation | Either | Picture)


def numbers_of(blocks: list[Block]) -> dict[str, str]:
    """How the text refers to each block that has a key."""
    found: dict[str, str] = {}
    for kinds, form in (((Equation, Either), "({})"), ((CaptionedTable,), "Table {}"), ((Picture,), "Figure {}")):
        of_kind = (block for block in blocks if isinstance(block, kinds))
        found |= {getattr(block, "key", ""): form.format(count) for count, block in enumerate(of_kind, 1)}
    return found


def _formulas_in(block: Block) -> list[Node]:
    if isinstance(block, Equation):
        return [block.relation, *(block.during or ())]
    parts = (
        [line for alternative in block.alternatives for line in alternative.lines] if isinstance(block, Either) else []
    )
    return [part for part in getattr(block, "parts", parts) if isinstance(part, Node)]


def names_in(blocks: list[Block]) -> list[str]:
    """Those that have a symbol, in the order of mention."""
    parts = (part for block in blocks for formula in _formulas_in(block) for part in formula.walk())
    return list(dict.fromkeys(part.value for part in parts if isinstance(part.value, str)))
