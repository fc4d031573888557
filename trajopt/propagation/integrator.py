"""The Gragg-Bulirsch-Stoer integrator, at fixed order 10 with step-size control, built as CasADi functions.

Each step is Gragg's midpoint rule with 2 to 10 substeps, extrapolated to substeps of zero length. Steps end exactly on
the knots of a leg and on the edges of the shadow. SciPy's integrators call back into Python at every stage and would
restart at every knot, which makes a spiral cost more to propagate than to optimise.
"""

from functools import lru_cache

import casadi as ca
import numpy as np

from trajopt.astro.kepler import motion_rate
from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array, BufferedFunction, Expr
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.models.force_model import ForceModel
from trajopt.models.propulsion import Engine
from trajopt.models.shadow import Shadow
from trajopt.models.state import State
from trajopt.propagation.cartesian import END, INDEPENDENT, MASS, SIZE, TIME, LegStructure, R, V, equations

_SUBSTEPS = (2, 4, 6, 8, 10)
_TOLERANCE = 1e-11  # relative error of the order-8 result of each step; the order-10 result is kept
_MAX_STEP_RAD = 0.5  # a step times `motion_rate`: short enough to hold one apsis at most
_SHADOW_TOLERANCE = 1e-11  # on the event function at entry and exit, which is about radians of the orbit
_NEAR_PENUMBRA = 1.05  # times its depth, from which a step no longer stops short of it
_SWITCH_RAD = 1e-9  # the longest step, as for `_MAX_STEP_RAD`, that may pass a jump in the engine's setting
_BATCH = 48  # steps tried in one call from Python
_MIN_RELATIVE_STEP = 1e-15  # a step below this share of the clock is rounding, so the integration has stalled
_MAX_PART_STEPS = 1000  # of a part that is integrated beside others, which is a few revolutions at most
MAX_STEPS = 3_000_000  # of one leg, about 50,000 revolutions

# The loop vector passes from one attempted step to the next. After the state it holds the next step's length, the index
# of the segment, whether the spacecraft is in sunlight, and whether the attempt was accepted.
_STEP, _SEGMENT, _SUNLIT, _ACCEPTED = range(SIZE, SIZE + 4)


def extrapolate(rate: ca.SX, symbol: ca.SX, given: ca.SX, length: ca.SX, pace: Expr = 1) -> tuple[ca.SX, ca.SX]:
    """The change of a state over one step by Gragg-Bulirsch-Stoer extrapolation, and an estimate of its error.

    `rate` times `pace` is the state's derivative, in terms of `given` and of the `symbol` for its change so far.
    """
    before, span, zero = ca.SX.sym("before", symbol.numel()), ca.SX.sym("span"), ca.SX.zeros(symbol.numel())
    leap = ca.Function("leap", [given, before, symbol, span], [before + span * pace * rate])
    (first,) = leap.call([given, zero, zero, length])
    row: list[ca.SX] = []  # of the Aitken-Neville table, which holds changes of the state to limit rounding
    for level, count in enumerate(_SUBSTEPS):
        before, change, span = zero, first * (1 / count), length * (2 / count)
        for _ in range(count - 1):
            before, (change,) = change, leap.call([given, before, change, span])
        above, row = row, [change]
        for n, coarser in enumerate(above):
            row.append(row[n] + (row[n] - coarser) * (1 / ((count / _SUBSTEPS[level - n - 1]) ** 2 - 1)))
    return row[-1], row[-1] - row[-2]


