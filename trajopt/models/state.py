"""What a user's hooks see and return: a symbolic state, and limits on expressions of it."""

import math
from dataclasses import dataclass

import casadi as ca

from trajopt.astro.elements import eccentricity_vector
from trajopt.base.maths import Expr, unit
from trajopt.models.bodies import Body

_NORM_EPS = 1e-16  # under a square root, so that e = 0 and i = 0 have a derivative
_SMOOTHING = 1e-4  # for an optimiser: at 0, e and i are the tips of cones, where Newton's method fails


@dataclass(frozen=True)
class State:
    """The spacecraft at one moment, as CasADi symbols in the scenario's frame. With no mass given, `mass_kg` is 1."""

    t_s: Expr
    r_km: Expr
    v_km_s: Expr
    mass_kg: Expr
    body: Body

    @property
    def radius_km(self) -> Expr:
        return ca.norm_2(self.r_km)

    @property
    def altitude_km(self) -> Expr:
        return self.radius_km - self.body.radius_km

    @property
    def speed_km_s(self) -> Expr:
        return ca.norm_2(self.v_km_s)

    @property
    def c3_km2_s2(self) -> Expr:
        return ca.sumsqr(self.v_km_s) - 2 * self.body.mu_km3_s2 / self.radius_km

    @property
    def a_km(self) -> Expr:
        return -self.body.mu_km3_s2 / self.c3_km2_s2

    @property
    def p_km(self) -> Expr:
        return ca.sumsqr(ca.cross(self.r_km, self.v_km_s)) / self.body.mu_km3_s2

    @property
    def e(self) -> Expr:
        return self._norm(eccentricity_vector(self.r_km, self.v_km_s, self.body.mu_km3_s2))

    @property
    def i_deg(self) -> Expr:
        pole = unit(ca.cross(self.r_km, self.v_km_s))
        return ca.atan2(self._norm(pole[:2]), pole[2]) * (180 / math.pi)

    @property
    def periapsis_radius_km(self) -> Expr:
        return self.p_km / (1 + self.e)

    @property
    def apoapsis_radius_km(self) -> Expr:
        return self.p_km / (1 - self.e)

    def _norm(self, vector: Expr) -> Expr:
        return ca.sqrt(ca.sumsqr(vector) + _NORM_EPS)


class EndState(State):
    """With e and i rounded but still convex, as an optimum often ends at the very tip. They read a little low."""

    def _norm(self, vector: Expr) -> Expr:
        return ca.sqrt(ca.sumsqr(vector) + _SMOOTHING**2) - _SMOOTHING


class PathState(State):
    """With e and i rounded near the tip alone, so that a limit which holds at departure holds just after it too."""

    def _norm(self, vector: Expr) -> Expr:
        return ca.sumsqr(vector) / ca.sqrt(ca.sumsqr(vector) + _SMOOTHING**2)
