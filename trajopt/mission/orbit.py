"""An orbit as a user states it: in any of several ways, and perhaps only in part."""

import math
import os
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from trajopt.astro.elements import Classical, cartesian_to_classical, classical_to_cartesian
from trajopt.astro.ephemeris import check_planet
from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.base.schema import InputModel, Positive, Vector
from trajopt.base.units import AU_KM
from trajopt.models.bodies import Body

FILE_KEYS = ("opm", "kernel")

_CIRCLE = ("altitude_km", "radius_km")
_PERIAPSIS = ("periapsis_altitude_km", "periapsis_radius_km")
_APOAPSIS = ("apoapsis_altitude_km", "apoapsis_radius_km")
_ENERGY = ("a_km", "a_au", "c3_km2_s2")
_SHAPE = (*_PERIAPSIS, *_APOAPSIS, *_ENERGY, "p_km", "e")
_ANGLES = ("i_deg", "raan_deg", "argp_deg", "true_anomaly_deg")
_ROUNDING = 1e-12  # of e² computed from two sizes that describe a circle


def _path_text(value: object) -> object:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


_File = Annotated[str, BeforeValidator(_path_text), Field(min_length=1)]


class Orbit(InputModel):
    """An orbit, by its elements, a state, a planet or a file. The arguments are the fields described below.

    A missing element is 0 in an initial orbit and in a point to meet, and free in an orbit to reach.
    """

    altitude_km: float | None = Field(default=None, description="of a circular orbit")
    radius_km: Positive | None = Field(default=None, description="of a circular orbit")
    periapsis_altitude_km: float | None = Field(default=None, description="lowest point, above the surface")
    periapsis_radius_km: Positive | None = Field(default=None, description="lowest point, from the centre")
    apoapsis_altitude_km: float | None = Field(default=None, description="highest point, above the surface")
    apoapsis_radius_km: Positive | None = Field(default=None, description="highest point, from the centre")
    a_km: float | None = Field(default=None, description="semi-major axis, negative on a hyperbola")
    a_au: float | None = Field(default=None, description="semi-major axis")
    p_km: Positive | None = Field(default=None, description="semi-latus rectum")
    e: Annotated[float, Field(ge=0)] | None = Field(default=None, description="eccentricity")
    c3_km2_s2: float | None = Field(default=None, description="twice the specific energy")
    i_deg: Annotated[float, Field(ge=0, le=180)] | None = Field(default=None, description="inclination")
    raan_deg: float | None = Field(default=None, description="right ascension of the ascending node")
    argp_deg: float | None = Field(default=None, description="argument of periapsis")
    true_anomaly_deg: float | Literal["free"] | None = Field(default=None, description='"free" lets the solver choose')
    mean: bool | None = Field(default=None, description="the elements are means over a revolution, under the zonals")
    r_km: Vector | None = Field(default=None, description="position, in place of the elements")
    v_km_s: Vector | None = Field(default=None, description="velocity, with r_km")
    at: Literal["departure", "arrival"] | None = Field(
        default=None, description="when a target that moves or precesses is as it is stated"
    )
    planet: str | None = Field(default=None, description="a planet, where it is at the epoch")
    kernel: _File | None = Field(default=None, description="an SPK file that places the planet, in place of ERFA")
    opm: _File | None = Field(default=None, description="a CCSDS OPM file that holds the state")

    @field_validator("planet")
    @classmethod
    def _check_planet(cls, name: str | None) -> str | None:
        return None if name is None else check_planet(name)

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        self._at_most_one("planet", "opm")
        if self.kernel is not None and self.planet is None:
            raise InputError("is required with kernel", "planet")
        if (source := source_key(self)) and (extra := self._given(*_CIRCLE, *_SHAPE, *_ANGLES, "r_km", "v_km_s", "at")):
            raise InputError(f"{source} gives the whole state and its time; remove this key", extra[0])
        for group in (_CIRCLE, _PERIAPSIS, _APOAPSIS, _ENERGY):
            self._at_most_one(*group)
        circle, shape = self._given(*_CIRCLE), self._given(*_SHAPE)
        if circle and (extra := [key for key in shape if (key, self.e) != ("e", 0)]):
            raise InputError(f"{circle[0]} states a circle, so {extra[0]} cannot go with it; use a_km or the apsides")
        if len(shape) > 2:
            raise InputError(f"two numbers fix size and shape, but {', '.join(shape)} are given")
        if self.r_km is None and self.v_km_s is not None:
            raise InputError("is required with v_km_s", "r_km")
        if self.r_km is not None and (elements := circle + shape + self._given(*_ANGLES)):
            raise InputError(f"give either r_km and v_km_s or elements such as {elements[0]}, not both")
        if self.mean and (whole := source_key(self) or next(iter(self._given("r_km")), "")):
            raise InputError(f"applies to elements, and {whole} gives an actual state; remove it", "mean")
        if self.r_km is not None and not any(self.r_km):
            raise InputError("is the centre of the body", "r_km")
        for key in ("a_km", "a_au"):
            if getattr(self, key) == 0:
                raise InputError("cannot be 0", key)
        return self

    def state(self, body: Body) -> tuple[Array, Array]:
        """Position (km) and velocity (km/s) about the central `body`, with 0 for each missing element.

        Mean elements are read as Keplerian ones here. A problem's `initial_state` and `target_state` convert them.
        """
        if self.r_km is None:
            return classical_to_cartesian(self.elements(body), body.mu_km3_s2)
        if self.v_km_s is None:
            raise InputError("is required with r_km", "v_km_s")
        return np.array(self.r_km), np.array(self.v_km_s)

    def elements(self, body: Body) -> Classical:
        """Classical elements about the central `body`, in km and radians, with 0 for each that is missing."""
        _check_stated(self)
        if self.r_km is not None:
            return Classical(*map(float, cartesian_to_classical(*self.state(body), body.mu_km3_s2)))
        sizes = _sizes(self, body)
        if not sizes.keys() - {"e"}:
            raise InputError("needs a size, such as altitude_km, radius_km, a_km or the apsides")
        p, e = self._conic(sizes if len(sizes) == 2 else sizes | {"e": 0.0})
        i, raan, argp, anomaly = (_radians(getattr(self, key)) or 0.0 for key in _ANGLES)
        if 1 + e * math.cos(anomaly) <= 0:
            limit = math.degrees(math.acos(-1 / e))
            raise InputError(f"is past the asymptote: this orbit has only ±{limit:.6g} degrees", "true_anomaly_deg")
        return Classical(p, e, i, raan, argp, anomaly)

    def as_target(self, body: Body) -> TargetElements:
        """The orbit as something to reach, with each missing element free."""
        _check_stated(self)
        if self.r_km is not None:
            return TargetElements.from_elements(self.elements(body))
        sizes = _sizes(self, body)
        if len(sizes) == 2:
            sizes = dict(zip(("p", "e"), self._conic(sizes), strict=True))
        i, raan, argp = map(_radians, (self.i_deg, self.raan_deg, self.argp_deg))
        return TargetElements(**sizes, i=i, raan=raan, argp=argp)

    def _conic(self, sizes: dict[str, float]) -> tuple[float, float]:
        """Semi-latus rectum and eccentricity from any two sizes."""
        keys = self._given(*_CIRCLE, *_SHAPE)
        if sizes.get("apoapsis", math.inf) < sizes.get("periapsis", 0.0):
            raise InputError(f"the apoapsis is below the periapsis; swap it with {keys[0]}", keys[1])
        p, e = _solve_conic(sizes)
        if not (0 < p < math.inf and e >= -_ROUNDING):
            reason = f"no orbit has this {' and '.join(keys)}" + (" with e = 0" if len(keys) == 1 else "")
            if "inverse_a" in sizes:
                reason += "; a hyperbola has e > 1 and a negative a, a parabola needs p_km or its periapsis"
            raise InputError(reason)
        return p, max(e, 0.0)


