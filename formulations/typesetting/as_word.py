"""A report as a Word file with native equations. Pandoc makes it from Markdown."""

import io
import itertools
import re
import shutil
import subprocess
import zipfile
from collections.abc import Iterator
from pathlib import Path

from formulations.errors import InputError
from formulations.instance.formula import TIME, Node
from formulations.tables import markup
from formulations.tables.cells import shown
from formulations.tables.layout import Cell, Column
from formulations.typesetting.blocks import (
    Block,
    CaptionedTable,
    Either,
    Equation,
    Heading,
    Paragraph,
    Picture,
    Reference,
    leads_in,
    numbers_of,
    with_outer_spaces,
)
from formulations.typesetting.mathematics import Dialect, Typesetter
from formulations.typesetting.notation import ReportNotation

# It marks where a formula may be cut, since not every word processor breaks one by itself.
_BREAK = "\0"
_LONGEST_LINE, _SECONDS = 50, 120
# What is added to pandoc's styles, in twentieths of a point and, for type, in half points.
_STYLES = {
    # Cells. At the size of the text, the numbers of a wide table would wrap.
    b"Compact": b'<w:rPr><w:sz w:val="15" /></w:rPr>',
    # Indented, with its number at the right margin.
    b"Equation": b'<w:pPr><w:tabs><w:tab w:val="right" w:pos="9300" /></w:tabs><w:ind w:left="360" /></w:pPr>',
    b"LeadIn": b"<w:pPr><w:keepNext /></w:pPr>",
}
_CELL_MARGINS = (b'w:w="108"', b'w:w="30"')


def pandoc() -> str:
    if found := shutil.which("pandoc"):
        return found
    raise InputError(
        "a Word file needs the program pandoc, which is missing; get it from pandoc.org, or write .tex or .html"
    )


def _text(words: str) -> str:
    escaped = re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", shown(words))
    return with_outer_spaces(escaped, words)


def _word(word: str) -> str:
    return r"\text{" + re.sub(r"[\\{}$^_&%#~]", " ", shown(word)) + "}"


def _symbol(written: str) -> str:
    head, _, below = written.partition("_")
    stem, below = (
        part if len(part) == 1 and part.isalnum() else part and _word(part) for part in (head.rstrip("′"), below)
    )
    return "{" + stem + "'" * head.count("′") + "}" + (f"_{{{below}}}" if below else "")


_SIGNS = {
    "+": _BREAK + " + ", "-": _BREAK + " - ", "neg": "-", "*": r"\,", "·": r" \cdot ", "/": " / ", "^": r" \uparrow ",
    "==": " = ", "<=": r" \le ", ">=": r" \ge ", "<": " < ", ">": " > ", ",": ", ", "'": "{}'", " ": r"\ ",
    "∂": r"\partial ",
}  # fmt: skip
_WORD = Dialect(
    symbol=_symbol,
    word=_word,
    signs=_SIGNS,
    brackets="({})",
    tall_brackets="({})",
    fraction=r"\frac{{{}}}{{{}}}",
    power="{{{}}}^{{{}}}",
    root=r"\sqrt{{{}}}",
    integral=r"\int_{{{}}}^{{{}}} {{{}\,\text{{d}}{}}}",
    brace=r"{{\begin{{cases}}{}\end{{cases}}}}",
    line=r"{} & {} \\ ",
)


def _inline(formula: str) -> str:
    return "$" + formula.replace(_BREAK, "").replace(r"\\ \end", r"\end").strip() + "$"


def _lines(formula: str) -> Iterator[str]:
    """Cut before a sign, but never within a group. A bracket that the cut leaves open becomes text."""
    line = ""
    for part in [*formula.split(_BREAK), None]:
        is_full = part is None or len(re.sub(r"\\[a-z]+|[{}^_\\, ]", "", line + part)) > _LONGEST_LINE
        if line and is_full and line.count("{") == line.count("}"):
            yield _with_loose_brackets_as_text(line)
            line = r"\text{ }"
        line += part or ""


def _with_loose_brackets_as_text(line: str) -> str:
    marks, opened, loose = list(line), list[int](), list[int]()
    for place, mark in enumerate(marks):
        if mark == "(":
            opened.append(place)
        elif mark == ")":
            loose += [] if opened else [place]
            opened = opened[:-1]
    for place in (*opened, *loose):
        marks[place] = rf"\text{{{marks[place]}}}"
    return "".join(marks)


def _styled(style: str, paragraph: str) -> str:
    return f'::: {{custom-style="{style}"}}\n{paragraph}\n:::'


