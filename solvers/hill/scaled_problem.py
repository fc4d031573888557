"""The problem restated for Hill segments: in canonical units, and in axes in which the initial orbit is equatorial."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from trajopt.astro.edelbaum import COST_OF_ECCENTRICITY, Edelbaum
from trajopt.astro.elements import (
    Classical,
    cartesian_to_classical,
    classical_to_cartesian,
    equinoctial_inverse_a,
    mean_longitude,
    orbit_axes,
)
from trajopt.astro.target_elements import TargetElements
from trajopt.astro.working_frame import WorkingFrame
from trajopt.base.errors import InputError
from trajopt.base.maths import TAU, Array, Expr
from trajopt.base.units import Units
from trajopt.mission.low_thrust import LowThrustProblem, check_revolutions

# The domain of the method. Hill's equations are linear about a circular orbit, so e and the thrust have to be small.
_MAX_END_ECCENTRICITY = 0.25  # of the initial and the target orbit
MAX_PATH_ECCENTRICITY = 0.6  # bounds the elements f and g in both NLPs
_MAX_THRUST_OVER_GRAVITY = 0.5
_USE_COLLOCATION = 'use method = "collocation"'


class TargetLongitude(NamedTuple):
    """The mean longitude of a rendezvous target, in radians, as a linear function of the time since departure."""

    start: float
    rate: float


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """A low-thrust problem in units in which μ and the initial semi-latus rectum are 1.

    Orbits are modified equinoctial elements (p, f, g, h, k, true longitude) in `frame`. Time is read on a *clock* that
    is 0 where the mass is known: at departure or, given a dry mass, at arrival. The mass is then a linear function of
    the clock alone, so sizing the propellant backwards couples no segment to a distant one.
    """

    problem: LowThrustProblem
    frame: WorkingFrame
    start: Array  # the initial orbit
    end: Array  # one orbit that satisfies `target`, for guesses
    target: TargetElements
    target_longitude: TargetLongitude | None  # `None` except in a rendezvous
    fixed_time: float | None
    known_accel: float  # when the clock reads 0
    mass_flow: float  # the share of the known mass that is burnt in unit time; 0 at constant acceleration

    @property
    def units(self) -> Units:
        return self.frame.units

    @property
    def sized_backwards(self) -> bool:
        return bool(self.mass_flow and self.problem.spacecraft_model.dry_mass_kg)

    @property
    def is_raising(self) -> bool:
        """Whether the final semi-major axis is maximised in a fixed time."""
        return self.problem.objective_kind == "size" and self.fixed_time is not None

    @property
    def min_radius(self) -> float:
        return self.problem.min_radius_km / self.units.length_km

    def mass(self, clock: Expr) -> Expr:
        """The mass over the known mass."""
        return 1 - self.mass_flow * clock

    def accel(self, clock: Expr) -> Expr:
        return self.known_accel / self.mass(clock)

    def departure_clock(self, duration: Expr) -> Expr:
        return -duration if self.sized_backwards else 0.0

    def delta_v(self, duration: float) -> float:
        """The Δv of a transfer that lasts this long. It is infinite if the whole mass would be burnt."""
        if not self.mass_flow:
            return self.known_accel * duration
        clock, exhaust = self.departure_clock(duration), self.known_accel / self.mass_flow
        initial, final = self.mass(clock), self.mass(clock + duration)
        return exhaust * math.log(initial / final) if final > 0 else math.inf

    @property
    def edelbaum(self) -> Edelbaum:
        """Edelbaum's spiral between the circles that have the energies of the two orbits."""
        first, last = (float(mean_motion(*orbit[:3])) ** (1 / 3) for orbit in (self.start, self.end))
        turn = 2 * math.atan(math.hypot(*self.end[3:5]))
        if self.is_raising:  # the Δv is given, so Edelbaum's formula is solved for the final speed
            across, along = first * math.sin(math.pi / 2 * turn), first * math.cos(math.pi / 2 * turn)
            last = max(along - math.sqrt(max(self.delta_v(self.fixed_time or 0.0) ** 2 - across**2, 0.0)), 0.0)
        return Edelbaum(first, last, turn)

    @property
    def estimated_duration(self) -> float:
        """The fixed time of flight, or else the time to give Edelbaum's Δv for the size, plane and eccentricity."""
        if self.fixed_time:
            return self.fixed_time
        spiral = self.edelbaum
        speed = (spiral.initial_speed + spiral.final_speed) / 2
        eccentricity_change = math.hypot(*(self.end - self.start)[1:3])
        delta_v = math.hypot(spiral.delta_v, COST_OF_ECCENTRICITY * speed * eccentricity_change)
        return self.problem.spacecraft_model.burn_time_s(delta_v * self.units.speed_km_s) / self.units.time_s

    @property
    def estimated_speeds(self) -> Array:
        """The circular speed at equal steps of Δv along Edelbaum's spiral."""
        spiral = self.edelbaum
        return np.asarray(spiral.speed(np.linspace(0, spiral.delta_v, 33)))

    @property
    def estimated_revolutions(self) -> float:
        return float(np.mean(self.estimated_speeds**3)) * self.estimated_duration / TAU

    def with_target(self, target: TargetElements) -> Self:
        """The same problem with another target, which is given in canonical units."""
        initial = self.problem.initial_orbit.elements(self.problem.body)._replace(p=1.0)
        r, v = classical_to_cartesian(target.nearest(initial), 1.0)
        end = self.frame.elements(r * self.units.length_km, v * self.units.speed_km_s)
        return replace(self, target=target, end=end)

    def lead(self, longitude: Expr, time: Expr) -> Expr:
        """The angle by which a mean longitude is ahead of the rendezvous target's, at a time since departure."""
        assert self.target_longitude is not None
        return longitude - self.target_longitude.start - self.target_longitude.rate * time


