"""The NLP of a transfer on one Radau mesh, and its solution."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import casadi as ca
import numpy as np
from numpy.linalg import norm

from trajopt.base.maths import Array, Expr, interpolate
from trajopt.models.state import EndState, PathState
from trajopt.optim.program import NlpResult
from trajopt.solvers.backend.block_function import Index
from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.collocation.controls import THRUST_LIMIT
from trajopt.solvers.collocation.ipopt_options import ROUGH_BARRIER, ipopt_options
from trajopt.solvers.collocation.sundman import arrival
from trajopt.solvers.collocation.sundman.context import Context
from trajopt.solvers.collocation.sundman.limits import end_limits, path_limits
from trajopt.solvers.collocation.sundman.meshing import MAX_WIDTH_RAD, Arcs
from trajopt.solvers.collocation.sundman.model import CONSUMPTION, TIME, R, V
from trajopt.solvers.collocation.sundman.path import Path
from trajopt.solvers.collocation.sundman.turning_frame import ANGLE, TurningFrame, turning_rates
from trajopt.solvers.transcription.penalties import SLACKS, add_proximal_term, make_elastic
from trajopt.solvers.transcription.radau import RadauMesh, RadauPhase

# The L1 penalty on the slacks of the terminal constraints, over the objective. It has to exceed their multipliers,
# which grow without bound as the duration nears the least one.
_PENALTY_WEIGHT, _TIGHT_PENALTY_WEIGHT = 30.0, 1000.0
# The weights of the proximal term, over the objective. It keeps the first steps of a rough solve short, stops a final
# one from drifting where the optimum is flat, and keeps a correction where the errors were measured.
_ROUGH_WEIGHT, _FINAL_WEIGHT, _CORRECTING_WEIGHT = 0.01, 1e-4, 1.0
_INTERIOR = 0.95  # of its limit, at which a guessed thrust starts, as IPOPT needs an interior
_SLACK_INTERIOR = 1e-9  # the guess already lies inside the inequalities, so their slacks are not pushed further
_MIN_THROTTLE = 0.1  # of the mean throttle, at which a guessed coast starts
_MAX_VIOLATION = 1e-7  # of the constraints, in a solution that IPOPT left unfinished and that is still propagated
_AT_BOUND = 0.95  # share of a bound from which it holds the solution back
_SAMPLES = 12  # to an interval, in the path of a solution
_FIRST, _LAST = slice(0, 1), slice(-1, None)


@dataclass(frozen=True, eq=False)
class Solved:
    """Where IPOPT stopped on one transcription. It need not be feasible."""

    program: "Transcription"
    result: NlpResult
    turning_states: Array
    spans: Array
    turning_controls: Array

    @cached_property
    def states(self) -> Array:
        return self.program.frame.fixed(self.turning_states.T).T

    @cached_property
    def controls(self) -> Array:
        """The thrust over its limit at each Radau point, in the scenario's frame."""
        return self.program.frame.fixed_vector(self.turning_controls.T, self.turning_states[1:, ANGLE]).T

    @property
    def slack(self) -> float:
        """How far the target is missed, over the size of the transfer."""
        return float(self.result.values[SLACKS].sum())

    @property
    def violation(self) -> float:
        """The largest breach of a constraint, beyond what the slacks take up."""
        return max(self.result.breaches.values())

    @property
    def is_feasible(self) -> bool:
        return (self.result.converged or self.violation < _MAX_VIOLATION) and self.slack < self.program.barrier

    @property
    def objective_value(self) -> float:
        """The time or the consumption."""
        return self.path.duration if self.program.context.duration is None else self.path.consumed

    @property
    def is_held_back(self) -> bool:
        """Whether it has grown as far from its guess as the mesh allows."""
        mesh = self.program.mesh
        widest = (self.spans[mesh.arcs] * mesh.shares).max()
        return bool(max(widest / MAX_WIDTH_RAD, self.path.consumed / self.program.max_consumed) > _AT_BOUND)

    @property
    def arcs(self) -> Arcs:
        return Arcs(np.append(0.0, np.cumsum(self.spans)), self.program.arcs.is_on)

    @cached_property
    def path(self) -> Path:
        """The solution as a guess for another mesh. A coast takes the steering of the burns beside it."""
        mesh, frame, fractions = self.program.mesh, self.program.frame, np.arange(1, _SAMPLES + 1) / _SAMPLES
        clock, states = mesh.positions(self.spans, fractions), mesh.interpolate(self.turning_states, fractions).T
        is_on = self.program.is_on
        controls = interpolate(clock, mesh.positions(self.spans)[1:][is_on], self.turning_controls[is_on]).T
        return Path(clock, frame.fixed(states).T, frame.fixed_vector(controls, states[ANGLE]).T)


