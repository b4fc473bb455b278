"""The tables of a LaTeX, a Markdown or a Word file, as lines of cells. A spanning cell stands in its first."""

import io
import re
from collections.abc import Iterator
from typing import Any

from formulations.errors import InputError
from formulations.sheets import typeset

# Each line with its number.
Table = list[tuple[int, list[Any]]]
_MOST_CHARACTERS = 2_000_000
# Each environment with the number of arguments in braces that come before its cells.
_TABULARS = {"tabular": 1, "tabular*": 2, "tabularx": 2, "tabulary": 2, "longtable": 1, "array": 1, "tblr": 1}
_BEGINS_A_TABULAR = re.compile(r"\\begin\{(?:tabular[*xy]?|longtable|array|tblr)\}")
_RULES = re.compile(
    r"\\(?:hline|(?:top|mid|bottom)rule|addlinespace|end(?:first)?head|end(?:last)?foot)\b(?:\[[^\]]*\])?"
    r"|\\(?:cline|cmidrule|noalign|rowcolor|cellcolor|label|hhline)\s*(?:\[[^\]]*\])?(?:\(\w*\))?\{[^{}]*\}"
    r"|\\[hv]?phantom\{[^{}]*\}"
)
_SPANNING = re.compile(
    r"\\multicolumn\s*\{(\d{1,3})\}\s*\{(?:[^{}]|\{[^{}]*\})*\}|\\multirow\s*(?:\[\w\])?\{(-?\d+)\}\s*(?:\{[^{}]*\}|\*)"
)
_MARKDOWN_RULE = re.compile(r"^ *\|? *:?-+:? *(?:\| *:?-+:? *)*\| *(?::?-+:? *)?$", re.MULTILINE)


def is_latex(content: str, suffix: str) -> bool:
    """Pasted text may hold a stray array, so only a .tex file is searched for one."""
    found = [begin[0] for begin in _BEGINS_A_TABULAR.finditer(content)]
    return any(suffix == ".tex" or "array" not in begin for begin in found)


def is_markdown(content: str) -> bool:
    return len(content) <= _MOST_CHARACTERS and _MARKDOWN_RULE.search(content) is not None


def latex_tables(content: str) -> list[Table]:
    from pylatexenc import latexwalker

    if len(content) > _MOST_CHARACTERS:
        raise InputError(f"is LaTeX of more than the limit of {_MOST_CHARACTERS:,} characters")
    return [_tabular(node, content) for node in _tabulars(latexwalker.LatexWalker(content).get_latex_nodes()[0])]


def _tabulars(nodes: list[Any]) -> Iterator[Any]:
    """The outermost ones. One inside a cell only breaks that cell's text into lines."""
    for node in filter(None, nodes):
        if getattr(node, "environmentname", None) in _TABULARS:
            yield node
        else:
            arguments = getattr(getattr(node, "nodeargd", None), "argnlist", None) or []
            yield from _tabulars([*arguments, *getattr(node, "nodelist", ())])


def _rows_of_sources(environment: Any) -> list[tuple[int, list[str]]]:
    """Each row's place in the file, with the LaTeX of its cells."""
    from pylatexenc import latexwalker

    nodes = list(environment.nodelist)
    read = [
        argument
        for argument in getattr(environment.nodeargd, "argnlist", None) or ()
        if argument and argument.latex_verbatim()[0] == "{"
    ]
    for _ in range(_TABULARS[environment.environmentname] - len(read)):
        # The parser does not know this environment, and has left its arguments among the cells.
        first = next((at for at, node in enumerate(nodes) if isinstance(node, latexwalker.LatexGroupNode)), -1)
        del nodes[: first + 1]
    rows: list[tuple[int, list[str]]] = [(environment.pos, [""])]
    for node in nodes:
        if getattr(node, "macroname", None) in ("\\", "tabularnewline"):
            rows.append((node.pos, [""]))
        elif getattr(node, "specials_chars", None) == "&":
            rows[-1] = node.pos, [*rows[-1][1], ""]
        elif not isinstance(node, latexwalker.LatexCommentNode):
            rows[-1][1][-1] += node.latex_verbatim()
    return rows


def _tabular(environment: Any, content: str) -> Table:
    table: Table = []
    for position, sources in _rows_of_sources(environment):
        cells: list[Any] = []
        for source in sources:
            spans = _SPANNING.findall(source)
            source = re.sub(r"\\begin\{tabular\}(?:\[\w\])?\{(?:[^{}]|\{\})*\}|\\end\{tabular\}", " ", source)
            cells.append(typeset.from_tex(_RULES.sub("", _SPANNING.sub("", source))))
            # A \multirow with a negative count stands in its last row, so its text moves up to its first.
            rows_above = -min((int(rows) for _, rows in spans if rows), default=1) - 1
            if 0 < rows_above <= len(table):
                _, first_row = table[-rows_above]
                first_row[len(cells) - 1 : len(cells)] = [cells[-1]]
                cells[-1] = None
            cells += [None] * (max((int(width) for width, _ in spans if width), default=1) - 1)
        # Lines of the file would not tell two rows on one line apart.
        table.append((max(content.count("\n", 0, position) + 1, table[-1][0] + 1 if table else 1), cells))
    return table


def markdown_tables(content: str) -> list[Table]:
    from markdown_it import MarkdownIt

    tables, lines = list[Table](), content.split("\n")
    is_inside = False
    for token in MarkdownIt().enable("table").parse(content):
        if token.type in ("table_open", "table_close"):
            is_inside = token.type == "table_open"
            if is_inside:
                tables.append([])
        elif token.type == "tr_open" and token.map:
            tables[-1].append((token.map[0] + 1, []))
        elif token.type == "inline" and is_inside:
            tables[-1][-1][1].append(token.content)
    for number, cells in (row for table in tables for row in table):
        # Markdown drops the cells beyond the header's, and no figure may go unseen.
        cells += re.split(r"(?<!\\)\|", lines[number - 1].strip().removeprefix("|"))[len(cells) :]
    return tables


def word_tables(raw: bytes) -> list[Table]:
    import docx

    tables = []
    for table in docx.Document(io.BytesIO(raw)).tables:
        lines: Table = []
        for number, row in enumerate(table.rows, 1):
            cells: list[Any] = [None] * row.grid_cols_before
            # The public `cells` would repeat a merged cell, and leave out its equations.
            for cell in row._tr.tc_lst:
                cells += [" ".join(_word_text(cell).split()), *[None] * (cell.grid_span - 1)]
            lines.append((number, cells))
        tables.append(lines)
    return tables


def _word_text(element: Any) -> str:
    """With the text of equations, and with _ before a subscript and ^ before a superscript."""
    tag = str(element.tag).rpartition("}")[2]
    if tag == "t":
        return element.text or ""
    inner = "".join(_word_text(child) for child in element if not str(child.tag).endswith("}del"))
    if tag == "r":
        shifts = {value for shift in element.iterfind("{*}rPr/{*}vertAlign") for value in shift.values()}
        tag = "sub" if "subscript" in shifts else "sup" if "superscript" in shifts else tag
    if tag == "d":
        return f"({inner})"
    before = {"sub": "_", "sup": "^", "den": "/", "p": " ", "br": " ", "tab": " ", "noBreakHyphen": "-"}
    return before.get(tag, "") + inner if inner or tag in ("br", "tab", "noBreakHyphen") else ""
