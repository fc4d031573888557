"""A transfer on a chain of few subintervals, and how to bring a changed one back onto its target."""

import math
from dataclasses import dataclass, replace

import numpy as np

from trajopt.base.maths import TAU, Array
from trajopt.solvers.reference_orbits.broyden import Root, find_root
from trajopt.solvers.reference_orbits.shooting import COST, SPAN, ShootingModel

TOLERANCE = 1e-5
_TIME_TOLERANCE = 1e-4
_TINY = 1e-300  # under a logarithm
_ANGLE_SHARE = 0.3  # of the angle, by which its miss is divided to weigh like those of the elements
_SAME_CHAIN = 0.1  # stretch under which the subintervals stay as many, so that the lateness is continuous


@dataclass(frozen=True, eq=False)
class CoarseSolution:
    """The unknowns of a chain of `count` subintervals, and what comes of them."""

    unknowns: Array
    count: int
    cost: float
    angle: float  # of longitude, from end to end
    log_time_ratio: float  # the logarithm of the time taken over the duration
    jacobian: Array | None = None  # as `settled` left it
    end_held: bool = False  # while the departure point moves to meet the time, and not the other way about

    @property
    def place(self) -> Array:
        """The unknowns, then the angle: a vector from which to guess the neighbours."""
        return np.append(self.unknowns, self.angle)

    @property
    def on_time(self) -> bool:
        return abs(self.log_time_ratio) <= _TIME_TOLERANCE

    @property
    def revolutions(self) -> float:
        return abs(self.angle) / TAU

    @property
    def log_cost_time(self) -> float:
        """The logarithm of J T, up to a constant."""
        return math.log(self.cost or _TINY) + self.log_time_ratio


def shoot(model: ShootingModel, unknowns: Array, count: int, end: Array | None = None) -> CoarseSolution:
    end = model.end(unknowns, count) if end is None else end
    log_time_ratio = math.log(max(model.misses(end)[-1] + 1, _TINY))
    return CoarseSolution(unknowns, count, abs(end[COST]), model.angle(unknowns, end), log_time_ratio)


def solve_fixed_angle(model: ShootingModel, guess: CoarseSolution) -> CoarseSolution | None:
    """Find the multipliers and the span that meet the conditions, between the guess's own ends."""
    moved, scale = [*range(model.conditions), SPAN], 1 + _ANGLE_SHARE * abs(guess.angle)
    unknowns, end = guess.unknowns.copy(), None

    def misses(point: Array) -> Array:
        nonlocal end
        unknowns[moved] = point
        end = model.end(unknowns, guess.count)
        return np.append(model.misses(end)[: model.conditions], (model.angle(unknowns, end) - guess.angle) / scale)

    if (root := find_root(misses, Root(guess.unknowns[moved], guess.jacobian), TOLERANCE)) is None:
        return None
    return replace(shoot(model, unknowns, guess.count, end), jacobian=root.jacobian, end_held=guess.end_held)


def solve_from(model: ShootingModel, solution: CoarseSolution, place: Array) -> CoarseSolution | None:
    """The transfer between other ends, from a guess of its `place`."""
    return solve_fixed_angle(model, replace(solution, unknowns=place[:-1], angle=place[-1]))


def solve_at_angle(model: ShootingModel, solution: CoarseSolution, angle: float) -> CoarseSolution | None:
    """The transfer from the same point through another angle, with about as many subintervals to a revolution."""
    unknowns = solution.unknowns.copy()
    unknowns[SPAN] *= angle / solution.angle
    if abs(angle / solution.angle - 1) > _SAME_CHAIN:
        solution = replace(solution, count=model.coarse_count(unknowns[SPAN]), jacobian=None)
    return solve_from(model, solution, np.append(unknowns, angle))
