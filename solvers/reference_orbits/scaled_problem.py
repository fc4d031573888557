"""The transfer in canonical units, posed as an integration from a start orbit to an end orbit."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np

from trajopt.astro.elements import Classical, cartesian_to_classical
from trajopt.astro.target_elements import TargetElements
from trajopt.astro.working_frame import WorkingFrame
from trajopt.base.errors import InputError
from trajopt.base.maths import Array, local_axes
from trajopt.base.units import Units
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.models.state import State
from trajopt.solvers.reference_orbits.element_set import ElementSet, element_sets

OPEN_ECCENTRICITY = 0.995  # from this e an orbit counts as open, since no spiral passes its apoapsis: "near parabola"
_ESCAPE_THRUST_RATIO = 0.05  # thrust over gravity at an escape spiral's last periapsis: "free periapsis"


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """One formulation of the transfer: a direction of integration and a set of elements q."""

    problem: LowThrustProblem
    units: Units
    start: Classical  # the initial orbit, or the target orbit if `backward`
    element_set: ElementSet
    backward: bool  # whether time runs from arrival to departure

    @property
    def end(self) -> Classical:
        return self.element_set.end

    @property
    def free_start(self) -> bool:
        """Whether the integration may start anywhere on `start`."""
        return self.problem.arrival == "orbit" if self.backward else self.problem.free_departure

    @property
    def ends_at_point(self) -> bool:
        """Whether the integration has to reach the true anomaly of `end`, as well as its orbit."""
        return not self.problem.free_departure if self.backward else self.problem.arrival == "point"

    @property
    def duration(self) -> float:
        return (self.problem.fixed_time_s or 0.0) / self.units.time_s

    @property
    def cost_unit_km2_s3(self) -> float:
        """The canonical unit of the cost J, which is a power-limited engine's consumption."""
        return self.problem.spacecraft_model.engine.consumption_unit(self.units)

    @property
    def frame(self) -> WorkingFrame:
        return WorkingFrame(self.units, self.element_set.axes)

    def project_thrust(self, thrust: ca.SX, elements: ca.SX, time: ca.SX) -> ca.SX:
        """Remove the forbidden directions from a thrust in the RTN frame. This is the paper's projector P."""
        problem = self.problem
        if not problem.overrides("forbidden_directions"):
            return ca.vertcat(0, thrust[1:]) if problem.thrust_direction == "horizontal" else thrust
        r, v = self.frame.cartesian(elements)
        mass, rtn = ca.SX.sym("mass"), local_axes(r, v)
        projector = problem.thrust_projector(State(time * self.units.time_s, r, v, mass, problem.body))
        if ca.depends_on(projector, mass):
            raise InputError("cannot depend on the mass with reference-orbits; use collocation", "forbidden_directions")
        return rtn.T @ (projector @ (rtn @ thrust))


def scaled_problems(problem: LowThrustProblem) -> Iterator[ScaledProblem]:
    """The formulations that are worth trying, the likeliest to succeed first."""
    initial = _orbit_of(problem, *problem.initial_state(), "initial")
    to_point = problem.arrival == "point"
    if to_point:
        final = _orbit_of(problem, *problem.target_state(problem.fixed_time_s or 0.0), "target")
        target = TargetElements.from_elements(final)
    else:
        target = problem.target_elements
        final = target.nearest(initial)
    # An open orbit gets its shape in the last revolution, so it is easier to start from than to shoot at.
    shape_given = any(value is not None for value in (target.p, target.e, target.periapsis, target.argp))
    escapes = initial.e < OPEN_ECCENTRICITY <= final.e and shape_given
    arrival = _escape_point(problem, initial, final) if escapes and not to_point else final
    forward = _in_each_element_set(problem, initial, final, target, backward=False)
    backward = _in_each_element_set(problem, arrival, initial, TargetElements.from_elements(initial), backward=True)
    if to_point and problem.free_departure:
        return backward
    if escapes:
        return itertools.chain(backward, forward)
    return itertools.chain(forward, backward) if to_point else forward


def _in_each_element_set(
    problem: LowThrustProblem, start: Classical, end: Classical, target: TargetElements, backward: bool
) -> Iterator[ScaledProblem]:
    units = Units(math.sqrt(start.p * end.p), problem.mu)
    start, end = (orbit._replace(p=orbit.p / units.length_km) for orbit in (start, end))
    for element_set in element_sets(start, end, target):
        yield ScaledProblem(problem, units, start, element_set, backward)


def _escape_point(problem: LowThrustProblem, initial: Classical, final: Classical) -> Classical:
    """A point 90° along the open target orbit, in km. A free periapsis is put about where a spiral would escape."""
    target, p, e = problem.target_elements, final.p, final.e
    if target.p is None and target.periapsis is None:
        accel_km_s2 = math.sqrt(problem.mu / initial.a) / (problem.fixed_time_s or 1.0)
        periapsis = max(math.sqrt(_ESCAPE_THRUST_RATIO * problem.mu / accel_km_s2), initial.periapsis)
        e = 1 - periapsis * (target.inverse_a or 0.0) if target.e is None else e
        p = periapsis * (1 + e)
    return final._replace(p=p, e=e, true_anomaly=math.pi / 2)


def _orbit_of(problem: LowThrustProblem, r_km: Array, v_km_s: Array, table: str) -> Classical:
    if not np.cross(r_km, v_km_s).any():
        raise InputError("lies along r_km, so this state has no orbital plane", f"{table}.v_km_s")
    return Classical(*map(float, cartesian_to_classical(r_km, v_km_s, problem.mu)))
