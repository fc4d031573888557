"""The first transfer, from nothing: a chain of few subintervals, solved by continuation from a coast.

With the time held, a small change of λ moves the arrival far round its orbit, and the misses wobble. With the angle
held they are smooth. So a spiral is solved in a few revolutions first, and then stretched to the right time.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trajopt.base.maths import TAU, Array
from trajopt.mission.low_thrust import check_revolutions
from trajopt.solvers.reference_orbits.broyden import Root, continue_root
from trajopt.solvers.reference_orbits.coarse_solution import (
    TOLERANCE,
    CoarseSolution,
    shoot,
    solve_at_angle,
    solve_fixed_angle,
)
from trajopt.solvers.reference_orbits.scaled_problem import OPEN_ECCENTRICITY
from trajopt.solvers.reference_orbits.shooting import LONGITUDE, SPAN, START_OFFSET, ShootingModel

_FIRST_SPAN = (8 * TAU, 24 * TAU)  # as near the likely span as these bounds allow
_GENTLE_SPAN = 40 * TAU  # for a transfer too violent in the first
_CAPTURE_SPANS = (8 * TAU, 3 * TAU, 24 * TAU)
_BRAKINGS = np.geomspace(0.02, 50, 60)  # multipliers of the energy, which come out of order 1
_FIRST_PERIODS = (1, 8)  # of a circle at the near periapsis, for when the span cannot be held
_SHORT = 2.0  # revolutions of the quicker orbit under which a flight is no spiral
_SHORT_SUBINTERVALS = 128
_SEED_SPAN = 1e-3  # short enough for any orbit
_NEARLY_ON_TIME = 0.3  # lateness that a move of the ends can make up
_MAX_LOG_STEP, _MIN_LOG_STEP = math.log(8), 3e-4
_MAX_STRETCHES = 30


def find_first_solution(model: ShootingModel, departure: float = 0.0) -> CoarseSolution | None:
    """A transfer that arrives anywhere on the far orbit, on time or nearly."""
    coast = np.zeros(model.multipliers + 2)
    coast[START_OFFSET] = departure
    solutions = (match_time_of_flight(model, start) for start in _untimed_solutions(model, coast) if start is not None)
    return next((solution for solution in solutions if abs(solution.log_time_ratio) < _NEARLY_ON_TIME), None)


def match_time_of_flight(model: ShootingModel, solution: CoarseSolution) -> CoarseSolution:
    """Change the angle by secants, within a bracket once there is one, and return the transfer most nearly on time."""
    low, high, slope, reach, best = -math.inf, math.inf, 1.0, _MAX_LOG_STEP, solution
    for _ in range(_MAX_STRETCHES):
        if solution.on_time or solution.angle <= 0:
            break
        if solution.revolutions > _SHORT and solution.log_time_ratio < -_NEARLY_ON_TIME:
            check_revolutions(solution.revolutions * math.exp(min(-solution.log_time_ratio, 100)))
        size = math.log(solution.angle)
        low, high = (low, size) if solution.log_time_ratio > 0 else (size, high)
        wanted = size + float(np.clip(-solution.log_time_ratio / slope, -reach, reach))
        wanted = wanted if low < wanted < high else (low + high) / 2
        angle = math.exp(wanted)
        if abs(angle - solution.angle) > TAU:  # whole revolutions, after which the wobble is as it was
            angle = solution.angle + TAU * math.trunc((angle - solution.angle) / TAU)
        if (ahead := solve_at_angle(model, solution, angle)) is None or ahead.angle == solution.angle:
            if (reach := abs(wanted - size) / 3) < _MIN_LOG_STEP:
                break
            continue
        if ahead.count != solution.count:
            low, high = -math.inf, math.inf
        secant = (ahead.log_time_ratio - solution.log_time_ratio) / np.log(ahead.angle / solution.angle)
        solution, slope, reach = ahead, secant if secant > 0 else slope / 2, min(2 * reach, _MAX_LOG_STEP)
        best = min(best, solution, key=lambda solution: abs(solution.log_time_ratio))
    return best if best.on_time else _continue_in_time(model, best) or best


def _continue_in_time(model: ShootingModel, solution: CoarseSolution) -> CoarseSolution | None:
    """Move the time itself to the duration. Under violent thrust the angle may have to double back on the way."""
    moved, unknowns = [*range(model.conditions), SPAN], solution.unknowns.copy()

    def misses(point: Array, share: float) -> Array:
        unknowns[moved] = point
        values = model.misses(model.end(unknowns, solution.count))
        return np.append(values[: model.conditions], np.log(values[-1] + 1) - (1 - share) * solution.log_time_ratio)

    if abs(solution.log_time_ratio) > _NEARLY_ON_TIME or not continue_root(
        misses, Root(solution.unknowns[moved], None), TOLERANCE, 0.3
    ):
        return None
    return shoot(model, unknowns, solution.count)


def match_arrival_point(model: ShootingModel, solution: CoarseSolution) -> list[CoarseSolution]:
    """Slide the arrival round the far orbit to the given point, forward and back. The cheaper comes first."""
    count = model.coarse_count(solution.unknowns[SPAN] + TAU)
    first_end, departure = model.end(solution.unknowns, count), solution.unknowns[START_OFFSET]
    gap, found = model.misses(first_end), []
    for slide in (gap[-2], gap[-2] - math.copysign(TAU, gap[-2])):

        def misses(point: Array, share: float, slide: float = slide) -> Array:
            end = model.end(np.append(point, departure), count)
            values = model.misses(end) - (1 - share) * gap
            values[-2] = (end[LONGITUDE] - first_end[LONGITUDE] + share * slide) / solution.unknowns[SPAN]
            return values

        if root := continue_root(misses, Root(solution.unknowns[:START_OFFSET], None), TOLERANCE, stride=0.5):
            found.append(shoot(model, np.append(root.point, departure), count))
    return sorted(found, key=lambda solution: solution.cost)


def _untimed_solutions(model: ShootingModel, coast: Array) -> Iterator[CoarseSolution | None]:
    """Transfers that take any time, the likeliest to be stretched to the right one first."""
    near, far, duration = model.scaled.near, model.scaled.element_set.far, model.scaled.duration
    motions = [(max(1 - orbit.e**2, 0) / orbit.p) ** 1.5 for orbit in (near, far)]
    spiral = near.e < OPEN_ECCENTRICITY and duration * max(motions) > _SHORT * TAU
    if far.e < OPEN_ECCENTRICITY <= near.e and "energy" in model.scaled.element_set.names:
        seeds = (_capture_guess(model, _with(coast, SPAN, span)) for span in _CAPTURE_SPANS)
        yield from (_solve_in_span(model, seed) for seed in seeds if seed is not None)
    if not spiral:
        yield _solve_in_time(model, coast, 1.0)
    if near.e < OPEN_ECCENTRICITY:
        likely = np.clip(duration * math.sqrt(math.prod(motions)), *_FIRST_SPAN)
        yield from (_solve_in_span(model, _with(coast, SPAN, span)) for span in (likely, _GENTLE_SPAN))
    for periods in _FIRST_PERIODS:
        if (time := periods * TAU * (near.p / (1 + near.e)) ** 1.5) < duration:
            yield _solve_in_time(model, coast, time / duration)
    if spiral:
        yield _solve_in_time(model, coast, 1.0)


def _capture_guess(model: ShootingModel, coast: Array) -> Array | None:
    """A coast on an open orbit makes no revolutions: start from the least braking that gives the far orbit's energy."""
    place, count = model.scaled.element_set.names.index("energy"), model.coarse_count(coast[SPAN])
    seeds = (_with(coast, place, size if model.scaled.backward else -size) for size in _BRAKINGS)
    return next((seed for seed in seeds if model.misses(model.end(seed, count))[place] < 0), None)


