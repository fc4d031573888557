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
from trajopt.solvers.geometry.places import SAME_ANGLE, anomaly_towards, choose, closed_elements, coast_s, state_at
from trajopt.solvers.geometry.routes import Route, routes

MAX_LAPS = 5000  # over more, the flight's own error along the track nears the default tolerance
_ON_TIME = 0.005  # share of the tolerance by which the phase may be off, rather than wait for it to come round again


@dataclass(frozen=True, eq=False)
class Timetable:
    """Wait, go `laps` times round an orbit of `period_s`, and transfer. `anywhere`: the route's line is not kept to."""

    route: Route
    wait_s: float
    laps: int = 0
    period_s: float = 0.0
    anywhere: bool = False

    @property
    def cost_km_s(self) -> float:
        return self.route.cost_km_s

    @property
    def duration_s(self) -> float:
        return self.wait_s + self.laps * self.period_s + self.route.duration_s - self.route.departure.wait_s

    @property
    def lowest_km(self) -> float:
        return self.route.lowest_km


def period_of(orbit: Classical, mu: float) -> float:
    return TAU * math.sqrt(orbit.a**3 / mu)


def ideal_lead(transfer_s: float, target: Classical, mu: float) -> float:
    """How far the target has to be ahead, in mean anomaly, when the transfer starts. It is negative going down."""
    return math.pi - TAU * transfer_s / period_of(target, mu)


def lead(start: Classical, target: Classical, mu: float) -> float:
    """How far the target is ahead, seen in the initial plane."""
    return anomaly_towards(start, state_at(target, target.true_anomaly, mu)[0]) - start.true_anomaly


def timetable(problem: Problem) -> Timetable:
    """The soonest meeting among the cheapest routes."""
    start, target = closed_elements(problem, "initial"), closed_elements(problem, "target")
    ways = routes(problem, TargetElements.whole(target))
    if max(start.e, target.e) <= SAME_ANGLE and not ways[0].chain.turn:
        found = [_by_waiting(problem, ways[0], start, target)]
    else:
        found = [_by_laps(problem, route, start, target) for route in ways]
    if not (possible := [one for one in found if one is not None]):
        raise NoSolution(
            f"the periods of the two orbits are so alike that the target does not come into place within {MAX_LAPS} "
            "revolutions; use impulsive-rendezvous, which takes a time of flight"
        )
    return choose(problem, possible)


def _by_waiting(problem: Problem, route: Route, start: Classical, target: Classical) -> Timetable | None:
    mu, slack = problem.mu, _ON_TIME * problem.tolerance
    excess = lead(start, target, mu) - ideal_lead(route.chain.coasts_s[0], target, mu)
    if problem.free_departure or abs(math.remainder(excess, TAU)) < slack:
        return Timetable(route, 0.0, anywhere=True)
    gain = TAU / period_of(start, mu) - TAU / period_of(target, mu)
    ahead = (excess if gain > 0 else -excess) % TAU
    if ahead > abs(gain) * period_of(start, mu) * MAX_LAPS:
        return None
    return Timetable(route, ahead / abs(gain), anywhere=True)


def _by_laps(problem: Problem, route: Route, start: Classical, target: Classical) -> Timetable | None:
    mu, first_s = problem.mu, route.departure.wait_s
    own, theirs = period_of(start, mu), period_of(target, mu)
    slack = _ON_TIME * problem.tolerance * theirs / TAU
    due = coast_s(target, anomaly_towards(target, -route.line), mu) - route.chain.coasts_s[0] - first_s
    soonest = max((due + slack) % theirs - slack, 0.0)
    if problem.free_departure or soonest < slack:
        return _after_waiting(Timetable(route, first_s + soonest), start, own)
    shortest, longest = _periods(route, problem.min_radius_km)
    floor_km = min(problem.min_radius_km, route.lowest_km)  # a route that is too low is refused later, with the reason
    delays = soonest + theirs * np.arange(MAX_LAPS)
    for delay in delays[delays <= MAX_LAPS * max(own, theirs)]:
        choices = []
        for count in (max(math.floor(delay / own), 1), math.ceil(delay / own)):
            extra = delay - count * own
            if abs(extra) < slack:
                return _after_waiting(Timetable(route, first_s + delay), start, own)
            room = longest - own if extra > 0 else own - shortest
            if abs(extra) <= count * room:
                choices += [(laps, extra < 0, count, extra) for laps in (math.ceil(abs(extra) / room), count)]
        for laps, _, count, extra in sorted(choices):
            if _periapsis_km(route, own + extra / laps) >= floor_km:
                table = Timetable(route, first_s + (count - laps) * own, laps, own + extra / laps)
                return _after_waiting(table, start, own)
    return None


def _after_waiting(table: Timetable, start: Classical, period_s: float) -> Timetable:
    """A wait of a whole lap passes the initial orbit's periapsis."""
    lowest = min(table.lowest_km, start.p / (1 + start.e)) if table.wait_s >= period_s else table.lowest_km
    return replace(table, route=replace(table.route, lowest_km=lowest))


def _periods(route: Route, floor_km: float) -> tuple[float, float]:
    """The least and the greatest period to be had from part of the first impulse."""
    chain = route.chain
    radius, mu = chain.radii_km[0], chain.mu
    before, change = np.array([*chain.departure, 0.0]), chain.impulses(np.degrees(chain.split))[0]
    squares = [before @ before, (before + change) @ (before + change)]
    if abs(before[0]) < SAME_ANGLE * before[1] and 0 < -before @ change < change @ change:
        # Part of a plane change slows the spacecraft, which is of use until its periapsis comes down to the floor.
        slowest = before @ before - (before @ change) ** 2 / (change @ change)
        squares.append(min(max(slowest, 2 * mu * floor_km / (radius * (radius + floor_km))), *squares))
    shortest, longest = (TAU * mu / (2 * mu / radius - square) ** 1.5 for square in (min(squares), max(squares)))
    return shortest, longest


def in_two_parts(route: Route, change: Array, period_s: float) -> tuple[Array, Array]:
    """The first impulse `change` as two parts with an orbit of this period between them, each in its own local axes."""
    radius, mu, before = route.chain.radii_km[0], route.chain.mu, np.array([*route.chain.departure, 0.0])
    wanted = 2 * mu / radius - (TAU * mu / period_s) ** (2 / 3)
    middle = -(before @ change) / (change @ change)
    spread = math.sqrt(max(middle**2 + (wanted - before @ before) / (change @ change), 0.0))
    share = min((middle - spread, middle + spread), key=lambda share: max(-share, share - 1, 0.0))
    _, along, normal = before + share * change
    cos, sin = np.array([along, normal]) / math.hypot(along, normal)
    return share * change, (1 - share) * np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]]) @ change


def _periapsis_km(route: Route, period_s: float) -> float:
    """Of the orbit between the two parts of the first impulse."""
    chain = route.chain
    first, _ = in_two_parts(route, chain.impulses(np.degrees(chain.split))[0], period_s)
    orbit = cartesian_to_classical(
        np.array([chain.radii_km[0], 0, 0]), np.array([*chain.departure, 0]) + first, chain.mu
    )
    return float(orbit.p / (1 + orbit.e))
