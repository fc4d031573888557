"""Where a Hohmann or bi-elliptic transfer can be made: on the lines through the body that lie in both planes."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.astro.elements import Classical, cartesian_to_classical, orbit_axes, perifocal_axes
from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import InputError
from trajopt.base.maths import Array, unit
from trajopt.mission.problem import Problem
from trajopt.solvers.geometry.burn_points import (
    ANGLE_EPS,
    Departure,
    anomaly_towards,
    closed_elements,
    departure_to,
    lowest_radius_km,
    polar_state_at,
    rank_candidates,
)
from trajopt.solvers.geometry.half_revolution import HalfRevolutionTransfer

# The search for the true anomaly of departure: a grid, and halvings of its step down to 0.01°. A grid of 4 costs 0.4%
# in test_no_half_turn_is_cheaper_between_ellipses_whose_apsides_differ.
_GRID_POINTS, _HALVINGS = 18, 11
_MIN_SAVING = 1e-8  # relative; for less, a node, an apsis or the present point is preferred to the search's result


class PlaneRotation(NamedTuple):
    """A rotation of the initial plane, about an `axis` within it, into a plane that the target allows."""

    axis: Array
    angle: float  # right-handed
    pole: Array  # of the new plane


@dataclass(frozen=True, eq=False)
class TransferGeometry:
    """A candidate transfer, placed on the initial orbit, with the coast that leads to it."""

    direction: Array  # of the first impulse's position
    departure: Departure
    transfer: HalfRevolutionTransfer
    lowest_km: float

    @property
    def cost_km_s(self) -> float:
        return self.transfer.cost_km_s

    @property
    def duration_s(self) -> float:
        return self.departure.wait_s + self.transfer.duration_s


def find_geometries(problem: Problem, target: TargetElements, via_km: Sequence[float] = ()) -> list[TransferGeometry]:
    """List the transfers to `target`, with further impulses at the radii `via_km`.

    They leave from the present point, the nodes and the apsides. Where an ellipse makes the point of departure matter,
    the cheapest point that the planes allow is added.
    """
    start, end, mu = closed_elements(problem, "initial"), closed_elements(problem, "target"), problem.mu

    def geometries(rotations: Iterable[PlaneRotation]) -> Iterator[TransferGeometry]:
        for axis, angle, pole in rotations:
            anomaly = anomaly_towards(start, axis)
            first = polar_state_at(start, anomaly, mu)
            departure, lowest = departure_to(problem, start, anomaly), lowest_radius_km(problem, start, anomaly)
            for arrival in _arrival_anomalies(target, end, pole, axis if len(via_km) % 2 else -axis):
                apsidal = HalfRevolutionTransfer(first, via_km, polar_state_at(end, arrival, mu), angle, mu)
                for transfer in filter(None, (apsidal, apsidal.with_best_radial_speeds())):
                    yield TransferGeometry(axis, departure, transfer, min(lowest, transfer.lowest_km))

    def best_from(anomaly: float) -> TransferGeometry | None:
        axis = perifocal_axes(start) @ [math.cos(anomaly), math.sin(anomaly), 0.0]
        rotations = _rotations_about(axis, perifocal_axes(start)[:, 2], nearest_plane(start, target)[:, 2], target)
        high = (one for one in geometries(rotations) if one.lowest_km >= problem.min_radius_km)
        return min(high, key=_cost, default=None)

    found = list(geometries(plane_rotations(start, target, [start.true_anomaly])))
    if start.e > ANGLE_EPS or (end.e > ANGLE_EPS and target.argp is not None):
        best = _search_departure(best_from)
        if best and best.cost_km_s < min(map(_cost, found)) * (1 - _MIN_SAVING):
            found.append(best)
    return found


def _cost(geometry: TransferGeometry | None) -> float:
    return geometry.cost_km_s if geometry else math.inf


def _search_departure(best_from: Callable[[float], TransferGeometry | None]) -> TransferGeometry | None:
    """Minimise Δv over the true anomaly of departure: on a grid, then by halving the step about the best point."""
    step = math.tau / _GRID_POINTS
    tried = {n * step: best_from(n * step) for n in range(_GRID_POINTS)}
    for _ in range(_HALVINGS):
        anomaly = min(tried, key=lambda anomaly: _cost(tried[anomaly]))
        step /= 2
        tried |= {near: best_from(near) for near in (anomaly - step, anomaly + step)}
    return min(tried.values(), key=_cost)


def hohmann_burns_km_s(problem: Problem) -> Array:
    """The Δv of each impulse of the cheapest Hohmann transfer between a problem's orbits, for comparison."""
    return norm(rank_candidates(find_geometries(problem, problem.target_elements))[0].transfer.best_impulses, axis=1)


