"""What a problem asks of the Sun and the other bodies: for how long to place them, and where its engine is rated."""

import math

import casadi as ca
import numpy as np

from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import InputError
from trajopt.base.maths import TAU, Array
from trajopt.base.units import YEAR_S
from trajopt.models.bodies import Body
from trajopt.models.body_constants import BODIES
from trajopt.models.force_model import ForceModel
from trajopt.models.spacecraft import Spacecraft
from trajopt.models.state import State
from trajopt.models.third_bodies import ThirdBodies

_MAX_YEARS = 50
_MAX_PERIODS = 25_000  # of the initial orbit, which the longest spiral that is solved does not outlast
_MAX_SPEEDS = 8.0  # more Δv than any transfer spends, in circular speeds
_MAX_WAIT = 200  # longer than any transfer waits, in periods


def ample_time_s(craft: Spacecraft, radius_km: float, mu: float) -> float:
    """A time that no transfer from this radius should outlast, for a problem that sets no limit."""
    speed = math.sqrt(mu / radius_km)
    period_s = TAU * radius_km / speed
    longest_s = min(_MAX_PERIODS * period_s, _MAX_YEARS * YEAR_S)
    if (craft.max_thrust_N or craft.accel_m_s2) and craft.power_source != "solar":
        accel_km_s2 = craft.max_accel_km_s2(craft.mass_kg or craft.dry_mass_kg or 1.0)
        longest_s = min(longest_s, _MAX_SPEEDS * speed / accel_km_s2 + _MAX_WAIT * period_s)
    return max(longest_s, YEAR_S)


def typical_states(r_km: Array, v_km_s: Array, target: TargetElements, body: Body, mass_kg: float) -> list[State]:
    """The state at departure and, if the target has a size, one like it at that distance."""
    inverse_a = target.implied_inverse_a or 0.0
    size_km = 1 / inverse_a if inverse_a > 0 else target.p or target.apoapsis or target.periapsis
    scales = [1.0, size_km / np.linalg.norm(r_km)] if size_km else [1.0]
    return [State(ca.DM(0), ca.DM(scale * r_km), ca.DM(v_km_s / math.sqrt(scale)), mass_kg, body) for scale in scales]


def check_outside_third_bodies(model: ForceModel, r_km: Array, target: str | None) -> None:
    """Refuse a transfer that starts within a third body, or whose `target` planet is one."""
    for force in model.perturbations:
        for track in force.bodies if isinstance(force, ThirdBodies) else ():
            if track.name == target or np.linalg.norm(track.position(0.0) - r_km) < BODIES[track.name].radius_km:
                end = "target" if track.name == target else "initial"
                reason = f"[{end}] lies within {track.name}, where its pull has no bound; leave it out"
                raise InputError(reason, ThirdBodies.key)
