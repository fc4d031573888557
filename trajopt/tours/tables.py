"""The tables of an interplanetary scenario: its launch, its legs and its arrival."""

import os
from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from trajopt.astro.ephemeris import PLANETS
from trajopt.base.coercion import normalise_name
from trajopt.base.epochs import Epoch
from trajopt.base.errors import InputError, errors_within, suggest
from trajopt.base.schema import InputModel, Positive
from trajopt.models.launchers import LAUNCHERS, Launcher, named_launcher, tabulated_launcher
from trajopt.models.spacecraft import Spacecraft

BUILT_IN = (*PLANETS, "pluto", "ceres", "vesta")
MAX_LEGS = 10
MAX_DAYS = 36525.0  # a century

NotNegative = Annotated[float, Field(ge=0)]
Days = Annotated[float, Field(gt=0, le=MAX_DAYS)]
ELEMENT_KEYS = ("epoch", "a_au", "e", "i_deg", "raan_deg", "argp_deg", "mean_anomaly_deg")


def _built_in(name: object) -> str:
    if (key := normalise_name(str(name))) not in BUILT_IN:
        raise InputError(f"unknown body {name!r:.40}; {suggest(key, BUILT_IN)} Any other is a table of its elements")
    return key


class Place(InputModel):
    """A body by its heliocentric elements in the ecliptic of J2000, by a kernel, or built in with other constants."""

    name: Annotated[str, Field(min_length=1, max_length=40)] = Field(description="of the body")
    epoch: Epoch | None = Field(default=None, description="of the elements, read as TDB")
    a_au: Positive | None = Field(default=None, description="semi-major axis")
    e: Annotated[float, Field(ge=0, lt=1)] | None = Field(default=None, description="eccentricity")
    i_deg: Annotated[float, Field(ge=0, le=180)] | None = Field(default=None, description="inclination")
    raan_deg: float | None = Field(default=None, description="longitude of the ascending node")
    argp_deg: float | None = Field(default=None, description="argument of perihelion")
    mean_anomaly_deg: float | None = Field(default=None, description="at the epoch")
    kernel: (
        Annotated[str, BeforeValidator(lambda path: os.fspath(path) if isinstance(path, os.PathLike) else path)] | None
    ) = Field(default=None, description="an SPK file, in place of the elements")
    naif_id: int | None = Field(default=None, description="its number in the kernel")
    mu_km3_s2: Positive | None = Field(default=None, description="without it, a flyby does not bend the path")
    radius_km: Positive | None = Field(default=None, description="from which an altitude counts")

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        given = self._given(*ELEMENT_KEYS)
        if self.kernel and given:
            raise InputError("the kernel gives the whole orbit; remove this key", given[0])
        if self.kernel and self.naif_id is None:
            raise InputError("is required, to find the body in its kernel", "naif_id")
        if not self.kernel and (given or normalise_name(self.name) not in BUILT_IN) and len(given) < len(ELEMENT_KEYS):
            raise InputError(
                "is required for a body that has no kernel", next(key for key in ELEMENT_KEYS if key not in given)
            )
        if self.mu_km3_s2 and not self.radius_km and normalise_name(self.name) not in BUILT_IN:
            raise InputError("is required with mu_km3_s2", "radius_km")
        return self


def _place(value: Any) -> str | Place:
    return value if isinstance(value, Place) else Place(**value) if isinstance(value, Mapping) else _built_in(value)


class LauncherTable(InputModel):
    """The mass that a launcher lifts, at each of some values of C3."""

    c3_km2_s2: tuple[NotNegative, ...] = Field(description="rising")
    mass_kg: tuple[Positive, ...] = Field(description="falling")

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        if len(self.c3_km2_s2) < 2 or any(a >= b for a, b in pairwise(self.c3_km2_s2)):
            raise InputError("should have two or more values, each above the one before", "c3_km2_s2")
        if len(self.mass_kg) != len(self.c3_km2_s2) or any(a < b for a, b in pairwise(self.mass_kg)):
            raise InputError("should have a value for each C3, and never rise", "mass_kg")
        return self


def _launcher(value: Any) -> str | LauncherTable | None:
    if isinstance(value, Mapping | LauncherTable | None):
        return LauncherTable(**value) if isinstance(value, Mapping) else value
    if (name := normalise_name(str(value))) not in LAUNCHERS:
        raise InputError(f"unknown launcher {value!r:.40}; {suggest(name, LAUNCHERS)}")
    return name


class _Launched(Spacecraft):
    """A spacecraft that may leave its mass to a launcher. The problem checks that it has one or the other."""

    def _check_mass(self) -> None:
        pass


def launched_spacecraft(value: Any) -> Any:
    """Make a spacecraft from its table, without requiring a mass."""
    return _Launched(**value) if isinstance(value, Mapping) else value


