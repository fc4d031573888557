"""Drawing a quantity against time, so that it can be read over one revolution or a thousand."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from trajopt.base.maths import Array
from trajopt.plots.plot_data import PlotData
from trajopt.plots.style import SERIES

_MAX_POINTS, _BINS, _MIN_POINTS_PER_BIN = 2000, 400, 20  # a longer line is drawn as the band that it fills
_WIDE_REVOLUTION = 0.015  # of the whole time: a lap this long can be told from the next, and is drawn as it is
_MAP_COLUMNS, _MAP_ROWS = 300, 90
_MIN_SPAN = 1e-3  # of a curve's own size: less is rounding, and is drawn flat


class Panel(NamedTuple):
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
) -> Panel:
    """A panel of lines by name. They follow the track's own times unless `t` is given, in its unit."""

    def draw(axes: Axes) -> None:
        for colour, (name, values) in zip(SERIES, series.items(), strict=False):
            _draw_line(axes, data.t if t is None else t, values, data, color=colour, label=name)
        low, high = axes.get_ylim()
        found = np.concatenate([values[np.isfinite(values)] for values in series.values()])
        if len(found) and np.ptp(found) < (span := max(min_span, _MIN_SPAN * np.abs(found).max())):
            low, high = found.mean() - span, found.mean() + span
        low = max(low, -0.05 * high) if len(found) and found.min() >= 0 and high > 0 else low
        axes.set_ylim(low, high + 0.15 * (high - low) * (len(series) > 1))  # room for the legend
        axes.update_datalim([(0, low), (data.t[-1] * (t is None), low)])  # the whole flight, though a line has holes
        _label_axes(axes, data, title, label)
        if len(series) > 1:
            axes.legend(loc="upper left", ncols=3, handlelength=1.2, columnspacing=1, borderaxespad=0, markerscale=0)
        if finish:
            finish(axes)

    return Panel(draw)


def heat_map(data: PlotData, title: str, label: str, values: Array, colours: str, limits: tuple[float, float]) -> Panel:
    """A panel with a column for each revolution, coloured by the value round the orbit. NaN is grey."""

    def draw(axes: Axes) -> None:
        first, last = np.ceil(data.longitude_revs[0]), np.floor(data.longitude_revs[-1]) - 1
        even = np.floor(np.interp(np.linspace(0, data.t[-1], _MAP_COLUMNS), data.t, data.longitude_revs))
        revolution = np.unique(even.clip(first, last))
        wanted = revolution + (np.arange(_MAP_ROWS)[:, None] + 0.5) / _MAP_ROWS
        nearest = np.rint(np.interp(wanted, data.longitude_revs, np.arange(len(values)))).astype(int)
        edges = np.interp(np.append(revolution, revolution[-1] + 1), data.longitude_revs, data.t)
        palette = matplotlib.colormaps[colours].with_extremes(bad="#c4c8cd")
        longitudes = np.linspace(0, 360, _MAP_ROWS + 1)
        mesh = axes.pcolormesh(edges, longitudes, values[nearest], cmap=palette, clim=limits, rasterized=True)
        axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.04, 1)), label=label)
        _label_axes(axes, data, title, "place in the orbit (deg)")
        axes.set_yticks(range(0, 361, 90))

    return Panel(draw)


def suits_a_map(data: PlotData) -> bool:
    """Not where a single lap takes much of the time, as the last of an escape does."""
    revolution_ends = np.interp(
        np.arange(data.longitude_revs[0], data.longitude_revs[-1] + 1), data.longitude_revs, data.t
    )
    return data.is_long and np.diff(revolution_ends).max() < 0.15 * data.t[-1]


def break_at_wraps(degrees: Array) -> Array:
    """An angle with a hole wherever it wraps, so that no line crosses the panel there."""
    return np.where(np.append(False, np.abs(np.diff(degrees)) > 180), np.nan, degrees)


def _label_axes(axes: Axes, data: PlotData, title: str, label: str) -> None:
    axes.set(title=title, xlabel=f"time ({data.time.unit})", ylabel=label)


def _draw_line(axes: Axes, t: Array, values: Array, data: PlotData, **style: Any) -> None:
    if len(t) <= _MAX_POINTS or not data.is_long or t[0] < 0 or t[-1] > 1.01 * data.t[-1]:
        # After an impulse at either end the value lasts no time, so it gets a dot.
        ends = [end for end, beside in ((0, 1), (-1, -2)) if len(t) < 2 or t[end] == t[beside]]
        width = 0.9 if data.is_long and len(t) > _BINS else None
        axes.plot(t, values, marker=".", markevery=ends, linewidth=width, **style)
        return
    # Whole laps to a bin, or the band's edges would beat against the orbit.
    revolution = np.floor(np.interp(t, data.t, data.longitude_revs))
    begins, finishes = (np.interp(revolution + n, data.longitude_revs, data.t) / data.t[-1] for n in (0, 1))
    bins = np.floor(begins * min(_BINS, len(t) // _MIN_POINTS_PER_BIN))
    starts = np.flatnonzero((np.diff(bins, prepend=-1) > 0) | (finishes - begins > _WIDE_REVOLUTION))
    low, high = (np.r_[values[0], pick.reduceat(values, starts), values[-1]] for pick in (np.fmin, np.fmax))
    middles = np.r_[t[0], (t[starts] + np.append(t[starts[1:]], t[-1])) / 2, t[-1]]
    axes.fill_between(middles, low, high, color=style["color"], alpha=0.3, linewidth=0)
    axes.plot(np.r_[middles, np.nan, middles], np.r_[low, np.nan, high], linewidth=1.0, **style)
