"""The motion as the Q-law predicts it: equinoctial elements against true longitude, in canonical units."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from trajopt.astro.elements import Equinoctial, equinoctial_axes, equinoctial_to_cartesian
from trajopt.astro.gauss import gauss
from trajopt.base.maths import Array, Expr, local_axes
from trajopt.base.units import Units
from trajopt.models.force_model import Environment
from trajopt.models.forces import sunlight, zonal_terms
from trajopt.models.state import State
from trajopt.solvers.qlaw.quotient import Shape

SLOW, TIME, SPENT = slice(0, 5), 5, 6  # the state: (p, f, g, h, k), the time and the Δv so far
_LEAN = 1e-12  # tilts an equatorial orbit so that its node is on the x axis, as in the classical elements
_DRIFT_POINTS = 12  # of Gauss's quadrature; over a revolution, J2's rates hold harmonics up to the fifth


@dataclass(frozen=True, eq=False)
class Motion:
    """The elements are taken about `axes`: columns in the scenario's frame, chosen to keep clear of i = 180°."""

    environment: Environment
    units: Units
    axes: Array

    def shape(self, slow: Expr) -> Shape:
        x, y, pole = (ca.sparsify(ca.DM(self.axes)) @ axis for axis in equinoctial_axes(slow[3], slow[4]))
        return Shape(slow[0], slow[1] * x + slow[2] * y, pole + ca.DM([0, -_LEAN, 0]), x)

    def mass_kg(self, spent: Expr, initial_kg: Expr) -> Expr:
        exhaust = self.environment.spacecraft.exhaust_km_s
        return initial_kg * ca.exp(-spent * self.units.speed_km_s / exhaust) if exhaust else initial_kg

    def accel(self, spent: Expr, initial_kg: Expr) -> Expr:
        """At full throttle."""
        return self.environment.spacecraft.max_accel_km_s2(self.mass_kg(spent, initial_kg)) / self.units.accel_km_s2

    def advance(
        self, y: Expr, longitude: Expr, angle: Expr, directions: tuple[Expr, ...], throttle: Expr, initial_kg: Expr
    ) -> Expr:
        """One Runge-Kutta step through `angle`, with the thrust along `directions` at its start, middle and end."""
        rate, slopes = self._rate(), [0]
        for place in (0, 1, 1, 2):
            ahead = place / 2 * angle
            slopes.append(rate(y + ahead * slopes[-1], longitude + ahead, directions[place], throttle, initial_kg))
        return y + angle / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])

    def _rate(self) -> ca.Function:
        """(state, longitude, direction, throttle, initial mass) -> the state's rate in longitude."""
        y, direction = ca.SX.sym("y", SPENT + 1), ca.SX.sym("direction", 3)
        longitude, throttle, initial_kg = ca.vertsplit(ca.SX.sym("scalars", 3))
        cos, sin = ca.cos(longitude), ca.sin(longitude)
        level = throttle * self.accel(y[SPENT], initial_kg)
        push = level * direction + self._zonal(y[SLOW], cos, sin)
        if (force := self.environment.force) is not None:
            r, v = (ca.DM(self.axes) @ part for part in _cartesian(y[SLOW], longitude))
            mass, units = self.mass_kg(y[SPENT], initial_kg), self.units
            state = State(
                y[TIME] * units.time_s, r * units.length_km, v * units.speed_km_s, mass, self.environment.body
            )
            push += local_axes(r, v).T @ force(state) / units.accel_km_s2
        slow, turning = gauss(y[SLOW], cos, sin).rates(push)
        rate = ca.vertcat(slow, 1, level) / turning
        return ca.Function("rate", [y, longitude, direction, throttle, initial_kg], [rate])

    def drifted(self, slow: Expr, longitude: Expr, angle: Expr) -> Expr:
        """The elements after a coast through `angle`, to first order in the zonal harmonics."""
        if not self.environment.zonals:
            return slow
        places, weights = np.polynomial.legendre.leggauss(_DRIFT_POINTS)
        elements, there = ca.SX.sym("slow", 5), ca.SX.sym("longitude")
        cos, sin = ca.cos(there), ca.sin(there)
        equations = gauss(elements, cos, sin)
        rate = equations.rates(self._zonal(elements, cos, sin))[0] / equations.kepler_rate
        rates = ca.Function("drift", [elements, there], [rate], {"cse": True})
        return slow + rates(slow, longitude + angle * ca.DM((places + 1) / 2).T) @ weights * angle / 2

    def sun(self, time: Expr) -> Expr:
        """Its direction in `axes`."""
        assert self.environment.sun is not None
        return ca.DM(self.axes.T) @ self.environment.sun.direction(time * self.units.time_s)

    def light(self, slow: Expr, cos: Expr, sin: Expr, sun: Expr) -> Expr:
        """Positive in sunlight and negative in shadow."""
        x, y, _ = equinoctial_axes(slow[3], slow[4])
        return sunlight(_radius(slow, cos, sin) * (cos * x + sin * y), sun, self._body_radius)

    @property
    def _body_radius(self) -> float:
        return self.environment.body.radius_km / self.units.length_km

    def _zonal(self, slow: Expr, cos: Expr, sin: Expr) -> Expr:
        """The acceleration in local axes."""
        if not self.environment.zonals:
            return ca.SX.zeros(3)
        pole = ca.sparsify(ca.DM(self.axes.T @ self.environment.body_pole))
        x, y, z = (ca.dot(axis, ca.densify(pole)) for axis in equinoctial_axes(slow[3], slow[4]))
        radius, sine = _radius(slow, cos, sin), cos * x + sin * y
        outward, polar = zonal_terms(radius, sine, self._body_radius, self.environment.zonals)
        return ca.vertcat(outward + polar * sine, polar * (cos * y - sin * x), polar * z) / radius**2


def _radius(slow: Expr, cos: Expr, sin: Expr) -> Expr:
    return slow[0] / (1 + slow[1] * cos + slow[2] * sin)


def _cartesian(slow: Expr, longitude: Expr) -> tuple[Expr, Expr]:
    return equinoctial_to_cartesian(Equinoctial._make([*(slow[n] for n in range(5)), longitude]), 1.0)
