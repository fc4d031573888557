"""The final approach: the last revolutions, planned ahead.

Feedback cannot see that thrust will be useless at the point where it is about to arrive, and can lose a revolution to
the last hundredth of the way. So the gradient of Q is replaced by a constant vector, as in a least-time transfer, and
that vector and the length of the burn are found by shooting. Feedback's own ending is kept wherever it is the better.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from trajopt.base import progress
from trajopt.base.maths import TAU, Array, evaluate, unit
from trajopt.solvers.qlaw import law
from trajopt.solvers.qlaw.dynamics import CONSUMPTION, ELEMENTS, TIME
from trajopt.solvers.qlaw.guidance import Guidance
from trajopt.solvers.qlaw.simulation import Run, Simulator

_RESTARTS = (5, 2)  # revolutions before arrival from which an approach is tried: the long one is better, if found
_MAX_STEPS = 320
_CARRIED = law.LONGITUDE + 1  # the part of a row that the next step needs
_UNKNOWNS = 6  # the vector, then the length of each step as a share of the law's own
_STRETCH = (0.01, 1.3)  # bounds of that share: longer steps would lose accuracy
_SHORT = 0.8  # the first guess burns for this share of feedback's Δv: the quickest answer is met from below
_FAINT = 0.1  # rate, over its usual size, below which the throttle falls, so that a reversal is continuous
# Shooting first trades the miss against the Δv at this weight, and then removes the miss alone; iterations of each.
_STAGES = ((0.1, 10), (0.0, 20))
_SETTLED = 0.995  # an iteration that leaves this share of the squared error ends the first stage
_DIFFERENCE = 1e-6  # step of the finite differences, in unknowns of order 1
_FIRST_DAMPING, _DAMPINGS = 1e-2, 8  # Marquardt's parameter, and how often it is raised fivefold before giving up


class FinalApproach:
    """Built once for a pilot, and tried on the end of any of its runs."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._step, self._recorded_step, self._errors = _functions(simulator.guidance)

    def improve(self, spiral: Run, settings: law.Settings) -> Run:
        """The same run with a better ending: sooner, and with a cutoff also no dearer."""
        has_cutoff = bool(settings.absolute_cutoff or settings.relative_cutoff)
        for revolutions in _RESTARTS:
            longitudes, end = spiral.rows[:, law.LONGITUDE], spiral.rows[-1]
            start = max(
                int(np.searchsorted(longitudes, longitudes[-1] - TAU * revolutions)), len(longitudes) - _MAX_STEPS
            )
            if start >= len(longitudes) - 1:
                continue
            rows = self._shoot(spiral.rows[start], spiral.rows[start + 1 :], settings.mass_kg)
            count, failure = self._simulator.find_stop(spiral.rows[start], rows)
            if failure or rows[count - 1, TIME] >= end[TIME]:
                continue
            other = self._simulator.resume(
                np.vstack([spiral.rows[: start + 1], rows[:count]]), settings, spiral.t_s[-1]
            )
            dearer = other.rows[-1, CONSUMPTION] > end[CONSUMPTION]
            if not other.failure and other.rows[-1, TIME] < end[TIME] and not (has_cutoff and dearer):
                spiral = other
        return spiral

    def _shoot(self, start: Array, replaced: Array, mass_kg: float) -> Array:
        """As many rows as `replaced`, that end as near to the goal as shooting could bring them."""
        count, carried, speed = len(replaced), start[:_CARRIED], replaced[-1, 0] ** -0.5
        steps = self._step.mapaccum(count)

        def arguments(unknowns: Array) -> tuple[Array, Array]:
            given = np.column_stack([unknowns, np.full(len(unknowns), mass_kg)])
            return np.tile(carried, (len(unknowns), 1)), np.tile(given, count)

        def errors(unknowns: Array) -> Array:
            ends = evaluate(steps, *arguments(unknowns))[0][:, -_CARRIED:]
            return np.column_stack(
                [evaluate(self._errors, ends)[0], (ends[:, CONSUMPTION] - start[CONSUMPTION]) / speed]
            )

        nudged = (start[ELEMENTS] + law.SINGULARITY_OFFSET)[None]
        descent = -evaluate(self._simulator.guidance.quotient, nudged, nudged)[1][0] * np.array([start[0], 1, 1, 1, 1])
        with np.errstate(all="ignore"):
            guess = np.append(unit(descent), np.clip(_SHORT * replaced[:, law.THROTTLE].mean(), *_STRETCH))
            unknowns = _least_squares(errors, guess, self._simulator.stop_miss / 4)
        parts = evaluate(self._recorded_step.mapaccum(count), *arguments(unknowns[None]))
        return np.column_stack([part.reshape(count, -1) for part in parts])


