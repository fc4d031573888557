"""The entry point of the method: optimise and correct each candidate, and return the best that arrives."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from trajopt.astro.target_elements import state_misses
from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array
from trajopt.mission.low_thrust import LowThrustProblem, coast_to_target
from trajopt.mission.method import Design, NlpOptions
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.result import Result
from trajopt.solvers.hill.averaged import TIME_GRID
from trajopt.solvers.hill.candidates import MIN_IMPROVEMENT, Candidates, check_time
from trajopt.solvers.hill.correction import build_design, correct_defects
from trajopt.solvers.hill.guess import guess_from_average, guess_from_trajectory
from trajopt.solvers.hill.program import SegmentSolution, optimise
from trajopt.solvers.hill.scaled_problem import MAX_PATH_ECCENTRICITY, ScaledProblem, scale_problem
from trajopt.solvers.hill.segment import LONGITUDE, Spiral
from trajopt.solvers.transcription.correction import Propagated

# A user's guess that is within this share of the problem's Δv, duration and both ends has the right number of
# revolutions, and is used as it is.
_MAX_GUESS_MISMATCH = 0.01
_NOTED_ECCENTRICITY = 0.5  # near enough to `MAX_PATH_ECCENTRICITY` for that bound to have shaped the spiral
_ALWAYS_ON_NOTE = (
    "Hill segments thrust all the way, so time to spare saves no fuel here; "
    'method = "collocation" can coast, and will use less.'
)


class HillOptions(NlpOptions):
    """The `[options]` of `method = "hill"`."""

    segments: Annotated[int, Field(ge=4, le=100_000)] | None = Field(
        default=None, description="in all; by default 8 to a revolution, and up to 24 on a short spiral"
    )


@dataclass
class _Search:
    """The guesses that have been tried, and the best of their results."""

    options: HillOptions
    attempts: list[dict[str, Any]] = field(default_factory=list)
    best: Propagated[SegmentSolution] | None = None  # of those that arrive
    nearest: Propagated[SegmentSolution] | None = None  # of those that miss

    def attempt(self, scaled: ScaledProblem, guess: Spiral) -> bool:
        """Optimise and correct one guess. Returns whether it arrives, or converges to no improvement on `best`."""
        progress.stage(f"{len(guess.beta):,} Hill segments over {guess.revolutions:,.1f} revolutions")
        program, solution = optimise(scaled, guess, self.options.ipopt)
        spiral, result = solution
        row = {"guess_revolutions": guess.revolutions, "segments": len(guess.beta), "outcome": result.status}
        self.attempts.append(row)
        if not result.converged:
            return False
        row |= {"delta_v_km_s": scaled.delta_v(spiral.duration) * scaled.units.speed_km_s, "outcome": "no better"}
        if self.best and program.cost(spiral) > program.cost(self.best.solution.spiral) - MIN_IMPROVEMENT:
            return True
        try:
            propagated = correct_defects(scaled, program, solution)
        except NoSolution as error:
            row["outcome"] = str(error)
            return False
        if propagated.error > 1:
            self.nearest = min(propagated, self.nearest or propagated, key=lambda one: one.error)
            row["outcome"] = f"missed by {propagated.error * scaled.problem.tolerance:.1g}"
            return False
        self.best, row["outcome"] = propagated, "arrived"
        return True

    def attempt_all(self, candidates: Candidates) -> None:
        scaled = candidates.scaled
        for candidate in candidates:
            for averaged, departure, _ in candidates.with_time_margins(candidate):
                if self.attempt(scaled, guess_from_average(scaled, averaged, self.options.segments, departure)):
                    break
            if self.best and not scaled.fixed_time:
                candidates.best_duration = self.best.solution.spiral.duration
            elif self.best and not scaled.is_raising:
                return  # every spiral of this duration costs the same


def design(problem: LowThrustProblem, options: HillOptions, guess: Result | None) -> Design:
    """Design a transfer by Hill segments. If no spiral arrives, the nearest is returned and fails its validation."""
    if problem.objective_kind != "size" and (coast := coast_to_target(problem, problem.tolerance)):
        return Design(coast, notes=["The spacecraft is already at the target."])
    scaled, search, notes = scale_problem(problem), _Search(options), []
    if guess is not None and _matches_problem(scaled, guess.trajectory):
        search.attempt(scaled, guess_from_trajectory(scaled, guess.trajectory, options.segments))
    if search.best is None:
        if guess is not None:
            notes.append("The guess is not a spiral of this transfer at full thrust, so it only seeded the average.")
        path = None if guess is None else _slow_elements_along(scaled, guess.trajectory)
        search.attempt_all(Candidates(scaled, options.segments, path))
    if (chosen := search.best or search.nearest) is None:
        raise NoSolution(_failure_message(problem, search.attempts))
    if search.best is None:
        notes.append('Defect correction did not converge; give more options.segments, or use method = "collocation".')
    elif not scaled.fixed_time:
        check_time(scaled, chosen.trajectory.duration_s / scaled.units.time_s)
    if np.hypot(*chosen.solution.spiral.nodes[:, 1:3].T).max() > _NOTED_ECCENTRICITY:
        notes.append('The spiral grows as eccentric as Hill segments allow; method = "collocation" may do better.')
    if problem.objective_kind == "fuel":
        notes.append(_ALWAYS_ON_NOTE)
    return replace(build_design(scaled, chosen), notes=notes, attempts=search.attempts)


def _matches_problem(scaled: ScaledProblem, trajectory: Trajectory) -> bool:
    """Whether a trajectory is nearly a solution of this problem, with the thrust always on."""
    problem, duration, initial = scaled.problem, trajectory.duration_s / scaled.units.time_s, trajectory.initial
    if not duration or trajectory.burns:
        return False
    errors = [
        *(scaled.frame.elements(initial.r_km, initial.v_km_s) - scaled.start)[:LONGITUDE],
        *problem.misses(trajectory).values(),
        trajectory.final.delta_v_km_s / scaled.units.speed_km_s / scaled.delta_v(duration) - 1,
        duration / (scaled.fixed_time or duration) - 1,
    ]
    if not problem.free_departure:
        errors += state_misses(initial.r_km, initial.v_km_s, *problem.initial_state()).values()
    return bool(np.abs(errors).max() < _MAX_GUESS_MISMATCH)


def _slow_elements_along(scaled: ScaledProblem, trajectory: Trajectory) -> Array | None:
    """A trajectory as a guess for the averaged transfer, or `None` if it is far from circular."""
    rows = trajectory.at(TIME_GRID * trajectory.duration_s)
    with np.errstate(all="ignore"):
        p, f, g, h, k, _ = scaled.frame.elements(rows.r_km, rows.v_km_s).T
        path = np.column_stack([p**-0.5, f, g, h, k])
    return path if np.isfinite(path).all() and np.hypot(f, g).max() < MAX_PATH_ECCENTRICITY else None


def _failure_message(problem: LowThrustProblem, attempts: list[dict[str, Any]]) -> str:
    outcomes = ", ".join(sorted({row["outcome"] for row in attempts})) or "no number of laps meets the target's phase"
    advice = "time_of_flight may be too short; allow more, or " if problem.fixed_time_s else ""
    return f'no spiral of Hill segments was found ({outcomes}); {advice}try method = "collocation"'
