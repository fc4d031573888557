"""An error-controlled integrator that runs inside CasADi's virtual machine.

It is Gragg's midpoint rule, extrapolated to order 10. SciPy's integrators call back into Python at every stage and
would restart at every piece of a steering table, which makes a spiral's flight cost more than its optimisation.
"""

from collections.abc import Callable
from functools import lru_cache

import casadi as ca
import numpy as np

from trajopt.astro.kepler import motion_rate
from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array, evaluate
from trajopt.models.force_model import ForceModel
from trajopt.models.propulsion import Engine
from trajopt.models.shadow import Shadow
from trajopt.propagation.cartesian import CLOCK, END, MASS, SIZE, TIME, LegStructure, R, V, equations

_SUBSTEPS = (2, 4, 6, 8, 10)
_TOLERANCE = 1e-11  # relative, on the order-8 result of each step; the order-10 one is kept
_MAX_STEP_RAD = 0.5  # radians of the motion, so that a step holds one apsis at most
_SHADOW_TOLERANCE = 1e-11  # about radians of the orbit, at entry and exit
_BATCH = 48  # steps tried in one call from Python
_MIN_RELATIVE_STEP = 1e-15  # a whole call that advances the clock by less than this share of it will never finish
MAX_STEPS = 3_000_000  # about 50,000 revolutions

# What is carried from one attempt to the next, after the state.
_STEP, _SEGMENT, _SUNLIT, _ACCEPTED = range(SIZE, SIZE + 4)


class Integrator:
    """Flies the legs of one form."""

    def __init__(self, force_model: ForceModel, engine: Engine, structure: LegStructure) -> None:
        self.structure = structure
        self._mu = force_model.body.mu_km3_s2
        self._equations = equations(force_model, engine, structure)
        self._step = self._build_step()
        self._shadow_event = _shadow_event(force_model.shadow) if force_model.shadow and structure.law else None
        self._batch = self._build_batch()

    def integrate(self, start: Array, table: Array) -> tuple[Array, Array, Array]:
        """From `start`, whose clock is 0, through every piece of `table`."""
        padded = np.vstack([table, np.tile(table[-1], (_BATCH, 1))])
        sunlit = self._shadow_event is None or float(self._shadow_event(start)[0]) > 0
        loop = np.concatenate([start, [np.inf, 0, sunlit, 0]])
        first, found, tried = 0, [], 0
        buffer, run = self._batch.buffer()
        while first < len(table):
            window, left = padded[first : first + _BATCH + 1], np.array([len(table) - first], float)
            after = _call(buffer, run, loop, window, left)
            accepted = after[:, _ACCEPTED] > 0
            before = np.vstack([loop, after[:-1]])[accepted]
            found.append(np.column_stack([after[accepted, :SIZE], first + before[:, _SEGMENT], before[:, _SUNLIT]]))
            first, tried = first + int(after[-1, _SEGMENT]), tried + _BATCH
            stalled = not (accepted.any() and after[-1, _STEP] > max(_MIN_RELATIVE_STEP * after[-1, CLOCK], 1e-200))
            if first < len(table) and (stalled or tried > MAX_STEPS):
                raise NoSolution(_why_stopped(after[-1], start, stalled, self.structure))
            loop = after[-1].copy()
            loop[_SEGMENT] = 0
            progress.check()
        steps = np.vstack(found)
        return steps[:, :SIZE], table[steps[:, SIZE].astype(int)], steps[:, SIZE + 1]

    def advance(self, starts: Array, segments: Array, sunlit: Array, seconds: Array) -> Array:
        """The states some seconds into steps that were accepted, and so to the same accuracy."""
        return evaluate(self._step, starts, segments, sunlit, seconds, np.zeros(len(starts)))[0]

    def thrust(self, states: Array, segments: Array, sunlit: Array) -> Array:
        return evaluate(self._equations, states, segments, sunlit)[1]

    def _build_step(self) -> ca.Function:
        """(state, piece, lit, length, by_clock) -> (state, error). The length is in seconds unless `by_clock`."""
        y, segment, sunlit = self._equations.sx_in()
        length, by_clock = ca.SX.sym("length"), ca.SX.sym("by_clock")

        def rate(change: ca.SX) -> ca.SX:
            in_time = self._equations(y + change, segment, sunlit)[0]
            return in_time * ca.if_else(by_clock, 1 / in_time[CLOCK], 1) if self.structure.by_longitude else in_time

        first = rate(ca.SX.zeros(SIZE))
        row: list[ca.SX] = []
        for level, count in enumerate(_SUBSTEPS):
            previous, change = ca.SX.zeros(SIZE), length / count * first
            for _ in range(count - 1):
                previous, change = change, previous + 2 * length / count * rate(change)
            above, row = row, [change]
            for n, coarser in enumerate(above):
                row.append(row[n] + (row[n] - coarser) * (1 / ((count / _SUBSTEPS[level - n - 1]) ** 2 - 1)))
        error, rate_scale = row[-1] - row[-2], motion_rate(y[R], y[V], self._mu)
        sizes = ca.vertcat(ca.norm_2(error[R]), ca.norm_2(error[V]) / rate_scale) / ca.norm_2(y[R])
        worst = ca.norm_2(ca.vertcat(sizes, error[TIME] * rate_scale, error[MASS] / y[MASS]))
        return ca.Function("step", [y, segment, sunlit, length, by_clock], [y + row[-1], worst / _TOLERANCE])

    def _build_attempt(self) -> ca.Function:
        """(carried, piece, pieces left) -> carried: try one step, and keep it if it is accurate and skips no event."""
        loop, left = ca.SX.sym("loop", SIZE + 4), ca.SX.sym("left")
        segment = ca.SX.sym("segment", self.structure.width)
        y, sunlit = loop[:SIZE], loop[_SUNLIT]
        clock_rate = self._equations(y, segment, sunlit)[0][CLOCK]
        allowed = ca.fmin(loop[_STEP], _MAX_STEP_RAD * clock_rate / motion_rate(y[R], y[V], self._mu))
        remaining = segment[END] - y[CLOCK]
        length = remaining / ca.fmax(ca.ceil(remaining / allowed), 1)
        if self._shadow_event is not None:
            side = 2 * sunlit - 1
            margin, slope = (side * value for value in self._shadow_event(y))
            margin, slope = ca.fmax(margin, 0), slope / clock_rate
            length = ca.if_else(slope < 0, ca.fmin(length, margin / -slope), length)
        trial, error = self._step(y, segment, sunlit, length, 1)
        accept = ca.logic_and(ca.logic_and(error <= 1, trial[MASS] > 0), clock_rate > 0)
        growth = ca.if_else(error < np.inf, ca.fmin(ca.fmax(0.9 * error ** (-1 / 9), 0.2), 4), 0.2)
        proposed = ca.if_else(accept, ca.fmax(growth * length, allowed * (growth >= 1)), ca.fmin(growth, 0.7) * length)
        if self._shadow_event is not None:
            after, after_slope = (side * value for value in self._shadow_event(trial))
            overshot = ca.logic_and(accept, after < -_SHADOW_TOLERANCE)
            curvature = (after - margin - slope * length) / length**2
            crossing = _first_root(margin, slope, curvature)
            proposed, accept = ca.if_else(overshot, crossing, proposed), ca.logic_and(accept, ca.logic_not(overshot))
            sunlit = ca.if_else(ca.logic_and(after <= _SHADOW_TOLERANCE, after_slope < 0), 1 - sunlit, sunlit)
        finished = length >= remaining
        trial[CLOCK] = ca.if_else(finished, segment[END], y[CLOCK] + length)
        kept = ca.vertcat(trial, proposed, loop[_SEGMENT] + finished, sunlit, 1)
        rejected = ca.vertcat(y, proposed, loop[_SEGMENT], loop[_SUNLIT], 0)
        result = ca.if_else(ca.logic_and(accept, loop[_SEGMENT] < left), kept, rejected)
        return ca.Function("attempt", [loop, segment, left], [result])

    def _build_batch(self) -> ca.Function:
        attempt, width = self._build_attempt(), self.structure.width
        start, window, left = ca.MX.sym("start", SIZE + 4), ca.MX.sym("table", width * (_BATCH + 1)), ca.MX.sym("n")
        offsets, loop = ca.MX(ca.DM(range(width))), [start]
        for _ in range(_BATCH):
            loop.append(attempt(loop[-1], window.nz[offsets + width * loop[-1][_SEGMENT]], left))
        return ca.Function("attempts", [start, window, left], [ca.horzcat(*loop[1:])])


