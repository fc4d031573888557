"""What the law steers by, for one problem: the motion, the goal, and Q with the best direction down it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import casadi as ca
import numpy as np

from trajopt.astro.elements import Classical, cartesian_to_classical, orbit_axes
from trajopt.astro.gauss import gauss
from trajopt.astro.target_elements import TargetElements
from trajopt.base.maths import Array, axes_about
from trajopt.base.units import Units
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.solvers.qlaw.dynamics import Dynamics
from trajopt.solvers.qlaw.options import QlawOptions
from trajopt.solvers.qlaw.quotient import miss, quotient

_FAR_POLE = math.cos(math.radians(170))  # equinoctial elements lose their accuracy past this
_OPPOSITE = 1e-3  # length of the sum of two poles, below which it gives no direction


@dataclass(frozen=True, eq=False)
class Guidance:
    """In the canonical units of the radius at departure. `floor` is the lowest radius allowed."""

    dynamics: Dynamics
    target: TargetElements
    min_radius: float
    horizontal: bool
    options: QlawOptions

    @classmethod
    def of(cls, problem: LowThrustProblem, options: QlawOptions) -> Self:
        r, v = problem.initial_state()
        length_km = float(np.linalg.norm(r))
        dynamics = Dynamics(
            problem.force_model,
            problem.spacecraft_model.engine,
            Units(length_km, problem.mu),
            axes_about(_pole(problem, r, v)),
        )
        horizontal = problem.thrust_direction == "horizontal"
        return cls(
            dynamics, problem.target_elements.scaled(length_km), problem.min_radius_km / length_km, horizontal, options
        )

    @cached_property
    def quotient(self) -> ca.Function:
        """(elements, held elements) -> (Q, its gradient)."""
        elements, frozen = ca.SX.sym("slow", 5), ca.SX.sym("held", 5)
        value = quotient(
            self.dynamics.orbit(elements), self.dynamics.orbit(frozen), self.target, self.min_radius, self.options
        )
        return ca.Function("quotient", [elements, frozen], [value, ca.densify(ca.gradient(value, elements))])

    @cached_property
    def miss(self) -> ca.Function:
        """elements -> the largest miss of the goal."""
        elements = ca.SX.sym("slow", 5)
        return ca.Function("miss", [elements], [ca.densify(miss(self.dynamics.orbit(elements), self.target))])

    @cached_property
    def primer(self) -> ca.Function:
        """(elements, the way down Q, cosine and sine of the longitude) -> the best direction, times its rate."""
        elements, descent, cos, sin = ca.SX.sym("slow", 5), ca.SX.sym("downhill", 5), ca.SX.sym("cos"), ca.SX.sym("sin")
        allowed = ca.DM([not self.horizontal, 1, 1])
        return ca.Function(
            "primer", [elements, descent, cos, sin], [allowed * gauss(elements, cos, sin).primer(descent)]
        )


def _pole(problem: LowThrustProblem, r: Array, v: Array) -> Array:
    """An axis that the orbit's pole never opposes: the one that it precesses about, unless it turns right over."""
    start = Classical(*map(float, cartesian_to_classical(r, v, problem.mu)))
    first, last = (orbit_axes(orbit.i, orbit.raan) for orbit in (start, problem.target_elements.nearest(start)))
    axis = problem.force_model.body_pole if problem.force_model.zonals else np.array([0.0, 0.0, 1.0])
    axis = axis if axis @ (first[:, 2] + last[:, 2]) >= 0 else -axis
    if min(axis @ first[:, 2], axis @ last[:, 2]) > _FAR_POLE:
        return axis
    between = first[:, 2] + last[:, 2]
    return between if np.linalg.norm(between) > _OPPOSITE else -first[:, 1]
