"""Why a design fails its problem, in the user's units, and what would let it pass."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np
from numpy.linalg import norm

from trajopt.astro.elements import Classical, cartesian_to_classical
from trajopt.astro.target_elements import TargetElements, state_misses
from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import Array, wrap
from trajopt.base.units import AU_KM
from trajopt.base.wording import Finding, duration_text, failure_text, figure, listed, outside_bounds, sufficient
from trajopt.mission.low_thrust import LowThrustProblem, limits_along
from trajopt.mission.orbit import Orbit, is_position
from trajopt.mission.orbit_keys import APOAPSIS, CIRCLE, ENERGY, PERIAPSIS, first_given
from trajopt.mission.problem import Problem, stated_time, target_on_arrival
from trajopt.models.bodies import Body
from trajopt.models.body_constants import BODIES
from trajopt.models.state import State
from trajopt.optim.limit import Limit
from trajopt.propagation.trajectory import Sample, Trajectory
from trajopt.results.physical_limits import SURFACE, THRUST_LIMIT


def account(problem: Problem, trajectory: Trajectory, faults: Mapping[str, float]) -> str:
    """The verdict on a trajectory whose validation has these faults."""
    end, used_kg = trajectory.final, trajectory.initial.mass_kg - trajectory.final.mass_kg
    # A problem may measure its misses in its own way, under any names. Only those that agree with ours are reworded.
    own = problem.misses(trajectory)
    ours = _arrival(problem, end, "position" in own) | problem._miss_findings(trajectory)
    found = {
        name: finding
        for name, (size, finding) in ours.items()
        if name in own and math.isclose(size, abs(own[name]), rel_tol=1e-9)
    }
    if isinstance(problem, LowThrustProblem):
        if problem.overrides("path_constraints"):
            found |= hook_findings(problem, problem.path_constraints, trajectory.rows(), "the path constraint", 0.0)
        found |= hook_findings(problem, problem.end_constraints, as_rows(end), "the end constraint", 0.0)
    findings = [(found.get(name) or _breach(problem, trajectory, name, size), size) for name, size in faults.items()]
    figures = [f"{figure(end.delta_v_km_s)} km/s"]
    if trajectory.duration_s:
        figures.append(duration_text(trajectory.duration_s))
    if math.isfinite(used_kg):
        figures.append(f"{figure(used_kg)} kg of propellant")
    return failure_text(findings, problem.tolerance, f"It takes {listed(figures)}")


def end_findings(problem: Problem, end: Sample, is_point: bool, least: float) -> list[Finding]:
    """What a last state misses of the target and of any end constraints, by more than the share `least`."""
    misses = _arrival(problem, end, is_point).values()
    found = [finding for size, finding in sorted(misses, reverse=True) if size > least]
    if isinstance(problem, LowThrustProblem):
        found += hook_findings(problem, problem.end_constraints, as_rows(end), "the end constraint", least).values()
    return found


def hook_findings(
    problem: Problem, hook: Callable[[State], Mapping[str, Limit]], rows: Sample, kind: str, least: float
) -> dict[str, Finding]:
    """Each of a hook's limits that the rows breach by more than the share `least`."""
    return {
        name: outside_bounds(f"{kind} {name}", values, *limit._bounds)
        for name, (limit, values) in limits_along(problem, hook, rows).items()
        if limit._breach(values) > least
    }


def time_advice(problem: Problem, needed_s: float) -> tuple[str, str]:
    """The opening of a message that the time of flight is too little, and a time that is enough in that key's unit."""
    key, allowed, unit_s = stated_time(problem)
    return f"{key}: {allowed:.10g} is too little", sufficient(needed_s / unit_s, allowed)


def as_rows(sample: Sample) -> Sample:
    """One sample as a table of one row."""
    return Sample(*(np.asarray(part, float)[None] for part in sample))


def _arrival(problem: Problem, end: Sample, is_point: bool) -> dict[str, tuple[float, Finding]]:
    """The size and the finding of each miss, of a point to meet or of an orbit to reach."""
    # A problem with its own misses may state no such target.
    with suppress(InputError, NoSolution), np.errstate(all="ignore"):
        return _point(problem, end) if is_point else _orbit(problem, end)
    return {}


def _point(problem: Problem, end: Sample) -> dict[str, tuple[float, Finding]]:
    stated = problem.target_orbit
    r, v = (np.array(stated.r_km), end.v_km_s) if is_position(stated) else problem.target_state(float(end.t_s))
    km, m_s = float(norm(end.r_km - r)), 1e3 * float(norm(end.v_km_s - v))
    words = {"position": f"its position is {figure(km)} km", "velocity": f"its velocity is {figure(m_s)} m/s"}
    misses = state_misses(end.r_km, end.v_km_s, r, v)
    return {name: (size, Finding(f"{words[name]} from the target's")) for name, size in misses.items()}


def _orbit(problem: Problem, end: Sample) -> dict[str, tuple[float, Finding]]:
    r, v = end.r_km, end.v_km_s
    r, v = problem.force_model.mean_elements.to_mean(r, v) if problem.target_orbit.mean else (r, v)
    return orbit_findings(problem.target, target_on_arrival(problem, float(end.t_s)), problem.body, r, v)


