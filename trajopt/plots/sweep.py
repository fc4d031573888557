"""The picture of a sweep: its Pareto front, and the front's two figures against the first varied key."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from trajopt.base.maths import Array
from trajopt.plots.quantities import Scale, name_and_unit, scale_for
from trajopt.plots.style import BLUE, GREY, INK, RED, escape_text, label, save, styled

Rows = Sequence[Any]

_MAX_NAMES = 8  # in a legend, or along an axis of text
_MAX_LINES = 200
_MANY_POINTS = 2000  # past which dots are drawn small, and as pixels in a vector file


def plot_sweep(
    rows: Rows, varied: Sequence[str], columns: Sequence[str], front: Rows, path: str | PathLike[str] | None
) -> Figure:
    """Draw the two `columns` of the solved rows against each other with their `front`, and against a varied key."""
    solved = [row for row in rows if "reason" not in row and all(_is_number(row.get(name)) for name in columns)]
    keys = sorted(varied, key=lambda key: not all(_is_number(row.get(key)) for row in rows))  # numbers first
    with styled():
        figure = Figure((8, 5.4) if keys[0] in columns else (12, 5.4), layout="constrained")
        if keys[0] in columns:  # then the trends would only repeat the front
            _draw_front(figure.add_subplot(), solved, front, columns, keys[-1])
        else:
            left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(1.2, 1)).ravel()
            _draw_front(left.add_subplot(), solved, front, columns, keys[0])
            for place, axes in enumerate(right.subplots(2, sharex=True)):
                _draw_trend(axes, rows, solved, columns[place], keys, first=place == 0)
        failures = f", {len(rows) - len(solved):,} without an answer" if len(solved) < len(rows) else ""
        figure.suptitle(f"{len(rows):,} cases over {escape_text(', '.join(varied))}{failures}", size=10.5)
        return save(figure, path)


def _draw_front(axes: Axes, solved: Rows, front: Rows, columns: Sequence[str], key: str) -> None:
    scales = [_scale(solved, name) for name in columns]
    every, best = (
        [np.array([row[name] for row in rows]) / scale.size for name, scale in zip(columns, scales, strict=True)]
        for rows in (solved, front)
    )
    many = len(solved) > _MANY_POINTS
    dots: dict[str, Any] = {"s": 6 if many else 30, "zorder": 3, "rasterized": many, "linewidths": 0}
    if key not in columns and all(_is_number(row.get(key)) for row in solved):
        drawn = axes.scatter(every[0], every[1], c=[row[key] for row in solved], **dots)
        axes.figure.colorbar(drawn, ax=axes, label=label(key))
    else:
        axes.scatter(*every, color=BLUE, **dots)
    ring: dict[str, Any] = {"marker": "o", "markerfacecolor": "none", "markersize": 9 if len(front) < 100 else 0}
    axes.plot(*best, color=RED, label=f"Pareto front ({len(front):,})", **ring)
    axes.set(xlabel=label(columns[0], scales[0].unit), ylabel=label(columns[1], scales[1].unit), title="The trade")
    _hide_rounding(axes.set_xlim, every[0])
    _hide_rounding(axes.set_ylim, every[1])
    axes.legend(loc="upper right" if many else "best")


def _draw_trend(axes: Axes, rows: Rows, solved: Rows, column: str, keys: Sequence[str], first: bool) -> None:
    """Draw a column against the first key, with a line for each combination of the others. Failures are crosses."""
    key, scale = keys[0], _scale(solved, column)
    names = list(dict.fromkeys(str(row.get(key)) for row in rows))
    numeric = all(_is_number(row.get(key)) for row in rows)
    places = {name: float(name) if numeric else place for place, name in enumerate(names)}
    lines: dict[str, list[tuple[float, float]]] = {}
    for row in solved:
        others = ", ".join(_setting(other, row.get(other)) for other in keys[1:])
        lines.setdefault(others, []).append((places[str(row.get(key))], row[column] / scale.size))
    shades = matplotlib.colormaps["plasma"](Normalize(0, 1.15 * len(lines))(np.arange(len(lines))))
    named = set(np.linspace(0, len(lines) - 1, _MAX_NAMES).round())
    for number, (name, points) in list(enumerate(lines.items()))[:: 1 + len(lines) // _MAX_LINES]:
        style: dict[str, Any] = {
            "marker": "." if len(solved) < _MANY_POINTS else "",
            "linewidth": 1.2 if numeric else 0,
        }
        text = name if number in named else None
        axes.plot(*np.array(sorted(points)).T, color=shades[number] if keys[1:] else BLUE, label=text, **style)
    if failed := sorted({places[str(row.get(key))] for row in rows if "reason" in row}):
        foot = axes.get_xaxis_transform()
        axes.plot(failed, np.full(len(failed), 0.03), "x", color=INK, transform=foot, label="no answer")
    _hide_rounding(axes.set_ylim, np.array([row[column] for row in solved]) / scale.size)
    axes.set(ylabel=label(column, scale.unit), xlabel="" if first else label(key))
    if not numeric:
        shown = names[:: 1 + len(names) // _MAX_NAMES]
        axes.set_xticks([places[name] for name in shown], [escape_text(name[:19]) for name in shown])
        axes.tick_params("x", labelrotation=20 if max(map(len, shown)) > 10 else 0, color=GREY)
    if first and axes.get_legend_handles_labels()[0]:
        axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside upper left", ncols=2)


def _setting(key: str, value: object) -> str:
    words, unit = name_and_unit(key.rpartition(".")[2])
    return escape_text(f"{words} {value:.5g} {unit}" if _is_number(value) else f"{words} {value}").strip()


def _scale(rows: Rows, column: str) -> Scale:
    if column.endswith("time_of_flight_s"):
        return scale_for(max((row[column] for row in rows), default=0.0), "s")
    return Scale(1.0, "")


def _hide_rounding(set_limits: Any, values: Array) -> None:
    """Widen the limits of an axis whose values differ only by rounding."""
    if len(values) and np.ptp(values) < 1e-6 * (size := np.abs(values).max()):
        set_limits(values[0] - 0.01 * size, values[0] + 0.01 * size)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
