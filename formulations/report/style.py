"""What all figures share: colours, fonts, and words in place of keys."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter

from formulations.instance.glossary import Entry, Glossary, own_symbol
from formulations.instance.units import DAYS_PER_YEAR, PER_YEAR
from formulations.tables.cells import shown

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442", "#000000")
MARKERS = "osD^vPX*"
OPTIMUM: dict[str, Any] = {"marker": "*", "markersize": 13, "color": "#D55E00", "markeredgecolor": "white",
                           "linestyle": "", "label": "Optimum", "zorder": 10}  # fmt: skip
GUIDE: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 0.8}
_STYLE: Any = {
    "font.family": "serif",
    "font.size": 9,
    "mathtext.fontset": "dejavuserif",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "text.parse_math": True,
    "text.usetex": False,
    "pdf.fonttype": 42,
}
_IN_DAYS = ("cycle_time", "stock_out_time")
# That of the figure which is being drawn.
_glossary: ContextVar[Glossary] = ContextVar("glossary")


class ShownFigure(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return self.as_bytes("png", 110)

    def as_bytes(self, kind: str, dpi: int = 150) -> bytes:
        with mpl.rc_context(_STYLE), io.BytesIO() as buffer:
            self.savefig(buffer, format=kind, dpi=dpi)
            return buffer.getvalue()


@contextmanager
def new_figure(glossary: Glossary) -> Iterator[ShownFigure]:
    _glossary.set(glossary)
    with mpl.rc_context(_STYLE):
        yield ShownFigure(figsize=(6.4, 4.2), layout="constrained")


def time_unit() -> str:
    return _glossary.get().time_unit


def plain(text: object) -> str:
    """A user's text, which Matplotlib must not read as mathematics, or hide for its leading underscore."""
    return shown(text).replace("$", r"\$").lstrip("_")


def named(key: str, with_symbol: bool = True) -> str:
    """A key, a column or a user's name in words and as a symbol."""
    entry = _glossary.get().entry(key) or Entry(key, own_symbol(key))
    head, _, below = entry.symbol.partition("_")
    is_own = entry.symbol == own_symbol(entry.meaning)
    if not (head + below).isalnum() or max(head + below) > "ω" or (is_own and len(head) > 1):
        return plain(entry.meaning)
    symbol = f"${head}_{{{below}}}$" if below else f"${head}$"
    return symbol if is_own else f"{plain(entry.meaning)} {symbol}" if with_symbol else plain(entry.meaning)


def scale_of(key: str) -> float:
    """Times within a cycle are drawn in days."""
    return DAYS_PER_YEAR / PER_YEAR[time_unit()] if key in _IN_DAYS else 1


def axis_label(key: str) -> str:
    unit = "days" if key in _IN_DAYS else getattr(_glossary.get().entry(key), "unit", "")
    unit = unit.replace("money/", "per ", 1).replace("money", "")
    return f"{named(key)} ({plain(unit)})" if unit else named(key)


def amounts() -> FuncFormatter:
    return FuncFormatter(lambda value, _: f"{round(value, 14):,.10g}".replace("-", "−"))


def legend_below(figure: Figure, handles: Any = None) -> None:
    handles = handles or figure.axes[0].get_legend_handles_labels()[0]
    longest = max(len(handle.get_label()) for handle in handles)
    figure.legend(handles=handles, loc="outside lower center", ncols=max(1, 100 // (longest + 10)), fontsize=8)
