"""From a discrete solution to a plan whose knots are seconds, and defect correction until that plan arrives."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array, running_sum
from trajopt.propagation.plan import Gap, Leg, Plan, ThrustArc
from trajopt.propagation.trajectory import Trajectory, step_times_s
from trajopt.solvers.collocation.flight_error import flight_error, lasting
from trajopt.solvers.collocation.sundman.limits import path_breach, tightened
from trajopt.solvers.collocation.sundman.model import CONSUMPTION, TIME, R, V
from trajopt.solvers.collocation.sundman.program import Solved
from trajopt.solvers.collocation.sundman.turning_frame import ANGLE
from trajopt.solvers.transcription.correction import Propagated, propagate_and_correct
from trajopt.solvers.transcription.phase import DEFECTS
from trajopt.solvers.transcription.radau import lagrange_matrix

Flown = Propagated[Solved]

_MAX_PASSES = 12  # it only ends the loop
_MAX_STALLED_PASSES = 3  # in a row that fail to halve the miss, after which a finer mesh is the remedy
_TARGET_ERROR = 0.05  # of the tolerance, which leaves a margin for another propagator
# An interval is abrupt if its thrust turns more than this between two points, or falls below this share of the limit.
_MAX_SMOOTH_TURN_RAD, _FULL_THROTTLE = 0.8, 0.98


def abrupt_intervals(solution: Solved) -> Array:
    """Whether the thrust reverses within each interval, or nearly, so that no smooth direction follows it."""
    mesh, controls = solution.program.mesh, _controls_at_states(solution)
    length = norm(controls, axis=2)
    turns = np.vecdot(controls[:, 1:], controls[:, :-1]) < np.cos(_MAX_SMOOTH_TURN_RAD) * length[:, 1:] * length[:, :-1]
    return solution.program.arcs.is_on[mesh.arcs] & (turns.any(axis=1) | (length[:, 1:].min(axis=1) < _FULL_THROTTLE))


def plan_of(solution: Solved, is_abrupt: Array) -> Plan:
    """The plan of a solution: one thrust arc, steered in the scenario's frame, with a knot at each end of an interval.

    The direction is a polynomial in time through the controls. In an abrupt interval each control is held instead, for
    as long as its quadrature weight says.
    """
    mesh, model, first = solution.program.mesh, solution.program.context.model, solution.states[0]
    times, even, controls = _times_s(solution), np.linspace(0, 1, mesh.degree + 1), _controls_at_states(solution)
    knots, steering, throttle = [0.0], [], []
    for n, (at, is_on) in enumerate(zip(times[mesh.rows], solution.program.arcs.is_on[mesh.arcs], strict=True)):
        if is_abrupt[n] or not (np.diff(at) > 0).all():
            knots += [*(at[0] + (at[-1] - at[0]) * running_sum(mesh.weights)[1:-1]), at[-1]]
            steering += [np.tile(control, (len(even), 1)) for control in controls[n, 1:]]
            throttle += np.minimum(norm(controls[n, 1:], axis=1), 1.0).tolist()
        else:
            knots.append(at[-1])
            steering.append(lagrange_matrix((at - at[0]) / (at[-1] - at[0]), even) @ controls[n])
            throttle.append(float(is_on))
    arc = ThrustArc(np.maximum.accumulate(knots), np.array(steering), np.array(throttle)[:, None], axes="inertial")
    r_km, v_km_s = model.problem.initial_state()
    if model.problem.free_departure:
        r_km, v_km_s = first[R] * model.units.length_km, first[V] * model.units.speed_km_s
    return Plan(r_km, v_km_s, [arc], model.engine.mass_kg(first[CONSUMPTION]) if model.ends_dry else None)


def correct_defects(first: Solved) -> Flown | None:
    """The pass that comes nearest to the target, or `None` if the solution cannot be propagated at all."""
    problem, is_abrupt = first.program.context.model.problem, abrupt_intervals(first)
    first.program.stay_near(first)

    def propagate(solution: Solved) -> Flown:
        plan = plan_of(solution, is_abrupt)
        return _measure(Propagated(solution, plan, problem.fly(plan), 0.0))

    def update(latest: Flown) -> Solved | None:
        solution = _solve_again(latest)
        return solution if solution.is_feasible else None

    def is_stalled(errors: Sequence[float]) -> bool:
        best = np.minimum.accumulate(errors)
        return len(best) > _MAX_STALLED_PASSES and best[-1] > best[-1 - _MAX_STALLED_PASSES] / 2

    try:
        return propagate_and_correct(
            first, propagate, update, max_passes=_MAX_PASSES, target_error=_TARGET_ERROR, give_up=is_stalled
        )
    except NoSolution:
        return None


def _controls_at_states(solution: Solved) -> Array:
    """The controls at each interval's start and at its points. At the start of an arc they are extrapolated."""
    mesh = solution.program.mesh
    controls = np.vstack([solution.controls[:1], solution.controls])[mesh.rows]
    opens = np.diff(mesh.arcs, prepend=-1) > 0
    controls[opens, :1] = lagrange_matrix(mesh.fractions[1:], mesh.fractions[:1]) @ controls[opens, 1:]
    return controls