def _solve_in_span(model: ShootingModel, seed: Array) -> CoarseSolution | None:
    """Move the far orbit to its place from wherever these unknowns lead, with the span held."""
    size, count = model.conditions, model.coarse_count(seed[SPAN])
    gap = model.misses(model.end(seed, count))[:size]

    def misses(point: Array, share: float) -> Array:
        return model.misses(model.end(np.append(point, seed[size:]), count))[:size] - (1 - share) * gap

    root = continue_root(misses, Root(seed[:size], None), TOLERANCE, stride=0.3)
    return root and shoot(model, np.append(root.point, seed[size:]), count)


def _solve_in_time(model: ShootingModel, coast: Array, part: float) -> CoarseSolution | None:
    """Move the far orbit out from the near one, in a time held at `part` of the duration."""
    size, count = model.conditions, _SHORT_SUBINTERVALS

    def unknowns(point: Array) -> Array:
        return _with(np.append(point[:size], coast[size:]), SPAN, np.exp(point[-1]))

    def misses(point: Array) -> Array:
        values = model.misses(model.end(unknowns(point), count))
        return np.append(values[:size], np.log((values[-1] + 1) / part))

    def coast_lateness(log_span: Array) -> Array:
        return misses(np.append(coast[:size], log_span))[-1:]

    seed = np.log([_SEED_SPAN])
    early = coast_lateness(seed)
    timing = continue_root(
        lambda point, share: coast_lateness(point) - (1 - share) * early, Root(seed, None), TOLERANCE
    )
    if timing is None or timing.point[0] > math.log(count):
        return None
    start = np.append(coast[:size], timing.point)
    gap = misses(start)
    root = continue_root(
        lambda point, share: misses(point) - (1 - share) * gap, Root(start, None), TOLERANCE, stride=0.1
    )
    if root is None:
        return None
    solution = shoot(model, unknowns(root.point), count)
    return solve_fixed_angle(model, replace(solution, count=max(count, model.coarse_count(solution.unknowns[SPAN]))))


def _with(unknowns: Array, place: int, value: float) -> Array:
    changed = unknowns.copy()
    changed[place] = value
    return changed
