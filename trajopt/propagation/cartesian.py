"""The Cartesian equations of motion of the validating flight: on purpose, no optimiser uses them."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from trajopt.base.maths import Array, Expr, local_axes, unit
from trajopt.models.force_model import Environment
from trajopt.models.forces import zonal_terms
from trajopt.models.state import State
from trajopt.propagation.plan import Axes, Coast, Law, ThrustArc

# The flown state. CLOCK is what the leg's knots count; EFFORT is half the integral of the squared acceleration.
R, V = slice(0, 3), slice(3, 6)
TIME, CLOCK, DELTA_V, EFFORT, MASS = range(6, 11)
SIZE = 11

# A piece of a leg, as one row: its two knots, the pole of its clock, then throttle and steering polynomials.
BEGIN, END, _POLE, _POLYNOMIALS = 0, 1, slice(2, 5), 5

_NEVER_ZERO = 1e-150  # added to a length, so that a zero direction is no thrust and not NaN


class Form(NamedTuple):
    """What shapes the equations of a leg. Legs of one form share one integrator."""

    law: Law | None = None  # a coast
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


def pieces_of(leg: Coast | ThrustArc) -> tuple[Form, Array]:
    """The leg's form, and a row for each piece that has any length."""
    if isinstance(leg, Coast):
        form, rows = Form(), np.array([[0.0, leg.duration_s, 0.0, 0.0, 1.0]])
    else:
        count = len(leg.steering)
        throttle = np.ones((count, 1)) if leg.throttle is None else leg.throttle
        form = Form(leg.law, leg.axes, throttle.shape[1], leg.steering.shape[1], leg.pole is not None)
        pole = np.tile([0.0, 0.0, 1.0] if leg.pole is None else unit(leg.pole), (count, 1))
        polynomials = [_coefficients(table).reshape(count, -1) for table in (throttle[:, :, None], leg.steering)]
        rows = np.column_stack([leg.knots[:-1], leg.knots[1:], pole, *polynomials])
    return form, rows[rows[:, END] > rows[:, BEGIN]]


def _coefficients(values: Array) -> Array:
    """Of the polynomials on [-1, 1] through equally spaced values, highest power first."""
    return np.linalg.inv(np.vander(np.linspace(-1, 1, values.shape[1]))) @ values


def to_inertial(vector: Expr, axes: Axes, r: Expr, v: Expr) -> Expr:
    if axes == "inertial":
        return vector
    if axes == "local":
        return local_axes(r, v) @ vector
    along, inward, normal = ca.horzsplit(local_axes(v, -r))
    return ca.horzcat(-inward, along, normal) @ vector


def equations(environment: Environment, form: Form) -> ca.Function:
    """(state, piece, lit) -> (rate of the state in time, thrust acceleration)."""
    y, piece, lit = ca.SX.sym("y", SIZE), ca.SX.sym("piece", form.width), ca.SX.sym("lit")
    body, r, v = environment.body, y[R], y[V]
    radius = ca.norm_2(r)
    gravity = body.mu_km3_s2 / radius**2
    thrust, level = _thrust(environment, form, y, piece, lit)
    push = thrust
    if environment.zonals:
        pole = ca.DM(environment.body_pole)
        outward, polar = zonal_terms(radius, ca.dot(r, pole) / radius, body.radius_km, environment.zonals)
        push = push + gravity * (outward / radius * r + polar * pole)
    if environment.force is not None:
        push = push + environment.force(State(y[TIME], r, v, y[MASS], body))
    clock = _longitude_rate(r, v, push, piece[_POLE]) if form.by_longitude else 1
    flow = _mass_flow(environment, y[MASS], level)
    rate = ca.vertcat(v, push - gravity / radius * r, 1, clock, level, level**2 / 2, -flow)
    return ca.Function("equations", [y, piece, lit], [ca.densify(rate), ca.densify(thrust)], {"cse": True})


def _thrust(environment: Environment, form: Form, y: ca.SX, piece: ca.SX, lit: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The thrust acceleration and its size."""
    if form.law is None:
        return ca.SX.zeros(3), ca.SX(0)
    place = (2 * y[CLOCK] - piece[BEGIN] - piece[END]) / (piece[END] - piece[BEGIN])
    split = _POLYNOMIALS + form.throttle_points
    throttle = _polynomial(ca.vertsplit(piece[_POLYNOMIALS:split]), place)
    vector = _polynomial(ca.vertsplit(piece[split:], form.components), place)
    if form.law == "angles":
        alpha, beta = ca.vertsplit(vector)
        vector = ca.vertcat(ca.cos(beta) * ca.cos(alpha), ca.cos(beta) * ca.sin(alpha), ca.sin(beta))
    length = ca.norm_2(vector)
    gain = lit * ca.fmin(ca.fmax(throttle, 0), 1)
    if form.law != "acceleration":
        gain *= environment.spacecraft.max_accel_km_s2(y[MASS]) / (length + _NEVER_ZERO)
    return to_inertial(gain * vector, form.axes, y[R], y[V]), gain * length


def _polynomial(coefficients: list[ca.SX], place: ca.SX) -> ca.SX:
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = value * place + coefficient
    return value


def _longitude_rate(r: ca.SX, v: ca.SX, push: ca.SX, pole: ca.SX) -> ca.SX:
    """The Keplerian rate, plus the shift of the longitude's origin as a force out of the plane turns the plane."""
    momentum = ca.cross(r, v)
    size = ca.norm_2(momentum)
    return size / ca.sumsqr(r) + ca.dot(r, pole) * ca.dot(push, momentum) / (size * (size + ca.dot(momentum, pole)))


def _mass_flow(environment: Environment, mass: ca.SX, level: ca.SX) -> ca.SX:
    craft = environment.spacecraft
    if craft.exhaust_km_s:
        return mass * level / craft.exhaust_km_s
    if craft.power_kW and craft.efficiency:  # the exhaust speed is whatever gives this thrust at full power
        return 1e3 * (mass * level) ** 2 / (2 * craft.efficiency * craft.power_kW)
    return ca.SX(0)
