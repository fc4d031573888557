"""A transfer as the chain sees it: in canonical units, from the end that is a point to the end that is an orbit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np

from trajopt.astro.elements import (
    Classical,
    Equinoctial,
    cartesian_to_classical,
    cartesian_to_equinoctial,
    classical_to_cartesian,
    equinoctial_to_cartesian,
)
from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import InputError
from trajopt.base.maths import Array, Expr, local_axes
from trajopt.base.units import Units
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.models.state import State
from trajopt.solvers.reference_orbits.element_set import ElementSet, element_sets

OPEN_ECCENTRICITY = 0.995  # eccentricity from which an apoapsis is too far away to be part of a spiral
_BREAKAWAY = 0.05  # thrust over gravity at the last periapsis of a spiral to escape, roughly


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """The chain starts from the orbit `near` and ends on `spacing.far`."""

    problem: LowThrustProblem
    units: Units
    near: Classical
    element_set: ElementSet
    backward: bool  # in time, from the target to the initial orbit
    free_start: bool  # the chain may start anywhere on `near`
    ends_at_point: bool  # it has to end at the true anomaly of `far`

    @property
    def duration(self) -> float:
        return (self.problem.fixed_time_s or 0.0) / self.units.time_s

    @property
    def start_elements(self) -> Array:
        return self.on_orbit(self.near)

    def cost_m2_s3(self, cost: float) -> float:
        return 1e6 * cost * self.units.accel_km_s2**2 * self.units.time_s

    def on_orbit(self, orbit: Classical) -> Array:
        """The six equinoctial elements, in the chain's axes, of an orbit in canonical units."""
        r, v = classical_to_cartesian(orbit, 1.0)
        return self.elements(r * self.units.length_km, v * self.units.speed_km_s)

    def elements(self, r_km: Array, v_km_s: Array) -> Array:
        """Of one state, or a column for each row of many."""
        axes, units = self.element_set.axes, self.units
        return np.array(cartesian_to_equinoctial(r_km @ axes / units.length_km, v_km_s @ axes / units.speed_km_s, 1.0))

    def state(self, elements: Expr) -> tuple[Expr, Expr]:
        """The inverse of `elements`, for symbols too. Each of many states is a column."""
        r, v = equinoctial_to_cartesian(Equinoctial(*(elements[n] for n in range(6))), 1.0)
        axes = ca.DM(self.element_set.axes) if isinstance(r, ca.SX) else self.element_set.axes
        return self.units.length_km * (axes @ r), self.units.speed_km_s * (axes @ v)

    def allowed(self, thrust: ca.SX, elements: ca.SX, time: ca.SX) -> ca.SX:
        """The part of a thrust, in local axes, that the constraints on its direction allow."""
        problem = self.problem
        if not problem.overrides("forbidden_directions"):
            return ca.vertcat(0, thrust[1:]) if problem.thrust_direction == "horizontal" else thrust
        r, v = self.state(elements)
        mass, local = ca.SX.sym("mass"), local_axes(r, v)
        projector = problem.thrust_projector(State(time * self.units.time_s, r, v, mass, problem.body))
        if ca.depends_on(projector, mass):
            raise InputError("cannot depend on the mass with reference-orbits; use collocation", "forbidden_directions")
        return local.T @ (projector @ (local @ thrust))


def scaled_problems(problem: LowThrustProblem) -> Iterator[ScaledProblem]:
    """The transfer in each direction and each set of elements that is worth trying, the likeliest first."""
    start, free = _orbit(problem, *problem.initial_state(), "initial"), problem.free_departure
    point = problem.arrival == "point"
    if point:
        end = _orbit(problem, *problem.target_state(problem.fixed_time_s or 0.0), "target")
        target = TargetElements.whole(end)
    else:
        target, end = problem.target_elements, problem.target_elements.nearest(start)
    forward = _in_each_element_set(problem, start, end, target, backward=False, free_start=free, ends_at_point=point)
    # The shape of an open orbit is all made in the last revolution, so it is easier to start from than to aim at.
    shaped = any(value is not None for value in (target.p, target.e, target.periapsis, target.argp))
    escapes = start.e < OPEN_ECCENTRICITY <= end.e and shaped
    if escapes or (point and free):
        end = end if point else _escape_point(problem, start, end, target)
        yield from _in_each_element_set(
            problem, end, start, TargetElements.whole(start), True, free_start=not point, ends_at_point=not free
        )
    if not (point and free):
        yield from forward
    if point and not free and not escapes:
        yield from _in_each_element_set(
            problem, end, start, TargetElements.whole(start), True, free_start=False, ends_at_point=True
        )


def _in_each_element_set(
    problem: LowThrustProblem,
    near: Classical,
    far: Classical,
    target: TargetElements,
    backward: bool,
    free_start: bool,
    ends_at_point: bool,
) -> Iterator[ScaledProblem]:
    units = Units(float(np.sqrt(near.p * far.p)), problem.mu)
    near, far = (orbit._replace(p=orbit.p / units.length_km) for orbit in (near, far))
    for element_set in element_sets(near, far, target):
        yield ScaledProblem(problem, units, near, element_set, backward, free_start, ends_at_point)


def _escape_point(problem: LowThrustProblem, start: Classical, end: Classical, target: TargetElements) -> Classical:
    """A point well along an open orbit that meets the goal. A free periapsis is about where a spiral would leave it."""
    accel = math.sqrt(problem.mu / start.a) / (problem.fixed_time_s or 1.0)
    periapsis = max(math.sqrt(_BREAKAWAY * problem.mu / accel), start.p / (1 + start.e))
    p, e = end.p, end.e
    if target.p is None and target.periapsis is None:
        e = 1 - periapsis * (target.inverse_a or 0.0) if target.e is None else e
        p = periapsis * (1 + e)
    return end._replace(p=p, e=e, true_anomaly=math.pi / 2)


def _orbit(problem: LowThrustProblem, r_km: Array, v_km_s: Array, table: str) -> Classical:
    if not np.cross(r_km, v_km_s).any():
        raise InputError("lies along r_km, so this state has no orbital plane", f"{table}.v_km_s")
    return Classical(*map(float, cartesian_to_classical(r_km, v_km_s, problem.mu)))
