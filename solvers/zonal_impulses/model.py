"""Coasts and impulses on mean elements, in canonical units.

A state is (1/a, f, g, h, k, true longitude, rotation). The first six are mean equinoctial elements in axes that turn
about the body's pole with the orbit's node, and the last is the angle through which those axes have turned. So a coast
leaves h and k as they are, and the longitude keeps its place relative to the node however long the coast lasts.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import casadi as ca
import numpy as np

from trajopt.astro.elements import (
    Equinoctial,
    cartesian_to_equinoctial,
    equinoctial_axes,
    equinoctial_to_cartesian,
    mean_longitude,
    true_longitude,
)
from trajopt.astro.secular import SecularRates, secular_rates
from trajopt.base.maths import Array, BufferedFunction, Expr, axes_about, math_module, stack
from trajopt.base.units import Units
from trajopt.models.force_model import ForceModel
from trajopt.models.mean_elements import MeanElements

INVERSE_A, F, G, H, K, LONGITUDE, ROTATION = range(7)
SIZE = 7

# The eccentricity is rounded off by this much at zero, where a drift orbit at the least altitude has its optimum and
# the periapsis has a corner. The short-period motion of a low orbit's radius is of this size too.
_ROUNDED_ECCENTRICITY = 1e-4
_KEPLER_ITERATIONS = 4  # for the time to a longitude; each gains the digits of the apsides' rate over the mean motion


@dataclass(frozen=True, eq=False)
class SecularModel:
    """The secular motion about one body. `axes` has the body's pole as its third column, or the opposite direction."""

    mean_elements: MeanElements
    units: Units
    axes: Array
    zonals: tuple[float, float, float]  # J2, J3 and J4 about that third column

    @classmethod
    def about(cls, forces: ForceModel, length_km: float, momentum: Array) -> Self:
        """The model for orbits about the direction `momentum`, which its axes keep clear of their singularity."""
        sense = 1.0 if momentum @ forces.body_pole >= 0 else -1.0
        j2, j3, j4 = (*forces.zonals, 0.0, 0.0)[:3]
        units = Units(length_km, forces.body.mu_km3_s2)
        return cls(forces.mean_elements, units, axes_about(sense * forces.body_pole), (j2, sense * j3, j4))

    @property
    def body_radius(self) -> float:
        return self.mean_elements.body.radius_km / self.units.length_km

    @property
    def radius_swing(self) -> float:
        """About how far J2 moves a low orbit's radius with the latitude, and so by how much `lowest` may be out."""
        return abs(self.zonals[0]) * self.body_radius**2

    def rates(self, inverse_a: Expr, e_squared: Expr, cos_i: Expr) -> SecularRates:
        j2, _, j4 = self.zonals
        relative = secular_rates(self.body_radius * inverse_a / (1 - e_squared), e_squared, cos_i, j2, j4)
        return SecularRates(*(inverse_a**1.5 * rate for rate in relative))

    def coast(self, state: Expr, duration: Expr) -> Expr:
        """The state after a coast, with the mean longitude in place of the true one."""
        inverse_a, f, g, h, k, longitude, rotation = (state[n] for n in range(SIZE))
        rates = self.rates(inverse_a, f * f + g * g, cos_inclination(state))
        # J3 moves the centre about which the eccentricity vector turns to that of the frozen orbit, which is
        # -J3 R sin i / (2 J2 p) at a quarter turn past the node.
        j2, j3, _ = self.zonals
        frozen = -j3 / j2 * self.body_radius / semi_latus_rectum(state) / (1 + h * h + k * k) if j2 and j3 else 0.0
        free_f, free_g = turned(f + frozen * k, g - frozen * h, rates.argp * duration)
        mean = mean_longitude(f, g, longitude) + (rates.mean_anomaly + rates.argp) * duration
        return stack(inverse_a, free_f - frozen * k, free_g + frozen * h, h, k, mean, rotation + rates.raan * duration)

    def coast_defects(self, start: Expr, end: Expr, duration: Expr) -> Expr:
        """How far `end` is from where a coast leads. The entry of the longitude is that of Kepler's equation."""
        in_mean_longitude = [end[n] for n in range(SIZE)]
        in_mean_longitude[LONGITUDE] = mean_longitude(end[F], end[G], end[LONGITUDE])
        return stack(*in_mean_longitude) - self.coast(start, duration)

    def coast_for(self, state: Array, duration: float) -> Array:
        """The state after a coast of a given duration, which may be negative."""
        end = self.coast(state, duration)
        end[LONGITUDE] = true_longitude(end[F], end[G], end[LONGITUDE])
        return end

    def coast_through(self, state: Array, angle: Expr) -> tuple[Array, Expr]:
        """The state after a coast through an angle of true longitude, and its duration. Many angles give columns."""
        rates = self.rates(state[INVERSE_A], state[F] ** 2 + state[G] ** 2, cos_inclination(state))
        longitude, duration = state[LONGITUDE] + angle, 0.0 * angle
        for _ in range(_KEPLER_ITERATIONS):
            end = self.coast(state, duration)
            behind = mean_longitude(end[F], end[G], longitude) - end[LONGITUDE]
            duration = duration + behind / (rates.mean_anomaly + rates.argp)
        end = self.coast(state, duration)
        end[LONGITUDE] = longitude
        return end, duration

    def lowest(self, start: Expr, duration: Expr) -> Expr:
        """The least radius of a coast's orbit: at a few times along it if J3 changes the eccentricity, else at one.

        It is the mean periapsis plus Brouwer's short-period term in the radius, at the latitude where that is least.
        """
        j2, j3, _ = self.zonals
        radii = []
        for share in (0.0, 0.25, 0.5, 0.75, 1.0) if j3 else (0.0,):
            state = self.coast(start, share * duration) if share else start
            e_squared, cos_squared = state[F] ** 2 + state[G] ** 2, cos_inclination(state) ** 2
            e, eta = (e_squared + _ROUNDED_ECCENTRICITY**2) ** 0.5, (1 - e_squared) ** 0.5
            sinking = (3 * cos_squared - 1) * (1 + e / (1 + eta) + 2 * eta / (1 + e)) + 1 - cos_squared
            radii.append((1 - e) / state[INVERSE_A] - j2 * self.body_radius**2 / semi_latus_rectum(state) / 4 * sinking)
        return stack(*radii)

    def state_of(self, r_km: Array, v_km_s: Array, rotation: float = 0.0) -> Array:
        """The state of an osculating position and velocity, in axes turned by `rotation`. NaN on an open orbit."""
        r, v = self.mean_elements.to_mean(r_km, v_km_s)
        return in_turned_axes(self.keplerian_state(r / self.units.length_km, v / self.units.speed_km_s), rotation)

    def keplerian_state(self, r: Array, v: Array) -> Array:
        """The state whose elements are those of a position and velocity in canonical units, with no conversion."""
        p, f, g, *rest = cartesian_to_equinoctial(r @ self.axes, v @ self.axes, 1.0)
        return np.array([(1 - f * f - g * g) / p, f, g, *rest, 0.0])

    def mean_state_km(self, state: Expr) -> tuple[Expr, Expr]:
        """The position and velocity that a state's elements give as Keplerian ones, in the scenario's frame."""
        r, v = equinoctial_to_cartesian(equinoctial(in_fixed_axes(state)), 1.0)
        axes = self.axes if isinstance(r, np.ndarray) else ca.DM(self.axes)
        return axes @ r * self.units.length_km, axes @ v * self.units.speed_km_s

    def longitude_towards(self, state: Array, direction: Array) -> float:
        """The true longitude of a direction of the scenario's frame, projected on the plane of a state at time 0."""
        x, y, _ = equinoctial_axes(state[H], state[K])
        return float(np.arctan2(direction @ self.axes @ y, direction @ self.axes @ x))

    @cached_property
    def impulse(self) -> BufferedFunction:
        """The function `after_impulse`, for numbers."""
        state, change = ca.SX.sym("state", SIZE), ca.SX.sym("change", 3)
        return BufferedFunction(ca.Function("impulse", [state, change], [after_impulse(state, change)]))


