"""The central body's shadow, in which the engine is off."""

from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from trajopt.base.maths import Expr
from trajopt.models.orbit_point import OrbitPoint
from trajopt.models.sun import Sun

# The depth of the shadow, as a share of its squared width, over which the start of an eclipse season is rounded off.
# The shadow's length grows there as a square root, whose derivative is infinite.
_SEASON_EDGE = 0.05


@dataclass(frozen=True)
class Shadow:
    """A cylinder of the body's radius, on the side away from the Sun."""

    key: ClassVar[str] = "forces.eclipses"

    sun: Sun
    radius_km: float

    def sunlight(self, r_km: Expr, sun_direction: Expr) -> Expr:
        """An event function of order 1: positive in sunlight and negative in shadow. Both vectors share any axes."""
        radius = ca.norm_2(r_km)
        return ca.dot(r_km, sun_direction) / radius + ca.sqrt(ca.fmax(1 - (self.radius_km / radius) ** 2, 1e-12))

    def smoothed(self, point: OrbitPoint, blur: Expr, ahead: Expr = 0.0) -> Expr:
        """1 in shadow and 0 in sunlight, with each edge smoothed over `blur` radians of the orbit.

        The smoothing is symmetric, so it keeps the length of the eclipse. It lets an optimiser whose mesh is not
        aligned with the edges feel them move. The shadow is taken this many radians `ahead` of the point.
        """
        radial, along, normal = ca.vertsplit(point.to_rtn(self.sun.direction(point.t_s)))
        body = ca.fmin(self.radius_km / point.units.length_km * point.inverse_radius, 0.9999)  # sine of its half-angle
        depth = 1 - (normal / body) ** 2  # positive if this orbit crosses the shadow
        rounded = _SEASON_EDGE * ca.log1p(ca.exp(ca.fmax(depth / _SEASON_EDGE, -60)))
        half_width = ca.atan2(body * ca.sqrt(rounded), ca.sqrt(1 - body**2))
        from_midnight = ca.atan2(along, -radial) + ahead
        return (ca.erf((from_midnight + half_width) / blur) - ca.erf((from_midnight - half_width) / blur)) / 2
