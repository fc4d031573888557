"""The perturbing forces: everything that acts on the spacecraft besides the body's point mass and the engine.

A new force is a subclass of `Force`, its key in `Forces`, and an entry in `FORCES`. The propagator and every method
that integrates the force model then feel it, and the other methods and the GMAT script refuse it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import ClassVar, NamedTuple, Self

import casadi as ca
from pydantic import Field, field_validator

from trajopt.astro.frames import Frame
from trajopt.base.maths import Expr
from trajopt.base.schema import InputModel
from trajopt.models.bodies import Body, body_pole, zonal_coefficients
from trajopt.models.orbit_point import OrbitPoint
from trajopt.models.spacecraft import Spacecraft
from trajopt.models.state import State


class Forces(InputModel):
    """The `[forces]` table of a scenario: what the spacecraft meets besides the body's point mass.

    Args:
        zonals: the highest degree of the zonal harmonics. 2 is J2 alone, and 0 is none.
        eclipses: whether the engine is off in the body's cylindrical shadow. The problem then needs an `epoch`.
    """

    zonals: int = Field(default=0, ge=0, description="highest degree of the zonal harmonics: 2 is J2 alone")
    eclipses: bool = Field(default=False, description="no thrust in the body's shadow; needs epoch")

    @field_validator("zonals")
    @classmethod
    def _check_degree(cls, degree: int) -> int:
        if degree == 1:
            raise ValueError("is the highest degree, so 2 is the lowest that adds anything")
        return degree


class ForceInputs(NamedTuple):
    """The parts of a problem from which its forces are built. `user_force` is its `force` hook, if it has one."""

    forces: Forces
    body: Body
    frame: Frame
    epoch: datetime | None
    spacecraft: Spacecraft
    user_force: Callable[[State], Expr] | None


class Force(ABC):
    """One perturbing acceleration. A subclass is a frozen dataclass, because compiled equations are cached by it."""

    key: ClassVar[str]  # the scenario key that asks for the force, which a refusal names
    acts_on_target: ClassVar[bool] = False  # whether a coasting target feels it too, as it does gravity

    @classmethod
    @abstractmethod
    def requested(cls, inputs: ForceInputs) -> Self | None:
        """The force as the problem asks for it, or `None` if it does not."""

    @abstractmethod
    def acceleration(self, state: State) -> Expr:
        """The acceleration in km/s², in the scenario's frame."""

    def rtn_acceleration(self, point: OrbitPoint) -> Expr:
        """The same acceleration in canonical units and the RTN frame. Override it only with a cheaper equivalent."""
        return point.to_rtn(ca.SX(self.acceleration(point.state()))) / point.units.accel_km_s2


@dataclass(frozen=True)
class ZonalHarmonics(Force):
    """The zonal terms of the body's gravity field, about `pole` in the scenario's frame.

    Degree n adds (μ/r²) Jn (R/r)ⁿ (P'ₙ₊₁ r̂ − P'ₙ ẑ), where P are the Legendre polynomials in the sine of the latitude.
    """

    key = "forces.zonals"
    acts_on_target = True

    coefficients: tuple[float, ...]  # unnormalised J2, J3, ...
    pole: tuple[float, ...]

    @classmethod
    def requested(cls, inputs: ForceInputs) -> Self | None:
        coefficients = zonal_coefficients(inputs.body)[: max(inputs.forces.zonals - 1, 0)]
        return cls(coefficients, tuple(body_pole(inputs.frame))) if coefficients else None

    def acceleration(self, state: State) -> Expr:
        radius, pole, body = state.radius_km, ca.DM(self.pole), state.body
        radial, polar = self._components(body.radius_km / radius, ca.dot(state.r_km, pole) / radius)
        return body.mu_km3_s2 / radius**2 * (radial / radius * state.r_km + polar * pole)

    def rtn_acceleration(self, point: OrbitPoint) -> Expr:
        pole, body_radius = point.to_rtn(ca.DM(self.pole)), point.body.radius_km / point.units.length_km
        radial, polar = self._components(body_radius * point.inverse_radius, pole[0])
        return point.inverse_radius**2 * (ca.vertcat(radial, 0, 0) + polar * pole)

    def _components(self, radius_ratio: Expr, sin_latitude: Expr) -> tuple[Expr, Expr]:
        """The parts along the radius and along the pole, in units of μ/r², where `radius_ratio` is R/r."""
        legendre, derivative = [1, sin_latitude], [0, 1]
        for n in range(1, len(self.coefficients) + 2):
            legendre.append(((2 * n + 1) * sin_latitude * legendre[n] - n * legendre[n - 1]) / (n + 1))
            derivative.append(sin_latitude * derivative[n] + (n + 1) * legendre[n])
        weights = {n: coefficient * radius_ratio**n for n, coefficient in enumerate(self.coefficients, start=2)}
        radial = sum(weight * derivative[n + 1] for n, weight in weights.items())
        return radial, -sum(weight * derivative[n] for n, weight in weights.items())


@dataclass(frozen=True)
class UserForce(Force):
    """The acceleration that a user's class adds through `Problem.force`."""

    key = "force"

    hook: Callable[[State], Expr]

    @classmethod
    def requested(cls, inputs: ForceInputs) -> Self | None:
        return None if inputs.user_force is None else cls(inputs.user_force)

    def acceleration(self, state: State) -> Expr:
        return self.hook(state)


FORCES: list[type[Force]] = [ZonalHarmonics, UserForce]
