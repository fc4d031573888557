"""The symbolic state that forces, engines and a user's hooks are given."""

import math
from dataclasses import dataclass

import casadi as ca

from trajopt.astro.elements import eccentricity_vector
from trajopt.base.maths import Expr, unit
from trajopt.base.quantities import without_units
from trajopt.models.bodies import Body

_NORM_EPS = 1e-16  # under a square root, so that e = 0 and i = 0 have a derivative
_SMOOTHING = 1e-4  # for an optimiser: e and i are norms, whose kink at 0 makes Newton's method fail


@dataclass(frozen=True)
class State:
    """The spacecraft at one moment, as CasADi symbols, with its osculating elements as properties.

    Args:
        t_s: the time since departure.
        r_km, v_km_s: the position and the velocity in the scenario's frame.
        mass_kg: the mass, which is 1 if the problem gives none.
        body: the central body.
    """

    t_s: Expr
    r_km: Expr
    v_km_s: Expr
    mass_kg: Expr
    body: Body

    def __post_init__(self) -> None:
        for name in ("t_s", "r_km", "v_km_s", "mass_kg"):
            object.__setattr__(self, name, without_units(getattr(self, name), name))

    @property
    def radius_km(self) -> Expr:
        """The distance from the body's centre."""
        return ca.norm_2(self.r_km)

    @property
    def altitude_km(self) -> Expr:
        """The height above a sphere of the body's equatorial radius."""
        return self.radius_km - self.body.radius_km

    @property
    def speed_km_s(self) -> Expr:
        """The inertial speed."""
        return ca.norm_2(self.v_km_s)

    @property
    def c3_km2_s2(self) -> Expr:
        """Twice the specific energy, which is negative on an ellipse."""
        return ca.sumsqr(self.v_km_s) - 2 * self.body.mu_km3_s2 / self.radius_km

    @property
    def a_km(self) -> Expr:
        """The semi-major axis, which is negative on a hyperbola."""
        return -self.body.mu_km3_s2 / self.c3_km2_s2

    @property
    def p_km(self) -> Expr:
        """The semi-latus rectum."""
        return ca.sumsqr(ca.cross(self.r_km, self.v_km_s)) / self.body.mu_km3_s2

    @property
    def e(self) -> Expr:
        """The eccentricity, smoothed so that it has a derivative at 0."""
        return self._norm(eccentricity_vector(self.r_km, self.v_km_s, self.body.mu_km3_s2))

    @property
    def i_deg(self) -> Expr:
        """The inclination to the x-y plane of the scenario's frame, smoothed so that it has a derivative at 0."""
        pole = unit(ca.cross(self.r_km, self.v_km_s))
        return ca.atan2(self._norm(pole[:2]), pole[2]) * (180 / math.pi)

    @property
    def periapsis_radius_km(self) -> Expr:
        """The distance of the periapsis from the body's centre."""
        return self.p_km / (1 + self.e)

    @property
    def apoapsis_radius_km(self) -> Expr:
        """The distance of the apoapsis from the body's centre, which has a meaning only on an ellipse."""
        return self.p_km / (1 - self.e)

    def _norm(self, vector: Expr) -> Expr:
        return ca.sqrt(ca.sumsqr(vector) + _NORM_EPS)


class EndState(State):
    """The state at arrival. e and i are smoothed and convex, as an optimum often has them 0. They read a little low."""

    def _norm(self, vector: Expr) -> Expr:
        return ca.sqrt(ca.sumsqr(vector) + _SMOOTHING**2) - _SMOOTHING


class PathState(State):
    """The state for path constraints. e and i are smoothed only near 0, so a limit met at departure holds after it."""

    def _norm(self, vector: Expr) -> Expr:
        return ca.sumsqr(vector) / ca.sqrt(ca.sumsqr(vector) + _SMOOTHING**2)
