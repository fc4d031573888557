"""A low-thrust problem restated in canonical units and modified equinoctial elements.

The independent variable is the true longitude. The state is (log p, f, g, h, k, time, consumption), where the
consumption stands for the mass: see `models.propulsion.Engine`.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trajopt.astro.elements import (
    Classical,
    Equinoctial,
    cartesian_to_classical,
    orbit_axes,
)
from trajopt.astro.working_frame import WorkingFrame, midway_pole
from trajopt.base.maths import Array, Expr, axes_about, math_module
from trajopt.base.units import Units
from trajopt.mission.low_thrust import LowThrustProblem, ObjectiveKind
from trajopt.models.orbit_point import OrbitPoint
from trajopt.propagation.trajectory import Sample
from trajopt.solvers.collocation.engine import ScaledEngine
from trajopt.solvers.collocation.maneuver import Maneuver

SLOW, TIME, CONSUMPTION, SIZE = slice(0, 5), 5, 6, 7
LONGITUDE = 5  # in a row of `ScaledProblem.elements`, which has no time

_NEAR_ANTIPOLE = -0.95  # cosine between an orbit's pole and the working pole; h and k are infinite at −1


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """The problem as the NLP sees it.

    `objective_kind` and `duration` are the problem's own, except while the least time that would do is being sought.
    """

    problem: LowThrustProblem
    objective_kind: ObjectiveKind
    duration: float | None  # fixed, or the longest allowed
    frame: WorkingFrame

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
        return cls(problem, problem.objective_kind, duration, frame)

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
        """The slow elements and the longitude at time 0, before any impulse."""
        return self.elements(*self.problem.initial_state())

    @property
    def is_fixed_time(self) -> bool:
        return self.duration is not None and self.problem.fixed_time_s is not None

    @property
    def is_throttled(self) -> bool:
        """Whether the engine has a limit and may run below it."""
        return self.objective_kind in ("fuel", "cost") and self.engine.is_limited

    @property
    def ends_dry(self) -> bool:
        """Whether the mass is known at arrival, so that the consumption counts up to 0 and not from it."""
        return self.problem.spacecraft.dry_mass_kg is not None

    def anchor_consumption(self, consumed: Array, impulse: float) -> Array:
        """The consumption state along a phase, from what has been consumed since its start."""
        return consumed + (-consumed[-1] if self.ends_dry else self.maneuver.consumption(impulse))

    def elements(self, r_km: Array, v_km_s: Array) -> Array:
        """The slow elements and the longitude of a Cartesian state, or a row of them for each of many."""
        elements = self.frame.elements(r_km, v_km_s)
        elements[..., 0] = np.log(elements[..., 0])
        return elements

    def cartesian(self, state: Array, longitude: Expr) -> tuple[Array, Array]:
        """The inverse of `elements`, in km and km/s. For many states, each is a column of the inputs and results."""
        return self.frame.cartesian(equinoctial(state, longitude))

    def states(self, rows: Sample, consumption: Array) -> Array:
        """The states at rows of a trajectory."""
        slow = self.elements(rows.r_km, rows.v_km_s)[:, SLOW]
        return np.column_stack([slow, rows.t_s / self.units.time_s, consumption])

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
