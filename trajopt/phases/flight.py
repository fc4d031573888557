"""Flying a mission's plan open loop from its departure to its end, and judging that flight."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trajopt.base.maths import Array
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.phases.model import MissionModel, MissionPlan, PhaseModel, Steering, bezier, unit_directions
from trajopt.phases.near_miss import account
from trajopt.phases.scales import control_scales, input_scales, path_scales, phase_scales, state_scales
from trajopt.phases.stepping import stepper
from trajopt.results.summary import to_json_types
from trajopt.results.validation import Validation

ROWS_PER_STEP = 8  # of each integration step, at whose ends the limits are checked and the histories kept


class Rows(NamedTuple):
    """A phase at many times. Where two intervals meet there are two rows, as a control may jump there."""

    clock: Array
    intervals: NDArray[np.intp]
    states: Array
    controls: Array

    def first(self, count: int) -> "Rows":
        return Rows(self.clock[:count], self.intervals[:count], self.states[:count], self.controls[:count])


@dataclass(frozen=True, eq=False)
class Flight:
    """A mission as it was flown. `ends` has its state at departure and after each step, and `rows` each phase."""

    model: MissionModel
    plan: MissionPlan
    ends: Array
    rows: Sequence[Rows]

    @cached_property
    def scales(self) -> Array:
        return state_scales(self.model, self.ends, [rows.states for rows in self.rows])

    @property
    def drifts(self) -> Array:
        """How far each of `ends` lies from where the optimiser had it, over the scales."""
        return np.abs((self.ends - self.plan.ends) / self.scales).max(axis=1)

    @property
    def inputs(self) -> tuple[Array, Array]:
        """What the model's objective, limits and report take."""
        return self.ends.ravel(), np.concatenate([np.zeros(0), *self.plan.events])

    def path_breaches(self, number: int) -> tuple[list[str], Array]:
        """The names of a phase's limits, and how far each of its rows breaches each."""
        return path_breaches(
            self.model.phases[number], self.rows[number], phase_scales(self.model, self.scales)[number]
        )

    def validation(self, tolerance: float) -> Validation:
        """The verdict. The conditions of arrival are its misses, and every other limit or bound is a breach."""
        model = self.model
        limits, count = model.limits, model.conditions
        scales = limits.scales_at([self.inputs], input_scales(model, self.scales, self.plan.events))
        sizes = limits.breaches(limits.function(*self.inputs).full().ravel(), scales)
        breaches = [("departure", _outside(self.ends[0], model.departure, self.scales[0]).max())]
        breaches += zip(limits.names[count:], sizes[count:], strict=True)
        for event, controls in zip(model.events, self.plan.events, strict=True):
            outside = _outside(controls, event.controls.bounds, control_scales(event, controls))
            breaches += [(f"the controls of {event.name or 'a jump'}", outside.max())] if outside.size else []
        for number, (phase, rows) in enumerate(zip(model.phases, self.rows, strict=True)):
            names, table = self.path_breaches(number)
            breaches += zip((f"{name} in {phase.name}" for name in names), table.max(axis=0), strict=True)
            duration = rows.states[-1, -1] - rows.states[0, -1]
            outside = _outside(duration, phase.duration, self.scales[-1, model.time])
            breaches.append((f"the duration of {phase.name}", outside))
        verdict = Validation(_worst(zip(limits.names[:count], sizes, strict=False)), _worst(breaches), tolerance)
        tables = [(rows.states, rows.controls) for rows in self.rows]
        return verdict._with_account(partial(account, model, self.inputs, tables, tolerance=tolerance))

    def summary(self) -> dict[str, Any]:
        """The objective, the user's entries, the figures of any motion in orbit, and the phases and the events."""
        model = self.model
        first, last = map(model.states.unpack, self.ends[[0, -1]])
        own = {"objective": float(model.objective(*self.inputs)), "goal": "minimize" if model.sense > 0 else "maximize"}
        found = dict(zip(model.reported, model.report.call(self.inputs), strict=True)) if model.reported else {}
        common = {"time_of_flight_s": last.t - first.t} if "v_km_s" in first else {}
        if all("delta_v_km_s" in phase.states.variables for phase in model.phases):  # or it would miss some thrust
            common["delta_v_km_s"] = last.delta_v_km_s - first.delta_v_km_s
        common |= {"initial_mass_kg": first.mass_kg, "final_mass_kg": last.mass_kg} if "mass_kg" in first else {}
        common |= {
            f"{phase.name}.duration": np.ptp(rows.states[:, -1])
            for phase, rows in zip(model.phases, self.rows, strict=True)
        }
        for event, values in zip(model.events, self.plan.events, strict=True):
            common |= {
                f"{event.name}.{key}": value for key, value in event.controls.unpack(values).items() if event.name
            }
        # The first two set the order of the keys, and the last two win where a name is used twice.
        return to_json_types(own | found | common | found | own)


