"""The shortest single burn at full thrust that reaches the target orbit: its starts, and its defect correction."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array, midpoints, unit
from trajopt.mission.method import Design, NlpOptions
from trajopt.propagation.plan import ThrustArc
from trajopt.results.validation import validate_trajectory
from trajopt.solvers.finite_burn.burn_setup import MAX_BURN_REVOLUTIONS, BurnSetup
from trajopt.solvers.finite_burn.guess import NearImpulse, near_impulses
from trajopt.solvers.finite_burn.program import MASS, Burn, burn_rates, solve_burn, states_along
from trajopt.solvers.parametric import optimality_notes
from trajopt.solvers.transcription.correction import Propagated, propagate_and_correct
from trajopt.solvers.transcription.phase import DEFECTS, STATES

# The intervals of the first mesh: so many to a radian of the circular motion at the periapsis, within these bounds.
_INTERVALS_PER_RADIAN, _MIN_INTERVALS, _MAX_FIRST_INTERVALS = 8, 64, 256
# The mesh is doubled, up to this size, while the flight misses by more than this. Defect correction alone would arrive,
# but with the optimum of too coarse a mesh.
_MAX_INTERVALS, _LARGE_MISS = 2048, 1e-4
_MAX_PASSES, _TARGET_ERROR = 20, 0.5  # of the corrections; the error is a share of the tolerance
_MAX_STARTS, _MAX_START_COST = 3, 1.5  # impulses to start from, and their cost over the cheapest one's
_LENGTHENINGS = (1.0, 2.0, 4.0, 10.0)  # of the impulse's burn time, tried in turn until the target is reached
_MAX_GUESSED_PROPELLANT = 0.99  # share of the mass
_SAME_DURATION = 1e-6  # of two burns this close in length, the earlier is taken
_NO_MISS = 1e-5  # an impulse that misses by less meets the target, as its penalty leaves some miss


def optimal_burn(setup: BurnSetup, options: NlpOptions) -> Design:
    """Find the shortest burn, and refine its mesh and correct its defects until it arrives."""
    problem, impulses = setup.problem, near_impulses(setup)

    def propagate(burn: Burn) -> Propagated[Burn]:
        values = burn.result.values
        arc = ThrustArc(burn.knots_s, np.stack([values["directions"][:-1], values["directions"][1:]], axis=1))
        plan = setup.plan(burn.ignition, arc, values[STATES][0, MASS] * setup.craft.known_mass_kg)
        trajectory = problem.fly(plan)
        validation = validate_trajectory(problem, trajectory)
        error = max(validation.miss, *validation.breaches.values()) / problem.tolerance
        return Propagated(burn, plan, trajectory, error)

    def update(latest: Propagated[Burn]) -> Burn | None:
        burn, trajectory = latest.solution, latest.trajectory
        miss = max(problem.misses(trajectory).values())
        dips_between_nodes = miss <= _TARGET_ERROR * problem.tolerance  # so the error is a breach of min_altitude_km
        if (miss > _LARGE_MISS or dips_between_nodes) and 2 * burn.phase.mesh.count <= _MAX_INTERVALS:
            states, directions = (_with_midpoints(burn.result.values[name]) for name in (STATES, "directions"))
            return solve_burn(setup, states, unit(directions), burn.knots_s[-1], options)
        rows = trajectory.at(trajectory.duration_s - burn.knots_s[-1] + burn.knots_s)
        defects = burn.phase.defects(burn.result, states_along(setup, rows, burn.ignition))
        result = burn.solver.solve(bounds={DEFECTS: (defects, defects)}, warm=burn.result)
        return replace(burn, result=result).if_feasible()

    first = _shortest(setup, impulses, options)
    best = propagate_and_correct(first, propagate, update, max_passes=_MAX_PASSES, target_error=_TARGET_ERROR)
    meeting = [impulse.cost * setup.units.speed_km_s for impulse in impulses if impulse.miss < _NO_MISS]
    summary = {"impulsive_delta_v_km_s": min(meeting)} if meeting else {}
    result = best.solution.result
    return Design(best.plan, summary, notes=optimality_notes(result), trajectory=best.trajectory, nlp=result)


def _shortest(setup: BurnSetup, impulses: list[NearImpulse], options: NlpOptions) -> Burn:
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


def _solve_from(setup: BurnSetup, impulse: NearImpulse, time_s: float, options: NlpOptions) -> Burn | None:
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
    return solve_burn(setup, states, np.tile(direction, (count + 1, 1)), time_s, options)


def _with_midpoints(rows: Array) -> Array:
    return np.insert(rows, range(1, len(rows)), midpoints(rows), axis=0)
