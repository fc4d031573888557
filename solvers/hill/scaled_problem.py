"""A problem restated for Hill segments: in canonical units, and in axes in which the initial orbit is equatorial."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import casadi as ca
import numpy as np

from trajopt.astro.edelbaum import Edelbaum
from trajopt.astro.elements import (
    Classical,
    cartesian_to_classical,
    cartesian_to_equinoctial,
    classical_to_cartesian,
    equinoctial_axes,
    orbit_axes,
)
from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import InputError
from trajopt.base.maths import TAU, Array, Expr, math_module
from trajopt.base.units import Units
from trajopt.mission.low_thrust import LowThrustProblem, check_revolutions

MAX_END_ECCENTRICITY = 0.25  # at either end; the guess is a near-circular spiral
MAX_PATH_ECCENTRICITY = 0.6  # keeps the optimiser where a flight can still be aimed off
_MAX_THRUST_OVER_GRAVITY = 0.5  # thrust over gravity, beyond which thrust is no small departure from an orbit
_COST_OF_ECCENTRICITY = 0.649  # least Δv for a small change of e, over the speed (Edelbaum, 1961)
_USE_COLLOCATION = 'use method = "collocation"'


class TargetLongitude(NamedTuple):
    """The mean longitude of the point to be met, against time. Whole turns may be added to it."""

    start: float
    rate: float


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """Elements are (p, f, g, h, k, true longitude) in `axes`.

    The mass falls linearly with a clock that reads 0 where the mass is known: at departure, or with a dry mass at
    arrival. So sizing the propellant backwards couples no segment to a distant one.
    """

    problem: LowThrustProblem
    units: Units
    axes: Array
    start: Array
    end: Array  # an orbit that meets the goal
    target: TargetElements
    target_longitude: TargetLongitude | None
    fixed_time: float | None
    known_accel: float  # when the clock reads 0
    mass_flow: float  # share of the known mass that is burnt in unit time; 0 at constant acceleration

    @property
    def sized_backwards(self) -> bool:
        return bool(self.mass_flow and self.problem.spacecraft.dry_mass_kg)

    @property
    def min_radius(self) -> float:
        return self.problem.min_radius_km / self.units.length_km

    def accel(self, clock: Expr) -> Expr:
        return self.known_accel / (1 - self.mass_flow * clock) if self.mass_flow else self.known_accel

    def departure_clock(self, duration: Expr) -> Expr:
        return -duration if self.sized_backwards else 0 * duration

    def delta_v(self, duration: float) -> float:
        if not self.mass_flow:
            return self.known_accel * duration
        sign = 1 if self.sized_backwards else -1
        left = 1 + sign * self.mass_flow * duration
        return sign * self.known_accel / self.mass_flow * math.log(left) if left > 0 else math.inf

    def duration(self, delta_v: float) -> float:
        if not self.mass_flow:
            return delta_v / self.known_accel
        sign = 1 if self.sized_backwards else -1
        return sign * math.expm1(sign * delta_v * self.mass_flow / self.known_accel) / self.mass_flow

    @property
    def edelbaum(self) -> Edelbaum:
        """Between the circles of the same energy as the two orbits. A raising spends on size what the turn leaves."""
        first, last = (float(mean_motion(*orbit[:3])) ** (1 / 3) for orbit in (self.start, self.end))
        turn = 2 * math.atan(math.hypot(*self.end[3:5]))
        if self.is_raising:
            across, along = first * math.sin(math.pi / 2 * turn), first * math.cos(math.pi / 2 * turn)
            last = max(along - math.sqrt(max(self.delta_v(self.fixed_time or 0.0) ** 2 - across**2, 0.0)), 0.0)
        return Edelbaum(first, last, turn)

    @property
    def is_raising(self) -> bool:
        return self.problem.objective_kind == "size" and self.fixed_time is not None

    @property
    def estimated_duration(self) -> float:
        return self.fixed_time or self.duration(self.estimated_delta_v)

    @property
    def estimated_speeds(self) -> Array:
        spiral = self.edelbaum
        return np.asarray(spiral.speed(np.linspace(0, spiral.delta_v, 33)))

    @property
    def estimated_revolutions(self) -> float:
        return float(np.mean(self.estimated_speeds**3)) * self.estimated_duration / TAU

    @property
    def estimated_delta_v(self) -> float:
        spiral = self.edelbaum
        speed = (spiral.initial_speed + spiral.final_speed) / 2
        reshaping = _COST_OF_ECCENTRICITY * speed * math.hypot(*(self.end - self.start)[1:3])
        return math.hypot(spiral.delta_v, reshaping)

    def with_target(self, target: TargetElements) -> Self:
        """The same transfer with another goal, in canonical units."""
        initial = self.problem.initial_orbit.elements(self.problem.body)._replace(p=1.0)
        r, v = classical_to_cartesian(target.nearest(initial), 1.0)
        return replace(self, target=target, end=self.elements(r * self.units.length_km, v * self.units.speed_km_s))

    def residuals(self, p: Expr, f: Expr, g: Expr, h: Expr, k: Expr) -> Expr:
        """A column of symbols that vanish on the goal."""
        x, y, pole = (ca.DM(self.axes) @ axis for axis in equinoctial_axes(h, k))
        return ca.vertcat(ca.SX(0, 1), *self.target.residuals(p, f * x + g * y, pole, x).values())

    def elements(self, r_km: Array, v_km_s: Array) -> Array:
        """Of one state, or a row for each of many."""
        return _elements(r_km, v_km_s, self.axes, self.units)


def mean_motion(p: Expr, f: Expr, g: Expr) -> Expr:
    return ((1 - f * f - g * g) / p) ** 1.5


def mean_longitude(f: Expr, g: Expr, longitude: Expr) -> Expr:
    """Kepler's equation from the true longitude, in a form that is smooth at e = 0 and counts whole turns."""
    m = math_module(f, g, longitude)
    cos, sin, root = m.cos(longitude), m.sin(longitude), m.sqrt(1 - f * f - g * g)
    e_cos, e_sin = f * cos + g * sin, f * sin - g * cos
    return longitude - 2 * m.arctan(e_sin / (1 + root + e_cos)) - root * e_sin / (1 + e_cos)


