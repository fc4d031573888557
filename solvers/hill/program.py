"""The nonlinear program over all segments. Every node is a variable, so its matrices are banded."""

import math
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from trajopt.base.maths import TAU, Array, Expr
from trajopt.optim.program import NlpResult
from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.hill.scaled_problem import MAX_PATH_ECCENTRICITY, ScaledProblem, mean_longitude
from trajopt.solvers.hill.segment import CLOCK, FEW_REVOLUTIONS, LONGITUDE, NODE_SIZE, Spiral, advance, radius_and_slope

_MAX_STEP = 2.0  # radians
_MAX_STEP_REDUCTION = 100.0  # at most: an average cannot tell how short a transfer within one revolution is
_PROXIMAL_WEIGHT = 0.02  # beside the optimum's own curvature in each angle, which is about 1
_PROXIMAL_TOLERANCE = 1e-4  # share of the cost in the pull, above which the anchor is moved up to the answer
_WEIGHT_INCREASE = 15.0
_MAX_PROXIMAL_STEPS, _MAX_FAILURES = 12, 2
_MIN_RADIUS_MARGIN = 1.003  # more than aiming off moves a periapsis
_IPOPT_OPTIONS = {"tol": 1e-6, "constr_viol_tol": 1e-7, "max_iter": 70, "mu_init": 1e-4, "bound_push": 1e-8}


class SegmentProgram:
    """Set up around a guess, which settles the number of segments and, in a rendezvous, of laps.

    The steering is drawn towards an anchor. Thrust that has to be wasted can be wasted in many equal ways, among
    which IPOPT would otherwise wander. With `floor`, the least radius is a constraint.
    """

    def __init__(self, scaled: ScaledProblem, guess: Spiral, ipopt: Mapping[str, Any], floor: bool = False) -> None:
        self._scaled, self._guess = scaled, guess
        count = len(guess.beta)
        self._segment_delta_v = scaled.delta_v(guess.duration) / count  # what one segment can change the elements by
        nlp = BlockNlp()
        # IPOPT's first multipliers are a least-squares fit, which loses them unless every variable is of order 1.
        self._scale = np.append(np.ones(LONGITUDE), [count * guess.step, guess.duration])
        nodes = nlp.variable("nodes", *(part / self._scale for part in (guess.nodes, *self._node_bounds())))
        alpha, beta = nlp.variable("alpha", guess.alpha), nlp.variable("beta", guess.beta)
        # Each segment has its own copy of the common angle, or one column of the Jacobian would be dense.
        lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
        lower[0], upper[0] = guess.step / _MAX_STEP_REDUCTION, max(_MAX_STEP, 1.1 * guess.step)
        step = nlp.variable("step", np.full(count, guess.step), lower, upper)
        offsets, weight = nlp.parameter(np.zeros((count, NODE_SIZE))), nlp.parameter(0.0)
        references = nlp.parameter(_proximal_variables(guess))

        nlp.constrain("segments", self._defect, nodes[:-1], nodes[1:], step, alpha[:-1], alpha[1:], beta, offsets)
        nlp.constrain("equal angles", lambda one, other: count * (other - one), step[:-1], step[1:])
        nlp.constrain("target", self._residuals, nodes[:1], nodes[-1:])
        if floor:
            # A cubic lies within the hull of its Bézier points, so holding those up holds the whole segment up.
            nlp.constrain("floor", self._clearances, nodes[1:-1], step[1:], upper=np.inf)
        steering = np.append(alpha, beta)
        nlp.minimize(
            lambda angle, reference, weight: weight / 2 * (angle - reference) ** 2, steering, references[:-1], weight
        )
        turn = self._scale[LONGITUDE]
        nlp.minimize(
            lambda x, reference, weight: weight / 2 * (x * turn - reference) ** 2,
            nodes[:1, LONGITUDE],
            references[-1:],
            weight,
        )
        nlp.minimize(lambda *ends: count * self._cost(*map(self._node, ends)), nodes[:1], nodes[-1:])
        self._ipopt = Ipopt(nlp.program(), ipopt, **_IPOPT_OPTIONS)

    def solve(
        self, reference: Spiral, weight: float, offsets: Array | None = None, warm: NlpResult | None = None
    ) -> tuple[Spiral, NlpResult]:
        """`offsets` are added to the end of each segment. The result may be a failure."""
        offsets = np.zeros((len(reference.beta), NODE_SIZE)) if offsets is None else offsets
        parameters = np.concatenate([offsets.ravel(), [weight], _proximal_variables(reference)])
        guess = {
            "nodes": reference.nodes / self._scale,
            "alpha": reference.alpha,
            "beta": reference.beta,
            "step": reference.step,
        }
        result = self._ipopt.solve(guess, parameters=parameters, warm=warm)
        values = result.values
        return Spiral(values["nodes"] * self._scale, values["alpha"], values["beta"], float(values["step"][0])), result

    def cost(self, spiral: Spiral) -> float:
        return float(self._cost(*spiral.nodes[[0, -1]]))

    def _cost(self, first: Expr, last: Expr) -> Expr:
        """The time or, in a raising, the circular speed at the end, each over what the guess spends."""
        if not self._scaled.is_raising:
            return (last[CLOCK] - first[CLOCK]) / self._guess.duration
        speed = ca.sqrt((1 - ca.sumsqr(last[1:3])) / ca.exp(last[0]))
        return speed / self._scaled.delta_v(self._guess.duration)

    def _node(self, variables: Expr) -> Expr:
        return variables * ca.DM(self._scale)

    def _node_bounds(self) -> tuple[Array, Array]:
        scaled = self._scaled
        upper = np.full(self._guess.nodes.shape, np.inf)
        upper[-1, 1:3] = upper[8::8, 1:3] = MAX_PATH_ECCENTRICITY  # e is slow, and each bound slows IPOPT
        lower = -upper
        known = LONGITUDE if scaled.problem.free_departure else CLOCK
        lower[0, :known] = upper[0, :known] = np.append(math.log(scaled.start[0]), scaled.start[1:])[:known]
        zero, other = (-1, 0) if scaled.sized_backwards else (0, -1)
        lower[zero, CLOCK] = upper[zero, CLOCK] = 0.0
        if fixed := scaled.fixed_time:
            lower[other, CLOCK] = upper[other, CLOCK] = -fixed if scaled.sized_backwards else fixed
        return lower, upper

    def _defect(
        self, node: Expr, after: Expr, step: Expr, alpha: Expr, next_alpha: Expr, beta: Expr, offset: Expr
    ) -> Expr:
        defect = advance(self._scaled, self._node(node), step, alpha, next_alpha, beta) + offset - self._node(after)
        return ca.vertcat(defect[:LONGITUDE] / self._segment_delta_v, defect[LONGITUDE:])

    def _residuals(self, first: Expr, last: Expr) -> Expr:
        scaled = self._scaled
        orbit = scaled.residuals(ca.exp(last[0]), *ca.vertsplit(last[1:LONGITUDE])) / self._segment_delta_v
        if (target_longitude := scaled.target_longitude) is None:
            return orbit

        def lead(first: Expr, last: Expr) -> Expr:
            reached = mean_longitude(scaled.end[1], scaled.end[2], last[LONGITUDE])
            return reached - target_longitude.start - target_longitude.rate * (last[CLOCK] - first[CLOCK])

        turns = round(float(lead(*self._guess.nodes[[0, -1]])) / TAU)
        return ca.vertcat(orbit, lead(self._node(first), self._node(last)) - TAU * turns)

    def _clearances(self, node: Expr, step: Expr) -> Expr:
        radius, slope = radius_and_slope(self._node(node))
        return (radius + ca.DM([-1, 1]) * slope * step / 3 - self._scaled.min_radius) / self._segment_delta_v


