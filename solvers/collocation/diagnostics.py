"""The messages that say why there is no transfer, and what to change."""

import math

import numpy as np

from trajopt.base.errors import NoSolution
from trajopt.base.maths import TAU
from trajopt.base.units import DAY_S, HOUR_S
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.solvers.collocation.constraints import INITIAL
from trajopt.solvers.collocation.controls import THRUST_LIMIT
from trajopt.solvers.collocation.defect_correction import Flown
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, LONGITUDE, SLOW, ScaledProblem
from trajopt.solvers.collocation.search import Attempt
from trajopt.solvers.collocation.transcription import DiscreteSolution
from trajopt.solvers.collocation.user_constraints import limits_of
from trajopt.solvers.transcription.phase import DEFECTS

_ADVISED_TIME = 1.002  # times the least time, so that the problem can be solved for the time that is advised
_ACTIVE_MULTIPLIER = 1e-2  # summed along the path and over the number of points, from which a limit is in the way


def check_departure(transfer: ScaledProblem, guess: InitialGuess) -> None:
    """Raise `NoSolution` if a user's path constraint is broken at the departure point, or at every possible one."""
    state = np.append(transfer.start[SLOW], guess.states[0, SLOW.stop :])
    longitudes = TAU * np.arange(360) / 360 if transfer.problem.free_departure else transfer.start[LONGITUDE:]
    for name, limit in limits_of(transfer, "path_constraints", state).items():
        if np.abs(limit.violation(state, longitudes)).max(axis=1).min() > transfer.problem.tolerance:
            raise NoSolution(f"the path constraint {name} is already broken at departure; relax it or change initial")


def too_little_time(problem: LowThrustProblem, quickest: Flown) -> str:
    """The message for a time of flight below the least one, which it gives rounded up, in the user's unit."""
    key = next(key for key in sorted(problem.model_fields_set) if "time_of_flight_" in key and getattr(problem, key))
    unit_s = {"s": 1.0, "h": HOUR_S, "days": DAY_S}[key.rpartition("_")[2]]
    least = _ADVISED_TIME * quickest.trajectory.duration_s / unit_s
    step = 10 ** (math.floor(math.log10(least)) - 3)
    return (
        f"{key}: {getattr(problem, key):g} is too little; the quickest transfer found needs "
        f"{math.ceil(least / step) * step:.6g}, in {quickest.solution.revolutions:.1f} revolutions. "
        "Allow that long, or raise the thrust"
    )


def none_found(attempts: list[Attempt]) -> str:
    """The message for a search with no feasible solution. It names what held the nearest attempt back."""
    if not attempts:
        return "no count of revolutions meets the target in this time_of_flight; allow more, or raise the thrust"
    solutions = [attempt.solution for attempt in attempts]
    counts = ", ".join(f"{attempt.from_revolutions:.1f}" for attempt in attempts)
    if consistent := [solution for solution in solutions if solution.is_consistent]:
        limits = _active_limits(min(consistent, key=lambda solution: solution.slack))
        cause = "fell short of the target" + (f", held back by {' and '.join(limits)}" if limits else "")
    else:
        breaches = min((solution.result.breaches for solution in solutions), key=lambda found: sum(found.values()))
        relaxable = (name for name in breaches if name not in (DEFECTS, INITIAL, THRUST_LIMIT))
        cause = f"was furthest from meeting {max(relaxable, key=breaches.__getitem__, default='target')}"
    return (
        f"no transfer was found from {counts} revolutions. The nearest {cause}; "
        "relax the limits, allow more time, or give a guess"
    )


def too_strong(transfer: ScaledProblem, guess: InitialGuess) -> list[str]:
    """A sentence to add to a failure if the thrust exceeds gravity at either end, and otherwise nothing."""
    ends = guess.states[[0, -1]]
    ratio = np.max(transfer.engine.rated_accel(ends[:, CONSUMPTION]) * np.exp(2 * ends[:, 0]))
    if ratio <= 1 or not transfer.engine.is_limited:
        return []
    advice = "try the problem finite-burn, hohmann or impulsive-rendezvous"
    return [f"The thrust reaches {ratio:.2g} times gravity, which is not low thrust: {advice}."]


def _active_limits(solution: DiscreteSolution) -> list[str]:
    multipliers, points = solution.result.multipliers, len(solution.controls)
    names = [name for name in (*solution.program.path_constraints, "time_of_flight") if name in multipliers]
    return [name for name in names if np.abs(multipliers[name]).sum() > _ACTIVE_MULTIPLIER * points]
