"""The central body's shadow: a cylinder, or the cones of the penumbra and the umbra."""

import math
from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from trajopt.base.maths import Expr
from trajopt.models.body_constants import BODIES
from trajopt.models.ephemerides import Track
from trajopt.models.orbit_point import OrbitPoint
from trajopt.models.sun import Sun

# The depth of the shadow, as a share of its squared width, over which the start of an eclipse season is rounded off.
# The shadow's length grows there as a square root, whose derivative is infinite. Near the body it grows much faster,
# so the share is cut there by the fourth power of the cosine of the body's half-angle.
_SEASON_EDGE = 0.05
_MAX_SINE = 0.9999  # of the body's half-angle, which has no derivative at the surface
_SUN_KM = BODIES["sun"].radius_km


@dataclass(frozen=True)
class Shadow:
    """A cylinder of the body's radius, on the side away from the Sun."""

    key: ClassVar[str] = "forces.eclipses"

    sun: Sun | Track
    radius_km: float

    def sunlight(self, r_km: Expr, sun_direction: Expr, t_s: Expr) -> Expr:
        """An event function of order 1: positive in full sunlight, and else negative. Both vectors share any axes."""
        radius = ca.norm_2(r_km)
        return ca.dot(r_km, sun_direction) / radius + self._edge(self.radius_km / radius, t_s)[1]

    def light(self, r_km: Expr, t_s: Expr) -> Expr:
        """The share of the Sun's disc that is seen."""
        return self.sunlight(r_km, self.sun.direction(t_s), t_s) > 0

    def light_within(self, r_km: Expr, t_s: Expr) -> Expr:
        """The same at a point that is known to be inside the shadow, or on its edge."""
        return 0.0

    def penumbra_depth(self, r_km: Expr, t_s: Expr) -> Expr:
        """How far below zero `sunlight` is where the last of the Sun goes."""
        return 0.0

    def smoothed(self, point: OrbitPoint, blur: Expr, ahead: Expr = 0.0) -> tuple[Expr, Expr]:
        """1 in shadow and 0 in sunlight, with each edge smoothed over `blur` radians of the orbit; and its slope.

        The smoothing is symmetric, so it keeps the length of the eclipse. It lets an optimiser whose mesh is not
        aligned with the edges feel them move. The shadow is taken this many radians `ahead` of the point.
        """
        radial, along, normal = ca.vertsplit(self.sun.rtn_direction(point))
        body_sine = ca.fmin(self.radius_km / point.units.length_km * point.inverse_radius, _MAX_SINE)
        sine, cosine = self._edge(body_sine, point.t_s)
        depth = 1 - (normal / sine) ** 2  # positive if this orbit crosses the shadow
        edge = _SEASON_EDGE * cosine**4
        rounded = ca.fmax(depth, 0) + edge * ca.log1p(ca.exp(-ca.fmin(ca.fabs(depth) / edge, 60)))
        half_width = ca.atan2(sine * ca.sqrt(rounded), cosine)
        from_midnight = ca.atan2(along, -radial) + ahead
        entered, left = (from_midnight + half_width) / blur, (from_midnight - half_width) / blur
        slope = (ca.exp(-(entered**2)) - ca.exp(-(left**2))) / (math.sqrt(math.pi) * blur)
        return (ca.erf(entered) - ca.erf(left)) / 2, slope

    def _edge(self, body_sine: Expr, t_s: Expr) -> tuple[Expr, Expr]:
        """The sine and the cosine of the angle from midnight to the shadow's edge, given the body's radius over r."""
        return body_sine, ca.sqrt(ca.fmax(1 - body_sine**2, 1e-12))


@dataclass(frozen=True)
class ConicalShadow(Shadow):
    """The shadow of a sphere in the light of the Sun's disc. Its edge is the outside of the penumbra."""

    sun: Track

    def light(self, r_km: Expr, t_s: Expr) -> Expr:
        """The overlap of two discs (Montenbruck and Gill, Satellite Orbits, section 3.4.2)."""
        to_sun, radius = self.sun.position(t_s) - r_km, ca.norm_2(r_km)
        sun, body = ca.asin(_SUN_KM / ca.norm_2(to_sun)), ca.asin(ca.fmin(self.radius_km / radius, 1))
        apart = ca.atan2(ca.norm_2(ca.cross(r_km, to_sun)), -ca.dot(r_km, to_sun))
        to_chord = (apart**2 + sun**2 - body**2) / (2 * apart)
        half_chord = ca.sqrt(ca.fmax(sun**2 - to_chord**2, 0))
        lens = sun**2 * ca.atan2(half_chord, to_chord) + body**2 * ca.atan2(half_chord, apart - to_chord)
        hidden = ca.if_else(apart > ca.fabs(sun - body), lens - apart * half_chord, math.pi * ca.fmin(sun, body) ** 2)
        return 1 - hidden / (math.pi * sun**2)

    def light_within(self, r_km: Expr, t_s: Expr) -> Expr:
        return self.light(r_km, t_s)

    def penumbra_depth(self, r_km: Expr, t_s: Expr) -> Expr:
        return 2 * _SUN_KM / ca.norm_2(self.sun.position(t_s)) * self.radius_km / ca.norm_2(r_km)

    def _edge(self, body_sine: Expr, t_s: Expr) -> tuple[Expr, Expr]:
        _, body_cosine = super()._edge(body_sine, t_s)
        sine = (_SUN_KM + self.radius_km) / ca.norm_2(self.sun.position(t_s))  # of the cone's half-angle
        cosine = ca.sqrt(1 - sine**2)
        return body_sine * cosine + body_cosine * sine, body_cosine * cosine - body_sine * sine
