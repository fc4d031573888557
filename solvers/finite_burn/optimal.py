"""The shortest single burn at full thrust that reaches the target orbit, as one phase over time.

The state is (p, f, g, h, k, L, mass): modified equinoctial elements in the initial orbit's perifocal axes, so that the
longitude at ignition is its true anomaly, and the mass over the one that was given. The control is a unit direction in
the RTN frame at each node, interpolated as the propagator will.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import casadi as ca
import numpy as np

from trajopt.astro.elements import Equinoctial
from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array, Expr, midpoints, unit
from trajopt.mission.method import Design, NlpOptions
from trajopt.models.orbit_point import OrbitPoint
from trajopt.optim.program import NlpResult
from trajopt.propagation.plan import ThrustArc
from trajopt.propagation.trajectory import Sample
from trajopt.results.validation import validate_trajectory
from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.backend.ipopt import BANDED_OPTIONS, Ipopt
from trajopt.solvers.finite_burn.burn_setup import MAX_BURN_REVOLUTIONS, BurnSetup
from trajopt.solvers.finite_burn.guess import NearImpulse, near_impulses
from trajopt.solvers.parametric import optimality_notes
from trajopt.solvers.transcription.correction import Propagated, propagate_and_correct
from trajopt.solvers.transcription.mesh import gauss_mesh
from trajopt.solvers.transcription.penalties import add_proximal_term
from trajopt.solvers.transcription.phase import DEFECTS, STATES, Phase, QuadraturePoint

_LONGITUDE, _MASS = 5, 6

# The intervals of the first mesh: so many to a radian of the circular motion at the periapsis, within these bounds.
_INTERVALS_PER_RADIAN, _MIN_INTERVALS, _MAX_FIRST_INTERVALS = 8, 64, 256
# The mesh is doubled, up to this size, while the flight misses by more than this. Defect correction alone would arrive,
# but with the optimum of too coarse a mesh.
_MAX_INTERVALS, _LARGE_MISS = 2048, 1e-4
_MAX_PASSES, _TARGET_ERROR = 20, 0.5  # of the corrections; the error is a share of the tolerance
_MAX_STARTS, _MAX_START_COST = 3, 1.5  # impulses to start from, and their cost over the cheapest one's
_LENGTHENINGS = (1.0, 2.0, 4.0, 10.0)  # of the impulse's burn time, tried in turn until the target is reached
_MAX_GUESSED_PROPELLANT = 0.99  # share of the mass
_MAX_VIOLATION = 1e-8  # of the constraints, in canonical units, in a solution
_MIN_TURN_COSINE = 0.5  # between two nodes' directions; one that flipped would hide a coast in the interval
_SAME_DURATION = 1e-6  # of two burns this close in length, the earlier is taken
_PROXIMAL_WEIGHT = 1e-7  # holds the ignition near its guess on a nearly circular orbit, where it hardly matters
_NO_MISS = 1e-5  # an impulse that misses by less meets the target, as its penalty leaves some miss


@dataclass(frozen=True, eq=False)
class _Burn:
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
        return float(self.result.values[STATES][0, _LONGITUDE])

    def if_feasible(self) -> Self | None:
        return self if max(self.result.breaches.values()) <= _MAX_VIOLATION else None


def optimal_burn(setup: BurnSetup, options: NlpOptions) -> Design:
    """Find the shortest burn, and refine its mesh and correct its defects until it arrives."""
    problem, impulses = setup.problem, near_impulses(setup)

    def propagate(burn: _Burn) -> Propagated[_Burn]:
        values = burn.result.values
        arc = ThrustArc(burn.knots_s, np.stack([values["directions"][:-1], values["directions"][1:]], axis=1))
        plan = setup.plan(burn.ignition, arc, values[STATES][0, _MASS] * setup.craft.known_mass_kg)
        trajectory = problem.fly(plan)
        validation = validate_trajectory(problem, trajectory)
        error = max(validation.miss, *validation.breaches.values()) / problem.tolerance
        return Propagated(burn, plan, trajectory, error)

    def update(latest: Propagated[_Burn]) -> _Burn | None:
        burn, trajectory = latest.solution, latest.trajectory
        miss = max(problem.misses(trajectory).values())
        dips_between_nodes = miss <= _TARGET_ERROR * problem.tolerance  # so the error is a breach of min_altitude_km
        if (miss > _LARGE_MISS or dips_between_nodes) and 2 * burn.phase.mesh.count <= _MAX_INTERVALS:
            states, directions = (_with_midpoints(burn.result.values[name]) for name in (STATES, "directions"))
            return _solve(setup, states, unit(directions), burn.knots_s[-1], options)
        rows = trajectory.at(trajectory.duration_s - burn.knots_s[-1] + burn.knots_s)
        defects = burn.phase.defects(burn.result, _states(setup, rows, burn.ignition))
        result = burn.solver.solve(bounds={DEFECTS: (defects, defects)}, warm=burn.result)
        return replace(burn, result=result).if_feasible()

    first = _shortest(setup, impulses, options)
    best = propagate_and_correct(first, propagate, update, max_passes=_MAX_PASSES, target_error=_TARGET_ERROR)
    meeting = [impulse.cost * setup.units.speed_km_s for impulse in impulses if impulse.miss < _NO_MISS]
    summary = {"impulsive_delta_v_km_s": min(meeting)} if meeting else {}
    result = best.solution.result
    return Design(best.plan, summary, notes=optimality_notes(result), trajectory=best.trajectory, nlp=result)


def _shortest(setup: BurnSetup, impulses: list[NearImpulse], options: NlpOptions) -> _Burn:
    """Solve from the best impulses, with ever longer guesses until one leads to a solution."""
    starts = [impulse for impulse in impulses[:_MAX_STARTS] if impulse.cost <= _MAX_START_COST * impulses[0].cost]
    time_s = setup.burn_time_s(starts[0].cost * setup.units.speed_km_s)
    mass_kg, flow_kg_s = setup.craft.mass_kg, setup.craft.constant_flow_kg_s
    burnout_s = mass_kg / flow_kg_s if mass_kg and flow_kg_s else math.inf  # when the whole spacecraft is burnt
    longest_s = min(_MAX_GUESSED_PROPELLANT * burnout_s, 2 * MAX_BURN_REVOLUTIONS * setup.period_s)
    for factor in _LENGTHENINGS:
        if factor > 1 and factor * time_s > longest_s:
            break
        burns = (_solve_from(setup, impulse, factor * time_s, options) for impulse in starts)
        if found := [burn for burn in burns if burn]:
            least = min(burn.knots_s[-1] for burn in found)
            best = [burn for burn in found if burn.knots_s[-1] <= least * (1 + _SAME_DURATION)]
            return min(best, key=lambda burn: (burn.ignition - setup.orbit.true_anomaly) % math.tau)
    raise NoSolution(
        "no single burn was found that reaches the target above min_altitude_km; orbits that do not cross need two "
        'burns, as in problem = "hohmann" or "insertion"'
    )


def _solve_from(setup: BurnSetup, impulse: NearImpulse, time_s: float, options: NlpOptions) -> _Burn | None:
    """Solve from a guess that holds the impulse's direction in the RTN frame for `time_s`, centred on the impulse."""
    progress.stage(f"burning about the true anomaly {math.degrees(impulse.anomaly):.0f} degrees")
    count = int(np.clip(_INTERVALS_PER_RADIAN * time_s / setup.units.time_s, _MIN_INTERVALS, _MAX_FIRST_INTERVALS))
    ignition = max(setup.anomaly_after(impulse.anomaly, -time_s / 2), setup.earliest)
    ignition = setup.orbit.true_anomaly if setup.is_symmetric else ignition
    direction = unit(impulse.delta_v) if impulse.delta_v.any() else np.array([0.0, 1.0, 0.0])
    throttle = min(np.linalg.norm(impulse.delta_v) / impulse.cost, 1.0)
    burnt = time_s * setup.craft.constant_flow_kg_s / setup.craft.known_mass_kg
    first = [1 + setup.orbit.e, setup.orbit.e, 0, 0, 0, ignition, 1 + burnt if setup.craft.dry_mass_kg else 1]
    # Fixed steps of the midpoint rule, as the propagator would crawl where such a guess cancels the angular
    # momentum. Once p would turn negative, the state is held.
    state = ca.SX.sym("state", len(first))
    step, control = time_s / setup.units.time_s / count, throttle * direction
    after = state + step * burn_rates(setup, state + step / 2 * burn_rates(setup, state, control), control)
    advance = ca.Function("advance", [state], [ca.if_else(after[0] > 0, after, state)])
    states = np.vstack([first, advance.mapaccum(count)(first).full().T])
    return _solve(setup, states, np.tile(direction, (count + 1, 1)), time_s, options)