def fly(model: MissionModel, plan: MissionPlan) -> Flight:
    """Integrate each phase and apply each event in turn, from the plan's departure."""
    ends, rows = [plan.ends[0]], []
    steering, events = iter(plan.steering), iter(plan.events)
    for step, scales in zip(model.steps, plan.scales, strict=False):
        if isinstance(step, PhaseModel):
            rows.append(fly_phase(step.as_flown, ends[-1][step.index], next(steering), scales[step.index]))
            ends.append(ends[-1].copy())
            ends[-1][step.index] = rows[-1].states[-1]
        else:
            ends.append(step.change(ends[-1], unit_directions(step.controls, next(events))).full().ravel())
    return Flight(model, plan, np.array(ends), rows)


def fly_phase(phase: PhaseModel, start: Array, steering: Steering, scales: Array) -> Rows:
    return sampled_rows(phase, steering, *stepper(phase).integrate(start, steering, scales))


def sampled_rows(
    phase: PhaseModel, steering: Steering, states: Array, intervals: NDArray[np.intp], clocks: Array
) -> Rows:
    """Rows within and between the steps of an integration, which are as `Stepper.integrate` gives them."""
    if not len(intervals):  # it takes no time
        return Rows(np.zeros(1), np.zeros(1, int), states, unit_directions(phase.controls, steering.points[:1, 0]))
    step = np.repeat(np.arange(len(intervals)), ROWS_PER_STEP + 1)
    shares = np.tile(np.linspace(0, 1, ROWS_PER_STEP + 1), len(intervals))
    since, lengths, intervals = clocks[step, 0], shares * np.diff(clocks)[step, 0], intervals[step]
    widths, points = np.diff(steering.knots)[intervals], steering.points[intervals]
    sampled = stepper(phase).steps(states[step], points, since, widths, lengths)
    sampled[ROWS_PER_STEP :: ROWS_PER_STEP + 1] = states[1:]
    controls = bezier((since + lengths) / widths, points)
    rows = Rows(
        steering.knots[intervals] + since + lengths, intervals, sampled, unit_directions(phase.controls, controls)
    )
    return Rows(*(column[(shares > 0) | (since == 0)] for column in rows))


def path_breaches(phase: PhaseModel, rows: Rows, scales_of_states: Array) -> tuple[list[str], Array]:
    """The path constraints, and then the bounds of each state and control that has any."""
    names, tables = list(phase.path.names), [np.zeros((len(rows.clock), 0))]
    scales = scales_of_states, control_scales(phase, rows.controls)
    if names:
        values = evaluate(phase.path.function, rows.states, rows.controls)[0]
        tables.append(phase.path.breaches(values, path_scales(phase, rows.states, rows.controls, scales[0])))
    for layout, table, scale in zip((phase.states, phase.controls), (rows.states, rows.controls), scales, strict=True):
        outside = _outside(table, layout.bounds, scale)
        for name, at in layout.slices.items():
            if np.isfinite(layout.bounds[:, at]).any():
                names.append(f"the bounds of {name}")
                tables.append(outside[:, at].max(axis=1, keepdims=True))
    return names, np.hstack(tables)


def _outside(values: Any, bounds: Any, scales: Any) -> Array:
    """How far values lie outside their bounds, over their scales. It is infinite for NaN."""
    lower, upper = bounds[:2]
    return np.nan_to_num(np.maximum(np.maximum(lower - values, values - upper), 0) / scales, nan=np.inf)


def _worst(pairs: Iterable[tuple[str, Any]]) -> dict[str, float]:
    """The greatest size under each name."""
    found: dict[str, float] = {}
    for name, size in pairs:
        found[name] = max(found.get(name, 0.0), float(size))
    return found
