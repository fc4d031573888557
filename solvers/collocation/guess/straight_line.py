"""The first guess, made from nothing: a straight line through the elements, and the thrust that follows it."""

import math
from dataclasses import replace

import numpy as np

from trajopt.astro.elements import cartesian_to_classical, equinoctial_to_cartesian
from trajopt.astro.gauss import gauss
from trajopt.base.maths import TAU, Array
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess, interpolate, table_law
from trajopt.solvers.collocation.scaled_problem import SLOW, ScaledProblem, equinoctial
from trajopt.solvers.collocation.user_constraints import cheaper_end, meeting_end_constraints

_LEGS, _PHASES = 24, 32
MAX_E = 0.985  # of an orbit that can be averaged; the seed stands an ellipse in for anything more open
_LEAST_DELTA_V = 1e-5  # so that a transfer between equal orbits still has a scale
_STRONG_THRUST = 0.25  # of gravity: beyond the radius where thrust is this strong, an orbit is as good as escaped
_LARGE_TURN = math.radians(50)  # from here on a plane is turned more cheaply on an ellipse
_LARGE_TURN_WITH_COASTS = math.radians(3)
_INSTANT = 0.01  # in canonical time
_ENOUGH = 0.01  # share of the time by which a seed may fall short
_LARGEST_DRIFT, _MAX_WAITS = 1.0, 100  # radians in one step of the search for a time, and its steps
_FARTHEST_DESCENT = 0.3  # in the elements: how far the seed follows a user's final cost downhill
_KICKS = 12  # tried between none and the one that reaches the target


def seed(transfer: ScaledProblem) -> tuple[InitialGuess, float]:
    """A sketch, and the share of its time for which the engine runs. A free kick is the least that leaves time."""
    if not transfer.has_free_kick:
        return _straight(transfer, transfer.given_kick)
    tries = [_straight(transfer, size) for size in np.linspace(0, greatest_kick(transfer), _KICKS + 2)[1:-1]]
    return next((pair for pair in tries if pair[1] < 1), min(tries, key=lambda pair: pair[1]))


def greatest_kick(transfer: ScaledProblem) -> float:
    """Signed: nearly to escape for a raising, and to a grazing periapsis for a lowering."""
    r, v = equinoctial_to_cartesian(equinoctial(transfer.start, transfer.start[5]), 1.0)
    radius, speed = float(np.linalg.norm(r)), float(np.linalg.norm(v))
    if _inverse_a(_destination(transfer, transfer.start[SLOW], 0.0)) <= _inverse_a(transfer.start):
        return max(math.sqrt((1 + MAX_E) / radius) - speed, _LEAST_DELTA_V)
    floor = max(transfer.problem.min_radius_km / transfer.units.length_km, radius * (1 - MAX_E))
    return min(math.sqrt(2 * floor / radius / (radius + floor)) - speed, -_LEAST_DELTA_V)


def _straight(transfer: ScaledProblem, kick: float) -> tuple[InitialGuess, float]:
    first = _closed(transfer, transfer.kicked(transfer.start[5], kick))
    if transfer.duration is None and _is_helped_by_waiting(transfer):
        transfer = replace(transfer, duration=_soonest(transfer, first, kick))
    slow, even, spent, times, busy = _course(transfer, first, kick)
    drift = _drift(transfer, slow, times)
    line, slow = slow, _turned(slow, drift)
    thrust = _following(transfer, line, drift)[1]
    motion = _inverse_a((slow[1:] + slow[:-1]) / 2) ** 1.5
    swept = np.append(0, np.cumsum(motion * np.diff(times)))
    if transfer.is_power_limited:
        thrust *= even[-1] / times[-1]
    else:
        thrust *= min(busy, 1) / np.maximum(np.linalg.norm(thrust, axis=2, keepdims=True), 1e-12)
    law = table_law((swept[1:] + swept[:-1]) / 2 / swept[-1], thrust)
    return InitialGuess(transfer.start[5] + swept, np.column_stack([slow, times, spent]), law, kick), busy


