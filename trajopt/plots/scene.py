"""What a picture of a path shows, whichever library draws it. Lengths are in km."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from trajopt.base.maths import TAU, Array, unit
from trajopt.plots.orbit_rows import OrbitRows
from trajopt.plots.quantities import Scale
from trajopt.plots.style import AMBER, GREEN, PURPLE

MARK_COLOURS = {"departure": "white", "arrival": GREEN, "burn": AMBER, "encounter": PURPLE, "event": PURPLE}

_MIN_BODY_RADIUS = 0.012  # as a share of the picture's size, so that the Sun can be seen
_BODY_COLOURS = {"sun": AMBER, "earth": "#b9d3e6", "mars": "#e3b59b"}
_ELEVATION = np.radians(26)


class Line(NamedTuple):
    """A part of the path if it has times, and otherwise an orbit. A row of NaN breaks it."""

    name: str
    colour: str
    points: Array
    t: Array | None = None
    weight: float = 1.0  # its width, over the usual one


class Mark(NamedTuple):
    """A place on the path at which something happens."""

    kind: Literal["departure", "arrival", "burn", "encounter", "event"]
    t: float
    point: Array
    title: str
    delta_v_km_s: float = 0.0
    direction: Array | None = None  # of a burn
    caption: str = ""  # which stands beside it, and not only under the pointer


@dataclass(frozen=True, eq=False)
class Scene:
    """`rows` has the body and the dates. A mission that is in no orbit has none, and then has its own units."""

    lines: list[Line]
    marks: list[Mark]
    length: Scale
    rows: OrbitRows | None
    pole: Array  # of the path's mean plane
    note: str = ""

    @property
    def points(self) -> Array:
        """Of all that is drawn, the body's centre included."""
        centre = np.zeros((1 if self.rows else 0, 3))
        return np.vstack([centre, *(line.points for line in self.lines), *(mark.point for mark in self.marks)])

    @property
    def size(self) -> float:
        """The greatest extent along any axis."""
        points = self.points
        return float((np.nanmax(points, axis=0) - np.nanmin(points, axis=0)).max())

    @property
    def body_colour(self) -> str:
        return _BODY_COLOURS.get(self.rows.body.name if self.rows else "", "#cfd3d8")

    def body_radius(self, size: float | None = None) -> float:
        """As it is drawn in a picture of this size, by default that of the whole scene."""
        return max(self.rows.body.radius_km, _MIN_BODY_RADIUS * (size or self.size)) if self.rows else 0.0

    def box(self) -> tuple[Array, Array]:
        """The middle and the half-widths of a box about everything. A flat path still gets one."""
        points = np.vstack([self.points, *(np.full((1, 3), way * self.body_radius()) for way in (1, -1) if self.rows)])
        low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
        return (low + high) / 2, 0.52 * np.maximum(high - low, 0.35 * (high - low).max() or 1.0)

    def eye(self) -> Array:
        """A direction from which the path is not seen edge on, nor is hidden by the body if it is a short, low one."""
        if self.rows:
            middle, radius = self.rows.r_km.mean(axis=0), self.rows.body.radius_km
            if norm(middle) > 0.8 * radius and norm(self.rows.r_km, axis=1).max() < 2 * radius:
                return unit(unit(middle) + 0.7 * np.copysign(1, self.pole[2]) * self.pole)
        azimuths = np.radians([-60, -30, -120, -150])
        eyes = np.column_stack([np.cos(azimuths), np.sin(azimuths), np.full(4, np.tan(_ELEVATION))])
        eyes *= np.cos(_ELEVATION)
        eye: Array = eyes[np.argmax(np.minimum(np.abs(eyes @ self.pole), 0.4))]
        return eye


def unit_sphere(meridians: int, parallels: int) -> Array:
    """A mesh of points on the unit sphere, with x, y and z along the first axis."""
    longitude, latitude = np.meshgrid(np.linspace(0, TAU, meridians), np.linspace(-TAU / 4, TAU / 4, parallels))
    return np.array([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])


def polyline(values: Array, steps: NDArray[np.bool_]) -> Array:
    """The rows at both ends of the chosen steps, with a row of NaN between one run of steps and the next."""
    used = np.flatnonzero(np.append(steps, False) | np.append(False, steps))
    return np.insert(values[used], np.flatnonzero(~steps[used[:-1]]) + 1, np.nan, axis=0)
