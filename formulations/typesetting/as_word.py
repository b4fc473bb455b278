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
from formulations.tables.cells import shown
from formulations.tables.layout import Cell
from formulations.typesetting.blocks import (
    Block,
    Either,
    Equation,
    Heading,
    Paragraph,
    Picture,
    Reference,
    Table,
    numbers_of,
)
from formulations.typesetting.mathematics import Dialect, Typesetter
from formulations.typesetting.notation import Notation

# It marks where a formula may be cut, since not every word processor breaks one by itself.
_BREAK = "\0"
_LONGEST_LINE, _SECONDS = 62, 120


def pandoc() -> str:
    if found := shutil.which("pandoc"):
        return found
    raise InputError(
        "a Word file needs the program pandoc, which is missing; get it from pandoc.org, or write .tex or .html"
    )


def _text(words: str) -> str:
    escaped = re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", shown(words))
    return " " * words.startswith(" ") + escaped + " " * words.endswith(" ")


def _word(word: str) -> str:
    return r"\text{" + re.sub(r"[\\{}$^_&%#~]", " ", shown(word)) + "}"


def _symbol(written: str) -> str:
    head, _, below = written.partition("_")
    stem, below = (one if len(one) == 1 and one.isalnum() else one and _word(one) for one in (head.rstrip("′"), below))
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


def _cell(cell: Cell) -> str:
    return _inline(_symbol(cell.symbol)) if cell.symbol else _text(cell.text)


def _table(table: Table, number: int) -> str:
    columns = table.layout.columns
    head = [_cell(one.head) + (" " + _text(f"({one.unit})") if one.unit else "") for one in columns]
    # Pandoc sets the columns' widths by those of this line's dashes.
    widths = [
        2 + max(len(one.unit) + 2, *(len(cell.symbol or cell.text) for cell in (one.head, *one.cells)))
        for one in columns
    ]
    rule = ["-" * width + ":" * one.is_number for width, one in zip(widths, columns, strict=True)]
    rows = [head, rule, *([*map(_cell, line)] for line in zip(*(one.cells for one in columns), strict=True))]
    legend = " ".join(f"{_cell(mark)}: {_text(meaning.rstrip('.'))}." for mark, meaning in table.layout.legend)
    body = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return f"{_text(f'Table {number}: {table.caption}')}\n\n{body}\n\n{legend}"


def _blocks(blocks: list[Block], math: Typesetter, folder: Path) -> Iterator[str]:
    numbers = numbers_of(blocks)

    def either(part: Node | str | Reference) -> str:
        if isinstance(part, Reference):
            return _text(numbers[part.key])
        return _inline(math(part)) + "<!-- -->" if isinstance(part, Node) else _text(part)

    equations, tables, figures = (itertools.count(1) for _ in range(3))
    for block in blocks:
        if isinstance(block, Heading):
            yield f"{'#' * block.level} {_text(block.text)}"
        elif isinstance(block, Paragraph):
            yield (f"**{_text(block.lead)}** " if block.lead else "") + "".join(map(either, block.parts)).strip()
        elif isinstance(block, Equation):
            span = f", {either(Node('<=', Node('<=', block.during[0], TIME), block.during[1]))}" if block.during else ""
            tag = f"{f' ({block.label})' * bool(block.label)} ({next(equations)})"
            yield "> " + "\\\n> ".join(map(_inline, _lines(math(block.relation)))) + span + " \u2003" + _text(tag)
        elif isinstance(block, Either):
            sides = (", ".join(map(either, one.lines)) for one in block.alternatives)
            yield "> Either " + "\\\n> or ".join(sides) + _text(f" ({next(equations)})")
        elif isinstance(block, Table):
            yield _table(block, next(tables))
        elif isinstance(block, Picture):
            (folder / f"{block.key}.png").write_bytes(block.figure.as_bytes("png"))
            yield f"![{_text(f'Figure {next(figures)}: {block.caption}')}]({block.key}.png){{width=14cm}}"


def document(title: str, blocks: list[Block], notation: Notation, folder: Path) -> bytes:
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
    return _with_small_tables(folder / "paper.docx")


def _with_small_tables(path: Path) -> bytes:
    """Pandoc sets cells in its style Compact. At the size of the text, the numbers of a wide table would wrap."""
    with zipfile.ZipFile(path) as given, io.BytesIO() as buffer:
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as changed:
            for entry in given.namelist():
                content = given.read(entry)
                if entry == "word/styles.xml":
                    size = rb'\1<w:rPr><w:sz w:val="15" /></w:rPr>\2'
                    content = re.sub(rb'(?s)(w:styleId="Compact".*?)(</w:style>)', size, content, count=1)
                changed.writestr(entry, content)
        return buffer.getvalue()
