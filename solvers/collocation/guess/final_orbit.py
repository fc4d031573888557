"""The orbit on which the straight-line guess ends, where the target leaves a choice."""

import math

import casadi as ca
import numpy as np

from trajopt.astro.elements import cartesian_to_classical, classical_to_cartesian
from trajopt.base.maths import Array
from trajopt.solvers.collocation.rendezvous import target_at
from trajopt.solvers.collocation.scaled_problem import SLOW, TIME, ScaledProblem, inverse_a
from trajopt.solvers.collocation.target_orbit import target_residuals
from trajopt.solvers.collocation.user_constraints import AROUND_THE_ORBIT, OFF_SYMMETRY, best_longitude, limits_of

# How far the gradient of a user's final cost is followed, in the slow elements
# (test_a_final_cost_alone_draws_the_spiral_as_far_as_the_time_allows).
_MAX_DESCENT = 0.3
_REGULARISATION = 1e-3  # weight on moving the orbit, against 1 on each violation of an end constraint


def final_orbit(transfer: ScaledProblem, first: Array, time: float) -> Array:
    """The slow elements to arrive on at `time`. What the target leaves free stays as in `first` or follows a hook."""
    problem, engine = transfer.problem, transfer.engine
    if problem.arrival == "point":
        return target_at(transfer, time)[SLOW]
    start = cartesian_to_classical(*transfer.cartesian(first, 0.0), problem.mu)
    target = problem.target_elements.precessed(*(time * transfer.units.time_s * np.array(problem.target_precession)))
    last = transfer.elements(*classical_to_cartesian(target.nearest(start), problem.mu))[SLOW]
    descends = problem.overrides("final_cost") and engine.is_limited
    if transfer.duration and (transfer.objective_kind == "size" or descends):
        reach = engine.rated_accel(0.0) * transfer.duration / math.sqrt(inverse_a(first))  # Δv over the speed
        if descends:
            last = _descend_final_cost(transfer, np.append(last, [time, 0.0]), min(reach, _MAX_DESCENT))
        else:  # a circular spiral loses its Δv in speed, until it is about to escape
            escaping = max(first[0] + 0.5, math.log(engine.escape_radius(math.exp(first[0]))))
            last[0] = min(last[0] - 2 * math.log(max(1 - reach, 0.2)), escaping)
    return _meet_end_constraints(transfer, np.append(last, [time, 0.0]))


def _descend_final_cost(transfer: ScaledProblem, state: Array, distance: float) -> Array:
    """One step of projected gradient descent on the user's final cost, along the target."""
    slow = ca.SX.sym("slow", 5)
    moved = ca.vertcat(slow, state[SLOW.stop :])
    cost = sum(transfer.problem.final_cost(transfer.point(moved, ca.SX(at)).state()) for at in AROUND_THE_ORBIT[::3])
    symbolic = [ca.gradient(ca.SX(cost), slow), ca.jacobian(target_residuals(transfer, slow, state[TIME]), slow)]
    gradient, jacobian = (np.nan_to_num(x.full()) for x in ca.Function("derivatives", [slow], symbolic)(state[SLOW]))
    projected = (gradient - np.linalg.pinv(jacobian) @ jacobian @ gradient).ravel()
    if not np.linalg.norm(projected) > 1e-6 * np.linalg.norm(gradient):
        return state[SLOW]
    return state[SLOW] - distance * projected / np.linalg.norm(projected)


def _meet_end_constraints(transfer: ScaledProblem, state: Array) -> Array:
    """The slow elements nearest to these that meet the target and the user's end constraints, by least squares."""
    if not (limits := limits_of(transfer, "end_constraints", state)):
        return state[SLOW]
    from scipy.optimize import least_squares

    slow = ca.SX.sym("slow", 5)
    on_target = ca.Function("target", [slow], [target_residuals(transfer, slow, state[TIME])])
    first = np.append(state[SLOW], best_longitude(limits, state))

    def residuals(elements: Array) -> Array:
        moved = np.append(elements[SLOW], state[SLOW.stop :])
        violations = (limit.violation(moved, elements[-1:])[0] for limit in limits.values())
        distance = _REGULARISATION * (elements - first)[SLOW]
        return np.concatenate([*violations, on_target(elements[SLOW]).full().ravel(), distance])

    return least_squares(residuals, first + OFF_SYMMETRY, max_nfev=50).x[SLOW]
