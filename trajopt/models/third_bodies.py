"""The pull of other bodies, as point masses."""

from dataclasses import dataclass, replace
from typing import Self

import casadi as ca

from trajopt.base.errors import InputError
from trajopt.base.maths import Expr
from trajopt.models.body_constants import BODIES
from trajopt.models.ephemerides import Track
from trajopt.models.forces import Force, ForceInputs
from trajopt.models.orbit_point import OrbitPoint
from trajopt.models.state import State


@dataclass(frozen=True)
class ThirdBodies(Force):
    """The sum of μ ((s − r)/|s − r|³ − s/|s|³) over bodies at s. The second term is their pull on the central body."""

    key = "forces.third_bodies"
    acts_on_target = True

    bodies: tuple[Track, ...]

    @classmethod
    def requested(cls, inputs: ForceInputs) -> Self | None:
        if inputs.body.name in (names := inputs.forces.third_bodies):
            raise InputError(f"{inputs.body.name} is the central body; remove it", cls.key)
        return cls(tuple(inputs.track(name, cls.key) for name in names)) if names else None

    @property
    def tracks(self) -> tuple[Track, ...]:
        return self.bodies

    def during(self, start_s: float, span_s: float) -> Self:
        return replace(self, bodies=tuple(body.during(start_s, span_s) for body in self.bodies))

    def acceleration(self, state: State) -> Expr:
        return sum(_tide(body.name, body.position(state.t_s), state.r_km) for body in self.bodies)

    def rtn_acceleration(self, point: OrbitPoint) -> Expr:
        tides = (
            _tide(body.name, point.to_rtn(body.position(point.t_s)), point.rtn_position_km) for body in self.bodies
        )
        return sum(tides) / point.units.accel_km_s2


def inverse_cube(vector: Expr) -> Expr:
    """One over the cube of a column's length."""
    square = ca.sumsqr(vector)
    return 1 / (square * ca.sqrt(square))


def _tide(name: str, s_km: Expr, r_km: Expr) -> Expr:
    mu, towards = BODIES[name].mu_km3_s2, s_km - r_km
    return mu * inverse_cube(towards) * towards - mu * inverse_cube(s_km) * s_km
