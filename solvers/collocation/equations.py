"""The equations of motion over true longitude, with every force that the flight has."""

import casadi as ca

from trajopt.astro.elements import equinoctial_axes, equinoctial_to_cartesian
from trajopt.astro.gauss import gauss
from trajopt.base.maths import Expr
from trajopt.models.forces import zonal_terms
from trajopt.models.state import State
from trajopt.solvers.collocation.scaled_problem import SPENT, TIME, Transfer, equinoctial

# In the model the engine keeps this share of its thrust in shadow, so that the steering there is still defined.
_GLIMMER = 0.01
_SEASON_EDGE = 0.05  # over this share of the shadow's squared width, the start of an eclipse season is rounded off


class Point:
    """The spacecraft at one longitude, in symbols."""

    def __init__(self, transfer: Transfer, state: ca.SX, longitude: ca.SX) -> None:
        self._transfer, self._state = transfer, state
        self._elements = equinoctial(state, longitude)
        self._cos, self._sin = ca.cos(longitude), ca.sin(longitude)
        self._gauss = gauss(self._elements, self._cos, self._sin)
        self.inverse_radius = (1 + state[1] * self._cos + state[2] * self._sin) / self._elements.p

    def for_user(self, kind: type[State] = State) -> State:
        transfer, units = self._transfer, self._transfer.units
        r, v = (ca.DM(transfer.axes) @ vector for vector in equinoctial_to_cartesian(self._elements, 1.0))
        t_s, mass_kg = self._state[TIME] * units.time_s, transfer.mass_kg(self._state[SPENT])
        return kind(t_s, r * units.length_km, v * units.speed_km_s, mass_kg, transfer.problem.body)

    def to_local(self, vector: Expr) -> ca.SX:
        """From the scenario's axes to radial, along-track and normal."""
        working = ca.sparsify(ca.DM(self._transfer.axes.T), 1e-15) @ vector
        x, y, z = (ca.dot(axis, working) for axis in equinoctial_axes(self._state[3], self._state[4]))
        return ca.vertcat(x * self._cos + y * self._sin, y * self._cos - x * self._sin, z)

    def to_inertial(self, local: Expr) -> ca.SX:
        return ca.horzcat(*(self.to_local(axis) for axis in ca.horzsplit(ca.DM.eye(3)))).T @ local

    def rates(self, thrust: Expr, spending: Expr) -> ca.SX:
        """The state's derivative over longitude, under a local thrust acceleration and a rate of spending in time."""
        slow, longitude = self._gauss.rates(thrust + self._perturbation())
        return ca.vertcat(slow[0] / self._elements.p, slow[1:], 1, spending) / longitude

    def sunlight(self, blur: Expr) -> Expr:
        """The share of thrust that the shadow leaves, with its edges blurred over `blur` radians of the orbit.

        Blurring keeps the shadow's whole length, and lets a mesh that is not aligned with it feel it move smoothly.
        """
        transfer = self._transfer
        if (sun := transfer.problem.environment.sun) is None:
            return 1.0
        radial, along, normal = ca.vertsplit(self.to_local(sun.direction(self._state[TIME] * transfer.units.time_s)))
        body = ca.fmin(transfer.problem.body.radius_km / transfer.units.length_km * self.inverse_radius, 0.9999)
        depth = 1 - (normal / body) ** 2
        rounded = _SEASON_EDGE * ca.log1p(ca.exp(ca.fmax(depth / _SEASON_EDGE, -60)))
        half_width = ca.atan2(body * ca.sqrt(rounded), ca.sqrt(1 - body**2))
        from_midnight = ca.atan2(along, -radial)
        shade = (ca.erf((from_midnight + half_width) / blur) - ca.erf((from_midnight - half_width) / blur)) / 2
        return 1 - (1 - _GLIMMER) * shade

    def _perturbation(self) -> Expr:
        environment, units = self._transfer.problem.environment, self._transfer.units
        total = ca.SX.zeros(3)
        if environment.zonals:
            pole, body = self.to_local(ca.DM(environment.body_pole)), environment.body.radius_km / units.length_km
            outward, polar = zonal_terms(1 / self.inverse_radius, pole[0], body, environment.zonals)
            total += self.inverse_radius**2 * (ca.vertcat(outward, 0, 0) + polar * pole)
        if environment.force is not None:
            total += self.to_local(ca.SX(environment.force(self.for_user()))) / units.accel_km_s2
        return total
