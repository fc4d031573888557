"""The propagator's Cartesian equations of motion. No optimiser uses them, so that they check the optimisers'."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from trajopt.base.maths import Array, Expr, horner, local_axes, unit
from trajopt.models.force_model import ForceModel
from trajopt.models.propulsion import Engine
from trajopt.models.state import State
from trajopt.propagation.plan import Axes, Coast, Law, ThrustArc

# The layout of the state vector, in km, s and kg. INDEPENDENT is the leg's independent variable, which its knots count:
# time or true longitude since the leg began. The propagator calls it the clock.
# QUADRATIC_COST is ½∫a² dt of the thrust acceleration.
R, V = slice(0, 3), slice(3, 6)
TIME, INDEPENDENT, DELTA_V, QUADRATIC_COST, MASS = range(6, 11)
SIZE = 11

# A segment is the part of a leg between two knots. Its row in the segment table holds those knots, the pole about
# which longitude is measured, and then the coefficients of the throttle and steering polynomials.
BEGIN, END, _POLE, _POLYNOMIALS = 0, 1, slice(2, 5), 5

_NORM_EPS = 1e-150  # added to a length, so that a zero direction is no thrust and not NaN


class LegStructure(NamedTuple):
    """What the equations of a leg depend on besides its numbers. Legs of one structure share an integrator."""

    law: Law | None = None  # `None` on a coast
    axes: Axes = "inertial"
    throttle_points: int = 0
    steering_points: int = 0
    by_longitude: bool = False

    @property
    def components(self) -> int:
        return 2 if self.law == "angles" else 3

    @property
    def width(self) -> int:
        return _POLYNOMIALS + self.throttle_points + self.components * self.steering_points


def segment_table(leg: Coast | ThrustArc) -> tuple[LegStructure, Array]:
    """The leg's structure and its segment table, which has a row for each segment of non-zero length."""
    if isinstance(leg, Coast):
        structure, rows = LegStructure(), np.array([[0.0, leg.duration_s, 0.0, 0.0, 1.0]])
    else:
        count = len(leg.steering)
        throttle = np.ones((count, 1)) if leg.throttle is None else leg.throttle
        structure = LegStructure(leg.law, leg.axes, throttle.shape[1], leg.steering.shape[1], leg.pole is not None)
        pole = np.tile([0.0, 0.0, 1.0] if leg.pole is None else unit(leg.pole), (count, 1))
        polynomials = [_coefficients(table).reshape(count, -1) for table in (throttle[:, :, None], leg.steering)]
        rows = np.column_stack([leg.knots[:-1], leg.knots[1:], pole, *polynomials])
    return structure, rows[rows[:, END] > rows[:, BEGIN]]


def _coefficients(values: Array) -> Array:
    """The coefficients, highest power first, of the polynomials through values equally spaced on [-1, 1]."""
    return np.linalg.inv(np.vander(np.linspace(-1, 1, values.shape[1]))) @ values


def to_inertial(vector: Expr, axes: Axes, r: Expr, v: Expr) -> Expr:
    """Turn a vector from a leg's axes into the scenario's frame."""
    if axes == "inertial":
        return vector
    if axes == "local":
        return local_axes(r, v) @ vector
    along, inward, normal = ca.horzsplit(local_axes(v, -r))
    return ca.horzcat(-inward, along, normal) @ vector


def equations(force_model: ForceModel, engine: Engine, structure: LegStructure) -> ca.Function:
    """Build (state, segment, sunlit) -> (the state's rate in time, the thrust acceleration)."""
    y, segment, sunlit = ca.SX.sym("y", SIZE), ca.SX.sym("segment", structure.width), ca.SX.sym("sunlit")
    state = State(y[TIME], y[R], y[V], y[MASS], force_model.body)
    thrust, magnitude = _thrust(engine, structure, state, y[INDEPENDENT], segment, sunlit if force_model.shadow else 1)
    light = sunlit + (1 - sunlit) * force_model.dimming.light_within(y[R], y[TIME]) if force_model.dimming else 1.0
    accel = force_model.acceleration(state, light) + thrust
    clock_rate = _longitude_rate(y[R], y[V], accel, segment[_POLE]) if structure.by_longitude else 1
    flow = 0 if structure.law is None else engine.mass_flow_kg_s(state, magnitude)
    rate = ca.vertcat(y[V], accel, 1, clock_rate, magnitude, magnitude**2 / 2, -flow)
    return ca.Function("equations", [y, segment, sunlit], [ca.densify(rate), ca.densify(thrust)], {"cse": True})


def _thrust(
    engine: Engine, structure: LegStructure, state: State, clock: ca.SX, segment: ca.SX, sunlit: Expr
) -> tuple[ca.SX, ca.SX]:
    """The thrust acceleration in the scenario's frame, and its magnitude. It is zero unless `sunlit`."""
    if structure.law is None:
        return ca.SX.zeros(3), ca.SX(0)
    tau = (2 * clock - segment[BEGIN] - segment[END]) / (segment[END] - segment[BEGIN])
    split = _POLYNOMIALS + structure.throttle_points
    throttle = horner(ca.vertsplit(segment[_POLYNOMIALS:split]), tau)
    vector = horner(ca.vertsplit(segment[split:], structure.components), tau)
    if structure.law == "angles":
        alpha, beta = ca.vertsplit(vector)
        vector = ca.vertcat(ca.cos(beta) * ca.cos(alpha), ca.cos(beta) * ca.sin(alpha), ca.sin(beta))
    length = ca.norm_2(vector)
    gain = sunlit * ca.fmin(ca.fmax(throttle, 0), 1)
    if structure.law != "acceleration":
        gain *= engine.max_accel_km_s2(state) / (length + _NORM_EPS)
    return to_inertial(gain * vector, structure.axes, state.r_km, state.v_km_s), gain * length


def _longitude_rate(r: ca.SX, v: ca.SX, accel: ca.SX, pole: ca.SX) -> ca.SX:
    """The rate of the true longitude about `pole`: the Keplerian rate, plus the term of a force out of the plane."""
    momentum = ca.cross(r, v)
    size = ca.norm_2(momentum)
    return size / ca.sumsqr(r) + ca.dot(r, pole) * ca.dot(accel, momentum) / (size * (size + ca.dot(momentum, pole)))