def _cell(cell: Cell) -> str:
    """A symbol is set as text, since a formula would not take the cell's small type."""
    if not cell.symbol:
        return _text(cell.text)
    letter, _, below = cell.symbol.partition("_")
    return f"*{_text(letter)}*" + ("~" + _text(below).replace(" ", "\\ ") + "~" if below else "")


def _width(column: Column) -> int:
    """In points at 10 pt, with the margins."""
    texts = [f"({column.unit})", *(cell.symbol or cell.text for cell in (column.head, *column.cells))]
    return round(max(map(markup.width, texts))) + 6


def _table(table: CaptionedTable, number: int) -> str:
    columns = table.layout.columns
    head = [_cell(column.head) + (" " + _text(f"({column.unit})") if column.unit else "") for column in columns]
    # Pandoc sets the columns' widths by those of this line's dashes.
    rule = ["-" * _width(column) + (":" if column.is_number else "") for column in columns]
    rows = [head, rule, *([*map(_cell, line)] for line in zip(*(column.cells for column in columns), strict=True))]
    legend = " ".join(f"{_cell(mark)}: {_text(meaning.rstrip('.'))}." for mark, meaning in table.layout.legend)
    body = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    caption = _styled("LeadIn", _text(f"Table {number}: {table.caption}"))
    return f"{caption}\n\n{body}\n\n{legend}"


def _numbered(formula: str, number: int) -> str:
    return _styled("Equation", formula + "`<w:r><w:tab/></w:r>`{=openxml}" + _text(f"({number})"))


def _blocks(blocks: list[Block], math: Typesetter, folder: Path) -> Iterator[str]:
    numbers = numbers_of(blocks)

    def either(part: Node | str | Reference) -> str:
        if isinstance(part, Reference):
            return _text(numbers[part.key])
        return _inline(math(part)) + "<!-- -->" if isinstance(part, Node) else _text(part)

    equations, tables, figures = (itertools.count(1) for _ in range(3))
    for place, block in enumerate(blocks):
        if isinstance(block, Heading):
            yield f"{'#' * block.level} {_text(block.text)}"
        elif isinstance(block, Paragraph):
            words = (f"**{_text(block.lead)}** " if block.lead else "") + "".join(map(either, block.parts)).strip()
            yield _styled("LeadIn", words) if leads_in(blocks, place) else words
        elif isinstance(block, Equation):
            span = f", {either(Node('<=', Node('<=', block.during[0], TIME), block.during[1]))}" if block.during else ""
            label = _text(f" ({block.label})") if block.label else ""
            lines = "\\\n".join(map(_inline, _lines(math(block.relation))))
            yield _numbered(lines + span + label, next(equations))
        elif isinstance(block, Either):
            sides = (", ".join(map(either, alternative.lines)) for alternative in block.alternatives)
            yield _numbered("Either " + "\\\nor ".join(sides), next(equations))
        elif isinstance(block, CaptionedTable):
            yield _table(block, next(tables))
        elif isinstance(block, Picture):
            (folder / f"{block.key}.png").write_bytes(block.figure.as_bytes("png"))
            yield f"![{_text(f'Figure {next(figures)}: {block.caption}')}]({block.key}.png){{width=14cm}}"


def document(title: str, blocks: list[Block], notation: ReportNotation, folder: Path) -> bytes:
    """`folder` is for scratch files."""
    body = "\n\n".join([f"% {_text(title)}", *_blocks(blocks, Typesetter(_WORD, notation), folder)])
    (folder / "paper.md").write_text(body, encoding="utf-8", errors="replace")
    command = [
        pandoc(),
        "paper.md",
        "--from=markdown-smart-raw_tex",
        "--number-sections",
        "--columns=1",
        # It only warns of a formula that it cannot convert, and leaves its TeX in the text.
        "--fail-if-warnings",
        "--output=paper.docx",
    ]
    try:
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, errors="replace", check=False, timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"pandoc did not finish within {_SECONDS} s; write .tex or .html") from None
    if done.returncode:
        raise InputError(f"pandoc could not write the Word file: {' '.join(done.stderr.split())[:300]}")
    return _with_own_styles(folder / "paper.docx")


def _with_own_styles(path: Path) -> bytes:
    with zipfile.ZipFile(path) as given, io.BytesIO() as buffer:
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as changed:
            for entry in given.namelist():
                content = given.read(entry)
                if entry == "word/styles.xml":
                    content = content.replace(*_CELL_MARGINS)
                    for style, settings in _STYLES.items():
                        pattern = rb'(?s)(w:styleId="%s".*?)(</w:style>)' % style
                        content = re.sub(pattern, rb"\1%s\2" % settings, content, count=1)
                changed.writestr(entry, content)
        return buffer.getvalue()
