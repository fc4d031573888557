"""The path in the plane and in three dimensions, with the body, both orbits, burns and thrust arcs."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from numpy.linalg import norm

from trajopt.astro.elements import Classical, cartesian_to_classical, orbit_axes
from trajopt.base.maths import TAU, Array, running_sum, unit
from trajopt.mission.problem import target_on_arrival
from trajopt.plots.plot_data import PlotData
from trajopt.plots.style import AMBER, BLUE, GREEN, GREY, INK, PURPLE, RED, SKY, escape_text

_MAX_REVOLUTIONS_IN_FULL, _REVOLUTIONS_DRAWN = 50, 24  # more lines than these run together
_ARROWS, _MAX_REVOLUTIONS_WITH_ARROWS = 36, 6
_MAX_WHOLE_ORBIT = 12  # an orbit this many times larger than the path is cut short, or the path would be a dot
_MAX_BURN_LABELS = 8
_BODY_POINTS = 2000
_MIN_BODY_RADIUS = 0.012  # as a share of the picture's size, so that the Sun can be seen
_BODY_COLOURS = {"sun": AMBER, "earth": "#b9d3e6", "mars": "#e3b59b"}


class _Line(NamedTuple):
    points: Array  # in the unit of the axes; a row of NaN breaks the line
    style: dict[str, Any]


def draw_plane(axes: Axes, data: PlotData) -> None:
    """Draw the path as seen from above the frame's x-y plane, or above its own mean plane if that is tilted."""
    view = data.plane[:, :2] if data.is_tilted else np.eye(3)[:, :2]
    lines = _lines(data)
    for line in lines:
        axes.plot(*(line.points @ view).T, **line.style)
    size = _size(lines)
    axes.add_patch(Circle((0, 0), _body_radius(data, size), color=_body_colour(data), zorder=1.8, linewidth=0))
    for points, arrows, style in _arrows(data, size):
        axes.quiver(*(points @ view).T, *(arrows @ view).T, angles="xy", scale_units="xy", scale=1, **style)
        axes.update_datalim((points + arrows) @ view)
    _label_burns(axes, data, view)
    names = ("along the node", "across the node") if data.is_tilted else ("x", "y")
    axes.set(xlabel=f"{names[0]} ({data.length.unit})", ylabel=f"{names[1]} ({data.length.unit})")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1)
    frame = data.problem.force_model.frame
    plane = "mean orbit plane" if data.is_tilted else "equator of date" if frame == "body" else f"{frame} plane"
    axes.set_title(f"Path in the {plane}", pad=30)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0, borderpad=0.1, columnspacing=1.2)
    if data.revolutions > _MAX_REVOLUTIONS_IN_FULL:
        note = f"{len(_revolutions_drawn(data))} of {data.revolutions:,.0f} revolutions drawn"
        axes.text(0.99, 0.01, note, transform=axes.transAxes, ha="right", va="bottom", color=GREY, fontsize=8)


def draw_space(axes: Any, data: PlotData) -> None:
    """Draw the path in three dimensions, to one scale, leaving out what the body hides."""
    lines = _lines(data)
    axes.computed_zorder = False
    radius = _body_radius(data, _size(lines))
    longitude, latitude = np.meshgrid(np.linspace(0, TAU, 33), np.linspace(-TAU / 4, TAU / 4, 21))
    ball = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
    axes.plot_surface(*(radius * np.array(ball)), color=_body_colour(data), shade=False, linewidth=0, zorder=1.8)
    eye = _set_view(axes, data)
    for line in lines:
        depth = line.points @ eye
        hidden = (depth < 0) & (np.vecdot(line.points, line.points) - depth**2 < radius**2)
        axes.plot(*np.where(hidden[:, None], np.nan, line.points).T, **line.style)
    points = np.vstack([*(line.points for line in lines), np.full(3, radius), np.full(3, -radius)])
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    half = np.maximum(high - low, 0.35 * (high - low).max()) * 0.52  # a flat path still gets a box
    axes.set_box_aspect(half.tolist(), zoom=0.87)
    for name, middle, half_range in zip("xyz", (low + high) / 2, half, strict=True):
        axes.set(**{f"{name}lim": (middle - half_range, middle + half_range)})
        axis = getattr(axes, f"{name}axis")
        axis.set_label_text(f"{name} ({data.length.unit})")
        axis.set_major_locator(MaxNLocator(max(round(6 * half_range / half.max()), 3), steps=[1, 2, 5, 10]))
        axis.labelpad = 12 * half_range / half.max()
        axis.set_pane_color("#fafbfc")
    axes.set_title("Path in three dimensions", loc="left")


