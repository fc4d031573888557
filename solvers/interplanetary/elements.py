"""A cruise under low thrust in modified equinoctial elements.

Thrust changes these elements slowly and almost in proportion, so IPOPT converges over many revolutions, where in
Cartesian states it does not. The element p is in au.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from trajopt.astro.elements import Equinoctial, cartesian_to_equinoctial, equinoctial_axes, equinoctial_to_cartesian
from trajopt.astro.gauss import gauss
from trajopt.base.maths import Array, Expr
from trajopt.base.units import AU_KM
from trajopt.models.state import State
from trajopt.phases.dynamics import Dynamics
from trajopt.phases.orbital import OrbitalDynamics
from trajopt.phases.variables import Scalar, Vector
from trajopt.tours.tour import Planet, Units

_MIN_P_AU = 0.01  # about two radii of the Sun


class Cruising(OrbitalDynamics):
    """Gauss's equations for the `slow` elements p, f, g, h and k, and for the true `longitude`.

    It has no time scale, so its controls run on the time itself and serve a plan as they stand.
    """

    states: ClassVar[Any] = {
        "slow": Vector(5, lower=[_MIN_P_AU, *[-math.inf] * 4], scale=1.0),
        "longitude": Scalar(scale=math.pi),
        "mass_kg": Scalar(0),
        "delta_v_km_s": Scalar(),
    }
    time_scale = Dynamics.time_scale
    path_constraints = Dynamics.path_constraints

    def rates(self, t: Expr, x: Any, u: Any) -> Mapping[str, Expr]:
        speed, seconds = Units.of(self.body.mu_km3_s2)
        accel, flow = (u.throttle * most for most in self.engine(t, x)) if self._has_engine else (0, 0)
        thrust = accel * seconds / speed * u.direction if self._has_engine else ca.DM.zeros(3)
        slow, longitude = gauss(x.slow, ca.cos(x.longitude), ca.sin(x.longitude)).rates(thrust)
        return {"slow": slow / seconds, "longitude": longitude / seconds, "mass_kg": -flow, "delta_v_km_s": accel}

    def state(self, t: Expr, x: Any) -> State:
        r, v = cartesian(x)
        return State(t, AU_KM * r, Units.of(self.body.mu_km3_s2).speed_km_s * v, x.mass_kg, self.body)


def cartesian(x: Any) -> tuple[Expr, Expr]:
    """The position and the velocity in the tour's units."""
    return equinoctial_to_cartesian(Equinoctial._make([*(x.slow[n] for n in range(5)), x.longitude]), 1.0)


def elements_near(r: Expr, v: Expr, longitude: Expr) -> dict[str, Expr]:
    """The states of `Cruising` for a symbolic position and velocity in the tour's units.

    Their longitude is within half a turn of the one that is given.
    """
    momentum = ca.cross(r, v)
    h, k = ca.vertsplit(ca.vertcat(-momentum[1], momentum[0]) / (ca.norm_2(momentum) + momentum[2]))
    x, y, _ = equinoctial_axes(h, k)
    e_vector = ca.cross(v, momentum) - r / ca.norm_2(r)
    cos, sin = ca.cos(longitude), ca.sin(longitude)
    return {
        "slow": ca.vertcat(ca.sumsqr(momentum), ca.dot(e_vector, x), ca.dot(e_vector, y), h, k),
        "longitude": longitude + ca.atan2(ca.dot(r, cos * y - sin * x), ca.dot(r, cos * x + sin * y)),
    }


def elements_of(planet: Planet, t: float) -> Array:
    """A body's modified equinoctial elements at a time."""
    return np.array(cartesian_to_equinoctial(*planet.state(t), 1.0))
