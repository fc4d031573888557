"""From a user's mission to its model: each hook is called once with symbols, and what it returns is checked."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from trajopt.base.errors import InputError
from trajopt.base.maths import TAU, Array
from trajopt.base.units import DAY_S
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.phases import orbit_conditions
from trajopt.phases.dynamics import Dynamics
from trajopt.phases.events import Arrive, Depart, Item, Jump, Phase
from trajopt.phases.hooks import Row, as_limits, call, checked, limit_rows
from trajopt.phases.mission import Mission
from trajopt.phases.model import EventModel, MissionModel, PhaseModel
from trajopt.phases.variables import (
    COST,
    TIME,
    Direction,
    Free,
    Layout,
    Named,
    Scalar,
    Vector,
    as_column,
    declared,
    within,
)

_NO_CONTROLS = Layout({}, "control")
_TRIALS = 4


def trace(mission: Mission) -> MissionModel:
    """Raises `InputError` for a mistake in the mission's class or in one of its dynamics."""
    title = type(mission).__name__
    depart, *items = _checked_sequence(call(f"{title}.sequence", mission.sequence), title)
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
            steps.append(_phase_model(item, states, known, departure[2]))
            dynamics = item.dynamics
        elif isinstance(item, Jump | Arrive):
            steps.append(_event_model(item, states, known))
    return _with_objective(mission, depart, departure, states, steps)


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


def _declared(dynamics: Dynamics, part: str) -> dict[str, Vector]:
    found = declared(getattr(dynamics, part), what := f"{type(dynamics).__name__}.{part}")
    if part != "controls" and any(isinstance(variable, Direction) for variable in found.values()):
        raise InputError(f"{what} cannot hold a Direction, which is a control; use a Vector")
    return found


def _mission_states(phases: Sequence[Phase]) -> Layout:
    found: dict[str, Vector] = {}
    for phase in phases:
        states, parameters = (_declared(phase.dynamics, part) for part in ("states", "parameters"))
        if not states or states.keys() & parameters.keys():
            raise InputError(f"{type(phase.dynamics).__name__} needs states, whose names are not those of parameters")
        for name, variable in (states | parameters).items():
            if found.setdefault(name, Vector(variable.size, scale=variable.scale)).size != variable.size:
                raise InputError(f"{name} has {variable.size} components in the phase {phase.name!r}, and not before")
    has_cost = any(type(phase.dynamics).running_cost is not Dynamics.running_cost for phase in phases)
    return Layout(found | dict.fromkeys([COST, TIME] if has_cost else [TIME], Scalar()), "state")


def _range(layout: Layout, name: str, value: Any, what: str) -> Array:
    """Rows of the least, the greatest and a guess of a number or of `Free`."""
    free = value if isinstance(value, Free) else Free(value, value)
    lower, upper = (layout.numbers(name, bound, what) for bound in (free.lower, free.upper))
    if not ((lower <= upper) & (lower < math.inf) & (upper > -math.inf)).all():
        raise InputError(f"{what} for {name} should be finite, or have its lower bound below its upper one")
    guess = within(lower, upper) if free.guess is None else layout.numbers(name, free.guess, what)
    return np.array([lower, upper, np.clip(guess, lower, upper)])


def _stated(condition: Depart | Arrive, states: Layout) -> dict[str, Array]:
    values = {TIME if name == "t_s" else name: value for name, value in condition.states.items()}
    states.check_names(values, what := type(condition).__name__)
    return {name: _range(states, name, value, f"the value in {what}") for name, value in values.items()}


def _departure(depart: Depart, phases: Sequence[Phase], states: Layout) -> tuple[Array, set[str]]:
    """The range of the mission's state at the start, and the names of the states that have a value by then."""
    given = {name: _range(states, name, 0.0, "") for name in (TIME, COST, "delta_v_km_s") if name in states.variables}
    for phase in reversed(phases):
        for name, variable in _declared(phase.dynamics, "parameters").items():
            given[name] = _range(states, name, Free(variable.lower, variable.upper), "a bound")
    stated = _stated(depart, states)
    implied = orbit_conditions.departure_states(depart, [phase.dynamics for phase in phases], states, stated)
    given |= {name: _range(states, name, value, "the value") for name, value in implied.items()} | stated
    rows = np.zeros((3, states.size))
    for name, values in given.items():
        rows[:, states.slices[name]] = values
    return rows, set(given)