def _functions(guidance: Guidance) -> tuple[ca.Function, ca.Function, ca.Function]:
    """A step; the same with the rest of its row; and the signed misses of the goal. All are smooth in the unknowns."""
    dynamics, carried, given = guidance.dynamics, ca.SX.sym("carried", _CARRIED), ca.SX.sym("given", _UNKNOWNS + 1)
    y, elements, longitude = carried[law.STATE], carried[ELEMENTS], carried[law.LONGITUDE]
    descent, step_scale, mass_kg = unit(given[:5]) / ca.vertcat(elements[0], 1, 1, 1, 1), given[5], given[6]
    angle = step_scale * law.step_angles(elements, longitude, dynamics.accel(y[CONSUMPTION], mass_kg))[1]
    primer = guidance.primer(elements, descent, ca.cos(longitude + angle / 2), ca.sin(longitude + angle / 2))
    direction = primer / (ca.norm_2(primer) + law.TINY)
    throttle, sunlit = ca.fmin(1, ca.norm_2(primer) / (_FAINT * ca.sqrt(elements[0]))), 1
    if dynamics.force_model.shadow is not None:
        until, shining = law.cut_at_shadow(dynamics, y, longitude, angle)
        sunlit = ca.if_else(shining, until / angle, 1 - until / angle)
    after = ca.vertcat(
        dynamics.advance(y, longitude, angle, (direction,) * 3, throttle * sunlit, mass_kg), longitude + angle
    )
    rest = ca.vertcat(
        throttle, guidance.quotient(elements, elements)[0], guidance.miss(after[ELEMENTS]), direction, direction
    )
    errors = ca.vertcat(0, *guidance.target.residuals(*dynamics.orbit(elements)).values())
    return (
        ca.Function("step", [carried, given], [after], {"cse": True}),
        ca.Function("recorded_step", [carried, given], [after, ca.densify(rest)], {"cse": True}),
        ca.Function("errors", [carried], [ca.densify(errors)]),
    )


def _least_squares(errors: Callable[[Array], Array], unknowns: Array, stop_miss: float) -> Array:
    """Levenberg and Marquardt's method. `errors` takes a row for each trial, and its last column is the Δv."""
    found, identity = errors(unknowns[None])[0], np.eye(_UNKNOWNS)
    for thrift, iterations in _STAGES:
        weights, damping = np.append(np.ones(len(found) - 1), thrift), _FIRST_DAMPING
        for _ in range(iterations):
            progress.check()
            slopes = (errors(unknowns + _DIFFERENCE * identity) - found) / _DIFFERENCE * weights
            normal, before = slopes @ slopes.T, np.sum((found * weights) ** 2)
            if not 0 < np.trace(normal) < np.inf:
                return unknowns
            for _ in range(_DAMPINGS):
                damped = normal + damping * np.trace(normal) / _UNKNOWNS * identity
                trial = unknowns - np.linalg.solve(damped, slopes @ (found * weights))
                trial = np.append(unit(trial[:-1]), np.clip(trial[-1], *_STRETCH))
                tried = errors(trial[None])[0]
                if (after := np.sum((tried * weights) ** 2)) < before:
                    unknowns, found, damping = trial, tried, max(damping / 5, 1e-9)
                    break
                damping *= 5
            if np.abs(found[:-1]).max() < stop_miss or not after < before * (_SETTLED if thrift else 1):
                break
    return unknowns
