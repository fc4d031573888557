"""A low-thrust problem in canonical Cartesian coordinates, over a Sundman clock.

The state is (position, velocity, time, consumption). The clock s has dt = `time_scale` ds. It counts radians on a
circle, but unlike the true longitude it advances whatever the angular momentum does, and no faster on a straight fall.
"""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from trajopt.astro.elements import Classical, cartesian_to_classical
from trajopt.astro.target_elements import TargetElements
from trajopt.base.maths import Array, Expr
from trajopt.base.units import Units
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.models.state import State
from trajopt.propagation.trajectory import Sample
from trajopt.solvers.collocation.engine import ScaledEngine

R, V, TIME, CONSUMPTION, SIZE = slice(0, 3), slice(3, 6), 6, 7, 8


def time_scale(r_squared: Expr, v_squared: Expr) -> Expr:
    """The radius over the root mean square of the speed and the circular speed."""
    return (2 * r_squared / (r_squared**-0.5 + v_squared)) ** 0.5


@dataclass(frozen=True, eq=False)
class Model:
    """The equations of motion of one problem, and the conversions to and from its units."""

    problem: LowThrustProblem
    units: Units

    @classmethod
    def of(cls, problem: LowThrustProblem) -> "Model":
        return cls(problem, Units(float(np.linalg.norm(problem.initial_state()[0])), problem.mu))

    @cached_property
    def engine(self) -> ScaledEngine:
        return ScaledEngine.of(self.problem.spacecraft_model, self.units)

    @cached_property
    def accel(self) -> float:
        """The rated acceleration at the mass that is known."""
        return float(self.engine.rated_accel(0.0))

    @cached_property
    def start(self) -> Array:
        """The state at time 0, which is at the periapsis if the departure point is free."""
        return np.concatenate([self.scaled(*self.problem.initial_state()), [0.0, 0.0]])

    @property
    def duration(self) -> float | None:
        """The time that is fixed, or the longest allowed."""
        seconds = self.problem.fixed_time_s or self.problem.max_time_s
        return seconds / self.units.time_s if seconds else None

    @cached_property
    def goal(self) -> TargetElements:
        """The orbit to reach, which for a rendezvous is that of its target."""
        if self.problem.arrival == "orbit":
            return self.problem.target_elements.scaled(self.units.length_km)
        state = self.scaled(*self.problem.target_state((self.duration or 0.0) * self.units.time_s))
        return TargetElements.from_elements(cartesian_to_classical(state[R], state[V], 1.0))

    @cached_property
    def ends(self) -> tuple[Classical, Classical]:
        """The initial orbit, and the one nearest to it that meets the `goal`."""
        start = cartesian_to_classical(self.start[R], self.start[V], 1.0)
        return start, self.goal.nearest(start)

    @property
    def radian(self) -> float:
        """The time of one radian of mean anomaly on an orbit between the two ends, which is long if both are open."""
        return max(float(np.mean([max(orbit.inverse_a, 0.0) for orbit in self.ends])), 1e-6) ** -1.5

    @property
    def min_radius(self) -> float:
        return self.problem.min_radius_km / self.units.length_km

    @property
    def ends_dry(self) -> bool:
        """Whether the mass is known at arrival, so that the consumption counts up to 0 and not from it."""
        return self.problem.spacecraft.dry_mass_kg is not None

    @property
    def is_isotropic(self) -> bool:
        """Whether the equations are the same in any axes."""
        return not self.problem.force_model.keys and self.engine.model.depends_on_mass_alone

    @property
    def exhaust_speed(self) -> float:
        """The rated exhaust speed, which is infinite where the loss of mass is ignored."""
        return (self.engine.model.exhaust_km_s or np.inf) / self.units.speed_km_s

    @property
    def is_target_moving(self) -> bool:
        """Whether the point of a rendezvous depends on the time of arrival."""
        return self.problem.target_orbit.at != "arrival" or bool(self.problem.target.planet)

    @property
    def stays_on_target(self) -> bool:
        """Whether a spacecraft that has arrived is sure to meet all that is asked for as long as it then coasts."""
        problem = self.problem
        if problem.force_model.perturbations or problem.demands() or any(problem.target_precession):
            return False
        return problem.arrival == "orbit" or (self.is_target_moving and not problem.target.planet)

    def scaled(self, r_km: Array, v_km_s: Array) -> Array:
        """The first six components of a state, or of a row of states."""
        return np.concatenate([r_km / self.units.length_km, v_km_s / self.units.speed_km_s], axis=-1)

    def states(self, rows: Sample) -> Array:
        """The states at rows of a trajectory, with the consumption counted from the first."""
        spent_km_s, mass_share = rows.delta_v_km_s - rows.delta_v_km_s[0], rows.mass_kg / rows.mass_kg[0]
        consumed = self.engine.model.consumed(spent_km_s, None, mass_share) / self.units.speed_km_s
        return np.column_stack([self.scaled(rows.r_km, rows.v_km_s), rows.t_s / self.units.time_s, consumed])

    def physical(self, state: Expr, kind: type[State] = State) -> State:
        """A symbolic state as the forces, the engine and the user's hooks take it."""
        units, mass_kg = self.units, self.engine.mass_kg(state[CONSUMPTION])
        r_km, v_km_s = state[R] * units.length_km, state[V] * units.speed_km_s
        return kind(state[TIME] * units.time_s, r_km, v_km_s, mass_kg, self.problem.body)

    def rates(self, state: ca.SX, control: Expr, throttle: Expr) -> ca.SX:
        """The rates of the state over the clock.

        `control` is the thrust over its limit, in the scenario's frame. `throttle` stands for its length in the flow.
        """
        physical, engine, unit = self.physical(state), self.engine.model, self.units.accel_km_s2
        limit_km_s2 = engine.max_accel_km_s2(physical)
        accel = self.problem.force_model.acceleration(physical, light=1.0) / unit + limit_km_s2 / unit * control
        flow = engine.consumption_rate(physical, throttle * limit_km_s2) / unit
        return ca.vertcat(state[V], accel, 1, flow) * time_scale(ca.sumsqr(state[R]), ca.sumsqr(state[V]))
