"""The thrust as variables of the NLP, in the form that suits each engine and each stage of a solve.

- `constant_thrust`: a vector in the unit ball, with the propellant always flowing. The ball keeps the NLP convex in the
  control, and the optimum lies on its surface.
- `smoothed`: the same ball, with a flow that is a smoothed length of the vector. It converges from a poor guess.
- `bang_bang`: full thrust for a share of each interval, its duty, and none for the rest. The direction has two
  stereographic coordinates about the guess. With only simple bounds, it converges quickly from a `smoothed` solution.
- `power_limited`: the acceleration itself, unbounded.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import casadi as ca
import numpy as np

from trajopt.base.maths import Array, Expr, unit
from trajopt.solvers.backend.block_function import Index
from trajopt.solvers.collocation.meshing import WaitingMesh
from trajopt.solvers.transcription.phase import Phase

ControlKind = Literal["constant_thrust", "smoothed", "bang_bang", "power_limited"]

THRUST_LIMIT = "thrust limit"  # the name in the NLP
# The share of full thrust below which a `smoothed` flow is quadratic. With a tenth of it, Newton's method overshoots
# and earth-mars-fuel takes four times the iterations.
SMOOTHING = 0.25
_INTERIOR = 0.95  # the most of its limit at which a guessed thrust starts, as IPOPT needs an interior (gto-geo-10N)


@dataclass(frozen=True, eq=False)
class ControlParameterization:
    """The indices of the controls in an NLP, with a row for each quadrature point."""

    kind: ControlKind
    steering: Index
    duty: Index
    given: Index  # parameters: the smoothing, the guessed direction if it is kept, or for `bang_bang` the `frames`
    frames: Array | None = None  # of each point's stereographic coordinates: two axes across the guess, then the guess

    @classmethod
    def declare(
        cls, phase: Phase, kind: ControlKind, guess: Array, is_horizontal: bool, keeps_guess: bool = False
    ) -> "ControlParameterization":
        """Add the variables, starting from a guessed control in the RTN frame at each point."""
        nlp, mesh = phase.nlp, phase.mesh
        bound = np.array([0 if is_horizontal else np.inf, np.inf, np.inf])
        guess = np.clip(guess, -bound, bound)
        size = np.linalg.norm(guess, axis=1, keepdims=True)
        if kind == "bang_bang":
            ahead = unit(guess + np.array([0, 1e-9, 0]))
            outward = unit(np.eye(3)[0] - ahead[:, :1] * ahead + np.array([0, 0, 1e-12]))
            frames = np.stack([outward, np.cross(ahead, outward), ahead], axis=1)
            may_burn = ~mesh.waits if isinstance(mesh, WaitingMesh) else np.ones(mesh.count, bool)
            free = np.where(may_burn[mesh.intervals, None], bound[:2], 0)
            steering = nlp.variable("steering", 0 * guess[:, :2], -free, free)
            duty = nlp.variable("duty", np.minimum(size.reshape(mesh.count, -1).mean(axis=1), _INTERIOR), 0, may_burn)
            return cls(kind, steering, duty[mesh.intervals], nlp.parameter(frames.reshape(-1, 9)), frames)
        if kind == "power_limited":
            steering = nlp.variable("steering", guess, -bound, bound)
        else:
            guess = _INTERIOR * guess / np.maximum(size, 1 if kind == "smoothed" else 0.3)
            steering = nlp.variable("steering", guess, -bound, bound)
            # Divided by the number of points, a violation weighs in IPOPT's filter as much as the defect it causes.
            points = nlp.parameter([len(guess)])
            nlp.constrain(THRUST_LIMIT, lambda u, n: (ca.sumsqr(u) - 1) / n, steering, points, lower=-np.inf)
        given = unit(guess + np.array([0, 1e-9, 0])) if keeps_guess else [SMOOTHING]
        return cls(kind, steering, nlp.parameter([1.0]), nlp.parameter(given))

    def vectors(self, values: Mapping[str, Array]) -> Array:
        """The solved control at each point: a unit direction for `bang_bang`, and otherwise the vector itself."""
        steering = values["steering"]
        if self.frames is None:
            return steering
        square = np.vecdot(steering, steering)[:, None] / 4
        return np.einsum("ni,nij->nj", np.hstack([steering, 1 - square]) / (1 + square), self.frames)


def control_and_throttle(kind: ControlKind, steering: ca.SX, given: ca.SX) -> tuple[ca.SX, Expr]:
    """The symbolic control while the engine is on, and the throttle for which it takes propellant."""
    if kind == "bang_bang":  # stereographic coordinates reach every direction but the opposite of the guess
        square = ca.sumsqr(steering) / 4
        return ca.reshape(given, 3, 3) @ ca.vertcat(steering, 1 - square) / (1 + square), 1.0
    if kind == "smoothed":
        return steering, (ca.sqrt(ca.sumsqr(steering) + given**2) - given) / (ca.sqrt(1 + given**2) - given)
    return steering, 1.0
