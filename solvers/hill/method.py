"""The method itself: optimise each spiral that is worth it, and fly the best."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from trajopt.astro.kepler import kepler
from trajopt.astro.target_elements import TargetElements, state_misses
from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.mission.method import Design, NlpOptions
from trajopt.propagation.plan import Plan
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.result import Result
from trajopt.solvers.hill.averaged import TIME_GRID
from trajopt.solvers.hill.candidates import Candidates, check_time
from trajopt.solvers.hill.correction import Flown, build_design, correct_defects
from trajopt.solvers.hill.guess import guess_from_average, guess_from_trajectory
from trajopt.solvers.hill.program import optimise
from trajopt.solvers.hill.scaled_problem import (
    MAX_END_ECCENTRICITY,
    MAX_PATH_ECCENTRICITY,
    ScaledProblem,
    scale_problem,
)
from trajopt.solvers.hill.segment import LONGITUDE, Spiral

_MAX_GUESS_MISMATCH = (
    0.01  # a guess that is this near in thrust, duration and both ends has the right number of revolutions
)
_MIN_IMPROVEMENT = 1e-4  # a smaller gain is not worth another flight
_ALWAYS_ON_NOTE = (
    "Hill segments thrust all the way, so time to spare saves no fuel here; "
    'method = "collocation" can coast, and will use less.'
)


class HillOptions(NlpOptions):
    segments: Annotated[int, Field(ge=4, le=100_000)] | None = Field(
        default=None, description="in all; by default 8 to a revolution, and up to 24 on a short spiral"
    )


@dataclass
class _Search:
    options: HillOptions
    attempts: list[dict[str, Any]] = field(default_factory=list)
    best: Flown | None = None  # of those that arrive
    nearest: Flown | None = None  # of those that do not

    def attempt(self, scaled: ScaledProblem, guess: Spiral) -> bool:
        """Whether the guess led to a spiral that arrives, or that is no better than one that does."""
        progress.stage(f"{len(guess.beta):,} Hill segments over {guess.revolutions:,.1f} revolutions")
        program, spiral, result = optimise(scaled, guess, self.options.ipopt)
        row = {"guess_revolutions": guess.revolutions, "segments": len(guess.beta), "outcome": result.status}
        self.attempts.append(row)
        if not result.converged:
            return False
        row |= {"delta_v_km_s": scaled.delta_v(spiral.duration) * scaled.units.speed_km_s, "outcome": "no better"}
        if self.best and program.cost(spiral) > program.cost(self.best.spiral) - _MIN_IMPROVEMENT:
            return True
        try:
            flown = correct_defects(scaled, program, spiral, result)
        except NoSolution as error:
            row["outcome"] = str(error)
            return False
        if flown.error > scaled.problem.tolerance:
            self.nearest = min(flown, self.nearest or flown, key=lambda flown: flown.error)
            row["outcome"] = f"missed by {flown.error:.1g}"
            return False
        self.best, row["outcome"] = flown, "arrived"
        return True

    def attempt_all(self, source: Candidates) -> None:
        scaled = source.scaled
        for likely in source.likely():
            for averaged, departure, _ in source.starts(likely):
                if self.attempt(scaled, guess_from_average(scaled, averaged, self.options.segments, departure)):
                    break
            if self.best and not scaled.fixed_time:
                source.best = self.best.spiral.duration
            elif self.best and not scaled.is_raising:
                return  # every spiral of this duration costs the same


def design(problem: LowThrustProblem, options: HillOptions, guess: Result | None) -> Design:
    if (coast := _coast_if_at_target(problem)) is not None:
        return coast
    scaled, search, notes = scale_problem(problem), _Search(options), []
    if guess is not None and _matches_problem(scaled, guess.trajectory):
        search.attempt(scaled, guess_from_trajectory(scaled, guess.trajectory, options.segments))
    if search.best is None:
        if guess is not None:
            notes.append("The guess is not a spiral of this transfer at full thrust, so it only seeded the average.")
        path = None if guess is None else _slow_elements_along(scaled, guess.trajectory)
        search.attempt_all(Candidates(scaled, options.segments, path))
    if (flown := search.best or search.nearest) is None:
        raise NoSolution(_failure_message(problem, search.attempts))
    if search.best is None:
        notes.append('Aiming off did not settle; give more options.segments, or use method = "collocation".')
    elif not scaled.fixed_time:
        check_time(scaled, flown.trajectory.duration_s / scaled.units.time_s)
    if np.hypot(*flown.spiral.nodes[:, 1:3].T).max() > 2 * MAX_END_ECCENTRICITY:
        notes.append('The spiral grows as eccentric as Hill segments allow; method = "collocation" may do better.')
    if problem.objective_kind == "fuel":
        notes.append(_ALWAYS_ON_NOTE)
    return replace(build_design(scaled, flown), notes=notes, attempts=search.attempts)


def _coast_if_at_target(problem: LowThrustProblem) -> Design | None:
    """A plan without thrust, if that meets the target."""
    if problem.objective_kind == "size":
        return None
    (r, v), duration_s = problem.initial_state(), problem.fixed_time_s
    if problem.arrival == "orbit":
        misses = problem.target_elements.misses(r, v, problem.mu)
    else:
        met = problem.target_state(duration_s or 0.0)
        needed = kepler(*met, -(duration_s or 0.0), problem.mu)
        misses = state_misses(r, v, *needed)
        if problem.free_departure:
            r, v = needed
            misses = TargetElements.whole(problem.initial_orbit.elements(problem.body)).misses(r, v, problem.mu)
    if max(misses.values(), default=0.0) > problem.tolerance:
        return None
    return Design(Plan(r, v, duration_s=duration_s), notes=["The spacecraft is already at the target."])


def _matches_problem(scaled: ScaledProblem, trajectory: Trajectory) -> bool:
    problem, duration = scaled.problem, trajectory.duration_s / scaled.units.time_s
    if not duration or trajectory.burns:
        return False
    start = (scaled.elements(trajectory.initial.r_km, trajectory.initial.v_km_s) - scaled.start)[:LONGITUDE]
    departure = {} if problem.free_departure else state_misses(*trajectory.initial[1:3], *problem.initial_state())
    spent = trajectory.final.delta_v_km_s / scaled.units.speed_km_s / scaled.delta_v(duration) - 1
    late = duration / (scaled.fixed_time or duration) - 1
    return bool(
        np.abs([*start, *departure.values(), spent, late, *problem.misses(trajectory).values()]).max()
        < _MAX_GUESS_MISMATCH
    )


def _slow_elements_along(scaled: ScaledProblem, trajectory: Trajectory) -> Array | None:
    """The slow elements of the averaged transfer along any flight, unless it is nothing like a round spiral."""
    rows = trajectory.at(TIME_GRID * trajectory.duration_s)
    with np.errstate(all="ignore"):
        p, *others, _ = scaled.elements(rows.r_km, rows.v_km_s).T
        path = np.column_stack([p**-0.5, *others])
    return path if np.isfinite(path).all() and np.hypot(*others[:2]).max() < MAX_PATH_ECCENTRICITY else None


def _failure_message(problem: LowThrustProblem, attempts: list[dict[str, Any]]) -> str:
    outcomes = ", ".join(sorted({row["outcome"] for row in attempts})) or "no number of laps meets the target's phase"
    advice = "time_of_flight may be too short; allow more, or " if problem.fixed_time_s else ""
    return f'no spiral of Hill segments was found ({outcomes}); {advice}try method = "collocation"'
