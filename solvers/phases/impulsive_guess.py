"""A guess for a `Maneuver` or a short burn on the way to an `Orbit`, from Hohmann's transfer or Lambert's problem."""

import math
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.linalg import norm

from trajopt.astro.elements import cartesian_to_classical, classical_to_cartesian, perifocal_axes
from trajopt.astro.kepler import apsis_speed
from trajopt.astro.lambert import solve_lambert
from trajopt.base.maths import Array, to_rtn, unit
from trajopt.phases.events import Maneuver
from trajopt.phases.model import MissionModel, unit_directions
from trajopt.phases.orbit_conditions import is_point
from trajopt.phases.orbital import setting_of
from trajopt.solvers.phases.orbital_guess import onwards, thrusts
from trajopt.solvers.phases.paths import Path
from trajopt.solvers.phases.simulation import default_controls, expected_duration, simulate


def are_short_burns(model: MissionModel) -> bool:
    """Whether the mission thrusts in just two phases, at a fixed throttle and with a coast between them."""
    burns = [number for number, phase in enumerate(model.phases) if thrusts(phase)]
    throttles = (
        phase.controls.bounds[:, phase.controls.slices["throttle"]] for phase in model.phases if thrusts(phase)
    )
    return len(burns) == 2 and burns[1] > burns[0] + 1 and all((lower == upper).all() for lower, upper in throttles)


def maneuver_guess(model: MissionModel, number: int, state: Array) -> tuple[dict[str, Any], float | None]:
    """The controls of a manoeuvre that has no guess and that only coasts follow, and how long the next of those is."""
    item, phases = model.steps[number].item, onwards(model, number)[:-1]
    is_open = isinstance(item, Maneuver) and "delta_v_km_s" not in item.guess
    return _impulse(model, number, state, phases) if is_open and not any(map(thrusts, phases)) else ({}, None)


def burn_path(model: MissionModel, number: int, state: Array) -> tuple[Path, float | None]:
    """A finite burn that gives the Δv of the impulse which it stands for, and how long the coast after it is."""
    phase, *later, _ = onwards(model, number)
    impulse, coast_s = _impulse(model, number, state, list(takewhile(lambda one: not thrusts(one), later)))
    start, size = state[phase.index], impulse.get("delta_v_km_s", 0.0)
    spent = phase.states.slices["delta_v_km_s"].start
    controls = default_controls(phase.controls)
    controls[phase.controls.slices["direction"]] = impulse.get("direction", (0, 1, 0))
    controls = np.clip(unit_directions(phase.controls, controls), *phase.controls.bounds)
    least, most, _ = phase.duration
    longest = np.clip(size / float(phase.rates(start, controls)[spent]), max(least, 1.0), most)
    rows = simulate(phase, start, lambda _: controls, longest)
    is_needed = (rows.states[:, spent] - start[spent] <= size) | (rows.states[:, -1] - start[-1] <= least)
    rows = rows.first(1 + int(is_needed.sum()))
    return Path(rows.states, rows.controls), coast_s


def _impulse(model: MissionModel, number: int, state: Array, coasts: list[Any]) -> tuple[dict[str, Any], float | None]:
    """An impulse onto the next orbit to reach or, if coasts follow, one that leads there."""
    if not (steps := onwards(model, number)):
        return {}, None
    arrival, before = steps[-1], [step for step in model.phases if model.steps.index(step) <= number]
    setting = setting_of((coasts[:1] or before[-1:] or model.phases)[0].item.dynamics, target=arrival.item.orbit)
    x, mu, coast_s = model.states.unpack(state), setting.mu, None
    r, v = x.r_km, x.v_km_s
    if is_point(arrival.item.orbit):
        seconds = sum(coast.duration[2] or expected_duration(coast, state[coast.index]) for coast in coasts)
        there, wanted = setting.target_state(x.t + seconds)
        if coasts:
            wanted = solve_lambert(r, there, seconds, mu, pole=np.cross(r, v)).departure_velocity_km_s
            coast_s = coasts[0].duration[2] or expected_duration(coasts[0], state[coasts[0].index])
    else:
        target = setting.target_elements.nearest(cartesian_to_classical(r, v, mu))
        along, across, _ = (-r if coasts else r) @ perifocal_axes(target)
        there, wanted = classical_to_cartesian(target._replace(true_anomaly=math.atan2(across, along)), mu)
        if coasts:
            wanted = apsis_speed(float(norm(r)), float(norm(there)), mu) * unit(np.cross(np.cross(r, v), r))
            coast_s = math.pi * math.sqrt((norm(r) + norm(there)) ** 3 / 8 / mu)
    change = to_rtn(r, v, wanted - v)
    return ({"delta_v_km_s": norm(change), "direction": change}, coast_s) if norm(change) > 0 else ({}, None)
