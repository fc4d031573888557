"""The summary's entries for the orbit on which a trajectory ends."""

import math

import numpy as np

from trajopt.astro.elements import cartesian_to_classical
from trajopt.mission.orbit_keys import given
from trajopt.mission.problem import Problem
from trajopt.mission.synchronous import local_time_h
from trajopt.propagation.trajectory import Trajectory

# With e or sin i under this, the periapsis or the node is within the error of the mean elements and of the arrival.
_UNDEFINED = 1e-4


def final_orbit(trajectory: Trajectory, mu: float) -> dict[str, float]:
    """The revolutions of a spiral, and the osculating orbit on which it ends."""
    end = cartesian_to_classical(trajectory.final.r_km, trajectory.final.v_km_s, mu)
    size = {"final_a_km": end.a} if end.e < 1 else {"final_c3_km2_s2": -mu * end.inverse_a}
    return {"revolutions": trajectory.revolutions} | size | {"final_e": end.e, "final_i_deg": np.degrees(end.i)}


def final_mean_orbit(problem: Problem, trajectory: Trajectory) -> dict[str, float]:
    """The final mean elements under zonals, and the node's local time where either end is stated by the Sun."""
    model, end, orbits = problem.force_model, trajectory.final, (problem.initial, problem.target)
    wants_mean = model.zonals or any(orbit.mean for orbit in orbits)
    if not (wants_mean or has_local_time(problem)):
        return {}
    orbit = cartesian_to_classical(*model.mean_elements.to_mean(end.r_km, end.v_km_s), problem.mu)
    if not orbit.e < 1:  # an open orbit has no mean elements
        return {}
    has_node, found = math.sin(orbit.i) > _UNDEFINED, {}
    if wants_mean:
        found = {"final_mean_a_km": orbit.a, "final_mean_e": orbit.e, "final_mean_i_deg": math.degrees(orbit.i)}
        if has_node:
            found["final_mean_raan_deg"] = math.degrees(orbit.raan)
        if has_node and orbit.e > _UNDEFINED:
            found["final_mean_argp_deg"] = math.degrees(orbit.argp)
        found["final_mean_periapsis_altitude_km"] = orbit.periapsis - problem.body.radius_km
        found["final_mean_apoapsis_altitude_km"] = orbit.a * (1 + orbit.e) - problem.body.radius_km
    if has_node and has_local_time(problem) and problem.epoch:
        found["final_node_local_time_h"] = local_time_h(orbit.raan, trajectory.duration_s, problem.epoch, model.frame)
    return found


def has_local_time(problem: Problem) -> bool:
    """Whether the node's local time is known and matters, as it does where either end is stated by the Sun."""
    by_sun = any(given(orbit, "sun_synchronous", "node_local_time_h") for orbit in (problem.initial, problem.target))
    return by_sun and problem.epoch is not None and problem.body.name == "earth"
