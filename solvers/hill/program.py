"""The multiple-shooting NLP over all segments. Every node is a variable, so its matrices are banded."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from trajopt.astro.elements import mean_longitude
from trajopt.base.maths import TAU, Array, Expr
from trajopt.optim.program import NlpResult
from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.hill.scaled_problem import MAX_PATH_ECCENTRICITY, ScaledProblem
from trajopt.solvers.hill.segment import CLOCK, FEW_REVOLUTIONS, LONGITUDE, NODE_SIZE, Spiral, advance

# The guess's step over the least that is allowed, which keeps the step positive. An average cannot tell how short a
# transfer within one revolution is: 10 is too little for test_a_transfer_within_one_revolution[500 m].
_MAX_STEP_REDUCTION = 100.0
# The weight of the proximal term, per rad². The objective's own curvature in each angle is about 1. Without the term,
# IPOPT stalls in test_the_histories_are_the_thrust_that_was_flown.
_PROXIMAL_WEIGHT = 0.02
# The first weight where the guess has few revolutions. With 0.02, test_a_transfer_within_one_revolution[1 km] costs
# 1.7% more.
_POOR_GUESS_WEIGHT = 0.3
# The share of the objective in the proximal term at which the iteration ends. After one step alone,
# test_a_transfer_within_one_revolution[1 km] costs 19% more.
_PROXIMAL_TOLERANCE = 1e-4
_MAX_PROXIMAL_STEPS = 12  # only ends the loop
_MIN_RADIUS_MARGIN = 1.003  # of the radius: more than defect correction moves a periapsis
_IPOPT_OPTIONS = {"tol": 1e-6, "constr_viol_tol": 1e-7, "max_iter": 70, "mu_init": 1e-4, "bound_push": 1e-8}


class SegmentSolution(NamedTuple):
    """The spiral at which IPOPT ended, and its result, which may be a failure."""

    spiral: Spiral
    result: NlpResult


class SegmentProgram:
    """The NLP, set up around a guess that fixes the number of segments and, in a rendezvous, of revolutions.

    A proximal term penalises the distance of the steering from a reference. It regularises the NLP: thrust that has to
    be wasted can be wasted in many equally good ways, among which IPOPT would otherwise wander.
    """

    def __init__(self, scaled: ScaledProblem, guess: Spiral, ipopt: Mapping[str, Any], limit_radius: bool) -> None:
        self._scaled, self._guess = scaled, guess
        count = len(guess.beta)
        self._segment_delta_v = scaled.delta_v(guess.duration) / count  # scales the constraints on the elements
        # IPOPT's first multipliers are a least-squares fit, which loses them unless every variable is of order 1.
        self._node_scale = np.append(np.ones(LONGITUDE), [count * guess.step, guess.duration])
        nlp = BlockNlp()
        nodes = nlp.variable("nodes", *(part / self._node_scale for part in (guess.nodes, *self._node_bounds())))
        alpha, beta = nlp.variable("alpha", guess.alpha), nlp.variable("beta", guess.beta)
        # Each segment has its own copy of the common step, or one column of the Jacobian would be dense.
        min_step = np.append(guess.step / _MAX_STEP_REDUCTION, np.full(count - 1, -np.inf))
        step = nlp.variable("step", np.full(count, guess.step), min_step)
        offsets, weight = nlp.parameter(np.zeros((count, NODE_SIZE))), nlp.parameter(0.0)
        reference = nlp.parameter(_proximal_variables(guess))

        nlp.constrain("segments", self._defect, nodes[:-1], nodes[1:], step, alpha[:-1], alpha[1:], beta, offsets)
        nlp.constrain("equal angles", lambda one, other: count * (other - one), step[:-1], step[1:])
        nlp.constrain("target", self._residuals, nodes[:1], nodes[-1:])
        if limit_radius:
            nlp.constrain("floor", self._clearances, nodes[1:-1], step[1:], upper=np.inf)
        nlp.minimize(_proximal_term, np.append(alpha, beta), reference[:-1], weight)
        departure, span = nodes[:1, LONGITUDE], self._node_scale[LONGITUDE]
        nlp.minimize(lambda angle, *given: _proximal_term(span * angle, *given), departure, reference[-1:], weight)
        nlp.minimize(lambda first, last: count * self._cost(self._node(first), self._node(last)), nodes[:1], nodes[-1:])
        self._ipopt = Ipopt(nlp.program(), ipopt, **_IPOPT_OPTIONS)

    def solve(
        self, reference: Spiral, weight: float, offsets: Array | None = None, warm: NlpResult | None = None
    ) -> SegmentSolution:
        """Solve once, starting from the proximal term's reference. `offsets` are added to the end of each segment."""
        offsets = np.zeros((len(reference.beta), NODE_SIZE)) if offsets is None else offsets
        parameters = np.concatenate([offsets.ravel(), [weight], _proximal_variables(reference)])
        nodes = reference.nodes / self._node_scale
        guess = {"nodes": nodes, "alpha": reference.alpha, "beta": reference.beta, "step": reference.step}
        result = self._ipopt.solve(guess, parameters=parameters, warm=warm)
        values = result.values
        spiral = Spiral(values["nodes"] * self._node_scale, values["alpha"], values["beta"], float(values["step"][0]))
        return SegmentSolution(spiral, result)

    def cost(self, spiral: Spiral) -> float:
        """The objective of any spiral, without the proximal term."""
        return float(self._cost(*spiral.nodes[[0, -1]]))

    def _cost(self, first: Expr, last: Expr) -> Expr:
        """The duration over the guess's or, in a raising, the final circular speed over the Δv."""
        if not self._scaled.is_raising:
            return (last[CLOCK] - first[CLOCK]) / self._guess.duration
        speed = ca.sqrt((1 - ca.sumsqr(last[1:3])) / ca.exp(last[0]))
        return speed / self._scaled.delta_v(self._guess.duration)

    def _node(self, variables: Expr) -> Expr:
        return variables * ca.DM(self._node_scale)

    def _node_bounds(self) -> tuple[Array, Array]:
        """The lower and upper bounds, which limit the eccentricity and fix the initial orbit and the clock."""
        scaled = self._scaled
        upper = np.full(self._guess.nodes.shape, np.inf)
        upper[-1, 1:3] = upper[8::8, 1:3] = MAX_PATH_ECCENTRICITY  # e changes slowly, and each bound slows IPOPT
        lower = -upper
        fixed = LONGITUDE if scaled.problem.free_departure else CLOCK  # how many of the first node's entries are given
        lower[0, :fixed] = upper[0, :fixed] = np.append(math.log(scaled.start[0]), scaled.start[1:])[:fixed]
        known_mass, other_end = (-1, 0) if scaled.sized_backwards else (0, -1)
        lower[known_mass, CLOCK] = upper[known_mass, CLOCK] = 0.0
        if time := scaled.fixed_time:
            lower[other_end, CLOCK] = upper[other_end, CLOCK] = -time if scaled.sized_backwards else time
        return lower, upper

    def _defect(
        self, node: Expr, after: Expr, step: Expr, alpha: Expr, next_alpha: Expr, beta: Expr, offset: Expr
    ) -> Expr:
        defect = advance(self._scaled, self._node(node), step, alpha, next_alpha, beta) + offset - self._node(after)
        return ca.vertcat(defect[:LONGITUDE] / self._segment_delta_v, defect[LONGITUDE:])

    def _residuals(self, first: Expr, last: Expr) -> Expr:
        """The terminal constraints. A rendezvous ends as many whole turns ahead of its target as the guess does."""
        scaled, slow = self._scaled, ca.vertcat(ca.exp(last[0]), last[1:LONGITUDE])
        orbit = scaled.target.equinoctial_residuals(scaled.frame.axes, slow) / self._segment_delta_v
        if scaled.target_longitude is None:
            return orbit

        def lead(first: Expr, last: Expr) -> Expr:
            reached = mean_longitude(scaled.end[1], scaled.end[2], last[LONGITUDE])
            return scaled.lead(reached, last[CLOCK] - first[CLOCK])

        turns = round(float(lead(*self._guess.nodes[[0, -1]])) / TAU)
        return ca.vertcat(orbit, lead(self._node(first), self._node(last)) - TAU * turns)

    def _clearances(self, variables: Expr, step: Expr) -> Expr:
        """The heights above the minimum radius of the two Bézier control points beside a node.

        The radius along a segment is nearly a cubic in longitude, and a cubic lies within the hull of those points.
        """
        log_p, f, g, _, _, longitude, _ = ca.vertsplit(self._node(variables))
        cos, sin = ca.cos(longitude), ca.sin(longitude)
        w = 1 + f * cos + g * sin
        radius = ca.exp(log_p) / w
        slope = radius * (f * sin - g * cos) / w
        return (radius + ca.DM([-1, 1]) * slope * step / 3 - self._scaled.min_radius) / self._segment_delta_v


