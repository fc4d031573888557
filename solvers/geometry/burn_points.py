"""Points of an orbit at which to burn: the coast to one, and the choice among several."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from trajopt.astro.elements import Classical, classical_to_cartesian, orbit_axes
from trajopt.astro.kepler import time_to_anomaly
from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import TAU, Array
from trajopt.mission.orbit import size_key
from trajopt.mission.problem import Problem, errors_within
from trajopt.propagation.plan import Coast, Leg, Plan

SAME_ANGLE = 1e-9  # radians: a point so little behind the spacecraft is here, and not a lap ahead
_SAME_COST = 1e-10  # relative, and in km/s
_RADIAL = 1e-12  # semi-latus rectum over the body's radius
_SERIES_BELOW, _SERIES_TERMS = 0.01, 9  # of the time on an open orbit: together they reach rounding


class Departure(NamedTuple):
    """The state at time 0, and the coast from it to the first impulse."""

    r_km: Array
    v_km_s: Array
    wait_s: float

    def plan(self, legs: Sequence[Leg]) -> Plan:
        return Plan(self.r_km, self.v_km_s, [Coast(self.wait_s), *legs])


def stated_elements(problem: Problem, table: str) -> Classical:
    """The elements of `initial` or `target`, with 0 for each that is missing."""
    with errors_within(table):
        elements = getattr(problem, f"{table}_orbit").elements(problem.body)
        if elements.p < _RADIAL * problem.body.radius_km:
            raise InputError("moves along its radius, so it has no plane", size_key(getattr(problem, table)))
    return elements


def closed_elements(problem: Problem, table: str) -> Classical:
    """The same, where an open orbit is of no use."""
    if (elements := stated_elements(problem, table)).e >= 1:
        reason = (
            f"{problem.name} needs a circle or an ellipse, and e is {elements.e:.6g}; single-impulse takes any conic"
        )
        raise InputError(reason, f"{table}.{size_key(getattr(problem, table))}")
    return elements


def periapsis_axes(orbit: Classical) -> Array:
    """Columns: the periapsis, the direction a quarter turn past it, and the pole."""
    return orbit_axes(orbit.i, orbit.raan) @ orbit_axes(0.0, orbit.argp)


def anomaly_towards(orbit: Classical, direction: Array) -> float:
    x, y, _ = direction @ periapsis_axes(orbit)
    return math.atan2(y, x)


def state_at(orbit: Classical, anomaly: float, mu: float) -> tuple[Array, Array]:
    return classical_to_cartesian(orbit._replace(true_anomaly=anomaly), mu)


def coast_time_s(orbit: Classical, anomaly: float, mu: float) -> float:
    """Time until the orbit next comes to a true anomaly; infinite if it is open and has passed it."""
    p, e, *_, start = orbit
    ahead = max((anomaly - start + SAME_ANGLE) % TAU - SAME_ANGLE, 0.0)
    if ahead < SAME_ANGLE:
        return 0.0
    if e < 1:
        return time_to_anomaly(p, e, start, start + ahead, mu)
    start = math.remainder(start, TAU)
    if start + ahead >= math.acos(-1 / e):
        return math.inf
    return (_since_periapsis(e, start + ahead) - _since_periapsis(e, start)) * math.sqrt(p**3 / mu)


def _since_periapsis(e: float, anomaly: float) -> float:
    """On an open orbit, in units of √(p³/μ). Near a parabola the closed form cancels, and its series is used."""
    half = math.tan(anomaly / 2)
    z = (e - 1) / (e + 1) * half**2
    if z < _SERIES_BELOW:
        excess = sum(z**n * (2 * n + 2) / (2 * n + 3) for n in range(_SERIES_TERMS))
    else:
        excess = (1 / (1 - z) - math.atanh(math.sqrt(z)) / math.sqrt(z)) / z
    return 2 / (1 + e) ** 2 * (half / (1 - z) + half**3 * excess / (1 + e))


def departure(problem: Problem, orbit: Classical, anomaly: float) -> Departure:
    """How the spacecraft comes to a true anomaly of its initial orbit: with a free departure, by starting there."""
    if problem.free_departure:
        return Departure(*state_at(orbit, anomaly, problem.mu), 0.0)
    return Departure(*problem.initial_state(), coast_time_s(orbit, anomaly, problem.mu))


def lowest_radius_km(problem: Problem, orbit: Classical, anomaly: float) -> float:
    """The least radius on the coast to a true anomaly of the initial orbit, that point included."""
    passes = not problem.free_departure and coast_time_s(orbit, 0.0, problem.mu) < coast_time_s(
        orbit, anomaly, problem.mu
    )
    return float(orbit.p / (1 + orbit.e * (1.0 if passes else np.cos(anomaly))))


class Candidate(Protocol):
    """One way of making a manoeuvre."""

    @property
    def cost_km_s(self) -> float: ...
    @property
    def duration_s(self) -> float: ...
    @property
    def lowest_km(self) -> float: ...


CandidateT = TypeVar("CandidateT", bound=Candidate)


def rank_candidates(options: Sequence[CandidateT]) -> list[CandidateT]:
    """Cheapest first, and the sooner of two that cost the same."""
    left, order = list(options), []
    while left:
        least = min(option.cost_km_s for option in left)
        equal = [n for n, option in enumerate(left) if option.cost_km_s <= least * (1 + _SAME_COST) + _SAME_COST]
        order.append(left.pop(min(equal, key=lambda n: left[n].duration_s)))
    return order


def select_best(problem: Problem, options: Sequence[CandidateT]) -> CandidateT:
    """The best option that keeps above the floor and within the time allowed."""
    slack = 1 + problem.tolerance
    if not (high := [option for option in options if option.lowest_km * slack >= problem.min_radius_km]):
        altitude = max(option.lowest_km for option in options) - problem.body.radius_km
        raise NoSolution(
            f"the path falls to an altitude of {altitude:.6g} km, below min_altitude_km = {problem.min_altitude_km:g}"
        )
    if not (timely := [option for option in high if option.duration_s <= (problem.max_time_s or math.inf) * slack]):
        raise NoSolution(
            f"the manoeuvre takes {min(option.duration_s for option in high):.6g} s with the coast to its first burn, "
            f"and max_time_of_flight allows {problem.max_time_s:.6g} s"
        )
    return rank_candidates(timely)[0]