def _set_view(axes: Any, data: PlotData) -> Array:
    """Choose an azimuth from which the path is not seen edge on, and return the direction of the eye."""
    elevation, azimuths = np.radians(26), np.radians([-60, -30, -120, -150])
    eyes = np.column_stack([np.cos(azimuths), np.sin(azimuths), np.full(4, np.tan(elevation))]) * np.cos(elevation)
    best = int(np.argmax(np.minimum(np.abs(eyes @ data.pole), 0.4)))
    axes.view_init(np.degrees(elevation), np.degrees(azimuths[best]))
    axes.set_proj_type("ortho")
    eye: Array = eyes[best]
    return eye


def _lines(data: PlotData) -> list[_Line]:
    """Everything that both views draw: the orbits, the coasts and thrust arcs, and the markers."""
    trajectory, r = data.solution.trajectory, data.rows.r_km
    lines = list(_other_bodies(data)) or list(_orbits(data))
    drawn = np.isin(data.revolution, _revolutions_drawn(data))
    width = float(np.interp(data.revolutions, [3, 30], [1.7, 0.7]))
    for name, colour, wanted in (("coast", BLUE, ~data.thrusting), ("thrust", RED, data.thrusting)):
        steps = drawn[:-1] & wanted[:-1] & (np.diff(data.rows.t_s) > 0)
        if steps.any():
            lines.append(_Line(_polyline(r, steps), {"label": name, "color": colour, "linewidth": width}))
    marks: dict[str, Any] = {"linestyle": "", "markeredgecolor": INK, "zorder": 4}
    lines.append(_Line(r[:1], marks | {"label": "departure", "marker": "o", "color": "white", "markersize": 8}))
    lines.append(_Line(r[-1:], marks | {"label": "arrival", "marker": "s", "color": GREEN, "markersize": 7}))
    if trajectory.burns:
        places = np.array([burn.before.r_km for burn in trajectory.burns])
        lines.append(_Line(places, marks | {"label": "burn", "marker": "*", "color": AMBER, "markersize": 9}))
    return [line._replace(points=line.points / data.length.size) for line in lines]


def _polyline(points: Array, steps: Any) -> Array:
    """The points at both ends of the chosen steps, with a row of NaN between one run of steps and the next."""
    used = np.flatnonzero(np.append(steps, False) | np.append(False, steps))
    return np.insert(points[used], np.flatnonzero(~steps[used[:-1]]) + 1, np.nan, axis=0)


def _revolutions_drawn(data: PlotData) -> Any:
    """The numbers of the revolutions to draw: all or, on a long spiral, an even spread and those with a burn."""
    if data.revolutions <= _MAX_REVOLUTIONS_IN_FULL:
        return np.unique(data.revolution)
    trajectory = data.solution.trajectory
    burns = [burn.t_s for burn in trajectory.burns]
    even, burning = (
        data.revolution[np.searchsorted(data.rows.t_s, times).clip(max=len(data.revolution) - 1)]
        for times in (np.linspace(0, trajectory.duration_s, _REVOLUTIONS_DRAWN - 1), burns)
    )
    last = data.revolution[-1]
    return np.unique(np.concatenate([even, burning, burning + 1, [last - 1]]).clip(max=last))


def _other_bodies(data: PlotData) -> Iterator[_Line]:
    """The path of each body that is met on the way. The orbits at the ends then say nothing."""
    bodies = data.problem._bodies_met(np.linspace(0, data.solution.trajectory.duration_s, _BODY_POINTS))
    for (name, points), colour in zip(bodies.items(), cycle((GREY, GREEN, PURPLE, AMBER, SKY)), strict=False):
        yield _Line(points, {"label": " " + escape_text(name), "color": colour, "linestyle": "--", "linewidth": 0.9})


