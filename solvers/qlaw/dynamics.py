"""The motion as the Q-law predicts it: equinoctial elements against true longitude, in canonical units."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from trajopt.astro.elements import Equinoctial, equinoctial_axes
from trajopt.astro.gauss import gauss
from trajopt.base.maths import Array, Expr
from trajopt.base.units import Units
from trajopt.models.force_model import ForceModel
from trajopt.models.forces import ZonalHarmonics
from trajopt.models.orbit_point import OrbitPoint
from trajopt.models.propulsion import Engine
from trajopt.solvers.qlaw.quotient import OrbitVectors

ELEMENTS, TIME, CONSUMPTION = slice(0, 5), 5, 6  # the state: (p, f, g, h, k), the time and the Δv so far
_LEAN = 1e-12  # tilts an equatorial orbit so that its node is on the x axis, as in the classical elements
_DRIFT_POINTS = 12  # of Gauss's quadrature; over a revolution, J2's rates hold harmonics up to the fifth


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The elements are taken about `axes`: columns in the scenario's frame, chosen to keep clear of i = 180°."""

    force_model: ForceModel
    engine: Engine
    units: Units
    axes: Array

    def orbit(self, elements: Expr) -> OrbitVectors:
        x, y, pole = (ca.sparsify(ca.DM(self.axes)) @ axis for axis in equinoctial_axes(elements[3], elements[4]))
        return OrbitVectors(elements[0], elements[1] * x + elements[2] * y, pole + ca.DM([0, -_LEAN, 0]), x)

    def mass_kg(self, consumption: Expr, initial_kg: Expr) -> Expr:
        return self.engine.mass_after(initial_kg, consumption * self.units.speed_km_s)

    def accel(self, consumption: Expr, initial_kg: Expr) -> Expr:
        """At full throttle."""
        return self.engine.rated_accel_km_s2(self.mass_kg(consumption, initial_kg)) / self.units.accel_km_s2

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
        y, direction = ca.SX.sym("y", CONSUMPTION + 1), ca.SX.sym("direction", 3)
        longitude, throttle, initial_kg = ca.vertsplit(ca.SX.sym("scalars", 3))
        point = self._point(y[ELEMENTS], longitude, y[TIME], self.mass_kg(y[CONSUMPTION], initial_kg))
        state = point.state()
        accel_km_s2 = throttle * self.engine.max_accel_km_s2(state)
        elements, longitude_rate = self.force_model.element_rates(
            point, accel_km_s2 / self.units.accel_km_s2 * direction
        )
        consumption_rate = self.engine.consumption_rate(state, accel_km_s2) / self.units.accel_km_s2
        rate = ca.vertcat(elements, 1, consumption_rate) / longitude_rate
        return ca.Function("rate", [y, longitude, direction, throttle, initial_kg], [rate])

    def elements_after_coast(self, elements: Expr, longitude: Expr, angle: Expr) -> Expr:
        """The elements after a coast through `angle`, to first order in the zonal harmonics."""
        if not self.force_model.zonals:
            return elements
        places, weights = np.polynomial.legendre.leggauss(_DRIFT_POINTS)
        symbols, there = ca.SX.sym("elements", 5), ca.SX.sym("longitude")
        point = self._point(symbols, there, 0.0, 1.0)
        zonal = next(force for force in self.force_model.perturbations if isinstance(force, ZonalHarmonics))
        equations = gauss(symbols, point.cos, point.sin)
        rate = equations.rates(zonal.rtn_acceleration(point))[0] / equations.kepler_rate
        rates = ca.Function("drift", [symbols, there], [rate], {"cse": True})
        return elements + rates(elements, longitude + angle * ca.DM((places + 1) / 2).T) @ weights * angle / 2

    def sun(self, time: Expr) -> Expr:
        """Its direction in `axes`."""
        assert self.force_model.shadow is not None
        return ca.DM(self.axes.T) @ self.force_model.shadow.sun.direction(time * self.units.time_s)

    def sunlight(self, elements: Expr, cos: Expr, sin: Expr, sun: Expr) -> Expr:
        """Positive in sunlight and negative in shadow."""
        x, y, _ = equinoctial_axes(elements[3], elements[4])
        assert self.force_model.shadow is not None
        return self.force_model.shadow.sunlight(
            self.units.length_km * _radius(elements, cos, sin) * (cos * x + sin * y), sun
        )

    def _point(self, elements: Expr, longitude: Expr, time: Expr, mass_kg: Expr) -> OrbitPoint:
        elements = Equinoctial._make([*ca.vertsplit(elements), longitude])
        return OrbitPoint(self.force_model.body, self.units, self.axes, elements, time, mass_kg)


def _radius(elements: Expr, cos: Expr, sin: Expr) -> Expr:
    return elements[0] / (1 + elements[1] * cos + elements[2] * sin)
