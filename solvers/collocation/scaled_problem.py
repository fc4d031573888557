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
    cartesian_to_equinoctial,
    equinoctial_to_cartesian,
    orbit_axes,
)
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
    units: Units
    axes: Array  # that the elements refer to, as columns in the scenario's frame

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
        return cls(problem, problem.objective_kind, duration, units, _working_axes(problem, start, end))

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
        r, v = r_km @ self.axes / self.units.length_km, v_km_s @ self.axes / self.units.speed_km_s
        p, *rest = cartesian_to_equinoctial(r, v, 1.0)
        return np.stack([np.log(p), *rest], axis=-1)

    def cartesian(self, state: Array, longitude: Expr) -> tuple[Array, Array]:
        """The inverse of `elements`, in km and km/s. For many states, each is a column of the inputs and results."""
        r, v = equinoctial_to_cartesian(equinoctial(state, longitude), 1.0)
        return self.axes @ r * self.units.length_km, self.axes @ v * self.units.speed_km_s

    def states(self, rows: Sample, consumption: Array) -> Array:
        """The states at rows of a trajectory."""
        slow = self.elements(rows.r_km, rows.v_km_s)[:, SLOW]
        return np.column_stack([slow, rows.t_s / self.units.time_s, consumption])

    def point(self, state: Expr, longitude: Expr) -> OrbitPoint:
        """A symbolic state as the forces, the engine and the user's hooks take it."""
        elements, mass_kg = equinoctial(state, longitude), self.engine.mass_kg(state[CONSUMPTION])
        return OrbitPoint(self.problem.body, self.units, self.axes, elements, state[TIME], mass_kg)


def equinoctial(state: Expr, longitude: Expr) -> Equinoctial:
    """The elements of a state, whose components lie along its first axis."""
    return Equinoctial(math_module(state[0]).exp(state[0]), state[1], state[2], state[3], state[4], longitude)


def inverse_a(state: Expr) -> Expr:
    """One over the semi-major axis of a state, whose components lie along its first axis."""
    return (1 - state[1] ** 2 - state[2] ** 2) * math_module(state[0]).exp(-state[0])


def _working_axes(problem: LowThrustProblem, start: Classical, end: Classical) -> Array:
    """Axes in which neither orbit is near the singularity at i = 180°.

    Their pole is halfway between the two orbits' poles; or the body's, if the planes precess about that.
    """
    first, last = orbit_axes(start.i, start.raan), orbit_axes(end.i, end.raan)
    between = first[:, 2] + last[:, 2]
    if problem.force_model.zonals:
        pole = math.copysign(1, between @ problem.force_model.body_pole) * problem.force_model.body_pole
        if min(pole @ first[:, 2], pole @ last[:, 2]) > _NEAR_ANTIPOLE:
            return axes_about(pole)
    if np.linalg.norm(between) < 1e-6:  # a reversal can turn about any line, and the line of apsides is the cheapest
        between = math.cos(start.argp) * first[:, 1] - math.sin(start.argp) * first[:, 0]
    return axes_about(between)