def scale_problem(problem: LowThrustProblem) -> ScaledProblem:
    """Raises `InputError` for what Hill segments cannot do."""
    initial = problem.initial_orbit.elements(problem.body)
    _check_near_circular(initial, "initial")
    units, axes = Units(initial.p, problem.mu), orbit_axes(initial.i, initial.raan)
    meets = problem.arrival == "point"
    target = (
        TargetElements.whole(cartesian_to_classical(*problem.target_state(0.0), problem.mu))
        if meets
        else problem.target_elements
    )
    final = target.nearest(initial)
    _check_near_circular(final, "target")
    arrival = problem.target_state(0.0) if meets else classical_to_cartesian(final, problem.mu)
    if np.cross(*arrival) @ axes[:, 2] < -np.linalg.norm(np.cross(*arrival)) / 2:
        raise InputError(f"Hill segments cannot turn the plane this far; {_USE_COLLOCATION}", "target")
    start, end = (_elements(r, v, axes, units) for r, v in (problem.initial_state(), arrival))
    target_longitude = None
    if meets:
        rate = 0.0 if problem.target_orbit.at == "arrival" else float(mean_motion(*end[:3]))
        target_longitude = TargetLongitude(float(mean_longitude(end[1], end[2], end[5])), rate)
    craft = problem.spacecraft
    accel = craft.max_accel_km_s2(craft.mass_kg or craft.dry_mass_kg) / units.accel_km_s2
    mass_flow = accel * units.speed_km_s / craft.exhaust_km_s if craft.max_thrust_N and craft.exhaust_km_s else 0.0
    fixed_time = problem.fixed_time_s and problem.fixed_time_s / units.time_s
    scaled = ScaledProblem(
        problem, units, axes, start, end, target.scaled(units.length_km), target_longitude, fixed_time, accel, mass_flow
    )
    _check_spiral(scaled)
    return scaled


def _elements(r_km: Array, v_km_s: Array, axes: Array, units: Units) -> Array:
    r, v = r_km @ axes / units.length_km, v_km_s @ axes / units.speed_km_s
    return np.stack(cartesian_to_equinoctial(r, v, 1.0), axis=-1)


def _check_near_circular(orbit: Classical, key: str) -> None:
    if orbit.e > MAX_END_ECCENTRICITY * (1 + 1e-12):
        reason = (
            f"Hill segments need near-circular orbits, with e up to {MAX_END_ECCENTRICITY}, and here e is {orbit.e:.3g}"
        )
        raise InputError(f"{reason}; {_USE_COLLOCATION}", key)


def _check_spiral(scaled: ScaledProblem) -> None:
    """Edelbaum's spiral tells at once whether the transfer is too long, or leaves the regime of weak thrust."""
    duration = scaled.estimated_duration
    if math.isinf(scaled.delta_v(duration)):
        raise InputError(
            f"with the thrust always on, the whole mass is burnt on the way; {_USE_COLLOCATION}", "spacecraft"
        )
    check_revolutions(scaled.estimated_revolutions)
    # A raising that is over within a revolution climbs nothing like as far as a spiral of the same Δv.
    slowest = 1.0 if scaled.is_raising and scaled.estimated_revolutions < 1 else scaled.estimated_speeds.min()
    if scaled.accel(scaled.departure_clock(duration) + duration) > _MAX_THRUST_OVER_GRAVITY * slowest**4:
        reason = f"Hill segments need thrust under {_MAX_THRUST_OVER_GRAVITY} of gravity"
        raise InputError(f"{reason}, and at its highest this spiral has more; {_USE_COLLOCATION}", "spacecraft")
