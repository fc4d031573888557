"""The course of a solve, from the problem to a design that arrives, or to the reason why there is none."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from trajopt.base.errors import InputError, NoSolution
from trajopt.mission.low_thrust import MAX_REVOLUTIONS, LowThrustProblem, check_revolutions, coast_to_target
from trajopt.mission.method import Design, NlpOptions, Prediction
from trajopt.propagation.plan import Coast, Plan
from trajopt.propagation.propagate import propagate
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.result import Result
from trajopt.results.validation import validate_trajectory
from trajopt.solvers.collocation.continuation import FEW_REVOLUTIONS, align_burns, merge_burns, refine_mesh
from trajopt.solvers.collocation.defect_correction import Flown, correct_defects, drop_final_coast
from trajopt.solvers.collocation.diagnostics import (
    attempt_outcome,
    check_departure,
    check_guess_frame,
    none_found,
    too_little_time,
    too_strong,
)
from trajopt.solvers.collocation.eclipsed_arrival import ends_among_eclipses, fixed_arrivals, prefers_fixed_arrivals
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess, from_trajectory
from trajopt.solvers.collocation.osculating_note import osculating_note
from trajopt.solvers.collocation.revolutions import search_revolutions
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, TIME, ScaledProblem
from trajopt.solvers.collocation.search import Attempt, Search
from trajopt.solvers.collocation.start import Start, first_start, improve_start, with_best_departure
from trajopt.solvers.collocation.transcription import DiscreteSolution
from trajopt.solvers.parametric import optimality_notes

_MAX_DOUBLINGS = 2  # of the mesh, where defect correction alone does not arrive (robustness case 90)
_MAX_INTERVALS = 150_000  # that a doubled mesh may have, which bounds the memory
_MAX_CANDIDATES = 3  # solutions, best first, that are corrected until one arrives (robustness case 35 of seed 77123)
# The duty of the straight line from which the time is checked before the least fuel is sought. A refusal then takes a
# tenth of the iterations (test_too_little_time_is_refused_with_a_time_that_does).
_TIGHT_DUTY = 0.8
_MAX_LINE_ERROR = 2.5  # the straight line may take this many times the revolutions of the optimum
_MAX_PREDICTED = 2000  # nodes that are stored, to be plotted beside the trajectory


class CollocationOptions(NlpOptions):
    """The `[options]` of collocation."""

    revolutions: Annotated[int, Field(ge=0, lt=MAX_REVOLUTIONS)] | None = Field(
        default=None, description="whole revolutions to complete, in place of the search"
    )
    fineness: Annotated[float, Field(ge=0.5, le=8)] = Field(default=1.0, description="times the usual mesh intervals")


def design(problem: LowThrustProblem, options: CollocationOptions, guess: Result | None) -> Design:
    """Solve a low-thrust problem by collocation. The package's docstring lists the steps."""
    transfer = with_best_departure(ScaledProblem.of(problem))
    search = Search(transfer, options.ipopt, options.revolutions, options.fineness)
    start = first_start(search)
    line = start.guess
    if line.revolutions > _MAX_LINE_ERROR * MAX_REVOLUTIONS:
        check_revolutions(line.revolutions)
    check_departure(transfer, line)
    if coast := _coast_if_enough(transfer):
        return coast
    if (guessed := _guessed_trajectory(transfer, guess)) is not None:
        search.user_guess = from_trajectory(transfer, guessed)
        if guess is not None:
            search.trusts_user_guess = guess.method == "collocation" and guess.problem.name == problem.name
    flown = drop_final_coast(_solve(search, start))
    solution, trajectory = flown.solution, flown.trajectory
    if problem.objective_kind == "time" and problem.max_time_s and trajectory.duration_s > problem.max_time_s:
        raise NoSolution(too_little_time(problem, trajectory.duration_s, solution.revolutions))
    notes = optimality_notes(solution.result) + ([] if _arrives(flown) else too_strong(transfer, line))
    notes += osculating_note(transfer, trajectory)
    if solution.program.context.keeps_proximal_term:
        cause = "The optimum could not be flown, so this transfer was kept nearer to the first guess."
        notes.append(f"{cause} A better one may exist.")
    return Design(
        flown.plan,
        summary={"segments": solution.program.mesh.count},
        notes=notes,
        attempts=[_attempt_row(attempt) for attempt in search.attempts],
        histories=problem.thrust_histories(trajectory),
        prediction=_prediction(solution),
        trajectory=trajectory,
        nlp=solution.result,
    )


