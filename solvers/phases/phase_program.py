"""One phase of a mission in the NLP: its states, its controls and the constraints along it."""

from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np
from numpy.polynomial import legendre

from trajopt.base.maths import Array
from trajopt.optim.program import NlpResult
from trajopt.phases.model import CONTROL_POINTS, PhaseModel, bernstein, with_unit_directions
from trajopt.phases.scales import control_scales, path_scales
from trajopt.phases.variables import COST, Layout
from trajopt.solvers.backend.block_function import Index
from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.phases.discrete import DEGREE, DiscretePhase
from trajopt.solvers.transcription.penalties import add_proximal_term
from trajopt.solvers.transcription.phase import BlockCache
from trajopt.solvers.transcription.radau import RadauPhase

_MIN_SPAN = 1e-3  # of the mission's duration; a phase that has shrunk to nothing starts from this, to keep its scale
_INTERIOR = 50.0  # in barriers: so far inside its cone a relaxed thrust starts, as IPOPT needs an interior
# A direction would wander while its throttle is off. Its proximal term is this many times that of the states.
_DIRECTION_WEIGHT = 30.0
# An interval has three control points, so an equality along the path can make three demands of it. One on the states is
# held at these Radau points. One on the controls is held in Galerkin's sense: it is left a residual in the shape of
# Legendre's cubic, which is orthogonal to every control.
_EQUALITY_POINTS = (1, 2, DEGREE)
_STEERED_EQUALITIES = "equalities on controls"
_CUBIC = (0, 0, 0, 1)  # as a Legendre series


@dataclass(frozen=True)
class Stage:
    """How one NLP differs from the mission as it is stated. Each weight is over the scale of the objective.

    A relaxed NLP lets a direction be shorter than 1. Where a throttle scales it, the variable is their product,
    within a cone. The dynamics are then linear in the thrust, as in lossless convexification (Açıkmeşe, 2007).
    """

    barrier: float  # at which IPOPT stops
    smoothing: float  # on the mean squared step between control points, which keeps a singular arc from chattering
    proximal: float  # on the mean squared distance of the states from the guess
    penalty: float = 0.0  # on the slacks of the limits at the ends, which without it have none
    is_relaxed: bool = False

    def at(self, barrier: float) -> "Stage":
        """The same stage at another barrier, with the smoothing and the proximal term in proportion."""
        share = barrier / self.barrier
        return replace(self, barrier=barrier, smoothing=share * self.smoothing, proximal=share * self.proximal)


