"""The event before the low-thrust phase: the impulse of a hybrid transfer, along the velocity."""

import math
from dataclasses import dataclass

import numpy as np

from trajopt.base.maths import Array, Expr, math_module, stack, unit
from trajopt.mission.departure_impulse import DepartureImpulse, tangential_impulse
from trajopt.propagation.plan import Leg
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.collocation.engine import ScaledEngine


@dataclass(frozen=True)
class Maneuver:
    """The link from the initial orbit to the start of the phase. Without an `impulse` it changes nothing.

    Each `delta_v` is canonical, and negative against the velocity.
    """

    impulse: DepartureImpulse | None
    engine: ScaledEngine

    @property
    def is_free(self) -> bool:
        """Whether the optimiser sizes the impulse."""
        return self.impulse is not None and self.impulse.delta_v_km_s is None

    @property
    def given_delta_v(self) -> float:
        """The impulse that the problem fixes, or 0."""
        return ((self.impulse and self.impulse.delta_v_km_s) or 0.0) / self.engine.units.speed_km_s

    def elements_after(self, before: Array, longitude: Expr, delta_v: Expr) -> Expr:
        """The elements (log p, f, g, h, k) after the impulse, from those before it and its true longitude."""
        if self.impulse is None:
            return before
        log_p, f, g, h, k = before
        m = math_module(longitude, delta_v)
        cos, sin = m.cos(longitude), m.sin(longitude)
        speed = m.sqrt(((cos + f) ** 2 + (sin + g) ** 2) / math.exp(log_p))
        gain = (1 + delta_v / speed) ** 2  # of p, which goes as the square of the speed
        return stack(log_p + m.log(gain), gain * (f + cos) - cos, gain * (g + sin) - sin, h, k)

    def consumption(self, delta_v: Expr) -> Expr:
        """The consumption of the electric engine that takes as much mass as the impulse does."""
        exhaust_km_s = self.engine.model.exhaust_km_s
        if self.impulse is None or exhaust_km_s is None:
            return 0.0
        return math_module(delta_v).fabs(delta_v) * exhaust_km_s / self.impulse.exhaust_km_s

    def mass_before_kg(self, consumption: Expr, delta_v: Expr) -> Expr:
        """The mass before the impulse, from the consumption with which the phase starts."""
        after = self.engine.mass_kg(consumption)
        if self.impulse is None:
            return after
        return after / self.impulse.mass_ratio(delta_v * self.engine.units.speed_km_s)

    def propellant_cost(self, first: Expr, last: Expr, delta_v: Expr) -> Expr:
        """The weighted mass of both propellants, from the consumptions at the two ends of the phase."""
        assert self.impulse is not None
        masses = self.mass_before_kg(first, delta_v), self.engine.mass_kg(first), self.engine.mass_kg(last)
        return self.impulse.cost(*masses)

    def legs(self, delta_v: float) -> list[Leg]:
        """The legs of the plan that precede the thrust arc."""
        return [] if self.impulse is None else [tangential_impulse(delta_v * self.engine.units.speed_km_s)]

    def delta_v_of(self, trajectory: Trajectory) -> float:
        """The impulse with which an earlier trajectory began, if this transfer has one too."""
        if self.impulse is None or not trajectory.burns:
            return 0.0
        along = np.dot(trajectory.burns[0].delta_v_km_s, unit(trajectory.initial.v_km_s))
        return float(along) / self.engine.units.speed_km_s
