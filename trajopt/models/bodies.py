"""Central bodies and their constants."""

from typing import Any, NamedTuple

from pydantic import Field

from trajopt.astro.frames import Frame, to_equatorial
from trajopt.base.errors import InputError, suggest
from trajopt.base.maths import Array
from trajopt.base.schema import InputModel, Positive


class _Constants(NamedTuple):
    mu_km3_s2: float
    radius_km: float  # equatorial
    rotation_rad_s: float  # sidereal
    zonals: tuple[float, ...] = ()  # unnormalised J2, J3, ...


_BODIES = {
    "sun": _Constants(1.32712440018e11, 695700.0, 2.8653e-6),
    "mercury": _Constants(22031.868551, 2440.53, 1.24001e-6),
    "venus": _Constants(324858.592, 6051.8, -2.99245e-7),
    "earth": _Constants(
        398600.4418,
        6378.137,
        7.292115e-5,
        (1.08262668e-3, -2.53265649e-6, -1.61962159e-6, -2.27296083e-7, 5.40681239e-7),
    ),
    "moon": _Constants(4902.800118, 1738.0, 2.6617e-6, (2.03224e-4, 8.4593e-6, -9.7043e-6)),  # GRGM1200A
    "mars": _Constants(42828.375816, 3396.19, 7.088218e-5, (1.9564e-3, 3.1471e-5, -1.5384e-5)),  # MRO120D, this radius
    "jupiter": _Constants(126686531.9, 71492.0, 1.75853e-4),
    "saturn": _Constants(37931206.2, 60268.0, 1.63785e-4),
    "uranus": _Constants(5793951.3, 25559.0, -1.01237e-4),
    "neptune": _Constants(6835100.0, 24764.0, 1.08338e-4),
}


class Body(InputModel):
    """The central body, with any of its constants overridden. The arguments are the fields described below."""

    name: str = Field(default="earth", description="the Sun, the Moon or a planet")
    mu_km3_s2: Positive = Field(default=0.0, description="gravitational parameter")
    radius_km: Positive = Field(default=0.0, description="equatorial radius, from which altitudes count")
    j2: float | None = Field(default=None, ge=-0.1, le=0.1, description="oblateness, felt only under [forces] zonals")

    def __init__(self, /, name: str = "earth", **values: Any) -> None:
        name = str(name).strip().lower()
        if name not in _BODIES:
            raise InputError(f"unknown body {name!r:.60}; {suggest(name, _BODIES)}", "name")
        known = _BODIES[name]
        super().__init__(name=name, **{"mu_km3_s2": known.mu_km3_s2, "radius_km": known.radius_km} | values)


def body_pole(frame: Frame) -> Array:
    """The spin axis of the central body in the scenario's frame. It is z, of the body or the equatorial frame."""
    return to_equatorial("equatorial" if frame == "body" else frame)[2]


def rotation_rad_s(body: Body) -> float:
    return _BODIES[body.name].rotation_rad_s


def zonal_coefficients(body: Body) -> tuple[float, ...]:
    """The body's unnormalised J2, J3, ... as far as they are known, with any `j2` of the user's in first place."""
    known = _BODIES[body.name].zonals
    return known if body.j2 is None else (body.j2, *known[1:])
