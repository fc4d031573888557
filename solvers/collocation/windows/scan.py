"""The cheapest control for every longitude of arrival of a `LinearModel`, by iteratively reweighted least squares."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trajopt.base import progress
from trajopt.base.maths import TAU, Array, midpoints, running_sum
from trajopt.solvers.backend.block_function import Index
from trajopt.solvers.collocation.scaled_problem import TIME
from trajopt.solvers.collocation.windows.linear_model import LinearModel, accumulate
from trajopt.solvers.collocation.windows.linear_target import Conditions, solve_gramian

# The model's error in the throttle that a window needs: a share of the thrust, and the terms in J2² of the elements. A
# window that it leaves in doubt is tried.
THRUST_ERROR, ELEMENT_ERROR = 5e-4, 2e-6
_NEIGHBOURHOOD = 0.004  # share of the longitude after the first window within which a surer one is taken instead
_LAWSON_STEPS, _FUEL_STEPS = 8, 60  # of reweighting, after which the costs change by less than the model's error
_GAUSS_NEWTON_STEPS = 3  # within a step, where the needs are nearly linear
_MIN_WEIGHT = 1e-4  # of a step, over the greatest, so that reweighting can still bring it back
_FUEL_CANDIDATES = 8  # windows of least squared thrust, which are then ranked by their fuel
_MAX_SQUARES = 4.0  # times the least squared thrust, past which a window cannot be the one of least fuel
_EXCESS_PRICE = 10.0  # of thrust beyond the engine's, over that of thrust within it, in that ranking
_LIMITED = 0.01  # share of the throttle that an averaged optimum leaves unused, in the model, if a limit held it back
NEAR_OPTIMUM = 2 * TAU  # the longitude by which a window of least fuel may differ from the averaged optimum's


class Window(NamedTuple):
    model: LinearModel
    controls: Array  # for each step up to the one of arrival
    unused: float  # the share of that step which lies after the arrival


class Scan:
    """The least-squares problems of one model: minimise Σ weights |u|² subject to the conditions of a step."""

    def __init__(self, model: LinearModel, conditions: Conditions) -> None:
        self.model, self._conditions = model, conditions
        self._swept = model.longitudes - model.longitudes[0]

    def earliest(self, begin: float, is_optimum: bool) -> Iterator[Window]:
        """Each window past the longitude `begin`, in order of time.

        For any weights, the least weighted mean square of the throttle is a lower bound on the square of the greatest
        throttle that a step needs. Lawson's reweighting makes the bound tight at one step, and good near it. So the
        first step that no bound has ruled out is reweighted, until one is within the engine's limit.
        """
        weights = self.model.weights
        doubt = THRUST_ERROR + ELEMENT_ERROR / np.maximum(running_sum(weights), 10 * ELEMENT_ERROR)
        limit = self._throttle_of_nominal() if is_optimum else 1.0
        steps, bounds = np.flatnonzero(self._swept > begin), np.zeros(len(self._swept))
        tightened = None
        while True:
            progress.check()
            squares, needs, unused = self._least_squares(steps, weights)
            bounds[steps] = np.maximum(bounds[steps], np.sqrt(squares / running_sum(weights)[steps]) / limit)
            is_open = bounds[steps] < 1 + doubt[steps]
            if not len(steps := steps[is_open]):
                return
            near = steps[self._swept[steps] <= self._swept[steps[0]] * (1 + _NEIGHBOURHOOD)]
            best = int(np.argmin(np.maximum(bounds[near], 1 - THRUST_ERROR)))
            step, need = near[best], needs[is_open][best]
            weights, controls = self._lawson(step, need, weights if tightened is None else tightened[1])
            if tightened is not None and tightened[0] == step:
                yield Window(self.model, controls, unused[is_open][best])
                steps = steps[self._swept[steps] > self._swept[step] + TAU / 8]
            tightened = step, weights

    def cheapest(self, is_optimum: bool) -> Iterator[Window]:
        """The best windows within a given duration, in order of their cost."""
        model, transfer = self.model, self.model.transfer
        assert transfer.duration is not None
        allowed = (self._swept > 0) & (transfer.is_fixed_time | (model.states[:, TIME] <= transfer.duration))
        if is_optimum:
            allowed &= np.abs(self._swept - self._swept[model.last]) < NEAR_OPTIMUM
        steps = np.flatnonzero(allowed)
        squares, needs, unused = self._least_squares(steps, model.weights)
        padded = np.pad(squares, 1, constant_values=np.inf)
        minima = np.flatnonzero((squares <= padded[:-2]) & (squares < padded[2:]))
        minima = minima[squares[minima] <= _MAX_SQUARES * squares.min(initial=np.inf)]
        best = minima[np.argsort(squares[minima])][:_FUEL_CANDIDATES]
        found = {n: self._least_fuel(steps[n], needs[n]) for n in best}
        for n in sorted(found, key=lambda n: found[n][0]):
            yield Window(model, found[n][1], unused[n])

    @cached_property
    def _outer(self) -> Array:
        return self.model.gains @ self.model.gains.swapaxes(1, 2)

    def _least_squares(self, steps: Index, weights: Array) -> tuple[Array, Array, Array]:
        """The least weighted sum of squares for arrival within each step, the need there, and the step's unused share.

        A window can be far narrower than a step, so the Gauss-Newton method finds it on a parabola through the needs.
        """
        end, parabolas = int(steps.max(initial=0)), self._parabolas[steps]
        gramians = accumulate(self._outer[:end] / weights[:end, None, None])[steps]
        form = parabolas.swapaxes(1, 2) @ solve_gramian(self._conditions.matrices[steps], gramians, parabolas)
        unused, one = np.full(len(steps), 0.5), np.ones(len(steps))
        for _ in range(_GAUSS_NEWTON_STEPS):
            value, slope = np.column_stack([one, unused, unused**2]), np.column_stack([0 * one, one, 2 * unused])
            along = np.einsum("kij,kj->ki", form, slope)
            gradient, curvature = np.vecdot(along, value), np.vecdot(along, slope)
            unused = np.clip(unused - gradient / (np.maximum(curvature, np.abs(gradient)) + 1e-300), 0, 1)
        value = np.column_stack([one, unused, unused**2])
        shortened = self._swept[steps] / np.maximum(self._swept[steps] - unused * np.diff(self._swept)[steps - 1], 1e-9)
        squares = np.maximum(np.einsum("ki,kij,kj->k", value, form, value), 0) * shortened**2
        return squares, np.einsum("kij,kj->ki", parabolas, value), unused

    @cached_property
    def _parabolas(self) -> Array:
        """The needs within each step, as the coefficients of 1, s and s², where s is its unused share."""
        _, needs, continues = self._conditions
        widths, back = np.diff(self._swept)[:, None], -np.diff(needs, axis=0) * continues[1:, None]
        curvature = np.diff(-back / widths, axis=0) / midpoints(widths) * (continues[1:-1] & continues[2:])[:, None]
        square = midpoints(np.pad(curvature, ((1, 1), (0, 0)), "edge")) * widths**2 / 2
        return np.pad(np.stack([needs[1:], back - square, square], axis=-1), ((1, 0), (0, 0), (0, 0)))

    def _primer(self, step: int, need: Array, weights: Array) -> Array:
        """Gᵀλ at every step, for the multipliers λ of arrival at one. Over the weights, it is the best control."""
        matrix, gramian = self._conditions.matrices[step], np.tensordot(1 / weights[:step], self._outer[:step], 1)
        return (matrix.T @ solve_gramian(matrix, gramian, need[:, None]))[:, 0] @ self.model.gains

    def _lawson(self, step: int, need: Array, weights: Array) -> tuple[Array, Array]:
        """Reweight towards the least greatest throttle. Returns the weights and the controls."""
        for _ in range(_LAWSON_STEPS):
            primer = self._primer(step, need, weights)
            controls = primer[:step] / weights[:step, None]
            weights = self._floored(np.linalg.norm(primer, axis=1) / self.model.weights)
        return weights, controls

    def _throttle_of_nominal(self) -> float:
        """The throttle with which the model follows an averaged optimum. It is under 1 where a limit was in the way."""
        step = self.model.last
        need = -self._conditions.matrices[step] @ self.model.unpowered[step]
        weights, controls = self._lawson(step, need, self.model.weights)
        throttle = np.sqrt(np.average(np.vecdot(controls, controls), weights=weights[:step]))
        return float(throttle) if throttle < 1 - _LIMITED else 1.0

    def _least_fuel(self, step: int, need: Array) -> tuple[float, Array]:
        """Reweight towards the least fuel within the engine's limit. Returns the cost and the controls."""
        flow, engine = self.model.weights[:step], self.model.transfer.engine
        weights = flow
        for _ in range(_FUEL_STEPS if engine.is_limited else 1):
            primer = self._primer(step, need, weights)[:step]
            controls, switching = primer / weights[:, None], np.linalg.norm(primer, axis=1) / flow
            throttle = np.linalg.norm(controls, axis=1)
            weights = flow * np.maximum(1 / np.maximum(throttle, _MIN_WEIGHT * throttle.max() + 1e-300), switching)
            if switching.min() > 1 / _MIN_WEIGHT:  # full thrust throughout is not enough, and the weights diverge
                break
        excess = np.maximum(throttle - 1, 0) * engine.is_limited
        return float(flow @ (engine.even_consumption(throttle, 1.0) + _EXCESS_PRICE * excess)), controls

    def _floored(self, relative: Array) -> Array:
        return self.model.weights * np.maximum(relative / (relative.max() + 1e-300), _MIN_WEIGHT)
