"""The Q-law's equations of motion: modified equinoctial elements against true longitude, in canonical units."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca

from trajopt.astro.elements import Equinoctial, equinoctial_axes
from trajopt.astro.working_frame import WorkingFrame
from trajopt.base.maths import Expr
from trajopt.base.units import Units
from trajopt.models.force_model import ForceModel
from trajopt.models.orbit_point import OrbitPoint
from trajopt.models.propulsion import Engine

# The state `y`: (p, f, g, h, k), the time, the engine's consumption (a speed; see `Engine`) and the Δv.
ELEMENTS, TIME, CONSUMPTION, DELTA_V = slice(0, 5), 5, 6, 7
STATE_SIZE = 8


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The problem's force model and engine, acting on elements in a working frame.

    Throughout, `initial_kg` is the mass at which the consumption is zero.
    """

    force_model: ForceModel
    engine: Engine
    frame: WorkingFrame

    @property
    def units(self) -> Units:
        return self.frame.units

    @cached_property
    def rates(self) -> ca.Function:
        """(state, longitude, RTN thrust direction, throttle, initial mass) -> the state's derivative by longitude."""
        y, direction = ca.SX.sym("y", STATE_SIZE), ca.SX.sym("direction", 3)
        longitude, throttle, initial_kg = ca.vertsplit(ca.SX.sym("scalars", 3))
        point, accel_unit = self._point(y, longitude, initial_kg), self.units.accel_km_s2
        state = point.state()
        accel_km_s2 = throttle * self.engine.max_accel_km_s2(state)
        element_rates, longitude_rate = self.force_model.element_rates(point, accel_km_s2 / accel_unit * direction)
        consumption_rate = self.engine.consumption_rate(state, accel_km_s2)
        rates = ca.vertcat(element_rates, 1, consumption_rate / accel_unit, accel_km_s2 / accel_unit) / longitude_rate
        return ca.Function("rates", [y, longitude, direction, throttle, initial_kg], [rates])

    @property
    def needs_mass(self) -> bool:
        """Whether the engine or any force depends on the mass, which is the last input of `rates`."""
        return self.engine.needs_mass or self.rates.jac_sparsity(0, self.rates.n_in() - 1).nnz() > 0

    def max_accel(self, y: Expr, longitude: Expr, initial_kg: Expr) -> Expr:
        return self.engine.max_accel_km_s2(self._point(y, longitude, initial_kg).state()) / self.units.accel_km_s2

    def advance(
        self, y: Expr, longitude: Expr, angle: Expr, directions: tuple[Expr, ...], throttle: Expr, initial_kg: Expr
    ) -> Expr:
        """Take one RK4 step through `angle`, with the thrust along `directions` at its start, middle and end."""
        k = [0]
        for halves in (0, 1, 1, 2):
            ahead = halves / 2 * angle
            k.append(self.rates(y + ahead * k[-1], longitude + ahead, directions[halves], throttle, initial_kg))
        return y + angle / 6 * (k[1] + 2 * k[2] + 2 * k[3] + k[4])

    def sun_direction(self, time: Expr) -> Expr:
        """The unit vector to the Sun, in the working axes."""
        assert self.force_model.shadow is not None
        return ca.DM(self.frame.axes.T) @ self.force_model.shadow.sun.direction(time * self.units.time_s)

    def sunlight(self, elements: Expr, cos: Expr, sin: Expr, sun: Expr, time: Expr) -> Expr:
        """The shadow's event function at the longitude with this cosine and sine. It is positive in sunlight."""
        assert self.force_model.shadow is not None
        x, y, _ = equinoctial_axes(elements[3], elements[4])
        radius = elements[0] / (1 + elements[1] * cos + elements[2] * sin)
        r_km = self.units.length_km * radius * (cos * x + sin * y)
        return self.force_model.shadow.sunlight(r_km, sun, time * self.units.time_s)

    def _point(self, y: Expr, longitude: Expr, initial_kg: Expr) -> OrbitPoint:
        elements = Equinoctial._make([*ca.vertsplit(y[ELEMENTS]), longitude])
        mass_kg = self.engine.mass_after(initial_kg, y[CONSUMPTION] * self.units.speed_km_s)
        return OrbitPoint(self.force_model.body, self.frame, elements, y[TIME], mass_kg)
