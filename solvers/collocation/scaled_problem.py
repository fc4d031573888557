"""A low-thrust problem restated in canonical units and equinoctial elements, about a pole that suits it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trajopt.astro.elements import (
    Classical,
    Equinoctial,
    cartesian_to_classical,
    cartesian_to_equinoctial,
    classical_to_cartesian,
    orbit_axes,
)
from trajopt.base.maths import Array, Expr, axes_about, math_module, stack
from trajopt.base.units import Units
from trajopt.mission.departure_impulse import DepartureImpulse
from trajopt.mission.low_thrust import LowThrustProblem, ObjectiveKind
from trajopt.models.state import State
from trajopt.propagation.trajectory import Sample

# The state: log p, f, g, h, k, time, and what has been spent: Δv or, for a power-limited engine, half of ∫a² dt.
SLOW, TIME, CONSUMPTION, SIZE = slice(0, 5), 5, 6, 7

_NEAR_ANTIPOLE = -0.95  # cosine to the working pole, past which the elements grow too large to serve


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """`objective_kind` and `duration` are the problem's own, except while the least time that would do is being sought.

    `axes` are the working axes as columns, in the scenario's frame.
    """

    problem: LowThrustProblem
    objective_kind: ObjectiveKind
    duration: float | None  # fixed, or the longest allowed
    units: Units
    axes: Array

    @classmethod
    def of(cls, problem: LowThrustProblem) -> "ScaledProblem":
        start = problem.initial_orbit.elements(problem.body)
        seconds = problem.fixed_time_s or problem.max_time_s
        if problem.arrival == "point":
            end = cartesian_to_classical(*problem.target_state(seconds or 0.0), problem.mu)
        else:
            end = problem.target_elements.nearest(start)
        units = Units(math.sqrt(start.p * end.p), problem.mu)
        duration = seconds / units.time_s if seconds and problem.objective_kind != "time" else None
        return cls(problem, problem.objective_kind, duration, units, _working_axes(problem, start, end))

    @property
    def is_fixed_time(self) -> bool:
        return self.duration is not None and self.problem.fixed_time_s is not None

    @property
    def is_power_limited(self) -> bool:
        return self.problem.overrides("thrust_projector")

    @property
    def projector(self) -> Callable[[State], Expr] | None:
        """What keeps the thrust off the directions that a user has forbidden."""
        return self.problem.thrust_projector if self.problem.overrides("forbidden_directions") else None

    @property
    def is_throttled(self) -> bool:
        """Whether the engine has a limit and may run below it."""
        return self.objective_kind in ("fuel", "cost") and not self.is_power_limited

    @property
    def kick(self) -> DepartureImpulse | None:
        return self.problem.departure_impulse

    @property
    def has_free_kick(self) -> bool:
        return self.kick is not None and self.kick.delta_v_km_s is None

    @property
    def given_kick(self) -> float:
        return ((self.kick and self.kick.delta_v_km_s) or 0.0) / self.units.speed_km_s

    @property
    def ends_dry(self) -> bool:
        """Whether the mass is known at arrival, so that what has been spent counts up to 0 and not from it."""
        return self.problem.spacecraft.dry_mass_kg is not None

    @cached_property
    def start(self) -> Array:
        """The slow elements and the longitude at time 0, before any kick."""
        return self.elements(*self.problem.initial_state())

    def elements(self, r_km: Array, v_km_s: Array) -> Array:
        """The slow elements and the longitude of a state, or a row of them for each of many."""
        r, v = r_km @ self.axes / self.units.length_km, v_km_s @ self.axes / self.units.speed_km_s
        p, *rest = cartesian_to_equinoctial(r, v, 1.0)
        return np.stack([np.log(p), *rest], axis=-1)

    def elements_of(self, orbit: Classical) -> Array:
        return self.elements(*classical_to_cartesian(orbit, self.problem.mu))

    def states(self, rows: Sample, spent: Array) -> Array:
        """The states at rows of a flight."""
        return np.column_stack([self.elements(rows.r_km, rows.v_km_s)[:, SLOW], rows.t_s / self.units.time_s, spent])

    def mass_kg(self, spent: Expr) -> Expr:
        """1 where the spacecraft has no mass."""
        craft = self.problem.spacecraft
        known = craft.mass_kg or craft.dry_mass_kg or 1.0
        if craft.exhaust_km_s:
            return known * math_module(spent).exp(spent * (-self.units.speed_km_s / craft.exhaust_km_s))
        if craft.power_kW and craft.efficiency:
            cost_m2_s3 = 1e6 * self.units.speed_km_s * self.units.accel_km_s2 * spent
            return 1 / (1 / known + cost_m2_s3 / (1e3 * craft.power_kW * craft.efficiency))
        return known

    def accel(self, spent: Expr) -> Expr:
        """At full throttle."""
        return self.problem.spacecraft.max_accel_km_s2(self.mass_kg(spent)) / self.units.accel_km_s2

    def spent_at_start(self, kick: Expr) -> Expr:
        """The electric Δv that would have taken as much mass as the kick did."""
        exhaust = self.problem.spacecraft.exhaust_km_s
        return math_module(kick).fabs(kick) * exhaust / self.kick.exhaust_km_s if self.kick and exhaust else 0.0

    def kicked(self, longitude: Expr, kick: Expr) -> Expr:
        """The slow elements after departing from this longitude with an impulse along the velocity."""
        log_p, f, g, h, k = self.start[SLOW]
        m = math_module(longitude, kick)
        if self.kick is None:
            return self.start[SLOW]
        cos, sin = m.cos(longitude), m.sin(longitude)
        gain = (1 + kick / m.sqrt(((cos + f) ** 2 + (sin + g) ** 2) / math.exp(log_p))) ** 2
        return stack(log_p + m.log(gain), gain * (f + cos) - cos, gain * (g + sin) - sin, h, k)


def equinoctial(state: Expr, longitude: Expr) -> Equinoctial:
    """`state` has its components along its first axis."""
    return Equinoctial(math_module(state[0]).exp(state[0]), state[1], state[2], state[3], state[4], longitude)


def mean_longitude(state: Expr, longitude: Expr) -> Expr:
    """On an ellipse; it counts the same whole turns as the true longitude."""
    m = math_module(state[1], longitude)
    f, g, cos, sin = state[1], state[2], m.cos(longitude), m.sin(longitude)
    e_cos, e_sin, root = f * cos + g * sin, f * sin - g * cos, m.sqrt(1 - f * f - g * g)
    return longitude - 2 * m.arctan2(e_sin, 1 + root + e_cos) - root * e_sin / (1 + e_cos)


def _working_axes(problem: LowThrustProblem, start: Classical, end: Classical) -> Array:
    """About the pole halfway between the two planes; or about the body's, if the planes precess around that."""
    first, last = orbit_axes(start.i, start.raan), orbit_axes(end.i, end.raan)
    between = first[:, 2] + last[:, 2]
    if problem.force_model.zonals:
        pole = math.copysign(1, between @ problem.force_model.body_pole) * problem.force_model.body_pole
        if min(pole @ first[:, 2], pole @ last[:, 2]) > _NEAR_ANTIPOLE:
            return axes_about(pole)
    if np.linalg.norm(between) < 1e-6:  # a reversal can turn about any line; the apse line is the cheap one
        between = math.cos(start.argp) * first[:, 1] - math.sin(start.argp) * first[:, 0]
    return axes_about(between)
