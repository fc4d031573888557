"""Defect correction: making a discrete solution arrive when it is propagated.

The propagated states show what the mesh gets wrong in each interval. That error is put into the equations as a known
term, and the NLP is solved again, warm. The solution then holds for the true motion, and its objective is off only to
second order.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array
from trajopt.propagation import cartesian
from trajopt.propagation.arcs import consumption_along, states_at_knots, times_on_arc
from trajopt.results.validation import validate_trajectory
from trajopt.solvers.collocation.constraints import INITIAL
from trajopt.solvers.collocation.flight_error import flight_error, lasting
from trajopt.solvers.collocation.interval_defects import correct_by_intervals
from trajopt.solvers.collocation.path_margins import end_bounds, path_bounds
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, SLOW, TIME
from trajopt.solvers.collocation.steering import arc_of, burn_limits, plan_of, project_steering
from trajopt.solvers.collocation.target_orbit import as_stated, target_offset
from trajopt.solvers.collocation.transcription import DiscreteSolution
from trajopt.solvers.transcription.correction import Propagated, propagate_and_correct
from trajopt.solvers.transcription.phase import DEFECTS

Flown = Propagated[DiscreteSolution]

_MAX_PASSES = 12  # it only ends the loop
_MAX_STALLED_PASSES = 3  # in a row that fail to halve the miss, after which a finer mesh is the remedy
# The share of the tolerance to come within. A pass is cheap on a mesh of fewer intervals than `_LONG_MESH`, so there
# it buys a margin for another propagator.
_TARGET_ERROR, _TARGET_ERROR_ON_LONG_MESH, _LONG_MESH = 0.05, 0.5, 2000
# A mesh of fewer intervals than this is refined and not corrected if it misses by this much, as its optimum would be
# off too (test_where_the_optimum_cannot_be_flown_a_modest_transfer_is_given_and_said_to_be_so).
_SHORT_MESH, _LARGE_MISS = 200, 0.02


def correct_defects(first: DiscreteSolution, may_refine: bool) -> Flown | None:
    """The pass that comes nearest to the target, or `None` if the solution cannot be propagated at all."""
    transfer, count = first.transfer, first.program.mesh.count
    latest: Flown | None = None

    def propagate(solution: DiscreteSolution) -> Flown:
        nonlocal latest
        plan = plan_of(solution)
        if latest and transfer.problem.overrides("forbidden_directions"):
            plan = project_steering(transfer, plan, latest.plan, latest.trajectory)
        latest = Propagated(solution, plan, transfer.problem.fly(plan), 0.0)
        return _measure(latest)

    def give_up(errors: Sequence[float]) -> bool:
        best = np.minimum.accumulate(errors)
        patience = 1 if best[-1] <= _TARGET_ERROR_ON_LONG_MESH else _MAX_STALLED_PASSES
        is_stalled = len(best) > patience and all(best[-patience:] >= best[-patience - 1 : -1] / 2)
        needs_finer_mesh = count < _SHORT_MESH and best[-1] * transfer.problem.tolerance > _LARGE_MISS
        return is_stalled or (may_refine and needs_finer_mesh)

    def update(measured: Flown) -> DiscreteSolution | None:
        assert latest is not None  # it has the whole trajectory, which `measured` may have cut to the given time
        solution = _solve_again(latest)
        return solution if solution.is_feasible else None

    target = _TARGET_ERROR if count < _LONG_MESH else _TARGET_ERROR_ON_LONG_MESH
    try:
        return propagate_and_correct(
            first if count < _LONG_MESH else correct_by_intervals(first, target),
            propagate,
            update,
            max_passes=_MAX_PASSES,
            target_error=target,
            give_up=give_up,
        )
    except NoSolution:
        return None


def drop_final_coast(flown: Flown) -> Flown:
    """Where the time is only bounded, end with the last burn, if the trajectory has arrived by then."""
    problem = flown.solution.transfer.problem
    if flown.solution.program.kind != "bang_bang" or problem.fixed_time_s:
        return flown
    begins, ends = burn_limits(flown.solution)
    last_cutoff = ends[ends > begins].max(keepdims=True, initial=0.0)
    (cutoff_s,) = times_on_arc(arc_of(flown.plan), flown.trajectory, last_cutoff)
    if not 0 < cutoff_s < flown.trajectory.duration_s:
        return flown
    shortened = lasting(problem, flown, cutoff_s)
    return shortened if validate_trajectory(problem, shortened.trajectory).passed else flown


def _measure(flown: Flown) -> Flown:
    """Make a pass last the given time, and find its error."""
    transfer, problem = flown.solution.transfer, flown.solution.transfer.problem
    seconds, lateness = problem.fixed_time_s or problem.max_time_s, 0.0
    if transfer.duration is not None and seconds and (transfer.is_fixed_time or flown.trajectory.duration_s > seconds):
        lateness = max(flown.trajectory.duration_s / seconds - 1, 0.0)  # which cutting the trajectory would hide
        flown = lasting(problem, flown, seconds)
    return replace(flown, error=flight_error(problem, flown.trajectory, lateness))


def _solve_again(flown: Flown) -> DiscreteSolution:
    """Solve with the measured defects, and with the path and end constraints tightened by what the trajectory shows."""
    solution, program, transfer = flown.solution, flown.solution.program, flown.solution.transfer
    osculating, longitude = _propagated_states(flown), solution.nodes[-1]
    states = transfer.from_osculating(osculating, solution.nodes, solution.states)
    defects = program.phase.defects(solution.result, states / program.context.scales.state)
    bounds = {DEFECTS: (defects, defects)} | path_bounds(flown, states, osculating)
    last_in_nlp = transfer.to_osculating(states[-1], longitude, program.last)
    bounds |= end_bounds(transfer, last_in_nlp, osculating[-1], longitude)
    if transfer.problem.force_model.zonals:  # the NLP only approximates the step between mean and osculating ends
        departure = solution.result.program.constraints[INITIAL].lower.copy()
        departure[0, SLOW] += (states - solution.states)[0, SLOW]
        bounds[INITIAL] = departure, departure
        if program.target is None:
            stated = as_stated(transfer, states[-1], longitude, program.last)
            program.set_offset(target_offset(transfer, flown.trajectory.final, stated))
    if program.target is not None and program.target.is_moving:
        program.set_target(program.target.relinearise(transfer, solution.states[-1, TIME], secular=False))
    return program.solve(solution, bounds)


def _propagated_states(flown: Flown) -> Array:
    """The states of the trajectory at the longitudes of the solution's nodes."""
    solution, transfer = flown.solution, flown.solution.transfer
    rows = states_at_knots(arc_of(flown.plan), flown.trajectory, solution.nodes - solution.nodes[0])
    slow = transfer.elements(rows[:, cartesian.R], rows[:, cartesian.V])[:, SLOW]
    consumed = consumption_along(transfer.engine.model, rows) / transfer.engine.consumption_unit
    times = rows[:, cartesian.TIME] / transfer.units.time_s
    return np.column_stack([slow, times, solution.states[0, CONSUMPTION] + consumed])
