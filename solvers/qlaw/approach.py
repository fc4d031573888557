"""The final approach: the last revolutions of a run, planned ahead by single shooting.

Feedback cannot foresee that thrust will be useless where it is about to arrive, and can lose a revolution on the last
1% of the way. So −∇Q is replaced by a constant vector, like the costate of a short minimum-time transfer. The unknowns
are that vector, of unit length with its first entry scaled by p, and the *step scale*, which sets the burn's length.
An osculating target under zonals adds the arrival longitude, to which the spacecraft coasts after the burn.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from trajopt.base import progress
from trajopt.base.maths import TAU, Array, unit
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.solvers.qlaw import law
from trajopt.solvers.qlaw.dynamics import CONSUMPTION, ELEMENTS, TIME
from trajopt.solvers.qlaw.forecast import Lead
from trajopt.solvers.qlaw.guidance import Guidance
from trajopt.solvers.qlaw.simulation import Run, Simulator

_STEP_SCALE, _ARRIVAL = 5, 6  # their places among the unknowns, after the vector
_CARRIED = law.LONGITUDE + 1  # the entries of a row that the next step needs

_APPROACH_REVOLUTIONS = (5, 2)  # tried in turn; "apsides" gains 2% from the first, and "capture" 12% from the second
_STEP_SCALES = (0.01, 1.3)  # bounds, over the law's own step; longer steps lose accuracy ("apsides")
# The first guess at the burn, over feedback's. At 1, test_seeded_random_transfers_arrive changes by -10% to +5%.
_FIRST_BURN_SHARE = 0.8
_MIN_PRIMER = 0.1  # over √p; below it the throttle falls, so that a reversal of thrust is continuous ("periapsis")
# The weight of the consumption among the residuals, and the most iterations. The first stage finds a short burn
# ("apsides" gains 2%), and the second removes the miss alone.
_STAGES = ((0.1, 10), (0.0, 20))
_STAGNATION = 0.995  # an iteration that leaves this share of the cost ends the first stage ("equatorial-node")
_DIFFERENCE_STEP = 1e-6  # of the finite differences, in unknowns of order 1
_FIRST_DAMPING, _MAX_DAMPINGS = 1e-2, 8  # Marquardt's parameter, and a cap on its increases in one iteration


class FinalApproach:
    """The shooting problem, built once for a simulator and tried on the end of any of its runs."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._step, self._recorded_step, self._misses = _shooting_functions(simulator.guidance)

    def improve(self, run: Run) -> Run:
        """Give the run a planned ending, if one arrives sooner and, under a cutoff, takes no more propellant."""
        has_cutoff = run.settings.absolute_cutoff or run.settings.relative_cutoff
        for revolutions in _APPROACH_REVOLUTIONS:
            longitudes, end = run.rows[:, law.LONGITUDE], run.rows[-1]
            start = int(np.searchsorted(longitudes, longitudes[-1] - TAU * revolutions))
            if start >= len(longitudes) - 1:
                continue
            rows = self._shoot(run.rows[start], run.rows[start + 1 :], run.settings.mass_kg)
            count, failure = self._simulator.find_stop(run.rows[start], rows)
            if failure or rows[count - 1, TIME] >= end[TIME]:
                continue
            # Feedback removes any miss that the shooting has left.
            rows = np.vstack([run.rows[: start + 1], rows[:count]])
            new = self._simulator.simulate(rows, run.settings._replace(arrival_time=0.0), run.t_s[-1])
            costs_more = has_cutoff and new.rows[-1, CONSUMPTION] > end[CONSUMPTION]
            if not new.failure and new.rows[-1, TIME] < end[TIME] and not costs_more:
                run = new
        return run

    def _shoot(self, start: Array, replaced: Array, mass_kg: float) -> Array:
        """Find as many rows as `replaced`, which follow `start` and end as near to the target as they can."""
        count, speed = len(replaced), replaced[-1, 0] ** -0.5
        steps = self._step.mapaccum(count)

        def arguments(trials: Array) -> tuple[Array, Array]:
            parameters = np.column_stack([trials[:, :_ARRIVAL], np.full(len(trials), mass_kg)])
            return np.tile(start[:_CARRIED], (len(trials), 1)), np.tile(parameters, count)

        def residuals(trials: Array) -> Array:
            ends = evaluate(steps, *arguments(trials))[0][:, -_CARRIED:]
            consumption = (ends[:, CONSUMPTION] - start[CONSUMPTION]) / speed
            return np.column_stack([evaluate(self._misses, ends, trials[:, -1])[0], consumption])

        guidance, lead = self._simulator.guidance, Lead(time=replaced[-1, TIME]).column
        mean = guidance.forecast.mean(ca.DM(start[ELEMENTS]), start[law.LONGITUDE]) + guidance.singularity_offset
        descent = -ca.evalf(guidance.quotient(mean, mean, lead)[1]).full()[:, 0] * [start[0], 1, 1, 1, 1]
        step_scale = np.clip(_FIRST_BURN_SHARE * replaced[:, law.THROTTLE].mean(), *_STEP_SCALES)
        arrival = [replaced[-1, law.LONGITUDE] % TAU] if guidance.forecast.is_osculating else []
        first = np.r_[unit(descent), step_scale, arrival]
        with np.errstate(all="ignore"):
            unknowns = _least_squares(residuals, first, self._simulator.stop_miss / 4)
        parts = evaluate(self._recorded_step.mapaccum(count), *arguments(unknowns[None]))
        return np.column_stack([part.reshape(count, -1) for part in parts])


