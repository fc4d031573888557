"""What every single burn shares: the orbit that it starts from, the rocket equation, and the wait for ignition."""

import math

import casadi as ca
import numpy as np

from trajopt.astro.elements import NEGLIGIBLE, classical_to_cartesian
from trajopt.astro.kepler import kepler, period
from trajopt.astro.universal_coast import coast
from trajopt.base.errors import InputError
from trajopt.base.maths import Array, Expr, local_axes, wrap
from trajopt.base.units import Units
from trajopt.mission.problem import Problem
from trajopt.propagation.plan import Coast, Plan, ThrustArc

MAX_LAPS = 3  # of the initial orbit; a longer burn is a spiral, with many local optima and no apsis to centre on


class Setting:
    """Points of the initial orbit are named by their true anomaly."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.orbit = orbit = problem.initial_orbit.elements(problem.body)
        self.is_circular = orbit.e < NEGLIGIBLE
        # Every point of a circle is alike, unless the goal has a direction that tells them apart.
        goal, level = problem.target_elements, abs(math.sin(orbit.i)) < NEGLIGIBLE
        self.is_symmetric = self.is_circular and (goal.raan, goal.argp) == (None, None) and (goal.i is None or level)
        self.units = Units(orbit.p / (1 + orbit.e), problem.mu)
        self.perifocal_axes = local_axes(*self.state(0.0))
        self.period_s = period(*self.state(0.0), problem.mu) if orbit.e < 1 else math.inf
        # The anomalies at which a burn can start: any on an ellipse, and only those still ahead on an open orbit.
        self.latest = math.inf if orbit.e < 1 else math.acos(-1 / orbit.e)
        self.earliest = -self.latest if orbit.e < 1 or problem.free_departure else float(wrap(orbit.true_anomaly))

    def state(self, anomaly: Expr) -> tuple[Expr, Expr]:
        return classical_to_cartesian(self.orbit._replace(true_anomaly=anomaly), self.problem.mu)

    def residuals(self, r: Expr, v: Expr) -> Expr:
        """Zero where a canonical state is on the goal."""
        return ca.vertcat(
            *self.problem.target_elements.scaled(self.units.length_km).state_residuals(r, v, 1.0).values()
        )

    def anomaly_after(self, anomaly: float, time_s: float) -> float:
        """Within half a turn of the periapsis."""
        x, y, _ = kepler(*self.state(anomaly), time_s, self.problem.mu)[0] @ self.perifocal_axes
        return math.atan2(y, x)

    def burn_time_s(self, delta_v_km_s: float) -> float:
        """By the rocket equation. A burn that would be a spiral is refused."""
        craft, flow = self.problem.spacecraft, self._flow_kg_s
        if not flow or not craft.exhaust_km_s:
            time = delta_v_km_s / craft.max_accel_km_s2(1.0)
        else:
            ratio = min(delta_v_km_s / craft.exhaust_km_s, 100.0)  # keeps the exponential finite
            time = (-craft.mass_kg * math.expm1(-ratio) if craft.mass_kg else self._mass_kg * math.expm1(ratio)) / flow
        if time > MAX_LAPS * self.period_s:
            reason = (
                f"the burn would last {time / self.period_s:.3g} revolutions, and the limit is {MAX_LAPS}; "
                'raise the thrust, or solve it as a spiral with problem = "insertion"'
            )
            raise InputError(reason, "spacecraft")
        return float(time)

    @property
    def longest_burn_s(self) -> float:
        """When the whole spacecraft would have been burnt."""
        mass = self.problem.spacecraft.mass_kg
        return mass / self._flow_kg_s if mass and self._flow_kg_s else math.inf

    def mass_kg(self, time_s: Expr, duration_s: Expr) -> Expr:
        """During a burn of that duration, wherever the acceleration depends on it."""
        unburnt = duration_s if self.problem.spacecraft.dry_mass_kg else 0.0
        return self._mass_kg + self._flow_kg_s * (unburnt - time_s)

    def plan(self, ignition: float, arc: ThrustArc) -> Plan:
        """Coast to the anomaly `ignition`, unless the departure is free to be there, and burn."""
        mass = self.mass_kg(0.0, arc.knots[-1]) if self._flow_kg_s else None
        if self.problem.free_departure:
            return Plan(*self.state(ignition), [arc], mass)
        wait = self._since_periapsis_s(ignition) - self._since_periapsis_s(self.orbit.true_anomaly)
        wait = wait % self.period_s if self.orbit.e < 1 else max(wait, 0.0)
        return Plan(*self.problem.initial_state(), [Coast(wait), arc] if wait else [arc], mass)

    @property
    def _mass_kg(self) -> float:
        return self.problem.spacecraft.mass_kg or self.problem.spacecraft.dry_mass_kg or 1.0

    @property
    def _flow_kg_s(self) -> float:
        craft = self.problem.spacecraft
        return craft.max_thrust_N / 1e3 / craft.exhaust_km_s if craft.max_thrust_N and craft.exhaust_km_s else 0.0

    def _since_periapsis_s(self, anomaly: float) -> float:
        """On any conic, through the universal anomaly."""
        e, half = self.orbit.e, math.tan(anomaly / 2)
        root = math.sqrt(abs(1 - e) / (1 + e))
        stretched = (math.atan if e < 1 else math.atanh)(root * half) / root if root else half
        r: Array = np.array([1.0, 0.0, 0.0])
        v: Array = np.array([0.0, math.sqrt(1 + e), 0.0])
        return float(coast(r, v, 2 * stretched / v[1]).time) * self.units.time_s
