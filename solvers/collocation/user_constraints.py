"""The target and a user's limits, as functions of the transfer's own state."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import casadi as ca
import numpy as np

from trajopt.astro.elements import equinoctial_axes
from trajopt.base.maths import TAU, Array, evaluate
from trajopt.models.state import EndState, State
from trajopt.solvers.collocation.equations import Point
from trajopt.solvers.collocation.scaled_problem import SIZE, SLOW, ScaledProblem

Hook = Literal["path_constraints", "end_constraints"]

AT_ARRIVAL = "{} at arrival"  # the name of an end constraint in the program
_PHASES = TAU * np.arange(24) / 24
_OFF_SYMMETRY = 0.01  # added to the elements: on a circle or in the equator, e and i have no slope to follow
_RELUCTANCE = 1e-3  # weight on moving an orbit, against 1 on each breach


class StateLimit(NamedTuple):
    """`function` takes the state and the longitude. A limit `is_slow` if the longitude makes no difference to it."""

    function: ca.Function
    lower: float
    upper: float
    is_slow: bool

    def excess(self, state: Array, longitudes: Array) -> Array:
        """How far outside the bounds each entry is, with a row for each longitude."""
        (values,) = evaluate(self.function, np.tile(state, (len(longitudes), 1)), longitudes)
        return np.nan_to_num(values - np.clip(values, self.lower, self.upper), nan=1.0)


def limits_of(transfer: ScaledProblem, hook: Hook, typical: Array, kind: type[State] = State) -> dict[str, StateLimit]:
    if not transfer.problem.overrides(hook):
        return {}
    state, longitude = ca.SX.sym("state", SIZE), ca.SX.sym("longitude")
    found = {}
    for name, limit in getattr(transfer.problem, hook)(Point(transfer, state, longitude).state(kind)).items():
        value, lower, upper = limit.scaled()
        function = ca.Function("limit", [state, longitude], [ca.densify(ca.SX(value))])
        (samples,) = evaluate(function, np.tile(typical + _OFF_SYMMETRY, (5, 1)), np.arange(5.0))
        found[name] = StateLimit(function, lower, upper, bool(np.ptp(samples, axis=0).max() < 1e-9))
    return found


def end_bounds(transfer: ScaledProblem, state: Array, longitude: float) -> dict[str, tuple[Array, Array]]:
    """The bounds under which the rounded end constraints say, near this end, what the exact ones do."""
    exact, rounded = (limits_of(transfer, "end_constraints", state, kind) for kind in (State, EndState))
    shifts = {name: rounded[name].function(state, longitude) - exact[name].function(state, longitude) for name in exact}
    return {
        AT_ARRIVAL.format(name): (exact[name].lower + shift.full().T, exact[name].upper + shift.full().T)
        for name, shift in shifts.items()
    }


def on_goal(transfer: ScaledProblem, state: ca.SX) -> ca.SX:
    x, y, pole = (ca.DM(transfer.axes) @ axis for axis in equinoctial_axes(state[3], state[4]))
    goal = transfer.problem.target_elements.scaled(transfer.units.length_km)
    return ca.vertcat(ca.SX(0, 1), *goal.residuals(ca.exp(state[0]), state[1] * x + state[2] * y, pole, x).values())


def best_phase(limits: Mapping[str, StateLimit], state: Array) -> float:
    """The longitude on this orbit that comes nearest to meeting the limits."""
    excess = np.hstack([limit.excess(state, _PHASES) for limit in limits.values()])
    return float(_PHASES[np.argmin(np.vecdot(excess, excess))])


def meeting_end_constraints(transfer: ScaledProblem, state: Array) -> Array:
    """The slow elements nearest to these that meet both the target and the user's end constraints, or nearly do."""
    from scipy.optimize import least_squares

    if not (limits := limits_of(transfer, "end_constraints", state)):
        return state[SLOW]
    symbols = ca.SX.sym("slow", 5)
    goal = ca.Function("goal", [symbols], [on_goal(transfer, symbols)])

    def residuals(point: Array) -> Array:
        moved = np.append(point[SLOW], state[SLOW.stop :])
        excess = (limit.excess(moved, point[-1:])[0] for limit in limits.values())
        return np.concatenate([*excess, goal(point[SLOW]).full().ravel(), _RELUCTANCE * (point - first)[SLOW]])

    first = np.append(state[SLOW], best_phase(limits, state))
    return least_squares(residuals, first + _OFF_SYMMETRY, max_nfev=50).x[SLOW]


def cheaper_end(transfer: ScaledProblem, state: Array, distance: float) -> Array:
    """The slow elements `distance` from these, down the slope of the user's final cost and along the target."""
    slow = ca.SX.sym("slow", 5)
    moved = ca.vertcat(slow, state[SLOW.stop :])
    cost = sum(transfer.problem.final_cost(Point(transfer, moved, ca.SX(phase)).state()) for phase in _PHASES[::3])
    slopes = ca.Function("slopes", [slow], [ca.gradient(ca.SX(cost), slow), ca.jacobian(on_goal(transfer, slow), slow)])
    downhill, across = (-np.nan_to_num(slope.full()) for slope in slopes(state[SLOW]))
    free = (downhill - np.linalg.pinv(across) @ across @ downhill).ravel()
    if not np.linalg.norm(free) > 1e-6 * np.linalg.norm(downhill):
        return state[SLOW]
    return state[SLOW] + distance * free / np.linalg.norm(free)


def broken_at_departure(transfer: ScaledProblem, state: Array) -> list[str]:
    """The user's path constraints that do not hold where the flight starts, or anywhere that it might."""
    problem = transfer.problem
    longitudes = TAU * np.arange(360) / 360 if problem.free_departure else transfer.start[5:]
    limits = limits_of(transfer, "path_constraints", state)
    worst = {name: np.abs(limit.excess(state, longitudes)).max(axis=1).min() for name, limit in limits.items()}
    return [name for name, excess in worst.items() if excess > problem.tolerance]
