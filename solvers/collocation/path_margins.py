"""Tightening the constraints of an NLP so that the propagated trajectory meets them exactly, between the nodes too."""

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from trajopt.base.maths import Array
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.models.state import EndState, State
from trajopt.propagation.arcs import times_on_arc
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.backend.block_function import Index
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, LONGITUDE, TIME, ScaledProblem
from trajopt.solvers.collocation.steering import arc_of
from trajopt.solvers.collocation.transcription import DiscreteSolution
from trajopt.solvers.collocation.user_constraints import AT_ARRIVAL, limits_of
from trajopt.solvers.transcription.correction import Propagated

Bounds = dict[str, tuple[Array, Array]]

_SAMPLES = 12  # to an interval, in the search for a path constraint's peaks
# A margin is this many times a peak's height above its node, since the peak moves when the node does
# (test_a_cap_is_touched_and_not_passed).
MARGIN_FACTOR = 1.1


def end_bounds(transfer: ScaledProblem, in_nlp: Array, state: Array, longitude: float) -> Bounds:
    """The bounds under which the smoothed end constraints say of `in_nlp` what the exact ones say of the true state."""
    exact, smoothed = (limits_of(transfer, "end_constraints", state, kind) for kind in (State, EndState))
    bounds = {}
    for name, limit in exact.items():
        shift = (smoothed[name].function(in_nlp, longitude) - limit.function(state, longitude)).full().T
        bounds[AT_ARRIVAL.format(name)] = limit.lower + shift, limit.upper + shift
    return bounds


def path_bounds(latest: Propagated[DiscreteSolution], states: Array, osculating: Array) -> Bounds:
    """Tighten each node's bounds by how far the trajectory peaks beside it.

    `states` are propagated, at the nodes, as the NLP has them and then with osculating elements. The margins of
    the solution's own bounds only grow, so that the passes converge.
    """
    solution, trajectory, program = latest.solution, latest.trajectory, latest.solution.program
    count, bounds = program.mesh.count, {}
    longitudes = np.interp(np.arange(count * _SAMPLES + 1) / _SAMPLES, np.arange(count + 1), solution.nodes)
    times = times_on_arc(arc_of(latest.plan), trajectory, longitudes - longitudes[0])
    for name, (stated, exact) in program.path_constraints.items():
        held = solution.result.program.constraints[name]
        lower, upper = bounds[name] = held.lower.copy(), held.upper.copy()
        (in_nlp,) = evaluate(stated.function, states, solution.nodes)
        (exactly,) = evaluate(exact, osculating, solution.nodes)
        for sign, bound, side in ((1, upper, stated.upper), (-1, lower, stated.lower)):
            limit = np.broadcast_to(side, bound.shape[1])
            for column in np.flatnonzero(np.isfinite(limit) & (stated.lower < stated.upper)):
                at_nodes = sign * in_nlp[:, column]
                highest = np.maximum(at_nodes, sign * exactly[:, column])
                samples = _samples_near_limit(highest, sign * limit[column], len(times))
                values = sign * _evaluate_along(solution.transfer, exact, trajectory, times[samples], states)[:, column]
                places, peaks = _peaks(times[samples], values, np.diff(samples) == 1)
                nodes = np.maximum(np.rint(samples[places] / _SAMPLES).astype(int), 1)
                margins = sign * (limit[column] - bound[:, column])
                at_peaks = sign * exactly[nodes, column]
                np.maximum.at(margins, nodes - 1, MARGIN_FACTOR * (peaks - at_peaks) + at_peaks - at_nodes[nodes])
                margins = np.maximum(margins, (sign * exactly[:, column] - at_nodes)[1:])
                bound[:, column] = limit[column] - sign * margins
    return bounds


def peak_heights(times: Array, highest: Index, values: Array, rising: Array, falling: Array) -> Array:
    """The top of the parabola through each `highest` sample and its neighbours, from its value and the two slopes."""
    curvature = (falling - rising) / (times[highest + 1] - times[highest - 1])
    slope = rising + curvature * (times[highest] - times[highest - 1])
    return values - slope**2 / (4 * curvature)


def _samples_near_limit(at_nodes: Array, limit: float, count: int) -> Index:
    """The samples about each node that is within its second difference of an upper limit, and about its neighbours."""
    curvature = np.abs(np.pad(np.diff(at_nodes, 2), 1, "edge"))
    near = np.flatnonzero(np.convolve(limit - at_nodes < curvature + 1e-3, np.ones(3), "same"))
    reach = _SAMPLES // 2 + 1
    samples = np.clip(near[:, None] * _SAMPLES + np.arange(-reach, reach + 1), 0, count - 1)
    return np.flatnonzero(np.bincount(samples.ravel()))


def _evaluate_along(
    transfer: ScaledProblem, function: ca.Function, trajectory: Trajectory, times_s: Array, states: Array
) -> Array:
    rows = trajectory.at(times_s)
    consumption = np.interp(times_s / transfer.units.time_s, states[:, TIME], states[:, CONSUMPTION])
    longitudes = transfer.elements(rows.r_km, rows.v_km_s)[:, LONGITUDE]
    return evaluate(function, transfer.states(rows, consumption), longitudes)[0]


def _peaks(t: Array, values: Array, is_adjacent: NDArray[np.bool_]) -> tuple[Index, Array]:
    """The index of each local maximum, and its height by the parabola through it and its two neighbours."""
    slopes = np.diff(values) / np.diff(t)
    n = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0) & is_adjacent[:-1] & is_adjacent[1:])
    return n + 1, peak_heights(t, n + 1, values[n + 1], slopes[n], slopes[n + 1])
