"""The panels of a transfer's path, in the plane and in three dimensions."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from numpy.linalg import norm

from trajopt.base.maths import Array, running_sum
from trajopt.plots.captions import place_captions
from trajopt.plots.curves import Panel
from trajopt.plots.plot_data import PlotData
from trajopt.plots.scene import MARK_COLOURS, Line, Mark, Scene, unit_sphere
from trajopt.plots.style import GREY, INK, RED, escape_text
from trajopt.plots.transfer_scene import transfer_scene

_REVOLUTIONS_DRAWN = 25
_ARROWS, _MAX_REVOLUTIONS_WITH_ARROWS = 36, 6
_MARKERS = {"departure": ("o", 8), "arrival": ("s", 7), "encounter": ("D", 6), "burn": ("*", 9)}
_CROWDED = 0.25  # encounters within this share of the farthest one's distance get a panel of their own
_CAPTION_POINTS = 8
_AXES_POINTS = np.array([370.0, 290.0])  # about the size of the axes of a large panel, once it is laid out


def plane(data: PlotData) -> Iterator[Panel]:
    """The whole path and, if that crowds the inner planets' encounters together, their part of it."""
    scene = transfer_scene(data, _REVOLUTIONS_DRAWN)
    inner = _inner_marks(scene)
    outer = [mark for mark in scene.marks if all(mark is not other for other in inner)]
    yield Panel(partial(_draw_plane, data=data, scene=scene, captioned=outer), large=True)
    if inner:
        between = (data.rows.t_s >= min(mark.t for mark in inner)) & (data.rows.t_s <= max(mark.t for mark in inner))
        radii = norm(data.rows.r_km[between], axis=1)
        reach = 1.2 * min(radii.max(initial=0.0), 2.5 * max(float(norm(mark.point)) for mark in inner))
        yield Panel(partial(_draw_plane, data=data, scene=scene, captioned=inner, reach_km=reach), large=True)


def space(data: PlotData) -> Iterator[Panel]:
    yield Panel(partial(_draw_space, data=data, scene=transfer_scene(data, _REVOLUTIONS_DRAWN)), "3d", large=True)


def _inner_marks(scene: Scene) -> list[Mark]:
    if not any(mark.kind == "encounter" for mark in scene.marks):
        return []
    near = _CROWDED * max(float(norm(mark.point)) for mark in scene.marks)
    inner = [mark for mark in scene.marks if norm(mark.point) < near]
    return inner if len(inner) > 1 else []