def _duration(phase: Phase) -> tuple[float, float, float | None]:
    what = f"the duration of the phase {phase.name!r}"
    if (phase.duration is None) == (phase.duration_days is None):
        raise InputError(f"{what} should be given once, as duration or as duration_days: a number, or Free(low, high)")
    value, unit = (phase.duration_days, DAY_S) if phase.duration is None else (phase.duration, 1.0)
    lower, upper, guess = unit * _range(Layout({"it": Scalar()}, ""), "it", value, f"{what}: the value")[:, 0]
    if not upper > 0:
        raise InputError(f"{what} should be positive")
    return max(lower, 0.0), upper, None if isinstance(value, Free) and value.guess is None else guess


def _phase_model(phase: Phase, mission_states: Layout, known: set[str], start: Array) -> PhaseModel:
    dynamics, title = phase.dynamics, type(phase.dynamics).__name__
    moving, constant, steering = (_declared(dynamics, part) for part in ("states", "parameters", "controls"))
    if missing := [name for name in moving if name not in known]:
        advice = "give it in Depart, as a number or Free, or in a Jump before the phase"
        raise InputError(f"{missing[0]} has no value when the phase {phase.name!r} begins; {advice}")
    Layout(moving | steering, "state or control").check_names(phase.bounds, f"`bounds` of the phase {phase.name!r}")
    for name, bound in phase.bounds.items():
        if isinstance(bound, Free):
            bound = (bound.lower, bound.upper)
        table, is_pair = steering if name in steering else moving, isinstance(bound, tuple) and len(bound) == 2
        if not is_pair and table is moving:
            raise InputError(f"the bounds of the state {name} in the phase {phase.name!r} should be a pair")
        lower, upper = bound if is_pair else (bound, bound)
        narrowed = Vector(table[name].size, lower=lower, upper=upper, scale=table[name].scale)
        if is_pair and isinstance(table[name], Direction):
            raise InputError(f"the direction {name} takes no bounds; give one value to keep, or a path constraint")
        table |= declared({name: narrowed}, f"`bounds` of the phase {phase.name!r}")
    # A parameter's bounds hold at departure, and so need not again at every point.
    own = moving | {name: _unbounded(variable) for name, variable in constant.items()}
    states = Layout(own | {name: Scalar() for name in (COST, TIME) if name in mission_states.variables}, "state")
    controls = Layout(steering, "control")
    y, v = ca.SX.sym("state", states.size), ca.SX.sym("control", controls.size)
    x, u = states.unpack(y), controls.unpack(v)

    function = _rates(dynamics, Layout(moving, "state"), states, controls)
    pace = _scalar(call(what := f"{title}.time_scale", dynamics.time_scale, x.t, x), what)
    what = f"{title}.path_constraints"
    path = as_limits(limit_rows(call(what, dynamics.path_constraints, x.t, x, u), what), [y, v])
    angles = _free_angles(controls, [function, path.function], start[index := mission_states.index(states.variables)])
    controls = Layout(
        {name: _unbounded(one) if controls.slices[name].start in angles else one for name, one in steering.items()},
        "control",
    )
    clock = None if pace.is_constant() else ca.Function("time_scale", [y], [pace])
    flown = dynamics._as_flown()
    exact = None if flown is dynamics else _rates(flown, Layout(moving, "state"), states, controls)
    return PhaseModel(phase, states, controls, index, _duration(phase), function, clock, path, angles, exact)