def _course(transfer: ScaledProblem, first: Array, kick: float) -> tuple[Array, Array, Array, Array, float]:
    """Orbits at even steps of Δv, without J2's turning; that Δv; and then as `_schedule`."""
    times = np.linspace(0, transfer.duration or 0.0, _LEGS + 1)
    slow = np.tile(first, (_LEGS + 1, 1))
    for _ in range(3 if transfer.problem.force_model.zonals or transfer.problem.arrival == "point" else 1):
        drift = _drift(transfer, slow, times)
        last = _closed(transfer, _destination(transfer, _turned(first[None], drift[-1:])[0], times[-1]))
        line = _line(first, _turned(last[None], -drift[-1:])[0], transfer.objective_kind == "fuel")
        delta_v = _following(transfer, line)[0]
        even = np.linspace(0, delta_v[-1], _LEGS + 1)
        slow = interpolate(even, delta_v, line)
        spent, times, busy = _schedule(transfer, even, kick)
    return slow, even, spent, times, busy


def _is_helped_by_waiting(transfer: ScaledProblem) -> bool:
    """Whether J2 turns the orbit with respect to a node or an apse line that has to be met."""
    problem = transfer.problem
    if not problem.force_model.zonals or problem.arrival == "point":
        return bool(problem.force_model.zonals)
    goal = problem.target_elements
    return (goal.raan is not None and not goal.is_equatorial) or (goal.argp is not None and not goal.is_circular)


def _soonest(transfer: ScaledProblem, first: Array, kick: float) -> float:
    """The first time that is enough for what J2 has by then left to the engine.

    What is left falls and rises again as the orbit turns past the target's, so no step may skip far in that angle.
    """

    def shortage(duration: float) -> tuple[float, float]:
        slow, *_, times, busy = _course(replace(transfer, duration=duration), first, kick)
        return (busy - 1) * duration, float(np.abs(_drift(transfer, slow, times)[-1]).max()) / duration

    duration = _INSTANT
    for _ in range(_MAX_WAITS):
        short, turn_rate = shortage(duration)
        if short < _ENOUGH * duration:
            break
        slope = (shortage(duration + _INSTANT)[0] - short) / _INSTANT
        duration += min(short / max(-slope, 1e-9), _LARGEST_DRIFT / max(turn_rate, 1e-12))
    return duration


def _inverse_a(slow: Array) -> Array:
    return (1 - slow[..., 1] ** 2 - slow[..., 2] ** 2) * np.exp(-slow[..., 0])


def _destination(transfer: ScaledProblem, first: Array, time: float) -> Array:
    problem, units = transfer.problem, transfer.units
    if problem.arrival == "point":
        return transfer.elements(*problem.target_state(time * units.time_s))[SLOW]
    r, v = (transfer.axes @ x for x in equinoctial_to_cartesian(equinoctial(first, 0.0), 1.0))
    start = cartesian_to_classical(r * units.length_km, v * units.speed_km_s, problem.mu)
    last = transfer.elements_of(problem.target_elements.nearest(start))[SLOW]
    if transfer.objective_kind == "size" and transfer.duration:
        gained = transfer.accel(0.0) * transfer.duration / math.sqrt(_inverse_a(first))
        last[0] -= 2 * math.log(max(1 - gained, 0.2))
        last[0] = min(last[0], max(first[0] + 0.5, math.log(_STRONG_THRUST / transfer.accel(0.0)) / 2))
    if problem.overrides("final_cost") and transfer.duration and not transfer.is_power_limited:
        gained = transfer.accel(0.0) * transfer.duration / math.sqrt(_inverse_a(first))
        last = cheaper_end(transfer, np.append(last, [time, 0.0]), min(gained, _FARTHEST_DESCENT))
    if problem.overrides("end_constraints"):
        return meeting_end_constraints(transfer, np.append(last, [time, 0.0]))
    return last


def _closed(transfer: ScaledProblem, slow: Array) -> Array:
    """The same orbit, or for an open one an ellipse from which the engine soon escapes."""
    e = math.hypot(slow[1], slow[2])
    if e <= MAX_E:
        return slow
    periapsis = math.exp(slow[0]) / (1 + e)
    reach = 10 * periapsis if transfer.is_power_limited else math.sqrt(_STRONG_THRUST / transfer.accel(0.0))
    closed = min(max((reach - periapsis) / (reach + periapsis), 0.5), 0.9) if e >= 1 else MAX_E
    return np.array([math.log(periapsis * (1 + closed)), *(slow[1:3] * closed / e), *slow[3:]])


