"""The dynamics of one segment: a Keplerian coast, plus the response to the thrust from Hill's equations.

The paper takes the coast from Hill's equations too. That errs by e² in every segment, and an optimiser exploits the
error as free Δv.
"""

from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np

from trajopt.astro.elements import equinoctial_axes, mean_longitude
from trajopt.astro.hill import thrust_response
from trajopt.base.maths import TAU, Array, Expr
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.solvers.hill.scaled_problem import ScaledProblem, mean_motion

# A node, where one segment meets the next, is (log p, f, g, h, k, true longitude, clock).
LONGITUDE, CLOCK, NODE_SIZE = 5, 6, 7
# Below this many revolutions an average is a poor guess, so more guesses are tried and the first step from each is
# shorter. Needed by test_a_transfer_within_one_revolution[1 km].
FEW_REVOLUTIONS = 6.0


@dataclass(frozen=True, eq=False)
class Spiral:
    """A chain of segments: a solution of the NLP, or a guess at one.

    The thrust in the RTN frame is along (cos β cos α, cos β sin α, sin β), with the angles in radians.
    """

    nodes: Array
    alpha: Array  # at each node; it is linear in between
    beta: Array  # constant along each segment
    step: float  # the true longitude that the coast of every segment spans

    @property
    def times(self) -> Array:
        """The time since departure at each node."""
        return np.asarray(self.nodes[:, CLOCK] - self.nodes[0, CLOCK])

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def revolutions(self) -> float:
        return self.step * len(self.beta) / TAU

    @property
    def steering(self) -> Array:
        """A row for each segment: its step, α at its start and at its end, and β."""
        return np.column_stack([np.full(len(self.beta), self.step), self.alpha[:-1], self.alpha[1:], self.beta])


def as_nodes(elements: Array, clock: Array) -> Array:
    return np.column_stack([np.log(elements[:, 0]), elements[:, 1:], clock])


def advance(scaled: ScaledProblem, node: Expr, step: Expr, alpha: Expr, next_alpha: Expr, beta: Expr) -> Expr:
    """The node at the end of a segment, as a symbolic function of the node at its start and of its steering."""
    log_p, f, g, h, k, start, clock = ca.vertsplit(node)
    p, end = ca.exp(log_p), start + step
    duration = (mean_longitude(f, g, end) - mean_longitude(f, g, start)) / mean_motion(p, f, g)
    delta_v = scaled.accel(clock + duration / 2) * duration
    x, y, z, vx, vy, vz = thrust_response(step, alpha, beta, alpha - next_alpha)

    # Add the response to the state at the end of the coast, in the RTN frame there. The velocity is inertial.
    cos, sin, speed = ca.cos(end), ca.sin(end), 1 / ca.sqrt(p)
    w = 1 + f * cos + g * sin
    r = ca.vertcat(p / w, 0, 0) + delta_v * duration / step * ca.vertcat(x, y, z)
    v = speed * ca.vertcat(f * sin - g * cos, w, 0) + delta_v * ca.vertcat(vx - y, vy + x, vz)

    # Convert to elements. The longitude is found as an angle from `end`, so that it keeps its whole turns.
    momentum, radius = ca.cross(r, v), ca.norm_2(r)
    p = ca.sumsqr(momentum)
    e_cos, e_sin = p / radius - 1, ca.sqrt(p) * ca.dot(r, v) / radius
    first, second, pole = equinoctial_axes(h, k)
    rtn = ca.horzcat(cos * first + sin * second, cos * second - sin * first, pole)
    momentum, r = rtn @ momentum, rtn @ r
    h, k = ca.vertsplit(ca.vertcat(-momentum[1], momentum[0]) / (ca.sqrt(p) + momentum[2]))
    new_cos, new_sin = (ca.dot(r, axis) / radius for axis in equinoctial_axes(h, k)[:2])
    longitude = end + ca.atan2(new_sin * cos - new_cos * sin, new_cos * cos + new_sin * sin)
    f, g = e_cos * new_cos + e_sin * new_sin, e_cos * new_sin - e_sin * new_cos
    return ca.vertcat(ca.log(p), f, g, h, k, longitude, clock + duration)


def advance_each(scaled: ScaledProblem, nodes: Array, steering: Array) -> Array:
    """Evaluate `advance` for each row of `nodes` and of `steering`, independently."""
    return evaluate(_segment_function(scaled), nodes, steering)[0]


def chain_segments(scaled: ScaledProblem, spiral: Spiral) -> Array:
    """The nodes that the spiral's steering leads to from its first node, one segment after another."""
    steering = spiral.steering
    chain = _segment_function(scaled).mapaccum(len(steering))
    (after,) = evaluate(chain, spiral.nodes[:1], steering.reshape(1, -1))
    return np.vstack([spiral.nodes[:1], after.reshape(-1, NODE_SIZE)])


@lru_cache(maxsize=4)
def _segment_function(scaled: ScaledProblem) -> ca.Function:
    node, steering = ca.SX.sym("node", NODE_SIZE), ca.SX.sym("steering", 4)
    return ca.Function("segment", [node, steering], [advance(scaled, node, *ca.vertsplit(steering))], {"cse": True})
