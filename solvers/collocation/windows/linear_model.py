"""The motion under J2 linearised about a guess, which gives the final orbit for every longitude of arrival at once.

The state is the mean elements in precessing axes, the time, and the two angles of precession. The independent variable
is the true longitude in those axes, on which the short-period variation depends. The state transition matrix carries
the effect of thrust on the precession, so the model knows that a lower orbit drifts faster.
"""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from trajopt.base.maths import TAU, Array, interpolate, midpoints, running_sum
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.solvers.collocation.dynamics import precessed_point, rates_over_longitude
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess, history_law
from trajopt.solvers.collocation.guess.precessing import PrecessingGuess
from trajopt.solvers.collocation.meshing import points_to_average
from trajopt.solvers.collocation.oblateness import NODE
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, SIZE, SLOW, TIME, ScaledProblem, equinoctial
from trajopt.solvers.collocation.smoothed_shadow import edge_rates, sunlit_shares, window_margin

ANGLES, STATES = slice(6, 8), 8
_MIN_POINTS, _MIN_POINTS_WITH_SHADOW = 16, 48  # to a revolution; the edges of a shadow are smoothed over one step
# Between two steps the target strays from a line by this share of what the engine has done by then. The parabola that
# the scan takes is ten times nearer.
_INTERPOLATION_ERROR = 0.005


class LinearModel:
    """The deviation from `states` at step k is `transition[k] @ (unpowered[k] + sum(gains[:k] @ controls[:k]))`.

    Args:
        transfer: a problem with an `oblateness`.
        rates: what `linearised_rates` gives for it.
        nominal: the guess, which need not obey the equations of motion. A coast continues it.
        span: the longitude to cover.
        variation: the size of the short-period variation of the target, over what the engine does in a radian.
    """

    def __init__(
        self, transfer: ScaledProblem, rates: ca.Function, nominal: InitialGuess, span: float, variation: float
    ) -> None:
        self.transfer, self.nominal = transfer, nominal
        fewest = _MIN_POINTS_WITH_SHADOW if transfer.problem.force_model.shadow else _MIN_POINTS
        longest = TAU / max(points_to_average(max(nominal.max_eccentricity, 0.1)), fewest)
        self.longitudes = nominal.longitudes[0] + _grid(span, longest, max(variation, 1.0))
        steps = np.diff(self.longitudes)
        self.states, consumption, controls, self.last = _sample(transfer, nominal, self.longitudes)
        given = midpoints(self.states), midpoints(consumption), midpoints(self.longitudes), controls, steps
        change, by_state, by_control, weights = evaluate(rates, *given)
        by_state, by_control = (part.reshape(len(steps), -1, STATES).swapaxes(1, 2) for part in (by_state, by_control))
        self.weights = weights[:, 0]  # the consumption of each step under a control of length 1

        second_order = np.eye(STATES) + by_state @ by_state / 2
        self.transition = _running_product(second_order + by_state)
        inverse = _running_product((second_order - by_state).swapaxes(1, 2)).swapaxes(1, 2)
        self.gains = midpoints(inverse) @ by_control
        defects = change - np.diff(self.states, axis=0) - np.einsum("kij,kj->ki", by_control, controls)
        self.unpowered = accumulate(np.einsum("kij,kj->ki", midpoints(inverse), defects))

    def prediction(self, controls: Array, unused: float) -> tuple[InitialGuess, float]:
        """The guess under controls for the first steps, and the farthest that its elements stray from the nominal.

        It ends early by the `unused` share of the last step.
        """
        transfer, count, impulse = self.transfer, len(controls), self.nominal.impulse
        effect = self.unpowered[: count + 1] + accumulate(np.einsum("kij,kj->ki", self.gains[:count], controls))
        deviation = np.einsum("kij,kj->ki", self.transition[: count + 1], effect)
        states, throttle = self.states[: count + 1] + deviation, np.linalg.norm(controls, axis=1)
        consumed = running_sum(self.weights[:count] * transfer.engine.even_consumption(throttle, 1.0))
        own = self.longitudes[: count + 1].copy()
        for column in (states, consumed, own):
            column[-1] -= min(unused, 0.999) * (column[-1] - column[-2])
        rows = np.column_stack([states[:, : TIME + 1], transfer.anchor_consumption(consumed, impulse)])
        law = history_law(midpoints(own), controls, own[0], own[-1] - own[0])
        guess = InitialGuess(own + states[:, ANGLES][:, NODE], rows, law, impulse)
        return PrecessingGuess(guess, states[:, ANGLES]).in_fixed_axes(), float(np.abs(deviation[:, SLOW]).max())

    def stretched_nominal(self, count: int) -> InitialGuess:
        """The nominal guess itself, drawn out or shortened to end after this many steps."""
        precessing, first = PrecessingGuess.of(self.transfer, self.nominal), self.longitudes[0]
        guess, angles = precessing.guess, precessing.angles
        ratio = (self.longitudes[count] - first) / (guess.longitude_span - angles[-1, NODE])
        states = guess.states * np.where(np.arange(SIZE) == TIME, ratio, 1.0)
        guess = replace(guess.stretched(first, ratio * guess.longitude_span), states=states)
        return PrecessingGuess(guess, ratio * angles).in_fixed_axes()


