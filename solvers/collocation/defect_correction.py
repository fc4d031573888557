"""Making an answer fly: defect correction.

The flight shows what the mesh gets wrong in each interval. That is put into the equations as a known term, and the
program is solved again, warm. The answer then holds for the true motion, and its objective is off only to second order.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array, evaluate
from trajopt.propagation import cartesian
from trajopt.propagation.arcs import states_at_knots, times_on_arc
from trajopt.propagation.plan import Plan, ThrustArc
from trajopt.propagation.propagate import with_duration
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.validation import validate_trajectory
from trajopt.solvers.backend.block_nlp import Index
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, SLOW, TIME, ScaledProblem
from trajopt.solvers.collocation.steering import burns, is_rounded, plan_of, projected
from trajopt.solvers.collocation.transcription import DiscreteSolution
from trajopt.solvers.collocation.user_constraints import end_bounds

_MAX_PASSES = 12
_STALLED_PASSES = 3  # without halving the miss, after which a finer mesh is the better remedy
_AIM, _AIM_WHEN_LONG = 0.05, 0.5  # of the tolerance: a pass is cheap on a short mesh, so there it buys a margin
_SHORT, _LONG = 200, 2000  # intervals
_NEAR, _FAR_OFF = 1e-3, 0.02  # misses
_OVERSHOOT = 1.1  # a peak moves when its node does, so its margin is given a little to spare
_SAMPLES = 12  # to an interval, in the search for a path constraint's peaks

Bounds = dict[str, tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Flown:
    answer: DiscreteSolution
    plan: Plan
    trajectory: Trajectory
    miss: float  # the worst of everything that is judged, over the tolerance


def corrected(answer: DiscreteSolution, may_refine: bool) -> Flown | None:
    """The best of the passes; `None` if the answer cannot be flown at all.

    Where the mesh `may_refine`, a short one that is far off is not corrected, for its optimum would be off as well.
    """
    program, best, stalled = answer.program, None, 0
    transfer, objective_kind = program.setting.transfer, _AIM if program.mesh.count < _LONG else _AIM_WHEN_LONG
    bounds: Bounds = {}
    earlier = None
    for _ in range(_MAX_PASSES):
        plan = projected(plan_of(answer), transfer, earlier)
        try:
            trajectory = transfer.problem.fly(plan)
        except NoSolution:
            break
        flown = _judged(answer, plan, trajectory)
        stalled = 0 if best is None or flown.miss < best.miss / 2 else stalled + 1
        best = flown if best is None or flown.miss < best.miss else best
        if best.miss <= objective_kind or stalled >= (1 if best.miss <= _AIM_WHEN_LONG else _STALLED_PASSES):
            break
        if may_refine and program.mesh.count < _SHORT and best.miss * transfer.problem.tolerance > _FAR_OFF:
            break
        progress.stage(f"correcting a miss of {flown.miss * transfer.problem.tolerance:.1e}")
        arc = plan.legs[-1]
        assert isinstance(arc, ThrustArc)
        states, earlier = _flown_states(answer, arc, trajectory), (arc, trajectory)
        defects = program.defects(answer, states)
        bounds |= {"motion": (defects, defects)} | _path_bounds(answer, arc, trajectory, states, bounds)
        bounds |= end_bounds(transfer, states[-1], answer.nodes[-1])
        if program.meeting is not None and program.meeting.is_moving:
            program.aim_at(program.meeting.moved_to(transfer, answer.states[-1, TIME], secular=False))
        answer = _solved_again(answer, bounds, is_near=flown.miss * transfer.problem.tolerance < _NEAR)
        if not answer.is_feasible:
            break
    return best


def _solved_again(answer: DiscreteSolution, bounds: Bounds, is_near: bool) -> DiscreteSolution:
    """Near the target, the duties that the plan rounds off stay as they are: a change in them would not be flown."""
    program, held = answer.program, is_rounded(answer.duty)
    if is_near and program.drive.kind == "switched":
        duties = np.where(held, answer.duty, 0.0), np.where(held, answer.duty, 1.0)
        if (steady := program.solve(answer, bounds | {"duty": duties})).is_feasible:
            return steady
    return program.solve(answer, bounds)


def trimmed(flown: Flown) -> Flown:
    """Where the time is only bounded, end with the last burn, if the flight has arrived by then."""
    answer, arc = flown.answer, flown.plan.legs[-1]
    problem = answer.program.setting.transfer.problem
    if answer.program.drive.kind != "switched" or problem.fixed_time_s or not isinstance(arc, ThrustArc):
        return flown
    begins, ends = burns(answer)
    (cutoff_s,) = times_on_arc(arc, flown.trajectory, ends[ends > begins].max(keepdims=True, initial=0.0))
    if not 0 < cutoff_s < flown.trajectory.duration_s:
        return flown
    trajectory = with_duration(cutoff_s, flown.trajectory, problem.force_model, problem.spacecraft_model)
    if not validate_trajectory(problem, trajectory).passed:
        return flown
    return replace(flown, plan=replace(flown.plan, duration_s=cutoff_s), trajectory=trajectory)


def _judged(answer: DiscreteSolution, plan: Plan, trajectory: Trajectory) -> Flown:
    transfer = answer.program.setting.transfer
    problem = transfer.problem
    seconds = problem.fixed_time_s or problem.max_time_s
    late = 0.0
    if transfer.duration is not None and seconds and (transfer.is_fixed_time or trajectory.duration_s > seconds):
        late = max(trajectory.duration_s / seconds - 1, 0.0)  # cutting a flight short would hide it
        plan, trajectory = (
            replace(plan, duration_s=seconds),
            with_duration(seconds, trajectory, problem.force_model, problem.spacecraft_model),
        )
    verdict = validate_trajectory(problem, trajectory)
    breaches = [size for name, size in verdict.breaches.items() if "time_of_flight" not in name]
    return Flown(
        answer,
        plan,
        trajectory,
        max(verdict.miss, late, *(size / 5 if size < problem.tolerance / 4 else size for size in breaches))
        / problem.tolerance,
    )


def _flown_states(answer: DiscreteSolution, arc: ThrustArc, trajectory: Trajectory) -> Array:
    transfer = answer.program.setting.transfer
    flown, units = states_at_knots(arc, trajectory, answer.nodes - answer.nodes[0]), transfer.units
    spent = flown[:, cartesian.DELTA_V] / units.speed_km_s
    if transfer.is_power_limited:
        spent = flown[:, cartesian.QUADRATIC_COST] / (units.speed_km_s * units.accel_km_s2)
    slow = transfer.elements(flown[:, cartesian.R], flown[:, cartesian.V])[:, SLOW]
    return np.column_stack(
        [slow, flown[:, cartesian.TIME] / units.time_s, spent - spent[0] + answer.states[0, CONSUMPTION]]
    )


def _path_bounds(
    answer: DiscreteSolution, arc: ThrustArc, trajectory: Trajectory, states: Array, held: Bounds
) -> Bounds:
    """A path constraint is held at the nodes: tighten each node's bounds by how far the flight peaks beside it."""
    program, count = answer.program, answer.program.mesh.count
    transfer, found = program.setting.transfer, {}
    longitudes = np.interp(np.arange(count * _SAMPLES + 1) / _SAMPLES, np.arange(count + 1), answer.nodes)
    times = times_on_arc(arc, trajectory, longitudes - longitudes[0])
    for name, (rounded, limit) in program.path.items():
        block = program.solver.program.constraints[name]
        lower, upper = (bound.copy() for bound in held.get(name, (block.lower, block.upper)))
        (at_nodes,), (exactly,) = (evaluate(function, states, answer.nodes) for function in (rounded, limit))
        for sign, bound, original in ((1, upper, block.upper[0]), (-1, lower, block.lower[0])):
            for column in np.flatnonzero(np.isfinite(original) & (block.lower[0] < block.upper[0])):
                series = sign * at_nodes[:, column]
                room = sign * original[column] - series
                bend = np.abs(np.pad(np.diff(series, 2), 1, "edge"))
                near = np.flatnonzero(np.convolve(room < bend + 1e-3, np.ones(3), "same"))
                around = np.clip(near[:, None] * _SAMPLES + np.arange(-7, 8), 0, len(times) - 1)
                samples = np.flatnonzero(np.bincount(around.ravel()))
                values = sign * _along(transfer, limit, trajectory, times[samples], states)[:, column]
                places, peaks = _peaks(times[samples], values, np.diff(samples) == 1)
                nodes = np.maximum(np.rint(samples[places] / _SAMPLES).astype(int), 1)
                margins = sign * (original[column] - bound[:, column])  # they only grow, so that the passes settle
                np.maximum.at(margins, nodes - 1, _OVERSHOOT * (peaks - series[nodes]))
                margins = np.maximum(margins, (sign * exactly[:, column] - series)[1:])
                bound[:, column] = original[column] - sign * margins
        found[name] = (lower, upper)
    return found


def _along(transfer: ScaledProblem, limit: ca.Function, trajectory: Trajectory, times_s: Array, states: Array) -> Array:
    rows = trajectory.at(times_s)
    spent = np.interp(times_s / transfer.units.time_s, states[:, TIME], states[:, CONSUMPTION])
    return evaluate(limit, transfer.states(rows, spent), transfer.elements(rows.r_km, rows.v_km_s)[:, 5])[0]


def _peaks(t: Array, values: Array, is_adjacent: NDArray[np.bool_]) -> tuple[Index, Array]:
    """The place of each local maximum, and its height by the parabola through it and its two neighbours."""
    slopes = np.diff(values) / np.diff(t)
    n = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0) & is_adjacent[:-1] & is_adjacent[1:])
    bend = (slopes[n + 1] - slopes[n]) / (t[n + 2] - t[n])
    slope = slopes[n] + bend * (t[n + 1] - t[n])
    return n + 1, values[n + 1] - slope**2 / (4 * bend)
