"""A mission as CasADi functions, which the optimiser and the flight both take, and the plan that steers it.

The mission's state holds every state and parameter of every phase, and the time. A phase moves its own part of that,
and an event may change any of it. So a state that one phase lacks waits for the next that has it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from trajopt.base.maths import Array, Expr
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.phases.events import Arrive, Depart, Jump, Phase
from trajopt.phases.variables import TIME, Layout

CONTROL_POINTS = 3  # of each interval's quadratic Bézier curve, which stays within any bounds on its points


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds on the rows of a function. A `scales` of NaN is to be taken from that row's gradient."""

    function: ca.Function
    names: Sequence[str]
    lower: Array
    upper: Array
    scales: Array

    @cached_property
    def _jacobian(self) -> ca.Function:
        inputs = self.function.sx_in()
        jacobian = ca.jacobian(self.function.call(inputs)[0], ca.veccat(*inputs))
        return ca.Function("jacobian", inputs, [jacobian])

    def pattern(self, argument: int) -> Any:
        """Which entries of one of the function's arguments each row depends on."""
        return ca.DM(self.function.jac_sparsity(0, argument), 1).full().astype(bool)

    def scales_at(self, points: Sequence[Sequence[Array]], input_scales: Array) -> Array:
        """Each row's own scale, or else the most that the inputs' scales move it at some points."""
        if not np.isnan(self.scales).any():
            return self.scales
        changes = [np.linalg.norm(self._jacobian(*point).full() * input_scales, axis=1) for point in points]
        found = np.nan_to_num(changes, posinf=0.0).max(axis=0)
        return np.where(np.isnan(self.scales), np.where(found > 0, found, 1.0), self.scales)

    def breaches(self, values: Array, scales: Array) -> Array:
        """How far each value lies outside its bounds, over its scale."""
        return np.nan_to_num(np.maximum(self.lower - values, values - self.upper).clip(0) / scales, nan=np.inf)


@dataclass(frozen=True, eq=False)
class PhaseModel:
    """One phase. Its functions take its own states, which end with the time, and its controls.

    Its clock is the independent variable of its mesh: the time, or with a `time_scale` that of Sundman's
    transformation.
    """

    item: Phase
    states: Layout
    controls: Layout
    index: list[int]  # of its states in the mission's
    duration: tuple[float, float, float | None]  # the least, the greatest, and any guess
    rates: ca.Function  # in time
    time_scale: ca.Function | None  # the time in a unit of its clock; without one, the clock is the time
    path: Limits
    angles: Mapping[int, float]  # each control that may turn freely, by its place, and the value from which it is shown
    exact_rates: ca.Function | None  # for the flight, where `rates` are smoothed

    @property
    def name(self) -> str:
        return self.item.name

    @cached_property
    def throttles(self) -> dict[int, slice]:
        """Each direction that has no effect where another control is at its lower bound of 0, by that one's place."""
        states, controls = self.rates.sx_in()
        found: dict[int, slice] = {}
        for place in np.flatnonzero((self.controls.bounds[0] == 0) & (self.controls.bounds[1] > 0)).tolist():
            off = ca.SX(controls)
            off[place] = 0
            for at in self.controls.directions:
                if at not in found.values() and not ca.depends_on(self.rates(states, off), controls[at]):
                    found.setdefault(place, at)
        return found

    @cached_property
    def as_flown(self) -> "PhaseModel":
        """The phase with its exact rates."""
        return replace(self, rates=self.exact_rates, exact_rates=None) if self.exact_rates else self

    def paces(self, states: Array) -> Array:
        """The time in a unit of its clock, at each row of states."""
        return evaluate(self.time_scale, states)[0][:, 0] if self.time_scale else np.ones(len(states))

    def clock_rates(self, states: Expr, controls: Expr) -> Expr:
        """The rates of the states in the phase's clock, its independent variable, and not in the time."""
        rates = self.rates(states, controls)
        return rates * self.time_scale(states) if self.time_scale else rates


@dataclass(frozen=True, eq=False)
class EventModel:
    """One event, as a function from the mission's state and the event's controls to the state after it."""

    item: Jump | Arrive | None  # `None` for a change of the central body
    controls: Layout
    change: ca.Function
    fixed: Mapping[str, Array]  # the states whose values it demands

    @property
    def name(self) -> str | None:
        return self.item.name if isinstance(self.item, Jump) else None


@dataclass(frozen=True, eq=False)
class MissionModel:
    """`objective`, `report` and `limits` take the mission's state at each end of each step, and the events' controls.

    Those states are joined in one column, from the departure on, and so are the controls.
    """

    states: Layout
    depart: Depart
    departure: Array  # rows of the least, the greatest and the guessed value of each state
    steps: Sequence[PhaseModel | EventModel]
    objective: ca.Function
    sense: float  # 1 to minimise and -1 to maximise
    limits: Limits
    conditions: int  # how many of the first limits are conditions of arrival
    report: ca.Function
    reported: Sequence[str]

    @property
    def phases(self) -> list[PhaseModel]:
        return [step for step in self.steps if isinstance(step, PhaseModel)]

    @property
    def events(self) -> list[EventModel]:
        return [step for step in self.steps if isinstance(step, EventModel)]

    @cached_property
    def objective_gradient(self) -> ca.Function:
        inputs = self.objective.sx_in()
        return ca.Function("gradient", inputs, [ca.gradient(self.objective(*inputs), ca.vertcat(*inputs))])

    @property
    def time(self) -> int:
        """The place of the time in the mission's state."""
        return self.states.slices[TIME].start


class Steering(NamedTuple):
    """The controls of a phase: `points[interval]` are the Bézier points between two `knots` of its clock."""

    knots: Array
    points: Array


class MissionPlan(NamedTuple):
    """Each phase's steering and each event's controls, with the mission's state at departure and after each step.

    The flight starts from the first of `ends`, and the rest are only compared with it. The error of each integration
    step is held against `scales`, which has the same shape.
    """

    ends: Array
    steering: Sequence[Steering]
    events: Sequence[Array]
    scales: Array


def bernstein(fraction: Expr) -> list[Any]:
    """The weight of each Bézier point at a fraction of an interval."""
    return [(1 - fraction) ** 2, 2 * fraction * (1 - fraction), fraction**2]


def bezier(fractions: Array, points: Array) -> Array:
    """A row of controls for each fraction of an interval, from that row's own Bézier `points`."""
    return np.einsum("kn,nkc->nc", np.array(bernstein(fractions)), points)


def with_unit_directions(layout: Layout, controls: ca.SX, strictness: Expr = 1.0) -> ca.SX:
    """Divide each direction by its length. At a `strictness` of 0 they stay as they are."""
    controls = ca.SX(controls)
    for at in layout.directions:
        controls[at] /= ca.sqrt(strictness * ca.sumsqr(controls[at]) + (1 - strictness))
    return controls


def unit_directions(layout: Layout, controls: Array) -> Array:
    """The same for numbers, along the last axis. A direction of no length becomes the first axis."""
    controls = controls.copy()
    for at in layout.directions:
        controls[..., at.start] += ~controls[..., at].any(axis=-1)
        controls[..., at] /= np.linalg.norm(controls[..., at], axis=-1, keepdims=True)
    return controls
