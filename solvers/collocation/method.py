"""The course of a solve, from the problem to a design that flies or to the reason why there is none."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from trajopt.astro.elements import equinoctial_to_cartesian
from trajopt.base.errors import InputError, NoSolution
from trajopt.mission.low_thrust import MAX_REVOLUTIONS, LowThrustProblem, check_revolutions
from trajopt.mission.method import Design, NlpOptions, Prediction
from trajopt.propagation.plan import Coast, Plan
from trajopt.propagation.propagate import propagate
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.result import Result
from trajopt.results.validation import validate_trajectory
from trajopt.solvers.collocation.continuation import FEW_REVOLUTIONS, align_burns, merge_burns, refined
from trajopt.solvers.collocation.defect_correction import Flown, corrected, trimmed
from trajopt.solvers.collocation.diagnostics import check_departure, none_found, too_little_time, too_strong
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess, from_flight
from trajopt.solvers.collocation.guess.straight_line import seed
from trajopt.solvers.collocation.revolutions import Search
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, TIME, ScaledProblem, equinoctial
from trajopt.solvers.collocation.transcription import DiscreteSolution
from trajopt.solvers.parametric import optimality_notes

_REFINEMENTS = (2.0, 4.0)  # of the mesh, where correcting alone does not make an answer fly
_MAX_INTERVALS = 150_000  # past which a mesh is not refined
_RUNNERS_UP = 2  # answers flown besides the best, if that one cannot be made to arrive
_TIGHT = 0.8  # share of the time that the seed's engine runs, from which the least time is found first
_SEED_ERROR = 2.5  # the straight line may take this many times the revolutions of the optimum
_MAX_PREDICTED = 2000  # nodes kept to set beside the flight
_HELD = "The optimum could not be flown, so this transfer was kept nearer to the first guess. A better one may exist."


class CollocationOptions(NlpOptions):
    revolutions: Annotated[int, Field(ge=0, lt=MAX_REVOLUTIONS)] | None = Field(
        default=None, description="whole revolutions to complete, in place of the search"
    )
    fineness: Annotated[float, Field(ge=0.5, le=8)] = Field(default=1.0, description="times the usual mesh intervals")


def design(problem: LowThrustProblem, options: CollocationOptions, guess: Result | None) -> Design:
    transfer = ScaledProblem.of(problem)
    search = Search(transfer, options.ipopt, options.revolutions, options.fineness)
    first, busy = seed(transfer)
    if first.revolutions > _SEED_ERROR * MAX_REVOLUTIONS:
        check_revolutions(first.revolutions)
    check_departure(transfer, first)
    if idle := _idle(transfer):
        return idle
    if (given := _guessed_flight(transfer, guess)) is not None:
        search.guess = from_flight(transfer, given)
        search.trusts_guess = guess is not None and guess.method == "collocation" and guess.problem.name == problem.name
    flown = trimmed(_solve(search, first, busy))
    if problem.objective_kind == "time" and problem.max_time_s and flown.trajectory.duration_s > problem.max_time_s:
        raise NoSolution(too_little_time(problem, flown))
    answer, trajectory = flown.answer, flown.trajectory
    histories = problem.thrust_histories(trajectory)
    attempts = [_attempt(*attempt) for attempt in search.tried]
    notes = [*optimality_notes(answer.result), *(too_strong(transfer, first) if flown.miss > 1 else ())]
    notes += [_HELD] * answer.program.setting.is_held
    summary = {"segments": answer.program.mesh.count}
    return Design(
        flown.plan,
        summary,
        False,
        notes,
        attempts,
        histories,
        _prediction(answer),
        trajectory,
        answer.result,
    )


def _idle(transfer: ScaledProblem) -> Design | None:
    """Doing nothing, where that arrives."""
    problem = transfer.problem
    if problem.objective_kind in ("size", "cost") or transfer.given_kick:
        return None
    if problem.arrival == "orbit" and not problem.force_model.perturbations:
        misses = problem.target_elements.misses(*problem.initial_state(), problem.mu)
        if max(misses.values(), default=0.0) > problem.tolerance:
            return None
    plan = Plan(*problem.initial_state(), [Coast(problem.fixed_time_s or 0.0)])
    try:
        trajectory = problem.fly(plan)
    except NoSolution:
        return None
    return (
        Design(plan, notes=["No thrust is needed."], trajectory=trajectory)
        if validate_trajectory(problem, trajectory).passed
        else None
    )


def _guessed_flight(transfer: ScaledProblem, guess: Result | None) -> Trajectory | None:
    """The user's guess or, for a power-limited transfer, the reference orbits' answer."""
    if guess is not None:
        if guess.problem.force_model.frame != transfer.problem.force_model.frame:
            raise InputError(f"is in the {guess.problem.force_model.frame} frame, and the problem is not", "guess")
        return guess.trajectory
    if not transfer.is_power_limited:
        return None
    from trajopt.solvers.reference_orbits import rough_plan

    problem: Any = transfer.problem
    try:
        return propagate(rough_plan(problem), problem.force_model.two_body())
    except (NoSolution, InputError):
        return None


def _solve(search: Search, first: InitialGuess, busy: float) -> Flown:
    transfer = search.transfer
    can_be_late = (
        transfer.duration is not None and transfer.objective_kind in ("fuel", "cost") and not transfer.is_power_limited
    )
    is_tight = can_be_late and busy > (1 if transfer.has_free_kick else _TIGHT)  # the seed's kick just leaves time
    quickest = _quickest(search, only_if_tight=True) if is_tight else None
    rough = search.roughly(first)
    search.run(rough)
    search.try_guess(rough)
    flown = _best_flown(search)
    if can_be_late and (flown is None or flown.miss > 1) and (quickest := quickest or _quickest(search)):
        search.run(quickest.answer.sketch())
        flown = _best_flown(search)
    if (flown is None or flown.miss > 1) and search.ranked and rough.revolutions < FEW_REVOLUTIONS:
        held = replace(search, is_held=True, tried=[])
        held.run(rough)
        search.tried += held.tried
        if (modest := _best_flown(held)) and modest.miss <= 1:
            return modest
    if flown is None:
        raise NoSolution(". ".join([none_found(search), *too_strong(transfer, first)]))
    return flown


def _quickest(search: Search, only_if_tight: bool = False) -> Flown | None:
    """The least time that would do. Raises `NoSolution` if that is more than there is."""
    transfer = search.transfer
    assert transfer.duration is not None
    hurried = replace(search, transfer=replace(transfer, objective_kind="time", duration=None), guess=None, tried=[])
    rough = hurried.roughly(seed(hurried.transfer)[0])
    if only_if_tight and rough.duration < 0.95 * transfer.duration:
        return None
    hurried.run(rough)
    flown = _best_flown(hurried)
    if flown is None or flown.miss > 1:
        return None
    if flown.trajectory.duration_s > transfer.duration * transfer.units.time_s:
        raise NoSolution(too_little_time(transfer.problem, flown))
    return flown


def _best_flown(search: Search) -> Flown | None:
    """The best answer that can be made to fly, or else the one that comes nearest."""
    flights = []
    for answer in search.ranked[: 1 + _RUNNERS_UP]:
        answer = merge_burns(answer, search.fineness)
        for refinement in (1.0, *_REFINEMENTS):
            if refinement > 1:
                if 2 * answer.program.mesh.count > _MAX_INTERVALS:
                    break
                answer = refined(answer, refinement * search.fineness)
                if not answer.is_feasible:
                    break
            if flown := corrected(align_burns(answer), may_refine=refinement < _REFINEMENTS[-1]):
                if flown.miss <= 1:
                    return flown
                flights.append(flown)
                answer = flown.answer
    return min(flights, key=lambda flown: flown.miss, default=None)


def _attempt(began: float, is_guess: bool, answer: DiscreteSolution) -> dict[str, Any]:
    """A row of the table of what was tried, by the mesh's own figures."""
    transfer = answer.program.setting.transfer
    row: dict[str, Any] = {"start": "guess" if is_guess else "search", "from_revolutions": round(began, 2)}
    if not answer.is_feasible:
        return row | {"outcome": "no transfer"}
    units, spent = transfer.units, answer.states[-1, CONSUMPTION] - answer.states[0, CONSUMPTION]
    row |= {"revolutions": round(answer.revolutions, 2), "time_of_flight_s": answer.states[-1, TIME] * units.time_s}
    if transfer.is_power_limited:
        row["cost_m2_s3"] = 1e6 * spent * units.speed_km_s * units.accel_km_s2
    else:
        row["delta_v_km_s"] = (spent + abs(answer.kick)) * units.speed_km_s
    if transfer.objective_kind == "size" and answer.rank > 0:
        row["final_a_km"] = units.length_km / answer.rank
    return row | {"outcome": "converged" if answer.result.converged else "feasible"}


def _prediction(answer: DiscreteSolution) -> Prediction:
    transfer, kept = answer.program.setting.transfer, slice(None, None, len(answer.nodes) // _MAX_PREDICTED + 1)
    states = answer.states[kept]
    r = transfer.axes @ equinoctial_to_cartesian(equinoctial(states.T, answer.nodes[kept]), 1.0)[0]
    return Prediction(np.maximum(states[:, TIME], 0) * transfer.units.time_s, r.T * transfer.units.length_km)
