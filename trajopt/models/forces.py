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
        body_radius = point.body.radius_km / point.units.length_km
        return self.in_rtn(body_radius, point.inverse_radius, point.to_rtn(ca.DM(self.pole)))

    @property
    def degree(self) -> int:
        return len(self.coefficients) + 1

    def in_rtn(self, body_radius: Expr, inverse_radius: Expr, pole_rtn: Expr) -> Expr:
        """The acceleration in canonical units and the RTN frame, given the body's pole in that frame."""
        radial, polar = self._components(body_radius * inverse_radius, pole_rtn[0])
        return inverse_radius**2 * (ca.vertcat(radial, 0, 0) + polar * pole_rtn)

    def potential(self, body_radius: Expr, inverse_radius: Expr, sin_latitude: Expr) -> Expr:
        """The disturbing potential in canonical units, whose gradient is the acceleration."""
        legendre, _ = self._legendre(sin_latitude)
        weights = self._weights(body_radius * inverse_radius)
        return -inverse_radius * sum(weight * legendre[n] for n, weight in weights.items())

    def _components(self, radius_ratio: Expr, sin_latitude: Expr) -> tuple[Expr, Expr]:
        """The parts along the radius and along the pole, in units of μ/r², where `radius_ratio` is R/r."""
        (_, derivative), weights = self._legendre(sin_latitude), self._weights(radius_ratio)
        radial = sum(weight * derivative[n + 1] for n, weight in weights.items())
        return radial, -sum(weight * derivative[n] for n, weight in weights.items())

    def _weights(self, radius_ratio: Expr) -> dict[int, Expr]:
        return {n: coefficient * radius_ratio**n for n, coefficient in enumerate(self.coefficients, start=2)}

    def _legendre(self, sin_latitude: Expr) -> tuple[list[Expr], list[Expr]]:
        """The Legendre polynomials and their derivatives, to one degree above the highest zonal."""
        legendre, derivative = [1, sin_latitude], [0, 1]
        for n in range(1, self.degree + 1):
            legendre.append(((2 * n + 1) * sin_latitude * legendre[n] - n * legendre[n - 1]) / (n + 1))
            derivative.append(sin_latitude * derivative[n] + (n + 1) * legendre[n])
        return legendre, derivative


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