def mean_motion(p: Expr, f: Expr, g: Expr) -> Expr:
    return equinoctial_inverse_a(p, f, g) ** 1.5


def scale_problem(problem: LowThrustProblem) -> ScaledProblem:
    """Restate a problem in canonical units. Raises `InputError` if it is outside the domain of the method."""
    initial = problem.initial_orbit.elements(problem.body)
    _check_near_circular(initial, "initial")
    units = Units(initial.p, problem.mu)
    frame = WorkingFrame(units, orbit_axes(initial.i, initial.raan))
    is_rendezvous = problem.arrival == "point"
    if is_rendezvous:
        target = TargetElements.from_elements(cartesian_to_classical(*problem.target_state(0.0), problem.mu))
    else:
        target = problem.target_elements
    final = target.nearest(initial)
    _check_near_circular(final, "target")
    arrival = problem.target_state(0.0) if is_rendezvous else classical_to_cartesian(final, problem.mu)
    if np.cross(*arrival) @ frame.axes[:, 2] < -np.linalg.norm(np.cross(*arrival)) / 2:  # the poles are over 120° apart
        raise InputError(f"Hill segments cannot turn the plane this far; {_USE_COLLOCATION}", "target")
    start, end = frame.elements(*problem.initial_state()), frame.elements(*arrival)
    longitude = None
    if is_rendezvous:
        rate = 0.0 if problem.target_orbit.at == "arrival" else float(mean_motion(*end[:3]))
        longitude = TargetLongitude(float(mean_longitude(end[1], end[2], end[5])), rate)
    craft = problem.spacecraft_model
    accel = craft.engine.rated_accel_km_s2(craft.known_mass_kg) / units.accel_km_s2
    flow = craft.constant_flow_kg_s * units.time_s / craft.known_mass_kg
    time = problem.fixed_time_s and problem.fixed_time_s / units.time_s
    target = target.scaled(units.length_km)
    scaled = ScaledProblem(problem, frame, start, end, target, longitude, time, accel, flow)
    _check_spiral(scaled)
    return scaled


def _check_near_circular(orbit: Classical, key: str) -> None:
    if orbit.e > _MAX_END_ECCENTRICITY * (1 + 1e-12):
        reason = f"Hill segments need near-circular orbits, with e up to {_MAX_END_ECCENTRICITY}"
        raise InputError(f"{reason}, and here e is {orbit.e:.3g}; {_USE_COLLOCATION}", key)


def _check_spiral(scaled: ScaledProblem) -> None:
    """Refuse a transfer that, by Edelbaum's estimate, is too long or has too strong a thrust."""
    duration = scaled.estimated_duration
    if math.isinf(scaled.delta_v(duration)):
        reason = "with the thrust always on, the whole mass is burnt on the way"
        raise InputError(f"{reason}; {_USE_COLLOCATION}", "spacecraft")
    check_revolutions(scaled.estimated_revolutions)
    # A raising that ends within a revolution climbs much less than a spiral of the same Δv.
    min_speed = 1.0 if scaled.is_raising and scaled.estimated_revolutions < 1 else scaled.estimated_speeds.min()
    min_gravity = min_speed**4
    if scaled.accel(scaled.departure_clock(duration) + duration) > _MAX_THRUST_OVER_GRAVITY * min_gravity:
        reason = f"Hill segments need thrust under {_MAX_THRUST_OVER_GRAVITY} of gravity"
        raise InputError(f"{reason}, and at its highest this spiral has more; {_USE_COLLOCATION}", "spacecraft")
