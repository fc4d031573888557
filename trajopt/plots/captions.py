"""Placing captions beside the marks of a picture, clear of each other and of the path."""

from collections.abc import Sequence

import numpy as np

from trajopt.base.maths import TAU, Array

_LETTER, _LINE = 0.58, 1.3  # the width of a letter and the height of a line, over the size of the font
_GAPS = (1.2, 3.0, 5.5, 8.0)  # between a mark and its caption, in the same unit
_DIRECTIONS = 16
# What a place costs for each caption or mark that it covers, for each such unit of its gap, and for covering a line.
_COVERING, _DISTANCE, _CROSSING = 20.0, 1.0, 3.0


def place_captions(texts: Sequence[str], marks: Array, lines: Array, bounds: Array | None = None) -> Array:
    """The offset from each mark to the middle of its caption, each the cheapest that is left in its turn.

    All lengths are in units of the font's size. `lines` has points along what is drawn, and `bounds` the lower left
    and the upper right corner of the picture. A mark with no text is only kept clear.
    """
    angles = np.arange(_DIRECTIONS) * TAU / _DIRECTIONS
    ways = np.tile(np.column_stack([np.sin(angles), np.cos(angles)]), (len(_GAPS), 1))
    gaps = np.repeat(_GAPS, _DIRECTIONS)
    taken = [(mark, np.full(2, 0.6)) for mark in marks]
    offsets = np.zeros((len(texts), 2))
    for number, (text, mark) in enumerate(zip(texts, marks, strict=True)):
        if not text:
            continue
        half = np.array([_LETTER * max(map(len, text.split("\n"))), _LINE * (text.count("\n") + 1)]) / 2 + 0.2
        to_edge = 1 / (np.abs(ways) / half).max(axis=1)
        places = mark + ways * (gaps + to_edge)[:, None]
        cost = _DISTANCE * gaps + _CROSSING * (np.abs(places[:, None] - lines) < half).all(axis=2).any(axis=1)
        leaders = mark + ways[:, None] * np.outer(gaps, np.linspace(0.25, 1, 4))[..., None]
        for middle, size in taken:
            cost += _COVERING * (np.abs(places - middle) < half + size).all(axis=1)
        for middle, size in taken[len(marks) :]:
            cost += _COVERING * (np.abs(leaders - middle) < size).all(axis=2).any(axis=1)
        if bounds is not None:
            cost += _COVERING * ((places - half < bounds[0]) | (places + half > bounds[1])).any(axis=1)
        taken.append((places[cost.argmin()], half))
        offsets[number] = places[cost.argmin()] - mark
    return offsets
