"""The model of one phase, from its bounds and the hooks of its dynamics."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from trajopt.base.errors import InputError
from trajopt.base.maths import TAU, Array
from trajopt.base.units import DAY_S
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.phases.declarations import declared_by, value_range
from trajopt.phases.dynamics import Dynamics
from trajopt.phases.events import Phase
from trajopt.phases.hooks import as_limits, as_scalar, call, checked, limit_rows
from trajopt.phases.model import PhaseModel
from trajopt.phases.variables import (
    COST,
    TIME,
    Direction,
    Free,
    Layout,
    Scalar,
    Vector,
    declared,
)

_TRIALS = 4  # random points at which a control is tested for being an angle


def phase_model(phase: Phase, mission_states: Layout, known: set[str], start: Array) -> PhaseModel:
    """Trace a phase.

    `known` names the states that have a value when it begins, and `start` is the mission's guessed state at departure.
    """
    dynamics, title = phase.dynamics, type(phase.dynamics).__name__
    moving, constant, steering = (declared_by(dynamics, part) for part in ("states", "parameters", "controls"))
    if missing := [name for name in moving if name not in known]:
        advice = "give it in Depart, as a number or Free, or in a Jump before the phase"
        raise InputError(f"{missing[0]} has no value when the phase {phase.name!r} begins; {advice}")
    _apply_bounds(phase, moving, steering)
    # A parameter's bounds hold at departure, and so need not again at every point.
    own = moving | {name: _unbounded(variable) for name, variable in constant.items()}
    states = Layout(own | {name: Scalar() for name in (COST, TIME) if name in mission_states.variables}, "state")
    controls = Layout(steering, "control")
    y, v = ca.SX.sym("state", states.size), ca.SX.sym("control", controls.size)
    x, u = states.unpack(y), controls.unpack(v)

    function = _rates(dynamics, Layout(moving, "state"), states, controls)
    pace = as_scalar(call(what := f"{title}.time_scale", dynamics.time_scale, x.t, x), what)
    what = f"{title}.path_constraints"
    path = as_limits(limit_rows(call(what, dynamics.path_constraints, x.t, x, u), what), [y, v])
    index = mission_states.index(states.variables)
    angles = _free_angles(controls, [function, path.function], start[index])
    controls = Layout(
        {name: _unbounded(one) if controls.slices[name].start in angles else one for name, one in steering.items()},
        "control",
    )
    clock = None if pace.is_constant() else ca.Function("time_scale", [y], [pace])
    flown = dynamics._as_flown()
    exact = None if flown is dynamics else _rates(flown, Layout(moving, "state"), states, controls)
    return PhaseModel(phase, states, controls, index, _duration(phase), function, clock, path, angles, exact)


def _apply_bounds(phase: Phase, moving: dict[str, Vector], steering: dict[str, Vector]) -> None:
    """Put the phase's own `bounds` on its states and its controls, in place."""
    Layout(moving | steering, "state or control").check_names(phase.bounds, f"`bounds` of the phase {phase.name!r}")
    for name, bound in phase.bounds.items():
        if isinstance(bound, Free):
            bound = (bound.lower, bound.upper)
        table = steering if name in steering else moving
        is_pair = isinstance(bound, tuple) and len(bound) == 2
        if not is_pair and table is moving:
            raise InputError(f"the bounds of the state {name} in the phase {phase.name!r} should be a pair")
        lower, upper = bound if is_pair else (bound, bound)
        narrowed = Vector(table[name].size, lower=lower, upper=upper, scale=table[name].scale)
        if is_pair and isinstance(table[name], Direction):
            raise InputError(f"the direction {name} takes no bounds; give one value to keep, or a path constraint")
        table |= declared({name: narrowed}, f"`bounds` of the phase {phase.name!r}")


def _duration(phase: Phase) -> tuple[float, float, float | None]:
    """The least, the greatest and any guess of a phase's duration, in its dynamics' unit of time."""
    what = f"the duration of the phase {phase.name!r}"
    if (phase.duration is None) == (phase.duration_days is None):
        raise InputError(f"{what} should be given once, as duration or as duration_days: a number, or Free(low, high)")
    value, unit = (phase.duration_days, DAY_S) if phase.duration is None else (phase.duration, 1.0)
    lower, upper, guess = unit * value_range(Layout({"it": Scalar()}, ""), "it", value, f"{what}: the value")[:, 0]
    if not upper > 0:
        raise InputError(f"{what} should be positive")
    return max(lower, 0.0), upper, None if isinstance(value, Free) and value.guess is None else guess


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