class Integrator:
    """The compiled integrator of every leg that has one structure, force model and engine."""

    def __init__(self, force_model: ForceModel, engine: Engine, structure: LegStructure) -> None:
        self.structure = structure
        self._mu = force_model.body.mu_km3_s2
        self._equations = equations(force_model, engine, structure)
        self._step = self._build_step()
        self._shadow = force_model.any_shadow if structure.law else force_model.dimming
        self._shadow_event = _shadow_event(self._shadow) if self._shadow else None
        self._is_dimmed = force_model.dimming is not None
        self._setting = _setting(force_model, engine) if structure.law else None
        self._attempt = self._build_attempt()
        self._batch = self._build_batch()

    def integrate(self, start: Array, table: Array) -> tuple[Array, Array, Array]:
        """Integrate through a segment table from `start`, whose clock is 0.

        Returns, for each accepted step, the state at its end, its row of the table and whether it was in sunlight.
        """
        padded = np.vstack([table, np.tile(table[-1], (_BATCH, 1))])
        sunlit = self._shadow_event is None or float(self._shadow_event(start)[0]) > 0
        loop = np.concatenate([start, [np.inf, 0, sunlit, 0]])
        first, found, tried = 0, [], 0
        batch = BufferedFunction(self._batch)  # its own buffers, since a cached integrator may be shared
        while first < len(table):
            window = padded[first : first + _BATCH + 1].ravel()
            after = batch(loop, window, len(table) - first).reshape(_BATCH, -1)
            accepted = after[:, _ACCEPTED] > 0
            before = np.vstack([loop, after[:-1]])[accepted]
            found.append(np.column_stack([after[accepted, :SIZE], first + before[:, _SEGMENT], before[:, _SUNLIT]]))
            first, tried = first + int(after[-1, _SEGMENT]), tried + _BATCH
            min_step = max(_MIN_RELATIVE_STEP * after[-1, INDEPENDENT], 1e-200)
            stalled = not (accepted.any() and after[-1, _STEP] > min_step)
            if first < len(table) and (stalled or tried > MAX_STEPS):
                raise NoSolution(_why_stopped(after[-1], start, stalled, self.structure))
            loop = after[-1].copy()
            loop[_SEGMENT] = 0
            progress.check()
        steps = np.vstack(found)
        return steps[:, :SIZE], table[steps[:, SIZE].astype(int)], steps[:, SIZE + 1]

    def integrate_parts(self, starts: Array, table: Array) -> Array:
        """Integrate the parts of a leg side by side, each from its own row of `starts`, and return where they end.

        The clocks of `starts` are knots, in order. A part runs to the clock of the next, and the last to the leg's end.
        """
        first = np.searchsorted(table[:, END], starts[:, INDEPENDENT], "right")
        stop = np.append(first[1:], len(table))
        sunlit = self.is_sunlit(starts)
        loops = np.column_stack([starts, np.full(len(starts), np.inf), first, sunlit, np.zeros(len(starts))])
        for _ in range(_MAX_PART_STEPS):
            if not len(going := np.flatnonzero(loops[:, _SEGMENT] < stop)):
                return loops[:, :SIZE]
            segments = table[loops[going, _SEGMENT].astype(int)]
            (loops[going],) = evaluate(self._attempt, loops[going], segments, stop[going])
            progress.check()
        raise NoSolution(f"a part of the flight needs more than {_MAX_PART_STEPS:,} steps")

    def advance(self, starts: Array, segments: Array, sunlit: Array, seconds: Array) -> Array:
        """Dense output: the states some `seconds` into accepted steps, by a shorter step and so as accurately."""
        return evaluate(self._step, starts, segments, sunlit, seconds, np.zeros(len(starts)))[0]

    def is_sunlit(self, states: Array) -> Array:
        """1 or 0 for each row. Where the shadow makes no difference, it is 1."""
        if self._shadow_event is None:
            return np.ones(len(states))
        return (evaluate(self._shadow_event, states)[0][:, 0] > 0).astype(float)

    def thrust(self, states: Array, segments: Array, sunlit: Array) -> Array:
        return evaluate(self._equations, states, segments, sunlit)[1]

    def _build_step(self) -> ca.Function:
        """Build (state, segment, sunlit, length, by_clock) -> (state, error over the tolerance).

        The length is in seconds, or in the leg's independent variable if `by_clock`.
        """
        y, segment, sunlit = self._equations.sx_in()
        length, by_clock = ca.SX.sym("length"), ca.SX.sym("by_clock")

        change = ca.SX.sym("change", SIZE)
        rate = self._equations(y + change, segment, sunlit)[0]
        pace = ca.if_else(by_clock, 1 / rate[INDEPENDENT], 1) if self.structure.by_longitude else 1
        best, error = extrapolate(rate, change, ca.vertcat(y, segment, sunlit, by_clock), length, pace)
        rate_scale = motion_rate(y[R], y[V], self._mu)
        sizes = ca.vertcat(ca.norm_2(error[R]), ca.norm_2(error[V]) / rate_scale) / ca.norm_2(y[R])
        worst = ca.norm_2(ca.vertcat(sizes, error[TIME] * rate_scale, error[MASS] / y[MASS]))
        return ca.Function("step", [y, segment, sunlit, length, by_clock], [y + best, worst / _TOLERANCE])

    def _build_attempt(self) -> ca.Function:
        """Build (loop, segment, segments left) -> loop, which tries one step and chooses the length of the next.

        A step is accepted if it is accurate and does not pass an edge of the shadow. Near an edge it is cut to the
        Newton estimate of the crossing, and after an overshoot to the root of a quadratic through both its ends.
        One that passes a jump in the engine's setting is cut until it is too short to matter.
        """
        loop, left = ca.SX.sym("loop", SIZE + 4), ca.SX.sym("left")
        segment = ca.SX.sym("segment", self.structure.width)
        y, sunlit = loop[:SIZE], loop[_SUNLIT]
        clock_rate = self._equations(y, segment, sunlit)[0][INDEPENDENT]
        allowed = ca.fmin(loop[_STEP], _MAX_STEP_RAD * clock_rate / motion_rate(y[R], y[V], self._mu))
        remaining = segment[END] - y[INDEPENDENT]
        length = remaining / ca.fmax(ca.ceil(remaining / allowed), 1)
        if self._shadow and self._shadow_event is not None:
            side = 2 * sunlit - 1
            margin, slope = (side * value for value in self._shadow_event(y))
            margin, slope = ca.fmax(margin, 0), slope / clock_rate
            # A step does not sample its last tenth, so the penumbra gets steps of its own on the way out.
            penumbra = (1 - sunlit) * self._shadow.penumbra_depth(y[R], y[TIME]) if self._is_dimmed else 0.0
            ahead = ca.if_else(margin > _NEAR_PENUMBRA * penumbra, margin - penumbra, margin)
            length = ca.if_else(slope < 0, ca.fmin(length, ahead / -slope), length)
        trial, error = self._step(y, segment, sunlit, length, 1)
        accept = ca.logic_and(ca.logic_and(error <= 1, trial[MASS] > 0), clock_rate > 0)
        growth = ca.if_else(error < np.inf, ca.fmin(ca.fmax(0.9 * error ** (-1 / 9), 0.2), 4), 0.2)
        proposed = ca.if_else(accept, ca.fmax(growth * length, allowed * (growth >= 1)), ca.fmin(growth, 0.7) * length)
        if self._setting is not None:
            is_long = length * motion_rate(y[R], y[V], self._mu) > _SWITCH_RAD * clock_rate
            jumps = ca.logic_and(accept, ca.logic_and(is_long, self._setting(trial) != self._setting(y)))
            proposed, accept = ca.if_else(jumps, length / 4, proposed), ca.logic_and(accept, ca.logic_not(jumps))
        if self._shadow_event is not None:
            after, after_slope = (side * value for value in self._shadow_event(trial))
            overshot = ca.logic_and(accept, after < -_SHADOW_TOLERANCE)
            curvature = (after - margin - slope * length) / length**2
            crossing = _first_root(margin, slope, curvature)
            proposed, accept = ca.if_else(overshot, crossing, proposed), ca.logic_and(accept, ca.logic_not(overshot))
            sunlit = ca.if_else(ca.logic_and(after <= _SHADOW_TOLERANCE, after_slope < 0), 1 - sunlit, sunlit)
        finished = length >= remaining
        trial[INDEPENDENT] = ca.if_else(finished, segment[END], y[INDEPENDENT] + length)
        kept = ca.vertcat(trial, proposed, loop[_SEGMENT] + finished, sunlit, 1)
        rejected = ca.vertcat(y, proposed, loop[_SEGMENT], loop[_SUNLIT], 0)
        result = ca.if_else(ca.logic_and(accept, loop[_SEGMENT] < left), kept, rejected)
        return ca.Function("attempt", [loop, segment, left], [result])

    def _build_batch(self) -> ca.Function:
        """Build (loop, the table's next rows, segments left) -> the loop vector after each of `_BATCH` attempts."""
        width = self.structure.width
        start, window, left = ca.MX.sym("start", SIZE + 4), ca.MX.sym("table", width * (_BATCH + 1)), ca.MX.sym("n")
        segment = window.nz[ca.MX(ca.DM(range(width))) + width * start[_SEGMENT]]
        attempt = ca.Function("next", [start, window, left], [self._attempt(start, segment, left)])
        loop = [start]
        for _ in range(_BATCH):
            loop += attempt.call([loop[-1], window, left])
        return ca.Function("attempts", [start, window, left], [ca.horzcat(*loop[1:])])


def _shadow_event(shadow: Shadow) -> ca.Function:
    """Build state -> (the shadow's event function, which is positive in sunlight, and its rate in time)."""
    y = ca.SX.sym("y", SIZE)
    light = shadow.sunlight(y[R], shadow.sun.direction(y[TIME]), y[TIME])
    return ca.Function("light", [y], [light, ca.jtimes(light, ca.vertcat(y[R], y[TIME]), ca.vertcat(y[V], 1))])


def _setting(force_model: ForceModel, engine: Engine) -> ca.Function | None:
    """Build state -> the engine's setting, if it has one."""
    y = ca.SX.sym("y", SIZE)
    setting = engine.setting(State(y[TIME], y[R], y[V], y[MASS], force_model.body))
    return None if setting is None else ca.Function("setting", [y], [setting])


def _first_root(value: ca.SX, slope: ca.SX, curvature: ca.SX) -> ca.SX:
    """The first positive root of value + slope x + curvature x², in the form that keeps its digits."""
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
    """The integrator for these models, cached so that each is built once."""
    return Integrator(force_model, engine, structure)
