"""When to make a Hohmann transfer so that it ends beside a moving target.

Between circles in one plane it can start anywhere, so waiting is enough. Otherwise it starts from one place, such as a
node, which the spacecraft passes once a lap, and waiting is too coarse. Then the first impulse is made in two parts
along the same direction, with whole laps between them: that costs nothing more, and the first part sets the length of a
lap.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from trajopt.astro.elements import Classical, cartesian_to_classical
from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import NoSolution
from trajopt.base.maths import TAU, Array
from trajopt.mission.problem import Problem
from trajopt.solvers.geometry.burn_points import (
    SAME_ANGLE,
    anomaly_towards,
    closed_elements,
    coast_time_s,
    select_best,
    state_at,
)
from trajopt.solvers.geometry.transfer_geometry import TransferGeometry, find_geometries

_MAX_REVOLUTIONS = 5000  # over more, the flight's own error along the track nears the default tolerance
_ON_TIME = 0.005  # share of the tolerance by which the phase may be off, rather than wait for it to come round again


@dataclass(frozen=True, eq=False)
class PhasingSchedule:
    """Wait, go `laps` times round an orbit of `period_s`, and transfer. `anywhere`: the route's line is not kept to."""

    geometry: TransferGeometry
    wait_s: float
    revolutions: int = 0
    period_s: float = 0.0
    anywhere: bool = False

    @property
    def cost_km_s(self) -> float:
        return self.geometry.cost_km_s

    @property
    def duration_s(self) -> float:
        return (
            self.wait_s + self.revolutions * self.period_s + self.geometry.duration_s - self.geometry.departure.wait_s
        )

    @property
    def lowest_km(self) -> float:
        return self.geometry.lowest_km


def orbital_period(orbit: Classical, mu: float) -> float:
    return TAU * math.sqrt(orbit.a**3 / mu)


def required_phase_angle(transfer_s: float, target: Classical, mu: float) -> float:
    """How far the target has to be ahead, in mean anomaly, when the transfer starts. It is negative going down."""
    return math.pi - TAU * transfer_s / orbital_period(target, mu)


def phase_angle(start: Classical, target: Classical, mu: float) -> float:
    """How far the target is ahead, seen in the initial plane."""
    return anomaly_towards(start, state_at(target, target.true_anomaly, mu)[0]) - start.true_anomaly


def find_schedule(problem: Problem) -> PhasingSchedule:
    """The soonest meeting among the cheapest routes."""
    start, target = closed_elements(problem, "initial"), closed_elements(problem, "target")
    ways = find_geometries(problem, TargetElements.whole(target))
    if max(start.e, target.e) <= SAME_ANGLE and not ways[0].transfer.turn:
        found = [_by_waiting(problem, ways[0], start, target)]
    else:
        found = [_by_laps(problem, geometry, start, target) for geometry in ways]
    if not (possible := [one for one in found if one is not None]):
        raise NoSolution(
            "the periods of the two orbits are so alike that the target does not come into place within "
            f"{_MAX_REVOLUTIONS} revolutions; use impulsive-rendezvous, which takes a time of flight"
        )
    return select_best(problem, possible)


def _by_waiting(
    problem: Problem, geometry: TransferGeometry, start: Classical, target: Classical
) -> PhasingSchedule | None:
    mu, slack = problem.mu, _ON_TIME * problem.tolerance
    excess = phase_angle(start, target, mu) - required_phase_angle(geometry.transfer.coasts_s[0], target, mu)
    if problem.free_departure or abs(math.remainder(excess, TAU)) < slack:
        return PhasingSchedule(geometry, 0.0, anywhere=True)
    gain = TAU / orbital_period(start, mu) - TAU / orbital_period(target, mu)
    ahead = (excess if gain > 0 else -excess) % TAU
    if ahead > abs(gain) * orbital_period(start, mu) * _MAX_REVOLUTIONS:
        return None
    return PhasingSchedule(geometry, ahead / abs(gain), anywhere=True)


