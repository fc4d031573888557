"""The initial guess for the segments, from a solution of the averaged transfer or from a propagated trajectory."""

import math

import numpy as np
from numpy.linalg import norm

from trajopt.astro.elements import mean_longitude, true_longitude
from trajopt.base.errors import InputError
from trajopt.base.maths import TAU, Array, interpolate, to_rtn
from trajopt.propagation.arcs import sample_at_longitudes
from trajopt.propagation.trajectory import Sample, Trajectory
from trajopt.solvers.hill.averaged import QUADRATURE_NODES, TIME_GRID, AveragedSolution
from trajopt.solvers.hill.scaled_problem import ScaledProblem
from trajopt.solvers.hill.segment import LONGITUDE, Spiral, as_nodes

MIN_PER_REVOLUTION = 4  # with fewer segments, the steering cannot shape both the eccentricity and the plane
# Segments to a revolution, by default. A constant β wastes up to 2.6% of a plane change at 8, and 0.3% at 24.
_COARSE_PER_REVOLUTION, _FINE_PER_REVOLUTION = 8, 24
# The fine density is used up to this many segments in all, which take less time to solve than to set up. Without it,
# test_a_short_transfer_is_as_quick_as_collocation_finds[1] costs 0.3% more.
_MAX_FINE_SEGMENTS = 400
_MIN_SEGMENTS = 32  # with 4, test_a_transfer_within_one_revolution[1 km] costs 0.4% more
# Below this throttle a segment has thrust to waste. Needed by
# test_a_target_stated_at_arrival_is_met_there_and_spare_time_is_wasted.
_FULL_THROTTLE = 0.99


def segment_count(revolutions: float, requested: int | None) -> int:
    """The number of segments: the user's, if it is enough, or else the default for so many revolutions."""
    if requested is None:
        fine = min(_FINE_PER_REVOLUTION * revolutions, _MAX_FINE_SEGMENTS)
        return math.ceil(max(_COARSE_PER_REVOLUTION * revolutions, fine, _MIN_SEGMENTS))
    if requested < (least := math.ceil(MIN_PER_REVOLUTION * revolutions)):
        reason = f"{requested} is too few for about {revolutions:,.0f} revolutions"
        raise InputError(f"{reason}; give {least} or more, or leave it out", "options.segments")
    return requested


def guess_from_average(
    scaled: ScaledProblem, averaged: AveragedSolution, segments: int | None, departure: float
) -> Spiral:
    """Cut an averaged transfer into segments, starting at the true longitude `departure`."""
    slow = averaged.slow
    grid_longitudes = averaged.longitude_gain + mean_longitude(slow[0, 1], slow[0, 2], departure)  # mean ones
    arrival = true_longitude(slow[-1, 1], slow[-1, 2], grid_longitudes[-1])
    count = segment_count((arrival - departure) / TAU, segments)
    longitudes = np.linspace(departure, arrival, 2 * count + 1)  # at the ends and the middle of every segment
    f, g = interpolate(longitudes, grid_longitudes, slow[:, 1:3]).T
    times = np.array(np.interp(mean_longitude(f, g, longitudes), grid_longitudes, TIME_GRID))  # over the duration
    times[[0, -1]] = 0, 1
    speed, *others = interpolate(times, TIME_GRID, slow).T
    clock = scaled.departure_clock(averaged.duration) + times * averaged.duration
    nodes = as_nodes(np.column_stack([speed**-2, *others, longitudes]), clock)
    return _full_thrust_spiral(nodes, _interpolate_thrust(averaged, times, longitudes))


def guess_from_trajectory(scaled: ScaledProblem, trajectory: Trajectory, segments: int | None) -> Spiral:
    """Cut a propagated trajectory into segments."""
    count = segment_count(trajectory.revolutions, segments)
    # To count the whole turns, sample the longitude at steps of less than π.
    max_rate = math.sqrt(2 * scaled.problem.mu / trajectory.lowest_radius_km**3)
    rows = trajectory.at(np.linspace(0, trajectory.duration_s, math.ceil(trajectory.duration_s * max_rate / 2) + 33))
    sampled = np.unwrap(scaled.frame.elements(rows.r_km, rows.v_km_s)[:, LONGITUDE])
    longitudes = np.linspace(sampled[0], sampled[-1], 2 * count + 1)
    rows = sample_at_longitudes(trajectory, longitudes, scaled.frame.axes, np.interp(longitudes, sampled, rows.t_s))
    thrust = to_rtn(rows.r_km, rows.v_km_s, rows.thrust_km_s2)
    return _full_thrust_spiral(nodes_along(scaled, rows, longitudes), thrust / norm(thrust, axis=1).max())


def nodes_along(scaled: ScaledProblem, rows: Sample, longitudes: Array) -> Array:
    """The nodes at rows that span a whole trajectory, given their true longitudes with the whole turns included."""
    elements = scaled.frame.elements(rows.r_km, rows.v_km_s)
    elements[:, LONGITUDE] = longitudes
    times = rows.t_s / scaled.units.time_s
    return as_nodes(elements, scaled.departure_clock(times[-1]) + times)


def _interpolate_thrust(averaged: AveragedSolution, times: Array, longitudes: Array) -> Array:
    """The averaged transfer's thrust between its quadrature nodes. Direction and throttle are interpolated apart."""
    interval = np.searchsorted(TIME_GRID[1:-1], times)
    position = (longitudes - QUADRATURE_NODES[0]) / TAU * len(QUADRATURE_NODES)
    index, weight = np.floor(position).astype(int), position % 1
    before, after = (averaged.thrust[interval, (index + n) % len(QUADRATURE_NODES)] for n in (0, 1))
    thrust = before + weight[:, None] * (after - before)
    throttle = (1 - weight) * norm(before, axis=1) + weight * norm(after, axis=1)
    return np.asarray(thrust * (throttle / np.maximum(norm(thrust, axis=1), 1e-12))[:, None])


def _full_thrust_spiral(nodes: Array, thrust: Array) -> Spiral:
    """Build a spiral from nodes and a throttled RTN thrust, both given at the ends and the middle of every segment.

    A segment cannot throttle, so its surplus thrust goes out of the plane, to whichever side undoes the error that
    this has made in the plane so far.
    """
    alpha = np.unwrap(np.arctan2(thrust[:, 1], thrust[:, 0]))[::2]
    longitude, wanted = nodes[1::2, LONGITUDE], thrust[1::2]
    throttled = norm(wanted, axis=1) < _FULL_THROTTLE
    normal = np.where(throttled, np.sqrt(np.maximum(1 - norm(wanted[:, :2], axis=1) ** 2, 0)), wanted[:, 2])
    plane_error = 0j  # in proportion to the error in h + ik
    for n in np.flatnonzero(throttled):
        effect = np.exp(1j * longitude[n])  # of a unit normal thrust on h + ik
        plane_error -= wanted[n, 2] * effect
        normal[n] *= -1 if (plane_error / effect).real > 0 else 1
        plane_error += normal[n] * effect
    step = float(nodes[-1, LONGITUDE] - nodes[0, LONGITUDE]) / len(wanted)
    return Spiral(nodes[::2], alpha, np.arcsin(np.clip(normal, -1, 1)), step)
