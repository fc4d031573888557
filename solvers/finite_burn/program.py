"""The NLP of the shortest single burn at full thrust, as one phase over time.

The state is (p, f, g, h, k, L, mass): modified equinoctial elements in the initial orbit's perifocal axes, so that the
longitude at ignition is its true anomaly, and the mass over the one that was given. The control is a unit direction in
the RTN frame at each node, interpolated as the propagator will.
"""

import math
from dataclasses import dataclass
from typing import Self

import casadi as ca
import numpy as np

from trajopt.astro.elements import Equinoctial
from trajopt.base.maths import Array, Expr, unit
from trajopt.mission.method import NlpOptions
from trajopt.models.orbit_point import OrbitPoint
from trajopt.optim.program import NlpResult
from trajopt.propagation.trajectory import Sample
from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.backend.ipopt import BANDED_OPTIONS, Ipopt
from trajopt.solvers.finite_burn.burn_setup import BurnSetup
from trajopt.solvers.transcription.mesh import gauss_mesh
from trajopt.solvers.transcription.penalties import add_proximal_term
from trajopt.solvers.transcription.phase import STATES, Phase, QuadraturePoint

LONGITUDE, MASS = 5, 6

_MAX_VIOLATION = 1e-8  # of the constraints, in canonical units, in a solution
_MIN_TURN_COSINE = 0.5  # between two nodes' directions; one that flipped would hide a coast in the interval
_PROXIMAL_WEIGHT = 1e-7  # holds the ignition near its guess on a nearly circular orbit, where it hardly matters


@dataclass(frozen=True, eq=False)
class Burn:
    """A solution of the NLP, with what it takes to solve that again."""

    phase: Phase
    solver: Ipopt
    result: NlpResult
    time_unit_s: float  # of the mesh: the duration of the guess

    @property
    def knots_s(self) -> Array:
        return self.phase.nodes_of(self.result) * self.time_unit_s

    @property
    def ignition(self) -> float:
        return float(self.result.values[STATES][0, LONGITUDE])

    def if_feasible(self) -> Self | None:
        return self if max(self.result.breaches.values()) <= _MAX_VIOLATION else None


def solve_burn(setup: BurnSetup, guess: Array, steering: Array, time_s: float, options: NlpOptions) -> Burn | None:
    """Build and solve the NLP, from guessed states and directions at equally spaced nodes. `None` if that fails."""
    problem, craft, duration = setup.problem, setup.craft, time_s / setup.units.time_s
    nodes = np.linspace(0, 1, len(guess))
    lower, upper = np.full(guess.shape, -np.inf), np.full(guess.shape, np.inf)
    lower[:, 0], lower[:, MASS] = 1e-3, 0.0  # p stays clear of the singularity of a straight fall
    lower[0, :MASS] = upper[0, :MASS] = guess[0, :MASS]
    if not setup.is_symmetric:
        lower[0, LONGITUDE], upper[0, LONGITUDE] = setup.earliest, setup.latest
    known = -1 if craft.dry_mass_kg else 0
    lower[known, MASS] = upper[known, MASS] = 1.0

    nlp = BlockNlp()
    phase = Phase(nlp, gauss_mesh(nodes, nodes[:, None] * [0, 1]), guess, lower, upper)
    phase.free_end(1, -1.0, math.inf)
    directions = nlp.variable("directions", steering)

    def change(at: QuadraturePoint, before: Expr, after: Expr) -> Expr:
        return burn_rates(setup, at.state, unit(before + at.fraction * (after - before))) * duration * at.weight

    def on_target(state: Expr) -> Expr:
        r_km, v_km_s = setup.frame.cartesian(state)
        return setup.residuals(r_km / setup.units.length_km, v_km_s / setup.units.speed_km_s)

    def clearance(state: Expr) -> Expr:
        min_radius = problem.min_radius_km * (1 - problem.tolerance / 10) / setup.units.length_km  # may be the orbit's
        return state[0] - min_radius * (1 + state[1] * ca.cos(state[LONGITUDE]) + state[2] * ca.sin(state[LONGITUDE]))

    intervals = phase.mesh.intervals
    phase.constrain_dynamics(change, (directions[intervals], directions[intervals + 1]), cache={}, key="burn")
    nlp.constrain("unit_directions", lambda direction: ca.sumsqr(direction) - 1, directions)
    nlp.constrain("turn", ca.dot, directions[:-1], directions[1:], lower=_MIN_TURN_COSINE, upper=np.inf)
    nlp.constrain("target", on_target, phase.states[-1:])
    nlp.constrain("min_altitude_km", clearance, phase.states, upper=np.inf)
    nlp.minimize(lambda shifts: 1 + shifts[1], phase.endpoint_shifts[-1:])
    add_proximal_term(nlp, phase.states[:1, LONGITUDE], guess[:1, LONGITUDE], _PROXIMAL_WEIGHT)
    # The defects add up along the mesh, so they are held far below the tolerance of the flight.
    tuning = BANDED_OPTIONS | {"constr_viol_tol": problem.tolerance / 1e4, "mu_init": 1e-5, "max_iter": 300}
    solver = Ipopt(nlp.program(), options.ipopt, **tuning)
    return Burn(phase, solver, solver.solve(), time_s).if_feasible()


def burn_rates(setup: BurnSetup, state: Expr, direction: Expr) -> Expr:
    """The canonical time rates of the state, at full thrust along a direction in the RTN frame."""
    problem, units, engine, known_kg = setup.problem, setup.units, setup.craft.engine, setup.craft.known_mass_kg
    elements = Equinoctial(*ca.vertsplit(state[:MASS]))
    point = OrbitPoint(problem.body, setup.frame, elements, 0.0, state[MASS] * known_kg)
    accel = engine.max_accel_km_s2(point.state())
    flow = engine.mass_flow_kg_s(point.state(), accel) if engine.needs_mass else 0.0
    rates = problem.force_model.element_rates(point, accel / units.accel_km_s2 * direction)
    return ca.vertcat(*rates, -flow * units.time_s / known_kg)


def states_along(setup: BurnSetup, rows: Sample, ignition: float) -> Array:
    """The states at rows of a burn that starts at the longitude `ignition`."""
    *slow, longitude = setup.frame.elements(rows.r_km, rows.v_km_s).T
    mass = rows.mass_kg / setup.craft.known_mass_kg if setup.craft.engine.needs_mass else np.ones(len(longitude))
    return np.column_stack([*slow, np.unwrap(longitude) - longitude[0] + ignition, mass])
