"""The porkchop plot: departure date against arrival date."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from trajopt.base.maths import Array
from trajopt.plots.style import GREY, INK, RED, save, styled

_NAMES = {  # each figure's name, its unit, and the multiple of its minimum at which the contours end
    "c3_km2_s2": ("C3 at departure", "km²/s²", 3.8),
    "arrival_v_infinity_km_s": ("v∞ at arrival", "km/s", 2.8),
    "delta_v_km_s": ("sum of both v∞", "km/s", 2.0),
}
_MIN_PERCENT_SHOWN = 10  # of the cells, in case the minimum is so small that its multiple would show none


def plot_porkchop(
    title: str,
    departures: Sequence[datetime],
    arrivals: Sequence[datetime],
    figures: Mapping[str, Array],
    best: tuple[int, int],
    least: str,
    path: str | PathLike[str] | None,
) -> Figure:
    """Draw two of `figures` side by side, with a star on the cell `best`, which minimises the figure `least`."""
    x, y = date2num(departures), date2num(arrivals)
    shown = ("c3_km2_s2", "delta_v_km_s" if least == "delta_v_km_s" else "arrival_v_infinity_km_s")
    with styled():
        figure = Figure((12, 5.8), layout="constrained")
        for axes, name in zip(figure.subplots(1, 2, sharey=True), shown, strict=True):
            _draw(axes, x, y, figures[name].T, name)
            axes.plot(x[best[0]], y[best[1]], "*", color=RED, markeredgecolor="white", markersize=15, clip_on=False)
            axes.set_xlabel("departure (UTC)")
            for axis, set_limits, dates in ((axes.xaxis, axes.set_xlim, x), (axes.yaxis, axes.set_ylim, y)):
                if len(dates) == 1:
                    set_limits(dates[0] - 3, dates[0] + 3)
                axis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=12, tz="UTC"))
                axis.set_major_formatter(ConciseDateFormatter(locator, tz="UTC"))
        figure.axes[0].set_ylabel("arrival (UTC)")
        words, unit, _ = _NAMES[least]
        dates_text = f"leaving {departures[best[0]]:%Y-%m-%d} and arriving {arrivals[best[1]]:%Y-%m-%d}"
        heading = f"{title}: the least {words} (★) is {figures[least][best]:.4g} {unit}, {dates_text}"
        figure.suptitle(heading, size=10.5, parse_math=False)
        return save(figure, path)


def _draw(axes: Axes, x: Array, y: Array, values: Array, name: str) -> None:
    """Draw one figure as contours, or as dots if there are too few cells. Dashed lines mark the time of flight."""
    words, unit, multiple = _NAMES[name]
    low = float(np.nanmin(values))
    high = min(max(multiple * low, np.nanpercentile(values, _MIN_PERCENT_SHOWN)), np.nanmax(values))
    if min(values.shape) < 3 or np.isfinite(values).sum() < 9 or high <= low:
        drawn = axes.scatter(*np.meshgrid(x, y), c=values, cmap="viridis_r", vmin=low, vmax=max(high, 1.01 * low))
        axes.figure.colorbar(drawn, ax=axes, label=f"{words} ({unit})")
    else:
        levels = MaxNLocator(20, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
        filled = axes.contourf(x, y, values, levels, cmap="YlGnBu_r")
        lines = axes.contour(x, y, values, levels[1::2], colors="white", linewidths=0.4)
        axes.figure.colorbar(filled, ax=axes, label=f"{words} ({unit})").add_lines(lines)
        days = y[:, None] - x
        marks = np.array(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(max(days.min(), 0), days.max()))
        flights = axes.contour(x, y, days, marks[marks > 0], colors=GREY, linewidths=0.7, linestyles="dashed")
        for text in axes.clabel(flights, fmt="%g days", fontsize=8, colors=INK):
            text.set_bbox({"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85})
    axes.set_title(words[0].upper() + words[1:] if name == "delta_v_km_s" else words)
