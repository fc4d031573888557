"""The path constraints of a transfer: the least radius, and those of the user."""

import math

import casadi as ca
import numpy as np

from trajopt.base.maths import TAU, Array, Expr
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.models.state import PathState, State
from trajopt.solvers.collocation.constraints import Variables
from trajopt.solvers.collocation.flight_error import ALTITUDE_MARGIN
from trajopt.solvers.collocation.meshing import AveragedMesh
from trajopt.solvers.collocation.scaled_problem import SIZE, ScaledProblem
from trajopt.solvers.collocation.user_constraints import AROUND_THE_ORBIT, StateLimit, limits_of

_MIN_ALTITUDE, _EXTREMES = "min_altitude_km", "averaged extremes"  # names in the NLP

# Bounds on the radius of the full problem and on p of the averaged one, over the larger of the two ends' p. Equations
# over longitude are singular at infinity.
_MAX_RADIUS, _MAX_AVERAGED_P = 200.0, 12.0
_AVERAGED_PATH_POINTS = 6  # longitudes of each averaged orbit at which a user's path constraint is held
_SMOOTHED_E = 1e-3  # below this eccentricity an averaged periapsis is smoothed, as it has a corner at 0


def constrain_path(variables: Variables) -> dict[str, tuple[StateLimit, ca.Function]]:
    """Hold the least radius and the user's path constraints at the nodes.

    Where the states are mean ones, each node's bounds move by what the short-period variation adds there in the guess.
    Returns each constraint, smoothed as the NLP holds it, and its exact function of the state and the longitude.
    """
    transfer, phase, problem = variables.transfer, variables.phase, variables.transfer.problem
    ends = variables.guess.states[[0, -1]]
    p, e = np.exp(ends[:, 0]), np.hypot(ends[:, 1], ends[:, 2])
    min_radius = problem.min_radius_km / transfer.units.length_km * (1 - ALTITUDE_MARGIN * problem.tolerance)
    min_radius = max(min_radius, 1e-3 * p.min())  # a point mass has no surface to keep the path off its centre
    typical = variables.guess.states.mean(axis=0)
    limits, exact = (limits_of(transfer, "path_constraints", typical, kind) for kind in (PathState, State))
    if isinstance(phase.mesh, AveragedMesh):
        min_periapsis = min(min_radius, *(p / (1 + e))) * (1 - _SMOOTHED_E)
        upper = [-math.log(min_periapsis), phase.mesh.max_eccentricity**2, math.log(_MAX_AVERAGED_P * p.max())]
        phase.nlp.constrain(_EXTREMES, _averaged_extremes, phase.states[1:, :3], lower=-np.inf, upper=upper)
    # A drift orbit lies on the floor, and a smoothed periapsis would let it sink by kilometres.
    if not variables.is_averaged or transfer.meets_by_precession:
        state, longitude = ca.SX.sym("state", SIZE), ca.SX.sym("longitude")
        ratio = ca.Function("ratio", [state, longitude], [min_radius * transfer.point(state, longitude).inverse_radius])
        at_ends = evaluate(ratio, *_osculating_around(transfer, ends, np.zeros(2), AROUND_THE_ORBIT)[1:])[0].max()
        highest = max(at_ends, 1.0) if variables.is_averaged else 1.0
        limits[_MIN_ALTITUDE] = StateLimit(ratio, min_radius / (_MAX_RADIUS * p.max()), highest, False)
    nodes = phase.mesh.nodes[1:]
    for name, limit in limits.items():
        count = _AVERAGED_PATH_POINTS if variables.is_averaged and not limit.is_slow else 1
        offsets = np.linspace(0, TAU, count, endpoint=False)

        def value(scaled: ca.SX, longitude: ca.SX, function: ca.Function = limit.function) -> ca.SX:
            return function(variables.unscale(scaled), longitude)

        added: Expr = 0.0
        if transfer.oblateness and not (variables.is_averaged and limit.is_slow):
            mean, osculating, at = _osculating_around(transfer, variables.guess.states_at(nodes), nodes, offsets)
            added = evaluate(limit.function, osculating, at)[0] - evaluate(limit.function, mean, at)[0]
        phase.constrain_path(name, value, limit.lower - added, limit.upper - added, offsets)
    return {name: (limit, exact.get(name, limit).function) for name, limit in limits.items()}


def _osculating_around(
    transfer: ScaledProblem, states: Array, longitudes: Array, offsets: Array
) -> tuple[Array, Array, Array]:
    """Each state at each offset from its longitude: as it is, with osculating elements, and those longitudes."""
    repeated, at = np.repeat(states, len(offsets), axis=0), np.add.outer(longitudes, offsets).ravel()
    return repeated, transfer.to_osculating(repeated, at), at


def _averaged_extremes(shape: ca.SX) -> ca.SX:
    """From (log p, f, g): minus the logarithm of the periapsis radius, e² and log p."""
    e_squared = ca.sumsqr(shape[1:3])
    return ca.vertcat(ca.log(1 + ca.sqrt(e_squared + _SMOOTHED_E**2) - _SMOOTHED_E) - shape[0], e_squared, shape[0])
