"""The last of the search for the ends: slide departure and arrival together, downhill, keeping the time of flight."""

from dataclasses import replace

import numpy as np

from trajopt.base.maths import Array
from trajopt.solvers.reference_orbits.coarse_solution import CoarseSolution, solve_from
from trajopt.solvers.reference_orbits.shooting import SPAN, ShootingModel

_PROBE = 0.05  # radians, for slopes that stand well above the drafts' noise
_FLAT = 3e-4  # relative change of the cost per radian
_FIRST_STRIDE, _LONGEST_STRIDE, _SHORTEST_STRIDE = 0.3, 0.6, 0.02
_MAX_STRIDES = 8
_MAX_SECANTS = 4


def descend(model: ShootingModel, solution: CoarseSolution) -> CoarseSolution:
    """A transfer nearby that no move of the departure point makes cheaper, with `arrival_held` chosen for it."""
    stride, last_tangent, last_slope = _FIRST_STRIDE, None, 0.0
    for _ in range(_MAX_STRIDES):
        if (probes := _probes(model, solution)) is None:
            break
        moves, lates, merits = probes
        solved = int(np.argmax(np.abs(lates)))
        solution = replace(solution, end_held=bool(solved))
        tangent = np.array([lates[1], -lates[0]]) / np.hypot(*lates)
        if abs(slope := float(tangent @ merits)) < _FLAT:
            break
        tangent, slope = -np.sign(slope) * tangent, abs(slope)
        if last_tangent is not None:  # a secant on the slope gives the distance to the bottom
            fall = last_slope - np.sign(tangent @ last_tangent) * slope
            stride = min(stride * slope / fall, _LONGEST_STRIDE) if fall > 0 else _LONGEST_STRIDE
        while stride >= _SHORTEST_STRIDE:
            ahead = solve_from(model, solution, solution.place + stride * tangent @ moves)
            ahead = _on_time(model, ahead, moves[solved], lates[solved])
            if ahead is not None and ahead.log_cost_time < solution.log_cost_time:
                break
            stride /= 3
        else:
            break
        solution, last_tangent, last_slope = ahead, tangent, slope
    return solution


def _probes(model: ShootingModel, solution: CoarseSolution) -> tuple[Array, Array, Array] | None:
    """How the place, the lateness and the merit change with the point of arrival and with that of departure."""
    steps, pace = np.zeros((2, len(solution.place))), solution.unknowns[SPAN] / solution.angle
    steps[:, -3:] = _PROBE * np.array([[pace, 0, 1], [-pace, 1, -1]])
    probes = [probe for step in steps if (probe := solve_from(model, solution, solution.place + step))]
    if len(probes) < len(steps):
        return None
    moves = np.array([probe.place - solution.place for probe in probes])
    lates, merits = np.array(
        [
            (probe.log_time_ratio - solution.log_time_ratio, probe.log_cost_time - solution.log_cost_time)
            for probe in probes
        ]
    ).T
    return moves / _PROBE, lates / _PROBE, merits / _PROBE


def _on_time(model: ShootingModel, solution: CoarseSolution | None, move: Array, slope: float) -> CoarseSolution | None:
    """Secants along `move`, along which the lateness starts with this slope."""
    for _ in range(_MAX_SECANTS):
        if solution is None or solution.on_time:
            return solution
        if abs(late := solution.log_time_ratio) > _LONGEST_STRIDE * abs(slope):
            return None
        step = -late / slope
        if solution := solve_from(model, solution, solution.place + step * move):
            slope = (solution.log_time_ratio - late) / step
    return None
