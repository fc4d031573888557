"""Gaining or losing phase on the way to a rendezvous, by flying lower or higher than the direct route."""

import math
from dataclasses import replace

import numpy as np

from trajopt.base.maths import Array
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess, interpolate
from trajopt.solvers.collocation.rendezvous import RendezvousTarget, mean_or_true
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, TIME, ScaledProblem

_SAMPLES = 49
_MAX_DETOUR = 0.35  # of the circular speed, in a seed


def can_phase(transfer: ScaledProblem, sketch: InitialGuess, meeting: RendezvousTarget) -> bool:
    """False where even running the engine one way and then the other, for nothing but phase, would not do."""
    duration = transfer.duration or sketch.duration
    if not meeting.is_moving and meeting.longitude(duration) < sketch.longitudes[0] + 1e-3:
        return False
    if not transfer.is_fixed_time or transfer.is_power_limited or transfer.kick or sketch.greatest_e > 0.9:
        return True
    speeds, e = _speeds(sketch.states), min(sketch.greatest_e + 0.2, 0.95)
    accel = transfer.accel(sketch.states[-1, CONSUMPTION] + sketch.spent) / math.sqrt(1 - e * e)
    t = np.linspace(0, duration, _SAMPLES)
    fastest = np.minimum(speeds[0] + accel * t, speeds[-1] + accel * (duration - t))
    slowest = np.maximum(np.maximum(speeds[0] - accel * t, speeds[-1] - accel * (duration - t)), 0)
    radial = 2 * transfer.accel(0.0) * duration / speeds.min()  # what thrust along the radius adds to the phase
    excess = _wanted(sketch, meeting, duration) - sketch.longitude_span
    along = ((fastest if excess > 0 else slowest) ** 3).mean() * duration - sketch.longitude_span
    return abs(excess) <= math.hypot(along, radial)


def phasing_seed(transfer: ScaledProblem, sketch: InitialGuess, meeting: RendezvousTarget) -> InitialGuess:
    """The sketch with a bulge in its size that makes up the phase, and with the time for that where time is free."""
    share = np.linspace(0, 1, _SAMPLES)
    states = interpolate(share * sketch.duration, sketch.states[:, TIME], sketch.states)
    longitudes = np.interp(states[:, TIME], sketch.states[:, TIME], sketch.longitudes)
    speeds, bulge = _speeds(states), 4 * share * (1 - share)
    gain = 3 * (speeds**2 * bulge).mean()  # of phase, for a unit of time and a unit of speed in the bulge

    def detour(duration: float) -> float:
        short = _wanted(sketch, meeting, duration) - sketch.longitude_span * duration / sketch.duration
        return float(np.clip(short / (gain * duration), -_MAX_DETOUR * speeds.min(), _MAX_DETOUR * speeds.min()))

    duration = sketch.duration
    if transfer.duration is None:  # the shortest time in which the engine can fly both the transfer and the detour
        tries = duration * np.geomspace(1, 1e5, 400)
        enough = (
            t * transfer.accel(0.0) >= math.hypot(sketch.duration * transfer.accel(0.0), 2 * detour(t)) for t in tries
        )
        duration = next(t for t, holds in zip(tries, enough, strict=True) if holds or t == tries[-1])
    size, slower = detour(duration), duration / sketch.duration
    faster = 1 + size * bulge / speeds
    states[:, 0] -= 2 * np.log(faster)
    states[:, TIME] *= slower
    extra = 2 * abs(size) if not transfer.is_power_limited else 8 / 3 * size**2 / duration
    states[:, CONSUMPTION] += (math.hypot(sketch.spent, extra) - sketch.spent) * (share - transfer.ends_dry)
    swept = np.cumsum(np.diff(longitudes) * slower * ((faster[1:] + faster[:-1]) / 2) ** 3)
    push = 4 * size / duration / (1.0 if transfer.is_power_limited else transfer.accel(0.0))

    def law(share: Array, longitude: Array) -> Array:
        return sketch.law(share, longitude) / slower + np.outer(push * (2 * share - 1), [0, 1, 0])

    return replace(sketch, longitudes=longitudes[0] + np.append(0, swept), states=states, law=law)


def _speeds(states: Array) -> Array:
    """Of the circular orbits with the same periods."""
    return np.sqrt(np.maximum(1 - states[:, 1] ** 2 - states[:, 2] ** 2, 1e-3) * np.exp(-states[:, 0]))


def _wanted(sketch: InitialGuess, meeting: RendezvousTarget, duration: float) -> float:
    return meeting.mean_phase(duration) - mean_or_true(sketch.states[0], sketch.longitudes[0])
