"""The thrust as variables of the program, in the form that suits each kind of engine and each stage of a solve.

- `full`: always on, as a vector in the unit ball. That keeps the program convex in it; the optimum is on the surface.
- `smooth`: the same ball, burning fuel by a rounded length of the vector. It converges from a poor guess.
- `switched`: on for a duty of each interval and off for the rest, in a direction given by two coordinates about the
  guess. It has only simple bounds, so from a `smooth` answer it reaches bang-bang in few iterations.
- `unlimited`: a power-limited engine's acceleration, as it is.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import casadi as ca
import numpy as np

from trajopt.base.maths import Array, Expr, unit
from trajopt.solvers.backend.block_nlp import BlockNlp, Index
from trajopt.solvers.collocation.meshing import Mesh

ControlKind = Literal["full", "smooth", "switched", "unlimited"]

ROUNDING = 0.25  # of full thrust: below this a `smooth` engine's flow is quadratic. Sharper, and Newton overshoots
_INSIDE = 0.95  # of its limit, where a guessed thrust starts: an interior-point method needs room
_LEAST_DUTY = 0.05


@dataclass(frozen=True, eq=False)
class ControlParameterization:
    """`steering` and `duty` index the variables, and `given` the parameters, with a row for each point."""

    kind: ControlKind
    steering: Index
    duty: Index
    given: Index
    frames: Array | None = None  # of each point's coordinates: two axes across the guess, then the guess

    @classmethod
    def declare(
        cls, nlp: BlockNlp, kind: ControlKind, mesh: Mesh, guess: Array, is_horizontal: bool
    ) -> "ControlParameterization":
        bound = np.array([0 if is_horizontal else np.inf, np.inf, np.inf])
        guess = np.clip(guess, -bound, bound)
        size = np.linalg.norm(guess, axis=1, keepdims=True)
        if kind == "switched":
            ahead = unit(guess + np.array([0, 1e-9, 0]))
            outward = unit(np.eye(3)[0] - ahead[:, :1] * ahead + np.array([0, 0, 1e-12]))
            frames = np.stack([outward, np.cross(ahead, outward), ahead], axis=1)
            duty = np.clip(size.reshape(mesh.count, -1).mean(axis=1), _LEAST_DUTY, _INSIDE)
            steering = nlp.variable("steering", 0 * guess[:, :2], -bound[:2], bound[:2])
            duties = nlp.variable("duty", duty, 0, 1)[mesh.intervals]
            return cls(kind, steering, duties, nlp.parameter(frames.reshape(-1, 9)), frames)
        if kind != "unlimited":
            guess = _INSIDE * guess / np.maximum(size, 1 if kind == "smooth" else 0.3)
        steering = nlp.variable("steering", guess, -bound, bound)
        if kind != "unlimited":
            # Over the number of points, a breach weighs with IPOPT's filter as much as the motion that it would cause.
            points = nlp.parameter([len(guess)])
            nlp.constrain("thrust limit", lambda w, n: (ca.sumsqr(w) - 1) / n, steering, points, lower=-np.inf)
        return cls(kind, steering, nlp.parameter([1.0]), nlp.parameter([ROUNDING]))

    def symbols(self, steering: ca.SX, duty: ca.SX, given: ca.SX) -> tuple[ca.SX, Expr]:
        """The thrust and the rate of spending, each over that of the engine at its limit or its typical level."""
        if self.kind == "switched":  # stereographic coordinates reach every direction but the opposite one
            square = ca.sumsqr(steering) / 4
            return duty / (1 + square) * (ca.reshape(given, 3, 3) @ ca.vertcat(steering, 1 - square)), duty
        if self.kind == "smooth":
            return steering, (ca.sqrt(ca.sumsqr(steering) + given**2) - given) / (ca.sqrt(1 + given**2) - given)
        return steering, ca.sumsqr(steering) / 2 if self.kind == "unlimited" else 1.0

    def directions(self, values: Mapping[str, Array]) -> Array:
        """A vector for each point: of unit length if `switched`, and else the thrust itself."""
        steering = values["steering"]
        if self.frames is None:
            return steering
        square = np.vecdot(steering, steering)[:, None] / 4
        return np.einsum("ni,nij->nj", np.hstack([steering, 1 - square]) / (1 + square), self.frames)
