"""What comes of solving a mission: its plan, the histories of its flight, and the verdict on that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from trajopt.base.dataframes import dataframe
from trajopt.base.errors import InputError
from trajopt.base.maths import TAU, Array
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.optim.program import NlpResult
from trajopt.phases.flight import Flight, fly
from trajopt.phases.mission import Mission
from trajopt.phases.model import MissionPlan, PhaseModel
from trajopt.phases.orbit_conditions import has_motion
from trajopt.phases.orbital import gravity_of
from trajopt.phases.tracing import trace
from trajopt.phases.variables import COST, TIME, Layout, Named
from trajopt.results.notebook import ShownAsTable
from trajopt.results.validation import Validation


class Motion(NamedTuple):
    """What an export needs of a phase in orbit, besides its states."""

    gravity: Mapping[str, Any]  # the scenario's keys for its body, its date, its axes and its forces of gravity
    accel_km_s2: Array  # from every force and engine, at each time


@dataclass(frozen=True, eq=False, repr=False)
class FlownPhase:
    """A phase or a named event, as it was flown. An event has a row before it and a row after it.

    Args:
        t: the times. Where a control may jump, two rows have the same one.
        states, controls: for each name, an array with a row for each time.
        drift: how far it ended from where the optimiser had it, over the size of the states.
    """

    t: Array
    states: Mapping[str, Array]
    controls: Mapping[str, Array]
    drift: float
    _is_event: bool = False
    _motion: Motion | None = None

    @property
    def initial(self) -> Named:
        return self._row(0)

    @property
    def final(self) -> Named:
        return self._row(-1)

    @property
    def duration(self) -> float:
        return float(self.t[-1] - self.t[0])

    def to_dataframe(self) -> Any:
        """A pandas `DataFrame` with the time `t` and each state and control. A vector's columns are as `r_km[0]`."""
        return dataframe({TIME: self.t} | self._columns())

    def _columns(self) -> dict[str, Array]:
        found: dict[str, Array] = {}
        for name, rows in [*self.states.items(), *self.controls.items()]:
            found |= {name: rows} if rows.ndim == 1 else {f"{name}[{n}]": column for n, column in enumerate(rows.T)}
        return found

    def _repr_html_(self) -> str:
        from trajopt.base.html_tables import block, records_table

        named = {TIME: self.t, **self.states, **self.controls}
        rows = [{"": name, "initial": values[0], "final": values[-1]} for name, values in named.items()]
        return block("Event" if self._is_event else "Phase", [records_table(rows)])

    def _row(self, number: int) -> Named:
        return Named({name: rows[number] for name, rows in self.states.items()} | {TIME: self.t[number]}, "state")

    def __repr__(self) -> str:
        names = ", ".join([*self.states, *self.controls])
        return f"<FlownPhase from t = {self.t[0]:.6g} to {self.t[-1]:.6g}: {names}>"


class MissionDesign(NamedTuple):
    """A method's answer to a mission."""

    flight: Flight
    attempts: Sequence[Mapping[str, Any]]
    nlp: NlpResult


@dataclass(frozen=True, eq=False, repr=False)
class MissionResult(ShownAsTable):
    """The data of a mission's solution. The public `MissionSolution` adds the methods that write it."""

    problem: Mission
    method: str
    summary: Mapping[str, Any]
    validation: Validation
    solve_time_s: float
    attempts: Sequence[Mapping[str, Any]]
    _plan: MissionPlan
    _flown: Flight | Mapping[str, FlownPhase]  # the latter is from a result file
    nlp: NlpResult | None = None
    notes: Sequence[str] = ()
    _unflyable: str = ""  # why `validate` is refused: the result was opened without the user's class

    @cached_property
    def phases(self) -> Mapping[str, FlownPhase]:
        """Each phase and each named event, in order."""
        return Named(flown_phases(self._flown) if isinstance(self._flown, Flight) else self._flown, "phase")

    def validate(self) -> Validation:
        """Fly the plan again, and validate that flight afresh."""
        return self._fly().validation(self.problem.tolerance)

    def _fly(self) -> Flight:
        if self._unflyable:
            raise InputError(self._unflyable)
        model, plan = trace(self.problem), self._plan
        wanted = [(len(model.steps) + 1, model.states.size)] * 2 + [(event.controls.size,) for event in model.events]
        found = [plan.ends.shape, plan.scales.shape, *(values.shape for values in plan.events)]
        planned_controls = [steering.points.shape[2] for steering in plan.steering]
        if found != wanted or planned_controls != [phase.controls.size for phase in model.phases]:
            raise InputError(f"{type(self.problem).__name__} no longer has the steps, states and controls of this plan")
        return fly(model, plan)

    def __repr__(self) -> str:
        return f"<Solution of {self.problem.name} by {self.method}: {self.summary['objective']:.8g}; {self.validation}>"


def flown_phases(flight: Flight) -> dict[str, FlownPhase]:
    """The history of each phase and each named event of a flight, in order and by name."""
    model, drifts = flight.model, flight.drifts
    rows, events = iter(flight.rows), iter(flight.plan.events)
    found = {}
    for number, step in enumerate(model.steps):
        motion = None
        if isinstance(step, PhaseModel):
            layout, own = step.states, next(rows)
            states, controls = own.states, own.controls.copy()
            for place, first in step.angles.items():
                controls[:, place] = first + (controls[:, place] - first) % TAU
            if has_motion(layout):
                rates = evaluate(step.as_flown.rates, states, controls)[0]
                motion = Motion(gravity_of(step.item.dynamics), rates[:, layout.slices["v_km_s"]])
        else:
            layout, states, controls = model.states, flight.ends[number : number + 2], np.tile(next(events), (2, 1))
        if step.name:
            tables = _columns(layout, states, "state"), _columns(step.controls, controls, "control")
            found[step.name] = FlownPhase(
                states[:, -1], *tables, float(drifts[number + 1]), not isinstance(step, PhaseModel), motion
            )
    return found


def shifted(phases: Mapping[str, FlownPhase], seconds: float) -> dict[str, FlownPhase]:
    """The same phases, so much later."""
    return {name: replace(own, t=own.t + seconds) for name, own in phases.items()}


def _columns(layout: Layout, table: Array, kind: str) -> Named:
    named = layout.unpack(table)
    return Named({name: named[name] for name in layout.variables if name not in (TIME, COST)}, kind)
