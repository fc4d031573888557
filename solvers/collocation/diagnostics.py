"""The messages that say why a try or the whole search found no transfer, and what to change."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import TAU
from trajopt.base.wording import duration_text, faults_text, listed
from trajopt.mission.low_thrust import LowThrustProblem, limits_along
from trajopt.mission.problem import stated_time
from trajopt.optim.program import NlpResult
from trajopt.propagation.trajectory import Sample
from trajopt.results.near_miss import as_rows, end_findings, hook_findings, time_advice
from trajopt.results.result import Result
from trajopt.solvers.collocation.constraints import INITIAL
from trajopt.solvers.collocation.controls import THRUST_LIMIT
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, LONGITUDE, SLOW, TIME, ScaledProblem
from trajopt.solvers.collocation.search import Attempt
from trajopt.solvers.collocation.transcription import DiscreteSolution
from trajopt.solvers.collocation.user_constraints import limits_of
from trajopt.solvers.transcription.phase import DEFECTS

_ADVISED_TIME = 1.002  # times the least time, so that the problem can be solved for the time that is advised
_ACTIVE_MULTIPLIER = 1e-2  # a constraint is active if its multipliers add up to more than this for each mesh point
_MORE_ITERATIONS = "raise options.ipopt.max_iter, relax the limits, or give a guess"


def attempt_outcome(result: NlpResult, is_feasible: bool) -> str:
    """How one try of a search ended, for its row of `Solution.attempts`. A good search may well have some that fail."""
    if not is_feasible:
        return "this try fell short"
    return "converged" if result.converged else "feasible"


def check_guess_frame(problem: LowThrustProblem, guess: Result) -> None:
    """Raise `InputError` if the user's guess is in another frame than the problem."""
    if (frame := guess.problem.force_model.frame) != problem.force_model.frame:
        raise InputError(f"is in the {frame} frame, and the problem is not", "guess")


def check_departure(transfer: ScaledProblem, guess: InitialGuess) -> None:
    """Raise `NoSolution` if a user's path constraint is broken at the departure point, or at every possible one."""
    state = np.append(transfer.start[SLOW], guess.states[0, SLOW.stop :])
    longitudes = TAU * np.arange(360) / 360 if transfer.problem.free_departure else transfer.start[LONGITUDE:]
    for name, limit in limits_of(transfer, "path_constraints", state).items():
        if np.abs(limit.violation(state, longitudes)).max(axis=1).min() > transfer.problem.tolerance:
            raise broken_at_departure(transfer.problem, name)


def too_little_time(problem: LowThrustProblem, least_time_s: float, revolutions: float) -> str:
    """The message for a time of flight below the least one, which it gives rounded up, in the user's unit."""
    opening, needed = time_advice(problem, _ADVISED_TIME * least_time_s)
    return (
        f"{opening}; the quickest transfer found needs {needed}, in {revolutions:.1f} revolutions. "
        "Allow that long, or raise the thrust"
    )


def broken_at_departure(problem: LowThrustProblem, name: str) -> NoSolution:
    """The error for a path constraint that the initial state breaks, with its value there."""
    r, v = problem.initial_state()
    rows = Sample(np.zeros(1), r[None], v[None], np.full(1, np.nan), np.zeros((1, 3)), np.zeros(1))
    found = hook_findings(problem, problem.path_constraints, rows, "", 0.0)
    detail = f": {found[name].fault.strip()}" if name in found else ""
    return NoSolution(f"the path constraint {name} is already broken at departure{detail}. Relax it, or change initial")


def shortfall(problem: LowThrustProblem, end: Sample, active: Sequence[str]) -> str:
    """What the nearest attempt did: how its last state misses, when it got there, and the limits that held it back."""
    faults = faults_text(end_findings(problem, end, problem.arrival == "point", problem.tolerance))
    limits = {name: limit for name, (limit, _) in limits_along(problem, problem.path_constraints, as_rows(end)).items()}
    bounds = {
        name: " to ".join(f"{x:.10g}" for x in limit._bounds if math.isfinite(x)) for name, limit in limits.items()
    }
    key, allowed, _ = stated_time(problem)
    words = {name: f"{name} ({text})" for name, text in bounds.items()} | {"time_of_flight": f"{key} ({allowed:.10g})"}
    held = listed(words.get(name, name) for name in active)
    cause = f"fell short after {duration_text(end.t_s)}" + (f", held back by {held}" if held else "")
    return f"{cause}: {faults}" if faults else cause


def active_limits(result: NlpResult, path_constraints: Iterable[str], points: int) -> list[str]:
    """Which of these constraints, and the time of flight, hold a solution back on a mesh of so many points."""
    multipliers = result.multipliers
    names = [name for name in (*path_constraints, "time_of_flight") if name in multipliers]
    return [name for name in names if np.abs(multipliers[name]).sum() > _ACTIVE_MULTIPLIER * points]


def none_found(attempts: list[Attempt]) -> str:
    """The message for a search with no feasible solution. It names what held the nearest attempt back."""
    if not attempts:
        return "no count of revolutions meets the target in this time_of_flight; allow more, or raise the thrust"
    solutions = [attempt.solution for attempt in attempts]
    counts = ", ".join(f"{attempt.from_revolutions:.1f}" for attempt in attempts)
    if consistent := [solution for solution in solutions if solution.is_consistent]:
        nearest = min(consistent, key=lambda solution: solution.slack)
        active = active_limits(nearest.result, nearest.program.path_constraints, len(nearest.controls))
        cause = shortfall(nearest.transfer.problem, _last_sample(nearest), active)
    elif all(solution.result.status == "Maximum_Iterations_Exceeded" for solution in solutions):
        return f"no transfer was found from {counts} revolutions, as IPOPT ran out of iterations; {_MORE_ITERATIONS}"
    else:
        breaches = min((solution.result.breaches for solution in solutions), key=lambda found: sum(found.values()))
        relaxable = (name for name in breaches if name not in (DEFECTS, INITIAL, THRUST_LIMIT))
        cause = f"was furthest from meeting {max(relaxable, key=breaches.__getitem__, default='target')}"
    return (
        f"no transfer was found from {counts} revolutions. The nearest {cause}. "
        "Relax the limits, allow more time, or give a guess"
    )


def too_strong(transfer: ScaledProblem, guess: InitialGuess) -> list[str]:
    """A sentence to add to a failure if the thrust exceeds gravity at either end, and otherwise nothing."""
    ends = guess.states[[0, -1]]
    ratio = np.max(transfer.engine.rated_accel(ends[:, CONSUMPTION]) * np.exp(2 * ends[:, 0]))
    if ratio <= 1 or not transfer.engine.is_limited:
        return []
    advice = "try the problem finite-burn, hohmann or impulsive-rendezvous"
    return [f"The thrust reaches {ratio:.2g} times gravity, which is not low thrust: {advice}."]


def _last_sample(solution: DiscreteSolution) -> Sample:
    transfer, last, longitude = solution.transfer, solution.states[-1], solution.nodes[-1]
    r, v = transfer.cartesian(transfer.to_osculating(last, longitude), longitude)
    mass_kg = float(transfer.engine.mass_kg(last[CONSUMPTION]))
    return Sample(last[TIME] * transfer.units.time_s, r, v, mass_kg, np.zeros(3), np.nan)