def _coast_if_enough(transfer: ScaledProblem) -> Design | None:
    """The design that does not thrust at all, if that arrives."""
    problem = transfer.problem
    if problem.objective_kind in ("size", "cost") or transfer.maneuver.given_delta_v:
        return None
    if not problem.force_model.perturbations and coast_to_target(problem, problem.tolerance) is None:
        return None
    plan = Plan(*problem.initial_state(), [Coast(problem.fixed_time_s or 0.0)])
    try:
        trajectory = problem.fly(plan)
    except NoSolution:
        return None
    passed = validate_trajectory(problem, trajectory).passed
    return Design(plan, notes=["No thrust is needed."], trajectory=trajectory) if passed else None


def _guessed_trajectory(transfer: ScaledProblem, guess: Result | None) -> Trajectory | None:
    """The user's guess or, for a power-limited engine, a coarse solution by reference orbits."""
    problem = transfer.problem
    if guess is not None:
        check_guess_frame(problem, guess)
        return guess.trajectory
    if transfer.engine.is_limited:
        return None
    from trajopt.solvers.reference_orbits import rough_plan

    try:
        return propagate(rough_plan(problem), problem.force_model.two_body())
    except (NoSolution, InputError):
        return None


def _solve(search: Search, first: Start) -> Flown:
    """Search from the averaged optimum, and correct the best solution until it arrives."""
    transfer = search.transfer
    may_be_late = transfer.duration is not None and transfer.is_throttled
    is_tight = first.duty > (1 if transfer.maneuver.is_free else _TIGHT_DUTY)  # a free impulse leaves no time over
    quickest = _check_time(search, only_if_tight=True) if may_be_late and is_tight else None
    start = improve_start(search, first)
    flown = _fly_best(_candidates(search, start, quickest))
    if may_be_late and not (_arrives(flown) or quickest):
        _check_time(search)
    # The optimum of a short transfer can nearly stop the longitude, which no mesh over longitude resolves
    # (test_where_the_optimum_cannot_be_flown_a_modest_transfer_is_given_and_said_to_be_so).
    if not _arrives(flown) and search.ranked and not transfer.oblateness and start.guess.revolutions < FEW_REVOLUTIONS:
        restrained = replace(search, keeps_proximal_term=True, attempts=[])
        near_guess = _fly_best(_candidates(restrained, start))
        search.attempts += restrained.attempts
        if near_guess and _arrives(near_guess):
            return near_guess
    if flown is None:
        raise NoSolution(". ".join([none_found(search.attempts), *too_strong(transfer, first.guess)]))
    return flown


def _arrives(flown: Flown | None) -> bool:
    return flown is not None and flown.error <= 1


def _check_time(search: Search, only_if_tight: bool = False) -> InitialGuess | None:
    """Solve the same transfer for the least time, and raise `NoSolution` if that is more than the problem allows.

    Returns the quickest transfer, if it was found. With `only_if_tight` it stops after the averaged problem if that
    leaves a twentieth of the time over.
    """
    transfer = search.transfer
    assert transfer.duration is not None
    least_time = replace(transfer, objective_kind="time", duration=None)
    search = replace(search, transfer=least_time, user_guess=None, attempts=[])
    start = improve_start(search, first_start(search))
    if only_if_tight and start.guess.duration < 0.95 * transfer.duration:
        return None
    if not (flown := _fly_best(_candidates(search, start))) or not _arrives(flown):
        return None
    if flown.trajectory.duration_s > transfer.duration * transfer.units.time_s:
        raise NoSolution(too_little_time(transfer.problem, flown.trajectory.duration_s, flown.solution.revolutions))
    return flown.solution.as_guess()


