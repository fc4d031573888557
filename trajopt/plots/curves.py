"""Drawing a quantity against time, so that it can be read over one revolution or a thousand."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from trajopt.base.maths import Array
from trajopt.plots.plot_data import PlotData
from trajopt.plots.style import SERIES

_MAX_POINTS = 2000  # a longer line of a long spiral is drawn as a band
_BINS, _MIN_POINTS_PER_BIN = 400, 20  # the resolution of that band
_WIDE_REVOLUTION = 0.015  # a revolution longer than this share of the time is drawn point by point
_MAP_COLUMNS, _MAP_ROWS = 300, 90
_LEGEND_COLUMNS = 3
_PALE = "#c4c8cd"
_MIN_SPAN = 1e-3  # a line that varies by less than this share of its size is drawn flat


class Panel(NamedTuple):
    """One set of axes: the function that draws on it, its Matplotlib projection, and whether it is a large one."""

    draw: Callable[[Any], None]
    projection: str | None = None
    large: bool = False


def line_panel(
    data: PlotData,
    title: str,
    label: str,
    series: Mapping[str, Array],
    t: Array | None = None,
    min_span: float = 0.0,
    finish: Callable[[Axes], object] | None = None,
    osculating: Array | None = None,
) -> Panel:
    """A panel of named lines against time.

    `t` replaces the times of `data`, in the same unit. A line that varies by less than `min_span` is drawn flat.
    `finish` is called last, to add to the axes. `osculating` is drawn in grey behind the lines, which are then means.
    """

    def draw(axes: Axes) -> None:
        if osculating is not None:
            _draw_line(axes, data.t, osculating, data, color=_PALE, label="osculating")
        for colour, (name, values) in zip(SERIES, series.items(), strict=False):
            _draw_line(axes, data.t if t is None else t, values, data, color=colour, label=name)
        low, high = axes.get_ylim()
        drawn = [*series.values(), *(() if osculating is None else (osculating,))]
        found = np.concatenate([values[np.isfinite(values)] for values in drawn])
        if len(found) and np.ptp(found) < (span := max(min_span, _MIN_SPAN * np.abs(found).max())):
            low, high = found.mean() - span, found.mean() + span
        if len(found) and found.min() >= 0 and high > 0:  # never negative, so waste no room below zero
            low = max(low, -0.05 * high)
        if len(drawn) > 1:
            high += 0.15 * (high - low) * math.ceil(len(drawn) / _LEGEND_COLUMNS)  # room for the legend
            spacing = {"handlelength": 1.2, "columnspacing": 1, "borderaxespad": 0}
            axes.legend(loc="upper left", ncols=_LEGEND_COLUMNS, markerscale=0, **spacing)
        axes.set_ylim(low, high)
        axes.update_datalim([(0, low), (data.t[-1] if t is None else 0, low)])  # a line may start late or end early
        _label_axes(axes, data, title, label)
        if finish:
            finish(axes)

    return Panel(draw)


def heat_map(data: PlotData, title: str, label: str, values: Array, colours: str, limits: tuple[float, float]) -> Panel:
    """A panel of a quantity in colour, with a column for each revolution and the longitude upwards. NaN is grey."""

    def draw(axes: Axes) -> None:
        first, last = np.ceil(data.longitude_revs[0]), np.floor(data.longitude_revs[-1]) - 1
        even = np.floor(np.interp(np.linspace(0, data.t[-1], _MAP_COLUMNS), data.t, data.longitude_revs))
        revolution = np.unique(even.clip(first, last))
        wanted = revolution + (np.arange(_MAP_ROWS)[:, None] + 0.5) / _MAP_ROWS
        nearest = np.rint(np.interp(wanted, data.longitude_revs, np.arange(len(values)))).astype(int)
        edges = np.interp(np.append(revolution, revolution[-1] + 1), data.longitude_revs, data.t)
        palette = matplotlib.colormaps[colours].with_extremes(bad=_PALE)
        longitudes = np.linspace(0, 360, _MAP_ROWS + 1)
        mesh = axes.pcolormesh(edges, longitudes, values[nearest], cmap=palette, clim=limits, rasterized=True)
        axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.04, 1)), label=label)
        _label_axes(axes, data, title, "place in the orbit (deg)")
        axes.set_yticks(range(0, 361, 90))

    return Panel(draw)


def suits_a_map(data: PlotData) -> bool:
    """Whether there are many revolutions, and none takes much of the time as the last of an escape does."""
    longitude = data.longitude_revs
    revolution_ends = np.interp(np.arange(longitude[0], longitude[-1] + 1), longitude, data.t)
    return data.is_long and np.diff(revolution_ends).max() < 0.15 * data.t[-1]


def break_at_wraps(degrees: Array) -> Array:
    """Put NaN wherever an angle wraps, so that no line crosses the panel there."""
    return np.where(np.append(False, np.abs(np.diff(degrees)) > 180), np.nan, degrees)


def _label_axes(axes: Axes, data: PlotData, title: str, label: str) -> None:
    axes.set(title=title, xlabel=f"time ({data.time.unit})", ylabel=label)


def _draw_line(axes: Axes, t: Array, values: Array, data: PlotData, **style: Any) -> None:
    """Draw a line or, over many revolutions, the band between its least and its greatest value in each bin of time."""
    if len(t) <= _MAX_POINTS or not data.is_long or t[0] < 0 or t[-1] > 1.01 * data.t[-1]:
        # After an impulse at either end the value lasts no time, so it gets a dot.
        ends = [end for end, beside in ((0, 1), (-1, -2)) if len(t) < 2 or t[end] == t[beside]]
        width = 0.9 if data.is_long and len(t) > _BINS else None
        axes.plot(t, values, marker=".", markevery=ends, linewidth=width, **style)
        return
    # A bin holds whole revolutions, or the band's edges would beat against the orbital period.
    revolution = np.floor(np.interp(t, data.t, data.longitude_revs))
    begins, finishes = (np.interp(revolution + n, data.longitude_revs, data.t) / data.t[-1] for n in (0, 1))
    bins = np.floor(begins * min(_BINS, len(t) // _MIN_POINTS_PER_BIN))
    starts = np.flatnonzero((np.diff(bins, prepend=-1) > 0) | (finishes - begins > _WIDE_REVOLUTION))
    low, high = (np.r_[values[0], pick.reduceat(values, starts), values[-1]] for pick in (np.fmin, np.fmax))
    middles = np.r_[t[0], (t[starts] + np.append(t[starts[1:]], t[-1])) / 2, t[-1]]
    axes.fill_between(middles, low, high, color=style["color"], alpha=0.3, linewidth=0)
    axes.plot(np.r_[middles, np.nan, middles], np.r_[low, np.nan, high], linewidth=1.0, **style)