def _measure(flown: Flown) -> Flown:
    """Make a pass last the given time, and find its error."""
    context, lateness = flown.solution.program.context, 0.0
    problem, duration_s = context.model.problem, flown.trajectory.duration_s
    if context.duration is not None:
        seconds = problem.fixed_time_s or min(problem.max_time_s or duration_s, duration_s)
        lateness = max(duration_s / seconds - 1, 0.0)  # which cutting the trajectory would hide
        if seconds != duration_s:
            flown = lasting(problem, flown, seconds)
    breach = path_breach(context.model, flown.trajectory, flown.solution.states)
    return replace(flown, error=flight_error(problem, flown.trajectory, lateness, breach))


def _solve_again(flown: Flown) -> Solved:
    """Solve with the measured defects as known terms, and with the limits tightened by what lies between the points."""
    solution, program = flown.solution, flown.solution.program
    model, mesh, states = program.context.model, program.mesh, solution.states
    restarted = _restarted(flown)
    times_s, ends_s = _times_s(solution), np.unique(step_times_s(restarted))
    # The legs' own sum of the times differs by rounding, which must not put a sample on the far side of a jump.
    nearest = ends_s[np.rint(np.interp(times_s, ends_s, np.arange(len(ends_s)))).astype(int)]
    times_s[:: mesh.degree] = nearest[:: mesh.degree]
    reached = model.states(restarted.at(np.minimum(times_s, restarted.duration_s), "before"))
    reached[:, CONSUMPTION] += states[0, CONSUMPTION]
    by_interval = program.frame.turning(reached, solution.turning_states[:, ANGLE])[mesh.rows]
    by_interval[:, 0, : V.stop] = solution.turning_states[mesh.rows[:, 0], : V.stop]
    defects = program.phase.defects(solution.result, by_interval)
    program.update_target(solution)
    bounds = {DEFECTS: (defects, defects)} | tightened(model, solution.result, restarted, reached)
    return program.solve(solution, bounds)


def _restarted(flown: Flown) -> Trajectory:
    """Propagate the plan with a jump back to the solution's own state at the start of each interval.

    An open-loop flight soon runs ahead of the solution or behind it, and would show the errors of other places.
    """
    solution, model = flown.solution, flown.solution.program.context.model
    (arc,) = flown.plan.legs
    assert isinstance(arc, ThrustArc) and arc.throttle is not None
    nodes = slice(None, None, solution.program.mesh.degree)
    legs: list[Leg] = []
    cuts = np.searchsorted(arc.knots, _times_s(solution)[nodes])
    for first, last, state in zip(cuts[:-1], cuts[1:], solution.states[nodes], strict=False):
        if last > first:
            knots, kept = arc.knots[first : last + 1] - arc.knots[first], slice(first, last)
            legs.append(Gap(state[R] * model.units.length_km, state[V] * model.units.speed_km_s))
            legs.append(replace(arc, knots=knots, steering=arc.steering[kept], throttle=arc.throttle[kept]))
    return model.problem.fly(replace(flown.plan, legs=legs, duration_s=None))


def _times_s(solution: Solved) -> Array:
    """The time of each state, from exactly 0 and never falling."""
    times = solution.states[:, TIME] - solution.states[0, TIME]
    return np.maximum.accumulate(times) * solution.program.context.model.units.time_s
