"""Edelbaum's spiral between circular orbits: an estimate of its own, and the measure that other methods start from."""

from typing import NamedTuple

import numpy as np

from trajopt.astro.edelbaum import Edelbaum
from trajopt.base.maths import Array
from trajopt.models.spacecraft import Spacecraft

_SAMPLES = 2001  # along the spiral, for the count of revolutions; every tenth is a row of the histories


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
