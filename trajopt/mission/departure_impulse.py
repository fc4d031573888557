"""The chemical burn that opens a hybrid transfer: an impulse along the velocity at time 0."""

import math
from dataclasses import dataclass

import numpy as np

from trajopt.astro.kepler import apsis_speed
from trajopt.base.maths import Array, Expr, math_module
from trajopt.models.propulsion import mass_ratio
from trajopt.propagation.plan import Impulse

_SAME_RADIUS = 1e-12  # relative rounding


@dataclass(frozen=True)
class DepartureImpulse:
    """The departure impulse as a problem asks for it. `delta_v_km_s` is `None` where the method has to size it.

    A negative Δv is against the velocity. The weights are what a kilogram of each propellant adds to the objective: 1
    for the least mass, or else the prices.
    """

    exhaust_km_s: float
    delta_v_km_s: float | None = None
    chemical_weight: float = 1.0
    electric_weight: float = 1.0

    def mass_ratio(self, delta_v_km_s: Expr) -> Expr:
        """The mass after the impulse over the mass before it, for a number or a symbol."""
        return mass_ratio(math_module(delta_v_km_s).fabs(delta_v_km_s), self.exhaust_km_s)

    def cost(self, initial_mass: Expr, spiral_mass: Expr, final_mass: Expr) -> Expr:
        """The weighted propellant, from the masses before the impulse, after it and at arrival."""
        return self.chemical_weight * (initial_mass - spiral_mass) + self.electric_weight * (spiral_mass - final_mass)


def tangential_impulse(delta_v_km_s: float) -> Impulse:
    """The leg of a plan that changes the speed by this much, and not the direction."""
    return Impulse(np.array([0.0, delta_v_km_s, 0.0]), "velocity")


def delta_v_to_apsis(r: Array, v: Array, mu: float, apsis_km: float) -> float | None:
    """The tangential impulse that puts an apsis at this radius, from the energy and the angular momentum.

    It is `None` if there is none: the periapsis cannot rise past the tangent line, nor the apoapsis fall to `r`.
    """
    radius, speed = float(np.linalg.norm(r)), float(np.linalg.norm(v))
    moment_arm = float(np.linalg.norm(np.cross(r, v))) / speed
    if radius - moment_arm <= _SAME_RADIUS * radius:
        return apsis_speed(radius, apsis_km, mu) - speed
    if moment_arm <= apsis_km <= radius:
        return None
    return math.sqrt(2 * mu * (1 / radius - 1 / apsis_km) / (1 - (moment_arm / apsis_km) ** 2)) - speed
