"""The perturbing forces: everything that acts on the spacecraft besides the body's point mass and the engine.

A new force is a subclass of `Force`, its key in `Forces`, and an entry in `force_model.FORCES`. The propagator and
every method that integrates the force model then feel it, and the other methods and the GMAT script refuse it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from os import PathLike
from typing import Any, ClassVar, Literal, NamedTuple, Self

import casadi as ca
from pydantic import Field, field_validator, model_validator

from trajopt.astro.frames import Frame
from trajopt.base.errors import InputError, suggest
from trajopt.base.maths import Expr
from trajopt.base.schema import InputModel
from trajopt.models.atmosphere import MAX_FLUX, MIN_FLUX, Atmosphere
from trajopt.models.bodies import Body, body_pole, zonal_coefficients
from trajopt.models.body_constants import BODIES
from trajopt.models.ephemerides import Track
from trajopt.models.orbit_point import OrbitPoint
from trajopt.models.spacecraft import Spacecraft
from trajopt.models.state import State


class Forces(InputModel):
    """The `[forces]` table of a scenario: what the spacecraft meets besides the body's point mass.

    Args:
        zonals: the highest degree of the zonal harmonics. 2 is J2 alone, and 0 is none.
        eclipses: whether the engine is off in the body's shadow.
        shadow: "cylinder", or "cone" for one with a penumbra. It implies `eclipses`, unless it shades the sunlight.
        third_bodies: the names of other bodies that pull.
        radiation_pressure, drag: whether sunlight and the air push the spacecraft, by its surfaces.
        atmosphere: the density, as a table of keys. By default it is the Earth's own, at `solar_flux`.
        kernel: an SPK file that places the Sun and the third bodies, in place of the built-in series.
    """

    zonals: int = Field(default=0, ge=0, description="highest degree of the zonal harmonics: 2 is J2 alone")
    eclipses: bool = Field(default=False, description="no thrust in the body's shadow; needs epoch")
    shadow: Literal["cylinder", "cone"] | None = Field(default=None, description="its shape; a cone has a penumbra")
    third_bodies: tuple[str, ...] = Field(default=(), description='other bodies that pull, as ["moon", "sun"]')
    radiation_pressure: bool = Field(default=False, description="sunlight on spacecraft.radiation_area_m2")
    drag: bool = Field(default=False, description="the air on spacecraft.drag_area_m2")
    atmosphere: Atmosphere | None = Field(default=None, description="an exponential one, in place of the Earth's own")
    solar_flux: float | None = Field(default=None, ge=MIN_FLUX, le=MAX_FLUX, description="F10.7, by default 150")
    kernel: str | None = Field(default=None, description="an SPK file that places the Sun and the third bodies")

    @field_validator("kernel", mode="before")
    @classmethod
    def _as_text(cls, path: Any) -> Any:
        return str(path) if isinstance(path, PathLike) else path

    @field_validator("third_bodies", mode="before")
    @classmethod
    def _check_names(cls, names: Any) -> Any:
        names = names.replace(",", " ").split() if isinstance(names, str) else names
        if not isinstance(names, list | tuple):
            return names
        names = [str(name).strip().lower() for name in names]
        for name in names:
            if name not in BODIES:
                raise InputError(f"unknown body {name!r:.60}; {suggest(name, BODIES)}")
            if names.count(name) > 1:
                raise InputError(f"names {name} twice")
        return names

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        self._at_most_one("atmosphere", "solar_flux")
        if (keys := self._given("atmosphere", "solar_flux")) and "drag" not in self.model_fields_set:
            raise InputError("acts only with drag = true", keys[0])
        return self

    @field_validator("zonals")
    @classmethod
    def _check_degree(cls, degree: int) -> int:
        if degree == 1:
            raise ValueError("is the highest degree, so 2 is the lowest that adds anything")
        return degree


def has_eclipses(forces: Forces) -> bool:
    is_implied = forces.shadow is not None and not forces.radiation_pressure
    return forces.eclipses if "eclipses" in forces.model_fields_set else is_implied


def surface_m2(craft: Spacecraft, key: str, force_key: str) -> float:
    """An area that a force acts on. Raises `InputError` if it is missing, or the mass that it moves."""
    if (area_m2 := getattr(craft, key)) is None:
        raise InputError(f"is required with {force_key}", f"spacecraft.{key}")
    if not (craft.mass_kg or craft.dry_mass_kg):
        raise InputError(f"is required with {force_key} (or give dry_mass_kg)", "spacecraft.mass_kg")
    return float(area_m2)


class ForceInputs(NamedTuple):
    """The parts of a problem from which its forces are built."""

    forces: Forces
    body: Body
    frame: Frame
    epoch: datetime | None
    spacecraft: Spacecraft
    user_force: Callable[[State], Expr] | None  # the problem's `force` hook, if it has one
    track: Callable[[str, str], Track]  # of another body by name, for the key that asks for it

    @property
    def pole(self) -> tuple[float, ...]:
        return tuple(body_pole(self.body, self.frame, self.epoch).tolist())


class Force(ABC):
    """One perturbing acceleration. A subclass is a frozen dataclass, because compiled equations are cached by it."""

    key: ClassVar[str]  # the scenario key that asks for the force, which a refusal names
    acts_on_target: ClassVar[bool] = False  # whether a coasting target feels it too, as it does gravity
    needs_sunlight: ClassVar[bool] = False  # whether it is dimmed in the shadow, which `ForceModel` sees to

    @classmethod
    @abstractmethod
    def requested(cls, inputs: ForceInputs) -> Self | None:
        """The force as the problem asks for it, or `None` if it does not."""

    @abstractmethod
    def acceleration(self, state: State) -> Expr:
        """The acceleration in km/s², in the scenario's frame."""

    @property
    def tracks(self) -> tuple[Track, ...]:
        """The other bodies on whose places it depends."""
        return ()

    def during(self, start_s: float, span_s: float) -> Self:
        """The force on a target that coasts from this time, for this long. A negative span runs backwards."""
        return self

    def on_mean_orbit(self, j2: float) -> Self:
        """The force for an optimiser whose points are mean elements under this J2."""
        return self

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
        return cls(coefficients, inputs.pole) if coefficients else None

    def acceleration(self, state: State) -> Expr:
        return self.about(ca.DM(self.pole), state)

    def about(self, pole: Expr, state: State) -> Expr:
        """The acceleration for any pole."""
        radius, body = state.radius_km, state.body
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
