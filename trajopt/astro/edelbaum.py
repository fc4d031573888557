"""Edelbaum's closed form for a low-thrust spiral between inclined circular orbits (Edelbaum, 1961)."""

import math
from dataclasses import dataclass

import numpy as np

from trajopt.astro.elements import Classical, orbit_axes
from trajopt.base.maths import Array, Expr, unit

MAX_PLANE_CHANGE = 2.0  # radians, or 114.6°: at this plane change the spiral reaches infinity
COST_OF_ECCENTRICITY = 0.649  # least Δv for a small change of e, over the speed (Edelbaum, 1961)
_NO_TURN = 1e-12  # radians of rounding between two poles


@dataclass(frozen=True)
class Edelbaum:
    """The spiral between two circular speeds, in any one unit, that turns the plane by `turn` radians.

    Draw each orbit as a vector whose length is its speed and whose angle is π/2 times the turn so far. The transfer
    is then the straight line from the first to the last, and Δv is the distance along it: no case is singular.
    """

    initial_speed: float
    final_speed: float
    turn: float = 0.0

    @property
    def delta_v(self) -> float:
        return math.hypot(*self._line)

    @property
    def initial_yaw(self) -> float:
        """Radians from the velocity towards the normal: 0 on a plain raising, π on a plain lowering."""
        return math.atan2(*self._line)

    def yaw(self, delta_v: Expr) -> Expr:
        """The size of the yaw, in radians, after a Δv of `delta_v`. Its sign flips a quarter turn from each node."""
        return np.arctan2(*self._velocity(delta_v))

    def speed(self, delta_v: Expr) -> Expr:
        return np.hypot(*self._velocity(delta_v))

    def turned(self, delta_v: Expr) -> Expr:
        """The plane change so far, in radians."""
        return (self.yaw(delta_v) - self.initial_yaw) / (math.pi / 2)

    @property
    def _line(self) -> tuple[float, float]:
        angle = math.pi / 2 * min(abs(self.turn), MAX_PLANE_CHANGE)
        return self.final_speed * math.sin(angle), self.initial_speed - self.final_speed * math.cos(angle)

    def _velocity(self, delta_v: Expr) -> tuple[Expr, Expr]:
        """V sin β, which is constant, and V cos β, which falls by the Δv so far."""
        yaw = self.initial_yaw
        return self.initial_speed * math.sin(yaw), self.initial_speed * math.cos(yaw) - delta_v


def spiral_between(start: Classical, end: Classical, mu: float) -> tuple[Edelbaum, Array]:
    """The spiral between circles of these orbits' sizes and planes, and the node about which it turns the plane."""
    first, last = (orbit_axes(orbit.i, orbit.raan) for orbit in (start, end))
    node = np.cross(first[:, 2], last[:, 2])
    turn = math.atan2(np.linalg.norm(node), first[:, 2] @ last[:, 2])
    leaving, arriving = (math.sqrt(mu * max(orbit.inverse_a, 0.0)) for orbit in (start, end))
    node = unit(node) if np.linalg.norm(node) > _NO_TURN else first[:, 0]
    return Edelbaum(leaving, arriving, turn if turn > _NO_TURN else 0.0), node
