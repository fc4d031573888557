"""What an `Orbit` means in a `Depart` or an `Arrive`, and the change from one central body to another."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.mission.orbit import Orbit
from trajopt.mission.orbit_keys import ANOMALY, first_given
from trajopt.mission.problem import Problem
from trajopt.models.bodies import frame_axes
from trajopt.phases.dynamics import Dynamics
from trajopt.phases.events import Arrive, Depart, Item, Phase
from trajopt.phases.hooks import Row
from trajopt.phases.orbital import OrbitalDynamics, setting_of
from trajopt.phases.variables import TIME, Free, Layout, Named

MOTION = ("r_km", "v_km_s")


def has_motion(states: Layout) -> bool:
    """Whether the states hold a position and a velocity in orbit."""
    return all(name in states.variables and states.variables[name].size == 3 for name in MOTION)


def is_point(orbit: Orbit) -> bool:
    """Whether an orbit also says where on it to be, so that it is a moving point to meet."""
    return bool(first_given(orbit, "planet", "oem", "opm", "tle", "longitude_deg", "r_km", *ANOMALY))


def departure_states(
    depart: Depart, every: Sequence[Dynamics], states: Layout, stated: Mapping[str, Array]
) -> dict[str, Any]:
    """The values that the orbit and the first spacecraft with a mass give. A point that can move is `Free`."""
    found: dict[str, Any] = {}
    dynamics, crafts = every[0], [one.spacecraft for one in every if isinstance(one, OrbitalDynamics)]
    if crafts and "mass_kg" in states.variables:
        found["mass_kg"] = next((craft.mass_kg for craft in crafts if craft.mass_kg), 1.0)
    if any(craft.dry_mass_kg for craft in crafts):
        advice = "in a mission, give mass_kg=Free(low, high) in Depart and the dry mass in Arrive"
        raise InputError(advice, "spacecraft.dry_mass_kg")
    if depart.orbit is None:
        return found
    if not has_motion(states) or stated.keys() & set(MOTION):
        raise InputError("an Orbit in Depart gives the states r_km and v_km_s, which the dynamics have to have")
    earliest, latest, guess = stated[TIME][:, 0] if TIME in stated else (0.0, 0.0, 0.0)
    if depart.orbit.true_anomaly_deg == "free":
        state, can_move = setting_of(dynamics, initial=depart.orbit).initial_state(), True
    else:
        state, can_move = setting_of(dynamics, target=depart.orbit).target_state(guess), earliest < latest
    return found | {name: Free(guess=part) if can_move else part for name, part in zip(MOTION, state, strict=True)}


def departure_rows(depart: Depart, dynamics: Dynamics, x: Named) -> list[Row]:
    """The conditions on a departure that can move along its orbit."""
    time = depart.states.get(TIME, depart.states.get("t_s"))
    if depart.orbit is not None and depart.orbit.true_anomaly_deg == "free":
        problem = _osculating(setting_of(dynamics, initial=depart.orbit))
        rows = _orbit_rows(TargetElements.from_elements(problem.initial_orbit.elements(problem.body)), problem, x)
    elif depart.orbit is not None and isinstance(time, Free) and time.lower != time.upper:
        rows = _point_rows(setting_of(dynamics, target=depart.orbit), x)
    else:
        return []
    return [row._replace(name=f"{row.name} at departure") for row in rows]


def arrival_rows(arrive: Arrive, dynamics: Dynamics, x: Named) -> list[Row]:
    """The conditions of any orbit to reach, or point to meet, on the states `x`."""
    if arrive.orbit is None:
        return []
    if not all(name in x and x[name].numel() == 3 for name in MOTION):
        raise InputError("an Orbit in Arrive is a condition on the states r_km and v_km_s, which the dynamics lack")
    problem = setting_of(dynamics, target=arrive.orbit)
    if is_point(arrive.orbit):
        return _point_rows(problem, x)
    if any(problem.target_precession):
        raise InputError("an Orbit in Arrive is as it is stated at that moment, and does not precess", "target.at")
    return _orbit_rows(problem.target_elements, _osculating(problem), x)


def with_shared_setting(items: Sequence[Item]) -> list[Item]:
    """A phase with no `epoch` takes another's, and one with no `frame` takes that of another about the same body."""
    every = [item.dynamics for item in items if isinstance(item, Phase)]
    epoch = next((one.epoch for one in every if one.epoch), None)
    frames = {one.body.name: one.frame for one in reversed(every) if one.frame}

    def completed(phase: Phase) -> Phase:
        shared = {"epoch": epoch, "frame": frames.get(phase.dynamics.body.name)}
        lacking = {key: value for key, value in shared.items() if value and not getattr(phase.dynamics, key)}
        return replace(phase, dynamics=phase.dynamics.replace(**lacking)) if lacking else phase

    return [completed(item) if isinstance(item, Phase) else item for item in items]


def change_of_body(before: Dynamics, after: Dynamics, states: Layout) -> ca.Function | None:
    """The event that refers the motion to the next phase's body and frame, if either changes."""
    if not has_motion(states) or not all(name in dynamics.states for dynamics in (before, after) for name in MOTION):
        return None
    old, new = setting_of(before), setting_of(after)
    if old.epoch and new.epoch and old.epoch != new.epoch:
        raise InputError("is time 0 of the whole mission, so it has to be the same in every phase", "epoch")
    axes = [frame_axes(one.body, one.force_model.frame, old.epoch) for one in (old, new)]
    is_same_body = old.body.name == new.body.name
    if is_same_body and np.array_equal(axes[0], axes[1]):
        return None
    state = ca.SX.sym("state", states.size)
    x, changed = states.unpack(state), ca.SX(state)
    centre = (0, 0) if is_same_body else old._track(new.body.name, "a change of body").state(x.t)
    for name, origin in zip(MOTION, centre, strict=True):
        changed[states.slices[name]] = ca.DM(axes[1].T @ axes[0]) @ (x[name] - origin)
    return ca.Function("change_of_body", [state, ca.SX(0, 1)], [changed])


def _osculating(problem: Problem) -> Problem:
    """The same problem. Raises `InputError` if it states mean elements under the zonals."""
    if problem.forces.zonals and (problem.initial_orbit.mean or problem.target_orbit.mean):
        raise InputError("an orbit to reach in a mission, or to leave anywhere, has osculating elements", "mean")
    return problem


def _orbit_rows(elements: TargetElements, problem: Problem, x: Named) -> list[Row]:
    residuals = elements.state_residuals(x.r_km, x.v_km_s, problem.mu)
    return [Row(name, part, 0.0, 0.0, 1.0) for name, value in residuals.items() for part in ca.vertsplit(value)]


def _point_rows(problem: Problem, x: Named) -> list[Row]:
    sizes = np.linalg.norm(problem.target_state(0.0), axis=1)
    parts = zip(("position", "velocity"), MOTION, problem.target_state(x.t), sizes, strict=True)
    return [Row(word, (x[name] - wanted)[n], 0.0, 0.0, size) for word, name, wanted, size in parts for n in range(3)]