def _orbits(data: PlotData) -> Iterator[_Line]:
    """The initial orbit, and the final one or the target that was missed. An end given as a bare position has none."""
    problem, validation, rows = data.problem, data.solution.validation, data.rows
    first, last = (cartesian_to_classical(rows.r_km[n], rows.v_km_s[n], problem.mu) for n in (0, -1))
    missed = validation.miss > validation.tolerance
    ends = (
        (problem.initial_orbit, first, "initial orbit", GREY),
        (problem.target_orbit, last, "target orbit" if missed else "final orbit", GREEN),
    )
    for stated, orbit, name, colour in ends:
        if stated.r_km is None or stated.v_km_s is not None:
            drawn = target_on_arrival(problem, rows.t_s[-1]).nearest(orbit) if name == "target orbit" else orbit
            conic = _conic(drawn, data.max_radius_km)
            # The orbit goes over a long spiral, under a short path, and under the body too if it cuts the surface.
            layer = 2.1 if data.is_long else 1.7 + 0.2 * (orbit.periapsis > problem.body.radius_km)
            yield _Line(conic, {"label": name, "color": colour, "linestyle": "--", "linewidth": 1.1, "zorder": layer})


def _conic(orbit: Classical, max_radius_km: float) -> Array:
    """Points along an orbit in km. One that is open, or far larger than the path, is cut short."""
    p, e, i, raan, argp, _ = orbit
    whole = e < 1 and p / (1 - e) < _MAX_WHOLE_ORBIT * max_radius_km
    farthest = max(1.3 * max_radius_km, 2.2 * p / (1 + e))
    limit = np.pi if whole else np.arccos(np.clip((p / farthest - 1) / max(e, 1e-9), -1, 1))
    anomaly = limit * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 361))  # closest where the radius changes fastest
    radius = p / np.maximum(1 + e * np.cos(anomaly), 1e-12)
    flat = np.column_stack([np.cos(argp + anomaly), np.sin(argp + anomaly)]) * radius[:, None]
    return flat @ orbit_axes(i, raan)[:, :2].T


def _arrows(data: PlotData, size: float) -> Iterator[tuple[Array, Array, dict[str, Any]]]:
    """The origins, vectors and style of arrows along the burns and, over a few revolutions, along the thrust."""
    rows, burns = data.rows, [b for b in data.solution.trajectory.burns if b.delta_v_km_s.any()]
    if burns:
        places = np.array([burn.before.r_km for burn in burns]) / data.length.size
        yield places, 0.1 * size * unit(np.array([b.delta_v_km_s for b in burns])), {"width": 0.004, "zorder": 3}
    if data.thrusting.any() and data.revolutions <= _MAX_REVOLUTIONS_WITH_ARROWS:
        along = running_sum(norm(np.diff(rows.r_km, axis=0), axis=1)) / data.length.size
        spacing = max(along[-1] / (_ARROWS * max(data.revolutions, 1) ** 0.5), 0.04 * size)
        picked = np.searchsorted(along, np.arange(min(spacing, along[-1]) / 2, along[-1], spacing))
        if len(picked := picked[data.thrusting[picked]]):
            arrows = 0.06 * size * rows.thrust_km_s2[picked] / data.accel_km_s2.max()
            yield rows.r_km[picked] / data.length.size, arrows, {"color": RED, "width": 0.0025, "alpha": 0.55}


def _label_burns(axes: Axes, data: PlotData, view: Array) -> None:
    """Label each burn with its Δv, on the side that its arrow leaves clear. Burns at one place share a label."""
    groups: list[tuple[Array, bool, list[str]]] = []
    for number, burn in enumerate(data.solution.trajectory.burns[:_MAX_BURN_LABELS], start=1):
        place, text = burn.before.r_km @ view, f"{number}: {norm(burn.delta_v_km_s):.4g} km/s"
        if near := [texts for other, _, texts in groups if norm(other - place) < 0.1 * data.max_radius_km]:
            near[0].append(text)
        else:
            groups.append((place, (burn.delta_v_km_s @ view)[1] <= 0, [text]))
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    for place, above, texts in groups:
        where: dict[str, Any] = {"ha": "center", "va": "bottom" if above else "top", "textcoords": "offset points"}
        offset = (0, 11 if above else -11)
        axes.annotate("\n".join(texts), tuple(place / data.length.size), offset, bbox=box, size=8, **where)


def _size(lines: list[_Line]) -> float:
    """The greatest extent of the picture along any axis."""
    points = np.vstack([np.zeros(3), *(line.points for line in lines)])
    return float((np.nanmax(points, axis=0) - np.nanmin(points, axis=0)).max())


def _body_radius(data: PlotData, size: float) -> float:
    return max(data.problem.body.radius_km / data.length.size, _MIN_BODY_RADIUS * size)


def _body_colour(data: PlotData) -> str:
    return _BODY_COLOURS.get(data.problem.body.name, "#cfd3d8")
