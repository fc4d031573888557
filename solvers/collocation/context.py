"""What the NLPs of one search share: their scales, their compiled derivatives and the user's options."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from trajopt.base.maths import TAU, Array
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, SIZE, ScaledProblem
from trajopt.solvers.transcription.phase import BlockCache


@dataclass(frozen=True)
class Scales:
    """Typical sizes of the whole transfer, by which the NLP's variables and objective are divided."""

    duration: float
    consumption: float
    longitude_span: float
    user_cost: float
    delta_v: float  # over the circular speed, and so about the change in the elements
    control: float

    @classmethod
    def of(cls, transfer: ScaledProblem, guess: InitialGuess) -> "Scales":
        engine = transfer.engine
        consumption = max(guess.consumed, 1e-12)
        user_cost = _typical_user_cost(transfer, guess) if transfer.objective_kind == "cost" else 1.0
        delta_v = engine.delta_v(consumption, guess.duration)
        control = engine.control_scale(consumption, guess.duration)
        return cls(guess.duration, consumption, guess.longitude_span, user_cost, delta_v, control)

    @property
    def state(self) -> Array:
        return np.array([1, 1, 1, 1, 1, self.duration, self.consumption])


@dataclass(frozen=True, eq=False)
class SolveContext:
    """The settings of one NLP. Copies made by `dataclasses.replace` keep the scales, and so can share `blocks`."""

    transfer: ScaledProblem
    scales: Scales
    ipopt: Mapping[str, Any]
    revolutions: int | None  # the whole revolutions that the user asks for
    mesh_density: float  # times the usual number of intervals
    keeps_proximal_term: bool = False  # to the end, so that the solution stays near its guess
    is_alternative: bool = False  # to a solution that is already found, and so given fewer iterations
    merges_burns: bool = False  # by a penalty on thrust away from two points of each revolution
    max_shift: float = math.inf  # of an end in one solve, in longitude; 0 fixes the arrival
    max_slack: float = 0.0  # with which a solution is still propagated, as the true motion may close so small a gap
    thrust_margin: float = 0.0  # share of the thrust that is held back, for defect correction to release
    blocks: BlockCache = field(default_factory=dict)

    @property
    def span_bounds(self) -> Array:
        """The least and the greatest span of longitude that the user allows."""
        return TAU * np.array([0, math.inf] if self.revolutions is None else [self.revolutions, self.revolutions + 1])


def _typical_user_cost(transfer: ScaledProblem, guess: InitialGuess) -> float:
    """How much of the user's running and final cost the guess runs up."""
    problem, units = transfer.problem, transfer.units
    state, longitude, control = ca.SX.sym("state", SIZE), ca.SX.sym("longitude"), ca.SX.sym("control", 3)
    point = transfer.point(state, longitude)
    thrust = transfer.engine.rated_accel(state[CONSUMPTION]) * units.accel_km_s2 * point.to_inertial(control)
    costs = problem.running_cost(point.state(), thrust), problem.final_cost(point.state())
    function = ca.Function("costs", [state, longitude, control], [ca.densify(ca.SX(cost)) for cost in costs])
    grid = np.linspace(guess.longitudes[0], guess.longitudes[-1], 97)
    running, final = evaluate(function, guess.states_at(grid), grid, guess.control_at(grid))
    size = np.abs(running).mean() * guess.duration * units.time_s + max(np.ptp(final), 1e-3 * np.abs(final).max())
    return float(size) if 0 < size < math.inf else 1.0
