"""The limits of the spacecraft and of the other bodies, which every plan has to keep whatever its problem asks."""

import math

import numpy as np
from numpy.linalg import norm

from trajopt.astro.kepler import motion_rate
from trajopt.mission.low_thrust import evaluate_along
from trajopt.mission.problem import Problem
from trajopt.models.body_constants import BODIES
from trajopt.models.third_bodies import ThirdBodies
from trajopt.propagation.cartesian import R, V
from trajopt.propagation.plan import Gap, ThrustArc
from trajopt.propagation.trajectory import Trajectory, coarse_rows, propagated_legs

THRUST_LIMIT, SURFACE = "the thrust limit", "the surface of "  # with which the names of those breaches begin

_ROWS = 72  # to a revolution, besides the ends of every step
_MAX_IMPULSE_RAD = 1.0  # of the orbit, that the engine may need to give an impulse


def engine_breaches(problem: Problem, trajectory: Trajectory) -> dict[str, float]:
    """The share by which the throttle, the thrust, the power and the propellant pass their limits, where they can."""
    craft, engine = problem.spacecraft, problem.spacecraft_model.engine
    arcs = [leg.leg for leg in propagated_legs(trajectory) if isinstance(leg.leg, ThrustArc)]
    found: dict[str, float] = {}
    if throttles := [arc.throttle for arc in arcs if arc.throttle is not None and not arc.saturates]:
        found["throttle"] = max(max(table.max() - 1, -table.min(), 0.0) for table in throttles)
    excesses = []
    if engine.is_limited and any(arc.law == "acceleration" for arc in arcs):
        excesses.append(_thrust_excess(problem, trajectory))
    if engine.is_limited and trajectory.burns and not problem.overrides("departure_impulse"):
        excesses.append(_impulse_excess(problem, trajectory))
    if excesses:
        key = next(iter(craft._given("thrust_N", "accel_m_s2", "power_kW", "thruster")), None)
        found[f"{THRUST_LIMIT} (spacecraft.{key})" if key else THRUST_LIMIT] = max(excesses)
    if craft.max_propellant_kg:
        used_kg = trajectory.initial.mass_kg - trajectory.final.mass_kg
        found["spacecraft.max_propellant_kg"] = max(used_kg / craft.max_propellant_kg - 1, 0.0)
    return found


def collisions(problem: Problem, trajectory: Trajectory) -> dict[str, float]:
    """For each third body, the share of its radius by which the path dips into it."""
    forces = [force for force in problem.force_model.perturbations if isinstance(force, ThirdBodies)]
    if not forces:
        return {}
    rows = coarse_rows(trajectory, 1)  # the steps are short where a body is near
    nearest = {body.name: norm(body.position(rows.t_s).T - rows.r_km, axis=1).min() for body in forces[0].bodies}
    return {SURFACE + name: max(1 - km / BODIES[name].radius_km, 0.0) for name, km in nearest.items()}


def gap_notes(problem: Problem, trajectory: Trajectory) -> list[str]:
    """A gap may take the spacecraft anywhere, so a user's plan that has one is said to be unchecked there."""
    gaps = [leg for leg in propagated_legs(trajectory) if isinstance(leg.leg, Gap)]
    if not gaps or type(problem).plan.__module__.startswith("trajopt."):
        return []
    jumps = np.array([leg.ends[0] - leg.start for leg in gaps])
    km, km_s = (norm(jumps[:, part], axis=1).sum() for part in (R, V))
    return [f"The plan jumps by {km:.4g} km and {km_s:.4g} km/s at a Gap, which is neither flown nor checked."]


def _thrust_excess(problem: Problem, trajectory: Trajectory) -> float:
    """An arc that states its acceleration is flown as it is, so it may ask for more than the engine has."""
    rows, engine = coarse_rows(trajectory, _ROWS), problem.spacecraft_model.engine
    (limits,) = evaluate_along(problem, lambda state, _: [engine.max_accel_km_s2(state)], rows)
    rated = engine.rated_accel_km_s2(problem.spacecraft_model.known_mass_kg)
    excess = (norm(rows.thrust_km_s2, axis=1) - limits[:, 0]) / np.where(limits[:, 0] > 0, limits[:, 0], rated)
    return max(float(excess.max()), 0.0)


def _impulse_excess(problem: Problem, trajectory: Trajectory) -> float:
    """An impulse stands for a short burn, so the stated engine has to be able to give it within a short arc."""
    craft, arcs = problem.spacecraft_model, []
    for before, after in trajectory.burns:
        mass_kg = before.mass_kg if math.isfinite(before.mass_kg) else craft.known_mass_kg
        seconds = craft.engine.burn_time_s(mass_kg, after.delta_v_km_s - before.delta_v_km_s)
        arcs.append(seconds * motion_rate(before.r_km, before.v_km_s, problem.mu))
    return max(max(arcs) / _MAX_IMPULSE_RAD - 1, 0.0)