def linearised_rates(transfer: ScaledProblem) -> ca.Function:
    """Build (state, consumption, longitude, control, step) -> the change in a step, its Jacobians, its weight."""
    state, control = ca.SX.sym("state", STATES), ca.SX.sym("control", 3)
    consumption, longitude, step = (ca.SX.sym(name) for name in ("consumption", "longitude", "step"))
    point = precessed_point(transfer, ca.vertcat(state[: TIME + 1], consumption), longitude, state[ANGLES])
    light, thrust_share, edge = sunlit_shares(transfer, point, step)
    full = transfer.engine.full_accel(point, consumption)
    accel = full * thrust_share * (1 - window_margin(transfer))
    allowed = ca.DM([transfer.problem.thrust_direction == "free", 1, 1])
    rates = rates_over_longitude(transfer, point, accel * allowed * control, accel, light, state[ANGLES])
    if transfer.problem.force_model.shadow:
        rates[1:TIME] += edge_rates(point, edge * full * allowed * control, state[ANGLES]) * rates[TIME]
    rates *= step / (1 - rates[SIZE + NODE])  # over the longitude in the precessing axes
    change = ca.vertcat(rates[:CONSUMPTION], rates[SIZE:])
    outputs = [change, ca.jacobian(change, state), ca.jacobian(change, control), rates[CONSUMPTION]]
    inputs = [state, consumption, longitude, control, step]
    return ca.Function("linearised", inputs, [ca.densify(output) for output in outputs], {"cse": True})


def accumulate(steps: Array) -> Array:
    """The running sum along the first axis, starting with zeros."""
    return np.concatenate([np.zeros_like(steps[:1]), np.cumsum(steps, axis=0)])


def _grid(span: float, longest: float, variation: float) -> Array:
    """Longitudes from 0 whose steps grow as the square root of the longitude, up to `longest`."""
    growth = _INTERPOLATION_ERROR / (2 * variation)
    growing = growth * np.arange(math.ceil(min(longest / (2 * growth), math.sqrt(span / growth))) + 1) ** 2
    return np.append(growing, np.arange(growing[-1] + longest, span + longest, longest))


def _sample(transfer: ScaledProblem, nominal: InitialGuess, longitudes: Array) -> tuple[Array, Array, Array, int]:
    """The states and consumptions at these longitudes, the controls between them, and the step on which it ends."""
    assert transfer.oblateness is not None
    precessing = PrecessingGuess.of(transfer, nominal)
    guess, angles = precessing.guess, precessing.angles
    known = guess.longitudes - angles[:, NODE]
    rows = interpolate(longitudes, known, np.hstack([guess.states, angles]))
    states, last = np.delete(rows, CONSUMPTION, axis=1), equinoctial(guess.states[-1], 0.0)
    apsides, node, anomaly_factor = transfer.oblateness.drift(last)
    rate = apsides - node + anomaly_factor * ((1 - last.f**2 - last.g**2) / last.p) ** 1.5
    states[:, TIME:] += np.outer(np.maximum(longitudes - known[-1], 0) / rate, [1, apsides, node])
    middles = midpoints(longitudes)
    controls = guess.law(np.interp(middles, known, guess.progress(guess.longitudes)), middles)
    return states, rows[:, CONSUMPTION], controls * (middles < known[-1])[:, None], int((middles < known[-1]).sum())


def _running_product(matrices: Array) -> Array:
    """The identity, and then the products M[k] @ ... @ M[0], by pairs so that NumPy does the work."""
    products = np.concatenate([np.eye(STATES)[None], matrices])
    if len(matrices) > 1:
        pairs = len(matrices) // 2
        products[::2] = _running_product(matrices[1::2] @ matrices[: 2 * pairs : 2])
        products[1::2] = matrices[::2] @ products[: len(matrices) : 2]
    return products
