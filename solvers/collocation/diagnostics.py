"""Why there is no transfer, in words that name what to change."""

import math

import numpy as np

from trajopt.base.errors import NoSolution
from trajopt.base.units import DAY_S, HOUR_S
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.solvers.collocation.defect_correction import Flown
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.revolutions import Search
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, SLOW, ScaledProblem
from trajopt.solvers.collocation.transcription import DiscreteSolution
from trajopt.solvers.collocation.user_constraints import broken_at_departure

_SPARE = 1.002  # of the least time, so that the time that is advised can be solved for
_BINDING = 1e-2  # a multiplier, summed along the path and for each point of the mesh, from which a limit is in the way
_OWN = ("motion", "initial", "thrust limit")  # constraints of the transcription, which a user cannot relax


def check_departure(transfer: ScaledProblem, seed: InitialGuess) -> None:
    if not transfer.problem.overrides("path_constraints"):
        return
    if names := broken_at_departure(transfer, np.append(transfer.start[SLOW], seed.states[0, SLOW.stop :])):
        raise NoSolution(f"the path constraint {names[0]} is already broken at departure; relax it or change initial")


def too_little_time(problem: LowThrustProblem, quickest: Flown) -> str:
    key = next(key for key in sorted(problem.model_fields_set) if "time_of_flight_" in key and getattr(problem, key))
    least = _SPARE * quickest.trajectory.duration_s / {"s": 1.0, "h": HOUR_S, "days": DAY_S}[key.rpartition("_")[2]]
    step = 10 ** (math.floor(math.log10(least)) - 3)
    return (
        f"{key}: {getattr(problem, key):g} is too little; the quickest transfer found needs "
        f"{math.ceil(least / step) * step:.6g}, in {quickest.answer.revolutions:.1f} revolutions. "
        "Allow that long, or raise the thrust"
    )


def none_found(search: Search) -> str:
    if not search.tried:
        return "no count of revolutions meets the target in this time_of_flight; allow more, or raise the thrust"
    answers = [answer for *_, answer in search.tried]
    counts = ", ".join(f"{began:.1f}" for began, *_ in search.tried)
    if flyable := [answer for answer in answers if answer.is_consistent]:
        limits = _in_the_way(min(flyable, key=lambda answer: answer.shortfall))
        cause = "fell short of the target" + f", held back by {' and '.join(limits)}" * bool(limits)
    else:
        breaches = min((answer.result.breaches for answer in answers), key=lambda found: sum(found.values()))
        worst = max((name for name in breaches if name not in _OWN), key=breaches.__getitem__, default="target")
        cause = f"was furthest from meeting {worst}"
    return (
        f"no transfer was found from {counts} revolutions. The nearest {cause}; "
        "relax the limits, allow more time, or give a guess"
    )


def too_strong(transfer: ScaledProblem, seed: InitialGuess) -> list[str]:
    """A sentence for a failure with an engine that is stronger than the method is made for; else nothing."""
    ends = seed.states[[0, -1]]
    ratio = 0.0 if transfer.is_power_limited else np.max(transfer.accel(ends[:, CONSUMPTION]) * np.exp(2 * ends[:, 0]))
    advice = "try the problem finite-burn, hohmann or impulsive-rendezvous"
    return [f"The thrust reaches {ratio:.2g} times gravity, which is not low thrust: {advice}."] * int(ratio > 1)


def _in_the_way(answer: DiscreteSolution) -> list[str]:
    multipliers, points = answer.result.multipliers, len(answer.program.mesh.places)
    names = [name for name in (*answer.program.path, "time_of_flight") if name in multipliers]
    return [name for name in names if np.abs(multipliers[name]).sum() > _BINDING * points]
