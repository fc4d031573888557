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
from trajopt.solvers.hill.segment import CLOCK, FEW_REVOLUTIONS, LONGITUDE, SIZE, Spiral, advance, radius_and_slope
from trajopt.solvers.hill.transfer import MAX_ECCENTRIC_ON_THE_WAY, Transfer, mean_longitude

_LONGEST_STEP = 2.0  # radians
_SHRINKS_BY = 100.0  # at most: an average cannot tell how short a transfer within one revolution is
_PULL = 0.02  # beside the optimum's own curvature in each angle, which is about 1
_HELD_BACK = 1e-4  # share of the cost in the pull, above which the anchor is moved up to the answer
_FIRMER = 15.0
_MAX_ANCHORS, _MAX_FAILURES = 12, 2
_NEAR_THE_FLOOR = 1.003  # more than aiming off moves a periapsis
_TUNING = {"tol": 1e-6, "constr_viol_tol": 1e-7, "max_iter": 70, "mu_init": 1e-4, "bound_push": 1e-8}


class SegmentProgram:
    """Set up around a guess, which settles the number of segments and, in a rendezvous, of laps.

    The steering is drawn towards an anchor. Thrust that has to be wasted can be wasted in many equal ways, among
    which IPOPT would otherwise wander. With `floor`, the least radius is a constraint.
    """

    def __init__(self, transfer: Transfer, guess: Spiral, ipopt: Mapping[str, Any], floor: bool = False) -> None:
        self._transfer, self._guess = transfer, guess
        count = len(guess.beta)
        self._kick = transfer.delta_v(guess.duration) / count  # what one segment can change the elements by
        nlp = BlockNlp()
        # IPOPT's first multipliers are a least-squares fit, which loses them unless every variable is of order 1.
        self._scale = np.append(np.ones(LONGITUDE), [count * guess.step, guess.duration])
        nodes = nlp.variable("nodes", *(part / self._scale for part in (guess.nodes, *self._node_bounds())))
        alpha, beta = nlp.variable("alpha", guess.alpha), nlp.variable("beta", guess.beta)
        # Each segment has its own copy of the common angle, or one column of the Jacobian would be dense.
        lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
        lower[0], upper[0] = guess.step / _SHRINKS_BY, max(_LONGEST_STEP, 1.1 * guess.step)
        step = nlp.variable("step", np.full(count, guess.step), lower, upper)
        offsets, pull = nlp.parameter(np.zeros((count, SIZE))), nlp.parameter(0.0)
        anchors = nlp.parameter(_anchored(guess))

        nlp.constrain("segments", self._defect, nodes[:-1], nodes[1:], step, alpha[:-1], alpha[1:], beta, offsets)
        nlp.constrain("equal angles", lambda one, other: count * (other - one), step[:-1], step[1:])
        nlp.constrain("target", self._residuals, nodes[:1], nodes[-1:])
        if floor:
            # A cubic lies within the hull of its Bézier points, so holding those up holds the whole segment up.
            nlp.constrain("floor", self._heights, nodes[1:-1], step[1:], upper=np.inf)
        steering = np.append(alpha, beta)
        nlp.minimize(lambda angle, anchor, pull: pull / 2 * (angle - anchor) ** 2, steering, anchors[:-1], pull)
        turn = self._scale[LONGITUDE]
        nlp.minimize(
            lambda x, anchor, pull: pull / 2 * (x * turn - anchor) ** 2, nodes[:1, LONGITUDE], anchors[-1:], pull
        )
        nlp.minimize(lambda *ends: count * self._cost(*map(self._node, ends)), nodes[:1], nodes[-1:])
        self._ipopt = Ipopt(nlp.program(), ipopt, **_TUNING)

    def solve(
        self, anchor: Spiral, pull: float, offsets: Array | None = None, warm: NlpResult | None = None
    ) -> tuple[Spiral, NlpResult]:
        """`offsets` are added to the end of each segment. The result may be a failure."""
        offsets = np.zeros((len(anchor.beta), SIZE)) if offsets is None else offsets
        parameters = np.concatenate([offsets.ravel(), [pull], _anchored(anchor)])
        guess = {"nodes": anchor.nodes / self._scale, "alpha": anchor.alpha, "beta": anchor.beta, "step": anchor.step}
        result = self._ipopt.solve(guess, parameters=parameters, warm=warm)
        values = result.values
        return Spiral(values["nodes"] * self._scale, values["alpha"], values["beta"], float(values["step"][0])), result

    def cost(self, spiral: Spiral) -> float:
        return float(self._cost(*spiral.nodes[[0, -1]]))

    def _cost(self, first: Expr, last: Expr) -> Expr:
        """The time or, in a raising, the circular speed at the end, each over what the guess spends."""
        if not self._transfer.raises:
            return (last[CLOCK] - first[CLOCK]) / self._guess.duration
        speed = ca.sqrt((1 - ca.sumsqr(last[1:3])) / ca.exp(last[0]))
        return speed / self._transfer.delta_v(self._guess.duration)

    def _node(self, scaled: Expr) -> Expr:
        return scaled * ca.DM(self._scale)

    def _node_bounds(self) -> tuple[Array, Array]:
        transfer = self._transfer
        upper = np.full(self._guess.nodes.shape, np.inf)
        upper[-1, 1:3] = upper[8::8, 1:3] = MAX_ECCENTRIC_ON_THE_WAY  # e is slow, and each bound slows IPOPT
        lower = -upper
        known = LONGITUDE if transfer.problem.free_departure else CLOCK
        lower[0, :known] = upper[0, :known] = np.append(math.log(transfer.start[0]), transfer.start[1:])[:known]
        zero, other = (-1, 0) if transfer.ends_at_zero else (0, -1)
        lower[zero, CLOCK] = upper[zero, CLOCK] = 0.0
        if fixed := transfer.fixed_time:
            lower[other, CLOCK] = upper[other, CLOCK] = -fixed if transfer.ends_at_zero else fixed
        return lower, upper

    def _defect(
        self, node: Expr, after: Expr, step: Expr, alpha: Expr, next_alpha: Expr, beta: Expr, offset: Expr
    ) -> Expr:
        defect = advance(self._transfer, self._node(node), step, alpha, next_alpha, beta) + offset - self._node(after)
        return ca.vertcat(defect[:LONGITUDE] / self._kick, defect[LONGITUDE:])

    def _residuals(self, first: Expr, last: Expr) -> Expr:
        transfer = self._transfer
        orbit = transfer.residuals(ca.exp(last[0]), *ca.vertsplit(last[1:LONGITUDE])) / self._kick
        if (phase := transfer.phase) is None:
            return orbit

        def lead(first: Expr, last: Expr) -> Expr:
            reached = mean_longitude(transfer.end[1], transfer.end[2], last[LONGITUDE])
            return reached - phase.start - phase.rate * (last[CLOCK] - first[CLOCK])

        laps = round(float(lead(*self._guess.nodes[[0, -1]])) / TAU)
        return ca.vertcat(orbit, lead(self._node(first), self._node(last)) - TAU * laps)

    def _heights(self, node: Expr, step: Expr) -> Expr:
        radius, slope = radius_and_slope(self._node(node))
        return (radius + ca.DM([-1, 1]) * slope * step / 3 - self._transfer.floor) / self._kick


