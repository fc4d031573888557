"""Gaining or losing phase on the way to a rendezvous, by flying lower or higher than the direct route."""

import math
from dataclasses import replace

import numpy as np

from trajopt.base.maths import Array, interpolate, midpoints, running_sum
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.rendezvous import RendezvousTarget, mean_or_true
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, TIME, ScaledProblem
from trajopt.solvers.transcription.mesh import GAUSS_POINTS

_SAMPLES = 49  # in time
_MAX_DETOUR = 0.35  # the change of circular speed at the height of the detour, over the least on the direct route


def can_phase(transfer: ScaledProblem, guess: InitialGuess, target: RendezvousTarget) -> bool:
    """False if the phase cannot be made up even by thrusting one way and then the other for nothing else."""
    duration, engine = transfer.duration or guess.duration, transfer.engine
    if not target.is_moving and target.true_longitude(duration) < guess.longitudes[0] + 1e-3:
        return False
    if not (transfer.is_fixed_time and engine.is_limited) or guess.max_eccentricity > 0.9:
        return True
    # The bound has to be generous, so it takes a lighter spacecraft and a more eccentric orbit than the guess has.
    speeds, e = _circular_speeds(guess.states), min(guess.max_eccentricity + 0.2, 0.95)
    accel = engine.rated_accel(guess.states[-1, CONSUMPTION] + guess.consumed) / math.sqrt(1 - e * e)
    t = np.linspace(0, duration, _SAMPLES)
    fastest = np.minimum(speeds[0] + accel * t, speeds[-1] + accel * (duration - t))
    slowest = np.maximum(np.maximum(speeds[0] - accel * t, speeds[-1] - accel * (duration - t)), 0)
    missing = _angle_to_target(guess, target, duration) - guess.longitude_span
    by_tangential = ((fastest if missing > 0 else slowest) ** 3).mean() * duration - guess.longitude_span
    by_radial = 2 * engine.rated_accel(0.0) * duration / speeds.min()
    return abs(missing) <= math.hypot(by_tangential, by_radial)


def phasing_guess(transfer: ScaledProblem, guess: InitialGuess, target: RendezvousTarget) -> InitialGuess:
    """The guess with a parabolic detour in its size that makes up the phase. A free duration grows to allow for it."""
    share, accel = np.linspace(0, 1, _SAMPLES), transfer.engine.rated_accel(0.0)
    states = interpolate(share * guess.duration, guess.states[:, TIME], guess.states)
    longitudes = np.interp(states[:, TIME], guess.states[:, TIME], guess.longitudes)
    speeds, parabola = _circular_speeds(states), 4 * share * (1 - share)
    gain = 3 * (speeds**2 * parabola).mean()  # of phase, for a unit of time and a detour of unit speed

    def detour_speed(duration: float) -> float:
        missing = _angle_to_target(guess, target, duration) - guess.longitude_span * duration / guess.duration
        return float(np.clip(missing / (gain * duration), -_MAX_DETOUR * speeds.min(), _MAX_DETOUR * speeds.min()))

    duration = guess.duration
    if transfer.duration is None:  # the shortest in which the engine can make both the transfer and the detour
        trials = duration * np.geomspace(1, 1e5, 400)
        enough = (t for t in trials if t * accel >= math.hypot(guess.duration * accel, 2 * detour_speed(t)))
        duration = next(enough, trials[-1])
    detour, stretch = detour_speed(duration), duration / guess.duration
    speed_ratio = 1 + detour * parabola / speeds
    states[:, 0] -= 2 * np.log(speed_ratio)
    states[:, TIME] *= stretch
    peak_accel = 4 * detour / duration  # the thrust of the detour runs linearly from minus this to this
    extra = transfer.engine.even_consumption(abs(peak_accel) * GAUSS_POINTS, duration).mean()  # exact for a ramp
    states[:, CONSUMPTION] += (math.hypot(guess.consumed, extra) - guess.consumed) * (share - transfer.ends_dry)
    swept = running_sum(np.diff(longitudes) * stretch * midpoints(speed_ratio) ** 3)

    def law(progress: Array, longitude: Array) -> Array:
        return guess.law(progress, longitude) / stretch + np.outer(peak_accel / accel * (2 * progress - 1), [0, 1, 0])

    return replace(guess, longitudes=longitudes[0] + swept, states=states, law=law)


def _circular_speeds(states: Array) -> Array:
    """The speeds of the circular orbits that have the same periods."""
    return np.sqrt(np.maximum(1 - states[:, 1] ** 2 - states[:, 2] ** 2, 1e-3) * np.exp(-states[:, 0]))


def _angle_to_target(guess: InitialGuess, target: RendezvousTarget, duration: float) -> float:
    """The mean longitude that the spacecraft has to sweep to meet the target after `duration`."""
    return target.mean_longitude(duration) - mean_or_true(guess.states[0], guess.longitudes[0])
