"""Flights under simple steering rules, by equations of their own: the witnesses of everyday.py.

Only the constants of the body and the state at departure come from the product.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

_STANDARD_GRAVITY_KM_S2 = 9.80665e-3
_CLEARANCE_KM = 100.0  # a flight that comes nearer to the surface is discarded
_MIN_HORIZONTAL_SPEED = 0.05  # over the circular speed; a slower flight is about to reverse, and is discarded too


class Stage(NamedTuple):
    """A stretch of a flight with one rule: full thrust along a vector with these parts, or a coast if all are 0."""

    seconds: float
    along: float = 0.0  # the velocity
    outward: float = 0.0  # at right angles to it, in the plane
    tilt: float = 0.0  # towards the pole, times the cosine of the argument of latitude, which raises the inclination
    swing: float = 0.0  # the same with the sine, which advances the node

    @property
    def is_coast(self) -> bool:
        return not any(self[1:])


class Planet(NamedTuple):
    mu: float
    radius_km: float
    j2: float


class Engine(NamedTuple):
    accel_km_s2: float  # at departure
    isp_s: float  # infinite for a constant acceleration


class Flight(NamedTuple):
    r_km: np.ndarray
    v_km_s: np.ndarray
    seconds: float
    delta_v_km_s: float


def fly(planet: Planet, engine: Engine, r_km: np.ndarray, v_km_s: np.ndarray, stages: Sequence[Stage]) -> Flight | None:
    """Fly the stages in turn. The result is `None` if the flight grazes the surface or all but stops."""

    def margin(_: float, state: np.ndarray, *__: object) -> float:
        x, y, z, vx, vy, vz, _delta_v = state.tolist()
        radius, momentum = math.hypot(x, y, z), math.hypot(y * vz - z * vy, z * vx - x * vz, x * vy - y * vx)
        height = radius - planet.radius_km - _CLEARANCE_KM
        return min(height, momentum / math.sqrt(planet.mu * radius) - _MIN_HORIZONTAL_SPEED)

    margin.terminal = True  # type: ignore[attr-defined]
    state = np.r_[r_km, v_km_s, 0.0]
    for stage in stages:
        span, arguments = (0, stage.seconds), (planet, engine, stage)
        result = solve_ivp(_rates, span, state, method="DOP853", events=margin, args=arguments, rtol=1e-11, atol=1e-11)
        if result.status:
            return None
        state = result.y[:, -1]
    return Flight(state[:3], state[3:6], sum(stage.seconds for stage in stages), float(state[6]))


def _rates(_: float, state: np.ndarray, planet: Planet, engine: Engine, stage: Stage) -> list[float]:
    """The rates of the position, the velocity and the Δv. Plain floats are several times quicker here than arrays."""
    x, y, z, vx, vy, vz, delta_v = state.tolist()
    radius = math.hypot(x, y, z)
    central, bulge = -planet.mu / radius**3, -1.5 * planet.j2 * planet.mu * planet.radius_km**2 / radius**5
    inward = central + bulge * (1 - 5 * (z / radius) ** 2)
    gravity = inward * x, inward * y, (inward + 2 * bulge) * z
    if stage.is_coast:
        return [vx, vy, vz, *gravity, 0.0]

    speed, hx, hy, hz = math.hypot(vx, vy, vz), y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    momentum = math.hypot(hx, hy, hz)
    tx, ty, tz, nx, ny, nz = vx / speed, vy / speed, vz / speed, hx / momentum, hy / momentum, hz / momentum
    axes = zip((tx, ty, tz), (ty * nz - tz * ny, tz * nx - tx * nz, tx * ny - ty * nx), (nx, ny, nz), strict=True)
    normal = 0.0
    if stage.tilt or stage.swing:
        normal = (stage.tilt * (nx * y - ny * x) + stage.swing * z) / (radius * math.hypot(nx, ny))
    size = math.hypot(stage.along, stage.outward, normal)
    along, outward, normal = stage.along / size, stage.outward / size, normal / size
    accel = engine.accel_km_s2 * math.exp(delta_v / (engine.isp_s * _STANDARD_GRAVITY_KM_S2))
    total = (g + accel * (along * t + outward * o + normal * n) for g, (t, o, n) in zip(gravity, axes, strict=True))
    return [vx, vy, vz, *total, accel]
