"""The look that every picture shares, and the units on its axes."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure

from trajopt.base.files import atomic_write
from trajopt.base.units import DAY_S, HOUR_S
from trajopt.plots.formats import picture_format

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
_UNITS = {  # by the end of a name, which is tried in this order
    "_km2_s2": "km²/s²",
    "_km3_s2": "km³/s²",
    "_km_s2": "km/s²",
    "_m2_s3": "m²/s³",
    "_deg_s": "deg/s",
    "_rad_s": "rad/s",
    "_km_s": "km/s",
    "_kg_s": "kg/s",
    "_per_kg": "per kg",
    "_per_s": "1/s",
    "_m_s2": "m/s²",
    "_m_s": "m/s",
    **{f"_{unit}": unit for unit in ("days", "deg", "rad", "km", "kg", "kW", "au", "s", "h", "N")},
}
_MAX_TEXT_LENGTH = 100


class Scale(NamedTuple):
    """The unit of an axis."""

    size: float  # in seconds or in km
    unit: str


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
    return "".join(c if c.isprintable() else " " for c in str(text)[:_MAX_TEXT_LENGTH]).replace("$", r"\$")


def name_and_unit(key: str) -> tuple[str, str]:
    """`spacecraft.thrust_N` is ("spacecraft thrust", "N")."""
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    words = key.removesuffix(ending).replace("delta_v", "Δv").replace("_", " ").replace(".", " ")
    return words, _UNITS.get(ending, "")


def label(key: str, unit: str | None = None) -> str:
    words, own = name_and_unit(key)
    return escape_text(f"{words} ({unit or own})" if unit or own else words)


def time_scale(longest_s: float) -> Scale:
    """The largest unit of which a time is at least three."""
    scales = (Scale(DAY_S, "days"), Scale(HOUR_S, "h"), Scale(60.0, "min"))
    return next((scale for scale in scales if longest_s >= 3 * scale.size), Scale(1.0, "s"))


def duration(seconds: float) -> str:
    scale = time_scale(seconds)
    return f"{seconds / scale.size:.5g} {scale.unit}"
