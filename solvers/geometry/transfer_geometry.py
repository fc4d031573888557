"""Where a transfer by half turns can be made: the lines through the body that lie in both orbits' planes."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.linalg import norm

from trajopt.astro.elements import Classical, cartesian_to_classical, orbit_axes
from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import InputError
from trajopt.base.maths import Array, unit
from trajopt.mission.problem import Problem
from trajopt.solvers.geometry.burn_points import (
    SAME_ANGLE,
    Departure,
    anomaly_towards,
    closed_elements,
    departure,
    lowest_radius_km,
    periapsis_axes,
    rank_candidates,
)
from trajopt.solvers.geometry.half_revolution import HalfRevolutionTransfer

_PLACES, _HALVINGS = 18, 11  # of the search for the place of departure: it ends within a hundredth of a degree
_WORTH_MOVING = 1e-8  # relative saving for which that place is preferred to a node, an apsis or the present one

PlaneRotation = tuple[Array, float, Array]


@dataclass(frozen=True, eq=False)
class TransferGeometry:
    """A chain that starts in the direction `line` from the body, and the coast to it."""

    line: Array
    departure: Departure
    transfer: HalfRevolutionTransfer
    lowest_km: float

    @cached_property
    def cost_km_s(self) -> float:
        return float(self.transfer.cost(list(self.transfer.split)))

    @property
    def duration_s(self) -> float:
        legs = self.transfer.legs(np.degrees(self.transfer.split))
        return self.departure.wait_s + sum(getattr(leg, "duration_s", 0.0) for leg in legs)


def find_geometries(problem: Problem, goal: TargetElements, via_km: Sequence[float] = ()) -> list[TransferGeometry]:
    """Each way to the goal, by way of impulses at `via_km`, that leaves from here, a node, an apsis or the best place.

    That place is sought where the planes leave it open, and an ellipse makes it matter.
    """
    start, size = closed_elements(problem, "initial"), closed_elements(problem, "target")

    def along(turns: Iterable[PlaneRotation]) -> Iterator[TransferGeometry]:
        for line, turn, pole in turns:
            anomaly = anomaly_towards(start, line)
            radius, velocity = _point(start, anomaly, problem.mu)
            leaving, lowest = departure(problem, start, anomaly), lowest_radius_km(problem, start, anomaly)
            for arrival in _arrival_anomalies(goal, size, pole, line if len(via_km) % 2 else -line):
                end_radius, end_velocity = _point(size, arrival, problem.mu)
                apsidal = HalfRevolutionTransfer(
                    (radius, *via_km, end_radius), velocity, end_velocity, turn, problem.mu
                )
                for transfer in filter(None, (apsidal, apsidal.with_radial_speeds())):
                    yield TransferGeometry(line, leaving, transfer, min(lowest, transfer.lowest_km))

    def best_from(anomaly: float) -> TransferGeometry | None:
        line = periapsis_axes(start) @ [math.cos(anomaly), math.sin(anomaly), 0.0]
        turns = _turns(line, periapsis_axes(start)[:, 2], nearest_plane(start, goal)[:, 2], goal)
        high = (one for one in along((line, *turn) for turn in turns) if one.lowest_km >= problem.min_radius_km)
        return min(high, key=_cost, default=None)

    found = list(along(plane_rotations(start, goal, [start.true_anomaly])))
    if start.e > SAME_ANGLE or (size.e > SAME_ANGLE and goal.argp is not None):
        best = _cheapest(best_from)
        if best and best.cost_km_s < min(map(_cost, found)) * (1 - _WORTH_MOVING):
            found.append(best)
    return found


def _cost(geometry: TransferGeometry | None) -> float:
    return geometry.cost_km_s if geometry else math.inf


def _cheapest(best_from: Callable[[float], TransferGeometry | None]) -> TransferGeometry | None:
    """Over the true anomaly of departure: the best of a grid, then of its neighbours at half the distance, and on."""
    step = math.tau / _PLACES
    tried = [(n * step, best_from(n * step)) for n in range(_PLACES)]
    for _ in range(_HALVINGS):
        (anomaly, best), step = min(tried, key=lambda pair: _cost(pair[1])), step / 2
        if best is None:
            break
        tried = [(anomaly, best), *((near, best_from(near)) for near in (anomaly - step, anomaly + step))]
    return min((geometry for _, geometry in tried), key=_cost)


def hohmann_burns_km_s(problem: Problem) -> Array:
    """The impulses of the cheapest Hohmann transfer between a problem's orbits, for comparison."""
    transfer = rank_candidates(find_geometries(problem, problem.target_elements))[0].transfer
    return norm(transfer.impulses(np.degrees(transfer.split)), axis=1)