def optimise(
    scaled: ScaledProblem, guess: Spiral, ipopt: Mapping[str, Any]
) -> tuple[SegmentProgram, Spiral, NlpResult]:
    """The best spiral near a guess, in the model. The floor is a constraint only where the spiral comes near it."""
    for floor in (_nears_min_radius(scaled, guess), True):
        program = SegmentProgram(scaled, guess, ipopt, floor)
        spiral, result = _iterate_proximal(program, guess, scaled.is_raising or not scaled.fixed_time)
        if floor or not result.converged or not _nears_min_radius(scaled, spiral):
            break
    return program, spiral, result


def _iterate_proximal(program: SegmentProgram, reference: Spiral, has_cost: bool) -> tuple[Spiral, NlpResult]:
    """Move the anchor up to each answer until it holds nothing back, and pull harder whenever IPOPT fails.

    The guess for a few revolutions is poor, and a long step from it can wind α a whole turn, which nothing unwinds.
    """
    weight, failures, found = (
        _PROXIMAL_WEIGHT * (_WEIGHT_INCREASE if reference.revolutions < FEW_REVOLUTIONS else 1),
        0,
        None,
    )
    for _ in range(_MAX_PROXIMAL_STEPS):
        spiral, result = program.solve(reference, weight, warm=found)
        if not result.converged:
            weight, failures = weight * _WEIGHT_INCREASE, failures + 1
            if failures > _MAX_FAILURES:
                break
            continue
        proximal_term = weight * np.mean((_proximal_variables(spiral) - _proximal_variables(reference)) ** 2)
        reference, found, weight = spiral, result, max(weight / 3, _PROXIMAL_WEIGHT)
        if proximal_term < _PROXIMAL_TOLERANCE or not has_cost:
            break
    return reference, found or result


def _nears_min_radius(scaled: ScaledProblem, spiral: Spiral) -> bool:
    periapsis = np.exp(spiral.nodes[:, 0]) / (1 + np.hypot(*spiral.nodes[:, 1:3].T))
    return bool(periapsis.min() < scaled.min_radius * _MIN_RADIUS_MARGIN)


def _proximal_variables(spiral: Spiral) -> Array:
    return np.concatenate([spiral.alpha, spiral.beta, spiral.nodes[:1, LONGITUDE]])
