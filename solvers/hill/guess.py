"""A spiral to start from: out of the averaged transfer, or out of any flight."""

import math

import numpy as np
from numpy.linalg import norm

from trajopt.base.errors import InputError
from trajopt.base.maths import TAU, Array, local_axes, wrap
from trajopt.propagation.trajectory import Sample, Trajectory
from trajopt.solvers.hill.averaged import QUADRATURE_NODES, TIME_GRID, AveragedSolution
from trajopt.solvers.hill.scaled_problem import ScaledProblem, mean_longitude
from trajopt.solvers.hill.segment import Spiral, as_nodes

# Holding β along a segment wastes up to 2.6% of a plane change at 8 to a revolution, and 0.3% at 24.
_DEFAULT_PER_REVOLUTION = (8, 24)
_CHEAP_SEGMENTS = 400  # so many cost less than setting the program up
_MIN_SEGMENTS = 32
MIN_PER_REVOLUTION = 4  # with fewer, the steering cannot shape both the eccentricity and the plane
_FULL_THROTTLE = 0.99
_ALONG_TRACK_BIAS = 1e-3  # thrust along the track that gives α a value where there is none in the plane
_SAMPLES_PER_INTERVAL = 40
_NEWTON_STEPS = 8
_ON_THE_KNOT = 1e-7  # radians; the last step, taken on the coast alone, leaves only the thrust's share of this


def segment_count(revolutions: float, asked: int | None) -> int:
    if asked is None:
        coarse, fine = (count * revolutions for count in _DEFAULT_PER_REVOLUTION)
        return math.ceil(max(coarse, min(fine, _CHEAP_SEGMENTS), _MIN_SEGMENTS))
    if asked < (least := math.ceil(MIN_PER_REVOLUTION * revolutions)):
        reason = f"{asked} is too few for about {revolutions:,.0f} revolutions; give {least} or more, or leave it out"
        raise InputError(reason, "options.segments")
    return asked


def guess_from_average(
    scaled: ScaledProblem, averaged: AveragedSolution, segments: int | None, departure: float
) -> Spiral:
    """`departure` is the true longitude to leave from."""
    intervals = len(averaged.thrust)
    share = np.interp(
        np.arange(intervals * _SAMPLES_PER_INTERVAL + 1) / _SAMPLES_PER_INTERVAL, range(intervals + 1), TIME_GRID
    )
    slow = np.column_stack([np.interp(share, TIME_GRID, column) for column in averaged.slow.T])
    rough = np.append(0, np.cumsum((slow[1:, 0] ** 3 + slow[:-1, 0] ** 3) * np.diff(share)))
    swept = np.interp(rough, rough[::_SAMPLES_PER_INTERVAL], averaged.swept)
    swept += mean_longitude(slow[0, 1], slow[0, 2], departure)

    last = swept[-1]
    for _ in range(_NEWTON_STEPS):
        last += swept[-1] - mean_longitude(slow[-1, 1], slow[-1, 2], last)
    count = segment_count((last - departure) / TAU, segments)
    longitude = np.linspace(departure, last, 2 * count + 1)  # nodes and middles
    f, g = (np.interp(longitude, swept, slow[:, n]) for n in (1, 2))
    when = np.array(np.interp(mean_longitude(f, g, longitude), swept, share))
    when[[0, -1]] = 0, 1
    elements = np.column_stack([*(np.interp(when, share, column) for column in slow.T), longitude])
    elements[:, 0] **= -2

    interval = np.searchsorted(TIME_GRID[1:-1], when)
    place = (longitude - QUADRATURE_NODES[0]) / TAU * len(QUADRATURE_NODES)
    before, weight = np.floor(place).astype(int), place % 1
    one, other = (averaged.thrust[interval, (before + n) % len(QUADRATURE_NODES)] for n in (0, 1))
    thrust = one + weight[:, None] * (other - one)
    throttle = (1 - weight) * norm(one, axis=1) + weight * norm(other, axis=1)
    thrust *= (throttle / np.maximum(norm(thrust, axis=1), 1e-12))[:, None]
    return _full_thrust_spiral(
        as_nodes(elements, scaled.departure_clock(averaged.duration) + when * averaged.duration), thrust
    )


def guess_from_trajectory(scaled: ScaledProblem, trajectory: Trajectory, segments: int | None) -> Spiral:
    count = segment_count(trajectory.revolutions, segments)
    rows, nodes = at_longitudes(scaled, trajectory, np.linspace(0, 1, 2 * count + 1), shares=True)
    thrust = np.einsum("nij,ni->nj", local_axes(rows.r_km, rows.v_km_s), rows.thrust_km_s2)
    return _full_thrust_spiral(nodes, thrust / norm(thrust, axis=1).max())


def at_longitudes(
    scaled: ScaledProblem, trajectory: Trajectory, swept: Array, shares: bool = False
) -> tuple[Sample, Array]:
    """The flight, and its nodes, where it has swept these angles, or these shares of its whole angle."""
    fastest = math.sqrt(2 * scaled.problem.mu / trajectory.lowest_radius_km**3)
    t = np.linspace(0, trajectory.duration_s, math.ceil(trajectory.duration_s * fastest / 2) + 33)  # under π apart
    rows = trajectory.at(t)
    passed = np.unwrap(scaled.elements(rows.r_km, rows.v_km_s)[:, 5])
    wanted = passed[0] + swept * (passed[-1] - passed[0] if shares else 1)
    t = np.interp(wanted, passed, t)
    for _ in range(_NEWTON_STEPS):
        rows = trajectory.at(np.clip(t, 0, trajectory.duration_s), "before")
        elements = scaled.elements(rows.r_km, rows.v_km_s)
        short = wrap(wanted - elements[:, 5])
        t = rows.t_s + short * np.vecdot(rows.r_km, rows.r_km) / norm(np.cross(rows.r_km, rows.v_km_s), axis=1)
        if np.abs(short).max() < _ON_THE_KNOT:
            break
    elements[:, 5] = wanted
    clock = t / scaled.units.time_s
    return rows, as_nodes(elements, scaled.departure_clock(clock[-1]) + clock)


def _full_thrust_spiral(nodes: Array, thrust: Array) -> Spiral:
    """From nodes and throttled thrust, both given at the ends and at the middle of every segment."""
    alpha = np.unwrap(np.arctan2(thrust[:, 1] + _ALONG_TRACK_BIAS, thrust[:, 0]))[::2]
    longitude, wanted = nodes[1::2, 5], thrust[1::2]
    normal = np.sqrt(np.maximum(1 - norm(wanted[:, :2], axis=1) ** 2, 0))
    throttled = norm(wanted, axis=1) < _FULL_THROTTLE
    normal[~throttled] = wanted[~throttled, 2]
    # What is not wanted goes out of the plane, to whichever side keeps the plane nearest to where it should be.
    tilt = 0j
    for n in np.flatnonzero(throttled):
        lever = np.exp(1j * longitude[n])
        tilt -= wanted[n, 2] * lever
        normal[n] *= -1 if (tilt / lever).real > 0 else 1
        tilt += normal[n] * lever
    step = float(nodes[-1, 5] - nodes[0, 5]) / len(wanted)
    return Spiral(nodes[::2], alpha, np.arcsin(np.clip(normal, -1, 1)), step)
