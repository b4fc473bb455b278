"""A report as one HTML file, with no script and nothing to fetch."""

import base64
import html

from formulations.instance.formula import TIME, Node
from formulations.tables.cells import shown
from formulations.tables.layout import Cell
from formulations.typesetting.blocks import (
    Block,
    CaptionedTable,
    Either,
    Equation,
    Heading,
    Paragraph,
    Picture,
    Reference,
    numbers_of,
    with_outer_spaces,
)
from formulations.typesetting.mathematics import Dialect, Typesetter
from formulations.typesetting.notation import ReportNotation

_STYLE = """
body { max-width: 52em; margin: 2em auto; padding: 0 1em; font: 17px/1.5 Georgia, "Times New Roman", serif;
  color: #111; background: #fff; counter-reset: section equation table figure; overflow-wrap: break-word }
h2 { counter-increment: section; counter-set: part } h2::before { content: counter(section) "\\2003" }
h3 { counter-increment: part } h3::before { content: counter(section) "." counter(part) "\\2003" }
.equation { display: flex; gap: 1em; align-items: center; margin: .5em 0 .5em 1.5em; counter-increment: equation }
.equation::after { content: "(" counter(equation) ")"; margin-left: auto; white-space: nowrap }
.label { color: #555; margin-left: 1em } sub, sup { line-height: 0 }
.stack { display: inline-flex; flex-direction: column; vertical-align: middle; text-align: center; line-height: 1.4 }
.fraction > :first-child { border-bottom: 1px solid; padding: 0 .15em .1em }
.limits { font-size: .7em; text-align: left; gap: .9em; margin-right: .2em }
.sign { font-size: 1.9em; vertical-align: middle; line-height: 1 } .tall { font-size: 1.5em; vertical-align: -.1em }
.root { border-top: 1px solid } .brace { display: inline-grid; grid-template-columns: auto auto; gap: 0 1.5em;
  vertical-align: middle; border-left: 1.5px solid; border-radius: .6em; padding-left: .6em }
.disjunct { text-align: left; border: solid; border-width: 0 1.5px; border-radius: 4px;
  padding: .2em .5em; margin: .3em }
.table { overflow-x: auto; margin-top: 1.2em; counter-increment: table }
table { border-collapse: collapse; font-size: .88em }
.table > p:first-child::before { content: "Table " counter(table) ": " } .table > p { margin: .3em 0 }
thead, tbody { border: solid; border-width: 1px 0 } th, td { padding: .1em .6em; text-align: left; font-weight: normal }
.number { text-align: right; white-space: nowrap; font-family: "Times New Roman", serif } .legend { font-size: .85em }
figure { margin: 1.5em 0; text-align: center; counter-increment: figure } img { width: 40em; max-width: 100% }
figcaption::before { content: "Figure " counter(figure) ": " }
"""
_SIGNS = {
    "+": " + ", "-": " − ", "neg": "−", "*": "&thinsp;", "·": "&thinsp;·&thinsp;", "/": " / ", "^": " ↑ ",
    "==": " = ", "<=": " ≤ ", ">=": " ≥ ", "<": " &lt; ", ">": " &gt; ", ",": ", ", "'": "′", "∂": "∂", " ": " ",
}  # fmt: skip


def _text(words: str) -> str:
    return with_outer_spaces(html.escape(shown(words)), words)


def _symbol(written: str) -> str:
    head, _, below = written.partition("_")
    return f"<i>{_text(head)}</i>" + (f"<sub>{_text(below)}</sub>" if below else "")


_HTML = Dialect(
    symbol=_symbol,
    word=_text,
    signs=_SIGNS,
    brackets="({})",
    tall_brackets='<span class="tall">(</span>{}<span class="tall">)</span>',
    fraction='<span class="stack fraction"><span>{}</span><span>{}</span></span>',
    power="{}<sup>{}</sup>",
    root='√<span class="root">{}</span>',
    integral='<span class="sign">∫</span><span class="stack limits"><span>{1}</span><span>{0}</span></span>'
    "{2}&thinsp;d{3}",
    brace='<span class="brace">{}</span>',
    line="<span>{}</span><span>{}</span>",
)


def _cell(cell: Cell) -> str:
    return _symbol(cell.symbol) if cell.symbol else _text(cell.text)


def _table(table: CaptionedTable) -> str:
    columns = table.layout.columns
    kinds = [' class="number"' if column.is_number else "" for column in columns]

    def row(tag: str, cells: list[str]) -> str:
        return (
            "<tr>"
            + "".join(f"<{tag}{kind}>{cell}</{tag}>" for kind, cell in zip(kinds, cells, strict=True))
            + "</tr>\n"
        )

    head = row(
        "th", [_cell(column.head) + (f"<br>({_text(column.unit)})" if column.unit else "") for column in columns]
    )
    body = "".join(
        row("td", list(map(_cell, line))) for line in zip(*(column.cells for column in columns), strict=True)
    )
    legend = " ".join(f"{_cell(mark)}: {_text(meaning).rstrip('.')}." for mark, meaning in table.layout.legend)
    return (
        f'<div class="table"><p>{_text(table.caption)}</p><table><thead>{head}</thead><tbody>{body}</tbody></table>'
        f'<p class="legend">{legend}</p></div>'
    )


def _block(block: Block, math: Typesetter, numbers: dict[str, str]) -> str:
    def either(part: Node | str | Reference) -> str:
        if isinstance(part, Reference):
            return numbers[part.key]
        return math(part) if isinstance(part, Node) else _text(part)

    if isinstance(block, Heading):
        return f"<h{block.level + 1}>{_text(block.text)}</h{block.level + 1}>"
    if isinstance(block, Paragraph):
        lead = f"<b>{_text(block.lead)}</b> " if block.lead else ""
        return f"<p>{lead}{''.join(map(either, block.parts))}</p>"
    if isinstance(block, Equation):
        during = (
            f",&emsp;{math(Node('<=', Node('<=', block.during[0], TIME), block.during[1]))}" if block.during else ""
        )
        label = f' <span class="label">({_text(block.label)})</span>' if block.label else ""
        return f'<div class="equation"><div>{math(block.relation)}{during}{label}</div></div>'
    if isinstance(block, Either):
        stacks = (
            "".join(f"<span>{either(line)}</span>" for line in alternative.lines) for alternative in block.alternatives
        )
        disjuncts = " ∨ ".join(f'<span class="stack disjunct">{stack}</span>' for stack in stacks)
        return f'<div class="equation"><div>{disjuncts}</div></div>'
    if isinstance(block, CaptionedTable):
        return _table(block)
    assert isinstance(block, Picture)
    data, caption = base64.b64encode(block.figure.as_bytes("svg")).decode(), _text(block.caption)
    return (
        f'<figure><img alt="{caption}" '
        f'src="data:image/svg+xml;base64,{data}"><figcaption>{caption}</figcaption></figure>'
    )


def document(title: str, blocks: list[Block], notation: ReportNotation) -> str:
    math, numbers = Typesetter(_HTML, notation), numbers_of(blocks)
    head = (
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n<meta name="viewport" content="width=device-width">'
    )
    body = "\n".join(_block(block, math, numbers) for block in blocks)
    return f"{head}\n<title>{_text(title)}</title>\n<style>{_STYLE}</style>\n<h1>{_text(title)}</h1>\n{body}\n</html>\n"
