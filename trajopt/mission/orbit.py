"""An orbit as a user states it: in any of several ways, and perhaps only in part."""

import math
import os
import re
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from trajopt.astro.conic import ROUNDING, solve_conic, true_anomaly
from trajopt.astro.elements import Classical, cartesian_to_classical, classical_to_cartesian
from trajopt.astro.ephemeris import check_planet
from trajopt.astro.target_elements import TargetElements
from trajopt.base.epochs import Epoch
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.base.schema import InputModel, Positive, Vector
from trajopt.base.units import AU_KM
from trajopt.mission.orbit_keys import (
    ANOMALY,
    APOAPSIS,
    CIRCLE,
    OF_DATE,
    PERIAPSIS,
    SHAPE,
    WHOLE,
    check_keys_agree,
    first_given,
    given,
)
from trajopt.models.bodies import Body

FILE_KEYS = ("opm", "oem", "kernel", "tle")

_ANGLES = ("i_deg", "raan_deg", "argp_deg", "true_anomaly_deg")
_TLE_TEXT = re.compile(r"\n|\d{5}\.\d{8}|\d\.\d{4}\s+\d{7}\s")  # a line break, or fields that no file's name has


def names_file(key: str, value: object) -> bool:
    """Whether an orbit's key has a file's path as its value. `tle` may hold the lines themselves."""
    is_path = isinstance(value, os.PathLike) or (isinstance(value, str) and value != "")
    return key in FILE_KEYS and is_path and not (key == "tle" and isinstance(value, str) and _TLE_TEXT.search(value))


def _path_text(value: object) -> object:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


_File = Annotated[str, BeforeValidator(_path_text), Field(min_length=1)]


def _path_or_lines(value: object) -> object:
    if names_file("tle", value):
        return _path_text(value)
    lines = value.splitlines() if isinstance(value, str) else value
    if not (isinstance(lines, list | tuple) and lines and all(isinstance(line, str) for line in lines)):
        raise ValueError(f'should be the two lines, as ["1 ...", "2 ..."], or a file\'s path, not {value!r:.60}')
    return tuple(lines)


_Tle = Annotated[str | tuple[str, ...], BeforeValidator(_path_or_lines)]


class Orbit(InputModel):
    """An orbit, by its elements, a state, a planet, a slot or a file. The arguments are the fields described below.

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
    sun_synchronous: bool | None = Field(default=None, description="in place of i_deg: the node follows the Sun")
    raan_deg: float | None = Field(default=None, description="right ascension of the ascending node")
    node_local_time_h: Annotated[float, Field(ge=0, le=24)] | None = Field(
        default=None, description="in place of raan_deg: the mean local time of the ascending node"
    )
    argp_deg: float | None = Field(default=None, description="argument of periapsis")
    true_anomaly_deg: float | Literal["free"] | None = Field(default=None, description='"free" lets the solver choose')
    mean_anomaly_deg: float | None = Field(default=None, description="in place of true_anomaly_deg")
    mean: bool | None = Field(default=None, description="the elements are means over a revolution, under the zonals")
    r_km: Vector | None = Field(default=None, description="position, in place of the elements")
    v_km_s: Vector | None = Field(default=None, description="velocity, with r_km")
    epoch: Epoch | None = Field(default=None, description="UTC of these elements; they coast to the scenario's epoch")
    at: Literal["departure", "arrival"] | None = Field(
        default=None, description="when a target that moves or precesses is as it is stated"
    )
    planet: str | None = Field(default=None, description="a planet, where it is at the epoch")
    kernel: _File | None = Field(default=None, description="an SPK file that places the planet, in place of ERFA")
    opm: _File | None = Field(default=None, description="a CCSDS OPM file that holds the state")
    oem: _File | None = Field(default=None, description="a CCSDS OEM file, which is read at the epoch")
    tle: _Tle | None = Field(default=None, description="the two lines of a TLE, or a file that holds them")
    longitude_deg: Annotated[float, Field(ge=-180, le=360)] | None = Field(
        default=None, description="a geostationary slot, east of Greenwich"
    )

    @field_validator("planet")
    @classmethod
    def _check_planet(cls, name: str | None) -> str | None:
        return None if name is None else check_planet(name)

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        check_keys_agree(self)
        if self.at == "arrival" and (key := first_given(self, "epoch", "opm")):
            raise InputError(f"the orbit is stated at the date that {key} gives, and not at arrival; remove it", "at")
        if self.epoch and self.r_km is not None:
            if self.v_km_s is None:
                raise InputError("is required for r_km to coast from its epoch", "v_km_s")
            self.__dict__["at"] = "departure"  # a dated state moves on, even where r_km is by default the arrival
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
        if self.mean_anomaly_deg is not None:
            if e == 1:
                raise InputError("is not defined on a parabola; give true_anomaly_deg", "mean_anomaly_deg")
            anomaly = true_anomaly(e, math.radians(self.mean_anomaly_deg))
        if not 1 + e * math.cos(anomaly) > 0:
            limit = math.degrees(math.acos(-1 / e))
            reason = f"is past the asymptote: this orbit has only ±{limit:.6g} degrees of true anomaly"
            raise InputError(reason, first_given(self, *ANOMALY))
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
        keys = given(self, *CIRCLE, *SHAPE)
        if sizes.get("apoapsis", math.inf) < sizes.get("periapsis", 0.0):
            raise InputError(f"the apoapsis is below the periapsis; swap it with {keys[0]}", keys[1])
        p, e = solve_conic(sizes)
        if not (0 < p < math.inf and e >= -ROUNDING):
            reason = f"no orbit has this {' and '.join(keys)}" + (" with e = 0" if len(keys) == 1 else "")
            if "inverse_a" in sizes:
                reason += "; a hyperbola has e > 1 and a negative a, a parabola needs p_km or its periapsis"
            raise InputError(reason)
        return p, max(e, 0.0)


def is_position(orbit: Orbit) -> bool:
    """Whether it states a position with no velocity, and so no orbit at all."""
    return orbit.r_km is not None and orbit.v_km_s is None


def size_key(orbit: Orbit) -> str:
    """The key to blame for an orbit that is too low."""
    return first_given(orbit, *WHOLE, "r_km", *CIRCLE, *SHAPE)


def _check_stated(orbit: Orbit) -> None:
    if key := first_given(orbit, *WHOLE, *OF_DATE):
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

    if (radius := distance(*CIRCLE)) is not None:
        return {"p": radius, "e": 0.0}
    inverse_a = None
    if a := orbit.a_km or (orbit.a_au or 0.0) * AU_KM:
        inverse_a = 1 / a
    elif orbit.c3_km2_s2 is not None:
        inverse_a = -orbit.c3_km2_s2 / body.mu_km3_s2
    sizes = {"periapsis": distance(*PERIAPSIS), "apoapsis": distance(*APOAPSIS), "inverse_a": inverse_a}
    return {name: value for name, value in (sizes | {"p": orbit.p_km, "e": orbit.e}).items() if value is not None}