class Transcription:
    """An NLP that is built once and may be solved many times.

    Args:
        context: the problem and the options.
        guess: where the variables start, which also gives their scales.
        arcs: the burns and the coasts, whose lengths are optimised.
        mesh: the intervals of those arcs.
        barrier: the barrier parameter at which IPOPT stops.
        is_throttled: whether the engine may run below its limit on a burn.
    """

    def __init__(
        self, context: Context, guess: Path, arcs: Arcs, mesh: RadauMesh, barrier: float, is_throttled: bool
    ) -> None:
        self.context, self.arcs, self.mesh, self.barrier = context, arcs, mesh, barrier
        self.frame = TurningFrame.along(guess)
        self.is_on = np.repeat(arcs.is_on[mesh.arcs], mesh.degree)  # at each Radau point
        model, nlp, points = context.model, BlockNlp(), len(self.is_on)
        known_mass = -1 if model.ends_dry else 0
        states, controls = self.frame.turning_path(guess).at(mesh.positions(arcs.spans))
        states[:, CONSUMPTION] -= states[known_mass, CONSUMPTION]
        radius, scales = norm(states[:, R], axis=1), np.ones_like(states)
        scales[:, R], scales[:, V] = radius[:, None], np.maximum(radius**-0.5, norm(states[:, V], axis=1))[:, None]
        scales[:, TIME], scales[:, CONSUMPTION] = guess.duration, guess.consumed
        self.phase = phase = RadauPhase(nlp, mesh, states, scales, arcs.spans, context.blocks, MAX_WIDTH_RAD)
        self._axes = nlp.parameter(self.frame.axes.reshape(1, 9))

        duty = min(guess.consumed / (model.accel * guess.duration), 1.0) if is_throttled else 1.0
        self._level = norm(controls[1:], axis=1).clip(duty, 1)  # the scale of the control at each point
        self._controls, throttles = self._declare_controls(controls[1:] / self._level[:, None], is_throttled)
        inputs = self._controls, throttles, nlp.parameter(self._level), self._axes
        phase.constrain_dynamics(partial(turning_rates, model), inputs)

        self._constrain("initial", lambda state: arrival.departure_residuals(model, state), _FIRST)
        nlp.constrain("origins", lambda zero: zero, phase.states[[known_mass, 0], [CONSUMPTION, ANGLE]])
        size = min(guess.consumed / scales[-1, V.start], 1.0)  # about the change in the elements
        if model.problem.arrival == "point":  # in less than a radian, the position changes by less still
            size *= min(guess.duration * scales[-1, V.start] / radius[-1], 1.0)
        penalty = _TIGHT_PENALTY_WEIGHT if context.is_tight else _PENALTY_WEIGHT
        make_elastic(nlp, self._constrain_arrival(guess.duration), size, penalty * points)
        for name, limit in path_limits(model, PathState).items():
            self._constrain(name, limit.function, slice(1, None), lower=limit.lower, upper=limit.upper)
        # No mesh follows a mass that runs out, so one solve may raise the mass ratio only by a factor of e.
        self.max_consumed = guess.consumed / _AT_BOUND + model.exhaust_speed
        consumption, time = (phase.states[[0, -1], column][None] for column in (CONSUMPTION, TIME))
        most = self.max_consumed / guess.consumed
        nlp.constrain("consumption", lambda ends: ends[1] - ends[0], consumption, lower=-np.inf, upper=most)

        ends = time if context.duration is None else consumption
        nlp.minimize(lambda ends, weight: weight * (ends[1] - ends[0]), ends, nlp.parameter([points]))
        is_rough = barrier >= ROUGH_BARRIER
        self._motion = phase.states[:, : V.stop]
        weight = _ROUGH_WEIGHT if is_rough else _FINAL_WEIGHT
        self._reference, self._weight = add_proximal_term(nlp, self._motion, (states / scales)[:, : V.stop], weight)
        options = ipopt_options(barrier, model.problem.tolerance, is_rough, _SLACK_INTERIOR)
        self._solver = Ipopt(nlp.program(), context.ipopt, **options)
        self._parameters = self._solver.program.parameters.copy()  # `BlockNlp.parameter` says why they take ~index

    def solve(self, warm: Solved | None = None, bounds: Mapping[str, tuple[Array, Array]] | None = None) -> Solved:
        """Run IPOPT, from the guess or warm from an earlier solution, with any bounds replaced by name."""
        result = self._solver.solve(
            parameters=self._parameters.copy(), warm=warm.result if warm else None, bounds=bounds
        )
        controls = self._level[:, None] * result.raw["x"][self._controls]
        return Solved(self, result, *self.phase.solved(result), controls)

    def stay_near(self, solution: Solved) -> None:
        """Keep every later solve close to this solution, so that the errors that are measured on it still apply."""
        self._parameters[~self._reference] = solution.result.raw["x"][self._motion]
        self._parameters[~self._weight] = _CORRECTING_WEIGHT

    def update_target(self, solution: Solved) -> None:
        """Take a moving target afresh at a solution's time of arrival, as two-body motion only approximates its own."""
        if self._point is not None:
            self._parameters[~self._point] = arrival.target_point(self.context.model, solution.states[-1, TIME])

    def _constrain(
        self, name: str, function: Callable[..., Expr], rows: slice, *inputs: Index, **bounds: float
    ) -> Index:
        """`RadauPhase.constrain`, for a function of the state in the scenario's frame."""

        def value(state: ca.SX, axes: ca.SX, *rest: ca.SX) -> Expr:
            return function(TurningFrame.unflattened(axes).fixed(state), *rest)

        return self.phase.constrain(name, value, rows, self._axes, *inputs, **bounds)

    def _declare_controls(self, guess: Array, is_throttled: bool) -> tuple[Index, Index]:
        """Add the thrust vector u and the throttle Γ at each point, both over `_level`.

        The limit is |u|²/Γ ≤ Γ. That function is convex, unlike |u|² − Γ², and Newton's method takes half the steps.
        """
        nlp, is_on = self.phase.nlp, self.is_on
        length, most = norm(guess, axis=1), is_on / self._level
        throttle = np.clip(length / _INTERIOR, _MIN_THROTTLE, _INTERIOR * most) if is_throttled else most
        guess = guess * (_INTERIOR * throttle / np.maximum(length, _MIN_THROTTLE * throttle + 1e-300))[:, None]
        bound = np.where(is_on, np.inf, 0.0)[:, None]
        controls = nlp.variable("controls", guess, -bound, bound)
        throttles = nlp.variable("throttles", throttle, 0.0 if is_throttled else most, most)
        # Divided by the number of points, a violation weighs in IPOPT's filter as much as the defect that it causes.
        arguments = controls[is_on], throttles[is_on], nlp.parameter([len(guess)])
        nlp.constrain(THRUST_LIMIT, lambda u, gamma, n: (ca.sumsqr(u) / gamma - gamma) / n, *arguments, lower=-np.inf)
        return controls, throttles

    def _constrain_arrival(self, guessed_time: float) -> Index:
        """Hold the last state on the target and within the time. Returns the rows that are to be elastic."""
        context, model, nlp, latest = self.context, self.context.model, self.phase.nlp, self.context.duration
        self._point: Index | None = None
        if model.problem.arrival == "orbit":
            rows = [self._constrain("target", lambda state: arrival.orbit_residuals(model, state), _LAST)]
        else:
            moves = model.is_target_moving and context.may_end_early
            point = nlp.parameter(arrival.target_point(model, guessed_time if moves else latest or 0.0))
            self._point, reach = (point, np.inf) if moves else (None, 0.0)
            inputs = point[None], nlp.variable("anomaly", 0.0, -reach, reach)
            rows = [self._constrain("target", partial(arrival.point_residuals, moves), _LAST, *inputs)[:, :6]]
        for name, limit in end_limits(model, EndState).items():
            rows.append(self._constrain(name, limit.function, _LAST, lower=limit.lower, upper=limit.upper))
        if latest is not None:
            earliest = -math.inf if context.may_end_early else 1.0
            self._constrain("time_of_flight", lambda state: state[TIME] / latest, _LAST, lower=earliest, upper=1.0)
        return np.concatenate([block.ravel() for block in rows])
