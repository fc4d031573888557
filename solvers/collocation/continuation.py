"""The sequence of NLPs for one count of revolutions, each of which gives the guess for the next."""

from dataclasses import replace
from functools import partial

import numpy as np

from trajopt.base import progress
from trajopt.optim.program import split_blocks
from trajopt.solvers.collocation.context import SolveContext
from trajopt.solvers.collocation.controls import SMOOTHING, ControlKind
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.guess.precessing import PrecessingGuess
from trajopt.solvers.collocation.meshing import averaged_mesh, element_changes, full_mesh
from trajopt.solvers.collocation.rendezvous import RendezvousTarget
from trajopt.solvers.collocation.scaled_problem import MAX_AVERAGED_E, SLOW, TIME, ScaledProblem
from trajopt.solvers.collocation.transcription import DiscreteSolution, Transcription
from trajopt.solvers.collocation.windows.guesses import may_meet_limits

FEW_REVOLUTIONS = 25  # below this count the averaged optimum is only roughly the true one (gto-geo-60N)
# Caps on the averaged eccentricity. Each needs more quadrature points than the last, so it is used only if it has to
# be: with the last alone, ordinary transfers take half as much work again.
_ECCENTRICITY_CAPS = (0.8, 0.93, MAX_AVERAGED_E + 0.003)
_MAX_MESHES = 5  # that are built for one count of revolutions; it only ends the loop
# A solution has outgrown its mesh if it wants this many times the intervals, or if one interval holds this many times
# the change that it should ("long burns").
_MAX_COUNT_RATIO, _MAX_CHANGE_RATIO = 1.6, 6.0
_MIN_DIRECT_REVOLUTIONS = 12  # below this count bang-bang needs a smoothed solution to start from (earth-mars-fuel)
_FINE_SMOOTHINGS = (0.08, 0.025)  # the steps of the homotopy in the smoothing (robustness case 29)
_UNIFORM_THROTTLE = 0.02  # a throttle that varies by a smaller share gains nothing from them (robustness case 5)
# The smoothing is cut until the smoothed flow is this share of the true one, at most so many times ("short burns").
_MIN_FLOW_SHARE, _MAX_SHARPENINGS = 0.5, 4
# Burns are merged if this share of the intervals lies in runs of partial duty, and for at most this share more fuel
# (test_between_circles_the_burns_are_gathered_and_cost_no_more_than_a_spiral).
_SCATTERED_SHARE, _MAX_MERGING_COST = 0.1, 2e-4
_MAX_ALIGNMENTS = 3  # solves in `align_burns`, which save up to 0.05% of a strong engine's fuel
_MIN_ALIGNMENT_GAIN = 1e-4  # the share of the fuel that one has to save for another to be tried, as each saves less


def solve_averaged(
    context: SolveContext, guess: InitialGuess, target: RendezvousTarget | None, match_phase: bool
) -> DiscreteSolution:
    """Solve the orbit-averaged problem, and again with a higher cap on the eccentricity if it reaches one."""
    progress.stage("the averaged problem")
    transfer, kind = context.transfer, _first_kind(context.transfer)
    caps_above_guess = [cap for cap in _ECCENTRICITY_CAPS if cap > guess.max_eccentricity + 0.02]
    for cap in caps_above_guess or _ECCENTRICITY_CAPS[-1:]:
        mesh = averaged_mesh(PrecessingGuess.of(transfer, guess).guess, cap)
        program = Transcription(context, kind, mesh, guess, target, rough=True, match_phase=match_phase)
        solution = _sharpen_averaged(program.solve())
        if target and target.rates[SLOW].any() and solution.is_feasible and transfer.problem.force_model.perturbations:
            for _ in range(2):  # a precessing target is linear in time only near the time of arrival
                target = target.relinearise(transfer, solution.states[-1, TIME], secular=True)
                program.set_target(target)
                solution = program.solve(solution)
        if not solution.is_feasible or (guess := solution.as_guess()).max_eccentricity < cap - 0.01:
            break
    return solution


def solve_full(
    context: SolveContext, guess: InitialGuess, target: RendezvousTarget | None, *, is_close: bool = False
) -> DiscreteSolution:
    """Solve the full problem. Least fuel goes by way of a smoothed throttle, unless the guess `is_close` already."""
    progress.stage(f"{guess.revolutions:.1f} revolutions")
    transfer = context.transfer
    if transfer.objective_kind != "fuel":
        solution = _solve_with_remeshing(context, _first_kind(transfer), guess, target)
        for smoothing in _FINE_SMOOTHINGS if transfer.is_throttled and solution.is_feasible else ():
            solution.program.set_smoothing(smoothing)
            solution = solution.program.solve(solution)
        return solution
    if is_close or guess.revolutions >= _MIN_DIRECT_REVOLUTIONS:
        solution = _solve_with_remeshing(context, "bang_bang", guess, target)
        if solution.is_feasible:
            return solution
    smoothed = _solve_with_remeshing(context, "smoothed", guess, target, rough=True)
    if not smoothed.is_feasible:
        return smoothed
    return _solve_with_remeshing(context, "bang_bang", _sharpen(smoothed, SMOOTHING).as_guess(), target)


def refine_mesh(solution: DiscreteSolution) -> DiscreteSolution:
    """Solve again on a mesh twice as fine."""
    before = solution.program.context
    context = replace(before, mesh_density=2 * before.mesh_density, is_alternative=False)
    return solve_full(context, solution.as_guess(), solution.program.target, is_close=True)


