"""The panel of the ground track: geocentric latitude against east longitude on the turning body."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from numpy.linalg import norm

from trajopt.astro.frames import sidereal_angle
from trajopt.base.maths import TAU, Array, axes_about, running_sum
from trajopt.models.bodies import body_pole, frame_axes, has_pole, rotation_rad_s
from trajopt.plots.curves import Panel, break_at_wraps
from trajopt.plots.orbit_rows import OrbitRows
from trajopt.plots.style import BLUE, GREEN, GREY, INK

_MAX_REVOLUTIONS_IN_FULL, _REVOLUTIONS_AT_ENDS = 16, 2  # more tracks than a day's in low orbit cover the map
_POINTS = 1500  # evenly spaced in time, for where the body turns much further between two rows than the spacecraft
_EQUATORIAL_DEG = 0.01
_SHORT_DEG = 45  # a shorter track fills the panel, as it would be lost on a map of the whole body


def ground_track(rows: OrbitRows) -> Iterator[Panel]:
    """There is none about the Sun or a body of unknown spin, nor along an equator that has no prime meridian."""
    if rows.body.name == "sun" or rotation_rad_s(rows.body) is None or not rows.duration_s:
        return
    longitude, latitude = subsatellite_points_deg(rows, rows.t_s, rows.r_km)
    if not _has_greenwich(rows) and np.abs(latitude).max() < _EQUATORIAL_DEG:
        return

    def draw(axes: Axes) -> None:
        for name, colour, (first_s, last_s) in _stretches(rows):
            t_s = np.union1d(np.linspace(first_s, last_s, _POINTS), rows.t_s.clip(first_s, last_s))
            east, north = subsatellite_points_deg(rows, t_s, rows.positions(t_s))
            axes.plot(break_at_wraps(east), north, color=colour, linewidth=1, label=name)
        for end, marker, colour in ((0, "o", "white"), (-1, "s", GREEN)):
            axes.plot(longitude[end], latitude[end], marker, color=colour, markeredgecolor=INK, clip_on=False)
        origin = "Greenwich" if _has_greenwich(rows) else "departure"
        axes.set(title="Ground track", xlabel=f"longitude east of {origin} (deg)", ylabel="latitude (deg)")
        if (span := max(axes.dataLim.size)) < _SHORT_DEG:
            (west, south), (east, north) = axes.dataLim.padded(0.1 * span + _EQUATORIAL_DEG).get_points()
            axes.set(xlim=(west, east), ylim=(south, north))
        else:
            axes.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 60), yticks=range(-90, 91, 30))
        if len(axes.get_legend_handles_labels()[0]) > 1:
            axes.legend(loc="lower center", ncols=2, borderaxespad=0.1, handlelength=1, frameon=True, edgecolor="none")

    yield Panel(draw)


def subsatellite_points_deg(rows: OrbitRows, t_s: Array, r_km: Array) -> tuple[Array, Array]:
    """The longitude and the latitude under each position. The body turns evenly about its pole of the epoch."""
    body, axes = rows.body, _equator_axes(rows)
    x, y, z = (r_km @ axes).T
    if rows.epoch and _has_greenwich(rows):
        meridian, since_s = sidereal_angle(rows.epoch), t_s
    else:
        meridian, since_s = np.arctan2(*(rows.r_km[0] @ axes)[1::-1]), t_s - rows.t_s[0]
    east = np.arctan2(y, x) - meridian - (rotation_rad_s(body) or 0.0) * since_s
    return (np.degrees(east) + 180) % 360 - 180, np.degrees(np.arctan2(z, np.hypot(x, y)))


def _has_greenwich(rows: OrbitRows) -> bool:
    return rows.body.name == "earth" and rows.epoch is not None


def _equator_axes(rows: OrbitRows) -> Array:
    """The axes of the body's equator, as columns in the scenario's frame."""
    if not has_pole(rows.body):
        return axes_about(body_pole(rows.body, rows.frame, rows.epoch))
    return frame_axes(rows.body, rows.frame, rows.epoch).T @ frame_axes(rows.body, "body", rows.epoch)


def _stretches(rows: OrbitRows) -> list[tuple[str, str, Array]]:
    """The name, the colour and the times of what is drawn: the whole flight, or its first and last revolutions."""
    before, after = rows.r_km[:-1], rows.r_km[1:]
    turns = running_sum(np.arctan2(norm(np.cross(before, after), axis=1), np.vecdot(before, after))) / TAU
    if turns[-1] <= _MAX_REVOLUTIONS_IN_FULL:
        return [("track", BLUE, rows.t_s[[0, -1]])]
    count = _REVOLUTIONS_AT_ENDS
    first, last = np.interp([[0, count], [turns[-1] - count, turns[-1]]], turns, rows.t_s)
    return [(f"first {count} revolutions", GREY, first), (f"last {count}", BLUE, last)]
