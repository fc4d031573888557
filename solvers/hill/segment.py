"""One segment of a spiral: the coast from Kepler's equation, and what the thrust adds to it from Hill's.

Hill's own coast errs by e² in every segment, and an optimiser finds that error and spends it as free Δv.
"""

from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np

from trajopt.astro.elements import equinoctial_axes
from trajopt.astro.hill import thrust_response
from trajopt.base.maths import TAU, Array, Expr, evaluate
from trajopt.solvers.hill.scaled_problem import ScaledProblem, mean_longitude, mean_motion

# A node, where one segment meets the next, is (log p, f, g, h, k, true longitude, clock).
LONGITUDE, CLOCK, NODE_SIZE = 5, 6, 7
FEW_REVOLUTIONS = 6.0  # below this an average is a poor guide, and trying several guesses is cheap


@dataclass(frozen=True, eq=False)
class Spiral:
    """A design, or a guess at one. α is given at the nodes and turns steadily between them; β is each segment's."""

    nodes: Array
    alpha: Array
    beta: Array
    step: float  # the angle of every segment's coast

    @property
    def duration(self) -> float:
        return float(self.nodes[-1, CLOCK] - self.nodes[0, CLOCK])

    @property
    def revolutions(self) -> float:
        return self.step * len(self.beta) / TAU

    @property
    def steering(self) -> Array:
        """A row for each segment: its angle, α at its start and at its end, and β."""
        return np.column_stack([np.full(len(self.beta), self.step), self.alpha[:-1], self.alpha[1:], self.beta])


def as_nodes(elements: Array, clock: Array) -> Array:
    return np.column_stack([np.log(elements[:, 0]), elements[:, 1:], clock])


def radius_and_slope(node: Expr) -> tuple[Expr, Expr]:
    """The radius at a symbolic node, and its derivative by longitude."""
    cos, sin = ca.cos(node[LONGITUDE]), ca.sin(node[LONGITUDE])
    w = 1 + node[1] * cos + node[2] * sin
    radius = ca.exp(node[0]) / w
    return radius, radius * (node[1] * sin - node[2] * cos) / w


def advance(scaled: ScaledProblem, node: Expr, step: Expr, alpha: Expr, next_alpha: Expr, beta: Expr) -> Expr:
    """The next node, in symbols."""
    log_p, f, g, h, k, start, clock = ca.vertsplit(node)
    p, end = ca.exp(log_p), start + step
    duration = (mean_longitude(f, g, end) - mean_longitude(f, g, start)) / mean_motion(p, f, g)
    delta_v = scaled.accel(clock + duration / 2) * duration
    x, y, z, vx, vy, vz = thrust_response(step, alpha, beta, alpha - next_alpha)

    # In the local axes at the end of the coast, with velocities as an inertial observer sees them.
    cos, sin, speed = ca.cos(end), ca.sin(end), 1 / ca.sqrt(p)
    w = 1 + f * cos + g * sin
    r = ca.vertcat(p / w, 0, 0) + delta_v * duration / step * ca.vertcat(x, y, z)
    v = speed * ca.vertcat(f * sin - g * cos, w, 0) + delta_v * ca.vertcat(vx - y, vy + x, vz)
    momentum, radius = ca.cross(r, v), ca.norm_2(r)
    p = ca.sumsqr(momentum)
    e_cos, e_sin = p / radius - 1, ca.sqrt(p) * ca.dot(r, v) / radius

    first, second, pole = equinoctial_axes(h, k)
    local = ca.horzcat(cos * first + sin * second, cos * second - sin * first, pole)
    momentum, r = local @ momentum, local @ r
    h, k = ca.vertsplit(ca.vertcat(-momentum[1], momentum[0]) / (ca.sqrt(p) + momentum[2]))
    new_cos, new_sin = (ca.dot(r, axis) / radius for axis in equinoctial_axes(h, k)[:2])
    longitude = end + ca.atan2(new_sin * cos - new_cos * sin, new_cos * cos + new_sin * sin)
    f, g = e_cos * new_cos + e_sin * new_sin, e_cos * new_sin - e_sin * new_cos
    return ca.vertcat(ca.log(p), f, g, h, k, longitude, clock + duration)


@lru_cache(maxsize=4)
def _segment_function(scaled: ScaledProblem) -> ca.Function:
    node, steering = ca.SX.sym("node", NODE_SIZE), ca.SX.sym("steering", 4)
    return ca.Function("segment", [node, steering], [advance(scaled, node, *ca.vertsplit(steering))], {"cse": True})


def advance_each(scaled: ScaledProblem, nodes: Array, steering: Array) -> Array:
    """Where each segment ends, from its own start."""
    return evaluate(_segment_function(scaled), nodes, steering)[0]


def chain_segments(scaled: ScaledProblem, spiral: Spiral) -> Array:
    """Evaluate a design: the nodes that its steering leads to from the first, one segment after another."""
    steering = spiral.steering
    chain = _segment_function(scaled).mapaccum(len(steering))
    (after,) = evaluate(chain, spiral.nodes[:1], steering.reshape(1, -1))
    return np.vstack([spiral.nodes[:1], after.reshape(-1, NODE_SIZE)])