def _solve(setup: BurnSetup, guess: Array, steering: Array, time_s: float, options: NlpOptions) -> _Burn | None:
    """Build and solve the NLP, from guessed states and directions at equally spaced nodes. `None` if that fails."""
    problem, craft, duration = setup.problem, setup.craft, time_s / setup.units.time_s
    nodes = np.linspace(0, 1, len(guess))
    lower, upper = np.full(guess.shape, -np.inf), np.full(guess.shape, np.inf)
    lower[:, 0], lower[:, _MASS] = 1e-3, 0.0  # p stays clear of the singularity of a straight fall
    lower[0, :_MASS] = upper[0, :_MASS] = guess[0, :_MASS]
    if not setup.is_symmetric:
        lower[0, _LONGITUDE], upper[0, _LONGITUDE] = setup.earliest, setup.latest
    known = -1 if craft.dry_mass_kg else 0
    lower[known, _MASS] = upper[known, _MASS] = 1.0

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
        return state[0] - min_radius * (1 + state[1] * ca.cos(state[_LONGITUDE]) + state[2] * ca.sin(state[_LONGITUDE]))

    intervals = phase.mesh.intervals
    phase.constrain_dynamics(change, (directions[intervals], directions[intervals + 1]), cache={}, key="burn")
    nlp.constrain("unit_directions", lambda direction: ca.sumsqr(direction) - 1, directions)
    nlp.constrain("turn", ca.dot, directions[:-1], directions[1:], lower=_MIN_TURN_COSINE, upper=np.inf)
    nlp.constrain("target", on_target, phase.states[-1:])
    nlp.constrain("min_altitude_km", clearance, phase.states, upper=np.inf)
    nlp.minimize(lambda shifts: 1 + shifts[1], phase.endpoint_shifts[-1:])
    add_proximal_term(nlp, phase.states[:1, _LONGITUDE], guess[:1, _LONGITUDE], _PROXIMAL_WEIGHT)
    # The defects add up along the mesh, so they are held far below the tolerance of the flight.
    tuning = BANDED_OPTIONS | {"constr_viol_tol": problem.tolerance / 1e4, "mu_init": 1e-5, "max_iter": 300}
    solver = Ipopt(nlp.program(), options.ipopt, **tuning)
    return _Burn(phase, solver, solver.solve(), time_s).if_feasible()


