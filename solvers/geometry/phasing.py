"""When to make a Hohmann transfer so that it ends beside a moving target.

Between coplanar circles the transfer can start anywhere, so the spacecraft waits for the right phase angle. Otherwise
it starts at one point, such as a node, which comes round only once a revolution. Its first impulse is then made in two
parts along one direction, with whole revolutions of a phasing orbit between them. That costs no more Δv, and the size
of the first part sets the period of the phasing orbit.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from trajopt.astro.elements import Classical, cartesian_to_classical
from trajopt.astro.kepler import apsis_speed, period, time_to_anomaly
from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import NoSolution
from trajopt.base.maths import TAU, Array, local_axes
from trajopt.mission.problem import Problem
from trajopt.solvers.geometry.burn_points import (
    ANGLE_EPS,
    Departure,
    anomaly_towards,
    closed_elements,
    coast_time_s,
    select_best,
    state_at,
)
from trajopt.solvers.geometry.half_revolution import HalfRevolutionTransfer
from trajopt.solvers.geometry.transfer_geometry import TransferGeometry, find_geometries

_MAX_REVOLUTIONS = 5000  # of the wait; over more, the propagator's along-track error nears the default tolerance
# The phase error, as a share of the problem's tolerance, that is accepted in place of a wait of a synodic period
# (test_a_target_already_alongside_needs_nothing).
_PHASE_TOLERANCE = 0.005


@dataclass(frozen=True, eq=False)
class PhasingSchedule:
    """A wait on the initial orbit, then `revolutions` of a phasing orbit of `period_s`, then the transfer."""

    geometry: TransferGeometry
    wait_s: float
    revolutions: int = 0
    period_s: float = 0.0

    @property
    def cost_km_s(self) -> float:
        return self.geometry.cost_km_s

    @property
    def duration_s(self) -> float:
        return self.wait_s + self.revolutions * self.period_s + self.geometry.transfer.duration_s

    @property
    def lowest_km(self) -> float:
        return self.geometry.lowest_km


def orbital_period(orbit: Classical, mu: float) -> float:
    return time_to_anomaly(orbit.p, orbit.e, 0.0, TAU, mu)


def phase_angle(start: Classical, target: Classical, mu: float) -> float:
    """The angle by which the target leads the spacecraft, projected on the initial plane."""
    return anomaly_towards(start, state_at(target, target.true_anomaly, mu)[0]) - start.true_anomaly


def required_phase_angle(transfer: HalfRevolutionTransfer, target: Classical) -> float:
    """The mean anomaly by which the target has to lead when the transfer starts. It is negative for a descent."""
    return math.pi - TAU * transfer.coast_times_s[0] / orbital_period(target, transfer.mu)


def find_schedule(problem: Problem) -> PhasingSchedule:
    """Find the soonest rendezvous among the cheapest Hohmann transfers to the target's orbit."""
    start, target = closed_elements(problem, "initial"), closed_elements(problem, "target")
    geometries = find_geometries(problem, TargetElements.from_elements(target))
    if max(start.e, target.e) <= ANGLE_EPS and not geometries[0].transfer.plane_change:
        found = [_wait_for_phase(problem, geometries[0], start, target)]
    else:
        found = [_fit_phasing_orbit(problem, geometry, start, target) for geometry in geometries]
    if not (schedules := [_count_periapsis_passage(one, start, problem.mu) for one in found if one is not None]):
        raise NoSolution(
            "the periods of the two orbits are so alike that the target does not come into place within "
            f"{_MAX_REVOLUTIONS} revolutions; use impulsive-rendezvous, which takes a time of flight"
        )
    return select_best(problem, schedules)


def _wait_for_phase(
    problem: Problem, geometry: TransferGeometry, start: Classical, target: Classical
) -> PhasingSchedule | None:
    """Wait on a circle until the phase angle is right. With a free departure, start where it is."""
    mu = problem.mu
    excess = phase_angle(start, target, mu) - required_phase_angle(geometry.transfer, target)
    if problem.free_departure:
        departure = Departure(*state_at(start, start.true_anomaly + excess, mu), 0.0)
        return PhasingSchedule(replace(geometry, departure=departure), 0.0)
    if abs(math.remainder(excess, TAU)) < _PHASE_TOLERANCE * problem.tolerance:
        return PhasingSchedule(geometry, 0.0)
    closing_rate = TAU / orbital_period(start, mu) - TAU / orbital_period(target, mu)
    to_close = (excess if closing_rate > 0 else -excess) % TAU
    if to_close > abs(closing_rate) * orbital_period(start, mu) * _MAX_REVOLUTIONS:
        return None
    return PhasingSchedule(geometry, to_close / abs(closing_rate))


