"""A low-thrust problem restated in canonical units and modified equinoctial elements.

The independent variable is the true longitude. The state is (log p, f, g, h, k, time, consumption), where the
consumption stands for the mass: see `models.propulsion.Engine`. The first five are the slow elements. They are mean
ones where the problem has an `oblateness`, and otherwise osculating.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from trajopt.astro.elements import Classical, Equinoctial, cartesian_to_classical, orbit_axes
from trajopt.astro.working_frame import WorkingFrame, midway_pole
from trajopt.base.maths import Array, Expr, axes_about, is_symbolic, math_module, wrap
from trajopt.base.units import Units
from trajopt.mission.low_thrust import LowThrustProblem, ObjectiveKind
from trajopt.models.orbit_point import OrbitPoint
from trajopt.propagation.trajectory import Sample
from trajopt.solvers.collocation.engine import ScaledEngine
from trajopt.solvers.collocation.maneuver import Maneuver
from trajopt.solvers.collocation.oblateness import Oblateness

SLOW, TIME, CONSUMPTION, SIZE = slice(0, 5), 5, 6, 7
LONGITUDE = 5  # in a row of `ScaledProblem.elements`, which has no time

_NEAR_ANTIPOLE = -0.95  # cosine between an orbit's pole and the working pole; h and k are infinite at −1
MAX_AVERAGED_E = 0.985  # the most eccentric orbit that is averaged; an ellipse stands in for any more open one
# J2 is averaged out unless the thrust is this many times stronger. Such a transfer does not notice the short-period
# variation, and may pass through open orbits, which have no mean elements.
_THRUST_OVER_J2 = 10.0
_FIXED_POINT_STEPS = 4  # of an iteration between mean and osculating values, each of which gains about three digits


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """The problem as the NLP sees it.

    `objective_kind` and `duration` are the problem's own, except while the least time that would do is being sought.
    """

    problem: LowThrustProblem
    objective_kind: ObjectiveKind
    duration: float | None  # fixed, or the longest allowed
    frame: WorkingFrame
    oblateness: Oblateness | None = None
    departure: float | None = None  # the longitude at which the guesses begin, if it is free and has been chosen

    @classmethod
    def of(cls, problem: LowThrustProblem) -> "ScaledProblem":
        start = problem.initial_orbit.elements(problem.body)
        seconds = problem.fixed_time_s or problem.max_time_s
        if problem.arrival == "point":
            end = cartesian_to_classical(*problem.target_state(seconds or 0.0), problem.mu)
        else:
            end = problem.target_elements.nearest(start)
        units = Units(math.sqrt(start.p * end.p), problem.mu)
        duration = seconds / units.time_s if seconds and problem.objective_kind != "time" else None
        frame = WorkingFrame(units, axes_about(_working_pole(problem, start, end)))
        transfer = cls(problem, problem.objective_kind, duration, frame)
        if not _can_average_j2(transfer, start, end):
            return transfer
        return replace(transfer, oblateness=Oblateness.of(problem.force_model, units.length_km))

    @property
    def units(self) -> Units:
        return self.frame.units

    @cached_property
    def engine(self) -> ScaledEngine:
        return ScaledEngine.of(self.problem.spacecraft_model, self.units)

    @cached_property
    def maneuver(self) -> Maneuver:
        return Maneuver(self.problem.departure_impulse, self.engine)

    @cached_property
    def start(self) -> Array:
        """The osculating slow elements and the longitude at time 0, before any impulse."""
        r, v = self.problem.initial_state() if self.departure is None else self.departure_state(self.departure)
        return self.elements(r, v)

    def departure_state(self, longitude: float) -> tuple[Array, Array]:
        """The position and velocity at an osculating longitude of the initial orbit, for a free departure point."""
        orbit, theory = self.problem.initial_orbit, self.problem.force_model.mean_elements
        stated, on_stated = self.elements(*orbit.state(self.problem.body)), longitude
        if not orbit.mean:
            return self.cartesian(stated, longitude)
        for _ in range(_FIXED_POINT_STEPS):
            r, v = theory.to_osculating(*self.cartesian(stated, on_stated))
            on_stated += wrap(longitude - self.elements(r, v)[LONGITUDE])
        return r, v

    @property
    def is_fixed_time(self) -> bool:
        return self.duration is not None and self.problem.fixed_time_s is not None

    @property
    def is_throttled(self) -> bool:
        """Whether the engine has a limit and may run below it."""
        return self.objective_kind in ("fuel", "cost") and self.engine.is_limited

    @property
    def meets_by_precession(self) -> bool:
        """Whether J2 turns the orbit with respect to a node or a line of apsides that has to be met."""
        if self.oblateness is None or self.problem.arrival == "point":
            return self.oblateness is not None
        return self.problem.target_elements.fixes_node or self.problem.target_elements.fixes_apsides

    @property
    def ends_dry(self) -> bool:
        """Whether the mass is known at arrival, so that the consumption counts up to 0 and not from it."""
        return self.problem.spacecraft.dry_mass_kg is not None

    def anchor_consumption(self, consumed: Array, impulse: float) -> Array:
        """The consumption state along a phase, from what has been consumed since its start."""
        return consumed + (-consumed[-1] if self.ends_dry else self.maneuver.consumption(impulse))

    def elements(self, r_km: Array, v_km_s: Array) -> Array:
        """The osculating slow elements and longitude of a Cartesian state, or a row of them for each of many."""
        elements = self.frame.elements(r_km, v_km_s)
        elements[..., 0] = np.log(elements[..., 0])
        return elements

    def cartesian(self, state: Array, longitude: Expr) -> tuple[Array, Array]:
        """The inverse of `elements`, in km and km/s. For many states, each is a column of the inputs and results."""
        return self.frame.cartesian(equinoctial(state, longitude))

    def states(self, rows: Sample, consumption: Array) -> Array:
        """The osculating states at rows of a trajectory."""
        slow = self.elements(rows.r_km, rows.v_km_s)[:, SLOW]
        return np.column_stack([slow, rows.t_s / self.units.time_s, consumption])

    def to_osculating(self, state: Expr, longitude: Expr, near: Array | None = None) -> Expr:
        """A state of the NLP with osculating elements. It is one row of numbers, many, or a column of symbols.

        The short-period variation is taken on the orbit `near`, which symbols require. It hardly depends on the orbit,
        and its derivatives in the longitude alone are many times shorter.
        """
        if self.oblateness is None:
            return state
        near = (state if near is None else near)[..., SLOW]
        variation = self.oblateness.variation(near, longitude)
        if is_symbolic(state):
            return ca.vertcat(state[SLOW] + variation, state[SLOW.stop :])
        return np.concatenate([state[..., SLOW] + variation, state[..., SLOW.stop :]], axis=-1)

    def from_osculating(self, state: Array, longitude: Expr, near: Array | None = None) -> Array:
        """The inverse of `to_osculating` for numbers, by fixed-point iteration from a mean state `near` the answer."""
        mean = state if near is None else near
        for _ in range(_FIXED_POINT_STEPS if near is None else _FIXED_POINT_STEPS // 2):
            mean = 2 * state - self.to_osculating(state, longitude, mean)
        return mean

    def precession(self, slow: Array, times: Array) -> Array:
        """The angles through which J2 has turned the apsides and the node at each row, or 0 if it is not averaged."""
        return np.zeros((len(times), 2)) if self.oblateness is None else self.oblateness.precession(slow, times)

    def j2_over_thrust(self, periapsis: float) -> float:
        """The acceleration of J2 at this radius over the engine's, which for an unlimited engine is a typical one."""
        j2 = next(iter(self.problem.force_model.zonals), 0.0)
        radius = self.problem.body.radius_km / self.units.length_km
        thrust = self.engine.rated_accel(0.0) if self.engine.is_limited else 0.1 / (self.duration or 1.0)
        return 1.5 * abs(j2) * radius**2 / periapsis**4 / thrust

    def point(self, state: Expr, longitude: Expr) -> OrbitPoint:
        """A symbolic state as the forces, the engine and the user's hooks take it."""
        elements, mass_kg = equinoctial(state, longitude), self.engine.mass_kg(state[CONSUMPTION])
        return OrbitPoint(self.problem.body, self.frame, elements, state[TIME], mass_kg)


