"""Points of an orbit at which to burn: the state there, the coast to it, and the choice among candidates."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

from trajopt.astro.elements import Classical, classical_to_cartesian, perifocal_axes
from trajopt.astro.kepler import time_to_anomaly
from trajopt.base.errors import InputError, NoSolution, errors_within
from trajopt.base.maths import TAU, Array, Expr, math_module
from trajopt.mission.orbit import size_key
from trajopt.mission.problem import Problem
from trajopt.propagation.plan import Coast, Leg, Plan
from trajopt.results.near_miss import time_advice

ANGLE_EPS = 1e-9  # an angle in radians, or an eccentricity, that is rounding error
_COST_EPS = 1e-10  # rounding error between two equal Δv, both relative and in km/s
_RECTILINEAR_P = 1e-12  # semi-latus rectum, in radii of the body, below which an orbit is a straight line


class Departure(NamedTuple):
    """The state at time 0, and the duration of the coast from it to the first impulse."""

    r_km: Array
    v_km_s: Array
    wait_s: float

    def plan(self, legs: Sequence[Leg]) -> Plan:
        return Plan(self.r_km, self.v_km_s, [Coast(self.wait_s), *legs])


class PolarState(NamedTuple):
    """The radius and the two components of the velocity at a point of an orbit."""

    radius_km: Expr
    radial_km_s: Expr
    horizontal_km_s: Expr


def stated_elements(problem: Problem, table: str) -> Classical:
    """The elements of the problem's `initial` or `target` orbit, with 0 for each that is missing."""
    with errors_within(table):
        elements = getattr(problem, f"{table}_orbit").elements(problem.body)
        if elements.p < _RECTILINEAR_P * problem.body.radius_km:
            raise InputError("moves along its radius, so it has no plane", size_key(getattr(problem, table)))
    return elements


def closed_elements(problem: Problem, table: str) -> Classical:
    """The `stated_elements` of an orbit that has to be closed. Raises `InputError` for a parabola or a hyperbola."""
    if (elements := stated_elements(problem, table)).e >= 1:
        reason = f"{problem.name} needs a circle or an ellipse, and e is {elements.e:.6g}"
        raise InputError(f"{reason}; single-impulse takes any conic", f"{table}.{size_key(getattr(problem, table))}")
    return elements


def anomaly_towards(orbit: Classical, direction: Array) -> float:
    """The true anomaly of a direction, projected on the orbit's plane."""
    x, y, _ = direction @ perifocal_axes(orbit)
    return math.atan2(y, x)


def state_at(orbit: Classical, anomaly: float, mu: float) -> tuple[Array, Array]:
    return classical_to_cartesian(orbit._replace(true_anomaly=anomaly), mu)


def polar_state_at(orbit: Classical, anomaly: Expr, mu: float) -> PolarState:
    m = math_module(anomaly)
    speed, p_over_r = math.sqrt(mu / orbit.p), 1 + orbit.e * m.cos(anomaly)
    return PolarState(orbit.p / p_over_r, speed * orbit.e * m.sin(anomaly), speed * p_over_r)


def coast_time_s(orbit: Classical, anomaly: float, mu: float) -> float:
    """The time until the orbit next reaches a true anomaly. It is infinite on an open orbit that has passed it."""
    start = math.remainder(orbit.true_anomaly, TAU)
    ahead = (anomaly - start) % TAU
    if min(ahead, TAU - ahead) < ANGLE_EPS:  # a point behind by rounding error is not a whole revolution ahead
        return 0.0
    if orbit.e >= 1 and start + ahead >= math.acos(-1 / orbit.e):
        return math.inf
    return time_to_anomaly(orbit.p, orbit.e, start, start + ahead, mu)


def departure_to(problem: Problem, orbit: Classical, anomaly: float) -> Departure:
    """The coast to a true anomaly of the initial orbit. With a free departure the spacecraft starts there."""
    if problem.free_departure:
        return Departure(*state_at(orbit, anomaly, problem.mu), 0.0)
    return Departure(*problem.initial_state(), coast_time_s(orbit, anomaly, problem.mu))


def lowest_radius_km(problem: Problem, orbit: Classical, anomaly: float) -> float:
    """The least radius on the coast to a true anomaly of the initial orbit, that point included."""
    mu = problem.mu
    passes_periapsis = not problem.free_departure and coast_time_s(orbit, 0.0, mu) < coast_time_s(orbit, anomaly, mu)
    return float(polar_state_at(orbit, 0.0 if passes_periapsis else anomaly, mu).radius_km)


class Candidate(Protocol):
    """One way of making a manoeuvre: its Δv, its duration from time 0, and its least distance from the centre."""

    @property
    def cost_km_s(self) -> float: ...
    @property
    def duration_s(self) -> float: ...
    @property
    def lowest_km(self) -> float: ...


CandidateT = TypeVar("CandidateT", bound=Candidate)


def rank_candidates(candidates: Sequence[CandidateT]) -> list[CandidateT]:
    """Sort by Δv, and by duration among those whose Δv is the same to rounding error."""
    left, ranked = list(candidates), []
    while left:
        least = min(one.cost_km_s for one in left)
        tied = [n for n, one in enumerate(left) if one.cost_km_s <= least * (1 + _COST_EPS) + _COST_EPS]
        ranked.append(left.pop(min(tied, key=lambda n: left[n].duration_s)))
    return ranked


def select_best(problem: Problem, candidates: Sequence[CandidateT]) -> CandidateT:
    """The best candidate within `min_altitude_km` and `max_time_of_flight`. Raises `NoSolution` if there is none."""
    margin = 1 + problem.tolerance
    if not (high := [one for one in candidates if one.lowest_km * margin >= problem.min_radius_km]):
        altitude = max(one.lowest_km for one in candidates) - problem.body.radius_km
        raise NoSolution(
            f"the path falls to an altitude of {altitude:.6g} km, below min_altitude_km = {problem.min_altitude_km:g}"
        )
    if not (timely := [one for one in high if one.duration_s <= (problem.max_time_s or math.inf) * margin]):
        opening, needed = time_advice(problem, min(one.duration_s for one in high))
        raise NoSolution(f"{opening}; the manoeuvre takes {needed} with the coast to its first burn. Allow that long")
    return rank_candidates(timely)[0]
