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

# An ephemeris is fitted by polynomials of this degree and span, which hold a position at 1 au to 1e-8.
_DEGREE, _SEGMENT_S = 7, 16 * DAY_S
_MARGIN_S = 48 * DAY_S  # by which the fit reaches past the allowed dates, as a trial date may overshoot them


class Units(NamedTuple):
    """The canonical units of speed and time, where the unit of length is the au."""

    speed_km_s: float
    time_s: float

    @classmethod
    def of(cls, mu_km3_s2: float) -> "Units":
        return cls(speed := math.sqrt(mu_km3_s2 / AU_KM), AU_KM / speed)


@dataclass(frozen=True, eq=False)
class Planet:
    """Any body that is met. `table` gives its position and velocity at a time, which may be a symbol."""

    name: str
    mu: float
    table: Piecewise
    period: float

    @classmethod
    def of(cls, body: Located, start: Dates, span_s: Range, units: Units) -> "Planet":
        """Fit a body's ephemeris over a span of seconds from `start`, in shorter segments the nearer the Sun it is."""

        def sampled(t_s: Array) -> Array:
            states = body.states(start.after(t_s.ravel())).reshape(*t_s.shape, 6)
            return states / np.repeat([AU_KM, units.speed_km_s], 3)

        padded = span_s[0] - _MARGIN_S, span_s[1] + _MARGIN_S
        try:
            ends = sampled(np.array(padded))
        except InputError:  # its ephemeris ends within the margin
            padded = span_s[0], max(span_s[1], span_s[0] + 1)
            ends = sampled(np.array(padded))
        r, v = ends[0].reshape(2, 3)
        a = 1 / abs(2 / np.linalg.norm(r) - v @ v)
        perihelion = abs(a * (1 - math.sqrt(abs(1 - np.sum(np.cross(r, v) ** 2) / a))))
        count = math.ceil(np.ptp(padded) / _SEGMENT_S / min(max(perihelion, 0.1), 1.0) ** 1.5)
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
    """The way to a body, and the flyby or the stay there."""

    to: Planet
    duration: Range
    burns: int  # the most deep-space manoeuvres
    escape_squared: float  # the squared escape speed at the flyby's lowest periapsis, or 0 for a body without mass
    is_powered: bool  # whether the flyby may have a burn
    stay: Range | None  # the duration of a rendezvous that takes the place of the flyby
    coasts: Range  # forced, at its start and at its end


class Hyperbola(NamedTuple):
    """A burn at the periapsis of a hyperbola, from or to an orbit with this `speed` there."""

    escape_squared: float = 0.0
    speed: float = 0.0


@dataclass(frozen=True, eq=False)
class Tour:
    """A launch, the legs that follow it and the arrival, with their limits."""

    units: Units
    origin: Planet
    window: float  # the last date of launch
    legs: tuple[Leg, ...]
    duration: Range  # from the launch to the last arrival
    launch: Hyperbola | None  # from a parking orbit; without it, what exceeds `free_speed` is an impulse
    free_speed: float  # the excess speed at launch that costs no Δv
    max_launch_speed: float
    max_declination: float
    launcher: Launcher | None  # only if it sets the mass at launch; for a given mass it sets `max_launch_speed` alone
    arrival: Hyperbola | None  # `None` for a flyby
    max_arrival_speed: float
    exhaust_speed: float
    objective: Literal["fuel", "time"]
    max_delta_v: float

    @property
    def planets(self) -> list[Planet]:
        return [self.origin, *(leg.to for leg in self.legs)]

    def is_return(self, number: int) -> bool:
        """Whether a leg ends at the body that it leaves."""
        return self.legs[number].to is self.planets[number]

    def is_rendezvous(self, number: int) -> bool:
        """Whether a leg ends in a stay or an arrival that is charged, and not in a flyby."""
        return bool(self.legs[number].stay or (number + 1 == len(self.legs) and self.arrival))
