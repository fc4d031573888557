"""The axes in which the NLP holds its states and controls, which turn with the spacecraft about a fixed pole.

In fixed axes, one more radian of a spiral moves every point of the mesh along a circle, which Newton's method follows
only in short steps. In these axes it changes the frame's angle, which is one more state, and little else. They turn at
the polar part of the angular momentum over r², so they follow an equatorial orbit exactly and are singular nowhere.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from trajopt.base.maths import Array, Expr, axes_about, math_module, midpoints, running_sum, stack, unit
from trajopt.solvers.collocation.sundman.model import SIZE, TIME, Model, R, V
from trajopt.solvers.collocation.sundman.path import Path

ANGLE = SIZE  # in a turning state


@dataclass(frozen=True, eq=False)
class TurningFrame:
    """The turning axes, by what they are at the angle 0: the columns of `axes`, in the scenario's frame."""

    axes: Expr

    @classmethod
    def along(cls, path: Path) -> "TurningFrame":
        """The frame about the pole that suits most of the path, whichever way it goes round."""
        directions = unit(path.states[:, R])
        normals = np.cross(directions[:-1], directions[1:])
        normals /= np.sqrt(np.linalg.norm(normals, axis=1, keepdims=True)) + 1e-300  # each counts as the angle swept
        return cls(axes_about(np.linalg.eigh(normals.T @ normals)[1][:, -1]))

    @classmethod
    def unflattened(cls, axes: ca.SX) -> "TurningFrame":
        """The frame whose `axes` are the parameters of an NLP, row after row."""
        return cls(ca.reshape(axes, 3, 3).T)

    def fixed_vector(self, vector: Expr, angle: Expr) -> Expr:
        """A vector in the scenario's frame. Many vectors are columns, of the argument and of the result."""
        return (ca.SX(self.axes) if math_module(vector) is ca else self.axes) @ _turned(vector, angle)

    def fixed(self, state: Expr) -> Expr:
        """A turning state in the scenario's frame. Many states are columns, of the argument and of the result."""
        parts = *(self.fixed_vector(state[part], state[ANGLE]) for part in (R, V)), state[TIME:SIZE]
        return ca.vertcat(*parts) if math_module(state) is ca else np.concatenate(parts)

    def turning(self, states: Array, angles: Array) -> Array:
        """The inverse of `fixed`, for rows of states at known angles."""
        r, v = (_turned((states[:, part] @ self.axes).T, -angles).T for part in (R, V))
        return np.column_stack([r, v, states[:, TIME:], angles])

    def turning_path(self, path: Path) -> Path:
        """The same path with turning states and controls."""
        r, v, controls = ((rows @ self.axes).T for rows in (path.states[:, R], path.states[:, V], path.controls))
        angles = running_sum(midpoints(_turn_rate(r, v)) * np.diff(path.states[:, TIME]))
        return Path(path.clock, self.turning(path.states, angles), _turned(controls, -angles).T)


def turning_rates(model: Model, state: ca.SX, control: ca.SX, throttle: ca.SX, level: ca.SX, axes: ca.SX) -> ca.SX:
    """The rates of a turning state over the clock. `control` and `throttle` are over `level` times their limit."""
    frame, angle = TurningFrame.unflattened(axes), state[ANGLE]
    if model.is_isotropic:  # which keeps the angle out of the derivatives
        rates = model.rates(state[:SIZE], level * control, level * throttle)
    else:
        rates = model.rates(frame.fixed(state), level * frame.fixed_vector(control, angle), level * throttle)
        rates = ca.vertcat(*(_turned(frame.axes.T @ rates[part], -angle) for part in (R, V)), rates[TIME:])
    turn = _turn_rate(state[R], state[V]) * rates[TIME]
    apparent = (ca.vertcat(state[part][1], -state[part][0], 0) * turn for part in (R, V))
    return ca.vertcat(rates[: V.stop] + ca.vertcat(*apparent), rates[TIME:], turn)


def _turned(vector: Expr, angle: Expr) -> Expr:
    """A vector turned about the third axis."""
    m = math_module(vector, angle)
    cos, sin = m.cos(angle), m.sin(angle)
    return stack(cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1], vector[2])


def _turn_rate(r: Expr, v: Expr) -> Expr:
    return (r[0] * v[1] - r[1] * v[0]) / (r[0] ** 2 + r[1] ** 2 + r[2] ** 2)
