"""An interplanetary problem as plain numbers, which a search can take to another process.

Lengths are in au and the Sun's mu is 1. Times count from the opening of the launch window.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from trajopt.astro.timescales import Dates
from trajopt.base.errors import InputError
from trajopt.base.maths import Array, Expr
from trajopt.base.piecewise import Piecewise, fit, fitting_points
from trajopt.base.units import AU_KM, DAY_S
from trajopt.models.launchers import Launcher
from trajopt.tours.places import Located

Range = tuple[float, float]

_DEGREE, _SEGMENT, _MARGIN = 7, 16 * DAY_S, 48 * DAY_S  # hold a place at 1 au to 1e-8, and let a trial date overshoot


class Units(NamedTuple):
    speed_km_s: float
    time_s: float

    @classmethod
    def of(cls, mu_km3_s2: float) -> "Units":
        return cls(speed := math.sqrt(mu_km3_s2 / AU_KM), AU_KM / speed)


@dataclass(frozen=True, eq=False)
class Planet:
    """Any body that is met."""

    name: str
    mu: float
    table: Piecewise
    period: float

    @classmethod
    def of(cls, body: Located, start: Dates, span_s: Range, units: Units) -> "Planet":
        def sampled(t_s: Array) -> Array:
            return body.states(start.after(t_s.ravel())).reshape(*t_s.shape, 6) / np.repeat(
                [AU_KM, units.speed_km_s], 3
            )

        try:
            r, v = sampled(np.array(padded := (span_s[0] - _MARGIN, span_s[1] + _MARGIN)))[0].reshape(2, 3)
        except InputError:  # its source ends within the margin
            r, v = sampled(np.array(padded := (span_s[0], max(span_s[1], span_s[0] + 1))))[0].reshape(2, 3)
        a = 1 / abs(2 / np.linalg.norm(r) - v @ v)
        perihelion = abs(a * (1 - math.sqrt(abs(1 - np.sum(np.cross(r, v) ** 2) / a))))
        count = math.ceil(np.ptp(padded) / _SEGMENT / min(max(perihelion, 0.1), 1.0) ** 1.5)
        width = np.ptp(padded) / count
        times = padded[0] + width * np.add.outer(np.arange(count), (1 + fitting_points(_DEGREE)) / 2)
        table = Piecewise(padded[0] / units.time_s, width / units.time_s, fit(sampled(times.clip(*padded))))
        return cls(body.name, body.mu_km3_s2 / AU_KM / units.speed_km_s**2, table, math.tau * a**1.5)

    def state(self, t: Expr) -> tuple[Expr, Expr]:
        """The position and the velocity: columns for a symbol, and otherwise rows."""
        state = self.table(t)
        return (state.T[..., :3], state.T[..., 3:]) if isinstance(state, np.ndarray) else (state[:3], state[3:])


@dataclass(frozen=True, eq=False)
class Leg:
    """`escape_squared` is at the lowest periapsis of the flyby that ends it. A `stay` takes the place of that flyby."""

    to: Planet
    duration: Range
    burns: int
    escape_squared: float
    is_powered: bool
    stay: Range | None
    coasts: Range  # forced, at its start and at its end


class Hyperbola(NamedTuple):
    """A burn at the periapsis of a hyperbola, from or to an orbit with this `speed` there."""

    escape_squared: float = 0.0
    speed: float = 0.0


@dataclass(frozen=True, eq=False)
class Tour:
    """With a `launcher`, the launch mass is its curve's, unless `max_launch_speed` keeps to a mass that is given."""

    units: Units
    origin: Planet
    window: float
    legs: tuple[Leg, ...]
    duration: Range
    launch: Hyperbola | None  # without it, what exceeds `free_speed` is an impulse
    free_speed: float
    max_launch_speed: float
    max_declination: float
    launcher: Launcher | None
    arrival: Hyperbola | None  # `None` for a flyby
    max_arrival_speed: float
    exhaust_speed: float
    objective: Literal["fuel", "time"]
    max_delta_v: float

    @property
    def planets(self) -> list[Planet]:
        return [self.origin, *(leg.to for leg in self.legs)]
