"""The integrator of a phase: extrapolation of order 10 with error control, which shares nothing with Radau's."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array
from trajopt.base.vectorised.evaluator import Evaluator
from trajopt.phases.model import CONTROL_POINTS, PhaseModel, Steering, bernstein, with_unit_directions
from trajopt.propagation.integrator import extrapolate

_TOLERANCE = 1e-11  # of each step, over the scale of each state
_MIN_STEP = 1e-13  # of an interval, below which the integration has stalled
_MAX_STEPS = 20_000  # of one interval


class Stepper:
    """The steps of one phase, singly or many at once.

    A step is given by its first state, the Bézier `points` and the `width` of its interval, the clock `since` that
    interval began, and its own `length`.
    """

    def __init__(self, phase: PhaseModel) -> None:
        self.phase = phase
        size, count = phase.states.size, phase.controls.size
        start, points = ca.SX.sym("state", size), ca.SX.sym("points", CONTROL_POINTS * count)
        timing, change = ca.SX.sym("timing", 3), ca.SX.sym("change", size + 1)
        since, width, length = ca.vertsplit(timing)
        weights = ca.vertcat(*bernstein((since + change[-1]) / width))
        controls = with_unit_directions(phase.controls, ca.reshape(points, count, CONTROL_POINTS) @ weights)
        rate = ca.vertcat(phase.clock_rates(start + change[:-1], controls), 1)
        best, error = extrapolate(rate, change, ca.vertcat(start, points, timing), length)
        self._function = ca.Function(
            "step", [ca.vertcat(start, points, timing)], [ca.vertcat(start + best[:-1], error[:-1])]
        )
        self._row, self._result = np.zeros(self._function.nnz_in(0)), np.zeros(2 * size)
        self._buffer, self._run = self._function.buffer()
        self._buffer.set_arg(0, self._row.data)
        self._buffer.set_res(0, self._result.data)
        self._many = Evaluator(self._function)
        self._length = 0.0  # of the next step

    def steps(self, starts: Array, points: Array, since: Array, widths: Array, lengths: Array) -> Array:
        """One step from each of many starts, without error control."""
        return self._steps(starts, points, since, widths, lengths)[0]

    def step(self, start: Array, points: Array, since: float, width: float, length: float) -> tuple[Array, Array]:
        """The state after one step, and an estimate of its error."""
        size = len(start)
        self._row[:size], self._row[size:-3], self._row[-3:] = start, points.ravel(), (since, width, length)
        self._run()
        return self._result[:size].copy(), self._result[size:]

    def reach(self, starts: Array, points: Array, since: Array, widths: Array, lengths: Array, scales: Array) -> Array:
        """As `steps`, with error control. Few of the lengths need more than their one step."""
        ends, errors = self._steps(starts, points, since, widths, lengths)
        for n in np.flatnonzero(~(np.abs(errors / scales).max(axis=1) <= _TOLERANCE)):
            self._length = lengths[n] / 2
            *_, (_, ends[n]) = self._advance(starts[n], points[n], (since[n], since[n] + lengths[n]), widths[n], scales)
        return ends

    def integrate(self, start: Array, steering: Steering, scales: Array) -> tuple[Array, Any, Array]:
        """The state at the start and after each accepted step, with each step's interval and its clock in that."""
        self._length = steering.knots[-1]
        states, intervals, clocks = [start], [], []
        for interval, (width, points) in enumerate(zip(np.diff(steering.knots), steering.points, strict=True)):
            for clock, state in self._advance(states[-1], points, (0.0, width), width, scales):
                states.append(state)
                intervals.append(interval)
                clocks.append(clock)
        return np.array(states), np.array(intervals, int), np.reshape(clocks, (-1, 2))

    def _advance(
        self, state: Array, points: Array, span: tuple[float, float], width: float, scales: Array
    ) -> Iterator[tuple[tuple[float, float], Array]]:
        """Yield the clocks and the final state of each accepted step over a span of one interval."""
        since, until = span
        for _ in range(_MAX_STEPS):
            if not since < until:
                return
            is_last = self._length >= until - since
            tried = until - since if is_last else self._length
            end, errors = self.step(state, points, since, width, tried)
            error = np.abs(errors / scales).max() / _TOLERANCE
            if not (error <= 1 and is_last):
                self._length = tried * next_length(error)
            if error <= 1:
                reached = until if is_last else since + tried
                yield (since, reached), end
                since, state = reached, end
            elif self._length < _MIN_STEP * width:
                break
            progress.check()
        raise NoSolution(f"the flight of the phase {self.phase.name!r} stalls at t = {state[-1]:.6g}")

    def _steps(self, starts: Array, points: Array, *timing: Array) -> tuple[Array, Array]:
        rows = np.column_stack([starts, points.reshape(len(starts), -1), *timing])
        results = np.empty((len(rows), len(self._result)))
        self._many.bind(rows, results)()
        return results[:, : starts.shape[1]], results[:, starts.shape[1] :]


def next_length(error: float) -> float:
    """The factor on the length of a step whose error over the tolerance was this."""
    return min(max(0.8 * (error + 1e-30) ** (-1 / 9), 0.2), 4.0) if np.isfinite(error) else 0.2


stepper: Callable[[PhaseModel], Stepper] = lru_cache(maxsize=32)(Stepper)