def _rates(dynamics: Dynamics, moving: Layout, states: Layout, controls: Layout) -> ca.Function:
    """The rates of all the phase's `states`, of which the user gives those that are `moving`."""
    y, v, title = ca.SX.sym("state", states.size), ca.SX.sym("control", controls.size), type(dynamics).__name__
    x, u = states.unpack(y), controls.unpack(v)
    given = call(what := f"{title}.rates", dynamics.rates, x.t, x, u)
    moving.check_names(given, f"what {what} returns")
    if missing := [name for name in moving.variables if name not in given]:
        raise InputError(f"{what} gives no rate for {' or '.join(missing)}; give 0 for a state that stays as it is")
    rates = dict.fromkeys(states.variables, 0) | dict(given) | {TIME: 1}
    if COST in rates:
        rates[COST] = call(f"{title}.running_cost", dynamics.running_cost, x.t, x, u)
    columns = (
        checked(states.column(name, rate, f"in {what}, the rate"), f"in {what}, the rate of {name}")
        for name, rate in rates.items()
    )
    return ca.Function("rates", [y, v], [ca.densify(ca.vertcat(*columns))], {"cse": True})


def _free_angles(controls: Layout, functions: Sequence[ca.Function], start: Array) -> dict[int, float]:
    """The controls that are angles in radians, with room for a whole turn. Their bounds would only block the way round.

    They are told by trial: at seeded states near the departure, a turn changes nothing and half a turn does.
    """
    lower, upper = controls.bounds
    places = [
        at.start
        for at in controls.slices.values()
        if at.stop == at.start + 1 and upper[at.start] - lower[at.start] > TAU - 1e-4
    ]
    if not places:
        return {}
    random = np.random.default_rng(0)
    states = start + random.uniform(0.05, 0.1, (_TRIALS, len(start))) * np.where(start, start, 1.0)
    trials = np.clip(random.uniform(0.1, 1.0, (_TRIALS, controls.size)), lower, upper)

    def values(place: int, turns: float) -> Array:
        turned = trials + TAU * turns * (np.arange(controls.size) == place)
        return np.hstack([evaluate(function, states, turned)[0] for function in functions])

    def is_same(place: int, turns: float) -> bool:
        return np.allclose(values(place, turns), values(place, 0), rtol=1e-11, atol=0)

    found = (place for place in places if is_same(place, 1) and is_same(place, -2) and not is_same(place, 0.5))
    return {place: lower[place] if np.isfinite(lower[place]) else min(upper[place] - TAU, -np.pi) for place in found}


def _unbounded(variable: Vector) -> Vector:
    return Vector(variable.size, scale=variable.scale)


def _scalar(value: Any, what: str) -> ca.SX:
    if (column := checked(as_column(value, what), what)).numel() != 1:
        raise InputError(f"{what} should be one number, and has {column.numel()}")
    return column


def _event_model(item: Jump | Arrive, states: Layout, known: set[str]) -> EventModel:
    before = ca.SX.sym("state", states.size)
    if isinstance(item, Arrive):
        fixed = {name: rows[0] for name, rows in _stated(item, states).items() if (rows[0] == rows[1]).all()}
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


def _with_objective(
    mission: Mission, depart: Depart, departure: Array, states: Layout, steps: Sequence[PhaseModel | EventModel]
) -> MissionModel:
    """Trace the hooks that see the ends of every phase, and gather the conditions of the events with their limits."""
    title, joined = type(mission).__name__, ca.SX.sym("ends", states.size * (len(steps) + 1))
    ends = [states.unpack(column) for column in ca.vertsplit(joined, states.size)]
    dynamics = next(step.item.dynamics for step in steps if isinstance(step, PhaseModel))
    conditions, limits = [], orbit_conditions.departure_rows(depart, dynamics, ends[0])
    named: dict[str, Named] = {}
    chosen = []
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
    phases, inputs = Named(named, "phase"), [joined, ca.vertcat(ca.SX(0, 1), *chosen)]

    aims = {hook: call(f"{title}.{hook}", getattr(mission, hook), phases) for hook in ("minimize", "maximize")}
    aims = {hook: _scalar(aim, f"{title}.{hook}") for hook, aim in aims.items() if aim is not None}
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
    stated = _stated(arrive, states).items()
    return [Row(name, x[name][n], *bounds) for name, rows in stated for n, bounds in enumerate(rows[:2].T)]
