"""A printed cell as plain text: without TeX, HTML or Markdown, and with its number as people type it."""

import functools
import html
import logging
import re
from typing import Any

from formulations.instance import units

CAPTION = re.compile(r"\W*(?:table|tab\.|tabelle|tableau|tabla)\s*[a-z]?\.?(?:\d+|[ivx]+\b)", re.IGNORECASE)
_HAS_TEX = re.compile(r"\\[a-zA-Z%$,; ]|\$[^$]+\$|[_^]\{|\{[,.]\}")
_TAGS = re.compile(r"</?(?:i|b|em|strong|u|span|br)\b[^<>]*>|</su[bp]>", re.IGNORECASE)
_DASHES = "-‐‑‒–—―−﹣－"
_NOTHING = re.compile(rf"[{_DASHES}.…_/ ]+|n/?a|n\.a\.|nan", re.IGNORECASE)
_DITTO = re.compile(r'["〃”″]|\'\'|ditto', re.IGNORECASE)
_LABEL = re.compile(r"[^\W\d][\w^*∗′,]{0,11}\s*[=≈]\s*(?=\D{0,2}\d)")
_MARKS = re.compile(r"(?<=[\d%a-z)])\s*(?:\^?[*∗†‡§¶#]+|[ᵃᵇᶜᵈᵉ]+|\^[a-z](?:,[a-z])*|\[[a-z]\]|\([a-e]\)|[←⇐].*)$")
_POWER_OF_TEN = re.compile(rf"(?<=\d)\s*[×x⋅·*]\s*10(?:\^\(?([+{_DASHES[1:]}-]?\d+)\)?|({units.SUPERSCRIPT}))")
_PART_OF_A_YEAR = re.compile(r"(\d+(?:\.\d+)?) ?/ ?(52|360|365)")
_FIGURE = re.compile(r"[^\w(]{0,3}\(?[+-]?[.,]?\d")


@functools.cache
def _tex_reader() -> Any:
    from pylatexenc import latex2text

    # It logs each macro that it cannot make sense of. Such a heading is then not placed, which the output says.
    logging.getLogger("pylatexenc").setLevel(logging.ERROR)
    context = latex2text.get_default_latex_context_db()
    context.add_context_category("tables", prepend=True, macros=[latex2text.MacroTextSpec("ast", "*")])
    return latex2text.LatexNodes2Text(context, math_mode="text", strict_latex_spaces=True)


def from_tex(source: str) -> str:
    source = re.sub(r"\\(?:textsuperscript|tnote)\b", "^", re.sub(r"\\textsubscript\b", "_", source))
    return " ".join(_tex_reader().latex_to_text(source).split())


@functools.lru_cache(4096)
def plain(text: str) -> str:
    """Subscripts follow a _, and superscripts a ^."""
    if len(text) > 400:
        return text
    if "<" in text or "&" in text:
        text = re.sub(r"(?i)<sup>", "^", re.sub(r"(?i)<sub>", "_", re.sub(r"(?i)<br */?>", " ", text)))
        text = html.unescape(_TAGS.sub("", text))
    if _HAS_TEX.search(text):
        # Outside a LaTeX file, % and & are themselves, and so is a $ that stands alone.
        escaped = re.sub(r"(?<!\\)([%&#])", r"\\\1", text)
        text = from_tex(
            escaped if len(re.findall(r"(?<!\\)\$", text)) % 2 == 0 else re.sub(r"(?<!\\)\$", r"\\$", escaped)
        )
    return " ".join(re.sub(r"^(\*\*|__|`)(.+)\1$", r"\2", text).split())


def is_nothing(cell: Any) -> bool:
    return isinstance(cell, str) and _NOTHING.fullmatch(plain(cell)) is not None


def is_ditto(cell: Any) -> bool:
    return isinstance(cell, str) and _DITTO.fullmatch(cell) is not None


def as_typed(cell: Any) -> Any:
    """A number without its label, its marks and its typography. Any other cell stays as it is."""
    if type(cell) is not str or cell.replace(".", "", 1).isdigit():
        return cell
    text = plain(cell)
    text = text[label.end() :] if (label := _LABEL.match(text)) else text
    text = re.sub(rf"^[{_DASHES}] ?(?=\D?[\d.])", "-", re.sub(r"^\+ (?=\d)", "+", text))
    if not _FIGURE.match(text):
        return cell
    text = _POWER_OF_TEN.sub(lambda found: "e" + _exponent(found[1] or found[2]), _MARKS.sub("", text))
    text = re.sub(
        rf"(?<=\d[eE])[{_DASHES}]", "-", re.sub(r"^([+-]?\d[\d, ]*)[·⋅∙](?=\d+(?:e\S+| ?\D*)$)", r"\1.", text)
    )
    if part := _PART_OF_A_YEAR.fullmatch(text):
        return float(part[1]) / float(part[2])
    return text


def _exponent(text: str) -> str:
    return re.sub(f"[{_DASHES}]", "-", units.tidy(text))


def is_figure(cell: Any) -> bool:
    """Whether it is a number, or begins with one."""
    typed = as_typed(cell)
    if isinstance(typed, str):
        return _FIGURE.match(units.without_currency(units.tidy(typed))) is not None
    return isinstance(typed, int | float) and not isinstance(typed, bool)