def plane_rotations(start: Classical, target: TargetElements, anomalies: Iterable[float]) -> Iterator[PlaneRotation]:
    """The rotations into a plane of the target about both ends of each line: to `anomalies`, of nodes, of apsides."""
    periapsis, ahead, pole = perifocal_axes(start).T
    nearest = nearest_plane(start, target)
    lines = [math.cos(anomaly) * periapsis + math.sin(anomaly) * ahead for anomaly in anomalies]
    if norm(node := np.cross(pole, nearest[:, 2])) > ANGLE_EPS:
        lines.append(unit(node))
    if start.e > ANGLE_EPS:
        lines.append(periapsis)
    if target.argp is not None and not target.is_circular:
        apse = nearest @ [math.cos(target.argp), math.sin(target.argp), 0.0]
        lines += [apse] if abs(apse @ pole) < ANGLE_EPS else []
    for n, line in enumerate(lines):
        if (norm(np.cross(line, np.reshape(lines[:n], (-1, 3))), axis=1) > ANGLE_EPS).all():  # not an earlier line
            for rotation in _rotations_about(line, pole, nearest[:, 2], target):
                yield rotation
                yield PlaneRotation(-line, -rotation.angle, rotation.pole)


def nearest_plane(start: Classical, target: TargetElements) -> Array:
    """The `orbit_axes` of the target's plane, with a free inclination or node chosen for the least plane change."""
    raan = (0.0 if target.is_equatorial else start.raan) if target.raan is None else target.raan
    if target.i is not None:
        return orbit_axes(target.i, raan)
    i = math.atan2(max(math.sin(start.i) * math.cos(raan - start.raan), 0.0), math.cos(start.i))
    if math.sin(i) < ANGLE_EPS and target.raan is not None and target.fixes_apsides:
        reason = "is required here: the nearest plane is the equator, which has no node to count argp_deg from"
        raise InputError(reason, "target.i_deg")
    return orbit_axes(i, raan)


def _rotations_about(axis: Array, pole: Array, nearest_pole: Array, target: TargetElements) -> list[PlaneRotation]:
    """The rotation into the nearest plane if that holds the axis; else, with the node free, two to the inclination."""
    side = np.cross(axis, pole)
    node_is_free = target.raan is None and target.axes is None
    max_cos_i = math.hypot(side[2], pole[2])  # of any plane that holds the axis
    if abs(axis @ nearest_pole) <= ANGLE_EPS:
        angles = [math.atan2(side @ nearest_pole, pole @ nearest_pole)]
    elif node_is_free and target.i is not None and abs(math.cos(target.i)) <= max_cos_i:
        angles = [math.atan2(side[2], pole[2]) + sign * math.acos(math.cos(target.i) / max_cos_i) for sign in (1, -1)]
    else:
        return []
    angles = [math.remainder(angle, math.tau) if abs(angle) > ANGLE_EPS else 0.0 for angle in angles]
    return [PlaneRotation(axis, angle, math.cos(angle) * pole + math.sin(angle) * side) for angle in angles]


def _arrival_anomalies(target: TargetElements, end: Classical, pole: Array, direction: Array) -> list[float]:
    """The true anomaly on the target of a last impulse in `direction`. With `argp` free, it is either apsis."""
    if not end.e:
        return [0.0]
    if target.argp is None:
        return [0.0, math.pi]
    plane = cartesian_to_classical(direction, np.cross(pole, direction), 1.0)
    raan = plane.raan if target.raan is None else target.raan
    return [anomaly_towards(plane._replace(raan=raan, argp=target.argp), direction)]
