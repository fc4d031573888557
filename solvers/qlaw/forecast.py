"""The orbit that the Q-law steers: under zonal harmonics, the one that is expected on arrival.

A law that compared the osculating orbit with the target would chase its short-period terms, and would thrust against a
precession that is about to undo the error. So Q is evaluated on a forecast, which a coast leaves as it is:

1. The short-period terms are taken away, which gives the mean elements.
2. The node and the apsides are advanced by their secular drift until arrival, less that of a precessing target.
3. For an osculating target, the short-period terms at the place of arrival are added.

The *arrival longitude* gives both the time and the place. It counts whole turns, and moves with the node, so that it
stands for one argument of latitude. `arrival` chooses it. All values are CasADi symbols in canonical units.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import casadi as ca

from trajopt.astro.elements import NEGLIGIBLE, Classical, Equinoctial, equinoctial_axes, mean_longitude, orbit_vectors
from trajopt.astro.secular import SecularRates, secular_rates
from trajopt.base.maths import Expr
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.models.forces import ZonalHarmonics
from trajopt.models.mean_elements import with_short_period
from trajopt.solvers.qlaw.dynamics import Dynamics
from trajopt.solvers.qlaw.quotient import OrbitVectors

_MAX_MEAN_E = 0.98  # above it a revolution is too long to average over, and the osculating orbit is steered
_NODE_TILT = 1e-12  # radians; puts an equatorial orbit's node on the x axis, as validation does


class Lead(NamedTuple):
    """What the forecast needs besides the mean elements. The gradient of Q takes it as constant."""

    short_period: Expr = ca.DM.zeros(5)  # of (p, f, g, h, k), at the place of arrival
    time: Expr = 0.0
    time_to_go: Expr = 0.0

    @property
    def column(self) -> Expr:
        return ca.vertcat(*self)


LEAD_SIZE = 7


class Forecast:
    """The forecast for one problem, whose transfer ends near the orbit `end`. Without zonals it changes nothing.

    Attributes:
        is_osculating: whether the target is an ellipse whose elements include the short-period terms.
        is_timed: whether the target states an angle that drifts, so that the time of arrival matters.
    """

    def __init__(self, problem: LowThrustProblem, dynamics: Dynamics, end: Classical) -> None:
        self._frame, self._zonals = dynamics.frame, problem.force_model.mean_elements.zonals
        self._target, self._is_mean = problem.target_elements, problem.target_orbit.mean
        self._end = end._replace(p=end.p / dynamics.units.length_km)
        self._radius = problem.body.radius_km / dynamics.units.length_km
        self._pole = ca.DM(problem.force_model.body_pole)
        self._working_pole = ca.DM(self._frame.axes.T) @ self._pole
        self._target_rates = [rate * dynamics.units.time_s for rate in problem.target_precession]
        averages = self._zonals is not None and (self._target.e or 0.0) < _MAX_MEAN_E and end.inverse_a > 0
        self.is_osculating = averages and not self._is_mean
        self.is_timed = averages and (self._target.fixes_node or self._target.fixes_apsides)

    @property
    def needs_arrival(self) -> bool:
        return self.is_osculating or self.is_timed

    def mean(self, elements: Expr, longitude: Expr) -> Expr:
        """The mean (p, f, g, h, k) of osculating elements."""
        return self._with_short_period(elements, longitude, -1)

    def remainder(self, elements: Expr, mean: Expr, longitude: Expr) -> Expr:
        """What the first-order theory leaves out of the osculating elements. With it, the forecast ends exactly."""
        return elements - self._with_short_period(mean, longitude, 1) if self.is_osculating else ca.DM.zeros(5)

    def lead(self, mean: Expr, remainder: Expr, time: Expr, longitude: Expr, arrival: Expr) -> Lead:
        """The lead from a time and longitude to the arrival longitude."""
        if not self.needs_arrival:
            return Lead(time=time)
        angle = mean_longitude(mean[1], mean[2], arrival) - mean_longitude(mean[1], mean[2], longitude)
        rates = self._rates_on_the_way(mean)
        time_to_go = _if_averaged(mean, angle / (rates.argp + rates.mean_anomaly), 0)
        if not self.is_osculating:
            return Lead(time=time, time_to_go=time_to_go)
        drifted = _apsides_turned(mean, rates.argp * time_to_go)
        return Lead(self._with_short_period(drifted, arrival, 1) - drifted + remainder, time, time_to_go)

    def orbit(self, mean: Expr, lead: Expr) -> OrbitVectors:
        """The orbit on arrival, turned back by the target's own precession. `lead` is the column of a `Lead`."""
        if not self.needs_arrival:
            return self._vectors(mean)
        short_period, time, time_to_go = lead[:5], lead[5], lead[6]
        rates = self._rates_on_the_way(mean)
        node, apsides = rates.raan * time_to_go, rates.argp * time_to_go
        target_node, target_apsides = (rate * (time + time_to_go) for rate in self._target_rates)
        elements = _apsides_turned(_apsides_turned(mean, apsides) + short_period, -target_apsides)
        return self._vectors(elements, node - target_node)

    def as_stated(self, elements: Expr, time: Expr, longitude: Expr) -> OrbitVectors:
        """The present orbit as validation compares it with the target: mean or osculating, and with no lead."""
        target_node, target_apsides = (rate * time for rate in self._target_rates)
        elements = self.mean(elements, longitude) if self._is_mean else elements
        return self._vectors(_apsides_turned(elements, -target_apsides), -target_node)

    def node_drift(self, mean: Expr, duration: Expr) -> Expr:
        """The longitude by which the node moves in `duration`."""
        if not self.needs_arrival:
            return 0.0
        return self._rates(*self._shape(mean)).raan * duration * self._working_pole[2]

    def _with_short_period(self, elements: Expr, longitude: Expr, sign: int) -> Expr:
        if self._zonals is None:
            return elements
        return _short_period_shift(self._zonals, sign)(elements, longitude, self._working_pole, self._radius)

    def _shape(self, mean: Expr) -> tuple[Expr, Expr, Expr]:
        """What the secular rates depend on: 1/√p, e² and the cosine of the inclination to the body's equator."""
        cos_i = ca.dot(equinoctial_axes(mean[3], mean[4])[2], self._working_pole)
        return mean[0] ** -0.5, ca.fmin(ca.sumsqr(mean[1:3]), _MAX_MEAN_E**2), cos_i  # finite on an open orbit

    def _rates(self, speed: Expr, e_squared: Expr, cos_i: Expr) -> SecularRates:
        assert self._zonals is not None
        j2, _, j4 = (*self._zonals.coefficients, 0.0, 0.0)[:3]
        mean_motion = (speed * ca.sqrt(1 - e_squared)) ** 3
        rates = secular_rates(self._radius * speed**2, e_squared, cos_i, j2, j4)
        return SecularRates(*(mean_motion * rate for rate in rates))

    def _rates_on_the_way(self, mean: Expr) -> SecularRates:
        """The mean secular rates until arrival, by Simpson's rule, if the stated elements change evenly until then."""
        now, target, end = self._shape(mean), self._target, self._end
        if not self.is_timed:
            return self._rates(*now)
        e_squared = now[1] if target.e is None else end.e**2
        speed = now[0] if target.implied_inverse_a is None else ca.sqrt(end.inverse_a / (1 - e_squared))
        is_about_z = float(self._pole[2]) > 1 - NEGLIGIBLE  # otherwise the stated i is not the one that counts
        last = speed, e_squared, math.cos(end.i) if target.i is not None and is_about_z else now[2]
        middle = [(a + b) / 2 for a, b in zip(now, last, strict=True)]
        samples = zip(self._rates(*now), self._rates(*middle), self._rates(*last), strict=True)
        return SecularRates(*((a + 4 * b + c) / 6 for a, b, c in samples))

    def _vectors(self, elements: Expr, node: Expr = 0.0) -> OrbitVectors:
        """The orbit with these elements, turned about the body's pole by the angle `node`."""
        p, *vectors = orbit_vectors(self._frame.axes, elements)
        axis, cos, sin = self._pole, ca.cos(node), ca.sin(node)
        e_vector, pole, in_plane = (
            cos * vector + sin * ca.cross(axis, vector) + (1 - cos) * ca.dot(axis, vector) * axis for vector in vectors
        )
        if self._target.fixes_apsides and self._target.axes is None:  # ω then counts from the orbit's own node
            pole = ca.if_else(ca.norm_2(pole[:2]) > NEGLIGIBLE, pole, ca.vertcat(0, -_NODE_TILT, pole[2]))
        return OrbitVectors(p, e_vector, pole, in_plane)


@lru_cache(maxsize=8)
def _short_period_shift(zonals: ZonalHarmonics, sign: int) -> ca.Function:
    """`with_short_period` as a function, which is far quicker to apply to new symbols than to build again."""
    elements, pole = ca.SX.sym("elements", 5), ca.SX.sym("pole", 3)
    longitude, radius = ca.SX.sym("longitude"), ca.SX.sym("radius")
    point = Equinoctial._make([*ca.vertsplit(elements), longitude])
    shifted = _if_averaged(elements, ca.vertcat(*with_short_period(point, zonals, pole, radius, sign)[:5]), elements)
    return ca.Function("short_period", [elements, longitude, pole, radius], [shifted], {"cse": True})


def _if_averaged(elements: Expr, value: Expr, otherwise: Expr) -> Expr:
    return ca.if_else(ca.sumsqr(elements[1:3]) < _MAX_MEAN_E**2, value, otherwise)


def _apsides_turned(elements: Expr, angle: Expr) -> Expr:
    p, f, g, h, k = ca.vertsplit(elements)
    cos, sin = ca.cos(angle), ca.sin(angle)
    return ca.vertcat(p, f * cos - g * sin, f * sin + g * cos, h, k)