def _by_laps(
    problem: Problem, geometry: TransferGeometry, start: Classical, target: Classical
) -> PhasingSchedule | None:
    mu, first_s = problem.mu, geometry.departure.wait_s
    own, theirs = orbital_period(start, mu), orbital_period(target, mu)
    slack = _ON_TIME * problem.tolerance * theirs / TAU
    due = coast_time_s(target, anomaly_towards(target, -geometry.line), mu) - geometry.transfer.coasts_s[0] - first_s
    soonest = max((due + slack) % theirs - slack, 0.0)
    if problem.free_departure or soonest < slack:
        return _after_waiting(PhasingSchedule(geometry, first_s + soonest), start, own)
    shortest, longest = _periods(geometry, problem.min_radius_km)
    floor_km = min(
        problem.min_radius_km, geometry.lowest_km
    )  # a route that is too low is refused later, with the reason
    delays = soonest + theirs * np.arange(_MAX_REVOLUTIONS)
    for delay in delays[delays <= _MAX_REVOLUTIONS * max(own, theirs)]:
        choices = []
        for count in (max(math.floor(delay / own), 1), math.ceil(delay / own)):
            extra = delay - count * own
            if abs(extra) < slack:
                return _after_waiting(PhasingSchedule(geometry, first_s + delay), start, own)
            room = longest - own if extra > 0 else own - shortest
            if abs(extra) <= count * room:
                choices += [
                    (revolutions, extra < 0, count, extra) for revolutions in (math.ceil(abs(extra) / room), count)
                ]
        for revolutions, _, count, extra in sorted(choices):
            if _periapsis_km(geometry, own + extra / revolutions) >= floor_km:
                table = PhasingSchedule(
                    geometry, first_s + (count - revolutions) * own, revolutions, own + extra / revolutions
                )
                return _after_waiting(table, start, own)
    return None


def _after_waiting(table: PhasingSchedule, start: Classical, period_s: float) -> PhasingSchedule:
    """A wait of a whole lap passes the initial orbit's periapsis."""
    lowest = min(table.lowest_km, start.p / (1 + start.e)) if table.wait_s >= period_s else table.lowest_km
    return replace(table, geometry=replace(table.geometry, lowest_km=lowest))


def _periods(geometry: TransferGeometry, floor_km: float) -> tuple[float, float]:
    """The least and the greatest period to be had from part of the first impulse."""
    transfer = geometry.transfer
    radius, mu = transfer.radii_km[0], transfer.mu
    before, change = np.array([*transfer.departure, 0.0]), transfer.impulses(np.degrees(transfer.split))[0]
    squares = [before @ before, (before + change) @ (before + change)]
    if abs(before[0]) < SAME_ANGLE * before[1] and 0 < -before @ change < change @ change:
        # Part of a plane change slows the spacecraft, which is of use until its periapsis comes down to the floor.
        slowest = before @ before - (before @ change) ** 2 / (change @ change)
        squares.append(min(max(slowest, 2 * mu * floor_km / (radius * (radius + floor_km))), *squares))
    shortest, longest = (TAU * mu / (2 * mu / radius - square) ** 1.5 for square in (min(squares), max(squares)))
    return shortest, longest


def split_first_impulse(geometry: TransferGeometry, change: Array, period_s: float) -> tuple[Array, Array]:
    """The first impulse `change` as two parts with an orbit of this period between them, each in its own local axes."""
    radius, mu, before = (
        geometry.transfer.radii_km[0],
        geometry.transfer.mu,
        np.array([*geometry.transfer.departure, 0.0]),
    )
    wanted = 2 * mu / radius - (TAU * mu / period_s) ** (2 / 3)
    middle = -(before @ change) / (change @ change)
    spread = math.sqrt(max(middle**2 + (wanted - before @ before) / (change @ change), 0.0))
    share = min((middle - spread, middle + spread), key=lambda share: max(-share, share - 1, 0.0))
    _, along, normal = before + share * change
    cos, sin = np.array([along, normal]) / math.hypot(along, normal)
    return share * change, (1 - share) * np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]]) @ change


def _periapsis_km(geometry: TransferGeometry, period_s: float) -> float:
    """Of the orbit between the two parts of the first impulse."""
    transfer = geometry.transfer
    first, _ = split_first_impulse(geometry, transfer.impulses(np.degrees(transfer.split))[0], period_s)
    orbit = cartesian_to_classical(
        np.array([transfer.radii_km[0], 0, 0]), np.array([*transfer.departure, 0]) + first, transfer.mu
    )
    return float(orbit.p / (1 + orbit.e))
