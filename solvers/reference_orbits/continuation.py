"""Continuation from a coast to a first coarse solution, and from there to the given time and point of arrival.

At a fixed time, a small change of λ moves the arrival far round its orbit, so the residuals oscillate. At a fixed angle
they are smooth. A spiral is therefore solved in a few revolutions first, and its angle then changed to meet the time.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trajopt.base.maths import TAU, Array
from trajopt.mission.low_thrust import check_revolutions
from trajopt.solvers.reference_orbits.broyden import solve_by_homotopy
from trajopt.solvers.reference_orbits.coarse_solution import CoarseSolution, shoot, solve_at_angle, solve_fixed_angle
from trajopt.solvers.reference_orbits.scaled_problem import OPEN_ECCENTRICITY
from trajopt.solvers.reference_orbits.shooting import LONGITUDE, SPAN, START_OFFSET, ShootingModel

_FIRST_SPAN_BOUNDS = (8 * TAU, 24 * TAU)  # the range of a spiral's first span; random transfer 114 is slow at 8 alone
_LONG_SPAN = 40 * TAU  # the next span to try, which needs less thrust; random transfer 20 needs it
_CAPTURE_SPANS = (8 * TAU, 3 * TAU, 24 * TAU)  # the spans tried from an open orbit: "capture", "given hyperbola"
_CAPTURE_MULTIPLIERS = np.geomspace(0.02, 50, 60)  # the multipliers of the energy to scan; a solution's is of order 1
_FIRST_PERIODS = (1, 8)  # times tried after the spans, in periods of a circle at the start's periapsis: "few turns"
_MIN_SPIRAL_REVOLUTIONS = 2.0  # a transfer under this many periods of the quicker orbit is first solved at fixed time
_FIXED_TIME_SUBINTERVALS = 128  # the count for a solve at fixed time, whose span is not yet known
_TINY_SPAN = 1e-3  # a span that stays inside the asymptotes of any orbit
_NEARLY_ON_TIME = 0.3  # the `log_time_ratio` that moving the end points can make up
_MAX_LOG_STEP = math.log(8)  # a secant step changes the angle at most eightfold
_MIN_LOG_STEP, _MAX_SECANTS = 3e-4, 30  # these only end the loop


def find_first_solution(model: ShootingModel, start_offset: float = 0.0) -> CoarseSolution | None:
    """Find a solution from this start point to anywhere on the end orbit that is on time, or nearly."""
    coast = _with(np.zeros(model.n_multipliers + 2), START_OFFSET, start_offset)
    solutions = (match_time_of_flight(model, each) for each in _untimed_solutions(model, coast) if each is not None)
    return next((each for each in solutions if abs(each.log_time_ratio) < _NEARLY_ON_TIME), None)


def match_time_of_flight(model: ShootingModel, solution: CoarseSolution) -> CoarseSolution:
    """Return the solution nearest to the time of flight that a safeguarded secant method on log(angle) finds."""
    low, high = -math.inf, math.inf
    best, slope, max_step = solution, 1.0, _MAX_LOG_STEP
    for _ in range(_MAX_SECANTS):
        if solution.on_time or solution.angle <= 0:
            break
        error, log_angle = solution.log_time_ratio, math.log(solution.angle)
        if solution.revolutions > _MIN_SPIRAL_REVOLUTIONS and error < -_NEARLY_ON_TIME:
            check_revolutions(solution.revolutions * math.exp(min(-error, 100)))
        low, high = (low, log_angle) if error > 0 else (log_angle, high)
        wanted = log_angle + float(np.clip(-error / slope, -max_step, max_step))
        wanted = wanted if low < wanted < high else (low + high) / 2
        angle = math.exp(wanted)
        if abs(angle - solution.angle) > TAU:  # add whole revolutions, which keep the phase of the oscillation
            angle = solution.angle + TAU * math.trunc((angle - solution.angle) / TAU)
        if (trial := solve_at_angle(model, solution, angle)) is None or trial.angle == solution.angle:
            if (max_step := abs(wanted - log_angle) / 3) < _MIN_LOG_STEP:
                break
            continue
        if trial.count != solution.count:  # the bracket belongs to the old count
            low, high = -math.inf, math.inf
        secant = (trial.log_time_ratio - error) / np.log(trial.angle / solution.angle)
        solution = trial
        slope = secant if secant > 0 else slope / 2
        max_step = min(2 * max_step, _MAX_LOG_STEP)
        best = min(best, solution, key=lambda each: abs(each.log_time_ratio))
    if best.on_time or abs(best.log_time_ratio) > _NEARLY_ON_TIME:
        return best
    # Under strong thrust the angle is not monotonic in the time, so continue in the time itself: "stretched circle".
    return _solve_in_time(model, best.unknowns, best.count, share=1.0, step=0.3) or best


def match_arrival_point(model: ShootingModel, solution: CoarseSolution) -> list[CoarseSolution]:
    """Move the last node round the end orbit to the given point, forward and back. The cheaper result comes first."""
    count, offset = model.coarse_count(solution.unknowns[SPAN] + TAU), solution.unknowns[START_OFFSET]
    first = model.last_node(solution.unknowns, count)
    lead, found = model.residuals(first)[-2], []
    for longitude in (first[LONGITUDE] - lead, first[LONGITUDE] - lead + math.copysign(TAU, lead)):

        def residuals(point: Array, longitude: float = longitude) -> Array:
            last = model.last_node(np.append(point, offset), count)
            return _with(model.residuals(last), -2, (last[LONGITUDE] - longitude) / solution.unknowns[SPAN])

        if (root := solve_by_homotopy(residuals, solution.unknowns[:START_OFFSET], 0.5)) is not None:
            found.append(shoot(model, np.append(root, offset), count))
    return sorted(found, key=lambda each: each.cost)


def _untimed_solutions(model: ShootingModel, coast: Array) -> Iterator[CoarseSolution | None]:
    """Try each way of reaching the end orbit in any time, starting with the likeliest to lead to the right time."""
    start, end, duration = model.scaled.start, model.scaled.end, model.scaled.duration
    mean_motions = [max(orbit.inverse_a, 0) ** 1.5 for orbit in (start, end)]
    if end.e < OPEN_ECCENTRICITY <= start.e and "energy" in model.scaled.element_set.names:
        guesses = (_capture_guess(model, _with(coast, SPAN, span)) for span in _CAPTURE_SPANS)
        yield from (_solve_in_span(model, guess) for guess in guesses if guess is not None)
    if start.e >= OPEN_ECCENTRICITY or duration * max(mean_motions) <= _MIN_SPIRAL_REVOLUTIONS * TAU:
        yield _solve_from_timed_coast(model, coast, 1.0)
    if start.e < OPEN_ECCENTRICITY:
        likely = np.clip(duration * math.sqrt(math.prod(mean_motions)), *_FIRST_SPAN_BOUNDS)
        yield from (_solve_in_span(model, _with(coast, SPAN, span)) for span in (likely, _LONG_SPAN))
    for periods in _FIRST_PERIODS:
        if (time := periods * TAU * start.periapsis**1.5) < duration:
            yield _solve_from_timed_coast(model, coast, time / duration)


def _capture_guess(model: ShootingModel, coast: Array) -> Array | None:
    """A coast on an open orbit makes no revolutions, so start from the least braking that reaches the end's energy."""
    index, count = model.scaled.element_set.names.index("energy"), model.coarse_count(coast[SPAN])
    guesses = (_with(coast, index, size if model.scaled.backward else -size) for size in _CAPTURE_MULTIPLIERS)
    return next((guess for guess in guesses if model.residuals(model.last_node(guess, count))[index] < 0), None)


