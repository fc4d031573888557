"""From a user's mission to its model: each hook is called once with symbols, and what it returns is checked.

This module follows the sequence and traces its events. `phase_tracing` traces the hooks of each phase's dynamics, and
`end_tracing` those of the mission, which see the ends of every phase.
"""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.phases import orbit_conditions
from trajopt.phases.declarations import declared_by, stated_ranges, value_range
from trajopt.phases.dynamics import Dynamics
from trajopt.phases.end_tracing import mission_model
from trajopt.phases.events import Arrive, Depart, Item, Jump, Phase
from trajopt.phases.hooks import call, checked
from trajopt.phases.mission import Mission
from trajopt.phases.model import EventModel, MissionModel, PhaseModel
from trajopt.phases.phase_tracing import phase_model
from trajopt.phases.variables import (
    COST,
    TIME,
    Free,
    Layout,
    Named,
    Scalar,
    Vector,
    declared,
)

_NO_CONTROLS = Layout({}, "control")


def trace(mission: Mission) -> MissionModel:
    """The model of a mission. Raises `InputError` for a mistake in its class or in one of its dynamics."""
    title = type(mission).__name__
    sequence = _checked_sequence(call(f"{title}.sequence", mission.sequence), title)
    depart, *items = orbit_conditions.with_shared_setting(sequence)
    assert isinstance(depart, Depart)
    phases = [item for item in items if isinstance(item, Phase)]
    states = _mission_states(phases)
    departure, known = _departure(depart, phases, states)
    steps: list[PhaseModel | EventModel] = []
    dynamics = phases[0].dynamics
    for item in items:
        if isinstance(item, Phase):
            if change := orbit_conditions.change_of_body(dynamics, item.dynamics, states):
                steps.append(EventModel(None, _NO_CONTROLS, change, {}))
            steps.append(phase_model(item, states, known, departure[2]))
            dynamics = item.dynamics
        elif isinstance(item, Jump | Arrive):
            steps.append(_event_model(item, states, known))
    return mission_model(mission, depart, departure, states, steps)


def _checked_sequence(items: Any, title: str) -> Sequence[Item]:
    if not isinstance(items, list | tuple) or not all(isinstance(item, Item) for item in items):
        raise InputError(f"{title}.sequence should return a list of Depart, Phase, Jump and Arrive")
    if [isinstance(item, Depart) for item in items] != [True] + [False] * (len(items) - 1):
        raise InputError(f"{title}.sequence should begin with a Depart, and have no other")
    if not any(isinstance(item, Phase) for item in items):
        raise InputError(f"{title}.sequence has no Phase")
    names = [item.name for item in items if isinstance(item, Phase) or (isinstance(item, Jump) and item.name)]
    for name in names:
        if not (isinstance(name, str) and name) or names.count(name) > 1:
            raise InputError(f"{title}.sequence needs a name of its own for each phase, and {name!r:.40} is not one")
    for item in items:
        if isinstance(item, Phase) and not isinstance(item.dynamics, Dynamics):
            raise InputError(f"the phase {item.name!r} needs an instance of Dynamics, not {item.dynamics!r:.60}")
    return items


def _mission_states(phases: Sequence[Phase]) -> Layout:
    """Every state and parameter of every phase, then any running cost, and last the time."""
    found: dict[str, Vector] = {}
    for phase in phases:
        states, parameters = (declared_by(phase.dynamics, part) for part in ("states", "parameters"))
        if not states or states.keys() & parameters.keys():
            raise InputError(f"{type(phase.dynamics).__name__} needs states, whose names are not those of parameters")
        for name, variable in (states | parameters).items():
            if found.setdefault(name, Vector(variable.size, scale=variable.scale)).size != variable.size:
                raise InputError(f"{name} has {variable.size} components in the phase {phase.name!r}, and not before")
    has_cost = any(type(phase.dynamics).running_cost is not Dynamics.running_cost for phase in phases)
    return Layout(found | dict.fromkeys([COST, TIME] if has_cost else [TIME], Scalar()), "state")


def _departure(depart: Depart, phases: Sequence[Phase], states: Layout) -> tuple[Array, set[str]]:
    """The range of the mission's state at the start, and the names of the states that have a value by then."""
    given = {
        name: value_range(states, name, 0.0, "") for name in (TIME, COST, "delta_v_km_s") if name in states.variables
    }
    for phase in reversed(phases):
        for name, variable in declared_by(phase.dynamics, "parameters").items():
            given[name] = value_range(states, name, Free(variable.lower, variable.upper), "a bound")
    stated = stated_ranges(depart, states)
    implied = orbit_conditions.departure_states(depart, [phase.dynamics for phase in phases], states, stated)
    given |= {name: value_range(states, name, value, "the value") for name, value in implied.items()} | stated
    rows = np.zeros((3, states.size))
    for name, values in given.items():
        rows[:, states.slices[name]] = values
    return rows, set(given)


def _event_model(item: Jump | Arrive, states: Layout, known: set[str]) -> EventModel:
    """Trace an event. The states to which it gives a value are added to `known`."""
    before = ca.SX.sym("state", states.size)
    if isinstance(item, Arrive):
        fixed = {name: rows[0] for name, rows in stated_ranges(item, states).items() if (rows[0] == rows[1]).all()}
        return EventModel(item, _NO_CONTROLS, ca.Function("arrive", [before, ca.SX(0, 1)], [before]), fixed)
    what = f"the {type(item).__name__}" + (f" {item.name!r}" if item.name else "")
    controls, after = Layout(declared(item.controls, f"the controls of {what}"), "control"), ca.SX(before)
    controls.check_names(item.guess, f"the guess of {what}")
    chosen, x = ca.SX.sym("control", controls.size), states.unpack(before)
    changes = call(what, item.change, Named({name: x[name] for name in known}, "state so far"), controls.unpack(chosen))
    states.check_names(changes, f"what {what} returns")
    for name, value in changes.items():
        after[states.slices[name]] = checked(states.column(name, value, f"in {what}, the value"), f"in {what}, {name}")
    known.update(changes)
    return EventModel(item, controls, ca.Function("jump", [before, chosen], [after]), {})