def equinoctial(state: Expr, longitude: Expr) -> Equinoctial:
    """The elements of a state, whose components lie along its first axis."""
    return Equinoctial(math_module(state[0]).exp(state[0]), state[1], state[2], state[3], state[4], longitude)


def inverse_a(state: Expr) -> Expr:
    """One over the semi-major axis of a state, whose components lie along its first axis."""
    return (1 - state[1] ** 2 - state[2] ** 2) * math_module(state[0]).exp(-state[0])


def _can_average_j2(transfer: ScaledProblem, start: Classical, end: Classical) -> bool:
    is_about_pole = abs(transfer.problem.force_model.body_pole @ transfer.frame.axes[:, 2]) > 1 - 1e-12
    periapsis = min(start.periapsis, end.periapsis) / transfer.units.length_km
    is_felt = transfer.j2_over_thrust(periapsis) > 1 / _THRUST_OVER_J2
    return bool(is_felt and is_about_pole and max(start.e, end.e) < MAX_AVERAGED_E)


def _working_pole(problem: LowThrustProblem, start: Classical, end: Classical) -> Array:
    """A pole from which neither orbit is inclined by nearly 180°.

    It is halfway between the two orbits' poles; or the body's, if the planes precess about that.
    """
    if problem.force_model.zonals:
        body_pole = problem.force_model.body_pole
        cosines = np.array([body_pole @ orbit_axes(orbit.i, orbit.raan)[:, 2] for orbit in (start, end)])
        side = math.copysign(1, cosines.sum())
        if min(side * cosines) > _NEAR_ANTIPOLE:
            return side * body_pole
    return midway_pole(start, end)
