"""The look that every picture shares."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from trajopt.base.files import atomic_write
from trajopt.plots.formats import picture_format
from trajopt.plots.quantities import name_and_unit
from trajopt.plots.wording import on_one_line

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN, AMBER, PURPLE, SKY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"
INK, GREY = "#22272e", "#7d858f"
SERIES = (BLUE, RED, GREEN, AMBER, PURPLE, SKY)

_STYLE: dict[Any, Any] = {
    "axes.edgecolor": GREY,
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "figure.constrained_layout.w_pad": 0.08,
    "figure.dpi": 110,
    "figure.titlesize": 12,
    "font.size": 9,
    "grid.color": "#e6e8eb",
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "svg.hashsalt": "trajopt",  # fixed, so that the same picture gives the same file
    "text.color": INK,
    "text.usetex": False,
}
_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a user's name in another script is drawn as boxes
        yield


def save(figure: Figure, path: str | PathLike[str] | None) -> Figure:
    if path is not None:
        kind = picture_format(path)
        with atomic_write(path) as scratch:
            figure.savefig(scratch, format=kind, metadata=_UNDATED.get(kind))
    return figure


def escape_text(text: object) -> str:
    """Shorten a user's text, and escape it so that Matplotlib does not read it as mathematics."""
    return on_one_line(text).replace("$", r"\$")


def label(key: str, unit: str | None = None) -> str:
    words, own = name_and_unit(key)
    return escape_text(f"{words} ({unit or own})" if unit or own else words)
