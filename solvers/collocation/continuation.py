"""Solving for one count of revolutions: on averaged orbits, and then in full."""

import math
from dataclasses import replace

import numpy as np

from trajopt.base import progress
from trajopt.base.maths import TAU
from trajopt.optim.program import split_blocks
from trajopt.solvers.collocation.controls import ROUNDING, ControlKind
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.guess.straight_line import MAX_E
from trajopt.solvers.collocation.meshing import along_longitude, averaged, changes
from trajopt.solvers.collocation.rendezvous import RendezvousTarget
from trajopt.solvers.collocation.scaled_problem import TIME, ScaledProblem
from trajopt.solvers.collocation.transcription import DiscreteSolution, SolveContext, Transcription

_E_CAPS = (0.8, 0.93, MAX_E + 0.003)  # each needs more phases to average than the last, so is used only if reached
FEW_REVOLUTIONS = 25  # below this the averaged optimum is only roughly the true one
_MAX_LAYOUTS = 5  # times that a mesh is laid afresh for one count
_SMOOTH_FIRST_BELOW = 12  # revolutions, under which an averaged answer is too far off to switch from directly
_OUTGROWN = 1.6  # times the intervals that a mesh has, past which its answer is not to be trusted
_JUMP = 6.0  # and likewise, times the change that one interval should hold
_FINE_ROUNDINGS = (0.08, 0.025)  # of the flow in turn, where the throttle stays smooth
_EVEN = 0.02  # of full thrust
_FAITHFUL_FLOW, _MAX_SHARPENINGS = 0.5, 4  # share of the true flow that a smooth throttle should have
_PART_DUTY, _SCATTERED = 0.49, 0.1  # from a half; and the share of intervals, in runs of such, that is too many
_TIDINESS = 2e-4  # share of the fuel that may be given for whole burns
_MAX_ALIGNMENTS = 3
_LATER_ENDS = (0.0, 0.5, 1.0, 2.0)  # revolutions
_LENGTHEN_FROM = 10  # revolutions: stretching fewer gives a start so wild that IPOPT's first factorisation turns dense


def _first_kind(transfer: ScaledProblem) -> ControlKind:
    return "unlimited" if transfer.is_power_limited else "smooth" if transfer.is_throttled else "full"


def solve_averaged(
    setting: SolveContext, sketch: InitialGuess, meeting: RendezvousTarget | None, phased: bool
) -> DiscreteSolution:
    progress.stage("the averaged problem")
    caps = [cap for cap in _E_CAPS if cap > sketch.greatest_e + 0.02] or _E_CAPS[-1:]
    for cap in caps:
        mesh, kind = averaged(sketch, cap), _first_kind(setting.transfer)
        program = Transcription(setting, kind, mesh, sketch, meeting, rough=True, phased=phased)
        answer = _with_true_flow(program.solve())
        if meeting and meeting.rates[:5].any() and answer.is_feasible and setting.transfer.problem.force_model.zonals:
            for _ in range(2):  # a precessing target is linear in time only near the time of arrival
                program.aim_at(meeting := meeting.moved_to(setting.transfer, answer.states[-1, TIME], secular=True))
                answer = program.solve(answer)
        if not answer.is_feasible or answer.sketch().greatest_e < cap - 0.01:
            break
        sketch = answer.sketch()
    return answer


def solve_full(
    setting: SolveContext,
    sketch: InitialGuess,
    meeting: RendezvousTarget | None,
    fineness: float = 1.0,
    *,
    is_close: bool = False,
) -> DiscreteSolution:
    """`is_close` says that the sketch already has nearly the right steering."""
    progress.stage(f"{sketch.revolutions:.1f} revolutions")
    transfer = setting.transfer
    if transfer.objective_kind != "fuel":
        answer = solve_with_remeshing(setting, _first_kind(transfer), sketch, meeting, fineness)
        for rounding in _FINE_ROUNDINGS if transfer.is_throttled and answer.is_feasible else ():
            answer.program.round_flow(rounding)
            answer = answer.program.solve(answer)
        return answer
    if is_close or sketch.revolutions >= _SMOOTH_FIRST_BELOW:
        answer = solve_with_remeshing(setting, "switched", sketch, meeting, fineness)
        if answer.is_feasible:
            return answer
    smooth = solve_with_remeshing(setting, "smooth", sketch, meeting, fineness, rough=True)
    if not smooth.is_feasible:
        return smooth
    return solve_with_remeshing(setting, "switched", _sharpened(smooth).sketch(), meeting, fineness)