def optimise(transfer: Transfer, guess: Spiral, ipopt: Mapping[str, Any]) -> tuple[SegmentProgram, Spiral, NlpResult]:
    """The best spiral near a guess, in the model. The floor is a constraint only where the spiral comes near it."""
    for floor in (_nears_floor(transfer, guess), True):
        program = SegmentProgram(transfer, guess, ipopt, floor)
        spiral, result = _descend(program, guess, transfer.raises or not transfer.fixed_time)
        if floor or not result.converged or not _nears_floor(transfer, spiral):
            break
    return program, spiral, result


def _descend(program: SegmentProgram, anchor: Spiral, has_cost: bool) -> tuple[Spiral, NlpResult]:
    """Move the anchor up to each answer until it holds nothing back, and pull harder whenever IPOPT fails.

    The guess for a few revolutions is poor, and a long step from it can wind α a whole turn, which nothing unwinds.
    """
    pull, failures, found = _PULL * (_FIRMER if anchor.revolutions < FEW_REVOLUTIONS else 1), 0, None
    for _ in range(_MAX_ANCHORS):
        spiral, result = program.solve(anchor, pull, warm=found)
        if not result.converged:
            pull, failures = pull * _FIRMER, failures + 1
            if failures > _MAX_FAILURES:
                break
            continue
        held_back = pull * np.mean((_anchored(spiral) - _anchored(anchor)) ** 2)
        anchor, found, pull = spiral, result, max(pull / 3, _PULL)
        if held_back < _HELD_BACK or not has_cost:
            break
    return anchor, found or result


def _nears_floor(transfer: Transfer, spiral: Spiral) -> bool:
    periapsis = np.exp(spiral.nodes[:, 0]) / (1 + np.hypot(*spiral.nodes[:, 1:3].T))
    return bool(periapsis.min() < transfer.floor * _NEAR_THE_FLOOR)


def _anchored(spiral: Spiral) -> Array:
    return np.concatenate([spiral.alpha, spiral.beta, spiral.nodes[:1, LONGITUDE]])