def _shadow_event(shadow: Shadow) -> ca.Function:
    """Build state -> (the shadow's event function, which is positive in sunlight, and its rate in time)."""
    y = ca.SX.sym("y", SIZE)
    light = shadow.sunlight(y[R], shadow.sun.direction(y[TIME]))
    return ca.Function("light", [y], [light, ca.jtimes(light, ca.vertcat(y[R], y[TIME]), ca.vertcat(y[V], 1))])


def _call(buffer: ca.FunctionBuffer, run: Callable[[], None], loop: Array, window: Array, left: Array) -> Array:
    after = np.empty((_BATCH, len(loop)))
    for n, array in enumerate((loop, window, left)):
        buffer.set_arg(n, array.data)
    buffer.set_res(0, after.data)
    run()
    return after


def _first_root(value: ca.SX, slope: ca.SX, curvature: ca.SX) -> ca.SX:
    """The first positive x at which value + slope x + bend x² falls to zero, in the form that keeps its digits."""
    root = ca.sqrt(ca.fmax(slope**2 - 4 * curvature * value, 0))
    return ca.if_else(slope < 0, 2 * value / (root - slope), -(slope + root) / (2 * curvature))


def _why_stopped(state: Array, start: Array, stalled: bool, structure: LegStructure) -> str:
    if not stalled:
        return f"the flight needs more than {MAX_STEPS:,} steps"
    cause = "the longitude stops advancing" if structure.by_longitude else "the motion becomes singular"
    cause = "the mass runs out" if state[MASS] < 1e-3 * start[MASS] else cause
    return f"the flight cannot go past {state[TIME]:.6g} s, {np.linalg.norm(state[R]):.6g} km from the centre: {cause}"


@lru_cache(maxsize=16)
def integrator(force_model: ForceModel, engine: Engine, structure: LegStructure) -> Integrator:
    return Integrator(force_model, engine, structure)