def size_key(orbit: Orbit) -> str:
    """The key to blame for an orbit that is too low."""
    return next(iter(orbit._given("planet", "opm", "r_km", *_CIRCLE, *_SHAPE)), "")


def source_key(orbit: Orbit) -> str:
    """The key by which the state comes from outside the scenario, if it does."""
    return next(iter(orbit._given("planet", "opm")), "")


def _check_stated(orbit: Orbit) -> None:
    if key := source_key(orbit):
        raise InputError("has a state only within a problem; use its initial_orbit or target_orbit", key)


def _radians(degrees: float | str | None) -> float | None:
    return math.radians(degrees) if isinstance(degrees, float) else None


def _sizes(orbit: Orbit, body: Body) -> dict[str, float]:
    """The sizes that the orbit states, in km and under the names that `TargetElements` gives them."""

    def distance(altitude_key: str, radius_key: str) -> float | None:
        altitude = getattr(orbit, altitude_key)
        if altitude is not None and altitude <= -body.radius_km:
            raise InputError("is below the centre of the body", altitude_key)
        return getattr(orbit, radius_key) if altitude is None else altitude + body.radius_km

    if (radius := distance(*_CIRCLE)) is not None:
        return {"p": radius, "e": 0.0}
    a = orbit.a_km or (orbit.a_au or 0.0) * AU_KM
    inverse_a = 1 / a if a else None if orbit.c3_km2_s2 is None else -orbit.c3_km2_s2 / body.mu_km3_s2
    sizes = {"periapsis": distance(*_PERIAPSIS), "apoapsis": distance(*_APOAPSIS), "inverse_a": inverse_a}
    return {name: value for name, value in (sizes | {"p": orbit.p_km, "e": orbit.e}).items() if value is not None}


def _solve_conic(sizes: dict[str, float]) -> tuple[float, float]:
    """Solve two sizes for p and e. Where there is no such conic, p is not positive or e is negative."""
    match sizes:
        case {"p": p, "e": e}:
            return p, e
        case {"periapsis": low, "apoapsis": high}:
            return 2 * low * high / (low + high), (high - low) / (high + low)
        case {"inverse_a": inverse_a, "e": e}:
            return (1 - e * e) / inverse_a if inverse_a else 0.0, e
        case {"inverse_a": inverse_a, "p": p}:
            square = 1 - p * inverse_a
            return p, math.sqrt(square) if square > _ROUNDING else min(square, 0.0)
    sign, apsis = (1, sizes["periapsis"]) if "periapsis" in sizes else (-1, sizes["apoapsis"])
    if "e" in sizes:
        e = sizes["e"]
    else:
        e = sign * (sizes["p"] / apsis - 1 if "p" in sizes else 1 - apsis * sizes["inverse_a"])
    return apsis * (1 + sign * e), e