def _draw_plane(axes: Axes, data: PlotData, scene: Scene, captioned: list[Mark], reach_km: float = 0.0) -> None:
    """Draw the path as seen from above the frame's x-y plane, or above its own mean plane if that is tilted.

    With `reach_km`, the picture ends that far from the body.
    """
    view = (data.plane[:, :2] if data.is_tilted else np.eye(3)[:, :2]) / data.length.size
    for points, style in _styled(scene, data):
        axes.plot(*(points @ view).T, **style)
    size = 2 * reach_km or scene.size
    radius = scene.body_radius(size) / data.length.size
    axes.add_patch(Circle((0, 0), radius, color=scene.body_colour, zorder=1.8, linewidth=0))
    drawn = [scene.points]
    for points, arrows, style in _arrows(data, scene, size):
        axes.quiver(*(points @ view).T, *(arrows @ view).T, angles="xy", scale_units="xy", scale=1, **style)
        axes.update_datalim((points + arrows) @ view)
        drawn += [points + arrows / 2, points + arrows]
    names = ("along the node", "across the node") if data.is_tilted else ("x", "y")
    axes.set(xlabel=f"{names[0]} ({data.length.unit})", ylabel=f"{names[1]} ({data.length.unit})")
    axes.margins(0.1)
    if reach_km:
        axes.dataLim.set_points(np.array([[-1, -1], [1, 1]]) * reach_km / data.length.size / 1.2)
    axes.set_aspect("equal", adjustable="datalim")
    _draw_captions(axes, captioned, view, np.vstack(drawn) @ view)
    frame = data.problem.force_model.frame
    name = "mean orbit plane" if data.is_tilted else "equator of date" if frame == "body" else f"{frame} plane"
    axes.set_title("Path near the Sun" if reach_km else f"Path in the {name}", pad=30)
    if not reach_km:
        columns = max(4, -(-len(axes.lines) // 2))  # two rows fit under the title
        spacing = {"borderaxespad": 0, "borderpad": 0.1, "columnspacing": 1.0, "handlelength": 1.6}
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **spacing)
    if scene.note:
        axes.text(0.99, 0.01, scene.note, transform=axes.transAxes, ha="right", va="bottom", color=GREY, fontsize=8)


def _draw_space(axes: Any, data: PlotData, scene: Scene) -> None:
    """Draw the path in three dimensions, to one scale, leaving out what the body hides."""
    axes.computed_zorder = False
    size, radius, eye = data.length.size, scene.body_radius(), scene.eye()
    ball = unit_sphere(33, 21)
    axes.plot_surface(*(radius / size * ball), color=scene.body_colour, shade=False, linewidth=0, zorder=1.8)
    axes.view_init(np.degrees(np.arcsin(eye[2])), np.degrees(np.arctan2(eye[1], eye[0])))
    axes.set_proj_type("ortho")
    for points, style in _styled(scene, data):
        depth = points @ eye
        hidden = (depth < 0) & (np.vecdot(points, points) - depth**2 < radius**2)
        axes.plot(*np.where(hidden[:, None], np.nan, points / size).T, **style)
    middles, half = (lengths / size for lengths in scene.box())
    axes.set_box_aspect(half.tolist(), zoom=0.87)
    for name, middle, half_range in zip("xyz", middles, half, strict=True):
        axes.set(**{f"{name}lim": (middle - half_range, middle + half_range)})
        axis = getattr(axes, f"{name}axis")
        axis.set_label_text(f"{name} ({data.length.unit})")
        axis.set_major_locator(MaxNLocator(max(round(6 * half_range / half.max()), 3), steps=[1, 2, 5, 10]))
        axis.labelpad = 12 * half_range / half.max()
        axis.set_pane_color("#fafbfc")
    axes.set_title("Path in three dimensions", loc="left")


def _styled(scene: Scene, data: PlotData) -> Iterator[tuple[Array, dict[str, Any]]]:
    """The points and the style of each line, and of each kind of mark."""
    for line in scene.lines:
        name = escape_text(line.name)
        style = {"label": f" {name}" if name.startswith("_") else name, "color": line.colour}  # "_" would hide it
        if line.t is None:
            yield line.points, style | {"linestyle": "--", "linewidth": 1.0, "zorder": _layer(line, data)}
        else:
            yield line.points, style | {"linewidth": 1.7 * line.weight}
    for kind, (marker, size) in _MARKERS.items():
        if points := [mark.point for mark in scene.marks if mark.kind == kind]:
            look = {"marker": marker, "markersize": size, "color": MARK_COLOURS[kind], "markeredgecolor": INK}
            yield np.array(points), look | {"label": kind, "linestyle": "", "zorder": 4}


def _layer(orbit: Line, data: PlotData) -> float:
    """An orbit goes over a long spiral, under a short path, and under the body too if it cuts the surface."""
    if data.is_long:
        return 2.1
    return 1.9 if norm(orbit.points, axis=1).min() > data.problem.body.radius_km else 1.7


def _arrows(data: PlotData, scene: Scene, size: float) -> Iterator[tuple[Array, Array, dict[str, Any]]]:
    """The origins, vectors and style of arrows along the burns and, over a few revolutions, along the thrust."""
    rows = data.rows
    if burns := [(mark.point, mark.direction) for mark in scene.marks if mark.direction is not None]:
        places, directions = np.swapaxes(burns, 0, 1)
        yield places, 0.1 * size * directions, {"width": 0.004, "zorder": 3}
    if data.thrusting.any() and data.revolutions <= _MAX_REVOLUTIONS_WITH_ARROWS:
        along = running_sum(norm(np.diff(rows.r_km, axis=0), axis=1))
        spacing = max(along[-1] / (_ARROWS * max(data.revolutions, 1) ** 0.5), 0.04 * size)
        picked = np.searchsorted(along, np.arange(min(spacing, along[-1]) / 2, along[-1], spacing))
        if len(picked := picked[data.thrusting[picked]]):
            arrows = 0.06 * size * rows.thrust_km_s2[picked] / data.accel_km_s2.max()
            yield rows.r_km[picked], arrows, {"color": RED, "width": 0.0025, "alpha": 0.55}


def _draw_captions(axes: Axes, marks: list[Mark], view: Array, drawn: Array) -> None:
    if not any(mark.caption for mark in marks):
        return
    low, high = axes.dataLim.get_points()
    per_letter = 1.2 * ((high - low) / _AXES_POINTS).max() * _CAPTION_POINTS
    places = np.array([mark.point for mark in marks]) @ view
    bounds = (low + high) / 2 / per_letter + np.outer([-0.5, 0.5], _AXES_POINTS) / _CAPTION_POINTS
    offsets = place_captions([mark.caption for mark in marks], places / per_letter, drawn / per_letter, bounds)
    style: dict[str, Any] = {
        "bbox": {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none", "alpha": 0.85},
        "arrowprops": {"arrowstyle": "-", "color": GREY, "linewidth": 0.7, "shrinkA": 0},
        "textcoords": "offset points",
    }
    for mark, place, offset in zip(marks, places, offsets * _CAPTION_POINTS, strict=True):
        if text := "\n".join(map(escape_text, mark.caption.split("\n"))):
            axes.annotate(text, tuple(place), tuple(offset), size=_CAPTION_POINTS, ha="center", va="center", **style)