def burn_rates(setup: BurnSetup, state: Expr, direction: Expr) -> Expr:
    """The canonical time rates of the state, at full thrust along a direction in the RTN frame."""
    problem, units, engine, known_kg = setup.problem, setup.units, setup.craft.engine, setup.craft.known_mass_kg
    elements = Equinoctial(*ca.vertsplit(state[:_MASS]))
    point = OrbitPoint(problem.body, setup.frame, elements, 0.0, state[_MASS] * known_kg)
    accel = engine.max_accel_km_s2(point.state())
    flow = engine.mass_flow_kg_s(point.state(), accel) if engine.needs_mass else 0.0
    rates = problem.force_model.element_rates(point, accel / units.accel_km_s2 * direction)
    return ca.vertcat(*rates, -flow * units.time_s / known_kg)


def _with_midpoints(rows: Array) -> Array:
    return np.insert(rows, range(1, len(rows)), midpoints(rows), axis=0)


def _states(setup: BurnSetup, rows: Sample, ignition: float) -> Array:
    """The states at rows of a burn that starts at the longitude `ignition`."""
    *slow, longitude = setup.frame.elements(rows.r_km, rows.v_km_s).T
    mass = rows.mass_kg / setup.craft.known_mass_kg if setup.craft.engine.needs_mass else np.ones(len(longitude))
    return np.column_stack([*slow, np.unwrap(longitude) - longitude[0] + ignition, mass])
