"""Where to leave and where to arrive.

The linearised problem cannot say: a constant λ meets its transversality conditions at any pair of points. Several
chains take the same time from one departure point, with costs that differ by a tenth or more, so the ends are searched.
Transfers that take different times are compared by J T, which for a spiral barely depends on T.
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
    solve_from,
)
from trajopt.solvers.reference_orbits.continuation import find_first_solution, match_time_of_flight
from trajopt.solvers.reference_orbits.descent import descend
from trajopt.solvers.reference_orbits.scaled_problem import OPEN_ECCENTRICITY
from trajopt.solvers.reference_orbits.shooting import SPAN, START_OFFSET, ShootingModel

_SAMPLES = 8  # to a revolution
_SPIRAL = 3.0  # revolutions from which one is much like the next
_ALIKE = 5e-4  # spread of J T round a revolution under which no end is worth looking for
_MAX_JUMPS = 3
_MAX_SECANTS = 12
_SHORTENINGS = (1.0, 0.3)
_FINALISTS = 2
_INSIDE_ASYMPTOTES = 0.9  # share of an open orbit's true anomalies from which to depart


def start_offsets(model: ShootingModel) -> Array:
    """Points spread round the near orbit, starting with the anchor; that alone if the departure is given."""
    if not model.scaled.free_start:
        return np.zeros(1)
    e = model.scaled.near.e
    half = math.pi if e < OPEN_ECCENTRICITY else _INSIDE_ASYMPTOTES * math.acos(-1 / max(e, 1))
    start = wrap(model.scaled.near.true_anomaly) if e >= OPEN_ECCENTRICITY else 0.0
    return (2 * half * np.arange(_SAMPLES) / _SAMPLES + start + half) % (2 * half) - half - start


def search_endpoints(model: ShootingModel, solution: CoarseSolution) -> list[CoarseSolution]:
    """The transfers on time that a search from `draft` finds, cheapest first."""
    spiral = solution.revolutions >= _SPIRAL or not solution.on_time
    found = [solution, *(_spirals(model, solution) if spiral else ())]
    if solution.revolutions < _SPIRAL or model.scaled.near.e >= OPEN_ECCENTRICITY:
        found += _each_departure(model, solution)
    found = sorted((solution for solution in found if solution.on_time), key=lambda solution: solution.log_cost_time)
    if found and model.scaled.free_start:
        found[0] = descend(model, found[0])
    return found


def _each_departure(model: ShootingModel, solution: CoarseSolution) -> Iterator[CoarseSolution]:
    last = solution
    for departure in np.sort(
        start_offsets(model) % TAU if model.scaled.near.e < OPEN_ECCENTRICITY else start_offsets(model)
    ):
        if departure == solution.unknowns[START_OFFSET]:
            continue
        moved = solve_fixed_angle(model, replace(last, unknowns=np.append(last.unknowns[:START_OFFSET], departure)))
        found = moved and match_time_of_flight(model, moved)
        if found := found if found and found.on_time else find_first_solution(model, departure):
            yield (last := found)


def _spirals(model: ShootingModel, solution: CoarseSolution) -> Iterator[CoarseSolution]:
    """Find the best point of arrival, add or drop whole revolutions, and then move either end to meet the time."""
    scans = [_scan(model, solution, 0.5)]
    best = min(scans[0], key=lambda sample: sample.log_cost_time)
    if not solution.on_time or np.ptp([sample.log_cost_time for sample in scans[0]]) > _ALIKE:
        for _ in range(_MAX_JUMPS):
            revolutions = round(best.revolutions * math.expm1(-best.log_time_ratio))
            if not revolutions or (moved := solve_at_angle(model, best, best.angle + TAU * revolutions)) is None:
                break
            best = moved
        scans.append(_scan(model, best, 0.75))
    if model.scaled.free_start and model.scaled.near.e < OPEN_ECCENTRICITY:
        scans.append(_scan(model, best, 0.75, departure=True))
    brackets = [
        pair for scan in scans for pair in pairwise(scan) if pair[0].log_time_ratio * pair[1].log_time_ratio < 0
    ]
    brackets.sort(key=lambda pair: np.dot(_weights(*pair), [sample.log_cost_time for sample in pair]))
    yield from filter(None, (_on_time(model, *pair) for pair in brackets[:_FINALISTS]))


def _scan(
    model: ShootingModel, centre: CoarseSolution, revolutions: float, departure: bool = False
) -> list[CoarseSolution]:
    """The transfers, in order, with one end moved up to `laps` to either side. A side stops where there is none."""
    sides = []
    for sign in (-1, 1):
        side, slope = [centre], np.zeros_like(centre.place)
        slope[-3:] = centre.unknowns[SPAN] / centre.angle, -float(departure), 1.0
        while abs(side[-1].angle - centre.angle) < TAU * (revolutions - 0.5 / _SAMPLES):
            last = side[-1]
            places = (last.place + sign * share * TAU / _SAMPLES * slope for share in _SHORTENINGS)
            if not (ahead := next(filter(None, (solve_from(model, last, place) for place in places)), None)):
                break
            side.append(ahead)
            slope[:-2] = (ahead.place - last.place)[:-2] / (ahead.angle - last.angle)
        sides.append(side)
    return sides[0][::-1] + sides[1][1:]


def _on_time(model: ShootingModel, one: CoarseSolution, other: CoarseSolution) -> CoarseSolution | None:
    """False position between a transfer that is early and one that is late."""
    for _ in range(_MAX_SECANTS):
        share = np.clip(_weights(one, other)[1], 0.05, 0.95)
        between = solve_from(model, one, one.place + share * (other.place - one.place))
        if between is None or between.on_time:
            return between
        one, other = between, other if between.log_time_ratio * other.log_time_ratio < 0 else one
    return None


def _weights(one: CoarseSolution, other: CoarseSolution) -> Array:
    """Of the two, at the point between them that is on time."""
    weights = np.abs([other.log_time_ratio, one.log_time_ratio])
    return weights / weights.sum()
