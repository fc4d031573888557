"""What every single burn shares: the orbit that it starts from, its duration, and the coast to its ignition."""

import math

import casadi as ca

from trajopt.astro.elements import NEGLIGIBLE, perifocal_axes
from trajopt.astro.kepler import kepler, period
from trajopt.astro.working_frame import WorkingFrame
from trajopt.base.errors import InputError
from trajopt.base.maths import Expr, wrap
from trajopt.base.units import Units
from trajopt.mission.problem import Problem
from trajopt.propagation.plan import Coast, Plan, ThrustArc
from trajopt.solvers.geometry.burn_points import anomaly_towards, departure_to, state_at

# A burn that lasts more periods of the initial orbit is a spiral, with many local optima and no apsis to centre on.
MAX_BURN_REVOLUTIONS = 3


class BurnSetup:
    """The initial orbit of a burn, whose points are named by true anomaly. Its periapsis is the unit of length."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.craft = problem, problem.spacecraft_model
        self.orbit = orbit = problem.initial_orbit.elements(problem.body)
        self.is_circular = orbit.e < NEGLIGIBLE
        # Every point of a circle is alike, unless the target has a direction that tells them apart.
        target, is_equatorial = problem.target_elements, abs(math.sin(orbit.i)) < NEGLIGIBLE
        has_direction = (target.raan, target.argp) != (None, None) or not (target.i is None or is_equatorial)
        self.is_symmetric = self.is_circular and not has_direction
        self.units = Units(orbit.periapsis, problem.mu)
        self.frame = WorkingFrame(self.units, perifocal_axes(orbit))
        self.period_s = period(*self.state(0.0), problem.mu) if orbit.e < 1 else math.inf
        # The anomalies at which a burn can start: any on an ellipse, and only those still ahead on an open orbit.
        self.latest = math.inf if orbit.e < 1 else math.acos(-1 / orbit.e)
        self.earliest = -self.latest if orbit.e < 1 or problem.free_departure else float(wrap(orbit.true_anomaly))

    def state(self, anomaly: Expr) -> tuple[Expr, Expr]:
        return state_at(self.orbit, anomaly, self.problem.mu)

    def residuals(self, r: Expr, v: Expr) -> Expr:
        """A column that is zero where a canonical state is on the target orbit."""
        target = self.problem.target_elements.scaled(self.units.length_km)
        return ca.vertcat(*target.state_residuals(r, v, 1.0).values())

    def anomaly_after(self, anomaly: float, time_s: float) -> float:
        """The true anomaly after a coast, within half a turn of the periapsis."""
        return anomaly_towards(self.orbit, kepler(*self.state(anomaly), time_s, self.problem.mu)[0])

    def burn_time_s(self, delta_v_km_s: float) -> float:
        """The time that the engine takes for a Δv. Raises `InputError` if the burn would be a spiral."""
        time_s = self.craft.burn_time_s(delta_v_km_s)
        if time_s > MAX_BURN_REVOLUTIONS * self.period_s:
            reason = (
                f"the burn would last {time_s / self.period_s:.3g} revolutions, and the limit is "
                f'{MAX_BURN_REVOLUTIONS}; raise the thrust, or solve it as a spiral with problem = "insertion"'
            )
            raise InputError(reason, "spacecraft")
        return time_s

    def plan(self, ignition: float, arc: ThrustArc, mass_kg: float | None) -> Plan:
        """Coast to the anomaly `ignition`, unless the departure is free to be there, and burn from this mass."""
        r, v, wait_s = departure_to(self.problem, self.orbit, ignition)
        return Plan(r, v, [Coast(wait_s), arc] if wait_s else [arc], mass_kg if self.craft.engine.needs_mass else None)
