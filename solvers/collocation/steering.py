"""From a discrete solution to a plan: a piecewise cubic steering over true longitude, with sharp switches."""

from dataclasses import replace

import numpy as np

from trajopt.base.maths import Array, unit
from trajopt.mission.low_thrust import allowed_thrust
from trajopt.propagation.arcs import sample_at_longitudes, times_on_arc
from trajopt.propagation.plan import Plan, ThrustArc
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, LONGITUDE, ScaledProblem
from trajopt.solvers.collocation.transcription import DiscreteSolution
from trajopt.solvers.transcription.mesh import GAUSS_POINTS

_MIN_DUTY = 1e-3  # a shorter burn or coast is left by the barrier, and is rounded off (robustness case 89)
_FULL_THROTTLE = 0.98  # a `constant_thrust` control that is nowhere shorter than this is flown at full thrust

# These matrices take a cubic's values at an interval's ends and Gauss points to those at four equally spaced points,
# and from there to seven, which follow a projected steering more closely.
_TO_EVEN = np.vander(np.linspace(0, 1, 4)) @ np.linalg.inv(np.vander([0, *GAUSS_POINTS, 1]))
_FINE_POINTS = np.linspace(0, 1, 7)
_TO_FINE = np.vander(_FINE_POINTS, 4) @ np.linalg.inv(np.vander(np.linspace(0, 1, 4)))


def plan_of(solution: DiscreteSolution) -> Plan:
    """The plan of a solution. Its last leg is one thrust arc, with a knot at every node."""
    transfer, maneuver = solution.transfer, solution.transfer.maneuver
    r, v = transfer.problem.initial_state()
    if transfer.problem.free_departure:
        r, v = transfer.departure_state(solution.nodes[0])
    mass = maneuver.mass_before_kg(solution.states[0, CONSUMPTION], solution.impulse) if transfer.ends_dry else None
    return Plan(r, v, [*maneuver.legs(solution.impulse), _thrust_arc(solution)], mass)


def arc_of(plan: Plan) -> ThrustArc:
    arc = plan.legs[-1]
    assert isinstance(arc, ThrustArc)
    return arc


def project_steering(transfer: ScaledProblem, plan: Plan, earlier_plan: Plan, earlier: Trajectory) -> Plan:
    """Remove the forbidden directions, into which a cubic strays, along the trajectory of an earlier plan."""
    arc, first = arc_of(plan), transfer.elements(earlier.initial.r_km, earlier.initial.v_km_s)[LONGITUDE]
    swept = (arc.knots[:-1, None] + np.diff(arc.knots)[:, None] * _FINE_POINTS).ravel()
    times_s = times_on_arc(arc_of(earlier_plan), earlier, swept)
    rows = sample_at_longitudes(earlier, first + swept, transfer.frame.axes, times_s)
    steering = allowed_thrust(transfer.problem, rows, (_TO_FINE @ arc.steering).reshape(-1, 3))
    return replace(plan, legs=[*plan.legs[:-1], replace(arc, steering=steering.reshape(-1, len(_FINE_POINTS), 3))])


def burn_limits(solution: DiscreteSolution) -> tuple[Array, Array]:
    """The longitudes past the first node at which each interval's burn begins and ends."""
    knots, at_end = solution.nodes - solution.nodes[0], solution.program.alignment > 0.5
    duty = np.where(np.minimum(solution.duty, 1 - solution.duty) < _MIN_DUTY, np.round(solution.duty), solution.duty)
    before_switch = np.where(at_end, 1 - duty, duty)
    switch = np.where(before_switch == 1, knots[1:], knots[:-1] + before_switch * np.diff(knots))
    return np.where(at_end, switch, knots[:-1]), np.where(at_end, knots[1:], switch)


def _thrust_arc(solution: DiscreteSolution) -> ThrustArc:
    transfer, kind, controls = solution.transfer, solution.program.kind, solution.controls
    nodes, pole = solution.nodes - solution.nodes[0], transfer.frame.axes[:, 2]
    begins, ends = burn_limits(solution)
    if kind == "power_limited":
        accelerations = _cubics(controls, begins, ends) * transfer.units.accel_km_s2
        return ThrustArc(nodes, accelerations, law="acceleration", pole=pole)
    directions = _cubics(unit(controls + np.array([0, 1e-12, 0])), begins, ends)
    if kind != "bang_bang":
        length = np.linalg.norm(controls, axis=1, keepdims=True)
        is_throttled = kind == "smoothed" or length.min() < _FULL_THROTTLE
        throttle = _cubics(length, begins, ends)[..., 0] if is_throttled else None
        return ThrustArc(nodes, directions, throttle, pole=pole, saturates=is_throttled)
    knots = np.append(np.column_stack([nodes[:-1], begins, ends]), nodes[-1])  # each interval: coast, burn, coast
    pieces = np.flatnonzero(np.diff(knots) > 0)
    throttle = (pieces % 3 == 1)[:, None]
    steering = directions[pieces // 3] * throttle[..., None]
    return ThrustArc(np.append(knots[pieces], knots[-1]), steering, throttle, pole=pole)


def _cubics(values: Array, begins: Array, ends: Array) -> Array:
    """A cubic for each burn through the values at its two Gauss points, as four equally spaced values.

    Where two burns touch, both take the value of the cubic through their four Gauss points. A free end is extrapolated.
    """
    pairs = values.reshape(len(begins), 2, -1)
    extrapolation = (pairs[:, 1] - pairs[:, 0]) * GAUSS_POINTS[0] / np.diff(GAUSS_POINTS)
    first, last = pairs[:, 0] - extrapolation, pairs[:, 1] + extrapolation
    widths = ends - begins
    joints = np.flatnonzero((ends[:-1] == begins[1:]) & (widths[:-1] > 0) & (widths[1:] > 0))
    offsets = np.hstack([widths[joints, None] * (GAUSS_POINTS - 1), widths[joints + 1, None] * GAUSS_POINTS])
    gaps = offsets[:, None, :] - offsets[:, :, None] + np.eye(4)
    lagrange = np.where(np.eye(4), 1, offsets[:, None, :] / gaps).prod(axis=2)
    last[joints] = first[joints + 1] = np.einsum("nk,nkc->nc", lagrange, np.hstack([pairs[joints], pairs[joints + 1]]))
    return _TO_EVEN @ np.hstack([first[:, None], pairs, last[:, None]])