def optimise(scaled: ScaledProblem, guess: Spiral, ipopt: Mapping[str, Any]) -> tuple[SegmentProgram, SegmentSolution]:
    """Find the local optimum near a guess. The minimum radius is a constraint only if the spiral comes near it."""
    for limit_radius in (_nears_min_radius(scaled, guess), True):
        program = SegmentProgram(scaled, guess, ipopt, limit_radius)
        solution = _iterate_proximal(program, guess, has_cost=scaled.is_raising or not scaled.fixed_time)
        if limit_radius or not solution.result.converged or not _nears_min_radius(scaled, solution.spiral):
            break
    return program, solution


def _iterate_proximal(program: SegmentProgram, reference: Spiral, has_cost: bool) -> SegmentSolution:
    """The proximal point method: make each solution the next reference, until the proximal term is negligible.

    The guess for a few revolutions is poor, and a long step from it can wind α through a whole turn, which no later
    step undoes. So the weight starts high there.
    """
    weight = _POOR_GUESS_WEIGHT if reference.revolutions < FEW_REVOLUTIONS else _PROXIMAL_WEIGHT
    found: SegmentSolution | None = None
    for _ in range(_MAX_PROXIMAL_STEPS):
        latest = program.solve(reference, weight, warm=found.result if found else None)
        if not latest.result.converged:
            break
        found = latest
        change = _proximal_variables(found.spiral) - _proximal_variables(reference)
        if weight * np.mean(change**2) < _PROXIMAL_TOLERANCE or not has_cost:
            break
        reference, weight = found.spiral, max(weight / 3, _PROXIMAL_WEIGHT)
    return found or latest


def _nears_min_radius(scaled: ScaledProblem, spiral: Spiral) -> bool:
    periapsis = np.exp(spiral.nodes[:, 0]) / (1 + np.hypot(*spiral.nodes[:, 1:3].T))
    return bool(periapsis.min() < scaled.min_radius * _MIN_RADIUS_MARGIN)


def _proximal_term(angle: Expr, reference: Expr, weight: Expr) -> Expr:
    return weight / 2 * (angle - reference) ** 2


def _proximal_variables(spiral: Spiral) -> Array:
    """The angles that the proximal term acts on: α, β and the longitude of departure."""
    return np.concatenate([spiral.alpha, spiral.beta, spiral.nodes[:1, LONGITUDE]])
