"""A report as a LaTeX article, which needs amsmath, graphicx and geometry."""

import re
from collections.abc import Mapping

from formulations.instance.formula import TIME, Node
from formulations.tables import latex, markup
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
    with_outer_spaces,
)
from formulations.typesetting.mathematics import Dialect, Typesetter
from formulations.typesetting.notation import ReportNotation

TEXT_WIDTH = 480
# In characters. A longer line of a disjunct is wrapped.
_LONGEST_LINE = 50
_PREAMBLE = rf"""\documentclass{{article}}
\usepackage[a4paper, textwidth={TEXT_WIDTH}pt, vmargin=2.5cm]{{geometry}}
\usepackage{{amsmath, graphicx}}
\setlength{{\emergencystretch}}{{4em}}
\clubpenalty=10000 \widowpenalty=10000
"""
_COMMANDS = r"""% A heading starts a new page unless some lines can follow it.
\providecommand{\needlines}{\par\vskip 0pt plus 6\baselineskip\penalty-100\vskip 0pt plus -6\baselineskip
  \vskip 6\baselineskip\penalty9999\vskip -6\baselineskip\vskip 0pt}
% A numbered formula that breaks across lines by itself.
\ifdefined\formula\else\newenvironment{formula}
  {\par\addvspace{5pt}\leftskip=1.5em \rightskip=3em plus 1fil \parfillskip=-3em \hangindent=2em
   \binoppenalty=0 \lineskip=5pt \lineskiplimit=3pt \noindent\refstepcounter{equation}}
  {\unskip\nobreak\hfill\makebox[3em][r]{(\theequation)}\par\addvspace{5pt}}\fi
\providecommand{\tablecaption}[1]{\par\addvspace{10pt}\refstepcounter{table}%
  \noindent Table \thetable: #1\par\nobreak\smallskip}
"""
_SIGNS = {
    "+": " + ", "-": " - ", "neg": "-", "*": r"\,\penalty900 ", "·": r" \cdot ", "/": r" / \allowbreak ",
    "^": r" \mathbin{\uparrow} ", "==": " = ", "<=": r" \le ", ">=": r" \ge ", "<": " < ", ">": " > ",
    ",": r",\allowbreak ", "'": "{}'", "∂": r"\partial ", " ": r"\ \allowbreak ",
}  # fmt: skip
_LATEX = Dialect(
    symbol=markup.symbol,
    word=lambda word: rf"\text{{{markup.text(word)}}}",
    signs=_SIGNS,
    brackets="({})",
    tall_brackets=r"\Bigl({}\Bigr)",
    fraction=r"\frac{{{}}}{{{}}}",
    power="{}^{{{}}}",
    root=r"\sqrt{{{}}}",
    integral=r"\int_{{{}}}^{{{}}} {}\,\mathrm{{d}}{}",
    brace=r"\begin{{cases}}{}\end{{cases}}",
    line=r"{{}} {} & {} \\",
)


def _text(words: str) -> str:
    return with_outer_spaces(markup.text(words), words)


def _disjunct(lines: list[Node | str], math: Typesetter) -> str:
    is_long = any(
        (math.length(line) if isinstance(line, Node) else markup.width(line) / 6) > _LONGEST_LINE for line in lines
    )
    column, start = (r"p{300pt}", r"\raggedright ") if is_long else ("l", "{}")
    rows = (start + (f"${math(line)}$" if isinstance(line, Node) else markup.text(line)) for line in lines)
    body = " \\tabularnewline\n".join(rows)
    return f"\\left[\\text{{\\begin{{tabular}}{{@{{}}{column}@{{}}}}\n{body}\\end{{tabular}}}}\\right]"


def _labels(blocks: list[Block]) -> dict[int, str]:
    """By each block's place. A key that LaTeX can take is the label; any other block goes by its number."""
    found: dict[int, str] = {}
    for kinds, prefix in (((Equation, Either), "eq"), ((CaptionedTable,), "tab"), ((Picture,), "fig")):
        keyed = ((place, getattr(block, "key", "")) for place, block in enumerate(blocks) if isinstance(block, kinds))
        for count, (place, key) in enumerate(keyed, 1):
            label = f"{prefix}:{key}"
            found[place] = (
                label
                if re.fullmatch(r"[\w.-]+", key, re.ASCII) and label not in found.values()
                else f"{prefix}:{count}"
            )
    return found


