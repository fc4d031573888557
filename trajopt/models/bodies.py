"""The central body, its pole, and the axes of a scenario about it."""

import math
import re
from datetime import datetime
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from trajopt.astro.frames import Frame, equator_axes, to_equatorial
from trajopt.base.coercion import as_number
from trajopt.base.epochs import DEFAULT_EPOCH, J2000_UTC
from trajopt.base.errors import InputError, suggest
from trajopt.base.maths import Array
from trajopt.base.quantities import without_units
from trajopt.base.schema import InputModel, Positive
from trajopt.base.units import DAY_S
from trajopt.models.body_constants import BODIES

UNNAMED = "unnamed"
_NAME = re.compile(r"[a-z0-9(](?!.*\.\.)[a-z0-9 ._+()/-]{0,39}")  # which every export can hold as it is
_SAME_BODY = 0.01  # the share by which published values of the Earth's gravitational parameter differ at most


class Body(InputModel):
    """The central body: a built-in one with any of its constants overridden, or any other by its constants.

    The arguments are the fields described below. Without a name it is the Earth, unless its mass is another body's.
    """

    name: str = Field(default="earth", description="the Sun, a planet, a large moon, Ceres, Vesta, or one of your own")
    mu_km3_s2: Positive = Field(default=0.0, description="gravitational parameter")
    radius_km: Positive = Field(default=0.0, description="equatorial radius, from which altitudes count")
    j2: float | None = Field(default=None, ge=-0.1, le=0.1, description="oblateness, felt only under [forces] zonals")
    rotation_rad_s: float | None = Field(default=None, description="sidereal spin about the pole")
    pole_ra_deg: float | None = Field(default=None, description="right ascension of the pole, in EME2000")
    pole_dec_deg: float | None = Field(default=None, ge=-90, le=90, description="declination of the pole")
    naif_id: Annotated[int, Field(gt=0, lt=2**31)] | None = Field(default=None, description="its number in SPICE")

    def __init__(self, /, name: str | None = None, **values: Any) -> None:
        if name is None:
            known = BODIES["earth"]
            named = {} if _is_like_earth(values) else {"name": UNNAMED}
        else:
            name = " ".join(str(name).lower().split())
            named = {"name": name}
            if name not in BODIES:
                _check_own(name, values)
            known = BODIES.get(name, BODIES["earth"])  # whose two constants a body of one's own replaces
        constants = {"mu_km3_s2": known.mu_km3_s2, "radius_km": known.radius_km}
        given = {_field_name(key) for key in values}
        super().__init__(**named, **{key: value for key, value in constants.items() if key not in given}, **values)

    def _stated(self) -> dict[str, Any]:
        """The constants that came with the name are left out."""
        known = BODIES.get(self.name)
        implied = {"mu_km3_s2": known.mu_km3_s2, "radius_km": known.radius_km} if known else {}
        return {key: value for key, value in super()._stated().items() if key not in implied or implied[key] != value}

    def _title(self) -> str:
        return self.name

    @model_validator(mode="after")
    def _check_pole(self) -> Self:
        if (self.pole_ra_deg is None) != (self.pole_dec_deg is None):
            raise InputError("pole_ra_deg and pole_dec_deg go together")
        if self.pole_ra_deg is not None and self.name == "earth":
            raise InputError('is built in for the Earth; for the pole of date, set frame = "body"', "pole_ra_deg")
        return self


def _field_name(key: str) -> str:
    return key.lower().replace("-", "_")


def _is_like_earth(values: dict[str, Any]) -> bool:
    """Whether these keys leave the Earth's mass. One that is no number is for the field's own check to refuse."""
    keys = (key for key in values if _field_name(key) == "mu_km3_s2")
    mu = next((as_number(str(without_units(values[key], "mu_km3_s2"))) for key in keys), None)
    return mu is None or abs(mu / BODIES["earth"].mu_km3_s2 - 1) < _SAME_BODY


def _check_own(name: str, values: dict[str, Any]) -> None:
    if not {"mu_km3_s2", "radius_km"} <= {_field_name(key) for key in values}:
        advice = "A body of your own needs mu_km3_s2 and radius_km"
        raise InputError(f"unknown body {name!r:.60}; {suggest(name, BODIES)}. {advice}".replace("?.", "?"), "name")
    if not _NAME.fullmatch(name):
        raise InputError(f"should be up to 40 letters, digits, spaces and . _ + - / ( ), not {name!r:.60}", "name")


def rotation_rad_s(body: Body) -> float | None:
    """The body's spin, if it is known."""
    known = BODIES.get(body.name)
    return known.rotation_rad_s if known and body.rotation_rad_s is None else body.rotation_rad_s


def naif_id(body: Body) -> int | None:
    known = BODIES.get(body.name)
    return body.naif_id or (known.naif_id if known else None)


def zonal_coefficients(body: Body) -> tuple[float, ...]:
    """The body's unnormalised J2, J3, ... as far as they are known, with any `j2` of the user's in first place."""
    known = BODIES[body.name].zonals if body.name in BODIES else ()
    return known if body.j2 is None else (body.j2, *known[1:])


def has_pole(body: Body) -> bool:
    return body.name in BODIES or body.pole_ra_deg is not None


def frame_axes(body: Body, frame: Frame, epoch: datetime | None) -> Array:
    """The matrix that turns a vector of a scenario's frame into EME2000. The body frame needs one that `has_pole`."""
    if frame != "body" or body.name == "earth":
        return to_equatorial(frame, epoch)
    if body.pole_ra_deg is not None and body.pole_dec_deg is not None:
        pole_deg = body.pole_ra_deg, body.pole_dec_deg
    else:
        centuries = ((epoch or DEFAULT_EPOCH) - J2000_UTC).total_seconds() / DAY_S / 36525
        pole_deg = BODIES[body.name].pole.at(centuries)
    return equator_axes(*map(math.radians, pole_deg))


def body_pole(body: Body, frame: Frame, epoch: datetime | None) -> Array:
    """The spin axis in a scenario's frame. It is z, unless the frame is the ecliptic."""
    if frame != "ecliptic":
        return np.array([0.0, 0.0, 1.0])
    equator = frame_axes(body, "body" if body.name != "earth" and has_pole(body) else "equatorial", epoch)
    return equator[:, 2] @ to_equatorial(frame)