def _solve_in_span(model: ShootingModel, guess: Array) -> CoarseSolution | None:
    """Reach the end orbit by homotopy on the multipliers, with the span held."""
    size, count = model.n_conditions, model.coarse_count(guess[SPAN])

    def residuals(point: Array) -> Array:
        return model.residuals(model.last_node(np.append(point, guess[size:]), count))[:size]

    root = solve_by_homotopy(residuals, guess[:size], 0.3)
    return None if root is None else shoot(model, np.append(root, guess[size:]), count)


def _solve_in_time(model: ShootingModel, guess: Array, count: int, share: float, step: float) -> CoarseSolution | None:
    """Reach the end orbit in a share of the time of flight, by homotopy on the multipliers and log(span)."""
    size = model.n_conditions

    def unknowns(point: Array) -> Array:
        return _with(np.append(point[:size], guess[size:]), SPAN, np.exp(point[-1]))

    def residuals(point: Array) -> Array:
        values = model.residuals(model.last_node(unknowns(point), count))
        return np.append(values[:size], np.log((values[-1] + 1) / share))

    root = solve_by_homotopy(residuals, np.append(guess[:size], np.log(guess[SPAN])), step)
    return None if root is None else shoot(model, unknowns(root), count)


def _solve_from_timed_coast(model: ShootingModel, coast: Array, share: float) -> CoarseSolution | None:
    """Find the span of a coast that lasts a share of the time of flight, and reach the end orbit in that time."""
    count = _FIXED_TIME_SUBINTERVALS

    def time_error(log_span: Array) -> Array:
        last = model.last_node(_with(coast, SPAN, np.exp(log_span[0])), count)
        return np.log((model.residuals(last)[-1:] + 1) / share)

    log_span = solve_by_homotopy(time_error, np.log([_TINY_SPAN]), 1.0)
    if log_span is None or log_span[0] > math.log(count):  # steps of over a radian resolve nothing
        return None
    if (found := _solve_in_time(model, _with(coast, SPAN, np.exp(log_span[0])), count, share, 0.1)) is None:
        return None
    return solve_fixed_angle(model, replace(found, count=max(count, model.coarse_count(found.unknowns[SPAN]))))


def _with(vector: Array, index: int, value: float) -> Array:
    """A copy of the vector with one entry replaced."""
    changed = vector.copy()
    changed[index] = value
    return changed