def plane_rotations(start: Classical, goal: TargetElements, anomalies: Iterable[float]) -> Iterator[PlaneRotation]:
    """Directions in the initial plane, each with a turn about it into a plane of the goal, and that plane's pole.

    They are sought at the true anomalies given, the nodes and the apsides, and opposite each of those.
    """
    periapsis, ahead, pole = periapsis_axes(start).T
    nearest = nearest_plane(start, goal)
    node = np.cross(pole, nearest[:, 2])
    lines = [math.cos(anomaly) * periapsis + math.sin(anomaly) * ahead for anomaly in anomalies]
    lines += [unit(node)] if norm(node) > SAME_ANGLE else []
    lines += [periapsis] if start.e > SAME_ANGLE else []
    if goal.argp is not None and not goal.is_circular:
        apse = nearest @ [math.cos(goal.argp), math.sin(goal.argp), 0.0]
        lines += [apse] if abs(apse @ pole) < SAME_ANGLE else []
    for n, line in enumerate(lines):
        if (norm(np.cross(line, np.reshape(lines[:n], (-1, 3))), axis=1) > SAME_ANGLE).all():
            for turn, turned in _turns(line, pole, nearest[:, 2], goal):
                yield line, turn, turned
                yield -line, -turn, turned


def nearest_plane(start: Classical, goal: TargetElements) -> Array:
    """The axes of the goal's plane, with a free inclination or node chosen for the least plane change."""
    raan = (0.0 if goal.is_equatorial else start.raan) if goal.raan is None else goal.raan
    if goal.i is not None:
        return orbit_axes(goal.i, raan)
    i = math.atan2(max(math.sin(start.i) * math.cos(raan - start.raan), 0.0), math.cos(start.i))
    if math.sin(i) < SAME_ANGLE and goal.raan is not None and goal.argp is not None and not goal.is_circular:
        reason = "is required here: the nearest plane is the equator, which has no node to count argp_deg from"
        raise InputError(reason, "target.i_deg")
    return orbit_axes(i, raan)


def _turns(line: Array, pole: Array, nearest: Array, goal: TargetElements) -> list[tuple[float, Array]]:
    """Turns about the line that meet the goal's plane. With its node free, any that gives the inclination will do."""
    side = np.cross(line, pole)
    if abs(line @ nearest) <= SAME_ANGLE:
        turns = [math.atan2(side @ nearest, pole @ nearest)]
    elif (
        goal.raan is None
        and goal.axes is None
        and goal.i is not None
        and abs(math.cos(goal.i)) <= (most := math.hypot(side[2], pole[2]))
    ):
        turns = [math.atan2(side[2], pole[2]) + sign * math.acos(math.cos(goal.i) / most) for sign in (1, -1)]
    else:
        return []
    turns = [math.remainder(turn, math.tau) if abs(turn) > SAME_ANGLE else 0.0 for turn in turns]
    return [(turn, math.cos(turn) * pole + math.sin(turn) * side) for turn in turns]


def _arrival_anomalies(goal: TargetElements, size: Classical, pole: Array, direction: Array) -> list[float]:
    """Where on the target the last impulse falls: at either apsis, if the periapsis is free to be put there."""
    if not size.e:
        return [0.0]
    if goal.argp is None:
        return [0.0, math.pi]
    plane = cartesian_to_classical(direction, np.cross(pole, direction), 1.0)
    raan = plane.raan if goal.raan is None else goal.raan
    return [anomaly_towards(plane._replace(raan=raan, argp=goal.argp), direction)]


def _point(orbit: Classical, anomaly: float, mu: float) -> tuple[float, tuple[float, float]]:
    """The radius, and the radial and horizontal speeds."""
    speed, factor = math.sqrt(mu / orbit.p), 1 + orbit.e * math.cos(anomaly)
    return orbit.p / factor, (speed * orbit.e * math.sin(anomaly), speed * factor)
