"""A solution on few subintervals, and how to solve for its neighbours. The search works on these alone."""

import math
from dataclasses import dataclass, replace

import numpy as np

from trajopt.base.maths import TAU, Array
from trajopt.solvers.reference_orbits.broyden import find_root
from trajopt.solvers.reference_orbits.shooting import COST, SPAN, ShootingModel

_TIME_TOLERANCE = 1e-4  # the relative error of an on-time solution; at 1e-2 "periapsis_radius_km-e" costs 0.2% more
_ANGLE_SCALE = 0.3  # the angle's residual is divided by 1 + this × the angle, to weigh like those of q
_SAME_COUNT = 0.1  # a relative change of the angle under this keeps the count, so that the time is continuous
_TINY = 1e-300  # keeps a logarithm finite


@dataclass(frozen=True, eq=False)
class CoarseSolution:
    """Unknowns that reach the end orbit in `count` subintervals, though not always in the right time."""

    unknowns: Array
    count: int
    cost: float  # J
    angle: float  # the true longitude gained from departure to arrival
    log_time_ratio: float  # the logarithm of the time taken over the time of flight that is asked for
    jacobian: Array | None = None  # of `solve_fixed_angle`, to start the next solve with
    end_held: bool = False  # whether the NLP meets the time by moving the start point, and not the end point

    @property
    def vector(self) -> Array:
        """The unknowns followed by the angle. Neighbouring solutions are interpolated and extrapolated in this."""
        return np.append(self.unknowns, self.angle)

    @property
    def on_time(self) -> bool:
        return abs(self.log_time_ratio) <= _TIME_TOLERANCE

    @property
    def revolutions(self) -> float:
        return abs(self.angle) / TAU

    @property
    def log_cost_time(self) -> float:
        """log(J T), up to a constant. It ranks solutions of unequal times, as a spiral's J T barely depends on T."""
        return math.log(self.cost or _TINY) + self.log_time_ratio


def shoot(model: ShootingModel, unknowns: Array, count: int, last: Array | None = None) -> CoarseSolution:
    """The solution that these unknowns give. `last` is their last node, if that is known already."""
    last = model.last_node(unknowns, count) if last is None else last
    log_time_ratio = math.log(max(model.residuals(last)[-1] + 1, _TINY))
    return CoarseSolution(unknowns, count, abs(last[COST]), model.angle(unknowns, last), log_time_ratio)


def solve_fixed_angle(model: ShootingModel, guess: CoarseSolution) -> CoarseSolution | None:
    """Solve for the multipliers and the span that reach the end orbit, with the guess's start point and angle."""
    free, scale = [*range(model.n_conditions), SPAN], 1 + _ANGLE_SCALE * abs(guess.angle)
    unknowns, last = guess.unknowns.copy(), None

    def residuals(point: Array) -> Array:
        nonlocal last
        unknowns[free] = point
        last = model.last_node(unknowns, guess.count)
        angle_error = model.angle(unknowns, last) - guess.angle
        return np.append(model.residuals(last)[: model.n_conditions], angle_error / scale)

    if (found := find_root(residuals, guess.unknowns[free], guess.jacobian)) is None:
        return None
    return replace(shoot(model, unknowns, guess.count, last), jacobian=found[1], end_held=guess.end_held)


def solve_neighbour(model: ShootingModel, solution: CoarseSolution, vector: Array) -> CoarseSolution | None:
    """Solve between other end points, from a guess of the new solution's `vector`."""
    return solve_fixed_angle(model, replace(solution, unknowns=vector[:-1], angle=vector[-1]))


def solve_at_angle(model: ShootingModel, solution: CoarseSolution, angle: float) -> CoarseSolution | None:
    """Solve from the same start point through another angle, with about as many subintervals to a revolution."""
    unknowns = solution.unknowns.copy()
    unknowns[SPAN] *= angle / solution.angle
    if abs(angle / solution.angle - 1) > _SAME_COUNT:
        solution = replace(solution, count=model.coarse_count(unknowns[SPAN]), jacobian=None)
    return solve_neighbour(model, solution, np.append(unknowns, angle))
