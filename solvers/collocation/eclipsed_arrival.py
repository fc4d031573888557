"""The least time of a spiral that ends among eclipses, as the first of a series of fixed arrivals that is feasible.

A free arrival stretches the last revolutions of the mesh, which drags their points across the shadow's edges, so IPOPT
moves it only a few hundredths of a radian in a step. It also settles where more time gains nothing: in the shadow, or
at noon, where thrust would undo the circle. Defect correction cannot carry it past such a place. With the arrival
fixed the problem is nearly convex, and one that is too early shows by its slack how much is lacking.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from trajopt.base.maths import TAU
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.solvers.collocation.continuation import FEW_REVOLUTIONS
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.search import Search
from trajopt.solvers.collocation.smoothed_shadow import sunlit_shares
from trajopt.solvers.collocation.target_orbit import is_osculating
from trajopt.solvers.collocation.transcription import DiscreteSolution

# Each of these is a share of the span of longitude (tests/test_low_orbit_eclipses.py).
_EARLY = 0.006  # by which the series starts before its guess, which is seldom further out
_RESOLUTION = 0.001  # the least step, which doubles for as long as the slack does not halve
_PER_SLACK = 0.7  # the step for a slack of 1; what is lacking is from 0.3 to 1.8 times the slack
_WIDEST = 0.0035  # bisection narrows the gap between an infeasible arrival and a feasible one to this
_MARGIN = 0.001  # of the thrust, held back for defect correction
_MAX_LATER = 4  # arrivals that follow the first, for a flight that falls short of the model by up to 1.5%
_MAX_SOLVES = 12  # it only ends the loop
# A free arrival does as well if the last revolution has less than this share of shadow, or lies further out than this
# many radii of the body (leo-geo-eclipses).
_MIN_DARK, _MAX_RADII = 0.01, 4.0
_POINTS = 64  # at which that share is taken


def ends_among_eclipses(search: Search, guess: InitialGuess) -> bool:
    """Whether this is a least-time transfer whose target, once within reach, stays so, and is low and shaded."""
    transfer = search.transfer
    if not transfer.problem.force_model.shadow or transfer.objective_kind != "time" or search.revolutions is not None:
        return False
    if transfer.problem.arrival == "point" or transfer.meets_by_precession:
        return False
    if guess.periapsides[-1] * transfer.units.length_km > _MAX_RADII * transfer.problem.body.radius_km:
        return False
    longitude = ca.SX.sym("longitude")
    lit = sunlit_shares(transfer, transfer.point(ca.SX(guess.states[-1]), longitude), TAU / _POINTS).thrust
    (shares,) = evaluate(ca.Function("lit", [longitude], [lit]), TAU * np.arange(_POINTS) / _POINTS)
    return shares.mean() < 1 - _MIN_DARK


def prefers_fixed_arrivals(search: Search, guess: InitialGuess) -> bool:
    """A short transfer, or one to an osculating orbit, gains too much from the best place of arrival to forgo it."""
    is_long = guess.revolutions >= FEW_REVOLUTIONS and not is_osculating(search.transfer)
    return is_long and not search.transfer.problem.free_departure and ends_among_eclipses(search, guess)


def fixed_arrivals(search: Search, guess: InitialGuess) -> Iterator[DiscreteSolution]:
    """Feasible solutions in order of time, of which the first is within about 0.3% of the least."""
    context = replace(search.context(guess), max_shift=0.0, thrust_margin=_MARGIN)
    solved: dict[float, DiscreteSolution] = {}  # by the logarithm of the span over the guess's

    def is_feasible(at: float) -> bool:
        stretched = guess.stretched(guess.longitudes[0], math.exp(at) * guess.longitude_span)
        return solved.setdefault(at, search.attempt(context, stretched)).is_feasible

    early = -_EARLY
    while is_feasible(early) and len(solved) < _MAX_SOLVES:
        early *= 3
    min_step, last_slack = _RESOLUTION, math.inf
    while (late := min((at for at in solved if solved[at].is_feasible), default=None)) is None:
        if len(solved) > _MAX_SOLVES:
            return
        slack = solved[early].slack if solved[early].is_consistent else 0.0
        min_step = 2 * min_step if slack >= last_slack / 2 else _RESOLUTION
        last_slack = slack
        if not is_feasible(trial := early + max(min_step, _PER_SLACK * slack)):
            early = trial
    while late - early > _WIDEST:
        middle = (early + late) / 2
        early, late = (early, middle) if is_feasible(middle) else (middle, late)
    yield solved[late]
    for doublings in range(_MAX_LATER):
        if is_feasible(late := late + _RESOLUTION * 2**doublings):
            yield solved[late]