def after_impulse(state: ca.SX, change: ca.SX) -> ca.SX:
    """The state after an impulse in the RTN frame. It is exact in two-body motion, and off by J2 times the impulse."""
    p, f, g, h, k, longitude = equinoctial(state)
    cos, sin = ca.cos(longitude), ca.sin(longitude)
    x, y, pole = equinoctial_axes(h, k)
    outward, ahead, radius = cos * x + sin * y, cos * y - sin * x, p / (1 + f * cos + g * sin)
    radial, along = (f * sin - g * cos) / ca.sqrt(p) + change[0], ca.sqrt(p) / radius + change[1]
    horizontal = ca.hypot(along, change[2])
    pole = (along * pole - change[2] * ahead) / horizontal
    h, k = -pole[1] / (1 + pole[2]), pole[0] / (1 + pole[2])
    x, y, _ = equinoctial_axes(h, k)
    new_cos, new_sin = ca.dot(outward, x), ca.dot(outward, y)
    e_cos, e_sin = radius * horizontal**2 - 1, radius * horizontal * radial
    f, g = e_cos * new_cos + e_sin * new_sin, e_cos * new_sin - e_sin * new_cos
    longitude += ca.atan2(new_sin * cos - new_cos * sin, new_cos * cos + new_sin * sin)
    return ca.vertcat(2 / radius - radial**2 - horizontal**2, f, g, h, k, longitude, state[ROTATION])


def in_turned_axes(state: Expr, rotation: Expr) -> Expr:
    """The same orbit and place in the axes that have turned by `rotation`."""
    angle = state[ROTATION] - rotation
    vectors = (*turned(state[F], state[G], angle), *turned(state[H], state[K], angle))
    return stack(state[INVERSE_A], *vectors, state[LONGITUDE] + angle, rotation)


def in_fixed_axes(state: Expr) -> Expr:
    return in_turned_axes(state, 0.0)


def turned(x: Expr, y: Expr, angle: Expr) -> tuple[Expr, Expr]:
    m = math_module(angle)
    return x * m.cos(angle) - y * m.sin(angle), x * m.sin(angle) + y * m.cos(angle)


def semi_latus_rectum(state: Expr) -> Expr:
    return (1 - state[F] ** 2 - state[G] ** 2) / state[INVERSE_A]


def cos_inclination(state: Expr) -> Expr:
    return 2 / (1 + state[H] ** 2 + state[K] ** 2) - 1


def equinoctial(state: Expr) -> Equinoctial:
    return Equinoctial(semi_latus_rectum(state), state[F], state[G], state[H], state[K], state[LONGITUDE])
