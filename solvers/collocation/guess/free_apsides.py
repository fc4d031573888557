"""Where to put the line of apsides when a transfer leaves a circle for a target of one apsis.

On average every direction is as good as another, so the averaged problem does not choose, and IPOPT turns the line
only slowly. Thrust moves an apsis best from the opposite side of the orbit, so the best line has that side in the
middle of the part of a revolution that the transfer has to spare.
"""

import math
from dataclasses import replace

import numpy as np

from trajopt.astro.target_elements import TargetElements
from trajopt.base.maths import TAU, Array, Expr
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.oblateness import precess_rows
from trajopt.solvers.collocation.scaled_problem import ScaledProblem

NO_DIRECTION = 1e-7  # an eccentricity, or a change of plane, that is too small to decide anything


def periapsis_longitude(target: TargetElements, first: float, last: Expr) -> Expr:
    """The best longitude of the periapsis for a transfer between these longitudes."""
    best_for_thrust = first + (last - first) % TAU / 2
    return best_for_thrust + (math.pi if target.periapsis is not None else 0.0)


def with_best_apsides(transfer: ScaledProblem, guess: InitialGuess) -> InitialGuess:
    """The guess turned about its pole to the best line of apsides, if nothing else depends on that line."""
    problem = transfer.problem
    first, last = guess.states[[0, -1]]
    is_symmetric = not problem.force_model.keys and max(*np.abs(first[1:3]), *np.abs(last - first)[3:5]) < NO_DIRECTION
    if not (is_symmetric and problem.arrival == "orbit" and problem.target_elements.is_one_apsis):
        return guess
    wanted = periapsis_longitude(problem.target_elements, guess.longitudes[0], guess.longitudes[-1])
    turn = wanted - math.atan2(last[2], last[1])

    def law(progress: Array, longitude: Array) -> Array:
        return guess.law(progress, longitude - turn)

    return replace(guess, states=precess_rows(guess.states, np.tile([turn, 0.0], (len(guess.states), 1))), law=law)