def _shooting_functions(guidance: Guidance) -> tuple[ca.Function, ca.Function, ca.Function]:
    """Build one step of the approach, the same step with the rest of its row, and the signed misses of the target."""
    carried, parameters = ca.SX.sym("carried", _CARRIED), ca.SX.sym("parameters", _STEP_SCALE + 2)
    y, elements, longitude = carried[law.STATE], carried[ELEMENTS], carried[law.LONGITUDE]
    descent = unit(parameters[:5]) / ca.vertcat(elements[0], 1, 1, 1, 1)
    dynamics, step_scale, mass_kg = guidance.dynamics, parameters[_STEP_SCALE], parameters[-1]
    angle = step_scale * law.step_angles(elements, longitude, dynamics.max_accel(y, longitude, mass_kg))[1]
    primer = guidance.primer(elements, descent, ca.cos(longitude + angle / 2), ca.sin(longitude + angle / 2))
    direction = primer / (ca.norm_2(primer) + law.TINY)
    throttle = ca.fmin(1, ca.norm_2(primer) / (_MIN_PRIMER * ca.sqrt(elements[0])))
    sunlit_share = 1
    if dynamics.force_model.shadow is not None:  # the step is not cut, which keeps it continuous in the unknowns
        to_edge, starts_sunlit = law.cut_at_shadow(dynamics, y, longitude, angle)
        sunlit_share = ca.if_else(starts_sunlit, to_edge / angle, 1 - to_edge / angle)
    y_after = dynamics.advance(y, longitude, angle, (direction,) * 3, throttle * sunlit_share, mass_kg)
    after, forecast = ca.vertcat(y_after, longitude + angle), guidance.forecast
    mean, arrival = forecast.mean(elements, longitude), ca.SX.sym("arrival")
    q = guidance.quotient(mean, mean, Lead(time=y[TIME]).column)[0]
    miss = guidance.miss(y_after[ELEMENTS], y_after[TIME], longitude + angle)
    rest = ca.vertcat(longitude + angle, throttle, q, miss, direction, direction)

    next_pass = arrival + TAU * ca.ceil((longitude - arrival) / TAU) if forecast.is_osculating else longitude
    lead = forecast.lead(mean, forecast.remainder(elements, mean, longitude), y[TIME], longitude, next_pass)
    misses = ca.vertcat(0, *guidance.target.residuals(*forecast.orbit(mean, lead.column)).values())
    return (
        ca.Function("step", [carried, parameters], [after], {"cse": True}),
        ca.Function("recorded_step", [carried, parameters], [after, ca.densify(rest)], {"cse": True}),
        ca.Function("misses", [carried, arrival], [ca.densify(misses)], {"cse": True}),
    )


def _least_squares(residuals: Callable[[Array], Array], unknowns: Array, tolerance: float) -> Array:
    """Bring the misses below `tolerance` by the Levenberg-Marquardt method, with a finite-difference Jacobian.

    `residuals` takes a row of unknowns for each trial, and returns the misses and then the consumption. SciPy's
    `least_squares` is not used, because importing scipy.optimize would add half to the time of qlaw-case-a's command.
    """
    current, identity = residuals(unknowns[None])[0], np.eye(len(unknowns))
    for consumption_weight, max_iterations in _STAGES:
        weights, damping = np.append(np.ones(len(current) - 1), consumption_weight), _FIRST_DAMPING
        for _ in range(max_iterations):
            progress.check()
            jacobian = ((residuals(unknowns + _DIFFERENCE_STEP * identity) - current) / _DIFFERENCE_STEP * weights).T
            normal, cost = jacobian.T @ jacobian, np.sum((current * weights) ** 2)
            if not 0 < np.trace(normal) < np.inf:
                return unknowns
            for _ in range(_MAX_DAMPINGS):
                damped = normal + damping * np.trace(normal) / len(unknowns) * identity
                trial = unknowns - np.linalg.solve(damped, jacobian.T @ (current * weights))
                trial[:_STEP_SCALE] = unit(trial[:_STEP_SCALE])
                trial[_STEP_SCALE] = np.clip(trial[_STEP_SCALE], *_STEP_SCALES)
                at_trial = residuals(trial[None])[0]
                if (new_cost := np.sum((at_trial * weights) ** 2)) < cost:
                    unknowns, current, damping = trial, at_trial, max(damping / 5, 1e-9)
                    break
                damping *= 5
            if np.abs(current[:-1]).max() < tolerance or not new_cost < cost * (_STAGNATION if weights[-1] else 1):
                break
    return unknowns
