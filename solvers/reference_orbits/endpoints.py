"""The search for the cheapest points of departure and arrival.

The linearised problem cannot choose them, because a constant λ meets its transversality conditions at any pair of
points. Several solutions take the same time from one start point, with costs that differ by a tenth or more.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from trajopt.base.maths import TAU, Array, wrap
from trajopt.solvers.reference_orbits.coarse_solution import (
    CoarseSolution,
    solve_at_angle,
    solve_fixed_angle,
    solve_neighbour,
)
from trajopt.solvers.reference_orbits.continuation import find_first_solution, match_time_of_flight
from trajopt.solvers.reference_orbits.descent import descend
from trajopt.solvers.reference_orbits.scaled_problem import OPEN_ECCENTRICITY
from trajopt.solvers.reference_orbits.shooting import SPAN, START_OFFSET, ShootingModel

_SAMPLES = 8  # end points tried in a revolution
_SPIRAL_REVOLUTIONS = 3.0  # from this many, one revolution is much like the next
_NEGLIGIBLE_SPREAD = 5e-4  # a scan whose log(J T) varies more is repeated, which saves 10% on reference-escape
_SCAN_STEP_SHARES = (1.0, 0.3)  # the shares of a scan's step that are tried in turn: "short and eccentric"
_MAX_BRACKETS = 2  # the cheapest brackets of the time of flight that are solved
_INSIDE_ASYMPTOTES = 0.9  # the share of an open orbit's true anomalies that is sampled; the rest is too far out
_MAX_JUMPS, _MAX_SECANTS = 3, 12  # these only end loops


def start_offsets(model: ShootingModel) -> Array:
    """Values of `START_OFFSET` spread round the start orbit, beginning with 0; only 0 if the start point is given."""
    start = model.scaled.start
    if not model.scaled.free_start:
        return np.zeros(1)
    half, anomaly = math.pi, 0.0
    if start.e >= OPEN_ECCENTRICITY:
        half, anomaly = _INSIDE_ASYMPTOTES * math.acos(-1 / max(start.e, 1)), wrap(start.true_anomaly)
    return (2 * half * np.arange(_SAMPLES) / _SAMPLES + anomaly + half) % (2 * half) - half - anomaly


def search_endpoints(model: ShootingModel, first: CoarseSolution) -> list[CoarseSolution]:
    """Search outward from a first solution, and return the solutions that are on time, cheapest first."""
    found = [first]
    if first.revolutions >= _SPIRAL_REVOLUTIONS or not first.on_time:
        found += _search_spiral(model, first)
    if first.revolutions < _SPIRAL_REVOLUTIONS or model.scaled.start.e >= OPEN_ECCENTRICITY:
        found += _solve_from_each_start(model, first)
    found = sorted((each for each in found if each.on_time), key=lambda each: each.log_cost_time)
    if found and model.scaled.free_start:
        found[0] = descend(model, found[0])
    return found


def _solve_from_each_start(model: ShootingModel, first: CoarseSolution) -> Iterator[CoarseSolution]:
    """Solve from each start point in turn: from the solution at the one before or, failing that, from a coast."""
    last, offsets = first, start_offsets(model)
    for offset in np.sort(offsets % TAU if model.scaled.start.e < OPEN_ECCENTRICITY else offsets):
        if offset == first.unknowns[START_OFFSET]:
            continue
        moved = solve_fixed_angle(model, replace(last, unknowns=np.append(last.unknowns[:START_OFFSET], offset)))
        found = moved and match_time_of_flight(model, moved)
        if not (found and found.on_time):
            found = find_first_solution(model, offset)
        if found:
            last = found
            yield found


def _search_spiral(model: ShootingModel, first: CoarseSolution) -> Iterator[CoarseSolution]:
    """Find the cheapest end point, add or drop whole revolutions, and then move either point to meet the time."""
    scans = [_scan(model, first, 0.5)]
    best = min(scans[0], key=lambda sample: sample.log_cost_time)
    if not first.on_time or np.ptp([sample.log_cost_time for sample in scans[0]]) > _NEGLIGIBLE_SPREAD:
        for _ in range(_MAX_JUMPS):
            missing = round(best.revolutions * math.expm1(-best.log_time_ratio))
            if not missing or (moved := solve_at_angle(model, best, best.angle + TAU * missing)) is None:
                break
            best = moved
        scans.append(_scan(model, best, 0.75))
    if model.scaled.free_start and model.scaled.start.e < OPEN_ECCENTRICITY:
        scans.append(_scan(model, best, 0.75, move_start=True))
    brackets = [(a, b) for scan in scans for a, b in pairwise(scan) if a.log_time_ratio * b.log_time_ratio < 0]
    brackets.sort(key=lambda pair: np.dot(_weights(*pair), [sample.log_cost_time for sample in pair]))
    yield from filter(None, (_solve_in_bracket(model, *pair) for pair in brackets[:_MAX_BRACKETS]))


def _scan(model: ShootingModel, centre: CoarseSolution, reach: float, move_start: bool = False) -> list[CoarseSolution]:
    """Solutions in order of angle, with one end point moved up to `reach` revolutions each way, or until one fails."""
    sides = []
    for sign in (-1, 1):
        side, slope = [centre], np.zeros_like(centre.vector)
        slope[-3:] = centre.unknowns[SPAN] / centre.angle, -float(move_start), 1.0  # span, start offset, angle
        while abs(side[-1].angle - centre.angle) < TAU * (reach - 0.5 / _SAMPLES):
            last = side[-1]
            guesses = (last.vector + sign * share * TAU / _SAMPLES * slope for share in _SCAN_STEP_SHARES)
            if not (found := next(filter(None, (solve_neighbour(model, last, guess) for guess in guesses)), None)):
                break
            side.append(found)
            slope[:-2] = (found.vector - last.vector)[:-2] / (found.angle - last.angle)
        sides.append(side)
    return sides[0][::-1] + sides[1][1:]


def _solve_in_bracket(model: ShootingModel, one: CoarseSolution, other: CoarseSolution) -> CoarseSolution | None:
    """Meet the time of flight by false position, between a solution that is early and one that is late."""
    for _ in range(_MAX_SECANTS):
        share = np.clip(_weights(one, other)[1], 0.05, 0.95)
        between = solve_neighbour(model, one, one.vector + share * (other.vector - one.vector))
        if between is None or between.on_time:
            return between
        opposite = other if between.log_time_ratio * other.log_time_ratio < 0 else one
        one, other = between, opposite
    return None


def _weights(one: CoarseSolution, other: CoarseSolution) -> Array:
    """The weights of two solutions in the linear interpolation between them that is on time."""
    weights = np.abs([other.log_time_ratio, one.log_time_ratio])
    return weights / weights.sum()
