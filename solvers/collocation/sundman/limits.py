"""The least radius and the user's constraints as functions of the state, and the margins that they need."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from trajopt.base.maths import Array
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.models.state import EndState, PathState, State
from trajopt.optim.limit import Limit, breach
from trajopt.optim.program import NlpResult
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.collocation.flight_error import ALTITUDE_MARGIN
from trajopt.solvers.collocation.path_margins import MARGIN_FACTOR, peak_heights
from trajopt.solvers.collocation.sundman.model import CONSUMPTION, SIZE, TIME, Model, R
from trajopt.solvers.collocation.user_constraints import AT_ARRIVAL

_MIN_RADIUS = 1e-3  # of the first radius: a point mass has no surface to keep the path off its centre
_SAMPLES = 8  # between two points of the mesh, in the search for a path constraint's peaks


class StateLimit(NamedTuple):
    """Bounds on a function of the state."""

    function: ca.Function
    lower: float
    upper: float


def path_limits(model: Model, kind: type[State]) -> dict[str, StateLimit]:
    """What has to hold all the way, by name. `kind` chooses how e and i are smoothed."""
    state, problem = ca.SX.sym("state", SIZE), model.problem
    floor = max(model.min_radius * (1 - ALTITUDE_MARGIN * problem.tolerance), _MIN_RADIUS)
    limits = {"min_altitude_km": Limit(floor / ca.norm_2(state[R]), upper=1.0)}
    return _compiled(state, limits | dict(problem.path_constraints(model.physical(state, kind))))


def end_limits(model: Model, kind: type[State]) -> dict[str, StateLimit]:
    """What has to hold at arrival besides the target, by name."""
    state = ca.SX.sym("state", SIZE)
    limits = model.problem.end_constraints(model.physical(state, kind))
    return _compiled(state, {AT_ARRIVAL.format(name): limit for name, limit in limits.items()})


def tightened(model: Model, result: NlpResult, trajectory: Trajectory, states: Array) -> dict[str, tuple[Array, Array]]:
    """The bounds under which the trajectory meets the exact limits, between the points of the mesh too.

    `states` are the trajectory's at those points. The margins of `result` only grow, so that the passes converge.
    """
    bounds, smoothed = {}, end_limits(model, EndState) | path_limits(model, PathState)
    for name, limit in end_limits(model, State).items():
        shift = (smoothed[name].function(states[-1]) - limit.function(states[-1])).full().T
        bounds[name] = limit.lower + shift, limit.upper + shift
    between = _between(model, trajectory, states)
    times = between[:, TIME]
    for name, limit in path_limits(model, State).items():
        (exact,) = evaluate(limit.function, between)
        (at_points,) = evaluate(smoothed[name].function, states[1:])
        held = result.program.constraints[name]
        if limit.lower < limit.upper:
            lower = np.maximum(held.lower, limit.lower + _margins(times, -exact, -at_points))
            bounds[name] = lower, np.minimum(held.upper, limit.upper - _margins(times, exact, at_points))
    return bounds


def path_breach(model: Model, trajectory: Trajectory, states: Array) -> float:
    """The worst breach of the user's path constraints, sought between the `states` more finely than by validation."""
    if not model.problem.overrides("path_constraints"):
        return 0.0
    between, limits = _between(model, trajectory, states), path_limits(model, State).values()
    return max(breach(evaluate(limit.function, between)[0], limit.lower, limit.upper) for limit in limits)


def _between(model: Model, trajectory: Trajectory, states: Array) -> Array:
    """The trajectory's states at the times of these, and at `_SAMPLES` equal steps from each to the next."""
    places = np.arange((len(states) - 1) * _SAMPLES + 1) / _SAMPLES
    times_s = np.interp(places, np.arange(len(states)), states[:, TIME]) * model.units.time_s
    between = model.states(trajectory.at(times_s.clip(0, trajectory.duration_s)))
    between[:, CONSUMPTION] += states[0, CONSUMPTION]
    return between


def _compiled(state: ca.SX, limits: dict[str, Limit]) -> dict[str, StateLimit]:
    scaled = {name: limit.scaled() for name, limit in limits.items()}
    return {
        name: StateLimit(ca.Function("limit", [state], [ca.densify(ca.SX(value))]), lower, upper)
        for name, (value, lower, upper) in scaled.items()
    }


def _margins(times: Array, exact: Array, at_points: Array) -> Array:
    """How far the exact values rise above the NLP's at each point, or at a peak to which that point is the nearest."""
    margins = np.maximum(exact[_SAMPLES::_SAMPLES] - at_points, 0.0)
    slopes = np.diff(exact, axis=0) / np.maximum(np.diff(times), 1e-300)[:, None]
    n, column = np.nonzero((slopes[:-1] > 0) & (slopes[1:] <= 0))
    peaks = peak_heights(times, n + 1, exact[n + 1, column], slopes[n, column], slopes[n + 1, column])
    nearest = np.maximum(np.rint((n + 1) / _SAMPLES).astype(int), 1) - 1
    np.maximum.at(margins, (nearest, column), MARGIN_FACTOR * (peaks - at_points[nearest, column]))
    return margins
