"""The course of a solve, from the problem to a design that arrives, or to the reason why there is none."""

from dataclasses import replace
from typing import Any

import numpy as np

from trajopt.base.errors import NoSolution
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.mission.method import Design, Prediction
from trajopt.models.state import State
from trajopt.optim.limit import breach
from trajopt.propagation.trajectory import Sample, Trajectory
from trajopt.results.result import Result
from trajopt.solvers.collocation.diagnostics import (
    active_limits,
    attempt_outcome,
    broken_at_departure,
    check_guess_frame,
    shortfall,
    too_little_time,
)
from trajopt.solvers.collocation.method import CollocationOptions
from trajopt.solvers.collocation.sundman.context import Context
from trajopt.solvers.collocation.sundman.flight import Flown
from trajopt.solvers.collocation.sundman.limits import path_limits
from trajopt.solvers.collocation.sundman.model import TIME, Model, R
from trajopt.solvers.collocation.sundman.path import MAX_SPAN, Path
from trajopt.solvers.collocation.sundman.search import Attempt, Search
from trajopt.solvers.collocation.sundman.steering_laws import SteeringLaws
from trajopt.solvers.parametric import optimality_notes

# From this estimate of the even throttle the least time is sought first, as a check and as one more start. It is low
# because the estimate can be several times too small on a wide ellipse.
_MAY_BE_LATE = 0.1


def design(problem: LowThrustProblem, options: CollocationOptions, guess: Result | None) -> Design:
    """Solve for the least time or the least fuel. The package's docstring lists the steps."""
    model = Model.of(problem)
    _check_inputs(model, guess)
    duration = model.duration if problem.objective_kind == "fuel" else None
    search = Search(Context(model, duration, options.ipopt, options.fineness), SteeringLaws(model))
    least_time = Search(replace(search.context, duration=None, blocks={}), search.laws)
    if duration is not None and search.even_throttle > _MAY_BE_LATE:
        least_time.run()
        for quickest in least_time.ranked[:1]:
            if quickest.objective_value > duration:
                _quickest_in_time(least_time)
            search.attempt(quickest.path)
    search.run()
    if guess is not None and guess.trajectory.duration_s > 0:
        path = Path.of(model, guess.trajectory)
        if path.consumed > 0 and path.span < MAX_SPAN:
            search.attempt(path, from_user_guess=True)
    flown = search.fly_best()
    if duration is not None and not (flown and flown.error <= 1):
        flown = _from_least_time(search, least_time) or flown
    if flown is None:
        raise NoSolution(_none_found(search))
    if duration is None and flown.error <= 1:
        check_time(problem, flown.trajectory)
    solution, units = flown.solution, model.units
    times_s = (solution.states[:, TIME] * units.time_s).clip(0, flown.trajectory.duration_s)
    return Design(
        flown.plan,
        summary={"segments": solution.program.mesh.count},
        notes=optimality_notes(solution.result),
        attempts=[_attempt_row(attempt) for attempt in search.attempts],
        histories=problem.thrust_histories(flown.trajectory),
        prediction=Prediction(times_s, solution.states[:, R] * units.length_km),
        trajectory=flown.trajectory,
        nlp=solution.result,
    )


def check_time(problem: LowThrustProblem, quickest: Trajectory) -> None:
    """Raise `NoSolution`, with the time that would do, if the quickest transfer takes more than the problem allows."""
    if quickest.duration_s > (problem.fixed_time_s or problem.max_time_s or np.inf):
        raise NoSolution(too_little_time(problem, quickest.duration_s, quickest.revolutions))


def _check_inputs(model: Model, guess: Result | None) -> None:
    problem = model.problem
    if guess is not None:
        check_guess_frame(problem, guess)
    if problem.free_departure or model.ends_dry:  # the state at departure is then not known yet
        return
    for name, limit in path_limits(model, State).items():
        if breach(limit.function(model.start).full(), limit.lower, limit.upper) > problem.tolerance:
            raise broken_at_departure(problem, name)


def _quickest_in_time(least_time: Search) -> Flown | None:
    """The quickest transfer, if one is found. Raises `NoSolution` if it takes more time than the problem allows."""
    if not least_time.attempts:
        least_time.run()
    if not (quickest := least_time.fly_best()) or quickest.error > 1:
        return None
    check_time(least_time.context.model.problem, quickest.trajectory)
    return quickest


def _from_least_time(search: Search, least_time: Search) -> Flown | None:
    """The least fuel where the time is so short that only the quickest transfer is near enough to start from."""
    if (quickest := _quickest_in_time(least_time)) is None:
        return None
    tight = Search(replace(search.context, is_tight=True), search.laws)
    tight.attempt(quickest.solution.path)
    search.attempts += tight.attempts
    return tight.fly_best()


def _none_found(search: Search) -> str:
    """The message for a search with no solution. It names the limits that held the nearest attempt back."""
    model, advice = search.context.model, "relax the limits, allow more time, or give a guess"
    if not search.attempts:
        return f"no transfer was found, as every first guess falls below the least altitude; {advice}"
    solutions = [attempt.solution for attempt in search.attempts]
    nearest = min(solutions, key=lambda one: (not one.result.converged, one.slack))
    active = active_limits(nearest.result, path_limits(model, State), len(nearest.controls))
    last = model.physical(nearest.states[-1])
    end = Sample(last.t_s, last.r_km, last.v_km_s, float(last.mass_kg), np.zeros(3), np.nan)
    cause = "could not be flown" if nearest.is_feasible else shortfall(model.problem, end, active)
    return f"no transfer was found from {len(solutions)} first guesses. The nearest {cause}. {advice.capitalize()}"


def _attempt_row(attempt: Attempt) -> dict[str, Any]:
    """A row of `Solution.attempts`, with the mesh's own figures."""
    solution = attempt.solution
    start = "guess" if attempt.from_user_guess else "search"
    row: dict[str, Any] = {"start": start, "from_revolutions": round(attempt.start.revolutions, 2)}
    outcome = {"outcome": attempt_outcome(solution.result, solution.is_feasible)}
    if not solution.is_feasible:
        return row | outcome
    model, path = solution.program.context.model, solution.path
    row |= {"revolutions": round(path.revolutions, 2), "time_of_flight_s": path.duration * model.units.time_s}
    row |= model.engine.figures(path.consumed, 0.0)
    return row | outcome
