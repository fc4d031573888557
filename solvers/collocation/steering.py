"""From an answer on a mesh to a plan: a smooth steering table over true longitude, with sharp switches."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from trajopt.astro.elements import equinoctial_to_cartesian
from trajopt.base.maths import Array, local_axes, unit, wrap
from trajopt.mission.departure_impulse import tangential_impulse
from trajopt.propagation.arcs import times_on_arc
from trajopt.propagation.plan import Leg, Plan, ThrustArc
from trajopt.propagation.trajectory import Sample, Trajectory
from trajopt.solvers.collocation.meshing import GAUSS_POINTS
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, ScaledProblem, equinoctial
from trajopt.solvers.collocation.transcription import DiscreteSolution

_SLIVER = 1e-3  # of an interval: a shorter burn or coast is what the barrier leaves, not what the optimum wants
_THROTTLED = 0.98  # an engine that is always on is flown at full thrust unless the answer runs it below this

# From values at an interval's start, its two Gauss points and its end, to those at four equally spaced points.
_EVENLY = np.vander(np.linspace(0, 1, 4)) @ np.linalg.inv(np.vander([0, *GAUSS_POINTS, 1]))
_FINELY = np.linspace(0, 1, 7)
_TO_FINE = np.vander(_FINELY, 4) @ np.linalg.inv(np.vander(np.linspace(0, 1, 4)))

Flight = tuple[ThrustArc, Trajectory]


def plan_of(answer: DiscreteSolution) -> Plan:
    """Its last leg is one thrust arc, with a knot at every node."""
    transfer = answer.program.setting.transfer
    units, problem = transfer.units, transfer.problem
    r, v = problem.initial_state()
    if problem.free_departure:
        r, v = (transfer.axes @ x for x in equinoctial_to_cartesian(equinoctial(transfer.start, answer.nodes[0]), 1.0))
        r, v = r * units.length_km, v * units.speed_km_s
    kick, mass = answer.kick * units.speed_km_s, transfer.mass_kg(answer.states[0, CONSUMPTION])
    legs: list[Leg] = []
    if transfer.kick is not None:
        legs, mass = [tangential_impulse(kick)], mass / transfer.kick.mass_ratio(kick)
    return Plan(r, v, [*legs, _arc(answer)], mass if transfer.ends_dry else None)


def projected(plan: Plan, transfer: ScaledProblem, earlier: Flight | None) -> Plan:
    """With the forbidden directions, which a cubic strays into, taken out of the steering along an earlier flight."""
    project, arc = transfer.projector, plan.legs[-1]
    if project is None or earlier is None:
        return plan
    assert isinstance(arc, ThrustArc)
    longitudes = arc.knots[:-1, None] + np.diff(arc.knots)[:, None] * _FINELY
    rows = _at_longitudes(transfer, *earlier, longitudes.ravel())
    axes, thrust = local_axes(rows.r_km, rows.v_km_s), (_TO_FINE @ arc.steering).reshape(-1, 3)
    rows = rows._replace(thrust_km_s2=np.einsum("nij,nj->ni", axes, thrust))
    (allowed,) = transfer.problem.evaluate_along(lambda state, thrust: [project(state) @ thrust], rows)
    steering = np.einsum("nij,ni->nj", axes, allowed).reshape(*longitudes.shape, 3)
    return replace(plan, legs=[*plan.legs[:-1], replace(arc, steering=steering)])


def is_rounded(duty: Array) -> NDArray[np.bool_]:
    """Which intervals are flown wholly on or wholly off."""
    return np.minimum(duty, 1 - duty) < _SLIVER


def burns(answer: DiscreteSolution) -> tuple[Array, Array]:
    """The longitudes past the first node at which each interval's burn begins and ends."""
    knots, at_end = answer.nodes - answer.nodes[0], answer.program.alignment > 0.5
    duty = np.where(is_rounded(answer.duty), np.round(answer.duty), answer.duty)
    share = np.where(at_end, 1 - duty, duty)
    switch = np.where(share == 1, knots[1:], knots[:-1] + share * np.diff(knots))
    return np.where(at_end, switch, knots[:-1]), np.where(at_end, knots[1:], switch)


def _at_longitudes(transfer: ScaledProblem, arc: ThrustArc, trajectory: Trajectory, longitudes: Array) -> Sample:
    """By Newton's method, from times that are only interpolated. The longitudes count from the arc's start."""
    rows = trajectory.at(times_on_arc(arc, trajectory, longitudes))
    first = transfer.elements(trajectory.initial.r_km, trajectory.initial.v_km_s)[5]
    for _ in range(2):
        behind = wrap(first + longitudes - transfer.elements(rows.r_km, rows.v_km_s)[:, 5])
        rate = np.linalg.norm(np.cross(rows.r_km, rows.v_km_s), axis=1) / np.vecdot(rows.r_km, rows.r_km)
        rows = trajectory.at(np.clip(rows.t_s + behind / rate, 0, trajectory.duration_s))
    return rows


def _arc(answer: DiscreteSolution) -> ThrustArc:
    transfer, kind = answer.program.setting.transfer, answer.program.drive.kind
    nodes, (begins, ends) = answer.nodes - answer.nodes[0], burns(answer)
    size = np.linalg.norm(answer.steering, axis=1, keepdims=True)
    if kind == "unlimited":
        acceleration = _joined(answer.steering, begins, ends) * transfer.units.accel_km_s2
        return ThrustArc(nodes, acceleration, law="acceleration", pole=transfer.axes[:, 2])
    directions = _joined(unit(answer.steering + np.array([0, 1e-12, 0])), begins, ends)
    if kind != "switched":
        throttle = _joined(size, begins, ends)[..., 0] if kind == "smooth" or size.min() < _THROTTLED else None
        return ThrustArc(nodes, directions, throttle, pole=transfer.axes[:, 2])
    knots = np.append(np.column_stack([nodes[:-1], begins, ends]), nodes[-1])  # a coast, a burn and a coast
    lasting = np.flatnonzero(np.diff(knots) > 0)
    throttle = (lasting % 3 == 1)[:, None]
    table = directions[lasting // 3] * throttle[..., None]
    return ThrustArc(np.append(knots[lasting], knots[-1]), table, throttle, pole=transfer.axes[:, 2])


def _joined(values: Array, begins: Array, ends: Array) -> Array:
    """A cubic for each burn through its two Gauss values, which meets its neighbour's where the two burns touch."""
    pairs = values.reshape(len(begins), 2, -1)
    lean = (pairs[:, 1] - pairs[:, 0]) * GAUSS_POINTS[0] / np.diff(GAUSS_POINTS)
    first, last = pairs[:, 0] - lean, pairs[:, 1] + lean
    widths = ends - begins
    joints = np.flatnonzero((ends[:-1] == begins[1:]) & (widths[:-1] > 0) & (widths[1:] > 0))
    places = np.hstack([widths[joints, None] * (GAUSS_POINTS - 1), widths[joints + 1, None] * GAUSS_POINTS])
    gaps = places[:, None, :] - places[:, :, None] + np.eye(4)
    lagrange = np.where(np.eye(4), 1, places[:, None, :] / gaps).prod(axis=2)
    last[joints] = first[joints + 1] = np.einsum("nk,nkc->nc", lagrange, np.hstack([pairs[joints], pairs[joints + 1]]))
    return _EVENLY @ np.hstack([first[:, None], pairs, last[:, None]])