def _line(first: Array, last: Array, may_coast: bool) -> Array:
    """Straight in log a, f, g, h and k; but for a turn, where a circle is a saddle that IPOPT could not leave."""
    share = np.linspace(0, 1, 4 * _LEGS + 1)[:, None]
    ends = np.array([[-math.log(_inverse_a(slow)), *slow[1:]] for slow in (first, last)])
    line, tilt = ends[0] + share * (ends[1] - ends[0]), last[3:] - first[3:]
    turn = 4 * math.atan(np.linalg.norm(tilt) / 2)
    if turn > (_LARGE_TURN_WITH_COASTS if may_coast else _LARGE_TURN):
        hump, node = 4 * share * (1 - share), tilt / np.linalg.norm(tilt)
        room = (0.3 if turn > _LARGE_TURN else 0.1) * (1 - np.linalg.norm(line[:, 1:3], axis=1, keepdims=True))
        line[:, 1:3] += hump * room * node * math.copysign(1, node @ (first + last)[1:3])
        line[:, :1] += hump * max(np.linalg.norm(tilt) / 2, 0.4) * (turn > _LARGE_TURN)
    line[:, 0] += np.log(1 - line[:, 1] ** 2 - line[:, 2] ** 2)
    return line


def _following(transfer: ScaledProblem, line: Array, drift: Array | None = None) -> tuple[Array, Array]:
    """The Δv along a line of orbits, and the least-squares thrust `[leg, phase]` that follows it, of mean size 1."""
    middle, change = (line[1:] + line[:-1]) / 2, np.diff(line, axis=0)
    if drift is not None:
        middle, change = (_turned(rows, (drift[1:] + drift[:-1]) / 2) for rows in (middle, change))
    phases = TAU * np.arange(_PHASES) / _PHASES
    elements = equinoctial(np.broadcast_to(middle.T[..., None], (5, len(middle), _PHASES)), phases)
    terms = gauss(elements, np.cos(phases), np.sin(phases))
    effect = np.stack([terms.radial * (transfer.problem.thrust_direction == "free"), terms.along, terms.normal])
    effect[:, 0] /= elements.p
    dwell = 1 / terms.kepler_rate
    dwell /= dwell.sum(axis=1, keepdims=True)
    gram = np.einsum("ailp,ajlp,lp->lij", effect, effect, dwell)
    costate = np.linalg.solve(gram, change[..., None])[..., 0]
    thrust = np.einsum("ailp,li->lpa", effect, costate)
    size = np.maximum((np.linalg.norm(thrust, axis=2) * dwell).sum(axis=1), 1e-12)
    legs = np.maximum(np.vecdot(costate, change) / size, _LEAST_DELTA_V / len(change))
    return np.append(0, np.cumsum(legs)), thrust / size[:, None, None]


def _schedule(transfer: ScaledProblem, delta_v: Array, kick: float) -> tuple[Array, Array, float]:
    """What has been spent and the time at each Δv, and the share of the time for which the engine runs."""
    if transfer.is_power_limited:
        assert transfer.duration is not None
        spent, times = delta_v * delta_v[-1] / transfer.duration / 2, delta_v / delta_v[-1] * transfer.duration
        return spent - transfer.ends_dry * spent[-1], times, 1.0
    spent = delta_v + (-delta_v[-1] if transfer.ends_dry else transfer.spent_at_start(kick))
    times = np.append(0, np.cumsum(np.diff(delta_v) / transfer.accel((spent[1:] + spent[:-1]) / 2)))
    if transfer.duration is None:
        return spent, times, 1.0
    return spent, times * transfer.duration / times[-1], times[-1] / transfer.duration


def _drift(transfer: ScaledProblem, slow: Array, times: Array) -> Array:
    """How far J2 has turned the apse line and the node about the working pole, at each time."""
    force_model = transfer.problem.force_model
    if not force_model.zonals or abs(force_model.body_pole @ transfer.axes[:, 2]) < 1 - 1e-9:
        return np.zeros((len(times), 2))
    middle = (slow[1:] + slow[:-1]) / 2
    tangent = middle[:, 3] ** 2 + middle[:, 4] ** 2
    cos, body = (1 - tangent) / (1 + tangent), force_model.body.radius_km / transfer.units.length_km
    angle = (
        1.5 * force_model.zonals[0] * body**2 * np.exp(-2 * middle[:, 0]) * _inverse_a(middle) ** 1.5 * np.diff(times)
    )
    steps = np.column_stack([angle * (2.5 * cos**2 - 0.5 - cos), -angle * cos])
    return np.vstack([[0, 0], np.cumsum(steps, axis=0)])


def _turned(slow: Array, drift: Array) -> Array:
    turned = (slow[:, 1::2] + 1j * slow[:, 2::2]) * np.exp(1j * drift)
    return np.column_stack([slow[:, 0], turned[:, 0].real, turned[:, 0].imag, turned[:, 1].real, turned[:, 1].imag])
