"""The functions that the Q-law steers by, built once for a problem."""

import math

import casadi as ca
import numpy as np

from trajopt.astro.elements import NEGLIGIBLE, Classical, cartesian_to_classical, orbit_axes
from trajopt.astro.gauss import gauss
from trajopt.astro.working_frame import WorkingFrame
from trajopt.base.maths import Array, axes_about, unit
from trajopt.base.units import Units
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.solvers.qlaw.dynamics import Dynamics
from trajopt.solvers.qlaw.forecast import LEAD_SIZE, Forecast
from trajopt.solvers.qlaw.options import QlawOptions
from trajopt.solvers.qlaw.quotient import miss, quotient

_MAX_INCLINATION = math.radians(170)  # to the working axes; equinoctial elements fail near 180° ("plane-reversal")
_OPPOSITE_POLES = 1e-3  # length of the sum of two unit poles, below which it gives no direction
_SINGULARITY_OFFSET = 1e-9  # added to f and h, so that Q has a gradient at e = 0 and i = 0 ("five-elements")


class Guidance:
    """The dynamics, the target, the forecast and three CasADi functions. The unit of length is the departure radius.

    Attributes:
        quotient: (mean elements, frozen mean elements, lead) -> (Q of the forecast, its gradient by the first).
        miss: (elements, time, longitude) -> the largest miss of the target, as validation would find it.
        primer: (elements, −∇Q, cosine and sine of the longitude) -> the RTN vector along which thrust lowers Q
            fastest. Its length is the rate at which Q falls under a unit acceleration.
    """

    def __init__(self, problem: LowThrustProblem, options: QlawOptions) -> None:
        units = Units(float(np.linalg.norm(problem.initial_state()[0])), problem.mu)
        frame = WorkingFrame(units, _working_axes(problem))
        self.dynamics = Dynamics(problem.force_model, problem.spacecraft_model.engine, frame)
        self.target = problem.target_elements.scaled(units.length_km)
        self.min_radius = problem.min_radius_km / units.length_km

        start, end = end_orbits(problem)
        self.forecast = forecast = Forecast(problem, self.dynamics, end)
        steers_plane = self.target.i is not None or self.target.raan is not None
        self.singularity_offset = _SINGULARITY_OFFSET * ca.DM([0, 1, 0, steers_plane, 0])

        elements, frozen, descent = (ca.SX.sym(name, 5) for name in ("elements", "frozen", "descent"))
        lead, time, longitude = ca.SX.sym("lead", LEAD_SIZE), ca.SX.sym("time"), ca.SX.sym("longitude")
        q = quotient(
            forecast.orbit(elements, lead), forecast.orbit(frozen, lead), self.target, self.min_radius, options
        )
        self.quotient = ca.Function("quotient", [elements, frozen, lead], [q, ca.densify(ca.gradient(q, elements))])
        largest = miss(forecast.as_stated(elements, time, longitude), self.target)
        self.miss = ca.Function("miss", [elements, time, longitude], [ca.densify(largest)])

        # An equatorial orbit whose plane is free is kept there. The least tilt would give it a node, and so move ω.
        may_tilt = steers_plane or math.sin(start.i) > NEGLIGIBLE
        cos, sin = ca.SX.sym("cos"), ca.SX.sym("sin")
        allowed_axes = ca.DM([problem.thrust_direction != "horizontal", 1, may_tilt])
        primer = allowed_axes * gauss(elements, cos, sin).primer(descent)
        self.primer = ca.Function("primer", [elements, descent, cos, sin], [primer])


def end_orbits(problem: LowThrustProblem, impulse_km_s: float = 0.0) -> tuple[Classical, Classical]:
    """The orbit after a tangential departure impulse, and the most similar orbit that meets the target."""
    r, v = problem.initial_state()
    start = Classical(*map(float, cartesian_to_classical(r, v + impulse_km_s * unit(v), problem.mu)))
    return start, problem.target_elements.nearest(start)


def _working_axes(problem: LowThrustProblem) -> Array:
    """Axes for the equinoctial elements, in which the inclination stays clear of 180°.

    Their pole is the one that the orbit precesses about. If the plane turns right over, it lies midway along the turn.
    """
    first, last = (orbit_axes(orbit.i, orbit.raan) for orbit in end_orbits(problem))
    midway = first[:, 2] + last[:, 2]
    pole = problem.force_model.body_pole if problem.force_model.zonals else np.array([0.0, 0.0, 1.0])
    pole = pole if pole @ midway >= 0 else -pole
    if min(pole @ first[:, 2], pole @ last[:, 2]) <= math.cos(_MAX_INCLINATION):
        pole = midway if np.linalg.norm(midway) > _OPPOSITE_POLES else -first[:, 1]
    return axes_about(pole)
