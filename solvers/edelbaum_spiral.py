"""Edelbaum's spiral between circular orbits: an estimate of its own, and the measure that other methods start from."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trajopt.astro.elements import Classical, orbit_axes
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array, Expr, unit
from trajopt.models.spacecraft import Spacecraft

GREATEST_TURN = 2.0  # radians of plane change, 114.6°, at which the path reaches infinity
COST_OF_ECCENTRICITY = 0.649  # least Δv for a small change of e, over the speed (Edelbaum, 1961)
_NO_TURN = 1e-12  # radians of rounding between two poles
_SAMPLES = 2001  # along the spiral, for the count of revolutions; every tenth is a row of the histories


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

    def yaw(self, spent: Expr) -> Expr:
        """The size of the yaw once `spent` of Δv is gone. Its sign flips a quarter turn from each node."""
        return np.arctan2(*self._velocity(spent))

    def speed(self, spent: Expr) -> Expr:
        return np.hypot(*self._velocity(spent))

    def turned(self, spent: Expr) -> Expr:
        """The plane change so far, in radians."""
        return (self.yaw(spent) - self.initial_yaw) / (math.pi / 2)

    @property
    def _line(self) -> tuple[float, float]:
        angle = math.pi / 2 * min(abs(self.turn), GREATEST_TURN)
        return self.final_speed * math.sin(angle), self.initial_speed - self.final_speed * math.cos(angle)

    def _velocity(self, spent: Expr) -> tuple[Expr, Expr]:
        """V sin β, which is constant, and V cos β, which falls by the Δv spent."""
        yaw = self.initial_yaw
        return self.initial_speed * math.sin(yaw), self.initial_speed * math.cos(yaw) - spent


class Course(NamedTuple):
    """The spiral as a spacecraft would fly it, sampled evenly in Δv."""

    spent_km_s: Array
    t_s: Array
    swept: Array  # radians about the body
    thrust_over_gravity: Array


def course(spiral: Edelbaum, craft: Spacecraft, mass_kg: float, mu: float) -> Course:
    """For speeds in km/s, and the mass at departure."""
    spent = np.linspace(0, spiral.delta_v, _SAMPLES)
    accel = np.full(_SAMPLES, craft.max_accel_km_s2(mass_kg))
    t = spent / accel
    if craft.max_thrust_N and craft.exhaust_km_s:
        burnt = -np.expm1(-spent / craft.exhaust_km_s)
        t, accel = burnt * craft.exhaust_km_s / accel, craft.max_accel_km_s2(mass_kg * np.maximum(1 - burnt, 1e-300))
    speed = spiral.speed(spent)
    motion = speed**3 / mu
    swept = np.append(0.0, np.cumsum(np.diff(t) * (motion[1:] + motion[:-1]) / 2))
    return Course(spent, t, swept, accel / np.maximum(motion * speed, 1e-150))


def departure_mass_kg(craft: Spacecraft, delta_v_km_s: float) -> float | None:
    """As given, or sized backwards from the dry mass by the rocket equation."""
    if craft.dry_mass_kg and craft.exhaust_km_s:
        if delta_v_km_s > 30 * craft.exhaust_km_s:
            raise NoSolution(f"no mass at departure gives {delta_v_km_s:.4g} km/s; raise spacecraft.isp_s")
        return craft.dry_mass_kg * math.exp(delta_v_km_s / craft.exhaust_km_s)
    return craft.mass_kg


def between(start: Classical, end: Classical, mu: float) -> tuple[Edelbaum, Array]:
    """The spiral between circles of these orbits' sizes and planes, and the node about which it turns the plane."""
    first, last = (orbit_axes(orbit.i, orbit.raan) for orbit in (start, end))
    node = np.cross(first[:, 2], last[:, 2])
    turn = math.atan2(np.linalg.norm(node), first[:, 2] @ last[:, 2])
    leaving, arriving = (math.sqrt(mu * max(1 - orbit.e**2, 0.0) / orbit.p) for orbit in (start, end))
    node = unit(node) if np.linalg.norm(node) > _NO_TURN else first[:, 0]
    return Edelbaum(leaving, arriving, turn if turn > _NO_TURN else 0.0), node