def refined(answer: DiscreteSolution, fineness: float) -> DiscreteSolution:
    """On a finer mesh. An optimum that only just existed can vanish there, and the next lies later in the orbit."""
    setting, sketch, meeting = replace(answer.program.setting, is_rival=False), answer.sketch(), answer.program.meeting
    may_lengthen = setting.transfer.objective_kind == "time" and meeting is None and setting.window[1] == math.inf
    for turns in _LATER_ENDS if may_lengthen and sketch.revolutions > _LENGTHEN_FROM else (0.0,):
        longer = sketch.stretched(sketch.longitudes[0], sketch.longitude_span + TAU * turns)
        if (answer := solve_full(setting, longer, meeting, fineness, is_close=True)).is_feasible:
            break
    return answer


def merge_burns(answer: DiscreteSolution, fineness: float) -> DiscreteSolution:
    """Where fuel may be burnt anywhere at one cost, as between circles, every interval burns a little: join those."""
    program, is_part = answer.program, np.abs(answer.duty - 0.5) < _PART_DUTY
    if program.drive.kind != "switched" or (is_part[:-2] & is_part[1:-1] & is_part[2:]).mean() < _SCATTERED:
        return answer
    setting = replace(program.setting, gathers=True, is_rival=True)
    whole = solve_with_remeshing(setting, "switched", answer.sketch(), program.meeting, fineness)
    return whole if whole.rank < answer.rank * (1 + _TIDINESS) else answer


def align_burns(answer: DiscreteSolution) -> DiscreteSolution:
    """Move each part burn to the end of its interval that is next to the better neighbour, until none wants to move."""
    program = answer.program
    for _ in range(_MAX_ALIGNMENTS if program.drive.kind == "switched" else 0):
        pull = split_blocks(answer.result.program.variables, answer.result.raw["lam_x"])["duty"]
        merit = np.pad(answer.duty + 1e-3 * np.tanh(pull), 1, "edge")
        before, wanted = program.alignment, (merit[2:] > merit[:-2]).astype(float)
        if (wanted == before)[np.abs(np.diff(merit[:-1])) + np.abs(np.diff(merit[1:])) > 0.02].all():
            break
        program.align(wanted)
        moved = program.solve(answer)
        if moved.rank > answer.rank + 1e-5 * abs(answer.rank):
            program.align(before)
            break
        answer = moved
    return answer


def _with_true_flow(averaged: DiscreteSolution) -> DiscreteSolution:
    """A long least-fuel spiral is switched straight from its averaged answer, so that has to know where to burn.

    A throttle that is even all round the orbit has nothing to learn: fuel then costs the same everywhere.
    """
    program = averaged.program
    if (
        program.setting.transfer.objective_kind != "fuel"
        or not averaged.is_feasible
        or averaged.revolutions < _SMOOTH_FIRST_BELOW
    ):
        return averaged
    throttle = np.linalg.norm(averaged.steering, axis=1).reshape(program.mesh.count, -1)
    for rounding in _FINE_ROUNDINGS if np.ptp(throttle, axis=1).max() > _EVEN else ():
        program.round_flow(rounding)
        if not (sharper := program.solve(averaged)).is_feasible:
            break
        averaged = sharper
    return averaged


def _sharpened(smooth: DiscreteSolution) -> DiscreteSolution:
    """A strong engine hardly opens its smooth throttle, whose flow is then far too low: round that off less."""
    rounding, weights = ROUNDING, smooth.program.mesh.weights
    for _ in range(_MAX_SHARPENINGS):
        size = np.linalg.norm(smooth.steering, axis=1)
        if (np.hypot(size, rounding) - rounding) @ weights > _FAITHFUL_FLOW * size @ weights:
            break
        smooth.program.round_flow(rounding := rounding / 3)
        if not (sharper := smooth.program.solve(smooth)).is_feasible:
            break
        smooth = sharper
    return smooth


def solve_with_remeshing(
    setting: SolveContext,
    kind: ControlKind,
    sketch: InitialGuess,
    meeting: RendezvousTarget | None,
    fineness: float,
    rough: bool = False,
) -> DiscreteSolution:
    """Solve, and lay the mesh afresh for as long as the answer outgrows it."""
    mesh, best = along_longitude(setting.transfer, sketch, fineness, at_burns=kind == "switched"), None
    for _ in range(_MAX_LAYOUTS):
        program = Transcription(setting, kind, mesh, sketch, meeting, rough=rough)
        answer = program.solve()
        may_release = not (rough or setting.is_held or kind == "switched")
        if may_release and answer.is_consistent and answer.revolutions < FEW_REVOLUTIONS:
            answer = program.drop_proximal_term(answer)
        is_cramped = program.is_cramped(answer)
        if is_cramped and setting.is_rival and not answer.is_feasible:
            break
        if not (answer.is_feasible or (is_cramped and answer.is_consistent)):
            break
        best, sketch = answer if answer.is_feasible else best, answer.sketch()
        count, mesh = mesh.count, along_longitude(setting.transfer, sketch, fineness, at_burns=kind == "switched")
        if not is_cramped and mesh.count < _OUTGROWN * count and changes(answer.nodes, answer.states).max() < _JUMP:
            break
    return best or answer
