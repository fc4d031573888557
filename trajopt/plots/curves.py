"""Drawing a quantity against time, so that it can be read over one revolution or a thousand."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from trajopt.base.maths import Array
from trajopt.plots.style import SERIES
from trajopt.plots.track import Track

_MAX_POINTS, _BINS, _POINTS_TO_A_BIN = 2000, 400, 20  # a longer line is drawn as the band that it fills
_WIDE_LAP = 0.015  # of the whole time: a lap this long can be told from the next, and is drawn as it is
_MAP_COLUMNS, _MAP_ROWS = 300, 90
_LEAST_SPAN = 1e-3  # of a curve's own size: less is rounding, and is drawn flat


class Panel(NamedTuple):
    draw: Callable[[Any], None]
    projection: str | None = None
    large: bool = False


def curves(
    track: Track,
    title: str,
    label: str,
    series: Mapping[str, Array],
    t: Array | None = None,
    least_span: float = 0.0,
    finish: Callable[[Axes], object] | None = None,
) -> Panel:
    """A panel of lines by name. They follow the track's own times unless `t` is given, in its unit."""

    def draw(axes: Axes) -> None:
        for colour, (name, values) in zip(SERIES, series.items(), strict=False):
            _line(axes, track.t if t is None else t, values, track, color=colour, label=name)
        low, high = axes.get_ylim()
        found = np.concatenate([values[np.isfinite(values)] for values in series.values()])
        if len(found) and np.ptp(found) < (span := max(least_span, _LEAST_SPAN * np.abs(found).max())):
            low, high = found.mean() - span, found.mean() + span
        low = max(low, -0.05 * high) if len(found) and found.min() >= 0 and high > 0 else low
        axes.set_ylim(low, high + 0.15 * (high - low) * (len(series) > 1))  # room for the legend
        axes.update_datalim([(0, low), (track.t[-1] * (t is None), low)])  # the whole flight, though a line has holes
        _frame(axes, track, title, label)
        if len(series) > 1:
            axes.legend(loc="upper left", ncols=3, handlelength=1.2, columnspacing=1, borderaxespad=0, markerscale=0)
        if finish:
            finish(axes)

    return Panel(draw)


def lap_map(track: Track, title: str, label: str, values: Array, colours: str, limits: tuple[float, float]) -> Panel:
    """A panel with a column for each revolution, coloured by the value round the orbit. NaN is grey."""

    def draw(axes: Axes) -> None:
        first, last = np.ceil(track.turns[0]), np.floor(track.turns[-1]) - 1
        even = np.floor(np.interp(np.linspace(0, track.t[-1], _MAP_COLUMNS), track.t, track.turns))
        laps = np.unique(even.clip(first, last))
        wanted = laps + (np.arange(_MAP_ROWS)[:, None] + 0.5) / _MAP_ROWS
        nearest = np.rint(np.interp(wanted, track.turns, np.arange(len(values)))).astype(int)
        edges = np.interp(np.append(laps, laps[-1] + 1), track.turns, track.t)
        palette = matplotlib.colormaps[colours].with_extremes(bad="#c4c8cd")
        longitudes = np.linspace(0, 360, _MAP_ROWS + 1)
        mesh = axes.pcolormesh(edges, longitudes, values[nearest], cmap=palette, clim=limits, rasterized=True)
        axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.04, 1)), label=label)
        _frame(axes, track, title, "place in the orbit (deg)")
        axes.set_yticks(range(0, 361, 90))

    return Panel(draw)


def suits_a_map(track: Track) -> bool:
    """Not where a single lap takes much of the time, as the last of an escape does."""
    lap_ends = np.interp(np.arange(track.turns[0], track.turns[-1] + 1), track.turns, track.t)
    return track.is_long and np.diff(lap_ends).max() < 0.15 * track.t[-1]


def unjoined(degrees: Array) -> Array:
    """An angle with a hole wherever it wraps, so that no line crosses the panel there."""
    return np.where(np.append(False, np.abs(np.diff(degrees)) > 180), np.nan, degrees)


def _frame(axes: Axes, track: Track, title: str, label: str) -> None:
    axes.set(title=title, xlabel=f"time ({track.time.unit})", ylabel=label)


def _line(axes: Axes, t: Array, values: Array, track: Track, **style: Any) -> None:
    if len(t) <= _MAX_POINTS or not track.is_long or t[0] < 0 or t[-1] > 1.01 * track.t[-1]:
        # After an impulse at either end the value lasts no time, so it gets a dot.
        ends = [end for end, beside in ((0, 1), (-1, -2)) if len(t) < 2 or t[end] == t[beside]]
        width = 0.9 if track.is_long and len(t) > _BINS else None
        axes.plot(t, values, marker=".", markevery=ends, linewidth=width, **style)
        return
    # Whole laps to a bin, or the band's edges would beat against the orbit.
    laps = np.floor(np.interp(t, track.t, track.turns))
    begins, finishes = (np.interp(laps + n, track.turns, track.t) / track.t[-1] for n in (0, 1))
    bins = np.floor(begins * min(_BINS, len(t) // _POINTS_TO_A_BIN))
    starts = np.flatnonzero((np.diff(bins, prepend=-1) > 0) | (finishes - begins > _WIDE_LAP))
    low, high = (np.r_[values[0], pick.reduceat(values, starts), values[-1]] for pick in (np.fmin, np.fmax))
    middles = np.r_[t[0], (t[starts] + np.append(t[starts[1:]], t[-1])) / 2, t[-1]]
    axes.fill_between(middles, low, high, color=style["color"], alpha=0.3, linewidth=0)
    axes.plot(np.r_[middles, np.nan, middles], np.r_[low, np.nan, high], linewidth=1.0, **style)
