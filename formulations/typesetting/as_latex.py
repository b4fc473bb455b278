"""A report as a LaTeX article, which needs amsmath, graphicx and geometry."""

from collections.abc import Mapping

from formulations.instance.formula import TIME, Node
from formulations.tables import latex, markup
from formulations.typesetting.blocks import Block, Either, Equation, Heading, Paragraph, Picture, Table
from formulations.typesetting.mathematics import Dialect, Typesetter
from formulations.typesetting.notation import Notation

TEXT_WIDTH = 480
# In characters. A longer line of a disjunct is wrapped.
_LONGEST_LINE = 50
_PREAMBLE = rf"""\documentclass{{article}}
\usepackage[a4paper, textwidth={TEXT_WIDTH}pt, vmargin=2.5cm]{{geometry}}
\usepackage{{amsmath, graphicx}}
\setlength{{\emergencystretch}}{{4em}}
\clubpenalty=10000 \widowpenalty=10000
% A heading starts a new page unless some lines can follow it.
\newcommand{{\needlines}}{{\par\penalty0\ifdim\dimexpr\pagegoal-\pagetotal\relax<9\baselineskip\newpage\fi}}
% A numbered formula that breaks across lines by itself.
\newenvironment{{formula}}
  {{\par\addvspace{{5pt}}\leftskip=1.5em \rightskip=3em plus 1fil \parfillskip=-3em \hangindent=2em
   \binoppenalty=0 \lineskip=5pt \lineskiplimit=3pt \noindent\refstepcounter{{equation}}}}
  {{\unskip\nobreak\hfill\makebox[3em][r]{{(\theequation)}}\par\addvspace{{5pt}}}}
\newcommand{{\tablecaption}}[1]{{\par\addvspace{{10pt}}\refstepcounter{{table}}%
  \noindent Table \thetable: #1\par\nobreak\smallskip}}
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
    """With the spaces at its ends, which part it from a formula."""
    return " " * words.startswith(" ") + markup.text(words) + " " * words.endswith(" ")


def _formula(content: str) -> str:
    return f"\\begin{{formula}}{content}\\end{{formula}}"


def _disjunct(lines: list[Node | str], math: Typesetter) -> str:
    is_long = any(
        (math.length(line) if isinstance(line, Node) else markup.width(line) / 6) > _LONGEST_LINE for line in lines
    )
    column, start = (r"p{300pt}", r"\raggedright ") if is_long else ("l", "{}")
    rows = (start + (f"${math(line)}$" if isinstance(line, Node) else markup.text(line)) for line in lines)
    body = " \\tabularnewline\n".join(rows)
    return f"\\left[\\text{{\\begin{{tabular}}{{@{{}}{column}@{{}}}}\n{body}\\end{{tabular}}}}\\right]"


def _block(block: Block, math: Typesetter, pictures: Mapping[str, str]) -> str:
    if isinstance(block, Heading):
        return f"\n\\needlines\\{'sub' * (block.level - 1)}section{{{markup.text(block.text)}}}"
    if isinstance(block, Paragraph):
        return "\n\\noindent " + "".join(
            f"${math(part)}$" if isinstance(part, Node) else _text(part) for part in block.parts
        )
    if isinstance(block, Equation):
        during = (
            f", \\quad ${math(Node('<=', Node('<=', block.during[0], TIME), block.during[1]))}$" if block.during else ""
        )
        label = f" \\quad ({markup.text(block.label)})" if block.label else ""
        return _formula(f"$\\displaystyle {math(block.relation)}${during}{label}")
    if isinstance(block, Either):
        return _formula("$" + "\n\\vee ".join(_disjunct(one.lines, math) for one in block.alternatives) + "$")
    if isinstance(block, Table):
        return f"\\tablecaption{{{markup.text(block.caption)}}}\n{latex.typeset(block.layout, TEXT_WIDTH)}"
    assert isinstance(block, Picture)
    picture = f"\\includegraphics[width=0.78\\linewidth]{{{pictures[block.name]}}}"
    caption = f"\\refstepcounter{{figure}}Figure \\thefigure: {markup.text(block.caption)}"
    # It does not float, so that its heading stays with it.
    body = f"\\centering\n{picture}\\par\n{caption}\n"
    return f"\\noindent\\begin{{minipage}}{{\\linewidth}}{body}\\end{{minipage}}\\par\\bigskip"


def document(title: str, blocks: list[Block], notation: Notation, pictures: Mapping[str, str]) -> str:
    """`pictures` gives each picture's file."""
    math = Typesetter(_LATEX, notation)
    head = f"\\title{{{markup.text(title)}}}\\author{{}}\\date{{}}\n\\begin{{document}}\n\\maketitle"
    return "\n".join([_PREAMBLE + head, *(_block(block, math, pictures) for block in blocks), "\\end{document}\n"])