def _fit_phasing_orbit(
    problem: Problem, geometry: TransferGeometry, start: Classical, target: Classical
) -> PhasingSchedule | None:
    """Find the first passage of the target through the arrival point that a phasing orbit can meet.

    Each passage asks for a delay from the spacecraft's first coming to the burn point. That is a whole `count` of
    initial periods and an `extra`, of either sign, which is spread over as few phasing revolutions as can absorb it.
    """
    mu, transfer, first_s = problem.mu, geometry.transfer, geometry.departure.wait_s
    own_s, target_s = orbital_period(start, mu), orbital_period(target, mu)
    margin_s = _PHASE_TOLERANCE * problem.tolerance * target_s / TAU
    passage_s = coast_time_s(target, anomaly_towards(target, -geometry.direction), mu)
    least_delay = max((passage_s - transfer.coast_times_s[0] - first_s + margin_s) % target_s - margin_s, 0.0)
    if problem.free_departure or least_delay < margin_s:
        return PhasingSchedule(geometry, first_s + least_delay)
    shortest, longest = _period_range(transfer, problem.min_radius_km)
    min_radius_km = min(problem.min_radius_km, geometry.lowest_km)  # `select_best` refuses a transfer that is too low
    delays = least_delay + target_s * np.arange(_MAX_REVOLUTIONS)
    for delay in delays[delays <= _MAX_REVOLUTIONS * max(own_s, target_s)]:
        choices = []
        for count in (max(math.floor(delay / own_s), 1), math.ceil(delay / own_s)):
            extra = delay - count * own_s
            if abs(extra) < margin_s:
                return PhasingSchedule(geometry, first_s + delay)
            room = longest - own_s if extra > 0 else own_s - shortest  # for each revolution
            if abs(extra) <= count * room:
                choices += [(n, extra < 0, count, extra) for n in (math.ceil(abs(extra) / room), count)]
        for revolutions, _, count, extra in sorted(choices):  # the fewest revolutions first, then the higher orbit
            period_s = own_s + extra / revolutions
            if _phasing_periapsis_km(transfer, period_s) >= min_radius_km:
                return PhasingSchedule(geometry, first_s + (count - revolutions) * own_s, revolutions, period_s)
    return None


def _count_periapsis_passage(schedule: PhasingSchedule, start: Classical, mu: float) -> PhasingSchedule:
    """Lower the least radius to the initial orbit's periapsis, if the wait lasts a whole revolution."""
    if schedule.wait_s < orbital_period(start, mu):
        return schedule
    lowest_km = min(schedule.lowest_km, start.periapsis)
    return replace(schedule, geometry=replace(schedule.geometry, lowest_km=lowest_km))


def _departure_state(transfer: HalfRevolutionTransfer) -> tuple[Array, Array]:
    """The position and velocity before the first impulse, in the RTN frame."""
    radius, radial, horizontal = transfer.departure
    return np.array([radius, 0.0, 0.0]), np.array([radial, horizontal, 0.0])


def _period_range(transfer: HalfRevolutionTransfer, min_radius_km: float) -> tuple[float, float]:
    """The shortest and the longest period of a phasing orbit that a part of the first impulse can give."""
    (r, v), impulse, mu = _departure_state(transfer), transfer.best_impulses[0], transfer.mu
    periods = [period(r, v, mu), period(r, v + impulse, mu)]
    if abs(v[0]) < ANGLE_EPS * v[1] and 0 < -v @ impulse < impulse @ impulse:
        # At an apsis, a part of a plane change slows the spacecraft. That is of use until the periapsis is too low.
        slowest = v - (v @ impulse) / (impulse @ impulse) * impulse
        grazing = np.array([0.0, apsis_speed(r[0], min_radius_km, mu), 0.0])
        return min(max(period(r, slowest, mu), period(r, grazing, mu)), *periods), max(periods)
    return min(periods), max(periods)


def split_first_impulse(transfer: HalfRevolutionTransfer, impulse: Array, period_s: float) -> tuple[Array, Array]:
    """Split `impulse` into two parts with an orbit of this period between them. Each is in its own RTN frame."""
    (r, v), mu = _departure_state(transfer), transfer.mu
    # Solve |v + share · impulse|² = the square of the speed from the vis-viva equation, for the root nearest to [0, 1].
    speed_squared = 2 * mu / r[0] - (TAU * mu / period_s) ** (2 / 3)
    middle = -(v @ impulse) / (impulse @ impulse)
    spread = math.sqrt(max(middle**2 + (speed_squared - v @ v) / (impulse @ impulse), 0.0))
    share = min((middle - spread, middle + spread), key=lambda share: max(-share, share - 1, 0.0))
    return share * impulse, (1 - share) * impulse @ local_axes(r, v + share * impulse)


def _phasing_periapsis_km(transfer: HalfRevolutionTransfer, period_s: float) -> float:
    r, v = _departure_state(transfer)
    first, _ = split_first_impulse(transfer, transfer.best_impulses[0], period_s)
    orbit = cartesian_to_classical(r, v + first, transfer.mu)
    return float(orbit.periapsis)
