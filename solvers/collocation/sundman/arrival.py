"""The two ends of a transfer, as residuals of its first and last state."""

import casadi as ca
import numpy as np

from trajopt.astro.kepler import coast_by_anomaly, kepler
from trajopt.astro.target_elements import TargetElements
from trajopt.base.maths import Array, Expr, unit
from trajopt.solvers.collocation.sundman.model import TIME, Model, R, V


def departure_residuals(model: Model, state: ca.SX) -> ca.SX:
    """A column that is zero at the initial state or, if the departure point is free, on the initial orbit."""
    problem = model.problem
    if not problem.free_departure:
        return ca.vertcat(state[: V.stop] - model.start[: V.stop], state[TIME])
    orbit = TargetElements.from_elements(problem.initial_orbit.elements(problem.body))
    return ca.vertcat(_residuals(model, orbit, *_as_stated(model, state, problem.initial_orbit.mean)), state[TIME])


def orbit_residuals(model: Model, state: ca.SX) -> ca.SX:
    """A column that is zero on the target orbit, which may be mean and may precess."""
    problem = model.problem
    r, v = _as_stated(model, state, problem.target_orbit.mean)
    if any(problem.target_precession):  # turn the state back, as the target has turned on
        node, apsides = (-rate * model.units.time_s * state[TIME] for rate in problem.target_precession)
        for axis, angle in ((unit(ca.cross(r, v)), apsides), (ca.DM([0, 0, 1]), node)):
            r, v = _rotated(r, axis, angle), _rotated(v, axis, angle)
    return _residuals(model, problem.target_elements, r, v)


def target_point(model: Model, time: float) -> Array:
    """The position and the velocity of the target of a rendezvous at a time, and then that time."""
    return np.append(model.scaled(*model.problem.target_state(time * model.units.time_s)), time)


def target_coast(model: Model, times: Array) -> tuple[Array, Array]:
    """Where two-body motion has the target of a rendezvous at each time, which serves a first guess."""
    point = target_point(model, model.duration or 0.0)
    return kepler(point[R], point[V], model.is_target_moving * (times - point[TIME]), 1.0)


def point_residuals(is_moving: bool, state: ca.SX, point: ca.SX, anomaly: ca.SX) -> ca.SX:
    """A column that is zero where the state meets a `target_point`.

    A moving target coasts on from that point through a universal `anomaly`, which the last residual ties to the time.
    """
    radius = ca.norm_2(point[R])
    r, v, time = coast_by_anomaly(point[R], point[V], anomaly * ca.sqrt(radius))
    lateness = (state[TIME] - point[TIME] - time) / radius**1.5
    return ca.vertcat((state[R] - r) / radius, (state[V] - v) * ca.sqrt(radius), lateness if is_moving else [])


def _as_stated(model: Model, state: ca.SX, is_mean: bool | None) -> tuple[Expr, Expr]:
    if not is_mean:
        return state[R], state[V]
    physical = model.physical(state)
    r_km, v_km_s = model.problem.force_model.mean_elements.to_mean(physical.r_km, physical.v_km_s)
    return r_km / model.units.length_km, v_km_s / model.units.speed_km_s


def _residuals(model: Model, orbit: TargetElements, r: Expr, v: Expr) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *orbit.scaled(model.units.length_km).state_residuals(r, v, 1.0).values())


def _rotated(vector: Expr, axis: Expr, angle: Expr) -> Expr:
    along = ca.dot(axis, vector) * axis
    return along + ca.cos(angle) * (vector - along) + ca.sin(angle) * ca.cross(axis, vector)