def _candidates(search: Search, start: Start, quickest: InitialGuess | None = None) -> Iterator[DiscreteSolution]:
    """The solutions to propagate, best first. A later arrival window is solved only if those before it fail.

    Where time is short, only transfers near the `quickest` fit into it. Over few revolutions the averaged optimum is
    not that near, so the quickest is a start too.
    """
    if prefers_fixed_arrivals(search, start.guess):
        yield from fixed_arrivals(search, start.guess)
        return
    in_windows = filter(lambda solution: solution.is_feasible, map(search.attempt_window, start.windows or ()))
    next(in_windows, None)  # solves windows until one is feasible, and `search.attempts` records each
    if not search.attempts:
        if quickest and quickest.revolutions < FEW_REVOLUTIONS and search.transfer.problem.arrival == "orbit":
            search.attempt(search.context(quickest), quickest)
        search_revolutions(search, start.guess)
    search.try_user_guess(start.guess)
    yield from search.ranked[:_MAX_CANDIDATES]
    yield from in_windows
    if ends_among_eclipses(search, start.guess):
        yield from fixed_arrivals(search, start.guess)


def _fly_best(candidates: Iterator[DiscreteSolution]) -> Flown | None:
    """The first solution that can be made to arrive, on a finer mesh if need be, or else the one that comes nearest."""
    missed = []
    for solution in candidates:
        solution = merge_burns(solution)
        # Where the arrival is fixed, a later one is the remedy for a miss, and a finer mesh is not.
        max_doublings = _MAX_DOUBLINGS if solution.program.context.max_shift > 0 else 0
        for doublings_left in range(max_doublings, -1, -1):
            if flown := correct_defects(align_burns(solution), may_refine=doublings_left > 0):
                if _arrives(flown):
                    return flown
                missed.append(flown)
                solution = flown.solution
            may_refine = doublings_left and solution.is_on_target and 2 * solution.program.mesh.count <= _MAX_INTERVALS
            if not (may_refine and (solution := refine_mesh(solution)).is_feasible):
                break
    return min(missed, key=lambda flown: flown.error, default=None)


def _attempt_row(attempt: Attempt) -> dict[str, Any]:
    """A row of `Solution.attempts`, with the mesh's own figures."""
    solution, transfer = attempt.solution, attempt.solution.transfer
    start = "guess" if attempt.from_user_guess else "search"
    row: dict[str, Any] = {"start": start, "from_revolutions": round(attempt.from_revolutions, 2)}
    outcome = {"outcome": attempt_outcome(solution.result, solution.is_feasible)}
    if not solution.is_feasible:
        return row | outcome
    first, last = solution.states[[0, -1]]
    row |= {"revolutions": round(solution.revolutions, 2), "time_of_flight_s": last[TIME] * transfer.units.time_s}
    row |= transfer.engine.figures(last[CONSUMPTION] - first[CONSUMPTION], solution.impulse)
    if transfer.objective_kind == "size" and solution.objective_value > 0:
        row["final_a_km"] = transfer.units.length_km / solution.objective_value
    return row | outcome


def _prediction(solution: DiscreteSolution) -> Prediction:
    transfer, kept = solution.transfer, slice(None, None, len(solution.nodes) // _MAX_PREDICTED + 1)
    states, longitudes = solution.states[kept], solution.nodes[kept]
    r_km, _ = transfer.cartesian(transfer.to_osculating(states, longitudes).T, longitudes)
    return Prediction(np.maximum(states[:, TIME], 0) * transfer.units.time_s, r_km.T)