class Launch(InputModel):
    """Where and when the mission leaves, and what its excess speed costs."""

    planet: Annotated[str | Place, BeforeValidator(_place)] = Field(description="to leave")
    earliest: Epoch = Field(description="UTC of the first launch")
    latest: Epoch = Field(description="UTC of the last launch")
    max_c3_km2_s2: NotNegative | None = Field(default=None, description="that is free; by default 0")
    parking_altitude_km: NotNegative | None = Field(default=None, description="of a circular orbit to burn from")
    launcher: Annotated[str | LauncherTable | None, BeforeValidator(_launcher)] = Field(
        default=None, description="a name, or a table of c3_km2_s2 and mass_kg"
    )
    max_declination_deg: Annotated[float, Field(gt=0, le=90)] | None = Field(
        default=None, description="of the excess velocity, from the Earth's equator; by default the launcher's"
    )

    @cached_property
    def curve(self) -> Launcher | None:
        """The launcher's mass as a function of C3, if there is a launcher."""
        if isinstance(self.launcher, LauncherTable):
            return tabulated_launcher(self.launcher.c3_km2_s2, self.launcher.mass_kg)
        return named_launcher(self.launcher) if self.launcher else None

    @property
    def declination_limit_deg(self) -> float:
        return self.max_declination_deg or (self.curve.max_declination_deg if self.curve else 90.0)

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        self._at_most_one("max_c3_km2_s2", "parking_altitude_km", "launcher")
        if self.latest < self.earliest:
            raise InputError("is before earliest, so the window ends before it starts", "latest")
        if (self.latest - self.earliest).days > MAX_DAYS:
            raise InputError("makes a window of more than 100 years, which is the limit", "latest")
        return self


class Leg(InputModel):
    """The way to one body, and what happens there unless it is the last."""

    to: Annotated[str | Place, BeforeValidator(_place)] = Field(description="a planet, or a table for a small body")
    min_days: Days = Field(description="of the leg")
    max_days: Days = Field(description="of the leg")
    min_altitude_km: NotNegative | None = Field(
        default=None, description="of the flyby; by default a tenth of the radius"
    )
    powered: bool | None = Field(default=None, description="whether the flyby may have a burn; by default it may")
    deep_space_burns: Annotated[int, Field(ge=0, le=3)] = Field(default=0, description="the most on the leg")
    stay_days: (
        Annotated[
            tuple[NotNegative, NotNegative],
            BeforeValidator(lambda days: days if isinstance(days, list | tuple) else (days, days)),
        ]
        | None
    ) = Field(default=None, description="of a rendezvous in place of the flyby: a number, or [least, most]")
    first_coast_days: NotNegative = Field(default=0.0, description="without thrust, as the leg begins")
    last_coast_days: NotNegative = Field(default=0.0, description="without thrust, as it ends")
    via: tuple[Annotated[str, BeforeValidator(_built_in)], ...] = Field(
        default=(), description="planets to choose flybys from"
    )
    max_flybys: Annotated[int, Field(ge=0, le=6)] | None = Field(default=None, description="of those; by default 3")

    @property
    def flyby_limit(self) -> int:
        """The most flybys that may be chosen from `via`."""
        return 3 if self.max_flybys is None else self.max_flybys

    @property
    def shortest_days(self) -> float:
        """The least duration that leaves room for the forced coasts."""
        return max(self.min_days, self.first_coast_days + self.last_coast_days)

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        if self.max_days < self.min_days:
            raise InputError("is less than min_days", "max_days")
        if self.stay_days and not self.stay_days[0] <= self.stay_days[1] <= MAX_DAYS:
            raise InputError(f"should be [least, most], up to {MAX_DAYS:g}", "stay_days")
        if self.first_coast_days + self.last_coast_days >= self.max_days:
            raise InputError("leaves no time between the leg's forced coasts", "max_days")
        if self.max_flybys is not None and not self.via:
            raise InputError("is required with max_flybys", "via")
        return self


def numbered_legs(rows: Any) -> tuple[Leg, ...]:
    """Make each leg, so that an error names it by its number from 1."""
    if not (isinstance(rows, list | tuple) and rows and all(isinstance(row, Mapping | Leg) for row in rows)):
        raise InputError("should be one or more tables, each headed [[legs]]")
    if len(rows) > MAX_LEGS:
        raise InputError(f"are {len(rows)}, and the limit is {MAX_LEGS}")
    legs = []
    for number, row in enumerate(rows, start=1):
        with errors_within(str(number)):
            legs.append(row if isinstance(row, Leg) else Leg(**row))
    return tuple(legs)


class Arrival(InputModel):
    """What happens at the last body."""

    kind: Literal["rendezvous", "flyby", "capture"] = Field(description="how the mission ends")
    max_v_infinity_km_s: Positive | None = Field(default=None, description="the greatest excess speed")
    periapsis_radius_km: Positive | None = Field(default=None, description="of the orbit of a capture")
    periapsis_altitude_km: NotNegative | None = Field(default=None, description="of the orbit of a capture")
    e: Annotated[float, Field(ge=0, le=1)] | None = Field(default=None, description="of the orbit of a capture")
    apoapsis_radius_km: Positive | None = Field(default=None, description="in place of e")
    apoapsis_altitude_km: NotNegative | None = Field(default=None, description="in place of e")

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        self._at_most_one("periapsis_radius_km", "periapsis_altitude_km")
        self._at_most_one(*(shapes := ("e", "apoapsis_radius_km", "apoapsis_altitude_km")))
        size, shape = self._given("periapsis_radius_km", "periapsis_altitude_km"), self._given(*shapes)
        if self.kind == "capture" and not (size and shape):
            raise InputError("is required for a capture", "e" if size else "periapsis_altitude_km")
        if self.kind != "capture" and size + shape:
            raise InputError('is only for kind = "capture"', (size + shape)[0])
        return self
