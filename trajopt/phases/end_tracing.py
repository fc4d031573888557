"""The objective, the limits and the report of a mission, which are functions of the ends of its steps."""

from collections.abc import Mapping, Sequence

import casadi as ca

from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.phases import orbit_conditions
from trajopt.phases.declarations import stated_ranges
from trajopt.phases.events import Arrive, Depart
from trajopt.phases.hooks import Row, as_limits, as_scalar, call, limit_rows
from trajopt.phases.mission import Mission
from trajopt.phases.model import EventModel, MissionModel, PhaseModel
from trajopt.phases.variables import (
    COST,
    Layout,
    Named,
    as_column,
)


def mission_model(
    mission: Mission, depart: Depart, departure: Array, states: Layout, steps: Sequence[PhaseModel | EventModel]
) -> MissionModel:
    """Trace the hooks that see the ends of every phase, and gather the conditions of the events with their limits."""
    title = type(mission).__name__
    joined = ca.SX.sym("ends", states.size * (len(steps) + 1))
    ends = [states.unpack(column) for column in ca.vertsplit(joined, states.size)]
    dynamics = next(step.item.dynamics for step in steps if isinstance(step, PhaseModel))
    conditions = []  # of each Arrive
    limits = orbit_conditions.departure_rows(depart, dynamics, ends[0])
    named: dict[str, Named] = {}
    chosen = []  # the controls of each event
    for step, initial, final in zip(steps, ends, ends[1:], strict=False):
        entry = {"initial": initial, "final": final, "duration": final.t - initial.t}
        if isinstance(step, PhaseModel):
            dynamics = step.item.dynamics
        else:
            chosen.append(ca.SX.sym("control", step.controls.size))
            entry["controls"] = step.controls.unpack(chosen[-1])
        if isinstance(step.item, Arrive):
            place = "" if step is steps[-1] else f" after {next(reversed(named), 'departure')}"
            rows = orbit_conditions.arrival_rows(step.item, dynamics, final) + _state_rows(step.item, states, final)
            conditions += [row._replace(name=row.name + place) for row in rows]
        if step.name:
            named[step.name] = Named(entry, "member of a phase")
    phases = Named(named, "phase")
    inputs = [joined, ca.vertcat(ca.SX(0, 1), *chosen)]

    aims = {hook: call(f"{title}.{hook}", getattr(mission, hook), phases) for hook in ("minimize", "maximize")}
    aims = {hook: as_scalar(aim, f"{title}.{hook}") for hook, aim in aims.items() if aim is not None}
    if len(aims) > 1 or not (aims or COST in states.variables):
        raise InputError(f"{title} has to define one of minimize(self, phases) and maximize(self, phases)")
    sense = -1.0 if "maximize" in aims else 1.0
    objective = sum(aims.values()) + sense * ends[-1].get(COST, 0)
    limits += limit_rows(call(what := f"{title}.constraints", mission.constraints, phases), what)
    if not isinstance(report := call(what := f"{title}.report", mission.report, phases), Mapping):
        raise InputError(f"{what} should return a dictionary")
    entries = [ca.densify(as_column(value, f"{what}: {name}")) for name, value in report.items()]
    return MissionModel(
        states,
        depart,
        departure,
        steps,
        ca.Function("objective", inputs, [ca.densify(objective)]),
        sense,
        as_limits(conditions + limits, inputs),
        len(conditions),
        ca.Function("report", inputs, entries),
        list(map(str, report)),
    )


def _state_rows(arrive: Arrive, states: Layout, x: Named) -> list[Row]:
    """A row for each component of each state that an `Arrive` names."""
    stated = stated_ranges(arrive, states).items()
    return [Row(name, x[name][n], *bounds) for name, rows in stated for n, bounds in enumerate(rows[:2].T)]