class PhaseProgram:
    """The variables and the constraints of one phase, which it adds to an NLP.

    Args:
        guess: gives the mesh too.
        scales: of the phase's states.
        mission_duration: as it is guessed.
    """

    def __init__(
        self,
        nlp: BlockNlp,
        phase: PhaseModel,
        guess: DiscretePhase,
        scales: Array,
        stage: Stage,
        cache: BlockCache,
        mission_duration: float,
    ) -> None:
        self._nlp, self._phase, self._guess, self._scales = nlp, phase, guess, scales
        self._name = f"{phase.name}: "
        self._throttles = phase.throttles if stage.is_relaxed else {}
        states, mesh = without_cost(phase.states, guess.states), guess.mesh
        span, duration = guess.span, states[-1, -1] - states[0, -1]
        if duration < _MIN_SPAN * mission_duration:
            span = max(span, min(_MIN_SPAN * mission_duration, phase.duration[1]) / phase.paces(states[:1])[0])
        table, spans = np.broadcast_to(scales, states.shape), np.array([span])
        self.radau = radau = RadauPhase(
            nlp, mesh, states, table, spans, cache, name=self._name, bounds=phase.states.bounds
        )
        add_proximal_term(nlp, radau.states.ravel(), (states / scales).ravel(), stage.proximal)
        self.bounds = {} if phase.time_scale else radau.span_bounds(*phase.duration[:2])  # to be given to each solve
        if phase.time_scale:
            times, (lower, upper) = radau.states[:, -1], np.array(phase.duration[:2]) / scales[-1]
            nlp.constrain(self._name + "duration", difference, times[-1:], times[:1], lower=lower, upper=upper)

        self._control_scales = control_scales(phase, guess.points)
        self._points = self._add_controls(stage)
        self._shared = nlp.parameter(self._control_scales[None]), nlp.parameter([0.0 if stage.is_relaxed else 1.0])
        self._at_points = self._steering(*_places(mesh.count, range(1, DEGREE + 1)))
        moves = ca.sparsify(ca.DM(without_cost(phase.states, np.ones(phase.states.size))))
        radau.constrain_dynamics(lambda *inputs: moves * self._rates(*inputs), self._at_points, self._curve)

    def add_running_cost(self, weight: float) -> None:
        if COST in self._phase.states.variables:
            place = self._phase.states.slices[COST]
            self.radau.add_integral(lambda *inputs: self._rates(*inputs)[place], weight, self._at_points, self._curve)

    def add_path_constraints(self, can_move: Any) -> None:
        """`can_move` says of each state whether the optimiser has any say in its value at the start."""
        nlp, path, mesh = self._nlp, self._phase.path, self._guess.mesh
        if not path.names:
            return
        sizes = path_scales(self._phase, self._guess.states, self._guess.controls, self._scales)
        is_equality, is_steered = path.lower == path.upper, path.pattern(1).any(axis=1)
        kinds = {
            "equalities on states": (is_equality & ~is_steered, mesh.count, _EQUALITY_POINTS),
            _STEERED_EQUALITIES: (is_equality & is_steered, mesh.count, range(1, DEGREE + 1)),
            "limits on controls": (~is_equality & is_steered, mesh.count, range(DEGREE + 1)),
            "limits on states": (~is_equality & ~is_steered, mesh.count, range(1, DEGREE + 1)),
            "limits at the start": (~is_equality & ~is_steered & (path.pattern(0) & can_move).any(axis=1), 1, [0]),
        }
        for kind, (chosen, count, within) in kinds.items():
            if not (rows := np.flatnonzero(chosen).tolist()):
                continue

            def value(state: ca.SX, sizes: ca.SX, *steering: ca.SX, rows: list[int] = rows) -> ca.SX:
                return path.function(state, self._controls(*self._curve(*steering)))[rows] / sizes

            intervals, places = _places(count, within)
            inputs = mesh.rows[intervals, places], nlp.parameter(sizes[None, rows]), *self._steering(intervals, places)
            held = self.radau.constrain(
                kind, value, *inputs, lower=(path.lower / sizes)[rows], upper=(path.upper / sizes)[rows]
            )
            if kind == _STEERED_EQUALITIES:
                residuals = nlp.variable(self._name + "residuals", np.zeros((count, len(rows))))[intervals]
                shape = np.repeat(legendre.legval(2 * mesh.fractions[places] - 1, _CUBIC), len(rows))
                nlp.add(held.reshape(-1, 1), _product, residuals.ravel(), nlp.parameter(shape))

    def solution(self, result: NlpResult) -> DiscretePhase:
        states, (span,) = self.radau.solved(result)
        points = result.raw["x"][self._points] * self._control_scales
        return DiscretePhase(self._guess.mesh, max(float(span), 0.0), states, points)

    def _add_controls(self, stage: Stage) -> Index:
        """Add the Bézier points as variables, with the constraints on directions and the smoothing term."""
        nlp, layout, start = self._nlp, self._phase.controls, self._guess.points / self._control_scales
        for place, at in self._throttles.items():
            start[..., place] = np.maximum(start[..., place], _INTERIOR * stage.barrier)
            start[..., at] *= (1 - 2 * _INTERIOR * stage.barrier) * start[..., place, None]
        points = nlp.variable(self._name + "controls", start, *(layout.bounds / self._control_scales))
        rows = points.reshape(CONTROL_POINTS * len(points), layout.size)
        for place, at in self._throttles.items():
            nlp.constrain(f"{self._name}cone {place}", _cone, rows[:, at], rows[:, place], lower=-np.inf)
        for at in layout.directions:
            if at not in self._throttles.values():
                hold_direction(nlp, f"{self._name}direction {at.start}", rows[:, at], stage)
            if not stage.is_relaxed:
                add_proximal_term(nlp, rows[:, at].ravel(), start[..., at].ravel(), _DIRECTION_WEIGHT * stage.proximal)
        free = rows[:, layout.bounds[0] < layout.bounds[1]]
        nlp.minimize(_weighted_square, free[:-1].ravel(), free[1:].ravel(), nlp.parameter([stage.smoothing]))
        return points

    def _steering(self, intervals: Index, places: Index) -> tuple[Index, ...]:
        """What `_curve` takes at these places in these intervals."""
        points = self._points.reshape(len(self._points), -1)
        return points[intervals], self._nlp.parameter(self._guess.mesh.fractions[places]), *self._shared

    def _curve(self, points: ca.SX, fraction: ca.SX, scales: ca.SX, strictness: ca.SX) -> tuple[ca.SX, ...]:
        """The scaled controls at a fraction of an interval, with the other arguments of `_controls`."""
        columns = ca.reshape(points, self._phase.controls.size, CONTROL_POINTS)
        return columns @ ca.vertcat(*bernstein(fraction)), scales, strictness

    def _controls(self, scaled: ca.SX, scales: ca.SX, strictness: ca.SX) -> ca.SX:
        """Relaxed and strict NLPs share their derivatives, and differ in `strictness`, which is 0 or 1."""
        values = scaled * scales
        for place, at in self._phase.throttles.items():
            values[at] /= strictness + (1 - strictness) * scaled[place]
        return with_unit_directions(self._phase.controls, values, strictness)

    def _rates(self, state: ca.SX, *steering: ca.SX) -> ca.SX:
        return self._phase.clock_rates(state, self._controls(*steering))


def hold_direction(nlp: BlockNlp, name: str, rows: Index, stage: Stage) -> None:
    """Hold each row of variables to a length of 1 or, in a relaxed stage, to at most that."""
    nlp.constrain(name, _squared_length, rows, lower=-np.inf if stage.is_relaxed else 1.0, upper=1.0)


def without_cost(layout: Layout, states: Array) -> Array:
    """The NLP holds the state that is the running cost at 0, and adds its quadrature to the objective."""
    states = states.copy()
    states[..., layout.slices.get(COST, slice(0))] = 0.0
    return states


def difference(one: ca.SX, other: ca.SX) -> ca.SX:
    return one - other


def _places(count: int, within: Any) -> tuple[Index, Index]:
    """Each of so many intervals with each of these places in it, of which 0 is its start."""
    return np.repeat(np.arange(count), len(within)), np.tile(within, count)


def _cone(vector: ca.SX, size: ca.SX) -> ca.SX:
    return ca.sumsqr(vector) / size - size  # in this form it is convex


def _product(one: ca.SX, other: ca.SX) -> ca.SX:
    return one * other


def _squared_length(vector: ca.SX) -> ca.SX:
    return ca.sumsqr(vector)


def _weighted_square(one: ca.SX, other: ca.SX, weight: ca.SX) -> ca.SX:
    return weight * (one - other) ** 2
