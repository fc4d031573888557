"""A family of simple steering laws, and one integration step under any of them.

A law begins with a lead-in: a coast, and then a thrust that is fixed about the velocity. After that it descends a
Lyapunov function, which is a weighted sum of the squared errors of what the target states.
"""

import math
from functools import cached_property

import casadi as ca
import numpy as np

from trajopt.astro.elements import eccentricity_vector, perifocal_axes
from trajopt.base.maths import Array, smooth_norm
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.solvers.collocation.sundman.model import CONSUMPTION, SIZE, Model, R, V

# A law is a row: the weights of the errors, the clock to coast for, the Δv of the lead-in, its direction (along the
# velocity, across it and out of the plane), and the throttle.
WEIGHTS, COAST, LEAD_IN, DIRECTION, THROTTLE, LAW_SIZE = slice(0, 4), 4, 5, slice(6, 9), 9, 10
# A row of a flight: the state, the clock, the control of the step before, and the Δv that is estimated to remain.
CLOCK, CONTROL, REMAINING, ROW_SIZE = SIZE, slice(SIZE + 1, SIZE + 4), SIZE + 4, SIZE + 5

BATCH = 24  # steps in one call
_STEP_RAD = 0.2  # the longest Runge-Kutta step, which is accurate enough for a guess
# A step spends at most the sum of these shares of the Δv that remains and of the Δv so far. So a short transfer is
# resolved as well as a long one, and a law that chatters about its target soon ends.
_REMAINING_SHARE, _SPENT_SHARE = 0.25, 0.02


class SteeringLaws:
    """The laws of one problem."""

    def __init__(self, model: Model) -> None:
        self.model = model
        row = ca.SX.sym("row", ROW_SIZE)
        self._estimate = ca.Function("remaining", [row], [self._remaining(row)])

    def first_rows(self, states: Array) -> Array:
        """The rows from which flights start in these states."""
        rows = np.pad(states, ((0, 0), (0, ROW_SIZE - SIZE)))
        rows[:, REMAINING] = evaluate(self._estimate, rows)[0][:, 0]
        return rows

    def advance(self, rows: Array, laws: Array) -> Array:
        """The next `BATCH` rows of each flight, from its latest row and its law."""
        return evaluate(self._steps, rows, np.tile(laws, BATCH))[0].reshape(len(rows), BATCH, ROW_SIZE)

    def _errors(self, r: ca.SX, v: ca.SX, speed: ca.SX) -> list[ca.SX]:
        """The errors in size, angular momentum, eccentricity and plane, each as a Δv where `speed` is typical."""
        target, goal, none = self.model.goal, self.model.ends[1], ca.SX(0)
        momentum, e_vector = ca.cross(r, v), eccentricity_vector(r, v, 1.0)
        h, e = smooth_norm(momentum), smooth_norm(e_vector)
        periapsis, _, pole = perifocal_axes(goal).T
        inverse_a = 2 / ca.norm_2(r) - ca.sumsqr(v)
        size = none if target.implied_inverse_a is None else inverse_a - goal.inverse_a
        if target.apoapsis is not None:
            size = inverse_a - (1 + e) / target.apoapsis
        h_error = none if target.p is None else h - math.sqrt(target.p)
        if target.periapsis is not None:
            h_error = h - ca.sqrt(target.periapsis * (1 + e))
        shape = none if target.e is None else e - goal.e
        if target.fixes_apsides:
            shape = e_vector - (e if target.e is None else goal.e) * ca.DM(periapsis)
        plane = none
        if target.axes is not None or target.fixes_node:
            plane = momentum - h * ca.DM(pole)
        elif target.i is not None:
            plane = (ca.atan2(smooth_norm(momentum[:2]), momentum[2]) - goal.i) * h
        return [size / (2 * speed), h_error * speed**2, shape * speed / 2, plane * speed**2]

    def _typical_speed(self, r: ca.SX, v: ca.SX) -> ca.SX:
        """The mean of the two orbits' √|1/a|, kept from 0 by the circular speed where the thrust equals gravity."""
        floor = ca.fmin(math.sqrt(self.model.accel), 1 / ca.norm_2(r)) / 2
        inverse_axes = 2 / ca.norm_2(r) - ca.sumsqr(v), self.model.ends[1].inverse_a
        return sum(ca.sqrt(ca.fabs(inverse_a) + floor) for inverse_a in inverse_axes) / 2

    def _remaining(self, row: ca.SX) -> ca.SX:
        return ca.norm_2(ca.vertcat(*self._errors(row[R], row[V], self._typical_speed(row[R], row[V]))))

    def _build_rates(self, row: ca.SX, law: ca.SX) -> ca.Function:
        """Build (state, row, law) -> (the rates, the control). The row says which part of the law applies."""
        state, speed = ca.SX.sym("state", SIZE), ca.SX.sym("speed")
        r, v = state[R], state[V]
        lyapunov = ca.dot(law[WEIGHTS], ca.vertcat(*map(ca.sumsqr, self._errors(r, v, speed))))
        descent = -ca.substitute(ca.gradient(lyapunov, v), speed, self._typical_speed(r, v))
        along, normal = (vector / smooth_norm(vector) for vector in (v, ca.cross(r, v)))
        lead_in = ca.horzcat(along, ca.cross(normal, along), normal) @ law[DIRECTION]
        direction = ca.if_else(row[CONSUMPTION] < law[LEAD_IN], lead_in, descent / (ca.norm_2(descent) + 1e-300))
        throttle = law[THROTTLE] * (row[CLOCK] >= law[COAST])
        outputs = [self.model.rates(state, throttle * direction, throttle), throttle * direction]
        return ca.Function("rates", [state, row, law], outputs, {"cse": True})

    @cached_property
    def _steps(self) -> ca.Function:
        """(row, law) -> the rows after each of `BATCH` Runge-Kutta steps."""
        row, law = ca.SX.sym("row", ROW_SIZE), ca.SX.sym("law", LAW_SIZE)
        rates, y = self._build_rates(row, law), row[:SIZE]
        first, control = rates(y, row, law)
        speed = ca.fmax(ca.norm_2(y[V]), ca.sumsqr(y[R]) ** -0.25)
        spendable = _REMAINING_SHARE * row[REMAINING] + _SPENT_SHARE * row[CONSUMPTION] + 1e-9
        step = 1 / ca.fmax(1 / _STEP_RAD, first[CONSUMPTION] / ca.fmin(spendable, _STEP_RAD / 2 * speed))
        second = rates(y + step / 2 * first, row, law)[0]
        third = rates(y + step / 2 * second, row, law)[0]
        after = y + step / 6 * (first + 2 * second + 2 * third + rates(y + step * third, row, law)[0])
        following = ca.vertcat(after, row[CLOCK] + step, control, self._remaining(after))
        return ca.Function("step", [row, law], [ca.densify(following)]).mapaccum(BATCH)