def orbit_findings(
    stated: Orbit, wanted: TargetElements, body: Body, r_km: Array, v_km_s: Array
) -> dict[str, tuple[float, Finding]]:
    """The size of each miss of the `wanted` orbit, and its finding by the keys in which that orbit was `stated`."""
    misses, reached = wanted.misses(r_km, v_km_s, body.mu_km3_s2), cartesian_to_classical(r_km, v_km_s, body.mu_km3_s2)
    values, goals = (_keys(body, orbit) for orbit in (reached, wanted.nearest(reached)))
    apsides = {
        name: [f"{name}_altitude_km" if getattr(stated, f"{name}_altitude_km") is not None else f"{name}_radius_km"]
        for name in ("periapsis", "apoapsis")
    }
    size = "c3_km2_s2" if (wanted.implied_inverse_a or 0.0) <= 0 else first_given(stated, *CIRCLE, *ENERGY) or "a_km"
    keys = {"a": [size], "p": ["p_km"], "e": ["e"], "i": ["i_deg"], "raan": ["raan_deg"], "argp": ["argp_deg"]}
    keys |= apsides
    if first_given(stated, *PERIAPSIS) and first_given(stated, *APOAPSIS):
        keys |= dict.fromkeys(("a", "p", "e"), apsides["periapsis"] + apsides["apoapsis"])
    elif stated.p_km is None and "p" in misses:  # it then follows from the other two
        keys["p"] = keys["a" if misses["a"] > misses["e"] ** 2 else "e"]

    def compared(key: str) -> str:
        value, goal = values[key], goals[key]
        value = goal + math.degrees(wrap(math.radians(value - goal))) if key.endswith("_deg") else value
        return f"{key} = {figure(value, goal)} in place of {goal + 0.0:.8g}"

    return {
        name: (miss, Finding(f"it arrives with {listed(map(compared, keys[name]))}")) for name, miss in misses.items()
    }


def _keys(body: Body, orbit: Classical) -> dict[str, float]:
    """An orbit under every key that can state one of its elements. A circle's are taken at the semi-major axis."""
    p, e, surface_km = np.float64(orbit.p), np.float64(orbit.e), body.radius_km
    a = p / (1 - e * e)
    found = {"a_km": a, "a_au": a / AU_KM, "c3_km2_s2": -body.mu_km3_s2 / a, "p_km": p, "e": e}
    for prefix, radius in (("", a), ("periapsis_", p / (1 + e)), ("apoapsis_", p / (1 - e))):
        found |= {f"{prefix}radius_km": radius, f"{prefix}altitude_km": radius - surface_km}
    found |= {f"{name}_deg": np.degrees(getattr(orbit, name)) for name in ("i", "raan", "argp")}
    return {key: float(value) for key, value in found.items()}


def _breach(problem: Problem, trajectory: Trajectory, name: str, size: float) -> Finding:
    """The finding on one of the limits that every problem has. Any other is given as the share that was measured."""
    craft, start, end = problem.spacecraft, trajectory.initial, trajectory.final
    if name in ("time_of_flight", "max_time_of_flight"):
        key, allowed, unit_s = stated_time(problem)
        taken = trajectory.duration_s / unit_s
        remedy = "" if problem.fixed_time_s else f"raise {key} to {sufficient(taken, allowed)}"
        return Finding(f"{key} is {allowed:.10g}, and it takes {figure(taken, allowed)}", remedy)
    if name == "initial" and not problem.free_departure and not is_position(problem.initial_orbit):
        r, v = problem.initial_state()
        km, m_s = float(norm(start.r_km - r)), 1e3 * float(norm(start.v_km_s - v))
        return Finding(f"it starts {figure(km)} km and {figure(m_s)} m/s from initial")
    if name == "min_altitude_km":
        lowest, floor = trajectory.lowest_radius_km - problem.body.radius_km, problem.min_altitude_km
        remedy = f"lower {name} to {sufficient(lowest, floor)}" if lowest > 0 else ""
        return Finding(f"it falls to an altitude of {figure(lowest, floor)} km, and {name} is {floor:.10g}", remedy)
    if name == "spacecraft.max_propellant_kg" and (most := craft.max_propellant_kg):
        used = start.mass_kg - end.mass_kg
        remedy = f"raise {name} to {sufficient(used, most)}"
        if isinstance(problem, LowThrustProblem) and problem.objective_kind == "time":
            remedy += " (this is the quickest transfer, and the least fuel in a longer time may need less)"
        return Finding(f"it uses {figure(used, most)} kg, and {name} is {most:.10g}", remedy)
    if name == "spacecraft.dry_mass_kg" and (dry := craft.dry_mass_kg):
        return Finding(f"it arrives with {figure(end.mass_kg, dry)} kg, and {name} is {dry:.10g}")
    if name.startswith(THRUST_LIMIT):
        keys = craft._given("thrust_N", "accel_m_s2")
        remedies = (f"raise spacecraft.{key} to {sufficient((1 + size) * getattr(craft, key), 0.0)}" for key in keys)
        why = ", as an impulse has to take under a radian of the orbit" if trajectory.burns else ""
        return Finding(f"it needs {figure(1 + size, 1.0)} times {name}{why}", next(remedies, ""))
    if name.startswith(SURFACE) and (body := BODIES.get(name.removeprefix(SURFACE))):
        return Finding(f"it passes {figure(size * body.radius_km)} km below {name}")
    if name == "throttle":
        return Finding(f"it passes the range of the throttle by {size:.2g}")
    if name == "the dates of target.oem":
        return Finding(f"it arrives {duration_text(size * (trajectory.duration_s or 1.0))} outside {name}")
    return Finding(f"it misses {name} by {size:.2g}, as a relative error")
