"""The first guess, made from the problem alone: a straight line through the elements, and the thrust that follows it.

Under J2 the line is drawn in a frame that precesses with the orbit, so the engine does only what the drift leaves.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trajopt.astro.elements import equinoctial_to_cartesian
from trajopt.astro.gauss import gauss
from trajopt.astro.kepler import apsis_speed
from trajopt.base.maths import TAU, Array, interpolate, midpoints, running_sum
from trajopt.solvers.collocation.guess.final_orbit import final_orbit
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess, table_law
from trajopt.solvers.collocation.guess.precessing import PrecessingGuess
from trajopt.solvers.collocation.oblateness import NODE, precess_rows
from trajopt.solvers.collocation.scaled_problem import (
    LONGITUDE,
    MAX_AVERAGED_E,
    SLOW,
    ScaledProblem,
    equinoctial,
    inverse_a,
)

_STEPS, _LONGITUDES = 24, 32  # of the guess's table: along the line, and around each orbit
_MIN_DELTA_V = 1e-5  # canonical, so that a transfer between equal orbits still has a scale
# From these angles on, a plane is turned more cheaply on an ellipse. The circle is then a saddle point that IPOPT
# cannot leave, so the line bows away from it (test_a_right_angle_is_turned_for_less_than_on_circles, and
# test_a_turn_between_circles_with_time_to_spare_goes_by_way_of_an_ellipse).
_LARGE_TURN, _LARGE_TURN_WITH_COASTS = math.radians(50), math.radians(3)
# The search for a duration under J2: its difference step in canonical time, the share of the duration by which it may
# fall short, the most radians of precession in one step, and the most steps.
_TIME_STEP, _TIME_TOLERANCE, _MAX_PRECESSION_STEP, _MAX_TIME_STEPS = 0.01, 0.01, 1.0, 100
_IMPULSE_TRIALS = 12  # sizes of a free departure impulse that are tried


class _Spiral(NamedTuple):
    """Orbits at equal steps of Δv along the line, without their precession."""

    slow: Array
    delta_v: float
    consumption: Array
    times: Array
    duty: float  # the share of the time for which the engine has to run; above 1 the time is too short


def straight_line_guess(transfer: ScaledProblem, turns: bool = True) -> tuple[InitialGuess, float]:
    """The guess, and its duty: the share of its time for which the engine runs.

    A free departure impulse is the least one that leaves enough time for the rest. Unless the line `turns`, it
    leaves the node and the apsides to precess as they will, and so misses a target that states them.
    """
    if not transfer.maneuver.is_free:
        return _guess_after(transfer, transfer.maneuver.given_delta_v, turns)
    impulses = np.linspace(0, max_impulse(transfer), _IMPULSE_TRIALS + 2)[1:-1]
    trials = [_guess_after(transfer, impulse, turns) for impulse in impulses]
    in_time = ((guess, duty) for guess, duty in trials if duty < 1)
    return next(in_time, min(trials, key=lambda trial: trial[1]))


def max_impulse(transfer: ScaledProblem) -> float:
    """The signed bound of a free impulse: nearly to escape for a raising, and to a grazing periapsis for a lowering."""
    r, v = equinoctial_to_cartesian(equinoctial(transfer.start, transfer.start[LONGITUDE]), 1.0)
    radius, speed = float(np.linalg.norm(r)), float(np.linalg.norm(v))
    if inverse_a(final_orbit(transfer, transfer.start[SLOW], 0.0)) <= inverse_a(transfer.start):
        return max(math.sqrt((1 + MAX_AVERAGED_E) / radius) - speed, _MIN_DELTA_V)
    periapsis = max(transfer.problem.min_radius_km / transfer.units.length_km, radius * (1 - MAX_AVERAGED_E))
    return min(apsis_speed(radius, periapsis, 1.0) - speed, -_MIN_DELTA_V)


def _guess_after(transfer: ScaledProblem, impulse: float, turns: bool) -> tuple[InitialGuess, float]:
    start, engine = transfer.start, transfer.engine
    first = _as_ellipse(transfer, transfer.maneuver.elements_after(start[SLOW], start[LONGITUDE], impulse))
    first = transfer.from_osculating(first, start[LONGITUDE])
    if turns and transfer.duration is None and transfer.meets_by_precession:
        transfer = replace(transfer, duration=_earliest_duration(transfer, first, impulse))
    spiral = _spiral(transfer, first, impulse, turns)
    precession = transfer.precession(spiral.slow, spiral.times)
    control = _follow_line(transfer, spiral.slow, precession - precession[:, [NODE]])[1]
    swept = running_sum(inverse_a(midpoints(spiral.slow).T) ** 1.5 * np.diff(spiral.times))
    control = min(spiral.duty, 1) * engine.control(control * spiral.delta_v / spiral.times[-1], 0.0, False)
    law = table_law(midpoints(swept) / swept[-1], control)
    states = np.column_stack([spiral.slow, spiral.times, spiral.consumption])
    guess = InitialGuess(start[LONGITUDE] + swept, states, law, impulse)
    return PrecessingGuess(guess, precession).in_fixed_axes(), spiral.duty


def _spiral(transfer: ScaledProblem, first: Array, impulse: float, turns: bool = True) -> _Spiral:
    """Draw the line and time it. Where its end depends on that timing, the two are iterated."""
    engine, duration = transfer.engine, transfer.duration
    slow, times = np.tile(first, (_STEPS + 1, 1)), np.linspace(0, duration or 0.0, _STEPS + 1)
    for _ in range(3 if turns and (transfer.oblateness or transfer.problem.arrival == "point") else 1):
        precession = transfer.precession(slow, times)[-1:]
        last = _as_ellipse(transfer, final_orbit(transfer, precess_rows(first[None], precession)[0], times[-1]))
        if turns:
            ahead = precession
        else:  # the angles of (f, g) and (h, k) at the end are taken to be wherever the precession leaves them
            ahead = (np.arctan2(last[2::2], last[1::2]) - np.arctan2(first[2::2], first[1::2]))[None]
        line = _line(first, precess_rows(last[None], -ahead)[0], turns and transfer.objective_kind == "fuel")
        delta_v = _follow_line(transfer, line)[0]
        slow = interpolate(np.linspace(0, delta_v[-1], _STEPS + 1), delta_v, line)
        total = engine.even_consumption(delta_v[-1] / (duration or 1.0), duration or 1.0)
        consumption = transfer.anchor_consumption(np.linspace(0, total, _STEPS + 1), impulse)
        times, duty = engine.schedule(consumption, duration)
    return _Spiral(slow, delta_v[-1], consumption, times, duty)


def _earliest_duration(transfer: ScaledProblem, first: Array, impulse: float) -> float:
    """The first duration that is enough for what J2 has by then left to the engine, by Newton's method.

    What is left falls and rises again as the orbit precesses past the target's, so each step is bounded in that angle.
    """

    def missing_time_and_precession_rate(duration: float) -> tuple[float, float]:
        spiral = _spiral(replace(transfer, duration=duration), first, impulse)
        angle = float(np.abs(transfer.precession(spiral.slow, spiral.times)[-1]).max())
        return (spiral.duty - 1) * duration, angle / duration

    duration = _TIME_STEP
    for _ in range(_MAX_TIME_STEPS):
        missing, rate = missing_time_and_precession_rate(duration)
        if missing < _TIME_TOLERANCE * duration:
            break
        slope = (missing_time_and_precession_rate(duration + _TIME_STEP)[0] - missing) / _TIME_STEP
        duration += min(missing / max(-slope, 1e-9), _MAX_PRECESSION_STEP / max(rate, 1e-12))
    return duration


def _as_ellipse(transfer: ScaledProblem, slow: Array) -> Array:
    """The same orbit or, for an open one, an ellipse of the same periapsis from which the engine soon escapes."""
    e = math.hypot(slow[1], slow[2])
    if e <= MAX_AVERAGED_E:
        return slow
    periapsis = math.exp(slow[0]) / (1 + e)
    apoapsis = transfer.engine.escape_radius(periapsis)
    closed = min(max((apoapsis - periapsis) / (apoapsis + periapsis), 0.5), 0.9) if e >= 1 else MAX_AVERAGED_E
    return np.array([math.log(periapsis * (1 + closed)), *(slow[1:3] * closed / e), *slow[3:]])


def _line(first: Array, last: Array, may_coast: bool) -> Array:
    """Orbits on a line in (log a, f, g, h, k). For a large plane change it bows towards an apoapsis at the node."""
    share = np.linspace(0, 1, 4 * _STEPS + 1)[:, None]
    start, end = (np.array([-math.log(inverse_a(slow)), *slow[1:]]) for slow in (first, last))
    line, tilt = start + share * (end - start), last[3:] - first[3:]
    turn = 4 * math.atan(np.linalg.norm(tilt) / 2)
    if turn > (_LARGE_TURN_WITH_COASTS if may_coast else _LARGE_TURN):
        bow, node = 4 * share * (1 - share), tilt / np.linalg.norm(tilt)
        added_e = (0.3 if turn > _LARGE_TURN else 0.1) * (1 - np.linalg.norm(line[:, 1:3], axis=1, keepdims=True))
        line[:, 1:3] += bow * added_e * node * math.copysign(1, node @ (first + last)[1:3])
        if turn > _LARGE_TURN:
            line[:, :1] += bow * max(np.linalg.norm(tilt) / 2, 0.4)
    line[:, 0] += np.log(1 - line[:, 1] ** 2 - line[:, 2] ** 2)
    return line


def _follow_line(transfer: ScaledProblem, line: Array, precession: Array | None = None) -> tuple[Array, Array]:
    """The Δv at each orbit of a line, and the thrust `[step, longitude]` that follows it, of mean length 1.

    The thrust is the one of least mean square, B'λ, where B is the matrix of Gauss's equations and λ comes from its
    Gramian over the orbit.
    """
    middle, change = midpoints(line), np.diff(line, axis=0)
    if precession is not None:
        middle, change = (precess_rows(rows, midpoints(precession)) for rows in (middle, change))
    longitudes = TAU * np.arange(_LONGITUDES) / _LONGITUDES
    elements = equinoctial(np.broadcast_to(middle.T[..., None], (5, len(middle), _LONGITUDES)), longitudes)
    terms = gauss(elements, np.cos(longitudes), np.sin(longitudes))
    matrix = np.stack([terms.radial * (transfer.problem.thrust_direction == "free"), terms.along, terms.normal])
    matrix[:, 0] /= elements.p  # the state is log p
    dwell = 1 / terms.kepler_rate
    dwell /= dwell.sum(axis=1, keepdims=True)
    gramian = np.einsum("ailp,ajlp,lp->lij", matrix, matrix, dwell)
    costate = np.linalg.solve(gramian, change[..., None])[..., 0]
    thrust = np.einsum("ailp,li->lpa", matrix, costate)
    mean_length = np.maximum((np.linalg.norm(thrust, axis=2) * dwell).sum(axis=1), 1e-12)
    steps = np.maximum(np.vecdot(costate, change) / mean_length, _MIN_DELTA_V / len(change))
    return running_sum(steps), thrust / mean_length[:, None, None]
