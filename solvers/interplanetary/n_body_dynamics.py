"""A coast under the gravity of the Sun and of the planets, far from any planet and near one."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import casadi as ca
from numpy.linalg import norm

from trajopt.astro.flyby import periapsis_speed
from trajopt.base.maths import Expr
from trajopt.base.units import AU_KM
from trajopt.models.state import State
from trajopt.phases.dynamics import Dynamics
from trajopt.phases.variables import Scalar, Vector
from trajopt.tours.encounters import Event


class Heliocentric(Dynamics):
    """The position in km and the velocity in km/s are from the Sun. `spent` is the Δv so far."""

    states: ClassVar[Any] = {"r": Vector(scale=AU_KM / 10), "v": Vector(scale=5.0), "spent": Scalar(scale=5.0)}
    problem: Any

    def rates(self, t: Expr, x: Any, u: Any) -> Mapping[str, Expr]:
        return {"r": x.v, "v": self._gravity(t, x.r, x.v), "spent": 0}

    def time_scale(self, t: Expr, x: Any) -> Expr:
        return ca.sumsqr(x.r) ** 0.75 / math.sqrt(self.problem.mu)

    def _gravity(self, t: Expr, r: Expr, v: Expr) -> Expr:
        return self.problem.force_model.acceleration(State(t, r, v, 1.0, self.problem.body))


class NearBody(Heliocentric):
    """The position `near` is from the body of an `event`, in periapsis radii. The velocity is still from the Sun."""

    states: ClassVar[Any] = {"near": Vector(scale=10.0), "v": Vector(scale=5.0), "spent": Scalar(scale=5.0)}
    event: Any

    def rates(self, t: Expr, x: Any, u: Any) -> Mapping[str, Expr]:
        r, v = self.relative(t, x)
        return {"near": v / self.event.periapsis_km, "v": self._gravity(t, r + self.centre(t)[0], x.v), "spent": 0}

    def time_scale(self, t: Expr, x: Any) -> Expr:
        distance = self.event.periapsis_km * ca.norm_2(x.near)
        return distance / periapsis_speed(excess_speed(self.event) ** 2, 2 * self.event.body.mu_km3_s2 / distance)

    def centre(self, t: Expr) -> tuple[Expr, Expr]:
        """The body's position and velocity, at a time that is a symbol."""
        place = self.problem._track(self.event.body.name, "gravity").position(t)
        return place, ca.jacobian(place, t)

    def relative(self, t: Expr, x: Any) -> tuple[Expr, Expr]:
        """The position in km and the velocity in km/s about the body."""
        return self.event.periapsis_km * x.near, x.v - self.centre(t)[1]


def excess_speed(event: Event) -> float:
    """The incoming excess speed of an event, or that of a launch."""
    excess: Any = event.outgoing if event.incoming is None else event.incoming
    return float(norm(excess))