def _paragraph(block: Paragraph, math: Typesetter, labels: Mapping[str, str]) -> str:
    def set_out(part: str | Node | Reference) -> str:
        if not isinstance(part, Reference):
            return f"${math(part)}$" if isinstance(part, Node) else _text(part)
        label = labels[part.key]
        return {"eq": "\\eqref", "tab": "Table~\\ref", "fig": "Figure~\\ref"}[label.partition(":")[0]] + f"{{{label}}}"

    lead = f"\\smallskip\\noindent\\textbf{{{markup.text(block.lead)}}} " if block.lead else "\\noindent "
    return "\n" + lead + "".join(map(set_out, block.parts))


def _numbered(block: Block, math: Typesetter, label: str, pictures: Mapping[str, str]) -> str:
    mark = f"\\label{{{label}}}"
    if isinstance(block, Equation):
        during = (
            f", \\quad ${math(Node('<=', Node('<=', block.during[0], TIME), block.during[1]))}$" if block.during else ""
        )
        words = f" \\quad ({markup.text(block.label)})" if block.label else ""
        return f"\\begin{{formula}}{mark}$\\displaystyle {math(block.relation)}${during}{words}\\end{{formula}}"
    if isinstance(block, Either):
        sides = "\n\\vee ".join(_disjunct(alternative.lines, math) for alternative in block.alternatives)
        return f"\\begin{{formula}}{mark}${sides}$\\end{{formula}}"
    if isinstance(block, CaptionedTable):
        return f"\\tablecaption{{{markup.text(block.caption)}{mark}}}\n{latex.typeset(block.layout, TEXT_WIDTH)}"
    assert isinstance(block, Picture)
    picture = f"\\includegraphics[width=0.7\\linewidth]{{{pictures[block.key]}}}"
    caption = f"\\refstepcounter{{figure}}{mark}Figure \\thefigure: {markup.text(block.caption)}"
    # It does not float, so that it stays with the text that refers to it.
    content = f"\\centering\n{picture}\\par\n{caption}\n"
    return f"\\par\\medskip\\noindent\\begin{{minipage}}{{\\linewidth}}{content}\\end{{minipage}}\\par\\bigskip"


def formula(node: Node, notation: ReportNotation) -> str:
    """Without the hints for breaking lines, which a notebook does not know."""
    signs = {sign: re.sub(r"\\(penalty900|allowbreak)", "", text) for sign, text in _SIGNS.items()}
    return Typesetter(_LATEX._replace(signs=signs), notation)(node)


def body(blocks: list[Block], notation: ReportNotation, pictures: Mapping[str, str]) -> str:
    """For a document that uses amsmath. `pictures` gives each picture's file."""
    math, labels, lines = Typesetter(_LATEX, notation), _labels(blocks), [_COMMANDS]
    by_key = {getattr(blocks[place], "key", ""): label for place, label in labels.items()}
    for place, block in enumerate(blocks):
        if isinstance(block, Heading):
            # The heading above it has already made room.
            room = "" if place and isinstance(blocks[place - 1], Heading) else "\\needlines"
            lines.append(f"\n{room}\\{'sub' * (block.level - 1)}section{{{markup.text(block.text)}}}")
        elif isinstance(block, Paragraph):
            lines.append(_paragraph(block, math, by_key) + ("\\par\\nopagebreak" if leads_in(blocks, place) else ""))
        else:
            lines.append(_numbered(block, math, labels[place], pictures))
    return "\n".join(lines)


def document(title: str, blocks: list[Block], notation: ReportNotation, pictures: Mapping[str, str]) -> str:
    head = f"\\title{{{markup.text(title)}}}\\author{{}}\\date{{}}\n\\begin{{document}}\n\\maketitle"
    return "\n".join([_PREAMBLE + head, body(blocks, notation, pictures), "\\end{document}\n"])