def merge_burns(solution: DiscreteSolution) -> DiscreteSolution:
    """Merge partial burns into whole ones.

    Between coplanar circles the least-fuel control is not unique, and IPOPT returns a partial duty in every interval.
    Solve again with a small penalty on thrust away from two opposite longitudes, and keep that if it costs little more.
    """
    program = solution.program
    is_partial = np.abs(solution.duty - 0.5) < 0.49
    is_in_partial_run = is_partial[:-2] & is_partial[1:-1] & is_partial[2:]
    if program.kind != "bang_bang" or is_in_partial_run.mean() < _SCATTERED_SHARE:
        return solution
    context = replace(program.context, merges_burns=True, is_alternative=True)
    merged = _solve_with_remeshing(context, "bang_bang", solution.as_guess(), program.target)
    return merged if merged.objective_value < solution.objective_value * (1 + _MAX_MERGING_COST) else solution


def align_burns(solution: DiscreteSolution) -> DiscreteSolution:
    """Move each partial burn to the end of its interval that adjoins the neighbour of higher duty, and solve again."""
    program = solution.program
    for _ in range(_MAX_ALIGNMENTS if program.kind == "bang_bang" else 0):
        multipliers = split_blocks(solution.result.program.variables, solution.result.raw["lam_x"])["duty"]
        merit = np.pad(solution.duty + 1e-3 * np.tanh(multipliers), 1, "edge")  # the multipliers break a tie at 0 or 1
        before, wanted = program.alignment, (merit[2:] > merit[:-2]).astype(float)
        at_a_switch = np.abs(np.diff(merit[:-1])) + np.abs(np.diff(merit[1:])) > 0.02
        if (wanted == before)[at_a_switch].all():
            break
        program.alignment = wanted
        moved = program.solve(solution)
        gain, size = solution.objective_value - moved.objective_value, abs(solution.objective_value)
        if gain < -_MIN_ALIGNMENT_GAIN / 10 * size:
            program.alignment = before
            break
        solution = moved
        if gain < _MIN_ALIGNMENT_GAIN * size:
            break
    return solution


def _first_kind(transfer: ScaledProblem) -> ControlKind:
    if transfer.is_throttled:
        return "smoothed"
    return "constant_thrust" if transfer.engine.is_limited else "power_limited"


def _sharpen_averaged(solution: DiscreteSolution) -> DiscreteSolution:
    """Lower the smoothing of a long least-fuel spiral, whose bang-bang solve has to learn from it where to burn."""
    is_long = solution.is_feasible and solution.revolutions >= _MIN_DIRECT_REVOLUTIONS
    if solution.transfer.objective_kind != "fuel" or not is_long:
        return solution
    throttle = np.linalg.norm(solution.controls, axis=1)
    if np.ptp(throttle) < _UNIFORM_THROTTLE * throttle.max():
        return solution
    for smoothing in _FINE_SMOOTHINGS:
        solution.program.set_smoothing(smoothing)
        if not (sharper := solution.program.solve(solution)).is_feasible:
            return solution
        solution = sharper
    return _sharpen(solution, smoothing)


def _sharpen(solution: DiscreteSolution, smoothing: float) -> DiscreteSolution:
    """Lower the smoothing for a strong engine, which hardly opens its throttle and so is charged far too little."""
    weights = solution.program.mesh.weights
    for _ in range(_MAX_SHARPENINGS):
        throttle = np.linalg.norm(solution.controls, axis=1)
        if (np.hypot(throttle, smoothing) - smoothing) @ weights > _MIN_FLOW_SHARE * throttle @ weights:
            break
        smoothing /= 3
        solution.program.set_smoothing(smoothing)
        if not (sharper := solution.program.solve(solution)).is_feasible:
            break
        solution = sharper
    return solution


def _solve_with_remeshing(
    context: SolveContext, kind: ControlKind, guess: InitialGuess, target: RendezvousTarget | None, rough: bool = False
) -> DiscreteSolution:
    """Solve, and again on a new mesh for as long as an end is at its bound or the solution outgrows the mesh."""
    transfer, is_bang_bang = context.transfer, kind == "bang_bang"
    mesh_for = partial(
        full_mesh,
        density=context.mesh_density,
        nodes_at_burns=is_bang_bang,
        may_wait=is_bang_bang and transfer.oblateness is not None and not may_meet_limits(transfer, guess),
        has_shadow=transfer.problem.force_model.shadow is not None,
        max_shift=context.max_shift,
    )
    mesh, feasible = mesh_for(guess), None
    for _ in range(_MAX_MESHES):
        program = Transcription(context, kind, mesh, guess, target, rough=rough)
        solution = program.solve()
        may_drop = not (rough or context.keeps_proximal_term or is_bang_bang)
        if may_drop and solution.is_consistent and solution.revolutions < FEW_REVOLUTIONS:
            solution = program.drop_proximal_term(solution)
        at_bound = program.is_end_at_bound(solution)
        if solution.is_feasible:
            feasible = solution
        elif context.is_alternative or not (at_bound and solution.is_consistent):
            break
        guess = solution.as_guess()
        mesh = mesh_for(guess)
        is_fine = element_changes(solution.nodes, solution.states).max() < _MAX_CHANGE_RATIO
        if not at_bound and is_fine and mesh.count < _MAX_COUNT_RATIO * program.mesh.count:
            break
    return feasible or solution
